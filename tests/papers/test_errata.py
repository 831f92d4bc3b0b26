"""Each erratum's two numbers, from the printed and the correct formulas written out again here
with mpmath and SciPy, and with no code of lifebayes."""

from importlib import import_module

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from support import ROOT, close

from lifebayes.papers import PAPERS
from lifebayes.papers.alessa2023.supplements import plotting_positions, record_distribution
from lifebayes.papers.malik2019.supplements import mixture_weights
from lifebayes.papers.procedure import Paper
from lifebayes.report.table import significant


def data(name):
    return np.loadtxt(ROOT / "data" / f"{name}.csv", skiprows=1, delimiter=",", ndmin=2)[:, -1]


def quad(function, low=0, high=np.inf):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-9, limit=200)[0]


def ateeq2022():
    x = data("ateeq2022/simulated_n50")
    u, v = np.meshgrid(np.linspace(-14, 4.5, 500), np.linspace(-2.5, 4.2, 500))
    theta, rate, odds = np.exp(u), np.exp(v), np.expm1(np.exp(v[:, :1]) * x)
    log_posterior = (  # eqs 6 and 10
        len(x) * (u + v)
        + rate * x.sum()
        - 3 * np.log(odds).sum(axis=1, keepdims=True)
        - theta * ((odds**-2.0).sum(axis=1, keepdims=True) + 5.5)
        - 3 * v
        - 2.08 / rate**2
    )

    def mean(values, n=1):
        weights = special.softmax(log_posterior / n + u + v)
        return (weights * values ** (1 / n)).sum()

    m1, root = mean(theta), mean(theta**2) ** 0.5
    return [
        (4.5 / 50**0.5, 4.5),
        (2 * root - m1, 2 * (root - m1)),
        (mean(np.exp(theta)), m1),
        (mean(theta, len(x)), m1),
    ]


def alessa2023():
    y = data("alessa2023/insulating_fluid_34kv_lower_records")
    k, logs = len(y), np.log(y)
    sigma = k / (logs - logs[-1]).sum()
    rest = k * np.log(k * y[-1] ** sigma * sigma) - k
    a, gamma, u, d, c = k + 1, 2 + y[-1] ** -0.6, 0.4**-0.6, 1.5, 2

    def mean(function):
        return (
            quad(lambda rho: function(-np.expm1(-rho * u)) * stats.gamma.pdf(rho * gamma, a))
            * gamma
        )

    def laplace(s):
        return mean(lambda r: np.exp(-s * r))

    def series(s):
        return (laplace(s) * np.exp(s) - 1) / gamma**a

    def eq35(s):
        return np.exp(-s) + np.exp(-s) * np.exp(-s * gamma**a) * series(s)

    linex = -np.log(laplace(d)) / d
    return [
        tuple(rest - (sigma + 1) * own.sum() for own in (logs[:-1], logs)),
        (k / (logs[:-1].sum() - k * logs[-1]), sigma),
        (1 - (gamma + k) / (gamma + u), mean(lambda r: r)),
        (-np.log(np.exp(-d) + np.exp(-d) * gamma**a) * series(d) / d, linex),
        (-np.log(eq35(d)) / d, linex),
        (np.log(eq35(c) / eq35(c + d)) / d, np.log(laplace(c) / laplace(c + d)) / d),
        (10, 1),
        (2.625 / 7.25, 1.625 / 7.25),
        (487.5, 975),
    ]


def jabarali2024():
    x = data("jabarali2024/kevlar_373_epoxy")

    def loglik(t, w):
        return mp.fsum(mp.log(t * (1 - w + 2 * w * mp.exp(-t * v))) - t * v for v in x)

    def score(p):
        return [float(mp.diff(loglik, tuple(p), order)) for order in ((1, 0), (0, 1))]

    t, w = optimize.fsolve(score, (0.7266, -0.8487))
    third = [float(mp.diff(loglik, (t, w), (3 - j, j))) for j in range(4)]
    tt, tw, ww = (float(mp.diff(loglik, (t, w), (2 - j, j))) for j in range(3))
    cube = np.array(third)[np.indices((2, 2, 2)).sum(axis=0)]
    full, diagonal = np.linalg.inv([[-tt, -tw], [-tw, -ww]]), np.diag([-1 / tt, -1 / ww])
    shift, (b_t, b_w) = (np.einsum("ijk,ij,kl->l", cube, s, s) / 2 for s in (full, diagonal))
    e = np.exp(-t * x)
    return [
        (
            (1 - np.exp(-t)) * (1 + w) * np.exp(-t),
            quad(lambda v: np.exp(-t * v) * t * (1 - w + 2 * w * np.exp(-t * v)), 0, 1),
        ),
        (len(x) / t - x.sum() - 2 * w * t * (e / (1 - w + 2 * w * e)).sum(), 0),
        (-1 / third[0], -1 / tt),
        (t + b_t, t + shift[0]),
        tuple((w**2 - 1 / ww + 2 * p * b_w) ** 0.5 for p in (t, w)),
        tuple(t - np.log(1 - 0.5 / tt - b) for b in (b_t / 2, b_t)),
    ]


def mudasir2024():
    y = np.sort(data("mudasir2024/carbon_fibres_20mm"))
    n, odd, total = len(y), 2 * np.arange(len(y)) + 1, (y**3.2).sum()
    shape = optimize.brentq(
        lambda c: 1 / c + np.log(y).mean() - np.average(np.log(y), weights=y**c), 1, 9
    )
    fitted = stats.weibull_min(shape, scale=np.mean(y**shape) ** (1 / shape))

    def risks(s, scale, printed_term):
        square = stats.invgamma(s, scale=scale)  # the posterior of theta^2
        decision = 1 / square.expect(lambda v: v**-0.5)
        loss = square.expect(lambda v: decision / v**0.5 - np.log(decision / v**0.5) - 1)
        return -np.log(decision) - printed_term, loss

    return [
        tuple(-n - np.mean(odd * (fitted.logcdf(y) + fitted.logsf(z))) for z in (y, y[::-1])),
        risks(n - 0.25, total / 2, 0.5),
        risks(n + 2, (total + 0.25) / 2, special.digamma(n + 2) / 2),
    ]


def malik2019():
    a, lam, b, x, c = 3, 3, 0.3, 2, np.log(3)
    u = np.exp(-lam / x**2)

    def base(t):
        return (a ** np.exp(-lam / t**2) - 1) / (a - 1)

    def f(t):
        return c / (a - 1) * 2 * lam / t**3 * np.exp(-lam / t**2) * a ** np.exp(-lam / t**2)

    def g(t):
        return f(t) * (1 + b - 2 * b * base(t))

    def series(term):
        def common(j):
            bracket = 1 + b - 2 * b * (2**j - 1) / (a - 1)
            return (
                c ** (j + 1) / (a - 1) * np.exp(-(j + 1) * lam / x**2) * bracket / mp.factorial(j)
            )

        return float(sum(common(j) * term(j + 1, (j + 1) * lam / x**2) for j in range(30)))

    cdf, mean, part = quad(g, 0, x), quad(lambda t: t * g(t)), quad(lambda t: t * g(t), 0, x)
    square, pigs, root_pi = quad(lambda t: g(t) ** 2), data("malik2019/guinea_pigs"), np.pi**0.5
    upper = series(lambda m, z: lam**2 * mp.gammainc(0.5, z) / m**0.5)
    lower = series(lambda m, z: lam**2 * mp.gammainc(0.5, 0, z) / m**0.5)
    third, common = 30 * cdf**2 * (1 - cdf) ** 2 * g(x), 2 * lam * c * u * a**u / x**3
    return [
        (2 * lam / x**2 * u, 2 * lam / x**3 * u),
        (f(x) * (1 + b + 2 * b / (a - 1) * (2 * b / (a - 1) * a**u)), g(x)),
        (1 - (a + b - a * (1 - b * a ** (u - 1))) * (a - a**u) / (a - 1) ** 2, cdf),
        ((1 - b) * u + 2 * b * u, (1 + b) * u - b * u**2),
        (common * (b / (a - 1 - b * (a**u - 1)) - 1 / (a * (1 - a**u))), g(x) / (1 - cdf)),
        (series(lambda m, z: root_pi / m**0.5 * 2 * lam**2 / x**3), mean),
        (lower / (1 - cdf) - x, (mean - part) / (1 - cdf) - x),
        (x - upper / cdf, x - part / cdf),
        (series(lambda m, z: root_pi * 2 * lam**0.5 / x**3), mean),
        (upper * 2 / x**3, part),
        (1 - mean, quad(lambda t: np.exp(-t) * g(t))),
        (-square, -np.log(square)),
        (third / (a - 1), third),
        (np.log(f(pigs)).sum() + np.log(g(pigs[0]) / f(pigs[0])), np.log(g(pigs)).sum()),
    ]


@pytest.mark.parametrize("paper", PAPERS)
def test_both_values_of_each_erratum(paper):
    errata = import_module(f"lifebayes.papers.{paper}.errata").errata(Paper(paper, None, None))
    page = (ROOT / "results" / paper / "ERRATA.md").read_text(encoding="utf-8")
    for erratum, expected in zip(errata.equations, globals()[paper](), strict=True):
        assert erratum.values == close(expected, 1e-5), erratum.place
        assert erratum.values[0] != close(erratum.values[1], 1e-3)
        assert "{} as printed, and {} when".format(*map(significant, erratum.values)) in page


def test_the_distribution_of_a_record_is_equation_5():
    k, rho, sigma, y = 4, 0.75, 2.5, 0.6
    density = sigma * rho**k / special.gamma(k) * y ** (-k * sigma - 1) * np.exp(-rho * y**-sigma)
    assert record_distribution(k, rho, sigma).pdf(y) == close(density)
    assert plotting_positions(7)[1].round(2) == 0.78  # the paper's R(0.027)


@pytest.mark.parametrize(("alpha", "beta"), [(3, 0.3), (0.2, 0.9), (20, -0.8)])
def test_the_mixture_has_the_cdf_of_equations_1_and_3(alpha, beta):
    u, weights = np.exp(-3 / 2**2), mixture_weights(alpha, beta)
    base = (alpha**u - 1) / (alpha - 1)
    assert weights @ u ** np.arange(1, len(weights) + 1) == close(
        (1 + beta) * base - beta * base**2
    )
