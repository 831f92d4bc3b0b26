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
    posterior: Posterior, request: ExpectationRequest, point: Array, *, diagonal: bool
) -> ExpectationResult:
    """Apply Lindley's formula at `point` (d, R), in the declared parameters.

        E[g] = g + sum_i g_i b_i + sum_ij g_ij s_ij / 2
        b_i = sum_j s_ij (rho_j + sum_kl L_jkl s_kl / 2)

    Subscripts are partial derivatives, L is the log-likelihood, rho is the log prior, and s is the
    inverse of the observed information. With `diagonal`, the cross terms of the information are
    dropped, so that s_ii = -1/L_ii.
    """
    model, rows = posterior.model, np.arange(posterior.sample.n_replicates)
    free = tuple(p.symbol for p in model.free)
    # A prior may have confined a real parameter to positive values, which changes its symbol.
    symbols = {symbol(p.name, sign=sign): p.symbol for p in model.free for sign in (0, 1)}

    def derivatives(expression: Expr, order: int, **data: Numbers) -> list[Array]:
        inputs = {
            **data,
            **model.fixed,
            **{name: a[:, None] for name, a in model.data_scale.items()},
        }
        return Objective(expression.substitute(symbols), free, inputs, len(rows))(
            point, rows, order
        )

    likelihood, data = likelihood_of(model.family, posterior.sample)
    _, _, likelihood_hessian, third = derivatives(likelihood, 3, **data)
    s = covariance(
        likelihood_hessian * np.eye(len(free))[..., None] if diagonal else likelihood_hessian
    )
    adjusted_score = (
        derivatives(posterior.prior.log_density, 1)[1] + np.einsum("jklr,klr->jr", third, s) / 2
    )
    b = np.einsum("ijr,jr->ir", s, adjusted_score)
    result = ExpectationResult.blank(request)
    for k, g in enumerate(request.functions):
        if g.sign > 0:  # Expand g/g(point), since g itself may overflow.
            shift, gradient, hessian = derivatives(log(g), 2)
            value, hessian = np.ones(len(rows)), hessian + gradient * gradient[:, None]
        else:
            (value, gradient, hessian), shift = derivatives(g, 2), np.zeros(len(rows))
        result.put(k, rows, value + (gradient * b).sum(0) + (hessian * s).sum((0, 1)) / 2, shift)
    result.status[~np.isfinite(result.mantissa)] = Status.INVALID
    return result


def lindley(
    posterior: Posterior, request: ExpectationRequest, *, diagonal: bool = False
) -> ExpectationResult:
    """Expand about the MLE. The status is `invalid` unless that is a regular interior maximum."""
    model, mle = posterior.mle()
    values = model.values(mle.point)
    usable = (mle.status == Status.OK) & is_regular(model.family, model.fixed, values)
    for parameter in posterior.model.free:
        usable &= parameter.contains(values[parameter.name])
    point = np.where(usable, [values[name] for name in model.names], np.nan)
    result = expand(posterior, request, point, diagonal=diagonal)
    result.diagnostics["has_expansion_point"] = usable
    return result
