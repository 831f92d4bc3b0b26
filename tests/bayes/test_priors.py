"""Jeffreys's, hierarchical and matched priors, and E-Bayes, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import assert_within_error, close, fit, pick

import lifebayes
from lifebayes.bayes.priors.prior import joint_prior
from lifebayes.call_syntax import parse
from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import resolve
from lifebayes.expr.tape import evaluate

TIMES = np.array([0.3, 1.1, 0.7, 2.9, 1.6, 0.2, 0.9, 4.1])
N, TOTAL = len(TIMES), TIMES.sum()


def prior_of(dist, given):
    return joint_prior(Model.of(*resolve(dist)), given)


def trigamma(a):
    return special.polygamma(1, a)


# The square of each prior, from the textbook information matrix.
INFORMATION = [
    ("exponential", "*", lambda rate: rate**-2),
    ("weibull", "*", lambda shape, scale: scale**-2),
    ("weibull", "scale", lambda shape, scale: scale**-2),
    ("weibull", "shape", lambda shape, scale: shape**-2),
    ("normal", "*", lambda mu, sigma: sigma**-4),
    ("lognormal", "mu", lambda mu, sigma: 1 + 0 * mu),
    ("gamma", "*", lambda shape, rate: (shape * trigamma(shape) - 1) / rate**2),
    ("gamma", "shape", lambda shape, rate: trigamma(shape)),
    ("lomax", "*", lambda shape, scale: 1 / (scale**2 * shape * (shape + 1) ** 2 * (shape + 2))),
    ("lindley", "*", lambda theta: 2 / theta**2 - 1 / (1 + theta) ** 2),
    ("inverse_gaussian", "*", lambda mu, lam: 1 / (mu**3 * lam)),
    ("pareto", "shape", lambda shape, scale: shape**-2),
    ("discretized(exponential)", "*", lambda rate: np.exp(-rate) / np.expm1(-rate) ** 2),
    ("cured(exponential)", "*", lambda rate, cured: 1 / (rate**2 * cured)),
    ("beta(b=2)", "*", lambda a: trigamma(a) - trigamma(a + 2)),
]


@pytest.mark.parametrize(("dist", "key", "square"), INFORMATION)
def test_jeffreys_against_known_information(dist, key, square):
    prior, rng = prior_of(dist, {key: "jeffreys"}), np.random.default_rng(1)
    values = {
        p.name: rng.uniform(0.05, 0.95, 30) if p.bounded else 0.1 * 300 ** rng.random(30)
        for p in prior.parameters
    }
    gap = evaluate(prior.log_density, values) - np.log(square(*values.values())) / 2
    assert np.ptp(gap) < (5e-4 if dist.startswith("discretized") else 1e-5)


def test_jeffreys_under_censoring_is_that_of_a_complete_sample():
    found = fit(TIMES, "exponential", status=[1] * 5 + [0] * 3, method="exact", prior="jeffreys")
    assert (found.prior, found["rate"].estimate) == ("jeffreys", close(5 / TOTAL))


def test_a_gamma_posterior_under_jeffreys():
    def moment(k):  # the rate is integrated out by hand
        def density(a):
            log = special.gammaln(N * a) - N * special.gammaln(a) - N * a * np.log(TOTAL)
            return a**k * np.exp(log + a * np.log(TIMES).sum()) * np.sqrt(a * trigamma(a) - 1)

        return integrate.quad(density, 0, 60, epsabs=0)[0]

    exact, chains = lifebayes.fit(TIMES, "gamma", method="exact,mcmc", prior="jeffreys").fits
    assert exact["shape"].estimate == close(moment(1) / moment(0))
    assert chains["shape"].estimate == close(moment(1) / moment(0), 0.02)


@pytest.mark.parametrize(
    ("dist", "prior", "cause"),
    [
        ("weibull3", "jeffreys", "endpoint of the support"),
        ("exponentiated(inverse_rayleigh)", "jeffreys", "singular"),
        ("exponential", "rate=jeffreys(2)", "too many"),
        ("exponential", "rate=gamma(2, flat)", "proper"),
        ("exponential", "rate=uniform(0, gamma(2, 1))", "cannot have a prior"),
        ("exponential", "rate=gamma(2, uniform(-3, -1))", "no mass"),
        ("exponential", "rate=gamma(mean=2)", "cannot be matched"),
        ("exponential", "rate=gamma(2, mean=2, variance=1)", "cannot be matched"),
        ("exponential", "rate=exponential(mean=2, variance=1)", "cannot be matched"),
        ("exponential", "rate=gamma(mean=2, variance=-1)", "above 0"),
        ("exponential", "rate=gamma(mean=-2, variance=1)", "no gamma prior"),
        ("exponential", "rate=beta(mean=0.5, variance=0.3)", "no beta prior"),
        ("exponential", "rate=lomax(mean=2, variance=1)", "no lomax prior"),
    ],
)
def test_a_prior_without_meaning_is_refused(dist, prior, cause):
    with pytest.raises(lifebayes.InputError, match=cause):
        fit(TIMES, dist, method="exact", prior=prior)


@pytest.mark.parametrize(
    ("text", "conditional", "hyperprior"),
    [
        ("gamma(2, uniform(0, 5))", lambda h: stats.gamma(2, scale=1 / h), stats.uniform(0, 5)),
        ("gamma(exponential(1), 3)", lambda h: stats.gamma(h, scale=1 / 3), stats.expon()),
        (
            "lognormal(normal(1, 2), 0.2)",
            lambda h: stats.lognorm(0.2, 0, np.exp(h)),
            stats.norm(1, 2),
        ),
        ("inverse_gamma(3, gamma(2, 1))", lambda h: stats.invgamma(3, scale=h), stats.gamma(2)),
        ("normal(2, uniform(0.5, 1))", lambda h: stats.norm(2, h), stats.uniform(0.5, 0.5)),
    ],
)
def test_a_hierarchical_prior_against_a_product_rule(text, conditional, hyperprior):
    nodes, weights = np.polynomial.legendre.leggauss(300)
    low, high = hyperprior.interval(1 - 1e-12)
    rate, h = 3 * (nodes[:, None] + 1), low + (high - low) * (nodes + 1) / 2
    prior = conditional(h).pdf(rate) * hyperprior.pdf(h) @ weights
    mass = prior * weights * stats.gamma.pdf(rate[:, 0], N + 1, scale=1 / TOTAL)
    exact, chains = lifebayes.fit(
        TIMES, "exponential", method="exact,mcmc", prior={"rate": text}
    ).fits
    assert exact["rate"].estimate == close(np.average(rate[:, 0], weights=mass))
    assert abs(chains["rate"].error_vs_exact) < 0.03 * exact["rate"].risk ** 0.5


C = 4
_LOG = np.log1p(C / TOTAL)
HAN = {  # the mean of 1/(TOTAL + b) under Han's three hyperpriors for b
    f"uniform(0, {C})": _LOG / C,
    f"scaled_beta(1, 2, 0, {C})": 2 / C**2 * ((TOTAL + C) * _LOG - C),
    f"scaled_beta(2, 1, 0, {C})": 2 / C**2 * (C - TOTAL * _LOG),
}


@pytest.mark.parametrize("hyperprior", HAN)
def test_e_bayes_against_hans_formulas(hyperprior):
    prior, losses = {"rate": f"gamma(beta(2, 3), {hyperprior})"}, ["self", "entropy"]
    mean, entropy = fit(TIMES, "exponential", method="e_bayes", prior=prior, loss=losses).estimates
    assert mean.estimate == close((N + 0.4) * HAN[hyperprior])
    assert entropy.estimate == close((N - 0.6) * HAN[hyperprior])


def test_e_bayes_averages_the_risk_and_serves_every_loss():
    prior, losses = {"rate": "gamma(2, gamma(3, 1))"}, ["self", "absolute", "balanced(self, 0.5)"]
    mean, median, half = fit(
        TIMES, "exponential", method="e_bayes", prior=prior, loss=losses
    ).estimates
    first, second = (stats.gamma(3).expect(lambda b, k=k: (TOTAL + b) ** -k) for k in (1, 2))
    assert (mean.estimate, mean.risk) == close(((N + 2) * first, (N + 2) * second))
    assert median.estimate == close(stats.gamma.median(N + 2) * first)
    assert half.estimate == close((N / TOTAL + mean.estimate) / 2)


def test_e_bayes_with_two_parameters_is_the_mean_of_exact_fits():
    def estimate(method, b):
        prior = {"shape": "gamma(4, 2)", "scale": f"gamma(2, {b})"}
        return fit(TIMES, "weibull", method=method, prior=prior)["scale"].estimate

    nodes, weights = np.polynomial.legendre.leggauss(5)
    each = [estimate("exact", 2 + node) for node in nodes]
    assert estimate("e_bayes", "uniform(1, 3)") == close(np.average(each, weights=weights), 1e-5)


def test_e_bayes_is_undefined_if_one_of_its_estimates_is():
    prior = {"rate": "gamma(2, uniform(0, 5))"}  # E exp(13 rate) needs b above 1.2
    found = fit(TIMES, "exponential", method="e_bayes", prior=prior, loss="linex(-13)")
    assert (found["rate"].status, found["rate"].estimate) == ("undefined", None)
    with pytest.raises(lifebayes.InputError, match="prior of its own"):
        fit(TIMES, "exponential", method="e_bayes", prior="rate=gamma(2, 1)")


def test_a_study_of_e_bayes_and_jeffreys():
    study = {"distribution": "exponential", "parameters": {"rate": 2}, "sample_sizes": [10]}
    study |= {"replicates": 600}
    priors = {"rate": "gamma(2, uniform(0, 4))"}
    result = lifebayes.simulate(study | {"methods": ["e_bayes"], "priors": priors}, jobs=1)
    expected = stats.gamma(10, scale=0.5).expect(lambda total: 3 * np.log1p(4 / total))
    assert_within_error(pick(result, measure="mean"), expected)
    priors = {"J": "jeffreys", "F": "flat"}
    result = lifebayes.simulate(study | {"methods": ["mle", "exact"], "priors": priors}, jobs=1)
    mle = pick(result, measure="mean", method="mle")["value"]
    assert pick(result, measure="mean", prior="J")["value"] == close(mle)


MATCHED = {
    "gamma(mean=2, variance=0.5)": lambda a, b: stats.gamma(a, scale=1 / b),
    "inverse_gamma(mean=2, sd=30)": lambda a, b: stats.invgamma(a, scale=b),
    "normal(mean=-2, variance=0.5)": stats.norm,
    "uniform(mean=2, variance=0.5)": lambda a, b: stats.uniform(a, b - a),
    "beta(mean=0.2, variance=0.01)": stats.beta,
    "scaled_beta(low=1, high=5, mean=2, variance=0.5)": lambda a, b, *_: stats.beta(a, b, 1, 4),
    "lognormal(mean=2000, sd=700)": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "root_inverse_gamma(mean=2, sd=1)": lambda a, b: stats.gengamma(
        a / 2, -2, scale=(b / 2) ** 0.5
    ),
    "weibull(mean=20000, sd=900)": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lomax(mean=2, variance=9)": lambda shape, scale: stats.lomax(shape, scale=scale),
    "gumbel(mean=-300, variance=4)": stats.gumbel_r,
    "pareto(mean=2, variance=0.5)": lambda shape, scale: stats.pareto(shape, scale=scale),
    "burr12(k=2, mean=2, variance=0.5)": lambda c, k, scale: stats.burr12(c, k, scale=scale),
    "exponential(mean=0.002)": lambda rate: stats.expon(scale=1 / rate),
    "gamma(3, mean=2)": lambda a, b: stats.gamma(a, scale=1 / b),
}


@pytest.mark.parametrize("text", MATCHED)
def test_a_matched_prior_has_its_moments_by_scipy(text):
    label = prior_of("normal(sigma=1)", {"mu": text}).label
    distribution = MATCHED[text](*parse(label.removeprefix("mu=")).positional)
    found = {"mean": distribution.mean(), "variance": distribution.var(), "sd": distribution.std()}
    for key, value in parse(text).keywords:
        assert found.get(key, value) == close(value)


def test_the_plot_shows_prior_posterior_and_chains():
    prior = {"rate": "gamma(2, 1)"}
    *_, density, trace = lifebayes.fit(TIMES, "exponential", method="mcmc", prior=prior).plot().axes
    curves = {line.get_label(): line.get_xydata().T for line in density.lines}
    assert curves["Prior"][1] == close(stats.gamma.pdf(curves["Prior"][0], 2))
    x, height = curves["Posterior"]
    assert height == close(stats.gamma.pdf(x, 2 + N, scale=1 / (1 + TOTAL)), 0.01)
    assert np.mean([line.get_ydata() for line in trace.lines]) == close((2 + N) / (1 + TOTAL), 0.03)


def test_a_vague_hyperprior():
    def mean(k):  # of b^2/(TOTAL + b)^k, or of 1/(TOTAL + b), over b's own probability
        def integrand(p):
            b = stats.gamma.isf(p, 0.01, scale=100)
            return b * b * (TOTAL + b) ** -k if k > 1 else 1 / (TOTAL + b)

        return integrate.quad(integrand, 0, 1, points=[1e-3, 0.01, 0.03, 0.1], epsabs=0)[0]

    prior = {"rate": "gamma(2, gamma(0.01, 0.01))"}
    exact, averaged = lifebayes.fit(TIMES, "exponential", method="exact,e_bayes", prior=prior).fits
    assert exact["rate"].estimate == close((N + 2) * mean(N + 3) / mean(N + 2))
    assert averaged["rate"].estimate == close((N + 2) * mean(1))
