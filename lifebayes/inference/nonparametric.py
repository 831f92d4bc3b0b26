"""What the data say without a model: the survival curve, and the total time on test."""

from dataclasses import dataclass

import numpy as np

from lifebayes.inference.intervals import SIDES, normal_quantile
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.samples.observations import Observations


@dataclass(frozen=True)
class Survival:
    """S falls to `after` at each `time`. With `late` entry it is given survival to `origin`."""

    name: str
    time: Array
    after: Array
    band: Array | None = None  # (2, times)
    origin: float = 0.0
    late: bool = False

    @property
    def before(self) -> Array:
        return np.r_[1, self.after[:-1]][: len(self.after)]


def _start(data: Observations) -> tuple[float, bool]:
    return max(float(data.entry.min()), data.origin), bool(data.late.all())


def _mass_below(times: Array, weights: Array, at: Array) -> Array:
    order = np.argsort(times)
    return np.r_[0, weights[order].cumsum()][np.searchsorted(times[order], at)]


@ignore_fp_errors
def kaplan_meier(data: Observations, level: float) -> Survival:
    """With Greenwood's variance, on the log(-log) scale, for a pointwise band."""
    exact = data.kinds["pdf"] & (data.count > 0)
    time, which = np.unique(data.left[exact], return_inverse=True)
    failed = np.bincount(which, data.count[exact], len(time))
    at_risk = _mass_below(data.entry, data.count, time) - _mass_below(data.left, data.count, time)
    after = np.cumprod(1 - failed / at_risk)
    spread = np.sqrt(np.cumsum(failed / (at_risk * (at_risk - failed)))) / np.log(after)
    band = after ** np.exp(SIDES * normal_quantile(level) * spread)
    return Survival("Kaplan-Meier", time, after, np.where(after > 0, band, np.nan), *_start(data))


@ignore_fp_errors
def turnbull(data: Observations) -> Survival:
    """Turnbull's (1976) self-consistent estimate, with the mass of a range put at its end."""
    ends = np.unique(np.r_[data.left, data.right, data.entry, np.inf])
    first = np.searchsorted(ends, data.left) + (data.left < data.right)
    last, entered = np.searchsorted(ends, data.right) + 1, np.searchsorted(ends, data.entry) + 1
    mass = np.full(len(ends), 1 / len(ends))
    for _ in range(max(50, min(3000, 20_000_000 // len(first)))):
        total = np.r_[0, mass.cumsum()]
        seen = data.count / (total[last] - total[first])
        unseen = data.count / (1 - total[entered]) * data.late
        steps = sum(
            np.bincount(index, weight, len(ends) + 1)
            for index, weight in (
                (first, seen),
                (last, -seen),
                (0 * first, unseen),
                (entered, -unseen),
            )
        )
        mass = mass * np.cumsum(steps)[:-1]
        mass /= mass.sum()
    falls = (mass > 1e-6) & (ends < np.inf)
    return Survival(
        "Turnbull",
        ends[falls],
        (mass[::-1].cumsum()[::-1] - mass)[falls],
        None,
        *_start(data),
    )


def survival(data: Observations, level: float) -> Survival:
    inspected = data.units("cdf") or data.units("interval")
    return turnbull(data) if inspected else kaplan_meier(data, level)


def total_time_on_test(curve: Survival) -> tuple[Array, Array]:
    """Barlow and Campo's scaled transform: concave if the hazard rises, convex if it falls."""
    start = curve.origin if np.isfinite(curve.origin) else curve.time[0]
    area = np.cumsum(curve.before * np.diff(curve.time, prepend=start))
    return np.r_[0, (1 - curve.after) / (1 - curve.after[-1])], np.r_[0, area / area[-1]]
