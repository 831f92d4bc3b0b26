"""Check data against the support of a family, and express their censoring in terms of it."""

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
    """The indices of the rows that a family cannot produce, and a message about the first."""

    rows: Array
    cause: str


def _impossible_rows(data: Observations, family: Family) -> list[tuple[Array, str]]:
    """Return a mask of the rows and a message for each way in which a row can be impossible.

    In a message, {} stands for the time in the row.
    """
    support, (low, high) = family.support, family.support.outer_bounds
    left, right, exact = data.left, data.right, data.left == data.right
    has_support = f"the support of {family.name} is {support}".replace("{", "(").replace("}", ")")
    remedy = "Correct it, or use another family."
    negative = (right < 0) | ((left < 0) & (left > -np.inf) & (right == np.inf))
    checks = [
        (negative & (low >= 0), f"the time {{}} is negative, and {has_support}. {_FOR_NEGATIVES}")
    ]
    outside = (right < low) | (left > high) | (~exact & (left == high))
    if support.discrete:
        cause = f"the time {{}} is not a whole number, and {has_support}. {remedy}"
        checks.append(((exact & (left % 1 > 0)) | (~exact & (np.floor(right) <= left)), cause))
    elif support == POSITIVE:
        cause = (
            "a failure at time 0, where a density is 0 or infinite. If it was rounded down, give "
            "it as an interval under the header left,right, such as 0,1. For counts use a "
            "discrete family, such as discretized(weibull)."
        )
        checks.append((right == 0, cause))
    else:
        outside |= ~exact & (right == low)
        cause = f"a failure at {{}}, where the density is 0 or infinite: {has_support}. {_ROUNDED}."
        for endpoint, value in ((support.low, low), (support.high, high)):
            at_endpoint = exact & (left == value)
            if not at_endpoint.any():
                continue
            attained = endpoint.kind == "constant" and density_jumps_at(family, endpoint, {})
            if not attained:
                checks.append((at_endpoint, cause))
    checks.append((outside, f"the time {{}} cannot occur, since {has_support}. {remedy}"))
    ranked = isinstance(data, SchemeObservations) and data.set_size > 1
    if (data.records or ranked) and (support.discrete or family.defective):
        what = "ranked sets" if ranked else "records"
        cause = f"{what} need a continuous distribution under which every unit fails. {remedy}"
        checks.append((np.ones_like(exact), cause))
    return checks


@ignore_fp_errors
def restrict_to_support(data: Observations, family: Family) -> Observations | SupportViolation:
    """Return the data as the family's likelihood needs them, or the rows that it cannot produce.

    An interval that begins below the support is left-censored, and an entry time below the support
    is no truncation, nor is a right-truncation time above it. Under a discrete distribution,
    right-censoring at t means X > t, and an interval means left < X <= right.
    """
    for rows, cause in _impossible_rows(data, family):
        found = np.flatnonzero(rows & (data.count > 0))
        if len(found):
            left, right = data.left[found[0]], data.right[found[0]]
            return SupportViolation(
                found, cause.format(f"{left if right == np.inf else right:.15g}")
            )
    (low, high), discrete = family.support.outer_bounds, family.support.discrete
    left, right, entry = data.left, data.right, data.entry
    limit = data.latest_observable
    if discrete:
        left, right, entry = np.floor([left, right, np.where(entry > low, entry, -np.inf)])
        limit = np.floor(limit)
    if high < np.inf:
        limit = np.where(limit >= high, np.inf, limit)
        right = np.where((left < right) & (right >= high), np.inf, right)
    if (entry > low).any():  # a unit that was seen to enter had not failed before
        left = np.where(left < right, np.maximum(left, np.minimum(entry, right)), left)
    restricted = replace(data, left=left, right=right, entry=entry, floor=low - discrete)
    if data.right_truncation is not None:
        restricted = restricted.with_right_truncation(limit)
    original = data.left, data.right, data.entry, data.latest_observable
    if not all(map(np.array_equal, (left, right, entry, limit), original)):
        return restricted
    # Families with the same lower bound get the same object, and so share its cached likelihood
    # terms.
    return (
        data
        if restricted.origin == data.origin
        else data.restrictions.setdefault(restricted.origin, restricted)
    )
