"""A target that is computed by quadrature must give the Bayes estimates of its closed form."""

import numpy as np
import pytest
from support import close, fit

WEIBULL_TIMES = np.random.default_rng(3).weibull(2, 12)


@pytest.mark.parametrize("loss", ["self", "linex(100)"])
def test_the_far_tails_of_a_grid_are_omitted_only_if_they_do_not_matter(loss):
    """The LINEX loss moves the mass of its integrand about five standard deviations outwards."""
    times = (1 / np.random.default_rng(3).random(50) - 1) ** -0.2
    dagum = {"parameters": dict.fromkeys("cks", "positive"), "cdf": "(1 + (x/s)^-c)^-k"}
    prior = {"c": "uniform(2.5, 12)", "k": "gamma(4, 4)", "s": "gamma(4, 4)"}
    targets = ["mean", "s*gamma(k + 1/c)*gamma(1 - 1/c)/gamma(k)"]
    found = fit(times, dagum, method="exact", prior=prior, target=targets, loss=loss)
    named, typed = found.estimates
    assert (named.estimate, named.risk) == close((typed.estimate, typed.risk), 1e-6)


@pytest.mark.parametrize("method", ["mcmc", "importance"])
def test_a_polynomial_replaces_an_integral_of_five_parameters(method):
    family = {
        "parameters": dict.fromkeys("abcde", "positive"),
        "cdf": "1 - exp(-(a + b)*x^(c*d*e))",
    }
    targets = ["mean", "gamma(1 + 1/(c*d*e))*(a + b)^(-1/(c*d*e))"]
    prior = {"a": "gamma(40, 80)", "b": "gamma(40, 80)"} | dict.fromkeys("cde", "uniform(1, 1.5)")
    named, typed = fit(WEIBULL_TIMES, family, method=method, prior=prior, target=targets).estimates
    assert abs(named.estimate - typed.estimate) < 1e-3 * np.sqrt(typed.risk)
    assert named.risk == close(typed.risk, 2e-3)


def test_a_credible_limit_is_infinite_where_the_mean_residual_life_is():
    """The Lomax has no mean for a shape below 1, which has a posterior probability above 2.5%."""
    times = 2 * np.random.default_rng(1).pareto(3, 30)
    shape, scale = np.geomspace(0.1, 30, 2000)[:, None], np.geomspace(0.02, 50, 400)
    logs = 33 * np.log(shape) - shape - 28 * np.log(scale) - scale
    weights = np.exp(logs - (shape + 1) * np.log1p(times[:, None] / scale).sum(0))
    weights /= weights.sum()
    assert weights[shape[:, 0] < 1].sum() > 0.025
    options = {"prior": {"shape": "gamma(3, 1)", "scale": "gamma(2, 1)"}, "loss": "wlf"}
    found = fit(times, "lomax", method="exact", target="mean_residual_life(1)", **options)
    (found,) = found.estimates
    reciprocal = np.maximum(shape - 1, 0) / (scale + 1)
    assert found.estimate == close(1 / (weights * reciprocal).sum(), 1e-4)
    assert found.upper is None
