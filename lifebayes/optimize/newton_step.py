"""One iteration of a trust-region Newton method, for many runs at once.

A run is one optimisation from one starting point. There are d free parameters, and the last axis of
every array indexes the m runs. The gain of a step is the increase in the objective that it brings.

`advance` accepts or rejects the point that each run has just tried, and proposes its next step. It
treats each run separately and uses `np.where` instead of `if` on the values in an array, so that it
can be compiled to machine code (see `jit.columnwise`).

Two additions to the standard method help with the likelihoods of many-parameter families.

- The watchdog technique. If the likelihood has a curved ridge, a straight step leaves the ridge and
  lowers the objective. Rejecting all such steps makes progress very slow. So if one or two further
  steps seem likely to recover the loss, the step is accepted provisionally. If they do not recover
  it, the run returns to its best point.
- Step lengthening. Where the objective behaves like -exp(u), each Newton step changes u by only 1.
  The step is then multiplied by a factor that doubles as long as the gains stay large.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lifebayes.expr.jit import eigh, replace_columns
from lifebayes.numerics.arrays import LOG_MAX_FLOAT, Array
from lifebayes.numerics.linear import solve
from lifebayes.optimize.tolerances import TOLERANCES

# The constants below are heuristic. Lengths are in the coordinates of the search, which are mostly
# logarithms of parameters. Gains are in units of the objective, which is usually a log-likelihood.

# Over a step that is shorter than this, the quadratic model of the objective is trusted.
_SHORT_STEP = 1e-2
# A short Newton step is accepted if its predicted gain and its actual loss are both below this.
_ROUNDING_ALLOWANCE = 1e-6
# Rounding error grows with the objective. So the limit for a negligible gain is multiplied by
# 1 + this constant * |objective|.
_NEGLIGIBLE_GAIN_GROWTH = 1e-2
# A pivot of minus the Hessian counts as positive only if it exceeds this / (1 + coordinate^2), in
# addition to its own rounding error.
_MIN_PIVOT = 1e-9
# At convergence, the predicted gain must be below this multiple of the squared tolerance.
_CONVERGED_GAIN_FACTOR = 10

# After an accepted step, the trust radius is at least this multiple of the step's length.
_RADIUS_GROWTH = 2
# After a rejected step, the radius is at most the step's length divided by this.
_RADIUS_REDUCTION = 4
# A run ends if its radius falls below this, because its steps then hardly change a double.
_MIN_RADIUS = 1e-13
# After this many long steps with a negligible gain, the objective counts as flat and the run ends.
_MAX_IDLE_STEPS = 4
# Such a step is not counted if its predicted gain exceeds this multiple of the previous prediction,
# because the run is then leaving the flat region.
_PREDICTION_GROWTH = 2

# The watchdog technique allows a run this many steps in which to recover from a loss.
_WATCHDOG_STEPS = 2
# It applies if a steepest-ascent step is predicted to recover more than this fraction of the loss.
_MIN_RECOVERED_FRACTION = 0.6
# The radius of the recovering steps is the length of the step that lost, divided by this.
_WATCHDOG_RADIUS_REDUCTION = 10

# The next step is lengthened if a gain exceeds both this value and this multiple of its prediction.
_STEEP_GAIN = 30
_STEEP_GAIN_RATIO = 1.2


class Evaluation(NamedTuple):
    """A point (d, m) for each run, with the objective's value, gradient and Hessian there."""

    point: Array
    value: Array
    gradient: Array
    hessian: Array

    @property
    def checked_value(self) -> Array:
        """The value, or NaN if the point, value, gradient or Hessian is not finite."""
        total = self.value + (self.point + self.gradient + self.hessian.sum(0)).sum(0)
        return self.value + 0 * total  # Zero times an infinity or a NaN is NaN.

    def where(self, mask: Array, otherwise: Evaluation) -> Evaluation:
        """Return this evaluation for the runs in the mask, and the other one for the rest."""
        return Evaluation(*(np.where(mask, a, b) for a, b in zip(self, otherwise, strict=True)))


class Step(NamedTuple):
    """The step that each run takes next.

    Attributes:
        point: The point to which the step leads.
        length: The largest absolute component of the step, before any lengthening.
        predicted_gain: The gain according to the quadratic model of the objective.
        is_newton: Whether this is a full Newton step from the run's best point.
        at_bound: Whether some coordinate stays on a bound, because the gradient points outwards.
    """

    point: Array
    length: Array
    predicted_gain: Array
    is_newton: Array
    at_bound: Array


class TrustRegion(NamedTuple):
    """The record of each run's earlier steps, from which the size of the next step is chosen.

    Attributes:
        radius: The trust radius, which limits the length of a step before any lengthening.
        multiplier: The factor by which the next step is lengthened. It is usually 1.
        last_length: The length of the last step that began at the run's best point.
        last_prediction: The gain that was predicted for the last step.
        idle_steps: The number of long steps with a negligible gain since the last real progress.
        watchdog_steps: The number of consecutive steps that have been accepted provisionally.
    """

    radius: Array
    multiplier: Array
    last_length: Array
    last_prediction: Array
    idle_steps: Array
    watchdog_steps: Array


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
        hessian_start = 2 * d + 1
        hessian_end = hessian_start + d * d
        point, value, gradient = matrix[:d], matrix[d], matrix[d + 1 : hessian_start]
        hessian, rest = matrix[hessian_start:hessian_end], matrix[hessian_end:]
        step_start = len(TrustRegion._fields)
        point_end = step_start + d
        region, next_point = rest[:step_start], rest[step_start:point_end]
        length, predicted_gain = rest[point_end], rest[point_end + 1]
        is_newton, at_bound, converged, has_ended = rest[point_end + 2 :] > 0
        return cls(
            Evaluation(point, value, gradient, hessian.reshape(d, d, -1)),
            TrustRegion(*region),
            Step(next_point, length, predicted_gain, is_newton, at_bound),
            converged,
            has_ended,
        )

    @property
    def is_idle(self) -> Array:
        """Whether each run has taken so many long steps without a gain that it ends."""
        return self.region.idle_steps >= _MAX_IDLE_STEPS

    def is_stalled_by_overflow(self, log_axes: list[int]) -> Array:
        """Whether each run can take only short steps, because a longer one would overflow.

        `log_axes` lists the coordinates that are logarithms of parameters.
        """
        stalled: Array = self.region.radius < _SHORT_STEP
        if stalled.any():
            stalled &= np.abs(self.step.point[log_axes]).max(0) > LOG_MAX_FLOAT
        return stalled


def initial_state(start: Evaluation, radius: Array) -> Array:
    """Return the packed state before the first iteration.

    The best value is minus infinity and the pending step leads to the starting point. So the first
    call of `advance` accepts any starting point at which the objective is finite.
    """
    zeros = np.zeros_like(radius)
    return RunState(
        best=start._replace(value=zeros - np.inf),
        region=TrustRegion(
            radius=radius,
            multiplier=zeros + 1,
            last_length=zeros,
            last_prediction=zeros,
            idle_steps=zeros,
            watchdog_steps=zeros,
        ),
        step=Step(
            start.point,
            length=zeros,
            predicted_gain=zeros + np.nan,
            is_newton=zeros,
            at_bound=zeros,
        ),
        converged=zeros,
        has_ended=zeros,
    ).packed()


def coordinate_scale(point: Array) -> Array:
    """Return the scale against which a step along each coordinate is judged to be short.

    The scale is 1 while exp(|coordinate|) fits in a double, which is up to about 710. Beyond that,
    it grows in proportion to the coordinate.
    """
    scale: Array = np.maximum(1, np.abs(point) / LOG_MAX_FLOAT)
    return scale


def _trust_region_step(gradient: Array, curvature: Array, radius: Array) -> Array:
    """Return an ascent step that is at most `radius` long along each eigenvector.

    `curvature` is minus the Hessian. On a ridge, the result is the full Newton step across the
    ridge, and only the step along the ridge is limited.
    """
    eigenvalues, eigenvectors = eigh(curvature)
    slopes = (eigenvectors * gradient[:, None]).sum(0)
    # The term 1e-300 avoids 0 / 0 where both the slope and the eigenvalue vanish.
    lengths = slopes / np.maximum(np.abs(eigenvalues), np.abs(slopes) / radius + 1e-300)
    # `_propose` gives a coordinate that stays on its bound a zero gradient and a row of the
    # identity matrix. Rounding error in the eigenvectors must not move such a coordinate.
    on_bound = (gradient == 0) & (np.abs(curvature).sum(0) == 1)
    return np.where(on_bound, 0, (eigenvectors.swapaxes(0, 1) * lengths[:, None]).sum(0))


def _propose(origin: Evaluation, region: TrustRegion, bounds: tuple[Array, ...]) -> Step:
    """Return the next step from `origin`, the best point or a provisionally accepted one.

    The step is the full Newton step if the Hessian is negative definite and that step lies within
    the trust radius. A coordinate stays on its bound if the gradient points outwards there.
    """
    point, gradient, curvature = origin.point, origin.gradient, -origin.hessian
    from_best = region.watchdog_steps == 0
    radius = np.where(from_best, region.radius, region.last_length / _WATCHDOG_RADIUS_REDUCTION)
    free_gradient = gradient
    at_bound = from_best & ~from_best  # This is False for all runs, in a form that can be compiled.
    if bounds:
        lower, upper = bounds
        on_bound = ((point <= lower) & (gradient <= 0)) | ((point >= upper) & (gradient >= 0))
        free_gradient, at_bound = np.where(on_bound, 0.0, gradient), on_bound.any(0)
        identity = np.eye(len(point))[..., None]
        curvature = np.where(on_bound | on_bound[:, None], identity, curvature)
    step, pivots = solve(curvature, free_gradient)
    pivot_rounding = TOLERANCES.negligible_gain * curvature.diagonal().T
    least_pivot = pivot_rounding + _MIN_PIVOT / (1 + point * point)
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
    """Decide on each run's last step, given the objective at the `trial` point to which it led.

    Returns a mask of the accepted steps, a mask of those that the watchdog technique accepts
    provisionally, and the updated trust region. Any other step is rejected.
    """
    region, length, predicted = runs.region, runs.step.length, runs.step.predicted_gain
    gain, from_best = trial.checked_value - runs.best.value, region.watchdog_steps == 0
    size_factor = 1 + _NEGLIGIBLE_GAIN_GROWTH * np.abs(runs.best.value)
    flat = (np.abs(gain) < TOLERANCES.negligible_gain * size_factor) & (length > _SHORT_STEP)
    # Close to the maximum the gain is lost in rounding error, and a Newton step is safe.
    short = length < _SHORT_STEP * coordinate_scale(trial.point).max(0)
    within_rounding = (predicted < _ROUNDING_ALLOWANCE) & (gain > -_ROUNDING_ALLOWANCE)
    accepted = (gain > 0) | (runs.step.is_newton & short & within_rounding)

    recoverable_loss = _steepest_ascent_gain(trial.gradient, trial.hessian)
    may_recover = recoverable_loss > -_MIN_RECOVERED_FRACTION * gain
    may_use_watchdog = (region.watchdog_steps < _WATCHDOG_STEPS) & (region.multiplier == 1) & ~flat
    provisional = ~accepted & may_recover & may_use_watchdog

    last_length = np.where(from_best, region.multiplier * length, region.last_length)
    enlarged = np.maximum(region.radius, _RADIUS_GROWTH * last_length)
    reduced = np.minimum(region.radius, last_length) / _RADIUS_REDUCTION
    steep = (gain > _STEEP_GAIN) & (gain > _STEEP_GAIN_RATIO * predicted) & from_best
    idle = flat & (predicted <= _PREDICTION_GROWTH * region.last_prediction)
    new_region = TrustRegion(
        radius=np.where(accepted, enlarged, np.where(provisional, region.radius, reduced)),
        multiplier=np.where(steep, 2 * region.multiplier, 1),
        last_length=last_length,
        last_prediction=predicted,
        idle_steps=np.where(flat | ~accepted, region.idle_steps + np.where(idle, 1, 0), 0),
        watchdog_steps=np.where(provisional, region.watchdog_steps + 1, 0),
    )
    return accepted, provisional, new_region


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
    accepted, provisional, region = _judge_step(runs, trial)
    best = trial.where(accepted, runs.best)
    step = _propose(trial.where(provisional, best), region, bounds)
    small_gain = step.predicted_gain < _CONVERGED_GAIN_FACTOR * tolerance**2
    converged = step.is_newton & (step.length < tolerance) & small_gain
    stuck = (region.idle_steps >= _MAX_IDLE_STEPS) | (region.radius < _MIN_RADIUS)
    return RunState(best, region, step, converged, converged | stuck).packed()
