"""The mode of a distribution: the point at which its density or mass function is highest."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from lifebayes.distributions.breakpoints import breakpoints
from lifebayes.distributions.family import Family
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.roots import find_boundary

# The search starts from quantiles, which lie closest together where the density is high. These
# logits cover probabilities from 1e-100 to 1 - 1e-100, in central steps of about 0.003.
_LOGITS = np.sinh(np.linspace(-6.13, 6.13, 1001))
_BISECTIONS = 60
_TIE = 1e-9  # Log densities that are this close are equal up to rounding error.
_DISTINCT = 0.05  # Two maxima with more than this probability between them are separate modes.


def _local_maxima(family: Family, values: Mapping[str, float], x: Array, heights: Array) -> Array:
    """Refine each point of a grid that is as high as its neighbours, by the sign of the slope."""
    peaks = 1 + np.flatnonzero((heights[1:-1] >= heights[:-2]) & (heights[1:-1] >= heights[2:]))
    slope = family.logpdf.diff(family.x)

    def is_rising(point: Array) -> Array:
        return evaluate(slope, {**values, "x": point}) > 0

    bracket = find_boundary(is_rising, x[peaks - 1], x[peaks + 1], _BISECTIONS)
    return np.r_[bracket.start, bracket.end, x[peaks]]


def _discrete_mode(logpmf: Callable[[Array], Array], k: Array) -> float:
    """The smallest integer with the highest mass, found near the best of the integers `k`."""
    while True:
        heights = np.nan_to_num(logpmf(k), nan=-np.inf)
        best = int(heights.argmax())
        low, high = k[max(best - 1, 0)], k[min(best + 1, len(k) - 1)]
        finer = np.unique(np.round(np.linspace(low, high, 101)))
        if np.isin(finer, k).all():
            # Neighbouring masses differ very little in a wide distribution, so a tie is strict.
            return float(k[np.argmax(heights >= heights[best] - 1e-13)])
        k = finer


@ignore_fp_errors
def mode(family: Family, values: Mapping[str, float], logpdf: Callable[[Array], Array]) -> float:
    """The global maximum of `logpdf`, which must give the limit at an endpoint of the support.

    The result is NaN if a continuous density is equally high at separate points, as a uniform one
    is. Of several integers with the same mass, the smallest is returned.
    """
    x = quantile_at_logit(family, values, _LOGITS)
    x = np.unique(x[np.isfinite(x)])
    if family.support.discrete:
        return _discrete_mode(logpdf, x)
    special_points = [end for end in family.support.endpoints(values) if math.isfinite(end)]
    if family.switches:
        columns = {name: np.array([[value]]) for name, value in values.items()}
        quartiles = quantile_at_logit(family, columns, np.array([-1.0, 0.0, 1.0]))
        special_points += list(breakpoints(family, columns, quartiles)[0])
    inside = _local_maxima(family, values, x, np.nan_to_num(logpdf(x), nan=-np.inf))
    candidates = np.r_[special_points, inside]
    heights = logpdf(candidates)
    if not (heights > -np.inf).any():
        return math.nan
    # The special points come first, so that an endpoint is preferred to a point just beside it.
    highest = candidates[heights >= np.nanmax(heights) - _TIE]
    extremes = np.array([highest.min(), highest.max()])
    cdf = np.exp(evaluate(family.on_real_line.logcdf_fast, {**values, "x": extremes}))
    return math.nan if cdf[1] - cdf[0] > _DISTINCT else float(highest[0])
