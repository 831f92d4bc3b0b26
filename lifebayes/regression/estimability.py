"""Why a model of several samples has no estimate, and what to try instead."""

from collections.abc import Iterator

import numpy as np

from lifebayes.call_syntax import format_condition
from lifebayes.distributions.endpoints import estimated_endpoints
from lifebayes.inference.messages import BAYES_REMEDY
from lifebayes.numerics.arrays import Array
from lifebayes.optimize.starts import starts
from lifebayes.regression.model_frame import ModelFrame, distinct
from lifebayes.regression.predictors import Condition, Predictor
from lifebayes.regression.specification import RegressionSpec
from lifebayes.status import Status


def _designs(
    inquiry: RegressionSpec,
) -> Iterator[tuple[Condition, ModelFrame, Predictor, list[int]]]:
    """Each set of coefficients: its stratum and data, its terms, and the columns that are free."""
    structure = inquiry.structure
    for name, predictor in structure.predictors.items():
        shared = name in structure.plan.share
        for stratum, sheet in [({}, inquiry.sheet)] if shared else inquiry.strata:
            yield stratum, sheet, predictor, structure.free_columns(name, stratum, inquiry.fixed)


def _within(stratum: Condition) -> str:
    return f"where {format_condition(stratum)}, " if stratum else ""


def _reached(inquiry: RegressionSpec, sheet: ModelFrame, failures: bool) -> Array:
    """The steps in which some unit ran, or failed."""
    data, changes = sheet.data, np.array(inquiry.plan.changes)
    if not failures:
        return np.r_[True, changes < np.where(sheet.failed, data.right, data.left).max()]
    first = np.searchsorted(changes, data.left[sheet.failed])
    last = np.searchsorted(changes, data.right[sheet.failed])
    return np.array([((first <= k) & (k <= last)).any() for k in range(len(changes) + 1)])


def _collinear(inquiry: RegressionSpec, failures: bool) -> str | None:
    for stratum, sheet, predictor, free in _designs(inquiry):
        if inquiry.plan.steps:
            design = predictor.design[:, _reached(inquiry, sheet, failures)]
        else:
            design = predictor.on(sheet.frame, len(sheet.failed))
            design = design[:, sheet.failed] if failures else design
        if design.size and (cause := predictor.collinear(design, free)):
            return _within(stratum) + cause
    return None


def collinear(inquiry: RegressionSpec) -> str | None:
    """Why the data cannot tell some coefficients apart, if they cannot."""
    return _collinear(inquiry, failures=False)


def _without_failures(inquiry: RegressionSpec) -> str | None:
    if not inquiry.sheet.failed.any():
        return "there are no failures"
    for stratum, sheet, predictor, _ in () if inquiry.plan.steps else _designs(inquiry):
        for term in predictor.formula.terms:
            frame = sheet.only([v.column for v in term if v in predictor.levels])
            for cell, rows in (frame and distinct(frame, len(sheet.failed))) or ():
                if not sheet.failed[rows].any():
                    return f"{_within(stratum)}the group {format_condition(cell)} has no failures"
    if inquiry.plan.changes and not inquiry.plan.steps:
        seen, times = _reached(inquiry, inquiry.sheet, True), [0, *inquiry.plan.changes]
        if not seen.all():
            return f"the step that begins at {times[seen.argmin()]:g} has no failures"
    if cause := _collinear(inquiry, failures=True):
        return f"the failures lie at too few conditions (among them {cause})"
    return None


def no_estimate(inquiry: RegressionSpec, method: str) -> tuple[Status, str] | None:
    """For a classical method on a joint model."""
    if cause := collinear(inquiry):
        return Status.NO_MAXIMUM, f"No single estimate exists: {cause}. Drop a term, or add data."
    batch = inquiry.request.batch
    model, summit = batch.internal_result(method)
    if summit.converged[0]:
        return None
    if cause := _without_failures(inquiry) or inquiry.sheet.data.lack_of_information():
        return Status.NO_MAXIMUM, (
            f"No estimate exists: {cause}, so the fit improves without end as a coefficient "
            f"grows. Add data, merge groups, hold a coefficient with --fix, or use {BAYES_REMEDY}."
        )
    if estimated_endpoints(model.family, model.fixed):
        return Status.FAILED, (
            "No interior maximum was found, and with several samples an end of the support is not "
            "searched right up to the data. Hold it with --fix, try --method mps, or share nothing."
        )
    if summit.status[0] != Status.NO_MAXIMUM:
        return Status.FAILED, (
            "The search did not converge from any start. Try a simpler family or model, or hold a "
            "parameter with --fix."
        )
    drift = np.abs(summit.point - starts(model, batch.sample, 1)[:, 0])[:, 0]
    names = np.array(model.names)[drift >= min(3, 0.99 * drift.max())][:6]
    return Status.NO_MAXIMUM, (
        f"No estimate exists: the fit keeps improving as the search drives {' and '.join(names)} "
        f"to an edge. Try a simpler family or model, --fix, or {BAYES_REMEDY}."
    )
