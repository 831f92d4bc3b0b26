"""Posterior expectations by Markov chains, which are used only if they pass their checks.

A posterior with one peak is tried first with independent proposals, which are cheap. Any other,
and any that those do not match, gets adaptive chains; and if those miss the R-hat or the effective
size, chains four times as long.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Nodes, Posterior
from lifebayes.bayes.posterior.convergence import r_hat_and_ess
from lifebayes.bayes.posterior.logsumexp import weighted_terms
from lifebayes.bayes.posterior.samplers import Adaptive, Independent, log_density
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.samples.coreset import compress

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_SHARERS = 50  # draws that in effect make up an average

_DRAWS = 3_000_000  # held at once
_CACHED = 120_000  # draws that stay in the processor's cache
_WIDE = 400  # observations from which a sample is condensed
_STEPS = (1.2, 0.3)  # of the logit of the rank, in a condensed sample
_FAITHFUL = 1e-5  # error in the log density, and so in the share of any region's probability

# Draws for these rows of the problem, and whether those of each row may be used.
Sampler = Callable[[Objective, Array], tuple[Array, Array]]


def _summarise(
    problem: Posterior,
    question: ExpectationRequest,
    answer: ExpectationResult,
    rows: Array,
    draws: Array,
) -> None:
    model, points = problem.model.take(rows), draws.reshape(*draws.shape[:2], -1)
    log_weight = np.full(points.shape[1:], -np.log(points.shape[-1]))
    for k, (terms, shift) in enumerate(
        weighted_terms(model, question.functions, points, log_weight, np.exp(log_weight))
    ):
        total, size = terms.sum(1), np.abs(terms).sum(1)
        # An average that a few draws dominate has not converged, however well the chains mix.
        sound = size**2 > MIN_SHARERS * np.einsum("rn,rn->r", terms, terms)
        answer.put(k, rows[sound], total[sound], shift[sound])
    for k, link in enumerate(question.links):
        values = np.sort(model.evaluate(link, points), axis=1)
        index = np.round(question.probabilities * (values.shape[1] - 1)).astype(np.intp)
        answer.quantiles[k, rows] = values[:, index]
    if question.read:
        question.read(Nodes.of(rows, model, points, log_weight))


def _agree(short: Objective, whole: Objective, draws: Array) -> Array:
    """Whether two log densities differ by a constant: at the extreme draws, and at some others."""
    points = draws.reshape(*draws.shape[:2], -1)
    spaced = np.linspace(0, points.shape[-1] - 1, 32).astype(np.intp)
    level = log_density(short, points[..., ::16])
    ends = [*points.argmin(-1), *points.argmax(-1), 16 * level.argmin(-1), 16 * level.argmax(-1)]
    index = np.c_[np.transpose(ends), np.tile(spaced, (len(level), 1))]
    probes = np.take_along_axis(points, index[None], -1)
    return np.ptp(log_density(short, probes) - log_density(whole, probes), axis=1) < _FAITHFUL


@dataclass(frozen=True)
class _ChainRun:
    problem: Posterior
    question: ExpectationRequest
    answer: ExpectationResult
    chains: int

    def independent(self, length: int, objective: Objective, rows: Array) -> tuple[Array, Array]:
        mode, pilot = self.problem.peaks.best.take(rows), self.chains * length // 8
        sampler = Independent(objective, mode, pilot, self.problem.generator)
        return sampler.run(self.chains, length), sampler.matched

    def adaptive(self, length: int, objective: Objective, rows: Array) -> tuple[Array, Array]:
        peaks, rng = self.problem.peaks, self.problem.generator
        sampler = Adaptive(
            objective, peaks.best.take(rows), peaks.reach[..., rows], self.chains, rng
        )
        return sampler.run(length), np.ones(len(rows), dtype=bool)

    def _draws(self, sampler: Sampler, rows: Array) -> tuple[Array, Array]:
        """From a condensed copy of a large sample, if that proves to have the same posterior."""
        problem, sample = self.problem, self.problem.sample.take(rows)
        whole = problem.log_integrand(sample)
        smooth = sample.n_obs >= _WIDE and not problem.model.family.support.discrete
        for step in _STEPS if smooth else ():
            if (few := compress(sample, step)).n_obs < sample.n_obs / 2:
                draws, usable = sampler(short := problem.log_integrand(few), rows)
                if not usable.any() or _agree(short, whole, draws)[usable].all():
                    return draws, usable
        return sampler(whole, rows)

    def attempt(self, sampler: Sampler, rows: Array) -> Array:
        """Answer for the rows whose chains converge, and return those."""
        draws, usable = self._draws(sampler, rows)
        if not usable.all():
            rows, draws = rows[usable], draws[:, usable]
        if not len(rows):
            return rows
        each_r_hat, each_ess = r_hat_and_ess(draws)
        r_hat, ess, found = each_r_hat.max(0), each_ess.min(0), self.answer.diagnostics
        found["r_hat"][rows], found["ess"][rows] = r_hat, ess
        if self.problem.single_fit:
            found["draws"] = draws
        if (good := (r_hat < MAX_R_HAT) & (ess >= MIN_ESS)).any():
            _summarise(self.problem, self.question, self.answer, rows[good], draws[:, good])
        return rows[good]


@ignore_fp_errors
def mcmc(problem: Posterior, question: ExpectationRequest) -> ExpectationResult:
    answer, peaks, size = (
        ExpectationResult.blank(question),
        problem.peaks,
        problem.sample.n_replicates,
    )
    answer.diagnostics.update(r_hat=np.full(size, np.nan), ess=np.full(size, np.nan))
    chains, first, lengths = (
        (64, 1100, (1000, 4000)) if problem.single_fit else (8, 320, (300, 1200, 4800))
    )
    run, waiting = (
        _ChainRun(problem, question, answer, chains),
        question.proper & peaks.best.converged,
    )
    single = np.ptp(peaks.reach, axis=0).max(0) < 1e-2
    ladder = [(run.independent, first, _CACHED, single)]
    ladder += [(run.adaptive, length, _DRAWS, waiting) for length in lengths]
    for sampler, length, room, suited in ladder:
        rows = np.flatnonzero(waiting & suited)
        for part in chunks(len(rows), room // (chains * length * len(problem.model.free))):
            waiting[run.attempt(partial(sampler, length), rows[part])] = False
    return answer
