"""A target's posterior as a table of its quantiles, over which any loss can be averaged.

With t = Q(Phi(z)), an expectation is an integral over a standard normal z, in which the table is
smooth. It is cut at each corner of the loss, so that Gauss-Legendre panels converge there too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from statistics import NormalDist

import numpy as np

from lifebayes.bayes.losses.user_defined import LossFormula
from lifebayes.bayes.posterior.mcmc import MIN_SHARERS
from lifebayes.expr.graph import Expr
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, finite_or

_REACH, _STEP = 5.75, 0.125
_Z = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
LEVELS = np.array([NormalDist().cdf(z) for z in _Z])

_EDGES = np.array([-_REACH, -3.5, -1.5, 0, 1.5, 3.5, _REACH])
_BESIDE = np.array([-0.4, -0.04, 0, 0.04, 0.4])  # the decision, where a loss may be sharp
_TOLERANCE = 1e-3


@cache
def _panel(order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True)
class Spread:
    """A `share` of the mass may lie on one `point` for each replicate."""

    links: Array  # (R, LEVELS)
    from_link: Callable[[Array], Array]
    draws: Array  # (R): the effective number behind the table, infinite if it is exact
    point: Array
    share: float

    def take(self, rows: Array) -> Spread:
        return replace(self, links=self.links[rows], draws=self.draws[rows], point=self.point[rows])

    def at(self, z: Array) -> Array:
        """The quantiles at normal scores (R, m), by cubics that stay between their neighbours."""
        place = (z + _REACH) / _STEP
        index = np.clip(place.astype(np.intp), 1, len(_Z) - 3)
        s, flat = place - index, index + len(_Z) * np.arange(len(self.links))[:, None]
        a, b, c, d = (self.links.take(flat + k) for k in (-1, 0, 1, 2))
        bend = (2 - s) * (a - 2 * b + c) + (1 + s) * (b - 2 * c + d)
        cubic = b + s * (c - b) + finite_or(s * (s - 1) * bend / 6, 0)
        return self.from_link(np.clip(cubic, np.where(s < 0, a, b), np.where(s > 1, d, c)))

    @property
    def median(self) -> Array:
        level = 0.5 / (1 - self.share)  # of the posterior, at which half of all the mass is passed
        z = min(NormalDist().inv_cdf(level), _REACH) if level < 1 else np.inf
        if z == np.inf:
            return np.where(np.isnan(self.links[:, 0]), np.nan, self.point)
        low, high = self.at(np.array([[-z, z]])).T
        return np.clip(self.point, low, high) if self.share else low

    def _crossings(self, test: Expr, z: Array, t: Array, d: Array) -> Array:
        """The first and the last z (R, 2) at which a test changes sign, by false position."""
        values = evaluate(test, {"t": t, "d": d})
        changes = (values[:, 1:] < 0) != (values[:, :-1] < 0)
        index = np.c_[changes.argmax(1), changes.shape[1] - 1 - changes[:, ::-1].argmax(1)]
        low, high, below, above = (
            np.take_along_axis(a, index + k, 1) for a in (z, values) for k in (0, 1)
        )
        for _ in range(3):
            root = low + (high - low) * np.clip(finite_or(below / (below - above), 0.5), 0, 1)
            value = evaluate(test, {"t": self.at(root), "d": d})
            short = (value < 0) == (below < 0)
            low, below = np.where(short, root, low), np.where(short, value, below)
            high, above = np.where(short, high, root), np.where(short, above, value)
        return np.where(changes.any(1, keepdims=True), root, 0)

    def _terms(self, loss: LossFormula, d: Array, order: int) -> tuple[Array, Array, Array]:
        """Normal scores, their weights, and the loss at each."""
        t, d = self.from_link(self.links), d[:, None]
        z = np.broadcast_to(_Z, t.shape)
        own = self._crossings(loss.t - loss.d, z, t, d)[:, :1]
        edges = [np.broadcast_to(_EDGES, (len(d), len(_EDGES))), own + _BESIDE]
        if loss.switches:
            z, t = np.sort(np.c_[z, own]), np.sort(np.c_[t, self.at(own)])
            edges += [self._crossings(test, z, t, d) for test in loss.switches]
        cuts = np.sort(np.clip(np.concatenate(edges, axis=1), -_REACH, _REACH))[..., None]
        widths, (nodes, weights) = np.diff(cuts, axis=1), _panel(order)
        z = (cuts[:, :-1] + widths * nodes).reshape(len(d), -1)
        weights = (widths * weights).reshape(z.shape) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return z, weights, loss.at(self.at(z), d)

    def risk(self, loss: LossFormula, d: Array) -> Array:
        """The expected loss of a decision (R)."""
        _, weights, losses = self._terms(loss, d, 8)
        mean = np.einsum("rn,rn->r", weights, losses)
        return mean + self.share * (loss.at(self.point, d) - mean) if self.share else mean

    def supports(self, loss: LossFormula, d: Array) -> Array:
        """Whether a coarser rule gives the same risk, and the table's ends carry none of it."""
        z, weights, losses = self._terms(loss, d, 8)
        terms, (_, rough_weights, rough_losses) = weights * losses, self._terms(loss, d, 5)
        size = np.abs(terms).sum(1)
        allowed = size * (_TOLERANCE + 1 / np.sqrt(self.draws))
        return (
            (np.abs(terms.sum(1) - (rough_weights * rough_losses).sum(1)) <= allowed)
            & (np.abs(terms * (np.abs(z) > _REACH - 0.5)).sum(1) <= allowed)
            & (size**2 >= MIN_SHARERS / self.draws * (terms * losses).sum(1))
        )
