"""Nevada charts of warranty data: the units shipped in each period, and their later returns.

A return in the k-th period after shipment is interval-censored in (k - 1, k]. The units that were
not returned are right-censored at the last period shown. The columns are either calendar periods,
so that later shipments begin with empty cells, or periods in service, so that they end with them.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lifebayes.errors import InputError
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column
from lifebayes.io.data.intervals import as_text
from lifebayes.io.data.layouts.proposals import Evidence, Proposal
from lifebayes.io.data.lifetimes import Lifetimes
from lifebayes.io.periods import is_period, last_day_of, parse_month, period_numbers
from lifebayes.io.vocabulary import cell_says
from lifebayes.numerics.arrays import Array

_UNIT_NAMES = {("months", 1): "months", ("months", 3): "quarters", ("months", 12): "years"}
_UNIT_NAMES |= {("days", 1): "days", ("days", 7): "weeks"}
# Zeros where this many returns are expected have a probability of 5%, under a Poisson model.
_MIN_EXPECTED_RETURNS = 3


def _triangle_of_zeros(returns: Array, shipped: Array) -> int | None:
    """Look for zeros that stand for periods in service which have not yet passed.

    If the last shipment has completed k periods, the one before it has completed k + 1, and so on.
    Return the smallest k for which all later cells are zero, or None if chance explains them.
    """
    n_rows, n_periods = returns.shape
    for completed in range(n_periods if n_rows > 1 else 0):
        is_future = np.arange(n_periods) >= completed + np.arange(n_rows)[::-1, None]
        if not returns[is_future].any():
            # The last periods may have no completed cell, so all the periods share one rate.
            exposure = np.broadcast_to(shipped[:, None], returns.shape)
            expected = (
                returns.sum() * exposure[is_future].sum() / max(exposure[~is_future].sum(), 1)
            )
            return completed if completed <= 1 or expected >= _MIN_EXPECTED_RETURNS else None
    return None


def _completed_periods(
    assignment: ColumnRoles, returns: Array, positions: Array, is_newest_first: bool
) -> Array:
    """Return a mask of the cells whose period in service has passed, in a chart without blanks."""
    oldest_first = slice(None, None, -1 if is_newest_first else 1)
    step, newest_age = positions[1] - positions[0], assignment.options.censored_at
    if newest_age is None:
        shipped = assignment.counts(assignment.roles["shipped"])
        completed = _triangle_of_zeros(returns[oldest_first], shipped[oldest_first])
        if completed is None:
            return np.ones(returns.shape, bool)
        raise InputError(
            "the later shipments end in a triangle of zeros, which may be periods that have not "
            "yet passed. Leave such cells empty. Or, if the shipments are one period apart, give "
            "--censored-at with the age of the newest, which the zeros suggest is "
            f"{positions[0] + step * (completed - 1):g}. If every period has passed, give "
            f"{positions[-1]:g}."
        )
    if newest_age < 0:
        raise InputError("--censored-at is the age of the newest shipment, and cannot be negative.")
    ages = newest_age + step * np.arange(len(returns))[::-1][oldest_first]
    has_passed = positions <= ages[:, None]
    assignment.refuse(
        np.where(has_passed, 0, returns).sum(1) > 0,
        f"it has returns in a period that has not passed, if the newest shipment has the age "
        f"{newest_age:g}. Give a larger --censored-at.",
    )
    assignment.note(
        f"the newest shipment has the age {newest_age:g}, and each earlier one {step:g} more"
    )
    assignment.has_used_censored_at = True
    return has_passed


def _is_newest_first(shipments: list[str], order: str | None) -> bool:
    """Return whether the names of the shipments are periods in reverse time order."""
    numbered = period_numbers(shipments, order=order) if shipments else None
    return numbered is not None and bool((np.diff(numbered[1][0]) < 0).all())


def _periods_since_shipment(
    assignment: ColumnRoles, periods: list[Column], returns: Array
) -> tuple[Array, str]:
    """Return, for each cell, the number of periods since its row's shipment, and their name.

    The number is NaN for a cell beyond the periods in service that its row has completed.
    """
    labels, order = assignment.roles.get("period of shipment"), assignment.options.date_order
    headings = [column.name for column in periods]
    is_filled = np.transpose([~np.isnan(column.by_row) for column in periods])
    texts = list(as_text(labels).cells) if labels else []
    # The shipment periods and the headings, numbered on one scale; None if that is not possible.
    on_one_scale = period_numbers(texts, headings, order=order) if labels else None
    numbered = on_one_scale or period_numbers(headings, order=order)
    if numbered is None:
        raise InputError("the periods of the Nevada chart are not all written in the same way.")
    scale, (*_, positions) = numbered
    steps = np.unique(np.diff(positions))
    if len(steps) != 1 or steps[0] <= 0:
        raise InputError(
            f"the periods from {periods[0]} to {periods[-1]} are not consecutive. Give a Nevada "
            "chart one column for each period, in time order."
        )
    unit = _UNIT_NAMES.get((scale, steps[0]), "periods")

    are_rows_cut_short = is_filled[:, 0].all() and not is_filled[:, -1].all()
    if (
        scale == "number"
        and positions[0] <= steps[0]
        and (are_rows_cut_short or on_one_scale is None)
    ):
        is_observed = np.logical_or.accumulate(is_filled[:, ::-1], axis=1)[:, ::-1]
        if (is_observed & ~is_filled).any():
            assignment.warnings.append(
                "each shipment was taken to be observed until its last filled cell. Write 0 for "
                "every completed period without returns."
            )
        if is_filled.all():
            is_newest_first = _is_newest_first(texts, order)
            is_observed = _completed_periods(assignment, returns, positions, is_newest_first)
        assignment.note("its columns are the periods in service")
        return np.where(is_observed, positions, np.nan), "periods"
    if on_one_scale is None:
        raise InputError(
            "the first column of the Nevada chart must give the period of each shipment, written "
            f"like the heading {periods[0]}."
        )
    _, (shipment_positions, _) = on_one_scale
    ages = (positions - shipment_positions[:, None]) / steps[0]
    assignment.refuse(
        (ages % 1 != 0).any(1), "the shipment does not fall on one of the periods of the columns."
    )
    assignment.refuse(
        ages[:, 0] > 1,
        f"the returns before {periods[0]} are not shown. Add their columns, or remove the row.",
    )
    # A date that heads a quarter or a week could be its first day or its last.
    if unit == "months" or (scale == "months" and parse_month(headings[-1])):
        assignment.last_day = last_day_of(int(positions[-1] + steps[0]) - 1)
    return ages, unit


def _read(periods: list[Column], assignment: ColumnRoles) -> Lifetimes:
    shipped = assignment.counts(assignment.roles["shipped"])
    returns = np.transpose([assignment.counts(column, 0) for column in periods])
    assignment.note("a Nevada chart")
    ages, unit = _periods_since_shipment(assignment, periods, returns)
    assignment.note(f"lifetimes in {unit}")
    assignment.time_unit = unit
    too_early = np.where(ages < 0, returns, 0).sum(1)
    assignment.refuse(too_early > 0, "units are returned before shipment. Correct the row.")
    survivors = shipped - returns.sum(1)
    assignment.refuse(
        survivors < 0,
        "more units are returned than were shipped. Give the new returns of each period, and not "
        "a running total.",
    )
    if returns[ages == 0].any():
        assignment.warnings.append(
            "some units were returned in the period of their shipment. They were counted with "
            "the returns of the next period, as failures within the first period of service."
        )

    row, column = np.nonzero(returns)
    width = np.nanmax(np.diff(ages, axis=1), initial=1)
    upper = np.maximum(ages[row, column], width)
    returned = Lifetimes.untruncated(upper - width, upper, returns[row, column], row)
    last_age, rows = np.nanmax(ages, axis=1, initial=0), np.arange(len(shipped))
    running = Lifetimes.untruncated(last_age, np.full(len(rows), np.inf), survivors, rows)
    return returned.followed_by(running.take(survivors > 0))


def _counts_shipments(column: Column, periods: list[Column]) -> bool:
    """Return whether a column holds the numbers shipped.

    In most rows it must be at least the total of the returns. Its heading must also suggest a
    count, unless the returns form the triangle that is typical of a Nevada chart.
    """
    returns = np.array([period.by_row for period in periods])
    is_triangular = len(periods) > 2 and len(set(np.isnan(returns).sum(0))) > 2
    could_count = is_triangular and not column.hints("time", "label", "serial", "date")
    if not (column.hints("shipped", "count", "number") or could_count):
        return False
    return bool(np.mean(column.by_row >= np.nansum(returns, axis=0)) >= 0.5)


def propose(given: ColumnRoles) -> Iterator[Proposal]:
    """Propose a Nevada chart: a period, a number shipped, and a column for each later period."""
    # `aside` holds the columns that are already accounted for without a role, such as ignored ones.
    columns = [c for c in given.table.columns if c not in given.aside]
    periods = [c for c in columns if is_period(c.name) and (c.is_whole or c.kind == "empty")]
    if len(periods) < 2:
        return
    before = [c for c in columns if c.position < periods[0].position]
    totals = [c for c in before if _counts_shipments(c, periods)]
    shipped = given.roles.get("count") or (totals[-1] if totals else None)
    if shipped is None:
        return
    last = periods[-1].position  # A column with a mistyped cell is still one of the periods.
    periods = [c for c in columns if is_period(c.name) and shipped.position < c.position <= last]
    assignment = given.assign({"shipped": shipped}, without=["count"])
    labels = [c for c in before if c is not shipped and c.share(bool) > 0.5]
    dated = [c for c in labels if is_period(as_text(c).cells[0])] or labels
    if dated:
        assignment.roles["period of shipment"] = dated[0]
    assignment.roles |= {
        "first period of returns": periods[0],
        "last period of returns": periods[-1],
    }
    assignment.also_used.update(periods)
    assignment.aside.update(c for c in columns if cell_says("summary", c.name.split(" ")[0]))
    yield Proposal(assignment, partial(_read, periods), Evidence.PATTERN)
