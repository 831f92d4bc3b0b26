"""Starting points from the data, for any family and in any time unit.

Points are scattered over the parameter space, then pulled to where the family's CDF passes near
the sample's. That is done with the median time, or the spread, as the unit, where parameters are of
order one. The points are then carried to the data's own unit.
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
from lifebayes.samples import data_scale
from lifebayes.samples.sample import LikelihoodTerm, RightCensoredData, SampleBatch, with_data_scale

_LANDMARKS = 9
_STRIDE, _CLOSE = 4.0, 0.2  # the longest and the shortest step of a pull
_STEP = 1e-5  # of a difference, in a coordinate or in the log of the unit


class _EmpiricalQuantiles(NamedTuple):
    """For each row: some times, the logit of a rough empirical CDF at each, and the extent."""

    time: Array
    logit: Array
    extent: Array

    def take(self, rows: Array) -> "_EmpiricalQuantiles":
        return _EmpiricalQuantiles(*(part[rows] for part in self))

    def over(self, unit: Array) -> "_EmpiricalQuantiles":
        return _EmpiricalQuantiles(
            self.time / unit[:, None], self.logit, self.extent / unit[:, None]
        )

    def typical(self) -> "_EmpiricalQuantiles":
        """The middle ones, but the outermost times: a start should leave room for every sample."""
        middle = _EmpiricalQuantiles(
            *(np.sort(part, axis=0)[None, len(part) // 2] for part in self)
        )
        middle.time[0, [0, -1]] = self.time[:, 0].min(), self.time[:, -1].max()
        return middle

    def anchor(self, model: Model) -> Model:
        anchors = {s.name: a for s, a in zip(data_scale.SYMBOLS, self.extent.T, strict=True)}
        return replace(model, data_scale=anchors) if model.is_placed else model


def _rough_events(sample: SampleBatch, row: int, positive: bool) -> RightCensoredData:
    """One replicate as failures and survivors, an interval standing for a failure within it."""
    times, weights = [np.ones(1)], [np.zeros((2, 1))]
    for term in sample.terms:
        time, weight = (take_rows(a, np.array([row]))[0] for a in (term.time, term.weights))
        if term.upper is not None:
            upper = take_rows(term.upper, np.array([row]))[0]
            time = np.sqrt(time) * np.sqrt(upper) if positive else (time + upper) / 2
        times.append(time / 2 if term.kind == "cdf" and positive else time)
        weights.append(np.outer([term.kind != "sf", term.kind == "sf"], weight))
    time, counts = np.concatenate(times), np.concatenate(weights, axis=1)
    order = np.argsort(time, kind="stable")
    order = order[counts.sum(0)[order] > 0]
    return RightCensoredData(time[order][None], *counts[:, None, order])


def _landmarks(sample: SampleBatch, row: int, support: Support) -> tuple[Array, Array, Array]:
    positive = support.outer_bounds[0] == 0 and not (
        support.discrete or support.depends_on_parameters
    )
    events = _rough_events(sample, row, positive)
    time, failed = events.time[0], np.flatnonzero(events.counts[0][0])
    if sample.records:
        depth = np.arange(len(time)) + 0.7
        logit = (
            -np.log(np.expm1(depth))[::-1] if sample.records == "lower" else np.log(np.expm1(depth))
        )
    elif len(failed):
        after = events.kaplan_meier[0][0]
        survival = (after + np.r_[1, after[:-1]]) / 2
        logit = np.log((1 - survival) / survival)
    else:
        failed = np.array([len(time) - 1])
        logit = np.full(len(time), -2.0)
    chosen = failed[np.round(np.linspace(0, len(failed) - 1, _LANDMARKS)).astype(np.intp)]
    chosen[-1] = len(time) - 1  # so that no start makes the longest survivor impossible
    time, logit = time[chosen], logit[chosen]
    earliest, latest, centre, spread = (
        take_rows(a, np.array([row]))[0] for a in sample.data_scale.values()
    )
    if time[0] == time[-1]:
        steps = np.linspace(-0.5, 0.5, _LANDMARKS)
        line = Support.of(*support.outer_bounds).line({})
        time, logit = line.x(line.t(time) + steps), logit + steps
    if support.discrete:
        time = np.clip(np.floor(time), support.outer_bounds[0], support.outer_bounds[1] - 1)
    return time, logit, np.array([min(earliest, time[0]), max(latest, time[-1]), centre, spread])


def _bounded(model: Model) -> Array:
    declared = [
        p.axis if isinstance(p, DataScaledParameter) else model.family.parameter(p.name)
        for p in model.free
    ]
    return np.array([p.bounded for p in declared])


def _scatter(model: Model, count: int) -> Array:
    """A low-discrepancy sequence (Roberts's R_d), widest for the larger counts."""
    size, golden = len(model.free), 2.0
    for _ in range(30):
        golden = (1 + golden) ** (1 / (size + 1))
    shares = (0.5 + np.outer(golden ** -np.arange(1.0, size + 1), np.arange(count))) % 1
    points = np.clip(2.5 * np.log(shares / (1 - shares)), -12, 12) + 0.01
    if size == 3:  # the outermost go further, as a far peak may lie behind a near one
        points[np.abs(points) > 8] *= 2
    axes = [p.axis for p in model.free]
    for row, share, p, bounded in zip(points, shares, axes, _bounded(model), strict=True):
        if bounded and p.closed:
            row[:] = p.low + (p.high - p.low) * np.clip(1.3 * share - 0.15, 0, 1)
        elif bounded:
            row[:] = 8 * share - 4
        elif p.closed:
            row[:] = p.low + np.exp(row / 2) if np.isfinite(p.low) else p.high - np.exp(row / 2)
    return points


def _logit(model: Model, points: Array, marks: _EmpiricalQuantiles) -> Array:
    """The logit of the CDF at each landmark, for points (d, m, k): an array (m, k, landmarks)."""
    law = model.family
    tails, x = [law.logcdf_fast, law.logsf_fast], marks.time[:, None]
    log_f, log_s = marks.anchor(model).evaluate_all(tails, points[..., None], x=x)
    return np.asarray(log_f - log_s)


def _slopes(
    model: Model, points: Array, marks: _EmpiricalQuantiles, side: int = 1
) -> tuple[Array, Array]:
    """The logit (m, landmarks), and its slopes in the coordinates (d, m, landmarks).

    They are differences, since a start needs few digits and formulas for them take long to derive.
    """
    step = np.full_like(points, side * _STEP)
    if model.bounds is not None:
        beyond = (points + step < model.bounds[0]) | (points + step > model.bounds[1])
        step[beyond] *= -1
    shifts = np.eye(len(points), len(points) + 1, 1)[:, None] * step[..., None]
    logit = _logit(model, points[..., None] + shifts, marks).swapaxes(0, 1)
    return logit[0], (logit[1:] - logit[0]) / step[..., None]


def _sized(model: Model, points: Array, marks: _EmpiricalQuantiles) -> Array:
    """Where the unit cannot be changed, try each positive parameter as a time and as a rate."""
    powers = [(0, 1, -1) if p.axis.domain == "positive" else (0,) for p in model.free]
    choices = np.array(list(itertools.product(*powers))[:: 1 + 3 ** len(powers) // 250]).T
    size = np.log(np.abs(marks.time[:, _LANDMARKS // 2]) + model.family.support.discrete + 1e-300)
    trials = points[..., None] + choices[:, None] * size[:, None]
    rows = np.arange(len(size))
    logit = _logit(model, trials, marks)
    misfit = ((np.arcsinh(logit) - np.arcsinh(marks.logit[:, None])) ** 2).sum(-1)
    return trials[:, rows, finite_or(misfit, np.inf).argmin(1)]


def _pull(model: Model, points: Array, marks: _EmpiricalQuantiles, patience: int = 2) -> Array:
    """Move points until the CDF passes near the landmarks, each tethered to where it began.

    The steps are Gauss and Newton's. A start needs few digits, so it goes without a climb's care.
    """
    axes = zip((p.axis for p in model.free), _bounded(model), strict=True)
    tether = np.array(
        [[2 * (8 / (p.high - p.low)) ** (2 * p.closed) if b else 0.05] for p, b in axes]
    )
    goal, stiffness = np.arcsinh(marks.logit), np.diagflat(tether)[..., None]
    best, least, step = points.copy(), np.full(len(goal), np.inf), np.zeros_like(points)
    trial, rows = points, np.arange(len(goal))
    for _ in range(patience * len(points) + 2):
        logit, slopes = _slopes(model, trial, marks.take(rows))
        miss, slopes = np.arcsinh(logit) - goal[rows], slopes / np.hypot(1, logit)
        moved = trial - points[:, rows]
        gradient = np.einsum("imk,mk->im", slopes, miss) + tether * moved
        new = solve(np.einsum("imk,jmk->ijm", slopes, slopes) + stiffness, -gradient)[0]
        length = np.abs(new).max(0)
        misfit = (miss * miss).sum(1) + (tether * moved * moved).sum(0)
        better = (misfit < least[rows]) & (length < np.inf)
        own = rows[better]
        best[:, own], least[own] = trial[:, better], misfit[better]
        step /= 4
        step[:, own] = (new / np.maximum(length / _STRIDE, 1))[:, better]
        if not len(rows := np.flatnonzero(np.abs(step).max(0) > _CLOSE)):
            break
        trial = best[:, rows] + step[:, rows]
        trial = trial if model.bounds is None else trial.clip(*model.bounds)
    return best


def _carry(
    model: Model, points: Array, marks: _EmpiricalQuantiles, unit: Array
) -> tuple[Array, Array]:
    """Points for times that are `unit` times as large, and whether they fit as before.

    The drift of the coordinates with the log of the unit is constant for a scale family.
    """
    before, slopes = _slopes(model, points, marks)
    slopes = (slopes + _slopes(model, points, marks, -1)[1]) / 2
    shrunk, stretched = (
        _logit(model, points[..., None], marks.over(np.full_like(unit, np.exp(step))))[:, 0]
        for step in (_STEP, -_STEP)
    )
    wanted = (shrunk - stretched) / (2 * _STEP)
    scale = 1 / np.maximum(np.abs(wanted), 1)
    matrix = finite_or(slopes.transpose(1, 2, 0) * scale[..., None], 0)
    matrix[..., _bounded(model) | [isinstance(p, DataScaledParameter) for p in model.free]] = 0
    drift = np.linalg.pinv(matrix, 1e-8) @ finite_or(wanted * scale, 0)[..., None]
    carried = points + drift[..., 0].T * np.log(unit)
    after = _logit(model, carried[..., None], marks.over(1 / unit))[:, 0]
    same = (np.abs(before - after) <= 1e-3 * (1 + np.abs(before))).all(1)
    return np.where(np.isfinite(after).all(1), carried, points), np.asarray(same)


def _is_scalable(support: Support) -> bool:
    return not support.discrete and all(end == 0 or np.isinf(end) for end in support.outer_bounds)


def _unit(model: Model, marks: _EmpiricalQuantiles) -> Array:
    located = model.family.x.sign == 0 or any(
        p.value.depends_on(data_scale.CENTRE) for p in model.free
    )
    return marks.extent[:, -1] if located else marks.time[:, _LANDMARKS // 2]


def _marks(model: Model, sample: SampleBatch) -> _EmpiricalQuantiles:
    each = [_landmarks(sample, row, model.family.support) for row in range(sample.n_replicates)]
    return _EmpiricalQuantiles(*map(np.array, zip(*each, strict=True)))


def _pooled(sample: SampleBatch) -> SampleBatch:
    """As one small sample, without its covariates."""

    def plain(term: LikelihoodTerm) -> LikelihoodTerm:
        if term.columns is None:
            return term
        order = np.argsort(term.time, axis=1)
        time, weight = (np.take_along_axis(a, order, 1) for a in (term.time, term.weights))
        upper = None if term.upper is None else np.take_along_axis(term.upper, order, 1)
        return LikelihoodTerm(term.kind, time, weight, upper).subsample(1000)

    return SampleBatch(sample.n_replicates, tuple(map(plain, sample.terms)))


def _joint_starts(model: Model, sample: SampleBatch, count: int, shared: bool) -> Array:
    """Points at which all the parts have much the same law, one that suits them pooled."""
    pooled = _pooled(sample.take(np.arange(1)) if shared else sample)
    single = with_data_scale(data_scaled(model.single, "strict"), pooled)
    few = 4 if len(single.free) < 3 else 16
    count = min(count, few if sample.n_obs < 10_000 else few // 4)
    points = (
        starts(single, pooled, count) if single.free else np.empty((0, pooled.n_replicates, count))
    )
    one = {name: a.ravel() for name, a in single.values(points).items()} if single.free else {}
    inputs: dict[str, Numbers] = {
        **one,
        **single.fixed,
        "size": np.zeros(pooled.n_replicates * count),
    }
    free = [p for p in model.free if isinstance(p, Coefficient)]
    seeds = {p.name: evaluate(p.seed, inputs) for p in free}
    # A prior may have moved a slope from its seed, and the intercept must follow it.
    slopes = model.values(model.to_unconstrained(seeds))
    values = {p.name: seeds[p.name] + evaluate(p.origin, slopes) for p in free}
    return model.to_unconstrained(values).reshape(len(free), -1, count)


@ignore_fp_errors
def starts(model: Model, sample: SampleBatch, count: int, *, shared: bool = False) -> Array:
    """`count` points for each replicate, or `shared` by all: an array (d, replicates, count)."""
    if sample.strata:
        return _joint_starts(model, sample, count, shared)
    marks = _marks(model, sample)
    if shared:
        marks = marks.typical()
    # Better starts repay the time where they are shared, or where the climbs are long.
    sets, patience = len(marks.time), 5 if shared or len(model.free) > 3 else 2
    marks = marks.take(np.repeat(np.arange(sets), count))
    points, same = np.tile(_scatter(model, count), sets), np.zeros(sets * count, dtype=bool)
    if _is_scalable(model.family.support):
        scaled = marks.over(unit := _unit(model, marks))
        points, same = _carry(model, _pull(model, points, scaled, patience), scaled, unit)
    else:
        points = _sized(model, points, marks)
    if not same.all():
        points[:, ~same] = _pull(model, points[:, ~same], marks.take(~same), patience)
    return marks.anchor(model).relabel_components(points).reshape(len(model.free), -1, count)


@ignore_fp_errors
def has_scale(model: Model, sample: SampleBatch) -> bool:
    """Whether the free parameters can make up for a change of the time unit."""
    if not (model.free and _is_scalable(model.family.support)):
        return False
    marks = _marks(model, sample.subsample(1000))
    marks = marks.over(_unit(model, marks))
    point = _pull(model, _scatter(model, 1), marks)
    return bool(_carry(model, point, marks, np.array([3.0]))[1][0])
