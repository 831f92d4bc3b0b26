"""Compile a formula to an expression graph, and define the functions of the language."""

import math
import operator
from collections.abc import Callable, Collection, Mapping

import numpy as np

from lifebayes.expr import functions as fn
from lifebayes.expr import special_functions
from lifebayes.expr.graph import ZERO, Expr, Function, constant
from lifebayes.formula import scope
from lifebayes.formula.lexer import error_at
from lifebayes.formula.syntax_tree import SyntaxTree

# An integer power is treated as a repeated product, so a huge one could take very long to expand.
MAX_POWER = 64
# Derivatives multiply a formula's constants together, and the products must not overflow.
MAX_CONSTANT = 1e100
CONSTANTS = {"pi": math.pi, "e": math.e}


def _tanh(a: Expr) -> Expr:
    return -fn.expm1(-2 * a) * fn.EXPIT(2 * a)


def _normal_cdf(z: Expr) -> Expr:
    return fn.exp(special_functions.LOG_NDTR(z))


def _gamma(a: Expr) -> Expr:
    magnitude = fn.exp(special_functions.log_gamma(a))
    return magnitude if a.sign > 0 else special_functions.GAMMA_SIGN(a) * magnitude


def _normal_quantile(p: Expr) -> Expr:
    """The standard normal quantile, computed from the smaller of p and 1 - p."""
    log_p, log_q = fn.log(p), fn.log(1 - p)
    return fn.if_negative(
        log_p - log_q, special_functions.NDTRI_EXP(log_p), -special_functions.NDTRI_EXP(log_q)
    )


FUNCTIONS: dict[str, Callable[..., Expr]] = {
    "exp": fn.exp,
    "expm1": fn.expm1,
    "log": fn.log,
    "ln": fn.log,
    "log1p": fn.log1p,
    "sqrt": lambda a: fn.power(a, 0.5),
    "sin": fn.SIN,
    "cos": fn.COS,
    "tan": lambda a: fn.SIN(a) / fn.COS(a),
    "asin": fn.ASIN,
    "acos": lambda a: math.pi / 2 - fn.ASIN(a),
    "atan": fn.ATAN,
    "acot": lambda a: math.pi / 2 - fn.ATAN(a),
    "sinh": lambda a: fn.expm1(2 * a) * fn.exp(-a) / 2,
    "cosh": lambda a: (fn.exp(a) + fn.exp(-a)) / 2,
    "tanh": _tanh,
    "asinh": fn.ASINH,
    "abs": fn.absolute,
    "floor": Function("floor", np.floor, lambda node, d: ZERO),
    "sign": lambda a: fn.if_negative(a, -1, fn.if_negative(-a, 1, 0)),
    "min": lambda a, b: fn.if_negative(a - b, a, b),
    "max": lambda a, b: fn.if_negative(a - b, b, a),
    "if_less": lambda a, b, then, otherwise: fn.if_negative(a - b, then, otherwise),
    "erf": lambda a: 2 * _normal_cdf(math.sqrt(2) * a) - 1,
    "erfc": lambda a: 2 * _normal_cdf(-math.sqrt(2) * a),
    "Phi": _normal_cdf,
    "Phi_inverse": _normal_quantile,
    "normal_pdf": lambda z: fn.exp(-(z**2) / 2 - special_functions.LOG_ROOT_TWO_PI),
    "gamma": _gamma,
    "gamma_p": lambda a, z: fn.exp(special_functions.log_gamma_p(a, fn.log(z))),
    "gamma_q": lambda a, z: fn.exp(special_functions.log_gamma_q(a, fn.log(z))),
    "beta": lambda a, b: fn.exp(special_functions.log_beta(a, b)),
    "beta_p": lambda a, b, z: fn.exp(special_functions.log_beta_p(a, b, fn.log(z), fn.log(1 - z))),
    "lambert_w": special_functions.LAMBERT_W,
    "lambert_wm1": special_functions.LAMBERT_WM1,
    "bessel_i": lambda v, z: fn.exp(special_functions.LOG_BESSEL_IE(v, fn.log(z)) + z),
    "bessel_k": lambda v, z: fn.exp(special_functions.LOG_BESSEL_KE(v, fn.log(z)) - z),
    "zeta": special_functions.ZETA,
}
_BINARY = ("min", "max", "gamma_p", "gamma_q", "beta", "bessel_i", "bessel_k")
ARITIES = dict.fromkeys(FUNCTIONS, 1) | dict.fromkeys(_BINARY, 2) | {"beta_p": 3, "if_less": 4}

_OPERATORS: dict[str, Callable[..., Expr]] = {
    "+": lambda a, b: fn.simplify_expm1(a + b),
    "-": lambda a, b: fn.simplify_expm1(a - b),
    "*": lambda a, b: fn.merge_exponentials(a * b),
    "/": lambda a, b: fn.merge_exponentials(a / b),
    "^": fn.power,
    "neg": operator.neg,
}


def read(
    text: str,
    names: Collection[str],
    variable: str | None = None,
    *,
    keep_constant_pieces: bool = False,
) -> SyntaxTree:
    """Parse a formula that may use these `names`, without compiling it.

    `str(tree)` shows how the text was interpreted, and `tree.names` lists the names that it uses.
    `variable` is the name of the independent variable, which the text may call by another letter.
    A piece of a piecewise formula that is just 0 or 1 is dropped, unless `keep_constant_pieces`.
    """
    return scope.read(
        text, [*CONSTANTS, *names], ARITIES, variable, keep_constant_pieces=keep_constant_pieces
    )


def expression(text: str, symbols: Mapping[str, Expr], variable: str | None = None) -> Expr:
    """Compile a formula, given the expression for which each of its names stands."""
    meanings = {name: constant(value) for name, value in CONSTANTS.items()} | dict(symbols)

    def build(tree: SyntaxTree) -> Expr:
        if not tree.args:
            return constant(float(tree.head)) if tree.is_number else meanings[tree.head]
        result = (_OPERATORS | FUNCTIONS)[tree.head](*map(build, tree.args))
        if not all(abs(number) < MAX_CONSTANT for number in (result.value, *result.weights)):
            cause = "this part of the formula is infinite, undefined or above 1e100. Correct it."
            raise error_at(text, tree.position, cause)
        if any(abs(power) > MAX_POWER for _, power in result.factors()[1]):
            cause = f"an integer power may not exceed {MAX_POWER}. Make it a parameter."
            raise error_at(text, tree.position, cause)
        return result

    return build(read(text, symbols, variable))
