"""Sums over the observations of a sample, as nodes of the expression graph.

`total` moves every factor that is the same for all observations out of the sum. The sums that
remain often depend on the data alone. They are then sufficient statistics, and an `Objective`
computes them only once.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from lifebayes.expr.graph import ZERO, Expr, Function, combine, multiply
from lifebayes.numerics.arrays import Array


@lru_cache(maxsize=2048)
def total(term: Expr, along: Expr) -> Expr:
    """The sum of `term` over the observations in the data symbol `along`."""
    if not term.per_observation:
        return term * COUNT(along)
    if term.kind == "sum":
        sums = [(total(arg, along), weight) for arg, weight in term.parts]
        return combine([*sums, (COUNT(along), term.value)])
    factors = term.factors()[1]
    inside = [(base, power) for base, power in factors if base.per_observation]
    if len(inside) < len(factors):
        outside = multiply((base, power) for base, power in factors if not base.per_observation)
        return outside * total(multiply(inside), along)
    # Expand sum(data * (a + b)) if only the bracket involves parameters, which may then move out.
    varying = [
        (base, power) for base, power in inside if not all(s.per_observation for s in base.symbols)
    ]
    if len(varying) == 1 and varying[0][0].kind == "sum" and varying[0][1] == 1:
        bracket = varying[0][0]
        data = term / bracket
        sums = [(total(data * arg, along), weight) for arg, weight in bracket.parts]
        return combine([*sums, (total(data, along), bracket.value)])
    return TOTAL(term, along)


def _increments(values: Array) -> Array:
    """The first differences along each row, where the first value is compared with zero."""
    steps = np.empty_like(values)
    flat = values.reshape(-1)
    np.subtract(flat[1:], flat[:-1], out=steps.reshape(-1)[1:])
    steps[:, 0] = values[:, 0]
    return steps


def _increment_derivative(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
    """If the derivative is the same for all observations, only the first increment changes."""
    if (slope := d(node.args[0])).per_observation:
        number, factors = slope.factors()
        return number * INCREMENT(multiply(factors))
    along = min((s for s in node.symbols if s.per_observation), key=lambda s: s.name)
    return slope * INCREMENT(_ONES(along))


def _total_derivative(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
    return total(d(node.args[0]), node.args[1])


def row_sums(values: Array) -> Array:
    """The sum of each row, as a column."""
    return np.einsum("ij->i", values)[:, None]


def row_dots(first: Array, second: Array) -> Array:
    """The dot product of corresponding rows, as a column."""
    # BLAS is avoided because its rounding depends on the number of threads, and so on --jobs.
    return np.einsum("ij,ij->i", first, second)[:, None]


def _count(along: Array) -> Array:
    return np.full((1, 1), float(along.shape[1]))


TOTAL = Function("total", row_sums, _total_derivative, build=total, reduces=True)
COUNT = Function("count", _count, _total_derivative, lambda along: 1, reduces=True)
# Each observation's value minus that of the one before it, as in the spacings of a CDF.
INCREMENT: Function = Function("increment", _increments, _increment_derivative)
_ONES = Function("ones", np.ones_like, lambda node, d: ZERO)
