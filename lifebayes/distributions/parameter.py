"""A parameter, its domain, and its transformation to an unconstrained coordinate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifebayes.call_syntax import number_text
from lifebayes.errors import InputError, excerpt
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ZERO, Expr, Function, combine, symbol
from lifebayes.numerics.arrays import Array

# The identity function. It acts as a bracket, which keeps its argument from being merged into an
# enclosing sum.
_EVALUATED_FIRST = Function("first", np.asarray, lambda node, d: d(node.args[0]))


@dataclass(frozen=True)
class Parameter:
    """A named parameter with the range `low` to `high`, which is positive by default.

    Optimisers and samplers move the parameter's `coordinate`. For an open range that is a log or a
    logit, and is unconstrained. A `closed` range includes its finite ends, so its coordinate is the
    parameter itself, subject to bounds.
    """

    name: str
    low: float = 0.0
    high: float = math.inf
    closed: bool = False

    @cached_property
    def symbol(self) -> Expr:
        return symbol(self.name, sign=int(self.low >= 0))

    @cached_property
    def coordinate(self) -> Expr:
        return symbol(f"coordinate of {self.name}")

    @cached_property
    def bounded(self) -> bool:
        return math.isfinite(self.high - self.low)

    @cached_property
    def domain(self) -> str:
        """The range as text: "real", "positive" or an interval."""
        if self.low == -math.inf and self.high == math.inf:
            return "real"
        if self.low == 0 and self.high == math.inf and not self.closed:
            return "positive"
        ends = f"{number_text(self.low)}, {number_text(self.high)}"
        return f"[{ends}]" if self.closed else f"({ends})"

    @cached_property
    def _open_ends(self) -> tuple[bool, bool]:
        """Whether the lower and the upper end are finite and excluded from the range."""
        if self.closed:
            return False, False
        return math.isfinite(self.low), math.isfinite(self.high)

    @cached_property
    def transform(self) -> Expr:
        """The parameter as a function of its coordinate."""
        u = self.coordinate
        match self._open_ends:
            case True, True:
                return self.low + (self.high - self.low) * fn.EXPIT(u)
            case True, False:
                return self.low + fn.exp(u)
            case False, True:
                return self.high - fn.exp(-u)
        return fn.positive(u) if self.low >= 0 else u

    @cached_property
    def log_jacobian(self) -> Expr:
        """log |d parameter / d coordinate|."""
        return fn.log(self.transform.diff(self.coordinate)) if any(self._open_ends) else ZERO

    @cached_property
    def inverse_transform(self) -> Expr:
        """The coordinate as a function of the parameter."""
        below, above = self._open_ends
        if not (below or above):
            return self.symbol
        from_low = fn.log(self.symbol - self.low) if below else ZERO
        return from_low - (fn.log(self.high - self.symbol) if above else ZERO)

    @cached_property
    def coordinate_range(self) -> Parameter:
        """A parameter whose range, if it is closed, gives the bounds of the coordinate."""
        return self

    def cancellation_free(self, expression: Expr) -> Expr:
        """Prepare an expression so that substituting the parameter's transform loses no digits."""
        return expression

    def contains(self, value: Array) -> Array:
        if self.closed:
            return np.isfinite(value) & (self.low <= value) & (value <= self.high)
        return (self.low < value) & (value < self.high)

    def checked(self, value: object) -> float:
        """Convert a user's value to a float, and refuse one that is outside the range."""
        try:
            number = math.nan if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not self.contains(np.asarray(number)):
            kind = f"a {self.domain} number" if self.domain.isalpha() else f"in {self.domain}"
            raise InputError(f"{self.name} must be {kind}, not {excerpt(value)}.")
        return number


@dataclass(frozen=True, kw_only=True)
class DataScaledParameter(Parameter):
    """A parameter whose transform depends on the data, such as a threshold below the first failure.

    `formula` gives the parameter in terms of its coordinate, `inverse` is the reverse, and
    `own_range` is the range of the coordinate. If `anchor` is given, it is a pair (origin, offset)
    whose sum is the parameter. The offset may be too small to change that sum in floating point.
    """

    formula: Expr
    inverse: Expr
    own_range: Parameter
    anchor: tuple[Expr, Expr] | None

    @classmethod
    def of(
        cls,
        p: Parameter,
        value: Expr,
        position: Expr,
        axis: Parameter | None = None,
        anchor: tuple[Expr, Expr] | None = None,
    ) -> DataScaledParameter:
        """Give `p` a new transform and its inverse. By default the coordinate is unbounded."""
        own_range = axis or real(p.name)
        return cls(
            p.name,
            p.low,
            p.high,
            p.closed,
            formula=value,
            inverse=position,
            own_range=own_range,
            anchor=anchor,
        )

    @cached_property
    def transform(self) -> Expr:
        return fn.positive(self.formula) if self.low >= 0 else self.formula

    @cached_property
    def log_jacobian(self) -> Expr:
        slope = self.formula.diff(self.coordinate)
        return fn.log(slope * slope.sign) if slope.sign else fn.LOG(slope**2) / 2

    @cached_property
    def inverse_transform(self) -> Expr:
        return self.inverse

    @cached_property
    def coordinate_range(self) -> Parameter:
        return self.own_range

    def cancellation_free(self, expression: Expr) -> Expr:
        """Rewrite x - parameter as (x - origin) - offset, so that a tiny offset is not lost."""
        if self.anchor is None:
            return expression
        origin, offset = self.anchor
        changes = {s: s for s in expression.symbols if s.name == self.name}
        for node in expression.walk():
            if node.kind != "sum":
                continue
            weights = [w for arg, w in node.parts if arg.name == self.name]
            if weights and any(arg.per_observation or origin.depends_on(arg) for arg in node.args):
                others = [part for part in node.parts if part[0].name != self.name]
                at_origin = combine([*others, (origin, weights[0])], node.value)
                changes[node] = _EVALUATED_FIRST(at_origin) + weights[0] * offset
        return expression.substitute(changes)


def real(name: str) -> Parameter:
    """A parameter that may take any real value."""
    return Parameter(name, -math.inf, math.inf)
