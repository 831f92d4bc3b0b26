"""Refit one model to one data set, and compute its statistics at any parameter values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifebayes.auditing.fits.adjusted_anderson_darling import adjusted_anderson_darling
from lifebayes.auditing.simulations import proportion_value
from lifebayes.auditing.values import Value
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.priors.prior import joint_prior
from lifebayes.distributions.model import Model
from lifebayes.expr.objective import Objective
from lifebayes.expr.tape import evaluate
from lifebayes.inference import bootstrap
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.comparison import fit_one, why_not_applicable
from lifebayes.inference.methods import CLASSICAL
from lifebayes.inference.results import Fit
from lifebayes.inference.specification import FitSpec, Progress, silent
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors
from lifebayes.numerics.linear import covariance
from lifebayes.samples.observations import Observations
from lifebayes.samples.sample import likelihood_of, log_likelihood

# A point within this many standard errors of an optimum counts as that optimum. The difference has
# no statistical importance: the log-likelihood is lower by only 0.00125.
NEAR_OPTIMUM = 0.05
# The goodness-of-fit statistics that are based on the empirical distribution function.
DISTANCES = ("ks", "ad", "cvm", "ad_star", "cvm_star")

# Papers seldom state the size of their bootstrap. We assume this size for its Monte Carlo error.
_RESAMPLES = 500

# With more parameters than this, we do not claim that our search found the global maximum.
_MAX_GLOBAL_PARAMETERS = 3

# A diverging search has nearly reached the supremum if no element of its gradient exceeds this.
_FLAT_GRADIENT = 1e-2
# The default step of the finite differences in R's optim (`ndeps`).
_R_STEP = 1e-3

# The values of the free parameters, by name.
Point = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model, the data, and the estimation method that a printed row claims to use.

    `loss` is that of a Bayes method. It is None unless the user has given a prior or a loss.
    """

    data: Observations
    model: Model
    method: str = "mle"
    progress: Progress = silent
    loss: Loss | None = None

    def _request(self, model: Model, resamples: int | None = 0) -> FitSpec:
        prior = joint_prior(model, {})
        return FitSpec(self.data, model, prior, [], [], resamples=resamples, progress=self.progress)

    @cached_property
    def _fit_spec(self) -> FitSpec:
        return self._request(self.model)

    @property
    def why_not_applicable(self) -> str | None:
        """The reason why the method cannot be used on this model and data, or None."""
        return why_not_applicable(self._fit_spec, self.method) if self.method in CLASSICAL else None

    @cached_property
    def fit(self) -> Fit | None:
        """Our fit. It is None for a Bayes method, whose estimates are no optimum."""
        return fit_one(self._fit_spec, self.method) if self.method in CLASSICAL else None

    @property
    def best(self) -> Point | None:
        """Our estimates, or None if there are none."""
        estimates = self.fit.parameters if self.fit else {}
        return {name: estimates[name] for name in self.model.names} if estimates else None

    @property
    def is_global(self) -> bool:
        """Whether we can rule out a greater likelihood than ours.

        The likelihood can be unbounded in a mixture, or if a parameter is an endpoint of the
        support. With many parameters, our search may have missed the global maximum.
        """
        support = self.model.family.support
        regular = (
            support.low.kind == support.high.kind == "constant"
            and len(self.model.free) <= _MAX_GLOBAL_PARAMETERS
        )
        return regular and self.method == "mle" and self.fit is not None and not self.fit.warnings

    @cached_property
    def limit(self) -> Point | None:
        """The point at which a diverging search stopped, if it is close to the supremum."""
        if self.best or self.method != "mle" or not self.fit or self.fit.status != "no_maximum":
            return None
        end = self._fit_spec.batch.optimum("mle").point
        _, slope = log_likelihood(self.model, self.data.sample)(end, np.arange(1), 1)
        return self._point(end) if np.abs(slope).max() < _FLAT_GRADIENT else None

    def _point(self, coordinates: Array) -> Point:
        values = self.model.values(coordinates[:, 0])
        return {name: float(values[name]) for name in self.model.names}

    def allows(self, point: Point) -> bool:
        """Return whether every parameter lies in its range."""
        return all(p.contains(np.asarray(point[p.name])) for p in self.model.free)

    @ignore_fp_errors
    def local_optimum(self, start: Point) -> Point | None:
        """Return the optimum that a local search reaches from `start`, or None if it fails."""
        if self.fit is None or self.fit.status == "undefined" or not self.allows(start):
            return None
        sample = self.data.sample
        result = BatchFit.of(self.model, sample, dict(start)).optimum(self.method)
        return self._point(result.point) if result.converged[0] else None

    @cached_property
    def _likelihood(self) -> Objective:
        """The log-likelihood in the family's own parameters, not the optimiser's coordinates."""
        likelihood, data = likelihood_of(self.model.family, self.data.sample)
        symbols = tuple(p.symbol for p in self.model.free)
        return Objective(likelihood, symbols, {**data, **self.model.fixed}, 1)

    def column(self, point: Point) -> Array:
        """Return a point as an array of shape (parameters, 1)."""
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
        """Return the inverse observed information, or NaNs if it is not positive definite."""
        size = len(self.model.free)
        return covariance(self._hessian(point))[..., 0] if size else np.empty((0, 0))

    @ignore_fp_errors
    def covariance_by_differences(self, point: Point) -> Array:
        """Return the covariance as R's optim gives it, by differences with one fixed step."""
        steps = _R_STEP * np.eye(len(self.model.free))
        hessian = np.zeros((*steps.shape, 1))
        for (i, a), (j, b) in itertools.product(enumerate(steps), repeat=2):
            for s, t in itertools.product((1, -1), repeat=2):
                hessian[i, j] += s * t * self.loglik(self.moved(point, s * a + t * b))
        return covariance(hessian / (2 * _R_STEP) ** 2)[..., 0]

    @ignore_fp_errors
    def axes(self, point: Point) -> Array:
        """Return steps of one standard error along uncorrelated directions, one in each row.

        If the information is not positive definite, each step moves a single parameter.
        """
        try:
            if np.isfinite(factor := np.linalg.cholesky(self.covariance(point))).all():
                return factor.T
        except np.linalg.LinAlgError:
            pass
        conditional_se = 1 / np.sqrt(np.abs(np.diag(self._hessian(point)[..., 0])))
        return np.diag(np.where(np.isfinite(conditional_se), conditional_se, 0))

    @ignore_fp_errors
    def distance(self, optimum: Point, other: Point) -> float:
        """Return the distance of a point from an optimum, in standard errors.

        For the MLE this is the square root of the likelihood-ratio statistic. For other methods it
        is the Mahalanobis distance under the observed information.
        """
        if self.method == "mle" or not self.allows(other):
            return math.sqrt(2 * abs(self.loglik(optimum) - self.loglik(other)))
        step = (self.column(other) - self.column(optimum))[:, 0]
        return math.sqrt(abs(step @ self._hessian(optimum)[..., 0] @ step))

    @ignore_fp_errors
    def statistics(self, point: Point) -> dict[str, float]:
        """Return the log-likelihood and goodness-of-fit statistics at a point, and `sizes`."""
        statistics = {**self.model.fixed, "loglik": self.loglik(point)}
        if self.data.is_right_censored and math.isfinite(statistics["loglik"]):
            held = self._request(Model.of(self.model.family, {**self.model.fixed, **point}))
            distances = bootstrap.statistics(held.batch, "mle")
            statistics |= {name: float(values[0]) for name, values in distances.items()}
        if self.data.is_complete and "ad" in statistics:
            statistics["adjusted_ad"] = adjusted_anderson_darling(self._cdf_at_data(point))
        return statistics | self.sizes

    def _cdf_at_data(self, point: Point) -> Array:
        """Return the CDF at each time of a complete sample, in increasing order and with ties."""
        events = self.data.sample.events
        assert events is not None
        times = np.repeat(
            events.time[0], np.broadcast_to(events.counts[0], events.time.shape)[0].astype(int)
        )
        values: dict[str, Numbers] = {**self.model.fixed, **point, "x": times}
        return np.exp(evaluate(self.model.family.logcdf, values))

    def with_threshold_at_zero(self) -> Point | None:
        """Return the optimum with the threshold held at zero, if ours has a negative threshold."""
        name = self.model.family.support.low.name
        if name not in self.model.names or (self.best and self.best[name] >= 0):
            return None
        held = replace(self, model=Model.of(self.model.family, {**self.model.fixed, name: 0.0}))
        return held.best and {**held.best, name: 0.0}

    @property
    def sizes(self) -> dict[str, float]:
        """The numbers of parameters, units and failures, which information criteria need."""
        return {"k": len(self.model.free), "n": self.data.n, "failures": self.data.units("pdf")}

    @cached_property
    def p_values(self) -> dict[str, Value]:
        """The goodness-of-fit p-values from a parametric bootstrap, which allows for fitting."""
        fit = fit_one(replace(self._fit_spec, resamples=None), self.method)
        used = fit.diagnostics.get("resamples_used", 0)
        return {
            name: proportion_value(test.p_value * used, used, used, min(used, _RESAMPLES))
            for name, test in (fit.gof or {}).items()
            if test.p_value is not None
        }
