"""Evaluate functions of the parameters along tail paths, and tell a singularity from an overflow.

A posterior expectation is infinite if the function has a non-integrable pole, as the coefficient of
variation of a normal distribution has at mu = 0. It is also infinite if the function is infinite on
a region, as the log-logistic mean is for a shape below 1. A value that merely overflows or
underflows shows neither. The cases are told apart by bisecting for the last point at which the
function is finite, and examining how it behaves just before that point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from lifebayes.bayes.posterior.logsumexp import as_inputs, numerical_parts, sign_and_log
from lifebayes.bayes.posterior.tail_paths import TailPaths
from lifebayes.distributions.discrete_quantile import DiscreteQuantile, discrete_quantiles_in
from lifebayes.distributions.model import Model
from lifebayes.expr.functions import ASINH, IF_NEGATIVE, LOG, POSITIVE, absolute, exp
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or
from lifebayes.numerics.roots import find_boundary

_KEEP_ZEROS = (POSITIVE, absolute(symbol("t")).function)  # These are 0 where their argument is.
# On each side of a suspected pole, the function is compared at two distances with the ratio 100.
_POLE_OFFSETS = np.array([[-1e-4, -1e-6], [1e-4, 1e-6]])
# A pole of this order or more is taken to be of order 1 or more, and so not integrable.
_MIN_POLE_ORDER = 0.95
# Singularities are sought, and numerical integrals computed, only this far along a path, and only
# on the paths that start within this distance of the mode.
_MAX_DISTANCE = 21
# An integral is computed up to this further distance where the log density falls more slowly than
# the given slope, because there a low power of the integral can outgrow the density.
_MAX_DISTANCE_IN_HEAVY_TAIL, _HEAVY_TAIL_SLOPE = 81, -5
# The edge of a region is located by this many bisections, and approached to these distances.
_BISECTIONS, _EDGE_GAPS = 24, np.array([1e-2, 1e-3, 1e-4])
# Towards the edge of a region in which it is infinite, a function's logarithm must change over the
# last of those steps by at least the first number, and by the second fraction of the step before.
_MIN_EDGE_CHANGE, _MIN_EDGE_RATIO = 0.01, 0.6
# An integral that overflows must first grow by at least this much in its logarithm.
_MIN_GROWTH = 100
_NEAR_OVERFLOW = 1e250  # A term beyond this or its reciprocal is about to leave a double's range.


@dataclass(frozen=True)
class Singularities:
    """The first singularity of one function that was found in each replicate, if any.

    It lies at the point `inside` (d, R), and `beyond` is a point on its far side. If `is_pole` is
    false, the function is infinite there.
    """

    found: Array
    is_pole: Array
    inside: Array
    beyond: Array

    @classmethod
    def none(cls, mode: Array) -> Singularities:
        found, is_pole = np.zeros((2, mode.shape[1]), dtype=bool)
        return cls(found, is_pole, mode.copy(), mode.copy())

    def add(self, rows: Array, inside: Array, beyond: Array, *, is_pole: bool = False) -> None:
        """Record the first of these singularities in each replicate that has none yet."""
        rows, first = np.unique(rows, return_index=True)
        rows, first = rows[~self.found[rows]], first[~self.found[rows]]
        self.found[rows], self.is_pole[rows] = True, is_pole
        self.inside[:, rows], self.beyond[:, rows] = inside[:, first], beyond[:, first]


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


def _add_poles(
    model: Model, g: Expr, log_density: Objective, paths: TailPaths, found: Singularities
) -> None:
    """Record the non-integrable poles of g on the axes at which the density is positive."""
    axes, mode = paths.points[:, :, paths.of_kind("axis")], paths.points[:, :, 0, 0]
    probes = axes.swapaxes(2, 3).reshape(*mode.shape, -1)  # in order of their distance
    for divisor in _divisors(g):
        if numerical_parts(divisor):
            probes = probes[..., : axes.shape[2] * (paths.distances[0] <= _MAX_DISTANCE).sum()]
        crossed = model.evaluate(divisor, probes) * model.evaluate(divisor, mode)[:, None] < 0
        rows = np.flatnonzero(crossed.any(1) & ~found.found)
        if len(rows):
            across = probes[:, rows, crossed[rows].argmax(1)]
            root, is_pole = _is_pole(model.take(rows), g, divisor, mode[:, rows], across)
            is_pole &= log_density.value(root, rows) > -np.inf
            found.add(rows[is_pole], root[:, is_pole], across[:, is_pole], is_pole=True)


@dataclass(frozen=True)
class _Edges:
    """The places at which a function stops being finite, on m straight paths.

    Each lies on path `path` of replicate `rows`, before the point with the index `step`. The points
    `inside` and `outside` (d, m) enclose it closely, and `beyond` is that point of the path.
    """

    rows: Array
    path: Array
    step: Array
    inside: Array
    outside: Array
    beyond: Array

    @classmethod
    def locate(
        cls,
        evaluate: Callable[[Model, Array], Array],
        model: Model,
        paths: TailPaths,
        finite: Array,
        candidates: Array,
    ) -> _Edges | None:
        """Bisect where a path's first value that is not `finite` is among the `candidates`."""
        step = finite.argmin(-1)
        eligible = candidates & (paths.distances <= _MAX_DISTANCE)
        eligible[..., 1:] &= np.isfinite(paths.log_mass[..., :-1])
        is_edge = np.take_along_axis(eligible, step[..., None], -1)[..., 0] & (step > 0)
        rows, path = np.nonzero(is_edge & paths.of_kind("axis", "parallel", "diagonal"))
        if not len(rows):
            return None
        step, model = step[rows, path], model.take(rows)
        start, beyond = (paths.points[:, rows, path, step - k] for k in (1, 0))
        bracket = find_boundary(
            lambda point: np.isfinite(evaluate(model, point)), start, beyond, _BISECTIONS
        )
        return cls(rows, path, step, bracket.start, bracket.end, beyond)

    def approach(self) -> Array:
        """Return points (d, m, 3) at the distances `_EDGE_GAPS` before each edge."""
        direction = self.beyond - self.inside
        direction /= np.abs(direction).max(0)
        return self.inside[..., None] - direction[..., None] * _EDGE_GAPS


def _grows_without_bound(logs: Array) -> Array:
    """Whether logs (m, 3) change by a similar amount each time a gap is divided by ten."""
    earlier, later = np.diff(logs).T
    return np.asarray((np.abs(later) > _MIN_EDGE_CHANGE) & (later / earlier > _MIN_EDGE_RATIO))


def _points_for_integrals(paths: TailPaths) -> Array:
    """Return a mask (R, P, points) of the points at which a numerical function is computed."""
    has_density = np.isfinite(paths.log_mass) | np.isfinite(np.roll(paths.log_mass, 1, -1))
    near = has_density & (paths.distances <= _MAX_DISTANCE)
    offsets = np.abs(paths.points - paths.points[:, :, :1, :1]).max(0)
    slopes = np.diff(paths.log_mass, prepend=np.nan) / np.diff(paths.distances, prepend=np.nan)
    in_heavy_tail = (slopes > _HEAVY_TAIL_SLOPE) & (offsets <= _MAX_DISTANCE_IN_HEAVY_TAIL)
    return np.asarray((near | in_heavy_tail) & (offsets[..., :1] <= _MAX_DISTANCE))


def _integral_on_paths(
    model: Model, integral: Expr, paths: TailPaths
) -> tuple[Array, _Edges | None, Array]:
    """Evaluate a numerical function, usually the log of an integral, and resolve infinite values.

    The last finite values on a path show which of three cases holds:

    - The integral has grown smoothly to a huge value, and has overflowed. Its increments are then
      extrapolated as a geometric series.
    - It grows without bound towards an edge, beyond which it is infinite.
    - Neither is true, so the quadrature has failed, and the value is NaN.

    Return the values (R, P, points), the edges, and a mask of the edges of the second kind.
    """
    near, wanted = paths.distances <= _MAX_DISTANCE, _points_for_integrals(paths)
    values = np.full(wanted.shape, np.nan)
    values[wanted] = model.take(np.nonzero(wanted)[0]).evaluate(integral, paths.points[:, wanted])
    finite, at_mode = np.isfinite(values), values[:, 0, 0].copy()
    # An integral that has grown beyond this is known to overflow, so the bisection stops there. It
    # then stays where the integral is smooth, and can be interpolated.
    ceiling = np.abs(finite_or(at_mode, 0)).max() + 3.5 * _MIN_GROWTH

    def below_ceiling(own: Model, point: Array) -> Array:
        value = own.evaluate(integral, point)
        return np.where(np.abs(value) < ceiling, value, np.inf)

    edges = _Edges.locate(below_ceiling, model, paths, finite, np.isinf(values))
    signs = np.sign(values)
    values[~finite] = np.nan
    values[:, 0, 0] = at_mode
    if edges is None:
        return values, None, np.empty(0, dtype=bool)

    rows, path = edges.rows, edges.path
    origin = paths.points[:, rows, path, :1]
    line = edges.inside[..., None] - origin
    points = np.concatenate([origin + line * [0.7, 0.8, 0.9], edges.approach()], axis=-1)
    known = model.take(rows).evaluate(integral, points)
    (a, b, c, before, _, last), first = known.T[..., None], values[rows, path, :1]
    growth = np.abs(last - first)
    overflows = growth > np.minimum(
        3 * _MIN_GROWTH, np.maximum(_MIN_GROWTH, 10 * np.abs(last - before))
    )
    is_infinite = ~overflows[:, 0] & _grows_without_bound(known[:, 3:])
    travelled = np.abs(paths.points[:, rows, path] - origin).max(0) / np.abs(line).max(0)
    rate = np.log((c - b) / (b - a))
    extrapolated = c + (c - b) * np.expm1((10 * travelled - 9) * rate) / -np.expm1(-rate)
    infinity = np.inf * signs[rows, path, edges.step, None]
    later = np.select([overflows, is_infinite[:, None]], [extrapolated, infinity], np.nan)
    is_later = near[path] & (np.arange(near.shape[1]) >= edges.step[:, None])
    values[rows, path] = np.where(is_later, later, values[rows, path])
    return values, edges, is_infinite


def _log_size(g: Expr, model: Model, points: Array, **known: Array) -> Array:
    return sign_and_log(model, g, points, **known)[1]


def _log_size_given(g: Expr, model: Model, points: Array, parts: dict[Expr, Array]) -> Array:
    """Return log|g|, given the values of its integrals and the asinh of its discrete quantiles."""
    quantiles = discrete_quantiles_in(g)
    integers = {one: np.round(np.sinh(parts[one])) for one in quantiles}
    (outer,), inputs = as_inputs([g], parts | integers)
    logs = _log_size(outer, model, points, **inputs)
    if not quantiles:
        return logs
    # A quantile of 0 must not end a path as an underflow does. So where g is 0 it gets its value at
    # the mode. That adds a bounded function, which cannot change whether the integral is finite.
    is_zero = (logs == -np.inf) & np.isfinite(list(integers.values())).all(0)
    logs = np.where(is_zero, finite_or(logs[:, :1, :1], 0), logs)
    # Where a quantile is beyond the range of a double, g is computed from the logarithms instead.
    names = dict(zip(parts, inputs, strict=True))
    overflows = np.zeros(logs.shape, dtype=bool)
    for one in quantiles:
        is_huge = (integers[one] == np.inf) & (parts[one] < np.inf)
        inputs[names[one]] = np.where(is_huge, parts[one] - np.log(2), np.log(integers[one]))
        outer = outer.substitute({symbol(names[one]): exp(symbol(names[one]))})
        overflows |= is_huge
    return np.where(overflows, _log_size(outer, model, points, **inputs), logs)


def _is_singular_edge(model: Model, g: Expr, edges: _Edges) -> Array:
    """Return a mask of the edges beyond which g is truly infinite.

    Either g grows without bound towards the edge, or its formula jumps there, to another branch or
    another integer. In both cases no term of the formula may be near the limits of a double.
    """
    model, nodes = model.take(edges.rows), [node for node in g.walk() if node.args]
    tests = [node.args[0] for node in nodes if node.function is IF_NEGATIVE]
    sides = np.stack([edges.inside, edges.outside], axis=-1)
    inside, outside = np.moveaxis(
        np.array(np.broadcast_arrays(sides[0], *model.evaluate_all([*tests, *nodes], sides))[1:]),
        -1,
        0,
    )
    both_finite = np.isfinite(inside - outside)
    changes_branch = (both_finite & ((inside < 0) != (outside < 0)))[: len(tests)].any(0)
    steps = (np.abs(inside - outside) == 1) & (inside % 1 == 0)
    size = np.abs(finite_or(inside, 1))
    out_of_range = (size > _NEAR_OVERFLOW) | ((size > 0) & (size < 1 / _NEAR_OVERFLOW))
    jumps = (changes_branch | steps.any(0)) & (_log_size(g, model, edges.beyond) == np.inf)
    grows = _grows_without_bound(_log_size(g, model, edges.approach()))
    return np.asarray((jumps | grows) & ~out_of_range.any(0))


def log_sizes(
    model: Model, functions: Sequence[Expr], log_density: Objective, paths: TailPaths
) -> Iterator[tuple[Array, Singularities]]:
    """Yield log|g / g(mode)| on the paths, and the singularities, for each function g."""
    resolved: dict[Expr, tuple[Array, _Edges | None, Array]] = {}
    mode = paths.points[:, :, 0, 0]

    def add(found: Singularities, edges: _Edges, singular: Array) -> None:
        rows, inside = edges.rows[singular], edges.inside[:, singular]
        positive = log_density.value(edges.outside[:, singular], rows) > -np.inf
        found.add(rows[positive], inside[:, positive], edges.beyond[:, singular][:, positive])

    for g in functions:
        integrals = numerical_parts(g)
        for one in integrals:
            if one not in resolved:
                # A quantile soon overflows, so it is followed on a logarithmic scale.
                is_quantile = isinstance(one.function, DiscreteQuantile)
                resolved[one] = _integral_on_paths(model, ASINH(one) if is_quantile else one, paths)
        logs = _log_size_given(g, model, paths.points, {one: resolved[one][0] for one in integrals})
        bounded_above, found = logs < np.inf, Singularities.none(mode)

        at_mode = logs[:, 0, 0] == np.inf
        candidates = ~bounded_above
        for values, edges, is_infinite in map(resolved.__getitem__, integrals):
            at_mode |= np.isinf(values[:, 0, 0]) & ~bounded_above[:, 0, 0]
            candidates &= np.isfinite(values)
            if edges:
                add(found, edges, is_infinite & ~bounded_above[edges.rows, edges.path, edges.step])
        found.found[at_mode] = True
        candidates &= ~found.found[:, None, None]
        edges = _Edges.locate(partial(_log_size, g), model, paths, bounded_above, candidates)
        if edges:
            add(found, edges, _is_singular_edge(model, g, edges))
        _add_poles(model, g, log_density, paths, found)
        yield logs - finite_or(logs[:, :1, :1], 0), found
