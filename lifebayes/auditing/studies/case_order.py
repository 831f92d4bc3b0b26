"""Correct the order that we assumed for a table's numbered cases or schemes.

The reader takes `Case I`, `Case II` and so on to follow the order of the config. That order is our
assumption and not the paper's statement. So if another order fits the numbers much better, we use
it, and the difference is not counted against the paper.
"""

import math
from collections.abc import Mapping

import numpy as np

from lifebayes.auditing.cells import Finding, PrintedCell
from lifebayes.auditing.multiplicity import misses
from lifebayes.auditing.parse.study_table import PrintedEntry
from lifebayes.auditing.studies.cell_map import CellMap, Result
from lifebayes.report.labels import label_heading
from lifebayes.simulation.measures import Row, label_texts

# One cell adds at most five standard errors, squared, to the misfit, so that no outlier decides.
_MAX_SQUARED_Z = 25
# Another order is used only if it leaves fewer than this proportion of the misses.
_REMAINING_MISSES = 0.5

# For each cell, a row of the study's results for each case to which the cell may belong.
_Choices = Mapping[PrintedCell, Mapping[object, Row]]


def _case_labels(row: Row, field: str) -> dict[str, str]:
    """Return the labels of a row's true values or of its scheme."""
    prefix = "true_" if field == "truth" else "sampling"
    return {name: text for name, text in label_texts(row).items() if name.startswith(prefix)}


def _choices(
    cell_map: CellMap, entries: Mapping[PrintedCell, PrintedEntry], field: str
) -> _Choices:
    """Find the cases that each cell could have in one field, if the rest of its design is kept."""
    choices = {}
    for cell, entry in entries.items():
        current, rows = cell_map.results[cell], {}
        for row in entry.possible_cases:
            other = Result.of(row)
            case = getattr(other, field)
            moved = current._replace(**{field: case})
            if (other.truth, other.sampling, other.n) == (moved.truth, moved.sampling, moved.n):
                rows[case] = row
        if rows:
            choices[cell] = rows
    return choices


def _best_order(cell_map: CellMap, choices: _Choices, field: str) -> dict[PrintedCell, Result]:
    """Return each cell's result under the order of the cases with the least chi-square."""
    from scipy.optimize import linear_sum_assignment

    cases = list(dict.fromkeys(getattr(cell_map.results[cell], field) for cell in choices))
    misfit = np.zeros((len(cases), len(cases)))
    for cell, rows in choices.items():
        current = cell_map.results[cell]
        assumed = cases.index(getattr(current, field))
        for k, case in enumerate(cases):
            if k == assumed or case in rows:
                z = cell_map.value(current._replace(**{field: case})).z(cell.printed)
                misfit[assumed, k] += np.fmin(z * z, _MAX_SQUARED_Z)
            else:
                misfit[assumed, k] = math.inf
    new_case = {cases[a]: cases[b] for a, b in zip(*linear_sum_assignment(misfit), strict=True)}
    results = {cell: cell_map.results[cell] for cell in choices}
    return {
        cell: result._replace(**{field: new_case[getattr(result, field)]})
        for cell, result in results.items()
    }


def correct_case_order(
    cell_map: CellMap, entries: Mapping[PrintedCell, PrintedEntry]
) -> list[Finding]:
    """Give the cells another order of the cases if they need one, and return a finding on each."""
    findings = []
    for field, kind in (("truth", "cases"), ("sampling", "schemes")):
        choices = _choices(cell_map, entries, field)
        if not choices or not misses(list(choices)).beyond_chance:
            continue
        order = _best_order(cell_map, choices, field)
        moved = {cell: result for cell, result in order.items() if result != cell_map.results[cell]}
        missed_before = sum(cell.missed for cell in moved)
        missed_after = sum(
            not cell_map.value_for(cell, result).admits(cell.printed)
            for cell, result in moved.items()
        )
        if missed_after >= _REMAINING_MISSES * missed_before:
            continue
        changes = {}
        for cell, result in moved.items():
            labels = _case_labels(choices[cell][getattr(result, field)], field)
            assumed = ", ".join(label_heading(name, cell[name]) for name in labels)
            changes[assumed] = ", ".join(label_heading(*label) for label in labels.items())
            cell.labels = {**cell.labels, **labels}
            cell_map.assign(cell, result)
        listed = "; ".join(f"{used} in place of {assumed}" for assumed, used in changes.items())
        text = (
            f"The table only numbers its {kind}, and they do not fit the order that we first "
            f"assumed, which is that of the config. We used the order that fits: {listed}. This is "
            "no fault of the table, provided that the paper's text defines them in this order, "
            "which should be checked."
        )
        findings.append(Finding("cases_in_another_order", text, cause="convention"))
    return findings
