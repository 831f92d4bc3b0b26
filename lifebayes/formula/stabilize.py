"""Rewrite an expression to avoid catastrophic cancellation near the endpoints of a support.

Each sum or function call that cancels at an endpoint gets a running error bound and an alternative
form from `endpoint_expansion`. The alternative is evaluated only where the bound shows that the
plain form has lost too many digits. For example, 1 - (1 + x) exp(-x) cancels as x tends to 0, and
there its alternative is the series x^2/2 - x^3/3 + ....

A sum can also cancel at every x when a parameter is extreme, as a + (1 - a) G does for a large a.
If G is a probability, the sum is written as the weighted average G + a (1 - G), which cannot.
Similarly a - a G, which arises in the logarithm of exp(a G)/exp(a), is written as a (1 - G).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from lifebayes.expr.functions import (
    EXP,
    EXPM1,
    IF_NEGATIVE,
    LOG1P,
    exp,
    expm1,
    if_negative,
    log,
    simplify_expm1,
)
from lifebayes.expr.graph import ONE, ZERO, Expr, constant, multiply
from lifebayes.expr.lazy_branch import where_lazy
from lifebayes.expr.tape import evaluate
from lifebayes.formula.endpoint_expansion import (
    EndpointExpansion,
    accuracy_test,
    is_unary,
    rounding_error,
)
from lifebayes.formula.endpoint_probe import EndpointProbe
from lifebayes.numerics.arrays import Array

# `rounding_error` is in units of machine epsilon, so it is about the size of the terms that cancel.
# Two forms are compared where their value is between these fractions of that size: the plain form
# has then lost between two and nine of its sixteen digits.
_COMPARED_FRACTIONS = (1e-9, 1e-2)
# There they must agree to this relative tolerance, apart from a generous multiple of the rounding
# error. That includes a floor, for the rounding of the constants in the formula.
_RELATIVE_TOLERANCE = 1e-6
_ROUNDING_ALLOWANCE, _ROUNDING_FLOOR = 1e-11, 0.1


def _coefficients(node: Expr) -> dict[Expr, Expr]:
    """Write an expression as a sum of terms in x, each with a coefficient that is free of x.

    The result maps each term to its coefficient, and ONE to the part that is free of x.
    """
    if not node.per_observation:
        return {ONE: node}
    if node.function is EXPM1:
        return {exp(node.args[0]): ONE, ONE: -ONE}
    if node.kind == "sum":
        scaled_parts = [(ONE, constant(node.value)), *((t, constant(w)) for t, w in node.parts)]
    else:
        in_x = multiply(part for part in node.factors()[1] if part[0].per_observation)
        if in_x is node:
            return {node: ONE}
        scaled_parts = [(in_x, node / in_x)]
    collected: dict[Expr, Expr] = {}
    for part, scale in scaled_parts:
        for term, coefficient in _coefficients(part).items():
            collected[term] = collected.get(term, ZERO) + scale * coefficient
    return collected


def _bottom_up(formula: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply a rule to every subexpression in x, after applying it to the arguments.

    The pieces of a piecewise formula are left as they are.
    """

    @cache
    def rewritten(node: Expr) -> Expr:
        if not (node.per_observation and node.args) or node.function is IF_NEGATIVE:
            return node
        return rule(node.rebuilt([rewritten(arg) for arg in node.args]))

    return rewritten(formula)


def with_collected_exponentials(formula: Expr) -> Expr:
    """Rewrite c expm1(z) + c as c exp(z) within any sum, where c depends on the parameters."""

    def collect(node: Expr) -> Expr:
        if node.kind != "sum":
            return node
        for term, weight in node.parts:
            for factor, power in term.factors()[1]:
                if factor.function is EXPM1 and power == 1 and factor.per_observation:
                    coefficient = term / factor
                    if (coefficient, weight) in node.parts:
                        collected = coefficient * exp(factor.args[0])
                        return collect(node + weight * (collected - term - coefficient))
        return node

    return _bottom_up(formula, collect)


class Stabilizer:
    """Builds the stable forms of expressions in x.

    `probes` has one probe for each endpoint, the lower one first. A probe evaluates an expression
    at x values that approach its endpoint, and its `trend` is 1 if the expression diverges there,
    -1 if it vanishes, and otherwise 0. `inputs` holds the parameter values and the x values at
    which two forms of an expression are compared.
    """

    def __init__(self, probes: Sequence[EndpointProbe], inputs: Mapping[str, Array]) -> None:
        self._inputs = inputs
        self._endpoints = [EndpointExpansion(probe, self.stable) for probe in probes]
        self._cache: dict[Expr, Expr] = {}

    def values(self, expression: Expr) -> Array:
        """Evaluate an expression at the comparison points."""
        return evaluate(expression, self._inputs)

    def with_weighted_averages(self, formula: Expr) -> Expr:
        """Rewrite each sum c + k P, for a probability P, as c (1 - P) + (c + k) P.

        This is the Bernstein form of a linear polynomial. Its terms cancel only if the sum changes
        sign between P = 0 and P = 1. P must be an exponential or a power, so that expm1 gives 1 - P
        accurately.
        """

        def rule(node: Expr) -> Expr:
            if node.function is LOG1P:
                average = self._weighted_average(1 + node.args[0])
                return log(average) if average else node
            return self._weighted_average(node) or node

        return _bottom_up(formula, rule)

    def _weighted_average(self, node: Expr) -> Expr | None:
        """Return a sum as a weighted average of two values of one sign, or None if it is not one.

        A sum is left alone if its terms already have one sign, or if no parameter can make them
        large.
        """
        if node.kind != "sum" or node.sign:
            return None
        slopes = _coefficients(node)
        at_zero = slopes.pop(ONE)
        if len(slopes) != 1:
            return None
        ((probability, slope),) = slopes.items()
        at_one = at_zero + slope
        if slope.kind == "constant" or at_zero.sign * at_one.sign <= 0:
            return None
        if probability.function is not EXP or (self.values(probability) > 1).any():
            return None
        return at_one * probability - at_zero * expm1(probability.args[0])

    def stable(self, node: Expr) -> Expr:
        """Return an equivalent expression that keeps its relative accuracy at both endpoints."""
        if not (node.per_observation and node.args):
            return node
        if node not in self._cache:
            args = [self.stable(arg) for arg in node.args]
            plain = self._cache[node] = node.rebuilt(args)
            if node.function and is_unary(node):
                self._cache[node] = self._with_alternative(node, node.function(*args), plain)
            elif node.kind == plain.kind == "sum":
                self._cache[node] = self._with_alternative(node, plain, plain)
        return self._cache[node]

    def _with_alternative(self, node: Expr, last_step: Expr, plain: Expr) -> Expr:
        """Switch from `plain` to the form for the nearer endpoint wherever it is inaccurate.

        `last_step` is the node's own operation applied to stable arguments, and `plain` is the same
        expression after simplification.
        """
        # `split` writes the node as its limit at the endpoint plus a remainder that is free of
        # cancellation. Their `total` is the alternative form.
        forms = {end: end.split(node).total for end in self._endpoints if end.cancels(last_step)}
        forms = {
            end: form for end, form in forms.items() if self._is_valid_alternative(form, last_step)
        }
        if not forms:
            return plain
        ends = list(forms)
        lower, upper = ends[0], ends[-1]
        nearer_form = if_negative(
            lower.probe.distance - upper.probe.distance, forms[lower], forms[upper]
        )
        diverges = any(end.probe.trend(form) > 0 for end, form in forms.items())
        return where_lazy(accuracy_test(last_step, diverges), plain, nearer_form)

    def _is_valid_alternative(self, form: Expr, plain: Expr) -> bool:
        """Whether an alternative form differs from the plain one yet computes the same function.

        The two are compared where the plain form has lost between two and nine digits. The
        alternative should hold there, and the plain form is still good to about six digits.
        """
        old, new, error = (self.values(e) for e in (plain, form, rounding_error(plain)))
        least, most = _COMPARED_FRACTIONS
        comparable = (least * error < np.abs(old)) & (np.abs(old) < most * error)
        allowance = _ROUNDING_ALLOWANCE * (error + _ROUNDING_FLOOR)
        differs = np.abs(new - old) > _RELATIVE_TOLERANCE * np.abs(old) + allowance
        return form is not plain and not (differs & comparable).any()

    def endpoint_forms(self, tail: Expr) -> list[Expr]:
        """The forms of a tail probability for the endpoints at which it vanishes.

        Such a form may turn out to be accurate everywhere, and then it needs no error bound. The
        list is empty if the tail does not cancel.
        """
        tail = simplify_expm1(tail)
        stable = self.stable(tail)
        if stable is tail:
            return []
        return [end.split(tail).total for end in self._endpoints if end.probe.trend(stable) < 0]
