"""The searches that ran an end of the support onto an observation, where the density has a pole."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lifebayes.distributions.endpoints import estimated_endpoints
from lifebayes.inference.batch import BatchFit
from lifebayes.numerics.arrays import Array
from lifebayes.samples.data_scale import EARLIEST, LATEST, SPREAD
from lifebayes.samples.sample import log_likelihood
from lifebayes.status import Status

_LEAST_GAP = -25  # in logs
_PULL = 1e-3  # a mixed derivative in the log of the gap and another coordinate that counts


class Pole(NamedTuple):
    end: str  # its name, if it is a parameter
    side: int  # 1 for the lower end, -1 for the upper
    nearest: Array  # the observation, in each replicate or in all
    reached: Array  # (R)
    headed: Array  # (d, R): 1 or -1 for a parameter that sharpens the pole by rising or falling
    settled: Array  # (R): no other parameter moves with the end


def poles(batch: BatchFit, method: str) -> Iterator[Pole]:
    """An end at which the density merely jumps can rest on the observation, and is no pole."""
    if method != "mle" or batch.sample.strata:
        return
    (model, summit), extent = batch.internal_result(method), batch.sample.data_scale
    for end, side in estimated_endpoints(model.family, model.fixed):
        nearest = EARLIEST if side > 0 else LATEST
        gap = np.abs(model.evaluate(end, summit.point) - extent[nearest.name])
        reached = (gap < 1e-6 * extent[SPREAD.name]) & (summit.status == Status.NO_MAXIMUM)
        if not reached.any():
            continue
        for k, p in enumerate(model.free):
            placed = end.depends_on(model.family.parameter(p.name).symbol)
            if placed and p.value.depends_on(nearest) and not p.axis.closed:
                point = summit.point.copy()
                if not end.name:  # computed from the parameters, so that a smaller gap is lost
                    point[k] = np.maximum(point[k], _LEAST_GAP)
                pull = log_likelihood(model, batch.sample)(point, np.arange(len(reached)))[2][k]
                pull[k] = 0
                headed = np.where(np.abs(pull) > _PULL, -np.sign(pull), 0)
                settled = (np.abs(pull) <= _PULL).all(0)
                yield Pole(end.name, side, extent[nearest.name], reached, headed, settled)
