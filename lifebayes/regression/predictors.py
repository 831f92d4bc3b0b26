"""A formula's terms as numbers: the columns of its design matrix."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifebayes.call_syntax import text_of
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
MOST_COEFFICIENTS = 200


def as_level(given: object) -> Level:
    try:
        return number if math.isfinite(number := float(given)) else str(given)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return str(given)


def is_text(column: Array) -> bool:
    return column.dtype.kind in "OUS"


def _naturally(level: Level) -> tuple[object, ...]:
    """So that lot 2 comes before lot 10."""
    if not isinstance(level, str):
        return (level,)
    pieces = re.split(r"([0-9]{1,30})", level.casefold())
    return ([int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], level)


def levels_of(column: Array) -> list[Level]:
    return sorted(set(column.tolist()), key=_naturally)


def level_named(name: str, text: object, levels: list[Level]) -> Level:
    """The level that a user means, whatever its case or its number of decimals."""
    word = str(text).strip()
    for spell in (str, str.casefold):
        if found := [level for level in levels if spell(text_of(level)) == spell(word)]:
            return found[0]
    if (number := as_level(word)) in levels:
        return number
    raise unknown_name_error(f"value of {name}", word, list(map(text_of, levels[:40])))


def frame_of(conditions: list[Condition]) -> dict[str, Array]:
    return {name: np.array([one[name] for one in conditions]) for name in conditions[0]}


class Undefined(InputError):
    """A term has no value in some rows."""

    def __init__(self, rows: Array, cause: str) -> None:
        super().__init__(cause)
        self.rows = rows


@ignore_fp_errors
def numbers(variable: Covariate, frame: Frame) -> Array:
    column = frame[variable.column]
    if is_text(column):
        raise InputError(
            f"{variable.label} needs numbers, and {variable.column} holds text, such as "
            f"'{column[0]}'. Keep the unit in the heading."
        )
    values = np.asarray(variable.transform(column), dtype=float)
    if len(rows := np.flatnonzero(~np.isfinite(values))):
        cause = f"{variable.label} has no value where {variable.column} is {column[rows[0]]:g}"
        raise Undefined(rows, f"{cause}. Correct it, or use another term.")
    return values


@dataclass(frozen=True)
class DesignColumn:
    """The product of some variables; for a factor, of its being at a level."""

    term: Term
    levels: tuple[Level | None, ...]

    @property
    def label(self) -> str:
        pairs = zip(self.term, self.levels, strict=True)
        parts = (v.label + ("" if at is None else f"[{text_of(at)}]") for v, at in pairs)
        return ":".join(parts) or INTERCEPT

    def values(self, frame: Frame, rows: int) -> Array:
        product = np.ones(rows)
        for v, level in zip(self.term, self.levels, strict=True):
            product *= numbers(v, frame) if level is None else frame[v.column] == level
        return product


@dataclass(frozen=True, eq=False)
class Predictor:
    """A formula on the data that set its factors' levels. The first level is the reference."""

    formula: ParameterFormula
    frame: Frame
    rows: int
    references: tuple[str, ...] = ()  # the names of levels that are put first

    @cached_property
    def levels(self) -> dict[Covariate, list[Level]]:
        found = {}
        for v in self.formula.variables:
            if v.kind == "factor" or (is_text(self.frame[v.column]) and v.label == v.column):
                levels = levels_of(self.frame[v.column])
                levels.sort(key=lambda level: text_of(level).lower() not in self.references)
                first = level_named(v.column, v.option, levels) if v.option else levels[0]
                found[v] = [first, *(level for level in levels if level != first)]
        return found

    def _columns_of(self, term: Term, spanned: bool) -> list[DesignColumn]:
        """A factor drops its first level if the term without it is in the model, as in R."""
        others = [set(other) for other in self.formula.terms]
        choices: list[list[Level] | list[None]] = []
        for v in term:
            rest = set(term) - {v}
            dropped = rest in others if rest else spanned
            choices.append(self.levels[v][dropped:] if v in self.levels else [None])
        if math.prod(map(len, choices)) > MOST_COEFFICIENTS:
            raise InputError(
                f"{term_label(term)} has more than {MOST_COEFFICIENTS} levels. If its column "
                "should hold numbers, correct the cells of text; else use --by."
            )
        return [DesignColumn(term, levels) for levels in itertools.product(*choices)]

    @cached_property
    def columns(self) -> list[DesignColumn]:
        spanned = self.formula.intercept
        found = [DesignColumn((), ())] * spanned
        for term in self.formula.terms:
            found += self._columns_of(term, spanned)
            spanned |= len(term) == 1 and term[0] in self.levels
        return found

    def matrix(self, frame: Frame, rows: int) -> Array:
        """The columns, then the offset, then -log(kelvin) of the Eyring terms: (k + 2, rows)."""
        offset = sum((numbers(v, frame) for v in self.formula.offsets), np.zeros(rows))
        eyring = [v for v in self.formula.variables if v.kind == "eyring"]
        logs = sum((np.log(numbers(v, frame) / PER_ELECTRONVOLT) for v in eyring), np.zeros(rows))
        return np.array([*(column.values(frame, rows) for column in self.columns), offset, logs])

    @cached_property
    def design(self) -> Array:
        return self.matrix(self.frame, self.rows)

    def on(self, frame: Frame, rows: int) -> Array:
        own = all(frame[name] is column for name, column in self.frame.items())
        return self.design if own and rows == self.rows else self.matrix(frame, rows)

    def collinear(self, design: Array, free: list[int]) -> str | None:
        """Why a design cannot tell the `free` columns' coefficients apart, if it cannot."""
        matrix, labels = design[free], np.array(self.labels)[free]
        if len(labels) and labels[0] == INTERCEPT:
            sizes = np.abs(matrix).max(1, keepdims=True)
            matrix, labels = matrix[1:] - matrix[1:].mean(1, keepdims=True), labels[1:]
            matrix[np.abs(matrix).max(1) <= 1e-12 * sizes[1:, 0]] = 0
        lengths = np.linalg.norm(matrix, axis=1)
        if not lengths.all():
            return f"{labels[lengths == 0][0]} does not vary"
        values, vectors = np.linalg.eigh(matrix @ matrix.T / np.outer(lengths, lengths))
        if not len(values) or values[0] > 1e-12:
            return None
        involved = labels[np.abs(vectors[:, values <= 1e-12]).max(1) > 1e-4]
        return (
            f"the terms {' and '.join(involved)} are collinear: in these data the others fix each"
        )

    @property
    def labels(self) -> list[str]:
        return [column.label for column in self.columns]
