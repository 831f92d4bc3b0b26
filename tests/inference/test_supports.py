"""Fits on other supports, on counts, and where the likelihood is not regular."""

import json
import math

import numpy as np
import pytest
from scipy import optimize, stats
from support import close, fit

import lifebayes

# Aarset (1987), the lives of 50 devices.
AARSET = np.array(
    "0.1 0.2 1 1 1 1 1 2 3 6 7 11 12 18 18 18 18 18 21 32 36 40 45 46 47 50 55 60 63 63 67 67 67 "  # noqa: SIM905
    "67 72 75 79 82 82 83 84 84 84 85 85 85 85 85 86 86".split(),
    dtype=float,
)
ADDITIVE = {"parameters": dict.fromkeys("abcd", "positive"), "cdf": "1 - exp(-a*x^b - c*x^d)"}


def uniforms(n):
    return np.random.default_rng(1).random(n)


@pytest.mark.parametrize(("mu", "sigma"), [(0, 1), (1e6, 0.01), (0, 1e7), (0, 1e-7)])
def test_the_normal_has_its_closed_forms_in_any_unit(mu, sigma):
    """Under flat priors mu has a Student t posterior, with variance s^2/(n - 4)."""
    x = stats.norm.ppf(uniforms(30), mu, sigma)
    found = fit(x, "normal")
    assert found["sigma"].estimate == close(x.std())
    assert found["mu"].se == close(x.std() / math.sqrt(30), 1e-3)
    assert fit(x, "normal", method="exact")["mu"].risk == close(x.var() / 26, 1e-4)


def test_a_pareto_ends_at_the_first_failure():
    x = stats.pareto.ppf(uniforms(30), 2.5, scale=3)
    mle, lindley, tk, exact = lifebayes.fit(
        x, "pareto", method="mle,lindley,tk,exact", resamples=0
    ).fits
    total = np.log(x / x.min()).sum()
    assert (mle.status, mle["scale"].estimate, mle["scale"].se) == ("boundary", x.min(), None)
    assert mle["shape"].estimate == close(30 / total)
    assert (lindley.status, tk.status) == ("invalid", "invalid")
    # With the scale integrated out, the shape's density goes as a^n exp(-a total)/(n a + 1).
    mean = stats.gamma(31, scale=1 / total).expect
    expected = mean(lambda a: a / (30 * a + 1)) / mean(lambda a: 1 / (30 * a + 1))
    assert exact["shape"].estimate == close(expected, 1e-5)


@pytest.mark.parametrize("shape", [1.5, 3])
def test_the_interior_maximum_of_weibull3_is_scipys(shape):
    x = stats.weibull_min.ppf(uniforms(80), shape, 100, 20)
    k, threshold, scale = stats.weibull_min.fit(x, shape, loc=99.9, scale=20)
    found = fit(x, "weibull3")
    assert list(found.parameters.values()) == close([k, scale, threshold], 1e-4)
    assert (found["threshold"].se is None) == (k <= 2)


def test_without_an_interior_maximum_spacings_serve_even_with_ties():
    x = np.sort(stats.weibull_min.ppf(uniforms(40), 0.5, 100, 20))
    x[:3] = x[2]
    assert "mps" in fit(x, "weibull3").message
    assert 99 < fit(x, "weibull3", method="mps")["threshold"].estimate < x[0]


@pytest.mark.parametrize("unit", [1, 1e-6, 3600])
def test_the_additive_weibull_has_its_local_maximum_in_any_unit(unit):
    found = fit(AARSET * unit, ADDITIVE)
    assert found.loglik + 50 * math.log(unit) == pytest.approx(-206.096, abs=1e-3)
    assert found.status == "ok" and "local" in found.warnings[0]


def test_a_singularity_hidden_by_rounding_is_rejected():
    """Almalki and Yuan's modified Weibull. Nelder-Mead from the truth stops at this maximum."""
    truth = {"a": 0.3, "b": 0.5, "c": 0.001, "d": 2, "k": 0.5}
    distribution = {
        "parameters": dict.fromkeys(truth, "positive"),
        "cdf": "1 - exp(-a*x^b - c*x^d*exp(k*x))",
    }
    found = fit(
        lifebayes.distribution(distribution, **truth).rvs(300, random_state=1), distribution
    )
    assert found.loglik == pytest.approx(-572.578, abs=2e-3) and "local" in found.warnings[0]


def test_a_mixture_is_in_order_and_is_the_fixed_point_of_em():
    x = stats.norm.ppf(uniforms(100), np.repeat([4, 0], [70, 30]))
    mu, sigma, mu_2, sigma_2, w = fit(x, "mixture(normal, normal)").parameters.values()
    first, second = w * stats.norm.pdf(x, mu, sigma), (1 - w) * stats.norm.pdf(x, mu_2, sigma_2)
    share = first / (first + second)
    assert mu < mu_2 and (w, mu) == close((share.mean(), np.average(x, weights=share)), 1e-5)


def test_a_frequency_table_has_the_geometric_mle_and_pearsons_test():
    counts = np.array([50, 28, 12, 6, 3, 1])
    found = fit(range(6), "discretized(exponential)", count=counts)
    p = 1 / (1 + np.average(range(6), weights=counts))
    assert found["rate"].estimate == close(-math.log(1 - p))
    distribution = stats.geom(p, loc=-1)
    test = stats.chisquare(
        [50, 28, 12, 10], 100 * np.r_[distribution.pmf([0, 1, 2]), distribution.sf(2)], ddof=1
    )
    assert (found.chi_square.statistic, found.chi_square.p_value) == close(tuple(test))


def test_a_truncated_distribution_in_a_large_unit():
    x = stats.truncexpon.ppf(uniforms(60), 2, 1e6, 2e6)
    best = optimize.minimize_scalar(
        lambda s: -stats.truncexpon.logpdf(x, 4e6 / s, 1e6, s).sum(), bounds=(1e5, 1e8)
    )
    assert fit(x, "truncated(exponential, 1e6, 5e6)")["rate"].estimate == close(1 / best.x, 1e-5)


@pytest.mark.parametrize("name", ["lognormal", "normal", "inverse_gaussian", "pareto"])
def test_ties_give_no_spread(name):
    fits = lifebayes.fit([36] * 6, name, method="mle,mps,lse", resamples=0).fits
    assert {one.status for one in fits} == {"no_maximum"}


def test_large_counts_fit_as_their_units_would(monkeypatch):
    def numbers():
        result = lifebayes.fit(
            [1, 2, 4, 8],
            "weibull",
            count=[9, 14, 6, 2],
            method="mle,mps,ade,cvm,lse,wlse",
            resamples=0,
        )
        tests = [t.statistic for t in result.fits[0].gof.values()]
        return [*result.data["summary"].values(), *tests, *(f.loglik for f in result.fits)]

    one_by_one = numbers()
    monkeypatch.setattr("lifebayes.samples.observations._MAX_EXPANDED_UNITS", 0)
    assert numbers() == close(one_by_one)
    huge = lifebayes.fit([1, 2, 4], "weibull", count=[2e9, 3e9, 1e9])
    assert json.loads(huge.to_json())["fits"][0]["gof"]["ks"]["p_naive"] == 0


def test_a_posterior_mean_stands_without_its_variance():
    """The rate's posterior is gamma(2, 5), so the mean life has mean 5 and no variance."""
    found = fit([5], "exponential", method="exact", target="mean")["mean"]
    assert (found.status, found.estimate, found.risk) == ("ok", close(5), None)


def test_lindley_warns_of_a_large_correction():
    """The exact means are 1.1 and 1.01, and the expansion gives 1.15 and 1.01."""
    far = fit(np.ones(20), "exponential", method="lindley", prior={"rate": "gamma(13, 10)"})
    near = fit(np.ones(100), "exponential", method="lindley")
    assert "too far to trust" in far.warnings[0] and near.warnings == []


def test_the_entropy_of_a_gamma_with_a_tiny_shape_is_scipys():
    distribution = lifebayes.distribution("gamma", shape=0.005, rate=1)
    assert distribution.entropy() == close(stats.gamma(0.005).entropy())
