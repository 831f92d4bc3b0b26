"""Read life tables and survival tables, which count the failures and withdrawals at each time."""

import re

import numpy as np

from lifebayes.errors import InputError
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.counts import WeightedRows
from lifebayes.io.data.intervals import TimeInterval
from lifebayes.io.data.layouts import measures
from lifebayes.io.vocabulary import CensoringType
from lifebayes.numerics.arrays import Array

_REMAINING = re.compile("surviv|remain|alive|working|running")  # which may head a running total
_SYMBOLS = ("r", "r i", "s", "w i", "w j")  # for the removed, the suspended and the withdrawn


def _count_columns(assignment: ColumnRoles, *hints: str) -> list[Column]:
    """The columns of whole numbers that could count units. A running total is the last resort."""
    found = [
        c
        for c in assignment.free(*hints)
        if c.is_whole and not c.hints("time", "serial", "status", "share", "last seen")
        if not c.hints("mode", "date") or c.words.endswith(("failures", "to date"))
        if not (c.hints("label") and c.is_serial)
    ]
    return [c for c in found if not c.hints("cumulative")] or found


def _survivors(assignment: ColumnRoles) -> list[Column]:
    if not assignment.is_open("survivors"):
        return [assignment.roles["survivors"]] if "survivors" in assignment.roles else []
    found = [
        c for c in _count_columns(assignment, "survive", "censor") if not c.hints("cumulative")
    ]
    found += [c for c in _count_columns(assignment) if c.words in _SYMBOLS and not c.known.all()]
    # lifelines' "removed" is the failures and the censored together.
    withdrawn = [c for c in found if c.words != "removed" and not _REMAINING.search(c.words)]
    assignment.aside.update(c for c in found if withdrawn and c not in withdrawn)
    return withdrawn or found


def _are_counts(failures: Column | None, survivors: Column | None) -> bool:
    """Whether these columns count units. Otherwise they are a status."""
    if failures is None:  # a progressive test has one failure at each time, and then withdrawals
        if survivors is None or survivors.words.startswith("c"):
            return False
        return bool(survivors.known.max() > 1 and survivors.known.min() == 0)
    plural = failures.words.endswith(("s", "ed")) or failures.words in ("dead", "d")
    if failures.hints("number", "count", "cumulative") or (plural and failures.known.max() > 2):
        return True
    if survivors is None:
        return False
    both = np.r_[failures.known, survivors.known]
    return bool(both.max() > 1 or both.sum() != len(failures.cells))


def _exceeds(column: Column, other: Column) -> bool:
    ages = (c.values("point")[0] for c in (column, other))
    return not np.less(*ages).any()


def _counts_down(column: Column, leaving: list[Column]) -> bool:
    """Whether it falls, from row to row, by just those who leave: the number at risk."""
    if not (all(c.is_full for c in (column, *leaving)) and len(column.cells) > 2):
        return False
    return np.array_equal(-np.diff(column.known), np.sum([c.known for c in leaving], 0)[:-1])


def claim_life_table(assignment: ColumnRoles) -> bool:
    """Give the columns their roles, if the table is one."""
    roles = assignment.roles
    if "status" in roles or assignment.options.failure_code is not None:
        return False
    failures = [c for c in _count_columns(assignment, "fail") if not c.hints("survive")]
    for seen in measures(assignment, "last seen"):  # what always lies beyond it is an age
        failures = [c for c in failures if not _exceeds(c, seen)]
    survivors, at_risk = _survivors(assignment), _count_columns(assignment, "at risk")
    if "count" in roles:
        if not ("survivors" in roles or at_risk or any(not c.is_flag for c in survivors)):
            return False
        failures = [roles["count"]]
    if failures and survivors and not at_risk:
        at_risk = [
            c for c in _count_columns(assignment) if _counts_down(c, [*failures, *survivors])
        ]
    others = [c for c in measures(assignment) if c not in (*failures, *survivors, *at_risk)]
    if "time" not in roles and all(c.is_label for c in others):
        return False
    settled = roles.keys() & {"count", "survivors"} or (failures and at_risk)
    if not (settled or _are_counts(*(next(iter(c), None) for c in (failures, survivors)))):
        return False
    if len(failures) > 1:
        raise InputError(
            f"both {failures[0]} and {failures[1]} count failures. Add them up in one column, or "
            "name one with --count-column and the other with --survivors-column or --ignore-column."
        )
    roles.pop("count", None)
    assignment.choose("survivors", survivors)
    for role, found in (("failures", failures), ("at risk", at_risk)):
        if found:
            roles[role] = found[0]
    if at_risk and (entrants := _count_columns(assignment, "entry")):
        roles["entrants"] = entrants[0]
    # The rest of a survival table is computed from its counts.
    shares = [c for c in measures(assignment) if len(c.known) and c.known.max() <= 1 and at_risk]
    assignment.aside.update(c for c in shares if not c.hints("time", "group"))
    assignment.aside.update(c for c in assignment.free("cumulative") if not c.hints("time"))
    return True


def _from_at_risk(assignment: ColumnRoles, failed: Array, at_risk: Array, column: Column) -> Array:
    """Those who leave between two rows without failing. The last row keeps all who remain."""
    left = at_risk - failed - np.r_[at_risk[1:], 0]
    assignment.refuse(
        left < 0,
        f"{column} does not fall by at least the failures, so this is not one life table. Give one "
        f"sample in time order, or --ignore-column {column.handle}.",
    )
    if left[:-1].any() and failed.all():
        assignment.warnings.append(
            f"{column} falls by more than the failures, and the table does not say when. Those "
            "units were taken as withdrawn at the last time at which they were counted. Add a "
            "column of the numbers censored, with their own times, for an exact fit."
        )
    return left


def _withdrawn(assignment: ColumnRoles, failed: Array) -> Array:
    """How many units leave each row still working."""
    listed, at_risk = assignment.roles.get("survivors"), assignment.roles.get("at risk")
    if listed is None:
        if at_risk is None:
            return np.zeros(len(failed))
        return _from_at_risk(assignment, failed, assignment.counts(at_risk), at_risk)
    left = assignment.counts(listed, 0)
    if _REMAINING.search(listed.words) and len(left) > 2:
        if len(set(left + failed)) == 1 and failed[1:].any():
            raise InputError(
                f"the failures and {listed} add up to the same in each row, as when other units "
                "are tested at each age, or the failures are a running total. Write the rows as "
                "left,right,count, or head a running total 'cumulative failures'."
            )
        if (-np.diff(left) >= failed[1:]).all():
            return _from_at_risk(assignment, failed, left + failed, listed)
    if at_risk and "entrants" not in assignment.roles:
        before = assignment.counts(at_risk)
        unseen = before - failed - left - np.r_[before[1:], 0]
        left[-1] += max(unseen[-1], 0)
        if unseen[:-1].any():
            assignment.warnings.append(
                f"{assignment.table.place(np.flatnonzero(unseen[:-1]))}: {at_risk} does not follow "
                "from the failures and the censored, which are what was fitted. The table may "
                "hold several groups, late entrants or a slip."
            )
    return left


def _with_entrants(assignment: ColumnRoles, units: WeightedRows, ages: Array) -> WeightedRows:
    """First in, first out. The likelihood is the same whichever entrant is paired with an exit."""
    column, order = assignment.roles["entrants"], np.argsort(units.row, kind="stable")
    exits, entries = units.count[order].cumsum(), assignment.counts(column, 0).cumsum()
    if exits[-1] != entries[-1]:
        raise InputError(
            f"{column} counts {entries[-1]:.0f} units in, and {exits[-1]:.0f} leave. Correct it."
        )
    cuts = np.unique(np.r_[0, exits, entries])
    own, entry = order[np.searchsorted(exits, cuts[1:])], ages[np.searchsorted(entries, cuts[1:])]
    entry = np.where(entry > 0, entry, -np.inf)
    return WeightedRows(units.row[own], units.censoring[own], np.diff(cuts), entry)


def life_table(assignment: ColumnRoles, span: TimeInterval) -> WeightedRows:
    column, size = assignment.roles.get("failures"), len(assignment.table)
    failed = assignment.counts(column, 0) if column else np.ones(size)
    if column is None:
        assignment.note("one failure in each row, at which the survivors are withdrawn")
    elif column.hints("cumulative"):
        failed = np.diff(failed, prepend=0)
        assignment.refuse(failed < 0, f"{column} falls. Put the rows in time order.")
    elif size > 3 and (np.diff(failed) >= 0).all() and "at risk" not in assignment.roles:
        if column.words.startswith("total"):
            raise InputError(
                f"{column} may be a running total. Head it 'cumulative failures' if it is, or "
                "'failures' if each row has its own."
            )
        if size > 5 and (np.diff(failed) > 0).any():
            assignment.warnings.append(
                f"{column} never falls. If it is a running total, head it 'cumulative failures'."
            )
    left = _withdrawn(assignment, failed)
    if span.has_intervals and left[np.isfinite(span.upper)].any():
        assignment.note("units censored in an interval are taken to last to its end")
    count, censoring = (
        np.r_[failed, left],
        np.repeat([CensoringType.WITHIN_BOUNDS, CensoringType.RIGHT], size),
    )
    units = WeightedRows(
        *(values[count > 0] for values in (np.tile(np.arange(size), 2), censoring, count))
    )
    return (
        _with_entrants(assignment, units, span.lower) if "entrants" in assignment.roles else units
    )
