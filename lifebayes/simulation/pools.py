"""Fit the samples of many small cells as one batch.

A cell's pilot test and the overhead of each Newton step cost as much as several thousand replicates
of a simple design. So cells that have few replicates, and differ only in their true values, are
pooled. Their samples stay the same, and their estimates agree with those of separate fits to within
the optimiser's tolerance. A pool depends on the design alone, and never on the workers.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.estimators.criteria import build_objective
from lifebayes.estimators.registry import ESTIMATORS
from lifebayes.inference.batch import BatchFit, SearchCache
from lifebayes.numerics.arrays import Array, chunks
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.search import SearchPolicy, pilot_size
from lifebayes.samples.sample import LikelihoodTerm, RightCensoredData, SampleBatch
from lifebayes.simulation import streams
from lifebayes.simulation.design import Design, DesignPoint

Pool = tuple[DesignPoint, ...]
# For each method, the data-scaled model and the optima, as `BatchFit.internal_result` gives them.
Optima = Mapping[str, tuple[Model, OptimizeResult]]

MAX_OPEN_POOLS = 32  # Cells run in order, so one pool is in use for each sample size and scheme.
_MIN_CELLS, _MAX_CELLS = 5, 50  # in a pool. With fewer, little time would be saved.
_MAX_FREE_PARAMETERS = 2  # With more, the right starting values differ too much between cells.
_TESTED_PER_CELL = 4  # So many samples of each cell are tested for several local maxima.


@lru_cache(maxsize=8)
def pools_of(design: Design) -> dict[DesignPoint, Pool]:
    """The pool of each cell that belongs to one."""
    first, config = design.cells[0], design.config
    if (
        first.sizes
        or len(first.scenario.model.free) > _MAX_FREE_PARAMETERS
        or config["start"] == "truth"
        or config["random_stream"] != "numpy"
        or len({(cell.n, cell.sampling) for cell in design.cells}) > MAX_OPEN_POOLS
    ):
        return {}
    alike: dict[object, list[DesignPoint]] = {}
    for cell in design.cells:
        if len(next(streams.blocks(cell.n, design.replicates))) == design.replicates:
            known_values = tuple(cell.scenario.model.fixed.values())
            alike.setdefault((cell.n, cell.sampling, known_values), []).append(cell)
    pools: dict[DesignPoint, Pool] = {}
    for cells in alike.values():
        size = min(_MAX_CELLS, streams.largest_block(cells[0].n) // design.replicates)
        for part in chunks(len(cells), size):
            if len(pool := tuple(cells[part])) >= _MIN_CELLS:
                pools |= dict.fromkeys(pool, pool)
    return pools


def _arrays(sample: SampleBatch) -> list[Array | None]:
    """All the arrays of a batch, in a fixed order."""
    arrays = [array for term in sample.terms for array in (term.time, term.weight, term.upper)]
    if events := sample.events:
        arrays += [events.time, events.failed, events.censored]
    return arrays


def _layout(sample: SampleBatch) -> object:
    """What must be equal for two batches to be joined: the kinds and widths of their terms."""
    widths = [None if array is None else array.shape[1] for array in _arrays(sample)]
    return [term.kind for term in sample.terms], widths


def _concatenated(samples: Sequence[SampleBatch]) -> SampleBatch:
    """One batch with the replicates of all the given ones, which have the same layout."""
    first, joined = samples[0], dict[tuple[int, ...], Array]()

    def join(*parts: Any) -> Any:
        """Stack the arrays that the batches have in one position, which may all be None."""
        if parts[0] is None or all(len(p) == 1 and np.array_equal(p, parts[0]) for p in parts):
            return parts[0]
        # Terms that share an array go on sharing it, so that their common work is done once.
        key, shape = tuple(map(id, parts)), (first.n_replicates, parts[0].shape[1])
        if key not in joined:
            joined[key] = np.concatenate([np.broadcast_to(part, shape) for part in parts])
        return joined[key]

    arrays = list(map(join, *map(_arrays, samples)))
    terms = [LikelihoodTerm(t.kind, *arrays[3 * k : 3 * k + 3]) for k, t in enumerate(first.terms)]
    events = RightCensoredData(*arrays[-3:]) if first.events else None
    return replace(
        first, n_replicates=len(samples) * first.n_replicates, terms=tuple(terms), events=events
    )


def fit_pool(design: Design, pool: Pool, samples: Sequence[SampleBatch]) -> list[Optima]:
    """The optima of each cell's samples, by those methods for which the pool can be one batch.

    A method is left out, and so fitted cell by cell, if a test sample of any cell has several local
    maxima or none.
    """
    size, first_rows = design.replicates, design.replicates * np.arange(len(pool))
    if samples[0].strata or any(_layout(sample) != _layout(samples[0]) for sample in samples):
        return [{} for _ in pool]
    sample = _concatenated(samples)
    tested = (first_rows + np.arange(min(size, _TESTED_PER_CELL))[:, None]).ravel()
    spread = np.linspace(0, len(tested) - 1, min(len(tested), pilot_size(pool[0].n)))
    pilot = sample.take(np.sort(tested)[spread.astype(np.intp)])
    searches = SearchCache(pool[0].scenario.model, pilot, policy=SearchPolicy.PILOT)
    batch, optima = BatchFit(searches, sample), {}
    # The other methods start from the MLE, so it is needed whether or not the study reports it.
    smooth = [m for m in design.methods if m in ESTIMATORS and not ESTIMATORS[m].solver]
    for method in dict.fromkeys(["mle", *smooth]):
        search = searches.search(method)
        if search.is_unimodal(partial(build_objective, method, search.model), sample.take(tested)):
            optima[method] = batch.internal_result(method)
        elif method == "mle":
            break
    return [
        {method: (model.take(rows), best.take(rows)) for method, (model, best) in optima.items()}
        for rows in first_rows[:, None] + np.arange(size)
    ]


@dataclass(frozen=True)
class PooledBatchFit(BatchFit):
    """The fits of one cell's samples, some of which have been found together with its pool."""

    pooled: Optima = field(kw_only=True)

    def internal_result(self, method: str) -> tuple[Model, OptimizeResult]:
        return self.pooled.get(method) or super().internal_result(method)
