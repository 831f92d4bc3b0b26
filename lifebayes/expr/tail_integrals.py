"""The CDF and survival function of a density or mass function, by adaptive quadrature.

They are primitives of the expression graph, so a distribution that is defined by its density alone
can be fitted like any other. The limits that share their parameter values are sorted, and each
segment between two of them is integrated to its own relative precision. Cumulative sums from either
side are then precise far into the tails. A derivative in the parameters is obtained by
differentiating under the integral sign, on the same panels.

Throughout, `side` is 0 for the lower tail and 1 for the upper tail.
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

# If the total mass differs from 1 by more than this, the formula is not a density at those
# parameter values, and the tails are NaN.
TOTAL_MASS_TOLERANCE = 1e-6

# The positions of the parameters to differentiate by. (0, 0, 1) is twice by the first and once by
# the second.
Orders = tuple[int, ...]


class TailIntegrals:
    """The tail integrals of exp(log_density), a formula in `variable` and `parameters`.

    If `is_density` is false the function may have any total, as a hazard has. Only the lower tail
    is then available, and it is not normalised.
    """

    def __init__(
        self,
        log_density: Expr,
        variable: Expr,
        parameters: Sequence[Expr],
        axis: Axis,
        *,
        is_density: bool = True,
    ) -> None:
        self.log_density, self.variable, self.parameters = log_density, variable, parameters
        self.axis, self.is_density = axis, is_density
        self._function = cache(self._new_function)
        self._recent: dict[object, _TailTable] = {}

    def logs(self, limit: Expr) -> tuple[Expr, Expr]:
        """The logs of the mass up to the limit, and of the mass beyond it."""
        lower, upper = (self._node(side, (), limit, *self.parameters) for side in (0, 1))
        return lower, upper

    @ignore_fp_errors
    def total(self, limits: Array, values: Sequence[float]) -> float:
        """The total mass at these parameter values. The limits say where the mass is expected."""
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
        """The primitive for the log of a tail or, with `by`, for a derivative over the tail.

        Its arguments are the limit and then the parameters.
        """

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
        """Evaluate a primitive. Recent tables are kept, as each serves several primitives."""
        key = tuple((np.shape(arg), np.asarray(arg).tobytes()) for arg in args)
        if (table := self._recent.get(key)) is None:
            table = _TailTable(self, *map(np.asarray, args))
            self._recent = dict([*self._recent.items(), (key, table)][-3:])
        return table.result(side, by)


def _cumulative_logs(logs: Array, side: int) -> Array:
    """For each limit, the log of the sum over the segments below it or above it."""
    if side:
        return np.logaddexp.accumulate(logs[:, :0:-1], axis=1)[:, ::-1]
    return np.logaddexp.accumulate(logs[:, :-1], axis=1)


class _TailTable:
    """The integrals between given limits, arranged in sorted rows that share their parameters."""

    def __init__(self, tails: TailIntegrals, limits: Array, *values: Array) -> None:
        self.tails, self.shape = tails, np.broadcast(limits, *values).shape
        limits, *full = np.broadcast_arrays(limits, *values)
        # Find the longest rows within which the parameters are constant.
        for width in (limits.size, *self.shape[-1:], 1):
            rows = [value.reshape(-1, max(width, 1)) for value in full]
            if all((row == row[:, :1]).all() for row in rows):
                break
        self.columns = {p.name: row[:, :1] for p, row in zip(tails.parameters, rows, strict=True)}
        limits = limits.reshape(-1, max(width, 1))
        self.order = np.argsort(limits, axis=1)
        self.limits = np.take_along_axis(limits, self.order, 1)
        self.integrals = LogIntegrals(
            tails.axis, self.limits, partial(self._at, [tails.log_density])
        )
        self.log_total = np.logaddexp.reduce(self.integrals.logs, axis=1, keepdims=True)
        self.means: dict[Orders, Array] = {}

    def _at(self, formulas: Sequence[Expr], rows: Array, points: Array) -> list[Array]:
        inputs = {name: column[rows] for name, column in self.columns.items()}
        log_density, *others = evaluate_all(formulas, inputs | {self.tails.variable.name: points})
        if not self.tails.is_density:  # Leave out the panels beyond each row's last limit.
            beyond = (points[:, :1] >= self.limits[rows, -1:]) & (
                points[:, -1:] > self.limits[rows, -1:]
            )
            log_density = np.where(beyond, -np.inf, log_density)
        return [log_density, *others]

    def _mean(self, by: Orders) -> Array:
        """The mean of `Tails.ratio` over each segment, computed for a whole order at once."""
        if by not in self.means:
            group = list(itertools.combinations_with_replacement(range(len(self.columns)), len(by)))
            formulas = [self.tails.log_density, *map(self.tails.ratio, group)]
            self.means |= zip(group, self.integrals.means(partial(self._at, formulas)), strict=True)
        return self.means[by]

    def result(self, side: int, by: Orders) -> Array:
        """One primitive of `TailIntegrals`, in the shape and order of the limits given."""
        logs = self.integrals.logs
        if by:
            tail = _cumulative_logs(logs, side)
            parts = (np.log(np.maximum(sign * self._mean(by), 0)) + logs for sign in (1, -1))
            positive, negative = (np.exp(_cumulative_logs(part, side) - tail) for part in parts)
            values_in_order = positive - negative
        elif not self.tails.is_density:
            correction = self.integrals.cutoff_correction(self.limits, side)
            values_in_order = _cumulative_logs(logs, side) + correction
        else:
            this_tail, other_tail = (
                _cumulative_logs(logs, k)
                - self.log_total
                + self.integrals.cutoff_correction(self.limits, k)
                for k in (side, 1 - side)
            )
            values_in_order = np.where(
                this_tail < other_tail, this_tail, np.log1p(-np.exp(other_tail))
            )
        valid = ~np.isnan(self.limits)
        if self.tails.is_density:
            valid &= np.abs(self.log_total) < TOTAL_MASS_TOLERANCE
        result = np.empty_like(values_in_order)
        np.put_along_axis(result, self.order, np.where(valid, values_in_order, math.nan), 1)
        return result.reshape(self.shape)
