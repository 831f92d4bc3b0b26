"""The estimands of a regression, each written as a function of the coefficients.

They are the coefficients themselves, properties of the distribution at given conditions, activation
energies, acceleration factors, stress-strength probabilities, and the properties of a series system
under competing risks. Each becomes an ordinary `Target`, so every estimator and interval method
applies to it.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from lifebayes.call_syntax import covariate_text, format_condition
from lifebayes.distributions.acceleration import time_scale_exponent
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import distribution_of, in_series, normalized_coefficient_name
from lifebayes.distributions.parameter import Parameter, real
from lifebayes.distributions.stress_strength import stress_strength_target
from lifebayes.distributions.targets import Target, parameter_target, target, target_in_range
from lifebayes.errors import InputError, at_key
from lifebayes.expr.functions import exp
from lifebayes.expr.graph import Expr
from lifebayes.regression import conditions
from lifebayes.regression.coefficient_map import CoefficientMap, Values, suffix
from lifebayes.regression.model_formula import ACCELERATION
from lifebayes.regression.predictors import Condition, Level, level_named
from lifebayes.regression.terms import split_outside_brackets

# The B10 life and the median are the default estimands at a use condition and for a system.
DEFAULT_ESTIMANDS = ("quantile(0.1)", "quantile(0.5)")

# These estimands are reported without being asked for. Each is listed with what it requires, in the
# words of the error message for a model that lacks it.
AUTOMATIC_ESTIMANDS = {
    "activation_energy": "an arrhenius or eyring term for the time scale, outside any interaction",
    "acceleration_factor": "a use condition, and a model of the time scale at a few stresses",
}

_NAME = re.compile(r'"[^"]*"|`[^`]*`|[^,\s][^,]*')
_EXCEEDS = re.compile(r"\s*exceeds\s*\((.*)\)\s*", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Estimand:
    """A quantity to estimate, with the condition at which it applies.

    `name` is the short name, such as `quantile(0.1)`. The name of `target` also includes the
    condition, and so is unique. `strata` lists the strata whose coefficients it depends on.
    """

    name: str
    at: Condition
    target: Target
    strata: Sequence[Condition]


def compared_groups(text: str) -> list[str] | None:
    """Return the two groups named in `exceeds(A, B)`, or None for any other estimand."""
    match = _EXCEEDS.fullmatch(str(text))
    if not match:
        return None
    if re.search('["`]', match[1]):  # a quoted name may contain a comma
        pieces = _NAME.findall(match[1])
    else:
        pieces = split_outside_brackets(match[1], ",")[::2]
    groups = [piece.strip().strip("\"'`") for piece in pieces]
    if len(groups) != 2 or groups[0] == groups[1]:
        raise InputError(f"{text} needs two different groups. Write exceeds(A, B).")
    return groups


def _unique(estimands: Iterable[Estimand]) -> list[Estimand]:
    return list({estimand.target.name: estimand for estimand in estimands}.values())


@lru_cache(maxsize=64)
def _with_placeholders(family: Family, slots: tuple[tuple[int, ...], ...]) -> list[Family]:
    """Return one distribution for each row of `slots`, with placeholders as its parameters.

    `slots[i][j]` numbers the placeholder for parameter j of distribution i. Distributions with the
    same number share that parameter. The cache lets all conditions reuse the same expressions.
    """
    named = {
        k: replace(p, name=f"slot {k}")
        for row in slots
        for k, p in zip(row, family.parameters, strict=True)
    }
    return [
        distribution_of(
            family,
            list(named.values()),
            {p.symbol: named[k].symbol for p, k in zip(family.parameters, row, strict=True)},
        )
        for row in slots
    ]


@dataclass(frozen=True, eq=False)
class Estimands:
    """Builds the estimands of one model.

    `texts` are the estimands as the user wrote them, and `fixed` names the coefficients that are
    held at known values.
    """

    coefficient_map: CoefficientMap
    texts: Sequence[str]
    fixed: Collection[str]
    coefficients_only: bool = False  # true for a group that --at leaves out

    def _estimand(
        self, name: str, at: Condition, found: Target, values: Values, strata: Sequence[Condition]
    ) -> Estimand:
        """Make an estimand from a target by substituting `values` for the parameters in it."""
        if found.prediction and self.coefficient_map.model_formula:
            raise InputError(f"{name} is a prediction, which needs one sample. Use quantile(p).")
        strata_columns = self.coefficient_map.model_formula.strata_columns
        stratum = {k: v for k, v in at.items() if k in strata_columns}
        rest = {k: v for k, v in at.items() if k not in strata_columns}
        label = name + suffix(stratum)
        if rest:
            label += f"[{format_condition(rest, '/')}]"
        value_range = Parameter(label, found.range.low, found.range.high, found.range.closed)
        value, link = (formula.substitute(values) for formula in (found.value, found.link))
        return Estimand(name, at, replace(found, range=value_range, value=value, link=link), strata)

    @cached_property
    def _conditions(self) -> list[Condition]:
        return conditions.reporting_conditions(self.coefficient_map)

    def _strata_at_conditions(
        self, strata: Sequence[Condition]
    ) -> Iterator[tuple[Condition, Condition]]:
        """Yield (stratum, condition) pairs, omitting conditions that name a different stratum."""
        for condition in self._conditions:
            for stratum in strata:
                if all(condition.get(name, level) == level for name, level in stratum.items()):
                    yield stratum, {**stratum, **condition}

    def _system_conditions(self, groups: Sequence[Condition]) -> list[Condition]:
        """Return the conditions at which whole units are described, ignoring any failure mode."""
        modes = self.coefficient_map.model_formula.modes
        return [
            {k: v for k, v in at.items() if k != modes}
            for _, at in self._strata_at_conditions(groups)
        ]

    def _values(self, stratum: Condition, at: Condition) -> Values:
        return self.coefficient_map.values(stratum, self.coefficient_map.row(at))

    def _coefficients(self) -> Iterator[Estimand]:
        coefficient_map = self.coefficient_map
        for p in coefficient_map.family.parameters:
            for stratum in (
                [{}] if p.name in coefficient_map.model_formula.share else coefficient_map.strata
            ):
                for c in coefficient_map.coefficients_of(p.name, stratum):
                    if c.name not in self.fixed:
                        name = c.name.removesuffix(suffix(stratum))
                        yield self._estimand(name, stratum, parameter_target(c), {}, [stratum])

    def _of_strata(self, text: str) -> Iterator[Estimand]:
        """Yield one estimand for each stratum and condition.

        Its label mentions only what it depends on. A function of shared parameters has no stratum,
        and a function of parameters without a formula has no covariates.
        """
        family = self.coefficient_map.family
        quantity = target(family, text)
        parameters = {node.name for node in quantity.value.walk()} & set(family.names)
        is_shared = parameters <= set(self.coefficient_map.model_formula.share)
        has_covariates = bool(parameters & set(self.coefficient_map.predictors))
        for stratum, at in self._strata_at_conditions(self.coefficient_map.strata):
            owner = {} if is_shared else stratum
            label = dict(owner)
            if has_covariates:
                label |= {name: value for name, value in at.items() if name not in stratum}
            yield self._estimand(quantity.name, label, quantity, self._values(stratum, at), [owner])

    def at(self, text: str, stratum: Condition, condition: Condition) -> Estimand:
        """Return the estimand that `text` names, in one stratum at one condition."""
        found = target(self.coefficient_map.family, text)
        return self._estimand(
            found.name, condition, found, self._values(stratum, condition), [stratum]
        )

    def _distributions(
        self, pairs: Sequence[tuple[Condition, Condition]]
    ) -> tuple[list[Family], Values]:
        """Return the distribution at each (stratum, condition) pair, in placeholder parameters.

        The second result maps each placeholder to its expression in the coefficients.
        """
        family, slots = self.coefficient_map.family, dict[Expr, int]()
        each = [self._values(*condition) for condition in pairs]
        rows = tuple(
            tuple(slots.setdefault(v[p.symbol], len(slots)) for p in family.parameters)
            for v in each
        )
        distributions = _with_placeholders(family, rows)
        return distributions, {
            p.symbol: value for p, value in zip(distributions[0].parameters, slots, strict=True)
        }

    def _exceedance(self, first: Sequence[Family], second: Sequence[Family]) -> Target:
        """Return P(X > Y), where X and Y are the lifetimes of two series systems."""
        units = {
            p.name: self.coefficient_map.link_scale(p, distribution)
            for distribution in (*first, *second)
            for p in distribution.parameters
            if distribution.logpdf.depends_on(p.symbol)
        }
        return stress_strength_target(
            "odds", in_series(first), in_series(second), self.coefficient_map.time, units
        )

    @property
    def _groups(self) -> list[Condition]:
        by = self.coefficient_map.model_formula.by
        return (
            [{by: level} for level in conditions.levels(self.coefficient_map)[by]] if by else [{}]
        )

    def _modes_of_group(self, at: Condition) -> list[Condition]:
        """Return the strata that act on one unit: all the failure modes of its group."""
        by = self.coefficient_map.model_formula.by
        return [s for s in self.coefficient_map.strata if by is None or s[by] == at[by]]

    def _of_systems(self, texts: Sequence[str]) -> Iterator[Estimand]:
        """Yield the probability of each failure mode, and the estimands of the series system."""
        for at in self._system_conditions(self._groups):
            modes = self._modes_of_group(at)
            distributions, values = self._distributions([(mode, at) for mode in modes])
            if len(modes) > 1:
                for k, mode in enumerate(modes):
                    # A unit fails in this mode if it would have survived all the others longer.
                    probability = self._exceedance(
                        [*distributions[:k], *distributions[k + 1 :]], [distributions[k]]
                    )
                    yield self._estimand("share", {**mode, **at}, probability, values, modes)
            for text in texts:
                try:
                    found = target(in_series(distributions), text)
                except InputError:  # it names a parameter, and a system has none of its own
                    continue
                yield self._estimand(found.name, at, found, values, modes)

    def _find_groups(self, names: Sequence[str]) -> tuple[str, list[Level]]:
        """Return the column that has both named groups as levels, and those two levels.

        The column of `by` is tried first, and then the factors of the formulas.
        """
        by, modes = self.coefficient_map.model_formula.by, self.coefficient_map.model_formula.modes
        levels = conditions.levels(self.coefficient_map)
        columns = [column for column in levels if column != modes]
        if not columns:
            raise InputError("exceeds compares two groups. Name their column with by.")
        errors = []
        for column in sorted(columns, key=lambda column: column != by):
            try:
                return column, [level_named(column, name, levels[column]) for name in names]
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def _exceeds(self, names: Sequence[str]) -> Iterator[Estimand]:
        """Yield the stress-strength probability P(X > Y) of two groups at each condition."""
        column, pair = self._find_groups(names)
        name = f"exceeds({', '.join(map(covariate_text, pair))})"
        groups = [{}] if column == self.coefficient_map.model_formula.by else self._groups
        for at in self._system_conditions(groups):
            # Under competing risks, X and Y are each a series system of the failure modes.
            at_x, at_y = ({**at, column: level} for level in pair)
            x = [(stratum, at_x) for stratum in self._modes_of_group(at_x)]
            y = [(stratum, at_y) for stratum in self._modes_of_group(at_y)]
            distributions, values = self._distributions(x + y)
            probability = self._exceedance(distributions[: len(x)], distributions[len(x) :])
            label = {k: v for k, v in at.items() if k != column}
            strata = [stratum for stratum, _ in x + y]
            yield self._estimand(name, label, probability, values, strata)

    def _activation_energies(self) -> Iterator[Estimand]:
        """Yield activation energies in electronvolts: the slope of log life against 1/(kT).

        A temperature that is part of an interaction has no single slope, and so has none.
        """
        predictors = self.coefficient_map.predictors
        for name, predictor in predictors.items():
            power, formula = (
                time_scale_exponent(self.coefficient_map.family, name),
                predictor.formula,
            )
            if power is None or any(node.name in predictors for node in power.walk()):
                continue
            is_common = (
                name in self.coefficient_map.model_formula.share and power.kind == "constant"
            )
            temperatures = [v for v in formula.variables if v.kind in ("arrhenius", "eyring")]
            for temperature in temperatures:
                if [term for term in formula.terms if temperature in term] != [(temperature,)]:
                    continue
                label = "activation_energy"
                if len(temperatures) > 1:
                    label += f"({temperature.column})"
                prefix = f"{name}:{temperature.label}"
                for stratum in self.coefficient_map.strata:
                    coefficients = self.coefficient_map.coefficients_of(name, stratum)
                    (slope,) = (c for c in coefficients if c.name.startswith(prefix))
                    energy = target_in_range(real(label), power * slope.symbol)
                    owner = {} if is_common else stratum
                    values = self.coefficient_map.values(stratum, {})
                    yield self._estimand(label, owner, energy, values, [owner])

    def _acceleration_factors(self) -> Iterator[Estimand]:
        """Yield acceleration factors: life at a use condition over life at each tested stress."""
        coefficient_map, known = self.coefficient_map, conditions.levels(self.coefficient_map)
        stresses = [
            {k: v for k, v in c.items() if k not in known}
            for c in conditions.tested(coefficient_map)
        ]
        for stratum, at in self._strata_at_conditions(coefficient_map.strata):
            for stress in filter(None, stresses):
                use, test = (coefficient_map.log_life(stratum, c) for c in (at, {**at, **stress}))
                if use and test and use is not test:
                    name = f"acceleration_factor({format_condition(stress)})"
                    found = Target(Parameter(name), exp(use - test), use - test)
                    yield self._estimand(name, at, found, {}, [stratum])

    def _modelled_parameters(self) -> list[str]:
        """The parameters that are shown at each condition without being asked for."""
        coefficient_map = self.coefficient_map
        groups = set(coefficient_map.frame) <= set(conditions.levels(coefficient_map))
        shown = coefficient_map.model_formula.at or (groups and conditions.tested(coefficient_map))
        return [name for name in coefficient_map.predictors if shown or name == ACCELERATION]

    @cached_property
    def spanning(self) -> list[Estimand]:
        """The estimands that combine the distributions of several groups or failure modes."""
        estimands: list[Estimand] = []
        with at_key("target"):
            if self.coefficient_map.model_formula.modes:
                estimands += self._of_systems(self.single_distribution_texts or DEFAULT_ESTIMANDS)
            for text in self.texts:
                if pair := compared_groups(text):
                    estimands += self._exceeds(pair)
        return _unique(estimands)

    @property
    def single_distribution_texts(self) -> list[str]:
        """The requested estimands that are properties of a single distribution."""
        return [
            text for text in self.texts if not compared_groups(text) and not self.is_automatic(text)
        ]

    def is_automatic(self, text: str) -> bool:
        """Return whether `text` names an estimand that is reported without being asked for."""
        word = normalized_coefficient_name(text)
        if word.startswith(tuple(AUTOMATIC_ESTIMANDS)):
            return True
        if word == "share" and self.coefficient_map.model_formula.modes:
            return True
        if ":" not in word and "[" not in word:
            return False
        return any(
            normalized_coefficient_name(c.name).startswith(word)
            for c in self.coefficient_map.coefficients
        )

    def _is_estimated(self, estimand: Estimand) -> bool:
        """Return whether an estimand depends on any coefficient that is not held fixed."""
        names = {node.name for node in estimand.target.value.walk() if node.name}
        return not names <= set(self.fixed)

    @cached_property
    def all(self) -> list[Estimand]:
        """Every estimand that a fit reports. Those that involve no free coefficient are omitted."""
        model_formula = self.coefficient_map.model_formula
        with at_key("target"):
            texts = [*self._modelled_parameters(), *self.single_distribution_texts]
            has_defaults = model_formula.at or model_formula.modes or model_formula.changes
            if has_defaults and not self.texts:
                texts += DEFAULT_ESTIMANDS
            of_strata = [estimand for text in texts for estimand in self._of_strata(text)]
        estimands = [*self._coefficients(), *self._activation_energies()]
        if not self.coefficients_only:
            estimands += [*of_strata, *self.spanning]
        if model_formula.at and model_formula.formulas:
            estimands += self._acceleration_factors()
        return _unique(filter(self._is_estimated, estimands))

    @cached_property
    def requested(self) -> list[Estimand]:
        """The estimands that the user named, or all if none was named. A study reports these."""
        if not self.texts:
            return self.all
        named = set(map(normalized_coefficient_name, self.texts))
        for text in self.single_distribution_texts:
            named.add(normalized_coefficient_name(target(self.coefficient_map.family, text).name))

        def is_named(estimand: Estimand) -> bool:
            short, full = estimand.name, estimand.target.name
            spellings = {
                normalized_coefficient_name(short),
                normalized_coefficient_name(full),
                short.partition("(")[0],
            }
            return bool(named & spellings) or compared_groups(short) is not None

        return list(filter(is_named, self.all))
