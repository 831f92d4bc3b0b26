"""Multistart bookkeeping: prune redundant runs, and select the best run.

The runs of a batch are stored replicate by replicate, so run j belongs to replicate j // n_starts.
The runs of one replicate never affect those of another.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, Bounds
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.reliable_iterates import value_lower_bound
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.status import Status

# A mode this far below the best has exp(-20) = 2e-9 of its density, and carries no posterior mass.
MODE_LOGLIK_WINDOW = 20.0

# Two runs share a basin if they are this close in every coordinate, and if the quadratic form of
# the Hessian in their difference is below the second number.
_BASIN_RADIUS, _BASIN_QUADRATIC_FORM = 2, 0.3
_RANKS_ABOVE = np.arange(1, 6)[:, None]  # Each run is compared with the five ranked just above it.
_HORIZON = 50  # A run must be able to catch up within so many reviews at its present rate.
_MIN_REVIEWS = 3  # Before so many reviews, a run's rate of gain says little.
_SINGULARITY_PERIOD = 4  # The number of reviews between two tests of a long run for a singularity.
_MAX_DEFICIT_PER_UNIT = 0.3  # A run further below the best than this does not fit the data at all.
# Beyond this distance, a run follows any other that is further out in the same direction.
_VERY_FAR = 3 * TOLERANCES.divergence_distance


@dataclass(frozen=True)
class MultistartResult:
    """The outcome of the runs of each replicate.

    Attributes:
        best: The run with the highest value, which need not have converged.
        mode_box: The lower and upper corner (2, d, replicates) of the box that contains the best
            point and all local maxima within `MODE_LOGLIK_WINDOW` of it.
        best_converged: The highest run that converged, if any did.
    """

    best: OptimizeResult
    mode_box: Array
    best_converged: OptimizeResult

    @classmethod
    def of_single_runs(cls, runs: OptimizeResult) -> MultistartResult:
        """Return the result for one run in each replicate."""
        return cls(runs, np.array([runs.point] * 2), runs.take(np.arange(len(runs.value))))

    def put(self, rows: Array, other: MultistartResult) -> None:
        """Overwrite the given replicates with those of `other`."""
        self.best.put(rows, other.best)
        self.mode_box[..., rows] = other.mode_box
        self.best_converged.put(rows, other.best_converged)


def _is_approaching(gap: Array, step: Array, hessian: Array, radius: Array) -> Array:
    """Whether each run is in the basin of a higher run, which is at the short distance `gap`."""
    quadratic_form = np.einsum("im,ijm,jm->m", gap, hessian, gap)
    # The step must point to within 60 degrees of the higher run, unless that is very close.
    norms = np.sqrt((gap * gap).sum(0) * (step * step).sum(0))
    heads_for_it = ((gap * step).sum(0) > norms / 2) | (np.abs(gap) < radius / 20).all(0)
    return np.asarray(heads_for_it & (np.abs(quadratic_form) < _BASIN_QUADRATIC_FORM))


def _is_following(gap: Array, offset: Array, radius: Array) -> Array:
    """Whether each diverging run follows the higher run that is at the distance `gap` from it.

    It does if that run is close relative to the distance `offset` that they have come from the
    median start, or is further out in the same direction.
    """
    relatively_close = np.abs(gap) < np.maximum(np.abs(offset) / 2, radius)
    further_out = (np.abs(offset) > _VERY_FAR) & (gap * offset > 0)
    return np.asarray((relatively_close | further_out).all(0))


class Pruner:
    """Abandons runs that cannot change the outcome. `newton.maximize` calls it for each review.

    A run is pruned if it has entered the basin of a higher run, or if it gains too slowly to come
    within `margin` of the best.

    Args:
        objective: The function being maximised.
        starts: The starting points, with shape (d, replicates, n_starts).
        bounds: The bounds of the coordinates, as (d, 1) or (d, runs), or None.
        units: The number of units in each replicate.
        margin: How far below the best a local maximum is still of interest.
        is_singular: If the likelihood may be unbounded, tells which of some runs, with their
            replicates, approach a singularity. Those are pruned, and only a converged run counts as
            the best.

    Attributes:
        pruned: Whether each run was abandoned.
        merged: Whether that was because it would end where another run does.
        travelled_far: Whether a run that had moved far enough to diverge was pruned in
            favour of this one.
    """

    def __init__(
        self,
        objective: Objective,
        starts: Array,
        bounds: Bounds | None,
        units: Array,
        margin: float,
        is_singular: Callable[[OptimizeResult, Array], Array] | None = None,
    ) -> None:
        n_runs = starts[0].size
        self._objective, self._n_starts, self._margin = objective, starts.shape[-1], margin
        self._starts, self._is_singular = starts.reshape(len(starts), -1), is_singular
        # In a closed range, local maxima are more common and lie closer together.
        self._radius = np.full(self._starts.shape, float(_BASIN_RADIUS))
        if bounds is not None:
            self._radius[:] = np.minimum(1, (bounds[1] - bounds[0]) / 10)
        self._median_start = np.sort(starts)[..., self._n_starts // 2]
        max_deficit = MODE_LOGLIK_WINDOW + margin + _MAX_DEFICIT_PER_UNIT * units
        self._max_deficit = np.broadcast_to(max_deficit, starts.shape[1])
        self._earlier_values = np.full((2, n_runs), -np.inf)  # at the last two reviews
        self._n_reviews = 0
        self.pruned = np.zeros(n_runs, dtype=bool)
        self.merged = np.zeros(n_runs, dtype=bool)
        self.travelled_far = np.zeros(n_runs, dtype=bool)
        self._lower_bounds = np.full(n_runs, -np.inf)  # of the values, allowing for rounding error
        self._unreliable = np.zeros(n_runs, dtype=bool)  # whether rounding error dominates a run

    def __call__(self, runs: OptimizeResult, active: Array, next_points: Array) -> Array:
        """Return a mask of the runs to abandon, among those with the sorted indices `active`."""
        # Arrange the values in a table with one row for each replicate that has an active run.
        replicate = active // self._n_starts
        opens_row = np.concatenate([[True], replicate[1:] != replicate[:-1]])
        first_run, row = replicate[opens_row] * self._n_starts, opens_row.cumsum() - 1
        table = first_run[:, None] + np.arange(self._n_starts)
        values = np.where(self.pruned[table] | self._unreliable[table], -np.inf, runs.value[table])
        order = np.argsort(-values, axis=1, kind="stable")
        ranks = np.empty_like(order)
        np.put_along_axis(ranks, order, np.arange(self._n_starts), axis=1)
        rank = ranks[row, active % self._n_starts]
        higher = first_run[row] + order[row, np.maximum(rank - _RANKS_ABOVE, 0)]

        prune = self._same_basin(runs, active, higher, next_points)
        self.merged[active] = prune
        self._n_reviews += 1
        if self._is_singular:
            values[~runs.converged[table]] = -np.inf
        if self._is_singular and self._is_time_for_singularity_test():
            examined = np.flatnonzero(~prune & (values.max(1) > -np.inf)[row])
            prune[examined] = self._is_singular(runs.take(active[examined]), replicate[examined])
        prune |= self._too_slow(runs, active, first_run + values.argmax(1), values.max(1), row)
        self._earlier_values[:, active] = self._earlier_values[1, active], runs.value[active]
        # An unreliable run is stopped but does not count as pruned, since its earlier iterates may
        # be the best of all.
        unreliable = self._unreliable[active]
        self.pruned[active[prune & ~unreliable]] = True
        return np.asarray(prune | unreliable)

    def _is_time_for_singularity_test(self) -> bool:
        """Whether this review includes the costly test. The runs that last long change slowly."""
        return (
            self._n_reviews < 2 * _SINGULARITY_PERIOD or not self._n_reviews % _SINGULARITY_PERIOD
        )

    def _same_basin(
        self, runs: OptimizeResult, active: Array, higher: Array, next_points: Array
    ) -> Array:
        """Whether each active run will end where one of the runs `higher` (5, active) does.

        Closeness is not enough, since a valley may lie between two runs: the lower must also be
        moving towards the higher.
        """
        point, radius = runs.point.take(active, -1), self._radius.take(active, -1)
        offset = point - self._median_start.take(active // self._n_starts, -1)
        gap = runs.point.take(higher, -1) - point[:, None]  # (d, 5, active)
        is_other = higher != active
        merges = (np.abs(gap) < radius[:, None]).all(0) & is_other
        close_pairs = np.flatnonzero(merges)
        lower = close_pairs % len(active)
        merges.ravel()[close_pairs] = _is_approaching(
            gap.reshape(len(gap), -1).take(close_pairs, -1),
            (next_points - point).take(lower, -1),
            runs.hessian.take(active[lower], -1),
            radius.take(lower, -1),
        )
        far = np.flatnonzero(np.abs(offset).max(0) > TOLERANCES.divergence_distance)
        following = _is_following(
            gap.take(far, -1), offset.take(far, -1)[:, None], radius.take(far, -1)[:, None]
        )
        merges[:, far] |= following & is_other.take(far, -1)
        travelled = np.abs(point - self._starts.take(active, -1)).max(0)
        travelled_far = self.travelled_far[active] | (travelled > TOLERANCES.divergence_distance)
        self.travelled_far[higher[merges & travelled_far]] = True
        return np.asarray(merges.any(0))

    def _too_slow(
        self, runs: OptimizeResult, active: Array, best_runs: Array, best_values: Array, row: Array
    ) -> Array:
        """Whether an optimistic forecast of each active run's value is below its replicate's best.

        `best_runs` and `best_values` have an entry for each replicate, which `row` indexes.
        """
        value, attainable = runs.value[active], np.full(len(active), np.inf)
        if self._n_reviews >= len(runs.point) - 1:
            attainable = value + self._max_deficit[active // self._n_starts]
        if self._n_reviews >= _MIN_REVIEWS:
            rate = (value - self._earlier_values[0, active]) / 2
            attainable = np.minimum(
                attainable, value + _HORIZON * rate + self._margin + TOLERANCES.equal_value
            )
        # Unless it is a maximum near the starts, a run eliminates others only by a lower bound of
        # its value. The bound is computed again only if the value itself would eliminate more runs.
        offset = runs.point[:, best_runs] - self._median_start[:, best_runs // self._n_starts]
        is_far = np.abs(offset).max(0) > TOLERANCES.divergence_distance
        needs_bound = is_far | ~runs.converged[best_runs]
        undecided = (attainable < best_values[row]) & (
            attainable >= self._lower_bounds[best_runs[row]]
        )
        outdated = best_runs[np.unique(row[undecided & needs_bound[row]])]
        if len(outdated):
            bounds = value_lower_bound(
                self._objective,
                runs.point[:, outdated],
                runs.value[outdated],
                outdated // self._n_starts,
            )
            self._lower_bounds[outdated], self._unreliable[outdated] = bounds, bounds == -np.inf
        bounded = np.minimum(best_values, self._lower_bounds[best_runs])
        return np.asarray(attainable < np.where(needs_bound, bounded, best_values)[row])


def top_candidates(runs: OptimizeResult, pruned: Array, origin: Array, window: float) -> Array:
    """Select the runs on a coarse approximation that are worth continuing on a finer one.

    These are the three highest distinct runs within `window` of the best, the highest converged
    run, and the highest run near `origin` (d, replicates). The last is included because a run that
    diverges on the approximation may pass a maximum of the whole sample.

    Returns:
        Their points, with shape (d, replicates, k).
    """
    points = runs.point.reshape(*origin.shape, -1)
    value, converged, pruned = (
        a.reshape(points.shape[1:]) for a in (runs.value, runs.converged, pruned)
    )
    score = np.where(pruned | (value < value.max(1, keepdims=True) - window), -np.inf, value)
    same_point = np.abs(points[..., None] - points[..., None, :]).max(0) < TOLERANCES.equal_point
    rank = np.argsort(-score).argsort()
    is_duplicate = (same_point & (rank[..., None] > rank[:, None])).any(-1)
    score[is_duplicate] = -np.inf
    chosen = (np.argsort(-score).argsort() < 3) & (score > -np.inf)
    near_origin = np.abs(points - origin[..., None]).max(0) < TOLERANCES.divergence_distance
    for group in (converged, near_origin):
        chosen |= group & (value == np.where(group, value, -np.inf).max(1, keepdims=True))
    order = np.lexsort((-value, ~chosen))[:, : max(1, chosen.sum(1).max())]
    return np.take_along_axis(points, order[None], -1)


def select_best(runs: OptimizeResult, n_starts: int) -> MultistartResult:
    """Select the highest run of each replicate, whether or not it converged.

    Among values that count as equal, the order of preference is an interior maximum, a maximum on
    the boundary, a diverging run and a failed run.
    """
    preference = np.select(
        [runs.status == Status.OK, runs.converged, runs.status == Status.NO_MAXIMUM], [3, 2, 1], 0
    )
    tolerance = TOLERANCES.equal_value + 1e-13 * np.abs(runs.value)
    score = np.where(np.isfinite(runs.value), runs.value + preference * tolerance, -np.inf)
    best = runs.best_per_replicate(n_starts, score)
    maxima = runs.converged_value.reshape(-1, n_starts)
    is_mode = maxima > best.value[:, None] - MODE_LOGLIK_WINDOW
    modes = np.where(is_mode, runs.point.reshape(-1, *maxima.shape), best.point[..., None])
    box = np.array([modes.min(-1), modes.max(-1)])
    return MultistartResult(best, box, runs.best_per_replicate(n_starts))
