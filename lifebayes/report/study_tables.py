"""A study's results as tables."""

import math
from collections.abc import Sequence
from dataclasses import replace

from lifebayes.report.failed_replicates_note import losses_notes
from lifebayes.report.grid import Entry, best_of, grid_table, paired
from lifebayes.report.labels import label_cell
from lifebayes.report.pivot import TableLayout, comparison_groups, texts
from lifebayes.report.rank_tables import (
    marks,
    rank_notes,
    rank_table,
    rank_text,
    ranked,
    sums_beside,
)
from lifebayes.report.table import Number, Table, decimals, in_full, plain_headings, significant
from lifebayes.report.text import Segment, StyledNumber
from lifebayes.simulation.design import Design
from lifebayes.simulation.measures import Row, label_columns
from lifebayes.simulation.results import Results


def summary_table(results: Results) -> Table:
    usual, extra = label_columns(results.design)

    def line(row: Row) -> list[str]:
        labels = {name: label_cell(name, text) for name, text in texts(row).items()}
        labels |= {name: in_full(v) for name, v in row.labels.items() if isinstance(v, float)}
        numbers = [in_full(row.value), in_full(row.mcse), Number(row.used)]
        return [*(labels[name] for name in usual), *numbers, *(labels[name] for name in extra)]

    headings = plain_headings(*usual, "value", "mcse", "used", *extra)
    return Table("", headings, [line(row) for row in results.rows])


def _caption(design: Design, layout: TableLayout, shown: Sequence[Row]) -> str:
    """What all cells have in common."""
    placed, labels = {*layout.rows, *layout.columns}, [texts(row) for row in shown]
    parts = [design.family.name]
    if (fitted := design.cells[0].scenario.model.family) is not design.family:
        parts.append(f"fitted by {fitted.name}")
    for dimension in labels[0]:
        values = {one[dimension] for one in labels} - {"", "complete"}
        if dimension not in placed and len(values) == 1:
            parts.append(f"{dimension.removeprefix('true_')}: {values.pop()}")
    fewest, most = (f(row.run for row in shown) for f in (min, max))
    runs = f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return f"{', '.join(parts)}; {runs} replicates."


def _notes(results: Results, layout: TableLayout, shown: Sequence[Row]) -> list[str]:
    measures = {measure for part in layout.parts for measure in part.where["measure"]}
    notes = [_caption(results.design, layout, [row for row in shown if row.measure in measures])]
    notes += losses_notes(results, shown)
    if any(row.unsteady for row in shown):
        notes.append(
            "~ A few replicates dominate, so the true Monte Carlo error may be far larger."
        )
    return notes


def _shown(results: Results, layout: TableLayout) -> list[Row]:
    rows = layout.chosen(results.rows)
    if not layout.intervals_once:
        return rows
    # An interval is the same under every loss.
    groups = comparison_groups(((texts(row), row) for row in rows if row.interval), ("loss",))
    kept = {id(max(group, key=lambda row: row.used)) for group in groups}
    return [row for row in rows if not row.interval or id(row) in kept]


def _distance(row: Row, level: float) -> float:
    """From the ideal value of its measure."""
    ideals = {"mean": row.truth, "median": row.truth, "coverage": level}
    return abs(row.value - ideals.get(row.measure, 0))


def _legend(layout: TableLayout) -> str:
    seconds = dict.fromkeys(part.brackets for part in layout.parts if part.brackets)
    names = " or ".join(s.replace("mcse", "the Monte Carlo standard error") for s in seconds)
    bracketed = all("({})" in part.form for part in layout.parts)
    text = f" {'In brackets' if bracketed else 'Second value'}: {names}." if names else ""
    return text + " The best value is bold, or has a < in a terminal." * bool(layout.best)


def _values_table(results: Results, layout: TableLayout) -> Table:
    blocks = [_shown(results, part) for part in layout.parts]
    firsts = [row for rows in blocks for row in rows]
    seconds = [
        [results.beside(row, part.brackets) if part.brackets and row.used else None for row in rows]
        for part, rows in zip(layout.parts, blocks, strict=True)
    ]
    shown = [*firsts, *(row for rows in seconds for row in rows if row)]
    level = results.design.config["level"]
    sound = [row for row in shown if layout.best and 2 * row.used >= row.run]
    scored = ((texts(row), id(row), _distance(row, level)) for row in sound)
    best, ranks = best_of(layout, scored), ranked(results, layout, firsts)

    def cell(part: TableLayout, row: Row, second: Row | None) -> str:
        def number(value: float, digits: int) -> str:
            return (
                significant(value, digits) if part.digits is None else decimals(value, part.digits)
            )

        def marked(row: Row) -> str:
            rank = (
                [Segment(rank_text(ranks[id(row)]), "rank")]
                if row.used and id(row) in ranks
                else []
            )
            return StyledNumber(
                Segment(number(row.value, 4), "best" * (id(row) in best)), marks(row), *rank
            )

        if part.brackets == "mcse" and row.used and not math.isnan(row.mcse):
            return paired(part, marked(row), number(row.mcse, 2))
        return paired(part, marked(row), marked(second)) if second else marked(row)

    entries = [
        [Entry(texts(row), cell(part, row, other)) for row, other in zip(rows, others, strict=True)]
        + sums_beside(part, firsts, ranks)
        for part, rows, others in zip(layout.parts, blocks, seconds, strict=True)
    ]
    caption, *notes = _notes(results, layout, shown)
    notes = [caption + _legend(layout), *notes, *rank_notes(layout, firsts)]
    return grid_table(layout, entries, layout.title or layout.name.capitalize(), notes)


def study_table(results: Results, layout: TableLayout) -> Table:
    if layout.ranks in (False, "marks"):
        return _values_table(results, layout)
    rows = layout.chosen(results.rows)
    table = rank_table(layout, rows, ranked(results, layout, rows))
    caption, *notes = _notes(results, layout, rows)
    first, *rest = rank_notes(layout, rows)
    return replace(table, notes=[*table.notes, caption, first, *notes, *rest])
