"""Special functions on NumPy arrays, which keep their relative precision far into the tails.

These evaluate the primitives of the expression graph. Where a probability would underflow, its
logarithm comes from a series or a continued fraction. The caller must silence NumPy's
floating-point warnings, because the usual formula is tried first and then corrected.

Importing `scipy.special` takes longer than many fits. So the library imports only `scipy`, here and
elsewhere, and writes `scipy.special.name` in each call. SciPy then loads it on its first use.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

from lifebayes.numerics.arrays import Array

# B_2, B_4, ..., B_16.
BERNOULLI_NUMBERS = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)

# A number below this is treated as having underflowed. Doubles start to lose digits at 2e-308.
TINY = 1e-290
# A tail below this is computed directly, well before the log of its complement rounds to zero.
_MIN_TAIL_FROM_COMPLEMENT = 1e-100
_LOG_BETA_UNDERFLOW = (
    -300.0
)  # Below this log, SciPy's incomplete beta function starts to underflow.
# For |c| below this, the closed forms of `log_exprel` cancel, and its Taylor series is used.
EXPREL_SERIES_RADIUS = 0.3
_LOG_BESSEL_ASYMPTOTIC = 20  # SciPy's Bessel functions return NaN from about z = 1e9 = exp(20.7).
_BESSEL_TINY_ARGUMENT = 1e-5  # Below this, the series' second term is under 1e-11 of the first.
# Debye's polynomials u_k(p)/p^k for k = 1 to 4, as coefficients in p^2 with the highest first.
_DEBYE_SERIES = (
    np.array([-5, 3]) / 24,
    np.array([385, -462, 81]) / 1152,
    np.array([-425425, 765765, -369603, 30375]) / 414720,
    np.array([185910725, -446185740, 349922430, -94121676, 4465125]) / 39813120,
)


def inv_expm1(z: Array) -> Array:
    """1 / (exp(z) - 1)."""
    return 1 / np.expm1(z)


def log1mexp(z: Array, ratio: Array, log_z: Array | None = None) -> Array:
    """log(1 - exp(-z)) from ratio = 1/expm1(z). Where z has underflowed, it is log z."""
    values = np.log1p(ratio)
    if log_z is not None and not values.max(initial=0.0) < np.inf:
        values = np.where(z < TINY, -log_z, values)
    return -values


def bernoulli(z: Array, ratio: Array) -> Array:
    """z / expm1(z), from ratio = 1/expm1(z), with its limits at 0 and infinity."""
    values = z * ratio
    if not values.max(initial=0.0) < np.inf:
        values = np.where(z == np.inf, 0.0, np.where(z < TINY, 1.0, values))
    return values


def softplus(a: Array) -> Array:
    """log(1 + exp(a)), without overflow."""
    return np.maximum(a, 0) + np.log1p(np.exp(-np.abs(a)))


def expit(a: Array) -> Array:
    """The logistic function."""
    return 1 / (1 + np.exp(-a))


def log_mix(value: Array, a: Array, log_p: Array, b: Array, log_q: Array) -> Array:
    """The log of value = a p + b q, taken from the logs of p and q where it has underflowed."""
    values = np.log(value)
    if not value.min(initial=1.0) > TINY:
        values, underflowed = np.array(values), value <= TINY
        a, log_p, b, log_q = (
            np.broadcast_to(v, underflowed.shape)[underflowed] for v in (a, log_p, b, log_q)
        )
        values[underflowed] = np.logaddexp(np.log(a) + log_p, np.log(b) + log_q)
    return values


@cache
def log_exprel_series(order: int) -> Array:
    """The Taylor coefficients in c^2, highest first, for a derivative of `log_exprel`.

    The function is c/2 plus the sum of B_2k c^2k / (2k (2k)!), where B are the Bernoulli numbers.
    The term c/2 is left out, and for an odd `order` the polynomial must be multiplied by c.
    """
    numbers = BERNOULLI_NUMBERS
    series = np.zeros(2 * len(numbers) + 1)
    series[2::2] = [b / (2 * k * math.factorial(2 * k)) for k, b in enumerate(numbers, 1)]
    return np.polyder(series[::-1], order)[::2]


def log_exprel(order: int, c: Array) -> Array:
    """The derivative of this order (0 to 4) of log(expm1(c) / c), which is smooth at c = 0."""
    size = np.abs(c)
    r, inverse = inv_expm1(size), 1 / size
    if order == 0:
        values = np.maximum(c, 0) - np.log1p(r) - np.log(size)
    elif order == 1:
        values = np.where(c > 0, 1 + (r - inverse), inverse - r)
    elif order == 2:
        values = inverse * inverse - r * (1 + r)
    elif order == 3:
        values = np.sign(c) * (r * (1 + r) * (1 + 2 * r) - 2 * inverse**3)
    else:
        values = 6 * inverse**4 - r * (1 + r) * (1 + 6 * r * (1 + r))
    values = np.asarray(values)
    if len(small := np.flatnonzero(size < EXPREL_SERIES_RADIUS)):
        c = np.take(c, small)
        even = np.polyval(log_exprel_series(order), c * c)
        linear_part = (c / 2, 0.5, 0)[min(order, 2)]  # the series' term c/2, and its derivatives
        np.put(values, small, (even * c if order % 2 else even) + linear_part)
    return values


def log_gamma(order: int, a: Array) -> Array:
    """The derivative of this order of log Gamma(a): the digamma function for order 1, and so on."""
    if order < 2:
        return scipy.special.psi(a) if order else scipy.special.gammaln(a)
    return (-1) ** order * math.factorial(order - 1) * scipy.special.zeta(order, a)


def log_gamma_tail(upper: bool, a: Array, log_z: Array) -> Array:
    """log P(a, z), or log Q(a, z) if `upper`: the regularised incomplete gamma functions."""
    a, log_z = np.broadcast_arrays(a, log_z)
    z = np.asarray(np.exp(log_z))
    wanted, other = scipy.special.gammainc, scipy.special.gammaincc
    if upper:
        wanted, other = other, wanted
    tail = np.asarray(wanted(a, z))
    # The log of a tail near 1 is more precise when it is computed from the other tail.
    values, large = np.array(np.log(tail)), tail > 0.9
    values[large] = np.log1p(-other(a[large], z[large]))
    underflowed = z < TINY
    if underflowed.any():  # P equals the first term of its power series.
        log_p = a[underflowed] * log_z[underflowed] - scipy.special.gammaln(a[underflowed] + 1)
        values[underflowed] = log1mexp(-log_p, inv_expm1(-log_p)) if upper else log_p
    far = (tail < TINY) & ~underflowed & (z < np.inf)
    if far.any():
        a, z, log_z = a[far], z[far], log_z[far]
        fraction = upper_fraction(a, z) if upper else _lower_fraction(a, z)
        values[far] = a * log_z - z - scipy.special.gammaln(a) - np.log(fraction)
    return values


def other_tail(tail: Callable[..., Array], log_complement: Array, *args: Array) -> Array:
    """The log of a tail probability, computed from the log of its complement.

    The slower direct function `tail(*args)` is called only where the result is too small for that.
    """
    values = np.array(log1mexp(-log_complement, inv_expm1(-log_complement)))
    underflowed = ~(log_complement < -_MIN_TAIL_FROM_COMPLEMENT)
    if underflowed.any():
        values[underflowed] = tail(
            *(np.broadcast_to(arg, values.shape)[underflowed] for arg in args)
        )
    return values


def upper_fraction(a: Array, z: Array) -> Array:
    """Legendre's continued fraction for z^a exp(-z) / Gamma(a, z)."""
    rest = np.zeros_like(z)
    for k in range(30, 0, -1):
        rest = k * (a - k) / (z - a + 2 * k + 1 + rest)
    return z - a + 1 + rest


def _lower_fraction(a: Array, z: Array) -> Array:
    """Gauss's continued fraction for z^a exp(-z) / gamma(a, z)."""
    rest = np.zeros_like(z)
    for k in range(30, 0, -1):
        rest = k * z / (a + k - z + rest)
    return a - z + rest


def log_beta_tail(a: Array, b: Array, logit: Array) -> Array:
    """log I_z(a, b), the regularised incomplete beta function, at the z with this logit."""
    a, b, logit = np.broadcast_arrays(a, b, logit)
    # Only the smaller of z and 1 - z has full precision, so use I_z(a, b) = 1 - I_(1-z)(b, a).
    mirrored = logit > 0
    p, q, log_z = np.where(mirrored, b, a), np.where(mirrored, a, b), -softplus(np.abs(logit))
    z = np.asarray(np.exp(log_z))
    log_tail = np.array(np.log(scipy.special.betainc(p, q, z)))
    far = (log_tail < _LOG_BETA_UNDERFLOW) | (z < TINY)
    if far.any():
        log_tail[far] = _log_beta_fraction(p[far], q[far], -np.abs(logit[far]))
    log_complement = np.array(log1mexp(-log_tail, inv_expm1(-log_tail)))
    large = (
        log_tail > -1e-2
    ) & ~far  # Above 0.99, compute the complement and derive this tail from it.
    if large.any():
        log_complement[large] = np.log(scipy.special.betaincc(p[large], q[large], z[large]))
        log_tail[large] = np.log1p(-np.exp(log_complement[large]))
    far = large & mirrored & (log_complement < _LOG_BETA_UNDERFLOW)
    if far.any():
        log_complement[far] = _log_beta_fraction(a[far], b[far], logit[far])
    return np.where(mirrored, log_complement, log_tail)


def _log_beta_fraction(a: Array, b: Array, logit: Array) -> Array:
    """log I_z(a, b) for z far below the mean, by the continued fraction of DLMF 8.17.22."""
    z, rest = expit(logit), np.zeros_like(logit)
    for m in range(20, -1, -1):
        rest = -(a + m) * (a + b + m) * z / ((a + 2 * m) * (a + 2 * m + 1) * (1 + rest))
        if m:
            rest = m * (b - m) * z / ((a + 2 * m - 1) * (a + 2 * m) * (1 + rest))
    kernel = -a * softplus(-logit) - b * softplus(logit) - scipy.special.betaln(a, b)
    return kernel - np.log(a) - np.log1p(rest)


def lambert_w(branch: int, z: Array) -> Array:
    """The real branch 0 or -1 of the Lambert W function; NaN outside its domain.

    The two branches meet at z = -1/e, so an argument within rounding error of that gives -1.
    """
    w = scipy.special.lambertw(z, branch)
    return np.where(np.abs(z + 1 / math.e) < 2e-16, -1.0, np.where(w.imag == 0, w.real, np.nan))


def log_bessel(name: str, order: Array, log_z: Array) -> Array:
    """The log of SciPy's scaled Bessel function `ive` or `kve`.

    Where that underflows, overflows or gives up, the logarithm comes from an expansion.
    """
    order, log_z = np.broadcast_arrays(order, log_z)
    values = np.array(np.log(getattr(scipy.special, name)(order, np.exp(log_z))))
    lost = ~(np.abs(values) < -math.log(TINY)) | (log_z > _LOG_BESSEL_ASYMPTOTIC)
    if lost.any():
        values[lost] = _log_bessel_expansion(1 if name == "ive" else -1, order[lost], log_z[lost])
    return values


def _log_bessel_expansion(sign: int, order: Array, log_z: Array) -> Array:
    """The log of I(order, z) exp(-z) if `sign` is 1, or of K(order, z) exp(z) if it is -1.

    Debye's uniform expansion (DLMF 10.41) holds if the order or z is large. At a small order the
    functions leave the range of a double only for a tiny z, where the leading power is exact.
    """
    v, z = np.abs(order), np.exp(log_z)
    radius = np.hypot(v, z)
    p2 = (v / radius) ** 2
    series = sum(np.polyval(u, p2) * (sign / radius) ** k for k, u in enumerate(_DEBYE_SERIES, 1))
    exponent = v * v / (radius + z) + v * (log_z - np.log(v + radius))
    log_constant = math.log(math.pi / 2) if sign < 0 else -math.log(2 * math.pi)
    log_radius = np.where(z < np.inf, np.log(radius), log_z)
    debye = sign * np.where(z < np.inf, exponent, 0) + (log_constant - log_radius) / 2
    if sign > 0:
        leading = order * (log_z - math.log(2)) - scipy.special.gammaln(order + 1)
    else:
        leading = scipy.special.gammaln(v) - math.log(2) - v * (log_z - math.log(2))
    return np.where(z < _BESSEL_TINY_ARGUMENT, leading - sign * z, debye + np.log1p(series))
