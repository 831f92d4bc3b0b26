"""The E-Bayes estimate (Han): the Bayes estimate at given hyperparameters, averaged over their
prior. Its risk is the same average of the posterior risk.

Each replicate is repeated at the nodes of a Gauss rule, so the whole average is one batch.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifebayes.bayes.bayes_rule import BayesEstimate, Decisions, bayes_estimates
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.posterior.base import Posterior
from lifebayes.bayes.posterior.exact import exact
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.optimize.multistart import MultistartResult
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.samples.sample import SampleBatch
from lifebayes.status import Status

_ORDERS = (2, 3, 5, 8, 13, 21, 34, 55, 89)
_MOST_NODES = 5000
MOST_HYPERPRIORS = 6  # so that two rules fit
_VALUES = 600_000  # observations held at once


@dataclass(frozen=True)
class _Conditional(Posterior):
    """Row i is replicate owners[i] of the hierarchical problem, at hyperparameters nodes[:, i]."""

    hierarchical: Posterior
    owners: Array
    nodes: Array

    @classmethod
    def of(cls, whole: Posterior, owners: Array, nodes: Array) -> _Conditional:
        def mle() -> tuple[Model, OptimizeResult]:
            model, summit = whole.mle()
            return model.take(owners), summit.take(owners)

        prior = replace(whole.prior, log_density=whole.prior.conditional, tables=())
        sample = whole.sample.take(owners)
        return cls(prior, sample, whole.search, mle, whole.generator, whole, owners, nodes)

    @property
    def single_fit(self) -> bool:
        return False

    def log_posterior(self, sample: SampleBatch) -> Objective:
        objective, names = super().log_posterior(sample), self.prior.hyperpriors
        given = {one.parameter.name: h[:, None] for one, h in zip(names, self.nodes, strict=True)}
        return replace(objective, inputs={**objective.inputs, **given})

    @cached_property
    def peaks(self) -> MultistartResult:
        around, rows = self.hierarchical.peaks, np.arange(len(self.owners))
        best = maximize(self.log_integrand(self.sample), around.best.point[:, self.owners], rows)
        offsets = (around.reach - around.best.point)[..., self.owners]
        return MultistartResult(best, best.point + offsets, best)

    @property
    def pilot(self) -> Posterior:
        """At the corners of a rule that reaches far towards the ends of each hyperprior."""
        ends = (one.rule(8)[0][[0, -1]] for one in self.prior.hyperpriors)
        return _repeated(self.hierarchical.pilot, None, np.array(list(itertools.product(*ends))).T)

    def take(self, rows: Array) -> Posterior:
        return self.of(self.hierarchical, self.owners[rows], self.nodes[:, rows])


def _repeated(problem: Posterior, rows: Array | None, nodes: Array) -> _Conditional:
    rows = np.arange(problem.sample.n_replicates) if rows is None else rows
    return _Conditional.of(problem, np.repeat(rows, nodes.shape[1]), np.tile(nodes, len(rows)))


def _rule(problem: Posterior, order: int) -> tuple[Array, Array]:
    each = [one.rule(order) for one in problem.prior.hyperpriors]
    nodes, weights = (
        np.array(list(itertools.product(*parts))).T for parts in zip(*each, strict=True)
    )
    return nodes, weights.prod(0)


def _update(
    kept: BayesEstimate, rows: Array, found: BayesEstimate, weights: Array, tolerance: float
) -> Array:
    """Keep this rule's averages. Returns how far the estimates moved from the last rule's."""
    estimates, risks, status, risk_status = (
        a.reshape(len(rows), -1)
        for a in (found.estimate, found.risk, found.status, found.risk_status)
    )
    estimate, risk, size = ((a * weights).sum(1) for a in (estimates, risks, np.abs(estimates)))
    status, risk_status = status.max(1), risk_status.max(1)
    moved = np.abs(estimate - kept.estimate[rows]) / size
    risk_moved = np.abs(risk / kept.risk[rows] - 1)
    kept.estimate[rows], kept.risk[rows] = estimate, risk
    kept.status[rows] = np.where(moved <= tolerance, status, np.maximum(status, Status.FAILED))
    kept.risk_status[rows] = np.where(
        risk_moved <= 10 * tolerance, risk_status, np.maximum(risk_status, Status.FAILED)
    )
    moved = np.where(risk_status == Status.OK, np.maximum(moved, risk_moved / 10), moved)
    return np.where(status == Status.OK, moved, 0)


@ignore_fp_errors
def e_bayes(problem: Posterior, targets: Sequence[Target], losses: Sequence[Loss]) -> Decisions:
    """Rules of rising order, until two agree. A single fit of few hyperparameters goes further."""
    size, count = problem.sample.n_replicates, len(problem.prior.hyperpriors)
    tolerance = 1e-4 if problem.single_fit else 3e-4
    aim = 1e-6 if problem.single_fit and count <= 2 else tolerance
    outcomes = {
        (target.name, loss.name): BayesEstimate(
            *np.full((2, size), np.nan), *np.zeros((2, size), int)
        )
        for target in targets
        for loss in losses
    }
    improper, waiting = np.zeros(size, dtype=bool), np.arange(size)
    for order in itertools.takewhile(lambda order: order**count <= _MOST_NODES, _ORDERS):
        (nodes, weights), settled = _rule(problem, order), np.ones(size, dtype=bool)
        for part in chunks(len(waiting), _VALUES // (len(weights) * problem.sample.n_obs)):
            rows = waiting[part]
            found = bayes_estimates(_repeated(problem, rows, nodes), exact, targets, losses)
            improper[rows] |= found.improper.reshape(len(rows), -1).any(1)
            for key, kept in outcomes.items():
                settled[rows] &= _update(kept, rows, found.outcomes[key], weights, tolerance) <= aim
        waiting = np.flatnonzero(~settled)
    for kept in outcomes.values():
        kept.risk[kept.risk_status != Status.OK] = np.nan
    return Decisions(outcomes, {}, improper, {})
