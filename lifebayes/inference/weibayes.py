"""Bounds from few or no failures, where all but one parameter is known (Weibayes).

At the true value the units' cumulative hazards add up to an exposure in which failures arrive at
the rate 1. So r failures bound it by gamma quantiles: by the chi-square with 2r + 2 degrees of
freedom from above (Nelson 1985). With none, that is the exposure at which the chance of no failure
is 1 - level.
"""

from dataclasses import replace

import numpy as np
import scipy

from lifebayes.bayes.priors.prior import Prior
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target
from lifebayes.expr.objective import Objective
from lifebayes.inference.batch import BatchFit
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.samples.sample import SampleBatch, log_likelihood

_LINE = np.sinh(np.linspace(-25, 25, 251))  # coordinates, among which a root is bracketed
_NODES, _LEVELS = 161, 120  # of the prior, and of the exposure at each


def _survived(sample: SampleBatch) -> SampleBatch:
    if sample.strata:
        return SampleBatch.of_strata(list(map(_survived, sample.strata)))
    return SampleBatch(
        sample.n_replicates, tuple(replace(term, kind="sf") for term in sample.terms)
    )


def _solved(model: Model, log_survival: Objective, goal: Array) -> Array:
    """For each row, the last coordinate at which the exposure is the goal; NaN unless just one."""
    p, rows = model.free[-1], np.arange(len(goal))
    line = np.unique(np.clip(_LINE, p.low, p.high)) if p.closed else _LINE
    excess = -log_survival.value(np.tile(line, len(rows))[None], np.repeat(rows, len(line)))
    sign = np.sign(excess.reshape(len(rows), -1) - goal[:, None])
    crossed = sign[:, 1:] * sign[:, :-1] < 0
    low, high = line[crossed.argmax(1)], line[crossed.argmax(1) + 1]
    rising = sign[rows, crossed.argmax(1)] < 0
    for _ in range(50):
        middle = (low + high) / 2
        beyond = (-log_survival.value(middle[None], rows) > goal) == rising
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.where(crossed.sum(1) == 1, (low + high) / 2, np.nan)


@ignore_fp_errors
def weibayes(batch: BatchFit, target: Target, level: float) -> Array:
    """Each end has the confidence (1 + level)/2. Without failures there is only one."""
    model, sample = batch.model, batch.sample
    if len(model.free) != 1 or any(term.kind in ("cdf", "interval") for term in sample.terms):
        return np.full((2, sample.n_replicates), np.nan)
    failures = np.zeros(sample.n_replicates) + sum(
        t.weights.sum(1) for t in sample.terms if t.kind == "pdf"
    )
    most = scipy.special.gammaincinv(failures + 1, np.array((1 + level) / 2))
    least = scipy.special.gammaincinv(failures, np.array((1 - level) / 2))
    log_survival = log_likelihood(model, _survived(sample))
    harsh, mild = (
        model.evaluate(target.value, _solved(model, log_survival, goal)[None])
        for goal in (most, np.where(failures > 0, least, most / 1000))
    )
    mild = np.where(failures > 0, mild, np.sign(mild - harsh) * np.inf)
    ends = np.array([np.minimum(harsh, mild), np.maximum(harsh, mild)])
    # A count's hazards do not add up to an exposure.
    return np.where(model.family.support.discrete & (failures > 0), np.nan, ends)


def uncertain_shape(model: Model, prior: Prior) -> bool:
    """Whether there are two free parameters, and just one has a proper prior."""
    return len(model.free) == 2 and len(prior.improper) == 1 and not prior.discrete


def _nodes(model: Model, prior: Prior) -> tuple[Array, Array]:
    """The first coordinate across its prior, with weights."""
    density = prior.log_density + model.free[0].log_jacobian
    u = np.linspace(-30, 30, 60_001)
    logs = finite_or(model.evaluate(density, [u, 0 * u]), -np.inf)
    mass = np.cumsum(np.exp(logs - logs.max()))
    first, last = np.searchsorted(mass / mass[-1], [1e-7, 1 - 1e-7])
    u = np.linspace(u[max(first - 1, 0)], u[min(last + 1, len(u) - 1)], _NODES)
    weights = np.exp(finite_or(model.evaluate(density, [u, 0 * u]), -np.inf) - logs.max())
    return u, weights / weights.sum()


@ignore_fp_errors
def averaged(
    model: Model, prior: Prior, sample: SampleBatch, target: Target, level: float
) -> Array:
    """For one sample without failures: the target's value at which the chance of none, averaged
    over the shape's prior, is 1 - level. The other end is infinite."""
    model = model.with_free(sorted(prior.parameters, key=lambda p: p.name in prior.improper))
    (u, weights), whole = _nodes(model, prior), log_likelihood(model, _survived(sample))
    held = whole.select(np.zeros(len(u), np.intp), [u])
    mild, harsh = (_solved(model, held, np.full(len(u), goal)) for goal in (1e-5, 30.0))
    v = np.linspace(mild, harsh, _LEVELS).T
    points = np.array([np.broadcast_to(u[:, None], v.shape), v])
    logs = np.log(-whole.value(points.reshape(2, -1), np.zeros(v.size, np.intp))).reshape(v.shape)
    links = model.evaluate(target.link, points)
    sound = np.isfinite(links + logs).all(1)
    directions = np.unique(np.sign(links[sound, -1] - links[sound, 0]))
    if weights[sound].sum() < 1 - 1e-4 or len(directions) != 1 or not (side := directions[0]):
        return np.full(2, np.nan)
    links, logs, weights = side * links[sound], logs[sound], weights[sound]
    low, high = links.min(), links.max()
    for _ in range(60):
        middle = (low + high) / 2
        exposure = np.exp([np.interp(middle, a, b) for a, b in zip(links, logs, strict=True)])
        low, high = (middle, high) if weights @ np.exp(-exposure) > 1 - level else (low, middle)
    return np.sort([target.from_link(np.array(side * low)), -side * np.inf])
