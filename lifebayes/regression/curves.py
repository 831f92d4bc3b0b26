"""The fitted curves and Cox-Snell residuals of a regression, computed for its plots."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lifebayes.distributions.joint import column_symbol, distribution_of
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.expr.graph import Expr
from lifebayes.expr.tape import evaluate
from lifebayes.inference.intervals import wald
from lifebayes.inference.results import Fit
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors
from lifebayes.regression import conditions
from lifebayes.regression.coefficient_map import CoefficientMap
from lifebayes.regression.estimands import Estimands
from lifebayes.regression.model_frame import ModelFrame, distinct_conditions
from lifebayes.regression.predictors import Condition
from lifebayes.regression.specification import RegressionSpec
from lifebayes.samples.observations import Observations


@dataclass(frozen=True)
class FittedCurves:
    """The fitted model of one stratum.

    `spec` is the model in which the stratum was fitted, and `stratum_in_spec` identifies it there:
    it is empty if the stratum was fitted alone. `values` holds the estimated coefficients, and
    `has_bounds` says whether Wald intervals are available.
    """

    stratum: Condition
    stratum_in_spec: Condition
    model_frame: ModelFrame
    spec: RegressionSpec
    values: Mapping[str, float]
    has_bounds: bool

    @property
    def coefficient_map(self) -> CoefficientMap:
        return self.spec.coefficient_map

    def cells(self) -> list[tuple[Condition, Observations]]:
        """Return the data at each tested condition, or an empty list if there are many."""
        model_formula = self.coefficient_map.model_formula
        if model_formula.steps or not model_formula.covariates:
            return [({}, self.model_frame.data)]
        found = (
            distinct_conditions(
                self.model_frame.only(model_formula.covariates), conditions.MAX_CELLS
            )
            or ()
        )
        return [(condition, self.model_frame.data.take(rows)) for condition, rows in found]

    def cumulative_hazard(
        self, condition: Condition, *, tested: bool = True, entry: float | None = None
    ) -> Expr:
        """Return the cumulative hazard of a unit at one condition, as a formula in the time x.

        The unit follows the test's changes of stress if `tested`, and otherwise stays at constant
        stress. If an `entry` time is given, the hazard is accumulated from then on.
        """
        coefficient_map = self.coefficient_map
        row = coefficient_map.row(condition) if condition else coefficient_map.symbols
        distribution = (
            coefficient_map.distribution(self.stratum_in_spec, row)
            if tested
            else distribution_of(
                coefficient_map.family, (), coefficient_map.values(self.stratum_in_spec, row)
            )
        )
        logsf = distribution.on_real_line.logsf
        return -logsf if entry is None else distribution.at(logsf, entry) - logsf

    @ignore_fp_errors
    def residuals(self) -> tuple[Observations, Array]:
        """Return the Cox-Snell residuals, and the fitted median lifetime of each row.

        A residual is the fitted cumulative hazard at the observed time, and is censored as that
        time is. If the model is right, the residuals follow the unit exponential distribution.
        For a right-truncated unit, the hazard is conditional on failing by its truncation time.
        """
        coefficient_map, data = self.coefficient_map, self.model_frame.data
        distribution = coefficient_map.distribution(self.stratum_in_spec, coefficient_map.symbols)
        values = dict[str, Numbers](self.values)
        if coefficient_map.model_formula.covariates and not coefficient_map.model_formula.steps:
            columns = coefficient_map.columns_at(
                self.model_frame.only(coefficient_map.model_formula.covariates)
            )
            values |= {column_symbol(k).name: column for k, column in enumerate(columns)}
        left, right, entry, at_limit = (
            np.select(
                [x <= data.origin, x == np.inf],
                [0, np.inf],
                -evaluate(distribution.on_real_line.logsf, values | {"x": x}),
            )
            for x in (data.left, data.right, data.entry, data.latest_observable)
        )
        if distribution.support.discrete:
            # The residual of a failure at k lies between the cumulative hazards at k - 1 and k.
            before = -evaluate(distribution.on_real_line.logsf, values | {"x": data.left - 1})
            left = np.where(data.kinds["pdf"], before, left)
        if data.right_truncated:
            left, right, entry = (
                -np.log1p(-np.expm1(-hazard) / np.expm1(-at_limit))
                for hazard in (left, right, entry)
            )
        median = np.broadcast_to(quantile_at_logit(distribution, values, np.zeros(1)), left.shape)
        return Observations(left, right, data.count, entry, floor=0.0), median

    @ignore_fp_errors
    def quantiles(self, at_conditions: list[Condition], p: float, level: float) -> Array:
        """Return the p-quantile and its Wald limits at each condition, as (3, conditions)."""
        found = np.full((3, len(at_conditions)), np.nan)
        for k, at_condition in enumerate(at_conditions):
            estimand = Estimands(self.coefficient_map, (), ()).at(
                f"quantile({p})", self.stratum_in_spec, at_condition
            )
            found[0, k] = evaluate(estimand.target.value, self.values)
            if self.has_bounds:
                found[1:, k] = wald(self.spec.request.batch, estimand.target, level)[:, 0]
        return found


def fitted_curves(spec: RegressionSpec, fit: Fit) -> Iterator[FittedCurves]:
    """Yield the curves of each stratum that has an estimate."""
    separable = spec.is_separable
    complete = all(c.name in fit.parameters for c in spec.coefficient_map.coefficients)
    has_bounds = fit.method == "mle" and (separable or (complete and not spec.has_many_groups))
    for k, (stratum, model_frame) in enumerate(spec.strata):
        owner, stratum_in_spec, values = spec, stratum, fit.parameters
        if separable:
            owner, stratum_in_spec = spec.per_stratum[k], {}
            values = spec.of_stratum(fit.parameters, stratum)
        if all(c.name in values for c in owner.coefficient_map.in_stratum(stratum_in_spec)):
            yield FittedCurves(stratum, stratum_in_spec, model_frame, owner, values, has_bounds)
