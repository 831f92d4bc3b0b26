"""One suite for every family and generator. The expected values are the textbook CDFs below,
evaluated and differentiated by mpmath at 400 digits."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from support import close, fit

import lifebayes
from lifebayes.distributions.catalogue import CATALOGUE
from lifebayes.distributions.generators import GENERATORS
from lifebayes.io.families import load_family

exp = mp.exp


def transmuted(g, b):
    return (1 + b) * g - b * g * g


def alpha_power(g, a):
    return (a**g - 1) / (a - 1)


def eir(x, a, s):
    return 1 - (1 - exp(-((s / x) ** 2))) ** a


def lomax(x, a, s):
    return 1 - (1 + x / s) ** -a


def gamma_p(a, z):
    return (
        1 - mp.gammainc(a, z, regularized=True) if z > a else mp.gammainc(a, 0, z, regularized=True)
    )


def weibull(x, a, s):
    return 1 - exp(-((x / s) ** a))


def beta_p(a, b, z):
    return (
        mp.betainc(a, b, 0, z, regularized=True)
        if z < 0.5
        else 1 - mp.betainc(b, a, 0, 1 - z, regularized=True)
    )


def inverse_gaussian(x, m, r):
    root = mp.sqrt(r / x)
    return mp.ncdf(root * (x / m - 1)) + exp(2 * r / m) * mp.ncdf(-root * (x / m + 1))


def between(cdf, x, low, high):
    return (cdf(x) - cdf(low)) / (cdf(high) - cdf(low))


FAMILIES = {
    "ire": ((1.5, 4.5), lambda x, t, r: exp(-t / (exp(r * x) - 1) ** 2)),
    "inverse_weibull": ((0.5, 2.5), lambda x, r, s: exp(-r * x**-s)),
    "qted": ((0.5, -0.6), lambda x, t, b: transmuted(1 - exp(-t * x), b)),
    "power_rayleigh": ((1.25, 0.25), lambda x, a, t: 1 - exp(-(x ** (2 * a)) / (2 * t * t))),
    "tapir": ((0.1, 3, -0.5), lambda x, a, r, b: transmuted(alpha_power(exp(-r / x**2), a), b)),
    "apir": ((0.2, 3), lambda x, a, r: alpha_power(exp(-r / x**2), a)),
    "transmuted_inverse_rayleigh": ((2, -0.4), lambda x, r, b: transmuted(exp(-r / x**2), b)),
    "inverse_rayleigh": ((2,), lambda x, r: exp(-r / x**2)),
    "exponentiated_inverse_rayleigh": ((1.7, 2), eir),
    "apeir": ((3, 1.7, 2), lambda x, a, b, s: alpha_power(eir(x, b, s), a)),
    "rayleigh": ((2,), lambda x, t: 1 - exp(-x * x / (2 * t * t))),
    "exponentiated_rayleigh": ((2.2, 0.6), lambda x, a, t: (1 - exp(-t * x * x)) ** a),
    "weighted_rayleigh": ((0.7, 2.2), lambda x, t, b: gamma_p(b / 2 + 1, x * x / (2 * t * t))),
    "exponential": ((0.3,), lambda x, r: 1 - exp(-r * x)),
    "generalized_exponential": ((1.7, 0.7), lambda x, a, r: (1 - exp(-r * x)) ** a),
    "weibull": ((0.8, 300), lambda x, a, s: 1 - exp(-((x / s) ** a))),
    "gamma": ((2.6, 0.2), lambda x, a, r: gamma_p(a, r * x)),
    "lognormal": ((-1, 0.6), lambda x, m, s: mp.ncdf((mp.log(x) - m) / s)),
    "loglogistic": ((2.5, 4), lambda x, a, s: 1 / (1 + (x / s) ** -a)),
    "lindley": ((0.7,), lambda x, t: 1 - (1 + t * x / (1 + t)) * exp(-t * x)),
    "lomax": ((2.5, 3), lomax),
    "gompertz": ((0.2, 0.5), lambda x, a, r: 1 - exp(-a * (exp(r * x) - 1))),
    "gompertz_signed": ((0.5, 0.2), lambda x, a, r: 1 - exp(-r * (exp(a * x) - 1) / a)),
    "gengamma_prentice": (
        (1, 0.5, 0.7),
        lambda x, m, s, q: gamma_p(q**-2, exp(q * (mp.log(x) - m) / s) / q**2),
    ),
    "kumaraswamy": ((2.5, 1.5), lambda x, a, b: 1 - (1 - x**a) ** b),
    "burr12": ((2, 1.5, 3), lambda x, c, k, s: 1 - (1 + (x / s) ** c) ** -k),
    "transmuted(lomax)": ((2.5, 3, -0.7), lambda x, a, s, b: transmuted(lomax(x, a, s), b)),
    "alpha_power(lomax)": ((2.5, 3, 4), lambda x, a, s, b: alpha_power(lomax(x, a, s), b)),
    "exponentiated(lomax)": ((2.5, 3, 2), lambda x, a, s, b: lomax(x, a, s) ** b),
    "marshall_olkin(rayleigh)": (
        (2, 3),
        lambda x, t, a: 1 - a / (exp(x * x / (2 * t * t)) - 1 + a),
    ),
    "kumaraswamy(exponential)": (
        (0.5, 2, 3),
        lambda x, r, a, b: 1 - (1 - (1 - exp(-r * x)) ** a) ** b,
    ),
    "topp_leone(lomax)": ((2.5, 3, 2), lambda x, a, s, b: (1 - (1 - lomax(x, a, s)) ** 2) ** b),
    "inverse(weibull)": ((2.5, 3), lambda x, a, s: exp(-((s * x) ** -a))),
    "power(lindley)": ((0.7, 1.6), lambda x, t, a: 1 - (1 + t * x**a / (1 + t)) * exp(-t * x**a)),
    "odds(weibull, exponential)": (
        (1.5, 2, 0.5),
        lambda x, a, s, r: 1 - exp(-(((exp(r * x) - 1) / s) ** a)),
    ),
    "transmuted(alpha_power(lomax))": (
        (2.5, 3, 4, 0.5),
        lambda x, a, s, c, b: transmuted(alpha_power(lomax(x, a, s), c), b),
    ),
    "chen": ((0.5, 0.7), lambda x, r, b: 1 - exp(r * (1 - exp(x**b)))),
    "nadarajah_haghighi": ((1.8, 0.4), lambda x, a, r: 1 - exp(1 - (1 + r * x) ** a)),
    "inverse_gaussian": ((2, 900), inverse_gaussian),
    "birnbaum_saunders": ((0.6, 3), lambda x, a, s: mp.ncdf((mp.sqrt(x / s) - mp.sqrt(s / x)) / a)),
    "generalized_gamma": ((1.5, 2, 0.7), lambda x, a, s, k: gamma_p(k, (x / s) ** a)),
    "weibull3": ((2.5, 3, -1), lambda x, a, s, t: weibull(x - t, a, s)),
    "pareto": ((2.5, 3), lambda x, a, s: 1 - (s / x) ** a),
    "beta": ((2.5, 1.5), lambda x, a, b: beta_p(a, b, x)),
    "normal": ((-3, 2), mp.ncdf),
    "logistic": ((1, 2), lambda x, m, s: 1 / (1 + exp((m - x) / s))),
    "gumbel": ((1, 2), lambda x, m, s: exp(-exp((m - x) / s))),
    "sev": ((100, 2), lambda x, m, s: 1 - exp(-exp((x - m) / s))),
    "beta_g(exponential)": ((0.5, 3, 0.3), lambda x, r, a, b: beta_p(a, b, 1 - exp(-r * x))),
    "gamma_g(rayleigh)": ((2, 1.7), lambda x, t, a: gamma_p(a, x * x / (2 * t * t))),
    "shifted(exponential)": ((0.5, 4), lambda x, r, t: 1 - exp(-r * (x - t))),
    "inverse(pareto)": ((2.5, 3), lambda x, a, s: (s * x) ** a),
    "unit(weibull)": ((2, 1.5), lambda x, a, s: 1 - weibull(-mp.log(x), a, s)),
    "truncated(normal, 0, 5)": (
        (1, 2),
        lambda x, m, s: between(lambda t: mp.ncdf(t, m, s), x, 0, 5),
    ),
    "mixture(weibull, weibull)": (
        (2, 1, 6, 5, 0.3),
        lambda x, a, s, b, t, w: w * weibull(x, a, s) + (1 - w) * weibull(x, b, t),
    ),
    "series(exponential, weibull)": (
        (0.2, 5, 4),
        lambda x, r, a, s: 1 - exp(-r * x - (x / s) ** a),
    ),
    "cured(weibull)": ((2, 3, 0.3), lambda x, a, s, c: (1 - c) * weibull(x, a, s)),
    "discretized(weibull)": ((1.3, 4), lambda x, a, s: weibull(x + 1, a, s)),
    "transmuted(discretized(lomax))": (
        (4.5, 9, 0.5),
        lambda x, a, s, b: transmuted(lomax(x + 1, a, s), b),
    ),
}
SUPPORTS = {
    **dict.fromkeys(("normal", "logistic", "gumbel", "sev"), (-math.inf, math.inf)),
    **dict.fromkeys(("beta", "kumaraswamy", "unit(weibull)"), (0, 1)),
    "weibull3": (-1, math.inf),
    "pareto": (3, math.inf),
    "shifted(exponential)": (4, math.inf),
    "inverse(pareto)": (0, 1 / 3),
    "truncated(normal, 0, 5)": (0, 5),
}
TAILS = (1e-100, 1e-12, 0.03, 0.5)


SLOW = (
    "gamma_g(rayleigh)",
    "weighted_rayleigh",
    "mixture(weibull, weibull)",
    "beta_g(exponential)",
    "generalized_gamma",
    "gengamma_prentice",
    "gamma",
)


@pytest.fixture(
    params=[pytest.param(f, marks=pytest.mark.slow) if f in SLOW else f for f in FAMILIES]
)
def case(request):
    """The family as a user names it, its distribution, and its CDF in mpmath."""
    values, cdf = FAMILIES[request.param]
    given = request.param
    point = dict(zip(load_family(given)[0].names, values, strict=True))
    with mp.workdps(400):
        yield (
            given,
            lifebayes.distribution(given, **point),
            lambda x: cdf(mp.mpf(x), *map(mp.mpf, values)),
        )


def test_the_suite_covers_everything_registered():
    assert {name.split("(")[0] for name in FAMILIES} >= {*CATALOGUE, *GENERATORS}


def probes(d):
    """Probabilities and their quantiles in each tail.

    A double cannot come closer to a nonzero endpoint than its own rounding error, and under a cure
    model the survival probability never falls below the cure fraction.
    """
    lower, upper = (
        np.array(TAILS if end == 0 or math.isinf(end) else (1e-5, *TAILS[2:]))
        for end in d.support()
    )
    upper = upper[upper > d.parameters.get("cured", 0)]
    return lower, d.ppf(lower), upper, d.isf(upper)


def test_functions_and_their_logs_hold_far_into_both_tails(case):
    given, d, cdf = case
    times = np.concatenate(probes(d)[1::2])
    for x in times[times < 1e4] if "discretized" in given else times:
        step = mp.mpf(x) * mp.mpf("1e-60")
        f = cdf(x)
        if "discretized" in given:
            assert d.pdf(x) == close(float(f - cdf(x - 1)), 1e-9)
            assert (d.sf(x), d.hazard(x)) == close(
                (float(1 - f), float(1 - (1 - f) / (1 - cdf(x - 1)))), 1e-9
            )
            continue
        density = (cdf(x + step) - cdf(x - step)) / (2 * step)
        expected = {"cdf": f, "sf": 1 - f, "pdf": density, "hazard": density / (1 - f)}
        expected["cumulative_hazard"] = -mp.log(1 - f)
        for name, value in expected.items():
            log_name = f"log{name}" if len(name) <= 3 else f"log_{name}"
            assert getattr(d, name)(x) == close(float(value), 1e-9), (name, x)
            assert getattr(d, log_name)(x) == close(float(mp.log(value)), 1e-9), (log_name, x)


def test_quantiles_invert_the_cdf(case):
    given, d, cdf = case
    lower, early, upper, late = probes(d)
    if "discretized" in given:
        assert all(cdf(k - 1) < p <= cdf(k) for p, k in zip(lower, early, strict=True))
        assert all(
            cdf(k - 1) < 1 - mp.mpf(p) <= cdf(k) for p, k in zip(upper[1:], late[1:], strict=True)
        )
    else:
        assert [float(cdf(x)) for x in early] == close(lower, 1e-8)
        assert [float(1 - cdf(x)) for x in late] == close(upper, 1e-8)


def test_the_endpoints_of_the_support(case):
    given, d, _ = case
    low, high = SUPPORTS.get(given, (0, math.inf))
    start = low - ("discretized" in given)
    assert list(d.cdf([start - 1, start, high, high + 1])) == [0, 0, 1, 1]
    assert list(d.pdf([low - 1, high + 1])) == [0, 0]
    assert tuple(d.ppf([0, 1])) == d.support() == (low, high)


def test_the_mean_is_the_integral_of_the_survival_function(case):
    given, d, cdf = case
    start = d.support()[0] if d.support()[0] > -math.inf else float(d.ppf(1e-18))
    with mp.workdps(25):
        if "cured" in given:
            expected = math.inf
        elif "discretized" in given:
            expected = mp.fsum(1 - cdf(k) for k in range(3000))
        else:
            cuts = [*d.ppf([1e-9, 1e-4]), *d.isf([0.99, 0.5, *10.0 ** -np.arange(1, 19)])]
            expected = start + mp.quad(lambda x: 1 - cdf(x), [start, *np.unique(cuts)])
    assert d.mean() == close(float(expected))
    assert d.moment(1) == close(float(expected))


def test_samples_follow_the_cdf_and_the_mle_beats_the_truth(case):
    given, d, _ = case
    sample = d.rvs(1500, random_state=1)
    failed = sample < math.inf
    times, jitter = np.where(failed, sample, 1e3), np.random.default_rng(2).random(len(sample))
    steps = d.pdf(sample) * ("discretized" in given) + ~failed * d.sf(1e3)
    assert stats.kstest(d.cdf(sample) - jitter * steps, "uniform").pvalue > 1e-3

    def loglik(distribution):
        return np.where(failed, distribution.logpdf(times), distribution.logsf(times)).sum()

    found = fit(times, given, status=failed)
    assert 0 <= 2 * (found.loglik - loglik(d)) < stats.chi2.isf(1e-4, len(d.parameters))  # Wilks
    assert found.loglik == close(loglik(lifebayes.distribution(given, **found.parameters)), 1e-10)
