"""A family's quantile as an expression, with exact derivatives even where it has no formula."""

from collections.abc import Callable
from functools import lru_cache

from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.distributions.quantiles import logit_and_slope, quantile
from lifebayes.expr.graph import Expr, Function, combine
from lifebayes.numerics.arrays import Array


@lru_cache(maxsize=64)
def quantile_expression(family: Family) -> Expr:
    """In LOG_P, LOG_Q and the parameters of a continuous law."""
    if family.quantile is not None:
        return family.quantile
    symbols = [parameter.symbol for parameter in family.parameters]
    logit, slope = logit_and_slope(family)

    def solved(log_p: Array, log_q: Array, *values: Array) -> Array:
        return quantile(family, dict(zip(family.names, values, strict=True)), log_p, log_q)

    def implicitly(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
        at = dict(zip(symbols, node.args[2:], strict=True)) | {family.x: node}
        return combine(((logit.diff(s) / slope).substitute(at) * d(at[s]), -1) for s in symbols)

    inverse = Function(f"quantile of {family.name}", solved, implicitly, lambda *_: family.x.sign)
    return inverse(LOG_P, LOG_Q, *symbols)
