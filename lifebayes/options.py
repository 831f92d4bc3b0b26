"""The options for intervals and random numbers, which a fit and a study check in the same way."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from lifebayes.call_syntax import canonical
from lifebayes.errors import KeyedError, excerpt

BOUND_SIDES = ("lower", "upper")
# With B resamples the smallest bootstrap p-value is 1 / (B + 1), so 19 is the least that gives 5%.
MIN_RESAMPLES = 19
MAX_RESAMPLES = 1_000_000  # The estimates from all the resamples of a sample are held in memory.


@dataclass(frozen=True)
class InferenceOptions:
    """Options that have been checked.

    `level` is the confidence or credible level as the user gave it. `bound` is "lower" or "upper"
    for a one-sided bound, and None for an interval. `resamples` is the size of the bootstrap: None
    leaves it to the caller's default, and 0 turns off every bootstrap that was not asked for by
    name.
    """

    level: float
    bound: str | None
    resamples: int | None
    seed: int

    @classmethod
    def checked(
        cls, *, level: Any, bound: Any, resamples: Any, seed: Any, intervals: Collection[str]
    ) -> InferenceOptions:
        """Check a user's values. `intervals` holds the canonical names of the interval methods.

        A bad value raises a `KeyedError` under the option's name. Its cause continues a sentence
        that starts with that name, so the caller may spell the name as a flag or as a config key.
        """
        if not (isinstance(level, Real) and 0 < float(level) < 1):
            raise KeyedError(
                ("level",), f"must lie between 0 and 1, not {excerpt(level)}. Write 0.95 for 95%."
            )
        if not (isinstance(seed, Integral) and int(seed) >= 0):
            raise KeyedError(("seed",), f"must be a whole number from 0 up, not {excerpt(seed)}.")
        side = _checked_bound(bound, float(level), intervals)
        return cls(float(level), side, _checked_resamples(resamples), int(seed))

    @property
    def warnings(self) -> list[str]:
        """A warning if the level looks like a significance level, as 0.05 does."""
        if self.level >= 0.5:
            return []
        return [
            f"the level {self.level:g} gives intervals that cover the true value "
            f"{100 * self.level:g}% of the time. For {100 * (1 - self.level):g}% intervals, "
            f"give the level {1 - self.level:g}."
        ]

    @property
    def two_sided_level(self) -> float:
        """The level at which to compute intervals: a 95% bound is one limit of a 90% interval."""
        return 2 * self.level - 1 if self.bound else self.level


def _checked_resamples(resamples: Any) -> int | None:
    if resamples is None:
        return None
    if isinstance(resamples, Integral) and MIN_RESAMPLES <= int(resamples) <= MAX_RESAMPLES:
        return int(resamples)
    if resamples == 0:
        return 0
    raise KeyedError(
        ("resamples",),
        f"must be 0, or {MIN_RESAMPLES} to {MAX_RESAMPLES:,}, not {excerpt(resamples)}.",
    )


def _checked_bound(bound: Any, level: float, intervals: Collection[str]) -> str | None:
    if bound is None:
        return None
    side = canonical(str(bound))
    if side not in BOUND_SIDES:
        raise KeyedError(("bound",), f"must be lower or upper, not {excerpt(bound)}.")
    if level <= 0.5 or "hpd" in intervals:
        raise KeyedError(("bound",), "needs a level above 0.5, and an interval other than hpd.")
    return side
