"""A table's layout, and where it puts anything that has labels: a study's rows, a paper's cells."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import groupby
from typing import Any, TypeVar

from lifebayes.call_syntax import number_text
from lifebayes.simulation.measures import Row

T = TypeVar("T")
Key = tuple[str, ...]
Labels = Mapping[str, str]

ESTIMATOR = ("method", "prior", "loss")


def texts(row: Row) -> dict[str, str]:
    """A row's labels as a table spells them."""
    return {k: number_text(v) if isinstance(v, float) else str(v) for k, v in row.labels.items()}


def within(labels: Labels, where: Mapping[str, Sequence[str]]) -> bool:
    """A classical method has no prior or loss, so a choice of those does not exclude it."""
    return all(labels[d] in values for d, values in where.items() if labels.get(d))


def comparison_groups(labelled: Iterable[tuple[Labels, T]], among: Key) -> list[list[T]]:
    """The groups of items whose labels differ only in the dimensions `among`."""
    groups = defaultdict(list)
    for labels, item in labelled:
        groups[frozenset(pair for pair in labels.items() if pair[0] not in among)].append(item)
    return list(groups.values())


def block_keys(table: Mapping[str, Any], block: Mapping[str, Any]) -> dict[str, Any]:
    """A block has the keys of its table, but for those that it gives."""
    own = {key: value for key, value in block.items() if value is not None}
    return {**table, **own, "where": table["where"] | block["where"], "blocks": ()}


@dataclass(frozen=True)
class TableLayout:
    """The keys of docs/tables.md. A block is a layout too, with the rows of its table."""

    name: str
    title: str
    rows: Key
    columns: Key
    where: Mapping[str, Sequence[str]]  # holds the measures too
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
    intervals_once: bool = False  # instead of beside every loss

    @classmethod
    def of(cls, given: Mapping[str, Any], **resolved: Any) -> TableLayout:
        """From a config's keys. `resolved` replaces those that name dimensions or values."""
        names = {one.name for one in fields(cls)}
        keys = {**given, **resolved}
        return cls(**{k: v for k, v in keys.items() if k in names and v is not None})

    @property
    def parts(self) -> Sequence[TableLayout]:
        return self.blocks or [self]

    def grouped(self, dimensions: Key) -> list[Key]:
        """Neighbours in `join` share one label."""
        runs = groupby(dimensions, lambda d: d in self.join or d)
        return [tuple(run) for _, run in runs]

    @property
    def stub_widths(self) -> dict[Key, int]:
        """The columns that each label of the rows takes: several where `labels` gives a list."""

        def width(dimension: str) -> int:
            own = (v for key, v in self.labels.items() if key.startswith(f"{dimension}="))
            return max([1, *map(len, own)])

        return {group: 1 if group[1:] else width(group[0]) for group in self.grouped(self.rows)}

    def ordered(self, labelled: Iterable[Labels], dimensions: Key) -> list[Key]:
        """Each dimension runs in the order of `where`, and then of first appearance."""
        keys = list(dict.fromkeys(tuple(one.get(d, "") for d in dimensions) for one in labelled))
        orders = [
            {v: k for k, v in enumerate(dict.fromkeys([*self.where.get(d, ()), *values]))}
            for d, *values in zip(dimensions, *keys, strict=True)
        ]
        return sorted(keys, key=lambda key: [o[v] for o, v in zip(orders, key, strict=True)])

    def chosen(self, rows: Sequence[Row]) -> list[Row]:
        measures = self.where.get("measure")  # the quick test first
        some = (row for row in rows if measures is None or row.measure in measures)
        return [row for row in some if within(texts(row), self.where)]

    def arranged(
        self, rows: Sequence[Row]
    ) -> tuple[list[Key], list[Key], dict[tuple[Key, Key], Row]]:
        """The keys down and across, in order, and the row that stands at each crossing."""
        chosen = self.chosen(rows)
        labelled = list(map(texts, chosen))
        cells = {
            (tuple(labels[d] for d in self.rows), tuple(labels[d] for d in self.columns)): row
            for labels, row in zip(labelled, chosen, strict=True)
        }
        return self.ordered(labelled, self.rows), self.ordered(labelled, self.columns), cells
