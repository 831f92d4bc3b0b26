"""The null distribution of the Kolmogorov-Smirnov statistic D, when no parameter is estimated."""

import math

import numpy as np
import scipy

from lifebayes.numerics.special import log_gamma


def ks_p_asymptotic(d: float, n: int) -> float:
    """P(D >= d) under Kolmogorov's limiting distribution."""
    return float(scipy.special.kolmogorov(np.asarray(math.sqrt(n) * d)))


def ks_p_exact(d: float, n: int) -> float:
    """P(D >= d) for a fully specified distribution.

    The methods are those of Simard and L'Ecuyer (2011), as in scipy.stats, which is not used
    because importing it takes longer than fitting all the built-in families.
    """
    if n > 1_000_000:  # the next term of the expansion is of order 1/n
        return ks_p_asymptotic(d + 1 / (6 * n), n)
    # Far in the tail, the two one-sided statistics almost never both exceed d.
    if n * d * d > (4 if n <= 500 else 2.2) or d >= 0.5:
        return min(1.0, 2 * _one_sided_tail(d, n))
    return 1 - (_durbin(d, n) if n <= 500 or n * d < 20 else _pelz_good(d, n))


def _one_sided_tail(d: float, n: int) -> float:
    """P(D+ >= d), by Birnbaum and Tingey's (1951) sum."""
    if n * d * d > 373:  # The probability is below exp(-2 n d^2), which underflows.
        return 0.0
    j = np.arange(n + 1.0)
    j = j[1 - d - j / n > 0]
    log_binomials = math.lgamma(n + 1) - log_gamma(0, j + 1) - log_gamma(0, n - j + 1)
    terms = log_binomials + (n - j) * np.log(1 - d - j / n) + (j - 1) * np.log(d + j / n)
    return d * float(np.exp(terms).sum())


def _pelz_good(d: float, n: int) -> float:
    """P(D < d), by Pelz and Good's (1976) series in 1/sqrt(n)."""
    s, k = n * d * d, np.arange(1, 12)
    a, b = (math.pi * (k - 0.5)) ** 2, (math.pi * k) ** 2
    second = 6 * s**3 + 2 * s**2 + (2 * s**2 - 5 * s) * a + (1 - 2 * s) * a**2
    third = (5 - 30 * s) * a**3 + (212 * s - 60) * s * a**2 + (135 - 96 * s) * s**2 * a
    third -= 30 * s**3 + 90 * s**4
    u = 1 / (n * d)
    odd = 1 + u * (a - s) / (6 * s) + u**2 * second / (72 * s**2) + u**3 * third / (6480 * s**3)
    even = -(u**2) * b / 36 + u**3 * b * (3 * s - b) / (216 * s)
    total = odd @ np.exp(-a / (2 * s)) + even @ np.exp(-b / (2 * s))
    return math.sqrt(2 * math.pi / s) * float(total)


def _durbin(d: float, n: int) -> float:
    """P(D < d), by Durbin's matrix (Marsaglia, Tsang and Wang 2003)."""
    k = int(n * d) + 1
    size, h = 2 * k - 1, k - n * d
    gap = np.subtract.outer(np.arange(size), np.arange(size)) + 1
    matrix = (gap >= 0).astype(float)
    matrix[:, 0] -= h ** gap[:, 0]
    matrix[-1] -= h ** gap[-1]
    matrix[-1, 0] += max(0.0, 2 * h - 1) ** size
    matrix /= math.e * scipy.special.gamma(np.maximum(gap, 0) + 1.0)
    central_entry = np.linalg.matrix_power(matrix, n)[k - 1, k - 1]
    return float(central_entry) * math.exp(math.lgamma(n + 1) + n - n * math.log(n))
