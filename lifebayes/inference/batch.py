"""Apply any estimator to a batch of samples.

A single fit is a batch with one sample and the thorough search policy. A bootstrap or a simulation
study is a sequence of batches that share one `SearchCache`. R denotes the number of replicates.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from lifebayes.bayes.estimates import Estimates
from lifebayes.distributions.endpoints import estimated_endpoints, is_regular
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter, Parameter
from lifebayes.distributions.targets import Target
from lifebayes.estimators.criteria import build_objective, uses_smooth_distance
from lifebayes.estimators.registry import ESTIMATORS, WARM_START
from lifebayes.inference.endpoint_restarts import restart_in_nearby_gaps
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.edges import continue_to_edges
from lifebayes.optimize.local import LocalOptimizer
from lifebayes.optimize.median_parameterization import retry_reparameterized
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.nonsmooth import (
    nonsmooth_parameters,
    polish_by_differences,
    profile_over_observations,
)
from lifebayes.optimize.reparameterize import ThresholdPolicy, back_transform, data_scaled
from lifebayes.optimize.search import GlobalOptimizer, SearchPolicy
from lifebayes.optimize.starts import starts
from lifebayes.optimize.unbounded import may_be_unbounded
from lifebayes.samples.sample import SampleBatch, with_data_scale
from lifebayes.status import Reason, Status

if TYPE_CHECKING:
    from lifebayes.bayes.bayes_rule import BayesResults
    from lifebayes.bayes.losses.catalogue import Loss
    from lifebayes.bayes.posterior.base import Posterior
    from lifebayes.bayes.priors.prior import Prior

_PASSED_OBSERVATIONS = 4  # An endpoint is tried beyond up to so many of the extreme observations.
_EDGE_ROUNDING = 1e-12  # The relative error with which a coordinate reproduces an edge of a range.


@dataclass(frozen=True)
class SearchCache:
    """A model with its optimisers, which keep what they have learnt from the pilot samples.

    The arguments are passed on to `GlobalOptimizer`, which describes them.
    """

    model: Model
    pilot: SampleBatch
    start: dict[str, float] | None = None
    draw_large_pilot: Callable[[], SampleBatch] | None = None
    policy: SearchPolicy = field(kw_only=True)
    _searches: dict[object, GlobalOptimizer] = field(default_factory=dict)
    _origins: dict[object, Array] = field(default_factory=dict)

    def search(self, method: str) -> GlobalOptimizer:
        """Return a classical estimator's optimiser, in which no endpoint passes an observation."""
        if method not in self._searches:
            estimator = ESTIMATORS[method]
            # A study of a built-in family is faster if coefficients stay outside the sums.
            merge = self.model.family.custom or self.policy is SearchPolicy.THOROUGH
            threshold: ThresholdPolicy = (
                "inclusive" if estimator.threshold_policy == "inclusive" else "strict"
            )
            model = data_scaled(self.model, threshold, merge=merge)
            reject_degenerate = estimator.is_likelihood and may_be_unbounded(model)
            search = GlobalOptimizer(
                model,
                self.pilot,
                self.start,
                reject_degenerate,
                self.draw_large_pilot,
                policy=self.policy,
            )
            # Estimators with the same coordinates share an optimiser, and so its starting points.
            self._searches[method] = self._searches.setdefault((model, reject_degenerate), search)
        return self._searches[method]

    def origin(self, model: Model) -> Array:
        """Return a typical starting point (d, 1), from which to measure how far a run diverged."""
        if model.free not in self._origins:
            small = self.pilot.subsample(1000)
            self._origins[model.free] = starts(model, small, 1, shared=True)[:, 0]
        return self._origins[model.free]

    def posterior_search(self, free: tuple[Parameter, ...]) -> GlobalOptimizer:
        """Return the optimiser for a posterior whose prior gives the parameters these ranges."""
        search = GlobalOptimizer.for_posterior(self.model.with_free(free), self.pilot, self.policy)
        return self._searches.setdefault(free, search)


@dataclass(frozen=True)
class BatchFit:
    """The fits of one model to a batch of samples. Each method is run when it is first needed."""

    searches: SearchCache
    sample: SampleBatch
    _internal_results: dict[str, tuple[Model, OptimizeResult]] = field(default_factory=dict)
    _optima: dict[str, OptimizeResult] = field(default_factory=dict)
    _regular: dict[str, Array] = field(default_factory=dict)
    _covariances: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls, model: Model, sample: SampleBatch, start: dict[str, float] | None = None
    ) -> BatchFit:
        """Return the fits of a batch that is not part of a sequence, and so is its own pilot."""
        policy = SearchPolicy.for_sample(sample)
        return cls(SearchCache(model, sample, start, policy=policy), sample)

    @property
    def model(self) -> Model:
        return self.searches.model

    def optimum(self, method: str) -> OptimizeResult:
        """Return a classical estimator's optima, in the unconstrained coordinates of `model`."""
        if method not in self._optima:
            scaled_model, result = self.internal_result(method)
            self._optima[method] = back_transform(result, scaled_model, self.model)
        return self._optima[method]

    def internal_result(self, method: str) -> tuple[Model, OptimizeResult]:
        """Return the data-scaled model that the search used, and the optima in its coordinates."""
        if method not in self._internal_results:
            run = self._solve if ESTIMATORS[method].solver else self._search
            model, best = self._internal_results[method] = run(method)
            for name, (low, high) in model.ranges.items():
                value = self._snapped(model, name, model.values(best.point)[name])
                best.reason[(value < low) | (value > high)] = Reason.OUTSIDE_RANGES
        return self._internal_results[method]

    def _snapped(self, model: Model, name: str, value: Array) -> Array:
        """Remove the rounding error from the values of a parameter on an edge of its range."""
        for edge in filter(np.isfinite, model.ranges.get(name, ())):
            # The transform may add terms as large as its values at the coordinates 0 and 1.
            p, shape = model.free[model.names.index(name)], (len(model.free), len(value))
            size: Array | float = abs(edge)
            if isinstance(p, DataScaledParameter):
                size += sum(np.abs(model.evaluate(p.transform, np.full(shape, u))) for u in (0, 1))
            value = np.where(np.abs(value - edge) <= _EDGE_ROUNDING * size, edge, value)
        return value

    def values(self, method: str) -> dict[str, Array]:
        """Return the value of every parameter, fixed or free, at a classical estimator's optima."""
        values = self.model.values(self.optimum(method).point)
        scaled_model, shape = self.internal_result(method)[0], self.sample.n_replicates
        return {
            name: self._snapped(scaled_model, name, np.broadcast_to(value, shape))
            for name, value in values.items()
        }

    def _solve(self, method: str) -> tuple[Model, OptimizeResult]:
        """Run an estimator that has its own solver."""
        model, best = self.internal_result(WARM_START)
        if model.free:
            solver = ESTIMATORS[method].load_solver()
            best = solver(model, self.sample, best, self.searches.policy)
        return model, replace(best, point=model.relabel_components(best.point))

    def _search(self, method: str) -> tuple[Model, OptimizeResult]:
        """Maximise an estimator's smooth criterion."""
        search, sample = self.searches.search(method), self.sample
        model, near = search.model, None
        # In a study the MLE is a good start, if no bound can make the two coordinates differ.
        unbounded = not any(p.coordinate_range.closed for p in (*self.model.free, *model.free))
        in_study = search.policy is SearchPolicy.PILOT and search.start is None
        if method != "mle" and in_study and unbounded:
            near = self.internal_result("mle")[1]
        criterion = partial(build_objective, method)
        additive = method == "mle" or (in_study and uses_smooth_distance(method, sample))
        best = search.maximise(partial(criterion, model), sample, near, additive=additive).best
        best = retry_reparameterized(criterion, model, sample, best)
        may_pass_data = ESTIMATORS[method].threshold_policy == "free" and not sample.strata
        if may_pass_data and estimated_endpoints(model.family, model.fixed):
            model, best = self._with_free_endpoints(method, with_data_scale(model, sample), best)
        if may_pass_data and uses_smooth_distance(method, sample):
            restart_in_nearby_gaps(LocalOptimizer(model, partial(criterion, model)), sample, best)
        model = with_data_scale(model, sample)
        has_only_densities = method == "mle" and all(term.kind == "pdf" for term in sample.terms)
        if nonsmooth_parameters(model) and not has_only_densities:
            polish_by_differences(model, criterion(model, sample), best)
        if model.ranges:
            continue_to_edges(criterion(model, sample), model, best)
        if method == "mle":
            best = profile_over_observations(model, sample, best)
        return model, self._with_ordered_components(method, model, best)

    def _with_free_endpoints(
        self, method: str, strict_model: Model, best: OptimizeResult
    ) -> tuple[Model, OptimizeResult]:
        """Optimise again, now allowing the endpoints of the support to pass observations.

        There can be a local optimum between any two observations, so a run is started in each of
        the first few gaps.
        """
        assert self.sample.events is not None
        model = data_scaled(self.model, "free", coefficients=False)
        values = strict_model.values(best.point)
        trials = [values]
        for endpoint, side in estimated_endpoints(model.family, model.fixed):
            if endpoint.name:  # The endpoint is itself a parameter.
                inwards = self.sample.events.time.T[::side][: _PASSED_OBSERVATIONS + 1]
                midpoints = (inwards[:-1] + inwards[1:]) / 2
                trials += [values | {endpoint.name: midpoint} for midpoint in midpoints]
        scaled = with_data_scale(model, self.sample)
        points = np.stack([scaled.to_unconstrained(trial) for trial in trials], axis=-1)
        local = LocalOptimizer(model, partial(build_objective, method, model))
        return model, local.best_of_starts(self.sample, points, 200).best

    def _with_ordered_components(
        self, method: str, model: Model, best: OptimizeResult
    ) -> OptimizeResult:
        """Undo label switching: put exchangeable components in their conventional order."""
        rows = np.flatnonzero(best.converged)
        if not model.label_swaps or not len(rows):
            return best
        point = model.relabel_components(best.point)[:, rows]
        hessian = build_objective(method, model, self.sample)(point, rows)[2]
        best.put(rows, replace(best.take(rows), point=point, hessian=hessian))
        return best

    def is_regular(self, method: str) -> Array:
        """Whether each optimum is an interior maximum at which the usual asymptotics hold."""
        if method not in self._regular:
            best, model = self.optimum(method), self.model
            regular_model = is_regular(model.family, model.fixed, model.values(best.point))
            self._regular[method] = (best.status == Status.OK) & regular_model
        return self._regular[method]

    @property
    def regular(self) -> Array:
        """Whether each MLE is regular, in the sense of `is_regular`."""
        return self.is_regular("mle")

    @property
    def covariance(self) -> Array:
        """The covariance of the MLE, as `covariance_of` gives it."""
        return self.covariance_of("mle")

    def covariance_of(self, method: str) -> Array:
        """Return the inverse of minus the Hessian, in the coordinates of `internal_result`.

        For the MLE this is the inverse of the observed information. The log product of spacings has
        the same limit, and its maximiser the same asymptotic distribution (Cheng and Amin 1983).
        """
        if method not in self._covariances:
            self._covariances[method] = covariance(self.internal_result(method)[1].hessian)
        return self._covariances[method]

    @ignore_fp_errors
    def classical(self, method: str, target: Target) -> Estimates:
        """Return the plug-in estimate of a target in each replicate."""
        optimum = self.optimum(method)
        value = self.model.evaluate(target.value, optimum.point)
        value = value + np.zeros(self.sample.n_replicates)
        value = self._snapped(self.internal_result(method)[0], target.name, value)
        # At an optimum the target can be infinite, or beyond the range of a double.
        unusable = ~np.isfinite(value) | ((value == 0) & (target.range.domain == "positive"))
        may_be_infinite = target.may_diverge or self.model.family.defective
        status = Status.UNDEFINED if may_be_infinite else Status.FAILED
        return Estimates(value, np.where(optimum.converged & unusable, status, optimum.status))

    def posterior(self, prior: Prior, generator: np.random.Generator) -> Posterior:
        """Return the posterior of each sample under a prior."""
        from lifebayes.bayes.posterior.base import Posterior

        search = self.searches.posterior_search(prior.parameters)
        return Posterior(
            prior, self.sample, search, lambda: (self.model, self.optimum("mle")), generator
        )


def bayes(
    posterior: Posterior,
    method: str,
    targets: Sequence[Target],
    losses: Sequence[Loss],
    intervals: Sequence[str],
    level: float,
) -> tuple[dict[tuple[str, str], Estimates], BayesResults]:
    """Compute Bayes estimates with their credible intervals.

    Returns:
        The estimates by (target name, loss name), and the posterior method's full output.
    """
    from lifebayes.bayes import credible
    from lifebayes.bayes.methods import estimate

    discrete = {target.name for target in targets if posterior.is_discrete(target)}
    levels = credible.probabilities(level, any_discrete=bool(discrete)) if intervals else None
    decisions = estimate(posterior, method, targets, losses, levels)
    rules = {"credible": credible.equal_tailed, "hpd": credible.shortest}
    discrete_rules = rules | {"hpd": credible.shortest_discrete}
    bounds = {}
    for name, quantiles in decisions.quantiles.items():
        own_rules = discrete_rules if name in discrete else rules
        bounds[name] = {kind: own_rules[kind](quantiles) for kind in intervals}
    estimates = {
        key: replace(outcome, intervals=bounds.get(key[0], {}))
        for key, outcome in decisions.estimates.items()
    }
    return estimates, decisions
