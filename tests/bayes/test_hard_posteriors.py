"""Multimodal, change-point and threshold posteriors, against grids that are computed here."""

import numpy as np
import pytest
from calibration_models import CAUCHY, CHANGE_POINT, MODELS, calibrate, change_point
from scipy import special, stats
from support import fit

# The errors allowed in a mean and in a credible limit, in posterior standard deviations.
TOLERANCES = {"exact": (0.003, 0.02), "mcmc": (0.03, 0.1), "importance": (0.03, 0.1)}
TWO_CLUSTERS = [-0.4, 0.1, 0.5, 29.7, 30.2, 30.4]


def assert_matches(found, name, grid, log_density):
    weights = special.softmax(log_density)
    mean = grid @ weights
    sd = np.sqrt((grid - mean) ** 2 @ weights)
    limits = np.interp([0.025, 0.975], weights.cumsum() - weights / 2, grid)
    for_mean, for_limits = TOLERANCES[found.method]
    assert found[name].estimate == pytest.approx(mean, abs=for_mean * sd)
    assert [found[name].lower, found[name].upper] == pytest.approx(limits, abs=for_limits * sd)


@pytest.mark.parametrize("method", TOLERANCES)
def test_both_labellings_of_a_mixture(method):
    x = np.r_[np.linspace(-1, 1, 6), np.linspace(9, 11, 6), np.linspace(19, 21.1, 6)]
    grid = np.linspace(-5, 25, 500)
    densities = stats.norm.pdf(x, grid[:, None])
    logs = np.log(0.48 * densities[:, None] + 0.52 * densities).sum(-1)
    logs += stats.norm.logpdf(grid, 10, 10) + stats.norm.logpdf(grid[:, None], 10, 10)
    options = {"fix": {"sigma": 1, "sigma_2": 1, "weight": 0.48}, "prior": {"*": "normal(10, 10)"}}
    found = fit(x, "mixture(normal, normal)", method=method, **options)
    assert_matches(found, "mu", grid, special.logsumexp(logs, axis=1))
    assert_matches(found, "mu_2", grid, special.logsumexp(logs, axis=0))
    assert len(found.diagnostics["modes"]) >= 2


@pytest.mark.slow
def test_different_priors_impose_no_order_on_a_mixture():
    x = np.random.default_rng(0).exponential(np.resize([6, 0.5], 30))
    slow, fast = np.linspace(0.005, 1.5, 300), np.linspace(0.02, 9, 300)
    first, second = (stats.expon.pdf(x, scale=1 / rate[:, None]) for rate in (slow, fast))
    logs = [np.log(w * first[:, None] + (1 - w) * second).sum(-1) for w in np.arange(0.5, 25) / 25]
    logs = special.logsumexp(logs, axis=0) + stats.gamma.logpdf(fast, 4, scale=1 / 2)
    logs += stats.gamma.logpdf(slow[:, None], 4, scale=1 / 20)
    prior = {"rate": "gamma(4, 20)", "rate_2": "gamma(4, 2)"}
    found = fit(x, "mixture(exponential, exponential)", method="mcmc", prior=prior)
    assert_matches(found, "rate", slow, special.logsumexp(logs, axis=1))
    assert_matches(found, "rate_2", fast, special.logsumexp(logs, axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("method", TOLERANCES)
def test_a_change_point(method):
    """Given the change point, both hazards have gamma posteriors and are integrated out."""
    x, grid = change_point(np.random.default_rng(1), 20, 0.4, 1.5, 1.5), np.linspace(0.5, 4, 20_001)
    before, exposure = (x <= grid[:, None]).sum(1), np.minimum(x, grid[:, None]).sum(1)
    logs = sum(
        special.gammaln(failures + 1) - (failures + 1) * np.log(time + 1)
        for failures, time in ((before, exposure), (20 - before, x.sum() - exposure))
    )
    prior = {"t": "uniform(0.5, 4)", "*": "gamma(1, 1)"}
    assert_matches(fit(x, CHANGE_POINT, method=method, prior=prior), "t", grid, logs)


@pytest.mark.slow
def test_a_prior_far_from_the_data():
    """With sigma integrated out, the likelihood of mu is its sum of squares to the power -n/2."""
    x, grid = np.array([39.7, 40, 40.1, 40.4]), np.linspace(-60, 100, 160_001)
    logs = stats.norm.logpdf(grid, 0, 10) - 2 * np.log(((x - grid[:, None]) ** 2).sum(1))
    found = fit(x, "normal", method="exact", prior={"mu": "normal(0, 10)", "sigma": "1/sigma"})
    assert_matches(found, "mu", grid, logs)


@pytest.mark.parametrize("method", ["lindley", "tk"])
def test_an_approximation_warns_of_a_second_mode(method):
    two, one = (fit(x, CAUCHY, fix={"s": 1}, method=method) for x in (TWO_CLUSTERS, [0, 0.3, 0.5]))
    assert any("2 modes" in text for text in two.warnings)
    assert not any("modes" in text for text in one.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "count"),
    [
        ("weibull", "importance", 200),
        ("cauchy location", "exact", 100),
        ("normal mixture", "mcmc", 60),
        ("shifted lognormal", "importance", 60),
    ],
)
def test_simulation_based_calibration(name, method, count):
    p_values, missing = calibrate(MODELS[name], method, count, seed=0)
    assert min(p_values.values()) > 0.001 and missing <= count / 50
