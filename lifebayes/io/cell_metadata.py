"""What a spreadsheet records about its cells besides their values."""

from dataclasses import dataclass, field

Place = tuple[int, int]  # the row and the column of a cell, counted from 0


@dataclass(frozen=True)
class CellMetadata:
    """The properties of one sheet that affect how its data are read.

    `hidden` holds the indices of the hidden rows. `texts` holds the text of each cell whose value
    alone would mislead: an error value, an uncalculated formula, or a duration that looks like a
    date. `totals` holds the cells whose formula summarises their own column, and `uncalculated`
    those whose formula has no stored result. `merged` holds the first and the last cell of each
    merged range. `formats` holds the number formats that can display a censoring mark.
    """

    hidden: set[int] = field(default_factory=set)
    texts: dict[Place, str] = field(default_factory=dict)
    totals: set[Place] = field(default_factory=set)
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    uncalculated: set[Place] = field(default_factory=set)
    formats: dict[Place, str] = field(default_factory=dict)
