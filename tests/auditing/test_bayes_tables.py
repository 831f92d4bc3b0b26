"""Bayes estimates on real data, in the paper's own parameterisation or with a usual mistake.

The expected values are closed forms of the gamma posterior, or come from SciPy's quadrature.
"""

import numpy as np
import pytest
from scipy import integrate, stats

import lifebayes
from lifebayes.errors import InputError

TIMES = 3 * np.random.default_rng(8).weibull(1.6, 20)
N, TOTAL = len(TIMES), TIMES.sum()


def table(model, estimates):
    """Lay out {parameter: {estimator: value}} with one parameter in each row."""
    lines = ["Model,Parameter," + ",".join(next(iter(estimates.values())))]
    for name, values in estimates.items():
        lines.append(f"{model},{name}," + ",".join(f"{value:.5f}" for value in values.values()))
    return "\n".join(lines)


def bayes_outcomes(result):
    return {(c["verdict"], c["finding"]) for c in result.cells if c["method"] != "mle"}


@pytest.mark.parametrize("has_mle", [True, False])
@pytest.mark.parametrize(
    "prior", [{"rate": "gamma(3, 2)"}, {"θ": "inverse_gamma(3, 2)"}, "1/rate=inverse_gamma(3, 2)"]
)
def test_estimates_of_the_exponential_mean(prior, has_mle):
    # The posterior of the mean is inverse gamma with shape n + 3 and scale total + 2.
    values = {"SELF": (TOTAL + 2) / (N + 2), "ELF": (TOTAL + 2) / (N + 3)}
    if has_mle:
        values["MLE"] = TOTAL / N
    result = lifebayes.audit(TIMES, table("Exponential", {"θ": values}), prior=prior)
    assert bayes_outcomes(result) == {("match", "")}


def test_a_wrong_estimate_is_compared_in_the_papers_form_and_words():
    right = (TOTAL + 2) / (N + 2)
    printed = table("Exponential", {"θ": {"MLE": TOTAL / N, "SEL": 1.3 * right}})
    result = lifebayes.audit(TIMES, printed, prior={"rate": "gamma(3, 2)"})
    assert bayes_outcomes(result) == {("differs", "not_the_bayes_estimate")}
    assert "θ for Exponential by SEL" in result.summary and f"gives {right:.5f}" in result.summary


@pytest.mark.parametrize("names", [("β", "λ"), ("shape", "scale^-shape"), ("shape", "scale")])
def test_a_prior_on_the_weibull_rate(names):
    # With F = 1 - exp(-lambda x^alpha), lambda given alpha is gamma(n + 3, sum(x^alpha) + 2).
    def moment(function):
        def density(a):
            rate = (TIMES**a).sum() + 2
            log = (N + 1) * np.log(a) - a + a * np.log(TIMES).sum() - (N + 3) * np.log(rate / 80)
            return function(a, rate) * np.exp(log)

        return integrate.quad(density, 0, 10, epsrel=1e-10)[0]

    mass = moment(lambda a, rate: 1)
    shape, _, scale = stats.weibull_min.fit(TIMES, floc=0)
    estimates = {
        "β": {"MLE": shape, "SELF": moment(lambda a, rate: a) / mass},
        "λ": {"MLE": scale**-shape, "SELF": moment(lambda a, rate: (N + 3) / rate) / mass},
    }
    prior = dict(zip(names, ("gamma(2, 1)", "gamma(3, 2)"), strict=True))
    result = lifebayes.audit(TIMES, table("Weibull", estimates), prior=prior)
    assert bayes_outcomes(result) == {("match", "")}


def test_lindleys_approximation_is_made_in_the_papers_parameter():
    # For the exponential mean t with a prior density 1/t, it is t + (t^2/n)(2/t - 1/t).
    mean = TOTAL / N
    printed = table("Exponential", {"θ": {"MLE": mean, "Lindley": mean * (1 + 1 / N)}})
    assert bayes_outcomes(lifebayes.audit(TIMES, printed, prior="jeffreys")) == {("match", "")}


@pytest.mark.parametrize(
    ("sign", "prior_rate", "finding"),
    [(-1, 4, "linex_sign_flipped"), (1, 0.25, "prior_rate_for_scale")],
)
def test_usual_mistakes_are_named(sign, prior_rate, finding):
    values = {
        f"LINEX({c})": (N + 3) / (sign * c) * np.log1p(sign * c / (TOTAL + prior_rate))
        for c in (2, -1)
    }
    result = lifebayes.audit(TIMES, table("Exponential", {"rate": values}), prior="rate=gamma(3,4)")
    assert bayes_outcomes(result) == {("explained", finding)}


def under_three_losses(draws):
    return {
        "SELF": draws.mean(),
        "LINEX(2)": -np.log(np.exp(-2 * draws).mean()) / 2,
        "GELF(0.5)": (draws**-0.5).mean() ** -2,
    }


def audit_rates(values, method):
    values = {f"{method}{loss}": value for loss, value in values.items()}
    return lifebayes.audit(TIMES, table("Exponential", {"rate": values}), prior="rate=gamma(3,4)")


@pytest.mark.parametrize("method", ["", "MCMC "])
@pytest.mark.parametrize("seed", range(3))
def test_estimates_from_a_posterior_sample_are_judged_together(seed, method):
    values = under_three_losses(np.random.default_rng(seed).gamma(N + 3, 1 / (TOTAL + 4), 500))
    honest = audit_rates(values, method)
    assert not honest.counts["differs"] and "size of 500" in honest.summary
    # By Jensen's inequality, no sample has a LINEX(2) estimate above its mean.
    mean = (N + 3) / (TOTAL + 4)
    invented = audit_rates(values | {"SELF": mean - 0.004, "LINEX(2)": mean - 0.003}, method)
    assert bayes_outcomes(invented) == {("differs", "not_from_one_posterior_sample")}


def test_exchanged_losses_are_named():
    linex = (N + 3) / 2 * np.log1p(2 / (TOTAL + 4))
    result = audit_rates({"SELF": linex, "LINEX(2)": (N + 3) / (TOTAL + 4)}, "")
    assert bayes_outcomes(result) == {("explained", "columns_exchanged")}


def test_the_summary_gives_no_advice_on_options():
    printed = "Model,Parameter,LINEX(-500)\nExponential,rate,0.4100"
    summary = lifebayes.audit(TIMES, printed, prior="rate=gamma(3, 4)").summary
    assert "does not exist" in summary and "loss=" not in summary


def test_two_priors_on_one_parameter_are_refused():
    printed = table("Exponential", {"θ": {"MLE": TOTAL / N, "SELF": 2.5}})
    with pytest.raises(InputError, match="Give one prior for each"):
        lifebayes.audit(TIMES, printed, prior={"θ": "gamma(3, 2)", "rate": "gamma(3, 2)"})
