"""Decide whether a posterior is proper, and whether its expectations are finite.

A grid around the mode cannot show this, because the integrand may rise again far beyond a region of
very low density. So the logarithm of the integrand is followed along the paths of `tail_paths`, for
as long as it can be computed reliably, and is judged by its slope over the last points:

- The integral is infinite if on some path that slope tends to a limit of 0 or more, or if the
  function has a non-integrable pole or is infinite on a region (see `singularities`).
- It is undecided if on some path the integrand is neither negligible nor clearly falling, but the
  limit of the slope cannot be told.
- Otherwise it is finite.

A value that overflows or underflows only ends a path. It is never evidence of divergence.

A function that is itself an integral, such as a variance by quadrature, cannot be computed as far
out as the density. A path on which the density starts very low may end before the integrand has
risen to a size that matters. Such a function is therefore also extrapolated, by a lower bound.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from lifebayes.bayes.posterior.base import Posterior, Region
from lifebayes.bayes.posterior.logsumexp import numerical_parts
from lifebayes.bayes.posterior.singularities import Singularities, log_sizes
from lifebayes.bayes.posterior.tail_paths import (
    TailPaths,
    count_points,
    fixed_paths,
    profiles,
    tilted_profiles,
)
from lifebayes.distributions.model import Model
from lifebayes.expr.functions import log
from lifebayes.expr.graph import Expr
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.nonsmooth import nonsmooth_parameters
from lifebayes.status import Status

_MAX_OBS = 1000  # The tails are checked on a weighted subsample of this size, for speed.
_MAX_VALUES = 400_000  # The number of coordinates held at once, which bounds the memory.
# A log integrand is reliable if its rounding error is below the first number, or below the second
# fraction of its distance from the value at the mode.
_ABSOLUTE_ERROR, _RELATIVE_ERROR = 1e-4, 1e-6
# A log integrand that changes by less than this between two points is taken to be constant.
_MIN_CHANGE = 1e-3
# The limit of the slope is extrapolated if each change of slope is at most this fraction of the one
# before. It is 1/2 for a logarithmic factor, and much less for a power of the parameter.
_MAX_RATIO = 0.7
# A slope is close to 0 below the first number, and its limit is taken to be 0 below the second.
_SMALL_SLOPE, _ZERO_SLOPE = 0.05, 3e-4
# A short path shows divergence only if the log integrand ends this far above its value at the mode,
# which a missed local mode is unlikely to do.
_MIN_RISE = 100
# A path that ends between these distances has reached the limit of a double. If its slope is
# constant, it is continued for this many more steps. The curvature that `_MIN_CHANGE` allows then
# adds an error of about 16, which is well below `_MIN_RISE`.
_OVERFLOW_DISTANCES, _STEPS_BEYOND_OVERFLOW = (600, 750), 128
_NEGLIGIBLE_LOG_MASS = -20  # A path that ends below this cannot make an integral undecided.
# The slope of an extrapolated logarithm is lowered by this multiple of its last decrease, which
# exceeds the sum of all later decreases at `_MAX_RATIO`, and by a bound on its error of quadrature.
_LATER_DECREASES, _SLOPE_ERROR = 3, 1e-5
_MAX_MODEST_LOG_SIZE = 10  # A function that has grown less than this shows no explosive growth.
# A spline prior may have this error in its logarithm at the mode, and twice this at these numbers
# of posterior standard deviations from it.
_SPLINE_TOLERANCE, _SPLINE_CHECKS = 0.01, (-1.5, -0.7, 0.7, 1.5)


class Integrability(IntEnum):
    """The three answers of the test. Where paths disagree, the largest applies."""

    FINITE = 0
    UNDECIDED = 1
    INFINITE = 2


@dataclass(frozen=True)
class TailCheck:
    """The `Integrability` (1 + functions, R) of the posterior itself and of each function.

    For a single fit, `regions` explains each row of `answers` that is not finite. `decisive` holds
    the indices of the paths that first showed each divergence.
    """

    answers: Array
    regions: dict[int, Region] = field(default_factory=dict)
    decisive: frozenset[int] = frozenset()


@dataclass(frozen=True)
class _PathEnds:
    """The behaviour of a log integrand over the last reliable points of each path (R, P)."""

    value: Array
    change: Array  # over the last step
    slopes: Array  # (3, R, P): over the last three steps; the first may be NaN
    error: Array  # a bound on the rounding error of `change`
    is_long: Array
    overflows: Array  # The path ends because a parameter leaves the range of a double.
    cut_short: Array  # The path rises steeply, and ends before it has enough points to be judged.

    @classmethod
    def of(cls, paths: TailPaths, logs: Array, error: Array) -> _PathEnds:
        """Use the last run of three or more reliable points. Without one, all values are NaN."""
        reliable = error < np.maximum(_ABSOLUTE_ERROR, _RELATIVE_ERROR * np.abs(logs))
        reliable &= np.isfinite(logs)
        ends_run = reliable[..., 2:] & reliable[..., 1:-1] & reliable[..., :-2]
        last = logs.shape[-1] - 1 - ends_run[..., ::-1].argmax(-1)
        index = last[..., None] + np.arange(-3, 1)
        usable = np.take_along_axis(reliable, index, -1) & (index >= 0)
        usable &= ends_run.any(-1, keepdims=True)
        values = np.where(usable, np.take_along_axis(logs, index, -1), np.nan)
        distances = np.take_along_axis(paths.distances[None], index, -1)
        is_long = distances[..., -1] >= [route.long_distance for route in paths.routes]
        nearest, furthest = _OVERFLOW_DISTANCES
        overflows = (nearest < distances[..., -1]) & (distances[..., -1] < furthest)
        cut_short = ~ends_run.any(-1) & reliable[..., 1] & (logs[..., 1] > _MIN_RISE)
        last_error = np.take_along_axis(error, index[..., -2:], -1).sum(-1)
        slopes = np.moveaxis(np.diff(values) / np.diff(distances), -1, 0)
        return cls(
            values[..., -1],
            values[..., -1] - values[..., -2],
            slopes,
            last_error,
            is_long,
            overflows,
            cut_short,
        )

    def answers(self, central: Array) -> Array:
        """Return the `Integrability` that each path shows.

        `central` marks the paths that start at the mode and keep to high density. On the others a
        decrease can be too slow to measure or begin too late, so there a constant or a negligible
        integrand is no evidence.
        """
        first, second, last = self.slopes
        ratio = (last - second) / (second - first)
        settles = (ratio > 0) & (ratio < _MAX_RATIO)
        # Aitken's extrapolation treats the changes of slope as a geometric series.
        limit = np.where(settles, last + (last - second) * ratio / (1 - ratio), np.nan)
        rises = self.change > _MIN_CHANGE + self.error
        keeps_slope = (second - last) / last * self.change < _MIN_CHANGE + 1e-9 * self.change
        keeps_rising = rises & (keeps_slope | (limit > last / 2))
        flattens = settles & (np.abs(last) < _SMALL_SLOPE) & (limit > -np.abs(last) / 5)
        is_level = np.abs(self.change) <= _MIN_CHANGE
        is_level |= np.abs(last) < np.minimum(_ZERO_SLOPE, np.abs(second) / 10)
        is_level |= flattens & (np.abs(limit) < _ZERO_SLOPE) & ((ratio < _MAX_RATIO / 2) | rises)
        matters = self.value > _NEGLIGIBLE_LOG_MASS
        infinite = keeps_rising & ((self.is_long & (central | matters)) | (self.value > _MIN_RISE))
        continued = self.value + _STEPS_BEYOND_OVERFLOW * self.change
        infinite |= rises & keeps_slope & self.overflows & (continued > _MIN_RISE)
        infinite |= is_level & (self.error < _MIN_CHANGE) & self.is_long & central
        undecided = (rises | (flattens & central)) & matters
        undecided |= self.cut_short & central
        return np.select(
            [infinite, undecided],
            [Integrability.INFINITE, Integrability.UNDECIDED],
            Integrability.FINITE,
        )


def _extrapolated(paths: TailPaths, logs: Array) -> Array:
    """Continue the logarithm (R, P, points) of a function beyond its last value on each long path.

    Far out, a property of a distribution is nearly a power of a parameter, so its logarithm is
    continued as a straight line. The slope is a lower bound on the limit of the last slopes.
    """
    positions = np.arange(logs.shape[-1])
    last = (np.isfinite(logs) * positions).max(-1, keepdims=True)
    index = np.maximum(last + np.arange(-2, 1), 0)
    values = np.take_along_axis(logs, index, -1)
    distances = np.take_along_axis(paths.distances[None], index, -1)
    earlier, later = np.moveaxis(np.diff(values) / np.diff(distances), -1, 0)
    slope = np.minimum(earlier, later - _LATER_DECREASES * (earlier - later)) - _SLOPE_ERROR
    is_long = distances[..., -1] >= [route.long_distance for route in paths.routes]
    line = values[..., -1:] + slope[..., None] * (paths.distances - distances[..., -1:])
    return np.where((positions > last) & is_long[..., None], line, logs)


def _density_wins(paths: TailPaths, logs: Array) -> Array:
    """Return a mask (R, P) of the paths on which the density overcomes a function's last rise.

    A quadrature may fail just after the function has passed through 0, where its logarithm rises
    steeply although it is small. That rise is continued, and compared with the known density.
    """
    last = (np.isfinite(logs) * np.arange(logs.shape[-1])).max(-1, keepdims=True)
    index = np.clip(last + np.array([-1, 0, 2]), 0, logs.shape[-1] - 1)
    before, end, _ = np.moveaxis(np.take_along_axis(logs, index, -1), -1, 0)
    steps = np.diff(np.take_along_axis(paths.distances[None], index, -1))
    rise = np.maximum(end - before, 0) * steps[..., 1] / steps[..., 0]
    fall = -np.diff(np.take_along_axis(paths.log_mass, index[..., 1:], -1))[..., 0]
    return np.asarray((end < _MAX_MODEST_LOG_SIZE) & (rise < fall) & np.isfinite(fall))


def _judge(paths: TailPaths, log_size: Array, central: Array) -> Array:
    """Return the `Integrability` (R, P) that each path shows for a function of this log size."""
    error = paths.error + 10 * np.finfo(float).eps * np.abs(log_size)
    return _PathEnds.of(paths, paths.log_mass + log_size, error).answers(central)


def _motion(model: Model, j: int, start: Array, end: Array) -> str:
    """Say where parameter j is heading on a path through these two points (d,)."""
    parameter = model.free[j]
    before, after = model.evaluate(parameter.symbol, np.c_[start, end][:, None]).ravel()
    bound = parameter.high if after > before else parameter.low
    if math.isfinite(bound):
        return f"{parameter.name} approaches {bound:g}"
    return f"{parameter.name} {'grows' if bound > 0 else 'decreases'} without bound"


def _tail_region(model: Model, paths: TailPaths, answers: Array) -> Region:
    """Describe the first path of a single fit that gives the largest of these answers (P,)."""
    index = int(answers.argmax())
    route, points = paths.routes[index], paths.points[:, 0, index]
    text = f"as {_motion(model, route.lead, points[:, 0], points[:, 1])}"
    if route.other is not None and route.kind == "parallel":
        other = model.free[route.other]
        value = model.evaluate(other.symbol, points[:, None, :1]).item()
        text += f" with {other.name} near {value:.3g}"
    elif route.other is not None:
        text += f" while {_motion(model, route.other, points[:, 0], points[:, 1])}"
    return Region(tuple(model.names[j] for j in (route.lead, route.other) if j is not None), text)


def _singular_region(model: Model, found: Singularities) -> Region:
    """Describe the singularity of a single fit by the parameter that moves most across it."""
    if np.array_equal(found.inside, found.beyond):
        return Region(tuple(model.names), "at the posterior mode itself")
    parameter = model.free[int(np.abs(found.beyond - found.inside)[:, 0].argmax())]
    inside, beyond = model.evaluate(parameter.symbol, np.stack([found.inside, found.beyond], -1))[0]
    value = 0.0 if abs(inside) < 1e-9 * abs(beyond) else inside
    relation = "is below" if beyond < inside else "is above"
    relation = "passes through" if found.is_pole[0] else relation
    return Region((parameter.name,), f"where {parameter.name} {relation} {value:.3g}")


def _judge_tilted(model: Model, tilted: TailPaths, g: Expr, mode: Array) -> Array:
    """Return the `Integrability` (R, P) that the tilted profiles of a positive function show."""
    at_mode = model.evaluate(log(g), mode[..., None, None])
    logs = tilted.log_mass + model.evaluate(log(g), tilted.points) - at_mode
    # The Newton step may overshoot the ridge, so these paths do not count as central.
    return _PathEnds.of(tilted, logs, tilted.error).answers(np.zeros(len(tilted.routes), bool))


def is_bounded(g: Expr) -> bool:
    """Whether the signs in its formula prove that 0 < g < 1, so that its expectation is finite."""
    return g.kind == "constant" or (g.sign > 0 and log(g).sign < 0)


def _check_rows(
    posterior: Posterior,
    model: Model,
    objective: Objective,
    mode: OptimizeResult,
    functions: Sequence[Expr],
    off_axis: frozenset[int] | None,
) -> TailCheck:
    """Make the test for the replicates that `model`, `objective` and `mode` describe."""
    parts = [fixed_paths(model, objective, mode.point, off_axis)]
    if off_axis is None and len(model.free) > 1:  # With one parameter the profile is the axis.
        parts.append(profiles(model, objective, mode))
    paths = TailPaths.joined(parts)
    for spline in posterior.prior.splines:  # An extrapolated prior is no evidence of divergence.
        extrapolated = ~spline.covers(model.values(paths.points)) & (paths.log_mass > 0)
        paths.error[extrapolated & ~paths.of_kind("profile")[:, None]] = np.inf
    central = ~paths.of_kind("parallel", "diagonal")
    answers, regions = np.zeros((1 + len(functions), objective.size), dtype=np.int8), {}

    by_path = _PathEnds.of(paths, paths.log_mass, paths.error).answers(central)
    decisive: set[int] = set()
    if posterior.prior.improper:
        answers[0] = by_path.max(1)
        decisive.update(by_path.argmax(1).tolist())
        # Paths from a point that is no mode do not show where the mass lies.
        if (
            posterior.single_fit
            and answers[0, 0]
            and (mode.converged[0] or answers[0, 0] == Integrability.UNDECIDED)
        ):
            regions[0] = _tail_region(model, paths, by_path[0])
    # A proper posterior falls along every path. If it seems not to, rounding error is the cause.
    paths.error[by_path != Integrability.FINITE] = np.inf

    unbounded = [k for k, g in enumerate(functions, 1) if not is_bounded(g)]
    sizes = log_sizes(model, [functions[k - 1] for k in unbounded], objective, paths)
    for k, (log_size, singularities) in zip(unbounded, sizes, strict=True):
        by_path = _judge(paths, log_size, central)
        if numerical_parts(functions[k - 1]):
            is_undecided = by_path == Integrability.UNDECIDED
            by_path[is_undecided & _density_wins(paths, log_size)] = Integrability.FINITE
            further = _judge(paths, _extrapolated(paths, log_size), np.zeros_like(central))
            by_path[further == Integrability.INFINITE] = Integrability.INFINITE
        answers[k] = np.where(singularities.found, Integrability.INFINITE, by_path.max(1))
        decisive.update(by_path.argmax(1).tolist())
        if posterior.single_fit and singularities.found[0]:
            regions[k] = _singular_region(model, singularities)
        elif posterior.single_fit and answers[k, 0]:
            regions[k] = _tail_region(model, paths, by_path[0])
        if tilted := tilted_profiles(model, objective, paths, functions[k - 1]):
            by_path = _judge_tilted(model, tilted, functions[k - 1], mode.point)
            if posterior.single_fit and by_path.max() > answers[k, 0]:
                regions[k] = _tail_region(model, tilted, by_path[0])
            answers[k] = np.maximum(answers[k], by_path.max(1))
    return TailCheck(answers, regions, frozenset(decisive))


@ignore_fp_errors
def check_integrability(
    posterior: Posterior, functions: Sequence[Expr], off_axis: frozenset[int] | None = None
) -> TailCheck:
    """Decide for each replicate whether the posterior is proper and each expectation is finite.

    Given `off_axis`, only the axes and the paths with those indices are followed, which is much
    quicker. Under a proper prior the posterior is taken to be proper.
    """
    model, mode = posterior.model, posterior.modes.best
    answers = np.zeros((1 + len(functions), len(mode.value)), dtype=np.int8)
    found = TailCheck(answers)
    if not model.free or (not posterior.prior.improper and all(map(is_bounded, functions))):
        return found
    objective = posterior.log_integrand(posterior.sample.subsample(_MAX_OBS))
    with_density = np.flatnonzero(np.isfinite(mode.value))
    values_per_row = count_points(model, off_axis) * len(model.free)
    for part in chunks(len(with_density), _MAX_VALUES // values_per_row):
        rows = with_density[part]
        own = objective if len(rows) == objective.size else objective.select(rows)
        centre = replace(mode.take(rows), value=own.value(mode.point[:, rows]))
        found = _check_rows(posterior, model.take(rows), own, centre, functions, off_axis)
        answers[:, rows] = found.answers
    if posterior.prior.improper and not nonsmooth_parameters(model):
        # A smooth density of the unconstrained coordinates that has no maximum cannot fall to 0.
        answers[0, mode.status == Status.NO_MAXIMUM] = Integrability.INFINITE
    return replace(found, answers=np.maximum(answers, answers[0]))


def prior_is_inaccurate(posterior: Posterior) -> Array:
    """Return a mask of the replicates whose posterior lies where a spline prior is inaccurate.

    The spline is checked at the mode. One with several axes is coarser, so it is also checked
    around the mode.
    """
    inaccurate = np.zeros(posterior.sample.n_replicates, dtype=bool)
    for spline in posterior.prior.splines:
        mode, values = posterior.modes.best, posterior.model.values
        inaccurate |= mode.converged & ~(spline.error(values(mode.point)) < _SPLINE_TOLERANCE)
        if len(spline.coordinates) > 1:
            covariances = covariance(mode.hessian)
            for column in covariances / np.sqrt(np.einsum("iir->ir", covariances))[:, None]:
                points = mode.point[..., None] + np.nan_to_num(column)[..., None] * _SPLINE_CHECKS
                inaccurate |= mode.converged & (
                    spline.error(values(points)) > 2 * _SPLINE_TOLERANCE
                ).any(1)
    return inaccurate
