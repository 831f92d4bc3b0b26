"""User-defined losses, which are formulas in the target t and the decision d.

Most losses are separable: they can be expanded into a sum of products a(t) b(d). The risk then
needs only each E[a(t)], so every posterior method can compute it, as precisely as for a named loss.
This module finds that expansion.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from lifebayes.bayes.priors.spline import point_in_range
from lifebayes.distributions.parameter import Parameter, real
from lifebayes.errors import InputError, excerpt
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ONE, ZERO, Expr, combine, multiply, symbol
from lifebayes.expr.tape import evaluate
from lifebayes.formula.compile import expression, read
from lifebayes.numerics.arrays import Array

Terms = dict[tuple[Expr, Expr], float]  # the weight of each a(t) b(d)

_MAX_TERMS = 40  # A longer expansion needs too many expectations, so quantiles are used instead.
# The values, on the real line, at which the domain and the sign of a formula are tested. The first
# five are not positive.
_TEST_POINTS = np.array([-3.1, -1.3, -0.7, -0.2, 0, 0.2, 0.7, 1.3, 3.1])


class _InseparableError(Exception):
    """The formula is not a sum of products a(t) b(d)."""


def _term(a: Expr, b: Expr) -> Terms:
    """Return the single term a(t) b(d), with its numerical factors moved into the weight."""
    (first, of_t), (second, of_d) = a.factors(), b.factors()
    return {(multiply(of_t), multiply(of_d)): first * second}


def _add(*parts: tuple[Terms, float]) -> Terms:
    """Return a linear combination of expansions, each given with its coefficient."""
    total: Terms = {}
    for terms, scale in parts:
        for key, weight in terms.items():
            total[key] = total.get(key, 0) + scale * weight
    if len(total) > _MAX_TERMS:
        raise _InseparableError
    return {key: weight for key, weight in total.items() if weight}


def _multiply(first: Terms, second: Terms) -> Terms:
    pairs = itertools.product(first.items(), second.items())
    return _add(
        *(
            (_term(fn.merge_exponentials(a * p), fn.merge_exponentials(b * q)), v * w)
            for ((a, b), v), ((p, q), w) in pairs
        )
    )


def _only_term(terms: Terms) -> tuple[Expr, Expr]:
    """Return the factors a(t) and b(d) of an expansion that must have only one term."""
    if len(terms) != 1:
        raise _InseparableError
    (((a, b), weight),) = terms.items()
    return weight * a, b


def _separate(node: Expr, t: Expr, d: Expr) -> Terms:
    """Expand a formula into a sum of products a(t) b(d), or raise `_InseparableError`.

    Besides multiplying out, it uses exp(a + b) = exp(a) exp(b) and log(a b) = log|a| + log|b|.
    """

    def of(part: Expr) -> Terms:
        return _separate(part, t, d)

    def power(base: Expr, k: int) -> Terms:
        if not (base.depends_on(t) and base.depends_on(d)):
            return _term(ONE, base**k) if base.depends_on(d) else _term(base**k, ONE)
        if k > 0:
            return reduce(_multiply, [of(base)] * k)
        a, b = _only_term(of(base))
        return _term(a**k, b**k)

    if node.kind == "sum":
        return _add((_term(ONE, ONE), node.value), *((of(arg), w) for arg, w in node.parts))
    if not (node.depends_on(t) and node.depends_on(d)):
        return power(node, 1)
    if node.kind == "product":
        return reduce(_multiply, (power(base, int(k)) for base, k in node.parts))
    if node.function in (fn.EXP, fn.EXPM1):
        inner = of(node.args[0]).items()
        if any(ONE not in key for key, _ in inner):
            raise _InseparableError
        of_t = combine((a, w) for (a, b), w in inner if b is ONE)
        of_d = combine((b, w) for (_, b), w in inner if b is not ONE)
        constant = -float(node.function is fn.EXPM1)
        return _add((_term(fn.exp(of_t), fn.exp(of_d)), 1), (_term(ONE, ONE), constant))
    if node.function is fn.LOG:
        return _add(*((of(fn.log(fn.absolute(part))), 1) for part in _only_term(of(node.args[0]))))
    raise _InseparableError


@dataclass(frozen=True)
class LossFormula:
    """A loss formula `value`, with the symbols `t` and `d` in which it is written."""

    text: str
    t: Expr
    d: Expr
    value: Expr

    @classmethod
    def of(cls, text: str) -> LossFormula:
        """Parse a loss.

        If the formula has no value at some t or d that is not positive, as with log(d), that
        variable is taken to be positive.
        """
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
        has_value = np.isfinite(
            plain.at(_TEST_POINTS[:, None], _TEST_POINTS + 0.01 * _TEST_POINTS**2)
        )
        return signed(not has_value[:5].any(1).all(), not has_value[:, :5].any(0).all())

    def at(self, t: Array, d: Array) -> Array:
        return evaluate(self.value, {"t": t, "d": d})

    def decision_bounds(self, bounds: Parameter) -> Parameter:
        """Return the open range in which the decision is sought, given the target's range."""
        return Parameter("d", max(bounds.low, 0) if self.d.sign else bounds.low, bounds.high)

    def _at_test_points(self, bounds: Parameter) -> Array:
        """Evaluate the loss on a small grid of targets (rows) and decisions (columns)."""
        t, d = (point_in_range(one, _TEST_POINTS) for one in (bounds, self.decision_bounds(bounds)))
        return self.at(t[:, None], d * 1.001)

    def is_defined(self, bounds: Parameter) -> bool:
        """Whether every tested value of the target has a loss under some decision."""
        return (
            not (self.t.sign and bounds.low < 0)
            and not np.isnan(self._at_test_points(bounds)).all(1).any()
        )

    def can_be_negative(self, bounds: Parameter) -> bool:
        return bool((self._at_test_points(bounds) < -1e-9).any())

    def growth(self, t: Expr, bounds: Parameter) -> Expr:
        """Return a positive function of t whose expectation is finite when the risk is.

        It is the size of the loss at one fixed decision. Each factor is capped so that it cannot
        overflow, except an exponential, whose logarithm is always available.
        """
        some_decision = float(point_in_range(bounds, np.zeros(1))[0])
        sizes = []
        for base, k in self.value.substitute({self.t: t, self.d: some_decision}).factors()[1]:
            size = fn.absolute(base)
            if base.function is not fn.EXP:
                size = fn.if_negative(size - 1e300, size + (1 if k > 0 else 1e-300), 1e300)
            sizes.append((size, k))
        return multiply(sizes)

    @property
    def location_invariant(self) -> bool:
        """Whether the loss depends on t and d only through d - t."""
        return self.value.diff(self.t) + self.value.diff(self.d) is ZERO

    @cached_property
    def terms(self) -> Terms | None:
        """The expansion into products a(t) b(d), or None if the loss is not separable."""
        try:
            return _separate(self.value, self.t, self.d)
        except _InseparableError:
            return None

    @cached_property
    def breakpoints(self) -> list[Expr]:
        """The expressions that change sign where the loss has a kink or a jump, except at t = d."""
        nodes = [n for n in self.value.walk() if n.function in (fn.IF_NEGATIVE, _ABS)]
        arguments = {n.args[0] for n in nodes if n.args[0].depends_on(self.t)}
        others = (
            argument for argument in arguments if (argument / (self.d - self.t)).kind != "constant"
        )
        return sorted(others, key=lambda argument: argument.order)


_ABS = fn.absolute(real("t").symbol).function
