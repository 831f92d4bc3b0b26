"""The families of prior distributions, each as a formula for its log density in X."""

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
    """A prior density on (low, high), as a formula in X and in the prior's own arguments.

    `log_density` includes every term that depends on an argument which may have a hyperprior. It
    leaves out the terms in the endpoints of the range, which are always numbers. `distribution` is
    the catalogue family that the prior comes from, if it comes from one.
    """

    name: str
    parameters: tuple[Parameter, ...]
    log_density: Expr
    low: Expr = ZERO
    high: Expr = _INFINITY
    proper: bool = True
    distribution: Family | None = None

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]


_POSITIVE = {name: Parameter(name) for name in ("a", "b", "shape", "scale", "sd")}
_ARGUMENTS = _POSITIVE | {name: real(name) for name in ("low", "high", "mean", "c")}
a, b, shape, scale, sd, low, high, mean, c = (p.symbol for p in _ARGUMENTS.values())


def _arguments(names: str) -> tuple[Parameter, ...]:
    return tuple(_ARGUMENTS[name] for name in names.split())


PRIOR_FAMILIES = {
    family.name: family
    for family in (
        PriorFamily("flat", (), ZERO, wrap(-math.inf), proper=False),
        PriorFamily("uniform", _arguments("low high"), ZERO, low, high),
        PriorFamily(
            "normal",
            _arguments("mean sd"),
            -(((X - mean) / sd) ** 2) / 2 - log(sd),
            wrap(-math.inf),
        ),
        PriorFamily(
            "inverse_gamma",
            _arguments("shape scale"),
            shape * log(scale) - log_gamma(shape) - (shape + 1) * log(X) - scale / X,
        ),
        PriorFamily("extended_jeffreys", _arguments("c"), -2 * c * log(X), proper=False),
        PriorFamily(
            "root_inverse_gamma",
            _arguments("a b"),
            a / 2 * log(b / 2) - log_gamma(a / 2) - (a + 1) * log(X) - b / (2 * X**2),
        ),
        PriorFamily(
            "scaled_beta",
            _arguments("a b low high"),
            (a - 1) * log((X - low) / (high - low))
            + (b - 1) * log((high - X) / (high - low))
            - log_beta(a, b),
            low,
            high,
        ),
    )
}


def prior_family(call: Call) -> PriorFamily:
    """Return the named member of PRIOR_FAMILIES, or a catalogue distribution as a prior."""
    if call.name in PRIOR_FAMILIES:
        return PRIOR_FAMILIES[call.name]
    if call.name not in CATALOGUE | ALIASES:
        raise unknown_name_error(
            "prior", call.word, [*PRIOR_FAMILIES, "jeffreys", "discrete_gamma", *CATALOGUE]
        )
    family = builtin(ALIASES.get(call.name, call.name))
    log_density, support = family.at(family.logpdf, X), family.support
    return PriorFamily(
        family.name, family.parameters, log_density, support.low, support.high, True, family
    )
