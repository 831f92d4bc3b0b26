"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman 2018).

Parameters are drawn from the prior and a sample from the model, both with NumPy. If the posterior
is computed correctly, the true value falls into each of its ten deciles equally often.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

import lifebayes
from lifebayes.bayes.methods import estimate
from lifebayes.bayes.priors.prior import joint_prior
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import targets
from lifebayes.inference.batch import BatchFit
from lifebayes.samples.sample import RightCensoredData

CAUCHY = {
    "parameters": {"m": "real", "s": "positive"},
    "support": "real",
    "cdf": "1/2 + atan((x - m)/s)/pi",
}
CHANGE_POINT = {
    "parameters": {"a": "positive", "b": "positive", "t": "positive"},
    "cumulative_hazard": "a*x if x <= t; a*t + b*(x - t) otherwise",
}


class CalibrationModel(NamedTuple):
    """`simulate(rng, size, **true values)` draws the samples, with one in each row."""

    dist: object
    priors: dict
    n: int
    simulate: object
    fixed: object = None


def normal_mixture(rng, size, mu, mu_2):
    return np.where(rng.random(size) < 0.45, mu, mu_2) + rng.normal(size=size)


def change_point(rng, size, a, b, t):
    hazard = rng.exponential(size=size)
    return np.where(hazard < a * t, hazard / a, t + (hazard - a * t) / b)


MODELS = {
    "weibull": CalibrationModel(
        "weibull",
        {"shape": ("gamma", 4, 2), "scale": ("gamma", 3, 1)},
        12,
        lambda rng, size, shape, scale: scale * rng.weibull(shape, size),
    ),
    "cauchy location": CalibrationModel(
        CAUCHY,
        {"m": ("normal", 0, 20)},
        2,
        lambda rng, size, m: m + rng.standard_cauchy(size),
        {"s": 1},
    ),
    "normal mixture": CalibrationModel(
        "mixture(normal, normal)",
        {"mu": ("normal", 0, 6), "mu_2": ("normal", 1, 6)},
        15,
        normal_mixture,
        {"sigma": 1, "sigma_2": 1, "weight": 0.45},
    ),
    "shifted lognormal": CalibrationModel(
        "shifted(lognormal)",
        {"mu": ("normal", 0, 1), "sigma": ("gamma", 6, 8), "threshold": ("uniform", 0, 5)},
        15,
        lambda rng, size, mu, sigma, threshold: threshold + rng.lognormal(mu, sigma, size),
    ),
    "change point": CalibrationModel(
        CHANGE_POINT,
        {"a": ("gamma", 3, 6), "b": ("gamma", 4, 2), "t": ("uniform", 0.3, 3)},
        25,
        change_point,
    ),
}


def from_prior(rng, count, name, first, second):
    second = 1 / second if name == "gamma" else second  # NumPy takes the scale, not the rate.
    return getattr(rng, name)(first, second, (count, 1))


def calibrate(case, method, count, seed):
    """Return the chi-square p-value of each parameter's deciles, and the count without a result."""
    rng = np.random.default_rng(seed)
    truth = {name: from_prior(rng, count, *prior) for name, prior in case.priors.items()}
    samples = np.sort(case.simulate(rng, (count, case.n), **truth))
    values = {name: float(v[0, 0]) for name, v in truth.items()} | (case.fixed or {})
    model = Model.of(lifebayes.distribution(case.dist, **values)._family, case.fixed)
    texts = {name: "{}({}, {})".format(*prior) for name, prior in case.priors.items()}
    batch = BatchFit.of(model, RightCensoredData(samples).sample())
    posterior = batch.posterior(joint_prior(model, texts), rng)
    deciles = estimate(posterior, method, targets(model, []), [], np.arange(1, 10) / 10).quantiles
    known = np.isfinite([*deciles.values()]).all((0, 2))
    p_values = {
        name: stats.chisquare(np.bincount((q < truth[name]).sum(1)[known], minlength=10)).pvalue
        for name, q in deciles.items()
    }
    return p_values, int((~known).sum())
