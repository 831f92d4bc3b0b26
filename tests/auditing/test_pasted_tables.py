"""Tables as people paste them: paired designs, numbered cases, aligned text and foreign names.

The fits are SciPy's, and the Bayes estimates are those of the conjugate gamma posterior.
"""

import re
import shlex

import numpy as np
import pytest
from scipy import integrate, stats

import lifebayes
from lifebayes.api.audit import read_printed_table
from lifebayes.auditing.parse.aligned_text import grid_by_position
from lifebayes.auditing.parse.glossary import Glossary
from lifebayes.auditing.parse.study_table import read_entries
from lifebayes.auditing.verdicts import REPRODUCED
from lifebayes.io.config import load_config
from lifebayes.io.grid import from_text

SCHEMES = [f"progressive({r})" for r in ("10, 0*19", "0*19, 10", "20, 0*29", "0*29, 20")]
PAIRED = {"distribution": "exponential", "parameters": {"rate": 1}, "sampling": SCHEMES}
CASES = {"distribution": "exponential", "parameters": {"rate": [1.5, 2.5]}, "sample_sizes": [20]}


def read(text, config, meanings=None):
    return read_entries(from_text(text), load_config(config), Glossary.of(meanings))


@pytest.mark.parametrize(
    "text",
    [
        'n,m,Scheme,MSE\n30,20,"(10,0*19)",0.1\n,,"(0*19,10)",0.2\n'
        '50,30,"(20,0*29)",0.3\n,,"(0*29,20)",0.4\n',
        "n m Scheme MSE\n30 20 (10, 0*19) 0.1\n(0*19, 10) 0.2\n"
        "50 30 (20, 0*29) 0.3\n(0*29, 20) 0.4\n",
        "n,Scheme,MSE\n30,(10,0*19),0.1\n,(0*19,10),0.2\n50,(20,0*29),0.3\n,(0*29,20),0.4\n",
        "n,m,CS,MSE\n30,20,I,0.1\n,,II,0.2\n50,30,I,0.3\n,,II,0.4\n",
        "(n,m) Scheme MSE\n(30,20) 1 0.1\n2 0.2\n(50,30) 1 0.3\n2 0.4\n",
        '"(n, m)",Scheme I,Scheme II\n,MSE,MSE\n"(30, 20)",0.1,0.2\n"(50, 30)",0.3,0.4\n',
        "Scheme;MSE\nn = 30, m = 20\nI;0.1\nII;0.2\nn = 50, m = 30\nI;0.3\nII;0.4\n",
    ],
)
def test_columns_for_n_m_and_the_scheme(text):
    entries, _ = read(text, PAIRED)
    by_scheme = {entry.row.cell.sampling: entry.printed.value for entry in entries}
    assert by_scheme == dict(zip(SCHEMES, (0.1, 0.2, 0.3, 0.4), strict=True))


@pytest.mark.parametrize(
    ("text", "meanings"),
    [
        ("Cases,n,MSE\nI,20,0.15\nII,20,0.25\n", None),
        ("n,MSE\nCase I\n20,0.15\nCase II\n20,0.25\n", None),
        ("Set n MSE\n1 20 0.15\n2 20 0.25\n", None),
        ("Cases,n,MSE\nII,20,0.15\nI,20,0.25\n", ["Cases=rate", "I=2.5", "II=1.5"]),
        ("Cases,n,MSE\nII,20,0.15\nI,20,0.25\n", ["I=rate=2.5", "II=rate=1.5"]),
    ],
)
def test_numbered_cases(text, meanings):
    entries, notes = read(text, CASES, meanings)
    assert {entry.row.truth: entry.printed.value for entry in entries} == {1.5: 0.15, 2.5: 0.25}
    assert any("order of the config" in note for note in notes) == (meanings is None)


def test_cases_are_not_guessed_if_the_table_lacks_some():
    with pytest.raises(lifebayes.InputError, match="only some of the config's cases"):
        read("Case,n,MSE\nI,20,0.15\n", CASES)


def test_all_unknown_words_are_reported_with_options_that_work():
    text = "rate,n,Foo,MSE,Bar\n1.5,20,0.1,0.2,0.3\n2.5,21,0.1,0.2,0.3\n"
    with pytest.raises(lifebayes.InputError) as caught:
        read(text, CASES)
    options = shlex.split(re.search(r"--map .*'", str(caught.value))[0])[1::2]
    assert sorted(options) == ["21=skip", "Bar=skip", "Foo=skip"]
    assert [entry.printed.value for entry in read(text, CASES, options)[0]] == [0.2]


@pytest.mark.parametrize("justify", [str.rjust, str.ljust])
def test_aligned_text_keeps_its_blank_cells(justify):
    rows = [
        ["Model", "shape", "unused", "scale", "rate", "-2 log L"],
        ["Weibull", "1.32", "", "2.1 (0.2)", "", "45.0"],
        ["Inverse Weibull", "", "", "0.75", "", "47.5"],
        ["Gamma", "1.64", "", "", "1.19", "44.5"],
    ]
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    text = "\n".join("".join(map(justify, row, widths)) for row in rows)
    assert grid_by_position(text).rows == [row[:2] + row[3:] for row in rows]


TIMES = np.sort(stats.weibull_min(2, loc=-8, scale=60).rvs(40, random_state=2))
SHAPE, _, SCALE = stats.weibull_min.fit(TIMES, floc=0)
WEIBULL = stats.weibull_min(SHAPE, scale=SCALE)


def is_reproduced(result):
    return {cell["verdict"] for cell in result.cells} <= set(REPRODUCED)


def test_symbols_are_matched_by_the_likelihood_even_with_a_threshold_of_zero():
    row = f"Weibull_3P,{SCALE:.4f},{SHAPE:.4f},0,{WEIBULL.logpdf(TIMES).sum():.3f}"
    result = lifebayes.audit(TIMES, f"Model,Alpha,Beta,Gamma,logL\n{row}\n")
    assert [cell["quantity"] for cell in result.cells] == ["scale", "shape", "threshold", "loglik"]
    assert is_reproduced(result) and "miss the optimum" not in result.summary


def test_symbols_mean_the_same_in_every_row():
    table = f"Model,Method,a,b\nWeibull,MLE,{SHAPE:.3f},{SCALE:.3f}\nWeibull,LSE,2.1,2.0\n"
    assert [cell["quantity"] for cell in lifebayes.audit(TIMES, table).cells] == 2 * [
        "shape",
        "scale",
    ]


@pytest.mark.parametrize("family", [stats.gumbel_l, stats.gumbel_r])
def test_gumbel_may_be_either_extreme(family):
    mu, sigma = family.fit(TIMES)
    result = lifebayes.audit(TIMES, f"Model,mu,sigma\nGumbel,{mu:.3f},{sigma:.3f}\n")
    assert is_reproduced(result)
    assert any("taken as sev" in note for note in result.notes) == (family is stats.gumbel_l)


def test_the_adjusted_anderson_darling_statistic():
    """The expected value is the defining integral, by quadrature on the logit scale."""
    n, logits = len(TIMES), stats.logistic.ppf([1e-15, *WEIBULL.cdf(TIMES), 1 - 1e-12])
    steps = [0, *((np.arange(1, n + 1) - 0.3) / (n + 0.4))]
    adjusted = n * sum(
        integrate.quad(lambda t, p=p: (p - stats.logistic.cdf(t)) ** 2, low, high)[0]
        for p, low, high in zip(steps, logits, logits[1:], strict=False)
    )
    table = f"Model,shape,scale,AD\nWeibull,{SHAPE:.4f},{SCALE:.3f},{adjusted:.4f}\n"
    assert lifebayes.audit(TIMES, table).cells[-1]["finding"] == "adjusted_anderson_darling"


# Under a gamma(2, 1) prior, these times give the exponential rate a gamma(6, 11) posterior.
FEW = [1, 2, 3, 4]
MEAN, LINEX, ENTROPY = 6 / 11, 6 / 2 * np.log1p(2 / 11), 5 / 11


@pytest.mark.parametrize(
    ("table", "loss"),
    [
        (f"Model,rate\nExponential,{MEAN:.4f} ({6**0.5 / 11:.4f})\n", None),
        (f"Model,rate\nExponential,{LINEX:.4f}\n", "linex(2)"),
        (f"Model,Method,rate\nExp,MLE,0.4000\nExp,Bayes (LINEX),{LINEX:.4f}\n", "linex(2)"),
        (f"Model,Method,Loss,rate\nExp,Bayes,SELF,{MEAN:.4f}\n,,ELF,{ENTROPY:.4f}\n", None),
        (f"Model,Parameter,MLE,SEL,LINEX(2)\nExp,rate,0.4000,{MEAN:.4f},{LINEX:.4f}\n", None),
        (f"distribution,method,quantity,printed\nexponential,mcmc,rate,{MEAN + 0.01:.3f}\n", None),
    ],
)
def test_bayes_estimates_on_data(table, loss):
    assert is_reproduced(lifebayes.audit(FEW, table, prior="rate=gamma(2, 1)", loss=loss))
    assert not is_reproduced(lifebayes.audit(FEW, table, prior="rate=gamma(5, 1)", loss=loss))


def test_a_prior_for_no_parameter_is_refused():
    with pytest.raises(lifebayes.InputError, match="'rat' names no parameter"):
        lifebayes.audit(FEW, "Model,rate\nExponential,0.5\n", prior="rat=gamma(2, 1)")


ONE_CASE = {"distribution": "weibull", "parameters": {"shape": 2.5, "scale": 1.5}}


def targets_read(text, config):
    entries, _ = read_entries(read_printed_table(text), load_config(config), Glossary())
    return [(entry.row.estimator_key.target, entry.printed.text) for entry in entries]


def test_aligned_text_with_spanning_headings_and_numbered_schemes():
    text = (
        "                           shape             scale\n"
        "n    m    Scheme        AE       MSE      AE       MSE\n"
        "30   20   I             2.6145   0.1188   1.4930   0.0254\n"
        "          II            2.7287   0.2225   1.4825   0.0176\n"
    )
    entries = targets_read(text, ONE_CASE | {"sampling": SCHEMES[:2]})
    assert ("shape", "0.2225") in entries and ("scale", "1.4825") in entries


def test_a_latex_caption_gives_the_true_values():
    text = r"""\begin{table}\caption{MSEs for $\alpha=1.5$, $\beta=2.5$}
    \begin{tabular}{ccc} $n$ & $\hat{\alpha}$ & $\widehat\beta$ \\
    25 & 0.0458 & 0.2580 \\ \end{tabular}\end{table}"""
    entries = targets_read(text, ONE_CASE | {"sample_sizes": [25]})
    assert entries == [("scale", "0.0458"), ("shape", "0.2580")]


@pytest.mark.parametrize("scheme", ["0^{*}19", r"0^{\ast}19", "0^{*19}", r"0\ast 19"])
def test_a_raised_asterisk_in_a_scheme(scheme):
    entries, _ = read(f"n & Scheme & MSE \\\\\n30 & $({scheme},10)$ & 0.1 \\\\", PAIRED)
    assert entries[0].row.cell.sampling == SCHEMES[1]


def test_an_abbreviation_is_accepted_only_if_the_numbers_confirm_it():
    times = stats.exponweib.rvs(3, 1, scale=2, size=40, random_state=1)
    shape, _, _, scale = stats.exponweib.fit(times, fc=1, floc=0)
    assert is_reproduced(lifebayes.audit(times, f"Model,θ,λ\nGE,{shape:.3f},{1 / scale:.3f}"))
    with pytest.raises(lifebayes.InputError, match="often means generalized_exponential"):
        lifebayes.audit(times, "Model,θ,λ\nGE,0.712,0.031")
