"""From named columns to observations. Whatever is ambiguous or impossible is named, not guessed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lifebayes.errors import InputError, excerpt, in_file, unknown
from lifebayes.inputs import vocabulary as words
from lifebayes.inputs.columns import Cells, Columns, columns_of
from lifebayes.inputs.files import display_name
from lifebayes.inputs.grid import SAMPLE, read_grid
from lifebayes.inputs.numbers import MISSING, decimal_mark, number
from lifebayes.inputs.roles import STATUS_ROLES, ReadOptions, roles_of
from lifebayes.numerics.arrays import Array
from lifebayes.samples.observations import Observations

MAX_UNITS = 1e15


@dataclass(frozen=True)
class Dataset:
    observations: Observations
    source: str
    columns: dict[str, str]  # the heading that was read for each role
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Reader:
    table: Columns
    roles: dict[str, int]
    decimal: str

    def refuse(self, rows: Array, cause: str, role: str | None = None) -> None:
        """`cause` may show the first offending cell of a role's column, at {}."""
        if len(where := np.flatnonzero(rows)):
            cell = excerpt(self.table.cells[self.roles[role]][where[0]]) if role else ""
            raise InputError(f"{self.table.place(where)}: {cause.format(cell)}")

    def numbers(self, role: str, blank: float | None = None, cells: Cells | None = None) -> Array:
        """A column's values. A missing one becomes `blank`, where that has a meaning."""
        cells = self.table.cells[self.roles[role]] if cells is None else cells
        values = self._parsed(cells, role)
        if blank is None:
            self.refuse(np.isnan(values), f"the {role} is missing. Fill it in, or remove the row.")
        else:
            values = np.where(np.isnan(values), blank, values)
        kind = "count" if role == "count" else "time"
        self.refuse(values < 0, f"negative {kind} {{}}. Correct it, or remove the row.", role)
        if blank != np.inf:
            remedy = "Give a unit that has not failed its age so far, and status 0."
            self.refuse(values == np.inf, f"the {role} {{}} is not finite. {remedy}", role)
        return values

    def _parsed(self, cells: Cells, role: str) -> Array:
        if isinstance(cells, np.ndarray):
            return cells.astype(float)
        if self.decimal == "point" and "_" not in "".join(cells):
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass
        known = {c: np.nan if c.lower() in MISSING else number(c, self.decimal) for c in set(cells)}
        unread = np.array([known[cell] is None for cell in cells])
        remedy = "Correct it, or start the line with # if it is a remark."
        self.refuse(unread, f"the {role} {{}} is not a number. {remedy}", role)
        return np.array([known[cell] for cell in cells], dtype=float)

    def failed(self, role: str, code: str | None) -> Array:
        name = excerpt(self.table.names[self.roles[role]]).replace("{", "(").replace("}", ")")
        distinct, which = np.unique(self.table.cells[self.roles[role]], return_inverse=True)
        seen = [words.status_word(cell) for cell in distinct]
        missing = np.array([word in MISSING for word in seen])
        self.refuse(missing[which], f"{name} is empty. Write whether the unit failed.")
        if code is not None:
            codes = [words.status_word(word) for word in code.split(",")]
            for word in set(codes) - set(seen):
                raise unknown("--failure-code", word, seen[:20])
            return np.isin(seen, codes)[which]
        legend = words.legend_in(self.table.names[self.roles[role]])
        if len(legend) == 1 and len(others := set(seen) - set(legend)) == 1:
            legend[others.pop()] = not any(legend.values())
        if set(seen) <= set(legend):
            return np.array([legend[word] for word in seen])[which]
        if set(seen) in ({"1", "2"}, {"2"}):
            raise InputError(
                f"{name} is coded 1/2, and either may mean a failure. Give --failure-code 2 "
                "(as in R's survival package) or --failure-code 1."
            )
        yes, no = words.YES, words.NO | ({"f"} if "t" in seen else set())
        if role == "censoring" and not set(seen) <= words.FAILED | words.RUNNING:
            raise InputError(
                f"{name} looks like a status, but its sense is not clear. Give --failure-code with "
                "the values that mean a failure, or --status-column none to ignore the column."
            )
        meaning = dict.fromkeys(words.FAILED, True) | dict.fromkeys(words.RUNNING, False)
        meaning |= dict.fromkeys(yes, role == "status") | dict.fromkeys(no, role != "status")
        remedy = (
            "Use 1 and 0, or F and S, or give --failure-code with the value that means a failure. "
            "Numbers of units go in a count column, with a row for each status."
        )
        strange = np.array([word not in meaning for word in seen])
        self.refuse(strange[which], f"the status {{}} is not known. {remedy}", role)
        return np.array([meaning[word] for word in seen])[which]

    def ranges(self, code: str | None) -> tuple[Array, Array]:
        """The times between which each row's units failed."""
        if "left" in self.roles:
            left, right = self.numbers("left", 0.0), self.numbers("right", np.inf)
            self.refuse(
                left > right, "left {} is later than right. Correct or exchange them.", "left"
            )
            return left, right
        cells = self.table.cells[self.roles["time"]]
        flags = [self.failed(role, code) for role in STATUS_ROLES if role in self.roles]
        if code is not None and not flags:
            raise InputError("--failure-code needs a status column. Name it with --status-column.")
        if not isinstance(cells, np.ndarray) and any(cell.endswith("+") for cell in cells):
            flags.append(np.array([not cell.endswith("+") for cell in cells]))  # 12+ is a survivor
            cells = [cell.removesuffix("+") for cell in cells]
        time = self.numbers("time", cells=cells)
        for other in flags[1:]:
            self.refuse(
                other != flags[0], "it is marked both as failed and as censored. Correct it."
            )
        return time, np.where(flags[0], time, np.inf) if flags else time

    def observations(self, code: str | None) -> Observations:
        left, right = self.ranges(code)
        count = self.numbers("count") if "count" in self.roles else np.ones(len(left))
        entry = self.numbers("entry", 0.0) if "entry" in self.roles else np.zeros(len(left))
        if "count" in self.roles:
            self.refuse(
                count % 1 > 0, "the count {} is not a whole number of units. Correct it.", "count"
            )
        if not 0 < count.sum() <= MAX_UNITS:
            raise InputError(
                f"the counts must add up to between 1 and {MAX_UNITS:g}. Correct them."
            )
        self.refuse(
            (right == 0) & (count > 0),
            "a failure at time 0, where a density is 0 or infinite. If it was rounded down, give "
            "it as an interval under the header left,right, such as 0,1.",
        )
        if "entry" in self.roles:
            left = np.where((left == 0) & (right < np.inf), np.minimum(entry, right), left)
            late = (entry > left) | ((entry == right) & (count > 0))
            self.refuse(late, "the entry {} is not before the unit's time. Correct it.", "entry")
        return Observations(left, right, count, entry)


def _dataset(table: Columns, source: str, options: ReadOptions, delimiter: str | None) -> Dataset:
    roles, notes = roles_of(table, options), list(table.notes)
    if roles.keys() == {"time"} and options.column and not isinstance(table.cells[0], np.ndarray):
        cells = table.cells[roles["time"]]  # samples side by side may differ in length
        length = max((i + 1 for i, cell in enumerate(cells) if cell != ""), default=len(cells))
        notes += [f"the column ends at data row {length}"] if length < len(cells) else []
        table = replace(table, cells=[column[:length] for column in table.cells])
    if any(str(cells[-1]).lower().rstrip(":") in words.TOTALS for cells in table.cells):
        raise InputError(f"{table.place([len(table.cells[0]) - 1])} sums up the others. Remove it.")
    texts = [table.cells[j] for j in roles.values() if not isinstance(table.cells[j], np.ndarray)]
    marked = [cells if "," in "".join(cells) else cells[:SAMPLE] for cells in texts]
    decimal = options.decimal or decimal_mark({c for cells in marked for c in cells}, delimiter)
    observations = _Reader(table, roles, decimal).observations(options.failure_code)
    notes += ["decimal commas"] if decimal == "comma" else []
    if unused := [name for j, name in enumerate(table.names) if name and j not in roles.values()]:
        notes.append(
            f"not used: {', '.join(map(excerpt, unused[:8]))}{', ...' * (len(unused) > 8)}"
        )
    columns = {role.replace("censoring", "status"): table.names[j] for role, j in roles.items()}
    return Dataset(observations, source, columns, tuple(notes))


def read_data(path: str | Path, options: ReadOptions | None = None) -> Dataset:
    options = options or ReadOptions()
    if options.decimal not in (None, "point", "comma"):
        raise unknown("--decimal", options.decimal, ["point", "comma"])
    grid = read_grid(path, decimal=options.decimal, sheet=options.sheet)
    with in_file(display_name(path)):
        return _dataset(
            columns_of(grid, options.column), display_name(path), options, grid.delimiter
        )


def _cells(name: str, values: Any) -> Cells:
    try:
        array = (
            np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else np.asarray(values)
        )
    except ValueError:
        array = np.empty(())
    if array.ndim != 1 or not len(array) or array.dtype.kind in "mMc":
        raise InputError(f"{name} must be a flat, non-empty list or array of plain numbers.")
    return array if array.dtype.kind in "biuf" else [str(value).strip() for value in array]


def from_columns(columns: Mapping[Any, Any], options: ReadOptions) -> Dataset:
    """Data that a program holds, as lists or arrays by column name."""
    with in_file("the data"):
        cells = [_cells(str(name), values) for name, values in columns.items()]
        if len({len(column) for column in cells}) != 1:
            raise InputError("the columns must be equally long, and there must be at least one.")
        return _dataset(Columns([str(name) for name in columns], cells), "the data", options, "")
