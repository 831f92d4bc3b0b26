"""The pivot: arrange labelled cells into the rows, columns and blocks of a table layout.

The tables of simulation studies, of the papers and of audits are all built here.
"""

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

from lifebayes.io.table_layout import Key, Labels, TableLayout, comparison_groups
from lifebayes.report.labels import column_label, dimension_title, join_labels, row_label
from lifebayes.report.table import Table
from lifebayes.report.text import Number, Segment, StyledNumber, StyledText, symbols

T = TypeVar("T", bound=Hashable)

# Scores this close, relatively, are tied. Two routes to one estimator differ by rounding error.
_TIE_TOLERANCE = 1e-9
_LINE_BREAK = re.compile(r"\n|\\n")  # YAML keeps the backslash unless the text has double quotes


class LabelledCell(NamedTuple):
    """The text of one cell, and the labels that determine its row and column."""

    labels: Labels
    text: str


@cache
def _form_segments(text: str) -> list[Segment]:
    """Split the fixed text of a layout's `form` into its line breaks and the pieces between."""
    pieces = re.split(r"(\n)", _LINE_BREAK.sub("\n", text))
    return [Segment(piece) for piece in pieces if piece]


def two_value_cell(layout: TableLayout, first: str, second: str) -> str:
    """Return a cell of two values in the layout's `form`, such as "0.52 (0.01)".

    If the form has two lines, the plain text for a CSV file still has only one.
    """
    before, between, after = layout.form.split("{}")
    has_two_lines = bool(_LINE_BREAK.search(layout.form))
    if not (has_two_lines or isinstance(first, StyledText) or isinstance(second, StyledText)):
        return Number(f"{before}{first}{between}{second}{after}")
    parts: list[str | Segment] = [*_form_segments(before), first, *_form_segments(between), second]
    plain = f"{first} ({second})" if has_two_lines else None
    return StyledNumber(*parts, *_form_segments(after), plain=plain)


def best_items(layout: TableLayout, scored: Iterable[tuple[Labels, T, float]]) -> set[T]:
    """Return the items to set in bold, given (labels, item, score) for each candidate.

    An item is compared with those that differ from it only in the dimensions `layout.among`, and
    the lowest score is best. An item with nothing to be compared with is not bold.
    """
    candidates = [
        (labels, (item, score))
        for labels, item, score in scored
        if labels.get("measure") in layout.best and math.isfinite(score)
    ]
    best = set()
    for scores in map(dict, comparison_groups(candidates, layout.among)):
        if len(scores) > 1:
            lowest = min(scores.values())
            limit = lowest + _TIE_TOLERANCE * abs(lowest)
            best |= {item for item, score in scores.items() if score <= limit}
    return best


def _column_heading(layout: TableLayout, block: TableLayout, key: Key) -> Key:
    """Return the levels of the heading over one column of a block, the outermost first."""
    values = dict(zip(block.columns, key, strict=True))
    levels = list(map(symbols, block.heading))
    for group in layout.joined(block.columns):
        labels = [level for d in group for level in column_label(layout, d, values[d])]
        levels += [join_labels(labels)] if len(group) > 1 else labels
    if not any(levels):  # the columns are priors or losses, and this method has neither
        return ("classical",)
    return tuple(filter(None, levels)) if layout.style == "journal" else tuple(levels)


def _stub_cells(layout: TableLayout, row_keys: Iterable[Key]) -> list[list[str]]:
    """Return the cells that label each row."""

    @cache
    def group_cells(group: Key, width: int, values: Key) -> list[str]:
        pairs = zip(group, values, strict=True)
        labels = [
            cell for dimension, value in pairs for cell in row_label(layout, dimension, value)
        ]
        if len(group) > 1:
            numeric = all(isinstance(label, Number) for label in labels)
            labels = [join_labels(labels, "(", ")") if numeric else join_labels(labels)]
        return [*labels, *[""] * width][:width]

    rows, widths = [], layout.stub_widths
    for key in row_keys:
        cells, start = [], 0
        for group, width in widths.items():
            cells += group_cells(group, width, key[start : start + len(group)])
            start += len(group)
        rows.append(cells)
    return rows


def _stub_headings(layout: TableLayout, column_headings: Sequence[Key]) -> list[Key]:
    """Return the heading over each column of row labels."""
    if layout.stubs:
        return [tuple(map(symbols, levels)) or ("",) for levels in layout.stubs]
    stub_headings: list[Key] = []
    for group, width in layout.stub_widths.items():
        titles = [dimension_title(layout, dimension) for dimension in group]
        if len(group) > 1:
            titles = [(join_labels([title[-1] for title in titles], "(", ")"),)]
        elif titles[0] in column_headings and layout.style == "plain":
            titles = [group]  # write true_theta, because a column of estimates is headed theta
        stub_headings += [*titles, *[("",)] * (width - 1)]
    return stub_headings


def table_headings(layout: TableLayout, column_keys: Sequence[Key]) -> list[Key]:
    """Return all the headings of a table without blocks, those of the row labels first."""
    columns = [_column_heading(layout, layout, key) for key in column_keys]
    return [*_stub_headings(layout, columns), *columns]


def _row_key(labels: Labels, dimensions: Key, row_keys: Sequence[Key]) -> Key:
    """Return a cell's row. If it lacks a row dimension, take the first row that fits the rest."""
    key = tuple([labels.get(d, "") for d in dimensions])
    if all(key):
        return key
    known = [k for k, dimension in enumerate(dimensions) if dimension in labels]
    if len(known) == len(key):
        return key
    return next((row for row in row_keys if all(row[k] == key[k] for k in known)), key)


def pivot_table(
    layout: TableLayout, blocks: Sequence[Sequence[LabelledCell]], title: str, notes: Sequence[str]
) -> Table:
    """Pivot entries into a table. `blocks` holds the entries of each of the layout's blocks."""
    all_labels = (entry.labels for entries in blocks for entry in entries)
    row_dimensions = set(layout.rows)
    fully_labelled = (labels for labels in all_labels if labels.keys() >= row_dimensions)
    row_keys = layout.ordered(fully_labelled, layout.rows)

    column_headings: list[Key] = []
    columns: list[Mapping[Key, str]] = []  # the cells of each column, by row key
    for block, entries in zip(layout.column_blocks, blocks, strict=True):
        column_keys = block.ordered((entry.labels for entry in entries), block.columns)
        cells: dict[Key, dict[Key, str]] = {key: {} for key in column_keys}
        for labels, text in entries:
            column_key = tuple([labels.get(d, "") for d in block.columns])
            cells[column_key][_row_key(labels, layout.rows, row_keys)] = text
        column_headings += [_column_heading(layout, block, key) for key in column_keys]
        columns += cells.values()

    # A cell that fitted none of the fully labelled rows gets a row of its own at the end.
    all_row_keys = dict.fromkeys([*row_keys, *(key for column in columns for key in column)])
    empty = Number(layout.empty)
    body = [
        [*labels, *[column.get(key, empty) for column in columns]]
        for key, labels in zip(all_row_keys, _stub_cells(layout, all_row_keys), strict=True)
    ]
    stub_headings = _stub_headings(layout, column_headings)
    journal = layout.style == "journal"
    return Table(
        title=symbols(title) if journal else title,
        headings=[*stub_headings, *column_headings],
        rows=body,
        stubs=len(stub_headings),
        notes=[symbols(layout.note), *notes] if layout.note else list(notes),
        journal=journal,
        sections=layout.sections,
    )
