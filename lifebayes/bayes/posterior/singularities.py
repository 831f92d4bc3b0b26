"""Distinguish a pole of a function of the parameters from a mere overflow.

A pole that is not integrable makes a posterior expectation infinite, as for the coefficient of
variation of a normal distribution. An overflow does not. Both are located by bisection along the
line from the posterior mode to a distant test point, which is called a probe.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from lifebayes.bayes.posterior.logsumexp import sign_and_log
from lifebayes.distributions.model import Model
from lifebayes.expr.functions import LOG, POSITIVE, absolute
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.roots import find_boundary

_KEEP_ZEROS = (POSITIVE, absolute(symbol("t")).function)  # These are 0 where their argument is.
# On each side of a suspected pole, the function is compared at two distances with the ratio 100.
_POLE_OFFSETS = np.array([[-1e-4, -1e-6], [1e-4, 1e-6]])
# A pole of this order or more is taken to be of order 1 or more, and so not integrable.
_MIN_POLE_ORDER = 0.95
_MAX_DISTANCE = 100  # An infinite value further than this from the mode is not examined.
# An integral that overflows must first grow by at least this much in its logarithm.
_MIN_GROWTH = 100
# Towards a pole, the log of an integral rises each time the distance is divided by ten. The last
# rise must exceed the first number, and be at least the second fraction of the rise before it.
# Towards a finite limit each rise would be about a tenth of the one before.
_MIN_POLE_RISE, _MIN_RISE_RATIO = 0.01, 0.6


def _vanishing_factors(g: Expr) -> set[Expr]:
    """Return the factors of g that can change sign, and so make g zero."""
    if g.function in _KEEP_ZEROS:
        return _vanishing_factors(g.args[0])
    factors = g.factors()[1]
    if factors == [(g, 1)]:
        return set() if g.sign else {g}
    return {zero for base, power in factors if power > 0 for zero in _vanishing_factors(base)}


@lru_cache(maxsize=1024)
def _divisors(g: Expr) -> set[Expr]:
    """Return the expressions at whose zeros g may have a pole.

    They include the arguments of logarithms, because a fractional power is stored as the
    exponential of a logarithm.
    """
    below = [b for node in g.walk() for b, power in node.factors()[1] if power < 0]
    below += [node.args[0] for node in g.walk() if node.function is LOG]
    return set().union(*map(_vanishing_factors, below))


def _is_pole(
    model: Model, g: Expr, divisor: Expr, mode: Array, across: Array
) -> tuple[Array, Array]:
    """Find the divisor's root between two points, and whether g has a pole of order 1 or more."""
    sign, line = np.sign(model.evaluate(divisor, mode)), across - mode
    root = find_boundary(
        lambda point: sign * model.evaluate(divisor, point) > 0, mode, across, 70
    ).start
    unit = line / np.abs(line).max(0) * (1 + np.abs(root - mode).max(0))
    growth = np.diff(
        sign_and_log(model, g, root[..., None, None] + np.multiply.outer(unit, _POLE_OFFSETS))[1]
    )
    return root, ((growth > _MIN_POLE_ORDER * np.log(100)) & (growth < np.inf)).any((1, 2))


def has_pole(model: Model, g: Expr, log_density: Objective, mode: Array, probes: Array) -> Array:
    """Return a mask of the replicates in which g has a non-integrable pole of positive density.

    The probes (d, R, m) must be in order of their distance from the mode.
    """
    found = np.zeros(mode.shape[1], dtype=bool)
    for divisor in _divisors(g):
        crossed = model.evaluate(divisor, probes) * model.evaluate(divisor, mode)[:, None] < 0
        rows = np.flatnonzero(crossed.any(1))
        if len(rows):
            across = probes[:, rows, crossed[rows].argmax(1)]
            root, is_pole = _is_pole(model.take(rows), g, divisor, mode[:, rows], across)
            found[rows] |= is_pole & (log_density.value(root, rows) > -np.inf)
    return found


def _extrapolated_integral(model: Model, log_integral: Expr, mode: Array, probes: Array) -> Array:
    """Evaluate the log of a numerical integral at probes (d, R, m), and resolve infinite values.

    The last finite values on the way to such a probe show which of three cases holds:

    - The integral has grown smoothly to a huge value, and has overflowed. Its increments are then
      extrapolated as a geometric series.
    - It grows by a similar amount each time the remaining distance is divided by ten. That is a
      pole, and the value stays infinite.
    - Neither is true, so the quadrature has failed, and the value is NaN.
    """
    values = model.evaluate(log_integral, probes).copy()
    distances = np.abs(probes - mode[..., None]).max(0)
    rows, k = np.nonzero(np.isinf(values) & (distances < _MAX_DISTANCE))
    if not len(rows):
        return values
    model, start, end = model.take(rows), mode[:, rows], probes[:, rows, k]

    def is_finite(point: Array) -> Array:
        return np.isfinite(model.evaluate(log_integral, point))

    # The integral is sampled along the segment on which it is finite: at the mode, at three equally
    # spaced points, and at three distances from the far end that shrink tenfold.
    segment = find_boundary(is_finite, start, end, 22).start - start
    length = np.abs(segment).max(0)
    near_end = [1 - gap / length for gap in (1e-2, 1e-3, 1e-4)]
    fractions = np.broadcast_arrays(0, 0.7, 0.8, 0.9, *near_end)
    points = start[..., None] + segment[..., None] * np.transpose(fractions)
    at_mode, a, b, c, near, nearer, nearest = model.evaluate(log_integral, points).T

    overflows = np.abs(nearest - at_mode) > np.maximum(_MIN_GROWTH, 10 * np.abs(nearest - near))
    log_growth = np.log((c - b) / (b - a))
    steps_to_probe = 10 * distances[rows, k] / length - 9  # from c, in tenths of the segment
    extrapolated = c + (c - b) * np.expm1(steps_to_probe * log_growth) / -np.expm1(-log_growth)

    last_rise = nearest - nearer
    pole = (np.abs(last_rise) > _MIN_POLE_RISE) & (last_rise / (nearer - near) > _MIN_RISE_RATIO)
    infinite = pole | np.isinf(at_mode)
    values[rows, k] = np.select([overflows, infinite], [extrapolated, values[rows, k]], np.nan)
    return values


def log_function_ratios(
    model: Model, functions: Sequence[Expr], mode: Array, probes: Array
) -> Iterator[Array]:
    """Yield log|g(probe) / g(mode)| for each function g, at probes (d, R, m).

    The ratio is also infinite where g has no value because an integral in it diverges.
    """
    probes, known = np.concatenate([mode[..., None], probes], axis=-1), dict[Expr, Array]()
    for g in functions:
        integrals = [node for node in g.walk() if node.function and node.function.numerical]
        known |= {
            one: _extrapolated_integral(model, one, mode, probes)
            for one in integrals
            if one not in known
        }
        names = {one: symbol(f"integral {k}") for k, one in enumerate(integrals)}
        inputs = {name.name: known[one] for one, name in names.items()}
        # `substitute` only visits the nodes that contain a symbol of its table.
        names |= {s: s for one in integrals for s in one.symbols}
        size = sign_and_log(model, g.substitute(names), probes, **inputs)[1]
        log_ratio = size - size[:, :1]
        log_ratio[np.isnan(log_ratio) & np.isinf([*inputs.values()]).any(0)] = np.inf
        yield log_ratio[:, 1:]
