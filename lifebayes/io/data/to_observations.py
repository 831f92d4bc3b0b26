"""Convert a data table to observations: try each layout in turn, then check the unused columns."""

from dataclasses import replace

import numpy as np

from lifebayes.errors import InputError
from lifebayes.io.data import counts, unused_columns
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.counts import WeightedRows
from lifebayes.io.data.intervals import TimeInterval, times_in
from lifebayes.io.data.layouts import LAYOUTS, measures
from lifebayes.io.data.life_tables import claim_life_table, life_table
from lifebayes.io.data.role_guess import Confidence, as_status
from lifebayes.io.data.side_by_side import one_sample
from lifebayes.io.data.statuses import (
    ask_for_code,
    censoring_from_mode,
    censoring_from_status,
    claim_status,
)
from lifebayes.io.data.totals import check_for_totals
from lifebayes.io.vocabulary import CensoringType
from lifebayes.numerics.arrays import Array
from lifebayes.samples.observations import Observations

MAX_UNITS = 1e15


def _statuses(assignment: ColumnRoles, found: list[Column], span: TimeInterval) -> list[Column]:
    """Where no column is headed as a status, one that is likely to be is never passed over."""
    told = (
        not np.isfinite(span.upper).all() or "left" in assignment.roles or assignment.options.modes
    )
    if found or told or not assignment.is_open("status"):
        return found
    confidence = {column: as_status(column, span.upper) for column in assignment.free()}
    least = (
        Confidence.LIKELY
        if assignment.options.failure_code is None
        else max([1, *confidence.values()])
    )
    column = assignment.choose(
        "status", [column for column in confidence if confidence[column] >= least]
    )
    if column and assignment.options.failure_code is None:
        if column.kind == "number" and column.levels == {"1", "2"}:
            assignment.ask(
                column,
                "may be a status, a count or a group",
                "--failure-code 2 or 1",
                "--count-column {}",
            )
        raise ask_for_code(column, "may say which units failed, but its sense is not clear")
    return [column] if column else []


def _units(assignment: ColumnRoles) -> tuple[TimeInterval, WeightedRows]:
    """The span and the units of the first layout that fits."""
    if lists := counts.two_lists(assignment):
        return lists
    tallied = claim_life_table(assignment)
    statuses = [] if tallied else claim_status(assignment)
    span = next(filter(None, (layout(assignment) for layout in LAYOUTS)))
    if tallied:
        units = life_table(assignment, span)
    else:
        count = counts.claim_count(assignment)
        statuses = _statuses(assignment, statuses, span)
        if assignment.options.modes is not None and not statuses:
            censoring = censoring_from_mode(assignment, span.upper == np.inf)
        else:
            censoring = censoring_from_status(
                assignment, statuses, span.has_intervals, span.upper == np.inf
            )
        rows = np.arange(len(censoring))
        units = WeightedRows(
            rows, censoring, assignment.counts(count) if count else np.ones(len(rows))
        )
    guessed = assignment.is_open("entry") and "count" in assignment.roles and not statuses
    if entry := assignment.choose("entry", measures(assignment, "entry")):
        ages = times_in(assignment, entry, "entry")
        if guessed and len(ages) > 2 and np.array_equal(ages[1:], span.upper[:-1]):
            ambiguity = "is always the time of the row before, as in a table of inspections"
            assignment.ask(
                entry, ambiguity, "--left-column {} if it is one", "--entry-column {} if not"
            )
        units = replace(units, entry=np.where(np.isnan(ages), -np.inf, ages)[units.row])
    return TimeInterval(
        span.lower[units.row], span.upper[units.row], span.watched_to_upper or tallied
    ), units


def _ranges(
    assignment: ColumnRoles, span: TimeInterval, units: WeightedRows
) -> tuple[Array, Array]:
    """Return the bounds on each group's failure time, from its times and its censoring type."""
    lower, upper, censoring = span.lower, span.upper, units.censoring

    def refuse(groups: Array, cause: str) -> None:
        if groups.any():
            assignment.refuse(np.bincount(units.row[groups]), cause)

    no_lower, no_upper = ~np.isfinite(lower), ~np.isfinite(upper)
    refuse(
        no_lower & no_upper | (lower == np.inf), "it has no time. Fill it in, or remove the row."
    )
    refuse(lower > upper, "left is later than right. Correct or exchange them.")
    wide = ~no_lower & ~no_upper & (lower < upper)
    running, early, exact = (
        censoring == kind for kind in (CensoringType.RIGHT, CensoringType.LEFT, CensoringType.EXACT)
    )
    conflict = "it is marked both as failed and as censored. Correct it."
    refuse((upper == np.inf) & (exact | early | (censoring == CensoringType.FAILED)), conflict)
    refuse(
        running & (lower == -np.inf),
        "it is marked both as left- and as right-censored. Correct it.",
    )
    refuse(
        (censoring == CensoringType.INTERVAL) & (lower == upper),
        "it is marked as an interval, but has one time. Give both ends, headed left and right.",
    )
    if not span.watched_to_upper:
        refuse(
            running & wide & (lower != 0),
            "a unit that is still running has two ages. Leave the right end empty. If the first "
            "is its age at entry, name that column with --entry-column.",
        )
    refuse(
        exact & wide & (not span.watched_to_upper),
        "an exact failure has two times. Make them equal.",
    )
    age = np.where(no_upper, lower, upper)
    one_end = no_upper | (np.isnan(lower) & span.watched_to_upper)
    point = (exact & ~wide) | ((censoring == CensoringType.FAILED) & one_end)
    left = np.select([running | point, early | no_lower], [age, -np.inf], lower)
    right = np.select([running, point | early, no_upper], [np.inf, age, np.inf], upper)
    return left, right


def to_observations(assignment: ColumnRoles) -> tuple[ColumnRoles, Observations, Array]:
    """Return the columns' roles, the observations, and the table row of each observation."""
    assignment = one_sample(assignment)
    check_for_totals(assignment)  # by labels, before such a row's empty cells are refused
    span, units = _units(assignment)
    check_for_totals(assignment)  # by formulas and values, now that the columns have roles
    left, right = _ranges(assignment, span, units)
    if not 0 < units.count.sum() <= MAX_UNITS:
        raise InputError(f"the counts must add up to between 1 and {MAX_UNITS:g}. Correct them.")
    entry = np.full(len(left), -np.inf) if units.entry is None else units.entry
    if units.entry is not None:
        begun = np.where((left == 0) | (left == -np.inf), right, left)
        late = (
            ((entry > begun) | (entry == right)) & (units.count > 0) & ((entry != 0) | (right != 0))
        )
        cause = "the entry {} is not before the unit's time. Correct it."
        assignment.refuse(np.bincount(units.row[late]), cause, assignment.roles.get("entry"))
    unused_columns.check_unused_columns(assignment, left, right)
    return assignment, Observations(left, right, units.count, entry), units.row
