"""The layouts in which each row has one time, or two times that bound its failure."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from lifebayes.errors import InputError
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column, list_columns
from lifebayes.io.data.intervals import TimeInterval, intervals_in, times_in
from lifebayes.io.data.layouts.proposals import Evidence, Proposal
from lifebayes.io.vocabulary import CensoringType, parse_status
from lifebayes.numerics.arrays import Array

_SYMBOL = re.compile(r"[txh]\b")
_MAX_STRESS_LEVELS = 5  # An accelerated test seldom has more levels of one stress.

# The tests for a column of times, from the most convincing to the least.
_SIGNS_OF_TIME: tuple[Callable[[Column], bool], ...] = (
    lambda c: c.hints("lifetime"),
    lambda c: (c.hints("time") or c.kind == "duration") and not c.hints("date", "lower", "group"),
    lambda c: c.hints("time") and not c.hints("group"),
    lambda c: c.hints("time") and c.hints("fail") and not c.hints("date"),  # as in "Age at failure"
    lambda c: not (c.is_flag or c.may_count),
)


def _is_calendar_year(column: Column) -> bool:
    return column.hints("date") and bool(((column.known > 1900) & (column.known < 2100)).all())


def _has_stress_levels(column: Column) -> bool:
    """Return whether a column repeats a few values, as a stress of an accelerated test does."""
    return len(set(column.known)) <= min(_MAX_STRESS_LEVELS, len(column.cells) / 2)


def _without_stresses(columns: list[Column]) -> list[Column]:
    """Leave out the columns with a few levels, if another column is headed as the response.

    That applies to a temperature or a load beside "strength" or "value", and to T beside "hours".
    """
    timed = [c for c in columns if c.hints("time")]
    worded = [c for c in timed if not _SYMBOL.match(c.words) and not c.hints("group")]
    stresses = []
    if any(c.hints("measurement") for c in columns):
        stresses += [c for c in columns if c.hints("group") and c not in timed]
    symbols = [c for c in timed if _SYMBOL.match(c.words)]
    if symbols and any(len(set(c.known)) > _MAX_STRESS_LEVELS for c in worded):
        stresses += symbols
    return [c for c in columns if not (c in stresses and _has_stress_levels(c))]


def time_candidates(assignment: ColumnRoles) -> list[Column]:
    """Return the free columns that are most likely to hold the times."""
    free = [
        c
        for c in assignment.free_numeric()
        if not (c.is_label or c.hints("entry", "count") or _is_calendar_year(c))
    ]
    if "entry" in assignment.roles or assignment.free_numeric("entry"):
        exits = [c for c in free if c.hints("exit")]
        if exits:
            return exits
    free = _without_stresses(free)
    for sign in _SIGNS_OF_TIME:
        likely = list(filter(sign, free))
        if likely and all(c.hints("group") and not c.hints("time") for c in likely):
            # Beside a stress or a load, a capital N is usually the cycles of a fatigue test.
            return [c for c in free if c in likely or c.name == "N"]
        if likely:
            return likely
    return free


def _possible_times(assignment: ColumnRoles) -> list[Column]:
    """Return the named or the likely time columns, or else one whose bad cells can be reported."""
    if "time" in assignment.roles:
        return [assignment.roles["time"]]
    likely, columns = time_candidates(assignment), assignment.table.columns
    if not likely and len(columns) == 1:
        likely = [c for c in assignment.free() if c.kind != "date" and not c.hints("serial")]
    headed = [c for c in columns if c.hints("lifetime") and c.kind != "date"]
    return likely or headed or [c for c in assignment.free("time") if c.kind == "text"][:1]


def read_one_time(assignment: ColumnRoles) -> TimeInterval:
    """Read the column that has the role "time"."""
    column = assignment.roles["time"]
    if column.kind == "date":
        raise InputError(
            f"{column} holds dates, and a lifetime needs two. Name the date on which each unit "
            "entered service with --start-column."
        )
    times = intervals_in(assignment, column)
    assignment.refuse(np.isnan(times.lower), "the time is missing. Fill it in, or remove the row.")
    assignment.refuse(
        (times.lower == np.inf) | (times.upper == -np.inf),
        "the time {} is not finite. Give a unit that has not failed its age so far, and status 0.",
        column,
    )
    return times


def propose_one_time(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose each likely column as the time of its row."""
    columns = _possible_times(given)
    for column in columns:
        assignment = given.assign({"time": column})
        yield Proposal(assignment, read_one_time, Evidence.DEFAULT, f"--column {column.handle}")
    if not columns:
        assignment = given.assign({})
        assignment.questions.append(
            f"no column holds lifetimes among {list_columns(given.table.columns)}: a serial "
            "number, a status, a year or a single date is not a lifetime. Name one with --column, "
            "or give two full dates for each unit, or their difference."
        )
        yield Proposal(assignment, read_one_time, Evidence.DEFAULT)


def _read_last_inspection(assignment: ColumnRoles) -> TimeInterval:
    lower = times_in(assignment, assignment.roles["left"], "last inspection")
    upper = times_in(assignment, assignment.roles["time"])
    return TimeInterval(lower, upper, watched_to_upper=True)


def propose_last_inspection(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose that each failure lies between the last inspection that it passed and its time."""
    inspections = given.free_numeric("last seen")
    if not (inspections and given.is_open("left")):
        return
    partial = given.assign({})
    partial.choose("left", inspections)
    for column in _possible_times(partial) or partial.free_numeric("upper", "fail"):
        answer = f"--column {column.handle} if that column holds the times of the failures"
        assignment = partial.assign({"time": column})
        yield Proposal(assignment, _read_last_inspection, Evidence.HEADINGS, answer)


def _read_failure_or_end(assignment: ColumnRoles) -> TimeInterval:
    failure, end = assignment.roles["time"], assignment.roles["end of observation"]
    failure_times, end_times = times_in(assignment, failure), times_in(assignment, end)
    assignment.note(f"a unit with nothing under {failure} is censored at {end}")
    has_survived = np.isnan(failure_times)
    return TimeInterval(
        np.where(has_survived, end_times, failure_times),
        np.where(has_survived, np.inf, failure_times),
    )


def propose_failure_or_end(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose a failure time that is blank for survivors, beside each unit's time on test."""
    if "status" in given.roles:
        return
    failures = [c for c in given.free_numeric("fail") if c.hints("time") or c.words.endswith(" at")]
    for failure in (c for c in failures if "" in c.levels):
        for end in given.free_numeric("time"):
            is_other_time = end.hints("fail", "group", "date", "entry", "lower", "last seen")
            if end.is_full and not is_other_time and not (failure.by_row > end.by_row).any():
                assignment = given.assign({"time": failure, "end of observation": end})
                others = [c for c in assignment.free_numeric("time") if c.is_full]
                answer = " ".join(f"--ignore-column {c.handle}" for c in others)
                answer += f" if the survivors ran until {end}"
                yield Proposal(assignment, _read_failure_or_end, Evidence.HEADINGS, answer)


def _read_surv_matrix(assignment: ColumnRoles) -> TimeInterval:
    first = times_in(assignment, assignment.roles["left"])
    second = times_in(assignment, assignment.roles["right"])
    return TimeInterval(first, np.where(assignment.roles["status"].by_row == 3, second, first))


def propose_surv_matrix(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose the matrix in which R stores `Surv(type = "interval")`: time1, time2 and status.

    Only an interval-censored row, whose status is 3, uses time2. R fills the others with 1.
    """
    status = given.roles.get("status")
    pair = [c for c in given.free_numeric() if c.words.endswith(("time 1", "time 2"))]
    if not (status and len(pair) == 2 and status.levels <= {"0", "1", "2", "3"}):
        return
    unused = pair[1].by_row[status.by_row != 3]
    if len(unused) and (unused == 1).all():
        assignment = given.assign({"left": pair[0], "right": pair[1]})
        yield Proposal(assignment, _read_surv_matrix, Evidence.PATTERN)


def _with_open_ends(assignment: ColumnRoles, lower: Array, upper: Array) -> Array:
    """Replace the codes for an open right end: -1 in WeibullR, and 0 or 99999 in databases."""
    is_code = np.isin(upper, (-1, 0)) & (upper < lower)
    is_nines = np.isin(upper, 10.0 ** np.arange(4, 16) - 1)
    is_nines &= upper > 2 * np.nanmax(lower, initial=0)
    if is_nines.any():
        assignment.warnings.append(
            f"{upper[is_nines][0]:.0f} under {assignment.roles['right']} was taken for an open end."
        )
    return np.where(is_code | is_nines, np.inf, upper)


def _read_bounds(assignment: ColumnRoles) -> TimeInterval:
    lower = times_in(assignment, assignment.roles["left"], "left end")
    upper = times_in(assignment, assignment.roles["right"], "right end")
    return TimeInterval(lower, _with_open_ends(assignment, lower, upper))


def _status_names_intervals(assignment: ColumnRoles) -> bool:
    status = assignment.roles.get("status")
    if status is None or status.kind != "text":
        return False
    return CensoringType.INTERVAL in map(parse_status, status.levels)


def _headed_as_bound(assignment: ColumnRoles, hint: str) -> list[Column]:
    """Return the columns headed as a bound. One that is empty has an open end in every row."""
    empty = [c for c in assignment.table.columns if c.hints(hint) and c.kind == "empty"]
    return assignment.free_numeric(hint) or empty[:1]


def _bound_candidates(given: ColumnRoles) -> tuple[list[Column], list[Column]]:
    """Return the columns that could be the lower bound, and those that could be the upper."""
    lowers, uppers = _headed_as_bound(given, "lower"), _headed_as_bound(given, "upper")
    if [c.words for c in uppers] == ["time 2"] and "status" in given.roles:
        lowers = [c for c in given.free_numeric() if c.words in ("time", "time 1")]
    if not (lowers and uppers) and _status_names_intervals(given):
        pair = time_candidates(given)
        if len(pair) == 2:
            return pair[:1], pair[1:]
    return lowers, uppers


def _meanings_of_pair(assignment: ColumnRoles) -> set[str]:
    """Return what two columns with headings such as "start" and "end" can mean.

    They can be the "bounds" of a failure, the ages at "entry" and exit, or "readings" of a meter.
    """
    first, second = assignment.roles["left"], assignment.roles["right"]
    status = assignment.roles.get("status")
    try:
        times = _read_bounds(assignment.assign({}))
    except InputError:  # Reading the chosen layout will report the bad cell.
        return {"bounds"}
    if first.hints("begun") and first.is_in_range_of_dates and second.is_in_range_of_dates:
        return {"bounds", "entry", "readings"}
    lower, upper = times.lower, times.upper
    has_open_or_exact_rows = not np.isfinite(upper - lower).all() or (lower == upper).any()
    is_headed_as_start = first.hints("begun", "entry") or first.words == "time 1"
    if has_open_or_exact_rows or "failures" in assignment.roles or not is_headed_as_start:
        return {"bounds"}

    is_counted = "count" in assignment.roles or any(c.may_count for c in assignment.free())
    # In a table of inspections, most intervals begin where another ends.
    are_adjacent = 2 * np.isin(lower, upper).sum() >= len(lower) > 2 * (lower == 0).sum()
    # R's Surv(start, stop, event) has these headings.
    is_counting_process = first.words in ("start", "tstart") and second.hints("lifetime")
    if status is None:
        if is_counted or are_adjacent or first.words.startswith("from"):
            return {"bounds"}
    elif "3" in status.levels or {CensoringType.LEFT, CensoringType.INTERVAL} & set(
        map(parse_status, status.levels)
    ):
        return {"bounds"}
    elif is_counting_process and not (is_counted and are_adjacent):
        return {"entry"}
    return {"bounds", "entry", "readings"}


def read_readings(assignment: ColumnRoles) -> TimeInterval:
    """Read each lifetime as the difference of two numbers, such as the readings of an odometer."""
    start, end = assignment.roles["start"], assignment.roles["end"]
    first, last = times_in(assignment, start, "reading"), times_in(assignment, end, "reading")
    assignment.refuse(~np.isfinite(first), f"{start} is empty. Fill it in, or remove the row.")
    assignment.refuse(
        ~np.isfinite(last),
        f"{end} is empty. If the unit is still running, give its latest reading and a status, "
        "or give --as-of if the numbers are a spreadsheet's dates.",
    )
    assignment.refuse(last < first, f"the reading {{}} is below {start}. Correct it.", end)
    assignment.note(f"lifetimes are {end} minus {start}")
    # Rounding to the precision of the readings keeps equal lifetimes equal, as 1.3 - 1.1 and 0.2.
    largest = max(np.abs(first).max(), np.abs(last).max()) or 1.0
    times = np.round(last - first, 14 - int(np.ceil(np.log10(largest))))
    return TimeInterval(times, times)


def propose_meanings(
    given: ColumnRoles, first: Column, second: Column, meanings: set[str]
) -> Iterator[Proposal]:
    """Propose some of the meanings that `_meanings_of_pair` lists for two columns."""
    one, two = first.handle, second.handle
    readings = {
        "bounds": (
            {"left": first, "right": second},
            _read_bounds,
            f"--left-column {one} --right-column {two} if each failure lies between the two",
        ),
        "entry": (
            {"entry": first, "time": second},
            read_one_time,
            f"--entry-column {one} --column {two} if they are the ages between which each unit "
            "was observed",
        ),
        "readings": (
            {"start": first, "end": second},
            read_readings,
            f"--start-column {one} --end-column {two} if they are meter readings or dates, and "
            "each life is their difference",
        ),
    }
    for meaning, (roles, read, answer) in readings.items():
        if meaning in meanings:
            assignment = given.assign(roles, without=("left", "right", "time"))
            yield Proposal(assignment, read, Evidence.HEADINGS, answer)


def propose_bounds(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose that each failure lies between two ages, either of which may be open."""
    is_named = "left" in given.roles or "right" in given.roles
    lowers, uppers = _bound_candidates(given)
    if not is_named:
        others = [c for c in given.free_numeric("lifetime") if c not in (*lowers, *uppers)]
        if others or "time" in given.roles or not (lowers and uppers):
            return
    rest = [given.roles["time"]] if "time" in given.roles else time_candidates(given)
    assignment = given.assign({}, without=["time"])
    first = assignment.choose("left", lowers or rest)
    second = assignment.choose("right", [c for c in uppers or rest if c is not first])
    if first is None or second is None:
        assignment.questions.append(
            "an interval has two ends. Give both --left-column and --right-column."
        )
        yield Proposal(assignment, _read_bounds, Evidence.HEADINGS)
    elif is_named or assignment.questions or "entry" in given.roles:
        yield from propose_meanings(assignment, first, second, {"bounds"})
    else:
        yield from propose_meanings(assignment, first, second, _meanings_of_pair(assignment))
