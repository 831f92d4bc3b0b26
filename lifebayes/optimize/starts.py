"""Starting values for any family in any time unit, by quantile matching.

Quasi-random points are spread over the parameter space. A few Gauss-Newton steps then move each
until the family's CDF passes near the empirical CDF, while a ridge penalty keeps the points apart.
The matching is done on rescaled times, for which the parameters are of order one, and the points
are then converted to the data's own unit.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifebayes.distributions.joint import Coefficient
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter
from lifebayes.distributions.support import Support
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, finite_or, ignore_fp_errors, take_rows
from lifebayes.numerics.linear import solve
from lifebayes.optimize.reparameterize import data_scaled
from lifebayes.optimize.spurious import mixing_weights, with_weight
from lifebayes.samples import data_scale
from lifebayes.samples.sample import LikelihoodTerm, RightCensoredData, SampleBatch, with_data_scale

_N_QUANTILES = 9
_MAX_STEP, _MIN_STEP = 4.0, 0.2  # Matching stops at a short step, since a start need not be exact.
# The proportions of the sample on which a start places one component of a mixture.
_COMPONENT_PROPORTIONS = (0.04, 0.08, 0.16, 0.3, 0.5)
# The distance within which two starts count as one, for 1, 2, 3, and 4 or more free parameters.
# With up to three, the starts lie along a curve and many are redundant. A distance of 1 with three
# parameters, or of 0.5 with four, was measured to lose optima.
_LEAST_SPACING = (0.5, 1.0, 0.5, 0.1)
_DIFFERENCE_STEP = 1e-5  # in a coordinate, or in the logarithm of the time unit


class _EmpiricalQuantiles(NamedTuple):
    """A few points of a rough empirical CDF for each of m rows.

    `time` and `logit` have shape (m, quantiles). `scale` (m, 4) holds the earliest time, the latest
    time, the centre and the spread.
    """

    time: Array
    logit: Array
    scale: Array

    def take(self, rows: Array) -> "_EmpiricalQuantiles":
        return _EmpiricalQuantiles(*(part[rows] for part in self))

    def in_unit(self, unit: Array) -> "_EmpiricalQuantiles":
        """Return the quantiles with each row's times divided by its `unit`."""
        unit = unit[:, None]
        return _EmpiricalQuantiles(self.time / unit, self.logit, self.scale / unit)

    def typical(self) -> "_EmpiricalQuantiles":
        """Return the median over the rows, as one row.

        The first and last times are the extremes of all rows, so that a start suits every sample.
        """
        median = _EmpiricalQuantiles(*(np.sort(a, axis=0)[None, len(a) // 2] for a in self))
        median.time[0, [0, -1]] = self.time[:, 0].min(), self.time[:, -1].max()
        return median

    def attach_scale(self, model: Model) -> Model:
        """Return the model with its data-scaled coordinates measured from these rows."""
        scale = {s.name: a for s, a in zip(data_scale.SYMBOLS, self.scale.T, strict=True)}
        return replace(model, data_scale=scale) if model.is_data_scaled else model


def _as_right_censored(sample: SampleBatch, positive: bool) -> RightCensoredData:
    """Approximate the replicates by right-censored data, imputing a failure inside each interval.

    Each row is sorted by time, except that the columns which hold no unit come last.
    """
    columns = []
    for term in sample.terms:
        time = term.time
        if term.upper is not None:
            time = np.sqrt(time) * np.sqrt(term.upper) if positive else (time + term.upper) / 2
        if term.kind == "cdf" and positive:
            time = time / 2
        units = np.maximum(term.weights, 0)  # A negative weight stands for truncation, not a unit.
        parts = time, (term.kind != "sf") * units, (term.kind == "sf") * units
        shape = sample.n_replicates, time.shape[1]
        columns.append([np.broadcast_to(part, shape) for part in parts])
    time, failed, censored = np.concatenate(columns, axis=-1)
    order = np.argsort(np.where(failed + censored > 0, time, np.nan), axis=1, kind="stable")
    return RightCensoredData(*(np.take_along_axis(a, order, 1) for a in (time, failed, censored)))


@ignore_fp_errors
def _empirical_quantiles(model: Model, sample: SampleBatch) -> _EmpiricalQuantiles:
    """Return points of each replicate's empirical CDF, evenly spaced among its failures."""
    support = model.family.support
    positive = support.outer_bounds[0] == 0 and not (
        support.discrete or support.depends_on_parameters
    )
    events = _as_right_censored(sample, positive)
    failed, censored = events.counts
    n_failed, last = (failed > 0).sum(1), (failed + censored > 0).sum(1, keepdims=True) - 1
    ranks = np.round(np.linspace(0, n_failed - 1, _N_QUANTILES, axis=1)).astype(np.intp)
    chosen = np.take_along_axis(np.argsort(failed == 0, axis=1, kind="stable"), ranks, 1)
    chosen[n_failed == 0] = last[n_failed == 0]
    chosen[:, -1:] = last  # No start may make the longest censored time impossible.
    time = np.take_along_axis(events.time, chosen, 1)
    # The cumulative hazard at the k-th record is gamma(k), whose median is about k - 0.3.
    if sample.records == "lower":
        logit = -np.log(np.expm1(last - chosen + 0.7))
    elif sample.records:
        logit = np.log(np.expm1(chosen + 0.7))
    else:
        steps = np.c_[np.ones(len(time)), events.kaplan_meier[0]]
        survival = np.take_along_axis(steps[:, 1:] + steps[:, :-1], chosen, 1) / 2
        logit = np.log((1 - survival) / survival)
        logit[n_failed == 0] = -2.0  # Without failures, assume a small CDF at the last time.
    tied = time[:, 0] == time[:, -1]
    if tied.any():  # Spread tied times apart, so that there is a slope to match.
        offsets = np.linspace(-0.5, 0.5, _N_QUANTILES)
        transform = Support.of(*support.outer_bounds).unconstrained_map({})
        time[tied] = transform.x(transform.t(time[tied]) + offsets)
        logit[tied] += offsets
    if support.discrete:
        time = np.clip(np.floor(time), support.outer_bounds[0], support.outer_bounds[1] - 1)
    earliest, latest, centre, spread = sample.data_scale.values()
    scale = np.minimum(earliest, time[:, 0]), np.maximum(latest, time[:, -1]), centre, spread
    return _EmpiricalQuantiles(time, logit, np.stack(np.broadcast_arrays(*scale), axis=1))


def _is_bounded(model: Model) -> Array:
    """Whether each free parameter has a finite range."""
    declared = [
        p.coordinate_range if isinstance(p, DataScaledParameter) else model.family.parameter(p.name)
        for p in model.free
    ]
    return np.array([p.bounded for p in declared])


def _quasi_random(model: Model, count: int) -> Array:
    """Return points (d, count) of Roberts's low-discrepancy sequence R_d, in the coordinates.

    An unbounded coordinate gets a logistic distribution, so that more points reach further out.
    """
    d, golden_ratio = len(model.free), 2.0
    for _ in range(30):  # The generalised golden ratio solves g^(d + 1) = g + 1.
        golden_ratio = (1 + golden_ratio) ** (1 / (d + 1))
    uniforms = (0.5 + np.outer(golden_ratio ** -np.arange(1.0, d + 1), np.arange(count))) % 1
    points = np.clip(2.5 * np.log(uniforms / (1 - uniforms)), -12, 12) + 0.01
    if d == 3:  # The outermost points go further, since a distant maximum may hide behind another.
        points[np.abs(points) > 8] *= 2
    axes = [p.coordinate_range for p in model.free]
    for row, u, p, bounded in zip(points, uniforms, axes, _is_bounded(model), strict=True):
        if bounded and p.closed:  # Some points lie exactly on each bound.
            row[:] = p.low + (p.high - p.low) * np.clip(1.3 * u - 0.15, 0, 1)
        elif bounded:
            row[:] = 8 * u - 4
        elif p.closed:
            row[:] = p.low + np.exp(row / 2) if np.isfinite(p.low) else p.high - np.exp(row / 2)
    return points


def _fitted_logits(model: Model, points: Array, quantiles: _EmpiricalQuantiles) -> Array:
    """Return the logit of the CDF at each quantile's time: (m, k, quantiles) for (d, m, k)."""
    tails = [model.family.logcdf_fast, model.family.logsf_fast]
    scaled = quantiles.attach_scale(model)
    logcdf, logsf = scaled.evaluate_all(tails, points[..., None], x=quantiles.time[:, None])
    return np.asarray(logcdf - logsf)


def _logits_and_jacobian(
    model: Model, points: Array, quantiles: _EmpiricalQuantiles, side: int = 1
) -> tuple[Array, Array]:
    """Return the fitted logits (m, quantiles) and their derivatives (d, m, quantiles).

    One-sided differences are accurate enough, and avoid the time of deriving exact formulas.
    """
    step = np.full_like(points, side * _DIFFERENCE_STEP)
    if bounds := quantiles.attach_scale(model).bounds:
        step[(points + step < bounds[0]) | (points + step > bounds[1])] *= -1
    shifts = np.eye(len(points), len(points) + 1, 1)[:, None] * step[..., None]
    logits = _fitted_logits(model, points[..., None] + shifts, quantiles).swapaxes(0, 1)
    return logits[0], (logits[1:] - logits[0]) / step[..., None]


def _guess_dimensions(model: Model, points: Array, quantiles: _EmpiricalQuantiles) -> Array:
    """Adapt points to the size of the times, for a support that cannot be rescaled.

    Each positive parameter is tried as a pure number, as a time and as a rate. Of at most about
    250 such combinations, the one that fits best is kept.
    """
    powers = [(0, 1, -1) if p.coordinate_range.domain == "positive" else (0,) for p in model.free]
    choices = np.array(list(itertools.product(*powers))[:: 1 + 3 ** len(powers) // 250]).T
    median = quantiles.time[:, _N_QUANTILES // 2]
    log_size = np.log(np.abs(median) + model.family.support.discrete + 1e-300)
    trials = points[..., None] + choices[:, None] * log_size[:, None]
    logits = _fitted_logits(model, trials, quantiles)
    squares = ((np.arcsinh(logits) - np.arcsinh(quantiles.logit[:, None])) ** 2).sum(-1)
    return trials[:, np.arange(len(median)), finite_or(squares, np.inf).argmin(1)]


def _ridge_penalties(model: Model) -> Array:
    """Return the weights (d, 1) of the squared distance from the quasi-random point.

    A bounded parameter is held more firmly, so that the starts go on covering its range.
    """
    weights = []
    for p, bounded in zip(model.free, _is_bounded(model), strict=True):
        if not bounded:
            weights.append(0.05)
        elif p.coordinate_range.closed:
            weights.append(2 * (8 / (p.coordinate_range.high - p.coordinate_range.low)) ** 2)
        else:
            weights.append(2.0)
    return np.array(weights)[:, None]


def _match_quantiles(
    model: Model,
    points: Array,
    quantiles: _EmpiricalQuantiles,
    steps_per_parameter: int = 2,
    min_step: float = _MIN_STEP,
) -> Array:
    """Move points (d, m) towards the empirical quantiles, by penalised Gauss-Newton steps.

    The residuals are differences of asinh(logit), so that a far tail does not dominate.
    """
    penalty = _ridge_penalties(model)
    target, penalty_matrix = np.arcsinh(quantiles.logit), np.diagflat(penalty)[..., None]
    best, least, step = points.copy(), np.full(len(target), np.inf), np.zeros_like(points)
    trial, rows = points, np.arange(len(target))
    for _ in range(steps_per_parameter * len(points) + 2):
        logits, jacobian = _logits_and_jacobian(model, trial, quantiles.take(rows))
        residuals, jacobian = np.arcsinh(logits) - target[rows], jacobian / np.hypot(1, logits)
        moved = trial - points[:, rows]
        gradient = np.einsum("imk,mk->im", jacobian, residuals) + penalty * moved
        normal_matrix = np.einsum("imk,jmk->ijm", jacobian, jacobian) + penalty_matrix
        proposal = solve(normal_matrix, -gradient)[0]
        length = np.abs(proposal).max(0)
        squares = (residuals * residuals).sum(1) + (penalty * moved * moved).sum(0)
        better = (squares < least[rows]) & (length < np.inf)
        improved = rows[better]
        best[:, improved], least[improved] = trial[:, better], squares[better]
        step /= 4  # A point that did not improve tries a quarter of its last step.
        step[:, improved] = (proposal / np.maximum(length / _MAX_STEP, 1))[:, better]
        rows = np.flatnonzero(np.abs(step).max(0) > min_step)
        if not len(rows):
            break
        trial = best[:, rows] + step[:, rows]
        if bounds := quantiles.take(rows).attach_scale(model).bounds:
            trial = trial.clip(*bounds)
    return best


def _rescale(
    model: Model, points: Array, quantiles: _EmpiricalQuantiles, unit: Array
) -> tuple[Array, Array]:
    """Convert points to times that are `unit` times as large.

    In a scale family, the coordinates are linear in the logarithm of the unit. Their slopes are
    found by least squares, from the change in the fitted logits that they have to compensate.

    Returns:
        The converted points, and whether each gives the same fitted CDF as before.
    """
    before, jacobian = _logits_and_jacobian(model, points, quantiles)
    jacobian = (jacobian + _logits_and_jacobian(model, points, quantiles, -1)[1]) / 2
    at_smaller_times, at_larger_times = (
        _fitted_logits(model, points[..., None], quantiles.in_unit(np.full_like(unit, factor)))[
            :, 0
        ]
        for factor in (np.exp(_DIFFERENCE_STEP), np.exp(-_DIFFERENCE_STEP))
    )
    compensation = (at_smaller_times - at_larger_times) / (2 * _DIFFERENCE_STEP)
    weights = 1 / np.maximum(np.abs(compensation), 1)
    design = finite_or(jacobian.transpose(1, 2, 0) * weights[..., None], 0)
    unit_free = _is_bounded(model) | [isinstance(p, DataScaledParameter) for p in model.free]
    design[..., unit_free] = 0
    slopes = np.linalg.pinv(design, 1e-8) @ finite_or(compensation * weights, 0)[..., None]
    converted = points + slopes[..., 0].T * np.log(unit)
    after = _fitted_logits(model, converted[..., None], quantiles.in_unit(1 / unit))[:, 0]
    unchanged = (np.abs(before - after) <= 1e-3 * (1 + np.abs(before))).all(1)
    return np.where(np.isfinite(after).all(1), converted, points), np.asarray(unchanged)


def _is_scale_invariant(support: Support) -> bool:
    return not support.discrete and all(end == 0 or np.isinf(end) for end in support.outer_bounds)


def _natural_unit(model: Model, quantiles: _EmpiricalQuantiles) -> Array:
    """Return each row's spread if the family has a location, and otherwise its median."""
    has_location = model.family.x.sign == 0 or any(
        p.transform.depends_on(data_scale.CENTRE) for p in model.free
    )
    return quantiles.scale[:, -1] if has_location else quantiles.time[:, _N_QUANTILES // 2]


def _pooled(sample: SampleBatch) -> SampleBatch:
    """Return the strata as one sample, without covariates."""

    def without_covariates(term: LikelihoodTerm) -> LikelihoodTerm:
        if term.covariates is None:
            return term
        order = np.argsort(term.time, axis=1)
        time, weight = (np.take_along_axis(a, order, 1) for a in (term.time, term.weights))
        upper = None if term.upper is None else np.take_along_axis(term.upper, order, 1)
        return LikelihoodTerm(term.kind, time, weight, upper).subsample(1000)

    return SampleBatch(sample.n_replicates, tuple(map(without_covariates, sample.terms)))


def _regression_starts(model: Model, sample: SampleBatch, count: int, shared: bool) -> Array:
    """Return starts at which all strata have about the same distribution, that of the pool."""
    pooled = _pooled(sample.take(np.arange(1)) if shared else sample)
    single = with_data_scale(data_scaled(model.one_sample_model, "strict"), pooled)
    most = 4 if len(single.free) < 3 else 16
    count = min(count, most if sample.n_obs < 10_000 else most // 4)
    inputs: dict[str, Numbers] = {}
    if single.free:
        inputs = {k: v.ravel() for k, v in single.values(starts(single, pooled, count)).items()}
    inputs |= {**single.fixed, "size": np.zeros(pooled.n_replicates * count)}
    coefficients = [p for p in model.free if isinstance(p, Coefficient)]
    seeds = {p.name: evaluate(p.start_offset, inputs) for p in coefficients}
    # The range of a prior may have moved a slope from its seed, and the intercept must follow it.
    slopes = model.values(model.to_unconstrained(seeds))
    values = {p.name: seeds[p.name] + evaluate(p.origin, slopes) for p in coefficients}
    return model.to_unconstrained(values).reshape(len(coefficients), -1, count)


@ignore_fp_errors
def starts(model: Model, sample: SampleBatch, count: int, *, shared: bool = False) -> Array:
    """Return starting points in unconstrained coordinates, with shape (d, replicates, count).

    With `shared` there is one set for all replicates, with shape (d, 1, count). A regression model
    may get fewer than `count` points.
    """
    if sample.strata:
        return _regression_starts(model, sample, count, shared)
    quantiles = _empirical_quantiles(model, sample)
    if shared:
        quantiles = quantiles.typical()
    # More steps repay their cost if the starts are shared, or if the later runs are long.
    steps = 5 if shared or len(model.free) > 3 else 2
    n_sets = len(quantiles.time)
    quantiles = quantiles.take(np.repeat(np.arange(n_sets), count))
    # A range is in the data's own unit, and so is imposed only after the rescaling.
    with_ranges, model = model, replace(model, ranges={})
    points = np.tile(_quasi_random(model, count), n_sets)
    if _is_scale_invariant(model.family.support):
        unit = _natural_unit(model, quantiles)
        rescaled = quantiles.in_unit(unit)
        points = _match_quantiles(model, points, rescaled, steps)
        points, matched = _rescale(model, points, rescaled, unit)
    else:
        points, matched = (
            _guess_dimensions(model, points, quantiles),
            np.zeros(n_sets * count, bool),
        )
    model = with_ranges
    if model.ranges and (bounds := quantiles.attach_scale(model).bounds):
        clipped = points.clip(*bounds)
        points, matched = clipped, matched & (clipped == points).all(0)
    if not matched.all():
        rest = ~matched
        points[:, rest] = _match_quantiles(model, points[:, rest], quantiles.take(rest), steps)
    points = quantiles.attach_scale(model).relabel_components(points)
    return points.reshape(len(model.free), -1, count)


def distinct_points(model: Model, points: Array) -> Array:
    """Drop each of the points (d, 1, count) that lies close to an earlier one that is kept.

    Quantile matching draws many starts to nearly the same place, from which their runs would
    coincide.
    """
    ranges = [p.coordinate_range for p in model.free]
    spacing = _LEAST_SPACING[min(len(ranges), len(_LEAST_SPACING)) - 1]
    # In a closed range, local maxima are more common and lie closer together.
    spacings = [[min(spacing / 3, (r.high - r.low) / 10) if r.closed else spacing] for r in ranges]
    scaled = points[:, 0] / spacings
    close = np.abs(scaled[..., None] - scaled[:, None]).max(0) <= 1
    kept: list[int] = []
    for k in range(len(close)):
        if not close[k, kept].any():
            kept.append(k)
    return points[..., kept]


def _window_quantiles(
    model: Model, sample: SampleBatch, row: int
) -> tuple[Array, _EmpiricalQuantiles, _EmpiricalQuantiles]:
    """Move windows of several sizes along one replicate's empirical distribution.

    Returns:
        The probability in each window, the quantiles inside it, and those of the rest.
    """
    positive = model.family.support.outer_bounds[0] == 0
    padded = _as_right_censored(sample.take(np.array([row])), positive)
    has_units = np.add(*padded.counts)[0] > 0
    events = RightCensoredData(*(part[:, has_units] for part in (padded.time, *padded.counts)))
    after, failed = events.kaplan_meier[0][0], events.counts[0][0] > 0
    cdf, time = 1 - ((after + np.r_[1, after[:-1]]) / 2)[failed], events.time[0][failed]
    if not failed.any():
        cdf, time = np.full(1, 0.5), events.time[0, -1:]
    windows = [
        (first, size)
        for size in _COMPONENT_PROPORTIONS
        for first in np.linspace(0, 1 - size, round(2 / size) - 1)
    ]
    observed = max(1 - after[-1], cdf[-1])  # the probability that the failures cover
    first, size = observed * np.array(windows).T[..., None]
    levels = (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES + 0 * size
    rest = levels * (observed - size)
    scale = np.tile(
        [take_rows(a, np.array([row]))[0] for a in sample.data_scale.values()], (len(size), 1)
    )

    def quantiles(overall: Array, within_part: Array) -> _EmpiricalQuantiles:
        logit = np.log(within_part / (1 - within_part))
        return _EmpiricalQuantiles(np.interp(overall, cdf, time), logit, scale)

    inside = quantiles(first + size * levels, levels)
    return size[:, 0], inside, quantiles(rest + size * (rest > first), rest / (1 - size))


@ignore_fp_errors
def mixture_starts(model: Model, sample: SampleBatch) -> Array:
    """Return starts (d, replicates, count) that split the sample between two components.

    A mixture's likelihood has a local maximum for many ways of sharing out the observations, and
    quasi-random starts find the narrower ones only by luck. Here one component is matched to a
    window of consecutive observations and the other to the rest. The count is 0 unless the model is
    a continuous mixture of two components with a free weight.
    """
    names, d, support = mixing_weights(model.family), len(model.free), model.family.support
    if len(names) != 1 or names[0] not in model.names or support.discrete or sample.records:
        return np.empty((d, sample.n_replicates, 0))
    ends = (
        (1.0,) if model.label_swaps else (1.0, 0.0)
    )  # the weight that isolates the window's component
    model, found = replace(model, ranges={}), []
    for row, end in itertools.product(range(sample.n_replicates), ends):
        size, inside, outside = _window_quantiles(model, sample, row)
        points = np.tile(_quasi_random(model, 1), len(size))
        for weight, quantiles in ((end, inside), (1 - end, outside)):
            points = with_weight(model, points, names[0], weight)
            unit = np.ones(len(size))
            if _is_scale_invariant(support):
                unit = _natural_unit(model, quantiles)
            rescaled = quantiles.in_unit(unit)
            # A narrow component must be placed more exactly than an ordinary start.
            points = _match_quantiles(model, points, rescaled, 4, _MIN_STEP / 20)
            points = _rescale(model, points, rescaled, unit)[0]
        found.append(with_weight(model, points, names[0], size if end else 1 - size))
    return np.concatenate(found, axis=1).reshape(d, sample.n_replicates, -1)


@ignore_fp_errors
def has_scale(model: Model, sample: SampleBatch) -> bool:
    """Whether the free parameters can compensate for a change of the time unit."""
    if not (model.free and _is_scale_invariant(model.family.support)):
        return False
    model = replace(model, ranges={})
    quantiles = _empirical_quantiles(model, sample.subsample(1000))
    quantiles = quantiles.in_unit(_natural_unit(model, quantiles))
    point = _match_quantiles(model, _quasi_random(model, 1), quantiles)
    return bool(_rescale(model, point, quantiles, np.array([3.0]))[1][0])
