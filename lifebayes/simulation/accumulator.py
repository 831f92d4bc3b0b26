"""Running sums over replicates. Their size hardly grows with the number of replicates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors
from lifebayes.simulation import medians
from lifebayes.simulation.design import OF_THE_FIT, Design, DesignPoint
from lifebayes.simulation.replicates import Replicates, extra_names
from lifebayes.status import Status

_ERRORS = ("error", "absolute", "squared")
PAIRED = (*_ERRORS, *OF_THE_FIT)  # the quantities on which estimators are compared


def quantities(design: Design, truth: Array, found: Replicates) -> dict[str, Array]:
    """What each replicate adds to the measures: arrays (S, R), NaN where it adds nothing."""
    extras = dict(zip(extra_names(design), found.extras.swapaxes(0, 1), strict=True))
    if design.forecasts:  # a prediction is set against the lifetime that came
        outcome = extras.pop("outcome")
        truth = np.where(np.isnan(outcome), truth, outcome)
        extras["estimate"] = found.estimate
    error = found.estimate - np.where(np.isnan(truth), 0, truth)
    each = {"error": error, "absolute": np.abs(error), "squared": error * error, "risk": found.risk}
    for k, kind in enumerate(design.intervals):
        lower, upper = found.bounds[:, k, 0], found.bounds[:, k, 1]
        covered = (lower <= truth) & (truth <= upper)
        each[f"covered {kind}"] = np.where(np.isnan(upper - lower), np.nan, covered)
        each[f"width {kind}"] = upper - lower
    return each | extras


def quantity_names(design: Design) -> list[str]:
    of_intervals = [f"{what} {kind}" for kind in design.intervals for what in ("covered", "width")]
    return [*_ERRORS, "risk", *of_intervals, *design.extras, *["estimate"] * bool(design.forecasts)]


@ignore_fp_errors
def moments_of(values: Array) -> Array:
    """The count, the mean, and the sums of 2nd to 4th powers about it, along the last axis."""
    used = ~np.isnan(values)
    count = used.sum(-1)
    mean = np.where(used, values, 0).sum(-1) / np.maximum(count, 1)
    offset = np.where(used, values - mean[..., None], 0)
    square = offset * offset
    return np.array([count, mean, *(p.sum(-1) for p in (square, square * offset, square * square))])


def _merged(first: Array, second: Array) -> Array:
    """The moments of two sets together (Pebay 2008)."""
    (m, mean_a, a2, a3, a4), (n, mean_b, b2, b3, b4) = first, second
    p, q, d = m / (m + n), n / (m + n), mean_b - mean_a
    both = [
        m + n,
        p * mean_a + q * mean_b,
        a2 + b2 + d**2 * m * q,
        a3 + b3 + d**3 * m * q * (p - q) + 3 * d * (p * b2 - q * a2),
        a4
        + b4
        + d**4 * m * q * (1 - 3 * p * q)
        + 6 * d**2 * (p**2 * b2 + q**2 * a2)
        + 4 * d * (p * b3 - q * a3),
    ]
    return np.where(m == 0, second, np.where(n == 0, first, both))


def _pair_sums(values: Array) -> Array:
    """For values (..., E, R): n, sum a, sum a^2 and sum ab, where estimators a and b both exist."""
    used = ~np.isnan(values)
    if used.all():
        sums = [np.full(values.shape[:-1], values.shape[-1]), values.sum(-1), (values**2).sum(-1)]
        products = np.einsum("...ar,...br->...ab", values, values)
        return np.array([*(np.broadcast_to(s[..., None], products.shape) for s in sums), products])
    values, used = np.where(used, values, 0), used.astype(float)
    pairs = (used, used), (values, used), (values**2, used), (values, values)
    return np.array([np.einsum("...ar,...br->...ab", a, b) for a, b in pairs])


def middles_of(found: Replicates, truth: Numbers) -> Array:
    return medians.window(np.array([found.reached, np.abs(found.reached - truth)]))


def _counted(lines: Array) -> Array:
    """Lines (L, 3) that agree but for their last column, with that added up."""
    distinct, which = np.unique(lines[:, :2], axis=0, return_inverse=True)
    return np.c_[distinct, np.bincount(which.ravel(), lines[:, 2]).astype(np.int64)]


@dataclass(frozen=True)
class Accumulator:
    moments: Array  # (5, quantities, S)
    statuses: Array  # (S, statuses): how many replicates ended in each
    pairs: Array  # (4, PAIRED, targets, E, E)
    middles: Array  # (2, S, window): of what was reached, and of its absolute error
    slides: Array  # (paths, 3): a series, the code of a slide, and how many replicates took it

    @classmethod
    @ignore_fp_errors
    def of(cls, design: Design, cell: DesignPoint, found: Replicates) -> Accumulator:
        truth = np.array([[cell.scenario.truths[series.target]] for series in design.series])
        each = quantities(design, truth, found)
        values = np.array(list(each.values()))
        statuses = [np.bincount(row, minlength=len(Status)) for row in found.status]
        shape = len(design.targets), len(design.estimators), -1
        paired = np.array([each[name].reshape(shape) for name in PAIRED if name in each])
        middles = middles_of(found, truth)
        lost = np.nonzero(found.slide)
        slides = _counted(np.c_[lost[0], found.slide[lost], np.ones_like(lost[0])])
        return cls(moments_of(values), np.array(statuses), _pair_sums(paired), middles, slides)

    @ignore_fp_errors
    def __add__(self, other: Accumulator) -> Accumulator:
        return Accumulator(
            _merged(self.moments, other.moments),
            self.statuses + other.statuses,
            self.pairs + other.pairs,
            medians.merged(self.middles, other.middles),
            _counted(np.r_[self.slides, other.slides]),
        )

    @property
    def replicates(self) -> int:
        return int(self.statuses[0].sum())
