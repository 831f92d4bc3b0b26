"""The calculations that give the paper's printed numbers. They are not correct estimators.

Ateeq, Altaf and Aslam (2022) estimate the inverse Rayleigh-exponential distribution, whose CDF is
exp(-theta / (exp(lambda x) - 1)^2). These calculations were identified from the printed tables,
and differ from the paper's text in these ways.

1. The last term of the log-likelihood lacks an exponential: it has 1/(lambda x - 1)^2 in place of
   1/(exp(lambda x) - 1)^2.
2. Lindley's approximation exchanges the variances of the two MLEs, and omits terms from the third
   derivative in lambda.
3. Tierney and Kadane's approximation has the fault of item 1, and also lambda x - 1 in place of
   log(exp(lambda x) - 1). Three of its moments of lambda take a point or a Hessian that belongs to
   another moment.

The five losses are the squared error (self), and the paper's weighted (wlf), quadratic (qlf),
precautionary (plf) and modified II (miilf) losses. For an estimate d of t, they divide the squared
error (t - d)^2 by 1, t, t^2, d and d^2 respectively.

Every function takes one sample. The prior is proportional to
lambda^-3 exp(-a theta - b/lambda^2). An information matrix is minus the Hessian, in the order
(theta, lambda). In the code lambda is called `rate`, since `lambda` is a Python keyword.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from lifebayes.numerics.arrays import Array

LINDLEY_PRIOR = (5.5, 2.08)  # a and b as the paper states them
TIERNEY_KADANE_PRIOR = (1.5, 3.0)  # a and b as fitted to Table 4

# The powers k of the posterior moments E[t^k] that the five losses need.
_POWERS = (-2, -1, 1, 2)
# The faulty likelihood has a pole at each lambda = 1/x. The printed estimates are the local
# maximum beyond the last pole, which is sought between these multiples of 1/min(x). The upper one
# is not a proved bound: Brent's method raises an error if the score keeps its sign up to there.
_BRACKET = (1 + 1e-9, 6.0)

# A table's entries for one sample, keyed by (parameter, loss, "estimate" or "risk"). The loss of
# the MLE is the empty string.
Entries = dict[tuple[str, str, str], float]
# The powers (j, k) that identify the posterior moment E[theta^j lambda^k].
Powers = tuple[int, int]


class Maximum(NamedTuple):
    """A local maximum of a log-likelihood or log posterior, with its value and information."""

    theta: float
    rate: float
    value: float
    information: Array


def _root_beyond_last_pole(score: Callable[[float], float], times: Array) -> float:
    """Solve score(lambda) = 0 by Brent's method, beyond the pole at lambda = 1/min(x)."""
    pole = 1 / times.min()
    low, high = (multiple * pole for multiple in _BRACKET)
    # The factor removes the pole, so that fewer iterations are needed, and keeps the root.
    return float(brentq(lambda rate: score(rate) * (rate - pole), low, high))


def maximum_likelihood(times: Array) -> Maximum:
    """Maximise the likelihood that lacks an exponential, with theta profiled out.

    The log-likelihood is n log(2 lambda theta) + lambda sum(x) - 3 sum(log(exp(lambda x) - 1))
    - theta sum(1/(lambda x - 1)^2).
    """
    n, total = len(times), times.sum()

    def profile_score(rate: float) -> float:
        inverse = 1 / (rate * times - 1)
        squares = inverse * inverse
        last_term = 2 * n * (times * inverse) @ squares / squares.sum()
        return n / rate - 2 * total - 3 * times @ (1 / np.expm1(rate * times)) + last_term

    rate = _root_beyond_last_pole(profile_score, times)
    inverse, odds = 1 / (rate * times - 1), np.expm1(rate * times)
    theta = n / float(inverse @ inverse)
    value = n * math.log(2 * rate * theta) + rate * total - 3 * np.log(odds).sum() - n
    scaled = times * inverse**2
    mixed = -2 * scaled @ inverse
    in_rate = n / rate**2 - 3 * times**2 @ ((1 + odds) / odds**2) + 6 * theta * scaled @ scaled
    return Maximum(theta, rate, value, np.array([[n / theta**2, mixed], [mixed, in_rate]]))


def mle_entries(mle: Maximum) -> Entries:
    """Return the MLEs and their "risks", which are the diagonal of the inverse information."""
    variances = np.diag(np.linalg.inv(mle.information))
    return {
        ("theta", "", "estimate"): mle.theta,
        ("theta", "", "risk"): variances[0],
        ("lambda", "", "estimate"): mle.rate,
        ("lambda", "", "risk"): variances[1],
    }


def _entries_from_moments(parameter: str, moments: Mapping[int, float]) -> Entries:
    """Apply the five losses of eqs 20 and 21 to the moments E[t^k], which are keyed by k.

    The paper's numbers follow only if a negative first or second moment loses its sign.
    """
    first, second = abs(moments[1]), abs(moments[2])
    weighted, quadratic = 1 / moments[-1], moments[-1] / moments[-2]
    precautionary, modified = math.sqrt(second), second / first
    estimates_and_risks = {
        "self": (first, second - first**2),
        "wlf": (weighted, first - weighted),
        "qlf": (quadratic, 1 - quadratic / weighted),
        "plf": (precautionary, 2 * (precautionary - first)),
        "miilf": (modified, 1 - first / modified),
    }
    entries = {}
    for loss, (estimate, risk) in estimates_and_risks.items():
        entries[parameter, loss, "estimate"] = estimate
        entries[parameter, loss, "risk"] = risk
    return entries


def lindley_entries(times: Array, mle: Maximum) -> Entries:
    """Apply eq. 15 at the result of `maximum_likelihood`, with the two variances exchanged.

    The names follow the paper: s11, s12 and s22 are covariances, l30, l12 and l03 are third
    derivatives of the log-likelihood, and p1 and p2 are the derivatives of the log prior. The
    risks keep their signs here; the paper prints them without.
    """
    n, (a, b), theta, rate = len(times), LINDLEY_PRIOR, mle.theta, mle.rate
    (s22, s12), (_, s11) = np.linalg.inv(mle.information)  # s11 should be the variance of theta
    ratio = -1 / np.expm1(-rate * times)
    scaled = times / (rate * times - 1) ** 2
    l30 = 2 * n / theta**3
    l12 = -6 * scaled @ scaled
    l03 = 2 * n / theta**3 + (times * times * times) @ (ratio * (-3 + ratio * (9 - 6 * ratio)))
    p1, p2 = -a, 2 * b / rate**3 - 3 / rate
    skew_of_theta = l30 * s11**2 + l12 * (s11 * s22 + 2 * s12**2) + l03 * s22 * s12
    skew_of_rate = l30 * s11 * s12 + 3 * l12 * s22 * s12 + l03 * s22**2

    def moments(estimate: float, shift: float, variance: float) -> dict[int, float]:
        return {
            k: estimate**k * (1 + k * shift / estimate + k * (k - 1) * variance / (2 * estimate**2))
            for k in _POWERS
        }

    of_theta = moments(theta, s11 * p1 + s12 * p2 + skew_of_theta / 2, s11)
    of_rate = moments(rate, s12 * p1 + s22 * p2 + skew_of_rate / 2, s22)
    entries = _entries_from_moments("theta", of_theta) | _entries_from_moments("lambda", of_rate)
    # The printed risk of theta under MIILF has E[theta^-2] in place of E[theta^2].
    entries["theta", "miilf", "risk"] = 1 - of_theta[1] ** 2 / of_theta[-2]
    return entries


def _posterior_maximum(times: Array, powers: Powers) -> Maximum:
    """Maximise j log(theta) + k log(lambda) plus the log posterior, for `powers` = (j, k).

    That log posterior is n log(2 lambda theta) + lambda sum(x) - 3 sum(lambda x - 1)
    - theta sum(1/(lambda x - 1)^2) - 3 log(lambda) - a theta - b/lambda^2. The returned value is
    the log posterior alone, without the two added terms.
    """
    n, total, (a, b) = len(times), times.sum(), TIERNEY_KADANE_PRIOR
    theta_power, rate_power = n + powers[0], n - 3 + powers[1]

    def best_theta(rate: float) -> float:
        return theta_power / (np.sum((rate * times - 1) ** -2.0) + a)

    def profile_score(rate: float) -> float:
        last_term = 2 * best_theta(rate) * np.sum(times / (rate * times - 1) ** 3)
        return rate_power / rate - 2 * total + last_term + 2 * b / rate**3

    rate = _root_beyond_last_pole(profile_score, times)
    theta, inverse = best_theta(rate), 1 / (rate * times - 1)
    log_likelihood = (
        n * math.log(2 * rate * theta) - 2 * rate * total + 3 * n - theta * inverse @ inverse
    )
    log_prior = -3 * math.log(rate) - a * theta - b / rate**2
    mixed = -2 * times @ inverse**3
    in_rate = rate_power / rate**2 + 6 * theta * times**2 @ inverse**4 + 6 * b / rate**4
    information = np.array([[theta_power / theta**2, mixed], [mixed, in_rate]])
    return Maximum(theta, rate, log_likelihood + log_prior, information)


def posterior_maxima(times: Array) -> dict[Powers, Maximum]:
    """Return the posterior mode, under the key (0, 0), and the maximum for each moment."""
    needed = [(0, 0), *((k, 0) for k in _POWERS), *((0, k) for k in _POWERS)]
    return {powers: _posterior_maximum(times, powers) for powers in needed}


def tierney_kadane_entries(maxima: Mapping[Powers, Maximum]) -> Entries:
    """Form Tierney and Kadane's ratios of Laplace approximations from `posterior_maxima`."""
    mode = maxima[0, 0]

    def moment(powers: Powers, point_of: Powers, hessian_of: Powers) -> float:
        point = maxima[point_of]
        ratio = np.linalg.det(mode.information) / np.linalg.det(maxima[hessian_of].information)
        integrand = point.theta ** powers[0] * point.rate ** powers[1]
        return math.sqrt(ratio) * integrand * math.exp(point.value - mode.value)

    of_theta = {k: moment((k, 0), point_of=(k, 0), hessian_of=(k, 0)) for k in _POWERS}
    # The method takes each moment's own point and Hessian. Here only the first moment does.
    of_rate = {
        1: moment((0, 1), point_of=(0, 1), hessian_of=(0, 1)),
        2: moment((0, 2), point_of=(2, 0), hessian_of=(0, 2)),
        -1: moment((0, -1), point_of=(0, -1), hessian_of=(-1, 0)),
        -2: moment((0, -2), point_of=(0, 0), hessian_of=(0, -2)),
    }
    return _entries_from_moments("theta", of_theta) | _entries_from_moments("lambda", of_rate)
