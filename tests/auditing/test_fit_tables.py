"""Audits of tables of fits. The correct numbers come from SciPy, in reference_tables.py."""

import csv
import subprocess
import sys

import numpy as np
import pytest
import reference_tables as tables
from scipy import stats

import lifebayes
from lifebayes.auditing.verdicts import FLAGGED, REPRODUCED

TIMES = np.random.default_rng(1).gamma(2.5, 1.7, 60)
MODELS = ("weibull", "gamma", "lognormal")
N = len(TIMES)


@pytest.fixture(scope="module")
def correct():
    rows = {name: tables.fit_row(name, TIMES) for name in MODELS}
    return {name: {q: v for q, v in row.items() if q != "p_value"} for name, row in rows.items()}


def audited(rows, times=TIMES):
    printed = [
        {"distribution": name, "quantity": quantity, "printed": f"{value:.4f}"}
        for name, row in rows.items()
        for quantity, value in row.items()
    ]
    return lifebayes.audit(times, printed)


def causes(result):
    """Of the cells that hold neither at the optimum nor beside it."""
    usual = ("", "stopped_short", "from_rounded_numbers", "numerical_hessian")
    return {
        (cell["distribution"], cell["quantity"]): (cell["verdict"], cell["finding"])
        for cell in result.cells
        if cell["finding"] not in usual or cell["verdict"] not in REPRODUCED
    }


def test_a_correct_table_is_reproduced(correct):
    result = audited(correct)
    assert causes(result) == {}
    assert "ranking_survives" in [finding["name"] for finding in result.findings]


def test_a_p_value_that_ignores_the_fitting():
    row = tables.fit_row("weibull", TIMES)
    assert causes(audited({"weibull": row})) == {
        ("weibull", "p_value"): ("explained", "p_ignores_fitting")
    }


def starred(name, row):
    """Chen and Balakrishnan's A*, by SciPy's test of normality."""
    distribution = tables.DISTRIBUTIONS[name][1](*list(row.values())[:2])
    scores = stats.norm.ppf(distribution.cdf(np.sort(TIMES)))
    u = stats.norm.cdf(stats.zscore(scores, ddof=1))
    plain = -N - np.mean((2 * np.arange(N) + 1) * (np.log(u) + np.log1p(-u[::-1])))
    return {"ad": plain * (1 + 0.75 / N + 2.25 / N**2)}


@pytest.mark.parametrize(
    ("models", "change", "finding"),
    [
        (MODELS, lambda _, r: {"-2loglik": r["-2loglik"] / 2}, "other_multiple_of_loglik"),
        (
            ["gamma"],
            lambda _, r: {"aic": r["aic"] + 2, "bic": r["bic"] + np.log(N)},
            "wrong_parameter_count",
        ),
        (MODELS, lambda _, r: {"aic": r["bic"], "bic": r["aic"]}, "columns_exchanged"),
        (MODELS, starred, "starred_for_plain"),
        (
            ["gamma"],
            lambda _, r: {"rate": 1 / r["rate"], "se(rate)": r["se(rate)"] / r["rate"] ** 2},
            "rate_for_scale",
        ),
        (
            ["weibull"],
            lambda _, r: {
                "shape": r["scale"],
                "scale": r["shape"],
                "se(shape)": r["se(scale)"],
                "se(scale)": r["se(shape)"],
            },
            "parameters_exchanged",
        ),
    ],
)
def test_a_mistake_is_named(correct, models, change, finding):
    changes = {name: change(name, correct[name]) for name in models}
    rows = {name: row | changes.get(name, {}) for name, row in correct.items()}
    found = causes(audited(rows))
    assert set(found.values()) == {("explained", finding)}
    assert {(name, q) for name in models for q in changes[name]} <= set(found)


def test_estimates_that_are_not_the_maximum(correct):
    best = min(MODELS, key=lambda name: correct[name]["aic"])
    point = np.array(list(correct[best].values())[:2]) * [1.3, 1]
    row = {q: v for q, v in tables.fit_row(best, TIMES, point).items() if q in correct[best]}
    result = audited(correct | {best: row})
    found, texts = causes(result), {f["name"]: f["text"] for f in result.findings}
    assert found[best, next(iter(row))] == ("differs", "not_the_optimum")
    assert found[best, "ks"] == ("differs", "belongs_to_printed_estimates")
    gap = (row["-2loglik"] - correct[best]["-2loglik"]) / 2
    assert f"by {str(gap)[:3]}" in texts["estimates_miss_the_optimum"]
    assert f"the best is {best}" in texts["ranking_changes"]


def test_a_local_maximum():
    """At lambda = 1 the QTED is the exponential with rate 2 theta."""
    times = np.random.default_rng(3).weibull(1.4, 80)
    row = {"theta": 0.5 / times.mean(), "lambda": 1, "loglik": -80 * (1 + np.log(times.mean()))}
    assert set(causes(audited({"qted": row}, times)).values()) == {("explained", "local_maximum")}


def test_no_cell_of_a_doubled_table_is_reproduced(correct):
    rows = {name: {q: 2 * value for q, value in row.items()} for name, row in correct.items()}
    assert {cell["verdict"] for cell in audited(rows).cells} <= set(FLAGGED)


def test_a_likelihood_beyond_the_maximum_is_impossible(correct):
    rows = {"gamma": {"-2loglik": correct["gamma"]["-2loglik"] - 3.21}}
    assert causes(audited(rows)) == {("gamma", "-2loglik"): ("impossible", "beyond_the_maximum")}


FORMS = {
    "a model to a row": "Model,shape,scale,rate,-2 log L,AIC,K-S\n"
    "Weibull,{0} ({2}),{1} ({3}),,{4},{5},{7}\nGamma,{10} ({12}),-,{11} ({13}),{14},{15},{17}",
    "own symbols, errors below": "Distribution,a,b,\u22122\u2113,AIC,D\n"
    "Weibull,{0},{1},{4},{5},{7}\n,({2}),({3})\nGamma,{10},{11},{14},{15},{17}\n,({12}),({13})",
    "a parameter to a row": "Model,Parameter,Estimate,SE,-2LL,AIC,KS\n"
    "Weibull,shape,{0},{2},{4},{5},{7}\n"
    ",scale,{1},{3}\nGamma,shape,{10},{12},{14},{15},{17}\n,rate,{11},{13}",
    "estimates in one cell": "Model|MLEs (SE)|-2logL|AIC|KS\n"
    "Weibull|shape = {0} ({2}), scale = {1} ({3})|{4}|{5}|{7}\n"
    "Gamma|shape = {10} ({12}), rate = {11} ({13})|{14}|{15}|{17}",
    "a model to a column": ",Weibull,Gamma\nshape,{0},{10}\nse(shape),{2},{12}\nscale,{1},\n"
    "se(scale),{3},\nrate,,{11}\nse(rate),,{13}\n-2loglik,{4},{14}\naic,{5},{15}\nks,{7},{17}",
    "pasted": "Model k b -2logL AIC KS\nWeibull distribution {0} ({2}) {1} ({3}) {4} {5} {7}\n"
    "Gamma {10} ({12}) {11} ({13}) {14} {15} {17}",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_as_it_is_printed(form, correct, cli, tmp_path):
    numbers = [f"{value:.4f}" for name in MODELS[:2] for value in correct[name].values()]
    (tmp_path / "t.txt").write_text(FORMS[form].format(*numbers), encoding="utf-8")
    np.savetxt(tmp_path / "times.csv", TIMES)
    status, output, errors = cli("audit", "times.csv", "t.txt")
    assert status == 0 and "is unchanged" in output, errors
    with (tmp_path / "times-audit" / "audit.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 14 and {row["verdict"] for row in rows} <= set(REPRODUCED)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Model,AIC\nWibble,1.5\n", "row 2: unknown distribution 'Wibble'.*map='Wibble="),
        ("Model,Wobble\nweibull,1.5\n", "unknown quantity of weibull 'Wobble'.*map='Wobble="),
        ("distribution,quantity,printed\nweibull,aic,abc\n", "row 2: 'abc' is not a number"),
        ("Method,AIC\nMLE,1.5\n", "map='distribution="),
    ],
)
def test_a_bad_table(text, cause):
    with pytest.raises(lifebayes.InputError, match=cause):
        lifebayes.audit(TIMES, text)


@pytest.mark.parametrize("first", ["lifebayes.audit", "import lifebayes.auditing.cells"])
@pytest.mark.slow
def test_the_function_outlives_the_import_of_its_package(first):
    code = (
        f"import lifebayes; {first}; import lifebayes.auditing.multiplicity; "
        "from lifebayes.api.audit import audit; assert lifebayes.audit is audit"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_table_may_print_properties_and_formulas():
    distribution = stats.expon(scale=TIMES.mean())
    row = {
        "reliability(2)": distribution.sf(2),
        "entropy": distribution.entropy(),
        "log(rate)": -np.log(distribution.mean()),
    }
    row |= {"variance": 1.5 * distribution.var(), "reliability(1)": 1.2}
    verdicts = [cell["verdict"] for cell in audited({"exponential": row}).cells]
    assert verdicts == ["match", "match", "match", "differs", "impossible"]


def test_only_an_explained_cell_has_a_cause(correct):
    """Counting one parameter too many adds 2 to the AIC, and is an error of procedure."""
    rows = {name: row | {"aic": row["aic"] + 2} for name, row in correct.items()}
    cells = audited(rows).cells
    assert {cell["cause"] for cell in cells if cell["quantity"] == "aic"} == {"error"}
    assert all(bool(cell["cause"]) == (cell["verdict"] == "explained") for cell in cells)
