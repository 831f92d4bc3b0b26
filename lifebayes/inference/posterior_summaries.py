"""The data for plots of a posterior: marginal quantiles, prior densities and autocorrelations."""

from dataclasses import dataclass, replace

import numpy as np

from lifebayes.bayes.methods import estimate
from lifebayes.bayes.priors.hyperpriors import Hyperprior
from lifebayes.bayes.priors.prior import Prior
from lifebayes.distributions.parameter import Parameter
from lifebayes.expr.graph import combine
from lifebayes.expr.tape import evaluate
from lifebayes.inference.bayesian import reference_method
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array, ignore_fp_errors


@dataclass(frozen=True)
class Marginal:
    """The marginal posterior of a target, as its `quantiles` at the probabilities `levels`.

    For a parameter, `prior` holds points, the prior density at them, and whether the prior is
    proper. An improper density is scaled to 1 at the middle point.
    """

    levels: Array
    quantiles: Array
    prior: tuple[Array, Array, bool] | None


def _prior_curve(
    prior: Prior, p: Parameter, quantiles: Array, mode: dict[str, float]
) -> tuple[Array, Array, bool]:
    """Return points around the posterior, the prior density of p at them, and whether it is proper.

    A joint prior is evaluated with the other parameters at their posterior `mode`.
    """
    margin = (quantiles[-1] - quantiles[0]) / 2
    x = np.linspace(max(quantiles[0] - margin, p.low), min(quantiles[-1] + margin, p.high), 303)[
        1:-1
    ]
    joint = prior.log_density
    parts = joint.parts if joint.kind == "sum" else [(joint, 1.0)]
    log_density = combine(part for part in parts if any(s.name == p.name for s in part[0].walk()))
    symbols = {
        s: p.symbol if s.name == p.name else mode[s.name] for s in log_density.walk() if s.name
    }
    log_density = log_density.substitute(symbols)
    logs = evaluate(log_density, {p.name: x})
    log_constant = np.nan if p.name in prior.improper else Hyperprior(p, log_density).measure[2]
    proper = bool(np.isfinite(log_constant))
    return x, np.exp(logs - (log_constant if proper else logs[len(x) // 2])), proper


@ignore_fp_errors
def posterior_mode(spec: FitSpec) -> dict[str, float]:
    """Return all the parameters at the posterior mode, or an empty dict if there is no mode.

    The mode is that of the posterior density of the unconstrained parameters.
    """
    if spec.prior.discrete or not spec.model.free:
        return {}
    posterior = spec.posterior
    mode = posterior.modes.best
    if not mode.converged[0]:
        return {}
    values = posterior.model.values(mode.point)
    return {name: float(np.ravel(values[name])[0]) for name in spec.model.family.names}


@ignore_fp_errors
def marginals(spec: FitSpec) -> dict[str, Marginal]:
    """Return the marginal posterior of each target whose quantiles can be computed."""
    method, prior = reference_method(spec), spec.prior
    levels = 1 / (1 + np.exp(-np.linspace(-6, 6, 121 if method == "exact" else 31)))
    if not (spec.model.free and spec.data.sample.terms):
        return {}
    targets = [t for t in spec.targets if not prior.discrete or t.name != prior.discrete.discrete]
    results = estimate(spec.posterior, method, targets, [], levels)
    found = {
        name: Marginal(levels, q[0], None)
        for name, q in results.quantiles.items()
        if np.isfinite(q).all()
    }
    for p in prior.parameters:
        if p.name in found and not prior.discrete:
            curve = _prior_curve(prior, p, found[p.name].quantiles, posterior_mode(spec))
            found[p.name] = replace(found[p.name], prior=curve)
    return found


def autocorrelations(draws: Array, max_lag: int) -> Array:
    """Return the autocorrelations at the lags 0 to `max_lag`, averaged over the chains.

    `draws` has the shape (chains, length). They are centred on the mean of all the chains, so that
    chains which stay apart show as a correlation that does not die away.
    """
    centred, length = draws - draws.mean(), draws.shape[1]
    sums = np.array([(centred[:, k:] * centred[:, : length - k]).sum() for k in range(max_lag + 1)])
    return np.asarray(sums / (sums[0] or np.nan))
