"""A Monte Carlo study that is run for comparison with a printed table of the same design.

Unlike an ordinary study it keeps every replicate. An audit can therefore recompute a measure under
another definition or from another subset of the replicates, and can examine their tails.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lifebayes.auditing.heavy_tails import draws_of_mean
from lifebayes.auditing.values import Value
from lifebayes.distributions.parameter import Parameter
from lifebayes.inference.specification import Progress
from lifebayes.io.table_config import canonical_label
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.simulation.accumulator import Accumulator, median_windows_of, moments_of, quantities
from lifebayes.simulation.design import Design, EstimatorKey, design_of, from_text
from lifebayes.simulation.index import RowIndex
from lifebayes.simulation.measures import (
    MEDIANS,
    PROPORTIONS,
    Row,
    measure_of,
    median_of,
    quantity_of,
)
from lifebayes.simulation.pools import pools_of
from lifebayes.simulation.replicates import Replicates, unmasked_block
from lifebayes.simulation.results import Results
from lifebayes.simulation.workers import Workers
from lifebayes.simulation.workload import blocks_of
from lifebayes.status import Status

# Measures that papers print but summary.csv lacks. Each has the measure that it is derived from,
# and a function of that measure and the true value.
DERIVED: dict[str, tuple[str, Callable[[Value, float], Value]]] = {
    "abs_bias": ("bias", lambda bias, _: bias.unsigned()),
    "minus_bias": ("bias", lambda bias, _: bias.times(-1)),
    "relative_bias": ("bias", lambda bias, truth: bias.times(1 / (truth or math.nan))),
    "relative_abs_bias": ("bias", lambda bias, t: bias.times(1 / (t or math.nan)).unsigned()),
    "variance": ("empirical_se", lambda sd, _: sd.squared()),
    "coverage_percent": ("coverage", lambda coverage, _: coverage.times(100)),
}

# With fewer valid replicates than this their standard deviation is too uncertain to predict
# another simulation, whose Monte Carlo error is then taken as infinite.
_MIN_VALID_REPLICATES = 30
_UNBOUNDED = (-math.inf, math.inf)


def base_measure(measure: str) -> str:
    """Return the measure of summary.csv from which `measure` is derived, or `measure` itself."""
    return DERIVED[measure][0] if measure in DERIVED else measure


@ignore_fp_errors
def mean_value(values: Array, count: int) -> Value:
    """Average `values`, which are NaN where invalid, for a paper that ran `count` replicates."""
    used = values[np.isfinite(values)]
    if len(used) < 2:
        return Value(math.nan, valid=0)
    valid, sd = len(used) / len(values), float(used.std(ddof=1))
    mcse, paper_mcse = sd / math.sqrt(len(used)), sd / math.sqrt(count * valid)
    draws = draws_of_mean(used, count)
    return Value(float(used.mean()), mcse, paper_mcse, valid=valid, draws=draws)


def proportion_value(hits: float, used: int, run: int, count: int) -> Value:
    """Return the proportion `hits` / `used` with its binomial standard errors.

    We ran `run` replicates, of which `used` were valid, and the paper ran `count`.
    """
    p = (hits + 1) / (used + 2)  # Laplace's rule gives a proportion of 0 or 1 an error too.
    mcse = math.sqrt(p * (1 - p) / used)
    return Value(hits / used, mcse, mcse * math.sqrt(run / count), valid=used / run)


@dataclass(frozen=True)
class EstimatorReplicates:
    """The replicates of one estimator of one quantity at one design point.

    Attributes:
        kept: For each replicate, whether it enters the averages.
        truth: The true value of the quantity.
        range: The values that the quantity can take.
        count: The number of replicates that the paper ran.
    """

    design: Design
    raw: Replicates
    kept: Array
    truth: float
    range: Parameter
    count: int

    @property
    def estimates(self) -> Array:
        return self.raw.estimate[0]

    def keeping(self, kept: Array) -> EstimatorReplicates:
        """Return the same replicates, with those averaged that are `kept` and finite."""
        return replace(self, kept=kept & np.isfinite(self.estimates))

    @ignore_fp_errors
    def inverted(self) -> EstimatorReplicates:
        """Return the reciprocals of the estimates, as estimates of the reciprocal quantity."""
        raw = replace(
            self.raw,
            estimate=1 / self.raw.estimate,
            risk=self.raw.risk * np.nan,
            bounds=1 / self.raw.bounds[:, :, ::-1],
        )
        return replace(self, raw=raw, truth=1 / self.truth, range=Parameter(self.range.name))

    def _bounds(self, source: str) -> tuple[float, float]:
        """Return the range of one replicate's error, absolute error or squared error."""
        estimates, centre = self.estimates[self.kept], float(np.nan_to_num(self.truth))
        outside = ((estimates < self.range.low) | (estimates > self.range.high)).any()
        if outside or self.range.name in self.design.predictions:
            return _UNBOUNDED
        low, high = self.range.low - centre, self.range.high - centre
        largest = max(-low, high)
        ranges = {"error": (low, high), "absolute": (0, largest), "squared": (0, largest * largest)}
        return ranges.get(source, _UNBOUNDED)

    def _sampling_distribution(
        self, measure: str, each: Mapping[str, Array], source: str
    ) -> Array | None:
        """Draw the values of `measure` that the paper might print, unless they are nearly normal.

        `each` has the replicates' errors and other quantities by name, and `source` names the one
        that the measure averages.
        """
        source = "squared" if measure == "empirical_se" else source
        values = each[source][~np.isnan(each[source])]
        count = max(1, self.count * len(values) // len(self.kept))
        if measure == "empirical_se":
            values = (each["error"] - np.nanmean(each["error"]))[~np.isnan(each[source])] ** 2
        draws = draws_of_mean(values, count, self._bounds(source))
        if draws is None:
            return None
        if measure == "mean":
            return draws + np.nan_to_num(self.truth)
        if measure == "mre":
            return draws / abs(self.truth)
        if measure in ("rmse", "empirical_se"):
            return np.sqrt(np.maximum(draws, 0))
        return draws

    @ignore_fp_errors
    def value(self, measure: str, interval: str = "", *, fit_tail: bool = True) -> Value:
        """Compute a performance measure. Coverage and width need the name of the `interval`.

        With `fit_tail=False` the sampling distribution is taken as normal, which is much quicker.
        """
        if measure in DERIVED:
            source_value = self.value(base_measure(measure), interval, fit_tail=fit_tail)
            return DERIVED[measure][1](source_value, self.truth)
        run, status = len(self.kept), self.raw.status[0]
        if measure in PROPORTIONS:
            hits = status >= Status.FAILED if measure == "failed" else status == Status.BOUNDARY
            return proportion_value(int(hits.sum()), run, run, self.count)
        if measure in MEDIANS:
            middles = median_windows_of(self.raw, self.truth)[:, 0]
            value, mcse, used = median_of(measure, middles, self.truth)
            return Value(value, mcse, mcse * math.sqrt(run / self.count), valid=used / run)
        by_name = quantities(self.design, np.array([[self.truth]]), self.raw.masked(self.kept))
        each = {name: values[0] for name, values in by_name.items()}
        source = quantity_of(
            measure, interval, predicted=self.range.name in self.design.predictions
        )
        moments = moments_of(each[source])
        value, mcse = map(float, measure_of(measure, moments, self.truth))
        used = int(moments[0])
        if measure == "coverage" and used:
            return proportion_value(value * used, used, run, self.count)
        if not math.isfinite(value + mcse):
            return Value(math.nan, valid=used / run)
        if used < min(run, _MIN_VALID_REPLICATES):
            return Value(value, mcse, math.inf, valid=used / run)
        draws = self._sampling_distribution(measure, each, source) if fit_tail else None
        return Value(value, mcse, mcse * math.sqrt(run / self.count), valid=used / run, draws=draws)


def _block(text: str, settings: Sequence[int], rows: range) -> list[Replicates]:
    """Simulate one block of replicates at some design points, in a worker.

    The worker receives the design as text.
    """
    design = from_text(text)
    return [unmasked_block(design, design.cells[setting], rows) for setting in settings]


def _tasks(design: Design, settings: Iterable[int]) -> list[tuple[list[int], range]]:
    """Divide the simulation of some design points into the arguments of calls of `_block`.

    Design points that are fitted as one batch (see `simulation.pools`) belong to the same task.
    Otherwise the whole batch would be fitted again for each of them.
    """
    pools, settings_by_pool = pools_of(design), defaultdict(list)
    for setting in settings:
        settings_by_pool[pools[design.cells[setting]]].append(setting)
    return [
        (members, rows)
        for pool, members in settings_by_pool.items()
        for rows in blocks_of(design, pool[0], may_stop_early=False)
    ]


@dataclass(frozen=True)
class Simulation:
    """A study whose design points are simulated when they are first needed.

    `count` is the number of replicates that the paper ran, which may be fewer than the design's.
    A `setting` is the index of a design point.
    """

    design: Design
    count: int
    workers: Workers
    progress: Progress
    _raw: dict[int, Replicates] = field(default_factory=dict)

    def varied(self, **keys: Any) -> Simulation:
        """Return a new study in which some keys of the config are replaced."""
        return replace(self, design=design_of({**self.design.config, **keys}), _raw={})

    def run(self, settings: Iterable[int]) -> None:
        """Simulate those of the design points that have not been simulated yet."""
        design = self.design
        tasks = _tasks(design, sorted(k for k in set(settings) if k not in self._raw))
        # For the progress display, a replicate has the fixed cost of about 50 observations.
        costs = [len(rows) * sum(design.cells[k].n + 50 for k in ks) for ks, rows in tasks]
        blocks: dict[int, dict[int, Replicates]] = defaultdict(dict)  # by setting and first row
        done, total = 0, sum(costs)
        for index, results in self.workers.run([partial(_block, design.text, *t) for t in tasks]):
            members, rows = tasks[index]
            for setting, block in zip(members, results, strict=True):
                blocks[setting][rows.start] = block
            done += costs[index]
            self.progress("simulating", done, total)
        for setting in sorted(blocks):
            parts = blocks.pop(setting)
            self._raw[setting] = Replicates.joined([parts[start] for start in sorted(parts)])

    @property
    def simulated_settings(self) -> list[int]:
        return sorted(self._raw)

    def draws(self, setting: int, series: EstimatorKey) -> EstimatorReplicates:
        """Return the replicates of one estimator at one design point."""
        if setting not in self._raw:
            self.run([setting])
        s, scenario = self.design.estimator_keys.index(series), self.design.cells[setting].scenario
        raw = Replicates(**{name: one[s : s + 1] for name, one in vars(self._raw[setting]).items()})
        span = next(target.range for target in scenario.targets if target.name == series.target)
        truth = scenario.truths[series.target]
        return EstimatorReplicates(self.design, raw, raw.usable[0], truth, span, self.count)

    @cached_property
    def results(self) -> Results:
        """The summary of the whole design, as `simulate` would give it."""
        self.run(range(len(self.design.cells)))
        pairs = zip(self.design.cells, map(self._raw.__getitem__, sorted(self._raw)), strict=True)
        accumulators = [
            Accumulator.of(self.design, cell, raw.masked(raw.usable)) for cell, raw in pairs
        ]
        return Results(self.design, accumulators)

    @cached_property
    def _index(self) -> RowIndex:
        return RowIndex(self.results.rows)

    def rows(self, **labels: Any) -> list[Row]:
        """Return the summary rows with these labels, spelled in any way that a config allows."""
        return self._index.having(
            {k: canonical_label(self.design, k, v) for k, v in labels.items()}
        )

    def row(self, **labels: Any) -> Row:
        (row,) = self.rows(**labels)
        return row

    def replicates_of(self, row: Row) -> EstimatorReplicates:
        """Return the replicates that a summary row averages."""
        return self.draws(self.design.cells.index(row.cell), row.estimator_key)

    def value(self, row: Row) -> Value:
        return self.replicates_of(row).value(row.measure, row.interval)
