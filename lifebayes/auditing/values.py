"""A computed value, and what it means for a printed one to agree with it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np

from lifebayes.auditing.printed import Printed
from lifebayes.numerics.arrays import Array

LIMIT = 3.0  # standard errors
CHANCE = 2 * NormalDist().cdf(-LIMIT)  # that a right cell lies beyond them


@dataclass(frozen=True)
class Value:
    """Exact unless it has Monte Carlo errors: `mcse` is ours, and `spread` the paper's.

    `slack` is the doubt that rounded inputs leave. `law` holds sorted draws of what a simulation of
    the paper's size would print, where that is far from normal. `valid` is the share of replicates
    that gave a number.
    """

    value: float
    mcse: float = math.nan
    spread: float = math.nan
    slack: float = 0.0
    valid: float = 1.0
    law: Array | None = field(default=None, compare=False)

    @property
    def simulated(self) -> bool:
        return not math.isnan(self.mcse)

    @property
    def mostly_invalid(self) -> bool:
        """An average over a minority of the replicates says nothing of the design."""
        return self.valid < 0.5

    @property
    def sound(self) -> bool:
        return math.isfinite(self.value) and not self.mostly_invalid

    def times(self, factor: float) -> Value:
        size, law = abs(factor), None if self.law is None else np.sort(factor * self.law)
        errors = size * self.mcse, size * self.spread, size * self.slack
        return Value(factor * self.value, *errors, self.valid, law)

    def unsigned(self) -> Value:
        law = None if self.law is None else np.sort(np.abs(self.law))
        return replace(self, value=abs(self.value), law=law)

    def squared(self) -> Value:
        law = None if self.law is None else np.sort(self.law**2)
        return replace(self.times(2 * self.value), value=self.value * self.value, law=law)

    def _error(self, printed: Printed) -> float:
        return math.hypot(self.mcse, self.spread, printed.unit / math.sqrt(12))

    def z(self, printed: Printed) -> float:
        """Standard errors from this value to the printed one, counting both runs and rounding."""
        if not (self.simulated and math.isfinite(self.value)):
            return math.nan
        if (law := self.law) is None:
            return (printed.value - self.value) / self._error(printed)
        ends = printed.value + np.array([-0.5, 0.5]) * printed.unit
        low, high = (np.searchsorted(law, ends) + 0.5) / (len(law) + 1)
        z, middle = NormalDist().inv_cdf(min(max(0.5, low), high)), law[len(law) // 2]
        # Beyond the last draw z grows on: as a normal score on the short side, slowly on the long.
        near, far = sorted(abs(end - middle) + printed.unit for end in (law[0], law[-1]))
        reach = abs(law[-1 if z > 0 else 0] - middle) + printed.unit
        beyond = max(1.0, abs(printed.value - middle) / reach)
        return z * beyond if reach == near < far else z + math.copysign(math.log(beyond), z)

    def window(self, printed: Printed) -> tuple[float, float]:
        """The least and the greatest number with these digits that this value admits."""
        reach = printed.beside(self.value).unit + self.slack
        if self.law is not None:
            low, high = np.quantile(self.law, [CHANCE / 2, 1 - CHANCE / 2])
            return low - reach / 2, high + reach / 2
        if self.simulated:
            reach = max(reach, LIMIT * self._error(printed))
        return self.value - reach, self.value + reach

    def matches(self, printed: Printed) -> bool:
        printed = printed.beside(self.value)
        return abs(printed.value - self.value) <= printed.unit * (1 + 1e-9) + self.slack

    def admits(self, printed: Printed) -> bool:
        """Whether nothing speaks against the printed number."""
        return self.matches(printed) or abs(self.z(printed)) <= LIMIT

    def pins(self, printed: Printed) -> bool:
        """Whether half and twice the value would fail, or else the value is known and rounds so."""
        if not self.simulated or self.value == printed.value == 0:
            rounds = printed.bound or abs(printed.value - self.value) <= printed.unit / 2
            if rounds and self.slack <= printed.unit:
                return True
        centre = self.value if self.law is None else self.law[len(self.law) // 2]
        return bool(centre) and all(0.5 < end / centre < 2 for end in self.window(printed))

    def agrees(self, printed: Printed) -> bool:
        return self.sound and self.admits(printed) and self.pins(printed)
