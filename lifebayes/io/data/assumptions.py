"""Warn when the data do not look like what a lifetime model assumes.

The model assumes independent lifetimes, each observed as the table says, and no unit left out
because it survived. Each check here returns a warning that names the remedy, or None.
"""

import numpy as np

from lifebayes.errors import excerpt
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.lifetimes import Lifetimes
from lifebayes.io.vocabulary import cell_says
from lifebayes.numerics.arrays import Array

_NEIGHBOURS = 4  # The ties at an extreme time are compared with those at this many next times.
# If this many units entered service on different dates, it is unlikely that all have failed.
_MIN_FLEET_SIZE = 20
# A column of labels may identify repairable systems, each with several failures, or merely groups.
# If its heading does not say which, it is taken for systems only if it has at least this many
# labels, with at most this many rows each on average.
_MIN_SYSTEMS, _MAX_REPAIRS = 5, 8
_MIN_BOUNDED_TIMES = 10  # Fewer times may all lie below another column by chance.
_MIN_MEAN_COUNT = 2  # With this many failures at each time, the times are probably inspections.


def is_assumed_complete(assignment: ColumnRoles, lifetimes: Lifetimes) -> bool:
    """Return whether every unit was read as a failure only because nothing said otherwise.

    That is so if no column gives the status, and the user has not said that there is none.
    """
    has_censoring = assignment.roles.keys() & {
        "survivors",
        "at risk",
        "left",
        "inspected",
        "passed",
    }
    is_exact = (lifetimes.left == lifetimes.right) | ("start" in assignment.roles)
    all_failed = bool(is_exact.all()) and not lifetimes.has_survivors
    return all_failed and assignment.is_open("status") and not has_censoring


def _failure_frequencies(lifetimes: Lifetimes) -> tuple[Array, Array]:
    """Return the distinct exact failure times in order, and the number of units at each."""
    is_exact = (lifetimes.left == lifetimes.right) & (lifetimes.count > 0)
    times, which = np.unique(lifetimes.left[is_exact], return_inverse=True)
    return times, np.bincount(which, lifetimes.count[is_exact])


def _is_round(time: float, digits: int = 2) -> bool:
    return float(f"{time:.{digits}g}") == time


def _is_excess(times: Array, units: Array) -> bool:
    """Return whether the first of these times has more ties than rounding would explain.

    Three ties are an excess where the neighbouring times have none. So are two at a round number,
    if no other time is tied and most are not round.
    """
    if len(times) < 2:
        return False
    if units[0] == 2 and len(times) > _NEIGHBOURS and units[1:].max() == 1:
        return _is_round(times[0]) and bool(np.mean(list(map(_is_round, times[1:20]))) < 0.5)
    return bool(units[0] > 2 * units[1 : 1 + _NEIGHBOURS].mean())


def _run_outs(assignment: ColumnRoles, lifetimes: Lifetimes) -> str | None:
    """Check for many times equal to the largest, as when a test is stopped at a limit."""
    if not is_assumed_complete(assignment, lifetimes):
        return None
    times, units = _failure_frequencies(lifetimes)
    if not _is_excess(times[::-1], units[::-1]):
        return None
    is_frequency_table = assignment.roles.keys() & {"failures", "count"}
    is_likely_limit = units[-1] > 2 * units[:-1].max() and _is_round(times[-1], digits=3)
    if is_frequency_table and not is_likely_limit:
        return None
    return (
        f"{units[-1]:,.0f} of the {lifetimes.count.sum():,.0f} times equal the largest, "
        f"{times[-1]:.15g}, and were fitted as failures. If these are run-outs at a test limit, "
        f"they are censored: give --censored-at {times[-1]:.15g}. To confirm that every unit "
        "failed, give --status-column none."
    )


def _detection_limit(assignment: ColumnRoles, lifetimes: Lifetimes) -> str | None:
    """Check for many failures at the smallest time, as when smaller values cannot be measured."""
    times, units = _failure_frequencies(lifetimes)
    if len(times) <= _NEIGHBOURS or times[0] != lifetimes.last_time.min() or times[0] <= 0:
        return None
    if assignment.roles.keys() & {"failures", "count"}:  # Ties are the rule in such a table.
        return None
    if assignment.options.named.get("status") == "none":
        return None
    most_nearby = units[1 : 1 + _NEIGHBOURS].max()
    # Rounding puts many times at the first step of its grid, if the density falls from zero.
    is_first_step = times[0] <= np.diff(times).min() * (1 + 1e-9)
    # The limits on the ties are judgements; benchmarks/data_warnings.py measures their error rates.
    if units[0] < (3 * most_nearby + 3 if is_first_step else 2 * most_nearby + 1):
        return None
    return (
        f"{units[0]:,.0f} of the {lifetimes.count.sum():,.0f} times equal the smallest, "
        f"{times[0]:.15g}, and were fitted as exact. If that is a detection limit or the first "
        f"inspection, they are left-censored: give --censored-at {times[0]:.15g}, or write them "
        f"as <{times[0]:.15g}."
    )


def _returns_only(assignment: ColumnRoles, lifetimes: Lifetimes) -> str | None:
    """Check for a list of returned units that leaves out those still in service."""
    roles = assignment.roles
    if lifetimes.has_survivors or roles.keys() & {
        "right truncation",
        "shipped",
        "inspected",
        "passed",
    }:
        return None
    if assignment.options.named.get("status") == "none":
        return None
    start = roles.get("start")
    has_dates = start is not None and start.kind == "date"
    is_fleet = False
    if has_dates and roles["end"].hints("fail") and "status" not in roles:
        is_staggered = 2 * len(roles["start"].levels) >= _MIN_FLEET_SIZE
        is_fleet = is_staggered and lifetimes.count.sum() >= _MIN_FLEET_SIZE
    if not (is_fleet or any(column.hints("warranty") for column in assignment.table.columns)):
        return None
    remedy = "Add the units in service as rows, with their ages and a status"
    if has_dates:
        remedy = (
            "Give --shipments with the dates and numbers shipped, or add the units in service as "
            f"rows with nothing under {roles['end']}; either needs --as-of"
        )
    return (
        "every unit listed has failed, as in a list of returns. Without the units still in "
        f"service, the fitted lives are too short. {remedy}. To confirm that every unit "
        "failed, give --status-column none."
    )


def _counts_at_inspections(assignment: ColumnRoles, lifetimes: Lifetimes) -> str | None:
    """Check for failures that were counted at inspections, in a table without survivors."""
    column = assignment.roles.get("failures") or assignment.roles.get("count")
    if column is None or not column.hints("fail") or lifetimes.has_survivors:
        return None
    if assignment.roles.keys() & {"survivors", "at risk", "inspected", "passed", "status"}:
        return None
    count = lifetimes.count[lifetimes.count > 0]
    if (lifetimes.left == lifetimes.right).all():
        if count.mean() < _MIN_MEAN_COUNT:
            return None
        return (
            f"the units under {column} were taken to fail exactly at their times, and no unit to "
            "survive. If they were found at inspections, write the rows as left,right,count, with "
            "the previous inspection under left. Add a row with an empty right end for the units "
            "that passed the last inspection."
        )
    if 2 * lifetimes.count[lifetimes.right.argmax()] < count.max():
        return None  # The failures die away, as they do in a complete sample.
    return (
        f"{column} counts the failures up to the last inspection, and no unit was taken to survive "
        "it. If some did, add a row for them with an empty right end, or a column 'censored'."
    )


def _found_at_inspections(assignment: ColumnRoles, lifetimes: Lifetimes) -> str | None:
    """Check for a heading that says that the failures were only found at their times."""
    roles = assignment.roles
    if "time" not in roles or roles.keys() & {"left", "inspected", "passed"}:
        return None
    if _counts_at_inspections(assignment, lifetimes):  # That warning says the same, and more.
        return None
    is_exact = lifetimes.left == lifetimes.right
    if not (is_exact.any() and any(column.hints("inspection") for column in roles.values())):
        return None
    return (
        f"the failures were taken to occur exactly at {roles['time']}. If they were only found at "
        "an inspection then, add a column 'last inspected' with the time before, or 0."
    )


def _survivors_in_title(assignment: ColumnRoles, lifetimes: Lifetimes) -> str | None:
    """Check for a heading, a title or a comment that mentions units which did not fail."""
    if "time" not in assignment.roles or not is_assumed_complete(assignment, lifetimes):
        return None
    for text in (assignment.roles["time"].name, *assignment.table.remarks):
        if cell_says("survival", text):
            return (
                f"{excerpt(text)} speaks of survivors, but every unit was read as a failure. "
                "Give the survivors rows of their own, and a status column."
            )
    return None


def _logarithms(assignment: ColumnRoles, lifetimes: Lifetimes) -> str | None:
    time = assignment.roles.get("time")
    if time is None or not time.hints("logarithm"):
        return None
    return (
        f"{time} may hold logarithms, which were fitted as they stand. Give the times "
        "themselves, or use a family on the real line, such as sev or normal."
    )


def _duplicate_rows(assignment: ColumnRoles, lifetimes: Lifetimes) -> str | None:
    """Check for rows that repeat an earlier one, although each should be a numbered unit."""
    table, ignored = assignment.table, assignment.options.ignore_column
    for column in table.columns:
        if not column.hints("serial") or column in map(table.find, ignored):
            continue
        if not len(table) / 2 < len(set(column.cells)) < len(table):
            continue
        first_row: dict[tuple[object, ...], int] = {}
        rows = enumerate(zip(*(c.cells for c in table.columns if not c.is_index), strict=True))
        repeats = [i for i, row in rows if first_row.setdefault(row, i) != i and column.cells[i]]
        if repeats:
            return (
                f"{table.place(repeats)}: the same as an earlier row, including the number under "
                f"{column}, but fitted as another unit. Delete any row that was entered twice, or "
                f"give --ignore-column {column.handle} if the units are different."
            )
    return None


def _right_truncation(assignment: ColumnRoles, lifetimes: Lifetimes) -> str | None:
    """Check for an unused column that bounds every failure time closely from above."""
    table, times = assignment.table, lifetimes.right
    if len(times) != len(table) or len(table) < _MIN_BOUNDED_TIMES:
        return None
    if not (assignment.is_open("right truncation") and is_assumed_complete(assignment, lifetimes)):
        return None
    options = assignment.options
    excluded = [
        *assignment.roles.values(),
        *map(table.find, (*options.ignore_column, *options.covariates)),
    ]
    for column in table.columns:
        if (
            column in excluded
            or not column.is_full
            or column.is_label
            or column.hints("group", "ended")
        ):
            continue
        bounds = column.known[lifetimes.row]
        # Some failures come close to a truncation time, and others are far below it.
        is_bound = (times <= bounds).all() and (times > 0.8 * bounds).any()
        if is_bound and (times < 0.5 * bounds).any():
            return (
                f"every failure is before the time under {column}. If a unit is in the data only "
                f"because it failed by then, give --right-truncation-column {column.handle}. "
                f"Otherwise give --ignore-column {column.handle}."
            )
    return None


def _is_repair_history(column: Column, lifetimes: Lifetimes) -> bool:
    """Return whether the units named in a column fail repeatedly, at rising ages."""
    if len(set(column.cells)) == len(column.cells):
        return False
    words, which = column.coded
    is_named = np.array([bool(word) for word in words])[which][lifetimes.row]
    unit = which[lifetimes.row][is_named]
    time, has_failed = lifetimes.last_time[is_named], ~lifetimes.survived[is_named]
    if len(words) < 2 or np.bincount(unit, has_failed, 1).max() < 2:
        return False
    order = np.argsort(unit, kind="stable")
    steps = np.diff(time[order])[np.diff(unit[order]) == 0]
    is_rising = bool((steps >= 0).all() and np.mean(steps > 0) > 0.5)

    # In a repair history, a unit has at most one censored row, which ends its observation.
    last = np.full(len(words), -np.inf)
    np.maximum.at(last, unit, time)
    ends = np.bincount(unit[~has_failed], minlength=len(words))
    if ends.max() > 1 or (time < last[unit])[~has_failed].any():
        return False
    all_have_an_end = bool((ends[unit] == 1).all()) and ends.sum() > 1
    if column.hints("serial"):
        return is_rising or all_have_an_end
    # Any other column may name groups, within which the times are often sorted too.
    is_in_order = is_rising and len(steps) > 3 and not (np.diff(time) >= 0).all()
    if column.hints("system"):
        return all_have_an_end or is_in_order or (is_rising and len(words) >= _MIN_SYSTEMS)
    has_many_short_runs = len(words) >= _MIN_SYSTEMS and len(unit) <= _MAX_REPAIRS * len(words)
    return has_many_short_runs and (all_have_an_end or is_in_order)


def _may_name_units(assignment: ColumnRoles, column: Column) -> bool:
    if column in assignment.roles.values() or column.hints("time", "count", "ordinal", "mode"):
        return False
    if column.hints("group") and column.words != "machine":
        return False
    options = assignment.options
    excluded = [*options.ignore_column, *(() if column.hints("serial") else options.covariates)]
    if column in map(assignment.table.find, excluded):
        return False
    is_first_label = column.position == 0 and (column.kind == "text" or column.is_whole)
    return column.hints("serial", "system") or (is_first_label and "count" not in assignment.roles)


def repair_history_warning(assignment: ColumnRoles, lifetimes: Lifetimes) -> str | None:
    """Check for recurrent events.

    If they are found, the column that identifies the units gets no second warning as unused.
    """
    if len(lifetimes.row) != len(assignment.table) or "failures" in assignment.roles:
        return None
    for column in assignment.table.columns:
        if _may_name_units(assignment, column) and _is_repair_history(column, lifetimes):
            assignment.aside.add(column)
            return (
                f"units under {column} fail more than once, at rising times, as in a repair "
                "history. Each row was fitted as a separate new unit, which is wrong for such "
                "data, and recurrent-event models are outside lifebayes. Keep each unit's first "
                "row to fit the time to first failure, or give the times between failures if a "
                "repair makes a unit as good as new. If every row is a different unit, give "
                f"--ignore-column {column.handle}, or use --by if the column names groups."
            )
    return None


def missing_survivor_warnings(assignment: ColumnRoles, lifetimes: Lifetimes) -> list[str]:
    """Return the warnings that survivors may be missing. A censoring scheme supplies them."""
    checks = (_run_outs, _returns_only, _counts_at_inspections, _survivors_in_title)
    return [text for check in checks if (text := check(assignment, lifetimes))]


def measurement_warnings(assignment: ColumnRoles, lifetimes: Lifetimes) -> list[str]:
    """Return the warnings that the rows may not record the lifetimes as they seem to."""
    checks = (
        _detection_limit,
        _found_at_inspections,
        _logarithms,
        _duplicate_rows,
        _right_truncation,
    )
    return [text for check in checks if (text := check(assignment, lifetimes))]
