"""Whether one climb is enough for a flat peak, by the word of many samples.

From three parameters on, a flat peak often has a rival that a small pilot does not show.
"""

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.numerics.linear import ldl_pivots
from lifebayes.optimize.coreset_check import CONTENDS
from lifebayes.optimize.local import PROXY_RUN, LocalOptimizer
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.samples.coreset import compress
from lifebayes.samples.sample import SampleBatch

N_PILOT = 100

_SHARP = 10.0  # a curvature beyond which a peak is taken to stand alone
_FEW = 0.03  # the share of the jurors in which a lower rival may come close


def is_needed(peaks: OptimizeResult) -> Array:
    if len(peaks.point) < 3:
        return np.zeros_like(peaks.converged)
    beyond_sharp = ldl_pivots(peaks.hessian + _SHARP * np.eye(len(peaks.point))[..., None])
    return np.asarray(~(peaks.converged & (beyond_sharp > 0).all(0)))


def _leads(
    climbs: LocalOptimizer, jurors: SampleBatch, anchor: Array, starts: Array, margin: float
) -> Array:
    """How far the peak above the anchor tops the ends of all climbs that went elsewhere.

    It is infinite where there is no such peak, or no such end within `margin` of the best.
    """
    peak = climbs.best_of_starts(jurors, anchor[..., None], iterations=25).best
    ends, stopped = climbs.run_all(jurors, starts, 40, margin)
    own = peak.take(np.arange(jurors.n_replicates).repeat(starts.shape[-1]))
    apart = own.converged & ~stopped & (np.abs(ends.point - own.point).max(0) > 1)
    return np.where(apart, own.value - ends.value, np.inf).reshape(jurors.n_replicates, -1).min(1)


def trusts_likelihood(
    climbs: LocalOptimizer, jurors: SampleBatch, anchor: Array, starts: Array
) -> bool:
    """No rival wins, and hardly any come close."""
    leads = _leads(climbs, compress(jurors, PROXY_RUN), anchor, starts, CONTENDS)
    return bool(leads.min() > 0 and np.mean(leads < CONTENDS) <= _FEW)


def trusts_criterion(
    climbs: LocalOptimizer, jurors: SampleBatch, anchor: Array, starts: Array
) -> bool:
    """No rival wins. Unlike a likelihood, a distance has no scale on which to come close."""
    return bool(_leads(climbs, jurors.subsample(100), anchor, starts, 0).min() > 0)
