"""Is the posterior proper, and is an expectation finite?

A grid around the mode cannot tell: the trouble may begin far beyond a deep valley. So two kinds
of probe go far out. One follows the ridge of each parameter and asks whether the integrand still
falls there. The other visits distant corners and asks whether it has risen above the mode, or
passed a pole on the way.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from lifebayes.bayes.posterior.base import Posterior
from lifebayes.bayes.posterior.grid import are_linear, reordered
from lifebayes.bayes.posterior.samplers import log_density
from lifebayes.bayes.posterior.singularities import has_pole, log_gains
from lifebayes.distributions.model import Model
from lifebayes.expr.graph import ONE, Expr
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.numerics.linear import covariance, ldl_pivots
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.optimize.nonsmooth import secant_hessian
from lifebayes.status import Status

_ALONG_RIDGE = (10.0, 30.0, 60.0)
_BEYOND = (1e13, 1e26)  # for a coordinate that is no log, whose tail may fall as a power
# A quantile grows with a huge scale only while shape * log(scale) is well above 1: hence -20.
_CORNERS = (-20.0, -30.0, 30.0, -300.0, 300.0, -1e12, 1e12)
_TABLE_ERROR = 0.01  # in the log of a prior
_AROUND = (-1.5, -0.7, 0.7, 1.5)  # standard deviations


def _summit(model: Model, objective: Objective, guess: Array, linear: Array) -> OptimizeResult:
    """A `linear` coordinate is climbed in its own deviations, which a huge scale makes huge."""
    rows = np.arange(objective.size)
    first = objective(guess, rows)
    deviations = finite_or((-np.einsum("iir->ir", first[2])) ** -0.5, 1)
    unit = np.where(linear[:, None], np.maximum(deviations, 1), 1)

    def scaled(jet: list[Array], k: Array) -> list[Array]:
        return [jet[0], jet[1] * unit[:, k], jet[2] * unit[:, k] * unit[:, None, k]]

    def jet(z: Array, k: Array) -> list[Array]:
        return scaled(objective(z * unit[:, k], k), k)

    top = maximize(
        jet, guess / unit, rows, tolerance=1e-3, iterations=20, first=scaled(first, rows)
    )
    top = replace(top, point=top.point * unit, hessian=top.hessian / unit / unit[:, None])
    return secant_hessian(model, objective, top)


def _ridge(model: Model, objective: Objective, mode: OptimizeResult, j: int) -> tuple[Array, Array]:
    """Pairs of far points (d, R, pairs, 2) on parameter j's ridge, and the log of its marginal
    density there: per unit of the coordinate or, further beyond, of its log."""
    size, count = mode.point.shape
    order = [j, *(i for i in range(size) if i != j)]
    objective, linear = reordered(objective, order), are_linear(model)[order]
    rows, side = np.repeat(np.arange(count), 2), np.tile([-1.0, 1.0], count)
    spread = covariance(mode.hessian)[order, j][:, rows]
    point, moved = mode.point[order][:, rows], side * finite_or(spread / spread[0], 0)
    moved[0], alive = side, np.arange(2 * count)
    marks, points, levels = [-1.0, 0.0], [], []
    for distance in (*_ALONG_RIDGE, *_BEYOND * int(linear[0])):
        last = np.array([*marks[-2:], distance])
        beyond = distance in _BEYOND
        gaps = np.diff(np.where(beyond & ~linear[:, None], np.log(last), last))
        guess = point + moved * gaps[:, 1:] / gaps[:, :1]
        held = objective.select(rows[alive], [guess[0, alive]])
        top = _summit(model, held, guess[1:, alive], linear[1:])
        guess[1:, alive] = top.point
        width = np.log(ldl_pivots(top.hessian)).sum(0) / 2 - beyond * np.log(distance)
        levels.append(np.full(2 * count, np.nan))
        levels[-1][alive] = np.where(top.converged, top.value - width, np.nan)
        alive = alive[top.value > mode.value[rows[alive]] - 1e7]  # a wall needs no second look
        point, moved = guess, guess - point
        marks.append(distance)
        points.append(guess[np.argsort(order)])
    shape = (count, -1, 2)
    return np.stack(points[1:], -1).reshape(size, *shape), np.stack(levels[1:], -1).reshape(shape)


@cache
def _corner_offsets(size: int) -> Array:
    """Each parameter, and each pair of them, moved far; the nearest first."""
    offsets = []
    for moved in itertools.chain(*(itertools.combinations(range(size), k) for k in (1, 2))):
        for distances in itertools.product(_CORNERS, repeat=len(moved)):
            offsets.append(np.bincount(moved, distances, minlength=size))
    return np.array(sorted(offsets, key=np.linalg.norm)).T


@ignore_fp_errors
def divergence(problem: Posterior, functions: Sequence[Expr]) -> Array:
    """Where (1 + functions, R) the posterior is improper, and then each expectation infinite."""
    model, mode = problem.model, problem.peaks.best
    size, count = mode.point.shape
    objective = problem.log_integrand(problem.sample.subsample(1000))
    points, levels = zip(*(_ridge(model, objective, mode, j) for j in range(size)), strict=True)
    ridges, level = np.concatenate(points, axis=2).reshape(size, count, -1), np.hstack(levels)
    offsets = _corner_offsets(size)
    corners, nearby = mode.point[..., None] + offsets[:, None], np.abs(offsets).max(0) <= 30
    height = log_density(objective, corners) - objective.value(mode.point)[:, None]
    height[~((height > -1e299) & (height < 1e18))] = np.nan  # overflow, or its rounding
    for table in problem.prior.tables:  # a rise must not rest on a guess at the prior
        height[(height > 0) & ~table.reaches(model.values(corners))] = np.nan

    def diverges(gains: Array) -> Array:
        gain, along = np.split(gains, [len(nearby)], axis=1)
        rise = np.diff(finite_or(level + along.reshape(level.shape), np.nan))
        # Further out, an infinite value is more likely an overflow than a fact.
        risen = (height + gain > 100) & (nearby | (gain < np.inf))
        return risen.any(1) | (rise > -1e-3).any((1, 2))

    probes = np.concatenate([corners, ridges], axis=-1)
    one, *gains = log_gains(model, [ONE, *functions], mode.point, probes)
    improper = bool(problem.prior.improper) & (diverges(one) | (mode.status == Status.NO_MAXIMUM))
    height[height > 0] = np.nan
    poles = [has_pole(model, g, objective, mode.point, corners) for g in functions]
    each = zip(map(diverges, gains), poles, strict=True)
    return improper | [improper, *((tail | pole) & mode.converged for tail, pole in each)]


def uncharted(problem: Posterior) -> Array:
    """The replicates whose posterior peaks where a tabulated prior is not right.

    A table with several axes is coarser, so it is also tried around the peak.
    """
    wrong = np.zeros(problem.sample.n_replicates, dtype=bool)
    for table in problem.prior.tables:
        mode, values = problem.peaks.best, problem.model.values
        wrong |= mode.converged & ~(table.error(values(mode.point)) < _TABLE_ERROR)
        if len(table.lines) > 1:
            spread = covariance(mode.hessian)
            for column in spread / np.sqrt(np.einsum("iir->ir", spread))[:, None]:
                points = mode.point[..., None] + finite_or(column, 0)[..., None] * _AROUND
                wrong |= mode.converged & (table.error(values(points)) > 2 * _TABLE_ERROR).any(1)
    return wrong
