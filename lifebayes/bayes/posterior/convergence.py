"""MCMC diagnostics: the rank-normalised split R-hat and the bulk effective sample size.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021).
"""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from lifebayes.numerics.arrays import Array

_N_KNOTS = 4000  # Interpolation between so many normal scores has an error below 1e-5.


@lru_cache(maxsize=8)
def _normal_scores(count: int) -> Array:
    """Return Blom's normal scores of the ranks 1, 1.5, 2, ..., count. Ties give half ranks."""
    probabilities = (np.arange(2, count + 2) / 2 - 0.375) / (count + 0.25)
    # The quantile function is slow, and is a smooth function of the log probability.
    knots = np.geomspace(probabilities[0], probabilities[-1], _N_KNOTS)
    knots = probabilities if count <= _N_KNOTS else knots
    scores = np.fromiter(map(NormalDist().inv_cdf, knots.tolist()), float)
    lower = np.interp(np.log(probabilities), np.log(knots), scores)
    return np.r_[lower, -lower[-2::-1]]


def _split_normal_scores(draws: Array) -> Array:
    """Split each chain (..., chains, length) in two, and map pooled ranks to normal scores."""
    *batch, chains, length = draws.shape
    count = chains * (length - length % 2)
    pooled = draws[..., : length - length % 2].reshape(-1, count)
    order = (pooled.argsort() + count * np.arange(len(pooled))[:, None]).ravel()
    ordered = pooled.take(order)
    is_new = np.r_[True, ordered[1:] != ordered[:-1], True]
    is_new[::count] = True
    edges = np.flatnonzero(is_new)  # Each run of tied draws gets its mean rank.
    ties, scores = np.diff(edges), np.empty(pooled.size)
    scores[order] = _normal_scores(count).take(2 * (edges[:-1] % count) + ties - 1).repeat(ties)
    return scores.reshape(*batch, 2 * chains, length // 2)


def r_hat_and_ess(draws: Array) -> tuple[Array, Array]:
    """Return R-hat and the effective sample size of draws (..., chains, length)."""
    scores = _split_normal_scores(draws)
    chains, length = scores.shape[-2:]
    means = scores.mean(-1)
    scores -= means[..., None]

    def covariance(lag: int) -> Array:
        products = np.einsum("...ci,...ci->...", scores[..., lag:], scores[..., : length - lag])
        return products / (chains * length)

    within = covariance(0) * length / (length - 1)
    pooled = within * (length - 1) / length + means.var(-1, ddof=1)
    # Geyer's initial monotone sequence estimator adds the autocorrelations in pairs of neighbouring
    # lags, for as long as the pairs stay positive.
    pair, autocorrelation_time = np.full(within.shape, np.inf), np.full(within.shape, -1.0)
    for lag in range(0, length - 1, 2):
        pair = np.minimum(pair, 2 - (2 * within - covariance(lag) - covariance(lag + 1)) / pooled)
        if not (pair > 0).any():
            break
        autocorrelation_time += 2 * np.maximum(pair, 0)
    autocorrelation_time = np.maximum(autocorrelation_time, 1 / np.log10(chains * length))
    return np.sqrt(pooled / within), chains * length / autocorrelation_time
