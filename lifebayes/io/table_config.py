"""Validate the `tables` key of a config against the study's design, and fill in its defaults.

This happens before the study runs, so that a mistake in a layout wastes no computing time. The
labels of all future results are known from the design alone. Throughout this module, `given` holds
the config keys of one table or block, and `results` holds the labels of each result of the study.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import Any

from lifebayes.call_syntax import canonical, number_text, parse
from lifebayes.distributions.targets import target
from lifebayes.errors import InputError, KeyedError, at_key, excerpt, pluralize, unknown_name_error
from lifebayes.inference.methods import interval_name, method_name
from lifebayes.io.table_layout import (
    ESTIMATOR,
    Key,
    Labels,
    TableLayout,
    inherited_block_keys,
    passes_filter,
)
from lifebayes.samples.parse_scheme import with_removals_expanded
from lifebayes.simulation.design import Design, DesignPoint
from lifebayes.simulation.measures import MEASURES, blank_rows, label_texts
from lifebayes.simulation.ranks import RANKED

_RESERVED_NAMES = ("summary", "run", "replicates", "audit", "readme")  # of other output files
_FILE_NAME = re.compile(r"\w[\w .-]{0,60}")
_DEFAULT_MEASURES = ("mean", "bias", "mse", "posterior_risk", "coverage", "width")
_OTHER_DIMENSIONS = ("sampling", "n", "target", *ESTIMATOR, "interval", "measure")


def _scheme_label(design: Design, text: str) -> str:
    """Return the study's label for a censoring scheme, however its removals are abbreviated."""
    labels = dict.fromkeys(cell.sampling for cell in design.cells)
    given = parse(text)
    if str(given) not in labels:
        for label in labels:
            if with_removals_expanded(parse(label)) == with_removals_expanded(given):
                return label
    return str(given)


def _loss_label(text: str) -> str:
    from lifebayes.bayes.losses.catalogue import loss

    return loss(text).name


def canonical_label(design: Design, dimension: str, given: object) -> str:
    """Return the canonical form of a user's label, which is the form that results carry.

    For example, `MLE` becomes `mle`, and `linex(delta=1.50)` becomes `linex(1.5)`. A label that
    cannot be parsed is returned unchanged.
    """
    parsers: dict[str, Callable[[str], str]] = {
        "method": method_name,
        "interval": interval_name,
        "loss": _loss_label,
        "target": lambda text: target(design.cells[0].scenario.model.family, text).name,
        "sampling": lambda text: _scheme_label(design, text),
        "measure": canonical,
        "prior": str,
    }
    text = str(given).strip()
    with suppress(ValueError):
        return parsers.get(dimension, lambda text: number_text(float(text)))(text)
    return text


def _dimensions(design: Design, word: str) -> Key:
    """Return the dimensions that a word names. `scenario` and `estimator` each name several."""
    truths = tuple(f"true_{name}" for name in design.family.names)
    known: dict[str, Key] = {canonical(t.removeprefix("true_")): (t,) for t in truths}
    known |= {canonical(d): (d,) for d in (*truths, *_OTHER_DIMENSIONS)}
    known |= {"scenario": truths, "estimator": ESTIMATOR}
    if canonical(word) not in known:
        raise unknown_name_error("dimension", word, known)
    return known[canonical(word)]


def _values(design: Design, dimension: str, given: object, results: Sequence[Labels]) -> list[str]:
    """Return one value or a list of them in canonical form. Each must occur in the study."""
    present = [value for value in dict.fromkeys(one[dimension] for one in results) if value]
    listed = given if isinstance(given, list) and given else [given]
    values = [canonical_label(design, dimension, value) for value in listed]
    for value in values:
        if value not in present:
            raise unknown_name_error(f"{dimension} of this study", value, present)
    return values


def _filter(
    design: Design, given: Mapping[str, Any], results: Sequence[Labels]
) -> dict[str, list[str]]:
    """Return the allowed values by dimension, from the keys `where` and `measures`."""
    where = {}
    for word, values in given["where"].items():
        with at_key("where", word):
            dimension, *others = _dimensions(design, word)
            if others:
                raise InputError("filter on one dimension at a time, as in {method: [mle, mps]}.")
            where[dimension] = _values(design, dimension, values, results)
    if given["measures"]:
        with at_key("measures"):
            where["measure"] = _values(design, "measure", given["measures"], results)
    return where


def _varies(dimension: str, shown: Sequence[Labels]) -> bool:
    """Return whether a dimension takes more than one value among the results that have it."""
    return len({labels[dimension] for labels in shown} - {""}) > 1


def _given_axes(
    design: Design, given: Mapping[str, Any], shown: Sequence[Labels]
) -> tuple[list[str], list[str]]:
    """Return the dimensions that the user assigned to the rows, and those of the columns."""
    axes: dict[str, list[str]] = {"rows": [], "columns": []}
    for axis, assigned in axes.items():
        for word in given[axis]:
            with at_key(axis):
                named = _dimensions(design, word)
                if set(named) & {*axes["rows"], *axes["columns"]}:
                    raise InputError(f"{excerpt(word)} is placed twice. Keep one.")
            if named == ESTIMATOR:  # a constant prior or loss belongs in the caption
                named = _estimator_dimensions(shown)
            assigned += named
    return axes["rows"], axes["columns"]


def _estimator_dimensions(shown: Sequence[Labels]) -> Key:
    """Return the method, followed by the prior and the loss if they vary."""
    return tuple(d for d in ESTIMATOR if d == "method" or _varies(d, shown))


def _axes(
    design: Design, given: Mapping[str, Any], shown: Sequence[Labels], across: Key
) -> tuple[Key, Key]:
    """Return the dimensions of the rows and of the columns, so that each result has its own cell.

    A dimension that varies, and that the user did not place, goes in front of the row dimensions.
    If it is listed in `across`, it goes in front of the column dimensions instead.
    """
    rows, columns = _given_axes(design, given, shown)
    if given["ranks"] in (True, "partial"):  # in a table of ranks, the estimators run across
        summed_over = ("target", "measure") if given["ranks"] == "partial" else ()
        rows = [d for d in (*rows, *columns) if d not in (*ESTIMATOR, *summed_over)]
        columns = list(_estimator_dimensions(shown))
        shown = [{**labels, **dict.fromkeys(summed_over, "")} for labels in shown]
    if not (columns or given.get("heading")):
        columns = [next((d for d in ("measure", "method", "target") if d not in rows), "sampling")]

    every = (*_dimensions(design, "scenario"), *_OTHER_DIMENSIONS)
    unplaced = [d for d in every if d not in (*rows, *columns) and _varies(d, shown)]
    if "interval" in unplaced and "measure" in columns:  # it subdivides coverage and width
        unplaced.remove("interval")
        columns.append("interval")
    columns = [*(d for d in unplaced if d in across), *columns]
    rows = [*(d for d in unplaced if d not in across), *rows]
    if not rows and "n" not in columns:
        rows = ["n"]
    return tuple(rows), tuple(columns)


def _label_keys(design: Design, word: str, present: Mapping[str, Mapping[str, None]]) -> list[str]:
    """Return everything that a key of `labels` may refer to, as `dimension` or `dimension=value`.

    `present` holds the values of each dimension. A word without `=` may be a value or a dimension.
    """
    keys = []
    for dimension, values in present.items():
        if (value := canonical_label(design, dimension, word)) in values:
            keys.append(f"{dimension}={value}")
    name, _, given_value = word.partition("=")
    with suppress(InputError):  # the word need not name a dimension
        for dimension in _dimensions(design, name.strip()):
            if not given_value:
                keys.append(dimension)
            elif (value := canonical_label(design, dimension, given_value)) in present[dimension]:
                keys.append(f"{dimension}={value}")
    return keys


def _custom_labels(
    design: Design, given: Mapping[str, Key], results: Sequence[Labels]
) -> dict[str, Key]:
    """Return the user's `labels`, with each key written as `dimension` or `dimension=value`."""
    if not given:
        return {}
    present = {d: dict.fromkeys(one[d] for one in results) for d in results[0]}
    labels: dict[str, Key] = {}
    # An explicit `dimension=value` is applied last, so that it overrides a bare word.
    for word, label in sorted(given.items(), key=lambda pair: "=" in pair[0]):
        keys = _label_keys(design, word, present)
        if not keys:
            words = [d.removeprefix("true_") for d in present]
            words += [v for values in present.values() for v in values if v[:1].isalpha()]
            cause = unknown_name_error(
                "dimension or value of this study", word, dict.fromkeys(words)
            )
            raise KeyedError(("labels", word), str(cause))
        labels |= dict.fromkeys(keys, label)
    return labels


def _check_rankable(ranks: bool | str, measures: Sequence[str]) -> None:
    """Ranks beside the values need one measure that can be ranked. A table of ranks needs all."""
    rankable = [measure in RANKED for measure in measures]
    enough = any(rankable) if ranks == "marks" else all(rankable)
    if measures and not enough:
        cause = f"estimators can be ranked by {', '.join(RANKED)}. Choose among those."
        raise KeyedError(("measures",), cause)


def _single_block(
    design: Design, given: Mapping[str, Any], results: Sequence[Labels], across: Key = ()
) -> TableLayout:
    """Return the layout of one block of columns, or of a table that has no blocks."""
    present = {one["measure"] for one in results}
    where = _filter(design, given, results)
    if "measure" not in where:
        defaults: tuple[str, ...] = ("mse",) if given["ranks"] else _DEFAULT_MEASURES
        if design.cells[0].scenario.model.ranges and not given["ranks"]:
            defaults = (*defaults, "boundary")  # the proportion of estimates on an edge
        where["measure"] = [m for m in defaults if m in present and m != given["brackets"]]
    if given["brackets"] not in (None, "mcse", *present):
        allowed = ["mcse", *(measure for measure in MEASURES if measure in present)]
        cause = unknown_name_error("measure", given["brackets"], allowed)
        raise KeyedError(("brackets",), str(cause))
    if given["ranks"]:
        _check_rankable(given["ranks"], where["measure"])
    shown = [one for one in results if passes_filter(one, where)]
    if not shown:
        raise KeyedError(("where",), "no result meets all of these conditions. Remove one.")
    rows, columns = _axes(design, given, shown, across)
    return TableLayout.of(given, rows=rows, columns=columns, where=where, among=None)


def _blocks(
    design: Design, given: Mapping[str, Any], results: Sequence[Labels]
) -> list[TableLayout]:
    """Return the layouts of a table's blocks of columns.

    The dimensions on which the blocks filter run across the table, so that all blocks share the
    same rows.
    """
    filters = []
    for index, block in enumerate(given["blocks"]):
        with at_key("blocks", index):
            filters.append(_filter(design, {**block, "measures": ()}, results))
    across = tuple(dimension for where in filters for dimension in where)
    if set(across) & set(ESTIMATOR):
        across += ESTIMATOR
    blocks = []
    for index, (block, where) in enumerate(zip(given["blocks"], filters, strict=True)):
        keys = inherited_block_keys(given, block)
        bayes_dimensions = where.keys() & {"prior", "loss"}
        if bayes_dimensions and "method" not in where:
            # A block for a prior or a loss leaves out the classical methods, which have neither.
            having = (one["method"] for one in results if all(one[d] for d in bayes_dimensions))
            methods = list(dict.fromkeys(having))
            wanted = _filter(design, given, results).get("method", methods)
            keys["where"] |= {"method": [m for m in wanted if m in methods] or methods}
        with at_key("blocks", index):
            blocks.append(_single_block(design, keys, results, across))
    return blocks


def _best_measures(layout: TableLayout, given: Sequence[str]) -> list[str]:
    """Return the measures whose best value is bold. `best: true` means all that are shown."""
    shown = {
        m for block in layout.column_blocks for m in (*block.where["measure"], block.brackets) if m
    }
    shown.discard("mcse")
    best = sorted(shown) if given == ["true"] else list(map(canonical, given))
    if missing := set(best) - shown:
        cause = unknown_name_error("measure of this table", min(missing), sorted(shown))
        raise KeyedError(("best",), str(cause))
    return best


def _check_stubs(layout: TableLayout) -> None:
    n_stubs = sum(layout.stub_widths.values())
    if layout.stubs and len(layout.stubs) != n_stubs:
        names = ", ".join(d.removeprefix("true_") for d in layout.rows)
        found = f"{pluralize(n_stubs, 'column')} of labels, for {names}"
        raise KeyedError(("stubs",), f"the table has {found}. Give each a heading.")


def _with_sections(layout: TableLayout, first: Key) -> TableLayout:
    """Validate `sections`, the number of stub columns that become headings between the rows.

    `first` holds the dimensions named by the first word of `rows`. If there are several, as for
    `scenario`, then `sections: true` puts them all into the heading.
    """
    widths = layout.stub_widths
    n_stubs = sum(widths.values())
    if layout.sections >= max(n_stubs, 1):
        cause = "no label would be left for the rows. Give a smaller number."
        raise KeyedError(("sections",), cause)
    n_first = sum(widths[group] for group in takewhile(lambda group: group[0] in first, widths))
    if layout.sections == 1 and len(first) > 1 and 1 < n_first < n_stubs:
        return replace(layout, sections=n_first)
    return layout


def _layout(design: Design, given: Mapping[str, Any], results: Sequence[Labels]) -> TableLayout:
    """Return the layout of one whole table."""

    def dimensions_under(key: str) -> Key:
        with at_key(key):
            return tuple(d for word in given[key] for d in _dimensions(design, word))

    if given["blocks"] and given["ranks"] in (True, "partial"):
        raise KeyedError(("blocks",), "a table of ranks has no blocks. Use ranks: marks.")
    layout = _single_block(design, given, results)
    if blocks := _blocks(design, given, results):
        rows = tuple(dict.fromkeys(d for block in blocks for d in block.rows))
        layout = replace(layout, rows=rows, blocks=blocks)
    layout = replace(
        layout,
        best=_best_measures(layout, given["best"]),
        among=dimensions_under("among") or layout.among,
        join=dimensions_under("join"),
        labels=_custom_labels(design, given["labels"], results),
    )
    _check_stubs(layout)
    return _with_sections(layout, _dimensions(design, given["rows"][0]) if given["rows"] else ())


def _default_tables(
    design: Design, measures: Sequence[str], defaults: Mapping[str, Any], results: Sequence[Labels]
) -> list[dict[str, Any]]:
    """Return the config keys of the tables that a study gets if it lists none.

    They show the estimates, the additional `measures` if there are any, and the ranks by MSE.
    """
    sections = 0
    if _varies("sampling", results):  # the name of a scheme is too long for a column
        sections = 1 + sum(_varies(d, results) for d in _dimensions(design, "scenario"))
    common = {**defaults, "sections": sections, "intervals_once": True}
    estimates: dict[str, Any] = common | {
        "name": "estimates",
        "rows": ["n", "target", "estimator"],
        "brackets": "mcse",
    }
    if sections and len(design.estimators) > 3:
        estimates["sections"] += 2  # n and the target too, so that a section is one comparison
    tables = [estimates]
    if measures:
        further = estimates | {"name": "measures", "measures": measures, "optional": True}
        # A measure of the whole experiment, such as its duration, has no target.
        if not any(one["target"] for one in results if one["measure"] in measures):
            further |= {"rows": ["n", "estimator"], "sections": sections}
        tables.append(further)
    if len(design.estimators) > 1 and any(one["measure"] == "mse" for one in results):
        tables.append(common | {"name": "ranks", "rows": ["n", "target"], "ranks": True})
    return tables


def _cells_with_every_label(design: Design) -> list[DesignPoint]:
    """Return a few cells among which every true value, sample size and scheme occurs."""
    first_cell: dict[tuple[str, object], DesignPoint] = {}
    for cell in design.cells:
        labels = {f"true_{name}": value for name, value in cell.scenario.values.items()}
        for label in (*labels.items(), ("n", cell.size_label), ("sampling", cell.sampling)):
            first_cell.setdefault(label, cell)
    return list(dict.fromkeys(first_cell.values()))


def table_layouts(
    design: Design, config: Mapping[str, Any], defaults: Mapping[str, Any]
) -> list[TableLayout]:
    """Return the layout of each table of a study. `defaults` has the default of each table key."""
    # The default tables have no filter on the cells, so it is enough to see each label once.
    cells = design.cells if config["tables"] else _cells_with_every_label(design)
    results = [label_texts(row) for row in blank_rows(design, cells)]
    tables = config["tables"] or _default_tables(design, config["measures"], defaults, results)
    layouts, names_in_use = [], set(_RESERVED_NAMES)
    for index, given in enumerate(tables):
        name = given["name"] or f"table{index + 1}"
        with at_key("tables", index):
            if not _FILE_NAME.fullmatch(name) or name.lower() in names_in_use:
                cause = (
                    f"{excerpt(name)} is already in use, or is not a plain file name. "
                    "Choose another name, made of letters, digits and _."
                )
                raise KeyedError(("name",), cause)
            names_in_use.add(name.lower())
            named = {**given, "name": name, "title": given["title"] or config["title"]}
            try:
                layouts.append(_layout(design, named, results))
            except InputError:
                if not given["optional"]:
                    raise
    return layouts
