"""Examine numerically how an expression behaves as x approaches one endpoint of a support.

The expression is evaluated along a path of x values that runs from the middle of the support to
the endpoint, at several trial values of the parameters. The answers (whether it vanishes, whether
it diverges, and how fast) guide the rewriting in `endpoint_expansion` and `series`.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ZERO, Expr, combine
from lifebayes.numerics.arrays import Array

# The path, as distances from the middle on the support's unconstrained (log or logit) scale. They
# run from 0 to about 300.
PATH_DISTANCES = np.sinh(np.linspace(0, 6.4, 80))
_CENTRAL_POINTS = 30  # the points within a distance of about 5, where nothing has underflowed
_TREND_LAG = 5  # a trend is measured over this many steps at the far end of the path
_TREND_RATIO = 1.02  # a smaller change over those steps counts as convergence to a nonzero limit
_ZERO_LIMIT = 1e-13  # an absolute value this small is the rounding error of terms of order 1
_ZERO_SUM = 1e-12  # a sum this small relative to its terms is their rounding error
_MAX_LOG = 600  # beyond this, the logarithm of a value is too close to underflow or overflow
_MAX_ORDER = 8  # higher relative orders would fall outside the terms that a series keeps


class EndpointProbe:
    """Evaluates expressions along the path to one endpoint.

    `side` is -1 for the lower endpoint and 1 for the upper. `inputs` holds a column of trial values
    for each parameter, and under "x" the path, with shape (trials or 1, points).

    The variable is decomposed as x = `limit` + `remainder`, where the remainder vanishes at a
    finite endpoint and is x itself at an infinite one. `distance` is a positive expression that
    vanishes at this endpoint only.
    """

    def __init__(self, x: Expr, endpoint: Expr, side: int, inputs: Mapping[str, Array]) -> None:
        self._inputs = inputs
        self._shape = np.broadcast(*inputs.values()).shape
        self._value = cache(self._evaluate)
        if math.isinf(endpoint.value):
            self.distance = fn.exp(-side * fn.ASINH(x))
            self.limit, self.remainder = ZERO, x
        else:
            self.distance = fn.positive(side * (endpoint - x))
            self.limit = endpoint
            self.remainder = x if endpoint is ZERO else -side * self.distance

    def path(self, node: Expr) -> Array:
        """The values (trials, points) of an expression, from the middle out to the endpoint."""
        return np.broadcast_to(self._value(node), self._shape)

    def _evaluate(self, node: Expr) -> Array:
        """Evaluate one node from the cached values of its arguments.

        Thousands of expressions with shared subexpressions are probed once each, so caching every
        node is faster than compiling each expression.
        """
        if not node.args:
            return self._inputs[node.name] if node.name else np.asarray(node.value)
        args = [self._value(arg) for arg in node.args]
        if node.function:
            return node.function.evaluate(*args)
        parts = zip(args, node.weights, strict=True)
        if node.kind == "sum":
            return np.asarray(sum((value * weight for value, weight in parts), node.value))
        return np.asarray(math.prod(value**power for value, power in parts))

    def zero_if_negligible(self, limit: Expr) -> Expr:
        """Replace a limit that is 0 up to rounding error, such as cos(pi/2), by exactly 0."""
        return ZERO if (np.abs(self.path(limit)) < _ZERO_LIMIT).all() else limit

    def total(self, terms: Iterable[Expr]) -> Expr:
        """Add expressions, and return exactly 0 if they cancel in every trial."""
        terms = [term for term in terms if term is not ZERO]
        if len(terms) > 1:
            values = np.array([self.path(term)[:, :_CENTRAL_POINTS] for term in terms])
            if not (np.abs(values.sum(0)) > _ZERO_SUM * np.abs(values).sum(0)).any():
                return ZERO
        return combine((term, 1) for term in terms)

    def _final_pair(self, values: Array, usable: Array) -> tuple[Array, Array]:
        """For each trial, the value a few steps before the last usable one, and that last one."""
        x_changes = np.diff(self._inputs["x"], prepend=np.nan) != 0
        last = values.shape[1] - 1 - (usable & x_changes)[:, ::-1].argmax(1)
        rows = np.arange(len(values))
        return values[rows, np.maximum(last - _TREND_LAG, 0)], values[rows, last]

    def last(self, node: Expr) -> Array:
        """For each trial, the last finite value along the path."""
        values = self.path(node)
        return self._final_pair(values, np.isfinite(values))[1]

    def trend(self, node: Expr) -> int:
        """Return 1 if the magnitude diverges in most trials, -1 if it vanishes, and otherwise 0."""
        magnitude = np.abs(self.path(node))
        before, last = self._final_pair(magnitude, np.isfinite(magnitude))
        grows = last > _TREND_RATIO * before
        falls = (last < before / _TREND_RATIO) | (last == 0)
        return round(np.median(1.0 * grows - falls))

    def orders(self, atoms: Sequence[Expr]) -> dict[Expr, int]:
        """For each atom, find the largest integer k such that it behaves like another atom^k.

        Among x^a and x^(2a), for example, the first has order 1 and the second order 2.
        """
        logs = {atom: np.log(np.abs(self.path(atom))) for atom in atoms}

        def relative_order(a: Array, b: Array) -> int:
            usable = (np.abs(a) < _MAX_LOG) & (np.abs(b) < _MAX_LOG)
            change_a, change_b = (np.subtract(*self._final_pair(v, usable)) for v in (a, b))
            ratio = np.abs(change_a / change_b)
            order = np.round(np.median(ratio))
            is_integer = np.median(abs(ratio - order)) < 1e-3
            return int(order) if is_integer and 1 <= order <= _MAX_ORDER else 1

        return {
            atom: max(relative_order(of_atom, other) for other in logs.values())
            for atom, of_atom in logs.items()
        }
