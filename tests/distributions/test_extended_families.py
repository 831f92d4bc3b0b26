"""Prentice's generalized gamma and the Gompertz with a real shape, against mpmath."""

import math

import mpmath as mp
import numpy as np
import pytest
from support import close

import lifebayes
from lifebayes.distributions.catalogue import builtin
from lifebayes.expr.tape import evaluate


def prentice(x, q, mu=1, sigma=0.5):
    """The density, CDF and survival function, as in Prentice (1974)."""
    w, q = (mp.log(x) - mu) / sigma, mp.mpf(q)
    if q == 0:
        return mp.npdf(w) / (sigma * x), mp.ncdf(w), mp.ncdf(-w)
    k, z = q**-2, mp.exp(q * w) / q**2
    upper = mp.gammainc(k, z, regularized=True)
    density = abs(q) * z**k * mp.exp(-z) / (mp.gamma(k) * sigma * x)
    return (density, 1 - upper, upper) if q > 0 else (density, upper, 1 - upper)


@pytest.mark.parametrize("q", [-1.5, -0.3, -0.051, -0.049, 0, 0.01, 0.049, 0.32, 2])
def test_prentices_form_is_accurate_through_the_lognormal(q):
    d = lifebayes.distribution("gengamma_prentice", mu=1, sigma=0.5, q=q)
    with mp.workdps(60):
        for x in (*d.ppf([1e-20, 1e-4, 0.4]), *d.isf([1e-20, 1e-4, 0.2])):
            expected = [float(value) for value in prentice(x, q)]
            assert [d.pdf(x), d.cdf(x), d.sf(x)] == close(expected, 1e-9)
    assert d.mean() == close(d.moment(1), 1e-9)


def test_the_derivatives_in_q_are_continuous_at_zero():
    family = builtin("gengamma_prentice")
    q = family.parameter("q").symbol
    values = {"mu": 1, "sigma": 0.5, "x": 5, "q": np.array([-1e-7, 0, 1e-12, 1e-7])}
    w = (math.log(5) - 1) / 0.5
    assert evaluate(family.logpdf.diff(q), values) == close([-(w**3) / 6] * 4, 1e-6)
    with mp.workdps(40):
        slope = (mp.log(prentice(5, 0.01)[2]) - mp.log(prentice(5, -0.01)[2])) / 0.02
    assert evaluate(family.logsf.diff(q), values) == close([float(slope)] * 4, 1e-3)


def test_prentices_mean_is_infinite_for_a_heavy_tail():
    assert lifebayes.distribution("gengamma_prentice", mu=0, sigma=1, q=-1.1).mean() == math.inf


def test_the_signed_gompertz_is_exponential_at_zero_and_defective_below():
    exponential = lifebayes.distribution("gompertz_signed", shape=0, rate=2)
    assert (exponential.sf(3), exponential.median()) == close((math.exp(-6), math.log(2) / 2))
    assert exponential.mean() == close(0.5)
    defective = lifebayes.distribution("gompertz_signed", shape=-1, rate=2)
    assert defective.sf(1e3) == close(math.exp(-2))
    assert defective.mean() == defective.ppf(0.9) == math.inf
