"""The method `exact`: closed forms for a conjugate posterior, and quadrature for the rest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Nodes, Posterior
from lifebayes.bayes.posterior.conjugate import GammaPosterior
from lifebayes.bayes.posterior.quadrature import quadrature
from lifebayes.bayes.priors.discrete_gamma import DiscreteGamma
from lifebayes.bayes.priors.prior import joint_prior
from lifebayes.call_syntax import label
from lifebayes.distributions.model import Model
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.optimize.search import GlobalOptimizer
from lifebayes.status import Status

# To find the quantiles of a mixture, each component is discretised at these logits of its CDF.
_LOGITS = np.linspace(-14, 14, 2801)


def exact(posterior: Posterior, request: ExpectationRequest) -> ExpectationResult:
    """Compute the requested expectations and quantiles, in closed form where there is one."""
    if posterior.prior.discrete:
        return _discrete_mixture(posterior, request, posterior.prior.discrete)
    conjugate = GammaPosterior.of(posterior)
    if conjugate is None:
        return quadrature(posterior, request)
    result = ExpectationResult.blank(request)
    functions, links = conjugate.fill(request, result)
    if functions or links or request.on_nodes:
        remaining = replace(
            request,
            functions=[request.functions[k] for k in functions],
            wanted=request.wanted[functions],
            links=[request.links[k] for k in links],
        )
        rest = quadrature(posterior, remaining)
        result.mantissa[functions], result.shift[functions] = rest.mantissa, rest.shift
        result.status[functions], result.quantiles[links] = rest.status, rest.quantiles
    return result


def components(posterior: Posterior, joint: DiscreteGamma) -> list[Posterior]:
    """Return the conditional posterior at each value of a discrete-gamma prior."""
    found = []
    for value, shape, rate in zip(joint.values, joint.shapes, joint.rates, strict=True):
        model = Model.of(posterior.model.family, {**posterior.model.fixed, joint.discrete: value})
        prior = joint_prior(model, {joint.continuous: label("gamma", [shape, rate])})
        search = GlobalOptimizer.for_posterior(
            model, posterior.search.pilot, posterior.search.policy
        )
        found.append(replace(posterior, prior=prior, search=search))
    return found


def _pass_mixture_nodes(
    on_nodes: Callable[[Nodes], None], nodes: list[list[Nodes]], probabilities: Array
) -> None:
    """Pool each replicate's nodes over the components, weighted by (components, R)."""
    locations = [{row: (one, i) for one in own for i, row in enumerate(one.rows)} for own in nodes]
    for row in np.flatnonzero(np.isfinite(probabilities).all(0)):
        if not all(row in place for place in locations):
            continue
        parts = [place[row] for place in locations]
        values = {
            name: np.concatenate([one.values[name][i] for one, i in parts])[None]
            for name in parts[0][0].values
        }
        weights = [
            one.weights[i] * w for (one, i), w in zip(parts, probabilities[:, row], strict=True)
        ]
        on_nodes(Nodes(np.array([row]), values, np.concatenate(weights)[None]))


@ignore_fp_errors
def _discrete_mixture(
    posterior: Posterior, request: ExpectationRequest, joint: DiscreteGamma
) -> ExpectationResult:
    """Compute expectations under a discrete-gamma prior, whose posterior is a finite mixture.

    The posterior probability of a component is proportional to its prior weight times its marginal
    likelihood.
    """
    edges = 1 / (1 + np.exp(-_LOGITS))
    dense = replace(request, probabilities=(edges[1:] + edges[:-1]) / 2)
    nodes: list[list[Nodes]] = [[] for _ in joint.values]
    parts = [
        exact(component, replace(dense, on_nodes=own.append if request.on_nodes else None))
        for component, own in zip(components(posterior, joint), nodes, strict=True)
    ]
    log_probabilities = joint.log_constants[:, None] + [part.log_evidence for part in parts]
    log_probabilities -= np.logaddexp.reduce(log_probabilities, axis=0)
    shifts = log_probabilities[:, None] + [part.shift for part in parts]
    if request.on_nodes:
        _pass_mixture_nodes(request.on_nodes, nodes, np.exp(log_probabilities))
    result = ExpectationResult.blank(request)
    result.shift[:] = shifts.max(0)
    result.mantissa[:] = (np.exp(shifts - result.shift) * [part.mantissa for part in parts]).sum(0)
    result.status[:] = np.max([part.status for part in parts], axis=0)
    result.status[(result.status == Status.OK) & np.isnan(result.mantissa)] = Status.FAILED
    result.diagnostics["weights"] = np.exp(log_probabilities).T
    for k, row in np.ndindex(result.quantiles.shape[:2]):
        values = np.concatenate([part.quantiles[k, row] for part in parts])
        order = np.argsort(values)
        mass = np.outer(np.exp(log_probabilities[:, row]), np.diff(edges)).ravel()[order].cumsum()
        result.quantiles[k, row] = np.interp(request.probabilities, mass, values[order])
    return result
