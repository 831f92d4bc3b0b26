"""Check that the columns which were not used cannot change the meaning of the data.

If another interpretation of a column is about as likely as ignoring it, the fit stops with an error
that names the options. If it is less likely, the fit goes on with a warning.
"""

import numpy as np

from lifebayes.errors import InputError, excerpt
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.role_guess import Confidence, as_count, as_status
from lifebayes.io.delimited import N_SNIFFED_ROWS
from lifebayes.io.vocabulary import is_time_unit, mentions_survival
from lifebayes.numerics.arrays import Array

_COVARIATES = 3  # so many unused columns make a table of covariates


def _follows_time(column: Column, times: Array) -> bool:
    """Whether it is computed from the time, as a median rank or a logarithm is."""
    if column.is_whole or column.hints("group") or not 4 < len(column.known) == len(times):
        return False
    rising = (values[np.lexsort((values, times))] for values in (column.known, -column.known))
    return any((np.diff(values) >= 0).all() for values in rising)


def _is_harmless(assignment: ColumnRoles, column: Column, times: Array) -> bool:
    named = column.hints("serial") and len(set(column.cells[:N_SNIFFED_ROWS])) == len(
        column.cells[:N_SNIFFED_ROWS]
    )
    if column.kind == "date" or column.is_index or named or len(column.levels) == 1:
        return True
    if not column.name and column.position == 0:  # R's row names
        return True
    if column.hints("serial") and "entry" in assignment.roles:  # a unit's rows, as for R's Surv
        return True
    labels = column.kind == "text" or column.is_label or column.hints("label", "serial", "ordinal")
    return not column.has_groups and (labels or _follows_time(column, times))


def _is_declined(assignment: ColumnRoles, column: Column) -> bool:
    """Whether --status-column none or --count-column none has answered for it."""
    none = {role for role, name in assignment.options.named.items() if name == "none"}
    if column.hints("group"):
        return False
    status = "status" in none and (column.is_flag or column.hints("status"))
    return status or (column.kind == "number" and bool(none - {"status"}))


def _has_units(column: Column) -> bool:
    if not is_time_unit(str(column.cells[0])):
        return False
    return len({word.removesuffix("s") for word in filter(is_time_unit, column.levels)}) > 1


def _stop_if_it_matters(assignment: ColumnRoles, column: Column) -> None:
    """For a column whose heading gives it a part in some layout, but not in this one."""
    roles = assignment.roles
    if column.kind == "text" and _has_units(column):
        raise InputError(f"{column} gives the times different units. Convert them to one.")
    if column.hints("exclude") and column.is_flag and len(column.levels) > 1:
        raise InputError(
            f"{column} may mark rows to leave out. Delete them in a copy, or give "
            f"--ignore-column {column.handle} to fit every row."
        )
    if column.kind not in ("number", "duration") or (
        column.is_label and not column.hints("tested")
    ):
        return
    if column.hints("lower", "last seen") and assignment.is_open("entry") and "left" not in roles:
        ambiguity = "may be the age at which a unit came under watch, or was last seen working"
        assignment.ask(
            column, ambiguity, "--entry-column {} for the one", "--left-column {} for the other"
        )
    if column.hints("upper") and "right" not in roles and assignment.is_open("right"):
        assignment.ask(column, "may be the end of an interval", "--right-column {} if it is")
    if column.hints("survive", "censor") and assignment.is_open("survivors") and column.known.any():
        assignment.ask(column, "may count or list survivors", "--survivors-column {} if it does")
    if column.hints("share") and column.hints("fail", "survive") and "status" not in roles:
        raise InputError(
            f"{column} holds shares, and a fit needs numbers of units. Give the failures and the "
            f"survivors in each row, or --ignore-column {column.handle} if each row is one failure."
        )
    is_count = column.is_whole and not column.hints("group", "time", "cumulative")
    if "failures" in roles and (is_count or column.hints("tested")) and not column.is_index:
        raise InputError(
            f"{column} counts units beside the failures. If they are those still on test, head it "
            f"'at risk'; if they are withdrawn, give --survivors-column {column.handle}. If the "
            "failures were only found at each time, or other units were tested at each, write "
            f"the rows as left,right,count. Otherwise give --ignore-column {column.handle}."
        )
    if (
        column.hints("fail")
        and column.is_whole
        and "status" not in roles
        and "failures" not in roles
    ):
        assignment.ask(column, "may count the failures", "--count-column {} if it does")


def _values(column: Column) -> str:
    words = [excerpt(column.cells[i], 20) for i in np.unique(column.coded[1], return_index=True)[1]]
    shown = ", ".join(words[:4]) + ", ..." * (len(words) > 4)
    return f"{column} has {len(words):,} values ({shown})"


def _pooled(column: Column) -> str:
    remedy = f"--by {column.handle} to fit each"
    if column.hints("mode"):
        remedy = f"--modes {column.handle} to fit each failure mode separately"
    elif column.kind == "number":
        remedy += ", or --model to let a parameter depend on it"
    return (
        f"{_values(column)}, and all were fitted as one sample. Give {remedy}, or "
        f"--ignore-column {column.handle} if they do not matter."
    )


def _assumption_warning(column: Column, assumption: str, remedy: str) -> str:
    ways = f"{remedy}, --by {{}} if it names groups, or --ignore-column {{}} if it does not matter"
    return f"{_values(column)}, and {assumption}. Give {ways.replace('{}', column.handle)}."


def _unused(assignment: ColumnRoles, columns: list[Column]) -> str:
    counts = assignment.is_open("count") and any(column.is_whole for column in columns)
    options = "--count-column if it counts units, " * counts + "--model if life depends on it"
    return (
        f"{', '.join(map(str, columns[:8]))} did not enter the fit, so all rows are one sample. "
        f"Name such a column in {options}, --entry-column if it holds ages at entry, or "
        "--ignore-column if it does not matter."
    )


def _all_failed(assignment: ColumnRoles) -> bool:
    """Whether every unit was read as a failure just because nothing said otherwise."""
    time, told = (
        assignment.roles.get("time"),
        {"survivors", "at risk", "left"} & assignment.roles.keys(),
    )
    return bool(time and time.is_full and assignment.is_open("status") and not told)


def _check_headings(assignment: ColumnRoles) -> None:
    """What the headings in use, and the lines above them, may say against the fit."""
    roles, table = assignment.roles, assignment.table
    for column in (c for c in table.columns if c not in assignment.aside):
        if column.kind == "empty" and column.hints("status", "censor", "survive", "count"):
            assignment.warnings.append(f"{column} is empty, so the fit was made without it.")
    if (time := roles.get("time")) is None:
        return
    if time.hints("logarithm"):
        assignment.warnings.append(
            f"{time} may hold logarithms, which were fitted as they stand. Give the times "
            "themselves, or use a family on the real line, such as sev or normal."
        )
    found = any(column.hints("inspection") for column in roles.values())
    if found and "left" not in roles:
        assignment.warnings.append(
            f"the failures were taken to occur exactly at {time}. If they were only found then, "
            "add a column 'last inspected' with the time before, or 0."
        )
    if _all_failed(assignment):
        for text in (time.name, *table.remarks):
            if mentions_survival(text.lower()):
                assignment.warnings.append(
                    f"{excerpt(text)} speaks of survivors, but every unit was read as a failure. "
                    "Give the survivors rows of their own, and a status column."
                )


def check_unused_columns(assignment: ColumnRoles, left: Array, right: Array) -> None:
    """`left` and `right` are the ranges that were read."""
    times = np.where(right < np.inf, right, left)
    _check_headings(assignment)
    rest = [c for c in assignment.free() if not (c.hints("note") or _is_declined(assignment, c))]
    for column in rest:
        _stop_if_it_matters(assignment, column)
    others = [column for column in rest if not _is_harmless(assignment, column, times)]
    few = max(len(others), len(assignment.options.covariates)) < _COVARIATES
    candidates = {}
    if assignment.is_open("count") and "failures" not in assignment.roles and few:
        for column in rest:
            if (confidence := as_count(column, left, right)) == Confidence.LIKELY:
                ambiguity = "may count the units in each row"
                assignment.ask(column, ambiguity, "--count-column {} if it does")
            if confidence and (column in others or "entry" not in assignment.roles):
                candidates[column] = (
                    "each row was read as one unit",
                    "--count-column {} if it counts",
                )
    if _all_failed(assignment) and not (assignment.options.modes or "failures" in assignment.roles):
        remedy = "--status-column {} and --failure-code if it says which failed"
        for column in (c for c in assignment.free() if as_status(c, times)):
            candidates[column] = "every unit was read as a failure", remedy
    assignment.warnings += (
        _assumption_warning(column, *texts) for column, texts in candidates.items()
    )
    rest = [column for column in others if column not in candidates]
    if rest and (assignment.options.covariates or assignment.options.modes):
        assignment.warnings.append(
            f"the model leaves out {', '.join(map(str, rest[:8]))}. Add what matters to --model, "
            "and name the rest with --ignore-column."
        )
        return
    groups = [column for column in rest if column.has_groups and not column.hints("weight")]
    groups = groups if len(rest) <= _COVARIATES else []  # of many, one warning is enough
    assignment.warnings += map(_pooled, groups)
    if unused := [column for column in rest if column not in groups]:
        assignment.warnings.append(_unused(assignment, unused))
