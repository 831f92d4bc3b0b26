"""Read and check the ranges to which a user confines parameters, as in `shape=[0.1, 20]`."""

import math
import re
from collections.abc import Collection, Mapping, Sequence

from lifebayes.call_syntax import number_text
from lifebayes.distributions.family import Family
from lifebayes.distributions.parameter import Parameter
from lifebayes.errors import InputError, at_key, excerpt

# The lower and the upper limit of each parameter that has a range. Both limits are included.
Ranges = Mapping[str, tuple[float, float]]

_NO_LIMIT_WORDS = ("", "null", "none")


def range_text(limits: Sequence[float | None]) -> str:
    """Write a range as a user would. A limit of None is infinite."""
    low = -math.inf if limits[0] is None else limits[0]
    high = math.inf if limits[1] is None else limits[1]
    return f"[{number_text(low)}, {number_text(high)}]"


def _limit(given: object, default: float) -> float:
    """Convert one limit to a number, which is `default` if it is left out and NaN if invalid."""
    text = str(given).strip().lower()
    if text in _NO_LIMIT_WORDS:
        return default
    try:
        return float(re.sub(r"\.(?=inf)", "", text))  # YAML writes infinity as .inf
    except ValueError:
        return math.nan


def _checked_range(parameter: Parameter, given: object) -> tuple[float, float]:
    """Return the intersection of a user's range with the parameter's domain."""
    name, parts = parameter.name, given
    if isinstance(given, str):
        parts = given.strip().lstrip("[(").rstrip("])").split(",")
    elif hasattr(given, "tolist"):
        parts = given.tolist()
    low = high = math.nan
    if isinstance(parts, Sequence) and len(parts) == 2:
        low, high = _limit(parts[0], -math.inf), _limit(parts[1], math.inf)
    if math.isnan(low) or math.isnan(high):
        raise InputError(
            f"{excerpt(given)} is not a range. Give the lower and the upper limit of {name}, as in "
            "[0.1, 20] or [1, inf]."
        )
    if low == high:
        raise InputError(f"the range of {name} is a single value. Fix the parameter instead.")
    if low > high:
        raise InputError(
            f"the range {range_text((low, high))} is empty. Give the lower limit first."
        )
    if max(low, parameter.low) >= min(high, parameter.high):
        raise InputError(
            f"the range {range_text((low, high))} lies outside the domain of {name} "
            f"({parameter.domain}). Choose a range inside it."
        )
    return max(low, parameter.low), min(high, parameter.high)


def checked_ranges(family: Family, fixed: Collection[str], given: Mapping[str, object]) -> Ranges:
    """Validate a user's ranges, and return them under the parameters' declared names.

    A range is a pair of numbers, or the text of one. An error is keyed by the name as it was given.
    """
    found = {}
    for key, limits in given.items():
        with at_key(key):
            parameter = family.parameter(key)
            if parameter.name in fixed:
                raise InputError(f"{parameter.name} is held fixed. Free it, or drop its range.")
            if parameter.name in found:
                raise InputError(f"{parameter.name} is given a range twice. Keep one.")
            found[parameter.name] = _checked_range(parameter, limits)
    return {name: found[name] for name in family.names if name in found}
