"""Parse a column as times or time intervals, from numbers, durations, dates or marks like 12+."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from lifebayes.errors import InputError, excerpt
from lifebayes.io import datetimes
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column, time_with_status, without_unit
from lifebayes.io.numbers import MISSING, StoredNumber
from lifebayes.io.vocabulary import cell_says
from lifebayes.numerics.arrays import Array

_END = r"(\d[\d.,' ]*?|inf|\u221e)"
# The ways to write a censored time in one cell, each with the two ends of its interval.
_NOTATIONS = [
    (re.compile(pattern, re.I), ends)
    for pattern, ends in (
        (r"([^+]+?) ?[+*]", r"\1|inf"),
        (r"([\d.,]+) ?\(?(?:[SC]|susp\w*|cens\w*)\)?", r"\1|inf"),
        (r"([\d.,]+) ?\(?F\)?", r"\1|\1"),
        (r"(?:>=?|\u2265|over |above )(.+)", r"\1|inf"),
        (r"(?:<=?|\u2264|under |below )(.+)", r"-inf|\1"),
        (r"([\d.]+)-", r"-inf|\1"),  # R prints a left-censored time so.
        (rf"[(\[]{_END}[,;] ?{_END}[)\]]", r"\1|\2"),
        (rf"{_END} ?(?:[-\u2013]|to) ?{_END}", r"\1|\2"),
    )
]
_CELLS_CHECKED_FOR_UNIT = 50


@dataclass(frozen=True)
class TimeInterval:
    """The lower and the upper time of each row, before any status is applied.

    An end is NaN where its cell is empty. If each row has one time, both ends are the same array.
    `watched_to_upper` says that a survivor was observed until the upper end, and not the lower.
    """

    lower: Array
    upper: Array
    watched_to_upper: bool = False

    @property
    def has_intervals(self) -> bool:
        return self.lower is not self.upper


def _ends(cell: str) -> list[str]:
    """Return the two ends of the interval that a cell stands for, as text."""
    if isinstance(cell, StoredNumber):
        return [cell, cell]
    for pattern, ends in _NOTATIONS:
        if match := pattern.fullmatch(cell):
            return [end.strip() for end in match.expand(ends).split("|", 1)]
    if marked := time_with_status(cell):
        time, has_survived = marked
        return [time, "inf" if has_survived else time]
    return [cell, cell]


def _in_unit(assignment: ColumnRoles, seconds: Array, default_unit: str, source: str) -> Array:
    """Convert seconds to the --time-unit, or else to a default unit, and note which was used."""
    assignment.time_unit = assignment.options.time_unit or default_unit
    assignment.note(f"{source} in {assignment.time_unit}")
    return seconds / datetimes.SECONDS[assignment.time_unit]


def _look_up(
    assignment: ColumnRoles, column: Column, values: dict[str, float | None], cause: str
) -> Array:
    """Return the value of each cell of a column, and refuse the cells whose value is None."""
    assignment.refuse(np.array([values[cell] is None for cell in column.cells]), cause, column)
    return np.array([values[cell] for cell in column.cells], dtype=float)


def _seconds_of_duration(cell: str) -> float | None:
    if cell.lower() in MISSING:
        return np.nan
    return float(cell) if cell in ("inf", "-inf", "0") else datetimes.duration(cell)


def times_in(assignment: ColumnRoles, column: Column, noun: str = "time") -> Array:
    """Return the numbers or the durations in a column, with NaN where a cell is empty."""
    if column.kind == "duration":
        values = {cell: _seconds_of_duration(cell) for cell in set(column.cells)}
        cause = f"the {noun} {{}} is not a duration like the others. Write it as 155:30:00."
        seconds = _look_up(assignment, column, values, cause)
        return _in_unit(assignment, seconds, "hours", "durations (h:mm:ss)")
    if isinstance(column.cells, np.ndarray):
        return assignment.numbers(column, noun)
    if not any(cell[-1:].isalpha() for cell in column.cells[:_CELLS_CHECKED_FOR_UNIT]):
        return assignment.numbers(column, noun)
    cells, unit = without_unit(column.cells)
    if unit:
        assignment.note(f"times in {unit}")
        assignment.time_unit = unit
    return assignment.numbers(column, noun, cells)


def intervals_in(assignment: ColumnRoles, column: Column) -> TimeInterval:
    """Read a column of times, in which 12+ is a survivor, <12 left-censored and 10-20 a range."""
    ends = {}
    if not (isinstance(column.cells, np.ndarray) or column.is_full):
        ends = {cell: _ends(cell) for cell in set(column.cells)}
    in_seconds = all(cell.endswith("s") for cell in ends)  # Then the s does not mean suspended.
    if in_seconds or all(pair == [cell, cell] for cell, pair in ends.items()):
        times = times_in(assignment, column)
        return TimeInterval(times, times)
    starred = [cell for cell in column.cells if re.search(r"\d ?\*$", cell)]
    if starred:
        assignment.warnings.append(
            f"a time with a star, such as {excerpt(starred[0])}, was taken for a unit still "
            "running. Remove the stars if they mean something else."
        )
    sides = (Column(column.name, [ends[cell][k] for cell in column.cells]) for k in (0, 1))
    lower, upper = (times_in(assignment, side) for side in sides)
    return TimeInterval(lower, upper, watched_to_upper=True)


def as_text(column: Column) -> Column:
    """Return a column whose cells are text, even if a program gave them as numbers."""
    if not isinstance(column.cells, np.ndarray):
        return column
    texts = [str(value).removesuffix(".0") for value in column.cells]
    return Column(column.name, texts, column.position)


def _has_no_date(cell: str) -> bool:
    """Return whether a cell is empty, or says in place of a date that its unit is still running."""
    return cell.lower() in MISSING or (cell[0].isalpha() and cell_says("in service", cell))


class Calendar:
    """Converts the dates of a table to seconds since 1970, all with one order of day and month.

    The order is inferred from the table's date columns, --as-of and any `other_dates`. `as_of` is
    the value of that option in seconds, or None.
    """

    def __init__(self, assignment: ColumnRoles, other_dates: Collection[str] = ()) -> None:
        self._assignment, options = assignment, assignment.options
        columns = [as_text(c) for c in assignment.roles.values() if c.kind == "date"]
        cells = {cell for column in columns for cell in column.cells}
        cells.update(other_dates, [options.as_of or ""])
        self.order = options.date_order or datetimes.date_order(cells)
        self.as_of = None
        if options.as_of is not None:
            self.as_of = datetimes.instant(options.as_of, self.order)
            if self.as_of is None:
                raise InputError(
                    f"--as-of {excerpt(options.as_of)} is not a date. Write it as 2024-01-31."
                )

    def seconds(self, column: Column) -> Array:
        """Return the dates in a column, with NaN where a cell is empty or says "running"."""
        column = as_text(column)
        values = {
            cell: np.nan if _has_no_date(cell) else datetimes.instant(cell, self.order)
            for cell in set(column.cells)
        }
        cause = "{} is not a date. Write it as 2024-01-31, or check --date-order."
        return _look_up(self._assignment, column, values, cause)

    def as_ages(self, seconds: Array) -> Array:
        """Convert differences of dates to days, or to the --time-unit."""
        return _in_unit(self._assignment, seconds, "days", "lifetimes from dates,")


def ages_at(assignment: ColumnRoles, ends: Sequence[Column]) -> tuple[list[Array], Array | None]:
    """Return each unit's age at the dates in some columns, and its age at --as-of if given."""
    calendar, start = Calendar(assignment), assignment.roles["start"]
    begun, ended = calendar.seconds(start), [calendar.seconds(column) for column in ends]
    assignment.refuse(np.isnan(begun), f"{start} is empty. Fill it in, or remove the row.")
    for column, moment in zip(ends, ended, strict=True):
        assignment.refuse(moment < begun, f"the date {{}} is before {start}. Correct it.", column)
    ages = [calendar.as_ages(moment - begun) for moment in ended]
    if calendar.as_of is None:
        return ages, None
    too_late = "the date {} is after --as-of. Give a later one, or correct it."
    assignment.refuse(begun > calendar.as_of, too_late, start)
    for column, moment in zip(ends, ended, strict=True):
        # A unit may fail at any time of day on the last day.
        assignment.refuse(moment >= calendar.as_of + datetimes.SECONDS["days"], too_late, column)
    return ages, calendar.as_ages(calendar.as_of - begun)


def truncation_times(assignment: ColumnRoles, column: Column, noun: str) -> Array:
    """Return a column of truncation times as ages. Dates are counted from each unit's start."""
    start = assignment.roles.get("start")
    if column.kind == "date" and start and start.kind == "date":
        calendar = Calendar(assignment)
        return calendar.as_ages(calendar.seconds(column) - calendar.seconds(start))
    return times_in(assignment, column, noun)
