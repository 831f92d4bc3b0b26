"""The file tableN.csv, in which each row of a paper's table becomes up to three lines.

They hold the correct values, the values computed as the paper did, and the printed numbers.
"""

import math
from collections.abc import Sequence

from lifebayes.auditing.cell_text import like_printed, printed_text
from lifebayes.auditing.cells import labels_in
from lifebayes.auditing.verdicts import Judgement
from lifebayes.io.table_layout import TableLayout
from lifebayes.report.pivot import LabelledCell, pivot_table
from lifebayes.report.table import MISSING, Number, Table

_SOURCES = ("computed", "as published", "printed")
# The signs that follow a printed number in this file.
_VERDICT_SIGNS = {"explained": "e", "impossible": "!", "differs": "?", "uncheckable": "u"}
_ESTIMATE = ";stat=estimate"
# These measures are put in brackets after the estimate, if the table has one.
_IN_BRACKETS = (";stat=risk", ";stat=mse")


def _texts(judgement: Judgement) -> dict[str, str]:
    """Return the text of a cell for each of the `_SOURCES`."""
    printed, computed = judgement.cell.printed, judgement.cell.computed
    correct = like_printed(printed, computed.reported)
    if computed.valid < 1 and not math.isnan(computed.reported):
        correct += "*"
    marked = f"{printed_text(printed)} {_VERDICT_SIGNS.get(judgement.verdict, '')}".strip()
    texts = correct, like_printed(printed, judgement.as_published), marked
    return dict(zip(_SOURCES, texts, strict=True))


def _heading(column: str) -> tuple[str, str]:
    """Turn "method=mle;delta=2;stat=mse" into ("mle delta=2", "mse")."""
    words = []
    for key, value in labels_in(column.removesuffix(_ESTIMATE)).items():
        is_quartile = value.startswith("q")
        words.append(f"{key}={value}" if value[-1].isdigit() and not is_quartile else value)
    return " ".join(words[:-1]), words[-1]


def _bracketed_columns(columns: Sequence[str]) -> dict[str, str]:
    """For each column of estimates, find the column of risks or MSEs that belongs to it."""
    pairs = {}
    for column in columns:
        for suffix in _IN_BRACKETS:
            estimates = column.removesuffix(suffix) + _ESTIMATE
            if column.endswith(suffix) and estimates in columns:
                pairs[estimates] = column
    return pairs


def long_table(judgements: Sequence[Judgement]) -> Table:
    """Build the table. A line that would have no number is left out."""
    texts = {(j.cell["row"], j.cell["column"]): _texts(j) for j in judgements}
    rows = list(dict.fromkeys(row for row, _ in texts))
    columns = list(dict.fromkeys(column for _, column in texts))
    bracketed = _bracketed_columns(columns)
    columns = [column for column in columns if column not in bracketed.values()]

    def text(row: str, column: str, source: str) -> str:
        first = texts.get((row, column), {}).get(source, "")
        second = texts.get((row, bracketed.get(column, "")), {}).get(source, "")
        return f"{first} ({second})" if second and {first, second} != {MISSING} else first

    stubs = list(dict.fromkeys(key for row in rows for key in labels_in(row)))
    labels: dict[str, Sequence[str]] = {f"column={one}": _heading(one) for one in columns}
    entries = []
    for row in rows:
        row_labels = labels_in(row)
        if "loss" in row_labels:
            row_labels["method"] = "Bayes"
        labels[f"row={row}"] = [row_labels.get(stub, "") for stub in stubs]
        for source in _SOURCES:
            line = {column: text(row, column, source) for column in columns}
            if set(line.values()) - {"", MISSING}:
                for column, content in line.items():
                    position = {"row": row, "source": source, "column": column}
                    entries.append(LabelledCell(position, Number(content)))
    layout = TableLayout(
        name="",
        title="",
        rows=("row", "source"),
        columns=("column",),
        where={"source": _SOURCES},
        labels=labels,
        stubs=[[name] for name in (*stubs, "source")],
    )
    return pivot_table(layout, [entries], "", [])
