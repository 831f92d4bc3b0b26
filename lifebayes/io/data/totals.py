"""Detect a summary row, such as a total or a mean, so that it is not read as an observation."""

import re

import numpy as np

from lifebayes.errors import InputError
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import DataTable
from lifebayes.io.delimited import N_SNIFFED_ROWS
from lifebayes.io.vocabulary import SUMMARY


def _summary_rows(table: DataTable) -> list[int]:
    """The last rows, if a label that no other row has says that they sum up the rest."""
    return [
        i
        for column in table.columns
        for i in range(max(len(table) - 8, 1), len(table))
        if column.kind == "text" or column.position == 0
        if SUMMARY.fullmatch(word := str(column.cells[i]).lower())
        and not SUMMARY.fullmatch(str(column.cells[0]).lower())
        and not (word[0] == "b" and re.match(r"[a-z]\d", str(column.cells[0]).lower()))
        and list(column.cells[-N_SNIFFED_ROWS:]).count(column.cells[i]) == 1
    ]


def check_for_totals(assignment: ColumnRoles) -> None:
    """A row that sums up the others, by its label, its formula or its value."""
    table, last = assignment.table, len(assignment.table) - 1
    rows = [
        i for c in assignment.roles.values() for i in c.totals if 2 * len(c.totals) < len(table)
    ]
    rows += _summary_rows(table)
    known = assignment.roles["time"].known if "time" in assignment.roles else np.empty(0)
    if len(known) == len(table) > 3:
        terms = np.count_nonzero(known[:-1])
        adds_up = terms > 2 and np.isclose(known[-1], known[:-1].sum(), 1e-9, 0)
        # Among fewer, or with both signs, it may be chance.
        rows += [last] * bool(adds_up and terms > 5 and known.min() >= 0)
        unlike = 6 < len(known) < 1000 and known[-1] % 1 > 0 and known[-1] not in known[:-1]
        averages = unlike and abs(known[-1] - known[:-1].mean()) < 1e-4 * known.std()
        if adds_up or averages:
            assignment.warnings.append(
                f"{table.place([last])} is the {'sum' if adds_up else 'mean'} of the times above "
                "it. Remove it if it is no unit."
            )
    if rows:
        raise InputError(f"{table.place(sorted(set(rows)))} sums up the others. Remove it.")
