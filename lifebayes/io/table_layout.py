"""The layout of a pivot table: which results it shows, and what runs down and across it.

Every result has labels, such as {"n": "20", "method": "mle", "measure": "bias"}. The keys of the
labels are called dimensions. A layout assigns some dimensions to the rows and others to the
columns, so that the labels of a result determine its cell. Layouts serve both the results of a
simulation study and the printed cells of a paper.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import groupby
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from lifebayes.simulation.measures import Row


T = TypeVar("T")
Key = tuple[str, ...]  # a sequence of dimensions, or the labels that an item has in them
Labels = Mapping[str, str]  # an item's label in each dimension

ESTIMATOR = ("method", "prior", "loss")  # the dimensions that together identify an estimator


def passes_filter(labels: Labels, where: Mapping[str, Sequence[str]]) -> bool:
    """Return whether the labels pass a filter, which lists the allowed values by dimension.

    An empty label always passes. A classical method has no prior or loss, so a filter on those
    dimensions does not exclude it.
    """
    return all(
        labels[dimension] in allowed
        for dimension, allowed in where.items()
        if labels.get(dimension)
    )


def comparison_groups(labelled: Iterable[tuple[Labels, T]], among: Key) -> list[list[T]]:
    """Group the items whose labels differ only in the dimensions `among`."""
    groups = defaultdict(list)
    for labels, item in labelled:
        shared = frozenset(pair for pair in labels.items() if pair[0] not in among)
        groups[shared].append(item)
    return list(groups.values())


def inherited_block_keys(table: Mapping[str, Any], block: Mapping[str, Any]) -> dict[str, Any]:
    """Return the config keys of a block of columns, which inherits those of its table.

    A key that the block gives replaces the table's, except that the `where` filters are merged.
    """
    given = {key: value for key, value in block.items() if value is not None}
    return {**table, **given, "where": table["where"] | block["where"], "blocks": ()}


@dataclass(frozen=True)
class TableLayout:
    """One validated entry of a config's `tables`. docs/tables.md describes the fields.

    A table may consist of several blocks of columns side by side. Each block is itself a layout,
    and shares the rows of its table. A "stub" is a column of row labels.
    """

    name: str
    title: str
    rows: Key
    columns: Key
    where: Mapping[str, Sequence[str]]  # includes the config's `measures`, under "measure"
    brackets: str | None = None
    digits: int | None = None
    ranks: bool | str = False
    ties: bool = True
    best: Sequence[str] = ()
    among: Key = (*ESTIMATOR, "interval")
    blocks: Sequence[TableLayout] = ()
    heading: Sequence[str] = ()
    form: str = "{} ({})"
    style: str = "plain"
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    stubs: Sequence[Sequence[str]] = ()
    join: Sequence[str] = ()
    sections: int = 0
    note: str = ""
    empty: str = ""
    intervals_once: bool = False  # show coverage and width once, and not beside every loss

    @classmethod
    def of(cls, given: Mapping[str, Any], **resolved: Any) -> TableLayout:
        """Build a layout from config keys. `resolved` overrides them, and None is the default."""
        names = {one.name for one in fields(cls)}
        keys = {**given, **resolved}
        return cls(**{k: v for k, v in keys.items() if k in names and v is not None})

    @property
    def column_blocks(self) -> Sequence[TableLayout]:
        """The blocks of columns. A table that lists no blocks is its own single block."""
        return self.blocks or [self]

    def joined(self, dimensions: Key) -> list[Key]:
        """Split dimensions into the groups that share one label: neighbours listed in `join`."""
        groups = groupby(dimensions, lambda d: None if d in self.join else d)
        return [tuple(group) for _, group in groups]

    @property
    def stub_widths(self) -> dict[Key, int]:
        """The number of stub columns for each group of row dimensions.

        It is one, unless `labels` replaces a value of the dimension by a list of texts.
        """
        widths = {}
        for group in self.joined(self.rows):
            widths[group] = 1
            if len(group) == 1:
                for key, texts in self.labels.items():
                    if key.startswith(f"{group[0]}="):
                        widths[group] = max(widths[group], len(texts))
        return widths

    def ordered(self, labelled: Iterable[Labels], dimensions: Key) -> list[Key]:
        """Return the distinct combinations of labels in some dimensions, in display order.

        The first dimension varies slowest. Within a dimension, the values listed in `where` come
        first, and the others follow in order of first appearance.
        """
        keys = list(dict.fromkeys(tuple(one.get(d, "") for d in dimensions) for one in labelled))
        positions = []
        for dimension, *values in zip(dimensions, *keys, strict=True):
            in_order = dict.fromkeys([*self.where.get(dimension, ()), *values])
            positions.append({value: k for k, value in enumerate(in_order)})
        return sorted(keys, key=lambda key: [p[v] for p, v in zip(positions, key, strict=True)])

    def select(self, rows: Sequence[Row]) -> list[Row]:
        """Return the rows of a study's summary that pass the `where` filter."""
        measures = self.where.get("measure")
        if measures is not None:  # this test is much cheaper than formatting every label
            rows = [row for row in rows if row.measure in measures]
        from lifebayes.simulation.measures import label_texts

        return [row for row in rows if passes_filter(label_texts(row), self.where)]

    def arrange(
        self, rows: Sequence[Row]
    ) -> tuple[list[Key], list[Key], dict[tuple[Key, Key], Row]]:
        """Return the row keys and column keys in order, and the result for each pair of them."""
        from lifebayes.simulation.measures import label_texts

        chosen = self.select(rows)
        labelled = list(map(label_texts, chosen))
        cells = {
            (tuple(labels[d] for d in self.rows), tuple(labels[d] for d in self.columns)): row
            for labels, row in zip(labelled, chosen, strict=True)
        }
        return self.ordered(labelled, self.rows), self.ordered(labelled, self.columns), cells
