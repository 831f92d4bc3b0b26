"""Each rule that decides whether a run is a maximum, on a small objective with a known answer."""

import numpy as np
import pytest

from lifebayes.expr.functions import exp
from lifebayes.expr.graph import symbol
from lifebayes.expr.objective import Objective
from lifebayes.optimize import convergence
from lifebayes.optimize.newton import hold_coordinates, maximize
from lifebayes.status import Reason, Status

U, V, LARGE = symbol("u"), symbol("v"), symbol("large")
ROW, NO = np.zeros(1, np.intp), np.zeros(1, dtype=bool)


def run(expression, start=(1.0, 2.0), bounds=None, large=0.0, **options):
    objective = Objective(expression, (U, V), {"large": np.array([[large]])}, 1)
    return objective, maximize(objective, np.array(start)[:, None], ROW, bounds, **options)


def test_a_strict_maximum_passes_every_rule():
    objective, runs = run(-((U - 3) ** 2) - V**2)
    assert convergence.classify_runs(objective, runs, ROW, ~NO, {}) == Reason.INTERIOR_MAXIMUM
    assert not convergence.is_on_flat_ridge(objective, runs, None)


def test_a_maximum_beyond_a_bound_ends_on_the_bound():
    bounds = np.full((2, 1), -np.inf), np.array([[2.0], [np.inf]])
    _, runs = run(-((U - 3) ** 2) - (V - U) ** 2, bounds=bounds)
    assert runs.reason == Reason.ON_BOUND and runs.point[:, 0] == pytest.approx([2, 2])


def test_each_run_can_have_its_own_bounds():
    objective = Objective(-((U - 3) ** 2), (U,), {}, 1)
    bounds = np.zeros((1, 3)), np.array([[1.0, 2, 5]])
    runs = maximize(objective, np.zeros((1, 3)), ROW.repeat(3), bounds)
    assert runs.point[0] == pytest.approx([1, 2, 3])


def test_a_supremum_at_infinity_is_a_divergence():
    _, runs = run(-exp(-U) - V**2)
    assert runs.reason == Reason.DIVERGED and runs.status == Status.NO_MAXIMUM


def test_a_stopped_run_diverges_only_if_it_is_known_to_have_gone_far():
    objective, runs = run(-exp(-U) - V**2, iterations=2)
    assert convergence.classify_runs(objective, runs, ROW, NO, {}) == Reason.NOT_CONVERGED
    assert convergence.classify_runs(objective, runs, ROW, ~NO, {}) == Reason.DIVERGED


@pytest.mark.parametrize(("curvature", "is_ridge"), [(0, True), (1e-5, False)])
def test_a_ridge_is_told_from_a_very_flat_maximum(curvature, is_ridge):
    objective, runs = run(-((U - V) ** 2) - curvature * U**2)
    runs.reason[:] = Reason.INTERIOR_MAXIMUM
    assert convergence.is_on_flat_ridge(objective, runs, None) == is_ridge


@pytest.mark.parametrize(("large", "reason"), [(1, "INTERIOR_MAXIMUM"), (1e12, "ROUNDING_ERROR")])
def test_a_curvature_within_rounding_error_makes_no_maximum(large, reason):
    objective, runs = run(LARGE - 1e-4 * U**2 - V**2, (1e-5, 0), large=large)
    assert convergence.classify_runs(objective, runs, ROW, NO, {}) == Reason[reason]


@pytest.mark.parametrize("factor", [2, 1.01])
def test_a_wrong_hessian_at_extreme_values_is_detected(factor):
    objective, runs = run(-((U - 400) ** 2) - V**2, (400, 0))
    assert not convergence.has_inconsistent_hessian(objective, runs, ROW)
    runs.hessian[0, 0] *= factor
    assert convergence.has_inconsistent_hessian(objective, runs, ROW)


def test_the_first_rule_that_applies_decides():
    objective, runs = run(-(U**2) - V**2)
    masks = {Reason.POINT_MASS: NO, Reason.SPURIOUS_MAXIMUM: ~NO, Reason.SINGULAR_DENSITY: ~NO}
    assert convergence.classify_runs(objective, runs, ROW, NO, masks) == Reason.SPURIOUS_MAXIMUM


def test_a_held_coordinate_stays_put_under_a_huge_gradient():
    w = symbol("w")
    objective = Objective(-exp(U + 3 * w) - exp(V - w) - U**2 - w**2, (U, V, w), {}, 1)
    runs = maximize(hold_coordinates(objective, 1), np.array([[90.0], [1], [40]]), ROW)
    assert runs.point[1] == 1
