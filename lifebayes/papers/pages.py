"""Assemble the outputs of a paper's sections into its files, its two pages and paper.tex.

README.md and index.html have the same content, except that only the HTML page can switch a grid to
the printed numbers, and that README.md links to the tables of the supplement.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from lifebayes.auditing.summary import TableResult, outcome_table
from lifebayes.errors import excerpt
from lifebayes.papers.manuscript import MANUSCRIPT, SUPPLEMENT, manuscript, paragraphs
from lifebayes.papers.paper_file import PaperFile
from lifebayes.papers.sections import Section, SectionOutput
from lifebayes.report.document import Equation, Heading, Items, Part, Report, WarningNote
from lifebayes.report.html import anchor_of
from lifebayes.report.render import render
from lifebayes.report.table import Number, Table, plain_headings
from lifebayes.report.text import StyledText, link, link_line, symbols
from lifebayes.report.writers import table_files

PAGES = {"README.md": "markdown", "index.html": "html"}  # the format of each page
# LaTeX files have such a code point in place of a character that pdflatex cannot print.
_CODE_POINT = re.compile(r"\{\[\}U\+(10[0-9A-F]{4}|[0-9A-F]{4,5})\]")

FinishedSections = Sequence[tuple[Section, SectionOutput]]


@dataclass(frozen=True)
class BuiltPaper:
    """The contents of a paper's files by name, and what the command reports about the paper.

    `audits` has the outcome of each printed table, with a sentence on its numbers of cells.
    `contents` has the numbers of tables and figures in each section.
    """

    title: str
    abstract: str
    files: Mapping[str, str | bytes]
    audits: Sequence[tuple[TableResult, str]]
    contents: Table
    warnings: Sequence[str]
    is_resumed: bool = False


def _tables_and_figures(section: Section, output: SectionOutput, *, html: bool) -> Iterator[Part]:
    formats = {"Markdown": "md", "LaTeX": "tex", "CSV": "csv"}
    linked = []  # the tables and figures of the supplement that the page does not show
    for name, table in output.tables.items():
        links = link_line([link(text, f"{name}.{suffix}") for text, suffix in formats.items()])
        if section.in_supplement and not html:
            linked.append(StyledText(table.title, ". ", links))
        else:
            yield from (table, links)
    for name, figure in output.figures.items():
        links = link_line([link("PDF", f"{name}.pdf"), link("PNG", f"{name}.png")])
        if section.in_supplement:
            linked.append(StyledText(figure.caption, ". ", links))
        elif html:
            yield from (figure, links)
        else:  # Markdown shows an image without its caption.
            yield from (figure, StyledText(figure.caption, ". ", links))
    if linked:
        yield Items(linked)


def _section_parts(section: Section, output: SectionOutput, *, html: bool) -> Iterator[Part]:
    if section.title:
        yield Heading(symbols(section.title), 3 if section.in_supplement else 2)
    if isinstance(output.text, str):
        yield from paragraphs(output.text)
    else:
        yield Items(list(map(symbols, output.text)))
    yield from map(WarningNote, output.warnings)
    yield from (*output.equations, *output.page_parts)
    yield from _tables_and_figures(section, output, html=html)
    if output.remarks:
        yield Items(output.remarks)
    if output.links:
        yield link_line([link(text, file) for text, file in output.links.items()])
    for audit in output.audits:
        yield Heading(audit.result.name, 3)
        yield from audit.html_parts if html else audit.markdown_parts


def _report(paper: PaperFile, finished: FinishedSections, name: str, page: str) -> Report:
    """Return one page of the paper. It opens with the summary of any audits."""
    html = PAGES[page] == "html"
    parts: list[Part] = [paper.authors] if paper.authors else []
    parts += paragraphs(paper.abstract)
    results = [audit.result for _, output in finished for audit in output.audits]
    if results:
        parts.append(outcome_table(results, [f"#{anchor_of(one.name)}" for one in results]))
    parts += paragraphs(paper.citation)
    links = [link("All papers", f"../{page}")] if name else []
    links.append(link("Every table and figure, as LaTeX", MANUSCRIPT))
    if not html:
        links.append(link("As a web page", "index.html"))
    parts.append(link_line(links))
    for section, output in finished:
        if section is paper.first_of_supplement:
            parts.append(Heading(SUPPLEMENT))
        parts += _section_parts(section, output, html=html)
    return Report(symbols(f"{paper.title} ({name})" if name else paper.title), parts)


def _contents(finished: FinishedSections) -> Table:
    rows = [
        [one.name, one.command, Number(len(output.tables)), Number(len(output.figures))]
        for one, output in finished
    ]
    return Table("", plain_headings("section", "command", "tables", "figures"), rows)


def _missing_glyph_warnings(files: Mapping[str, str | bytes]) -> list[str]:
    """Warn of the characters that the LaTeX files can show only by their code points."""
    latex = "".join(str(content) for name, content in files.items() if name.endswith(".tex"))
    characters = dict.fromkeys(chr(int(code, 16)) for code in _CODE_POINT.findall(latex))
    if not characters:
        return []
    return [
        f"pdflatex cannot print the characters {excerpt(''.join(characters))}, so {MANUSCRIPT} "
        "shows their code points. Use Latin or Greek letters in titles, names and labels."
    ]


def built_paper(paper: PaperFile, outputs: Sequence[SectionOutput], name: str) -> BuiltPaper:
    """Assemble the outputs of all the sections. `name` is empty unless the paper is bundled."""
    finished = list(zip(paper.sections, outputs, strict=True))
    files: dict[str, str | bytes] = {}
    equations: list[Equation] = []
    for output in outputs:
        # Several sections may describe one distribution, whose formulas are shown only once.
        output.equations = [one for one in output.equations if one not in equations]
        equations += output.equations
        for stem, table in output.tables.items():
            files |= table_files(stem, table)
        for stem, figure in output.figures.items():
            files |= {f"{stem}.png": figure.png, f"{stem}.pdf": figure.pdf}
        files |= output.files
    files[MANUSCRIPT] = manuscript(paper, outputs)
    for page, form in PAGES.items():
        files[page] = render(_report(paper, finished, name, page), form)
    audits = [(audit.result, audit.counts) for output in outputs for audit in output.audits]
    warnings = [f"{one.name}: {text}" for one, output in finished for text in output.warnings]
    warnings += _missing_glyph_warnings(files)
    return BuiltPaper(
        paper.title,
        paper.abstract,
        files,
        audits,
        _contents(finished),
        [*paper.warnings, *warnings],
    )
