"""Tables of fits as they are copied from a PDF, without their empty cells. The fits are SciPy's."""

import re
from itertools import product

import numpy as np
import pytest
from scipy import stats

import lifebayes
from lifebayes.auditing.parse.glossary import Glossary
from lifebayes.auditing.parse.study_table import read_entries
from lifebayes.errors import InputError
from lifebayes.io.config import load_config
from lifebayes.io.grid import from_text

TIMES = np.random.default_rng(2).gamma(2.5, 1.4, 40)


def fitted_numbers():
    """Return the gamma's estimates a and b, the exponential's r and its error s, and so on."""
    shape, _, scale = stats.gamma.fit(TIMES, floc=0)
    rate = 1 / TIMES.mean()
    of_gamma = -stats.gamma.logpdf(TIMES, shape, scale=scale).sum()
    of_exponential = -stats.expon.logpdf(TIMES, scale=1 / rate).sum()
    numbers = {"a": shape, "b": 1 / scale, "r": rate, "s": rate / len(TIMES) ** 0.5}
    numbers |= {"Lg": of_gamma, "Ag": 2 * of_gamma + 4}
    numbers |= {"Le": of_exponential, "Ae": 2 * of_exponential + 2}
    return {name: f"{value:.4f}" for name, value in numbers.items()}


@pytest.mark.parametrize(
    "layout",
    [
        "Model Parameter Estimate -logL AIC\nGamma alpha {a} {Lg} {Ag}\nbeta {b}\n"
        "Exponential lambda {r} {Le} {Ae}",
        "Model MLEs -logL AIC\nGamma a = {a} {Lg} {Ag}\nb = {b}\n"
        "Exponential c = {r} ({s}) {Le} {Ae}",
        "Model Parameter Estimate -logL AIC\nshape {a}\nGamma {Lg} {Ag}\nrate {b}\n"
        "Exponential rate {r} {Le} {Ae}",
        "Model Parameter Estimate\nshape {a}\nGamma\nrate {b}\nExponential rate {r}",
        "Model Estimates AIC\nGamma (G) {a} {b} {Ag}\nExponential (E) {r} {Ae}\n({s})",
        "Model shape rate -logL AIC\nGamma {a} {b} {Lg} {Ag}\nExponential {r} {Le} {Ae}\n({s})",
        "No. Model a b AIC\n1 Gamma {a} {b} {Ag}",
        "Model Estimates (standard errors) AIC\nGamma {a} {b} {Ag}\nExponential {r} ({s}) {Ae}",
        "Model\tMLEs\tAIC\nGamma\t{a}, {b}\t{Ag}",
        "<table><tr><th>Model</th><th>Parameter</th><th>MLE</th><th>AIC</th></tr>"
        "<tr><td rowspan=2>Gamma</td><td>a</td><td>{a}</td><td rowspan=2>{Ag}</td></tr>"
        "<tr><td>b</td><td>{b}</td></tr></table>",
    ],
)
def test_every_number_is_read_and_reproduced(layout):
    result = lifebayes.audit(TIMES, layout.format(**fitted_numbers()))
    assert result.counts["match"] == len(result.cells) == layout.count("{")


def test_a_line_that_lacks_a_statistic_is_refused():
    layout = "Model a b -logL AIC\nGamma {a} {b} {Ag}\nExponential {r} {Le} {Ae}"
    with pytest.raises(InputError, match=re.escape("Type - for each empty cell")):
        lifebayes.audit(TIMES, layout.format(**fitted_numbers()))


@pytest.mark.parametrize(
    "text",
    [
        "alpha = 1.5 beta = 2\nn Bias MSE Bias MSE\n20 0.110 0.120 0.210 0.220",
        "n Parameter True Bias MSE\n20 alpha 1.50 0.110 0.120\nbeta 2.00 0.210 0.220",
    ],
)
def test_true_values_identify_the_parameters_of_a_simulation(text):
    config = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
    entries, _ = read_entries(
        from_text(text), load_config(config | {"sample_sizes": [20]}), Glossary()
    )
    read = {e.printed.value: (e.row.estimator_key.target, e.symbol, e.measures[0]) for e in entries}
    assert read == {
        0.11: ("shape", "alpha", "bias"),
        0.12: ("shape", "alpha", "mse"),
        0.21: ("scale", "beta", "bias"),
        0.22: ("scale", "beta", "mse"),
    }


@pytest.mark.parametrize(
    "rows",
    [
        "MLE shape 0.1\n20 scale 0.2\nLSE shape 0.3\nscale 0.4\n"
        "MLE shape 0.5\n50 scale 0.6\nLSE shape 0.7\nscale 0.8",
        "shape 0.1\nMLE\nscale 0.2\n20\nshape 0.3\nLSE\nscale 0.4\n"
        "shape 0.5\nMLE\nscale 0.6\n50\nshape 0.7\nLSE\nscale 0.8",
    ],
)
def test_labels_that_are_centred_beside_their_rows(rows):
    config = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
    config |= {"sample_sizes": [20, 50], "methods": ["mle", "lse"]}
    grid = from_text(f"n Method Parameter MSE\n{rows}")
    entries, _ = read_entries(grid, load_config(config), Glossary())
    keys = [(e.row.cell.n, e.row.estimator_key.method, e.row.estimator_key.target) for e in entries]
    assert keys == list(product([20, 50], ["mle", "lse"], ["shape", "scale"]))
