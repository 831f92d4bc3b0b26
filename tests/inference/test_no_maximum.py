"""The diagnosis of a fit, and what is reported when the MLE does not exist."""

import json

import numpy as np
import pytest
from independent_optima import BURR_BY_RATE, DIVERGING, supremum_error, user_defined
from scipy import stats
from support import close, fit

import lifebayes
from lifebayes.inference import messages
from lifebayes.inference.diagnosis import diagnose
from lifebayes.inference.supremum import extrapolate
from lifebayes.status import Reason

# Aarset (1987), lifetimes of 50 devices.
AARSET = np.fromstring(
    "0.1 0.2 1 1 1 1 1 2 3 6 7 11 12 18 18 18 18 18 21 32 36 40 45 46 47 50 55 60 63 63 67 67 "
    "67 67 72 75 79 82 82 83 84 84 84 85 85 85 85 85 86 86 ",
    sep=" ",
)
# Lieblein and Zelen (1956), endurance of 23 ball bearings.
BEARINGS = np.fromstring(
    "17.88 28.92 33.00 41.52 42.12 45.60 48.80 51.84 51.96 54.12 55.56 67.80 68.64 68.64 68.88 "
    "84.12 93.12 98.64 105.12 105.84 127.92 128.04 173.40 ",
    sep=" ",
)
LEVELS = (np.arange(20) + 0.5) / 20


@pytest.mark.parametrize(
    ("data", "family", "method", "reason"),
    [
        ([1, 2, 4], "weibull", "mle", "INTERIOR_MAXIMUM"),
        ([1, 2, 4], "pareto", "mle", "ON_BOUND"),
        ([1, 2, 3, 4], "lomax", "mle", "DIVERGED"),
        ([1, 2, 3, 4], "lomax", "mom", "NO_ROOT"),
        ([2, 2, 2], "weibull", "mle", "UNINFORMATIVE_DATA"),
        (BEARINGS, "exponentiated(iw)", "mle", "NOT_IDENTIFIABLE"),
        (5 + stats.weibull_min.ppf(LEVELS, 0.6), "weibull3", "mle", "SINGULAR_ENDPOINT"),
        (BEARINGS, "mixture(exponential, exponential)", "mle", "REDUNDANT_COMPONENT"),
    ],
)
def test_each_kind_of_outcome_gets_its_reason(data, family, method, reason):
    result = lifebayes.fit(data, family, method=method, resamples=0)
    spec = result._specs[0]
    diagnosis = diagnose(spec.batch, method, spec.data)
    assert Reason(diagnosis.reason[0]).name == reason
    assert result.fits[0].status == Reason[reason].status.word
    assert (result.fits[0].supremum is None) == (result.fits[0].status != "no_maximum")
    with pytest.raises(ValueError, match="read-only"):
        diagnosis.reason[0] = 0


def test_every_reason_but_an_interior_maximum_has_a_message():
    assert set(messages._MESSAGES) == set(Reason) - {Reason.INTERIOR_MAXIMUM}


def test_extrapolation_tells_a_slow_limit_from_a_slow_divergence():
    t = 700 / np.sqrt(2) ** np.arange(3)
    assert extrapolate(5 + 30 / t)[0] == close(5, 1e-12)
    assert extrapolate(np.log(t))[1] == np.inf


@pytest.mark.parametrize("k", range(len(DIVERGING)))
def test_the_supremum_is_the_maximum_of_the_limiting_distribution(k):
    """Beside the closed forms and SciPy, on the first sample that has no MLE."""
    supremum, error = next(filter(None, (supremum_error(*DIVERGING[k], s) for s in range(20))))
    assert abs(error) < 1e-3
    assert supremum.limit in {None, *(limit.__name__ for limit in DIVERGING[k][2])}
    assert (supremum.limit is None) == (k == len(DIVERGING) - 1)


def test_only_the_targets_that_converge_are_given():
    """The Burr XII tends to SciPy's Weibull fit. Its c converges, while k and l diverge."""
    x = stats.beta.ppf(LEVELS, 2, 3)
    shape, _, scale = stats.weibull_min.fit(x, floc=0)
    limit = stats.weibull_min(shape, 0, scale)
    found = fit(x, BURR_BY_RATE, target=["c", "k", "l", "k*l", "quantile(0.1)", "reliability(0.5)"])
    assert found.loglik is None and found.supremum.limit == "weibull"
    assert {e.target: e.estimate for e in found.supremum.estimates} == {
        "c": close(shape, 1e-3),
        "k*l": close(scale**-shape, 1e-3),
        "quantile(0.1)": close(limit.ppf(0.1), 1e-3),
        "reliability(0.5)": close(limit.sf(0.5), 1e-3),
    }


def test_on_a_ridge_the_distribution_is_still_estimated():
    """Only the product a*b matters, so this is the exponential distribution."""
    found = fit(BEARINGS, user_defined("ab", "1 - exp(-a*b*x)"), target=["a", "mean"])
    assert [(e.target, e.estimate) for e in found.supremum.estimates] == [
        ("mean", close(BEARINGS.mean()))
    ]


def test_an_unbounded_likelihood_has_no_finite_supremum():
    assert fit([2, 2, 2], "weibull").supremum.loglik is None


def test_the_local_maximum_below_a_supremum_is_reported():
    """SciPy's BFGS finds it, with a negative definite Hessian."""
    found = fit(BEARINGS, "kumaraswamy(weibull)")
    assert found.supremum.loglik == pytest.approx(-112.506, abs=1e-3)
    assert found.local_maximum.loglik == pytest.approx(-112.9033, abs=1e-4)
    assert [*found.local_maximum.parameters.values()] == close(
        [1.5374, 25.254, 3.7021, 0.2305], 1e-3
    )


def test_the_ranking_shows_a_supremum_that_beats_every_estimate():
    """The suprema are SciPy's, and the rank and weight stay with the models that have an MLE."""
    result = lifebayes.fit(
        AARSET, ["weibull", "gamma", "nh", "exponentiated(weibull)"], resamples=0
    )
    fits = json.loads(result.to_json())["fits"]
    assert [one["rank"] for one in fits] == [1, 2, None, None] and "draws" not in fits[0]
    assert [one["supremum"]["loglik"] for one in fits[2:]] == pytest.approx(
        [-236, -219.89], abs=0.01
    )
    text = " ".join(repr(result).split())
    assert "exponentiated(weibull) -219.89† 446.29† -38.34†" in text
    assert "beaten by the supremum of exponentiated(weibull) (by 38.34)" in text


TWINS = {
    "burr12": [("cks", "1 - (1 + (x/s)^c)^(-k)"), ("ckl", "1 - (1 + l*x^c)^(-k)")],
    "generalized_gamma": [("csk", "gamma_p(k, (x/s)^c)"), ("clk", "gamma_p(k, l*x^c)")],
    "exponentiated(weibull)": [("csa", "(1 - exp(-(x/s)^c))^a"), ("cla", "(1 - exp(-l*x^c))^a")],
    "power(nh)": [("asc", "1 - exp(1 - (1 + (x/s)^c)^a)"), ("alc", "1 - exp(1 - (1 + l*x^c)^a)")],
    "lomax": [("cs", "1 - (1 + x/s)^(-c)"), ("cl", "1 - (1 + l*x)^(-c)")],
    "weibull": [("cs", "1 - exp(-(x/s)^c)"), ("cl", "1 - exp(-l*x^c)")],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TWINS)
def test_a_formula_in_rate_or_scale_form_gets_the_verdict_of_its_twin(name):
    rng = np.random.default_rng(3)
    for x in (rng.lognormal(0, 1, 40), 7 * (1 + rng.pareto(2, 25))):
        expected = fit(x, name)
        for twin in (fit(x, user_defined(*form)) for form in TWINS[name]):
            assert (twin.status, twin.warnings) == (expected.status, expected.warnings)
            value = (twin.supremum or twin).loglik
            assert value == pytest.approx((expected.supremum or expected).loglik, abs=0.02)


def test_a_likelihood_that_is_unbounded_is_still_said_to_be():
    """One hazard of the additive Weibull can concentrate on the last failure."""
    found = fit(AARSET, user_defined("abcd", "1 - exp(-(x/a)^b - (x/c)^d)"))
    assert found.status == "ok" and "unbounded" in found.warnings[0]


def test_rounding_error_is_no_evidence_that_a_likelihood_is_unbounded(tmp_path):
    """The CDF rounds to 1 as the exponent nears exp(40), and the computed likelihood then rises.

    A profile in stable arithmetic, with SciPy, peaks at -121.924 and falls on both sides.
    """
    path = tmp_path / "sine.yaml"
    path.write_text("parameters: {b: positive, c: positive}\ncdf: sin(pi/2*(1 - exp(-c*x^b)))\n")
    found = fit("data/jabarali2024/kevlar_373_epoxy.csv", f"exponentiated({path})")
    assert found.loglik == pytest.approx(-121.924, abs=1e-3) and not found.warnings


def test_a_negative_threshold_gets_a_note():
    x = stats.weibull_min.ppf(LEVELS, 5, -30, 100)
    assert "failures before time 0" in fit(x, "weibull3").notes[-1]
    assert not any("before time 0" in note for note in fit(x + 100, "weibull3").notes)


@pytest.mark.slow
def test_the_kolmogorov_distance_is_minimised_along_a_curved_valley():
    """SciPy's Nelder-Mead stalls in this valley, at distances of 0.08077 and above."""
    found = fit(BEARINGS, "exponentiated(weibull)", method="kse")
    shape, scale, a = found.parameters.values()
    assert stats.kstest(BEARINGS, stats.exponweib(a, shape, 0, scale).cdf).statistic < 0.08076


def test_a_threshold_that_recedes_leads_to_the_extreme_value_limit():
    x = 20 - stats.gamma.ppf(LEVELS, 2)
    supremum = fit(x, "weibull3").supremum
    assert supremum.limit == "sev"
    assert supremum.loglik == close(stats.gumbel_l.logpdf(x, *stats.gumbel_l.fit(x)).sum())


def test_a_confidence_set_in_two_parts_gets_a_warning():
    """The model is almost symmetric in t, so the likelihood at -t is almost as high."""
    family = {"parameters": {"t": "real", "s": "positive"}, "support": "real"}
    family["cdf"] = "Phi((x - t^2)/s)*0.99 + 0.01*Phi((x - t^2 - t)/s)"
    x = stats.gumbel_l.ppf(LEVELS, 1, 0.3)
    assert "second part" in fit(x, family, interval="profile").warnings[0]
    assert not fit(x + 5, "normal", interval="profile").warnings


def test_the_supremum_for_a_large_sample_is_that_of_the_sample_and_not_of_its_coreset():
    # The coefficient of variation is below 1, so the Lomax tends to the exponential distribution.
    times = stats.weibull_min(1.5).ppf(np.random.default_rng(0).random(5000))
    supremum = fit(times, "lomax").supremum
    assert supremum.limit == "exponential"
    assert supremum.loglik == close(-len(times) * (np.log(times.mean()) + 1), 1e-10)
