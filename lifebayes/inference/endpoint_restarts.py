"""Restart a minimum-distance fit with the endpoint of the support between other observations.

Distances such as the Cramer-von Mises statistic stay finite when an estimated endpoint passes an
observation. They are not smooth at that point, so there can be a local minimum for each gap between
two observations. This is common if the density is infinite at the endpoint.
"""

from collections.abc import Iterator

import numpy as np

from lifebayes.distributions.endpoints import estimated_endpoints
from lifebayes.distributions.implied_endpoints import ends_before
from lifebayes.distributions.model import Model
from lifebayes.expr.graph import Expr
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.optimize.local import LocalOptimizer
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.samples.sample import SampleBatch, with_data_scale

# The gaps that are tried, counted inwards from the one that holds the fitted endpoint.
_GAP_OFFSETS = np.array([-3, -2, -1, 1, 2, 3])
# The endpoint starts this fraction of a gap away from the last observation inside the support. The
# local minimum is close to that observation if the density is infinite at the endpoint.
_FRACTION_OF_GAP = 0.1
_NEWTON_STEPS = 6  # The endpoint has to move only a short way, so a few steps are enough.


def _move_endpoint(model: Model, equation: Expr, point: Array, target: Array) -> Array:
    """Return points (d, m, k) near `point` (d, m), at which `equation` is 0 for x = `target`.

    Each step of Newton's method is the shortest one that solves the linearised equation.
    """
    residual = model.in_unconstrained(equation)
    formulas = [residual, *(residual.diff(u) for u in model.coordinates)]
    moved = point[..., None] + np.zeros(target.shape)
    for _ in range(_NEWTON_STEPS):
        value, *slopes = np.broadcast_arrays(*model.evaluate_all(formulas, moved, x=target))
        gradient = np.array(slopes)
        moved = moved - value * gradient / (gradient**2).sum(0)
    return np.where(np.isfinite(moved).all(0), moved, point[..., None])


def _nearby_gaps(model: Model, times: Array, point: Array) -> Iterator[tuple[Array, Array]]:
    """For each side, yield the replicates whose endpoint is near the data, and where to try it.

    The positions (replicates, k) lie in the gaps around the fitted endpoint.
    """
    family, values = model.family.with_support_checks, model.values(point[..., None])
    low, high = model.family.support.outer_bounds
    for side in (1, -1):
        inwards = times[:, ::side]
        extreme, mirrored = inwards[:, :1], 2 * inwards[:, :1] - inwards[:, 1:2]
        if model.family.switches:
            # The endpoint is near if it is within one sample range of the extreme observation.
            probe = np.clip(
                2 * extreme - inwards[:, -1:], (low + extreme) / 2, (high + extreme) / 2
            )
        else:  # The outermost gaps have already been tried for a declared endpoint.
            probe = extreme
        rows = np.flatnonzero(ends_before(family, values, probe, side))
        if len(rows):
            n_passed = ends_before(family, values, inwards, side).sum(1, keepdims=True)
            positions = inwards + _FRACTION_OF_GAP * (np.c_[mirrored, inwards[:, :-1]] - inwards)
            gaps = np.clip(n_passed + _GAP_OFFSETS, 0, times.shape[1] - 1)
            yield rows, np.take_along_axis(positions, gaps, 1)[rows]


@ignore_fp_errors
def restart_in_nearby_gaps(
    local: LocalOptimizer, sample: SampleBatch, best: OptimizeResult
) -> None:
    """Replace each optimum in `best` by a better one with the endpoint in a nearby gap, if any."""
    assert sample.events is not None
    model, times = with_data_scale(local.model, sample), sample.events.time
    family = model.family
    declared = [family.x - endpoint for endpoint, _ in estimated_endpoints(family, model.fixed)]
    equations = [*family.switches, *declared]  # Each may be 0 at an endpoint.
    if not equations or not model.free or family.support.discrete or times.shape[1] < 2:
        return
    for rows, targets in _nearby_gaps(model, times, best.point):
        own, old = model.take(rows), best.take(rows)
        points = np.concatenate([_move_endpoint(own, e, old.point, targets) for e in equations], -1)
        new = local.best_of_starts(sample.take(rows), points).best
        better = np.flatnonzero(new.converged_value > old.value)
        best.put(rows[better], new.take(better))
