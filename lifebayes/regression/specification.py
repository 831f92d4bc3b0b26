"""What is asked of one family on several samples, and the ordinary request that it comes to."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lifebayes.bayes.priors.prior import OTHERS, joint_prior
from lifebayes.call_syntax import canonical, text_of
from lifebayes.distributions.acceleration import time_power
from lifebayes.distributions.family import Family
from lifebayes.distributions.model import Model
from lifebayes.errors import KeyedError, at_key
from lifebayes.inference.specification import FitSpec
from lifebayes.optimize.reparameterize import is_location
from lifebayes.regression import conditions
from lifebayes.regression.coefficient_map import CoefficientMap, suffix
from lifebayes.regression.estimands import DERIVED, USUAL, Estimand, Estimands, compared
from lifebayes.regression.many_groups import MANY
from lifebayes.regression.model_formula import ModelFormula
from lifebayes.regression.model_frame import ModelFrame, distinct
from lifebayes.regression.predictors import Condition
from lifebayes.regression.priors import by_coefficient, prior_of
from lifebayes.samples.observations import Observations
from lifebayes.samples.sample import SampleBatch

_UNITS = 4  # that a condition needs, on average, to be a part of its own


@dataclass(frozen=True, eq=False)
class RegressionSpec:
    """`fix` and `priors` are by a user's names. `ask` adds the losses, level and so on."""

    family: Family
    plan: ModelFormula
    sheet: ModelFrame
    fix: Mapping[str, Any]
    priors: Mapping[str, Any]
    texts: Sequence[str]  # of the targets
    ask: Callable[..., FitSpec]
    chosen: list[tuple[Condition, ModelFrame]] | None = None  # of the sheet's strata
    bare: bool = False  # whether only its coefficients are wanted

    @cached_property
    def strata(self) -> list[tuple[Condition, ModelFrame]]:
        return self.sheet.strata(self.plan) if self.chosen is None else self.chosen

    @cached_property
    def structure(self) -> CoefficientMap:
        """A parameter that is held at one value is shared."""
        held = [n for n in self.family.names if canonical(n) in map(canonical, self.fix)]
        plan = replace(self.plan, share=(*self.plan.share, *held))
        frame = plan.step_frame if plan.steps else self.sheet.only(plan.covariates)
        return CoefficientMap(
            self.family, plan, frame, [s for s, _ in self.strata], *self.sheet.extent
        )

    @cached_property
    def fixed(self) -> dict[str, float]:
        with at_key("fix"):
            return self.structure.checked(self.fix)

    @cached_property
    def aims(self) -> Estimands:
        return Estimands(self.structure, self.texts, self.fixed, self.bare)

    @property
    def free(self) -> int:
        return len(self.structure.coefficients) - len(self.fixed)

    @property
    def is_apart(self) -> bool:
        """Whether the strata have no estimate in common, so that each can be fitted alone."""
        structure = self.structure
        shared = (c for name in structure.plan.share for c in structure.of(name, {}))
        return bool(self.plan.dividers) and all(c.name in self.fixed for c in shared)

    def of_stratum(self, given: Mapping[str, Any], stratum: Condition) -> dict[str, Any]:
        own = [*(c.name for c in self.structure.in_stratum(stratum)), OTHERS]
        return {name.removesuffix(suffix(stratum)): given[name] for name in own if name in given}

    @cached_property
    def _priors(self) -> Mapping[str, Any]:
        if not self.plan:
            return self.priors
        with at_key("prior"):
            return by_coefficient(self.structure, self.priors)

    @cached_property
    def alone(self) -> list[RegressionSpec]:
        """Each stratum as an inquiry of its own."""
        with at_key("at"):
            places = [conditions.checked(self.structure, typed) for typed in self.plan.at]
        plain = [text for text in self.texts if not compared(text) or not self.plan.by]
        usual = bool(self.plan.modes or places) and not self.texts
        texts = [t for t in plain if not self.aims.is_given(t)] or (USUAL if usual else ())
        found = []
        for stratum, sheet in self.strata:
            own = [at for at in places if all(at.get(k, v) == v for k, v in stratum.items())]
            rest = ({k: v for k, v in at.items() if k not in stratum} for at in own)
            plan = replace(self.plan, by=None, modes=None, share=(), at=tuple(filter(None, rest)))
            fix, priors = (self.of_stratum(given, stratum) for given in (self.fixed, self._priors))
            bare = bool(places) and not own
            found.append(
                RegressionSpec(self.family, plan, sheet, fix, priors, texts, self.ask, bare=bare)
            )
        return found

    def _parts(self, sheet: ModelFrame) -> list[tuple[Condition, Observations]]:
        """A part for each condition if they are few, else one part with columns."""
        if self.plan.steps or not self.plan.covariates:
            return [({}, sheet.data)]
        frame = sheet.only(self.plan.covariates)
        if few := distinct(frame, max(1, min(conditions.FEW, sheet.data.n // _UNITS))):
            return [(condition, sheet.data.take(rows)) for condition, rows in few]
        return [({}, replace(sheet.data, columns=self.structure.columns_at(frame)))]

    @cached_property
    def _model(self) -> tuple[Model, Observations]:
        if not self.plan:
            return Model.of(self.family, self.fixed), self.sheet.data
        parts = [(s, *part) for s, sheet in self.strata for part in self._parts(sheet)]
        joint = self.structure.joint([(stratum, at) for stratum, at, _ in parts])
        data = replace(self.sheet.data, parts=tuple(data for *_, data in parts))
        return Model.of(joint, self.fixed), data

    def request_for(self, aims: Sequence[Estimand], **more: Any) -> FitSpec:
        model, data = self._model
        with at_key("prior"):
            make = partial(prior_of, self.structure) if self.plan else joint_prior
            prior = make(model, self._priors)
        return self.ask(data, model, prior, [aim.target for aim in aims], **more)

    @cached_property
    def request(self) -> FitSpec:
        return self.request_for(self.aims.all)

    @property
    def leading(self) -> RegressionSpec:
        """Itself, or one like each of those in which it is fitted."""
        if self.is_apart:
            return min(self.alone, key=lambda one: one.bare)
        return self.pooled if self.is_crowd else self

    def check(self) -> None:
        """Raise what is wrong with the names and the conditions, before any work."""
        conditions.wanted(self.structure)
        _ = self.fixed, self._priors, self.aims.spanning, self.leading.request
        for word in (w for w in DERIVED if any(canonical(t).startswith(w) for t in self.texts)):
            if not any(aim.name.startswith(word) for aim in self.leading.aims.all):
                raise KeyedError(("target",), f"{word} needs {DERIVED[word]}.")

    def sharing(self, names: Sequence[str]) -> RegressionSpec:
        """The same data with other parameters shared, for its likelihood alone."""
        plan = replace(self.plan, share=tuple(names), at=())
        return replace(self, chosen=self.strata, plan=plan, priors={}, texts=())

    def without(self, strata: Sequence[Condition]) -> RegressionSpec:
        if not strata:
            return self
        gone = set(map(suffix, strata))
        kept = [pair for pair in self.strata if suffix(pair[0]) not in gone]
        levels = {text_of(level).casefold() for stratum, _ in kept for level in stratum.values()}
        lost = {text_of(v).casefold() for stratum in strata for v in stratum.values()} - levels
        texts = [t for t in self.texts if not lost & {w.casefold() for w in compared(t) or ()}]
        at = [
            a
            for a in self.plan.at
            if not lost & {str(a[k]).casefold() for k in a if k in self.plan.dividers}
        ]
        fix, priors = (
            {name: value for name, value in given.items() if not name.endswith(tuple(gone))}
            for given in (self.fixed, self._priors)
        )
        plan = replace(self.plan, at=tuple(at))
        return replace(self, chosen=kept, plan=plan, fix=fix, priors=priors, texts=texts)

    @cached_property
    def pooled(self) -> RegressionSpec:
        """With the groups as one."""
        sheet, by = self.sheet, self.plan.by
        if by is not None and self.chosen is not None:
            sheet = sheet.take(
                np.flatnonzero(np.isin(sheet.frame[by], [s[by] for s, _ in self.chosen]))
            )
        plan = replace(self.plan, by=None, at=(), share=self.plan.share if self.plan.modes else ())
        return RegressionSpec(self.family, plan, sheet, self.fix, {}, self.aims.plain, self.ask)

    @cached_property
    def plain(self) -> FitSpec:
        """For the family alone, with nothing to estimate."""
        model = Model.of(self.family)
        return self.ask(self.sheet.data, model, joint_prior(model, {}), [])

    @property
    def is_crowd(self) -> bool:
        """Whether there are many groups, and each is one plain sample with the same values held."""
        plan = self.plan
        plain = not (plan.formulas or plan.changes or plan.modes or plan.at)
        return plain and len(self.strata) > MANY and set(self.fixed) <= set(self.family.names)

    @cached_property
    def samples(self) -> dict[int, SampleBatch]:
        return {k: sheet.data.sample for k, (_, sheet) in enumerate(self.strata)}

    @cached_property
    def outlasting(self) -> list[Condition]:
        """The strata without failures whose own parameters can put them all beyond any time."""
        structure, family = self.structure, self.structure.family
        own = [
            p.name
            for p in family.parameters
            if p.name not in structure.plan.share
            and (time_power(family, p.name) or is_location(family, p.symbol))
        ]
        return [
            stratum
            for stratum, sheet in self.strata
            if not sheet.failed.any()
            and any(all(c.name not in self.fixed for c in structure.of(n, stratum)) for n in own)
        ]

    @property
    def notes(self) -> list[str]:
        found = []
        if self.plan.modes:
            found.append(
                "The modes are taken to be independent. A mode's own targets are those of a unit "
                "that could fail in no other way; those without a mode are the system's."
            )
        if self.plan.modes and self.plan.by:
            found.append("A shared or common parameter has one value for every mode and group.")
        if self.plan.changes and not self.plan.steps:
            found.append(
                "The parameters and targets are those of the first stress, before any change."
            )
        unplaced = self.plan.formulas and self.texts and not self.plan.at
        if unplaced and not conditions.tested(self.structure):
            found.append("Targets are given at the mean of each number. Choose a place with --at.")
        return found
