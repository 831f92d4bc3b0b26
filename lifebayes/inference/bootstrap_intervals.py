"""Bootstrap intervals, for one fit or for every replicate of a study.

Each kind reads a few numbers from every refit, and then finds the ends from those. So a batch of
resamples can be let go as soon as it has been read.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from lifebayes.distributions.targets import Target
from lifebayes.inference import prediction
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.intervals import SIDES, normal_quantile, value_and_se
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.samples.sample import log_likelihood

LEAST_SHARE = 0.9  # of a bootstrap's resamples must give an estimate


def source(kind: str) -> str:
    """`bootstrap` draws new lifetimes from the fit; `resampling` draws units from the data."""
    return "resampling" if kind == "resampling" else "bootstrap"


def _enough(values: Array) -> Array:
    return (~np.isnan(values)).mean(-1) >= LEAST_SHARE


@ignore_fp_errors
def quantiles(values: Array, shares: Array) -> Array:
    """Of bootstrap values (R, B), at shares (2, R or 1). The i-th smallest stands at i/(B + 1)."""
    ordered, count = np.sort(values, axis=1), (~np.isnan(values)).sum(1)
    place = np.clip((count + 1) * finite_or(shares, 0) - 1, 0, np.maximum(count - 1, 0))
    below, above = (
        ordered[np.arange(len(values)), f(place).astype(np.intp)] for f in (np.floor, np.ceil)
    )
    ends = np.where(below == above, below, below + (place % 1) * (above - below))
    return np.where(_enough(values) & ~np.isnan(shares), ends, np.nan)


def percentile(values: Array, level: float) -> Array:
    """Efron's percentile interval."""
    return quantiles(values, 0.5 + SIDES * level / 2)


@ignore_fp_errors
def acceleration(scores: Array, slope: Array) -> Array:
    """A sixth of the skewness of the score in the least favourable direction (Efron 1987).

    `scores` (d, R, B) are those of the resamples at the fit; `slope` (d, R) is the target's.
    """
    sound = np.isfinite(scores).all((0, 2)) & np.isfinite(slope).all(0)
    scores = scores - scores.mean(-1, keepdims=True)
    size = scores.std(-1)
    scores, slope = finite_or(scores / size[..., None], 0), finite_or(slope / size, 0)
    inverse = np.linalg.pinv(np.einsum("irb,jrb->rij", scores, scores))
    along = np.einsum("irb,rij,jr->rb", scores, inverse, slope / np.abs(slope).max(0))
    return np.where(sound, (along**3).mean(1) / (along**2).mean(1) ** 1.5 / 6, np.nan)


@ignore_fp_errors
def bca(values: Array, estimate: Array, speed: Array, level: float) -> Array:
    """Efron's bias-corrected and accelerated interval. A tie with the estimate counts as half."""
    below = ((values < estimate[:, None]).sum(1) + (values <= estimate[:, None]).sum(1)) / 2
    bias = scipy.special.ndtri(below / (~np.isnan(values)).sum(1))
    z = bias + SIDES * normal_quantile(level)
    shares = scipy.special.ndtr(bias + z / (1 - speed * z))
    return quantiles(values, np.where(speed * z < 1, shares, np.nan))


@dataclass(frozen=True)
class BootstrapReplicates:
    """The refits of some `rows` of a batch of fits: equally many for each, row after row."""

    fits: BatchFit
    rows: Array
    method: str
    targets: Sequence[Target]
    kinds: Sequence[str]
    _read: dict[tuple[str, str], list[Array]] = field(default_factory=dict)

    def _reading(self, refits: BatchFit, owners: Array, kind: str, target: Target) -> Array:
        method, model = self.method, refits.model
        if target.forecast:
            return prediction.misses_of_refits(self.fits, owners, refits, method, target.forecast)
        if kind == "bootstrap_t":
            link, se = value_and_se(refits, target.link)
            return ((link - value_and_se(self.fits, target.link)[0][owners]) / se)[None]
        value = model.evaluate(target.value, refits.optimum(method).point)
        return np.broadcast_to(value, (1, refits.sample.n_replicates))

    @ignore_fp_errors
    def add(self, refits: BatchFit, owners: Array) -> None:
        """Read the next resamples. `owners` are the rows of the fits from which they came."""
        found = refits.optimum(self.method).converged
        self._read.setdefault(("found", ""), []).append(found[None])
        for kind in self.kinds:
            for target in (t for t in self.targets if prediction.gives(kind, t)):
                reading = np.where(found, self._reading(refits, owners, kind, target), np.nan)
                self._read.setdefault((kind, target.name), []).append(reading)
        if "bca" in self.kinds:
            likelihood = log_likelihood(refits.model, refits.sample)
            at = self.fits.optimum(self.method).point[:, owners]
            scores = likelihood(at, np.arange(len(owners)), 1)[1]
            self._read.setdefault(("bca", ""), []).append(scores)

    def _all(self, kind: str, name: str) -> Array:
        joined = np.concatenate(self._read[kind, name], axis=1)
        return joined.reshape(len(joined), len(self.rows), -1)

    @property
    def found(self) -> Array:
        """The share of each row's resamples that gave an estimate."""
        return self._all("found", "")[0].mean(1)

    def values(self) -> Array:
        """What the first kind has read of each target: (targets, resamples)."""
        return np.array([self._all(self.kinds[0], target.name).ravel() for target in self.targets])

    def is_outermost(self, kind: str, target: Target, ends: Array) -> bool:
        values = self._all(kind, target.name)
        return bool(
            ends[0] <= np.fmin.reduce(values, None) or ends[1] >= np.fmax.reduce(values, None)
        )

    def lost(self, kind: str, target: Target) -> Array:
        """Which resamples (rows, B) gave nothing."""
        return np.asarray(np.isnan(self._all(kind, target.name)).all(0))

    @ignore_fp_errors
    def interval(self, kind: str, target: Target, level: float) -> Array:
        """The ends (2, rows); NaN where there are none."""
        fits, rows, method = self.fits, self.rows, self.method
        if not prediction.gives(kind, target) or not (target.smooth or kind == source(kind)):
            return np.full((2, len(rows)), np.nan)
        read = self._all(kind, target.name)
        if target.forecast:
            shares = np.nansum(read, -1) / (~np.isnan(read)).sum(-1)
            misses = shares.reshape(2, -1, len(rows)).transpose(0, 2, 1)
            ends = prediction.calibrated(fits, rows, method, target.forecast, misses, level)
            # A resample whose test leaves too few units running has nothing to say, and no fault.
            spoken = self.lost(kind, target).mean(1) <= LEAST_SHARE
            return np.where(spoken & (self.found >= LEAST_SHARE), ends, np.nan)
        if kind == "bootstrap_t":  # on the scale of `wald`, so that it stays within the range
            link, se = (one[rows] for one in value_and_se(fits, target.link))
            return np.array(target.from_link(link - percentile(read[0], level)[::-1] * se))
        if kind == "bca":
            value, slope = fits.model.derivatives(
                target.value, fits.optimum(method).point[:, rows], 1
            )
            speed = acceleration(self._all("bca", ""), slope)
            return bca(read[0], value, np.where(fits.regular[rows], speed, np.nan), level)
        return percentile(read[0], level)
