"""Spline interpolation of a log prior density that is expensive to compute.

Jeffreys's prior and the marginal of a hierarchical prior both need a numerical integral at every
point. They are tabulated once, with each parameter transformed to the real line, and interpolated
by a quintic tensor-product spline. The spline is then a differentiable formula like any other
prior.
"""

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

# A log density at points (parameters, m) on the real line. It is NaN where it cannot be computed.
LogDensity = Callable[[Array], Array]

_DEGREE = 5  # Lindley's and Laplace's approximations need smooth derivatives of the prior.
# For each number of axes, the half-width of the table and the number of knots on an axis. The cost
# grows as a power of the number of axes, so tables with more axes are coarser.
_KNOTS = {1: (12.0, 121), 2: (9.0, 37), 3: (8.0, 21), 4: (6.0, 13)}
MAX_AXES = max(_KNOTS)
_ADAPTIVE_KNOTS = (30.0, 241)  # the same, at the start of adaptive refinement along one axis
# Beyond a logit of 18, a double keeps only half the digits of the distance to the upper bound.
_MAX_LOGIT = 18
_MAX_SLOPE = 10.0  # A spline oscillates near a step of the table that is steeper than this.
_REFINEMENT_TOLERANCE = 1e-8  # relative to 10 plus the absolute log density
_MAX_REFINEMENTS, _MAX_KNOTS = 12, 3000  # These bound the cost of refinement.
# A log density that falls faster than this at the last knot is extrapolated as an exponential.
_EXPONENTIAL_SLOPE = 1e3


def to_real_line(p: Parameter) -> Expr:
    """Return the formula that maps a parameter to the real line: a log, a logit or an asinh."""
    return (
        fn.ASINH(p.symbol)
        if p.domain == "real"
        else Parameter(p.name, p.low, p.high).inverse_transform
    )


def point_in_range(bounds: Parameter, coordinate: Array) -> Array:
    """Map points of the real line into an open range, by the inverse of its log or logit."""
    transformed = Parameter("point", bounds.low, bounds.high)
    return evaluate(transformed.transform, {transformed.coordinate.name: coordinate})


def from_real_line(p: Parameter, coordinate: Array) -> Array:
    """Return the parameter's values at points of the real line, by inverting `to_real_line`."""
    return np.sinh(coordinate) if p.domain == "real" else point_in_range(p, coordinate)


def _drop_steep_knots(values: Array, knots: Array) -> Array:
    """Set to NaN the lower end of each very steep step in one row of the table."""
    slopes = np.diff(values) / np.diff(knots)
    return np.where(
        np.r_[slopes > _MAX_SLOPE, False] | np.r_[False, slopes < -_MAX_SLOPE], np.nan, values
    )


def _fill_missing(values: Array, knots: Array) -> Array:
    """Fill the missing values in one row of the table by linear interpolation and extrapolation.

    The slope of the extrapolation is limited, so that the spline does not oscillate.
    """
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return values
    x, y = knots[known], values[known]
    left, right = np.clip((np.diff(y) / np.diff(x))[[0, -1]] * [-1, 1], -_MAX_SLOPE, _MAX_SLOPE / 4)
    beyond = left * np.maximum(x[0] - knots, 0) + right * np.maximum(knots - x[-1], 0)
    return np.interp(knots, x, y) + beyond


def _refine_knots(function: LogDensity, knots: Array, values: Array) -> tuple[Array, Array]:
    """Bisect each interval between knots until the spline is accurate at its midpoint."""
    from scipy.interpolate import make_interp_spline

    knots, values = knots[np.isfinite(values)], values[np.isfinite(values)]
    midpoints = (knots[1:] + knots[:-1]) / 2
    for _ in range(_MAX_REFINEMENTS):
        found = function(midpoints[None])
        error = np.abs(found - make_interp_spline(knots, values, _DEGREE)(midpoints))
        inaccurate = error > _REFINEMENT_TOLERANCE * (10 + np.abs(found))
        if not inaccurate.any() or len(knots) > _MAX_KNOTS:
            break
        knots = np.r_[knots, midpoints[inaccurate]]
        order = np.argsort(knots)
        knots, values = knots[order], np.r_[values, found[inaccurate]][order]
        is_new = np.isin(knots, midpoints[inaccurate])
        midpoints = ((knots[1:] + knots[:-1]) / 2)[is_new[1:] | is_new[:-1]]
    return knots, values


def _spline(name: str, axes: Sequence[Array], values: Array) -> Callable[..., Function]:
    """Fit the spline, and return a function that gives its partial derivatives as formula nodes.

    That function takes the order of the derivative along each axis.
    """
    from scipy.interpolate import NdBSpline, make_interp_spline

    knots = []
    for k, axis in enumerate(axes):
        along = make_interp_spline(axis, values, _DEGREE, axis=k)
        values = np.moveaxis(along.c, 0, k)
        knots.append(along.t)
    spline = NdBSpline(tuple(knots), values, _DEGREE)

    def at(orders: tuple[int, ...], *coordinates: Array) -> Array:
        return spline(np.stack(np.broadcast_arrays(*coordinates), -1), nu=orders)

    @cache
    def derivative(*orders: int) -> Function:
        def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
            raised = (np.array(orders) + np.eye(len(orders), dtype=int)).tolist()
            pairs = zip(raised, node.args, strict=True)
            return combine((derivative(*order)(*node.args) * d(arg), 1) for order, arg in pairs)

        return Function(f"{name} {orders}", partial(at, orders), chain_rule)

    return derivative


def _with_extrapolation(
    derivative: Callable[..., Function], axes: Sequence[Array], coordinates: list[Expr]
) -> Expr:
    """Return the formula of the spline, extrapolated beyond its last knots.

    The log density is continued linearly, which makes the density a power of the parameter. If it
    has one axis and is already falling very steeply, it is continued as an exponential.
    """
    clamped = [
        fn.if_negative(u - axis[0], axis[0], fn.if_negative(axis[-1] - u, axis[-1], u))
        for u, axis in zip(coordinates, axes, strict=True)
    ]
    result = derivative(*[0] * len(axes))(*clamped)
    for u, axis, unit in zip(coordinates, axes, np.eye(len(axes), dtype=int).tolist(), strict=True):
        for end, side in ((axis[0], -1), (axis[-1], 1)):
            past = fn.if_negative(side * (end - u), u - end, ZERO)
            if len(axes) == 1 and side * derivative(1).evaluate(end) < -_EXPONENTIAL_SLOPE:
                slope = derivative(1).evaluate(end)
                rate = round(float(derivative(2).evaluate(end) / slope), 2)
                past = fn.expm1(rate * past) / rate if side * rate > 0 else past
            result += derivative(*unit)(*clamped) * past
    return result


@dataclass(frozen=True, eq=False)
class LogDensitySpline:
    """The spline `value` that approximates `function` at the transformed `coordinates`."""

    function: LogDensity
    coordinates: list[Expr]
    value: Expr

    @classmethod
    @ignore_fp_errors
    def of(
        cls,
        name: str,
        function: LogDensity,
        parameters: Sequence[Parameter],
        *,
        adaptive: bool = False,
    ) -> LogDensitySpline | None:
        """Tabulate and interpolate the function, or return None if too few of its values are
        finite.

        Set `adaptive` for a function of one parameter that may bend sharply at an unknown place.
        """
        half_width, count = _ADAPTIVE_KNOTS if adaptive else _KNOTS[len(parameters)]
        even = np.linspace(-1, 1, count)
        coordinate = half_width * (
            even if len(parameters) == 1 else np.sinh(1.5 * even) / np.sinh(1.5)
        )
        axes = [
            coordinate * (min(1, _MAX_LOGIT / half_width) if p.bounded else 1) for p in parameters
        ]
        mesh = np.array(np.meshgrid(*axes, indexing="ij"))
        values = finite_or(function(mesh.reshape(len(axes), -1)), np.nan).reshape(mesh.shape[1:])
        if np.isfinite(values).sum() <= _DEGREE:
            return None
        if adaptive:
            axes[0], values = _refine_knots(
                lambda u: finite_or(function(u), np.nan), axes[0], values
            )
        for repair in (_drop_steep_knots, _fill_missing) if len(axes) > 1 else (_fill_missing,):
            for k, axis in enumerate(axes):
                values = np.apply_along_axis(repair, k, values, axis)
        if not np.isfinite(values).all():
            return None
        coordinates = [to_real_line(p) for p in parameters]
        return cls(
            function,
            coordinates,
            _with_extrapolation(_spline(name, axes, values), axes, coordinates),
        )

    def error(self, values: Mapping[str, Array]) -> Array:
        """Return the absolute error of the spline, or NaN where the function cannot be computed."""
        points = np.array([evaluate(coordinate, values) for coordinate in self.coordinates])
        true = self.function(points.reshape(len(points), -1)).reshape(points.shape[1:])
        return np.abs(true - evaluate(self.value, values))

    def covers(self, values: Mapping[str, Array]) -> Array:
        """Return a mask of the values at which the spline is evidence about the prior's tail.

        With one axis the extrapolation is trusted everywhere. With several, the slopes at the edge
        of the table do not determine what lies beyond it.
        """
        furthest = np.max(
            [np.abs(evaluate(coordinate, values)) for coordinate in self.coordinates], axis=0
        )
        return (furthest <= _KNOTS[len(self.coordinates)][0]) | (len(self.coordinates) == 1)
