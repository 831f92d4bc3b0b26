"""The replicates that ordinary procedures would give, where an estimate depends on the optimiser.

If the optimum is sometimes missing or very far away, a paper's average depends on choices that
papers seldom state: the optimiser, its iteration limit, its bounds, and what is done with the
replicates that fail. No single value is then correct. This module repeats a design point in each of
the usual ways, so that a printed number can be compared with the range of the results. These
ways are called the "ordinary procedures". A design point is one combination of true parameter
values, sample size and censoring scheme, and `setting` is its index in the design.

- The search is the global one of lifebayes, or Nelder-Mead or BFGS started at the true values.
- A replicate that does not converge is kept where the search stopped, or is dropped.
- The search is unbounded, or has box constraints, which are a lower and an upper bound on each
  parameter. A replicate whose estimate reaches a bound is kept or dropped.
- The search stops with an error where the estimate is small, and those replicates are dropped.

Redrawing a failed replicate gives the same expected value as dropping it, with a smaller Monte
Carlo error, so it lies within the same range.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from lifebayes.auditing.simulations import EstimatorReplicates, Simulation
from lifebayes.auditing.studies.local_searches import (
    Criterion,
    LocalSearchResult,
    bfgs,
    nelder_mead,
)
from lifebayes.distributions.parameter import Parameter
from lifebayes.estimators.criteria import build_objective
from lifebayes.estimators.registry import ESTIMATORS
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.simulation import streams
from lifebayes.simulation.design import DesignPoint, EstimatorKey, from_text
from lifebayes.simulation.replicates import Replicates, draw
from lifebayes.status import Status

# The box constraints bound each parameter at this multiple of its true value. We assume that no
# author uses tighter bounds. Wider ones usually give results between these and the unbounded ones.
BOX_FACTOR = 10
# The local searches are run on at most this many replicates, which limits the cost of an audit.
_MAX_REPLICATES = 1000
# A local search has found our own optimum if the estimates agree to this relative difference.
_SAME_ESTIMATE = 0.01
# The position, among the results of `_search_block`, of BFGS with its failures kept.
_BFGS_WITH_FAILURES = 2


def _box(allowed: Parameter, truth: float) -> tuple[float, float]:
    """Return the bounds that an author might put on a quantity whose range is unbounded."""
    bound = BOX_FACTOR * abs(truth)
    if allowed.low < 0:  # A quantity of either sign may have a true value near zero.
        bound = max(bound, BOX_FACTOR)
    low = allowed.low if math.isfinite(allowed.low) else -bound
    return low, allowed.high if math.isfinite(allowed.high) else bound


def _is_outside(values: Array, allowed: Parameter, truth: float) -> Array:
    low, high = _box(allowed, truth)
    return np.asarray((values < low) | (values > high))


def _criterion(design_point: DesignPoint, method: str, design_text: str, rows: range) -> Criterion:
    """Return what a paper minimises for a block of replicates, in the family's own parameters."""
    design, model = from_text(design_text), design_point.scenario.model
    sample = draw(design, design_point, rows, streams.sample_set_of(design, method))
    objective = build_objective(method, model, sample)

    def criterion(points: Array, samples: Array) -> Array:
        # `restricted` lists the free parameters, with any range that the study imposes on them.
        pairs = list(zip(model.restricted, points, strict=True))
        inside = np.all([parameter.contains(values) for parameter, values in pairs], axis=0)
        result = np.full(len(samples), np.inf)
        if inside.any():
            named = {parameter.name: values[inside] for parameter, values in pairs}
            result[inside] = -objective.value(model.to_unconstrained(named), samples[inside])
        return np.where(np.isfinite(result), result, np.inf)

    return criterion


@ignore_fp_errors
def _search_block(design_text: str, setting: int, method: str, rows: range) -> Array:
    """Run the local searches on a block of replicates, in a worker.

    `design_text` is the serialised design, and `rows` holds the indices of the replicates.
    Return the estimates of each procedure, with the shape (procedures, parameters, replicates).
    They are NaN in the replicates that a procedure drops.
    """
    design_point = from_text(design_text).cells[setting]
    free = design_point.scenario.model.restricted
    criterion = _criterion(design_point, method, design_text, rows)
    start = np.array([design_point.scenario.values[parameter.name] for parameter in free])
    boxes = np.array([_box(*pair) for pair in zip(free, start, strict=True)])
    low, high = boxes[:, :1], boxes[:, 1:]
    samples = np.arange(len(rows))

    def with_and_without_failures(search: LocalSearchResult) -> list[Array]:
        return [search.points, np.where(search.converged, search.points, np.nan)]

    simplex = nelder_mead(criterion, start, samples)
    quasi_newton = bfgs(criterion, start, samples)
    # Only the searches that ended outside the box have to be repeated inside it.
    outside = ((simplex.points < low) | (simplex.points > high)).any(0)
    bounded = nelder_mead(
        lambda points, samples: criterion(points.clip(low, high), samples), start, samples[outside]
    )
    in_box = simplex.points.copy()
    in_box[:, outside] = bounded.points.clip(low, high)
    return np.array(
        [
            *with_and_without_failures(simplex),
            *with_and_without_failures(quasi_newton),
            in_box,
            np.where(outside, np.nan, simplex.points),
        ]
    )


def _with_estimates(ours: EstimatorReplicates, estimates: Array) -> EstimatorReplicates:
    """Return the first replicates of `ours` with other estimates, which are NaN where dropped.

    We have intervals only at our own optimum, so they are kept only where the estimates agree.
    """
    count = len(estimates)
    raw = Replicates(**{name: array[..., :count] for name, array in vars(ours.raw).items()})
    # `ours` holds the replicates as estimated by the global search of lifebayes.
    same = np.isclose(estimates, raw.estimate[0], rtol=_SAME_ESTIMATE, atol=0)
    kept = np.isfinite(estimates)
    raw = replace(
        raw,
        estimate=estimates[None],
        estimate_or_limit=estimates[None],
        status=np.where(kept, Status.OK, Status.FAILED)[None],
        bounds=np.where(same, raw.bounds, np.nan),
    )
    return replace(ours, raw=raw, kept=kept)


def _without_smallest(searches: Sequence[Array]) -> Array:
    """Return the estimates of BFGS, with the smallest dropped as often as any search fails.

    A search may stop with an error when a density underflows. Which replicates do so depends on how
    the paper wrote its formula, and so cannot be imitated. This gives the greatest mean that so
    many failures can leave (the trimming bound of Horowitz and Manski). There is no need to drop
    the largest estimates in the same way, because the box does that.
    """
    failure_rate = max(np.isnan(estimates).mean() for estimates in searches)
    estimates = searches[_BFGS_WITH_FAILURES]
    if np.isnan(estimates).all():
        return estimates
    return np.where(estimates >= np.nanquantile(estimates, failure_rate), estimates, np.nan)


@dataclass(frozen=True)
class OrdinaryProcedures:
    """Repeats the design points of a simulation by the ordinary procedures, when first asked."""

    simulation: Simulation
    _sensitive: dict[tuple[int, str], bool] = field(default_factory=dict)
    _searches: dict[tuple[int, str], Array] = field(default_factory=dict)

    def depends_on_optimiser(self, setting: int, method: str) -> bool:
        """Whether some replicate has no optimum, or an optimum outside the box.

        Otherwise all the procedures average the same estimates.
        """
        if (setting, method) not in self._sensitive:
            keys = [key for key in self.simulation.design.estimator_keys if key.method == method]
            each = [self.simulation.draws(setting, key) for key in keys]
            sensitive = any((one.raw.status == Status.NO_MAXIMUM).any() for one in each)
            if method in ESTIMATORS:  # A Bayes estimate is not found by a search in a box.
                sensitive |= any(
                    _is_outside(one.estimates, one.range, one.truth).any() for one in each
                )
            self._sensitive[setting, method] = sensitive
        return self._sensitive[setting, method]

    def _local_estimates(self, setting: int, method: str) -> Array:
        """Return the result of `_search_block` for all the replicates of a design point."""
        if (setting, method) not in self._searches:
            design = self.simulation.design
            blocks = streams.blocks(
                design.cells[setting].n, min(design.replicates, _MAX_REPLICATES)
            )
            calls = [partial(_search_block, design.text, setting, method, rows) for rows in blocks]
            results = {}
            for index, result in self.simulation.workers.run(calls):
                results[index] = result
                self.simulation.progress("trying other optimisers", len(results), len(calls))
            ordered = [results[index] for index in sorted(results)]
            self._searches[setting, method] = np.concatenate(ordered, axis=-1)
        return self._searches[setting, method]

    def _with_one_divergence(
        self, setting: int, estimator: EstimatorKey
    ) -> list[EstimatorReplicates]:
        """Return our replicates with one diverged estimate, if the paper may have had one.

        An estimate diverges if its criterion has no optimum. We run only a few times as many
        replicates as the paper, so it may have met this rare event where we did not. We allow for
        that if we met it at another design point with the same true values. The median of the
        diverged estimates there then replaces our first estimate here.
        """
        simulation, cells = self.simulation, self.simulation.design.cells
        ours = simulation.draws(setting, estimator)
        if (ours.raw.status == Status.NO_MAXIMUM).any():
            return []
        diverged = []
        for other in simulation.simulated_settings:
            if cells[other].scenario is cells[setting].scenario:
                other_replicates = simulation.draws(other, estimator)
                estimates = other_replicates.estimates[
                    other_replicates.raw.status[0] == Status.NO_MAXIMUM
                ]
                diverged += estimates[np.isfinite(estimates)].tolist()
        if not diverged:
            return []
        estimates = np.where(ours.kept, ours.estimates, np.nan)[: simulation.count]
        estimates[0] = np.median(diverged)
        return [_with_estimates(ours, estimates)]

    @ignore_fp_errors
    def draws(self, setting: int, estimator: EstimatorKey) -> list[EstimatorReplicates]:
        """Return the replicates of one estimator by each procedure other than our own.

        The list is empty if the procedure makes no difference.
        """
        if not self.depends_on_optimiser(setting, estimator.method):
            return []
        ours = self.simulation.draws(setting, estimator)
        # The first procedure also keeps each diverging replicate, where its search stopped.
        kept_or_diverged = (ours.raw.status[0] == Status.NO_MAXIMUM) | ours.kept
        procedures = [ours.keeping(kept_or_diverged)]
        if estimator.method not in ESTIMATORS:
            return procedures
        procedures.append(
            ours.keeping(ours.kept & ~_is_outside(ours.estimates, ours.range, ours.truth))
        )
        procedures += self._with_one_divergence(setting, estimator)
        scenario = self.simulation.design.cells[setting].scenario
        target = next(target for target in scenario.targets if target.name == estimator.target)
        if ESTIMATORS[estimator.method].criterion and not target.prediction:
            model, searches = scenario.model, []
            for points in self._local_estimates(setting, estimator.method):
                values = {**model.fixed, **dict(zip(model.names, points, strict=True))}
                dropped = np.isnan(points).any(0)
                searches.append(np.where(dropped, np.nan, evaluate(target.value, values)))
            searches.append(_without_smallest(searches))
            procedures += [_with_estimates(ours, estimates) for estimates in searches]
        return procedures
