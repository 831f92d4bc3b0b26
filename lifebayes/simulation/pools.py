"""Group the small cells of a simulation study, so that their samples are fitted as one batch.

A cell is one combination of true parameter values, sample size and sampling scheme. Its replicates
are run in blocks, which are shared out among the worker processes.

Each cell has a fixed cost: its pilot test for multimodality (`optimize.pilot`), and the overhead of
each NumPy call. That cost equals the cost of several thousand replicates of a simple design. So
cells that have few replicates, and differ only in their true values, form a group called a pool.

No data are pooled in the statistical sense. Every sample stays the same and gets its own estimates,
which agree with those of separate fits to within the numerical tolerances. The pools depend on the
design alone, and never on the number of workers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from lifebayes.estimators.criteria import build_objective
from lifebayes.estimators.registry import ESTIMATORS, WARM_START
from lifebayes.inference.batch import SearchCache
from lifebayes.inference.methods import BAYES
from lifebayes.numerics.arrays import Array, chunks
from lifebayes.optimize.pilot import pilot_size
from lifebayes.optimize.search import SearchPolicy
from lifebayes.samples.sample import SampleBatch
from lifebayes.simulation import streams
from lifebayes.simulation.design import Design, DesignPoint

Pool = tuple[DesignPoint, ...]

# The limits on the number of cells in a pool. With fewer, little time would be saved.
_MIN_CELLS, _MAX_CELLS = 3, 50
# With more free parameters, shared starting values miss optima that a cell's own pilot test finds.
_MAX_FREE_PARAMETERS = 2
# A cell with more replicates is not pooled. Its own pilot test gives it better starting values, and
# over so many replicates those save more time than the test takes.
_MAX_REPLICATES = 2000
_MAX_REPLICATES_OF_QUADRATURE = 500  # This lower limit applies to the Bayes method "exact".
# The pilot test covers one replicate in 25 from each cell of a pool, and at least four.
_REPLICATES_PER_TESTED_SAMPLE, _MIN_TESTED_SAMPLES = 25, 4
# The Bayes methods that allow pooling: quadrature, Lindley's and Tierney and Kadane's.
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
    return 0 if design.is_bootstrapped(method) else _MAX_REPLICATES


def _may_pool(design: Design) -> bool:
    """Whether the model and the settings of a study allow any pooling."""
    first = design.cells[0]
    model = first.scenario.model
    has_several_samples = bool(first.sizes)
    # If a parameter's range includes an endpoint, there is often a second maximum at that endpoint,
    # so that every sample needs many starting values.
    has_closed_range = any(model.family.parameter(name).closed for name in model.names)
    return (
        not has_several_samples
        and len(model.free) <= _MAX_FREE_PARAMETERS
        and not has_closed_range
        and all(design.replicates <= _max_replicates(design, m) for m in design.methods)
        # The cells of a pool share their starting values, but have different true values.
        and design.config["start"] != "truth"
        # The other streams reproduce R scripts, and one gives each method samples of its own.
        and design.config["random_stream"] == "numpy"
    )


@lru_cache(maxsize=8)
def pools_of(design: Design) -> dict[DesignPoint, Pool]:
    """The pool of each cell. A cell that is not pooled with others is a pool of one."""
    pools: dict[DesignPoint, Pool] = {cell: (cell,) for cell in design.cells}
    if not _may_pool(design):
        return pools
    compatible_cells: dict[object, list[DesignPoint]] = {}
    for cell in design.cells:
        known_values = tuple(cell.scenario.model.fixed.values())
        compatible_cells.setdefault((cell.n, cell.sampling, known_values), []).append(cell)
    for cells in compatible_cells.values():
        # A pool's batch may have no more replicates than the largest block of a single cell.
        first_block = next(streams.blocks(cells[0].n, design.replicates))
        max_pool_size = min(_MAX_CELLS, streams.largest_block(cells[0].n) // len(first_block))
        if min(len(cells), max_pool_size) >= _MIN_CELLS:
            # Use as few pools as possible, and make their sizes about equal.
            n_pools = math.ceil(len(cells) / max_pool_size)
            pool_size = math.ceil(len(cells) / n_pools)
            for part in chunks(len(cells), pool_size):
                pool = tuple(cells[part])
                pools |= dict.fromkeys(pool, pool)
    return pools


def _first_samples(sample: SampleBatch, pool: Pool, count: int) -> Array:
    """The rows of a pool's batch that hold the first `count` replicates of each cell."""
    rows = np.arange(sample.n_replicates).reshape(len(pool), -1)
    return rows[:, :count].ravel()


def _search_cache(pool: Pool, sample: SampleBatch) -> SearchCache:
    """Return the optimiser's state for a pool, given the samples of the pool's first block.

    The pilot samples are the first few of every cell. The optimiser chooses its starting values
    from the leading pilot samples only. So they are reordered to begin with a selection that is
    evenly spaced over all the cells.
    """
    rows = _first_samples(sample, pool, _MIN_TESTED_SAMPLES)
    count = min(len(rows), pilot_size(pool[0].n))
    evenly_spaced = np.linspace(0, len(rows) - 1, count).astype(np.intp)
    pilot = sample.take(np.concatenate([rows[evenly_spaced], np.delete(rows, evenly_spaced)]))
    return SearchCache(pool[0].scenario.model, pilot, policy=SearchPolicy.PILOT)


def _may_pool_bayes_method(design: Design, pool: Pool, searches: SearchCache, method: str) -> bool:
    """Whether a Bayes method does the same computation in every cell of a pool.

    Bayesian prediction is always done cell by cell.
    """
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
        if method not in BAYES or _may_pool_bayes_method(design, pool, searches, method)
    ]


class PoolPlan(NamedTuple):
    """Some cells of a pool, the methods that fit them as one batch, and the optimiser's state."""

    cells: Pool
    methods: Sequence[str]
    searches: SearchCache


def _unimodal_cells(design: Design, plan: PoolPlan, sample: SampleBatch) -> Pool:
    """The cells in whose test samples each criterion has exactly one local maximum."""
    cells, methods, searches = plan
    count = min(pilot_size(cells[0].n), design.replicates // _REPLICATES_PER_TESTED_SAMPLE)
    tested = sample.take(_first_samples(sample, cells, max(count, _MIN_TESTED_SAMPLES)))
    # An estimator with a `solver` has no smooth criterion. It starts from the estimate of the
    # method `WARM_START`, whose criterion is therefore tested in its place.
    criteria = [WARM_START if ESTIMATORS[m].solver else m for m in methods if m not in BAYES]
    passed = np.ones(tested.n_replicates, bool)
    # The other methods start from the MLE, so it is tested whether or not the study reports it.
    for method in dict.fromkeys(["mle", *criteria]):
        search = searches.search(method)
        passed &= search.is_unimodal(partial(build_objective, method, search.model), tested)
    by_cell = passed.reshape(len(cells), -1)
    return tuple(cell for cell, samples in zip(cells, by_cell, strict=True) if samples.all())


def plan_pool(
    design: Design, pool: Pool, first_block: Callable[[Pool], SampleBatch | None]
) -> PoolPlan | None:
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
        plan = PoolPlan(pool, _pooled_methods(design, pool, searches), searches)
        if not plan.methods:
            return None
        pool = _unimodal_cells(design, plan, sample)
        if pool == plan.cells:
            return plan
    return None
