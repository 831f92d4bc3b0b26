"""Every estimator on a batch of samples. A fit is a batch of one; a study, a stream of batches."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from lifebayes.bayes import credible
from lifebayes.bayes.decisions import METHODS, Decisions, decide
from lifebayes.bayes.losses import Loss
from lifebayes.bayes.priors import Prior
from lifebayes.bayes.problem import Problem
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.targets import Target
from lifebayes.estimators.criteria import CRITERIA
from lifebayes.estimators.search import Search
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.numerics.newton import Summit
from lifebayes.samples.sample import Sample
from lifebayes.status import Status


@dataclass(frozen=True)
class Estimates:
    """One estimator of one target in each replicate. An interval is an array (2, R)."""

    value: Array
    status: Array
    risk: Array | None = None
    intervals: dict[str, Array] = field(default_factory=dict)

    @property
    def usable(self) -> Array:
        return self.status <= Status.BOUNDARY


@dataclass(frozen=True)
class Estimator:
    """A model, and what its searches have learnt from samples like the pilot."""

    model: Model
    pilot: Sample
    start: dict[str, float] | None = None  # parameter values from which to search locally
    _searches: dict[tuple[Parameter, ...], Search] = field(default_factory=dict)

    def search(self, free: tuple[Parameter, ...], *, local: bool = False) -> Search:
        model = self.model.with_free(free)
        if local and self.start is not None:
            return Search(model, self.pilot, model.locate(self.start))
        return self._searches.setdefault(free, Search(model, self.pilot))


@dataclass(frozen=True)
class Batch:
    estimator: Estimator
    sample: Sample
    _optima: dict[str, Summit] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.estimator.model

    def optimum(self, method: str) -> Summit:
        if method not in self._optima:
            search = self.estimator.search(self.model.free, local=True)
            warm = method != "mle" and search.start is None and search.pilot.size > 1
            near = self.optimum("mle") if warm and self.model.bounds is None else None
            build = partial(CRITERIA[method], self.model)
            self._optima[method] = search.maximise(build, self.sample, near).best
        return self._optima[method]

    @quiet
    def classical(self, method: str, target: Target) -> Estimates:
        optimum = self.optimum(method)
        value = self.model.evaluate(target.value, optimum.point)
        # An optimum can lie where the target is infinite, or beyond the range of a double.
        lost = ~np.isfinite(value) | ((value == 0) & (target.range.domain == "positive"))
        trouble = Status.UNDEFINED if target.name == "mean" else Status.FAILED
        return Estimates(value, np.where(optimum.found & lost, trouble, optimum.status))

    def problem(self, prior: Prior, generator: np.random.Generator) -> Problem:
        search = self.estimator.search(prior.parameters)
        return Problem(
            prior, self.sample, search, lambda: (self.model, self.optimum("mle")), generator
        )


def bayes(
    problem: Problem,
    method: str,
    targets: Sequence[Target],
    losses: Sequence[Loss],
    intervals: Sequence[str],
    level: float,
) -> tuple[dict[tuple[str, str], Estimates], Decisions]:
    """Estimates by the names of the target and the loss, and the decisions behind them."""
    levels = credible.probabilities(level) if intervals else None
    decisions = decide(problem, METHODS[method], targets, losses, levels)
    rules = {"credible": credible.equal_tailed, "hpd": credible.shortest}
    bounds = {
        name: {kind: rules[kind](quantiles) for kind in intervals}
        for name, quantiles in decisions.quantiles.items()
    }
    estimates = {
        key: Estimates(outcome.estimate, outcome.status, outcome.risk, bounds.get(key[0], {}))
        for key, outcome in decisions.outcomes.items()
    }
    return estimates, decisions
