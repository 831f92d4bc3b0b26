"""One iteration of a trust-region Newton method, for many runs at once.

`advance` accepts or rejects the point that each run has just tried, and proposes its next step. It
treats each run separately and never branches on a value, so that a long job can compile it (see
`jit.columnwise`). There are d free parameters, and the last axis of every array indexes the m runs.

Two additions help on the curved ridges of many-parameter likelihoods.

- A straight step along a curved ridge lands on the ridge's side, where the objective is lower.
  Rejecting such steps makes progress very slow. So if a step or two seem likely to recover the
  loss, the run takes them before it falls back to its best point. This is the watchdog technique.
- Where the objective behaves like -exp(u), each Newton step moves u by only 1, so the step is
  lengthened.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lifebayes.expr.jit import eigh, replace_columns
from lifebayes.numerics.arrays import LOG_MAX_FLOAT, Array
from lifebayes.numerics.linear import solve
from lifebayes.optimize.tolerances import TOLERANCES

_WATCHDOG_STEPS = 2  # The number of steps that a run has to recover from a decrease.
_MAX_IDLE_STEPS = 4  # After so many long steps without a gain, the objective counts as flat.
_SHORT_STEP = 1e-2  # Over a step this short, the quadratic model is trusted.
_STEEP_GAIN = 30  # A step is lengthened after one that gains this much, and more than predicted.


class Evaluation(NamedTuple):
    """A point (d, m) for each run, with the objective's value, gradient and Hessian there."""

    point: Array
    value: Array
    gradient: Array
    hessian: Array

    @property
    def checked_value(self) -> Array:
        """The value, or NaN if any of the numbers is not finite."""
        total = self.value + (self.point + self.gradient + self.hessian.sum(0)).sum(0)
        return self.value + 0 * total

    def where(self, mask: Array, otherwise: Evaluation) -> Evaluation:
        """Return this evaluation for the runs in the mask, and the other one for the rest."""
        return Evaluation(*(np.where(mask, a, b) for a, b in zip(self, otherwise, strict=True)))


class Step(NamedTuple):
    """The step that each run takes next."""

    point: Array  # where it leads
    length: Array  # its largest component, before any lengthening
    predicted_gain: Array  # according to the quadratic model
    is_newton: Array  # whether it is a full Newton step from the run's best point
    at_bound: Array  # whether a bound holds one of the coordinates


class TrustRegion(NamedTuple):
    """What each run remembers of its earlier steps, in order to choose the size of the next."""

    radius: Array
    multiplier: Array  # by which the step is lengthened
    last_length: Array  # of the last step from the best point
    last_prediction: Array  # the gain that was predicted for the last step
    idle_steps: Array  # consecutive long steps without a gain
    watchdog_steps: Array  # steps taken in the present watchdog phase


class RunState(NamedTuple):
    """The state of each run between two iterations."""

    best: Evaluation
    region: TrustRegion
    step: Step
    converged: Array
    has_ended: Array  # It has converged, or can make no further progress.

    def packed(self) -> Array:
        """Return the state as one matrix, whose columns can be selected in a single operation."""
        parts = (*self.best, *self.region, *self.step, self.converged, self.has_ended)
        return np.concatenate([part.reshape(-1, part.shape[-1]) for part in parts])

    @classmethod
    def unpacked(cls, matrix: Array, d: int) -> RunState:
        """Return the state that `packed` stored in a matrix."""
        point, value, gradient = matrix[:d], matrix[d], matrix[d + 1 : 2 * d + 1]
        hessian, rest = matrix[2 * d + 1 : (d + 1) ** 2], matrix[(d + 1) ** 2 :]
        n_region = len(TrustRegion._fields)
        region, next_point = rest[:n_region], rest[n_region : n_region + d]
        length, predicted_gain = rest[-6], rest[-5]
        is_newton, at_bound, converged, has_ended = rest[-4:] > 0
        return cls(
            Evaluation(point, value, gradient, hessian.reshape(d, d, -1)),
            TrustRegion(*region),
            Step(next_point, length, predicted_gain, is_newton, at_bound),
            converged,
            has_ended,
        )

    @property
    def is_idle(self) -> Array:
        return self.region.idle_steps >= _MAX_IDLE_STEPS

    def is_stalled_by_overflow(self, log_axes: list[int]) -> Array:
        """Whether only short steps are left, because a parameter is at the limit of a double."""
        stalled: Array = self.region.radius < _SHORT_STEP
        if stalled.any():
            stalled &= np.abs(self.step.point[log_axes]).max(0) > LOG_MAX_FLOAT
        return stalled


def initial_state(start: Evaluation, radius: Array) -> Array:
    """Return a packed state from which `advance` accepts the starting points, however low."""
    zeros = np.zeros_like(radius)
    return RunState(
        best=start._replace(value=zeros - np.inf),
        region=TrustRegion(radius, zeros + 1, zeros, zeros, zeros, zeros),
        step=Step(start.point, zeros, zeros + np.nan, zeros, zeros),
        converged=zeros,
        has_ended=zeros,
    ).packed()


def coordinate_scale(point: Array) -> Array:
    """Return the size of a unit step along each coordinate.

    It is 1, except that it grows in proportion for a logarithm beyond the range of a double.
    """
    scale: Array = np.maximum(1, np.abs(point) / LOG_MAX_FLOAT)
    return scale


def _trust_region_step(gradient: Array, curvature: Array, radius: Array) -> Array:
    """Return an ascent step that is at most `radius` long along each eigenvector.

    On a ridge this takes the full Newton step in the steep direction and limits only the flat one.
    """
    eigenvalues, eigenvectors = eigh(curvature)
    slopes = (eigenvectors * gradient[:, None]).sum(0)
    lengths = slopes / np.maximum(np.abs(eigenvalues), np.abs(slopes) / radius + 1e-300)
    # Rounding error in the eigenvectors must not move a coordinate that is held.
    held = (gradient == 0) & (np.abs(curvature).sum(0) == 1)
    return np.where(held, 0, (eigenvectors.swapaxes(0, 1) * lengths[:, None]).sum(0))


def _propose(origin: Evaluation, region: TrustRegion, bounds: tuple[Array, ...]) -> Step:
    """Return the next step from `origin`, which is the best point outside a watchdog phase.

    It is the full Newton step if the Hessian is negative definite and that step is short enough.
    """
    point, gradient, curvature = origin.point, origin.gradient, -origin.hessian
    from_best = region.watchdog_steps == 0
    radius = np.where(from_best, region.radius, region.last_length / 10)
    free_gradient, at_bound = gradient, from_best & ~from_best
    if bounds:
        held = ((point <= bounds[0]) & (gradient <= 0)) | ((point >= bounds[1]) & (gradient >= 0))
        free_gradient, at_bound = np.where(held, 0.0, gradient), held.any(0)
        curvature = np.where(held | held[:, None], np.eye(len(point))[..., None], curvature)
    step, pivots = solve(curvature, free_gradient)
    least_pivot = TOLERANCES.negligible_gain * curvature.diagonal().T + 1e-9 / (1 + point * point)
    is_newton = ((pivots > np.abs(least_pivot)) & (np.abs(step) <= radius)).all(0)
    step = replace_columns(step, ~is_newton, _trust_region_step, free_gradient, curvature, radius)
    trial = point + region.multiplier * step
    if bounds:
        trial = np.minimum(np.maximum(trial, bounds[0]), bounds[1])
    predicted_gain = (gradient * step).sum(0) / 2
    return Step(trial, np.abs(step).max(0), predicted_gain, is_newton & from_best, at_bound)


def _steepest_ascent_gain(gradient: Array, hessian: Array) -> Array:
    """Return the gain that the quadratic model predicts along the gradient (Cauchy's step)."""
    squared_norm = (gradient * gradient).sum(0)
    curvature = -((hessian * gradient[:, None]).sum(0) * gradient).sum(0)
    gain: Array = squared_norm * squared_norm / (2 * curvature)
    return gain


def _judge_step(runs: RunState, trial: Evaluation) -> tuple[Array, Array, TrustRegion]:
    """Return whether each step is accepted, whether it is kept on trial, and the new region."""
    region, length, predicted = runs.region, runs.step.length, runs.step.predicted_gain
    gain, from_best = trial.checked_value - runs.best.value, region.watchdog_steps == 0
    negligible = TOLERANCES.negligible_gain * (1 + 1e-2 * np.abs(runs.best.value))
    flat = (np.abs(gain) < negligible) & (length > _SHORT_STEP)
    # Close to the maximum the gain is lost in rounding error, and a Newton step is safe.
    short = length < _SHORT_STEP * coordinate_scale(trial.point).max(0)
    accepted = (gain > 0) | (runs.step.is_newton & short & (predicted < 1e-6) & (gain > -1e-6))

    may_recover = _steepest_ascent_gain(trial.gradient, trial.hessian) > -0.6 * gain
    may_wait = (region.watchdog_steps < _WATCHDOG_STEPS) & (region.multiplier == 1) & ~flat
    on_trial = ~accepted & may_recover & may_wait

    last_length = np.where(from_best, region.multiplier * length, region.last_length)
    shrunk = np.where(on_trial, region.radius, np.minimum(region.radius, last_length) / 4)
    steep = (gain > _STEEP_GAIN) & (gain > 1.2 * predicted) & from_best
    # A run that is leaving a plateau also gains almost nothing, but its predicted gain grows.
    idle = flat & (predicted <= 2 * region.last_prediction)
    return (
        accepted,
        on_trial,
        TrustRegion(
            radius=np.where(accepted, np.maximum(region.radius, 2 * last_length), shrunk),
            multiplier=np.where(steep, 2 * region.multiplier, 1),
            last_length=last_length,
            last_prediction=predicted,
            idle_steps=np.where(flat | ~accepted, region.idle_steps + np.where(idle, 1, 0), 0),
            watchdog_steps=np.where(on_trial, region.watchdog_steps + 1, 0),
        ),
    )


def advance(
    state: Array,
    value: Array,
    gradient: Array,
    hessian: Array,
    *bounds: Array,
    tolerance: float,
) -> Array:
    """Return the next packed state, given the objective at the points that the steps lead to.

    `bounds` are the lower and the upper bounds (d, m), if there are any. `newton.maximize`
    describes the tolerance.
    """
    runs = RunState.unpacked(state, len(gradient))
    trial = Evaluation(runs.step.point, value, gradient, hessian)
    accepted, on_trial, region = _judge_step(runs, trial)
    best = trial.where(accepted, runs.best)
    step = _propose(trial.where(on_trial, best), region, bounds)
    small = (step.length < tolerance) & (step.predicted_gain < 10 * tolerance**2)
    converged = step.is_newton & small
    stuck = (region.idle_steps >= _MAX_IDLE_STEPS) | (region.radius < 1e-13)
    return RunState(best, region, step, converged, converged | stuck).packed()
