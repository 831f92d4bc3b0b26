"""Credible intervals, from a table of posterior quantiles."""

import math
from functools import cache

import numpy as np

from lifebayes.numerics.arrays import Array, ignore_fp_errors

_STARTS = 65  # lower tail areas that are tried for the shortest interval
_RANGE = 9.0  # of the asinh of a standardised value


def probabilities(level: float) -> Array:
    """The lower, then the upper ends of intervals with this mass. The middle one is central."""
    lower = (1 - level) * np.sin(np.linspace(0, math.pi / 2, _STARTS)) ** 2
    return np.r_[lower, np.minimum(lower + level, 1)]


def equal_tailed(quantiles: Array) -> Array:
    return quantiles[:, [_STARTS // 2, _STARTS + _STARTS // 2]].T


@ignore_fp_errors
def shortest(quantiles: Array) -> Array:
    """The HPD interval where the posterior has one mode; otherwise the shortest single interval."""
    ends = quantiles.reshape(len(quantiles), 2, _STARTS)
    widths = np.nan_to_num(ends[:, 1] - ends[:, 0], nan=np.inf, posinf=np.inf)
    best = widths.argmin(1)
    around = np.clip(best[:, None] + [-1, 0, 1], 0, _STARTS - 1)
    before, at, after = np.take_along_axis(widths, around, 1).T
    t = (before - after) / (2 * (before - 2 * at + after))  # the vertex of a parabola
    before, at, after = np.take_along_axis(ends, around[:, None], 2).T
    refined = at + t * (after - before) / 2 + t**2 * (before - 2 * at + after) / 2
    smooth = (best > 0) & (best < _STARTS - 1) & (quantiles % 1 > 0).any(1)  # counts move in steps
    return np.where(np.isfinite(refined) & smooth, refined, at)


@cache
def _interpolation(nodes: int, factor: int) -> tuple[Array, Array]:
    """The neighbours and weights of six-point Lagrange interpolation onto a finer grid."""
    at = np.linspace(0, nodes - 1, (nodes - 1) * factor + 1)
    index = np.clip(at.astype(np.intp) - 2, 0, nodes - 6) + np.arange(6)[:, None]
    weights = [math.prod((at - index[j]) / (i - j) for j in range(6) if j != i) for i in range(6)]
    return index, np.array(weights)


def _refined(lines: Array, factor: int) -> Array:
    index, weights = _interpolation(lines.shape[-1], factor)
    return sum(lines[..., i] * w for i, w in zip(index, weights, strict=True))  # type: ignore[return-value]


def _spread_evenly(z: Array, weights: Array, cells: Array) -> Array:
    """The CDF at `cells`, when the weight between neighbours on a line lies evenly between them."""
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
    bulk = weights > 1e-3 * weights.max()
    known = values[bulk & np.isfinite(values)]
    if not len(known) or np.isnan(values[bulk]).any():
        return np.full(len(levels), np.nan)
    low, centre, high = np.sort(known)[[len(known) // 4, len(known) // 2, 3 * len(known) // 4]]
    scale = (high - low) / 3 or 1e-300
    z = np.clip(np.nan_to_num(np.arcsinh((values - centre) / scale)), -_RANGE, _RANGE)
    # Along the axis in which the value moves fastest, its level sets cross the lines smoothly.
    axis = int(np.argmax([(np.abs(np.gradient(z, axis=a)) * weights).sum() for a in range(z.ndim)]))
    z, weights = (np.moveaxis(a, axis, -1).reshape(-1, a.shape[axis]) for a in (z, weights))
    used = weights.sum(1) > 1e-10
    factor = int(np.clip((400_000 if fine else 4_000) // (used.sum() * z.shape[1]), 3, 100))
    z = np.clip(_refined(z[used], factor), -_RANGE, _RANGE)
    cells = np.linspace(-_RANGE - 0.1, _RANGE + 0.1, 20_001 if fine else 1001)
    cdf = _spread_evenly(z, np.maximum(_refined(weights[used], factor), 0), cells)
    return centre + scale * np.sinh(np.interp(np.clip(levels, 1e-9, 1 - 1e-9), cdf, cells))


def grid_quantiles(values: Array, weights: Array, levels: Array, fine: bool) -> Array:
    """Quantiles (R, levels) of a function given on quadrature grids (R, nodes, nodes, ...)."""
    return np.array(
        [_row_quantiles(v, w, levels, fine) for v, w in zip(values, weights, strict=True)]
    )
