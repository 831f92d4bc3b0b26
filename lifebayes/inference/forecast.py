"""The target `forecast(t)`: the number of failures in the next t among the units still running.

The estimate is the expected number under the fit. Its prediction interval allows both for the
randomness of the failures and for the error of the estimates. Each interval method supplies a set
of plausible values of the expected number, and the distribution of the count is averaged over them.
With the bootstrap, this is the direct bootstrap of Tian, Meng, Nordman and Meeker (2022).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from lifebayes.bayes.losses.catalogue import loss
from lifebayes.bayes.methods import estimate as bayes_estimate
from lifebayes.distributions.failure_counts import UnitsInService, count_quantiles
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.prediction import forecast_name
from lifebayes.distributions.targets import Target, parameter_target, target_in_range
from lifebayes.errors import InputError, pluralize
from lifebayes.expr.special_functions import numerical
from lifebayes.expr.tape import evaluate
from lifebayes.inference import bootstrap
from lifebayes.inference.applicability import MAX_UNITS
from lifebayes.inference.bootstrap_intervals import MIN_USABLE_PROPORTION
from lifebayes.inference.classical import with_intervals
from lifebayes.inference.methods import BAYES, INTERVALS, without_settings
from lifebayes.inference.posterior_diagnostics import draws_by_name
from lifebayes.inference.results import Estimate, Fit, Interval
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors
from lifebayes.samples.observations import Observations
from lifebayes.samples.resampling import can_simulate
from lifebayes.samples.scheme_observations import SchemeObservations
from lifebayes.status import Status

# The interval methods for a forecast. An estimator's default is the first that applies to it.
FORECAST_INTERVALS = ("wald", "bootstrap", "resampling", "credible")

# A distribution of the expected number is represented by its quantiles at these probabilities.
_PROBABILITIES = (np.arange(2000) + 0.5) / 2000
# A row holds the units that have the same age and covariates. For speed, the effect of the
# estimation error is computed on at most this many representative rows of each group.
_MAX_REPRESENTATIVES = 200
# Beyond this many parameters a quadrature grid has too many points at which to sum over the units.
_MAX_QUADRATURE_PARAMETERS = 2
_DIFFERENCE_STEP = 0.01  # of the central differences for the delta method, in standard errors
# benchmarks/forecast_coverage.py finds the nominal coverage down to about this many failures. Fewer
# have not been studied.
_FEW_FAILURES = 10
_CAUTION = "Caution: "  # begins each note that gives a reason to doubt a forecast
# A forecast gets a note if it takes units beyond this multiple of the longest time in the data.
_FAR_EXTRAPOLATION = 2

_NO_ESTIMATE = "The model has no estimate, so there is no forecast."


def still_running(data: Observations, out_of_service: Array | None = None) -> Array:
    """Return a mask of the rows whose units can still fail.

    These are the right-censored rows, except those in the mask `out_of_service`. Under a scheme
    with removals, they are only the units that were on test at its end.
    """
    running = data.kinds["sf"] & (data.count > 0)
    if isinstance(data, SchemeObservations) and not data.sampling.startswith("random"):
        running &= data.left == data.left[running].max(initial=-np.inf)
    elif out_of_service is not None:
        running &= ~out_of_service
    return running


def check_units_in_service(in_service: Observations, horizon: float) -> None:
    """Raise an error if the data leave no unit whose failure could be forecast."""
    if not in_service.n:
        raise InputError(
            f"{forecast_name(horizon)} counts failures among the units that are still running, and "
            "the data have none. List them as censored units, or give --shipments."
        )


@dataclass(frozen=True, eq=False)
class FailureCount:
    """The number of failures within `horizon` among some groups of units.

    `mode` is the index of the failure mode that is counted, or None for all modes. `at` labels the
    estimate with its group or mode.
    """

    groups: Sequence[UnitsInService]
    horizon: float
    mode: int | None = None
    at: dict[str, Any] | None = None

    @property
    def counts(self) -> Array:
        """The number of units in each row of each group."""
        return np.concatenate([group.count for group in self.groups])

    def probabilities(self, values: Mapping[str, Numbers]) -> Array:
        """Return the probabilities (parameter sets, rows) that a unit is counted."""
        return np.hstack([g.probabilities(values, self.horizon, self.mode) for g in self.groups])

    def reduced(self, values: Mapping[str, float]) -> FailureCount:
        """Return an approximation of this count that is quick to compute at other parameters.

        `UnitsInService.representatives` selects a few rows to stand for all. Their numbers of units
        are then scaled, so that the expected number of failures is exact at these parameters.
        """
        groups = []
        for group in self.groups:
            (probabilities,) = group.probabilities(values, self.horizon, self.mode)
            few = group.representatives(probabilities, _MAX_REPRESENTATIVES)
            approximate = few.count @ few.probabilities(values, self.horizon, self.mode)[0]
            correction = group.count @ probabilities / approximate if approximate > 0 else 1
            groups.append(replace(few, count=few.count * correction))
        return replace(self, groups=groups)


def _expected_number(
    spec: FitSpec, count: FailureCount, values: Mapping[str, float], name: str
) -> Target:
    """Return the expected number of failures as a target. `values` are estimates of the fit."""
    reduced, parameters = count.reduced(values), spec.model.family.parameters
    n_units = float(count.counts.sum())

    def expected(*arguments: Array) -> Array:
        arrays = np.broadcast_arrays(*arguments)
        by_name = {p.name: array.ravel() for p, array in zip(parameters, arrays, strict=True)}
        means = reduced.probabilities(by_name) @ reduced.counts
        # The weights of the reduced rows need not add up to exactly the number of units.
        return np.minimum(means, n_units).reshape(arrays[0].shape)

    def step(value: Array) -> Array:
        return 1e-4 * np.maximum(np.abs(value), 1e-8)

    function = numerical(name, expected, [step] * len(parameters))
    return target_in_range(
        Parameter(name, 0, n_units, closed=True), function(*(p.symbol for p in parameters))
    )


@dataclass(frozen=True)
class _Forecaster:
    """Makes several forecasts from one fit, which share its resamples or its posterior.

    `values` holds the fit's estimate of every parameter. `draws` holds posterior draws of every
    parameter, if a Bayes forecast is computed from those and not by quadrature.
    """

    spec: FitSpec
    method: str
    values: Mapping[str, float]
    counts: Sequence[FailureCount]
    draws: Mapping[str, Numbers] | None = None
    notes: list[str] = field(default_factory=list)
    _refits: dict[str, bootstrap.BootstrapResult] = field(default_factory=dict)

    @cached_property
    def targets(self) -> list[Target]:
        return [
            _expected_number(self.spec, count, self.values, f"expected failures {k}")
            for k, count in enumerate(self.counts)
        ]

    @property
    def interval_methods(self) -> list[str]:
        """The requested interval methods that apply, or else the default one."""
        possible = [kind for kind in FORECAST_INTERVALS if self.method in INTERVALS[kind]]
        return [kind for kind in self.spec.intervals if kind in possible] or possible[:1]

    @cached_property
    def posteriors(self) -> dict[str, tuple[float, Array]]:
        """The posterior mean and equally likely values of each expected number, by its name."""
        if self.draws is not None:
            drawn = {target.name: evaluate(target.value, self.draws) for target in self.targets}
            return {name: (float(values.mean()), values) for name, values in drawn.items()}
        results = bayes_estimate(
            self.spec.posterior, self.method, self.targets, [loss("self")], _PROBABILITIES
        )
        return {
            name: (float(mean.value[0]) if mean.usable[0] else np.nan, results.quantiles[name][0])
            for (name, _), mean in results.estimates.items()
        }

    def _wald_values(self, target: Target) -> Array | str:
        """Return quantiles of the expected number of failures, which reflect the estimation error.

        With p the expected proportion that fails, log(-log(1 - p)) is taken as normal. Its mean is
        its value at the estimates, and its standard deviation comes from the delta method.
        """
        batch, n_units = self.spec.batch, target.range.high
        if not self.spec.model.free:
            return batch.classical(self.method, target).value
        if not batch.is_regular(self.method)[0]:
            return "the maximum is not regular; use bootstrap"
        model, optimum = batch.internal_result(self.method)
        variances, directions = np.linalg.eigh(batch.covariance_of(self.method)[..., 0])
        steps = _DIFFERENCE_STEP * directions * np.sqrt(variances)
        centre, above, below = (
            np.log(-np.log1p(-model.evaluate(target.value, optimum.point + shift) / n_units))
            for shift in (0, steps, -steps)
        )
        if np.isinf(centre).all():  # Under the fit, no unit can fail, or every unit must.
            return batch.classical(self.method, target).value
        standard_error = np.linalg.norm(above - below) / (2 * _DIFFERENCE_STEP)
        link = centre + standard_error * scipy.special.ndtri(_PROBABILITIES)
        return -n_units * np.expm1(-np.exp(link))

    def _bootstrap_values(self, kind: str, target: Target) -> Array | str:
        spec = self.spec
        if spec.data.n > MAX_UNITS:
            return f"there is no bootstrap beyond {MAX_UNITS:,} units; use wald"
        source = kind if can_simulate(spec.data, spec.model.family) else "resampling"
        if source not in self._refits:
            count, asked = (
                spec.resamples or bootstrap.RESAMPLES,
                replace(spec, targets=self.targets),
            )
            self._refits[source] = bootstrap.refit(asked, self.method, source, count, [source])
        (values,) = self._refits[source].intervals.values(source, target)
        usable = values[~np.isnan(values)]
        if len(usable) < MIN_USABLE_PROPORTION * len(values):
            return f"only {len(usable)} of {len(values)} resamples gave an estimate; use wald"
        if len(usable) < len(values):
            lost = len(values) - len(usable)
            self.notes.append(f"{lost} of {len(values)} resamples ({source}) gave no forecast.")
        return usable

    def _plausible_values(self, kind: str, target: Target) -> Array | str:
        """Return equally likely values of an expected number, or the reason why there are none."""
        if kind == "wald":
            return self._wald_values(target)
        if kind == "credible":
            return np.clip(self.posteriors[target.name][1], 0, target.range.high)
        return self._bootstrap_values(kind, target)

    def _interval(self, kind: str, target: Target, count: FailureCount, p: Array) -> Interval:
        means = self._plausible_values(kind, target)
        if isinstance(means, str):
            return Interval(None, None, means)
        if np.isnan(means).any():
            return Interval(None, None, "the error of the expected number could not be computed")
        tail = (1 - self.spec.level) / 2
        lower, upper = count_quantiles(p, count.counts, means, [tail, 1 - tail])
        return Interval(float(lower), float(upper))

    @ignore_fp_errors
    def estimate(self, count: FailureCount, target: Target) -> Estimate:
        name, loss_name = forecast_name(count.horizon), "self" if self.method in BAYES else None
        (probabilities,) = count.probabilities(self.values)
        expected = float(probabilities @ count.counts)
        if self.method in BAYES:
            expected = self.posteriors[target.name][0]
        if np.isnan(expected):
            return without_forecast(count, Status.FAILED, "The forecast could not be computed.")
        intervals = {
            kind: self._interval(kind, target, count, probabilities)
            for kind in self.interval_methods
        }
        found = Estimate(name, loss_name, Status.OK.word, expected, at=count.at)
        return with_intervals(found, intervals)


def without_forecast(count: FailureCount, status: Status, reason: str) -> Estimate:
    """Return the row of a forecast that cannot be given."""
    return Estimate(forecast_name(count.horizon), None, status.word, message=reason, at=count.at)


def _bayes_forecaster(
    spec: FitSpec, method: str, counts: Sequence[FailureCount]
) -> _Forecaster | str:
    """Compute the posterior, and return its forecaster or the reason why there is none."""
    if method not in INTERVALS["credible"]:
        return f"{method} gives no predictive distribution, which a forecast needs. Use exact."
    by_quadrature = (
        method == "exact"
        and len(spec.model.free) <= _MAX_QUADRATURE_PARAMETERS
        and all(count.mode is None for count in counts)
    )
    sampler, notes = method, []
    if not by_quadrature and without_settings(method) != "mcmc":
        sampler, notes = "mcmc", ["The forecast is computed from MCMC draws of this posterior."]
    # The posterior medians serve as typical values, since they exist even where the means do not.
    parameters = [parameter_target(p) for p in spec.prior.parameters]
    results = bayes_estimate(spec.posterior, sampler, parameters, [loss("absolute")])
    if not all(median.usable[0] for median in results.estimates.values()):
        return "The posterior could not be computed, so there is no forecast."
    medians = {name: float(median.value[0]) for (name, _), median in results.estimates.items()}
    draws: dict[str, Numbers] | None = None
    if chains := draws_by_name(spec, results):
        draws = dict(spec.model.fixed)
        for name, values in chains.items():
            draws[name] = values.ravel()[(_PROBABILITIES * values.size).astype(np.intp)]
    return _Forecaster(spec, method, {**spec.model.fixed, **medians}, counts, draws, notes)


def add_counts(fit: Fit, spec: FitSpec, counts: Sequence[FailureCount]) -> Fit:
    """Return the fit with an estimate of each count. `spec` is the model that gives them."""
    forecaster: _Forecaster | str = _NO_ESTIMATE
    if fit.method in BAYES:
        forecaster = _bayes_forecaster(spec, fit.method, counts)
    elif spec.batch.optimum(fit.method).converged[0]:
        forecaster = _Forecaster(spec, fit.method, spec.fitted(fit.method), counts)
    if isinstance(forecaster, str):
        blanks = [without_forecast(count, Status.UNDEFINED, forecaster) for count in counts]
        return replace(fit, estimates=[*fit.estimates, *blanks])
    estimates = list(map(forecaster.estimate, counts, forecaster.targets))
    notes = list(dict.fromkeys([*fit.notes, *forecaster.notes]))
    return replace(fit, estimates=[*fit.estimates, *estimates], notes=notes)


def cautions(fit: Fit) -> list[str]:
    """Return the notes of a fit that give a reason to doubt its forecasts."""
    return [note for note in fit.notes if note.startswith(_CAUTION)]


def with_assumptions(
    fit: Fit, data: Observations, in_service: Observations, horizons: Sequence[float], failures: int
) -> Fit:
    """Add the notes that say what a forecast counts, and when its interval is doubtful.

    `failures` is the smallest number of failures behind any estimated distribution.
    """
    notes = [
        f"A forecast is the expected number of failures among the "
        f"{pluralize(in_service.n, 'unit')} still running, which are taken to stay in use. Its "
        "interval is a prediction interval for that number, and allows for the error of the "
        "estimates. Replacements and new units are not counted."
    ]
    censored, running = (
        int(units.count[units.kinds["sf"] & units.has_exposure].sum())
        for units in (data, in_service)
    )
    if censored > running:
        removed = pluralize(censored - running, "censored unit")
        notes.append(f"The forecast leaves out {removed} that the data show to be out of service.")
    longest, reach = data.left.max(), in_service.left.max() + max(horizons)
    if reach > _FAR_EXTRAPOLATION * longest:
        notes.append(
            f"{_CAUTION}the forecast extrapolates far beyond the data. The greatest age observed "
            f"is {longest:.4g}, and units will reach the age {reach:.4g}. The forecast therefore "
            "depends strongly on the choice of distribution, for which its interval does not allow."
        )
    if failures < _FEW_FAILURES and fit.method not in BAYES:
        notes.append(
            f"{_CAUTION}with only {pluralize(failures, 'failure')} to estimate from, a forecast's "
            "interval is a rough approximation."
        )
    return replace(fit, notes=[*fit.notes, *notes])


def with_forecasts(
    fit: Fit, spec: FitSpec, horizons: Sequence[float], out_of_service: Array | None = None
) -> Fit:
    """Return the fit to one sample, with a forecast for each horizon.

    `out_of_service` is a mask of the rows whose censored units are known to run no longer.
    """
    data = spec.data
    in_service = data.take(np.flatnonzero(still_running(data, out_of_service)))
    check_units_in_service(in_service, horizons[0])
    units = UnitsInService.of([spec.model.family], in_service.left, in_service.count)
    counts = [FailureCount([units], horizon) for horizon in horizons]
    if not Status[fit.status.upper()].has_estimate and not fit.has_estimate:
        blanks = [
            without_forecast(count, Status[fit.status.upper()], _NO_ESTIMATE) for count in counts
        ]
        return replace(fit, estimates=[*fit.estimates, *blanks])
    fit = add_counts(fit, spec, counts)
    return with_assumptions(fit, data, in_service, horizons, data.n - data.units("sf"))
