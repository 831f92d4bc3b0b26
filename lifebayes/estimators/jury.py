"""Whether one climb is enough for a flat peak, by the word of many samples.

From three parameters on, a flat peak often has a rival that a small pilot does not show.
"""

import numpy as np

from lifebayes.estimators.climbs import PROXY_RUN, Climbs
from lifebayes.estimators.fidelity import CONTENDS
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.linear import curvatures
from lifebayes.numerics.newton import Summit
from lifebayes.samples.gauss import condensed
from lifebayes.samples.sample import Sample

JURORS = 100

_SHARP = 10.0  # a curvature beyond which a peak is taken to stand alone
_FEW = 0.03  # the share of the jurors in which a lower rival may come close


def is_needed(peaks: Summit) -> Array:
    if len(peaks.point) < 3:
        return np.zeros_like(peaks.found)
    beyond_sharp = curvatures(peaks.hessian + _SHARP * np.eye(len(peaks.point))[..., None])
    return np.asarray(~(peaks.found & (beyond_sharp > 0).all(0)))


def _leads(climbs: Climbs, jurors: Sample, anchor: Array, starts: Array, margin: float) -> Array:
    """How far the peak above the anchor tops the ends of all climbs that went elsewhere.

    It is infinite where there is no such peak, or no such end within `margin` of the best.
    """
    peak = climbs.peaks(jurors, anchor[..., None], iterations=25).best
    ends, stopped = climbs.ends(jurors, starts, 40, margin)
    own = peak.take(np.arange(jurors.size).repeat(starts.shape[-1]))
    apart = own.found & ~stopped & (np.abs(ends.point - own.point).max(0) > 1)
    return np.where(apart, own.value - ends.value, np.inf).reshape(jurors.size, -1).min(1)


def trusts_likelihood(climbs: Climbs, jurors: Sample, anchor: Array, starts: Array) -> bool:
    """No rival wins, and hardly any come close."""
    leads = _leads(climbs, condensed(jurors, PROXY_RUN), anchor, starts, CONTENDS)
    return bool(leads.min() > 0 and np.mean(leads < CONTENDS) <= _FEW)


def trusts_criterion(climbs: Climbs, jurors: Sample, anchor: Array, starts: Array) -> bool:
    """No rival wins. Unlike a likelihood, a distance has no scale on which to come close."""
    return bool(_leads(climbs, jurors.thinned(100), anchor, starts, 0).min() > 0)
