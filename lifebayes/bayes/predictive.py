"""Bayesian prediction of a future lifetime or record, by its posterior predictive distribution.

The predictive CDF is the conditional CDF of the future observation, averaged over the nodes or
draws of the posterior. It is tabulated, and expectations and quantiles are then taken from the
table. So every loss and credible interval applies to a prediction as it does to a parameter.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lifebayes.bayes.bayes_rule import BayesResults, bayes_estimates, compute_expectations
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.posterior.base import (
    ExpectationRequest,
    ExpectationResult,
    Method,
    Nodes,
    Posterior,
)
from lifebayes.bayes.posterior.logsumexp import signed_log
from lifebayes.distributions.prediction import PredictionTarget
from lifebayes.distributions.support import UnconstrainedMap
from lifebayes.distributions.targets import Target, target
from lifebayes.expr.functions import if_negative
from lifebayes.expr.graph import Expr
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, chunks, finite_or
from lifebayes.samples.order_statistics import ConditionalOrderStatistic
from lifebayes.status import Status

# The table covers this range of the asinh of a standardised time, which is 550 times its scale.
_HALF_WIDTH = 7.0
# For a single fit and for a study: the number of times at which the CDF is computed, and the number
# onto which it is interpolated. A discrete distribution always gets the larger first number.
_FINE_SIZES, _COARSE_SIZES = (193, 40_001), (57, 2001)
_MAX_LOGIT = 700  # The exponential of a larger number is near the limit of a double.
_NEGLIGIBLE_WEIGHT = 1e-14  # A posterior node with less weight than this is left out.
# An expectation fails if the tails beyond the first probability contribute more than the second
# fraction of it, since the table cannot show what lies further out.
_FAR_TAIL, _MAX_TAIL_FRACTION = 1e-9, 1e-3
_MAX_VALUES = 500_000  # The number of values held at once, which bounds the memory.


@dataclass(frozen=True)
class _PredictiveTable:
    """The predictive CDF, as increasing times (R, m) and the logit of the CDF at each."""

    times: Array
    logits: Array
    discrete: bool

    @classmethod
    def of(cls, future: ConditionalOrderStatistic, nodes: Nodes, *, fine: bool) -> _PredictiveTable:
        """Compute the CDF on a coarse grid of times, and interpolate it onto a fine one."""
        from scipy.interpolate import PchipInterpolator

        order = np.argsort(-nodes.weights)[:, : (nodes.weights > _NEGLIGIBLE_WEIGHT).sum(1).max()]
        weights = np.take_along_axis(nodes.weights, order, 1)
        values = {name: np.take_along_axis(v, order, 1) for name, v in nodes.values.items()}
        discrete, times_at = future.family.support.discrete, _time_grid(future, values, weights)
        steps = np.linspace(
            -_HALF_WIDTH, _HALF_WIDTH, (_FINE_SIZES if fine or discrete else _COARSE_SIZES)[0]
        )
        coarse = times_at(steps)
        tails = [(np.array(future.tails(values, y[:, None])) * weights).sum(-1) for y in coarse.T]
        below, above = np.transpose(tails, (1, 2, 0))
        # Where a formula has no value far out in a tail, the CDF is taken to be 0 or 1.
        logits = np.where(
            np.isnan(below + above), _MAX_LOGIT * np.sign(steps), np.log(below / above)
        )
        levels = np.maximum.accumulate(np.arcsinh(np.clip(logits, -_MAX_LOGIT, _MAX_LOGIT)), axis=1)
        finer = np.linspace(-_HALF_WIDTH, _HALF_WIDTH, (_FINE_SIZES if fine else _COARSE_SIZES)[1])
        times = times_at(finer)
        if discrete:
            levels = np.array(list(map(np.interp, times, coarse, levels)))
        else:
            levels = PchipInterpolator(steps, levels, axis=1)(finer)
        # A missing value near the centre of the distribution invalidates the whole table.
        accurate = ~np.isnan(below + above)[:, np.abs(steps) < 2].any(1, keepdims=True)
        return cls(times, np.where(accurate, np.sinh(levels), np.nan), discrete)

    def quantiles(self, probabilities: Array, low: Array, high: Array) -> Array:
        """Invert the table. Beyond its range, a quantile is the bound `low` or `high`."""
        wanted = np.log(probabilities / (1 - probabilities))
        found = np.full((len(self.times), len(wanted)), np.nan)
        for k in np.flatnonzero(~np.isnan(self.logits[:, 0])):
            times, logits = self.times[k], self.logits[k]
            if self.discrete:
                found[k] = np.r_[times, high[k]][np.searchsorted(logits, wanted)]
            else:
                found[k] = np.interp(wanted, logits, times, low[k], high[k])
        return found

    def masses(self) -> tuple[Array, Array, Array]:
        """Return points, the log probability of each, and a mask of those in the far tails."""
        logits = np.pad(self.logits, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        left, right = logits[:, :-1], logits[:, 1:]
        logs = np.log(-np.expm1(np.minimum(left - right, 0)))
        logs -= np.logaddexp(0, -right) + np.logaddexp(0, left)
        edges = np.pad(self.times, ((0, 0), (1, 1)), "edge")
        points = edges[:, 1:] if self.discrete else edges[:, 1:] / 2 + edges[:, :-1] / 2
        far = (right < np.log(_FAR_TAIL)) | (left > -np.log(_FAR_TAIL))
        far[:, -1], far[:, 0] = True, not self.discrete
        return points, logs, far


def _time_grid(
    future: ConditionalOrderStatistic, values: dict[str, Array], weights: Array
) -> Callable[[Array], Array]:
    """Return a function that maps equally spaced steps to times that cover the distribution.

    The range of the time is transformed to the real line, and is centred and scaled there by two
    quantiles of the conditional distributions. The times then spread out as a sinh.
    """
    discrete, ends = future.family.support.discrete, future.bounds
    low, high = (end[:, None] if np.isfinite(end).all() else None for end in ends)
    transform = UnconstrainedMap(low, None if high is None else high + discrete)
    # About a hundred posterior nodes are enough to locate the distribution.
    some = slice(None, None, max(1, weights.shape[1] // 100))
    values, weights = {name: v[:, some] for name, v in values.items()}, weights[:, some]
    # If some units never fail, the central quantiles may be infinite, so low ones are used.
    logits = (-8.0, -4.0) if future.family.defective else (-1.0, 1.0)
    typical = np.concatenate([future.quantile(values, np.full((1, 1), z)) for z in logits], axis=1)
    unbounded = low is None and high is None
    typical = typical if unbounded else transform.t(typical)
    weights = np.tile(weights, 2) * np.isfinite(typical)
    typical, weights = finite_or(typical, 0), weights / weights.sum(1, keepdims=True)
    centre = (weights * typical).sum(1, keepdims=True)
    spread = (weights * np.abs(typical - centre)).sum(1, keepdims=True)
    if discrete and np.abs(centre).max() < 3:
        spread = np.maximum(spread, 0.5)  # For small counts the two quantiles may coincide.

    def times_at(steps: Array) -> Array:
        t = centre + spread * np.sinh(steps)
        times = t if unbounded else transform.x(np.clip(t, -690, 690))
        if discrete:
            return np.clip(np.round(times), ends[0][:, None] + 1, ends[1][:, None])
        return times

    return times_at


def _store_predictive(
    posterior: Posterior,
    predicted: Target,
    request: ExpectationRequest,
    result: ExpectationResult,
    future: ConditionalOrderStatistic,
    nodes: Nodes,
) -> None:
    """Tabulate the predictive distribution of some replicates, and store what is requested."""
    rows, name = nodes.rows, predicted.value.name
    table = _PredictiveTable.of(future, nodes, fine=posterior.single_fit)
    points, logs, far = table.masses()
    known = {key: a[:, None] for key, a in posterior.model.take(rows).data_scale.items()}
    for k, g in enumerate(request.functions):
        sign, size = signed_log(g, partial(evaluate, inputs=known | {name: points}))
        size = np.where(logs < -600, -np.inf, size + logs)
        shift = finite_or(size.max(1), 0)
        terms = np.exp(size - shift[:, None])
        accurate = (terms * far).sum(1) <= _MAX_TAIL_FRACTION * terms.sum(1)
        accurate &= np.isfinite(terms.sum(1))
        result.put(k, rows[accurate], (sign * terms).sum(1)[accurate], shift[accurate])
    for k, link in enumerate(request.links):
        quantiles = table.quantiles(request.probabilities, *future.bounds)
        result.quantiles[k, rows] = evaluate(link, {name: quantiles})


def _extreme_lifetimes(posterior: Posterior, prediction: PredictionTarget) -> list[Expr]:
    """Return formulas for extreme quantiles of one lifetime, in each tail of the prediction."""
    family, support = posterior.model.family, posterior.model.family.support
    low, high = (target(family, f"quantile({p!r})").value for p in (1e-6, 1 - 1e-6))
    future = ConditionalOrderStatistic.of(prediction, family, posterior.search.pilot)
    if future.origin is not None:
        last = float(future.origin[0])
        far, past = (low, last - low) if future.is_lower_record else (high, high - last)
        return [if_negative(past, last, far) + support.discrete]
    return [high + 1] if support.discrete and support.outer_bounds[0] > -np.inf else [low, high]


def _compute_predictive(
    predicted: Target, posterior: Posterior, method: Method, request: ExpectationRequest
) -> tuple[ExpectationResult, Array]:
    """Compute expectations and quantiles under the predictive distribution.

    E[g(Y)] is taken to be infinite if the posterior expectation of g at an extreme quantile of a
    single lifetime is infinite.
    """
    assert predicted.prediction
    family, result = posterior.model.family, ExpectationResult.blank(request)
    future = ConditionalOrderStatistic.of(predicted.prediction, family, posterior.sample)
    ends = _extreme_lifetimes(posterior, predicted.prediction)
    at_extremes = [g.substitute({predicted.value: end}) for g in request.functions for end in ends]

    def on_nodes(nodes: Nodes) -> None:
        usable = np.flatnonzero(future.exists[nodes.rows])
        for part in chunks(len(usable), _MAX_VALUES // max(nodes.weights.shape[1], 4000)):
            k = usable[part]
            subset = Nodes(
                nodes.rows[k], {n: v[k] for n, v in nodes.values.items()}, nodes.weights[k]
            )
            _store_predictive(
                posterior, predicted, request, result, future.take(subset.rows), subset
            )

    unwanted = np.zeros((len(at_extremes), posterior.sample.n_replicates), dtype=bool)
    integrability, improper = compute_expectations(
        posterior,
        method,
        ExpectationRequest(at_extremes, unwanted, request.proper, on_nodes=on_nodes),
    )
    infinite = (
        (integrability.status == Status.UNDEFINED).reshape(-1, len(ends), len(improper)).any(1)
    )
    result.status[~request.wanted] = Status.OK
    result.status[:, integrability.diagnostics["prior_inaccurate"]] = Status.FAILED
    result.status[infinite | improper | ~future.exists] = Status.UNDEFINED
    result.quantiles[:, improper | integrability.diagnostics["prior_inaccurate"]] = np.nan
    return replace(result, diagnostics=integrability.diagnostics), improper


def predict(
    posterior: Posterior,
    method: Method,
    predicted: Target,
    losses: Sequence[Loss],
    probabilities: Array | None,
) -> BayesResults:
    """Predict one future observation under each loss, with its quantiles at any `probabilities`."""
    return bayes_estimates(
        posterior,
        method,
        [predicted],
        losses,
        probabilities,
        partial(_compute_predictive, predicted),
    )
