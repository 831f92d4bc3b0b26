"""Vectorised special functions: log gamma, the normal CDF, and the incomplete gamma and beta.

An incomplete function is computed together with its exact derivatives in the shapes, by carrying
jets through its series or continued fraction. Shapes outside `_SHAPE_RANGE` are left to SciPy.
DLMF is NIST's Digital Library of Mathematical Functions.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np

from lifebayes.expr.jit.codegen import Vector
from lifebayes.expr.jit.elementary import exp, expm1, log, log1p, polynomial, softplus
from lifebayes.expr.jit.jets import Jet, JetPolynomial, JetVariable, Partial, partials_up_to
from lifebayes.expr.special_functions import LOG_ROOT_TWO_PI
from lifebayes.numerics.special import BERNOULLI_NUMBERS

# In this range the tails have a relative error below about 1e-11. With a smaller shape, one tail
# is so near 1 that its complement loses digits. With a larger one, the terms of the log density
# cancel.
_SHAPE_RANGE = (0.01, 2000.0)
_MAX_TERMS = 600  # The number of terms grows as the root of the shape, to 430 at the largest.
_TOLERANCE = 1e-16  # A sum ends when a term and its derivatives are this small beside it.
_STIRLING_FROM = 10  # From this argument on, Stirling's series has full precision.
# The centre and the degree of the approximation to erfcx (Shepherd and Laframboise 1981).
_ERFCX_CENTRE, _ERFCX_DEGREE = 3.75, 23


def _log_jet(x: Jet) -> Jet:
    inverse = 1 / x.value
    return x.through([log(x.value), inverse, -inverse * inverse])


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
    return a.through(stirling) - _log_jet(rising_factorial.where(small, 1))


def log_gamma(order: int, a: Vector) -> Vector:
    """The derivative of this order (0 to 2) of log Gamma(a)."""
    # Negative arguments need the reflection formula, and very large or small ones would overflow.
    a.code.leave_to_numpy((a < 1e-100) | (a > 1e100))
    return _log_gamma_jet(Jet.variable(a, 0, order))[(0,) * order]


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


def log_normal_tails(z: Vector) -> list[Vector]:
    """The log of the standard normal CDF at z and -z. The smaller is erfcx(x) exp(-x^2) / 2."""
    x = abs(z) * math.sqrt(0.5)
    t = 1 - 2 * _ERFCX_CENTRE / (x + _ERFCX_CENTRE)
    half_erfcx, exponent = polynomial(t, _erfcx_coefficients()) / (2 + 4 * x), -0.5 * z * z
    smaller, larger = log(half_erfcx) + exponent, log1p(-half_erfcx * exp(exponent))
    return [(z < 0).where(smaller, larger), (z < 0).where(larger, smaller)]


def _series(
    first: Jet,
    ratio: Callable[[Vector], Jet],
    wanted: Vector,
    partials: Sequence[Partial],
    record: Callable[[Jet], None] = lambda term: None,
) -> Jet:
    """Sum a series in the lanes `wanted`. `ratio(k)` gives term k over term k - 1, for k >= 1.

    A lane's terms are set to zero once it has converged, so its sum does not depend on the others.
    Each term after the first is passed to `record`.
    """
    code = wanted.code
    total, term = JetVariable(first, partials), JetVariable(first.where(wanted, 0), partials)
    count = code.variable(code.constant(0))
    with code.repeat() as repeat_while:
        count.set(k := count.get() + 1)
        new_term = term.get() * ratio(k)
        record(new_term)
        total.set(new_total := total.get() + new_term)
        size = reduce(operator.add, map(abs, new_term.parts.values()))
        unfinished = size > _TOLERANCE * abs(new_total.value)
        term.set(new_term.where(unfinished, 0))
        repeat_while(unfinished & (k < _MAX_TERMS))
    code.leave_to_numpy(unfinished)
    return total.get()


def _continued_fraction(
    first_denominator: Jet,
    coefficients: Callable[[Vector], tuple[Jet, Jet]],
    wanted: Vector,
    partials: Sequence[Partial],
) -> Jet:
    """1 / (b_0 + a_1 / (b_1 + a_2 / (b_2 + ...))), where `coefficients(k)` gives a_k and b_k.

    Steed's algorithm (DLMF 3.10.iii) sums the differences between successive convergents.
    """
    first = first_denominator.reciprocal()
    quotient = JetVariable(first, partials)  # of the last two convergents' denominators

    def ratio(k: Vector) -> Jet:
        numerator, denominator = coefficients(k)
        carried = numerator * quotient.get()
        quotient.set(new_quotient := (denominator + carried).reciprocal())
        return -(carried * new_quotient)

    return _series(first, ratio, wanted, partials)


def _both_tails(log_tail: Jet, is_lower: Vector) -> tuple[Jet, Jet]:
    """The logs of the lower and the upper tail, from the one that was computed in each lane."""
    odds = 1 / expm1(-log_tail.value)
    other = log_tail.through([-log1p(odds), -odds, -odds * (1 + odds)])
    return log_tail.where(is_lower, other), other.where(is_lower, log_tail)


def _leave_extreme_arguments_to_numpy(shapes: Sequence[Vector], log_limit: Vector) -> None:
    low, high = _SHAPE_RANGE
    extreme = [(shape < low) | (shape > high) for shape in shapes]
    log_limit.code.leave_to_numpy(reduce(operator.or_, extreme, abs(log_limit) > 1e100))


def _gamma_series(a: Jet, partials: Sequence[Partial]) -> tuple[Vector, JetPolynomial]:
    """The series of DLMF 8.7.1: the largest z at which it is used, and a polynomial in z over that.

    The polynomial is much cheaper than the continued fraction. So it is used up to three standard
    deviations above the mean, where Q = 1 - P loses three digits. For a large shape, whose P is
    less precise, the distance is at most 10.
    """
    code, margin = a.value.code, 2 + 3 * a.value.call("sqrt")
    limit = a.value + (margin > 10).where(10, margin)
    series = JetPolynomial(code, partials, a.order, _MAX_TERMS + 1)
    series.append(first := a.reciprocal())
    wanted = code.needed(a.value < _SHAPE_RANGE[1] + 1)
    _series(first, lambda k: (a + k).reciprocal() * limit, wanted, partials, series.append)
    series.finish()
    return limit, series


def log_gamma_tails(order: int, shape: Vector, log_z: Vector) -> tuple[Jet, Jet]:
    """log P(a, z) and log Q(a, z), with their derivatives in the shape a up to this order."""
    code, partials, z = shape.code, partials_up_to(order, 1), exp(log_z)
    _leave_extreme_arguments_to_numpy([shape], log_z)
    code.leave_to_numpy(z > 1e100)
    a = Jet.variable(shape, 0, order)
    with code.once_per_row(shape):
        log_gamma_a, (limit, series) = _log_gamma_jet(a), _gamma_series(a, partials)
    is_lower = z < limit
    factor = JetVariable(series.at(z / limit), partials)  # the tail over z^a exp(-z) / Gamma(a)
    by_fraction = code.needed(~is_lower)
    with code.if_any(by_fraction):  # Legendre's fraction, the even part of DLMF 8.9.2
        first = -a + (z + 1)
        fraction = _continued_fraction(
            first, lambda k: ((a - k) * k, first + 2 * k), by_fraction, partials
        )
        factor.set(factor.get().where(is_lower, fraction))
    return _both_tails(a * log_z - z - log_gamma_a + _log_jet(factor.get()), is_lower)


def log_beta_tails(order: int, first: Vector, second: Vector, logit: Vector) -> tuple[Jet, Jet]:
    """log I_z(a, b) and its complement, with their derivatives in the shapes up to this order.

    The continued fraction converges quickly below the point z = (a + 1) / (a + b + 2). Above it,
    I_z(a, b) = 1 - I_(1-z)(b, a) is used.
    """
    code = logit.code
    _leave_extreme_arguments_to_numpy([first, second], logit)
    shapes = Jet.variable(first, 0, order), Jet.variable(second, 1, order)
    with code.once_per_row(first, second):
        total, turning_point = shapes[0] + shapes[1], log((first + 1) / (second + 1))
        log_beta = _log_gamma_jet(shapes[0]) + _log_gamma_jet(shapes[1]) - _log_gamma_jet(total)
    is_lower = logit < turning_point
    a, b = shapes[0].where(is_lower, shapes[1]), shapes[1].where(is_lower, shapes[0])
    logit = is_lower.where(logit, -logit)
    log_z, log_w = -softplus(-logit), -softplus(logit)
    z = exp(log_z)

    def coefficients(k: Vector) -> tuple[Jet, Jet]:
        """Two steps of DLMF 8.17.22 at once, in the form of DiDonato and Morris (1992)."""
        below, above = (a + (2 * k - 1)).reciprocal(), (a + (2 * k + 1)).reciprocal()
        even = (b - k) * (k * z) * below
        numerator = (a + (k - 1)) * (total + (k - 1)) * z * below * even
        return numerator, even + a + 2 * k - (a + k) * (total + k) * z * above

    start = a - a * total * z * (a + 1).reciprocal()
    wanted = code.needed(logit.equals(logit))
    fraction = _continued_fraction(start, coefficients, wanted, partials_up_to(order, 2))
    return _both_tails(a * log_z + b * log_w - log_beta + _log_jet(fraction), is_lower)
