"""One damped Newton solver that advances every row of a batch at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.linear import eigh, solve
from lifebayes.status import Status

# The value (m), gradient (d, m) and Hessian (d, d, m) at points (d, m) of the given rows (m).
ValueGradHess = Callable[[Array, Array], list[Array]]
Bounds = tuple[Array, Array]

_FIRST_RADIUS = 2.0
_REVIEW = 3  # steps from one cull to the next
_DETOUR = 2  # steps in which a search that has fallen off a ridge may get back above where it was
_FLAT = 1e-11  # a gain, or a curvature, too small to tell from rounding
LOG_MAX_FLOAT = 690  # a double ends at 709, and its products sooner
DIVERGENCE_DISTANCE = 6.0  # a search that has moved this far without arriving is running away


@dataclass(frozen=True)
class OptimizeResult:
    """Where each search ended. The Hessian is that of the last point that was evaluated."""

    point: Array
    value: Array
    hessian: Array
    status: Array
    hit_max_iter: Array  # it ran out of steps
    last_step: Array  # of a search that arrived: how far its point is from that of the Hessian

    def take(self, columns: Array) -> "OptimizeResult":
        return OptimizeResult(*(part[..., columns] for part in self.parts))

    def put(self, columns: Array, other: "OptimizeResult") -> None:
        for mine, theirs in zip(self.parts, other.parts, strict=True):
            mine[..., columns] = theirs

    @property
    def parts(self) -> tuple[Array, ...]:
        return self.point, self.value, self.hessian, self.status, self.hit_max_iter, self.last_step

    @property
    def converged(self) -> Array:
        return self.status <= Status.BOUNDARY


def coordinate_scale(point: Array) -> Array:
    """What counts as one along each coordinate: a huge log is itself a scale."""
    return np.asarray(np.maximum(1, np.abs(point) / LOG_MAX_FLOAT))


def _limited_step(gradient: Array, curvature: Array, radius: Array) -> Array:
    """Go uphill along each eigenvector, no further than the radius along any one of them.

    On a ridge this corrects the steep direction in full while the flat one is held back.
    """
    values, vectors = eigh(curvature)
    slopes = (vectors * gradient[:, None]).sum(0)
    lengths = slopes / np.maximum(np.abs(values), np.abs(slopes) / radius + 1e-300)
    return (vectors * lengths).sum(1)


def _propose(
    point: Array, gradient: Array, hessian: Array, radius: Array, bounds: Bounds | None
) -> tuple[Array, Array, Array]:
    """A step, whether it is Newton's own at a peaked point, and whether an edge blocks it."""
    curvature, blocked = -hessian, np.zeros(point.shape[1], dtype=bool)
    if bounds is not None:
        held = ((point <= bounds[0]) & (gradient <= 0)) | ((point >= bounds[1]) & (gradient >= 0))
        blocked |= held.any(0)
        gradient = np.where(held, 0.0, gradient)
        curvature = np.where(held | held[:, None], np.eye(len(point))[..., None], curvature)
    step, pivots = solve(curvature, gradient)
    floor = _FLAT * curvature.diagonal().T + 1e-9 / (1 + point * point)
    plain = ((pivots > np.abs(floor)) & (np.abs(step) <= radius)).all(0)
    if len(rest := (~plain).nonzero()[0]):
        step[:, rest] = _limited_step(*(a.take(rest, -1) for a in (gradient, curvature, radius)))
    return step, plain, blocked


def _packed(point: Array, jet: list[Array]) -> Array:
    """Each point with its jet, as one column. The value is NaN if any of it is not finite."""
    value, gradient, hessian = jet
    state = np.concatenate([value[None], point, gradient, *hessian])
    state[0] += 0 * state.sum(0)
    return state


def _unpacked(state: Array, size: int) -> tuple[Array, Array, Array, Array]:
    """The value, the point, the gradient and the Hessian."""
    hessian = state[1 + 2 * size :].reshape(size, size, state.shape[1])
    return state[0], state[1 : 1 + size], state[1 + size : 1 + 2 * size], hessian


class _Party:
    """The searches under way. Each goes on from `here`, which is its `best` except on a detour.

    A straight step along a curved ridge ends on its flank. To retreat and take a shorter one is to
    creep. So if the flank looks like one that a step or two will climb, a detour tries that first.
    """

    def __init__(self, state: Array, size: int, radius: float) -> None:
        self.best = self.here = state
        self.numbers, self._size = np.arange(state.shape[1]), size
        # How far it may go; its stride; its last step from `best`; its steps without a gain; those
        # of its detour; and the gain that its last step promised.
        self._paces = np.repeat([[radius], [1], [0], [0], [0], [0]], state.shape[1], axis=1)

    def keep(self, which: Array) -> Array:
        kept, together = which.nonzero()[0], self.here is self.best
        self.numbers, self.best = self.numbers[kept], self.best.take(kept, 1)
        self.here = self.best if together else self.here.take(kept, 1)
        self._paces = self._paces.take(kept, 1)
        return kept

    def report(self, summit: OptimizeResult, which: Array | slice = slice(None)) -> None:
        value, point, _, hessian = _unpacked(self.best[:, which], self._size)
        numbers = self.numbers[which]
        summit.value[numbers], summit.point[:, numbers] = value, point
        summit.hessian[..., numbers] = hessian

    @property
    def is_idle(self) -> Array:
        return self._paces[3] >= 4

    def is_stuck(self, logs: Array) -> Array:
        """At the end of the range of a double, short steps would go on gaining next to nothing."""
        shortest = np.where((np.abs(logs) > LOG_MAX_FLOAT).any(0), 1e-2, 1e-13)
        return self.is_idle | (self._paces[0] < shortest)

    def propose(self, bounds: Bounds | None) -> tuple[Array, Array, Array, Array, Array]:
        """Where to go, the length of the step, the gain expected, and as for `_propose`."""
        radius, stride, leap, _, away, _ = self._paces
        _, point, gradient, hessian = _unpacked(self.here, self._size)
        if detours := self.here is not self.best:
            radius = np.where(away, leap / 10, radius)
        step, plain, blocked = _propose(point, gradient, hessian, radius, bounds)
        trial = point + stride * step
        return (
            trial if bounds is None else trial.clip(*bounds),
            np.abs(step).max(0),
            (gradient * step).sum(0) / 2,
            plain & (away == 0) if detours else plain,
            blocked,
        )

    def move(self, new: Array, length: Array, expected: Array, plain: Array) -> None:
        """Go to the points that were proposed, or learn from them why not."""
        radius, stride, leap, idle, away, promised = self._paces
        gain = new[0] - self.best[0]
        level = (np.abs(gain) < _FLAT * (1 + 1e-2 * np.abs(self.best[0]))) & (length > 1e-2)
        # Beside the top the gain is lost in rounding, and Newton's step is safe.
        short = length < 1e-2 * coordinate_scale(new[1 : 1 + self._size]).max(0)
        better = (gain > 0) | (plain & short & (expected < 1e-6) & (gain > -1e-6))
        np.copyto(leap, stride * length, where=away == 0)
        # A search that is coming off a plateau also gains next to nothing, but ever more.
        idle[:] = (idle + (level & (expected <= 2 * promised))) * (level | ~better)
        promised[:] = expected
        np.maximum(radius, 2 * leap, out=radius, where=better)
        back = flank = (~better).nonzero()[0]
        if len(back):
            _, _, slope, hessian = _unpacked(new.take(back, 1), self._size)
            bend = -((hessian * slope).sum(1) * slope).sum(0)
            regained = (slope * slope).sum(0) ** 2 / (2 * bend)  # by going straight uphill
            free = (away < _DETOUR) & (stride == 1) & ~level
            hopeful = free[back] & (regained > -0.6 * gain[back])
            flank, rest = back[hopeful], back[~hopeful]
            radius[rest] = np.minimum(radius[rest], leap[rest]) / 4
        # On an exponential wall Newton creeps at one unit a step, so lengthen the stride.
        stride[:] = np.where((gain > 30) & (gain > 1.2 * expected) & (away == 0), 2 * stride, 1)
        turns, fallen = away[flank] + 1, new.take(flank, 1)
        away[:] = 0
        new[:, back] = self.best.take(back, 1)
        self.best = self.here = new
        if len(flank):
            self.here = new.copy()
            self.here[:, flank], away[flank] = fallen, turns


@ignore_fp_errors
def maximize(
    jet: ValueGradHess,
    start: Array,
    rows: Array,
    bounds: Bounds | None = None,
    *,
    tolerance: float = 1e-4,
    iterations: int = 100,
    first: list[Array] | None = None,
    cull: Callable[[OptimizeResult, Array, Array], Array] | None = None,
    logs: list[int] | None = None,
) -> OptimizeResult:
    """Maximise from each column of `start` (d, m), retiring the searches as they end.

    A search has arrived when the Hessian is negative definite and Newton's step is below the
    tolerance. That step is then taken, which leaves an error of about the tolerance squared.
    `first` is the jet at the start, where that is already known. Every few steps `cull` is shown
    all the searches, the numbers of those under way and their next points, and says which to give
    up. `logs` are the coordinates that are logarithms, whose range a slide can use up.
    """
    point = start if bounds is None else np.clip(start, *bounds)
    jets = first or jet(point, rows)
    # A first step across a closed range would pass over the peaks inside it.
    room = np.inf if bounds is None else float((bounds[1] - bounds[0]).min(initial=np.inf))
    party = _Party(_packed(point, jets), len(point), min(_FIRST_RADIUS, room / 4))
    status = np.full(len(rows), Status.FAILED, np.int8)
    usable = np.isfinite(party.best[0])
    value = np.where(usable, jets[0], -np.inf)
    unfinished, last_step = np.zeros_like(usable), np.full_like(value, np.inf)
    summit = OptimizeResult(point.copy(), value, jets[2].copy(), status, unfinished, last_step)
    if not len(point):
        status[usable] = Status.OK
        return summit
    if not usable.all():
        party.keep(usable)
    for iteration in range(iterations + 1):
        if not len(party.numbers):
            break
        trial, length, expected, plain, blocked = party.propose(bounds)
        arrived = plain & (length < tolerance) & (expected < 10 * tolerance**2)
        over = arrived | party.is_stuck(trial[logs or []])
        if iteration == iterations:
            summit.hit_max_iter[party.numbers], over[:] = ~over, True
        if len(ended := over.nonzero()[0]):
            party.report(summit, ended)
            own, top = party.numbers[ended], ended[arrived[ended]]
            far = np.abs(summit.point[:, own] - start[:, own]).max(0) > DIVERGENCE_DISTANCE
            status[own[far | party.is_idle[ended]]] = Status.NO_MAXIMUM
            own = party.numbers[top]
            status[own] = np.where(blocked[top], Status.BOUNDARY.value, Status.OK.value)
            summit.point[:, own], summit.last_step[own] = trial[:, top], length[top]
            summit.value[own] += expected[top]
        if cull and iteration and iteration % _REVIEW == 0 and len(rest := (~over).nonzero()[0]):
            party.report(summit, rest)
            over[rest] = cull(summit, party.numbers[rest], trial.take(rest, 1))
        if over.any():
            if over.all():
                break
            kept = party.keep(~over)
            trial, length, expected, plain = (
                a.take(kept, -1) for a in (trial, length, expected, plain)
            )
        party.move(_packed(trial, jet(trial, rows[party.numbers])), length, expected, plain)
    return summit
