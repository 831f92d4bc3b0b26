"""Equal-tailed and highest posterior density (HPD) intervals, and the quantiles of a grid.

An interval is found in two steps. `probabilities` lists the quantiles that are needed, and
`equal_tailed`, `shortest` or `shortest_discrete` picks the interval from those quantiles.
"""

import math
from functools import cache

import numpy as np

from lifebayes.numerics.arrays import Array, ignore_fp_errors

# The number of intervals that are compared for the shortest. It is odd, so that the middle one is
# equal-tailed.
_N_CANDIDATES = 65
# For a discrete posterior, this many further intervals are compared. Their lower tail areas are
# equally spaced, so that they resolve a probability of 1e-4 at the level 95%.
_N_DISCRETE_CANDIDATES = 501
# Values are standardised and compressed by asinh, and then limited to this range, which is 4,000
# times their scale.
_RANGE = 9.0
# For a single fit and for a study: the number of points onto which a grid is interpolated, and the
# number at which its CDF is computed.
_FINE_RESOLUTION, _COARSE_RESOLUTION = (400_000, 20_001), (4_000, 1001)
_BULK_WEIGHT = 1e-3  # Nodes above this fraction of the largest weight set the centre and the scale.
_NEGLIGIBLE_LINE = 1e-10  # A line of nodes with less probability than this is skipped.


def probabilities(level: float, *, any_discrete: bool = False) -> Array:
    """Return the probabilities at the lower and then the upper limits of the candidate intervals.

    Each candidate has the probability `level`. Their lower tail areas run from 0 to 1 - level. If
    some target has a discrete posterior, those for `shortest_discrete` follow in the same way.
    """
    lower = (1 - level) * np.sin(np.linspace(0, math.pi / 2, _N_CANDIDATES)) ** 2
    even = np.linspace(0, 1 - level, _N_DISCRETE_CANDIDATES if any_discrete else 0)
    return np.minimum(np.r_[lower, lower + level, even, even + level], 1)


def equal_tailed(quantiles: Array) -> Array:
    """Return the equal-tailed interval (2, R) from the quantiles at `probabilities`."""
    return quantiles[:, [_N_CANDIDATES // 2, _N_CANDIDATES + _N_CANDIDATES // 2]].T


@ignore_fp_errors
def shortest(quantiles: Array) -> Array:
    """Return the shortest interval (2, R) from the quantiles at `probabilities`.

    It is the HPD interval if the posterior is unimodal. The best candidate is refined by parabolic
    interpolation, unless it is one-sided.
    """
    limits = quantiles[:, : 2 * _N_CANDIDATES].reshape(len(quantiles), 2, _N_CANDIDATES)
    widths = np.nan_to_num(limits[:, 1] - limits[:, 0], nan=np.inf, posinf=np.inf)
    best = widths.argmin(1)
    around = np.clip(best[:, None] + [-1, 0, 1], 0, _N_CANDIDATES - 1)
    before, at, after = np.take_along_axis(widths, around, 1).T
    t = (before - after) / (2 * (before - 2 * at + after))  # the vertex of a parabola
    before, at, after = np.take_along_axis(limits, around[:, None], 2).T
    refined = at + t * (after - before) / 2 + t**2 * (before - 2 * at + after) / 2
    smooth = (best > 0) & (best < _N_CANDIDATES - 1)
    return np.where(np.isfinite(refined) & smooth, refined, at)


@ignore_fp_errors
def shortest_discrete(quantiles: Array) -> Array:
    """Return the shortest interval (2, R) of a discrete posterior that has at least the level.

    Among equally short intervals it is the most probable one. The number of candidates that give
    the same interval is proportional to the amount by which its probability exceeds the level.
    """
    limits = quantiles[:, 2 * _N_CANDIDATES :].reshape(len(quantiles), 2, _N_DISCRETE_CANDIDATES)
    found = np.empty((2, len(limits)))
    for row, (lower, upper) in enumerate(limits):
        widths = np.nan_to_num(upper - lower, nan=np.inf, posinf=np.inf)
        tied = np.flatnonzero(np.isclose(widths, widths.min(), rtol=1e-9, atol=0))
        _, first, counts = np.unique(lower[tied], return_index=True, return_counts=True)
        found[:, row] = limits[row, :, tied[first[counts.argmax()]]]
    return found


@cache
def _interpolation(nodes: int, factor: int) -> tuple[Array, Array]:
    """Return the indices and weights of six-point Lagrange interpolation onto a finer grid."""
    at = np.linspace(0, nodes - 1, (nodes - 1) * factor + 1)
    index = np.clip(at.astype(np.intp) - 2, 0, nodes - 6) + np.arange(6)[:, None]
    weights = [math.prod((at - index[j]) / (i - j) for j in range(6) if j != i) for i in range(6)]
    return index, np.array(weights)


def _interpolate_lines(lines: Array, factor: int) -> Array:
    index, weights = _interpolation(lines.shape[-1], factor)
    return sum(lines[..., i] * w for i, w in zip(index, weights, strict=True))  # type: ignore[return-value]


def _piecewise_uniform_cdf(z: Array, weights: Array, cells: Array) -> Array:
    """Return the CDF at `cells`, taking the mass between neighbouring nodes to be uniform."""
    low = np.minimum(z[:, 1:], z[:, :-1]).ravel()
    high = np.maximum(np.maximum(z[:, 1:], z[:, :-1]).ravel(), low + 1e-7)
    slope = (weights[:, 1:] + weights[:, :-1]).ravel() / (high - low)
    cdf = np.zeros(len(cells))
    for end, sign in ((low, 1), (high, -1)):
        first = np.ceil((end - cells[0]) / (cells[1] - cells[0])).astype(np.intp)
        slopes, offsets = (np.bincount(first, w, len(cells)).cumsum() for w in (slope, slope * end))
        cdf += sign * (slopes * cells - offsets)
    return np.maximum.accumulate(cdf / cdf[-1])


def _row_quantiles(values: Array, weights: Array, levels: Array, fine: bool) -> Array:
    """Return the quantiles of a function from its values and weights on one replicate's grid.

    A weighted empirical CDF would be as coarse as the grid. So the values and the weights are first
    interpolated along one axis, and the CDF is built from the finer points.
    """
    bulk = weights > _BULK_WEIGHT * weights.max()
    known = values[bulk & np.isfinite(values)]
    if not len(known) or np.isnan(values[bulk]).any():
        return np.full(len(levels), np.nan)
    low, centre, high = np.sort(known)[[len(known) // 4, len(known) // 2, 3 * len(known) // 4]]
    scale = (high - low) / 3 or 1e-300
    z = np.clip(np.nan_to_num(np.arcsinh((values - centre) / scale)), -_RANGE, _RANGE)
    # The axis along which the function changes fastest is used, because its contours cross that
    # axis most nearly at right angles.
    axis = int(np.argmax([(np.abs(np.gradient(z, axis=a)) * weights).sum() for a in range(z.ndim)]))
    z, weights = (np.moveaxis(a, axis, -1).reshape(-1, a.shape[axis]) for a in (z, weights))
    used = weights.sum(1) > _NEGLIGIBLE_LINE
    n_points, n_cells = _FINE_RESOLUTION if fine else _COARSE_RESOLUTION
    factor = int(np.clip(n_points // (used.sum() * z.shape[1]), 3, 100))
    z = np.clip(_interpolate_lines(z[used], factor), -_RANGE, _RANGE)
    cells = np.linspace(-_RANGE - 0.1, _RANGE + 0.1, n_cells)
    cdf = _piecewise_uniform_cdf(z, np.maximum(_interpolate_lines(weights[used], factor), 0), cells)
    found = centre + scale * np.sinh(np.interp(np.clip(levels, 1e-9, 1 - 1e-9), cdf, cells))
    if (values[bulk] == np.inf).any():
        # A mean can be infinite on a region. Its values there were only limited to the range.
        found[found > values[np.isfinite(values)].max()] = np.inf
    return found


def grid_quantiles(values: Array, weights: Array, levels: Array, fine: bool) -> Array:
    """Return the quantiles (R, levels) of a function given on grids (R, nodes, nodes, ...)."""
    return np.array(
        [_row_quantiles(v, w, levels, fine) for v, w in zip(values, weights, strict=True)]
    )
