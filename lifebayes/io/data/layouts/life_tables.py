"""Life tables and survival tables, which count the failures and the withdrawals at each time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lifebayes.errors import InputError, pluralize
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.intervals import TimeInterval
from lifebayes.io.data.layouts.proposals import Evidence, Proposal
from lifebayes.io.data.lifetimes import Lifetimes, apply_censoring
from lifebayes.io.vocabulary import CensoringType
from lifebayes.numerics.arrays import Array

# Textbooks write these for the numbers removed, suspended and withdrawn.
_WITHDRAWAL_SYMBOLS = ("r", "r i", "s", "w i", "w j")


def _could_count(column: Column) -> bool:
    if not column.is_whole or column.hints("time", "serial", "status", "share", "last seen"):
        return False
    if column.hints("mode", "date") and not column.words.endswith(("failures", "to date")):
        return False
    return not (column.is_long_serial or (column.hints("label") and column.is_serial))


def count_columns(given: ColumnRoles, *hints: str) -> list[Column]:
    """Return the free columns that could count units. Cumulative ones are the last resort."""
    counts = list(filter(_could_count, given.free(*hints)))
    return [c for c in counts if not c.hints("cumulative")] or counts


def failure_counts(given: ColumnRoles) -> list[Column]:
    """Return the free columns that could count failures.

    A column that is never below the last inspection or the installation holds ages, not counts.
    """
    earlier = given.free_numeric("last seen")
    earlier += [
        c for c in given.free_numeric("begun") if not c.hints("time", "lower", "entry", "at risk")
    ]
    counts = count_columns(given, "fail")
    if not counts and any(c.hints("tested", "passed") for c in given.table.columns):
        counts = count_columns(given, "rejected")
    return [
        column
        for column in counts
        if not column.hints("survive")
        if all(other is column or (column.by_row < other.by_row).any() for other in earlier)
    ]


def _survivor_counts(assignment: ColumnRoles) -> list[Column]:
    """Return the columns that could count withdrawals, and set aside those derived from them."""
    if not assignment.is_open("survivors"):
        return [assignment.roles["survivors"]] if "survivors" in assignment.roles else []
    headed = count_columns(assignment, "survive", "censor", "passed")
    counts = [c for c in headed if not c.hints("cumulative")]
    counts += [
        c for c in count_columns(assignment) if c.words in _WITHDRAWAL_SYMBOLS and not c.known.all()
    ]
    # In the tables of lifelines, "removed" is the sum of the failures and the censored.
    withdrawals = [c for c in counts if c.words != "removed" and not c.hints("remaining")]
    if withdrawals:
        assignment.aside.update(c for c in counts if c not in withdrawals)
    return withdrawals or counts


def falls_steadily(column: Column) -> bool:
    """Return whether a count never rises and lasts to the final row, as the units working do."""
    steps = np.diff(column.known)
    return bool(len(steps) > 1 and (steps <= 0).all() and steps.any() and column.known[:-1].all())


def _are_counts(failures: list[Column], survivors: list[Column]) -> bool:
    """Return whether these columns count units, and are not the codes of a status."""
    if not failures:  # A progressively censored test has one failure in each row.
        if not survivors or survivors[0].words.startswith("c"):
            return False
        if survivors[0].hints("remaining", "passed") and falls_steadily(survivors[0]):
            return False
        return bool(survivors[0].known.max() > 1 and survivors[0].known.min() == 0)
    failed = failures[0]
    is_plural = failed.words.endswith(("s", "ed")) or failed.words in ("dead", "d")
    if failed.hints("number", "count", "cumulative") or (is_plural and failed.known.max() > 2):
        return True
    if not survivors:
        return False
    both = np.r_[failed.known, survivors[0].known]
    return bool(both.max() > 1 or both.sum() != len(failed.cells))


def is_number_at_risk(column: Column, leaving: list[Column]) -> bool:
    """Return whether a column falls from each row to the next by exactly those who leave."""
    if not (all(c.is_full for c in (column, *leaving)) and len(column.cells) > 2):
        return False
    return np.array_equal(-np.diff(column.known), np.sum([c.known for c in leaving], 0)[:-1])


def _claim_counts(
    assignment: ColumnRoles, failures: list[Column], survivors: list[Column], at_risk: list[Column]
) -> None:
    if len(failures) > 1:
        assignment.questions.append(
            f"both {failures[0]} and {failures[1]} count failures. Add them up in one column, or "
            "name one with --count-column and the other with --survivors-column or --ignore-column."
        )
    assignment.roles.pop("count", None)
    assignment.choose("survivors", survivors)
    entrants = count_columns(assignment, "entry") if at_risk else []
    for role, columns in (("failures", failures), ("at risk", at_risk), ("entrants", entrants)):
        if columns:
            assignment.roles[role] = columns[0]
    # The probabilities and the cumulative counts of a table are computed from its other columns.
    if at_risk:
        probabilities = [
            c for c in assignment.free_numeric() if len(c.known) and c.known.max() <= 1
        ]
        assignment.aside.update(c for c in probabilities if not c.hints("time", "group"))
    assignment.aside.update(c for c in assignment.free("cumulative") if not c.hints("time"))


def propose(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose that each row counts the units that failed, and those withdrawn, at one time."""
    if given.options.failure_code is not None:
        return
    assignment = given.assign({})
    roles = assignment.roles
    failures, survivors = failure_counts(assignment), _survivor_counts(assignment)
    at_risk = count_columns(assignment, "at risk")
    if "count" in roles:
        if not ("survivors" in roles or at_risk or any(not c.is_flag for c in survivors)):
            return
        failures = [roles["count"]]
    if failures and not at_risk:
        unheaded = count_columns(assignment) if survivors else count_columns(assignment, "tested")
        at_risk = [c for c in unheaded if is_number_at_risk(c, [*failures, *survivors])]
    others = [c for c in assignment.free_numeric() if c not in (*failures, *survivors, *at_risk)]
    if not roles.keys() & {"time", "left", "right"} and all(c.is_label for c in others):
        return  # No column would be left for the times.
    is_certain = roles.keys() & {"count", "survivors"} or (failures and at_risk)
    if is_certain or _are_counts(failures, survivors):
        _claim_counts(assignment, failures, survivors, at_risk)
        yield Proposal(assignment, _read, Evidence.HEADINGS)


def _failures(assignment: ColumnRoles) -> Array:
    """Return the number of failures in each row."""
    column, rows = assignment.roles.get("failures"), len(assignment.table)
    if column is None:
        assignment.note("one failure in each row, at which the survivors are withdrawn")
        return np.ones(rows)
    failed = assignment.counts(column, 0)
    if column.hints("cumulative"):
        failed = np.diff(failed, prepend=0)
        assignment.refuse(failed < 0, f"{column} falls. Put the rows in time order.")
    elif rows > 3 and (np.diff(failed) >= 0).all() and "at risk" not in assignment.roles:
        if column.words.startswith("total"):
            raise InputError(
                f"{column} may be a running total. Head it 'cumulative failures' if it is, or "
                "'failures' if each row has its own."
            )
        if rows > 5 and (np.diff(failed) > 0).any():
            assignment.warnings.append(
                f"{column} never falls. If it is a running total, head it 'cumulative failures'."
            )
    return failed


def _inferred_withdrawals(
    assignment: ColumnRoles, failed: Array, at_risk: Array, column: Column
) -> Array:
    """Return the units that leave after each row without failing. All leave after the last."""
    withdrawn = at_risk - failed - np.r_[at_risk[1:], 0]
    assignment.refuse(
        withdrawn < 0,
        f"{column} does not fall by at least the failures, so this is not one life table. Give one "
        "sample in time order.",
    )
    if withdrawn[:-1].any() and failed.all():
        assignment.warnings.append(
            f"{column} falls by more than the failures, and the table does not say when. Those "
            "units were taken as censored at the last time at which they were counted. Add a "
            "column of the numbers censored, with their own times, for an exact fit."
        )
    return withdrawn


def _is_number_still_working(survivors: Array, failed: Array) -> bool:
    """Return whether the survivors fall from row to row by at least the failures."""
    return len(survivors) > 2 and bool((-np.diff(survivors) >= failed[1:]).all())


def may_be_inspected_once(survivors: Array, failed: Array) -> bool:
    """Return whether counts look like the results of inspections, and not like withdrawals.

    Nearly every row then has survivors, and the failures do not come one to a row.
    """
    return bool(np.mean(survivors > 0) > 0.75 and (failed != 1).any())


def _withdrawals(assignment: ColumnRoles, failed: Array, times: TimeInterval) -> Array:
    """Return the number of units that are right-censored in each row."""
    listed, at_risk = assignment.roles.get("survivors"), assignment.roles.get("at risk")
    if listed is None:
        if at_risk is None:
            return np.zeros(len(failed))
        return _inferred_withdrawals(assignment, failed, assignment.counts(at_risk), at_risk)
    withdrawn = assignment.counts(listed, 0)
    if listed.hints("remaining", "passed") and len(withdrawn) > 2:
        if len(set(withdrawn + failed)) == 1 and failed[1:].any():
            raise InputError(
                f"the failures and {listed} add up to the same in each row. If other units were "
                "tested at each age, replace the second column by the total, headed 'tested'. If "
                "the failures are a running total, head them 'cumulative failures'."
            )
        if _is_number_still_working(withdrawn, failed):
            return _inferred_withdrawals(assignment, failed, withdrawn + failed, listed)
        is_clear = "survivors" in assignment.options.named or at_risk or times.has_intervals
        if may_be_inspected_once(withdrawn, failed) and not is_clear:
            assignment.warnings.append(
                f"the failures were taken to occur exactly at each time, and the units under "
                f"{listed} to be withdrawn then. Give --survivors-column {listed.handle} to "
                "confirm that. If each unit was inspected only once, head that column 'passed'."
            )
    if at_risk and "entrants" not in assignment.roles:
        before = assignment.counts(at_risk)
        unexplained = before - failed - withdrawn - np.r_[before[1:], 0]
        withdrawn[-1] += max(unexplained[-1], 0)
        if unexplained[:-1].any():
            assignment.warnings.append(
                f"{assignment.table.place(np.flatnonzero(unexplained[:-1]))}: {at_risk} does not "
                "follow from the failures and the censored, which are what was fitted. The table "
                "may hold several groups, late entrants or a mistake."
            )
    return withdrawn


def _with_entrants(assignment: ColumnRoles, lifetimes: Lifetimes, ages: Array) -> Lifetimes:
    """Pair the units that enter with those that leave, first in, first out.

    The likelihood is the same for every pairing.
    """
    column, order = assignment.roles["entrants"], np.argsort(lifetimes.row, kind="stable")
    exits, entries = lifetimes.count[order].cumsum(), assignment.counts(column, 0).cumsum()
    if exits[-1] != entries[-1]:
        raise InputError(
            f"{column} counts {entries[-1]:.0f} units in, and {exits[-1]:.0f} leave. Correct it."
        )
    cuts = np.unique(np.r_[0, exits, entries])
    paired = lifetimes.take(order[np.searchsorted(exits, cuts[1:])])
    entry = ages[np.searchsorted(entries, cuts[1:])]
    return replace(paired, count=np.diff(cuts), entry=np.where(entry > 0, entry, -np.inf))


def _censor_last_units(assignment: ColumnRoles, lifetimes: Lifetimes, failed: Array) -> Lifetimes:
    """Censor the units that outlast a survival table at --censored-at, or else warn about them.

    R's `summary(survfit)` has a row for each failure time only, so it omits when the test ended.
    """
    is_last = lifetimes.survived & (lifetimes.row == len(failed) - 1)
    if not is_last.any():
        return lifetimes
    units = pluralize(int(lifetimes.count[is_last].sum()), "unit")
    last_time, end = lifetimes.left[is_last].max(), assignment.options.censored_at
    if end is None:
        if failed[-1] and "survivors" not in assignment.roles:
            assignment.warnings.append(
                f"the table does not say when the last {units} were censored, so that was taken "
                f"to be at its last failure, {last_time:g}. If they ran for longer, the fitted "
                "lives are too short. Give --censored-at with the time at which observation ended."
            )
        return lifetimes
    if end < last_time:
        raise InputError(f"--censored-at {end:g} is before the table's last time, {last_time:g}.")
    assignment.note(f"the last {units} censored at {end:g}")
    assignment.has_used_censored_at = True
    return replace(lifetimes, left=np.where(is_last, end, lifetimes.left))


def _are_repeated_inspections(assignment: ColumnRoles, ages: Array, failed: Array) -> bool:
    """Return whether the same units were tested at rising ages, and passed or failed each time."""
    survivors, at_risk = assignment.roles.get("survivors"), assignment.roles.get("at risk")
    if (failed == 1).all() or ages[0] < 0 or (np.diff(ages) <= 0).any():
        return False
    if survivors and survivors.hints("passed"):
        return _is_number_still_working(assignment.counts(survivors, 0), failed)
    return at_risk is not None and at_risk.hints("tested")


def _read(assignment: ColumnRoles, times: TimeInterval) -> Lifetimes:
    failed = _failures(assignment)
    withdrawn = _withdrawals(assignment, failed, times)
    if not times.has_intervals and _are_repeated_inspections(assignment, times.upper, failed):
        assignment.note("each failure lies between its inspection and the one before")
        times = TimeInterval(np.r_[0, times.upper[:-1]], times.upper)
    elif times.has_intervals and withdrawn[np.isfinite(times.upper)].any():
        assignment.note("units censored in an interval are taken to last to its end")
    count, row = np.r_[failed, withdrawn], np.tile(np.arange(len(failed)), 2)
    censoring = np.repeat([CensoringType.WITHIN_BOUNDS, CensoringType.RIGHT], len(failed))
    used = count > 0
    times = replace(times, watched_to_upper=True)
    lifetimes = apply_censoring(assignment, times, censoring[used], count[used], row[used])
    if "entrants" in assignment.roles and used.any():
        lifetimes = _with_entrants(assignment, lifetimes, times.lower)
    if times.has_intervals:
        return lifetimes
    return _censor_last_units(assignment, lifetimes, failed)
