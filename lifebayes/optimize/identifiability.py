"""A point of a level ridge can pass for a very flat peak. But to a peak, climbs come back."""

import numpy as np

from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.linear import ldl_pivots
from lifebayes.optimize.multistart import TIE
from lifebayes.optimize.newton import Bounds, OptimizeResult, maximize
from lifebayes.status import Status

_BARELY = 1e-2  # a curvature that may come from no more than the error in a peak's place

CLOSE = 0.1  # a climb from further off may leave a curved ridge for good


def weakest_direction(hessian: Array) -> tuple[Array, Array]:
    """The least curvature (m), and its direction (d, m) with a longest entry of 1."""
    bends, axes = np.linalg.eigh(-hessian.T)
    return bends[:, 0], axes[..., 0].T / np.abs(axes[..., 0]).max(1)


def is_flat_along(
    objective: Objective,
    ends: OptimizeResult,
    rows: Array,
    bounds: Bounds | None,
    *distances: float,
) -> Array:
    """Whether a climb from each side (rows, 2) of an end stops elsewhere, at its height."""
    steps = np.tile(np.outer([1, -1], distances).ravel(), len(rows))
    end = ends.take(own := rows.repeat(2 * len(distances)))
    again = maximize(objective, end.point + steps * weakest_direction(end.hessian)[1], own, bounds)
    near = np.maximum(np.abs(steps) / 10, np.maximum(CLOSE / 2, np.abs(end.point) / 1000))
    apart = (np.abs(again.point - end.point) > near).any(0)
    return (apart & (np.abs(again.value - end.value) < TIE)).reshape(len(rows), 2, -1).any(2)


def discredit_ridges(objective: Objective, best: OptimizeResult, bounds: Bounds | None) -> None:
    flat = np.abs(ldl_pivots(best.hessian)).min(0) < _BARELY
    flat &= (best.status == Status.OK) | (best.status == Status.FAILED)
    if len(rows := np.flatnonzero(flat & (best.status == Status.OK))):
        # That Hessian is from before the last step, which squared the error.
        pivots = np.abs(ldl_pivots(objective(best.point[:, rows], rows)[2]))
        flat[rows] = ~(pivots.min(0) > _BARELY**2 * np.maximum(1, _BARELY * pivots.max(0)))
    if len(rows := np.flatnonzero(flat & np.isfinite(best.value))):
        level = is_flat_along(objective, best, rows, bounds, 1, CLOSE).any(1)
        best.status[rows[level]] = Status.NO_MAXIMUM
