"""NumPy implementations of the primitives, right far into the tails."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from lifebayes.numerics.arrays import Array, Numbers
from lifebayes.numerics.ufuncs import scipy_special

BERNOULLI_NUMBERS = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)

TINY = 1e-290
_FAINT = 1e-100  # a tail that is better computed by itself
_LOG_FAR = -300.0  # beyond it SciPy's incomplete beta function starts to underflow


def _repair(values: Array, broken: Array, replacement: Numbers) -> Array:
    return np.where(broken, replacement, values)


def inv_expm1(z: Array) -> Array:
    return 1 / np.expm1(z)


def log1mexp(z: Array, ratio: Array, log_z: Array | None = None) -> Array:
    """log(1 - exp(-z)) from ratio = 1/expm1(z). Where z has underflowed, it is log z."""
    values = np.log1p(ratio)
    if log_z is not None and not values.max(initial=0.0) < np.inf:
        values = _repair(values, z < TINY, -log_z)
    return -values


def bernoulli(z: Array, ratio: Array) -> Array:
    """z / expm1(z), with its limits at 0 and infinity."""
    values = z * ratio
    if not values.max(initial=0.0) < np.inf:
        values = _repair(_repair(values, z < TINY, 1.0), z == np.inf, 0.0)
    return values


def softplus(a: Array) -> Array:
    return np.maximum(a, 0) + np.log1p(np.exp(-np.abs(a)))


def expit(a: Array) -> Array:
    return 1 / (1 + np.exp(-a))


def log_mix(value: Array, a: Array, log_p: Array, b: Array, log_q: Array) -> Array:
    """The log of value = a p + b q, taken from the logs of p and q where it has underflowed."""
    values = np.log(value)
    if not value.min(initial=1.0) > TINY:
        values, lost = np.array(values), value <= TINY
        a, log_p, b, log_q = (np.broadcast_to(v, lost.shape)[lost] for v in (a, log_p, b, log_q))
        values[lost] = np.logaddexp(np.log(a) + log_p, np.log(b) + log_q)
    return values


@cache
def log_exprel_series(order: int) -> Array:
    """In c^2, the even part: the sum of B_2k c^2k / (2k (2k)!), with B the Bernoulli numbers."""
    numbers = BERNOULLI_NUMBERS
    series = np.zeros(2 * len(numbers) + 1)
    series[2::2] = [b / (2 * k * math.factorial(2 * k)) for k, b in enumerate(numbers, 1)]
    return np.polyder(series[::-1], order)[::2]


def log_exprel(order: int, c: Array) -> Array:
    """A derivative of log(expm1(c) / c), which is smooth through c = 0."""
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
    if len(small := np.flatnonzero(size < 0.3)):
        c = np.take(c, small)
        even = np.polyval(log_exprel_series(order), c * c)
        np.put(values, small, (even * c if order % 2 else even) + (c / 2, 0.5, 0)[min(order, 2)])
    return values


def log_gamma(order: int, a: Array) -> Array:
    """A derivative of log Gamma(a)."""
    if order < 2:
        return scipy_special("psi" if order else "gammaln", a)
    return (-1) ** order * math.factorial(order - 1) * scipy_special("zeta", order, a)


def log_gamma_tail(upper: bool, a: Array, log_z: Array) -> Array:
    """log P(a, z), or log Q(a, z) if `upper`: the regularised incomplete gamma functions."""
    a, log_z = np.broadcast_arrays(a, log_z)
    z = np.asarray(np.exp(log_z))
    wanted, other = (partial(scipy_special, name) for name in ("gammainc", "gammaincc"))
    if upper:
        wanted, other = other, wanted
    tail = np.asarray(wanted(a, z))
    values, large = np.array(np.log(tail)), tail > 0.9
    values[large] = np.log1p(-other(a[large], z[large]))
    if (lost := z < TINY).any():  # P is the first term of its series
        log_p = a[lost] * log_z[lost] - scipy_special("gammaln", a[lost] + 1)
        values[lost] = log1mexp(-log_p, inv_expm1(-log_p)) if upper else log_p
    if (far := (tail < TINY) & ~lost & (z < np.inf)).any():
        a, z, log_z = a[far], z[far], log_z[far]
        fraction = upper_fraction(a, z) if upper else _lower_fraction(a, z)
        values[far] = a * log_z - z - scipy_special("gammaln", a) - np.log(fraction)
    return values


def other_tail(tail: Callable[..., Array], log_rest: Array, *args: Array) -> Array:
    """The log of a tail from that of the rest. The slow `tail` is called only where it is tiny."""
    values = np.array(log1mexp(-log_rest, inv_expm1(-log_rest)))
    if (lost := ~(log_rest < -_FAINT)).any():
        values[lost] = tail(*(np.broadcast_to(arg, values.shape)[lost] for arg in args))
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
    mirrored = logit > 0  # only the smaller of z and 1 - z is known to all its digits
    p, q, log_z = np.where(mirrored, b, a), np.where(mirrored, a, b), -softplus(np.abs(logit))
    z = np.asarray(np.exp(log_z))
    near = np.array(np.log(scipy_special("betainc", p, q, z)))
    if (far := (near < _LOG_FAR) | (z < TINY)).any():
        near[far] = _log_beta_fraction(p[far], q[far], -np.abs(logit[far]))
    other = np.array(log1mexp(-near, inv_expm1(-near)))
    if (large := (near > -1e-2) & ~far).any():
        other[large] = np.log(scipy_special("betaincc", p[large], q[large], z[large]))
        near[large] = np.log1p(-np.exp(other[large]))
    if (far := large & mirrored & (other < _LOG_FAR)).any():
        other[far] = _log_beta_fraction(a[far], b[far], logit[far])
    return np.where(mirrored, other, near)


def _log_beta_fraction(a: Array, b: Array, logit: Array) -> Array:
    """log I_z(a, b) for z far below the mean, by the continued fraction of DLMF 8.17.22."""
    z, rest = expit(logit), np.zeros_like(logit)
    for m in range(20, -1, -1):
        rest = -(a + m) * (a + b + m) * z / ((a + 2 * m) * (a + 2 * m + 1) * (1 + rest))
        if m:
            rest = m * (b - m) * z / ((a + 2 * m - 1) * (a + 2 * m) * (1 + rest))
    kernel = -a * softplus(-logit) - b * softplus(logit) - scipy_special("betaln", a, b)
    return kernel - np.log(a) - np.log1p(rest)


def lambert_w(branch: int, z: Array) -> Array:
    """A real branch of Lambert's W. The two meet at -1/e, which rounding may overstep."""
    w = scipy_special("lambertw", z, branch)
    return np.where(np.abs(z + 1 / math.e) < 2e-16, -1.0, np.where(w.imag == 0, w.real, np.nan))


def log_bessel(name: str, order: Array, log_z: Array) -> Array:
    """The log of SciPy's `ive` or `kve`, and their first asymptotic term where SciPy gives up."""
    far = (math.log(math.pi / 2) if name == "kve" else -math.log(2 * math.pi)) - log_z
    return np.where(log_z > 20, far / 2, np.log(scipy_special(name, order, np.exp(log_z))))
