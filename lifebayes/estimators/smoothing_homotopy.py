"""Estimators with a non-differentiable criterion, minimised by a smoothing homotopy.

The criteria and their smoothed versions are in `nonsmooth_criteria`. Newton's method follows the
minimum of the smoothed criterion while the width of the smoothing shrinks to about 2e-8.

These criteria have many local minima, so the homotopy is also started from the best of many random
points. A run from such a point is dropped as soon as it cannot improve on the main run, which is
the one from the warm start.

The minimum may not exist, because the criterion decreases towards a limiting distribution. A
sample that shows any sign of that gets two further steps. Runs from its own quantile-matched
starting values look for a better point in the interior, and the best point is then tested for
lying on a path to the limit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.estimators.nonsmooth_criteria import (
    Residuals,
    kolmogorov_distance,
    spacing_distance,
    spacing_log_distance,
)
from lifebayes.expr import functions as fn
from lifebayes.expr.sums import total
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors, take_rows
from lifebayes.numerics.linear import covariance, ldl_pivots
from lifebayes.optimize.convergence import is_far_from, weakest_direction
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.optimize.search import SearchPolicy
from lifebayes.optimize.starts import starts
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.samples.sample import SampleBatch, data_symbol
from lifebayes.status import Reason

_SHRINKAGE = 0.2
_WIDTHS = _SHRINKAGE ** np.arange(12)  # The residuals are scaled to be of order 1.
_FIRST_NARROW_STAGE = 2  # Wider smoothing would merge neighbouring local minima.
_TOLERANCE = 0.02  # The length of a Newton step at which a run moves on to the next width.
# Two runs are at the same minimum if their points are as close as that, and if the quadratic form
# of the Hessian in their difference is below the following number.
_SAME_MINIMUM = 0.01
# A replicate of a study tries this many random points for each parameter, and keeps d + 1 of them.
_TRIALS_PER_PARAMETER = 48
# A single fit tries more points by the first factor, or by the second for a large sample. The
# number that it keeps grows by at most the third.
_EFFORT, _EFFORT_IF_LARGE, _MAX_EFFORT_IN_RUNS = 40, 2, 8
_LARGE_SAMPLE = 1000
_ROUNDING_MARGIN = 1e-9  # A later run must be better than an earlier one by this much.
_ITERATIONS = 60  # for each width
_RETRY_ITERATIONS = 1000  # for each width, in a second try at a single sample's best run
# The test for divergence restarts this far from a point, which in a logarithm is a factor of 20.
_RESTART_DISTANCE = 3.0
_LEAST_DISPLACEMENT = 1.0  # A run that ends closer than this to a point has not left it.
_RESTART_STAGE = 4  # With wider smoothing, a restart can pass over a shallow minimum.
_MAX_RESTARTS = 4  # A point that so many successive restarts each move and improve is diverging.


class _Runs:
    """Runs that each follow a minimum of the smoothed criterion as the width shrinks.

    Run j starts at column j of `start` (d, m), and belongs to row j of the residuals and the model.

    Attributes:
        index: The numbers j of the runs that have not been dropped.
        point: The minimum of each of those at the last width.
        value: The unsmoothed criterion there.
    """

    def __init__(self, residuals: Residuals, model: Model, start: Array) -> None:
        self._residuals, self._model, self._start = residuals, model, start
        self.index, self.point = np.arange(start.shape[1]), start
        self.value, self._active = residuals.value_and_active_set(model, start)
        self._last_move = np.zeros_like(start)
        self._converged = np.zeros(len(self.index), dtype=bool)
        self._last: OptimizeResult | None = None  # the result of Newton's method at the last width

    def narrow(self, width: float, iterations: int = _ITERATIONS) -> None:
        """Move each run to the minimum for the next width."""
        model, rows, value = self._model, np.arange(len(self.index)), self.value
        active = self._residuals if width >= _WIDTHS[_FIRST_NARROW_STAGE] else self._active
        # The minimum moves almost linearly with the width, so extrapolate the last move.
        guess = self.point + self._last_move * _SHRINKAGE
        value_at_guess = active.value(model, guess, rows) if self._last_move.any() else value
        guess = np.where(value_at_guess <= value, guess, self.point)
        objective = active.smoothed(model, len(rows), width, np.minimum(value_at_guess, value))
        result = maximize(
            objective, guess, rows, model.bounds, tolerance=_TOLERANCE, iterations=iterations
        )
        self.value, self._active = self._residuals.value_and_active_set(model, result.point)
        # The minimum may be flat, as when a tie determines the distance. Newton's method then
        # cannot converge, so an earlier convergence stands while the value stays the same.
        is_unchanged = np.abs(self.value - value) <= 10 * width
        self._converged = result.converged | (self._converged & is_unchanged)
        if self._last:
            self._last_move = result.point - self.point
        self.point, self._last = result.point, result

    def drop_redundant(self, main: "_Runs", owners: Array, width: float) -> None:
        """Drop each converged run that cannot end below the main run of its replicate.

        Such a run is at the same minimum as the main run, or is above it by more than the error of
        smoothing. Run j belongs to the replicate owners[j].
        """
        assert self._last and main._last
        gap = main.point[:, owners] - self.point
        # The Hessian is in units of the width, so this compares the gap with the smoothing.
        squared_gap = np.abs(np.einsum("im,ijm,jm->m", gap, self._last.hessian, gap))
        is_same = (np.abs(gap).max(0) < _TOLERANCE) & (squared_gap < _SAME_MINIMUM)
        # If a unit step changes the criterion by less than the width, two runs may part again.
        is_same &= main._last.converged[owners] & (ldl_pivots(self._last.hessian) > 1).all(0)
        is_worse = self.value - self._residuals.smoothing_error * width > main.value[owners]
        kept = np.flatnonzero(~((is_same | is_worse) & self._last.converged))
        self._residuals, self._active = self._residuals.take(kept), self._active.take(kept)
        self._model, self._last = self._model.take(kept), self._last.take(kept)
        self.index, self.value = self.index[kept], self.value[kept]
        self._start, self.point = self._start[:, kept], self.point[:, kept]
        self._last_move, self._converged = self._last_move[:, kept], self._converged[kept]

    @property
    def result(self) -> OptimizeResult:
        """The runs as they stand, with minus the unsmoothed criterion as their value."""
        last = self._last
        assert last
        diverged = np.abs(self.point - self._start).max(0) > TOLERANCES.divergence_distance
        reason = np.select(
            [last.converged, self._converged, diverged],
            [last.reason, Reason.INTERIOR_MAXIMUM, Reason.DIVERGED],
            Reason.NOT_CONVERGED,
        )
        return replace(last, value=-self.value, reason=reason.astype(np.int8))


@cache
def _random_offsets(d: int, count: int) -> Array:
    """Return normal points (d, count) at a range of scales. They are the same every time."""
    normal = np.random.default_rng(d).standard_normal((d, count))
    return normal * np.geomspace(0.15, 1.5, count)


def _random_starts(
    residuals: Residuals, model: Model, warm_start: OptimizeResult, n_tried: int, n_kept: int
) -> Array:
    """Return the best (d, replicates, n_kept) of `n_tried` random points around the warm start.

    Their covariance is the inverse of the warm start's curvature, with standard deviations
    limited to 3.
    """
    centre, dispersion = warm_start.point, covariance(warm_start.hessian)
    d, n_replicates = centre.shape
    finite = np.isfinite(dispersion).all((0, 1))
    variances, axes = np.linalg.eigh(np.where(finite, dispersion, np.eye(d)[..., None]).T)
    roots = axes * np.sqrt(np.clip(variances, 0, 9))[:, None]
    points = centre[..., None] + np.einsum("rij,jc->irc", roots, _random_offsets(d, n_tried))
    if model.bounds is not None:
        points = np.clip(points, *(bound[..., None] for bound in model.bounds))
    rows = np.repeat(np.arange(n_replicates), n_tried)
    active = residuals.value_and_active_set(model, centre)[1]
    values = active.value(model, points.reshape(d, -1), rows).reshape(n_replicates, n_tried)
    # The active set gives lower bounds. The lowest are replaced by the criterion itself, until no
    # bound is left among the points that are kept.
    is_bound = np.full(values.shape, active is not residuals)
    while True:
        order = np.argsort(values, axis=1)
        unsettled = np.take_along_axis(is_bound, order[:, :n_kept], 1).any(1)
        if not unsettled.any():
            return np.take_along_axis(points, order[None, :, :n_kept], 2)
        lowest = np.argsort(np.where(is_bound, values, np.nan)[unsettled], axis=1)[:, :n_kept]
        rows, trials = np.flatnonzero(unsettled).repeat(n_kept), lowest.ravel()
        values[rows, trials] = residuals.value(model, points[:, rows, trials], rows)
        is_bound[rows, trials] = False


def _score(runs: OptimizeResult) -> Array:
    """The value of each run, such that of two nearly equal runs a converged one is the higher."""
    return np.where(runs.converged, runs.value + TOLERANCES.equal_value, runs.value)


def _keep_better(best: OptimizeResult, rows: Array, runs: OptimizeResult) -> Array:
    """Replace the best run of each replicate in `rows` by its new run, if that is better.

    The minimum is often flat, so the new run must be better by more than rounding error. The result
    is a mask of the new runs that were kept.
    """
    is_better = _score(runs) > _score(best)[rows] + _ROUNDING_MARGIN
    best.put(rows[is_better], runs.take(np.flatnonzero(is_better)))
    return np.asarray(is_better)


def _run_from(
    residuals: Residuals,
    model: Model,
    points: Array,
    rows: Array,
    first_stage: int = _FIRST_NARROW_STAGE,
    iterations: int = _ITERATIONS,
) -> OptimizeResult:
    """Run the homotopy from k points (d, m, k) for each of the replicates `rows` (m)."""
    owners = rows.repeat(points.shape[2])
    runs = _Runs(residuals.take(owners), model.take(owners), points.reshape(len(points), -1))
    for width in _WIDTHS[first_stage:]:
        runs.narrow(width, iterations)
    return runs.result


def _may_diverge(best: OptimizeResult, warm_start: OptimizeResult) -> Array:
    """Whether there is any sign that each replicate's best run lies on a path to a limit."""
    curvature = np.abs(ldl_pivots(best.hessian)).min(0) * _WIDTHS[-1]  # See `Residuals.smoothed`.
    # A flat minimum beside the warm start is no such sign. It arises when a tie sets the distance.
    has_moved = np.abs(best.point - warm_start.point).max(0) > _LEAST_DISPLACEMENT
    is_flat = has_moved & ~(curvature > TOLERANCES.flat_curvature)
    is_far = is_far_from(best, warm_start.point)
    return np.asarray(~warm_start.converged | ~best.converged | is_far | is_flat)


def _restart_points(model: Model, times: Array, point: Array) -> Array:
    """Return two points (d, m, 2), on either side of each point (d, m), with a similar fitted CDF.

    They lie in the direction in which the CDF at the `times` changes least, in the sense of least
    squares. The Hessian of the smoothed criterion would give that direction only at an exact
    minimum of the smoothed criterion.
    """
    cdf, fitted = fn.exp(model.family.on_real_line.logcdf_fast), data_symbol("fitted CDF")
    data = {"x": times, fitted.name: model.evaluate_all([cdf], point[..., None], x=times)[0]}
    rows = np.arange(point.shape[1])
    objective = model.objective(-total((cdf - fitted) ** 2, model.family.x), data, len(rows))
    step = _RESTART_DISTANCE * weakest_direction(finite_or(objective(point, rows)[2], 0))[1]
    points = np.stack([point + step, point - step], axis=-1)
    if model.bounds is None:
        return points
    return np.clip(points, *(bound[..., None] for bound in model.bounds))


def _is_equally_good_elsewhere(runs: OptimizeResult, points: Array, values: Array) -> Array:
    """Whether one of the points (d, m, k) is distant from its run, but has the same value."""
    is_distant = np.abs(points - runs.point[..., None]).max(0) > _LEAST_DISPLACEMENT
    is_equal = (
        np.abs(values.reshape(is_distant.shape) - runs.value[:, None]) < TOLERANCES.equal_value
    )
    return np.asarray((is_distant & is_equal).any(1))


def _test_for_divergence(
    residuals: Residuals, model: Model, best: OptimizeResult, rows: Array
) -> None:
    """Mark as DIVERGED each best run of the replicates `rows` that lies on a path to a limit.

    Far along such a path the criterion is constant to within rounding error, so Newton's method can
    appear to converge. The homotopy is therefore restarted on each side of the point. At a true
    minimum both restarts return or end worse, whereas on the path one ends elsewhere with the same
    value. A restart that ends better replaces the point, and is tested in its turn.
    """
    for attempt in range(1, _MAX_RESTARTS + 1):
        if not len(rows):
            return
        old = best.take(rows)
        points = _restart_points(model.take(rows), take_rows(residuals.data["x"], rows), old.point)
        # If the criterion is already the same at a restart's first point, no run is needed.
        values = -residuals.value(model, points.reshape(len(points), -1), rows.repeat(2))
        is_flat = _is_equally_good_elsewhere(old, points, values)
        best.reason[rows[is_flat]] = Reason.DIVERGED
        rows, points = rows[~is_flat], points[:, ~is_flat]
        if not len(rows):
            return
        old, runs = best.take(rows), _run_from(residuals, model, points, rows, _RESTART_STAGE)
        new = runs.best_per_replicate(2, _score(runs))
        is_flat = _is_equally_good_elsewhere(old, runs.point.reshape(points.shape), runs.value)
        is_flat &= new.value < old.value + TOLERANCES.equal_value
        is_improved = _keep_better(best, rows, new)
        if attempt == _MAX_RESTARTS:
            is_flat |= is_improved & (np.abs(new.point - old.point).max(0) > _LEAST_DISPLACEMENT)
        best.reason[rows[is_flat]] = Reason.DIVERGED
        rows = rows[is_improved & ~is_flat]


@ignore_fp_errors
def minimize_nonsmooth(
    criterion: Callable[[Model, SampleBatch], Residuals],
    model: Model,
    sample: SampleBatch,
    warm_start: OptimizeResult,
    policy: SearchPolicy,
) -> OptimizeResult:
    """Minimise a non-differentiable criterion, starting from the optimum of a smooth one."""
    residuals, d = criterion(model, sample), len(model.free)
    effort = 1
    if policy is SearchPolicy.THOROUGH:
        effort = _EFFORT if sample.n_obs <= _LARGE_SAMPLE else _EFFORT_IF_LARGE
    n_kept = (1 + d) * min(effort, _MAX_EFFORT_IN_RUNS)
    points = _random_starts(
        residuals, model, warm_start, _TRIALS_PER_PARAMETER * d * effort, n_kept
    )
    rows = np.repeat(np.arange(sample.n_replicates), n_kept)
    main = _Runs(residuals, model, warm_start.point)
    others = _Runs(residuals.take(rows), model.take(rows), points.reshape(d, -1))
    for stage, width in enumerate(_WIDTHS):
        main.narrow(width)
        if stage >= _FIRST_NARROW_STAGE and len(others.index):
            others.narrow(width)
            others.drop_redundant(main, rows[others.index], width)
    best, runs = main.result, others.result
    for k in range(n_kept):
        chosen = np.flatnonzero(others.index % n_kept == k)
        _keep_better(best, rows[others.index[chosen]], runs.take(chosen))
    suspects = np.flatnonzero(_may_diverge(best, warm_start))
    if len(suspects):
        # So far, every run may have followed the path to a limit and missed an interior minimum.
        subsample = sample.take(suspects).subsample(_LARGE_SAMPLE)
        points = starts(model.take(suspects), subsample, n_kept)
        runs = _run_from(residuals, model, points, suspects)
        _keep_better(best, suspects, runs.best_per_replicate(points.shape[2], _score(runs)))
    # In a long curved valley, the steps become short as the smoothing narrows.
    slow = np.flatnonzero(best.reason == Reason.NOT_CONVERGED)
    if len(slow) and policy is SearchPolicy.THOROUGH:
        points = best.point[:, slow, None]
        runs = _run_from(residuals, model, points, slow, iterations=_RETRY_ITERATIONS)
        better = np.flatnonzero(runs.value > best.value[slow] - TOLERANCES.equal_value)
        best.put(slow[better], runs.take(better))
    is_undecided = (best.reason != Reason.DIVERGED) & np.isfinite(best.value)
    _test_for_divergence(residuals, model, best, suspects[is_undecided[suspects]])
    # The Hessian of the smoothed criterion says nothing about the precision of the estimate.
    return replace(best, hessian=np.full_like(best.hessian, np.nan))


minimize_spacing_distance = partial(minimize_nonsmooth, spacing_distance)
minimize_spacing_log_distance = partial(minimize_nonsmooth, spacing_log_distance)
minimize_kolmogorov_distance = partial(minimize_nonsmooth, kolmogorov_distance)
