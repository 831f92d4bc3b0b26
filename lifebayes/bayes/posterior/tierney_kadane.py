"""Tierney and Kadane's (1986) ratio of two Laplace approximations, in the declared parameters.

Their fully exponential form needs a positive g. A g that is not positive by construction follows
this rule. If it lies more than two posterior standard deviations from zero at the mode, its sign
is taken out: E[g] = -E[-g] for a negative g. Otherwise, and always for a logarithm, E[g] is the
slope at s = 0 of log E[exp(s g)] (Tierney, Kass and Kadane 1989).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lifebayes.bayes.posterior.base import (
    ExpectationRequest,
    ExpectationResult,
    Posterior,
    log_jacobian,
)
from lifebayes.distributions.endpoints import is_regular
from lifebayes.distributions.model import Model
from lifebayes.expr.functions import LOG, POSITIVE, log
from lifebayes.expr.graph import Expr, multiply, symbol
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.linear import covariance, ldl_pivots
from lifebayes.optimize.newton import OptimizeResult, ValueGradHess, maximize
from lifebayes.samples.sample import SampleBatch
from lifebayes.status import Status

_SCALE = symbol("scale of tilt")
_STEP = 0.01  # of s, in reciprocal standard deviations of g
_TOLERANCE = 1e-7
_WEAK = 0.005  # the posterior standard deviation of a tilt

# The mode under the tilt s h, at some values of s: its place and its slope in s, each (d, R).
Path = dict[float, tuple[Array, Array]]


def _further(path: Path, s: float) -> Array:
    """The mode at another s, by Hermite's polynomial where the path is nearly straight."""
    known, powers = np.array(list(path))[:, None], np.arange(2 * len(path))
    conditions = np.hstack([known**powers, powers * known ** np.maximum(powers - 1, 0)])
    weights = np.linalg.solve(conditions.reshape(len(powers), -1).T, s**powers)
    guess = np.einsum("k,kir->ir", weights, [part for pair in path.values() for part in pair])
    mode, slope = path[0]
    straight = np.abs(guess - mode - s * slope).max(0) < np.abs(s * slope).max(0) / 2
    return np.where(straight, guess, mode)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ijr,jr->ir", matrices, vectors)


def _log_integral(model: Model, top: OptimizeResult) -> Array:
    """By Laplace's method. At a mode the Hessian changes coordinates by the Jacobian."""
    pivots = ldl_pivots(top.hessian)
    width = model.evaluate(log_jacobian(model), top.point) - np.log(pivots).sum(0) / 2
    return np.where(top.status == Status.OK, top.value + width, np.nan)


class _Laplace:
    """The posterior's modes, for the `rows` that have a regular one."""

    def __init__(self, problem: Posterior) -> None:
        self.objective, model = problem.log_posterior(problem.sample), problem.model

        def build(sample: SampleBatch) -> Objective:
            return self.objective if sample is problem.sample else problem.log_posterior(sample)

        mode = problem.search.maximise(build, problem.sample).best
        regular = is_regular(model.family, model.fixed, model.values(mode.point))
        self.rows = np.flatnonzero((mode.status == Status.OK) & regular)
        self.model, self.point = model.take(self.rows), mode.point[:, self.rows]
        self.jet = self.objective(self.point, self.rows)
        self.top = maximize(
            self.objective, self.point, self.rows, tolerance=_TOLERANCE, first=self.jet
        )
        self.spread, self.base = covariance(self.jet[2]), _log_integral(self.model, self.top)
        self._paths: dict[Expr, Path] = {}

    @cached_property
    def _at_top(self) -> list[Array]:
        return self.objective(self.top.point, self.rows)

    def _slightly(self, tilt: ValueGradHess, top: OptimizeResult, among: Array) -> Array:
        """log E[exp(tilt)] for a mode that has hardly moved, whose fall would be lost in rounding.

        It is the integral of the slope, by the trapezoid rule with its end correction.
        """
        model, old = self.model.take(among), self.top.take(among)
        _, slope, curve = self.objective(top.point, self.rows[among])
        _, old_slope, old_curve = (part[..., among] for part in self._at_top)
        move, (gain, _, bend) = top.point - old.point, tilt(top.point, among)
        gain += (move * ((slope + old_slope) / 2 - _times(curve - old_curve, move) / 12)).sum(0)
        before = replace(old, value=np.zeros(len(among)), hessian=old_curve)
        after = replace(top, value=gain, hessian=curve + bend)
        return _log_integral(model, after) - _log_integral(model, before)

    def log_expect(self, tilt: Expr, among: Array, scale: Array | None = None) -> Array:
        """log E[exp(tilt)] for the modes `among`. The tilt may hold _SCALE, one for each mode."""
        if not len(among):
            return np.empty(0)
        inputs = {} if scale is None else {_SCALE.name: scale[:, None]}
        extra = self.model.objective(tilt, inputs, len(self.rows))

        def jet(point: Array, index: Array) -> list[Array]:
            own = self.objective(point, self.rows[index])
            return [a + b for a, b in zip(own, extra(point, index), strict=True)]

        pull, (s, factors) = extra(self.point, np.arange(len(self.rows))), tilt.factors()
        shift = _times(self.spread, pull[1])
        path = {0.0: (self.top.point, shift / s)}
        if scale is None and len(among) == len(self.rows) and 0 < abs(s) < 100:
            path = self._paths.setdefault(multiply(factors), path)
        start, first = (
            self.point,
            [(a + b)[..., among] for a, b in zip(self.jet, pull, strict=True)],
        )
        if len(path) > 1:  # as for the powers of one target
            start, first = _further(path, s), []
        top = maximize(jet, start[:, among], among, tolerance=_TOLERANCE, first=first)
        if scale is None and len(path) < 4 and min(abs(s - known) for known in path) > 0.01:
            path[s] = top.point, _times(covariance(top.hessian), extra(top.point, among)[1]) / s
        found = _log_integral(self.model.take(among), top) - self.base[among]
        if len(weak := np.flatnonzero((shift * pull[1]).sum(0)[among] < _WEAK**2)):
            found[weak] = self._slightly(extra, top.take(weak), among[weak])
        return found


def _is_logarithm(g: Expr) -> bool:
    return any(part.function is LOG for part in (g, *g.args[: len(g.weights)]))


def _signed(laplace: _Laplace, g: Expr, among: Array) -> Array:
    value, slope, curve = laplace.model.derivatives(g, laplace.point, 2)
    variance, sign = (slope * _times(laplace.spread, slope)).sum(0), np.sign(value)
    clear = (value**2 > 4 * variance)[among] & (not _is_logarithm(g))
    result, far, near = np.empty(len(among)), among[clear], among[~clear]
    result[clear] = sign[far] * np.exp(laplace.log_expect(LOG(POSITIVE(_SCALE * g)), far, sign))
    # A square has no slope at 0, so its curvature stands in for its spread.
    step = _STEP / np.sqrt(variance + (curve * laplace.spread).sum((0, 1)) ** 2)
    up, down = (laplace.log_expect(_SCALE * g, near, s) for s in (step, -step))
    result[~clear] = (up - down) / (2 * step[near])
    return result


@ignore_fp_errors
def tierney_kadane(problem: Posterior, question: ExpectationRequest) -> ExpectationResult:
    laplace, answer = _Laplace(problem), ExpectationResult.blank(question, Status.INVALID)
    for k, g in enumerate(question.functions):
        among = np.flatnonzero(question.wanted[k, laplace.rows])
        if g.sign > 0:
            answer.put(k, laplace.rows[among], 1.0, laplace.log_expect(log(g), among))
        else:
            answer.put(k, laplace.rows[among], _signed(laplace, g, among), 0.0)
    answer.status[~np.isfinite(answer.mantissa + answer.shift)] = Status.INVALID
    answer.diagnostics["centred"] = np.isin(np.arange(problem.sample.n_replicates), laplace.rows)
    return answer
