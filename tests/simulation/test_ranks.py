"""Ties in the ranks, on made-up errors."""

from types import SimpleNamespace

import numpy as np

from lifebayes.simulation.accumulator import _pair_sums
from lifebayes.simulation.ranks import ranks

ERRORS = np.random.default_rng(0).normal(size=(2, 200))


def ranked(errors, measure="mse"):
    quantities = np.array([errors, np.abs(errors), errors**2])[:, None]
    accumulator = SimpleNamespace(pairs=_pair_sums(quantities))
    return ranks(accumulator, 0, measure, list(range(len(errors)))).tolist()


def test_estimators_that_perform_alike_are_tied():
    assert ranked(ERRORS) == [1.5, 1.5]


def test_one_huge_error_earns_no_tie():
    errors = ERRORS.copy()
    errors[0, 0] = 36_000  # The paired t statistic is then 1.0.
    assert [ranked(errors, measure) for measure in ("mse", "mae", "bias")] == [[2, 1]] * 3


def test_a_huge_error_counts_even_where_the_other_estimator_failed():
    errors = ERRORS[[0, 0]]
    errors[:, 0] = 36_000, np.nan
    assert ranked(errors) == [2, 1]
