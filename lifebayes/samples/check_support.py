"""A data set as a family sees it, or the rows that the family cannot have given."""

from dataclasses import dataclass, replace

import numpy as np

from lifebayes.distributions.endpoints import density_jumps_at
from lifebayes.distributions.family import Family
from lifebayes.distributions.support import POSITIVE
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.samples.observations import Observations
from lifebayes.samples.scheme_observations import SchemeObservations

_ROUNDED = "If it was rounded, give it as an interval under the header left,right"
_FOR_NEGATIVES = "Correct it, or use a family on the real line, such as normal or sev."


@dataclass(frozen=True)
class SupportViolation:
    """The offending rows, by index, and what is wrong with the first of them."""

    rows: Array
    cause: str


def _faults(data: Observations, family: Family) -> list[tuple[Array, str]]:
    """Each kind of impossible row, with its cause. {} stands for the row's time."""
    support, (low, high) = family.support, family.support.outer_bounds
    left, right, exact = data.left, data.right, data.left == data.right
    lives = f"{family.name} lives on {support}".replace("{", "(").replace("}", ")")
    other = "Correct it, or use another family."
    negative = (right < 0) | ((left < 0) & (left > -np.inf) & (right == np.inf))
    faults = [(negative & (low >= 0), f"the time {{}} is negative, and {lives}. {_FOR_NEGATIVES}")]
    outside = (right < low) | (left > high) | (~exact & (left == high))
    if support.discrete:
        cause = f"the time {{}} is not a whole number, and {lives}. {other}"
        faults.append(((exact & (left % 1 > 0)) | (~exact & (np.floor(right) <= left)), cause))
    elif support == POSITIVE:
        cause = (
            "a failure at time 0, where a density is 0 or infinite. If it was rounded down, give "
            "it as an interval under the header left,right, such as 0,1. For counts use a "
            "discrete family, such as discretized(weibull)."
        )
        faults.append((right == 0, cause))
    else:
        outside |= ~exact & (right == low)
        cause = f"a failure at {{}}, where the density is 0 or infinite: {lives}. {_ROUNDED}."
        for end, value in ((support.low, low), (support.high, high)):
            if (there := exact & (left == value)).any():
                attained = end.kind == "constant" and density_jumps_at(family, end, {})
                faults.append((there & (not attained), cause))
    faults.append((outside, f"the time {{}} cannot occur, since {lives}. {other}"))
    ranked = isinstance(data, SchemeObservations) and data.set_size > 1
    if (data.records or ranked) and (support.discrete or family.defective):
        what = "ranked sets" if ranked else "records"
        cause = f"{what} need a continuous law under which every unit fails. {other}"
        faults.append((np.ones_like(exact), cause))
    return faults


@ignore_fp_errors
def restrict_to_support(data: Observations, family: Family) -> Observations | SupportViolation:
    """A range that begins before the support is left-censored, and an entry before it is none.

    A discrete law reads a survivor at t as X > t, and a range as left < X <= right.
    """
    for rows, cause in _faults(data, family):
        if len(found := np.flatnonzero(rows & (data.count > 0))):
            left, right = data.left[found[0]], data.right[found[0]]
            return SupportViolation(
                found, cause.format(f"{left if right == np.inf else right:.15g}")
            )
    (low, high), discrete = family.support.outer_bounds, family.support.discrete
    left, right, entry = data.left, data.right, data.entry
    if discrete:
        left, right, entry = np.floor([left, right, np.where(entry > low, entry, -np.inf)])
    if high < np.inf:
        right = np.where((left < right) & (right >= high), np.inf, right)
    if (entry > low).any():  # a unit that was seen to enter had not failed before
        left = np.where(left < right, np.maximum(left, np.minimum(entry, right)), left)
    seen = replace(data, left=left, right=right, entry=entry, floor=low - discrete)
    same = all(map(np.array_equal, (left, right, entry), (data.left, data.right, data.entry)))
    if not same:
        return seen
    # Families that see the same share what it has cached.
    return data if seen.origin == data.origin else data.views.setdefault(seen.origin, seen)
