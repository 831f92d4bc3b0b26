"""The bars of the histogram that is drawn under fitted densities.

The bars hold the steps of the nonparametric estimate of the survival function, so they allow for
censoring.
"""

import math
from collections.abc import Sequence

import numpy as np

from lifebayes.inference.nonparametric import Survival
from lifebayes.numerics.arrays import Array

MAX_DEFAULT_BARS = 60  # Narrower bars could not be told apart in a printed figure.


def _default_width(curve: Survival, failures: int, data_range: float) -> float:
    """Return the width by the square-root rule, or by the Freedman-Diaconis rule if that is less.

    The first rule alone would put most of a skewed sample into one bar.
    """
    size = min(failures, 4 * len(curve.time))  # Heavily tied data support only a few bars.
    width = data_range / int(np.clip(math.sqrt(size), 4, 40))
    failed = np.cumsum(curve.before - curve.after)
    first, last = np.searchsorted(failed, np.array([0.25, 0.75]) * failed[-1])
    if first == last:
        return width
    middle_half = curve.time[first : last + 1]
    # Four bars across the middle half show its shape, however large the sample is.
    freedman_diaconis = np.ptp(middle_half) * max(2 / max(size, 1) ** (1 / 3), 1 / 4)
    # A bar that is narrower than the spacing of rounded times would leave false gaps.
    return float(min(width, max(freedman_diaconis, np.median(np.diff(middle_half)))))


def bar_edges(
    curve: Survival,
    failures: int,
    start: float,
    bins: int | None = None,
    x_range: Sequence[float] | None = None,
) -> Array:
    """Return the edges of equal bars, which cover `x_range` or else the data from `start` on.

    `failures` is the number of units that are known to have failed. `bins` is the number of bars.
    If neither it nor `x_range` is given, a tail that would need too many bars is left uncovered.
    """
    low, high = x_range or (start, curve.time[-1])
    if bins or start == curve.time[-1]:
        return np.histogram_bin_edges([], bins or 4, (low, high))
    width = _default_width(curve, failures, curve.time[-1] - start)
    count = max(1, round((high - low) / width))
    if count > MAX_DEFAULT_BARS and not x_range:
        failed = np.cumsum(curve.before - curve.after)
        median, span = curve.time[np.searchsorted(failed, failed[-1] / 2)], MAX_DEFAULT_BARS * width
        low = np.clip(median - span / 2, low, high - span)
        high = low + span
    return np.linspace(low, high, min(count, MAX_DEFAULT_BARS) + 1)
