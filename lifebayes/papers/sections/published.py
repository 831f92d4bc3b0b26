"""The `published` section of a paper file: one printed table, as its paper's procedure judged it.

docs/reports.md describes the files of such a table.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from lifebayes.auditing.cell_grids import CORRECTLY, CellGrids
from lifebayes.auditing.summary import TableResult, count_sentence
from lifebayes.auditing.verdicts import Judgement
from lifebayes.errors import KeyedError, at_key
from lifebayes.io.config import load_config
from lifebayes.papers.grids import PrintedLayout, grid_csv
from lifebayes.papers.long_tables import long_table
from lifebayes.papers.procedure import Paper, table_heading
from lifebayes.papers.sections.base import Runner, Section, SectionAudit, SectionOutput
from lifebayes.report.document import Heading, Part
from lifebayes.report.latex import as_latex
from lifebayes.report.table import Table
from lifebayes.report.text import StyledText, link, link_line, symbols
from lifebayes.report.writers import as_csv, as_markdown, table_files

# A page lists this many of a table's violated bounds and identities. tableN.md lists them all.
_MAX_VIOLATIONS = 6


def _grids_with_values(grids: CellGrids) -> list[Table]:
    """Return the grids for a format without a switch, which cannot show a grid with no column."""
    tables: list[Table] = [grid for grid in grids.grids if grid.checks] or [grids.side_by_side()]
    if not grids.corrected.checks:
        tables[-1] = replace(tables[-1], notes=[*tables[-1].notes, *grids.corrected.notes[:-1]])
    return tables


def _with_paper_name(table: Table, paper: Paper) -> Table:
    """Add the paper's name to a title, for a file that may be read by itself."""
    return replace(table, title=StyledText(table.title, f" ({paper.name})"))


class PublishedSection(Section):
    """One table of a published paper, named by its value in the column `table` of printed.csv.

    A table that prints no result, such as a list of the data, has no layout. It is then the table
    of the procedure that has the section's name.
    """

    command = "published"
    needs_procedure = True
    has_heading = False  # Each table has a heading of the next level.

    def option_names(self) -> Sequence[str]:
        return "layout", "reason", "method", "computed", "note"

    def check_options(self) -> None:
        self.table, given = str(self.source), self.keys.get("layout")
        self.layout = None
        with at_key("layout"):
            if isinstance(given, Mapping):
                self.layout = PrintedLayout.from_keys(given)
            elif given is not None:
                self.layout = PrintedLayout.of_study(load_config(given))

    def outputs(self) -> list[str]:
        return [self.name]

    def default_file_name(self, output: str) -> str:
        return output

    def expected_files(self) -> list[str]:
        return [*super().expected_files(), f"{self.name}_grid.csv", f"{self.name}_as_published.csv"]

    def _files(
        self, grids: CellGrids, judgements: Sequence[Judgement], paper: Paper
    ) -> dict[str, str]:
        tables = [_with_paper_name(table, paper) for table in _grids_with_values(grids)]
        details: list[Table | None] = [grids.violations()]
        if any(grid.checks for grid in grids.grids):
            details.insert(0, grids.side_by_side())
        in_markdown = [*tables, *(_with_paper_name(table, paper) for table in details if table)]
        return {
            f"{self.name}.csv": as_csv(long_table(judgements)),
            f"{self.name}.md": "\n".join(map(as_markdown, in_markdown)),
            f"{self.name}.tex": as_latex(tables, self.name),
            f"{self.name}_grid.csv": grid_csv(grids.plain_corrected()),
            f"{self.name}_as_published.csv": grid_csv(grids.plain_as_published()),
        }

    def _below_the_grids(self, grids: CellGrids) -> list[Part]:
        parts: list[Part] = []
        violations = grids.violations()
        if violations:
            notes = []
            if len(violations.rows) > _MAX_VIOLATIONS:
                notes.append(f"{self.name}.md lists all {len(violations.rows)}.")
            parts.append(replace(violations, rows=violations.rows[:_MAX_VIOLATIONS], notes=notes))
        links = [
            link("Markdown, with the printed numbers", f"{self.name}.md"),
            link("LaTeX", f"{self.name}.tex"),
            link("CSV, as the paper did", f"{self.name}_as_published.csv"),
            link("CSV, with the correct method", f"{self.name}_grid.csv"),
        ]
        return [*parts, link_line(links)]

    def _add_judged_table(self, layout: PrintedLayout, paper: Paper, output: SectionOutput) -> None:
        judgements, heading = paper.judgements_by_table[self.table], table_heading(self.table)
        reason, method, note = (
            paper.filled(self.text_of(key)) for key in ("reason", "method", "note")
        )
        grids = replace(
            layout.grids(judgements, note),
            title=f"{heading}. {self.caption}",
            method=method,
            correctly=self.text_of("computed") or CORRECTLY,
        )
        result = TableResult.of(judgements, heading, self.caption, reason)
        counts, below = count_sentence(judgements), self._below_the_grids(grids)
        above = StyledText(symbols(result.reason), " ", counts)
        in_markdown = [above, *_grids_with_values(grids), *below]
        output.audits.append(
            SectionAudit(result, counts, [above, *grids.grids, *below], in_markdown)
        )
        output.files |= self._files(grids, judgements, paper)

    def compute(self, runner: Runner, output: SectionOutput) -> None:
        paper = runner.procedure
        assert paper is not None
        if self.layout and self.table in paper.judgements_by_table:
            self._add_judged_table(self.layout, paper, output)
        elif not self.layout and self.name in paper.tables:
            table = output.tables[self.name] = paper.tables[self.name]
            output.page_parts.append(Heading(table_heading(self.table), 3))
            output.files |= table_files(self.name, _with_paper_name(table, paper))
            for suffix in ("grid", "as_published"):
                output.files[f"{self.name}_{suffix}.csv"] = grid_csv(table)
        else:
            raise KeyedError(
                (self.command,),
                f"the section {self.name} needs a layout, and one of the printed tables of "
                f"{paper.name}: {', '.join(paper.judgements_by_table)}.",
            )
