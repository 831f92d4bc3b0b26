"""The `tables` of a config, checked against its design."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import Any

from lifebayes.bayes.losses.catalogue import loss
from lifebayes.call_syntax import canonical, number_text, parse
from lifebayes.distributions.targets import target
from lifebayes.errors import InputError, KeyedError, at_key, excerpt, pluralize, unknown_name_error
from lifebayes.inference.methods import interval_name, method_name
from lifebayes.report.pivot import ESTIMATOR, Key, Labels, TableLayout, block_keys, texts, within
from lifebayes.samples.parse_scheme import written_out
from lifebayes.simulation.design import Design
from lifebayes.simulation.measures import MEASURES, blank_rows
from lifebayes.simulation.ranks import RANKED

_RESERVED = ("summary", "run", "replicates", "audit", "readme")


def _sampling(design: Design, text: str) -> str:
    """The study's own spelling of a scheme, however its removals are abbreviated."""
    own, given = dict.fromkeys(cell.sampling for cell in design.cells), parse(text)
    same = (one for one in own if written_out(parse(one)) == written_out(given))
    return str(given) if str(given) in own else next(same, str(given))


def spelling(design: Design, dimension: str, given: object) -> str:
    """A user's label as `texts` would spell it: `MLE` as mle, `linex(delta=1.50)` as linex(1.5)."""
    readers: dict[str, Callable[[str], str]] = {
        "method": method_name,
        "interval": interval_name,
        "loss": lambda text: loss(text).name,
        "target": lambda text: target(design.cells[0].scenario.model.family, text).name,
        "sampling": lambda text: _sampling(design, text),
        "measure": canonical,
        "prior": str,
    }
    text = str(given).strip()
    with suppress(ValueError):
        return readers.get(dimension, lambda text: number_text(float(text)))(text)
    return text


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
        raise unknown_name_error("dimension", word, known)
    return known[canonical(word)]


def _values(design: Design, dimension: str, given: object, labels: Sequence[Labels]) -> list[str]:
    present = [value for value in dict.fromkeys(one[dimension] for one in labels) if value]
    listed = given if isinstance(given, list) and given else [given]
    values = [spelling(design, dimension, value) for value in listed]
    for value in values:
        if value not in present:
            raise unknown_name_error(f"{dimension} of this study", value, present)
    return values


def _where(
    design: Design, given: Mapping[str, Any], labels: Sequence[Labels]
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


def _varies(dimension: str, shown: Sequence[Labels]) -> bool:
    return len({labels[dimension] for labels in shown} - {""}) > 1


def _placed(
    design: Design, given: Mapping[str, Any], shown: Sequence[Labels], across: Key
) -> tuple[Key, Key]:
    """What is unplaced, and yet varies, goes in front: of the rows, unless it is in `across`."""
    placed: dict[str, list[str]] = {"rows": [], "columns": []}
    for side, found in placed.items():
        for word in given[side]:
            with at_key(side):
                new = dimensions(design, word)
                if set(new) & {*placed["rows"], *placed["columns"]}:
                    raise InputError(f"{excerpt(word)} is placed twice. Keep one.")
            found += [
                d for d in new if d not in ESTIMATOR[1:] or len(new) == 1 or _varies(d, shown)
            ]
    rows, columns = placed.values()
    if given["ranks"] in (True, "partial"):
        summed = ("target", "measure") if given["ranks"] == "partial" else ()
        rows = [d for d in (*rows, *columns) if d not in (*ESTIMATOR, *summed)]
        columns = [d for d in ESTIMATOR if d == "method" or _varies(d, shown)]
        shown = [{**labels, **dict.fromkeys(summed, "")} for labels in shown]
    if not (columns or given.get("heading")):
        columns = [next((d for d in ("measure", "method", "target") if d not in rows), "sampling")]
    truths = dimensions(design, "scenario")
    every = (*truths, "sampling", "n", "target", *ESTIMATOR, "interval", "measure")
    left = [d for d in every if d not in (*rows, *columns) and _varies(d, shown)]
    beside = [d for d in left if d == "interval" and "measure" in columns]
    columns = [*(d for d in left if d in across and d not in beside), *columns, *beside]
    rows = [*(d for d in left if d not in columns), *rows]
    return tuple(rows or ["n"] * ("n" not in columns)), tuple(columns)


def _labels(design: Design, given: Mapping[str, Key], labels: Sequence[Labels]) -> dict[str, Key]:
    """By `dimension` or `dimension=value`. A bare word stands for whatever it names."""
    present = {d: dict.fromkeys(one[d] for one in labels) for d in labels[0]} if given else {}
    found: dict[str, Key] = {}
    for word, label in sorted(given.items(), key=lambda pair: "=" in pair[0]):
        head, _, value = word.partition("=")
        keys = [f"{d}={v}" for d in present if (v := spelling(design, d, word)) in present[d]]
        with suppress(InputError):
            for d in dimensions(design, head.strip()):
                if not value or spelling(design, d, value) in present[d]:
                    keys.append(f"{d}={spelling(design, d, value)}" if value else d)
        if not keys:
            words = [d.removeprefix("true_") for d in present]
            words += [v for values in present.values() for v in values if v[:1].isalpha()]
            cause = unknown_name_error(
                "dimension or value of this study", word, dict.fromkeys(words)
            )
            raise KeyedError(("labels", word), str(cause))
        found |= dict.fromkeys(keys, label)
    return found


def _part(
    design: Design, given: Mapping[str, Any], labels: Sequence[Labels], across: Key = ()
) -> TableLayout:
    """A table without blocks, or one block."""
    present = {one["measure"] for one in labels}
    where = _where(design, given, labels)
    where.setdefault("measure", _usual_measures(given, present))
    if given["brackets"] not in (None, "mcse", *present):
        allowed = ["mcse", *(measure for measure in MEASURES if measure in present)]
        raise KeyedError(
            ("brackets",), str(unknown_name_error("measure", given["brackets"], allowed))
        )
    ranked = set(where["measure"]) & set(RANKED)
    if (
        given["ranks"]
        and (not ranked or given["ranks"] != "marks")
        and ranked != {*where["measure"]}
    ):
        raise KeyedError(("measures",), f"ranks go by {', '.join(RANKED)}. Choose among those.")
    shown = [one for one in labels if within(one, where)]
    if not shown:
        raise KeyedError(("where",), "no result meets all of these. Loosen the choice.")
    rows, columns = _placed(design, given, shown, across)
    return TableLayout.of(given, rows=rows, columns=columns, where=where, among=None)


def _blocks(
    design: Design, given: Mapping[str, Any], labels: Sequence[Labels]
) -> list[TableLayout]:
    """What tells the blocks apart runs across the table, so that they share its rows."""
    chosen = []
    for index, block in enumerate(given["blocks"]):
        with at_key("blocks", index):
            chosen.append(_where(design, {**block, "measures": ()}, labels))
    across = tuple(d for where in chosen for d in where)
    across += ESTIMATOR * any(d in across for d in ESTIMATOR)
    blocks = []
    for index, (block, where) in enumerate(zip(given["blocks"], chosen, strict=True)):
        keys = block_keys(given, block)
        if "method" not in where and (bayesian := where.keys() & {*ESTIMATOR}):
            # The block of a prior or a loss is no place for the methods that have none.
            having = (one["method"] for one in labels if all(one[d] for d in bayesian))
            methods = list(dict.fromkeys(having))
            wanted = _where(design, given, labels).get("method", methods)
            keys["where"] |= {"method": [m for m in wanted if m in methods] or methods}
        with at_key("blocks", index):
            blocks.append(_part(design, keys, labels, across))
    return blocks


def _with_sections(layout: TableLayout, first: Key) -> TableLayout:
    """One heading holds the whole of a scenario or an estimator, if that comes `first`."""
    widths = layout.stub_widths
    columns = sum(widths.values())
    if layout.sections >= max(columns, 1):
        cause = "no label would be left for the rows. Give a smaller number."
        raise KeyedError(("sections",), cause)
    whole = sum(widths[group] for group in takewhile(lambda group: group[0] in first, widths))
    if layout.sections == 1 and first[1:] and 1 < whole < columns:
        return replace(layout, sections=whole)
    return layout


def _layout(design: Design, given: Mapping[str, Any], labels: Sequence[Labels]) -> TableLayout:
    def named(key: str) -> Key:
        with at_key(key):
            return tuple(d for word in given[key] for d in dimensions(design, word))

    if given["blocks"] and given["ranks"] in (True, "partial"):
        raise KeyedError(("blocks",), "a table of ranks has no blocks. Use ranks: marks.")
    layout = _part(design, given, labels)
    if blocks := _blocks(design, given, labels):
        rows = tuple(dict.fromkeys(d for block in blocks for d in block.rows))
        layout = replace(layout, rows=rows, blocks=blocks)
    shown = {m for part in layout.parts for m in (*part.where["measure"], part.brackets) if m}
    shown.discard("mcse")
    best = sorted(shown) if given["best"] == ["true"] else list(map(canonical, given["best"]))
    if missing := set(best) - shown:
        cause = unknown_name_error("measure of this table", min(missing), sorted(shown))
        raise KeyedError(("best",), str(cause))
    layout = replace(layout, best=best, among=named("among") or layout.among, join=named("join"))
    layout = replace(layout, labels=_labels(design, given["labels"], labels))
    columns = sum(layout.stub_widths.values())
    if layout.stubs and len(layout.stubs) != columns:
        names = ", ".join(d.removeprefix("true_") for d in layout.rows)
        found = f"{pluralize(columns, 'column')} of labels, for {names}"
        raise KeyedError(("stubs",), f"the table has {found}. Give each a heading.")
    return _with_sections(layout, dimensions(design, given["rows"][0]) if given["rows"] else ())


def _usual_tables(
    design: Design, asked: Sequence[str], blank: Mapping[str, Any], labels: Sequence[Labels]
) -> list[dict[str, Any]]:
    """Schemes have long names, so several stand as headings between the rows."""
    leading = [d for d in (*dimensions(design, "scenario"), "sampling") if _varies(d, labels)]
    common = {**blank, "sections": len(leading) * ("sampling" in leading), "intervals_once": True}
    tables: list[dict[str, Any]] = [
        common | {"name": "estimates", "rows": ["n", "target", "estimator"], "brackets": "mcse"}
    ]
    if common["sections"] and len(design.estimators) > 3:  # a section is then one comparison
        tables[0]["sections"] += 2
    if asked:
        tables.append(tables[0] | {"name": "measures", "measures": asked, "optional": True})
    if len(design.estimators) > 1 and any(one["measure"] == "mse" for one in labels):
        tables.append(common | {"name": "ranks", "rows": ["n", "target"], "ranks": True})
    return tables


def layouts_of(
    design: Design, config: Mapping[str, Any], blank: Mapping[str, Any]
) -> list[TableLayout]:
    """Checked before the study runs, so that a slip in a layout costs no time.

    `blank` has every key of a table at its default.
    """
    labels, found = [texts(row) for row in blank_rows(design)], []
    taken = set(_RESERVED)
    tables = config["tables"] or _usual_tables(design, config["measures"], blank, labels)
    for index, given in enumerate(tables):
        name = given["name"] or f"table{index + 1}"
        with at_key("tables", index):
            if not re.fullmatch(r"\w[\w .-]{0,60}", name) or name.lower() in taken:
                cause = (
                    f"{excerpt(name)} is taken, or no plain file name. Use letters, digits and _."
                )
                raise KeyedError(("name",), cause)
            taken.add(name.lower())
            named = {**given, "name": name, "title": given["title"] or config["title"]}
            with suppress(*[InputError] * given["optional"]):
                found.append(_layout(design, named, labels))
    return found
