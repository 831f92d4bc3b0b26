"""A run whose value is rounding error must not be selected, nor eliminate the true maximum."""

import numpy as np
import pytest
from multimodal_studies import optima

from lifebayes.expr.functions import LOG, exp
from lifebayes.expr.graph import symbol
from lifebayes.expr.objective import Objective
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.reliable_iterates import revert_unreliable_runs
from lifebayes.status import Reason

U = symbol("u")
# This is log 2 for every u, with a rounding error of about 1e-16 exp(u).
OBJECTIVE = Objective(LOG(exp(U) + (1 - exp(U)) * (1 - exp(-U)) + exp(-U)), (U,), {}, 1)


def two_runs(maximum, iterates):
    """A run at a local maximum, and one that diverged through the given (value, point) pairs."""
    value, point = iterates[-1]
    runs = OptimizeResult(
        point=np.array([[0.0, point]]),
        value=np.array([maximum, value]),
        hessian=-np.ones((1, 1, 2)),
        reason=np.array([Reason.INTERIOR_MAXIMUM, Reason.DIVERGED], np.int8),
        hit_max_iter=np.zeros(2, bool),
        last_step=np.zeros(2),
    )
    history = [(np.array([1]), np.array(iterate, float)[:, None]) for iterate in iterates]
    revert_unreliable_runs(OBJECTIVE, runs, 2, history)
    return runs


def test_a_reliable_diverging_run_is_unchanged():
    runs = two_runs(0.5, [(0.4, 2), (0.6, 10)])
    assert runs.value.tolist() == [0.5, 0.6] and runs.point[0, 1] == 10


def test_the_highest_reliable_iterate_counts():
    runs = two_runs(0.5, [(0.4, 2), (0.6, 10), (0.7, 15), (90, 36)])
    assert runs.value == pytest.approx([0.5, 0.7], abs=1e-6) and runs.point[0, 1] == 15


def test_a_lead_far_above_a_noticeable_error_counts():
    """The run has no precise iterate, as when it starts where another sample's run diverged."""
    assert two_runs(0.5, [(0.7, 27)]).value == pytest.approx([0.5, 0.7], abs=0.01)


@pytest.mark.parametrize("last", [(90, 36), (0.5 + 2e-7, 21)])
def test_a_lead_that_is_rounding_error_does_not_count(last):
    assert two_runs(0.5, [(0.4, 10), last]).value.tolist() == [0.5, -np.inf]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cdf", "method"),
    [
        ("G/(a + (1 - a)*G), where G = 1 - exp(-(x/s)^k)", "ade"),
        ("(exp(a*G) - 1)/(exp(a) - 1), where G = 1 - (1 + x^k)^(-s)", "rtade"),
    ],
)
def test_no_distance_in_a_study_of_a_typed_family_is_negative(cdf, method):
    """Both statistics are integrals of squares. The criteria omit their constant terms."""
    truth, n = {"a": 2, "k": 2, "s": 1.5}, 30
    family = {"parameters": dict.fromkeys(truth, "positive"), "cdf": cdf}
    best = optima((family, truth, n, method, None), 60)
    statistics = {"ade": -n, "rtade": n / 2}[method] - np.array(best["value"])
    assert statistics.min() > 0.02
