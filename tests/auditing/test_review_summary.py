"""The summary names what is wrong in the paper's terms. The tables are simulated with NumPy."""

import numpy as np
import pytest

import lifebayes

SIZES = (20, 50, 120)
SCENARIOS = [{"mu": 1, "sigma": 2}, {"mu": 3, "sigma": 0.5}]
CONFIG = {
    "distribution": "normal",
    "parameters": SCENARIOS,
    "sample_sizes": list(SIZES),
    "replicates": 1000,
}


def audit(change):
    """Audit the MLEs' means and MSEs, after `change` has altered each row of four numbers."""
    rng, lines = np.random.default_rng(3), [",,mu,,sigma,", "Case,n,Mean,MSE,Mean,MSE"]
    for case, truth in zip(("I", "II"), SCENARIOS, strict=True):
        for n in SIZES:
            x = rng.normal(truth["mu"], truth["sigma"], (1000, n))
            row = []
            for name, estimates in (("mu", x.mean(1)), ("sigma", x.std(1))):
                row += [estimates.mean(), ((estimates - truth[name]) ** 2).mean()]
            lines.append(f"{case},{n}," + ",".join(f"{value:.5f}" for value in change(*row)))
    return lifebayes.audit(CONFIG, "\n".join(lines), jobs=1)


def test_two_exchanged_columns_of_one_measure_are_named():
    result = audit(lambda a, b, c, d: (a, d, c, b))
    assert {c["finding"] for c in result.cells if c["measure"] == "mse"} == {"columns_exchanged"}
    assert "The columns of the MSE for mu and sigma are exchanged." in result.summary
    assert "paper's procedure" not in result.summary


def test_they_are_not_accepted_beside_other_wrong_numbers():
    result = audit(lambda a, b, c, d: (1.2 * a, d, 1.2 * c, b))
    assert "explained" not in {cell["verdict"] for cell in result.cells}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda a, b, c, d: (a, -b / 7, c, d), "no negative value can occur"),
        (lambda a, b, c, d: (a, b, c + 1, d), "beside it contradicts it"),
        (lambda a, b, c, d: (a, b, c, d / 500), "beside it implies at least"),
        (lambda a, b, c, d: (a, b**0.5, c, d**0.5), "The column headed MSE contains the RMSE."),
    ],
)
def test_the_fault_is_stated(change, words):
    assert words in audit(change).summary


def test_an_exchange_in_a_table_of_fits_names_its_columns():
    # For the exponential on 1, 2, 3, 4, -2 log L is 15.3303. The AIC adds 2 and the BIC log 4.
    result = lifebayes.audit([1, 2, 3, 4], "Model,rate,AIC,BIC\nExponential,0.4000,16.7166,17.3303")
    assert "The columns for the AIC and the BIC are exchanged." in result.summary


def exponential_table(labels, rates, sign=1):
    """Give the exact mean, bias and MSE of the exponential MLE for each labelled rate."""
    lines = ["Case,n,Mean,Bias,MSE"]
    for label, rate in zip(labels, rates, strict=True):
        for n in (10, 20):
            bias, mse = rate / (n - 1), rate**2 * (n + 2) / ((n - 1) * (n - 2))
            lines.append(f"{label},{n},{rate + bias:.4f},{sign * bias:.4f},{mse:.4f}")
    config = {"distribution": "exponential", "parameters": [{"rate": r} for r in (1, 2, 4)]}
    config |= {"sample_sizes": [10, 20], "replicates": 1000}
    return lifebayes.audit(config, "\n".join(lines), jobs=1)


def test_a_convention_that_was_needed_is_stated():
    summary = exponential_table(("I", "II", "III"), (1, 2, 4), sign=-1).summary
    assert "The bias is the true value minus the mean estimate." in summary
    assert "order" not in summary


@pytest.mark.parametrize("rates", [(2, 1, 4), (2, 4, 1)])
def test_another_order_of_numbered_cases_is_no_fault_of_the_table(rates):
    result = exponential_table(("I", "II", "III"), rates)
    assert {c["verdict"] for c in result.cells} <= {"match", "within_mc_error", "uncheckable"}
    assert [float(cell["true_rate"]) for cell in result.cells[:6:2]] == list(rates)
    assert "rate=2 in place of rate=1" in result.summary


def test_cases_that_the_table_defines_are_not_reordered():
    result = exponential_table(("I (rate=1)", "II (rate=2)", "III (rate=4)"), (2, 1, 4))
    assert "in place of" not in result.summary and "are exchanged" in result.summary


def test_a_suspected_cause_is_called_so():
    rows = "25,shape,2.6644,0.2580,0.1644\n25,scale,1.5077,0.0458,0.0077\n"
    rows += "60,shape,2.5510,0.0773,0.0510\n60,scale,1.5005,0.0185,0.0005\n"
    rows += "150,shape,2.5279,0.0274,0.0279\n150,scale,1.4947,0.0072,-0.0053\n"
    config = {"distribution": "loglogistic", "parameters": {"shape": 2.5, "scale": 1.5}}
    config |= {"sample_sizes": [25, 60, 150], "replicates": 500}
    summary = lifebayes.audit(config, "n,Parameter,Mean,Bias,MSE\n" + rows, jobs=1).summary
    assert "We suspect" in summary and "the bias and the MSE are exchanged" in summary


def test_single_wrong_cells_get_no_far_fetched_cause():
    # For the exponential rate 2, the bias is 2/(n - 1) and the MSE 4(n + 2)/((n - 1)(n - 2)).
    config = {"distribution": "exponential", "parameters": {"rate": 2}, "replicates": 2000}
    printed = "n,bias,mse\n10,-0.222,0.667\n20,0.105,0.124\n38,0.054,0.120"
    result = lifebayes.audit(config | {"sample_sizes": [10, 20, 38]}, printed, jobs=1)
    flagged = [cell["finding"] for cell in result.cells if cell["verdict"] == "differs"]
    assert flagged == ["suspected_bias_has_wrong_sign", ""]


def test_the_report_keeps_the_papers_headings(tmp_path):
    table = "Model,rate,K-S,A*\nExponential,0.4000,0.9,7.5"
    result = lifebayes.audit([1, 2, 3, 4], table, out=tmp_path)
    assert [cell["quantity"] for cell in result.cells] == ["rate", "ks", "ad_star"]
    assert "K-S" in repr(result) and "ad_star" not in (tmp_path / "report.html").read_text()


def test_an_ambiguous_measure_in_a_config_is_explained():
    with pytest.raises(lifebayes.InputError, match=r"several measures.*Write mre"):
        lifebayes.simulate(CONFIG | {"measures": ["RAB"], "methods": ["ADLT"]})
