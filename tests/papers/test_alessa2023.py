"""alessa2023, against values computed apart from lifebayes (see tests/reference/README.md)."""

import numpy as np
import pytest
from support import ROOT, close, fit, reference

from lifebayes.auditing.printed import Printed
from lifebayes.auditing.verdicts import judge
from lifebayes.papers.alessa2023 import bootstrap, insulating_fluid

RECORDS = np.loadtxt(ROOT / f"data/alessa2023/{bootstrap.RECORDS}.csv", skiprows=1)


@pytest.fixture
def paper(new_paper):
    paper = new_paper("alessa2023")
    insulating_fluid.reproduce(paper)
    return paper


def linex_reliabilities(paper):
    return paper.sheet.where(table=4, loss=("linex", "wlinex"), target="R")


def test_the_linex_reliabilities_come_from_the_series_with_a_factorial(paper):
    estimates = [judge(cell) for cell in linex_reliabilities(paper).where(stat="estimate")]
    expected = [0.954426, 0.850310, 0.774820, 0.775651]  # by an independent program
    assert [one.as_published for one in estimates] == pytest.approx(expected, abs=2e-6)
    assert {one.finding.name for one in estimates} == {"factorial_in_series"}
    assert {judge(cell).verdict for cell in linex_reliabilities(paper)} == {"explained"}


def test_an_error_is_explained_only_if_its_estimate_is(new_paper):
    paper = new_paper("alessa2023")
    pair = linex_reliabilities(paper).where(loss="linex", delta=2).by("stat")
    pair["estimate"].printed = Printed.read("0.8603")
    pair["abs_error"].printed = Printed.read("0.333")  # the distance of that estimate from 0.5269
    insulating_fluid.reproduce(paper)
    assert "explained" not in {judge(cell).verdict for cell in pair.values()}


def test_table4_as_published_and_correct(paper):
    """The reference is keyed by the printed columns, in which rho and sigma are exchanged."""
    for key, expected in reference("alessa2023")["table4_as_published"].items():
        row, column = key.split()
        if (row, column) != ("method=mle", "target=R;stat=estimate"):  # which is simply correct
            cell = paper.sheet.one(table=4, row=row, column=column)
            assert judge(cell).as_published == close(expected, 1e-5), key
    exchanged = {"rho": "sigma", "sigma": "rho", "R": "R"}
    for key, expected in reference("alessa2023")["table4_correct"].items():
        row, column = key.split()
        target = exchanged[paper.sheet.one(table=4, row=row, column=column)["target"]]
        cell = paper.sheet.one(table=4, row=row, target=target, stat="estimate")
        assert cell.computed.value == close(expected, 1e-5), key


def test_the_first_prior_does_not_exist(paper):
    judgement = judge(paper.sheet.one(table=3, j=1, quantity="phi"))
    assert judgement.verdict == "impossible"
    assert "sigma > 0.558" in judgement.finding.text
    assert "0.790 and 0.407" in judgement.finding.text


@pytest.mark.parametrize("seed", range(3))
def test_the_closed_form_is_the_mle_from_records(seed):
    records = np.sort(np.random.default_rng(seed).random(4 + seed))[::-1]
    general = fit(records, "iw", records="lower", target=list(bootstrap.TARGETS.values()))
    for name, values in bootstrap.record_mles(records[None]).items():
        assert values[0] == close(general[bootstrap.TARGETS[name]].estimate, 1e-5)


def test_equal_records_have_no_mle():
    assert np.isnan(list(bootstrap.record_mles(np.full((1, 7), 0.2)).values())).all()


def test_the_parametric_bootstrap_has_the_exact_quantiles():
    count, exact = 40_000, reference("alessa2023")["bootstrap"]
    for name, estimates in bootstrap.parametric_bootstrap(RECORDS, count).items():
        quantiles = exact["parametric_records"][name]["quantiles"]
        for level, quantile in zip(exact["quantile_levels"], quantiles, strict=True):
            error = np.sqrt(level * (1 - level) / count)
            assert np.mean(estimates <= quantile) == pytest.approx(level, abs=4 * error)


def test_the_resampling_bootstrap_has_the_exact_mean():
    """Enumerating all resamples gives rho the mean 0.461634 and the sd 0.371288."""
    rho = bootstrap.resampling_bootstrap(RECORDS, 40_000)["rho"]
    assert np.nanmean(rho) == pytest.approx(0.461634, abs=4 * 0.371288 / 200)


@pytest.mark.slow
def test_the_whole_paper(rebuild):
    replicates = 1000
    paper, prose = rebuild("alessa2023", replicates)
    compared = 0
    for exact in reference("alessa2023")["exact_mse_tables_1_2"]:
        if exact["mc_se_5000"] is not None and exact["weight_c"] in (None, 2):
            cell = paper.sheet.one(row=exact["row"], column=exact["column"])
            error = exact["mc_se_5000"] * np.sqrt(5000 / replicates)
            assert cell.computed.value == pytest.approx(exact["mse"], abs=4 * error), exact
            compared += 1
    assert compared >= 10
    findings = {judge(cell).finding for cell in paper.sheet.where(table=1, loss="wlinex")}
    assert "c_is_3" in {finding.name for finding in findings if finding}
    assert "from 0.844 to 0.021" in prose


def test_an_unexplained_linex_estimate_beyond_the_mean_is_impossible(new_paper):
    """By Jensen's inequality, the estimate for a positive delta is at most the mean of 0.34."""
    paper = new_paper("alessa2023")
    cell = linex_reliabilities(paper).one(loss="linex", delta=2, stat="estimate")
    cell.printed = Printed.read("0.4000")
    insulating_fluid.reproduce(paper)
    assert (judge(cell).verdict, judge(cell).finding.name) == (
        "impossible",
        "estimates_out_of_order",
    )
