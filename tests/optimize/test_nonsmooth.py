"""Formulas in pieces, likelihoods with a cusp, and other awkward user-defined distributions."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import close, fit

import lifebayes

U = np.random.default_rng(1).random(41)
TRIANGULAR = {
    "parameters": {"theta": [0, 1]},
    "support": [0, 1],
    "pdf": r"f(x) = \begin{cases} 2x/\theta, & 0 < x \le \theta \\ "
    r"2(1-x)/(1-\theta), & \theta < x < 1 \\ 0, & \text{otherwise} \end{cases}",
}
CENTRED = {"parameters": {"mu": "real", "b": "positive"}, "support": "real"}
LAPLACES = [
    {"pdf": "exp(-|x - mu|/b)/(2b)"},
    {"cdf": "1/2 + sign(x - mu)*(1 - exp(-|x - mu|/b))/2"},
    {"cdf": "F(t) = exp(z)/2 if t < mu; 1 - exp(-z)/2 otherwise", "where": "z = (t - mu)/b"},
    {"sf": "exp(-(x - mu)/b)/2, x ≥ mu; 1 - exp((x - mu)/b)/2, -∞ < x < mu"},
]


@pytest.mark.parametrize("formula", LAPLACES)
def test_the_laplace_has_its_maximum_at_the_median(formula):
    x = stats.laplace.ppf(U, 1000, 2)
    found = fit(x, CENTRED | formula)
    assert found.status == "boundary"
    assert found["mu"].estimate == close(np.median(x), 1e-9)
    assert found["b"].estimate == close(np.abs(x - np.median(x)).mean())


def test_a_study_of_the_laplace_loses_no_replicate():
    study = {"distribution": CENTRED | LAPLACES[1], "parameters": {"mu": 0, "b": 1}}
    rows = lifebayes.simulate(study, sample_sizes=[10, 11], replicates=20, jobs=1).summary
    assert {row["value"] for row in rows if row["measure"] == "failed"} == {0}


def test_the_triangular_has_its_maximum_at_the_best_observation():
    x = stats.triang.ppf(U, 0.3)
    best = max(x, key=lambda mode: stats.triang.logpdf(x, mode).sum())
    assert fit(x, TRIANGULAR)["theta"].estimate == close(best)
    assert lifebayes.distribution(TRIANGULAR, theta=0.3).cdf(x) == close(U)


@pytest.mark.parametrize(
    ("u", "b"), [(U, 2), (np.random.default_rng(0).random(6000), 0.3)], ids=["few", "many"]
)
@pytest.mark.slow
def test_a_change_point_is_found_among_censored_times(u, b):
    """At a given change point each rate is the failures over the time at risk."""
    distribution = {
        "parameters": dict.fromkeys(["a", "b", "tau"], "positive"),
        "cumulative_hazard": "a x for x <= tau, a tau + b(x - tau) for x > tau",
    }
    x = lifebayes.distribution(distribution, a=0.2, b=b, tau=2).ppf(u)
    time, failed = np.minimum(x, 2.8), x < 2.8

    def profile(tau):
        counts = np.array([(time[failed] <= tau).sum(), (time[failed] > tau).sum()])
        risks = np.array([np.minimum(time, tau).sum(), np.maximum(time - tau, 0).sum()])
        return (counts * (np.log(counts / risks) - 1)).sum()

    inner = np.sort(time[failed])[1:-1]
    found = fit({"time": time, "status": 1 * failed}, distribution)
    assert found.loglik == close(max(map(profile, np.r_[inner - 1e-10, inner])))


@pytest.mark.parametrize(
    "pmf",
    [
        r"\begin{cases} w + (1-w)e^{-m} & x = 0 \\ (1-w)\frac{e^{-m}m^x}{x!} & x = 1, 2, \ldots"
        r"\end{cases}",
        "P(Y = y) = (1-w) e^{-m} m^y/y!, y = 1, 2, ...; w + (1-w) e^{-m}, y = 0",
        "(1-w) e^{-m} m^x/x! if x > 0, w + (1-w) e^{-m} if x = 0",
    ],
)
def test_a_zero_inflated_poisson(pmf):
    """The mean of the positive counts is m/(1 - exp(-m))."""
    distribution = {"parameters": {"w": [0, 1], "m": "positive"}, "pmf": pmf}
    counts = np.r_[stats.poisson.ppf(U, 3), np.zeros(15)]
    m = optimize.brentq(lambda m: m / -np.expm1(-m) - counts[counts > 0].mean(), 1, 9)
    assert fit(counts, distribution)["m"].estimate == close(m)
    assert lifebayes.distribution(distribution, w=0.3, m=3).hazard(0) == close(
        0.3 + 0.7 * np.exp(-3)
    )


@pytest.mark.parametrize("centre", [0, 1e6])
def test_a_bounded_likelihood_is_not_called_unbounded(centre):
    distribution = {
        "parameters": {"m": "real", "w": "positive", "a": "real"},
        "support": "real",
        "pdf": "(2/w) φ((x - m)/w) Φ(a(x - m)/w)",
    }
    x = stats.skewnorm.ppf((np.arange(40) + 0.5) / 40, 2)
    found = fit(x + centre, distribution)
    assert found.loglik == close(stats.skewnorm.logpdf(x, *stats.skewnorm.fit(x)).sum())
    assert not found.warnings


def test_moments_are_matched_under_a_power_tail():
    """The Pareto's squared coefficient of variation is 1/(shape (shape - 2))."""
    x = stats.pareto.ppf(U, 2.5, scale=3)
    shape = 1 + np.sqrt(1 + x.mean() ** 2 / x.var())
    assert fit(x, "pareto", method="mom")["shape"].estimate == close(shape)


def test_a_target_of_a_distribution_that_is_held_whole():
    found = fit([1, 2, 3.5], "weibull", fix={"shape": 2, "scale": 5}, target="mean")
    assert found["mean"].estimate == close(stats.weibull_min.mean(2, scale=5))


@pytest.mark.parametrize("counts", [[0, 0, 1, 0, 0, 1, 0, 0, 2], [0, 0, 0, 1, 0, 0, 0, 1]])
def test_a_small_last_count_is_no_total(counts):
    result = lifebayes.fit(counts, "discretized(exponential)", resamples=0)
    assert result.fits[0]["rate"].estimate == close(np.log1p(1 / np.mean(counts)))
    assert not result.warnings


def test_the_log_laplace_has_its_maximum_at_the_median_log():
    x = np.exp(stats.laplace.ppf(U, 1, 0.5))
    distribution = {"parameters": CENTRED["parameters"], "pdf": "exp(-|ln(x) - mu|/b)/(2bx)"}
    assert fit(x, distribution)["mu"].estimate == close(np.median(np.log(x)), 1e-9)


def test_a_profile_that_cannot_set_out_gives_no_false_bound():
    """The mean is zeta(a), and a's own profile bound is 1.782, where SciPy's zeta is 1.910."""
    distribution = {"parameters": {"a": "positive"}, "discrete": True, "sf": "(1 + x)^(-a)"}
    counts = [1, 1, 1, 2, 5, 1, 3, 40, 1, 2]
    found = fit(counts, distribution | {"support": [1, "inf"]}, target="mean", interval="profile")
    assert found["mean"].lower in (None, close(1.910, 1e-2))


@pytest.mark.parametrize("n", [40, 41])
def test_the_laplace_has_a_posterior(n):
    """Under flat priors mu has the density T^(1 - n), where T is the sum of |x - mu|."""
    x, mu = stats.laplace.ppf(U[:n], 3, 2), np.linspace(-3, 9, 20001)
    total = np.abs(x - mu[:, None]).sum(1)
    found = fit(x, CENTRED | LAPLACES[0], method="mcmc")
    weights = total ** (1.0 - n)
    assert found["mu"].estimate == close(np.average(mu, weights=weights), 3e-3)
    assert found["b"].estimate == close(np.average(total, weights=weights) / (n - 2), 5e-3)


def test_tk_calls_no_finite_mean_infinite():
    """The rate's posterior is gamma(2, 5.6), so 1/rate has a mean and no variance."""
    options = {"prior": {"rate": "extended_jeffreys(1.5)"}, "target": "mean"}
    assert fit([1.2, 0.8, 2.1, 1.5], "exponential", method="tk", **options).status == "invalid"


@pytest.mark.slow
def test_three_laplace_times_give_no_posterior_mean_of_the_scale():
    """The marginal of b falls as b^(1 - n)."""
    assert fit([1, 2.5, 6], CENTRED | LAPLACES[0], method="mcmc")["b"].status == "undefined"


def test_a_censored_triangular_sample_has_its_maximum_beyond_the_data():
    """With r failures and k survivors at t < c, the MLE is t^2 (r + k) / r."""
    family = {
        "parameters": {"c": [0, 1]},
        "support": [0, 1],
        "pdf": "2*x/c if x <= c; 2*(1 - x)/(1 - c) otherwise",
    }
    times = np.r_[0.5 * np.sqrt(np.arange(1, 11) / 11), [0.5] * 20]
    found = fit(times, family, status=times < 0.5)
    assert found.status == "ok" and found["c"].estimate == pytest.approx(0.75, abs=1e-3)


@pytest.mark.parametrize(
    ("parameters", "end", "mode"),
    [
        ({"c": [0, 1], "b": "positive"}, "b", "c*b"),
        ({"m": "positive", "w": "positive"}, "m + w", "m"),
    ],
)
def test_a_triangular_mode_is_found_beside_an_estimated_endpoint(parameters, end, mode):
    """Beside SciPy's density on a grid of endpoints, with the mode at each observation."""
    x = stats.triang(0.4, scale=20).rvs(30, np.random.default_rng(2))
    ends = x.max() + np.linspace(0.01, 8, 800)[:, None]
    best = max(stats.triang.logpdf(x, m / ends, 0, ends).sum(1).max() for m in x)
    b, m = f"({end})", f"({mode})"
    cdf = f"x^2/({m}*{b}) if x <= {m}; 1 - ({b} - x)^2/(({b} - {m})*{b}) otherwise"
    found = fit(x, {"parameters": parameters, "support": [0, end], "cdf": cdf})
    assert found.loglik == pytest.approx(best, abs=1e-4)
