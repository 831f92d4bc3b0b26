"""The papers' grids. The shapes and the sample rows were read off the papers."""

import csv
import re
import shlex
from functools import cache

import pytest
from support import ROOT

from lifebayes.auditing.values import Value
from lifebayes.auditing.verdicts import Judgement
from lifebayes.papers import PAPERS
from lifebayes.papers.grids import grid_csv
from lifebayes.papers.paper_file import load_paper
from lifebayes.papers.procedure import Paper

SHAPES = {  # table: (rows, columns with the labels, the first row as printed)
    "ateeq2022": {
        "1 2": (8, 12, None),
        "3": (1, 7, "20 4.00 5.75 11.00 12.40 17.50 26.00"),
        "4": (2, 12, None),
        "5": (2, 13, "Mean time 12.40 14.55 11.98 11.54 12.98 11.32 11.77 15.54 15.03 14.99"),
    },
    "alessa2023": {
        "1": (20, 8, "(0.5, 1.5) 3 0.644077 0.079441 0.183369 0.041309 0.023155 0.027693"),
        "2": (20, 8, "(0.5, 1.5) 3 0.005453 0.000975 0.001044 0.000842 0.000799 0.000655"),
        "3": (10, 7, "1 0.1 0.50 432480"),
        "4": (7, 7, "(.)_ML 0.6074 0.001 0.5237 0.294 0.5989 0.072"),
        "5": (3, 5, "\u03c1 [0.0277, 1.7653] 1.7376 [0.0147, 1.8762] 1.8615"),
        "text": (1, 2, "0.2293 0.6067"),
    },
    "jabarali2024": {
        "2": (8, 10, "0.5 -0.9 0.5089 (0.0212) -0.8119 (0.1369) 0.5024 (0.0040) -0.8780"),
        "3 4 5 6": (8, 10, None),
        "8": (1, 9, "0.0251 0.9048 1.7360 2.2960 9.0960 1.9590 2.4774 1.9406 8.1608"),
        "9": (5, 8, "QTED θ\u0302 0.7266 -121.5166 247.0331 251.6947 0.0965 0.4504"),
        "10": (2, 6, "θ 0.7266 0.7346 (0.0041) 0.7374 (0.0056) 0.7366 (0.0020) 0.7325 (0.0021)"),
        "text": (1, 1, "1.8898"),
    },
    "mudasir2024": {
        "1": (30, 10, "Maximum likelihood estimates 25 1.31830 0.23914 0.17756 0.03331 0.05336"),
        "2 3": (30, 10, None),
        "4": (20, 9, "25 1.31830 0.25 0.5 0.4 0.601872 0.614266 (0.072356) 0.617507 (0.605136)"),
        "5 6": (4, 9, None),
        "7": (4, 7, "PRD 1.62324 1.54249 - 1.93623 29.93145 -"),
        "8 9": (6, 8, None),
    },
    "malik2019": {
        "1": (16, 9, "25 TAPIRD 1.303 4.295 -0.043 50.780 102.561 103.218 102.91"),
        "2 3": (4, 8, None),
    },
}
TABLES = [(p, t, *shape) for p in PAPERS for own, shape in SHAPES[p].items() for t in own.split()]


@cache
def sections_of(paper, command):
    sections = load_paper(ROOT / f"configs/{paper}/paper.yml").sections
    return [section for section in sections if section.command == command]


@pytest.mark.parametrize(("paper", "table", "rows", "columns", "first"), TABLES)
def test_the_printed_numbers_fall_where_the_paper_has_them(paper, table, rows, columns, first):
    cells = list(Paper(paper, None, None).sheet.where(table=table))
    for cell in cells:
        cell.computed = Value(cell.printed.value)
    judgements = [Judgement(cell, "match", None, float("nan")) for cell in cells]
    (section,) = (one for one in sections_of(paper, "published") if one.table == table)
    (grid,) = section.layout.grids(judgements).grids
    head, *body = csv.reader(grid_csv(grid).splitlines())
    assert (len(body), len(set(head))) == (rows, columns)
    assert " ".join(body[0]).startswith(first or "")
    assert len(grid.checks) == len(cells)


@pytest.mark.parametrize("paper", PAPERS)
def test_every_link_of_the_committed_pages_leads_somewhere(paper):
    folder = ROOT / "results" / paper
    links = re.findall(r"\]\(([\w./]+)\)", (folder / "README.md").read_text(encoding="utf-8"))
    links += re.findall(r'href="([\w./]+)"', (folder / "index.html").read_text(encoding="utf-8"))
    assert {"ERRATA.md", "table2_grid.csv", "table2_as_published.csv"} <= set(links)
    assert [link for link in links if not (folder / link).exists()] == []


@pytest.mark.parametrize("paper", PAPERS)
def test_the_commands_for_each_part_run(paper, cli):
    (section,) = sections_of(paper, "commands")
    for command in (row["command"] for row in section.source):
        _, name, *words = shlex.split(command)
        words = words[: words.index("--plot")] if "--plot" in words else words
        if name == "simulate":  # test_configs.py runs these
            assert (ROOT / words[0]).exists()
        elif name != "reproduce":
            status, _, errors = cli(
                name, *words, *["--resamples", 19] * (name == "fit" and "--resamples" not in words)
            )
            assert status == 0, (command, errors)
