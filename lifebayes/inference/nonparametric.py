"""Nonparametric estimates: the Kaplan-Meier and Turnbull curves, and total time on test."""

from dataclasses import dataclass

import numpy as np

from lifebayes.inference.intervals import SIGNS, normal_quantile
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.samples.observations import Observations

# EM converges slowly here, with an error that can fall as 1 / iterations. The change in the curve
# since half as many iterations therefore estimates the error that is left.
_TURNBULL_TOLERANCE = 1e-6  # an error in S at which the iteration stops
_VISIBLE_ERROR = 0.005  # an error in S that can be seen in a plot, and is reported in the name
_MAX_ITERATIONS = 4096
_MAX_WORK = 30_000_000  # rows times iterations, which takes about a second


@dataclass(frozen=True)
class Survival:
    """An estimated survival function, which is a step function that starts from 1 at `origin`.

    It drops from `before` to `after` at each `time`. If `late` is set, every unit was left
    truncated, and the curve is conditional on survival to `origin`.
    """

    name: str
    time: Array
    after: Array
    band: Array | None = None  # pointwise confidence limits, with shape (2, times)
    origin: float = 0.0
    late: bool = False

    @property
    def before(self) -> Array:
        return np.r_[1, self.after[:-1]][: len(self.after)]


def _origin(data: Observations) -> tuple[float, bool]:
    """Return the `origin` and `late` of the data's survival curve."""
    return max(float(data.entry.min()), data.origin), bool(data.enters_late.all())


def _weight_below(times: Array, weights: Array, at: Array) -> Array:
    """Return the total weight of the times that are strictly below each of `at`."""
    order = np.argsort(times)
    return np.r_[0, weights[order].cumsum()][np.searchsorted(times[order], at)]


@ignore_fp_errors
def kaplan_meier(data: Observations, level: float) -> Survival:
    """Return the Kaplan-Meier estimate, with a band from Greenwood's formula for log(-log S)."""
    exact = data.kinds["pdf"] & (data.count > 0)
    time, which = np.unique(data.left[exact], return_inverse=True)
    failed = np.bincount(which, data.count[exact], len(time))
    at_risk = _weight_below(data.entry, data.count, time) - _weight_below(
        data.left, data.count, time
    )
    after = np.cumprod(1 - failed / at_risk)
    spread = np.sqrt(np.cumsum(failed / (at_risk * (at_risk - failed)))) / np.log(after)
    band = after ** np.exp(SIGNS * normal_quantile(level) * spread)
    return Survival("Kaplan-Meier", time, after, np.where(after > 0, band, np.nan), *_origin(data))


@ignore_fp_errors
def turnbull(data: Observations) -> Survival:
    """Return Turnbull's (1976) estimate for interval-censored and truncated data, by EM iteration.

    The observed times divide the axis into cells, and the mass of a cell is placed at its upper
    end. A unit lies in the cells `first` to `last - 1`, and could not have been observed in the
    cells before `entered`.
    """
    cell_ends = np.unique(np.r_[data.left, data.right, data.entry, np.inf])
    first = np.searchsorted(cell_ends, data.left) + (data.left < data.right)
    last, entered = (
        np.searchsorted(cell_ends, data.right) + 1,
        np.searchsorted(cell_ends, data.entry) + 1,
    )
    mass = np.full(len(cell_ends), 1 / len(cell_ends))
    earlier_cdf, error = mass.cumsum(), np.inf
    for iteration in range(1, max(64, min(_MAX_ITERATIONS, _MAX_WORK // len(first))) + 1):
        total = np.r_[0, mass.cumsum()]
        seen = data.count / (total[last] - total[first])
        unseen = data.count / (1 - total[entered]) * data.enters_late
        # The expected count in a cell is its mass times the sum of `seen` over the units that may
        # lie in it, plus that of `unseen` over the units that are truncated there.
        steps = sum(
            np.bincount(index, weight, len(cell_ends) + 1)
            for index, weight in (
                (first, seen),
                (last, -seen),
                (0 * first, unseen),
                (entered, -unseen),
            )
        )
        mass = mass * np.cumsum(steps)[:-1]
        mass /= mass.sum()
        if iteration.bit_count() == 1:  # a power of 2
            error, earlier_cdf = np.abs(mass.cumsum() - earlier_cdf).max(), mass.cumsum()
            if error < _TURNBULL_TOLERANCE:
                break
    has_mass = (mass > 1e-6) & (cell_ends < np.inf)
    return Survival(
        "Turnbull" if error < _VISIBLE_ERROR else "Turnbull (not converged)",
        cell_ends[has_mass],
        (mass[::-1].cumsum()[::-1] - mass)[has_mass],
        None,
        *_origin(data),
    )


def survival(data: Observations, level: float) -> Survival:
    """Return Turnbull's estimate for left- or interval-censored data, or else Kaplan-Meier.

    Right-truncated data get a curve without steps. They say nothing of the proportion of units that
    outlive the last truncation time, so no nonparametric estimate is comparable with a fitted S.
    """
    if data.right_truncated:
        return Survival(
            "none under right truncation", np.empty(0), np.empty(0), None, *_origin(data)
        )
    inspected = data.units("cdf") or data.units("interval")
    return turnbull(data) if inspected else kaplan_meier(data, level)


def total_time_on_test(curve: Survival) -> tuple[Array, Array]:
    """Return the coordinates of the scaled total-time-on-test plot (Barlow and Campo).

    The plot is concave if the hazard increases, and convex if it decreases.
    """
    start = curve.origin if np.isfinite(curve.origin) else curve.time[0]
    area = np.cumsum(curve.before * np.diff(curve.time, prepend=start))
    return np.r_[0, (1 - curve.after) / (1 - curve.after[-1])], np.r_[0, area / area[-1]]
