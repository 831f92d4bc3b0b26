"""Recognise which columns give the time of each row: one time, two bounds, or two dates.

Each layout is a function. It returns None if the table does not have that layout. Otherwise it
gives the columns their roles, and returns the time interval of each row.
"""

import re
from collections.abc import Callable

import numpy as np

from lifebayes.errors import InputError
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.intervals import TimeInterval, ages_at, intervals_in, times_in
from lifebayes.io.vocabulary import CensoringType, parse_status
from lifebayes.numerics.arrays import Array

_SYMBOL = re.compile(r"[txh]\b")
_STRESSES = 5  # the most levels that a test is likely to have


def measures(assignment: ColumnRoles, *hints: str) -> list[Column]:
    """The free columns that could hold times."""
    return [c for c in assignment.free(*hints) if c.kind in ("number", "duration")]


def _is_stress(column: Column) -> bool:
    return len(set(column.known)) <= min(_STRESSES, len(column.cells) / 2)


def time_candidates(assignment: ColumnRoles) -> list[Column]:
    """The most likely ones: by the usual name, else by a word of time, else by being left over."""
    free = [c for c in measures(assignment) if not c.is_label and not c.hints("entry", "count")]
    free = [c for c in free if not (c.hints("date") and (np.abs(c.known - 2000) < 100).all())]
    worded = [c for c in free if c.hints("time") and not _SYMBOL.match(c.words)]
    symbols = [c for c in free if c.hints("time") and c not in worded]
    if symbols and any(len(set(c.known)) > _STRESSES for c in worded if not c.hints("group")):
        # Beside hours or cycles, a T with a few levels is a temperature.
        free = [c for c in free if c not in symbols or not _is_stress(c)]
    for likely in (
        lambda c: c.hints("lifetime"),
        lambda c: (
            (c.hints("time") or c.kind == "duration") and not c.hints("date", "lower", "group")
        ),
        lambda c: c.hints("time") and not c.hints("group"),
        lambda c: not (c.is_flag or c.may_count),
    ):
        if found := list(filter(likely, free)):
            return found
    return free


def claim_time(assignment: ColumnRoles) -> Column:
    if "time" in assignment.roles:
        return assignment.roles["time"]
    found = time_candidates(assignment)
    if not found and len(lone := assignment.free()) == 1 and not lone[0].hints("serial"):
        found = [c for c in lone if c.kind != "date" and len(assignment.table.columns) == 1]
    if not found:
        found = [c for c in assignment.table.columns if c.hints("lifetime") and c.kind != "date"]
    if len(found) == 1:
        assignment.roles["time"] = found[0]
        return found[0]
    if len(found) == 2 and found[0].hints("begun") and found[1].hints("ended", "fail"):
        raise InputError(
            f"{found[0]} and {found[1]} look like a start and an end, but are not dates that can "
            "be read. Add a column of their differences, and name it with --column."
        )
    if found:
        raise InputError(
            f"it is not clear which column holds the times: {', '.join(map(str, found))}. Choose "
            "one with --column, and name any other that matters with --count-column or "
            "--entry-column. For inspection intervals give --left-column and --right-column."
        )
    raise InputError(
        f"no column holds lifetimes among {', '.join(map(str, assignment.table.columns[:8]))}: a "
        "serial number, a status, a year or a single date is none. Name one with --column, or "
        "give two full dates for each unit, or their difference."
    )


def _is_code(column: Column) -> bool:
    """Whether it could be a serial number: long whole numbers, distinct and of one length."""
    known = column.known
    if column.hints("time", "group", "count", "entry") or not (column.is_whole and column.is_full):
        return False
    one_length = len(f"{known.min():.0f}") == len(f"{known.max():.0f}") > 3
    return one_length and len(np.unique(known)) == len(known) > 2


def _date_roles(assignment: ColumnRoles, dates: list[Column]) -> tuple[Column, list[Column]]:
    """The date on which the watch began, and those on which it may have ended, failures first."""
    begun = [c for c in dates if c.hints("begun") and not c.hints("ended", "fail", "survive")]
    ended = [c for c in dates if c not in begun and c.hints("ended", "fail", "survive", "censor")]
    if len(dates) == 2 and len(begun) < 2:
        begun = begun or [c for c in dates if c not in ended][:1]
        ended = [c for c in dates if c not in begun]
    start = assignment.choose("entry", begun)
    ended = [assignment.roles["time"]] if "time" in assignment.roles else ended or dates
    ended = sorted((c for c in ended if c is not start), key=lambda c: not c.hints("fail"))
    if start is None or not (len(ended) == 1 or [c.hints("fail") for c in ended] == [True, False]):
        raise InputError(
            f"it is not clear between which dates a unit lived: {', '.join(map(str, dates))}. "
            "Name the first with --entry-column, and the last with --column."
        )
    assignment.roles["start"] = assignment.roles.pop("entry")
    assignment.roles.pop("time", None)
    assignment.roles |= dict(zip(("end", "last seen"), ended, strict=False))
    return start, ended


def dates(assignment: ColumnRoles) -> TimeInterval | None:
    """A unit lived from one date to another. One with no end is still running."""
    named = [assignment.roles[role] for role in ("entry", "time") if role in assignment.roles]
    found = [c for c in (*named, *assignment.free()) if c.kind == "date"]
    found += [c for c in assignment.table.columns if c.kind == "empty" and c.hints("date")][
        : len(found) == 1
    ]
    if len(found) < 2 or any(c.kind != "date" for c in named):
        return None
    other_times = [] if named else time_candidates(assignment)
    begun, ended = (any(c.hints(*h) for c in found) for h in (["begun"], ["ended", "fail"]))
    if any(c.hints("time") or c.kind == "duration" for c in other_times):
        return None
    if (
        other_times
        and not (begun and ended)
        and not ((begun or ended) and all(map(_is_code, other_times)))
    ):
        assignment.warnings.append(
            f"the times were not taken from the dates under {found[0]} and {found[1]}. If a unit "
            "lived between them, name the first with --entry-column and the last with --column."
        )
        return None
    assignment.aside.update(c for c in measures(assignment) if _is_code(c))
    _, ends = _date_roles(assignment, found)
    (failed, *seen), watched = ages_at(assignment, assignment.roles["start"], ends)
    age = np.where(np.isnan(failed), seen[0], failed) if seen else failed
    if watched is None:
        cause = (
            f"{ends[0]} is empty. If the unit is still running, give --as-of with the date on "
            "which the records end."
        )
        assignment.refuse(np.isnan(age), cause)
    else:
        age = np.where(np.isnan(age), watched, age)
    if assignment.is_open("status") and not ends[0].hints("fail"):
        assignment.warnings.append(
            f"every unit with a date under {ends[0]} was taken for a failure. Add a status "
            "column if some were removed in working order."
        )
    return TimeInterval(age, np.where(np.isnan(failed), np.inf, age))


def last_inspected(assignment: ColumnRoles) -> TimeInterval | None:
    """A failure lies between the last inspection that the unit passed and the time."""
    if not (assignment.is_open("left") and (found := measures(assignment, "last seen"))):
        return None
    if len(measures(assignment)) == len(found) and "time" not in assignment.roles:
        return None
    lower = times_in(assignment, assignment.choose("left", found) or found[0], "last inspection")
    if assignment.is_open("time") and not time_candidates(assignment):
        assignment.choose("time", measures(assignment, "upper", "fail"))
    upper = times_in(assignment, claim_time(assignment))
    return TimeInterval(lower, upper, watched_to_upper=True)


def _opened(assignment: ColumnRoles, column: Column, lower: Array, upper: Array) -> Array:
    """WeibullR marks a survivor by -1, and databases by 0 or by a row of nines."""
    marked = np.isin(upper, (-1, 0)) & (upper < lower)
    nines = np.isin(upper, 10.0 ** np.arange(4, 16) - 1) & (upper > 2 * np.nanmax(lower, initial=0))
    if nines.any():
        assignment.warnings.append(
            f"{upper[nines][0]:.0f} under {column} was taken for an open end."
        )
    return np.where(marked | nines, np.inf, upper)


def _are_inspections(
    assignment: ColumnRoles, first: Column, second: Column, span: TimeInterval
) -> bool:
    """Whether two ages bound a failure. If not, the first is the age at entry."""
    lower, upper = span.lower, span.upper
    if not np.isfinite(upper - lower).all() or (lower == upper).any():
        return True
    if not first.hints("begun", "entry") or "failures" in assignment.roles:
        return True
    counted = "count" in assignment.roles or any(c.may_count for c in assignment.free())
    shared = 2 * np.isin(lower, upper).sum() >= len(lower) > 2 * (lower == 0).sum()
    status = assignment.roles.get("status")
    if status is None:
        if counted or shared or first.words.startswith("from"):
            return True
    elif any(word.startswith(("left", "interval", "3")) for word in status.levels):
        return True
    elif (
        first.words in ("start", "tstart") and second.hints("lifetime") and not (counted and shared)
    ):
        return False  # as in R's Surv(start, stop, event)
    raise InputError(
        f"the start and the end, {first} and {second}, may bound each failure, or be the ages "
        f"between which each unit was watched. Give --left-column {first.handle} for the first, or "
        f"--entry-column {first.handle} for the second. If they are readings of a clock, add a "
        "column of their differences."
    )


def _speaks_of_intervals(assignment: ColumnRoles) -> bool:
    status = assignment.roles.get("status")
    return bool(
        status
        and status.kind == "text"
        and CensoringType.INTERVAL in map(parse_status, status.levels)
    )


def bounds(assignment: ColumnRoles) -> TimeInterval | None:
    """A failure lies between two ages, either of which may be open."""
    named = "left" in assignment.roles or "right" in assignment.roles
    ends = [
        [c for c in assignment.table.columns if c.hints(hint) and c.kind == "empty"][:1]
        for hint in ("lower", "upper")
    ]
    lowers, uppers = (
        measures(assignment, "lower") or ends[0],
        measures(assignment, "upper") or ends[1],
    )
    if [c.words for c in uppers] == ["time 2"] and "status" in assignment.roles:
        lowers = [c for c in measures(assignment) if c.words in ("time", "time 1")]
    if not (lowers and uppers) and _speaks_of_intervals(assignment):
        pair = time_candidates(assignment)
        lowers, uppers = (pair[:1], pair[1:]) if len(pair) == 2 else (lowers, uppers)
    others = [c for c in measures(assignment, "lifetime") if c not in (*lowers, *uppers)]
    if not named and (others or "time" in assignment.roles or not (lowers and uppers)):
        return None
    rest = (
        [assignment.roles.pop("time")]
        if "time" in assignment.roles
        else time_candidates(assignment)
    )
    first = assignment.choose("left", lowers or rest)
    second = assignment.choose("right", [c for c in uppers or rest if c is not first])
    if first is None or second is None:
        raise InputError("an interval has two ends. Give both --left-column and --right-column.")
    lower, upper = (
        times_in(assignment, first, "left end"),
        times_in(assignment, second, "right end"),
    )
    span = TimeInterval(lower, _opened(assignment, second, lower, upper))
    if named or _are_inspections(assignment, first, second, span):
        return span
    assignment.roles["entry"], assignment.roles["time"] = map(
        assignment.roles.pop, ("left", "right")
    )
    return None


def times(assignment: ColumnRoles) -> TimeInterval:
    """A time for each row."""
    column = claim_time(assignment)
    if column.kind == "date":
        raise InputError(
            f"{column} holds dates, and a lifetime needs two. Name the date on which each unit "
            "entered service with --entry-column."
        )
    span = intervals_in(assignment, column)
    assignment.refuse(np.isnan(span.lower), "the time is missing. Fill it in, or remove the row.")
    remedy = "Give a unit that has not failed its age so far, and status 0."
    endless = (span.lower == np.inf) | (span.upper == -np.inf)
    assignment.refuse(endless, f"the time {{}} is not finite. {remedy}", column)
    return span


LAYOUTS: tuple[Callable[[ColumnRoles], TimeInterval | None], ...] = (
    dates,
    last_inspected,
    bounds,
    times,
)
