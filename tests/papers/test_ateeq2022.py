"""ateeq2022, against values computed apart from lifebayes (see tests/reference/README.md)."""

import math
from collections import defaultdict
from itertools import combinations_with_replacement

import mpmath as mp
import numpy as np
import pytest
from support import ROOT, close, reference

from lifebayes.auditing.verdicts import judge
from lifebayes.papers.ateeq2022 import as_published, checks, feeder_analysis, feeders, simulations

INFERRED = np.loadtxt(ROOT / "data/ateeq2022/feeders_inferred.csv", skiprows=1)
LOSSES = ("self", "wlf", "qlf", "plf", "miilf")


@pytest.mark.parametrize("seed", range(4))
def test_the_published_mle_is_a_maximum_of_the_likelihood_without_exp(seed):
    """The likelihood is written out again, and mpmath differentiates it."""
    rng = np.random.default_rng(seed)
    times = rng.uniform(0.1, 10) * np.log1p(np.sqrt(-0.6 / np.log(rng.random(15))))

    def loglik(theta, rate):
        return mp.fsum(
            mp.log(2 * rate * theta) + rate * x - 3 * mp.log(mp.expm1(rate * x))
            - theta / (rate * x - 1) ** 2
            for x in times
        )  # fmt: skip

    mle = as_published.maximum_likelihood(times)

    def derivative(*orders):
        return float(mp.diff(loglik, (mle.theta, mle.rate), orders))

    hessian = np.array([[derivative(2, 0), derivative(1, 1)], [derivative(1, 1), derivative(0, 2)]])
    assert [derivative(1, 0), derivative(0, 1)] == pytest.approx([0, 0], abs=1e-6)
    assert mle.value == close(float(loglik(mle.theta, mle.rate)))
    assert mle.information == close(-hessian)
    assert np.linalg.eigvalsh(hessian).max() < 0
    assert mle.rate > 1 / times.min()


@pytest.mark.parametrize("n", [50, 100, 300, 1500])
def test_the_published_simulation_agrees_with_an_independent_program(n):
    """The reference has signed means, with the standard error of a mean of 1,000 replicates."""
    replicates = 300
    values = simulations.simulate_as_published(n, replicates)
    for (target, loss, stat), each in values.items():
        expected = reference("ateeq2022")["as_published_mean_and_se"][f"{n} {target}"]
        mean, error = expected[f"{loss or 'mle'} {stat}"]
        assert each.mean() == pytest.approx(mean, abs=4 * error * math.sqrt(1 + 1000 / replicates))
    assert len(values) == 24


def samples_with_the_printed_summary():
    """List the sorted samples of 20 whole numbers that have the summary of Tables 3 and 5.

    They run from 4 to 26, with the sum 248 (mean 12.40) and the sum of squares 4222 (sd 7.769).
    The type 7 quartiles 5.75, 11 and 17.5 link the last value of each five to the next one.
    """
    fives = defaultdict(list)
    for five in combinations_with_replacement(range(4, 27), 5):
        fives[five[0], five[-1]].append(five)

    def halves(first, middles, last):
        return [a + b for x, y in middles for a in fives[first, x] for b in fives[y, last]]

    pairs = list(combinations_with_replacement(range(4, 27), 2))
    first_quartiles = [(x, y) for x, y in pairs if x + 3 * y == 4 * 5.75]
    third_quartiles = [(x, y) for x, y in pairs if 3 * x + y == 4 * 17.5]
    samples = []
    for tenth in range(4, 12):
        upper_halves = defaultdict(list)
        for half in halves(22 - tenth, third_quartiles, 26):
            upper_halves[sum(half), sum(x * x for x in half)].append(half)
        for half in halves(4, first_quartiles, tenth):
            needed = 248 - sum(half), 4222 - sum(x * x for x in half)
            samples += [half + upper for upper in upper_halves[needed]]
    return np.array(samples, dtype=float)


def test_the_inferred_sample_is_the_only_one_that_gives_the_three_mle_cells():
    samples, matching = samples_with_the_printed_summary(), []
    for times in samples:
        entries = as_published.mle_entries(as_published.maximum_likelihood(times))
        keys = ("theta", "", "estimate"), ("lambda", "", "estimate"), ("theta", "", "risk")
        if [round(entries[key], 4) for key in keys] == [0.5420, 0.3217, 0.0390]:
            matching.append(times.tolist())
    assert len(samples) == 993
    assert matching == [INFERRED.tolist()]


def test_table4_as_published_agrees_with_an_independent_program():
    values = feeders.published_values(INFERRED)

    def estimates(method, target, losses):
        return [values[method][target, loss, "estimate"].value for loss in losses]

    def digits(*expected):
        return pytest.approx(expected, abs=5.1e-5)

    assert estimates("mle", "theta", [""]) == digits(0.54204)
    assert estimates("mle", "lambda", [""]) == digits(0.32168)
    assert values["mle"]["lambda", "", "risk"].value == pytest.approx(0.00015, abs=5e-6)
    assert estimates("lindley", "theta", ["self"]) == digits(0.4710)
    assert estimates("lindley", "lambda", ["self"]) == digits(0.3845)
    assert estimates("tk", "theta", LOSSES) == digits(1.0317, 0.9364, 0.8458, 1.0805, 1.1316)
    assert estimates("tk", "lambda", LOSSES) == digits(0.3564, 0.3837, 0.3306, 0.3299, 0.3054)


def test_the_stated_prior_does_not_give_the_tierney_kadane_cells(new_paper, monkeypatch):
    """So the tolerance for numerical Hessians does not let just any value pass."""
    monkeypatch.setattr(as_published, "TIERNEY_KADANE_PRIOR", as_published.LINDLEY_PRIOR)
    paper = new_paper("ateeq2022")
    feeders.reproduce(paper)
    assert {judge(cell).verdict for cell in paper.sheet.where(table=4, method="tk")} == {"differs"}


def test_the_cells_that_gave_the_sample_are_not_counted_as_reproduced(new_paper):
    paper = new_paper("ateeq2022")
    feeders.reproduce(paper)
    used = [judge(cell) for cell in paper.sheet if cell.given]
    assert [one.cell["table"] for one in used] == [*"3333333", *"444", *"55"]
    assert {(one.verdict, one.finding.name) for one in used} == {
        ("uncheckable", "used_to_infer_data")
    }


def test_table5_has_the_moments_at_the_printed_estimates(new_paper):
    paper = new_paper("ateeq2022")
    feeders.reproduce(paper)
    for column, moments in reference("ateeq2022")["mean_sd_at_table4_estimates"].items():
        for stat in ("mean", "sd"):
            cell = paper.sheet.one(table=5, column=column, stat=stat)
            assert cell.computed.value == close(moments[stat])
            assert judge(cell).verdict == "differs"


def test_the_tierney_kadane_risks_imply_other_integer_digits(new_paper):
    """An independent program found that 40 of 45 risks follow, and 1 as printed."""
    cells = new_paper("ateeq2022").sheet.where(table=(1, 2), method="tk")
    tested, following, as_printed = simulations.check_integer_digits(cells)
    assert (tested, as_printed) == (45, 1)
    assert following >= 40
    assert "explained" not in {judge(cell).verdict for cell in cells}


def test_the_bound_on_the_mle_of_theta_holds_for_every_possible_sample(new_paper):
    bound = feeder_analysis.least_mle_of_theta(new_paper("ateeq2022").sheet.where(table=3), 0.3217)
    odds = np.expm1(0.3217 * samples_with_the_printed_summary())
    assert 20 < bound <= (20 / (odds**-2).sum(axis=1)).min()


@pytest.mark.slow
def test_the_whole_paper(rebuild):
    paper, prose = rebuild("ateeq2022", replicates=100)
    simulated = paper.sheet.where(table=(1, 2), method=("mle", "lindley"))
    agreeing = [
        cell for cell in simulated if any(e.admits(cell.printed) for e in cell.explanations)
    ]
    assert len(agreeing) >= 182  # An independent program has 185, and chance moves a few.
    assert {judge(c).verdict for c in paper.sheet.where(table=4, method="tk")} == {"explained"}
    misprint = judge(paper.sheet.one(table=1, n=50, method="lindley", loss="plf", stat="risk"))
    assert misprint.verdict == "differs"
    assert misprint.as_published == pytest.approx(0.0204, abs=0.001)
    assert "implies a mean of 2.28 days" in prose
    assert "rises towards -66.40" in prose
    assert all("inferred" in t.title for key, t in paper.tables.items() if "inferred" in key)


def test_only_unexplained_estimates_are_reported_as_out_of_order(new_paper):
    """This row prints 3.9858 under PLF and 3.9626 under MIILF, although PLF <= MIILF."""
    row = new_paper("ateeq2022").sheet.where(table=2, n=50, method="tk", stat="estimate")
    checks.check_order(row)
    reported = {c["loss"] for c in row if judge(c).finding.name == "estimates_out_of_order"}
    assert reported == {"plf", "miilf"}
    assert judge(row.one(loss="plf")).verdict == "differs"

    row = new_paper("ateeq2022").sheet.where(table=2, n=50, method="tk", stat="estimate")
    row.one(loss="plf").add_explanation(feeders.TIERNEY_KADANE, 3.9858)
    checks.check_order(row)
    assert not any(cell.violations for cell in row)
