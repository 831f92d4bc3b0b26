"""Keep rounding error from deciding which run of a multistart is the best.

A diverging run can reach parameter values at which the terms of a formula cancel to almost any
number, and it then moves to wherever the error is most favourable. Such a run is replaced by its
highest iterate whose value is still reliable.

The runs of a batch are stored replicate by replicate, so run j belongs to replicate j // n_starts.
"""

import numpy as np

from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array
from lifebayes.optimize.convergence import rounding_error
from lifebayes.optimize.newton import History, OptimizeResult
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.status import Reason, Status


def value_lower_bound(objective: Objective, point: Array, value: Array, rows: Array) -> Array:
    """Return each value minus its rounding error, or -inf where rounding error dominates.

    A large estimated error says nothing about the size of the true one, because some intermediate
    result may have lost all its digits.
    """
    error = rounding_error(objective, point, rows)
    limit = TOLERANCES.max_rounding_error + TOLERANCES.negligible_gain * np.abs(value)
    return np.where(error < limit, value - error, -np.inf)


def _iterates_above(history: History, chosen: Array, thresholds: Array) -> tuple[Array, Array]:
    """Collect the distinct iterates of the `chosen` runs whose values exceed their `thresholds`.

    Returns:
        For each of k iterates, the position of its run in `chosen`; and an array (1 + d, k) that
        holds its value above its point.
    """
    to_exceed, owners, iterates = thresholds.copy(), [], []
    for active, states in history:
        columns = np.searchsorted(active, chosen).clip(max=len(active) - 1)
        improved = np.flatnonzero((active[columns] == chosen) & (states[0, columns] > to_exceed))
        owners.append(improved)
        iterates.append(states[:, columns[improved]])
        to_exceed[improved] = iterates[-1][0]
    return np.concatenate(owners), np.concatenate(iterates, axis=1)


def _revert(
    objective: Objective,
    runs: OptimizeResult,
    history: History,
    chosen: Array,
    rows: Array,
    thresholds: Array,
) -> None:
    """Move each of the `chosen` runs, of the replicates `rows`, to its best reliable iterate.

    That iterate has the highest lower bound, which becomes the value of the run. The value is -inf
    if no lower bound exceeds the run's threshold.
    """
    owners, iterates = _iterates_above(history, chosen, thresholds)
    points = iterates[1:]
    bounds = value_lower_bound(objective, points, iterates[0], rows[owners])
    order = np.lexsort((-bounds, owners))
    highest = order[np.unique(owners[order], return_index=True)[1]]
    highest = highest[bounds[highest] > thresholds[owners[highest]]]
    moved = chosen[owners[highest]]
    runs.value[chosen], runs.hit_max_iter[chosen] = -np.inf, False
    runs.value[moved], runs.point[:, moved] = bounds[highest], points[:, highest]
    runs.hessian[..., moved] = objective(points[:, highest], rows[owners[highest]])[2]
    runs.reason[moved[runs.status[moved] != Status.NO_MAXIMUM]] = Reason.DIVERGED


def revert_unreliable_runs(
    objective: Objective, runs: OptimizeResult, n_starts: int, history: History
) -> Array:
    """Correct the runs in place that could be selected only because of rounding error.

    The highest run of a replicate is examined if it has not converged. It stands if its value is
    precise, and exceeds every local maximum by more than its rounding error. Otherwise it goes
    back to an earlier iterate, and so does every other run that is then higher.

    Returns:
        The indices of the runs that were changed.
    """
    values = runs.value.reshape(-1, n_starts)
    best_maximum = runs.converged_value.reshape(-1, n_starts).max(1)
    rows = np.flatnonzero(values.max(1) > best_maximum + TOLERANCES.equal_value)
    if not len(rows):
        return rows
    leaders = rows * n_starts + values[rows].argmax(1)
    bounds = value_lower_bound(objective, runs.point[:, leaders], runs.value[leaders], rows)
    is_precise = runs.value[leaders] - bounds < TOLERANCES.noticeable_rounding_error
    unreliable = ~is_precise | (bounds <= best_maximum[rows])
    rows, leaders = rows[unreliable], leaders[unreliable]
    if not len(rows):
        return rows
    unreliable_values = runs.value[leaders]
    _revert(objective, runs, history, leaders, rows, best_maximum[rows])
    thresholds = np.maximum(best_maximum[rows], runs.value[leaders])
    position, start = np.nonzero(runs.value.reshape(-1, n_starts)[rows] > thresholds[:, None])
    others = rows[position] * n_starts + start
    if len(others):
        _revert(objective, runs, history, others, rows[position], thresholds[position])
    # If a replicate has no reliable iterate at all, there is nothing better to report.
    none_left = runs.value.reshape(-1, n_starts)[rows].max(1) == -np.inf
    runs.value[leaders[none_left]] = unreliable_values[none_left]
    return np.concatenate([leaders, others])
