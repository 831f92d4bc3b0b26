"""A second try for climbs that stalled on a narrow, curved ridge.

Near a limit of the family the parameters move together, so as to keep the law where the data are.
With the law's centre as a coordinate that ridge is wide and straight.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from lifebayes.distributions.family import LOG_P, LOG_Q
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter
from lifebayes.expr import jit
from lifebayes.expr.functions import positive
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.optimize.identifiability import weakest_direction
from lifebayes.optimize.local import LocalOptimizer
from lifebayes.optimize.multistart import TIE
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.reparameterize import back_transform, solved
from lifebayes.samples.data_scale import CENTRE, SPREAD
from lifebayes.samples.sample import SampleBatch
from lifebayes.status import Status

_NARROW = 1e-8  # the least curvature against the greatest
_LEVEL = 1e-6  # a curvature below which a climb that has come to rest is on a slide
_LARGEST = 700  # of a log, in a double


def _centred(model: Model, stiffness: Array) -> Model | None:
    """The centre takes the place of the stiffest parameter for which it can be solved."""
    family = model.family
    halves = dict.fromkeys((LOG_P, LOG_Q), -math.log(2))
    if not (centre := family.quantile.substitute(halves) if family.quantile else family.mean):
        return None
    # To solve for one on which a placed parameter rests would go round in a circle.
    bases = {
        s.name for p in model.free if isinstance(p, DataScaledParameter) for s in p.value.symbols
    }
    for p in (model.free[k] for k in np.argsort(-stiffness)):
        place = CENTRE + SPREAD * p.coordinate
        value = solved(centre, p.symbol, positive(place) if centre.sign > 0 else place)
        if value and not (
            isinstance(p, DataScaledParameter) or p.bounded or p.closed or p.name in bases
        ):
            placed = DataScaledParameter.of(p, value, (centre - CENTRE) / SPREAD)
            return model.with_free([placed if other is p else other for other in model.free])
    return None


def _stalled(best: OptimizeResult) -> Array:
    rows = np.flatnonzero(~best.converged & np.isfinite(best.hessian).all((0, 1)))
    bends = np.linalg.eigvalsh(-best.hessian[..., rows].T)
    least = np.abs(bends[:, 0])
    return rows[(least < _NARROW * bends[:, -1]) & (best.hit_max_iter[rows] | (least > _LEVEL))]


@ignore_fp_errors
@jit.jit_if_work_exceeds(0)  # too few rows come here to be worth compiling for
def retry_reparameterized(
    criterion: Callable[[Model, SampleBatch], Objective],
    model: Model,
    sample: SampleBatch,
    best: OptimizeResult,
) -> OptimizeResult:
    """`best`, with the peaks that are found so."""
    if len(model.free) < 2 or sample.strata or not len(rows := _stalled(best)):
        return best
    old, sample = best.take(rows), sample.take(rows)
    model = replace(model, data_scale=sample.data_scale)
    if not (centred := _centred(model, -old.hessian.diagonal()[0])):
        return best
    start = np.array(model.evaluate_all([p.position for p in centred.free], old.point))
    climbs = LocalOptimizer(centred, partial(criterion, centred))
    ends = climbs.best_of_starts(sample, start[..., None], 30).best
    slow = ends.hit_max_iter & (ends.status == Status.FAILED)  # but not running away
    climbs.resume(sample, ends, np.flatnonzero(slow), 30)
    new = back_transform(ends, centred, model)
    noise = criterion(centred, sample).rounding(ends.point, np.arange(len(rows)))
    clear = weakest_direction(finite_or(ends.hessian, 0))[0] > 1000 * noise
    won = np.flatnonzero(new.converged & clear & (new.value > old.value - TIE))
    new.status[np.abs(new.point).max(0) > _LARGEST] = Status.FAILED
    best.put(rows[won], new.take(won))
    return best
