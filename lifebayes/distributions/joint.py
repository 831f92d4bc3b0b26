"""A joint family for strata that have their own distributions but share coefficients.

Groups, covariates, accelerated life tests and competing risks all take this form. Because the
result is a `Family`, the estimators and intervals for one sample apply to it.
"""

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
    """The symbol for a covariate, which has a value for each observation of a stratum."""
    return symbol(f"column {index}", per_observation=True)


@dataclass(frozen=True)
class Coefficient(Parameter):
    """A regression coefficient, which is a parameter of a joint family.

    A real coefficient is optimised through the coordinate u in coefficient = origin + unit * u,
    where `origin` may depend on other coefficients. This centres and scales the covariates
    internally.

    The starting value is the origin plus an offset, which is a formula in the parameters fitted to
    a single sample.
    """

    unit: float = 1.0
    origin: Expr = ZERO
    start_offset: Expr = ZERO

    @property
    def transform(self) -> Expr:
        return (
            self.origin + self.unit * self.coordinate
            if self.domain == "real"
            else super().transform
        )

    @property
    def inverse_transform(self) -> Expr:
        real = self.domain == "real"
        return (self.symbol - self.origin) / self.unit if real else super().inverse_transform


def normalized_coefficient_name(name: str) -> str:
    """Normalise a coefficient's name for comparison, by dropping case and white space."""
    return "".join(name.lower().split())


@dataclass(frozen=True)
class LinearPredictorFamily:
    """A distribution written with one symbol for each linear predictor.

    `predictors` maps each symbol to its expression in the coefficients and the covariates.
    """

    distribution: Family
    predictors: Mapping[Expr, Expr]


@dataclass(frozen=True, eq=False, kw_only=True)
class JointFamily(Family):
    """A family whose parameters are the coefficients, with one distribution for each stratum.

    The formulas that it inherits from `Family` describe one typical unit of the first stratum.
    """

    base: Family = field(repr=False)  # the family before any coefficient is introduced
    distributions: tuple[Family, ...] = field(repr=False)
    indexed: tuple[LinearPredictorFamily, ...] = field(
        default=(), repr=False
    )  # if every stratum has covariates

    @classmethod
    def of(
        cls, base: Family, distributions: Sequence[Family], typical: Mapping[Expr, Operand]
    ) -> JointFamily:
        """Join the strata's distributions. `typical` gives a typical value of each covariate."""
        one = distributions[0].rewritten(lambda formula: formula.substitute(typical))
        fields = {name: getattr(one, name) for name in one.__dataclass_fields__}
        return cls(**fields, base=base, distributions=tuple(distributions))

    def parameter(self, name: str) -> Parameter:
        for spell in (str, normalized_coefficient_name):
            for parameter in self.parameters:
                if spell(parameter.name) == spell(str(name)):
                    return parameter
        raise unknown_name_error("coefficient", name, self.names)


def distribution_of(
    family: Family, coefficients: Sequence[Parameter], values: Mapping[Expr, Operand]
) -> Family:
    """The family with each of its parameters replaced by a formula in the coefficients."""
    distribution = replace(family, label_swaps=()).rewritten(
        lambda formula: formula.substitute(values)
    )
    return replace(distribution, parameters=tuple(coefficients), limits={})


def in_series(distributions: Sequence[Family]) -> Family:
    """The time to the first failure among independent competing risks.

    The distributions share one list of parameters. Each is given a dummy parameter while they are
    combined, because `series` would otherwise rename the shared ones.
    """
    if len(distributions) == 1:
        return distributions[0]
    components = [
        replace(distribution, parameters=(real(f"risk {k}"),), name=str(k))
        for k, distribution in enumerate(distributions)
    ]
    return replace(
        reduce(series, components),
        parameters=distributions[0].parameters,
        name=distributions[0].name,
    )
