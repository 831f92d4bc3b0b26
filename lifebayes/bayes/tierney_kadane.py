"""Tierney and Kadane's (1986) ratio of two Laplace approximations, in the declared parameters.

Their fully exponential form needs a positive g. A g that is not positive by construction follows
this rule. If it lies more than two posterior standard deviations from zero at the mode, its sign
is taken out: E[g] = -E[-g] for a negative g. Otherwise, and always for a logarithm, E[g] is the
slope at s = 0 of log E[exp(s g)] (Tierney, Kass and Kadane 1989).
"""

import numpy as np

from lifebayes.bayes.problem import Answer, Problem, Question
from lifebayes.distributions.ends import is_regular
from lifebayes.distributions.model import Model
from lifebayes.numerics.arrays import Array, quiet
from lifebayes.numerics.expr import Expr, combine, symbol
from lifebayes.numerics.functions import LOG, POSITIVE, log
from lifebayes.numerics.linear import covariance, solve
from lifebayes.numerics.newton import Summit, climb
from lifebayes.status import Status

_SCALE = symbol("scale of tilt")
_STEP = 0.01  # of s, in reciprocal standard deviations of g
_TOLERANCE = 1e-7


class _Laplace:
    def __init__(self, problem: Problem) -> None:
        self.objective = problem.log_posterior(problem.sample)
        self.log_jacobian = combine((p.log_jacobian, 1) for p in problem.model.free)
        mode = problem.search.maximise(problem.log_posterior, problem.sample).best
        family, fixed, values = (
            problem.model.family,
            problem.model.fixed,
            problem.model.values(mode.point),
        )
        self.rows = np.flatnonzero((mode.status == Status.OK) & is_regular(family, fixed, values))
        self.model = problem.model.take(self.rows)
        self.point = mode.point[:, self.rows]
        self.jet = self.objective(self.point, self.rows)
        top = climb(self.objective, self.point, self.rows, tolerance=_TOLERANCE, first=self.jet)
        self.base = self._integral(self.model, top)

    def _integral(self, model: Model, top: Summit) -> Array:
        """Laplace's log integral. At a mode the Hessian changes coordinates by the Jacobian."""
        pivots = solve(-top.hessian, top.point)[1]
        width = model.evaluate(self.log_jacobian, top.point) - np.log(pivots).sum(0) / 2
        return np.where(top.status == Status.OK, top.value + width, np.nan)

    def log_expect(self, tilt: Expr, among: Array, scale: Array | None = None) -> Array:
        """log E[exp(tilt)] for the modes `among`. The tilt may hold _SCALE, one value for each."""
        inputs = {} if scale is None else {_SCALE.name: scale[:, None]}
        model = self.model.take(among)
        extra = model.objective(tilt, inputs, len(among))

        def jet(point: Array, index: Array) -> list[Array]:
            own = self.objective(point, self.rows[among[index]])
            return [a + b for a, b in zip(own, extra(point, index), strict=True)]

        index, point = np.arange(len(among)), self.point[:, among]
        first = [a[..., among] + b for a, b in zip(self.jet, extra(point, index), strict=True)]
        top = climb(jet, point, index, tolerance=_TOLERANCE, first=first)
        return self._integral(model, top) - self.base[among]


def _is_logarithm(g: Expr) -> bool:
    return any(part.function is LOG for part in (g, *g.args[: len(g.weights)]))


def _signed(laplace: _Laplace, g: Expr, among: Array) -> Array:
    value, slope, curve = laplace.model.take(among).jet(g, laplace.point[:, among], 2)
    spread = covariance(laplace.jet[2][..., among])
    variance = np.einsum("ir,ijr,jr->r", slope, spread, slope)
    clear = (value**2 > 4 * variance) & (not _is_logarithm(g))
    result, sign = np.empty(len(among)), np.sign(value[clear])
    result[clear] = sign * np.exp(laplace.log_expect(LOG(POSITIVE(_SCALE * g)), among[clear], sign))
    # A square has no slope at 0, so its curvature stands in for its spread.
    bend = (curve * spread).sum((0, 1))
    step = (_STEP / np.sqrt(variance + bend**2))[~clear]
    up, down = (laplace.log_expect(_SCALE * g, among[~clear], s) for s in (step, -step))
    result[~clear] = (up - down) / (2 * step)
    return result


@quiet
def tierney_kadane(problem: Problem, question: Question) -> Answer:
    laplace, answer = _Laplace(problem), Answer.blank(question, Status.INVALID)
    for k, g in enumerate(question.functions):
        among = np.flatnonzero(question.wanted[k, laplace.rows])
        if g.sign > 0:
            answer.put(k, laplace.rows[among], 1.0, laplace.log_expect(log(g), among))
        else:
            answer.put(k, laplace.rows[among], _signed(laplace, g, among), 0.0)
    answer.status[~np.isfinite(answer.mantissa + answer.shift)] = Status.INVALID
    answer.diagnostics["centred"] = np.isin(np.arange(problem.sample.size), laplace.rows)
    return answer
