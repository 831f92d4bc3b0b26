"""Quantiles without a stated formula, and CDFs that are integrals, with and without compilation."""

import mpmath
import numpy as np
import pytest
from scipy import optimize, special, stats
from support import close

import lifebayes
from lifebayes.distributions.family import LOG_P, LOG_Q
from lifebayes.distributions.implicit_quantile import derived_quantile, fitted_order_statistic
from lifebayes.distributions.quantiles import quantile_from_guess
from lifebayes.expr import jit
from lifebayes.expr.objective import Objective
from lifebayes.expr.sums import total
from lifebayes.expr.tape import evaluate
from lifebayes.io.families import load_family

P = np.arange(1, 21) / 21
LOGS = {LOG_P.name: np.log(P), LOG_Q.name: np.log1p(-P)}


def typed(**keys):
    return load_family({"parameters": {"a": "positive", "b": "positive"}, **keys})[0]


@pytest.fixture(params=[0, np.inf], ids=["numpy", "compiled"])
def either_engine(request):
    with jit.jit_if_worthwhile(request.param):
        yield


# Each CDF is given as the user types it, and again in Python.
INVERTIBLE = {
    "sin(pi/2*(1 - exp(-b*x^a)))": lambda x, a, b: np.sin(-np.pi / 2 * np.expm1(-b * x**a)),
    "(1 - exp(a*(1 - exp(x^b))))^3": lambda x, a, b: -(np.expm1(-a * np.expm1(x**b)) ** 3),
    "(a^(1 - exp(-b*x)) - 1)/(a - 1)": lambda x, a, b: (a ** -np.expm1(-b * x) - 1) / (a - 1),
    "(1 - exp(-b*x))/(1 - (1 - a)*exp(-b*x))": lambda x, a, b: 1 / (1 + a / np.expm1(b * x)),
    "1 - exp(-a*x - b*x^2/2)": lambda x, a, b: -np.expm1(-a * x - b * x**2 / 2),
    "Phi(a*log(x/b))^2": lambda x, a, b: special.ndtr(a * np.log(x / b)) ** 2,
    "4/pi*atan(1 - exp(-a*x^b))": lambda x, a, b: -4 / np.pi * np.arctan(np.expm1(-a * x**b)),
}


@pytest.mark.parametrize("text", INVERTIBLE)
def test_a_derived_quantile_inverts_the_cdf(text):
    a, b = np.exp(np.random.default_rng(1).uniform(-3, 3, (2, 50, 1)))
    x = evaluate(derived_quantile(typed(cdf=text)), {"a": a, "b": b, **LOGS})
    assert INVERTIBLE[text](x, a, b) == close(np.tile(P, (50, 1)), 1e-10)


@pytest.mark.parametrize("a", [-1, -0.3, 0, 1e-12, 0.6, 1])
def test_the_transmuted_quadratic_is_solved_over_its_whole_range(a):
    family = typed(
        parameters={"a": [-1, 1], "b": "positive"},
        cdf="(1 + a)*G - a*G^2, where G = 1 - exp(-b*x)",
    )
    g = -np.expm1(-2 * evaluate(derived_quantile(family), {"a": a, "b": 2, **LOGS}))
    assert (1 + a) * g - a * g**2 == close(P, 1e-12)


@pytest.mark.parametrize(
    "keys",
    [
        {"cdf": "1 - (1 + b*x^a/(1 + b))*exp(-b*x^a)"},
        {"pdf": "b^a*x^(a - 1)*exp(-b*x)/gamma(a)"},
        # The principal square root is on the wrong branch.
        {"cdf": "exp(-a*log(x)^2)^b", "support": [0, 1]},
    ],
)
def test_no_quantile_is_derived_where_the_rules_do_not_apply(keys):
    assert derived_quantile(typed(**keys)) is None


@pytest.mark.parametrize(
    ("name", "reference"),
    [("gamma", lambda a, b: stats.gamma(a, scale=1 / b)), ("beta", stats.beta)],
)
@pytest.mark.parametrize("guess", [0.4, 1e-200, 1e200, np.nan])
@pytest.mark.usefixtures("either_engine")
def test_quantiles_equal_those_of_scipy_from_any_guess(name, reference, guess):
    family = load_family(name)[0]
    columns = np.exp(np.random.default_rng(2).uniform(-2, 6, (2, 40, 1)))
    values = dict(zip(family.names, columns, strict=True))
    x = quantile_from_guess(family, values, *LOGS.values(), np.full((1, len(P)), guess))
    assert x == close(reference(*columns).ppf(P), 1e-11)


def with_derivatives(family, term, data, a, b):
    """The sum of a term over the data, with its gradient and Hessian in (a, b), as one list."""
    free = tuple(p.symbol for p in family.parameters)
    data = {name: np.atleast_2d(array) for name, array in data.items()}
    objective = Objective(total(term, family.x), free, data, 1)
    value, gradient, hessian = objective(np.array([[a], [b]]), np.zeros(1, int))
    return [value[0], *gradient[:, 0], *hessian[..., 0][np.triu_indices(2)]]


def by_mpmath(function, a, b):
    orders = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
    with mpmath.workdps(30):
        return [float(mpmath.diff(function, (a, b), order)) for order in orders]


@pytest.mark.usefixtures("either_engine")
def test_derivatives_of_a_numerical_quantile():
    """The power Lindley quantile has a closed form in the Lambert W function."""
    family = typed(cdf="1 - (1 + b*x^a/(1 + b))*exp(-b*x^a)")

    def sum_of_quantiles(a, b):
        w = (mpmath.lambertw(-(1 + b) * (1 - p) * mpmath.exp(-1 - b), -1).real for p in P.tolist())
        return sum((-1 - 1 / b - one / b) ** (1 / a) for one in w)

    found = with_derivatives(family, fitted_order_statistic(family), {"x": 3 * P, **LOGS}, 1.5, 0.7)
    assert found == close(by_mpmath(sum_of_quantiles, 1.5, 0.7), 1e-10)


@pytest.mark.parametrize("x", [[0.2, 0.21, 1.0, 4.0], [4.0, 0.2, 1.0], [1e-200, 1.0, 900.0], [3e4]])
@pytest.mark.parametrize("side", ["logcdf", "logsf"])
@pytest.mark.usefixtures("either_engine")
def test_the_tails_of_a_density_and_their_derivatives(x, side):
    """The gamma density, at sorted and unsorted times, and in tails that underflow."""
    family = typed(pdf="b^a*x^(a - 1)*exp(-b*x)/gamma(a)")

    def log_tails(a, b):
        limits = [(0, b * t) if side == "logcdf" else (b * t, mpmath.inf) for t in x]
        return sum(mpmath.log(mpmath.gammainc(a, *ends, regularized=True)) for ends in limits)

    found = with_derivatives(family, getattr(family, side), {"x": np.array(x)}, 2.5, 1.5)
    expected = by_mpmath(log_tails, 2.5, 1.5)
    assert found[:3] == pytest.approx(expected[:3], rel=1e-8, abs=1e-12)
    # Far in a tail, a second derivative is a small difference between squares of the first.
    largest = np.abs(expected[1:3]).max()
    assert found[3:] == pytest.approx(expected[3:], rel=1e-7, abs=1e-11 * (1 + largest**2))


@pytest.mark.usefixtures("either_engine")
def test_the_cumulative_hazard_and_its_derivatives():
    family, x = typed(hazard="a/(1 + x) + x^b"), [1e-30, 0.5, 0.6, 3.0, 40.0]

    def logsf(a, b):
        return -sum(a * mpmath.log1p(t) + t ** (b + 1) / (b + 1) for t in x)

    found = with_derivatives(family, family.logsf, {"x": np.array(x)}, 0.5, 1.5)
    assert found == pytest.approx(by_mpmath(logsf, 0.5, 1.5), rel=1e-9, abs=1e-8)


@pytest.mark.parametrize(
    ("cdf", "quantile"),
    [
        ("1 - exp(-b*x^a)", lambda a, b: (-np.log1p(-P) / b) ** (1 / a)),
        ("gamma_p(a, b*x)", lambda a, b: stats.gamma.ppf(P, a) / b),
    ],
)
def test_percentile_estimates_equal_those_of_scipy(cdf, quantile):
    x = np.sort(np.random.default_rng(4).gamma(2.0, size=len(P)))
    tolerances = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14)
    logs = optimize.least_squares(lambda v: quantile(*np.exp(v)) - x, [0, 0], **tolerances).x
    definition = {"parameters": {"a": "positive", "b": "positive"}, "cdf": cdf}
    fit = lifebayes.fit(x, definition, method="pce", resamples=0).fits[0]
    assert [fit[name].estimate for name in "ab"] == close(np.exp(logs), 1e-6)
