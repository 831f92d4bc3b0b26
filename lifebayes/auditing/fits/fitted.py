"""One model on one data set: its optimum, and its statistics at any other point."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifebayes.auditing.simulations import share
from lifebayes.auditing.values import Value
from lifebayes.bayes.priors.prior import joint_prior
from lifebayes.distributions.model import Model
from lifebayes.estimators.criteria import CRITERIA
from lifebayes.expr.objective import Objective
from lifebayes.inference import bootstrap
from lifebayes.inference.batch import BatchFit, SearchCache
from lifebayes.inference.comparison import fit_one, why_not_applicable
from lifebayes.inference.methods import CLASSICAL
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec, Progress, silent
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.linear import covariance
from lifebayes.samples.observations import Observations
from lifebayes.samples.sample import likelihood_of

NEAR = 0.05  # standard errors
DISTANCES = ("ks", "ad", "cvm", "ad_star", "cvm_star")

_RESAMPLES = 500  # that a paper's bootstrap is taken to have
_R_STEP = 1e-3  # of optim's differences

Point = Mapping[str, float]  # the free parameters


@dataclass(frozen=True, eq=False)
class FittedModel:
    data: Observations
    model: Model
    method: str = "mle"
    progress: Progress = silent

    def _request(self, model: Model, resamples: int | None = 0) -> FitSpec:
        prior = joint_prior(model, {})
        return FitSpec(self.data, model, prior, [], [], resamples=resamples, progress=self.progress)

    @cached_property
    def _own(self) -> FitSpec:
        return self._request(self.model)

    @property
    def objection(self) -> str | None:
        return why_not_applicable(self._own, self.method) if self.method in CLASSICAL else None

    @cached_property
    def fit(self) -> Fit | None:
        """None for a Bayes method, whose prior a table does not give."""
        return fit_one(self._own, self.method) if self.method in CLASSICAL else None

    @property
    def best(self) -> Point | None:
        found = self.fit.parameters if self.fit else {}
        return {name: found[name] for name in self.model.names} if found else None

    @property
    def is_global(self) -> bool:
        """Whether a greater likelihood is out of the question.

        It can be unbounded where a parameter ends the support, or in a mixture; and with many
        parameters our search may have missed a peak.
        """
        support = self.model.family.support
        plain = support.low.kind == support.high.kind == "constant" and len(self.model.free) < 4
        return plain and self.method == "mle" and self.fit is not None and not self.fit.warnings

    @cached_property
    def limit(self) -> Point | None:
        """Where a search without a maximum ended, if the likelihood has levelled off there."""
        if self.best or self.method != "mle" or not self.fit or self.fit.status != "no_maximum":
            return None
        end = self._own.batch.optimum("mle").point
        _, slope = CRITERIA["mle"](self.model, self.data.sample)(end, np.arange(1), 1)
        return self._point(end) if np.abs(slope).max() < 1e-2 else None

    def _point(self, coordinates: Array) -> Point:
        values = self.model.values(coordinates[:, 0])
        return {name: float(values[name]) for name in self.model.names}

    def allows(self, point: Point) -> bool:
        return all(p.contains(np.asarray(point[p.name])) for p in self.model.free)

    @ignore_fp_errors
    def climbed(self, start: Point) -> Point | None:
        """The optimum that a local search reaches from a point."""
        if self.fit is None or self.fit.status == "undefined" or not self.allows(start):
            return None
        sample = self.data.sample
        top = BatchFit(SearchCache(self.model, sample, dict(start)), sample).optimum(self.method)
        return self._point(top.point) if top.converged[0] else None

    @cached_property
    def _likelihood(self) -> Objective:
        """In the declared parameters, as a paper has it."""
        likelihood, data = likelihood_of(self.model.family, self.data.sample)
        symbols = tuple(p.symbol for p in self.model.free)
        return Objective(likelihood, symbols, {**data, **self.model.fixed}, 1)

    def column(self, point: Point) -> Array:
        return np.array([point[name] for name in self.model.names], dtype=float)[:, None]

    def moved(self, point: Point, step: Array) -> Point:
        return dict(zip(self.model.names, (self.column(point)[:, 0] + step).tolist(), strict=True))

    def loglik(self, point: Point) -> float:
        if not self.allows(point):
            return math.nan
        return float(self._likelihood.value(self.column(point))[0])

    def _hessian(self, point: Point) -> Array:
        return self._likelihood(self.column(point), np.arange(1))[2]

    def covariance(self, point: Point) -> Array:
        """From the observed information; NaN where that is not positive definite."""
        size = len(self.model.free)
        return covariance(self._hessian(point))[..., 0] if size else np.empty((0, 0))

    @ignore_fp_errors
    def covariance_by_differences(self, point: Point) -> Array:
        """As R's optim finds it, with the same step whatever the size of a parameter."""
        steps = _R_STEP * np.eye(len(self.model.free))
        hessian = np.zeros((*steps.shape, 1))
        for (i, a), (j, b) in itertools.product(enumerate(steps), repeat=2):
            for s, t in itertools.product((1, -1), repeat=2):
                hessian[i, j] += s * t * self.loglik(self.moved(point, s * a + t * b))
        return covariance(hessian / (2 * _R_STEP) ** 2)[..., 0]

    @ignore_fp_errors
    def axes(self, point: Point) -> Array:
        """Steps of one standard error, a row each. On an edge, each moves one parameter alone."""
        try:
            if np.isfinite(found := np.linalg.cholesky(self.covariance(point))).all():
                return found.T
        except np.linalg.LinAlgError:
            pass
        alone = 1 / np.sqrt(np.abs(np.diag(self._hessian(point)[..., 0])))
        return np.diag(np.where(np.isfinite(alone), alone, 0))

    @ignore_fp_errors
    def distance(self, peak: Point, other: Point) -> float:
        """In standard errors. For the MLE it is the root of twice the fall in log-likelihood."""
        if self.method == "mle" or not self.allows(other):
            return math.sqrt(2 * abs(self.loglik(peak) - self.loglik(other)))
        step = (self.column(other) - self.column(peak))[:, 0]
        return math.sqrt(abs(step @ self._hessian(peak)[..., 0] @ step))

    @ignore_fp_errors
    def statistics(self, point: Point) -> dict[str, float]:
        found = {**self.model.fixed, "loglik": self.loglik(point)}
        if self.data.is_right_censored and math.isfinite(found["loglik"]):
            held = self._request(Model.of(self.model.family, {**self.model.fixed, **point}))
            own = bootstrap.statistics(held.batch, "mle")
            found |= {name: float(values[0]) for name, values in own.items()}
        return found | self.sizes

    @property
    def sizes(self) -> dict[str, float]:
        return {"k": len(self.model.free), "n": self.data.n, "failures": self.data.units("pdf")}

    @cached_property
    def p_values(self) -> dict[str, Value]:
        """By the parametric bootstrap, which allows for the fitting."""
        found = fit_one(replace(self._own, resamples=None), self.method)
        used = found.diagnostics.get("resamples_used", 0)
        return {
            name: share(test.p_value * used, used, used, min(used, _RESAMPLES))
            for name, test in (found.gof or {}).items()
            if test.p_value is not None
        }
