"""A study's results as tables."""

import math
from collections.abc import Sequence

import numpy as np

from lifebayes.notation import number_text
from lifebayes.numerics.arrays import Array
from lifebayes.report.table import (
    MISSING,
    Number,
    Table,
    decimals,
    in_full,
    plain_headings,
    significant,
)
from lifebayes.status import Status
from lifebayes.study.design import Design
from lifebayes.study.layouts import Key, TableLayout, texts
from lifebayes.study.measures import Row, label_columns
from lifebayes.study.ranks import TIE, ranks
from lifebayes.study.results import Results


def label_cell(dimension: str, text: str) -> str:
    return Number(text) if dimension == "n" or dimension.startswith("true_") else text


def summary_table(results: Results) -> Table:
    usual, extra = label_columns(results.design)

    def line(row: Row) -> list[str]:
        labels = {name: label_cell(name, text) for name, text in texts(row).items()}
        labels |= {name: in_full(v) for name, v in row.labels.items() if isinstance(v, float)}
        numbers = [in_full(row.value), in_full(row.mcse), Number(row.used)]
        return [*(labels[name] for name in usual), *numbers, *(labels[name] for name in extra)]

    headings = plain_headings(*usual, "value", "mcse", "used", *extra)
    return Table("", headings, [line(row) for row in results.rows])


def label_heading(dimension: str, text: str) -> str:
    numeric = isinstance(label_cell(dimension, text), Number)
    return f"{dimension.removeprefix('true_')}={text}" if numeric else text


def headings(layout: TableLayout, across: Sequence[Key]) -> list[tuple[str, ...]]:
    columns = [tuple(map(label_heading, layout.columns, key)) for key in across]
    columns = [column if any(column) else ("classical",) for column in columns]  # no prior or loss
    short = [(dimension.removeprefix("true_"),) for dimension in layout.rows]
    stubs = [(d,) if name in columns else name for d, name in zip(layout.rows, short, strict=True)]
    return [*stubs, *columns]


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


def _losses(results: Results, shown: Sequence[Row]) -> str:
    """Why replicates were left out, for each method."""
    design = results.design
    worst: dict[str, Array] = {}
    for cell, series in dict.fromkeys((row.cell, row.series) for row in shown):
        found = results.tally(cell).statuses[design.series.index(series)]
        worst[series.method] = np.maximum(worst.get(series.method, 0), found / found.sum())
    parts = [
        f"{method} {status.word} {100 * shares[status]:.3g}%"
        for method, shares in worst.items()
        for status in Status
        if shares[status] and status >= (Status.BOUNDARY if design.kinds(method) else Status.FAILED)
    ]
    return f" In the worst cell: {', '.join(parts)}." if parts else ""


def _notes(results: Results, layout: TableLayout, shown: Sequence[Row]) -> list[str]:
    notes = [
        _caption(
            results.design, layout, [row for row in shown if row.measure in layout.where["measure"]]
        )
    ]
    if any(row.used < row.run for row in shown):
        notes.append(
            "* Rests on fewer replicates than were run; summary.csv has the count."
            + _losses(results, shown)
        )
    if any(row.unsteady for row in shown):
        notes.append(
            "~ A few replicates dominate, so the true Monte Carlo error may be far larger."
        )
    return notes


def _marks(row: Row) -> str:
    return "*" * (row.used < row.run) + "~" * row.unsteady


def _values_table(results: Results, layout: TableLayout) -> Table:
    down, across, cells = layout.arranged(results.rows)
    shown = list(cells.values())

    def number(value: float, digits: int) -> str:
        return (
            significant(value, digits) if layout.digits is None else decimals(value, layout.digits)
        )

    def cell(row: Row | None) -> str:
        if row is None:
            return Number("")
        text = number(row.value, 4) + _marks(row)
        if not row.used:
            return Number(text)
        if layout.brackets == "mcse" and not math.isnan(row.mcse):
            text += f" ({number(row.mcse, 2)})"
        elif layout.brackets and (other := results.beside(row, layout.brackets)):
            shown.append(other)
            text += f" ({number(other.value, 4)}{_marks(other)})"
        return Number(text)

    body = [
        [*map(label_cell, layout.rows, key), *(cell(cells.get((key, k))) for k in across)]
        for key in down
    ]
    second = "the Monte Carlo standard error" if layout.brackets == "mcse" else layout.brackets
    notes = _notes(results, layout, shown)
    notes[0] += f" In brackets: {second}." if second else ""
    return Table(
        layout.title or layout.name.capitalize(),
        headings(layout, across),
        body,
        len(layout.rows),
        notes,
    )


def _rank_table(results: Results, layout: TableLayout) -> Table:
    design, (down, across, cells) = results.design, layout.arranged(results.rows)
    body, found = [], []
    for key in down:
        rows = [cells[key, column] for column in across]
        among = [design.estimators.index(row.series[:3]) for row in rows]
        target = design.targets.index(rows[0].series.target)
        found.append(own := ranks(results.tally(rows[0].cell), target, rows[0].measure, among))
        line = [
            Number(
                (MISSING if np.isnan(rank) else number_text(rank))
                + "=" * int((own == rank).sum() > 1)
                + _marks(row)
            )
            for rank, row in zip(own, rows, strict=True)
        ]
        body.append([*map(label_cell, layout.rows, key), *line])
    sums = np.sum(found, axis=0)
    overall = [(sums < total).sum() + ((sums == total).sum() + 1) / 2 + 0 * total for total in sums]
    partial = [any(cells[key, k].used < cells[key, k].run for key in down) for k in across]
    for name, values in (("sum", sums), ("overall", overall)):
        line = [
            Number(significant(v, 9) + "*" * part) for v, part in zip(values, partial, strict=True)
        ]
        body.append([name, *[""] * (len(layout.rows) - 1), *line])
    notes = _notes(results, layout, list(cells.values()))
    notes.insert(
        1,
        f"1 is best. = marks a tie: the paired difference is within {TIE:g} "
        "Monte Carlo standard errors.",
    )
    notes += ["An estimator can gain in rank by failing on the hard samples."] * any(partial)
    title = f"{layout.title}: ranks" if layout.title else "Ranks"
    return Table(title, headings(layout, across), body, len(layout.rows), notes)


def study_table(results: Results, layout: TableLayout) -> Table:
    return (_rank_table if layout.ranks else _values_table)(results, layout)
