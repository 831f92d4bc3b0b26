"""Rank estimators, with a tie wherever their paired difference is within Monte Carlo error."""

import numpy as np

from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.simulation.accumulator import PAIRED, Accumulator
from lifebayes.simulation.design import CDF_DISTANCES
from lifebayes.simulation.measures import MEASURE_QUANTITIES

RANKED = ("bias", "mae", "mre", "mse", "rmse", *CDF_DISTANCES)
# A paired difference within this many standard errors is a tie, as in a paired t test at about 5%.
TIE_STANDARD_ERRORS = 2.0
# Measures that agree to this relative precision belong to one estimator under two names.
_SAME_ESTIMATOR = 1e-7


def _are_close(values: Array, standard_errors: Array) -> Array:
    """Whether each pair of values is close, judged by the more precise of the two.

    A paired t test alone is not enough. If one replicate dominates an estimator's measure, it also
    dominates the standard error, and t is near 1 however large the difference. The test also leaves
    out the replicates on which the other estimator failed. Two estimators that perform alike have
    similar standard errors, and that of their difference is then at most twice either of them.
    """
    tolerance = TIE_STANDARD_ERRORS * 2 * np.minimum.outer(standard_errors, standard_errors)
    return np.abs(np.subtract.outer(values, values)) <= tolerance


@ignore_fp_errors
def ranks(
    accumulator: Accumulator, target: int, measure: str, among: list[int], ties: bool = True
) -> Array:
    """The mid-ranks of the estimators numbered `among`, for the target with this index.

    The smallest value has rank 1, a bias counts by its absolute value, and an estimator without a
    value gets NaN. Starting from the best, an estimator joins the current group of ties if it does
    not differ significantly from the group's first member, on the replicates where both exist,
    and if their values pass `_are_close`. Without `ties`, only equal values are tied.
    """
    n, sums, squares, products = accumulator.pairs[
        :, PAIRED.index(MEASURE_QUANTITIES[measure]), target
    ]
    means = np.diag(sums) / np.diag(n)
    sign = np.where(means < 0, -1.0, 1.0)[:, None]
    difference = (sign * sums - (sign * sums).T) / n
    variance = (squares + squares.T - 2 * sign * sign.T * products) / n - difference**2
    sizes, counts = np.abs(means), np.diag(n)
    tied = np.abs(np.subtract.outer(sizes, sizes)) <= _SAME_ESTIMATOR * sizes
    if ties:
        standard_errors = np.sqrt((np.diag(squares) / counts - means**2) / (counts - 1))
        not_significant = difference**2 <= TIE_STANDARD_ERRORS**2 * variance / (n - 1)
        same_where_both_exist = np.abs(difference) <= _SAME_ESTIMATOR * sizes
        tied |= (not_significant | same_where_both_exist) & _are_close(sizes, standard_errors)
    groups: list[list[int]] = []
    for k in sorted((k for k in among if not np.isnan(means[k])), key=lambda k: abs(means[k])):
        if groups and tied[k, groups[-1][0]]:
            groups[-1].append(k)
        else:
            groups.append([k])
    found, before = np.full(len(means), np.nan), 0
    for group in groups:
        found[group] = before + (len(group) + 1) / 2
        before += len(group)
    return found[among]


def overall_ranks(sums: Array) -> Array:
    """The overall mid-ranks, from each estimator's sum of ranks; NaN where that sum is NaN."""
    below, equal = ((compare(sums, sums[:, None])).sum(axis=1) for compare in (np.less, np.equal))
    return np.where(np.isnan(sums), np.nan, below + (equal + 1) / 2)
