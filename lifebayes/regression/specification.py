"""The specification of one regression fit, and the models that are derived from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lifebayes.bayes.priors.prior import OTHERS, joint_prior
from lifebayes.call_syntax import canonical, covariate_text
from lifebayes.distributions.acceleration import time_scale_exponent
from lifebayes.distributions.family import Family
from lifebayes.distributions.model import Model
from lifebayes.errors import KeyedError, at_key
from lifebayes.inference.specification import FitSpec
from lifebayes.optimize.reparameterize import is_location
from lifebayes.regression import conditions
from lifebayes.regression.coefficient_map import CoefficientMap, suffix
from lifebayes.regression.estimands import (
    AUTOMATIC_ESTIMANDS,
    DEFAULT_ESTIMANDS,
    Estimand,
    Estimands,
    compared_groups,
)
from lifebayes.regression.many_groups import MANY_GROUPS
from lifebayes.regression.model_formula import ModelFormula
from lifebayes.regression.model_frame import ModelFrame, distinct_conditions
from lifebayes.regression.predictors import Condition
from lifebayes.regression.priors import by_coefficient, prior_of
from lifebayes.samples.observations import Observations
from lifebayes.samples.sample import SampleBatch

# The data are split into a subsample for each condition only if the conditions have at least this
# many units on average. Smaller subsamples are too small to resample or to have a useful empirical
# distribution.
_MIN_UNITS_PER_CONDITION = 4


@dataclass(frozen=True, eq=False)
class RegressionSpec:
    """A family, a model formula, the data, and what is to be estimated from them.

    `fix` and `priors` use the names that the user gave. `make_request` takes the data, the model,
    the prior and the targets, and returns a `FitSpec` with the user's other options, such as the
    losses and the confidence level.
    """

    family: Family
    model_formula: ModelFormula
    model_frame: ModelFrame
    fix: Mapping[str, Any]
    priors: Mapping[str, Any]
    texts: Sequence[str]  # the estimands, as the user wrote them
    make_request: Callable[..., FitSpec]
    # The strata to use, if they are not all those of the data.
    selected_strata: list[tuple[Condition, ModelFrame]] | None = None
    coefficients_only: bool = False
    # The units that are still running, for forecasts. They include those of age 0, which add
    # nothing to the likelihood and so are not among the data.
    in_service: ModelFrame | None = None
    ranges: Mapping[str, Any] = field(default_factory=dict)  # for the family's own parameters

    @cached_property
    def strata(self) -> list[tuple[Condition, ModelFrame]]:
        """Each stratum with its data."""
        if self.selected_strata is not None:
            return self.selected_strata
        return self.model_frame.strata(self.model_formula)

    @cached_property
    def coefficient_map(self) -> CoefficientMap:
        """The coefficients of the model. A parameter that is held at one value counts as shared."""
        held = [name for name in self.family.names if canonical(name) in map(canonical, self.fix)]
        formula = replace(self.model_formula, share=(*self.model_formula.share, *held))
        frame = formula.step_frame if formula.steps else self.model_frame.only(formula.covariates)
        strata = [stratum for stratum, _ in self.strata]
        return CoefficientMap(self.family, formula, frame, strata, *self.model_frame.data_scale)

    @cached_property
    def fixed(self) -> dict[str, float]:
        """The values of the coefficients that are held fixed."""
        with at_key("fix"):
            return self.coefficient_map.checked_values(self.fix)

    @cached_property
    def estimands(self) -> Estimands:
        return Estimands(self.coefficient_map, self.texts, self.fixed, self.coefficients_only)

    @property
    def n_free(self) -> int:
        """The number of coefficients that are estimated."""
        return len(self.coefficient_map.coefficients) - len(self.fixed)

    @property
    def is_separable(self) -> bool:
        """Whether there are strata that share no free coefficient, so each can be fitted alone."""
        coefficient_map = self.coefficient_map
        shared = (
            c
            for name in coefficient_map.model_formula.share
            for c in coefficient_map.coefficients_of(name, {})
        )
        return bool(self.model_formula.strata_columns) and all(c.name in self.fixed for c in shared)

    def of_stratum(self, given: Mapping[str, Any], stratum: Condition) -> dict[str, Any]:
        """Select the entries for one stratum's coefficients, and drop their names' suffix."""
        own = [*(c.name for c in self.coefficient_map.in_stratum(stratum)), OTHERS]
        return {name.removesuffix(suffix(stratum)): given[name] for name in own if name in given}

    @cached_property
    def _priors(self) -> Mapping[str, Any]:
        if not self.model_formula:
            return self.priors
        with at_key("prior"):
            return by_coefficient(self.coefficient_map, self.priors)

    def _texts_within_stratum(self) -> Sequence[str]:
        """Return the estimands that are computed from each stratum's own fit."""
        texts = [
            text for text in self.texts if not (compared_groups(text) and self.model_formula.by)
        ]
        if not self.texts and (self.model_formula.modes or self.model_formula.at):
            return DEFAULT_ESTIMANDS
        return [text for text in texts if not self.estimands.is_automatic(text)]

    @cached_property
    def per_stratum(self) -> list[RegressionSpec]:
        """A specification for each stratum as a sample of its own."""
        with at_key("at"):
            requested = [
                conditions.checked(self.coefficient_map, at) for at in self.model_formula.at
            ]
        texts = self._texts_within_stratum()
        unstratified = replace(self.model_formula, by=None, modes=None, share=())
        specs = []
        for stratum, model_frame in self.strata:
            # The conditions that do not name another stratum, reduced to their covariates.
            relevant = [
                at for at in requested if all(at.get(k, v) == v for k, v in stratum.items())
            ]
            covariates = [{k: v for k, v in at.items() if k not in stratum} for at in relevant]
            spec = RegressionSpec(
                self.family,
                replace(unstratified, at=tuple(at for at in covariates if at)),
                model_frame,
                self.of_stratum(self.fixed, stratum),
                self.of_stratum(self._priors, stratum),
                texts,
                self.make_request,
                coefficients_only=bool(requested) and not relevant,
                ranges=self.ranges,
            )
            specs.append(spec)
        return specs

    def _subsamples(self, model_frame: ModelFrame) -> list[tuple[Condition, Observations]]:
        """Split a stratum into a subsample for each condition, if there are few conditions.

        Otherwise the stratum stays one subsample, which carries its design columns.
        """
        if self.model_formula.steps or not self.model_formula.covariates:
            return [({}, model_frame.data)]
        frame = model_frame.only(self.model_formula.covariates)
        max_cells = max(
            1, min(conditions.MAX_CELLS, model_frame.data.n // _MIN_UNITS_PER_CONDITION)
        )
        cells = distinct_conditions(frame, max_cells)
        if cells:
            return [(condition, model_frame.data.take(rows)) for condition, rows in cells]
        return [({}, replace(model_frame.data, covariates=self.coefficient_map.columns_at(frame)))]

    @cached_property
    def _model(self) -> tuple[Model, Observations]:
        """The joint model of all strata, and the data divided into the matching subsamples."""
        with at_key("range"):
            ranges = self.coefficient_map.ranges_of_coefficients(self.ranges)
        if not self.model_formula:
            return Model.of(self.family, self.fixed, ranges), self.model_frame.data
        parts = [
            (s, *part) for s, model_frame in self.strata for part in self._subsamples(model_frame)
        ]
        joint = self.coefficient_map.joint([(stratum, at) for stratum, at, _ in parts])
        data = replace(self.model_frame.data, strata=tuple(data for *_, data in parts))
        return Model.of(joint, self.fixed, ranges), data

    def request_for(self, estimands: Sequence[Estimand], **more: Any) -> FitSpec:
        """Return the specification of an ordinary fit of the joint model, for these estimands."""
        model, data = self._model
        with at_key("prior"):
            make = partial(prior_of, self.coefficient_map) if self.model_formula else joint_prior
            prior = make(model, self._priors)
        return self.make_request(
            data, model, prior, [estimand.target for estimand in estimands], **more
        )

    @cached_property
    def request(self) -> FitSpec:
        return self.request_for(self.estimands.all)

    @property
    def representative(self) -> RegressionSpec:
        """A specification like those that will really be fitted, on which to check the options.

        This avoids building a large joint model that the fit does not need.
        """
        if self.is_separable:
            return min(self.per_stratum, key=lambda one: one.coefficients_only)
        return self.pooled if self.has_many_groups else self

    def check(self) -> None:
        """Raise any error in the names, priors and conditions before the fitting starts."""
        conditions.reporting_conditions(self.coefficient_map)
        # Computing these cached properties validates the options behind them.
        _ = self.fixed, self._priors, self.estimands.spanning, self.representative.request
        for name, requirement in AUTOMATIC_ESTIMANDS.items():
            if not any(canonical(text).startswith(name) for text in self.texts):
                continue
            if not any(
                estimand.name.startswith(name) for estimand in self.representative.estimands.all
            ):
                raise KeyedError(("target",), f"{name} needs {requirement}.")

    def sharing(self, names: Sequence[str]) -> RegressionSpec:
        """Return the model with other parameters shared, for use in a likelihood-ratio test."""
        model_formula = replace(self.model_formula, share=tuple(names), at=())
        return replace(
            self, selected_strata=self.strata, model_formula=model_formula, priors={}, texts=()
        )

    def without(self, strata: Sequence[Condition]) -> RegressionSpec:
        """Return the model without some strata, and without the options that refer to them."""
        if not strata:
            return self
        dropped = set(map(suffix, strata))
        kept = [pair for pair in self.strata if suffix(pair[0]) not in dropped]
        levels = {
            covariate_text(level).casefold() for stratum, _ in kept for level in stratum.values()
        }
        lost = {
            covariate_text(v).casefold() for stratum in strata for v in stratum.values()
        } - levels
        texts = [
            t for t in self.texts if not lost & {w.casefold() for w in compared_groups(t) or ()}
        ]
        at = [
            a
            for a in self.model_formula.at
            if not lost
            & {str(a[k]).casefold() for k in a if k in self.model_formula.strata_columns}
        ]
        fix, priors = (
            {name: value for name, value in given.items() if not name.endswith(tuple(dropped))}
            for given in (self.fixed, self._priors)
        )
        model_formula = replace(self.model_formula, at=tuple(at))
        return replace(
            self,
            selected_strata=kept,
            model_formula=model_formula,
            fix=fix,
            priors=priors,
            texts=texts,
        )

    @cached_property
    def pooled(self) -> RegressionSpec:
        """The model in which all groups are pooled into one."""
        model_frame, by = self.model_frame, self.model_formula.by
        if by is not None and self.selected_strata is not None:
            model_frame = model_frame.take(
                np.flatnonzero(
                    np.isin(model_frame.frame[by], [s[by] for s, _ in self.selected_strata])
                )
            )
        model_formula = replace(
            self.model_formula,
            by=None,
            at=(),
            share=self.model_formula.share if self.model_formula.modes else (),
        )
        return RegressionSpec(
            self.family,
            model_formula,
            model_frame,
            self.fix,
            {},
            self.estimands.single_distribution_texts,
            self.make_request,
            ranges=self.ranges,
        )

    @cached_property
    def base_request(self) -> FitSpec:
        """A request for the family alone with no estimands. It carries the user's options."""
        model = Model.of(self.family)
        return self.make_request(self.model_frame.data, model, joint_prior(model, {}), [])

    @property
    def has_many_groups(self) -> bool:
        """Whether there are many groups without covariates, which can be fitted as a batch."""
        model_formula = self.model_formula
        plain = not (
            model_formula.formulas
            or model_formula.changes
            or model_formula.modes
            or model_formula.at
            or self.ranges
        )
        return (
            plain and len(self.strata) > MANY_GROUPS and set(self.fixed) <= set(self.family.names)
        )

    @cached_property
    def samples(self) -> dict[int, SampleBatch]:
        return {k: model_frame.data.sample for k, (_, model_frame) in enumerate(self.strata)}

    @cached_property
    def strata_without_failures(self) -> list[Condition]:
        """The strata without failures whose own parameters can make lifetimes arbitrarily long.

        The likelihood of such a stratum has the supremum 1 and no maximum.
        """
        coefficient_map, family = self.coefficient_map, self.coefficient_map.family
        own = [
            p.name
            for p in family.parameters
            if p.name not in coefficient_map.model_formula.share
            and (time_scale_exponent(family, p.name) or is_location(family, p.symbol))
        ]
        return [
            stratum
            for stratum, model_frame in self.strata
            if not model_frame.failed.any()
            and any(
                all(c.name not in self.fixed for c in coefficient_map.coefficients_of(n, stratum))
                for n in own
            )
        ]

    @property
    def notes(self) -> list[str]:
        """The assumptions and defaults that a reader of the fit should know."""
        found = []
        if self.model_formula.modes:
            found.append(
                "The modes are taken to be independent. A mode's own targets are those of a unit "
                "that could fail in no other way. Targets for all modes are those of the system, "
                "which fails when its first mode does."
            )
            found.append(
                "A mode's share is the probability that a unit eventually fails in that mode. It "
                "may differ greatly from the mode's proportion of the failures so far."
            )
        if self.model_formula.modes and self.in_service:
            found.append("A mode's forecast counts its failures while all the modes are acting.")
        if self.model_formula.modes and self.model_formula.by:
            found.append("A shared or common parameter has one value for every mode and group.")
        if self.model_formula.changes and not self.model_formula.steps:
            found.append(
                "The parameters and targets are those of the first stress, before any change."
            )
        no_condition_given = (
            self.model_formula.formulas and self.texts and not self.model_formula.at
        )
        if no_condition_given and not conditions.tested(self.coefficient_map):
            found.append(
                "Targets are given at the mean of each covariate. Choose other values with --at."
            )
        return found
