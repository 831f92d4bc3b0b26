"""From given starts to peaks that can be trusted. `search` says which starts, and on what."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Placed
from lifebayes.estimators import fidelity
from lifebayes.estimators.collapse import collapsed, runs_on
from lifebayes.estimators.rivals import Cull, Peaks, choose, discredit_noise
from lifebayes.estimators.ties import shrunk
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.numerics.kernel import Objective
from lifebayes.numerics.newton import FAR, Summit, climb
from lifebayes.samples.gauss import condensed
from lifebayes.samples.sample import Sample, anchored
from lifebayes.status import Status

Builder = Callable[[Sample], Objective]

_RECEDED = 5.0  # log of an end's distance from the data, in their spreads
PROXY_RUN = 2.5  # of the logit of the rank, in a condensed copy: 26 points then stand for 100


def is_open(ends: Summit) -> Array:
    return np.asarray(ends.unfinished | (ends.status == Status.FAILED))


def mark_runaways(ends: Summit, origin: Array) -> None:
    gone = np.abs(ends.point - origin).max(0) > FAR
    ends.status[gone & (ends.status == Status.FAILED)] = Status.NO_MAXIMUM


@dataclass(frozen=True)
class Climbs:
    """Of one criterion. If they are `wary`, one that ends on a spike of the density is no peak."""

    model: Model
    build: Builder
    wary: bool = False

    @quiet
    def peaks(
        self, sample: Sample, points: Array, iterations: int = 100, margin: float = 0.0
    ) -> Peaks:
        """Climb each replicate from each of its starts (d, replicates or 1, count).

        Peaks that lie more than `margin` below the best may be passed over.
        """
        ends, count = self.ends(sample, points, iterations, margin)[0], points.shape[-1]
        return choose(ends, count) if count > 1 else Peaks.of_one(ends)

    def ends(
        self, sample: Sample, points: Array, iterations: int, margin: float
    ) -> tuple[Summit, Array]:
        """Where each climb ended, and whether it was stopped."""
        objective, size, count = self.build(sample), len(self.model.free), points.shape[-1]
        points = np.broadcast_to(points, (size, sample.size, count))
        rows = np.repeat(np.arange(sample.size), count)
        if self.wary and self.model.family.composite:
            margin = np.inf  # even a verified peak may be a spike, and leave no other any hope
        on_spike = partial(runs_on, self.model) if self.wary else None
        cull = Cull(objective, points, self.model.bounds, sample.units, margin, on_spike)
        ends = climb(
            objective,
            points.reshape(size, -1),
            rows,
            self.model.bounds,
            iterations=iterations,
            cull=cull if count > 1 else None,
            logs=[k for k, p in enumerate(self.model.free) if p.axis.domain == "positive"],
        )
        # The climbs that it absorbed may have come from far, even if this one did not.
        ends.status[(ends.status == Status.FAILED) & cull.came_far] = Status.NO_MAXIMUM
        # A ridge narrows as an end of the support recedes, so that such a climb stalls.
        gaps = [
            isinstance(p, Placed) and bool(p.anchor) and not p.axis.closed for p in self.model.free
        ]
        ends.status[(ends.status == Status.FAILED) & (ends.point[gaps] > _RECEDED).any(0)] = (
            Status.NO_MAXIMUM
        )
        ends.status[shrunk(self.model, sample, ends, rows)] = Status.NO_MAXIMUM
        if self.wary:
            ends.value[cull.stopped] = -np.inf  # halfway to a spike, a climb does not show it
            spiked = collapsed(model := anchored(self.model, sample), sample, ends, rows)
            if passed := cull.waypoints:
                passed.value[cull.stopped | spiked | ends.found] = -np.inf
                passed.value[collapsed(model, sample, passed, rows)] = -np.inf
            ends.status[spiked] = Status.NO_MAXIMUM
            ends.value[spiked & np.isin(rows, rows[ends.found])] = -np.inf
        discredit_noise(objective, ends, count, cull)
        return ends, cull.stopped

    def by_proxy(self, sample: Sample, points: Array) -> Peaks:
        """Climb on a condensed copy, and again on the sample where the copy may have misled.

        The copy's peaks are left unfinished, so that the sample has the last word on them.
        """
        copy = condensed(sample, PROXY_RUN)
        if 2 * copy.width > sample.width:
            return self.peaks(sample, points)
        ends = self.ends(copy, points, 100, 0.0)[0]
        ends.unfinished[ends.found] = True
        peaks = choose(ends, points.shape[-1])
        error, rows = fidelity.check(self.build(copy), self.build(sample), ends, peaks.best)
        peaks.best.value[:] += error
        if len(rows):
            own = points if points.shape[1] == 1 else points[:, rows]
            peaks.put(rows, self.peaks(sample.take(rows), own))
        return peaks

    def finish(self, sample: Sample, peaks: Peaks, rows: Array) -> None:
        """Give the best climbs of these rows more time, for as long as they gain by it."""
        best, origin, chosen = peaks.best, peaks.best.point.copy(), rows
        for iterations in (30, 120):
            gain = self.carry_on(sample, best, rows, iterations)
            rows = rows[is_open(best)[rows] & ~(np.abs(gain) < 1e-9)]
        mark_runaways(best, origin)
        if self.wary and len(rows := chosen[peaks.verified.found[chosen]]):  # was it only a spike?
            rows = rows[collapsed(anchored(self.model, sample), sample, best.take(rows), rows)]
            best.put(rows, peaks.verified.take(rows))
            self.carry_on(sample, best, rows, 10)  # that peak may be a copy's

    def carry_on(self, sample: Sample, best: Summit, rows: Array, iterations: int) -> Array:
        """Climb these rows of `best` further, and return what they gained."""
        if not len(rows):
            return np.empty(0)
        old = best.take(rows)
        new = self.peaks(sample.take(rows), old.point[..., None], iterations).best
        new.status[~new.found & (old.status == Status.NO_MAXIMUM)] = Status.NO_MAXIMUM
        best.put(rows, new)
        return np.asarray(new.value - old.value)
