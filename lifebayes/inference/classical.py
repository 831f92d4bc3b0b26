"""Assemble the result of one classical fit: estimates, intervals and goodness-of-fit tests."""

from dataclasses import dataclass, field, replace

import numpy as np

from lifebayes.distributions.frozen import Distribution
from lifebayes.distributions.targets import Target
from lifebayes.estimators.registry import ESTIMATORS
from lifebayes.expr import jit
from lifebayes.inference import (
    bootstrap,
    goodness_of_fit,
    log_parameters,
    messages,
    prediction,
    supremum,
)
from lifebayes.inference.applicability import MAX_UNITS
from lifebayes.inference.bootstrap_intervals import MIN_USABLE_PROPORTION, resample_source
from lifebayes.inference.chi_square import chi_square_test
from lifebayes.inference.diagnosis import Diagnosis, diagnose
from lifebayes.inference.intervals import (
    FROM_LIKELIHOOD,
    accepted_points,
    is_endpoint_with_jump,
    parameter_covariance,
    value_and_se,
)
from lifebayes.inference.ks_distribution import ks_p_asymptotic, ks_p_exact
from lifebayes.inference.methods import INTERVALS
from lifebayes.inference.results import ChiSquare, Estimate, Fit, Interval, Test, finite_or_none
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array
from lifebayes.optimize.local import COARSE_SUBSAMPLE
from lifebayes.optimize.search import thorough_search_cost
from lifebayes.samples.resampling import can_simulate
from lifebayes.samples.sample import log_likelihood
from lifebayes.samples.scheme_observations import SchemeObservations
from lifebayes.status import Status

_LARGE_SAMPLE = 5000  # Beyond so many units the bootstrap is slow, and is run only on request.
_HOMOTOPY_SEARCHES = 10  # A smoothing homotopy costs about as much as so many smooth searches.
_FEWER_RESAMPLES = 199  # The default for p-values if every refit needs many starts or steps.


def interval(limits: Array, missing: str) -> Interval:
    """Return an interval from its two limits, with `missing` as the reason if one is NaN."""
    message = None
    if np.isnan(limits).any():
        message = missing
    elif np.isinf(limits).any():
        message = "the interval is unbounded"
    return Interval(finite_or_none(limits[0]), finite_or_none(limits[1]), message)


def with_intervals(estimate: Estimate, intervals: dict[str, Interval]) -> Estimate:
    """Return the estimate with these intervals. The first gives its `lower` and `upper`."""
    first = next(iter(intervals.values()), Interval(None, None))
    return replace(estimate, lower=first.lower, upper=first.upper, intervals=intervals)


@dataclass(frozen=True)
class _FitBuilder:
    """Computes the parts of a fit whose optimum exists, and collects the notes on them.

    Intervals and p-values that draw from the same source share one bootstrap.
    """

    spec: FitSpec
    method: str
    notes: list[str] = field(default_factory=list)
    bootstraps: dict[str, bootstrap.BootstrapResult] = field(default_factory=dict)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _interval_methods(self, target: Target) -> list[str]:
        """Return the requested interval methods, or else the default for this target."""
        spec = self.spec
        kinds = spec.interval_methods(self.method)
        if requested := [kind for kind in kinds if kind in spec.intervals]:
            return requested
        if target.prediction and spec.resamples != 0 and spec.data.n <= _LARGE_SAMPLE:
            return ["bootstrap"]
        return kinds

    def _source(self, kind: str) -> str:
        """Return the source of the resamples, which is the data if they cannot be simulated."""
        simulable = can_simulate(self.spec.data, self.spec.model.family)
        return resample_source(kind) if simulable else "resampling"

    def _bootstrap(self, origin: str, count: int) -> bootstrap.BootstrapResult:
        if origin not in self.bootstraps:
            targets = self.spec.targets
            wanted = dict.fromkeys(k for target in targets for k in self._interval_methods(target))
            kinds = [k for k in wanted if k not in FROM_LIKELIHOOD and self._source(k) == origin]
            self.bootstraps[origin] = bootstrap.refit(self.spec, self.method, origin, count, kinds)
        return self.bootstraps[origin]

    def _why_no_likelihood_interval(self, kind: str, target: Target) -> str:
        batch = self.spec.batch
        if kind == "weibayes":
            return "it needs one free parameter, and exact or right-censored times; use --fix"
        if not target.smooth:
            return "the target moves in steps; use bootstrap"
        if kind == "profile":
            return "the profile likelihood could not be followed"
        if batch.optimum(self.method).status[0] == Status.BOUNDARY:
            return "no Wald interval on an edge"
        if target.prediction and self.method != "mle":
            return "it needs mle for a prediction; use bootstrap"
        is_regular = batch.is_regular(self.method)[0]
        return "the target is too extreme to bound" if is_regular else "not regular"

    def _likelihood_interval(self, kind: str, target: Target) -> Interval:
        spec, level = self.spec, self.spec.level
        # The profile interval of an endpoint with a jump puts all its error on one side already.
        if spec.bound and kind == "profile" and is_endpoint_with_jump(spec.model, target):
            level = (1 + level) / 2
        limits = prediction.likelihood_interval(kind, spec.batch, self.method, target, level)[:, 0]
        return interval(limits, self._why_no_likelihood_interval(kind, target))

    def _why_no_bootstrap(self, kind: str, target: Target) -> str | None:
        spec, data = self.spec, self.spec.data
        if self.method == "mle" and is_endpoint_with_jump(spec.model, target):
            return "every refit falls on one side of such an endpoint; use profile"
        if data.n > MAX_UNITS:
            return f"no bootstrap beyond {MAX_UNITS:,} units"
        if kind == "resampling" and isinstance(data, SchemeObservations) and data.set_size > 1:
            return "ranked units are not exchangeable; use bootstrap"
        is_percentile = kind == resample_source(kind)
        if not is_percentile and not (target.smooth and spec.batch.regular[0]):
            return "it needs a smooth target and a regular maximum; use bootstrap"
        return None

    def _bootstrap_interval(self, kind: str, target: Target) -> Interval:
        if reason := self._why_no_bootstrap(kind, target):
            return Interval(None, None, reason)
        origin = self._source(kind)
        if origin != resample_source(kind):
            self._note(
                "The bootstrap resamples the units, since new inspections cannot be simulated."
            )
        replicates = self._bootstrap(origin, self.spec.resamples or bootstrap.RESAMPLES).intervals
        unusable = replicates.unusable(kind, target)
        if unusable.any():
            missing = "standard error" if kind == "bootstrap_t" else "estimate"
            if target.prediction:
                missing = "prediction"
            self._note(
                f"{unusable.sum()} of {unusable.size} resamples ({origin}) gave no {missing}."
            )
        if unusable.mean() <= 1 - MIN_USABLE_PROPORTION:
            reason = "the refits are too biased or skewed for its correction; try profile"
        else:
            reason = (
                f"fewer than {MIN_USABLE_PROPORTION:.0%} of the resamples gave an estimate; try "
                f"{'a Bayes method' if target.prediction else 'profile'}"
            )
        limits = replicates.interval(kind, target, self.spec.level)[:, 0]
        if kind == "bca" and replicates.reaches_extreme(kind, target, limits):
            self._note(
                f"A limit of bca for {target.name} is the most extreme refit, so the interval is "
                "too short. Give more --resamples, or use bootstrap_t or profile."
            )
        return interval(limits, reason)

    def _interval(self, kind: str, target: Target) -> Interval:
        if not prediction.interval_applies(kind, target):
            return Interval(None, None, "it does not apply to a prediction; use bootstrap or wald")
        if kind in FROM_LIKELIHOOD:
            return self._likelihood_interval(kind, target)
        return self._bootstrap_interval(kind, target)

    def estimate(self, target: Target) -> Estimate:
        """Return a target's estimate with its standard error and intervals."""
        batch = self.spec.batch
        found = prediction.point(batch, self.method, target)
        status = Status(found.status[0])
        if not status.has_estimate:
            cause = "beyond the range of a double"
            if status == Status.UNDEFINED:
                other = "reliability(t)" if batch.model.family.defective else "quantile(0.5)"
                cause = f"infinite under the fitted distribution; try {other}"
            return Estimate(target.name, None, status.word, message=f"{target.name} is {cause}.")
        se = None
        if self.method in INTERVALS["wald"] and target.smooth and not target.prediction:
            se = value_and_se(batch, target.value, self.method)[1][0]
        intervals = {kind: self._interval(kind, target) for kind in self._interval_methods(target)}
        estimate = Estimate(
            target.name, None, status.word, finite_or_none(found.value[0]), finite_or_none(se)
        )
        return with_intervals(estimate, intervals)

    def _resamples_for_tests(self) -> int:
        spec, model = self.spec, self.spec.model
        if spec.resamples is not None:
            return spec.resamples if spec.data.n <= MAX_UNITS else 0
        if spec.data.n > _LARGE_SAMPLE:
            self._note(
                f"Beyond {_LARGE_SAMPLE:,} units p-values are computed on request: "
                f"--resamples {_FEWER_RESAMPLES}."
            )
            return 0
        has_closed_range = any(p.closed for p in model.family.parameters if p.name in model.names)
        is_costly = len(model.free) > 2 or has_closed_range or ESTIMATORS[self.method].solver
        return _FEWER_RESAMPLES if is_costly else bootstrap.RESAMPLES

    def tests(self) -> dict[str, Test] | None:
        """Return the goodness-of-fit tests, which need complete or right-censored data."""
        data = self.spec.data
        if not data.is_right_censored:
            return None
        observed = bootstrap.statistics(self.spec.batch, self.method)
        tests = {name: Test(finite_or_none(value[0])) for name, value in observed.items()}
        if count := self._resamples_for_tests():
            for name, values in self._bootstrap("bootstrap", count).statistics.items():
                if name in tests:
                    p_value = bootstrap.p_value(observed[name][0], values)
                    tests[name] = replace(tests[name], p_value=p_value)
            if tests["ks"].p_value is None:
                self._note(
                    "There are no p-values: most samples drawn from the fit have no estimate."
                )
        distance, continuous = tests["ks"].statistic, not self.spec.model.family.support.discrete
        if continuous and data.is_complete and distance is not None:
            tests["ks"] = replace(
                tests["ks"],
                p_naive=finite_or_none(ks_p_exact(distance, data.n)),
                p_naive_asymptotic=finite_or_none(ks_p_asymptotic(distance, data.n)),
            )
        return tests

    def chi_square(self) -> ChiSquare | None:
        """Return Pearson's test, for a discrete distribution."""
        data, model = self.spec.data, self.spec.model
        if not model.family.support.discrete:
            return None
        if (data.kinds["sf"] & data.has_exposure).any():
            self._note(
                "A unit censored at k is taken to last beyond k. For 'k or more', write k - 1."
            )
        distribution = Distribution(model.family, self.spec.fitted(self.method))
        table = chi_square_test(data, distribution, len(model.free))
        if table is None:
            self._note(
                "There is no chi-square table: it needs two classes that each expect 5 units, and "
                "every unit known to lie in one class."
            )
        return table

    def profile_warnings(self, estimates: list[Estimate]) -> list[str]:
        """Warn if the likelihood-ratio test also accepts values outside a profile interval."""
        spec, model = self.spec, self.spec.batch.internal_result(self.method)[0]
        profiled = [
            (t, e.intervals["profile"])
            for t, e in zip(spec.targets, estimates, strict=True)
            if "profile" in e.intervals and t.smooth and not t.prediction
        ]
        if not profiled or len(model.free) < 2 or spec.data.sample.strata:
            return []
        points, names = accepted_points(spec.batch, spec.level), []
        for target, limits in profiled:
            values = model.evaluate(target.value, points)
            below = limits.lower is not None and (values < limits.lower).any()
            if below or (limits.upper is not None and (values > limits.upper).any()):
                names.append(target.name)
        if not names:
            return []
        return [
            f"The profile likelihood of {' and of '.join(names)} rises above the cut-off again "
            "outside the interval. The confidence set therefore has a second part, which may be "
            "unbounded, and the interval is only the part around the MLE."
        ]

    def covariance(self) -> list[list[float]] | None:
        """Return the covariance matrix of the free parameters, if they have standard errors."""
        if self.method not in INTERVALS["wald"] or not self.spec.model.free:
            return None
        matrix = parameter_covariance(self.spec.batch, self.method)[..., 0]
        return matrix.tolist() if np.isfinite(matrix).all() else None

    def check_optimum(self, loglik: float) -> list[str]:
        """Add the notes that qualify this optimum, and return the warnings."""
        batch, warnings = self.spec.batch, list[str]()
        family = batch.model.family
        may_have_endpoint = family.support.depends_on_parameters or bool(family.switches)
        if not batch.model.free:
            self._note(
                "Every parameter is held fixed, so the criteria count none, and the p-values take "
                "the values as known. If they came from these data, both overstate the fit."
            )
        elif self.method == "mle":
            notes, warnings = messages.local_maximum(batch)
            self.notes.extend(notes)
        elif loglik == -np.inf and may_have_endpoint:
            warnings.append(
                f"{self.method} puts an endpoint of the support past an observation, which is then "
                "impossible under the fit. mps and ade cannot do so."
            )
        is_interior = batch.optimum(self.method).status[0] == Status.OK
        if (
            self.method in INTERVALS["wald"]
            and is_interior
            and not batch.is_regular(self.method)[0]
        ):
            self._note(messages.irregular(self.method))
        for explain in (messages.negative_threshold, messages.implied_cure):
            if note := explain(self.spec, self.method):
                self._note(note)
        return warnings


def _without_estimate(spec: FitSpec, method: str, diagnosis: Diagnosis) -> Fit:
    """Return the result of a fit that has no estimate, with whatever does exist in its place."""
    status, found, local = Status(diagnosis.status[0]), None, None
    if status == Status.NO_MAXIMUM:
        found = supremum.find_supremum(spec, method, diagnosis)
        local = supremum.local_maximum(spec, method, diagnosis)
    message = messages.explain(messages.Case(spec, method, diagnosis, found, local))
    fit = spec.blank(method, status, message, bayes=False)
    spurious = supremum.higher_spurious_maximum(spec, method)
    notes = [messages.spurious_alternative(spurious, is_higher=False)] if spurious else []
    return replace(fit, supremum=found, local_maximum=local, spurious_maximum=spurious, notes=notes)


def _search_work(spec: FitSpec, method: str) -> int:
    """Return roughly how many observations the search for one estimate evaluates."""
    if method == "mle":  # Its starts are run on a coreset, whose size hardly grows.
        return 0
    # Beyond this size the starts are run on a subsample.
    work = min(spec.data.sample.n_obs, 3 * COARSE_SUBSAMPLE) * thorough_search_cost(spec.model)
    return work * _HOMOTOPY_SEARCHES if ESTIMATORS[method].relative_cost > 1 else work


def classical_fit(spec: FitSpec, method: str) -> Fit:
    """Fit by a classical estimator that is known to apply to the model and the data."""
    with jit.jit_if_worthwhile(_search_work(spec, method)):
        spec.batch.internal_result(method)
    requested_model, spec = spec.model, log_parameters.within_range(spec, method)
    diagnosis = diagnose(spec.batch, method, spec.data)
    status = Status(diagnosis.status[0])
    if not status.has_estimate:
        return _without_estimate(spec, method, diagnosis)
    model, optimum, builder = spec.model, spec.batch.optimum(method), _FitBuilder(spec, method)
    values, loglik = spec.fitted(method), float(optimum.value[0])
    if method != "mle":
        loglik = float(log_likelihood(model, spec.data.sample).value(optimum.point)[0])
    builder.notes.extend(log_parameters.notes_on_logs(requested_model, values))
    warnings, chi_square = builder.check_optimum(loglik), builder.chi_square()
    estimates = [builder.estimate(target) for target in spec.targets]
    warnings += builder.profile_warnings(estimates)
    tests = builder.tests()
    criteria = goodness_of_fit.information_criteria(loglik, len(model.free), spec.data.n)
    diagnostics = {}
    if tests and "bootstrap" in builder.bootstraps:
        distances = builder.bootstraps["bootstrap"].statistics["ks"]
        diagnostics = {
            "resamples": len(distances),
            "resamples_used": int(np.isfinite(distances).sum()),
        }
    spurious = supremum.higher_spurious_maximum(spec, method)
    if spurious:
        builder.notes.append(messages.spurious_alternative(spurious, is_higher=True))
    message = messages.explain(messages.Case(spec, method, diagnosis))
    return replace(
        spec.blank(method, status, message, bayes=False),
        parameters=values,
        loglik=finite_or_none(loglik),
        criteria=criteria if method == "mle" else None,
        gof=tests,
        estimates=estimates,
        diagnostics=diagnostics,
        notes=builder.notes,
        warnings=warnings,
        chi_square=chi_square,
        spurious_maximum=spurious,
        covariance=builder.covariance(),
    )
