"""Posterior expectations by Markov chain Monte Carlo, with automatic convergence checks.

The samplers are tried in order of their cost, until one meets the limits on R-hat and the effective
sample size:

1. An independence sampler with a t proposal, if the posterior has one smooth mode.
2. An independence sampler with an adapted mixture proposal that covers all the modes.
3. For a single fit, adaptive Metropolis chains, if the posterior has one smooth mode. For a study,
   whose first mixture was adapted only briefly, an independence sampler with a better one.
4. Random-walk steps that alternate with the mixture proposal, at increasing lengths.

A study's chains are short. If they converge, but a few draws dominate an expectation that an
estimate needs, as can happen under the LINEX loss, they are run again with more draws.

Chains that never converge give the status `failed`. If the user has made any setting, the last
chains are used all the same, and the diagnostic `converged` is false.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lifebayes.bayes.posterior.base import (
    ExpectationRequest,
    ExpectationResult,
    Posterior,
    is_missing,
)
from lifebayes.bayes.posterior.convergence import r_hat_and_ess
from lifebayes.bayes.posterior.draws import MIN_ESS, MIN_KISH_ESS, summarise
from lifebayes.bayes.posterior.importance import STUDY_ADAPTATION, THOROUGH_ADAPTATION
from lifebayes.bayes.posterior.mixture_proposal import StudentMixture, adapted_proposal, log_density
from lifebayes.bayes.posterior.samplers import (
    AdaptiveMetropolis,
    Chains,
    IndependenceSampler,
    MixtureMetropolis,
    Schedule,
    mixture_independence_chains,
)
from lifebayes.bayes.sampler_settings import DEFAULT_CHAINS, SamplerSettings
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.samples.coreset import compress

MAX_R_HAT = 1.01  # the limit that Vehtari et al. (2021) recommend

# The number of chains, the length of the independence chains, and the lengths of the other chains.
_SINGLE_FIT_CHAINS = (64, 1100, (1000, 4000))
_STUDY_CHAINS = (8, 320, (300, 1200, 4800))
# The independence sampler accepts most proposals, so its chains soon forget their start. The other
# samplers discard half as many iterations as they keep, up to the second number.
_INDEPENDENCE_BURN_IN, _MAX_BURN_IN = 16, 2000
_LIGHT_ADAPTATION = {"n_extra": 2, "rounds": 2, "count": 600}  # for a study's first mixture
_BETTER_MIXTURE_LENGTH = 480  # A posterior that needs it has more autocorrelated chains.
# If a few draws dominate an expectation, a study tries these multiples of its number of chains.
_MORE_CHAINS = (4, 16, 64)
_MAX_STRETCH = 4  # If the user asks only for fewer chains, they are made up to this much longer.
_MAX_DRAWS = 3_000_000  # The number of draws held at once, which bounds the memory.
_CACHED_DRAWS = 120_000  # The independence sampler takes this many at once, to fit the CPU cache.
_MIN_OBS_FOR_CORESET = 150  # A smaller sample gains too little from a coreset.
_CORESET_STEPS = (1.2, 0.3)  # The block lengths of a coarse and a fine coreset; see `compress`.
# The error allowed in a coreset's log posterior, and so the relative error in any probability. It
# is far below the Monte Carlo error.
_CORESET_TOLERANCE = 1e-5

# How a report names each sampler of `_ChainRun`.
_DESCRIPTIONS = {
    "independent": "Independence Metropolis-Hastings with a t proposal",
    "independent_mixture": "Independence Metropolis-Hastings with a mixture proposal",
    "adaptive": "Adaptive Metropolis with random-walk and t proposals",
    "mixture": "Metropolis-Hastings with random-walk and mixture proposals",
}

# Given a log density, the indices of its replicates and a schedule, a sampler returns its chains.
Sampler = Callable[[Objective, Array, Schedule], Chains]


def _coreset_agrees(coreset: Objective, full: Objective, draws: Array) -> Array:
    """Return a mask of the replicates whose coreset and full log posteriors differ by a constant.

    They are compared at the extreme draws of each coordinate and of the density, where the error is
    likely to be largest, and at 32 evenly spaced draws.
    """
    points = draws.reshape(*draws.shape[:2], -1)
    spaced = np.linspace(0, points.shape[-1] - 1, 32).astype(np.intp)
    log_densities = log_density(coreset, points[..., ::16])
    extremes = [
        *points.argmin(-1),
        *points.argmax(-1),
        16 * log_densities.argmin(-1),
        16 * log_densities.argmax(-1),
    ]
    index = np.c_[np.transpose(extremes), np.tile(spaced, (len(log_densities), 1))]
    probes = np.take_along_axis(points, index[None], -1)
    return (
        np.ptp(log_density(coreset, probes) - log_density(full, probes), axis=1)
        < _CORESET_TOLERANCE
    )


@dataclass(frozen=True)
class _ChainRun:
    """Runs the samplers for one request, and stores what converges in `result`."""

    posterior: Posterior
    request: ExpectationRequest
    result: ExpectationResult
    settings: SamplerSettings

    @property
    def defaults(self) -> tuple[int, int, tuple[int, ...]]:
        return _SINGLE_FIT_CHAINS if self.posterior.single_fit else _STUDY_CHAINS

    def schedule(self, length: int, burn_in: int | None = None) -> Schedule:
        """Return the schedule that has the user's settings, and otherwise these defaults."""
        settings, usual_chains = self.settings, self.defaults[0]
        chains = settings.chains or (DEFAULT_CHAINS if settings.draws else usual_chains)
        length = settings.draws or length * int(np.clip(usual_chains // chains, 1, _MAX_STRETCH))
        if settings.burn_in is not None:
            burn_in = settings.burn_in
        elif burn_in is None:
            burn_in = min(length // 2, _MAX_BURN_IN)
        return Schedule(chains, length, burn_in, settings.thin or 1)

    def independent(self, objective: Objective, rows: Array, schedule: Schedule) -> Chains:
        mode, n_pilot = (
            self.posterior.modes.best.take(rows),
            self.defaults[0] * self.defaults[1] // 8,
        )
        return IndependenceSampler(objective, mode, n_pilot, self.posterior.generator).run(schedule)

    def _mixture_proposal(
        self, objective: Objective, rows: Array, effort_in_study: dict[str, int]
    ) -> StudentMixture:
        modes, rng = self.posterior.local_modes.take(rows), self.posterior.generator
        effort = THOROUGH_ADAPTATION if self.posterior.single_fit else effort_in_study
        return adapted_proposal(objective, modes, rng, **effort)

    def independent_mixture(self, objective: Objective, rows: Array, schedule: Schedule) -> Chains:
        proposal = self._mixture_proposal(objective, rows, _LIGHT_ADAPTATION)
        return mixture_independence_chains(objective, proposal, schedule, self.posterior.generator)

    def better_mixture(self, objective: Objective, rows: Array, schedule: Schedule) -> Chains:
        proposal = self._mixture_proposal(objective, rows, STUDY_ADAPTATION)
        return mixture_independence_chains(objective, proposal, schedule, self.posterior.generator)

    def adaptive(self, objective: Objective, rows: Array, schedule: Schedule) -> Chains:
        mode, rng = self.posterior.modes.best.take(rows), self.posterior.generator
        return AdaptiveMetropolis(objective, mode, schedule.chains, rng).run(schedule)

    def mixture(self, objective: Objective, rows: Array, schedule: Schedule) -> Chains:
        modes, rng = self.posterior.local_modes.take(rows), self.posterior.generator
        proposal = self._mixture_proposal(objective, rows, STUDY_ADAPTATION)
        return MixtureMetropolis(objective, modes, proposal, schedule.chains, rng).run(schedule)

    def _chains(self, sampler: Sampler, rows: Array, schedule: Schedule) -> Chains:
        """Sample the posterior of a coreset if that proves accurate, and otherwise the full one."""
        posterior, sample = self.posterior, self.posterior.sample.take(rows)
        full = posterior.log_integrand(sample)
        if sample.n_obs >= _MIN_OBS_FOR_CORESET and not posterior.model.family.support.discrete:
            for step in _CORESET_STEPS:
                compressed = compress(sample, step)
                if compressed.n_obs >= sample.n_obs / 2:
                    continue
                coreset = posterior.log_integrand(compressed)
                chains = sampler(coreset, rows, schedule)
                usable = chains.usable
                if not usable.any() or _coreset_agrees(coreset, full, chains.draws)[usable].all():
                    return chains
        return sampler(full, rows, schedule)

    def needs_more_draws(self, factor: float) -> Array:
        """Return a mask of the replicates that may gain an estimate from `factor` times the draws.

        Kish's effective sample size grows at most in proportion to the number of draws.
        """
        first = [indices[0] for indices in self.request.uses]
        missing = self.request.wanted & is_missing(self.result.status)
        within_reach = factor * self.result.diagnostics["kish_ess"] > MIN_KISH_ESS
        return np.asarray((missing & within_reach)[first].any(0))

    def attempt(self, sampler: Sampler, rows: Array, schedule: Schedule, keep_all: bool) -> Array:
        """Run a sampler, store the results of the replicates that converge, and return those.

        With `keep_all`, chains that suit the posterior are used even if they have not converged.
        """
        chains = self._chains(sampler, rows, schedule)
        draws, usable = chains.draws, chains.usable
        if not usable.all():
            rows, draws = rows[usable], draws[:, usable]
        if not len(rows):
            return rows
        each_r_hat, each_ess = r_hat_and_ess(draws)
        r_hat, ess, diagnostics = each_r_hat.max(0), each_ess.min(0), self.result.diagnostics
        converged = (r_hat < MAX_R_HAT) & (ess >= MIN_ESS)
        diagnostics["r_hat"][rows], diagnostics["ess"][rows] = r_hat, ess
        diagnostics["converged"][rows] = converged
        if self.posterior.single_fit:
            diagnostics.update(
                draws=draws,
                each_r_hat=each_r_hat,
                each_ess=each_ess,
                acceptance=chains.acceptance,
                burn_in=np.array([schedule.burn_in]),
                sampler=np.array([_DESCRIPTIONS[sampler.__name__]]),
                thin=np.array([schedule.thin]),
            )
        kept = converged | keep_all
        if kept.any():
            points = draws[:, kept].reshape(len(draws), kept.sum(), -1)
            summarise(self.posterior, self.request, self.result, rows[kept], points)
        return rows[kept]


@ignore_fp_errors
def mcmc(
    posterior: Posterior, request: ExpectationRequest, settings: SamplerSettings | None = None
) -> ExpectationResult:
    """Compute the requested expectations and quantiles, trying the cheapest sampler first."""
    result, size = ExpectationResult.blank(request), posterior.sample.n_replicates
    result.diagnostics.update(
        r_hat=np.full(size, np.nan), ess=np.full(size, np.nan), converged=np.zeros(size, dtype=bool)
    )
    settings = settings or SamplerSettings()
    run = _ChainRun(posterior, request, result, settings)
    pending = request.proper & np.isfinite(posterior.modes.best.value)
    if not pending.any():
        return result

    result.diagnostics["kish_ess"] = np.full(request.wanted.shape, np.nan)
    finished: list[tuple[Sampler, Schedule, Array]] = []  # with a mask of the replicates settled

    def attempt(
        sampler: Sampler, schedule: Schedule, eligible: Array, max_draws: int, keep_all: bool
    ) -> None:
        rows, was_pending = np.flatnonzero(eligible), pending.copy()
        per_row = schedule.chains * schedule.iterations * len(posterior.model.free)
        for part in chunks(len(rows), max_draws // per_row):
            pending[run.attempt(sampler, rows[part], schedule, keep_all)] = False
        if (settled := was_pending & ~pending).any():
            finished.append((sampler, schedule, settled))

    _, first_length, lengths = run.defaults
    fixed_length, regular = settings.draws is not None, posterior.is_regular
    schedule = run.schedule(first_length, _INDEPENDENCE_BURN_IN)
    attempt(run.independent, schedule, pending & regular, _CACHED_DRAWS, fixed_length)
    attempt(run.independent_mixture, schedule, pending, _CACHED_DRAWS, False)
    if posterior.single_fit:
        attempt(run.adaptive, run.schedule(lengths[0]), pending & regular, _MAX_DRAWS, False)
    else:
        schedule = run.schedule(_BETTER_MIXTURE_LENGTH, _INDEPENDENCE_BURN_IN)
        attempt(run.better_mixture, schedule, pending, _CACHED_DRAWS, False)
    lengths = lengths[:1] if fixed_length else lengths
    for length in lengths:
        keep_all = length == lengths[-1] and bool(settings.given)
        attempt(run.mixture, run.schedule(length), pending, _MAX_DRAWS // 3, keep_all)
    if not (posterior.single_fit or settings.given):
        for sampler, schedule, settled in finished:
            for previous, multiple in itertools.pairwise((1, *_MORE_CHAINS)):
                eligible = settled & run.needs_more_draws(_MORE_CHAINS[-1] / previous)
                larger = replace(schedule, chains=multiple * schedule.chains)
                attempt(sampler, larger, eligible, _MAX_DRAWS // 3, False)
    del result.diagnostics["kish_ess"]
    return result
