"""Shorten a derived formula, so that a paper can print it at a legible size."""

from collections import Counter
from typing import Any

import sympy

# A formula with at most this many operations fits on one line of a paper.
_OPERATIONS_ON_A_LINE = 36
# Factorising a formula with more operations than this could take minutes.
_MAX_OPERATIONS_TO_FACTORISE = 300
_MIN_OPERATIONS_TO_ABBREVIATE = 2  # An abbreviation of anything shorter would save no space.
_ABBREVIATIONS = "uvwz"


def _factorised(formula: Any) -> Any:
    """Bring a formula over one denominator and factorise it, without expanding any power."""
    formula = sympy.powsimp(formula, combine="exp")
    placeholders: dict[Any, Any] = {}

    def as_rational_function(part: Any) -> Any:
        if part.is_Atom:
            return part
        if part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer):
            return part.func(*map(as_rational_function, part.args))
        return placeholders.setdefault(part, sympy.Dummy())

    factors = sympy.factor(as_rational_function(formula))
    return factors.xreplace({placeholder: part for part, placeholder in placeholders.items()})


def with_normal_cdf(formula: Any) -> Any:
    """Write erfc(-z/sqrt(2))/2 as Phi(z), the standard normal CDF, as papers do."""
    root_two, phi = sympy.sqrt(2), sympy.Function("Phi")

    def is_normal_cdf(part: Any) -> bool:
        return isinstance(part, sympy.erfc) and root_two in sympy.Mul.make_args(part.args[0])

    return formula.replace(is_normal_cdf, lambda part: 2 * phi(-root_two * part.args[0]))


def compact(formula: Any) -> tuple[Any, list[tuple[Any, Any]]]:
    """Return a shorter form of a long formula, and the abbreviations that it uses.

    Each abbreviation is a pair of a new symbol and the repeated subexpression that it stands for.
    """
    size = sympy.count_ops(formula)
    if size <= _OPERATIONS_ON_A_LINE or formula.has(sympy.Integral, sympy.Sum, sympy.Piecewise):
        return formula, []
    if size <= _MAX_OPERATIONS_TO_FACTORISE:
        formula = min(formula, _factorised(formula), key=sympy.count_ops)
    in_use = {symbol.name for symbol in formula.free_symbols}
    abbreviations = []
    for letter in (letter for letter in _ABBREVIATIONS if letter not in in_use):
        savings = {
            part: (count - 1) * sympy.count_ops(part)
            for part, count in Counter(sympy.preorder_traversal(formula)).items()
            if count > 1 and sympy.count_ops(part) >= _MIN_OPERATIONS_TO_ABBREVIATE
        }
        if sympy.count_ops(formula) <= _OPERATIONS_ON_A_LINE or not savings:
            break
        repeated, symbol = max(savings, key=savings.__getitem__), sympy.Symbol(letter)
        formula = formula.xreplace({repeated: symbol})
        abbreviations.append((symbol, repeated))
    return formula, abbreviations
