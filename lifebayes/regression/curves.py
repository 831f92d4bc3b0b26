"""A fit to several samples as curves and residuals, ready to be drawn."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lifebayes.distributions.joint import column_symbol, distribution_of
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.expr.tape import evaluate
from lifebayes.inference.intervals import wald
from lifebayes.inference.results import Fit
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors
from lifebayes.regression import conditions
from lifebayes.regression.coefficient_map import CoefficientMap
from lifebayes.regression.estimands import Estimands
from lifebayes.regression.model_frame import ModelFrame, distinct
from lifebayes.regression.predictors import Condition
from lifebayes.regression.specification import RegressionSpec
from lifebayes.samples.observations import Observations


@dataclass(frozen=True)
class FittedCurves:
    """One stratum, and the inquiry in which it was fitted. `own` is its name there."""

    stratum: Condition
    own: Condition
    sheet: ModelFrame
    inquiry: RegressionSpec
    values: Mapping[str, float]
    has_bounds: bool

    @property
    def structure(self) -> CoefficientMap:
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
            else distribution_of(structure.family, (), structure.values(self.own, row))
        )
        return -evaluate(law.on_real_line.logsf, {**self.values, "x": x})

    @ignore_fp_errors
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
                -evaluate(law.on_real_line.logsf, values | {"x": x}),
            )
            for x in (data.left, data.right, data.entry)
        )
        if law.support.discrete:  # a failure at k lies between the hazards at k - 1 and at k
            before = -evaluate(law.on_real_line.logsf, values | {"x": data.left - 1})
            left = np.where(data.kinds["pdf"], before, left)
        median = np.broadcast_to(quantile_at_logit(law, values, np.zeros(1)), left.shape)
        return Observations(left, right, data.count, entry, floor=0.0), median

    @ignore_fp_errors
    def lives(self, places: list[Condition], p: float, level: float) -> Array:
        """A quantile at each place, with its lower and upper bound: (3, places)."""
        found = np.full((3, len(places)), np.nan)
        for k, place in enumerate(places):
            aim = Estimands(self.structure, (), ()).at(f"quantile({p})", self.own, place)
            found[0, k] = evaluate(aim.target.value, self.values)
            if self.has_bounds:
                found[1:, k] = wald(self.inquiry.request.batch, aim.target, level)[:, 0]
        return found


def fitted(inquiry: RegressionSpec, fit: Fit) -> Iterator[FittedCurves]:
    """Each stratum that has an estimate."""
    structure, apart = inquiry.structure, inquiry.is_apart
    known = [c.name in fit.parameters for c in structure.coefficients]
    for k, (stratum, sheet) in enumerate(inquiry.strata):
        owner, own = (inquiry.alone[k], {}) if apart else (inquiry, stratum)
        values = inquiry.of_stratum(fit.parameters, stratum) if apart else fit.parameters
        if all(c.name in values for c in owner.structure.in_stratum(own)):
            bounded = fit.method == "mle" and (apart or (all(known) and not inquiry.is_crowd))
            yield FittedCurves(stratum, own, sheet, owner, values, bounded)
