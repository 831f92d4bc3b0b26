"""What is estimated from several samples. Each aim is an ordinary target in the coefficients."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from lifebayes.call_syntax import format_condition
from lifebayes.distributions.acceleration import time_power
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import distribution_of, in_series, spelling
from lifebayes.distributions.parameter import Parameter, real
from lifebayes.distributions.stress_strength import exceedance
from lifebayes.distributions.targets import Target, of_parameter, target, within
from lifebayes.errors import InputError, at_key
from lifebayes.expr.functions import exp
from lifebayes.expr.graph import Expr
from lifebayes.regression import conditions
from lifebayes.regression.coefficient_map import CoefficientMap, Values, suffix
from lifebayes.regression.model_formula import ACCELERATION
from lifebayes.regression.predictors import Condition, level_named
from lifebayes.regression.terms import cut

USUAL = ("quantile(0.1)", "quantile(0.5)")  # at a condition of use, and for a system

# These are given wherever they apply.
DERIVED = {
    "activation_energy": "an arrhenius or eyring term, in no interaction, on the scale of life",
    "acceleration_factor": "a condition of use, and a model of the scale of life at a few stresses",
}

_NAME = re.compile(r'"[^"]*"|`[^`]*`|[^,\s][^,]*')
_EXCEEDS = re.compile(r"\s*exceeds\s*\((.*)\)\s*", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class Estimand:
    """The target's own name also spells out `at`. `strata` are those that it rests on."""

    name: str
    at: Condition
    target: Target
    strata: Sequence[Condition]


def compared(text: str) -> list[str] | None:
    """The two groups of `exceeds(A, B)`; None for any other target."""
    if not (match := _EXCEEDS.fullmatch(str(text))):
        return None
    pieces = _NAME.findall(match[1]) if re.search('["`]', match[1]) else cut(match[1], ",")[::2]
    words = [word.strip().strip("\"'`") for word in pieces]
    if len(words) != 2 or words[0] == words[1]:
        raise InputError(f"{text} needs two different groups. Write exceeds(A, B).")
    return words


@lru_cache(maxsize=64)
def _unnamed(family: Family, slots: tuple[tuple[int, ...], ...]) -> list[Family]:
    """A law for each row of slots. Laws with the same slot share that parameter."""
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
    structure: CoefficientMap
    texts: Sequence[str]
    fixed: Collection[str]
    bare: bool = False  # just the coefficients, for a group that --at leaves out

    def _aim(
        self, name: str, at: Condition, found: Target, values: Values, strata: Sequence[Condition]
    ) -> Estimand:
        if found.forecast and self.structure.plan:
            raise InputError(f"{name} is a prediction, which needs one sample. Use quantile(p).")
        dividers = self.structure.plan.dividers
        stratum = {k: v for k, v in at.items() if k in dividers}
        rest = {k: v for k, v in at.items() if k not in dividers}
        own, label = (
            found.range,
            name + suffix(stratum) + f"[{format_condition(rest, '/')}]" * bool(rest),
        )
        span = Parameter(label, own.low, own.high, own.closed)
        value, link = (formula.substitute(values) for formula in (found.value, found.link))
        return Estimand(name, at, replace(found, range=span, value=value, link=link), strata)

    @cached_property
    def _conditions(self) -> list[Condition]:
        return conditions.wanted(self.structure)

    def _places(self, strata: Sequence[Condition]) -> Iterator[tuple[Condition, Condition]]:
        """Each stratum at each condition that does not name another."""
        for condition in self._conditions:
            for stratum in strata:
                if all(condition.get(name, level) == level for name, level in stratum.items()):
                    yield stratum, {**stratum, **condition}

    def _units(self, groups: Sequence[Condition]) -> list[Condition]:
        """The places of whole units. A mode that a condition names does not confine those."""
        modes = self.structure.plan.modes
        return [{k: v for k, v in at.items() if k != modes} for _, at in self._places(groups)]

    def _values(self, stratum: Condition, at: Condition) -> Values:
        return self.structure.values(stratum, self.structure.row(at))

    def _coefficients(self) -> Iterator[Estimand]:
        structure = self.structure
        for p in structure.family.parameters:
            for stratum in [{}] if p.name in structure.plan.share else structure.strata:
                for c in structure.of(p.name, stratum):
                    if c.name not in self.fixed:
                        name = c.name.removesuffix(suffix(stratum))
                        yield self._aim(name, stratum, of_parameter(c), {}, [stratum])

    def _of_strata(self, text: str) -> Iterator[Estimand]:
        """A target of one law, said to be at just what it depends on."""
        structure, found = self.structure, target(self.structure.family, text)
        names = {node.name for node in found.value.walk()}.intersection(structure.family.names)
        for stratum, at in self._places(structure.strata):
            own = {} if names <= set(structure.plan.share) else stratum
            modelled = names & set(structure.predictors)
            place = {k: v for k, v in at.items() if modelled and k not in stratum}
            yield self._aim(found.name, {**own, **place}, found, self._values(stratum, at), [own])

    def at(self, text: str, stratum: Condition, place: Condition) -> Estimand:
        found = target(self.structure.family, text)
        return self._aim(found.name, place, found, self._values(stratum, place), [stratum])

    def _laws(self, places: Sequence[tuple[Condition, Condition]]) -> tuple[list[Family], Values]:
        """The law at each place, in stand-ins for its parameters, and what those stand for."""
        family, slots = self.structure.family, dict[Expr, int]()
        each = [self._values(*place) for place in places]
        rows = tuple(
            tuple(slots.setdefault(v[p.symbol], len(slots)) for p in family.parameters)
            for v in each
        )
        laws = _unnamed(family, rows)
        return laws, {p.symbol: value for p, value in zip(laws[0].parameters, slots, strict=True)}

    def _exceedance(self, first: Sequence[Family], second: Sequence[Family]) -> Target:
        """That the first laws, in series, outlast the second."""
        units = {
            p.name: self.structure.unit(p, law)
            for law in (*first, *second)
            for p in law.parameters
            if law.logpdf.depends_on(p.symbol)
        }
        return exceedance("odds", in_series(first), in_series(second), self.structure.time, units)

    @property
    def _groups(self) -> list[Condition]:
        by = self.structure.plan.by
        return [{by: level} for level in conditions.levels(self.structure)[by]] if by else [{}]

    def _members(self, at: Condition) -> list[Condition]:
        """The strata that make up a unit: its modes, in its group."""
        by = self.structure.plan.by
        return [s for s in self.structure.strata if by is None or s[by] == at[by]]

    def _of_systems(self, texts: Sequence[str]) -> Iterator[Estimand]:
        for at in self._units(self._groups):
            modes = self._members(at)
            laws, values = self._laws([(mode, at) for mode in modes])
            for k, mode in enumerate(modes if len(modes) > 1 else ()):
                share = self._exceedance([*laws[:k], *laws[k + 1 :]], [laws[k]])
                yield self._aim("share", {**mode, **at}, share, values, modes)
            for text in texts:
                try:
                    found = target(in_series(laws), text)
                except InputError:  # it names a parameter, and a system has none of its own
                    continue
                yield self._aim(found.name, at, found, values, modes)

    def _exceeds(self, words: Sequence[str]) -> Iterator[Estimand]:
        structure, known = self.structure, conditions.levels(self.structure)
        known.pop(structure.plan.modes or "", None)
        if not known:
            raise InputError("exceeds compares two groups. Name their column with by.")
        faults = []
        for column, levels in sorted(known.items(), key=lambda item: item[0] != structure.plan.by):
            try:
                pair = [level_named(column, word, levels) for word in words]
                break
            except InputError as error:
                faults.append(error)
        else:
            raise faults[0]
        for at in self._units([{}] if column == structure.plan.by else self._groups):
            sides = [
                [(s, place) for s in self._members(place)]
                for place in ({**at, column: g} for g in pair)
            ]
            laws, values = self._laws([*sides[0], *sides[1]])
            found = self._exceedance(laws[: len(sides[0])], laws[len(sides[0]) :])
            name = f"exceeds({', '.join(suffix({column: g})[1:-1] for g in pair)})"
            rest = {k: v for k, v in at.items() if k != column}
            yield self._aim(name, rest, found, values, [s for side in sides for s, _ in side])

    def _energies(self) -> Iterator[Estimand]:
        """In electronvolts: the slope of log life on 1/(k T), where that is one number."""
        structure = self.structure
        for name, predictor in structure.predictors.items():
            power, terms = time_power(structure.family, name), predictor.formula.terms
            if power is None or any(node.name in structure.predictors for node in power.walk()):
                continue
            hot = [v for v in predictor.formula.variables if v.kind in ("arrhenius", "eyring")]
            for v in (v for v in hot if [term for term in terms if v in term] == [(v,)]):
                for stratum in structure.strata:
                    stem = f"{name}:{v.label}"
                    (slope,) = (c for c in structure.of(name, stratum) if c.name.startswith(stem))
                    label = "activation_energy" + f"({v.column})" * (len(hot) > 1)
                    found = within(real(label), power * slope.symbol)
                    common = name in structure.plan.share and power.kind == "constant"
                    own, values = {} if common else stratum, structure.values(stratum, {})
                    yield self._aim(label, own, found, values, [own])

    def _factors(self) -> Iterator[Estimand]:
        """How many times as long a unit lasts at a condition of use as at each tested stress."""
        structure, known = self.structure, conditions.levels(self.structure)
        stresses = [
            {k: v for k, v in c.items() if k not in known} for c in conditions.tested(structure)
        ]
        for stratum, at in self._places(structure.strata):
            for stress in filter(None, stresses):
                use, test = (structure.log_life(stratum, c) for c in (at, {**at, **stress}))
                if use and test and use is not test:
                    name = f"acceleration_factor({format_condition(stress)})"
                    found = Target(Parameter(name), exp(use - test), use - test)
                    yield self._aim(name, at, found, {}, [stratum])

    def _modelled(self) -> list[str]:
        """The parameters that are shown at each condition without being asked for."""
        structure = self.structure
        groups = set(structure.frame) <= set(conditions.levels(structure))
        shown = structure.plan.at or (groups and conditions.tested(structure))
        return [name for name in structure.predictors if shown or name == ACCELERATION]

    @cached_property
    def spanning(self) -> list[Estimand]:
        """Those that join the laws of several groups or modes."""
        with at_key("target"):
            found = [*self._of_systems(self.plain or USUAL)] if self.structure.plan.modes else []
            found += [
                a for text in self.texts if (pair := compared(text)) for a in self._exceeds(pair)
            ]
        return list({aim.target.name: aim for aim in found}.values())

    @property
    def plain(self) -> list[str]:
        return [text for text in self.texts if not compared(text) and not self.is_given(text)]

    def is_given(self, text: str) -> bool:
        """Whether a target is one that is given without being asked for."""
        names = (c.name for c in self.structure.coefficients)
        word = spelling(text)
        if word.startswith(tuple(DERIVED)) or (word == "share" and self.structure.plan.modes):
            return True
        return bool(set(word) & set(":[")) and any(spelling(n).startswith(word) for n in names)

    @cached_property
    def all(self) -> list[Estimand]:
        plan = self.structure.plan
        usual = USUAL if (plan.at or plan.modes or plan.changes) and not self.texts else ()
        with at_key("target"):
            texts = (*self._modelled(), *self.plain, *usual)
            own = [aim for text in texts for aim in self._of_strata(text)]
        found = [*self._coefficients(), *self._energies()]
        found += () if self.bare else (*own, *self.spanning)
        found += self._factors() if plan.at and plan.formulas else ()
        moving = (a for a in found if {n.name for n in a.target.value.walk()} - {"", *self.fixed})
        return list({aim.target.name: aim for aim in moving}.values())

    @cached_property
    def asked(self) -> list[Estimand]:
        """Just those that the texts name; all if there is no text."""
        words = set(map(spelling, self.texts))
        words |= {spelling(target(self.structure.family, text).name) for text in self.plain}
        return [
            aim
            for aim in self.all
            if not words
            or words & {spelling(aim.name), spelling(aim.target.name), aim.name.partition("(")[0]}
            or compared(aim.name)
        ]
