"""The columns of a data table, each with its inferred type: numbers, dates, durations or text."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from lifebayes.errors import InputError, excerpt
from lifebayes.io import vocabulary
from lifebayes.io.datetimes import DATE, duration
from lifebayes.io.delimited import N_SNIFFED_ROWS
from lifebayes.io.numbers import MISSING, decimal_mark, looks_numeric, number
from lifebayes.numerics.arrays import Array

Cells = Sequence[str] | Array  # text from a file, or numbers from a program
Kind = Literal["empty", "number", "date", "duration", "text"]

LEVELS = 12  # beyond which repeated numbers are no groups
_LARGE = 1000  # a column whose median is beyond this is no likely count
_MARKED = re.compile(
    r"(?:[(\[<>=\u2264\u2265 ]*|over |under )[-+]?[.,]?\d[-\d.,;' \u2013+*\])]*"
    r"( ?to \S+|inf\)?\]?| ?\(?[SCF]\)?)?",
    re.I,
)
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_WITH_UNIT = re.compile(r"([\d.,' ]+?) ?([a-zA-Z]+)\.?")
# Not F or K: a temperature is taken for degrees Celsius, so those must not pass unseen.
_STRESS = re.compile(
    r"([-+]?[\d.,]+) ?"
    r"((?:\u00b0|deg)? ?C|[km]?V|% ?(?:RH)?|[kMG]?Pa|k?N|[pk]si|bar|rpm|k?Hz|m?A|k?W|kg)"
)


def kind_of(cell: str) -> Kind:
    if cell.lower() in MISSING:
        return "empty"
    if looks_numeric(cell) and cell.count(".") < 2:
        return "number"
    if DATE.fullmatch(cell):
        return "date"
    if ":" in cell and duration(cell.removesuffix("+")) is not None:
        return "duration"
    unit = _WITH_UNIT.fullmatch(cell)
    return (
        "number"
        if _MARKED.fullmatch(cell) or (unit and vocabulary.is_time_unit(unit[2]))
        else "text"
    )


def without_unit(cells: Sequence[str]) -> tuple[Sequence[str], str | None]:
    """Cells such as "120 h" without their unit, if they all have the same."""
    found = {cell: _WITH_UNIT.fullmatch(cell) for cell in set(cells) if cell.lower() not in MISSING}
    units = {match[2].lower().removesuffix("s") if match else None for match in found.values()}
    match = next(iter(found.values()), None)
    if len(units) > 1 and all(unit and vocabulary.is_time_unit(unit) for unit in units):
        named = ", ".join(sorted(map(str, units)))
        raise InputError(f"the times have different units: {named}. Convert them to one.")
    if len(units) > 1 or not (match and vocabulary.is_time_unit(match[2])):
        return cells, None
    return [m[1] if (m := found.get(cell)) else cell for cell in cells], match[2]


def _parsed(cells: Cells, decimal: str) -> tuple[Array, Array]:
    if isinstance(cells, np.ndarray):
        return cells.astype(float), np.zeros(len(cells), bool)
    if decimal == "point" and "_" not in "".join(cells):
        try:
            return np.array(cells, dtype=float), np.zeros(len(cells), bool)
        except ValueError:
            pass
    known = {
        cell: np.nan if cell.lower() in MISSING else number(cell, decimal) for cell in set(cells)
    }
    values = [known[cell] for cell in cells]
    return np.array(values, dtype=float), np.array([value is None for value in values])


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: Cells
    position: int = 0
    totals: Sequence[int] = ()  # the rows in which a formula sums up the column
    merged: bool = False  # whether a merged cell covers several of its rows
    _parsed: dict[str, tuple[Array, Array]] = field(default_factory=dict, init=False)

    def __str__(self) -> str:
        return excerpt(self.name) if self.name else f"column {self.position + 1}"

    @property
    def handle(self) -> str:
        """The column as an option names it."""
        return str(self) if self.name else str(self.position + 1)

    def hints(self, *any_of: str) -> bool:
        return not vocabulary.hints(self.name).isdisjoint(any_of)

    @cached_property
    def words(self) -> str:
        return vocabulary.plain_name(self.name)

    @cached_property
    def kind(self) -> Kind:
        """What most of the cells are that hold something."""
        if isinstance(self.cells, np.ndarray):
            kind: Kind = "number" if (self.cells == self.cells).any() else "empty"
        else:
            kinds = Counter(map(kind_of, self._distinct[:N_SNIFFED_ROWS]))
            del kinds["empty"]
            kind = max(kinds, key=lambda k: (kinds[k], k != "text"), default="empty")
        if kind != "number" or "to date" in self.words:
            return kind
        if self.hints("date"):
            known = self._head  # a spreadsheet's count of days, or 20240131
            dated = (np.abs(known - 45e3) < 35e3) | (np.abs(known - 2e7) < 1e6)
        elif self.hints("begun", "ended", "fail") and not self.hints("time", "serial"):
            known = self._head
            dated = np.array([bool(_COMPACT_DATE.fullmatch(f"{k:.10g}")) for k in known])
        else:
            return kind
        return "date" if len(known) and dated.all() else kind

    @property
    def _distinct(self) -> list[str]:
        return list(
            dict.fromkeys(
                self.cells[:N_SNIFFED_ROWS] if any(self.cells[:N_SNIFFED_ROWS]) else self.cells
            )
        )

    @cached_property
    def _head(self) -> Array:
        """The numbers in the first rows."""
        return Column("", self.cells[:N_SNIFFED_ROWS]).known

    def values(self, decimal: str) -> tuple[Array, Array]:
        """The numbers, NaN where one is missing; and the cells that are no number."""
        if decimal not in self._parsed:
            self._parsed[decimal] = _parsed(self.cells, decimal)
        return self._parsed[decimal]

    @cached_property
    def has_commas(self) -> bool:
        return not isinstance(self.cells, np.ndarray) and "," in "".join(self.cells)

    @cached_property
    def known(self) -> Array:
        """The numbers among the cells, read leniently: enough to judge the column by."""
        if self.kind != "number":
            return np.empty(0)
        tried = [self.values(mark)[0] for mark in ("point", "comma")[: 1 + self.has_commas]]
        return max((values[~np.isnan(values)] for values in tried), key=len)

    @cached_property
    def is_full(self) -> bool:
        """Whether every row has a plain number."""
        return len(self.known) == len(self.cells)

    @cached_property
    def is_whole(self) -> bool:
        """Whether it could count units."""
        known = self.known
        return bool(
            len(known) and ((known >= 0) & (known < np.inf) & (np.floor(known) == known)).all()
        )

    @cached_property
    def coded(self) -> tuple[list[str], Array]:
        """The distinct words, and which of them each row has. A missing value is ""."""
        distinct: Collection[object]
        if isinstance(self.cells, np.ndarray):
            distinct, which = np.unique(self.cells, return_inverse=True)
        else:
            distinct = index = {cell: k for k, cell in enumerate(dict.fromkeys(self.cells))}
            which = np.fromiter(map(index.get, self.cells), np.intp, len(self.cells))
        if len(distinct) > 20 * N_SNIFFED_ROWS:  # these are names or measurements, not words
            return list(map(str, distinct)), which
        words = map(vocabulary.status_word, distinct)
        return ["" if word in MISSING - {"none", "*"} else word for word in words], which

    @cached_property
    def stresses(self) -> list[str] | None:
        """Cells such as "85 C" or "10kV" without their unit, if they all have the same."""
        if isinstance(self.cells, np.ndarray) or not _STRESS.fullmatch(self.cells[0]):
            return None
        found = {cell: _STRESS.fullmatch(cell) for cell in set(self.cells) if cell}
        if len({match and match[2] for match in found.values()}) > 1:
            return None
        return [match[1] if (match := found.get(cell)) else cell for cell in self.cells]

    @property
    def labels(self) -> Array:
        """The cells as the names of groups, "" where one is missing. 170.0 is 170."""
        words, which = self.coded
        first = np.unique(which, return_index=True)[1]
        names = (re.sub(r"(?<=\d)\.0$", "", str(self.cells[i])) for i in first)
        return np.array([name * bool(word) for name, word in zip(names, words, strict=True)])[which]

    @cached_property
    def levels(self) -> set[str]:
        return set(self.coded[0])

    def share(self, test: Callable[[str], bool]) -> float:
        """Of the rows whose word passes a test."""
        words, which = self.coded
        return float(np.array(list(map(test, words)))[which].mean())

    @property
    def has_groups(self) -> bool:
        count, rows = len(self.levels), len(self.cells)
        repeated = 2 * count <= rows or count < min(rows, LEVELS / 2)
        return repeated and (count <= LEVELS or self.kind == "text" or self.hints("label"))

    @cached_property
    def is_flag(self) -> bool:
        """Whether it could be a status: words, or the few codes that are in use."""
        codes = {"", "-1", "0", "1", "2", "true", "false"}
        return self.kind in ("text", "empty") or (
            len(set(self.cells[:N_SNIFFED_ROWS])) < 9 and self.levels <= codes
        )

    @cached_property
    def is_index(self) -> bool:
        """Whether it just numbers the rows, from 0 or from 1."""
        head = self._head
        return (
            len(head) == len(self.cells[:N_SNIFFED_ROWS]) > 1
            and head[0] in (0, 1)
            and bool((np.diff(head) == 1).all())
        )

    @cached_property
    def is_serial(self) -> bool:
        """Whether its values name the units: an index, or distinct whole numbers close together."""
        if self.is_index or self.kind != "number":
            return self.is_index
        head = self._head
        if len(head) < 5 or (head % 1).any() or len(set(head)) < len(head):
            return False
        return bool((np.diff(head) == 1).all() or np.ptp(head) < 0.02 * head.min() > 20)

    @property
    def is_label(self) -> bool:
        """Whether its numbers name the units, by the heading or by the values."""
        if self.hints("serial"):
            return self.is_whole
        timely = self.hints("time", "lower", "upper", "fail")
        return not timely and (self.is_serial or (self.hints("label") and self.is_whole))

    @property
    def may_count(self) -> bool:
        if not (self.hints("count", "number", "weight", "at risk") and self.is_whole):
            return False
        return self.hints("count") or bool(np.median(self.known) < _LARGE)


@dataclass(frozen=True)
class DataTable:
    columns: list[Column]
    lines: Sequence[int] | None = None  # of the file
    delimiter: str | None = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()  # the lines that were skipped as titles or comments

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def place(self, rows: Array | Sequence[int]) -> str:
        """Where the given rows are, for a message."""

        def listed(noun: str, numbers: list[int]) -> str:
            return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"

        text = listed("data row", [i + 1 for i in rows[:5]])
        if self.lines:
            text += f" ({listed('line', list(dict.fromkeys(self.lines[i] for i in rows[:5])))})"
        return text + (f" and {len(rows) - 5:,} more" if len(rows) > 5 else "")

    def decimal(self, column: Column) -> str:
        """A column's decimal mark. Where its own cells leave it open, its neighbours may tell."""

        def telling(one: Column) -> set[str]:
            if isinstance(one.cells, np.ndarray):
                return set()
            return set(one.cells if one.has_commas else one.cells[:N_SNIFFED_ROWS])

        def reads(mark: str) -> bool:
            return all(number(c.rstrip("+"), mark) is not None for c in filter(looks_numeric, own))

        own = telling(column)
        if not any(mark in cell for cell in own for mark in ",."):
            return "point"
        if reads("comma") and any(one.has_commas for one in self.columns if one.kind == "number"):
            peers = (c for c in self.columns if c.kind == "number" and not c.hints("note", "mode"))
            try:
                mark = decimal_mark(own.union(*map(telling, peers)), self.delimiter)
                if reads(mark):
                    return mark
            except InputError:
                pass
        return decimal_mark(own, self.delimiter)
