"""Running summaries of replicates, from which every measure can be computed.

The summaries of two blocks can be merged, so a study need not keep its replicates. Only the windows
for the medians grow, as the square root of the number of replicates.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors
from lifebayes.simulation import medians
from lifebayes.simulation.design import CDF_DISTANCES, Design, DesignPoint
from lifebayes.simulation.replicates import Replicates, extra_names
from lifebayes.status import Status

_ERRORS = ("error", "absolute", "squared")
PAIRED = (*_ERRORS, *CDF_DISTANCES)  # the quantities on which estimators are compared in pairs


def quantities(design: Design, truth: Array, replicates: Replicates) -> dict[str, Array]:
    """What each replicate contributes to the measures: arrays (K, R), with NaN for nothing.

    `truth` (K, 1) is the true value of each key's target, or NaN if it has none.
    """
    extras = dict(zip(extra_names(design), replicates.extras.swapaxes(0, 1), strict=True))
    if design.predictions:  # A prediction is compared with the lifetime that was then observed.
        outcome = extras.pop("outcome")
        truth = np.where(np.isnan(outcome), truth, outcome)
        extras["estimate"] = replicates.estimate
    error = replicates.estimate - np.where(np.isnan(truth), 0, truth)
    each = {
        "error": error,
        "absolute": np.abs(error),
        "squared": error * error,
        "risk": replicates.risk,
    }
    for k, kind in enumerate(design.intervals):
        lower, upper = replicates.bounds[:, k, 0], replicates.bounds[:, k, 1]
        covered = (lower <= truth) & (truth <= upper)
        each[f"covered {kind}"] = np.where(np.isnan(upper - lower), np.nan, covered)
        each[f"width {kind}"] = upper - lower
    return each | extras


def quantity_names(design: Design) -> list[str]:
    """The keys of `quantities`, in their order."""
    of_intervals = [f"{what} {kind}" for kind in design.intervals for what in ("covered", "width")]
    names = [*_ERRORS, "risk", *of_intervals, *design.extras]
    if design.predictions:
        names.append("estimate")
    return names


@ignore_fp_errors
def moments_of(values: Array) -> Array:
    """The count, the mean, and the sums of the 2nd, 3rd and 4th powers of the deviations.

    They are taken along the last axis, without the NaN values, and stacked along a new first axis.
    """
    used = ~np.isnan(values)
    count = used.sum(-1)
    mean = np.where(used, values, 0).sum(-1) / np.maximum(count, 1)
    offset = np.where(used, values - mean[..., None], 0)
    square = offset * offset
    return np.array([count, mean, *(p.sum(-1) for p in (square, square * offset, square * square))])


def _merged(first: Array, second: Array) -> Array:
    """The moments of the union of two sets, by the pairwise update formulas (Pebay 2008)."""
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
    """The sums for paired comparisons of estimators, from values (..., E, R).

    For each pair (a, b), these are n, sum a, sum a^2 and sum ab over the replicates in which both
    have a value. The result has the shape (4, ..., E, E).
    """
    used = ~np.isnan(values)
    if used.all():
        sums = [np.full(values.shape[:-1], values.shape[-1]), values.sum(-1), (values**2).sum(-1)]
        products = np.einsum("...ar,...br->...ab", values, values)
        return np.array([*(np.broadcast_to(s[..., None], products.shape) for s in sums), products])
    values, used = np.where(used, values, 0), used.astype(float)
    pairs = (used, used), (values, used), (values**2, used), (values, values)
    return np.array([np.einsum("...ar,...br->...ab", a, b) for a, b in pairs])


def median_windows_of(replicates: Replicates, truth: Numbers) -> Array:
    """The median windows of the estimates (or their limits) and of their absolute errors."""
    return medians.window(
        np.array([replicates.estimate_or_limit, np.abs(replicates.estimate_or_limit - truth)])
    )


def _merge_counts(rows: Array) -> Array:
    """Merge the rows of an array (L, 3) that have the same first two columns, adding the third."""
    if not len(rows):
        return rows
    distinct, which = np.unique(rows[:, :2], axis=0, return_inverse=True)
    return np.c_[distinct, np.bincount(which.ravel(), rows[:, 2]).astype(np.int64)]


def _divergence_counts(codes: Array) -> Array:
    """The rows of `Accumulator.divergences`, from the divergence codes (K, R)."""
    keys, rows = np.nonzero(codes)
    return _merge_counts(np.column_stack([keys, codes[keys, rows], np.ones_like(keys)]))


def truths_of(design: Design, cells: Sequence[DesignPoint]) -> Array:
    """The true value (K, cells) of each estimator key's target, or NaN if it has none."""
    by_target = [[cell.scenario.truths[target] for cell in cells] for target in design.targets]
    return np.repeat(by_target, len(design.estimators), axis=0)


@dataclass(frozen=True)
class Accumulator:
    """The summary of some replicates of one cell. `+` merges two summaries."""

    moments: Array  # (5, quantities, K), from `moments_of`
    statuses: Array  # (K, statuses): the number of replicates with each status
    pairs: Array  # (4, PAIRED, targets, E, E), from `_pair_sums`
    median_windows: Array  # (2, K, window): for the estimates, and for their absolute errors
    divergences: Array  # Each row has a key's index, a divergence code and a count of replicates.

    @classmethod
    def of(cls, design: Design, cell: DesignPoint, replicates: Replicates) -> Accumulator:
        return cls.of_cells(design, [cell], replicates)[0]

    @classmethod
    @ignore_fp_errors
    def of_cells(
        cls, design: Design, cells: Sequence[DesignPoint], replicates: Replicates
    ) -> list[Accumulator]:
        """The summary of each of C cells, whose replicates stand one cell after another."""
        size = replicates.status.shape[-1] // len(cells)
        arrays = vars(replicates).values()
        by_cell = Replicates(*(one.reshape(*one.shape[:-1], len(cells), size) for one in arrays))
        truth = truths_of(design, cells)[..., None]
        each = quantities(design, truth, by_cell)  # Each has the shape (K, C, R).
        moments = moments_of(np.array(list(each.values())))
        statuses = np.stack([(by_cell.status == status).sum(-1) for status in Status], -1)
        shape = len(design.targets), len(design.estimators), len(cells), size
        paired = np.array([each[name].reshape(shape) for name in PAIRED if name in each])
        pairs = _pair_sums(np.moveaxis(paired, -2, 0))
        windows = median_windows_of(by_cell, truth)
        return [
            cls(
                moments[..., c],
                statuses[:, c],
                pairs[:, c],
                windows[:, :, c],
                _divergence_counts(by_cell.divergence_code[:, c]),
            )
            for c in range(len(cells))
        ]

    @ignore_fp_errors
    def __add__(self, other: Accumulator) -> Accumulator:
        return Accumulator(
            _merged(self.moments, other.moments),
            self.statuses + other.statuses,
            self.pairs + other.pairs,
            medians.merged(self.median_windows, other.median_windows),
            _merge_counts(np.r_[self.divergences, other.divergences]),
        )

    @property
    def replicates(self) -> int:
        return int(self.statuses[0].sum())
