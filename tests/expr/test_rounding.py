"""The estimate of rounding error, against the true error that mpmath shows."""

import mpmath
import numpy as np
import pytest

from lifebayes.expr.functions import LOG, exp, if_negative
from lifebayes.expr.graph import ONE, symbol
from lifebayes.expr.lazy_branch import where_lazy
from lifebayes.expr.objective import Objective
from lifebayes.expr.sums import total

U, X = symbol("u"), symbol("x", per_observation=True)
TIMES = np.linspace(1, 3, 20)
# For a large u and a small exp(-u x), the two terms inside the logarithm cancel.
CANCELLING = LOG(exp(U) + (1 - exp(U)) * (1 - exp(-U * X)))


def objective_of(term, times=TIMES[None]):
    return Objective(total(term, X), (U,), {"x": times}, len(times))


def estimate(objective, points):
    return objective.propagated_rounding(np.array([points], float), np.zeros(len(points), np.intp))


@pytest.mark.parametrize("term", [CANCELLING, where_lazy(U * X, ONE, CANCELLING)])
def test_the_estimate_bounds_the_true_error(term):
    objective, points = objective_of(term), np.linspace(5, 28, 24)
    values = objective.value(points[None], np.zeros(len(points), np.intp))
    with mpmath.workdps(60):
        errors = [
            float(
                abs(value - sum(mpmath.log1p(mpmath.expm1(u) * mpmath.exp(-u * x)) for x in TIMES))
            )
            for u, value in zip(map(mpmath.mpf, points), values, strict=True)
        ]
    ratios = errors / estimate(objective, points)
    # The estimate is generous, since it also adds errors to operations that happen to be exact.
    assert max(errors) > 1e-5 and ratios.max() < 10 and np.median(ratios) > 0.005


def test_a_value_that_has_lost_every_digit_has_a_large_error():
    assert (estimate(objective_of(CANCELLING), [36, 37, 50]) > 0.01).all()


def test_a_test_that_is_exactly_zero_takes_one_branch():
    term = if_negative(exp(U) * X - X, -np.inf, X * exp(U))
    assert estimate(objective_of(term), [0]) < 1e-12


def test_the_estimate_for_a_row_does_not_depend_on_the_batch():
    times = np.random.default_rng(1).uniform(1, 3, (600, 20))
    objective, points = objective_of(CANCELLING, times), np.linspace(1, 30, 600)[None]
    together = objective.propagated_rounding(points, np.arange(600))
    assert together[555] == objective.propagated_rounding(points[:, [555]], np.array([555]))
