"""The Bayes methods by name, and what each cannot do."""

from collections.abc import Sequence
from dataclasses import replace

from lifebayes.bayes.bayes_rule import APPROXIMATIONS, METHODS, Decisions, bayes_estimates
from lifebayes.bayes.e_bayes import MOST_HYPERPRIORS, e_bayes
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.posterior.base import Posterior
from lifebayes.bayes.posterior.quadrature import MAX_PARAMETERS
from lifebayes.bayes.predictive import predict
from lifebayes.bayes.priors.prior import Prior
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target
from lifebayes.numerics.arrays import Array

NAMES = (*METHODS, "e_bayes")


def estimate(
    problem: Posterior,
    method: str,
    targets: Sequence[Target],
    losses: Sequence[Loss],
    probabilities: Array | None = None,
) -> Decisions:
    if method == "e_bayes":
        return e_bayes(problem, targets, losses)
    known = [target for target in targets if not target.forecast]
    asked = losses, probabilities
    each = (
        [bayes_estimates(problem, METHODS[method], known, *asked)] if known or not targets else []
    )
    each += [predict(problem, METHODS[method], t, *asked) for t in targets if t.forecast]
    return replace(
        each[0],
        outcomes={key: found for one in each for key, found in one.outcomes.items()},
        quantiles={key: found for one in each for key, found in one.quantiles.items()},
    )


def objection(method: str, model: Model, prior: Prior, losses: Sequence[Loss]) -> str | None:
    if prior.discrete and method != "exact":
        return f"{method} does not apply to the discrete_gamma prior. Use exact."
    if method in ("exact", "e_bayes") and len(model.free) > MAX_PARAMETERS:
        return (
            f"{method} integrates up to {MAX_PARAMETERS} free parameters, and {model.family.name} "
            f"has {len(model.free)}. Use mcmc, or hold some fixed."
        )
    if method == "e_bayes" and not 0 < len(prior.hyperpriors) <= MOST_HYPERPRIORS:
        return (
            f"e_bayes averages over 1 to {MOST_HYPERPRIORS} hyperpriors, and the prior "
            f"{prior.label} has {len(prior.hyperpriors) or 'none'}. Give an argument a prior of "
            f"its own, as in {model.names[-1]}=gamma(2, uniform(0, 5))."
        )
    for loss in losses:
        if loss.needs_quantiles and method in APPROXIMATIONS:
            return (
                f"{method} approximates only expectations of smooth functions, and the loss "
                f"{loss.name} needs the whole posterior. Use exact or mcmc for it."
            )
    return None
