"""The regression coefficients of a model, and the map from them to the parameters of each unit.

A parameter with a formula is modelled as in a generalised linear model: its link (the log, the
logit or the identity, according to its range) is a linear predictor in the covariates. A parameter
without a formula has a single coefficient, which is the parameter itself. Step-stress tests use the
cumulative exposure model, and partially accelerated tests the tampered random variable model.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from lifebayes.distributions.acceleration import from_link, link, tampered, time_scale_exponent
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import (
    Coefficient,
    JointFamily,
    LinearPredictorFamily,
    column_symbol,
    distribution_of,
    normalized_coefficient_name,
)
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.ranges import Ranges, checked_ranges
from lifebayes.errors import InputError, KeyedError, unknown_name_error
from lifebayes.expr.functions import log
from lifebayes.expr.graph import ZERO, Expr, Operand, combine, symbol, wrap
from lifebayes.numerics.arrays import Array
from lifebayes.optimize.reparameterize import is_location
from lifebayes.regression.model_formula import ACCELERATION, ModelFormula
from lifebayes.regression.predictors import (
    INTERCEPT,
    MAX_COEFFICIENTS,
    Condition,
    Frame,
    Predictor,
    covariate_text,
    frame_of,
)

T = TypeVar("T")
# Maps the symbol of each parameter of a family to an expression in the coefficients.
Values = dict[Expr, Expr]

# An acceleration factor is relative to the use condition. A factor level with one of these names is
# taken to be that condition, and becomes the reference level.
_USE_LEVELS = ("use", "normal", "nominal", "field", "control", "standard", "no", "false")


# A starting value is moved by this fraction of its coefficient's scale, so that no slope starts
# at exactly zero.
_START_OFFSET = 0.01


def suffix(stratum: Condition) -> str:
    """Return the ending that names a stratum in a coefficient's name, such as `[A/wear]`."""
    return f"[{'/'.join(map(covariate_text, stratum.values()))}]" if stratum else ""


@dataclass(frozen=True, eq=False)
class CoefficientMap:
    """The coefficients that a model formula gives to a family, for given covariates and strata.

    Each stratum has its own copy of every parameter that is not shared, or of that parameter's
    regression coefficients. `base` is the family as the user named it.

    A design matrix is stored transposed, with shape (design columns + 2, units). Its last two rows
    have no coefficient: they hold the sum of the offsets, and the log temperature of Eyring terms.

    `model_formula.changes` holds the times at which the stress changes. `model_formula.steps` holds
    the stress in each period if that is known, and is empty in a partially accelerated test.
    """

    base: Family
    model_formula: ModelFormula
    frame: Frame  # the covariates of the data, or of the steps
    strata: Sequence[Condition]
    time: float  # a typical lifetime, which sets the scale of numerical integration
    spread: float  # the standard deviation of the lifetimes: the scale of a location parameter

    @cached_property
    def _is_accelerated(self) -> bool:
        """Whether a formula models the acceleration factor of a constant-stress test."""
        modelled = [
            f.parameter for f in self.model_formula.formulas if f.parameter not in self.base.names
        ]
        return ACCELERATION in modelled and not self._step_factors

    @cached_property
    def _step_factors(self) -> list[Parameter]:
        """The unknown acceleration factor after each change of stress.

        There are none if the stress at each step is known, since the formulas then give them.
        """
        if self.model_formula.steps or not self.model_formula.changes:
            return []
        later = [f"{ACCELERATION}_{k}" for k in range(2, len(self.model_formula.changes) + 1)]
        return [Parameter(name) for name in (ACCELERATION, *later)]

    @property
    def factors(self) -> list[str]:
        """The names of the unknown acceleration factors after the changes of stress."""
        return [p.name for p in self._step_factors]

    @cached_property
    def family(self) -> Family:
        """The family of a unit under constant stress, with any acceleration parameters added."""
        added = [Parameter(ACCELERATION)] if self._is_accelerated else self._step_factors
        if clash := {p.name for p in added}.intersection(self.base.names):
            raise InputError(f"{self.base.name} has a parameter {clash.pop()}. Rename it.")
        if not added:
            return self.base
        family = replace(self.base, parameters=(*self.base.parameters, *added))
        return tampered(family, (), [log(added[0].symbol)]) if self._is_accelerated else family

    @cached_property
    def predictors(self) -> dict[str, Predictor]:
        """The linear predictor of each parameter that has a formula."""
        rows, found = len(next(iter(self.frame.values()), [0])), {}
        for formula in self.model_formula.formulas:
            name = self.family.parameter(formula.parameter).name
            references = _USE_LEVELS if name == ACCELERATION else ()
            found[name] = Predictor(formula, self.frame, rows, references)
        return found

    def columns_of(self, name: str) -> list[int]:
        """Return the indices of the design columns that have a coefficient for this parameter.

        An acceleration factor has no intercept, because it is 1 at the reference level.
        """
        labels = self.predictors[name].labels
        no_intercept = self._is_accelerated and name == ACCELERATION
        return [k for k, label in enumerate(labels) if not (no_intercept and label == INTERCEPT)]

    def free_columns(self, name: str, stratum: Condition, held: Collection[str]) -> list[int]:
        """Return the indices of the design columns whose coefficients are not in `held`."""
        pairs = zip(self.coefficients_of(name, stratum), self.columns_of(name), strict=True)
        return [k for c, k in pairs if c.name not in held]

    def link_scale(self, p: Parameter, distribution: Family | None = None) -> float:
        """Return the scale of a parameter's link: that of the data for a location, otherwise 1."""
        is_shift = p.domain == "real" and is_location(distribution or self.family, p.symbol)
        return self.spread if is_shift else 1.0

    def _owner(self, name: str, stratum: Condition) -> Condition:
        """Return the stratum that owns a parameter, which is the empty one if it is shared."""
        return {} if name in self.model_formula.share else stratum

    def _new_coefficients(self, p: Parameter, name_suffix: str) -> list[Coefficient]:
        """Create the coefficients of one parameter in the stratum with the given suffix.

        Each has a scale and a starting value for the optimiser. The starting values make the linear
        predictor nearly constant, at the parameter's starting value for a single sample.
        """
        start = p.symbol if p in self.base.parameters else wrap(1)
        if (predictor := self.predictors.get(p.name)) is None:
            return [
                Coefficient(
                    p.name + name_suffix,
                    p.low,
                    p.high,
                    p.closed,
                    self.link_scale(p),
                    start_offset=start,
                )
            ]
        kept, level = self.columns_of(p.name), link(p).substitute({p.symbol: start})
        labels, design = [predictor.labels[k] for k in kept], predictor.design[kept]
        has_intercept = labels[:1] == [INTERCEPT]
        sizes = design.std(1) if has_intercept else np.sqrt((design**2).mean(1))
        # These weights give the combination of the columns that is closest to the constant 1.
        if has_intercept:
            constant_weights = np.eye(len(kept))[0]
        else:
            constant_weights = np.linalg.lstsq(design.T, np.ones(predictor.rows))[0]
        coefficients = []
        for label, size, weight in zip(labels, sizes, constant_weights, strict=True):
            name, scale = f"{p.name}:{label}{name_suffix}", self.link_scale(p) / (size or 1)
            start = weight * level + _START_OFFSET * scale
            coefficients.append(Coefficient(name, -np.inf, np.inf, unit=scale, start_offset=start))
        if has_intercept:
            # The optimiser works with the linear predictor at the mean of the covariates, which
            # is far less correlated with the slopes than the intercept is. The intercept is that
            # value plus `origin`, which subtracts the mean effect of the slopes and offsets.
            slopes = combine(
                (c.symbol, m) for c, m in zip(coefficients[1:], design.mean(1)[1:], strict=True)
            )
            offset, eyring = predictor.design[-2:].mean(1)
            if eyring and self._time_power(p.name).value:
                offset += eyring / self._time_power(p.name).value
            coefficients[0] = replace(coefficients[0], origin=-slopes - offset)
        return coefficients

    def _time_power(self, name: str) -> Expr:
        """Return the power of a parameter to which lifetimes are proportional.

        It is 1 for a scale and -1 for a rate. Any other kind of parameter is an input error.
        """
        power = time_scale_exponent(self.family, name)
        if power is None or any(node.name in self.predictors for node in power.walk()):
            raise KeyedError(
                ("model",),
                f"eyring terms and stress steps need a parameter that rescales time, and {name} of "
                f"{self.base.name} does not. Write the model for life or acceleration instead.",
            )
        return power

    @cached_property
    def by_parameter_and_stratum(self) -> dict[tuple[str, str], list[Coefficient]]:
        """The coefficients, by parameter and by the suffix of their stratum."""
        for name in self.model_formula.share:
            self.family.parameter(name)  # raises an error for an unknown name
        keys = {
            (p, suffix(self._owner(p.name, s))): 0
            for s in self.strata
            for p in self.family.parameters
        }
        return {
            (p.name, name_suffix): self._new_coefficients(p, name_suffix) for p, name_suffix in keys
        }

    def coefficients_of(self, name: str, stratum: Condition) -> list[Coefficient]:
        """Return the coefficients of one parameter in one stratum."""
        return self.by_parameter_and_stratum[name, suffix(self._owner(name, stratum))]

    def in_stratum(self, stratum: Condition) -> list[Coefficient]:
        return [c for name in self.family.names for c in self.coefficients_of(name, stratum)]

    @cached_property
    def coefficients(self) -> tuple[Coefficient, ...]:
        return tuple(itertools.chain(*self.by_parameter_and_stratum.values()))

    def ranges_of_coefficients(self, given: Mapping[str, object]) -> Ranges:
        """Check ranges for the family's parameters, and give each to its copy in every stratum."""
        ranges = checked_ranges(self.family, (), given)
        for name in ranges:
            if name in self.predictors:
                raise KeyedError(
                    (name,), f"{name} has a model, so it cannot have a range. Drop it."
                )
        return self.expand_names(ranges)

    def expand_names(self, given: Mapping[str, T]) -> dict[str, T]:
        """Turn a mapping that is keyed by the user's names into one keyed by coefficient.

        A name without a stratum, such as `scale`, applies to every stratum. A name with one, such
        as `scale[A]`, overrides it.
        """
        found: dict[str, T] = {}
        stems = {
            c.name: c.name.removesuffix(name_suffix)
            for (_, name_suffix), own in self.by_parameter_and_stratum.items()
            for c in own
        }
        for key, value in sorted(given.items(), key=lambda item: "[" in item[0]):
            names = [key] if key in stems else []
            names = names or [
                n
                for n, stem in stems.items()
                if normalized_coefficient_name(key) in map(normalized_coefficient_name, (n, stem))
            ]
            if not names and normalized_coefficient_name(key) in map(
                normalized_coefficient_name, self.predictors
            ):
                own = ", ".join(dict.fromkeys(s for s in stems.values() if s.startswith(f"{key}:")))
                raise InputError(f"{key} has a model. Name one of its coefficients: {own}.")
            if not names:
                raise unknown_name_error("coefficient", key, list(stems)[:40])
            found |= dict.fromkeys(names, value)
        return found

    def _as_coefficient(self, setting: tuple[str, object]) -> tuple[str, object]:
        """Convert a value for `acceleration` into one for its coefficient, which is its log.

        This applies only to a test with two groups, where there is one such coefficient. Any other
        (name, value) pair is returned unchanged.
        """
        if normalized_coefficient_name(setting[0]) != ACCELERATION or not self._is_accelerated:
            return setting
        predictor, columns = self.predictors[ACCELERATION], self.columns_of(ACCELERATION)
        if len(columns) != 1 or not predictor.levels:
            return setting
        name = f"{ACCELERATION}:{predictor.labels[columns[0]]}"
        return name, float(np.log(Parameter(ACCELERATION).checked(setting[1])))

    def checked_values(self, given: Mapping[str, object]) -> dict[str, float]:
        """Return a user's values by coefficient, after checking that each lies in its range."""
        values = self.expand_names(dict(map(self._as_coefficient, given.items()))) if given else {}
        return {c.name: c.checked(values[c.name]) for c in self.coefficients if c.name in values}

    def row(self, condition: Condition) -> dict[str, Sequence[Operand]]:
        """Return each predictor's row of the design matrix at one condition."""
        frame = frame_of([condition])
        return {name: p.matrix(frame, 1)[:, 0].tolist() for name, p in self.predictors.items()}

    @cached_property
    def _varying(self) -> dict[str, Array]:
        """For each predictor, a mask of the design columns that differ between units."""
        return {name: np.ptp(p.design, axis=1) > 0 for name, p in self.predictors.items()}

    @cached_property
    def symbols(self) -> dict[str, Sequence[Operand]]:
        """The design row of a general unit: a symbol for each column, or its value if constant."""
        each = map(column_symbol, itertools.count())
        return {
            name: [
                next(each) if varies else float(column[0])
                for column, varies in zip(p.design, self._varying[name], strict=True)
            ]
            for name, p in self.predictors.items()
        }

    def columns_at(self, frame: Frame) -> Array:
        """Return the values of the column symbols in `frame`, with shape (symbols, rows)."""
        rows = len(next(iter(frame.values())))
        return np.vstack([p.on(frame, rows)[self._varying[n]] for n, p in self.predictors.items()])

    def _linear_predictor(self, name: str, stratum: Condition, columns: Sequence[Operand]) -> Expr:
        """Return a parameter's linear predictor for a design row as `Predictor.matrix` gives it."""
        *columns, offset, eyring = columns
        pairs = zip(self.coefficients_of(name, stratum), self.columns_of(name), strict=True)
        linear = combine((c.symbol * columns[k], 1) for c, k in pairs) + offset
        if wrap(eyring) is ZERO:
            return linear
        return linear + eyring / self._time_power(name).substitute(self._values(stratum, {}))

    def _values(self, stratum: Condition, links: Mapping[str, Expr]) -> Values:
        """Return the parameters in terms of the coefficients, given their linear predictors.

        A parameter that has a formula but no entry in `links` is left out.
        """
        return {
            p.symbol: from_link(p, links[p.name])
            if p.name in links
            else self.coefficients_of(p.name, stratum)[0].symbol
            for p in self.family.parameters
            if p.name in links or p.name not in self.predictors
        }

    def values(self, stratum: Condition, row: Mapping[str, Sequence[Operand]]) -> Values:
        """Return a stratum's parameters at one design row, as expressions in the coefficients."""
        return self._values(
            stratum, {n: self._linear_predictor(n, stratum, own) for n, own in row.items()}
        )

    def _indexed(self, stratum: Condition) -> LinearPredictorFamily:
        """Return a stratum's distribution in terms of its linear predictors.

        The likelihood is then differentiated in the few predictors, and the chain rule gives the
        derivatives in the many coefficients.
        """
        links = {
            name: symbol(f"predictor of {name}", per_observation=True) for name in self.predictors
        }
        distribution = distribution_of(
            self._family_on_test, self.coefficients, self._values(stratum, links)
        )
        return LinearPredictorFamily(
            distribution,
            {s: self._linear_predictor(n, stratum, self.symbols[n]) for n, s in links.items()},
        )

    def log_life(self, stratum: Condition, condition: Condition) -> Expr | None:
        """Return the log of the time scale at a condition, up to an additive constant.

        Return None unless this is an accelerated failure time model, in which the covariates only
        rescale time.
        """
        powers = {name: time_scale_exponent(self.family, name) for name in self.predictors}
        logs = ZERO
        for name, power in powers.items():
            if power is None or any(s.name in powers for s in power.walk()):
                return None
            logs += power * link(self.family.parameter(name))
        return logs.substitute(self.values(stratum, self.row(condition)))

    @cached_property
    def steps(self) -> list[Condition]:
        """The condition at each step of a step-stress test."""
        return [
            {k: v[i].item() for k, v in self.frame.items()}
            for i in range(len(self.model_formula.steps))
        ]

    def distribution(self, stratum: Condition, row: Mapping[str, Sequence[Operand]]) -> Family:
        """Return the distribution of a unit on test, including the effect of changes of stress."""
        if not self.model_formula.steps:
            return distribution_of(
                self._family_on_test, self.coefficients, self.values(stratum, row)
            )
        for name in self.predictors:
            self._time_power(name)  # raises an error unless the parameter rescales time
        lives = [self.log_life(stratum, step) or ZERO for step in self.steps]
        first = distribution_of(
            self.family, self.coefficients, self.values(stratum, self.row(self.steps[0]))
        )
        return tampered(first, self.model_formula.changes, [lives[0] - life for life in lives])

    @cached_property
    def _family_on_test(self) -> Family:
        """The family of a unit on test, where the acceleration after each change is unknown."""
        rates = [ZERO, *(log(p.symbol) for p in self._step_factors)]
        return (
            tampered(self.family, self.model_formula.changes, rates)
            if self._step_factors
            else self.family
        )

    def joint(self, parts: Sequence[tuple[Condition, Condition]]) -> JointFamily:
        """Return the joint family of several subsamples, each given as (stratum, condition).

        An empty condition means that the covariates differ between the units of that subsample.
        """
        if len(self.coefficients) > MAX_COEFFICIENTS:
            raise InputError(
                f"the model has {len(self.coefficients):,} coefficients, but at most "
                f"{MAX_COEFFICIENTS} can be fitted together. Drop terms or groups, or share no "
                "parameter between the groups."
            )
        means = [p.design.mean(1)[self._varying[name]] for name, p in self.predictors.items()]
        distributions = [
            self.distribution(s, self.row(at) if at else self.symbols) for s, at in parts
        ]
        typical = {column_symbol(k): float(mean) for k, mean in enumerate(itertools.chain(*means))}
        joint = JointFamily.of(self.base, distributions, typical)
        if self.model_formula.steps or not typical or any(at for _, at in parts):
            return joint
        return replace(joint, indexed=tuple(self._indexed(stratum) for stratum, _ in parts))
