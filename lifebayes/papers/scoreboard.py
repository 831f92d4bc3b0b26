"""The verdicts of several papers at a glance, read back from each one's audit.csv."""

import csv
from collections import Counter
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

from matplotlib.figure import Figure

from lifebayes.auditing.verdicts import RECOVERED, VERDICTS
from lifebayes.io.storage import Content
from lifebayes.papers import PAPERS
from lifebayes.papers.stable import kept_picture
from lifebayes.report.document import EmbeddedFigure, Items, Part, Report
from lifebayes.report.plots import legend, picture
from lifebayes.report.render import render
from lifebayes.report.table import Number, Table, plain_headings
from lifebayes.report.text import Segment, StyledText, link

Audits = Mapping[str, list[dict[str, str]]]

_COLOURS = ("#0072B2", "#56B4E9", "#009E73", "#D55E00", "#E69F00", "#BBBBBB")
_MEANINGS = (
    "Agrees with the correct value to one unit in the last printed digit.",
    "Agrees within three standard errors, counting both simulations and the rounding.",
    "Differs, and a named finding accounts for it by computation.",
    "No data and no ordinary procedure could give it.",
    "Differs. No cause is shown, or only one that rests on unconfirmed numbers.",
    "Needs data or a seed that was never published, is an input, or is so uncertain that half or "
    "twice the value would pass too.",
)
_BROWSER = "Open index.html in a browser to switch a table between our values and the printed ones."


def audits_in(folder: Path) -> Audits:
    found = {}
    for name in PAPERS:
        if (path := folder / name / "audit.csv").is_file():
            with path.open(encoding="utf-8", errors="replace", newline="") as file:
                rows = list(csv.DictReader(file))
            if rows and rows[0].keys() >= {"table", "verdict", "mcse", "finding"}:
                found[name] = rows
    return found


def scoreboard(audits: Audits) -> Table:
    columns = []
    for cells in audits.values():
        found = Counter(cell["verdict"] for cell in cells)
        columns.append(
            [*(found[v] for v in VERDICTS), len(cells), sum(found[v] for v in RECOVERED)]
        )
    rows = zip((*VERDICTS, "all cells", "recovered"), *columns, strict=True)
    return Table(
        "", plain_headings("verdict", *audits), [[name, *map(Number, r)] for name, *r in rows]
    )


def _figure(audits: Audits) -> Figure:
    tables: dict[str, Counter[str]] = {}
    for name, cells in audits.items():
        for cell in cells:
            tables.setdefault(f"{name}, {cell['table']}", Counter())[cell["verdict"]] += 1
    figure = Figure(figsize=(9, 1.2 + 0.22 * len(tables)), layout="constrained")
    ax, left = figure.add_subplot(), [0.0] * len(tables)
    for verdict, colour in zip(VERDICTS, _COLOURS, strict=True):
        shares = [100 * own[verdict] / own.total() for own in tables.values()]
        ax.barh(list(tables), shares, left=left, color=colour, label=verdict)
        left = [start + share for start, share in zip(left, shares, strict=True)]
    for k, own in enumerate(tables.values()):
        ax.text(101, k, f"{own.total()}", va="center", fontsize=8)
    ax.set(xlim=(0, 100), ylim=(len(tables) - 0.5, -0.5), xlabel="share of the table's cells, %")
    ax.set_title("Verdicts by paper and table, with the number of cells on the right", fontsize=11)
    ax.tick_params(labelsize=8)
    ax.spines[["top", "right"]].set_visible(False)
    legend(figure)
    return figure


def _report(audits: Audits, chart: EmbeddedFigure, page: str) -> Report:
    """`page` is the file that a paper's name leads to."""
    papers = [
        StyledText(
            link(name, f"{name}/{page}"), f": {import_module(f'lifebayes.papers.{name}').CITATION}"
        )
        for name in audits
    ]
    meanings = [list(pair) for pair in zip(VERDICTS, _MEANINGS, strict=True)]
    parts: list[Part] = [
        "Each paper's page has its tables in its own grids, its figures, the findings, a map from "
        "the paper to our commands, and its errata.",
        Items(papers),
        scoreboard({**audits, "all": [cell for own in audits.values() for cell in own]}),
        chart,
        Table("", plain_headings("verdict", "meaning"), meanings),
        "A cell is recovered if it has one of the first three verdicts. An explained cell is "
        "understood, but it is not the correct value. Some right cells miss by chance, and each "
        "paper's page says whether a table's misses exceed that.",
        "We worked from OCR texts, and no author has confirmed a finding.",
        StyledText(
            Segment("make reproduce-all", "code"),
            " writes this folder. ",
            _BROWSER * (page != "index.html"),
        ),
    ]
    return Report("Which printed numbers hold", parts)


def scoreboard_files(folder: Path, audits: Audits) -> dict[str, Content]:
    chart = kept_picture(folder, picture("Verdicts by table", _figure(audits), "verdicts.png"))
    pages = {"README.md": "markdown", "index.html": "html"}
    files = {page: render(_report(audits, chart, page), form) for page, form in pages.items()}
    return {**files, chart.file: chart.png}
