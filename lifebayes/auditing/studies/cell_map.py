"""The map from the printed cells of a simulation table to the results of its study."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

from lifebayes.auditing.cells import Explanation, Finding, PrintedCell, SeriesPosition
from lifebayes.auditing.evidence import check_explanations, contradicts, max_misprints
from lifebayes.auditing.simulations import EstimatorReplicates, Simulation, base_measure
from lifebayes.auditing.studies.ordinary_procedures import OrdinaryProcedures
from lifebayes.auditing.values import Value
from lifebayes.simulation.design import Design, EstimatorKey
from lifebayes.simulation.measures import MEASURE_QUANTITIES, Row

Estimator = tuple[str, str, str]  # a method, a prior and a loss

# A paper may use separate code for each method and for each set of true values, so a cause may hold
# for only some of those. A misprint may also be confined to a parameter or to a sample size. No
# cause may hold for only some measures, priors or losses, which come from the same estimates.
_SEPARATELY_COMPUTED = ("method", "truth")
_SEPARATELY_TYPESET = (*_SEPARATELY_COMPUTED, "target", "n")

# To refute a cause early, up to this many cells are examined for each contradiction that is needed.
_CELLS_PER_CONTRADICTION = 4

# Measures of one kind carry nearly the same information. Any other measure is a kind of its own.
_KINDS = dict.fromkeys(("mean", "bias", "median", "median_bias"), "bias") | dict.fromkeys(
    ("mse", "rmse", "mae", "mre", "empirical_se", "median_ae"), "spread"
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
    _ranges: dict[Result, Value] = field(default_factory=dict)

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

    def _has(self, result: Result) -> bool:
        of_interval = MEASURE_QUANTITIES.get(base_measure(result.measure)) in ("covered", "width")
        return result[:3] in self._settings and of_interval == bool(result.interval)

    def value(self, result: Result) -> Value:
        """Return a result with its Monte Carlo error, or NaN if the study does not have it."""
        if result not in self._values:
            self._values[result] = (
                self.draws(result).value(result.measure, result.interval)
                if self._has(result)
                else Value(math.nan)
            )
        return self._values[result]

    @cached_property
    def _procedures(self) -> OrdinaryProcedures:
        return OrdinaryProcedures(self.simulation)

    def value_with_range(self, result: Result) -> Value:
        """Return a result together with the least and the greatest that other procedures give."""
        if result not in self._ranges:
            value, others = self.value(result), []
            if self._has(result):
                others = self._procedures.draws(self.setting(result), result.series)
            asked = result.measure, result.interval
            rough = [(one.value(*asked, fit_tail=False), one) for one in others]
            rough = [pair for pair in rough if math.isfinite(pair[0].value + pair[0].paper_mcse)]
            rough.sort(key=lambda pair: pair[0].value)
            extremes = rough[:1] + rough[1:][-1:]
            self._ranges[result] = value.or_any_of(one.value(*asked) for _, one in extremes)
        return self._ranges[result]

    def value_for(self, cell: PrintedCell, result: Result) -> Value:
        """Return the value with which a cell is compared, if it holds this result.

        The range of the ordinary procedures is needed only if our own value does not confirm it.
        """
        value = self.value(result)
        return value if value.agrees(cell.printed) else self.value_with_range(result)

    def assign(self, cell: PrintedCell, result: Result) -> None:
        """Record that a cell claims to be this result, and give it its computed value."""
        self.results[cell] = result
        cell.computed = self.value_for(cell, result)
        measure = base_measure(result.measure)
        limits = {"mean": self.draws(result).truth, "median": self.draws(result).truth}
        limits |= {"coverage": 1, "coverage_percent": 100}
        cell.position = SeriesPosition(
            kind=_KINDS.get(measure, measure),
            target=result.target,
            series=(result.truth, result.sampling, result.estimator, result.interval),
            n=self.design.cells[self.setting(result)].n,
            limit=limits.get(result.measure, 0),
        )

    def unexplained_results(self) -> dict[PrintedCell, Result]:
        """Return the cells that neither the computed value nor any explanation accounts for."""
        return {cell: result for cell, result in self.results.items() if cell.unexplained}

    def groups(self, *keys: str) -> list[list[PrintedCell]]:
        """Partition the cells by the named fields of their results."""
        groups: dict[object, list[PrintedCell]] = {}
        for cell, result in self.results.items():
            groups.setdefault(tuple(getattr(result, key) for key in keys), []).append(cell)
        return list(groups.values())

    def _fitting_part(
        self, values: Mapping[PrintedCell, Value], dimension: str
    ) -> tuple[list[PrintedCell], int]:
        """Find the labels in one dimension for which a cause holds, if it does not hold for all.

        Return their cells, and the number of ways to choose that many labels. No cells are returned
        unless the rest of the affected cells are accounted for without the cause.
        """
        parts: dict[object, list[PrintedCell]] = {}
        for cell in values:
            parts.setdefault(getattr(self.results[cell], dimension), []).append(cell)
        chosen, rest = [], []
        for part in parts.values():
            is_needed = any(cell.unexplained and values[cell].admits(cell.printed) for cell in part)
            if is_needed and _few(part, lambda cell: contradicts(cell, values[cell])):
                chosen.append(part)
            else:
                rest += part
        if not _few(rest, lambda cell: cell.unexplained and contradicts(cell, cell.computed)):
            return [], 0
        return [cell for part in chosen for cell in part], math.comb(len(parts), len(chosen))

    def may_hold(
        self,
        finding: Finding,
        cells: Iterable[PrintedCell],
        implied: Callable[[PrintedCell], Value],
        across: str = "",
    ) -> bool:
        """Screen a cause on a few of the cells that it affects, before all the values are computed.

        `implied` gives a cell's value under the cause. The result is False only if `try_values`
        would reject the cause, both for all the cells and for each separately made part of them.
        """
        value_of = cache(implied)
        # Small samples are the quickest to simulate, and design points of one size share a batch.
        ordered = sorted(cells, key=lambda c: self.design.cells[self.setting(self.results[c])].n)
        parts: dict[tuple[str, object], list[PrintedCell]] = {}
        for dimension in _separable_dimensions(finding, across):
            for cell in ordered:
                label = getattr(self.results[cell], dimension)
                parts.setdefault((dimension, label), []).append(cell)

        def is_against(cell: PrintedCell) -> bool:
            return math.isfinite(value_of(cell).value) and contradicts(cell, value_of(cell))

        def may_fit(part: list[PrintedCell]) -> bool:
            if not any(cell.unexplained and value_of(cell).admits(cell.printed) for cell in part):
                return False
            needed = max_misprints(len(part)) + 1
            against = filter(is_against, part[: _CELLS_PER_CONTRADICTION * needed])
            return len(list(islice(against, needed))) < needed

        return any(map(may_fit, [ordered, *parts.values()]))

    def try_values(
        self,
        finding: Finding,
        values: Mapping[PrintedCell, Value],
        across: str = "",
        *,
        tried: int = 1,
        relabels: bool = False,
    ) -> None:
        """Test a cause, given the value that it implies for every cell that it would affect.

        If it does not hold for all of them, it may still hold for a part of the table that was made
        separately, provided that the other cells are correct. No part is defined by the field
        `across`: an exchange of two methods, for example, must be tested on both together. `tried`
        is the number of causes for which the significance test must allow. `relabels` is the
        attribute of `Explanation`.
        """
        values = {cell: value for cell, value in values.items() if math.isfinite(value.value)}
        if not any(
            cell.unexplained and value.admits(cell.printed) for cell, value in values.items()
        ):
            return
        cells = list(values)
        if not _few(cells, lambda cell: contradicts(cell, values[cell])):
            dimensions = _separable_dimensions(finding, across)
            parts = [self._fitting_part(values, dimension) for dimension in dimensions]
            cells, ways = max(parts, key=lambda part: len(part[0]))
            tried *= ways * len(parts)
        beside = self._beside(set(cells))
        if not _few(beside, lambda cell: cell.unexplained and contradicts(cell, cell.computed)):
            # Among many wrong numbers, an exception is not an isolated misprint, and the numbers
            # that are right are no evidence for a real simulation.
            if any(contradicts(cell, values[cell]) for cell in cells):
                return
            beside = []
        explanations = {c: Explanation(finding, values[c], relabels=relabels) for c in cells}
        correct = [cell for cell in beside if cell.computed.admits(cell.printed)]
        check_explanations(explanations, tried=tried, unaffected=correct)

    def try_usual_practice(self, finding: Finding, values: Mapping[PrintedCell, Value]) -> None:
        """Accept a practice that most papers follow, if it holds for all the cells that it affects.

        It needs no significance test, because it is at least as plausible as our own definition.
        Where its value is too uncertain to confirm a cell, it still widens the range admitted.
        """
        if _few(list(values), lambda cell: contradicts(cell, values[cell])):
            for cell, value in values.items():
                cell.explanations.append(Explanation(finding, value, accepted=True))
                if cell.missed and value.is_heavy_tailed and not value.agrees(cell.printed):
                    cell.computed, cell.unpublished = cell.computed.or_any_of([value]), finding

    def _beside(self, affected: set[PrintedCell]) -> list[PrintedCell]:
        """Return the other biases and errors of the estimators that a cause affects."""
        estimators = {self.results[cell][:4] for cell in affected}
        return [
            cell
            for cell, result in self.results.items()
            if cell not in affected
            and result[:4] in estimators
            and base_measure(result.measure) in _KINDS
        ]

    def try_other_results(
        self,
        finding: Finding,
        change: Callable[[Result], Result | None],
        across: str = "",
        *,
        tried: int = 1,
        among: Iterable[PrintedCell] | None = None,
    ) -> None:
        """Test the explanation that cells hold other results of the same study.

        `change` maps the claimed result to the other one, or to None if the cell is not affected.
        If the affected cells are known, giving them as `among` saves looking at the others.
        """
        others = {}
        for cell in self.results if among is None else among:
            other = change(self.results[cell])
            if other is not None:
                others[cell] = other
        if self.may_hold(finding, others, lambda cell: self.value_for(cell, others[cell]), across):
            values = {cell: self.value_for(cell, other) for cell, other in others.items()}
            relabels = finding.cause != "convention"
            self.try_values(finding, values, across, tried=tried, relabels=relabels)


def _separable_dimensions(finding: Finding, across: str) -> list[str]:
    """Return the fields of `Result` by which a table may be split into parts for this cause."""
    allowed = _SEPARATELY_TYPESET if finding.cause == "misprint" else _SEPARATELY_COMPUTED
    joined = (across, "method") if across == "estimator" else (across,)
    return [dimension for dimension in allowed if dimension not in joined]


def _few(cells: list[PrintedCell], is_against: Callable[[PrintedCell], bool]) -> bool:
    """Whether so few of the cells speak against a cause that it may still be accepted."""
    allowed = max_misprints(len(cells))
    return len(list(islice(filter(is_against, cells), allowed + 1))) <= allowed
