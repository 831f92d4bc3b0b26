"""Rank estimators, with a tie wherever their paired difference is within Monte Carlo error."""

import numpy as np

from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.simulation.accumulator import PAIRED, Accumulator
from lifebayes.simulation.design import OF_THE_FIT
from lifebayes.simulation.measures import SOURCES

RANKED = ("bias", "mae", "mre", "mse", "rmse", *OF_THE_FIT)
TIE = 2.0  # standard errors of the paired difference


@ignore_fp_errors
def ranks(
    tally: Accumulator, target: int, measure: str, among: list[int], ties: bool = True
) -> Array:
    """Mean ranks of the estimators `among`, smallest first, bias by its size; NaN without a value.

    Going up from the best, an estimator joins the current group while it cannot be told from the
    group's first member on the replicates where both exist. Without `ties` only equal values do.
    """
    n, sums, squares, products = tally.pairs[:, PAIRED.index(SOURCES[measure]), target]
    means = np.diag(sums) / np.diag(n)
    sign = np.where(means < 0, -1.0, 1.0)[:, None]
    gap = (sign * sums - (sign * sums).T) / n
    variance = (squares + squares.T - 2 * sign * sign.T * products) / n - gap**2
    same = np.abs(gap) <= 1e-7 * np.abs(means)  # one estimator under two names
    tied = same | (ties & (gap**2 <= TIE**2 * variance / (n - 1)))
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


def places(sums: Array) -> Array:
    """Mean ranks of sums of ranks; NaN where a sum is."""
    below, equal = ((compare(sums, sums[:, None])).sum(axis=1) for compare in (np.less, np.equal))
    return np.where(np.isnan(sums), np.nan, below + (equal + 1) / 2)
