"""Priors on coefficients."""

from collections.abc import Mapping
from dataclasses import replace

from lifebayes.bayes.priors.jeffreys import jeffreys
from lifebayes.bayes.priors.prior import OTHERS, Prior, joint_prior
from lifebayes.call_syntax import canonical
from lifebayes.distributions.model import Model
from lifebayes.errors import InputError
from lifebayes.expr.graph import ZERO
from lifebayes.regression.coefficient_map import CoefficientMap


def by_coefficient(structure: CoefficientMap, given: Mapping[str, str]) -> dict[str, str]:
    own = structure.spread_over({key: text for key, text in given.items() if key != OTHERS})
    return own | {key: text for key, text in given.items() if key == OTHERS}


def prior_of(structure: CoefficientMap, model: Model, given: Mapping[str, str]) -> Prior:
    """Jeffreys's prior is that of one sample, for each stratum and for what they share."""
    texts = {name: given.get(name, given.get(OTHERS, "flat")) for name in model.names}
    wanted = [name for name, text in texts.items() if canonical(str(text)) == "jeffreys"]
    if not wanted:
        return joint_prior(model, given)
    refusal = InputError(
        "jeffreys is not defined for this model. Give each coefficient a prior: flat, "
        "normal(mean, sd), or extended_jeffreys(0.5) for 1/t."
    )
    if structure.predictors or structure.plan.changes:
        raise refusal
    prior = joint_prior(model, {k: v for k, v in given.items() if k not in (*wanted, OTHERS)})
    log = ZERO
    for tail in dict.fromkeys(tail for _, tail in structure.copies):
        own = {n: c for (n, t), (c,) in structure.copies.items() if t == tail and c.name in wanted}
        if own:
            part, table = jeffreys(model.single, list(own))
            symbols = {structure.base.parameter(n).symbol: c.symbol for n, c in own.items()}
            if table or not {node for node in part.walk() if node.name} <= set(symbols):
                raise refusal
            log += part.substitute(symbols)
    return replace(
        prior,
        label="jeffreys" if len(wanted) == len(texts) else "; ".join(map("=".join, texts.items())),
        log_density=prior.log_density + log,
        conditional=prior.conditional + log,
        improper=tuple(dict.fromkeys((*prior.improper, *wanted))),
    )
