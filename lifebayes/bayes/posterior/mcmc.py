"""Posterior expectations by Markov chain Monte Carlo, with automatic convergence checks.

A unimodal posterior is first sampled by an independence sampler, which is cheap. A multimodal
posterior, or one that the proposal does not match, is sampled by adaptive Metropolis chains. If
those miss the limits on R-hat or the effective sample size, they are run again at four times the
length. Chains that never converge give the status `failed`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Nodes, Posterior
from lifebayes.bayes.posterior.convergence import r_hat_and_ess
from lifebayes.bayes.posterior.logsumexp import weighted_terms
from lifebayes.bayes.posterior.samplers import AdaptiveMetropolis, IndependenceSampler, log_density
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.samples.coreset import compress

# The limits that Vehtari et al. (2021) recommend.
MAX_R_HAT = 1.01
MIN_ESS = 400
# A mean is rejected if Kish's effective sample size of its terms is below this. A few draws then
# dominate it, and it has not converged however well the chains mix.
MIN_KISH_ESS = 50

# The number of chains, the length of the independence chains, and the lengths of adaptive chains.
_SINGLE_FIT_CHAINS = (64, 1100, (1000, 4000))
_STUDY_CHAINS = (8, 320, (300, 1200, 4800))
_SAME_MODE = 1e-2  # Local modes this close in every unconstrained coordinate are one mode.
_MAX_DRAWS = 3_000_000  # The number of draws held at once, which bounds the memory.
_CACHED_DRAWS = 120_000  # The independence sampler takes this many at once, to fit the CPU cache.
_MIN_OBS_FOR_CORESET = 400  # A coreset has about 100 points, so a smaller sample gains little.
_CORESET_STEPS = (1.2, 0.3)  # The block lengths of a coarse and a fine coreset; see `compress`.
# The error allowed in a coreset's log posterior, and so the relative error in any probability. It
# is far below the Monte Carlo error.
_CORESET_TOLERANCE = 1e-5

# Given a log density and the indices of its replicates, a sampler returns draws (d, replicates,
# chains, length) and a mask of the replicates whose draws may be used.
Sampler = Callable[[Objective, Array], tuple[Array, Array]]


def _summarise(
    posterior: Posterior,
    request: ExpectationRequest,
    result: ExpectationResult,
    rows: Array,
    draws: Array,
) -> None:
    """Store the means and quantiles of converged draws in `result`."""
    model, points = posterior.model.take(rows), draws.reshape(*draws.shape[:2], -1)
    log_weight = np.full(points.shape[1:], -np.log(points.shape[-1]))
    for k, (terms, shift) in enumerate(
        weighted_terms(model, request.functions, points, log_weight, np.exp(log_weight))
    ):
        total, size = terms.sum(1), np.abs(terms).sum(1)
        accurate = size**2 > MIN_KISH_ESS * np.einsum("rn,rn->r", terms, terms)
        result.put(k, rows[accurate], total[accurate], shift[accurate])
    for k, link in enumerate(request.links):
        values = np.sort(model.evaluate(link, points), axis=1)
        index = np.round(request.probabilities * (values.shape[1] - 1)).astype(np.intp)
        result.quantiles[k, rows] = values[:, index]
    if request.on_nodes:
        request.on_nodes(Nodes.of(rows, model, points, log_weight))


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
    chains: int

    def independent(self, length: int, objective: Objective, rows: Array) -> tuple[Array, Array]:
        mode, pilot = self.posterior.modes.best.take(rows), self.chains * length // 8
        sampler = IndependenceSampler(objective, mode, pilot, self.posterior.generator)
        return sampler.run(self.chains, length), sampler.matched

    def adaptive(self, length: int, objective: Objective, rows: Array) -> tuple[Array, Array]:
        modes, rng = self.posterior.modes, self.posterior.generator
        sampler = AdaptiveMetropolis(
            objective, modes.best.take(rows), modes.mode_box[..., rows], self.chains, rng
        )
        return sampler.run(length), np.ones(len(rows), dtype=bool)

    def _draws(self, sampler: Sampler, rows: Array) -> tuple[Array, Array]:
        """Sample the posterior of a coreset if that proves accurate, and otherwise the full one."""
        posterior, sample = self.posterior, self.posterior.sample.take(rows)
        full = posterior.log_integrand(sample)
        if sample.n_obs >= _MIN_OBS_FOR_CORESET and not posterior.model.family.support.discrete:
            for step in _CORESET_STEPS:
                compressed = compress(sample, step)
                if compressed.n_obs >= sample.n_obs / 2:
                    continue
                coreset = posterior.log_integrand(compressed)
                draws, usable = sampler(coreset, rows)
                if not usable.any() or _coreset_agrees(coreset, full, draws)[usable].all():
                    return draws, usable
        return sampler(full, rows)

    def attempt(self, sampler: Sampler, rows: Array) -> Array:
        """Run a sampler, store the results of the replicates that converge, and return those."""
        draws, usable = self._draws(sampler, rows)
        if not usable.all():
            rows, draws = rows[usable], draws[:, usable]
        if not len(rows):
            return rows
        each_r_hat, each_ess = r_hat_and_ess(draws)
        r_hat, ess, diagnostics = each_r_hat.max(0), each_ess.min(0), self.result.diagnostics
        diagnostics["r_hat"][rows], diagnostics["ess"][rows] = r_hat, ess
        if self.posterior.single_fit:
            diagnostics["draws"] = draws
        converged = (r_hat < MAX_R_HAT) & (ess >= MIN_ESS)
        if converged.any():
            _summarise(
                self.posterior, self.request, self.result, rows[converged], draws[:, converged]
            )
        return rows[converged]


@ignore_fp_errors
def mcmc(posterior: Posterior, request: ExpectationRequest) -> ExpectationResult:
    """Compute the requested expectations and quantiles, trying the cheapest sampler first."""
    result, size = ExpectationResult.blank(request), posterior.sample.n_replicates
    result.diagnostics.update(r_hat=np.full(size, np.nan), ess=np.full(size, np.nan))
    chains, first_length, lengths = _SINGLE_FIT_CHAINS if posterior.single_fit else _STUDY_CHAINS
    run = _ChainRun(posterior, request, result, chains)
    pending = request.proper & posterior.modes.best.converged
    unimodal = np.ptp(posterior.modes.mode_box, axis=0).max(0) < _SAME_MODE

    def attempt(sampler: Sampler, length: int, eligible: Array, max_draws: int) -> None:
        rows = np.flatnonzero(eligible)
        for part in chunks(len(rows), max_draws // (chains * length * len(posterior.model.free))):
            pending[run.attempt(sampler, rows[part])] = False

    attempt(partial(run.independent, first_length), first_length, pending & unimodal, _CACHED_DRAWS)
    for length in lengths:
        attempt(partial(run.adaptive, length), length, pending, _MAX_DRAWS)
    return result
