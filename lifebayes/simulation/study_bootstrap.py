"""The bootstrap intervals of every replicate in a block of a study."""

from functools import partial

import numpy as np

from lifebayes.inference import prediction
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.bootstrap import run_bootstrap
from lifebayes.inference.bootstrap_intervals import resample_source
from lifebayes.inference.intervals import is_endpoint_with_jump
from lifebayes.numerics.arrays import Array, chunks
from lifebayes.progress import steps
from lifebayes.samples.sample import RightCensoredData, SampleBatch
from lifebayes.samples.schemes import Population
from lifebayes.simulation import streams
from lifebayes.simulation.design import Design, DesignPoint

_MAX_OBSERVATIONS = 300_000  # of resamples that are held in memory at once
# Calibrating a prediction interval takes about as much memory as this many observations.
_PREDICTION_SIZE = 100


def _resamples(
    cell: DesignPoint,
    batch: BatchFit,
    method: str,
    origin: str,
    rng: np.random.Generator,
    rows: Array,
) -> SampleBatch:
    """One bootstrap resample for each entry of `rows`, which numbers replicates of the batch.

    `origin` is "bootstrap" for the parametric bootstrap, or "resampling" for the nonparametric one.
    """
    if origin == "bootstrap":
        population = Population(batch.model.family, prediction.fitted(batch, method, rows))
        return cell.scheme.draw(population, rng.random((len(rows), cell.scheme.n_uniforms)))
    return _nonparametric_resamples(batch.sample, rows, rng)


def _nonparametric_resamples(
    sample: SampleBatch, rows: Array, rng: np.random.Generator
) -> SampleBatch:
    """Draw with replacement from each row's complete sample, separately in each stratum."""
    if sample.strata:
        return SampleBatch.of_strata(
            [_nonparametric_resamples(part, rows, rng) for part in sample.strata]
        )
    assert sample.events is not None
    n = sample.events.time.shape[1]
    units = np.sort(rng.integers(n, size=(len(rows), n)), axis=1)
    return RightCensoredData(sample.events.time[rows[:, None], units]).sample()


def _bootstrap(
    design: Design, cell: DesignPoint, batch: BatchFit, method: str, kinds: list[str], block: range
) -> dict[str, Array]:
    """The limits (targets, 2, R) of the interval methods `kinds`, which share their resamples.

    A replicate without an estimate has no interval.
    """
    targets, origin = cell.scenario.targets, resample_source(kinds[0])
    rng = streams.generator(design, cell, block, origin, method)
    bounds = {kind: np.full((len(targets), 2, len(block)), np.nan) for kind in kinds}
    converged = np.flatnonzero(batch.optimum(method).converged)
    # The memory that one resample needs, counted in observations.
    size = max(cell.n, cell.scheme.n_uniforms // 2)
    if design.predictions:
        size = max(size, _PREDICTION_SIZE)
    for part in steps(chunks(len(converged), _MAX_OBSERVATIONS // (size * design.resamples))):
        rows = converged[part]
        refits = run_bootstrap(
            batch,
            rows,
            method,
            targets,
            kinds,
            draw=partial(_resamples, cell, batch, method, origin, rng),
            count=design.resamples,
            batch_size=_MAX_OBSERVATIONS // size,
            searches=batch.searches,
        ).intervals
        for kind, limits in bounds.items():
            limits[..., rows] = [refits.interval(kind, target, design.level) for target in targets]
    # Every refit of such an endpoint falls on one side of its estimate, so the coverage would be 0.
    withheld = [method == "mle" and is_endpoint_with_jump(batch.model, t) for t in targets]
    for limits in bounds.values():
        limits[withheld] = np.nan
    return bounds


def bootstrap_limits(
    design: Design, cell: DesignPoint, batch: BatchFit, method: str, kinds: list[str], block: range
) -> dict[str, Array]:
    """The limits (targets, 2, R) of each of these bootstrap interval methods."""
    limits: dict[str, Array] = {}
    for origin in dict.fromkeys(map(resample_source, kinds)):
        sharing = [kind for kind in kinds if resample_source(kind) == origin]
        limits |= _bootstrap(design, cell, batch, method, sharing, block)
    return limits
