"""Groups, competing risks, stress-strength, steps and Weibayes, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import close, fit

from lifebayes import InputError

RNG = np.random.default_rng(14)
A, B = 150 * RNG.weibull(2.5, 20), 100 * RNG.weibull(1.5, 15)
PAIR = {"time": np.r_[A, B], "supplier": ["A"] * 20 + ["B"] * 15}
UNFAILED = {"time": [1000, 1500], "status": [0, 0], "count": [10, 5]}


def weibulls(found, *names):
    values = found.parameters
    return [stats.weibull_min(values[f"shape[{n}]"], scale=values[f"scale[{n}]"]) for n in names]


def common_shape(groups):
    """The greatest log-likelihood of complete Weibull samples, with each scale solved for."""

    def loglik(k):
        return sum(
            stats.weibull_min.logpdf(x, k, scale=np.mean(x**k) ** (1 / k)).sum() for x in groups
        )

    best = optimize.minimize_scalar(lambda k: -loglik(k), bounds=(0.5, 9), options={"xatol": 1e-9})
    return best.x, -best.fun


@pytest.mark.parametrize("count", [3, 40])
def test_groups_and_their_tests(count):
    groups = [np.exp(RNG.normal(4)) * RNG.weibull(2, 8 + k) for k in range(count)]
    data = {
        "time": np.concatenate(groups),
        "lot": [f"L{k}" for k, x in enumerate(groups) for _ in x],
    }
    apart, shared = fit(data, "weibull", by="lot"), fit(data, "weibull", by="lot", share="shape")
    (shape, common), pooled = common_shape(groups), common_shape([data["time"]])[1]
    each = sum(common_shape([x])[1] for x in groups)
    assert (apart.loglik, shared.loglik, shared["shape"].estimate) == close((each, common, shape))
    tests = {test.name: (test.statistic, test.df) for test in apart.tests}
    assert tests["groups differ"] == (close(2 * (each - pooled)), 2 * count - 2)
    assert tests["common shape"] == (close(2 * (each - common)), count - 1)
    as_factor = fit(data, "weibull", model="scale ~ lot", at="lot=L1")
    assert shared.at(lot="L1")["scale"].se == close(as_factor.at(lot="L1")["scale"].se, 1e-4)


@pytest.mark.parametrize("share", [None, "shape"])
def test_a_group_without_failures_does_not_cost_the_others(share):
    data = {"time": [*PAIR["time"], 50, 60], "supplier": [*PAIR["supplier"], "C", "C"]}
    data["status"] = [1] * 35 + [0, 0]
    found = fit(data, "weibull", by="supplier", share=share, target="exceeds(A, C),exceeds(A, B)")
    others = fit(PAIR, "weibull", by="supplier", share=share, target="exceeds(A, B)")
    assert found.status == found.at(supplier="C")["scale"].status == "no_maximum"
    assert "supplier=C" in found.message and found["exceeds(A, C)"].estimate is None
    assert found["exceeds(A, B)"].estimate == close(others["exceeds(A, B)"].estimate)


def test_stress_strength_agrees_with_quadrature_and_closed_forms():
    found = fit(PAIR, "weibull", by="supplier", target="exceeds(A, B)")
    a, b = weibulls(found, "A", "B")
    expected = integrate.quad(lambda x: a.pdf(x) * b.cdf(x), 0, np.inf)[0]
    assert found["exceeds(A, B)"].estimate == close(expected)
    far = PAIR | {"time": np.r_[A + 1e4 + 400, B + 1e4]}
    normal = fit(far, "normal", by="supplier", target="exceeds(B, A)")["exceeds(B, A)"]
    spread = np.hypot(A.std(), B.std())
    z = (B.mean() - A.mean() - 400) / spread
    variance = sum(
        x.var() / len(x) / spread**2 * (1 + z * z * x.var() / spread**2 / 2) for x in (A, B)
    )
    assert normal.estimate == close(stats.norm.cdf(z), 1e-5)
    assert normal.se == close(stats.norm.pdf(z) * np.sqrt(variance), 1e-3)


def test_a_bayes_stress_strength_follows_the_f_distribution():
    found = fit(
        PAIR, "exponential", by="supplier", target="exceeds(A, B)", method="exact", prior="jeffreys"
    )
    ratio, odds = stats.f(40, 30), B.mean() / A.mean()
    own = found["exceeds(A, B)"]
    assert own.estimate == close(ratio.expect(lambda f: 1 / (1 + odds * f)), 1e-5)
    assert own.lower == close(1 / (1 + odds * ratio.ppf(0.975)), 1e-3)


def test_modes_censor_one_another():
    wear, shock = 100 * RNG.weibull(3, 50), 200 * RNG.weibull(0.9, 50)
    time = np.minimum(np.minimum(wear, shock), 110)
    mode = np.select([time == wear, time == shock], ["wear", "shock"], "")
    found = fit({"time": time, "mode": mode}, "weibull", modes="mode", target="reliability(50)")
    a, b = weibulls(found, "wear", "shock")
    data = stats.CensoredData(time[mode == "wear"], right=time[mode != "wear"])
    assert a.args[0] == close(stats.weibull_min.fit(data, floc=0)[0], 1e-4)
    loglik = (a.logsf(time) + b.logsf(time)).sum() + sum(
        (distribution.logpdf(time) - distribution.logsf(time))[mode == name].sum()
        for name, distribution in (("wear", a), ("shock", b))
    )
    assert (found.loglik, found["reliability(50)"].estimate) == close((loglik, a.sf(50) * b.sf(50)))
    share = integrate.quad(lambda x: a.pdf(x) * b.sf(x), 0, 1000)[0]
    assert found.at(mode="wear")["share"].estimate == close(share)


def test_an_exponential_step_has_its_closed_form():
    """Each step's rate is its failures over its time on test (Balakrishnan and others 2007)."""
    first = (A <= 120).sum() / np.minimum(A, 120).sum()
    second = (A > 120).sum() / np.maximum(A - 120, 0).sum()
    found = fit(A, "exponential", change_time=120)
    assert list(found.parameters.values()) == close([first, second / first])
    stepped = fit(A, "exponential", step=["0: kv=20", "120: kv=30"], model="rate ~ log(kv)")
    assert stepped["rate:log(kv)"].estimate == close(np.log(second / first) / np.log(1.5))


def test_a_weibull_step_test_accumulates_exposure():
    steps = ["0: kv=20", "100: kv=25", "160: kv=32"]
    found = fit(A, "weibull", step=steps, model="scale ~ log(kv)")
    shape, intercept, slope = found.parameters.values()
    scales = np.exp(intercept + slope * np.log([20, 25, 32]))
    exposure = np.clip(A[:, None] - [0, 100, 160], 0, [100, 60, np.inf]) @ (1 / scales)
    density = stats.weibull_min.pdf(exposure, shape) / scales[np.searchsorted([100, 160], A)]
    assert found.loglik == close(np.log(density).sum())


def test_an_acceleration_is_a_ratio_of_scales():
    data = {"time": PAIR["time"], "group": ["use"] * 20 + ["hot"] * 15}
    scales = fit(data, "weibull", by="group", share="shape").parameters
    found = fit(data, "weibull", model="acceleration ~ group")
    assert found["acceleration"].estimate == close(scales["scale[use]"] / scales["scale[hot]"])


@pytest.mark.parametrize("failures", [0, 2])
def test_weibayes_is_nelsons_chi_square_bound(failures):
    data = {"time": [1000, 1500, 700], "status": [0, 0, 1], "count": [10, 5, failures]}
    found = fit(data, "weibull", fix="shape=2", bound="lower", level=0.9)["scale"]
    total = np.square(data["time"]) @ data["count"]
    assert found.lower == close(np.sqrt(2 * total / stats.chi2.ppf(0.9, 2 * failures + 2)))
    assert found.upper is None and (found.estimate is None) == (failures == 0)


def test_weibayes_averages_over_a_prior_on_the_shape():
    def chance(life):
        return stats.gamma(20, scale=0.1).expect(
            lambda k: 0.9 ** (10 * (1000 / life) ** k + 5 * (1500 / life) ** k), ub=8
        )

    found = fit(UNFAILED, "weibull", prior="shape=gamma(20, 10)", target="quantile(0.1)")
    assert chance(found["quantile(0.1)"].lower) == close(0.05, 1e-4)


@pytest.mark.parametrize("method", ["mle", "mom"])
def test_stress_strength_needs_no_joint_search(method):
    """A Pareto's MLE lies on an observation, and the method of moments optimises nothing."""
    dist = {"mle": "pareto", "mom": "weibull"}[method]
    found = fit(PAIR, dist, by="supplier", target="exceeds(A, B)", method=method)
    distribution, values = {"mle": stats.pareto, "mom": stats.weibull_min}[method], found.parameters
    a, b = (distribution(values[f"shape[{n}]"], scale=values[f"scale[{n}]"]) for n in "AB")
    expected = integrate.quad(lambda p: b.cdf(a.ppf(p)), 0, 1, limit=200)[0]
    assert found["exceeds(A, B)"].estimate == close(expected, 1e-4)


def test_weibayes_carries_an_accelerated_test_to_use():
    data = UNFAILED | {"kv": [40, 30]}
    held = ["shape=2", "scale:log(kv)=-3"]
    with pytest.warns(UserWarning, match="extrapolation"):
        found = fit(data, "weibull", model="scale ~ log(kv)", fix=held, at="kv=20")
    total = 10 * (1000 * 2**3) ** 2 + 5 * (1500 * 1.5**3) ** 2
    assert found["scale"].lower == close(np.sqrt(total / -np.log(0.05)))


def test_many_small_groups_get_a_warning():
    data = {"time": RNG.weibull(2, 180), "lot": np.repeat(np.arange(60), 3)}
    assert "too small" in fit(data, "weibull", by="lot", share="shape").warnings[0]


def test_a_mode_without_failures_is_named():
    data = {"time": A[:8], "status": [1] * 6 + [0, 0], "mode": [*"ababab", "rust", "none"]}
    with pytest.warns(UserWarning, match="no unit failed in the mode 'rust', so"):
        fit(data, "exponential", modes="mode")


def test_a_groups_name_may_hold_a_comma():
    data = PAIR | {"supplier": ["Acme, Inc."] * 20 + ["B"] * 15}
    options = {"by": "supplier", "method": "exact", "prior": "rate=gamma(2, 100)"}
    found = fit(data, "exponential", target='exceeds("Acme, Inc.", B)', **options)
    plain = fit(PAIR, "exponential", target="exceeds(A, B)", **options)
    assert found.estimates[-1].estimate == close(plain.estimates[-1].estimate)


@pytest.mark.parametrize("share", [None, "shape"])
@pytest.mark.parametrize("divider", ["by", "modes"])
def test_at_chooses_a_group_or_a_mode_and_keeps_the_system(divider, share):
    asked = {divider: "supplier", "share": share, "target": "reliability(90)"}
    every, one = fit(PAIR, "weibull", **asked), fit(PAIR, "weibull", at="supplier=B", **asked)
    kept = [e for e in every.estimates if (e.target, e.at) != (asked["target"], {"supplier": "A"})]
    assert one.estimates == kept and len(kept) == len(every.estimates) - 1


def test_at_chooses_among_groups_that_have_a_model():
    data = PAIR | {"kv": np.resize([20, 30], 35)}
    asked = {"by": "supplier", "model": "scale ~ log(kv)", "target": "mean,acceleration_factor"}
    found = fit(data, "weibull", at="supplier=B,kv=25", **asked)
    assert [e.at for e in found.estimates if e.target == "mean"] == [{"supplier": "B", "kv": 25}]
    with pytest.raises(InputError, match="Name each column"):
        fit(data, "weibull", at="B,kv=25", **asked)


def test_times_and_places_may_be_arrays():
    for given, plain in ((np.int64(120), 120), (np.array([100, 150]), [100, 150])):
        assert fit(A, "weibull", change_time=given) == fit(A, "weibull", change_time=plain)
    data, asked = {"time": A, "kv": np.resize([20, 30], 20)}, {"model": "scale ~ kv"}
    grids = [fit(data, "weibull", at={"kv": kind([22, 28])}, **asked) for kind in (list, np.array)]
    assert grids[0] == grids[1]


def test_profile_intervals_of_many_groups_with_a_shared_shape():
    """At each limit the deviance is 3.8415, by the Weibull's closed-form profile and SciPy."""
    rng = np.random.default_rng(5)
    times = rng.uniform(1, 9, (25, 1)) * rng.weibull(2, (25, 4))
    data = {"time": times.ravel(), "lot": np.repeat([f"L{k}" for k in range(25)], 4)}
    found = fit(data, "weibull", by="lot", share="shape", interval="profile")

    def loglik(shape, first_scale=None):
        scales = (times**shape).mean(1) ** (1 / shape)
        scales[0] = first_scale or scales[0]
        return stats.weibull_min.logpdf(times, shape, scale=scales[:, None]).sum()

    shape, scale = found["shape"], found.at(lot="L0")["scale"]
    at_limits = [loglik(shape.lower), loglik(shape.upper)]
    for limit in (scale.lower, scale.upper):
        at_limits.append(-optimize.minimize_scalar(lambda k, s=limit: -loglik(k, s), (1, 3)).fun)
    assert 2 * (found.loglik - np.array(at_limits)) == close(stats.chi2(1).ppf(0.95), 1e-5)


def test_each_set_of_chains_has_labelled_diagnostics():
    options = {"method": "mcmc", "prior": {"*": "gamma(2, 0.1)"}, "target": "exceeds(A, B)"}
    notes = [
        note for note in fit(PAIR, "weibull", by="supplier", **options).notes if "chains" in note
    ]
    assert [note.partition(":")[0] for note in notes] == [
        "supplier=A",
        "supplier=B",
        "exceeds(A, B)",
    ]
    assert all("R-hat is 1.0" in note for note in notes)
