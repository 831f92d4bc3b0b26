"""What a workbook knows beyond its cells' values: hidden rows, errors, totals, merges, formats."""

from dataclasses import dataclass, field

Place = tuple[int, int]  # row and column, from 0


@dataclass(frozen=True)
class CellMetadata:
    hidden: set[int] = field(default_factory=set)  # rows
    texts: dict[Place, str] = field(default_factory=dict)  # that must not pass for empty cells
    totals: set[Place] = field(default_factory=set)  # formulas over their own column
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # first and last cell
    formats: dict[Place, str] = field(default_factory=dict)  # that may show a number as censored
