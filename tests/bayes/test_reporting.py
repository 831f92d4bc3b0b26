"""Sampler settings, Monte Carlo errors, saved draws, DIC, WAIC and the posterior covariance."""

import csv
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special, stats
from support import COMMAND, close, fit

import lifebayes
from lifebayes.bayes.sampler_settings import SamplerSettings
from lifebayes.errors import InputError
from lifebayes.inference.posterior_summaries import autocorrelations

TIMES = 2 * np.random.default_rng(3).weibull(1.5, 25)
GAMMAS = {"*": "gamma(2, 1)"}
STUDY = {"distribution": "exponential", "sample_sizes": [10], "replicates": 8}


@given(st.integers(20, 1000), st.integers(0, 1000), st.integers(1, 9), st.integers(1, 9))
def test_the_label_of_the_settings_reads_back(draws, burn_in, thin, chains):
    settings = SamplerSettings(draws, burn_in, thin, chains)
    assert SamplerSettings.of(settings.label("mcmc")) == settings


@pytest.mark.parametrize(
    "method", ["mcmc(draws=5)", "mcmc(thin=1.5)", "mcmc(steps=9)", "mcmc(draws=1e9)", "exact(3)"]
)
def test_bad_settings_are_refused(method):
    with pytest.raises(InputError):
        fit(TIMES, "weibull", method=method)


@pytest.mark.parametrize("times", [TIMES, TIMES[:3]])
def test_short_chains_give_estimates_and_a_warning(times):
    method = "mcmc(draws=60, burn_in=10, thin=3, chains=2)"
    found = fit(times, "weibull", method=method, prior=GAMMAS, loss="self,absolute")
    settings = {"draws": 60, "burn_in": 10, "thin": 3, "chains": 2, "converged": False}
    assert settings.items() <= found.diagnostics.items()
    assert found.draws["shape"].shape == (2, 60)
    assert found["shape", "self"].estimate == close(found.draws["shape"].mean())
    assert all(e.mcse > 0 for e in found.estimates)
    assert "too few draws" in found.warnings[0]


@pytest.mark.parametrize(("draws", "warns"), [(30, True), (600, False)])
def test_a_study_warns_of_short_chains(draws, warns):
    config = STUDY | {"parameters": {"rate": 1}, "methods": [f"mcmc(draws={draws})"]}
    result = lifebayes.simulate(config | {"intervals": ["credible"]}, jobs=1)
    assert any("too few draws" in text for text in result.warnings) == warns
    assert {row["used"] for row in result.summary} == {8}
    assert "coverage" in {row["measure"] for row in result.summary}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mcmc(draws=500)", "importance(draws=2000)"])
def test_the_monte_carlo_error_is_the_spread_over_seeds(method):
    """The posterior is gamma(27, T + 1), which gives both estimates in closed form."""
    posterior = stats.gamma(27, scale=1 / (TIMES.sum() + 1))
    truth = [26 / (TIMES.sum() + 1), posterior.median()]
    options = {"method": method, "prior": GAMMAS, "loss": "entropy,absolute"}
    fits = [fit(TIMES, "exponential", seed=seed, **options) for seed in range(25)]
    for k, true in enumerate(truth):
        scores = [(one.estimates[k].estimate - true) / one.estimates[k].mcse for one in fits]
        assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


@pytest.mark.parametrize(
    ("method", "error"), [("exact", 1e-3), ("mcmc", 0.15), ("importance", 0.15)]
)
@pytest.mark.parametrize("n", [25, 600])
def test_dic_and_waic_of_a_censored_exponential(method, error, n):
    """The posterior is gamma(a, b), and log L_i = d_i log(rate) - rate t_i."""
    times = np.random.default_rng(0).exponential(size=n)
    failed, times = times < 1.5, np.minimum(times, 1.5)
    a, b = 2 + failed.sum(), 1 + times.sum()
    p_dic = 2 * failed.sum() * (np.log(a) - special.digamma(a))
    dic = -2 * (failed.sum() * np.log(a / b) - a / b * times.sum()) + 2 * p_dic
    predictive = a * np.log(b / (b + times)) + failed * np.log(a / (b + times))
    p_waic = (failed * (special.polygamma(1, a) - 2 * times / b) + times**2 * a / b**2).sum()
    expected = {
        "dic": dic,
        "p_dic": p_dic,
        "waic": 2 * (p_waic - predictive.sum()),
        "p_waic": p_waic,
    }
    found = fit({"time": times, "status": failed}, "exponential", method=method, prior=GAMMAS)
    assert found.criteria == pytest.approx(expected, abs=max(error, 0.02 * (n > 200)))


@pytest.mark.parametrize(("method", "error"), [("exact", 1e-4), ("mcmc", 0.04), ("tk", 0.1)])
def test_the_posterior_covariance_against_a_grid(method, error):
    shape, scale = np.meshgrid(np.linspace(0.3, 4, 200), np.linspace(0.6, 6, 300))
    logs = stats.weibull_min.logpdf(TIMES[:, None, None], shape, scale=scale).sum(0)
    weights = np.exp(logs) * stats.gamma.pdf(shape, 2) * stats.gamma.pdf(scale, 2)
    expected = np.cov([shape.ravel(), scale.ravel()], aweights=weights.ravel(), ddof=0)
    found = fit(TIMES, "weibull", method=method, prior=GAMMAS, target="reliability(1)")
    assert found.covariance == pytest.approx(expected, abs=error * expected.max())


def test_an_infinite_variance_gives_no_covariance():
    """Under flat priors and with four values, the marginals of a normal fall as t^-3."""
    assert fit([1, 2.5, 6, 7], "normal", method="exact").covariance is None


@pytest.mark.slow
def test_the_command_saves_the_draws(tmp_path):
    np.savetxt(tmp_path / "times.txt", TIMES)
    method = "mcmc(draws=30, chains=2)"
    arguments = ["fit", "times.txt", "--dist", "gamma", "--method", method, "--draws", "draws.csv"]
    subprocess.run([*COMMAND, *arguments], cwd=tmp_path, check=True, capture_output=True)
    rows = list(csv.DictReader((tmp_path / "draws.csv").read_text().splitlines()))
    assert list(rows[0]) == ["chain", "draw", "shape", "rate"]
    assert (rows[-1]["chain"], rows[-1]["draw"], len(rows)) == ("1", "29", 60)
    expected = fit(TIMES, "gamma", method=method).draws["rate"].ravel()
    assert [float(row["rate"]) for row in rows] == close(expected)


def test_the_autocorrelations_of_an_autoregression():
    """They are phi^lag."""
    draws = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal((4, 20_000)))
    assert autocorrelations(draws, 5) == pytest.approx(0.7 ** np.arange(6), abs=0.02)


@pytest.mark.parametrize(
    ("prior", "shape"),
    [
        ("rate=gamma(0, 0)", 0),
        ("gamma(0,0)", 0),
        ("1/theta", 0),
        ("rate=1/rate^2", -1),
        ("1/sqrt(rate)", 0.5),
        ("rate=gamma(3, 0)", 3),
    ],
)
def test_the_spellings_of_an_improper_power(prior, shape):
    """Under the prior rate^(a - 1), the posterior mean is (n + a)/T."""
    found = fit(TIMES, "exponential", method="exact", prior=prior)
    assert found["rate"].estimate == close((25 + shape) / TIMES.sum())


def test_a_prior_is_centred_on_each_true_value():
    """So tight a prior leaves the data almost no weight."""
    priors = {"rate": "gamma(mean=2*truth, sd=0.0001)"}
    config = STUDY | {"parameters": {"rate": [1, 3]}, "methods": ["exact"], "priors": priors}
    summary = lifebayes.simulate(config, jobs=1).summary
    assert [row["value"] for row in summary if row["measure"] == "mean"] == close([2, 6], 1e-4)
    with pytest.raises(InputError, match="simulation study"):
        fit(TIMES, "exponential", method="exact", prior=priors)


@pytest.mark.slow
def test_e_bayes_for_a_discrete_median():
    """The Bayes estimates on a grid of rates, averaged over a grid of the hyperparameter."""
    counts, rate = np.array([0, 1, 1, 2, 3, 3, 5, 8, 9]), np.linspace(1e-3, 2, 100_001)
    likelihood = (-np.expm1(-rate)) ** len(counts) * np.exp(-rate * counts.sum())
    nodes, weights = np.polynomial.legendre.leggauss(8)
    posteriors = likelihood * rate * np.exp(-(3 + 2 * nodes[:, None]) * rate)
    means = posteriors @ (np.ceil(np.log(2) / rate) - 1) / posteriors.sum(1)
    options = {"prior": {"rate": "gamma(2, uniform(1, 5))"}, "target": "median"}
    found = fit(counts, "discretized(exponential)", method="e_bayes", **options)
    assert found.estimates[0].estimate == close(means @ weights / 2, 1e-3)


def test_an_integral_target_from_its_polynomial():
    """The variance of a gamma distribution is integrated, and its formula is not."""
    found = fit(TIMES, "gamma", method="mcmc", prior=GAMMAS, target=["variance", "shape/rate^2"])
    integrated, formula = found.estimates
    assert integrated.estimate == close(formula.estimate, 1e-3)
    assert integrated.upper == close(formula.upper, 2e-3)
