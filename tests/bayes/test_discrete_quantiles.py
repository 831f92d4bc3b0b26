"""Bayes estimates of a quantile of a discrete distribution, which is a step function.

The discretised Weibull has the quantile ceil(q) - 1, where q is that of the Weibull. The references
are sums over a fine grid in the shape and q, whose cells in q end at the integers.
"""

import numpy as np
import pytest
from scipy import stats
from support import close, fit, pick

import lifebayes

FAMILY = "discretized(weibull)"
PRIOR = {"shape": "gamma(2, 1)", "scale": "gamma(3, 0.5)"}


def counts(scale, n=25, shape=1.4):
    return np.floor(scale * np.random.default_rng(1).weibull(shape, n))


def reference(data, p, rate=0.5, top=30):
    """Return the posterior weights of the grid, and the quantile and the scale at its nodes."""
    nodes, weights = np.polynomial.legendre.leggauss(max(3, 600 // top))
    q, widths = (np.arange(top)[:, None] + (nodes + 1) / 2).ravel(), np.tile(weights, top)
    shape = np.exp(np.linspace(-1.5, 2, 141))[:, None]
    scale = q / (-np.log1p(-p)) ** (1 / shape)
    logs = 2 * np.log(shape) - shape + 3 * np.log(scale) - rate * scale + np.log(widths / q)
    with np.errstate(divide="ignore"):
        for x, count in zip(*np.unique(data, return_counts=True), strict=True):
            low, high = (x / scale) ** shape, ((x + 1) / scale) ** shape
            logs += count * (np.log(-np.expm1(low - high)) - low)
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), np.floor(q) + 0 * shape, scale


@pytest.mark.parametrize(
    ("scale", "p", "top"),
    [(6, 0.5, 30), (6, 0.1, 12), (6, 0.63, 30), (2, 0.5, 10), (300, 0.5, 900)],
)
def test_the_mean_risk_and_interval(scale, p, top):
    data, rate = counts(scale), 3 / scale
    weights, quantile, _ = reference(data, p, rate, top)
    mean = (weights * quantile).sum()
    variance = (weights * (quantile - mean) ** 2).sum()
    cdf = np.bincount(quantile.ravel().astype(int), weights.ravel()).cumsum()
    prior = PRIOR | {"scale": f"gamma(3, {rate})"}
    (found,) = fit(data, FAMILY, method="exact", prior=prior, target=f"quantile({p})").estimates
    assert abs(found.estimate - mean) < 1e-4 * np.sqrt(variance)
    assert found.risk == close(variance, 1e-4)
    assert [found.lower, found.upper] == close(cdf.searchsorted([0.025, 0.975]))


@pytest.mark.parametrize(("scale", "p", "top"), [(6, 0.5, 30), (9, 0.6, 40), (3, 0.1, 12)])
@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-3), ("mcmc", 0.02)])
def test_the_hpd_interval_and_the_risk_under_absolute_loss(method, tolerance, scale, p, top):
    weights, quantile, _ = reference(counts(scale), p, top=top)
    mass = np.bincount(quantile.ravel().astype(int), weights.ravel())
    median = mass.cumsum().searchsorted(0.5)
    intervals = [(b - a, -mass[a : b + 1].sum(), a, b) for b in range(top) for a in range(b + 1)]
    *_, lower, upper = min(one for one in intervals if -one[1] >= 0.95)
    options = {"prior": PRIOR, "target": f"quantile({p})", "loss": "absolute", "interval": "hpd"}
    (found,) = fit(counts(scale), FAMILY, method=method, **options).estimates
    assert (found.estimate, found.lower, found.upper) == (median, lower, upper)
    assert found.risk == close(mass @ np.abs(np.arange(top) - median), tolerance)


def test_a_quantile_that_is_certain_has_no_risk_under_absolute_loss():
    options = {"prior": PRIOR, "target": "median", "loss": "absolute"}
    (found,) = fit(counts(3.2, 5000), FAMILY, method="exact", **options).estimates
    assert (found.status, found.estimate, found.risk) == ("ok", 2, 0)


def test_a_study_by_mcmc_has_every_linex_estimate():
    """E exp(-t) comes from the left tail of t, which the first short chains seldom reach."""
    study = lifebayes.simulate(
        distribution="discretized(exponential)",
        parameters={"rate": 0.15},
        priors={"rate": "gamma(2, 3)"},
        targets=["quantile(0.9)"],
        losses=["linex(1)"],
        methods=["exact", "mcmc"],
        sample_sizes=[15],
        replicates=100,
        jobs=1,
    )
    exact, mcmc = (pick(study, measure="mean", method=name) for name in ("exact", "mcmc"))
    assert mcmc["used"] == 100
    assert mcmc["value"] == close(exact["value"], 3e-3)


def test_another_loss_and_a_formula_with_a_parameter():
    weights, median, scale = reference(counts(6), 0.5)
    options = {"prior": PRIOR, "target": ["median", "median/scale"], "loss": "linex(1)"}
    found = fit(counts(6), FAMILY, method="exact", **options).estimates
    expected = [-np.log((weights * np.exp(-t)).sum()) for t in (median, median / scale)]
    assert [one.estimate for one in found] == close(expected, 1e-5)


@pytest.mark.parametrize(("scale", "median"), [(0.8, 0), (3.2, 2)])
@pytest.mark.parametrize("method", ["exact", "mcmc", "e_bayes"])
def test_a_quantile_that_is_certain_has_no_risk(method, scale, median):
    prior = PRIOR | {"shape": "gamma(2, uniform(0.5, 2))"}
    found = fit(counts(scale, 5000), FAMILY, method=method, prior=prior, target="median")
    (found,) = found.estimates
    assert (found.status, found.estimate, found.risk) == ("ok", close(median, 1e-12), 0)


def test_e_bayes_with_two_parameters():
    nodes, rule = np.polynomial.legendre.leggauss(5)
    posteriors = [reference(counts(6), 0.5, 0.6 + 0.4 * node) for node in nodes]
    expected = rule @ [(weights * median).sum() for weights, median, _ in posteriors] / 2
    prior = PRIOR | {"scale": "gamma(3, uniform(0.2, 1))"}
    (found,) = fit(counts(6), FAMILY, method="e_bayes", prior=prior, target="median").estimates
    assert found.estimate == close(expected, 1e-5)


def test_a_high_quantile_has_no_posterior_mean():
    """As the shape tends to 0 it grows as log(4)^(1/shape), and the density falls as a power."""
    (found,) = fit(
        counts(6), FAMILY, method="exact", prior=PRIOR, target="quantile(0.75)"
    ).estimates
    assert found.status == "undefined"
    assert "as shape approaches 0" in found.message


@pytest.mark.parametrize("method", ["lindley", "tk"])
def test_an_expansion_does_not_apply(method):
    (found,) = fit(counts(6), FAMILY, method=method, prior=PRIOR, target="median").estimates
    assert (found.status, found.estimate) == ("invalid", None)


def test_a_quantile_that_is_zero_in_a_tail_has_a_mean():
    """The median is below (1 - q)^-2, and the likelihood falls as (1 - q)^25."""
    family = {
        "parameters": {"q": [0, 1], "b": "positive"},
        "cdf": "1 - q^((x + 1)^b)",
        "discrete": True,
        "support": [0, "inf"],
    }
    study = lifebayes.simulate(
        distribution=family,
        parameters={"q": 0.9, "b": 1.3},
        priors={"q": "beta(2, 1)", "b": "uniform(0.5, 4)"},
        targets=["median"],
        methods=["exact"],
        sample_sizes=[25],
        replicates=12,
        jobs=1,
    )
    assert pick(study, measure="mean")["used"] == 12


def test_the_hpd_interval_under_a_conjugate_posterior():
    """The Poisson mean has a gamma posterior. The median is at most k where F(k) >= 1/2, which is
    where the mean is at most the median of gamma(k + 1)."""
    data = [3, 2, 5, 1, 4, 3, 6, 2, 3, 3]
    poisson = {"parameters": {"m": "positive"}, "pmf": "exp(-m)*m^x/x!"}
    cdf = stats.gamma.cdf(stats.gamma.median(np.arange(1, 12)), 2 + sum(data), scale=1 / 11)
    mass = np.diff(cdf, prepend=0)
    intervals = [(b - a, -mass[a : b + 1].sum(), a, b) for b in range(11) for a in range(b + 1)]
    *_, lower, upper = min(one for one in intervals if -one[1] >= 0.95)
    options = {"prior": {"m": "gamma(2, 1)"}, "target": "median", "interval": "hpd"}
    (found,) = fit(data, poisson, method="exact", **options).estimates
    assert (found.lower, found.upper) == (lower, upper)
