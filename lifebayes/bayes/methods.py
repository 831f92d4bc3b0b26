"""The entry point of the Bayes methods, and the check of whether a method applies."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from lifebayes.bayes.bayes_rule import APPROXIMATIONS, METHODS, BayesResults, bayes_estimates
from lifebayes.bayes.e_bayes import MAX_HYPERPRIORS, e_bayes
from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.bayes.posterior.base import Posterior
from lifebayes.bayes.posterior.quadrature import MAX_PARAMETERS
from lifebayes.bayes.predictive import predict
from lifebayes.bayes.priors.prior import Prior
from lifebayes.bayes.sampler_settings import SAMPLERS, SamplerSettings, without_settings
from lifebayes.distributions.model import Model
from lifebayes.distributions.targets import Target
from lifebayes.numerics.arrays import Array


def estimate(
    posterior: Posterior,
    method: str,
    targets: Sequence[Target],
    losses: Sequence[Loss],
    probabilities: Array | None = None,
) -> BayesResults:
    """Estimate or predict each target under each loss, by a method such as `mcmc(draws=500)`.

    Functions of the parameters share one computation of the posterior, and each prediction has its
    own. If `probabilities` are given, the result includes the quantiles at them.
    """
    if method == "e_bayes":
        return e_bayes(posterior, targets, losses)
    estimands = [target for target in targets if not target.prediction]
    parts, name = [], without_settings(method)
    compute = METHODS[name]
    if name in SAMPLERS:
        compute = partial(compute, settings=SamplerSettings.of(method))  # type: ignore[call-arg]
    if estimands or not targets:
        describe = posterior.single_fit and bool(posterior.model.free)
        parts.append(
            bayes_estimates(
                posterior, compute, estimands, losses, probabilities, describe_posterior=describe
            )
        )
    for target in targets:
        if target.prediction:
            parts.append(predict(posterior, compute, target, losses, probabilities))
    return replace(
        parts[0],
        estimates={key: value for part in parts for key, value in part.estimates.items()},
        quantiles={key: value for part in parts for key, value in part.quantiles.items()},
    )


def why_not_applicable(
    method: str, model: Model, prior: Prior, losses: Sequence[Loss]
) -> str | None:
    """Return the reason why the method cannot handle this model, prior or loss, or None."""
    if prior.discrete and method != "exact":
        return f"{method} does not apply to the discrete_gamma prior. Use exact."
    if method in ("exact", "e_bayes") and len(model.free) > MAX_PARAMETERS:
        return (
            f"{method} integrates up to {MAX_PARAMETERS} free parameters, and {model.family.name} "
            f"has {len(model.free)}. Use mcmc, or hold some fixed."
        )
    if method == "e_bayes" and not 0 < len(prior.hyperpriors) <= MAX_HYPERPRIORS:
        return (
            f"e_bayes averages over 1 to {MAX_HYPERPRIORS} hyperpriors, and the prior "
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
