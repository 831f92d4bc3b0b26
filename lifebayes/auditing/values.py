"""A computed value with its uncertainty, and the rules by which a printed number agrees with it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np

from lifebayes.auditing.printed import Printed
from lifebayes.numerics.arrays import Array

# A printed number disagrees with a simulation if it is more than this many standard errors away.
Z_LIMIT = 3.0
# The probability that a correct cell lies beyond that limit: 0.27%.
FALSE_ALARM_RATE = 2 * NormalDist().cdf(-Z_LIMIT)
# Allows for binary rounding when two decimal numbers differ by exactly one in the last digit.
_ROUNDING_ALLOWANCE = 1 + 1e-9


@dataclass(frozen=True)
class Value:
    """A number that we computed, either exactly or by simulation.

    Attributes:
        mcse: The Monte Carlo standard error of our simulation. It is NaN for an exact value.
        paper_mcse: The Monte Carlo standard error of a simulation of the paper's size.
        input_error: The absolute error that is due to rounded inputs.
        valid: The proportion of the replicates that gave a valid number.
        draws: Sorted draws from the sampling distribution of the number that a simulation of the
            paper's size would print. It is None where the normal approximation is adequate.
    """

    value: float
    mcse: float = math.nan
    paper_mcse: float = math.nan
    input_error: float = 0.0
    valid: float = 1.0
    draws: Array | None = field(default=None, compare=False)

    @property
    def simulated(self) -> bool:
        return not math.isnan(self.mcse)

    @property
    def mostly_invalid(self) -> bool:
        """Whether most replicates are invalid, so that the average does not describe the design."""
        return self.valid < 0.5

    @property
    def usable(self) -> bool:
        """Whether the value is finite, and rests on at least half of the replicates."""
        return math.isfinite(self.value) and not self.mostly_invalid

    def times(self, factor: float) -> Value:
        """Multiply the value, with its errors, by a constant."""
        draws = None if self.draws is None else np.sort(factor * self.draws)
        errors = (abs(factor) * error for error in (self.mcse, self.paper_mcse, self.input_error))
        mcse, paper_mcse, slack = errors
        return Value(factor * self.value, mcse, paper_mcse, slack, self.valid, draws)

    def unsigned(self) -> Value:
        """Take the absolute value."""
        draws = None if self.draws is None else np.sort(np.abs(self.draws))
        return replace(self, value=abs(self.value), draws=draws)

    def squared(self) -> Value:
        """Square the value. Its errors follow by the delta method."""
        draws = None if self.draws is None else np.sort(self.draws**2)
        return replace(self.times(2 * self.value), value=self.value * self.value, draws=draws)

    def _standard_error(self, printed: Printed) -> float:
        """Combine both simulations' errors with the rounding error, taken as uniform."""
        return math.hypot(self.mcse, self.paper_mcse, printed.unit / math.sqrt(12))

    def z(self, printed: Printed) -> float:
        """Return the z-score of the printed number, or NaN if this value is exact or missing."""
        if not (self.simulated and math.isfinite(self.value)):
            return math.nan
        if self.draws is None:
            return (printed.value - self.value) / self._standard_error(printed)
        return _normal_score(self.draws, printed)

    def admitted_interval(self, printed: Printed) -> tuple[float, float]:
        """Return the interval of numbers, printed to the same digits, that this value admits."""
        half_width = printed.with_exponent_of(self.value).unit + self.input_error
        if self.draws is not None:
            low, high = np.quantile(self.draws, [FALSE_ALARM_RATE / 2, 1 - FALSE_ALARM_RATE / 2])
            return low - half_width / 2, high + half_width / 2
        if self.simulated:
            half_width = max(half_width, Z_LIMIT * self._standard_error(printed))
        return self.value - half_width, self.value + half_width

    def matches(self, printed: Printed) -> bool:
        """Whether the printed number is within one unit of its last digit of this value."""
        printed = printed.with_exponent_of(self.value)
        return (
            abs(printed.value - self.value) <= printed.unit * _ROUNDING_ALLOWANCE + self.input_error
        )

    def admits(self, printed: Printed) -> bool:
        """Whether the printed number matches, or lies within the Monte Carlo error."""
        return self.matches(printed) or abs(self.z(printed)) <= Z_LIMIT

    def is_informative(self, printed: Printed) -> bool:
        """Whether a comparison with the printed number is precise enough to confirm it.

        It is if half and twice the value would both be rejected, or if the value is known exactly
        and rounds to the printed number.
        """
        if not self.simulated or self.value == printed.value == 0:
            rounds = printed.bound or abs(printed.value - self.value) <= printed.unit / 2
            if rounds and self.input_error <= printed.unit:
                return True
        centre = self.value if self.draws is None else self.draws[len(self.draws) // 2]
        return bool(centre) and all(
            0.5 < end / centre < 2 for end in self.admitted_interval(printed)
        )

    def agrees(self, printed: Printed) -> bool:
        """Whether this value confirms the printed number, which is more than admitting it."""
        return self.usable and self.admits(printed) and self.is_informative(printed)


def _normal_score(draws: Array, printed: Printed) -> float:
    """Convert the rank of the printed number among the sorted `draws` into a z-score.

    Of the numbers that round to the printed one, that nearest to the median is used. The rank
    stops changing beyond the most extreme draw, so there the score is extrapolated: in proportion
    to the distance in the shorter tail, and with its logarithm in the longer tail.
    """
    rounding_interval = printed.value + np.array([-0.5, 0.5]) * printed.unit
    low, high = (np.searchsorted(draws, rounding_interval) + 0.5) / (len(draws) + 1)
    z = NormalDist().inv_cdf(min(max(0.5, low), high))
    median = draws[len(draws) // 2]
    lower_tail, upper_tail = (abs(end - median) + printed.unit for end in (draws[0], draws[-1]))
    own_tail, other_tail = (upper_tail, lower_tail) if z > 0 else (lower_tail, upper_tail)
    excess = max(1.0, abs(printed.value - median) / own_tail)
    if own_tail < other_tail:
        return z * excess
    return z + math.copysign(math.log(excess), z)
