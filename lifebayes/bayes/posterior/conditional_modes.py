"""The modes of a grid's inner coordinates, at each node of an outer one.

They move smoothly with the node. So every fourth node leads: it is climbed first, and shows the way
to those between. Arrays have a column for each node of each replicate, in order.
"""

from functools import partial

import numpy as np

from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array
from lifebayes.optimize.newton import OptimizeResult, maximize


def _are_in_line(tops: OptimizeResult, at: Array) -> Array:
    """Which modes of one coordinate are about as sharp as their neighbours, and within two
    deviations of the chord between them. Chords from such a mode are out by half a deviation."""
    gaps = np.diff(at)
    miss = np.diff(np.diff(tops.point[0]) / gaps) / (1 / gaps[1:] + 1 / gaps[:-1])
    sharpness = np.where(tops.converged, -tops.hessian[0, 0], np.nan)
    alike = (np.abs(np.diff(np.log(sharpness))) < 2) & (gaps > 0)
    inside = alike[1:] & alike[:-1] & (miss**2 * sharpness[1:-1] < 4)
    return np.r_[False, inside, False][: len(at)]


def crests(
    objective: Objective, guess: Array, places: Array, at: Array, floor: Array | None = None
) -> OptimizeResult:
    """`places` number the nodes, which lie `at` these multiples of the span of the known peaks.

    With a `floor`, a mode is only interpolated where it matters little: between leaders that are
    above it and in line, or below it and beyond every peak.
    """
    rows = np.arange(objective.size)
    leading = (places % 4 == 0) | (np.diff(places, append=0) < 0) | (rows == 0) | (rows == rows[-1])
    leaders, rest, before = rows[leading], rows[~leading], leading.cumsum() - 1
    ascend = partial(maximize, objective, tolerance=0.03, iterations=30)
    led, k = ascend(guess[:, leaders], leaders), before[rest]
    tops, share = led.take(before), (at[rest] - at[leaders[k]]) / np.diff(at[leaders])[k]

    def between(values: Array) -> Array:
        return values[..., k] + share * np.diff(values)[..., k]

    tops.point[:, rest] = between(np.where(led.converged, led.point, guess[:, leaders]))
    if floor is not None:
        tops.value[rest] = between(led.value)
        tops.hessian[..., rest] = -np.exp(between(np.log(-led.hessian)))
        strong = _are_in_line(led, at[leaders]) & (led.value > floor[leaders])
        faint = led.converged & (led.value < floor[leaders]) & (np.abs(at[leaders]) > 1)
        rest = rest[~((strong[k] & strong[k + 1]) | (faint[k] & faint[k + 1]))]
    tops.put(rest, ascend(tops.point[:, rest], rest))
    return tops
