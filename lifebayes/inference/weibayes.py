"""Weibayes confidence bounds, from few or no failures, when only one parameter is unknown.

The exposure of a sample is the sum of its units' cumulative hazards. At the true parameter value,
failures occur as a Poisson process of rate 1 in the exposure. So r failures bound the exposure from
above by half a chi-square quantile with 2r + 2 degrees of freedom, and from below with 2r (Nelson
1985). Without failures, the upper bound is the exposure at which the probability of no failure is
1 - level.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import scipy

from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target
from lifebayes.expr.objective import Objective
from lifebayes.inference.batch import BatchFit
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.numerics.roots import find_boundary
from lifebayes.samples.sample import SampleBatch, log_likelihood

if TYPE_CHECKING:
    from lifebayes.bayes.priors.prior import Prior

_BRACKETING_GRID = np.sinh(np.linspace(-25, 25, 251))  # of the parameter's coordinate
_N_SHAPES, _N_SCALES = 161, 120  # The size of the grid on which a prior is averaged.
# Outside these exposures, the probability of no failure is practically 1 or 0.
_EXPOSURE_RANGE = (1e-5, 30.0)


def _as_all_censored(sample: SampleBatch) -> SampleBatch:
    """Return the sample with every failure censored, whose log-likelihood is minus the exposure."""
    if sample.strata:
        return SampleBatch.of_strata(list(map(_as_all_censored, sample.strata)))
    return SampleBatch(sample.n_replicates, tuple(replace(t, kind="sf") for t in sample.terms))


def _coordinate_at_exposure(model: Model, log_survival: Objective, exposure: Array) -> Array:
    """Solve for the value of the last coordinate at which each row has the given exposure.

    The result is NaN unless there is exactly one solution.
    """
    p, rows = model.free[-1], np.arange(len(exposure))
    grid = np.unique(np.clip(_BRACKETING_GRID, p.low, p.high)) if p.closed else _BRACKETING_GRID
    on_grid = -log_survival.value(np.tile(grid, len(rows))[None], np.repeat(rows, len(grid)))
    sign = np.sign(on_grid.reshape(len(rows), -1) - exposure[:, None])
    crosses = sign[:, 1:] * sign[:, :-1] < 0
    first = crosses.argmax(1)
    increasing = sign[rows, first] < 0

    def is_before_root(u: Array) -> Array:
        return np.asarray((-log_survival.value(u[None], rows) > exposure) != increasing)

    root = find_boundary(is_before_root, grid[first], grid[first + 1], 50).midpoint
    return np.where(crosses.sum(1) == 1, root, np.nan)


@ignore_fp_errors
def weibayes(batch: BatchFit, target: Target, level: float) -> Array:
    """Return limits (2, replicates) that each have the one-sided confidence (1 + level)/2.

    Without failures, one of the two is infinite.
    """
    model, sample = batch.model, batch.sample
    if len(model.free) != 1 or any(term.kind in ("cdf", "interval") for term in sample.terms):
        return np.full((2, sample.n_replicates), np.nan)
    failures = np.zeros(sample.n_replicates) + sum(
        term.weights.sum(1) for term in sample.terms if term.kind == "pdf"
    )
    most = scipy.special.gammaincinv(failures + 1, (1 + level) / 2)
    least = scipy.special.gammaincinv(failures, (1 - level) / 2)
    # Without failures, any smaller exposure shows in which direction the target is unbounded.
    least = np.where(failures > 0, least, most / 1000)
    log_survival = log_likelihood(model, _as_all_censored(sample))
    pessimistic, optimistic = (
        model.evaluate(target.value, _coordinate_at_exposure(model, log_survival, exposure)[None])
        for exposure in (most, least)
    )
    optimistic = np.where(failures > 0, optimistic, np.sign(optimistic - pessimistic) * np.inf)
    limits = np.array([np.minimum(pessimistic, optimistic), np.maximum(pessimistic, optimistic)])
    # The Poisson argument does not hold for the failures of a discrete distribution.
    return np.where(model.family.support.discrete & (failures > 0), np.nan, limits)


def has_shape_prior(model: Model, prior: Prior) -> bool:
    """Whether there are two free parameters, of which exactly one has a proper prior."""
    return len(model.free) == 2 and len(prior.improper) == 1 and not prior.discrete


def _prior_grid(model: Model, prior: Prior) -> tuple[Array, Array]:
    """Return a grid of the first coordinate that covers its prior, with the prior's weights."""
    log_density = prior.log_density + model.free[0].log_jacobian
    u = np.linspace(-30, 30, 60_001)
    logs = finite_or(model.evaluate(log_density, [u, 0 * u]), -np.inf)
    mass = np.cumsum(np.exp(logs - logs.max()))
    first, last = np.searchsorted(mass / mass[-1], [1e-7, 1 - 1e-7])
    u = np.linspace(u[max(first - 1, 0)], u[min(last + 1, len(u) - 1)], _N_SHAPES)
    weights = np.exp(finite_or(model.evaluate(log_density, [u, 0 * u]), -np.inf) - logs.max())
    return u, weights / weights.sum()


@ignore_fp_errors
def averaged_over_prior(
    model: Model, prior: Prior, sample: SampleBatch, target: Target, level: float
) -> Array:
    """Return a one-sided bound for a single sample without failures, when the shape has a prior.

    The bound is the target's value at which the probability of no failure, averaged over that
    prior, is 1 - level. The other limit is infinite. Both are NaN unless the target moves in the
    same direction with the exposure at every shape.
    """
    model = model.with_free(sorted(prior.parameters, key=lambda p: p.name in prior.improper))
    shapes, weights = _prior_grid(model, prior)
    log_survival = log_likelihood(model, _as_all_censored(sample))
    at_each_shape = log_survival.select(np.zeros(len(shapes), np.intp), [shapes])
    first, last = (
        _coordinate_at_exposure(model, at_each_shape, np.full(len(shapes), exposure))
        for exposure in _EXPOSURE_RANGE
    )
    scales = np.linspace(first, last, _N_SCALES).T
    points = np.array([np.broadcast_to(shapes[:, None], scales.shape), scales])
    exposures = -log_survival.value(points.reshape(2, -1), np.zeros(scales.size, np.intp))
    log_exposures, links = (
        np.log(exposures).reshape(scales.shape),
        model.evaluate(target.link, points),
    )
    finite = np.isfinite(links + log_exposures).all(1)
    directions = np.unique(np.sign(links[finite, -1] - links[finite, 0]))
    if weights[finite].sum() < 1 - 1e-4 or len(directions) != 1 or directions[0] == 0:
        return np.full(2, np.nan)
    sign = directions[0]
    links, log_exposures, weights = sign * links[finite], log_exposures[finite], weights[finite]

    def is_plausible(link: Array) -> Array:
        curves = zip(links, log_exposures, strict=True)
        exposure = np.exp([np.interp(link, x, y) for x, y in curves])
        return np.asarray(weights @ np.exp(-exposure) > 1 - level)

    bound = find_boundary(is_plausible, links.min(), links.max(), 60).start
    return np.sort([target.from_link(np.array(sign * bound)), -sign * np.inf])
