"""Split fixed-width text into cells by their positions, so that blank cells are kept.

Programs print tables in this way. Splitting such text at its spaces would lose the blank cells, and
move numbers under the wrong headings. Text copied from a PDF has no reliable positions, and is left
to `fixed_width`.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from lifebayes.auditing.printed import numbers_in
from lifebayes.io.grid import Grid

# A cell of a data row: words that are one space apart, or a number with its bracket or its ±.
_CELL = re.compile(r"[^\W\d]\S*(?: [^\W\d]\S*)*|(?:\([^()]*\)|\S)+(?: \([^(),]*\)| ± \S+)?")
_WORD = re.compile(r"\S+")
_DECIMAL = re.compile(r"\d\.\d")
_TITLE_OR_CAPTION = re.compile(r"^\W*(table|notes?)\b|=", re.I)


class _Span(NamedTuple):
    """A piece of a line, from the character `start` up to but not including `end`."""

    start: int
    end: int
    text: str = ""

    def distance(self, other: "_Span") -> int:
        """The number of characters between two spans, which is negative if they overlap."""
        return max(self.start, other.start) - min(self.end, other.end)


def _spans(pattern: re.Pattern[str], line: str) -> list[_Span]:
    return [_Span(*match.span(), match[0]) for match in pattern.finditer(line)]


def _columns(rows: Sequence[Sequence[_Span]]) -> list[_Span]:
    """Return the runs of character positions that some data row uses."""
    columns: list[_Span] = []
    for cell in sorted(cell for row in rows for cell in row):
        if columns and cell.start < columns[-1].end:
            columns[-1] = _Span(columns[-1].start, max(columns[-1].end, cell.end))
        else:
            columns.append(_Span(cell.start, cell.end))
    return columns


def _nearest(span: _Span, columns: Sequence[_Span]) -> int:
    return min(range(len(columns)), key=lambda k: span.distance(columns[k]))


def _data_cells(row: Sequence[_Span], columns: Sequence[_Span]) -> list[str] | None:
    """Place the cells of a row in the columns, or return None if two fall in the same one."""
    placed = {_nearest(cell, columns): cell.text for cell in row}
    return [placed.get(k, "") for k in range(len(columns))] if len(placed) == len(row) else None


def _headings(line: str, columns: Sequence[_Span], *, is_lowest: bool) -> list[str]:
    """Place the words of a header row in the columns.

    A word above no data may belong to the heading that is one space away. It cannot if that heading
    is flush with its column on that side. In the lowest header row, any other such word is the
    heading of an empty column, and is left out unless the nearest column has no heading.
    """
    words = _spans(_WORD, line)
    column_of = {w: _nearest(w, columns) for w in words if any(w.distance(c) < 0 for c in columns)}
    for edge, ordered in (("start", words[::-1]), ("end", words)):
        for neighbour, word in pairwise(ordered):
            if word not in column_of and neighbour in column_of and word.distance(neighbour) == 1:
                column = columns[column_of[neighbour]]
                other_edge = "end" if edge == "start" else "start"
                in_column = [w for w in words if column_of.get(w) == column_of[neighbour]]
                flush = {
                    side
                    for side in (edge, other_edge)
                    if any(getattr(w, side) == getattr(column, side) for w in in_column)
                }
                if flush != {edge}:
                    column_of[word] = column_of[neighbour]
    headed = set(column_of.values())
    for word in words:
        if word not in column_of and not (is_lowest and _nearest(word, columns) in headed):
            column_of[word] = _nearest(word, columns)
    return [" ".join(w.text for w in words if column_of.get(w) == k) for k in range(len(columns))]


def grid_by_position(text: str) -> Grid | None:
    """Split text whose columns are aligned and have blank cells. Return None for any other text."""
    lines = {
        number: line.expandtabs()
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip("-=+_ \r") and not line.lstrip().startswith("#")
    }
    table = {number: line for number, line in lines.items() if not _TITLE_OR_CAPTION.search(line)}
    data = {number: _spans(_CELL, line) for number, line in table.items() if _DECIMAL.search(line)}
    columns = _columns(list(data.values()))
    cells = {number: _data_cells(row, columns) for number, row in data.items()}
    rows = {number: row for number, row in cells.items() if row is not None}
    has_wide_gaps = any(re.search(r"\S   +\S", table[number]) for number in data)
    if not has_wide_gaps or len(rows) < len(data):
        return None
    has_blank_number = any(
        "" in column and any(_DECIMAL.search(cell) and numbers_in(cell) for cell in column)
        for column in zip(*rows.values(), strict=True)
    )
    first_headings = [number for number in table if number < min(data)][-1:]
    has_empty_column = any(
        all(word.distance(column) > 1 for column in columns)
        for number in first_headings
        for word in _spans(_WORD, table[number])
    )
    if not (has_blank_number or has_empty_column):
        return None
    following = dict(pairwise(table))
    for number, line in lines.items():
        if number not in table:
            rows[number] = [line.strip()]
        elif number not in data:
            rows[number] = _headings(line, columns, is_lowest=following.get(number) in data)
    return Grid([rows[number] for number in lines], list(lines), "\t")
