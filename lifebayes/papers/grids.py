"""The layout of a paper's judged cells in the rows and columns that the paper uses.

The layout of a simulation table is the one named `grid` in the config of its study. Any other
table has its layout in the paper file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic import ValidationError

from lifebayes.auditing.cell_grids import CellGrids, CellText, Values
from lifebayes.auditing.cells import PrintedCell
from lifebayes.auditing.verdicts import Judgement
from lifebayes.errors import InputError, KeyedError
from lifebayes.io.config import Config
from lifebayes.io.config_keys import Layout
from lifebayes.io.table_config import canonical_label
from lifebayes.io.table_layout import Labels, TableLayout, inherited_block_keys, passes_filter
from lifebayes.report.pivot import LabelledCell, best_items, pivot_table, two_value_cell
from lifebayes.report.table import Table
from lifebayes.report.writers import csv_lines
from lifebayes.simulation.design import Design

LabelledCells = Sequence[tuple[Labels, Judgement]]

# The words of printed.csv for which a study's results have another name.
_STUDY_NAMES = {"estimate": "mean", "risk": "posterior_risk", "cvme": "cvm", "mpse": "mps"}


def _layout_from(keys: Mapping[str, Any]) -> TableLayout:
    """Build a layout from its keys in a paper file, whose words are the labels of printed.csv."""
    where = dict(keys["where"])
    if keys["measures"]:
        where["measure"] = keys["measures"]
    return TableLayout.of(
        keys,
        where={d: list(map(str, v if isinstance(v, list) else [v])) for d, v in where.items()},
        rows=tuple(keys["rows"]),
        columns=tuple(keys["columns"]),
        blocks=[_layout_from(inherited_block_keys(keys, block)) for block in keys["blocks"]],
        name="",
        title="",
        style="journal",
    )


def _data_labels(cell: PrintedCell) -> Labels:
    return {"measure" if key == "stat" else key: text for key, text in cell.labels.items()}


def _study_labels(cell: PrintedCell, design: Design) -> Labels:
    """Return the labels that the same cell has in the results of the paper's study."""
    method = _STUDY_NAMES.get(cell["method"], cell["method"]) or "exact"
    measure = _STUDY_NAMES.get(cell["stat"], cell["stat"])
    if (method, measure) == ("mle", "posterior_risk"):
        measure = "mse"  # We take the "risk" that a paper gives for the MLE to be its MSE.
    loss = cell["loss"]
    if loss:
        constant = cell["delta"] or cell["m"]
        prefix = f"{loss}({constant}" if constant else loss
        loss = next(one.name for one in design.losses if one.name.startswith(prefix))
    return {
        f"true_{p}": canonical_label(design, f"true_{p}", cell[p]) for p in design.family.names
    } | {
        "n": cell["n"] or cell["k"],
        "method": method,
        "loss": loss,
        "target": cell["target"] if len(design.targets) > 1 else design.targets[0],
        "measure": measure,
    }


def _entries(block: TableLayout, labelled: LabelledCells, text: CellText) -> list[LabelledCell]:
    """Return the entries of one block, each with the second measure that the layout adds to it."""

    def position(labels: Labels) -> frozenset[tuple[str, str]]:
        return frozenset(pair for pair in labels.items() if pair[0] not in ("measure", "column"))

    in_brackets = {
        position(labels): j for labels, j in labelled if labels.get("measure", "") == block.brackets
    }
    entries = []
    for labels, judgement in labelled:
        if passes_filter(labels, block.where):
            content, second = text(judgement, block.digits), in_brackets.get(position(labels))
            if second:
                content = two_value_cell(block, content, text(second, block.digits))
            entries.append(LabelledCell(labels, content))
    return entries


@dataclass(frozen=True)
class PrintedLayout:
    """The layout of one printed table, with the `design` of its study if it is a simulation."""

    layout: TableLayout
    design: Design | None = None

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "PrintedLayout":
        try:
            return cls(_layout_from(Layout.model_validate(keys).model_dump()))
        except ValidationError as error:
            problem = error.errors()[0]
            raise KeyedError(problem["loc"], f"{problem['msg']}. See docs/tables.md.") from None

    @classmethod
    def of_study(cls, config: Config) -> "PrintedLayout":
        for layout in config.layouts:
            if layout.name == "grid":
                return cls(layout, config.design)
        raise InputError("the study has no table named grid. Add one, in the paper's layout.")

    def grids(self, judgements: Sequence[Judgement], note: str = "") -> CellGrids:
        """Return the grids of the table's judged cells, each with the `note` below it."""
        layout = replace(self.layout, note=f"{self.layout.note} {note}".strip())
        labelled = [
            (_study_labels(j.cell, self.design) if self.design else _data_labels(j.cell), j)
            for j in judgements
        ]

        def lay_out(text: CellText) -> Table:
            entries = [_entries(block, labelled, text) for block in layout.column_blocks]
            return pivot_table(layout, entries, "", [])

        def best(values: Values) -> set[PrintedCell]:
            scored = (
                (labels, j.cell, values[j.cell]) for labels, j in labelled if j.cell in values
            )
            return best_items(layout, scored)

        return CellGrids(judgements, lay_out, best)


def grid_csv(table: Table) -> str:
    """Write a grid as CSV. A repeated heading is prefixed with that of the column before it."""
    flat = table.flat_headings
    names = [
        f"{flat[k - 1]} {name}" if flat.count(name) > 1 else name for k, name in enumerate(flat)
    ]
    return csv_lines([names, *table.rows])
