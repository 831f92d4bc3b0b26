"""Time that runs faster: by one factor, or by a factor that changes in steps."""

import math
from collections.abc import Sequence
from dataclasses import replace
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


def link(parameter: Parameter) -> Expr:
    """The parameter's log, its logit or itself, by its domain."""
    return replace(parameter, closed=False).position


def from_link(parameter: Parameter, value: Expr) -> Expr:
    return replace(parameter, closed=False).value.substitute({parameter.coordinate: value})


@lru_cache(maxsize=256)
@ignore_fp_errors
def time_power(family: Family, name: str) -> Expr | None:
    """The c for which a step d in this parameter's link multiplies every lifetime by exp(c d).

    It is 1 for a scale and -1 for a rate. A parameter that changes the law's shape has none.
    """
    if family.support != POSITIVE or family.defective:
        return None
    p, logit, trials = family.parameter(name), family.logit, trial_values(family)[:5]
    values = {key: np.array([[one[key]] for one in trials]) for key in family.names}
    x = quantile_at_logit(family, values, np.array([-2.0, 0.0, 1.5]))
    per_link = 1 / link(p).diff(p.symbol)
    c = evaluate(-per_link * logit.diff(p.symbol) / (X * logit.diff(X)), {**values, "x": x})
    c = c[np.isfinite(c).all(1)]
    if not (c.size and c.all() and np.allclose(c, c[:, :1], rtol=1e-6, atol=0)):
        return None
    if np.allclose(c, c[0, 0], rtol=1e-6, atol=0):
        return wrap(1 / round(1 / c[0, 0], 6))
    # Any function of F gives the same ratio. In one of these, x may cancel.
    forms = family.logsf_fast, family.logcdf_fast, logit, family.log_cumulative_hazard
    powers = [-per_link * g.diff(p.symbol) / (X * g.diff(X)) for g in forms]
    if family.quantile:
        median = family.quantile.substitute(dict.fromkeys((LOG_P, LOG_Q), -math.log(2)))
        powers.append(per_link * log(median).diff(p.symbol))
    return next((c for c in powers if not (c.wide or c.depends_on(p.symbol))), None)


def time_scale(family: Family) -> str | None:
    """The parameter that stretches time, if one does."""
    return next((name for name in family.names if time_power(family, name)), None)


def tampered(family: Family, changes: Sequence[float], log_rates: Sequence[Expr]) -> Family:
    """Time runs at the first rate, and at the next one after each change.

    This is DeGroot and Goel's tampered variable, and Nelson's cumulative exposure where stress
    acts on a scale. A failure at the very time of a change belongs to the step before it.
    """
    if family.support != POSITIVE:
        raise InputError(
            f"time can be accelerated only for a continuous law on x > 0, and {family.name} lives "
            f"on {family.support}. Use another family."
        )
    exposure, log_rate, spent = ZERO, ZERO, ZERO
    quantile = family.quantile
    for start, end, own in zip((0.0, *changes), (*changes, math.inf), log_rates, strict=True):
        until = X if end == math.inf else if_negative(end - X, end, X)
        within = wrap(1) if end == math.inf else if_negative(end - X, 0, 1)
        if start:
            until, within = (
                if_negative(start - X, until - start, 0),
                if_negative(start - X, within, 0),
            )
        exposure, log_rate = exposure + exp(own) * positive(until), log_rate + own * within
        if (plain := family.quantile) and quantile:
            later = start + (plain - spent) * exp(-own)
            quantile = if_negative(spent - plain, later, quantile) if start else later
        spent += exp(own) * (end - start) if end < math.inf else 0
    return replace(
        family,
        logpdf=family.at(family.logpdf, exposure) + log_rate,
        logcdf_fast=family.at(family.logcdf_fast, exposure),
        logsf_fast=family.at(family.logsf_fast, exposure),
        quantile=quantile,
        mean=None if changes or not family.mean else family.mean * exp(-log_rates[0]),
    )
