"""Formulas and the notation are data: they are parsed or refused, and never executed."""

import math

import mpmath as mp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CHEN, close

import lifebayes
from lifebayes import InputError
from lifebayes.call_syntax import parse
from lifebayes.distributions.family import X
from lifebayes.expr.tape import evaluate
from lifebayes.formula.compile import expression


def user_defined(**keys):
    return lifebayes.distribution({"parameters": {"a": "positive"}, **keys}, a=2)


@pytest.mark.parametrize(
    "keys",
    [
        {"cdf": "1 - exp(-x^a)"},
        {"sf": "exp(-x**a)"},
        {"cumulative_hazard": "x^a"},
        {"cdf": "1 - e^(-x^a)", "pdf": "a*x^(a - 1)*exp(-x^a)", "quantile": "(-log(1 - p))^(1/a)"},
    ],
)
def test_each_form_gives_the_weibull(keys):
    d = user_defined(**keys)
    assert (d.cdf(1e-30), d.logsf(1e3), d.pdf(1)) == close((1e-60, -1e6, 2 / math.e))
    assert d.ppf(0.5) == close(math.sqrt(math.log(2)))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"cdf": "__import__('os').getcwd()"}, "cdf"),
        ({"cdf": "x.real"}, "cdf"),
        ({"cdf": "1 - exq(-a*x)"}, "exq.*exp"),
        ({"cdf": "1 - exp(-b*x)"}, "'b'"),
        ({"cdf": "1 - exp(-a*x"}, r"\)|bracket"),
        ({"cdf": "9^9^9^9*x"}, "cdf"),
        ({"cdf": "(" * 100 + "x" + ")" * 100}, "deep"),
        ({"cdf": "+".join(["x"] * 2000)}, "long|characters"),
        ({"cdf": "exp(-a*x)"}, "falls"),
        ({"cdf": "1 - (1 - x)^a"}, "ends at x = 1.*key support"),
        ({"cdf": "(1 - exp(-a*x))/2"}, "0.5, not 1"),
        ({"cdf": "1 - exp(-a*x)", "pdf": "exp(-a*x)"}, "not the derivative"),
        ({"cdf": "1 - exp(-a*x)", "quantile": "-a*log(1 - p)"}, "does not invert"),
        ({"cdf": "1 - exp(-a*x)", "sf": "exp(-a*x)"}, "exactly one"),
    ],
)
def test_refusals(keys, cause):
    with pytest.raises(InputError, match=cause):
        user_defined(**keys)


@pytest.mark.parametrize(
    ("cdf", "exact", "mean"),  # the means, at a = 2, are textbook values
    [
        ("x^3/(a^3 + x^3)", lambda x: x**3 / (8 + x**3), 4 * math.pi / 3 / math.sqrt(3)),
        ("2/pi*atan(x/a)", lambda x: 2 / mp.pi * mp.atan(x / 2), math.inf),
        ("(exp(x/a) - 1)/(exp(x/a) + 1)", lambda x: mp.tanh(x / 4), 2 * math.log(4)),
        ("(1 - exp(-x/a))/(1 + exp(-x/a))", lambda x: mp.tanh(x / 4), 2 * math.log(4)),
        (
            "1 - (1 + a + a*x + a^2*x^2/2)/(1 + a)*exp(-a*x)",
            lambda x: 1 - (3 + 2 * x + 2 * x * x) / 3 * mp.exp(-2 * x),
            5 / 6,
        ),
        (
            "(exp(1 - exp(-a*x)) - 1)/(e - 1)",
            lambda x: mp.expm1(1 - mp.exp(-2 * x)) / (mp.e - 1),
            None,
        ),
        ("sin(pi/2*(1 - exp(-x^a)))", lambda x: mp.sin(mp.pi / 2 * (1 - mp.exp(-x * x))), None),
        ("2/pi*asin(1 - exp(-a*x))", lambda x: 2 / mp.pi * mp.asin(1 - mp.exp(-2 * x)), None),
        ("1 - exp(-exp(a*x - 1/x))", lambda x: 1 - mp.exp(-mp.exp(2 * x - 1 / x)), None),
    ],
)
def test_textbook_forms_keep_their_tails(cdf, exact, mean):
    d = user_defined(cdf=cdf)
    with mp.workdps(200):
        for x in map(mp.mpf, (d.ppf(1e-60), d.median(), d.isf(1e-12), d.isf(1e-60))):
            expected = exact(x), 1 - exact(x), mp.diff(exact, x, h=x * mp.mpf("1e-40"))
            assert [f(float(x)) for f in (d.cdf, d.sf, d.pdf)] == close(
                [*map(float, expected)], 1e-8
            )
    assert d.mean() == close(
        mean or float(mp.quad(lambda x: 1 - exact(x), [0, *d.isf([0.5, 1e-3, 1e-14])]))
    )


def test_a_file_stands_wherever_a_name_can(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "chen.yaml").write_text(
        f"parameters: {{lambda: positive, beta: positive}}\ncdf: {CHEN['cdf']}\n"
    )
    d = lifebayes.distribution("exponentiated(chen.yaml)", lambda_=1, beta=1, a=2)
    assert d.cdf(1) == close((1 - math.exp(1 - math.e)) ** 2)


def test_names_ignore_case_and_hyphens():
    assert repr(lifebayes.distribution("Inverse-Weibull(SIGMA=2, rho=1)")) == repr(
        lifebayes.distribution("iw(1, 2)")
    )
    with pytest.raises(InputError, match="Did you mean 'weibull'"):
        lifebayes.distribution("wiebull")


PIECES = [
    "x",
    "a",
    "1",
    "0",
    "2.5",
    "1e9",
    "exp(",
    "log(",
    "gamma_p(",
    "(",
    ")",
    ",",
    "=",
    "[",
    "]",
]
PIECES += ["+", "-", "*", "/", "^", " ", "weibull", "odds(", "linex(", "'", ".", "\\", "é"]
NOISE = st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=12)


@pytest.mark.slow
@settings(max_examples=400)
@given(NOISE)
def test_any_text_is_a_distribution_or_is_refused(text):
    for build in (
        lambda: user_defined(cdf=text),
        lambda: user_defined(cumulative_hazard=f"x*({text})"),
        lambda: lifebayes.distribution(text),
    ):
        try:
            d = build()
        except InputError as error:
            assert str(error).rstrip().endswith((".", "^"))
        else:
            assert d.cdf(1e-3) <= d.cdf(1) <= d.cdf(1e3) <= 1


@settings(max_examples=400)
@given(NOISE.filter(lambda text: not set(text) & set("'\"")))  # quotes hold a file's name
def test_a_parsed_call_is_unchanged_by_printing_and_parsing(text):
    try:
        call = parse(text)
    except InputError:
        return
    assert str(parse(str(call))) == str(call)


OPERATIONS = {
    "({} + {})": lambda a, b: a + b,
    "({} * {})": lambda a, b: a * b,
    "({} / {})": lambda a, b: a / b,
    "({})^(1/(1 + {}))": lambda a, b: a ** (1 / (1 + b)),
    "log(1 + {}*{})": lambda a, b: mp.log(1 + a * b),
    "(1 - exp(-{}/(1 + {})))": lambda a, b: 1 - mp.exp(-a / (1 + b)),
    "atan({}/sqrt({}))": lambda a, b: mp.atan(a / mp.sqrt(b)),
    "tanh({}/(2 + {}))": lambda a, b: mp.tanh(a / (2 + b)),
}


def _joined(form, first, second):
    return form.format(first[0], second[0]), lambda x: OPERATIONS[form](first[1](x), second[1](x))


TREES = st.recursive(
    st.sampled_from(
        [("x", lambda x: x), ("2", lambda x: mp.mpf(2)), ("0.5", lambda x: mp.mpf(0.5))]
    ),
    lambda inner: st.builds(_joined, st.sampled_from(list(OPERATIONS)), inner, inner),
    max_leaves=7,
)


@settings(max_examples=150)
@given(TREES, st.floats(0.1, 5))
def test_values_and_derivatives_are_those_of_mpmath(tree, x):
    text, function = tree
    node = expression(text, {"x": X})
    for order in range(3):
        with mp.workdps(40):
            expected = float(mp.diff(function, mp.mpf(x), order))
        assert evaluate(node, {"x": x}) == pytest.approx(expected, rel=1e-7, abs=1e-9)
        node = node.diff(X)
