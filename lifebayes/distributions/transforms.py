"""Generators that change the variable or its range, and so the support."""

import math
from collections.abc import Callable

from lifebayes.call_syntax import number_text
from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.distributions.generator_utils import Pair, generated, new, quantile_at, require
from lifebayes.distributions.support import INFINITY, SIGNED_X, Support, X
from lifebayes.errors import InputError
from lifebayes.expr.functions import exp, if_negative, log
from lifebayes.expr.graph import ZERO, Expr, wrap


def at(base: Family, time: Expr, log_slope: Expr) -> tuple[Expr, Pair]:
    """The log density and the log tails of the baseline at a function of x."""
    logpdf, log_f, log_s = (
        base.at(e, time) for e in (base.logpdf, base.logcdf_fast, base.logsf_fast)
    )
    return logpdf + log_slope, (log_f, log_s)


def _falling(
    name: str, base: Family, text: str, forth: Callable[[Expr], Expr], back: Expr
) -> Family:
    """The law of a falling function of X, whose inverse at x is `back`."""
    logpdf, (log_s, log_f) = at(base, back, log(-back.diff(X)))
    mirrored = quantile_at(base, (LOG_Q, LOG_P))
    low, high = base.support.low, base.support.high
    support = Support(ZERO if high is INFINITY else forth(high), forth(low))
    quantile, tails = mirrored and forth(mirrored), (log_f, log_s)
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
    )


def inverse(base: Family) -> Family:
    """The distribution of 1/X."""
    require("inverse", base, positive=True, proper=True)
    return _falling(
        "inverse", base, "1 - G(1/x)", lambda x: INFINITY if x is ZERO else 1 / x, 1 / X
    )


def unit(base: Family) -> Family:
    """The distribution of exp(-X), on (0, 1)."""
    require("unit", base, positive=True, proper=True)
    return _falling("unit", base, "1 - G(-log(x))", lambda x: exp(-x), -log(X))


def power(base: Family) -> Family:
    """The distribution of X^(1/power)."""
    require("power", base, positive=True)
    added = new(base, "power")
    k = added.symbol

    def root(x: Expr) -> Expr:
        return x if x is ZERO else exp(log(x) / k)

    return generated(
        "power",
        base,
        [added],
        f"G(x^{added.name})",
        *at(base, exp(k * log(X)), log(k) + (k - 1) * log(X)),
        base.quantile and root(base.quantile),
        absolute_accuracy_only=base.absolute_accuracy_only,
        support=base.support.mapped(root),
    )


def shifted(base: Family) -> Family:
    """The distribution of threshold + X."""
    require("shifted", base)
    added = new(base, "threshold", low=-math.inf)
    threshold = added.symbol
    return generated(
        "shifted",
        base,
        [added],
        f"G(x - {added.name})",
        *at(base, SIGNED_X - threshold, ZERO),
        base.quantile and base.quantile + threshold,
        mean=base.mean and base.mean + threshold,
        absolute_accuracy_only=base.absolute_accuracy_only,
        support=base.support.mapped(lambda end: end + threshold),
    )


def discretized(base: Family) -> Family:
    """The whole part of X: P(k) = S(k) - S(k + 1)."""
    require("discretized", base)
    low, high = base.support.outer_bounds
    support = Support.of(low // 1 if low > -math.inf else low, high - 1e-9, discrete=True)
    whole = base.with_support_checks if high == math.inf else base.on_real_line
    logpdf, tails = at(whole, support.x + 1, ZERO)
    rough = whole.absolute_accuracy_only or whole is not base
    return generated(
        "discretized",
        base,
        [],
        "G(x + 1)",
        logpdf,
        tails,
        absolute_accuracy_only=rough,
        support=support,
    )


def _log_between(base: Family, lower: Expr | None, upper: Expr | None) -> Expr:
    """log P(lower < X <= upper), where None is no bound."""
    if lower is None or upper is None:
        if lower is not None:
            return base.at(base.logsf_fast, lower)
        return ZERO if upper is None else base.at(base.logcdf_fast, upper)
    mass, cuts = base.log_mass(lower, upper), [e for e in (lower, upper) if not e.wide]
    if base.support.discrete or len(cuts) == 2:
        return mass
    # Beside a cut the two tails cancel, and the midpoint rule takes over.
    width = log(upper - lower)
    closeness = width + base.at(base.logpdf - base.logcdf_fast - base.logsf_fast, cuts[0])
    return if_negative(closeness + 12, width + base.at(base.logpdf, (lower + upper) / 2), mass)


def truncated(base: Family, low: float, high: float) -> Family:
    """X, given that it lies between two numbers. A discrete law keeps both of them."""
    old, (first, last) = base.support, base.support.outer_bounds
    if not max(low, first) < min(high, last):
        raise InputError(
            f"{base.name} lives on {old}, so it has no mass from {low:g} to {high:g}. "
            "Give a range inside that, with the lower end first."
        )
    support = Support.of(
        if_negative(old.low - low, low, old.low) if low > first else old.low,
        if_negative(high - old.high, high, old.high) if high < last else old.high,
        old.discrete,
    )
    if old.discrete:
        low, high = support.outer_bounds
    below = wrap(low - old.discrete) if low > first else None
    above = wrap(high) if high < last else None
    x, whole = support.x, base.with_support_checks
    mass = _log_between(whole, below, above)
    floor = f" - G({number_text(below.value)})" if below else ""
    ceiling = f"G({number_text(high)})" if above else "1"
    return generated(
        "truncated",
        base,
        [],
        f"(G(x){floor})/({ceiling}{floor})",
        base.at(base.logpdf, x) - mass,
        (_log_between(whole, below, x) - mass, _log_between(whole, x, above) - mass),
        name=f"truncated({base.name}, {number_text(low)}, {number_text(high)})",
        absolute_accuracy_only=True,
        support=support,
        defective=base.defective and above is None,
    )
