"""Pearson's chi-square test of a discrete distribution, with its table of frequencies."""

import numpy as np
import scipy

from lifebayes.distributions.frozen import Distribution
from lifebayes.inference.results import ChiSquare, Frequency, finite_or_none
from lifebayes.numerics.arrays import Array
from lifebayes.samples.observations import Observations

_MIN_EXPECTED = 5.0  # The usual condition for the chi-square approximation.
_MAX_CLASSES = 40  # A longer table would be hard to read.


def _candidate_limits(data: Observations, distribution: Distribution) -> Array:
    """Return the integers at which a class may end: those that split no censoring interval."""
    first, last = distribution.interval(1 - 1 / max(data.n, 2))
    limits = (
        distribution.ppf(np.arange(1, 1000) / 1000)
        if last - first > 1000
        else np.arange(first, last + 1)
    )
    censored = (data.left < data.right) & (data.count > 0) & data.has_exposure
    left, right = np.sort(data.left[censored]), np.sort(data.right[censored])
    limits = np.unique(np.r_[limits, left[left > data.origin], right])
    limits = limits[limits < distribution.support()[1]]
    return limits[np.searchsorted(left, limits) == np.searchsorted(right, limits, "right")]


def _pooled_limits(limits: Array, below: Array, n: float, least: float) -> list[float]:
    """Select class limits so that every class expects at least `least` of the n units.

    `below` holds the expected number of units up to each candidate limit.
    """
    kept, reached = [], 0.0
    for limit, expected in zip(limits, below, strict=True):
        if min(expected - reached, n - expected) >= least:
            kept.append(limit)
            reached = expected
    return kept


def chi_square_test(
    data: Observations, distribution: Distribution, n_estimated: int
) -> ChiSquare | None:
    """Return the test, after pooling adjacent classes until each expects 5 units.

    The result is None for truncated data, or if fewer than two classes remain.
    """
    if data.truncated:
        return None
    count, limits = data.count * data.has_exposure, _candidate_limits(data, distribution)
    n = float(count.sum())
    below = n * distribution.cdf(limits)
    kept = _pooled_limits(limits, below, n, _MIN_EXPECTED)
    if len(kept) >= _MAX_CLASSES:
        kept = _pooled_limits(limits, below, n, max(_MIN_EXPECTED, n / _MAX_CLASSES))
    if not kept:
        return None
    observed = np.bincount(np.searchsorted(kept, data.right), count, len(kept) + 1)
    expected = n * np.diff(np.r_[0, distribution.cdf(kept), 1])
    statistic, df = ((observed - expected) ** 2 / expected).sum(), len(kept) - n_estimated
    low, high = distribution.support()
    columns = np.r_[low, np.add(kept, 1)], np.r_[kept, high], observed, expected
    return ChiSquare(
        float(statistic),
        df,
        finite_or_none(scipy.special.chdtrc(df, statistic)) if df > 0 else None,
        [
            Frequency(finite_or_none(a), finite_or_none(b), int(o), float(e))
            for a, b, o, e in zip(*columns, strict=True)
        ],
    )
