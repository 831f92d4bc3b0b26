"""Every estimator on a batch of samples. A fit is a batch of one; a study, a stream of batches."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from lifebayes.bayes import credible
from lifebayes.bayes.decisions import Decisions
from lifebayes.bayes.losses import Loss
from lifebayes.bayes.methods import estimate
from lifebayes.bayes.priors import Prior
from lifebayes.bayes.problem import Problem
from lifebayes.distributions.ends import free_ends, is_regular
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.targets import Target
from lifebayes.estimators.centring import recentred
from lifebayes.estimators.charts import carried, chart
from lifebayes.estimators.climbs import Climbs
from lifebayes.estimators.collapse import may_collapse
from lifebayes.estimators.corners import at_corners
from lifebayes.estimators.criteria import CRITERIA, LEAD, REACH, SOLVERS, criterion
from lifebayes.estimators.search import Search
from lifebayes.estimators.starts import starts
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.numerics.linear import covariance
from lifebayes.numerics.newton import Summit
from lifebayes.samples.sample import Sample, anchored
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
    jurors: Callable[[], Sample] | None = None  # as in `Search`
    _searches: dict[object, Search] = field(default_factory=dict)
    _origins: dict[object, Array] = field(default_factory=dict)

    def search(self, method: str) -> Search:
        """A classical method's, in a chart that keeps an end of the support clear of the data."""
        if method not in self._searches:
            # A study of a built-in family keeps its coefficients outside the sums, which is faster.
            merge = self.model.family.custom or self.pilot.size == 1
            model = chart(
                self.model, "onto" if REACH.get(method) == "onto" else "short", merge=merge
            )
            wary = method in ("mle", "mps") and may_collapse(model)
            search = Search(model, self.pilot, self.start, wary, self.jurors)  # methods may share
            self._searches[method] = self._searches.setdefault((model, wary), search)
        return self._searches[method]

    def origin(self, model: Model) -> Array:
        """An unremarkable point (d, 1) of a chart, from which to say how far a search ran."""
        if model.free not in self._origins:
            small = self.pilot.thinned(1000)
            self._origins[model.free] = starts(model, small, 1, shared=True)[:, 0]
        return self._origins[model.free]

    def posterior_search(self, free: tuple[Parameter, ...]) -> Search:
        model = chart(self.model.with_free(free), "short", coefficients=False)
        return self._searches.setdefault(free, Search(model, self.pilot))


@dataclass(frozen=True)
class Batch:
    estimator: Estimator
    sample: Sample
    _summits: dict[str, tuple[Model, Summit]] = field(default_factory=dict)
    _optima: dict[str, Summit] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.estimator.model

    def summit(self, method: str) -> tuple[Model, Summit]:
        """The chart in which a method was searched, anchored to the samples, and its optima."""
        if method in SOLVERS and method not in self._summits:
            model, lead = self.summit(LEAD)
            best = lead
            if model.free:
                best = SOLVERS[method](model, self.sample, lead, self.estimator.pilot.size == 1)
            best = replace(best, point=model.in_order(best.point))
            self._summits[method] = model, best
        elif method not in self._summits:
            search = self.estimator.search(method)
            model, near = search.model, None
            if method != "mle" and search.start is None and search.pilot.size > 1:
                near = (
                    self.summit("mle")[1]
                    if self.model.bounds is None and model.bounds is None
                    else None
                )
            build = partial(criterion, method, model)
            best = search.maximise(build, self.sample, near, additive=method == "mle").best
            best = recentred(partial(criterion, method), model, self.sample, best)
            passing = REACH.get(method) == "past" and not self.sample.parts
            if passing and free_ends(model.family, model.fixed):
                model, best = self._past(method, anchored(model, self.sample), best)
            model = anchored(model, self.sample)
            if method == "mle":
                best = at_corners(model, self.sample, best)
            self._summits[method] = model, self._ordered(method, model, best)
        return self._summits[method]

    def _past(self, method: str, short: Model, best: Summit) -> tuple[Model, Summit]:
        """Let each end pass the first few observations. There can be a peak behind each."""
        assert self.sample.events is not None
        model, times = chart(self.model, "past", coefficients=False), self.sample.events.time
        values = short.values(best.point)
        trials = [values]
        for end, side in free_ends(model.family, model.fixed):
            for x, further in zip(times.T[::side][:4], times.T[::side][1:], strict=False):
                trials += [values | {end.name: (x + further) / 2}] * bool(end.name)
        points = np.stack([anchored(model, self.sample).locate(one) for one in trials], axis=-1)
        climbs = Climbs(model, partial(CRITERIA[method], model))
        return model, climbs.peaks(self.sample, points, 200).best

    def _ordered(self, method: str, model: Model, best: Summit) -> Summit:
        """The mirror image of each peak whose components are out of order."""
        if not model.mirrors or not len(rows := np.flatnonzero(best.found)):
            return best
        point = model.in_order(best.point)
        hessian = CRITERIA[method](model, self.sample)(point[:, rows], rows)[2]
        best.put(rows, replace(best.take(rows), point=point[:, rows], hessian=hessian))
        return best

    def optimum(self, method: str) -> Summit:
        """In the coordinates of `model`."""
        if method not in self._optima:
            source, summit = self.summit(method)
            self._optima[method] = carried(summit, source, self.model)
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
        return covariance(self.summit("mle")[1].hessian)

    @quiet
    def classical(self, method: str, target: Target) -> Estimates:
        optimum = self.optimum(method)
        value = self.model.evaluate(target.value, optimum.point) + np.zeros(self.sample.size)
        # An optimum can lie where the target is infinite, or beyond the range of a double.
        lost = ~np.isfinite(value) | ((value == 0) & (target.range.domain == "positive"))
        infinite = target.may_diverge or self.model.family.defective
        trouble = Status.UNDEFINED if infinite else Status.FAILED
        return Estimates(value, np.where(optimum.found & lost, trouble, optimum.status))

    def problem(self, prior: Prior, generator: np.random.Generator) -> Problem:
        search = self.estimator.posterior_search(prior.parameters)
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
