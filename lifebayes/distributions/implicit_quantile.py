"""The quantile function as a differentiable expression, even where it has no closed form."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import islice

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.family import LOG_P, LOG_Q, Family, symbols_of
from lifebayes.distributions.quantiles import logit_and_slope, quantile, quantile_from_guess
from lifebayes.errors import InputError
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, Function, combine
from lifebayes.expr.tape import evaluate
from lifebayes.formula import scope
from lifebayes.formula.compile import ARITIES, CONSTANTS
from lifebayes.formula.inversion import solutions
from lifebayes.formula.syntax_tree import SyntaxTree
from lifebayes.numerics.arrays import Array, ignore_fp_errors, remember_recent

# A derived formula is checked at these logits, which span the probabilities from 6e-6 to 1 - 6e-6.
# It must give the numerical quantiles there to this relative error.
_CHECKED_LOGITS = np.linspace(-12, 12, 9)
_DERIVED_TOLERANCE = 1e-8
_MAX_CANDIDATES = 8  # Each quadratic equation doubles their number.


def _cdf_tree(family: Family) -> SyntaxTree:
    """Return the CDF as one syntax tree.

    A family's definition is a sequence of formulas G1, G2, and so on. Each may call the earlier
    ones, and the last is the CDF.
    """
    lines: dict[str, SyntaxTree] = {}

    def expanded(tree: SyntaxTree) -> SyntaxTree:
        args = tuple(map(expanded, tree.args))
        if args and tree.head in lines:
            return lines[tree.head].substituted({"x": args[0]}, 0)
        return SyntaxTree(tree.head, args, 0)

    for k, line in enumerate(family.definition, 1):
        tree = scope.read(line, [*CONSTANTS, "x", *family.names], ARITIES | dict.fromkeys(lines, 1))
        lines[f"G{k}"] = expanded(tree)
    return lines[f"G{len(lines)}"]


@ignore_fp_errors
def _inverts_cdf(family: Family, formula: Expr) -> bool:
    """Whether a formula gives the quantiles at every trial value of the parameters."""
    trials = trial_values(family)
    values = {name: np.array([[one[name]] for one in trials]) for name in family.names}
    log_p, log_q = -np.logaddexp(0, -_CHECKED_LOGITS), -np.logaddexp(0, _CHECKED_LOGITS)
    derived = evaluate(formula, values | {LOG_P.name: log_p, LOG_Q.name: log_q})
    expected = quantile_from_guess(family, values, log_p, log_q, derived)
    return np.allclose(derived, expected, rtol=_DERIVED_TOLERANCE, atol=1e-300)


def derived_quantile(family: Family) -> Expr | None:
    """A quantile function that is found by inverting the CDF's formula, or None.

    It may lose digits in the far tails, so it serves only for plotting positions.
    """
    # A definition cannot be parsed if it has an integral, or a name that is not a parameter.
    with suppress(InputError):
        cdf, p = _cdf_tree(family), fn.probability(LOG_P, LOG_Q)
        for formula in islice(solutions(cdf, p, symbols_of(family.parameters)), _MAX_CANDIDATES):
            if _inverts_cdf(family, formula):
                return formula
    return None


def _numerical_inverse(family: Family, solver: Callable[..., Array], *guess: Expr) -> Expr:
    """Return an expression that computes the quantile numerically.

    Its value is solver(family, parameter values, log p, log q, *guess). By the implicit function
    theorem, its derivative in a parameter is minus that of logit F, divided by the slope of logit F
    in x. The probability is treated as a constant.
    """
    symbols, names = [parameter.symbol for parameter in family.parameters], family.names
    logit, slope = logit_and_slope(family)

    @remember_recent
    def solve(*arguments: Array) -> Array:
        return solver(family, dict(zip(names, arguments, strict=False)), *arguments[len(names) :])

    def derivative(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
        at = dict(zip(symbols, node.args, strict=False)) | {family.x: node}
        return combine(((logit.diff(s) / slope).substitute(at) * d(at[s]), -1) for s in symbols)

    inverse = Function(f"quantile of {family.name}", solve, derivative, lambda *_: family.x.sign)
    return inverse(*symbols, LOG_P, LOG_Q, *guess)


@lru_cache(maxsize=64)
def quantile_expression(family: Family) -> Expr:
    """The quantile function of a continuous family, in LOG_P, LOG_Q and the parameters."""
    return family.quantile or _numerical_inverse(family, quantile)


@lru_cache(maxsize=64)
def fitted_order_statistic(family: Family) -> Expr:
    """The quantile at the plotting position (LOG_P, LOG_Q) of an observed time x.

    If it has no formula, the search for it starts at x, which is near it in any good fit.
    """
    formula = family.quantile or derived_quantile(family)
    return formula or _numerical_inverse(family, quantile_from_guess, family.x)
