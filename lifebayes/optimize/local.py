"""Local optimisation of one criterion from given starting points, with checks of each result.

`search` chooses the starting points. This module runs Newton's method from them, rejects results
that only look like maxima, and selects the best run of each replicate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.optimize.convergence import classify_runs, is_far_from
from lifebayes.optimize.coreset_check import check_coreset
from lifebayes.optimize.degenerate_samples import is_point_mass
from lifebayes.optimize.multistart import MultistartResult, Pruner, select_best
from lifebayes.optimize.newton import History, OptimizeResult, maximize, take_bounds
from lifebayes.optimize.reliable_iterates import revert_unreliable_runs
from lifebayes.optimize.reparameterize import is_log_gap
from lifebayes.optimize.spurious import is_spurious, mixing_weights
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.optimize.unbounded import diverges_to_singularity, is_degenerate
from lifebayes.samples.coreset import compress
from lifebayes.samples.sample import SampleBatch, with_data_scale
from lifebayes.status import Reason, Status

ObjectiveBuilder = Callable[[SampleBatch], Objective]

# The width of a coreset's groups, in the logit of the rank. With it, 26 points replace 100.
COARSE_CORESET = 2.5
FINE_CORESET = 0.6  # The width for a closer approximation, which serves a large sample.
# A run on a coreset is kept if it may come this close to the best, since the coreset's error could
# have reversed their order.
_CORESET_MARGIN = 1e-3
COARSE_SUBSAMPLE = 1000  # The number of observations on which a large sample is first explored.


def allows_coreset(model: Model) -> bool:
    """Whether a coreset can replace a sample. It needs a continuous family without components.

    A narrow component of a mixture could lie between the few points of the coreset.
    """
    return not (model.family.has_components or model.family.support.discrete)


def subsample_if_large(sample: SampleBatch, size: int) -> SampleBatch:
    """Return a weighted subsample of this size, unless that would save too little time."""
    return sample.subsample(size) if sample.n_obs > 3 * size else sample


def is_unfinished(runs: OptimizeResult) -> Array:
    """Whether each run might still converge with more iterations."""
    return np.asarray(runs.hit_max_iter | (runs.status == Status.FAILED))


def flag_divergent(runs: OptimizeResult, origin: Array) -> None:
    """Count the unconverged runs that ended far from `origin` as diverging.

    A run that was continued in several stages may not have moved far in any one of them.
    """
    runs.reason[is_far_from(runs, origin) & (runs.reason == Reason.NOT_CONVERGED)] = Reason.DIVERGED


@dataclass(frozen=True)
class LocalOptimizer:
    """Runs Newton's method on the criterion that `build` gives for a batch of samples.

    With `reject_degenerate`, a run in which the density concentrates on one observation does not
    count as a maximum.
    """

    model: Model
    build: ObjectiveBuilder
    reject_degenerate: bool = False

    @ignore_fp_errors
    def best_of_starts(
        self, sample: SampleBatch, points: Array, iterations: int = 100, margin: float = 0.0
    ) -> MultistartResult:
        """Optimise each replicate from its starting points (d, replicates or 1, n_starts).

        Local maxima that lie more than `margin` below the best may be missed.
        """
        runs, _ = self.run_all(sample, points, iterations, margin)
        n_starts = points.shape[-1]
        return (
            select_best(runs, n_starts) if n_starts > 1 else MultistartResult.of_single_runs(runs)
        )

    def run_all(
        self, sample: SampleBatch, points: Array, iterations: int, margin: float
    ) -> tuple[OptimizeResult, Pruner]:
        """Return the result of every run, replicate by replicate, and the record of the pruning."""
        model, objective = self.model, self.build(sample)
        d, n_starts = len(model.free), points.shape[-1]
        points = np.broadcast_to(points, (d, sample.n_replicates, n_starts))
        rows = np.repeat(np.arange(sample.n_replicates), n_starts)
        bounds = take_bounds(with_data_scale(model, sample).bounds, rows)
        is_singular = None
        if self.reject_degenerate:
            is_singular = partial(diverges_to_singularity, with_data_scale(model, sample), sample)
            if model.family.has_components or mixing_weights(model.family):
                # Even a converged run may be rejected later, so no run is pruned for being lower.
                margin = np.inf
        pruner = Pruner(objective, points, bounds, sample.units, margin, is_singular)
        history: History = []
        runs = maximize(
            objective,
            points.reshape(d, -1),
            rows,
            bounds,
            iterations=iterations,
            prune=pruner if n_starts > 1 else None,
            log_axes=[
                k for k, p in enumerate(model.free) if p.coordinate_range.domain == "positive"
            ],
            history=history,
        )
        moved_far = pruner.travelled_far | self._has_remote_endpoint(runs)
        if self.reject_degenerate:
            # A pruned run may have been on its way to a singularity without showing it yet.
            runs.value[pruner.pruned] = -np.inf
        degenerate = self._degenerate_runs(sample, runs, rows)
        runs.reason[:] = classify_runs(objective, runs, rows, moved_far, degenerate)
        if self.reject_degenerate:
            self._rank_degenerate_runs_last(sample, runs, rows, pruner)
        reverted = revert_unreliable_runs(objective, runs, n_starts, history)
        if self.reject_degenerate and len(reverted):
            # Rounding error may have hidden that a run was degenerate.
            reverted = reverted[np.isin(rows[reverted], rows[runs.converged])]
            scaled = with_data_scale(model, sample)
            concentrated = is_degenerate(scaled, sample, runs.take(reverted), rows[reverted])
            runs.value[reverted[concentrated]] = -np.inf
        return runs, pruner

    def _has_remote_endpoint(self, runs: OptimizeResult) -> Array:
        """Whether an estimated endpoint of the support has moved far away from the data.

        The likelihood's ridge narrows as it does so, and a diverging run stalls early.
        """
        log_gaps = runs.point[[is_log_gap(p) for p in self.model.free]]
        return np.asarray((log_gaps > TOLERANCES.remote_log_gap).any(0))

    def _degenerate_runs(
        self, sample: SampleBatch, runs: OptimizeResult, rows: Array
    ) -> dict[Reason, Array]:
        """Return a mask of the runs for each way in which their distributions have degenerated."""
        found = {Reason.POINT_MASS: is_point_mass(self.model, sample, runs, rows)}
        if self.reject_degenerate:
            model = with_data_scale(self.model, sample)
            concentrated = is_degenerate(model, sample, runs, rows)
            spurious = is_spurious(model, sample, runs, rows) | (concentrated & runs.converged)
            found |= {Reason.SPURIOUS_MAXIMUM: spurious, Reason.SINGULAR_DENSITY: concentrated}
        return found

    def _rank_degenerate_runs_last(
        self, sample: SampleBatch, runs: OptimizeResult, rows: Array, pruner: Pruner
    ) -> None:
        """Keep a degenerate run from being selected in place of a regular maximum."""
        degenerate = np.isin(runs.reason, (Reason.SINGULAR_DENSITY, Reason.SPURIOUS_MAXIMUM))
        # An endpoint that recedes from the data leads to a regular limit, as for weibull3.
        receding = self._has_remote_endpoint(runs) & ~degenerate & np.isfinite(runs.value)
        runs.value[degenerate & np.isin(rows, rows[runs.converged | receding])] = -np.inf

    def run_on_coreset(self, sample: SampleBatch, points: Array) -> MultistartResult:
        """Optimise on a coreset, and again on the sample wherever the coreset may have misled.

        The coreset's maxima are marked as unfinished, so that `polish` completes them on the
        sample itself.
        """
        coreset = compress(sample, COARSE_CORESET)
        if 2 * coreset.n_obs > sample.n_obs:
            return self.best_of_starts(sample, points)
        runs, pruner = self.run_all(coreset, points, 100, _CORESET_MARGIN)
        runs.hit_max_iter[runs.converged] = True
        result = select_best(runs, points.shape[-1])
        error, misled = check_coreset(
            self.build(coreset), self.build(sample), runs, pruner.merged, result.best
        )
        result.best.value[:] += error
        if len(misled):
            own_points = points if points.shape[1] == 1 else points[:, misled]
            result.put(misled, self.best_of_starts(sample.take(misled), own_points))
        return result

    def polish(self, sample: SampleBatch, result: MultistartResult, rows: Array) -> None:
        """Continue the best run of the replicates `rows`, for as long as it improves."""
        best, origin, remaining = result.best, result.best.point.copy(), rows
        for iterations in (30, 120):
            gain = self.resume(sample, best, remaining, iterations)
            remaining = remaining[is_unfinished(best)[remaining] & ~(np.abs(gain) < 1e-9)]
        flag_divergent(best, origin)
        if not self.reject_degenerate:
            return
        # If the best run has turned out to be degenerate, fall back on the best converged one.
        rows = rows[result.best_converged.converged[rows]]
        if len(rows):
            model = with_data_scale(self.model, sample)
            spurious = best.reason[rows] == Reason.SPURIOUS_MAXIMUM
            rows = rows[spurious | is_degenerate(model, sample, best.take(rows), rows)]
            best.put(rows, result.best_converged.take(rows))
            self.resume(sample, best, rows, 10)  # It may have converged only on a subsample.

    def resume(
        self, sample: SampleBatch, best: OptimizeResult, rows: Array, iterations: int
    ) -> Array:
        """Continue the runs `rows` of `best` in place, and return the gain in their values."""
        if not len(rows):
            return np.empty(0)
        old = best.take(rows)
        new = self.best_of_starts(sample.take(rows), old.point[..., None], iterations).best
        undecided = (new.status == Status.FAILED) & (old.status == Status.NO_MAXIMUM)
        new.reason[undecided] = old.reason[undecided]
        best.put(rows, new)
        return np.asarray(new.value - old.value)
