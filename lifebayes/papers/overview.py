"""The pages results/README.md and results/index.html, which summarise every paper in the folder.

Papers can be rebuilt one at a time, so the overview is made from the summary.json that each
paper's folder holds.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from matplotlib.figure import Figure

from lifebayes.auditing.cells import CAUSES
from lifebayes.auditing.summary import (
    CATEGORIES,
    OUTCOMES,
    TableResult,
    counts_by_outcome,
    outcome_table,
)
from lifebayes.io.storage import Content
from lifebayes.papers import PAPERS
from lifebayes.papers.pages import PAGES, BuiltPaper
from lifebayes.papers.procedure import OCR_CAVEAT, citation_of
from lifebayes.papers.unchanged_files import keep_unchanged_figure
from lifebayes.report.document import EmbeddedFigure, Heading, Part, Report
from lifebayes.report.html import anchor_of
from lifebayes.report.judged_tables import OutcomeTable
from lifebayes.report.plots import embed_figure, legend
from lifebayes.report.render import render
from lifebayes.report.table import Number, Table, plain_headings
from lifebayes.report.text import Segment, StyledText, link, symbols

SUMMARY_FILE = "summary.json"
SUMMARY_FORMAT = 1

_CHART = "verdicts.png"
FILES = (*PAGES, _CHART)

# Each category's colour in the chart, mostly from the palette of Okabe and Ito, and its definition.
_CATEGORY_DETAILS = {
    "match": ("#0072B2", "It agrees with the correct value to one unit in its last digit."),
    "within_mc_error": (
        "#56B4E9",
        "It agrees within three standard errors, counting both simulations and the rounding.",
    ),
    "convention": ("#A6DBD4", "It differs only by rounding, or by another accepted definition."),
    "misprint": (
        "#CC79A7",
        "It is a value that we can compute to the last digit, but it has a typographical error or "
        "stands in the wrong place.",
    ),
    "error": ("#E69F00", "It follows from a procedure that is wrong, or is not the one stated."),
    "impossible": ("#A82A1C", "No data and no ordinary procedure could give it."),
    "differs": (
        "#F0E442",
        "It disagrees with the correct value. Any cause is only suspected, or takes as its input "
        "other printed numbers that we could not reproduce.",
    ),
    "uncheckable": (
        "#BBBBBB",
        "It needs data or a seed that was not published, is an input of our calculation, or is so "
        "uncertain that half or twice the value would pass too.",
    ),
}


@dataclass(frozen=True)
class PaperResult:
    """The summary of one paper: the first paragraph of its abstract, and each table's outcome."""

    title: str
    sentences: Sequence[str]
    tables: Sequence[TableResult]

    @classmethod
    def of(cls, paper: BuiltPaper) -> PaperResult:
        paragraph = " ".join(paper.abstract.split("\n\n")[0].split())
        return cls(paper.title, [paragraph], [result for result, _ in paper.audits])

    @property
    def categories(self) -> Counter[str]:
        return sum((Counter(table.categories) for table in self.tables), Counter())

    def summary(self, page: str) -> list[Part]:
        """Return the sentences and a row for each table, which links to that table in `page`."""
        links = [f"{page}#{anchor_of(table.name)}" for table in self.tables]
        return [symbols(" ".join(self.sentences)), outcome_table(self.tables, links)]

    def to_json(self) -> str:
        content = {"format": SUMMARY_FORMAT, **asdict(self)}
        return json.dumps(content, indent=1, ensure_ascii=False) + "\n"

    @classmethod
    def read(cls, path: Path) -> PaperResult | None:
        """Read a summary.json. Return None if it is missing, damaged or of another format."""
        try:
            content = json.loads(path.read_text(encoding="utf-8"))
            tables = [TableResult(**table) for table in content["tables"]]
            result = cls(content["title"], content["sentences"], tables)
            is_known = result.categories.keys() <= CATEGORIES.keys()
            return result if content["format"] == SUMMARY_FORMAT and is_known else None
        except (OSError, ValueError, KeyError, TypeError):
            return None


def results_in(folder: Path) -> dict[str, PaperResult]:
    """Read the summaries of the papers in a results folder, by name."""
    results = {name: PaperResult.read(folder / name / SUMMARY_FILE) for name in PAPERS}
    return {name: result for name, result in results.items() if result}


def _count_rows(results: Mapping[str, PaperResult]) -> dict[str, list[str]]:
    """Return each paper's number of cells and its three counts, and those of all the papers."""
    counts = {name: result.categories for name, result in results.items()}
    if len(counts) > 1:
        counts["all"] = sum(counts.values(), Counter())
    return {
        name: [Number(f"{n:,}") for n in (count.total(), *counts_by_outcome(count).values())]
        for name, count in counts.items()
    }


def terminal_counts(results: Mapping[str, PaperResult]) -> Table:
    """Tabulate the three counts, with each heading split into two lines to fit a terminal."""
    headings: list[tuple[str, ...]] = [("paper",), ("printed", "cells")]
    for outcome in OUTCOMES:
        words = outcome.split()
        headings.append((" ".join(words[: len(words) // 2]), " ".join(words[len(words) // 2 :])))
    return Table("", headings, [[name, *row] for name, row in _count_rows(results).items()])


def _chart(results: Mapping[str, PaperResult]) -> Figure:
    """Draw a stacked bar for each table, with the percentage of its cells in each category."""
    tables = {
        f"{name}, {table.name.lower()}": Counter(table.categories)
        for name, result in results.items()
        for table in result.tables
    }
    figure = Figure(figsize=(9, 1.2 + 0.22 * len(tables)), layout="constrained")
    ax, left = figure.add_subplot(), [0.0] * len(tables)
    for category, (colour, _) in _CATEGORY_DETAILS.items():
        widths = [100 * counts[category] / counts.total() for counts in tables.values()]
        ax.barh(list(tables), widths, left=left, color=colour, label=category)
        left = [start + width for start, width in zip(left, widths, strict=True)]
    for k, counts in enumerate(tables.values()):
        ax.text(101, k, f"{counts.total()}", va="center", fontsize=8)
    ax.set(xlim=(0, 100), ylim=(len(tables) - 0.5, -0.5), xlabel="percentage of the table's cells")
    ax.set_title("Verdicts by paper and table, with the number of cells on the right", fontsize=11)
    ax.tick_params(labelsize=8)
    ax.spines[["top", "right"]].set_visible(False)
    legend(figure)
    return figure


def _definitions(results: Mapping[str, PaperResult]) -> Table:
    totals: Counter[str] = sum((result.categories for result in results.values()), Counter())
    rows = [
        [
            f"explained: {name}" if name in CAUSES else name,
            CATEGORIES[name].outcome.capitalize(),
            definition,
            Number(f"{totals[name]:,}"),
        ]
        for name, (_, definition) in _CATEGORY_DETAILS.items()
    ]
    headings = plain_headings("Verdict", "Counted as", "The printed number", "Cells")
    return OutcomeTable("", headings, rows)


def _report(
    results: Mapping[str, PaperResult], outdated: Sequence[str], chart: EmbeddedFigure, page: str
) -> Report:
    """Build the overview. `page` is the file in a paper's folder to which its links lead."""
    rows = [
        [StyledText(link(name, f"{name}/{page}")) if name in results else name, *row]
        for name, row in _count_rows(results).items()
    ]
    headings = plain_headings("Paper", "Printed cells", *map(str.capitalize, OUTCOMES))
    parts: list[Part] = [
        "We recomputed each printed result with the correct method and, where that disagrees, "
        f"looked for the procedure that gives the printed number. {OCR_CAVEAT}",
        OutcomeTable("", headings, rows),
        Heading("The papers"),
    ]
    for name, result in results.items():
        citation = citation_of(name)
        parts += [Heading(f"{result.title} ({name})", 3), *result.summary(f"{name}/{page}")]
        parts.append(
            StyledText(link("Findings, tables and errata", f"{name}/{page}"), f". {citation}")
        )
    for name in outdated:
        parts.append(
            StyledText(
                link(name, f"{name}/{page}"),
                " has no readable summary, so it is not counted here. Rebuild it with ",
                Segment(f"lifebayes reproduce {name}", "code"),
                ".",
            )
        )
    closing = " writes this folder."
    if page != "index.html":
        closing += " In a browser, index.html can show each table's printed and computed numbers."
    parts += [
        Heading("How the cells are counted"),
        _definitions(results),
        "By chance, a few correct cells lie more than three standard errors from our simulated "
        "values. Each paper's page says whether a table has more such cells than chance would "
        "give.",
        chart,
        StyledText(Segment("make reproduce-all", "code"), closing),
    ]
    return Report("Which of the papers' tables can be reproduced", parts)


def overview_files(folder: Path, results: Mapping[str, PaperResult]) -> dict[str, Content]:
    """Return the contents of the two overview pages and of their chart, by file name."""
    chart = embed_figure("Verdicts by table", _chart(results), _CHART)
    chart = keep_unchanged_figure(folder, chart)
    outdated = [n for n in PAPERS if n not in results and (folder / n / "audit.csv").is_file()]
    pages = {
        page: render(_report(results, outdated, chart, page), form) for page, form in PAGES.items()
    }
    return {**pages, chart.file: chart.png}
