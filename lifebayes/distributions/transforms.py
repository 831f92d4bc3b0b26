"""Generators that transform or truncate the random variable, and so change the support."""

import math
from collections.abc import Callable

from lifebayes.call_syntax import number_text
from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.distributions.generator_utils import (
    LogTails,
    generated,
    new_parameter,
    quantile_at,
    require_continuous,
)
from lifebayes.distributions.support import INFINITY, SIGNED_X, Support, X
from lifebayes.errors import InputError
from lifebayes.expr.functions import exp, if_negative, log
from lifebayes.expr.graph import ZERO, Expr, wrap


def change_variable(base: Family, time: Expr, log_jacobian: Expr) -> tuple[Expr, LogTails]:
    """The log density and log tails of the baseline at `time`, which is a function of x.

    `log_jacobian` is log |d time / dx|.
    """
    logpdf, logcdf, logsf = (
        base.at(e, time) for e in (base.logpdf, base.logcdf_fast, base.logsf_fast)
    )
    return logpdf + log_jacobian, (logcdf, logsf)


def _decreasing_transform(
    name: str, base: Family, text: str, transform: Callable[[Expr], Expr], inverse_at_x: Expr
) -> Family:
    """The distribution of transform(X), for a decreasing function whose inverse is given."""
    logpdf, (logsf, logcdf) = change_variable(base, inverse_at_x, log(-inverse_at_x.diff(X)))
    opposite_quantile = quantile_at(base, (LOG_Q, LOG_P))
    low, high = base.support.low, base.support.high
    support = Support(ZERO if high is INFINITY else transform(high), transform(low))
    quantile = transform(opposite_quantile) if opposite_quantile else None
    tails = logcdf, logsf
    return generated(
        name,
        base,
        [],
        text,
        logpdf,
        tails,
        quantile,
        absolute_accuracy_only=base.absolute_accuracy_only,
        support=support,
        switches=base.switches_at(inverse_at_x),
    )


def inverse(base: Family) -> Family:
    """The distribution of 1/X."""
    require_continuous("inverse", base, positive=True, proper=True)
    return _decreasing_transform(
        "inverse", base, "1 - G(1/x)", lambda x: INFINITY if x is ZERO else 1 / x, 1 / X
    )


def unit(base: Family) -> Family:
    """The distribution of exp(-X), on (0, 1)."""
    require_continuous("unit", base, positive=True, proper=True)
    return _decreasing_transform("unit", base, "1 - G(-log(x))", lambda x: exp(-x), -log(X))


def power(base: Family) -> Family:
    """The distribution of X^(1/power)."""
    require_continuous("power", base, positive=True)
    added = new_parameter(base, "power")
    k = added.symbol

    def root(x: Expr) -> Expr:
        return x if x is ZERO else exp(log(x) / k)

    return generated(
        "power",
        base,
        [added],
        f"G(x^{added.name})",
        *change_variable(base, exp(k * log(X)), log(k) + (k - 1) * log(X)),
        root(base.quantile) if base.quantile else None,
        absolute_accuracy_only=base.absolute_accuracy_only,
        support=base.support.mapped(root),
        switches=base.switches_at(exp(k * log(X))),
    )


def shifted(base: Family) -> Family:
    """The distribution of threshold + X."""
    require_continuous("shifted", base)
    added = new_parameter(base, "threshold", low=-math.inf)
    threshold = added.symbol
    return generated(
        "shifted",
        base,
        [added],
        f"G(x - {added.name})",
        *change_variable(base, SIGNED_X - threshold, ZERO),
        base.quantile + threshold if base.quantile else None,
        mean=base.mean + threshold if base.mean else None,
        absolute_accuracy_only=base.absolute_accuracy_only,
        support=base.support.mapped(lambda end: end + threshold),
        switches=base.switches_at(SIGNED_X - threshold),
    )


def discretized(base: Family) -> Family:
    """The distribution of floor(X), whose mass at k is S(k) - S(k + 1)."""
    require_continuous("discretized", base)
    low, high = base.support.outer_bounds
    support = Support.of(low // 1 if low > -math.inf else low, high - 1e-9, discrete=True)
    extended = base.with_support_checks if high == math.inf else base.on_real_line
    logpdf, tails = change_variable(extended, support.x + 1, ZERO)
    absolute_only = extended.absolute_accuracy_only or extended is not base
    return generated(
        "discretized",
        base,
        [],
        "G(x + 1)",
        logpdf,
        tails,
        absolute_accuracy_only=absolute_only,
        support=support,
    )


def _log_between(base: Family, lower: Expr | None, upper: Expr | None) -> Expr:
    """log P(lower < X <= upper), where None means that there is no such limit."""
    if lower is None or upper is None:
        if lower is not None:
            return base.at(base.logsf_fast, lower)
        return ZERO if upper is None else base.at(base.logcdf_fast, upper)
    mass, limits = base.log_mass(lower, upper), [e for e in (lower, upper) if not e.per_observation]
    if base.support.discrete or len(limits) == 2:
        return mass
    # Close to a truncation limit the difference of tail probabilities cancels. Where the mass is
    # below about exp(-12) of the smaller tail, the midpoint rule is the more accurate.
    log_width = log(upper - lower)
    log_relative_mass = log_width + base.at(
        base.logpdf - base.logcdf_fast - base.logsf_fast, limits[0]
    )
    return if_negative(
        log_relative_mass + 12, log_width + base.at(base.logpdf, (lower + upper) / 2), mass
    )


def truncated(base: Family, low: float, high: float) -> Family:
    """The distribution of X given that it lies between two numbers.

    A discrete distribution includes both limits.
    """
    old, (first, last) = base.support, base.support.outer_bounds
    if not max(low, first) < min(high, last):
        raise InputError(
            f"the support of {base.name} is {old}, so it has no mass from {low:g} to {high:g}. "
            "Give a range inside the support, with the lower limit first."
        )
    support = Support.of(
        if_negative(old.low - low, low, old.low) if low > first else old.low,
        if_negative(high - old.high, high, old.high) if high < last else old.high,
        old.discrete,
    )
    if old.discrete:
        low, high = support.outer_bounds
    below = None
    if low > first:
        below = wrap(low - 1 if old.discrete else low)
    above = wrap(high) if high < last else None
    x, extended = support.x, base.with_support_checks
    mass = _log_between(extended, below, above)
    floor = f" - G({number_text(below.value)})" if below else ""
    ceiling = f"G({number_text(high)})" if above else "1"
    return generated(
        "truncated",
        base,
        [],
        f"(G(x){floor})/({ceiling}{floor})",
        base.at(base.logpdf, x) - mass,
        (_log_between(extended, below, x) - mass, _log_between(extended, x, above) - mass),
        name=f"truncated({base.name}, {number_text(low)}, {number_text(high)})",
        absolute_accuracy_only=True,
        support=support,
        defective=base.defective and above is None,
        switches=base.switches_at(x),
    )
