"""Explanations that concern the replicates which gave no valid estimate.

Papers seldom say whether such replicates were kept in their averages, so the usual rules are tried.
"""

from collections.abc import Callable, Mapping

import numpy as np

from lifebayes.auditing.cells import Finding, PrintedCell, record_violation
from lifebayes.auditing.simulations import EstimatorReplicates
from lifebayes.auditing.studies.cell_map import CellMap, Result
from lifebayes.auditing.studies.explanations import OTHER_KIND_DIVISOR
from lifebayes.auditing.values import Value
from lifebayes.numerics.arrays import Array
from lifebayes.status import Status

KEPT = Finding(
    "invalid_replicates_kept",
    "The average runs over every replicate that gave a number, valid or not: an approximation's "
    "negative variance, say, or an estimate outside its range. We leave those out.",
)
IN_RANGE = Finding(
    "invalid_replicates_partly_kept",
    "The average leaves out estimates outside their range, but keeps those whose posterior risk "
    "is negative. We leave out both.",
)
TOGETHER = Finding(
    "invalid_replicates_dropped_together",
    "A replicate is left out of every average once any of its estimates is invalid. We leave it "
    "out only where it is invalid.",
    cause="convention",
)
UNSTATED = Finding(
    "invalid_replicates_unstated",
    "The cell depends on which invalid replicates were left out. It lies among the values that "
    "the usual rules give.",
)
NONE_VALID = Finding(
    "no_valid_replicate",
    "No replicate gives a valid number, and the average of the invalid ones is not this either.",
)

# The range of the known rules is used if at least this proportion of a method's cells lie in it.
_MIN_WITHIN_RULES = 0.9


def _gave_a_number(draws: EstimatorReplicates) -> Array:
    """Return a mask of the replicates that gave a number, whether valid or not."""
    return np.asarray(draws.raw.status[0] != Status.FAILED)


def _all_valid(cell_map: CellMap, result: Result) -> Array:
    """Return a mask of the replicates that are valid for every loss and estimand of a method."""
    keys = [
        series for series in cell_map.design.estimator_keys if series[:2] == result.estimator[:2]
    ]
    each = [cell_map.simulation.draws(cell_map.setting(result), series).kept for series in keys]
    return np.asarray(np.all([kept for kept in each if kept.any()] or each, axis=0))


def kept_value(draws: EstimatorReplicates, result: Result) -> Value:
    """Return a result as it would be if invalid replicates were kept in the average."""
    return draws.keeping(_gave_a_number(draws)).value(result.measure, result.interval)


def try_invalid_replicate_rules(cell_map: CellMap) -> None:
    """Test each usual rule for invalid replicates on the cells of each method."""
    rules: dict[Finding, Callable[[EstimatorReplicates, Result], Array]] = {
        KEPT: lambda draws, _: _gave_a_number(draws),
        IN_RANGE: lambda draws, _: _gave_a_number(draws) & draws.range.contains(draws.estimates),
        TOGETHER: lambda _, result: _all_valid(cell_map, result),
    }
    for cells in cell_map.groups("method"):
        results = {cell: cell_map.results[cell] for cell in cells}
        if not any(
            c.unexplained and not _all_valid(cell_map, result).all()
            for c, result in results.items()
        ):
            continue
        tried = {cell: [cell.computed] for cell in cells}
        for finding, rule in rules.items():
            for cell, result in results.items():
                draws = cell_map.draws(result)
                other = draws.keeping(rule(draws, result))
                same = np.array_equal(other.kept, draws.kept)
                value = cell.computed if same else other.value(result.measure, result.interval)
                tried[cell].append(value)
            latest = {cell: values[-1] for cell, values in tried.items()}
            cell_map.try_values(finding, latest, tried=OTHER_KIND_DIVISOR * len(rules))
        _mark_undecidable(cell_map, tried)


def _mark_undecidable(cell_map: CellMap, tried: Mapping[PrintedCell, list[Value]]) -> None:
    """Give the range of the rules to the cells of one method that no single rule explains.

    `tried` holds each cell's value under our own rule, with every number kept, and under the rest.
    """
    ranges = {
        cell: cell.computed.or_any_of(value for value in values if value is not cell.computed)
        for cell, values in tried.items()
    }
    within = {cell for cell, values in ranges.items() if values.admits(cell.printed)}
    is_plausible = len(within) >= _MIN_WITHIN_RULES * len(tried)
    for cell, (_, kept, *_) in tried.items():
        is_confirmed = any(one.value.agrees(cell.printed) for one in cell.explanations)
        if (
            is_plausible
            and cell in within
            and not (is_confirmed or cell.computed.admits(cell.printed))
        ):
            cell.computed, cell.unpublished = ranges[cell], UNSTATED
        elif not cell.computed.valid and kept.simulated and not kept.admits(cell.printed):
            record_violation(NONE_VALID, [cell], firm=False)
