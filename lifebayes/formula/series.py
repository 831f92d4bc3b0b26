"""Asymptotic series of an expression at an endpoint of the support.

A subexpression that has no Taylor series at the endpoint, such as x^a at 0 or exp(-x) at infinity,
is called an atom. As in perturbation theory, each atom is multiplied by a power of a formal small
parameter, the expression is expanded in that parameter, and the parameter is then set to 1. Each
term of the series is therefore an expression in the atoms and the distribution's parameters. Terms
that cancel at every trial value are dropped, so the sum of the others is free of cancellation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from operator import mul
from typing import NamedTuple

import numpy as np

from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ONE, ZERO, Expr, combine, symbol
from lifebayes.formula.endpoint_probe import EndpointProbe

# A series is used only where the plain form has lost five digits. The expansion variable is small
# there, so a few terms are enough, and each further term makes the expression graph larger.
TERMS = 9
_MAX_CANCELLED_TERMS = 8  # extra terms to compute, because the leading ones may cancel
_ARGUMENT = symbol("argument of a series", per_observation=True)

# Splits an atom into its limit at the endpoint and the remainder.
AtomSplitter = Callable[[Expr], tuple[Expr, Expr]]


class TruncatedSeries(NamedTuple):
    """The terms of a series, of consecutive orders from `lowest_order`, which may be negative."""

    lowest_order: int
    terms: tuple[Expr, ...]

    def term(self, order: int) -> Expr:
        return self.terms[order - self.lowest_order] if order >= self.lowest_order else ZERO


def _trimmed(lowest_order: int, terms: Sequence[Expr]) -> TruncatedSeries:
    """Build a series without its leading zero terms."""
    zeros = next((k for k, term in enumerate(terms) if term is not ZERO), len(terms))
    return TruncatedSeries(lowest_order + zeros, tuple(terms[zeros:]))


def _expanded(node: Expr) -> Expr:
    """Multiply out products of sums, so that like terms collect in repeated derivatives."""
    if node.kind == "sum":
        return combine(((_expanded(term), w) for term, w in node.parts), node.value)
    for base, power in node.factors()[1]:
        if base.kind == "sum" and base.per_observation and power > 0:
            rest = node / base
            parts = ((_expanded(rest * term), w) for term, w in base.parts)
            return combine([*parts, (_expanded(rest), base.value)])
    return node


@lru_cache(maxsize=1024)
def _derivative(function: Expr, order: int) -> Expr:
    return _expanded(_derivative(function, order - 1).diff(_ARGUMENT)) if order else function


def taylor(probe: EndpointProbe, node: Expr, at: Expr, n_terms: int) -> list[Expr] | None:
    """The first `n_terms` Taylor coefficients of a function call around the point `at`.

    The expansion is in the one argument of `node` that depends on x. The result is None if a
    derivative is not finite there.
    """
    assert node.function
    function = node.function(*(_ARGUMENT if arg.per_observation else arg for arg in node.args))
    coefficients = []
    for k in range(n_terms):
        value = _derivative(function, k).substitute({_ARGUMENT: at})
        if not np.isfinite(probe.path(value)).all():
            return None
        coefficients.append(probe.zero_if_negligible(value) / math.factorial(k))
    return coefficients


def expansion(
    probe: EndpointProbe, node: Expr, split_atom: AtomSplitter, expand_exp_log: bool
) -> tuple[Expr, ...]:
    """The leading nonzero terms, at most `TERMS` of them, of an expression at the endpoint.

    With `expand_exp_log`, exponentials, logarithms and hence real powers are expanded even where
    their argument is singular. Otherwise they are atoms.
    """
    # A short first pass collects the atoms, so that their relative orders can be measured.
    first_pass = _SeriesBuilder(probe, split_atom, expand_exp_log, 4, {})
    first_pass.of(node)
    orders = probe.orders(first_pass.atoms)
    for n_terms in (TERMS + 2, TERMS + _MAX_CANCELLED_TERMS):
        terms = _SeriesBuilder(probe, split_atom, expand_exp_log, n_terms, orders).of(node).terms
        if len(terms) >= TERMS:
            break
    return terms[:TERMS]


@dataclass
class _SeriesBuilder:
    """Arithmetic on truncated series. `of(node)` returns the series of an expression.

    `orders` gives the power of the formal parameter for each atom, and is 1 by default.
    """

    probe: EndpointProbe
    split_atom: AtomSplitter
    expand_exp_log: bool
    n_terms: int
    orders: Mapping[Expr, int]

    def __post_init__(self) -> None:
        self.atoms: list[Expr] = []
        self.of = cache(self._of)

    def _monomial(self, term: Expr, order: int = 0) -> TruncatedSeries:
        return TruncatedSeries(order, (term, *[ZERO] * (self.n_terms - 1)))

    def _convolved(self, a: Sequence[Expr], b: Sequence[Expr], k: int) -> Expr:
        """Term k of the Cauchy product of two series."""
        pairs = ((a[j], b[k - j]) for j in range(k + 1))
        return self.probe.total(p * q for p, q in pairs if ZERO not in (p, q))

    def _times(self, a: TruncatedSeries, b: TruncatedSeries) -> TruncatedSeries:
        n_terms = min(len(a.terms), len(b.terms))
        terms = (self._convolved(a.terms, b.terms, k) for k in range(n_terms))
        return TruncatedSeries(a.lowest_order + b.lowest_order, tuple(terms))

    def _reciprocal(self, a: TruncatedSeries) -> TruncatedSeries:
        terms = [1 / leading for leading in a.terms[:1]]
        for k in range(len(a.terms) - 1):
            terms.append(-terms[0] * self._convolved(a.terms[1:], terms, k))
        return TruncatedSeries(-a.lowest_order, tuple(terms))

    def _sum(self, parts: Sequence[tuple[TruncatedSeries, float]]) -> TruncatedSeries:
        """The weighted sum of series, up to the highest order that all of them have."""
        parts = [(series, weight) for series, weight in parts if series.terms[:1] != (ZERO,)]
        lowest_order = min((series.lowest_order for series, _ in parts), default=0)
        stop = min((series.lowest_order + len(series.terms) for series, _ in parts), default=0)
        terms = [
            self.probe.total(w * s.term(k) for s, w in parts) for k in range(lowest_order, stop)
        ]
        return _trimmed(lowest_order, terms)

    def _log(self, a: TruncatedSeries) -> TruncatedSeries:
        """Expand log(a) as log(leading term) + log(1 + ...). The first part counts as order 0."""
        ratio = TruncatedSeries(0, (ONE, *(term / a.terms[0] for term in a.terms[1:])))
        rest = self._composed(fn.LOG(_ARGUMENT), ratio)
        assert rest
        return self._sum([(self._monomial(fn.log(a.terms[0])), 1), (rest, 1)])

    def _exp(self, a: TruncatedSeries) -> TruncatedSeries:
        """Expand exp(a). The exponential of the terms that do not vanish becomes one atom."""
        leading, small = a.terms[: 1 - a.lowest_order], a.terms[1 - a.lowest_order :]
        rest = self._composed(fn.EXP(_ARGUMENT), TruncatedSeries(1, small))
        assert rest
        return self._times(self._atom(fn.exp(combine((term, 1) for term in leading))), rest)

    def _atom(self, node: Expr) -> TruncatedSeries:
        """The series of an atom: its limit, and its remainder as one term of the proper order."""
        limit, rest = self.split_atom(node)
        self.atoms.append(rest)
        order = self.orders.get(rest, 1) * -self.probe.trend(rest)
        return self._sum([(self._monomial(limit), 1), (self._monomial(rest, order), 1)])

    def _of(self, node: Expr) -> TruncatedSeries:
        if not node.per_observation:
            return self._monomial(node)
        if node.kind == "sum":
            parts = [(self.of(term), weight) for term, weight in node.parts]
            return self._sum([(self._monomial(ONE * node.value), 1), *parts])
        if node.kind == "product":
            factors = [
                self.of(base) if power > 0 else self._reciprocal(self.of(base))
                for base, power in node.parts
                for _ in range(abs(int(power)))
            ]
            return reduce(self._times, factors)
        if node.function is fn.INV_EXPM1:
            return self._reciprocal(self.of(fn.EXPM1(*node.args)))
        if node.function is fn.LOG1MEXP and self.probe.trend(node.args[0]) <= 0:
            return self._call(fn.LOG(-fn.EXPM1(-node.args[0]))) or self._atom(node)
        if node.function in (fn.LOG1P, fn.SOFTPLUS) and self.probe.trend(node) > 0:
            step = node.args[0] if node.function is fn.LOG1P else fn.EXP(*node.args)
            return self._call(fn.LOG(1 + step)) or self._atom(node)
        return self._call(node) or self._atom(node)

    def _call(self, node: Expr) -> TruncatedSeries | None:
        """The series of a function call, or None if the call must be treated as an atom."""
        varying = [arg for arg in node.args if arg.per_observation]
        if len(varying) != 1:
            return None
        inner = self.of(varying[0])
        if not inner.terms:
            return None
        is_regular = inner.lowest_order >= 0 and not inner.term(0).per_observation
        if (
            self.expand_exp_log
            and node.function is fn.LOG
            and (inner.lowest_order or not is_regular)
        ):
            return self._log(inner)
        if self.expand_exp_log and node.function in (fn.EXP, fn.EXPM1) and not is_regular:
            offset = self._monomial(-ONE if node.function is fn.EXPM1 else ZERO)
            return self._sum([(self._exp(inner), 1), (offset, 1)])
        return self._composed(node, inner) if is_regular else None

    def _composed(self, node: Expr, inner: TruncatedSeries) -> TruncatedSeries | None:
        """Substitute the series `inner` into the Taylor series of the function of `node`."""
        n_terms = min(inner.lowest_order + len(inner.terms), self.n_terms + inner.lowest_order)
        coefficients = taylor(self.probe, node, inner.term(0), n_terms)
        if coefficients is None:
            return None
        step = [ZERO, *(inner.term(order) for order in range(1, n_terms))]
        powers = [[ONE, *[ZERO] * (n_terms - 1)]]
        for _ in coefficients[1:]:
            powers.append([self._convolved(powers[-1], step, k) for k in range(n_terms)])
        columns = zip(*powers, strict=True)
        return _trimmed(0, [self.probe.total(map(mul, coefficients, k)) for k in columns])
