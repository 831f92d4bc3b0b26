"""Write an expression as its limit at an endpoint plus a remainder that is free of cancellation.

A textbook CDF such as (a^(1 - exp(-b x)) - 1)/(a - 1) rounds to 1 long before its survival function
underflows. Once the CDF is written as 1 + remainder, the survival function is -remainder, which is
accurate throughout the tail. Every step is an algebraic identity, and trial values only decide
which identity to use. If the terms of a remainder still cancel, its series replaces it near the
endpoint.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ONE, ZERO, Expr, Function, combine, multiply, wrap
from lifebayes.expr.lazy_branch import ACCURACY_MARGIN, where_lazy
from lifebayes.formula import series
from lifebayes.formula.endpoint_probe import EndpointProbe

# An alternative form is built only for an expression that loses nine digits somewhere on the path
# to the endpoint, and does so in more than this proportion of the trials.
_SEVERE_CANCELLATION = 1e-9
_CANCELLING_TRIALS = 0.3
_NEAR_UNDERFLOW = 1e-280  # terms below this lose digits by underflow, which no rewriting prevents


def is_unary(node: Expr) -> bool:
    """Whether a node is a function call in which exactly one argument depends on x."""
    return bool(node.function) and sum(arg.per_observation for arg in node.args) == 1


def rounding_error(node: Expr) -> Expr:
    """A running error bound for a sum or a function call, in units of machine epsilon.

    For a sum it is the sum of the magnitudes of the terms and of their own bounds. For a function
    it is |z f'(z)|, the effect of a relative error in the argument z.
    """
    if node.function and is_unary(node):
        return fn.absolute(
            node.function.derivative(node, lambda arg: arg if arg.per_observation else ZERO)
        )
    if node.kind != "sum":
        return ZERO
    sizes = ((fn.absolute(term) + rounding_error(term), abs(weight)) for term, weight in node.parts)
    return combine(sizes, abs(node.value))


def accuracy_test(node: Expr, diverges: bool = False) -> Expr:
    """An expression that is negative where a sum or a function call keeps enough digits.

    An infinite value is trusted, unless the node `diverges` as it loses digits, as log(1 - p) does.
    """
    test = ACCURACY_MARGIN(node, rounding_error(node), wrap(1 if diverges else -1))
    # A function that is exactly 0 passes the test. A sum does not, since its terms may have
    # underflowed.
    return test - 1e-300 if node.function else test


def _series_where_inaccurate(plain: Expr, terms: Sequence[Expr]) -> Expr:
    """Use the series `terms` in place of `plain` where that is inaccurate and the series is better.

    The last two terms estimate the truncation error of the series.
    """
    error = combine((fn.absolute(term), 1) for term in terms[-2:])
    total = combine((term, 1) for term in terms)
    better = fn.if_negative(error - 1e-15 * rounding_error(plain), total, plain)
    return where_lazy(accuracy_test(plain), plain, better)


class LimitPlusRemainder(NamedTuple):
    """An expression as `limit + remainder`, where the limit does not depend on x.

    An expression that diverges at the endpoint is given the limit 0, and is all remainder.
    """

    limit: Expr
    remainder: Expr

    @property
    def total(self) -> Expr:
        return self.limit + self.remainder

    def times(self, other: "LimitPlusRemainder") -> "LimitPlusRemainder":
        remainder = self.limit * other.remainder + self.remainder * other.total
        return LimitPlusRemainder(self.limit * other.limit, remainder)

    def over(self, other: "LimitPlusRemainder") -> "LimitPlusRemainder":
        limit = self.limit / other.limit
        return LimitPlusRemainder(limit, (self.remainder - limit * other.remainder) / other.total)


class EndpointExpansion:
    """Splits expressions into limit and remainder at one endpoint. `split` is the entry point.

    `stable` maps a subexpression to a form that is accurate over the whole support.
    """

    def __init__(self, probe: EndpointProbe, stable: Callable[[Expr], Expr]) -> None:
        self.probe, self._stable = probe, stable
        self._cache: dict[Expr, LimitPlusRemainder] = {}

    def cancels(self, node: Expr) -> bool:
        """Whether a sum or a function call suffers severe cancellation towards this endpoint."""
        value, error = np.abs(self.probe.path(node)), self.probe.path(rounding_error(node))
        lost = (value < _SEVERE_CANCELLATION * error) & (error > _NEAR_UNDERFLOW)
        return bool(lost.any(1).mean() > _CANCELLING_TRIALS)

    def _divergence_sign(self, node: Expr) -> int:
        """Return 1 or -1 if a node tends to that infinity in most trials, and otherwise 0."""
        node = self._stable(node)
        sign = np.median(np.sign(np.nan_to_num(self.probe.last(node))))
        return round(sign) if self.probe.trend(node) > 0 else 0

    def _unsplit(self, node: Expr) -> LimitPlusRemainder:
        """Treat the whole node as remainder, with its arguments in their stable forms."""
        return LimitPlusRemainder(ZERO, node.rebuilt([self._stable(arg) for arg in node.args]))

    def _factored(self, base: Expr) -> Expr:
        """Factor the dominant term out of a diverging sum, so that it can cancel in a quotient."""
        if base.function is fn.EXPM1 and self._divergence_sign(base) > 0:
            return fn.exp(base.args[0]) * (1 - 1 / fn.exp(base.args[0]))
        growing = [term for term in base.args if base.kind == "sum" and self._divergence_sign(term)]
        if not growing:
            return base
        leading = reduce(lambda a, b: b if self._divergence_sign(b / a) else a, growing)
        leading = multiply(part for part in leading.factors()[1] if part[0].per_observation)
        return leading * combine(
            [(wrap(base.value) / leading, 1), *((t / leading, w) for t, w in base.parts)]
        )

    def _product(self, node: Expr) -> LimitPlusRemainder:
        quotient = any(
            base.per_observation and (power < 0 or base.function is fn.INV_EXPM1)
            for base, power in node.parts
        )
        total = multiply((self._factored(b) if quotient else b, power) for b, power in node.parts)
        number, factors = total.factors()
        parts = [(self.split(base), int(power)) for base, power in factors]
        if any(part.limit is ZERO for part, _ in parts):
            return LimitPlusRemainder(
                ZERO, number * multiply((p.total, power) for p, power in parts)
            )
        numerator, denominator = (
            reduce(
                LimitPlusRemainder.times,
                [p for p, k in parts for _ in range(sign * k)],
                LimitPlusRemainder(ONE, ZERO),
            )
            for sign in (1, -1)
        )
        return LimitPlusRemainder(wrap(number), ZERO).times(numerator.over(denominator))

    def _sum(self, node: Expr) -> LimitPlusRemainder:
        """Split a sum term by term, and fall back on a series if the remainders cancel."""
        parts = [(self.split(term), weight) for term, weight in node.parts]
        limit = self.probe.zero_if_negligible(combine(((p.limit, w) for p, w in parts), node.value))
        remainder = combine((p.remainder, w) for p, w in parts)
        terms = remainder.args if remainder.kind == "sum" else (remainder,)
        if limit is not ZERO and any(self.probe.trend(term) >= 0 for term in terms):
            limit, remainder = ZERO, limit + remainder
        if not self._sum_cancels(remainder):
            return LimitPlusRemainder(limit, remainder)
        for expand_exp_log in (False, True):
            terms = series.expansion(self.probe, node - limit, self._atom, expand_exp_log)
            if len(terms) > 3 and not self._sum_cancels(combine((term, 1) for term in terms)):
                return LimitPlusRemainder(limit, _series_where_inaccurate(remainder, terms))
        return LimitPlusRemainder(limit, remainder)

    def _sum_cancels(self, node: Expr) -> bool:
        return node.kind == "sum" and self.cancels(node)

    def _atom(self, node: Expr) -> LimitPlusRemainder:
        """Split a subexpression that has no series of its own."""
        parts = self.split(node)
        return parts if parts.limit is not ZERO else LimitPlusRemainder(ZERO, self._stable(node))

    def _at_infinity(self, node: Expr, sign: int) -> LimitPlusRemainder:
        """Split a function call whose argument tends to infinity with this sign."""
        a = self._stable(node.args[0])
        if node.function is fn.EXPM1 and sign < 0:
            return LimitPlusRemainder(-ONE, fn.exp(a))
        if node.function is fn.INV_EXPM1 and sign < 0:
            return LimitPlusRemainder(-ONE, -fn.INV_EXPM1(-a))
        if node.function is fn.EXPIT and sign > 0:
            return LimitPlusRemainder(ONE, -fn.EXPIT(-a))
        if node.function is fn.ATAN:  # the second term is 0 wherever a has the sign of its limit
            turn = fn.if_negative(sign * a, -sign * math.pi, 0)
            return LimitPlusRemainder(wrap(sign * math.pi / 2), turn - fn.ATAN(1 / a))
        return self._unsplit(node)

    def _branch(self, node: Expr) -> LimitPlusRemainder:
        """Split a conditional. Its limit is that of the branch that applies at the endpoint."""
        test, *branches = node.args
        taken = int(np.median(self.probe.last(test)) >= 0)
        limit, remainder = self.split(branches[taken])
        remainders = [self._stable(branches[1 - taken]) - limit] * 2
        remainders[taken] = remainder
        return LimitPlusRemainder(limit, fn.if_negative(test, *remainders))

    def _call(self, node: Expr) -> LimitPlusRemainder:
        """Split f(at + step), where `at` and `step` are the limit and remainder of the argument."""
        varying = [arg for arg in node.args if arg.per_observation]
        if node.function is fn.IF_NEGATIVE:
            return self._branch(node)
        if node.function is fn.LOG1MEXP and self.split(node.args[0]).limit is not ZERO:
            return self.split(fn.LOG(-fn.EXPM1(-node.args[0])))
        if len(varying) > 1:
            return self._unsplit(node)
        at, step = self.split(varying[0])
        if at is ZERO:
            sign = self._divergence_sign(varying[0])
            if sign:
                return self._at_infinity(node, sign)
        return self._by_identity(node.function, at, step) or self._by_taylor_series(node, at, step)

    def _by_identity(
        self, function: Function | None, at: Expr, step: Expr
    ) -> LimitPlusRemainder | None:
        """Split f(at + step) by an addition formula, if the function has one."""
        if function in (fn.EXP, fn.EXPM1):
            limit = fn.exp(at) if function is fn.EXP else fn.expm1(at)
            return LimitPlusRemainder(limit, fn.exp(at) * fn.expm1(step))
        if function in (fn.LOG, fn.LOG1P):
            origin = self.probe.zero_if_negligible(at + (1 if function is fn.LOG1P else 0))
            if origin is ZERO:
                return LimitPlusRemainder(ZERO, fn.log(step))
            return LimitPlusRemainder(fn.LOG(origin), fn.log1p(step / origin))
        if function in (fn.SIN, fn.COS):
            sine, cosine = (self.probe.zero_if_negligible(f(at)) for f in (fn.SIN, fn.COS))
            value, slope = (sine, cosine) if function is fn.SIN else (cosine, -sine)
            return LimitPlusRemainder(
                value, slope * fn.SIN(step) - 2 * value * fn.SIN(step / 2) ** 2
            )
        if function is fn.ASIN and abs(at.value) == 1 and not at.args:
            return LimitPlusRemainder(
                at * math.pi / 2, -2 * at * fn.ASIN(fn.power(-at * step / 2, 0.5))
            )
        return None

    def _by_taylor_series(self, node: Expr, at: Expr, step: Expr) -> LimitPlusRemainder:
        """Split f(at + step) into f(at) and a difference that a Taylor series gives when small."""
        unsplit = self._unsplit(node)
        coefficients = series.taylor(self.probe, node, at, series.TERMS)
        if not coefficients or (at is ZERO and coefficients[0] is ZERO):
            return unsplit
        limit = coefficients[0]
        terms = [c * step**k for k, c in enumerate(coefficients) if k]
        return LimitPlusRemainder(limit, _series_where_inaccurate(unsplit.remainder - limit, terms))

    def split(self, node: Expr) -> LimitPlusRemainder:
        """Write any expression as its limit at this endpoint plus a remainder."""
        if node not in self._cache:
            # This provisional entry ends the recursion if a rewriting leads back to the node.
            self._cache[node] = LimitPlusRemainder(ZERO, node)
            if not node.per_observation:
                parts = LimitPlusRemainder(node, ZERO)
            elif node.kind == "symbol":
                parts = LimitPlusRemainder(self.probe.limit, self.probe.remainder)
            else:
                rule = {"sum": self._sum, "product": self._product, "call": self._call}
                parts = rule[node.kind](node)
            self._cache[node] = LimitPlusRemainder(
                self.probe.zero_if_negligible(parts.limit), parts.remainder
            )
        return self._cache[node]
