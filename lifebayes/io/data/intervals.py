"""Parse a column as times or time intervals, from numbers, durations, dates or marks like 12+."""

import re
from dataclasses import dataclass

import numpy as np

from lifebayes.errors import InputError, excerpt
from lifebayes.io import datetimes
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column, without_unit
from lifebayes.io.numbers import MISSING, StoredNumber
from lifebayes.numerics.arrays import Array

_END = r"(\d[\d.,' ]*?|inf|\u221e)"
# How a cell can say more than a number, and the two ends that it then has.
_NOTATIONS = [
    (re.compile(pattern, re.I), ends)
    for pattern, ends in (
        (r"([^+]+?) ?[+*]", r"\1|inf"),
        (r"([\d.,]+) ?\(?(?:[SC]|susp\w*|cens\w*)\)?", r"\1|inf"),
        (r"([\d.,]+) ?\(?F\)?", r"\1|\1"),
        (r"(?:>=?|\u2265|over |above )(.+)", r"\1|inf"),
        (r"(?:<=?|\u2264|under |below )(.+)", r"-inf|\1"),
        (rf"[(\[]{_END}[,;] ?{_END}[)\]]", r"\1|\2"),
        (rf"{_END} ?(?:[-\u2013]|to) ?{_END}", r"\1|\2"),
    )
]


@dataclass(frozen=True)
class TimeInterval:
    """Where each row lies in time. An end is NaN where its cell is empty."""

    lower: Array
    upper: Array
    watched_to_upper: bool = False  # whether a survivor's age is the upper end

    @property
    def has_intervals(self) -> bool:
        return self.lower is not self.upper


def _ends(cell: str) -> list[str]:
    for pattern, ends in _NOTATIONS:
        if not isinstance(cell, StoredNumber) and (match := pattern.fullmatch(cell)):
            return [end.strip() for end in match.expand(ends).split("|", 1)]
    return [cell, cell]


def _in_unit(assignment: ColumnRoles, seconds: Array, usual: str, source: str) -> Array:
    unit = assignment.options.time_unit or usual
    assignment.note(f"{source} in {unit}")
    return seconds / datetimes.SECONDS[unit]


def _each(
    assignment: ColumnRoles, column: Column, values: dict[str, float | None], cause: str
) -> Array:
    assignment.refuse(np.array([values[cell] is None for cell in column.cells]), cause, column)
    return np.array([values[cell] for cell in column.cells], dtype=float)


def times_in(assignment: ColumnRoles, column: Column, noun: str = "time") -> Array:
    """Numbers, or durations in hours. NaN where a cell is empty."""
    if column.kind == "duration":
        values = {
            cell: np.nan
            if cell.lower() in MISSING
            else float(cell)
            if cell in ("inf", "-inf", "0")
            else datetimes.duration(cell)
            for cell in set(column.cells)
        }
        cause = f"the {noun} {{}} is not a duration like the others. Write it as 155:30:00."
        return _in_unit(
            assignment, _each(assignment, column, values, cause), "hours", "durations (h:mm:ss)"
        )
    if isinstance(column.cells, np.ndarray) or not any(c[-1:].isalpha() for c in column.cells[:50]):
        return assignment.numbers(column, noun)
    cells, unit = without_unit(column.cells)
    if unit:
        assignment.note(f"times in {unit}")
    return assignment.numbers(column, noun, cells)


def intervals_in(assignment: ColumnRoles, column: Column) -> TimeInterval:
    """A column of times, in which 12+ is a survivor, <12 is left-censored, and 10-20 a range."""
    if isinstance(column.cells, np.ndarray) or (column.is_full and column.kind == "number"):
        return TimeInterval(times := times_in(assignment, column), times)
    ends = {cell: _ends(cell) for cell in set(column.cells)}
    in_seconds = all(cell.endswith("s") for cell in ends)
    if in_seconds or all(own == [cell, cell] for cell, own in ends.items()):
        return TimeInterval(times := times_in(assignment, column), times)
    if starred := [cell for cell in column.cells if re.search(r"\d ?\*$", cell)]:
        assignment.warnings.append(
            f"a time with a star, such as {excerpt(starred[0])}, was taken for a unit still "
            "running. Remove the stars if they mean something else."
        )
    sides = (Column(column.name, [ends[cell][k] for cell in column.cells]) for k in (0, 1))
    lower, upper = (times_in(assignment, side) for side in sides)
    return TimeInterval(lower, upper, watched_to_upper=True)


def _text(column: Column) -> Column:
    if not isinstance(column.cells, np.ndarray):
        return column
    return Column(column.name, [str(value).removesuffix(".0") for value in column.cells])


def ages_at(
    assignment: ColumnRoles, start: Column, ends: list[Column]
) -> tuple[list[Array], Array | None]:
    """The days from a date to each of some others, and to --as-of if it is given."""
    options, columns = assignment.options, list(map(_text, (start, *ends)))
    cells = {cell for column in columns for cell in column.cells}
    order = options.date_order or datetimes.date_order({*cells, options.as_of or ""})
    seconds = {c: np.nan if c.lower() in MISSING else datetimes.instant(c, order) for c in cells}
    cause = "{} is not a date. Write it as 2024-01-31, or check --date-order."
    begun, *ended = (_each(assignment, column, seconds, cause) for column in columns)
    assignment.refuse(np.isnan(begun), f"{start} is empty. Fill it in, or remove the row.")
    for column, moment in zip(columns[1:], ended, strict=True):
        assignment.refuse(moment < begun, f"the date {{}} is before {start}. Correct it.", column)
    ages = [
        _in_unit(assignment, moment - begun, "days", "lifetimes from dates,") for moment in ended
    ]
    if options.as_of is None:
        return ages, None
    if (now := datetimes.instant(options.as_of, order)) is None:
        raise InputError(f"--as-of {excerpt(options.as_of)} is not a date. Write it as 2024-01-31.")
    for column, moment in zip(columns, (begun, *ended), strict=True):
        late = moment > now + (0 if column is columns[0] else datetimes.SECONDS["days"] - 1)
        assignment.refuse(
            late, "the date {} is after --as-of. Give a later one, or correct it.", column
        )
    return ages, _in_unit(assignment, now - begun, "days", "lifetimes from dates,")
