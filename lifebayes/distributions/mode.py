"""The mode of a distribution, found by a search over its quantiles."""

import math

import numpy as np
import scipy

from lifebayes.distributions.frozen import Distribution
from lifebayes.numerics.arrays import finite_or, ignore_fp_errors
from lifebayes.numerics.roots import find_minimum

# The search starts from the quantiles at these logits, which leave 1e-6 in each tail.
_LOGITS = np.linspace(-13.8, 13.8, 801)
_GOLDEN_SECTION_STEPS = 40  # They shorten an interval by a factor of 2e8.
_FLAT_LOG_DENSITY = 1e-9  # a smaller variation is rounding error
_MAX_INTEGERS_TRIED = 100_000


@ignore_fp_errors
def mode(distribution: Distribution) -> float:
    """Return the point at which the density or mass is highest, which may be an endpoint.

    It is NaN if the density is constant, or is unbounded at both endpoints. Of integers with equal
    mass, the smallest is returned.
    """
    ends = np.array([end for end in distribution.support() if math.isfinite(end)])
    quantiles = distribution.ppf((1 - distribution._cure_fraction) * scipy.special.expit(_LOGITS))
    points = np.unique(np.r_[quantiles[np.isfinite(quantiles)], ends])
    heights = distribution.logpdf(points)
    unbounded_at = ends[distribution.logpdf(ends) == np.inf]
    if len(unbounded_at):
        return float(unbounded_at[0]) if len(unbounded_at) == 1 else math.nan
    heights = finite_or(heights, -np.inf)
    if len(points) > 1 and np.ptp(heights[heights > -np.inf]) < _FLAT_LOG_DENSITY:
        return math.nan

    best = int(heights.argmax())
    low, high = points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)]
    if distribution._family.support.discrete:
        count = min(int(high - low) + 1, _MAX_INTEGERS_TRIED)
        candidates = np.linspace(low, high, count).round()
    else:
        peak = find_minimum(lambda x: -distribution.logpdf(x), low, high, _GOLDEN_SECTION_STEPS)
        if points[best] not in ends:
            return float(peak)
        candidates = np.array([points[best], peak])
    heights = distribution.logpdf(candidates)
    return float(candidates[np.argmax(heights >= heights.max() - _FLAT_LOG_DENSITY)])
