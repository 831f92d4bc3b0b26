"""The climbs of one sample as rivals: which are worth going on with, and which has won."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or
from lifebayes.numerics.linear import ldl_pivots
from lifebayes.optimize.newton import DIVERGENCE_DISTANCE, Bounds, OptimizeResult, coordinate_scale
from lifebayes.status import Status

NOTABLE = 20.0  # how far below the best a peak may lie and still carry posterior mass

TIE = 1e-7  # values of a criterion that count as equal
SAME = 1e-3  # a distance within which climbs have found one peak
_NEAR, _LEVEL = 2, 0.3  # climbs have met if they are so near, and the criterion bends so little
_AHEAD = np.arange(1, 6)[:, None]  # the climbs just above each, with which it is compared
_PATIENCE = 50  # reviews in which a climb must be able to reach the lead, at its pace
_VERY_FAR = 3 * DIVERGENCE_DISTANCE
_SQUARABLE = 300  # of a log
_SETTLED = 3  # reviews, before which a climb's pace says little
_MISFIT = 0.3  # for each unit: a climb that stays so far below the lead has not found the data


@dataclass(frozen=True)
class MultistartResult:
    """The best end of each replicate's searches, and the box (2, d, R) that holds its peaks."""

    best: OptimizeResult
    reach: Array
    verified: OptimizeResult  # the highest peak, even if some climb has passed it

    @classmethod
    def of_one(cls, ends: OptimizeResult) -> MultistartResult:
        """From a single climb for each replicate."""
        return cls(ends, np.array([ends.point] * 2), ends.take(np.arange(len(ends.value))))

    def put(self, rows: Array, other: MultistartResult) -> None:
        self.best.put(rows, other.best)
        self.reach[..., rows] = other.reach
        self.verified.put(rows, other.verified)


class Pruner:
    """Stops a climb that has met a higher one, or is too slow to come within `margin` of the lead.

    Each replicate has its own `starts` (d, replicates, count) and about this many `units`, and no
    other has a say in them. Where climbs may run up a spike, only a verified peak has the lead, and
    `on_spike` says which have done so.
    """

    def __init__(
        self,
        objective: Objective,
        starts: Array,
        bounds: Bounds | None,
        units: Array,
        margin: float,
        on_spike: Callable[[OptimizeResult], Array] | None = None,
    ) -> None:
        # With a closed range, peaks are more and lie closer together.
        self._near = _NEAR if bounds is None else np.minimum(1, (bounds[1] - bounds[0]) / 10)
        self._objective, self._count, self._margin = objective, starts.shape[-1], margin
        self._starts, self._on_spike = starts.reshape(len(starts), -1), on_spike
        self._middle = np.sort(starts)[..., self._count // 2]
        self._astray = np.broadcast_to(NOTABLE + margin + _MISFIT * units, starts.shape[1])
        self.came_far = np.zeros(starts[0].size, dtype=bool)  # it, or one that it has absorbed
        self._earlier = np.full((2, starts[0].size), -np.inf)  # values at the last two reviews
        self.stopped = np.zeros(starts[0].size, dtype=bool)
        self._reviews = 0
        self.waypoints: OptimizeResult | None = (
            None  # each climb as last seen before it went very far
        )

    def __call__(self, state: OptimizeResult, active: Array, goal: Array) -> Array:
        """Which active climbs to stop, given their numbers in order and where each goes next."""
        own = active // self._count
        fresh = np.concatenate([[True], own[1:] != own[:-1]])
        first, place = own[fresh] * self._count, fresh.cumsum() - 1
        columns = first[:, None] + np.arange(self._count)
        standing = np.where(self.stopped[columns], -np.inf, state.value[columns])
        order = np.argsort(-standing, axis=1, kind="stable")
        rank = order.argsort(1)[place, active % self._count]
        above = first[place] + order[place, np.maximum(rank - _AHEAD, 0)]
        offset = state.point.take(active, -1) - self._middle.take(own, -1)
        stop, out = self._met(state, active, above, offset, goal), np.abs(offset).max(0)
        if self.waypoints is None:
            self.waypoints = state.take(np.arange(len(state.value)))
            self.waypoints.value[:] = -np.inf
        passing = active[(out > DIVERGENCE_DISTANCE) & (out < _VERY_FAR)]
        self.waypoints.put(passing, state.take(passing))
        self._reviews += 1
        if self._on_spike:
            standing[~state.converged[columns]] = -np.inf
            stop |= self._on_spike(state)[active] & (standing.max(1) > -np.inf)[place]
        stop |= self._hopeless(state, active, first + standing.argmax(1), standing.max(1), place)
        self._earlier[:, active] = self._earlier[1, active], state.value[active]
        self.stopped[active[stop]] = True
        return stop

    def _met(
        self, state: OptimizeResult, active: Array, above: Array, offset: Array, goal: Array
    ) -> Array:
        """Neighbours have met only if the lower heads for the higher: a dip may lie between."""
        point, hessian = state.point.take(active, -1), state.hessian.take(active, -1)
        far = self.came_far[active] | (
            np.abs(point - self._starts.take(active, -1)).max(0) > DIVERGENCE_DISTANCE
        )
        gap = state.point.take(above, -1) - point[:, None]
        bend, gap = np.einsum("ikm,ijm,jkm->km", gap, hessian, gap), gap.swapaxes(0, 1)
        size, out = np.abs(gap), np.abs(offset)
        step = goal - point
        lengths = np.sqrt((gap * gap).sum(1) * (step * step).sum(0))
        closing = ((gap * step).sum(1) > lengths / 2) | (size < self._near / 20).all(1)
        beside = closing & (size < self._near).all(1) & (np.abs(bend) < _LEVEL)
        # On a slide, the other may be near for so far out, or any distance further the same way.
        along = (size < np.maximum(out / 2, self._near)) | ((out > _VERY_FAR) & (gap * offset > 0))
        behind = (out.max(0) > DIVERGENCE_DISTANCE) & along.all(1)
        joins = (beside | behind) & (above != active)
        self.came_far[above[joins & far]] = True
        return np.asarray(joins.any(0))

    def _hopeless(
        self, state: OptimizeResult, active: Array, leaders: Array, lead: Array, place: Array
    ) -> Array:
        value, hope = state.value[active], np.full(len(active), np.inf)
        if self._reviews >= len(state.point) - 1:
            hope = value + self._astray[active // self._count]
        if self._reviews >= _SETTLED:
            pace = (value - self._earlier[0, active]) / 2
            hope = np.minimum(hope, value + _PATIENCE * pace + self._margin + TIE)
        doubted = np.zeros(len(lead), dtype=bool)
        doubted[place[hope < lead[place]]] = True
        out = state.point[:, leaders] - self._middle[:, leaders // self._count]
        if (doubted := doubted & (np.abs(out).max(0) > DIVERGENCE_DISTANCE)).any():
            lead[doubted] -= _error(self._objective, state, leaders[doubted], self._count)
        return hope < lead[place]


def _error(objective: Objective, ends: OptimizeResult, columns: Array, count: int) -> Array:
    """A generous bound on the rounding error in the values at these ends."""
    return 10 * objective.rounding(ends.point[:, columns], columns // count)


def _false_leads(
    objective: Objective, ends: OptimizeResult, among: Array, peak: Array, count: int
) -> Array:
    """Those of some ends that pass their sample's `peak` by less than their rounding error."""
    lead = ends.value - peak
    if not len(suspects := among[(lead[among] > TIE) & (lead[among] < np.inf)]):
        return suspects
    nudges = 1e-11 * np.arange(-3, 4)
    values = [objective.value(ends.point[:, suspects] + h, suspects // count) for h in nudges]
    # The median, since a true slide may end at one step: the edge of the range of a double.
    jitter = np.median(finite_or(np.abs(np.diff(values, axis=0)), np.inf), axis=0)
    error = np.maximum(200 * jitter, _error(objective, ends, suspects, count))
    return np.asarray(suspects[~(error < lead[suspects])])


def _misjudged(objective: Objective, ends: OptimizeResult, count: int) -> Array:
    """The far peaks whose curvature the values beside them do not bear out.

    A term of a Hessian is lost where the square of a parameter underflows.
    """
    axes, own = np.nonzero((ends.status == Status.OK) & (np.abs(ends.point) > _SQUARABLE))
    if not len(own):
        return own
    bend, point = -ends.hessian[axes, axes, own], ends.point[:, own]
    step = np.minimum(0.1, 0.03 / np.sqrt(bend))
    shift = step * np.eye(len(point))[:, axes]
    left, top, right = (objective.value(point + k * shift, own // count) for k in (-1, 0, 1))
    miss = np.abs(2 * top - left - right - bend * step**2)
    return np.asarray(own[miss > bend * step**2 / 10 + _error(objective, ends, own, count)])


def discredit_noise(objective: Objective, ends: OptimizeResult, count: int, cull: Pruner) -> None:
    """Far out, huge terms can cancel to any number. That makes no peak, and outranks none.

    A slide that has run into such noise counts as it stood on the way there.
    """
    found = np.flatnonzero(ends.converged)
    unit = coordinate_scale(ends.point[:, found])
    curvature = ldl_pivots(ends.hessian[..., found] * unit * unit[:, None]).min(0, initial=np.inf)
    flat = (curvature < 1e-3) & (ends.status[found] == Status.OK)
    if flat.any():
        error = _error(objective, ends, found[flat], count)
        ends.status[found[flat][error > np.maximum(curvature[flat] / 3, 1e-8)]] = Status.NO_MAXIMUM
    ends.status[_misjudged(objective, ends, count)] = Status.NO_MAXIMUM
    peak = np.where(ends.converged, ends.value, -np.inf).reshape(-1, count).max(1).repeat(count)
    rivals = (ends.value - peak == np.inf) & ~cull.stopped  # slides, where there is no peak
    if count > 1 and len(rest := np.flatnonzero(rivals)):
        error = _error(objective, ends, rest, count)
        ends.value[rest] -= np.where(error > 1e-2, error, 0)
    noisy = _false_leads(objective, ends, np.arange(len(peak)), peak, count)
    if len(noisy) and cull.waypoints:
        ends.put(noisy, cull.waypoints.take(noisy))
        ends.status[noisy] = Status.NO_MAXIMUM
        noisy = _false_leads(objective, ends, noisy, peak, count)
    ends.value[noisy] = -np.inf


def finalists(ends: OptimizeResult, stopped: Array, origin: Array, doubt: float) -> Array:
    """The ends (d, replicates, k) of climbs on a thinned sample that deserve the whole one.

    Beside the leaders and the highest peak goes the best end near the `origin` (d, replicates),
    since a slide on the one sample may pass through a peak of the other.
    """
    points = ends.point.reshape(*origin.shape, -1)
    value, found, stopped = (
        a.reshape(points.shape[1:]) for a in (ends.value, ends.converged, stopped)
    )
    standing = np.where(stopped | (value < value.max(1, keepdims=True) - doubt), -np.inf, value)
    same = np.abs(points[..., None] - points[..., None, :]).max(0) < SAME
    place = np.argsort(-standing).argsort()
    standing[(same & (place[..., None] > place[:, None])).any(-1)] = -np.inf  # a peak counts once
    chosen = (np.argsort(-standing).argsort() < 3) & (standing > -np.inf)
    for among in (found, np.abs(points - origin[..., None]).max(0) < DIVERGENCE_DISTANCE):
        chosen |= among & (value == np.where(among, value, -np.inf).max(1, keepdims=True))
    order = np.lexsort((-value, ~chosen))[:, : max(1, chosen.sum(1).max())]
    return np.take_along_axis(points, order[None], -1)


def choose(ends: OptimizeResult, count: int) -> MultistartResult:
    """A verified peak wins, unless some search that is still climbing has passed it."""
    value, found = ends.value.reshape(-1, count), ends.converged.reshape(-1, count)
    slack = TIE + 1e-13 * np.abs(value)
    # Of two equal peaks prefer the inner one; of two unfinished climbs, the one that ran away.
    status = ends.status.reshape(-1, count)
    bonus = np.select([status == Status.OK, found, status == Status.NO_MAXIMUM], [3, 2, 1], 0)
    winner = np.argmax(np.where(np.isfinite(value), value + bonus * slack, -np.inf), axis=1)
    first = count * np.arange(len(value))
    best, verified = (
        ends.take(first + k) for k in (winner, np.where(found, value, -np.inf).argmax(1))
    )
    notable = found & (value > best.value[:, None] - NOTABLE)
    points = np.where(notable, ends.point.reshape(-1, *value.shape), best.point[..., None])
    return MultistartResult(best, np.array([points.min(-1), points.max(-1)]), verified)
