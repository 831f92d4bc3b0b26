"""What exists when the MLE does not: the supremum, the limits of targets, and a local maximum.

The likelihood rises along a path towards the boundary of the parameter space. The search follows
that path until rounding error or overflow stops it. Here the path is traced as a profile likelihood
in the coordinate that went furthest, at three points whose distances from the start form a
geometric sequence. Aitken's delta-squared process then extrapolates the log-likelihood, the CDF and
each target to their limits. If a known distribution, fitted to the same data, agrees with those
limits, it is the limiting distribution and gives the supremum and the targets exactly.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lifebayes.distributions.checks import check_cdf
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target, target
from lifebayes.errors import InputError
from lifebayes.estimators.criteria import build_objective
from lifebayes.estimators.registry import ESTIMATORS
from lifebayes.expr.objective import Objective
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.diagnosis import Diagnosis
from lifebayes.inference.goodness_of_fit import information_criteria
from lifebayes.inference.limiting_distributions import candidate_limits
from lifebayes.inference.results import Estimate, LocalMaximum, Supremum, finite_or_none
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.optimize.convergence import rounding_error, weakest_direction
from lifebayes.optimize.local import FINE_CORESET, LocalOptimizer, allows_coreset
from lifebayes.optimize.newton import OptimizeResult, hold_coordinates, maximize
from lifebayes.optimize.spurious import mixing_weights
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.samples.check_support import SupportViolation, restrict_to_support
from lifebayes.samples.coreset import compress
from lifebayes.samples.sample import SampleBatch, log_likelihood, with_data_scale
from lifebayes.status import Reason, Status

_ROW = np.zeros(1, np.intp)
# The profile is traced backwards from its end. Each step shrinks the distance from the start by
# this factor, and every second point is kept.
_STEP_FACTOR = 2**-0.25
_MAX_STEPS = 12
_MAX_ROUNDING = 1e-6  # A point whose value has a larger rounding error is too far out to be used.
# From one point to the next, the changes of a sequence that converges like 1/t shrink by the factor
# 0.71. Those of one that diverges like log t do not shrink.
_MAX_RATIO = 0.85
_SETTLED = 1e-6  # A sequence whose last change is smaller than this has reached its limit.
_MAX_TARGET_CORRECTION = 0.02  # A target is not extrapolated by more than this fraction.
_SAME_CRITERION, _SAME_CDF = 1e-4, 2e-3  # These are added to the error of the extrapolation.
_LARGEST_UNCOMPRESSED = 500  # The likelihood of a larger sample is followed on a coreset.
# Under these reasons the best value is attained, but along a whole curve of parameter values (a
# ridge). The path then follows that curve, instead of a divergence.
_RIDGES = (Reason.FLAT_RIDGE, Reason.NOT_IDENTIFIABLE, Reason.REDUNDANT_COMPONENT)


@ignore_fp_errors
def extrapolate(sequence: Array) -> tuple[Array, Array]:
    """Return the limit of a sequence (..., 3) whose most advanced term is first, and its error.

    The error is the size of Aitken's correction. It is infinite if the sequence does not converge.
    """
    last, earlier = sequence[..., 0] - sequence[..., 1], sequence[..., 1] - sequence[..., 2]
    ratio = last / earlier
    converges, settled = np.abs(ratio) < _MAX_RATIO, np.abs(last) < _SETTLED
    correction = np.where(converges & ~settled, last * ratio / (1 - ratio), 0)
    error = np.where(converges | settled, np.abs(correction), np.inf)
    return sequence[..., 0] + correction, error


def _coreset(batch: BatchFit, method: str) -> SampleBatch | None:
    """Return a few weighted times with nearly the same likelihood, if the sample is large."""
    if (
        method == "mle"
        and allows_coreset(batch.model)
        and batch.sample.n_obs > _LARGEST_UNCOMPRESSED
    ):
        return compress(batch.sample, FINE_CORESET)
    return None


def _profile(
    objective: Objective, model: Model, end: Array, k: int, levels: Array
) -> Iterator[tuple[OptimizeResult, float]]:
    """Yield the maximum with coordinate k held at each level in turn, and its rounding error.

    The first level is that of the point `end`. Each maximum is predicted from those before it.
    """
    held, points = hold_coordinates(objective, k), [end[:, 0]]
    ridge = weakest_direction(finite_or(objective(end, _ROW)[2], 0))[1][:, 0]
    for level in levels:
        last = points[-1]
        guesses = [last, last * level / last[k], last + ridge / ridge[k] * (level - last[k])]
        if len(points) > 2:
            step = last - points[-2]
            guesses.append(last + step / step[k] * (level - last[k]))
        starts, rows = np.array(guesses).T, _ROW.repeat(len(guesses))
        starts[k] = level
        runs = maximize(held, starts, rows, model.bounds, iterations=200)
        # A run that has gone on to where rounding error dominates must not win by that error.
        error = rounding_error(objective, runs.point, rows)
        score = runs.value - error + TOLERANCES.equal_value * runs.converged
        best = finite_or(score, -np.inf).argmax(0, keepdims=True)
        points.append(runs.point[:, best[0]])
        yield runs.take(best), float(error[best[0]])


def _reliable_stretch(profile: Iterator[tuple[OptimizeResult, float]]) -> list[OptimizeResult]:
    """Return the most advanced three points, two steps apart, that converged with little error.

    If there are no such points, the first three with little error are returned, or else the last.
    """
    runs: list[OptimizeResult] = []
    errors: list[float] = []
    for run, error in profile:
        runs, errors = [*runs, run], [*errors, error]
        if (
            len(runs) >= 5
            and errors[-5] < _MAX_ROUNDING
            and all(r.converged[0] for r in runs[-5::2])
        ):
            return runs[-5::2]
    first = next((j for j, e in enumerate(errors[:-5]) if e < _MAX_ROUNDING), len(runs) - 5)
    return runs[first : first + 5 : 2]


@dataclass(frozen=True)
class _Path:
    """Three points (d, 3) along a divergence or a ridge, the most advanced first."""

    model: Model
    objective: Objective
    points: Array

    @classmethod
    def of(cls, batch: BatchFit, method: str, diagnosis: Diagnosis) -> "_Path":
        """Trace the path on a coreset, or on the sample if the coreset is not accurate there."""
        if coreset := _coreset(batch, method):
            rough = cls._traced(batch, method, diagnosis, coreset)
            path = replace(rough, objective=build_objective(method, rough.model, batch.sample))
            if (np.abs(path.values - rough.values) < _SETTLED).all():
                return path
        return cls._traced(batch, method, diagnosis, batch.sample)

    @classmethod
    def _traced(
        cls, batch: BatchFit, method: str, diagnosis: Diagnosis, sample: SampleBatch
    ) -> "_Path":
        """Trace the path in the coordinate that went furthest, or in the next if that fails."""
        model, end = batch.internal_result(method)
        objective, point = build_objective(method, model, sample), end.point[:, 0]
        if diagnosis.reason[0] in _RIDGES:
            k = int(np.abs(weakest_direction(finite_or(end.hessian, 0))[1]).argmax())
            levels = {k: point[k] - np.copysign(np.linspace(0, 1, 5), point[k])}
        else:
            origin = batch.searches.origin(model)[:, 0]
            drift, fractions = np.abs(point - origin), _STEP_FACTOR ** np.arange(_MAX_STEPS + 1)
            leading = [k for k in np.argsort(-drift)[:2] if drift[k] >= drift.max() / 4]
            levels = {k: origin[k] + (point[k] - origin[k]) * fractions for k in leading}
        stretches = []
        for k, own_levels in levels.items():
            stretches.append(
                _reliable_stretch(_profile(objective, model, end.point, k, own_levels))
            )
            if all(run.converged[0] for run in stretches[-1]):
                break
        best = max(stretches, key=lambda runs: sum(run.converged[0] for run in runs))
        return cls(model, objective, np.concatenate([run.point for run in best], axis=1))

    @cached_property
    def values(self) -> Array:
        return self.objective.value(self.points, _ROW.repeat(3))

    def flat_neighbours(self) -> Array:
        """Return points (d, m) beside the end, along any flat directions that the path misses."""
        end = self.points[:, :1]
        curvatures, axes = np.linalg.eigh(finite_or(self.objective(end, _ROW)[2][..., 0], 0))
        flat = axes[:, np.abs(curvatures) < TOLERANCES.no_curvature]
        return end + (flat if flat.shape[1] > 1 else flat[:, :0]) / 100

    def limit_of(self, wanted: Target) -> float | None:
        """Return the limit of a target, or None if it has no finite one inside its range."""
        # A probability may tend to 0 or 1. Any other target must settle on the log or logit scale.
        on_own_scale = wanted.range.closed
        function = wanted.value if on_own_scale else wanted.link
        points = np.c_[self.points, self.flat_neighbours()]
        values = np.broadcast_to(self.model.evaluate(function, points), points.shape[1])
        unit = 1.0
        if wanted.range.domain == "real":
            unit = np.abs(values[0]) or 1.0
        limit, error = extrapolate(values[:3] / unit)
        varies = ~(np.abs(values[3:] - values[0]) < TOLERANCES.equal_point * unit)
        if not error < _MAX_TARGET_CORRECTION or varies.any():
            return None
        value = limit * unit if on_own_scale else wanted.from_link(limit * unit)
        # An extrapolation may pass the end of a closed range, and then has not found the limit.
        return finite_or_none(value) if wanted.range.contains(np.asarray(value)) else None


def _cdf(model: Model, points: Array, times: Array) -> Array:
    """Return the CDF at each time (rows) for each column of `points`, the search's coordinates."""
    logcdf = model.family.on_real_line.logcdf_fast
    return np.exp(model.evaluate(logcdf, points[..., None], x=times)).T


def _central_times(sample: SampleBatch) -> Array:
    """Return up to seven recorded times, without the extremes, where a limit may have a jump."""
    times = np.unique(np.concatenate([term.time[0] for term in sample.terms]))
    return np.quantile(times[np.isfinite(times)], np.linspace(0.1, 0.9, 7))


def _limiting_fit(spec: FitSpec, method: str, path: _Path) -> tuple[str, BatchFit] | None:
    """Return the name and the fit of the known distribution to which the path tends, if any."""
    sample = spec.data.sample
    times = _central_times(sample)
    if spec.model.family.support.discrete:
        times = np.floor(times)
    cdfs, values = _cdf(path.model, path.points, times), path.values
    (cdf, cdf_error), (value, value_error) = extrapolate(cdfs), extrapolate(values)
    # Without an extrapolation, the limit may be as far from the end as the path's last stretch.
    cdf_error = np.minimum(cdf_error, 2 * np.ptp(cdfs, axis=1)).max()
    value_error = min(value_error, 2 * np.ptp(values))

    def cdf_distance(fit: BatchFit) -> float:
        model, best = fit.internal_result(method)
        distance = np.abs(_cdf(model, best.point, times)[:, 0] - cdf).max()
        return float(distance) if best.converged[0] else np.inf

    matches = []
    for name, model in candidate_limits(spec.model):
        if isinstance(restrict_to_support(spec.data, model.family), SupportViolation):
            continue
        fit = spec.batch_of(model)
        own_value = fit.optimum(method).value[0]
        value_mismatch = abs(own_value - value) / (_SAME_CRITERION + value_error)
        cdf_mismatch = cdf_distance(fit) / (_SAME_CDF + cdf_error)
        is_upper_bound = own_value > values.max() - _SAME_CRITERION
        if is_upper_bound and value_mismatch < 1 and cdf_mismatch < 1:
            matches.append((round(value_mismatch + cdf_mismatch, 3), name, fit))
            if value_error < _SAME_CRITERION:  # The path is so exact that no other can be closer.
                break
    return min(matches, key=lambda match: match[0])[1:] if matches else None


def _limit_of_target(
    spec: FitSpec,
    method: str,
    diagnosis: Diagnosis,
    path: _Path,
    fit: BatchFit | None,
    wanted: Target,
) -> float | None:
    """Return a target's limit, from the `fit` of the limiting distribution if it has the target."""
    model = spec.model
    if wanted.prediction:
        return None
    if wanted.name in model.names:
        is_ridge = diagnosis.reason[0] in _RIDGES
        diverges = not is_ridge and diagnosis.directions[model.names.index(wanted.name), 0]
        if diverges or diagnosis.reason[0] == Reason.REDUNDANT_COMPONENT:
            return None
    elif fit is not None and not _names_a_parameter(wanted.name, model):
        try:
            found = fit.classical(method, target(fit.model.family, wanted.name))
        except InputError:  # The target's time is outside the support of the limit.
            return path.limit_of(wanted)
        return finite_or_none(found.value[0]) if found.usable[0] else None
    # The search writes c x^k as exp(log c + k log x), with the same parameters. The target is built
    # from those formulas, which do not overflow on the path.
    return path.limit_of(target(path.model.family, wanted.name))


def _names_a_parameter(text: str, model: Model) -> bool:
    return not set(re.findall(r"\w+", text)).isdisjoint(model.family.names)


@ignore_fp_errors
def find_supremum(spec: FitSpec, method: str, diagnosis: Diagnosis) -> Supremum:
    """Return the supremum of a single fit whose status is NO_MAXIMUM."""
    reason, data = diagnosis.reason[0], spec.data
    # Without exact failure times the likelihood is a probability, and so is bounded.
    uninformative = reason in (Reason.UNINFORMATIVE_DATA, Reason.POINT_MASS)
    is_bounded = reason in (Reason.DIVERGED, *_RIDGES) or (uninformative and not data.units("pdf"))
    if not is_bounded or not ESTIMATORS[method].criterion:
        return Supremum()
    path = _Path.of(spec.batch, method, diagnosis)
    name, fit, estimates = None, None, []
    has_single_limit = not (uninformative or data.sample.strata)
    if has_single_limit:
        name, fit = _limiting_fit(spec, method, path) or (None, None)
    loglik, error = extrapolate(path.values)
    if fit is not None:
        loglik, error = fit.optimum(method).value[0], np.zeros(())
    if not np.isfinite(error):
        return Supremum()
    if has_single_limit:
        for wanted in spec.targets:
            value = _limit_of_target(spec, method, diagnosis, path, fit, wanted)
            if value is not None:
                estimates.append(Estimate(wanted.name, None, Status.NO_MAXIMUM.word, value))
    found = Supremum(limit=name, estimates=estimates)
    if method != "mle":
        return found
    criteria = information_criteria(float(loglik), len(spec.model.free), data.n)
    return replace(found, loglik=float(loglik), criteria=criteria, error=float(error))


def _find_local_maximum(spec: FitSpec, method: str, reason: Reason) -> LocalMaximum | None:
    """Return the highest local maximum of one kind, in the family's own parameters."""
    search, sample = spec.batch.searches.search(method), spec.data.sample
    build, coreset = partial(build_objective, method, search.model), _coreset(spec.batch, method)
    found = search.local_maximum(build, coreset or sample, reason)
    if found is not None and coreset:
        local = LocalOptimizer(search.model, build, search.reject_degenerate)
        found = local.best_of_starts(sample, found.point[..., None]).best
    if found is None or found.reason[0] != reason:
        return None
    model = with_data_scale(search.model, sample)
    values = model.values(model.relabel_components(found.point))
    parameters = {name: float(np.ravel(value)[0]) for name, value in values.items()}
    if not all(p.contains(np.asarray(parameters[p.name])) for p in model.family.parameters):
        return None  # A parameter lies beyond the range of a double.
    if model.family.custom and check_cdf(spec.model.family, parameters):
        return None
    return LocalMaximum(
        parameters, finite_or_none(log_likelihood(model, sample).value(found.point)[0])
    )


@ignore_fp_errors
def local_maximum(spec: FitSpec, method: str, diagnosis: Diagnosis) -> LocalMaximum | None:
    """Return the best interior local maximum of a fit whose status is NO_MAXIMUM, if it has one."""
    reason = Reason(diagnosis.reason[0])
    possible = reason in (Reason.DIVERGED, Reason.FLAT_RIDGE, Reason.SINGULAR_DENSITY)
    if not (possible and ESTIMATORS[method].criterion):
        return None
    return _find_local_maximum(spec, method, Reason.INTERIOR_MAXIMUM)


@ignore_fp_errors
def higher_spurious_maximum(spec: FitSpec, method: str) -> LocalMaximum | None:
    """Return the highest spurious maximum of a mixture's likelihood, if it exceeds the estimate."""
    if method != "mle" or not spec.batch.searches.search(method).reject_degenerate:
        return None
    if not mixing_weights(spec.model.family):
        return None
    found, best = (
        _find_local_maximum(spec, method, Reason.SPURIOUS_MAXIMUM),
        spec.batch.optimum(method),
    )
    if found is None or found.loglik is None:
        return None
    return None if best.converged[0] and found.loglik <= best.value[0] else found
