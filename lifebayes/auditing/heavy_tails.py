"""The law of a mean of replicates, where a few of them carry much of it.

A sample standard error is then itself a gamble: one wild replicate makes it wide enough to excuse
any printed value. So the largest replicates are replaced by a fitted generalised Pareto tail, and
the mean's law is drawn. It is skewed, and on its short side it stays tight.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array, ignore_fp_errors

_HEAVY = 0.3  # a Pareto shape; the variance is infinite from 0.5
_SKEWED = 0.3  # of the mean, beyond which its normal tail is too short by a factor of three
# The prior on that shape. Most tails look heavier from within a sample than they turn out to be.
_USUAL, _RARE = 0.15, 0.001
_DRAWS = 8000
_FEWEST = 100  # replicates from which a tail is fitted
_SHORTEST = 20  # replicates in a tail


class _Tail(NamedTuple):
    """Pareto shapes and scales for the `size` largest values, each pair with its weight."""

    size: int
    shapes: Array
    scales: Array
    weights: Array

    @property
    def shape(self) -> float:
        return float(self.shapes @ self.weights)


def _fitted(sizes: Array, count: int) -> _Tail | None:
    """The tail of the last `count` of the sorted sizes (Zhang and Stephens 2009)."""
    excesses = sizes[-count:] - sizes[-count - 1]
    if not excesses[count // 4] > 1e-9 * excesses[-1] > 0:
        return None
    steps = np.sqrt(100 / (np.arange(100) + 0.5)) - 1
    ratio = steps / (3 * excesses[count // 4]) - 1 / excesses[-1]
    shapes = np.log1p(np.outer(ratio, excesses)).mean(1)
    loglik = count * (np.log(ratio / shapes) - shapes)
    weights = np.exp(loglik - loglik.max())
    weights *= np.exp(-((np.maximum(shapes, 0) / _USUAL) ** 2) / 2) + _RARE
    return _Tail(count, shapes, shapes / ratio, weights / weights.sum())


def _tail(sizes: Array) -> _Tail | None:
    """The longest tail that no shorter one shows to be too heavy (Lepski's rule).

    A second mode looks like a very heavy tail from below, and like a light one from within.
    """
    longest = int(min(len(sizes) / 5, 3 * math.sqrt(len(sizes))))
    counts = [longest >> k for k in range(8) if longest >> k >= _SHORTEST]
    tails = [tail for count in counts if (tail := _fitted(sizes, count))]
    for k, tail in enumerate(tails):
        error = 1 + max(tail.shape, 0)  # times 1/sqrt(size), for a fitted shape
        if all(tail.shape - own.shape < 2 * error / math.sqrt(own.size) for own in tails[k + 1 :]):
            return tail
    return None


class _Chances(NamedTuple):
    """The random numbers behind the draws of a mean, which serve any values of the same counts."""

    fit: Array  # uniform: which Pareto shape a draw takes
    wild: Array  # how many of its values come from the tail
    body: Array  # normal: the sum of the others
    depths: Array  # exponential: how far into the tail each wild value lies
    sides: Array  # whose sign it takes


@lru_cache(maxsize=4)
def _chances(count: int, tail: int, body: int) -> _Chances:
    rng = np.random.default_rng(0)
    fit, wild = rng.random(_DRAWS), rng.binomial(count, rng.beta(tail, body, _DRAWS))
    normal, depths = rng.normal(size=_DRAWS), rng.exponential(size=wild.sum())
    return _Chances(fit, wild, normal, depths, rng.integers(tail, size=len(depths)))


@ignore_fp_errors
def law_of_mean(
    values: Array, count: int, ends: tuple[float, float] = (-math.inf, math.inf)
) -> Array | None:
    """Sorted draws of the mean of `count` values like these, which never pass `ends`.

    None if that mean is near enough to normal.
    """
    if len(values) < _FEWEST or not np.isfinite(values).all():
        return None
    centre = float(np.median(values))
    ordered = (values - centre)[np.argsort(np.abs(values - centre))]
    if (tail := _tail(np.abs(ordered))) is None:
        return None
    scores = (values - values.mean()) / values.std()
    skewness = np.mean(scores * scores * scores) / math.sqrt(count)
    if tail.shape < _HEAVY and abs(skewness) < _SKEWED:
        return None
    body = ordered[: -tail.size]
    fit, wild, normal, depths, sides = _chances(count, tail.size, len(body))
    fits = np.searchsorted(tail.weights.cumsum()[:-1], fit, "right")
    spread = body.std() * math.sqrt(count + count**2 / len(body))
    sums = (count - wild) * body.mean() + spread * normal
    sizes = np.expm1(depths * tail.shapes[fits].repeat(wild))
    sizes *= (tail.scales / tail.shapes)[fits].repeat(wild)
    sizes += abs(body[-1])
    sizes *= np.sign(ordered[-tail.size :])[sides]
    sizes.clip(ends[0] - centre, ends[1] - centre, out=sizes)
    sums[wild > 0] += np.add.reduceat(sizes, (wild.cumsum() - wild)[wild > 0])
    return np.sort(centre + sums / count)
