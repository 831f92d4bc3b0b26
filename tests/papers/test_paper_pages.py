"""The committed pages in results/ agree with audit.csv, and open with the summary."""

import csv
import re
import shutil
import subprocess
from collections import Counter

import pytest
from support import ROOT, needs_tool

from lifebayes.papers import PAPERS
from lifebayes.papers.overview import overview_files, results_in

RESULTS = ROOT / "results"


def audit_rows(paper):
    with (RESULTS / paper / "audit.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def three_counts(rows):
    counts = Counter(row["cause"] or row["verdict"] for row in rows)
    correct = counts["match"] + counts["within_mc_error"] + counts["convention"]
    with_error = counts["misprint"] + counts["error"]
    return [correct, with_error, len(rows) - correct - with_error]


@pytest.mark.parametrize("paper", PAPERS)
def test_audit_csv_keeps_its_columns_and_ends_with_the_cause(paper):
    rows = audit_rows(paper)
    released = "table row column printed computed mcse as_published verdict finding"
    assert list(rows[0]) == [*released.split(), "cause"]
    assert all(bool(row["cause"]) == (row["verdict"] == "explained") for row in rows)


@pytest.mark.parametrize("paper", PAPERS)
def test_both_summaries_have_each_tables_counts(paper):
    rows = audit_rows(paper)
    opening = (RESULTS / paper / "README.md").read_text(encoding="utf-8").split("\n## ")[0]
    overview = (RESULTS / "README.md").read_text(encoding="utf-8")
    for table in {row["table"] for row in rows}:
        anchor = f"#table-{table}" if table.isdigit() else "#in-the-text"
        for text, target in ((opening, anchor), (overview, f"{paper}/README.md{anchor}")):
            (line,) = (line for line in text.splitlines() if f"]({target})" in line)
            shown = [int(count) for count in line.split("|")[-4:-1]]
            assert shown == three_counts([row for row in rows if row["table"] == table])


@pytest.mark.parametrize("paper", PAPERS)
def test_no_cell_has_two_marks_or_a_marked_dash(paper):
    text = (RESULTS / paper / "README.md").read_text(encoding="utf-8").replace("**", "")
    assert not re.findall(r"(?:[ (]-|[*§‡†!?°])\\?[*§‡†!?°]", text)
    assert "needs data" not in text


@pytest.mark.parametrize("paper", PAPERS)
def test_each_grid_has_an_as_published_csv_of_the_same_shape(paper):
    for path in (RESULTS / paper).glob("*_grid.csv"):
        other = path.with_name(path.name.replace("_grid", "_as_published"))
        grid, published = (one.read_text(encoding="utf-8").splitlines() for one in (path, other))
        assert (grid[0], len(grid)) == (published[0], len(published))


@pytest.mark.slow
@needs_tool("pdflatex")
@pytest.mark.parametrize("paper", PAPERS)
def test_the_committed_manuscript_compiles_without_an_overfull_box(paper, tmp_path):
    options = ["-draftmode", "-halt-on-error", "-interaction=nonstopmode"]
    command = ["pdflatex", *options, f"-output-directory={tmp_path}", "paper"]
    log = subprocess.run(command, capture_output=True, cwd=RESULTS / paper, check=True).stdout
    assert not re.findall(b"Overfull.*|Float too large", log)


@pytest.mark.parametrize("summary", [None, "{", '{"format": 1}'])
def test_a_folder_without_a_readable_summary_is_named_and_not_counted(summary, tmp_path):
    for paper in ("malik2019", "ateeq2022"):
        (tmp_path / paper).mkdir()
        shutil.copy(RESULTS / paper / "audit.csv", tmp_path / paper)
    shutil.copy(RESULTS / "malik2019" / "summary.json", tmp_path / "malik2019")
    if summary:
        (tmp_path / "ateeq2022" / "summary.json").write_text(summary)
    results = results_in(tmp_path)
    assert list(results) == ["malik2019"]
    assert "lifebayes reproduce ateeq2022" in overview_files(tmp_path, results)["README.md"]
