"""Numerical checks that a posterior is proper and that its expectations are finite.

A grid around the mode cannot show this, because the integrand may rise again far beyond a region of
very low density. So the integrand is evaluated at two kinds of distant points:

- Along the profile of each parameter, a Laplace approximation of the marginal integrand must still
  be decreasing.
- At distant corners, where one or two parameters are extreme, the integrand must not exceed its
  value at the mode, nor have a pole on the way there.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from lifebayes.bayes.posterior.base import Posterior
from lifebayes.bayes.posterior.grid import are_linear, reordered
from lifebayes.bayes.posterior.samplers import log_density
from lifebayes.bayes.posterior.singularities import has_pole, log_function_ratios
from lifebayes.distributions.model import Model
from lifebayes.expr.graph import ONE, Expr
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.numerics.linear import covariance, ldl_pivots
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.optimize.nonsmooth import secant_hessian
from lifebayes.status import Status

# The distances from the mode, in unconstrained coordinates, at which a profile is evaluated.
_PROFILE_DISTANCES = (10.0, 30.0, 60.0)
# Further distances for a linear coordinate. They are about exp(30) and exp(60), and so match the
# last two distances of a log coordinate.
_LINEAR_DISTANCES = (1e13, 1e26)
# The offsets of the corners. The offset -20 is there for a quantile, which grows with a huge scale
# only while shape * log(scale) is well above 1.
_CORNERS = (-20.0, -30.0, 30.0, -300.0, 300.0, -1e12, 1e12)
_NEARBY = 30  # Beyond this offset, an infinite value of a function is more likely an overflow.
_MAX_OBS = 1000  # The tails are checked on a weighted subsample of this size, for speed.
# A log integrand that falls by less than this between two distances is taken to be constant.
_MIN_DECREASE = 1e-3
# A corner shows divergence if the log integrand there exceeds that at the mode by this much, which
# a missed local mode is unlikely to do.
_MIN_RISE = 100
_COLLAPSE = 1e7  # A profile that has fallen this far in log density is followed no further.
# A spline prior may have this error in its logarithm at the mode, and twice this at these numbers
# of posterior standard deviations from it.
_SPLINE_TOLERANCE, _SPLINE_CHECKS = 0.01, (-1.5, -0.7, 0.7, 1.5)


def _conditional_mode(
    model: Model, objective: Objective, start: Array, linear: Array
) -> OptimizeResult:
    """Maximise a conditional log posterior far from the joint mode.

    A `linear` coordinate is measured in its conditional standard deviations, because those are huge
    when a scale parameter is huge.
    """
    rows = np.arange(objective.size)
    first = objective(start, rows)
    deviations = finite_or((-np.einsum("iir->ir", first[2])) ** -0.5, 1)
    unit = np.where(linear[:, None], np.maximum(deviations, 1), 1)

    def scaled(derivatives: list[Array], k: Array) -> list[Array]:
        return [
            derivatives[0],
            derivatives[1] * unit[:, k],
            derivatives[2] * unit[:, k] * unit[:, None, k],
        ]

    def derivatives(z: Array, k: Array) -> list[Array]:
        return scaled(objective(z * unit[:, k], k), k)

    maximum = maximize(
        derivatives, start / unit, rows, tolerance=1e-3, iterations=20, first=scaled(first, rows)
    )
    maximum = replace(
        maximum, point=maximum.point * unit, hessian=maximum.hessian / unit / unit[:, None]
    )
    return secant_hessian(model, objective, maximum)


def _profile(
    model: Model, objective: Objective, mode: OptimizeResult, j: int
) -> tuple[Array, Array]:
    """Follow the profile of coordinate j far out in both directions.

    Return successive pairs of points (d, R, pairs, 2), and the Laplace approximation of the log
    marginal density at each (R, pairs, 2). The density is per unit of the coordinate, except at the
    further distances of a linear coordinate, where it is per unit of the logarithm. Either way, the
    integral converges only if the density decreases.
    """
    size, count = mode.point.shape
    order = [j, *(i for i in range(size) if i != j)]
    objective, linear = reordered(objective, order), are_linear(model)[order]
    # Each replicate has two columns, one for each direction. The first step follows the regression
    # of the other coordinates on coordinate j at the mode.
    rows, side = np.repeat(np.arange(count), 2), np.tile([-1.0, 1.0], count)
    covariances = covariance(mode.hessian)[order, j][:, rows]
    point, moved = mode.point[order][:, rows], side * finite_or(covariances / covariances[0], 0)
    moved[0], active = side, np.arange(2 * count)
    distances, points, log_marginals = [-1.0, 0.0], [], []
    for distance in _PROFILE_DISTANCES + (_LINEAR_DISTANCES if linear[0] else ()):
        # The starting value extrapolates the last two points of the profile.
        last = np.array([*distances[-2:], distance])
        beyond = distance in _LINEAR_DISTANCES
        gaps = np.diff(np.where(beyond & ~linear[:, None], np.log(last), last))
        start = point + moved * gaps[:, 1:] / gaps[:, :1]
        conditional = objective.select(rows[active], [start[0, active]])
        maximum = _conditional_mode(model, conditional, start[1:, active], linear[1:])
        start[1:, active] = maximum.point
        width = np.log(ldl_pivots(maximum.hessian)).sum(0) / 2 - beyond * np.log(distance)
        log_marginals.append(np.full(2 * count, np.nan))
        log_marginals[-1][active] = np.where(maximum.converged, maximum.value - width, np.nan)
        active = active[maximum.value > mode.value[rows[active]] - _COLLAPSE]
        point, moved = start, start - point
        distances.append(distance)
        points.append(start[np.argsort(order)])
    # The first distance only served as a starting value. The others form pairs.
    paired_points = np.stack(points[1:], -1).reshape(size, count, -1, 2)
    return paired_points, np.stack(log_marginals[1:], -1).reshape(count, -1, 2)


@cache
def _corner_offsets(size: int) -> Array:
    """Return offsets (size, m) that move one or two coordinates far out, nearest first."""
    offsets = []
    for moved in itertools.chain(*(itertools.combinations(range(size), k) for k in (1, 2))):
        for distances in itertools.product(_CORNERS, repeat=len(moved)):
            offsets.append(np.bincount(moved, distances, minlength=size))
    return np.array(sorted(offsets, key=np.linalg.norm)).T


@ignore_fp_errors
def check_integrability(posterior: Posterior, functions: Sequence[Expr]) -> Array:
    """Return a mask (1 + functions, R) of the integrals that diverge.

    The first row marks the improper posteriors, and the others the infinite expectations.
    """
    model, mode = posterior.model, posterior.modes.best
    size, count = mode.point.shape
    objective = posterior.log_integrand(posterior.sample.subsample(_MAX_OBS))
    each_profile = [_profile(model, objective, mode, j) for j in range(size)]
    profiles = np.concatenate([points for points, _ in each_profile], axis=2)
    log_marginal = np.hstack([values for _, values in each_profile])

    offsets = _corner_offsets(size)
    corners, nearby = mode.point[..., None] + offsets[:, None], np.abs(offsets).max(0) <= _NEARBY
    log_ratio = log_density(objective, corners) - objective.value(mode.point)[:, None]
    log_ratio[~((log_ratio > -1e299) & (log_ratio < 1e18))] = np.nan  # overflow or rounding error
    for spline in posterior.prior.splines:  # An extrapolated prior is no evidence of divergence.
        log_ratio[(log_ratio > 0) & ~spline.covers(model.values(corners))] = np.nan

    def diverges(function_ratios: Array) -> Array:
        """Whether a function's integral diverges, given its log ratios at all the points."""
        at_corners, on_profiles = np.split(function_ratios, [len(nearby)], axis=1)
        rise = np.diff(finite_or(log_marginal + on_profiles.reshape(log_marginal.shape), np.nan))
        risen = (log_ratio + at_corners > _MIN_RISE) & (nearby | (at_corners < np.inf))
        return risen.any(1) | (rise > -_MIN_DECREASE).any((1, 2))

    probes = np.concatenate([corners, profiles.reshape(size, count, -1)], axis=-1)
    constant, *ratios = log_function_ratios(model, [ONE, *functions], mode.point, probes)
    improper = np.zeros(count, dtype=bool)
    if posterior.prior.improper:
        improper = diverges(constant) | (mode.status == Status.NO_MAXIMUM)
    # Where the density itself exceeds that at the mode, a rise says nothing about a function.
    log_ratio[log_ratio > 0] = np.nan
    divergent = [improper]
    for g, function_ratios in zip(functions, ratios, strict=True):
        infinite = diverges(function_ratios) | has_pole(model, g, objective, mode.point, corners)
        divergent.append(improper | (infinite & mode.converged))
    return np.array(divergent)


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
                points = mode.point[..., None] + finite_or(column, 0)[..., None] * _SPLINE_CHECKS
                inaccurate |= mode.converged & (
                    spline.error(values(points)) > 2 * _SPLINE_TOLERANCE
                ).any(1)
    return inaccurate
