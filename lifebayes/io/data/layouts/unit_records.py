"""The layout in which a row is one unit, or several identical ones, with an optional status."""

from collections.abc import Iterator

import numpy as np

from lifebayes.io.data import statuses
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.intervals import TimeInterval
from lifebayes.io.data.layouts.proposals import Evidence, Proposal
from lifebayes.io.data.lifetimes import Lifetimes, apply_censoring
from lifebayes.io.data.role_guess import Confidence, as_status
from lifebayes.io.data.side_by_side import keep_own_status

_MIN_ROWS_FOR_NUMBERING = 5  # Fewer counts often rise by one from row to row by chance.
_MAX_SMALL_COUNT = 5  # A fatigue test seldom has a life of so few cycles.


def _counts_units(column: Column, is_before_times: bool) -> bool:
    """Return whether a column under a heading such as n, No. or weight counts units."""
    # A small n always may, but a capital N with large values is the cycles of a fatigue test.
    if not (column.may_count or (column.is_whole and column.name == "n")):
        return False
    if column.hints("survive", "censor", "cumulative", "serial", "group"):
        return False
    if column.hints("weight"):  # Counts are smaller than body weights, and vary more.
        least, most = column.known.min(), column.known.max()
        return bool(least <= 2 or most < 10 or least <= min(5, most / 3))
    if column.hints("ordinal") and column.numbers_within_batches and column.known.max() > 3:
        return False
    if is_before_times and column.hints("ordinal") and len(column.levels) == len(column.cells):
        return False
    return not (column.is_serial and (is_before_times or len(column.cells) > 3))


def _may_number_the_units(column: Column) -> bool:
    """Return whether a column that could count units could also be their numbers in a batch."""
    if column.hints("ordinal") and column.numbers_within_batches:
        return True
    steps = np.diff(column.known)
    if len(column.known) < _MIN_ROWS_FOR_NUMBERING:
        return False
    # A numbering mostly rises by one, even with gaps. Under a plain "n" it must also be complete.
    rises_by_one = np.mean(steps == 1) > 0.6
    return bool(rises_by_one and (column.hints("ordinal") or column.numbers_within_batches))


def _lists_individuals(assignment: ColumnRoles) -> bool:
    """Return whether a table has both identifiers and covariates, so that a row is one unit."""
    covariates = [c for c in assignment.free_numeric() if not c.is_label]
    return bool(assignment.free("serial")) and len(covariates) > 1


def _may_be_cycles(assignment: ColumnRoles, column: Column) -> bool:
    """Return whether a column headed N may hold the cycles to failure, and not counts of units.

    A frequency table nearly always has some small counts, or is in time order within each status.
    """
    time, status = assignment.roles.get("time"), assignment.roles.get("status")
    if column.name != "N" or time is None or column.known.min() <= _MAX_SMALL_COUNT:
        return False
    codes = status.coded[1] if status else np.zeros(len(time.cells))
    steps = np.concatenate([np.diff(time.by_row[codes == code]) for code in np.unique(codes)])
    return bool((steps < 0).any() and (steps > 0).any())


def claim_count(assignment: ColumnRoles) -> None:
    """Give its role to the column that says how many units each row stands for."""
    if not (assignment.is_open("count") and assignment.roles):
        return
    headed = [c for c in assignment.free("count") if not c.hints("survive", "cumulative", "share")]
    if assignment.choose("count", headed):
        return
    first = min(column.position for column in assignment.roles.values())
    numbers = assignment.free("number", "weight")
    column = assignment.choose(
        "count", [c for c in numbers if _counts_units(c, c.position < first)]
    )
    if column is None:
        return
    may_be_cycles = "time" not in assignment.options.named and _may_be_cycles(assignment, column)
    if _may_number_the_units(column):
        assignment.questions.append(
            f"{column} may number the specimens within each batch, or count the units in each "
            f"row. Give --ignore-column {column.handle} if it numbers them, or --count-column "
            f"{column.handle} if it counts them."
        )
    elif column.hints("ordinal") and _lists_individuals(assignment):
        assignment.questions.append(
            f"{column} may count the units in each row, or be a covariate. Give --count-column "
            f"{column.handle} if it counts them, or --count-column none if each row is one unit."
        )
    elif (
        may_be_cycles
        or column.hints("weight")
        or " " in column.words
        or _lists_individuals(assignment)
    ):
        assignment.warnings.append(
            f"{column} was taken for the number of units in each row. Give --count-column "
            f"{column.handle} to confirm that, or --count-column none if it is something else."
        )


def _complete(assignment: ColumnRoles) -> None:
    """Settle the status and find the count, now that the time columns are known."""
    if "status" not in assignment.options.named:
        keep_own_status(assignment)
        statuses.check_single_status(assignment)
    claim_count(assignment)


def _claim_unheaded_status(assignment: ColumnRoles, times: TimeInterval) -> None:
    """Find a column that is likely to be the status although its heading does not say so.

    Its coding is unknown, so the user is asked, unless --failure-code has given it.
    """
    has_censoring = not np.isfinite(times.upper).all() or "left" in assignment.roles
    if has_censoring or assignment.options.modes or not assignment.is_open("status"):
        return
    confidence = {column: as_status(column, times.upper) for column in assignment.free()}
    has_code = assignment.options.failure_code is not None
    required = max([Confidence.POSSIBLE, *confidence.values()]) if has_code else Confidence.LIKELY
    column = assignment.choose("status", [c for c in confidence if confidence[c] >= required])
    assignment.stop_at_question()
    if column is None or has_code:
        return
    if column.kind == "number" and column.levels == {"1", "2"}:
        ambiguity = "may be a status, a count or a group"
        assignment.ask(column, ambiguity, "--failure-code 2 or 1", "--count-column {}")
    raise statuses.ask_for_code(
        column, "may be a status, but it is not clear which value means a failure"
    )


def _read(assignment: ColumnRoles, times: TimeInterval) -> Lifetimes:
    _claim_unheaded_status(assignment, times)
    if assignment.options.modes is not None and "status" not in assignment.roles:
        censoring = statuses.censoring_from_mode(assignment, times)
    else:
        censoring = statuses.censoring_from_status(assignment, times)
    rows, column = np.arange(len(censoring)), assignment.roles.get("count")
    count = assignment.counts(column) if column else np.ones(len(rows))
    return apply_censoring(assignment, times, censoring, count, rows)


def propose(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose that each row records units with one lifetime. Any table could be read so."""
    assignment = given.assign({})
    if assignment.is_open("status"):
        statuses.set_statuses(assignment, statuses.status_candidates(assignment))
    yield Proposal(assignment, _read, Evidence.DEFAULT, complete=_complete)
