"""The adjusted Anderson-Darling statistic of Minitab and of the Python package `reliability`."""

import numpy as np

from lifebayes.numerics.arrays import Array

# The integral diverges at 1, because the last plotting position is below 1. Minitab stops it here.
_UPPER_LIMIT = 1 - 1e-12


def adjusted_anderson_darling(probabilities: Array) -> float:
    """Compute the statistic from the fitted CDF at each time of a complete, sorted sample.

    It is n times the integral of (P(u) - u)^2 / (u (1 - u)), as the usual statistic is. But the
    step function P takes Benard's median ranks (i - 0.3) / (n + 0.4) in place of i / n.
    """
    n = len(probabilities)
    ranks = (np.arange(1, n + 1) - 0.3) / (n + 0.4)
    u = np.append(probabilities, _UPPER_LIMIT)
    # Where P is constant, the integrand is P^2 / u + (1 - P)^2 / (1 - u) - 1.
    below_first = -np.log1p(-u[0])
    steps = ranks**2 * np.diff(np.log(u)) - (1 - ranks) ** 2 * np.diff(np.log1p(-u))
    return float(n * (below_first + steps.sum() - _UPPER_LIMIT))
