"""The table type that every output format writes, and the formatting of numbers for its cells.

Every cell is a string. A cell of the subclass `Number` was computed by lifebayes: it is aligned to
the right, and a CSV file leaves it as it is. Any other cell may hold a user's text, and is escaped.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, zip_longest
from typing import NamedTuple

from lifebayes.report.text import Number as Number
from lifebayes.report.text import StyledText, Verdict, lines_of, segments_of

MISSING = "-"  # shown for a value that does not exist

# Larger values would widen a column, so they get an exponent. The first limit is for values whose
# differences matter, such as log-likelihoods, and the second for those that are read by their size.
_LARGEST_FIXED_POINT = 1e9
LARGEST_FIXED_POINT_MEASURE = 1e6

# A table in a paper has few and short notes, which make sense without the software at hand.
_MAX_PRINTED_NOTES = 3
MAX_PRINTED_NOTE_LENGTH = 300  # characters, or about three lines
_FILE_OR_OPTION = re.compile(r"\w\.(csv|json|ya?ml|md|html|txt|xlsx?)\b|`|(?<!\w)--[a-z]")


class Span(NamedTuple):
    """A heading that spans `columns` columns, beginning with the column of index `start`."""

    text: str
    start: int
    columns: int


class Line(NamedTuple):
    """One row of a table as it is displayed.

    If the row begins a section, `section` is the heading to print above it. `opens_group` says
    that a horizontal rule separates it from the row above.
    """

    cells: Sequence[str]
    section: str = ""
    opens_group: bool = False

    def stacked(self) -> list[Sequence[str]]:
        """Return the row as lines of text. There are several if a cell has a line break."""
        for cell in self.cells:
            if isinstance(cell, StyledText) and len(lines_of(cell)) > 1:
                return list(zip_longest(*map(lines_of, self.cells), fillvalue=""))
        return [self.cells]


@dataclass(frozen=True)
class Table:
    """A rectangular table of text, with a title and notes.

    Each column has a heading, which is a tuple of levels with the outermost first. The first
    `stubs` columns hold row labels. Of those, the first `sections` are not displayed as columns
    but as headings between the rows. A `journal` table displays a shared heading or a repeated row
    label only once. A CSV file ignores `sections` and `journal`, and has every label on every line.

    A report shows all the `notes`. If they are too long for a paper, `short_notes` replace them
    there. If the table is too wide for a page, it is best split before the columns whose indices
    are `panel_starts`. By default those are the columns at which the outermost heading changes.
    """

    title: str
    headings: Sequence[tuple[str, ...]]
    rows: Sequence[Sequence[str]]
    stubs: int = 1
    notes: Sequence[str] = ()
    journal: bool = False
    sections: int = 0
    short_notes: Sequence[str] | None = None
    panel_starts: Sequence[int] = ()

    @property
    def printed_notes(self) -> list[str]:
        """The notes for a paper: few, short, and naming no file or option.

        If there are too many, short neighbours are joined. If there are still too many, the first
        ones are kept, and the last, which explains the marks of an audited table.
        """
        suitable = [
            note
            for note in (self.notes if self.short_notes is None else self.short_notes)
            if 0 < len(note) <= MAX_PRINTED_NOTE_LENGTH and not _FILE_OR_OPTION.search(note)
        ]
        notes: list[str] = []
        for k, note in enumerate(suitable):
            too_many = len(notes) + len(suitable) - k > _MAX_PRINTED_NOTES
            if too_many and notes and len(notes[-1]) + len(note) < MAX_PRINTED_NOTE_LENGTH:
                notes[-1] = StyledText(notes[-1], " ", note)
            else:
                notes.append(note)
        if len(notes) > _MAX_PRINTED_NOTES:
            notes = [*notes[: _MAX_PRINTED_NOTES - 1], notes[-1]]
        return notes

    @property
    def flat_headings(self) -> list[str]:
        """Each column's heading on one line."""
        return [" ".join(level for level in heading if level) for heading in self.headings]

    @property
    def heading_lines(self) -> list[list[str]]:
        """The headings of the displayed columns, as one line for each level.

        A heading with fewer levels is aligned to the top in a journal table, and else the bottom.
        """
        headings = self.headings[self.sections :]
        n_levels = max(map(len, headings))
        padded = []
        for heading in headings:
            padding = ("",) * (n_levels - len(heading))
            padded.append((*heading, *padding) if self.journal else (*padding, *heading))
        return [list(line) for line in zip(*padded, strict=True)]

    @property
    def spans(self) -> list[list[Span]]:
        """The lines of headings, in which neighbours share the outer levels that are equal."""
        levels, lines = self.heading_lines, []
        for n_outer in range(1, len(levels)):
            line, start = [], 0
            for outer_levels, columns in groupby(zip(*levels[:n_outer], strict=True)):
                line.append(Span(outer_levels[-1], start, len(list(columns))))
                start += line[-1].columns
            lines.append(line)
        return [*lines, [Span(text, k, 1) for k, text in enumerate(levels[-1])]]

    def _section_heading(self, row: Sequence[str]) -> str:
        """Return the heading of the section that a row belongs to, such as "complete, n = 20"."""
        parts: list[str] = []
        for heading, label in zip(self.headings, row[: self.sections], strict=False):
            if parts:
                parts.append(", ")
            if isinstance(label, Number):
                parts += [heading[-1], " = "]
            parts.append(label)
        return StyledText(*parts)

    def _repeated_labels(self, row: Sequence[str], above: Sequence[str]) -> int:
        """Count the leading labels that equal those of the row above. The last never counts."""
        count = 0
        while above and count < self.stubs - 1 and row[count] == above[count]:
            count += 1
        return count

    @cached_property
    def lines(self) -> list[Line]:
        """The rows as they are displayed, with their section headings and rules."""
        lines: list[Line] = []
        for above, row in zip([(), *self.rows], self.rows, strict=False):
            repeated = self._repeated_labels(row, above)
            cells = [*[""] * repeated, *row[repeated:]] if self.journal else row
            section = self._section_heading(row) if repeated < self.sections else ""
            if section and not any(row[1 : self.stubs]):  # a total, which belongs to no section
                lines.append(Line([row[0], *cells[self.sections + 1 :]], opens_group=True))
                continue
            new_group = bool(above) and self.stubs > 1 and repeated < max(self.sections, 1)
            lines.append(Line(cells[self.sections :], section, self.journal and new_group))
        return lines

    @cached_property
    def text_rows(self) -> list[Sequence[str]]:
        """The displayed cells, with a row for each line of text."""
        return [row for line in self.lines for row in line.stacked()]

    @cached_property
    def numeric(self) -> list[bool]:
        """Whether each displayed column holds numbers, and so is aligned to the right."""
        columns = range(self.sections, len(self.headings))
        return [any(isinstance(row[j], Number) for row in self.rows) for j in columns]

    @property
    def checks(self) -> list[Verdict]:
        """The audit verdicts that are attached to the cells."""
        segments = (segment for row in self.rows for cell in row for segment in segments_of(cell))
        return [segment.check for segment in segments if segment.check]


def plain_headings(*names: str) -> list[tuple[str, ...]]:
    """Return headings of one level each."""
    return [(name,) for name in names]


def significant(value: float | None, digits: int = 6) -> Number:
    """Format a value to a number of significant digits."""
    if value is None or math.isnan(value):
        return Number(MISSING)
    return Number(f"{value + 0.0:.{digits}g}")  # adding 0.0 turns -0.0 into 0.0


def with_trailing_zeros(value: float | None, digits: int) -> Number:
    """Format significant digits as a journal does: 0.200 and 1310, not 0.2 and 1.31e+03."""
    if not value or not math.isfinite(value):
        return significant(value)
    text = f"{value:#.{digits}g}"
    if "e+" in text and abs(float(text)) < LARGEST_FIXED_POINT_MEASURE:
        return Number(f"{float(text):.0f}")
    return Number(text.removesuffix("."))


def decimals(value: float | None, places: int, largest: float = _LARGEST_FIXED_POINT) -> Number:
    """Format a value to a number of decimal places.

    Scientific notation is used for a nonzero value that would be shown as 0, and from `largest` on.
    """
    if value is None or not math.isfinite(value):
        return significant(value)
    if value and not 0.5 * 10.0**-places <= abs(value) < largest:
        return Number(f"{value:.1e}" if abs(value) < 1 else f"{value:.3e}")
    return Number(f"{value + 0.0:.{places}f}")


def percent(proportion: float) -> str:
    """Format a proportion to three digits, or more if one below 1 would be shown as 100%."""
    texts = (f"{100 * proportion:.{digits}g}%" for digits in range(3, 18))
    return next(text for text in texts if text != "100%" or proportion == 1)


def in_full(value: float | None) -> Number:
    """Format a value with every digit, for a program to read. A missing value is an empty cell."""
    return Number("" if value is None or math.isnan(value) else repr(float(value)))
