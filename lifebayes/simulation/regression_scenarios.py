"""The scenarios of a study of several samples. Their true values are those of the coefficients."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lifebayes.distributions.model import Model
from lifebayes.errors import InputError, KeyedError, at_key
from lifebayes.expr.tape import evaluate
from lifebayes.regression.coefficient_map import CoefficientMap
from lifebayes.regression.estimands import Estimands
from lifebayes.regression.model_formula import ModelFormula
from lifebayes.regression.priors import by_coefficient, prior_of
from lifebayes.regression.simulated_experiment import SimulatedExperiment
from lifebayes.samples.schemes import Population
from lifebayes.simulation.scenarios import Scenario, family_at, named_priors, true_values


def _coefficients(structure: CoefficientMap, point: Mapping[str, Any]) -> dict[str, float]:
    values = structure.checked(point)
    if missing := [c.name for c in structure.coefficients if c.name not in values]:
        raise InputError(f"the model needs a value for {', '.join(missing)}. Add it.")
    return values


def _scenario(
    config: Mapping[str, Any],
    trial: SimulatedExperiment,
    structure: CoefficientMap,
    values: dict[str, float],
    known: list[str],
) -> Scenario:
    """A target's name says where it is, if there is another of that name."""
    structure = trial.at_truth(structure, values)
    joint = structure.joint(trial.parts)
    model = Model.of(joint, {name: values[name] for name in known})
    with at_key("priors"):
        priors = named_priors(
            model,
            config["priors"],
            lambda given: prior_of(structure, model, by_coefficient(structure, given)),
        )
    try:
        aims = Estimands(structure, config["targets"], known).asked
    except KeyedError as error:
        raise KeyedError(("at" if error.keys[0] == "at" else "targets",), error.cause) from None
    names = [aim.name for aim in aims]
    wanted = [
        replace(aim.target, range=replace(aim.target.range, name=aim.name))
        if names.count(aim.name) == 1
        and aim.target.name not in values
        and aim.name not in joint.base.names
        else aim.target
        for aim in aims
    ]
    truths = {t.name: float(evaluate(t.value, values)) for t in wanted}
    if not truths or not all(map(math.isfinite, truths.values())):
        raise KeyedError(
            ("targets",), "name a target that is estimated, and has a finite true value."
        )
    return Scenario(values, Population(joint, values), model, priors, wanted, truths, trial)


def several_scenarios(config: Mapping[str, Any], plan: ModelFormula) -> list[Scenario]:
    family, given = family_at(config, "distribution")
    if config["fit"] is not None:
        raise KeyedError(("fit",), "several samples are fitted by the true family. Drop this key.")
    axes = config["parameters"]
    first = axes[0] if isinstance(axes, list) and axes else axes
    names = [*given, *(first if isinstance(first, Mapping) else ())]
    trial = SimulatedExperiment.of(plan, config.get("conditions"), names)
    held = [name for name in config["known"] if name in family.names and name in names]
    structure = trial.structure(family, held)
    with at_key("model"):
        _ = structure.copies
    with at_key("known"):
        known = list(structure.spread_over(dict.fromkeys(config["known"])))
    truths = true_values(axes, lambda point: _coefficients(structure, given | point))
    for name, predictor in structure.predictors.items():
        free = structure.free_columns(name, structure.strata[0], known)
        if cause := predictor.collinear(predictor.design, free):
            raise KeyedError(("conditions",), f"{cause}. Test at more conditions, or drop a term.")
    return [_scenario(config, trial, structure, values, known) for values in truths]
