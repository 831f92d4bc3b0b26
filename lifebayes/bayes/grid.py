"""A quadrature grid that follows the posterior, one parameter at a time.

The first parameter's nodes spread from the mode as a sinh, so the trapezoid rule converges
geometrically. At each node the rest are centred on their conditional mode and scaled by their
conditional curvature, so a curved ridge costs no more than a straight one.
"""

from dataclasses import dataclass, replace

import numpy as np

from lifebayes.numerics.arrays import Array, finite_or, slices
from lifebayes.numerics.kernel import Objective
from lifebayes.numerics.newton import Summit, climb, covariance
from lifebayes.numerics.sums import TOTAL

_LINEAR = 3.0  # standard deviations over which nodes are evenly spaced
_WIDEST = 2.0  # scale, in the coordinates
_VALUES = 1_000_000  # observations held at once


@dataclass(frozen=True)
class Rule:
    """An odd number of nodes, so that every other one makes a coarser rule with the same ends."""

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


def _nest(objective: Objective, top: Summit, span: Array, rule: Rule) -> tuple[Array, Array]:
    size, count = top.point.shape
    spread = covariance(top.hessian)[:, 0]
    scale = np.maximum(np.fmin(np.sqrt(spread[0]), _WIDEST), span[0] / 10)
    distance = (scale[:, None] * rule.offsets).ravel()
    rows = np.repeat(np.arange(count), rule.nodes)
    first = top.point[0, rows] + distance
    log_weight = (np.log(scale)[:, None] + rule.log_weights).ravel()
    if size == 1:
        log_weight += objective.value(first[None], rows)
        return first.reshape(1, count, -1), log_weight.reshape(count, -1)
    slope = finite_or(spread[1:] / spread[0], 0)
    guess = top.point[1:, rows] + slope[:, rows] * np.clip(distance, -5, 5)
    inner_nodes = rule.nodes ** (size - 1)
    points, logs = np.empty((size, len(rows), inner_nodes)), np.empty((len(rows), inner_nodes))
    points[0] = first[:, None]
    for part in slices(len(rows), _VALUES // objective.width):
        inner = objective.select(rows[part], [first[part]])
        summit = climb(inner, guess[:, part], np.arange(inner.size), tolerance=2e-3, iterations=30)
        points[1:, part], logs[part] = _nest(inner, summit, span[1:, rows[part]], rule)
    return points.reshape(size, count, -1), (logs + log_weight[:, None]).reshape(count, -1)


def grid(
    objective: Objective, mode: Summit, span: Array, bounded: Array, rule: Rule
) -> tuple[Array, Array]:
    """Nodes (d, R, nodes^d) and the log of weight times integrand at each.

    `span` (d, R) is the distance between the furthest peaks, which the grid must cover. Parameters
    that stand outside every sum over the data go innermost, where they cost no pass over it.
    """
    sums = [node for node in objective.expression.walk() if node.function is TOTAL]
    outside = [not any(node.depends_on(u) for node in sums) for u in objective.free]
    order = np.lexsort((bounded, outside))
    ordered = replace(objective, free=tuple(objective.free[i] for i in order), _prepared={})
    top = replace(mode, point=mode.point[order], hessian=mode.hessian[np.ix_(order, order)])
    points, logs = _nest(ordered, top, span[order], rule)
    return points[np.argsort(order)], np.where(logs < np.inf, logs, -np.inf)
