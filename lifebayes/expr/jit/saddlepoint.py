"""The tails of the gamma and beta distributions for large shapes, by a saddlepoint approximation.

The series and continued fractions in `incomplete` need ever more terms as the shapes grow. Here the
CDF is instead Phi(r*), where r* is Barndorff-Nielsen's (1986) modified signed likelihood root. A
further term makes it exact at the mode to the next order (Temme 1987).

In t, the distance of log z or logit z from its mode, the log density is -N K(t) plus a constant.
N is the curvature at the mode, so that K(t) is about t^2 / 2. For the beta distribution K is the
cumulant generating function of a standardised Bernoulli variable with p = a / (a + b). The gamma
distribution is the limit as p tends to 0.
"""

import math

from lifebayes.expr.jit import elementary
from lifebayes.expr.jit.codegen import Vector
from lifebayes.expr.jit.jets import Jet, jet_polynomial

# Within this distance of the mode the closed forms cancel, and Taylor series replace them.
_SERIES_RADIUS = 0.01
# The Taylor coefficients of log(1 + y) / y, as many as are needed within that distance.
_LOG1P_SERIES = [(-1) ** k / (k + 1) for k in range(7)]


def _expm1(x: Jet) -> Jet:
    exponential = elementary.exp(x.value)
    return x.through([elementary.expm1(x.value), exponential, exponential])


def _inverse_root(x: Jet) -> Jet:
    inverse = 1 / x.value
    root = inverse.call("sqrt")
    return x.through([root, -0.5 * root * inverse, 0.75 * root * inverse * inverse])


def _modified_root(curvature: Jet, p: Jet, t: Jet, k: Jet, k_slope: Jet) -> Jet:
    """Return r*, given the closed forms `k` of K(t) and `k_slope` of its derivative."""
    variance, skew = p - p * p, p * -2 + 1
    cumulants = [  # the third to the seventh, over the second
        skew,
        jet_polynomial(variance, [1, -6]),
        jet_polynomial(variance, [1, -12]) * skew,
        jet_polynomial(variance, [1, -30, 120]),
        jet_polynomial(variance, [1, -60, 360]) * skew,
    ]
    # Near the mode, 2 K / t^2 = 1 + t * of_root and K' / t = 1 + t * of_score.
    of_root = jet_polynomial(t, [c * (2 / math.factorial(j)) for j, c in enumerate(cumulants, 3)])
    of_score = jet_polynomial(t, [c * (1 / math.factorial(j)) for j, c in enumerate(cumulants, 2)])
    near, inverse_t = abs(t.value) < _SERIES_RADIUS, t.reciprocal()
    squared_root = (t * of_root + 1).where(near, k * inverse_t * inverse_t * 2)
    t_over_root = _inverse_root(squared_root)
    # This is the log of the score K' over the signed root of 2 K, divided by t.
    log_ratio = (
        of_score * jet_polynomial(t * of_score, _LOG1P_SERIES)
        - of_root * jet_polynomial(t * of_root, _LOG1P_SERIES) * 0.5
    ).where(near, (k_slope * inverse_t * t_over_root).log() * inverse_t)
    next_order = skew * ((variance * 23 + 1) * (1 / 540) + skew * skew * (1 / 162))
    spread = _inverse_root(curvature)
    root = curvature * t * squared_root * t_over_root
    return (root + log_ratio * t_over_root + next_order * spread * spread) * spread


def gamma_normal_score(a: Jet, log_z: Vector) -> Jet:
    """The z-score whose normal CDF is P(a, z)."""
    t = -a.log() + log_z
    k_slope = _expm1(t)
    return _modified_root(a, a.like(0), t, k_slope - t, k_slope)


def beta_normal_score(a: Jet, b: Jet, logit: Vector) -> Jet:
    """The z-score whose normal CDF is I_z(a, b), at the z with this logit."""
    # K loses digits as p nears 1, so the distribution is reflected if necessary.
    is_unreflected, total = a.value < b.value, a + b
    sign, smaller = is_unreflected.where(1, -1), a.where(is_unreflected, b)
    p = smaller / total
    t = ((b / a).log() + logit) * sign
    growth = _expm1(t)
    k = ((p * growth).log1p() / p - t) / (-p + 1)
    return _modified_root(smaller * (-p + 1), p, t, k, growth / (p * growth + 1)) * sign
