"""The `from_procedure` section of a paper file: results that the paper's own procedure gives."""

from collections import Counter

from lifebayes.auditing.digits import csv_numbers
from lifebayes.auditing.multiplicity import misses
from lifebayes.auditing.summary import CATEGORIES, category_of, findings_list
from lifebayes.auditing.verdicts import multiplicity_note
from lifebayes.call_syntax import as_list
from lifebayes.errors import unknown_name_error
from lifebayes.papers.procedure import Paper, citation_of, table_heading
from lifebayes.papers.sections.base import Runner, Section, SectionOutput
from lifebayes.report.document import Items, Report
from lifebayes.report.render import render
from lifebayes.report.table import Number, Table, plain_headings
from lifebayes.report.writers import as_csv

_AUDIT_FILE, _ERRATA_FILE = "audit.csv", "ERRATA.md"


def _add_findings(paper: Paper, output: SectionOutput) -> None:
    """Add the findings on all the printed tables, and the file with the verdict on each cell."""
    rows = [
        [
            *(j.cell[key] for key in ("table", "row", "column")),
            Number(j.cell.printed.text),
            *csv_numbers(j),
            j.verdict,
            j.finding.name if j.finding else "",
            j.cause,
        ]
        for j in paper.judgements
    ]
    names = "table row column printed computed mcse as_published verdict finding cause"
    output.files[_AUDIT_FILE] = as_csv(Table("", plain_headings(*names.split()), rows))
    output.links[f"The verdict on every cell, in {_AUDIT_FILE}"] = _AUDIT_FILE
    output.page_parts.append(findings_list(paper.judgements))


def _add_verdicts(paper: Paper, output: SectionOutput) -> None:
    """Add each table's numbers of verdicts, and whether its misses are more than chance gives."""
    rows = []
    for name, judgements in {**paper.judgements_by_table, "all": paper.judgements}.items():
        counts = Counter(map(category_of, judgements))
        rows.append([name, Number(len(judgements)), *(Number(counts[c] or "") for c in CATEGORIES)])
    note = "In audit.csv, convention, misprint and error are the causes of the verdict explained."
    by_chance = [
        f"{table_heading(name)}: {multiplicity_note(judgements)}"
        for name, judgements in paper.judgements_by_table.items()
        if misses([j.cell for j in judgements]).compared
    ]
    table = Table("", plain_headings("table", "cells", *CATEGORIES), rows, notes=[note])
    output.page_parts += [table, Items(by_chance)]


def _add_errata(paper: Paper, output: SectionOutput) -> None:
    errata = paper.errata()
    report = Report(f"Errata for {paper.name}", [citation_of(paper.name), *errata.parts(2)])
    output.files[_ERRATA_FILE] = render(report, "markdown")
    output.links[f"These errata by themselves, in {_ERRATA_FILE}"] = _ERRATA_FILE
    output.page_parts += errata.parts(3)


# The results that every procedure has: the function that adds each, and the files that it writes.
_STANDARD_RESULTS = {
    "findings": (_add_findings, [_AUDIT_FILE]),
    "verdicts": (_add_verdicts, []),
    "errata": (_add_errata, [_ERRATA_FILE]),
}


class FromProcedureSection(Section):
    """Shows the findings, the verdicts or the errata, or the procedure's own tables and figures."""

    command = "from_procedure"
    needs_procedure = True

    def check_options(self) -> None:
        self.names = list(map(str, as_list(self.source)))

    def outputs(self) -> list[str]:
        return [name for name in self.names if name not in _STANDARD_RESULTS]

    def default_file_name(self, output: str) -> str:
        return output

    def expected_files(self) -> list[str]:
        standard = [_STANDARD_RESULTS[name] for name in self.names if name in _STANDARD_RESULTS]
        return [*super().expected_files(), *(file for _, files in standard for file in files)]

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        paper = runner.procedure
        assert paper is not None
        for name in self.names:
            if name in _STANDARD_RESULTS:
                add, _ = _STANDARD_RESULTS[name]
                add(paper, output)
            elif name in paper.tables:
                output.tables[name] = paper.tables[name]
            elif name in paper.figures:
                output.figures[name] = paper.figures[name]
            else:
                known = [*_STANDARD_RESULTS, *paper.tables, *paper.figures]
                raise unknown_name_error(f"result of the procedure {paper.name}", name, known)
