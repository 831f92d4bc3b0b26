"""The results of a simulation study as tables: the long summary, and one table for each layout."""

import math
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace

from lifebayes.call_syntax import parse
from lifebayes.errors import InputError
from lifebayes.io.table_layout import TableLayout, comparison_groups
from lifebayes.report.distribution_titles import distribution_title
from lifebayes.report.failed_replicates_note import failed_replicates_notes
from lifebayes.report.labels import journal_label, label_cell, parameter_symbol
from lifebayes.report.pivot import LabelledCell, best_items, pivot_table, two_value_cell
from lifebayes.report.rank_tables import (
    Ranks,
    footnote_marks,
    rank_estimators,
    rank_notes,
    rank_sum_entries,
    rank_table,
    rank_text,
)
from lifebayes.report.table import (
    LARGEST_FIXED_POINT_MEASURE,
    MAX_PRINTED_NOTE_LENGTH,
    Table,
    decimals,
    in_full,
    percent,
    significant,
    with_trailing_zeros,
)
from lifebayes.report.text import Number, Segment, StyledNumber, symbols
from lifebayes.report.writers import csv_lines
from lifebayes.simulation.design import Design, DesignPoint
from lifebayes.simulation.measures import Row, label_columns, label_texts
from lifebayes.simulation.results import Results

# Significant digits, where a layout does not set `digits`.
_VALUE_DIGITS = 4
_MCSE_DIGITS = 2

# The words for a dimension in a sentence, where they differ from its key in a config.
_DIMENSION_WORDS = {"sampling": "sampling scheme", "target": "estimand", "at": "use condition"}
_CALL_WITH_NUMBERS = re.compile(r"(\w+)\(([-+.\de, ]+)\)")  # as gamma(2, 0.5) is
_PARAMETER_OF_PRIOR = re.compile(r"(?:^|(?<=; ))(\w+)=")  # as in shape=flat; scale=flat


def summary_csv(results: Results) -> str:
    """Return the contents of summary.csv: a row for each performance measure, with every digit."""
    leading, trailing = label_columns(results.design)
    of_cell, of_measure = leading[: leading.index("n") + 1], leading[leading.index("n") + 1 :]

    def csv_fields(row: Row, names: Sequence[str]) -> str:
        """Return some labels of a row as CSV fields, each with a comma in front."""
        labels = [(name, row.labels[name]) for name in names]
        cells = [in_full(v) if isinstance(v, float) else label_cell(k, str(v)) for k, v in labels]
        return csv_lines([["", *cells]]).removesuffix("\n") if cells else ""

    # The labels of a design point recur in all its rows, and those of a measure at every point.
    cell_fields: dict[DesignPoint, str] = {}
    measure_fields: dict[Hashable, tuple[str, str]] = {}
    lines = [csv_lines([[*leading, "value", "mcse", "used", *trailing]])]
    for row in results.rows:
        if row.cell not in cell_fields:
            cell_fields[row.cell] = csv_fields(row, of_cell).removeprefix(",")
        measure = (row.estimator_key, row.measure, row.interval, row.cell.sampling)
        if measure not in measure_fields:
            measure_fields[measure] = csv_fields(row, of_measure), csv_fields(row, trailing)
        before, after = measure_fields[measure]
        numbers = f"{in_full(row.value)},{in_full(row.mcse)},{row.used}"
        lines.append(f"{cell_fields[row.cell]}{before},{numbers}{after}\n")
    return "".join(lines)


def _with_argument_names(call: re.Match[str]) -> str:
    """Write a prior such as gamma(2, 3) as gamma(shape 2, rate 3), which is not ambiguous."""
    from lifebayes.bayes.priors.families import prior_family

    try:
        names = prior_family(parse(call[0])).names
    except InputError:  # It is a name that the author chose, or not a prior density.
        return call[0]
    values = [value.strip() for value in call[2].split(",")]
    if len(names) != len(values):
        return call[0]
    return f"{call[1]}({', '.join(map(' '.join, zip(names, values, strict=True)))})"


def _journal_caption(design: Design, common: Mapping[str, str], replicates: str) -> str:
    """Describe a study in sentences. `common` holds the labels that all the cells share."""
    values, sentences = [], []
    for dimension, label in common.items():
        name = dimension.removeprefix("true_")
        if name != dimension or name == "n":
            values.append(f"{parameter_symbol(name)} = {label}")
            continue
        if dimension == "prior":
            label = _CALL_WITH_NUMBERS.sub(_with_argument_names, label)
            label = _PARAMETER_OF_PRIOR.sub(lambda name: f"{parameter_symbol(name[1])} ~ ", label)
        words = _DIMENSION_WORDS.get(dimension, dimension)
        sentences.append(f"The {words} is {journal_label(dimension, label)}.")
    opening = f"Based on {replicates} replicates from the {distribution_title(design.family.name)}"
    opening += f" distribution with {', '.join(values)}." if values else " distribution."
    fitted, known = design.cells[0].scenario.model.family, design.config["known"]
    if fitted is not design.family:
        opening += f" The fitted model is {distribution_title(fitted.name)}."
    if known:
        verb = "is" if len(known) == 1 else "are"
        opening += f" In the fits, {' and '.join(map(parameter_symbol, known))} {verb} known."
    return " ".join([opening, *sentences])


def _caption(design: Design, layout: TableLayout, shown: Sequence[Row]) -> str:
    """State what all the cells have in common: the distribution, fixed labels and replicates."""
    placed = {*layout.rows, *layout.columns}
    labels, common = [label_texts(row) for row in shown], {}
    for dimension in [d for d in labels[0] if d not in placed]:
        values = {one[dimension] for one in labels} - {"", "complete"}
        if len(values) == 1:
            common[dimension] = values.pop()
    fewest, most = min(row.n_replicates for row in shown), max(row.n_replicates for row in shown)
    replicates = f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
    if layout.style == "journal":
        return _journal_caption(design, common, replicates)
    parts, fitted = [design.family.name], design.cells[0].scenario.model.family
    if fitted is not design.family:
        parts.append(f"fitted by {fitted.name}")
    parts += [f"{dimension.removeprefix('true_')}: {label}" for dimension, label in common.items()]
    if design.config["known"]:
        parts.append(f"known: {' and '.join(design.config['known'])}")
    return f"{', '.join(parts)}; {replicates} replicates."


def _notes(results: Results, layout: TableLayout, shown: Sequence[Row]) -> list[str]:
    """Return the caption, followed by the explanations of the marks * and ~."""
    measures = {measure for block in layout.column_blocks for measure in block.where["measure"]}
    notes = [_caption(results.design, layout, [row for row in shown if row.measure in measures])]
    notes += failed_replicates_notes(results, shown)
    if any(row.heavy_tailed for row in shown):
        notes.append(
            "~ A few replicates dominate, so the true Monte Carlo error may be far larger."
        )
    return notes


def _short_notes(layout: TableLayout, caption: str, shown: Sequence[Row]) -> list[str]:
    """Return the notes for a paper: the caption, and one each on the marks and on the ranks.

    The author's own note comes first. If that makes four, the last two are joined.
    """
    on_marks = []
    incomplete = [row.used / row.n_replicates for row in shown if row.used < row.n_replicates]
    if incomplete:
        on_marks.append(
            "* Based only on the replicates that gave a result, as few as "
            f"{percent(min(incomplete))}."
        )
    if any(row.heavy_tailed for row in shown) and layout.ranks != "partial":
        on_marks.append("~ A few replicates dominate the value.")
    on_ranks = rank_notes(layout, shown)[:1]
    # A note that is too long would not be printed, so a long caption is given sentence by sentence.
    captions = (
        re.split(r"(?<=\.) ", caption) if len(caption) > MAX_PRINTED_NOTE_LENGTH else [caption]
    )
    if layout.note:
        return [symbols(layout.note), *captions, " ".join([*on_marks, *on_ranks])]
    return [*captions, " ".join(on_marks), *on_ranks]


def _legend(layout: TableLayout, *, in_print: bool = False) -> list[str]:
    """Return the sentences that explain a cell's second value and the bold type."""
    sentences = []
    measures = dict.fromkeys(block.brackets for block in layout.column_blocks if block.brackets)
    if measures:
        names = " or ".join(m.replace("mcse", "the Monte Carlo standard error") for m in measures)
        bracketed = all("({})" in block.form for block in layout.column_blocks)
        sentences.append(f"{'In brackets' if bracketed else 'Second value'}: {names}.")
    if layout.best:
        in_terminal = "" if in_print else ", or has a < in a terminal"
        sentences.append(f"The best value is bold{in_terminal}.")
    return sentences


def _shown_rows(results: Results, layout: TableLayout) -> list[Row]:
    """Return the results that one block of a table shows."""
    rows = layout.select(results.rows)
    if not layout.intervals_once:
        return rows
    # An interval does not depend on the loss, so keep the copy with the most valid replicates.
    copies = comparison_groups(((label_texts(row), row) for row in rows if row.interval), ("loss",))
    kept = {id(max(group, key=lambda row: row.used)) for group in copies}
    return [row for row in rows if not row.interval or id(row) in kept]


def _second_value(results: Results, block: TableLayout, row: Row) -> Row | None:
    """Return the measure that a block shows in brackets beside `row`, if it has one."""
    return results.related_row(row, block.brackets) if block.brackets and row.used else None


def _best_rows(results: Results, layout: TableLayout, shown: Sequence[Row]) -> set[int]:
    """Return the ids of the results that lie closest to the ideal value of their measure.

    A result that is based on fewer than half of the replicates is never the best.
    """
    if not layout.best:
        return set()

    def distance_from_ideal(row: Row) -> float:
        level = results.design.config["level"]
        ideals = {"mean": row.truth, "median": row.truth, "coverage": level}
        return float(abs(row.value - ideals.get(row.measure, 0)))

    eligible = (row for row in shown if 2 * row.used >= row.n_replicates)
    return best_items(layout, ((label_texts(r), id(r), distance_from_ideal(r)) for r in eligible))


def _cell(
    block: TableLayout, row: Row, second: Row | None, best: Collection[int], ranks: Ranks
) -> str:
    """Format one cell: its value with any marks and rank, and any second value."""

    def number(value: float, digits: int) -> str:
        if block.digits is None and block.style == "journal":
            return with_trailing_zeros(value, digits)
        if block.digits is None:
            text = significant(value, digits)  # Below a million, 120 is clearer than 1.2e+02.
            return Number(f"{float(text):g}") if "e+" in text else text
        return decimals(value, block.digits, LARGEST_FIXED_POINT_MEASURE)

    def annotated(row: Row) -> str:
        text = number(row.value, _VALUE_DIGITS)
        if id(row) not in best and id(row) not in ranks:
            return Number(text + footnote_marks(row))
        value = Segment(text, "best" if id(row) in best else "")
        if row.used and id(row) in ranks:
            rank = Segment(rank_text(ranks[id(row)]), "rank")
            return StyledNumber(value, footnote_marks(row), rank)
        return StyledNumber(value, footnote_marks(row))

    if block.brackets == "mcse" and row.used and not math.isnan(row.mcse):
        return two_value_cell(block, annotated(row), number(row.mcse, _MCSE_DIGITS))
    if second:
        return two_value_cell(block, annotated(row), annotated(second))
    return annotated(row)


def _values_table(results: Results, layout: TableLayout) -> Table:
    """Return a table of performance measures, with their ranks beside them if it asks for those."""
    pairs_by_block = [
        [(row, _second_value(results, block, row)) for row in _shown_rows(results, block)]
        for block in layout.column_blocks
    ]
    first_values = [first for pairs in pairs_by_block for first, _ in pairs]
    second_values = [second for pairs in pairs_by_block for _, second in pairs if second]
    shown = [*first_values, *second_values]
    best = _best_rows(results, layout, shown)
    ranks = rank_estimators(results, layout, first_values)

    entries = []
    for block, pairs in zip(layout.column_blocks, pairs_by_block, strict=True):
        cells = [
            LabelledCell(label_texts(row), _cell(block, row, second, best, ranks))
            for row, second in pairs
        ]
        entries.append(cells + rank_sum_entries(block, first_values, ranks))
    caption, *notes = _notes(results, layout, shown)
    notes = [" ".join([caption, *_legend(layout)]), *notes, *rank_notes(layout, first_values)]
    table = pivot_table(layout, entries, layout.title or layout.name.capitalize(), notes)
    short_caption = " ".join([caption, *_legend(layout, in_print=True)])
    return replace(table, short_notes=_short_notes(layout, short_caption, shown))


def study_table(results: Results, layout: TableLayout) -> Table:
    """Return the table of values, or of ranks, that a layout describes."""
    if layout.ranks in (False, "marks"):
        return _values_table(results, layout)
    rows = layout.select(results.rows)
    table = rank_table(layout, rows, rank_estimators(results, layout, rows))
    caption, *mark_notes = _notes(results, layout, rows)
    tie_note, *cautions = rank_notes(layout, rows)
    notes = [*table.notes, caption, tie_note, *mark_notes, *cautions]
    return replace(table, notes=notes, short_notes=_short_notes(layout, caption, rows))
