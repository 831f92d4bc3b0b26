"""tableN.csv: a table's computed, published and printed values, line below line."""

from collections.abc import Sequence

from lifebayes.auditing.cells import labels_in
from lifebayes.auditing.printed import table_cell
from lifebayes.auditing.report import like_printed, printed_text
from lifebayes.auditing.verdicts import Judgement
from lifebayes.report.table import MISSING, Number, Table, plain_headings

_MARKS = {"explained": "e", "impossible": "!", "differs": "?", "uncheckable": "u"}
_IN_BRACKETS = (";stat=risk", ";stat=mse")  # where an estimate stands beside them


def _lines(j: Judgement) -> dict[str, str]:
    computed = j.cell.computed
    return {
        "computed": like_printed(j.cell.printed, computed.value) + "*" * (computed.valid < 1),
        "as published": like_printed(j.cell.printed, j.as_published),
        "printed": f"{printed_text(j.cell.printed)} {_MARKS.get(j.verdict, '')}".strip(),
    }


def _heading(column: str) -> tuple[str, ...]:
    """`method=mle;delta=2;stat=mse` becomes ("mle delta=2", "mse")."""
    words = [
        f"{key}={value}" if value[-1].isdigit() and value[0] != "q" else value
        for key, value in labels_in(column).items()
    ]
    return " ".join(words[:-1]), words[-1]


def long_table(judgements: Sequence[Judgement]) -> Table:
    """The paper's rows and columns. Below a computed row stand the published and printed ones."""
    cells = {(j.cell["row"], j.cell["column"]): _lines(j) for j in judgements}
    rows, columns = (list(dict.fromkeys(key[side] for key in cells)) for side in (0, 1))
    seconds = {
        c.replace(end, ";stat=estimate"): c
        for c in columns
        for end in _IN_BRACKETS
        if c.endswith(end)
    }
    seconds = {first: second for first, second in seconds.items() if first in columns}
    columns = [column for column in columns if column not in seconds.values()]
    stubs = list(dict.fromkeys(key for row in rows for key in labels_in(row)))

    def entry(row: str, column: str, line: str) -> str:
        first, second = (
            cells.get((row, c), {}).get(line, "") for c in (column, seconds.get(column, ""))
        )
        return (
            f"{first} ({second})"
            if second and {first.rstrip("*"), second.rstrip("*")} != {MISSING}
            else first
        )

    body = []
    for row in rows:
        given = labels_in(row)
        given |= {"method": "Bayes"} if "loss" in given else {}
        for line in ("computed", "as published", "printed"):
            entries = [Number(entry(row, column, line)) for column in columns]
            if set(entries) - {"", MISSING}:
                body.append([*(table_cell(given.get(stub, "")) for stub in stubs), line, *entries])
    plain = [column.removesuffix(";stat=estimate") for column in columns]
    headings = [*plain_headings(*stubs, "source"), *map(_heading, plain)]
    return Table("", headings, body, len(stubs) + 1)
