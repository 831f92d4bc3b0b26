"""A family with some parameters held fixed, in the coordinates that a search moves in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from lifebayes.distributions.family import Family, Mirror
from lifebayes.distributions.joint import Joint
from lifebayes.distributions.parameter import DataScaledParameter, Parameter
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import Objective
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors, take_rows
from lifebayes.optimize.newton import Bounds


@lru_cache(maxsize=2048)
def _in_coordinates(expression: Expr, free: tuple[Parameter, ...]) -> Expr:
    # By name: a prior may have confined a real parameter to positive values.
    values = {symbol(p.name, sign=s): p.value for p in free for s in (0, 1)}
    for p in free:
        expression = p.sharpened(expression)
    while not expression.symbols.isdisjoint(values) or expression in values:
        expression = expression.substitute(values)  # a placed value may hold other parameters
    return expression


@dataclass(frozen=True, eq=False)
class Model:
    """A point is an array (d, ...) of coordinates, one for each free parameter.

    Placed coordinates are measured from `anchors`, which have a value for each replicate. The
    replicates then run along a point's second axis.
    """

    family: Family
    fixed: Mapping[str, float]
    free: tuple[Parameter, ...]
    data_scale: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, family: Family, fixed: Mapping[str, float] | None = None) -> Model:
        fixed = dict(fixed or {})
        ends = family.support.low, family.support.high
        # An end is its own coordinate, since it may have to equal an observation exactly.
        free = (replace(p, closed=True) if p.symbol in ends else p for p in family.parameters)
        return cls(family, fixed, tuple(p for p in free if p.name not in fixed))

    @property
    def single(self) -> Model:
        """The model of one sample, from which a joint one was made."""
        if not isinstance(self.family, Joint):
            return self
        base = self.family.base
        return Model.of(base, {name: v for name, v in self.fixed.items() if name in base.names})

    @property
    def is_placed(self) -> bool:
        return any(isinstance(parameter, DataScaledParameter) for parameter in self.free)

    def take(self, rows: Array) -> Model:
        """For points that belong to these replicates."""
        if not self.data_scale:
            return self
        return replace(self, data_scale={k: take_rows(a, rows) for k, a in self.data_scale.items()})

    def _known(self, axes: int) -> dict[str, Numbers]:
        shape = (-1, *[1] * (axes - 1)) if axes else ()
        return {**self.fixed, **{name: a.reshape(shape) for name, a in self.data_scale.items()}}

    def with_free(self, free: Sequence[Parameter]) -> Model:
        return replace(self, free=tuple(free))

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.free]

    @property
    def mirrors(self) -> list[Mirror]:
        """The exchanges of components that the fixed parameters allow."""
        return [
            mirror
            for mirror in self.family.mirrors
            if mirror.weight not in self.fixed
            and all(self.fixed.get(a) == self.fixed.get(b) for a, b in mirror.pairs)
        ]

    @cached_property
    def coordinates(self) -> tuple[Expr, ...]:
        return tuple(parameter.coordinate for parameter in self.free)

    @cached_property
    def bounds(self) -> Bounds | None:
        axes = [parameter.axis for parameter in self.free]
        if not any(axis.closed for axis in axes):
            return None
        ends = np.array([(p.low, p.high) if p.closed else (-np.inf, np.inf) for p in axes])
        return ends[:, :1], ends[:, 1:]

    def in_unconstrained(self, expression: Expr) -> Expr:
        """An expression in the parameters, rewritten in the coordinates."""
        return _in_coordinates(expression, self.free)

    def objective(self, expression: Expr, data: Mapping[str, Numbers], size: int) -> Objective:
        return Objective(
            self.in_unconstrained(expression), self.coordinates, {**data, **self._known(2)}, size
        )

    def evaluate(self, expression: Expr, point: Sequence[Array] | Array, **data: Numbers) -> Array:
        return self.evaluate_all([expression], point, **data)[0]

    def evaluate_all(
        self, expressions: Sequence[Expr], point: Sequence[Array] | Array, **data: Numbers
    ) -> list[Array]:
        inputs = {u.name: value for u, value in zip(self.coordinates, point, strict=True)}
        known = self._known(np.ndim(point[0]) if len(point) else 0)
        return evaluate_all(
            list(map(self.in_unconstrained, expressions)), {**known, **inputs, **data}
        )

    def derivatives(self, expression: Expr, point: Array, order: int) -> list[Array]:
        """The value and derivatives, in the coordinates, of a function of the parameters alone."""
        rows = np.arange(point.shape[1])
        return self.objective(expression, {}, len(rows))(point, rows, order)

    def values(self, point: Array) -> dict[str, Array]:
        """Every parameter at a point, the fixed ones included."""
        symbols = [p.symbol for p in self.family.parameters]
        return dict(zip(self.family.names, self.evaluate_all(symbols, point), strict=True))

    @ignore_fp_errors
    def to_unconstrained(self, values: Mapping[str, Numbers]) -> Array:
        """The point (d, m) of parameter values, moved just inside a range that excludes them."""
        inputs = self._known(1)
        for p in self.free:
            value = np.atleast_1d(np.asarray(values[p.name], dtype=float))
            span = p.high - p.low
            margin = 0.01 * (span if np.isfinite(span) else np.abs(value) + 1e-300)
            inside = np.clip(value, p.low + margin, p.high - margin)
            inputs[p.name] = np.where(p.contains(value), value, inside)
        return np.array([evaluate(p.position, inputs) for p in self.free])

    def relabel_components(self, point: Array) -> Array:
        """Points (d, m) with their components put in order."""
        for mirror in self.mirrors:
            values = self.values(point)
            for a, b in mirror.pairs:
                values[a], values[b] = values[b], values[a]
            if mirror.weight:
                values[mirror.weight] = 1 - values[mirror.weight]
            point = np.where(
                self.evaluate(mirror.order, point) < 0, self.to_unconstrained(values), point
            )
        return point
