"""A grid's share of the posterior at each node, and sums over it that check their own rule."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifebayes.bayes.posterior.grid import QuadratureGrid
from lifebayes.bayes.posterior.logsumexp import exp_of, weighted_terms
from lifebayes.distributions.model import Model
from lifebayes.expr.graph import Expr
from lifebayes.numerics.arrays import Array, finite_or

COARSE, SHORT = 1, 2  # the faults of a rule, as bits


def _along_lines(terms: Array) -> Array:
    return np.einsum("...i->...", terms)[..., None]


def _margin(terms: Array, axis: int) -> Array:
    return np.einsum(terms, range(terms.ndim), [0, axis])


@dataclass(frozen=True)
class GridSum:
    """Of terms on a grid: along each line (R, ..., 1), across the lines (R, nodes), and in size."""

    lines: Array
    across: Array
    size: Array

    @property
    def total(self) -> Array:
        return self.across.sum(1)

    def faults(self, tolerance: float) -> Array:
        """What is wrong with the rule on each axis (d, R).

        The error of the trapezoid rule about squares when its step is halved. So a sum is accepted
        if every other node gives nearly the same, along each axis, and the end nodes carry nothing.
        """
        outer = [_margin(self.lines, axis) for axis in range(1, self.lines.ndim - 1)]
        allowed, found = tolerance * self.size, []
        for along in (*outer, self.across):
            smooth = np.abs(along @ (-1.0) ** np.arange(along.shape[1])) <= allowed
            spent = np.abs(along[:, 0]) + np.abs(along[:, -1]) <= tolerance * allowed
            found.append(COARSE * ~smooth | SHORT * ~(spent & np.isfinite(allowed)))
        return np.array(found)


@dataclass(frozen=True)
class GridWeights:
    """The nodes lie in lines along the innermost axis.

    A function that is constant on each line, as an outer parameter is, is summed over the lines.
    """

    grid: QuadratureGrid
    log_integral: Array  # (R)
    log_lines: Array  # (R, ..., 1): each line's share of the whole
    within: Array  # each node's share of its line

    @classmethod
    def of(cls, grid: QuadratureGrid) -> GridWeights:
        tops = grid.logs.max(-1, keepdims=True)
        within = exp_of(grid.logs - finite_or(tops, 0))
        within /= (sums := _along_lines(within))
        lines, axes = tops + np.log(sums), tuple(range(1, tops.ndim))
        top = lines.max(axes, keepdims=True)
        total = top + np.log(exp_of(lines - top).sum(axes, keepdims=True))
        return cls(grid, total.ravel(), lines - total, within)

    def take(self, rows: Array) -> GridWeights:
        if len(rows) == len(self.within):
            return self
        rest = self.log_integral, self.log_lines, self.within
        return GridWeights(self.grid.take(rows), *(part[rows] for part in rest))

    @cached_property
    def logs(self) -> Array:
        return self.grid.logs - self.log_integral.reshape(-1, *[1] * (self.within.ndim - 1))

    @cached_property
    def lines(self) -> Array:
        return exp_of(self.log_lines)

    @cached_property
    def weights(self) -> Array:
        return self.lines * self.within

    def sum(self, terms: Array, *, signed: bool = False) -> GridSum:
        """With a term for each node, or for each line."""
        rows, nodes = len(terms), self.within.shape[-1]
        if terms.shape[-1] == 1:
            lines = terms
            across = (terms.reshape(rows, 1, -1) @ self.within.reshape(rows, -1, nodes))[:, 0]
        else:
            lines, across = _along_lines(terms), _margin(terms, terms.ndim - 1)
        return GridSum(lines, across, (np.abs(terms) if signed else lines).reshape(rows, -1).sum(1))

    def means(self, model: Model, functions: Sequence[Expr]) -> Iterator[tuple[GridSum, Array]]:
        """Of each function, over a factor exp(shift) in each row."""
        points = self.grid.points
        (inner,) = (u for u, at in zip(model.coordinates, points, strict=True) if at.shape[-1] > 1)
        varying = [g for g in functions if model.in_unconstrained(g).depends_on(inner)]
        level = [g for g in functions if g not in varying]
        by_node = weighted_terms(model, varying, points, self.logs, self.weights)
        firsts = [at[..., :1] for at in points]
        by_line = weighted_terms(model, level, firsts, self.log_lines, self.lines)
        for g in functions:
            terms, shift = next(by_node if g in varying else by_line)
            yield self.sum(terms, signed=g.sign <= 0), shift
