"""Unified hybrid, improved adaptive, joint progressive and random censoring.

Each is compared with exact theory, or with a simulation that follows the scheme's definition unit
by unit and shares no code with lifebayes.
"""

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_within_error, close, fit, pick
from test_censoring import COUNTS, PLANNED, REMOVALS, WEIBULL, by_hand, drawn

import lifebayes
from lifebayes.io.config import load_config
from lifebayes.simulation.fit_metrics import length_of_test


def unified_hybrid_by_cases(times, k, r, t1, t2):
    """The end of the test, by the cases of Balakrishnan, Rasouli and Sanjari Farsipour (2008)."""
    if times[k - 1] <= t1:
        return min(max(times[r - 1], t1), t2)
    return min(times[r - 1], t2) if times[k - 1] <= t2 else times[k - 1]


@pytest.mark.parametrize(("population", "t1", "t2"), [(WEIBULL, 1.3, 1.7), (COUNTS, 2, 3)])
def test_unified_hybrid_stops_as_its_six_cases_say(population, t1, t2):
    complete = drawn("complete", 12, population, 500).events.time  # the same uniform numbers
    ends = np.array([unified_hybrid_by_cases(times, 4, 7, t1, t2) for times in complete])
    ours = length_of_test(drawn(f"unified_hybrid(4, 7, {t1}, {t2})", 12, population, 500))
    assert {t1, t2} < set(ends)
    assert ours["duration"] == close(ends)
    assert ours["failures"] == close((complete <= ends[:, None]).sum(1))


@pytest.mark.parametrize(
    ("failures", "end"),
    [([1, 2, 3, 4], 5), ([1, 2, 6], 6), ([1, 2], 8), ([1, 9], 9)],
)
def test_a_list_of_failures_under_unified_hybrid(failures, end):
    """The exponential MLE is the number of failures over the total time on test."""
    found = fit(failures, "exponential", sampling="unified_hybrid(2, 3, 5, 8)", on_test=10)
    total = sum(failures) + (10 - len(failures)) * end
    assert found["rate"].estimate == close(len(failures) / total)


def test_a_failure_after_a_unified_hybrid_test_has_stopped_is_refused():
    with pytest.raises(lifebayes.InputError, match="failure at 7 comes after"):
        fit([1, 2, 6, 7], "exponential", sampling="unified_hybrid(2, 3, 5, 8)", on_test=10)


def test_improved_adaptive_matches_a_test_simulated_unit_by_unit():
    rng, sample = (
        np.random.default_rng(2),
        drawn(f"improved_adaptive(0.7, 1.8, {REMOVALS})", 12, WEIBULL),
    )
    rules = {"failures": 6, "pause": 0.7, "stop": 1.8, **PLANNED}
    plain = np.array(
        [by_hand(rng, lambda r, k: 2 * r.weibull(1.5, k), **rules) for _ in range(1500)]
    )
    total = (sum(sample.events.counts) * sample.events.time).sum(1)
    for ours, theirs in zip([*length_of_test(sample).values(), total], plain.T, strict=True):
        assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > 1e-3


def joint_test_unit_by_unit(rng, sizes, rates, removals):
    """Return the duration, the failures of the first group, and that group's time on test."""
    units = [(rng.exponential(1 / rates[g]), g) for g in (0, 1) for _ in range(sizes[g])]
    units.sort()
    failures = total = 0
    for count in removals:
        now, group = units.pop(0)
        leaving = [group] + [units.pop(rng.integers(len(units)))[1] for _ in range(count)]
        failures, total = failures + (group == 0), total + now * leaving.count(0)
    return now, failures, total


def test_joint_progressive_matches_a_test_simulated_unit_by_unit():
    config = {
        "distribution": "exponential",
        "by": "line",
        "parameters": {"rate[A]": 1, "rate[B]": 3},
        "sample_sizes": [[5, 7]],
        "sampling": f"joint_{REMOVALS}",
    }
    (cell,), rng = load_config(config).design.cells, np.random.default_rng(3)
    sample = cell.scheme.draw(cell.scenario.population, rng.random((4000, cell.scheme.n_uniforms)))
    first, second = (stratum.events for stratum in sample.strata)
    assert (sum(first.counts).sum(1) == 5).all() and (sum(second.counts).sum(1) == 7).all()
    assert (first.censored + second.censored == PLANNED["removals"]).all()
    ours = first.time[:, -1], first.failed.sum(1), (sum(first.counts) * first.time).sum(1)
    plain = [joint_test_unit_by_unit(rng, (5, 7), (1, 3), PLANNED["removals"]) for _ in range(3000)]
    for our_values, their_values in zip(ours, np.array(plain).T, strict=True):
        assert stats.ks_2samp(our_values, their_values, method="asymp").pvalue > 1e-3


@pytest.mark.parametrize(
    ("text", "censoring"),
    [
        ("weibull(2, 3)", stats.weibull_min(2, scale=3)),
        ("uniform(0, 5)", stats.uniform(0, 5)),
        ("lognormal(0.5, 1)", stats.lognorm(1, scale=np.exp(0.5))),
    ],
)
def test_random_censoring_leaves_the_expected_proportion_of_failures(text, censoring):
    """A unit fails with the probability P(X <= C), here by SciPy's quadrature."""
    life = stats.weibull_min(1.5, scale=2)
    expected = integrate.quad(lambda x: life.pdf(x) * censoring.sf(x), 0, 30, points=[5])[0]
    failed = drawn(f"random({text})", 10, WEIBULL).events.failed
    assert stats.binomtest(int(failed.sum()), failed.size, expected).pvalue > 1e-3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("random(weibull)", "a value for each"),
        ("random(normal(1, 1))", "not positive"),
        ("unified_hybrid(7, 4, 1, 2)", "k must be less than r"),
        ("unified_hybrid(4, 7, 2, 1)", "t1 must be less than t2"),
        ("improved_adaptive(1, 2, type2(6))", "is none"),
        (f"joint_{REMOVALS}", "several groups"),
    ],
)
def test_a_scheme_without_a_meaning_is_refused(text, message):
    with pytest.raises(lifebayes.InputError, match=message):
        drawn(text, 12, WEIBULL)


def plans(**keys):
    config = load_config({"distribution": "exponential(1)", **keys})
    return [(cell.sampling, cell.size_label) for cell in config.design.cells], config.warnings


def test_a_scheme_that_fixes_n_runs_at_that_size_alone():
    fixed = "adaptive(1, progressive(10, 0*14))"
    assert plans(sampling=fixed) == ([(fixed, 25)], [])
    cells, warnings = plans(sampling=["complete", fixed], sample_sizes=[25, 50])
    assert (cells, warnings) == ([("complete", 25), ("complete", 50), (fixed, 25)], [])
    assert "no results for n = 50" in plans(sampling=fixed, sample_sizes=[25, 50])[1][0]
    with pytest.raises(lifebayes.InputError, match="accounts for 25 units, not n = 30"):
        plans(sampling=fixed, sample_sizes=30)


def test_designs_are_listed_one_by_one():
    rows = [
        {"n": 30, "sampling": "type2(20)"},
        {"n": 50, "m": 40},
        {"n": 25, "m": 15, "scheme": "(10, 0*14)"},
        {"scheme": [2, 0, 3]},
    ]
    assert plans(designs=rows)[0] == [
        ("type2(20)", 30),
        ("type2(40)", 50),
        ("progressive(10, 0*14)", 25),
        ("progressive(2, 0, 3)", 8),
    ]
    with pytest.raises(lifebayes.InputError, match="does not stop at failure 14"):
        plans(designs=[{"m": 14, "sampling": "progressive(10, 0*14)"}])


def test_optimality_criteria_of_the_normal_distribution():
    """The covariance is diag(s^2 / n, s^2 / 2n), where n s^2 / sigma^2 is chi-square on n - 1."""
    n, sigma = 10, 2
    study = lifebayes.simulate(
        distribution=f"normal(5, {sigma})",
        sample_sizes=n,
        measures=["A-optimality", "d_optimality"],
        jobs=1,
    )
    assert_within_error(pick(study, measure="a_optimality"), 1.5 * sigma**2 * (n - 1) / n**2)
    assert_within_error(pick(study, measure="d_optimality"), sigma**4 * (n**2 - 1) / (2 * n**4))


def test_a_optimality_under_progressive_censoring():
    """The variance is rate^2 / m at the MLE m / T, and T is gamma(m) under any removals."""
    study = lifebayes.simulate(
        distribution="exponential(2)",
        sampling="progressive(10, 0*14)",
        measures="a_optimality",
        jobs=1,
    )
    assert_within_error(pick(study, measure="a_optimality"), 4 * 15 / (14 * 13))
