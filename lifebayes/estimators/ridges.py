"""A point of a level ridge can pass for a very flat peak. But to a peak, climbs come back."""

import numpy as np

from lifebayes.estimators.rivals import TIE
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.kernel import Objective
from lifebayes.numerics.linear import solve
from lifebayes.numerics.newton import Bounds, Summit, climb
from lifebayes.status import Status

_BARELY = 1e-2  # a curvature that may come from no more than the error in a peak's place


def flattest(hessian: Array) -> tuple[Array, Array]:
    """The least curvature (m), and its direction (d, m) with a longest entry of 1."""
    bends, axes = np.linalg.eigh(-hessian.T)
    return bends[:, 0], axes[..., 0].T / np.abs(axes[..., 0]).max(1)


def level_sides(
    objective: Objective, ends: Summit, rows: Array, bounds: Bounds | None, distance: float
) -> Array:
    """Whether climbs from either side (rows, 2) of an end come to rest elsewhere, at its height."""
    end, steps = ends.take(rows.repeat(2)), np.tile([distance, -distance], len(rows))
    again = climb(objective, end.point + steps * flattest(end.hessian)[1], rows.repeat(2), bounds)
    apart = np.abs(again.point - end.point).max(0) > distance / 10
    return (apart & (np.abs(again.value - end.value) < TIE)).reshape(-1, 2)


def discredit_ridges(objective: Objective, best: Summit, bounds: Bounds | None) -> None:
    flat = np.abs(solve(-best.hessian, best.point)[1]).min(0) < _BARELY
    flat &= (best.status == Status.OK) | (best.status == Status.FAILED)
    if len(rows := np.flatnonzero(flat & np.isfinite(best.value))):
        best.status[rows[level_sides(objective, best, rows, bounds, 1).any(1)]] = Status.NO_MAXIMUM
