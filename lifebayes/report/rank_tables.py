"""Tables that rank the estimators of a simulation study, as papers that compare estimators do.

The ranks can stand beside the values (`ranks: marks`) or replace them (`ranks: true`). With
`ranks: partial`, they are first summed over the measures and targets of each setting, and those
sums are ranked. A setting is one combination of true parameters, censoring scheme and sample size.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lifebayes.io.table_layout import (
    ESTIMATOR,
    Key,
    Labels,
    TableLayout,
    comparison_groups,
    passes_filter,
)
from lifebayes.report.labels import SUM_OF_RANKS
from lifebayes.report.pivot import LabelledCell, pivot_table
from lifebayes.report.table import Table, significant
from lifebayes.report.text import Number, Segment, StyledNumber
from lifebayes.simulation.measures import Row, label_texts
from lifebayes.simulation.ranks import RANKED, TIE_STANDARD_ERRORS, overall_ranks, ranks
from lifebayes.simulation.results import Results

Ranks = Mapping[int, float]  # the rank of each result, by the id of its `Row`
LabelledRanks = Sequence[tuple[Labels, float]]

_WITHIN_A_SETTING = ("measure", "target")


def footnote_marks(row: Row) -> str:
    """Return * if some replicates were left out, and ~ if a few replicates dominate the value."""
    marks = "*" if row.used < row.n_replicates else ""
    return marks + "~" if row.heavy_tailed else marks


def rank_text(rank: float) -> str:
    """Format a rank or a sum of ranks. Ties can make it a half, such as 2.5."""
    return significant(rank, 9)


def rank_estimators(results: Results, layout: TableLayout, rows: Sequence[Row]) -> Ranks:
    """Rank each result among those of `rows` that differ from it only in the estimator."""
    if not layout.ranks:
        return {}
    design = results.design
    rankable = {id(row): row for row in rows if row.measure in RANKED}
    labelled = ((label_texts(row), row) for row in rankable.values())
    row_ranks: dict[int, float] = {}
    for group in comparison_groups(labelled, ESTIMATOR):
        first = group[0]
        estimators = [design.estimators.index(row.estimator_key[:3]) for row in group]
        target = design.targets.index(first.estimator_key.target)
        in_group = ranks(
            results.accumulator(first.cell), target, first.measure, estimators, layout.ties
        )
        row_ranks |= dict(zip(map(id, group), in_group, strict=True))
    return row_ranks


def _rank_sums(labelled: LabelledRanks, over: Key) -> list[tuple[Labels, float, float]]:
    """Sum each estimator's ranks over some dimensions. Return (labels, sum, rank of the sum)."""
    sums = []
    for group in comparison_groups(((pair[0], pair) for pair in labelled), over):
        labels = {**group[0][0], **dict.fromkeys(over, "")}
        sums.append((labels, sum(rank for _, rank in group)))
    ranked_sums: list[tuple[Labels, float, float]] = []
    for competing in comparison_groups(((pair[0], pair) for pair in sums), ESTIMATOR):
        ranks_of_sums = overall_ranks(np.array([total for _, total in competing]))
        ranked_sums += [(*pair, rank) for pair, rank in zip(competing, ranks_of_sums, strict=True)]
    return ranked_sums


def rank_sum_entries(
    block: TableLayout, rows: Sequence[Row], row_ranks: Ranks
) -> list[LabelledCell]:
    """Return a block's cells for the line "sum of ranks" that follows each setting.

    The sum is over the measures and targets that lie on the other axis than the estimators. If
    none does, there is no such line. `rows` holds the results of the whole table.
    """
    other_axis = block.rows if set(block.columns) & set(ESTIMATOR) else block.columns
    over = tuple(d for d in other_axis if d in _WITHIN_A_SETTING)
    if not (over and row_ranks):
        return []
    # A result that two blocks show is counted once.
    labelled = {id(r): (label_texts(r), row_ranks[id(r)]) for r in rows if id(r) in row_ranks}
    return [
        LabelledCell(
            {**labels, over[0]: SUM_OF_RANKS},
            StyledNumber(rank_text(total), Segment(rank_text(rank), "rank")),
        )
        for labels, total, rank in _rank_sums(list(labelled.values()), over)
        if passes_filter(labels, block.where) and not np.isnan(total)
    ]


def _tied(labelled: LabelledRanks) -> Collection[int]:
    """Return the positions of the ranks that another estimator in the same comparison shares."""
    tied = set()
    for group in comparison_groups(((pair[0], k) for k, pair in enumerate(labelled)), ESTIMATOR):
        ranks_in_group = [float(labelled[k][1]) for k in group]
        for k, rank in zip(group, ranks_in_group, strict=True):
            if not math.isnan(rank) and ranks_in_group.count(rank) > 1:
                tied.add(k)
    return tied


def _total_lines(
    layout: TableLayout, table: Table, labelled: LabelledRanks, rows: Sequence[Row]
) -> list[list[str]]:
    """Return the last two lines of a table of ranks: each column's sum, and its overall rank."""

    def column_of(labels: Labels) -> Key:
        return tuple(labels[d] for d in layout.columns)

    columns = layout.ordered((labels for labels, _ in labelled), layout.columns)
    totals = dict.fromkeys(columns, 0.0)
    for labels, rank in labelled:
        totals[column_of(labels)] += rank
    sums = np.array(list(totals.values()))
    incomplete = {column_of(label_texts(row)) for row in rows if row.used < row.n_replicates}
    marks = ["*" if key in incomplete else "" for key in columns]
    names = ("Σ Ranks", "Overall rank") if table.journal else ("sum", "overall")
    lines = []
    for name, values in zip(names, (sums, overall_ranks(sums)), strict=True):
        cells = [Number(rank_text(value) + mark) for value, mark in zip(values, marks, strict=True)]
        lines.append([name, *[""] * (table.stubs - 1), *cells])
    return lines


def rank_table(layout: TableLayout, rows: Sequence[Row], row_ranks: Ranks) -> Table:
    """Return a table of ranks with a column for each estimator, ending in its overall rank."""
    labelled: LabelledRanks = [(label_texts(row), row_ranks[id(row)]) for row in rows]
    marks = [footnote_marks(row) for row in rows]
    if layout.ranks == "partial":
        labelled = [(labels, rank) for labels, _, rank in _rank_sums(labelled, _WITHIN_A_SETTING)]
        marks = [""] * len(labelled)
    tied = _tied(labelled)
    entries = [
        LabelledCell(labels, Number(rank_text(rank) + ("=" if k in tied else "") + marks[k]))
        for k, (labels, rank) in enumerate(labelled)
    ]
    title = f"{layout.title}: ranks" if layout.title else "Ranks"
    table = pivot_table(layout, [entries], title, [])
    return replace(table, rows=[*table.rows, *_total_lines(layout, table, labelled, rows)])


def rank_notes(layout: TableLayout, rows: Sequence[Row]) -> list[str]:
    """Return the note that explains ranks and ties, and a caution if some replicates failed."""
    if not layout.ranks:
        return []
    if layout.ties:
        tie = (
            f"the paired difference is within {TIE_STANDARD_ERRORS:g} Monte Carlo standard errors "
            f"and within {2 * TIE_STANDARD_ERRORS:g} times the smaller of the values' own"
        )
    else:
        tie = "the values are equal"
    if layout.ranks == "marks":
        notes = [
            "Each value is followed by its rank; 1 is best. "
            f"Estimators share their mean rank where {tie}."
        ]
    elif layout.ranks == "partial":
        measures = ", ".join(layout.where["measure"])
        notes = [
            f"Each cell is the rank of a sum of ranks over the targets and {measures}; 1 is best. "
            f"The ranks in a sum are tied where {tie}."
        ]
    else:
        notes = [f"1 is best. = marks a tie: {tie}."]
    if any(row.used < row.n_replicates for row in rows):
        notes.append("An estimator can gain in rank by failing on the hard samples.")
    return notes
