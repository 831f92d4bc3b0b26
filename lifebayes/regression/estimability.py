"""Explain why a regression model has no estimate, and suggest a remedy.

The usual causes are collinear covariates, and a monotone likelihood: when a group or a stress level
has no failures, the likelihood increases for ever as a coefficient tends to infinity.
"""

from collections.abc import Iterator

import numpy as np

from lifebayes.call_syntax import format_condition
from lifebayes.distributions.endpoints import estimated_endpoints
from lifebayes.inference.messages import BAYES_REMEDY
from lifebayes.numerics.arrays import Array
from lifebayes.optimize.starts import starts
from lifebayes.regression.model_frame import ModelFrame, distinct_conditions
from lifebayes.regression.predictors import Condition, Predictor
from lifebayes.regression.specification import RegressionSpec
from lifebayes.status import Status

# When the optimiser diverges, the message names the coefficients that ended at least this far from
# their starting values on the unconstrained scale, or else the one that moved furthest.
_LARGE_DRIFT = 3
_MAX_NAMED = 6


def _designs(
    spec: RegressionSpec,
) -> Iterator[tuple[Condition, ModelFrame, Predictor, list[int]]]:
    """Yield the stratum, data, predictor and free design columns of each set of coefficients."""
    coefficient_map = spec.coefficient_map
    for name, predictor in coefficient_map.predictors.items():
        shared = name in coefficient_map.model_formula.share
        for stratum, model_frame in [({}, spec.model_frame)] if shared else spec.strata:
            yield (
                stratum,
                model_frame,
                predictor,
                coefficient_map.free_columns(name, stratum, spec.fixed),
            )


def _within(stratum: Condition) -> str:
    return f"where {format_condition(stratum)}, " if stratum else ""


def _steps_reached(spec: RegressionSpec, model_frame: ModelFrame, failures: bool) -> Array:
    """Return a mask of the steps in which some unit was on test or, with `failures`, failed."""
    data, changes = model_frame.data, np.array(spec.model_formula.changes)
    if not failures:
        return np.r_[True, changes < np.where(model_frame.failed, data.right, data.left).max()]
    first = np.searchsorted(changes, data.left[model_frame.failed])
    last = np.searchsorted(changes, data.right[model_frame.failed])
    return np.array([((first <= k) & (k <= last)).any() for k in range(len(changes) + 1)])


def _collinear(spec: RegressionSpec, failures: bool) -> str | None:
    """Describe any collinearity among all units or, with `failures`, among the failed ones."""
    for stratum, model_frame, predictor, free in _designs(spec):
        if spec.model_formula.steps:
            design = predictor.design[:, _steps_reached(spec, model_frame, failures)]
        else:
            design = predictor.on(model_frame.frame, len(model_frame.failed))
            design = design[:, model_frame.failed] if failures else design
        cause = predictor.collinear(design, free) if design.size else None
        if cause:
            return _within(stratum) + cause
    return None


def collinear(spec: RegressionSpec) -> str | None:
    """Describe the collinearity that makes some coefficients unidentifiable, or return None."""
    return _collinear(spec, failures=False)


def _level_without_failures(spec: RegressionSpec) -> str | None:
    """Name a level of a factor, or a combination of levels, at which no unit failed."""
    for stratum, model_frame, predictor, _ in _designs(spec):
        for term in predictor.formula.terms:
            factors = model_frame.only([v.column for v in term if v in predictor.levels])
            if not factors:
                continue
            for cell, rows in distinct_conditions(factors, len(model_frame.failed)) or []:
                if not model_frame.failed[rows].any():
                    return f"{_within(stratum)}the group {format_condition(cell)} has no failures"
    return None


def _lack_of_failures(spec: RegressionSpec) -> str | None:
    """Describe a lack of failures that makes the likelihood monotone, or return None."""
    if not spec.model_frame.failed.any():
        return "there are no failures"
    if not spec.model_formula.steps:
        if cause := _level_without_failures(spec):
            return cause
        if spec.model_formula.changes:
            has_failures = _steps_reached(spec, spec.model_frame, failures=True)
            if not has_failures.all():
                start = [0, *spec.model_formula.changes][has_failures.argmin()]
                return f"the step that begins at {start:g} has no failures"
    if cause := _collinear(spec, failures=True):
        return f"the failures lie at too few conditions (among them {cause})"
    return None


def why_no_estimate(spec: RegressionSpec, method: str) -> tuple[Status, str] | None:
    """Return the status and the message if a classical method gives no estimate, else None."""
    if cause := collinear(spec):
        return Status.NO_MAXIMUM, f"No unique estimate exists: {cause}. Drop a term, or add data."
    batch = spec.request.batch
    model, optimum = batch.internal_result(method)
    if optimum.converged[0]:
        return None
    cause = _lack_of_failures(spec) or spec.model_frame.data.lack_of_information()
    if cause:
        return Status.NO_MAXIMUM, (
            f"No estimate exists: {cause}, so the fit keeps improving as a coefficient "
            f"grows. Add data, merge groups, hold a coefficient with --fix, or use {BAYES_REMEDY}."
        )
    if estimated_endpoints(model.family, model.fixed):
        return Status.FAILED, (
            "No interior maximum was found. With several samples, the search does not try an "
            "endpoint of the support that equals an observation. Hold the endpoint with --fix, try "
            "--method mps, or share no parameter between the groups."
        )
    if optimum.status[0] != Status.NO_MAXIMUM:
        return Status.FAILED, (
            "The search did not converge from any start. Try a simpler family or model, or hold a "
            "parameter with --fix."
        )
    drift = np.abs(optimum.point - starts(model, batch.sample, 1)[:, 0])[:, 0]
    names = np.array(model.names)[drift >= min(_LARGE_DRIFT, 0.99 * drift.max())][:_MAX_NAMED]
    return Status.NO_MAXIMUM, (
        f"No estimate exists: the fit keeps improving as the search drives {' and '.join(names)} "
        f"to the boundary of the parameter space. Try "
        f"a simpler family or model, --fix, or {BAYES_REMEDY}."
    )
