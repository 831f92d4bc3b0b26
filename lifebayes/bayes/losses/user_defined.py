"""A loss that is typed as a formula in the target t and the decision d.

Most are a sum of products a(t) b(d). Their expectation needs only each E a(t), so every posterior
method serves them, with the precision of a named loss.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from lifebayes.bayes.priors.spline import inside
from lifebayes.distributions.parameter import Parameter, real
from lifebayes.errors import InputError, excerpt
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ONE, ZERO, Expr, combine, multiply, symbol
from lifebayes.expr.tape import evaluate
from lifebayes.formula.compile import expression, read
from lifebayes.numerics.arrays import Array

Terms = dict[tuple[Expr, Expr], float]  # the weight of each a(t) b(d)

_MOST_TERMS = 40
_TRIALS = np.array([-3.1, -1.3, -0.7, -0.2, 0, 0.2, 0.7, 1.3, 3.1])


class _InseparableError(Exception):
    pass


def _term(a: Expr, b: Expr) -> Terms:
    (first, of_t), (second, of_d) = a.factors(), b.factors()
    return {(multiply(of_t), multiply(of_d)): first * second}


def _added(*parts: tuple[Terms, float]) -> Terms:
    total: Terms = {}
    for terms, scale in parts:
        for key, weight in terms.items():
            total[key] = total.get(key, 0) + scale * weight
    if len(total) > _MOST_TERMS:
        raise _InseparableError
    return {key: weight for key, weight in total.items() if weight}


def _times(first: Terms, second: Terms) -> Terms:
    pairs = itertools.product(first.items(), second.items())
    return _added(
        *(
            (_term(fn.gathered(a * p), fn.gathered(b * q)), v * w)
            for ((a, b), v), ((p, q), w) in pairs
        )
    )


def _single(terms: Terms) -> tuple[Expr, Expr]:
    if len(terms) != 1:
        raise _InseparableError
    (((a, b), weight),) = terms.items()
    return weight * a, b


def _separated(node: Expr, t: Expr, d: Expr) -> Terms:
    def of(part: Expr) -> Terms:
        return _separated(part, t, d)

    def power(base: Expr, k: int) -> Terms:
        if not (base.depends_on(t) and base.depends_on(d)):
            return _term(ONE, base**k) if base.depends_on(d) else _term(base**k, ONE)
        if k > 0:
            return reduce(_times, [of(base)] * k)
        a, b = _single(of(base))
        return _term(a**k, b**k)

    if node.kind == "sum":
        return _added((_term(ONE, ONE), node.value), *((of(arg), w) for arg, w in node.parts))
    if not (node.depends_on(t) and node.depends_on(d)):
        return power(node, 1)
    if node.kind == "product":
        return reduce(_times, (power(base, int(k)) for base, k in node.parts))
    if node.function in (fn.EXP, fn.EXPM1):
        inner = of(node.args[0]).items()
        if any(ONE not in key for key, _ in inner):
            raise _InseparableError
        of_t = combine((a, w) for (a, b), w in inner if b is ONE)
        of_d = combine((b, w) for (_, b), w in inner if b is not ONE)
        less = -float(node.function is fn.EXPM1)
        return _added((_term(fn.exp(of_t), fn.exp(of_d)), 1), (_term(ONE, ONE), less))
    if node.function is fn.LOG:
        return _added(*((of(fn.log(fn.absolute(part))), 1) for part in _single(of(node.args[0]))))
    raise _InseparableError


@dataclass(frozen=True)
class LossFormula:
    text: str
    t: Expr
    d: Expr
    value: Expr

    @classmethod
    def of(cls, text: str) -> LossFormula:
        """One that has no value at some d of 0 or less is taken to be for positive decisions."""
        tree = read(text, ("t", "d"))
        if missing := {"t", "d"} - tree.names:
            raise InputError(
                f"the loss {excerpt(text)} has no {min(missing)}. Write a formula in the target t "
                "and the decision d, such as (d - t)^2/t."
            )

        def signed(of_t: bool, of_d: bool) -> LossFormula:
            t, d = symbol("t", sign=int(of_t)), symbol("d", sign=int(of_d))
            return cls(str(tree), t, d, expression(text, {"t": t, "d": d}))

        plain = signed(False, False)
        has_value = np.isfinite(plain.at(_TRIALS[:, None], _TRIALS + 0.01 * _TRIALS**2))
        return signed(not has_value[:5].any(1).all(), not has_value[:, :5].any(0).all())

    def at(self, t: Array, d: Array) -> Array:
        return evaluate(self.value, {"t": t, "d": d})

    def decisions(self, span: Parameter) -> Parameter:
        """The open range in which a decision is sought."""
        return Parameter("d", max(span.low, 0) if self.d.sign else span.low, span.high)

    def _within(self, span: Parameter) -> Array:
        t, d = (inside(one, _TRIALS) for one in (span, self.decisions(span)))
        return self.at(t[:, None], d * 1.001)

    def is_defined(self, span: Parameter) -> bool:
        """Whether each value of a target with this range has a loss under some decision."""
        return not (self.t.sign and span.low < 0) and not np.isnan(self._within(span)).all(1).any()

    def can_be_negative(self, span: Parameter) -> bool:
        return bool((self._within(span) < -1e-9).any())

    def growth(self, t: Expr, span: Parameter) -> Expr:
        """A positive function that grows with t as the loss does, short of an overflow."""
        somewhere = float(inside(span, np.zeros(1))[0])
        sizes = []
        for base, k in self.value.substitute({self.t: t, self.d: somewhere}).factors()[1]:
            size = fn.absolute(base)
            if base.function is not fn.EXP:
                size = fn.if_negative(size - 1e300, size + (1 if k > 0 else 1e-300), 1e300)
            sizes.append((size, k))
        return multiply(sizes)

    @property
    def ignores_origin(self) -> bool:
        return self.value.diff(self.t) + self.value.diff(self.d) is ZERO

    @cached_property
    def terms(self) -> Terms | None:
        """None if the formula is no sum of products a(t) b(d)."""
        try:
            return _separated(self.value, self.t, self.d)
        except _InseparableError:
            return None

    @cached_property
    def switches(self) -> list[Expr]:
        """What changes sign where the loss has a corner or a jump in t, other than at d."""
        nodes = [n for n in self.value.walk() if n.function in (fn.IF_NEGATIVE, _ABS)]
        tests = {n.args[0] for n in nodes if n.args[0].depends_on(self.t)}
        others = (test for test in tests if (test / (self.d - self.t)).kind != "constant")
        return sorted(others, key=lambda test: test.order)


_ABS = fn.absolute(real("t").symbol).function
