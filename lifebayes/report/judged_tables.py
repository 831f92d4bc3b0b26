"""The two kinds of table that a page sets specially. Other formats write them as plain tables."""

from collections.abc import Sequence
from dataclasses import dataclass

from lifebayes.report.table import Table


@dataclass(frozen=True)
class JudgedTable(Table):
    """Computed values in the layout of a printed table. A page can switch to the printed numbers.

    Attributes:
        all_columns: The whole table, if this one omits columns that have no computed value. A page
            needs it to show the printed numbers of those columns.
        key: Each category of verdict in the table, with its mark and its meaning.
        legend: The note that explains the marks. A page shows the coloured `key` in its place.
        first_view: What a page shows first: "computed", "printed" or "both".
    """

    all_columns: Table | None = None
    key: Sequence[tuple[str, str]] = ()
    legend: str = ""
    first_view: str = "computed"


@dataclass(frozen=True)
class OutcomeTable(Table):
    """A summary table. On a narrow screen each row is set as a block, so that all of it shows."""
