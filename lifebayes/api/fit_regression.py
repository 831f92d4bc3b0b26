"""The part of `lifebayes.fit` that handles groups, covariates and competing risks.

It loads the columns that the model needs, builds a specification for each family, and collects
warnings about the data.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from lifebayes.api.fit_data import DataOptions
from lifebayes.api.fit_options import ModelOptions
from lifebayes.distributions.family import Family
from lifebayes.errors import InputError, KeyedError, excerpt
from lifebayes.inference.forecast import still_running
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec
from lifebayes.io.data import Dataset
from lifebayes.regression.conditions import extrapolations
from lifebayes.regression.fit import fit_regression
from lifebayes.regression.model_formula import ModelFormula
from lifebayes.regression.model_frame import ModelFrame
from lifebayes.regression.predictors import UndefinedTermError, covariate_values
from lifebayes.regression.specification import RegressionSpec
from lifebayes.samples.check_support import SupportViolation, restrict_to_support

# Words in a heading which suggest that a temperature is not in degrees Celsius.
_UNITS = {"K": {"k", "kelvin", "degk"}, "F": {"f", "fahrenheit", "degf"}}
# Words which suggest that the cause of a failure is unknown (masked), and is not a mode itself.
_MASKED = {"unknown", "unk", "masked", "undetermined", "unidentified", "not known", "tbd"}


@contextmanager
def _as_options() -> Iterator[None]:
    """Reword an error about a config key as an error about the option of the same name."""
    try:
        yield
    except KeyedError as error:
        option, *names = map(str, error.keys)
        raise InputError(
            f"{' '.join(['--' + option.replace('_', '-'), *names])}: {error.cause}"
        ) from None


def _frame(dataset: Dataset, model_formula: ModelFormula, rows: Any) -> dict[str, Any]:
    """Return the model's columns at the given rows, after checking that every term is defined."""
    variables = [v for f in model_formula.formulas for v in f.variables if not model_formula.steps]
    measured = {v.column for v in variables if v.label != v.column and v.kind != "factor"}
    frame = {
        name: dataset.covariate(name, name in measured)[rows] for name in model_formula.columns
    }
    frame = {name: v.astype(str) if v.dtype == object else v for name, v in frame.items()}
    for variable in (v for v in variables if v.label != v.column):
        try:
            covariate_values(variable, frame)
        except UndefinedTermError as error:
            raise dataset.error_for_rows(rows[error.rows], str(error)) from None
    return frame


def _specification(
    dataset: Dataset,
    rows: Any,
    frame: Mapping[str, Any],
    model_formula: ModelFormula,
    family: Family,
    held: Mapping[str, Any],
    options: ModelOptions,
    make_request: Callable[..., FitSpec],
    in_service: ModelFrame | None,
) -> RegressionSpec:
    """Return the checked specification for one family, or raise why it does not suit."""
    supported = restrict_to_support(dataset.observations, family)
    if isinstance(supported, SupportViolation):
        raise dataset.error_for_rows(supported.rows, supported.cause)
    family_options = options.for_family(family)
    other_families = [other for other, _ in options.families if other is not family]
    with _as_options():
        spec = RegressionSpec(
            family,
            model_formula.for_family(family, other_families),
            ModelFrame(supported.take(rows), frame),
            {**held, **family_options.fix},
            family_options.priors,
            family_options.targets,
            make_request,
            in_service=in_service,
            ranges=family_options.ranges,
        )
        spec.check()
    return spec


def prepare_regression(
    source: DataOptions,
    given: Mapping[str, Any],
    options: ModelOptions,
    make_request: Callable[..., FitSpec],
) -> tuple[Dataset, list[RegressionSpec], list[str]]:
    """Return the data, a specification for each family that suits them, and the warnings.

    `given` holds the options that describe the regression, and `make_request` is as in
    `RegressionSpec`.
    """

    def read_formula(headings: Sequence[str]) -> ModelFormula:
        with _as_options():
            return ModelFormula.of(given, headings)

    dataset = source.load(lambda headings: read_formula(headings).columns)
    data, formula = dataset.observations, read_formula(dataset.headings)
    rows = np.flatnonzero((data.count > 0) & data.has_exposure)
    if not len(rows):
        raise InputError(f"{dataset.source}: no unit was observed for any length of time.")
    frame = _frame(dataset, formula, rows)
    if formula.modes and not (data.right[rows] < np.inf).any():
        raise InputError(f"{dataset.source}: no unit failed, so there is no mode. Drop --modes.")
    in_service = None
    if options.horizons:
        running = np.flatnonzero(still_running(data, dataset.out_of_service))
        in_service = ModelFrame(data.take(running), _frame(dataset, formula, running))

    specs, errors = [], []
    for family, held in options.families:
        try:
            specs.append(
                _specification(
                    dataset, rows, frame, formula, family, held, options, make_request, in_service
                )
            )
        except InputError as error:
            errors.append(error)
    options.check([spec.representative.request for spec in specs], errors, dataset.source)
    warnings = [*_data_warnings(dataset, formula, frame), *extrapolations(specs[0].coefficient_map)]
    return dataset, specs, warnings


def _level_warnings(model_formula: ModelFormula, frame: Mapping[str, Any]) -> Iterator[str]:
    """Yield warnings for levels that differ only in case or spacing, and for masked causes."""
    for column in (name for name, values in frame.items() if values.dtype.kind == "U"):
        first: dict[str, str] = {}
        for name in np.unique(frame[column]).tolist():
            word = " ".join(name.casefold().split())
            if first.setdefault(word, name) != name:
                yield (
                    f"{excerpt(first[word])} and {excerpt(name)} under {excerpt(column)} were "
                    "treated as different levels. If they are the same, spell them alike."
                )
                break
        masked = sorted(_MASKED & first.keys())
        if column == model_formula.modes and masked:
            yield (
                f"{excerpt(first[masked[0]])} was fitted as a mode of its own. If those units "
                "failed in the other modes, these modes' lives are overestimated."
            )


def _data_warnings(
    dataset: Dataset, model_formula: ModelFormula, frame: Mapping[str, Any]
) -> list[str]:
    """Return the warnings about the model's columns, failure modes and temperature units."""
    data, found = dataset.observations, list(_level_warnings(model_formula, frame))
    unseen = dataset.unseen_modes() if model_formula.modes else []
    if unseen:
        found.append(
            f"no unit failed in the mode {' or '.join(map(excerpt, unseen[:5]))}, so it has no "
            "fitted distribution, and the system's targets leave it out."
        )
    if model_formula.modes and (data.units("cdf") or data.units("interval")):
        found.append(
            "a unit that failed in one mode within an interval counts as censored for the others "
            "at the interval's start. That shortens their lives, the more so for wide intervals."
        )
    for v in (v for formula in model_formula.formulas for v in formula.variables):
        if v.kind in ("arrhenius", "eyring") and not v.option and not model_formula.steps:
            words = re.split(r"[\W_]+", dataset.heading(v.column).lower())
            unit = next((u for u, names in _UNITS.items() if names.intersection(words)), None)
            if unit:
                found.append(
                    f"{v.label} takes degrees Celsius, but the heading suggests another unit. If "
                    f"so, write {v.kind}({v.column}, {unit})."
                )
    return [f"{dataset.source}: {text}" for text in found]


def fit_by_methods(spec: RegressionSpec, methods: Sequence[str]) -> list[Fit]:
    """Return one fit of a regression model for each method."""
    with _as_options():
        return fit_regression(spec, methods)
