"""The support of a distribution, and its transformation to the whole real line.

Each endpoint of a support is a number or a function of the parameters.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lifebayes.call_syntax import number_text
from lifebayes.errors import InputError
from lifebayes.expr.functions import if_negative
from lifebayes.expr.graph import ZERO, Expr, Operand, symbol, wrap
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors

X = symbol("x", sign=1, per_observation=True)
SIGNED_X = symbol("x", per_observation=True)  # the same input, where it may be negative
INFINITY, MINUS_INFINITY = wrap(math.inf), wrap(-math.inf)

# Points on the unconstrained scale, from about -300 to 300, and densest around 0.
_GRID = np.sinh(np.linspace(-6.4, 6.4, 1601))
# At this relative distance from a nonzero endpoint, x - endpoint has only three digits left.
ENDPOINT_RESOLUTION = 1e-13


@dataclass(frozen=True)
class UnconstrainedMap:
    """An increasing map between x in an interval and an unconstrained variable t.

    t is a logit if both endpoints are finite, a logarithm if one is, and asinh((x - centre)/unit)
    if neither is. An infinite endpoint is given as None.
    """

    low: Numbers | None
    high: Numbers | None
    centre: Numbers = 0.0
    unit: Numbers = 1.0

    def x(self, t: Array) -> Array:
        """Map t to x. Each half of a finite interval is measured from its own endpoint."""
        if self.low is not None and self.high is not None:
            nearer = (self.high - self.low) / (1 + np.exp(np.abs(t)))
            return np.where(t < 0, self.low + nearer, self.high - nearer)
        if self.low is not None:
            return self.low + np.exp(t)
        return self.centre + self.unit * np.sinh(t) if self.high is None else self.high - np.exp(-t)

    def t(self, x: Numbers) -> Array:
        """Map x to t. A point on or beyond an endpoint gives an infinite t."""
        if self.low is None and self.high is None:
            return np.arcsinh((x - self.centre) / self.unit)
        above = 0.0 if self.low is None else np.log(np.maximum(x - self.low, 0))
        below = 0.0 if self.high is None else np.log(np.maximum(self.high - x, 0))
        return np.asarray(above - below)

    def log_slope(self, t: Array) -> Array:
        """The log Jacobian, log dx/dt."""
        if self.low is not None and self.high is not None:
            return np.log(self.high - self.low) - np.abs(t) - 2 * np.log1p(np.exp(-np.abs(t)))
        if self.low is None and self.high is None:
            return np.log(self.unit / 2) + np.abs(t) + np.log1p(np.exp(-2 * np.abs(t)))
        return -t if self.low is None else t

    def resolvable_range(self, resolution: float) -> tuple[Numbers, Numbers]:
        """The range of t in which x is at least this relative distance from each endpoint.

        Closer to a nonzero endpoint, rounding error dominates the distance to it.
        """
        return (
            -np.inf if self.low is None else self.t(self.low + resolution * np.abs(self.low)),
            np.inf if self.high is None else self.t(self.high - resolution * np.abs(self.high)),
        )


@dataclass(frozen=True)
class Support:
    """The interval low < x < high, which is x > 0 by default.

    A `discrete` support is the integers from `low` to `high`, both included.
    """

    low: Expr = ZERO
    high: Expr = INFINITY
    discrete: bool = False

    @classmethod
    def of(cls, low: Operand = 0.0, high: Operand = math.inf, discrete: bool = False) -> Support:
        """Build and check a support from numbers, or from expressions in the parameters."""
        support = cls(wrap(low), wrap(high), discrete)
        first, last = support.outer_bounds
        if support.low is support.high or not first < last:
            raise InputError("the support is empty. Give its lower endpoint first.")
        if discrete and support.depends_on_parameters:
            raise InputError(
                "the endpoints of a discrete distribution cannot depend on its parameters. "
                "Write them as numbers."
            )
        return cls(wrap(np.ceil(first)), wrap(np.floor(last)), True) if discrete else support

    @property
    def x(self) -> Expr:
        """The symbol for x in the family's formulas, marked as positive where that is known."""
        return X if self.outer_bounds[0] >= 0 else SIGNED_X

    @property
    def depends_on_parameters(self) -> bool:
        """Whether an endpoint depends on the parameters."""
        return self.low.kind != "constant" or self.high.kind != "constant"

    @property
    def outer_bounds(self) -> tuple[float, float]:
        """Numerical bounds that contain the support at every value of the parameters."""
        widest = 0.0 if self.low.sign > 0 else -math.inf
        return (
            self.low.value if self.low.kind == "constant" else widest,
            self.high.value if self.high.kind == "constant" else math.inf,
        )

    def __str__(self) -> str:
        low, high = _endpoint_text(self.low), _endpoint_text(self.high)
        if self.low is MINUS_INFINITY and self.high is INFINITY:
            return "the integers" if self.discrete else "the real line"
        less, more = ("<=", ">=") if self.discrete else ("<", ">")
        if self.high is INFINITY:
            text = f"x {more} {low}"
        elif self.low is MINUS_INFINITY:
            text = f"x {less} {high}"
        else:
            text = f"{low} {less} x {less} {high}"
        return f"the integers {text}" if self.discrete else text

    def mapped(self, function: Callable[[Expr], Expr]) -> Support:
        """Return the support with a function applied to each finite endpoint."""
        low, high = (e if math.isinf(e.value) else function(e) for e in (self.low, self.high))
        return replace(self, low=low, high=high)

    def endpoints(self, values: Mapping[str, Numbers]) -> tuple[Numbers, Numbers]:
        """The lower and upper endpoints at these parameter values."""
        low, high = (
            end.value if end.kind == "constant" else evaluate(end, values)
            for end in (self.low, self.high)
        )
        return low, high

    def unconstrained_map(self, values: Mapping[str, Numbers]) -> UnconstrainedMap:
        """The map between the support and the real line, at these parameter values."""
        low, high = self.endpoints(values)
        return UnconstrainedMap(
            None if self.low is MINUS_INFINITY else low, None if self.high is INFINITY else high
        )

    @ignore_fp_errors
    def grid(self, values: Mapping[str, Numbers]) -> Array:
        """Return 1601 increasing points that cover the support, in one row for each set of values.

        They extend to 1e130, or to within 1e-130 of an endpoint at 0. Near any other endpoint they
        stop at `ENDPOINT_RESOLUTION`, and the last point is repeated.
        """
        line = self.unconstrained_map(values)
        if self.discrete:
            return np.clip(np.round(line.x(_GRID)), *self.outer_bounds)
        return line.x(np.clip(_GRID, *line.resolvable_range(ENDPOINT_RESOLUTION)))

    def guard(self, inside: Expr, below: float, above: float, *, fixed_ends: bool) -> Expr:
        """Extend a formula in x by the constants `below` and `above` outside the support.

        Endpoints that depend on the parameters are always tested, and fixed endpoints only if
        `fixed_ends` is true.
        """
        half_step = 0.5 if self.discrete else 0.0
        for end, sign, outside in ((self.low, 1, below), (self.high, -1, above)):
            if end.kind != "constant":  # an estimate may put it exactly on an observation
                inside = if_negative(sign * (self.x - end), outside, inside)
            elif fixed_ends and math.isfinite(end.value):
                inside = if_negative(sign * (end - self.x) - half_step, inside, outside)
        return inside


def _endpoint_text(endpoint: Expr) -> str:
    if endpoint.kind == "constant":
        return number_text(endpoint.value)
    return endpoint.name or "a function of the parameters"


POSITIVE = Support()
REAL = Support.of(-math.inf)
UNIT = Support.of(0, 1)
