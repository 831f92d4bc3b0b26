"""Refit a batch of resamples, for intervals and for goodness-of-fit p-values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lifebayes.estimators.search import effort
from lifebayes.fitting import goodness
from lifebayes.fitting.batch import Batch, Estimator
from lifebayes.fitting.request import Request
from lifebayes.fitting.resampled import Resampled
from lifebayes.numerics import native
from lifebayes.numerics.arrays import Array, slices
from lifebayes.samples import parted
from lifebayes.samples.schemes import Population

RESAMPLES = 999
MAX_RESAMPLES = 1_000_000
MAX_UNITS = 2_000_000  # that are drawn one by one

_VALUES = 300_000  # observations held at once


@dataclass(frozen=True)
class Refits:
    intervals: Resampled
    statistics: dict[str, Array]  # NaN where a resample had no estimate


def statistics(batch: Batch, method: str) -> dict[str, Array]:
    """The distances between each sample and its own fit."""
    events, (model, optimum) = batch.sample.events, batch.summit(method)
    assert events is not None
    law, point = model.family.guarded, optimum.point[..., None]
    logs = model.evaluate_all([law.logcdf, law.logsf], point, x=events.time)
    if law.support.discrete:
        before = model.evaluate(law.extended.log_f, point, x=events.time - 1)
        found = {"ks": goodness.steps_distance(events, logs[0], before)}
    else:
        found = goodness.distances(events, *logs)
        if events.survived is None:
            found |= goodness.chen_balakrishnan(events, *logs)
    return {name: np.where(optimum.found, values, np.nan) for name, values in found.items()}


def refit(request: Request, method: str, kind: str, count: int, kinds: Sequence[str]) -> Refits:
    """Draw from one source, `bootstrap` or `resampling`, and read these kinds of interval."""
    data, model = request.data, request.model
    intervals = Resampled(request.batch, np.zeros(1, np.intp), method, request.targets, kinds)
    population = Population(model.family, request.fitted(method))
    generator = np.random.default_rng([request.seed, 2 + (kind == "resampling")])
    estimator, distances = None, []
    for part in slices(count, min(500, _VALUES // min(data.n, MAX_UNITS))):
        request.progress(f"{model.family.name} {method} {kind}", part.start, count)
        size = part.stop - part.start
        if kind == "bootstrap":
            sample = parted.parametric(data, population, size, generator)
        else:
            sample = parted.by_resampling(data, size, generator)
        estimator = estimator or Estimator(model, sample)
        batch = Batch(estimator, sample)
        with native.for_work(count * sample.width * effort(model)):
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
