"""The global search on samples whose likelihood is multimodal, flat or without a maximum."""

import json
import math
from functools import partial

import numpy as np
import pytest
from multimodal_studies import (
    STUDIES,
    differences_from_fit,
    kumaraswamy_weibull,
    optima,
    samples,
    verdicts,
)
from scipy import special, stats
from scipy.optimize import minimize
from support import ROOT, close, fit

from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import resolve
from lifebayes.expr import jit
from lifebayes.optimize.convergence import is_on_flat_ridge
from lifebayes.optimize.local import LocalOptimizer
from lifebayes.samples.sample import log_likelihood

# From benchmarks/hard_samples.py, run with version 1.0.
RELEASED = (ROOT / "tests/released/1.0/optima.jsonl").read_text().splitlines()


@pytest.mark.parametrize("k", range(len(STUDIES)))
@pytest.mark.slow
def test_no_optimum_of_the_released_search_is_lost(k):
    with jit.jit_if_worthwhile(math.inf if k % 2 else 0):
        new = optima(STUDIES[k], 30)
    found = set(verdicts(STUDIES[k], json.loads(RELEASED[k]), new))
    assert "same maximum" in found and not found & {"LOST", "maximum below old divergence"}


@pytest.mark.slow
def test_a_study_and_a_fit_agree():
    assert list(differences_from_fit(STUDIES[0], 7, seed=1)) == []


@pytest.mark.parametrize(("seed", "row"), [(6, 21), (7, 37)])
@pytest.mark.slow
def test_a_higher_supremum_beyond_a_long_valley_is_found(seed, row):
    """As a grows, the distribution tends to a Weibull truncated at the least time, with a closed
    profile."""
    x = samples(STUDIES[0], 40, seed)[2].events.time[row]
    c = np.linspace(1, 2.5, 1501)[:, None]
    rate = 1 / (x**c - x.min() ** c).mean(1, keepdims=True)
    limit = (np.log(rate * c * x ** (c - 1)) - 1).sum(1).max()
    # The run stops short of it, where a overflows. The local maxima are 0.4 lower.
    assert limit - 0.1 < optima(STUDIES[0], 40, seed)["value"][row] < limit
    assert fit(x, "kumaraswamy(weibull)").status == "no_maximum"


@pytest.mark.slow
def test_the_higher_of_two_close_maxima_on_a_ridge_is_found():
    """Compared with SciPy's Nelder-Mead from each of them."""
    x = samples(STUDIES[10], 128, 6)[2].events.time[127]

    def cost(u):
        distribution = stats.exponweib(np.exp(u[2]), np.exp(u[0]), scale=np.exp(u[1]))
        return -np.log(distribution.pdf(x) * (1 + u[3] - 2 * u[3] * distribution.cdf(x))).sum()

    lower, higher = (
        -minimize(cost, u, method="Nelder-Mead", tol=1e-7).fun
        for u in ([-0.56, -2.36, 4, 0.24], [-0.94, -4.78, 6.01, -0.73])
    )
    assert higher > lower + 0.01
    assert optima(STUDIES[10], 128, 6)["value"][127] == pytest.approx(higher, abs=1e-5)


def test_rounding_noise_in_a_diverging_run_is_no_maximum():
    """As shape grows and a shrinks, the distribution tends to (x / max)^c, whose likelihood is
    greater."""
    found = optima(STUDIES[3], 300)
    assert np.array(found["point"])[found["found"], 0].max() < 10
    assert not found["found"][16] and json.loads(RELEASED[3])["point"][16][0] > 20


def _weibull_logpdf(x, shape, scale):
    return stats.weibull_min.logpdf(x, shape, scale=scale)


@pytest.mark.parametrize("n", [400, 30_000])
def test_a_large_sample_gets_the_optimum_of_all_its_observations(n):
    """Compared with SciPy's Nelder-Mead on its own density, from the true values."""
    x = 5 + 3 * np.random.default_rng(n).weibull(2.5, n)
    best = minimize(
        lambda p: -stats.weibull_min.logpdf(x, p[0], p[2], p[1]).sum(),
        [2.5, 3, 5],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-9},
    )
    found = fit(x, "weibull3")
    assert found.loglik == close(-best.fun, 1e-10)
    assert list(found.parameters.values()) == close(best.x, 1e-5)


@pytest.mark.parametrize("row", [8, 34, 75])
def test_a_large_sample_gets_the_higher_of_two_close_maximums(row):
    """Compared with SciPy's Nelder-Mead on the textbook density, from across the range of beta."""
    study = ("transmuted(weibull)", {"shape": 1.5, "scale": 1, "beta": 0.5}, 700, "mle", 76)
    x = samples(study, 76, 61)[2].events.time[row]

    def cost(p):
        z = (x / p[1]) ** p[0]
        return -(np.log(p[0] * z / x * (1 - p[2] + 2 * p[2] * np.exp(-z))) - z).sum()

    options = {"method": "Nelder-Mead", "tol": 1e-8, "bounds": [(0.5, 3), (0.2, 3), (-1, 1)]}
    starts = [1, 0.5, -0.9], [1.3, 0.7, -0.4], [1.5, 1, 0.6], [1.5, 1.25, 0.95]
    best = min(minimize(cost, p, **options).fun for p in starts)
    assert fit(x, study[0]).loglik == pytest.approx(-best, abs=1e-6)


@pytest.mark.parametrize(("seed", "n"), [(38, 4000), (1, 9000)])
def test_thousands_of_intervals_get_the_higher_of_two_close_maximums(seed, n):
    """Compared with SciPy's Nelder-Mead on the textbook CDF, from a start near each maximum."""
    rng = np.random.default_rng([seed, n])
    x, width = 10 * rng.weibull(1.7, n), rng.uniform(0.2, 3, n)
    lower = np.maximum(x - width * rng.random(n), 0)

    def cost(p):
        s = np.exp(-((np.array([lower, lower + width]) / p[1]) ** p[0]))
        survival = s * (1 - p[2] + p[2] * s)
        return -np.log(survival[0] - survival[1]).sum()

    options = {"method": "Nelder-Mead", "tol": 1e-8, "bounds": [(1, 3), (5, 20), (-1, 1)]}
    maxima = sorted(minimize(cost, p, **options).fun for p in ([1.7, 10, 0.1], [1.7, 15, 0.95]))
    assert 0.01 < maxima[1] - maxima[0] < 0.3
    found = fit({"lower": lower, "upper": lower + width}, "transmuted(weibull)")
    assert found.loglik == pytest.approx(-maxima[0], abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_maximum_beside_a_limit_is_found_in_a_large_sample_just_when_it_exists(seed):
    """At its exponential limit the Lomax likelihood has a slope in 1/shape of n (cv^2 - 1) / 2."""
    x = np.random.default_rng(seed).exponential(size=8000)
    assert fit(x, "lomax").status == ("ok" if x.std() > x.mean() else "no_maximum")


def expected_fit(loglik, starts, supremum_at_limit):
    """Return the status and the log-likelihood to expect, from SciPy's Nelder-Mead.

    The maximum exists if the best run ends well inside a wide box of log parameters, and above the
    known supremum at a limiting distribution.
    """

    def cost(u):
        return np.nan_to_num(-loglik(*np.exp(u)), nan=1e10, posinf=1e10, neginf=1e10)

    options = {"method": "Nelder-Mead", "bounds": [(-12, 12)] * len(starts[0]), "tol": 1e-7}
    with np.errstate(all="ignore"):
        runs = [minimize(cost, np.log(start), **options) for start in starts]
    best = min(runs, key=lambda run: run.fun)
    if np.abs(best.x).max() < 10 and -best.fun > supremum_at_limit + 1e-6:
        return "ok", pytest.approx(-best.fun, abs=1e-5)
    return "no_maximum", None


@pytest.mark.parametrize("seed", range(4))
def test_two_weibulls_in_series_have_an_estimate_only_if_they_beat_one(seed):
    """With equal shapes only the sum of the hazards matters, so the scales are not identified."""
    x = np.random.default_rng(seed).gamma(4, size=200)

    def loglik(shape, scale, shape_2, scale_2):
        first, second = (x / scale) ** shape, (x / scale_2) ** shape_2
        return (np.log((shape * first + shape_2 * second) / x) - first - second).sum()

    shape, _, scale = stats.weibull_min.fit(x, floc=0)
    starts = [[shape, scale * 1.1, other, 2 * x.max()] for other in (1, 4, 20)]
    expected = expected_fit(loglik, starts, _weibull_logpdf(x, shape, scale).sum())
    found = fit(x, "series(weibull, weibull)")
    assert (found.status, found.loglik) == expected
    assert found.status == "ok" or "many values of scale" in found.message


def test_a_narrow_component_far_below_the_largest_time():
    """(x / scale)^shape overflows there. Compared with SciPy's Nelder-Mead from the true values."""
    rng = np.random.default_rng(1)
    x = np.r_[rng.weibull(300, 60), 20 * rng.weibull(2, 60)]

    def cost(p):
        first, second = np.log(p[4]) + _weibull_logpdf(x, *p[:2]), _weibull_logpdf(x, *p[2:4])
        return -np.logaddexp(np.nan_to_num(first, nan=-np.inf), np.log(1 - p[4]) + second).sum()

    with np.errstate(all="ignore"):
        best = minimize(cost, [300, 1, 2, 20, 0.5], method="Nelder-Mead", tol=1e-9)
    found = fit(x, "mixture(weibull, weibull)")
    assert found.loglik == close(-best.fun, 1e-8)
    assert any("maximum found" in text for text in (*found.notes, *found.warnings))


def test_a_narrow_maximum_inside_a_closed_range_is_not_stepped_over():
    """Compared with a grid over the QTED's likelihood, whose edge at lambda = 1 is a lesser
    maximum."""
    study = ("qted", {"theta": 1.5, "lambda": -0.5}, 10, "mle", 100)
    x = samples(study, 100)[2].events.time[80]
    theta, weight = np.linspace(1, 5, 401)[:, None, None], np.linspace(-1, 1, 201)[:, None]
    grid = (np.log(theta * (1 - weight + 2 * weight * np.exp(-theta * x))) - theta * x).sum(-1)
    assert grid.max() > grid[:, -1].max() + 0.05
    assert optima(study, 100)["value"][80] == pytest.approx(grid.max(), abs=1e-3)


def _generalized_gamma_logpdf(x, power, scale, k):
    log_z = power * np.log(x / scale)
    return np.log(power / x) + k * log_z - np.exp(log_z) - special.gammaln(k)


def _exponentiated_weibull_logpdf(x, shape, scale, a):
    return kumaraswamy_weibull(x, shape, scale, a, 1)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("family", "logpdf"),
    [
        ("generalized_gamma", _generalized_gamma_logpdf),
        ("exponentiated(weibull)", _exponentiated_weibull_logpdf),
    ],
)
@pytest.mark.slow
def test_a_maximum_exists_just_when_it_beats_the_power_function_limit(family, logpdf, seed):
    """Both families tend to the CDF (x / max)^c, whose greatest likelihood has a closed form."""
    x = np.random.default_rng(seed).beta(1.5, 2, 25)
    c = 1 / np.log(x.max() / x).mean()
    limit = (np.log(c / x) + c * np.log(x / x.max())).sum()
    expected = expected_fit(lambda *p: logpdf(x, *p).sum(), [[2, 0.5, 1], [6, 0.7, 0.25]], limit)
    found = fit(x, family)
    assert (found.status, found.loglik) == expected


def test_a_generalized_gamma_close_to_the_lognormal_has_its_maximum():
    """Compared with Nelder-Mead on Prentice's (1974) form, in which the lognormal is an ordinary
    point."""
    y = np.log(np.random.default_rng(0).gamma(900, size=3000)) * 20
    y -= y.mean()

    def cost(p):
        w, k = p[2] * (y - p[0]) / p[1], p[2] ** -2
        return -(stats.loggamma.logpdf(w + np.log(k), k) + np.log(p[2] / p[1]) - y).sum()

    limits = [(-1, 1), (0.1, 2), (0.005, 1)]
    best = minimize(cost, [0, y.std(), 0.05], method="Nelder-Mead", bounds=limits, tol=1e-8)
    found = fit(np.exp(y), "generalized_gamma")
    assert best.x[2] ** -2 > 700 and found.loglik == close(-best.fun, 1e-9)
    assert found.parameters["k"] == close(best.x[2] ** -2, 1e-2)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.slow
def test_a_far_threshold_exists_just_when_the_skewness_is_positive(side):
    """The normal is the limit, and the likelihood leaves it with the third moment as its slope."""
    z = np.random.default_rng(0).normal(size=10_000)
    z = np.r_[z, -z]
    found = fit(100 + z + side * 0.001 * z * z, "shifted(lognormal)")
    assert found.status == ("ok" if side > 0 else "no_maximum")


def test_a_parameter_that_settles_far_out_is_not_said_to_diverge():
    """As a grows and the scale shrinks, the distribution is 1 - (1 - exp(-(c/x)^shape))^b for a
    finite b."""
    u = (np.arange(40) + 0.5) / 40
    x = (-np.log1p(-((1 - u) ** (1 / 300)))) ** -2.0
    message = fit(x, "kumaraswamy(loglogistic)").message
    assert "a goes to infinity" in message and "b goes" not in message


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.slow
def test_a_maximum_exists_just_when_it_beats_a_limit_with_a_jump(seed):
    """As v and g grow together, the cumulative hazard tends to (x / s)^c - 1 from s = min x on."""
    family = {"parameters": dict.fromkeys("svg", "positive"), "sf": "exp(1 - (1 + (x/s)^v)^(1/g))"}
    x = ((1 + np.random.default_rng(seed).exponential(size=25)) ** 2.5 - 1) ** (1 / 3)
    c = np.linspace(0.1, 3, 2901)[:, None]
    z = (x / x.min()) ** c
    limit = (np.log(c * z / x) + 1 - z).sum(1).max()

    def loglik(s, v, g):
        log_z = v * np.log(x / s)
        log_base = np.logaddexp(0, log_z)
        return (np.log(v / g / x) + log_z + (1 / g - 1) * log_base - np.expm1(log_base / g)).sum()

    found = fit(x, family)
    assert (found.status, found.loglik) == expected_fit(loglik, [[1, 3, 2.5], [0.7, 10, 10]], limit)


def test_no_maximum_rests_on_a_hessian_that_has_underflowed():
    """Only the product of two tilts matters, so there is no maximum anywhere."""
    sample = samples(("marshall_olkin(lindley)", {"theta": 1, "tilt": 4}, 40, "mle", 1), 1)[2]
    model = Model.of(resolve("marshall_olkin(marshall_olkin(lindley))")[0])
    far = np.arange(-500.0, 500, 7)
    sample, starts = sample.take(np.zeros(len(far), int)), np.array([0 * far, far, 1.4 - far])
    ends = (
        LocalOptimizer(model, partial(log_likelihood, model))
        .best_of_starts(sample, starts[..., None])
        .best
    )
    with np.errstate(all="ignore"):
        flat = is_on_flat_ridge(log_likelihood(model, sample), ends, None)
    assert not (ends.converged & ~flat).any()


@pytest.mark.parametrize(
    ("family", "method"),
    [("exponentiated(gumbel)", "mps"), *(("kumaraswamy(iw)", m) for m in ("mle", "mps", "cvm"))],
)
def test_confounded_parameters_are_named_under_any_method(family, method):
    """A power of these CDFs is another of their kind."""
    for seed in range(4):
        x = np.random.default_rng(seed).gamma(2.2, 5e4, 40)
        assert "not identifiable" in fit(x, family, method=method).message


@pytest.mark.parametrize("survivors", [0, 5])
def test_tied_failures_share_their_spacing_where_an_end_is_estimated(survivors):
    """Compared with SciPy's Nelder-Mead on Shao and Hahn's sum of count * log spacing."""
    x = np.ceil(10 + np.random.default_rng(1).exponential(2, 200))
    times, counts = np.unique(x, return_counts=True)

    def cost(p):
        survival = stats.expon.sf(times, p[1], 1 / p[0])
        spacings = -np.diff(survival, prepend=1)
        return -(counts @ np.log(spacings) + (1 + survivors) * np.log(survival[-1]))

    best = minimize(cost, [0.5, 10], method="Nelder-Mead", tol=1e-10)
    status = np.r_[np.ones(200), np.zeros(survivors)]
    found = fit(
        np.r_[x, [x.max()] * survivors], "shifted(exponential)", method="mps", status=status
    )
    assert list(found.parameters.values()) == close(best.x, 1e-5)
