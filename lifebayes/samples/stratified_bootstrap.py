"""Bootstrap samples of data that may have parts. Each part is drawn as it was observed."""

import numpy as np

from lifebayes.distributions.joint import Joint, column_symbol
from lifebayes.numerics.arrays import ignore_fp_errors
from lifebayes.samples import resampling
from lifebayes.samples.observations import Observations
from lifebayes.samples.sample import LikelihoodTerm, SampleBatch
from lifebayes.samples.schemes import Population


@ignore_fp_errors
def _with_columns(
    data: Observations, population: Population, size: int, generator: np.random.Generator
) -> SampleBatch:
    """Each unit keeps its covariates and its age at entry."""
    assert data.columns is not None
    rows = np.repeat(np.arange(len(data.left)), data.count.astype(np.intp))
    columns, late, entry = data.columns.take(rows, axis=1), data.late[rows], data.entry[rows]
    own = {column_symbol(k).name: column for k, column in enumerate(columns)}
    law, values = population.family, {**population.values, **own}
    u = generator.random((size, 2, len(rows)))
    limits = resampling.censoring_times(data, rows, u[:, 0])
    limits = np.minimum(limits, data.left.max()) if law.defective else limits
    lives = resampling.lives_from_entry(data, rows, Population(law, values), u[:, 1])
    time, failed = np.minimum(lives, limits), 1.0 * (lives <= limits)
    terms = [
        LikelihoodTerm("pdf", time, failed, None, columns),
        LikelihoodTerm("sf", time, 1 - failed, None, columns),
    ]
    if late.any():
        terms.append(
            LikelihoodTerm(
                "sf", entry[None, late], -np.ones((1, late.sum())), None, columns[:, late]
            )
        )
    return SampleBatch(size, tuple(terms))


def parametric(
    data: Observations, population: Population, size: int, generator: np.random.Generator
) -> SampleBatch:
    """For a failure mode, the other modes censor as they did in the data."""
    if isinstance(family := population.family, Joint):
        laws = (Population(law, population.values) for law in family.distributions)
        pairs = zip(data.parts, laws, strict=True)
        return SampleBatch.of_strata(
            [parametric(part, law, size, generator) for part, law in pairs]
        )
    draw = resampling.parametric if data.columns is None else _with_columns
    return draw(data, population, size, generator)


def by_resampling(data: Observations, size: int, generator: np.random.Generator) -> SampleBatch:
    if data.parts:
        return SampleBatch.of_strata([by_resampling(part, size, generator) for part in data.parts])
    if data.columns is None:
        return resampling.by_resampling(data, size, generator)
    counts = generator.multinomial(data.n, data.count / data.n, size)
    return SampleBatch(size, data.weighted(counts.astype(float)))
