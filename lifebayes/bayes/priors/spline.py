"""A log density that is costly to compute, as a spline that can stand in a formula."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from lifebayes.distributions.parameter import Parameter
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ZERO, Expr, Function, combine
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors

Costly = Callable[[Array], Array]  # at points (d, m) of the lines; NaN where it is not known

_DEGREE = 5
_KNOTS = {1: (12.0, 121), 2: (9.0, 37), 3: (8.0, 21), 4: (6.0, 13)}  # reach, and their number
MOST_AXES = max(_KNOTS)
_FAR = (30.0, 241)  # for one axis that is refined
_CLIFF = 10.0  # a slope along a line
_REFINED = 1e-8


def line_of(p: Parameter) -> Expr:
    """A parameter on the whole line, where a power of it is straight."""
    return fn.ASINH(p.symbol) if p.domain == "real" else Parameter(p.name, p.low, p.high).position


def inside(span: Parameter, line: Array) -> Array:
    """The points of an open range that stand at these points of the whole line."""
    stretched = Parameter("point", span.low, span.high)
    return evaluate(stretched.value, {stretched.coordinate.name: line})


def value_at(p: Parameter, line: Array) -> Array:
    """The inverse of `line_of`."""
    return np.sinh(line) if p.domain == "real" else inside(p, line)


def _without_cliffs(values: Array, knots: Array) -> Array:
    """One line of a table, less the foot of each cliff, about which a spline would swing."""
    slopes = np.diff(values) / np.diff(knots)
    return np.where(np.r_[slopes > _CLIFF, False] | np.r_[False, slopes < -_CLIFF], np.nan, values)


def _filled(values: Array, knots: Array) -> Array:
    """One line of a table, straight and never steep where it is not known."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return values
    x, y = knots[known], values[known]
    left, right = np.clip((np.diff(y) / np.diff(x))[[0, -1]] * [-1, 1], -_CLIFF, _CLIFF / 4)
    beyond = left * np.maximum(x[0] - knots, 0) + right * np.maximum(knots - x[-1], 0)
    return np.interp(knots, x, y) + beyond


def _refined(function: Costly, knots: Array, values: Array) -> tuple[Array, Array]:
    """With one axis, halve each step until the spline through the others predicts its middle."""
    from scipy.interpolate import make_interp_spline

    knots, values = knots[np.isfinite(values)], values[np.isfinite(values)]
    middles = (knots[1:] + knots[:-1]) / 2
    for _ in range(12):
        found = function(middles[None])
        error = np.abs(found - make_interp_spline(knots, values, _DEGREE)(middles))
        off = error > _REFINED * (10 + np.abs(found))
        if not off.any() or len(knots) > 3000:
            break
        order = np.argsort(knots := np.r_[knots, middles[off]])
        knots, values = knots[order], np.r_[values, found[off]][order]
        fresh = np.isin(knots, middles[off])
        middles = ((knots[1:] + knots[:-1]) / 2)[fresh[1:] | fresh[:-1]]
    return knots, values


def _spline(name: str, axes: Sequence[Array], values: Array) -> Callable[..., Function]:
    """For each order of derivative, a primitive."""
    from scipy.interpolate import NdBSpline, make_interp_spline

    knots = []
    for k, axis in enumerate(axes):
        along = make_interp_spline(axis, values, _DEGREE, axis=k)
        values = np.moveaxis(along.c, 0, k)
        knots.append(along.t)
    spline = NdBSpline(tuple(knots), values, _DEGREE)

    def at(orders: tuple[int, ...], *lines: Array) -> Array:
        return spline(np.stack(np.broadcast_arrays(*lines), -1), nu=orders)

    @cache
    def derived(*orders: int) -> Function:
        def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
            raised = (np.array(orders) + np.eye(len(orders), dtype=int)).tolist()
            pairs = zip(raised, node.args, strict=True)
            return combine((derived(*order)(*node.args) * d(arg), 1) for order, arg in pairs)

        return Function(f"{name} {orders}", partial(at, orders), chain_rule)

    return derived


def _continued(derived: Callable[..., Function], axes: Sequence[Array], lines: list[Expr]) -> Expr:
    """Past its last knot a density goes on as a power, or as the exponential that it has become."""
    held = [
        fn.if_negative(u - axis[0], axis[0], fn.if_negative(axis[-1] - u, axis[-1], u))
        for u, axis in zip(lines, axes, strict=True)
    ]
    result = derived(*[0] * len(axes))(*held)
    for u, axis, unit in zip(lines, axes, np.eye(len(axes), dtype=int).tolist(), strict=True):
        for end, side in ((axis[0], -1), (axis[-1], 1)):
            past = fn.if_negative(side * (end - u), u - end, ZERO)
            if len(axes) == 1 and side * (slope := derived(1).evaluate(end)) < -1e3:
                rate = round(float(derived(2).evaluate(end) / slope), 2)
                past = fn.expm1(rate * past) / rate if side * rate > 0 else past
            result += derived(*unit)(*held) * past
    return result


@dataclass(frozen=True, eq=False)
class LogDensitySpline:
    function: Costly
    lines: list[Expr]
    value: Expr

    @classmethod
    @ignore_fp_errors
    def of(
        cls, name: str, function: Costly, parameters: Sequence[Parameter], *, sharp: bool = False
    ) -> LogDensitySpline | None:
        """None if the function is known at too few points. A `sharp` one, of one parameter, can
        turn suddenly and anywhere."""
        reach, count = _FAR if sharp else _KNOTS[len(parameters)]
        even = np.linspace(-1, 1, count)
        line = reach * (even if len(parameters) == 1 else np.sinh(1.5 * even) / np.sinh(1.5))
        axes = [line * (min(1, 18 / reach) if p.bounded else 1) for p in parameters]
        mesh = np.array(np.meshgrid(*axes, indexing="ij"))
        values = finite_or(function(mesh.reshape(len(axes), -1)), np.nan).reshape(mesh.shape[1:])
        if np.isfinite(values).sum() <= _DEGREE:
            return None
        if sharp:
            axes[0], values = _refined(lambda u: finite_or(function(u), np.nan), axes[0], values)
        for mend in (_without_cliffs, _filled) if len(axes) > 1 else (_filled,):
            for k, axis in enumerate(axes):
                values = np.apply_along_axis(mend, k, values, axis)
        if not np.isfinite(values).all():
            return None
        lines = [line_of(p) for p in parameters]
        return cls(function, lines, _continued(_spline(name, axes, values), axes, lines))

    def error(self, values: Mapping[str, Array]) -> Array:
        """Of the spline, at these values of the parameters. NaN where the function is not known."""
        points = np.array([evaluate(line, values) for line in self.lines])
        true = self.function(points.reshape(len(points), -1)).reshape(points.shape[1:])
        return np.abs(true - evaluate(self.value, values))

    def reaches(self, values: Mapping[str, Array]) -> Array:
        """Whether these values lie where the spline says anything about a tail. Along one axis it
        always does; with several, the slopes at an edge are no guide to what lies beyond."""
        furthest = np.max([np.abs(evaluate(line, values)) for line in self.lines], axis=0)
        return (furthest <= _KNOTS[len(self.lines)][0]) | (len(self.lines) == 1)
