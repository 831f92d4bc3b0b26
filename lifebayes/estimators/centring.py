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
from lifebayes.distributions.parameter import Placed
from lifebayes.estimators.charts import carried, solved
from lifebayes.estimators.climbs import Climbs
from lifebayes.estimators.ridges import flattest
from lifebayes.estimators.rivals import TIE
from lifebayes.numerics import native
from lifebayes.numerics.arrays import Array, finite_or, quiet
from lifebayes.numerics.functions import positive
from lifebayes.numerics.kernel import Objective
from lifebayes.numerics.newton import Summit
from lifebayes.samples.extent import CENTRE, SPREAD
from lifebayes.samples.sample import Sample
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
    bases = {s.name for p in model.free if isinstance(p, Placed) for s in p.value.symbols}
    for p in (model.free[k] for k in np.argsort(-stiffness)):
        place = CENTRE + SPREAD * p.coordinate
        value = solved(centre, p.symbol, positive(place) if centre.sign > 0 else place)
        if value and not (isinstance(p, Placed) or p.bounded or p.closed or p.name in bases):
            placed = Placed.of(p, value, (centre - CENTRE) / SPREAD)
            return model.with_free([placed if other is p else other for other in model.free])
    return None


def _stalled(best: Summit) -> Array:
    rows = np.flatnonzero(~best.found & np.isfinite(best.hessian).all((0, 1)))
    bends = np.linalg.eigvalsh(-best.hessian[..., rows].T)
    least = np.abs(bends[:, 0])
    return rows[(least < _NARROW * bends[:, -1]) & (best.unfinished[rows] | (least > _LEVEL))]


@quiet
@native.for_work(0)  # too few rows come here to be worth compiling for
def recentred(
    criterion: Callable[[Model, Sample], Objective], model: Model, sample: Sample, best: Summit
) -> Summit:
    """`best`, with the peaks that are found so."""
    if len(model.free) < 2 or sample.parts or not len(rows := _stalled(best)):
        return best
    old, sample = best.take(rows), sample.take(rows)
    model = replace(model, anchors=sample.extent)
    if not (centred := _centred(model, -old.hessian.diagonal()[0])):
        return best
    start = np.array(model.evaluate_all([p.position for p in centred.free], old.point))
    climbs = Climbs(centred, partial(criterion, centred))
    ends = climbs.peaks(sample, start[..., None], 30).best
    slow = ends.unfinished & (ends.status == Status.FAILED)  # but not running away
    climbs.carry_on(sample, ends, np.flatnonzero(slow), 30)
    new = carried(ends, centred, model)
    noise = criterion(centred, sample).rounding(ends.point, np.arange(len(rows)))
    clear = flattest(finite_or(ends.hessian, 0))[0] > 1000 * noise
    won = np.flatnonzero(new.found & clear & (new.value > old.value - TIE))
    new.status[np.abs(new.point).max(0) > _LARGEST] = Status.FAILED
    best.put(rows[won], new.take(won))
    return best
