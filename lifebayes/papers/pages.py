"""The files of one paper's folder: its tables, audit.csv, its errata, and its two pages.

README.md and index.html have the same content, except that the HTML page includes the errata and
the further tables, and README.md links to them. docs/reports.md describes each file.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

from lifebayes.auditing.cell_grids import CellGrids
from lifebayes.auditing.digits import csv_numbers
from lifebayes.auditing.multiplicity import misses
from lifebayes.auditing.summary import (
    CATEGORIES,
    TableResult,
    category_of,
    count_sentence,
    findings_list,
)
from lifebayes.auditing.verdicts import Judgement, multiplicity_note
from lifebayes.papers.errata import Errata
from lifebayes.papers.grids import grid_csv, paper_grids
from lifebayes.papers.long_tables import long_table
from lifebayes.papers.manuscript import MANUSCRIPT, ManuscriptSection, manuscript
from lifebayes.papers.overview import OCR_CAVEAT, SUMMARY_FILE, PaperResult
from lifebayes.papers.paper import Paper, PaperSummary
from lifebayes.papers.paper_file import PaperFile
from lifebayes.report.document import EmbeddedFigure, Heading, Items, Part, Report
from lifebayes.report.latex import as_latex
from lifebayes.report.render import render
from lifebayes.report.table import Number, Table, plain_headings
from lifebayes.report.text import Segment, StyledText, link, link_line, symbols
from lifebayes.report.writers import as_csv, as_markdown, table_files

# The file names of the tables and figures that the paper itself has. Any other is an addition.
_IN_THE_PAPER = re.compile(r"(table|figure)\d+")
# An additional table with such a name sets the correct analysis beside the published one, so it
# is shown with the conclusions.
_WITH_CONCLUSIONS = re.compile(r"published_and_correct\w*")
# A page lists this many of a table's violated bounds and identities. tableN.md lists them all.
_MAX_VIOLATIONS = 6


def _audit_csv(judgements: Sequence[Judgement]) -> str:
    rows = [
        [
            *(j.cell[key] for key in ("table", "row", "column")),
            Number(j.cell.printed.text),
            *csv_numbers(j),
            j.verdict,
            j.finding.name if j.finding else "",
            j.cause,
        ]
        for j in judgements
    ]
    names = "table row column printed computed mcse as_published verdict finding cause"
    return as_csv(Table("", plain_headings(*names.split()), rows))


def _verdict_counts(tables: Mapping[str, Sequence[Judgement]]) -> Table:
    rows = []
    for name, group in {**tables, "all": [j for one in tables.values() for j in one]}.items():
        counts = Counter(map(category_of, group))
        rows.append([name, Number(len(group)), *(Number(counts[c] or "") for c in CATEGORIES)])
    note = "In audit.csv, convention, misprint and error are the causes of the verdict explained."
    return Table("", plain_headings("table", "cells", *CATEGORIES), rows, notes=[note])


def _file_name(table: str) -> str:
    """Return the file name for a value of the column `table`, which is a number or "text"."""
    return f"table{table}" if table.isdigit() else table


def _display_name(table: str) -> str:
    return f"Table {table}" if table.isdigit() else "In the text"


def _format_links(name: str) -> list[Segment]:
    return [link("Markdown", f"{name}.md"), link("LaTeX", f"{name}.tex")]


def _file_links(name: str) -> str:
    return link_line([*_format_links(name), link("CSV", f"{name}.csv")])


def _with_values(grids: CellGrids) -> list[Table]:
    """Return the grids for a format without a switch, which cannot show a grid with no column."""
    tables: list[Table] = [grid for grid in grids.grids if grid.checks] or [grids.side_by_side()]
    if not grids.corrected.checks:
        tables[-1] = replace(tables[-1], notes=[*tables[-1].notes, *grids.corrected.notes[:-1]])
    return tables


@dataclass(frozen=True)
class PaperFolder:
    """A paper that has been recomputed and judged. `package` is the paper's own package."""

    paper_file: PaperFile
    paper: Paper
    package: ModuleType
    summary: PaperSummary
    errata: Errata
    judgements: Sequence[Judgement]

    @cached_property
    def _by_table(self) -> dict[str, list[Judgement]]:
        tables: dict[str, list[Judgement]] = {}
        for judgement in self.judgements:
            tables.setdefault(judgement.cell["table"], []).append(judgement)
        return {key: tables[key] for key in sorted(tables, key=lambda key: (len(key), key))}

    @cached_property
    def _grids(self) -> dict[str, CellGrids]:
        return {
            key: paper_grids(
                self.paper.name,
                _file_name(key),
                judgements,
                title=f"{_display_name(key)}. {self.package.TITLES[key]}",
                method=self.summary.tables[key].method,
            )
            for key, judgements in self._by_table.items()
        }

    @cached_property
    def _result(self) -> PaperResult:
        tables = [
            TableResult.of(
                cells, _display_name(key), self.package.TITLES[key], self.summary.tables[key].reason
            )
            for key, cells in self._by_table.items()
        ]
        return PaperResult(self.paper_file.title, self.summary.sentences, tables)

    @cached_property
    def _own_tables(self) -> list[str]:
        """The file names of the paper's own tables in its order, with any that print no result."""
        names = {
            *map(_file_name, self._by_table),
            *filter(_IN_THE_PAPER.fullmatch, self.paper.tables),
        }
        return sorted(names, key=lambda name: (name == "text", len(name), name))

    @cached_property
    def _own_figures(self) -> dict[str, EmbeddedFigure]:
        names = sorted(filter(_IN_THE_PAPER.fullmatch, self.paper.figures))
        return {name: self.paper.figures[name] for name in names}

    def _manuscript(self) -> str:
        """Return paper.tex: the paper's own tables and figures, and then the additional ones."""
        numbered = [name for name in self._own_tables if name != "text"]
        tables = [name for name in (*self._own_tables, *self.paper.tables) if name not in numbered]
        figures = {k: one for k, one in self.paper.figures.items() if k not in self._own_figures}
        text = f"{self.package.CITATION}\n\n{' '.join(self.summary.sentences)} {OCR_CAVEAT}"
        sections = [
            ManuscriptSection("The paper's tables, recomputed", numbered, self._own_figures, text),
            ManuscriptSection("Further tables and figures", tables, figures, is_supplement=True),
        ]
        return manuscript(self.paper_file, sections)

    def _opening(self, *, html: bool) -> Iterator[Part]:
        yield from self._result.summary()
        yield f"{count_sentence(self.judgements)} {OCR_CAVEAT}"
        yield self.package.CITATION
        links = [
            link("All papers", "../index.html" if html else "../README.md"),
            link("Every cell", "audit.csv"),
            link("LaTeX", MANUSCRIPT),
        ]
        if not html:
            links += [link("Errata", "ERRATA.md"), link("As a page", "index.html")]
        yield link_line(links)

    def _conclusions(self) -> Iterator[Part]:
        yield Heading("What this means for the paper's conclusions")
        yield Items(self.paper.conclusions)
        for name, table in self.paper.tables.items():
            if _WITH_CONCLUSIONS.fullmatch(name):
                yield replace(table, notes=[*table.notes, _file_links(name)])

    def _judged_table(self, key: str, *, html: bool) -> Iterator[Part]:
        grids, judgements, name = self._grids[key], self._by_table[key], _file_name(key)
        yield Heading(_display_name(key), 3)
        yield StyledText(symbols(self.summary.tables[key].reason), " ", count_sentence(judgements))
        yield from grids.grids if html else _with_values(grids)
        violations = grids.violations()
        if violations:
            notes = []
            if len(violations.rows) > _MAX_VIOLATIONS:
                notes.append(f"{name}.md lists all {len(violations.rows)}.")
            yield replace(violations, rows=violations.rows[:_MAX_VIOLATIONS], notes=notes)
        yield link_line(
            [
                link("Markdown, with the printed numbers", f"{name}.md"),
                link("LaTeX", f"{name}.tex"),
                link("CSV, as the paper did", f"{name}_as_published.csv"),
                link("CSV, with the correct method", f"{name}_grid.csv"),
            ]
        )

    def _tables_and_figures(self, *, html: bool) -> Iterator[Part]:
        """Yield the paper's tables in its order, with any that print no result, and its figures."""
        yield Heading("Tables")
        judged = {_file_name(key): key for key in self._by_table}
        for name in self._own_tables:
            if name in judged:
                yield from self._judged_table(judged[name], html=html)
            else:
                yield Heading(_display_name(name.removeprefix("table")), 3)
                yield from (self.paper.tables[name], _file_links(name))
        if self._own_figures:
            yield Heading("Figures")
            for figure in self._own_figures.values():
                yield figure
                if not html:  # Markdown shows an image without its caption.
                    yield figure.caption

    def _verdicts(self) -> Iterator[Part]:
        yield from (Heading("Verdicts"), _verdict_counts(self._by_table))
        yield Items(
            [
                f"{_display_name(key)}: {multiplicity_note(judgements)}"
                for key, judgements in self._by_table.items()
                if misses([j.cell for j in judgements]).compared
            ]
        )
        yield from self.paper.conventions

    def _commands(self) -> Iterator[Part]:
        rows = [
            [*words, StyledText(Segment(command, "code"))]
            for *words, command in self.package.COMMANDS
        ]
        note = "Paths under configs/ and data/ reach the bundled files from any folder."
        yield Heading("Commands for each part of the paper")
        yield Table("", plain_headings("In the paper", "What", "Command"), rows, 0, [note])

    def _additions(self, *, html: bool) -> Iterator[Part]:
        figures = [one for k, one in self.paper.figures.items() if not _IN_THE_PAPER.fullmatch(k)]
        tables = {
            name: table
            for name, table in self.paper.tables.items()
            if not (_IN_THE_PAPER.fullmatch(name) or _WITH_CONCLUSIONS.fullmatch(name))
        }
        yield Heading("Further tables and figures")
        yield Items([StyledText(link(one.caption, one.file)) for one in figures])
        if html:
            yield from tables.values()
        else:
            yield Items([StyledText(t.title, ": ", _file_links(k)) for k, t in tables.items()])

    def _report(self, *, html: bool) -> Report:
        parts = [*self._opening(html=html), *self._conclusions()]
        parts += [Heading("Findings"), findings_list(self.judgements)]
        parts += [*self._tables_and_figures(html=html), *self._verdicts(), *self._commands()]
        if html:
            parts += [Heading("Errata"), *self.errata.parts(3)]
        return Report(self._result.heading(self.paper.name), [*parts, *self._additions(html=html)])

    def _named(self, table: Table) -> Table:
        """Add the paper's name to a title, for a file that may be read by itself."""
        return replace(table, title=StyledText(table.title, f" ({self.paper.name})"))

    def _table_files(self, key: str) -> dict[str, str]:
        grids, name = self._grids[key], _file_name(key)
        tables = _with_values(grids)
        details: list[Table | None] = [grids.violations()]
        if any(grid.checks for grid in grids.grids):
            details.insert(0, grids.side_by_side())
        in_markdown = [self._named(table) for table in (*tables, *details) if table]
        return {
            f"{name}.csv": as_csv(long_table(self._by_table[key])),
            f"{name}.md": "\n".join(map(as_markdown, in_markdown)),
            f"{name}.tex": as_latex([self._named(table) for table in tables], name),
            f"{name}_grid.csv": grid_csv(grids.plain_corrected()),
            f"{name}_as_published.csv": grid_csv(grids.plain_as_published()),
        }

    def text_files(self) -> dict[str, str]:
        """Return the contents of every file but the figures, by file name."""
        files: dict[str, str] = {}
        for name, table in self.paper.tables.items():
            files |= table_files(name, table)
            if _IN_THE_PAPER.fullmatch(name):
                files |= table_files(name, self._named(table))
                files[f"{name}_grid.csv"] = files[f"{name}_as_published.csv"] = grid_csv(table)
        for key in self._by_table:
            files |= self._table_files(key)
        errata = [self.package.CITATION, *self.errata.parts(2)]
        return files | {
            MANUSCRIPT: self._manuscript(),
            "audit.csv": _audit_csv(self.judgements),
            SUMMARY_FILE: self._result.to_json(),
            "ERRATA.md": render(Report(f"Errata for {self.paper.name}", errata), "markdown"),
            "README.md": render(self._report(html=False), "markdown"),
            "index.html": render(self._report(html=True), "html"),
        }
