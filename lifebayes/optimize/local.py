"""From given starts to peaks that can be trusted. `search` says which starts, and on what."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.optimize import coreset_check
from lifebayes.optimize.degenerate_samples import shrunk
from lifebayes.optimize.multistart import MultistartResult, Pruner, choose, discredit_noise
from lifebayes.optimize.newton import DIVERGENCE_DISTANCE, OptimizeResult, maximize
from lifebayes.optimize.unbounded import collapsed, runs_on
from lifebayes.samples.coreset import compress
from lifebayes.samples.sample import SampleBatch, with_data_scale
from lifebayes.status import Status

Builder = Callable[[SampleBatch], Objective]

_RECEDED = 5.0  # log of an end's distance from the data, in their spreads
PROXY_RUN = 2.5  # of the logit of the rank, in a condensed copy: 26 points then stand for 100


def is_open(ends: OptimizeResult) -> Array:
    return np.asarray(ends.hit_max_iter | (ends.status == Status.FAILED))


def mark_runaways(ends: OptimizeResult, origin: Array) -> None:
    gone = np.abs(ends.point - origin).max(0) > DIVERGENCE_DISTANCE
    ends.status[gone & (ends.status == Status.FAILED)] = Status.NO_MAXIMUM


@dataclass(frozen=True)
class LocalOptimizer:
    """Of one criterion. If they are `wary`, one that ends on a spike of the density is no peak."""

    model: Model
    build: Builder
    wary: bool = False

    @ignore_fp_errors
    def best_of_starts(
        self, sample: SampleBatch, points: Array, iterations: int = 100, margin: float = 0.0
    ) -> MultistartResult:
        """Climb each replicate from each of its starts (d, replicates or 1, count).

        Peaks that lie more than `margin` below the best may be passed over.
        """
        ends, count = self.run_all(sample, points, iterations, margin)[0], points.shape[-1]
        return choose(ends, count) if count > 1 else MultistartResult.of_one(ends)

    def run_all(
        self, sample: SampleBatch, points: Array, iterations: int, margin: float
    ) -> tuple[OptimizeResult, Array]:
        """Where each climb ended, and whether it was stopped."""
        objective, size, count = self.build(sample), len(self.model.free), points.shape[-1]
        points = np.broadcast_to(points, (size, sample.n_replicates, count))
        rows = np.repeat(np.arange(sample.n_replicates), count)
        if self.wary and self.model.family.has_components:
            margin = np.inf  # even a verified peak may be a spike, and leave no other any hope
        on_spike = partial(runs_on, self.model) if self.wary else None
        cull = Pruner(objective, points, self.model.bounds, sample.units, margin, on_spike)
        ends = maximize(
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
            isinstance(p, DataScaledParameter) and bool(p.anchor) and not p.axis.closed
            for p in self.model.free
        ]
        ends.status[(ends.status == Status.FAILED) & (ends.point[gaps] > _RECEDED).any(0)] = (
            Status.NO_MAXIMUM
        )
        ends.status[shrunk(self.model, sample, ends, rows)] = Status.NO_MAXIMUM
        if self.wary:
            ends.value[cull.stopped] = -np.inf  # halfway to a spike, a climb does not show it
            spiked = collapsed(model := with_data_scale(self.model, sample), sample, ends, rows)
            if passed := cull.waypoints:
                passed.value[cull.stopped | spiked | ends.converged] = -np.inf
                passed.value[collapsed(model, sample, passed, rows)] = -np.inf
            ends.status[spiked] = Status.NO_MAXIMUM
            ends.value[spiked & np.isin(rows, rows[ends.converged])] = -np.inf
        discredit_noise(objective, ends, count, cull)
        return ends, cull.stopped

    def run_on_coreset(self, sample: SampleBatch, points: Array) -> MultistartResult:
        """Climb on a condensed copy, and again on the sample where the copy may have misled.

        The copy's peaks are left unfinished, so that the sample has the last word on them.
        """
        copy = compress(sample, PROXY_RUN)
        if 2 * copy.n_obs > sample.n_obs:
            return self.best_of_starts(sample, points)
        ends = self.run_all(copy, points, 100, 0.0)[0]
        ends.hit_max_iter[ends.converged] = True
        peaks = choose(ends, points.shape[-1])
        error, rows = coreset_check.check(self.build(copy), self.build(sample), ends, peaks.best)
        peaks.best.value[:] += error
        if len(rows):
            own = points if points.shape[1] == 1 else points[:, rows]
            peaks.put(rows, self.best_of_starts(sample.take(rows), own))
        return peaks

    def polish(self, sample: SampleBatch, peaks: MultistartResult, rows: Array) -> None:
        """Give the best climbs of these rows more time, for as long as they gain by it."""
        best, origin, chosen = peaks.best, peaks.best.point.copy(), rows
        for iterations in (30, 120):
            gain = self.resume(sample, best, rows, iterations)
            rows = rows[is_open(best)[rows] & ~(np.abs(gain) < 1e-9)]
        mark_runaways(best, origin)
        if self.wary and len(
            rows := chosen[peaks.verified.converged[chosen]]
        ):  # was it only a spike?
            rows = rows[
                collapsed(with_data_scale(self.model, sample), sample, best.take(rows), rows)
            ]
            best.put(rows, peaks.verified.take(rows))
            self.resume(sample, best, rows, 10)  # that peak may be a copy's

    def resume(
        self, sample: SampleBatch, best: OptimizeResult, rows: Array, iterations: int
    ) -> Array:
        """Climb these rows of `best` further, and return what they gained."""
        if not len(rows):
            return np.empty(0)
        old = best.take(rows)
        new = self.best_of_starts(sample.take(rows), old.point[..., None], iterations).best
        new.status[~new.converged & (old.status == Status.NO_MAXIMUM)] = Status.NO_MAXIMUM
        best.put(rows, new)
        return np.asarray(new.value - old.value)
