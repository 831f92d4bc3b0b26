"""The further classical estimators, against their definitions written out with SciPy."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from support import assert_within_error, close, fit, pick

import lifebayes

X = np.sort(300 * np.random.default_rng(7).weibull(1.5, 25))
N, RANKS = len(X), np.arange(1, 26)


def spacings(distribution):
    return np.diff(np.r_[0, distribution.cdf(X), 1])


CRITERIA = {
    "rtade": lambda d: -2 * d.cdf(X).sum() - (2 * RANKS - 1) @ d.logsf(X)[::-1] / N,
    "ltade": lambda d: 2 * d.cdf(X).sum() - (2 * RANKS - 1) @ d.logcdf(X) / N,
    "pce": lambda d: ((X - d.ppf(RANKS / (N + 1))) ** 2).sum() / X.var(),
    "msade": lambda d: np.abs(spacings(d) - 1 / (N + 1)).sum(),
    "msalde": lambda d: np.abs(np.log(spacings(d) * (N + 1))).sum(),
    "kse": lambda d: np.abs(d.cdf(X) - (RANKS - 0.5) / N).max() + 0.5 / N,
}


class Gamma:
    """It has no quantile formula. SciPy's frozen distributions are too slow for a search."""

    def __init__(self, shape, rate):
        self.cdf = lambda x: special.gammainc(shape, rate * x)
        self.logcdf = lambda x: np.log(self.cdf(x))
        self.logsf = lambda x: np.log(special.gammaincc(shape, rate * x))
        self.ppf = lambda p: special.gammaincinv(shape, p) / rate


@pytest.mark.parametrize("method", CRITERIA)
def test_no_search_finds_a_lower_criterion(method):
    found = fit(X, "gamma", method=method)
    ours = np.log([found.parameters["shape"], found.parameters["rate"]])

    def criterion(u):
        with np.errstate(all="ignore"):
            return np.nan_to_num(CRITERIA[method](Gamma(*np.exp(u))), nan=1e9, posinf=1e9)

    options = {"xatol": 1e-9, "fatol": 1e-11}
    starts = ours + 0.4 * np.random.default_rng(0).normal(size=(8, 2))
    best = min(
        optimize.minimize(criterion, u, method="Nelder-Mead", options=options).fun for u in starts
    )
    assert found.status == "ok" and criterion(ours) <= best + 1e-7


def test_moments_in_closed_form():
    gamma = fit(X, "gamma", method="mom").parameters
    assert gamma == close({"shape": X.mean() ** 2 / X.var(), "rate": X.mean() / X.var()})
    assert fit(X, "exponential", method="mom")["rate"].estimate == close(1 / X.mean())
    assert fit(X - 400, "normal", method="mom").parameters == close(
        {"mu": X.mean() - 400, "sigma": X.std()}
    )
    counts = [0, 0, 1, 1, 2, 4, 6]  # the geometric distribution has the mean 1/(exp(rate) - 1)
    assert fit(counts, "discretized(exponential)", method="mom")["rate"].estimate == close(
        np.log(1.5)
    )


def test_l_moments_in_closed_form():
    """Hosking (1990): for the Weibull the L-CV is 1 - 2^(-1/shape)."""
    l_cv = np.abs(X - X[:, None]).sum() / (2 * N * (N - 1)) / X.mean()
    shape = -1 / np.log2(1 - l_cv)
    expected = {"shape": shape, "scale": X.mean() / special.gamma(1 + 1 / shape)}
    assert fit(X, "weibull", method="lmom").parameters == close(expected)


def test_probability_weighted_moments_in_closed_form():
    """The Gumbel's estimates are from Landwehr et al. (1979), and the Lomax's from those of the
    generalized Pareto (Hosking and Wallis 1987)."""
    b0, b1 = X.mean(), (X * (RANKS - 1) / (N - 1)).mean()
    scale = (2 * b1 - b0) / np.log(2)
    found = fit(X, "gumbel", method="pwm")
    assert list(found.parameters.values()) == close([b0 - np.euler_gamma * scale, scale])
    x = stats.lomax(3, scale=50).ppf((RANKS - 0.5) / N)
    a0, a1 = x.mean(), (x * (N - RANKS) / (N - 1)).mean()
    k, sigma = a0 / (a0 - 2 * a1) - 2, 2 * a0 * a1 / (a0 - 2 * a1)
    assert fit(x, "lomax", method="pwm").parameters == close({"shape": -1 / k, "scale": -sigma / k})


def test_three_probability_weighted_moments_are_matched():
    """The fitted distribution's E[X F(X)^r] is integrated by SciPy."""
    found = fit(X + 1000, "weibull3", method="pwm").parameters
    fitted = stats.weibull_min(found["shape"], found["threshold"], found["scale"])
    for r in range(3):
        unbiased = ((X + 1000) * special.comb(RANKS - 1, r) / special.comb(N - 1, r)).mean()
        assert integrate.quad(lambda p, r=r: fitted.ppf(p) * p**r, 0, 1)[0] == close(unbiased)


def test_three_moments_with_a_threshold():
    found = fit(X + 1000, "weibull3", method="mom").parameters
    distribution = stats.weibull_min(found["shape"], found["threshold"], found["scale"])
    assert distribution.stats("mvs") == close((X.mean() + 1000, X.var(), stats.skew(X)), 1e-5)


def test_moment_equations_without_a_solution():
    found = fit(
        X, "lomax", method="mom"
    )  # a Lomax distribution's CV is above 1, and this sample's is not
    assert (found.status, found.parameters) == ("undefined", {}) and "moments" in found.message


def johnson(failed):
    """Adjusted ranks as Abernethy's handbook steps through them."""
    rank, ranks = 0.0, []
    for reverse, fails in zip(range(len(failed), 0, -1), failed, strict=True):
        if fails:
            ranks.append(rank := (reverse * rank + len(failed) + 1) / (reverse + 1))
    return (np.array(ranks) - 0.3) / (len(failed) + 0.4)


@pytest.mark.parametrize("times", [X, np.ceil(X / 60) * 60], ids=["distinct", "tied"])
@pytest.mark.parametrize("method", ["rrx", "rry"])
def test_rank_regression_is_the_line_on_probability_paper(method, times):
    failed = np.arange(N) % 4 != 1
    order = np.lexsort((~failed, times))
    p, x = johnson(failed[order]), np.log(times[order][failed[order]])
    papers = {"weibull": np.log(-np.log1p(-p)), "lognormal": stats.norm.ppf(p)}
    for name, y in papers.items():
        slope, start = np.polyfit(y, x, 1) if method == "rrx" else np.polyfit(x, y, 1)
        sigma, mu = (slope, start) if method == "rrx" else (1 / slope, -start / slope)
        expected = [1 / sigma, np.exp(mu)] if name == "weibull" else [mu, sigma]
        found = fit(times, name, method=method, status=failed)
        assert list(found.parameters.values()) == close(expected)


@pytest.mark.parametrize("method", ["rrx", "rry"])
def test_a_threshold_maximises_the_correlation(method):
    y = np.log(-np.log1p(-johnson(np.ones(N))))
    best = optimize.minimize_scalar(
        lambda t: -np.corrcoef(np.log(X + 500 - t), y)[0, 1],
        bounds=(0, X[0] + 500),
        options={"xatol": 1e-8},
    )
    assert fit(X + 500, "weibull3", method=method)["threshold"].estimate == close(best.x, 1e-5)


def test_the_mean_of_the_moment_estimator_in_a_study():
    keys = {"parameters": {"rate": 2}, "sample_sizes": [20], "replicates": 400, "methods": ["mom"]}
    result = lifebayes.simulate(distribution="exponential", **keys, jobs=1)
    assert not any(row["value"] for row in result.summary if row["measure"] == "failed")
    # One over the mean of n exponentials has the mean n rate / (n - 1).
    assert_within_error(pick(result, method="mom", measure="mean"), 40 / 19)


@pytest.mark.parametrize(
    ("dist", "method", "cause"),
    [("discretized(weibull)", "pce", "continuous"), ("cured(weibull)", "mom", "never fail")],
)
def test_what_has_no_meaning_is_refused(dist, method, cause):
    with pytest.raises(lifebayes.InputError, match=cause):
        fit(np.round(X), dist, method=method)


@pytest.mark.parametrize("seed", range(3))
def test_moments_of_a_heavy_tail(seed):
    """The sample's distribution has no variance, but the sample has, and so has the distribution
    that matches it."""
    x = stats.lomax(0.8).rvs(20, random_state=seed)
    ratio = x.var() / x.mean() ** 2  # a Lomax distribution's is shape / (shape - 2)
    assert fit(x, "lomax", method="mom")["shape"].estimate == close(2 * ratio / (ratio - 1))
    found = fit(x, "loglogistic", method="mom").parameters
    distribution = stats.fisk(found["shape"], scale=found["scale"])
    assert [distribution.mean(), distribution.var()] == close([x.mean(), x.var()])


@pytest.mark.parametrize("method", ["rrx", "rry"])
def test_a_regression_line_may_put_an_end_past_the_first_failure(method):
    """The Pareto is the line log x = log scale - log S / shape, fitted here by NumPy."""
    y = -np.log1p(-(RANKS - 0.3) / (N + 0.4))
    u = np.log(X + 100)
    slope, start = np.polyfit(y, u, 1) if method == "rrx" else np.polyfit(u, y, 1)
    shape, end = (1 / slope, start) if method == "rrx" else (slope, -start / slope)
    assert end > u[0]
    assert fit(X + 100, "pareto", method=method).parameters == close(
        {"shape": shape, "scale": np.exp(end)}
    )
    assert fit(u, "shifted(exponential)", method=method).parameters == close(
        {"rate": shape, "threshold": end}
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_threshold_by_rrx_has_the_greatest_correlation(seed):
    x = np.sort(stats.weibull_min(1.2, 5).rvs(N, random_state=seed))
    y = np.log(-np.log1p(-(RANKS - 0.3) / (N + 0.4)))
    best = optimize.minimize_scalar(
        lambda t: -np.corrcoef(np.log(x - t), y)[0, 1], bounds=(0, x[0]), options={"xatol": 1e-9}
    )
    assert fit(x, "weibull3", method="rrx")["threshold"].estimate == close(best.x)
