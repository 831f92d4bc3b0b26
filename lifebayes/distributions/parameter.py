"""A parameter, its domain, and the coordinate in which it is searched or integrated."""

import math
from dataclasses import dataclass

import numpy as np

from lifebayes.errors import InputError, excerpt
from lifebayes.notation import number_text
from lifebayes.numerics import functions as fn
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.expr import ZERO, Expr, symbol


@dataclass(frozen=True)
class Parameter:
    """Positive by default. A `closed` range includes its finite ends, and is searched as it is.

    An open range is stretched over the whole line, by a log or a logit.
    """

    name: str
    low: float = 0.0
    high: float = math.inf
    closed: bool = False

    @property
    def symbol(self) -> Expr:
        return symbol(self.name, sign=int(self.low >= 0))

    @property
    def coordinate(self) -> Expr:
        return symbol(f"coordinate of {self.name}")

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.high - self.low)

    @property
    def domain(self) -> str:
        if self.low == -math.inf and self.high == math.inf:
            return "real"
        if self.low == 0 and self.high == math.inf and not self.closed:
            return "positive"
        ends = f"{number_text(self.low)}, {number_text(self.high)}"
        return f"[{ends}]" if self.closed else f"({ends})"

    @property
    def _stretched(self) -> tuple[bool, bool]:
        return tuple(not self.closed and math.isfinite(end) for end in (self.low, self.high))  # type: ignore[return-value]

    @property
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

    @property
    def log_jacobian(self) -> Expr:
        return fn.log(self.value.diff(self.coordinate)) if any(self._stretched) else ZERO

    def to_coordinate(self, value: Array) -> Array:
        below, above = self._stretched
        if not (below or above):
            return value
        origin = np.zeros_like(value)
        from_low = np.log(value - self.low) if below else origin
        return from_low - (np.log(self.high - value) if above else origin)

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


def real(name: str) -> Parameter:
    return Parameter(name, -math.inf, math.inf)
