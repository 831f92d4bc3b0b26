"""Symbolic expressions as a directed acyclic graph, with automatic differentiation.

Equal expressions are the same Python object (hash consing), so they are compared with `is`, and a
common subexpression is differentiated once and evaluated once. The constructors collect like terms
and like factors. Nothing else is rewritten, except by the rules in `functions`, so a numerically
stable formula stays stable. `tape` evaluates the graph.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from operator import attrgetter
from typing import Any, Literal
from weakref import WeakValueDictionary

import numpy as np

Kind = Literal["constant", "symbol", "sum", "product", "call"]
Parts = Sequence[tuple["Expr", float]]


@dataclass(frozen=True, eq=False)
class Function:
    """A primitive function, such as exp. Calling it on expressions makes a node of the graph.

    `evaluate` computes it on arrays. `derivative(node, d)` applies the chain rule to a call of it,
    where `d` differentiates an argument. `sign` gives the sign of a call from its arguments, or 0
    if that is unknown. The name affects the order of operands, and so the rounding of results.
    """

    name: str
    evaluate: Callable[..., Any]
    derivative: Callable[[Expr, Callable[[Expr], Expr]], Expr]
    sign: Callable[..., int] = lambda *args: 0
    # The constructor that simplifies a call. It is used again after a substitution.
    build: Callable[..., Expr] | None = None
    # A primitive for 1/f whose derivative is more stable than that of the quotient.
    reciprocal: Function | None = None
    # If this function is the log of a probability p, the expression for log(1 - p).
    complement: Callable[..., Expr] | None = None
    # A faster `evaluate`, whose first argument is the value of `complement`.
    from_complement: Callable[..., Any] | None = None
    # The expression for log |f|, given the sign of f and then its arguments.
    log_abs: Callable[..., Expr] | None = None
    # Whether it reduces a row of observations to one number, as a sum does.
    reduces: bool = False
    # Whether it has no closed form, so that its derivatives are finite differences.
    numerical: bool = False
    # Whether it sums a series for each value, and so costs far more than an elementary function.
    iterative: bool = False

    def __call__(self, *args: Expr) -> Expr:
        if all(arg.kind == "constant" for arg in args):
            with np.errstate(all="ignore"):
                return constant(float(self.evaluate(*(np.float64(arg.value) for arg in args))))
        return _node("call", args, function=self, sign=self.sign(*args))


@dataclass(slots=True, weakref_slot=True, eq=False, repr=False)
class Expr:
    """A node of the graph. Its `kind` is one of:

    - "constant": the number `value`.
    - "symbol": the input called `name`.
    - "sum": value + sum(weight * arg).
    - "product": prod(arg ** weight), with integer weights.
    - "call": function(*args).

    A node never changes. It is not declared frozen only because that would treble the cost of
    creating one.
    """

    kind: Kind
    args: tuple[Expr, ...]
    weights: tuple[float, ...]
    parts: Parts  # the pairs (arg, weight)
    value: float
    name: str
    function: Function | None
    sign: int  # 1 or -1 where it is known for every admissible input, else 0
    per_observation: bool  # has a value for each observation, not just for each replicate
    symbols: frozenset[Expr]  # the symbols below this node; empty for a symbol itself
    order: int  # a sort key for operands that is the same in every process, as rounding must be
    _derivatives: dict[Expr, Expr] = field(default_factory=dict)

    def __add__(self, other: Operand) -> Expr:
        return combine([(self, 1.0), (wrap(other), 1.0)])

    def __sub__(self, other: Operand) -> Expr:
        return combine([(self, 1.0), (wrap(other), -1.0)])

    def __rsub__(self, other: float) -> Expr:
        return wrap(other) - self

    def __neg__(self) -> Expr:
        return combine([(self, -1.0)])

    def __mul__(self, other: Operand) -> Expr:
        return multiply([(self, 1), (wrap(other), 1)])

    def __truediv__(self, other: Operand) -> Expr:
        return multiply([(self, 1), (wrap(other), -1)])

    def __rtruediv__(self, other: float) -> Expr:
        return wrap(other) / self

    def __pow__(self, exponent: int) -> Expr:
        return multiply([(self, exponent)])

    def __radd__(self, other: float) -> Expr:
        return self + other

    def __rmul__(self, other: float) -> Expr:
        return self * other

    def __repr__(self) -> str:
        if self.kind == "sum":
            terms = [f"{weight:g}*{arg}" for arg, weight in self.parts]
            return f"({' + '.join([f'{self.value:g}', *terms])})"
        if self.kind == "product":
            return "*".join(f"{arg}^{weight:g}" for arg, weight in self.parts)
        if self.function:
            return f"{self.function.name}({', '.join(map(repr, self.args))})"
        return self.name or f"{self.value:g}"

    def factors(self) -> tuple[float, Parts]:
        """Write this expression as a number times powers: (number, [(base, power), ...])."""
        if self.kind == "constant":
            return self.value, []
        if self.kind == "product":
            return 1.0, self.parts
        if self.kind == "sum" and len(self.args) == 1 and self.value == 0:
            return self.weights[0], self.args[0].factors()[1]
        return 1.0, [(self, 1)]

    def diff(self, symbol: Expr) -> Expr:
        """The partial derivative with respect to a symbol."""
        if symbol not in self.symbols:
            return ONE if self is symbol else ZERO
        if symbol not in self._derivatives:
            self._derivatives[symbol] = self._differentiate(lambda arg: arg.diff(symbol))
        return self._derivatives[symbol]

    def _differentiate(self, d: Callable[[Expr], Expr]) -> Expr:
        if self.function:
            return self.function.derivative(self, d)
        if self.kind == "sum":
            return combine((d(arg), weight) for arg, weight in self.parts)
        return combine(
            (multiply([*self.parts, (arg, -1), (slope, 1)]), power)
            for arg, power in self.parts
            if (slope := d(arg)) is not ZERO
        )

    def depends_on(self, symbol: Expr) -> bool:
        return self is symbol or symbol in self.symbols

    def substitute(self, replacements: Mapping[Expr, Operand]) -> Expr:
        """Replace symbols by other expressions, all at the same time."""
        done = {node: wrap(new) for node, new in replacements.items()}
        old = frozenset(replacements)

        def visit(node: Expr) -> Expr:
            if node not in done:
                untouched = node.symbols.isdisjoint(old)
                done[node] = node if untouched else node.rebuilt([visit(a) for a in node.args])
            return done[node]

        return visit(self)

    def rebuilt(self, args: list[Expr]) -> Expr:
        """The same operation applied to other arguments, and simplified again."""
        if tuple(args) == self.args:
            return self
        if self.function:
            return (self.function.build or self.function)(*args)
        parts = zip(args, self.weights, strict=True)
        return combine(parts, self.value) if self.kind == "sum" else multiply(parts)

    def walk(self) -> Iterator[Expr]:
        """Yield each distinct subexpression once, starting with this one."""
        seen, waiting = {self}, [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting += [arg for arg in node.args if arg not in seen]
            seen.update(node.args)


Operand = Expr | float

# The nodes that are in use, by their content. An entry disappears with its node. A key holds only
# the ids of the operands, since an operand refers to its derivatives and would keep them alive.
_NODES: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()
_ORDER = attrgetter("order")


def _node(
    kind: Kind,
    args: tuple[Expr, ...] = (),
    weights: tuple[float, ...] = (),
    *,
    value: float = 0.0,
    name: str = "",
    function: Function | None = None,
    sign: int = 0,
    per_observation: bool = False,
) -> Expr:
    """Return the one node with this content, creating it if it is new."""
    identity = (kind, weights, value, name, id(function), sign, per_observation, *map(id, args))
    if (known := _NODES.get(identity)) is not None:
        return known
    symbols = frozenset[Expr]()
    for arg in args:
        symbols |= {arg} if arg.kind == "symbol" else arg.symbols
        per_observation = per_observation or (
            arg.per_observation and not (function and function.reduces)
        )
    label = _label(kind, name, function.name if function else "", value)
    order, parts = hash((label, *weights, *map(_ORDER, args))), [*zip(args, weights, strict=False)]
    node = Expr(
        kind, args, weights, parts, value, name, function, sign, per_observation, symbols, order
    )
    return _NODES.setdefault(identity, node)


@lru_cache(maxsize=1024)
def _label(*words: object) -> int:
    """A hash of text that, unlike Python's own, is the same in every process."""
    return zlib.crc32(" ".join(map(str, words)).encode())


def _sign(number: float) -> int:
    return (number > 0) - (number < 0)


def constant(value: float) -> Expr:
    value = float(value) + 0.0  # Adding zero turns -0.0 into 0.0.
    return _node("constant", value=value, sign=_sign(value))


def symbol(name: str, *, sign: int = 0, per_observation: bool = False) -> Expr:
    """An input of a formula. `sign` declares that it is always positive (1) or negative (-1).

    A per-observation symbol, such as the time x, has a value for each observation of a sample. Any
    other, such as a parameter, has one value for each sample.
    """
    return _node("symbol", name=name, sign=sign, per_observation=per_observation)


def wrap(operand: Operand) -> Expr:
    """Convert a number to a constant, and leave an expression as it is."""
    return operand if isinstance(operand, Expr) else constant(operand)


ZERO = constant(0)
ONE = constant(1)


def _sorted(parts: Mapping[Expr, float]) -> tuple[tuple[Expr, ...], tuple[float, ...]]:
    """The operands with a nonzero weight in their canonical order, and their weights."""
    args = tuple(sorted(filter(parts.get, parts), key=_ORDER))
    return args, tuple([float(parts[arg]) for arg in args])


def combine(terms: Iterable[tuple[Expr, float]], offset: float = 0.0) -> Expr:
    """offset + sum(weight * term), with like terms collected."""
    collected: dict[Expr, float] = {}
    for term, weight in terms:
        if term.kind in ("constant", "sum"):
            offset += weight * term.value
            for arg, inner in term.parts:
                collected[arg] = collected.get(arg, 0.0) + weight * inner
        else:
            collected[term] = collected.get(term, 0.0) + weight
    args, weights = _sorted(collected)
    if not args:
        return constant(offset)
    if weights == (1.0,) and offset == 0:
        return args[0]
    signs = {arg.sign * _sign(weight) for arg, weight in zip(args, weights, strict=True)}
    if offset_sign := _sign(offset):
        signs.add(offset_sign)
    sign = signs.pop() if len(signs) == 1 else 0
    return _node("sum", args, weights, value=offset + 0.0, sign=sign)


def multiply(factors: Iterable[tuple[Expr, float]]) -> Expr:
    """prod(factor ** power) for integer powers, with like factors collected."""
    coefficient = 1.0
    powers: dict[Expr, float] = {}
    for factor, outer in factors:
        number, parts = factor.factors()
        if number != 1:
            coefficient *= _power_or_inf(number, outer)
        for base, inner in parts:
            if base.kind == "sum":
                number, base = _factor_out_number(base)
                coefficient *= _power_or_inf(number, inner * outer)
            powers[base] = powers.get(base, 0.0) + inner * outer
    if coefficient == 0:
        return ZERO
    for base, power in list(powers.items()):
        if power < 0 and base.function and base.function.reciprocal:
            inverse = base.function.reciprocal(*base.args)
            powers[inverse] = powers.get(inverse, 0.0) - powers.pop(base)
    args, weights = _sorted(powers)
    if not args:
        return constant(coefficient)
    sign = math.prod([arg.sign for arg in args if powers[arg] % 2])
    product = args[0] if weights == (1.0,) else _node("product", args, weights, sign=sign)
    return product if coefficient == 1 else combine([(product, coefficient)])


def _power_or_inf(number: float, power: float) -> float:
    try:
        return float(number**power)
    except (ZeroDivisionError, OverflowError):
        return math.inf


@lru_cache(maxsize=1024)
def _factor_out_number(total: Expr) -> tuple[float, Expr]:
    """Write a sum as a number times a sum, so that -2 - 2r and 1 + r cancel as factors."""
    numbers = [number for number in (total.value, *total.weights) if number]
    size = abs(numbers[0]) if len(set(map(abs, numbers))) == 1 else 1.0
    common = size * (total.sign or _sign(numbers[0]))
    if common == 1 or not common or not math.isfinite(common):
        return 1.0, total
    return common, combine(((a, w / common) for a, w in total.parts), total.value / common)
