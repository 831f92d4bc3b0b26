"""Which posterior expectations exist, and their values where a double could hide them."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats
from support import close, fit

from lifebayes.io.config import load_config
from lifebayes.simulation.replicates import unmasked_block
from lifebayes.status import Status

Z = stats.norm.ppf((np.arange(30) + 0.5) / 30)
LAPLACE = {
    "parameters": {"mu": "real", "b": "positive"},
    "support": "real",
    "pdf": "exp(-|x - mu|/b)/(2b)",
}


def test_an_integral_that_overflows_far_out_has_a_mean():
    """H = mu + log(4 pi sigma^2)/2 - sigma^2/4, and sigma^2 has an inverse gamma posterior."""
    shape, scale = len(Z) / 2 - 1, (Z**2).sum() / 2
    expected = (np.log(4 * np.pi * scale) - special.digamma(shape)) / 2 - scale / (shape - 1) / 4
    found = fit(np.exp(Z), "lognormal", method="exact", target="renyi_entropy(2)")
    assert found.estimates[0].estimate == close(expected)


def test_a_light_tailed_prior_gives_a_finite_mean_despite_overflow():
    """The lognormal's variance is expm1(sigma^2) exp(sigma^2) at mu = 0."""
    sigma = np.linspace(0.02, 2, 4000)
    mass = stats.norm.pdf(Z[:, None] / 5, 0, sigma).prod(0) * stats.norm.pdf(sigma, 0, 0.1)
    options = {"fix": {"mu": 0}, "prior": {"sigma": "normal(0, 0.1)"}, "target": "variance"}
    assert fit(np.exp(Z / 5), "lognormal", method="exact", **options)["variance"].estimate == close(
        np.average(np.expm1(sigma**2) * np.exp(sigma**2), weights=mass)
    )


@pytest.mark.parametrize(
    ("dist", "target", "exists"),
    [
        ("lognormal", "variance", False),  # exp(2 sigma^2) against a power of sigma
        ("lognormal", "log(variance)", True),
        ("weibull", "renyi_entropy(2)", False),  # infinite below a shape of 1/2
        ("loglogistic", "cv", False),  # infinite below a shape of 2
        ("inverse_gaussian", "renyi_entropy(2)", True),  # it grows as the logs of the parameters
        ("normal", "cv", False),  # a simple pole at mu = 0
        ("normal", "abs(mu)^-1.5", False),
        ("normal", "abs(mu)^-0.5", True),
        ("normal", "expm1(mu/100)/mu", True),
        ("weibull", "1/(shape - 1)", False),
    ],
)
def test_whether_a_mean_exists(dist, target, exists):
    prior = {"*": "gamma(3, 1)"} if dist in ("weibull", "inverse_gaussian") else {}
    found = fit(np.exp(Z / 4), dist, method="tk", target=target, prior=prior)
    assert found.status == ("ok" if exists else "undefined")


def test_a_pole_outside_the_prior_is_harmless():
    """With sigma known, the posterior of mu is normal."""
    options = {"fix": {"sigma": 1}, "prior": {"mu": "uniform(1, 20)"}, "target": "1/mu"}
    expected = stats.norm(10, len(Z) ** -0.5).expect(lambda mu: 1 / mu, lb=8, ub=12)
    assert fit(10 + Z, "normal", method="exact", **options).estimates[0].estimate == close(expected)


@pytest.mark.slow
@pytest.mark.parametrize("dist", [LAPLACE, "normal", "logistic"])
@pytest.mark.parametrize("n", [3, 4, 5])
def test_the_moments_of_a_location_and_a_scale(dist, n):
    """Under flat priors both marginals fall as t^(1 - n), so moments below n - 2 exist."""
    for found in fit([1, 2.5, 6, 7, 9][:n], dist, method="mcmc").estimates:
        assert found.status == ("ok" if n > 3 else "undefined")
        assert (found.risk is not None) == (n > 4)


@pytest.mark.parametrize("centre", [5, 1e3, -1e6, 1e9])
@pytest.mark.parametrize("n", [12, 2000])
def test_tierney_kadane_far_from_zero(centre, n):
    """Their formula for the normal under flat priors, by mpmath at 60 digits."""
    z = stats.norm.ppf((np.arange(n) + 0.5) / n)

    def laplace(k):
        squares = mp.mpf((z**2).sum())
        d = mp.findroot(lambda d: k / (centre + d) - n * n * d / (squares + n * d * d), 0)
        mu, v = centre + d, squares / n + d * d
        determinant = (n / v + k / mu**2) * 2 * n / v - 4 * n * n * d * d / v**3
        return mu**k * v ** (-n / 2) / mp.sqrt(determinant)

    with mp.workdps(60):
        mean, square = (laplace(k) / laplace(0) for k in (1, 2))
        offset, variance = float(mean - centre), float(square - mean**2)
    found = fit(centre + z, "normal", method="tk")["mu"]
    assert found.estimate - centre == pytest.approx(offset, abs=1e-3 * variance**0.5)
    assert found.risk == close(variance, 1e-4)


@pytest.mark.parametrize("n", [4, 5, 6])
def test_the_exact_posterior_follows_a_power_tail(n):
    """Under flat priors mu is a Student t on n - 2 degrees, and sigma^2 an inverse gamma."""
    x = np.array([1, 2.5, 6, 7, 9, 4][:n])
    squares, found = n * x.var(), fit(x, "normal", method="exact")
    mu = stats.t(n - 2, x.mean(), np.sqrt(squares / n / (n - 2)))
    assert found["mu"].estimate == close(mu.mean())
    assert found["mu"].risk == (close(mu.var()) if n > 4 else None)
    assert found["sigma"].estimate == close(np.sqrt(squares / 2) * special.poch(n / 2 - 1, -0.5))


@pytest.mark.parametrize("seed", [1, 43, 55, 65])
def test_a_flat_maximum_does_not_mean_an_improper_posterior(seed):
    """For an even n a Laplace likelihood is flat between the middle values. With flat priors the
    marginal of mu goes as the sum of |x - mu| to the power 1 - n."""
    rng = np.random.default_rng(seed)
    x = rng.laplace(size=[4, 6, 10][seed % 3])
    x += np.sign(x - np.median(x)) * rng.exponential(3)
    mu = np.linspace(-300, 300, 60_001)
    weights = np.abs(x - mu[:, None]).sum(1) ** (1.0 - len(x))
    found = fit(x, LAPLACE, method="mcmc")["mu"]
    assert found.estimate == pytest.approx(np.average(mu, weights=weights), abs=x.std() / 20)


def test_an_infinite_variance_does_not_make_a_mean_undefined():
    """With four values the marginals fall as t^-3, and a kink makes quadrature hard."""
    for found in fit([1, 2.5, 6, 7], LAPLACE, method="exact").estimates:
        assert found.status in ("ok", "failed")


@pytest.mark.parametrize(("delta", "exists"), [(-15, True), (-200, False)])
def test_a_study_of_large_samples_knows_what_exists(delta, exists):
    """The rate is gamma(n + 1, T), so E exp(c rate) exists if c < T. T is near 60 here."""
    config = {"distribution": "exponential", "parameters": {"rate": 1}, "sample_sizes": [60]}
    config |= {"methods": ["lindley"], "losses": [f"linex({delta})"], "replicates": 20}
    design = load_config(config).design
    found = unmasked_block(design, design.cells[0], range(20))
    assert ((found.status != Status.UNDEFINED) == exists).all()
