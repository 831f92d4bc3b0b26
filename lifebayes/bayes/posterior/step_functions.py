"""Integrate functions of a discrete quantile, which are step functions of the parameters.

A posterior is integrated on a grid. A line of it is a set of nodes that differ only in the
innermost parameter, which is integrated first. The other parameters are the outer ones.

The trapezoid rule of a grid converges slowly across a jump. So each line of the grid is cut where
the quantile jumps, and each piece gets a Gauss-Legendre rule. The integral along a line is then a
smooth function of the outer parameters, provided that the lines cross the jumps. The innermost axis
is chosen so that they do, and the usual error check of the outer axes fails if they do not.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from lifebayes.bayes.posterior.grid import NEGLIGIBLE_LOG_MASS, QuadratureGrid, log_integrand_at
from lifebayes.bayes.posterior.grid_weights import GridWeights
from lifebayes.bayes.posterior.logsumexp import NEGLIGIBLE_LOG_WEIGHT, as_inputs
from lifebayes.distributions.discrete_quantile import DiscreteQuantile, discrete_quantiles_in
from lifebayes.distributions.model import Model
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or
from lifebayes.numerics.quadrature_rules import composite_gauss_legendre
from lifebayes.numerics.roots import find_boundary
from lifebayes.optimize.newton import OptimizeResult

_K = symbol("integer below a jump")
# The Gauss-Legendre nodes in each piece. Near the mode a piece is shorter than a standard
# deviation, so two nodes give its probability to 3e-4. The errors of neighbours nearly cancel.
_ORDER = 2
_BISECTIONS = 20  # These locate a jump to a millionth of the distance between two nodes.


def _excess(quantile: Expr) -> Expr:
    """Return logit F(k) - logit p, which is 0 where the p-quantile jumps between k and k + 1."""
    return cast(DiscreteQuantile, quantile.function).excess(quantile.args, _K)


def is_piecewise_constant(g: Expr) -> bool:
    """Whether g depends on the parameters only through discrete quantiles."""
    quantiles = discrete_quantiles_in(g)
    (outer,), inputs = as_inputs([g], dict.fromkeys(quantiles, np.empty(0)))
    return bool(quantiles) and all(one.name in inputs for one in outer.symbols)


def steepest_coordinate(model: Model, quantiles: Sequence[Expr], mode: OptimizeResult) -> int:
    """Return the coordinate whose lines cross the jumps most steeply, near the posterior modes."""
    deviations = (-np.einsum("iir->ir", mode.hessian)) ** -0.5  # given the other coordinates
    offsets = np.eye(len(deviations))[:, None] * deviations[..., None]
    shares = []
    for quantile in quantiles:
        k = {_K.name: model.evaluate(quantile, mode.point)[:, None]}
        after, before = (
            model.evaluate(_excess(quantile), mode.point[..., None] + side * offsets, **k)
            for side in (1, -1)
        )
        changes = np.abs(after - before)
        shares.append(finite_or(changes / changes.max(1, keepdims=True), 1).mean(0))
    return int(np.min(shares, axis=0).argmax())


def _jumps(
    model: Model, quantile: Expr, points: Array, rows: Array, searched: Array, max_jumps: int
) -> tuple[Array, Array]:
    """Return the line and the point (d, m) of each jump of a quantile.

    `points` is (d, lines, nodes), `rows` gives the replicate of each line, and `searched` marks the
    nodes between which jumps are sought. Where two neighbours have more than `max_jumps` between
    them, that many are chosen evenly. The rest are then small beside the quantile's spread.
    """
    values = np.full(searched.shape, np.nan)
    values[searched] = model.take(rows[np.nonzero(searched)[0]]).evaluate(
        quantile, points[:, searched]
    )
    rises = finite_or(np.diff(values), 0)
    line, node = np.nonzero(rises)
    rises = rises[line, node]
    counts = np.minimum(np.abs(rises), max_jumps).astype(np.intp)
    # An interval with c chosen jumps gets the fractions (j + 0.5)/c of its rise, for j < c.
    fractions = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts) + 0.5
    fractions /= counts.repeat(counts)
    line, node, rises = (a.repeat(counts) for a in (line, node, rises))
    lower, upper = node + (rises < 0), node + (rises > 0)  # by the value of the quantile
    k = {_K.name: values[line, lower] + np.floor(fractions * np.abs(rises))}
    model, excess = model.take(rows[line]), _excess(quantile)
    bracket = find_boundary(
        lambda point: model.evaluate(excess, point, **k) >= 0,
        points[:, line, lower],
        points[:, line, upper],
        _BISECTIONS if len(line) else 0,
    )
    return line, bracket.midpoint


def _with_cuts(nodes: Array, lines: Array, cuts: Array) -> Array:
    """Merge each cut into its line of `nodes`. Shorter lines are padded with their middle node."""
    counts, order = np.bincount(lines, minlength=len(nodes)), np.argsort(lines, kind="stable")
    padded = nodes[:, [nodes.shape[1] // 2]].repeat(counts.max(), 1)
    padded[np.arange(counts.max()) < counts[:, None]] = cuts[order]
    return np.sort(np.hstack([nodes, padded]))


def cut_at_jumps(
    weights: GridWeights,
    model: Model,
    objective: Objective,
    quantiles: Sequence[Expr],
    max_pieces: int,
) -> GridWeights:
    """Return the same posteriors with new nodes on each line, in pieces that end at the jumps.

    Each line keeps its probability. For each quantile, a replicate gets at most `max_pieces` cuts,
    or one between each two neighbouring nodes if that is more.
    """
    shape, inner = weights.logs.shape, weights.grid.innermost
    logs = weights.logs.reshape(-1, shape[-1])
    points = np.reshape(np.broadcast_arrays(*weights.grid.points), (-1, *logs.shape))
    rows = np.arange(shape[0]).repeat(len(logs) // shape[0])
    # Jumps are sought only where there is posterior mass. The pieces reach further into the tails,
    # where a large quantile may still contribute to an expectation.
    searched = logs > -NEGLIGIBLE_LOG_MASS
    max_jumps = max(1, max_pieces * shape[0] // logs.size)
    found = [_jumps(model, one, points, rows, searched, max_jumps) for one in quantiles]
    lines, cuts = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
    edges = _with_cuts(points[inner], lines, cuts[inner])
    nodes, widths = composite_gauss_legendre(edges, _ORDER)

    relevant = np.where(logs > NEGLIGIBLE_LOG_WEIGHT, points[inner], np.nan)
    low, high = (end.reduce(relevant, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    line, node = np.nonzero((widths > 0) & (low < nodes) & (nodes < high))
    at = points[:, line, 0]
    at[inner] = nodes[line, node]
    new_logs = np.full(nodes.shape, -np.inf)
    new_logs[line, node] = np.log(widths[line, node]) + log_integrand_at(objective, at, rows[line])
    new_logs -= finite_or(new_logs.max(1, keepdims=True), 0)
    new_logs -= finite_or(np.log(np.exp(new_logs).sum(1, keepdims=True)), 0)

    new_points, new_shape = list(weights.grid.points), (*shape[:-1], -1)
    new_points[inner] = nodes.reshape(new_shape)
    new_logs = new_logs.reshape(new_shape) + weights.log_line_weights
    return GridWeights.of(QuadratureGrid(new_points, new_logs))
