"""User-defined supports, discrete distributions and densities without a CDF, against SciPy."""

# ruff: noqa: RUF001
import numpy as np
import pytest
from scipy import stats
from support import fit

import lifebayes
from lifebayes import InputError
from lifebayes.expr.tape import evaluate

POSITIVE = {"a": "positive", "b": "positive"}
GAMMA = {"pdf": "b^a x^(a - 1) e^(-bx)/Γ(a)"}
COUNTS = {"discrete": True}


def user_defined(keys, a=0.6, b=1.7):
    return lifebayes.distribution({"parameters": POSITIVE, **keys}, a=a, b=b)


DENSITIES = [
    (GAMMA, 0.6, 1.7, stats.gamma(0.6, scale=1 / 1.7)),
    (GAMMA, 0.02, 1e-9, stats.gamma(0.02, scale=1e9)),
    (GAMMA, 4e4, 1e7, stats.gamma(4e4, scale=1e-7)),
    ({"pdf": "x^(a - 1)(1 - x)^(b - 1)/B(a, b)", "support": [0, 1]}, 2, 0.2, stats.beta(2, 0.2)),
    ({"pdf": "2/b*φ(x/b)Φ(ax/b)", "support": "real"}, 0.6, 1.7, stats.skewnorm(0.6, scale=1.7)),
    ({"pdf": "exp(-|x - a|/b)/(2b)", "support": "real"}, 500, 2, stats.laplace(500, 2)),
    ({"pdf": "ab^a/x^(a + 1)", "support": ["b", "inf"]}, 0.6, 1.7, stats.pareto(0.6, scale=1.7)),
    ({"pdf": "ax^(a - 1)/b^a", "support": [0, "b"]}, 0.6, 1.7, stats.powerlaw(0.6, scale=1.7)),
]
MASSES = [
    ({"pmf": "e^(-ab)(ab)^x/x!"}, 300, 2, stats.poisson(600)),
    (
        {"pdf": r"\binom{x + a - 1}{x} b^a/(1 + b)^{a + x}"} | COUNTS,
        3,
        0.01,
        stats.nbinom(3, 1 / 101),
    ),
    ({"pmf": "x^(-1 - ab)/ζ(1 + ab)"}, 0.5, 1, stats.zipf(1.5)),
    (
        {"pmf": "C(9, x) B(x + a, 9 - x + b)/B(a, b)", "support": [0, 9]},
        2,
        3,
        stats.betabinom(9, 2, 3),
    ),
    ({"cdf": "1 - exp(-a(x + 1)^b)"} | COUNTS, 0.3, 1, stats.planck(0.3)),
    ({"cdf": "1 - exp(-ax^b)"} | COUNTS, 0.3, 1, stats.planck(0.3, loc=1)),
    ({"pmf": "exp(-ax^b) - exp(-a(x + 1)^b)"}, 0.3, 1, stats.planck(0.3)),
]


@pytest.mark.parametrize(("keys", "a", "b", "exact"), DENSITIES)
def test_a_density_alone(keys, a, b, exact):
    d = user_defined(keys, a, b)
    x = np.r_[exact.ppf([1e-5, 0.01, 0.5, 0.7]), exact.isf(1e-2)]
    assert d.cdf(x) == pytest.approx(exact.cdf(x), rel=1e-8, abs=0)
    assert d.sf(x) == pytest.approx(exact.sf(x), rel=1e-8, abs=0)
    assert d.cdf(x[2]) == pytest.approx(0.5, rel=1e-8)
    assert d.ppf(0.7) == pytest.approx(x[3], rel=1e-7)


@pytest.mark.parametrize(("keys", "a", "b", "exact"), MASSES)
def test_a_discrete_distribution(keys, a, b, exact):
    d, k = user_defined(keys, a, b), exact.ppf([1e-9, 0.01, 0.5, 0.9, 0.99])
    assert d.pdf(k) == pytest.approx(exact.pmf(k), rel=1e-9, abs=0)
    assert d.cdf(k) == pytest.approx(exact.cdf(k), rel=1e-8, abs=0)
    assert d.sf(k) == pytest.approx(exact.sf(k), rel=1e-7, abs=1e-15)
    assert d.ppf(0.9) == k[3]


def test_the_tails_of_a_density_and_their_derivatives_are_those_of_its_closed_form():
    by_density, closed = (
        user_defined(GAMMA)._family,
        user_defined({"cdf": "gamma_p(a, bx)"})._family,
    )
    a, b = (parameter.symbol for parameter in closed.parameters)
    at = {"a": np.array([[0.6], [9]]), "b": 1.7, "x": np.array([3, 1e-40, 0.2, 0.2, 40, 5000])}
    for tail in ("logcdf_fast", "logsf_fast"):
        for symbols in ((), (a,), (a, b), (a, b, b), (b, closed.x)):
            pair = [getattr(family, tail) for family in (by_density, closed)]
            for symbol in symbols:
                pair = [symbol * formula.diff(symbol) for formula in pair]
            n_points = 4 if len(symbols) == 3 else None  # third derivatives serve in the bulk
            found, expected = (evaluate(formula, at)[:, :n_points] for formula in pair)
            assert found == pytest.approx(expected, rel=1e-5, abs=1e-7)


def test_a_censored_fit_of_a_density_alone_is_that_of_scipy():
    times = stats.gamma.rvs(2, size=40, random_state=1)
    data = stats.CensoredData.right_censored(np.minimum(times, 3), times > 3)
    shape, _, scale = stats.gamma.fit(data, floc=0)
    table = {"time": np.minimum(times, 3), "event": 1 * (times <= 3)}
    found = fit(table, {"parameters": POSITIVE, **GAMMA})
    assert [found[name].estimate for name in "ab"] == pytest.approx([shape, 1 / scale], rel=1e-3)


def test_greek_parameters_and_local_definitions():
    keys = {"cdf": "G^α", "where": {"G": "1 - e^{-z}", "z": "λ₁x"}}
    d = lifebayes.distribution(
        {"parameters": {"α": "positive", "λ₁": "positive"}, **keys}, alpha=2, lambda_1=3
    )
    assert d.cdf(0.5) == pytest.approx(stats.exponweib.cdf(1.5, 2, 1))


def test_latex_survives_the_escapes_of_double_quotes():
    assert user_defined({"cdf": "1 - \\exp(-a x \times \frac{1}{b})"}).mean() == pytest.approx(
        1.7 / 0.6
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cdf": "1 - exp(-(x - a)^b)"}, "begins at x = .*key support"),
        ({"cdf": "1 - (a/x)^b"}, "key support"),
        ({"cdf": "Phi((x - a)/b)"}, "key support"),
        ({"cdf": "x^(ab)", "support": [0, 2]}, "outside 0 to 1"),
        ({"cdf": "x^(ab)", "support": [1, 0]}, "'support'.*empty"),
        ({"cdf": "x^(ab)", "support": "0-1"}, "not a support"),
        ({"cdf": "x^(ab)", "support": [0, "c"]}, "'support'.*'c'"),
        ({"cdf": "(1 - (1 + 2bx)exp(-bx))^a"}, "not a distribution"),
        ({"cdf": "1 - (1 + 1.01bx + ax^2)exp(-bx)"}, "not a distribution"),
        ({"pdf": "a exp(-bx)"}, "integrate to 1.*integral is 0.4"),
        ({"pdf": "a/(b + x)"}, "diverges"),
        ({"pdf": "b(2bx - 1)exp(-bx) + 0a"}, "below 0"),
        ({"pmf": "exp(-ab)(ab)^x/x!", "support": [1, "inf"]}, "sum to 1"),
        ({"sf": "exp(-ax^b)", "support": [0, "inf"]} | COUNTS, "no mass at x = 0"),
        ({"cdf": "1 - exp(-ax^b), x = 1, 2, ..."}, "discrete: true"),
        ({"cdf": "1 - exp(-ax^b)", "discrete": "maybe"}, "true or false"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        user_defined(keys)
