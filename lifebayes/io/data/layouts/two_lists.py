"""The layout that lists the failure times in one column and the censoring times in another."""

from collections.abc import Iterator

import numpy as np

from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.intervals import times_in
from lifebayes.io.data.layouts.proposals import Evidence, Proposal
from lifebayes.io.data.layouts.unit_records import claim_count
from lifebayes.io.data.lifetimes import Lifetimes
from lifebayes.numerics.arrays import Array

_MAX_LIKELY_COUNT = 20  # Whole numbers up to this in every row are more likely counts than ages.


def _lists_ages(given: ColumnRoles, failures: Column, survivors: Column) -> bool:
    """Return whether the survivors' column lists their ages, and does not flag or count them."""
    if survivors.hints("time"):
        return True
    is_small = survivors.is_whole and survivors.known.max() <= _MAX_LIKELY_COUNT
    if (is_small and survivors.is_full) or survivors.is_flag:
        return False
    others = [c for c in given.free_numeric() if c not in (failures, survivors) and not c.is_label]
    return failures.hints("time") or not others


def _is_filled(column: Column) -> Array:
    return column.labels != "" if column.kind == "duration" else ~np.isnan(column.by_row)


def _read(assignment: ColumnRoles) -> Lifetimes:
    columns = assignment.roles["time"], assignment.roles["survivors"]
    ages = np.array([times_in(assignment, column) for column in columns])
    is_filled = ~np.isnan(ages)
    if is_filled.all(0).any():  # Otherwise each row is one unit, and every column has gaps.
        for column, filled in zip(columns, is_filled, strict=True):
            gaps = np.flatnonzero(~filled & np.logical_or.accumulate(filled[::-1])[::-1])
            if len(gaps):
                assignment.warnings.append(
                    f"{assignment.table.place(gaps)}: {column} has a gap, which counts as no unit."
                )
    assignment.refuse(np.isinf(ages).any(0), "a time is not finite. Correct it.")
    is_survivor, row = np.nonzero(is_filled)
    counts = assignment.roles.get("count")
    count = assignment.counts(counts)[row] if counts else np.ones(len(row))
    times = ages[is_survivor, row]
    return Lifetimes.untruncated(times, np.where(is_survivor, np.inf, times), count, row)


def _find_pair(given: ColumnRoles) -> tuple[Column, Column] | None:
    """Return the columns of failure times and of censoring times, if the table has one of each."""
    time, named = given.roles.get("time"), given.roles.get("survivors")
    failure_lists = [time] if time else given.free_numeric("fail")
    survivor_lists = [named] if named else given.free_numeric("survive", "censor")
    if len(failure_lists) != 1 or len(survivor_lists) != 1:
        return None
    failures, survivors = pair = failure_lists[0], survivor_lists[0]
    if failures is survivors or failures.is_flag or any(c.hints("count", "number") for c in pair):
        return None
    if (failures.hints("fail") or named) and _lists_ages(given, failures, survivors):
        return pair
    return None


def propose(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose a list of failure times beside a list of the survivors' ages."""
    pair = _find_pair(given)
    if pair is None:
        return
    failures, survivors = pair
    has_both = _is_filled(failures) & _is_filled(survivors)
    if has_both.any() and survivors.hints("last seen") and given.is_open("survivors"):
        return  # The two columns are the ends of an interval.
    assignment = given.assign({"time": failures, "survivors": survivors})
    counts = assignment.free("count") if assignment.is_open("count") else []
    if has_both.all() and survivors.hints("censor"):
        assignment.questions.append(
            f"every row has both {failures} and {survivors}. If these are two lists, head the "
            "second 'suspension times'. If a row is one unit, give the earlier time and a status."
        )
    elif has_both.any() and counts:
        assignment.questions.append(
            f"{counts[0]} may count the units under {failures}, or those under {survivors}. Give "
            f"--count-column {counts[0].handle} if it counts both, or --ignore-column "
            f"{counts[0].handle} to leave it out."
        )
    elif not has_both.any():
        claim_count(assignment)
    answer = (
        f"--column {failures.handle} --survivors-column {survivors.handle} if they list the "
        "failure times and the censoring times"
    )
    yield Proposal(assignment, _read, Evidence.PATTERN, answer)
