"""`lifebayes.fit` for several samples: from its keywords and its table to fits."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from lifebayes.api.fit_options import Question, listed
from lifebayes.distributions.family import Family
from lifebayes.errors import InputError, KeyedError, excerpt
from lifebayes.fitting.comparison import objection
from lifebayes.fitting.request import Request
from lifebayes.fitting.results import Fit
from lifebayes.inputs.data import Dataset
from lifebayes.notation import canonical, items_in
from lifebayes.samples.suitability import Unsuited, seen_by
from lifebayes.several.aims import compared
from lifebayes.several.conditions import extrapolations
from lifebayes.several.fit import several_fits
from lifebayes.several.inquiry import Inquiry
from lifebayes.several.plan import KEYS, Plan
from lifebayes.several.predictors import Undefined, numbers
from lifebayes.several.sheet import Sheet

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


def plan_of(given: Mapping[str, Any], headings: Sequence[str]) -> Plan:
    with _as_options():
        return Plan.of(given, headings)


def is_several(given: Mapping[str, Any]) -> bool:
    found = [key for key in KEYS if items_in(given[key])]
    for key in ("records", "sampling"):
        if found and given.get(key):
            raise InputError(f"--{key} reads one sample, so it cannot go with --{found[0]}.")
    if not found and any(map(compared, listed(given["target"]))):
        raise InputError(
            "--target exceeds compares two groups. Name their column with --by, or if each has a "
            "column of its own, give --column all --by group."
        )
    return bool(found)


def _frame(dataset: Dataset, plan: Plan, rows: Any) -> dict[str, Any]:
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


def _concerning(family: Family, rivals: Sequence[Family], given: Any) -> Any:
    """A name of a rival's parameter, or of one of its coefficients, is not for this family."""

    def has(one: Family, key: str) -> bool:
        return canonical(str(key).replace("[", ":").partition(":")[0]) in map(canonical, one.names)

    kept = [key for key in given if has(family, key) or not any(has(r, key) for r in rivals)]
    return {key: given[key] for key in kept} if isinstance(given, Mapping) else kept


def _inquiry(
    sheet: Sheet,
    plan: Plan,
    family: Family,
    held: Mapping[str, float],
    question: Question,
    **common: Any,
) -> Inquiry:
    rivals = [other for other, _ in question.families if other is not family]
    fix, priors, texts = (
        _concerning(family, rivals, x) for x in (question.fix, question.priors, question.targets)
    )
    # A group's own goodness of fit is not shown, so none is resampled for it.
    common["resamples"] = common["resamples"] or 0
    ask = partial(Request, losses=question.losses, **common)
    inquiry = Inquiry(
        family, plan.suited(family, rivals), sheet, {**held, **fix}, priors, texts, ask
    )
    inquiry.check()
    return inquiry


def inquiries(
    dataset: Dataset, plan: Plan, question: Question, **common: Any
) -> tuple[list[Inquiry], list[str]]:
    """One for each family, and the doubts about the columns. A screening skips the unsuited."""
    data, found, faults = dataset.observations, [], []
    rows = np.flatnonzero((data.count > 0) & data.watched)
    if not len(rows):
        raise InputError(f"{dataset.source}: no unit was watched for any length of time.")
    frame = _frame(dataset, plan, rows)
    for family, held in question.families:
        try:
            if isinstance(seen := seen_by(data, family), Unsuited):
                raise dataset.fault(seen.rows, seen.cause)
            with _as_options():
                found.append(
                    _inquiry(Sheet(seen.take(rows), frame), plan, family, held, question, **common)
                )
        except InputError as error:
            faults.append(error)
    if faults and not (found and question.screening):
        raise faults[0]
    requests = [one.leading.request for one in found]
    if all(reasons := [objection(r, method) for r in requests for method in question.methods]):
        raise InputError(f"{dataset.source}: {reasons[0]}")
    return found, [*_doubts(dataset, plan, frame), *extrapolations(found[0].structure)]


def _doubtful_names(plan: Plan, frame: Mapping[str, Any]) -> Iterator[str]:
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


def _doubts(dataset: Dataset, plan: Plan, frame: Mapping[str, Any]) -> list[str]:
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


def fits_of(inquiry: Inquiry, methods: Sequence[str]) -> list[Fit]:
    with _as_options():
        return several_fits(inquiry, methods)
