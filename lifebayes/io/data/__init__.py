"""Read lifetime data from a file or from a program's arrays.

The steps are: split the input into cells (`io.grid`), find the header (`header`), infer the type of
each column (`columns`), give the columns their roles, such as time, status or count (`layouts`),
and build the observations (`to_observations`). Every column is accounted for: it is used, or it is
clearly irrelevant, or it causes a warning or an error (`unused_columns`).
"""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lifebayes.errors import InputError, excerpt, in_file
from lifebayes.io.data.column_roles import ColumnRoles, ReadOptions, find
from lifebayes.io.data.columns import DataTable
from lifebayes.io.data.frames import named_columns, table_from
from lifebayes.io.data.header import table_of
from lifebayes.io.data.side_by_side import stacked
from lifebayes.io.data.to_observations import to_observations
from lifebayes.io.files import display_name
from lifebayes.io.grid import read_grid
from lifebayes.io.vocabulary import NOTHING, CensoringType, parse_status
from lifebayes.numerics.arrays import Array
from lifebayes.samples.observations import Observations

__all__ = ["Dataset", "ReadOptions", "from_columns", "named_columns", "read_data"]

CovariateSelector = Callable[
    [list[str]], Sequence[str]
]  # of a model, which is read by the headings


@dataclass(frozen=True)
class Dataset:
    """The observations read from one source, and a record of how they were read."""

    observations: Observations
    source: str
    columns: dict[str, str]  # the heading that was read for each role
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    assignment: ColumnRoles
    rows: Array  # of the table, for each row of the observations

    @property
    def headings(self) -> list[str]:
        return [column.name for column in self.assignment.table.columns]

    def heading(self, name: str) -> str:
        """Of the column that a name stands for."""
        return find(self.assignment.table, name).name

    def covariate(self, name: str, measured: bool = False) -> Array:
        """A column's value for each row of the observations: numbers, or else text.

        Failure modes are always text, and "" for a survivor. Numbers with a unit are text too,
        unless they are wanted as `measured`.
        """
        assignment, modes = self.assignment, name == self.assignment.options.modes
        with in_file(self.source):
            column = find(assignment.table, name)
            if measured and column.stresses:
                column = replace(column, cells=column.stresses)
            if column.kind == "number" and not (modes or column.stresses):
                values = assignment.numbers(column, f"value of {column}")
                missing = ~np.isfinite(values)
            else:
                values = column.labels
                missing = values == ""
            running = self.observations.right == np.inf
            used = (self.observations.count > 0) & ~(running & modes)
            cause = f"{column} has no value. Fill it in, or remove the row."
            assignment.refuse(np.bincount(self.rows[missing[self.rows] & used]), cause)
        return np.where(running, "", values[self.rows]) if modes else values[self.rows]

    def unseen_modes(self) -> list[str]:
        """The modes that are named only beside survivors."""
        labels = find(self.assignment.table, str(self.assignment.options.modes)).labels[self.rows]
        failed = (self.observations.right < np.inf) & (self.observations.count > 0)
        idle = sorted(set(labels[~failed].tolist()) - set(labels[failed].tolist()))
        told = "status" in self.assignment.roles and self.columns["status"] != self.heading(
            str(self.assignment.options.modes)
        )
        words = {label: label.strip().lower() for label in idle if told}
        return [
            k
            for k, word in words.items()
            if word not in NOTHING
            and ((len(word) == 1 and word.isalpha()) or parse_status(word) != CensoringType.RIGHT)
        ]

    def error_for_rows(self, rows: Array, cause: str) -> InputError:
        """The error for some rows of the observations."""
        place = self.assignment.table.place(np.unique(self.rows[rows]))
        return InputError(f"{self.source}: {place}: {cause}")


def _is_grouped(options: ReadOptions, wanted: CovariateSelector | None) -> bool:
    """Whether each column is a group."""
    return options.column == "all" and bool(wanted and wanted([]))


def _dataset(
    table: DataTable, source: str, options: ReadOptions, wanted: CovariateSelector | None
) -> Dataset:
    if wanted:
        options = replace(options, covariates=wanted([column.name for column in table.columns]))
        if _is_grouped(options, wanted):
            table, options = stacked(table, options), replace(options, ignore_column=())
    assignment, observations, rows = to_observations(ColumnRoles(table, options))
    notes, warnings = [*table.notes, *assignment.notes], [*table.warnings, *assignment.warnings]
    named = (find(assignment.table, name) for name in (*options.covariates, options.modes) if name)
    used = [*assignment.roles.values(), *named]
    if unused := [excerpt(c.name) for c in assignment.table.columns if c.name and c not in used]:
        notes.append(f"not used: {', '.join(unused[:8])}{', ...' * (len(unused) > 8)}")
    dated, timed = "start" in assignment.roles, any(column.kind == "duration" for column in used)
    if options.as_of is not None and not dated:
        warnings.append("--as-of has no effect: the lifetimes were not taken from two dates.")
    if options.time_unit is not None and not (dated or timed):
        warnings.append("--time-unit has no effect: plain numbers are fitted as they stand.")
    in_order = sorted(assignment.roles.items(), key=lambda item: item[1].position)
    columns = {role: column.name for role, column in in_order}
    warned = tuple(f"{source}: {text}" for text in dict.fromkeys(warnings))
    return Dataset(observations, source, columns, tuple(notes), warned, assignment, rows)


@contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Pause the garbage collector, which would take half the time of reading millions of rows."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def read_data(
    path: str | Path, options: ReadOptions | None = None, wanted: CovariateSelector | None = None
) -> Dataset:
    """Read a data file. `wanted` returns the covariates of a model, given the headings."""
    options = options or ReadOptions()
    with _garbage_collection_paused():
        grid = read_grid(path, decimal=options.decimal, sheet=options.sheet)
        with in_file(display_name(path)):
            grouped = _is_grouped(options, wanted)
            table = table_of(grid, None if grouped else options.column, headed=grouped)
        del grid
    with in_file(display_name(path)):
        return _dataset(table, display_name(path), options, wanted)


def from_columns(
    columns: Mapping[Any, Any], options: ReadOptions, wanted: CovariateSelector | None = None
) -> Dataset:
    """Data that a program holds, as lists or arrays by column name."""
    with in_file("the data"):
        return _dataset(table_from(columns), "the data", options, wanted)
