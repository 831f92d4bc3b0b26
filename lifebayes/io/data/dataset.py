"""Run the steps that turn a file or a program's columns into a `Dataset`."""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from lifebayes.errors import InputError, in_file
from lifebayes.io.data import adjustments, assumptions
from lifebayes.io.data.column_roles import ColumnRoles
from lifebayes.io.data.columns import Column, DataTable, list_columns
from lifebayes.io.data.frames import table_from
from lifebayes.io.data.header import table_of
from lifebayes.io.data.intervals import Calendar, as_text
from lifebayes.io.data.layouts.choice import choose_layout
from lifebayes.io.data.layouts.differences import mark_day_numbers
from lifebayes.io.data.lifetimes import Lifetimes
from lifebayes.io.data.read_options import ReadOptions
from lifebayes.io.data.shipments import Shipments, add_units_in_service
from lifebayes.io.data.side_by_side import one_sample, stack_groups
from lifebayes.io.data.totals import check_for_totals
from lifebayes.io.data.unused_columns import check_unused_columns
from lifebayes.io.files import display_name
from lifebayes.io.grid import Grid, grid_of, read_content, read_grid, sheet_names
from lifebayes.io.vocabulary import NOTHING, CensoringType, cell_says, parse_status, time_unit_in
from lifebayes.numerics.arrays import Array
from lifebayes.samples.observations import Observations

# A function that returns the names of a model's covariates, given the headings of the table.
CovariateSelector = Callable[[list[str]], Sequence[str]]

MAX_UNITS = 1e15  # Counts are held as doubles, which represent every whole number up to 9e15.


@dataclass(frozen=True)
class Dataset:
    """The observations read from one source, and a record of how they were read.

    `columns` gives the heading that was read for each role, and `rows` the row of the table for
    each observation. `survivor_warnings` repeats those of the `warnings` which say that survivors
    may be missing. `time_unit` and `as_of`, an ISO date, are None where they are not known.
    """

    observations: Observations
    source: str
    columns: dict[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    assignment: ColumnRoles
    rows: Array
    survivor_warnings: tuple[str, ...] = ()
    time_unit: str | None = None
    as_of: str | None = None

    @property
    def headings(self) -> list[str]:
        return [column.name for column in self.assignment.table.columns]

    def heading(self, name: str) -> str:
        """Return the heading of the column that a name or a number refers to."""
        return self.assignment.table.find(name).name

    def _column_of_model(self, name: str) -> Column:
        """Return a column, followed by its cells for the units that --shipments has added.

        The negative `rows` of those units then index its end.
        """
        column = self.assignment.table.find(name)
        added = self.assignment.cells_in_service.get(column)
        return replace(column, cells=[*as_text(column).cells, *added]) if added else column

    def covariate(self, name: str, measured: bool = False) -> Array:
        """Return a column's value for each observation, as numbers or else as text.

        Failure modes are always text, and "" for a survivor. Numbers with a unit are text too,
        unless they are wanted as `measured`.
        """
        assignment, is_mode = self.assignment, name == self.assignment.options.modes
        with in_file(self.source):
            column = self._column_of_model(name)
            if measured and column.stresses:
                column = replace(column, cells=column.stresses)
            if column.kind == "number" and not (is_mode or column.stresses):
                values = assignment.numbers(column, f"value of {column}")
                is_missing = ~np.isfinite(values)
            else:
                values = column.labels
                is_missing = values == ""
            is_running = self.observations.right == np.inf
            is_needed = (self.observations.count > 0) & ~(is_running & is_mode)
            is_needed &= self.rows >= 0
            remedy = "remove the row" if is_mode else "give --drop-missing to leave such rows out"
            assignment.refuse(
                np.bincount(self.rows[is_missing[self.rows] & is_needed]),
                f"{column} has no value. Fill it in, or {remedy}.",
            )
        return np.where(is_running, "", values[self.rows]) if is_mode else values[self.rows]

    def unseen_modes(self) -> list[str]:
        """Return the failure modes that are named only in the rows of survivors."""
        column = self.assignment.table.find(str(self.assignment.options.modes))
        if self.assignment.roles.get("status", column) is column:
            return []  # The modes themselves say which units survived.
        labels = self._column_of_model(str(self.assignment.options.modes)).labels[self.rows]
        has_failed = (self.observations.right < np.inf) & (self.observations.count > 0)
        unseen = set(labels[~has_failed].tolist()) - set(labels[has_failed].tolist())
        return sorted(filter(_names_a_mode, unseen))

    @property
    def out_of_service(self) -> Array:
        """A mask of the right-censored observations whose units are known not to be running now.

        Their status says that they were removed or failed in another mode, or they have an end
        date before --as-of.
        """
        roles, is_out = self.assignment.roles, np.zeros(len(self.assignment.table), bool)
        if "status" in roles and roles["status"].kind == "text":
            words, which = roles["status"].coded
            is_out |= np.array(list(map(_says_out_of_service, words)))[which]
        if self.as_of is not None and "end" in roles:
            calendar = Calendar(self.assignment)
            is_out |= calendar.seconds(roles["end"]) < calendar.as_of
        return np.isin(self.rows, np.flatnonzero(is_out)) & (self.observations.right == np.inf)

    def error_for_rows(self, rows: Array, cause: str) -> InputError:
        """Return the error for some of the observations, which names their rows in the table."""
        in_table = np.unique(self.rows[rows])
        in_table = in_table[in_table >= 0]
        place = self.assignment.table.place(in_table) if len(in_table) else "--shipments"
        return InputError(f"{self.source}: {place}: {cause}")


def _says_out_of_service(word: str) -> bool:
    is_other_mode = parse_status(word) != CensoringType.RIGHT and cell_says("damage", word)
    return is_other_mode or cell_says("out of service", word)


def _names_a_mode(label: str) -> bool:
    word = label.strip().lower()
    is_letter = len(word) == 1 and word.isalpha()
    return word not in NOTHING and (is_letter or parse_status(word) != CensoringType.RIGHT)


def _check_formulas(assignment: ColumnRoles) -> None:
    """Refuse a sheet with formulas that were never calculated, unless their column is ignored."""
    ignored = list(map(assignment.table.find, assignment.options.ignore_column))
    for column in assignment.table.columns:
        if column.uncalculated and column not in ignored:
            raise InputError(
                f"{assignment.table.place(column.uncalculated)}: the formula under {column} was "
                "never calculated, so the file does not hold its result. Open the workbook in a "
                "spreadsheet program, recalculate it and save it, or give "
                f"--ignore-column {column.handle} if the column does not matter."
            )


def _read_lifetimes(table: DataTable, options: ReadOptions) -> tuple[ColumnRoles, Lifetimes]:
    """Choose the layout of a table, and read it."""
    given = ColumnRoles.from_options(mark_day_numbers(table, options), options)
    _check_formulas(given)
    given = one_sample(given)
    check_for_totals(given)  # A labelled total is reported before its empty cells would be.
    assignment, read = choose_layout(given)
    lifetimes = read(assignment)
    check_for_totals(assignment)  # Formulas and sums are checked in the columns that have roles.
    if not 0 < lifetimes.count.sum() <= MAX_UNITS:
        raise InputError(f"the counts must add up to between 1 and {MAX_UNITS:g}. Correct them.")
    lifetimes = adjustments.censor_same_day_failures(assignment, lifetimes)
    return assignment, adjustments.apply_censored_at(assignment, lifetimes)


def _used_columns(assignment: ColumnRoles) -> set[Column]:
    options = assignment.options
    in_model = [assignment.table.find(n) for n in (*options.covariates, options.modes) if n]
    return {*assignment.roles.values(), *assignment.also_used, *in_model}


def _option_warnings(assignment: ColumnRoles) -> Iterator[str]:
    """Yield a warning for each option that has had no effect."""
    options, start = assignment.options, assignment.roles.get("start")
    has_dates = start is not None and start.kind == "date"
    if options.as_of is not None and not has_dates:
        yield "--as-of has no effect: the lifetimes were not taken from two dates."
    has_durations = any(column.kind == "duration" for column in assignment.roles.values())
    if options.time_unit is not None and not (has_dates or has_durations):
        yield "--time-unit has no effect: plain numbers are fitted as they stand."


def _time_unit(assignment: ColumnRoles) -> str | None:
    """Return the unit of the lifetimes, from their conversion or from a heading."""
    columns = [assignment.roles[r] for r in ("time", "end", "right") if r in assignment.roles]
    texts = [assignment.time_unit or "", *(column.name for column in columns)]
    return next(filter(None, map(time_unit_in, texts)), assignment.time_unit)


def _as_of(assignment: ColumnRoles) -> str | None:
    if assignment.last_day is not None:
        return assignment.last_day.isoformat()
    start = assignment.roles.get("start")
    seconds = Calendar(assignment).as_of if start and start.kind == "date" else None
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).date().isoformat()


def _observations(lifetimes: Lifetimes) -> Observations:
    observations = Observations(lifetimes.left, lifetimes.right, lifetimes.count, lifetimes.entry)
    return observations.with_right_truncation(lifetimes.right_truncation)


def _columns_are_groups(options: ReadOptions, wanted: CovariateSelector | None) -> bool:
    return options.column == "all" and bool(wanted and wanted([]))


def _dataset(
    table: DataTable,
    source: str,
    options: ReadOptions,
    wanted: CovariateSelector | None,
    shipments: Shipments | None,
) -> Dataset:
    if wanted:
        options = replace(options, covariates=wanted([column.name for column in table.columns]))
        if _columns_are_groups(options, wanted):
            table, options = stack_groups(table, options), replace(options, ignore_column=())
    assignment, lifetimes = _read_lifetimes(table, options)

    repairs = assumptions.repair_history_warning(assignment, lifetimes)
    assignment.warnings += [repairs] if repairs else []
    assignment.warnings += assumptions.measurement_warnings(assignment, lifetimes)
    check_unused_columns(assignment, lifetimes)
    if shipments:
        lifetimes = add_units_in_service(assignment, lifetimes, shipments)
    about_survivors = assumptions.missing_survivor_warnings(assignment, lifetimes)
    lifetimes = adjustments.drop_missing_covariates(assignment, lifetimes)

    table, used = assignment.table, _used_columns(assignment)
    unused = [column for column in table.columns if column.name and column not in used]
    if unused:
        assignment.note(f"not used: {list_columns(unused)}")
    warnings = (*table.warnings, *about_survivors, *assignment.warnings)
    warnings += tuple(_option_warnings(assignment))
    roles = sorted(assignment.roles.items(), key=lambda item: item[1].position)
    return Dataset(
        observations=_observations(lifetimes),
        source=source,
        columns={role: column.name for role, column in roles},
        notes=(*table.notes, *assignment.notes),
        warnings=tuple(f"{source}: {text}" for text in dict.fromkeys(warnings)),
        assignment=assignment,
        rows=lifetimes.row,
        survivor_warnings=tuple(f"{source}: {text}" for text in about_survivors),
        time_unit=_time_unit(assignment),
        as_of=_as_of(assignment),
    )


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


@contextmanager
def _adding_to_errors(doubts: Sequence[str]) -> Iterator[None]:
    """Add to any error the doubts that may have caused it, such as a garbled heading."""
    try:
        yield
    except InputError as error:
        raise InputError(" Also, ".join([str(error), *doubts])) from None


def _read_shipments(options: ReadOptions, grid: Grid | None = None) -> Shipments | None:
    """Read the table of --shipments, from its own file unless it is given as a sheet's `grid`."""
    if options.shipments is None:
        return None
    source = f"sheet {options.shipments!r}" if grid else display_name(options.shipments)
    with in_file("--shipments"):
        grid = grid or read_grid(
            options.shipments, decimal=options.decimal, encoding=options.encoding
        )
        with in_file(source):
            return Shipments(source, table_of(grid, column="1"))


def _dataset_of_file(
    content: bytes | str, name: str, options: ReadOptions, wanted: CovariateSelector | None
) -> Dataset:
    shipments_sheet = None
    if options.shipments and options.shipments in sheet_names(content, name):
        shipments_sheet = grid_of(content, name, sheet=options.shipments)
    shipments = _read_shipments(options, shipments_sheet)
    with _garbage_collection_paused():
        grid = grid_of(
            content,
            name,
            decimal=options.decimal,
            sheet=options.sheet,
            encoding=options.encoding,
            except_sheet=options.shipments,
        )
        encoding_doubts = grid.warnings
        with in_file(name), _adding_to_errors(encoding_doubts):
            are_groups = _columns_are_groups(options, wanted)
            table = table_of(grid, None if are_groups else options.column, has_header=are_groups)
        del grid
    with in_file(name), _adding_to_errors(encoding_doubts):
        return _dataset(table, name, options, wanted, shipments)


def read_data(
    file: str | Path | Any,
    options: ReadOptions | None = None,
    wanted: CovariateSelector | None = None,
) -> Dataset:
    """Read a data file, given by its path, by `-` for standard input, or as an open file."""
    return _dataset_of_file(
        read_content(file), display_name(file), options or ReadOptions(), wanted
    )


def from_columns(
    columns: Mapping[Any, Any], options: ReadOptions, wanted: CovariateSelector | None = None
) -> Dataset:
    """Read data that a program holds, as a list or an array for each heading."""
    shipments = _read_shipments(options)
    with in_file("the data"):
        return _dataset(table_from(columns), "the data", options, wanted, shipments)
