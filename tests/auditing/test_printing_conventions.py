"""Conventions of journals and of software, which the audit must not report as errors.

Expected values are closed forms for the mean and the standard deviation of normal logs, and SciPy's
gamma fit.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lifebayes

CONFIG = {
    "distribution": "lognormal",
    "parameters": {"mu": 1, "sigma": 0.5},
    "sample_sizes": [10, 20],
    "replicates": 500,
}
# The bias of sigma, and the MSE of mu, which is sigma^2/n.
WANTED = {
    ("10", "bias"): -0.0386,
    ("10", "mse"): 0.025,
    ("20", "bias"): -0.019,
    ("20", "mse"): 0.0125,
}
ROWS = "10 -0.0386 0.0250\n20 -0.0190 0.0125\n"
HEAD = "n Bias(sigma) MSE(mu)\n"
COLUMNS = pd.MultiIndex.from_tuples([("sigma", "bias"), ("mu", "mse")])

FORMS = {
    "headings of several words": "sigma mu\nSample size Average bias Mean squared error\n" + ROWS,
    "a minus that stands apart": HEAD + ROWS.replace("-", "\u2212 "),
    "a minus for a blank": "n MAE(mu) Bias(sigma) MSE(mu)\n"
    "10 \u2212 -0.0386 0.0250\n20 \u2212 -0.0190 0.0125\n",
    "footnotes": HEAD + ROWS.replace("0250", "0250a"),
    "R's row numbers": "   n bias.sigma mse.mu\n1 10 -0.0386 0.0250\n2 20 -0.0190 0.0125\n",
    "a named scenario": HEAD + "Set I: mu = 1, sigma = 0.5\n" + ROWS,
    "plurals": "MLEs\n" + HEAD + ROWS,
    "limits": "n,Bias(sigma),MSE(mu),Lower,Upper\n"
    "10,-0.0386,0.0250,1,2.1\n20,-0.0190,0.0125,1,2.1\n",
    "an index": pd.DataFrame(
        [[-0.0386, 0.025], [-0.019, 0.0125]], pd.Index([10, 20], name="n"), COLUMNS
    ),
}


def audited(table, config=CONFIG):
    return lifebayes.audit(config, table, jobs=1)


@pytest.mark.parametrize("form", FORMS)
def test_each_convention_gives_the_same_cells(form):
    cells = audited(FORMS[form]).cells
    assert {(c["n"], c["measure"]): float(c["printed"].strip("a")) for c in cells} == WANTED


@pytest.mark.parametrize(
    "head",
    [
        "n,MSE(mu) \u00d7 1000",
        "n,10^3*MSE(mu)",
        "n,MSE(mu) (\u00d710\u207b³)",
        "Table 2. MSEs (multiplied by 1,000)\nn\tmu",
    ],
)
def test_a_stated_power_of_ten(head):
    mark = "\t" if "\t" in head else ","
    result = audited(f"{head}\n10{mark}25.00\n20{mark}25.00\n")
    assert [cell["verdict"] for cell in result.cells] == ["within_mc_error", "differs"]
    assert "The printed mse is taken in units of 0.001." in result.notes


def test_a_title_s_power_of_ten_may_concern_one_measure():
    result = audited(
        "Table 1. Bias, and MSE \u00d7 100\n" + HEAD + "10 -0.0386 2.50\n20 -0.0190 1.25\n"
    )
    assert result.counts["differs"] == result.counts["impossible"] == 0


def test_a_relative_bias_in_percent():
    assert audited("n,RB% (sigma)\n10,-7.72\n").counts["within_mc_error"] == 1


@pytest.mark.parametrize(
    ("biases", "verdict", "finding"),
    [
        ((0.0052, 0.0031), "explained", "bias_without_sign"),
        ((0.0062, 0.0041), "impossible", "measures_conflict"),
    ],
)
def test_the_mean_shows_the_sign_of_a_small_bias(biases, verdict, finding):
    cells = audited("n,Mean(mu),Bias(mu)\n10,0.9948,{}\n20,0.9969,{}\n".format(*biases)).cells
    assert {(c["verdict"], c["finding"]) for c in cells[2:]} == {(verdict, finding)}


def test_a_shift_from_a_size_that_the_table_lacks():
    """The MSEs of mu and sigma are 0.25/n and about 0.125/n. Only uneven steps show a shift."""

    def findings(sizes):
        rows = [f"{n},{0.25 / m:.5f},{0.125 / m:.5f}\n" for n, m in pairwise(sizes)]
        table = "n,MSE(mu),MSE(sigma)\n" + "".join(rows)
        result = audited(table, CONFIG | {"sample_sizes": sizes})
        return {cell["finding"] for cell in result.cells}, result.notes[-1]

    names, note = findings([10, 15, 50, 300])
    assert names == {"rows_shifted"}
    assert note.endswith("Without the cells that are explained, they do not.")
    # These numbers are simply half the correct ones, which any mistake might give.
    assert findings([10, 20, 40, 80])[0] == {""}


def test_the_plain_wald_interval():
    """Its mean width for an exponential rate of 2 is 2 z E[rate]/sqrt(n), with E = 2 n/(n - 1)."""
    sizes = [5, 8, 10, 15]
    config = {"distribution": "exponential", "parameters": {"rate": 2}, "sample_sizes": sizes}
    rows = [f"{n},{4 * 1.96 * np.sqrt(n) / (n - 1):.4f}\n" for n in sizes]
    result = audited("n,AL\n" + "".join(rows), config | {"intervals": ["wald"]})
    assert {(c["verdict"], c["finding"]) for c in result.cells} == {
        ("explained", "plain_wald_interval")
    }


TIMES = stats.gamma(3, scale=10).rvs(40, random_state=1)
SHAPE, _, SCALE = stats.gamma.fit(TIMES, floc=0)
FITTED = stats.gamma(SHAPE, scale=SCALE)
DEVIANCE, KS = -2 * FITTED.logpdf(TIMES).sum(), stats.kstest(TIMES, FITTED.cdf).statistic
MEAN = TIMES.mean()

FITS = {
    "Model -2 log L K-S statistic Rank\n" + f"Gamma {DEVIANCE:.3f} {KS:.4f} 1\n": 2,
    r"Model & $-2\hat{\ell}$ \\" + f"\nGamma & {DEVIANCE:.3f} \\\\\n": 1,
    f"Statistic,gamma\nKolmogorov-Smirnov statistic,{KS:.4f}\n"
    f"Akaike's Information Criterion,{DEVIANCE + 4:.3f}\n": 2,
    f"Model,rate\nExponential,{1 / MEAN:.5f} ± {1 / MEAN / np.sqrt(40):.5f}\n": 2,
    f'Model,Parameter,Estimate,95% CI\nGamma,shape,{SHAPE:.3f},"(1.5, 4.4)"\n': 1,
}


@pytest.mark.parametrize("table", FITS, ids=range(len(FITS)))
def test_conventions_in_tables_of_fits(table):
    assert [cell["verdict"] for cell in lifebayes.audit(TIMES, table).cells] == ["match"] * FITS[
        table
    ]
