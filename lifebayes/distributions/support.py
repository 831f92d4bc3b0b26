"""Where a law lives: between two ends, each a number or a function of the parameters."""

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

X = symbol("x", sign=1, wide=True)
SIGNED_X = symbol("x", wide=True)  # the same input, where it may be negative
INFINITY, MINUS_INFINITY = wrap(math.inf), wrap(-math.inf)

_STEPS = np.sinh(np.linspace(-6.4, 6.4, 1601))  # -300 to 300, densest beside 0


@dataclass(frozen=True)
class UnconstrainedMap:
    """A range stretched over the whole line of t, by a log, a logit or an asinh.

    An end is None where there is none. `centre` and `unit` matter only without any.
    """

    low: Numbers | None
    high: Numbers | None
    centre: Numbers = 0.0
    unit: Numbers = 1.0

    def x(self, t: Array) -> Array:
        if self.low is not None and self.high is not None:
            nearer = (self.high - self.low) / (1 + np.exp(np.abs(t)))
            return np.where(t < 0, self.low + nearer, self.high - nearer)
        if self.low is not None:
            return self.low + np.exp(t)
        return self.centre + self.unit * np.sinh(t) if self.high is None else self.high - np.exp(-t)

    def t(self, x: Numbers) -> Array:
        if self.low is None and self.high is None:
            return np.arcsinh((x - self.centre) / self.unit)
        above = 0.0 if self.low is None else np.log(np.maximum(x - self.low, 0))
        below = 0.0 if self.high is None else np.log(np.maximum(self.high - x, 0))
        return np.asarray(above - below)

    def log_slope(self, t: Array) -> Array:
        """log dx/dt."""
        if self.low is not None and self.high is not None:
            return np.log(self.high - self.low) - np.logaddexp(0, t) - np.logaddexp(0, -t)
        if self.low is None and self.high is None:
            return np.log(self.unit / 2) + np.logaddexp(t, -t)
        return -t if self.low is None else t

    def reach(self, share: float) -> tuple[Numbers, Numbers]:
        """The range of t in which x differs from each end by this share of the end's size."""
        return (
            -np.inf if self.low is None else self.t(self.low + share * np.abs(self.low)),
            np.inf if self.high is None else self.t(self.high - share * np.abs(self.high)),
        )


@dataclass(frozen=True)
class Support:
    """By default x > 0. A `discrete` law lives on the integers from `low` to `high`, inclusive."""

    low: Expr = ZERO
    high: Expr = INFINITY
    discrete: bool = False

    @classmethod
    def of(cls, low: Operand = 0.0, high: Operand = math.inf, discrete: bool = False) -> Support:
        """An end is a number, or an expression in the parameters' symbols."""
        support = cls(wrap(low), wrap(high), discrete)
        first, last = support.outer_bounds
        if support.low is support.high or not first < last:
            raise InputError("the support is empty. Give its lower end first.")
        if discrete and support.depends_on_parameters:
            raise InputError("the ends of a discrete law must be numbers. Write the end's value.")
        return cls(wrap(np.ceil(first)), wrap(np.floor(last)), True) if discrete else support

    @property
    def x(self) -> Expr:
        """The variable of a family's formulas."""
        return X if self.outer_bounds[0] >= 0 else SIGNED_X

    @property
    def depends_on_parameters(self) -> bool:
        """Whether an end depends on the parameters."""
        return self.low.kind != "constant" or self.high.kind != "constant"

    @property
    def outer_bounds(self) -> tuple[float, float]:
        """Numbers that hold the support at every value of the parameters."""
        widest = 0.0 if self.low.sign > 0 else -math.inf
        return (
            self.low.value if self.low.kind == "constant" else widest,
            self.high.value if self.high.kind == "constant" else math.inf,
        )

    def __str__(self) -> str:
        low, high = (
            number_text(end.value) if end.kind == "constant" else end.name or "an end that moves"
            for end in (self.low, self.high)
        )
        if self.low is MINUS_INFINITY and self.high is INFINITY:
            return "the integers" if self.discrete else "the real line"
        less, more = ("<=", ">=") if self.discrete else ("<", ">")
        if self.high is INFINITY:
            span = f"x {more} {low}"
        else:
            span = f"{low} {less} " * (self.low is not MINUS_INFINITY) + f"x {less} {high}"
        return f"the integers {span}" if self.discrete else span

    def mapped(self, function: Callable[[Expr], Expr]) -> Support:
        """With a function applied to each finite end."""
        low, high = (e if math.isinf(e.value) else function(e) for e in (self.low, self.high))
        return replace(self, low=low, high=high)

    def ends(self, values: Mapping[str, Numbers]) -> tuple[Numbers, Numbers]:
        low, high = (
            end.value if end.kind == "constant" else evaluate(end, values)
            for end in (self.low, self.high)
        )
        return low, high

    def line(self, values: Mapping[str, Numbers]) -> UnconstrainedMap:
        low, high = self.ends(values)
        return UnconstrainedMap(
            None if self.low is MINUS_INFINITY else low, None if self.high is INFINITY else high
        )

    @ignore_fp_errors
    def grid(self, values: Mapping[str, Numbers]) -> Array:
        """1601 rising times, out to 1e130 or to within 1e-130 of an end. Near an end that is not
        0 they stop, and repeat, where rounding would take over. Columns of values give rows."""
        line = self.line(values)
        if self.discrete:
            return np.clip(np.round(line.x(_STEPS)), *self.outer_bounds)
        return line.x(np.clip(_STEPS, *line.reach(1e-13)))

    def guard(self, inside: Expr, below: float, above: float, *, fixed_ends: bool) -> Expr:
        """A formula in x, continued beyond the ends that move and, if asked, the fixed ones."""
        slack = 0.5 * self.discrete
        for end, sign, outside in ((self.low, 1, below), (self.high, -1, above)):
            if end.kind != "constant":  # an estimate may put it exactly on an observation
                inside = if_negative(sign * (self.x - end), outside, inside)
            elif fixed_ends and math.isfinite(end.value):
                inside = if_negative(sign * (end - self.x) - slack, inside, outside)
        return inside


POSITIVE = Support()
REAL = Support.of(-math.inf)
UNIT = Support.of(0, 1)
