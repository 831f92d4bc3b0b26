"""The non-differentiable criteria: the Kolmogorov distance and the two spacing distances.

Each is a sum of absolute residuals, or the largest absolute residual. For `smoothing_homotopy`, the
absolute value |r| is replaced by sqrt(r^2 + w^2), and the maximum by a log-sum-exp at the scale w.
The number w is the width of the smoothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.estimators.criteria import cumulative_counts
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, combine, symbol
from lifebayes.expr.objective import Objective
from lifebayes.expr.sums import INCREMENT, total
from lifebayes.numerics.arrays import Array, chunks, finite_or, ignore_fp_errors, take_rows
from lifebayes.samples.sample import SampleBatch, data_symbol

_WIDTH, _OFFSET = symbol("width of smoothing", sign=1), symbol("log-sum-exp offset")
_ECDF, _WEIGHT, _IS_LAST = (
    data_symbol(name) for name in ("empirical CDF", "weight of a spacing", "last time")
)
_ECDF_BEFORE = data_symbol("empirical CDF just before a time")
_MIN_TIMES_TO_SELECT, _N_SPREAD = 300, 30  # See `Residuals.value_and_active_set`.
_MAX_VALUES = 400_000  # The number of residuals held in memory at once.


@dataclass(frozen=True)
class Residuals:
    """A criterion: the weighted sum of absolute residuals, or their maximum if `largest` is set."""

    parts: list[tuple[Expr, Expr]]  # pairs of a residual at each time and its weight
    data: dict[str, Array]
    largest: bool = False

    @ignore_fp_errors
    def _largest_at_each_time(self, model: Model, points: Array, rows: Array) -> Array:
        """Return the largest absolute residual (m, times) at points (d, m) of the replicates."""
        data = {name: take_rows(array, rows) for name, array in self.data.items()}
        sizes = [fn.absolute(residual) for residual, _ in self.parts]
        return reduce(np.maximum, model.take(rows).evaluate_all(sizes, points[..., None], **data))

    @ignore_fp_errors
    def value(self, model: Model, points: Array, rows: Array) -> Array:
        """Return the unsmoothed criterion at points (d, m) for the replicates `rows` (m)."""
        if not self.largest:
            size = combine((_weighted(fn.absolute(r), weight), 1) for r, weight in self.parts)
            objective = model.objective(total(size, model.family.x), self.data, len(self.data["x"]))
            return finite_or(objective.value(points, rows), np.inf)
        values = np.empty(len(rows))
        for part in chunks(len(rows), _MAX_VALUES // self.data["x"].shape[1]):
            values[part] = self._largest_at_each_time(model, points[:, part], rows[part]).max(1)
        return finite_or(values, np.inf)

    def smoothed(self, model: Model, n_replicates: int, width: float, offset: Array) -> Objective:
        """Return minus the smoothed criterion, in units of the width.

        `offset` is roughly the criterion's value. It keeps the log-sum-exp from overflowing.
        """
        x = model.family.x
        if self.largest:
            terms = (fn.exp((s * r - _OFFSET) / _WIDTH) for r, _ in self.parts for s in (1, -1))
            smooth = fn.log(total(combine((term, 1) for term in terms), x))
        else:
            roots = (_weighted(fn.power((r / _WIDTH) ** 2 + 1, 0.5), w) for r, w in self.parts)
            smooth = total(combine((root, 1) for root in roots), x)
        inputs = {**self.data, _WIDTH.name: np.array([[width]]), _OFFSET.name: offset[:, None]}
        return model.objective(-smooth, inputs, n_replicates)

    def value_and_active_set(self, model: Model, points: Array) -> tuple[Array, "Residuals"]:
        """Return the criterion at each replicate's point, and the residuals that matter near it.

        For a maximum, those are the largest tenth, and an even spread of the others to keep a step
        from going far. Their maximum is a lower bound on the criterion at every point. For a small
        sample, or a sum of residuals, the active set is `self`.
        """
        rows, n_times = np.arange(points.shape[1]), self.data["x"].shape[1]
        if not self.largest or n_times < _MIN_TIMES_TO_SELECT:
            return self.value(model, points, rows), self
        size = self._largest_at_each_time(model, points, rows)
        value = finite_or(size.max(1), np.inf)
        size[:, :: n_times // _N_SPREAD] = np.inf
        count = n_times // 10 + _N_SPREAD
        chosen = np.sort(np.argpartition(-size, count, axis=1)[:, :count], axis=1)
        whole = {name: np.broadcast_to(a, size.shape) for name, a in self.data.items()}
        active = {name: np.take_along_axis(a, chosen, 1) for name, a in whole.items()}
        return value, replace(self, data=active)

    @property
    def smoothing_error(self) -> float:
        """The most by which the smoothed criterion exceeds the true one, in units of the width."""
        n_times = self.data["x"].shape[1]
        if self.largest:
            return float(np.log(2 * len(self.parts) * n_times))
        return float(self.data[_WEIGHT.name].sum(1).max(initial=0)) + 1

    def take(self, rows: Array) -> "Residuals":
        return replace(self, data={name: take_rows(a, rows) for name, a in self.data.items()})


def _weighted(term: Expr, weight: Expr) -> Expr:
    """Return weight * term, which is 0 for a zero weight even if the term is infinite."""
    return term if weight.kind == "constant" else fn.if_negative(-weight, weight * term, 0)


def kolmogorov_distance(model: Model, sample: SampleBatch) -> Residuals:
    """sqrt(n) times the largest gap between the two CDFs, just before each time and at it."""
    time, below, through = cumulative_counts(sample)
    family, n = model.family.on_real_line, through[:, -1:]
    cdf = cdf_before = fn.exp(family.logcdf_fast)
    if family.support.discrete:
        cdf_before = cdf.substitute({family.x: family.x - 1})
    data = {"x": time, _ECDF_BEFORE.name: below / n, _ECDF.name: through / n}
    gaps = cdf_before - _ECDF_BEFORE, cdf - _ECDF
    root_n = float(np.sqrt(n.max()))
    return Residuals([(root_n * gap, fn.wrap(1)) for gap in gaps], data, largest=True)


def _spacing_residuals(
    model: Model, sample: SampleBatch, residual: Callable[[Expr], Expr], *, ties_share: bool
) -> Residuals:
    """Apply `residual` to the log of each spacing over its expected value, 1/(n + 1)."""
    time, below, through = cumulative_counts(sample)
    logsf = model.family.with_support_checks.logsf
    is_new_time = np.diff(time, axis=1, prepend=-np.inf) > 0
    log_n_spacings = float(np.log(through.max() + 1))
    # The i-th spacing is S_i (exp(H_i - H_(i-1)) - 1), where H = -log S.
    hazard_increment = INCREMENT(-logsf)
    log_ratio = logsf + hazard_increment + fn.log1mexp(hazard_increment) + log_n_spacings
    data = {"x": time, _IS_LAST.name: np.eye(1, time.shape[1], time.shape[1] - 1)}
    data[_WEIGHT.name] = is_new_time * ((through - below) if ties_share else 1.0)
    inner = residual(log_ratio - fn.LOG(_WEIGHT) if ties_share else log_ratio)
    return Residuals([(inner, _WEIGHT), (residual(logsf + log_n_spacings), _IS_LAST)], data)


def spacing_distance(model: Model, sample: SampleBatch) -> Residuals:
    """The sum of |(n + 1) D_i - 1| over the spacings D_i (Torabi 2008).

    A tie has a spacing of 0 under every distribution, so it adds a constant and is left out.
    """
    return _spacing_residuals(model, sample, fn.expm1, ties_share=False)


def spacing_log_distance(model: Model, sample: SampleBatch) -> Residuals:
    """The sum of |log((n + 1) D_i)| over the spacings D_i (Torabi 2008).

    Tied failures share their spacing equally, since the log of a zero spacing is infinite.
    """
    return _spacing_residuals(model, sample, lambda log_ratio: log_ratio, ties_share=True)
