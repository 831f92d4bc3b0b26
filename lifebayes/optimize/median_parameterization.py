"""Retry runs that stalled on a narrow curved ridge, with the median or mean as a coordinate.

Near a limiting distribution, several parameters must change together to keep the distribution
where the data are. With the distribution's centre as a coordinate, that ridge is wide and straight.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lifebayes.distributions.family import LOG_P, LOG_Q
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter
from lifebayes.expr.functions import positive
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.optimize.convergence import weakest_direction
from lifebayes.optimize.local import LocalOptimizer
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.reparameterize import back_transform, solve_for
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.samples.data_scale import CENTRE, SPREAD
from lifebayes.samples.sample import SampleBatch
from lifebayes.status import Reason, Status

_NARROW_RIDGE = 1e-8  # The ratio of the least curvature to the greatest on a narrow ridge.
_LARGEST_LOG = 700  # A parameter with a larger logarithm is at the limit of a double.


def _with_centre_as_coordinate(model: Model, curvatures: Array) -> Model | None:
    """Replace one coordinate by the median, or by the mean if there is no quantile formula.

    Of the parameters for which the centre's formula can be solved, the one with the greatest
    curvature is replaced. The result is None if there is no such parameter.
    """
    family = model.family
    at_one_half = dict.fromkeys((LOG_P, LOG_Q), -math.log(2))
    centre = family.quantile.substitute(at_one_half) if family.quantile else family.mean
    if not centre:
        return None
    # Solving for a parameter on which a data-scaled one depends would be circular.
    depended_on = {
        s.name
        for p in model.free
        if isinstance(p, DataScaledParameter)
        for s in p.transform.symbols
    }
    for p in (model.free[k] for k in np.argsort(-curvatures)):
        location = CENTRE + SPREAD * p.coordinate
        value = solve_for(centre, p.symbol, positive(location) if centre.sign > 0 else location)
        is_excluded = (
            isinstance(p, DataScaledParameter)
            or p.bounded
            or p.closed
            or p.name in depended_on
            or p.name in model.ranges
        )
        if value and not is_excluded:
            replacement = DataScaledParameter.of(p, value, (centre - CENTRE) / SPREAD)
            return model.with_free([replacement if other is p else other for other in model.free])
    return None


def _stalled_on_ridge(best: OptimizeResult) -> Array:
    """Return the replicates whose best run stopped unconverged on a narrow ridge."""
    rows = np.flatnonzero(~best.converged & np.isfinite(best.hessian).all((0, 1)))
    curvatures = np.linalg.eigvalsh(-best.hessian[..., rows].T)
    least = np.abs(curvatures[:, 0])
    narrow = least < _NARROW_RIDGE * curvatures[:, -1]
    # A run that has stopped where there is no curvature is diverging, not stalled.
    return rows[narrow & (best.hit_max_iter[rows] | (least > TOLERANCES.no_curvature))]


@ignore_fp_errors
def retry_reparameterized(
    criterion: Callable[[Model, SampleBatch], Objective],
    model: Model,
    sample: SampleBatch,
    best: OptimizeResult,
) -> OptimizeResult:
    """Retry the stalled runs of `best`, and return it with any maxima that are found."""
    if len(model.free) < 2 or sample.strata:
        return best
    rows = _stalled_on_ridge(best)
    if not len(rows):
        return best
    old, sample = best.take(rows), sample.take(rows)
    model = replace(model, data_scale=sample.data_scale)
    centred = _with_centre_as_coordinate(model, -old.hessian.diagonal()[0])
    if not centred:
        return best
    start = np.array(model.evaluate_all([p.inverse_transform for p in centred.free], old.point))
    local = LocalOptimizer(centred, partial(criterion, centred))
    runs = local.best_of_starts(sample, start[..., None], 30).best
    slow_but_not_diverging = runs.hit_max_iter & (runs.status == Status.FAILED)
    local.resume(sample, runs, np.flatnonzero(slow_but_not_diverging), 30)
    new = back_transform(runs, centred, model)
    rounding = criterion(centred, sample).propagated_rounding(runs.point, np.arange(len(rows)))
    clearly_curved = weakest_direction(finite_or(runs.hessian, 0))[0] > 1000 * rounding
    improved = np.flatnonzero(
        new.converged & clearly_curved & (new.value > old.value - TOLERANCES.equal_value)
    )
    new.reason[np.abs(new.point).max(0) > _LARGEST_LOG] = Reason.NOT_CONVERGED
    best.put(rows[improved], new.take(improved))
    return best
