"""Adaptive integrals, or sums over the integers, of many positive functions at once, in logs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from lifebayes.numerics.arrays import Array, chunks, finite_or
from lifebayes.numerics.special import BERNOULLI_NUMBERS

_SIZE = 13
_NODES = (1 - np.cos(np.linspace(0, np.pi, _SIZE))) / 2
_ROUNDS = 26
_CROWD = 64  # unsettled panels in one stretch: more are a sign of rounding noise
_COARSE_ERROR = 1e-7  # of the rule on every other node; that on all has about its square

# From rows (m) and points (m, nodes): the log of the function, then anything to be averaged.
Integrand = Callable[[Array, Array], list[Array]]


@cache
def _weights(step: int) -> Array:
    """On every `step`-th node, the weights of each term of the Euler-Maclaurin formula.

    The first row alone is the Clenshaw-Curtis rule. All together sum a polynomial exactly.
    """
    nodes = _NODES[::step]
    basis = [Chebyshev.basis(k, domain=[0, 1]) for k in range(len(nodes))]
    terms = [[p.integ(lbnd=0)(1) for p in basis], [(p(0) + p(1)) / 2 for p in basis]]
    for k, number in enumerate(BERNOULLI_NUMBERS[:6], 1):
        slopes = [p.deriv(2 * k - 1) for p in basis]
        terms.append([number / math.factorial(2 * k) * (s(1) - s(0)) for s in slopes])
    weights = np.zeros((len(terms), _SIZE))
    weights[:, ::step] = terms @ np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, len(nodes) - 1))
    return weights


@dataclass(frozen=True)
class Axis:
    """The whole line, or the integers from `low` to `high`."""

    discrete: bool = False
    low: float = -math.inf
    high: float = math.inf

    @property
    def reach(self) -> float:
        """Past this the function is taken to fall exponentially, or as a power if it is summed."""
        return 1e9 if self.discrete else 700.0

    @property
    def strides(self) -> Array:
        if self.discrete:
            return np.r_[_SIZE * 3.0 ** np.arange(17), math.inf]
        return np.array([0.5, 1.5, 4, 10, 25, 70, 200, math.inf])

    def rule(self, start: Array, stop: Array) -> tuple[Array, Array, Array]:
        """Points, weights and coarser weights. A sum leaves out `start` and takes in `stop`."""
        start, length = start[:, None], (stop - start)[:, None]
        if not self.discrete:
            return start + length * _NODES, length * _weights(1)[0], length * _weights(2)[0]
        short, each = length <= _SIZE, np.arange(_SIZE)
        powers = np.maximum(length - 1, 1) ** np.array([1.0, 0, -1, -3, -5, -7, -9, -11])
        fine, coarse = (
            np.where(short, each < length, np.einsum("ij,jk->ik", powers, _weights(step)))
            for step in (1, 2)
        )
        offsets = np.where(short, np.minimum(each, length - 1), (length - 1) * _NODES)
        return start + 1 + offsets, fine, coarse


class Panels:
    """`logs` holds the log integrals over the n + 1 stretches that a row's n sorted limits make."""

    def __init__(self, axis: Axis, limits: Array, integrand: Integrand) -> None:
        self.axis, (rows, n) = axis, limits.shape
        self.width = n + 1
        low, high = max(axis.low - 1, -axis.reach), min(axis.high, axis.reach)
        limits = np.clip(np.nan_to_num(limits, nan=high), low, high)
        strides = axis.strides
        knots = np.c_[limits[:, :1] - strides[::-1], limits, limits[:, -1:] + strides]
        knots = np.clip(knots, low, high)
        stretch = np.clip(np.arange(knots.shape[1] - 1) - len(strides) + 1, 0, n)
        owner = (self.width * np.arange(rows)[:, None] + stretch).ravel()
        self.logs = np.full((rows, self.width), -np.inf)
        self._refine(owner, knots[:, :-1].ravel(), knots[:, 1:].ravel(), integrand)
        self.inside = self.logs.copy()
        self.decay = [self._beyond(side, integrand) for side in (0, 1)]

    def _chunks(
        self, owner: Array, start: Array, stop: Array, integrand: Integrand
    ) -> Iterator[tuple[slice, list[Array], Array, Array]]:
        for part in chunks(len(owner), 1500):
            points, fine, coarse = self.axis.rule(start[part], stop[part])
            logs, *others = integrand(owner[part] // self.width, points)
            yield part, [finite_or(logs, -np.inf), *others], fine, coarse

    def _refine(self, owner: Array, start: Array, stop: Array, integrand: Integrand) -> None:
        """Quarter each panel until its error is lost in the integral over its stretch."""
        settled, kept = self.logs.reshape(-1), []
        for round_ in range(_ROUNDS):
            owner, start, stop = (a[start < stop] for a in (owner, start, stop))
            value, error = np.empty((2, len(owner)))
            for part, (logs,), fine, coarse in self._chunks(owner, start, stop, integrand):
                peak = finite_or(logs.max(1), 0)
                scaled = np.exp(logs - peak[:, None])
                value[part] = peak + np.log(np.abs((scaled * fine).sum(1)))
                error[part] = peak + np.log(np.abs((scaled * (fine - coarse)).sum(1)))
            estimate = settled.copy()
            np.maximum.at(estimate, owner, value)
            size = estimate[owner]
            rough = error > size + np.log(_COARSE_ERROR + 1e-13 * np.abs(size))
            rough &= np.bincount(owner, rough, len(settled))[owner] <= _CROWD
            rough &= round_ < _ROUNDS - 1
            done = ~rough & (value > size - 45)
            np.logaddexp.at(settled, owner[done], value[done])
            kept.append((owner[done], start[done], stop[done]))
            if not rough.any():
                break
            cuts = np.linspace(start[rough], stop[rough], 5, axis=1)
            cuts = np.floor(cuts) if self.axis.discrete else cuts
            owner, start, stop = owner[rough].repeat(4), cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        self.panels = tuple(np.concatenate(column) for column in zip(*kept, strict=True))

    def _stretched(self, points: Array) -> Array:
        """The scale on which a tail is taken to fall exponentially."""
        return np.log(np.abs(points)) if self.axis.discrete else np.abs(points)

    def _beyond(self, side: int, integrand: Integrand) -> Array:
        """Add what lies past the reach on one side, and return its rate of decay."""
        axis, rows = self.axis, np.arange(len(self.logs))
        if abs((axis.low, axis.high)[side]) <= axis.reach:
            return np.zeros((len(rows), 1))
        points = (2 * side - 1) * axis.reach * np.array([[0.5, 1]])
        scale = self._stretched(points)
        near, far = finite_or(integrand(rows, points)[0] + axis.discrete * scale, -np.inf).T
        decay = (near - far) / np.ptp(scale)
        rest = np.where(decay > 0, far - np.log(decay), np.where(far > -50, np.inf, -np.inf))
        self.logs[:, -side] = np.logaddexp(self.logs[:, -side], np.fmax(rest, -np.inf))
        return np.where(decay > 0, decay, np.inf)[:, None]

    def overshoot(self, limits: Array, side: int) -> Array:
        """What the log of a tail loses where its limit lies past the reach."""
        past = self._stretched(limits) - self._stretched(np.asarray(self.axis.reach))
        return np.where(((2 * side - 1) * limits > 0) & (past > 0), -self.decay[side] * past, 0)

    def means(self, integrand: Integrand) -> list[Array]:
        """The mean over each stretch of what the integrand gives after its log."""
        owner, start, stop = self.panels
        logs, sums = self.inside.reshape(-1), []
        if not len(owner):  # there is no mass anywhere, but the number of means is needed
            owner, start, stop = np.zeros(1, int), np.zeros(1), np.ones(1)
        for part, (own, *others), fine, _ in self._chunks(owner, start, stop, integrand):
            shares = fine * np.exp(own - logs[owner[part], None])
            sums.append([finite_or(shares * other, 0).sum(1) for other in others])
        return [
            np.bincount(owner, column, len(logs)).reshape(self.logs.shape)
            for column in np.concatenate(sums, axis=1)
        ]
