"""An assignment of roles (time, status, count and so on) to the columns of a data table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NoReturn

import numpy as np

from lifebayes.errors import InputError, excerpt
from lifebayes.io.data.columns import Cells, Column, DataTable
from lifebayes.io.data.read_options import ReadOptions, option_for
from lifebayes.numerics.arrays import Array


@dataclass
class ColumnRoles:
    """The roles given so far to the columns of a table, and what the user must be told of them.

    Each layout works on its own copy. `aside` holds the columns that have no role but need no
    further check, such as those under --ignore-column. `questions` holds the ambiguities within
    this assignment. They stop the fit only if its layout is the one chosen.
    """

    table: DataTable
    options: ReadOptions
    roles: dict[str, Column] = field(default_factory=dict)
    aside: set[Column] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    also_used: set[Column] = field(default_factory=set)  # These are read, but share a role.
    # For each column of the model, these are its cells for the units that --shipments adds.
    cells_in_service: dict[Column, list[str]] = field(default_factory=dict)
    has_used_censored_at: bool = False  # This is set by a layout that applies --censored-at itself.
    last_day: date | None = None  # This is set by a layout that shows when the records end.
    time_unit: str | None = None  # This is set when dates or durations are converted to numbers.

    @classmethod
    def from_options(cls, table: DataTable, options: ReadOptions) -> "ColumnRoles":
        """Return the assignment that holds only the roles which the user has named."""
        roles = {role: table.find(name) for role, name in options.named.items() if name != "none"}
        if len(set(roles.values())) < len(roles):
            raise InputError("one column is given two roles. Name a different one for each.")
        others = (*options.ignore_column, *options.covariates, options.modes)
        return cls(table, options, roles, {table.find(name) for name in others if name is not None})

    def assign(self, roles: dict[str, Column], without: Sequence[str] = ()) -> "ColumnRoles":
        """Return a copy that also has these roles, after removing the roles in `without`."""
        kept = {role: column for role, column in self.roles.items() if role not in without}
        return replace(
            self,
            roles=kept | roles,
            aside=set(self.aside),
            also_used=set(self.also_used),
            notes=list(self.notes),
            warnings=list(self.warnings),
            questions=list(self.questions),
        )

    def free(self, *hints: str) -> list[Column]:
        """Return the columns that have no role yet, or only those with one of some hints."""
        taken = self.aside | self.also_used | set(self.roles.values())
        free = [c for c in self.table.columns if c not in taken and c.kind != "empty"]
        return [c for c in free if c.hints(*hints)] if hints else free

    def free_numeric(self, *hints: str) -> list[Column]:
        """Return those of the `free` columns that hold numbers or durations."""
        return [c for c in self.free(*hints) if c.kind in ("number", "duration")]

    def is_open(self, role: str) -> bool:
        """Return whether a role is neither given to a column nor ruled out by the user."""
        return role not in self.roles and role not in self.options.named

    def choose(self, role: str, candidates: Sequence[Column]) -> Column | None:
        """Give an open role to the only candidate, and return the column that has the role.

        If there are several candidates, a question is recorded, and the first stands in.
        """
        if self.is_open(role) and candidates:
            self.roles[role] = candidates[0]
            if len(candidates) > 1:
                self.questions.append(
                    f"both {candidates[0]} and {candidates[1]} could be the {role}. "
                    f"Choose one with {option_for(role)}."
                )
        return self.roles.get(role)

    def stop_at_question(self) -> None:
        """Raise the first recorded question, if there is one."""
        if self.questions:
            raise InputError(self.questions[0])

    def note(self, text: str) -> None:
        """Add a remark to the line that says how the data were read."""
        if text not in self.notes:
            self.notes.append(text)

    def ask(self, column: Column, ambiguity: str, *answers: str) -> NoReturn:
        """Stop with an ambiguity about a column. In the answers, {} stands for the column."""
        ways = [*answers, "--ignore-column {} to leave it out"]
        listed = ", or ".join(way.replace("{}", column.handle) for way in ways)
        raise InputError(f"{column} {ambiguity}. Give {listed}.")

    def refuse(self, is_bad: Array, cause: str, column: Column | None = None) -> None:
        """Stop if any row of the table is bad. In `cause`, {} stands for its cell in `column`."""
        rows = np.flatnonzero(is_bad)
        if len(rows):
            cell = excerpt(column.cells[rows[0]]) if column else ""
            raise InputError(f"{self.table.place(rows)}: {cause.replace('{}', cell)}")

    def numbers(self, column: Column, noun: str, cells: Cells | None = None) -> Array:
        """Return the numbers in a column, or in `cells` in its place, with NaN where missing."""
        column = column if cells is None else replace(column, cells=cells)
        mark = self.options.decimal or self.table.decimal(column)
        if mark == "comma":
            self.note("decimal commas")
        values, is_unread = column.values(mark)
        remedy = "Correct it, or start the line with # if it is a remark."
        self.refuse(is_unread, f"the {noun} {{}} is not a number. {remedy}", column)
        return values

    def _grouped_counts(self, column: Column) -> Array | None:
        """Return counts such as 1,204, which are whole only if the comma separates thousands."""
        if self.options.decimal or not column.has_commas or not column.is_whole:
            return None
        values, is_unread = column.values("point")
        as_decimals = column.values("comma")[0]
        has_fractions = (np.floor(as_decimals) < as_decimals).any()
        return values if has_fractions and not is_unread.any() else None

    def counts(self, column: Column, blank: float | None = None) -> Array:
        """Return the numbers of units in a column. An empty cell counts `blank`, if given."""
        values = self._grouped_counts(column)
        if values is None:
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
