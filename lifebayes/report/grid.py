"""Labelled cells, set out in the rows, columns and blocks of a layout."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from lifebayes.report.labels import column_label, listed, row_label, title_of
from lifebayes.report.pivot import Key, Labels, TableLayout, comparison_groups
from lifebayes.report.table import Table
from lifebayes.report.text import Number, Segment, StyledNumber, symbols

T = TypeVar("T", bound=Hashable)


class Entry(NamedTuple):
    labels: Labels
    text: str


def paired(layout: TableLayout, first: str, second: str) -> str:
    """Two values in the layout's form. In a CSV file a cell keeps to one line."""
    values, form = iter((first, second)), layout.form.replace("\\n", "\n")
    parts = [next(values) if p == "{}" else Segment(p) for p in re.split(r"(\{\}|\n)", form) if p]
    return StyledNumber(*parts, plain=f"{first} ({second})" if "\n" in form else None)


def best_of(layout: TableLayout, scored: Iterable[tuple[Labels, T, float]]) -> set[T]:
    """The items with the least score among their rivals. One without a rival is not the best."""
    wanted = [
        (labels, (item, score))
        for labels, item, score in scored
        if labels.get("measure") in layout.best and math.isfinite(score)
    ]
    found = set()
    for group in map(dict, comparison_groups(wanted, layout.among)):
        if len(group) > 1:
            least = min(group.values())
            found |= {item for item, score in group.items() if score <= least + 1e-9 * abs(least)}
    return found


def _column(layout: TableLayout, block: TableLayout, key: Key) -> Key:
    values, levels = dict(zip(block.columns, key, strict=True)), list(map(symbols, block.heading))
    for group in layout.grouped(block.columns):
        own = [level for d in group for level in column_label(layout, d, values[d])]
        levels += [listed(own)] if group[1:] else own
    if not any(levels):
        return ("classical",)  # no prior or loss
    return tuple(filter(None, levels)) if layout.style == "journal" else tuple(levels)


def _stub(layout: TableLayout, key: Key) -> list[str]:
    values, cells = dict(zip(layout.rows, key, strict=True)), []
    for group, width in layout.stub_widths.items():
        own = [cell for d in group for cell in row_label(layout, d, values[d])]
        if group[1:]:
            own = [
                listed(own, "(", ")") if all(isinstance(c, Number) for c in own) else listed(own)
            ]
        cells += [*own, *[""] * width][:width]
    return cells


def _stub_headings(layout: TableLayout, columns: Sequence[Key]) -> list[Key]:
    if layout.stubs:
        return [tuple(map(symbols, levels)) or ("",) for levels in layout.stubs]
    found: list[Key] = []
    for group, width in layout.stub_widths.items():
        titles = [title_of(layout, d) for d in group]
        if group[1:]:
            titles = [(listed([title[-1] for title in titles], "(", ")"),)]
        elif titles[0] in columns and layout.style == "plain":  # true_theta beside theta
            titles = [group]
        found += [*titles, *[("",)] * (width - 1)]
    return found


def headings(layout: TableLayout, across: Sequence[Key]) -> list[Key]:
    """Of a table without blocks."""
    columns = [_column(layout, layout, key) for key in across]
    return [*_stub_headings(layout, columns), *columns]


def _row_of(labels: Labels, dimensions: Key, down: Sequence[Key]) -> Key:
    """A cell that lacks a dimension of the rows stands in the first row that fits the rest."""
    own = tuple(labels.get(d, "") for d in dimensions)
    known = [k for k, d in enumerate(dimensions) if d in labels]
    if len(known) == len(own):
        return own
    return next((key for key in down if all(key[k] == own[k] for k in known)), own)


def grid_table(
    layout: TableLayout, blocks: Sequence[Sequence[Entry]], title: str, notes: Sequence[str]
) -> Table:
    """`blocks` has the entries of each of the layout's parts."""
    every = [entry.labels for entries in blocks for entry in entries]
    whole = layout.ordered((one for one in every if one.keys() >= {*layout.rows}), layout.rows)
    columns: list[Key] = []
    cells: list[Mapping[Key, str]] = []
    for block, entries in zip(layout.parts, blocks, strict=True):
        across = block.ordered((entry.labels for entry in entries), block.columns)
        own: dict[Key, dict[Key, str]] = {key: {} for key in across}
        for labels, text in entries:
            key = tuple(labels.get(d, "") for d in block.columns)
            own[key][_row_of(labels, layout.rows, whole)] = text
        columns += [_column(layout, block, key) for key in across]
        cells += own.values()
    down = dict.fromkeys([*whole, *(key for column in cells for key in column)])
    body = [
        [*_stub(layout, key), *(column.get(key, Number(layout.empty)) for column in cells)]
        for key in down
    ]
    stubs = _stub_headings(layout, columns)
    notes = [*[symbols(layout.note)] * bool(layout.note), *notes]
    journal = layout.style == "journal"
    title = symbols(title) if journal else title
    return Table(title, [*stubs, *columns], body, len(stubs), notes, journal, layout.sections)
