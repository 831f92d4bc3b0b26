"""The histogram, captions, notes and number formats of a paper, and the keys that authors write."""

import numpy as np
import pytest
from scipy import stats

import lifebayes
from lifebayes.distributions import symbolic
from lifebayes.io.config import load_config
from lifebayes.report import html, latex
from lifebayes.report.fit_plots import AxisOptions
from lifebayes.report.latex_text import latex_prose
from lifebayes.report.table import Number, Table, with_trailing_zeros

STUDY = {"distribution": "weibull(2, 1)", "replicates": 10}


def density_panel(times, axes=None):
    return lifebayes.fit(times, "lognormal", resamples=0)._figure(["pdf"], axes).axes[0]


@pytest.mark.parametrize("sigma", [0.3, 1, 2.5])
def test_no_bar_holds_most_of_a_skewed_sample(sigma):
    times = stats.lognorm(sigma).ppf((np.arange(100) + 0.5) / 100)
    ax = density_panel(times)
    heights, edges, _ = ax.patches[0].get_data()
    counts = np.histogram(times, edges)[0]
    assert heights * np.diff(edges) == pytest.approx(counts / 100)
    assert counts.max() < 65
    remarks = [f"{100 - counts.sum()}% of the data lie beyond the axis"]
    assert [text.get_text() for text in ax.texts] == (remarks if sigma == 2.5 else [])


def test_the_author_chooses_the_bars_and_the_axis():
    ax = density_panel([1, 3, 3.5, 5, 40], AxisOptions([0, 6], 3))
    heights, edges, _ = ax.patches[0].get_data()
    assert list(edges) == [0, 2, 4, 6]
    assert heights == pytest.approx([0.1, 0.2, 0.1])
    assert ax.get_xlim() == (0, 6)


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.2, "0.200"), (30, "30.0"), (120, "120"), (1312, "1310"), (999.9, "1000"), (0, "0")],
)
def test_significant_digits_keep_their_zeros(value, text):
    assert with_trailing_zeros(value, 3) == text


@pytest.mark.parametrize(
    "row",
    [{"n": 8, "m": 3, "R": [5, "0*2"]}, [8, 3, [5, "0*2"]], [8, [5, 0, 0]], [8, 3, "(5, 0*2)"]],
)
def test_a_design_row_as_a_paper_writes_it(row):
    (cell,) = load_config(STUDY | {"designs": [row]}).design.cells
    assert cell.n == 8
    assert cell.sampling in ("progressive(5, 0*2)", "progressive(5, 0, 0)")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"iterations": 5}, "key 'iterations': unknown key. Did you mean 'replicates'"),
        ({"designs": [[8, 4, [5, 0, 0]]]}, "does not stop at failure 4"),
        ({"designs": [{"R": [5, 0], "scheme": [0, 5]}]}, "Keep one of them"),
        ({"methods": ["lse"], "sampling": "type2(5)"}, "Use mle, mps or a Bayes method"),
    ],
)
def test_a_refusal_gives_the_remedy(keys, message):
    with pytest.raises(lifebayes.InputError, match=message):
        load_config(STUDY | {"sample_sizes": [8]} | keys)


def test_each_page_of_a_long_table_has_the_notes():
    rows = [[str(k), Number("1*")] for k in range(150)]
    text = latex.environment(Table("T", [("a",), ("b",)], rows, notes=["Few replicates."]), "t")
    assert text.count("Few replicates.") == text.count(r"\begin{table}") > 1


def test_mathematics_is_printed_as_it_was_written():
    formula = r"$\int_0^x \operatorname{asinh}(t) \cosh t$"
    assert latex_prose(formula) == formula
    assert html._html_text(Number("[1, inf]")) == "[1, ∞]"
    definition = {"parameters": {"a": "positive"}, "cdf": "sin(pi/2*(1 - exp(-a*x)))"}
    family = lifebayes.distribution(definition, a=1)._family
    assert symbolic.as_text(symbolic.cdf(family)) == "sin(pi*(1 - exp(-a*x))/2)"


@pytest.mark.slow
def test_captions_and_notes_say_what_is_shown(cli, tmp_path):
    (tmp_path / "times.csv").write_text("time\n1\n2\n3\n5\n9\n")
    (tmp_path / "paper.yaml").write_text("""
sections:
  - {name: a, describe: lomax, parameters: {shape: [1, 3], scale: 1}, plots: [mean_residual_life]}
  - {name: b, fit: times.csv, dist: [Frechet, burr12], resamples: 0, bins: 3, plots: [pdf]}
  - name: c
    simulate: {distribution: exponential(2), sample_sizes: [10], replicates: 20,
               methods: [mle, exact], priors: {rate: "gamma(2, 3)"}}
""")
    assert cli("reproduce", "paper.yaml", "--out", "out", "--jobs", 1)[0] == 0
    page = (tmp_path / "out/index.html").read_text(encoding="utf-8")
    # The mean of the Lomax distribution is finite only if its shape exceeds 1.
    assert "is infinite for (shape = 1, scale = 1), and" in page
    assert "Frechet" in page
    assert "gamma(shape 2, rate 3)" in page
    assert "Ranks of the estimators by MSE" in page
