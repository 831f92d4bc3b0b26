"""A paper's judged cells, set in its own grid by the `tables` key of its configs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from lifebayes.auditing.cells import PrintedCell
from lifebayes.auditing.report import NOT_KNOWN, judged, legend, published
from lifebayes.auditing.verdicts import Judgement
from lifebayes.io.config_keys import Layout
from lifebayes.io.files import bundled
from lifebayes.io.yaml_files import read_yaml
from lifebayes.papers.paper import config_of
from lifebayes.report.grid import Entry, best_of, grid_table, paired
from lifebayes.report.pivot import Labels, TableLayout, block_keys, within
from lifebayes.report.pivot_config import spelling
from lifebayes.report.table import Table
from lifebayes.report.writers import csv_lines
from lifebayes.simulation.design import Design

_IN_A_STUDY = {"estimate": "mean", "risk": "posterior_risk", "cvme": "cvm", "mpse": "mps"}


def _as_written(given: Mapping[str, Any]) -> TableLayout:
    where = given["where"] | ({"measure": given["measures"]} if given["measures"] else {})
    return TableLayout.of(
        given,
        where={d: list(map(str, v if isinstance(v, list) else [v])) for d, v in where.items()},
        rows=tuple(given["rows"]),
        columns=tuple(given["columns"]),
        blocks=[_as_written(block_keys(given, block)) for block in given["blocks"]],
        title="",
        style="journal",
    )


@cache
def _layouts(paper: str) -> dict[str, TableLayout]:
    """Those that no study gives."""
    tables = read_yaml(bundled(f"configs/{paper}/tables.yml")).content["tables"]
    return {one["name"]: _as_written(Layout.model_validate(one).model_dump()) for one in tables}


def _own_labels(cell: PrintedCell) -> Labels:
    return {"measure" if key == "stat" else key: text for key, text in cell.labels.items()}


def _study_labels(cell: PrintedCell, design: Design) -> Labels:
    """The labels that the same cell has in a run of the paper's design."""
    method = _IN_A_STUDY.get(cell["method"], cell["method"]) or "exact"
    measure = _IN_A_STUDY.get(cell["stat"], cell["stat"])
    shape = cell["delta"] or cell["m"]
    opening = f"{cell['loss']}({shape}" if shape else cell["loss"]
    return {f"true_{p}": spelling(design, f"true_{p}", cell[p]) for p in design.family.names} | {
        "n": cell["n"] or cell["k"],
        "method": method,
        "loss": opening and next(s.name for s in design.losses if s.name.startswith(opening)),
        "target": cell["target"] if len(design.targets) > 1 else design.targets[0],
        "measure": "mse" if (method, measure) == ("mle", "posterior_risk") else measure,
    }


def _laid_out(
    paper: str, name: str, judgements: Sequence[Judgement]
) -> tuple[TableLayout, list[tuple[Labels, Judgement]]]:
    if name in _layouts(paper):
        return _layouts(paper)[name], [(_own_labels(j.cell), j) for j in judgements]
    config = config_of(paper, name)
    layout = next(layout for layout in config.layouts if layout.name == "grid")
    return layout, [(_study_labels(j.cell, config.design), j) for j in judgements]


def _entries(
    block: TableLayout,
    labelled: Sequence[tuple[Labels, Judgement]],
    text: Callable[[Judgement, int | None], str],
) -> list[Entry]:
    def beside(labels: Labels) -> frozenset[tuple[str, str]]:
        return frozenset(pair for pair in labels.items() if pair[0] not in ("measure", "column"))

    seconds = {beside(one): j for one, j in labelled if one.get("measure", "") == block.brackets}
    entries = []
    for labels, j in labelled:
        if within(labels, block.where):
            first, second = text(j, block.digits), seconds.get(beside(labels))
            both = paired(block, first, text(second, block.digits)) if second else first
            entries.append(Entry(labels, both))
    return entries


def grids(paper: str, name: str, title: str, judgements: Sequence[Judgement]) -> list[Table]:
    """Our values, and then those of the paper's procedure where that is known and differs."""
    layout, labelled = _laid_out(paper, name, judgements)
    sound = ((one, j.cell, j.cell.computed.value) for one, j in labelled if j.cell.computed.usable)
    best = best_of(layout, sound)

    def ours(j: Judgement, digits: int | None) -> str:
        return judged(j, digits, best=j.cell in best)

    def grid(text: Callable[[Judgement, int | None], str], title: str, notes: list[str]) -> Table:
        blocks = [_entries(block, labelled, text) for block in layout.parts]
        return grid_table(layout, blocks, title, notes)

    notes = legend(judgements)
    if best and any(j.cell.computed.mostly_invalid for j in judgements):
        notes.append("A value from fewer than half of the replicates is never bold.")
    found = [grid(ours, title, notes)]
    known = [j for j in judgements if j.verdict == "explained" and not math.isnan(j.as_published)]
    if known:
        replays = [r.finding for j in known for r in j.cell.readings if r.replay]
        causes = [*replays, *(j.finding for j in known if j.finding)]
        names = ", ".join(dict.fromkeys(finding.name for finding in causes))
        note = f"Computed by the procedure that is shown to give the printed numbers ({names})."
        unknown = any(published(j) == NOT_KNOWN for j in judgements)
        note += f" {NOT_KNOWN} stands where none is known." * unknown
        layout = replace(layout, note="")
        found.append(grid(published, f"{title.partition('.')[0]}, as published", [note]))
    return found


def grid_csv(table: Table) -> str:
    """Neighbours that the paper heads alike are told apart by the column before them."""
    flat = table.flat_headings
    names = [
        f"{flat[k - 1]} {name}" if flat.count(name) > 1 else name for k, name in enumerate(flat)
    ]
    return csv_lines([names, *table.rows])
