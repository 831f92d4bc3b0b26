"""Divide a table into pieces that fit the text area of an A4 page in LaTeX.

A table that is too wide is first set in smaller type, and its long texts are wrapped. If that is
not enough, it is split by columns into panels, each of which repeats the row labels. A table that
is too long is split by rows, and each piece repeats the headings. The split is made here and not
by LaTeX, so that a document needs no package but booktabs to include the table.

All lengths are in points. Widths are estimated from those of the Computer Modern characters.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from lifebayes.report.latex_text import is_breakable, lacks_glyph
from lifebayes.report.table import Table
from lifebayes.report.text import GREEK, Number, convert_cells, segments_of

TEXT_WIDTH = 450.0  # an A4 page with margins of one inch has 453 pt
TEXT_HEIGHT = 590.0  # the article class has 598 pt on A4 with its default margins

# The widths of characters, as multiples of the width of a digit. Any other character counts as a
# capital letter.
_CHARACTER_WIDTHS = {
    character: width
    for characters, width in (
        (" -", 0.67),
        (".,:;'!|[]ijlf", 0.58),
        ("()rstI", 0.79),
        ("0123456789/*{}?_acegoz°†‡§", 1.0),
        ("bdhknpquvxy" + "".join(filter(str.islower, GREEK.values())), 1.13),
        ("m%MW∞", 1.9),
    )
    for character in characters
}
_CAPITAL_WIDTH = 1.56
_CODE_POINT_WIDTH = 9.5  # of a text such as [U+4E2D]
_STYLE_FACTORS = {"best": 1.15, "code": 1.1, "sub": 0.86, "sup": 0.86, "rank": 0.86}
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_MINUS_SIGN = re.compile(r"-(?=\d)")

# A text that is wider than a limit is wrapped. These limits are tried in turn.
_WRAP_WIDTHS = (300.0, 220.0, 160.0, 120.0, 90.0)
_WRAPPING_WASTE = 1.15  # lines that break between words are not filled to their ends
_WORD_MARGIN = 1.15  # allows for bold type, and for the error of the estimated width
_RULE_HEIGHT = 6.0  # a rule of booktabs with the space around it
_PANEL_GAP = 12.0
_CAPTION_SPACE = 20.0  # above and below a caption


class Font(NamedTuple):
    """A size of type in a document of 10 pt, and the space on each side of a column."""

    command: str
    digit_width: float
    line_height: float
    column_padding: float


_CAPTION_FONT = Font(r"\normalsize", 5.0, 12.0, 0.0)
_SMALLEST_FONT = Font(r"\footnotesize", 4.25, 9.5, 3.0)
_FONTS = (Font(r"\small", 4.63, 11.0, 6.0), Font(r"\small", 4.63, 11.0, 3.5), _SMALLEST_FONT)


@lru_cache(maxsize=4096)
def _width_in_digits(characters: str, is_number: bool = False) -> float:
    if is_number:  # A minus sign and "x10" are wider than "-" and "e+".
        characters = _MINUS_SIGN.sub("+", characters).replace("e+", "+10")
    return sum(
        _CODE_POINT_WIDTH if lacks_glyph(c) else _CHARACTER_WIDTHS.get(c, _CAPITAL_WIDTH)
        for c in characters
    )


def text_width(text: str, font: Font) -> float:
    """Estimate the width of one line of styled text."""
    total, is_number = 0.0, isinstance(text, Number)
    for segment in segments_of(text):
        characters = f"{{{segment.text}}}" if segment.style == "rank" else segment.text
        total += _width_in_digits(characters, is_number) * _STYLE_FACTORS.get(segment.style, 1.0)
        total += _width_in_digits(segment.mark)
    return total * font.digit_width


def _distinct_by_width(cells: Iterable[str]) -> Iterable[str]:
    """Leave out repeated labels, and numbers that differ from another only in their digits."""
    distinct = {id(cell): cell for cell in cells}
    return {
        cell.encode().translate(_DIGITS_TO_ZERO) if type(cell) is Number else identity: cell
        for identity, cell in distinct.items()
    }.values()


def _text_height(text: str, font: Font, width: float = TEXT_WIDTH) -> float:
    """Estimate the height of a text that is wrapped to a width."""
    natural_width = text_width(text, font)
    lines = 1 if natural_width <= width else math.ceil(_WRAPPING_WASTE * natural_width / width)
    return lines * font.line_height


@dataclass(frozen=True)
class TablePiece:
    """Some rows and columns of a table, which are set as one `tabular` environment."""

    table: Table
    font: Font
    wrap_width: float

    def is_wrapped(self, cell: str) -> bool:
        return not isinstance(cell, Number) and text_width(cell, self.font) > self.wrap_width

    def wraps_within(self, cell: str, lines: int) -> bool:
        """Return whether a cell is wrapped, and is sure to take no more than this many lines."""
        if not self.is_wrapped(cell):
            return False
        words = cell.replace("-", " ").split()
        if len(words) <= lines and not any(map(is_breakable, words)):
            return True
        return self._cell_height(cell) < lines * self.font.line_height  # with a line to spare

    def box_width(self, cell: str) -> float:
        """Return the width of a wrapped cell, which must also hold its longest unbroken word."""
        words = (word for word in cell.split() if not is_breakable(word))
        widest = max((text_width(word, self.font) for word in words), default=0)
        return max(self.wrap_width, _WORD_MARGIN * widest)

    def _cell_width(self, cell: str) -> float:
        content = self.box_width(cell) if self.is_wrapped(cell) else text_width(cell, self.font)
        return content + 2 * self.font.column_padding

    @cached_property
    def column_widths(self) -> list[float]:
        """The width of each displayed column. As in TeX, a wide heading widens its last column."""
        columns = zip(self.table.heading_lines[-1], *self.table.text_rows, strict=True)
        widths = [max(map(self._cell_width, _distinct_by_width(column))) for column in columns]
        for spans in reversed(self.table.spans[:-1]):
            for text, start, count in spans:
                excess = self._cell_width(text) - sum(widths[start : start + count])
                widths[start + count - 1] += max(excess, 0)
        return widths

    @property
    def width(self) -> float:
        return sum(self.column_widths)

    def _cell_height(self, cell: str) -> float:
        if self.is_wrapped(cell):
            return _text_height(cell, self.font, self.wrap_width)
        return self.font.line_height

    def _row_heights(self, rows: Sequence[Sequence[str]]) -> list[float]:
        texts = [[cell for cell in row if not isinstance(cell, Number)] for row in rows]
        heights = convert_cells(self._cell_height, texts)
        return [max(row, default=self.font.line_height) for row in heights]

    @cached_property
    def line_heights(self) -> list[float]:
        """The height of each row, with any rule and section heading above it."""
        text_heights, heights = iter(self._row_heights(self.table.text_rows)), []
        for line in self.table.lines:
            height = sum(next(text_heights) for _ in line.stacked())
            height += line.opens_group * _RULE_HEIGHT
            heights.append(height + (_text_height(line.section, self.font) if line.section else 0))
        return heights

    @property
    def head_height(self) -> float:
        """The height of the headings and their rules, the bottom rule and the gap below it."""
        lines = sum(height + _RULE_HEIGHT for height in self._row_heights(self.table.heading_lines))
        return lines + 2 * _RULE_HEIGHT + _PANEL_GAP

    @property
    def height(self) -> float:
        return self.head_height + sum(self.line_heights)

    def with_columns(self, columns: Sequence[int]) -> "TablePiece":
        """Return the piece with the row labels and these columns, by their indices in the table."""
        kept = [*range(self.table.stubs), *columns]
        headings = [self.table.headings[k] for k in kept]
        rows = [[row[k] for k in kept] for row in self.table.rows]
        return replace(self, table=replace(self.table, headings=headings, rows=rows))

    def with_rows(self, rows: slice) -> "TablePiece":
        return replace(self, table=replace(self.table, rows=self.table.rows[rows]))

    def without_empty_rows(self) -> "TablePiece":
        """Leave out the rows that have labels, but no value in any column of this panel."""
        rows = [row for row in self.table.rows if any(row[self.table.stubs :])]
        return replace(self, table=replace(self.table, rows=rows))


def _greedy_split(sizes: Sequence[float], may_start: Sequence[bool], limit: float) -> list[slice]:
    """Split a sequence into consecutive parts whose sizes add up to at most `limit`.

    `may_start` marks the items at which it is best to begin a new part. A part ends just before
    such an item, unless it would then be less than half full.
    """
    parts, start = [], 0
    while start < len(sizes):
        stop, total, preferred_stop = start + 1, sizes[start], None
        while stop < len(sizes) and total + sizes[stop] <= limit:
            total, stop = total + sizes[stop], stop + 1
            if total >= limit / 2 and (stop == len(sizes) or may_start[stop]):
                preferred_stop = stop
        if stop < len(sizes) and preferred_stop:
            stop = preferred_stop
        parts.append(slice(start, stop))
        start = stop
    return parts


def _balanced_split(sizes: Sequence[float], may_start: Sequence[bool], limit: float) -> list[slice]:
    """Split as `_greedy_split` does, but so that the last part is not a small remainder."""
    parts = _greedy_split(sizes, may_start, limit)
    for fraction in (0.55, 0.65, 0.75, 0.85):
        narrower = _greedy_split(sizes, may_start, fraction * limit)
        splits_no_group = all(may_start[part.start] for part in narrower[1:])
        if len(narrower) == len(parts) and splits_no_group:
            return narrower
    return parts


def _panels(table: Table) -> list[TablePiece]:
    """Return the whole table in the largest type that fits, or else its panels of columns."""
    whole = TablePiece(table, _SMALLEST_FONT, _WRAP_WIDTHS[-1])
    if whole.width <= TEXT_WIDTH:
        settings = (TablePiece(table, font, width) for width in _WRAP_WIDTHS for font in _FONTS)
        return [next(piece for piece in settings if piece.width <= TEXT_WIDTH)]
    # Of the columns of row labels (`stubs`), the first `sections` are shown as headings instead.
    label_count = table.stubs - table.sections
    widths, columns = whole.column_widths, range(table.stubs, len(table.headings))
    if table.panel_starts:
        starts_group = [k in table.panel_starts for k in columns]
    else:
        starts_group = [table.headings[k][0] != table.headings[k - 1][0] for k in columns]
    available = TEXT_WIDTH - sum(widths[:label_count])
    parts = _balanced_split(widths[label_count:], starts_group, available)
    panels = [whole.with_columns(columns[part]) for part in parts] or [whole]
    for font in _FONTS:
        enlarged = [replace(panel, font=font) for panel in panels]
        if all(panel.width <= TEXT_WIDTH for panel in enlarged):
            return enlarged
    return panels


def paginate(table: Table, notes: Sequence[str]) -> list[list[TablePiece]]:
    """Return the pieces of a table for each page. Room is left for its caption and `notes`."""
    available = TEXT_HEIGHT - _text_height(table.title, _CAPTION_FONT) - _CAPTION_SPACE
    available -= sum(_text_height(note, _SMALLEST_FONT) + _RULE_HEIGHT for note in notes)
    panels = _panels(table)
    tallest = max(panels, key=lambda panel: panel.height)
    labels = [row[: max(table.stubs - 1, 1)] for row in table.rows]
    starts_group = [k == 0 or labels[k] != labels[k - 1] for k in range(len(labels))]
    repeated_section = _RULE_HEIGHT + tallest.font.line_height if table.sections else 0
    limit = available - tallest.head_height - repeated_section
    row_parts = _balanced_split(tallest.line_heights, starts_group, limit)
    pieces = [panel.with_rows(rows) for rows in row_parts for panel in panels] or panels
    if len(panels) > 1:
        # The first panel keeps every row, so that a row without any value is still listed.
        pieces = [p.without_empty_rows() if k % len(panels) else p for k, p in enumerate(pieces)]
        pieces = [piece for piece in pieces if piece.table.rows] or panels
    pages = _greedy_split([piece.height for piece in pieces], [True] * len(pieces), available)
    return [pieces[page] for page in pages]
