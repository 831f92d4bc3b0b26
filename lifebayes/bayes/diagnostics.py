"""Convergence of Markov chains, by Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021)."""

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.numerics.special import scipy_special


def _split_normal_scores(draws: Array) -> Array:
    """Each chain (..., chains, length) cut in two, with pooled ranks mapped to normal scores."""
    from scipy.stats import rankdata

    *batch, chains, length = draws.shape
    pooled = draws[..., : length - length % 2].reshape(*batch, -1)
    shares = (rankdata(pooled, axis=-1) - 0.375) / (pooled.shape[-1] + 0.25)
    return scipy_special("ndtri", shares).reshape(*batch, 2 * chains, length // 2)


def _variances(scores: Array) -> tuple[Array, Array]:
    """The variance within chains, and the estimate of the posterior's from all of them."""
    length, within = scores.shape[-1], scores.var(-1, ddof=1).mean(-1)
    return within, within * (length - 1) / length + scores.mean(-1).var(-1, ddof=1)


def r_hat_and_ess(draws: Array) -> tuple[Array, Array]:
    """Rank-normalised split R-hat, and bulk effective sample size, of (..., chains, length)."""
    scores = _split_normal_scores(draws)
    chains, length = scores.shape[-2:]
    within, pooled = _variances(scores)
    spectrum = np.fft.rfft(scores - scores.mean(-1, keepdims=True), 2 * length)
    covariances = (
        np.fft.irfft((np.abs(spectrum) ** 2).mean(-2))[..., : length - length % 2] / length
    )
    correlations = 1 - (within[..., None] - covariances) / pooled[..., None]
    # Geyer's initial monotone sequence: sums of neighbouring lags, while they stay positive.
    pairs = np.minimum.accumulate(correlations[..., ::2] + correlations[..., 1::2], axis=-1)
    time = np.maximum(2 * np.maximum(pairs, 0).sum(-1) - 1, 1 / np.log10(chains * length))
    return np.sqrt(pooled / within), chains * length / time
