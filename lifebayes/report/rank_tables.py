"""Ranks of estimators: beside their values, by themselves, or as partial and overall ranks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lifebayes.report.grid import Entry, grid_table
from lifebayes.report.labels import SUM
from lifebayes.report.pivot import (
    ESTIMATOR,
    Key,
    Labels,
    TableLayout,
    comparison_groups,
    texts,
    within,
)
from lifebayes.report.table import Table, significant
from lifebayes.report.text import Number, Segment, StyledNumber
from lifebayes.simulation.measures import Row
from lifebayes.simulation.ranks import RANKED, TIE, places, ranks
from lifebayes.simulation.results import Results

Ranks = Mapping[int, float]  # by the id of a row
_WITHIN_A_SETTING = ("measure", "target")


def marks(row: Row) -> str:
    return "*" * (row.used < row.run) + "~" * row.unsteady


def rank_text(rank: float) -> str:
    return significant(rank, 9)


def ranked(results: Results, layout: TableLayout, rows: Sequence[Row]) -> Ranks:
    design = results.design
    found: dict[int, float] = {}
    wanted = {id(row): row for row in rows if layout.ranks and row.measure in RANKED}
    for group in comparison_groups(((texts(row), row) for row in wanted.values()), ESTIMATOR):
        first, among = group[0], [design.estimators.index(row.series[:3]) for row in group]
        target = design.targets.index(first.series.target)
        own = ranks(results.tally(first.cell), target, first.measure, among, layout.ties)
        found |= dict(zip(map(id, group), own, strict=True))
    return found


def _sums(ranks: Sequence[tuple[Labels, float]], over: Key) -> list[tuple[Labels, float, float]]:
    """Each estimator's sum of ranks over some dimensions, and its place among those sums."""
    totals = [
        ({**group[0][0], **dict.fromkeys(over, "")}, sum(rank for _, rank in group))
        for group in comparison_groups(((pair[0], pair) for pair in ranks), over)
    ]
    return [
        (labels, total, place)
        for group in comparison_groups(((pair[0], pair) for pair in totals), ESTIMATOR)
        for (labels, total), place in zip(
            group, places(np.array([t for _, t in group])), strict=True
        )
    ]


def sums_beside(layout: TableLayout, rows: Sequence[Row], ranks: Ranks) -> list[Entry]:
    """A line of sums for each setting, where its measures or targets run against the estimators.

    `layout` may be a block, and `rows` are those of the whole table.
    """
    side = layout.rows if set(layout.columns) & set(ESTIMATOR) else layout.columns
    if not (over := tuple(d for d in side if d in _WITHIN_A_SETTING)):
        return []
    own = {id(row): (texts(row), ranks[id(row)]) for row in rows if id(row) in ranks}
    return [
        Entry(
            {**labels, over[0]: SUM},
            StyledNumber(rank_text(total), Segment(rank_text(place), "rank")),
        )
        for labels, total, place in _sums(list(own.values()), over)
        if within(labels, layout.where) and not np.isnan(total)
    ]


def rank_table(layout: TableLayout, rows: Sequence[Row], ranks: Ranks) -> Table:
    """The estimators run across, and each column ends with its sum and its overall rank."""
    own: list[tuple[Labels, float]] = [(texts(row), ranks[id(row)]) for row in rows]
    flags = [marks(row) for row in rows]
    if layout.ranks == "partial":
        own = [(labels, place) for labels, _, place in _sums(own, _WITHIN_A_SETTING)]
        flags = [""] * len(own)
    groups = comparison_groups(((labels, k) for k, (labels, _) in enumerate(own)), ESTIMATOR)
    tied = {k for group in groups for k in group if sum(own[j][1] == own[k][1] for j in group) > 1}
    entries = [
        Entry(labels, Number(rank_text(rank) + "=" * (k in tied) + flags[k]))
        for k, (labels, rank) in enumerate(own)
    ]
    title = f"{layout.title}: ranks" if layout.title else "Ranks"
    table = grid_table(layout, [entries], title, [])

    def column(labels: Labels) -> Key:
        return tuple(labels[d] for d in layout.columns)

    across = layout.ordered((labels for labels, _ in own), layout.columns)
    sums = np.array([sum(rank for labels, rank in own if column(labels) == key) for key in across])
    partial = {column(texts(row)) for row in rows if row.used < row.run}
    names = ("Σ Ranks", "Overall rank") if table.journal else ("sum", "overall")
    totals = [
        [name, *[""] * (table.stubs - 1)]
        + [
            Number(rank_text(v) + "*" * (key in partial))
            for key, v in zip(across, line, strict=True)
        ]
        for name, line in zip(names, (sums, places(sums)), strict=True)
    ]
    return replace(table, rows=[*table.rows, *totals])


def rank_notes(layout: TableLayout, rows: Sequence[Row]) -> list[str]:
    if not layout.ranks:
        return []
    tie = f"the paired difference is within {TIE:g} Monte Carlo standard errors"
    measures = ", ".join(layout.where["measure"])
    opening = {
        True: "1 is best. = marks a tie:",
        "marks": "Each rank stands after its value; 1 is best. Tied ones share their mean:",
        "partial": f"Each ranks a sum of ranks over the targets and {measures}; 1 is best. "
        "Ranks in a sum are tied where",
    }[layout.ranks]
    notes = [f"{opening} {tie if layout.ties else 'the values are equal'}."]
    failing = any(row.used < row.run for row in rows)
    return notes + ["An estimator can gain in rank by failing on the hard samples."] * failing
