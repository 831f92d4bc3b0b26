"""Draw one block of replicates and apply every estimator to it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from lifebayes.bayes.problem import SCOUTS, Problem
from lifebayes.distributions.targets import Target, target
from lifebayes.estimators.jury import JURORS
from lifebayes.estimators.search import effort, pilot_size
from lifebayes.fitting import prediction, slides
from lifebayes.fitting.batch import Batch, Estimates, Estimator, bayes
from lifebayes.fitting.intervals import FROM_LIKELIHOOD
from lifebayes.fitting.methods import BAYES
from lifebayes.fitting.resampled import Resampled, source
from lifebayes.numerics import native
from lifebayes.numerics.arrays import Array, quiet, slices
from lifebayes.samples.sample import Events, Sample
from lifebayes.samples.sampling import scheme
from lifebayes.samples.schemes import Population
from lifebayes.status import Status
from lifebayes.study import extras, streams
from lifebayes.study.design import OF_THE_FIT, OF_THE_TEST, Cell, Design, Series
from lifebayes.study.scenarios import Scenario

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


def draw(design: Design, cell: Cell, rows: range, turn: int = 0) -> Sample:
    return cell.scheme.draw(cell.scenario.population, streams.uniforms(design, cell, rows, turn))


@lru_cache(maxsize=8)
def _estimator(design: Design, cell: Cell) -> Estimator:
    """Its pilot is the cell's first samples, whichever block it is made for."""
    start = cell.scenario.values if design.config["start"] == "truth" else None
    pilot = draw(design, cell, range(pilot_size(cell.n)))
    jurors = partial(draw, design, cell, range(JURORS)) if JURORS * cell.n <= _VALUES else None
    return Estimator(cell.scenario.model, pilot, start, jurors)


@lru_cache(maxsize=8)
def _small_samples(scenario: Scenario) -> Batch:
    """More observations multiply a posterior by their likelihood, which only thins its tails."""
    complete = scheme("complete", _SMALL, scenario.population)
    uniforms = np.random.default_rng(0).random((SCOUTS, complete.uniforms))
    sample = complete.draw(scenario.population, uniforms)
    return Batch(Estimator(scenario.model, sample), sample)


def _resamples(
    cell: Cell, batch: Batch, method: str, origin: str, rows: Array, rng: np.random.Generator
) -> Sample:
    """A new sample for each of `rows`, from its fitted distribution or from its own units."""
    if origin == "bootstrap":
        population = Population(batch.model.family, prediction.fitted(batch, method, rows))
        return cell.scheme.draw(population, rng.random((len(rows), cell.scheme.uniforms)))
    return _redrawn(batch.sample, rows, rng)


def _redrawn(sample: Sample, rows: Array, rng: np.random.Generator) -> Sample:
    if sample.parts:
        return Sample.of_parts([_redrawn(part, rows, rng) for part in sample.parts])
    assert sample.events is not None
    n = sample.events.time.shape[1]
    units = np.sort(rng.integers(n, size=(len(rows), n)), axis=1)
    return Events(sample.events.time[rows[:, None], units]).sample()


def _bootstrap(
    design: Design, cell: Cell, batch: Batch, method: str, kinds: list[str], block: range
) -> dict[str, Array]:
    """Intervals (targets, 2, R) of kinds that share their resamples."""
    targets, count, origin = cell.scenario.targets, design.config["resamples"], source(kinds[0])
    rng = streams.generator(design, cell, block, origin, method)
    bounds = {kind: np.full((len(targets), 2, len(block)), np.nan) for kind in kinds}
    found = np.flatnonzero(batch.optimum(method).found)
    width = max(cell.n, cell.scheme.uniforms // 2, 100 * bool(design.forecasts))
    for part in slices(len(found), _VALUES // (width * count)):
        rows = np.repeat(found[part], count)
        refits = Resampled(batch, found[part], method, targets, kinds)
        for piece in slices(len(rows), _VALUES // width):
            sample = _resamples(cell, batch, method, origin, rows[piece], rng)
            refits.add(Batch(batch.estimator, sample), rows[piece])
        for kind, ends in bounds.items():
            ends[..., found[part]] = [
                refits.interval(kind, target, design.level) for target in targets
            ]
    return bounds


def _classical(
    design: Design, cell: Cell, batch: Batch, method: str, block: range
) -> dict[Series, Estimates]:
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
        Series(method, "", "", target.name): replace(
            prediction.point(batch, method, target),
            intervals={kind: ends[k] for kind, ends in bounds.items()},
        )
        for k, target in enumerate(targets)
    }


@dataclass(frozen=True)
class _Block:
    design: Design
    cell: Cell
    rows: range
    _batches: dict[int, Batch] = field(default_factory=dict)
    _paths: dict[str, slides.Paths] = field(default_factory=dict)
    _problems: dict[tuple[int, str], Problem] = field(default_factory=dict)
    _truths: dict[int, extras.Truth] = field(default_factory=dict)

    def batch(self, method: str) -> Batch:
        design, cell = self.design, self.cell
        if (turn := streams.turn_of(design, method)) not in self._batches:
            sample = draw(design, cell, self.rows, turn)
            self._batches[turn] = Batch(_estimator(design, cell), sample)
        return self._batches[turn]

    def _problem(self, method: str, name: str) -> Problem:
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
    ) -> dict[Series, Estimates]:
        design, found = self.design, dict[Series, Estimates]()
        for name in self.cell.scenario.priors:
            asked = targets, design.losses, kinds, design.level
            estimates, _ = bayes(self._problem(method, name), method, *asked)
            found |= {Series(method, name, s, t): one for (t, s), one in estimates.items()}
        return found

    def estimates(self, method: str) -> dict[Series, Estimates]:
        """With those of the parameters too, where the fitted CDF is to be measured."""
        design, scenario = self.design, self.cell.scenario
        names = scenario.model.names if set(design.extras) & set(OF_THE_FIT) else []
        more = [target(scenario.model.family, n) for n in names if n not in design.targets]
        if method in BAYES:
            found = self._bayes(method, scenario.targets, design.kinds(method))
            return found | (self._bayes(method, more, []) if more else {})
        batch = self.batch(method)
        found = {Series(method, "", "", t.name): batch.classical(method, t) for t in more}
        return found | _classical(design, self.cell, batch, method, self.rows)

    def reached(self, series: Series, found: Estimates) -> tuple[Array, Array]:
        """What each replicate counts as in a median, and the code of its slide."""
        if series.method in BAYES:
            return np.where(found.usable, found.value, np.nan), np.zeros(len(self.rows), np.int64)
        batch, scenario = self.batch(series.method), self.cell.scenario
        if series.method not in self._paths:
            self._paths[series.method] = slides.Paths.of(batch, series.method)
        paths = self._paths[series.method]
        own = next(t for t in scenario.targets if t.name == series.target)
        value = slides.at_limit(scenario.model, own, paths.headed, found.value)
        extreme = (found.status == Status.UNDEFINED) & np.isinf(found.value)
        if own.name in scenario.model.names:  # beyond a double it is 0 or infinite, and so ranked
            extreme |= batch.optimum(series.method).found
        kept = found.usable | extreme | paths.has_limit(scenario.model, own)
        return np.where(kept, value, np.nan), paths.code

    def extras(self, series: Series, found: dict[Series, Estimates]) -> dict[str, Array]:
        design, scenario, each = self.design, self.cell.scenario, dict[str, Array]()
        sample = self.batch(series.method).sample
        if forecast := design.forecasts.get(series.target):
            uniforms = streams.of_outcomes(design, self.cell, self.rows, series.target)
            each["outcome"] = extras.outcome(forecast, scenario.population, sample, uniforms)
        if own := set(design.extras_of(series)):
            if own & set(OF_THE_FIT):
                estimates = {n: found[series._replace(target=n)] for n in scenario.model.names}
                if (turn := streams.turn_of(design, series.method)) not in self._truths:
                    self._truths[turn] = extras.Truth(scenario.population, sample)
                each |= self._truths[turn].distances(scenario.model, estimates)
            each |= extras.length_of_test(sample) if own & set(OF_THE_TEST) else {}
        return each


def _work(design: Design, cell: Cell) -> int:
    """Roughly how many observations are evaluated in all the replicates of a cell."""
    passes, search = 0, effort(cell.scenario.model)
    for method in design.methods:
        if method in BAYES:
            passes += len(cell.scenario.priors) * (search + _POSTERIOR_PASSES.get(method, 1000))
        else:
            resampled = any(kind not in FROM_LIKELIHOOD for kind in design.kinds(method))
            passes += search * (1 + design.config["resamples"] * resampled)
    return design.replicates * cell.n * passes


@quiet
def raw_block(design: Design, cell: Cell, rows: range) -> Replicates:
    """Whatever number each estimator came to, even where its status disowns it."""
    block = _Block(design, cell, rows)
    with native.for_work(_work(design, cell)):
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


def run_block(design: Design, cell: Cell, block: range) -> Replicates:
    raw = raw_block(design, cell, block)
    return raw.only(raw.usable)
