"""The true distributions of a study, each with the model that is fitted to its samples."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from lifebayes.distributions.checks import validated_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.model import Model
from lifebayes.distributions.ranges import checked_ranges
from lifebayes.distributions.resolve import resolve
from lifebayes.distributions.targets import Target, target, targets
from lifebayes.distributions.user_defined import from_mapping
from lifebayes.errors import InputError, KeyedError, at_key
from lifebayes.expr.tape import evaluate
from lifebayes.samples.schemes import Population
from lifebayes.simulation.resource_check import check_grid

if TYPE_CHECKING:
    from lifebayes.bayes.priors.prior import Prior
    from lifebayes.regression.simulated_experiment import SimulatedExperiment

# The tables of quantiles of this many true distributions fill the processor's cache.
_TABLES_BUILT_TOGETHER = 16


@dataclass(frozen=True, eq=False)
class Scenario:
    """One true distribution, and what is estimated from its samples.

    `values` holds the true parameters, and `truths` the true value of each target. That is NaN for
    a prediction, and for a parameter of a fitted family other than the true one. `build_priors` is
    called only if the study has a use for `priors`.
    """

    values: dict[str, float]
    population: Population
    model: Model
    build_priors: Callable[[], dict[str, Prior]]
    targets: list[Target]
    truths: dict[str, float]
    experiment: SimulatedExperiment | None = None  # only with groups, covariates or failure modes
    omitted_targets: tuple[str, ...] = ()  # those that the config names and the model lacks

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """The priors to compare, by their labels."""
        with at_key("priors"):
            return self.build_priors()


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


def _priors(model: Model, given: object, truth: dict[str, float]) -> dict[str, Prior]:
    from lifebayes.simulation.study_priors import one_sample_priors

    return one_sample_priors(model, given, truth)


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
    points = true_values(config["parameters"], partial(_checked_point, family, given))
    for index, values in enumerate(points):
        first = index - index % _TABLES_BUILT_TOGETHER
        population = Population(family, values, points[first : first + _TABLES_BUILT_TOGETHER])
        if reason := population.why_invalid():
            raise KeyedError(("parameters",), reason)
        model = Model.of(fitted, {name: values[name] for name in known} | fixed, ranges)
        priors = partial(_priors, model, config["priors"], values if fitted is family else {})
        default_targets = model.names if fitted is family else [*model.names, "quantile(0.5)"]
        with at_key("targets"):
            wanted = targets(model, config["targets"] or default_targets)
            truths = {t.name: _truth(population, model, t.name) for t in wanted}
        found.append(Scenario(values, population, model, priors, wanted, truths))
    return found
