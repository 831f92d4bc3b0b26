"""Exact streaming medians, which keep only the central values (after Munro and Paterson 1980).

Replicates are independent, so the median of them all lies near the median of any part. Of N values
it is enough to keep the 7 sqrt(N) central ones, and to count the others. The rank of the final
median among the first N has a standard deviation of at most sqrt(N) / 2, so this allows seven
standard deviations on each side. If the median does leave the window, the result is NaN.

A window is an array whose last axis holds four header entries and then the sorted values that were
kept. The header is the number of all the values, the number discarded below the window, and the
lower and upper limits between which no value has been discarded.
"""

import math

import numpy as np

from lifebayes.numerics.arrays import Array

_Z = 1.959964  # the 97.5% point of the normal distribution
_HEADER = 4  # the length of a window's header


def _trimmed(header: Array, values: Array) -> Array:
    """The window for a header and sorted values, after discarding all but the central values."""
    count, below, low, high = np.moveaxis(header, -1, 0)
    size = min(values.shape[-1], 20 + math.ceil(7 * math.sqrt(count.max(initial=0))))
    n_values = (~np.isnan(values)).sum(-1)
    first = np.clip((count - size) // 2 - below, 0, np.maximum(n_values - size, 0)).astype(np.intp)
    kept = np.take_along_axis(values, first[..., None] + np.arange(size), -1)
    low = np.where(first > 0, np.maximum(low, kept[..., 0]), low)
    high = np.where(first + size < n_values, np.minimum(high, kept[..., -1]), high)
    return np.concatenate([np.stack([count, below + first, low, high], -1), kept], -1)


def window(values: Array) -> Array:
    """The window of the values along the last axis. NaN is ignored."""
    count = (~np.isnan(values)).sum(-1)
    header = np.stack(np.broadcast_arrays(count, 0, -np.inf, np.inf), -1)
    return _trimmed(header, np.sort(values))


def merged(a: Array, b: Array) -> Array:
    """The window of the union of two sets of values."""
    bounds = np.maximum(a[..., 2:3], b[..., 2:3]), np.minimum(a[..., 3:4], b[..., 3:4])
    header = np.concatenate([a[..., :2] + b[..., :2], *bounds], -1)
    return _trimmed(header, np.sort(np.concatenate([a[..., _HEADER:], b[..., _HEADER:]], -1)))


def median(single_window: Array) -> tuple[float, float, int]:
    """A window's median, its standard error (McKean and Schrader 1984), and its count."""
    count, below, low, high = single_window[:_HEADER].tolist()

    def at(rank: float) -> float:
        place = _HEADER + int(rank - below)
        value = float(single_window[place]) if _HEADER <= place < len(single_window) else math.nan
        return value if low <= value <= high else math.nan

    outer = max(0, round((count + 1) / 2 - _Z * math.sqrt(count) / 2) - 1)
    interval_width = at(count - 1 - outer) - at(outer) if count > 1 else math.nan
    return at((count - 1) // 2) / 2 + at(count // 2) / 2, interval_width / (2 * _Z), int(count)
