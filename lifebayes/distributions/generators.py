"""Generators: functions that build a new family from a baseline family, and that can be nested.

Those in this module transform the baseline's CDF G and keep its support. Each states the new CDF as
text, the log density, the log CDF with the log survival function, and the quantile function if it
has a closed form. Probabilities are passed as the pair (log p, log(1 - p)), so that both tails stay
accurate. `GENERATORS` also lists those of `transforms` and `mixtures`.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from lifebayes.distributions import mixtures, transforms
from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.distributions.generator_utils import (
    LogTails,
    combine_families,
    generated,
    new_parameter,
    quantile_at,
    with_distinct_names,
)
from lifebayes.distributions.support import POSITIVE
from lifebayes.errors import InputError
from lifebayes.expr.functions import (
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
from lifebayes.expr.graph import Expr, Operand, wrap
from lifebayes.expr.special_functions import (
    log_beta,
    log_beta_p,
    log_beta_q,
    log_gamma,
    log_gamma_p,
    log_gamma_q,
)
from lifebayes.numerics.arrays import LOG_MAX_FLOAT


def _from_smaller(log_p: Expr, log_q: Expr) -> LogTails:
    """Keep the smaller of two complementary probabilities, and compute the other from it."""
    test = log_p - log_q
    return if_negative(test, log_p, log1mexp(-log_q)), if_negative(test, log1mexp(-log_p), log_q)


def _raised(pair: LogTails, exponent: Operand) -> LogTails:
    """Given the logs of p and 1 - p, return the logs of p^exponent and 1 - p^exponent."""
    log_power = exponent * pair[0]
    if pair[0].sign < 0 and pair[0].function is None:
        return log_power, log1mexp(-log_power)
    return log_power, log1mexp(-log_power, log(exponent) + log_minus_log(*pair))


def _complement(pair: LogTails) -> LogTails:
    """Given the pair for p, return the pair for 1 - p."""
    return pair[1], pair[0]


def transmuted(base: Family) -> Family:
    """The quadratic rank transmutation of Shaw and Buckley: F = (1 + beta) G - beta G^2."""
    added = new_parameter(base, "beta", low=-1, high=1, closed=True)
    beta, log_g, log_s = added.symbol, base.logcdf_fast, base.logsf_fast

    def root(b: Expr, log_p: Expr, log_q: Expr) -> Expr:
        # G solves a quadratic. Its discriminant, (1 + b)^2 q + (1 - b)^2 p, has no cancellation.
        half = log_mix((1 + b) ** 2, log_q, (1 - b) ** 2, log_p) / 2
        return math.log(2) + log_p - log_mix(1 + b, wrap(0), 1, half)

    return generated(
        "transmuted",
        base,
        [added],
        f"(1 + {added.name})*G(x) - {added.name}*G(x)^2",
        base.logpdf + log_mix(1 + beta, log_s, 1 - beta, log_g),
        (log_g + log_mix(1 + beta, log_s, 1, log_g), log_s + log_mix(1, log_s, 1 - beta, log_g)),
        quantile_at(base, _from_smaller(root(beta, LOG_P, LOG_Q), root(-beta, LOG_Q, LOG_P))),
        absolute_accuracy_only=True,
    )


def alpha_power(base: Family) -> Family:
    """Mahdavi and Kundu's alpha power transformation: F = (alpha^G - 1)/(alpha - 1).

    The formulas are smooth through alpha = 1, which gives the baseline.
    """
    added = new_parameter(base, "alpha")
    c = log(added.symbol)

    def tail(c: Expr, log_g: Expr) -> Expr:
        return log_g + log_exprel(c * exp(log_g)) - log_exprel(c)

    def root(c: Expr, log_p: Expr, log_q: Expr) -> Expr:
        # alpha^G = 1 + p (alpha - 1) = q + p alpha, and G is p expm1(c)/c when that is tiny.
        change = exp(log_p) * expm1(c)
        power = if_negative(change + 0.5, log_mix(1, log_q, 1, log_p + c), log1p(change))
        power = if_negative(LOG_MAX_FLOAT - c, log_q + softplus(log_p + c - log_q), power)
        return log_p + log_exprel(c) - log_exprel(power)

    return generated(
        "alpha_power",
        base,
        [added],
        f"({added.name}^G(x) - 1)/({added.name} - 1)",
        base.logpdf + c * exp(base.logcdf_fast) - log_exprel(c),
        (tail(c, base.logcdf_fast), tail(-c, base.logsf_fast)),
        quantile_at(base, _from_smaller(root(c, LOG_P, LOG_Q), root(-c, LOG_Q, LOG_P))),
        absolute_accuracy_only=True,
    )


def exponentiated(base: Family) -> Family:
    """The exponentiated family, or Lehmann alternative: F = G^a."""
    added = new_parameter(base, "a")
    a = added.symbol
    return generated(
        "exponentiated",
        base,
        [added],
        f"G(x)^{added.name}",
        log(a) + base.logpdf - base.logcdf_fast + a * base.logcdf_fast,
        _raised((base.logcdf, base.logsf), a),
        quantile_at(base, _raised((LOG_P, LOG_Q), 1 / a)),
    )


def marshall_olkin(base: Family) -> Family:
    """The Marshall-Olkin family, whose odds of failure are the baseline's divided by the tilt."""
    added = new_parameter(base, "tilt")
    log_tilt = log(added.symbol)

    def from_logit(logit: Expr) -> LogTails:
        return -softplus(-logit), -softplus(logit)

    return generated(
        "marshall_olkin",
        base,
        [added],
        f"G(x)/(G(x) + {added.name}*(1 - G(x)))",
        log_tilt + base.logpdf - 2 * log_mix(1, base.logcdf_fast, added.symbol, base.logsf_fast),
        from_logit(base.logit - log_tilt),
        quantile_at(base, from_logit(LOG_P - LOG_Q + log_tilt)),
    )


def kumaraswamy(base: Family) -> Family:
    """The Kumaraswamy-G family: F = 1 - (1 - G^a)^b."""
    added = [new_parameter(base, "a"), new_parameter(base, "b")]
    a, b = (parameter.symbol for parameter in added)
    inner = _raised((base.logcdf, base.logsf), a)
    return generated(
        "kumaraswamy",
        base,
        added,
        f"1 - (1 - G(x)^{added[0].name})^{added[1].name}",
        log(a * b) + base.logpdf - base.logcdf_fast + a * base.logcdf_fast + (b - 1) * inner[1],
        _complement(_raised(_complement(inner), b)),
        quantile_at(base, _raised(_complement(_raised((LOG_Q, LOG_P), 1 / b)), 1 / a)),
    )


def topp_leone(base: Family) -> Family:
    """The Topp-Leone-G family: F = (1 - (1 - G)^2)^a."""
    added = new_parameter(base, "a")
    a = added.symbol
    inner = _complement(_raised((base.logsf, base.logcdf), 2))
    return generated(
        "topp_leone",
        base,
        [added],
        f"(1 - (1 - G(x))^2)^{added.name}",
        log(2 * a) + base.logpdf + base.logsf_fast + (a - 1) * inner[0],
        _raised(inner, a),
        quantile_at(base, _complement(_raised(_complement(_raised((LOG_P, LOG_Q), 1 / a)), 0.5))),
    )


def _beta_weighted(base: Family, a: Operand, b: Operand) -> tuple[Expr, LogTails]:
    """The log density and log tails of X, where G(X) has the beta(a, b) distribution."""
    logpdf = base.logpdf + (a - 1) * base.logcdf_fast + (b - 1) * base.logsf_fast - log_beta(a, b)
    return logpdf, (
        log_beta_p(a, b, base.logcdf_fast, base.logsf_fast),
        log_beta_q(a, b, base.logcdf_fast, base.logsf_fast),
    )


def beta_g(base: Family) -> Family:
    """The beta-G family of Eugene, Lee and Famoye, in which G(X) has a beta distribution."""
    a, b = new_parameter(base, "a"), new_parameter(base, "b")
    text = f"beta_p({a.name}, {b.name}, G(x))"
    return generated("beta_g", base, [a, b], text, *_beta_weighted(base, a.symbol, b.symbol))


def gamma_g(base: Family) -> Family:
    """Zografos and Balakrishnan's family, in which -log(1 - G(X)) has a gamma distribution."""
    added = new_parameter(base, "a")
    a, log_z = added.symbol, base.log_cumulative_hazard
    return generated(
        "gamma_g",
        base,
        [added],
        f"gamma_p({added.name}, -log(1 - G(x)))",
        base.logpdf + (a - 1) * log_z - log_gamma(a),
        (log_gamma_p(a, log_z), log_gamma_q(a, log_z)),
    )


def odds(outer: Family, base: Family) -> Family:
    """The outer family's CDF at the baseline's odds of failure. Its parameters come first."""
    if outer.support != POSITIVE:
        raise InputError(
            f"the first argument of odds must be a distribution on x > 0, and the support of "
            f"{outer.name} is {outer.support}."
        )
    label, base = f"odds({outer.name}, {base.name})", with_distinct_names(base, outer)
    inner, quantile = f"G{len(base.definition)}(x)", None
    if outer.quantile:
        logit = log(outer.quantile)
        quantile = quantile_at(base, (-softplus(-logit), -softplus(logit)))
    return generated(
        "odds",
        replace(combine_families(base, outer), parameters=(*outer.parameters, *base.parameters)),
        [],
        f"G({inner}/(1 - {inner}))",
        *transforms.change_variable(outer, exp(base.logit), base.logpdf - 2 * base.logsf_fast),
        quantile,
        name=label,
        absolute_accuracy_only=outer.absolute_accuracy_only,
        switches=(*base.switches, *outer.switches_at(exp(base.logit))),
    )


def order_statistic(base: Family, r: int, n: int) -> Family:
    """The distribution of the r-th smallest of n independent lifetimes."""
    name, text = f"order statistic {r} of {n} from {base.name}", f"beta_p({r}, {n - r + 1}, G(x))"
    family = generated("", base, [], text, *_beta_weighted(base, r, n - r + 1), name=name)
    return family.pickled_as(order_statistic, base, r, n)


GENERATORS: dict[str, Callable[..., Family]] = {
    generator.__name__: generator
    for generator in (
        *(transmuted, alpha_power, exponentiated, marshall_olkin, kumaraswamy, topp_leone),
        *(beta_g, gamma_g, odds),
        *(transforms.inverse, transforms.power, transforms.shifted, transforms.unit),
        *(transforms.truncated, transforms.discretized),
        *(mixtures.mixture, mixtures.series, mixtures.cured),
    )
}
# The names of each generator's arguments. All are distributions, except `low` and `high`.
ARGUMENTS = dict.fromkeys(GENERATORS, ("d",)) | {
    "odds": ("t", "d"),
    "mixture": ("d1", "d2"),
    "series": ("d1", "d2"),
    "truncated": ("d", "low", "high"),
}
