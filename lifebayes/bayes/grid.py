"""A quadrature grid that follows the posterior, one parameter at a time.

The first parameter's nodes spread from the mode as a sinh, so the trapezoid rule converges
geometrically. At each node the rest are centred on their conditional mode and scaled by their
conditional curvature, so a curved ridge costs no more than a straight one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lifebayes.numerics.arrays import Array, finite_or, slices
from lifebayes.numerics.kernel import Objective
from lifebayes.numerics.linear import covariance
from lifebayes.numerics.newton import Summit, climb
from lifebayes.numerics.sums import TOTAL

_LINEAR = 3.0  # standard deviations over which nodes are evenly spaced
_WIDEST = 2.0  # scale, in the coordinates
_VALUES = 1_000_000  # observations held at once
_FAINT = 25.0  # how far below the top, in logs, a line of nodes may be taken as normal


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


@dataclass(frozen=True)
class Check:
    """The error of the trapezoid rule about squares when its step is halved. So a sum is accepted
    if every other node gives nearly the same, along each axis, and the end nodes carry nothing."""

    shape: tuple[int, ...]
    tolerance: float

    def faults(self, terms: Array) -> Array:
        """The axes (d, R) along which a sum needs a finer or longer rule."""
        cube, axes = terms.reshape(len(terms), *self.shape), range(1, len(self.shape) + 1)
        allowed = self.tolerance * np.abs(terms).sum(1)
        good = []
        for axis in axes:
            along = np.einsum(cube, [0, *axes], [0, axis])
            step = np.abs(along[:, ::2].sum(1) - along[:, 1::2].sum(1))
            good.append(
                (step <= allowed) & (np.abs(along[:, [0, -1]]).sum(1) <= self.tolerance * allowed)
            )
        return ~(np.array(good) & np.isfinite(allowed))


def _nest(
    objective: Objective, top: Summit, span: Array, rules: Sequence[Rule], floor: Array
) -> tuple[Array, Array]:
    size, count = top.point.shape
    rule, spread = rules[0], covariance(top.hessian)[:, 0]
    scale = np.maximum(np.fmin(np.sqrt(spread[0]), _WIDEST), span[0] / 10)
    distance = scale[:, None] * rule.offsets
    rows = np.repeat(np.arange(count), rule.nodes)
    first = top.point[0, :, None] + distance
    log_weight = np.log(scale)[:, None] + rule.log_weights
    if size == 1:
        heights = top.value[:, None] + top.hessian[0, 0, :, None] * distance**2 / 2
        heights[:, np.abs(rule.offsets) > 4] = -np.inf
        lines = np.flatnonzero(~(top.found & (top.value < floor)))
        values = objective.value(first[lines].reshape(1, -1), np.repeat(lines, rule.nodes))
        heights[lines] = values.reshape(-1, rule.nodes)
        return first[None], log_weight + heights
    first, slope = first.ravel(), finite_or(spread[1:] / spread[0], 0)
    guess = top.point[1:, rows] + slope[:, rows] * np.clip(distance.ravel(), -5, 5)
    inner_nodes = math.prod(inner.nodes for inner in rules[1:])
    points, logs = np.empty((size, len(rows), inner_nodes)), np.empty((len(rows), inner_nodes))
    points[0] = first[:, None]
    for part in slices(len(rows), _VALUES // objective.width):
        inner, owners = objective.select(rows[part], [first[part]]), rows[part]
        summit = climb(inner, guess[:, part], np.arange(inner.size), tolerance=0.03, iterations=30)
        points[1:, part], logs[part] = _nest(
            inner, summit, span[1:, owners], rules[1:], floor[owners]
        )
    return points.reshape(size, count, -1), (logs + log_weight.reshape(-1, 1)).reshape(count, -1)


def grid(
    objective: Objective,
    mode: Summit,
    span: Array,
    bounded: Array,
    rules: Sequence[Rule],
    lean: bool,
) -> tuple[Array, Array]:
    """Nodes (d, R, nodes) and the log of weight times integrand at each, with a rule for each axis.

    `span` (d, R) is the distance between the furthest peaks, which the grid must cover. Parameters
    that stand outside every sum over the data go innermost, where they cost no pass over it.
    A `lean` grid makes no pass either along a line that carries under 1e-10 of the posterior.
    """
    sums = [node for node in objective.expression.walk() if node.function is TOTAL]
    outside = [not any(node.depends_on(u) for node in sums) for u in objective.free]
    order = np.lexsort(np.array([bounded, outside]))
    ordered = replace(objective, free=tuple(objective.free[i] for i in order), _prepared={})
    top = replace(mode, point=mode.point[order], hessian=mode.hessian[np.ix_(order, order)])
    floor = mode.value - (_FAINT if lean and not any(outside) else np.inf)
    points, logs = _nest(ordered, top, span[order], rules, floor)
    return points[np.argsort(order)], np.where(logs < np.inf, logs, -np.inf)
