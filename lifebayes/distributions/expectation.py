"""The expectation of a Python function of the lifetime, which is called with one number at a time.

The integral is taken over the probability instead of the time, so that it does not depend on the
time unit, and a pole of the density does no harm.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.quantiles import quantile
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array

_MAX_LOGIT = 35.0  # The probability that is left out at each end is exp(-35) = 6e-16.
_MAX_TERMS = 1e6  # The expectation is NaN if its sum would need more terms.
_NEGLIGIBLE = 1e-6  # the largest share of E|g| that the integrand may have at an end


def conditional_mean(
    family: Family, values: Mapping[str, float], function: Callable[[float], float], tails: Array
) -> float:
    """E[function(X) | lower < X <= upper], or NaN if it has not converged at the ends.

    The rows of `tails` hold the log CDF and the log survival function at the two limits.
    """
    from scipy.integrate import quad

    def time_at(logit: float) -> float:
        """The quantile of the conditional distribution at the probability with this logit."""
        log_weights = -np.logaddexp(0, [[logit], [-logit]])
        log_p, log_q = np.logaddexp.reduce(tails + log_weights, axis=0)
        return float(quantile(family, values, np.asarray(log_p), np.asarray(log_q)))

    def integrand(logit: float) -> float:
        return function(time_at(logit)) / (2 + 2 * math.cosh(logit))

    if not tails[0, 0] - tails[0, 1] < tails[1, 0] - tails[1, 1]:
        return math.nan
    if family.support.discrete:
        first, last = time_at(-_MAX_LOGIT), time_at(_MAX_LOGIT)
        if not last - first < _MAX_TERMS:
            return math.nan
        k = np.arange(first, last + 1)
        # Rounding may put the first quantile on the lower limit itself, which is excluded.
        k = k[evaluate(family.logit, {**values, "x": k}) > tails[0, 0] - tails[0, 1] + 1e-9]
        log_mass = evaluate(family.logpdf, {**values, "x": k})
        mean = np.average([function(one) for one in k], weights=np.exp(log_mass - log_mass.max()))
    else:
        mean = quad(
            integrand,
            -_MAX_LOGIT,
            _MAX_LOGIT,
            points=[-8, 0, 8],
            epsabs=0,
            limit=200,
            full_output=True,
        )[0]
    size = abs(mean) + sum(abs(integrand(logit)) for logit in (-2, 0, 2))
    at_ends = abs(integrand(-_MAX_LOGIT)) + abs(integrand(_MAX_LOGIT))
    return float(mean) if at_ends <= _NEGLIGIBLE * size else math.nan
