"""LaTeX that fits A4. The tables are compiled, and an overfull box fails the test."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from support import ROOT, needs_tool

from lifebayes.report.latex import as_latex
from lifebayes.report.latex_text import latex_text
from lifebayes.report.table import Table, decimals, plain_headings, significant
from lifebayes.report.text import Number, Segment, StyledNumber, naming_parameters

# Without graphicx nothing is scaled down, so the split itself has to make each table fit.
HOST = r"""\documentclass[a4paper]{article}\usepackage{booktabs}\usepackage[margin=1in]{geometry}
\begin{document}%s\end{document}"""


def compile_without_overfull_box(folder, name):
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", name]
    run = subprocess.run(command, capture_output=True, cwd=folder, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-600:]
    assert not re.findall(r"Overfull.*|Float too large.*|.*multiply.defined.*", run.stdout)


def random_table(generator):
    """Return a table of random shape. Each numeric cell begins with its own serial number."""
    n_rows, n_columns = generator.integers(1, 130), generator.integers(1, 26)
    words = ["MLE", "Weighted least squares", "progressive(failures=0.6, removals=first)", "W" * 15]
    headings = [(words[k // 3 % 3], words[generator.integers(4)]) for k in range(n_columns)]

    def cell(serial):
        value = Segment(
            f"-{serial}.{'5' * generator.integers(1, 5)}", generator.choice(["", "best"])
        )
        second = ["\n", significant(10.0 ** generator.integers(-9, 20))] if n_rows % 2 else []
        return StyledNumber(value, "*", Segment("2.5", "rank"), *second)

    rows = [
        [
            words[i // 40],
            Number(i // 4),
            words[i % 4],
            *(cell(i * 100 + j) for j in range(n_columns)),
        ]
        for i in range(n_rows)
    ]
    headings = [*plain_headings("scheme", "n", "method"), *headings]
    notes = ["A note of some length. " * 12] * 3
    return Table("Results " * 20, headings, rows, 3, notes, True, int(generator.integers(2)))


@pytest.mark.slow
@needs_tool("pdflatex")
def test_tables_of_any_shape_fit_the_page_and_lose_no_cell(tmp_path):
    generator = np.random.default_rng(1)
    for k in range(6):
        table = random_table(generator)
        text = as_latex([table], f"t{k}")
        (tmp_path / f"t{k}.tex").write_text(text, encoding="utf-8")
        serials = [int(serial) for serial in re.findall(r"\$-\$(\d+)\.5", text)]
        columns = range(len(table.headings) - 3)
        assert sorted(serials) == [i * 100 + j for i in range(len(table.rows)) for j in columns]
        assert text.count(rf"\label{{tab:t{k}}}") == 1
    (tmp_path / "all.tex").write_text(
        HOST % "".join(rf"\input{{t{k}}}\clearpage" for k in range(6))
    )
    compile_without_overfull_box(tmp_path, "all")
    compile_without_overfull_box(tmp_path, "t0")


@pytest.mark.slow
@needs_tool("pdflatex")
def test_a_name_that_pdflatex_has_no_font_for_stays_within_the_page(tmp_path):
    name = "Дискретное распределение"
    table = Table(name, plain_headings("Model", *"abcdef"), [[name, *[Number("1234.56")] * 6]])
    (tmp_path / "t.tex").write_text(as_latex([table]), encoding="utf-8")
    (tmp_path / "all.tex").write_text(HOST % r"\input{t}")
    compile_without_overfull_box(tmp_path, "all")


def test_a_later_panel_leaves_out_the_rows_that_have_no_value_in_it():
    wide = Number("1234567890" * 6)
    rows = [["both", wide, wide], ["first only", wide, Number("")]]
    text = as_latex([Table("", plain_headings("row", "a", "b"), rows)])
    assert (text.count("both"), text.count("first only")) == (2, 1)


def test_a_long_table_repeats_its_headings_and_keeps_its_number():
    text = as_latex([Table("Long", plain_headings("row", "value"), [["a", Number(1)]] * 120)])
    assert text.count(r"\begin{table}") == text.count("row & value") == 3
    assert text.count("(continued)") == text.count(r"\addtocounter{table}{-1}") == 2


def test_a_printed_table_has_three_short_notes_without_files_or_options():
    notes = ["See summary.csv.", "Add --plots.", "Use `ranks: true`.", "x" * 400, *"ABCD"]
    assert Table("", [("a",)], [], notes=notes).printed_notes == ["A B", "C", "D"]
    long_notes = [letter * 200 for letter in "ABCD"]
    kept = Table("", [("a",)], [], notes=long_notes).printed_notes
    assert [note[0] for note in kept] == ["A", "B", "D"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gamma", "gamma"),
        ("The gamma and beta distributions", "The gamma and beta distributions"),
        ("prior gamma(2, 1)", "prior gamma(2, 1)"),
        ("gamma = 2", r"$\gamma$ = 2"),
        (naming_parameters("gamma"), r"$\gamma$"),
        ("theta", r"$\theta$"),
        ("5 \N{MICRO SIGN}m\N{SUPERSCRIPT TWO}", r"5 $\mu$m\textsuperscript{2}"),
        (decimals(6512437.0, 4, 1e6), r"6.512$\times$10\textsuperscript{6}"),
        (significant(-1.5e-7), r"$-$1.5$\times$10\textsuperscript{$-$7}"),
        (significant(np.inf), r"$\infty$"),
    ],
)
def test_text(text, expected):
    assert latex_text(text) == expected


@pytest.mark.slow
@needs_tool("pdflatex")
@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("results/*/paper.tex")), ids=lambda p: p.parent.name
)
def test_a_bundled_paper_fits_the_page(path, tmp_path):
    shutil.copytree(path.parent, tmp_path / "paper")
    compile_without_overfull_box(tmp_path / "paper", "paper")
