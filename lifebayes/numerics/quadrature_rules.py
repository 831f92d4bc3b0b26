"""Quadrature rules with fixed nodes: composite Gauss-Legendre, and the sinh-trapezoid rule."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from lifebayes.numerics.arrays import Array


@cache
def _unit_gauss_legendre(order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def gauss_legendre(start: Array, stop: Array, order: int) -> tuple[Array, Array]:
    """The nodes and weights on each panel from `start` to `stop`, along a new last axis."""
    nodes, weights = _unit_gauss_legendre(order)
    widths = (stop - start)[..., None]
    return start[..., None] + widths * nodes, widths * weights


def composite_gauss_legendre(edges: Array, order: int) -> tuple[Array, Array]:
    """The nodes and weights (rows, panels * order) for sorted panel edges (rows, panels + 1)."""
    nodes, weights = gauss_legendre(edges[:, :-1], edges[:, 1:], order)
    return nodes.reshape(len(edges), -1), weights.reshape(len(edges), -1)


@dataclass(frozen=True)
class SinhRule:
    """The trapezoid rule on the real line after the substitution x = scale * sinh(s / scale).

    There are `size` equally spaced values of s from -`half_width` to `half_width`. The nodes are
    almost equally spaced within `scale` of zero, and spread out exponentially beyond it. The rule
    converges geometrically for a smooth integrand, even one with heavy tails (Trefethen and
    Weideman 2014). The integrand must be negligible at both ends, which have full weight.

    If `size` is odd, every other node gives a coarser rule over the same range, and the difference
    between the two estimates the error.
    """

    size: int
    half_width: float
    scale: float = 1.0

    @property
    def steps(self) -> Array:
        """The equally spaced values of s."""
        return np.linspace(-self.half_width, self.half_width, self.size)

    @property
    def nodes(self) -> Array:
        return self.scale * np.sinh(self.steps / self.scale)

    @property
    def weights(self) -> Array:
        return np.cosh(self.steps / self.scale) * 2 * self.half_width / (self.size - 1)

    @property
    def log_weights(self) -> Array:
        return np.log(self.weights)

    @property
    def midpoints(self) -> SinhRule:
        """The rule with the same spacing whose values of s lie halfway between these."""
        half_width = self.half_width * (self.size - 2) / (self.size - 1)
        return SinhRule(self.size - 1, half_width, self.scale)
