"""Correct fits in another usual parameterisation are reproduced. The fits come from SciPy."""

import numpy as np
import pytest
from scipy import stats

import lifebayes

TIMES = 30 * np.random.default_rng(4).weibull(1.8, 45)


def fit(distribution):
    """Return SciPy's estimates without the location, and their log-likelihood."""
    *shapes, _, scale = distribution.fit(TIMES, floc=0)
    return *shapes, scale, distribution.logpdf(TIMES, *shapes, scale=scale).sum()


def audit_row(model, **numbers):
    printed = ",".join(f"{value:.4f}" for value in numbers.values())
    return lifebayes.audit(TIMES, f"Model,{','.join(numbers)}\n{model},{printed}\n")


def findings(result):
    return {finding["name"] for finding in result.findings}


@pytest.mark.parametrize(
    ("model", "distribution", "estimates", "finding"),
    [
        ("Frechet", stats.invweibull, lambda a, b: {"alpha": a, "beta": b}, "frechet_scale"),
        ("Frechet", stats.invweibull, lambda a, b: {"shape": a, "scale": b}, "frechet_scale"),
        ("Gamma", stats.gamma, lambda a, b: {"shape": a, "scale": b}, "rate_for_scale"),
        ("Lognormal", stats.lognorm, lambda a, b: {"shape": a, "scale": b}, "median_for_mu"),
        (
            "Loglogistic",
            stats.fisk,
            lambda a, b: {"Location": np.log(b), "Scale": 1 / a},
            "log_location_scale",
        ),
        (
            "Weibull",
            stats.weibull_min,
            lambda a, b: {"mu": np.log(b), "sigma": 1 / a},
            "log_location_scale",
        ),
        ("Rayleigh", stats.rayleigh, lambda b: {"sigma": 2**0.5 * b}, "rayleigh_without_factor_2"),
        ("Gamma", stats.gamma, lambda a, b: {"alpha": a, "mu": a * b}, "other_parameterisation"),
        ("Gamma", stats.gamma, lambda a, b: {"a": a**-0.5, "b": b}, "other_parameterisation"),
        (
            "Weibull",
            stats.weibull_min,
            lambda a, b: {"mu": stats.weibull_min.mean(a, scale=b), "k": a},
            "other_parameterisation",
        ),
    ],
)
def test_a_fit_in_another_form_is_reproduced(model, distribution, estimates, finding):
    *parameters, loglik = fit(distribution)
    result = audit_row(model, **estimates(*parameters), logL=loglik)
    assert {cell["verdict"] for cell in result.cells} == {"match", "explained"}
    assert finding in findings(result) and "estimates_miss_the_optimum" not in findings(result)


def test_a_row_with_the_maximum_likelihood_is_not_said_to_miss_the_optimum():
    shape, scale, loglik = fit(stats.gamma)
    result = audit_row("Gamma", alpha=shape * scale, beta=shape**-0.5, logL=loglik)  # mean and CV
    assert "estimates_in_unknown_form" in findings(result) and not result.counts["differs"]
    assert "did not recognise the parameterisation" in result.summary
    assert "estimates_miss_the_optimum" not in findings(result)


def test_a_wrong_estimate_under_our_own_name_still_differs():
    shape, scale, loglik = fit(stats.weibull_min)
    assert audit_row("Weibull", shape=shape, scale=1.3 * scale, logL=loglik).counts["differs"] == 1


def test_a_miss_is_measured_in_the_form_that_gives_the_printed_likelihood():
    loglik = stats.gamma.logpdf(TIMES, 2.1, scale=15.3).sum()
    result = audit_row("Gamma", alpha=2.1, beta=15.3, logL=loglik)
    assert f"miss the optimum by {fit(stats.gamma)[-1] - loglik:.4g} " in result.summary


def test_a_miss_in_an_unknown_form_is_measured_by_the_printed_likelihood():
    shape, scale, loglik = fit(stats.gamma)
    summary = audit_row("Gamma", alpha=shape * scale, beta=shape**-0.5, logL=loglik - 0.35).summary
    assert "is 0.35 below the maximum" in summary and "miss the optimum by" not in summary


def test_the_summary_uses_the_papers_symbols():
    shape, scale, _ = fit(stats.gamma)
    loglik = stats.gamma.logpdf(TIMES, 2.1, scale=15.3).sum()
    summary = audit_row("Gamma", alpha=2.1, beta=15.3, logL=loglik).summary
    assert f"alpha = {shape:.6g}, beta = {scale:.6g}" in summary and "shape" not in summary
