"""The conditions at which targets are wanted, and whether the data reach them."""

import itertools
import math
import re

import numpy as np

from lifebayes.call_syntax import format_condition
from lifebayes.errors import InputError, at_key, excerpt, unknown_name_error
from lifebayes.regression.coefficient_map import CoefficientMap
from lifebayes.regression.model_formula import Typed
from lifebayes.regression.model_frame import distinct
from lifebayes.regression.predictors import (
    Condition,
    Level,
    as_level,
    frame_of,
    level_named,
    levels_of,
)

FEW = 12  # conditions, which are then shown one by one
_MOST = 1000


def _stem(name: str) -> str:
    return re.sub(r"[(\[].*[)\]]|[\W_]", "", name.casefold())


def _column(word: str, names: list[str]) -> str:
    for spell in (str, str.casefold, _stem):
        if len(found := [name for name in names if spell(name) == spell(word)]) == 1:
            return found[0]
    raise unknown_name_error("column of the model", word, names)


def levels(structure: CoefficientMap) -> dict[str, list[Level]]:
    """Of each column that names groups."""
    found = {v.column for p in structure.predictors.values() for v in p.levels}
    own = {name: levels_of(column) for name, column in structure.frame.items() if name in found}
    for name in structure.plan.dividers:
        own[name] = list(dict.fromkeys(stratum[name] for stratum in structure.strata))
    return own


def _number(name: str, value: object) -> float:
    if isinstance(number := as_level(value), float):
        return number
    remedy = "Give each value a condition of its own" if "," in str(value) else "Leave out the unit"
    raise InputError(f"{name} needs a number, not {excerpt(value)}. {remedy}.")


def checked(structure: CoefficientMap, typed: Typed) -> dict[str, Level]:
    names, known = [*structure.plan.covariates, *structure.plan.dividers], levels(structure)
    given = {_column(word, names): value for word, value in typed.items()}
    return {
        name: level_named(name, value, known[name]) if name in known else _number(name, value)
        for name, value in given.items()
    }


def tested(structure: CoefficientMap) -> list[Condition]:
    """The conditions in the data, if they are few."""
    return [condition for condition, _ in distinct(structure.frame, FEW) or ()]


def wanted(structure: CoefficientMap) -> list[Condition]:
    """Those asked for, at each level of a factor that they leave out. By default the tested ones,
    or if they are many, the mean of each number."""
    plan, known, found = structure.plan, levels(structure), list[Condition]()
    if not plan.at and (few := tested(structure)):
        return few
    with at_key("at"):
        for typed in plan.at or [{}]:
            given = checked(structure, typed)
            choices: dict[str, list[Level]] = {}
            for name in plan.covariates:
                if plan.at and name not in given and name not in known:
                    raise InputError(
                        f"{format_condition(given)} gives no value for {name}. Add one."
                    )
                usual = known.get(name) or [float(f"{structure.frame[name].mean():.4g}")]
                choices[name] = [given[name]] if name in given else usual
            if math.prod(map(len, choices.values())) > _MOST:
                raise InputError("the factors have too many combinations. Give each a value.")
            for values in itertools.product(*choices.values()):
                found.append(dict(zip(choices, values, strict=True)) | given)
                structure.row(found[-1])
    return found


def extrapolations(structure: CoefficientMap) -> list[str]:
    found = []
    for condition in wanted(structure) if structure.plan.at and structure.frame else ():
        numeric = {k: v for k, v in condition.items() if k not in levels(structure)}
        causes = [
            f"{name} runs from {column.min():g} to {column.max():g}"
            for name, column in structure.frame.items()
            if name in numeric and not column.min() <= condition[name] <= column.max()
        ]
        if not causes and len(structure.frame) > 1 and numeric and _is_remote(structure, condition):
            causes = ["no unit has values like these together"]
        if causes:
            found.append(
                f"{format_condition(numeric)} is an extrapolation: in the data {' and '.join(causes)}. The "
                "estimates there, and their intervals, hold only if the model's form does."
            )
    return list(dict.fromkeys(found))


def _is_remote(structure: CoefficientMap, condition: Condition) -> bool:
    """Whether it has more leverage than any unit, though each of its values is in range."""
    for predictor in structure.predictors.values():
        both = np.c_[predictor.design, predictor.matrix(frame_of([condition]), 1)][:-2]
        both /= np.abs(both).max(1, keepdims=True) + 1e-300
        leverage = (both * (np.linalg.pinv(both[:, :-1] @ both[:, :-1].T, 1e-13) @ both)).sum(0)
        if leverage[-1] > 1.01 * leverage[:-1].max():
            return True
    return False
