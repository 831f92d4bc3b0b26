"""Time scaling for accelerated life tests: scale parameters, and the step-stress model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.distributions.support import POSITIVE, X
from lifebayes.errors import InputError
from lifebayes.expr.functions import exp, if_negative, log, positive
from lifebayes.expr.graph import ZERO, Expr, wrap
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import ignore_fp_errors

# Two computed exponents that agree to this relative tolerance are equal up to rounding error.
_SAME_EXPONENT = 1e-6
_MAX_DENOMINATOR = 100_000  # A constant exponent is rounded to a fraction, such as exactly 1/2.


def link(parameter: Parameter) -> Expr:
    """The link function of a parameter: its log, its logit or the identity, by its domain."""
    return replace(parameter, closed=False).inverse_transform


def from_link(parameter: Parameter, value: Expr) -> Expr:
    """The inverse link: the parameter's value, given an expression for its link."""
    return replace(parameter, closed=False).transform.substitute({parameter.coordinate: value})


@lru_cache(maxsize=256)
@ignore_fp_errors
def time_scale_exponent(family: Family, name: str) -> Expr | None:
    """Find the c for which adding d to this parameter's link multiplies every lifetime by exp(c d).

    c is 1 for a scale parameter and -1 for a rate, and it may depend on the other parameters. The
    result is None for a parameter that changes the shape of the distribution.
    """
    if family.support != POSITIVE or family.defective:
        return None
    p, logit, trials = family.parameter(name), family.logit, trial_values(family)[:5]
    per_link = 1 / link(p).diff(p.symbol)

    def exponent(g: Expr) -> Expr:
        """d log(x) / d link at a fixed value of g, which is any monotone function of the CDF."""
        return -per_link * g.diff(p.symbol) / (X * g.diff(X))

    # The parameter rescales time if the exponent is nonzero and the same at different quantiles.
    values = {key: np.array([[one[key]] for one in trials]) for key in family.names}
    x = quantile_at_logit(family, values, np.array([-2.0, 0.0, 1.5]))
    c = evaluate(exponent(logit), {**values, "x": x})
    c = c[np.isfinite(c).all(1)]
    if not (c.size and c.all() and np.allclose(c, c[:, :1], rtol=_SAME_EXPONENT, atol=0)):
        return None
    if np.allclose(c, c[0, 0], rtol=_SAME_EXPONENT, atol=0):
        return wrap(float(Fraction(c[0, 0]).limit_denominator(_MAX_DENOMINATOR)))
    # The exponent depends on other parameters. Look for a form of it in which x cancels.
    forms = family.logsf_fast, family.logcdf_fast, logit, family.log_cumulative_hazard
    candidates = [exponent(g) for g in forms]
    if family.quantile:
        median = family.quantile.substitute(dict.fromkeys((LOG_P, LOG_Q), -math.log(2)))
        candidates.append(per_link * log(median).diff(p.symbol))
    return next((c for c in candidates if not (c.per_observation or c.depends_on(p.symbol))), None)


def time_scale_parameter(family: Family) -> str | None:
    """The name of the first parameter that only rescales time, or None if there is none."""
    return next((name for name in family.names if time_scale_exponent(family, name)), None)


def tampered(family: Family, changes: Sequence[float], log_rates: Sequence[Expr]) -> Family:
    """The lifetime under step stress, in which a unit ages at the rate exp(log_rates[k]) in step k.

    `changes` holds the times at which the stress changes, and a failure exactly at such a time
    belongs to the earlier step. This is DeGroot and Goel's tampered random variable model. Where
    stress acts on a scale parameter it is also Nelson's cumulative exposure model.
    """
    if family.support != POSITIVE:
        raise InputError(
            "time can be accelerated only for a continuous distribution on x > 0, and the support "
            f"of {family.name} is {family.support}. Use another family."
        )
    exposure, log_rate_at_x, exposure_before = ZERO, ZERO, ZERO
    quantile = family.quantile
    for start, end, log_rate in zip((0.0, *changes), (*changes, math.inf), log_rates, strict=True):
        # The time spent in this step up to x, and an indicator that x falls in this step.
        duration = X if end == math.inf else if_negative(end - X, end, X)
        in_step = wrap(1) if end == math.inf else if_negative(end - X, 0, 1)
        if start:
            duration = if_negative(start - X, duration - start, 0)
            in_step = if_negative(start - X, in_step, 0)
        exposure += exp(log_rate) * positive(duration)
        log_rate_at_x += log_rate * in_step
        if family.quantile and quantile:
            time = start + (family.quantile - exposure_before) * exp(-log_rate)
            quantile = (
                if_negative(exposure_before - family.quantile, time, quantile) if start else time
            )
        if end < math.inf:
            exposure_before += exp(log_rate) * (end - start)
    return replace(
        family,
        logpdf=family.at(family.logpdf, exposure) + log_rate_at_x,
        logcdf_fast=family.at(family.logcdf_fast, exposure),
        logsf_fast=family.at(family.logsf_fast, exposure),
        quantile=quantile,
        switches=family.switches_at(exposure),
        mean=None if changes or not family.mean else family.mean * exp(-log_rates[0]),
    )
