"""The page of an audit of a user's table: the summary, the findings, and every cell."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import partial

from lifebayes.auditing.cell_grids import CellGrids, CellText
from lifebayes.auditing.summary import TableResult, findings_list, outcome_table
from lifebayes.auditing.verdicts import Judgement
from lifebayes.io.table_layout import Key, TableLayout
from lifebayes.report.document import Heading, Part, Report
from lifebayes.report.html import anchor_of
from lifebayes.report.pivot import LabelledCell, pivot_table
from lifebayes.report.table import Table

_CELLS_HEADING = "Every cell"


def _is_constant(dimension: str, groups: Iterable[Sequence[Judgement]]) -> bool:
    """Whether the cells of each group share their label in this dimension."""
    return all(len({j.cell[dimension] for j in group}) == 1 for group in groups)


def _column_dimensions(judgements: Sequence[Judgement], varying: Key) -> Key:
    """Return the dimensions that change along a line of the user's table.

    If that table has one cell to a line, the columns are the measures or quantities.
    """
    lines = defaultdict(list)
    for k, j in enumerate(judgements):
        lines[j.cell.place[0] or -k].append(j)  # A cell without a position has its own line.
    changing = tuple(d for d in varying if not _is_constant(d, lines.values()))
    return changing or tuple(d for d in judgements[0].cell.labels if d in ("measure", "quantity"))


def _lay_out(judgements: Sequence[Judgement], text: CellText) -> Table:
    """Arrange the cells as the user's table has them. A note gives the labels that all share."""
    dimensions = tuple(dict.fromkeys(d for j in judgements for d in j.cell.labels))
    varying = tuple(d for d in dimensions if not _is_constant(d, [judgements]))
    columns = _column_dimensions(judgements, varying)
    rows = tuple(d for d in varying if d not in columns)
    occurrences: Counter[Key] = Counter()
    entries = []
    for j in judgements:
        labels = {d: j.cell.shown(d) for d in dimensions}
        key = tuple(labels.values())
        occurrences[key] += 1
        entries.append(LabelledCell(labels | {"repeat": str(occurrences[key])}, text(j, None)))
    if max(occurrences.values()) > 1:
        rows += ("repeat",)
    first = judgements[0].cell
    shared = [d for d in dimensions if first[d] and d not in (*varying, *columns)]
    note = ", ".join(f"{d.removeprefix('true_')}: {first[d]}" for d in shared)
    from_left_to_right = sorted(judgements, key=lambda j: j.cell.place[1])
    order = {d: [j.cell.shown(d) for j in from_left_to_right] for d in columns}
    layout = TableLayout("", "", rows, columns, order, style="journal")
    return pivot_table(layout, [entries], "", [note] if note else [])


def audit_report(title: str, judgements: Sequence[Judgement], tables: Sequence[Table]) -> Report:
    """Build the report. It opens with the summary, and ends with the `tables` of details."""
    result = TableResult.of(judgements, "The printed table")
    parts: list[Part] = [outcome_table([result], [f"#{anchor_of(_CELLS_HEADING)}"])]
    findings = findings_list(judgements)
    if findings.lines:
        parts += [Heading("Findings"), findings]
    grids = CellGrids(judgements, partial(_lay_out, judgements))
    parts += [Heading(_CELLS_HEADING), *grids.grids]
    violations = grids.violations()
    if violations:
        parts.append(violations)
    return Report(title, [*parts, Heading("Details"), *tables])
