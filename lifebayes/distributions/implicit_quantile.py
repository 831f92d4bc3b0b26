"""The quantile function as a differentiable expression, even where it has no closed form."""

from collections.abc import Callable
from functools import lru_cache

from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.distributions.quantiles import logit_and_slope, quantile
from lifebayes.expr.graph import Expr, Function, combine
from lifebayes.numerics.arrays import Array, remember_recent


@lru_cache(maxsize=64)
def quantile_expression(family: Family) -> Expr:
    """The quantile function of a continuous family, in LOG_P, LOG_Q and the parameters.

    Without a closed form its value comes from numerical inversion, and its derivatives in the
    parameters from the implicit function theorem.
    """
    if family.quantile is not None:
        return family.quantile
    symbols = [parameter.symbol for parameter in family.parameters]
    logit, slope = logit_and_slope(family)

    @remember_recent
    def solve(log_p: Array, log_q: Array, *values: Array) -> Array:
        return quantile(family, dict(zip(family.names, values, strict=True)), log_p, log_q)

    def derivative(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
        at = dict(zip(symbols, node.args[2:], strict=True)) | {family.x: node}
        return combine(((logit.diff(s) / slope).substitute(at) * d(at[s]), -1) for s in symbols)

    inverse = Function(f"quantile of {family.name}", solve, derivative, lambda *_: family.x.sign)
    return inverse(LOG_P, LOG_Q, *symbols)
