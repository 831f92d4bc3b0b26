"""The result of auditing a user's table: the rows of audit.csv, and the tables for the terminal."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from lifebayes.auditing.cell_text import range_text
from lifebayes.auditing.cells import Finding
from lifebayes.auditing.digits import csv_numbers, csv_range
from lifebayes.auditing.multiplicity import misses
from lifebayes.auditing.plain_summary import plain_summary
from lifebayes.auditing.printed import table_cell
from lifebayes.auditing.summary import count_sentence
from lifebayes.auditing.verdicts import (
    AGREEING,
    FLAGGED,
    VERDICTS,
    Judgement,
    counts,
    multiplicity_note,
)
from lifebayes.report.labels import label_heading
from lifebayes.report.table import Number, Table, plain_headings, significant

_ADDED_COLUMNS = (
    "computed",
    "mcse",
    "z",
    "verdict",
    "finding",
    "as_published",
    "range_low",
    "range_high",
    "cause",
)
_MAX_LISTED_CELLS = 40  # About one screen. audit.csv has them all.


@dataclass(frozen=True)
class AuditOutcome:
    """The judgements on one table.

    Attributes:
        method: A sentence on how the numbers were recomputed.
        shown: For each cell, the columns that identify it in audit.csv.
        remarks: Notes on how the table was read.
        more: Further tables, which depend on the kind of audit.
        conclusions: The findings that concern the table as a whole.
    """

    title: str
    method: str
    judgements: Sequence[Judgement]
    shown: Sequence[Mapping[str, str]]
    remarks: Sequence[str]
    more: Sequence[Table] = ()
    conclusions: Sequence[Finding] = ()

    @property
    def notes(self) -> list[str]:
        """The remarks, and then whether the table's misses exceed chance."""
        note = multiplicity_note(self.judgements)
        all_cells = [j.cell for j in self.judgements]
        unexplained = [j.cell for j in self.judgements if j.verdict != "explained"]
        if misses(all_cells).beyond_chance and not misses(unexplained).beyond_chance:
            note += " Without the cells that are explained, they do not."
        return [*self.remarks, note]

    @property
    def summary(self) -> str:
        """The outcome in a few plain sentences, which can be quoted without the tables."""
        conclusions = (finding.text for finding in self.conclusions)
        return " ".join([self.method, plain_summary(self.judgements), *conclusions])

    @property
    def given(self) -> list[str]:
        """The names of the columns that audit.csv repeats from the user's table."""
        return [name for name in self.shown[0] if name.lower() not in _ADDED_COLUMNS]

    @property
    def table(self) -> Table:
        """The contents of audit.csv."""
        rows = []
        for shown, j in zip(self.shown, self.judgements, strict=True):
            computed, mcse, as_published = csv_numbers(j)
            z = Number(f"{j.cell.computed.z(j.cell.printed):.2f}".replace("nan", ""))
            finding = j.finding.name if j.finding else ""
            labels = [table_cell(shown[name]) for name in self.given]
            numbers = [computed, mcse, z, j.verdict, finding, as_published, *csv_range(j)]
            rows.append([*labels, *numbers, j.cause])
        return Table("", plain_headings(*self.given, *_ADDED_COLUMNS), rows)

    @cached_property
    def findings(self) -> dict[Finding, Counter[str]]:
        """The number of each verdict under each finding. Remarks on agreeing cells come last."""
        verdicts: dict[Finding, Counter[str]] = {}
        for j in sorted(
            self.judgements, key=lambda j: (j.verdict in AGREEING, VERDICTS.index(j.verdict))
        ):
            if j.finding:
                verdicts.setdefault(j.finding, Counter())[j.verdict] += 1
        return verdicts

    def _flagged_cells(self) -> list[Table]:
        """List the cells that are impossible or that differ, in one table if there are any."""
        flagged = [j for j in self.judgements if j.verdict in FLAGGED]
        if not flagged:
            return []
        labels = [j.cell.labels for j in self.judgements]
        varying = [d for d in labels[0] if len({one[d] for one in labels} - {""}) > 1]
        varying = varying or [d for d in labels[0] if d in ("measure", "quantity")]
        has_z = any(j.cell.computed.simulated for j in flagged)
        rows = []
        for j in flagged[:_MAX_LISTED_CELLS]:
            cell, computed = j.cell, j.cell.computed
            digits = 4 if computed.simulated else 6
            row = [
                " ".join(label_heading(d, cell.shown(d)) for d in varying if cell[d]),
                Number(cell.printed.text),
                Number(range_text(cell)) or significant(computed.reported, digits),
            ]
            if has_z:
                row.append(significant(computed.z(cell.printed), 3))
            rows.append([*row, j.verdict])
        names = ["cell", "printed", "computed", *(["z"] if has_z else []), "verdict"]
        notes = []
        if len(flagged) > _MAX_LISTED_CELLS:
            notes.append(f"audit.csv has {len(flagged) - _MAX_LISTED_CELLS:,} more.")
        return [Table("Cells that do not hold", plain_headings(*names), rows, notes=notes)]

    @cached_property
    def tables(self) -> list[Table]:
        """The count of each verdict with the findings, and then the cells that do not hold."""
        rows = [[name, Number(count)] for name, count in counts(self.judgements).items() if count]
        notes = [count_sentence(self.judgements), *self.notes]
        for finding, verdicts in self.findings.items():
            cells = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
            notes.append(f"{finding.name} ({cells}): {finding.text}")
        table = Table("Verdicts", plain_headings("verdict", "cells"), rows, notes=notes)
        return [table, *self.more, *self._flagged_cells()]
