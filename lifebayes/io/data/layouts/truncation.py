"""Find and read the columns of left-truncation (entry) and right-truncation times."""

from dataclasses import replace

import numpy as np

from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.intervals import truncation_times
from lifebayes.io.data.lifetimes import Lifetimes

ROLES = {"entry", "right truncation"}


def claim_right_truncation(given: ColumnRoles) -> ColumnRoles:
    """Return a copy of the roles with the column of right-truncation times, if there is one."""
    assignment = given.assign({})
    found = assignment.free_numeric("right truncation")
    # SurPyval's heading "tr" also means the right end of an interval, unless other times exist.
    other_times = [c for c in given.table.columns if c.hints("time") or c.words in ("xl", "xr")]
    if other_times or "time" in given.roles:
        assignment.choose("right truncation", found)
    else:
        assignment.choose("right truncation", [c for c in found if c.words != "tr"])
    return assignment


def _is_sum(total: Column, first: Column, second: Column) -> bool:
    """Return whether one column is the sum of two others, apart from a few mistyped rows."""
    adds_up = np.isclose(first.by_row + second.by_row, total.by_row)
    return bool(adds_up.mean() > 0.9 and adds_up[first.by_row > 0].mean() > 0.5)


def claim_entry(assignment: ColumnRoles) -> None:
    """Give its role to the column of ages at entry, and record any doubt about it."""
    if not assignment.is_open("entry"):
        return
    entry = assignment.choose("entry", assignment.free_numeric("entry"))
    time = assignment.roles.get("time")
    if entry is None or time is None:
        return
    is_counted = "count" in assignment.roles and "status" not in assignment.roles
    if is_counted and len(entry.cells) > 2 and np.array_equal(entry.by_row[1:], time.by_row[:-1]):
        assignment.questions.append(
            f"{entry} is always the time of the row before, as in a table of inspections. Give "
            f"--left-column {entry.handle} if it is one, or --entry-column {entry.handle} if not, "
            f"or --ignore-column {entry.handle} to leave it out."
        )
    for other in assignment.table.columns:
        if other in (time, entry) or other.kind != "number" or not (entry.known > 0).any():
            continue
        if _is_sum(time, entry, other):
            assignment.aside.add(other)  # It is the time since entry, which adds nothing.
        elif _is_sum(other, entry, time):
            assignment.questions.append(
                f"{time} is the time from {entry} to {other}, so it is not an age. Give "
                f"--column {other.handle} to fit the ages, or --column {time.handle} "
                f"--ignore-column {entry.handle} to fit the times since entry."
            )


def _add_entry(assignment: ColumnRoles, lifetimes: Lifetimes) -> Lifetimes:
    column = assignment.roles.get("entry")
    if column:
        ages = truncation_times(assignment, column, "entry")
        lifetimes = replace(lifetimes, entry=np.where(np.isnan(ages), -np.inf, ages)[lifetimes.row])
    left, right, entry = lifetimes.left, lifetimes.right, lifetimes.entry
    first_time = np.where((left == 0) | (left == -np.inf), right, left)
    is_late = (entry > first_time) | ((entry == right) & (entry != 0))
    cause = "the entry {} is not before the unit's time. Correct it."
    if (entry >= right).all():
        cause += (
            " If the column holds the times before which a unit had to fail to be seen, name it "
            "with --right-truncation-column."
        )
    assignment.refuse(np.bincount(lifetimes.row[is_late & (lifetimes.count > 0)]), cause, column)
    return lifetimes


def _add_right_truncation(assignment: ColumnRoles, lifetimes: Lifetimes) -> Lifetimes:
    column = assignment.roles.get("right truncation")
    if column is None:
        return lifetimes
    ages = truncation_times(assignment, column, "right-truncation time")
    limit = np.where(np.isnan(ages), np.inf, ages)[lifetimes.row]
    is_beyond = (lifetimes.right > limit) & (lifetimes.count > 0)
    assignment.refuse(
        np.bincount(lifetimes.row[is_beyond & lifetimes.survived]),
        "a unit that is still running has the right-truncation time {}, which says that it was "
        "seen only because it failed by then. Leave that cell empty, or give "
        f"--ignore-column {column.handle} if the survivors are all in the data.",
        column,
    )
    assignment.refuse(
        np.bincount(lifetimes.row[is_beyond]),
        "the right-truncation time {} is before the unit's failure. Correct it.",
        column,
    )
    return replace(lifetimes, right_truncation=limit)


def add_truncation(assignment: ColumnRoles, lifetimes: Lifetimes) -> Lifetimes:
    """Return the lifetimes with their truncation times, after checking that these are possible."""
    return _add_right_truncation(assignment, _add_entry(assignment, lifetimes))
