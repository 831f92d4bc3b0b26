"""Classical fits against reference/*.json, field/cases.json and closed forms."""

import json
import math
import re
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from support import ROOT, TESTS, close, fit, reference

import lifebayes
from lifebayes.distributions.model import Model
from lifebayes.io.families import load_family
from lifebayes.optimize.local import LocalOptimizer
from lifebayes.samples.sample import RightCensoredData, log_likelihood

KEVLAR = "data/jabarali2024/kevlar_373_epoxy.csv"
POWER_RAYLEIGH = {"dataset1": "carbon_fibres_20mm", "dataset2": "turbochargers"}
FIELD = json.loads((TESTS / "field" / "cases.json").read_text())
CAUSES = {
    "single_failure_last": "only failure is at the largest time",
    "no_failures": "no failures",
    "interval_common_point": "share the range 70 to 95",
    "zero_failure_time": "rows 1, 2.*time 0",
    "negative_time": "row 3.*negative",
}


def assert_estimates(found, expected, names=None):
    for name, key in (names or {name: name for name in found.parameters}).items():
        assert found[name].estimate == close(expected[key])
        if f"se_{key}" in expected:
            assert found[name].se == close(expected[f"se_{key}"], 1e-5)


@pytest.mark.parametrize("dataset", POWER_RAYLEIGH)
@pytest.mark.parametrize("method", ["mle", "ade", "cvme", "lse", "wlse", "mpse"])
def test_six_estimators_with_ties(dataset, method):
    found = fit(f"data/mudasir2024/{POWER_RAYLEIGH[dataset]}.csv", "prd", method=method)
    assert_estimates(found, reference("mudasir2024")[dataset]["prd_estimators"][method])


@pytest.mark.parametrize("dataset", POWER_RAYLEIGH)
@pytest.mark.parametrize("model", ["prd", "rd", "erd", "wrd"])
def test_criteria_and_distances(dataset, model):
    found = fit(
        f"data/mudasir2024/{POWER_RAYLEIGH[dataset]}.csv", {"rd": "rayleigh"}.get(model, model)
    )
    expected = reference("mudasir2024")[dataset]["ml_fits"][model]
    assert_estimates(found, expected)
    assert list(found.criteria.values()) == close(
        [expected[k] for k in ("aic", "caic", "sic", "hqic")]
    )
    names = {
        "ks": "ks",
        "ad": "a2_plain",
        "cvm": "w2_plain",
        "ad_star": "a_star",
        "cvm_star": "w_star",
    }
    for name, key in names.items():
        assert found.gof[name].statistic == close(expected[key])
    assert found.gof["ks"].p_naive == close(expected["ks_p_exact_ignoring_ties"])
    assert found.gof["ks"].p_naive_asymptotic == close(expected["ks_p_asymptotic"])


def test_a_starred_distance_with_a_score_whose_tail_underflows():
    """One time in 3,000 stands 54 deviations out. Compared with the definition, in SciPy's logs."""
    x, n = np.r_[np.random.default_rng(0).normal(size=2999), 1000], 3000
    z = stats.zscore(np.sort(x), ddof=1)
    logs = stats.norm.logcdf(z) + stats.norm.logsf(z[::-1])
    expected = (-n - np.mean((2 * np.arange(n) + 1) * logs)) * (1 + 0.75 / n + 2.25 / n**2)
    assert fit(x, "normal").gof["ad_star"].statistic == close(expected)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("size", "n"), [(5000, 50), (3e5, 50), (3e5, 2000)])
def test_any_positive_parameter_beyond_a_double_is_given_by_its_log(side, size, n):
    """For so extreme an alpha, G or 1 - G is exponential with the size of log alpha as its rate."""
    tail = np.random.default_rng(1).exponential(1 / size, n)
    x = -np.log(tail) if side > 0 else -np.log1p(-tail)
    options = {"fix": "rate=1", "target": "alpha,median", "resamples": 0}
    result = lifebayes.fit(x, "alpha_power(exponential)", **options)
    (found,) = json.loads(result.to_json())["fits"]
    assert found["parameters"]["log_alpha"] == close(side / tail.mean())
    middle = np.log(2) * tail.mean()
    median = -np.log(middle) if side > 0 else -np.log1p(-middle)
    assert result.fits[0]["quantile(0.5)"].estimate == close(median)


def test_kevlar():
    values = reference("jabarali2024")
    assert_estimates(fit(KEVLAR, "qted"), values["fits"]["qted"])
    assert_estimates(
        fit(KEVLAR, "ged"), values["fits"]["ged"], {"shape": "theta", "rate": "lambda"}
    )
    summary = lifebayes.fit(KEVLAR, "exponential", resamples=0).data["summary"]
    assert summary["skewness"] == close(values["summary"]["skewness_m3_over_m2"])
    assert [summary[k] for k in ("q1", "q3", "variance")] == close(
        [values["summary"][k] for k in ("q1", "q3", "variance")]
    )


@pytest.mark.parametrize("data", ["glass_fibres", "guinea_pigs"])
@pytest.mark.parametrize("model", ["tapird", "apird", "rd", "trd"])
def test_the_global_maximum_on_malik_data(data, model):
    dist = {"rd": "inverse_rayleigh", "trd": "transmuted_inverse_rayleigh"}.get(model, model)
    found = fit(f"data/malik2019/{data}.csv", dist)
    expected = reference("malik2019")["fits"][data][model]["global_maximum"]
    assert -found.loglik == close(expected["negloglik"], 1e-9)
    assert found.parameters == close({name: expected[name] for name in found.parameters}, 1e-5)
    assert found.status == ("boundary" if expected["beta_on_boundary"] else "ok")
    assert (found["lambda"].se is None) == expected["beta_on_boundary"]


@pytest.mark.parametrize("data", ["simulated_n50", "feeders_standin"])
def test_the_ire(data):
    assert_estimates(fit(f"data/ateeq2022/{data}.csv", "ire"), reference("ateeq2022")[data]["mle"])


def test_an_ire_without_a_maximum_names_its_limit():
    found = fit("data/ateeq2022/feeders_standin_no_mle.csv", "ire")
    assert (found.status, found["lambda"].estimate) == ("no_maximum", None)
    assert re.search("lambda goes to 0.*inverse Rayleigh.*dist='inverse_rayleigh'", found.message)


@pytest.mark.parametrize("file", ["lower_records", "reciprocal"])
def test_records_given_or_extracted(file):
    found = fit(f"data/alessa2023/insulating_fluid_34kv_{file}.csv", "iw", records="lower")
    assert_estimates(found, reference("alessa2023")["mle"]["records_as_printed"])


def test_upper_records_of_an_exponential():
    found = fit([1, 0.5, 3, 2, 4], "exponential", records="upper")
    assert found["rate"].estimate == close(3 / 4)  # the number of records over the last


@pytest.mark.parametrize("seed", range(12))
def test_the_qted_maximum_is_the_best_of_a_fine_grid(seed):
    x = lifebayes.distribution("qted", theta=1, lambda_=0.5).rvs(12, random_state=seed)
    theta, weight = np.geomspace(0.1, 10, 1500)[:, None, None], np.linspace(-1, 1, 201)[:, None]
    grid = (np.log(theta * (1 - weight + 2 * weight * np.exp(-theta * x))) - theta * x).sum(-1)
    assert -1e-9 <= fit(x, "qted").loglik - grid.max() < 1e-3


@pytest.mark.parametrize(
    ("case", "dist"),
    [
        pytest.param(c, d, id=f"{c['name']}-{d}")
        for c in FIELD
        for d in c.get("fits", ())
        if c["name"] != "zero_failure_time"
    ],
)
def test_field_data(case, dist):
    found, expected = fit(TESTS / "field" / case["file"], dist), case["fits"][dist]
    assert found.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    assert found.parameters == close(expected["params"], 1e-4)
    assert {name: found[name].se for name in found.parameters} == close(expected["se"], 0.01)


@pytest.mark.parametrize(
    ("case", "dist"),
    [pytest.param(c, d, id=f"{c['name']}-{d}") for c in FIELD for d in c.get("refused", ())],
)
def test_field_refusals_name_the_cause(case, dist, cli):
    status, out, err = cli("fit", TESTS / "field" / case["file"], "--dist", dist)
    assert status == (2 if "time" in case["name"] else 1)
    assert re.search(CAUSES[case["name"]], " ".join((out + err).split()))


@st.composite
def censored(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n = draw(st.integers(6, 25))
    status = np.r_[1, 1, 1, rng.integers(2, size=n - 3)]
    return rng.weibull(1.5, n), status, rng.integers(1, 4, n)


DISTS = st.sampled_from(["weibull", "gamma", "lognormal", "loglogistic", "ged", "iw", "qted"])


@given(censored(), DISTS, st.integers(-9, 12))
@pytest.mark.slow
def test_the_time_unit_changes_no_fit(data, dist, power):
    time, status, _ = data
    one, other = (
        fit(time * unit, dist, status=status, target="quantile(0.1)") for unit in (1, 10.0**power)
    )
    assert other.loglik + status.sum() * power * math.log(10) == pytest.approx(one.loglik, abs=1e-6)
    assert other.estimates[0].estimate == close(one.estimates[0].estimate * 10.0**power, 1e-5)


@given(censored(), DISTS)
@pytest.mark.slow
def test_row_order_and_counts_change_no_fit(data, dist):
    time, status, count = data
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(len(time)), count))
    counted, repeated = (
        fit(time, dist, status=status, count=count),
        fit(time[rows], dist, status=status[rows]),
    )
    assert repeated.parameters == close(counted.parameters)
    assert repeated.criteria == close(counted.criteria)


def test_intervals_for_an_exponential():
    x = np.random.default_rng(3).exponential(2, 20)
    rate, z, kinds = (
        1 / x.mean(),
        stats.norm.isf(0.05),
        ["wald", "wald_plain", "profile", "bootstrap"],
    )
    found = fit(x, "exponential", interval=kinds, level=0.9, resamples=20_000)["rate"].intervals
    ends = {kind: [one.lower, one.upper] for kind, one in found.items()}
    sides = np.array([-1, 1]) * z / math.sqrt(20)
    assert ends["wald"] == close(rate * np.exp(sides))
    assert ends["wald_plain"] == close(rate * (1 + sides))

    def deviance(r):
        return 40 * (r / rate - 1 - math.log(r / rate)) - z * z

    assert ends["profile"] == close([optimize.brentq(deviance, rate, end) for end in (1e-3, 10)])
    assert ends["bootstrap"] == close(20 * rate / stats.gamma.isf([0.05, 0.95], 20), 0.02)


def test_a_profile_bound_is_not_left_on_a_lower_ridge():
    """A grid over the shape gives R(1000) a deviance of 3.84 at 0.4755, and 2.06 at 1e-260."""
    data = {"time": [977.21, 988.7, 992.01, 993.25, 1004.66], "status": [0, 0, 1, 1, 0]}
    data["entry"] = [973.42, 982.05, 989.84, 991.54, 1004.12]
    (found,) = fit(data, "weibull", target="reliability(1000)", interval="profile").estimates
    assert (found.lower, found.upper) == (0, close(0.4755, 1e-3))


def test_the_bootstrap_of_records():
    expected = reference("alessa2023")["bootstrap"]["parametric_records"]["sigma"]["quantiles"]
    options = {"records": "lower", "interval": "bootstrap", "level": 0.9, "resamples": 10_000}
    found = fit("data/alessa2023/insulating_fluid_34kv_lower_records.csv", "iw", **options)["sigma"]
    assert [found.lower, found.upper] == close(expected[:2], 0.03)


@pytest.mark.parametrize("limit", [math.inf, 1.0])
@pytest.mark.slow
def test_p_values_hold_their_level(limit):
    """Under the true model they are uniform. benchmarks/level.py does this at length."""
    rng, p_values = np.random.default_rng(7), []
    for seed in range(100):
        lives, limits = rng.weibull(1.5, 30), limit * rng.uniform(0.5, 3, 30)
        found = fit(
            np.minimum(lives, limits), "weibull", status=lives <= limits, resamples=39, seed=seed
        )
        p_values.append(found.gof["ks"].p_value)
    assert np.mean(p_values) == pytest.approx(41 / 80, abs=3 * math.sqrt(1 / 12 / 100))


def test_p_values_reject_a_wrong_model():
    x = np.random.default_rng(1).lognormal(0, 1, 300)
    assert fit(x, "weibull", resamples=199).gof["ad"].p_value == 1 / 200


def test_ranking_survives_a_model_without_an_estimate():
    result = lifebayes.fit(
        "data/malik2019/glass_fibres.csv", ["lomax", "gamma", "weibull"], resamples=0
    )
    first, second, third = result.fits
    assert [f.distribution for f in result.fits] == ["weibull", "gamma", "lomax"]
    gap = 2 * (first.loglik - second.loglik)
    assert (second.delta_aicc, first.weight) == close((gap, 1 / (1 + math.exp(-gap / 2))))
    assert (third.status, third.rank) == ("no_maximum", None)


@pytest.mark.slow
def test_all_families_are_ranked_with_the_default_options(cli):
    """The Weibull's log-likelihood is SciPy's. No option limits the bootstrap or the families."""
    status, out, _ = cli("fit", KEVLAR, "--dist", "all", "--format", "json")
    fits = json.loads(out)["fits"]
    ranked = [one for one in fits if one["rank"]]
    assert status == 0 and len(ranked) > 15
    assert [one["rank"] for one in ranked] == list(range(1, len(ranked) + 1))
    aicc = [one["criteria"]["aicc"] for one in ranked]
    assert aicc == sorted(aicc) and sum(one["weight"] for one in ranked) == close(1)
    assert 0 < ranked[0]["gof"]["ks"]["p_value"] <= 1
    x = np.loadtxt(ROOT / KEVLAR, skiprows=1)
    (weibull,) = [one for one in fits if one["distribution"] == "weibull"]
    expected = stats.weibull_min.logpdf(x, *stats.weibull_min.fit(x, floc=0)).sum()
    assert weibull["loglik"] == close(expected)


def test_an_estimate_beyond_a_double_is_not_called_missing():
    """The power Rayleigh is a Weibull, and here its theta is about 1e972."""
    found = fit(TESTS / "field" / "large_shape.csv", "prd")
    weibull = fit(TESTS / "field" / "large_shape.csv", "weibull")
    shape, scale = weibull.parameters.values()
    expected = {"alpha": shape / 2, "log_theta": (shape * math.log(scale) - math.log(2)) / 2}
    assert (found.status, found.parameters) == ("ok", close(expected))
    assert found.loglik == close(weibull.loglik)
    assert f"e+{int(expected['log_theta'] / math.log(10))}" in found.notes[0]


def test_rounding_noise_far_out_never_outranks_a_maximum():
    """At a = e^700 the terms of this likelihood are near 1e19, and cancel to any number."""
    name, truth = "kumaraswamy(exponential)", {"rate": 0.5, "a": 2, "b": 3}
    times = np.sort(lifebayes.distribution(name, **truth).rvs(500, random_state=1))
    model, sample = Model.of(load_family(name)[0]), RightCensoredData(times[None]).sample()
    far = np.array([[38.0], [700], [-37]]) + np.linspace(0, 1, 30)
    starts = np.c_[model.to_unconstrained(truth), far][:, None]
    with np.errstate(all="ignore"):
        best = (
            LocalOptimizer(model, partial(log_likelihood, model))
            .best_of_starts(sample, starts)
            .best
        )
    fitted = lifebayes.distribution(name, **model.values(best.point[:, 0]))
    assert best.converged[0] and stats.kstest(times, fitted.cdf).pvalue > 0.05


def test_confounded_parameters_get_no_standard_errors():
    found = fit(KEVLAR, "exponentiated(inverse_rayleigh)")
    assert "not identifiable" in found.message
    assert [estimate.se for estimate in found.estimates] == [None, None]
    assert fit(KEVLAR, "exponentiated(inverse_rayleigh)", fix={"a": 2}).status == "ok"


def test_a_method_that_does_not_apply_says_so():
    with pytest.raises(lifebayes.InputError, match="complete"):
        fit([1, 2, 3, 4], "weibull", status=[1, 1, 0, 1], method="cvm")
