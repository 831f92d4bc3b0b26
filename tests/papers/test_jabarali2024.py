"""jabarali2024, against values computed apart from lifebayes (see tests/reference/README.md)."""

import numpy as np
import pytest
from support import ROOT, close, reference

from lifebayes.auditing.verdicts import judge
from lifebayes.papers.jabarali2024 import as_published, kevlar, simulations

KEVLAR = np.loadtxt(ROOT / "data/jabarali2024/kevlar_373_epoxy.csv", skiprows=1)
# Our names for the losses, and those in the reference file.
LOSSES = {"self": "self", "plf": "plf", "linex(-1)": "linex;m=-1", "linex(1)": "linex;m=1"}


def test_the_local_search_ends_where_that_of_r_does():
    """R's optim(c(1.2, 0.6), method = "L-BFGS-B", lower = c(0.001, -1), upper = c(Inf, 1)) gave
    the expected values, on these same 100 samples."""
    maxima = as_published.local_maxima_from_fitted_start(1.5, 0.5, n=50, replicates=100)
    first = np.array([[1.07674, 1], [0.94043, 0.97484], [2.06183, -0.16532], [2.05825, 0.63931]])
    assert maxima[:4] == pytest.approx(first, abs=1e-3)
    assert maxima.mean(axis=0) == pytest.approx([1.465423, 0.553164], abs=1e-4)


def test_lindleys_formula_at_the_mle_is_the_papers_variant():
    expected = reference("jabarali2024")["bayes"]["paper_lindley_diagonal"]
    estimates = as_published.lindley_at_fixed_point(KEVLAR[None], 0.726581293746, -0.848675514208)
    for parameter, by_loss in estimates.items():
        for loss, name in LOSSES.items():
            assert by_loss[loss][0] == close(expected[parameter][name]["estimate"])


def test_lindleys_formula_at_a_mean_mle_agrees_with_an_independent_simulation(new_paper):
    mean_mle = new_paper("jabarali2024").sheet.where(
        table=2, row="theta=0.5;lambda=-0.5;n=50", stat="estimate"
    )
    samples = as_published.draw_samples(0.5, -0.5, 50, 1000)
    point = mean_mle.value(target="theta"), mean_mle.value(target="lambda")
    estimates = as_published.lindley_at_fixed_point(samples, *point)
    expected = {
        "theta": [0.512873, 0.516534, 0.514739, 0.510973],
        "lambda": [-0.451795, 0.505578, -0.427500, -0.478567],
    }
    for parameter, means in expected.items():
        for loss, mean in zip(LOSSES, means, strict=True):
            values = estimates[parameter][loss]
            assert values.mean() == pytest.approx(mean, abs=4 * values.std() * np.sqrt(2 / 1000))


def test_table10_has_the_exact_posterior_beside_the_papers_variant(new_paper):
    paper, bayes = new_paper("jabarali2024"), reference("jabarali2024")["bayes"]
    kevlar.reproduce(paper)
    for cell in paper.sheet.where(table=10, method=""):
        name, judgement = LOSSES[simulations.loss_of(cell)], judge(cell)
        exact, variant = (
            bayes[key][cell["target"]][name] for key in ("exact", "paper_lindley_diagonal")
        )
        assert cell.computed.value == close(exact[cell["stat"]], 1e-4)
        assert judgement.as_published == pytest.approx(variant[cell["stat"]], abs=2e-4)
        assert judgement.verdict == "explained"
    mttf = judge(paper.sheet.one(table="text"))
    assert (mttf.cell.computed.value, mttf.as_published) == close((1.953040, 1.889764), 1e-5)


@pytest.mark.slow
def test_the_whole_paper(rebuild, monkeypatch):
    monkeypatch.setattr(simulations, "_SEARCH_REPLICATES", 60)
    paper, _ = rebuild("jabarali2024", replicates=60)
    bayes = paper.sheet.where(table=(3, 4, 5, 6))
    following = [cell for cell in bayes if any(e.admits(cell.printed) for e in cell.explanations)]
    assert len(following) >= 500  # An independent program has 509 of the 512.
    assert len(paper.tables["table2_other_start"].rows) == 32
    # No start is known to give this cell, which breaks the equivariance in scale.
    cell = paper.sheet.one(
        table=2, row="theta=1.5;lambda=0.5;n=10", target="lambda", stat="estimate"
    )
    assert judge(cell).verdict == "differs"
