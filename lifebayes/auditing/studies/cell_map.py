"""The printed cells of a simulation table, each with the result that it claims to be."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from lifebayes.auditing.cells import Finding, PrintedCell
from lifebayes.auditing.evidence import check_explanation
from lifebayes.auditing.simulations import Draws, Simulation, behind
from lifebayes.auditing.values import Value
from lifebayes.simulation.design import Design, EstimatorKey
from lifebayes.simulation.measures import SOURCES, Row

Estimator = tuple[str, str, str]  # a method, a prior and a loss

# The columns, blocks and rows on which a reading is tried, the widest first.
_GROUPS = (
    ("measure",),
    ("method",),
    ("target",),
    ("truth",),
    ("estimator",),
    ("measure", "target"),
    ("measure", "estimator"),
    ("estimator", "target"),
    ("truth", "estimator"),
    ("measure", "estimator", "target"),
    ("truth", "sampling", "n"),
    ("truth", "measure", "estimator", "target"),
    ("truth", "sampling", "n", "estimator"),
)


class Result(NamedTuple):
    """`truth` holds the true parameter values, and `measure` may be a derived one."""

    truth: tuple[float, ...]
    sampling: str
    n: int | str
    estimator: Estimator
    target: str
    measure: str
    interval: str = ""

    @classmethod
    def of(cls, row: Row, measure: str | None = None) -> Result:
        method, prior, loss, target = row.series
        setting = tuple(row.cell.scenario.values.values()), row.cell.sampling, row.cell.size
        return cls(*setting, (method, prior, loss), target, measure or row.measure, row.interval)

    @property
    def method(self) -> str:
        return self.estimator[0]

    @property
    def series(self) -> EstimatorKey:
        return EstimatorKey(*self.estimator, self.target)


@dataclass(frozen=True)
class CellMap:
    simulation: Simulation
    results: dict[PrintedCell, Result]
    _values: dict[Result, Value] = field(default_factory=dict)

    @property
    def design(self) -> Design:
        return self.simulation.design

    @cached_property
    def _settings(self) -> dict[tuple[object, ...], int]:
        cells = enumerate(self.design.cells)
        return {(tuple(c.scenario.values.values()), c.sampling, c.size): k for k, c in cells}

    def setting(self, result: Result) -> int:
        return self._settings[result[:3]]

    def draws(self, result: Result) -> Draws:
        return self.simulation.draws(self.setting(result), result.series)

    def value(self, result: Result) -> Value:
        """NaN for a result that the study does not have."""
        if result not in self._values:
            of_interval = SOURCES.get(behind(result.measure)) in ("covered", "width")
            exists = result[:3] in self._settings and of_interval == bool(result.interval)
            self._values[result] = (
                self.draws(result).value(result.measure, result.interval)
                if exists
                else Value(math.nan)
            )
        return self._values[result]

    def open(self) -> dict[PrintedCell, Result]:
        return {cell: result for cell, result in self.results.items() if cell.open}

    def groups(self, *keys: str) -> list[list[PrintedCell]]:
        found: dict[object, list[PrintedCell]] = {}
        for cell, result in self.results.items():
            found.setdefault(tuple(getattr(result, key) for key in keys), []).append(cell)
        return list(found.values())

    def _parts(self, across: str) -> Iterator[list[PrintedCell]]:
        skipped = {across, "method"} if across == "estimator" else {across}
        for keys in _GROUPS:
            yield from self.groups(*(key for key in keys if key not in skipped))

    def propose(
        self,
        finding: Finding,
        values: Mapping[PrintedCell, Value],
        across: str = "",
        *,
        usual: bool = False,
    ) -> None:
        """Try a reading on each column, block and row; these run `across` one dimension whole."""
        if any(cell.open and value.admits(cell.printed) for cell, value in values.items()):
            check_explanation(finding, values, self._parts(across), usual=usual)

    def reread(
        self, finding: Finding, change: Callable[[Result], Result | None], across: str = ""
    ) -> None:
        """Try the reading that cells hold other results of the same study."""
        others = {c: other for c, result in self.results.items() if (other := change(result))}
        if any(cell.open for cell in others):
            self.propose(finding, {cell: self.value(own) for cell, own in others.items()}, across)
