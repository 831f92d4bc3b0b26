"""Vectorised special functions: log gamma, and the normal CDF and quantile.

DLMF is NIST's Digital Library of Mathematical Functions.
"""

import math
import operator
from functools import cache, reduce
from typing import Any

import numpy as np

from lifebayes.expr.jit.codegen import Vector
from lifebayes.expr.jit.elementary import exp, expm1, log, log1p, polynomial
from lifebayes.expr.jit.jets import Jet, JetVariable, jet_polynomial, partials_up_to
from lifebayes.expr.special_functions import LOG_ROOT_TWO_PI
from lifebayes.numerics.special import BERNOULLI_NUMBERS, TINY

_STIRLING_FROM = 10  # From this argument on, Stirling's series has full precision.
# The centre and the degree of the approximation to erfcx (Shepherd and Laframboise 1981).
_ERFCX_CENTRE, _ERFCX_DEGREE = 3.75, 23


def _log_gamma_jet(a: Jet) -> Jet:
    """log Gamma(a) for a > 0, by Stirling's series (DLMF 5.11.1) after an upward recurrence."""
    small = a.value < _STIRLING_FROM
    rising_factorial = reduce(operator.mul, (a + k for k in range(_STIRLING_FROM)))
    x = small.where(a.value + _STIRLING_FROM, a.value)
    log_x, inverse = log(x), 1 / x
    square = inverse * inverse
    numbers = list(enumerate(BERNOULLI_NUMBERS, 1))
    stirling = [
        (x - 0.5) * log_x
        - x
        + LOG_ROOT_TWO_PI
        + inverse * polynomial(square, [b / (2 * k * (2 * k - 1)) for k, b in numbers]),
        log_x - inverse / 2 - square * polynomial(square, [b / (2 * k) for k, b in numbers]),
        inverse + square / 2 + inverse * square * polynomial(square, BERNOULLI_NUMBERS),
    ]
    return a.through(stirling) - rising_factorial.where(small, 1).log()


def log_gamma(a: Vector) -> list[Vector]:
    """log Gamma(a) and its first two derivatives, which share most of their work."""
    # Negative arguments need the reflection formula, and very large or small ones would overflow.
    a.code.leave_to_numpy((a < TINY) | (a > 1 / TINY))
    jet = _log_gamma_jet(Jet.variable(a, 0, order=2))
    return [jet[by] for by in partials_up_to(2, 1)]


def log_rising_factorial(x: Jet, a: Jet) -> Jet:
    """log Gamma(x + a) - log Gamma(x), with a small relative error for 0 < a < 0.001.

    After an upward recurrence, the leading terms of Stirling's series are subtracted analytically,
    and the difference of the rest is a times its derivative at the midpoint.
    """
    code, partials = a.value.code, partials_up_to(a.order, 2)
    recurrence, step = JetVariable(a.like(0), partials), code.variable(code.constant(0))
    with code.loop(_STIRLING_FROM):
        recurrence.set(recurrence.get() + (a / (x + step.get())).log1p())
        step.set(step.get() + 1)
    x = x + _STIRLING_FROM
    inverse = (x + a * 0.5).reciprocal()
    square = inverse * inverse
    slope = jet_polynomial(square, [-b / (2 * k) for k, b in enumerate(BERNOULLI_NUMBERS, 1)])
    leading = (x - 0.5) * (a / x).log1p() + a * ((x + a).log() - 1)
    return leading + a * square * slope - recurrence.get()


def _erfcx(x: float) -> float:
    """exp(x^2) erfc(x) for x >= 0, without the slow import of SciPy."""
    if x < 2:
        return math.exp(x * x) * math.erfc(x)
    denominator = x  # Laplace's continued fraction (DLMF 7.9.1), evaluated from its far end
    for k in range(100, 0, -1):
        denominator = x + k / 2 / denominator
    return 1 / (math.sqrt(math.pi) * denominator)


@cache
def _erfcx_coefficients() -> list[float]:
    """The polynomial in t = (x - c) / (x + c) that interpolates (1 + 2x) erfcx(x) for x >= 0."""

    def scaled(t: Any) -> Any:
        x = _ERFCX_CENTRE * (1 + t) / (1 - t)
        return (1 + 2 * x) * np.array([_erfcx(value) for value in x])

    chebyshev = np.polynomial.chebyshev
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, _ERFCX_DEGREE)).tolist()


def _scaled_normal_tail(z: Vector) -> Vector:
    """P(Z > z) exp(z^2 / 2) for z >= 0, which is erfcx(z / sqrt(2)) / 2."""
    x = z * math.sqrt(0.5)
    t = 1 - 2 * _ERFCX_CENTRE / (x + _ERFCX_CENTRE)
    return polynomial(t, _erfcx_coefficients()) / (2 + 4 * x)


def log_normal_tails(z: Vector) -> list[Vector]:
    """The log of the standard normal CDF at z and at -z."""
    half_erfcx, exponent = _scaled_normal_tail(abs(z)), -0.5 * z * z
    smaller, larger = log(half_erfcx) + exponent, log1p(-half_erfcx * exp(exponent))
    return [(z < 0).where(smaller, larger), (z < 0).where(larger, smaller)]


def normal_quantile_of_log(log_p: Vector) -> Vector:
    """The standard normal quantile of exp(log_p).

    Newton's method refines formula 26.2.23 of Abramowitz and Stegun, whose error is below 5e-4.
    """
    code, is_lower = log_p.code, log_p < -math.log(2)
    log_tail = is_lower.where(log_p, log(-expm1(log_p)))
    root = (-2 * log_tail).call("sqrt")
    correction = polynomial(root, [2.515517, 0.802853, 0.010328])
    distance = code.variable(
        root - correction / polynomial(root, [1, 1.432788, 0.189269, 0.001308])
    )
    with code.loop(3):
        z = distance.get()
        ratio = _scaled_normal_tail(z)
        excess = log(ratio) - 0.5 * z * z - log_tail
        distance.set(z + excess * ratio * math.sqrt(2 * math.pi))
    z = (root > 1e20).where(root, distance.get())
    return is_lower.where(-z, z)
