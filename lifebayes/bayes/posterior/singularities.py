"""Where a function of the parameters is infinite: at a pole, or only by an overflow.

Both are sought by bisection, on the line from the posterior's mode to a probe.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from lifebayes.bayes.posterior.logsumexp import sign_and_log
from lifebayes.distributions.model import Model
from lifebayes.expr.functions import LOG, POSITIVE, absolute
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array

_KEEP_ZEROS = (POSITIVE, absolute(symbol("t")).function)
_BESIDE = np.array([[-1e-4, -1e-6], [1e-4, 1e-6]])  # a pole, on each side
_NEAR = 100  # in the coordinates: an overflow further out stays as it is
_HUGE = 100  # the growth of the log of an integral before it overflows


def _last(holds: Callable[[Array], Array], start: Array, end: Array, steps: int) -> Array:
    """The last points (d, m) between the starts and the ends at which a test holds."""
    for _ in range(steps):
        good = holds(middle := (start + end) / 2)
        start, end = np.where(good, middle, start), np.where(good, end, middle)
    return start


def _vanishing(g: Expr) -> set[Expr]:
    """The factors that make g zero if they change sign."""
    if g.function in _KEEP_ZEROS:
        return _vanishing(g.args[0])
    if (factors := g.factors()[1]) == [(g, 1)]:
        return set() if g.sign else {g}
    return {zero for base, power in factors if power > 0 for zero in _vanishing(base)}


@lru_cache(maxsize=1024)
def _divisors(g: Expr) -> set[Expr]:
    """With the arguments of logs, since a fractional power is the exp of one."""
    below = [b for node in g.walk() for b, power in node.factors()[1] if power < 0]
    below += [node.args[0] for node in g.walk() if node.function is LOG]
    return set().union(*map(_vanishing, below))


def _is_pole(
    model: Model, g: Expr, divisor: Expr, mode: Array, across: Array
) -> tuple[Array, Array]:
    """The roots between these points, and whether g grows as 1/distance or faster towards them."""
    sign, line = np.sign(model.evaluate(divisor, mode)), across - mode
    root = _last(lambda point: sign * model.evaluate(divisor, point) > 0, mode, across, 70)
    unit = line / np.abs(line).max(0) * (1 + np.abs(root - mode).max(0))
    growth = np.diff(
        sign_and_log(model, g, root[..., None, None] + np.multiply.outer(unit, _BESIDE))[1]
    )
    return root, ((growth > 0.95 * np.log(100)) & (growth < np.inf)).any((1, 2))


def has_pole(model: Model, g: Expr, log_density: Objective, mode: Array, probes: Array) -> Array:
    """Whether g has a pole without an integral, where there is some density.

    The probes (d, R, m) are in order of their distance.
    """
    found = np.zeros(mode.shape[1], dtype=bool)
    for divisor in _divisors(g):
        crossed = model.evaluate(divisor, probes) * model.evaluate(divisor, mode)[:, None] < 0
        if len(rows := np.flatnonzero(crossed.any(1))):
            across = probes[:, rows, crossed[rows].argmax(1)]
            root, steep = _is_pole(model.take(rows), g, divisor, mode[:, rows], across)
            found[rows] |= steep & (log_density.value(root, rows) > -np.inf)
    return found


def _continued(model: Model, log_integral: Expr, mode: Array, probes: Array) -> Array:
    """The log of a numerical integral at probes (d, R, m); infinite only beyond a pole.

    One that overflows has grown huge, and smoothly, and its last steps are continued as a geometric
    series. Towards a pole it gains as much again, or more, with each tenth of the distance.
    Any other has broken down, and is NaN.
    """
    values = model.evaluate(log_integral, probes).copy()
    distances = np.abs(probes - mode[..., None]).max(0)
    rows, k = np.nonzero(np.isinf(values) & (distances < _NEAR))
    if not len(rows):
        return values
    model, start, end = model.take(rows), mode[:, rows], probes[:, rows, k]
    line = _last(lambda u: np.isfinite(model.evaluate(log_integral, u)), start, end, 22) - start
    length = np.abs(line).max(0)
    shares = np.broadcast_arrays(
        0, 0.7, 0.8, 0.9, *(1 - gap / length for gap in (1e-2, 1e-3, 1e-4))
    )
    points = start[..., None] + line[..., None] * np.transpose(shares)
    first, a, b, c, before, near, last = model.evaluate(log_integral, points).T
    overflows = np.abs(last - first) > np.maximum(_HUGE, 10 * np.abs(last - before))
    rate, steps = np.log((c - b) / (b - a)), 10 * distances[rows, k] / length - 9
    further = c + (c - b) * np.expm1(steps * rate) / -np.expm1(-rate)
    pole = (np.abs(last - near) > 0.01) & ((last - near) / (near - before) > 0.6)
    truly = pole | np.isinf(first)
    values[rows, k] = np.select([overflows, truly], [further, values[rows, k]], np.nan)
    return values


def log_gains(
    model: Model, functions: Sequence[Expr], mode: Array, probes: Array
) -> Iterator[Array]:
    """The log of each function's size at the probes (d, R, m), over that at the mode.

    It is infinite too where a divergent integral leaves the function without a value.
    """
    probes, known = np.concatenate([mode[..., None], probes], axis=-1), dict[Expr, Array]()
    for g in functions:
        own = [node for node in g.walk() if node.function and node.function.numerical]
        known |= {one: _continued(model, one, mode, probes) for one in own if one not in known}
        names = {one: symbol(f"integral {k}") for k, one in enumerate(own)}
        inputs = {name.name: known[one] for one, name in names.items()}
        names |= {s: s for one in own for s in one.symbols}  # so that they are looked for
        size = sign_and_log(model, g.substitute(names), probes, **inputs)[1]
        gain = size - size[:, :1]
        gain[np.isnan(gain) & np.isinf([*inputs.values()]).any(0)] = np.inf
        yield gain[:, 1:]
