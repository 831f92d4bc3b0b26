"""What a study notes of each replicate beside its estimates. Each is an array (R)."""

from collections.abc import Mapping

import numpy as np

from lifebayes.distributions.forecast import Forecast
from lifebayes.fitting.batch import Estimates
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.functions import exp
from lifebayes.numerics.kernel import at_each
from lifebayes.samples.outlook import Outlook, Values, sample_end
from lifebayes.samples.sample import Sample
from lifebayes.samples.schemes import Population
from lifebayes.study.scenarios import Scenario


def outcome(forecast: Forecast, population: Population, sample: Sample, uniforms: Array) -> Array:
    """The lifetime that really comes, drawn from the true law given the sample."""
    outlook = Outlook.of(forecast, population.family, sample)
    return outlook.quantile(population.values, np.log(uniforms / (1 - uniforms)))[:, 0]


def length_of_test(sample: Sample) -> dict[str, Array]:
    """When the test ended, and how many units had failed by then, seen or not."""
    terms = sample.events.sample().terms if sample.events else sample.terms
    failures = sum((t.weights.sum(1) for t in terms if t.kind != "sf"), np.zeros(sample.size))
    return {"duration": sample_end(sample)[0], "failures": failures}


def distances(
    scenario: Scenario, sample: Sample, estimates: Mapping[str, Estimates]
) -> dict[str, Array]:
    """The mean and the largest of |fitted F - true F|, over the failure times that were seen, or
    else over the inspections."""
    model, population = scenario.model, scenario.population
    values: Values = {
        **model.fixed,
        **{name: one.value[:, None] for name, one in estimates.items()},
    }
    if exact := [term for term in sample.terms if term.kind == "pdf"]:
        times, weights = exact[0].time, exact[0].weights
    else:
        times = np.unique(np.concatenate([term.time for term in sample.terms], axis=1))[None]
        weights = np.ones_like(times)
    fitted, true = (
        at_each(exp(family.extended.log_f), {**own, "x": times}, sample.size)
        for family, own in ((model.family, values), (population.family, population.values))
    )
    gaps = np.where(weights > 0, np.abs(fitted - true), 0)
    usable = np.all([one.usable for one in estimates.values()], axis=0) & (weights.sum(1) > 0)
    found = {"d_abs": (gaps * weights).sum(1) / weights.sum(1), "d_max": gaps.max(1)}
    return {name: np.where(usable, value, np.nan) for name, value in found.items()}
