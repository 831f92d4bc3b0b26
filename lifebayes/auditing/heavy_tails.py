"""The sampling distribution of a Monte Carlo mean whose replicates have a heavy tail.

When a few replicates dominate a mean, its sample standard error is unreliable: one extreme
replicate makes it large enough to admit any printed value. We use a semiparametric bootstrap in
its place. The most extreme replicates are replaced by a fitted generalised Pareto distribution
(peaks over threshold), and the sum of the others is taken as normal. The resulting distribution of
the mean is skewed, and its shorter tail stays short.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array, ignore_fp_errors

# From this Pareto shape on, a tail counts as heavy. The skewness is infinite from 1/3, and the
# variance from 1/2.
_HEAVY_SHAPE = 0.3
# Beyond this skewness of the mean, the normal tail probability is too small by a factor of three.
_MAX_SKEWNESS = 0.3
# The prior on a positive shape is a half-normal curve of this scale, plus a constant that lets the
# data establish a very heavy tail. Most tails look heavier in a sample than they really are.
_PRIOR_SCALE, _PRIOR_FLOOR = 0.15, 0.001
# About 11 of these draws lie beyond each limit of the three-standard-error interval.
_N_DRAWS = 8000
# A tail has at least 20 values and is at most a fifth of the replicates, so it needs 100 of them.
_MIN_TAIL_SIZE, _MIN_REPLICATES = 20, 100
_TIE_TOLERANCE = 1e-9  # Values that differ by a smaller proportion than this are tied.
# Simulated extremes are capped here, far beyond any printed number, so that their sum is finite.
_LARGEST_EXTREME = 1e290
_LARGEST_LOG = 700  # The logarithm of a double with full precision is smaller than this.
_GRID_SIZE = 100  # points at which the Pareto likelihood is evaluated


class _ParetoTail(NamedTuple):
    """The posterior of a generalised Pareto fit to the `size` most extreme values, on a grid."""

    size: int
    shapes: Array
    scales: Array
    weights: Array

    @property
    def shape(self) -> float:
        """The posterior mean of the shape."""
        return float(self.shapes @ self.weights)


def _fit_tail(distances: Array, size: int) -> _ParetoTail | None:
    """Fit the largest `size` of the sorted `distances` by the method of Zhang and Stephens (2009).

    Return None if a quarter of them are tied with the threshold, as the values of a count may be.
    """
    excesses = distances[-size:] - distances[-size - 1]
    quartile, largest = excesses[size // 4], excesses[-1]
    if not quartile > _TIE_TOLERANCE * distances[-size - 1]:
        return None
    # The grid is over shape / scale, for each value of which the best shape has a closed form.
    steps = np.sqrt(_GRID_SIZE / (np.arange(_GRID_SIZE) + 0.5)) - 1
    ratios = steps / (3 * quartile) - 1 / largest
    factors = 1 + np.outer(excesses, ratios)
    # One logarithm of a product is far quicker than a sum of logarithms, if it is in range.
    products = factors.prod(0)
    log_products = np.log(products)
    out_of_range = ~(np.abs(log_products) < _LARGEST_LOG)
    log_products[out_of_range] = np.log(factors[:, out_of_range]).sum(0)
    shapes = log_products / size
    profile_loglik = size * (np.log(ratios / shapes) - shapes)
    weights = np.exp(profile_loglik - profile_loglik.max())
    weights *= np.exp(-((np.maximum(shapes, 0) / _PRIOR_SCALE) ** 2) / 2) + _PRIOR_FLOOR
    return _ParetoTail(size, shapes, shapes / ratios, weights / weights.sum())


def _select_tail(distances: Array) -> _ParetoTail | None:
    """Choose the threshold by Lepski's rule, and return the fit above it.

    The rule takes the longest tail whose shape does not exceed that of any shorter tail by two
    standard errors. It matters when the replicates have a second mode, which looks like a very
    heavy tail from a threshold below it, and like a light tail from a threshold inside it.
    """
    longest = int(min(len(distances) / 5, 3 * math.sqrt(len(distances))))
    sizes = [longest >> halvings for halvings in range(8)]
    fits = [_fit_tail(distances, size) for size in sizes if size >= _MIN_TAIL_SIZE]
    tails = [tail for tail in fits if tail is not None]
    for k, tail in enumerate(tails):
        # The standard error of a shape fitted to m values is (1 + shape) / sqrt(m).
        margin = 2 * (1 + max(tail.shape, 0))
        if all(tail.shape - one.shape < margin / math.sqrt(one.size) for one in tails[k + 1 :]):
            return tail
    return None


class _RandomInputs(NamedTuple):
    """The random numbers of the bootstrap. The first three have one element for each draw."""

    shape_uniforms: Array  # These select the Pareto shape of a draw from its posterior.
    tail_counts: Array  # The number of a draw's values that come from the tail.
    body_normals: Array  # The standardised sum of its other values.
    tail_exponentials: Array  # For each value from the tail, its cumulative hazard there.
    sign_indices: Array  # For each value from the tail, the replicate whose sign it takes.


def _binomial_quantiles(uniforms: Array, trials: int, probabilities: Array) -> Array:
    """Invert the binomial CDF, starting from the Cornish-Fisher approximation."""
    from scipy.special import bdtr, ndtri

    z, mean = ndtri(uniforms), trials * probabilities
    guess = (
        mean + z * np.sqrt(mean * (1 - probabilities)) + (1 - 2 * probabilities) * (z**2 - 1) / 6
    )
    counts = np.clip(np.rint(guess), 0, trials).astype(int)
    moving = np.arange(len(counts))
    while len(moving):
        k, p, u = counts[moving], probabilities[moving], uniforms[moving]
        too_low = bdtr(k, trials, p) < u
        too_high = (k > 0) & (bdtr(np.maximum(k - 1, 0), trials, p) >= u)
        counts[moving] += too_low.astype(int) - too_high
        moving = moving[too_low | too_high]
    return counts


@lru_cache(maxsize=4)
def _random_inputs(count: int, tail_size: int, body_size: int) -> _RandomInputs:
    """Draw the random numbers for means of `count` values. All cells of a table can share them.

    Every variate is drawn by inversion from uniforms, because NumPy's other generators change
    between its versions, and the verdicts must not.
    """
    from scipy.special import betaincinv, ndtri

    rng = np.random.default_rng(0)
    for_shape, for_probability, for_count, for_body = rng.random((4, _N_DRAWS))
    tail_probabilities = betaincinv(tail_size, body_size, for_probability)
    tail_counts = _binomial_quantiles(for_count, count, tail_probabilities)
    total = int(tail_counts.sum())
    exponentials = -np.log1p(-rng.random(total))
    sign_indices = (rng.random(total) * tail_size).astype(int)
    return _RandomInputs(for_shape, tail_counts, ndtri(for_body), exponentials, sign_indices)


def draws_of_mean(
    values: Array, count: int, bounds: tuple[float, float] = (-math.inf, math.inf)
) -> Array | None:
    """Draw from the distribution of the mean of `count` new replicates like `values`.

    `bounds` are the least and the greatest value that one replicate can take. The draws are
    returned sorted. The result is None if the normal approximation is adequate, or if no tail can
    be fitted.
    """
    if len(values) < _MIN_REPLICATES or not np.isfinite(values).all():
        return None
    return _draws_of_mean(np.asarray(values, float).tobytes(), count, bounds)


# The explanations that an audit tries often lead to the same replicates, so the draws are cached.
@lru_cache(maxsize=512)
@ignore_fp_errors
def _draws_of_mean(as_bytes: bytes, count: int, bounds: tuple[float, float]) -> Array | None:
    values = np.frombuffer(as_bytes)
    median = float(np.median(values))
    deviations = (values - median)[np.argsort(np.abs(values - median))]
    tail = _select_tail(np.abs(deviations))
    if tail is None:
        return None
    scores = (values - values.mean()) / values.std()
    skewness_of_mean = np.mean(scores * scores * scores) / math.sqrt(count)
    if tail.shape < _HEAVY_SHAPE and abs(skewness_of_mean) < _MAX_SKEWNESS:
        return None

    body = deviations[: -tail.size]
    inputs = _random_inputs(count, tail.size, len(body))
    tail_counts = inputs.tail_counts
    # The variance of the body's sum includes the uncertainty in our estimate of its mean.
    body_sd = body.std() * math.sqrt(count + count**2 / len(body))
    sums = (count - tail_counts) * body.mean() + body_sd * inputs.body_normals

    grid_points = np.searchsorted(tail.weights.cumsum()[:-1], inputs.shape_uniforms, "right")
    extremes = np.expm1(inputs.tail_exponentials * tail.shapes[grid_points].repeat(tail_counts))
    extremes *= (tail.scales / tail.shapes)[grid_points].repeat(tail_counts)
    extremes += abs(body[-1])  # the threshold
    extremes *= np.sign(deviations[-tail.size :])[inputs.sign_indices]
    limits = np.clip(np.subtract(bounds, median), -_LARGEST_EXTREME, _LARGEST_EXTREME)
    extremes.clip(limits[0], limits[1], out=extremes)
    starts, has_extremes = tail_counts.cumsum() - tail_counts, tail_counts > 0
    sums[has_extremes] += np.add.reduceat(extremes, starts[has_extremes])
    draws = np.sort(median + sums / count)
    draws.flags.writeable = False
    return draws
