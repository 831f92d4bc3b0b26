"""Vectorised implementations of exp, log and the other primitives of a tape.

They use range reduction and polynomial approximation, and treat 0, infinity and underflow as their
NumPy counterparts in `numerics.special` do.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from lifebayes.expr import functions as fn
from lifebayes.expr import lazy_branch
from lifebayes.expr.jit.codegen import INTEGER, REAL, Vector
from lifebayes.numerics import special

# log 2 in two parts (Cody and Waite). The first has 32 bits, so its product with k is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# pi/2 in three parts, of which the first two have 33 bits. So their products with the number of
# quarter turns are exact for any angle up to the limit below.
_HALF_PI_PARTS = 1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21
_MAX_ANGLE = 1e6
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_EXPONENT_BIAS = 1023  # The exponent field of a double holds its power of two plus this.
# The bit patterns of the doubles sqrt(1/2) and 1.
_ROOT_HALF_BITS, _ONE_BITS = 0x3FE6A09E667F3BCD, 0x3FF0000000000000

# Chebyshev approximations, as computed by mpmath's `chebyfit`, with the constant term first. The
# first is of (expm1(r) - r) / r^2 for |r| <= log(2) / 2. The second, a polynomial in s^2, is of
# (2 atanh(s) / s - 2) / s^2 for |s| <= 3 - 2 sqrt(2).
_EXPM1_COEFFICIENTS = (
    0.5000000000000001,
    0.16666666666666669,
    0.04166666666662413,
    0.008333333333330062,
    0.0013888888917213717,
    0.00019841269863053618,
    2.4801521295954376e-05,
    2.7557268459997064e-06,
    2.7620088445409746e-07,
    2.510038549551032e-08,
)
_ATANH_COEFFICIENTS = (
    0.666666666666667,
    0.39999999999899444,
    0.2857142862600327,
    0.22222211130259878,
    0.18182889455674947,
    0.15331710618210773,
    0.14616585424888623,
)


def polynomial(x: Vector, coefficients: Sequence[Vector | float]) -> Vector:
    """Evaluate a polynomial, constant term first, by Estrin's scheme, whose steps can overlap."""
    terms = [x.like(c) for c in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [high.times_plus(x, low) for low, high in pairs] + terms[len(terms) & ~1 :]
        x = x * x
    return terms[0]


def identity(x: Vector) -> Vector:
    return x


def _maximum(x: Vector, low: Vector | float) -> Vector:
    return (x < low).where(low, x)


def _reduce_range(x: Vector, lowest: float, bias: int) -> tuple[Vector, Vector]:
    """Write x = k log 2 + r. Return integers whose lowest bits are k + `bias`, and expm1(r).

    x is first limited to the range from `lowest` to 710, outside which the result does not change.
    """
    x = _maximum((x > 710).where(710, x), lowest)
    rounded = x.times_plus(1 / math.log(2), _ROUNDER + bias)
    k = rounded - (_ROUNDER + bias)
    r = k.times_plus(-_LN2_LOW, k.times_plus(-_LN2_HIGH, x))
    return rounded.cast(INTEGER), polynomial(r, _EXPM1_COEFFICIENTS).times_plus(r * r, r)


def _power_of_two(exponent: Vector) -> Vector:
    """2^(exponent - _EXPONENT_BIAS), made by writing the exponent field of a double."""
    return exponent.apply("shl", 52).cast(REAL)


def exp_and_expm1(x: Vector) -> list[Vector]:
    """exp(x) and expm1(x), which together cost little more than one of them."""
    exponents, expm1_r = _reduce_range(x, -746, 2 * _EXPONENT_BIAS)
    # 2^k is split into two factors, since it may be out of range.
    first_exponent = exponents.apply("lshr", 1)
    first = _power_of_two(first_exponent)
    second = _power_of_two(exponents.apply("sub", first_exponent))
    # expm1(x) = 2^k expm1(r) + (2^k - 1), unless 2^k overflows or is too large for the 1 to matter.
    exp_x, power = expm1_r.times_plus(first, first) * second, first * second
    expm1_x = (x > 700).where(exp_x, expm1_r.times_plus(power, power - 1))
    return [exp_x, expm1_x.call("copysign", x)]


def exp(x: Vector) -> Vector:
    return exp_and_expm1(x)[0]  # LLVM removes the instructions for the other.


def expm1(x: Vector) -> Vector:
    """expm1(x) = 2 (h expm1(r) + (h - 1/2)), where h = 2^(k - 1) cannot overflow."""
    exponent, expm1_r = _reduce_range(x, -40, _EXPONENT_BIAS - 1)
    half_power = _power_of_two(exponent)
    return (2 * expm1_r.times_plus(half_power, half_power - 0.5)).call("copysign", x)


def expm1_of_opposite(expm1_x: Vector, exp_of_opposite: Vector) -> Vector:
    """expm1(-x), from expm1(x) and exp(-x)."""
    return (expm1_x > 1e20).where(-1, -expm1_x * exp_of_opposite)


def reciprocal(x: Vector) -> Vector:
    return 1 / x


def minimum(x: Vector, y: Vector) -> Vector:
    return (x < y).where(x, y)


def positive_part(x: Vector) -> Vector:
    return _maximum(x, 0)


def frexp(x: Vector) -> tuple[Vector, Vector]:
    """Return k and f such that x = 2^k (1 + f), with 1 + f between sqrt(1/2) and sqrt(2)."""
    bits = x.cast(INTEGER).apply("add", _ONE_BITS - _ROOT_HALF_BITS)
    k = bits.apply("lshr", 52).apply("or", 0x433 << 52).cast(REAL) - (2.0**52 + 1023)
    return k, bits.apply("and", 2**52 - 1).apply("add", _ROOT_HALF_BITS).cast(REAL) - 1


def _log(x: Vector, k: Vector, f: Vector) -> Vector:
    """log x, from the k and f of `frexp`.

    With s = f / (2 + f), log(1 + f) = 2 atanh(s) = f - s (f - 2 s^2/3 - 2 s^4/5 - ...).
    """
    s = f / (2 + f)
    square = s * s
    rest = polynomial(square, _ATANH_COEFFICIENTS).times_plus(square, -f)
    value = k.times_plus(math.log(2), s.times_plus(rest, f))
    outside = x.equals(0).where(-math.inf, math.nan)
    return (x > 0).where((x < math.inf).where(value, x), outside)


def log(x: Vector) -> Vector:
    subnormal = x < 2.0**-1022
    k, f = frexp(subnormal.where(x * 2.0**54, x))
    return _log(x, subnormal.where(k - 54, k), f)


def log1p(x: Vector) -> Vector:
    k, f = frexp(total := 1 + x)
    return _log(total, k, k.equals(0).where(x, f))


def if_negative(test: Vector, then: Vector, otherwise: Vector) -> Vector:
    return (test < 0).where(then, otherwise)


def _where_rare(mask: Vector, then: Callable[[], Vector], otherwise: Vector) -> Vector:
    """Select by a mask, and compute `then` only if some lane needs it."""
    result = mask.code.variable(otherwise)
    with mask.code.if_any(mask):
        result.set(mask.where(then(), otherwise))
    return result.get()


def log1mexp(z: Vector, ratio: Vector, log_z: Vector | None = None) -> Vector:
    return -log1p(ratio) if log_z is None else (z < special.TINY).where(log_z, -log1p(ratio))


def _bernoulli(z: Vector, ratio: Vector) -> Vector:
    return z.equals(math.inf).where(0, (z < special.TINY).where(1, z * ratio))


def softplus(a: Vector) -> Vector:
    return _maximum(a, 0) + log1p(exp(-abs(a)))


def _log_add(a: Vector, b: Vector) -> Vector:
    return _maximum(a, b) + log1p(exp(a.equals(b).where(0, -abs(a - b))))


def log_mix(value: Vector, a: Vector, log_p: Vector, b: Vector, log_q: Vector) -> Vector:
    return _where_rare(
        value < special.TINY, lambda: _log_add(log(a) + log_p, log(b) + log_q), log(value)
    )


def _log_exprel(order: int, c: Vector) -> Vector:
    size = abs(c)
    r, inverse = 1 / expm1(size), 1 / size
    if order == 0:
        far = _maximum(c, 0) - log1p(r) - log(size)
    elif order == 1:
        far = (c > 0).where(1 + (r - inverse), inverse - r)
    else:
        far = inverse * inverse - r * (1 + r)
    even = polynomial(c * c, special.log_exprel_series(order)[::-1].tolist())
    return (size < special.EXPREL_SERIES_RADIUS).where(
        (even + c / 2, even * c + 0.5, even)[order], far
    )


def _asinh(a: Vector) -> Vector:
    size = abs(a)
    excess = (size > 1e150).where(size, size * size / (1 + (1 + size * size).call("sqrt")))
    return log1p(size + excess).call("copysign", a)


def sine_and_cosine(x: Vector) -> list[Vector]:
    """sin x and cos x, from the Taylor series of sin r and cos r for |r| <= pi/4."""
    x.code.leave_to_numpy(abs(x) > _MAX_ANGLE)
    rounded = x.times_plus(2 / math.pi, _ROUNDER)
    k, r = rounded - _ROUNDER, x
    for part in _HALF_PI_PARTS:
        r = k.times_plus(-part, r)
    square = r * r
    taylor = [(-1) ** (j // 2) / math.factorial(j) for j in range(2, 18)]
    sine = (polynomial(square, taylor[1::2]) * square).times_plus(r, r)
    cosine = polynomial(square, taylor[::2]).times_plus(square, 1)
    results = []
    for quarter_turns in range(2):  # cos x = sin(x + pi/2)
        quadrant = rounded.cast(INTEGER).apply("add", quarter_turns)
        is_odd, is_negative = (quadrant.apply("and", bit).apply("icmp ne", 0) for bit in (1, 2))
        value = is_odd.where(cosine, sine)
        results.append(is_negative.where(-value, value))
    return results


def _atan(x: Vector) -> Vector:
    """arctan x. An addition formula brings the argument of the Taylor series below tan(pi/8)."""
    size = abs(x)
    large, medium = size > math.sqrt(2) + 1, size > math.sqrt(2) - 1
    numerator = large.where(-1, medium.where(size - 1, size))
    t = numerator / large.where(size, medium.where(size + 1, 1))
    square = t * t
    series = polynomial(square, [(-1) ** j / (2 * j + 1) for j in range(1, 21)])
    offset = large.where(math.pi / 2, medium.where(math.pi / 4, 0))
    return (offset + (series * square).times_plus(t, t)).call("copysign", x)


def _asin(x: Vector) -> Vector:
    return _atan(x / ((1 - x) * (1 + x)).call("sqrt"))


def _accuracy_margin(value: Vector, error: Vector, if_infinite: Vector) -> Vector:
    size = abs(value)
    return size.equals(math.inf).where(if_infinite, lazy_branch.MIN_RETAINED * error - size)


def _sech(a: Vector) -> Vector:
    small = exp(-abs(a))
    return 2 * small / small.times_plus(small, 1)


# The vector version of each call that a tape may make. ARITHMETIC holds the cheap ones.
ARITHMETIC: dict[Any, Callable[..., Vector]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.negative: operator.neg,
    np.reciprocal: reciprocal,
    np.abs: abs,
    np.floor: lambda a: a.call("floor"),
    np.ones_like: lambda a: a.like(1),
    lazy_branch.ACCURACY_MARGIN.evaluate: _accuracy_margin,
    fn.BERNOULLI.evaluate: _bernoulli,
    fn.IF_NEGATIVE.evaluate: if_negative,
}
PRIMITIVES: dict[Any, Callable[..., Vector]] = {
    **ARITHMETIC,
    np.log: log,
    np.log1p: log1p,
    np.logaddexp: _log_add,
    np.arcsinh: _asinh,
    np.arctan: _atan,
    np.arcsin: _asin,
    special.log1mexp: log1mexp,
    special.log_mix: log_mix,
    fn.SECH.evaluate: _sech,
    **{fn.log_exprel_derivative(k).evaluate: partial(_log_exprel, k) for k in range(3)},
}
