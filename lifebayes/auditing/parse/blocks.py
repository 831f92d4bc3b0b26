"""The shape of a printed table: its title, its rows of headings, and the blocks beneath them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby, zip_longest

from lifebayes.auditing.parse.fixed_width import Kinds, Test, TextLine, aligned, reglued
from lifebayes.auditing.parse.glossary import key, untypeset
from lifebayes.auditing.printed import is_blank, numbers_in
from lifebayes.errors import InputError, pluralize
from lifebayes.io.grid import Grid
from lifebayes.io.numbers import Stored

MAX_CELLS = 200_000

_PROSE = re.compile(r"^\W*(table\b|notes?\b)|\b(for|the|under|when|with|based|using)\b", re.I)
_SET = re.compile(r"^(set|case|scenario|combination)[ -]*[\divx]+\b[ :.]*(?=.*=)", re.I)


@dataclass(frozen=True)
class PrintedBlock:
    """Rows under one head. Each column's heading has a level for each row of the head.

    `captions` are the labels that stand across the table just above these rows.
    """

    head: int  # its last line
    headings: list[tuple[str, ...]]
    captions: list[TextLine]
    rows: list[TextLine]

    def column(self, k: int) -> list[str]:
        return [row.cells[k] for row in self.rows]


def _with_zeros(rows: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
    """A spreadsheet drops trailing zeros. The other numbers of a column show how many it had."""

    def restored(column: Sequence[str]) -> list[str]:
        own = {t for t in column if isinstance(t, Stored) and re.fullmatch(r"-?\d+\.\d{1,8}", t)}
        places = sorted(len(text.partition(".")[2]) for text in own)
        if not places or places[len(places) // 2] != places[-1] or places[-1] < 3:
            return list(column)
        digits = max(len(text.replace(".", "").lstrip("-0")) for text in own)

        def padded(text: str) -> str:
            spare = digits - len(text.replace(".", "").lstrip("-0"))
            return text + "0" * min(places[-1] - len(text.partition(".")[2]), spare)

        return [padded(text) if text in own else text for text in column]

    return list(zip(*map(restored, zip_longest(*rows, fillvalue="")), strict=True))


def _respaced(grid: Grid) -> Grid:
    """Commas that stand only in titles and captions, as in `a = 1, b = 2`, part no columns."""
    cut = [", ".join(row) for row in grid.rows if row[1:]]
    if grid.delimiter != "," or not all("=" in text or _PROSE.search(text) for text in cut):
        return grid
    spaced = any(re.search(r"\d +\S*\d", row[0]) for row in grid.rows if not row[1:])
    rows = [", ".join(row).split() for row in grid.rows]
    return replace(grid, rows=rows, delimiter=None) if spaced else grid


def lines_of(grid: Grid) -> tuple[list[TextLine], bool]:
    """Also whether nothing but spaces parts their cells."""
    if len(grid.rows) * max(map(len, grid.rows), default=0) > MAX_CELLS:
        raise InputError(f"it has more than {MAX_CELLS:,} cells. Audit it in parts.")
    grid = _respaced(grid)
    long = any("printed" in map(key, row) for row in grid.rows[:10])
    pairs = zip(grid.lines, grid.rows if long else _with_zeros(grid.rows), strict=True)
    lines = [TextLine(number, [untypeset(text[:1000]) for text in row]) for number, row in pairs]
    spaced = grid.delimiter is None
    for _, cells in () if long else lines:  # the name of a scenario adds nothing to its values
        if spaced and _SET.match(text := " ".join(cells)):
            cells[:] = _SET.sub("", text).split()
        cells[0] = _SET.sub("", cells[0])
    lines = [line for line in lines if "".join(line.cells).strip("-=+:_ ")]
    for line in lines:
        while not line.cells[-1]:
            line.cells.pop()
    if not lines:
        raise InputError("it is empty. Type the paper's numbers in, under a row of headings.")
    return lines, spaced


def _fitted(line: TextLine, width: int) -> TextLine:
    if any(line.cells[width:]):
        raise InputError(
            f"row {line.number}: it has {pluralize(len(line.cells), 'cell')} under {width} headings. "
            "Put a cell that holds a comma in quotes."
        )
    return TextLine(line.number, (line.cells + [""] * width)[:width])


def records(lines: Sequence[TextLine]) -> list[tuple[int, Mapping[str, str]]] | None:
    """The rows of a table with a cell to a row, which has a column `printed`; else None."""
    start = next((k for k, line in enumerate(lines[:10]) if "printed" in map(key, line.cells)), -1)
    if start < 0:
        return None
    number, head = lines[start]
    if len(set(map(key, head))) < len(head):
        raise InputError(f"row {number}: a heading stands twice. Keep one.")
    body = (_fitted(line, len(head)) for line in lines[start + 1 :])
    return [(line.number, dict(zip(head, line.cells, strict=True))) for line in body]


def spread(labels: Sequence[str]) -> list[str]:
    """Labels that are written once for a run of places: at its start, or else in its middle."""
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
    """An upper heading spans the columns of numbers that follow it, within the span above it."""
    columns: list[tuple[str, ...]] = [()] * len(values)
    for depth, line in enumerate(head, 1):
        level = (line.cells + [""] * len(values))[: len(values)]
        spans = groupby(range(len(values)), list(zip(columns, values, strict=True)).__getitem__)
        for (_, numeric), span in spans if depth < len(head) else ():
            places = list(span)
            if numeric:
                level[places[0] : places[-1] + 1] = spread([level[k] for k in places])
        columns = [(*column, text) for column, text in zip(columns, level, strict=True)]
    return [tuple(dict.fromkeys(filter(None, column))) for column in columns]


def _is_caption(line: TextLine) -> bool:
    texts = list(dict.fromkeys(filter(None, line.cells)))
    names = [text.partition("=")[0] for text in texts if "=" in text]
    return len(texts) == 1 or (bool(line.cells[0]) and len(set(names)) == len(texts))


def _is_prose(line: TextLine) -> bool:
    return bool(_PROSE.search(" ".join(line.cells)))


def _with_brackets(rows: Sequence[TextLine]) -> list[TextLine]:
    """A row of bracketed numbers belongs to the row above."""
    joined: list[TextLine] = []
    for row in rows:
        pairs = [pair for cell in row.cells if (pair := numbers_in(cell)) and any(pair)]
        words = [cell for cell in row.cells if numbers_in(cell) is None]
        if joined and pairs and not words and all(first is None for first, _ in pairs):
            cells = zip(joined[-1].cells, row.cells, strict=True)
            joined[-1].cells[:] = [a if is_blank(b) else f"{a} {b}" for a, b in cells]
        else:
            joined.append(row)
    return joined


def _runs(
    lines: Sequence[TextLine], is_value: Test
) -> Iterator[tuple[list[TextLine], list[TextLine]]]:
    """Each run of rows with numbers, after the rows of words above it."""

    def has_numbers(line: TextLine) -> bool:
        dashes = [cell for cell in line.cells[1:] if cell and is_blank(cell)]
        return not _is_prose(line) and (any(map(is_value, line.cells)) or len(dashes) > 0)

    words: list[TextLine] = []
    for numeric, run in groupby(lines, has_numbers):
        own = list(run)
        if numeric:
            yield words, own
        words = [] if numeric else own
    yield words, []


def blocks_of(
    lines: Sequence[TextLine], kinds: Kinds, *, spaced: bool
) -> tuple[str, list[PrintedBlock]]:
    """The words around a table, and its blocks."""
    if not spaced:
        return _blocks(lines, kinds, spaced=False)
    with suppress(InputError):
        return _blocks([reglued(n, kinds.is_value, signs=True) for n in lines], kinds, spaced=True)
    return _blocks([reglued(n, kinds.is_value, signs=False) for n in lines], kinds, spaced=True)


def _blocks(
    lines: Sequence[TextLine], kinds: Kinds, *, spaced: bool
) -> tuple[str, list[PrintedBlock]]:
    is_value = kinds.is_value
    around: list[TextLine] = []
    head: list[TextLine] = []
    blocks = []
    for words, rows in _runs(lines, is_value):
        if not rows:
            around += words
            break
        if not head:  # titles come first, and a single word further right spans columns
            while words[1:] and (
                _is_prose(words[0]) or (words[0].cells[0] and _is_caption(words[0]))
            ):
                around.append(words.pop(0))
        captions = [w for w in words if _is_prose(w) or _is_caption(w)]
        if not head:
            last = max((w.number for w in words if w not in captions), default=0)
            captions = [w for w in captions if w.number > last] if last else []
        head = [line for line in words if line not in captions] or head
        if not head:
            raise InputError(f"row {rows[0].number}: no headings stand above it. Type them in.")
        own, rows = aligned(head, rows, kinds) if spaced else (head, rows)
        width = max(len(line.cells) for line in own)
        rows = _with_brackets([_fitted(row, width) for row in rows])
        values = [any(is_value(row.cells[k]) for row in rows) for k in range(width)]
        first = values.index(True) if any(values) else width
        values = [
            found or (k > first and all(is_blank(row.cells[k]) for row in rows))
            for k, found in enumerate(values)
        ]
        blocks.append(PrintedBlock(head[-1].number, _headings(own, values), captions, rows))
    return " ".join(text for line in around for text in dict.fromkeys(line.cells)), blocks
