"""Journal layouts. Expected cells are worked out here from the rows of summary.csv."""

import csv
import io
import re
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata
from support import pick

import lifebayes
from lifebayes.io.config import load_config
from lifebayes.report.document import Report
from lifebayes.report.latex import as_latex
from lifebayes.report.render import render
from lifebayes.report.study_tables import study_table
from lifebayes.report.table import Table
from lifebayes.report.text import symbols
from lifebayes.report.writers import as_csv, as_markdown, as_text

METHODS = ["mle", "mps", "lse"]
STUDY = {
    "distribution": "power_rayleigh",
    "parameters": {"alpha": [0.8, 2], "theta": 1},
    "sample_sizes": [10, 30],
    "replicates": 60,
    "methods": METHODS,
    "jobs": 1,
}


def run(keys=None, **table):
    result = lifebayes.simulate(**STUDY | (keys or {}), tables=[{"name": "t"} | table])
    return result, result._tables["t"]


def markdown_rows(table):
    lines = [line for line in as_markdown(table).splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in (lines[0], *lines[2:])]


def values(result, **labels):
    return [pick(result, method=method, **labels)["value"] for method in METHODS]


def test_blocks_stand_side_by_side_under_grouped_headings():
    result, table = run(
        style="journal",
        rows=["scenario", "n"],
        join="scenario",
        measures=["mean"],
        digits=3,
        labels={"n": "Size", "target=alpha": r"$\hat\alpha_{ML}$", "LSE": "Least squares"},
        blocks=[
            {"heading": "Likelihood", "where": {"method": "mle"}, "columns": ["target"]},
            {
                "where": {"method": "lse", "target": "theta"},
                "columns": ["method"],
                "brackets": "mse",
                "form": "{}\n[{}]",
            },
        ],
    )
    at = {"true_alpha": 0.8, "n": 30, "target": "theta"}
    mle, _, lse = (f"{v:.3f}" for v in values(result, **at, measure="mean"))
    mse = f"{values(result, **at, measure='mse')[2]:.3f}"
    top, below, *body = markdown_rows(table)
    assert top == ["(\u03b1, θ)", "Size", "Likelihood", "", "Least squares"]
    assert below == ["", "", "\u03b1\u0302<sub>ML</sub>", "θ", ""]
    assert [body[2][:2], body[2][3:], body[3][4]] == [["", "30"], [mle, lse], rf"\[{mse}\]"]
    lines = list(csv.reader(io.StringIO(as_csv(table))))
    assert len(lines) == 5 and lines[2][0] == "(0.8, 1)" and lines[2][4] == f"{lse} ({mse})"
    latex = as_latex([table])
    assert r"\multicolumn{2}{c}{Likelihood}" in latex and r"$\hat{\alpha}$" in latex


@pytest.mark.parametrize(
    ("block", "estimators"),
    [
        ({"where": {"prior": "sharp"}}, [("sharp", "self"), ("sharp", "plf")]),
        ({"where": {"loss": "plf"}, "columns": ["prior"]}, [("vague", "plf"), ("sharp", "plf")]),
        ({"where": {"method": "exact", "prior": "vague"}}, [("vague", "self"), ("vague", "plf")]),
    ],
)
def test_a_bayes_block_stands_on_the_line_of_the_mle(block, estimators):
    study = {
        "distribution": "exponential",
        "parameters": {"rate": 1},
        "methods": ["mle", "exact"],
        "priors": {"vague": {"rate": "gamma(1, 1)"}, "sharp": {"rate": "gamma(9, 9)"}},
        "losses": ["self", "plf"],
    }
    blocks = [{"heading": "MLE", "where": {"method": "mle"}}, {"heading": "Bayes"} | block]
    result, table = run(study, rows=["n"], measures=["mse"], digits=6, blocks=blocks)
    columns = [{"method": "mle"}, *({"prior": prior, "loss": loss} for prior, loss in estimators)]
    assert table.rows == [
        [str(n), *(f"{pick(result, n=n, measure='mse', **one)['value']:.6f}" for one in columns)]
        for n in (10, 30)
    ]


def test_a_section_is_a_whole_scenario_with_all_its_columns(monkeypatch):
    keys = {"rows": ["scenario", "n"], "columns": ["target", "method"], "sections": True}
    table = run(**keys, measures=["mse"], digits=12)[1]

    def sections():
        return [line for line in as_text(table).splitlines() if line.startswith("alpha =")]

    first, second = "alpha = 0.8, theta = 1", "alpha = 2, theta = 1"
    assert sections() == [first, first, second, second]
    monkeypatch.setenv("COLUMNS", "200")
    assert len(sections()) == 4  # not on a terminal
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    assert sections() == [first, second]


@pytest.mark.parametrize(
    ("note", "written"),
    [("- none", r"\- none"), ("+ more", r"\+ more"), ("1. a", r"1\. a"), ("-1.5 a", "-1.5 a")],
)
def test_a_note_is_no_markdown_list(note, written):
    assert as_markdown(Table("", [("a",)], [["b"]], notes=[note])).endswith(f"\n{written}\n")


def test_latex_numbers_a_table_once():
    latex = as_latex([Table("Table 5. Risks", [("a",)], [["b"]])])
    assert r"\renewcommand{\thetable}{5}\caption{Risks}" in latex


def test_the_best_value_is_bold():
    keys = {"rows": ["alpha", "n", "target", "measure"], "columns": ["method"], "digits": 6}
    result, table = run(**keys, measures=["mean", "bias", "mse"], best=True)
    for alpha, n, target, measure, *cells in markdown_rows(table)[1:]:
        own = values(result, true_alpha=float(alpha), n=int(n), target=target, measure=measure)
        ideal = {"alpha": float(alpha), "theta": 1}[target] if measure == "mean" else 0
        distances = [abs(value - ideal) for value in own]
        assert ["**" in cell for cell in cells] == [d == min(distances) for d in distances]


def test_partial_and_overall_ranks_are_scipys():
    keys = {"rows": ["alpha", "n", "measure", "target"], "measures": ["bias", "mse"], "ties": False}
    result, beside = run(**keys, columns=["method"], ranks="marks")
    partial = []
    for k, (alpha, n) in enumerate((a, n) for a in (0.8, 2) for n in (10, 30)):
        ranks = [
            rankdata([abs(v) for v in values(result, true_alpha=alpha, n=n, measure=m, target=t)])
            for m in ("bias", "mse")
            for t in ("alpha", "theta")
        ]
        partial.append(rankdata(sum(ranks)))
        rows = [row[4:] for row in beside.rows[5 * k : 5 * k + 5]]
        shown = [[float(cell[:-1].split("{")[1]) for cell in row] for row in rows]
        assert shown == [*map(list, ranks), list(partial[-1])]
        assert [float(cell.split("{")[0]) for cell in rows[-1]] == list(sum(ranks))
    shown = [
        [float(c.rstrip("=")) for c in row[2:]] for row in run(**keys, ranks="partial")[1].rows
    ]
    assert shown == [*map(list, partial), list(sum(partial)), list(rankdata(sum(partial)))]


@cache
def results():
    return lifebayes.simulate(**STUDY)


@given(
    st.permutations(["scenario", "n", "target", "method", "measure"]),
    st.integers(0, 5),
    st.fixed_dictionaries(
        {
            "style": st.sampled_from(["plain", "journal"]),
            "ranks": st.sampled_from([False, "marks"]),
            "best": st.booleans(),
            "join": st.sampled_from([[], ["scenario", "n"], ["target", "measure"]]),
            "blocks": st.sampled_from(
                [[], [{"where": {"method": "mle"}}, {"where": {"method": ["mps", "lse"]}}]]
            ),
        }
    ),
)
def test_any_layout_shows_each_value_once(order, cut, keys):
    table = keys | {"rows": order[:cut], "columns": order[cut:], "measures": ["bias", "mse"]}
    design = {key: value for key, value in STUDY.items() if key != "jobs"}
    (layout,) = load_config(design | {"tables": [table | {"digits": 9}]}).layouts
    wanted = [f"{r['value']:.9f}" for r in results().summary if r["measure"] in ("bias", "mse")]
    report = Report("", [study_table(results()._results, layout)])
    texts = [render(report, form) for form in ("markdown", "latex", "html")]
    for text in (*texts, as_text(report.parts[0])):
        shown = re.findall(r"-?\d+\.\d{9}", text.replace("$-$", "-"))
        assert sorted(shown) == sorted(wanted)


def test_a_default_table_gives_an_interval_once_and_a_scheme_a_heading():
    schemes = ["progressive(3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 3)", "type2(0.8)"]
    result = lifebayes.simulate(
        distribution="exponential",
        parameters={"rate": 1},
        sample_sizes=20,
        sampling=schemes,
        replicates=20,
        methods=["exact"],
        losses=["self", "plf", "wlf"],
        intervals=["credible"],
    )
    rows = list(csv.DictReader(io.StringIO(as_csv(result._tables["estimates"]))))
    assert [(row["sampling"], bool(row["coverage"])) for row in rows] == [
        (scheme, first) for scheme in schemes for first in (True, False, False)
    ]
    lines = repr(result).splitlines()
    assert schemes[0] in lines and max(map(len, lines)) <= 80


def test_with_schemes_and_many_estimators_a_section_is_one_comparison():
    keys = {"sampling": ["complete", "type2(0.8)"], "methods": ["mle", "exact"], "replicates": 5}
    keys |= {"distribution": "exponential", "parameters": {"rate": 1}}
    result = lifebayes.simulate(**STUDY | keys, losses=["self", "plf", "wlf"])
    lines = result._tables["estimates"].lines
    assert [line.section for line in lines[::4]] == [
        f"{scheme}, n = {n}, rate" for scheme in keys["sampling"] for n in (10, 30)
    ]
    assert [line.cells[0] for line in lines] == ["mle", "exact", "exact", "exact"] * 4


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"labels": {"mlee": "ML"}}, "tables.labels.mlee.*Did you mean 'mle'"),
        ({"blocks": [{"where": {"method": "tk"}}]}, "tables.blocks.where.method.*unknown method"),
        ({"blocks": [{"heding": "A"}]}, "Did you mean 'heading'"),
        ({"blocks": [{"digits": 99}]}, "decimal places"),
        ({"blocks": [{}], "ranks": True}, "has no blocks"),
        ({"form": "{0.__class__}"}, "each of its two values"),
        ({"best": "width"}, "unknown measure of this table"),
        ({"rows": ["n"], "stubs": ["a"]}, "4 columns of labels, for alpha, target, method, n"),
        ({"sections": 9}, "no label would be left"),
        ({"ranks": "some"}, "partial and overall"),
    ],
)
def test_a_mistake_in_a_layout_is_named(table, message):
    with pytest.raises(lifebayes.InputError, match=message):
        run(**table)


def test_an_optional_table_is_left_out_of_a_study_that_lacks_its_parts():
    tables = [{"name": "a", "where": {"method": "tk"}, "optional": True}, {"name": "b"}]
    assert list(lifebayes.simulate(**STUDY, tables=tables)._tables) == ["b"]


@pytest.mark.parametrize(
    ("label", "plain"),
    [
        (r"$\tilde{\theta}_S^2$", "θ\u0303_S^2"),
        ("from $5 to $6", "from $5 to $6"),
        (r"$\input{x}$", r"\input{x}"),
    ],
)
def test_only_symbols_are_read_in_a_label(label, plain):
    assert symbols(label) == plain
