"""The one table type. Its cells are text; `Number` marks the text that we computed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import NamedTuple

from lifebayes.report.text import Number as Number
from lifebayes.report.text import StyledText, Verdict, lines_of, runs_of

MISSING = "-"


class Span(NamedTuple):
    """A heading over `columns` columns, the first of which is `start`."""

    text: str
    start: int
    columns: int


class Line(NamedTuple):
    """A row as it is shown. `section` is the heading above it, if it opens one."""

    cells: Sequence[str]
    section: str = ""
    opens_group: bool = False

    def stacked(self) -> Iterator[Sequence[str]]:
        """Several rows, if a cell has several lines."""
        return zip_longest(*map(lines_of, self.cells), fillvalue="")


@dataclass(frozen=True)
class Table:
    """A heading is a tuple of levels, the outermost first. The first `stubs` columns are labels.

    A `journal` table shows a shared heading or a repeated label once. The first `sections` columns
    are shown as headings between the rows. A CSV file has every label in every line.
    """

    title: str
    headings: Sequence[tuple[str, ...]]
    rows: Sequence[Sequence[str]]
    stubs: int = 1
    notes: Sequence[str] = ()
    journal: bool = False
    sections: int = 0

    @property
    def flat_headings(self) -> list[str]:
        return [" ".join(level for level in heading if level) for heading in self.headings]

    @property
    def heading_lines(self) -> list[list[str]]:
        """The shown headings as rows. Shorter ones are at the bottom, or in a journal the top."""
        headings = self.headings[self.sections :]
        depth = max(map(len, headings))
        gaps = [("",) * (depth - len(heading)) for heading in headings]
        padded = [
            (*h, *g) if self.journal else (*g, *h) for h, g in zip(headings, gaps, strict=True)
        ]
        return [list(line) for line in zip(*padded, strict=True)]

    @property
    def spans(self) -> list[list[Span]]:
        """Neighbouring columns share the outer levels that they have in common."""
        levels, lines = self.heading_lines, []
        for depth in range(1, len(levels)):
            line: list[Span] = []
            for key, run in groupby(zip(*levels[:depth], strict=True)):
                line.append(Span(key[-1], sum(s.columns for s in line), len(list(run))))
            lines.append(line)
        return [*lines, [Span(text, k, 1) for k, text in enumerate(levels[-1])]]

    def _section(self, row: Sequence[str]) -> str:
        parts: list[str] = []
        for heading, label in zip(self.headings, row[: self.sections], strict=False):
            parts += [", ", *([heading[-1], " = "] if isinstance(label, Number) else []), label]
        return StyledText(*parts[1:])

    @property
    def lines(self) -> list[Line]:
        found: list[Line] = []
        for above, row in zip([None, *self.rows], self.rows, strict=False):
            same = 0
            while above and same < self.stubs - 1 and row[same] == above[same]:
                same += 1
            cells = [*[""] * same, *row[same:]] if self.journal else row
            section = self._section(row) if same < self.sections else ""
            if section and not any(row[1 : self.stubs]):  # a total, which belongs to no section
                found.append(Line([row[0], *cells[self.sections + 1 :]], "", True))
                continue
            opens = self.journal and self.stubs > 1 and bool(above) and same < max(self.sections, 1)
            found.append(Line(cells[self.sections :], section, opens))
        return found

    @property
    def numeric(self) -> list[bool]:
        """For each shown column."""
        columns = range(self.sections, len(self.headings))
        return [any(isinstance(row[j], Number) for row in self.rows) for j in columns]

    @property
    def checks(self) -> list[Verdict]:
        return [run.check for row in self.rows for c in row for run in runs_of(c) if run.check]


def plain_headings(*names: str) -> list[tuple[str, ...]]:
    return [(name,) for name in names]


def significant(value: float | None, digits: int = 6) -> Number:
    return Number(MISSING if value is None or math.isnan(value) else f"{value + 0.0:.{digits}g}")


def decimals(value: float | None, places: int) -> Number:
    """A fixed number of places, unless that would show a nonzero value as 0 or run very long."""
    if value is None or not math.isfinite(value):
        return significant(value)
    if value and not 0.5 * 10.0**-places <= abs(value) < 1e9:
        return Number(f"{value:.1e}" if abs(value) < 1 else f"{value:.3e}")
    return Number(f"{value + 0.0:.{places}f}")


def percent(share: float) -> str:
    """To three digits, or as many more as keep nearly all from reading as all."""
    texts = (f"{100 * share:.{digits}g}%" for digits in range(3, 18))
    return next(text for text in texts if text != "100%" or share == 1)


def in_full(value: float | None) -> Number:
    """Every digit, for a program to read. A missing value is an empty cell."""
    return Number("" if value is None or math.isnan(value) else repr(float(value)))
