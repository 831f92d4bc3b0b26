"""The two tails of a density or of a mass function, as expressions with derivatives.

The limits that share their parameters are sorted, and each stretch between two of them is
integrated to a relative precision of its own. Sums from either side then hold far into the tails.
A derivative in the parameters is a mean of the density's own derivatives, on the same panels.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from lifebayes.expr.functions import exp
from lifebayes.expr.graph import ONE, Expr, Function, combine
from lifebayes.expr.tape import evaluate_all
from lifebayes.numerics.adaptive_quadrature import Axis, LogIntegrals
from lifebayes.numerics.arrays import Array, ignore_fp_errors

TOLERANCE = 1e-6  # of the total. Where it is further from 1, there is no distribution.

Orders = tuple[int, ...]  # the parameters to differentiate by, each as often as it is listed


class Tails:
    """Of exp(log_density), a formula in the variable and the parameters, along an axis."""

    def __init__(
        self, log_density: Expr, variable: Expr, parameters: Sequence[Expr], axis: Axis
    ) -> None:
        self.log_density, self.variable, self.parameters = log_density, variable, parameters
        self.axis = axis
        self._function = cache(self._new_function)
        self._recent: dict[object, _TailTable] = {}

    def logs(self, limit: Expr) -> tuple[Expr, Expr]:
        """The logs of the mass up to the limit, and of that beyond it."""
        return self._node(0, (), limit, *self.parameters), self._node(
            1, (), limit, *self.parameters
        )

    @ignore_fp_errors
    def total(self, limits: Array, values: Sequence[float]) -> float:
        """The whole mass. The limits say where to look for it."""
        return float(np.exp(_TailTable(self, limits, *map(np.asarray, values)).log_total[0, 0]))

    def ratio(self, by: Orders) -> Expr:
        """A derivative of the density, divided by the density."""
        result = ONE
        for parameter in (self.parameters[i] for i in by):
            result = result.diff(parameter) + result * self.log_density.diff(parameter)
        return result

    def _node(self, side: int, by: Orders, *args: Expr) -> Expr:
        return self._function(side, tuple(sorted(by)))(*args)

    def _new_function(self, side: int, by: Orders) -> Function:
        """The log of a tail; or with `by`, a derivative of that tail divided by the tail."""

        def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
            def mean(orders: Orders) -> Expr:
                return self._node(side, orders, *node.args)

            at = dict(zip((self.variable, *self.parameters), node.args, strict=True))
            hazard = (1 - 2 * side) * exp(self.log_density.substitute(at) - mean(()))
            slopes = [hazard * (self.ratio(by).substitute(at) - node if by else 1)]
            slopes += [
                mean((*by, i)) - (node * mean((i,)) if by else 0) for i in range(len(at) - 1)
            ]
            return combine((s * d(arg), 1) for s, arg in zip(slopes, node.args, strict=True))

        name = f"tail {side} {by} of {self.log_density.order}"
        return Function(name, partial(self._values, side, by), chain_rule)

    def _values(self, side: int, by: Orders, *args: Array) -> Array:
        """A kernel asks for both tails and their derivatives in turn, so the table is kept."""
        key = tuple((np.shape(arg), np.asarray(arg).tobytes()) for arg in args)
        if (table := self._recent.get(key)) is None:
            table = _TailTable(self, *map(np.asarray, args))
            self._recent = dict([*self._recent.items(), (key, table)][-3:])
        return table.result(side, by)


def _from_side(logs: Array, side: int) -> Array:
    """For each limit, the log of the sum over the stretches below it, or above it."""
    if side:
        return np.logaddexp.accumulate(logs[:, :0:-1], axis=1)[:, ::-1]
    return np.logaddexp.accumulate(logs[:, :-1], axis=1)


class _TailTable:
    """Limits in sorted rows, each row with one set of parameters."""

    def __init__(self, tails: Tails, limits: Array, *values: Array) -> None:
        self.tails, self.shape = tails, np.broadcast(limits, *values).shape
        limits, *full = np.broadcast_arrays(limits, *values)
        for width in (limits.size, *self.shape[-1:], 1):
            rows = [value.reshape(-1, max(width, 1)) for value in full]
            if all((row == row[:, :1]).all() for row in rows):
                break
        self.columns = {p.name: row[:, :1] for p, row in zip(tails.parameters, rows, strict=True)}
        limits = limits.reshape(-1, max(width, 1))
        self.order = np.argsort(limits, axis=1)
        self.limits = np.take_along_axis(limits, self.order, 1)
        self.panels = LogIntegrals(tails.axis, self.limits, partial(self._at, [tails.log_density]))
        self.log_total = np.logaddexp.reduce(self.panels.logs, axis=1, keepdims=True)
        self.means: dict[Orders, Array] = {}

    def _at(self, formulas: Sequence[Expr], rows: Array, points: Array) -> list[Array]:
        inputs = {name: column[rows] for name, column in self.columns.items()}
        return evaluate_all(formulas, inputs | {self.tails.variable.name: points})

    def _mean(self, by: Orders) -> Array:
        """Over each stretch. All the derivatives of one order share their work."""
        if by not in self.means:
            group = list(itertools.combinations_with_replacement(range(len(self.columns)), len(by)))
            formulas = [self.tails.log_density, *map(self.tails.ratio, group)]
            self.means |= zip(group, self.panels.means(partial(self._at, formulas)), strict=True)
        return self.means[by]

    def result(self, side: int, by: Orders) -> Array:
        logs = self.panels.logs
        if by:
            tail = _from_side(logs, side)
            parts = (np.log(np.maximum(sign * self._mean(by), 0)) + logs for sign in (1, -1))
            rises, falls = (np.exp(_from_side(part, side) - tail) for part in parts)
            found = rises - falls
        else:
            own, other = (
                _from_side(logs, k) - self.log_total + self.panels.cutoff_correction(self.limits, k)
                for k in (side, 1 - side)
            )
            found = np.where(own < other, own, np.log1p(-np.exp(other)))
        sound = (np.abs(self.log_total) < TOLERANCE) & ~np.isnan(self.limits)
        result = np.empty_like(found)
        np.put_along_axis(result, self.order, np.where(sound, found, math.nan), 1)
        return result.reshape(self.shape)
