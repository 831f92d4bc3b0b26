"""Exact medians from the middle of the values alone (after Munro and Paterson 1980).

Replicates are independent, so the median of them all lies near that of any part of them. Of N
values it is enough to keep the 7 sqrt(N) in the middle, and to count the rest.
"""

import math

import numpy as np

from lifebayes.numerics.arrays import Array

_Z = 1.959964
_HEAD = 4  # a window (..., 4 + kept) starts with: its count, the number below it, and its bounds


def _trimmed(head: Array, values: Array) -> Array:
    """The middle of sorted values. Any value between a window's bounds has its true rank there."""
    count, below, low, high = np.moveaxis(head, -1, 0)
    size = min(values.shape[-1], 20 + math.ceil(7 * math.sqrt(count.max(initial=0))))
    held = (~np.isnan(values)).sum(-1)
    first = np.clip((count - size) // 2 - below, 0, np.maximum(held - size, 0)).astype(np.intp)
    kept = np.take_along_axis(values, first[..., None] + np.arange(size), -1)
    low = np.where(first > 0, np.maximum(low, kept[..., 0]), low)
    high = np.where(first + size < held, np.minimum(high, kept[..., -1]), high)
    return np.concatenate([np.stack([count, below + first, low, high], -1), kept], -1)


def window(values: Array) -> Array:
    """Of the values along the last axis, but for NaN."""
    count = (~np.isnan(values)).sum(-1)
    head = np.stack(np.broadcast_arrays(count, 0, -np.inf, np.inf), -1)
    return _trimmed(head, np.sort(values))


def merged(a: Array, b: Array) -> Array:
    bounds = np.maximum(a[..., 2:3], b[..., 2:3]), np.minimum(a[..., 3:4], b[..., 3:4])
    head = np.concatenate([a[..., :2] + b[..., :2], *bounds], -1)
    return _trimmed(head, np.sort(np.concatenate([a[..., _HEAD:], b[..., _HEAD:]], -1)))


def median(one: Array) -> tuple[float, float, int]:
    """A window's median, its standard error (McKean and Schrader 1984), and its count."""
    count, below, low, high = one[:_HEAD].tolist()

    def at(rank: float) -> float:
        place = _HEAD + int(rank - below)
        value = float(one[place]) if _HEAD <= place < len(one) else math.nan
        return value if low <= value <= high else math.nan

    outer = max(0, round((count + 1) / 2 - _Z * math.sqrt(count) / 2) - 1)
    spread = at(count - 1 - outer) - at(outer) if count > 1 else math.nan
    return at((count - 1) // 2) / 2 + at(count // 2) / 2, spread / (2 * _Z), int(count)
