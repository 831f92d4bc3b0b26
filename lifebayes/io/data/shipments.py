"""Add the units still in service to a list of returns, from a table of shipments.

Each return is matched to its shipment by its start date, and by any groups or covariates of the
model. The rest of each shipment is right-censored at its age on the --as-of date.
"""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from lifebayes.errors import InputError, in_file, pluralize
from lifebayes.io import datetimes
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column, DataTable, list_columns
from lifebayes.io.data.intervals import Calendar, as_text
from lifebayes.io.data.lifetimes import Lifetimes
from lifebayes.io.data.read_options import ReadOptions
from lifebayes.io.data.totals import check_for_totals
from lifebayes.io.periods import parse_month
from lifebayes.numerics.arrays import Array

_DAY = datetimes.SECONDS["days"]


@dataclass(frozen=True)
class Shipments:
    """A table of the dates and numbers shipped, and the name by which messages refer to it."""

    source: str
    table: DataTable


def _first_of_month(cell: str) -> float | None:
    """Return the start of a month such as "Jan-24" in seconds, or None for any other text."""
    year, month = parse_month(cell) or (None, 1)
    return None if year is None else datetime(year, month, 1, tzinfo=UTC).timestamp()


def _holds_dates(column: Column) -> bool:
    cells = as_text(column).cells[:20]
    if column.kind == "date":
        return True
    is_month = [_first_of_month(cell) is not None for cell in cells]
    return 2 * sum(is_month) > len(cells) and not column.hints("count", "number", "serial")


def _only(noun: str, candidates: list[Column], *hints: str) -> Column:
    """Return the one candidate, or else the one whose heading has a hint."""
    best = candidates if len(candidates) == 1 else [c for c in candidates if c.hints(*hints)]
    if len(best) != 1:
        listed = f" among {list_columns(candidates)}" if candidates else ""
        raise InputError(
            f"it is not clear which column holds the {noun}{listed}. Give two columns, headed "
            "'ship date' and 'quantity'."
        )
    return best[0]


def _covariate_pairs(returned: ColumnRoles, shipments: DataTable) -> dict[Column, Column]:
    """Return, for each group or covariate of the returns, the same column of the shipments."""
    options, pairs = returned.options, {}
    for name in options.covariates:
        column = returned.table.find(name)
        if options.modes and column is returned.table.find(options.modes):
            continue
        same = [c for c in shipments.columns if c.name.lower() == column.name.lower()]
        if len(same) != 1:
            raise InputError(
                f"the model uses {column}, so the shipments need one column with that heading too. "
                "Give a row for each date and group."
            )
        pairs[column] = same[0]
    return pairs


def _groups(pairs: dict[Column, Column], n_returns: int, n_shipments: int) -> tuple[Array, Array]:
    """Number the combinations of covariates. Return the number of each return and each shipment."""
    group = np.zeros(n_returns + n_shipments, int)
    if pairs:
        labels = [np.r_[returned.labels, shipped.labels] for returned, shipped in pairs.items()]
        group = np.unique(np.transpose(labels), axis=0, return_inverse=True)[1].ravel()
    return group[:n_returns], group[n_returns:]


def _claim_columns(
    shipments: Shipments, options: ReadOptions, covariates: set[Column]
) -> ColumnRoles:
    """Find the date and the count of each shipment. In a list of serial numbers, each counts 1."""
    assignment = ColumnRoles(
        shipments.table, ReadOptions(decimal=options.decimal), aside=covariates
    )
    dates = list(filter(_holds_dates, assignment.free()))
    assignment.roles["date"] = _only("dates of shipment", dates, "begun")
    numbers = [c for c in assignment.free_numeric() if c not in dates and not c.hints("cumulative")]
    numbers = [c for c in numbers if c.hints("count", "number", "shipped") or not c.is_label]
    numbers = [c for c in numbers if not c.hints("serial", "fail", "group", "ordinal")]
    if numbers or not assignment.free("serial", "label"):
        assignment.roles["count"] = _only("numbers shipped", numbers, "count", "number", "shipped")
    check_for_totals(assignment)
    return assignment


def _dates(assignment: ColumnRoles, order: str, as_of: float) -> Array:
    """Return the day of each shipment, counted from 1970."""
    column = as_text(assignment.roles["date"])
    seconds = [datetimes.instant(c, order) or _first_of_month(c) for c in column.cells]
    dates = np.array(seconds, dtype=float)
    assignment.refuse(np.isnan(dates), "{} is not a date. Write it as 2024-01-31.", column)
    late = "the shipment of {} is after --as-of. Remove it, or give a later date."
    assignment.refuse(dates // _DAY > as_of // _DAY, late, column)
    return dates // _DAY


def _months(days: Array) -> Array:
    return days.astype("datetime64[D]").astype("datetime64[M]")


def _periods(days: Array, return_days: Array, are_months: bool) -> tuple[Array, Array]:
    """Return the first day of each shipment's period, and the day after its last.

    If every return has the date of a shipment, the periods are single days. Otherwise they are
    the calendar months, if no month has two dates, or else they last until the next date.
    """
    if np.isin(return_days, days).all() and not are_months:
        return days, days + 1
    months = _months(days)
    gaps = np.diff(months).astype(int)
    if len(days) == 1 or gaps.min() > 0:
        length = 3 if len(gaps) and (gaps == 3).all() else 1
        first, after = (m.astype("datetime64[D]").astype(float) for m in (months, months + length))
        return first, after
    step = np.diff(days).min()
    is_regular = step > 1 and not (np.diff(days) % step).any()
    return days, days + (step if is_regular else 1)


def add_units_in_service(
    assignment: ColumnRoles, returns: Lifetimes, shipments: Shipments
) -> Lifetimes:
    """Return the lifetimes of the returns, followed by those of the units not returned."""
    start, options = assignment.roles.get("start"), assignment.options
    if start is None or start.kind != "date":
        raise InputError(
            "--shipments needs the date of shipment and the date of return of each returned unit. "
            "Name their columns with --start-column and --end-column."
        )
    if "entry" in assignment.roles:
        raise InputError(
            "--shipments gives no entry times for the units in service. List every unit in the "
            "data instead."
        )

    with in_file(shipments.source):
        pairs = _covariate_pairs(assignment, shipments.table)
        shipped = _claim_columns(shipments, options, set(pairs.values()))
    calendar = Calendar(assignment, as_text(shipped.roles["date"]).cells)
    as_of = calendar.as_of
    if as_of is None:
        raise InputError("--shipments needs --as-of, with the date on which the records end.")
    with in_file(shipments.source):
        days, shipment_period = np.unique(
            _dates(shipped, calendar.order, as_of), return_inverse=True
        )
        count_column = shipped.roles.get("count")
        counts = shipped.counts(count_column) if count_column else None
        for column in pairs.values():
            shipped.refuse(column.labels == "", f"{column} has no value. Fill it in.")
    for column in pairs:
        assignment.refuse(
            column.labels == "", f"{column} is needed to find the unit's shipment. Fill it in."
        )
    return_days = calendar.seconds(start) // _DAY
    first, after = _periods(days, return_days, shipped.roles["date"].kind != "date")
    return_period = np.searchsorted(first, return_days, side="right") - 1

    # A cohort is the units of one group that were shipped in one period.
    return_group, shipment_group = _groups(pairs, len(assignment.table), len(shipped.table))
    return_cohort = return_group * len(days) + return_period
    cohorts, first_row, shipment_cohort = np.unique(
        shipment_group * len(days) + shipment_period, return_index=True, return_inverse=True
    )
    is_in_period = (return_period >= 0) & (return_days < after[return_period])
    same_group = f" with the same {list_columns(list(pairs))}" if pairs else ""
    assignment.refuse(
        ~(is_in_period & np.isin(return_cohort, cohorts)),
        f"the date {{}} matches no shipment{same_group} in {shipments.source}. "
        "Add one, or correct it.",
        start,
    )
    cohort_of_unit = np.searchsorted(cohorts, return_cohort)[returns.row]
    in_service = np.bincount(shipment_cohort, counts) - np.bincount(
        cohort_of_unit, returns.count, len(cohorts)
    )
    with in_file(shipments.source):
        shipped.refuse(
            (in_service < 0)[shipment_cohort],
            "more units of this shipment are listed in the data than were shipped. Correct it.",
        )
    for column in map(assignment.table.find, filter(None, (*options.covariates, options.modes))):
        cells = pairs[column].labels[first_row].tolist() if column in pairs else [""] * len(cohorts)
        assignment.cells_in_service[column] = cells

    middle = (first + np.minimum(after - 1, as_of // _DAY)) / 2
    assignment.note(
        f"{pluralize(int(in_service.sum()), 'unit')} in service from {shipments.source}"
    )
    if (after - first > 1).any():
        assignment.note("each shipment taken to be made in the middle of its period")
    ages = calendar.as_ages(as_of - middle[shipment_period[first_row]] * _DAY)
    rows = np.arange(-len(ages), 0)
    running = Lifetimes.untruncated(ages, np.full(len(ages), np.inf), in_service, rows)
    return returns.followed_by(running.take(in_service > 0))
