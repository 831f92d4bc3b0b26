"""The user's reading options, and the role (time, status, count, ...) given to each column."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np

from lifebayes.call_syntax import as_list
from lifebayes.errors import InputError, excerpt, unknown_name_error
from lifebayes.io.data.columns import Cells, Column, DataTable
from lifebayes.io.datetimes import DATE_ORDERS, SECONDS
from lifebayes.io.vocabulary import plain_name
from lifebayes.numerics.arrays import Array


@dataclass(frozen=True)
class ReadOptions:
    """The options by which a user says how to read a file. docs/data.md describes them."""

    column: str | None = None
    status_column: str | None = None
    count_column: str | None = None
    entry_column: str | None = None
    left_column: str | None = None
    right_column: str | None = None
    survivors_column: str | None = None
    ignore_column: Sequence[str] = ()
    failure_code: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    as_of: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    covariates: Sequence[str] = ()  # the columns that a model or a grouping reads
    modes: str | None = None

    def __post_init__(self) -> None:
        choices = {"decimal": ("point", "comma"), "date_order": DATE_ORDERS, "time_unit": SECONDS}
        for name, known in choices.items():
            if (given := getattr(self, name)) is not None:
                word = str(given).lower()
                if not (found := [k for k in known if k in (word, f"{word}s")]):
                    raise unknown_name_error(f"--{name.replace('_', '-')}", given, known)
                object.__setattr__(self, name, found[0])

    @classmethod
    def of(cls, ignore_column: object = None, **given: object) -> "ReadOptions":
        """From a program's values, in which a column may be a number and a day a date."""
        texts: dict[str, Any] = {k: str(value) for k, value in given.items() if value is not None}
        return cls(**texts, ignore_column=list(map(str, as_list(ignore_column))))

    @property
    def named(self) -> dict[str, str]:
        """The heading that is given for each role; "none" says that no column has it."""
        roles = ("status", "count", "entry", "left", "right", "survivors")
        given = {role: getattr(self, f"{role}_column") for role in roles}
        given["time"] = None if self.column == "all" else self.column
        return {role: str(name) for role, name in given.items() if name is not None}


def find(table: DataTable, wanted: str) -> Column:
    """Return the column that a heading, or a number counted from 1, refers to."""
    for spell in (str, str.lower, plain_name):
        if len(found := [c for c in table.columns if spell(c.name) == spell(wanted)]) == 1:
            return found[0]
        if found and spell is str:
            numbers = " or ".join(str(table.columns.index(column) + 1) for column in found)
            raise InputError(
                f"several columns are headed {excerpt(wanted)}. Give {numbers} instead."
            )
    if wanted.isdecimal() and 1 <= int(wanted) <= len(table.columns):
        return table.columns[int(wanted) - 1]
    raise unknown_name_error(
        "column", wanted, (column.name for column in table.columns if column.name)
    )


@dataclass
class ColumnRoles:
    """The roles assigned so far to the columns of a table, with notes and warnings on them."""

    table: DataTable
    options: ReadOptions
    roles: dict[str, Column] = field(default_factory=dict)
    aside: set[Column] = field(default_factory=set)  # accounted for, though not used
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        named = self.options.named.items()
        self.roles |= {role: find(self.table, name) for role, name in named if name != "none"}
        if len(set(self.roles.values())) < len(self.roles):
            raise InputError("one column is given two roles. Name a different one for each.")
        others = (*self.options.ignore_column, *self.options.covariates, self.options.modes)
        self.aside |= {find(self.table, name) for name in others if name is not None}

    def free(self, *hints: str) -> list[Column]:
        """The columns that have no role yet; with `hints`, those whose heading has one of them."""
        taken = self.aside | set(self.roles.values())
        free = [c for c in self.table.columns if c not in taken and c.kind != "empty"]
        return [c for c in free if c.hints(*hints)] if hints else free

    def is_open(self, role: str) -> bool:
        """Whether a role is neither given nor ruled out."""
        return role not in self.roles and role not in self.options.named

    def choose(self, role: str, candidates: Sequence[Column]) -> Column | None:
        """The column that has this role already, or else the only candidate."""
        if self.is_open(role) and len(candidates) > 1:
            option = "--column" if role == "time" else f"--{role}-column"
            raise InputError(
                f"both {candidates[0]} and {candidates[1]} could be the {role}. "
                f"Choose one with {option}."
            )
        if self.is_open(role) and candidates:
            self.roles[role] = candidates[0]
        return self.roles.get(role)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def ask(self, column: Column, ambiguity: str, *answers: str) -> NoReturn:
        """Stop with an error that states an ambiguity and its remedies, where {} is the column."""
        ways = [*answers, "--ignore-column {} to leave it out"]
        listed = ", or ".join(way.replace("{}", column.handle) for way in ways)
        raise InputError(f"{column} {ambiguity}. Give {listed}.")

    def refuse(self, rows: Array, cause: str, column: Column | None = None) -> None:
        """`cause` may show the first offending cell of a column, at {}."""
        if len(where := np.flatnonzero(rows)):
            cell = excerpt(column.cells[where[0]]) if column else ""
            raise InputError(f"{self.table.place(where)}: {cause.replace('{}', cell)}")

    def decimal(self, column: Column) -> str:
        mark = self.options.decimal or self.table.decimal(column)
        if mark == "comma":
            self.note("decimal commas")
        return mark

    def numbers(self, column: Column, noun: str, cells: Cells | None = None) -> Array:
        """A column's values, NaN where one is missing."""
        column = column if cells is None else replace(column, cells=cells)
        values, unread = column.values(self.decimal(column))
        remedy = "Correct it, or start the line with # if it is a remark."
        self.refuse(unread, f"the {noun} {{}} is not a number. {remedy}", column)
        return values

    def counts(self, column: Column, blank: float | None = None) -> Array:
        values = self.numbers(column, "count")
        if blank is not None:
            values = np.where(np.isnan(values), blank, values)
        self.refuse(np.isnan(values), "the count is missing. Fill it in, or remove the row.")
        self.refuse(values < 0, "negative count {}. Correct it, or remove the row.", column)
        self.refuse(
            (np.floor(values) != values) | (values == np.inf),
            "the count {} is not a whole number of units. Correct it, or give --ignore-column "
            f"{column.handle} if the column counts nothing.",
            column,
        )
        if column.merged:
            raise InputError(
                f"{column} has merged cells, whose count may be for each row or for all together. "
                "Unmerge them, and give each row its count."
            )
        return values
