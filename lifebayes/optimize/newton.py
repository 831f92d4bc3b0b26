"""A trust-region Newton method that maximises many small problems at once.

Each column of the starting array begins one run, and all active runs advance together by array
operations. Throughout this package d is the number of free parameters and m the number of runs, so
that points have shape (d, m) and Hessians (d, d, m). A point is given in unconstrained
coordinates, such as the logarithm of a positive parameter. Only a parameter with a closed domain,
or with a range that the user gave, has bounds. They are handled by projection.

One iteration is in `newton_step`. This module repeats it, and records each run as it ends.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from lifebayes.expr import jit
from lifebayes.numerics.arrays import Array, Bounds, ignore_fp_errors
from lifebayes.optimize.newton_step import Evaluation, RunState, advance, initial_state
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.progress import report_activity
from lifebayes.status import Reason

# Maps points (d, m) and their replicates (m) to values (m), gradients (d, m) and Hessians.
ValueGradHess = Callable[[Array, Array], list[Array]]
# For each iteration, the sorted indices of the active runs, and an array (1 + d, active) that holds
# the best value of each so far above its point.
History = list[tuple[Array, Array]]

_STATUS_OF_REASON = np.array([reason.status for reason in Reason], dtype=np.int8)

_INITIAL_RADIUS = 2.0
_PRUNE_EVERY = 3  # The number of iterations between two calls of the pruner.
_MAX_COMPILED_SIZE = 6  # The code of a compiled step grows as the cube of the number of parameters.


@dataclass(frozen=True)
class OptimizeResult:
    """The final state of m runs. The last axis of every array indexes the runs.

    A converged run takes one last Newton step without evaluating the objective again. The Hessian
    belongs to the point before that step, and `last_step` is the step's length. `reason` holds a
    `Reason` for each run, from which its `status` follows.
    """

    point: Array
    value: Array
    hessian: Array
    reason: Array
    hit_max_iter: Array
    last_step: Array

    @property
    def parts(self) -> tuple[Array, ...]:
        return self.point, self.value, self.hessian, self.reason, self.hit_max_iter, self.last_step

    @property
    def status(self) -> Array:
        """The `Status` of each run. It is read-only, since it follows from `reason`."""
        status = _STATUS_OF_REASON.take(self.reason)
        status.flags.writeable = False
        return status

    @property
    def converged(self) -> Array:
        return self.reason <= Reason.AT_CUSP.value

    @property
    def converged_value(self) -> Array:
        """The value of each run that converged, and -inf for the others."""
        return np.where(self.converged, self.value, -np.inf)

    def take(self, columns: Array) -> "OptimizeResult":
        """Return a copy of the given runs."""
        return OptimizeResult(*(part[..., columns] for part in self.parts))

    def put(self, columns: Array, other: "OptimizeResult") -> None:
        """Overwrite the given runs with those of `other`."""
        for mine, theirs in zip(self.parts, other.parts, strict=True):
            mine[..., columns] = theirs

    def best_per_replicate(self, n_starts: int, score: Array | None = None) -> "OptimizeResult":
        """Return the best of each replicate's `n_starts` consecutive runs.

        The best run has the highest `score`, which by default is `converged_value`. Of equal
        scores the first is taken.
        """
        scores = (self.converged_value if score is None else score).reshape(-1, n_starts)
        return self.take(n_starts * np.arange(len(scores)) + scores.argmax(1))


def take_bounds(bounds: Bounds | None, columns: Array) -> Bounds | None:
    """Select the bounds of some replicates or runs. Bounds with one column are shared by all."""
    if bounds is None or bounds[0].shape[1] == 1:
        return bounds
    return bounds[0].take(columns, 1), bounds[1].take(columns, 1)


def with_coordinates_held(derivatives: list[Array], is_held: Array) -> list[Array]:
    """Change a value, gradient and Hessian so that a Newton step leaves some coordinates alone.

    `is_held` marks those coordinates, as (d, m) or (d, 1). Their gradient is set to 0 and their
    block of the Hessian to minus the identity matrix, so that the determinant of minus the Hessian
    is that of the other coordinates.
    """
    value, gradient, hessian = derivatives
    minus_identity = np.diag(np.full(len(gradient), -1.0))[..., None]
    hessian = np.where(is_held | is_held[:, None], minus_identity, hessian)
    return [value, np.where(is_held, 0, gradient), hessian]


def hold_coordinates(objective: ValueGradHess, held: int | Sequence[int]) -> ValueGradHess:
    """Return an objective with which `maximize` leaves the `held` coordinates at their start."""

    def restricted(point: Array, rows: Array) -> list[Array]:
        is_held = np.zeros((len(point), 1), dtype=bool)
        is_held[np.asarray(held, np.intp)] = True
        return with_coordinates_held(objective(point, rows), is_held)

    return restricted


def _write_best(result: OptimizeResult, active: Array, best: Evaluation, chosen: Array) -> None:
    """Copy the best states of the `chosen` ones among the active runs into the result."""
    index = active[chosen]
    result.value[index], result.point[:, index] = best.value[chosen], best.point.take(chosen, -1)
    result.hessian[..., index] = best.hessian.take(chosen, -1)


def _record_ended_runs(
    result: OptimizeResult, active: Array, runs: RunState, ended: Array, start: Array
) -> None:
    """Write the `ended` ones among the active runs, with their reasons, into the result."""
    _write_best(result, active, runs.best, ended)
    index = active[ended]
    distance = np.abs(runs.best.point.take(ended, -1) - start.take(index, -1)).max(0)
    diverged = (distance > TOLERANCES.divergence_distance) | runs.is_idle[ended]
    result.reason[index[diverged]] = Reason.DIVERGED
    converged, step = ended[runs.converged[ended]], runs.step
    index = active[converged]
    result.reason[index] = np.where(
        step.at_bound[converged], Reason.ON_BOUND.value, Reason.INTERIOR_MAXIMUM.value
    )
    result.point[:, index] = step.point.take(converged, -1)
    result.last_step[index] = step.length[converged]
    result.value[index] += step.predicted_gain[converged]


@ignore_fp_errors
def maximize(
    objective: ValueGradHess,
    start: Array,
    rows: Array,
    bounds: Bounds | None = None,
    *,
    tolerance: float = 1e-4,
    iterations: int = 100,
    first: list[Array] | None = None,
    prune: Callable[[OptimizeResult, Array, Array], Array] | None = None,
    log_axes: list[int] | None = None,
    history: History | None = None,
) -> OptimizeResult:
    """Maximise the objective from each column of `start`.

    Args:
        objective: Returns the value, gradient and Hessian.
        start: The starting points, with shape (d, m).
        rows: The replicate to which each run belongs, with shape (m).
        bounds: The lower and upper bounds of the coordinates, as (d, 1) or (d, m), or None.
        tolerance: A run converges when its Hessian is negative definite and its Newton step is
            shorter than this. That step is taken, leaving an error of about the tolerance squared.
        iterations: The largest number of steps.
        first: The value, gradient and Hessian at `start`, if they are already known.
        prune: Is called every few iterations with the state of all runs, the indices of the active
            ones and their next points. It returns a mask of the active runs to abandon.
        log_axes: The coordinates that are logarithms, and so can exhaust the range of a double.
        history: A list to which the iterates are appended.

    Returns:
        The reason of a run is INTERIOR_MAXIMUM or ON_BOUND if it converged, DIVERGED if it moved
        far or stopped gaining, and NOT_CONVERGED otherwise.
    """
    d, point = len(start), start if bounds is None else np.clip(start, *bounds)
    trial = Evaluation(point, *(first or objective(point, rows)))
    finite = np.isfinite(trial.checked_value)
    result = OptimizeResult(
        point=point.copy(),
        value=np.where(finite, trial.value, -np.inf),
        hessian=trial.hessian.copy(),
        reason=np.full(len(rows), Reason.NOT_CONVERGED, np.int8),
        hit_max_iter=np.zeros_like(finite),
        last_step=np.full(len(finite), np.inf),
    )
    if not d:
        result.reason[finite] = Reason.INTERIOR_MAXIMUM
    active = finite.nonzero()[0]  # the indices of the runs that have not ended
    if not d or not len(active):
        return result
    radius = np.full(len(rows), _INITIAL_RADIUS)
    limits = [limit + np.zeros_like(point) for limit in bounds or ()]
    if limits:
        # A first step across the whole of a closed range would pass over the maxima inside it.
        radius = np.minimum(radius, (limits[1] - limits[0]).min(0) / 4)
    state = initial_state(trial, radius).take(active, 1)
    derivatives = [part.take(active, -1) for part in trial[1:]]
    advance_all = jit.columnwise(advance) if d <= _MAX_COMPILED_SIZE else advance
    for iteration in range(iterations + 1):
        report_activity()
        active_limits = [limit.take(active, 1) for limit in limits]
        state = advance_all(state, *derivatives, *active_limits, tolerance=tolerance)
        runs = RunState.unpacked(state, d)
        ended, next_points = runs.has_ended, runs.step.point
        if log_axes:
            ended |= runs.is_stalled_by_overflow(log_axes)
        if history is not None:
            history.append((active, np.concatenate([runs.best.value[None], runs.best.point])))
        if iteration == iterations:
            result.hit_max_iter[active] = ~ended
            ended[:] = True
        going_on = (~ended).nonzero()[0]
        if len(going_on) < len(active):
            _record_ended_runs(result, active, runs, ended.nonzero()[0], start)
        if prune and iteration and iteration % _PRUNE_EVERY == 0 and len(going_on):
            _write_best(result, active, runs.best, going_on)
            going_on = going_on[~prune(result, active[going_on], next_points.take(going_on, 1))]
        if not len(going_on):
            break
        if len(going_on) < len(active):
            active, state = active[going_on], state.take(going_on, 1)
            next_points = next_points.take(going_on, 1)
        derivatives = objective(next_points, rows[active])
    return result
