"""Metropolis-Hastings samplers, vectorised over all the chains of all the replicates.

Draws have shape (d, R, chains, length), for d unconstrained coordinates and R replicates.
"""

from dataclasses import dataclass

import numpy as np

from lifebayes.bayes.posterior.local_modes import LocalModes
from lifebayes.bayes.posterior.mixture_proposal import (
    StudentMixture,
    effective_size,
    log_density,
    log_importance_weights,
    matrix_root,
)
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.newton import OptimizeResult

# The degrees of freedom of the Student t proposals. The adaptive sampler meets the posteriors that
# are far from normal, so its proposal has the heavier tails.
_ADAPTIVE_DF, _INDEPENDENCE_DF = 4.0, 8.0

# The independence sampler is used only if its importance weights are nearly constant. Their
# effective sample size must exceed the first fraction of the draws, and no weight may exceed the
# second number times the mean weight.
_MIN_EFFICIENCY, _MAX_WEIGHT = 0.8, 12.0
_MIN_MIXTURE_EFFICIENCY = 0.5  # A mixture spends some of its draws on the tails by design.
# The draws seldom reach the far tails, so the weights are also checked at this many points, at this
# range of distances in standard deviations, against this multiple of the mean weight.
_N_TAIL_POINTS, _TAIL_DISTANCES, _MAX_TAIL_WEIGHT = 64, (3.5, 9.0), 4.0
# An independence chain with more steps than the first number is cut into segments of the second.
_MAX_UNCUT_STEPS, _SEGMENT_STEPS = 500, 100

# The random walk starts with the scale 2.38/sqrt(d), which is optimal for a normal posterior. It is
# then adapted towards an acceptance rate between the optima for many dimensions (0.23) and for one
# (0.44).
_INITIAL_SCALE, _TARGET_ACCEPTANCE = 2.38, 0.3
# The ends of the three stages of adaptation, as fractions of the burn-in.
_STAGE_ENDS = (0.2, 0.52, 1.0)
# The covariance is estimated again only after a stage with this many draws per coordinate.
_MIN_STAGE_DRAWS = 40


@dataclass(frozen=True)
class Schedule:
    """Each chain discards `burn_in` iterations, and then keeps `length` draws, `thin` apart."""

    chains: int
    length: int
    burn_in: int
    thin: int

    @property
    def iterations(self) -> int:
        return self.burn_in + self.length * self.thin


@dataclass(frozen=True)
class Chains:
    """The draws that a sampler kept, and two values for each replicate."""

    draws: Array
    acceptance: Array  # the fraction of the proposals after the burn-in that were accepted
    usable: Array  # false if the sampler does not suit the posterior


def _log_student(squares: Array, size: int, df: float) -> Array:
    """Return the multivariate t log density, up to a constant, at these squared distances."""
    return -(df + size) / 2 * np.log1p(squares / df)


def _are_even(log_weights: Array, min_efficiency: float) -> Array:
    """Return a mask of the replicates whose importance weights (R, m) are nearly constant."""
    weights = np.exp(log_weights - log_weights.max(1, keepdims=True))
    efficient = effective_size(weights) > min_efficiency * weights.shape[1]
    return np.asarray(efficient & (weights.mean(1) > 1 / _MAX_WEIGHT))


def _acceptances(logs: Array, log_thresholds: Array) -> Array:
    """Return the mask (steps, chains) of the proposals whose threshold exceeds the current log.

    A long chain is cut into segments, which run side by side, at first from a guess of their
    starting state. They are run again from the states at which their predecessors ended, until
    those no longer change. Two passes usually suffice, because a chain soon forgets its start.
    """
    steps, chains = logs.shape
    length = steps if steps <= _MAX_UNCUT_STEPS else _SEGMENT_STEPS
    padding = ((0, -steps % length), (0, 0))
    logs, log_thresholds = (
        np.pad(a, padding).reshape(-1, length, chains).swapaxes(0, 1).copy()
        for a in (logs, log_thresholds)
    )
    accepted, starts = np.empty(logs.shape, dtype=bool), np.full(logs.shape[1:], -np.inf)
    while True:
        current = starts.copy()
        for log, threshold, is_accepted in zip(logs, log_thresholds, accepted, strict=True):
            np.greater(threshold, current, out=is_accepted)
            np.putmask(current, is_accepted, log)
        if (starts[1:] == current[:-1]).all():
            accepted[0, 0] = True  # A chain starts at its first proposal, whatever its weight.
            return accepted.swapaxes(0, 1).reshape(-1, chains)[:steps]
        starts[1:] = current[:-1]


def _independence_chains(
    points: Array, logs: Array, schedule: Schedule, usable: Array, rng: np.random.Generator
) -> Chains:
    """Accept or reject independent proposals (d, R, m), given their log importance weights."""
    chains, steps = schedule.chains, schedule.iterations
    logs = logs.reshape(-1, steps).T
    # A proposal is accepted if U < its weight over the current weight, and -log U is exponential.
    moves = _acceptances(logs, logs + rng.standard_exponential(logs.shape)).T.ravel()
    state_index = np.flatnonzero(moves)[moves.cumsum() - 1].reshape(-1, chains, steps)
    kept = state_index[..., schedule.burn_in + schedule.thin - 1 :: schedule.thin]
    acceptance = moves.reshape(-1, chains, steps)[..., schedule.burn_in :].mean((1, 2))
    return Chains(points.reshape(len(points), -1).take(kept, axis=1), acceptance, usable)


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
        self.root = matrix_root(covariance(mode.hessian).transpose(2, 0, 1))
        points, logs = self._propose(n_pilot)
        weights = np.exp(logs) / np.exp(logs).sum(1, keepdims=True)
        self.matched = n_pilot * (weights**2).sum(1) < 2 / _MIN_EFFICIENCY
        self.centre = (points * weights).sum(-1, keepdims=True)
        offsets = points - self.centre
        covariances = np.einsum("irn,jrn->rij", offsets * weights, offsets)
        self.root = matrix_root(covariances * (_INDEPENDENCE_DF - 1) / _INDEPENDENCE_DF)
        weights = np.exp(self._propose(2 * _N_TAIL_POINTS, _N_TAIL_POINTS)[1])
        self.matched &= weights[:, :_N_TAIL_POINTS].max(1) < _MAX_TAIL_WEIGHT * weights[
            :, _N_TAIL_POINTS:
        ].mean(1)

    def _propose(
        self, count: int, n_tail_points: int = 0, needed: Array | None = None
    ) -> tuple[Array, Array]:
        """Return points (d, R, count) and their log importance weights, scaled to a maximum of 0.

        The first `n_tail_points` are moved far out into the tails, in random directions. The
        posterior density is computed only for the replicates in the mask `needed`, if one is given.
        """
        size, rows = self.centre.shape[:2]
        standard = self.rng.standard_normal((size, rows, count))
        standard /= np.sqrt(self.rng.chisquare(_INDEPENDENCE_DF, (rows, count)) / _INDEPENDENCE_DF)
        far = standard[..., :n_tail_points]
        far *= np.sqrt(np.linspace(*_TAIL_DISTANCES, n_tail_points) ** 2 + size) / np.linalg.norm(
            far, axis=0
        )
        points = self.centre + np.einsum("rij,jrn->irn", self.root, standard)
        if needed is None or needed.all():
            logs = log_density(self.objective, points)
        else:
            logs = np.zeros((rows, count))
            logs[needed] = log_density(self.objective, points[:, needed], np.flatnonzero(needed))
        logs -= _log_student(np.einsum("irn,irn->rn", standard, standard), size, _INDEPENDENCE_DF)
        return points, logs - logs.max(1, keepdims=True)

    def run(self, schedule: Schedule) -> Chains:
        """Run the chains. They are not usable where their importance weights vary too much."""
        points, logs = self._propose(schedule.chains * schedule.iterations, needed=self.matched)
        matched = self.matched & _are_even(logs, _MIN_EFFICIENCY)
        return _independence_chains(points, logs, schedule, matched, self.rng)


def mixture_independence_chains(
    objective: Objective, proposal: StudentMixture, schedule: Schedule, rng: np.random.Generator
) -> Chains:
    """Run the independence sampler with an adapted mixture, whose wide component bounds weights."""
    points = proposal.draw(schedule.chains * schedule.iterations, rng)
    logs = log_importance_weights(objective, proposal, points)
    matched = _are_even(logs, _MIN_MIXTURE_EFFICIENCY)
    return _independence_chains(points.transpose(2, 0, 1), logs, schedule, matched, rng)


class _AlternatingSampler:
    """Chains whose every iteration makes one random-walk proposal and one independence proposal.

    The state has shape (R, chains, d).
    """

    def __init__(self, objective: Objective, start: Array, rng: np.random.Generator) -> None:
        self.objective, self.rng, self.state = objective, rng, start
        self.value = log_density(objective, start.transpose(2, 0, 1))

    def _move(self, proposal: Array, correction: Array | float) -> Array:
        """Make one Metropolis-Hastings step. `correction` is the log proposal ratio."""
        value = log_density(self.objective, proposal.transpose(2, 0, 1))
        accepted = value - self.value + correction > -self.rng.standard_exponential(value.shape)
        self.state = np.where(accepted[..., None], proposal, self.state)
        self.value = np.where(accepted, value, self.value)
        return accepted

    def _iterate(self) -> tuple[Array, Array]:
        """Make both proposals, and return the masks (R, chains) of those that were accepted."""
        raise NotImplementedError

    def _burn_in(self, iterations: int) -> None:
        for _ in range(iterations):
            self._iterate()

    def run(self, schedule: Schedule) -> Chains:
        self._burn_in(schedule.burn_in)
        states, accepted = (
            np.empty((schedule.length, *self.state.shape)),
            np.zeros(self.value.shape),
        )
        for i in range(schedule.length):
            for _ in range(schedule.thin):
                for mask in self._iterate():
                    accepted += mask
            states[i] = self.state
        acceptance = accepted.mean(1) / (2 * schedule.length * schedule.thin)
        return Chains(states.transpose(3, 1, 2, 0), acceptance, np.ones(len(accepted), dtype=bool))


class AdaptiveMetropolis(_AlternatingSampler):
    """A sampler for one mode, whose two proposals are fitted to the pooled chains in the burn-in.

    They are then held fixed, so the retained draws come from a true Markov chain.
    """

    def __init__(
        self, objective: Objective, mode: OptimizeResult, chains: int, rng: np.random.Generator
    ) -> None:
        self._set_proposal(mode.point.T[:, None], covariance(mode.hessian).transpose(2, 0, 1))
        self.step_size = np.full((objective.size, 1, 1), _INITIAL_SCALE / np.sqrt(len(mode.point)))
        # The starting values are overdispersed, so that R-hat detects chains that have not mixed.
        noise = rng.standard_normal((objective.size, chains, len(mode.point)))
        super().__init__(objective, self.centre + 1.5 * noise @ self.root, rng)

    def _set_proposal(self, centre: Array, covariances: Array) -> None:
        # The root is transposed, so that it multiplies a row vector from the right.
        self.centre, self.root = centre, matrix_root(covariances).swapaxes(1, 2)
        self.inverse_root = np.linalg.inv(self.root)

    def _iterate(self) -> tuple[Array, Array]:
        shape, rng = self.state.shape, self.rng
        walked = self._move(self.state + self.step_size * rng.standard_normal(shape) @ self.root, 0)
        standard_t = rng.standard_normal(shape)
        standard_t /= np.sqrt(rng.chisquare(_ADAPTIVE_DF, (*shape[:2], 1)) / _ADAPTIVE_DF)
        log_q_current, log_q_proposed = (
            _log_student(np.einsum("rci,rci->rc", z, z), shape[2], _ADAPTIVE_DF)
            for z in ((self.state - self.centre) @ self.inverse_root, standard_t)
        )
        proposal = self.centre + standard_t @ self.root
        return walked, self._move(proposal, log_q_current - log_q_proposed)

    def _burn_in(self, iterations: int) -> None:
        """Adapt the step size throughout, and the proposals at the end of each stage."""
        _, chains, size = self.state.shape
        gain = 0.2 * min(1, chains / 8)  # The acceptance rate of a few chains is a noisy guide.
        for length in np.diff(np.round(np.r_[0, _STAGE_ENDS] * iterations).astype(int)):
            states = np.empty((length, *self.state.shape))
            for i in range(length):
                rate = self._iterate()[0].mean(1)
                self.step_size *= np.exp(gain * (rate - _TARGET_ACCEPTANCE))[:, None, None]
                states[i] = self.state
            if length * chains >= _MIN_STAGE_DRAWS * size:
                second_half = states[length // 2 :]
                centre = second_half.mean((0, 2))[:, None]
                offsets = second_half - centre
                scatter = np.einsum("nrci,nrcj->rij", offsets, offsets)
                self._set_proposal(centre, scatter / (len(offsets) * chains))


class MixtureMetropolis(_AlternatingSampler):
    """A sampler for several modes, whose independence proposal is a mixture that covers them all.

    That proposal moves a chain from one mode to another, and the Metropolis-Hastings ratio gives
    each mode its right weight. The random walk takes its covariance from a random component. The
    chains start at all the modes in turn, so R-hat shows whether they do move between them.
    """

    def __init__(
        self,
        objective: Objective,
        modes: LocalModes,
        proposal: StudentMixture,
        chains: int,
        rng: np.random.Generator,
    ) -> None:
        self.proposal = proposal
        in_turn = np.arange(chains) % (modes.shares > 0).sum(1, keepdims=True)
        super().__init__(objective, np.take_along_axis(modes.centres, in_turn[..., None], 1), rng)

    def _iterate(self) -> tuple[Array, Array]:
        (rows, chains, size), mixture = self.state.shape, self.proposal
        roots = mixture.roots[mixture.choose(self.rng.random((rows, chains)))]
        steps = np.einsum("rcij,rcj->rci", roots, self.rng.standard_normal(self.state.shape))
        walked = self._move(self.state + _INITIAL_SCALE / np.sqrt(size) * steps, 0)
        proposed = mixture.draw(chains, self.rng)
        log_q = mixture.log_pdf(np.concatenate([self.state, proposed], axis=1))
        return walked, self._move(proposed, log_q[:, :chains] - log_q[:, chains:])
