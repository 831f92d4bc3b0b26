"""Percentile, studentised and BCa bootstrap intervals, for one fit or all replicates of a study.

Each interval method keeps only a few numbers from each refit, so that a batch of resamples can be
discarded as soon as it has been fitted. R is the number of original samples, and B the number of
resamples of each.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from lifebayes.distributions.targets import Target
from lifebayes.inference import prediction
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.intervals import SIGNS, normal_quantile, value_and_se
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.samples.sample import log_likelihood

# An interval is withheld unless this proportion of the resamples gave an estimate. The missing ones
# tend to be extreme, so leaving out many would shorten the interval.
MIN_USABLE_PROPORTION = 0.9


def resample_source(kind: str) -> str:
    """Return the source of an interval method's resamples.

    It is "bootstrap" if they are drawn from the fitted distribution, and "resampling" if they are
    drawn from the data.
    """
    return "resampling" if kind == "resampling" else "bootstrap"


@ignore_fp_errors
def _quantiles(values: Array, probabilities: Array) -> Array:
    """Return quantiles of bootstrap values (R, B) at probabilities (2, R or 1), ignoring NaN.

    The i-th smallest value is the quantile at i/(B + 1), with linear interpolation between.
    """
    usable = ~np.isnan(values)
    ordered, count = np.sort(values, axis=1), usable.sum(1)
    index = np.clip((count + 1) * finite_or(probabilities, 0) - 1, 0, np.maximum(count - 1, 0))
    below, above = (
        ordered[np.arange(len(values)), f(index).astype(np.intp)] for f in (np.floor, np.ceil)
    )
    quantiles = np.where(below == above, below, below + (index % 1) * (above - below))
    enough = usable.mean(-1) >= MIN_USABLE_PROPORTION
    return np.where(enough & ~np.isnan(probabilities), quantiles, np.nan)


def percentile(values: Array, level: float) -> Array:
    """Return Efron's percentile interval (2, R) from bootstrap values (R, B)."""
    return _quantiles(values, 0.5 + SIGNS * level / 2)


@ignore_fp_errors
def acceleration(scores: Array, gradient: Array) -> Array:
    """Return a sixth of the skewness of the score in the least favourable direction (Efron 1987).

    `scores` (d, R, B) are the resamples' score vectors at the original estimate, and `gradient`
    (d, R) is the gradient of the target there.
    """
    finite = np.isfinite(scores).all((0, 2)) & np.isfinite(gradient).all(0)
    scores = scores - scores.mean(-1, keepdims=True)
    sd = scores.std(-1)
    scores, gradient = finite_or(scores / sd[..., None], 0), finite_or(gradient / sd, 0)
    inverse = np.linalg.pinv(np.einsum("irb,jrb->rij", scores, scores))
    projected = np.einsum("irb,rij,jr->rb", scores, inverse, gradient / np.abs(gradient).max(0))
    skewness = (projected**3).mean(1) / (projected**2).mean(1) ** 1.5
    return np.where(finite, skewness / 6, np.nan)


@ignore_fp_errors
def bca(values: Array, estimate: Array, acceleration: Array, level: float) -> Array:
    """Return Efron's bias-corrected and accelerated interval (2, R).

    A bootstrap value that equals the estimate counts as half below it.
    """
    below = ((values < estimate[:, None]).sum(1) + (values <= estimate[:, None]).sum(1)) / 2
    bias = scipy.special.ndtri(below / (~np.isnan(values)).sum(1))
    z = bias + SIGNS * normal_quantile(level)
    probabilities = scipy.special.ndtr(bias + z / (1 - acceleration * z))
    return _quantiles(values, np.where(acceleration * z < 1, probabilities, np.nan))


@dataclass(frozen=True)
class BootstrapReplicates:
    """Collects what the interval methods `kinds` need from the refits of some `rows` of `fits`.

    The resamples must be added in the order of `rows`, equally many for each.
    """

    fits: BatchFit
    rows: Array
    method: str
    targets: Sequence[Target]
    kinds: Sequence[str]
    # Each list has an array (k, resamples) for each batch.
    _converged: list[Array] = field(default_factory=list)
    _scores: list[Array] = field(default_factory=list)
    _statistics: dict[tuple[str, str], list[Array]] = field(default_factory=dict)

    def _statistic(self, refits: BatchFit, owners: Array, kind: str, target: Target) -> Array:
        """Return the numbers (k, resamples) that an interval method needs from each refit."""
        if target.prediction:
            return prediction.tail_probabilities_of_refits(
                self.fits, owners, refits, self.method, target.prediction
            )
        if kind == "bootstrap_t":
            link, se = value_and_se(refits, target.link)
            return ((link - value_and_se(self.fits, target.link)[0][owners]) / se)[None]
        value = refits.model.evaluate(target.value, refits.optimum(self.method).point)
        return np.broadcast_to(value, (1, refits.sample.n_replicates))

    @ignore_fp_errors
    def add(self, refits: BatchFit, owners: Array) -> None:
        """Add a batch of refits. `owners` holds the row of `fits` from which each was drawn."""
        converged = refits.optimum(self.method).converged
        self._converged.append(converged[None])
        for kind in self.kinds:
            for target in self.targets:
                if prediction.interval_applies(kind, target):
                    statistic = self._statistic(refits, owners, kind, target)
                    batches = self._statistics.setdefault((kind, target.name), [])
                    batches.append(np.where(converged, statistic, np.nan))
        if "bca" in self.kinds:
            likelihood = log_likelihood(refits.model, refits.sample)
            estimate = self.fits.optimum(self.method).point[:, owners]
            self._scores.append(likelihood(estimate, np.arange(len(owners)), 1)[1])

    def _joined(self, batches: list[Array]) -> Array:
        """Return the batches as one array (k, R, B)."""
        joined = np.concatenate(batches, axis=1)
        return joined.reshape(len(joined), len(self.rows), -1)

    def values(self, kind: str, target: Target) -> Array:
        """Return a target's bootstrap values (R, B), with NaN where a resample gave none."""
        return self._joined(self._statistics[kind, target.name])[0]

    def reaches_extreme(self, kind: str, target: Target, limits: Array) -> bool:
        """Whether a limit of a single interval is the smallest or the largest bootstrap value."""
        values = self._joined(self._statistics[kind, target.name])
        smallest, largest = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
        return bool(limits[0] <= smallest or limits[1] >= largest)

    def unusable(self, kind: str, target: Target) -> Array:
        """Return a mask (R, B) of the resamples that contributed nothing to an interval."""
        return np.asarray(np.isnan(self._joined(self._statistics[kind, target.name])).all(0))

    @ignore_fp_errors
    def interval(self, kind: str, target: Target, level: float) -> Array:
        """Return the limits (2, R), with NaN where there are none."""
        fits, rows, method = self.fits, self.rows, self.method
        is_percentile = kind == resample_source(kind)
        if not prediction.interval_applies(kind, target) or not (target.smooth or is_percentile):
            return np.full((2, len(rows)), np.nan)
        values = self._joined(self._statistics[kind, target.name])
        if target.prediction:
            means = np.nansum(values, -1) / (~np.isnan(values)).sum(-1)
            tails = means.reshape(2, -1, len(rows)).transpose(0, 2, 1)
            limits = prediction.calibrated_interval(
                fits, rows, method, target.prediction, tails, level
            )
            # A resample in which too few units remain has no lifetime to predict. That is not a
            # failure of the fit, so many more of those are tolerated.
            enough_predictions = self.unusable(kind, target).mean(1) <= MIN_USABLE_PROPORTION
            enough_fits = self._joined(self._converged)[0].mean(1) >= MIN_USABLE_PROPORTION
            return np.where(enough_predictions & enough_fits, limits, np.nan)
        if kind == "bootstrap_t":  # On the scale of `wald`, it stays within the target's range.
            link, se = (array[rows] for array in value_and_se(fits, target.link))
            return np.array(target.from_link(link - percentile(values[0], level)[::-1] * se))
        if kind == "bca":
            point = fits.optimum(method).point[:, rows]
            estimate, gradient = fits.model.derivatives(target.value, point, 1)
            a = acceleration(self._joined(self._scores), gradient)
            return bca(values[0], estimate, np.where(fits.regular[rows], a, np.nan), level)
        return percentile(values[0], level)
