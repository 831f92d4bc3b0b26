"""Criteria with kinks: a sum of absolute values, or the largest of them.

Each is smoothed over a width that shrinks step by step, and Newton's method follows the optimum
along that path. At the last width the smoothing moves the criterion by under 1e-8 a term. Such
criteria have many local minima, so the path is begun from the best of many points as well.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, combine, symbol
from lifebayes.expr.objective import Objective
from lifebayes.expr.sums import INCREMENT, total
from lifebayes.numerics.arrays import Array, chunks, finite_or, ignore_fp_errors, take_rows
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.samples.sample import SampleBatch, data_symbol
from lifebayes.status import Status

_WIDTH, _LEVEL = symbol("width of smoothing", sign=1), symbol("level of smoothing")
_GOAL, _WEIGHT, _LAST = (data_symbol(name) for name in ("goal", "weight of a run", "last time"))
_WIDTHS = 0.2 ** np.arange(12)  # of residuals that are about 1 in size
_NARROW = 2  # the first width that keeps neighbouring minima apart


@dataclass(frozen=True)
class Residuals:
    """The criterion is the weighted sum of their sizes, or the `largest` size."""

    parts: list[tuple[Expr, Expr]]  # a residual at each time, and its weight
    data: dict[str, Array]
    largest: bool = False

    @ignore_fp_errors
    def value(self, model: Model, points: Array, rows: Array) -> Array:
        """The criterion itself at points (d, m) of the rows (m)."""
        found = np.empty(len(rows))
        for part in chunks(len(rows), 100_000 // self.data["x"].shape[1]):
            data = {name: take_rows(values, rows[part]) for name, values in self.data.items()}
            terms = sum(
                model.take(rows[part]).evaluate(
                    _weighted(fn.absolute(r), w), points[:, part, None], **data
                )
                for r, w in self.parts
            )
            found[part] = np.max(terms, 1) if self.largest else np.sum(terms, 1)
        return finite_or(found, np.inf)

    def smoothed(self, model: Model, size: int, width: float, level: Array) -> Objective:
        """Minus the smoothed criterion, in units of the width. `level` is about its own value."""
        x = model.family.x
        if self.largest:
            terms = (fn.exp((s * r - _LEVEL) / _WIDTH) for r, _ in self.parts for s in (1, -1))
            smooth = fn.log(total(combine((term, 1) for term in terms), x))
        else:
            roots = (_weighted(fn.power((r / _WIDTH) ** 2 + 1, 0.5), w) for r, w in self.parts)
            smooth = total(combine((root, 1) for root in roots), x)
        inputs = {**self.data, _WIDTH.name: np.array([[width]]), _LEVEL.name: level[:, None]}
        return model.objective(-smooth, inputs, size)

    def take(self, rows: Array) -> "Residuals":
        return replace(self, data={name: take_rows(a, rows) for name, a in self.data.items()})


def _weighted(size: Expr, weight: Expr) -> Expr:
    return size if weight.kind == "constant" else fn.if_negative(-weight, weight * size, 0)


def _runs(sample: SampleBatch) -> tuple[Array, Array, Array]:
    """The times, and for each the number of units below it and the number up to it."""
    assert sample.events is not None
    time, failed = sample.events.time, sample.events.counts[0]
    last, fresh = failed.cumsum(1), np.diff(time, axis=1, prepend=-np.inf) > 0
    ends = np.diff(time, axis=1, append=np.inf) > 0
    below = np.maximum.accumulate(np.where(fresh, last - failed, 0), axis=1)
    return time, below, np.minimum.accumulate(np.where(ends, last, np.inf)[:, ::-1], 1)[:, ::-1]


def kolmogorov(model: Model, sample: SampleBatch) -> Residuals:
    """The fitted CDF against the sample's, just before each time and at it."""
    (time, below, through), law = _runs(sample), model.family.on_real_line
    n = through[:, -1:]
    before = time - 1 if law.support.discrete else time
    data = {"x": np.c_[before, time], _GOAL.name: np.c_[below, through] / n}
    residual = float(np.sqrt(n.max())) * (fn.exp(law.logcdf_fast) - _GOAL)
    return Residuals([(residual, fn.wrap(1))], data, largest=True)


def _spacings(
    model: Model, sample: SampleBatch, distance: Callable[[Expr], Expr], *, share: bool
) -> Residuals:
    """`distance` is a function of the log of a spacing over its mean, 1/(n + 1)."""
    (time, below, through), law = _runs(sample), model.family.with_support_checks
    fresh, scale = np.diff(time, axis=1, prepend=-np.inf) > 0, float(np.log(through.max() + 1))
    # As in the product of spacings, D_i = S(x_i) (exp(H_i - H_(i-1)) - 1), where H = -log S.
    step = INCREMENT(-law.logsf)
    spacing = law.logsf + step + fn.log1mexp(step) + scale
    data = {"x": time, _LAST.name: np.eye(1, time.shape[1], time.shape[1] - 1)}
    data[_WEIGHT.name] = fresh * ((through - below) if share else 1.0)
    inner = distance(spacing - fn.LOG(_WEIGHT) if share else spacing)
    return Residuals([(inner, _WEIGHT), (distance(law.logsf + scale), _LAST)], data)


def spacing_distance(model: Model, sample: SampleBatch) -> Residuals:
    """Torabi (2008). A tie has a spacing of 0 under every law, so it adds a constant."""
    return _spacings(model, sample, fn.expm1, share=False)


def spacing_log_distance(model: Model, sample: SampleBatch) -> Residuals:
    """Torabi (2008). Tied failures share their spacing equally, as the log of 0 would swamp all."""
    return _spacings(model, sample, lambda log_ratio: log_ratio, share=True)


def _follow(residuals: Residuals, model: Model, start: Array, first: int) -> OptimizeResult:
    """The minimum that lies at the end of the path from each start, one for each replicate."""
    rows = np.arange(start.shape[1])
    point, drift = start, np.zeros_like(start)
    value, settled = residuals.value(model, start, rows), np.zeros(len(rows), dtype=bool)
    for stage, width in enumerate(_WIDTHS[first:]):
        # The path is nearly straight in the width, so the last step foretells the next.
        guess = point + drift * _WIDTHS[1]
        there = residuals.value(model, guess, rows)
        guess, level = np.where(there <= value, guess, point), np.minimum(there, value)
        objective = residuals.smoothed(model, len(rows), width, level)
        top = maximize(objective, guess, rows, model.bounds, tolerance=0.02, iterations=60)
        reached = residuals.value(model, top.point, rows)
        # A minimum may be flat, as where a tie sets the distance. Then Newton finds no peak.
        settled = top.converged | (settled & (np.abs(reached - value) <= 10 * width))
        drift = (top.point - point) * (stage > 0)
        point, value = top.point, reached
    gone = np.abs(point - start).max(0) > 6
    status = np.where(
        settled,
        np.minimum(top.status, Status.BOUNDARY) * top.converged,
        np.where(gone, Status.NO_MAXIMUM, Status.FAILED),
    )
    hessian = np.full_like(top.hessian, np.nan)
    return replace(top, point=point, value=-value, hessian=hessian, status=status.astype(np.int8))


@cache
def _cloud(size: int, count: int) -> Array:
    """Points (d, count) around 0, some near and some far. They are the same in every run."""
    normal = np.random.default_rng(size).standard_normal((size, count))
    return normal * np.geomspace(0.15, 1.5, count)


def _best_around(
    residuals: Residuals, model: Model, centre: Array, spread: Array, count: int, kept: int
) -> Array:
    """The best (d, R, kept) of a cloud of points with the covariance `spread` (d, d, R)."""
    size, replicates = centre.shape
    sound = np.isfinite(spread).all((0, 1))
    values, vectors = np.linalg.eigh(np.where(sound, spread, np.eye(size)[..., None]).T)
    roots = vectors * np.sqrt(np.clip(values, 0, 9))[:, None]
    points = centre[..., None] + np.einsum("rij,jc->irc", roots, _cloud(size, count))
    if model.bounds is not None:
        points = np.clip(points, *(end[..., None] for end in model.bounds))
    rows = np.repeat(np.arange(replicates), count)
    heights = residuals.value(model, points.reshape(size, -1), rows).reshape(replicates, count)
    return np.take_along_axis(points, np.argsort(heights, axis=1)[None, :, :kept], 2)


@ignore_fp_errors
def least(
    build: Callable[[Model, SampleBatch], Residuals],
    model: Model,
    sample: SampleBatch,
    lead: OptimizeResult,
    thorough: bool,
) -> OptimizeResult:
    """`lead` is the optimum of a smooth criterion, whose curvature says how far to look."""
    residuals, size = build(model, sample), len(model.free)
    best = _follow(residuals, model, lead.point, 0)
    effort = (40 if sample.n_obs <= 1000 else 2) if thorough else 1
    count, kept = 48 * size * effort, (1 + size) * min(effort, 8)
    starts = _best_around(residuals, model, lead.point, covariance(lead.hessian), count, kept)
    rows = np.repeat(np.arange(sample.n_replicates), kept)
    ends = _follow(residuals.take(rows), model.take(rows), starts.reshape(size, -1), _NARROW)
    for k in range(kept):
        end = ends.take(np.arange(k, len(rows), kept))
        margin = 1e-7 * (1.0 * end.converged - best.converged) - 1e-9
        better = np.flatnonzero(end.value + margin > best.value)
        best.put(better, end.take(better))
    return best
