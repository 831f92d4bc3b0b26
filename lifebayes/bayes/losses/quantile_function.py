"""The posterior quantile function of a target, over which any loss can be averaged.

With t = Q(Phi(z)), a posterior expectation is an integral over a standard normal score z, in which
the tabulated quantiles are smooth. The integral is split wherever the loss is not differentiable,
so that composite Gauss-Legendre quadrature converges there too.

The quantile function of a discrete posterior has steps, and cannot be interpolated. It is tabulated
much more finely instead, which gives the probability of each value, and the risk is a sum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from statistics import NormalDist

import numpy as np

from lifebayes.bayes.losses.user_defined import LossFormula
from lifebayes.bayes.posterior.draws import MIN_KISH_ESS
from lifebayes.distributions.targets import Target
from lifebayes.expr.graph import Expr
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, finite_or
from lifebayes.numerics.quadrature_rules import composite_gauss_legendre
from lifebayes.numerics.roots import find_root

# The quantiles are tabulated at these normal scores, which leave out a probability of 1e-8.
_MAX_SCORE, _STEP = 5.75, 0.125
_SCORES = np.arange(-_MAX_SCORE, _MAX_SCORE + _STEP / 2, _STEP)
LEVELS = np.array([NormalDist().cdf(z) for z in _SCORES])
# The steps between the normal scores of a discrete posterior, for a single fit and for a study. The
# error of a cumulative probability is at most a fifth of the step.
_SINGLE_FIT_DISCRETE_STEP, _STUDY_DISCRETE_STEP = 1 / 4000, 1 / 200
_LINK_ROUNDING_ERROR = 1e-12  # This bounds the relative error of a link followed by its inverse.

# The fixed edges of the quadrature panels, and the offsets of further edges around the decision,
# where a loss may change quickly.
_EDGES = np.array([-_MAX_SCORE, -3.5, -1.5, 0, 1.5, 3.5, _MAX_SCORE])
_EDGES_AT_DECISION = np.array([-0.4, -0.04, 0, 0.04, 0.4])
_ORDER, _COARSE_ORDER = 8, 5  # The nodes in a panel, for the risk and for its error check.
# The relative error allowed in a risk. It is of the order of the error of a study's quantiles.
_TOLERANCE = 1e-3


@cache
def discrete_levels(single_fit: bool) -> Array:
    """Return the probabilities at which the quantiles of a discrete posterior are tabulated."""
    step = _SINGLE_FIT_DISCRETE_STEP if single_fit else _STUDY_DISCRETE_STEP
    scores = np.linspace(-_MAX_SCORE, _MAX_SCORE, 2 * round(_MAX_SCORE / step) + 1)
    return np.array([NormalDist().cdf(z) for z in scores.tolist()])


def discrete_from_link(target: Target, links: Array) -> Array:
    """Invert the link of a discrete target, without the rounding error that spoils an integer."""
    values = target.from_link(links)
    nearest = np.round(values)
    is_integer = np.abs(values - nearest) <= _LINK_ROUNDING_ERROR * np.maximum(np.abs(nearest), 1)
    return np.where(is_integer, nearest + 0.0, values)  # Adding 0.0 turns -0.0 into 0.0.


@dataclass(frozen=True)
class PosteriorQuantiles:
    """The tabulated posterior quantiles of one target in each of R replicates.

    Under a balanced loss, the probability `mle_weight` lies on the single point `mle`.
    """

    links: Array  # (R, LEVELS): the quantiles, transformed to the real line
    from_link: Callable[[Array], Array]
    ess: Array  # (R,): the effective number of MCMC draws, or infinity for quadrature
    mle: Array
    mle_weight: float

    def take(self, rows: Array) -> PosteriorQuantiles:
        return replace(self, links=self.links[rows], ess=self.ess[rows], mle=self.mle[rows])

    def at(self, z: Array) -> Array:
        """Interpolate the quantiles at normal scores (R, m) by cubics, kept between the knots."""
        place = (z + _MAX_SCORE) / _STEP
        index = np.clip(place.astype(np.intp), 1, len(_SCORES) - 3)
        s, flat = place - index, index + len(_SCORES) * np.arange(len(self.links))[:, None]
        a, b, c, d = (self.links.take(flat + k) for k in (-1, 0, 1, 2))
        curvature = (2 - s) * (a - 2 * b + c) + (1 + s) * (b - 2 * c + d)
        cubic = b + s * (c - b) + finite_or(s * (s - 1) * curvature / 6, 0)
        return self.from_link(np.clip(cubic, np.where(s < 0, a, b), np.where(s > 1, d, c)))

    @property
    def median(self) -> Array:
        """The median of the mixture of the posterior and the point mass at the MLE.

        It is the MLE if that lies between the posterior quantiles at 1 - level and at level, and
        otherwise the nearer of those two.
        """
        level = 0.5 / (1 - self.mle_weight)
        z = min(NormalDist().inv_cdf(level), _MAX_SCORE) if level < 1 else np.inf
        if z == np.inf:
            return np.where(np.isnan(self.links[:, 0]), np.nan, self.mle)
        low, high = self.at(np.array([[-z, z]])).T
        return np.clip(self.mle, low, high) if self.mle_weight else low

    def _crossings(self, function: Expr, z: Array, t: Array, d: Array) -> Array:
        """Return the first and last scores (R, 2) at which a function of t changes sign, or 0."""
        values = evaluate(function, {"t": t, "d": d})
        changes = (values[:, 1:] < 0) != (values[:, :-1] < 0)
        index = np.c_[changes.argmax(1), changes.shape[1] - 1 - changes[:, ::-1].argmax(1)]
        low, high, below, above = (
            np.take_along_axis(a, index + k, 1) for a in (z, values) for k in (0, 1)
        )

        def at_score(score: Array) -> Array:
            return evaluate(function, {"t": self.at(score), "d": d})

        root = find_root(at_score, low, high, 3, end_values=(below, above)).last
        return np.where(changes.any(1, keepdims=True), root, 0)

    def _terms(self, loss: LossFormula, d: Array, order: int) -> tuple[Array, Array, Array]:
        """Return the quadrature nodes as normal scores, their weights, and the loss at each."""
        t, d = self.from_link(self.links), d[:, None]
        z = np.broadcast_to(_SCORES, t.shape)
        at_decision = self._crossings(loss.t - loss.d, z, t, d)[:, :1]
        edges = [np.broadcast_to(_EDGES, (len(d), len(_EDGES))), at_decision + _EDGES_AT_DECISION]
        if loss.breakpoints:
            z, t = np.sort(np.c_[z, at_decision]), np.sort(np.c_[t, self.at(at_decision)])
            edges += [self._crossings(function, z, t, d) for function in loss.breakpoints]
        cuts = np.sort(np.clip(np.concatenate(edges, axis=1), -_MAX_SCORE, _MAX_SCORE))
        z, weights = composite_gauss_legendre(cuts, order)
        weights = weights * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return z, weights, loss.at(self.at(z), d)

    def risk(self, loss: LossFormula, d: Array) -> Array:
        """Return the posterior risk of the decisions d (R,)."""
        _, weights, losses = self._terms(loss, d, _ORDER)
        mean = np.einsum("rn,rn->r", weights, losses)
        return mean + self.mle_weight * (loss.at(self.mle, d) - mean) if self.mle_weight else mean

    def is_accurate(self, loss: LossFormula, d: Array) -> Array:
        """Return a mask of the replicates in which the risk of d can be trusted.

        A coarser rule must give the same risk, the extreme quantiles must contribute almost nothing
        to it, and it must not be dominated by a few MCMC draws.
        """
        z, weights, losses = self._terms(loss, d, _ORDER)
        terms, (_, coarse_weights, coarse_losses) = (
            weights * losses,
            self._terms(loss, d, _COARSE_ORDER),
        )
        size = np.abs(terms).sum(1)
        allowed = size * (_TOLERANCE + 1 / np.sqrt(self.ess))
        return (
            (np.abs(terms.sum(1) - (coarse_weights * coarse_losses).sum(1)) <= allowed)
            & (np.abs(terms * (np.abs(z) > _MAX_SCORE - 0.5)).sum(1) <= allowed)
            & (size**2 >= MIN_KISH_ESS / self.ess * (terms * losses).sum(1))
        )


@dataclass(frozen=True)
class DiscretePosteriorQuantiles(PosteriorQuantiles):
    """A discrete posterior, in which `links` (R, m) holds the distinct values in increasing order.

    `cdf` is the cumulative probability at each. A row that has fewer than m values repeats its
    last one, with no further probability.
    """

    cdf: Array

    @classmethod
    def of(cls, table: PosteriorQuantiles, levels: Array) -> DiscretePosteriorQuantiles:
        """Collect the equal quantiles of a table at these levels. A row with a NaN stays NaN."""
        links = np.where(np.isnan(table.links).any(1, keepdims=True), np.nan, table.links)
        is_last = np.c_[links[:, 1:] > links[:, :-1], np.ones(len(links), dtype=bool)]
        counts = is_last.sum(1, keepdims=True)
        index = np.full((len(links), counts.max()), len(levels) - 1)
        index[np.arange(counts.max()) < counts] = np.nonzero(is_last)[1]
        cdf = np.r_[(levels[1:] + levels[:-1]) / 2, 1][index]
        distinct = np.take_along_axis(links, index, 1)
        return cls(distinct, table.from_link, table.ess, table.mle, table.mle_weight, cdf)

    def take(self, rows: Array) -> DiscretePosteriorQuantiles:
        links, cdf = self.links[rows], self.cdf[rows]
        return replace(self, links=links, cdf=cdf, ess=self.ess[rows], mle=self.mle[rows])

    def at(self, z: Array) -> Array:
        """Return the quantiles at the normal scores (1, m)."""
        levels = np.array([NormalDist().cdf(score) for score in z[0]])
        index = (self.cdf[..., None] < levels).sum(1)
        return self.from_link(np.take_along_axis(self.links, index, 1))

    def _terms(self, loss: LossFormula, d: Array, order: int) -> tuple[Array, Array, Array]:
        """Return a normal score for each value, its probability and its loss, for any `order`.

        The score only tells `is_accurate` whether the value lies wholly in an extreme tail.
        """
        weights, extreme = np.diff(self.cdf, prepend=0), NormalDist().cdf(0.5 - _MAX_SCORE)
        is_extreme = (self.cdf < extreme) | (self.cdf - weights > 1 - extreme)
        return _MAX_SCORE * is_extreme, weights, loss.at(self.from_link(self.links), d[:, None])

    def is_accurate(self, loss: LossFormula, d: Array) -> Array:
        """Also accept a value that is almost certain, whose tiny risk lies wholly in the tails."""
        is_certain = np.diff(self.cdf, prepend=0).max(1) > 1 - _TOLERANCE
        return super().is_accurate(loss, d) | (is_certain & (self.risk(loss, d) < _TOLERANCE))
