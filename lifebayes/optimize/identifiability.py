"""Distinguish a very flat maximum from a ridge of equal values, on which no estimate is unique.

Within numerical error their Hessians look alike. The test restarts Newton's method a little way
along the flattest direction. At a true maximum the run returns; on a ridge it stops at another
point with the same value.
"""

import numpy as np

from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, Bounds
from lifebayes.numerics.linear import ldl_pivots
from lifebayes.optimize.multistart import F_TOL
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.status import Status

# A curvature below this may be due only to the error in the position of the maximum.
_SUSPECT_CURVATURE = 1e-2
# The shorter of the restart distances. From further away, a run may leave a curved ridge for good.
SHORT_RESTART = 0.1


def weakest_direction(hessian: Array) -> tuple[Array, Array]:
    """Return the least curvature (m) and its direction (d, m), scaled to a largest entry of 1."""
    curvatures, directions = np.linalg.eigh(-hessian.T)
    return curvatures[:, 0], directions[..., 0].T / np.abs(directions[..., 0]).max(1)


def is_flat_along(
    objective: Objective,
    best: OptimizeResult,
    rows: Array,
    bounds: Bounds | None,
    *distances: float,
) -> Array:
    """Whether the objective is constant on each side of a point, along its flattest direction.

    The result has shape (rows, 2). It is true for a side if a restart from one of the `distances`
    stops at a different point with the same value.
    """
    offsets = np.tile(np.outer([1, -1], distances).ravel(), len(rows))
    owners = rows.repeat(2 * len(distances))
    old = best.take(owners)
    new = maximize(
        objective, old.point + offsets * weakest_direction(old.hessian)[1], owners, bounds
    )
    resolution = np.maximum(SHORT_RESTART / 2, np.abs(old.point) / 1000)
    moved = (np.abs(new.point - old.point) > np.maximum(np.abs(offsets) / 10, resolution)).any(0)
    return (moved & (np.abs(new.value - old.value) < F_TOL)).reshape(len(rows), 2, -1).any(2)


def reject_flat_maxima(objective: Objective, best: OptimizeResult, bounds: Bounds | None) -> None:
    """Set the status to NO_MAXIMUM for each replicate whose best point lies on a flat ridge."""
    suspect = np.abs(ldl_pivots(best.hessian)).min(0) < _SUSPECT_CURVATURE
    suspect &= (best.status == Status.OK) | (best.status == Status.FAILED)
    rows = np.flatnonzero(suspect & (best.status == Status.OK))
    if len(rows):
        # The stored Hessian precedes the last Newton step, which squared the error in the position.
        # At the final point a much smaller curvature is therefore meaningful.
        pivots = np.abs(ldl_pivots(objective(best.point[:, rows], rows)[2]))
        least = _SUSPECT_CURVATURE**2 * np.maximum(1, _SUSPECT_CURVATURE * pivots.max(0))
        suspect[rows] = ~(pivots.min(0) > least)
    rows = np.flatnonzero(suspect & np.isfinite(best.value))
    if len(rows):
        flat = is_flat_along(objective, best, rows, bounds, 1, SHORT_RESTART).any(1)
        best.status[rows[flat]] = Status.NO_MAXIMUM
