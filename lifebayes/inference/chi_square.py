"""Pearson's table of observed against expected counts, for a discrete law."""

import numpy as np
import scipy

from lifebayes.distributions.frozen import Distribution
from lifebayes.inference.results import ChiSquare, Frequency, number
from lifebayes.numerics.arrays import Array
from lifebayes.samples.observations import Observations

LEAST_EXPECTED = 5.0
_MOST_CLASSES = 40


def _cuts(data: Observations, law: Distribution) -> Array:
    """The integers after which a class may end: each unit is known to lie on one side."""
    first, last = law.interval(1 - 1 / max(data.n, 2))
    cuts = law.ppf(np.arange(1, 1000) / 1000) if last - first > 1000 else np.arange(first, last + 1)
    ranged = (data.left < data.right) & (data.count > 0) & data.watched
    left, right = np.sort(data.left[ranged]), np.sort(data.right[ranged])
    cuts = np.unique(np.r_[cuts, left[left > data.origin], right])
    cuts = cuts[cuts < law.support()[1]]
    return cuts[np.searchsorted(left, cuts) == np.searchsorted(right, cuts, "right")]


def _pooled(cuts: Array, below: Array, n: float, least: float) -> list[float]:
    """The cuts that leave every class the least expected count."""
    kept, reached = [], 0.0
    for cut, expected in zip(cuts, below, strict=True):
        if min(expected - reached, n - expected) >= least:
            kept.append(cut)
            reached = expected
    return kept


def chi_square(data: Observations, law: Distribution, estimated: int) -> ChiSquare | None:
    """Neighbouring classes are pooled until each expects 5. None if under two classes remain."""
    if data.truncated:
        return None
    count, cuts = data.count * data.watched, _cuts(data, law)
    n = float(count.sum())
    below = n * law.cdf(cuts)
    kept = _pooled(cuts, below, n, LEAST_EXPECTED)
    if len(kept) >= _MOST_CLASSES:
        kept = _pooled(cuts, below, n, max(LEAST_EXPECTED, n / _MOST_CLASSES))
    if not kept:
        return None
    observed = np.bincount(np.searchsorted(kept, data.right), count, len(kept) + 1)
    expected = n * np.diff(np.r_[0, law.cdf(kept), 1])
    statistic, df = ((observed - expected) ** 2 / expected).sum(), len(kept) - estimated
    low, high = law.support()
    columns = np.r_[low, np.add(kept, 1)], np.r_[kept, high], observed, expected
    return ChiSquare(
        float(statistic),
        df,
        number(scipy.special.chdtrc(df, statistic)) if df > 0 else None,
        [
            Frequency(number(a), number(b), int(o), float(e))
            for a, b, o, e in zip(*columns, strict=True)
        ],
    )
