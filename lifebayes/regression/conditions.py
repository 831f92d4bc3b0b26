"""Choose the covariate values at which estimands are reported, and warn of extrapolation.

A condition is a value for each of some columns, such as temp=40, kv=20.
"""

import itertools
import math
import re

import numpy as np

from lifebayes.call_syntax import format_condition
from lifebayes.errors import InputError, at_key, excerpt, unknown_name_error
from lifebayes.regression.coefficient_map import CoefficientMap
from lifebayes.regression.model_formula import UncheckedCondition
from lifebayes.regression.model_frame import distinct_conditions
from lifebayes.regression.predictors import (
    Condition,
    Level,
    as_level,
    frame_of,
    level_named,
    levels_of,
)

# Up to this many distinct conditions are treated as the cells of a designed experiment, and are
# reported one by one. More than that would not fit in a table or a plot.
MAX_CELLS = 12
# The largest number of combinations of factor levels that one requested condition may expand to.
_MAX_COMBINATIONS = 1000

# A leverage must exceed the largest in the data by this factor, so that rounding cannot make a
# tested condition look like an extrapolation.
_LEVERAGE_MARGIN = 1.01

# Relative singular values below this are rounding error, and are ignored in the leverage.
_PINV_CUTOFF = 1e-13


def _stem(name: str) -> str:
    """Return a heading in lower case, without punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*[)\]]|[\W_]", "", name.casefold())


def _column(word: str, names: list[str]) -> str:
    """Return the column that a user means, trying an exact match before looser ones."""
    for normalize in (str, str.casefold, _stem):
        found = [name for name in names if normalize(name) == normalize(word)]
        if len(found) == 1:
            return found[0]
    raise unknown_name_error("column of the model", word, names)


def levels(coefficient_map: CoefficientMap) -> dict[str, list[Level]]:
    """Return the levels of each categorical column: the factors, groups and failure modes."""
    found = {v.column for p in coefficient_map.predictors.values() for v in p.levels}
    own = {
        name: levels_of(column) for name, column in coefficient_map.frame.items() if name in found
    }
    for name in coefficient_map.model_formula.strata_columns:
        own[name] = list(dict.fromkeys(stratum[name] for stratum in coefficient_map.strata))
    return own


def _number(name: str, value: object) -> float:
    number = as_level(value)
    if isinstance(number, float):
        return number
    remedy = "Give each value a condition of its own" if "," in str(value) else "Leave out the unit"
    raise InputError(f"{name} needs a number, not {excerpt(value)}. {remedy}.")


def checked(coefficient_map: CoefficientMap, unchecked: UncheckedCondition) -> dict[str, Level]:
    """Return a user's condition with the model's column names and with validated values."""
    names = [
        *coefficient_map.model_formula.covariates,
        *coefficient_map.model_formula.strata_columns,
    ]
    factors = levels(coefficient_map)
    given = {_column(word, names): value for word, value in unchecked.items()}
    return {
        name: level_named(name, value, factors[name]) if name in factors else _number(name, value)
        for name, value in given.items()
    }


def tested(coefficient_map: CoefficientMap) -> list[Condition]:
    """Return the distinct conditions in the data, or an empty list if there are many."""
    return [
        condition for condition, _ in distinct_conditions(coefficient_map.frame, MAX_CELLS) or ()
    ]


def _completed(coefficient_map: CoefficientMap, given: Condition) -> list[Condition]:
    """Expand a condition over all levels of the factors that it leaves out.

    If the user gave no condition at all, each numeric covariate is set to its mean.
    """
    model_formula, factors = coefficient_map.model_formula, levels(coefficient_map)
    choices: dict[str, list[Level]] = {}
    for name in model_formula.covariates:
        if name in given:
            choices[name] = [given[name]]
        elif name in factors:
            choices[name] = factors[name]
        elif model_formula.at:
            raise InputError(f"{format_condition(given)} gives no value for {name}. Add one.")
        else:
            choices[name] = [float(f"{coefficient_map.frame[name].mean():.4g}")]
    if math.prod(map(len, choices.values())) > _MAX_COMBINATIONS:
        raise InputError("the factors have too many combinations. Give each a value.")
    return [
        {**dict(zip(choices, values, strict=True)), **given}
        for values in itertools.product(*choices.values())
    ]


def reporting_conditions(coefficient_map: CoefficientMap) -> list[Condition]:
    """Return the conditions at which estimands are reported.

    They are those that the user asked for. The default is the conditions in the data, or the
    means of the numeric covariates if those conditions are many.
    """
    requested = coefficient_map.model_formula.at
    if not requested:
        in_data = tested(coefficient_map)
        if in_data:
            return in_data
    found = []
    with at_key("at"):
        for unchecked in requested or [{}]:
            for condition in _completed(coefficient_map, checked(coefficient_map, unchecked)):
                coefficient_map.row(condition)  # raises an error if a term is undefined there
                found.append(condition)
    return found


def extrapolations(coefficient_map: CoefficientMap) -> list[str]:
    """Return a warning for each requested condition that lies outside the data."""
    if not (coefficient_map.model_formula.at and coefficient_map.frame):
        return []
    found = []
    for condition in reporting_conditions(coefficient_map):
        numeric = {k: v for k, v in condition.items() if k not in levels(coefficient_map)}
        causes = [
            f"{name} runs from {column.min():g} to {column.max():g}"
            for name, column in coefficient_map.frame.items()
            if name in numeric and not column.min() <= condition[name] <= column.max()
        ]
        if (
            not causes
            and len(coefficient_map.frame) > 1
            and numeric
            and _is_hidden_extrapolation(coefficient_map, condition)
        ):
            causes = ["no unit has a similar combination of values"]
        if causes:
            found.append(
                f"{format_condition(numeric)} is an extrapolation: in the data "
                f"{' and '.join(causes)}. The estimates there, and their intervals, are valid only "
                "if the model also holds outside the data."
            )
    return list(dict.fromkeys(found))


def _is_hidden_extrapolation(coefficient_map: CoefficientMap, condition: Condition) -> bool:
    """Return whether a condition has a higher leverage than any unit (hidden extrapolation)."""
    for predictor in coefficient_map.predictors.values():
        # The last column is the new condition. The last two rows, the offsets, are dropped.
        design = np.c_[predictor.design, predictor.matrix(frame_of([condition]), 1)][:-2]
        design /= np.abs(design).max(1, keepdims=True) + 1e-300
        cross_products = design[:, :-1] @ design[:, :-1].T
        leverage = (design * (np.linalg.pinv(cross_products, _PINV_CUTOFF) @ design)).sum(0)
        if leverage[-1] > _LEVERAGE_MARGIN * leverage[:-1].max():
            return True
    return False
