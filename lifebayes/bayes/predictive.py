"""The predictive law of a lifetime that is yet to be seen: its law, averaged over the posterior.

That law is tabulated, and then answers what a posterior would. So every loss and interval applies.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lifebayes.bayes.bayes_rule import Decisions, ask, bayes_estimates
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

_REACH = 7.0  # of the asinh of a standardised lifetime
_FAINT = 1e-14  # a node's weight
_FAR, _TOLERANCE = 1e-9, 1e-3  # tails of that mass may carry this share of an expectation
_VALUES = 500_000  # held at once


@dataclass(frozen=True)
class _PredictiveTable:
    """Rising times (R, m), and the logit of the probability of coming by each."""

    times: Array
    logits: Array
    discrete: bool

    @classmethod
    def of(
        cls, outlook: ConditionalOrderStatistic, nodes: Nodes, *, fine: bool
    ) -> _PredictiveTable:
        from scipy.interpolate import PchipInterpolator

        order = np.argsort(-nodes.weights)[:, : (nodes.weights > _FAINT).sum(1).max()]
        weights = np.take_along_axis(nodes.weights, order, 1)
        values = {name: np.take_along_axis(v, order, 1) for name, v in nodes.values.items()}
        discrete, times_at = outlook.family.support.discrete, _placed(outlook, values, weights)
        steps = np.linspace(-_REACH, _REACH, 193 if fine or discrete else 57)
        coarse = times_at(steps)
        tails = [(np.array(outlook.tails(values, y[:, None])) * weights).sum(-1) for y in coarse.T]
        below, above = np.transpose(tails, (1, 2, 0))
        # Far out, where a formula gives way, the law has long been passed.
        logits = np.where(np.isnan(below + above), 700 * np.sign(steps), np.log(below / above))
        levels = np.maximum.accumulate(np.arcsinh(np.clip(logits, -700, 700)), axis=1)
        finer = np.linspace(-_REACH, _REACH, 40_001 if fine else 2001)
        times = times_at(finer)
        if discrete:
            levels = np.array(list(map(np.interp, times, coarse, levels)))
        else:
            levels = PchipInterpolator(steps, levels, axis=1)(finer)
        sound = ~np.isnan(below + above)[:, np.abs(steps) < 2].any(1, keepdims=True)
        return cls(times, np.where(sound, np.sinh(levels), np.nan), discrete)

    def quantiles(self, probabilities: Array, low: Array, high: Array) -> Array:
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
        """Points, the log of the mass at each, and whether it lies far out in a tail."""
        logits = np.pad(self.logits, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        left, right = logits[:, :-1], logits[:, 1:]
        logs = np.log(-np.expm1(np.minimum(left - right, 0)))
        logs -= np.logaddexp(0, -right) + np.logaddexp(0, left)
        edges = np.pad(self.times, ((0, 0), (1, 1)), "edge")
        points = edges[:, 1:] if self.discrete else edges[:, 1:] / 2 + edges[:, :-1] / 2
        far = (right < np.log(_FAR)) | (left > -np.log(_FAR))
        far[:, -1], far[:, 0] = True, not self.discrete
        return points, logs, far


def _placed(
    outlook: ConditionalOrderStatistic, values: dict[str, Array], weights: Array
) -> Callable[[Array], Array]:
    """From steps to times: the range is stretched over the line, and the law's middle put at 0."""
    discrete, ends = outlook.family.support.discrete, outlook.ends
    low, high = (end[:, None] if np.isfinite(end).all() else None for end in ends)
    line = UnconstrainedMap(low, None if high is None else high + discrete)
    some = slice(None, None, max(1, weights.shape[1] // 100))
    values, weights = {name: v[:, some] for name, v in values.items()}, weights[:, some]
    logits = (-8.0, -4.0) if outlook.family.defective else (-1.0, 1.0)  # the rest may never come
    marks = np.concatenate([outlook.quantile(values, np.full((1, 1), z)) for z in logits], axis=1)
    free = low is None and high is None
    marks = marks if free else line.t(marks)
    weights = np.tile(weights, 2) * np.isfinite(marks)
    marks, weights = finite_or(marks, 0), weights / weights.sum(1, keepdims=True)
    centre = (weights * marks).sum(1, keepdims=True)
    spread = (weights * np.abs(marks - centre)).sum(1, keepdims=True)
    spread = np.maximum(spread, 0.5) if discrete and np.abs(centre).max() < 3 else spread

    def times_at(steps: Array) -> Array:
        t = centre + spread * np.sinh(steps)
        times = t if free else line.x(np.clip(t, -690, 690))
        return (
            np.clip(np.round(times), *(e[:, None] for e in (ends[0] + 1, ends[1])))
            if discrete
            else times
        )

    return times_at


def _fill(
    problem: Posterior,
    asked: Target,
    question: ExpectationRequest,
    answer: ExpectationResult,
    outlook: ConditionalOrderStatistic,
    nodes: Nodes,
) -> None:
    rows, name = nodes.rows, asked.value.name
    table = _PredictiveTable.of(outlook, nodes, fine=problem.single_fit)
    points, logs, far = table.masses()
    known = {key: a[:, None] for key, a in problem.model.take(rows).data_scale.items()}
    for k, g in enumerate(question.functions):
        sign, size = signed_log(g, partial(evaluate, inputs=known | {name: points}))
        size = np.where(logs < -600, -np.inf, size + logs)
        shift = finite_or(size.max(1), 0)
        terms = np.exp(size - shift[:, None])
        sound = (terms * far).sum(1) <= _TOLERANCE * terms.sum(1)
        sound &= np.isfinite(terms.sum(1))
        answer.put(k, rows[sound], (sign * terms).sum(1)[sound], shift[sound])
    for k, link in enumerate(question.links):
        quantiles = table.quantiles(question.probabilities, *outlook.ends)
        answer.quantiles[k, rows] = evaluate(link, {name: quantiles})


def _far_lives(problem: Posterior, forecast: PredictionTarget) -> list[Expr]:
    """One unit's far quantiles, on each side where the lifetime to come has a tail."""
    family, support = problem.model.family, problem.model.family.support
    low, high = (target(family, f"quantile({p!r})").value for p in (1e-6, 1 - 1e-6))
    outlook = ConditionalOrderStatistic.of(forecast, family, problem.search.pilot)
    if outlook.origin is not None:
        last = float(outlook.origin[0])
        far, past = (low, last - low) if outlook.falls else (high, high - last)
        return [if_negative(past, last, far) + support.discrete]
    return [high + 1] if support.discrete and support.outer_bounds[0] > -np.inf else [low, high]


def _ask(
    asked: Target, problem: Posterior, method: Method, question: ExpectationRequest
) -> tuple[ExpectationResult, Array]:
    """An expectation is infinite if it is so for a far quantile of one unit's life."""
    assert asked.forecast
    family, answer = problem.model.family, ExpectationResult.blank(question)
    outlook = ConditionalOrderStatistic.of(asked.forecast, family, problem.sample)
    ends = _far_lives(problem, asked.forecast)
    probes = [g.substitute({asked.value: end}) for g in question.functions for end in ends]

    def read(nodes: Nodes) -> None:
        usable = np.flatnonzero(outlook.exists[nodes.rows])
        for part in chunks(len(usable), _VALUES // max(nodes.weights.shape[1], 4000)):
            k = usable[part]
            own = Nodes(nodes.rows[k], {n: v[k] for n, v in nodes.values.items()}, nodes.weights[k])
            _fill(problem, asked, question, answer, outlook.take(own.rows), own)

    unwanted = np.zeros((len(probes), problem.sample.n_replicates), dtype=bool)
    probed, improper = ask(
        problem, method, ExpectationRequest(probes, unwanted, question.proper, read=read)
    )
    infinite = (probed.status == Status.UNDEFINED).reshape(-1, len(ends), len(improper)).any(1)
    answer.status[~question.wanted] = Status.OK
    answer.status[:, probed.diagnostics["uncharted"]] = Status.FAILED
    answer.status[infinite | improper | ~outlook.exists] = Status.UNDEFINED
    answer.quantiles[:, improper | probed.diagnostics["uncharted"]] = np.nan
    return replace(answer, diagnostics=probed.diagnostics), improper


def predict(
    problem: Posterior,
    method: Method,
    asked: Target,
    losses: Sequence[Loss],
    probabilities: Array | None,
) -> Decisions:
    found = bayes_estimates(problem, method, [asked], losses, probabilities, partial(_ask, asked))
    if problem.model.family.support.discrete:  # whatever rounding the link has brought
        return replace(found, quantiles={name: q.round() for name, q in found.quantiles.items()})
    return found
