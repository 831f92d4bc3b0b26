"""Generators with several components: finite mixtures, series systems and the cure model."""

import math
from dataclasses import replace

from lifebayes.distributions.family import LOG_P, LOG_Q, Family, LabelSwap
from lifebayes.distributions.generator_utils import (
    combine_families,
    generated,
    log_add,
    new_parameter,
    quantile_at,
    with_distinct_names,
)
from lifebayes.distributions.support import INFINITY, Support
from lifebayes.errors import InputError
from lifebayes.expr.functions import if_negative, log, log1mexp, log_mix
from lifebayes.expr.graph import ZERO, Expr


def _extreme(a: Expr, b: Expr, sign: int) -> Expr:
    """The smaller of two endpoints if `sign` is 1, and the larger if it is -1."""
    for one, other in ((a, b), (b, a)):
        if math.isinf(one.value):
            return one if sign * one.value < 0 else other
        if one is ZERO and other.sign > 0:
            return one if sign > 0 else other
    return if_negative(sign * (a - b), a, b)


def _components(name: str, first: Family, second: Family, upper_sign: int) -> tuple[Family, ...]:
    """Return both families on a common support with distinct names, and their combination.

    The support ends at the larger upper endpoint if `upper_sign` is -1 (a mixture), and at the
    smaller if it is 1 (a series system).
    """
    second = with_distinct_names(second, first)
    a, b = first.support, second.support
    if a.discrete != b.discrete:
        raise InputError(
            f"{name} cannot combine a discrete distribution with a continuous one. "
            "Use two of the same kind."
        )
    support = Support(_extreme(a.low, b.low, 1), _extreme(a.high, b.high, upper_sign), a.discrete)
    both = replace(combine_families(first, second), support=support, has_components=True)
    if a == b:
        return first, second, both
    return _extended_to(first, support), _extended_to(second, support), both


def _extended_to(family: Family, support: Support) -> Family:
    return family.on_real_line.rewritten(lambda formula: family.at(formula, support.x))


def _location(family: Family) -> Expr:
    """The quantity that orders the components of a mixture.

    It is the median if that has a closed form, or else the mean, or else the first parameter.
    """
    if family.quantile:
        return family.quantile.substitute(dict.fromkeys((LOG_P, LOG_Q), -math.log(2)))
    return family.mean or family.parameters[0].symbol


def _label_swaps(
    both: Family, a: Family, b: Family, weight: str | None, order: Expr
) -> tuple[LabelSwap, ...]:
    """The symmetries of the components, and their exchange if they are from one family."""
    same_family = a.name == b.name and len(a.names) == len(b.names)
    pairs = tuple(zip(a.names, b.names, strict=False))
    return (*both.label_swaps, LabelSwap(pairs, weight, order)) if same_family else both.label_swaps


def mixture(first: Family, second: Family) -> Family:
    """A two-component mixture. If both are from one family, the first has the smaller median."""
    a, b, both = _components("mixture", first, second, -1)
    added = new_parameter(both, "weight", high=1)
    w = added.symbol

    def mixed(of_a: Expr, of_b: Expr) -> Expr:
        return log_add(log(w) + of_a, log(1 - w) + of_b)

    return generated(
        "mixture",
        replace(
            both, label_swaps=_label_swaps(both, a, b, added.name, _location(b) - _location(a))
        ),
        [added],
        f"{added.name}*G{len(a.definition)}(x) + (1 - {added.name})*G(x)",
        mixed(a.logpdf, b.logpdf),
        (mixed(a.logcdf_fast, b.logcdf_fast), mixed(a.logsf_fast, b.logsf_fast)),
        mean=w * a.mean + (1 - w) * b.mean if a.mean and b.mean else None,
        absolute_accuracy_only=True,
    )


def series(first: Family, second: Family) -> Family:
    """A series system: the minimum of two independent lifetimes (competing risks).

    If both are from one family, the first has the smaller first parameter.
    """
    a, b, both = _components("series", first, second, 1)
    logsf = a.logsf_fast + b.logsf_fast
    order = b.parameters[0].symbol - a.parameters[0].symbol
    return generated(
        "series",
        replace(both, label_swaps=_label_swaps(both, a, b, None, order)),
        [],
        f"1 - (1 - G{len(a.definition)}(x))*(1 - G(x))",
        logsf + log_add(a.logpdf - a.logsf_fast, b.logpdf - b.logsf_fast),
        (log_add(a.logcdf_fast, a.logsf_fast + b.logcdf_fast), logsf),
        absolute_accuracy_only=True,
        defective=a.defective and b.defective,
    )


def cured(base: Family) -> Family:
    """Boag's mixture cure model, in which a proportion of the units never fails."""
    added = new_parameter(base, "cured", high=1, closed=True)
    fraction, support = added.symbol, replace(base.support, high=INFINITY)
    base = base if support == base.support else base.on_real_line
    log_p = LOG_P - log(1 - fraction)
    quantile = quantile_at(base, (log_p, log1mexp(-log_p)))
    return generated(
        "cured",
        base,
        [added],
        f"(1 - {added.name})*G(x)",
        log(1 - fraction) + base.logpdf,
        (
            log(1 - fraction) + base.logcdf_fast,
            log_mix(fraction, ZERO, 1 - fraction, base.logsf_fast),
        ),
        if_negative(log_p, quantile, math.inf) if quantile else None,
        mean=if_negative(-fraction, math.inf, base.mean) if base.mean else None,
        absolute_accuracy_only=True,
        support=support,
        defective=True,
    )
