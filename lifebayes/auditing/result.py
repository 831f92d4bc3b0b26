"""The verdicts on one table, set out for a reader and for a program."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from lifebayes.auditing.cells import Finding
from lifebayes.auditing.digits import csv_numbers
from lifebayes.auditing.multiplicity import misses
from lifebayes.auditing.printed import table_cell
from lifebayes.auditing.verdicts import FLAGGED, VERDICTS, Judgement, counts, multiplicity_note
from lifebayes.report.labels import label_heading
from lifebayes.report.table import Number, Table, plain_headings, significant

_ADDED = ("computed", "mcse", "z", "verdict", "finding", "as_published")
_SHOWN = 40  # cells


@dataclass(frozen=True)
class AuditOutcome:
    """`shown` holds the columns that audit.csv repeats, and `more` the tables of this kind alone.

    `conclusions` concern the table as a whole.
    """

    title: str
    judgements: Sequence[Judgement]
    shown: Sequence[Mapping[str, str]]
    remarks: Sequence[str]
    more: Sequence[Table] = ()
    conclusions: Sequence[Finding] = ()

    @property
    def notes(self) -> list[str]:
        rest = [j.cell for j in self.judgements if j.verdict != "explained"]
        note, left = multiplicity_note(self.judgements), misses(rest)
        if misses([j.cell for j in self.judgements]).beyond_chance and not left.beyond_chance:
            note += " But for the cells that are explained, they do not."
        return [*self.remarks, note]

    @property
    def given(self) -> list[str]:
        return [name for name in self.shown[0] if name.lower() not in _ADDED]

    @property
    def table(self) -> Table:
        """The contents of audit.csv."""
        rows = []
        for shown, j in zip(self.shown, self.judgements, strict=True):
            computed, mcse, published = csv_numbers(j)
            z = j.cell.computed.z(j.cell.printed)
            rows.append(
                [
                    *(table_cell(shown[name]) for name in self.given),
                    *(computed, mcse, Number(f"{z:.2f}".replace("nan", ""))),
                    *(j.verdict, j.finding.name if j.finding else "", published),
                ]
            )
        return Table("", plain_headings(*self.given, *_ADDED), rows)

    @cached_property
    def findings(self) -> dict[Finding, Counter[str]]:
        """The verdicts on the cells of each finding, causes first."""
        found: dict[Finding, Counter[str]] = {}
        order = (*VERDICTS[2:], *VERDICTS[:2])
        for j in sorted(self.judgements, key=lambda j: order.index(j.verdict)):
            if j.finding:
                found.setdefault(j.finding, Counter())[j.verdict] += 1
        return found

    def _failing(self) -> list[Table]:
        failing = [j for j in self.judgements if j.verdict in FLAGGED]
        labels = [j.cell.labels for j in self.judgements]
        varying = [d for d in labels[0] if len({one[d] for one in labels} - {""}) > 1]
        varying = varying or [d for d in labels[0] if d in ("measure", "quantity")]
        scores = any(j.cell.computed.simulated for j in failing)
        rows = [
            [
                " ".join(label_heading(d, j.cell[d]) for d in varying if j.cell[d]),
                Number(j.cell.printed.text),
                significant(j.cell.computed.value, 4 if j.cell.computed.simulated else 6),
                *[significant(j.cell.computed.z(j.cell.printed), 3)] * scores,
                j.verdict,
            ]
            for j in failing[:_SHOWN]
        ]
        notes = [f"audit.csv has {len(failing) - _SHOWN:,} more."] * (len(failing) > _SHOWN)
        names = plain_headings("cell", "printed", "computed", *["z"] * scores, "verdict")
        return [Table("Cells that do not hold", names, rows, notes=notes)] * bool(rows)

    @cached_property
    def tables(self) -> list[Table]:
        """The count of each verdict with the findings, and then the cells that do not hold."""
        rows = [[name, Number(count)] for name, count in counts(self.judgements).items() if count]
        findings = [
            f"{finding.name} ({', '.join(f'{n} {v}' for v, n in own.items())}): {finding.text}"
            for finding, own in self.findings.items()
        ]
        names = plain_headings("verdict", "cells")
        verdicts = Table("Verdicts", names, rows, notes=[*self.notes, *findings])
        return [verdicts, *self.more, *self._failing()]
