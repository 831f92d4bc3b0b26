"""The lifetimes that a layout reads from a table, and their bounds under each censoring type."""

from dataclasses import dataclass, fields

import numpy as np

from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.intervals import TimeInterval
from lifebayes.io.vocabulary import CensoringType
from lifebayes.numerics.arrays import Array


@dataclass(frozen=True)
class Lifetimes:
    """Groups of identical units, each with the bounds on its lifetime and its row of the table.

    The bounds, `count` and `entry` are as in `Observations`. `right_truncation` is inf for a group
    that is not right-truncated. One row of a life table gives several groups. The units in service
    that --shipments adds are not in the table, and their rows are negative.
    """

    left: Array
    right: Array
    count: Array
    row: Array
    entry: Array
    right_truncation: Array

    @classmethod
    def untruncated(cls, left: Array, right: Array, count: Array, row: Array) -> "Lifetimes":
        return cls(left, right, count, row, np.full(len(row), -np.inf), np.full(len(row), np.inf))

    def take(self, groups: Array) -> "Lifetimes":
        """Return the groups that a mask or an array of indices selects."""
        return Lifetimes(*(getattr(self, field.name)[groups] for field in fields(self)))

    def followed_by(self, other: "Lifetimes") -> "Lifetimes":
        names = [field.name for field in fields(self)]
        return Lifetimes(*(np.r_[getattr(self, name), getattr(other, name)] for name in names))

    @property
    def survived(self) -> Array:
        """A mask of the right-censored groups."""
        return self.right == np.inf

    @property
    def has_survivors(self) -> bool:
        return bool(self.count[self.survived].any())

    @property
    def last_time(self) -> Array:
        """The time at which each group was found failed, or was last seen working."""
        return np.where(self.survived, self.left, self.right)


def _check_consistency(
    assignment: ColumnRoles, times: TimeInterval, censoring: Array, row: Array
) -> None:
    """Refuse the rows whose times contradict each other or their censoring type."""
    lower, upper = times.lower, times.upper
    is_wide = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    has_two_ages = is_wide & (not times.watched_to_upper)
    is_running = censoring == CensoringType.RIGHT
    has_failed = np.isin(censoring, (CensoringType.FAILED, CensoringType.EXACT, CensoringType.LEFT))
    faults = {
        "it has no time. Fill it in, or remove the row.": (
            (~np.isfinite(lower) & ~np.isfinite(upper)) | (lower == np.inf)
        ),
        "left is later than right. Correct or exchange them.": lower > upper,
        "it is marked both as failed and as censored. Correct it.": has_failed & (upper == np.inf),
        "it is marked both as left- and as right-censored. Correct it.": (
            is_running & (lower == -np.inf)
        ),
        "it is marked as an interval, but has one time. Give both ends, headed left and right.": (
            (censoring == CensoringType.INTERVAL) & (lower == upper)
        ),
        "a unit that is still running has two ages. Leave the right end empty. If the first is "
        "its age at entry, name that column with --entry-column.": (
            is_running & has_two_ages & (lower != 0)
        ),
        "an exact failure has two times. Make them equal.": (
            (censoring == CensoringType.EXACT) & has_two_ages
        ),
    }
    for cause, is_bad in faults.items():
        assignment.refuse(np.bincount(row[is_bad]), cause)


def apply_censoring(
    assignment: ColumnRoles, times: TimeInterval, censoring: Array, count: Array, row: Array
) -> Lifetimes:
    """Return the lifetimes of groups of units, from the times in their rows of the table.

    `times` has an entry for each row of the table, and the other arrays have one for each group.
    """
    lower, upper = times.lower[row], times.upper[row]
    _check_consistency(
        assignment, TimeInterval(lower, upper, times.watched_to_upper), censoring, row
    )
    no_lower, no_upper = ~np.isfinite(lower), ~np.isfinite(upper)
    is_wide = ~no_lower & ~no_upper & (lower < upper)
    has_one_time = no_upper | (np.isnan(lower) & times.watched_to_upper)
    is_running, is_left = censoring == CensoringType.RIGHT, censoring == CensoringType.LEFT
    is_exact = (censoring == CensoringType.EXACT) & ~is_wide
    is_exact |= (censoring == CensoringType.FAILED) & has_one_time

    age = np.where(no_upper, lower, upper)
    left = np.select([is_running | is_exact, is_left | no_lower], [age, -np.inf], lower)
    right = np.select([is_running, is_exact | is_left, no_upper], [np.inf, age, np.inf], upper)
    return Lifetimes.untruncated(left, right, count, row)
