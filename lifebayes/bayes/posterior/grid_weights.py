"""The normalised posterior weights of a grid, and sums over it with an error check."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifebayes.bayes.posterior.grid import NEGLIGIBLE_LOG_MASS, QuadratureGrid
from lifebayes.bayes.posterior.logsumexp import (
    NEGLIGIBLE_LOG_WEIGHT,
    as_inputs,
    clipped_exp,
    numerical_parts,
    sign_and_log,
    weighted_terms,
)
from lifebayes.distributions.model import Model
from lifebayes.expr.graph import Expr
from lifebayes.numerics.arrays import Array, finite_or

# The error flags of one axis, as bits: its step is too long, or its range is too short.
COARSE, SHORT = 1, 2


def _sum_lines(terms: Array) -> Array:
    return np.einsum("...i->...", terms)[..., None]


def _margin(terms: Array, axis: int) -> Array:
    """Sum over every axis but the replicates and this one."""
    return np.einsum(terms, range(terms.ndim), [0, axis])


# The far tails begin this far below the log weight of the heaviest node. They hold about 1e-9 of a
# normal posterior, and may be omitted if they hold at most the given share of an expectation.
_LOG_WEIGHT_OF_FAR_TAILS, _MAX_OMITTED_SHARE = -22, 1e-7
# That share is estimated from this many nodes of each replicate, if it has ten times as many.
_SAMPLED_NODES, _MIN_STRIDE = 300, 10
# A step function that is almost certainly constant is checked as if it varied by this fraction.
_MIN_RELATIVE_DEVIATION = 1e-4


@dataclass(frozen=True)
class GridSum:
    """Partial sums of the terms on a grid.

    `lines` (R, ..., 1) sums along each line, `across` (R, nodes) sums over all the lines at each
    position of the innermost axis, and `size` (R,) is the sum of the absolute values.
    """

    lines: Array
    across: Array
    size: Array

    @property
    def total(self) -> Array:
        return self.across.sum(1)

    def error_flags(self, tolerance: float) -> Array:
        """Return the error flags (d, R) of each axis, which are 0 where the sum is accurate.

        Halving the step of the trapezoid rule roughly squares its relative error. So an axis passes
        if the odd and the even nodes give the same sum to within `tolerance`, and its two end nodes
        hold less than the square of `tolerance`.
        """
        outer = [_margin(self.lines, axis) for axis in range(1, self.lines.ndim - 1)]
        allowed, flags = tolerance * self.size, []
        for along in (*outer, self.across):
            converged = np.abs(along @ (-1.0) ** np.arange(along.shape[1])) <= allowed
            tails_negligible = np.abs(along[:, 0]) + np.abs(along[:, -1]) <= tolerance * allowed
            flags.append(COARSE * ~converged | SHORT * ~(tails_negligible & np.isfinite(allowed)))
        return np.array(flags)


@dataclass(frozen=True)
class GridWeights:
    """The posterior probability of each node, stored as that of its line and that within the line.

    A function that is constant along each line, such as an outer parameter, then needs only one
    term for each line.
    """

    grid: QuadratureGrid
    log_integral: Array  # (R,): the log normalising constant
    log_line_weights: Array  # (R, ..., 1): the log probability of each line
    within_line: Array  # the probability of each node, given its line

    @classmethod
    def of(cls, grid: QuadratureGrid) -> GridWeights:
        maxima = grid.logs.max(-1, keepdims=True)
        within_line = clipped_exp(grid.logs - finite_or(maxima, 0))
        sums = _sum_lines(within_line)
        within_line /= sums
        lines, axes = maxima + np.log(sums), tuple(range(1, maxima.ndim))
        maximum = lines.max(axes, keepdims=True)
        total = maximum + np.log(clipped_exp(lines - maximum).sum(axes, keepdims=True))
        return cls(grid, total.ravel(), lines - total, within_line)

    def take(self, rows: Array) -> GridWeights:
        if len(rows) == len(self.within_line):
            return self
        rest = self.log_integral, self.log_line_weights, self.within_line
        return GridWeights(self.grid.take(rows), *(part[rows] for part in rest))

    @cached_property
    def logs(self) -> Array:
        """The log probability of each node."""
        return self.grid.logs - self.log_integral.reshape(-1, *[1] * (self.within_line.ndim - 1))

    @cached_property
    def line_weights(self) -> Array:
        return clipped_exp(self.log_line_weights)

    @cached_property
    def weights(self) -> Array:
        return self.line_weights * self.within_line

    def sum(self, terms: Array, *, signed: bool = False) -> GridSum:
        """Add weighted terms, one for each node or line. Set `signed` if some are negative."""
        rows, nodes = len(terms), self.within_line.shape[-1]
        if terms.shape[-1] == 1:
            lines = terms
            across = (terms.reshape(rows, 1, -1) @ self.within_line.reshape(rows, -1, nodes))[:, 0]
        else:
            lines, across = _sum_lines(terms), _margin(terms, terms.ndim - 1)
        return GridSum(lines, across, (np.abs(terms) if signed else lines).reshape(rows, -1).sum(1))

    def step_error_flags(self, terms: Array, tolerance: float) -> Array:
        """Return the error flags (d, R) of a step function's terms, on a grid cut at its jumps.

        A quantile near 100 may vary only by 1, so the error is measured against the function's mean
        absolute deviation. The step of the innermost axis is not checked, because that axis has a
        Gauss-Legendre rule between nodes that have passed the check of the posterior itself.
        """
        whole = self.sum(terms, signed=True)
        weights = self.line_weights if terms.shape[-1] == 1 else self.weights
        mean = whole.total.reshape(-1, *[1] * (terms.ndim - 1))
        deviations = self.sum(terms - mean * weights, signed=True)
        size = np.maximum(deviations.size, _MIN_RELATIVE_DEVIATION * whole.size)
        flags = replace(deviations, size=size).error_flags(tolerance)
        flags[-1] &= SHORT
        return flags

    def _points_at(self, nodes: Array) -> list[Array]:
        """Return the coordinates of the nodes with these indices in the flattened grid."""
        return [at.take(nodes // (self.logs.size // at.size)) for at in self.grid.points]

    def _nodes_that_matter(self, model: Model, functions: Sequence[Expr]) -> Array:
        """Return a mask of the nodes at which these costly functions must be computed.

        Most of a large grid lies in the far tails. Those are left out if a systematic sample of the
        nodes shows that they hold a negligible share of every expectation.
        """
        axes = tuple(range(1, self.logs.ndim))
        relevant = self.logs > NEGLIGIBLE_LOG_WEIGHT
        flat = np.flatnonzero(relevant)
        stride = len(flat) // (_SAMPLED_NODES * len(relevant))
        if stride < _MIN_STRIDE:
            return relevant
        in_bulk = self.logs > self.logs.max(axes, keepdims=True) + _LOG_WEIGHT_OF_FAR_TAILS
        nodes = flat[::stride]
        rows, points = nodes // relevant[0].size, self._points_at(nodes)
        can_omit = np.ones(len(relevant), dtype=bool)
        for g in functions:
            log_terms = self.logs.take(nodes) + sign_and_log(model.take(rows), g, points)[1]
            log_sums = np.full((2, len(relevant)), -np.inf)  # of the far tails, and of the bulk
            np.logaddexp.at(log_sums, (in_bulk.take(nodes).astype(np.intp), rows), log_terms)
            can_omit &= log_sums[0] - log_sums[1] < np.log(_MAX_OMITTED_SHARE)
        return np.where(np.expand_dims(can_omit, axes), in_bulk, relevant)

    def values_at(self, model: Model, function: Expr, needed: Array) -> Array:
        """Evaluate a function that has no closed form, but only at the nodes marked as `needed`.

        The others are most of a grid, and their extreme parameters are the slowest to compute at.
        They get the value at the heaviest node, which leaves their terms negligible.
        """
        nodes, size = np.flatnonzero(needed), needed[0].size
        computed = model.take(nodes // size).evaluate(function, self._points_at(nodes))
        heaviest = self.logs.reshape(-1, size).argmax(1) + size * np.arange(len(needed))
        values = computed[nodes.searchsorted(heaviest)].repeat(size)
        values[nodes] = computed
        return values.reshape(needed.shape)

    def _costly_parts(self, model: Model, functions: Sequence[Expr]) -> list[Expr]:
        """Return the parts without a closed form that have a different value at every node."""
        inner = model.coordinates[self.grid.innermost]
        parts = dict.fromkeys(part for g in functions for part in numerical_parts(g))
        return [part for part in parts if model.in_unconstrained(part).depends_on(inner)]

    def values_for_quantiles(self, model: Model, function: Expr) -> Array:
        """Evaluate a smooth function on the grid, as accurately as its posterior quantiles need.

        A costly function is computed only at the nodes that have some weight, and at their
        neighbours. Any other node gets the nearest value, because a jump would spoil interpolation.
        """
        if not self._costly_parts(model, [function]):
            return model.evaluate(function, self.grid.points)
        from scipy import ndimage

        needed = np.array([*map(ndimage.binary_dilation, self.logs > -NEGLIGIBLE_LOG_MASS)])
        values = self.values_at(model, function, needed)
        for own, is_known in zip(values, needed, strict=True):
            nearest = ndimage.distance_transform_cdt(
                ~is_known, "taxicab", return_distances=False, return_indices=True
            )
            own[...] = own[tuple(nearest)]
        return values

    def terms(self, model: Model, functions: Sequence[Expr]) -> Iterator[tuple[Array, Array]]:
        """Yield weighted terms and a shift for each function, whose mean is sum * exp(shift)."""
        points, inner = self.grid.points, model.coordinates[self.grid.innermost]
        varying = [g for g in functions if model.in_unconstrained(g).depends_on(inner)]
        constant_on_lines = [g for g in functions if g not in varying]
        costly, values = self._costly_parts(model, varying), {}
        if costly:
            needed = self._nodes_that_matter(model, [g for g in varying if numerical_parts(g)])
            values = {part: self.values_at(model, part, needed) for part in costly}
        formulas, known = as_inputs(varying, values)
        by_node = weighted_terms(model, formulas, points, self.logs, self.weights, **known)
        firsts = [at[..., :1] for at in points]
        by_line = weighted_terms(
            model, constant_on_lines, firsts, self.log_line_weights, self.line_weights
        )
        for g in functions:
            yield next(by_node if g in varying else by_line)
