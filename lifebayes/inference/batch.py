"""Every estimator on a batch of samples. A fit is a batch of one; a study, a stream of batches."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from lifebayes.bayes import credible
from lifebayes.bayes.bayes_rule import Decisions
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.methods import estimate
from lifebayes.bayes.posterior.base import Posterior
from lifebayes.bayes.priors.prior import Prior
from lifebayes.distributions.endpoints import estimated_endpoints, is_regular
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.targets import Target
from lifebayes.estimators.criteria import CRITERIA, REACH, SOLVERS, WARM_START, criterion
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.local import LocalOptimizer
from lifebayes.optimize.median_parameterization import retry_reparameterized
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.nonsmooth import profile_over_observations
from lifebayes.optimize.reparameterize import back_transform, data_scaled
from lifebayes.optimize.search import GlobalOptimizer
from lifebayes.optimize.starts import starts
from lifebayes.optimize.unbounded import may_be_unbounded
from lifebayes.samples.sample import SampleBatch, with_data_scale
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
class SearchCache:
    """A model, and what its searches have learnt from samples like the pilot."""

    model: Model
    pilot: SampleBatch
    start: dict[str, float] | None = None  # parameter values from which to search locally
    jurors: Callable[[], SampleBatch] | None = None  # as in `GlobalOptimizer`
    _searches: dict[object, GlobalOptimizer] = field(default_factory=dict)
    _origins: dict[object, Array] = field(default_factory=dict)

    def search(self, method: str) -> GlobalOptimizer:
        """A classical method's, in a chart that keeps an end of the support clear of the data."""
        if method not in self._searches:
            # A study of a built-in family keeps its coefficients outside the sums, which is faster.
            merge = self.model.family.custom or self.pilot.n_replicates == 1
            model = data_scaled(
                self.model, "onto" if REACH.get(method) == "onto" else "short", merge=merge
            )
            wary = method in ("mle", "mps") and may_be_unbounded(model)
            search = GlobalOptimizer(
                model, self.pilot, self.start, wary, self.jurors
            )  # methods may share
            self._searches[method] = self._searches.setdefault((model, wary), search)
        return self._searches[method]

    def origin(self, model: Model) -> Array:
        """An unremarkable point (d, 1) of a chart, from which to say how far a search ran."""
        if model.free not in self._origins:
            small = self.pilot.subsample(1000)
            self._origins[model.free] = starts(model, small, 1, shared=True)[:, 0]
        return self._origins[model.free]

    def posterior_search(self, free: tuple[Parameter, ...]) -> GlobalOptimizer:
        model = data_scaled(self.model.with_free(free), "short", coefficients=False)
        return self._searches.setdefault(free, GlobalOptimizer(model, self.pilot))


@dataclass(frozen=True)
class BatchFit:
    estimator: SearchCache
    sample: SampleBatch
    _summits: dict[str, tuple[Model, OptimizeResult]] = field(default_factory=dict)
    _optima: dict[str, OptimizeResult] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.estimator.model

    def internal_result(self, method: str) -> tuple[Model, OptimizeResult]:
        """The chart in which a method was searched, anchored to the samples, and its optima."""
        if method in SOLVERS and method not in self._summits:
            model, lead = self.internal_result(WARM_START)
            best = lead
            if model.free:
                best = SOLVERS[method](
                    model, self.sample, lead, self.estimator.pilot.n_replicates == 1
                )
            best = replace(best, point=model.relabel_components(best.point))
            self._summits[method] = model, best
        elif method not in self._summits:
            search = self.estimator.search(method)
            model, near = search.model, None
            if method != "mle" and search.start is None and search.pilot.n_replicates > 1:
                near = (
                    self.internal_result("mle")[1]
                    if self.model.bounds is None and model.bounds is None
                    else None
                )
            build = partial(criterion, method, model)
            best = search.maximise(build, self.sample, near, additive=method == "mle").best
            best = retry_reparameterized(partial(criterion, method), model, self.sample, best)
            passing = REACH.get(method) == "past" and not self.sample.strata
            if passing and estimated_endpoints(model.family, model.fixed):
                model, best = self._past(method, with_data_scale(model, self.sample), best)
            model = with_data_scale(model, self.sample)
            if method == "mle":
                best = profile_over_observations(model, self.sample, best)
            self._summits[method] = model, self._ordered(method, model, best)
        return self._summits[method]

    def _past(
        self, method: str, short: Model, best: OptimizeResult
    ) -> tuple[Model, OptimizeResult]:
        """Let each end pass the first few observations. There can be a peak behind each."""
        assert self.sample.events is not None
        model, times = data_scaled(self.model, "past", coefficients=False), self.sample.events.time
        values = short.values(best.point)
        trials = [values]
        for end, side in estimated_endpoints(model.family, model.fixed):
            for x, further in zip(times.T[::side][:4], times.T[::side][1:], strict=False):
                trials += [values | {end.name: (x + further) / 2}] * bool(end.name)
        points = np.stack(
            [with_data_scale(model, self.sample).to_unconstrained(one) for one in trials], axis=-1
        )
        climbs = LocalOptimizer(model, partial(CRITERIA[method], model))
        return model, climbs.best_of_starts(self.sample, points, 200).best

    def _ordered(self, method: str, model: Model, best: OptimizeResult) -> OptimizeResult:
        """The mirror image of each peak whose components are out of order."""
        if not model.mirrors or not len(rows := np.flatnonzero(best.converged)):
            return best
        point = model.relabel_components(best.point)
        hessian = CRITERIA[method](model, self.sample)(point[:, rows], rows)[2]
        best.put(rows, replace(best.take(rows), point=point[:, rows], hessian=hessian))
        return best

    def optimum(self, method: str) -> OptimizeResult:
        """In the coordinates of `model`."""
        if method not in self._optima:
            source, summit = self.internal_result(method)
            self._optima[method] = back_transform(summit, source, self.model)
        return self._optima[method]

    @cached_property
    def regular(self) -> Array:
        """Where the MLE is an interior maximum at which the usual large-sample theory holds."""
        mle, model = self.optimum("mle"), self.model
        return (mle.status == Status.OK) & is_regular(
            model.family, model.fixed, model.values(mle.point)
        )

    @cached_property
    def covariance(self) -> Array:
        """Of the MLE, in the coordinates of its chart, from the observed information."""
        return covariance(self.internal_result("mle")[1].hessian)

    @ignore_fp_errors
    def classical(self, method: str, target: Target) -> Estimates:
        optimum = self.optimum(method)
        value = self.model.evaluate(target.value, optimum.point) + np.zeros(
            self.sample.n_replicates
        )
        # An optimum can lie where the target is infinite, or beyond the range of a double.
        lost = ~np.isfinite(value) | ((value == 0) & (target.range.domain == "positive"))
        infinite = target.may_diverge or self.model.family.defective
        trouble = Status.UNDEFINED if infinite else Status.FAILED
        return Estimates(value, np.where(optimum.converged & lost, trouble, optimum.status))

    def problem(self, prior: Prior, generator: np.random.Generator) -> Posterior:
        search = self.estimator.posterior_search(prior.parameters)
        return Posterior(
            prior, self.sample, search, lambda: (self.model, self.optimum("mle")), generator
        )


def bayes(
    problem: Posterior,
    method: str,
    targets: Sequence[Target],
    losses: Sequence[Loss],
    intervals: Sequence[str],
    level: float,
) -> tuple[dict[tuple[str, str], Estimates], Decisions]:
    """Estimates by the names of the target and the loss, and the decisions behind them."""
    levels = credible.probabilities(level) if intervals else None
    decisions = estimate(problem, method, targets, losses, levels)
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
