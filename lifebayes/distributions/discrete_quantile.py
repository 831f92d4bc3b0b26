"""A quantile of a discrete distribution, as an expression in the parameters.

Such a quantile is an integer, and so a step function of the parameters. It exceeds k exactly where
F(k) < p, so each of its jumps lies where a smooth function of the parameters changes sign.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.quantiles import quantile
from lifebayes.expr.graph import Expr, Function
from lifebayes.numerics.arrays import Array, remember_recent


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteQuantile(Function):
    """The primitive for the p quantile of `family`. Its arguments are the family's parameters."""

    family: Family
    p: float

    def excess(self, arguments: tuple[Expr, ...], k: Expr) -> Expr:
        """Return logit F(k) - logit p, which is negative where the quantile exceeds k."""
        family = self.family
        symbols = (parameter.symbol for parameter in family.parameters)
        at = dict(zip(symbols, arguments, strict=True)) | {family.x: k}
        return family.logit.substitute(at) - (math.log(self.p) - math.log1p(-self.p))


def _no_derivative(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
    """Return NaN. A derivative of 0 would let an expansion take the quantile for a constant."""
    return _NOT_A_NUMBER(*node.args)


_NOT_A_NUMBER = Function(
    "derivative of a step function",
    lambda *arguments: np.full(np.broadcast(*arguments).shape, np.nan),
    _no_derivative,
    numerical=True,
)


@lru_cache(maxsize=256)
def discrete_quantile(family: Family, p: float) -> Expr:
    """Return the least integer at which the CDF reaches p, as an expression in the parameters."""
    log_p, log_q = np.array(math.log(p)), np.array(math.log1p(-p))

    @remember_recent
    def search(*values: Array) -> Array:
        return quantile(family, dict(zip(family.names, values, strict=True)), log_p, log_q)

    name = f"quantile({p}) of {family.name}"
    primitive = DiscreteQuantile(name, search, _no_derivative, numerical=True, family=family, p=p)
    return primitive(*(parameter.symbol for parameter in family.parameters))


def discrete_quantiles_in(*expressions: Expr) -> list[Expr]:
    """Return the distinct discrete quantiles that occur in these expressions."""
    nodes = dict.fromkeys(node for expression in expressions for node in expression.walk())
    return [node for node in nodes if isinstance(node.function, DiscreteQuantile)]
