"""A study whose results can stand beside those that a paper printed for the same design."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lifebayes.auditing.heavy_tails import law_of_mean
from lifebayes.auditing.values import Value
from lifebayes.distributions.parameter import Parameter
from lifebayes.inference.specification import Progress
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.report.pivot_config import spelling
from lifebayes.simulation import streams
from lifebayes.simulation.accumulator import Accumulator, middles_of, moments_of, quantities
from lifebayes.simulation.design import Design, EstimatorKey, design_of, from_text
from lifebayes.simulation.index import RowIndex
from lifebayes.simulation.measures import MEDIANS, SHARES, Row, measure_of, median_of, quantity_of
from lifebayes.simulation.replicates import Replicates, raw_block
from lifebayes.simulation.results import Results
from lifebayes.simulation.workers import Workers
from lifebayes.status import Status

# What papers print beside the measures of summary.csv: the measure behind each, and how it follows
# from that and the truth.
DERIVED: dict[str, tuple[str, Callable[[Value, float], Value]]] = {
    "abs_bias": ("bias", lambda bias, _: bias.unsigned()),
    "minus_bias": ("bias", lambda bias, _: bias.times(-1)),
    "relative_bias": ("bias", lambda bias, truth: bias.times(1 / (truth or math.nan))),
    "relative_abs_bias": ("bias", lambda bias, t: bias.times(1 / (t or math.nan)).unsigned()),
    "variance": ("empirical_se", lambda sd, _: sd.squared()),
    "coverage_percent": ("coverage", lambda share, _: share.times(100)),
}

_FEWEST = 30  # valid replicates, from which anything can be said of another run
_LINE = (-math.inf, math.inf)


def behind(measure: str) -> str:
    return DERIVED[measure][0] if measure in DERIVED else measure


@ignore_fp_errors
def averaged(values: Array, count: int) -> Value:
    """The mean of replicates, NaN where invalid, beside a paper's mean of `count` of them."""
    used = values[np.isfinite(values)]
    if len(used) < 2:
        return Value(math.nan, valid=0)
    valid, sd = len(used) / len(values), float(used.std(ddof=1))
    errors = sd / math.sqrt(len(used)), sd / math.sqrt(count * valid)
    return Value(float(used.mean()), *errors, valid=valid, law=law_of_mean(used, count))


def share(hits: float, used: int, run: int, count: int) -> Value:
    """A share of the `used` replicates, beside a paper's share of `count` that were run."""
    p = (hits + 1) / (used + 2)  # so that 0 of n has an error too
    mcse = math.sqrt(p * (1 - p) / used)
    return Value(hits / used, mcse, mcse * math.sqrt(run / count), valid=used / run)


@dataclass(frozen=True)
class Draws:
    """The replicates of one series in one setting. Those that are `kept` are averaged."""

    design: Design
    raw: Replicates
    kept: Array
    truth: float
    range: Parameter
    count: int

    @property
    def estimates(self) -> Array:
        return self.raw.estimate[0]

    def keeping(self, kept: Array) -> Draws:
        return replace(self, kept=kept & np.isfinite(self.estimates))

    @ignore_fp_errors
    def inverted(self) -> Draws:
        """The same estimates of the reciprocal of a positive target."""
        raw = replace(
            self.raw,
            estimate=1 / self.raw.estimate,
            risk=self.raw.risk * np.nan,
            bounds=1 / self.raw.bounds[:, :, ::-1],
        )
        return replace(self, raw=raw, truth=1 / self.truth, range=Parameter(self.range.name))

    def ends(self, source: str) -> tuple[float, float]:
        """The least and the greatest that one replicate can add to a quantity."""
        own, centre = self.estimates[self.kept], float(np.nan_to_num(self.truth))
        outside = ((own < self.range.low) | (own > self.range.high)).any()
        if outside or self.range.name in self.design.forecasts:
            return _LINE
        low, high = self.range.low - centre, self.range.high - centre
        far = max(-low, high)
        spans = {"error": (low, high), "absolute": (0, far), "squared": (0, far * far)}
        return spans.get(source, _LINE)

    def _law(self, measure: str, each: Mapping[str, Array], source: str) -> Array | None:
        source = "squared" if measure == "empirical_se" else source
        values = each[source][~np.isnan(each[source])]
        count = max(1, self.count * len(values) // len(self.kept))
        if measure == "empirical_se":
            values = (each["error"] - np.nanmean(each["error"]))[~np.isnan(each[source])] ** 2
        if (law := law_of_mean(values, count, self.ends(source))) is None:
            return None
        if measure in ("mean", "mre"):
            return law + np.nan_to_num(self.truth) if measure == "mean" else law / abs(self.truth)
        return np.sqrt(np.maximum(law, 0)) if measure in ("rmse", "empirical_se") else law

    @ignore_fp_errors
    def value(self, measure: str, interval: str = "") -> Value:
        if measure in DERIVED:
            return DERIVED[measure][1](self.value(behind(measure), interval), self.truth)
        run, status = len(self.kept), self.raw.status[0]
        if measure in SHARES:
            hits = status >= Status.FAILED if measure == "failed" else status == Status.BOUNDARY
            return share(int(hits.sum()), run, run, self.count)
        if measure in MEDIANS:
            middles = middles_of(self.raw, self.truth)[:, 0]
            value, mcse, used = median_of(measure, middles, self.truth)
            return Value(value, mcse, mcse * math.sqrt(run / self.count), valid=used / run)
        found = quantities(self.design, np.array([[self.truth]]), self.raw.only(self.kept))
        each = {name: values[0] for name, values in found.items()}
        source = quantity_of(measure, interval, predicted=self.range.name in self.design.forecasts)
        moments = moments_of(each[source])
        value, mcse = map(float, measure_of(measure, moments, self.truth))
        used = int(moments[0])
        if measure == "coverage" and used:
            return share(value * used, used, run, self.count)
        if not math.isfinite(value + mcse):
            return Value(math.nan, valid=used / run)
        if used < min(run, _FEWEST):
            return Value(value, mcse, math.inf, valid=used / run)
        law = self._law(measure, each, source)
        return Value(value, mcse, mcse * math.sqrt(run / self.count), valid=used / run, law=law)


def _block(text: str, setting: int, rows: range) -> Replicates:
    design = from_text(text)
    return raw_block(design, design.cells[setting], rows)


@dataclass(frozen=True)
class Simulation:
    """`count` is the number of replicates behind the printed values.

    A setting, which is a position among the design's cells, is run when it is first asked for.
    """

    design: Design
    count: int
    workers: Workers
    progress: Progress
    _raw: dict[int, Replicates] = field(default_factory=dict)

    def varied(self, **keys: Any) -> Simulation:
        return replace(self, design=design_of({**self.design.config, **keys}), _raw={})

    def run(self, settings: Iterable[int]) -> None:
        design, wanted = self.design, sorted(set(settings) - set(self._raw))
        tasks = [
            (k, rows)
            for k in wanted
            for rows in streams.blocks(design.cells[k].n, design.replicates)
        ]
        costs = [len(rows) * (design.cells[k].n + 50) for k, rows in tasks]
        blocks, done = {}, 0
        for index, block in self.workers.run([partial(_block, design.text, *t) for t in tasks]):
            blocks[index], done = vars(block), done + costs[index]
            self.progress("simulating", done, sum(costs))
        for k in wanted:
            own = [blocks.pop(index) for index, task in enumerate(tasks) if task[0] == k]
            joined = {name: np.concatenate([one[name] for one in own], -1) for name in own[0]}
            self._raw[k] = Replicates(**joined)

    def draws(self, setting: int, series: EstimatorKey) -> Draws:
        if setting not in self._raw:
            self.run([setting])
        s, scenario = self.design.series.index(series), self.design.cells[setting].scenario
        raw = Replicates(**{name: one[s : s + 1] for name, one in vars(self._raw[setting]).items()})
        span = next(target.range for target in scenario.targets if target.name == series.target)
        truth = scenario.truths[series.target]
        return Draws(self.design, raw, raw.usable[0], truth, span, self.count)

    @cached_property
    def results(self) -> Results:
        self.run(range(len(self.design.cells)))
        pairs = zip(self.design.cells, map(self._raw.__getitem__, sorted(self._raw)), strict=True)
        tallies = [Accumulator.of(self.design, cell, raw.only(raw.usable)) for cell, raw in pairs]
        return Results(self.design, tallies)

    @cached_property
    def _index(self) -> RowIndex:
        return RowIndex(self.results.rows)

    def rows(self, **labels: Any) -> list[Row]:
        """The rows with these labels, which may be spelled in any way that a config allows."""
        return self._index.having({k: spelling(self.design, k, v) for k, v in labels.items()})

    def row(self, **labels: Any) -> Row:
        (row,) = self.rows(**labels)
        return row

    def behind(self, row: Row) -> Draws:
        return self.draws(self.design.cells.index(row.cell), row.series)

    def value(self, row: Row) -> Value:
        return self.behind(row).value(row.measure, row.interval)
