"""Is the posterior proper, and is an expectation finite?

A grid around the mode cannot tell: the trouble may begin far beyond a deep valley. So two kinds
of probe go far out. One follows the ridge of each parameter and asks whether the integrand still
falls there. The other visits distant corners and asks whether it has risen above the mode.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lifebayes.bayes.problem import Problem
from lifebayes.bayes.weights import sign_and_log
from lifebayes.distributions.model import Model
from lifebayes.estimators.corners import rounded
from lifebayes.numerics.arrays import Array, finite_or, quiet
from lifebayes.numerics.expr import ONE, Expr
from lifebayes.numerics.kernel import Objective
from lifebayes.numerics.newton import Summit, climb, covariance, solve
from lifebayes.status import Status

_ALONG_RIDGE = (10.0, 30.0, 60.0)
# A quantile grows with a huge scale only while shape * log(scale) is well above 1: hence -20.
_CORNERS = (-20.0, -30.0, 30.0, -300.0, 300.0, -1e12, 1e12)
_TABLE_ERROR = 0.01  # in the log of a prior
_AROUND = (-1.5, -0.7, 0.7, 1.5)  # standard deviations


@dataclass(frozen=True)
class Divergence:
    improper: Array  # (R)
    infinite: Array  # (functions, R)

    @classmethod
    def none(cls, functions: int, size: int) -> "Divergence":
        return cls(np.zeros(size, dtype=bool), np.zeros((functions, size), dtype=bool))


def _ridge(model: Model, objective: Objective, mode: Summit, j: int) -> tuple[Array, Array]:
    """Two far points (d, R, 2 sides, 2) on parameter j's ridge, and its log marginal density."""
    size, count = mode.point.shape
    order = [j, *(i for i in range(size) if i != j)]
    objective = replace(objective, free=tuple(objective.free[i] for i in order), _prepared={})
    rows, side = np.repeat(np.arange(count), 2), np.tile([-1.0, 1.0], count)
    spread = covariance(mode.hessian)[order, j][:, rows]
    point, slope = mode.point[order][:, rows], finite_or(spread / spread[0], 0)
    slope[0], reached, alive = 1, 0.0, np.arange(2 * count)
    points, levels = [], []
    for distance in _ALONG_RIDGE:
        guess = point + slope * side * (distance - reached)
        held = objective.select(rows[alive], [guess[0, alive]])
        top = climb(held, guess[1:, alive], np.arange(len(alive)), tolerance=1e-3, iterations=20)
        top = rounded(model, held, top)
        guess[1:, alive] = top.point
        level = np.full(2 * count, np.nan)
        width = np.log(solve(-top.hessian, top.point)[1]).sum(0) / 2
        level[alive] = np.where(top.found, top.value - width, np.nan)
        alive = alive[top.value > mode.value[rows[alive]] - 1e7]  # a wall needs no second look
        point, slope, reached = guess, side * (guess - point) / (distance - reached), distance
        points.append(guess[np.argsort(order)])
        levels.append(level)
    shape = (count, 2, 2)
    return np.stack(points[1:], -1).reshape(size, *shape), np.stack(levels[1:], -1).reshape(shape)


def _corner_offsets(size: int) -> Array:
    """Each parameter, and each pair of them, moved far."""
    offsets = []
    for moved in itertools.chain(*(itertools.combinations(range(size), k) for k in (1, 2))):
        for distances in itertools.product(_CORNERS, repeat=len(moved)):
            offsets.append(np.bincount(moved, distances, minlength=size))
    return np.array(offsets).T


@quiet
def divergence(problem: Problem, functions: Sequence[Expr]) -> Divergence:
    model, mode = problem.model, problem.peaks.best
    sample, rows = problem.sample, np.arange(problem.sample.size)
    objective = problem.log_integrand(sample.thinned(1000))
    ridges = [_ridge(model, objective, mode, j) for j in range(len(model.free))]
    offsets = _corner_offsets(len(model.free))
    corners = mode.point[..., None] + offsets[:, None]
    height = objective.value(corners.reshape(len(corners), -1), np.repeat(rows, offsets.shape[1]))
    height = height.reshape(len(rows), -1) - objective.value(mode.point)[:, None]
    height[~(np.abs(height) < np.inf) | (height > 1e18)] = np.nan  # overflow, or its rounding
    for table in problem.prior.tables:  # a rise must not rest on a guess at the prior
        height[(height > 0) & ~table.reaches(model.values(corners))] = np.nan
    nearby = np.abs(offsets).max(0) <= 30

    def diverges(g: Expr) -> Array:
        gain = sign_and_log(model, g, corners)[1] - sign_and_log(model, g, mode.point)[1][:, None]
        # Further out, an infinite value is more likely an overflow than a fact.
        found = ((height + gain > 100) & (nearby | (gain < np.inf))).any(1)
        for points, levels in ridges:
            rise = np.diff(finite_or(levels + sign_and_log(model, g, points)[1], np.nan))
            found |= (rise > -1e-3).any((1, 2))
        return found

    improper = np.zeros(len(rows), dtype=bool)
    if problem.prior.improper:
        improper = diverges(ONE) | (mode.status == Status.NO_MAXIMUM)
    height[height > 0] = np.nan
    infinite = np.array([diverges(g) & mode.found | improper for g in functions], dtype=bool)
    return Divergence(improper, infinite.reshape(len(functions), len(rows)))


def uncharted(problem: Problem) -> Array:
    """The replicates whose posterior peaks where a tabulated prior is not right.

    A table with several axes is coarser, so it is also tried around the peak.
    """
    wrong = np.zeros(problem.sample.size, dtype=bool)
    for table in problem.prior.tables:
        mode, values = problem.peaks.best, problem.model.values
        wrong |= mode.found & ~(table.error(values(mode.point)) < _TABLE_ERROR)
        if len(table.lines) > 1:
            spread = covariance(mode.hessian)
            for column in spread / np.sqrt(np.einsum("iir->ir", spread))[:, None]:
                points = mode.point[..., None] + finite_or(column, 0)[..., None] * _AROUND
                wrong |= mode.found & (table.error(values(points)) > 2 * _TABLE_ERROR).any(1)
    return wrong
