"""The map from the printed cells of a simulation table to the results of its study."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from lifebayes.auditing.cells import Finding, PrintedCell
from lifebayes.auditing.evidence import check_explanation
from lifebayes.auditing.simulations import EstimatorReplicates, Simulation, base_measure
from lifebayes.auditing.values import Value
from lifebayes.simulation.design import Design, EstimatorKey
from lifebayes.simulation.measures import MEASURE_QUANTITIES, Row

Estimator = tuple[str, str, str]  # a method, a prior and a loss

# An explanation is tested on each group of cells that agree in these fields of `Result`. The groups
# are a table's usual columns, blocks and rows, with the largest first.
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
    """The key of one result in a study.

    `truth` holds the true parameter values. `measure` may be one that the audit derives, such as
    the absolute bias.
    """

    truth: tuple[float, ...]
    sampling: str
    n: int | str
    estimator: Estimator
    target: str
    measure: str
    interval: str = ""

    @classmethod
    def of(cls, row: Row, measure: str | None = None) -> Result:
        method, prior, loss, target = row.estimator_key
        setting = tuple(row.cell.scenario.values.values()), row.cell.sampling, row.cell.size_label
        return cls(*setting, (method, prior, loss), target, measure or row.measure, row.interval)

    @property
    def method(self) -> str:
        return self.estimator[0]

    @property
    def series(self) -> EstimatorKey:
        return EstimatorKey(*self.estimator, self.target)


@dataclass(frozen=True)
class CellMap:
    """A simulation, and the result that each printed cell claims to be."""

    simulation: Simulation
    results: dict[PrintedCell, Result]
    _values: dict[Result, Value] = field(default_factory=dict)

    @property
    def design(self) -> Design:
        return self.simulation.design

    @cached_property
    def _settings(self) -> dict[tuple[object, ...], int]:
        cells = enumerate(self.design.cells)
        return {(tuple(c.scenario.values.values()), c.sampling, c.size_label): k for k, c in cells}

    def setting(self, result: Result) -> int:
        """Return the index of a result's design point: its true values, scheme and sample size."""
        return self._settings[result[:3]]

    def draws(self, result: Result) -> EstimatorReplicates:
        """Return the estimates, replicate by replicate, from which a result is computed."""
        return self.simulation.draws(self.setting(result), result.series)

    def value(self, result: Result) -> Value:
        """Return a result with its Monte Carlo error, or NaN if the study does not have it."""
        if result not in self._values:
            of_interval = MEASURE_QUANTITIES.get(base_measure(result.measure)) in (
                "covered",
                "width",
            )
            exists = result[:3] in self._settings and of_interval == bool(result.interval)
            self._values[result] = (
                self.draws(result).value(result.measure, result.interval)
                if exists
                else Value(math.nan)
            )
        return self._values[result]

    def unexplained_results(self) -> dict[PrintedCell, Result]:
        """Return the cells that neither the computed value nor any explanation accounts for."""
        return {cell: result for cell, result in self.results.items() if cell.unexplained}

    def groups(self, *keys: str) -> list[list[PrintedCell]]:
        """Partition the cells by the named fields of their results."""
        found: dict[object, list[PrintedCell]] = {}
        for cell, result in self.results.items():
            found.setdefault(tuple(getattr(result, key) for key in keys), []).append(cell)
        return list(found.values())

    def _groups_to_test(self, across: str) -> Iterator[list[PrintedCell]]:
        skipped = {across, "method"} if across == "estimator" else {across}
        for keys in _GROUPS:
            yield from self.groups(*(key for key in keys if key not in skipped))

    def try_values(
        self,
        finding: Finding,
        values: Mapping[PrintedCell, Value],
        across: str = "",
        *,
        usual: bool = False,
    ) -> None:
        """Test an explanation, which gives the cells `values`, on each column, block and row.

        No group is split by the field `across`. An exchange of two methods, for example, must be
        tested on both together. `usual` is as in `check_explanations`.
        """
        if any(cell.unexplained and value.admits(cell.printed) for cell, value in values.items()):
            check_explanation(finding, values, self._groups_to_test(across), usual=usual)

    def try_other_results(
        self, finding: Finding, change: Callable[[Result], Result | None], across: str = ""
    ) -> None:
        """Test the explanation that cells hold other results of the same study.

        `change` maps the claimed result to the other one, or to None if the cell is not affected.
        """
        others = {}
        for cell, result in self.results.items():
            other = change(result)
            if other is not None:
                others[cell] = other
        if any(cell.unexplained for cell in others):
            self.try_values(
                finding, {cell: self.value(own) for cell, own in others.items()}, across
            )
