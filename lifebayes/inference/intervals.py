"""Confidence intervals for a batch of fits. Each is an array (2, R), NaN where there is none."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from lifebayes.distributions.endpoints import density_jumps_at, estimated_endpoints
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import Objective
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.weibayes import weibayes
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.optimize.newton import Bounds, OptimizeResult, maximize
from lifebayes.optimize.nonsmooth import nonsmooth_parameters
from lifebayes.optimize.starts import starts
from lifebayes.samples.data_scale import SPREAD
from lifebayes.samples.sample import log_likelihood
from lifebayes.status import Status

SIDES = np.array([[-1.0], [1.0]])

_SMALL = 200  # observations
_GOAL, _STIFFNESS = symbol("goal of profile"), symbol("stiffness of profile")


def normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def standard_error(batch: BatchFit, slope: Array) -> Array:
    size = np.abs(slope).max(0, initial=1e-300)  # its square may overflow
    variance = np.einsum("i...,ij...,j...->...", slope / size, batch.covariance, slope / size)
    return np.where(batch.regular, size * np.sqrt(variance), np.nan)


@ignore_fp_errors
def value_and_se(batch: BatchFit, function: Expr) -> tuple[Array, Array]:
    """A function at the MLE, and its standard error from the observed information."""
    model, mle = batch.internal_result("mle")
    value, slope = model.derivatives(function, mle.point, 1)
    return value, standard_error(batch, slope)


@ignore_fp_errors
def wald_band(batch: BatchFit, function: Expr, x: Array, level: float) -> Array:
    """Pointwise bounds (2, times) on a function of x, for a single sample."""
    model, mle = batch.internal_result("mle")
    function, point = model.in_unconstrained(function), mle.point[..., None]
    value = model.evaluate(function, point, x=x)[0]
    slope = np.array([model.evaluate(function.diff(u), point, x=x)[0] for u in model.coordinates])
    return value + SIDES * normal_quantile(level) * standard_error(batch, slope)


@ignore_fp_errors
def wald(batch: BatchFit, target: Target, level: float) -> Array:
    """Symmetric on the log or logit scale, so that it stays within the target's range."""
    link, se = value_and_se(batch, target.link)
    se = se if target.smooth else se * np.nan
    return np.array(target.from_link(link + SIDES * normal_quantile(level) * se))


@ignore_fp_errors
def plain_wald(batch: BatchFit, target: Target, level: float) -> Array:
    value, se = value_and_se(batch, target.value)
    se = se if target.smooth else se * np.nan
    return value + SIDES * normal_quantile(level) * se


def is_jump(model: Model, target: Target) -> bool:
    """Whether the target is an end of the support at which the density jumps."""
    ends = estimated_endpoints(model.family, model.fixed)
    return any(
        e.name == target.name and density_jumps_at(model.family, e, model.fixed) for e, _ in ends
    )


def _deviance_root(
    likelihood: Objective, mle: OptimizeResult, top: OptimizeResult, rows: Array
) -> Array:
    return np.sqrt(2 * np.maximum(mle.value[rows] - likelihood.value(top.point, rows), 0))


def _jump_to_better_ridge(
    objective: Objective, top: OptimizeResult, rivals: Array, bounds: Bounds | None
) -> Array:
    """Move each search that a climb from one of the rival starts can beat; return which."""
    rows, count = np.arange(objective.size), rivals.shape[1]
    ends = maximize(
        objective, np.tile(rivals, len(rows)), np.repeat(rows, count), bounds, iterations=200
    )
    values = np.where(ends.converged, ends.value, -np.inf).reshape(-1, count)
    beaten = np.flatnonzero(values.max(1) > top.value + 1e-4)
    top.put(beaten, ends.take(beaten * count + values.argmax(1)[beaten]))
    return beaten


@ignore_fp_errors
def profile(batch: BatchFit, target: Target, level: float) -> Array:
    """Where the profile log-likelihood, followed out from the MLE, has fallen by z^2 / 2.

    The likelihood is maximised with a spring that pulls the target towards a goal. Wherever that
    comes to rest is exactly on the profile, so only the goal has to be solved for. A single
    small sample may have a second ridge, so its bounds are checked from other starts.
    """
    model, mle = batch.internal_result("mle")
    # At a jump the deviance is chi-square with two degrees of freedom, not one.
    z = math.sqrt(-2 * math.log1p(-level)) if is_jump(model, target) else normal_quantile(level)
    on_edge = target.name in model.names and target.range.closed  # then its ends can be reached
    is_end = target.name in (end.name for end, _ in estimated_endpoints(model.family, model.fixed))
    scale = target.value if on_edge else target.link
    centre, se = value_and_se(batch, scale)
    rows, side = (
        np.tile(np.arange(batch.sample.n_replicates), 2),
        np.repeat(SIDES, batch.sample.n_replicates),
    )
    likelihood = log_likelihood(model, batch.sample)
    timed = model.is_placed and (on_edge or target.range.domain == "real")  # in the data's unit
    unit = np.broadcast_to(model.data_scale[SPREAD.name] if timed else 1.0, centre.shape)
    distance = np.minimum(z * np.where(np.isfinite(se), se, 0.1 * unit), 3 * np.maximum(unit, 1))[
        rows
    ]
    inside, outside = np.zeros((2, len(rows))), np.full((2, len(rows)), np.inf)  # distance, root
    point, bound = mle.point[:, rows], np.full(len(rows), np.nan)
    found = (
        mle.status == Status.OK if nonsmooth_parameters(model) else mle.converged
    )  # Newton stalls at one
    active = np.flatnonzero((found & np.isfinite(centre) & target.smooth)[rows])
    small = batch.sample.n_replicates == 1 and batch.sample.n_obs <= _SMALL and len(model.free) > 1
    rivals = (
        starts(model, batch.sample, 12)[:, 0] if small and not model.family.has_components else None
    )
    for iteration in range(80):
        if not len(active):
            break
        d, at = distance[active], rows[active]
        spring = {_GOAL.name: centre[at] + side[active] * d, _STIFFNESS.name: 50 * (z / d) ** 2}
        pull = model.in_unconstrained(-_STIFFNESS * (scale - _GOAL) ** 2)
        objective = likelihood.select(at).plus(pull, **{k: v[:, None] for k, v in spring.items()})
        top = maximize(
            objective, point[:, active], np.arange(len(at)), model.bounds, iterations=200
        )
        root = _deviance_root(likelihood, mle, top, at)
        if rivals is not None and (np.abs(root - z) < 1e-6).any():
            outside[:, active[_jump_to_better_ridge(objective, top, rivals, model.bounds)]] = np.inf
            root = _deviance_root(likelihood, mle, top, at)
        within = root < z
        inside[:, active[within]] = np.array([d, root])[:, within]
        outside[:, active[~within]] = np.array([d, finite_or(root, np.inf)])[:, ~within]
        point[:, active[within]] = top.point[:, within]
        solved = np.abs(root - z) < 1e-6
        endless = within & (d > 2e3 * (unit[at] + np.abs(centre[at])))
        stalled = np.isinf(top.value) & (top.point == mle.point[:, at]).all(0)  # it never set out
        value = model.take(at).evaluate(target.value, top.point)
        furthest = np.where(side[active] > 0, target.range.high, target.range.low)
        if is_end:  # towards the data it stops at the nearest observation
            furthest = np.where(
                np.abs(model.take(at).evaluate(scale, top.point) - centre[at]) < d / 2,
                value,
                furthest,
            )
        bound[active[solved]], bound[active[endless]] = value[solved], furthest[endless]
        (near, low), (far, high) = inside[:, active], outside[:, active]
        share = (z - low) / (high - low)
        share = np.where(np.isfinite(high) & (iteration % 4 != 3), share, 0.5)
        further = d * np.clip(1.05 * z / np.maximum(root, 1e-9), 1.05, 2.5)
        distance[active] = np.where(np.isfinite(far), near + share * (far - near), further)
        active = active[~(solved | endless | stalled)]
    return bound.reshape(2, -1)


FROM_LIKELIHOOD: dict[str, Callable[[BatchFit, Target, float], Array]] = {
    "wald": wald,
    "wald_plain": plain_wald,
    "profile": profile,
    "weibayes": weibayes,
}
