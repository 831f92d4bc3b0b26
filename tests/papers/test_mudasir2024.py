"""mudasir2024, against values computed apart from lifebayes (see tests/reference/README.md)."""

import pytest
from support import close, reference

from lifebayes.auditing.printed import Printed
from lifebayes.auditing.verdicts import judge
from lifebayes.inference import bootstrap
from lifebayes.papers.mudasir2024 import as_published, data_sets, simulations

REPRODUCED = {"match", "within_mc_error", "explained"}


def test_table4_as_published(new_paper):
    sheet = new_paper("mudasir2024").sheet
    for row in sheet.where(table=4).groups("row"):
        means = sheet.where(table=1, method="mle", n=row["n"], stat="mean").by("target")
        expected = reference("mudasir2024")["table4"][row["row"]]
        explanations = simulations.published_table4_row(row, means["alpha"], means["theta"])
        assert set(explanations) == set(row)
        for cell, explanation in explanations.items():
            if cell["c"]:
                key = "as_published_risk" if cell["stat"] == "risk" else "estimate"
                assert explanation.value.value == close(expected[cell["estimator"]][key])
            else:
                assert explanation.value.value == close(expected["theta_mle"])


@pytest.mark.parametrize(
    ("name", "start", "expected"),
    [
        ("carbon_fibres_20mm", (1.5, 1.5), (1.535411, 1.441667)),
        ("turbochargers", (1.8, 22), (1.573140, 13.765840)),
    ],
)
def test_the_product_of_spacings_with_the_cdf_at_ties(new_paper, name, start, expected):
    times = new_paper("mudasir2024").data(name)
    point = as_published.spacings_estimate(times, {"alpha": start[0], "theta": start[1]})
    assert (point["alpha"], point["theta"]) == close(expected, 1e-5)


@pytest.mark.slow
def test_the_replay_of_table1_is_that_of_r(new_paper):
    names = {"bias": "mean_abs_error", "mre": "mean_abs_rel_error"}
    values = simulations.replayed_values(new_paper("mudasir2024"), "1")
    assert len(values) == 240
    for cell, value in values.items():
        column = f"target={cell['target']};stat={names.get(cell['stat'], cell['stat'])}"
        assert value.value == close(reference("mudasir2024")["replay"][cell["row"]][column], 1e-5)


@pytest.mark.slow
def test_changing_a_printed_cell_changes_its_verdict(new_paper):
    paper = new_paper("mudasir2024")
    matching = paper.sheet.one(table=5, model="prd", stat="aic")
    explained = paper.sheet.one(table=8, method="mpse", stat="w_star")
    matching.printed, explained.printed = Printed.read("102.1657"), Printed.read("0.09547")
    data_sets.check_tables(paper, data_sets.CARBON_FIBRES)
    cells = paper.sheet.where(table=(5, 8))
    assert [cell for cell in cells if judge(cell).verdict not in REPRODUCED] == [
        matching,
        explained,
    ]


@pytest.mark.slow
def test_breaking_an_estimator_changes_its_verdicts(new_paper, monkeypatch):
    fit_row = data_sets.fit_row

    def with_least_squares_for_cvm(times, dist, cells, method):
        return fit_row(times, dist, cells, "lse" if method == "cvme" else method)

    monkeypatch.setattr(data_sets, "fit_row", with_least_squares_for_cvm)
    paper = new_paper("mudasir2024")
    data_sets.check_tables(paper, data_sets.CARBON_FIBRES)
    broken = paper.sheet.where(table=8, method="cvme", stat=("", "ks", "a_star", "w_star"))
    assert {judge(cell).verdict for cell in broken} == {"differs"}
    assert {judge(cell).verdict for cell in paper.sheet.where(table=8, method="lse")} <= REPRODUCED


@pytest.mark.slow
def test_the_whole_paper(rebuild, monkeypatch):
    monkeypatch.setattr(bootstrap, "RESAMPLES", 999)  # enough to tell a p-value of 0.43 from 0.53
    paper, _ = rebuild("mudasir2024", replicates=100)
    assert {judge(cell).verdict for cell in paper.sheet.where(table=4)} == {"explained"}
    fits = [judge(cell) for cell in paper.sheet.where(table=(5, 6, 7, 8, 9))]
    (unexplained,) = [one for one in fits if one.verdict not in REPRODUCED]
    assert "gives 0.3311, and 0.53117 is printed" in unexplained.finding.text
    rayleigh = judge(paper.sheet.one(table=6, model="rd", stat="ks"))
    assert rayleigh.cell.computed.value == close(0.2268, 1e-3)
    assert "theta near 138" in rayleigh.finding.text
    # With 100 replicates the random numbers fall to other cells, so no replay may be claimed.
    assert not any(one.replay for cell in paper.sheet for one in cell.explanations)
