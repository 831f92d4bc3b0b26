"""Draw one block of replicates and apply every estimator to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from lifebayes.bayes.posterior.base import N_PILOT_SAMPLES, Posterior
from lifebayes.distributions.targets import Target, target
from lifebayes.expr import jit
from lifebayes.inference import prediction
from lifebayes.inference.batch import BatchFit, Estimates, SearchCache, bayes
from lifebayes.inference.bootstrap_intervals import BootstrapReplicates, source
from lifebayes.inference.intervals import FROM_LIKELIHOOD
from lifebayes.inference.methods import BAYES
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.optimize import divergence
from lifebayes.optimize.pilot import N_PILOT
from lifebayes.optimize.search import effort, pilot_size
from lifebayes.samples.parse_scheme import scheme
from lifebayes.samples.sample import RightCensoredData, SampleBatch
from lifebayes.samples.schemes import Population
from lifebayes.simulation import fit_metrics, streams
from lifebayes.simulation.design import OF_THE_FIT, OF_THE_TEST, Design, DesignPoint, EstimatorKey
from lifebayes.simulation.scenarios import Scenario
from lifebayes.status import Status

_VALUES = 300_000  # observations of a jury, or of bootstrap resamples, held at once
_SMALL = 25  # observations, whose posterior vouches for the tails of one from twice as many
_POSTERIOR_PASSES = {"lindley": 5, "tk": 50}  # the other methods integrate or sample


@dataclass(frozen=True)
class Replicates:
    """Each series (S) in each replicate (R). A number that does not exist is NaN."""

    estimate: Array  # (S, R), as are status and risk
    status: Array
    risk: Array
    bounds: Array  # (S, kinds of interval, 2, R)
    extras: Array  # (S, extra_names, R)
    reached: Array  # (S, R): the estimate or, without a maximum, the limit that was approached
    slide: Array  # (S, R): the code of the path to that limit, or 0

    @property
    def usable(self) -> Array:
        return self.status <= Status.BOUNDARY

    def only(self, kept: Array) -> Replicates:
        estimate, risk = (np.where(kept, values, np.nan) for values in (self.estimate, self.risk))
        return replace(self, estimate=estimate, risk=risk)


def extra_names(design: Design) -> list[str]:
    """What else is noted of a replicate. The `outcome` is the lifetime that was predicted."""
    return ["outcome"] * bool(design.forecasts) + design.extras


def draw(design: Design, cell: DesignPoint, rows: range, turn: int = 0) -> SampleBatch:
    return cell.scheme.draw(cell.scenario.population, streams.uniforms(design, cell, rows, turn))


@lru_cache(maxsize=8)
def _estimator(design: Design, cell: DesignPoint) -> SearchCache:
    """Its pilot is the cell's first samples, whichever block it is made for."""
    start = cell.scenario.values if design.config["start"] == "truth" else None
    pilot = draw(design, cell, range(pilot_size(cell.n)))
    jurors = partial(draw, design, cell, range(N_PILOT)) if N_PILOT * cell.n <= _VALUES else None
    return SearchCache(cell.scenario.model, pilot, start, jurors)


@lru_cache(maxsize=8)
def _small_samples(scenario: Scenario) -> BatchFit:
    """More observations multiply a posterior by their likelihood, which only thins its tails."""
    complete = scheme("complete", _SMALL, scenario.population)
    uniforms = np.random.default_rng(0).random((N_PILOT_SAMPLES, complete.uniforms))
    sample = complete.draw(scenario.population, uniforms)
    return BatchFit(SearchCache(scenario.model, sample), sample)


def _resamples(
    cell: DesignPoint,
    batch: BatchFit,
    method: str,
    origin: str,
    rows: Array,
    rng: np.random.Generator,
) -> SampleBatch:
    """A new sample for each of `rows`, from its fitted distribution or from its own units."""
    if origin == "bootstrap":
        population = Population(batch.model.family, prediction.fitted(batch, method, rows))
        return cell.scheme.draw(population, rng.random((len(rows), cell.scheme.uniforms)))
    return _redrawn(batch.sample, rows, rng)


def _redrawn(sample: SampleBatch, rows: Array, rng: np.random.Generator) -> SampleBatch:
    if sample.strata:
        return SampleBatch.of_strata([_redrawn(part, rows, rng) for part in sample.strata])
    assert sample.events is not None
    n = sample.events.time.shape[1]
    units = np.sort(rng.integers(n, size=(len(rows), n)), axis=1)
    return RightCensoredData(sample.events.time[rows[:, None], units]).sample()


def _bootstrap(
    design: Design, cell: DesignPoint, batch: BatchFit, method: str, kinds: list[str], block: range
) -> dict[str, Array]:
    """Intervals (targets, 2, R) of kinds that share their resamples."""
    targets, count, origin = cell.scenario.targets, design.resamples, source(kinds[0])
    rng = streams.generator(design, cell, block, origin, method)
    bounds = {kind: np.full((len(targets), 2, len(block)), np.nan) for kind in kinds}
    found = np.flatnonzero(batch.optimum(method).converged)
    width = max(cell.n, cell.scheme.uniforms // 2, 100 * bool(design.forecasts))
    for part in chunks(len(found), _VALUES // (width * count)):
        rows = np.repeat(found[part], count)
        refits = BootstrapReplicates(batch, found[part], method, targets, kinds)
        for piece in chunks(len(rows), _VALUES // width):
            sample = _resamples(cell, batch, method, origin, rows[piece], rng)
            refits.add(BatchFit(batch.estimator, sample), rows[piece])
        for kind, ends in bounds.items():
            ends[..., found[part]] = [
                refits.interval(kind, target, design.level) for target in targets
            ]
    return bounds


def _classical(
    design: Design, cell: DesignPoint, batch: BatchFit, method: str, block: range
) -> dict[EstimatorKey, Estimates]:
    targets, level, kinds = cell.scenario.targets, design.level, design.kinds(method)
    bounds = {
        kind: np.array([prediction.from_likelihood(kind, batch, t, level) for t in targets])
        for kind in kinds
        if kind in FROM_LIKELIHOOD
    }
    drawn = [kind for kind in kinds if kind not in bounds]
    for origin in dict.fromkeys(map(source, drawn)):
        sharing = [kind for kind in drawn if source(kind) == origin]
        bounds |= _bootstrap(design, cell, batch, method, sharing, block)
    return {
        EstimatorKey(method, "", "", target.name): replace(
            prediction.point(batch, method, target),
            intervals={kind: ends[k] for kind, ends in bounds.items()},
        )
        for k, target in enumerate(targets)
    }


@dataclass(frozen=True)
class _BlockRun:
    design: Design
    cell: DesignPoint
    rows: range
    _batches: dict[int, BatchFit] = field(default_factory=dict)
    _paths: dict[str, divergence.Paths] = field(default_factory=dict)
    _problems: dict[tuple[int, str], Posterior] = field(default_factory=dict)
    _truths: dict[int, fit_metrics.Truth] = field(default_factory=dict)

    def batch(self, method: str) -> BatchFit:
        design, cell = self.design, self.cell
        if (turn := streams.turn_of(design, method)) not in self._batches:
            sample = draw(design, cell, self.rows, turn)
            self._batches[turn] = BatchFit(_estimator(design, cell), sample)
        return self._batches[turn]

    def _problem(self, method: str, name: str) -> Posterior:
        design, cell, prior = self.design, self.cell, self.cell.scenario.priors[name]
        if (key := (streams.turn_of(design, method), name)) not in self._problems:
            rng = streams.generator(design, cell, self.rows, "chains", name)
            problem = self.batch(method).problem(prior, rng)
            if cell.sampling == "complete" and not cell.sizes and cell.n >= 2 * _SMALL:
                problem = replace(
                    problem, smaller=_small_samples(cell.scenario).problem(prior, rng)
                )
            self._problems[key] = problem
        return self._problems[key]

    def _bayes(
        self, method: str, targets: Sequence[Target], kinds: Sequence[str]
    ) -> dict[EstimatorKey, Estimates]:
        design, found = self.design, dict[EstimatorKey, Estimates]()
        for name in self.cell.scenario.priors:
            asked = targets, design.losses, kinds, design.level
            estimates, _ = bayes(self._problem(method, name), method, *asked)
            found |= {EstimatorKey(method, name, s, t): one for (t, s), one in estimates.items()}
        return found

    def estimates(self, method: str) -> dict[EstimatorKey, Estimates]:
        """With those of the parameters too, where the fitted CDF is to be measured."""
        design, scenario = self.design, self.cell.scenario
        names = scenario.model.names if set(design.extras) & set(OF_THE_FIT) else []
        more = [target(scenario.model.family, n) for n in names if n not in design.targets]
        if method in BAYES:
            found = self._bayes(method, scenario.targets, design.kinds(method))
            return found | (self._bayes(method, more, []) if more else {})
        batch = self.batch(method)
        found = {EstimatorKey(method, "", "", t.name): batch.classical(method, t) for t in more}
        return found | _classical(design, self.cell, batch, method, self.rows)

    def reached(self, series: EstimatorKey, found: Estimates) -> tuple[Array, Array]:
        """What each replicate counts as in a median, and the code of its slide."""
        if series.method in BAYES:
            return np.where(found.usable, found.value, np.nan), np.zeros(len(self.rows), np.int64)
        batch, scenario = self.batch(series.method), self.cell.scenario
        if series.method not in self._paths:
            self._paths[series.method] = divergence.Paths.of(batch, series.method)
        paths = self._paths[series.method]
        own = next(t for t in scenario.targets if t.name == series.target)
        value = divergence.at_limit(scenario.model, own, paths.headed, found.value)
        extreme = (found.status == Status.UNDEFINED) & np.isinf(found.value)
        if own.name in scenario.model.names:  # beyond a double it is 0 or infinite, and so ranked
            extreme |= batch.optimum(series.method).converged
        kept = found.usable | extreme | paths.has_limit(scenario.model, own)
        return np.where(kept, value, np.nan), paths.code

    def extras(
        self, series: EstimatorKey, found: dict[EstimatorKey, Estimates]
    ) -> dict[str, Array]:
        design, scenario, each = self.design, self.cell.scenario, dict[str, Array]()
        sample = self.batch(series.method).sample
        if forecast := design.forecasts.get(series.target):
            uniforms = streams.of_outcomes(design, self.cell, self.rows, series.target)
            each["outcome"] = fit_metrics.outcome(forecast, scenario.population, sample, uniforms)
        if own := set(design.extras_of(series)):
            if own & set(OF_THE_FIT):
                estimates = {n: found[series._replace(target=n)] for n in scenario.model.names}
                if (turn := streams.turn_of(design, series.method)) not in self._truths:
                    self._truths[turn] = fit_metrics.Truth(scenario.population, sample)
                each |= self._truths[turn].distances(scenario.model, estimates)
            each |= fit_metrics.length_of_test(sample) if own & set(OF_THE_TEST) else {}
        return each


def _work(design: Design, cell: DesignPoint) -> int:
    """Roughly how many observations are evaluated in all the replicates of a cell."""
    passes, search = 0, effort(cell.scenario.model)
    for method in design.methods:
        if method in BAYES:
            passes += len(cell.scenario.priors) * (search + _POSTERIOR_PASSES.get(method, 1000))
        else:
            resampled = any(kind not in FROM_LIKELIHOOD for kind in design.kinds(method))
            passes += search * (1 + design.resamples * resampled)
    return design.replicates * cell.n * passes


@ignore_fp_errors
def raw_block(design: Design, cell: DesignPoint, rows: range) -> Replicates:
    """Whatever number each estimator came to, even where its status disowns it."""
    block = _BlockRun(design, cell, rows)
    with jit.jit_if_work_exceeds(_work(design, cell)):
        found = {key: one for m in design.methods for key, one in block.estimates(m).items()}
        reached = [block.reached(series, found[series]) for series in design.series]
        more = [block.extras(series, found) for series in design.series]
    each, nothing = [found[series] for series in design.series], np.full((2, len(rows)), np.nan)
    bounds = [[one.intervals.get(kind, nothing) for kind in design.intervals] for one in each]
    ends: Array = np.reshape(bounds, (len(each), len(design.intervals), 2, len(rows)))
    if side := design.config["bound"]:
        ends[:, :, int(side == "lower")] = np.inf if side == "lower" else -np.inf
    names = extra_names(design)
    return Replicates(
        np.array([one.value for one in each]),
        np.array([one.status for one in each], dtype=np.int8),
        np.array([nothing[0] if one.risk is None else one.risk for one in each]),
        ends,
        np.reshape(
            [[one.get(name, nothing[0]) for name in names] for one in more],
            (len(each), len(names), len(rows)),
        ),
        *map(np.array, zip(*reached, strict=True)),
    )


def run_block(design: Design, cell: DesignPoint, block: range) -> Replicates:
    raw = raw_block(design, cell, block)
    return raw.only(raw.usable)
