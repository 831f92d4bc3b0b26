"""Write a formula as its limit plus a rest that can be computed without cancellation.

A textbook CDF such as (a^(1 - exp(-b x)) - 1)/(a - 1) rounds to 1 long before its survival
function underflows. As 1 + rest, the survival function is -rest, right to the end of its range.
Every step is an identity. Trial values only decide which identity to use.
"""

import math
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from lifebayes.numerics import functions as fn
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.expr import ONE, ZERO, Expr, combine, multiply, wrap
from lifebayes.numerics.tape import evaluate


class Split(NamedTuple):
    """The limit is 0 also for what grows without bound."""

    limit: Expr
    rest: Expr

    def times(self, other: "Split") -> "Split":
        rest = self.limit * other.rest + self.rest * (other.limit + other.rest)
        return Split(self.limit * other.limit, rest)

    def inverse(self) -> "Split":
        return Split(1 / self.limit, -self.rest / (self.limit * (self.limit + self.rest)))


class End:
    """One end of the support. `times` run from 1 out to it; each parameter has a trial column."""

    def __init__(self, trials: Mapping[str, Array], times: Array) -> None:
        self._trials, self._times = trials, times
        self._known: dict[Expr, Split] = {}

    def _path(self, node: Expr) -> Array:
        return evaluate(node, {**self._trials, "x": self._times})

    def _final(self, node: Expr) -> tuple[Array, Array]:
        """The values at the start, and at the furthest times where they can be computed."""
        path = self._path(node)
        last = path.shape[1] - 1 - np.isnan(path[:, ::-1]).argmin(1)
        return path[:, 0], path[np.arange(len(path)), last]

    def _grows(self, node: Expr) -> int:
        """1 or -1 if a node goes to that infinity in most trials, and otherwise 0."""
        first, last = self._final(node)
        return int(np.median(np.sign(last) * (np.abs(last) > 20 * np.maximum(np.abs(first), 1))))

    def snapped(self, limit: Expr) -> Expr:
        """A limit that is 0 but for rounding, such as cos(pi/2), made exactly 0."""
        return ZERO if (np.abs(self._path(limit)) < 1e-13).all() else limit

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
            return Split(ZERO, number * multiply((p.limit + p.rest, power) for p, power in parts))
        each = [p if power > 0 else p.inverse() for p, power in parts for _ in range(abs(power))]
        return reduce(Split.times, each, Split(wrap(number), ZERO))

    def _at_infinity(self, node: Expr, sign: int) -> Split:
        a = node.args[0]
        if node.function is fn.EXPM1 and sign < 0:
            return Split(-ONE, fn.exp(a))
        if node.function is fn.EXPIT and sign > 0:
            return Split(ONE, -fn.EXPIT(-a))
        if node.function is fn.ATAN:  # the second term is 0 wherever a has the sign of its limit
            turn = fn.if_negative(sign * a, -sign * math.pi, 0)
            return Split(wrap(sign * math.pi / 2), turn - fn.ATAN(1 / a))
        return Split(ZERO, node)

    def _call(self, node: Expr) -> Split:
        function, (at, step) = node.function, self.split(node.args[0])
        if at is ZERO and (sign := self._grows(node.args[0])):
            return self._at_infinity(node, sign)
        if function in (fn.EXP, fn.EXPM1):
            return Split(
                fn.exp(at) if function is fn.EXP else fn.expm1(at), fn.exp(at) * fn.expm1(step)
            )
        origin = self.snapped(at + (function is fn.LOG1P))
        if function in (fn.LOG, fn.LOG1P) and origin is not ZERO:
            return Split(fn.LOG(origin), fn.log1p(step / origin))
        if function in (fn.SIN, fn.COS):
            sine, cosine = self.snapped(fn.SIN(at)), self.snapped(fn.COS(at))
            value, slope = (sine, cosine) if function is fn.SIN else (cosine, -sine)
            return Split(value, slope * fn.SIN(step) - 2 * value * fn.SIN(step / 2) ** 2)
        if function is fn.ATAN:
            return Split(fn.ATAN(at), fn.ATAN(step / (1 + at * (at + step))))
        if function is fn.ASIN and at is ONE:
            return Split(wrap(math.pi / 2), -2 * fn.ASIN(fn.power(-step / 2, 0.5)))
        return Split(ZERO, node)

    def split(self, node: Expr) -> Split:
        if node not in self._known:
            self._known[node] = Split(ZERO, node)  # what a form that leads back to itself gets
            if not node.wide:
                found = Split(node, ZERO)
            elif node.kind == "sum":
                parts = [(self.split(term), weight) for term, weight in node.parts]
                limit = combine(((p.limit, w) for p, w in parts), node.value)
                found = Split(limit, combine((p.rest, w) for p, w in parts))
                found = Split(ZERO, node) if self._grows(found.rest) else found
            elif node.kind == "product":
                found = self._product(node)
            else:
                found = self._call(node) if node.function else Split(ZERO, node)
            self._known[node] = Split(self.snapped(found.limit), found.rest)
        return self._known[node]
