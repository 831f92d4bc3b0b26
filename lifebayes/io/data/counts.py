"""Frequency counts, and the layout that lists failure times and censoring times separately."""

from dataclasses import dataclass

import numpy as np

from lifebayes.errors import InputError
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.intervals import TimeInterval, times_in
from lifebayes.io.data.layouts import measures
from lifebayes.io.vocabulary import CensoringType
from lifebayes.numerics.arrays import Array

_FEW = 20  # whole numbers up to this, in every row, are more likely counts than ages


@dataclass(frozen=True)
class WeightedRows:
    """Groups of identical units, each with its table row, censoring type and count.

    `entry` holds the left-truncation times, if the table gives any.
    """

    row: Array
    censoring: Array
    count: Array
    entry: Array | None = None


def _counts_units(column: Column, leads: bool) -> bool:
    """For a heading such as n, No. or weight. `leads` says that it stands before the data."""
    # Capital N may be the cycles of a fatigue test.
    counts = column.may_count or (column.is_whole and column.name == "n")
    if not counts or column.hints("survive", "censor", "cumulative", "serial", "group"):
        return False
    if column.hints("weight"):
        least, most = column.known.min(), column.known.max()  # bodies differ less than counts
        return bool(least <= 2 or most < 10 or least <= min(5, most / 3))
    if leads and column.hints("ordinal") and len(column.levels) == len(column.cells):
        return False
    return not (column.is_serial and (leads or len(column.cells) > 3))


def claim_count(assignment: ColumnRoles) -> Column | None:
    """The column that says how many units a row stands for, if its heading and values agree."""
    if not assignment.is_open("count"):
        return assignment.roles.get("count")
    if found := [
        c for c in assignment.free("count") if not c.hints("survive", "cumulative", "share")
    ]:
        return assignment.choose("count", found)
    first = min(column.position for column in assignment.roles.values())
    found = [c for c in assignment.free("number", "weight") if _counts_units(c, c.position < first)]
    column = assignment.choose("count", found)
    if column and (column.hints("weight") or " " in column.words):
        assignment.warnings.append(
            f"{column} was taken for the number of units in each row. Give --count-column "
            f"{column.handle} to confirm that, or --count-column none if it is something else."
        )
    return column


def _are_ages(assignment: ColumnRoles, failed: Column, running: Column) -> bool:
    """Whether the survivors' column lists ages. Otherwise it flags or counts them."""
    if running.hints("time"):
        return True
    counts = running.is_whole and running.is_full and running.known.max() <= _FEW
    others = [c for c in measures(assignment) if c not in (failed, running) and not c.is_label]
    return not (counts or running.is_flag) and (failed.hints("time") or not others)


def two_lists(assignment: ColumnRoles) -> tuple[TimeInterval, WeightedRows] | None:
    """The failure times stand in one column, and the survivors' ages in another."""
    failures = (
        [assignment.roles["time"]] if "time" in assignment.roles else measures(assignment, "fail")
    )
    named = assignment.roles.get("survivors")
    survivors = [named] if named else measures(assignment, "survive", "censor")
    if len(failures) != 1 or len(survivors) != 1 or "status" in assignment.roles:
        return None
    pair = (failed, running) = failures[0], survivors[0]
    if failed is running or failed.is_flag or any(c.hints("count", "number") for c in pair):
        return None
    if not (failed.hints("fail") or named) or not _are_ages(assignment, failed, running):
        return None
    ages = np.array([times_in(assignment, column) for column in pair])
    paired = not np.isnan(ages).any(0).all()
    if paired and running.hints("last seen") and not named:  # the ends of an interval
        return None
    assignment.roles |= {"time": failed, "survivors": running}
    if not np.isnan(ages).any() and running.hints("censor"):
        raise InputError(
            f"every row has both {failed} and {running}. If these are two lists, head the second "
            "'suspension times'. If a row is one unit, give the earlier time and a status."
        )
    filled = ~np.isnan(ages)
    if paired:  # two lists, not a row for each unit
        for column, own in zip(pair, filled, strict=True):
            if len(gaps := np.flatnonzero(~own & np.logical_or.accumulate(own[::-1])[::-1])):
                gap = (
                    f"{assignment.table.place(gaps)}: {column} has a gap, which counts as no unit."
                )
                assignment.warnings.append(gap)
    which, row = np.nonzero(filled)
    if paired and (counts := assignment.free("count") * assignment.is_open("count")):
        ambiguity = f"may count the units under {failed}, or those under {running}"
        assignment.ask(counts[0], ambiguity, "--count-column {} if it counts both")
    count = assignment.roles.get("count") if paired else claim_count(assignment)
    sizes = assignment.counts(count)[row] if count else np.ones(len(row))
    units = WeightedRows(row, np.where(which, CensoringType.RIGHT, CensoringType.FAILED), sizes)
    return TimeInterval(times := ages[which, row], times), units
