"""Paths from the posterior mode to the boundary of the parameter space.

An integral is infinite if, along some path to infinity, the integrand times the path's Jacobian
does not fall to zero. The Jacobian is the volume of parameter space per unit of distance along the
path. `propriety` makes that test on the paths built here:

- Axes: one coordinate goes to infinity, and the others stay at the mode.
- Profiles: one coordinate goes to infinity, and the others are integrated out by Laplace's method.
  A profile follows a narrow ridge that every straight line would leave.
- Parallels: the same as an axis, with one other coordinate moved away from the mode.
- Diagonals: two coordinates go to infinity together.
- Hyperbolas: a parameter approaches a finite bound, and another coordinate grows as the reciprocal
  of the remaining gap. They reveal a conditional expectation that has a pole at that bound.

All coordinates are unconstrained. There are d of them, R replicates and P paths. A coordinate is
"linear" if its parameter is a linear function of it, as a location is, and is otherwise a log or a
logit. Distance along a linear coordinate is measured on a log scale, so that a tail which falls as
a power has a constant slope in every kind of coordinate.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from lifebayes.bayes.posterior.grid import are_linear, reordered
from lifebayes.bayes.posterior.logsumexp import numerical_parts
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.expr.functions import log
from lifebayes.expr.graph import ZERO, Expr
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or
from lifebayes.numerics.linear import covariance, ldl_pivots
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.optimize.nonsmooth import nonsmooth_parameters, secant_hessian

# The distances of the points of a path. They double, so that the change of slope along a path can
# be extrapolated. The last four are far beyond the range of a double, and can be evaluated where
# the formula needs only the logarithm of the parameter.
_DISTANCES = np.r_[0, 1.25 * 2.0 ** np.arange(10), 2.0 ** np.arange(33, 37)]
N_POINTS = len(_DISTANCES)
# A linear coordinate, such as a location, moves by expm1 of these distances. The last is 240,
# so that the square of the offset is still within the range of a double.
_LINEAR_DISTANCES = np.r_[0, 240 / 2.0 ** np.arange(9, -1, -1), np.full(4, np.nan)]
# A parameter can approach a bound other than 0 only to about exp(-23) before rounding takes over.
_DISTANCES_TO_BOUND = 1.5 * np.arange(N_POINTS)
_MIN_RELATIVE_GAP = 1e-10
# A path shows the limiting behaviour of an integrand once it has come this far. The leading
# term then exceeds the next by a factor such as exp(15) = 3e6, or exp(9) = 8e3 near a bound.
_LONG_DISTANCE, _LONG_DISTANCE_TO_BOUND = 15.0, 9.0

# The offsets of the parallels. They are dense near the mode, and reach a factor of 160,000, since a
# shape must be below 1/n for some integrals to diverge. A model with many parameters gets fewer,
# and no diagonals.
_OFFSETS, _FEW_OFFSETS, _MANY_PARAMETERS = (1.0, 2.0, 4.0, 7.0, 12.0), (12.0,), 7

_PROFILE_DISTANCES = (5.0, 10.0, 20.0, 40.0, 80.0)
# The profile of a linear coordinate first visits the two offsets of the first tuple, only to get
# good starting values. It is judged at the offsets exp(15), exp(30) and exp(60).
_LINEAR_PROFILE_START, _LINEAR_PROFILE_DISTANCES = (10.0, 60.0), (15.0, 30.0, 60.0)
_COLLAPSE = 1e7  # A profile that has fallen this far in log density is followed no further.
_TOLERANCE, _ITERATIONS = 5e-4, 15  # of Newton's method at each point of a profile


class Route(NamedTuple):
    """Says which path this is. Coordinate `lead` goes to infinity, and `other` also moves."""

    kind: Literal["axis", "profile", "parallel", "diagonal", "hyperbola"]
    lead: int
    other: int | None = None
    long_distance: float = _LONG_DISTANCE


@dataclass(frozen=True)
class TailPaths:
    """P paths of `N_POINTS` points each. A shorter path is padded with NaN.

    `log_mass` is the log of the posterior density times the Jacobian of the path,
    relative to the density at the mode. `error` bounds its rounding error.
    """

    routes: list[Route]
    distances: Array  # (P, N_POINTS)
    points: Array  # (d, R, P, N_POINTS)
    log_mass: Array  # (R, P, N_POINTS)
    error: Array

    @classmethod
    def joined(cls, parts: Sequence[TailPaths]) -> TailPaths:
        """Return the paths of all the parts, in order."""
        arrays = [(one.distances, one.points, one.log_mass, one.error) for one in parts]
        return cls(
            [route for one in parts for route in one.routes],
            *(np.concatenate(same, axis=-2) for same in zip(*arrays, strict=True)),
        )

    def of_kind(self, *kinds: str) -> Array:
        """Return a mask (P,) of the paths of these kinds."""
        return np.array([route.kind in kinds for route in self.routes])


def _nonzero_bounds(parameter: Parameter) -> list[float]:
    return [end for end in (parameter.low, parameter.high) if math.isfinite(end) and end != 0]


class _Ray(NamedTuple):
    """The motion of one coordinate towards one of its ends."""

    distances: Array
    offsets: Array
    log_volume: Array
    to_bound: bool  # The parameter approaches a finite bound other than 0.


def _ray(parameter: Parameter, linear: bool, side: int) -> _Ray:
    if linear:
        return _Ray(_LINEAR_DISTANCES, side * np.expm1(_LINEAR_DISTANCES), _LINEAR_DISTANCES, False)
    to_bound = (parameter.high if side > 0 else parameter.low) in _nonzero_bounds(parameter)
    distances = _DISTANCES_TO_BOUND if to_bound else _DISTANCES
    return _Ray(distances, side * distances, np.zeros(N_POINTS), to_bound)


@lru_cache(maxsize=64)
def _fixed_paths(
    free: tuple[Parameter, ...], linear: tuple[bool, ...], off_axis: frozenset[int] | None
) -> tuple[list[Route], Array, Array, Array]:
    """Lay out the paths whose offsets from the mode do not depend on the data.

    Return their routes, distances (P, N_POINTS), offsets (d, P, N_POINTS) and log volumes. The
    axes come first. `off_axis` holds the indices of the other paths to keep, or is None for all.
    """
    rays = {
        (j, side): _ray(parameter, linear[j], side)
        for j, parameter in enumerate(free)
        for side in (-1, 1)
    }
    paths = []

    def add(route: Route, ray: _Ray, other_offsets: Array | float, log_volume: Array) -> None:
        offsets = np.zeros((len(free), N_POINTS))
        offsets[route.lead] = ray.offsets
        if route.other is not None:
            offsets[route.other] = other_offsets
        if ray.to_bound:
            route = route._replace(long_distance=_LONG_DISTANCE_TO_BOUND)
        paths.append((route, ray.distances, offsets, log_volume))

    for (j, _), ray in rays.items():
        add(Route("axis", j), ray, 0.0, ray.log_volume)
    few_parameters = len(free) < _MANY_PARAMETERS
    for ((j, _), ray), ((i, side), other) in itertools.product(rays.items(), repeat=2):
        if i == j:
            continue
        for offset in _OFFSETS if few_parameters else _FEW_OFFSETS:
            shift = side * (math.sinh(offset) if linear[i] else offset)
            add(Route("parallel", j, i), ray, shift, ray.log_volume)
        if few_parameters and j < i and ray.distances is other.distances:
            add(Route("diagonal", j, i), ray, other.offsets, ray.log_volume + other.log_volume)
        if ray.to_bound and not other.to_bound:
            add(Route("hyperbola", j, i), ray, side * np.expm1(ray.distances), ray.distances)
    if off_axis is not None:
        paths = [path for k, path in enumerate(paths) if k < len(rays) or k in off_axis]
    routes, distances, offsets, log_volumes = zip(*paths, strict=True)
    return list(routes), np.array(distances), np.stack(offsets, axis=1), np.array(log_volumes)


def count_points(model: Model, off_axis: frozenset[int] | None) -> int:
    """Return the number of points on the straight paths and hyperbolas of one replicate."""
    return _fixed_paths(model.free, tuple(are_linear(model)), off_axis)[1].size


def _rounding_error(model: Model, objective: Objective, points: Array, known: Array) -> Array:
    """Bound the rounding error of the log density at the points (d, R, ...) marked as `known`.

    The bound is infinite where a parameter can hardly be told from a bound of its range.
    """
    error = np.full(known.shape, np.inf)
    error[known] = 10 * objective.rounding(points[:, known], np.nonzero(known)[0])
    for parameter in model.free:
        for bound in _nonzero_bounds(parameter):
            gap = np.abs(model.evaluate(parameter.symbol, points) - bound)
            error[np.broadcast_to(gap < _MIN_RELATIVE_GAP * abs(bound), error.shape)] = np.inf
    return error


def fixed_paths(
    model: Model, objective: Objective, mode: Array, off_axis: frozenset[int] | None
) -> TailPaths:
    """Return the axes and the other paths of fixed shape: all, or those indexed by `off_axis`."""
    routes, distances, offsets, log_volumes = _fixed_paths(
        model.free, tuple(are_linear(model)), off_axis
    )
    points = mode[..., None, None] + offsets[:, None]
    rows = np.arange(objective.size).repeat(distances.size)
    values = objective.value(points.reshape(len(mode), -1), rows).reshape(points.shape[1:])
    log_mass = values - objective.value(mode)[:, None, None] + log_volumes
    error = _rounding_error(model, objective, points, np.isfinite(log_mass))
    return TailPaths(routes, distances, points, log_mass, error)


def _conditional_modes(
    model: Model, objective: Objective, start: Array, rows: Array, held: Array
) -> OptimizeResult:
    """Maximise from each column of `start`, over all but the coordinate that `held` (d, m) marks.

    A linear coordinate is measured in its conditional standard deviations, because those are huge
    when a scale parameter is huge. The Hessian has -1 on the diagonal for the held coordinate.
    """
    runs, identity = np.arange(len(rows)), np.eye(len(start))[..., None]
    first = objective(start, rows)
    deviations = finite_or((-np.einsum("iir->ir", first[2])) ** -0.5, 1)
    unit = np.where(are_linear(model)[:, None] & ~held, np.maximum(deviations, 1), 1)
    units, crossed = unit * unit[:, None], held | held[:, None]

    def scaled(derivatives: list[Array], k: Array) -> list[Array]:
        value, gradient, hessian = derivatives
        gradient = np.where(held[:, k], 0, gradient * unit[:, k])
        return [value, gradient, np.where(crossed[..., k], -identity, hessian * units[..., k])]

    # The held coordinate is taken out of the point, since its size would affect the step lengths.
    origin = np.where(held, start, 0)

    def derivatives(z: Array, k: Array) -> list[Array]:
        return scaled(objective(origin[:, k] + z * unit[:, k], rows[k]), k)

    maximum = maximize(
        derivatives,
        (start - origin) / unit,
        runs,
        tolerance=_TOLERANCE,
        iterations=_ITERATIONS,
        first=scaled(first, runs),
    )
    maximum = replace(maximum, point=origin + maximum.point * unit, hessian=maximum.hessian / units)
    for j in range(len(start)) if nonsmooth_parameters(model) else ():
        _allow_for_cusp(model, objective, maximum, rows, j, np.flatnonzero(held[j]))
    return maximum


def _allow_for_cusp(
    model: Model, objective: Objective, maximum: OptimizeResult, rows: Array, j: int, runs: Array
) -> None:
    """Apply `secant_hessian`, in place, to the `runs` in which coordinate j is held."""
    if not len(runs):
        return
    others, own = np.delete(np.arange(len(maximum.point)), j), maximum.take(runs)
    conditional = reordered(objective, [j, *others]).select(rows[runs], [own.point[j]])
    block = np.ix_(others, others)
    found = replace(own, point=own.point[others], hessian=own.hessian[block])
    found = secant_hessian(model, conditional, found)
    own.point[others], own.hessian[block] = found.point, found.hessian
    maximum.put(runs, replace(found, point=own.point, hessian=own.hessian))


def profiles(model: Model, objective: Objective, mode: OptimizeResult) -> TailPaths:
    """Follow the profile of every coordinate far out in both directions, all in one batch.

    The log mass is the Laplace approximation of the marginal density of that coordinate, or of its
    logarithm if the coordinate is linear.
    """
    (size, count), linear = mode.point.shape, are_linear(model)
    indices: Array = np.indices((count, size, 2)).reshape(3, -1)
    rows, lead, side = indices[0], indices[1], 2.0 * indices[2] - 1
    held: Array = lead == np.arange(size)[:, None]
    covariances = covariance(mode.hessian)[:, lead, rows]
    regression = finite_or(covariances / covariances[lead, np.arange(len(rows))], 0)
    point, moved = mode.point[:, rows], side * np.where(held, 1, regression)
    # The offsets of the leading coordinate, after two that set the first direction.
    linear_steps = [-1, 0, *_LINEAR_PROFILE_START, *np.exp(_LINEAR_PROFILE_DISTANCES)]
    steps: Array = np.array(
        [linear_steps if linear[j] else [-1, 0, *_PROFILE_DISTANCES] for j in lead]
    )
    points: Array = np.full((size, len(rows), N_POINTS), np.nan)
    log_mass, active = np.full((len(rows), N_POINTS), np.nan), np.arange(len(rows))
    for k in range(len(_PROFILE_DISTANCES)):
        # The starting value extrapolates the last two points of the profile. Far out along a linear
        # coordinate, a log coordinate is extrapolated against the logarithm of the distance.
        last, far_out = steps[:, k : k + 3], linear[lead] & (k >= len(_LINEAR_PROFILE_START))
        gaps = np.diff(np.where((far_out & ~linear[:, None])[..., None], np.log(last), last))
        start = point + moved * gaps[..., 1] / gaps[..., 0]
        maximum = _conditional_modes(
            model, objective, start[:, active], rows[active], held[:, active]
        )
        start[:, active] = maximum.point
        height = maximum.value - mode.value[rows[active]]
        log_width: Array = np.where(far_out, np.log(last[:, 2]), 0.0)[active]
        log_width -= np.log(ldl_pivots(maximum.hessian)).sum(0) / 2
        is_judged = (far_out | ~linear[lead])[active]
        points[..., k] = start
        log_mass[active, k] = np.where(maximum.converged & is_judged, height + log_width, np.nan)
        point, moved = start, start - point
        # Three points are the fewest from which a path is judged.
        if k >= 2:
            active = active[linear[lead[active]] | (maximum.converged & (height > -_COLLAPSE))]
        if not len(active):
            break
    points = points.reshape(size, count, 2 * size, -1)
    log_mass = log_mass.reshape(points.shape[1:])
    distances = np.full((2 * size, N_POINTS), np.nan)
    distances[:, : len(_PROFILE_DISTANCES)] = np.where(
        linear.repeat(2)[:, None],
        np.r_[np.log(_LINEAR_PROFILE_START), _LINEAR_PROFILE_DISTANCES],
        _PROFILE_DISTANCES,
    )
    error = _rounding_error(model, objective, points, np.isfinite(log_mass))
    routes = [Route("profile", j) for j in range(size) for _ in range(2)]
    return TailPaths(routes, distances, points, log_mass, error)


def tilted_profiles(
    model: Model, objective: Objective, paths: TailPaths, g: Expr
) -> TailPaths | None:
    """Return the profiles moved towards the ridge of g times the posterior, if that is needed.

    Where a scale parameter is huge, a location is so weakly held that a factor such as exp(mu)
    moves the ridge far from the posterior's own. Each linear coordinate in which g is exponential
    therefore takes one Newton step, which is exact for a normal conditional posterior.
    """
    if g.sign <= 0 or numerical_parts(g):
        return None
    tilt, linear = model.in_unconstrained(log(g)), are_linear(model)
    moving = linear & [
        tilt.depends_on(u) and tilt.diff(u).diff(u) is ZERO for u in model.coordinates
    ]
    chosen = paths.of_kind("profile") & ~linear[[route.lead for route in paths.routes]]
    if not (moving.any() and chosen.any()):
        return None
    points, log_mass = paths.points[:, :, chosen], paths.log_mass[:, chosen]
    known = np.isfinite(log_mass) & np.isfinite(paths.error[:, chosen])
    rows, start = np.nonzero(known)[0], points[:, known]
    if not len(rows):
        return None
    value, _, hessian = objective(start, rows)
    steps = -model.take(rows).derivatives(log(g), start, 1)[1] / np.einsum("iir->ir", hessian)
    points[:, known] = start + np.where(moving[:, None], steps, 0)
    log_mass[known] += objective.value(points[:, known], rows) - value
    routes = list(itertools.compress(paths.routes, chosen))
    error = _rounding_error(model, objective, points, known)
    return TailPaths(routes, paths.distances[chosen], points, log_mass, error)
