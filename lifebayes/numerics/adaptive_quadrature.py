"""Adaptive quadrature of many integrals at once.

`refine_panels` is the adaptive algorithm: it cuts every inaccurate panel into quarters until none
is left. It is used with two estimates of a panel's error:

- `refine_edges` takes the error from its caller, who knows an exact integral to compare with (a
  density's is the increase of its CDF).
- `LogIntegrals` compares two nested Clenshaw-Curtis rules. It integrates positive functions, or
  sums them over the integers, and works in logarithms so that far tails keep their precision.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from lifebayes.numerics.arrays import Array, chunks, finite_or
from lifebayes.numerics.special import BERNOULLI_NUMBERS

_N_NODES = 13
_NODES = (1 - np.cos(np.linspace(0, np.pi, _N_NODES))) / 2  # the Chebyshev points of [0, 1]
_MAX_ROUNDS = 25  # of quartering. A panel is then 1e-15 of its first width, the limit of a double.
# More inaccurate panels than this in one segment are a sign of rounding noise, which no amount of
# refinement removes.
_MAX_INACCURATE = 64
# The relative error allowed to the rule on every other node. The rule on all the nodes has twice
# the degree, so its error is about the square of this.
_COARSE_TOLERANCE = 1e-7
_LOG_ROUNDING = 1e-13  # the relative error assumed in the logarithm of an integrand
_NEGLIGIBLE_LOG = 45  # a panel below exp(-45) = 3e-20 of its segment cannot change the sum
# A tail that does not decay is infinite if its logarithm exceeds this, and is otherwise ignored.
_NEGLIGIBLE_TAIL_LOG = -50
# If the logarithm of a segment's integral is within this of that of the terms' divisor, no term
# overflows, and any that underflows is negligible.
_MODERATE_LOG = 600
_PANELS_AT_ONCE = 8000  # limits the size of the temporary arrays


class Panels(NamedTuple):
    """Two nested quadrature rules on each of m panels.

    `row` (m) says which function a panel belongs to, and `points` (m, nodes) are its nodes. The
    weights are `length` (m, 1) times `fine`, or times `coarse` for the rule on every other node.
    Those two have the shape of `points`, or a single row that serves all the panels.
    """

    row: Array
    points: Array
    length: Array
    fine: Array
    coarse: Array


class Integrand(Protocol):
    """A batch of positive functions. A value that cannot be computed counts as 0."""

    def logs(self, row: Array, points: Array) -> Array:
        """The logarithms of the functions numbered `row` (m), at points (m, k)."""

    def integrals(self, panels: Panels, log_divisor: Array) -> list[Array]:
        """Each panel's integral by the fine and by the coarse rule, over exp(log_divisor) (m)."""


def refine_panels(
    owner: Array,
    start: Array,
    stop: Array,
    select: Callable[[Array, Array, Array], Array],
    max_rounds: int,
    integer: bool = False,
) -> tuple[Array, Array, Array]:
    """Quarter the panels that `select` marks, then offer it the quarters, and so on.

    A panel runs from `start` to `stop`, and `owner` is the number of the integral that it belongs
    to. `select(owner, start, stop)` returns a mask of those that are not yet accurate. With
    `integer`, the new cuts are rounded down. Returns the owner, start and stop of the final panels.
    """
    final = []
    for _ in range(max_rounds):
        split = select(owner, start, stop)
        if not split.any():
            break
        final.append((owner[~split], start[~split], stop[~split]))
        cuts = np.linspace(start[split], stop[split], 5, axis=1)
        if integer:
            cuts[:, 1:-1] = np.maximum(np.floor(cuts[:, 1:-1]), cuts[:, :1])
        owner, start, stop = owner[split].repeat(4), cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    final.append((owner, start, stop))
    owner, start, stop = (np.concatenate(column) for column in zip(*final, strict=True))
    return owner, start, stop


def refine_edges(
    edges: Array,
    panel_errors: Callable[[Array, Array], Array],
    tolerance: float,
    max_rounds: int = 10,
    max_splits: int = 24,
) -> Array:
    """Add to sorted panel edges (rows, panels + 1) until each panel's error is below `tolerance`.

    `panel_errors(start, stop)` takes and returns arrays of shape (rows, k). Every row has the same
    number of its worst panels quartered, so that the result is again rectangular. The two limits
    bound the work where rounding noise keeps the errors above the tolerance.
    """
    rows = len(edges)

    def select(owner: Array, start: Array, stop: Array) -> Array:
        errors = panel_errors(start.reshape(rows, -1), stop.reshape(rows, -1))
        count = min((errors >= tolerance).sum(1).max(), max_splits)
        split = np.zeros(errors.shape, dtype=bool)
        if count:
            np.put_along_axis(split, np.argsort(errors, axis=1)[:, -count:], True, axis=1)
        return split.ravel()

    owner = np.arange(rows).repeat(edges.shape[1] - 1)
    owner, start, _ = refine_panels(
        owner, edges[:, :-1].ravel(), edges[:, 1:].ravel(), select, max_rounds
    )
    if len(start) == edges[:, 1:].size:
        return edges
    return np.c_[start[np.lexsort((start, owner))].reshape(rows, -1), edges[:, -1]]


@cache
def _euler_maclaurin_weights(step: int) -> Array:
    """The weights (terms, nodes) of each term of the Euler-Maclaurin formula, on [0, 1].

    They use every `step`-th node. The first row alone is the Clenshaw-Curtis rule. All the rows
    together give the exact sum of a polynomial over equally spaced points.
    """
    nodes = _NODES[::step]
    basis = [Chebyshev.basis(k, domain=[0, 1]) for k in range(len(nodes))]
    terms = [[p.integ(lbnd=0)(1) for p in basis], [(p(0) + p(1)) / 2 for p in basis]]
    for k, number in enumerate(BERNOULLI_NUMBERS[:6], 1):
        slopes = [p.deriv(2 * k - 1) for p in basis]
        terms.append([number / math.factorial(2 * k) * (s(1) - s(0)) for s in slopes])
    weights = np.zeros((len(terms), _N_NODES))
    weights[:, ::step] = terms @ np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, len(nodes) - 1))
    return weights


@dataclass(frozen=True)
class Axis:
    """The domain of integration: the real line, or the integers from `low` to `high`."""

    discrete: bool = False
    low: float = -math.inf
    high: float = math.inf

    @property
    def cutoff(self) -> float:
        """The distance from 0 beyond which a tail is extrapolated instead of integrated.

        A continuous variable is usually the logarithm of a time, whose exponential overflows soon
        after 700. The tail of an integral is taken to be exponential, and that of a sum a power.
        """
        return 1e9 if self.discrete else 700.0

    @property
    def tail_offsets(self) -> Array:
        """The distances of the first panel edges from the outermost limit."""
        if self.discrete:
            return np.r_[_N_NODES * 3.0 ** np.arange(17), math.inf]
        return np.array([0.5, 1.5, 4, 10, 25, 70, 200, math.inf])

    def rule(self, row: Array, start: Array, stop: Array) -> Panels:
        """The two nested rules on each panel.

        A sum excludes `start` and includes `stop`. A short one is added up term by term, and a
        long one by the Euler-Maclaurin formula. If its length is not a whole number, its last term
        counts in part, so that a CDF is continuous between the integers.
        """
        start, length = start[:, None], (stop - start)[:, None]
        if not self.discrete:
            fine, coarse = (_euler_maclaurin_weights(step)[:1] for step in (1, 2))
            return Panels(row, start + length * _NODES, length, fine, coarse)
        # Most panels have one of a few lengths, so the rules are computed once for each length.
        lengths, which = np.unique(stop - start[:, 0], return_inverse=True)
        length = lengths[:, None]
        short, index = length <= _N_NODES, np.arange(_N_NODES)
        powers = np.maximum(length - 1, 1) ** np.array([1.0, 0, -1, -3, -5, -7, -9, -11])
        fine, coarse = (
            np.where(
                short,
                np.clip(length - index, 0, 1),
                np.einsum("ij,jk->ik", powers, _euler_maclaurin_weights(step)),
            ).take(which, axis=0)
            for step in (1, 2)
        )
        offsets = np.where(short, np.minimum(index, length - 1), (length - 1) * _NODES)
        return Panels(
            row, start + 1 + offsets.take(which, axis=0), np.ones_like(start), fine, coarse
        )


class LogIntegrals:
    """The logarithms of a positive function's integrals between consecutive limits.

    Each row of `limits` (rows, n) is sorted, and cuts the axis into n + 1 segments. `logs`
    (rows, n + 1) holds the result. Each segment has its own relative precision, however small it
    is beside the others. Without `upper_tail` the last segment is left out, and counts as empty.
    """

    def __init__(
        self, axis: Axis, limits: Array, integrand: Integrand, *, upper_tail: bool = True
    ) -> None:
        rows, n_limits = limits.shape
        self.axis, self.n_segments = axis, n_limits + 1
        low, high = max(axis.low - 1, -axis.cutoff), min(axis.high, axis.cutoff)
        limits = np.clip(np.nan_to_num(limits, nan=high), low, high)
        offsets = axis.tail_offsets
        edges = np.c_[limits[:, :1] - offsets[::-1], limits, limits[:, -1:] + offsets]
        edges = np.clip(edges, low, high if upper_tail else limits[:, -1:])
        segment = np.clip(np.arange(edges.shape[1] - 1) - len(offsets) + 1, 0, n_limits)
        owner = (self.n_segments * np.arange(rows)[:, None] + segment).ravel()
        self.logs = np.full((rows, self.n_segments), -np.inf)
        self._integrate(owner, edges[:, :-1].ravel(), edges[:, 1:].ravel(), integrand)
        self._logs_within_cutoff = self.logs.copy()
        self._decay_rates = [self._add_tail(side, integrand) for side in range(1 + upper_tail)]

    def _in_chunks(self, owner: Array, start: Array, stop: Array) -> Iterator[tuple[slice, Panels]]:
        for part in chunks(len(owner), _PANELS_AT_ONCE):
            yield part, self.axis.rule(owner[part] // self.n_segments, start[part], stop[part])

    def _scaled_by_maxima(
        self, owner: Array, start: Array, stop: Array, integrand: Integrand
    ) -> tuple[Array, Array]:
        """`_log_values_and_errors`, with the terms of each panel divided by the largest."""
        maxima = np.empty(len(owner))
        for part, panels in self._in_chunks(owner, start, stop):
            maxima[part] = finite_or(integrand.logs(panels.row, panels.points), -np.inf).max(1)
        value, error = self._log_values_and_errors(owner, start, stop, integrand, maxima)
        # The rounding error of a huge logarithm can itself cause overflow or underflow. The
        # integral's logarithm then equals the largest term's, to within that error.
        is_finite = np.isfinite(value)
        return np.where(is_finite, value, maxima), np.where(is_finite, error, -np.inf)

    def _log_values_and_errors(
        self, owner: Array, start: Array, stop: Array, integrand: Integrand, log_divisor: Array
    ) -> tuple[Array, Array]:
        """The logarithms of each panel's integral, and of the coarser rule's error in it.

        The terms are divided by exp(log_divisor) while they are summed.
        """
        fine, coarse = np.empty((2, len(owner)))
        for part, panels in self._in_chunks(owner, start, stop):
            fine[part], coarse[part] = integrand.integrals(panels, log_divisor[part])
        return log_divisor + np.log(np.abs(fine)), log_divisor + np.log(np.abs(fine - coarse))

    def _integrate(self, owner: Array, start: Array, stop: Array, integrand: Integrand) -> None:
        """Fill `logs`, refining each panel until its error is negligible within its segment."""
        totals = self.logs.reshape(-1)
        accepted: list[tuple[Array, Array, Array]] = []  # the panels of each round
        sizes = np.zeros(len(totals))  # the logarithm of each segment's largest known part

        def measure(owner: Array, start: Array, stop: Array) -> tuple[Array, Array]:
            """Update `sizes`, and return the panels' `_log_values_and_errors`.

            The terms are scaled by the earlier size of their segment. Where that proves far off,
            they are summed again, and scaled by the largest term of their panel.
            """
            scale = finite_or(sizes[owner], 0)
            value, error = self._log_values_and_errors(owner, start, stop, integrand, scale)
            sizes[:] = totals
            np.maximum.at(sizes, owner, value)
            again = np.flatnonzero(~(np.abs(sizes[owner] - scale) < _MODERATE_LOG))
            if len(again):
                value[again], error[again] = self._scaled_by_maxima(
                    owner[again], start[again], stop[again], integrand
                )
                sizes[owner[again]] = totals[owner[again]]
                np.maximum.at(sizes, owner[again], value[again])
            return value, error

        def select(owner: Array, start: Array, stop: Array) -> Array:
            nonempty = start < stop
            owner, start, stop = owner[nonempty], start[nonempty], stop[nonempty]
            value, error = measure(owner, start, stop)
            size = sizes[owner]
            inaccurate = error > size + np.log(_COARSE_TOLERANCE + _LOG_ROUNDING * np.abs(size))
            inaccurate &= np.bincount(owner, inaccurate, len(totals))[owner] <= _MAX_INACCURATE
            if len(accepted) == _MAX_ROUNDS:
                inaccurate[:] = False
            done = ~inaccurate & (value > size - _NEGLIGIBLE_LOG)
            np.logaddexp.at(totals, owner[done], value[done])
            accepted.append((owner[done], start[done], stop[done]))
            split = np.zeros(len(nonempty), dtype=bool)
            split[nonempty] = inaccurate
            return split

        refine_panels(owner, start, stop, select, _MAX_ROUNDS + 1, self.axis.discrete)
        self._panels = tuple(np.concatenate(column) for column in zip(*accepted, strict=True))

    def _tail_coordinate(self, points: Array) -> Array:
        """The coordinate in which a tail is assumed to decay exponentially."""
        return np.log(np.abs(points)) if self.axis.discrete else np.abs(points)

    def _add_tail(self, side: int, integrand: Integrand) -> Array:
        """Add the extrapolated left (0) or right (1) tail, and return its rate of decay."""
        axis, rows = self.axis, np.arange(len(self.logs))
        if abs((axis.low, axis.high)[side]) <= axis.cutoff:
            return np.zeros((len(rows), 1))
        points = (2 * side - 1) * axis.cutoff * np.array([[0.5, 1]])
        coordinate = self._tail_coordinate(points)
        log_jacobian = coordinate if axis.discrete else 0
        near, far = finite_or(integrand.logs(rows, points) + log_jacobian, -np.inf).T
        decay = (near - far) / np.ptp(coordinate)
        without_decay = np.where(far > _NEGLIGIBLE_TAIL_LOG, np.inf, -np.inf)
        tail = np.where(decay > 0, far - np.log(decay), without_decay)
        self.logs[:, -side] = np.logaddexp(self.logs[:, -side], np.fmax(tail, -np.inf))
        return np.where(decay > 0, decay, np.inf)[:, None]

    def cutoff_correction(self, limits: Array, side: int) -> Array:
        """The term to add to the log of a tail whose limit lay beyond the cutoff; 0 elsewhere."""
        beyond = self._tail_coordinate(limits) - self._tail_coordinate(np.asarray(self.axis.cutoff))
        applies = ((2 * side - 1) * limits > 0) & (beyond > 0)
        return np.where(applies, -self._decay_rates[side] * beyond, 0)

    def means(self, weighted_sums: Callable[[Panels, Array], list[Array]]) -> Array:
        """The means (k, rows, n + 1) of k quantities over each segment, weighted by the function.

        `weighted_sums(panels, log_divisor)` gives the integrals (k, m) of each quantity times the
        function, where the function is divided by exp(log_divisor) on each of the m panels.
        """
        owner, start, stop = self._panels
        totals = self._logs_within_cutoff.reshape(-1)
        if not len(owner):  # There is no mass anywhere, but one call must tell the number of means.
            owner, start, stop = np.zeros(1, int), np.zeros(1), np.ones(1)
        sums = np.hstack(
            [
                weighted_sums(panels, totals[owner[part]])
                for part, panels in self._in_chunks(owner, start, stop)
            ]
        )
        means = np.array([np.bincount(owner, column, len(totals)) for column in sums])
        return means.reshape(-1, *self.logs.shape)
