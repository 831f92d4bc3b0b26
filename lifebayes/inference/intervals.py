"""Likelihood-based confidence intervals for a batch of fits: Wald and profile likelihood.

An interval is an array of shape (2, replicates), with NaN where a limit could not be computed.
"""

import math
from collections.abc import Callable
from functools import partial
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
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.optimize.nonsmooth import nonsmooth_parameters
from lifebayes.optimize.starts import starts
from lifebayes.samples.data_scale import SPREAD
from lifebayes.samples.sample import log_likelihood
from lifebayes.status import Status

SIGNS = np.array([[-1.0], [1.0]])  # for the lower and the upper limit

# Up to this sample size, a single fit checks its profile limits from other starting values.
_SMALL_SAMPLE = 200
_ROOT_TOLERANCE = 1e-6  # in the square root of the deviance
# A limit is infinite if it is not reached within this multiple of the target's own size.
_UNBOUNDED_DISTANCE = 2e3
_CONSTRAINT_VALUE, _PENALTY_WEIGHT = symbol("goal of profile"), symbol("stiffness of profile")


def normal_quantile(level: float) -> float:
    """Return the critical value z of a two-sided interval."""
    return NormalDist().inv_cdf((1 + level) / 2)


def standard_error(batch: BatchFit, gradient: Array, method: str = "mle") -> Array:
    """Return the delta-method standard error of a function, or NaN where a fit is irregular."""
    size = np.abs(gradient).max(0, initial=1e-300)  # Its square might overflow.
    variance = np.einsum(
        "i...,ij...,j...->...", gradient / size, batch.covariance_of(method), gradient / size
    )
    return np.where(batch.is_regular(method), size * np.sqrt(variance), np.nan)


@ignore_fp_errors
def value_and_se(batch: BatchFit, function: Expr, method: str = "mle") -> tuple[Array, Array]:
    """Return a function of the parameters at the optimum of mle or mps, and its standard error."""
    model, best = batch.internal_result(method)
    value, gradient = model.derivatives(function, best.point, 1)
    return value, standard_error(batch, gradient, method)


@ignore_fp_errors
def parameter_covariance(batch: BatchFit, method: str) -> Array:
    """Return the covariance (d, d, replicates) of the free parameters on their own scale.

    It is NaN where a fit is irregular.
    """
    model, best = batch.internal_result(method)
    symbols = [model.family.parameter(name).symbol for name in model.names]
    jacobian = np.array([model.derivatives(symbol, best.point, 1)[1] for symbol in symbols])
    matrix = np.einsum("ikr,klr,jlr->ijr", jacobian, batch.covariance_of(method), jacobian)
    return np.where(batch.is_regular(method), (matrix + matrix.swapaxes(0, 1)) / 2, np.nan)


@ignore_fp_errors
def wald_band(batch: BatchFit, function: Expr, x: Array, level: float) -> Array:
    """Return pointwise Wald limits (2, times) for a function of x, for a single sample."""
    model, mle = batch.internal_result("mle")
    function, point = model.in_unconstrained(function), mle.point[..., None]
    value = model.evaluate(function, point, x=x)[0]
    gradient = [model.evaluate(function.diff(u), point, x=x)[0] for u in model.coordinates]
    return value + SIGNS * normal_quantile(level) * standard_error(batch, np.array(gradient))


def _symmetric_limits(
    batch: BatchFit, target: Target, function: Expr, level: float, method: str
) -> Array:
    value, se = value_and_se(batch, function, method)
    if not target.smooth:
        return np.full((2, *np.shape(value + se)), np.nan)
    return value + SIGNS * normal_quantile(level) * se


@ignore_fp_errors
def wald(batch: BatchFit, target: Target, level: float, method: str = "mle") -> Array:
    """The Wald interval on the log or logit scale, which stays within the target's range."""
    return np.array(target.from_link(_symmetric_limits(batch, target, target.link, level, method)))


@ignore_fp_errors
def plain_wald(batch: BatchFit, target: Target, level: float, method: str = "mle") -> Array:
    """The estimate plus or minus z standard errors."""
    return _symmetric_limits(batch, target, target.value, level, method)


def is_endpoint_with_jump(model: Model, target: Target) -> bool:
    """Whether the target is an endpoint of the support at which the density is discontinuous."""
    return any(
        endpoint.name == target.name and density_jumps_at(model.family, endpoint, model.fixed)
        for endpoint, _ in estimated_endpoints(model.family, model.fixed)
    )


class _ProfileLimits:
    """Solves for the lower and the upper profile limit of every replicate at once.

    The log-likelihood is maximised with a quadratic penalty on the difference between the target
    and a trial value. The maximiser lies exactly on the profile curve, whatever the penalty's
    weight. So only the trial value's distance from the estimate has to be found, which is done by
    regula falsi on the square root of the deviance.

    The arrays have an entry for each limit: first the lower ones, then the upper ones.
    """

    def __init__(self, batch: BatchFit, target: Target, level: float) -> None:
        model, mle = batch.internal_result("mle")
        sample = batch.sample
        self.model, self.mle, self.target = model, mle, target
        self.likelihood = log_likelihood(model, sample)
        self.z = normal_quantile(level)
        if is_endpoint_with_jump(model, target):  # The deviance has two degrees of freedom.
            self.z = math.sqrt(-2 * math.log1p(-level))
        # A closed range is profiled on its own scale, so that its bounds can be reached.
        is_closed = target.name in model.names and target.range.closed
        self.function = target.value if is_closed else target.link
        self.estimate, se = value_and_se(batch, self.function)
        in_time_unit = model.is_data_scaled and (is_closed or target.range.domain == "real")
        unit = model.data_scale[SPREAD.name] if in_time_unit else 1.0
        self.unit = np.broadcast_to(unit, self.estimate.shape)

        self.rows = rows = np.tile(np.arange(sample.n_replicates), 2)
        self.sign = np.repeat(SIGNS, sample.n_replicates)
        wald_distance = self.z * np.where(np.isfinite(se), se, 0.1 * self.unit)
        self.distance = np.minimum(wald_distance, 3 * np.maximum(self.unit, 1))[rows]
        # The bracket, as (distance, root of the deviance) inside and outside the interval.
        self.inside, self.outside = np.zeros((2, len(rows))), np.full((2, len(rows)), np.inf)
        self.start, self.limit = mle.point[:, rows], np.full(len(rows), np.nan)
        self.furthest = np.full(len(rows), np.nan)  # the target's most extreme value so far
        # Newton's method cannot leave a maximum at a non-differentiable point.
        usable = mle.status == Status.OK if nonsmooth_parameters(model) else mle.converged
        self.active = np.flatnonzero((usable & np.isfinite(self.estimate) & target.smooth)[rows])

        self.other_starts = None
        is_small = sample.n_replicates == 1 and sample.n_obs <= _SMALL_SAMPLE
        if is_small and len(model.free) > 1 and not model.family.has_components:
            self.other_starts = starts(model, sample, 12)[:, 0]

    def solve(self) -> Array:
        for iteration in range(80):
            if not len(self.active):
                break
            result, root = self._maximize_penalized()
            finished = self._record_limits(result, root)
            # Every fourth step bisects, since regula falsi can converge from one side only.
            self._update_bracket(result, root, bisect=iteration % 4 == 3)
            self.active = self.active[~finished]
        return self.limit.reshape(2, -1)

    def _deviance_root(self, result: OptimizeResult) -> Array:
        rows = self.rows[self.active]
        fall = self.mle.value[rows] - self.likelihood.value(result.point, rows)
        return np.sqrt(2 * np.maximum(fall, 0))

    def _maximize_penalized(self) -> tuple[OptimizeResult, Array]:
        """Return the profile's point for each active trial value, and its root of the deviance."""
        active, model = self.active, self.model
        rows, distance = self.rows[active], self.distance[active]
        inputs = {
            _CONSTRAINT_VALUE.name: (self.estimate[rows] + self.sign[active] * distance)[:, None],
            # A hundred times the curvature expected of the profile keeps the target near its value.
            _PENALTY_WEIGHT.name: (50 * (self.z / distance) ** 2)[:, None],
        }
        penalty = -_PENALTY_WEIGHT * (self.function - _CONSTRAINT_VALUE) ** 2
        objective = self.likelihood.select(rows).plus(model.in_unconstrained(penalty), **inputs)
        result = maximize(
            objective,
            self.start[:, active],
            np.arange(len(rows)),
            model.take(rows).bounds,
            iterations=200,
        )
        root = self._deviance_root(result)
        if self.other_starts is not None and (np.abs(root - self.z) < _ROOT_TOLERANCE).any():
            self._try_other_starts(objective, result, self.other_starts)
            root = self._deviance_root(result)
        return result, root

    def _try_other_starts(
        self, objective: Objective, result: OptimizeResult, points: Array
    ) -> None:
        """Move to another branch of the profile wherever a run from `points` finds a higher one."""
        rows, count = np.arange(objective.size), points.shape[1]
        runs = maximize(
            objective,
            np.tile(points, len(rows)),
            np.repeat(rows, count),
            self.model.bounds,
            iterations=200,
        )
        best = runs.best_per_replicate(count)
        higher = np.flatnonzero(best.converged_value > result.value + 1e-4)
        result.put(higher, best.take(higher))
        self.outside[:, self.active[higher]] = np.inf  # That end of the bracket is no longer valid.

    def _record_limits(self, result: OptimizeResult, root: Array) -> Array:
        """Store the limits that are solved or unbounded, and return a mask of the finished ones."""
        active, target = self.active, self.target
        rows, distance = self.rows[active], self.distance[active]
        model, estimate = self.model.take(rows), self.estimate[rows]
        solved = np.abs(root - self.z) < _ROOT_TOLERANCE
        too_far = distance > _UNBOUNDED_DISTANCE * (self.unit[rows] + np.abs(estimate))
        unbounded = (root < self.z) & too_far
        never_started = np.isinf(result.value) & (result.point == self.mle.point[:, rows]).all(0)
        value = model.evaluate(target.value, result.point)
        extreme = np.where(self.sign[active] > 0, target.range.high, target.range.low)
        # The pull of the penalty weakens with the distance, so the last trial is not the furthest.
        sign = self.sign[active]
        furthest = sign * np.fmax(
            sign * self.furthest[active], sign * np.where(root < self.z, value, np.nan)
        )
        self.furthest[active] = furthest
        endpoints = [end.name for end, _ in estimated_endpoints(model.family, model.fixed)]
        if target.name in endpoints or model.ranges:
            # An endpoint that moves towards the data stops at the nearest observation, and any
            # target may be stopped by the edge of a range.
            moved = np.abs(model.evaluate(self.function, result.point) - estimate)
            extreme = np.where(moved < distance / 2, furthest, extreme)
        self.limit[active[solved]] = value[solved]
        self.limit[active[unbounded]] = extreme[unbounded]
        return np.asarray(solved | unbounded | never_started)

    def _update_bracket(self, result: OptimizeResult, root: Array, bisect: bool) -> None:
        """Add the latest trial to the bracket, and choose the next trial distance."""
        active, z = self.active, self.z
        distance, within = self.distance[active], root < z
        self.inside[:, active[within]] = np.array([distance, root])[:, within]
        self.outside[:, active[~within]] = np.array([distance, finite_or(root, np.inf)])[:, ~within]
        self.start[:, active[within]] = result.point[:, within]
        (near, low), (far, high) = self.inside[:, active], self.outside[:, active]
        fraction = np.where(np.isfinite(high) & (not bisect), (z - low) / (high - low), 0.5)
        extrapolated = distance * np.clip(1.05 * z / np.maximum(root, 1e-9), 1.05, 2.5)
        interpolated = near + fraction * (far - near)
        self.distance[active] = np.where(np.isfinite(far), interpolated, extrapolated)


@ignore_fp_errors
def profile(batch: BatchFit, target: Target, level: float) -> Array:
    """The values at which the profile log-likelihood, followed from the MLE, has fallen z^2/2."""
    return _ProfileLimits(batch, target, level).solve()


@ignore_fp_errors
def accepted_points(batch: BatchFit, level: float) -> Array:
    """Return points (d, m) from a new multistart that a single fit's profile cut-off accepts.

    One that lies outside a profile interval shows that the confidence set has a second part.
    """
    model, mle = batch.internal_result("mle")
    search, fall = batch.searches.search("mle"), normal_quantile(level) ** 2 / 2
    points = search.explore(partial(log_likelihood, search.model), batch.sample, fall)
    values = log_likelihood(model, batch.sample).value(points, np.zeros(points.shape[1], np.intp))
    # A value above the maximum is due to rounding error, or to a singularity.
    return points[:, (mle.value - fall < values) & (values < mle.value)]


# The interval methods that need only a standard error, which mps has too.
WALD = {"wald": wald, "wald_plain": plain_wald}
# The interval methods that need no resampling.
FROM_LIKELIHOOD: dict[str, Callable[[BatchFit, Target, float], Array]] = {
    **WALD,
    "profile": profile,
    "weibayes": weibayes,
}
