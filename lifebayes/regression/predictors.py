"""Build the design matrix of a formula, with treatment contrasts for factors as in R. A design
matrix is stored transposed, with one row for each design column.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifebayes.call_syntax import covariate_text
from lifebayes.errors import InputError, unknown_name_error
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.regression.terms import (
    PER_ELECTRONVOLT,
    Covariate,
    ParameterFormula,
    Term,
    term_label,
)

Level = str | float
Condition = Mapping[str, Level]  # a value for each of some columns
Frame = Mapping[str, Array]  # columns of numbers or of text, all of one length

INTERCEPT = "intercept"
# The joint fit uses a dense Hessian. More coefficients than this usually mean that a numeric column
# was read as a factor.
MAX_COEFFICIENTS = 200

# A relative variation, or an eigenvalue of the columns' correlation matrix, below this is within a
# few thousand rounding errors of zero.
_SINGULAR = 1e-12

# A column takes part in a collinearity if its weight in a unit null vector exceeds this.
_INVOLVED = 1e-4


def as_level(given: object) -> Level:
    """Return a value as a float if it is a finite number, and otherwise as text."""
    try:
        number = float(given)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return str(given)
    return number if math.isfinite(number) else str(given)


def is_text(column: Array) -> bool:
    return column.dtype.kind in "OUS"


def _natural_order(level: Level) -> tuple[object, ...]:
    """Return the key for natural sort order, in which lot 2 comes before lot 10."""
    if not isinstance(level, str):
        return (level,)
    pieces = re.split(r"([0-9]{1,30})", level.casefold())
    return ([int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], level)


def levels_of(column: Array) -> list[Level]:
    return sorted(set(column.tolist()), key=_natural_order)


def level_named(name: str, text: object, levels: list[Level]) -> Level:
    """The level that a user means, whatever its case or its number of decimals."""
    word = str(text).strip()
    for normalize in (str, str.casefold):
        if found := [
            level for level in levels if normalize(covariate_text(level)) == normalize(word)
        ]:
            return found[0]
    number = as_level(word)
    if number in levels:
        return number
    raise unknown_name_error(f"value of {name}", word, list(map(covariate_text, levels[:40])))


def frame_of(conditions: list[Condition]) -> dict[str, Array]:
    return {name: np.array([one[name] for one in conditions]) for name in conditions[0]}


class UndefinedTermError(InputError):
    """A term is not finite in some rows, as the log of a negative covariate is not."""

    def __init__(self, rows: Array, cause: str) -> None:
        super().__init__(cause)
        self.rows = rows


@ignore_fp_errors
def covariate_values(variable: Covariate, frame: Frame) -> Array:
    """Evaluate a numeric covariate in every row, and check that it is finite."""
    column = frame[variable.column]
    if is_text(column):
        raise InputError(
            f"{variable.label} needs numbers, and {variable.column} holds text, such as "
            f"'{column[0]}'. Keep the unit in the heading."
        )
    values = np.asarray(variable.transform(column), dtype=float)
    rows = np.flatnonzero(~np.isfinite(values))
    if len(rows):
        cause = f"{variable.label} has no value where {variable.column} is {column[rows[0]]:g}"
        raise UndefinedTermError(rows, f"{cause}. Correct it, or use another term.")
    return values


@dataclass(frozen=True)
class DesignColumn:
    """One design column: a product of numeric covariates and of indicators of factor levels.

    `levels` has the level for each factor in `term`, and None for each numeric covariate.
    """

    term: Term
    levels: tuple[Level | None, ...]

    @property
    def label(self) -> str:
        pairs = zip(self.term, self.levels, strict=True)
        parts = (v.label + ("" if at is None else f"[{covariate_text(at)}]") for v, at in pairs)
        return ":".join(parts) or INTERCEPT

    def values(self, frame: Frame, rows: int) -> Array:
        product = np.ones(rows)
        for v, level in zip(self.term, self.levels, strict=True):
            product *= covariate_values(v, frame) if level is None else frame[v.column] == level
        return product


@dataclass(frozen=True, eq=False)
class Predictor:
    """The linear predictor of one parameter.

    `frame` holds the covariates that define the levels of the factors, and has `rows` rows.
    """

    formula: ParameterFormula
    frame: Frame
    rows: int
    references: tuple[str, ...] = ()  # a level with one of these names becomes the reference

    @cached_property
    def levels(self) -> dict[Covariate, list[Level]]:
        """The levels of each factor, with the reference level first."""
        found = {}
        for v in self.formula.variables:
            if v.kind == "factor" or (is_text(self.frame[v.column]) and v.label == v.column):
                levels = levels_of(self.frame[v.column])
                levels.sort(key=lambda level: covariate_text(level).lower() not in self.references)
                first = level_named(v.column, v.option, levels) if v.option else levels[0]
                found[v] = [first, *(level for level in levels if level != first)]
        return found

    def _columns_of(self, term: Term, spans_constant: bool) -> list[DesignColumn]:
        """Return the design columns of one term.

        A factor drops its reference level if the term without that factor is in the model. For a
        main effect this means that the earlier columns already span the constant.
        """
        others = [set(other) for other in self.formula.terms]
        choices: list[list[Level] | list[None]] = []
        for v in term:
            rest = set(term) - {v}
            dropped = rest in others if rest else spans_constant
            if v not in self.levels:
                choices.append([None])
            else:
                choices.append(self.levels[v][1:] if dropped else self.levels[v])
        if math.prod(map(len, choices)) > MAX_COEFFICIENTS:
            raise InputError(
                f"{term_label(term)} has more than {MAX_COEFFICIENTS} levels. If its column "
                "should hold numbers, correct the cells that hold text. Otherwise use --by."
            )
        return [DesignColumn(term, levels) for levels in itertools.product(*choices)]

    @cached_property
    def columns(self) -> list[DesignColumn]:
        spans_constant = self.formula.intercept
        found = [DesignColumn((), ())] if self.formula.intercept else []
        for term in self.formula.terms:
            found += self._columns_of(term, spans_constant)
            spans_constant |= len(term) == 1 and term[0] in self.levels
        return found

    def matrix(self, frame: Frame, rows: int) -> Array:
        """Return the design matrix for `frame`, with shape (design columns + 2, rows).

        The last two entries are not design columns. They are the sum of the offsets, and the sum of
        -log(absolute temperature) over the Eyring terms.
        """
        offset = sum((covariate_values(v, frame) for v in self.formula.offsets), np.zeros(rows))
        eyring = [v for v in self.formula.variables if v.kind == "eyring"]
        logs = sum(
            (np.log(covariate_values(v, frame) / PER_ELECTRONVOLT) for v in eyring), np.zeros(rows)
        )
        return np.array([*(column.values(frame, rows) for column in self.columns), offset, logs])

    @cached_property
    def design(self) -> Array:
        return self.matrix(self.frame, self.rows)

    def on(self, frame: Frame, rows: int) -> Array:
        """Return the design matrix for `frame`, reusing the cached one if it is the same data."""
        same_data = all(frame[name] is column for name, column in self.frame.items())
        return self.design if same_data and rows == self.rows else self.matrix(frame, rows)

    def collinear(self, design: Array, free: list[int]) -> str | None:
        """Describe a linear dependence among the `free` design columns, or return None."""
        matrix, labels = design[free], np.array(self.labels)[free]
        if len(labels) and labels[0] == INTERCEPT:
            sizes = np.abs(matrix).max(1, keepdims=True)
            matrix, labels = matrix[1:] - matrix[1:].mean(1, keepdims=True), labels[1:]
            matrix[np.abs(matrix).max(1) <= _SINGULAR * sizes[1:, 0]] = 0
        lengths = np.linalg.norm(matrix, axis=1)
        if not lengths.all():
            return f"{labels[lengths == 0][0]} does not vary"
        values, vectors = np.linalg.eigh(matrix @ matrix.T / np.outer(lengths, lengths))
        if not len(values) or values[0] > _SINGULAR:
            return None
        involved = labels[np.abs(vectors[:, values <= _SINGULAR]).max(1) > _INVOLVED]
        return f"the terms {' and '.join(involved)} are collinear in these data"

    @property
    def labels(self) -> list[str]:
        return [column.label for column in self.columns]
