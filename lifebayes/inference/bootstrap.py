"""Refit a batch of resamples, for intervals and for goodness-of-fit p-values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lifebayes.expr import jit
from lifebayes.inference import goodness_of_fit
from lifebayes.inference.batch import BatchFit, SearchCache
from lifebayes.inference.bootstrap_intervals import BootstrapReplicates
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array, chunks
from lifebayes.optimize.search import effort
from lifebayes.samples import stratified_bootstrap
from lifebayes.samples.schemes import Population

RESAMPLES = 999
MAX_RESAMPLES = 1_000_000
MAX_UNITS = 2_000_000  # that are drawn one by one

_VALUES = 300_000  # observations held at once


@dataclass(frozen=True)
class Refits:
    intervals: BootstrapReplicates
    statistics: dict[str, Array]  # NaN where a resample had no estimate


def statistics(batch: BatchFit, method: str) -> dict[str, Array]:
    """The distances between each sample and its own fit."""
    events, (model, optimum) = batch.sample.events, batch.internal_result(method)
    assert events is not None
    law, point = model.family.with_support_checks, optimum.point[..., None]
    logs = model.evaluate_all([law.logcdf, law.logsf], point, x=events.time)
    if law.support.discrete:
        before = model.evaluate(law.on_real_line.logcdf_fast, point, x=events.time - 1)
        found = {"ks": goodness_of_fit.steps_distance(events, logs[0], before)}
    else:
        found = goodness_of_fit.distances(events, *logs)
        if events.survived is None:
            found |= goodness_of_fit.chen_balakrishnan(events, *logs)
    return {name: np.where(optimum.converged, values, np.nan) for name, values in found.items()}


def refit(request: FitSpec, method: str, kind: str, count: int, kinds: Sequence[str]) -> Refits:
    """Draw from one source, `bootstrap` or `resampling`, and read these kinds of interval."""
    data, model = request.data, request.model
    intervals = BootstrapReplicates(
        request.batch, np.zeros(1, np.intp), method, request.targets, kinds
    )
    population = Population(model.family, request.fitted(method))
    generator = np.random.default_rng([request.seed, 2 + (kind == "resampling")])
    estimator, distances = None, []
    for part in chunks(count, min(500, _VALUES // min(data.n, MAX_UNITS))):
        request.progress(f"{model.family.name} {method} {kind}", part.start, count)
        size = part.stop - part.start
        if kind == "bootstrap":
            sample = stratified_bootstrap.parametric(data, population, size, generator)
        else:
            sample = stratified_bootstrap.by_resampling(data, size, generator)
        estimator = estimator or SearchCache(model, sample)
        batch = BatchFit(estimator, sample)
        with jit.jit_if_work_exceeds(count * sample.n_obs * effort(model)):
            intervals.add(batch, np.zeros(size, np.intp))
            if kind == "bootstrap" and data.is_right_censored:
                distances.append(statistics(batch, method))
    names = distances[0] if distances else ()
    joined = {name: np.concatenate([part[name] for part in distances]) for name in names}
    return Refits(intervals, joined)


def p_value(observed: float, resampled: Array) -> float | None:
    """The share of samples at least as far from their fit, counting the observed one."""
    usable = resampled[~np.isnan(resampled)]
    if not np.isfinite(observed) or 2 * len(usable) < len(resampled):
        return None
    return (1 + int((usable >= observed * (1 - 1e-9)).sum())) / (1 + len(usable))
