"""An adaptive product grid for integrating a posterior, built one parameter at a time.

The nodes of the outermost parameter are centred on the posterior mode and follow a sinh-trapezoid
rule, which converges geometrically. At each of those nodes, the remaining parameters are centred
on their conditional mode and scaled by their conditional curvature, and so on recursively. A
posterior that lies along a curved ridge therefore needs no more nodes than a normal one.

A "line" is the set of nodes along the innermost axis at fixed values of the outer parameters.
All coordinates are unconstrained; d is their number, and R is the number of replicates.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr.graph import ZERO
from lifebayes.expr.objective import Objective
from lifebayes.expr.sums import TOTAL
from lifebayes.numerics.arrays import Array, chunks, finite_or
from lifebayes.numerics.linear import covariance
from lifebayes.numerics.quadrature_rules import SinhRule
from lifebayes.optimize.newton import OptimizeResult, maximize

# A line whose log density stays this far below the mode holds under 1e-10 of the posterior, so its
# normal approximation is accurate enough.
NEGLIGIBLE_LOG_MASS = 25.0

_EVEN_SPACING = 3.0  # Nodes are almost evenly spaced within this many standard deviations.
_MAX_SCALE = 2.0  # The curvature at a very flat mode would overstate the posterior's width.
# The starting value for a conditional mode follows the linear regression at the joint mode only
# this far in the outer coordinate, and only to this logit for a bounded parameter. Further out a
# ridge is seldom straight.
_MAX_EXTRAPOLATION, _MAX_LOGIT = 5, 3.0
_ANCHOR_SPACING = 4  # Conditional modes are found first at every fourth node.
_MAX_VALUES = 1_000_000  # The number of observations held at once, which bounds the memory.
_CACHED_NODES = 30_000  # This many nodes are evaluated at once, so that they fit the CPU cache.


def grid_rule(size: int, half_width: float) -> SinhRule:
    """Return the rule for one axis, whose nodes are in units of a posterior standard deviation."""
    return SinhRule(size, half_width, _EVEN_SPACING)


@dataclass(frozen=True)
class QuadratureGrid:
    """The nodes of a grid, and `logs` (R, nodes, nodes, ...), the log of weight times integrand.

    `points` holds one array for each coordinate, which broadcasts against `logs`. A coordinate has
    length 1 along the axes that are nested inside its own.
    """

    points: Sequence[Array]
    logs: Array

    @property
    def innermost(self) -> int:
        """The index of the coordinate that changes along a line."""
        return next(j for j, u in enumerate(self.points) if u.shape[-1] > 1)

    def take(self, rows: Array | slice) -> QuadratureGrid:
        return QuadratureGrid([u[rows] for u in self.points], self.logs[rows])

    def halved(self, midpoints: QuadratureGrid) -> QuadratureGrid:
        """Return the grid with half the step on its outermost axis, given the new nodes."""

        def interleave(even: Array, odd: Array) -> Array:
            both = np.empty((len(even), 2 * even.shape[1] - 1, *even.shape[2:]))
            both[:, ::2], both[:, 1::2] = even, odd
            return both

        points = list(map(interleave, self.points, midpoints.points))
        return QuadratureGrid(points, interleave(self.logs, midpoints.logs) - np.log(2))


def _can_interpolate(modes: OptimizeResult, positions: Array) -> Array:
    """Return a mask of the conditional modes of one coordinate that are safe to interpolate from.

    Such a mode has about the same curvature as its two neighbours, and lies within two standard
    deviations of the chord between them. The error of linear interpolation over half that distance
    is then about half a standard deviation.
    """
    gaps = np.diff(positions)
    off_chord = np.diff(np.diff(modes.point[0]) / gaps) / (1 / gaps[1:] + 1 / gaps[:-1])
    precision = np.where(modes.converged, -modes.hessian[0, 0], np.nan)
    similar = (np.abs(np.diff(np.log(precision))) < 2) & (gaps > 0)
    interior = similar[1:] & similar[:-1] & (off_chord**2 * precision[1:-1] < 4)
    return np.r_[False, interior, False][: len(positions)]


def _conditional_modes(
    objective: Objective, start: Array, indices: Array, positions: Array, floor: Array | None
) -> OptimizeResult:
    """Maximise over the inner coordinates at each node of an outer one.

    The arrays have one column for each node of each replicate, in order. `indices` number the nodes
    within their replicate. `positions` are their distances from the joint mode, in units that put
    every known local mode within 1.

    The conditional mode moves smoothly with the node. So it is found first at a few anchor nodes,
    and interpolation between those gives the starting values for the rest. If a `floor` on the log
    density is given, the interpolated mode is itself used where its error matters little: between
    regular anchors above the floor, and between anchors below the floor that lie beyond every local
    mode.
    """
    columns = np.arange(objective.size)
    is_anchor = (indices % _ANCHOR_SPACING == 0) | (np.diff(indices, append=0) < 0)
    is_anchor[[0, -1]] = True
    anchors, rest, previous_anchor = columns[is_anchor], columns[~is_anchor], is_anchor.cumsum() - 1
    # A mode only centres a line of nodes, so a loose tolerance is enough.
    find_mode = partial(maximize, objective, tolerance=0.03, iterations=30)
    at_anchors = find_mode(start[:, anchors], anchors)
    modes, k = at_anchors.take(previous_anchor), previous_anchor[rest]
    fraction = (positions[rest] - positions[anchors[k]]) / np.diff(positions[anchors])[k]

    def interpolate(values: Array) -> Array:
        return values[..., k] + fraction * np.diff(values)[..., k]

    anchor_points = np.where(at_anchors.converged, at_anchors.point, start[:, anchors])
    modes.point[:, rest] = interpolate(anchor_points)
    if floor is not None:
        modes.value[rest] = interpolate(at_anchors.value)
        modes.hessian[..., rest] = -np.exp(interpolate(np.log(-at_anchors.hessian)))
        regular = _can_interpolate(at_anchors, positions[anchors])
        regular &= at_anchors.value > floor[anchors]
        negligible = at_anchors.converged & (at_anchors.value < floor[anchors])
        negligible &= np.abs(positions[anchors]) > 1
        rest = rest[~((regular[k] & regular[k + 1]) | (negligible[k] & negligible[k + 1]))]
    modes.put(rest, find_mode(modes.point[:, rest], rest))
    return modes


def log_integrand_at(objective: Objective, points: Array, rows: Array) -> Array:
    """Return the log integrand at points (d, m) of these rows, or -inf where it has no value."""
    values = np.empty(len(rows))
    for part in chunks(len(rows), _CACHED_NODES):
        values[part] = objective.value(points[:, part], rows[part])
    return np.where(values < np.inf, values, -np.inf)


def _evaluate_lines(
    objective: Objective, mode: OptimizeResult, nodes: Array, rule: SinhRule, floor: Array | None
) -> Array:
    """Return the log integrand at `nodes` (lines, rule.size) on the innermost axis.

    A line whose maximum is below `floor` gets its normal approximation, out to four standard
    deviations, which needs no pass over the data.
    """
    logs = np.full(nodes.shape, -np.inf)
    negligible = mode.converged & (mode.value < (-np.inf if floor is None else floor))
    near = np.ix_(negligible, np.abs(rule.nodes) <= 4)
    distance = nodes[near] - mode.point[0, negligible, None]
    curvature = mode.hessian[0, 0, negligible, None]
    logs[near] = mode.value[negligible, None] + curvature * distance**2 / 2
    lines = np.flatnonzero(~negligible)
    if negligible.any():
        objective = objective.select(lines)
    rows = np.arange(len(lines)).repeat(rule.size)
    values = log_integrand_at(objective, nodes[lines].reshape(1, -1), rows)
    logs[lines] = values.reshape(-1, rule.size)
    return logs


def _nest(
    objective: Objective,
    mode: OptimizeResult,
    span: Array,
    bounded: Array,
    rules: Sequence[SinhRule],
    floor: Array | None,
) -> list[Array]:
    """Lay out the first axis, and recursively the axes inside it.

    Return the array of each coordinate, from the outermost inwards, and last the log terms.
    """
    rule, *inner_rules = rules
    covariances = covariance(mode.hessian)[:, 0]
    scale = np.maximum(np.fmin(np.sqrt(covariances[0]), _MAX_SCALE), span[0] / 10)
    distance = scale[:, None] * rule.nodes
    outer = mode.point[0, :, None] + distance
    log_weight = np.log(scale)[:, None] + rule.log_weights
    if not inner_rules:
        return [outer, log_weight + _evaluate_lines(objective, mode, outer, rule, floor)]

    rows = np.arange(len(outer)).repeat(rule.size)
    slope = finite_or(covariances[1:] / covariances[0], 0)
    moved = np.clip(distance.ravel(), -_MAX_EXTRAPOLATION, _MAX_EXTRAPOLATION)
    limit = np.maximum(
        np.abs(mode.point[1:, rows]), np.where(bounded[1:, None], _MAX_LOGIT, np.inf)
    )
    start = np.clip(mode.point[1:, rows] + slope[:, rows] * moved, -limit, limit)
    positions = (distance / np.maximum(span[0], scale)[:, None]).ravel()
    pieces = []
    for part in chunks(len(rows), _MAX_VALUES // objective.width):
        replicates = rows[part]
        conditional = objective.select(replicates, [outer.ravel()[part]])
        indices = np.arange(part.start, part.stop) % rule.size
        inner_floor = None if floor is None else floor[replicates]
        # Modes may be interpolated only on the innermost axis.
        interpolation_floor = inner_floor if len(inner_rules) == 1 else None
        modes = _conditional_modes(
            conditional, start[:, part], indices, positions[part], interpolation_floor
        )
        pieces.append(
            _nest(conditional, modes, span[1:, replicates], bounded[1:], inner_rules, inner_floor)
        )
    *points, logs = (
        np.concatenate(parts).reshape(*outer.shape, *parts[0].shape[1:])
        for parts in zip(*pieces, strict=True)
    )
    shape = (*outer.shape, *[1] * len(inner_rules))
    return [outer.reshape(shape), *points, logs + log_weight.reshape(shape)]


def reordered(objective: Objective, order: Iterable[int]) -> Objective:
    """Return the same objective with its coordinates in another order."""
    return replace(objective, free=tuple(objective.free[i] for i in order), _prepared={})


def are_linear(model: Model) -> Array:
    """Return a mask of the coordinates in which their parameter is linear, as a location is.

    A tail that falls as a power of the parameter is exponential in a log coordinate, but remains a
    power in a linear one. So those coordinates must be followed much further.
    """
    return np.array([p.transform.diff(p.coordinate).diff(p.coordinate) is ZERO for p in model.free])


def _outside_sums(objective: Objective) -> list[bool]:
    """For each coordinate, whether it can be taken out of every sum over the data."""
    sums = [node for node in objective.expression.walk() if node.function is TOTAL]
    return [not any(node.depends_on(u) for node in sums) for u in objective.free]


def nesting(objective: Objective, bounded: Array, innermost: int | None = None) -> Array:
    """Return the order of the coordinates, from the outermost axis inwards.

    Unless `innermost` is given, coordinates that can be taken out of the sums over the data go
    there, because a whole line then costs only one pass over the data.
    """
    is_chosen = [j == innermost for j in range(len(bounded))]
    return np.lexsort(np.array([bounded, _outside_sums(objective), is_chosen]))


def grid(
    objective: Objective,
    mode: OptimizeResult,
    span: Array,
    bounded: Array,
    rules: Sequence[SinhRule],
    approximate_tails: bool,
    innermost: int | None = None,
) -> QuadratureGrid:
    """Build the grid for exp(objective), with one rule for each axis from the outermost inwards.

    `span` (d, R) is the distance between the furthest local modes, which the grid must cover, and
    `bounded` (d,) marks the parameters with two finite bounds. With `approximate_tails`, lines of
    negligible mass get their normal approximation, and most conditional modes are interpolated.
    `innermost` chooses the coordinate that changes along a line.
    """
    order = nesting(objective, bounded, innermost)
    ordered = replace(mode, point=mode.point[order], hessian=mode.hessian[np.ix_(order, order)])
    floor = None
    if approximate_tails:
        # If a line costs only one pass over the data, approximating it would save nothing.
        is_cheap = _outside_sums(objective)[order[-1]]
        floor = mode.value - (np.inf if is_cheap else NEGLIGIBLE_LOG_MASS)
    *points, logs = _nest(
        reordered(objective, order), ordered, span[order], bounded[order], rules, floor
    )
    return QuadratureGrid([points[i] for i in np.argsort(order)], logs)
