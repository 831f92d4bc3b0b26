"""The pilot test, which chooses the starting values of a study."""

from functools import partial

import numpy as np
import pytest
from multimodal_studies import WEIBULL, optima, samples
from scipy import stats
from scipy.optimize import minimize

from lifebayes.estimators.criteria import build_objective
from lifebayes.inference.batch import BatchFit, SearchCache
from lifebayes.optimize.search import SearchPolicy
from lifebayes.optimize.starts import distinct_points


def test_no_maximum_is_reported_below_the_frechet_limit():
    """Compared with SciPy's fit of that limit, whose logs are Gumbel."""
    study = ("exponentiated(lomax)", {"shape": 0.6, "scale": 1, "a": 3}, 1000, "mle", 60)
    found, logs = optima(study, 60, 41), np.log(samples(study, 60, 41)[2].events.time)
    limit = [(stats.gumbel_r.logpdf(y, *stats.gumbel_r.fit(y)) - y).sum() for y in logs]
    assert (np.array(found["value"]) > np.array(limit) - 1e-4).all()
    assert 50 < sum(found["found"]) < 60


@pytest.mark.slow
def test_the_higher_of_two_maxima_is_found():
    """Compared with SciPy's Nelder-Mead on the textbook density, from a small and a large alpha."""
    study = ("alpha_power(weibull)", WEIBULL | {"alpha": 3}, 300, "mle", 20)
    expected = []
    for x in samples(study, 20, 41)[2].events.time:

        def cost(u, x=x):
            z = (x / np.exp(u[1])) ** np.exp(u[0])
            base = u[0] + np.log(z / x) - z
            return -(np.log(u[2] / np.expm1(u[2])) - u[2] * np.expm1(-z) + base).sum()

        starts = [0.6, 1.5, -12], [0.7, 0.8, -4], [0.4, 0, 1], [0, -0.6, 5], [-0.5, -2, 12]
        expected.append(-min(minimize(cost, u, method="Nelder-Mead", tol=1e-8).fun for u in starts))
    assert optima(study, 20, 41)["value"] == pytest.approx(expected, abs=1e-6)


def test_near_duplicate_starts_are_dropped_and_the_others_kept_in_order():
    model = samples(("exponentiated(weibull)", WEIBULL | {"a": 2}, 20, "mle", 2), 2)[0]
    points = np.array([[0, 0, 0], [0.2, -0.3, 0.4], [0, 0, 3], [0.1, 0, 2.9], [0, 9, 0]]).T[:, None]
    assert distinct_points(model, points)[:, 0].T.tolist() == [[0, 0, 0], [0, 0, 3], [0, 9, 0]]


def test_a_far_worse_optimum_of_a_sum_of_squares_does_not_force_many_starts():
    """Some of these samples have a local minimum near n/4, where the fitted CDF is almost a step.

    The study then uses one start, and still agrees with SciPy's Nelder-Mead on the textbook CDF.
    """
    family = {
        "parameters": {"alpha": "positive", "theta": "positive"},
        "cdf": "1 - (1 + theta*x^alpha/(1 + theta))*exp(-theta*x^alpha)",
    }
    study = (family, {"alpha": 0.8, "theta": 1.2}, 20, "cvm", 48)
    _, searches, sample = samples(study, 48)
    search = searches.search("cvm")
    assert search.is_unimodal(partial(build_objective, "cvm", search.model), sample).all()
    positions = (np.arange(20) + 0.5) / 20
    for x, value in zip(sample.events.time[:5], optima(study, 48)["value"], strict=False):

        def squares(u, x=x):
            z, theta = np.exp(u[1]) * x ** np.exp(u[0]), np.exp(u[1])
            return ((1 - (1 + z / (1 + theta)) * np.exp(-z) - positions) ** 2).sum()

        least = minimize(squares, [0, 0], method="Nelder-Mead", tol=1e-9).fun
        assert -value == pytest.approx(least, abs=1e-8)


def test_starts_that_do_not_fit_are_dropped_without_losing_an_optimum():
    """The modified Chen CDF overflows at most of the quasi-random starts. At n = 40 its distance is
    searched on a coreset. Compared with SciPy's Nelder-Mead on the textbook CDF."""
    family = {
        "parameters": dict.fromkeys("abc", "positive"),
        "cdf": "1 - exp(a*(1 - exp(x^b*exp(c*x))))",
    }
    study = (family, {"a": 0.2, "b": 0.5, "c": 0.1}, 40, "cvm", 12)
    _, searches, sample = samples(study, 12)
    search = searches.search("cvm")
    kept = search._pilot_test.starts_for_maximum(partial(build_objective, "cvm", search.model))
    assert kept.shape[-1] < search._pilot_test.shared_starts.shape[-1] / 2
    positions, expected = (np.arange(40) + 0.5) / 40, []
    for x in sample.events.time:

        def cost(u, x=x):
            a, b, c = np.exp(u)
            return ((-np.expm1(-a * np.expm1(x**b * np.exp(c * x))) - positions) ** 2).sum()

        expected.append(
            -minimize(cost, np.log([0.2, 0.5, 0.1]), method="Nelder-Mead", tol=1e-10).fun
        )
    assert optima(study, 12)["value"] == pytest.approx(expected, abs=1e-8)


def test_a_maximum_is_seldom_reported_below_the_power_function_limit():
    """As a grows, the Dagum distribution tends to the power function on (0, b), whose maximum
    likelihood has a closed form. The shared starts alone miss that limit in 3% of these samples."""
    family = {"parameters": dict.fromkeys("abp", "positive"), "cdf": "(1 + (x/b)^(-a))^(-p)"}
    study = (family, {"a": 3, "b": 1, "p": 0.7}, 25, "mle", 400)
    logs = np.log(samples(study, 400, 2)[2].events.time)
    power = 1 / (logs[:, -1:] - logs).mean(1)
    excess = optima(study, 400, 2)["value"] - (25 * (np.log(power) - 1) - logs.sum(1))
    assert np.mean(excess < -1e-3) < 0.01
    assert np.mean(np.abs(excess) < 1e-3) > 0.05  # In these samples the limit is the supremum.


def test_a_single_fit_finds_the_pareto_limit_of_the_burr_distribution():
    """That limit has its threshold on the first time, and a maximum likelihood in closed form."""
    study = ("burr12", {"c": 4, "k": 0.6, "scale": 1}, 20, "mle", 150)
    model, _, sample = samples(study, 150, 3)
    searches = SearchCache(model, sample, policy=SearchPolicy.THOROUGH)
    logs = np.log(sample.events.time)
    shape = 1 / (logs - logs[:, :1]).mean(1)
    supremum = 20 * (np.log(shape) - 1) - logs.sum(1)
    excess = BatchFit(searches, sample).optimum("mle").value - supremum
    assert excess.min() > -1e-3 and (excess < 1e-3).sum() > 10
