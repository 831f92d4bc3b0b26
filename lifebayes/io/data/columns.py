"""The columns of a data table, each with its inferred type: numbers, dates, durations or text."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from lifebayes.errors import InputError, excerpt, unknown_name_error
from lifebayes.io import vocabulary
from lifebayes.io.datetimes import DATE, duration
from lifebayes.io.delimited import N_SNIFFED_ROWS
from lifebayes.io.numbers import MISSING, decimal_mark, looks_numeric, number
from lifebayes.numerics.arrays import Array

Cells = Sequence[str] | Array  # Cells are text from a file, or numbers from a program.
Kind = Literal["empty", "number", "date", "duration", "text"]

MAX_GROUPS = 12  # A column of numbers with more distinct values is a measurement, not a factor.
MAX_STATUS_CODES = 8  # A column with more distinct values is not a status.
_MAX_MEDIAN_COUNT = 1000  # Larger numbers count units only if the heading clearly says so.
_MAX_WORDS = 10_000  # More distinct cells are names or measurements, and are not normalised.
_RECENT_DAY_NUMBERS = (29_221, 55_153)  # A spreadsheet stores 1980 to 2050 as these numbers.
_MAX_LISTED = 8  # A message names at most this many columns.
_MAX_LISTED_ROWS = 5
# Fewer numbers than this, such as the counts 2, 1, 3, may be a permutation of 1..n by chance.
_MIN_SHUFFLED_INDEX = 6

# A number with a mark of censoring, such as 12+, >12, 10-20, (10, 20] or 12 (S).
_MARKED = re.compile(
    r"(?:[(\[<>=\u2264\u2265 ]*|over |under )[-+]?[.,]?\d[-\d.,;' \u2013+*\])]*"
    r"( ?to \S+|inf\)?\]?| ?\(?[SCF]\)?)?",
    re.I,
)
_WITH_STATUS = re.compile(r"([\d.,]+) ?\((\D+)\)")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_WITH_UNIT = re.compile(r"([\d.,' ]+?) ?([a-zA-Z]+)\.?")
# A stress with its unit. Temperatures are taken for degrees Celsius, so F and K are not accepted.
_STRESS = re.compile(
    r"([-+]?[\d.,]+) ?"
    r"((?:\u00b0|deg)? ?C|[km]?V|% ?(?:RH)?|[kMG]?Pa|k?N|[pk]si|bar|rpm|k?Hz|m?A|k?W|kg)"
)


def time_with_status(cell: str) -> tuple[str, bool] | None:
    """Split a cell such as "1000 (no failure)" into its time and whether the unit survived."""
    match = _WITH_STATUS.fullmatch(cell)
    censoring = match and vocabulary.parse_status(vocabulary.status_word(match[2]))
    if match and censoring in (vocabulary.CensoringType.FAILED, vocabulary.CensoringType.RIGHT):
        return match[1], censoring == vocabulary.CensoringType.RIGHT
    return None


def kind_of(cell: str) -> Kind:
    """Return the type of one cell. A number may carry a unit of time or a mark of censoring."""
    if cell.lower() in MISSING:
        return "empty"
    if looks_numeric(cell) and cell.count(".") < 2:
        return "number"
    if DATE.fullmatch(cell):
        return "date"
    if ":" in cell and duration(cell.removesuffix("+")) is not None:
        return "duration"
    with_unit = _WITH_UNIT.fullmatch(cell)
    if _MARKED.fullmatch(cell) or (with_unit and vocabulary.is_time_unit(with_unit[2])):
        return "number"
    return "number" if time_with_status(cell) else "text"


def without_unit(cells: Sequence[str]) -> tuple[Sequence[str], str | None]:
    """Split cells such as "120 h" into numbers and their common unit, which may be None."""
    found = {cell: _WITH_UNIT.fullmatch(cell) for cell in set(cells) if cell.lower() not in MISSING}
    units = {match[2].lower().removesuffix("s") if match else None for match in found.values()}
    match = next(iter(found.values()), None)
    if len(units) > 1 and all(unit and vocabulary.is_time_unit(unit) for unit in units):
        named = ", ".join(sorted(map(str, units)))
        raise InputError(f"the times have different units: {named}. Convert them to one.")
    if len(units) > 1 or not (match and vocabulary.is_time_unit(match[2])):
        return cells, None
    return [m[1] if (m := found.get(cell)) else cell for cell in cells], match[2]


def _parse_numbers(cells: Cells, decimal: str) -> tuple[Array, Array]:
    if isinstance(cells, np.ndarray):
        return cells.astype(float), np.zeros(len(cells), bool)
    if decimal == "point" and "_" not in "".join(cells):  # NumPy would read 1_000 as a number.
        try:
            return np.array(cells, dtype=float), np.zeros(len(cells), bool)
        except ValueError:
            pass
    known = {
        cell: np.nan if cell.lower() in MISSING else number(cell, decimal) for cell in set(cells)
    }
    values = [known[cell] for cell in cells]
    return np.array(values, dtype=float), np.array([value is None for value in values])


def _are_integers(values: Array) -> bool:
    return bool((np.isfinite(values) & (np.floor(values) == values)).all())


def list_columns(columns: Sequence[Column]) -> str:
    """Name some columns in a message, and say how many more there are."""
    text = ", ".join(map(str, columns[:_MAX_LISTED]))
    more = len(columns) - _MAX_LISTED
    return f"{text} and {more:,} more" if more > 0 else text


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, and the properties of its values that help to find its role.

    A spreadsheet adds three facts: `totals` lists the rows in which a formula summarises the
    column, `uncalculated` lists those whose formula has no stored result, and `merged` says
    whether a merged cell covers several rows. `holds_day_numbers` marks numbers that are dates.
    """

    name: str
    cells: Cells
    position: int = 0
    totals: Sequence[int] = ()
    merged: bool = False
    uncalculated: Sequence[int] = ()
    holds_day_numbers: bool = False
    _values: dict[str, tuple[Array, Array]] = field(default_factory=dict, init=False)

    def __str__(self) -> str:
        return excerpt(self.name) if self.name else f"column {self.position + 1}"

    @property
    def handle(self) -> str:
        """The text by which an option refers to the column: its heading, or else its number."""
        is_quoted_whole = str(self) == repr(self.name) and "\\" not in str(self)
        return str(self) if is_quoted_whole else str(self.position + 1)

    def hints(self, *any_of: str) -> bool:
        """Return whether the heading matches any of these tables of the vocabulary."""
        return not self._hints.isdisjoint(any_of)

    @cached_property
    def _hints(self) -> frozenset[str]:
        return vocabulary.hints(self.name)

    @cached_property
    def words(self) -> str:
        """The heading in lower case, without punctuation or brackets."""
        return vocabulary.plain_name(self.name)

    @cached_property
    def kind(self) -> Kind:
        """The type of most of the cells that are not empty."""
        if isinstance(self.cells, np.ndarray):
            kind: Kind = "number" if (self.cells == self.cells).any() else "empty"
        else:
            head = self.cells[:N_SNIFFED_ROWS]
            distinct = list(dict.fromkeys(head if any(head) else self.cells))
            kinds = Counter(map(kind_of, distinct[:N_SNIFFED_ROWS]))
            del kinds["empty"]
            kind = max(kinds, key=lambda k: (kinds[k], k != "text"), default="empty")
        return "date" if kind == "number" and self._numbers_are_dates() else kind

    def _numbers_are_dates(self) -> bool:
        """Return whether the numbers are a spreadsheet's day numbers, or dates like 20240131."""
        if self.holds_day_numbers:
            return True
        if "to date" in self.words:
            return False
        if self.hints("date"):
            head = self._first_numbers
            is_date = ((head > 10_000) & (head < 80_000)) | ((head > 19e6) & (head < 21e6))
            return bool(len(head) and is_date.all())
        if self.hints("begun", "ended", "fail") and not self.hints("time", "serial"):
            head = self._first_numbers
            return bool(len(head)) and all(_COMPACT_DATE.fullmatch(f"{k:.10g}") for k in head)
        return False

    @property
    def is_in_range_of_dates(self) -> bool:
        """Whether all the numbers could be a spreadsheet's day numbers for recent dates."""
        first, last = _RECENT_DAY_NUMBERS
        return bool(len(self.known) and first <= self.known.min() and self.known.max() <= last)

    @cached_property
    def _first_numbers(self) -> Array:
        return Column("", self.cells[:N_SNIFFED_ROWS]).known

    def values(self, decimal: str) -> tuple[Array, Array]:
        """Return the numbers, with NaN where there is none, and a mask of the unreadable cells."""
        if decimal not in self._values:
            self._values[decimal] = _parse_numbers(self.cells, decimal)
        return self._values[decimal]

    @cached_property
    def has_commas(self) -> bool:
        return not isinstance(self.cells, np.ndarray) and "," in "".join(self.cells)

    @cached_property
    def by_row(self) -> Array:
        """The number in each row, or NaN, under the decimal mark that reads more of them.

        This never raises an error, so it serves to judge a column, but not to read it.
        """
        if self.kind != "number":
            return np.full(len(self.cells), np.nan)
        marks = ("point", "comma") if self.has_commas else ("point",)
        return min((self.values(mark)[0] for mark in marks), key=lambda v: np.isnan(v).sum())

    @cached_property
    def known(self) -> Array:
        """The numbers of `by_row` without the gaps."""
        if self.kind != "number":
            return np.empty(0)
        return self.by_row[~np.isnan(self.by_row)]

    @cached_property
    def is_full(self) -> bool:
        """Whether every row has a plain number."""
        return len(self.known) == len(self.cells)

    @cached_property
    def is_whole(self) -> bool:
        """Whether all the numbers are whole and not negative."""
        return bool(len(self.known) and _are_integers(self.known) and self.known.min() >= 0)

    @cached_property
    def coded(self) -> tuple[list[str], Array]:
        """The distinct cells as status words, with "" for a missing one, and each row's index."""
        distinct: Collection[object]
        if isinstance(self.cells, np.ndarray):
            distinct, which = np.unique(self.cells, return_inverse=True)
        else:
            distinct = index = {cell: k for k, cell in enumerate(dict.fromkeys(self.cells))}
            which = np.fromiter(map(index.get, self.cells), np.intp, len(self.cells))
        if len(distinct) > _MAX_WORDS:
            return list(map(str, distinct)), which
        missing = MISSING - {"none", "*"}
        words = map(vocabulary.status_word, distinct)
        return ["" if word in missing else word for word in words], which

    @cached_property
    def levels(self) -> set[str]:
        """The distinct values, as status words."""
        return set(self.coded[0])

    @property
    def has_few_values(self) -> bool:
        """Whether the first rows have few enough distinct values for a status."""
        return len(set(self.cells[:N_SNIFFED_ROWS])) <= MAX_STATUS_CODES

    @cached_property
    def stresses(self) -> list[str] | None:
        """Cells such as "85 C" or "10kV" without their unit, or None unless all have the same."""
        if isinstance(self.cells, np.ndarray):
            return None
        if not _STRESS.fullmatch(next(filter(None, self.cells), "")):
            return None
        found = {cell: _STRESS.fullmatch(cell) for cell in set(self.cells) if cell}
        if len({match and match[2] for match in found.values()}) > 1:
            return None
        return [match[1] if (match := found.get(cell)) else cell for cell in self.cells]

    @property
    def labels(self) -> Array:
        """The cells as names of groups, with "" where one is missing, and 170 for 170.0."""
        words, which = self.coded
        first_rows = np.unique(which, return_index=True)[1]
        names = [re.sub(r"(?<=\d)\.0$", "", str(self.cells[i])) for i in first_rows]
        return np.array([n if word else "" for n, word in zip(names, words, strict=True)])[which]

    def share(self, test: Callable[[str], bool]) -> float:
        """Return the fraction of the rows whose status word passes a test."""
        words, which = self.coded
        return float(np.array(list(map(test, words)))[which].mean())

    @property
    def has_groups(self) -> bool:
        """Whether the values repeat as the levels of a factor do."""
        levels, rows = len(self.levels), len(self.cells)
        repeated = 2 * levels <= rows or levels < min(rows, MAX_GROUPS / 2)
        return repeated and (levels <= MAX_GROUPS or self.kind == "text" or self.hints("label"))

    @cached_property
    def is_flag(self) -> bool:
        """Whether the values could be a status: they are words, or the usual numeric codes."""
        if self.kind in ("text", "empty"):
            return True
        return self.has_few_values and self.levels <= {"", "-1", "0", "1", "2", "true", "false"}

    @cached_property
    def _is_consecutive(self) -> bool:
        """Whether the rows hold consecutive numbers, in any order unless they are few."""
        head = self._first_numbers
        if not len(head) == len(self.cells[:N_SNIFFED_ROWS]) > 1 or not _are_integers(head):
            return False
        if (np.diff(head) == 1).all():
            return True
        if len(head) < _MIN_SHUFFLED_INDEX or len(set(head)) < len(head):
            return False
        return self.is_full and bool((np.diff(np.sort(self.known)) == 1).all())

    @cached_property
    def is_index(self) -> bool:
        """Whether the column just numbers the rows, from 0 or from 1."""
        if not self._is_consecutive:
            return False
        return self._first_numbers[0] in (0, 1) or (self.is_full and self.known.min() in (0, 1))

    @cached_property
    def is_serial(self) -> bool:
        """Whether the values identify units: an index, or distinct whole numbers close together."""
        if self.is_index or self.kind != "number":
            return self.is_index
        head = self._first_numbers
        if len(head) < 5 or not _are_integers(head) or len(set(head)) < len(head):
            return False
        # Lifetimes vary by far more than 2%, whereas serial numbers above 1000 often do not.
        are_close = head.min() > 1000 and np.ptp(head) < 0.02 * head.min()
        return bool(self._is_consecutive or (np.diff(head) == 1).all() or are_close)

    @property
    def is_long_serial(self) -> bool:
        """Whether the values are consecutive numbers too large to be counts, such as 9001, 9002."""
        return self.is_serial and self._is_consecutive and bool(self.known.min() > 100)

    @cached_property
    def numbers_within_batches(self) -> bool:
        """Whether the values are the numbers 1, 2, 3, ... of each of several batches.

        In any order of the rows, 1, 2 and 3 then occur equally often, and no later number occurs
        more often than the one before it.
        """
        if not (self.is_whole and self.is_full and 3 <= self.known.max() < len(self.cells)):
            return False
        frequency = np.bincount(self.known.astype(np.intp))
        if frequency[0] or not frequency[1] == frequency[3] > 1:
            return False
        return bool((np.diff(frequency[1:]) <= 0).all())

    @property
    def is_label(self) -> bool:
        """Whether the numbers identify the units, to judge by the heading or by the values."""
        if self.hints("serial"):
            return self.is_whole
        if self.hints("time", "lower", "upper"):
            return False
        if self.hints("fail"):
            return self.hints("warranty") and self.is_long_serial  # These number the claims.
        return self.is_serial or (self.hints("label") and self.is_whole)

    @property
    def may_count(self) -> bool:
        """Whether both the heading and the values allow that the column counts units."""
        if not (self.hints("count", "number", "weight", "at risk") and self.is_whole):
            return False
        return self.hints("count") or bool(np.median(self.known) < _MAX_MEDIAN_COUNT)


def _list_numbers(noun: str, numbers: list[int]) -> str:
    return f"{noun}{'s' if len(numbers) > 1 else ''} {', '.join(map(str, numbers))}"


@dataclass(frozen=True)
class DataTable:
    """The columns of a file or a data frame, with the notes and warnings from finding them.

    `lines` holds the line of the file for each row, and `remarks` the text of the lines that were
    skipped as titles or comments.
    """

    columns: list[Column]
    lines: Sequence[int] | None = None
    delimiter: str | None = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def find(self, wanted: str) -> Column:
        """Return the column that a heading, or a number counted from 1, refers to."""
        for spell in (str, str.lower, vocabulary.plain_name):
            found = [c for c in self.columns if spell(c.name) == spell(wanted)]
            if len(found) == 1:
                return found[0]
            if found and spell is str:
                numbers = " or ".join(str(self.columns.index(c) + 1) for c in found[:_MAX_LISTED])
                raise InputError(
                    f"several columns are headed {excerpt(wanted)}. Give {numbers} instead."
                )
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.columns):
            return self.columns[int(wanted) - 1]
        names = [column.name for column in self.columns if column.name]
        if len(names) > 10 * _MAX_LISTED:
            raise InputError(
                f"unknown column {excerpt(wanted)}. The columns are {list_columns(self.columns)}."
            )
        raise unknown_name_error("column", wanted, names)

    def place(self, rows: Array | Sequence[int]) -> str:
        """Say where some rows are, as in "data rows 1, 4 (lines 2, 5)"."""
        shown = rows[:_MAX_LISTED_ROWS]
        text = _list_numbers("data row", [i + 1 for i in shown])
        if self.lines:
            lines = list(dict.fromkeys(self.lines[i] for i in shown))
            text += f" ({_list_numbers('line', lines)})"
        more = len(rows) - len(shown)
        return f"{text} and {more:,} more" if more else text

    def decimal(self, column: Column) -> str:
        """Return a column's decimal mark. If its cells allow both, the other columns decide."""

        def sample(one: Column) -> set[str]:
            if isinstance(one.cells, np.ndarray):
                return set()
            return set(one.cells if one.has_commas else one.cells[:N_SNIFFED_ROWS])

        def reads_own_cells(mark: str) -> bool:
            return all(number(c.rstrip("+"), mark) is not None for c in filter(looks_numeric, own))

        own = sample(column)
        if not any(mark in cell for cell in own for mark in ",."):
            return "point"
        numeric = [c for c in self.columns if c.kind == "number"]
        if reads_own_cells("comma") and any(c.has_commas for c in numeric):
            others = (sample(c) for c in numeric if not c.hints("note", "mode"))
            try:
                mark = decimal_mark(own.union(*others), self.delimiter)
                if reads_own_cells(mark):
                    return mark
            except InputError:
                pass
        return decimal_mark(own, self.delimiter)
