"""malik2019, against values computed apart from lifebayes (see tests/reference/README.md)."""

from collections import Counter
from decimal import Decimal

import numpy as np
import pytest
from support import close, fit, reference

from lifebayes.auditing.printed import Printed
from lifebayes.auditing.verdicts import judge
from lifebayes.papers.malik2019 import consistency, data_sets, simulations
from lifebayes.papers.malik2019.supplements import simulated_distribution


def test_23_criteria_of_table1_agree_with_their_rows_and_none_counts_as_reproduced(new_paper):
    table = new_paper("malik2019").sheet.where(table=1)
    consistency.check_criteria(table)
    assert Counter(cell["stat"] for cell in table if cell.given) == {"aic": 12, "bic": 9, "aicc": 2}
    assert {judge(cell).verdict for cell in table} == {"uncheckable", "differs", "impossible"}
    first = judge(table.one(n=25, model="tapird", stat="aic"))
    assert (first.verdict, first.cell.computed.value) == ("impossible", close(2 * 50.780 + 6))
    assert simulations.models_with_least_aic(table) == ["rd"] * 4


@pytest.mark.parametrize(("alpha", "beta"), [(3.5, 0.55), (0.8, 0), (1.01, -0.4)])
def test_the_ratio_of_lambdas_is_that_of_two_general_fits(alpha, beta):
    times = simulated_distribution().rvs(40, random_state=1)
    held = fit(times, "tapir", fix={"alpha": alpha, "beta": beta}).parameters["lambda"]
    assert consistency.lambda_ratio(times, alpha, beta) == close(held * np.mean(times**-2), 1e-5)


def test_nine_lambdas_of_table1_agree_with_the_rd_once_the_sign_of_beta_is_reversed(new_paper):
    table = new_paper("malik2019").sheet.where(table=1)
    consistency.check_lambdas(table, simulated_distribution())
    assert Counter(cell["n"] for cell in table if cell.given) == {"25": 3, "150": 3, "500": 3}
    for cell in table.where(model="trd", stat="beta", n=(25, 150, 500)):
        assert judge(cell).finding.name == "sign_of_beta"
    # An independent program has 4.16. Our two ratios have standard deviations of 5% and 2%.
    cell = table.one(n=75, model="rd", stat="lambda")
    assert (judge(cell).verdict, cell.computed.value) == ("differs", close(4.16, 0.03))


@pytest.mark.slow
def test_doubled_data_tables_recover_nothing(new_paper):
    paper = new_paper("malik2019")
    for cell in paper.sheet:
        cell.printed = Printed.read(str(2 * Decimal(cell.printed.text)))
    data_sets.check_tables(paper)
    verdicts = {judge(cell).verdict for cell in paper.sheet.where(table=(2, 3))}
    assert verdicts <= {"impossible", "differs"}


@pytest.mark.slow
def test_the_whole_paper(rebuild):
    paper, prose = rebuild("malik2019", replicates=5)
    for table, name in data_sets.DATA.items():
        for cell in paper.sheet.where(table=table):
            maximum = reference("malik2019")["fits"][name][cell["model"]]["global_maximum"]
            assert cell.computed.value == close(maximum[cell["stat"]], 1e-3)
            assert judge(cell).verdict in ("match", "explained")

    def explanation(table, model, stat):
        judgement = judge(paper.sheet.one(table=table, model=model, stat=stat))
        return judgement.finding.name, judgement.finding.cause, judgement.as_published

    assert explanation(2, "tapird", "alpha") == ("not_the_maximum", "error", close(170_400))
    assert explanation(2, "apird", "negloglik") == ("not_the_maximum", "error", close(55.5467))
    misprint = "misprinted_estimates", "misprint"
    assert explanation(3, "apird", "alpha") == (*misprint, close(45_570))
    assert explanation(3, "apird", "lambda") == (*misprint, close(0.119154, 1e-3))
    assert "107.56, not 102.56" in prose


def test_the_tapird_criteria_of_table1_are_too_low_by_whole_numbers(new_paper):
    """The finding says so, once two log-likelihoods are read as 51.780 and 920.685."""
    table = new_paper("malik2019").sheet.where(table=1, model="tapird")
    shortfalls = []
    for n, negloglik in {25: 51.780, 75: 93.845, 150: 271.91, 500: 920.685}.items():
        aic = 2 * negloglik + 6
        bic = 2 * negloglik + 3 * np.log(50 if n == 75 else n)  # that block behaves as n = 50
        aicc = aic + 2 * 3 * 4 / (72 - 3 - 1)
        for stat, value in {"aic": aic, "bic": bic, "aicc": aicc}.items():
            shortfalls.append(value - table.value(n=n, stat=stat))
    assert shortfalls == pytest.approx([7, 10, 7, 10, 8, 10, 8, 10, 8, 10, 11, 10], abs=0.01)
