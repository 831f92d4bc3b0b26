"""Each sampler against a life test that is simulated unit by unit, and against exact theory."""

import math

import numpy as np
import pytest
from scipy import stats

import lifebayes
from lifebayes.distributions.catalogue import builtin
from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import resolve
from lifebayes.samples.parse_scheme import scheme
from lifebayes.samples.sample import log_likelihood
from lifebayes.samples.schemes import Population
from lifebayes.simulation.fit_metrics import length_of_test

WEIBULL = Population(builtin("weibull"), {"shape": 1.5, "scale": 2.0})
COUNTS = Population(resolve("discretized(weibull)", None)[0], {"shape": 1.5, "scale": 4.0})
EXPONENTIAL = Population(builtin("exponential"), {"rate": 1.0})
REMOVALS = "progressive(2, 0, 3, 0, 0, 1)"
PLANNED = {"removals": [2, 0, 3, 0, 0, 1]}


def drawn(text, n, population, size=4000):
    own = scheme(text, n, population)
    return own.draw(population, np.random.default_rng(1).random((size, own.n_uniforms)))


def by_hand(rng, life, failures, removals=(), p=None, stop=math.inf, least=0, pause=math.inf, k=1):
    """Simulate a test of twelve groups. Return its duration, failures and total time on test."""
    bench = sorted((life(rng, k) for _ in range(12)), key=min)
    now, count, failed, total = 0, 0, 0, 0
    while count < failures and (min(bench[0]) <= stop or count < least):
        group = bench.pop(0)
        now, count = min(group), count + 1
        failed, total = failed + sum(group == now), total + k * now
        if count < failures and now <= pause:
            spare = len(bench) - (failures - count)
            wanted = rng.binomial(spare, p) if p else removals[count - 1] if removals else 0
            for _ in range(wanted):
                total += k * now
                bench.pop(rng.integers(len(bench)))
    end = now if count == failures else max(now, stop)
    return end, failed, total + k * end * len(bench)


@pytest.mark.parametrize(
    ("text", "rules"),
    [
        ("progressive(failures=6, removals=binomial(0.3))", {"failures": 6, "p": 0.3}),
        (f"first_failure(3, {REMOVALS})", {"failures": 6, "k": 3, **PLANNED}),
        ("first_failure(2, hybrid(8, 1.2))", {"failures": 8, "k": 2, "stop": 1.2}),
        (f"adaptive(0.7, {REMOVALS})", {"failures": 6, "pause": 0.7, **PLANNED}),
        (f"progressive_hybrid(1.8, {REMOVALS})", {"failures": 6, "stop": 1.8, **PLANNED}),
        (
            f"progressive_hybrid(1, {REMOVALS}, least=4)",
            {"failures": 6, "stop": 1, "least": 4, **PLANNED},
        ),
        (
            "adaptive(0.6, progressive(failures=6, removals=binomial(0.3)))",
            {"failures": 6, "p": 0.3, "pause": 0.6},
        ),
        ("hybrid2(6, 1.5)", {"failures": 12, "stop": 1.5, "least": 6}),
        ("generalized_hybrid(5, 7, 1.5)", {"failures": 7, "stop": 1.5, "least": 5}),
    ],
)
def test_a_scheme_matches_a_test_simulated_unit_by_unit(text, rules):
    rng, sample = np.random.default_rng(2), drawn(text, 12, WEIBULL)
    plain = [by_hand(rng, lambda r, k: 2 * r.weibull(1.5, k), **rules) for _ in range(1500)]
    total = (sum(sample.events.counts) * sample.events.time).sum(1)
    for ours, theirs in zip(
        [*length_of_test(sample).values(), total], np.array(plain).T, strict=True
    ):
        assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > 1e-3


@pytest.mark.parametrize("population", [WEIBULL, COUNTS], ids=["continuous", "discrete"])
@pytest.mark.parametrize(
    "text",
    [
        "progressive(failures=6, removals=binomial(0.3))",
        f"first_failure(3, adaptive(1, {REMOVALS}))",
        f"progressive_hybrid(2, {REMOVALS})",
        "generalized_hybrid(5, 7, 2)",
        "hybrid2(6, 2)",
        "doubly(3, 2)",
        "inspections(1, 2, 4)",
        "ranked_set(4)",
    ],
)
def test_the_likelihood_belongs_to_the_generator(text, population):
    """Bartlett's identities: at the truth the score has mean 0 and the information as variance."""
    if population is COUNTS and "ranked" in text:
        with pytest.raises(lifebayes.InputError, match="continuous"):
            scheme(text, 12, population)
        return
    sample, model = drawn(text, 12, population, 20_000), Model.of(population.family)
    point = model.to_unconstrained(population.values).repeat(sample.n_replicates, 1)
    _, score, hessian = log_likelihood(model, sample)(point, np.arange(sample.n_replicates))
    for values in (*score, *(score**2 + hessian.diagonal().T)):
        assert abs(values.mean()) < 4 * values.std() / math.sqrt(sample.n_replicates)


@pytest.mark.parametrize(
    "text",
    [
        "progressive(failures=6, removals=binomial(0.3))",
        f"first_failure(4, {REMOVALS})",
        f"adaptive(0.2, {REMOVALS})",
    ],
)
def test_the_exponentials_total_time_on_test_is_gamma(text):
    events = drawn(text, 12, EXPONENTIAL).events
    total = (sum(events.counts) * events.time).sum(1)
    assert stats.kstest(total, stats.gamma(6).cdf).pvalue > 1e-3


def test_the_exponentials_order_statistics():
    """F at the i-th smallest of n is beta(i, n + 1 - i)."""
    seen = 1 - np.exp(-drawn("doubly(3, 2)", 12, EXPONENTIAL).terms[1].time)
    assert stats.kstest(seen[:, 0], stats.beta(4, 9).cdf).pvalue > 1e-3
    assert stats.kstest(seen[:, -1], stats.beta(10, 3).cdf).pvalue > 1e-3
    _, below, _ = drawn("ranked_set(3)", 6, EXPONENTIAL).terms
    for rank in (1, 2, 3):
        own = 1 - np.exp(-below.time[below.weight == rank - 1])
        assert stats.kstest(own, stats.beta(rank, 4 - rank).cdf).pvalue > 1e-3


def test_binomial_removals_take_a_proportion_of_what_can_be_spared():
    removals = drawn("progressive(failures=4, removals=binomial(0.3))", 14, EXPONENTIAL).events
    expected = 10 * np.array([0.3, 0.3 * 0.7, 0.3 * 0.7**2, 0.7**3])
    assert removals.censored.mean(0) == pytest.approx(expected, abs=0.08)
    for p, turn in ((0, 3), (1, 0)):
        text = f"progressive(failures=4, removals=binomial({p}))"
        assert (drawn(text, 14, EXPONENTIAL, 5).events.censored[:, turn] == 10).all()


def test_a_study_gives_the_expected_length_and_failures():
    failing = stats.binom(10, 1 - math.exp(-0.5))
    expected = {
        ("progressive(4, 0, 3)", "duration"): 1 / 10 + 1 / 5 + 1 / 4,
        ("first_failure(2, type2(3))", "duration"): (1 / 10 + 1 / 9 + 1 / 8) / 2,
        ("hybrid2(4, 0.5)", "failures"): failing.expect(lambda d: np.maximum(d, 4)),
        ("generalized_hybrid(3, 5, 0.5)", "failures"): failing.expect(lambda d: d.clip(3, 5)),
        ("inspections(0.2, 0.5)", "failures"): failing.mean(),
    }
    rows = lifebayes.simulate(
        distribution="exponential",
        parameters={"rate": 1},
        sampling=[text for text, _ in expected],
        sample_sizes=10,
        replicates=2000,
        jobs=1,
    ).summary
    found = {(row["sampling"], row["measure"]): row for row in rows}
    for key, value in expected.items():
        assert found[key]["value"] == pytest.approx(value, abs=4 * found[key]["mcse"])
        assert (found[key]["used"], found[key]["method"], found[key]["target"]) == (2000, "", "")


@pytest.mark.parametrize(
    "text", ["progressive(0*3, 8)", "progressive(3*0, 8)", "progressive([0, 0, 0, 8])"]
)
def test_removals_as_papers_write_them(text):
    assert drawn(text, 12, WEIBULL, 1).events.censored.tolist() == [[0, 0, 0, 8]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("adaptive(1, type2(5))", "progressive"),
        ("first_failure(2, doubly(1, 1))", "each group's first failure"),
        ("first_failure(0.5, complete)", "whole number"),
        ("generalized_hybrid(6, 4, 1)", "least exceeds"),
        ("doubly(6, 6)", "no failure"),
        ("inspections(2, 1)", "rising"),
        ("inspections(0, 1)", "above 0"),
        ("ranked_set(5)", "multiple of 5"),
        ("progressive(failures=5, removals=binomial(2))", "between 0 and 1"),
    ],
)
def test_a_scheme_without_meaning_is_refused(text, words):
    with pytest.raises(lifebayes.InputError, match=words):
        scheme(text, 12, WEIBULL)
