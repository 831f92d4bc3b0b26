"""`lifebayes.fit` for several samples: from its keywords and its table to fits."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from lifebayes.api.fit_data import DataOptions
from lifebayes.api.fit_options import ModelOptions
from lifebayes.errors import InputError, KeyedError, excerpt
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.io.data import Dataset
from lifebayes.regression.conditions import extrapolations
from lifebayes.regression.fit import several_fits
from lifebayes.regression.model_formula import ModelFormula
from lifebayes.regression.model_frame import ModelFrame
from lifebayes.regression.predictors import Undefined, numbers
from lifebayes.regression.specification import RegressionSpec
from lifebayes.samples.check_support import SupportViolation, restrict_to_support

_UNITS = {"K": {"k", "kelvin", "degk"}, "F": {"f", "fahrenheit", "degf"}}
_MASKED = {"unknown", "unk", "masked", "undetermined", "unidentified", "not known", "tbd"}


@contextmanager
def _as_options() -> Iterator[None]:
    try:
        yield
    except KeyedError as error:
        option, *names = map(str, error.keys)
        raise InputError(
            f"{' '.join(['--' + option.replace('_', '-'), *names])}: {error.cause}"
        ) from None


def _frame(dataset: Dataset, plan: ModelFormula, rows: Any) -> dict[str, Any]:
    variables = [v for f in plan.formulas for v in f.variables if not plan.steps]
    measured = {v.column for v in variables if v.label != v.column and v.kind != "factor"}
    frame = {name: dataset.covariate(name, name in measured)[rows] for name in plan.columns}
    frame = {name: v.astype(str) if v.dtype == object else v for name, v in frame.items()}
    for variable in (v for v in variables if v.label != v.column):
        try:
            numbers(variable, frame)
        except Undefined as error:
            raise dataset.fault(rows[error.rows], str(error)) from None
    if plan.modes and not (dataset.observations.right[rows] < np.inf).any():
        raise InputError(f"{dataset.source}: no unit failed, so there is no mode. Drop --modes.")
    return frame


def inquiries(
    source: DataOptions,
    given: Mapping[str, Any],
    question: ModelOptions,
    ask: Callable[..., FitSpec],
) -> tuple[Dataset, list[RegressionSpec], list[str]]:
    """The data, an inquiry for each family that suits them, and the doubts about the columns."""

    def plan_for(headings: Sequence[str]) -> ModelFormula:
        with _as_options():
            return ModelFormula.of(given, headings)

    dataset = source.load(lambda headings: plan_for(headings).columns)
    data, plan, found, faults = dataset.observations, plan_for(dataset.headings), [], []
    rows = np.flatnonzero((data.count > 0) & data.watched)
    if not len(rows):
        raise InputError(f"{dataset.source}: no unit was watched for any length of time.")
    frame = _frame(dataset, plan, rows)
    for family, held in question.families:
        rivals = [other for other, _ in question.families if other is not family]
        try:
            if isinstance(seen := restrict_to_support(data, family), SupportViolation):
                raise dataset.fault(seen.rows, seen.cause)
            own, sheet = question.concerning(family), ModelFrame(seen.take(rows), frame)
            with _as_options():
                suited, fix = plan.suited(family, rivals), {**held, **own.fix}
                inquiry = RegressionSpec(family, suited, sheet, fix, own.priors, own.targets, ask)
                inquiry.check()
            found.append(inquiry)
        except InputError as error:
            faults.append(error)
    question.check([one.leading.request for one in found], faults, dataset.source)
    return dataset, found, [*_doubts(dataset, plan, frame), *extrapolations(found[0].structure)]


def _doubtful_names(plan: ModelFormula, frame: Mapping[str, Any]) -> Iterator[str]:
    for column in (name for name, values in frame.items() if values.dtype.kind == "U"):
        first: dict[str, str] = {}
        for name in np.unique(frame[column]).tolist():
            word = " ".join(name.casefold().split())
            if first.setdefault(word, name) != name:
                yield (
                    f"{excerpt(first[word])} and {excerpt(name)} under {excerpt(column)} were kept "
                    "apart. If they are the same, spell them alike."
                )
                break
        if column == plan.modes and (masked := sorted(_MASKED & first.keys())):
            yield (
                f"{excerpt(first[masked[0]])} was fitted as a mode of its own. If those units "
                "failed in the other modes, these modes' lives are overestimated."
            )


def _doubts(dataset: Dataset, plan: ModelFormula, frame: Mapping[str, Any]) -> list[str]:
    data, found = dataset.observations, list(_doubtful_names(plan, frame))
    if plan.modes and (unseen := dataset.unseen_modes()):
        found.append(
            f"no unit failed in the mode {' or '.join(map(excerpt, unseen[:5]))}, so it has no "
            "law, and the system's targets leave it out."
        )
    if plan.modes and (data.units("cdf") or data.units("interval")):
        found.append(
            "a unit that failed in one mode within an interval counts as censored for the others "
            "at the interval's start. That shortens their lives, the more so for wide intervals."
        )
    for v in (v for formula in plan.formulas for v in formula.variables):
        if v.kind in ("arrhenius", "eyring") and not v.option and not plan.steps:
            words = re.split(r"[\W_]+", dataset.heading(v.column).lower())
            unit = next((u for u, names in _UNITS.items() if names.intersection(words)), None)
            if unit:
                found.append(
                    f"{v.label} takes degrees Celsius, but the heading suggests another unit. If "
                    f"so, write {v.kind}({v.column}, {unit})."
                )
    return [f"{dataset.source}: {text}" for text in found]


def fits_of(inquiry: RegressionSpec, methods: Sequence[str]) -> list[Fit]:
    with _as_options():
        return several_fits(inquiry, methods)
