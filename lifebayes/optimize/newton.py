"""A trust-region Newton method that maximises many small problems at once.

Each column of the starting array begins one run, and all active runs advance together by array
operations. Throughout this package d is the number of free parameters and m the number of runs, so
that points have shape (d, m) and Hessians (d, d, m). A point is given in unconstrained
coordinates, such as the logarithm of a positive parameter. Only a parameter with a closed domain,
or with a range that the user gave, has bounds. They are handled by projection.

Two additions help on the curved ridges of many-parameter likelihoods. A step that lowers the
objective may be accepted on trial (the watchdog technique), and the step is lengthened where the
objective is exponentially steep.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifebayes.expr.jit import eigh
from lifebayes.numerics.arrays import LOG_MAX_FLOAT, Array, Bounds, ignore_fp_errors
from lifebayes.numerics.linear import solve
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.status import Reason

# Maps points (d, m) and their replicates (m) to values (m), gradients (d, m) and Hessians.
ValueGradHess = Callable[[Array, Array], list[Array]]

_STATUS_OF_REASON = np.array([reason.status for reason in Reason], dtype=np.int8)

_INITIAL_RADIUS = 2.0
_PRUNE_EVERY = 3  # The number of iterations between two calls of the pruner.
_WATCHDOG_STEPS = 2  # The number of steps that a run has to recover from a decrease.
_MAX_IDLE_STEPS = 4  # After so many long steps without a gain, the objective counts as flat.
_SHORT_STEP = 1e-2  # Over a step this short, the quadratic model is trusted.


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


def hold_coordinates(objective: ValueGradHess, held: int | Sequence[int]) -> ValueGradHess:
    """Return an objective with which `maximize` leaves the `held` coordinates at their start.

    Their gradient is set to 0 and their block of the Hessian to minus the identity matrix, so
    that the determinant of minus the Hessian is that of the other coordinates.
    """
    index = np.atleast_1d(np.asarray(held, np.intp))

    def restricted(point: Array, rows: Array) -> list[Array]:
        value, gradient, hessian = objective(point, rows)
        gradient[index] = hessian[index] = hessian[:, index] = 0
        hessian[index, index] = -1
        return [value, gradient, hessian]

    return restricted


def coordinate_scale(point: Array) -> Array:
    """Return the size of a unit step along each coordinate.

    It is 1, except that it grows in proportion for a logarithm beyond the range of a double.
    """
    return np.asarray(np.maximum(1, np.abs(point) / LOG_MAX_FLOAT))


def _trust_region_step(gradient: Array, curvature: Array, radius: Array) -> Array:
    """Return an ascent step that is at most `radius` long along each eigenvector.

    On a ridge this takes the full Newton step in the steep direction and limits only the flat one.
    """
    eigenvalues, eigenvectors = eigh(curvature)
    slopes = (eigenvectors * gradient[:, None]).sum(0)
    lengths = slopes / np.maximum(np.abs(eigenvalues), np.abs(slopes) / radius + 1e-300)
    # Rounding error in the eigenvectors must not move a coordinate that is held.
    held = (gradient == 0) & (np.abs(curvature).sum(0) == 1)
    return np.where(held, 0, (eigenvectors * lengths).sum(1))


def _step(
    point: Array, gradient: Array, hessian: Array, radius: Array, bounds: Bounds | None
) -> tuple[Array, Array, Array]:
    """Return the step, whether it is a full Newton step, and whether a bound is active.

    The full step is taken if the Hessian is negative definite and the step is within the radius.
    """
    curvature, at_bound = -hessian, np.zeros(point.shape[1], dtype=bool)
    if bounds is not None:
        held = ((point <= bounds[0]) & (gradient <= 0)) | ((point >= bounds[1]) & (gradient >= 0))
        at_bound |= held.any(0)
        gradient = np.where(held, 0.0, gradient)
        curvature = np.where(held | held[:, None], np.eye(len(point))[..., None], curvature)
    step, pivots = solve(curvature, gradient)
    least_pivot = TOLERANCES.negligible_gain * curvature.diagonal().T + 1e-9 / (1 + point * point)
    is_newton = ((pivots > np.abs(least_pivot)) & (np.abs(step) <= radius)).all(0)
    limited = (~is_newton).nonzero()[0]
    if len(limited):
        step[:, limited] = _trust_region_step(
            gradient.take(limited, -1), curvature.take(limited, -1), radius.take(limited, -1)
        )
    return step, is_newton, at_bound


def _pack(point: Array, derivatives: list[Array]) -> Array:
    """Stack the value, point, gradient and Hessian of each run in one column.

    One array is faster to index than four. The value becomes NaN if any entry is not finite.
    """
    value, gradient, hessian = derivatives
    state = np.concatenate([value[None], point, gradient, *hessian])
    state[0] += 0 * state.sum(0)
    return state


def _unpack(state: Array, d: int) -> tuple[Array, Array, Array, Array]:
    """Return views of the value, point, gradient and Hessian in a packed state."""
    hessian = state[1 + 2 * d :].reshape(d, d, state.shape[1])
    return state[0], state[1 : 1 + d], state[1 + d : 1 + 2 * d], hessian


class _Proposal(NamedTuple):
    """The next point of each active run."""

    point: Array
    length: Array  # the largest component of the step
    predicted_gain: Array  # according to the quadratic model
    is_newton: Array  # whether it is a full Newton step from the run's best point
    at_bound: Array

    def take(self, columns: Array) -> "_Proposal":
        return _Proposal(*(part.take(columns, -1) for part in self))


class _ActiveRuns:
    """The runs that have not ended. `index` holds their positions among all the runs.

    Each run continues from `current`, which is its `best` state except during a watchdog phase. A
    straight step along a curved ridge lands on the ridge's side, where the objective is lower.
    Rejecting such steps makes progress very slow. So if a step or two seem likely to recover the
    loss, the run takes them before it falls back to `best`.
    """

    def __init__(self, state: Array, d: int, radius: Array) -> None:
        m = state.shape[1]
        self.best = self.current = state
        self.index, self._d = np.arange(m), d
        self._radius = np.full(m, radius)  # of the trust region
        self._multiplier = np.ones(m)  # by which the step is lengthened
        self._last_length = np.zeros(m)  # of the last step from `best`
        self._idle_steps = np.zeros(m)  # consecutive steps without a gain
        self._watchdog_steps = np.zeros(m)  # steps taken in the present watchdog phase
        self._last_prediction = np.zeros(m)  # the gain predicted for the last step

    def keep(self, mask: Array) -> Array:
        """Drop the runs where `mask` is false, and return the positions of the others."""
        kept, in_watchdog_phase = mask.nonzero()[0], self.current is not self.best
        self.index, self.best = self.index[kept], self.best.take(kept, 1)
        self.current = self.current.take(kept, 1) if in_watchdog_phase else self.best
        self._radius, self._multiplier = self._radius[kept], self._multiplier[kept]
        self._last_length, self._idle_steps = self._last_length[kept], self._idle_steps[kept]
        self._watchdog_steps = self._watchdog_steps[kept]
        self._last_prediction = self._last_prediction[kept]
        return kept

    def write_best(self, result: OptimizeResult, which: Array) -> None:
        """Copy the best state of some active runs into the result."""
        value, point, _, hessian = _unpack(self.best[:, which], self._d)
        index = self.index[which]
        result.value[index], result.point[:, index] = value, point
        result.hessian[..., index] = hessian

    @property
    def is_idle(self) -> Array:
        return self._idle_steps >= _MAX_IDLE_STEPS

    def is_stuck(self, log_coordinates: Array) -> Array:
        """Whether each run has stopped gaining, or its trust region has collapsed.

        At the limit of the range of a double, short steps would go on gaining almost nothing, so
        the run is ended at a larger radius there.
        """
        near_overflow = (np.abs(log_coordinates) > LOG_MAX_FLOAT).any(0)
        return self.is_idle | (self._radius < np.where(near_overflow, _SHORT_STEP, 1e-13))

    def propose(self, bounds: Bounds | None) -> _Proposal:
        _, point, gradient, hessian = _unpack(self.current, self._d)
        radius, in_watchdog_phase = self._radius, self.current is not self.best
        if in_watchdog_phase:
            radius = np.where(self._watchdog_steps, self._last_length / 10, radius)
        step, is_newton, at_bound = _step(point, gradient, hessian, radius, bounds)
        if in_watchdog_phase:
            is_newton = is_newton & (self._watchdog_steps == 0)
        trial = point + self._multiplier * step
        if bounds is not None:
            trial = trial.clip(*bounds)
        predicted_gain = (gradient * step).sum(0) / 2
        return _Proposal(trial, np.abs(step).max(0), predicted_gain, is_newton, at_bound)

    def update(self, new: Array, proposal: _Proposal) -> None:
        """Accept or reject the evaluated proposals `new`, and adjust the trust regions."""
        _, length, predicted, is_newton, _ = proposal
        gain, from_best = new[0] - self.best[0], self._watchdog_steps == 0
        negligible = TOLERANCES.negligible_gain * (1 + 1e-2 * np.abs(self.best[0]))
        flat = (np.abs(gain) < negligible) & (length > _SHORT_STEP)
        # Close to the maximum the gain is lost in rounding error, and a Newton step is safe.
        short = length < _SHORT_STEP * coordinate_scale(new[1 : 1 + self._d]).max(0)
        accepted = (gain > 0) | (is_newton & short & (predicted < 1e-6) & (gain > -1e-6))
        np.copyto(self._last_length, self._multiplier * length, where=from_best)
        # A run that is leaving a plateau also gains almost nothing, but its predicted gain grows.
        idle = flat & (predicted <= 2 * self._last_prediction)
        self._idle_steps = (self._idle_steps + idle) * (flat | ~accepted)
        self._last_prediction = predicted
        np.maximum(self._radius, 2 * self._last_length, out=self._radius, where=accepted)

        rejected = watched = (~accepted).nonzero()[0]
        if len(rejected):
            may_watch = (self._watchdog_steps < _WATCHDOG_STEPS) & (self._multiplier == 1) & ~flat
            recoverable = self._steepest_ascent_gain(new.take(rejected, 1)) > -0.6 * gain[rejected]
            promising = may_watch[rejected] & recoverable
            watched, shrunk = rejected[promising], rejected[~promising]
            self._radius[shrunk] = np.minimum(self._radius[shrunk], self._last_length[shrunk]) / 4

        # Where the objective behaves like -exp(u), each Newton step moves u by only 1.
        steep = (gain > 30) & (gain > 1.2 * predicted) & from_best
        self._multiplier = np.where(steep, 2 * self._multiplier, 1)

        watchdog_steps, watched_state = self._watchdog_steps[watched] + 1, new.take(watched, 1)
        self._watchdog_steps[:] = 0
        new[:, rejected] = self.best.take(rejected, 1)
        self.best = self.current = new
        if len(watched):
            self.current = new.copy()
            self.current[:, watched], self._watchdog_steps[watched] = watched_state, watchdog_steps

    def _steepest_ascent_gain(self, state: Array) -> Array:
        """Return the gain that the quadratic model predicts along the gradient (Cauchy's step)."""
        _, _, gradient, hessian = _unpack(state, self._d)
        curvature = -((hessian * gradient).sum(1) * gradient).sum(0)
        return np.asarray((gradient * gradient).sum(0) ** 2 / (2 * curvature))


def _record_ended_runs(
    result: OptimizeResult,
    active: _ActiveRuns,
    ended: Array,
    converged: Array,
    proposal: _Proposal,
    start: Array,
) -> None:
    """Write the runs at the positions `ended` among the active ones into the result."""
    active.write_best(result, ended)
    index = active.index[ended]
    distance = np.abs(result.point[:, index] - start[:, index]).max(0)
    diverged = (distance > TOLERANCES.divergence_distance) | active.is_idle[ended]
    result.reason[index[diverged]] = Reason.DIVERGED
    done = ended[converged[ended]]
    index = active.index[done]
    result.reason[index] = np.where(
        proposal.at_bound[done], Reason.ON_BOUND.value, Reason.INTERIOR_MAXIMUM.value
    )
    result.point[:, index] = proposal.point[:, done]
    result.last_step[index] = proposal.length[done]
    result.value[index] += proposal.predicted_gain[done]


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

    Returns:
        The reason of a run is INTERIOR_MAXIMUM or ON_BOUND if it converged, DIVERGED if it moved
        far or stopped gaining, and NOT_CONVERGED otherwise.
    """
    point = start if bounds is None else np.clip(start, *bounds)
    derivatives = first or objective(point, rows)
    # A first step across the whole of a closed range would pass over the maxima inside it.
    narrowest = np.inf if bounds is None else (bounds[1] - bounds[0]).min(0, initial=np.inf)
    radius = np.minimum(_INITIAL_RADIUS, narrowest / 4)
    active = _ActiveRuns(_pack(point, derivatives), len(point), radius)
    finite = np.isfinite(active.best[0])
    result = OptimizeResult(
        point=point.copy(),
        value=np.where(finite, derivatives[0], -np.inf),
        hessian=derivatives[2].copy(),
        reason=np.full(len(rows), Reason.NOT_CONVERGED, np.int8),
        hit_max_iter=np.zeros_like(finite),
        last_step=np.full(len(finite), np.inf),
    )
    if not len(point):
        result.reason[finite] = Reason.INTERIOR_MAXIMUM
        return result
    if not finite.all():
        active.keep(finite)
    for iteration in range(iterations + 1):
        if not len(active.index):
            break
        proposal = active.propose(take_bounds(bounds, active.index))
        small = (proposal.length < tolerance) & (proposal.predicted_gain < 10 * tolerance**2)
        converged = proposal.is_newton & small
        ended = converged | active.is_stuck(proposal.point[log_axes or []])
        if iteration == iterations:
            result.hit_max_iter[active.index] = ~ended
            ended[:] = True
        if ended.any():
            _record_ended_runs(result, active, ended.nonzero()[0], converged, proposal, start)
        if prune and iteration and iteration % _PRUNE_EVERY == 0 and not ended.all():
            rest = (~ended).nonzero()[0]
            active.write_best(result, rest)
            ended[rest] = prune(result, active.index[rest], proposal.point.take(rest, 1))
        if ended.all():
            break
        if ended.any():
            proposal = proposal.take(active.keep(~ended))
        derivatives = objective(proposal.point, rows[active.index])
        active.update(_pack(proposal.point, derivatives), proposal)
    return result
