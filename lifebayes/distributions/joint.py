"""One family for a sample with parts: each part has a law, and the laws share coefficients."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

from lifebayes.distributions.family import Family
from lifebayes.distributions.mixtures import series
from lifebayes.distributions.parameter import Parameter, real
from lifebayes.errors import unknown_name_error
from lifebayes.expr.graph import ZERO, Expr, Operand, symbol


def column_symbol(index: int) -> Expr:
    """A covariate that has its own value for each observation of a part."""
    return symbol(f"column {index}", wide=True)


@dataclass(frozen=True)
class Coefficient(Parameter):
    """A real one is searched in steps of its `unit`, from an `origin` that may hold other
    coefficients. That scales and centres the columns, and no user sees it.

    A search begins at the origin plus `seed`, a formula in the parameters of one sample.
    """

    unit: float = 1.0
    origin: Expr = ZERO
    seed: Expr = ZERO

    @property
    def value(self) -> Expr:
        return self.origin + self.unit * self.coordinate if self.domain == "real" else super().value

    @property
    def position(self) -> Expr:
        real = self.domain == "real"
        return (self.symbol - self.origin) / self.unit if real else super().position


def spelling(name: str) -> str:
    return "".join(name.lower().split())


@dataclass(frozen=True)
class Indexed:
    """A law in which a symbol stands for each linear predictor."""

    distribution: Family
    predictors: Mapping[Expr, Expr]


@dataclass(frozen=True, eq=False, kw_only=True)
class Joint(Family):
    """Its parameters are the coefficients, and its own formulas those of one typical unit."""

    base: Family = field(repr=False)  # of one sample
    distributions: tuple[Family, ...] = field(repr=False)
    indexed: tuple[Indexed, ...] = field(default=(), repr=False)  # if every part has columns

    @classmethod
    def of(cls, base: Family, laws: Sequence[Family], typical: Mapping[Expr, Operand]) -> Joint:
        """`typical` has a value for each column."""
        one = laws[0].rewritten(lambda formula: formula.substitute(typical))
        fields = {name: getattr(one, name) for name in one.__dataclass_fields__}
        return cls(**fields, base=base, distributions=tuple(laws))

    def parameter(self, name: str) -> Parameter:
        for spell in (str, spelling):
            for parameter in self.parameters:
                if spell(parameter.name) == spell(str(name)):
                    return parameter
        raise unknown_name_error("coefficient", name, self.names)


def distribution_of(
    family: Family, coefficients: Sequence[Parameter], values: Mapping[Expr, Operand]
) -> Family:
    """The family with each of its parameters replaced by a formula in the coefficients."""
    law = replace(family, mirrors=()).rewritten(lambda formula: formula.substitute(values))
    return replace(law, parameters=tuple(coefficients), limits={})


def in_series(laws: Sequence[Family]) -> Family:
    """The first failure under laws that have one list of parameters."""
    if len(laws) == 1:
        return laws[0]
    apart = [
        replace(law, parameters=(real(f"law {k}"),), name=str(k)) for k, law in enumerate(laws)
    ]
    return replace(reduce(series, apart), parameters=laws[0].parameters, name=laws[0].name)
