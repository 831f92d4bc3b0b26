"""A computed value with its uncertainty, and the rules by which a printed number agrees with it."""

from __future__ import annotations

import math
from collections.abc import Iterable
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
# A heavy-tailed mean is not reported if its standard error exceeds this proportion of it. With the
# proportion 1/sqrt(k), about k replicates make up the whole mean, so this limit is four replicates.
_MAX_RELATIVE_ERROR = 0.5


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
        alternatives: The results of other ordinary procedures, if the number depends on the
            procedure. Any printed number between them and this value is then admitted.
    """

    value: float
    mcse: float = math.nan
    paper_mcse: float = math.nan
    input_error: float = 0.0
    valid: float = 1.0
    draws: Array | None = field(default=None, compare=False)
    alternatives: tuple[Value, ...] = field(default=(), compare=False)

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

    @property
    def is_heavy_tailed(self) -> bool:
        """Whether a few replicates, or the way in which they are treated, decide the value."""
        return self.draws is not None or bool(self.alternatives)

    @property
    def reported(self) -> float:
        """The value to show as the correct one. It is NaN if a few extreme replicates decide it."""
        if self.is_heavy_tailed and self.mcse > _MAX_RELATIVE_ERROR * abs(self.value):
            return math.nan
        return self.value

    @property
    def centre(self) -> float:
        """The median of the numbers that a paper might print, which a heavy tail does not move."""
        return self.value if self.draws is None else float(self.draws[len(self.draws) // 2])

    @property
    def procedures(self) -> list[Value]:
        """This value and its alternatives. The value is left out if only they give a number."""
        is_missing = self.alternatives and not math.isfinite(self.value)
        return [*self.alternatives] if is_missing else [self, *self.alternatives]

    def or_any_of(self, others: Iterable[Value]) -> Value:
        """Add the results of other ordinary procedures, leaving out those that give no number."""
        finite = (other for other in others if math.isfinite(other.value + other.paper_mcse))
        return replace(self, alternatives=(*self.alternatives, *finite))

    def times(self, factor: float) -> Value:
        """Multiply the value, with its errors, by a constant."""
        draws = None if self.draws is None else np.sort(factor * self.draws)
        errors = (abs(factor) * error for error in (self.mcse, self.paper_mcse, self.input_error))
        mcse, paper_mcse, slack = errors
        alternatives = tuple(other.times(factor) for other in self.alternatives)
        return Value(factor * self.value, mcse, paper_mcse, slack, self.valid, draws, alternatives)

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

    def _own_z(self, printed: Printed) -> float:
        if not (self.simulated and math.isfinite(self.value)):
            return math.nan
        if self.draws is None:
            return (printed.value - self.value) / self._standard_error(printed)
        return _normal_score(self.draws, printed)

    def z(self, printed: Printed) -> float:
        """Return the z-score of the printed number, or NaN if this value is exact or missing.

        If there are alternatives, the score is measured from the nearest procedure, and it is zero
        between two procedures.
        """
        if not self.alternatives:
            return self._own_z(printed)
        results = [one.value for one in self.procedures]
        if min(results) <= printed.value <= max(results):
            return 0.0
        lowest, highest = self._range_setters
        below = max(one._own_z(printed) for one in lowest)
        above = min(one._own_z(printed) for one in highest)
        return min(below, 0.0) + max(above, 0.0)

    @property
    def _range_setters(self) -> tuple[list[Value], list[Value]]:
        """The procedures whose errors set the lower end of the range, and those for the upper end.

        They are the least and the greatest result. A huge average must not set the lower end, since
        its standard error may be as huge. Our own value counts for both if its tail was fitted.
        """
        ordered = sorted(self.procedures, key=lambda one: one.value)
        ours = [] if self.draws is None else [self]
        return [ordered[0], *ours], [ordered[-1], *ours]

    def _own_interval(self, printed: Printed) -> tuple[float, float]:
        half_width = printed.with_exponent_of(self.value).unit + self.input_error
        if self.draws is not None:
            outside = int(len(self.draws) * FALSE_ALARM_RATE / 2)
            return self.draws[outside] - half_width / 2, self.draws[-1 - outside] + half_width / 2
        if self.simulated:
            half_width = max(half_width, Z_LIMIT * self._standard_error(printed))
        return self.value - half_width, self.value + half_width

    def admitted_interval(self, printed: Printed) -> tuple[float, float]:
        """Return the interval of numbers, printed to the same digits, that this value admits."""
        if not self.alternatives:
            return self._own_interval(printed)
        lowest, highest = self._range_setters
        return (
            min(min(one.value, one._own_interval(printed)[0]) for one in lowest),
            max(max(one.value, one._own_interval(printed)[1]) for one in highest),
        )

    def ordinary_range(self, printed: Printed) -> tuple[float, float]:
        """Return the range of the ordinary procedures, or NaNs if the procedure does not matter."""
        return self.admitted_interval(printed) if self.alternatives else (math.nan, math.nan)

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
        centre = self.centre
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
