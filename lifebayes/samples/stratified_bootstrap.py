"""The bootstrap for data with strata or covariates. Each stratum is resampled separately."""

import numpy as np

from lifebayes.distributions.joint import JointFamily, column_symbol
from lifebayes.numerics.arrays import ignore_fp_errors
from lifebayes.samples import resampling
from lifebayes.samples.observations import Observations
from lifebayes.samples.sample import LikelihoodTerm, SampleBatch
from lifebayes.samples.schemes import Population


@ignore_fp_errors
def _parametric_with_covariates(
    data: Observations, population: Population, n_resamples: int, generator: np.random.Generator
) -> SampleBatch:
    """Simulate new lifetimes, while each unit keeps its covariates and its truncation times."""
    assert data.covariates is not None
    rows = np.repeat(np.arange(len(data.left)), data.count.astype(np.intp))
    covariates = data.covariates.take(rows, axis=1)
    covariate_values = {column_symbol(k).name: column for k, column in enumerate(covariates)}
    family, values = population.family, {**population.values, **covariate_values}
    u = generator.random((n_resamples, 2, len(rows)))
    limits = resampling.censoring_times(data, rows, u[:, 0])
    if family.defective and not data.right_truncated:  # observation ends where the data end
        limits = np.minimum(limits, data.left.max())
    lifetimes = resampling.observable_lifetimes(data, rows, Population(family, values), u[:, 1])
    time, failed = np.minimum(lifetimes, limits), 1.0 * (lifetimes <= limits)
    terms = [
        LikelihoodTerm("pdf", time, failed, None, covariates),
        LikelihoodTerm("sf", time, 1 - failed, None, covariates),
    ]
    return SampleBatch(n_resamples, (*terms, *data.truncation_terms(data.count[None])))


def parametric(
    data: Observations, population: Population, n_resamples: int, generator: np.random.Generator
) -> SampleBatch:
    """Simulate samples from the fitted distribution of each stratum.

    With competing risks, each failure mode is a stratum, and the other modes censor it as they did
    in the data.
    """
    family = population.family
    if isinstance(family, JointFamily):
        strata = [
            parametric(stratum, Population(distribution, population.values), n_resamples, generator)
            for stratum, distribution in zip(data.strata, family.distributions, strict=True)
        ]
        return SampleBatch.of_strata(strata)
    draw = resampling.parametric if data.covariates is None else _parametric_with_covariates
    return draw(data, population, n_resamples, generator)


def by_resampling(
    data: Observations, n_resamples: int, generator: np.random.Generator
) -> SampleBatch:
    """Draw units with replacement within each stratum, together with their covariates."""
    if data.strata:
        return SampleBatch.of_strata(
            [by_resampling(stratum, n_resamples, generator) for stratum in data.strata]
        )
    if data.covariates is None:
        return resampling.by_resampling(data, n_resamples, generator)
    counts = generator.multinomial(data.n, data.count / data.n, n_resamples)
    return SampleBatch(n_resamples, data.weighted(counts.astype(float)))
