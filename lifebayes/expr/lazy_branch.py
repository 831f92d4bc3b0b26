"""A conditional expression whose second branch is evaluated only where it is needed.

`functions.if_negative` evaluates both branches everywhere. That is wasteful when the second is
expensive and seldom used, as is a series that replaces a formula near an endpoint.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from weakref import WeakValueDictionary

import numpy as np

from lifebayes.expr.functions import if_negative, log
from lifebayes.expr.graph import ZERO, Expr, Function, combine
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array

# A value below this fraction of its rounding error bound (in units of machine epsilon) has lost
# five of its sixteen digits.
MIN_RETAINED = 1e-5


def _accuracy_margin(value: Array, error: Array, if_infinite: Array) -> Array:
    threshold, magnitude = MIN_RETAINED * error, np.abs(value)
    return np.where(magnitude == np.inf, if_infinite, threshold - magnitude)


# The usual test of a `where_lazy`. It is negative where a value keeps enough digits, given the
# bound on its rounding error. Its third argument is its result for an infinite value.
ACCURACY_MARGIN = Function("soundness", _accuracy_margin, lambda node, d: ZERO)


def where_lazy(test: Expr, usual: Expr, rare: Expr) -> Expr:
    """`usual` where the test is negative, and `rare` elsewhere, including where it is NaN."""
    symbols = tuple(sorted((s for s in rare.walk() if s.kind == "symbol"), key=lambda s: s.order))
    return if_negative(test, usual, _deferred(rare, symbols, ())(test, *symbols))


@dataclass(eq=False)
class DeferredFormula:
    """Evaluates `formula`, differentiated by the `symbols` at the positions `by`.

    Its arguments are the test and then the symbols, and its value is 0 where the test is negative.
    The derivative is not even constructed until some value needs it.
    """

    formula: Expr
    symbols: tuple[Expr, ...]
    by: tuple[int, ...]

    def derivative(self) -> Expr:
        return reduce(Expr.diff, (self.symbols[i] for i in self.by), self.formula)

    def __call__(self, *args: Array) -> Array:
        result = np.zeros(np.broadcast(*args).shape)
        if not np.max(args[0], initial=-1.0) < 0:
            test, *rest = np.broadcast_arrays(*args)
            needed = ~(test < 0)
            inputs = {s.name: arg[needed] for s, arg in zip(self.symbols, rest, strict=True)}
            result[needed] = evaluate(self.derivative(), inputs)
        return result


# The primitives that are in use. As in `graph`, a key holds only the ids of its expressions.
_PRIMITIVES: WeakValueDictionary[tuple[object, ...], Function] = WeakValueDictionary()


def _deferred(formula: Expr, symbols: tuple[Expr, ...], by: tuple[int, ...]) -> Function:
    """The one primitive for the `DeferredFormula` with these fields."""
    deferred = DeferredFormula(formula, symbols, by)

    def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
        return combine(
            (_deferred(formula, symbols, tuple(sorted((*by, i))))(*node.args) * d(arg), 1)
            for i, arg in enumerate(node.args[1:])
            if d(arg) is not ZERO
        )

    def log_abs(sign: int, *args: Expr) -> Expr:
        return _deferred(log(sign * deferred.derivative()), symbols, ())(*args)

    primitive = Function(f"rare {formula.order} {by}", deferred, chain_rule, log_abs=log_abs)
    return _PRIMITIVES.setdefault((id(formula), *map(id, symbols), by), primitive)
