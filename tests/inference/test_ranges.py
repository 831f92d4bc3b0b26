"""Bounded estimation, covariance matrices, and Wald intervals for mps."""

import numpy as np
import pytest
from independent_optima import BOUNDED, is_bounded_optimum
from scipy import stats
from support import assert_within_error, close, fit, pick

import lifebayes

TIMES = np.array([1.0, 2, 4, 9])


@pytest.mark.parametrize("case", BOUNDED, ids=lambda case: case.family)
def test_no_bounded_optimum_is_beaten_by_scipy(case):
    assert all(is_bounded_optimum(case, seed) for seed in range(2))


@pytest.mark.parametrize("method", ["mle", "mps", "cvm", "kse", "rrx"])
def test_an_estimate_on_an_edge_is_exactly_the_edge(method):
    found = fit(TIMES, "weibull", method=method, range="shape=[3, 20]")
    assert (found.status, found["shape"].estimate, found.covariance) == ("boundary", 3, None)
    if method == "mle":
        assert found["scale"].estimate == close(np.mean(TIMES**3) ** (1 / 3))


def test_a_range_that_does_not_bind_changes_nothing_but_cuts_the_profile_interval():
    free = fit(TIMES, "weibull", interval="profile")["shape"]
    bounded = fit(TIMES, "weibull", interval="profile", range={"shape": [1, None]})["shape"]
    assert (bounded.estimate, bounded.se, bounded.upper) == close(
        (free.estimate, free.se, free.upper), 1e-5
    )
    assert free.lower < 1 and bounded.lower == close(1)


def test_a_range_truncates_the_prior():
    """The posterior is then a truncated gamma distribution."""
    options = {"method": "exact", "prior": "rate=gamma(2, 1)", "range": "rate=[0.1, 0.3]"}
    expected = stats.gamma(6, scale=1 / 17).expect(lb=0.1, ub=0.3, conditional=True)
    assert fit(TIMES, "exponential", **options)["rate"].estimate == close(expected, 1e-5)


def test_a_range_applies_in_every_group():
    data = {"time": [*TIMES, *(7 * TIMES)], "lot": [*"AAAABBBB"]}
    for share in (None, "shape"):
        found = fit(data, "weibull", by="lot", share=share, range="shape=[3, 20]")
        assert {v for name, v in found.parameters.items() if name.startswith("shape")} == {3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shape=3", "is not a range"),
        ("shape=[a, 2]", "is not a range"),
        ("shape=[3, 2]", "lower limit first"),
        ("shape=[2, 2]", "single value"),
        ("shape=[-3, 0]", "outside the domain"),
        ("shap=[1, 2]", "shape"),
        ("scale=[1, 2]", "held fixed"),
    ],
)
def test_a_bad_range_is_refused(text, message):
    with pytest.raises(lifebayes.InputError, match=message):
        fit(TIMES, "weibull", range=text, fix="scale=2")


def test_a_study_reports_the_share_on_an_edge():
    """The MLE 10/T of a rate of 1 leaves [0.8, 1.5] with a probability given by T ~ gamma(10)."""
    design = {"parameters": {"rate": 1}, "sample_sizes": [10], "replicates": 2000, "jobs": 1}
    result = lifebayes.simulate(distribution="exponential", ranges={"rate": [0.8, 1.5]}, **design)
    expected = stats.gamma.cdf(10 / 1.5, 10) + stats.gamma.sf(10 / 0.8, 10)
    assert_within_error(pick(result, measure="boundary"), expected)
    assert "restricted to rate in [0.8, 1.5]" in " ".join(repr(result).split())


def test_a_study_that_often_has_no_mle_names_the_choices():
    design = {"parameters": {"shape": 5, "scale": 1}, "sample_sizes": [15], "replicates": 50}
    text = " ".join(repr(lifebayes.simulate(distribution="lomax", jobs=1, **design)).split())
    assert all(word in text for word in ("`ranges`", "medians", "Bayes method"))
    assert "(the exponential distribution)" in text


def test_a_study_withholds_the_bootstrap_of_a_pareto_endpoint():
    design = {"parameters": {"shape": 2, "scale": 1}, "sample_sizes": [20], "replicates": 10}
    result = lifebayes.simulate(
        distribution="pareto", intervals=["bootstrap"], resamples=19, jobs=1, **design
    )
    assert pick(result, measure="coverage", target="scale")["used"] == 0
    assert pick(result, measure="coverage", target="shape")["used"] == 10


def test_the_covariance_of_a_normal_fit_has_its_closed_form():
    variance = TIMES.var()
    expected = [[variance / 4, 0], [0, variance / 8]]
    assert np.array(fit(TIMES, "normal").covariance) == pytest.approx(np.array(expected), abs=1e-9)


def test_mps_has_the_standard_error_of_its_own_criterion():
    """Beside a second difference of SciPy's log product of spacings."""
    rate = fit(TIMES, "exponential", method="mps")["rate"]
    rates = rate.estimate + np.array([[-1e-4], [0], [1e-4]])
    spacings = np.diff(stats.expon.cdf(TIMES * rates), prepend=0, append=1)
    curvature = -np.diff(np.log(spacings).sum(1), 2)[0] / 1e-8
    assert rate.se == close(curvature**-0.5, 1e-5)
    assert rate.upper == close(rate.estimate * np.exp(1.959964 * rate.se / rate.estimate))


def test_the_wald_interval_of_mps_has_its_nominal_coverage():
    design = {"parameters": {"shape": 2, "scale": 1}, "sample_sizes": [200], "replicates": 600}
    result = lifebayes.simulate(
        distribution="weibull", methods=["mps"], intervals=["wald"], jobs=1, **design
    )
    assert_within_error(pick(result, measure="coverage", target="shape"), 0.95)
