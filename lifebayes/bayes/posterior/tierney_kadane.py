"""Tierney and Kadane's (1986) approximation of E[g] by a ratio of two Laplace approximations.

It is applied in the declared parameters. The numerator is the integral of the posterior tilted by
g, that is, with log g added to its log density. This fully exponential form needs a positive g, so
other functions are treated as follows:

- If g is more than two posterior standard deviations from zero at the mode, its sign is taken out,
  so that E[g] = -E[-g] for a negative g.
- Otherwise, and always for a logarithm, E[g] is the derivative at s = 0 of log E[exp(s g)]
  (Tierney, Kass and Kadane 1989).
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
_STEP = 0.01  # The step in s of the central difference, in reciprocal standard deviations of g.
_TOLERANCE = 1e-7  # Modes must be precise, since a risk is a small difference of expectations.
# A tilt with a smaller posterior standard deviation than this changes the maximum so little that
# the difference of two maxima would be mostly rounding error.
_WEAK_TILT = 0.005
# A path of modes keeps at most this many points, at least this far apart in s and with |s| below
# this bound, so that its Hermite polynomial stays well conditioned.
_MAX_PATH_POINTS, _MIN_PATH_GAP, _MAX_PATH_MULTIPLE = 4, 0.01, 100

# For some values of s, the mode (d, R) under the tilt s h and its derivative in s.
ModePath = dict[float, tuple[Array, Array]]


def _predict_mode(path: ModePath, s: float) -> Array:
    """Predict the mode at s by Hermite interpolation, or use the untilted mode if it curves."""
    known, powers = np.array(list(path))[:, None], np.arange(2 * len(path))
    conditions = np.hstack([known**powers, powers * known ** np.maximum(powers - 1, 0)])
    weights = np.linalg.solve(conditions.reshape(len(powers), -1).T, s**powers)
    guess = np.einsum("k,kir->ir", weights, [part for pair in path.values() for part in pair])
    mode, direction = path[0]
    straight = np.abs(guess - mode - s * direction).max(0) < np.abs(s * direction).max(0) / 2
    return np.where(straight, guess, mode)


def _matrix_times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ijr,jr->ir", matrices, vectors)


def _log_integral(model: Model, maximum: OptimizeResult) -> Array:
    """Return the Laplace approximation of a log integral, up to a constant.

    The Hessian is in unconstrained coordinates. At a mode, the Jacobian converts its determinant to
    the declared parameters.
    """
    pivots = ldl_pivots(maximum.hessian)
    width = model.evaluate(log_jacobian(model), maximum.point) - np.log(pivots).sum(0) / 2
    return np.where(maximum.status == Status.OK, maximum.value + width, np.nan)


class _Laplace:
    """Laplace approximations for the replicates `rows` that have a regular posterior mode."""

    def __init__(self, posterior: Posterior) -> None:
        self.objective, model = posterior.log_posterior(posterior.sample), posterior.model

        def build(sample: SampleBatch) -> Objective:
            return self.objective if sample is posterior.sample else posterior.log_posterior(sample)

        mode = posterior.search.maximise(build, posterior.sample).best
        regular = is_regular(model.family, model.fixed, model.values(mode.point))
        self.rows = np.flatnonzero((mode.status == Status.OK) & regular)
        self.model, self.point = model.take(self.rows), mode.point[:, self.rows]
        self.derivatives = self.objective(self.point, self.rows)
        self.maximum = maximize(
            self.objective, self.point, self.rows, tolerance=_TOLERANCE, first=self.derivatives
        )
        self.covariance_matrix, self.log_denominator = (
            covariance(self.derivatives[2]),
            _log_integral(self.model, self.maximum),
        )
        self._paths: dict[Expr, ModePath] = {}

    @cached_property
    def _at_maximum(self) -> list[Array]:
        return self.objective(self.maximum.point, self.rows)

    def _weak_tilt_log_expect(
        self, tilt: ValueGradHess, maximum: OptimizeResult, among: Array
    ) -> Array:
        """Return log E[exp(tilt)] for a weak tilt, without catastrophic cancellation.

        The change in the log posterior between the two modes is the integral of its gradient, which
        is computed by the trapezoid rule with its endpoint correction.
        """
        model, old = self.model.take(among), self.maximum.take(among)
        _, gradient, hessian = self.objective(maximum.point, self.rows[among])
        _, old_gradient, old_hessian = (part[..., among] for part in self._at_maximum)
        move, (gain, _, tilt_hessian) = maximum.point - old.point, tilt(maximum.point, among)
        gain += (
            move * ((gradient + old_gradient) / 2 - _matrix_times(hessian - old_hessian, move) / 12)
        ).sum(0)
        before = replace(old, value=np.zeros(len(among)), hessian=old_hessian)
        after = replace(maximum, value=gain, hessian=hessian + tilt_hessian)
        return _log_integral(model, after) - _log_integral(model, before)

    def log_expect(self, tilt: Expr, among: Array, scale: Array | None = None) -> Array:
        """Return log E[exp(tilt)] for the modes with the indices `among`.

        If the tilt contains the symbol _SCALE, `scale` gives its value at each mode. Tilts that are
        multiples of one function share a path of modes, which gives good starting values.
        """
        if not len(among):
            return np.empty(0)
        inputs = {} if scale is None else {_SCALE.name: scale[:, None]}
        tilt_objective = self.model.objective(tilt, inputs, len(self.rows))

        def derivatives(point: Array, index: Array) -> list[Array]:
            own = self.objective(point, self.rows[index])
            return [a + b for a, b in zip(own, tilt_objective(point, index), strict=True)]

        # The tilt is s times some function h. To first order, it moves the mode by `shift`.
        s, factors = tilt.factors()
        tilt_at_mode = tilt_objective(self.point, np.arange(len(self.rows)))
        shift = _matrix_times(self.covariance_matrix, tilt_at_mode[1])
        path = {0.0: (self.maximum.point, shift / s)}
        if scale is None and len(among) == len(self.rows) and 0 < abs(s) < _MAX_PATH_MULTIPLE:
            path = self._paths.setdefault(multiply(factors), path)
        if len(path) > 1:  # Another multiple of h has been seen, such as another power of a target.
            start, first = _predict_mode(path, s), []
        else:
            start = self.point
            pairs = zip(self.derivatives, tilt_at_mode, strict=True)
            first = [(a + b)[..., among] for a, b in pairs]
        maximum = maximize(derivatives, start[:, among], among, tolerance=_TOLERANCE, first=first)

        is_new = min(abs(s - known) for known in path) > _MIN_PATH_GAP
        if scale is None and len(path) < _MAX_PATH_POINTS and is_new:
            gradient = tilt_objective(maximum.point, among)[1]
            path[s] = maximum.point, _matrix_times(covariance(maximum.hessian), gradient) / s
        found = _log_integral(self.model.take(among), maximum) - self.log_denominator[among]
        tilt_variance = (shift * tilt_at_mode[1]).sum(0)[among]
        weak = np.flatnonzero(tilt_variance < _WEAK_TILT**2)
        if len(weak):
            found[weak] = self._weak_tilt_log_expect(
                tilt_objective, maximum.take(weak), among[weak]
            )
        return found


def _is_logarithm(g: Expr) -> bool:
    return any(part.function is LOG for part in (g, *g.args[: len(g.weights)]))


def _expect_signed(laplace: _Laplace, g: Expr, among: Array) -> Array:
    """Return E[g] for a function that may be negative, by the rules in the module docstring."""
    value, gradient, hessian = laplace.model.derivatives(g, laplace.point, 2)
    variance, sign = (
        (gradient * _matrix_times(laplace.covariance_matrix, gradient)).sum(0),
        np.sign(value),
    )
    far_from_zero = (value**2 > 4 * variance)[among] & (not _is_logarithm(g))
    values, far, near = np.empty(len(among)), among[far_from_zero], among[~far_from_zero]
    values[far_from_zero] = sign[far] * np.exp(
        laplace.log_expect(LOG(POSITIVE(_SCALE * g)), far, sign)
    )
    # The second-order term gives a scale even where the gradient of g is zero.
    step = _STEP / np.sqrt(variance + (hessian * laplace.covariance_matrix).sum((0, 1)) ** 2)
    up, down = (laplace.log_expect(_SCALE * g, near, s) for s in (step, -step))
    values[~far_from_zero] = (up - down) / (2 * step[near])
    return values


@ignore_fp_errors
def tierney_kadane(posterior: Posterior, request: ExpectationRequest) -> ExpectationResult:
    """Approximate the requested expectations. Without a regular mode they are `invalid`."""
    laplace, result = _Laplace(posterior), ExpectationResult.blank(request, Status.INVALID)
    for k, g in enumerate(request.functions):
        among = np.flatnonzero(request.wanted[k, laplace.rows])
        if g.sign > 0:
            result.put(k, laplace.rows[among], 1.0, laplace.log_expect(log(g), among))
        else:
            result.put(k, laplace.rows[among], _expect_signed(laplace, g, among), 0.0)
    result.status[~np.isfinite(result.mantissa + result.shift)] = Status.INVALID
    result.diagnostics["has_expansion_point"] = np.isin(
        np.arange(posterior.sample.n_replicates), laplace.rows
    )
    return result
