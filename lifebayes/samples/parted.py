"""Bootstrap samples of data that may have parts. Each part is drawn as it was observed."""

import numpy as np

from lifebayes.distributions.joint import Joint, column_symbol
from lifebayes.numerics.arrays import quiet
from lifebayes.samples import resampling
from lifebayes.samples.observations import Observations
from lifebayes.samples.sample import Sample, Term
from lifebayes.samples.schemes import Population


@quiet
def _with_columns(
    data: Observations, population: Population, size: int, generator: np.random.Generator
) -> Sample:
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
    terms = [Term("pdf", time, failed, None, columns), Term("sf", time, 1 - failed, None, columns)]
    if late.any():
        terms.append(
            Term("sf", entry[None, late], -np.ones((1, late.sum())), None, columns[:, late])
        )
    return Sample(size, tuple(terms))


def parametric(
    data: Observations, population: Population, size: int, generator: np.random.Generator
) -> Sample:
    """For a failure mode, the other modes censor as they did in the data."""
    if isinstance(family := population.family, Joint):
        laws = (Population(law, population.values) for law in family.laws)
        pairs = zip(data.parts, laws, strict=True)
        return Sample.of_parts([parametric(part, law, size, generator) for part, law in pairs])
    draw = resampling.parametric if data.columns is None else _with_columns
    return draw(data, population, size, generator)


def by_resampling(data: Observations, size: int, generator: np.random.Generator) -> Sample:
    if data.parts:
        return Sample.of_parts([by_resampling(part, size, generator) for part in data.parts])
    if data.columns is None:
        return resampling.by_resampling(data, size, generator)
    counts = generator.multinomial(data.n, data.count / data.n, size)
    return Sample(size, data.weighted(counts.astype(float)))
