"""How the rows of a summary are laid out as a table: what runs down, across, and in brackets."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from lifebayes.bayes.losses import loss
from lifebayes.distributions.targets import target
from lifebayes.errors import InputError, KeyedError, at_key, excerpt, unknown
from lifebayes.fitting.methods import interval_name, method_name
from lifebayes.notation import canonical, number_text, parse
from lifebayes.study.design import Design
from lifebayes.study.measures import MEASURES, Row, blank_rows
from lifebayes.study.ranks import RANKED

ESTIMATOR = ("method", "prior", "loss")
_RESERVED = ("summary", "run", "replicates", "audit", "readme")

Key = tuple[str, ...]


def texts(row: Row) -> dict[str, str]:
    """A row's labels as a table spells them."""
    return {k: number_text(v) if isinstance(v, float) else str(v) for k, v in row.labels.items()}


def spelling(design: Design, dimension: str, given: object) -> str:
    """A user's label as `texts` would spell it: `MLE` as mle, `linex(delta=1.50)` as linex(1.5)."""
    readers: dict[str, Callable[[str], str]] = {
        "method": method_name,
        "interval": interval_name,
        "loss": lambda text: loss(text).name,
        "target": lambda text: target(design.cells[0].scenario.model.family, text).name,
        "sampling": lambda text: str(parse(text)),
        "measure": canonical,
        "prior": str,
    }
    text = str(given).strip()
    with suppress(ValueError):
        return readers.get(dimension, lambda text: number_text(float(text)))(text)
    return text


@dataclass(frozen=True)
class TableLayout:
    name: str
    title: str
    rows: Key
    columns: Key
    where: Mapping[str, Sequence[str]]  # always holds the measures
    brackets: str | None
    digits: int | None
    ranks: bool

    def chosen(self, rows: Sequence[Row]) -> list[Row]:
        return [row for row in rows if _within(texts(row), self.where)]

    def arranged(
        self, rows: Sequence[Row]
    ) -> tuple[list[Key], list[Key], dict[tuple[Key, Key], Row]]:
        """The keys down and across, in order, and the row that stands at each crossing."""
        labelled = [(texts(row), row) for row in self.chosen(rows)]
        cells = {
            (tuple(labels[d] for d in self.rows), tuple(labels[d] for d in self.columns)): row
            for labels, row in labelled
        }
        order = {
            d: list(dict.fromkeys([*self.where.get(d, ()), *(labels[d] for labels, _ in labelled)]))
            for d in (*self.rows, *self.columns)
        }

        def ordered(side: int, dimensions: Key) -> list[Key]:
            def places(key: Key) -> list[int]:
                return [order[d].index(v) for d, v in zip(dimensions, key, strict=True)]

            return sorted({keys[side] for keys in cells}, key=places)

        return ordered(0, self.rows), ordered(1, self.columns), cells


def _within(labels: Mapping[str, str], where: Mapping[str, Sequence[str]]) -> bool:
    """A classical method has no prior or loss, so a choice of those does not exclude it."""
    return all(labels[d] in values or not labels[d] for d, values in where.items())


def dimensions(design: Design, word: str) -> Key:
    """What a word of a layout stands for."""
    truths = tuple(f"true_{name}" for name in design.family.names)
    known: dict[str, Key] = {canonical(t.removeprefix("true_")): (t,) for t in truths}
    known |= {
        canonical(d): (d,)
        for d in (*truths, "sampling", "n", "target", *ESTIMATOR, "interval", "measure")
    }
    known |= {"scenario": truths, "estimator": ESTIMATOR}
    if canonical(word) not in known:
        raise unknown("dimension", word, known)
    return known[canonical(word)]


def _values(
    design: Design, dimension: str, given: object, labels: Sequence[dict[str, str]]
) -> list[str]:
    present = [value for value in dict.fromkeys(one[dimension] for one in labels) if value]
    listed = given if isinstance(given, list) and given else [given]
    values = [spelling(design, dimension, value) for value in listed]
    for value in values:
        if value not in present:
            raise unknown(f"{dimension} of this study", value, present)
    return values


def _where(
    design: Design, given: Mapping[str, Any], labels: Sequence[dict[str, str]]
) -> dict[str, list[str]]:
    where = {}
    for word, values in given["where"].items():
        with at_key("where", word):
            dimension, *more = dimensions(design, word)
            if more:
                raise InputError("choose by one dimension at a time, as in {method: [mle, mps]}.")
            where[dimension] = _values(design, dimension, values, labels)
    if given["measures"]:
        with at_key("measures"):
            where["measure"] = _values(design, "measure", given["measures"], labels)
    return where


def _usual_measures(given: Mapping[str, Any], present: set[str]) -> list[str]:
    usual = (
        ["mse"]
        if given["ranks"]
        else ["mean", "bias", "mse", "posterior_risk", "coverage", "width"]
    )
    return [measure for measure in usual if measure in present and measure != given["brackets"]]


def _placed(
    design: Design, given: Mapping[str, Any], shown: Sequence[dict[str, str]]
) -> tuple[Key, Key]:
    """What the layout leaves unplaced, and yet varies, is put in front of the rows."""

    def varies(dimension: str) -> bool:
        return len({labels[dimension] for labels in shown} - {""}) > 1

    placed: dict[str, list[str]] = {"rows": [], "columns": []}
    for side, found in placed.items():
        for word in given[side]:
            with at_key(side):
                new = dimensions(design, word)
                if set(new) & {*placed["rows"], *placed["columns"]}:
                    raise InputError(f"{excerpt(word)} is placed twice. Keep one.")
            found += [d for d in new if d not in ("prior", "loss") or len(new) == 1 or varies(d)]
    rows, columns = placed.values()
    if given["ranks"]:
        rows = [d for d in (*rows, *columns) if d not in ESTIMATOR]
        columns = [d for d in ESTIMATOR if d == "method" or varies(d)]
    columns = columns or [
        next((d for d in ("measure", "method", "target") if d not in rows), "sampling")
    ]
    every = (
        *dimensions(design, "scenario"),
        "sampling",
        "n",
        "target",
        *ESTIMATOR,
        "interval",
        "measure",
    )
    left = [d for d in every if d not in (*rows, *columns) and varies(d)]
    beside = [d for d in left if d == "interval" and "measure" in columns]
    rows = [*(d for d in left if d not in beside), *rows]
    return tuple(rows or ["n"] * ("n" not in columns)), (*columns, *beside)


def _layout(
    design: Design,
    given: Mapping[str, Any],
    name: str,
    title: str,
    labels: Sequence[dict[str, str]],
) -> TableLayout:
    present = {one["measure"] for one in labels}
    where = _where(design, given, labels)
    where.setdefault("measure", _usual_measures(given, present))
    if given["brackets"] not in (None, "mcse", *present):
        allowed = ["mcse", *(measure for measure in MEASURES if measure in present)]
        raise KeyedError(("brackets",), str(unknown("measure", given["brackets"], allowed)))
    if given["ranks"] and not set(where["measure"]) <= set(RANKED):
        raise KeyedError(("measures",), f"ranks go by {', '.join(RANKED)}. Choose among those.")
    shown = [one for one in labels if _within(one, where)]
    if not shown:
        raise KeyedError(("where",), "no result meets all of these. Loosen the choice.")
    rows, columns = _placed(design, given, shown)
    return TableLayout(
        name,
        given["title"] or title,
        rows,
        columns,
        where,
        given["brackets"],
        given["digits"],
        given["ranks"],
    )


def _usual_tables(design: Design, labels: Sequence[dict[str, str]]) -> list[dict[str, Any]]:
    blank: dict[str, Any] = dict.fromkeys(("title", "digits", "brackets", "ranks")) | {
        "where": {},
        "measures": [],
        "columns": [],
    }
    tables = [
        blank | {"name": "estimates", "rows": ["n", "target", "estimator"], "brackets": "mcse"}
    ]
    if len(design.estimators) > 1 and any(one["measure"] == "mse" for one in labels):
        tables.append(blank | {"name": "ranks", "rows": ["n", "target"], "ranks": True})
    return tables


def layouts_of(
    design: Design, tables: Sequence[Mapping[str, Any]], title: str
) -> list[TableLayout]:
    """Checked before the study runs, so that a slip in a layout costs no time."""
    labels, found = [texts(row) for row in blank_rows(design)], []
    taken = set(_RESERVED)
    for index, given in enumerate(tables or _usual_tables(design, labels)):
        name = given["name"] or f"table{index + 1}"
        with at_key("tables", index):
            if not re.fullmatch(r"\w[\w .-]{0,60}", name) or name.lower() in taken:
                cause = (
                    f"{excerpt(name)} is taken, or no plain file name. Use letters, digits and _."
                )
                raise KeyedError(("name",), cause)
            taken.add(name.lower())
            found.append(_layout(design, given, name, title, labels))
    return found
