"""Draw one block of replicates and apply every estimator to it.

A cell is one combination of true parameter values, sample size and sampling scheme. A block is a
range of its replicates, and a target is a parameter or another quantity that is estimated.

All the samples of a block are fitted together as one batch. The optimiser's settings for a cell
come from pilot samples, which are always the cell's first replicates. So every block of a cell is
fitted in the same way, whichever worker runs it. Many small cells share a batch: see `pools`.

An estimator key is a method, a prior, a loss and a target. A classical method has neither a prior
nor a loss, so those two are empty strings in its keys.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from lifebayes.distributions.targets import Target, target
from lifebayes.expr import jit
from lifebayes.inference import divergence, prediction
from lifebayes.inference.batch import BatchFit, Estimates, SearchCache, bayes
from lifebayes.inference.diagnosis import Diagnosis, diagnose
from lifebayes.inference.intervals import FROM_LIKELIHOOD
from lifebayes.inference.methods import BAYES
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.optimize.pilot import N_PILOT, pilot_size
from lifebayes.optimize.search import SearchPolicy
from lifebayes.progress import steps
from lifebayes.samples.concatenate import concatenated
from lifebayes.samples.parse_scheme import scheme
from lifebayes.samples.sample import SampleBatch
from lifebayes.samples.schemes import Population
from lifebayes.simulation import fit_metrics, pools, streams
from lifebayes.simulation.design import (
    CDF_DISTANCES,
    OPTIMALITY_CRITERIA,
    TEST_SUMMARIES,
    Design,
    DesignPoint,
    EstimatorKey,
)
from lifebayes.simulation.pools import Pool
from lifebayes.simulation.scenarios import Scenario
from lifebayes.simulation.workload import study_work
from lifebayes.status import Status

if TYPE_CHECKING:
    from lifebayes.bayes.posterior.base import Posterior

# The most observations of pilot samples that are held in memory at once.
_MAX_OBSERVATIONS = 300_000
# An expectation that is finite under the posterior from samples of this size is taken to be finite
# for samples at least twice as large. The size is small enough for the check to be cheap, and
# large enough for most posteriors to be proper. See `_small_samples`.
_SMALL_SAMPLE_SIZE = 25


@dataclass(frozen=True)
class Replicates:
    """The results of each estimator key (K) in each replicate (R). A missing number is NaN."""

    estimate: Array  # (K, R)
    status: Array  # (K, R)
    risk: Array  # (K, R): the posterior risk
    bounds: Array  # (K, interval methods, 2, R): the lower and the upper limit
    extras: Array  # (K, extra_names, R)
    estimate_or_limit: Array  # (K, R): the estimate or, if there is no maximum, its limit
    divergence_code: Array  # (K, R): the code of the `BoundaryLimit` that was approached, or 0

    @property
    def usable(self) -> Array:
        """Whether each estimate is valid, which includes an estimate on a boundary."""
        return self.status <= Status.BOUNDARY

    def take(self, rows: slice) -> Replicates:
        """The results of some of the replicates."""
        return Replicates(*(array[..., rows] for array in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence[Replicates]) -> Replicates:
        """The replicates of all the parts, one part after another."""
        arrays = zip(*(vars(part).values() for part in parts), strict=True)
        return parts[0] if len(parts) == 1 else cls(*(np.concatenate(one, -1) for one in arrays))

    def masked(self, kept: Array) -> Replicates:
        """A copy in which the estimates and risks outside the mask `kept` are NaN."""
        estimate, risk = (np.where(kept, values, np.nan) for values in (self.estimate, self.risk))
        return replace(self, estimate=estimate, risk=risk)


def extra_names(design: Design) -> list[str]:
    """The names of `Replicates.extras`. The "outcome" is the lifetime that was being predicted."""
    return ["outcome", *design.extras] if design.predictions else design.extras


def draw(design: Design, cell: DesignPoint, rows: range, sample_set: int = 0) -> SampleBatch:
    """The samples of these replicates."""
    return cell.scheme.draw(
        cell.scenario.population, streams.uniforms(design, cell, rows, sample_set)
    )


@lru_cache(maxsize=8)
def cell_search_cache(design: Design, cell: DesignPoint) -> SearchCache:
    """The optimiser's state for a cell, which is learnt from the cell's first samples."""
    start = cell.scenario.values if design.config["start"] == "truth" else None
    pilot = draw(design, cell, range(pilot_size(cell.n)))
    draw_pilot_samples = (
        partial(draw, design, cell, range(N_PILOT))
        if N_PILOT * cell.n <= _MAX_OBSERVATIONS
        else None
    )
    policy = SearchPolicy.for_sample(pilot)
    return SearchCache(cell.scenario.model, pilot, start, draw_pilot_samples, policy=policy)


@lru_cache(maxsize=2)
def _pool_samples(design: Design, pool: Pool, rows: range) -> SampleBatch | None:
    """The samples of these replicates in all the cells of a pool, if they form one batch."""
    return concatenated([draw(design, cell, rows) for cell in pool])


@lru_cache(maxsize=8)
def _pool_plan(design: Design, pool: Pool) -> pools.PoolPlan | None:
    """The cells and methods of a pool that are fitted as one batch, or None if there are none."""
    rows = next(streams.blocks(pool[0].n, design.replicates))
    return pools.plan_pool(design, pool, lambda cells: _pool_samples(design, cells, rows))


@lru_cache(maxsize=8)
def _small_samples(scenarios: tuple[Scenario, ...]) -> BatchFit:
    """Small samples from each scenario, on which to check that posterior expectations are finite.

    More observations multiply the posterior by their likelihood, which only makes its tails
    lighter. The study's samples do not contain these ones, so they must be at least twice as large,
    as a margin for the variation between samples.
    """
    from lifebayes.bayes.posterior.base import N_PILOT_SAMPLES

    complete = scheme("complete", _SMALL_SAMPLE_SIZE, scenarios[0].population)
    uniforms = np.random.default_rng(0).random((N_PILOT_SAMPLES, complete.n_uniforms))
    sample = concatenated([complete.draw(one.population, uniforms) for one in scenarios])
    assert sample is not None  # Complete samples all have one layout.
    searches = SearchCache(scenarios[0].model, sample, policy=SearchPolicy.for_sample(sample))
    return BatchFit(searches, sample)


def _classical(
    design: Design, cell: DesignPoint, batch: BatchFit, method: str, block: range
) -> dict[EstimatorKey, Estimates]:
    """The point estimates and intervals of one classical method, for every target."""
    targets, level, kinds = cell.scenario.targets, design.level, design.interval_methods(method)
    bounds = {
        kind: np.array(
            [prediction.likelihood_interval(kind, batch, method, t, level) for t in targets]
        )
        for kind in kinds
        if kind in FROM_LIKELIHOOD
    }
    if by_bootstrap := [kind for kind in kinds if kind not in bounds]:
        from lifebayes.simulation.study_bootstrap import bootstrap_limits

        bounds |= bootstrap_limits(design, cell, batch, method, by_bootstrap, block)
    return {
        EstimatorKey(method, "", "", target.name): replace(
            prediction.point(batch, method, target),
            intervals={kind: ends[k] for kind, ends in bounds.items()},
        )
        for k, target in enumerate(targets)
    }


@dataclass(frozen=True)
class _BlockRun:
    """The work on one block of a cell, or of all the cells of a pool as one batch.

    It caches the samples and fits that several estimators share. The cells of a pool differ only in
    their true values, so `cell` stands for them all in everything else.
    """

    design: Design
    cells: Pool
    rows: range
    _batches: dict[int, BatchFit] = field(default_factory=dict)
    _divergences: dict[str, Diagnosis] = field(default_factory=dict)
    _posteriors: dict[tuple[int, str], Posterior] = field(default_factory=dict)
    _true_cdfs: dict[int, fit_metrics.TrueCdf] = field(default_factory=dict)

    @property
    def cell(self) -> DesignPoint:
        return self.cells[0]

    @property
    def n_replicates(self) -> int:
        return len(self.cells) * len(self.rows)

    @cached_property
    def population(self) -> Population:
        """The true distribution of each replicate."""
        first = self.cell.scenario.population
        if len(self.cells) == 1:
            return first
        columns = {
            name: np.repeat(
                [[cell.scenario.values[name]] for cell in self.cells], len(self.rows), 0
            )
            for name in first.values
        }
        return Population(first.family, columns)

    def batch(self, method: str) -> BatchFit:
        """The samples that a method sees, with their fits. Usually all the methods share them."""
        design, cell = self.design, self.cell
        sample_set = streams.sample_set_of(design, method)
        if sample_set not in self._batches:
            sample = draw(design, cell, self.rows, sample_set)
            self._batches[sample_set] = BatchFit(cell_search_cache(design, cell), sample)
        return self._batches[sample_set]

    def _posterior(self, method: str, name: str) -> Posterior:
        """The posteriors of the block's samples under the prior with this name."""
        from lifebayes.bayes.posterior.base import N_PILOT_SAMPLES

        design, cell, prior = self.design, self.cell, self.cell.scenario.priors[name]
        key = streams.sample_set_of(design, method), name
        if key not in self._posteriors:
            rng = streams.generator(design, cell, self.rows, "chains", name)

            def posterior_of(batch: BatchFit) -> Posterior:
                n_pilot_samples = N_PILOT_SAMPLES * len(self.cells)
                return replace(batch.posterior(prior, rng), n_pilot_samples=n_pilot_samples)

            posterior = posterior_of(self.batch(method))
            is_one_complete_sample = cell.sampling == "complete" and not cell.sizes
            if is_one_complete_sample and cell.n >= 2 * _SMALL_SAMPLE_SIZE:
                smaller = _small_samples(tuple(one.scenario for one in self.cells))
                posterior = replace(posterior, smaller=posterior_of(smaller))
            self._posteriors[key] = posterior
        return self._posteriors[key]

    def _bayes(
        self, method: str, targets: Sequence[Target], kinds: Sequence[str]
    ) -> dict[EstimatorKey, Estimates]:
        """The results of one Bayes method, for every prior, loss and target."""
        design, by_key = self.design, dict[EstimatorKey, Estimates]()
        for name in steps(self.cell.scenario.priors):
            posterior = self._posterior(method, name)
            estimates, _ = bayes(posterior, method, targets, design.losses, kinds, design.level)
            for (estimand, loss), results in estimates.items():
                by_key[EstimatorKey(method, name, loss, estimand)] = results
        return by_key

    def estimates(self, method: str) -> dict[EstimatorKey, Estimates]:
        """The results of one method, for every target.

        The CDF distances need the fitted parameters, so those are estimated too where they are
        wanted.
        """
        design, scenario = self.design, self.cell.scenario
        parameters = []
        if set(design.extras) & set(CDF_DISTANCES):
            names = [name for name in scenario.model.names if name not in design.targets]
            parameters = [target(scenario.model.family, name) for name in names]
        if method in BAYES:
            by_key = self._bayes(method, scenario.targets, design.interval_methods(method))
            if parameters:
                by_key |= self._bayes(method, parameters, [])
            return by_key
        batch = self.batch(method)
        by_key = {
            EstimatorKey(method, "", "", t.name): batch.classical(method, t) for t in parameters
        }
        return by_key | _classical(design, self.cell, batch, method, self.rows)

    def estimate_or_limit(self, key: EstimatorKey, estimates: Estimates) -> tuple[Array, Array]:
        """The value that each replicate contributes to a median, and its divergence code.

        That value is the estimate, or its limit if the parameters diverged. It is NaN if the target
        has no limit.
        """
        if key.method in BAYES or estimates.usable.all():
            no_divergence = np.zeros(self.n_replicates, np.int64)
            return np.where(estimates.usable, estimates.value, np.nan), no_divergence
        batch, scenario = self.batch(key.method), self.cell.scenario
        if key.method not in self._divergences:
            self._divergences[key.method] = diagnose(batch, key.method)
        diagnosis = self._divergences[key.method]
        estimand = next(t for t in scenario.targets if t.name == key.target)
        value = divergence.at_limit(scenario.model, estimand, diagnosis.directions, estimates.value)
        extreme = (estimates.status == Status.UNDEFINED) & np.isinf(estimates.value)
        # A parameter that overflows or underflows a double still has a rank among the others.
        if estimand.name in scenario.model.names:
            extreme |= batch.optimum(key.method).converged
        kept = estimates.usable | extreme | diagnosis.has_limit(scenario.model, estimand)
        return np.where(kept, value, np.nan), diagnosis.code

    def extras(self, key: EstimatorKey, by_key: dict[EstimatorKey, Estimates]) -> dict[str, Array]:
        """The quantities besides the estimate that are stored under this key, by name.

        They are a predicted lifetime's outcome, and the measures of `Design.extras`.
        """
        design, scenario, each = self.design, self.cell.scenario, dict[str, Array]()
        sample = self.batch(key.method).sample
        if forecast := design.predictions.get(key.target):
            uniforms = np.concatenate(
                [streams.outcome_uniforms(design, one, self.rows, key.target) for one in self.cells]
            )
            each["outcome"] = fit_metrics.outcome(forecast, self.population, sample, uniforms)
        wanted = set(design.extras_of(key))
        if wanted & set(CDF_DISTANCES):
            estimates = {n: by_key[key._replace(target=n)] for n in scenario.model.names}
            sample_set = streams.sample_set_of(design, key.method)
            if sample_set not in self._true_cdfs:
                self._true_cdfs[sample_set] = fit_metrics.TrueCdf(self.population, sample)
            each |= self._true_cdfs[sample_set].distances(scenario.model, estimates)
        if wanted & set(OPTIMALITY_CRITERIA):
            each |= fit_metrics.optimality_criteria(self.batch(key.method))
        if wanted & set(TEST_SUMMARIES):
            each |= fit_metrics.length_of_test(sample)
        return each

    def results(self, method: str) -> Replicates:
        """The results of the estimator keys that belong to one method, in the design's order."""
        design, size = self.design, self.n_replicates
        keys = [key for key in design.estimator_keys if key.method == method]
        by_key = self.estimates(method)
        results = [by_key[key] for key in keys]
        limits = [self.estimate_or_limit(key, by_key[key]) for key in keys]
        extras = [self.extras(key, by_key) for key in keys]
        missing, names = np.full(size, np.nan), extra_names(design)
        return Replicates(
            estimate=np.array([one.value for one in results]),
            status=np.array([one.status for one in results], dtype=np.int8),
            risk=np.array([missing if one.risk is None else one.risk for one in results]),
            bounds=_stacked_bounds(design, results, size),
            extras=np.reshape(
                [[one.get(name, missing) for name in names] for one in extras],
                (len(keys), len(names), size),
            ),
            estimate_or_limit=np.array([value for value, _ in limits]),
            divergence_code=np.array([code for _, code in limits]),
        )


def _stacked_bounds(design: Design, results: Sequence[Estimates], n_replicates: int) -> Array:
    """The array `Replicates.bounds`. The other limit of a one-sided bound is infinite."""
    bounds = np.full((len(results), len(design.intervals), 2, n_replicates), np.nan)
    for i, result in enumerate(results):
        for j, kind in enumerate(design.intervals):
            if kind in result.intervals:
                bounds[i, j] = result.intervals[kind]
    if design.options.bound == "lower":
        bounds[:, :, 1] = np.inf
    elif design.options.bound == "upper":
        bounds[:, :, 0] = -np.inf
    return bounds


def _pooled_results(
    design: Design, pool: Pool, rows: range
) -> dict[tuple[DesignPoint, str], Replicates]:
    """The results by cell and method, for the cells and methods that are fitted as one batch."""
    plan = _pool_plan(design, pool)
    sample = _pool_samples(design, plan.cells, rows) if plan else None
    if plan is None or sample is None:
        return {}
    block = _BlockRun(design, plan.cells, rows, {0: BatchFit(plan.searches, sample)})
    pooled = {}
    for method in plan.methods:
        results = block.results(method)
        for cell, part in zip(plan.cells, chunks(block.n_replicates, len(rows)), strict=True):
            pooled[cell, method] = results.take(part)
    return pooled


def _in_key_order(design: Design, by_method: Sequence[Replicates]) -> Replicates:
    """Merge the results of the methods. Among the estimator keys, the target varies slowest."""
    merged = []
    for arrays in zip(*(vars(one).values() for one in by_method), strict=True):
        by_target = [np.split(array, len(design.targets)) for array in arrays]
        merged.append(
            np.concatenate([part for parts in zip(*by_target, strict=True) for part in parts])
        )
    return Replicates(*merged)


def _results_of_cells(
    design: Design, cells: Pool, rows: range, pooled: Mapping[tuple[DesignPoint, str], Replicates]
) -> Replicates:
    """The replicates of one cell after another. What `pooled` lacks is computed cell by cell."""
    parts: dict[str, list[Replicates]] = {method: [] for method in design.methods}
    for cell in steps(cells):
        alone = _BlockRun(design, (cell,), rows)
        for method in steps(design.methods):
            parts[method].append(pooled.get((cell, method)) or alone.results(method))
    return _in_key_order(design, [Replicates.joined(one) for one in parts.values()])


@ignore_fp_errors
def unmasked_pool_block(design: Design, pool: Pool, rows: range) -> Replicates:
    """Run a block in each cell of a pool, and return the replicates of one cell after another."""
    with jit.jit_if_worthwhile(study_work(design)):
        return _results_of_cells(design, pool, rows, _pooled_results(design, pool, rows))


# Callers of `unmasked_block` go through the cells in order, and so return to each pool many times.
_cached_pooled_results = lru_cache(maxsize=32)(_pooled_results)


@ignore_fp_errors
def unmasked_block(design: Design, cell: DesignPoint, rows: range) -> Replicates:
    """Run a block of one cell, and keep every number, even one whose status says it is not valid.

    An audit uses these to reproduce a study that did not check its estimates. The numbers are those
    of the study, so the fits that the cell shares with its pool are run for the whole pool.
    """
    with jit.jit_if_worthwhile(study_work(design)):
        pooled = _cached_pooled_results(design, pools.pools_of(design)[cell], rows)
        return _results_of_cells(design, (cell,), rows, pooled)


def run_block(design: Design, cell: DesignPoint, block: range) -> Replicates:
    """Run a block of replicates. An estimate that is not valid is NaN, with its status."""
    raw = unmasked_block(design, cell, block)
    return raw.masked(raw.usable)
