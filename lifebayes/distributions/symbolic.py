"""A family's formulas in SymPy, for display as text and LaTeX. No number is computed from them."""

import operator
from collections.abc import Callable
from typing import Any

import sympy

from lifebayes.distributions.family import Family
from lifebayes.formula import scope
from lifebayes.formula.compile import ARITIES
from lifebayes.formula.syntax_tree import SyntaxTree

# A family defined by its density has the CDF integral(density, lower endpoint), or a summation.
_ACCUMULATIONS = {"integral": sympy.Integral, "summation": sympy.Sum}
# A hazard with more operations than this is no easier to read than f/S, which is shown in its
# place.
_MAX_HAZARD_OPERATIONS = 24

# The operators and functions that SymPy does not know by the same name.
_TO_SYMPY: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "ln": sympy.log,
    "expm1": lambda a: sympy.exp(a) - 1,
    "log1p": lambda a: sympy.log(1 + a),
    "Phi": lambda z: sympy.erfc(-z / sympy.sqrt(2)) / 2,
    "Phi_inverse": lambda p: sympy.sqrt(2) * sympy.erfinv(2 * p - 1),
    "gamma_p": lambda a, z: sympy.lowergamma(a, z) / sympy.gamma(a),
    "gamma_q": lambda a, z: sympy.uppergamma(a, z) / sympy.gamma(a),
    "normal_pdf": lambda z: sympy.exp(-(z**2) / 2) / sympy.sqrt(2 * sympy.pi),
    "acot": lambda a: sympy.pi / 2 - sympy.atan(a),
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "if_less": lambda a, b, then, otherwise: sympy.Piecewise((then, a < b), (otherwise, True)),
    "lambert_w": sympy.LambertW,
    "lambert_wm1": lambda a: sympy.LambertW(a, -1),
    "bessel_i": sympy.besseli,
    "bessel_k": sympy.besselk,
    "beta_p": lambda a, b, z: sympy.betainc_regularized(a, b, 0, z),
}


def symbols(family: Family) -> dict[str, Any]:
    return {p.name: sympy.Symbol(p.name, real=True) for p in family.parameters}


def _variable(family: Family, name: str = "x") -> Any:
    positive = family.x.sign > 0 and not family.support.discrete
    return sympy.Symbol(name, positive=True) if positive else sympy.Symbol(name, real=True)


def cdf(family: Family) -> Any:
    """The CDF as one SymPy expression, with the lines of the family's definition substituted."""
    x = _variable(family)
    names = {"pi": sympy.pi, "e": sympy.E, "inf": sympy.oo, "x": x} | symbols(family)
    functions = ARITIES | dict.fromkeys(_ACCUMULATIONS, 2) | {"inverse_of": 1}
    lines: dict[str, Any] = {}

    def build(tree: SyntaxTree) -> Any:
        if not tree.args:
            return sympy.Rational(str(float(tree.head))) if tree.is_number else names[tree.head]
        args = [build(arg) for arg in tree.args]
        if tree.head in lines:
            return lines[tree.head].xreplace({x: args[0]})
        if tree.head in _ACCUMULATIONS:
            t = _variable(family, next(n for n in (*"tuvwyz", "x'") if n not in names))
            return _ACCUMULATIONS[tree.head](args[0].xreplace({x: t}), (t, args[1], x))
        if tree.head == "inverse_of":  # the CDF of a family defined by its quantile function
            return sympy.Function("inverse_of_Q")(x)
        if tree.head == "^" and all(arg.is_number for arg in args):
            return sympy.Pow(*args, evaluate=False)  # an exact power could be astronomically long
        return (_TO_SYMPY.get(tree.head) or getattr(sympy, tree.head))(*args)

    for k, line in enumerate(family.definition, 1):
        lines[f"G{k}"] = build(scope.read(line, names, functions | dict.fromkeys(lines, 1)))
    return lines[f"G{len(lines)}"]


def formulas(family: Family) -> dict[str, Any]:
    """The CDF, survival function, density and hazard, under the keys F, S, f and h."""
    x, distribution = _variable(family), cdf(family)
    f, survival = sympy.Function("f")(x), sympy.Function("S")(x)
    if family.support.discrete:
        density, hazard = distribution - distribution.xreplace({x: x - 1}), f / (f + survival)
        if isinstance(distribution, sympy.Sum):
            density = distribution.function.xreplace({distribution.variables[0]: x})
    else:
        density = distribution.diff(x)
        hazard = sympy.powsimp(density / (1 - distribution), combine="exp")
        if sympy.count_ops(hazard) > _MAX_HAZARD_OPERATIONS or hazard.has(sympy.Integral):
            hazard = f / survival
    return {"F": distribution, "S": 1 - distribution, "f": density, "h": hazard}


def with_factored_angles(formula: Any) -> Any:
    """Restore an angle such as pi*(1 - u)/2, which SymPy rewrites as pi*(1/2 - u/2)."""
    return formula.replace(
        lambda part: isinstance(part, sympy.sin | sympy.cos | sympy.tan) and part.has(sympy.pi),
        lambda part: part.func(sympy.factor_terms(part.args[0]), evaluate=False),
    )


def as_text(formula: Any) -> str:
    return str(with_factored_angles(formula)).replace("**", "^")


def as_latex(formula: Any) -> str:
    return str(sympy.latex(with_factored_angles(formula)))
