"""Starting points from the data, for any family and in any time unit.

Points are scattered over the parameter space, then pulled to where the family's CDF passes near
the sample's. That is done with the median time as the unit, where parameters are of order one.
The points are then carried to the data's own unit.
"""

import numpy as np

from lifebayes.distributions.family import X
from lifebayes.distributions.model import Model
from lifebayes.numerics.arrays import Array, finite_or, quiet, take_rows
from lifebayes.numerics.expr import symbol
from lifebayes.numerics.functions import ASINH
from lifebayes.numerics.newton import climb
from lifebayes.numerics.sums import total
from lifebayes.samples.sample import Events, Sample, data_symbol

_LANDMARKS = 9
_LEVEL = data_symbol("level of landmark")


def _rough_events(sample: Sample, row: int) -> Events:
    """One replicate as failures and survivors, an interval standing for a failure within it."""
    times, weights = [np.ones(1)], [np.zeros((2, 1))]
    for term in sample.terms:
        time, weight = (take_rows(a, np.array([row]))[0] for a in (term.time, term.weights))
        if term.upper is not None:
            time = np.sqrt(time) * np.sqrt(take_rows(term.upper, np.array([row]))[0])
        times.append(time / 2 if term.kind == "cdf" else time)
        weights.append(np.outer([term.kind != "sf", term.kind == "sf"], weight))
    time, counts = np.concatenate(times), np.concatenate(weights, axis=1)
    order = np.argsort(time, kind="stable")
    order = order[counts.sum(0)[order] > 0]
    return Events(time[order][None], *counts[:, None, order])


def landmarks(sample: Sample, row: int) -> Array:
    """Log times, and the logit of a rough empirical CDF at each: an array (2, landmarks)."""
    events = _rough_events(sample, row)
    time, failed = events.time[0], np.flatnonzero(events.counts[0][0])
    if sample.records:
        depth = np.arange(len(time)) + 0.7
        logit = (
            -np.log(np.expm1(depth))[::-1] if sample.records == "lower" else np.log(np.expm1(depth))
        )
    elif len(failed):
        after = events.kaplan_meier()[0][0]
        survival = (after + np.r_[1, after[:-1]]) / 2
        logit = np.log((1 - survival) / survival)
    else:
        latest = np.log(time[-1]) if len(time) else 0.0
        return np.array([[latest], [-1.0]]) + np.linspace(-2, 0, _LANDMARKS)
    chosen = failed[np.round(np.linspace(0, len(failed) - 1, _LANDMARKS)).astype(np.intp)]
    chosen[-1] = len(time) - 1  # so that no start makes the longest survivor impossible
    marks = np.array([np.log(time[chosen]), logit[chosen]])
    return marks if np.ptp(marks[0]) > 0 else marks + np.linspace(-0.5, 0.5, _LANDMARKS)


def _bounded(model: Model) -> Array:
    declared = [model.family.parameter(name) for name in model.names]
    return np.array([p.bounded for p in declared])


def _scatter(model: Model, count: int) -> Array:
    """A low-discrepancy sequence (Roberts's R_d), widest for the larger counts."""
    size, golden = len(model.free), 2.0
    for _ in range(30):
        golden = (1 + golden) ** (1 / (size + 1))
    shares = (0.5 + np.outer(golden ** -np.arange(1.0, size + 1), np.arange(count))) % 1
    points = np.clip(2.5 * np.log(shares / (1 - shares)), -12, 12) + 0.01
    for row, share, p, bounded in zip(points, shares, model.free, _bounded(model), strict=True):
        if bounded and p.closed:
            row[:] = p.low + (p.high - p.low) * np.clip(1.3 * share - 0.15, 0, 1)
        elif bounded:
            row[:] = 8 * share - 4
        elif p.closed:
            row[:] = p.low + np.exp(row / 2) if np.isfinite(p.low) else p.high - np.exp(row / 2)
    return points


def _pull(model: Model, points: Array, marks: Array) -> Array:
    """Move points until the CDF passes near the landmarks, each tethered to where it began."""
    misfit = total((ASINH(model.family.logit) - _LEVEL) ** 2, X)
    data = {"x": np.exp(marks[:, 0]), _LEVEL.name: np.arcsinh(marks[:, 1])}
    for p, bounded, origin in zip(model.free, _bounded(model), points, strict=True):
        tether = symbol(f"tether of {p.name}")
        width = (p.high - p.low) / 8 if bounded and p.closed else 1.0
        misfit += (2.0 if bounded else 0.05) * ((p.coordinate - tether) / width) ** 2
        data[tether.name] = origin[:, None]
    objective = model.objective(-misfit, data, len(marks))
    rows = np.arange(len(marks))
    return climb(objective, points, rows, model.bounds, tolerance=0.05, iterations=15).point


def _carry(model: Model, points: Array, times: Array, log_unit: Array) -> tuple[Array, Array]:
    """Points for times that are exp(log_unit) times as large, and whether they fit as before.

    The drift of the coordinates with the log of the unit is constant for a scale family.
    """
    logit = model.express(model.family.logit)
    at = points[..., None]
    slopes = [model.evaluate(logit.diff(u), at, x=times) for u in model.coordinates]
    wanted = -times * model.evaluate(logit.diff(X), at, x=times)
    scale = 1 / np.maximum(np.abs(wanted), 1)
    matrix = finite_or(np.stack(slopes, axis=-1) * scale[..., None], 0)
    matrix[..., _bounded(model)] = 0
    drift = np.linalg.pinv(matrix, 1e-9) @ finite_or(wanted * scale, 0)[..., None]
    carried = points + drift[..., 0].T * log_unit
    before = model.evaluate(logit, at, x=times)
    after = model.evaluate(logit, carried[..., None], x=times * np.exp(log_unit)[:, None])
    same = np.isclose(before, after, rtol=1e-3, atol=1e-3).all(1)
    return np.where(np.isfinite(after).all(1), carried, points), np.asarray(same)


@quiet
def starts(model: Model, marks: Array, count: int) -> Array:
    """`count` points for each set of landmarks (sets, 2, landmarks): an array (d, sets, count)."""
    marks = np.repeat(marks, count, axis=0)
    log_unit = marks[:, 0, _LANDMARKS // 2]
    standard = marks - log_unit[:, None, None] * np.array([[1], [0]])
    points = _pull(model, np.tile(_scatter(model, count), len(marks) // count), standard)
    points, same = _carry(model, points, np.exp(standard[:, 0]), log_unit)
    if not same.all():
        points[:, ~same] = _pull(model, points[:, ~same], marks[~same])
    return points.reshape(len(model.free), -1, count)
