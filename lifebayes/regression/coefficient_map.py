"""A family under a plan: the coefficients, and the map from them to each unit's parameters."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from lifebayes.distributions.acceleration import from_link, link, tampered, time_power
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import (
    Coefficient,
    Indexed,
    Joint,
    column_symbol,
    distribution_of,
    spelling,
)
from lifebayes.distributions.parameter import Parameter
from lifebayes.errors import InputError, KeyedError, unknown_name_error
from lifebayes.expr.functions import log
from lifebayes.expr.graph import ZERO, Expr, Operand, combine, symbol, wrap
from lifebayes.numerics.arrays import Array
from lifebayes.optimize.reparameterize import is_location
from lifebayes.regression.model_formula import ACCELERATION, ModelFormula
from lifebayes.regression.predictors import (
    INTERCEPT,
    MOST_COEFFICIENTS,
    Condition,
    Frame,
    Predictor,
    frame_of,
    text_of,
)

T = TypeVar("T")
Values = dict[Expr, Expr]  # each of a family's parameters, as a formula in the coefficients

# An acceleration is measured from the level that sounds like ordinary use.
_USE = ("use", "normal", "nominal", "field", "control", "standard", "no", "false")


def suffix(stratum: Condition) -> str:
    return f"[{'/'.join(map(text_of, stratum.values()))}]" if stratum else ""


@dataclass(frozen=True, eq=False)
class CoefficientMap:
    """A stratum is a group, a mode, or a mode in a group. It has its own copy of each parameter
    that is not shared, or of that parameter's coefficients."""

    base: Family
    plan: ModelFormula
    frame: Frame  # the covariates of the data, or of the steps
    strata: Sequence[Condition]
    time: float  # a typical lifetime
    spread: float  # and a typical difference of two

    @cached_property
    def _is_accelerated(self) -> bool:
        """Whether a model speeds time up, as in a partially accelerated test at constant stress."""
        modelled = [f.parameter for f in self.plan.formulas if f.parameter not in self.base.names]
        return ACCELERATION in modelled and not self._factors

    @cached_property
    def _factors(self) -> list[Parameter]:
        """The unknown acceleration after each change."""
        count = 0 if self.plan.steps else len(self.plan.changes)
        return [Parameter(ACCELERATION + f"_{k + 1}" * (k > 0)) for k in range(count)]

    @property
    def factors(self) -> list[str]:
        return [p.name for p in self._factors]

    @cached_property
    def family(self) -> Family:
        """The law of a unit under a stress that does not change."""
        added = [Parameter(ACCELERATION)] if self._is_accelerated else self._factors
        if clash := {p.name for p in added}.intersection(self.base.names):
            raise InputError(f"{self.base.name} has a parameter {clash.pop()}. Rename it.")
        if not added:
            return self.base
        family = replace(self.base, parameters=(*self.base.parameters, *added))
        return tampered(family, (), [log(added[0].symbol)]) if self._is_accelerated else family

    @cached_property
    def predictors(self) -> dict[str, Predictor]:
        rows, found = len(next(iter(self.frame.values()), [0])), {}
        for formula in self.plan.formulas:
            name = self.family.parameter(formula.parameter).name
            found[name] = Predictor(formula, self.frame, rows, _USE * (name == ACCELERATION))
        return found

    def columns_of(self, name: str) -> list[int]:
        """The design's columns that have a coefficient. An acceleration is 1 at the intercept."""
        labels = self.predictors[name].labels
        anchored = self._is_accelerated and name == ACCELERATION
        return [k for k, label in enumerate(labels) if not (anchored and label == INTERCEPT)]

    def free_columns(self, name: str, stratum: Condition, held: Collection[str]) -> list[int]:
        pairs = zip(self.of(name, stratum), self.columns_of(name), strict=True)
        return [k for c, k in pairs if c.name not in held]

    def unit(self, p: Parameter, law: Family | None = None) -> float:
        located = p.domain == "real" and is_location(law or self.family, p.symbol)
        return self.spread if located else 1.0

    def _own(self, name: str, stratum: Condition) -> Condition:
        return {} if name in self.plan.share else stratum

    def _copies(self, p: Parameter, tail: str) -> list[Coefficient]:
        start = p.symbol if p in self.base.parameters else wrap(1)
        if (predictor := self.predictors.get(p.name)) is None:
            return [Coefficient(p.name + tail, p.low, p.high, p.closed, self.unit(p), seed=start)]
        kept, level = self.columns_of(p.name), link(p).substitute({p.symbol: start})
        labels, design = [predictor.labels[k] for k in kept], predictor.design[kept]
        centred = labels[:1] == [INTERCEPT]
        sizes = design.std(1) if centred else np.sqrt((design**2).mean(1))
        shares = np.eye(len(kept))[:1].sum(0)
        if not centred:
            shares = np.linalg.lstsq(design.T, np.ones(predictor.rows))[0]
        found = []
        for label, size, share in zip(labels, sizes, shares, strict=True):
            unit = self.unit(p) / (size or 1)
            name, seed = f"{p.name}:{label}{tail}", share * level + 0.01 * unit
            found.append(Coefficient(name, -np.inf, np.inf, unit=unit, seed=seed))
        if centred:
            slopes = combine(
                (c.symbol, m) for c, m in zip(found[1:], design.mean(1)[1:], strict=True)
            )
            offset, eyring = predictor.design[-2:].mean(1)
            if eyring:
                offset += eyring / self._power(p.name).value if self._power(p.name).value else 0
            found[0] = replace(found[0], origin=-slopes - offset)
        return found

    def _power(self, name: str) -> Expr:
        power = time_power(self.family, name)
        if power is None or any(node.name in self.predictors for node in power.walk()):
            raise KeyedError(
                ("model",),
                f"eyring and steps act on the length of life, and {name} does not stretch time in "
                f"{self.base.name}. Model life or acceleration instead.",
            )
        return power

    @cached_property
    def copies(self) -> dict[tuple[str, str], list[Coefficient]]:
        """The coefficients, by parameter and by the suffix of their stratum."""
        for name in self.plan.share:
            self.family.parameter(name)
        keys = {
            (p, suffix(self._own(p.name, s))): 0
            for s in self.strata
            for p in self.family.parameters
        }
        return {(p.name, tail): self._copies(p, tail) for p, tail in keys}

    def of(self, name: str, stratum: Condition) -> list[Coefficient]:
        return self.copies[name, suffix(self._own(name, stratum))]

    def in_stratum(self, stratum: Condition) -> list[Coefficient]:
        return [c for name in self.family.names for c in self.of(name, stratum)]

    @cached_property
    def coefficients(self) -> tuple[Coefficient, ...]:
        return tuple(itertools.chain(*self.copies.values()))

    def spread_over(self, given: Mapping[str, T]) -> dict[str, T]:
        """Settings by coefficient. A name without a stratum stands for that of each."""
        found: dict[str, T] = {}
        stems = {
            c.name: c.name.removesuffix(tail) for (_, tail), own in self.copies.items() for c in own
        }
        for key, value in sorted(given.items(), key=lambda item: "[" in item[0]):
            names = [key] if key in stems else []
            names = names or [
                n for n, stem in stems.items() if spelling(key) in map(spelling, (n, stem))
            ]
            if not names and spelling(key) in map(spelling, self.predictors):
                own = ", ".join(dict.fromkeys(s for s in stems.values() if s.startswith(f"{key}:")))
                raise InputError(f"{key} has a model. Name one of its coefficients: {own}.")
            if not names:
                raise unknown_name_error("coefficient", key, list(stems)[:40])
            found |= dict.fromkeys(names, value)
        return found

    def _as_coefficient(self, setting: tuple[str, object]) -> tuple[str, object]:
        """The one acceleration of a test with two groups may be given as itself, for its log."""
        if spelling(setting[0]) != ACCELERATION or not self._is_accelerated:
            return setting
        predictor, columns = self.predictors[ACCELERATION], self.columns_of(ACCELERATION)
        if len(columns) != 1 or not predictor.levels:
            return setting
        name = f"{ACCELERATION}:{predictor.labels[columns[0]]}"
        return name, float(np.log(Parameter(ACCELERATION).checked(setting[1])))

    def checked(self, given: Mapping[str, object]) -> dict[str, float]:
        """A user's values, by coefficient."""
        values = self.spread_over(dict(map(self._as_coefficient, given.items()))) if given else {}
        return {c.name: c.checked(values[c.name]) for c in self.coefficients if c.name in values}

    def row(self, condition: Condition) -> dict[str, Sequence[Operand]]:
        """Each predictor's columns at one condition."""
        frame = frame_of([condition])
        return {name: p.matrix(frame, 1)[:, 0].tolist() for name, p in self.predictors.items()}

    @cached_property
    def _varying(self) -> dict[str, Array]:
        return {name: np.ptp(p.design, axis=1) > 0 for name, p in self.predictors.items()}

    @cached_property
    def symbols(self) -> dict[str, Sequence[Operand]]:
        """Each predictor's columns as symbols, or as numbers where they do not vary."""
        each = map(column_symbol, itertools.count())
        return {
            name: [
                next(each) if varies else float(column[0])
                for column, varies in zip(p.design, self._varying[name], strict=True)
            ]
            for name, p in self.predictors.items()
        }

    def columns_at(self, frame: Frame) -> Array:
        """The values (symbols, rows) of those symbols."""
        rows = len(next(iter(frame.values())))
        return np.vstack([p.on(frame, rows)[self._varying[n]] for n, p in self.predictors.items()])

    def _linear(self, name: str, stratum: Condition, columns: Sequence[Operand]) -> Expr:
        *columns, offset, eyring = columns
        pairs = zip(self.of(name, stratum), self.columns_of(name), strict=True)
        linear = combine((c.symbol * columns[k], 1) for c, k in pairs) + offset
        if wrap(eyring) is ZERO:
            return linear
        return linear + eyring / self._power(name).substitute(self._values(stratum, {}))

    def _values(self, stratum: Condition, links: Mapping[str, Expr]) -> Values:
        return {
            p.symbol: from_link(p, links[p.name])
            if p.name in links
            else self.of(p.name, stratum)[0].symbol
            for p in self.family.parameters
            if p.name in links or p.name not in self.predictors
        }

    def values(self, stratum: Condition, row: Mapping[str, Sequence[Operand]]) -> Values:
        return self._values(stratum, {n: self._linear(n, stratum, own) for n, own in row.items()})

    def _indexed(self, stratum: Condition) -> Indexed:
        links = {name: symbol(f"predictor of {name}", wide=True) for name in self.predictors}
        law = distribution_of(self._tested, self.coefficients, self._values(stratum, links))
        return Indexed(
            law, {s: self._linear(n, stratum, self.symbols[n]) for n, s in links.items()}
        )

    def log_life(self, stratum: Condition, condition: Condition) -> Expr | None:
        """The log of the length of life, up to a constant, if conditions change nothing else."""
        powers = {name: time_power(self.family, name) for name in self.predictors}
        logs = ZERO
        for name, power in powers.items():
            if power is None or any(s.name in powers for s in power.walk()):
                return None
            logs += power * link(self.family.parameter(name))
        return logs.substitute(self.values(stratum, self.row(condition)))

    @cached_property
    def steps(self) -> list[Condition]:
        return [
            {k: v[i].item() for k, v in self.frame.items()} for i in range(len(self.plan.steps))
        ]

    def law(self, stratum: Condition, row: Mapping[str, Sequence[Operand]]) -> Family:
        """Of a unit on test, through every change of stress."""
        if not self.plan.steps:
            return distribution_of(self._tested, self.coefficients, self.values(stratum, row))
        for name in self.predictors:
            self._power(name)
        lives = [self.log_life(stratum, step) or ZERO for step in self.steps]
        first = distribution_of(
            self.family, self.coefficients, self.values(stratum, self.row(self.steps[0]))
        )
        return tampered(first, self.plan.changes, [lives[0] - life for life in lives])

    @cached_property
    def _tested(self) -> Family:
        rates = [ZERO, *(log(p.symbol) for p in self._factors)]
        return tampered(self.family, self.plan.changes, rates) if self._factors else self.family

    def joint(self, parts: Sequence[tuple[Condition, Condition]]) -> Joint:
        """For parts that each have a stratum, and one condition or else columns."""
        if len(self.coefficients) > MOST_COEFFICIENTS:
            raise InputError(
                f"the model has {len(self.coefficients):,} coefficients, and {MOST_COEFFICIENTS} "
                "can be fitted together. Drop terms or groups, or share nothing."
            )
        means = [p.design.mean(1)[self._varying[name]] for name, p in self.predictors.items()]
        laws = [self.law(s, self.row(at) if at else self.symbols) for s, at in parts]
        typical = {column_symbol(k): float(mean) for k, mean in enumerate(itertools.chain(*means))}
        joint = Joint.of(self.base, laws, typical)
        if self.plan.steps or not typical or any(at for _, at in parts):
            return joint
        return replace(joint, indexed=tuple(self._indexed(stratum) for stratum, _ in parts))
