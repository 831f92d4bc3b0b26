"""The true distributions of a study, each with the model that is fitted to its samples."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from lifebayes.bayes.priors.prior import OTHERS, Prior, joint_prior
from lifebayes.bayes.priors.reciprocal import is_reciprocal
from lifebayes.bayes.priors.truth import prior_at_truth
from lifebayes.call_syntax import canonical
from lifebayes.distributions.checks import validated_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.model import Model
from lifebayes.distributions.ranges import checked_ranges
from lifebayes.distributions.resolve import resolve
from lifebayes.distributions.targets import Target, target, targets
from lifebayes.distributions.user_defined import from_mapping
from lifebayes.errors import InputError, KeyedError, at_key
from lifebayes.expr.tape import evaluate
from lifebayes.regression.simulated_experiment import SimulatedExperiment
from lifebayes.samples.schemes import Population
from lifebayes.simulation.resource_check import check_grid


@dataclass(frozen=True, eq=False)
class Scenario:
    """One true distribution, and what is estimated from its samples.

    `values` holds the true parameters, and `truths` the true value of each target. That is NaN for
    a prediction, and for a parameter of a fitted family other than the true one. `priors` holds the
    priors to compare, by their labels.
    """

    values: dict[str, float]
    population: Population
    model: Model
    priors: dict[str, Prior]
    targets: list[Target]
    truths: dict[str, float]
    experiment: SimulatedExperiment | None = None  # only with groups, covariates or failure modes
    omitted_targets: tuple[str, ...] = ()  # those that the config names and the model lacks


def family_at(config: Mapping[str, Any], key: str) -> tuple[Family, dict[str, float]]:
    """The family under a config key, with any parameter values that its name includes."""
    with at_key(key):
        return resolve(config[key], lambda word: from_mapping(config["distribution_files"][word]))


def true_values(
    given: object, checked: Callable[[dict[str, Any]], dict[str, float]]
) -> list[dict[str, float]]:
    """The distinct points of a config's `parameters`: a grid, or a list of grids."""
    found: dict[tuple[float, ...], dict[str, float]] = {}
    for index, grid in enumerate(given if isinstance(given, list) and given else [given]):
        keys = ("parameters", index) if isinstance(given, list) else ("parameters",)
        with at_key(*keys):
            if not isinstance(grid, Mapping):
                raise InputError(
                    "write {name: value} or {name: [values]}, or a list of such mappings."
                )
            for name in grid:
                if grid[name] == []:
                    raise KeyedError((name,), "the list is empty. Give at least one value.")
            lists = [values if isinstance(values, list) else [values] for values in grid.values()]
            check_grid(len(found) + math.prod(map(len, lists)), 1)
            for point in itertools.product(*lists):
                values = checked(dict(zip(grid, point, strict=True)))
                found[tuple(values.values())] = values
    return list(found.values())


def _checked_point(
    family: Family, given: dict[str, float], point: dict[str, Any]
) -> dict[str, float]:
    """Check one point of the grid, and combine it with the values given in the family's name."""
    for name, value in point.items():
        with at_key(name):  # so that the message names its line
            family.parameter(name).checked(value)
    return validated_values(family, given | family.checked(point))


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


def _truth(population: Population, model: Model, name: str) -> float:
    """The true value of a target, or NaN if it has none."""
    if model.family is not population.family and name in model.family.names:
        return math.nan
    true = target(population.family, name)
    if true.prediction:
        return math.nan
    value = float(evaluate(true.value, population.values))
    if not math.isfinite(value):
        raise InputError(
            f"the true {name} is infinite here. Use another target, such as quantile(0.5)."
        )
    return value


def scenarios(config: Mapping[str, Any]) -> list[Scenario]:
    """One scenario for each point of the config's grid of true values."""
    family, given = family_at(config, "distribution")
    fitted, fixed = (family, {}) if config["fit"] is None else family_at(config, "fit")
    with at_key("known"):
        known = [family.parameter(name).name for name in config["known"]]
        if known and fitted is not family:
            example = f"{fitted.name}({fitted.names[0]}=2)"
            raise InputError(
                f"another family is fitted. Fix its parameters under fit, as in {example}."
            )
    if config["start"] == "truth" and fitted is not family:
        raise KeyedError(
            ("start",), "another family is fitted, which has no true values. Use data."
        )
    with at_key("ranges"):
        ranges = checked_ranges(fitted, [*known, *fixed], config.get("ranges", {}))
    found = []
    for values in true_values(config["parameters"], partial(_checked_point, family, given)):
        population = Population(family, values)
        if reason := population.why_invalid():
            raise KeyedError(("parameters",), reason)
        model = Model.of(fitted, {name: values[name] for name in known} | fixed, ranges)
        with at_key("priors"):
            truth = values if fitted is family else {}
            make = partial(prior_at_truth, partial(joint_prior, model), model, truth)
            priors = named_priors(model, config["priors"], make)
        default_targets = model.names if fitted is family else [*model.names, "quantile(0.5)"]
        with at_key("targets"):
            wanted = targets(model, config["targets"] or default_targets)
            truths = {t.name: _truth(population, model, t.name) for t in wanted}
        found.append(Scenario(values, population, model, priors, wanted, truths))
    return found
