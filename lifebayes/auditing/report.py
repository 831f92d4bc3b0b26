"""Judged cells in a report: our value, with the printed one and the verdict behind it."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from lifebayes.auditing.cells import Finding
from lifebayes.auditing.digits import csv_numbers
from lifebayes.auditing.printed import Printed
from lifebayes.auditing.verdicts import RECOVERED, Judgement
from lifebayes.report.document import Heading, Report
from lifebayes.report.grid import Entry, grid_table
from lifebayes.report.pivot import Key, TableLayout
from lifebayes.report.table import MISSING, Number, Table, decimals, percent, significant
from lifebayes.report.text import MARKS, Segment, StyledNumber, Verdict

NOT_KNOWN = Number("·")
_WITHOUT_DATA = ("data_unpublished", "no_seed")
_MEANINGS = {
    "explained": "a finding accounts for it",
    "impossible": "it is impossible",
    "differs": "it differs, and no cause is established",
    "uncheckable": "it cannot be checked",
}


def like_printed(printed: Printed, value: float, digits: int | None = None) -> str:
    """A value to `digits` decimal places, or else to those of the printed number."""
    if digits is not None:
        return decimals(value, digits)
    if any(sign in printed.text.lower() for sign in "e*\u00d7"):
        return significant(value, len(f"{abs(printed.value) / printed.unit:04.0f}"))
    if abs(value) < 10 * printed.unit < abs(value - printed.value):  # or it would have one digit
        return significant(value, 2)
    return decimals(value, max(0, round(-math.log10(printed.unit))))


def printed_text(printed: Printed) -> str:
    return printed.text.replace("*10 <sup>", "e").removesuffix("</sup>")


def explanation(finding: Finding) -> str:
    parts = [
        finding.text,
        finding.inferred and f"Inferred from the printed table: {finding.inferred}.",
        finding.inputs and f"Takes printed numbers as input: {finding.inputs}.",
    ]
    return " ".join(filter(None, parts))


def published(j: Judgement, digits: int | None = None) -> str:
    """By the paper's own procedure. Where the printed number agrees with ours, that is ours."""
    value = j.as_published if j.verdict in RECOVERED else math.nan
    if (j.cell.given or j.verdict in RECOVERED[:2]) and math.isnan(value):
        value = j.cell.computed.value
    return NOT_KNOWN if math.isnan(value) else like_printed(j.cell.printed, value, digits)


def judged(j: Judgement, digits: int | None = None, *, best: bool = False) -> str:
    printed, computed = j.cell.printed, j.cell.computed
    check = Verdict(
        j.verdict,
        printed_text(printed),
        published(j, digits),
        csv_numbers(j)[1] if computed.simulated else "",
        j.finding.name if j.finding else "",
        explanation(j.finding) if j.finding else "",
        replayed=j.verdict in RECOVERED and not math.isnan(j.as_published),
    )
    lacking = j.cell.unpublished and j.cell.unpublished.name in _WITHOUT_DATA
    if math.isnan(computed.value) and lacking:
        ours = "needs data"
    else:
        ours = like_printed(printed, computed.value, digits) + "*" * (0 < computed.valid < 1)
    return StyledNumber(Segment(ours, "best" * best, check=check))


def legend(judgements: Sequence[Judgement]) -> list[str]:
    """Of the marks that a table holds."""
    verdicts = {j.verdict for j in judgements}
    marks = [
        f"{MARKS[verdict]} {text}" for verdict, text in _MEANINGS.items() if verdict in verdicts
    ]
    notes = [
        f"Our values. A mark says that the printed number is not confirmed: {'; '.join(marks)}."
        if marks
        else "Our values. Every printed number agrees."
    ]
    if shares := [j.cell.computed.valid for j in judgements if 0 < j.cell.computed.valid < 1]:
        notes.append(f"* Rests on the valid replicates only: as few as {percent(min(shares))}.")
    if any(j.cell.computed.valid == 0 for j in judgements):
        notes.append(f"{MISSING} No replicate gave a valid number.")
    return notes


def _constant(dimension: str, groups: Iterable[Sequence[Judgement]]) -> bool:
    return all(len({j.cell[dimension] for j in group}) == 1 for group in groups)


def _across(judgements: Sequence[Judgement], varying: Key) -> Key:
    """What changes along the lines of the typed table, or else the measure or quantity."""
    lines = defaultdict(list)
    for k, j in enumerate(judgements):
        lines[j.cell.place[0] or -k].append(j)
    changing = tuple(d for d in varying if not _constant(d, lines.values()))
    return changing or tuple(d for d in judgements[0].cell.labels if d in ("measure", "quantity"))


def _grid(judgements: Sequence[Judgement]) -> Table:
    every = tuple(dict.fromkeys(d for j in judgements for d in j.cell.labels))
    varying = tuple(d for d in every if not _constant(d, [judgements]))
    columns = _across(judgements, varying)
    seen: Counter[Key] = Counter()
    entries = []
    for j in judgements:
        labels = {d: j.cell[d] for d in every}
        seen[key := tuple(labels.values())] += 1
        entries.append(Entry(labels | {"repeat": str(seen[key])}, judged(j)))
    rows = (*(d for d in varying if d not in columns), *["repeat"] * (max(seen.values()) > 1))
    shared = {d: text for d, text in labels.items() if text and d not in (*varying, *columns)}
    caption = ", ".join(f"{d.removeprefix('true_')}: {text}" for d, text in shared.items())
    as_typed = sorted(judgements, key=lambda j: j.cell.place[1])
    order = {d: [j.cell[d] for j in as_typed] for d in columns}
    layout = TableLayout("", "", rows, columns, order, style="journal")
    return grid_table(layout, [entries], "", [*filter(None, [caption]), *legend(judgements)])


def audit_report(title: str, judgements: Sequence[Judgement], tables: Sequence[Table]) -> Report:
    """The first of `tables` stands above the cells, and the rest below."""
    return Report(title, [*tables[:1], Heading("Every cell"), _grid(judgements), *tables[1:]])
