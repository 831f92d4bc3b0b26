"""Decide which runs of Newton's method have ended at a true maximum.

A point is a local maximum if Newton's step has vanished there and the Hessian is negative definite
beyond rounding error. It is the estimate if no other run, converged or diverging, ends higher.

Each rule here is a function that returns a mask of the runs, and changes nothing. `classify_runs`
combines the rules into one `Reason` for each run. `inference.diagnosis` then examines the best run
of each sample more closely.

The runs of a batch are stored replicate by replicate, and run j belongs to replicate rows[j].
Array shapes are written with d for the number of free parameters and m for the number of runs.
"""

from collections.abc import Mapping

import numpy as np

from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, Bounds, ignore_fp_errors
from lifebayes.numerics.linear import ldl_pivots
from lifebayes.optimize.newton import OptimizeResult, maximize, take_bounds
from lifebayes.optimize.newton_step import coordinate_scale
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.status import Reason, Status


def rounding_error(objective: Objective, point: Array, rows: Array) -> Array:
    """Return a generous bound on the rounding error in the objective's value at each point."""
    return TOLERANCES.rounding_factor * objective.propagated_rounding(point, rows)


def weakest_direction(hessian: Array) -> tuple[Array, Array]:
    """Return the least eigenvalue of minus each Hessian, and its eigenvector.

    `hessian` has the shape (d, d, m), and the results (m) and (d, m). Each eigenvector is scaled to
    a largest entry of 1.
    """
    curvatures, directions = np.linalg.eigh(-hessian.T)
    return curvatures[:, 0], directions[..., 0].T / np.abs(directions[..., 0]).max(1)


def is_far_from(runs: OptimizeResult, origin: Array) -> Array:
    """Whether each run has ended so far from `origin` that, unless it converged, it diverges."""
    return np.asarray(np.abs(runs.point - origin).max(0) > TOLERANCES.divergence_distance)


def is_curved_only_by_rounding(objective: Objective, runs: OptimizeResult, rows: Array) -> Array:
    """Whether each run is an interior maximum whose least curvature is within rounding error."""
    found = np.zeros(len(rows), dtype=bool)
    interior = np.flatnonzero(runs.reason == Reason.INTERIOR_MAXIMUM)
    scale = coordinate_scale(runs.point[:, interior])
    scaled_hessian = runs.hessian[..., interior] * scale * scale[:, None]
    curvature = ldl_pivots(scaled_hessian).min(0, initial=np.inf)
    is_flat = curvature < TOLERANCES.flat_curvature
    if is_flat.any():
        flat = interior[is_flat]
        error = rounding_error(objective, runs.point[:, flat], rows[flat])
        # Over a unit step the value falls by half the curvature. A similar error hides that.
        found[flat] = error > np.maximum(curvature[is_flat] / 3, TOLERANCES.equal_value / 10)
    return found


def has_inconsistent_hessian(objective: Objective, runs: OptimizeResult, rows: Array) -> Array:
    """Whether each run is a maximum at extreme values whose Hessian a second difference refutes.

    A term of the Hessian is lost where a power of a parameter underflows. On a ridge, an error of
    one per cent in one entry is enough to make a run that still rises look like a maximum.
    """
    found = np.zeros(len(rows), dtype=bool)
    interior = runs.reason == Reason.INTERIOR_MAXIMUM
    axes, suspects = np.nonzero(interior & (np.abs(runs.point) > TOLERANCES.extreme_log))
    if not len(suspects):
        return found
    curvature, point = -runs.hessian[axes, axes, suspects], runs.point[:, suspects]
    # Over 0.01 standard errors the objective is quadratic, and changes by far more than rounding.
    step = np.minimum(0.03, 0.01 / np.sqrt(curvature))
    shift, rows = step * np.eye(len(point))[:, axes], rows[suspects]
    left, centre, right = (objective.value(point + k * shift, rows) for k in (-1, 0, 1))
    expected = curvature * step**2
    allowed = TOLERANCES.hessian_error * expected + rounding_error(objective, point, rows)
    found[suspects[np.abs(2 * centre - left - right - expected) > allowed]] = True
    return found


def classify_runs(
    objective: Objective,
    runs: OptimizeResult,
    rows: Array,
    moved_far: Array,
    degenerate: Mapping[Reason, Array],
) -> Array:
    """Return the `Reason` of each run. The first rule that applies to a run decides.

    Args:
        objective: The function that was maximised.
        runs: The runs, each with the reason for which Newton's method stopped.
        rows: The replicate of each run.
        moved_far: Whether each run is far from the starting values although it moved little itself:
            a run that had moved far was pruned in its favour, or its endpoint is far from the data.
        degenerate: For each way in which a distribution can degenerate, a mask of those runs.
    """
    rules = [
        *degenerate.items(),
        (Reason.ROUNDING_ERROR, is_curved_only_by_rounding(objective, runs, rows)),
        (Reason.ROUNDING_ERROR, has_inconsistent_hessian(objective, runs, rows)),
        (Reason.DIVERGED, moved_far & (runs.reason == Reason.NOT_CONVERGED)),
    ]
    reasons = runs.reason.copy()
    for reason, applies in reversed(rules):
        reasons[applies] = reason
    return reasons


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
    start = old.point + offsets * weakest_direction(old.hessian)[1]
    new = maximize(objective, start, owners, take_bounds(bounds, owners))
    resolution = np.maximum(TOLERANCES.short_restart / 2, np.abs(old.point) / 1000)
    moved = (np.abs(new.point - old.point) > np.maximum(np.abs(offsets) / 10, resolution)).any(0)
    same_value = np.abs(new.value - old.value) < TOLERANCES.equal_value
    return (moved & same_value).reshape(len(rows), 2, -1).any(2)


@ignore_fp_errors
def is_on_flat_ridge(objective: Objective, best: OptimizeResult, bounds: Bounds | None) -> Array:
    """Whether the best point of each replicate lies on a ridge of equal values.

    Within numerical error, the Hessian on such a ridge looks like that of a very flat maximum. So
    Newton's method is restarted a little way along the flattest direction. At a true maximum the
    run returns, and on a ridge it stops at another point with the same value.
    """
    limit, status = TOLERANCES.suspect_curvature, best.status
    suspect = np.abs(ldl_pivots(best.hessian)).min(0) < limit
    suspect &= (status == Status.OK) | (status == Status.FAILED)
    rows = np.flatnonzero(suspect & (status == Status.OK))
    if len(rows):
        # The stored Hessian precedes the last Newton step, which squared the error in the position.
        # At the final point a much smaller curvature is therefore meaningful.
        pivots = np.abs(ldl_pivots(objective(best.point[:, rows], rows)[2]))
        suspect[rows] = ~(pivots.min(0) > limit**2 * np.maximum(1, limit * pivots.max(0)))
    suspect &= np.isfinite(best.value)
    rows = np.flatnonzero(suspect)
    if len(rows):
        distances = 1, TOLERANCES.short_restart
        suspect[rows] = is_flat_along(objective, best, rows, bounds, *distances).any(1)
    return np.asarray(suspect)
