"""The series of a formula at an end of its support, in whatever becomes small there.

A part that has no Taylor series at the end, such as x^a at 0 or exp(-x) at infinity, is an atom.
Each atom is multiplied by a power of a bookkeeping number, the formula is expanded in that number,
and it is then set to 1. So a term is a formula in the atoms and the parameters. Terms that cancel
at every trial value are left out, and what remains is free of cancellation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from operator import mul
from typing import NamedTuple

import numpy as np

from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ONE, ZERO, Expr, combine, symbol
from lifebayes.formula.endpoint_probe import Approach

TERMS = 9
_MOST_CANCELLED = 8
_ARGUMENT = symbol("argument of a series", wide=True)

Atom = Callable[[Expr], tuple[Expr, Expr]]  # the limit and the rest of what has no series


class Series(NamedTuple):
    """Terms of consecutive orders, of which the `first` is the lowest."""

    first: int
    terms: tuple[Expr, ...]

    def term(self, order: int) -> Expr:
        return self.terms[order - self.first] if order >= self.first else ZERO


def _trimmed(first: int, terms: Sequence[Expr]) -> Series:
    zeros = next((k for k, term in enumerate(terms) if term is not ZERO), len(terms))
    return Series(first + zeros, tuple(terms[zeros:]))


def _multiplied_out(node: Expr) -> Expr:
    """A sum of products of no sums, so that like terms collect as derivatives are repeated."""
    if node.kind == "sum":
        return combine(((_multiplied_out(term), w) for term, w in node.parts), node.value)
    for base, power in node.factors()[1]:
        if base.kind == "sum" and base.wide and power > 0:
            rest = node / base
            parts = ((_multiplied_out(rest * term), w) for term, w in base.parts)
            return combine([*parts, (_multiplied_out(rest), base.value)])
    return node


@cache
def _derivative(shape: Expr, order: int) -> Expr:
    return _multiplied_out(_derivative(shape, order - 1).diff(_ARGUMENT)) if order else shape


def taylor(approach: Approach, node: Expr, at: Expr, size: int) -> list[Expr] | None:
    """The Taylor coefficients of a function of one varying argument, if it has them `at` this."""
    assert node.function
    shape = node.function(*(_ARGUMENT if arg.wide else arg for arg in node.args))
    coefficients = []
    for k in range(size):
        value = _derivative(shape, k).substitute({_ARGUMENT: at})
        if not np.isfinite(approach.path(value)).all():
            return None
        coefficients.append(approach.snapped(value) / math.factorial(k))
    return coefficients


def expansion(approach: Approach, node: Expr, atom: Atom, deep: bool) -> tuple[Expr, ...]:
    """The leading terms of a formula. If `deep`, the powers and logs of sums are opened too."""
    survey = _Expansion(approach, atom, deep, 4, {})
    survey.of(node)
    orders = approach.orders(survey.atoms)
    for size in (TERMS + 2, TERMS + _MOST_CANCELLED):
        if len(terms := _Expansion(approach, atom, deep, size, orders).of(node).terms) >= TERMS:
            break
    return terms[:TERMS]


@dataclass
class _Expansion:
    approach: Approach
    atom: Atom
    deep: bool
    size: int
    orders: Mapping[Expr, int]

    def __post_init__(self) -> None:
        self.atoms: list[Expr] = []
        self.of = cache(self._of)

    def _single(self, term: Expr, order: int = 0) -> Series:
        return Series(order, (term, *[ZERO] * (self.size - 1)))

    def _convolved(self, a: Sequence[Expr], b: Sequence[Expr], k: int) -> Expr:
        pairs = ((a[j], b[k - j]) for j in range(k + 1))
        return self.approach.total(p * q for p, q in pairs if ZERO not in (p, q))

    def _times(self, a: Series, b: Series) -> Series:
        size = min(len(a.terms), len(b.terms))
        terms = (self._convolved(a.terms, b.terms, k) for k in range(size))
        return Series(a.first + b.first, tuple(terms))

    def _inverse(self, a: Series) -> Series:
        terms = [1 / lead for lead in a.terms[:1]]
        for k in range(len(a.terms) - 1):
            terms.append(-terms[0] * self._convolved(a.terms[1:], terms, k))
        return Series(-a.first, tuple(terms))

    def _sum(self, parts: Sequence[tuple[Series, float]]) -> Series:
        parts = [(series, weight) for series, weight in parts if series.terms[:1] != (ZERO,)]
        first = min((series.first for series, _ in parts), default=0)
        stop = min((series.first + len(series.terms) for series, _ in parts), default=0)
        terms = [self.approach.total(w * s.term(k) for s, w in parts) for k in range(first, stop)]
        return _trimmed(first, terms)

    def _log(self, a: Series) -> Series:
        """The log of the leading term is kept whole, though it grows."""
        ratio = Series(0, (ONE, *(term / a.terms[0] for term in a.terms[1:])))
        rest = self._composed(fn.LOG(_ARGUMENT), ratio)
        assert rest
        return self._sum([(self._single(fn.log(a.terms[0])), 1), (rest, 1)])

    def _exp(self, a: Series) -> Series:
        """The terms that do not vanish make one atom."""
        lead, small = a.terms[: 1 - a.first], a.terms[1 - a.first :]
        rest = self._composed(fn.EXP(_ARGUMENT), Series(1, small))
        assert rest
        return self._times(self._atom(fn.exp(combine((term, 1) for term in lead))), rest)

    def _atom(self, node: Expr) -> Series:
        limit, rest = self.atom(node)
        self.atoms.append(rest)
        order = self.orders.get(rest, 1) * -self.approach.trend(rest)
        return self._sum([(self._single(limit), 1), (self._single(rest, order), 1)])

    def _of(self, node: Expr) -> Series:
        if not node.wide:
            return self._single(node)
        if node.kind == "sum":
            parts = [(self.of(term), weight) for term, weight in node.parts]
            return self._sum([(self._single(ONE * node.value), 1), *parts])
        if node.kind == "product":
            factors = [
                self.of(base) if power > 0 else self._inverse(self.of(base))
                for base, power in node.parts
                for _ in range(abs(int(power)))
            ]
            return reduce(self._times, factors)
        if node.function is fn.INV_EXPM1:
            return self._inverse(self.of(fn.EXPM1(*node.args)))
        if node.function is fn.LOG1MEXP and self.approach.trend(node.args[0]) <= 0:
            return self._call(fn.LOG(-fn.EXPM1(-node.args[0]))) or self._atom(node)
        if node.function in (fn.LOG1P, fn.SOFTPLUS) and self.approach.trend(node) > 0:
            step = node.args[0] if node.function is fn.LOG1P else fn.EXP(*node.args)
            return self._call(fn.LOG(1 + step)) or self._atom(node)
        return self._call(node) or self._atom(node)

    def _call(self, node: Expr) -> Series | None:
        varying = [arg for arg in node.args if arg.wide]
        if len(varying) != 1 or not (inner := self.of(varying[0])).terms:
            return None
        tame = inner.first >= 0 and not inner.term(0).wide
        if self.deep and node.function is fn.LOG and (inner.first or not tame):
            return self._log(inner)
        if self.deep and node.function in (fn.EXP, fn.EXPM1) and not tame:
            less = self._single(-ONE if node.function is fn.EXPM1 else ZERO)
            return self._sum([(self._exp(inner), 1), (less, 1)])
        return self._composed(node, inner) if tame else None

    def _composed(self, node: Expr, inner: Series) -> Series | None:
        size = min(inner.first + len(inner.terms), self.size + inner.first)
        coefficients = taylor(self.approach, node, inner.term(0), size)
        if coefficients is None:
            return None
        step = [ZERO, *(inner.term(order) for order in range(1, size))]
        powers = [[ONE, *[ZERO] * (size - 1)]]
        for _ in coefficients[1:]:
            powers.append([self._convolved(powers[-1], step, k) for k in range(size)])
        columns = zip(*powers, strict=True)
        return _trimmed(0, [self.approach.total(map(mul, coefficients, k)) for k in columns])
