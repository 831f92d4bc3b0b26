"""Suprema from closed forms or SciPy, and bounded optima from L-BFGS-B, to compare fits with."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import minimize, minimize_scalar

import lifebayes


def user_defined(names, cdf):
    return {"parameters": dict.fromkeys(names, "positive"), "cdf": cdf}


BURR_BY_RATE = user_defined("ckl", "1 - (1 + l*x^c)^(-k)")
EXPONENTIATED_WEIBULL_BY_RATE = user_defined("cla", "(1 - exp(-l*x^c))^a")


# Each of these returns the greatest log-likelihood of one limiting distribution.
def exponential(x):
    return -len(x) * (np.log(x.mean()) + 1)


def _over_shape(profile):
    options = {"method": "bounded", "bounds": (-9, 4), "options": {"xatol": 1e-9}}
    return -minimize_scalar(lambda u: -profile(np.exp(u)), **options).fun


def weibull(x):
    z = x / x.max()
    return _over_shape(lambda c: (np.log(c * z**c / (z**c).mean() / x) - 1).sum())


def left_truncated_weibull(x):
    z = x / x.min()
    return _over_shape(lambda c: (np.log(c * z**c / (z**c - 1).mean() / x) - 1).sum())


def power_function(x):
    return stats.powerlaw.logpdf(x, 1 / np.log(x.max() / x).mean(), 0, x.max()).sum()


def pareto(x):
    return stats.pareto.logpdf(x, 1 / np.log(x / x.min()).mean(), 0, x.min()).sum()


def inverse_weibull(x):
    return weibull(1 / x) - 2 * np.log(x).sum()


def lognormal(x):
    return stats.lognorm.logpdf(x, np.log(x).std(), 0, np.exp(np.log(x).mean())).sum()


@np.errstate(all="ignore")
def exponential_power(x):
    """The cumulative hazard is exp((x/s)^c) - 1. The program does not know this limit by name."""

    def cost(u):
        z = (x / np.exp(u[1])) ** np.exp(u[0])
        return -(u[0] + np.log(z / x) + z + 1 - np.exp(z)).sum()

    return -minimize(cost, [0.5, np.log(x.max())], method="BFGS").fun


def power_hazard_from_first_failure(x):
    """The cumulative hazard is (x/min x)^c - 1. The program does not know this limit by name."""
    z = x / x.min()
    return _over_shape(lambda c: (np.log(c * z**c / x) + 1 - z**c).sum())


def _bounded_sample(rng):
    return 30 * rng.beta(1.5, 1.2, 25)


def _pareto_sample(rng):
    return 7 * (1 + rng.pareto(2, 25))


_WEIBULL_LIMITS = power_function, inverse_weibull
# A family, a way to draw samples that often have no MLE, and the limits of the family.
DIVERGING = [
    ("lomax", lambda rng: rng.weibull(1.3, 30), [exponential]),
    ("gompertz", lambda rng: rng.weibull(0.8, 30), [exponential]),
    ("burr12", lambda rng: rng.weibull(2, 30), [weibull, pareto]),
    (BURR_BY_RATE, _pareto_sample, [weibull, pareto]),
    ("exponentiated(weibull)", _bounded_sample, _WEIBULL_LIMITS),
    ("exponentiated(weibull)", lambda rng: 1 / rng.weibull(2, 25), _WEIBULL_LIMITS),
    (EXPONENTIATED_WEIBULL_BY_RATE, _bounded_sample, _WEIBULL_LIMITS),
    ("generalized_gamma", lambda rng: rng.lognormal(2, 0.6, 30), [lognormal, power_function]),
    ("kumaraswamy(weibull)", lambda rng: 0.3 + rng.weibull(1.3, 30), [left_truncated_weibull]),
    (
        user_defined("svg", "1 - exp(1 - (1 + (x/s)^v)^(1/g))"),
        _bounded_sample,
        [exponential_power, power_hazard_from_first_failure],
    ),
]


def supremum_error(family, draw, limits, seed):
    """Return a fit's supremum and its excess over the best limit's, or None if the MLE exists."""
    x = draw(np.random.default_rng(seed))
    supremum = lifebayes.fit(x, family, resamples=0).fits[0].supremum
    if supremum is None:
        return None
    value = np.nan if supremum.loglik is None else supremum.loglik
    return supremum, value - max(limit(x) for limit in limits)


class BoundedCase(NamedTuple):
    family: str
    logpdf: Any
    ranges: dict
    draw: Any


def _weibull3(x, shape, scale, threshold):
    return stats.weibull_min.logpdf(x, shape, threshold, scale)


BOUNDED = [
    BoundedCase(
        "exponentiated(weibull)",
        lambda x, shape, scale, a: stats.exponweib.logpdf(x, a, shape, 0, scale),
        {"shape": [0.1, 20], "scale": [1e-3, 1e3], "a": [0.05, 50]},
        lambda rng: _bounded_sample(rng) if rng.random() < 0.5 else 10 / rng.weibull(2, 25),
    ),
    BoundedCase(
        "burr12",
        lambda x, c, k, scale: stats.burr12.logpdf(x, c, k, 0, scale),
        {"c": [0.01, 30], "k": [0.01, 100], "scale": [0.01, 1e4]},
        lambda rng: _pareto_sample(rng) if rng.random() < 0.5 else 9 * rng.weibull(2, 30),
    ),
    BoundedCase(  # The likelihood is constant to rounding error long before the edge.
        "lomax",
        lambda x, shape, scale: stats.lomax.logpdf(x, shape, 0, scale),
        {"shape": [1e-8, 1e12], "scale": [1e-20, 1e30]},
        lambda rng: 1e4 * rng.weibull(1.1, 30),
    ),
    BoundedCase(  # The threshold's range ends below the data in some samples, and not in others.
        "weibull3",
        _weibull3,
        {"shape": [1, 15], "scale": [0.01, 100], "threshold": [0.001, 5.1]},
        lambda rng: 5 + 3 * rng.weibull(rng.choice([0.8, 2, 8]), 25),
    ),
    BoundedCase(
        "normal",
        stats.norm.logpdf,
        {"mu": [1000, 1e6], "sigma": [0.5, 2]},
        lambda rng: rng.normal(1000, rng.choice([0.3, 1, 3]), 12),
    ),
]


@np.errstate(all="ignore")
def is_bounded_optimum(case, seed):
    """Whether a fit lies in its ranges, has SciPy's log-likelihood, and is not beaten by SciPy."""
    rng = np.random.default_rng(seed)
    x, limits = case.draw(rng), np.array(list(case.ranges.values()), dtype=float)
    fit = lifebayes.fit(x, case.family, range=case.ranges, resamples=0).fits[0]
    if fit.loglik is None:
        return False
    values, bounds = np.array(list(fit.parameters.values())), np.log(limits)
    if "threshold" in case.ranges:
        bounds[-1, 1] = min(bounds[-1, 1], np.log(x.min() - 1e-9))

    def cost(u):
        return np.nan_to_num(-case.logpdf(x, *np.exp(u)).sum(), nan=1e12, posinf=1e12)

    starts = [np.log(values), *rng.uniform(*bounds.T, (5, len(values)))]
    best = max(-minimize(cost, u, method="L-BFGS-B", bounds=bounds).fun for u in starts)
    inside = ((limits[:, 0] <= values) & (values <= limits[:, 1])).all()
    same_loglik = abs(case.logpdf(x, *values).sum() - fit.loglik) < 1e-6
    return bool(inside and same_loglik and fit.loglik > best - 1e-5)
