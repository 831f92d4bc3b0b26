"""Sums over discrete distributions whose moments come from very large integers."""

import math

import mpmath
import numpy as np
import pytest
from support import close

import lifebayes
from lifebayes.distributions import functionals
from lifebayes.io.families import load_family


def weibull_tail_sum(shape, scale, power):
    """The sum over k >= 1 of k^power exp(-(k/scale)^shape), by the Euler-Maclaurin formula."""

    def term(k):
        return k**power * mpmath.exp(-((k / mpmath.mpf(scale)) ** shape))

    order = (power + 1) / mpmath.mpf(shape)
    tail = scale ** (power + 1) / shape * mpmath.gammainc(order, (200 / scale) ** shape)
    return float(sum(map(term, range(1, 200))) + term(200) / 2 - mpmath.diff(term, 200) / 12 + tail)


@pytest.mark.parametrize(("shape", "scale"), [(0.15, 5), (0.12, 5), (0.03, 1e3), (0.2, 1e10)])
def test_the_moments_of_a_discrete_weibull_with_a_small_shape(shape, scale):
    # E[X] is the sum of P(X >= k), and E[X^2] that of (2k - 1) P(X >= k).
    mean = weibull_tail_sum(shape, scale, 0)
    d = lifebayes.distribution("discretized(weibull)", shape=shape, scale=scale)
    assert d.mean() == close(mean, 1e-8)
    assert d.moment(2) == close(2 * weibull_tail_sum(shape, scale, 1) - mean, 1e-8)
    assert d.mean_residual_life(0) == close(mean / d.sf(0), 1e-8)
    batch = {"shape": np.array([shape, 1]), "scale": scale}
    means = functionals.mean(load_family("discretized(weibull)")[0], batch)
    assert means == close([mean, 1 / math.expm1(1 / scale)], 1e-8)


def test_a_batch_of_moments_equals_the_direct_sums():
    family, k = load_family("discretized(weibull)")[0], np.arange(100_000)[:, None]
    shape, scale = np.array([0.6, 1, 1, 2, 3, 30, 8]), np.array([20, 15, 300, 100, 150, 900, 300])
    masses = -np.diff(np.exp(-((k / scale) ** shape)), axis=0)
    mean = (k[:-1] * masses).sum(0)
    variance = ((k[:-1] - mean) ** 2 * masses).sum(0)
    assert functionals.mean(family, {"shape": shape, "scale": scale}) == close(mean, 1e-8)
    assert functionals.variance(family, {"shape": shape, "scale": scale}) == close(variance, 1e-7)


def test_the_mean_of_a_power_tail_is_infinite_exactly_from_the_exponent_1():
    # With P(X >= k) = (1 + k)^-a, the mean is zeta(a) - 1.
    family = load_family({"parameters": {"a": "positive"}, "sf": "(2 + x)^-a", "discrete": True})[0]
    means = functionals.mean(family, {"a": np.array([0.5, 1, 1.02, 3])})
    assert means == close([np.inf, np.inf, float(mpmath.zeta(1.02)) - 1, 0.2020569031595943], 1e-7)


def test_the_mean_residual_life_of_a_family_that_has_only_a_mass_function():
    pmf = "exp(-x^b) - exp(-(x + 1)^b)"
    d = lifebayes.distribution({"parameters": {"b": "positive"}, "pmf": pmf}, b=0.25)
    assert d.mean_residual_life(0) == close(weibull_tail_sum(0.25, 1, 0) * math.e, 1e-6)
    assert d.logpmf(1e9) == close(-(1e9**0.25) + math.log(0.25 * 1e9**-0.75))


def test_a_tail_that_cannot_be_followed_gives_nan_and_not_infinity():
    pmf = "exp(-x^b) - exp(-(x + 1)^b)"
    d = lifebayes.distribution({"parameters": {"b": "positive"}, "pmf": pmf}, b=0.2)
    assert math.isnan(d.moment(8))
