"""Check that the columns which were not used cannot change the meaning of the data.

If another interpretation of a column is about as likely as ignoring it, the fit stops with an error
that names the options. If it is less likely, the fit goes on with a warning.
"""

import numpy as np

from lifebayes.errors import InputError, excerpt
from lifebayes.io.data.assumptions import is_assumed_complete
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column, list_columns
from lifebayes.io.data.layouts.life_tables import falls_steadily
from lifebayes.io.data.lifetimes import Lifetimes
from lifebayes.io.data.role_guess import Confidence, as_count, as_status
from lifebayes.io.delimited import N_SNIFFED_ROWS
from lifebayes.io.vocabulary import is_time_unit
from lifebayes.numerics.arrays import Array

# With this many unused columns, a table is one of covariates. They get one warning between them.
_MANY_COVARIATES = 3
_MAX_SHOWN_VALUES = 4


def _is_function_of_time(column: Column, times: Array) -> bool:
    """Return whether a column is monotone in the time, as a median rank or a logarithm is."""
    if column.is_whole or column.hints("group") or not 4 < len(column.known) == len(times):
        return False
    in_time_order = (
        values[np.lexsort((values, times))] for values in (column.known, -column.known)
    )
    return any((np.diff(values) >= 0).all() for values in in_time_order)


def _is_identifier(assignment: ColumnRoles, column: Column) -> bool:
    if column.is_index or (not column.name and column.position == 0):  # R's row names have no name.
        return True
    is_label = column.hints("ordinal", "label") and not column.hints("group")
    if is_label and column.numbers_within_batches:
        return True
    # In R's counting-process format, a unit has several rows with entry times.
    head = column.cells[:N_SNIFFED_ROWS]
    return column.hints("serial") and ("entry" in assignment.roles or len(set(head)) == len(head))


def _is_irrelevant(assignment: ColumnRoles, column: Column, times: Array) -> bool:
    """Return whether leaving a column out needs no warning."""
    if column.hints("mode") and len(column.levels - {""}) == 1:
        return True
    if column.kind == "date" or _is_identifier(assignment, column) or len(column.levels) == 1:
        return True
    is_label = (
        column.kind == "text" or column.is_label or column.hints("label", "serial", "ordinal")
    )
    return not column.has_groups and (is_label or _is_function_of_time(column, times))


def _is_ruled_out(assignment: ColumnRoles, column: Column) -> bool:
    """Return whether an option such as `--status-column none` has answered for a column."""
    ruled_out = {role for role, name in assignment.options.named.items() if name == "none"}
    if column.hints("group"):
        return False
    if "status" in ruled_out and (column.is_flag or column.hints("status")):
        return True
    return column.kind == "number" and bool(ruled_out - {"status"})


def _check_words(column: Column) -> None:
    """Stop if a column gives each time its own unit, or marks rows to leave out."""
    has_units = column.kind == "text" and is_time_unit(str(column.cells[0]))
    units = filter(is_time_unit, column.levels if has_units else ())
    if len({unit.removesuffix("s") for unit in units}) > 1:
        raise InputError(f"{column} gives the times different units. Convert them to one.")
    if column.hints("exclude") and column.is_flag and len(column.levels) > 1:
        raise InputError(
            f"{column} may mark rows to leave out. Delete them in a copy, or give "
            f"--ignore-column {column.handle} to fit every row."
        )


def _check_for_bound(assignment: ColumnRoles, column: Column) -> None:
    """Stop if a numeric column is headed as one end of an interval."""
    roles = assignment.roles
    if column.hints("lower", "last seen") and assignment.is_open("entry") and "left" not in roles:
        assignment.ask(
            column,
            "may be the age at which a unit came under observation, or was last seen working",
            "--entry-column {} for the first",
            "--left-column {} for the second",
        )
    if column.hints("upper") and assignment.is_open("right"):
        assignment.ask(column, "may be the end of an interval", "--right-column {} if it is")


def _counts_units_still_working(assignment: ColumnRoles, column: Column) -> bool:
    """Return whether a count of survivors falls with time, or stands beside the numbers tested."""
    if not (column.hints("remaining", "passed") and column.is_whole and column.is_full):
        return False
    if not assignment.is_open("survivors") or "status" in assignment.roles:
        return False
    return falls_steadily(column) or bool(assignment.free_numeric("tested"))


def _check_for_counts(assignment: ColumnRoles, column: Column) -> None:
    """Stop if a numeric column is headed as a number of failures, survivors or units tested."""
    roles = assignment.roles
    if "failures" not in roles and _counts_units_still_working(assignment, column):
        raise InputError(
            f"{column} counts the units that were still working. Add a column 'failed', with the "
            "number of failures found at each time."
        )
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
            "'at risk'. If they are all the units inspected at that age, each only once, give "
            f"--count-column {column.handle}. If they are withdrawn, give --survivors-column "
            f"{column.handle}. Otherwise give --ignore-column {column.handle}."
        )
    if column.hints("fail") and column.is_whole and not roles.keys() & {"status", "failures"}:
        assignment.ask(column, "may count the failures", "--count-column {} if it does")


def _describe_values(column: Column) -> str:
    first_rows = np.unique(column.coded[1], return_index=True)[1]
    if column.hints("mode"):  # A blank marks a survivor, and is not a mode.
        first_rows = first_rows[np.array(column.coded[0]) != ""]
    shown = [excerpt(column.cells[i], 20) for i in first_rows[:_MAX_SHOWN_VALUES]]
    if len(first_rows) > len(shown):
        shown.append("...")
    return f"{column} has {len(first_rows):,} values ({', '.join(shown)})"


def _pooling_warning(column: Column) -> str:
    remedy = f"--by {column.handle} to fit each"
    if column.hints("mode"):
        remedy = f"--modes {column.handle} to fit each failure mode separately"
    elif column.kind == "number":
        remedy += ", or --model to let a parameter depend on it"
    return (
        f"{_describe_values(column)}, and all were fitted as one sample. Give {remedy}, or "
        f"--ignore-column {column.handle} if they do not matter."
    )


def _role_warning(column: Column, assumption: str, remedy: str) -> str:
    if "" not in column.levels:
        remedy += f", --by {column.handle} if it names groups"
    return (
        f"{_describe_values(column)}, and {assumption}. Give {remedy}, or "
        f"--ignore-column {column.handle} if it does not matter."
    )


def _possible_counts(
    assignment: ColumnRoles, columns: list[Column], lifetimes: Lifetimes
) -> dict[Column, str]:
    """Return a warning for each column that may count units. Stop if one is likely to."""
    warnings = {}
    for column in columns:
        confidence = as_count(column, lifetimes.left, lifetimes.right)
        if confidence == Confidence.LIKELY:
            assignment.ask(
                column, "may count the units in each row", "--count-column {} if it does"
            )
        if confidence == Confidence.POSSIBLE:
            remedy = f"--count-column {column.handle} if it counts"
            warnings[column] = _role_warning(column, "each row was read as one unit", remedy)
    return warnings


def _possible_statuses(assignment: ColumnRoles, times: Array) -> dict[Column, str]:
    """Return a warning for each column that may say which units failed."""
    warnings = {}
    for column in assignment.free():
        if as_status(column, times):
            remedy = f"--status-column {column.handle} and --failure-code if it says which failed"
            if "" in column.levels:
                remedy = (
                    f"--status-column {column.handle} --failure-code any if it names the failure "
                    "modes and is blank for survivors"
                )
            warnings[column] = _role_warning(column, "every unit was read as a failure", remedy)
    return warnings


def _covariate_warnings(assignment: ColumnRoles, columns: list[Column]) -> list[str]:
    """Return the warnings for unused columns that may be groups or covariates."""
    if columns and (assignment.options.covariates or assignment.options.modes):
        return [
            f"the model leaves out {list_columns(columns)}. Add what matters to --model, "
            "and name the rest with --ignore-column."
        ]
    groups = [c for c in columns if c.has_groups and not c.hints("weight")]
    if len(columns) > _MANY_COVARIATES:
        groups = []
    warnings = list(map(_pooling_warning, groups))
    others = [column for column in columns if column not in groups]
    if others:
        may_count = assignment.is_open("count") and any(column.is_whole for column in others)
        as_counts = "--count-column if it counts units, " if may_count else ""
        warnings.append(
            f"{list_columns(others)} did not enter the fit, so all rows are one sample. Name such "
            f"a column in {as_counts}--model if life depends on it, --entry-column if it holds "
            "ages at entry, or --ignore-column if it does not matter."
        )
    return warnings


def _warn_of_unused_layouts(assignment: ColumnRoles) -> None:
    """Warn of an empty status column, and of two dates that might have given the lifetimes."""
    for column in assignment.table.columns:
        is_needed = column.hints("status", "censor", "survive", "count")
        is_needed |= column.hints("fail") and not assignment.roles.keys() & {
            "status",
            "end",
            "failures",
        }
        if column.kind == "empty" and is_needed and column not in assignment.aside:
            assignment.warnings.append(f"{column} is empty, so the fit was made without it.")
    time, dates = assignment.roles.get("time"), [c for c in assignment.free() if c.kind == "date"]
    is_guess = time and not time.hints("time") and time.kind != "duration"
    if is_guess and len(dates) > 1 and "time" not in assignment.options.named:
        assignment.warnings.append(
            f"the times were not taken from the dates under {dates[0]} and {dates[1]}. If a unit "
            "lived between them, name the first with --start-column and the last with --end-column."
        )


def check_unused_columns(assignment: ColumnRoles, lifetimes: Lifetimes) -> None:
    """Stop, or add warnings, for the columns that have no role."""
    _warn_of_unused_layouts(assignment)
    unused = [c for c in assignment.free() if not (c.hints("note") or _is_ruled_out(assignment, c))]
    for column in unused:
        _check_words(column)
        is_label = column.is_label and not column.hints("tested")
        if column.kind in ("number", "duration") and not is_label:
            _check_for_bound(assignment, column)
            _check_for_counts(assignment, column)

    times, options = lifetimes.last_time, assignment.options
    relevant = [column for column in unused if not _is_irrelevant(assignment, column, times)]
    is_by_unit = not assignment.roles.keys() & {"failures", "shipped"}
    has_covariates = max(len(relevant), len(options.covariates)) >= _MANY_COVARIATES
    warnings: dict[Column, str] = {}
    if is_by_unit and assignment.is_open("count") and not has_covariates:
        columns = relevant if "entry" in assignment.roles else unused
        warnings |= _possible_counts(assignment, columns, lifetimes)
    if is_by_unit and is_assumed_complete(assignment, lifetimes) and not options.modes:
        warnings |= _possible_statuses(assignment, times)
    assignment.warnings += warnings.values()
    assignment.warnings += _covariate_warnings(
        assignment, [c for c in relevant if c not in warnings]
    )
