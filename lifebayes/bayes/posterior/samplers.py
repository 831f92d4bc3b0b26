"""Two Metropolis-Hastings samplers, for every chain of every replicate at once.

Draws are arrays (d, R, chains, length), in the model's coordinates.
"""

import numpy as np

from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.newton import OptimizeResult

_HEAVY, _LIGHT = 4.0, 8.0  # degrees of freedom of the two samplers' Student t
_EFFICIENT = 0.8  # effective share of the importance weights, below which a t is a poor match
_HEAVIEST = 12.0  # importance weight, in mean weights
_PROBES, _PROBED = 64, (3.5, 9.0)  # points in the tails, and how many scales out they lie
_TAIL = 4.0  # the weight that a probe may have
_WARM_UP = 16


def _root(matrices: Array) -> Array:
    """A square root of each covariance matrix (R, d, d) that rounding cannot make singular."""
    values, vectors = np.linalg.eigh(finite_or(matrices, 0))
    return vectors * np.sqrt(np.maximum(values, 1e-14 * values[:, -1:] + 1e-300))[:, None]


def _log_student(squares: Array, size: int, freedom: float) -> Array:
    return -(freedom + size) / 2 * np.log1p(squares / freedom)


def log_density(objective: Objective, points: Array) -> Array:
    """At points (d, R, ...). It is very low, but finite, where the formula gives no number."""
    rows = np.repeat(np.arange(objective.size), points[0, 0].size)
    values = objective.value(points.reshape(len(points), -1), rows)
    return finite_or(values, -1e300).reshape(points.shape[1:])


class Independent:
    """Every proposal is a fresh draw from one Student t, so all are evaluated together.

    The t is fitted to an importance sample. Such a chain mixes well just where the posterior is
    nowhere much above the t (Mengersen and Tweedie 1996), and `matched` says where that was so.
    """

    def __init__(
        self, objective: Objective, mode: OptimizeResult, pilot: int, rng: np.random.Generator
    ) -> None:
        self.objective, self.rng, self.centre = objective, rng, mode.point[..., None]
        self.root = _root(covariance(mode.hessian).transpose(2, 0, 1))
        points, logs = self._propose(pilot)
        weights = np.exp(logs) / np.exp(logs).sum(1, keepdims=True)
        self.matched = pilot * (weights**2).sum(1) < 2 / _EFFICIENT
        self.centre = (points * weights).sum(-1, keepdims=True)
        offsets = points - self.centre
        spread = np.einsum("irn,jrn->rij", offsets * weights, offsets)
        self.root = _root(spread * (_LIGHT - 1) / _LIGHT)
        weights = np.exp(self._propose(2 * _PROBES, _PROBES)[1])
        self.matched &= weights[:, :_PROBES].max(1) < _TAIL * weights[:, _PROBES:].mean(1)

    def _propose(self, count: int, probes: int = 0) -> tuple[Array, Array]:
        """Points (d, R, count), and their log importance weights, of which the largest is 0.

        The first few may be `probes`, which lie far out in random directions.
        """
        size, rows = self.centre.shape[:2]
        standard = self.rng.standard_normal((size, rows, count))
        standard /= np.sqrt(self.rng.chisquare(_LIGHT, (rows, count)) / _LIGHT)
        far = standard[..., :probes]
        far *= np.sqrt(np.linspace(*_PROBED, probes) ** 2 + size) / np.linalg.norm(far, axis=0)
        points = self.centre + np.einsum("rij,jrn->irn", self.root, standard)
        logs = log_density(self.objective, points)
        logs -= _log_student(np.einsum("irn,irn->rn", standard, standard), size, _LIGHT)
        return points, logs - logs.max(1, keepdims=True)

    def run(self, chains: int, length: int) -> Array:
        steps = _WARM_UP + length
        points, logs = self._propose(chains * steps)
        weights = np.exp(logs)
        mean = weights.mean(1)
        self.matched &= (mean > 1 / _HEAVIEST) & (mean**2 > _EFFICIENT * (weights**2).mean(1))
        logs = logs.reshape(-1, steps).T.copy()
        bids = logs + self.rng.standard_exponential(logs.shape)
        accepted, present = np.ones(logs.shape, dtype=bool), logs[0]
        for i in range(1, steps):
            present = np.where(np.greater(bids[i], present, out=accepted[i]), logs[i], present)
        moves = accepted.T.ravel()
        held = np.flatnonzero(moves)[moves.cumsum() - 1].reshape(-1, chains, steps)
        return points.reshape(len(points), -1).take(held[..., _WARM_UP:], axis=1)


class Adaptive:
    """Steps alternate between a random walk and an independent draw from a Student t.

    Both are fitted to the pooled chains during warm-up, and then held fixed. The state is an array
    (R, chains, d).
    """

    def __init__(
        self,
        objective: Objective,
        mode: OptimizeResult,
        reach: Array,
        chains: int,
        rng: np.random.Generator,
    ) -> None:
        self.objective, self.rng, self.centre = objective, rng, mode.point.T[:, None]
        self.root = _root(covariance(mode.hessian).transpose(2, 0, 1))
        self.stride = np.full((objective.size, 1, 1), 2.38 / np.sqrt(len(mode.point)))
        shape = (objective.size, chains, len(mode.point))
        # Overdispersed, and over all the peaks, so that R-hat sees a peak that is never left.
        low, high = (end.T[:, None] for end in reach)
        between = low + (high - low) * rng.random(shape)
        self.state = between + 1.5 * self._shaped(rng.standard_normal(shape))
        self.value = log_density(objective, self.state.transpose(2, 0, 1))

    def _shaped(self, standard: Array) -> Array:
        return np.einsum("rij,rcj->rci", self.root, standard)

    def _move(self, proposal: Array, correction: Array | float) -> Array:
        value = log_density(self.objective, proposal.transpose(2, 0, 1))
        accepted = value - self.value + correction > -self.rng.standard_exponential(value.shape)
        self.state = np.where(accepted[..., None], proposal, self.state)
        self.value = np.where(accepted, value, self.value)
        return accepted

    def _advance(self, length: int, *, adapt: bool) -> Array:
        """The states (length, R, chains, d), each after one step of either kind."""
        shape, inverse = self.state.shape, np.linalg.inv(self.root)
        states = np.empty((length, *shape))
        for i in range(length):
            accepted = self._move(
                self.state + self.stride * self._shaped(self.rng.standard_normal(shape)), 0
            )
            if adapt:
                self.stride *= np.exp(0.2 * (accepted.mean(1) - 0.3))[:, None, None]
            fresh = self.rng.standard_normal(shape)
            fresh /= np.sqrt(self.rng.chisquare(_HEAVY, (*shape[:2], 1)) / _HEAVY)
            present = np.einsum("rij,rcj->rci", inverse, self.state - self.centre)
            back, forth = (_log_student((z**2).sum(-1), shape[2], _HEAVY) for z in (present, fresh))
            self._move(self.centre + self._shaped(fresh), back - forth)
            states[i] = self.state
        return states

    def run(self, length: int) -> Array:
        for share in (10, 6, 4):
            settled = self._advance(length // share, adapt=True)[length // share // 2 :]
            self.centre = settled.mean((0, 2))[:, None]
            offsets = settled - self.centre
            self.root = _root(
                np.einsum("nrci,nrcj->rij", offsets, offsets) / offsets[:, 0, :, 0].size
            )
        return self._advance(length, adapt=False).transpose(3, 1, 2, 0)
