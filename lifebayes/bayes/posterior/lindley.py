"""Lindley's (1980) expansion of a posterior expectation about the MLE."""

import numpy as np

from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Posterior
from lifebayes.distributions.endpoints import is_regular
from lifebayes.expr.functions import log
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors
from lifebayes.numerics.linear import covariance
from lifebayes.samples.sample import likelihood_of
from lifebayes.status import Status


@ignore_fp_errors
def expand(
    problem: Posterior, question: ExpectationRequest, point: Array, *, diagonal: bool
) -> ExpectationResult:
    """E[g] = g + sum(g_i b_i) + sum(g_ij s_ij)/2 at `point` (d, R), in the declared parameters.

    Here s is the inverse of minus the Hessian of the log-likelihood L, rho is the log prior, and
    b_i = sum_j s_ij (rho_j + sum_kl L_jkl s_kl / 2). The diagonal variant takes s_ii = -1/L_ii.
    """
    model, rows = problem.model, np.arange(problem.sample.n_replicates)
    free = tuple(p.symbol for p in model.free)
    # A prior may have confined a real parameter to positive values, which changes its symbol.
    same = {symbol(p.name, sign=sign): p.symbol for p in model.free for sign in (0, 1)}

    def jet(expression: Expr, order: int, **data: Numbers) -> list[Array]:
        inputs = {
            **data,
            **model.fixed,
            **{name: a[:, None] for name, a in model.data_scale.items()},
        }
        return Objective(expression.substitute(same), free, inputs, len(rows))(point, rows, order)

    likelihood, data = likelihood_of(model.family, problem.sample)
    _, _, hessian, third = jet(likelihood, 3, **data)
    s = covariance(hessian * np.eye(len(free))[..., None] if diagonal else hessian)
    pull = jet(problem.prior.log_density, 1)[1] + np.einsum("jklr,klr->jr", third, s) / 2
    b = np.einsum("ijr,jr->ir", s, pull)
    answer = ExpectationResult.blank(question)
    for k, g in enumerate(question.functions):
        if g.sign > 0:  # expand g over its own value, which may be beyond the range of a double
            shift, slope, curve = jet(log(g), 2)
            value, curve = np.ones(len(rows)), curve + slope * slope[:, None]
        else:
            (value, slope, curve), shift = jet(g, 2), np.zeros(len(rows))
        answer.put(k, rows, value + (slope * b).sum(0) + (curve * s).sum((0, 1)) / 2, shift)
    answer.status[~np.isfinite(answer.mantissa)] = Status.INVALID
    return answer


def lindley(
    problem: Posterior, question: ExpectationRequest, *, diagonal: bool = False
) -> ExpectationResult:
    model, mle = problem.mle()
    values = model.values(mle.point)
    usable = (mle.status == Status.OK) & is_regular(model.family, model.fixed, values)
    for parameter in problem.model.free:
        usable &= parameter.contains(values[parameter.name])
    point = np.where(usable, [values[name] for name in model.names], np.nan)
    answer = expand(problem, question, point, diagonal=diagonal)
    answer.diagnostics["centred"] = usable
    return answer
