"""Pilot test for multimodality: decide whether a study needs one start per replicate, or many.

With three or more parameters, a flat maximum often has a competitor that is too rare to show in a
handful of pilot samples. So the run from a single common start is compared with the runs from all
the starts on `N_PILOT` samples.
"""

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.numerics.linear import ldl_pivots
from lifebayes.optimize.coreset_check import RECHECK_WINDOW
from lifebayes.optimize.local import COARSE_CORESET, LocalOptimizer
from lifebayes.optimize.multistart import MODE_LOGLIK_WINDOW, select_best
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.samples.coreset import compress
from lifebayes.samples.sample import SampleBatch

N_PILOT = 100

# A maximum is assumed to be the only one if its curvature exceeds this in every direction, so
# that all standard errors are below about 0.3.
_SHARP_CURVATURE = 10.0
# The largest tolerated proportion of pilot samples with a lower maximum close to the best. More of
# them suggest that the lower one wins in some replicates of the study.
_MAX_CLOSE_PROPORTION = 0.03


def examine_pilot(
    local: LocalOptimizer, samples: SampleBatch, starts: Array
) -> tuple[Array, Array]:
    """Return each sample's best point, and whether it is the only maximum of about its height."""
    runs, _ = local.run_all(samples, starts, 40, MODE_LOGLIK_WINDOW)
    best = select_best(runs, starts.shape[-1]).best
    # A sum of squares varies far less than a log-likelihood, so its own size sets its scale.
    window = MODE_LOGLIK_WINDOW * min(1.0, np.abs(best.value).mean())
    own_best = best.take(np.arange(samples.n_replicates).repeat(starts.shape[-1]))
    elsewhere = np.abs(runs.point - own_best.point).max(0) > TOLERANCES.equal_point
    competes = elsewhere & (runs.converged_value > own_best.value - window)
    return best.point, best.converged & ~competes.reshape(samples.n_replicates, -1).any(1)


def may_be_multimodal(runs: OptimizeResult) -> Array:
    """Whether each run has three or more parameters, and did not converge to a sharp maximum."""
    d = len(runs.point)
    if d < 3:
        return np.zeros_like(runs.converged)
    pivots = ldl_pivots(runs.hessian + _SHARP_CURVATURE * np.eye(d)[..., None])
    return np.asarray(~(runs.converged & (pivots > 0).all(0)))


def _advantage_of_single_start(
    local: LocalOptimizer, samples: SampleBatch, common: Array, starts: Array, margin: float
) -> Array:
    """Return how far the run from `common` ends above every run that ends elsewhere, by sample.

    The advantage is infinite if that run does not converge, or if no run within `margin` of the
    best ends elsewhere.
    """
    single = local.best_of_starts(samples, common[..., None], iterations=25).best
    runs, pruned = local.run_all(samples, starts, 40, margin)
    single = single.take(np.arange(samples.n_replicates).repeat(starts.shape[-1]))
    elsewhere = single.converged & ~pruned & (np.abs(runs.point - single.point).max(0) > 1)
    advantage = np.where(elsewhere, single.value - runs.value, np.inf)
    return advantage.reshape(samples.n_replicates, -1).min(1)


def single_start_suffices(
    local: LocalOptimizer, samples: SampleBatch, common: Array, starts: Array
) -> bool:
    """For a log-likelihood: whether no other start does better, and hardly any comes close."""
    coresets = compress(samples, COARSE_CORESET)
    advantage = _advantage_of_single_start(local, coresets, common, starts, RECHECK_WINDOW)
    proportion_close = np.mean(advantage < RECHECK_WINDOW)
    return bool(advantage.min() > 0 and proportion_close <= _MAX_CLOSE_PROPORTION)


def single_start_suffices_for_distance(
    local: LocalOptimizer, samples: SampleBatch, common: Array, starts: Array
) -> bool:
    """For another criterion: whether no other start does better.

    Unlike a log-likelihood, a distance has no natural scale on which to judge closeness.
    """
    advantage = _advantage_of_single_start(local, samples.subsample(100), common, starts, 0)
    return bool(advantage.min() > 0)
