"""Array type aliases, small array utilities, and the handling of floating-point warnings."""

from collections import deque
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
_N_RECENT = 3  # the number of results that `remember_recent` keeps

P = ParamSpec("P")
R = TypeVar("R")


def ignore_fp_errors(function: Callable[P, R]) -> Callable[P, R]:
    """Decorate a function that checks for inf and NaN itself, so NumPy does not warn of them."""

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def remember_recent(function: Callable[..., Array]) -> Callable[..., Array]:
    """Keep a costly function's results for its last few sets of array arguments.

    The same posterior draws or nodes are evaluated for each loss, and again for the intervals.
    """
    recent: deque[tuple[list[Array], Array]] = deque(maxlen=_N_RECENT)

    @wraps(function)
    def wrapper(*arguments: Array) -> Array:
        for earlier, result in tuple(recent):
            if all(map(np.array_equal, arguments, earlier)):
                return result.copy()
        result = np.asarray(function(*arguments))
        recent.append(([np.array(argument) for argument in arguments], result.copy()))
        return result

    return wrapper


def chunks(length: int, size: int) -> Iterator[slice]:
    """Cut range(length) into consecutive slices of at most `size` items, but at least one."""
    size = max(1, size)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def take_rows(array: Array, rows: Array | slice) -> Array:
    """Select rows of an array. An array with one row is shared by all, and is returned whole."""
    if len(array) == 1:
        return array
    return array[rows] if isinstance(rows, slice) else array.take(rows, axis=0)


def finite_or(array: Array, fallback: float) -> Array:
    """Replace inf and NaN by `fallback`."""
    return np.where(np.isfinite(array), array, fallback)
