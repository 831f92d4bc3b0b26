"""A conditional expression whose second branch is evaluated only where it is needed.

`functions.if_negative` evaluates both branches everywhere. That is wasteful when the second is
expensive and seldom used, as is a series that replaces a formula near an endpoint.
"""

from collections.abc import Callable
from functools import cache, reduce

import numpy as np

from lifebayes.expr.functions import if_negative, log
from lifebayes.expr.graph import ZERO, Expr, Function, combine
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array


def where_lazy(test: Expr, usual: Expr, rare: Expr) -> Expr:
    """`usual` where the test is negative, and `rare` elsewhere, including where it is NaN."""
    symbols = tuple(sorted((s for s in rare.walk() if s.kind == "symbol"), key=lambda s: s.order))
    return if_negative(test, usual, _deferred(rare, symbols, ())(test, *symbols))


@cache
def _deferred(formula: Expr, symbols: tuple[Expr, ...], by: tuple[int, ...]) -> Function:
    """A primitive for `formula`, differentiated by the symbols at the positions `by`.

    Its arguments are the test and then the symbols, and its value is 0 where the test is negative.
    The derivative is not even constructed until some value needs it.
    """

    def derived() -> Expr:
        return reduce(Expr.diff, (symbols[i] for i in by), formula)

    def values(*args: Array) -> Array:
        result = np.zeros(np.broadcast(*args).shape)
        if not np.max(args[0], initial=-1.0) < 0:
            test, *rest = np.broadcast_arrays(*args)
            needed = ~(test < 0)
            inputs = {s.name: arg[needed] for s, arg in zip(symbols, rest, strict=True)}
            result[needed] = evaluate(derived(), inputs)
        return result

    def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
        return combine(
            (_deferred(formula, symbols, tuple(sorted((*by, i))))(*node.args) * d(arg), 1)
            for i, arg in enumerate(node.args[1:])
            if d(arg) is not ZERO
        )

    def log_abs(sign: int, *args: Expr) -> Expr:
        return _deferred(log(sign * derived()), symbols, ())(*args)

    return Function(f"rare {formula.order} {by}", values, chain_rule, log_abs=log_abs)
