"""Whether climbs on a condensed copy of a sample have found what they would on the sample."""

import numpy as np

from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array
from lifebayes.optimize.newton import OptimizeResult

CONTENDS = 3.0  # how far below the winner an end may lie and still be looked at
_ROUGH = 0.05  # an error of the copy that shows a law too sharp for it
_UPSET = 1e-6  # a lead that counts


def check(
    copy: Objective, whole: Objective, ends: OptimizeResult, best: OptimizeResult
) -> tuple[Array, Array]:
    """The copy's error at each winner, and the replicates in which it may have misled.

    It may if it is far out at some end near the top, or has put a peak in the wrong order.
    """
    owners = np.arange(len(best.value)).repeat(len(ends.value) // len(best.value))
    gaps = best.value[owners] - ends.value
    # An end without a value may be a spike, on a point that is no observation.
    near = np.flatnonzero((gaps < CONTENDS) | np.isinf(ends.value))
    points, rows = ends.point[:, near], owners[near]
    level = copy.value(points, rows)
    error, own = whole.value(points, rows) - level, whole.value(best.point) - copy.value(best.point)
    rough = ~(np.abs(error) < np.maximum(_ROUGH, (best.value[rows] - level) / 3))
    upset = (ends.converged[near] | best.converged[rows]) & (
        error - own[rows] > gaps[near] + _UPSET
    )
    suspects = np.flatnonzero((rough | upset) & np.isfinite(level))
    noise = 10 * whole.rounding(points[:, suspects], rows[suspects])
    excused = noise > np.maximum(np.abs(error), np.abs(own[rows]))[suspects]
    return own, np.union1d(rows[suspects[~excused]], np.flatnonzero(~np.isfinite(own)))
