"""A fit to several samples as curves and residuals, ready to be drawn."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lifebayes.distributions.joint import column_symbol, law_of
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.fitting.intervals import wald
from lifebayes.fitting.results import Fit
from lifebayes.numerics.arrays import Array, Numbers, quiet
from lifebayes.numerics.tape import evaluate
from lifebayes.samples.observations import Observations
from lifebayes.several import conditions
from lifebayes.several.aims import Aims
from lifebayes.several.inquiry import Inquiry
from lifebayes.several.predictors import Condition
from lifebayes.several.sheet import Sheet, distinct
from lifebayes.several.structure import Structure


@dataclass(frozen=True)
class Fitted:
    """One stratum, and the inquiry in which it was fitted. `own` is its name there."""

    stratum: Condition
    own: Condition
    sheet: Sheet
    inquiry: Inquiry
    values: Mapping[str, float]
    has_bounds: bool

    @property
    def structure(self) -> Structure:
        return self.inquiry.structure

    def cells(self) -> list[tuple[Condition, Observations]]:
        """The data at each tested condition; none if those are many."""
        plan = self.structure.plan
        if plan.steps or not plan.covariates:
            return [({}, self.sheet.data)]
        found = distinct(self.sheet.only(plan.covariates), conditions.FEW) or ()
        return [(condition, self.sheet.data.take(rows)) for condition, rows in found]

    def hazard(self, condition: Condition, x: Array, *, tested: bool = True) -> Array:
        """The cumulative hazard at a condition, on test or else under a steady stress."""
        structure = self.structure
        row = structure.row(condition) if condition else structure.symbols
        law = (
            structure.law(self.own, row)
            if tested
            else law_of(structure.family, (), structure.values(self.own, row))
        )
        return -evaluate(law.extended.logsf, {**self.values, "x": x})

    @quiet
    def residuals(self) -> tuple[Observations, Array]:
        """Each row's cumulative hazards, which should be exponential, and its fitted median."""
        structure, data = self.structure, self.sheet.data
        law, values = structure.law(self.own, structure.symbols), dict[str, Numbers](self.values)
        if structure.plan.covariates and not structure.plan.steps:
            columns = structure.columns_at(self.sheet.only(structure.plan.covariates))
            values |= {column_symbol(k).name: column for k, column in enumerate(columns)}
        left, right, entry = (
            np.select(
                [x <= data.origin, x == np.inf],
                [0, np.inf],
                -evaluate(law.extended.logsf, values | {"x": x}),
            )
            for x in (data.left, data.right, data.entry)
        )
        if law.support.discrete:  # a failure at k lies between the hazards at k - 1 and at k
            before = -evaluate(law.extended.logsf, values | {"x": data.left - 1})
            left = np.where(data.kinds["pdf"], before, left)
        median = np.broadcast_to(quantile_at_logit(law, values, np.zeros(1)), left.shape)
        return Observations(left, right, data.count, entry, floor=0.0), median

    @quiet
    def lives(self, places: list[Condition], p: float, level: float) -> Array:
        """A quantile at each place, with its lower and upper bound: (3, places)."""
        found = np.full((3, len(places)), np.nan)
        for k, place in enumerate(places):
            aim = Aims(self.structure, (), ()).at(f"quantile({p})", self.own, place)
            found[0, k] = evaluate(aim.target.value, self.values)
            if self.has_bounds:
                found[1:, k] = wald(self.inquiry.request.batch, aim.target, level)[:, 0]
        return found


def fitted(inquiry: Inquiry, fit: Fit) -> Iterator[Fitted]:
    """Each stratum that has an estimate."""
    structure, apart = inquiry.structure, inquiry.is_apart
    known = [c.name in fit.parameters for c in structure.coefficients]
    for k, (stratum, sheet) in enumerate(inquiry.strata):
        owner, own = (inquiry.alone[k], {}) if apart else (inquiry, stratum)
        values = inquiry.of_stratum(fit.parameters, stratum) if apart else fit.parameters
        if all(c.name in values for c in owner.structure.in_stratum(own)):
            bounded = fit.method == "mle" and (apart or (all(known) and not inquiry.is_crowd))
            yield Fitted(stratum, own, sheet, owner, values, bounded)
