"""Changes to the lifetimes after a layout has read them, which apply to every layout."""

from dataclasses import replace

import numpy as np

from lifebayes.errors import InputError, pluralize
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import list_columns
from lifebayes.io.data.intervals import Calendar
from lifebayes.io.data.lifetimes import Lifetimes
from lifebayes.io.datetimes import SECONDS


def censor_same_day_failures(assignment: ColumnRoles, lifetimes: Lifetimes) -> Lifetimes:
    """Take a failure on the day of installation to lie within the first day, and not at age 0."""
    start = assignment.roles.get("start")
    is_same_day = (lifetimes.left == 0) & (lifetimes.right == 0)
    if start is None or start.kind != "date" or not is_same_day.any():
        return lifetimes
    units = pluralize(int(lifetimes.count[is_same_day].sum()), "failure")
    assignment.note(f"{units} on the day of {start} taken to lie within the first day")
    one_day = Calendar(assignment).as_ages(np.array(SECONDS["days"]))
    return replace(lifetimes, right=np.where(is_same_day, one_day, lifetimes.right))


def apply_censored_at(assignment: ColumnRoles, lifetimes: Lifetimes) -> Lifetimes:
    """Censor the failures at the time of --censored-at.

    They are right-censored, unless that time is below all the others. It is then a detection
    limit, and they are left-censored.
    """
    limit = assignment.options.censored_at
    if limit is None or assignment.has_used_censored_at:
        return lifetimes
    times = lifetimes.last_time
    is_at_limit = np.isclose(times, limit, rtol=1e-12, atol=0)
    if not is_at_limit.any():
        nearest = times[np.abs(times - limit).argmin()]
        raise InputError(
            f"no time equals --censored-at {limit:.15g}; the nearest is {nearest:.15g}. If units "
            "that are not listed survived to that time, give --sampling "
            f"'type1({limit:.15g})' and --on-test with the number of all units."
        )
    is_changed = is_at_limit & (lifetimes.left == lifetimes.right)
    units = pluralize(int(lifetimes.count[is_changed].sum()), "time")
    if is_at_limit[times.argmin()] and not is_at_limit.all():
        assignment.note(f"{units} equal to the smallest, {limit:g}, taken as left-censored")
        return replace(lifetimes, left=np.where(is_changed, -np.inf, lifetimes.left))
    assignment.refuse(
        np.bincount(lifetimes.row[is_changed & (lifetimes.right_truncation < np.inf)]),
        "a unit that is right-truncated has failed, so --censored-at cannot apply to it.",
    )
    assignment.note(f"{units} equal to {limit:g} taken as right-censored")
    return replace(lifetimes, right=np.where(is_changed, np.inf, lifetimes.right))


def drop_missing_covariates(assignment: ColumnRoles, lifetimes: Lifetimes) -> Lifetimes:
    """Under --drop-missing, leave out the rows in which a covariate or a group is blank.

    A blank failure mode is not missing, since it marks a survivor.
    """
    options, table = assignment.options, assignment.table
    if not options.drop_missing:
        return lifetimes
    modes = table.find(options.modes) if options.modes else None
    columns = [c for c in map(table.find, options.covariates) if c is not modes]
    if not columns:
        assignment.warnings.append("--drop-missing has no effect without --by or --model.")
        return lifetimes
    blanks = {column: column.labels == "" for column in columns}
    is_missing = np.any(list(blanks.values()), axis=0)
    if is_missing.all():
        raise InputError(f"every row lacks a value under one of {list_columns(columns)}.")
    incomplete = [column for column in columns if blanks[column].any()]
    where = f" with no value under {list_columns(incomplete)}" if incomplete else ""
    assignment.note(f"dropped {pluralize(int(is_missing.sum()), 'row')}{where}")
    return lifetimes.take(~np.isin(lifetimes.row, np.flatnonzero(is_missing)))
