"""Find the layout of a printed table: its title, its header rows, and its blocks of numbers."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby, zip_longest

from lifebayes.auditing.parse.fixed_width import (
    CellTests,
    TextLine,
    TextPredicate,
    aligned,
    rejoin_cells,
)
from lifebayes.auditing.parse.glossary import key, untypeset
from lifebayes.auditing.printed import is_blank, numbers_in
from lifebayes.errors import InputError, pluralize
from lifebayes.io.grid import Grid
from lifebayes.io.numbers import StoredNumber

# A table in a paper is far smaller than these limits, which keep a wrong file from hanging.
MAX_CELLS = 200_000
_MAX_CELL_LENGTH = 1000

# In long format, the header row is looked for among this many rows at the top.
_HEADER_ROWS = 10

# Matches a title or a footnote.
_PROSE = re.compile(r"^\W*(table\b|notes?\b)|\b(for|the|under|when|with|based|using)\b", re.I)
# Matches the name of a scenario before its values, as in `Case II: a = 1`.
_SCENARIO_NAME = re.compile(r"^(set|case|scenario|combination)[ -]*[\divx]+\b[ :.]*(?=.*=)", re.I)

# Takes the header rows and the data rows of text in which spaces separate the cells, and returns
# them with their cells in matching columns.
Aligner = Callable[
    [list[TextLine], list[TextLine], CellTests], tuple[list[TextLine], list[TextLine]]
]


@dataclass(frozen=True)
class PrintedBlock:
    """Consecutive rows of numbers under one header.

    Each entry of `headings` has the levels of one column's heading, from the top down. `captions`
    are the labels that run across the table just above these rows, such as `n = 20`.
    """

    head: int  # the line number of the last header row
    headings: list[tuple[str, ...]]
    captions: list[TextLine]
    rows: list[TextLine]

    def column(self, k: int) -> list[str]:
        return [row.cells[k] for row in self.rows]


def _restore_trailing_zeros(rows: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
    """Restore the trailing zeros that a spreadsheet has dropped.

    A column is padded only if at least half of its numbers have the same, largest number of
    decimals, which is 3 or more. No number gets more significant digits than the longest has.
    """

    def restored(column: Sequence[str]) -> list[str]:
        stored = {
            t for t in column if isinstance(t, StoredNumber) and re.fullmatch(r"-?\d+\.\d{1,8}", t)
        }
        places = sorted(len(text.partition(".")[2]) for text in stored)
        if not places or places[len(places) // 2] != places[-1] or places[-1] < 3:
            return list(column)
        digits = max(len(text.replace(".", "").lstrip("-0")) for text in stored)

        def padded(text: str) -> str:
            spare = digits - len(text.replace(".", "").lstrip("-0"))
            return text + "0" * min(places[-1] - len(text.partition(".")[2]), spare)

        return [padded(text) if text in stored else text for text in column]

    return list(zip(*map(restored, zip_longest(*rows, fillvalue="")), strict=True))


def _rejoin_lists(row: Sequence[str]) -> list[str]:
    """Rejoin a list such as (10, 0*19) that was cut at its commas, because it was not in quotes."""
    cells: list[str] = []
    for k, cell in enumerate(row):
        is_open = bool(cells) and cells[-1].count("(") > cells[-1].count(")")
        if is_open and any(")" in later for later in row[k:]):
            cells[-1] += f", {cell}"
        else:
            cells.append(cell)
    return cells


def _respaced(grid: Grid) -> Grid:
    """Split at spaces instead of commas, if commas occur only in titles, captions and lists."""
    if grid.delimiter == ",":
        grid = replace(grid, rows=list(map(_rejoin_lists, grid.rows)))
    cut = [", ".join(row) for row in grid.rows if row[1:]]
    if grid.delimiter != "," or not all("=" in text or _PROSE.search(text) for text in cut):
        return grid
    spaced = any(re.search(r"\d +\S*\d", row[0]) for row in grid.rows if not row[1:])
    rows = [", ".join(row).split() for row in grid.rows]
    return replace(grid, rows=rows, delimiter=None) if spaced else grid


def lines_of(grid: Grid) -> tuple[list[TextLine], bool]:
    """Return the table's non-empty lines without markup, and whether spaces separate the cells."""
    if len(grid.rows) * max(map(len, grid.rows), default=0) > MAX_CELLS:
        raise InputError(f"it has more than {MAX_CELLS:,} cells. Audit it in parts.")
    grid = _respaced(grid)
    long = any("printed" in map(key, row) for row in grid.rows[:_HEADER_ROWS])
    pairs = zip(grid.lines, grid.rows if long else _restore_trailing_zeros(grid.rows), strict=True)
    lines = [
        TextLine(number, [untypeset(text[:_MAX_CELL_LENGTH]) for text in row])
        for number, row in pairs
    ]
    spaced = grid.delimiter is None
    if not long:
        for _, cells in lines:  # the name of a scenario adds nothing to its values
            text = " ".join(cells)
            if spaced and _SCENARIO_NAME.match(text):
                cells[:] = _SCENARIO_NAME.sub("", text).split()
            cells[0] = _SCENARIO_NAME.sub("", cells[0])
    lines = [line for line in lines if "".join(line.cells).strip("-=+:_ ")]
    for line in lines:
        while not line.cells[-1]:
            line.cells.pop()
    if not lines:
        raise InputError("it is empty. Type the paper's numbers in, under a row of headings.")
    return lines, spaced


def _padded(line: TextLine, width: int) -> TextLine:
    """Pad a line with empty cells to the table's width. A longer line is an error."""
    if any(line.cells[width:]):
        raise InputError(
            f"row {line.number}: it has {pluralize(len(line.cells), 'cell')} under {width} "
            "headings. Put a cell that holds a comma in quotes."
        )
    return TextLine(line.number, (line.cells + [""] * width)[:width])


def long_format_rows(lines: Sequence[TextLine]) -> list[tuple[int, Mapping[str, str]]] | None:
    """Return the (line number, row) pairs of a table in long format, or None for any other.

    A table is in long format, with one number in each row, if it has a column named `printed`.
    """
    start = next(
        (k for k, line in enumerate(lines[:_HEADER_ROWS]) if "printed" in map(key, line.cells)), -1
    )
    if start < 0:
        return None
    number, head = lines[start]
    if len(set(map(key, head))) < len(head):
        raise InputError(f"row {number}: a heading appears twice. Keep one.")
    body = (_padded(line, len(head)) for line in lines[start + 1 :])
    return [(line.number, dict(zip(head, line.cells, strict=True))) for line in body]


def fill_spans(labels: Sequence[str]) -> list[str]:
    """Fill in labels that are written only once for a run of rows or columns.

    If the labels fall one each into runs of equal length, each fills its run, even from the middle.
    Otherwise each label is carried forward to the next.
    """
    written = [k for k, text in enumerate(labels) if text]
    if written and written[0] and len(labels) % len(written) == 0:
        size = len(labels) // len(written)
        if all(k // size == run for run, k in enumerate(written)):
            return [labels[written[k // size]] for k in range(len(labels))]
    filled = list(labels)
    for k in range(1, len(filled)):
        filled[k] = filled[k] or filled[k - 1]
    return filled


def _headings(head: Sequence[TextLine], values: Sequence[bool]) -> list[tuple[str, ...]]:
    """Return the levels of each column's heading.

    `values` marks the columns of numbers. An upper heading spans several columns of numbers, within
    the span of the heading above it.
    """
    columns: list[tuple[str, ...]] = [()] * len(values)
    for row_number, line in enumerate(head, 1):
        level = (line.cells + [""] * len(values))[: len(values)]
        spans = groupby(range(len(values)), list(zip(columns, values, strict=True)).__getitem__)
        for (_, numeric), span in spans:
            places = list(span)
            if numeric and row_number < len(head):
                level[places[0] : places[-1] + 1] = fill_spans([level[k] for k in places])
        columns = [(*column, text) for column, text in zip(columns, level, strict=True)]
    return [tuple(dict.fromkeys(filter(None, column))) for column in columns]


def _is_caption(line: TextLine) -> bool:
    """Return whether a line is a single label, or only assignments such as `a = 1, b = 2`."""
    texts = list(dict.fromkeys(filter(None, line.cells)))
    names = [text.partition("=")[0] for text in texts if "=" in text]
    return len(texts) == 1 or (bool(line.cells[0]) and len(set(names)) == len(texts))


def _is_prose(line: TextLine) -> bool:
    return bool(_PROSE.search(" ".join(line.cells)))


def first_data_row(lines: Sequence[TextLine], is_value: TextPredicate) -> int:
    """Return the index of the first line of numbers below the title, or 0 if there is none."""
    has_numbers = (any(map(is_value, line.cells)) and not _is_prose(line) for line in lines)
    return next((k for k, is_data in enumerate(has_numbers) if is_data), 0)


def _is_title(words: Sequence[TextLine]) -> bool:
    """Return whether the first of the text rows above a table is a title, and not a header row.

    A single word further right spans columns. So do the assignments in `a = 1  b = 2`, if the only
    row below them has a set of headings for each, as in `Bias MSE Bias MSE`.
    """
    first = words[0]
    repeats = max(Counter(filter(None, words[1].cells)).values())
    spans_columns = len(words) == 2 and 1 < repeats == len(first.cells)
    return _is_prose(first) or bool(first.cells[0] and _is_caption(first) and not spans_columns)


def _merge_bracket_rows(rows: Sequence[TextLine]) -> list[TextLine]:
    """Merge each row that holds only bracketed numbers into the row above it."""
    joined: list[TextLine] = []
    for row in rows:
        parsed = [numbers_in(cell) for cell in row.cells]
        pairs = [pair for pair in parsed if pair and any(pair)]
        if joined and pairs and None not in parsed and all(first is None for first, _ in pairs):
            cells = zip(joined[-1].cells, row.cells, strict=True)
            joined[-1].cells[:] = [a if is_blank(b) else f"{a} {b}" for a, b in cells]
        else:
            joined.append(row)
    return joined


def _runs(
    lines: Sequence[TextLine], is_value: TextPredicate
) -> Iterator[tuple[list[TextLine], list[TextLine]]]:
    """Yield each run of text rows with the run of numeric rows below it, which may be empty."""

    def has_numbers(line: TextLine) -> bool:
        dashes = [cell for cell in line.cells[1:] if cell and is_blank(cell)]
        return not _is_prose(line) and (any(map(is_value, line.cells)) or len(dashes) > 0)

    words: list[TextLine] = []
    for numeric, run in groupby(lines, has_numbers):
        run_lines = list(run)
        if numeric:
            yield words, run_lines
        words = [] if numeric else run_lines
    yield words, []


def blocks_of(
    lines: Sequence[TextLine], kinds: CellTests, *, spaced: bool, align: Aligner = aligned
) -> tuple[str, list[PrintedBlock]]:
    """Return the text of the title and notes, and the table's blocks.

    In pasted text, a minus sign on its own is first read as the sign of the next number. If the
    rows then do not line up, it is read as an empty cell.
    """
    if not spaced:
        return _blocks(lines, kinds)
    with suppress(InputError):
        return _blocks([rejoin_cells(n, kinds.is_value, signs=True) for n in lines], kinds, align)
    return _blocks([rejoin_cells(n, kinds.is_value, signs=False) for n in lines], kinds, align)


def _blocks(
    lines: Sequence[TextLine], kinds: CellTests, align: Aligner | None = None
) -> tuple[str, list[PrintedBlock]]:
    """Divide the lines into blocks. A block without a header of its own keeps the previous one."""
    is_value = kinds.is_value
    around: list[TextLine] = []
    head: list[TextLine] = []
    blocks = []
    for words, rows in _runs(lines, is_value):
        if not rows:
            around += words
            break
        while not head and words[1:] and _is_title(words):
            around.append(words.pop(0))
        captions = [w for w in words if _is_prose(w) or _is_caption(w)]
        if not head:
            last = max((w.number for w in words if w not in captions), default=0)
            captions = [w for w in captions if w.number > last] if last else []
        head = [line for line in words if line not in captions] or head
        if not head:
            raise InputError(f"row {rows[0].number}: there are no headings above it. Add them.")
        header, rows = align(head, rows, kinds) if align else (head, rows)
        width = max(len(line.cells) for line in header)
        rows = _merge_bracket_rows([_padded(row, width) for row in rows])
        values = [any(is_value(row.cells[k]) for row in rows) for k in range(width)]
        first = values.index(True) if any(values) else width
        values = [
            has_numbers or (k > first and all(is_blank(row.cells[k]) for row in rows))
            for k, has_numbers in enumerate(values)
        ]
        blocks.append(PrintedBlock(head[-1].number, _headings(header, values), captions, rows))
    return " ".join(text for line in around for text in dict.fromkeys(line.cells)), blocks
