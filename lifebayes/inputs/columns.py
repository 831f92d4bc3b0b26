"""From rows of cells to named columns: find the header, the title above it, and any index."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from lifebayes.errors import InputError, counted, excerpt
from lifebayes.inputs.grid import SAMPLE, Grid
from lifebayes.inputs.numbers import MISSING, looks_numeric, number
from lifebayes.inputs.vocabulary import is_status_column, role_of
from lifebayes.numerics.arrays import Array

Cells = Sequence[str] | Array  # text from a file, or numbers from a program

_PREAMBLE = 50  # rows that may stand above the data
_MISTYPED = re.compile(r"[-+<>~#]?[.,]?\d\S*( \S{1,5})?")
_NO_VALUE = re.compile(r"#[A-Z/0]+[!?]|[-+]?inf(inity)?", re.I)
_LIST_MARKS = re.compile(r"^(c?\(|\[|\{|and\b)|[)\]}.,;]+$")


@dataclass(frozen=True)
class Columns:
    names: list[str]
    cells: list[Cells]
    lines: Sequence[int] | None = None  # of the file
    notes: tuple[str, ...] = ()

    def place(self, rows: Array | Sequence[int]) -> str:
        """Where the given rows are, for a message."""

        def listed(noun: str, numbers: list[int]) -> str:
            return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"

        text = listed("data row", [i + 1 for i in rows[:5]])
        if self.lines:
            text += f" ({listed('line', list(dict.fromkeys(self.lines[i] for i in rows[:5])))})"
        return text + (f" and {len(rows) - 5:,} more" if len(rows) > 5 else "")


def is_index(cells: Cells) -> bool:
    """Whether a column just numbers the rows, from 0 or from 1."""
    first = number(str(cells[0]), "point")
    if len(cells) < 2 or first not in (0, 1):
        return False
    return all(number(str(cell), "point") == first + i for i, cell in enumerate(cells[:SAMPLE]))


def _first_data_row(rows: Sequence[list[str]]) -> int:
    """Data begin at the first row with a number, and no text where most rows have numbers."""
    columns = list(zip_longest(*rows[len(rows) // 3 :], fillvalue=""))
    numeric = [2 * sum(map(looks_numeric, c)) >= sum(map(bool, c)) > 0 for c in columns]

    def is_data(row: list[str]) -> bool:
        return any(map(_MISTYPED.fullmatch, row)) and all(
            cell.lower() in MISSING or _MISTYPED.fullmatch(cell)
            for cell, wanted in zip(row, numeric, strict=False)
            if wanted
        )

    start = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    for i, row in enumerate(rows[:_PREAMBLE]):  # a title may hold a number, as in "Lot, 7"
        if all(map(looks_numeric, row)) and len(row) > 1:
            break
        if i >= start and any(map(role_of, row)) and not any(map(looks_numeric, row)):
            return i + 1 if sum(map(is_data, rows[:i])) <= 3 and i + 1 < len(rows) else start
    return start


def _header(above: Sequence[list[str]], width: int, spaced: bool) -> list[str] | None:
    """The row above the data that names the columns. A row of units may follow it."""
    if not above:
        return None
    named = [
        i for i, row in enumerate(above) if any(map(role_of, row)) and len(row) >= min(width - 1, 2)
    ]
    index = named[-1] if named and named[-1] >= len(above) - 2 else len(above) - 1
    names = above[index]
    if spaced and len(names) > width:  # "Time (h)  Status", or "time to failure"
        joined = " ".join(names)
        names = [joined] if width == 1 else re.findall(r"\S+(?: [(\[].*?[)\]])?", joined)
    if len(names) == width or (len(names) > width and not spaced and any(map(role_of, names))):
        return names
    return names if len(names) == width - 1 or sum(map(bool, map(role_of, names))) > 1 else None


def _is_broken_data(above: Sequence[list[str]], width: int) -> bool:
    """Whether the row just above the data is more likely a faulty first row than a header."""
    *earlier, row = above
    if row[0].lower() in MISSING - {""} or _NO_VALUE.fullmatch(row[0]):
        return True
    if len(row) == width > 1:
        return looks_numeric(row[-1]) and not any(map(role_of, row))
    under_heading = bool(earlier) and len(earlier[-1]) == 1 and bool(role_of(earlier[-1][0]))
    figure = re.search(r"\d" if under_heading else r"\d[.,]\d+$", " ".join(row))
    return bool(earlier and figure) and not any(map(role_of, row))


def _pasted(grid: Grid, start: int, notes: list[str], column: str | None) -> Columns | None:
    """Numbers pasted from a paper as a list or a block, all of which are times."""
    rows = [
        [word for cell in row for word in _LIST_MARKS.sub("", cell).strip().split()]
        for row in grid.rows[start:]
    ]
    widths = {len(row) for row in rows}
    columns = list(zip(*rows, strict=False))
    if column != "all":
        block = len(rows) == 1 or max(widths) >= 4 or (max(widths) == 3 and len(widths) > 1)
        structured = len(rows) > 1 and any(is_index(c) or is_status_column(c) for c in columns)
        if column is not None or not block or structured:
            return None
    lines = [line for line, row in zip(grid.lines[start:], rows, strict=True) for _ in row]
    notes = [*notes, f"every number in {counted(len(rows), 'line')} taken as a time"]
    return Columns(["time"], [[word for row in rows for word in row]], lines, tuple(notes))


def _unnamed(cells: list[Cells], column: str | None) -> list[str]:
    """Without a header the columns can be an index, the time, its status and a count."""
    skip = int(
        len(cells) > 1
        and is_index(cells[0])
        and not (len(cells) == 2 and is_status_column(cells[1]))
    )
    rest = cells[skip:]
    if column is not None:
        return [str(j + 1) for j in range(len(cells))]
    if len(rest) == 1 or (len(rest) <= 3 and is_status_column(rest[1])):
        return [""] * skip + ["time", "status", "count"][: len(rest)]
    if len(rest) == 2 and is_status_column(rest[0]):
        return [""] * skip + ["status", "time"]
    raise InputError(
        f"it has {len(cells)} columns and no header. Add one (time,status or left,right), "
        "or give --column 1 for the first column, or --column all if every number is a time."
    )


def columns_of(grid: Grid, column: str | None) -> Columns:
    start = _first_data_row(grid.rows[:SAMPLE])
    if grid.rows[start : start + 1] == [["", "0"]]:  # pandas's header for an unnamed series
        grid.rows[start], start = ["", "time"], start + 1
    if start >= min(len(grid.rows), SAMPLE):
        raise InputError(
            "it holds no numbers. Give one column of times, under a header such as time."
        )
    body, above = grid.rows[start:], grid.rows[:start]
    width = max(map(len, body[:SAMPLE]))
    usual = int(np.median([len(row) for row in body[:SAMPLE]]) + 0.5)
    spaced = grid.delimiter is None
    names = _header(above, usual, spaced) or _header(above, width, spaced)
    if above and _is_broken_data(above, width):
        raise InputError(
            f"line {grid.lines[start - 1]}, {excerpt(' '.join(above[-1]))}, is neither a header "
            "nor data. Correct or remove it."
        )
    skipped = [excerpt(" ".join(row).strip(), 30) for row in above if row is not names]
    skipped = skipped[: len(above) - bool(names)]
    notes = [*grid.notes]
    if skipped:
        notes.append(f"skipped {counted(len(skipped), 'line')} above the data: {skipped[-1]}")
    if (not names or column == "all") and (pasted := _pasted(grid, start, notes, column)):
        return pasted
    cells: list[Cells] = list(zip_longest(*body, fillvalue=""))
    if names:
        if len(names) == usual - 1 and len(set(cells[0])) == len(body) and _are_row_names(cells[0]):
            names = ["", *names]  # R's write.table gives row names no heading
    else:
        cells = [c for c in cells if any(c)]
        names, notes = _unnamed(cells, column), [*notes, "no header"]
    columns = Columns(names, cells[: len(names)], grid.lines[start:], tuple(notes))
    if len(cells) > len(names):
        raise InputError(
            f"{columns.place([i for i, row in enumerate(body) if len(row) > len(names)])}: there "
            f"are more cells than the header's {len(names)}. Name every column, or give "
            "--decimal comma for decimal commas, or --column all if every number is a time."
        )
    columns.cells.extend([("",) * len(body)] * (len(names) - len(cells)))
    return columns


def _are_row_names(cells: Cells) -> bool:
    return is_index(cells) or not any(map(looks_numeric, cells[:SAMPLE]))
