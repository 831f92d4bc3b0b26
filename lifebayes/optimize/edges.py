"""Finish the runs that stalled on their way to an edge of the ranges that the user gave.

Within wide ranges, a likelihood that rises towards a limiting distribution becomes constant to
rounding error before the edge is reached. And where a range keeps the density finite at an
estimated endpoint, the maximum may have that endpoint on an observation, which its coordinate can
only approach. In both cases one coordinate is held at its edge, and the others are optimised.
"""

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.optimize.convergence import weakest_direction
from lifebayes.optimize.newton import OptimizeResult, hold_coordinates, maximize
from lifebayes.optimize.reparameterize import is_log_gap
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.status import Reason

# The logarithm of the relative gap at which an endpoint equals the observation to 13 digits.
_CLOSED_LOG_GAP = -30.0


def _try_edge(
    objective: Objective, model: Model, best: OptimizeResult, k: int, edge: Array, side: int
) -> None:
    """Replace each unconverged run by a maximum with coordinate k at `edge`, if that is as high.

    `side` is -1 for a lower edge and 1 for an upper one. `edge` has an entry for each replicate.
    """
    rows = np.flatnonzero(~best.converged & np.isfinite(best.value) & np.isfinite(edge))
    if not len(rows):
        return
    old = best.take(rows)
    ridge = weakest_direction(finite_or(old.hessian, 0))[1]
    along_ridge = old.point + finite_or(ridge / ridge[k], 0) * (edge[rows] - old.point[k])
    starts = np.stack([along_ridge, old.point], axis=-1).reshape(len(old.point), -1)
    owners = rows.repeat(2)
    starts[k] = edge[owners]
    runs = maximize(hold_coordinates(objective, k), starts, owners, model.take(owners).bounds)
    new = runs.best_per_replicate(2)
    slope = objective(new.point, rows, 1)[1][k]
    # The criterion must not rise inwards from the edge, nor without bound towards an observation.
    is_maximum = side * slope > -TOLERANCES.no_curvature
    if is_log_gap(model.free[k]):
        is_maximum &= (np.abs(slope) < TOLERANCES.no_curvature) | (edge[rows] != _CLOSED_LOG_GAP)
    as_high = new.value > old.value - 10 * TOLERANCES.equal_value
    accepted = np.flatnonzero(new.converged & is_maximum & as_high)
    new.reason[:] = Reason.ON_BOUND
    best.put(rows[accepted], new.take(accepted))


@ignore_fp_errors
def continue_to_edges(objective: Objective, model: Model, best: OptimizeResult) -> None:
    """Complete the unconverged runs of `best` in place. The model must carry its data scale."""
    if not model.ranges or model.bounds is None:
        return
    lower, upper = (np.broadcast_to(bound, best.point.shape) for bound in model.bounds)
    # On a ridge of equal values the edge is no better than any other point.
    on_ridge = np.flatnonzero(best.reason == Reason.FLAT_RIDGE)
    ridges = best.take(on_ridge)
    for k, p in enumerate(model.free):
        if p.name in model.ranges:
            nearer_upper = upper[k] - best.point[k] < best.point[k] - lower[k]
            _try_edge(objective, model, best, k, np.where(nearer_upper, upper[k], np.nan), 1)
            _try_edge(objective, model, best, k, np.where(nearer_upper, np.nan, lower[k]), -1)
        if is_log_gap(p):
            closing = (best.point[k] < np.log(TOLERANCES.closed_gap)) & np.isinf(lower[k])
            _try_edge(objective, model, best, k, np.where(closing, _CLOSED_LOG_GAP, np.nan), -1)
    best.put(on_ridge, ridges)
