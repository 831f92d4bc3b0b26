"""Valid CDFs whose plain forms cancel or overflow, against mpmath at 160 digits."""

import mpmath as mp
import pytest

import lifebayes
from lifebayes.expr.tape import evaluate
from lifebayes.formula.compile import read

EXACT = {
    "+": mp.fadd,
    "-": mp.fsub,
    "*": mp.fmul,
    "/": mp.fdiv,
    "^": mp.power,
    "neg": mp.fneg,
    "abs": abs,
    "Phi": mp.ncdf,
    "lambert_w": mp.lambertw,
    "gamma_q": lambda a, z: mp.gammainc(a, z, mp.inf, regularized=True),
}


def exact(text, values):
    """The formula as a function of x and changed parameters, computed by mpmath alone."""
    tree = read(text, ["x", *values])

    def value(tree, names):
        if not tree.args:
            return mp.mpf(tree.head) if tree.is_number else mp.mpf(names[tree.head])
        function = EXACT.get(tree.head) or getattr(mp, tree.head)
        return function(*(value(arg, names) for arg in tree.args))

    return lambda x, **other: value(tree, {"pi": mp.pi, "e": mp.e, "x": x} | values | other)


def user_defined(cdf, values, **keys):
    parameters = dict.fromkeys(values, "positive")
    return lifebayes.distribution({"parameters": parameters, "cdf": cdf, **keys}, **values)


AB = {"a": 0.6, "b": 1.7}
ABC = AB | {"c": 2.3}
CASES = [
    ("(1 - (1 + b + b*x)/(1 + b)*exp(-b*x))^a", AB),
    ("(1 - (1 + b + b*x + b^2*x^2/2)/(1 + b)*exp(-b*x))^a", AB),
    ("(1 - exp(b*x - exp(b*x) + 1))^a", AB),
    ("(1 - exp(-2*x/b)*(3 - 2*exp(-x/b)))^a", AB),
    ("(erf(x/(sqrt(2)*b)) - sqrt(2/pi)*x/b*exp(-x^2/(2*b^2)))^a", AB),
    ("(2*Phi(x/b) - 1)^a", AB),
    ("Phi(sqrt(a/x)*(x/b - 1)) + exp(2*a/b)*Phi(-sqrt(a/x)*(x/b + 1))", {"a": 5000.0, "b": 2.0}),
    ("(1 - (1 + b*x + (b*x)^2/2 + (b*x)^3/6 + (b*x)^4/24)*exp(-b*x))^a", AB),
    ("(1 - exp(-b*x^c) - b*x^c*exp(-b*x^c))^a", ABC),
    ("(1 - (1 + b*x^c + b^2*x^(2*c)/2)*exp(-b*x^c))^a", ABC),
    ("1 - (1 - (1 + b/x + b^2/(2*x^2))*exp(-b/x))^a", AB),
    ("(1 - cos(pi/2*(1 - exp(-b*x^c))))^a", ABC),
    ("(1/cos(pi/3*(1 - exp(-b*x))) - 1)^a", AB),
    ("(1 - log(2 - (1 - exp(-b*x)))/log(2))^a", AB),
    ("(1 - (c*exp(-b*x) - b*exp(-c*x))/(c - b))^a", ABC),
    ("(1 - (1 - exp(-b*x))/(b*x))^a", AB),
    ("(1 - log(1 + b*x)/(b*x))^a", AB),
    ("(2/pi*(atan(x/b) - b*x/(b^2 + x^2)))^a", AB),
    ("(1 - exp(x/b - sinh(x/b)))^a", AB),
    ("(1 - (1 + x/b)^-c*(1 + c*log(1 + x/b)))^a", ABC),
    ("1 - (1 - (1 - (1 + b*x)*exp(-b*x))^a)^c", ABC),
    ("((Phi((x - c)/b) - Phi(-c/b))/(1 - Phi(-c/b)))^a", ABC),
    ("(1 - exp(-lambert_w(b*x)))^a", AB),
    ("(1 - 1/cosh(b*x))^a", AB),
    ("1 - (1 - b*x/sqrt(1 + (b*x)^2))^a", AB),
    ("1 - (sqrt(1 + (b*x)^2) - b*x)^a", AB),
    ("G^c/(G^c + (1 - G)^c), G = Phi(b*x - a) + Phi(b*x + a) - 1", ABC),
    ("1 - (erf(b/x) - 2/sqrt(pi)*b/x*exp(-(b/x)^2))^a", AB),
]


def assert_tails(d, function, times):
    with mp.workdps(160):
        for x in map(mp.mpf, times):
            slope = mp.diff(function, x, h=x * mp.mpf("1e-30"))
            expected = [float(v) for v in (function(x), 1 - function(x), slope)]
            found = [f(float(x)) for f in (d.cdf, d.sf, d.pdf)]
            assert found == pytest.approx(expected, rel=2e-8, abs=0), x


SLOW = (4, 7, 26)  # the cases whose series take longest to build


@pytest.mark.parametrize(
    ("cdf", "values"),
    [pytest.param(*c, marks=pytest.mark.slow) if k in SLOW else c for k, c in enumerate(CASES)],
)
def test_both_tails(cdf, values):
    d = user_defined(cdf, values)
    levels = [1e-40, 1e-12, 1e-7, 1e-5, 1e-3, 0.1]
    assert_tails(d, exact(cdf, values), [*d.ppf(levels), *d.isf(levels)])


@pytest.mark.parametrize(
    ("cdf", "support", "times"),
    [
        ("(1 - (1 - x)^b*(1 + b*x))^a", [0, 1], [1e-30, 1e-6, 0.5, 1 - 1e-6]),
        ("1 - (1 - x^b + b*x^b*log(x))^a", [0, 1], [1e-30, 0.5, 1 - 1e-3, 1 - 1e-7]),
        ("(1/2 + atan(x/b)/pi)^a", "real", [-1e40, -1e9, 3, 1e9, 1e40]),
        ("(1/2 + sign(x)*(1 - exp(-abs(x)/b))/2)^a", "real", [-200, -30, 3, 30, 200]),
        ("(1 - (b/x)*(1 + log(x/b)))^a", ["b", "inf"], [1.7 + 1e-6, 1.701, 3, 1e40]),
    ],
)
def test_the_endpoints_of_other_supports(cdf, support, times):
    assert_tails(user_defined(cdf, AB, support=support), exact(cdf, AB), times)


def test_derivatives_in_the_parameters_hold_where_the_series_is_used():
    cdf, values = CASES[4]
    family, function = user_defined(cdf, values)._family, exact(cdf, values)
    a, b = (parameter.symbol for parameter in family.parameters)
    for x in (1e-20, 1e-3, 0.02, 0.1):
        with mp.workdps(150):
            expected = mp.diff(lambda a, b, x=x: mp.log(function(x, a=a, b=b)), (0.6, 1.7), (1, 2))
        found = evaluate(family.logcdf_fast.diff(a).diff(b).diff(b), values | {"x": x})
        assert found == pytest.approx(float(expected), rel=1e-7)


@pytest.mark.parametrize(
    ("cdf", "a", "x"),
    [
        ("G/(a + (1 - a)*G)", 1e17, 6.0),
        ("G/(1 - (1 - a)*(1 - G))", 1e-17, 1e-9),
        ("1 - a*(1 - G)/(1 - (1 - a)*(1 - G))", 1e17, 6.5),
        ("a*G/(1 + (a - 1)*G)", 1e-17, 6.0),
        ("(exp(a*G) - 1)/(exp(a) - 1)", 1e15, 5.9),
    ],
)
def test_a_sum_that_cancels_at_an_extreme_parameter_keeps_its_digits(cdf, a, x):
    cdf = cdf.replace("G", "(1 - exp(-x^b))")
    family, values = user_defined(cdf, AB)._family, {"a": a, "b": 2.0}
    with mp.workdps(160):
        function = exact(cdf, values)
        expected = [function(x), 1 - function(x), mp.diff(function, x)]
        expected = [float(mp.log(value)) for value in expected]
    formulas = family.logcdf_fast, family.logsf_fast, family.logpdf
    computed = [float(evaluate(formula, values | {"x": x})) for formula in formulas]
    assert computed == pytest.approx(expected, abs=1e-9)
