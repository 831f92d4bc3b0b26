"""The scenarios of a study with groups, covariates or competing risks.

The true values in such a study are those of the regression coefficients.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from lifebayes.distributions.model import Model
from lifebayes.errors import InputError, KeyedError, at_key
from lifebayes.expr.tape import evaluate
from lifebayes.regression.coefficient_map import CoefficientMap
from lifebayes.regression.estimands import Estimands
from lifebayes.regression.model_formula import ModelFormula
from lifebayes.regression.simulated_experiment import SimulatedExperiment
from lifebayes.samples.schemes import Population
from lifebayes.simulation.scenarios import Scenario, family_at, true_values

if TYPE_CHECKING:
    from lifebayes.bayes.priors.prior import Prior


def _coefficients(structure: CoefficientMap, point: Mapping[str, Any]) -> dict[str, float]:
    """Check one point of the grid of true values, which must give every coefficient."""
    values = structure.checked_values(point)
    if missing := [c.name for c in structure.coefficients if c.name not in values]:
        raise InputError(f"the model needs a value for {', '.join(missing)}. Add it.")
    return values


def _priors(
    structure: CoefficientMap, model: Model, given: object, truth: dict[str, float]
) -> dict[str, Prior]:
    """The priors of the coefficients, by their labels."""
    from lifebayes.bayes.priors.truth import prior_at_truth
    from lifebayes.regression.priors import by_coefficient, prior_of
    from lifebayes.simulation.study_priors import named_priors

    def make(mapping: Any) -> Prior:
        joint_prior = partial(prior_of, structure, model)
        return prior_at_truth(joint_prior, model, truth, by_coefficient(structure, mapping))

    return named_priors(model, given, make)


def _scenario(
    config: Mapping[str, Any],
    experiment: SimulatedExperiment,
    structure: CoefficientMap,
    values: dict[str, float],
    known: list[str],
) -> Scenario:
    """The scenario for one set of true coefficients."""
    structure = experiment.at_truth(structure, values)
    joint = structure.joint(experiment.subsamples)
    with at_key("ranges"):
        ranges = structure.ranges_of_coefficients(config.get("ranges", {}))
    model = Model.of(joint, {name: values[name] for name in known}, ranges)
    priors = partial(_priors, structure, model, config["priors"], values)
    try:
        estimands = Estimands(structure, config["targets"], known).requested
    except KeyedError as error:
        raise KeyedError(("at" if error.keys[0] == "at" else "targets",), error.cause) from None
    # A target's full name includes its group or condition. Use the short name where that is
    # unambiguous.
    names = [estimand.name for estimand in estimands]
    wanted = []
    for estimand in estimands:
        target = estimand.target
        is_parameter = target.name in values or estimand.name in joint.base.names
        if names.count(estimand.name) == 1 and not is_parameter:
            target = replace(target, range=replace(target.range, name=estimand.name))
        wanted.append(target)
    truths = {t.name: float(evaluate(t.value, values)) for t in wanted}
    if not truths or not all(map(math.isfinite, truths.values())):
        raise KeyedError(
            ("targets",), "name a target that is estimated, and has a finite true value."
        )
    omitted = tuple(t for t in config["targets"] if not Estimands(structure, [t], known).requested)
    population = Population(joint, values)
    return Scenario(values, population, model, priors, wanted, truths, experiment, omitted)


def regression_scenarios(config: Mapping[str, Any], formula: ModelFormula) -> list[Scenario]:
    """One scenario for each point of the config's grid of true coefficients."""
    family, given = family_at(config, "distribution")
    if config["fit"] is not None:
        raise KeyedError(("fit",), "several samples are fitted by the true family. Drop this key.")
    grid = config["parameters"]
    first = grid[0] if isinstance(grid, list) and grid else grid
    names = [*given, *(first if isinstance(first, Mapping) else ())]
    experiment = SimulatedExperiment.of(formula, config.get("conditions"), names)
    held = [name for name in config["known"] if name in family.names and name in names]
    structure = experiment.coefficient_map(family, held)
    with at_key("model"):
        _ = (
            structure.by_parameter_and_stratum
        )  # Computed now, so that any error is attributed to this key.
    with at_key("known"):
        known = list(structure.expand_names(dict.fromkeys(config["known"])))
    truths = true_values(grid, lambda point: _coefficients(structure, given | point))
    for name, predictor in structure.predictors.items():
        free = structure.free_columns(name, structure.strata[0], known)
        if cause := predictor.collinear(predictor.design, free):
            raise KeyedError(("conditions",), f"{cause}. Test at more conditions, or drop a term.")
    return [_scenario(config, experiment, structure, values, known) for values in truths]
