"""Build the joint prior on the coefficients of a regression."""

from collections.abc import Mapping
from dataclasses import replace

from lifebayes.bayes.priors.jeffreys import jeffreys
from lifebayes.bayes.priors.prior import OTHERS, Prior, joint_prior
from lifebayes.call_syntax import canonical
from lifebayes.distributions.model import Model
from lifebayes.errors import InputError
from lifebayes.expr.graph import ZERO
from lifebayes.regression.coefficient_map import CoefficientMap


def by_coefficient(coefficient_map: CoefficientMap, given: Mapping[str, str]) -> dict[str, str]:
    """Expand a user's priors to one for each coefficient, and keep the default for the others."""
    coefficients = coefficient_map.expand_names(
        {key: text for key, text in given.items() if key != OTHERS}
    )
    return coefficients | {key: text for key, text in given.items() if key == OTHERS}


def prior_of(coefficient_map: CoefficientMap, model: Model, given: Mapping[str, str]) -> Prior:
    """Return the joint prior, given the text of each coefficient's prior.

    `jeffreys` means the product of single-sample Jeffreys priors: one for the parameters of each
    stratum, and one for the shared parameters. It is refused if there are covariates or changes of
    stress, or if a factor has no closed form in its own parameters.
    """
    texts = {name: given.get(name, given.get(OTHERS, "flat")) for name in model.names}
    wanted = [name for name, text in texts.items() if canonical(str(text)) == "jeffreys"]
    if not wanted:
        return joint_prior(model, given)
    refusal = InputError(
        "jeffreys is not defined for this model. Give each coefficient a prior: flat, "
        "normal(mean, sd), or extended_jeffreys(0.5) for 1/t."
    )
    if coefficient_map.predictors or coefficient_map.model_formula.changes:
        raise refusal
    prior = joint_prior(model, {k: v for k, v in given.items() if k not in (*wanted, OTHERS)})
    log_density = ZERO
    for name_suffix in dict.fromkeys(
        name_suffix for _, name_suffix in coefficient_map.by_parameter_and_stratum
    ):
        coefficients = {
            n: c
            for (n, t), (c,) in coefficient_map.by_parameter_and_stratum.items()
            if t == name_suffix and c.name in wanted
        }
        if coefficients:
            part, table = jeffreys(model.one_sample_model, list(coefficients))
            symbols = {
                coefficient_map.base.parameter(n).symbol: c.symbol for n, c in coefficients.items()
            }
            if table or not {node for node in part.walk() if node.name} <= set(symbols):
                raise refusal
            log_density += part.substitute(symbols)
    return replace(
        prior,
        label="jeffreys" if len(wanted) == len(texts) else "; ".join(map("=".join, texts.items())),
        log_density=prior.log_density + log_density,
        conditional=prior.conditional + log_density,
        improper=tuple(dict.fromkeys((*prior.improper, *wanted))),
    )
