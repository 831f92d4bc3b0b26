"""Write a formula as its limit plus a rest that can be computed without cancellation.

A textbook CDF such as (a^(1 - exp(-b x)) - 1)/(a - 1) rounds to 1 long before its survival
function underflows. As 1 + rest, the survival function is -rest, right to the end of its range.
Every step is an identity, and trial values only decide which one to use. Where the terms of a
rest still cancel, its series takes over near the end.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ONE, ZERO, Expr, Function, combine, multiply, wrap
from lifebayes.expr.lazy_branch import where_lazy
from lifebayes.formula import series
from lifebayes.formula.endpoint_probe import Approach
from lifebayes.numerics.arrays import Array

LOSS = 1e-5  # a value below this share of its `rounding` has lost too many digits


def is_unary(node: Expr) -> bool:
    """Whether this is a function with one argument that depends on x."""
    return bool(node.function) and sum(arg.wide for arg in node.args) == 1


def rounding(node: Expr) -> Expr:
    """The rounding error that a sum or a function takes from its arguments, in units of 1e-16."""
    if node.function and is_unary(node):
        return fn.absolute(node.function.derivative(node, lambda arg: arg if arg.wide else ZERO))
    if node.kind != "sum":
        return ZERO
    sizes = ((fn.absolute(term) + rounding(term), abs(weight)) for term, weight in node.parts)
    return combine(sizes, abs(node.value))


def _soundness(value: Array, size: Array, suspect: Array) -> Array:
    size, value = LOSS * size, np.abs(value)
    return np.where(value == np.inf, suspect, size - value)


_SOUNDNESS = Function("soundness", _soundness, lambda node, d: ZERO)


def is_sound(node: Expr, diverges: bool = False) -> Expr:
    """Negative where a sum or a function keeps enough of its digits. An infinite value is trusted,
    unless the node `diverges` as it loses them, as log(1 - p) does."""
    test = _SOUNDNESS(node, rounding(node), wrap(1 if diverges else -1))
    return test - 1e-300 if node.function else test  # in a sum, 0 is what an underflow leaves


def _near(plain: Expr, terms: Sequence[Expr]) -> Expr:
    """A sum, or its series where the sum is unsound and the last terms are below its error."""
    error = combine((fn.absolute(term), 1) for term in terms[-2:])
    whole = combine((term, 1) for term in terms)
    better = fn.if_negative(error - 1e-15 * rounding(plain), whole, plain)
    return where_lazy(is_sound(plain), plain, better)


class Split(NamedTuple):
    """The limit is 0 also for what grows without bound."""

    limit: Expr
    rest: Expr

    @property
    def whole(self) -> Expr:
        return self.limit + self.rest

    def times(self, other: "Split") -> "Split":
        rest = self.limit * other.rest + self.rest * other.whole
        return Split(self.limit * other.limit, rest)

    def over(self, other: "Split") -> "Split":
        limit = self.limit / other.limit
        return Split(limit, (self.rest - limit * other.rest) / other.whole)


class End:
    """One end of the support. `stable` gives a form of an argument that holds everywhere."""

    def __init__(self, approach: Approach, stable: Callable[[Expr], Expr]) -> None:
        self.approach, self._stable = approach, stable
        self._known: dict[Expr, Split] = {}

    def cancels(self, node: Expr) -> bool:
        """Whether in most trials a sum or a function loses its digits on the way to this end."""
        value, size = np.abs(self.approach.path(node)), self.approach.path(rounding(node))
        lost = (value < 1e-9 * size) & (size > 1e-280)
        return bool(lost.any(1).mean() > 0.3)

    def _grows(self, node: Expr) -> int:
        """1 or -1 if a node goes to that infinity in most trials, and otherwise 0."""
        node = self._stable(node)
        sign = np.median(np.sign(np.nan_to_num(self.approach.last(node))))
        return round(sign) if self.approach.trend(node) > 0 else 0

    def _whole(self, node: Expr) -> Split:
        return Split(ZERO, node.rebuilt([self._stable(arg) for arg in node.args]))

    def _factored(self, base: Expr) -> Expr:
        """A growing sum as its leading term times the rest, so that quotients can cancel."""
        if base.function is fn.EXPM1 and self._grows(base) > 0:
            return fn.exp(base.args[0]) * (1 - 1 / fn.exp(base.args[0]))
        growing = [term for term in base.args if base.kind == "sum" and self._grows(term)]
        if not growing:
            return base
        lead = reduce(lambda a, b: b if self._grows(b / a) else a, growing)
        lead = multiply(part for part in lead.factors()[1] if part[0].wide)
        return lead * combine(
            [(wrap(base.value) / lead, 1), *((t / lead, w) for t, w in base.parts)]
        )

    def _product(self, node: Expr) -> Split:
        quotient = any(
            base.wide and (power < 0 or base.function is fn.INV_EXPM1) for base, power in node.parts
        )
        whole = multiply((self._factored(b) if quotient else b, power) for b, power in node.parts)
        number, factors = whole.factors()
        parts = [(self.split(base), int(power)) for base, power in factors]
        if any(part.limit is ZERO for part, _ in parts):
            return Split(ZERO, number * multiply((p.whole, power) for p, power in parts))
        above, below = (
            reduce(Split.times, [p for p, k in parts for _ in range(sign * k)], Split(ONE, ZERO))
            for sign in (1, -1)
        )
        return Split(wrap(number), ZERO).times(above.over(below))

    def _sum(self, node: Expr) -> Split:
        parts = [(self.split(term), weight) for term, weight in node.parts]
        limit = self.approach.snapped(combine(((p.limit, w) for p, w in parts), node.value))
        rest = combine((p.rest, w) for p, w in parts)
        terms = rest.args if rest.kind == "sum" else (rest,)
        if limit is not ZERO and any(self.approach.trend(term) >= 0 for term in terms):
            limit, rest = ZERO, limit + rest
        for deep in (False, True) if self._sum_cancels(rest) else ():
            terms = series.expansion(self.approach, node - limit, self._atom, deep)
            if len(terms) > 3 and not self._sum_cancels(combine((term, 1) for term in terms)):
                return Split(limit, _near(rest, terms))
        return Split(limit, rest)

    def _sum_cancels(self, node: Expr) -> bool:
        return node.kind == "sum" and self.cancels(node)

    def _atom(self, node: Expr) -> Split:
        found = self.split(node)
        return found if found.limit is not ZERO else Split(ZERO, self._stable(node))

    def _at_infinity(self, node: Expr, sign: int) -> Split:
        a = self._stable(node.args[0])
        if node.function is fn.EXPM1 and sign < 0:
            return Split(-ONE, fn.exp(a))
        if node.function is fn.INV_EXPM1 and sign < 0:
            return Split(-ONE, -fn.INV_EXPM1(-a))
        if node.function is fn.EXPIT and sign > 0:
            return Split(ONE, -fn.EXPIT(-a))
        if node.function is fn.ATAN:  # the second term is 0 wherever a has the sign of its limit
            turn = fn.if_negative(sign * a, -sign * math.pi, 0)
            return Split(wrap(sign * math.pi / 2), turn - fn.ATAN(1 / a))
        return self._whole(node)

    def _branch(self, node: Expr) -> Split:
        """The limit is that of the branch taken at the end. Elsewhere the rest makes up for it."""
        test, *branches = node.args
        taken = int(np.median(self.approach.last(test)) >= 0)
        limit, rest = self.split(branches[taken])
        rests = [self._stable(branches[1 - taken]) - limit] * 2
        rests[taken] = rest
        return Split(limit, fn.if_negative(test, *rests))

    def _call(self, node: Expr) -> Split:
        function, varying = node.function, [arg for arg in node.args if arg.wide]
        if function is fn.IF_NEGATIVE:
            return self._branch(node)
        if function is fn.LOG1MEXP and self.split(node.args[0]).limit is not ZERO:
            return self.split(fn.LOG(-fn.EXPM1(-node.args[0])))
        if len(varying) > 1:
            return self._whole(node)
        at, step = self.split(varying[0])
        if at is ZERO and (sign := self._grows(varying[0])):
            return self._at_infinity(node, sign)
        if function in (fn.EXP, fn.EXPM1):
            limit = fn.exp(at) if function is fn.EXP else fn.expm1(at)
            return Split(limit, fn.exp(at) * fn.expm1(step))
        if function in (fn.LOG, fn.LOG1P):
            if (origin := self.approach.snapped(at + (function is fn.LOG1P))) is ZERO:
                return Split(ZERO, fn.log(step))
            return Split(fn.LOG(origin), fn.log1p(step / origin))
        if function in (fn.SIN, fn.COS):  # an identity is quicker than the series below
            sine, cosine = (self.approach.snapped(f(at)) for f in (fn.SIN, fn.COS))
            value, slope = (sine, cosine) if function is fn.SIN else (cosine, -sine)
            return Split(value, slope * fn.SIN(step) - 2 * value * fn.SIN(step / 2) ** 2)
        if function is fn.ASIN and abs(at.value) == 1 and not at.args:
            return Split(at * math.pi / 2, -2 * at * fn.ASIN(fn.power(-at * step / 2, 0.5)))
        whole = self._whole(node)
        found = series.taylor(self.approach, node, at, series.TERMS)
        if not found or (at is ZERO and found[0] is ZERO):
            return whole
        terms = [c * step**k for k, c in enumerate(found) if k]
        return Split(found[0], _near(whole.rest - found[0], terms))

    def split(self, node: Expr) -> Split:
        if node not in self._known:
            self._known[node] = Split(ZERO, node)  # what a form that leads back to itself gets
            if not node.wide:
                found = Split(node, ZERO)
            elif node.kind == "symbol":
                found = Split(self.approach.limit, self.approach.rest)
            else:
                rule = {"sum": self._sum, "product": self._product, "call": self._call}
                found = rule[node.kind](node)
            self._known[node] = Split(self.approach.snapped(found.limit), found.rest)
        return self._known[node]
