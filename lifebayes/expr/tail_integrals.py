"""The CDF and survival function of a density or mass function, by adaptive quadrature.

They are operations of the expression graph, so a distribution that is defined by its density alone
can be fitted like any other. The points at which the tails are wanted are the limits of
integration. Limits with the same parameter values form a row. They are sorted, and each segment
between two of them is integrated to its own relative precision. Cumulative sums from either side
are then precise far into the tails. A derivative in the parameters is obtained by differentiating
under the integral sign, on the same panels. The sums over a panel's nodes are themselves
expressions, so a long job compiles them.

Throughout, `side` is 0 for the lower tail and 1 for the upper tail, and `by` lists the parameters
with respect to which a derivative is taken.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from lifebayes.expr.functions import absolute, exp, if_negative
from lifebayes.expr.graph import ONE, Expr, Function, combine, symbol
from lifebayes.expr.stages import evaluate_sums
from lifebayes.expr.sums import total
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.adaptive_quadrature import Axis, LogIntegrals, Panels
from lifebayes.numerics.arrays import Array, ignore_fp_errors

# If the total mass differs from 1 by more than this, the formula is not a density at those
# parameter values, and the tails are NaN.
TOTAL_MASS_TOLERANCE = 1e-6

# The positions of the parameters to differentiate by. (0, 0, 1) is twice by the first and once by
# the second.
ParameterIndices = tuple[int, ...]

_FINE, _COARSE = (symbol(f"{rule} weight", per_observation=True) for rule in ("fine", "coarse"))
_LOG_DIVISOR = symbol("log of a panel's divisor")
# A term that is larger than this, or NaN, is left out of a sum. A formula gives such terms where it
# overflows far out in a tail. If they did carry mass, a density would fail the check of its total.
_LARGEST_TERM = 1e300
# A tail with less than this fraction of the mass of its row's largest segment might underflow, and
# is accumulated on the log scale.
_MIN_TAIL = 1e-280
_N_RECENT_TABLES = 3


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
        self._recent: list[tuple[object, _TailTable]] = []
        self.panel_sums = cache(self._panel_sums)

    def logs(self, limit: Expr) -> tuple[Expr, Expr]:
        """The logs of the mass up to the limit, and of the mass beyond it."""
        lower, upper = (self._node(side, (), limit, *self.parameters) for side in (0, 1))
        return lower, upper

    @ignore_fp_errors
    def total(self, limits: Array, values: Sequence[float]) -> float:
        """The total mass at these parameter values. The limits say where the mass is expected."""
        return float(
            np.exp(_TailTable(self, limits, *np.array(values, dtype=float)).log_total[0, 0])
        )

    def ratio(self, by: ParameterIndices) -> Expr:
        """A derivative of the density, divided by the density."""
        result = ONE
        for parameter in (self.parameters[i] for i in by):
            result = result.diff(parameter) + result * self.log_density.diff(parameter)
        return result

    def _panel_sums(self, group: tuple[ParameterIndices, ...]) -> list[Expr]:
        """The sums over a panel's nodes that integrate these derivatives of the density.

        Without any derivative, they integrate the density by the fine and by the coarse rule.
        """
        density = if_negative(
            self.log_density - _LARGEST_TERM, exp(self.log_density - _LOG_DIVISOR), 0
        )
        if not group:
            return [total(weight * density, _FINE) for weight in (_FINE, _COARSE)]
        terms = (_FINE * density * self.ratio(by) for by in group)
        return [
            total(if_negative(absolute(term) - _LARGEST_TERM, term, 0), _FINE) for term in terms
        ]

    def _node(self, side: int, by: ParameterIndices, *args: Expr) -> Expr:
        return self._function(side, tuple(sorted(by)))(*args)

    def _new_function(self, side: int, by: ParameterIndices) -> Function:
        """Return the graph's operation for log T, where T is a tail probability, or for M.

        M is the derivative of T with respect to the parameters `by`, divided by T. It equals the
        mean of `ratio` in that tail. The operation is log T if `by` is empty.

        Its arguments are the limit and then the parameters.
        """

        def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
            def mean(indices: ParameterIndices) -> Expr:
                return self._node(side, indices, *node.args)

            at = dict(zip((self.variable, *self.parameters), node.args, strict=True))
            signed_hazard = (1 - 2 * side) * exp(self.log_density.substitute(at) - mean(()))
            slopes = [signed_hazard * (self.ratio(by).substitute(at) - node if by else 1)]
            slopes += [
                mean((*by, i)) - (node * mean((i,)) if by else 0) for i in range(len(at) - 1)
            ]
            return combine((s * d(arg), 1) for s, arg in zip(slopes, node.args, strict=True))

        name = f"tail {side} {by} of {self.log_density.order}"
        return Function(name, partial(self._values, side, by), chain_rule)

    def _values(self, side: int, by: ParameterIndices, *args: Array) -> Array:
        """Evaluate an operation. Recent tables are kept, as each serves several operations."""
        key = [(np.shape(arg), np.asarray(arg).tobytes()) for arg in args]
        table = next((table for known, table in self._recent if known == key), None)
        if table is None:
            table = _TailTable(self, *(np.asarray(arg, dtype=float) for arg in args))
            self._recent = [*self._recent, (key, table)][-_N_RECENT_TABLES:]
        return table.result(side, by)


def _accumulated(operation: np.ufunc, segments: Array, side: int) -> Array:
    """For each limit, the sum of the segments (..., n + 1) below it or above it."""
    if side:
        return operation.accumulate(segments[..., :0:-1], axis=-1)[..., ::-1]
    return operation.accumulate(segments[..., :-1], axis=-1)


def _tail_means(logs: Array, means: Array, side: int) -> Array:
    """Means (k, rows, n) over the tails, from the segments' means and the logs of their masses."""
    masses = np.exp(logs - logs.max(1, keepdims=True))
    tails = _accumulated(np.add, masses, side)
    result = _accumulated(np.add, means * masses, side) / tails
    extreme = np.flatnonzero(~(tails > _MIN_TAIL).all(1))
    if len(extreme):
        logs, means = logs[extreme], means[:, extreme]
        log_tails = _accumulated(np.logaddexp, logs, side)
        positive, negative = (
            np.exp(_accumulated(np.logaddexp, np.log(np.maximum(part, 0)) + logs, side) - log_tails)
            for part in (means, -means)
        )
        result[:, extreme] = positive - negative
    return result


class _Density(NamedTuple):
    """The `Integrand` of `LogIntegrals`. `columns` has each parameter's value in every row."""

    tails: TailIntegrals
    columns: dict[str, Array]

    def _inputs(self, row: Array, points: Array) -> dict[str, Array]:
        values = {name: column.take(row)[:, None] for name, column in self.columns.items()}
        return values | {self.tails.variable.name: points}

    def logs(self, row: Array, points: Array) -> Array:
        return evaluate(self.tails.log_density, self._inputs(row, points))

    def integrals(
        self, panels: Panels, log_divisor: Array, group: tuple[ParameterIndices, ...] = ()
    ) -> list[Array]:
        """The integrals in `TailIntegrals.panel_sums` of each panel, over exp(log_divisor)."""
        inputs = self._inputs(panels.row, panels.points)
        inputs |= {_FINE.name: panels.fine, _COARSE.name: panels.coarse}
        inputs[_LOG_DIVISOR.name] = log_divisor[:, None]
        sums = evaluate_sums(self.tails.panel_sums(group), inputs, len(panels.row))
        return [panels.length[:, 0] * one for one in sums]


class _TailTable:
    """The integrals between given limits, arranged in sorted rows that share their parameters."""

    def __init__(self, tails: TailIntegrals, limits: Array, *values: Array) -> None:
        self.tails, self.shape = tails, np.broadcast(limits, *values).shape
        limits, *full = np.broadcast_arrays(limits, *values)
        # Find the longest rows within which the parameters are constant. Their bits are compared,
        # so that NaN equals NaN.
        for width in (limits.size, *self.shape[-1:], 1):
            rows = [value.reshape(-1, max(width, 1)) for value in full]
            if all((row.view(np.int64) == row[:, :1].view(np.int64)).all() for row in rows):
                break
        self.columns = {
            p.name: row[:, 0].copy() for p, row in zip(tails.parameters, rows, strict=True)
        }
        self.limits, self.order = limits.reshape(-1, max(width, 1)).copy(), None
        if not (self.limits[:, :-1] <= self.limits[:, 1:]).all():
            self.order = np.argsort(self.limits, axis=1)
            self.limits = np.take_along_axis(self.limits, self.order, 1)
        self.integrand = _Density(tails, self.columns)
        self.integrals = LogIntegrals(
            tails.axis, self.limits, self.integrand, upper_tail=tails.is_density
        )
        self.log_tails = [
            _accumulated(np.logaddexp, self.integrals.logs, side)
            for side in range(1 + tails.is_density)
        ]
        self.log_total = np.logaddexp(self.log_tails[0][:, -1:], self.integrals.logs[:, -1:])
        self.is_invalid = np.isnan(self.limits)
        if tails.is_density:
            self.is_invalid |= ~(np.abs(self.log_total) < TOTAL_MASS_TOLERANCE)
        self._segment_means: dict[tuple[ParameterIndices, ...], Array] = {}
        self._tail_means: dict[tuple[int, ParameterIndices], Array] = {}

    def _mean(self, side: int, by: ParameterIndices) -> Array:
        """The mean of `TailIntegrals.ratio` over each tail.

        All the derivatives of the first and second order are computed together, since Newton's
        method needs both. So are all those of any one higher order.
        """
        if (side, by) not in self._tail_means:
            group = tuple(
                indices
                for k in ((1, 2) if len(by) <= 2 else (len(by),))
                for indices in itertools.combinations_with_replacement(range(len(self.columns)), k)
            )
            if group not in self._segment_means:
                sums = partial(self.integrand.integrals, group=group)
                self._segment_means[group] = self.integrals.means(sums)
            means = _tail_means(self.integrals.logs, self._segment_means[group], side)
            self._tail_means |= zip(((side, indices) for indices in group), means, strict=True)
        return self._tail_means[side, by]

    def _log_tail(self, side: int) -> Array:
        return self.log_tails[side] + self.integrals.cutoff_correction(self.limits, side)

    def result(self, side: int, by: ParameterIndices) -> Array:
        """One operation of `TailIntegrals`, in the shape and order of the limits given."""
        if by:
            values = self._mean(side, by)
        elif not self.tails.is_density:
            values = self._log_tail(side)
        else:
            this_tail, other_tail = (self._log_tail(k) - self.log_total for k in (side, 1 - side))
            values = np.where(this_tail < other_tail, this_tail, np.log1p(-np.exp(other_tail)))
        result = np.where(self.is_invalid, math.nan, values)
        if self.order is not None:
            np.put_along_axis(result, self.order, result.copy(), 1)
        return result.reshape(self.shape)
