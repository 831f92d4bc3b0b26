"""A parameter, its domain, and the coordinate in which it is searched or integrated."""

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

# Its argument is computed on its own, and not mixed into a sum around it.
_FIRST = Function("first", np.asarray, lambda node, d: d(node.args[0]))


@dataclass(frozen=True)
class Parameter:
    """Positive by default. A `closed` range includes its finite ends, and is searched as it is.

    An open range is stretched over the whole line, by a log or a logit.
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
        if self.low == -math.inf and self.high == math.inf:
            return "real"
        if self.low == 0 and self.high == math.inf and not self.closed:
            return "positive"
        ends = f"{number_text(self.low)}, {number_text(self.high)}"
        return f"[{ends}]" if self.closed else f"({ends})"

    @cached_property
    def _stretched(self) -> tuple[bool, bool]:
        return tuple(not self.closed and math.isfinite(end) for end in (self.low, self.high))  # type: ignore[return-value]

    @cached_property
    def value(self) -> Expr:
        """The parameter in terms of its coordinate."""
        u = self.coordinate
        match self._stretched:
            case True, True:
                return self.low + (self.high - self.low) * fn.EXPIT(u)
            case True, False:
                return self.low + fn.exp(u)
            case False, True:
                return self.high - fn.exp(-u)
        return fn.positive(u) if self.low >= 0 else u

    @cached_property
    def log_jacobian(self) -> Expr:
        return fn.log(self.value.diff(self.coordinate)) if any(self._stretched) else ZERO

    @cached_property
    def position(self) -> Expr:
        """The coordinate in terms of the parameter."""
        below, above = self._stretched
        if not (below or above):
            return self.symbol
        from_low = fn.log(self.symbol - self.low) if below else ZERO
        return from_low - (fn.log(self.high - self.symbol) if above else ZERO)

    @cached_property
    def axis(self) -> Parameter:
        """What a search must know of the coordinate: its range, if that is closed."""
        return self

    def sharpened(self, expression: Expr) -> Expr:
        """An expression made ready for the parameter's `value`."""
        return expression

    def contains(self, value: Array) -> Array:
        if self.closed:
            return np.isfinite(value) & (self.low <= value) & (value <= self.high)
        return (self.low < value) & (value < self.high)

    def checked(self, value: object) -> float:
        """A user's value for this parameter."""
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
    """A parameter whose coordinate is measured from the data.

    It may be an `anchor` plus an offset, which can be far too small to show in their sum.
    """

    formula: Expr
    inverse: Expr
    scope: Parameter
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
        scope = axis or real(p.name)
        return cls(
            p.name,
            p.low,
            p.high,
            p.closed,
            formula=value,
            inverse=position,
            scope=scope,
            anchor=anchor,
        )

    @cached_property
    def value(self) -> Expr:
        return fn.positive(self.formula) if self.low >= 0 else self.formula

    @cached_property
    def log_jacobian(self) -> Expr:
        slope = self.formula.diff(self.coordinate)
        return fn.log(slope * slope.sign) if slope.sign else fn.LOG(slope**2) / 2

    @cached_property
    def position(self) -> Expr:
        return self.inverse

    @cached_property
    def axis(self) -> Parameter:
        return self.scope

    def sharpened(self, expression: Expr) -> Expr:
        """In x - parameter, take x - anchor first."""
        if self.anchor is None:
            return expression
        anchor, offset = self.anchor
        changes = {s: s for s in expression.symbols if s.name == self.name}
        for node in expression.walk():
            weights = (
                [w for arg, w in node.parts if arg.name == self.name] if node.kind == "sum" else []
            )
            if weights and any(arg.wide or anchor.depends_on(arg) for arg in node.args):
                others = [part for part in node.parts if part[0].name != self.name]
                whole = combine([*others, (anchor, weights[0])], node.value)
                changes[node] = _FIRST(whole) + weights[0] * offset
        return expression.substitute(changes)


def real(name: str) -> Parameter:
    return Parameter(name, -math.inf, math.inf)
