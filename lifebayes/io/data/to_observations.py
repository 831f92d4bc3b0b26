"""From a table to observations: the layouts in turn, and then the account of the other columns."""

from dataclasses import replace

import numpy as np

from lifebayes.errors import InputError
from lifebayes.io.data import counts, unused_columns
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.counts import Units
from lifebayes.io.data.intervals import TimeInterval, times_in
from lifebayes.io.data.layouts import LAYOUTS, measures
from lifebayes.io.data.life_tables import claim_life_table, life_table
from lifebayes.io.data.role_guess import Odds, as_status
from lifebayes.io.data.side_by_side import one_sample
from lifebayes.io.data.statuses import ask_for_code, claim_status, fates_by_mode, fates_in
from lifebayes.io.data.totals import check_for_totals
from lifebayes.io.vocabulary import Fate
from lifebayes.numerics.arrays import Array
from lifebayes.samples.observations import Observations

MAX_UNITS = 1e15


def _statuses(reading: ColumnRoles, found: list[Column], span: TimeInterval) -> list[Column]:
    """Where no column is headed as a status, one that is likely to be is never passed over."""
    told = not np.isfinite(span.upper).all() or "left" in reading.roles or reading.options.modes
    if found or told or not reading.is_open("status"):
        return found
    odds = {column: as_status(column, span.upper) for column in reading.free()}
    least = Odds.LIKELY if reading.options.failure_code is None else max([1, *odds.values()])
    column = reading.choose("status", [column for column in odds if odds[column] >= least])
    if column and reading.options.failure_code is None:
        if column.kind == "number" and column.levels == {"1", "2"}:
            reading.ask(
                column,
                "may be a status, a count or a group",
                "--failure-code 2 or 1",
                "--count-column {}",
            )
        raise ask_for_code(column, "may say which units failed, but its sense is not clear")
    return [column] if column else []


def _units(reading: ColumnRoles) -> tuple[TimeInterval, Units]:
    """The span and the units of the first layout that fits."""
    if lists := counts.two_lists(reading):
        return lists
    tallied = claim_life_table(reading)
    statuses = [] if tallied else claim_status(reading)
    span = next(filter(None, (layout(reading) for layout in LAYOUTS)))
    if tallied:
        units = life_table(reading, span)
    else:
        count = counts.claim_count(reading)
        statuses = _statuses(reading, statuses, span)
        if reading.options.modes is not None and not statuses:
            fates = fates_by_mode(reading, span.upper == np.inf)
        else:
            fates = fates_in(reading, statuses, span.has_intervals, span.upper == np.inf)
        rows = np.arange(len(fates))
        units = Units(rows, fates, reading.counts(count) if count else np.ones(len(rows)))
    guessed = reading.is_open("entry") and "count" in reading.roles and not statuses
    if entry := reading.choose("entry", measures(reading, "entry")):
        ages = times_in(reading, entry, "entry")
        if guessed and len(ages) > 2 and np.array_equal(ages[1:], span.upper[:-1]):
            doubt = "is always the time of the row before, as in a table of inspections"
            reading.ask(entry, doubt, "--left-column {} if it is one", "--entry-column {} if not")
        units = replace(units, entry=np.where(np.isnan(ages), -np.inf, ages)[units.row])
    return TimeInterval(
        span.lower[units.row], span.upper[units.row], span.watched_to_upper or tallied
    ), units


def _ranges(reading: ColumnRoles, span: TimeInterval, units: Units) -> tuple[Array, Array]:
    """The times between which each group failed, from its span and its fate."""
    lower, upper, fate = span.lower, span.upper, units.fate

    def refuse(groups: Array, cause: str) -> None:
        if groups.any():
            reading.refuse(np.bincount(units.row[groups]), cause)

    no_lower, no_upper = ~np.isfinite(lower), ~np.isfinite(upper)
    refuse(
        no_lower & no_upper | (lower == np.inf), "it has no time. Fill it in, or remove the row."
    )
    refuse(lower > upper, "left is later than right. Correct or exchange them.")
    wide = ~no_lower & ~no_upper & (lower < upper)
    running, early, exact = (fate == kind for kind in (Fate.RUNNING, Fate.LEFT, Fate.EXACT))
    conflict = "it is marked both as failed and as censored. Correct it."
    refuse((upper == np.inf) & (exact | early | (fate == Fate.FAILED)), conflict)
    refuse(
        running & (lower == -np.inf),
        "it is marked both as left- and as right-censored. Correct it.",
    )
    refuse(
        (fate == Fate.INTERVAL) & (lower == upper),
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
    point = (exact & ~wide) | ((fate == Fate.FAILED) & one_end)
    left = np.select([running | point, early | no_lower], [age, -np.inf], lower)
    right = np.select([running, point | early, no_upper], [np.inf, age, np.inf], upper)
    return left, right


def observe(reading: ColumnRoles) -> tuple[ColumnRoles, Observations, Array]:
    """The finished reading, its observations, and the row of the table that each comes from."""
    reading = one_sample(reading)
    check_for_totals(reading)  # by labels, before such a row's empty cells are refused
    span, units = _units(reading)
    check_for_totals(reading)  # by formulas and values, now that the columns have roles
    left, right = _ranges(reading, span, units)
    if not 0 < units.count.sum() <= MAX_UNITS:
        raise InputError(f"the counts must add up to between 1 and {MAX_UNITS:g}. Correct them.")
    entry = np.full(len(left), -np.inf) if units.entry is None else units.entry
    if units.entry is not None:
        begun = np.where((left == 0) | (left == -np.inf), right, left)
        late = (
            ((entry > begun) | (entry == right)) & (units.count > 0) & ((entry != 0) | (right != 0))
        )
        cause = "the entry {} is not before the unit's time. Correct it."
        reading.refuse(np.bincount(units.row[late]), cause, reading.roles.get("entry"))
    unused_columns.account_for_the_rest(reading, left, right)
    return reading, Observations(left, right, units.count, entry), units.row
