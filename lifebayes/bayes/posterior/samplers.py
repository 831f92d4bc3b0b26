"""Two Metropolis-Hastings samplers, vectorised over all the chains of all the replicates.

Draws have shape (d, R, chains, length), for d unconstrained coordinates and R replicates.
"""

import numpy as np

from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.newton import OptimizeResult

# The degrees of freedom of the Student t proposals. The adaptive sampler meets the posteriors that
# are far from normal, so its proposal has the heavier tails.
_ADAPTIVE_DF, _INDEPENDENCE_DF = 4.0, 8.0

# The independence sampler is used only if its importance weights are nearly constant. Their
# effective sample size must exceed the first fraction of the draws, and no weight may exceed the
# second number times the mean weight.
_MIN_EFFICIENCY, _MAX_WEIGHT = 0.8, 12.0
# The draws seldom reach the far tails, so the weights are also checked at this many points, at this
# range of distances in standard deviations, against this multiple of the mean weight.
_N_TAIL_POINTS, _TAIL_DISTANCES, _MAX_TAIL_WEIGHT = 64, (3.5, 9.0), 4.0
_WARM_UP = 16  # With such weights most proposals are accepted, so a chain soon forgets its start.

# The random walk starts with the scale 2.38/sqrt(d), which is optimal for a normal posterior. It is
# then adapted towards an acceptance rate between the optima for many dimensions (0.23) and for one
# (0.44).
_INITIAL_SCALE, _TARGET_ACCEPTANCE = 2.38, 0.3


def _matrix_root(matrices: Array) -> Array:
    """Return a square root of each covariance matrix (R, d, d), kept away from singularity."""
    values, vectors = np.linalg.eigh(finite_or(matrices, 0))
    return vectors * np.sqrt(np.maximum(values, 1e-14 * values[:, -1:] + 1e-300))[:, None]


def _log_student(squares: Array, size: int, df: float) -> Array:
    """Return the multivariate t log density, up to a constant, at these squared distances."""
    return -(df + size) / 2 * np.log1p(squares / df)


def log_density(objective: Objective, points: Array) -> Array:
    """Evaluate at points (d, R, ...). Where the formula has no finite value, return -1e300."""
    rows = np.repeat(np.arange(objective.size), points[0, 0].size)
    values = objective.value(points.reshape(len(points), -1), rows)
    return finite_or(values, -1e300).reshape(points.shape[1:])


class IndependenceSampler:
    """The independence Metropolis-Hastings sampler, with a multivariate t proposal.

    The proposals do not depend on the state, so their densities are all evaluated in one call. The
    t is fitted to a pilot importance sample. The chain mixes well if and only if the ratio of the
    posterior to the proposal density is bounded (Mengersen and Tweedie 1996). `matched` marks the
    replicates in which that ratio was found to be small.
    """

    def __init__(
        self, objective: Objective, mode: OptimizeResult, n_pilot: int, rng: np.random.Generator
    ) -> None:
        self.objective, self.rng, self.centre = objective, rng, mode.point[..., None]
        self.root = _matrix_root(covariance(mode.hessian).transpose(2, 0, 1))
        points, logs = self._propose(n_pilot)
        weights = np.exp(logs) / np.exp(logs).sum(1, keepdims=True)
        self.matched = n_pilot * (weights**2).sum(1) < 2 / _MIN_EFFICIENCY
        self.centre = (points * weights).sum(-1, keepdims=True)
        offsets = points - self.centre
        covariances = np.einsum("irn,jrn->rij", offsets * weights, offsets)
        self.root = _matrix_root(covariances * (_INDEPENDENCE_DF - 1) / _INDEPENDENCE_DF)
        weights = np.exp(self._propose(2 * _N_TAIL_POINTS, _N_TAIL_POINTS)[1])
        self.matched &= weights[:, :_N_TAIL_POINTS].max(1) < _MAX_TAIL_WEIGHT * weights[
            :, _N_TAIL_POINTS:
        ].mean(1)

    def _propose(self, count: int, n_tail_points: int = 0) -> tuple[Array, Array]:
        """Return points (d, R, count) and their log importance weights, scaled to a maximum of 0.

        The first `n_tail_points` are moved far out into the tails, in random directions.
        """
        size, rows = self.centre.shape[:2]
        standard = self.rng.standard_normal((size, rows, count))
        standard /= np.sqrt(self.rng.chisquare(_INDEPENDENCE_DF, (rows, count)) / _INDEPENDENCE_DF)
        far = standard[..., :n_tail_points]
        far *= np.sqrt(np.linspace(*_TAIL_DISTANCES, n_tail_points) ** 2 + size) / np.linalg.norm(
            far, axis=0
        )
        points = self.centre + np.einsum("rij,jrn->irn", self.root, standard)
        logs = log_density(self.objective, points)
        logs -= _log_student(np.einsum("irn,irn->rn", standard, standard), size, _INDEPENDENCE_DF)
        return points, logs - logs.max(1, keepdims=True)

    def run(self, chains: int, length: int) -> Array:
        """Return the draws, and clear `matched` where their importance weights vary too much."""
        steps = _WARM_UP + length
        points, logs = self._propose(chains * steps)
        weights = np.exp(logs)
        mean = weights.mean(1)
        self.matched &= (mean > 1 / _MAX_WEIGHT) & (
            mean**2 > _MIN_EFFICIENCY * (weights**2).mean(1)
        )
        logs = logs.reshape(-1, steps).T.copy()
        # A proposal is accepted if U < its weight over the current weight, and -log U is
        # exponential.
        log_thresholds = logs + self.rng.standard_exponential(logs.shape)
        accepted, current = np.ones(logs.shape, dtype=bool), logs[0]
        for i in range(1, steps):
            current = np.where(
                np.greater(log_thresholds[i], current, out=accepted[i]), logs[i], current
            )
        moves = accepted.T.ravel()
        state_index = np.flatnonzero(moves)[moves.cumsum() - 1].reshape(-1, chains, steps)
        return points.reshape(len(points), -1).take(state_index[..., _WARM_UP:], axis=1)


class AdaptiveMetropolis:
    """An adaptive Metropolis sampler that alternates random-walk and independence proposals.

    Both proposals are fitted to the pooled chains during the warm-up and are then held fixed, so
    the retained draws come from a true Markov chain. The state has shape (R, chains, d).
    """

    def __init__(
        self,
        objective: Objective,
        mode: OptimizeResult,
        mode_bounds: Array,
        chains: int,
        rng: np.random.Generator,
    ) -> None:
        self.objective, self.rng, self.centre = objective, rng, mode.point.T[:, None]
        self.root = _matrix_root(covariance(mode.hessian).transpose(2, 0, 1))
        self.step_size = np.full((objective.size, 1, 1), _INITIAL_SCALE / np.sqrt(len(mode.point)))
        shape = (objective.size, chains, len(mode.point))
        # The starting values are overdispersed and cover all the local modes, so that R-hat detects
        # chains that are trapped in different modes.
        low, high = (end.T[:, None] for end in mode_bounds)
        between = low + (high - low) * rng.random(shape)
        self.state = between + 1.5 * self._correlate(rng.standard_normal(shape))
        self.value = log_density(objective, self.state.transpose(2, 0, 1))

    def _correlate(self, standard: Array) -> Array:
        return np.einsum("rij,rcj->rci", self.root, standard)

    def _move(self, proposal: Array, correction: Array | float) -> Array:
        """Make one Metropolis-Hastings step. `correction` is the log proposal ratio."""
        value = log_density(self.objective, proposal.transpose(2, 0, 1))
        accepted = value - self.value + correction > -self.rng.standard_exponential(value.shape)
        self.state = np.where(accepted[..., None], proposal, self.state)
        self.value = np.where(accepted, value, self.value)
        return accepted

    def _advance(self, length: int, *, adapt: bool) -> Array:
        """Return the states (length, R, chains, d), each after one step of each kind."""
        shape, inverse = self.state.shape, np.linalg.inv(self.root)
        states = np.empty((length, *shape))
        for i in range(length):
            accepted = self._move(
                self.state + self.step_size * self._correlate(self.rng.standard_normal(shape)), 0
            )
            if adapt:
                self.step_size *= np.exp(0.2 * (accepted.mean(1) - _TARGET_ACCEPTANCE))[
                    :, None, None
                ]
            standard_t = self.rng.standard_normal(shape)
            standard_t /= np.sqrt(self.rng.chisquare(_ADAPTIVE_DF, (*shape[:2], 1)) / _ADAPTIVE_DF)
            current = np.einsum("rij,rcj->rci", inverse, self.state - self.centre)
            log_q_current, log_q_proposed = (
                _log_student((z**2).sum(-1), shape[2], _ADAPTIVE_DF) for z in (current, standard_t)
            )
            self._move(self.centre + self._correlate(standard_t), log_q_current - log_q_proposed)
            states[i] = self.state
        return states

    def run(self, length: int) -> Array:
        """Adapt the proposals in three warm-up stages, and then return the draws."""
        for divisor in (10, 6, 4):
            second_half = self._advance(length // divisor, adapt=True)[length // divisor // 2 :]
            self.centre = second_half.mean((0, 2))[:, None]
            offsets = second_half - self.centre
            self.root = _matrix_root(
                np.einsum("nrci,nrcj->rij", offsets, offsets) / offsets[:, 0, :, 0].size
            )
        return self._advance(length, adapt=False).transpose(3, 1, 2, 0)
