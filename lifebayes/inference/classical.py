"""One classical fit: estimates, their intervals, and how well the model fits."""

from dataclasses import dataclass, field, replace

import numpy as np

from lifebayes.distributions.checks import check_cdf, check_identifiable
from lifebayes.distributions.frozen import Distribution
from lifebayes.distributions.targets import Target
from lifebayes.inference import bootstrap, goodness_of_fit, log_parameters, messages, prediction
from lifebayes.inference import chi_square as frequencies
from lifebayes.inference.bootstrap_intervals import LEAST_SHARE, source
from lifebayes.inference.intervals import FROM_LIKELIHOOD, is_jump, value_and_se
from lifebayes.inference.ks_distribution import ks_p_asymptotic, ks_p_exact
from lifebayes.inference.results import ChiSquare, Estimate, Fit, Interval, Test, number
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.linear import covariance
from lifebayes.samples.resampling import can_simulate
from lifebayes.samples.sample import log_likelihood
from lifebayes.samples.scheme_observations import SchemeObservations
from lifebayes.status import Status

_LARGE = 5000  # units, beyond which p-values are computed only on request


def interval(ends: Array, missing: str) -> Interval:
    """An interval from its two ends, with `missing` as the reason if one of them is NaN."""
    message = "the interval is unbounded" if np.isinf(ends).any() else None
    return Interval(number(ends[0]), number(ends[1]), missing if np.isnan(ends).any() else message)


def with_intervals(estimate: Estimate, intervals: dict[str, Interval]) -> Estimate:
    first = next(iter(intervals.values()), Interval(None, None))
    return replace(estimate, lower=first.lower, upper=first.upper, intervals=intervals)


@dataclass(frozen=True)
class _Found:
    """A method that has reached its optimum."""

    request: FitSpec
    method: str
    notes: list[str] = field(default_factory=list)
    refits: dict[str, bootstrap.BootstrapResult] = field(default_factory=dict)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def kinds(self, target: Target) -> list[str]:
        """A prediction's usual interval is the calibrated one, where that is quick."""
        request = self.request
        asked = [
            kind for kind in request.interval_methods(self.method) if kind in request.intervals
        ]
        usual = target.forecast and request.resamples != 0 and request.data.n <= _LARGE
        return asked or (["bootstrap"] if usual else request.interval_methods(self.method))

    def _source(self, kind: str) -> str:
        request = self.request
        return source(kind) if can_simulate(request.data, request.model.family) else "resampling"

    def resampled(self, origin: str, count: int) -> bootstrap.BootstrapResult:
        if origin not in self.refits:
            request = self.request
            wanted = dict.fromkeys(k for target in request.targets for k in self.kinds(target))
            kinds = [k for k in wanted if k not in FROM_LIKELIHOOD and self._source(k) == origin]
            self.refits[origin] = bootstrap.refit(request, self.method, origin, count, kinds)
        return self.refits[origin]

    def _lacking(self, kind: str, target: Target) -> str:
        batch = self.request.batch
        if kind == "weibayes":
            return "it needs one free parameter, and exact failures or survivors; use --fix"
        if not target.smooth:
            return "the target moves in steps; use bootstrap"
        if kind == "profile":
            return "the profile could not be followed"
        if batch.optimum("mle").status[0] == Status.BOUNDARY:
            return "no Wald interval on an edge"
        return "the target is too extreme to bound" if batch.regular[0] else "not regular"

    def _no_bootstrap(self, kind: str, target: Target) -> str | None:
        request, data = self.request, self.request.data
        if self.method == "mle" and is_jump(request.model, target):
            return "every refit falls on one side of such an end; use profile"
        if data.n > bootstrap.MAX_UNITS:
            return f"no bootstrap beyond {bootstrap.MAX_UNITS:,} units"
        if kind == "resampling" and isinstance(data, SchemeObservations) and data.set_size > 1:
            return "ranked units cannot stand in for each other; use bootstrap"
        if kind != source(kind) and not (target.smooth and request.batch.regular[0]):
            return "it needs a smooth target and a regular maximum; use bootstrap"
        return None

    def interval(self, kind: str, target: Target) -> Interval:
        request = self.request
        if not prediction.gives(kind, target):
            return Interval(None, None, "it does not apply to a prediction; use bootstrap or wald")
        if kind in FROM_LIKELIHOOD:
            # An interval for an end at a jump can miss on one side only.
            whole = request.bound and kind == "profile" and is_jump(request.model, target)
            level = (1 + request.level) / 2 if whole else request.level
            ends = prediction.from_likelihood(kind, request.batch, target, level)[:, 0]
            return interval(ends, self._lacking(kind, target))
        if reason := self._no_bootstrap(kind, target):
            return Interval(None, None, reason)
        if (origin := self._source(kind)) != source(kind):
            self.note(
                "The bootstrap resamples the units, since new inspections cannot be simulated."
            )
        refits = self.resampled(origin, request.resamples or bootstrap.RESAMPLES).intervals
        lost = refits.lost(kind, target)
        if lost.any():
            what = "standard error" if kind == "bootstrap_t" else "estimate"
            what = "prediction" if target.forecast else what
            self.note(f"{lost.sum()} of {lost.size} resamples ({origin}) gave no {what}.")
        other = "a Bayes method" if target.forecast else "profile"
        reason = f"fewer than {LEAST_SHARE:.0%} of the resamples gave an estimate; try {other}"
        if lost.mean() <= 1 - LEAST_SHARE:
            reason = "the refits are too biased or skewed for its correction; try profile"
        ends = refits.interval(kind, target, request.level)[:, 0]
        if kind == "bca" and refits.is_outermost(kind, target, ends):
            self.note(
                f"An end of bca for {target.name} is the most extreme refit, so the interval is "
                "too short. Give more --resamples, or use bootstrap_t or profile."
            )
        return interval(ends, reason)

    def estimate(self, target: Target) -> Estimate:
        batch = self.request.batch
        found = prediction.point(batch, self.method, target)
        status = Status(found.status[0])
        if not status.has_estimate:
            other = "reliability(t)" if batch.model.family.defective else "quantile(0.5)"
            cause = f"infinite under the fitted distribution; try {other}"
            cause = cause if status == Status.UNDEFINED else "beyond the range of a double"
            return Estimate(target.name, None, status.word, message=f"{target.name} is {cause}.")
        se = (
            value_and_se(batch, target.value)[1][0]
            if self.method == "mle" and target.smooth and not target.forecast
            else None
        )
        intervals = {kind: self.interval(kind, target) for kind in self.kinds(target)}
        estimate = Estimate(target.name, None, status.word, number(found.value[0]), number(se))
        return with_intervals(estimate, intervals)

    def _resamples_for_tests(self) -> int:
        request = self.request
        if request.data.n > (_LARGE if request.resamples is None else bootstrap.MAX_UNITS):
            if request.resamples is None:
                self.note(
                    f"Beyond {_LARGE:,} units p-values are computed on request: --resamples 199."
                )
            return 0
        # With three parameters, or an edge, every resample is searched from many starts.
        slow = len(request.model.free) > 2 or any(
            p.closed for p in request.model.family.parameters if p.name in request.model.names
        )
        usual = 199 if slow else bootstrap.RESAMPLES
        return usual if request.resamples is None else request.resamples

    def tests(self) -> dict[str, Test] | None:
        data = self.request.data
        if not data.is_right_censored:
            return None
        observed = bootstrap.statistics(self.request.batch, self.method)
        tests = {name: Test(number(value[0])) for name, value in observed.items()}
        if count := self._resamples_for_tests():
            for name, values in self.resampled("bootstrap", count).statistics.items():
                if name in tests:
                    p = bootstrap.p_value(observed[name][0], values)
                    tests[name] = replace(tests[name], p_value=p)
            if tests["ks"].p_value is None:
                self.note(
                    "There are no p-values: most samples drawn from the fit have no estimate."
                )
        continuous = not self.request.model.family.support.discrete
        if continuous and data.is_complete and (d := tests["ks"].statistic) is not None:
            exact, asymptotic = ks_p_exact(d, data.n), ks_p_asymptotic(d, data.n)
            tests["ks"] = replace(
                tests["ks"], p_naive=number(exact), p_naive_asymptotic=number(asymptotic)
            )
        return tests

    def chi_square(self) -> ChiSquare | None:
        data, model = self.request.data, self.request.model
        if not model.family.support.discrete:
            return None
        if (data.kinds["sf"] & data.watched).any():
            self.note(
                "A unit censored at k is taken to last beyond k. For 'k or more', write k - 1."
            )
        law = Distribution(model.family, self.request.fitted(self.method))
        if (table := frequencies.chi_square(data, law, len(model.free))) is None:
            self.note(
                "There is no chi-square table: it needs two classes that each expect 5 units, and "
                "every unit known to lie in one class."
            )
        return table

    def doubts(self, loglik: float) -> list[str]:
        """Note what a reader must know of this optimum, and return the warnings."""
        batch, warnings = self.request.batch, list[str]()
        if not batch.model.free:
            self.note(
                "Every parameter is held fixed, so the criteria count none, and the p-values take "
                "the values as known. If they came from these data, both flatter the model."
            )
        elif self.method == "mle":
            notes, warnings = messages.local_maximum(batch)
            self.notes.extend(notes)
            if batch.optimum("mle").status[0] == Status.OK and not batch.regular[0]:
                self.note(messages.IRREGULAR)
        elif loglik == -np.inf and batch.model.family.support.depends_on_parameters:
            warnings.append(
                f"{self.method} puts an end of the support past an observation, which is then "
                "impossible under the fit. mps and ade cannot do so."
            )
        return warnings


@ignore_fp_errors
def _is_pinned(request: FitSpec, method: str) -> bool:
    """Whether the peak falls away clearly in every direction, so that all parameters matter."""
    summit = request.batch.internal_result(method)[1]
    variances, bends = covariance(summit.hessian).diagonal(), -summit.hessian.diagonal()
    clear = (bends > 1e-4) & (variances * bends < 1e4)
    return bool(summit.status[0] == Status.OK and clear.all())


def _obstacle(request: FitSpec, method: str) -> tuple[Status, str] | None:
    if not _is_pinned(request, method) and (fault := check_identifiable(request.model)):
        return Status.NO_MAXIMUM, f"No single estimate exists: {fault}. Hold one with --fix."
    status = Status(request.batch.optimum(method).status[0])
    if status == Status.OK and (few := messages.too_few_times(request.model, method, request.data)):
        return Status.NO_MAXIMUM, few
    if status.has_estimate:
        family = request.model.family
        if family.custom and (fault := check_cdf(family, request.fitted(method))):
            cause = (
                f"At the optimum the formula is no CDF: {fault}. Narrow the parameters' domains."
            )
            return Status.INVALID, cause
        return None
    lack = request.data.lack_of_information()
    if status == Status.UNDEFINED:
        return status, messages.no_solution(method, request.model)
    if not lack and (overflow := messages.out_of_range(request.batch, method, request.data)):
        return Status.FAILED, overflow
    if status == Status.NO_MAXIMUM or lack:
        return Status.NO_MAXIMUM, messages.no_maximum(request.batch, method, request.data)
    return status, messages.not_converged(request.batch, method)


def classical_fit(request: FitSpec, method: str) -> Fit:
    asked, request = request.model, log_parameters.within_range(request, method)
    if obstacle := _obstacle(request, method):
        return request.blank(method, *obstacle, bayes=False)
    model, optimum, found = request.model, request.batch.optimum(method), _Found(request, method)
    status = Status(optimum.status[0])
    values = request.fitted(method)
    loglik = float(optimum.value[0])
    if method != "mle":
        loglik = float(log_likelihood(model, request.data.sample).value(optimum.point)[0])
    found.notes.extend(log_parameters.notes_on_logs(asked, values))
    warnings, table = found.doubts(loglik), found.chi_square()
    estimates = [found.estimate(target) for target in request.targets]
    tests = found.tests()
    criteria = goodness_of_fit.information_criteria(loglik, len(model.free), request.data.n)
    diagnostics = {}
    if tests and "bootstrap" in found.refits:
        distances = found.refits["bootstrap"].statistics["ks"]
        diagnostics = {
            "resamples": len(distances),
            "resamples_used": int(np.isfinite(distances).sum()),
        }
    message = messages.boundary(model, values) if status == Status.BOUNDARY else None
    return replace(
        request.blank(method, status, message, bayes=False),
        parameters=values,
        loglik=number(loglik),
        criteria=criteria if method == "mle" else None,
        gof=tests,
        estimates=estimates,
        diagnostics=diagnostics,
        notes=found.notes,
        warnings=warnings,
        chi_square=table,
    )
