"""Two families whose parameter passes through a special case: 0/0 in their textbook formulas.

Prentice's generalized gamma is the lognormal at q = 0, and the Gompertz with a real shape is the
exponential at shape = 0. The formulas here are smooth through those values, with their derivatives,
so that an estimate or an interval may lie on either side.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from lifebayes.distributions.family import LOG_Q, Family
from lifebayes.distributions.support import X
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ZERO, Expr
from lifebayes.expr.special_functions import (
    LOG_NDTR,
    LOG_ROOT_TWO_PI,
    log_gamma,
    log_gamma_p,
    log_gamma_q,
)
from lifebayes.numerics.special import BERNOULLI_NUMBERS

# Within this radius the power series below are accurate to rounding error. Beyond it, the closed
# forms lose at most two digits to cancellation.
_SERIES_RADIUS = 0.2
_EXP_REMAINDER_SERIES = [1 / math.factorial(n) for n in range(2, 13)]
_STIRLING_MIN_SHAPE = 10  # Above this, eight terms of Stirling's series are accurate to 2e-18.
_STIRLING_SERIES = [b / (2 * n * (2 * n - 1)) for n, b in enumerate(BERNOULLI_NUMBERS, 1)]

# The Taylor coefficients in eta of c_0, c_1 and c_2 in Temme's uniform expansion of the incomplete
# gamma function (DLMF 8.12). For |q| below the limit, the first omitted term is under 1e-12.
_TEMME_MAX_Q = 0.05
_TEMME_SERIES = (
    (-1 / 3, 1 / 12, -2 / 135, 1 / 864, 1 / 2835, -139 / 777600, 1 / 25515, -571 / 261273600),
    (-1 / 540, -1 / 288, 1 / 378, -77 / 77760, 1 / 4860),
    (25 / 6048, -139 / 51840, 1 / 1296),
)


def _polynomial(coefficients: Sequence[float | Expr], z: Expr) -> Expr:
    """The polynomial with these coefficients, the constant first, by Horner's rule."""
    result = ZERO
    for coefficient in reversed(coefficients):
        result = result * z + coefficient
    return result


def _exp_remainder(c: Expr) -> Expr:
    """(exp(c) - 1 - c)/c^2, which is 1/2 at c = 0."""
    series = _polynomial(_EXP_REMAINDER_SERIES, c)
    return fn.if_negative(c**2 - _SERIES_RADIUS**2, series, (fn.expm1(c) - c) / c**2)


def _stirling_error(v: Expr) -> Expr:
    """log Gamma(k) minus Stirling's approximation to it, at k = 1/v. It is 0 at v = 0."""
    closed_form = log_gamma(1 / v) + (1 / v - 0.5) * fn.LOG(v) + 1 / v - LOG_ROOT_TWO_PI
    series = v * _polynomial(_STIRLING_SERIES, v**2)
    return fn.if_negative(v - 1 / _STIRLING_MIN_SHAPE, series, closed_form)


def _prentice_tails(w: Expr, q: Expr) -> tuple[Expr, Expr]:
    """The log CDF and log survival function at the standardised log time w.

    They are incomplete gamma functions of shape 1/q^2. For a small q and a moderate w, Temme's
    expansion gives them as a normal tail with a correction, which also holds at q = 0.
    """
    z = w * fn.exp(fn.LOG(2 * _exp_remainder(q * w)) / 2)
    correction = q * _polynomial([_polynomial(row, q * z) for row in _TEMME_SERIES], q**2)

    def near_lognormal(sign: int) -> Expr:
        log_tail = LOG_NDTR(sign * z)
        density_over_tail = fn.exp(-(z**2) / 2 - LOG_ROOT_TWO_PI - log_tail)
        return log_tail + fn.LOG1P(-sign * correction * density_over_tail)

    use_expansion = fn.if_negative(q**2 - _TEMME_MAX_Q**2, (q * w) ** 2 - _SERIES_RADIUS**2, 1)
    # Both branches are evaluated. Where the expansion is used, the incomplete gamma function gets
    # an argument far from its mean, at which it is quick even for a huge shape.
    log_argument = fn.if_negative(use_expansion, -1, q * w) - fn.LOG(q**2)
    lower, upper = log_gamma_p(1 / q**2, log_argument), log_gamma_q(1 / q**2, log_argument)
    return (
        fn.if_negative(use_expansion, near_lognormal(1), fn.if_negative(q, upper, lower)),
        fn.if_negative(use_expansion, near_lognormal(-1), fn.if_negative(q, lower, upper)),
    )


def _prentice_mean(mu: Expr, sigma: Expr, q: Expr) -> Expr:
    """exp(mu) q^(2 sigma/q) Gamma(k + sigma/q)/Gamma(k) with k = 1/q^2, by Stirling's formula.

    It is infinite if sigma q <= -1.
    """
    ratio = 1 + sigma * q  # of the arguments of the two gamma functions
    c = fn.LOG1P(sigma * q)
    leading_term = sigma**2 * ratio * _exp_remainder(-c) * fn.exp(-2 * fn.log_exprel(c))
    log_mean = mu + leading_term - c / 2 + _stirling_error(q**2 / ratio) - _stirling_error(q**2)
    return fn.if_negative(-ratio, fn.exp(log_mean), math.inf)


def prentice_generalized_gamma(family: Family) -> Family:
    """Supply the formulas of Prentice's (1974) generalized gamma in mu, sigma and q."""
    mu, sigma, q = (parameter.symbol for parameter in family.parameters)
    w = (fn.log(X) - mu) / sigma
    log_constant = -LOG_ROOT_TWO_PI - _stirling_error(q**2) - fn.log(sigma)
    logcdf, logsf = _prentice_tails(w, q)
    return replace(
        family,
        logpdf=log_constant - fn.log(X) - w**2 * _exp_remainder(q * w),
        logcdf_fast=logcdf,
        logsf_fast=logsf,
        mean=_prentice_mean(mu, sigma, q),
        absolute_accuracy_only=False,
    )


def signed_gompertz(family: Family) -> Family:
    """Supply the formulas for the hazard rate exp(shape x), where the shape may be negative.

    With a negative shape the proportion exp(rate/shape) of the units never fails.
    """
    shape, rate = (parameter.symbol for parameter in family.parameters)
    log_cumulative_hazard = fn.log(rate * X) + fn.log_exprel(shape * X)
    cumulative_hazard = fn.exp(log_cumulative_hazard)
    # The quantile is log(1 + shape t)/shape, where t is the quantile of the exponential.
    t = -LOG_Q / rate
    quantile = t * fn.exp(-fn.log_exprel(fn.LOG1P(shape * t)))
    return replace(
        family,
        logpdf=fn.log(rate) + shape * X - cumulative_hazard,
        logcdf_fast=fn.log1mexp(cumulative_hazard, log_cumulative_hazard),
        logsf_fast=-cumulative_hazard,
        quantile=fn.if_negative(-1 - shape * t, quantile, math.inf),
        absolute_accuracy_only=False,
        defective=True,
    )
