"""The samplers and their diagnostics, against exact posteriors and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from support import close

import lifebayes
from lifebayes.bayes.posterior import mcmc, samplers
from lifebayes.bayes.posterior.convergence import r_hat_and_ess
from lifebayes.samples.coreset import gauss_rule

GAMMAS = {"shape": "gamma(2, 1)", "scale": "gamma(2, 1)"}


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_a_gauss_rule_keeps_the_moments(seed, distinct):
    rng = np.random.default_rng(seed)
    values, weights = rng.choice(rng.random(distinct), (1, 50)), rng.random((1, 50))
    nodes, shares = gauss_rule(values, weights, 4)
    for k in range(8):
        assert (shares * nodes**k).sum() == close((weights * values**k).sum(), 1e-9)


def test_the_effective_size_of_an_autoregression():
    """It is N (1 - phi)/(1 + phi)."""
    noise = np.random.default_rng(0).standard_normal((8, 20_000))
    r_hat, ess = r_hat_and_ess(signal.lfilter([1], [1, -0.7], noise))
    assert r_hat < 1.002 and ess == close(noise.size * 0.3 / 1.7, 0.05)


def test_r_hat_with_ties_against_scipys_ranks():
    draws = np.random.default_rng(0).poisson([[2], [2], [3]], (3, 100)).astype(float)
    scores = stats.norm.ppf((stats.rankdata(draws) - 3 / 8) / 300.25).reshape(6, 50)
    within = scores.var(1, ddof=1).mean()
    assert r_hat_and_ess(draws)[0] == close(np.sqrt(0.98 + scores.mean(1).var(ddof=1) / within))


def assert_near_exact(times, dist, **options):
    exact, chains = lifebayes.fit(times, dist, method="exact,mcmc", **options).fits
    assert chains.diagnostics["ess"] > 30_000
    for own, true in zip(chains.estimates, exact.estimates, strict=True):
        assert abs(own.estimate - true.estimate) < 0.025 * true.risk**0.5
        assert own.risk == close(true.risk, 0.04)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["complete", "censored", "late", "groups"])
def test_a_large_sample_is_compressed_without_loss(kind, monkeypatch):
    rng, checks, agree = np.random.default_rng(4), [], mcmc._coreset_agrees
    monkeypatch.setattr(mcmc, "_coreset_agrees", lambda *a: checks.append(agree(*a)) or checks[-1])
    data = {"time": 2 * rng.weibull(0.8, 3000)}
    data |= {
        "censored": {"status": rng.random(3000) < 0.6},
        "late": {"entry": data["time"] * rng.random(3000) / 3},
        "groups": {"batch": ["a", "b"] * 1500},
    }.get(kind, {})
    options = {"by": "batch", "share": "shape"} if kind == "groups" else {}
    assert_near_exact(data, "weibull", prior=GAMMAS, **options)
    assert checks[-1].all()


def test_an_inaccurate_coreset_is_not_used(monkeypatch):
    monkeypatch.setattr("lifebayes.samples.coreset.NODES_PER_BLOCK", 1)
    times = 2 * np.random.default_rng(4).weibull(0.8, 400)
    assert_near_exact(times, "weibull", prior=GAMMAS)


def test_a_posterior_that_no_student_t_matches():
    assert_near_exact([0.4, 1.9, 1.1], "weibull", prior=GAMMAS)


@pytest.mark.parametrize(("steps", "spread"), [(300, 1), (1234, 1), (1234, 30)])
def test_a_chain_that_is_run_in_segments_equals_the_sequential_chain(steps, spread):
    rng = np.random.default_rng(4)
    logs = spread * rng.standard_normal((steps, 3))
    thresholds = logs + rng.standard_exponential(logs.shape)
    expected, current = np.ones(logs.shape, dtype=bool), logs[0]
    for i in range(1, steps):
        expected[i] = thresholds[i] > current
        current = np.where(expected[i], logs[i], current)
    assert (samplers._acceptances(logs, thresholds) == expected).all()
