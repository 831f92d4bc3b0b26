"""Generators for a population or a system with several components."""

import math
from dataclasses import replace

from lifebayes.distributions.family import LOG_P, LOG_Q, Family, Mirror
from lifebayes.distributions.generator_utils import (
    apart,
    generated,
    joined,
    log_add,
    new,
    quantile_at,
)
from lifebayes.distributions.support import INFINITY, Support
from lifebayes.errors import InputError
from lifebayes.expr.functions import if_negative, log, log1mexp, log_mix
from lifebayes.expr.graph import ZERO, Expr


def _extreme(a: Expr, b: Expr, sign: int) -> Expr:
    """The smaller of two ends, or with a sign of -1 the larger."""
    for one, other in ((a, b), (b, a)):
        if math.isinf(one.value):
            return one if sign * one.value < 0 else other
        if one is ZERO and other.sign > 0:
            return one if sign > 0 else other
    return if_negative(sign * (a - b), a, b)


def _components(name: str, first: Family, second: Family, later: int) -> tuple[Family, ...]:
    """Two families with their own names, as formulas on one support; and both joined.

    The support ends with the later of theirs if `later` is -1, and with the earlier if it is 1.
    """
    second = apart(second, first)
    a, b = first.support, second.support
    if a.discrete != b.discrete:
        raise InputError(f"{name} cannot join a discrete law to a continuous one. Use one kind.")
    support = Support(_extreme(a.low, b.low, 1), _extreme(a.high, b.high, later), a.discrete)
    both = replace(joined(first, second), support=support, has_components=True)
    if a == b:
        return first, second, both
    return _within(first, support), _within(second, support), both


def _within(family: Family, support: Support) -> Family:
    return family.on_real_line.rewritten(lambda formula: family.at(formula, support.x))


def _size(family: Family) -> Expr:
    """What orders the components of a mixture: the median, or else what has a formula."""
    median = family.quantile and family.quantile.substitute(
        dict.fromkeys((LOG_P, LOG_Q), -math.log(2))
    )
    return median or family.mean or family.parameters[0].symbol


def _mirrors(
    both: Family, a: Family, b: Family, weight: str | None, order: Expr
) -> tuple[Mirror, ...]:
    twins = a.name == b.name and len(a.names) == len(b.names)
    pairs = tuple(zip(a.names, b.names, strict=False))
    return (*both.mirrors, Mirror(pairs, weight, order)) if twins else both.mirrors


def mixture(first: Family, second: Family) -> Family:
    """Of two components from one family, the first has the smaller median."""
    a, b, both = _components("mixture", first, second, -1)
    added = new(both, "weight", high=1)
    w = added.symbol

    def mixed(of_a: Expr, of_b: Expr) -> Expr:
        return log_add(log(w) + of_a, log(1 - w) + of_b)

    return generated(
        "mixture",
        both,
        [added],
        f"{added.name}*G{len(a.definition)}(x) + (1 - {added.name})*G(x)",
        mixed(a.logpdf, b.logpdf),
        (mixed(a.logcdf_fast, b.logcdf_fast), mixed(a.logsf_fast, b.logsf_fast)),
        mean=a.mean and b.mean and w * a.mean + (1 - w) * b.mean,
        absolute_accuracy_only=True,
        mirrors=_mirrors(both, a, b, added.name, _size(b) - _size(a)),
    )


def series(first: Family, second: Family) -> Family:
    """The earlier of two failures. In one family, the first has the smaller first parameter."""
    a, b, both = _components("series", first, second, 1)
    log_s = a.logsf_fast + b.logsf_fast
    return generated(
        "series",
        both,
        [],
        f"1 - (1 - G{len(a.definition)}(x))*(1 - G(x))",
        log_s + log_add(a.logpdf - a.logsf_fast, b.logpdf - b.logsf_fast),
        (log_add(a.logcdf_fast, a.logsf_fast + b.logcdf_fast), log_s),
        absolute_accuracy_only=True,
        defective=a.defective and b.defective,
        mirrors=_mirrors(both, a, b, None, b.parameters[0].symbol - a.parameters[0].symbol),
    )


def cured(base: Family) -> Family:
    """Boag's model, in which a share of the units never fails."""
    added = new(base, "cured", high=1, closed=True)
    share, support = added.symbol, replace(base.support, high=INFINITY)
    base = base if support == base.support else base.on_real_line
    log_p = LOG_P - log(1 - share)
    quantile = quantile_at(base, (log_p, log1mexp(-log_p)))
    return generated(
        "cured",
        base,
        [added],
        f"(1 - {added.name})*G(x)",
        log(1 - share) + base.logpdf,
        (log(1 - share) + base.logcdf_fast, log_mix(share, ZERO, 1 - share, base.logsf_fast)),
        quantile and if_negative(log_p, quantile, math.inf),
        mean=base.mean and if_negative(-share, math.inf, base.mean),
        absolute_accuracy_only=True,
        support=support,
        defective=True,
    )
