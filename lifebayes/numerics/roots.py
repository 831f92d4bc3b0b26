"""Bracketing root finding and golden-section minimisation, for a batch of problems at once.

Each element of an array is a separate problem in one unknown, and the function is evaluated for
all of them in one call. `find_root` needs only the function's values. `find_root_newton` also uses
its derivative, which suits large batches such as the inversion of a CDF. For a single equation in
a Python float, use SciPy's `brentq`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array, Numbers, finite_or

_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2  # 0.618, the factor by which each step shortens the interval
_RESOLUTION = 4e-16  # two units in the last place: a bracket this narrow cannot be halved usefully
# Enough for a search that doubles its way out to a bracket and then bisects it to the last digit.
_MAX_NEWTON_STEPS = 150
_LARGE_INTEGER = 1000  # Beyond this, a search for an integer squares its trial instead of doubling.


class Bracket(NamedTuple):
    """An interval that contains a root. `start` may be greater than `end`.

    `start` and `end` lie on the same sides of the root as the arguments of those names did. `last`
    is the point that was evaluated last, which is the best estimate after false position.
    """

    start: Array
    end: Array
    last: Array

    @property
    def midpoint(self) -> Array:
        return (self.start + self.end) / 2


def find_root(
    function: Callable[[Array], Array],
    start: Numbers,
    end: Numbers,
    steps: int,
    *,
    end_values: tuple[Array, Array] | None = None,
    integer: bool = False,
) -> Bracket:
    """Narrow the brackets around a change of sign, with `steps` evaluations of the function.

    The function must be negative at `start` and not negative at `end`; NaN counts as not negative.
    The default method is bisection.

    If `end_values` gives the function's values at `start` and `end`, the method is false position
    (regula falsi), and either end may be the negative one.

    With `integer`, only integers are tried, `start` must be less than `end`, and either may be
    infinite. The search stops early when no bracket has an integer inside it, and `end` is then the
    least integer at which the function is not negative.
    """
    start, end = np.asarray(start), np.asarray(end)
    trial = start
    for _ in range(steps):
        if integer:
            trial = _integer_between(start, end)
            is_open = (start < trial) & (trial < end)
            if not is_open.any():
                break
            negative = function(trial) < 0
            moves_start, moves_end = is_open & negative, is_open & ~negative
        elif end_values is None:
            trial = (start + end) / 2
            moves_start = np.asarray(function(trial) < 0)
            moves_end = ~moves_start
        else:
            at_start, at_end = end_values
            fraction = np.clip(finite_or(at_start / (at_start - at_end), 0.5), 0, 1)
            trial = start + (end - start) * fraction
            value = function(trial)
            moves_start = (value < 0) == (at_start < 0)
            moves_end = ~moves_start
            end_values = np.where(moves_start, value, at_start), np.where(moves_end, value, at_end)
        start, end = np.where(moves_start, trial, start), np.where(moves_end, trial, end)
    return Bracket(start, end, trial)


def _integer_between(low: Array, high: Array) -> Array:
    """The midpoint, rounded down. Towards an infinite end, a step of the finite end's size.

    A large positive end is squared instead, and the wide bracket is then halved on a log scale.
    """
    from_below = np.where(np.isinf(high), low + (1 + np.abs(low)), np.floor(low / 2 + high / 2))
    is_wide = (low > _LARGE_INTEGER) & (high / 4 > low)
    if is_wide.any():
        start = np.where(is_wide, low, 1)
        squared = np.minimum(start, np.sqrt(np.finfo(float).max)) ** 2
        geometric = np.where(np.isinf(high), squared, np.sqrt(start) * np.sqrt(np.abs(high)))
        from_below = np.where(is_wide, np.floor(geometric), from_below)
    from_above = np.where(np.isinf(high), 0.0, high - (1 + np.abs(high)))
    return np.where(np.isinf(low), from_above, from_below)


def find_boundary(
    holds: Callable[[Array], Array], start: Numbers, end: Numbers, steps: int
) -> Bracket:
    """Bisect for the point at which a condition, true at `start` and false at `end`, changes.

    The condition's result is broadcast against the points. So with points of shape (d, m) and a
    result of shape (m,), this searches along m line segments in d dimensions.
    """
    return find_root(lambda point: np.where(holds(point), -1, 1), start, end, steps)


def find_root_newton(
    function: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    limits: tuple[float, float],
    tolerance: float,
) -> Array:
    """Solve increasing equations by Newton's method, safeguarded by bisection.

    `function(t, rows)` returns the values and the derivatives at `t` of the equations numbered
    `rows`. Solved equations are left out of later calls. Each search begins at its element of
    `start`, or at 0 if that is not within `limits`. It stays within them, so a root beyond a limit
    is reported as that limit. It ends with one more Newton step once the value is within
    `tolerance` of zero.

    A value of NaN is taken for an overflow, and the search turns back towards 0. The result is NaN
    where the search ends at such a value.
    """
    size = len(start)
    roots, rows = np.full(size, np.nan), np.arange(size)
    t = np.where((limits[0] < start) & (start < limits[1]), start, 0.0)
    low, high = np.full(size, -np.inf), np.full(size, np.inf)
    previous_step = np.full(size, np.inf)
    for _ in range(_MAX_NEWTON_STEPS):
        if not len(rows):
            break
        value, slope = function(t, rows)
        past_root = np.where(np.isnan(value), t > 0, value > 0)
        low, high = np.where(past_root, low, t), np.where(past_root, t, high)

        # A Newton step is accepted if it stays in the bracket and is under half the previous one.
        step = -value / slope
        trial = t + step
        accepted = (np.maximum(low, limits[0]) <= trial) & (trial <= np.minimum(high, limits[1]))
        accepted &= (np.abs(step) < previous_step / 2) & np.isfinite(slope)
        # Bisection may at most double the distance from 0, since most roots lie near it.
        reach = 1 + np.abs(t)
        bisection = np.clip(np.clip((low + high) / 2, t - reach, t + reach), *limits)
        t = np.where(accepted, trial, bisection)
        previous_step = np.where(accepted, np.abs(step), np.inf)

        done = accepted & (np.abs(value) < tolerance)
        done |= (high - low <= _RESOLUTION * (1 + np.abs(t))) | (low >= limits[1])
        done |= high <= limits[0]
        if done.any():
            roots[rows[done]] = np.where(np.isnan(value), np.nan, t)[done]
            rest = np.flatnonzero(~done)
            rows, t, low, high, previous_step = (
                a.take(rest) for a in (rows, t, low, high, previous_step)
            )
    return roots


def find_minimum(function: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    """The minimiser of a unimodal function between `low` and `high`, by golden-section search.

    Each step costs one evaluation and shortens the interval by the factor 0.618.
    """
    # The best point so far divides the interval in the golden ratio. The two ends are named by
    # their distance from it, so they change places whenever a trial point is no better.
    far, near = low, high
    best = far + _GOLDEN_RATIO * (near - far)
    best_value = function(best)
    for _ in range(steps):
        trial = near + _GOLDEN_RATIO * (far - near)
        value = function(trial)
        better = value < best_value
        far, near = np.where(better, far, near), np.where(better, best, trial)
        best, best_value = np.where(better, trial, best), np.where(better, value, best_value)
    return best
