"""Han's E-Bayesian estimate: the Bayes estimate at fixed hyperparameters, averaged over their
prior.

Its risk is the same average of the posterior risk. The average is computed by a product Gaussian
quadrature rule. Each replicate is repeated at every node of the rule, so that all the conditional
posteriors form one batch.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifebayes.bayes.bayes_rule import BayesResults, bayes_estimates
from lifebayes.bayes.estimates import Estimates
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

_ORDERS = (2, 3, 5, 8, 13, 21, 34, 55, 89)  # The successive numbers of nodes for a hyperparameter.
_MAX_NODES = 5000  # Each node costs a full posterior, so the product rule is limited to this size.
MAX_HYPERPRIORS = 6  # The error check needs successive rules, and 3^6 nodes fit within the limit.
# The relative change between successive rules at which an average is accepted. A risk may change by
# `_RISK_FACTOR` times as much, because it is a difference of expectations.
_SINGLE_FIT_TOLERANCE, _STUDY_TOLERANCE, _RISK_FACTOR = 1e-4, 3e-4, 10
# A single fit with one or two hyperparameters is cheap, so it is refined towards this change.
_PRECISE_GOAL = 1e-6
# The estimate or the risk of a discrete quantile can be 0 or nearly so. Below this size, its change
# is measured on an absolute scale.
_MIN_STEP_SIZE = 1e-4
_MAX_VALUES = 600_000  # The number of observations held at once, which bounds the memory.


@dataclass(frozen=True)
class _ConditionalPosterior(Posterior):
    """Posteriors at fixed hyperparameters.

    Row i is replicate `replicates[i]` of the hierarchical posterior, given the hyperparameters
    `nodes[:, i]`.
    """

    hierarchical: Posterior
    replicates: Array
    nodes: Array

    @classmethod
    def of(cls, hierarchical: Posterior, replicates: Array, nodes: Array) -> _ConditionalPosterior:
        def mle() -> tuple[Model, OptimizeResult]:
            model, fit = hierarchical.mle()
            return model.take(replicates), fit.take(replicates)

        prior = replace(hierarchical.prior, log_density=hierarchical.prior.conditional, splines=())
        sample = hierarchical.sample.take(replicates)
        return cls(
            prior,
            sample,
            hierarchical.search,
            mle,
            hierarchical.generator,
            hierarchical,
            replicates,
            nodes,
        )

    @property
    def single_fit(self) -> bool:
        """Always false, because even one data set gives a large batch of posteriors."""
        return False

    def log_posterior(self, sample: SampleBatch) -> Objective:
        objective, names = super().log_posterior(sample), self.prior.hyperpriors
        given = {one.parameter.name: h[:, None] for one, h in zip(names, self.nodes, strict=True)}
        return replace(objective, inputs={**objective.inputs, **given})

    @cached_property
    def modes(self) -> MultistartResult:
        """The modes, found by a local search from the mode of the hierarchical posterior."""
        marginal_modes, rows = self.hierarchical.modes, np.arange(len(self.replicates))
        best = maximize(
            self.log_integrand(self.sample), marginal_modes.best.point[:, self.replicates], rows
        )
        offsets = (marginal_modes.mode_box - marginal_modes.best.point)[..., self.replicates]
        return MultistartResult(best, best.point + offsets, best)

    @property
    def pilot(self) -> Posterior:
        """The pilot samples at every combination of extreme values of the hyperparameters."""
        extremes = (one.rule(8)[0][[0, -1]] for one in self.prior.hyperpriors)
        return _at_nodes(
            self.hierarchical.pilot, None, np.array(list(itertools.product(*extremes))).T
        )

    def take(self, rows: Array) -> Posterior:
        return self.of(self.hierarchical, self.replicates[rows], self.nodes[:, rows])


def _at_nodes(posterior: Posterior, rows: Array | None, nodes: Array) -> _ConditionalPosterior:
    """Repeat each of these replicates, or of all, at each of the nodes (hyperparameters, m)."""
    rows = np.arange(posterior.sample.n_replicates) if rows is None else rows
    return _ConditionalPosterior.of(
        posterior, np.repeat(rows, nodes.shape[1]), np.tile(nodes, len(rows))
    )


def _product_rule(posterior: Posterior, order: int) -> tuple[Array, Array]:
    """Return the nodes (hyperparameters, m) and the weights of the product Gaussian rule."""
    each = [one.rule(order) for one in posterior.prior.hyperpriors]
    nodes, weights = (
        np.array(list(itertools.product(*parts))).T for parts in zip(*each, strict=True)
    )
    return nodes, weights.prod(0)


def _update(
    averages: Estimates,
    rows: Array,
    conditional: Estimates,
    weights: Array,
    tolerance: float,
    min_size: float,
) -> Array:
    """Store this rule's averages in place, and return their relative change from the last rule's.

    The change is relative to the average, or to `min_size` if that is greater. The status is
    `failed` while it exceeds the tolerance. Where a conditional estimate is missing, the change is
    returned as 0, because a finer rule would not help.
    """
    assert averages.risk is not None and conditional.risk is not None
    estimates, risks, status, risk_status = (
        a.reshape(len(rows), -1)
        for a in (conditional.value, conditional.risk, conditional.status, conditional.risk_status)
    )
    estimate, risk, size = ((a * weights).sum(1) for a in (estimates, risks, np.abs(estimates)))
    status, risk_status = status.max(1), risk_status.max(1)
    change = np.abs(estimate - averages.value[rows]) / np.maximum(size, min_size)
    risk_change = np.abs(risk - averages.risk[rows]) / np.maximum(np.abs(risk), min_size)
    averages.value[rows], averages.risk[rows] = estimate, risk
    averages.status[rows] = np.where(change <= tolerance, status, np.maximum(status, Status.FAILED))
    averages.risk_status[rows] = np.where(
        risk_change <= _RISK_FACTOR * tolerance, risk_status, np.maximum(risk_status, Status.FAILED)
    )
    change = np.where(
        risk_status == Status.OK, np.maximum(change, risk_change / _RISK_FACTOR), change
    )
    return np.where(status == Status.OK, change, 0)


@ignore_fp_errors
def e_bayes(
    posterior: Posterior, targets: Sequence[Target], losses: Sequence[Loss]
) -> BayesResults:
    """Average the exact Bayes estimates by rules of increasing order, until two in a row agree."""
    size, count = posterior.sample.n_replicates, len(posterior.prior.hyperpriors)
    tolerance = _SINGLE_FIT_TOLERANCE if posterior.single_fit else _STUDY_TOLERANCE
    is_cheap = posterior.single_fit and count <= 2 and all(target.smooth for target in targets)
    goal = _PRECISE_GOAL if is_cheap else tolerance
    outcomes = {
        (target.name, loss.name): Estimates(
            value=np.full(size, np.nan),
            status=np.zeros(size, int),
            risk=np.full(size, np.nan),
            risk_status=np.zeros(size, int),
        )
        for target in targets
        for loss in losses
    }
    min_sizes = {target.name: 0 if target.smooth else _MIN_STEP_SIZE for target in targets}
    improper, pending = np.zeros(size, dtype=bool), np.arange(size)
    for order in itertools.takewhile(lambda order: order**count <= _MAX_NODES, _ORDERS):
        (nodes, weights), converged = _product_rule(posterior, order), np.ones(size, dtype=bool)
        for part in chunks(len(pending), _MAX_VALUES // (len(weights) * posterior.sample.n_obs)):
            rows = pending[part]
            conditional = bayes_estimates(_at_nodes(posterior, rows, nodes), exact, targets, losses)
            improper[rows] |= conditional.improper.reshape(len(rows), -1).any(1)
            for key, averages in outcomes.items():
                estimates, min_size = conditional.estimates[key], min_sizes[key[0]]
                change = _update(averages, rows, estimates, weights, tolerance, min_size)
                converged[rows] &= change <= goal
        pending = np.flatnonzero(~converged)
    for averages in outcomes.values():
        assert averages.risk is not None
        averages.risk[averages.risk_status != Status.OK] = np.nan
    return BayesResults(outcomes, {}, improper, {})
