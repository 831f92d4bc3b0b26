"""Run the sections of a user's paper file, and write its tables, figures, pages and paper.tex."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import lifebayes
from lifebayes.auditing.summary import outcome_table
from lifebayes.inference.specification import Progress
from lifebayes.io.config import Config
from lifebayes.io.storage import output_folder
from lifebayes.papers.manuscript import (
    MANUSCRIPT,
    ManuscriptSection,
    compiled,
    figure_files,
    find_pdflatex,
    manuscript,
    paragraphs,
)
from lifebayes.papers.paper_file import PaperFile, load_paper
from lifebayes.papers.section_checkpoints import SectionCheckpoints, input_files
from lifebayes.papers.sections import FinishedStudy, Section, SectionOutput
from lifebayes.report.document import Heading, Items, Part, Report, WarningNote
from lifebayes.report.html import anchor_of
from lifebayes.report.judged_tables import JudgedTable
from lifebayes.report.render import render
from lifebayes.report.table import Number, Table, plain_headings
from lifebayes.report.text import link, link_line, symbols
from lifebayes.report.writers import table_files

_PDF = "paper.pdf"
_STUDY_DATA_FILES = ("summary.csv", "run.json", "replicates.csv")

FinishedSections = Sequence[tuple[Section, SectionOutput]]


@dataclass(frozen=True)
class _CheckpointedRunner:
    """Runs one section. Its study keeps its checkpoints in `folder`."""

    folder: Path
    jobs: int | None
    progress: Progress

    def study(self, config: Config, source: Any, options: Mapping[str, Any]) -> FinishedStudy:
        out, options = self.folder / "study", {"jobs": self.jobs, **options}
        # The section draws its own figures, for print.
        result = lifebayes.simulate(
            config.resolved, out=out, plots=False, progress=self.progress, **options
        )
        paths = (out / name for name in _STUDY_DATA_FILES)
        files = {path.name: path.read_bytes() for path in paths if path.exists()}
        return FinishedStudy(result._results, files, result.warnings)


@dataclass(frozen=True)
class BuiltPaper:
    """What the command prints: the numbers of each section's outputs, verdicts and warnings."""

    contents: Table
    verdicts: Sequence[str]
    warnings: Sequence[str]
    resumed: Sequence[str]  # the names of the sections that an earlier run had finished


def _section_parts(section: Section, output: SectionOutput, *, html: bool) -> Iterator[Part]:
    yield Heading(symbols(section.title))
    yield from paragraphs(section.text)
    yield from map(WarningNote, output.warnings)
    yield from output.equations
    for name, table in output.tables.items():
        formats = {"Markdown": "md", "LaTeX": "tex", "CSV": "csv"}
        yield table
        yield link_line([link(text, f"{name}.{suffix}") for text, suffix in formats.items()])
    if output.paragraphs:
        yield Items(output.paragraphs)
    for name, figure in output.figures.items():
        yield from (figure, link_line([link("PDF", f"{name}.pdf"), link("PNG", f"{name}.png")]))
    data_files = [name for name in output.files if Path(name).stem not in output.tables]
    if data_files:
        yield link_line([link(name, name) for name in data_files])
    for audit in output.audits:
        yield Heading(audit.result.name, 3)
        for part in audit.parts:
            # Only a page can switch to the printed numbers of a grid that has no computed value.
            if html or not isinstance(part, JudgedTable) or part.checks:
                yield part


def _report(paper: PaperFile, finished: FinishedSections, *, html: bool) -> Report:
    """Return the paper as a report. It opens with the summary of any audits."""
    parts: list[Part] = [paper.authors] if paper.authors else []
    parts += paragraphs(paper.abstract)
    results = [audit.result for _, output in finished for audit in output.audits]
    if results:
        parts.append(outcome_table(results, [f"#{anchor_of(one.name)}" for one in results]))
    parts.append(link_line([link("Every table and figure, as LaTeX", MANUSCRIPT)]))
    for section, output in finished:
        parts += _section_parts(section, output, html=html)
    return Report(symbols(paper.title), parts)


def _files(paper: PaperFile, finished: FinishedSections) -> dict[str, str | bytes]:
    files: dict[str, str | bytes] = {}
    for _, output in finished:
        for name, table in output.tables.items():
            files |= table_files(name, table)
        files |= figure_files(output.figures)
        files |= output.files
    sections = [
        ManuscriptSection(
            one.title, list(output.tables), output.figures, one.text, output.equations
        )
        for one, output in finished
    ]
    return files | {
        MANUSCRIPT: manuscript(paper, sections),
        "README.md": render(_report(paper, finished, html=False), "markdown"),
        "index.html": render(_report(paper, finished, html=True), "html"),
    }


def _expected_files(paper: PaperFile) -> list[str]:
    """Return the files that may be written, which the output folder checks before any work."""
    names = [MANUSCRIPT, "README.md", "index.html"]
    for section in paper.sections:
        stems = [*filter(None, map(section.file_name, section.outputs()))]
        names += [f"{stem}.{kind}" for stem in stems for kind in ("csv", "md", "tex", "png")]
        others = [*_STUDY_DATA_FILES, "fits.json", *(f"{one}.csv" for one in section.audit_names())]
        names += [f"{section.name}_{name}" for name in others]
    return names


def _contents(finished: FinishedSections) -> Table:
    rows = [
        [one.name, one.command, Number(len(output.tables)), Number(len(output.figures))]
        for one, output in finished
    ]
    return Table("", plain_headings("section", "command", "tables", "figures"), rows)


def build_paper(
    path: str | Path, out: Path, jobs: int | None, progress: Progress, *, pdf: bool = False
) -> BuiltPaper:
    """Build the paper that the file at `path` describes, in the folder `out`.

    Each section is saved when it ends, so that the same call resumes after an interruption. With
    `pdf`, paper.tex is also compiled.
    """
    if pdf:
        find_pdflatex()
    paper = load_paper(path)

    def report_progress(index: int, task: str, done: float, total: float) -> None:
        fraction = done / total if total else 0
        progress(f"{paper.sections[index].name}: {task}", index + fraction, len(paper.sections))

    with paper.in_its_folder():
        inputs = [file for section in paper.sections for file in input_files(section)]
    expected = [*_expected_files(paper), *([_PDF] if pdf else [])]
    finished, resumed = [], []
    with output_folder(out, expected, [path, *inputs]) as folder:
        checkpoints = SectionCheckpoints(out.resolve())
        with paper.in_its_folder():
            for index, section in enumerate(paper.sections):
                report_progress(index, "starting", 0, 1)
                saved_in = checkpoints.folder(section)
                output = checkpoints.load(saved_in)
                if output is None:
                    runner = _CheckpointedRunner(saved_in, jobs, partial(report_progress, index))
                    output = section.run(runner)
                    checkpoints.save(saved_in, output)
                else:
                    resumed.append(section.name)
                finished.append((section, output))
        files = _files(paper, finished)
        folder.write("reproduce paper", files)
        if pdf:
            progress("compiling", len(paper.sections), len(paper.sections))
            folder.write("reproduce paper", files | {_PDF: compiled(files)})
        checkpoints.discard()

    verdicts = [
        f"{audit.result.name}: {audit.result.outcome}. {audit.counts}"
        for _, output in finished
        for audit in output.audits
    ]
    warnings = [f"{one.name}: {text}" for one, output in finished for text in output.warnings]
    return BuiltPaper(_contents(finished), verdicts, [*paper.warnings, *warnings], resumed)
