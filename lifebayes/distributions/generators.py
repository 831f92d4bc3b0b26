"""Generators: each maps a family to a family, so they nest.

G, S and g are the baseline's CDF, survival function and density. New parameters come after the
baseline's; a name that is taken gets the suffix _2, then _3.
"""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import count

from lifebayes.distributions.family import LOG_P, LOG_Q, Family, X
from lifebayes.distributions.parameter import Parameter
from lifebayes.numerics.expr import Expr, Operand, wrap
from lifebayes.numerics.functions import (
    exp,
    expm1,
    if_negative,
    log,
    log1mexp,
    log1p,
    log_exprel,
    log_minus_log,
    log_mix,
    softplus,
)
from lifebayes.numerics.higher import log_beta_p

Pair = tuple[Expr, Expr]  # the logs of a probability and of its complement


def _free_name(name: str, taken: Collection[str]) -> str:
    lowered = {word.lower() for word in taken}
    candidates = (name if k == 1 else f"{name}_{k}" for k in count(1))
    return next(word for word in candidates if word.lower() not in lowered)


def _new(base: Family, name: str) -> Parameter:
    return Parameter(_free_name(name, base.names))


def _generated(
    generator: str,
    base: Family,
    added: Sequence[Parameter],
    text: str,
    logpdf: Expr,
    tails: Pair,
    quantile: Expr | None,
    rough: bool = False,
) -> Family:
    definition = (*base.definition, text.replace("G(", f"G{len(base.definition)}("))
    name, parameters = f"{generator}({base.name})", (*base.parameters, *added)
    return Family(name, parameters, definition, logpdf, *tails, quantile, rough=rough)


def _quantile_at(base: Family, level: Pair) -> Expr | None:
    return base.quantile and base.quantile.substitute({LOG_P: level[0], LOG_Q: level[1]})


def _smaller(log_p: Expr, log_q: Expr) -> Pair:
    """Trust the smaller of two complementary probabilities, and take the other from it."""
    test = log_p - log_q
    return if_negative(test, log_p, log1mexp(-log_q)), if_negative(test, log1mexp(-log_p), log_q)


def _raised(pair: Pair, exponent: Operand) -> Pair:
    """p^a and 1 - p^a."""
    log_power = exponent * pair[0]
    if pair[0].sign < 0 and pair[0].function is None:
        return log_power, log1mexp(-log_power)
    return log_power, log1mexp(-log_power, log(exponent) + log_minus_log(*pair))


def _swapped(pair: Pair) -> Pair:
    return pair[1], pair[0]


def transmuted(base: Family) -> Family:
    """The quadratic rank transmutation of Shaw and Buckley."""
    added = replace(_new(base, "beta"), low=-1, high=1, closed=True)
    beta, log_g, log_s = added.symbol, base.log_f, base.log_s

    def root(b: Expr, log_p: Expr, log_q: Expr) -> Expr:
        # G solves a quadratic. Its discriminant, (1 + b)^2 q + (1 - b)^2 p, has no cancellation.
        half = log_mix((1 + b) ** 2, log_q, (1 - b) ** 2, log_p) / 2
        return math.log(2) + log_p - log_mix(1 + b, wrap(0), 1, half)

    return _generated(
        "transmuted",
        base,
        [added],
        f"(1 + {added.name})*G(x) - {added.name}*G(x)^2",
        base.logpdf + log_mix(1 + beta, log_s, 1 - beta, log_g),
        (log_g + log_mix(1 + beta, log_s, 1, log_g), log_s + log_mix(1, log_s, 1 - beta, log_g)),
        _quantile_at(base, _smaller(root(beta, LOG_P, LOG_Q), root(-beta, LOG_Q, LOG_P))),
        rough=True,
    )


def alpha_power(base: Family) -> Family:
    """Mahdavi and Kundu's transformation. It is smooth through alpha = 1, the baseline."""
    added = _new(base, "alpha")
    c = log(added.symbol)

    def tail(c: Expr, log_g: Expr) -> Expr:
        return log_g + log_exprel(c * exp(log_g)) - log_exprel(c)

    def root(c: Expr, log_p: Expr, log_q: Expr) -> Expr:
        # alpha^G = 1 + p (alpha - 1) = q + p alpha, and G is p expm1(c)/c when that is tiny.
        change = exp(log_p) * expm1(c)
        power = if_negative(change + 0.5, log_mix(1, log_q, 1, log_p + c), log1p(change))
        return log_p + log_exprel(c) - log_exprel(power)

    return _generated(
        "alpha_power",
        base,
        [added],
        f"({added.name}^G(x) - 1)/({added.name} - 1)",
        base.logpdf + c * exp(base.log_f) - log_exprel(c),
        (tail(c, base.log_f), tail(-c, base.log_s)),
        _quantile_at(base, _smaller(root(c, LOG_P, LOG_Q), root(-c, LOG_Q, LOG_P))),
        rough=True,
    )


def exponentiated(base: Family) -> Family:
    added = _new(base, "a")
    a = added.symbol
    return _generated(
        "exponentiated",
        base,
        [added],
        f"G(x)^{added.name}",
        log(a) + base.logpdf - base.log_f + a * base.log_f,
        _raised((base.logcdf, base.logsf), a),
        _quantile_at(base, _raised((LOG_P, LOG_Q), 1 / a)),
    )


def marshall_olkin(base: Family) -> Family:
    """The odds of failure are the baseline's, divided by the tilt."""
    added = _new(base, "tilt")
    log_tilt = log(added.symbol)

    def from_logit(logit: Expr) -> Pair:
        return -softplus(-logit), -softplus(logit)

    return _generated(
        "marshall_olkin",
        base,
        [added],
        f"G(x)/(G(x) + {added.name}*(1 - G(x)))",
        log_tilt + base.logpdf - 2 * log_mix(1, base.log_f, added.symbol, base.log_s),
        from_logit(base.logit - log_tilt),
        _quantile_at(base, from_logit(LOG_P - LOG_Q + log_tilt)),
    )


def kumaraswamy(base: Family) -> Family:
    added = [_new(base, "a"), _new(base, "b")]
    a, b = (parameter.symbol for parameter in added)
    inner = _raised((base.logcdf, base.logsf), a)
    return _generated(
        "kumaraswamy",
        base,
        added,
        f"1 - (1 - G(x)^{added[0].name})^{added[1].name}",
        log(a * b) + base.logpdf - base.log_f + a * base.log_f + (b - 1) * inner[1],
        _swapped(_raised(_swapped(inner), b)),
        _quantile_at(base, _raised(_swapped(_raised((LOG_Q, LOG_P), 1 / b)), 1 / a)),
    )


def topp_leone(base: Family) -> Family:
    added = _new(base, "a")
    a = added.symbol
    inner = _swapped(_raised((base.logsf, base.logcdf), 2))
    return _generated(
        "topp_leone",
        base,
        [added],
        f"(1 - (1 - G(x))^2)^{added.name}",
        log(2 * a) + base.logpdf + base.log_s + (a - 1) * inner[0],
        _raised(inner, a),
        _quantile_at(base, _swapped(_raised(_swapped(_raised((LOG_P, LOG_Q), 1 / a)), 0.5))),
    )


def _at(base: Family, time: Expr, log_slope: Expr) -> tuple[Expr, Pair]:
    """The log density and the log tails of the baseline at a function of x."""
    logpdf, log_f, log_s = (e.substitute({X: time}) for e in (base.logpdf, base.log_f, base.log_s))
    return logpdf + log_slope, (log_f, log_s)


def inverse(base: Family) -> Family:
    """The distribution of 1/X."""
    logpdf, tails = _at(base, 1 / X, -2 * log(X))
    mirrored = _quantile_at(base, (LOG_Q, LOG_P))
    quantile = mirrored and 1 / mirrored
    text = "1 - G(1/x)"
    return _generated("inverse", base, [], text, logpdf, _swapped(tails), quantile, base.rough)


def power(base: Family) -> Family:
    """The distribution of X^(1/power)."""
    added = _new(base, "power")
    k = added.symbol
    logpdf, tails = _at(base, exp(k * log(X)), log(k) + (k - 1) * log(X))
    quantile = base.quantile and exp(log(base.quantile) / k)
    text = f"G(x^{added.name})"
    return _generated("power", base, [added], text, logpdf, tails, quantile, base.rough)


def odds(outer: Family, base: Family) -> Family:
    """The outer family's CDF at the baseline's odds of failure. Its parameters come first."""
    taken, names = list(outer.names), {}
    for name in base.names:
        names[name] = _free_name(name, [*taken, *(set(base.names) - {name})])
        taken.append(names[name])
    label, base = f"odds({outer.name}, {base.name})", base.renamed(names)
    logpdf, tails = _at(outer, exp(base.logit), base.logpdf - 2 * base.log_s)
    logit = outer.quantile and log(outer.quantile)
    quantile = logit and _quantile_at(base, (-softplus(-logit), -softplus(logit)))
    shift = len(base.definition)
    lines = [re.sub(r"G(\d+)\(", lambda m: f"G{int(m[1]) + shift}(", t) for t in outer.definition]
    last = f"G{shift + len(lines)}(G{shift}(x)/(1 - G{shift}(x)))"
    parameters, definition = (*outer.parameters, *base.parameters), (*base.definition, *lines, last)
    return Family(label, parameters, definition, logpdf, *tails, quantile, rough=outer.rough)


def order_statistic(base: Family, r: int, n: int) -> Family:
    """The r-th smallest of n lifetimes: at least r of them have ended by x."""
    constant = math.lgamma(n + 1) - math.lgamma(r) - math.lgamma(n - r + 1)
    logpdf = constant + base.logpdf + (r - 1) * base.log_f + (n - r) * base.log_s
    tails = log_beta_p(r, n - r + 1, base.log_f), log_beta_p(n - r + 1, r, base.log_s)
    name = f"order statistic {r} of {n} from {base.name}"
    return Family(name, base.parameters, base.definition, logpdf, *tails, rough=True)


GENERATORS: dict[str, Callable[..., Family]] = {
    generator.__name__: generator
    for generator in (
        transmuted,
        alpha_power,
        exponentiated,
        marshall_olkin,
        kumaraswamy,
        topp_leone,
        inverse,
        power,
        odds,
    )
}
