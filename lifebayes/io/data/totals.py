"""Detect a summary row, such as a total or a mean, so that it is not read as an observation."""

import re

import numpy as np

from lifebayes.errors import InputError
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column, DataTable
from lifebayes.io.delimited import N_SNIFFED_ROWS
from lifebayes.io.vocabulary import cell_says
from lifebayes.numerics.arrays import Array

_MAX_SUMMARY_ROWS = 8
# With fewer terms than this, the last time may equal the sum or the mean of the others by chance.
_MIN_TERMS = 6
_MAX_TERMS_OF_MEAN = 1000  # Among more times than this, one may be close to the mean by chance.


def _is_summary_label(column: Column, row: int) -> bool:
    """Return whether a cell names a summary, and is unlike the other cells of its column."""
    label, first = str(column.cells[row]), str(column.cells[0])
    if not cell_says("summary", label) or cell_says("summary", first):
        return False
    if label[0] in "Bb" and (re.match(r"[A-Za-z]\W?\d", first) or label[1] in "-_ "):
        return False  # Among units named like A1, B10 is a unit and not the B10 life.
    return list(column.cells[-N_SNIFFED_ROWS:]).count(column.cells[row]) == 1


def _labelled_summaries(table: DataTable) -> list[int]:
    last_rows = range(max(len(table) - _MAX_SUMMARY_ROWS, 1), len(table))
    labels = [c for c in table.columns if c.position == 0 or c.kind == "text"]
    return [row for column in labels for row in last_rows if _is_summary_label(column, row)]


def _last_is_sum(times: Array) -> bool:
    terms = times[:-1]
    return bool(np.count_nonzero(terms) > 2 and np.isclose(times[-1], terms.sum(), 1e-9, 0))


def _last_is_mean(times: Array) -> bool:
    *others, last = times
    if not _MIN_TERMS <= len(others) < _MAX_TERMS_OF_MEAN or last % 1 == 0 or last in others:
        return False
    return bool(abs(last - np.mean(others)) < 1e-4 * times.std())


def check_for_totals(assignment: ColumnRoles) -> None:
    """Refuse a row that summarises the others, as its label, its formula or its value shows."""
    table, last = assignment.table, len(assignment.table) - 1
    rows = set(_labelled_summaries(table))
    for column in assignment.roles.values():
        if 2 * len(column.totals) < len(table):  # Otherwise the formulas are a running total.
            rows.update(column.totals)
    time = assignment.roles.get("time")
    if time and time.is_full and len(table) > 3:
        is_sum = _last_is_sum(time.known)
        if is_sum and np.count_nonzero(time.known[:-1]) >= _MIN_TERMS and time.known.min() >= 0:
            rows.add(last)
        elif is_sum or (len(table) <= _MAX_TERMS_OF_MEAN and _last_is_mean(time.known)):
            assignment.warnings.append(
                f"{table.place([last])} is the {'sum' if is_sum else 'mean'} of the times above "
                "it. Remove it if it is not a unit."
            )
    if rows:
        raise InputError(f"{table.place(sorted(rows))} sums up the others. Remove it.")
