"""The priors that a study compares, read from the key `priors` of its config."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from lifebayes.bayes.priors.prior import OTHERS, Prior, joint_prior
from lifebayes.bayes.priors.reciprocal import is_reciprocal
from lifebayes.bayes.priors.truth import prior_at_truth
from lifebayes.call_syntax import canonical
from lifebayes.distributions.model import Model
from lifebayes.errors import InputError, at_key


def _is_joint_prior_name(prior: object) -> bool:
    """Whether this is a word that sets the prior of all the parameters at once."""
    return isinstance(prior, str) and canonical(prior) in ("flat", "jeffreys")


def named_priors(model: Model, given: object, make: Callable[[Any], Prior]) -> dict[str, Prior]:
    """The priors of a study by their labels. `make` builds one from a mapping by parameter.

    `given` is either one prior, which is labelled by its own spelling, or a mapping from the user's
    labels to priors.
    """

    def build(mapping: object) -> Prior:
        if mapping is None or _is_joint_prior_name(mapping):
            mapping = {OTHERS: mapping or "flat"}
        if isinstance(mapping, str) and is_reciprocal(mapping):
            mapping = {OTHERS: mapping}
        if not isinstance(mapping, Mapping):
            raise InputError(
                f'name the parameter, as in {{{model.family.names[0]}: "gamma(2, 1)"}}.'
            )
        return make(mapping)

    def is_labelled_prior(name: str, value: object) -> bool:
        """Whether an entry is a labelled prior, as opposed to the prior of one parameter."""
        names = {
            OTHERS,
            *map(canonical, (*model.family.names, *model.one_sample_model.family.names)),
        }
        parameters_named = names.intersection(map(canonical, name.split(",")))
        return isinstance(value, Mapping) or (_is_joint_prior_name(value) and not parameters_named)

    if not (isinstance(given, Mapping) and any(is_labelled_prior(*item) for item in given.items())):
        prior = build(given)
        return {prior.label: prior}
    named = {}
    for name, mapping in given.items():
        with at_key(name):
            if not name.strip():
                raise InputError("a set of priors needs a name.")
            named[name] = build(mapping)
    return named


def one_sample_priors(model: Model, given: object, truth: dict[str, float]) -> dict[str, Prior]:
    """The priors of a study without groups or covariates. They may depend on the true values."""
    make = partial(prior_at_truth, partial(joint_prior, model), model, truth)
    return named_priors(model, given, make)
