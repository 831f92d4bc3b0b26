"""Group small cells into pools, whose samples are fitted as one batch.

A cell's pilot test and the overhead of each NumPy call cost as much as several thousand replicates
of a simple design. So cells that have few replicates, and differ only in their true values, are
pooled. Their samples stay the same, and their estimates agree with those of separate fits to within
the numerical tolerances. A pool depends on the design alone, and never on the workers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from lifebayes.estimators.criteria import build_objective
from lifebayes.estimators.registry import ESTIMATORS, WARM_START
from lifebayes.inference.batch import SearchCache
from lifebayes.inference.intervals import FROM_LIKELIHOOD
from lifebayes.inference.methods import BAYES
from lifebayes.numerics.arrays import Array, chunks
from lifebayes.optimize.pilot import pilot_size
from lifebayes.optimize.search import SearchPolicy
from lifebayes.samples.sample import LikelihoodTerm, RightCensoredData, SampleBatch
from lifebayes.simulation import streams
from lifebayes.simulation.design import Design, DesignPoint

Pool = tuple[DesignPoint, ...]

_MIN_CELLS, _MAX_CELLS = 5, 50  # in a pool. With fewer, little time would be saved.
# With more free parameters, shared starting values miss optima that a cell's own pilot finds.
_MAX_FREE_PARAMETERS = 2
# With more replicates, the starting values from a cell's own pilot save more time than it costs.
_MAX_REPLICATES, _MAX_REPLICATES_OF_QUADRATURE = 2000, 500
# The pilot test covers one replicate in 25 from each cell of a pool, and at least four.
_REPLICATES_PER_TESTED_SAMPLE, _MIN_TESTED_SAMPLES = 25, 4
_POOLED_BAYES = ("exact", "lindley", "lindley_diagonal", "tk")


def _max_replicates(design: Design, method: str) -> int:
    """The most replicates that a cell may have if it is to be pooled under this method.

    A pool runs on one worker. So the slow methods, which gain little from pooling, are left free to
    run cell by cell on many workers. The bootstrap and the samplers are also seeded by cell.
    """
    if method in BAYES:
        if method not in _POOLED_BAYES:
            return 0
        return _MAX_REPLICATES_OF_QUADRATURE if method == "exact" else _MAX_REPLICATES
    has_bootstrap = any(kind not in FROM_LIKELIHOOD for kind in design.interval_methods(method))
    return 0 if has_bootstrap else _MAX_REPLICATES


def _may_pool(design: Design) -> bool:
    first = design.cells[0]
    model = first.scenario.model
    return (
        not first.sizes
        and len(model.free) <= _MAX_FREE_PARAMETERS
        # A closed range often has a second maximum on its edge, so its samples get many starts.
        and not any(model.family.parameter(name).closed for name in model.names)
        and all(design.replicates <= _max_replicates(design, m) for m in design.methods)
        and design.config["start"] != "truth"
        and design.config["random_stream"] == "numpy"
    )


@lru_cache(maxsize=8)
def pools_of(design: Design) -> dict[DesignPoint, Pool]:
    """The pool of each cell. A cell that is not pooled with others is a pool of one."""
    pools: dict[DesignPoint, Pool] = {cell: (cell,) for cell in design.cells}
    if not _may_pool(design):
        return pools
    alike: dict[object, list[DesignPoint]] = {}
    for cell in design.cells:
        known_values = tuple(cell.scenario.model.fixed.values())
        alike.setdefault((cell.n, cell.sampling, known_values), []).append(cell)
    for cells in alike.values():
        first_block = next(streams.blocks(cells[0].n, design.replicates))
        most_cells = min(_MAX_CELLS, streams.largest_block(cells[0].n) // len(first_block))
        if min(len(cells), most_cells) >= _MIN_CELLS:
            n_pools = math.ceil(len(cells) / most_cells)
            for part in chunks(len(cells), math.ceil(len(cells) / n_pools)):
                pool = tuple(cells[part])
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


def concatenated(samples: Sequence[SampleBatch]) -> SampleBatch | None:
    """One batch with the replicates of all the given ones, or None if their layouts differ."""
    first, joined = samples[0], dict[tuple[int, ...], Array]()
    layout = _layout(first)
    if any(_layout(sample) != layout for sample in samples[1:]):
        return None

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


def _first_samples(sample: SampleBatch, pool: Pool, count: int) -> Array:
    """The rows of a pool's batch that hold the first `count` replicates of each cell."""
    rows = np.arange(sample.n_replicates).reshape(len(pool), -1)
    return rows[:, :count].ravel()


def _search_cache(pool: Pool, sample: SampleBatch) -> SearchCache:
    """The optimiser's state for a pool, learnt from the batch of its first block.

    The pilot holds a few samples from every cell. The optimiser chooses its starting values from
    the first of them, so those are spread over the whole pool.
    """
    rows = _first_samples(sample, pool, _MIN_TESTED_SAMPLES)
    count = min(len(rows), pilot_size(pool[0].n))
    spread = np.linspace(0, len(rows) - 1, count).astype(np.intp)
    pilot = sample.take(np.r_[rows[spread], np.delete(rows, spread)])
    return SearchCache(pool[0].scenario.model, pilot, policy=SearchPolicy.PILOT)


def _shares_one_posterior(design: Design, pool: Pool, searches: SearchCache, method: str) -> bool:
    """Whether a Bayes method does the same computation in every cell of a pool."""
    priors = pool[0].scenario.priors
    if design.predictions:
        return False
    if any(cell.scenario.priors != priors for cell in pool):  # A prior may depend on the truth.
        return False
    # Tierney and Kadane's approximation chooses the origin of a location from the pilot samples.
    models = (searches.posterior_search(prior.parameters).model for prior in priors.values())
    return method != "tk" or not any(model.is_data_scaled for model in models)


def _pooled_methods(design: Design, pool: Pool, searches: SearchCache) -> list[str]:
    """The methods that can be applied to a pool as one batch."""
    return [
        method
        for method in design.methods
        if method not in BAYES or _shares_one_posterior(design, pool, searches, method)
    ]


class JointFit(NamedTuple):
    """Some cells of a pool, the methods that fit them as one batch, and the optimiser's state."""

    cells: Pool
    methods: Sequence[str]
    searches: SearchCache


def _unimodal_cells(design: Design, joint: JointFit, sample: SampleBatch) -> Pool:
    """The cells in whose test samples each criterion has exactly one local maximum."""
    cells, methods, searches = joint
    count = min(pilot_size(cells[0].n), design.replicates // _REPLICATES_PER_TESTED_SAMPLE)
    tested = sample.take(_first_samples(sample, cells, max(count, _MIN_TESTED_SAMPLES)))
    criteria = [WARM_START if ESTIMATORS[m].solver else m for m in methods if m not in BAYES]
    passed = np.ones(tested.n_replicates, bool)
    # The other methods start from the MLE, so it is tested whether or not the study reports it.
    for method in dict.fromkeys(["mle", *criteria]):
        search = searches.search(method)
        passed &= search.is_unimodal(partial(build_objective, method, search.model), tested)
    by_cell = passed.reshape(len(cells), -1)
    return tuple(cell for cell, samples in zip(cells, by_cell, strict=True) if samples.all())


def joint_fit(
    design: Design, pool: Pool, first_block: Callable[[Pool], SampleBatch | None]
) -> JointFit | None:
    """Find by a pilot test the cells of a pool for which one starting value is enough.

    `first_block` returns the samples of the first block of some cells, if they form one batch. When
    cells fail the test, the starting values are chosen again from the rest, and tested again. A
    cell that fails is fitted by itself, because shared starting values can miss its best maximum.
    """
    while len(pool) > 1:
        sample = first_block(pool)
        if sample is None:
            return None
        searches = _search_cache(pool, sample)
        joint = JointFit(pool, _pooled_methods(design, pool, searches), searches)
        if not joint.methods:
            return None
        pool = _unimodal_cells(design, joint, sample)
        if pool == joint.cells:
            return joint
    return None
