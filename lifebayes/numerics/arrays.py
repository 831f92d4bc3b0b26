"""Array types, and the floating-point policy of the core."""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Numbers = Array | float
# The lower and the upper limit of each coordinate of an optimisation problem.
Bounds = tuple[Array, Array]

# The largest logarithm that is treated as representable. exp overflows at 709.8; the margin leaves
# room for the products in which the value is used.
LOG_MAX_FLOAT = 690

P = ParamSpec("P")
R = TypeVar("R")

# glibc gives freed arrays back to the system, and fetching the pages again costs a fifth of a
# study's time. Once it has freed an array this large, it keeps smaller ones for use again.
np.empty(30_000_000, dtype=np.uint8)


def ignore_fp_errors(function: Callable[P, R]) -> Callable[P, R]:
    """Let inf and NaN arise without a warning. The function turns them into statuses."""

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def chunks(length: int, size: int) -> Iterator[slice]:
    """Consecutive pieces of range(length), each of at most `size` and at least one item."""
    size = max(1, size)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def take_rows(array: Array, rows: Array | slice) -> Array:
    """Rows of an array. An array with a single row stands for every row."""
    if len(array) == 1:
        return array
    return array[rows] if isinstance(rows, slice) else array.take(rows, axis=0)


def finite_or(array: Array, fallback: float) -> Array:
    return np.where(np.isfinite(array), array, fallback)
