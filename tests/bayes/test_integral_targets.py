"""A target that is computed by quadrature must give the Bayes estimates of its closed form."""

import numpy as np
import pytest
from support import close, fit

from lifebayes.distributions import functionals
from lifebayes.distributions.catalogue import builtin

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


POWER = {"parameters": {"a": "positive", "b": "positive"}, "support": [0, "b"], "cdf": "(x/b)^a"}


@pytest.mark.parametrize(
    ("dist", "scale", "target", "power", "n"),
    [
        ("gamma", "rate", "variance", 2, 25),
        ("gamma", "rate", "variance", 2, 600),
        ("ged", "rate", "mean", 1, 25),
        ("ged", "rate", "mean_residual_life(2)", 1, 25),
        (POWER, "b", "mean", 1, 25),
        (POWER, "b", "mean", 1, 600),
        (POWER, "b", "a*b/(a + 1)", 1, 600),
    ],
)
def test_a_divergence_that_needs_a_shape_below_one_over_n(dist, scale, target, power, n):
    """With the prior r^(c - 1) on a rate r, the posterior near r = 0 is r^(n shape + c - 1).

    The target grows as r^-power, so for small shapes its mean is infinite if c is below `power`,
    and its variance if c is below twice that. For the power distribution, r is 1/b.
    """
    times = np.random.default_rng(1).gamma(2, 2, n)
    shape, family = ("a", "inverse_gamma") if dist is POWER else ("shape", "gamma")

    def estimate(c):
        prior = {shape: "gamma(2, 1)", scale: f"{family}({c}, 1)"}
        return fit(times, dist, method="importance", prior=prior, target=target).estimates[0]

    assert estimate(power - 0.3).status == "undefined"
    assert estimate(power + 0.3).message.endswith("under the loss self is infinite.")
    assert estimate(2 * power + 0.3).risk > 0


def test_a_failed_quadrature_at_an_extreme_shape_is_no_divergence():
    """The beta variance is below 1/4, and exp(entropy) of a Weibull tends to 0 with its shape."""
    options = {"method": "mcmc", "prior": {"a": "gamma(2, 1)", "b": "gamma(1, 1)"}}
    proportions = np.random.default_rng(1).beta(2, 3, 25)
    targets = ["variance", "a*b/((a + b)^2*(a + b + 1))"]
    named, typed = fit(proportions, "beta", target=targets, **options).estimates
    assert named.estimate == close(typed.estimate, 1e-5)
    options = {"method": "mcmc", "prior": {"*": "gamma(2, 1)"}, "loss": "linex(-1)"}
    targets = ["entropy", f"{np.euler_gamma}*(1 - 1/shape) + log(scale/shape) + 1"]
    named, typed = fit(WEIBULL_TIMES, "weibull", target=targets, **options).estimates
    assert named.estimate == close(typed.estimate, 1e-5)


def test_the_variance_of_a_bounded_distribution_with_a_tiny_shape():
    """Most of the mass lies below the smallest double. The reference is the beta's closed form."""
    a = np.exp(-np.arange(5.0, 16))
    found = functionals.variance(builtin("beta"), {"a": a, "b": 2.0})
    assert found == close(2 * a / ((a + 2) ** 2 * (a + 3)), 1e-5)


@pytest.mark.parametrize("seed", [4, 6])
def test_an_entropy_that_passes_through_zero_before_its_quadrature_fails(seed):
    """The lognormal entropy is mu + log(sigma) + log(2 pi e)/2, so its posterior mean is finite."""
    times = np.random.default_rng(seed).gamma(2, 2, 4)
    prior = {"mu": "normal(0, 10)", "sigma": "1/sigma"}
    assert fit(times, "lognormal", method="tk", prior=prior, target="entropy").status == "ok"
