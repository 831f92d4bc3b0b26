"""Formulas as papers print them. Each expected plain form is written out independently."""

import random

import mpmath as mp
import pytest

from lifebayes import InputError
from lifebayes.expr.graph import symbol
from lifebayes.expr.tape import evaluate
from lifebayes.formula.compile import expression, read

NAMES = ["x", "a", "b", "alpha", "beta", "gamma", "theta", "lambda", "theta_1", "c2"]


def canonical_text(text):
    return str(read(text, NAMES, "x"))


# ruff: noqa: RUF001
CANONICAL = {
    "[1 - exp{-θ x}]^α": "(1 - exp(-theta*x))^alpha",
    "2x + 2e^{-x} + 2e-3x": "2*x + 2*e^(-x) + 2e-3*x",
    "1 − e^{−λx²}": "1 - e^(-lambda*x^2)",
    "αβx⁻²(1 + x)ᵝ⁺¹": "alpha*beta*x^(-2)*(1 + x)^(beta + 1)",
    "𝛼𝑥 × ½ · √x": "alpha*x*(1/2)*sqrt(x)",
    "abx + thetax + xexp(x) + axe^x": "a*b*x + theta*x + x*exp(x) + a*x*e^x",
    "θ₁x + θ1 + c_2 + \\theta_{1}": "theta_1*x + theta_1 + c2 + theta_1",
    "θ^2x^2/2": "theta^2*x^2/2",
    "(1 + θx)/(1 + θ) e^{-θx}": "(1 + theta*x)/(1 + theta)*e^(-theta*x)",
    "2/π arctan(x)": "2/pi*atan(x)",
    "γ(1 + x) + gamma(a) + beta(x) + B(a, b)": "gamma*(1 + x) + gamma(a) + beta*x + beta(a, b)",
    "γ(a, x)/Γ(a)": "gamma(a)*gamma_p(a, x)/gamma(a)",
    "I_{x^2}(a, b) + I_x(a, b)": "beta_p(a, b, x^2) + beta_p(a, b, x)",
    "W(x) + W_{-1}(-x) + W_0(x)": "lambert_w(x) + lambert_wm1(-x) + lambert_w(x)",
    "a|x - |b|| + x!": "a*abs(x - abs(b)) + gamma(x + 1)",
    "sin^2(x) + tan⁻¹ x + ln x - log_2(x)": "sin(x)^2 + atan(x) + ln(x) - log(x)/log(2)",
    "F(t; α, β) = 1 - exp(-αt^β), t > 0, α, β > 0.": "1 - exp(-alpha*x^beta)",
    "exp(-λt)": "exp(-lambda*x)",
    "z/(1 + z), where z = w^a and w = x/b": "(x/b)^a/(1 + (x/b)^a)",
    "G(y) = 1 - e^{-y}; F(x) = G(ax)G(x)^b": "(1 - e^(-(a*x)))*(1 - e^(-x))^b",
    "P(X = k) = (1 - a)a^k, k = 0, 1, 2, ...": "(1 - a)*a^x",
    r"$\frac12 \sqrt[3]{x} {a \over b} x^\alpha\beta$": "1/2*x^(1/3)*(a/b)*x^alpha*beta",
    r"\Phi{\left(\dfrac{\ln x}{\vartheta}\right)}\,\mathrm{e}^{-x}": "Phi(ln(x)/theta)*e^(-x)",
    r"\operatorname{erf}\big(x\big) \cdot {\rm e}^x \binom{a}{x}": (
        "erf(x)*e^x*(gamma(a + 1)/(gamma(x + 1)*gamma(a - x + 1)))"
    ),
    "\\begin{equation}\\label{eq:1} % the CDF\n F_{X}(x) &= 1 - \\exp\\left\\{-x\\right. \\\\"
    r"& \left. - a\right\}, \quad x \geq 0 \end{equation}": "1 - exp(-x - a)",
    r"F(x)=\begin{cases} 0, & x < 0 \\ x^a & \text{if } 0 \le x \le 1 \\ 1 & \text{otherwise}"
    r"\end{cases}": "x^a",
    r"\begin{cases} x & x < 1 \\ 2 - x & x > 1 \end{cases}": "if_less(x, 1, x, 2 - x)",
    "ax, x ≤ 1; b, 1 < x < 2; x² otherwise": "if_less(1, x, if_less(x, 2, if_less(1, x, b, x^2), "
    "x^2), a*x)",
    r"F(x)=\left\{\begin{array}{ll} x^a & x > 0 \\ 0 & x \le 0\end{array}\right.": "x^a",
    "-x^2 + 2^-x^a*b - a/b/x + a**b": "-x^2 + 2^(-x^a)*b - a/b/x + a^b",
}


@pytest.mark.parametrize("text", CANONICAL)
def test_printed_notation_is_parsed(text):
    assert canonical_text(text) == CANONICAL[text] == canonical_text(CANONICAL[text])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/2x", r"'1/\(2\*x\)' or '1/2\*x'"),
        ("x²/2θ²", r"'x\^2/\(2\*theta\^2\)' or"),
        ("x/ab", "may mean"),
        ("1/(1 + a)(1 + b)", "may mean"),
        ("e^-θx", r"'e\^\(-theta\*x\)' or"),
        ("x^2a", "may mean"),
        ("ln 2x", r"'ln\(2\*x\)' or 'ln\(2\)\*x'"),
        ("sin x/2", "may mean"),
        ("√2π", "may mean"),
        ("gamma(a, x)", "lower_gamma, upper_gamma"),
        ("(1 + x)2", r"Write \^ or \*"),
        ("x2", "unknown name 'x2'"),
        ("1,5*x", "decimal point"),
        ("(1 + x]", r"expected '\)'"),
        ("z, where z = 1 + z", "defined by itself"),
        ("x^a, where a = 2", "already has a meaning"),
        (r"\int_0^x t dt", "the pdf alone"),
        ("δx", "unknown name 'delta'"),
        (r"\begin{cases} a x & x \ne 1 \\ 2 - x & x = 1 \end{cases}", "write this condition"),
    ],
)
def test_ambiguous_and_invalid_formulas_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        canonical_text(text)


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("sec(x) + 2cot(x) + 3csc(x)", lambda x: mp.sec(x) + 2 * mp.cot(x) + 3 * mp.csc(x)),
        ("sech(x) + 2coth(x) + arccot(x)", lambda x: mp.sech(x) + 2 * mp.coth(x) + mp.acot(x)),
        ("arsinh(x) + 2artanh(x)", lambda x: mp.asinh(x) + 2 * mp.atanh(x)),
        ("arcosh(1/x) + 2arcsec(1/x)", lambda x: mp.acosh(1 / x) + 2 * mp.asec(1 / x)),
        ("|x - 1| sgn(-x) + max(x, x²) + min(x, 2x)", lambda x: x - 1 + x + x),
        ("W(x) + 2W_{-1}(-x)", lambda x: mp.lambertw(x) + 2 * mp.lambertw(-x, -1).real),
        ("Γ(x - 1) + Γ(2 + x, x)", lambda x: mp.gamma(x - 1) + mp.gammainc(2 + x, x)),
        ("γ(x, 2) + B(x; 2, x)", lambda x: mp.gammainc(x, 0, 2) + mp.betainc(2, x, 0, x)),
        ("φ(x) + erf⁻¹(x) + ζ(1 + x)", lambda x: mp.npdf(x) + mp.erfinv(x) + mp.zeta(1 + x)),
        ("I_0(x) + K_x(2x)", lambda x: mp.besseli(0, x) + mp.besselk(x, 2 * x)),
    ],
)
def test_functions_and_their_derivatives_are_those_of_mpmath(text, exact):
    x = symbol("x", per_observation=True)
    node = expression(text, {"x": x})
    found = [float(evaluate(e, {"x": 0.3})) for e in (node, node.diff(x))]
    assert found == pytest.approx([float(mp.diff(exact, 0.3, k)) for k in (0, 1)], rel=1e-8)


@pytest.mark.slow
def test_damaged_formulas_are_refused_or_read_back_the_same():
    generator, texts = random.Random(12), list(CANONICAL)
    for _ in range(4000):
        text = generator.choice(texts)
        for _ in range(generator.randint(1, 3)):
            other = generator.choice(texts)
            position, start = generator.randrange(len(text) + 1), generator.randrange(len(other))
            piece = other[start : start + generator.randrange(7)]
            text = text[:position] + piece + text[position + generator.randrange(4) :]
        try:
            plain = canonical_text(text)
        except InputError:
            continue
        assert canonical_text(plain) == plain, text
