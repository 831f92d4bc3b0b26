"""Solve formula(x) = value for x symbolically, as one derives a quantile function from a CDF.

The outermost operation is inverted first. For example, 1 - exp(-x^2) = p gives exp(-x^2) = 1 - p,
and then x^2 = -log(1 - p). Each step must be a function of one inner part that contains every x.
That function may be one of `_INVERSES`, a power, or a ratio of polynomials of at most the second
degree, as in the Marshall-Olkin and the transmuted families.

The solutions are only candidates, which the caller must check numerically. A quadratic equation
gives two of them. Only the positive root of a power is tried, and only the principal branch of an
inverse such as the arcsine.
"""

from collections.abc import Iterator, Mapping

from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ZERO, Expr, multiply, symbol
from lifebayes.formula.compile import expression
from lifebayes.formula.syntax_tree import SyntaxTree

# For each function, the argument at which it has the value v.
_INVERSES = {
    "exp": "log(v)",
    "expm1": "log1p(v)",
    "log": "exp(v)",
    "ln": "exp(v)",
    "log1p": "expm1(v)",
    "sqrt": "v^2",
    "sin": "asin(v)",
    "cos": "acos(v)",
    "tan": "atan(v)",
    "asin": "sin(v)",
    "acos": "cos(v)",
    "atan": "tan(v)",
    "acot": "1/tan(v)",
    "sinh": "asinh(v)",
    "asinh": "sinh(v)",
    "tanh": "(log1p(v) - log(1 - v))/2",
    "Phi": "Phi_inverse(v)",
    "Phi_inverse": "Phi(v)",
    "erf": "-Phi_inverse((1 - v)/2)/sqrt(2)",
    "erfc": "-Phi_inverse(v/2)/sqrt(2)",
}
# The placeholder for an inner part. It is longer than any name that a parameter is allowed to have.
_PART_NAME = "innerPartOfTheFormulaThatIsBeingSolved"
_PART = symbol(_PART_NAME, per_observation=True)


def _parts_with_x(tree: SyntaxTree) -> Iterator[SyntaxTree]:
    """Yield ever smaller parts of a formula, each of which contains its first x."""
    while tree.args and "x" in tree.names:
        tree = next(arg for arg in tree.args if "x" in arg.names)
        yield tree


def _with_part_named(tree: SyntaxTree, part_text: str) -> SyntaxTree:
    """Replace every occurrence of a part by `_PART_NAME`."""
    if "x" not in tree.names:
        return tree
    if str(tree) == part_text:
        return SyntaxTree(_PART_NAME, (), 0)
    return SyntaxTree(tree.head, tuple(_with_part_named(arg, part_text) for arg in tree.args), 0)


def _rational_roots(formula: Expr, value: Expr) -> list[Expr]:
    """Solve formula = value for `_PART`, if clearing the denominator leaves at most a quadratic."""
    factors = formula.factors()[1]
    denominator = multiply((base, -k) for base, k in factors if k < 0 and base.depends_on(_PART))
    polynomial = formula * denominator - value * denominator
    slope = polynomial.diff(_PART)
    a = slope.diff(_PART) / 2
    if a.depends_on(_PART):
        return []
    b, c = (fn.simplify_expm1(term.substitute({_PART: 0})) for term in (slope, polynomial))
    if a is ZERO:
        return [fn.simplify_expm1(-c / b)]
    # A root is (radical - b)/(2a), and also -2c/(b + radical). One of them does not cancel.
    roots = []
    for sign in (1, -1):
        radical = sign * fn.power(b**2 - 4 * a * c, 0.5)
        roots.append(fn.if_negative(sign * b, (radical - b) / (2 * a), -2 * c / (b + radical)))
    return roots


def _solve_step(step: SyntaxTree, value: Expr, symbols: Mapping[str, Expr]) -> list[Expr]:
    """Solve step = value for the part that `_PART_NAME` stands for."""
    if step.head in _INVERSES:
        return [expression(_INVERSES[step.head], {"v": value})]
    if step.head == "^":
        base, exponent = step.args
        if _PART_NAME not in exponent.names:
            return [fn.power(value, 1 / expression(str(exponent), symbols))]
        if _PART_NAME not in base.names:
            return [fn.log(value) / fn.log(expression(str(base), symbols))]
    return _rational_roots(expression(str(step), {**symbols, _PART_NAME: _PART}), value)


def solutions(tree: SyntaxTree, value: Expr, symbols: Mapping[str, Expr]) -> Iterator[Expr]:
    """Yield candidates for the x at which a formula has this value. There may be none.

    `symbols` gives the expression for each name in the formula other than x.
    """
    if tree.head == "x":
        yield value
    for part in _parts_with_x(tree):
        step = _with_part_named(tree, str(part))
        if "x" not in step.names:
            for root in _solve_step(step, value, symbols):
                yield from solutions(part, root, symbols)
            return
