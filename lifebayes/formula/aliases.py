"""Alternative notations for functions, each defined in terms of `compile.FUNCTIONS`.

A subscript counts as the first argument, so I_z(a, b) is I(z, a, b). A parameter takes precedence
over a one-argument alias of the same name: if W is a parameter, W(1 + x) is a product.
"""

# Each key lists one or more names, followed by the arguments that they take.
_NOTATIONS = {
    "Log Ln (z)": "log(z)",
    "Exp (z)": "exp(z)",
    "log (b, z)": "log(z)/log(b)",
    "log10 (z)": "log(z)/log(10)",
    "log2 (z)": "log(z)/log(2)",
    "cbrt (z)": "z^(1/3)",
    "pow (z, a)": "z^a",
    "sec (z)": "1/cos(z)",
    "csc cosec (z)": "1/sin(z)",
    "cot (z)": "cos(z)/sin(z)",
    "sech (z)": "1/cosh(z)",
    "csch cosech (z)": "1/sinh(z)",
    "coth (z)": "1/tanh(z)",
    "arcsin (z)": "asin(z)",
    "arccos (z)": "acos(z)",
    "arctan (z)": "atan(z)",
    "arccot (z)": "acot(z)",
    "asec arcsec (z)": "acos(1/z)",
    "acsc arccsc (z)": "asin(1/z)",
    "arcsinh arsinh (z)": "asinh(z)",
    "acosh arccosh arcosh (z)": "log(z + sqrt((z - 1)*(z + 1)))",
    "atanh arctanh artanh (z)": "(log1p(z) - log1p(-z))/2",
    "sgn (z)": "sign(z)",
    "Erf (z)": "erf(z)",
    "Erfc (z)": "erfc(z)",
    "erfinv (p)": "Phi_inverse((1 + p)/2)/sqrt(2)",
    "phi (z)": "normal_pdf(z)",
    "Gamma (a)": "gamma(a)",
    "lgamma (a)": "log(gamma(a))",
    "factorial (n)": "gamma(n + 1)",
    "binomial binom choose C (n, k)": "gamma(n + 1)/(gamma(k + 1)*gamma(n - k + 1))",
    "P gammainc (a, z)": "gamma_p(a, z)",
    "Q gammaincc (a, z)": "gamma_q(a, z)",
    "gamma lower_gamma lowergamma (a, z)": "gamma(a)*gamma_p(a, z)",
    "Gamma upper_gamma uppergamma (a, z)": "gamma(a)*gamma_q(a, z)",
    "B Beta (a, b)": "beta(a, b)",
    "B (z, a, b)": "beta(a, b)*beta_p(a, b, z)",
    "I (z, a, b)": "beta_p(a, b, z)",
    "betainc (a, b, z)": "beta_p(a, b, z)",
    "W W_0 lambertw LambertW (z)": "lambert_w(z)",
    "I besseli (v, z)": "bessel_i(v, z)",
    "K besselk (v, z)": "bessel_k(v, z)",
}

# Maps (name, number of arguments) to the names of the arguments and the defining formula.
ALIASES_BY_ARITY = {
    (name, key.count(",") + 1): (tuple(key[key.index("(") + 1 : -1].split(", ")), meaning)
    for key, meaning in _NOTATIONS.items()
    for name in key[: key.index("(")].split()
}

# The functions for which a power of -1 on the name, as in tan^-1, denotes the inverse function.
_TRIGONOMETRIC = ("sin", "cos", "tan", "cot", "sec", "csc", "sinh", "cosh", "tanh")
INVERSES = {name: f"a{name}" for name in _TRIGONOMETRIC} | {"Phi": "Phi_inverse", "erf": "erfinv"}
