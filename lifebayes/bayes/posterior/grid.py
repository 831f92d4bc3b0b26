"""A quadrature grid that follows the posterior, one parameter at a time.

The first parameter's nodes spread from the mode as a sinh, so the trapezoid rule converges
geometrically. At each node the rest are centred on their conditional mode and scaled by their
conditional curvature, so a curved ridge costs no more than a straight one.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lifebayes.bayes.posterior.conditional_modes import crests
from lifebayes.distributions.model import Model
from lifebayes.expr.graph import ZERO
from lifebayes.expr.objective import Objective
from lifebayes.expr.sums import TOTAL
from lifebayes.numerics.arrays import Array, chunks, finite_or
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.newton import OptimizeResult

_LINEAR = 3.0  # standard deviations over which nodes are evenly spaced
_WIDEST = 2.0  # scale, in the coordinates
_LOGIT = 3.0  # beyond which the mode of a bounded parameter hardly follows a ridge
_VALUES = 1_000_000  # observations held at once
_CACHED = 30_000  # nodes that stay in the processor's cache
FAINT = 25.0  # how far below the top, in logs, a line of nodes may be taken as normal


@dataclass(frozen=True)
class Rule:
    """With an odd number of nodes, every other one makes a coarser rule with the same ends."""

    nodes: int
    reach: float

    @property
    def steps(self) -> Array:
        return np.linspace(-self.reach, self.reach, self.nodes)

    @property
    def offsets(self) -> Array:
        return _LINEAR * np.sinh(self.steps / _LINEAR)

    @property
    def log_weights(self) -> Array:
        return np.log(np.cosh(self.steps / _LINEAR) * 2 * self.reach / (self.nodes - 1))

    @property
    def midpoints(self) -> Rule:
        return Rule(self.nodes - 1, self.reach * (self.nodes - 2) / (self.nodes - 1))


@dataclass(frozen=True)
class QuadratureGrid:
    """The log of weight times integrand (R, nodes, nodes, ...), and the coordinates there.

    A coordinate has length 1 on the axes that lie within its own.
    """

    points: Sequence[Array]
    logs: Array

    def take(self, rows: Array | slice) -> QuadratureGrid:
        return QuadratureGrid([u[rows] for u in self.points], self.logs[rows])

    def halved(self, midpoints: QuadratureGrid) -> QuadratureGrid:
        """With half the step along the outermost axis."""

        def woven(even: Array, odd: Array) -> Array:
            both = np.empty((len(even), 2 * even.shape[1] - 1, *even.shape[2:]))
            both[:, ::2], both[:, 1::2] = even, odd
            return both

        points = list(map(woven, self.points, midpoints.points))
        return QuadratureGrid(points, woven(self.logs, midpoints.logs) - np.log(2))


def _innermost(
    objective: Objective, top: OptimizeResult, nodes: Array, rule: Rule, floor: Array | None
) -> Array:
    """The log integrand along lines of nodes. One that peaks below its floor is taken as normal."""
    logs = np.full(nodes.shape, -np.inf)
    faint = top.converged & (top.value < (-np.inf if floor is None else floor))
    near = np.ix_(faint, np.abs(rule.offsets) <= 4)
    distance = nodes[near] - top.point[0, faint, None]
    logs[near] = top.value[faint, None] + top.hessian[0, 0, faint, None] * distance**2 / 2
    lines = np.flatnonzero(~faint)
    objective = objective.select(lines) if faint.any() else objective
    for part in chunks(len(lines), _CACHED // rule.nodes):
        rows = np.arange(part.start, part.stop).repeat(rule.nodes)
        values = objective.value(nodes[lines[part]].reshape(1, -1), rows)
        logs[lines[part]] = np.where(values < np.inf, values, -np.inf).reshape(-1, rule.nodes)
    return logs


def _nest(
    objective: Objective,
    top: OptimizeResult,
    span: Array,
    bounded: Array,
    rules: Sequence[Rule],
    floor: Array | None,
) -> list[Array]:
    """The coordinates, from the outermost in, and then the logs."""
    (rule, *within), spread = rules, covariance(top.hessian)[:, 0]
    scale = np.maximum(np.fmin(np.sqrt(spread[0]), _WIDEST), span[0] / 10)
    distance = scale[:, None] * rule.offsets
    first = top.point[0, :, None] + distance
    log_weight = np.log(scale)[:, None] + rule.log_weights
    if not within:
        return [first, log_weight + _innermost(objective, top, first, rule, floor)]
    rows, slope = np.arange(len(first)).repeat(rule.nodes), finite_or(spread[1:] / spread[0], 0)
    guess = top.point[1:, rows] + slope[:, rows] * np.clip(distance.ravel(), -5, 5)
    limit = np.maximum(np.abs(top.point[1:, rows]), np.where(bounded[1:, None], _LOGIT, np.inf))
    guess, pieces = np.clip(guess, -limit, limit), []
    at = (distance / np.maximum(span[0], scale)[:, None]).ravel()
    for part in chunks(len(rows), _VALUES // objective.width):
        inner, owners = objective.select(rows[part], [first.ravel()[part]]), rows[part]
        places = np.arange(part.start, part.stop) % rule.nodes
        own = None if floor is None else floor[owners]
        summit = crests(inner, guess[:, part], places, at[part], None if within[1:] else own)
        pieces.append(_nest(inner, summit, span[1:, owners], bounded[1:], within, own))
    *points, logs = (
        np.concatenate(parts).reshape(*first.shape, *parts[0].shape[1:])
        for parts in zip(*pieces, strict=True)
    )
    shape = (*first.shape, *[1] * len(within))
    return [first.reshape(shape), *points, logs + log_weight.reshape(shape)]


def reordered(objective: Objective, order: Iterable[int]) -> Objective:
    return replace(objective, free=tuple(objective.free[i] for i in order), _prepared={})


def are_linear(model: Model) -> Array:
    """The coordinates that are no logs, as a location's is. Their tails may fall as a power."""
    return np.array([p.value.diff(p.coordinate).diff(p.coordinate) is ZERO for p in model.free])


def _outside_sums(objective: Objective) -> list[bool]:
    sums = [node for node in objective.expression.walk() if node.function is TOTAL]
    return [not any(node.depends_on(u) for node in sums) for u in objective.free]


def nesting(objective: Objective, bounded: Array) -> Array:
    """The coordinates from the outermost in. Those that stand outside every sum over the data go
    innermost, where they cost no pass over it."""
    return np.lexsort(np.array([bounded, _outside_sums(objective)]))


def grid(
    objective: Objective,
    mode: OptimizeResult,
    span: Array,
    bounded: Array,
    rules: Sequence[Rule],
    lean: bool,
) -> QuadratureGrid:
    """With a rule for each axis, from the outermost in.

    `span` (d, R) is the distance between the furthest peaks, which the grid must cover.
    A `lean` grid makes no pass either along a line that carries under 1e-10 of the posterior,
    and interpolates the centres of most lines.
    """
    order = nesting(objective, bounded)
    top = replace(mode, point=mode.point[order], hessian=mode.hessian[np.ix_(order, order)])
    depth = np.inf if any(_outside_sums(objective)) else FAINT
    floor = mode.value - depth if lean else None
    *points, logs = _nest(
        reordered(objective, order), top, span[order], bounded[order], rules, floor
    )
    return QuadratureGrid([points[i] for i in np.argsort(order)], logs)
