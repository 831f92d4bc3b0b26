"""What became of the replicates that gave no valid estimate? Papers seldom say."""

from collections.abc import Callable

import numpy as np

from lifebayes.auditing.cells import Finding, PrintedCell, record_violation
from lifebayes.auditing.simulations import Draws
from lifebayes.auditing.studies.cell_map import CellMap, Result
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
)
UNSTATED = Finding(
    "invalid_replicates_unstated",
    "The cell depends on which invalid replicates were left out. It lies among the values that "
    "the usual rules give, and no single rule gives its column.",
)
NONE_VALID = Finding(
    "no_valid_replicate",
    "No replicate gives a valid number, and the average of the invalid ones is not this either.",
)
RUNAWAY = Finding(
    "replicates_without_optimum",
    "In some replicates the criterion has no optimum. An average that keeps them depends on where "
    "the optimiser stopped, and the printed number lies on that side of ours.",
)


def _numbers(draws: Draws) -> Array:
    return np.asarray(draws.raw.status[0] != Status.FAILED)


def _all_valid(claims: CellMap, result: Result) -> Array:
    own = [series for series in claims.design.series if series[:2] == result.estimator[:2]]
    each = [claims.simulation.draws(claims.setting(result), series).kept for series in own]
    return np.asarray(np.all([kept for kept in each if kept.any()] or each, axis=0))


def _between(cell: PrintedCell, values: list[Value]) -> bool:
    ends = [end for v in values if np.isfinite(v.value) for end in v.window(cell.printed)]
    return bool(ends) and min(ends) <= cell.printed.value <= max(ends)


def kept_value(draws: Draws, result: Result) -> Value:
    return draws.keeping(_numbers(draws)).value(result.measure, result.interval)


def _ran_away(claims: CellMap, cell: PrintedCell, result: Result) -> bool:
    draws, ours = claims.draws(result), cell.computed
    if not (draws.raw.status == Status.NO_MAXIMUM).any():
        return False
    pull = kept_value(draws, result).value - ours.value
    return abs(pull) > abs(ours.value) and pull * (cell.printed.value - ours.value) > 0


def read_invalid(claims: CellMap) -> None:
    rules: dict[Finding, Callable[[Draws, Result], Array]] = {
        KEPT: lambda draws, _: _numbers(draws),
        IN_RANGE: lambda draws, _: _numbers(draws) & draws.range.contains(draws.estimates),
        TOGETHER: lambda _, result: _all_valid(claims, result),
    }
    for cells in claims.groups("method"):
        results = {cell: claims.results[cell] for cell in cells}
        if not any(c.open and not _all_valid(claims, own).all() for c, own in results.items()):
            continue
        tried = {cell: [cell.computed] for cell in cells}
        for finding, rule in rules.items():
            for cell, result in results.items():
                draws = claims.draws(result)
                other = draws.keeping(rule(draws, result))
                same = np.array_equal(other.kept, draws.kept)
                value = cell.computed if same else other.value(result.measure, result.interval)
                tried[cell].append(value)
            claims.propose(finding, {cell: own[-1] for cell, own in tried.items()}, usual=True)
        among = [cell for cell in cells if _between(cell, tried[cell])]
        left = [cell for cell in among if cell.open and not cell.unpublished]
        if len(among) >= 0.9 * len(cells) and len(left) >= max(2, 0.03 * len(cells)):
            for cell in left:
                cell.unpublished = UNSTATED
        for cell, result in results.items():
            kept = tried[cell][1]
            if not cell.computed.valid and kept.simulated and not kept.admits(cell.printed):
                record_violation(NONE_VALID, [cell], firm=False)
            elif cell.open and _ran_away(claims, cell, result):
                cell.unpublished = RUNAWAY
