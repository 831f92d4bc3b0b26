"""The search on hard samples: a short run of benchmarks/optima.py."""

import json
import math
import sys
from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from support import ROOT, close, fit

from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import resolve
from lifebayes.expr import jit
from lifebayes.optimize.identifiability import discredit_ridges
from lifebayes.optimize.local import LocalOptimizer
from lifebayes.samples.sample import log_likelihood

sys.path.append(str(ROOT / "benchmarks"))
from hard_samples import STUDIES, optima, samples
from optima import beside_fit, verdicts

# From benchmarks/hard_samples.py, run with version 1.0.
RELEASED = (ROOT / "tests/released/1.0/optima.jsonl").read_text().splitlines()


@pytest.mark.parametrize("k", range(len(STUDIES)))
def test_no_optimum_of_the_released_search_is_lost(k):
    with jit.jit_if_work_exceeds(math.inf if k % 2 else 0):
        new = optima(STUDIES[k], 30)
    found = set(verdicts(STUDIES[k], json.loads(RELEASED[k]), new))
    assert "same peak" in found and not found & {"LOST", "peak below old slide"}


def test_a_study_and_a_fit_agree():
    assert list(beside_fit(STUDIES[0], 7, seed=1)) == []


@pytest.mark.parametrize(("seed", "row"), [(6, 21), (7, 37)])
def test_a_slide_that_rises_again_beyond_a_long_dip_is_found(seed, row):
    """As a grows, the law tends to a Weibull truncated at the least time, with a closed profile."""
    x = samples(STUDIES[0], 40, seed)[2].events.time[row]
    c = np.linspace(1, 2.5, 1501)[:, None]
    rate = 1 / (x**c - x.min() ** c).mean(1, keepdims=True)
    limit = (np.log(rate * c * x ** (c - 1)) - 1).sum(1).max()
    # The slide ends short of it, where a overflows. The peaks before the dip are 0.4 lower.
    assert limit - 0.1 < optima(STUDIES[0], 40, seed)["value"][row] < limit
    assert fit(x, "kumaraswamy(weibull)").status == "no_maximum"


def test_the_higher_of_two_close_peaks_on_a_ridge_is_found():
    """Beside SciPy's Nelder-Mead from each of them."""
    x = samples(STUDIES[10], 128, 6)[2].events.time[127]

    def cost(u):
        law = stats.exponweib(np.exp(u[2]), np.exp(u[0]), scale=np.exp(u[1]))
        return -np.log(law.pdf(x) * (1 + u[3] - 2 * u[3] * law.cdf(x))).sum()

    lower, higher = (
        -minimize(cost, u, method="Nelder-Mead", tol=1e-7).fun
        for u in ([-0.56, -2.36, 4, 0.24], [-0.94, -4.78, 6.01, -0.73])
    )
    assert higher > lower + 0.01
    assert optima(STUDIES[10], 128, 6)["value"][127] == pytest.approx(higher, abs=1e-5)


def test_rounding_noise_on_a_slide_is_no_peak():
    """As shape grows and a shrinks, the law tends to (x / max)^c, whose likelihood is greater."""
    found = optima(STUDIES[3], 300)
    assert np.array(found["point"])[found["found"], 0].max() < 10
    assert not found["found"][16] and json.loads(RELEASED[3])["point"][16][0] > 20


def _weibull_logpdf(x, shape, scale):
    return stats.weibull_min.logpdf(x, shape, scale=scale)


@pytest.mark.parametrize("n", [400, 30_000])
def test_a_large_sample_gets_the_optimum_of_all_its_observations(n):
    """Beside SciPy's Nelder-Mead on its own density, from the true values."""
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
def test_a_large_sample_gets_the_higher_of_two_close_peaks(row):
    """Beside SciPy's Nelder-Mead on the textbook density, from across the range of beta."""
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
def test_thousands_of_intervals_get_the_higher_of_two_close_peaks(seed, n):
    """Beside SciPy's Nelder-Mead on the textbook CDF, from a start near each peak."""
    rng = np.random.default_rng([seed, n])
    x, width = 10 * rng.weibull(1.7, n), rng.uniform(0.2, 3, n)
    lower = np.maximum(x - width * rng.random(n), 0)

    def cost(p):
        s = np.exp(-((np.array([lower, lower + width]) / p[1]) ** p[0]))
        survival = s * (1 - p[2] + p[2] * s)
        return -np.log(survival[0] - survival[1]).sum()

    options = {"method": "Nelder-Mead", "tol": 1e-8, "bounds": [(1, 3), (5, 20), (-1, 1)]}
    peaks = sorted(minimize(cost, p, **options).fun for p in ([1.7, 10, 0.1], [1.7, 15, 0.95]))
    assert 0.01 < peaks[1] - peaks[0] < 0.3
    found = fit({"lower": lower, "upper": lower + width}, "transmuted(weibull)")
    assert found.loglik == pytest.approx(-peaks[0], abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_peak_beside_a_limit_is_found_in_a_large_sample_just_when_it_exists(seed):
    """At its exponential limit the Lomax likelihood has a slope in 1/shape of n (cv^2 - 1) / 2."""
    x = np.random.default_rng(seed).exponential(size=8000)
    assert fit(x, "lomax").status == ("ok" if x.std() > x.mean() else "no_maximum")


@pytest.mark.parametrize("seed", range(4))
def test_two_equal_weibulls_in_series_get_no_single_estimate(seed):
    """With one shape only the sum of the hazards matters, so it is one Weibull on a ridge."""
    x = np.random.default_rng(seed).gamma(4, size=200)
    found = fit(x, "series(weibull, weibull)")
    if found.status == "ok":
        assert found.loglik > fit(x, "weibull").loglik + 1e-6
    else:
        assert "many values of scale" in found.message


def test_a_narrow_component_far_below_the_largest_time():
    """(x / scale)^shape overflows there. Beside SciPy's Nelder-Mead from the true values."""
    rng = np.random.default_rng(1)
    x = np.r_[rng.weibull(300, 60), 20 * rng.weibull(2, 60)]

    def cost(p):
        first, second = np.log(p[4]) + _weibull_logpdf(x, *p[:2]), _weibull_logpdf(x, *p[2:4])
        return -np.logaddexp(np.nan_to_num(first, nan=-np.inf), np.log(1 - p[4]) + second).sum()

    with np.errstate(all="ignore"):
        best = minimize(cost, [300, 1, 2, 20, 0.5], method="Nelder-Mead", tol=1e-9)
    found = fit(x, "mixture(weibull, weibull)")
    assert found.loglik == close(-best.fun, 1e-8)
    assert any("highest peak found" in text for text in (*found.notes, *found.warnings))


def test_a_narrow_peak_inside_a_closed_range_is_not_stepped_over():
    """Beside a grid over the QTED's likelihood, whose edge at lambda = 1 is a lesser peak."""
    study = ("qted", {"theta": 1.5, "lambda": -0.5}, 10, "mle", 100)
    x = samples(study, 100)[2].events.time[80]
    theta, weight = np.linspace(1, 5, 401)[:, None, None], np.linspace(-1, 1, 201)[:, None]
    grid = (np.log(theta * (1 - weight + 2 * weight * np.exp(-theta * x))) - theta * x).sum(-1)
    assert grid.max() > grid[:, -1].max() + 0.05
    assert optima(study, 100)["value"][80] == pytest.approx(grid.max(), abs=1e-3)


@pytest.mark.parametrize("family", ["generalized_gamma", "exponentiated(weibull)"])
def test_no_peak_is_reported_below_the_power_law_that_is_a_limit(family):
    """Both tend to (x / max)^c, whose greatest likelihood has a closed form."""
    for seed in range(12):
        x = np.random.default_rng(seed).beta(1.5, 2, 25)
        c = 1 / np.log(x.max() / x).mean()
        found = fit(x, family)
        limit = (np.log(c / x) + c * np.log(x / x.max())).sum()
        assert found.status == "no_maximum" or found.loglik > limit


def test_a_generalized_gamma_close_to_the_lognormal_has_its_peak():
    """Beside Nelder-Mead on Prentice's (1974) form, in which the lognormal is an ordinary point."""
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
def test_a_far_threshold_exists_just_when_the_skewness_is_positive(side):
    """The normal is the limit, and the likelihood leaves it with the third moment as its slope."""
    z = np.random.default_rng(0).normal(size=10_000)
    z = np.r_[z, -z]
    found = fit(100 + z + side * 0.001 * z * z, "shifted(lognormal)")
    assert found.status == ("ok" if side > 0 else "no_maximum")


def test_a_parameter_that_settles_far_out_is_not_said_to_run_away():
    """As a grows and the scale shrinks, the law is 1 - (1 - exp(-(c/x)^shape))^b for a finite b."""
    u = (np.arange(40) + 0.5) / 40
    x = (-np.log1p(-((1 - u) ** (1 / 300)))) ** -2.0
    message = fit(x, "kumaraswamy(loglogistic)").message
    assert "a goes to infinity" in message and "b goes" not in message


def test_a_typed_law_gets_no_peak_below_a_limit_with_a_jump():
    """As v and g grow together, the cumulative hazard tends to (x / s)^c - 1 from s = min x on."""
    law = {"parameters": dict.fromkeys("svg", "positive"), "sf": "exp(1 - (1 + (x/s)^v)^(1/g))"}
    c, statuses = np.linspace(0.1, 3, 2901)[:, None], set()
    for seed in range(25):
        x = ((1 + np.random.default_rng(seed).exponential(size=25)) ** 2.5 - 1) ** (1 / 3)
        z = (x / x.min()) ** c
        statuses.add((found := fit(x, law)).status)
        assert found.status != "ok" or found.loglik > (np.log(c * z / x) + 1 - z).sum(1).max()
    assert statuses == {"ok", "no_maximum"}


def test_no_peak_rests_on_a_hessian_that_has_underflowed():
    """Only the product of two tilts matters, so there is no peak anywhere."""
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
        discredit_ridges(log_likelihood(model, sample), ends, None)
    assert not ends.converged.any()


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
    """Beside SciPy's Nelder-Mead on Shao and Hahn's sum of count * log spacing."""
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
