"""What there is to draw of one posterior: its marginal densities, its prior, and its chains."""

from dataclasses import dataclass, replace

import numpy as np

from lifebayes.bayes.bayes_rule import METHODS, bayes_estimates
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
    """A target's quantiles. For a parameter, `prior` is points, its prior density at them, and
    whether that is a true density; if not, it is 1 at the middle point."""

    levels: Array
    quantiles: Array
    prior: tuple[Array, Array, bool] | None


def _prior_curve(
    prior: Prior, p: Parameter, quantiles: Array, mode: dict[str, float]
) -> tuple[Array, Array, bool]:
    """A joint prior is cut through the posterior's mode."""
    room = (quantiles[-1] - quantiles[0]) / 2
    x = np.linspace(max(quantiles[0] - room, p.low), min(quantiles[-1] + room, p.high), 303)[1:-1]
    whole = prior.log_density
    parts = whole.parts if whole.kind == "sum" else [(whole, 1.0)]
    own = combine(part for part in parts if any(s.name == p.name for s in part[0].walk()))
    symbols = {s: p.symbol if s.name == p.name else mode[s.name] for s in own.walk() if s.name}
    own = own.substitute(symbols)
    logs = evaluate(own, {p.name: x})
    total = np.nan if p.name in prior.improper else Hyperprior(p, own).measure[2]
    proper = bool(np.isfinite(total))
    return x, np.exp(logs - (total if proper else logs[len(x) // 2])), proper


@ignore_fp_errors
def peak_of(request: FitSpec) -> dict[str, float]:
    """Every parameter where the posterior peaks, on the scale of its search; none if nowhere."""
    if request.prior.discrete or not request.model.free:
        return {}
    problem = request.problem
    peak = problem.peaks.best
    if not peak.converged[0]:
        return {}
    values = problem.model.values(peak.point)
    return {name: float(np.ravel(values[name])[0]) for name in request.model.family.names}


@ignore_fp_errors
def marginals(request: FitSpec) -> dict[str, Marginal]:
    method, prior = reference_method(request), request.prior
    levels = 1 / (1 + np.exp(-np.linspace(-6, 6, 121 if method == "exact" else 31)))
    if not (request.model.free and request.data.sample.terms):
        return {}
    drawn = [t for t in request.targets if not prior.discrete or t.name != prior.discrete.discrete]
    decisions = estimate(request.problem, method, drawn, [], levels)
    found = {
        name: Marginal(levels, q[0], None)
        for name, q in decisions.quantiles.items()
        if np.isfinite(q).all()
    }
    for p in prior.parameters:
        if p.name in found and not prior.discrete:
            curve = _prior_curve(prior, p, found[p.name].quantiles, peak_of(request))
            found[p.name] = replace(found[p.name], prior=curve)
    return found


@ignore_fp_errors
def traces(request: FitSpec) -> dict[str, Array]:
    """The fit's own draws (chains, length) of each free parameter, made again from its seed."""
    problem = replace(request).problem
    draws = bayes_estimates(problem, METHODS["mcmc"], [], []).diagnostics.get("draws")
    if draws is None:
        return {}
    values = problem.model.values(draws)
    return {name: values[name][0] for name in problem.model.names}
