"""The densities that a prior can have, as formulas in X and in their own arguments."""

import math
from dataclasses import dataclass

from lifebayes.call_syntax import Call
from lifebayes.distributions.catalogue import ALIASES, CATALOGUE, builtin
from lifebayes.distributions.family import Family, X
from lifebayes.distributions.parameter import Parameter, real
from lifebayes.errors import unknown_name_error
from lifebayes.expr.functions import log
from lifebayes.expr.graph import ZERO, Expr, wrap
from lifebayes.expr.special_functions import log_beta, log_gamma

_INFINITY = wrap(math.inf)


@dataclass(frozen=True)
class PriorFamily:
    """The log density is complete in its arguments, but for a uniform's, whose ends are numbers."""

    name: str
    parameters: tuple[Parameter, ...]
    log: Expr
    low: Expr = ZERO
    high: Expr = _INFINITY
    proper: bool = True
    family: Family | None = None

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]


_POSITIVE = {name: Parameter(name) for name in ("a", "b", "shape", "scale", "sd")}
_ARGUMENTS = _POSITIVE | {name: real(name) for name in ("low", "high", "mean", "c")}
a, b, shape, scale, sd, low, high, mean, c = (p.symbol for p in _ARGUMENTS.values())


def _of(names: str) -> tuple[Parameter, ...]:
    return tuple(_ARGUMENTS[name] for name in names.split())


PRIOR_FAMILIES = {
    law.name: law
    for law in (
        PriorFamily("flat", (), ZERO, wrap(-math.inf), proper=False),
        PriorFamily("uniform", _of("low high"), ZERO, low, high),
        PriorFamily(
            "normal", _of("mean sd"), -(((X - mean) / sd) ** 2) / 2 - log(sd), wrap(-math.inf)
        ),
        PriorFamily(
            "inverse_gamma",
            _of("shape scale"),
            shape * log(scale) - log_gamma(shape) - (shape + 1) * log(X) - scale / X,
        ),
        PriorFamily("extended_jeffreys", _of("c"), -2 * c * log(X), proper=False),
        PriorFamily(
            "root_inverse_gamma",
            _of("a b"),
            a / 2 * log(b / 2) - log_gamma(a / 2) - (a + 1) * log(X) - b / (2 * X**2),
        ),
        PriorFamily(
            "scaled_beta",
            _of("a b low high"),
            (a - 1) * log((X - low) / (high - low))
            + (b - 1) * log((high - X) / (high - low))
            - log_beta(a, b),
            low,
            high,
        ),
    )
}


def law_of(choice: Call) -> PriorFamily:
    """One of LAWS, or a distribution of the catalogue."""
    if choice.name in PRIOR_FAMILIES:
        return PRIOR_FAMILIES[choice.name]
    if choice.name not in CATALOGUE | ALIASES:
        raise unknown_name_error(
            "prior", choice.word, [*PRIOR_FAMILIES, "jeffreys", "discrete_gamma", *CATALOGUE]
        )
    family = builtin(ALIASES.get(choice.name, choice.name))
    log_density, support = family.at(family.logpdf, X), family.support
    return PriorFamily(
        family.name, family.parameters, log_density, support.low, support.high, True, family
    )
