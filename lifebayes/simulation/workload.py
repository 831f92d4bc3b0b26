"""A rough estimate of a study's work, which decides on compilation and on the sizes of its blocks.

Work is counted in evaluations at one observation. It is estimated from the design and never from
the clock, so that a study gives the same numbers on any machine.
"""

from collections.abc import Iterator
from functools import lru_cache

from lifebayes.estimators.registry import ESTIMATORS
from lifebayes.inference.methods import BAYES
from lifebayes.optimize.search import search_cost
from lifebayes.simulation import streams
from lifebayes.simulation.design import Design, DesignPoint
from lifebayes.simulation.pools import pools_of

# Roughly how often a Bayes method evaluates the likelihood, to decide whether to compile it.
_POSTERIOR_PASSES = {"lindley": 5, "tk": 50}
_INTEGRATION_PASSES = 1000  # for quadrature and MCMC
# The formulas that users type are typically this many times as long as those of the catalogue.
_USER_FORMULA_COST = 4
# Without compiled code, the derivatives of the incomplete beta function are differences over a grid
# in two shapes. They take this many times as long as those of the incomplete gamma function.
_INCOMPLETE_BETA_COST = 10
# A block with this much work takes about half a second, so it need not be divided for the sake of
# checkpoints or workers.
_QUICK_BLOCK_WORK = 50_000_000
# With three or more parameters, `search_cost` is mostly NumPy's time for many small Newton steps.
# A long study avoids that with compiled code and coresets, and does this much in the same time.
_QUICK_MULTISTART_WORK = 1_000_000_000


@lru_cache(maxsize=8)
def _passes(design: Design) -> int:
    """Roughly how many times the methods of a study, together, evaluate each observation."""
    scenario = design.cells[0].scenario
    passes, search = 0, search_cost(scenario.model)
    if scenario.model.family.custom:
        search *= _USER_FORMULA_COST
    for method in design.methods:
        if method in BAYES:
            passes += len(scenario.priors) * (
                search + _POSTERIOR_PASSES.get(method, _INTEGRATION_PASSES)
            )
        else:
            n_fits = 1 + design.resamples if design.is_bootstrapped(method) else 1
            passes += n_fits * search * ESTIMATORS[method].relative_cost
    return passes


def _needs_incomplete_beta(design: Design) -> bool:
    """Whether some method of a study differentiates a CDF that has the incomplete beta function."""
    family = design.cells[0].scenario.model.one_sample_model.family
    functions = (node.function for node in family.logcdf_fast.walk() if node.function)
    if not any(f.iterative and f.name.startswith("log_beta") for f in functions):
        return False
    is_censored = not all(cell.scheme.complete for cell in design.cells)
    return is_censored or any(method not in ("mle", *BAYES) for method in design.methods)


@lru_cache(maxsize=8)
def study_work(design: Design) -> int:
    """Roughly how many observations a whole study evaluates. Its cells share the compiled code."""
    work = design.replicates * sum(cell.n for cell in design.cells) * _passes(design)
    return work * _INCOMPLETE_BETA_COST if _needs_incomplete_beta(design) else work


def blocks_of(design: Design, cell: DesignPoint, may_stop_early: bool) -> Iterator[range]:
    """Return the ranges of replicates that are simulated together, which are called blocks.

    Each block has a fixed overhead, so it is given at least about half a second of work. The first
    blocks stay small if a stopping rule is tested after each, or if several cells are fitted in one
    batch. They also do with a Bayes method or the bootstrap, whose draws depend on the blocks.
    """
    needs_small_blocks = (
        may_stop_early
        or len(pools_of(design)[cell]) > 1
        or design.has_bayes_method
        or any(map(design.is_bootstrapped, design.methods))
    )
    work = _QUICK_MULTISTART_WORK if len(cell.scenario.model.free) > 2 else _QUICK_BLOCK_WORK
    smallest = 0 if needs_small_blocks else work // (cell.n * _passes(design))
    return streams.blocks(cell.n, design.replicates, smallest)
