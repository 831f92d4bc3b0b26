"""Honest heavy-tailed tables are not accused, and invented tables are given no cause.

The Lomax and Weibull numbers come from R's `optim`, started at the truth, with 1,000 replicates.
"""

import pickle
from collections import Counter

import corrupted_tables
import numpy as np
import pytest
import reference_tables as tables
from hypothesis import given
from hypothesis import strategies as st

import lifebayes
from lifebayes.auditing.cells import Explanation, Finding, PrintedCell
from lifebayes.auditing.evidence import check_explanation
from lifebayes.auditing.identities import check_measures, check_within
from lifebayes.auditing.misprints import typo_between
from lifebayes.auditing.printed import Printed
from lifebayes.auditing.simulations import mean_value
from lifebayes.auditing.values import Value
from lifebayes.auditing.verdicts import FLAGGED, judge

LOMAX = {
    "distribution": "lomax",
    "parameters": {"shape": 2, "scale": 1.5},
    "sample_sizes": [30],
    "replicates": 500,
}
# By BFGS, without the replicates that did not converge.
HONEST = """n,Parameter,Bias,MSE
30,shape,1.3674,18.7262
30,scale,1.5948,23.9984
"""


@pytest.fixture(scope="module")
def honest():
    return lifebayes.audit(LOMAX, HONEST, jobs=1)


def test_a_number_that_depends_on_the_optimiser_is_uncheckable(honest):
    for cell in honest.cells:
        assert (cell["verdict"], cell["finding"]) == ("uncheckable", "depends_on_optimiser")
        assert 0 < cell["range_low"] < float(cell["printed"]) < cell["range_high"]
        assert cell["computed"] is None or cell["mcse"] <= cell["computed"] / 2
    assert "ordinary procedures give" in honest.summary


@pytest.mark.slow
def test_an_mse_below_the_ordinary_range_differs():
    """Even the asymptotic variance, shape^2 (shape + 1)^2 / n, is 1.2 at n = 30."""
    (cell,) = lifebayes.audit(LOMAX, "n,Parameter,MSE\n30,shape,0.3502\n", jobs=1).cells
    assert (cell["verdict"], cell["finding"]) == ("differs", "outside_ordinary_range")


def test_a_result_can_be_pickled_displayed_and_converted(honest):
    assert pickle.loads(pickle.dumps(honest)).cells == honest.cells
    assert honest._repr_html_().startswith("<p>We repeated") and "<table" in honest._repr_html_()
    assert list(honest.to_pandas()["verdict"]) == [cell["verdict"] for cell in honest.cells]


def test_each_report_opens_with_the_summary(tmp_path):
    table = "Model,rate,AIC\nExponential,0.4000,18.330\n"  # The AIC is 8 + 8 log(2.5) + 2 = 17.330.
    summary = lifebayes.audit([1, 2, 3, 4], table, out=tmp_path).summary
    assert "is printed as 18.330" in summary and "17.330" in summary
    assert (tmp_path / "audit.md").read_text().startswith(summary[:40])
    page = (tmp_path / "report.html").read_text()
    assert page.index("is printed as 18.330") < page.index("<table")


@pytest.mark.slow
def test_invented_numbers_are_given_no_cause():
    study = tables.STUDIES["lognormal"]
    correct, total = list(tables.table(study, 0)), Counter()
    for seed in range(3):
        cells = corrupted_tables.invented(correct, study.truths, np.random.default_rng(seed))
        total += corrupted_tables.verdicts(study.config, cells, "correct", 0)[0]
    assert total["explained"] == 0 and total["differs"] > total.total() / 3


def test_a_cause_that_fits_only_some_losses_is_rejected():
    """The MSEs are square roots under three losses, and wrong in another way under the fourth."""
    study = tables.STUDIES["exponential"]

    def findings(fourth_factor):
        rows = [
            {key: cell[key] for key in ("n", "method", "loss", "measure")}
            | {"printed": f"{cell['value'] ** 0.5 * factor:.5f}"}
            for cell in tables.table(study, 0)
            for factor in [fourth_factor if cell["loss"] == "wlf" else 1]
            if cell["measure"] == "mse" and cell["loss"]
        ]
        config = study.config | {"methods": ["exact"]}
        return {cell["finding"] for cell in lifebayes.audit(config, rows, jobs=1).cells}

    assert findings(1) == {"mse_is_rmse"}
    assert "mse_is_rmse" not in findings(1.5)


def test_exchanged_columns_explain_a_negative_mse():
    config = {"distribution": "weibull", "parameters": {"shape": 1.5, "scale": 2}}
    config |= {"sampling": ["progressive(10, 0*19)", "progressive(0*19, 10)"], "replicates": 1000}
    table = """Scheme,Parameter,Bias,MSE
"(10,0*19)",shape,0.0865,0.0986
"(10,0*19)",scale,0.0896,-0.0003
"(0*19,10)",shape,0.1394,0.1468
"(0*19,10)",scale,0.0871,-0.0316
"""
    negative = [c for c in lifebayes.audit(config, table, jobs=1).cells if "-" in c["printed"]]
    assert [cell["finding"] for cell in negative] == ["columns_exchanged"] * 2


def test_a_column_of_rmses_gets_one_verdict_even_where_the_mse_is_near_one():
    """The MLE of a rate of 2 has the MSE 4 (n + 2) / ((n - 1) (n - 2)), which is 1.05 at n = 8."""
    sizes = [8, 20, 50, 100, 200]
    config = {"distribution": "exponential", "parameters": {"rate": 2}, "sample_sizes": sizes}
    rows = [
        {"n": n, "bias": f"{2 / (n - 1):.4f}", "mse": f"{mse**0.5:.4f}"}
        for n in sizes
        for mse in [4 * (n + 2) / ((n - 1) * (n - 2))]
    ]
    cells = lifebayes.audit(config | {"replicates": 3000}, rows, jobs=1).cells
    assert {cell["finding"] for cell in cells if cell["measure"] == "mse"} == {"mse_is_rmse"}


@pytest.mark.parametrize(("misprinted", "is_accepted"), [(0, True), (2, True), (4, False)])
def test_a_cause_may_have_isolated_exceptions_only(misprinted, is_accepted):
    """Of 20 cells, two are misprinted with probability 0.06, and four with probability 0.0006."""
    values = {
        PrintedCell({}, Printed.read(f"{k + (k <= misprinted) / 3:.4f}"), Value(3.0 * k)): float(k)
        for k in range(1, 21)
    }
    check_explanation(Finding("thirds", "The numbers are a third of the correct ones."), values)
    explained = sum(judge(cell).verdict == "explained" for cell in values)
    assert explained == (20 - misprinted if is_accepted else 0)


def test_the_groups_for_which_a_cause_holds_are_tested_together():
    """Each of two groups is too small to establish the cause alone, and a third contradicts it."""
    printed = ["1.1", "1.2", "1.3", "1.4", "1.5", "1.6", "2.7", "2.8", "2.9"]
    cells = [PrintedCell({}, Printed.read(text), Value(9.0)) for text in printed]
    values = {cell: 1.1 + k / 10 for k, cell in enumerate(cells)}
    check_explanation(
        Finding("other", "Another formula."), values, [cells[:3], cells[3:6], cells[6:]]
    )
    assert [judge(cell).verdict for cell in cells] == ["explained"] * 6 + ["differs"] * 3


@pytest.mark.parametrize(("mse_factor", "is_named"), [(1, True), (3, False)])
def test_an_exception_is_excused_only_among_correct_numbers(mse_factor, is_named):
    """The MLE of a lognormal's mu is normal, so its mean absolute error is sqrt(2 / (pi n))."""
    sizes = [10, 20, 50, 100, 200]
    config = {"distribution": "lognormal", "parameters": {"mu": 1, "sigma": 1}, "replicates": 2000}
    rows = [
        {"n": n, "target": "mu", "bias": f"{mae:.4f}", "mse": f"{mse_factor / n:.4f}"}
        for n in sizes
        for mae in [(2 / (np.pi * n)) ** 0.5 * (1.6 if n == 50 else 1)]
    ]
    cells = lifebayes.audit(config | {"sample_sizes": sizes}, rows, jobs=1).cells
    assert ("bias_is_mae" in {cell["finding"] for cell in cells}) == is_named


def test_conflicting_cells_that_depend_on_the_optimiser_are_both_flagged():
    def depending(text, value):
        return PrintedCell({}, Printed.read(text), Value(value, 0.1, 0.2).or_any_of([huge]))

    huge = Value(1e9, 1e8, 2e8)
    mean, bias = depending("6.2000", 3.0), depending("1.1000", 1.0)
    check_measures({"mean": mean, "bias": bias}, truth=2)
    assert judge(mean).verdict == judge(bias).verdict == "impossible"


def test_a_table_without_any_computed_value_has_a_report(tmp_path):
    table = "distribution,method,quantity,printed\nexponential,exact,rate,0.5\n"  # with no prior
    assert lifebayes.audit([1, 2, 3, 4], table, out=tmp_path).counts["uncheckable"] == 1


@given(st.floats(-1, 1), st.floats(0.001, 1), st.booleans(), st.booleans())
def test_a_cell_that_misses_or_breaks_a_bound_is_never_uncheckable(
    number, error, accepted, unpublished
):
    cell = PrintedCell({}, Printed.read(f"{number:.4f}"), Value(0.09, 0.002, 0.004))
    other = Value(number, error, error, valid=0.3)
    cell.explanations.append(Explanation(Finding("other", ""), other, accepted=accepted))
    cell.unpublished = Finding("unpublished", "") if unpublished else None
    check_within(cell, 0, np.inf)
    if abs(number - 0.09) > 0.015:
        assert judge(cell).verdict in FLAGGED


def test_a_short_number_is_not_taken_for_one_with_an_extra_digit():
    assert typo_between(Printed.read("0.1712"), Value(0.1120)) is None
    assert typo_between(Printed.read("0.17123"), Value(0.1123)) == "an extra digit"


def test_of_two_conflicting_cells_the_one_further_from_the_simulation_is_blamed():
    errors = np.random.default_rng(0).normal(0.5, 1, 400)
    errors += 0.5 - errors.mean()
    # The standard error of a difference is about 0.07, so the mean is 2.6 of them from ours.
    mean = PrintedCell({}, Printed.read("2.6800"), mean_value(errors + 2, 400))
    bias = PrintedCell({}, Printed.read("0.4800"), mean_value(errors, 400))
    check_measures({"mean": mean, "bias": bias}, truth=2)
    assert (judge(mean).verdict, judge(bias).verdict) == ("impossible", "within_mc_error")
