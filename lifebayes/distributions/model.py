"""`Model`: a family prepared for estimation, with its free parameters on an unconstrained scale."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from lifebayes.distributions.family import Family, LabelSwap
from lifebayes.distributions.joint import JointFamily
from lifebayes.distributions.parameter import DataScaledParameter, Parameter
from lifebayes.distributions.ranges import Ranges
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import Objective
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, Bounds, Numbers, ignore_fp_errors, take_rows


@lru_cache(maxsize=2048)
def _in_coordinates(expression: Expr, free: tuple[Parameter, ...]) -> Expr:
    """Replace each free parameter in an expression by its transform of the coordinates."""
    # Symbols of either sign are matched, since a prior may confine a real parameter to be positive.
    values = {symbol(p.name, sign=s): p.transform for p in free for s in (0, 1)}
    for p in free:
        expression = p.cancellation_free(expression)
    while not expression.symbols.isdisjoint(values) or expression in values:
        expression = expression.substitute(values)  # a transform may involve other parameters
    return expression


@dataclass(frozen=True, eq=False)
class Model:
    """A family with some parameters fixed, and a coordinate for each free parameter.

    Optimisers and samplers work with points: arrays of shape (d, ...) that hold the coordinates of
    the d free parameters. A coordinate is unconstrained, unless its parameter has a closed range.

    The transform of a `DataScaledParameter` involves statistics of the data. `data_scale` holds
    them, with one value for each replicate, and the second axis of a point then runs over the
    replicates.

    `ranges` confines some free parameters to closed intervals that the user chose. Such a parameter
    keeps its declared domain and its coordinate in `free`, so that a scale is still optimised in
    logarithms. Its range becomes a pair of `bounds` on that coordinate.
    """

    family: Family
    fixed: Mapping[str, float]
    free: tuple[Parameter, ...]
    data_scale: Mapping[str, Array] = field(default_factory=dict)
    ranges: Ranges = field(default_factory=dict)

    @classmethod
    def of(
        cls, family: Family, fixed: Mapping[str, float] | None = None, ranges: Ranges | None = None
    ) -> Model:
        """The model in which every parameter that is not `fixed` is free."""
        fixed = dict(fixed or {})
        ends = family.support.low, family.support.high
        # An endpoint is not transformed, because its estimate may equal an observation exactly.
        free = (replace(p, closed=True) if p.symbol in ends else p for p in family.parameters)
        ranges = {name: limits for name, limits in (ranges or {}).items() if name not in fixed}
        return cls(family, fixed, tuple(p for p in free if p.name not in fixed), ranges=ranges)

    @property
    def one_sample_model(self) -> Model:
        """The model of one sample on which a joint model is based, or else this model itself."""
        if not isinstance(self.family, JointFamily):
            return self
        base = self.family.base
        return Model.of(base, {name: v for name, v in self.fixed.items() if name in base.names})

    @property
    def is_data_scaled(self) -> bool:
        """Whether any coordinate is defined relative to the data."""
        return any(isinstance(parameter, DataScaledParameter) for parameter in self.free)

    def take(self, rows: Array) -> Model:
        """The model for a subset of the replicates."""
        if not self.data_scale:
            return self
        return replace(self, data_scale={k: take_rows(a, rows) for k, a in self.data_scale.items()})

    def _constants(self, axes: int) -> dict[str, Numbers]:
        """The fixed values and the data scales, shaped to broadcast against so many axes."""
        shape = (-1,) + (1,) * (axes - 1) if axes else ()
        return {**self.fixed, **{name: a.reshape(shape) for name, a in self.data_scale.items()}}

    @property
    def restricted(self) -> tuple[Parameter, ...]:
        """The free parameters, each with its domain narrowed to its range if it has one."""
        limits = (self.ranges.get(p.name, (p.low, p.high)) for p in self.free)
        return tuple(
            replace(p, low=low, high=high) for p, (low, high) in zip(self.free, limits, strict=True)
        )

    def with_free(self, free: Sequence[Parameter]) -> Model:
        return replace(self, free=tuple(free))

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.free]

    @property
    def label_swaps(self) -> list[LabelSwap]:
        """The exchanges of components that leave the fixed values and the ranges unchanged."""
        constraints = {**self.ranges, **self.fixed}
        return [
            swap
            for swap in self.family.label_swaps
            if swap.weight not in self.fixed
            and sum(self.ranges.get(swap.weight or "", (0, 1))) == 1
            and all(constraints.get(a) == constraints.get(b) for a, b in swap.pairs)
        ]

    @cached_property
    def coordinates(self) -> tuple[Expr, ...]:
        return tuple(parameter.coordinate for parameter in self.free)

    @cached_property
    def bounds(self) -> Bounds | None:
        """The lower and upper bounds of the coordinates, or None if all are unbounded.

        Each has the shape (d, 1), or (d, replicates) if a data-scaled parameter has a range.
        """
        if not self.ranges and not any(p.coordinate_range.closed for p in self.free):
            return None
        limits = [limit for p in self.free for limit in self._coordinate_bounds(p)]
        table = np.array(np.broadcast_arrays(*limits), dtype=float).reshape(len(self.free), 2, -1)
        return table[:, 0], table[:, 1]

    @ignore_fp_errors
    def _coordinate_bounds(self, p: Parameter) -> tuple[Numbers, Numbers]:
        """The bounds of a coordinate: those of its axis, narrowed to its parameter's range."""
        low, high = (
            (p.coordinate_range.low, p.coordinate_range.high)
            if p.coordinate_range.closed
            else (-np.inf, np.inf)
        )
        awaits_data = isinstance(p, DataScaledParameter) and not self.data_scale
        if p.name not in self.ranges or awaits_data:
            return low, high
        constants = self._constants(1)
        ends = [
            evaluate(p.inverse_transform, {**constants, p.name: end}) for end in self.ranges[p.name]
        ]
        slope = evaluate(p.transform.diff(p.coordinate), {**constants, p.coordinate.name: 0.5})
        lower, upper = ends[::-1] if np.any(slope < 0) else ends
        # A limit has no coordinate, and gives NaN, if the data already keep the parameter from it.
        return np.fmax(low, lower), np.fmin(high, upper)

    def in_unconstrained(self, expression: Expr) -> Expr:
        """Rewrite an expression in the parameters as one in the coordinates."""
        return _in_coordinates(expression, self.free)

    def objective(self, expression: Expr, data: Mapping[str, Numbers], size: int) -> Objective:
        """An expression as a differentiable function of the coordinates, for `size` replicates."""
        return Objective(
            self.in_unconstrained(expression),
            self.coordinates,
            {**data, **self._constants(2)},
            size,
        )

    def evaluate(self, expression: Expr, point: Sequence[Array] | Array, **data: Numbers) -> Array:
        """Evaluate an expression in the parameters at a point. `data` gives its other symbols."""
        return self.evaluate_all([expression], point, **data)[0]

    def evaluate_all(
        self, expressions: Sequence[Expr], point: Sequence[Array] | Array, **data: Numbers
    ) -> list[Array]:
        inputs = {u.name: value for u, value in zip(self.coordinates, point, strict=True)}
        known = self._constants(np.ndim(point[0]) if len(point) else 0)
        return evaluate_all(
            list(map(self.in_unconstrained, expressions)), {**known, **inputs, **data}
        )

    def derivatives(self, expression: Expr, point: Array, order: int) -> list[Array]:
        """A function of the parameters alone at points (d, m), with derivatives up to `order`.

        The derivatives are with respect to the coordinates.
        """
        rows = np.arange(point.shape[1])
        return self.objective(expression, {}, len(rows))(point, rows, order)

    def values(self, point: Array) -> dict[str, Array]:
        """The values of all parameters at a point, including the fixed ones."""
        symbols = [p.symbol for p in self.family.parameters]
        return dict(zip(self.family.names, self.evaluate_all(symbols, point), strict=True))

    @ignore_fp_errors
    def to_unconstrained(self, values: Mapping[str, Numbers]) -> Array:
        """Convert parameter values to points (d, m).

        A value outside its parameter's range, such as a rough starting value, is first moved inside
        by 1% of the range's width, or of its own magnitude if the range is unbounded.
        """
        inputs = self._constants(1)
        for p in self.free:
            value = np.atleast_1d(np.asarray(values[p.name], dtype=float))
            width = p.high - p.low
            margin = 0.01 * (width if np.isfinite(width) else np.abs(value) + 1e-300)
            inside = np.clip(value, p.low + margin, p.high - margin)
            inputs[p.name] = np.where(p.contains(value), value, inside)
        return np.array([evaluate(p.inverse_transform, inputs) for p in self.free])

    def relabel_components(self, point: Array) -> Array:
        """Undo label switching: put the components of points (d, m) in their conventional order."""
        for swap in self.label_swaps:
            values = self.values(point)
            for a, b in swap.pairs:
                values[a], values[b] = values[b], values[a]
            if swap.weight:
                values[swap.weight] = 1 - values[swap.weight]
            point = np.where(
                self.evaluate(swap.order, point) < 0, self.to_unconstrained(values), point
            )
        return point
