"""The exact posterior: closed forms where they exist, and quadrature for the rest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lifebayes.bayes.posterior.base import ExpectationRequest, ExpectationResult, Nodes, Posterior
from lifebayes.bayes.posterior.conjugate import Conjugate
from lifebayes.bayes.posterior.quadrature import quadrature
from lifebayes.bayes.priors.discrete_gamma import DiscreteGamma
from lifebayes.bayes.priors.prior import joint_prior
from lifebayes.call_syntax import label
from lifebayes.distributions.model import Model
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.optimize.reparameterize import data_scaled
from lifebayes.optimize.search import GlobalOptimizer
from lifebayes.status import Status

_LOGITS = np.linspace(-14, 14, 2801)  # at which a mixture's components are laid out


def exact(problem: Posterior, question: ExpectationRequest) -> ExpectationResult:
    if problem.prior.discrete:
        return _mixture(problem, question, problem.prior.discrete)
    conjugate = Conjugate.of(problem)
    if conjugate is None or question.read:
        return quadrature(problem, question)
    answer = ExpectationResult.blank(question)
    functions, links = conjugate.answer(question, answer)
    if functions or links:
        left = replace(
            question,
            functions=[question.functions[k] for k in functions],
            wanted=question.wanted[functions],
            links=[question.links[k] for k in links],
        )
        rest = quadrature(problem, left)
        answer.mantissa[functions], answer.shift[functions] = rest.mantissa, rest.shift
        answer.status[functions], answer.quantiles[links] = rest.status, rest.quantiles
    return answer


def components(problem: Posterior, joint: DiscreteGamma) -> list[Posterior]:
    """The problem at each value of the discrete parameter."""
    found = []
    for value, shape, rate in zip(joint.values, joint.shapes, joint.rates, strict=True):
        model = Model.of(problem.model.family, {**problem.model.fixed, joint.discrete: value})
        prior = joint_prior(model, {joint.continuous: label("gamma", [shape, rate])})
        search = GlobalOptimizer(
            data_scaled(model, "short", coefficients=False), problem.search.pilot
        )
        found.append(replace(problem, prior=prior, search=search))
    return found


def _read_mixture(read: Callable[[Nodes], None], seen: list[list[Nodes]], shares: Array) -> None:
    """Join each replicate's nodes over the components, whose shares are (components, R)."""
    places = [{row: (one, i) for one in own for i, row in enumerate(one.rows)} for own in seen]
    for row in np.flatnonzero(np.isfinite(shares).all(0)):
        parts = [place[row] for place in places]
        values = {
            name: np.concatenate([one.values[name][i] for one, i in parts])[None]
            for name in parts[0][0].values
        }
        weights = [one.weights[i] * w for (one, i), w in zip(parts, shares[:, row], strict=True)]
        read(Nodes(np.array([row]), values, np.concatenate(weights)[None]))


@ignore_fp_errors
def _mixture(
    problem: Posterior, question: ExpectationRequest, joint: DiscreteGamma
) -> ExpectationResult:
    edges = 1 / (1 + np.exp(-_LOGITS))
    dense = replace(question, probabilities=(edges[1:] + edges[:-1]) / 2)
    seen: list[list[Nodes]] = [[] for _ in joint.values]
    parts = [
        exact(component, replace(dense, read=own.append if question.read else None))
        for component, own in zip(components(problem, joint), seen, strict=True)
    ]
    logs = joint.log_constants[:, None] + [part.log_evidence for part in parts]
    logs -= np.logaddexp.reduce(logs, axis=0)
    shifts = logs[:, None] + [part.shift for part in parts]
    if question.read:
        _read_mixture(question.read, seen, np.exp(logs))
    answer = ExpectationResult.blank(question)
    answer.shift[:] = shifts.max(0)
    answer.mantissa[:] = (np.exp(shifts - answer.shift) * [part.mantissa for part in parts]).sum(0)
    answer.status[:] = np.max([part.status for part in parts], axis=0)
    answer.status[(answer.status == Status.OK) & np.isnan(answer.mantissa)] = Status.FAILED
    answer.diagnostics["weights"] = np.exp(logs).T
    for k, row in np.ndindex(answer.quantiles.shape[:2]):
        values = np.concatenate([part.quantiles[k, row] for part in parts])
        order = np.argsort(values)
        mass = np.outer(np.exp(logs[:, row]), np.diff(edges)).ravel()[order].cumsum()
        answer.quantiles[k, row] = np.interp(question.probabilities, mass, values[order])
    return answer
