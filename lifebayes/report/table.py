"""The one table type. Its cells are text; `Number` marks the text that we computed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

MISSING = "-"


class Number(str):
    """A cell that is set flush right, and that a spreadsheet may read as a number."""


@dataclass(frozen=True)
class Table:
    """A heading is a tuple of levels, the outermost first. The first `stubs` columns are labels."""

    title: str
    headings: Sequence[tuple[str, ...]]
    rows: Sequence[Sequence[str]]
    stubs: int = 1
    notes: Sequence[str] = ()

    @property
    def flat_headings(self) -> list[str]:
        return [" ".join(level for level in heading if level) for heading in self.headings]

    @property
    def heading_lines(self) -> list[list[str]]:
        """The headings as rows, with the shorter ones at the bottom."""
        depth = max(map(len, self.headings))
        padded = [("",) * (depth - len(heading)) + heading for heading in self.headings]
        return [list(line) for line in zip(*padded, strict=True)]

    @property
    def numeric(self) -> list[bool]:
        columns = range(len(self.headings))
        return [any(isinstance(row[j], Number) for row in self.rows) for j in columns]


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


def in_full(value: float | None) -> Number:
    """Every digit, for a program to read. A missing value is an empty cell."""
    return Number("" if value is None or math.isnan(value) else repr(float(value)))
