"""The bootstrap: draw resamples and refit them, for intervals and goodness-of-fit p-values.

`run_bootstrap` is the driver for both a single fit and the replicates of a simulation study.
`bootstrap_intervals` computes the intervals from the refits.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lifebayes.distributions.targets import Target
from lifebayes.estimators.registry import ESTIMATORS
from lifebayes.expr import jit
from lifebayes.inference import goodness_of_fit
from lifebayes.inference.applicability import MAX_UNITS
from lifebayes.inference.batch import BatchFit, SearchCache
from lifebayes.inference.bootstrap_intervals import BootstrapReplicates
from lifebayes.numerics.arrays import Array, chunks
from lifebayes.optimize.search import SearchPolicy, search_cost
from lifebayes.samples import stratified_bootstrap
from lifebayes.samples.sample import SampleBatch
from lifebayes.samples.schemes import Population

if TYPE_CHECKING:
    from lifebayes.inference.specification import FitSpec

RESAMPLES = 999  # the default number

_MAX_VALUES = 300_000  # The number of resampled observations held in memory at once.
_MERGED_UNITS_PER_VALUE = 4  # Drawing so many units needs about the memory of fitting one.
_MAX_BATCH = 500  # The number of resamples between two reports of progress.


@dataclass(frozen=True)
class BootstrapResult:
    """The refits for intervals, and each resample's goodness-of-fit statistics by name."""

    intervals: BootstrapReplicates
    statistics: dict[str, Array]  # NaN where a resample had no estimate


def statistics(batch: BatchFit, method: str) -> dict[str, Array]:
    """Return the goodness-of-fit statistics of each sample against its own fit."""
    events = batch.sample.events
    model, optimum = batch.internal_result(method)
    assert events is not None
    if not model.family.support.discrete:
        events = goodness_of_fit.with_censored_units_pooled(events)
    family, point = model.family.with_support_checks, optimum.point[..., None]
    logcdf, logsf = model.evaluate_all([family.logcdf, family.logsf], point, x=events.time)
    if family.support.discrete:
        before = model.evaluate(family.on_real_line.logcdf_fast, point, x=events.time - 1)
        found = {"ks": goodness_of_fit.discrete_ks_distance(events, logcdf, before)}
    else:
        found = goodness_of_fit.edf_statistics(events, logcdf, logsf)
        if events.censored is None:
            found |= goodness_of_fit.chen_balakrishnan(events, logcdf, logsf)
    return {name: np.where(optimum.converged, values, np.nan) for name, values in found.items()}


def run_bootstrap(
    fits: BatchFit,
    rows: Array,
    method: str,
    targets: Sequence[Target],
    kinds: Sequence[str],
    *,
    draw: Callable[[Array], SampleBatch],
    count: int,
    batch_size: int,
    searches: SearchCache | None = None,
    with_statistics: bool = False,
    progress: Callable[[int], None] | None = None,
) -> BootstrapResult:
    """Draw `count` resamples for each of some fitted samples, and refit them in batches.

    Args:
        fits: The fits of the original samples.
        rows: The replicates of `fits` to bootstrap.
        method: The estimator.
        targets: The quantities for which intervals are wanted.
        kinds: The interval methods, which all use the same resamples.
        draw: Given an array of rows, returns one resample for each entry.
        count: The number of resamples for each row.
        batch_size: The largest number of resamples held in memory at once.
        searches: The searches of the simulation study of which this bootstrap is a part. Without
            them, the first batch of resamples is the pilot, and the size of the bootstrap decides
            whether its objective function is compiled.
        with_statistics: Whether to compute the goodness-of-fit statistics of the resamples.
        progress: Is called before each batch with the number of resamples done.
    """
    replicates = BootstrapReplicates(fits, rows, method, targets, kinds)
    owners, standalone = np.repeat(rows, count), searches is None
    by_batch = []
    for part in chunks(len(owners), batch_size):
        if progress:
            progress(part.start)
        sample = draw(owners[part])
        if searches is None:
            searches = SearchCache(fits.model, sample, policy=SearchPolicy.for_sample(sample))
        refits = BatchFit(searches, sample)
        compilation: AbstractContextManager[object] = nullcontext()
        if standalone:
            cost = search_cost(fits.model) * ESTIMATORS[method].relative_cost
            compilation = jit.jit_if_worthwhile(len(owners) * sample.n_obs * cost)
        with compilation:
            replicates.add(refits, owners[part])
            if with_statistics:
                by_batch.append(statistics(refits, method))
    names = by_batch[0] if by_batch else ()
    joined = {name: np.concatenate([batch[name] for batch in by_batch]) for name in names}
    return BootstrapResult(replicates, joined)


def refit(
    spec: FitSpec, method: str, source: str, count: int, kinds: Sequence[str]
) -> BootstrapResult:
    """Bootstrap a single fit, for the interval methods in `kinds`.

    `source` is "bootstrap" for the parametric bootstrap or "resampling" for the nonparametric one.
    """
    data, family = spec.data, spec.model.family
    parametric = source == "bootstrap"
    population = Population(family, spec.fitted(method))
    generator = np.random.default_rng([spec.seed, 2 if parametric else 3])

    def draw(owners: Array) -> SampleBatch:
        if parametric:
            return stratified_bootstrap.parametric(data, population, len(owners), generator)
        return stratified_bootstrap.by_resampling(data, len(owners), generator)

    # Units that are censored together are merged, and take memory only while they are being drawn.
    n_merged = data.n - data.units("sf") + len(data.left)
    n_values = min(data.n, MAX_UNITS, max(int(n_merged), data.n // _MERGED_UNITS_PER_VALUE))
    return run_bootstrap(
        spec.batch,
        np.zeros(1, np.intp),
        method,
        spec.targets,
        kinds,
        draw=draw,
        count=count,
        batch_size=min(_MAX_BATCH, _MAX_VALUES // n_values),
        with_statistics=parametric and data.is_right_censored,
        progress=lambda done: spec.progress(f"{family.name} {method} {source}", done, count),
    )


def p_value(observed: float, resampled: Array) -> float | None:
    """Return the Monte Carlo p-value (1 + the number at least as large) / (1 + the number).

    Resamples without an estimate are left out. If they are the majority there is no p-value.
    """
    usable = resampled[~np.isnan(resampled)]
    if not np.isfinite(observed) or 2 * len(usable) < len(resampled):
        return None
    # A statistic that equals the observed one up to rounding error counts as at least as large.
    return (1 + int((usable >= observed * (1 - 1e-9)).sum())) / (1 + len(usable))
