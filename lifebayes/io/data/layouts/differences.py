"""The layouts in which a lifetime is the difference of two dates, or of two meter readings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column, DataTable, list_columns
from lifebayes.io.data.intervals import TimeInterval, ages_at
from lifebayes.io.data.layouts.proposals import Evidence, Proposal
from lifebayes.io.data.layouts.time_columns import (
    propose_meanings,
    read_one_time,
    read_readings,
    time_candidates,
)
from lifebayes.io.data.read_options import ReadOptions
from lifebayes.io.vocabulary import hints


def _may_be_day_numbers(column: Column, options: ReadOptions) -> bool:
    """Return whether a column may hold dates. "Start" and "end" do only if --as-of is given."""
    if column.hints("lower", "upper") and options.as_of is None:
        return False
    return column.is_in_range_of_dates and not column.hints("time", "serial", "count", "number")


def mark_day_numbers(table: DataTable, options: ReadOptions) -> DataTable:
    """Mark the columns in which dates were saved as a spreadsheet's day numbers, such as 45002.

    One such column could hold lifetimes, so there must be dates for both a start and an end.
    """
    named = {role: table.find(name) for role, name in options.named.items() if name != "none"}
    other_roles = [column for role, column in named.items() if role not in ("start", "end")]
    headed = [
        c for c in table.columns if c.hints("begun", "ended", "fail") and c not in other_roles
    ]
    numbers = [column for column in headed if _may_be_day_numbers(column, options)]
    dates = [*numbers, *(c for c in headed if c.kind == "date")]
    starts = [c for c in dates if _is_start(c)]
    if not numbers or not 0 < len(starts) < len(dates):
        return table
    columns = [replace(c, holds_day_numbers=True) if c in numbers else c for c in table.columns]
    note = f"the numbers under {list_columns(numbers)} taken for a spreadsheet's dates"
    return replace(table, columns=columns, notes=(*table.notes, note))


def _is_start(column: Column) -> bool:
    return column.hints("begun") and not column.hints("ended", "fail", "survive")


def _is_serial_number(column: Column) -> bool:
    """Return whether the values are long whole numbers, all distinct and of the same length."""
    if column.hints("time", "group", "count", "entry") or not (column.is_whole and column.is_full):
        return False
    known = column.known
    have_one_length = len(f"{known.min():.0f}") == len(f"{known.max():.0f}") > 3
    return have_one_length and len(np.unique(known)) == len(known) > 2


def _claim_dates(assignment: ColumnRoles, dates: list[Column]) -> None:
    """Give the dates the roles "start", "end" and, if survivors have their own, "last seen"."""
    roles = assignment.roles
    starts = [c for c in dates if _is_start(c) and c is not roles.get("end")]
    ends = [c for c in dates if c not in starts and c.hints("ended", "fail", "survive", "censor")]
    if len(dates) == 2 and len(starts) < 2:
        starts = starts or [c for c in dates if c not in ends and c is not roles.get("end")][:1]
        ends = [c for c in dates if c not in starts]
    start = assignment.choose("start", starts)
    ends = [roles["end"]] if "end" in roles else [c for c in ends if c is not start]
    ends = ends or [c for c in dates if c is not start]
    ends.sort(key=lambda column: not column.hints("fail"))
    if start and (len(ends) == 1 or [c.hints("fail") for c in ends] == [True, False]):
        roles.update(zip(("end", "last seen"), ends, strict=False))
    else:
        assignment.questions.append(
            f"it is not clear between which dates a unit lived: {list_columns(dates)}. "
            "Name the first with --start-column, and the last with --end-column."
        )


def _read_dates(assignment: ColumnRoles) -> TimeInterval:
    """Read the age at each unit's end date. A unit without one is still running."""
    ends = [assignment.roles[role] for role in ("end", "last seen") if role in assignment.roles]
    ages, age_at_as_of = ages_at(assignment, ends)
    is_running = np.isnan(ages[0])
    age = np.where(is_running, ages[-1], ages[0])
    if age_at_as_of is None:
        assignment.refuse(
            np.isnan(age),
            f"{ends[0]} is empty. If the unit is still running, give --as-of with the date on "
            "which the records end.",
        )
    else:
        age = np.where(np.isnan(age), age_at_as_of, age)
    is_list_of_returns = assignment.options.shipments is not None
    if assignment.is_open("status") and not (ends[0].hints("fail") or is_list_of_returns):
        assignment.warnings.append(
            f"every unit with a date under {ends[0]} was taken for a failure. Add a status "
            "column if some were removed in working order."
        )
    return TimeInterval(age, np.where(is_running, np.inf, age))


def _with_start_and_end(given: ColumnRoles) -> ColumnRoles:
    """Return a copy in which --column stands for the end, and --entry-column for the start."""
    assignment = given.assign({})
    for role, alias in (("start", "entry"), ("end", "time")):
        if alias in assignment.roles and role not in assignment.roles:
            assignment.roles[role] = assignment.roles.pop(alias)
    return assignment


def _dates_give_the_times(given: ColumnRoles, dates: list[Column]) -> bool:
    """Return whether the dates are more likely to give the lifetimes than any other column is."""
    other_times = time_candidates(given)
    if any(c.hints("time") or c.kind == "duration" for c in other_times):
        return False
    has_start = any(c.hints("begun") for c in dates)
    has_end = any(c.hints("ended", "fail") for c in dates)
    if not other_times or (has_start and has_end):
        return True
    return (has_start or has_end) and all(map(_is_serial_number, other_times))


def propose_dates(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose that each unit lived from one date to another."""
    assignment = _with_start_and_end(given)
    named = [assignment.roles[role] for role in ("start", "end") if role in assignment.roles]
    dates = [c for c in (*named, *assignment.free()) if c.kind == "date"]
    if len(dates) == 1:  # If no unit has failed yet, the column of end dates is empty.
        empty = [c for c in given.table.columns if c.kind == "empty"]
        dates += [c for c in empty if c.hints("date") or c in named][:1]
    if len(dates) < 2 or any(c not in dates for c in named):
        return
    if not (named or given.options.shipments or _dates_give_the_times(given, dates)):
        return
    assignment.aside.update(filter(_is_serial_number, assignment.free_numeric()))
    _claim_dates(assignment, dates)
    roles = {role: assignment.roles[role].handle for role in assignment.roles}
    answer = (
        f"--start-column {roles.get('start', 'NAME')} --end-column {roles.get('end', 'NAME')} if "
        "each unit lived between those dates"
    )
    yield Proposal(assignment, _read_dates, Evidence.HEADINGS, answer)


def _quantity(column: Column) -> set[str]:
    """Return the words of a heading apart from those for a start or an end."""
    events = {"begun", "ended", "fail"}
    return {word for word in column.words.split() if word != "at" and not hints(word) & events}


def is_earlier_reading(first: Column, second: Column) -> bool:
    """Return whether two columns are a pair such as "km at install" and "km at removal"."""
    if not (_is_start(first) and second.hints("ended", "fail") and second.kind == first.kind):
        return False
    if first.hints("entry") or _quantity(first) != _quantity(second):
        return False
    return bool(np.mean(first.by_row > second.by_row) < 0.1)  # A few rows may be mistyped.


def _propose_named_readings(given: ColumnRoles) -> Iterator[Proposal]:
    assignment = _with_start_and_end(given)
    start = assignment.choose("start", list(filter(_is_start, assignment.free_numeric())))
    end = assignment.choose("end", assignment.free_numeric("ended", "fail"))
    if start is None or end is None:
        assignment.questions.append("give both --start-column and --end-column.")
    elif "date" in (start.kind, end.kind) and start.kind != end.kind:
        assignment.questions.append(
            f"{start} and {end} must both hold dates, or both hold numbers. Write a date as "
            "2024-01-31."
        )
    yield Proposal(assignment, read_readings, Evidence.DEFAULT)


def propose_readings(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose the meanings of two numbers that were recorded at the start and the end of a life."""
    if "start" in given.roles or "end" in given.roles:
        yield from _propose_named_readings(given)
        return
    if not given.is_open("entry"):
        return
    is_named = "time" in given.roles
    for second in [given.roles["time"]] if is_named else time_candidates(given):
        for first in given.free_numeric("begun"):
            # `propose_bounds` deals with headings such as "start" and "end".
            is_bound = first.hints("lower") and second.hints("upper")
            if not is_bound and is_earlier_reading(first, second):
                yield from propose_meanings(given, first, second, {"entry", "readings"})
                answer = (
                    f"--column {second.handle} --ignore-column {first.handle} if the first column "
                    "has no bearing on the lifetimes"
                )
                alone = given.assign({"time": second})
                yield Proposal(alone, read_one_time, Evidence.HEADINGS, answer)
                return
