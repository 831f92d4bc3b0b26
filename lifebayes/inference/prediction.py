"""Classical predictions and their intervals, for a batch of fits.

A quantile of the fitted law covers less than it says, since the parameters are only estimated. So
each method finds how often the lifetime really falls below, and above, each of a ladder of those
quantiles. The interval's ends are the quantiles that are missed as often as they should be.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from lifebayes.bayes.losses.catalogue import Loss
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import Joint
from lifebayes.distributions.prediction import PredictionTarget
from lifebayes.distributions.targets import Target
from lifebayes.inference.batch import BatchFit, Estimates
from lifebayes.inference.intervals import FROM_LIKELIHOOD, standard_error
from lifebayes.inference.methods import BAYES
from lifebayes.numerics.arrays import Array, chunks, finite_or, ignore_fp_errors
from lifebayes.samples.observations import Observations
from lifebayes.samples.order_statistics import (
    ConditionalOrderStatistic,
    sample_end,
    why_no_prediction,
)
from lifebayes.samples.scheme_observations import SchemeObservations
from lifebayes.status import Status

INTERVALS = ("wald", "bootstrap", "resampling", "credible", "hpd")  # that can hold a prediction

_REACH = 6.0  # of asinh(logit / 3), on which a ladder's rungs are evenly spaced
_RUNGS = 61


def gives(kind: str, target: Target) -> bool:
    return not target.forecast or kind in INTERVALS


def method_objection(method: str, forecast: PredictionTarget, losses: Sequence[Loss]) -> str | None:
    if method not in BAYES:
        return None
    if method not in ("exact", "mcmc"):
        return f"{method} gives no predictive law, which {forecast.name} needs. Use exact or mcmc."
    for loss in (loss for loss in losses if loss.share):
        return (
            f"{loss.name} is measured in part from an MLE, and {forecast.name} has none. Drop it."
        )
    return None


def _running(data: Observations) -> float:
    """The units that are left at the end of a test. Field data, of mixed ages, have no such end."""
    if data.truncated or data.records or not data.sample.terms:
        return 0
    if isinstance(data, SchemeObservations) and "first_failure" in data.sampling:
        return 0
    (end,), (running,) = sample_end(data.sample)
    left = data.left[data.kinds["sf"] & data.watched & (data.count > 0) & (data.left < end)]
    return running if np.isin(left, data.right).all() else 0


def check_predictable(
    predictions: Sequence[PredictionTarget], family: Family, data: Observations
) -> str | None:
    for one in predictions:
        if isinstance(family, Joint):
            return f"{one.name} needs one sample of one distribution. Fit that sample by itself."
        if reason := why_no_prediction(one, bool(data.records), _running(data)):
            return reason
    return None


def _ladder(rungs: int) -> Array:
    return 3 * np.sinh(np.linspace(-_REACH, _REACH, rungs))[None]


def _outlook(batch: BatchFit, forecast: PredictionTarget) -> ConditionalOrderStatistic:
    return ConditionalOrderStatistic.of(forecast, batch.model.family, batch.sample)


def fitted(batch: BatchFit, method: str, rows: Array | slice = slice(None)) -> dict[str, Array]:
    """Every parameter, as a column."""
    return batch.model.values(batch.optimum(method).point[:, rows, None])


def point(batch: BatchFit, method: str, target: Target) -> Estimates:
    """A prediction is the median of the fitted law, given the sample. That always exists."""
    if not target.forecast:
        return batch.classical(method, target)
    optimum, outlook = batch.optimum(method), _outlook(batch, target.forecast)
    value = outlook.quantile(fitted(batch, method), np.zeros((1, 1)))[:, 0]
    lost = optimum.converged & ~(np.isfinite(value) & outlook.exists)
    return Estimates(value, np.where(lost, Status.UNDEFINED, optimum.status))


def _crossing(misses: Array, allowed: float) -> Array:
    """The logit at which the shares above each rung (R, rungs) first fall to what is allowed."""

    def stretched(share: Array | float) -> Array:
        return np.arcsinh(np.clip(np.log(share) - np.log1p(-np.minimum(share, 1)), -700, 700) / 3)

    rungs, rows = np.linspace(-_REACH, _REACH, misses.shape[1]), np.arange(len(misses))
    gap = stretched(misses) - stretched(allowed)
    enough = (gap <= 0) & (rungs >= rungs[finite_or(misses, 0).argmax(1), None])
    after = np.maximum(enough.argmax(1), 1)
    share = np.fmin(gap[rows, after - 1] / (gap[rows, after - 1] - gap[rows, after]), 1)
    crossing = 3 * np.sinh(rungs[after - 1] + np.maximum(share, 0) * (rungs[1] - rungs[0]))
    return np.where(enough.any(1), crossing, np.where(np.isnan(misses).all(1), np.nan, np.inf))


@ignore_fp_errors
def calibrated(
    batch: BatchFit,
    rows: Array,
    method: str,
    forecast: PredictionTarget,
    misses: Array,
    level: float,
) -> Array:
    """The ends (2, rows), from the shares (2, rows, rungs) below and above each rung.

    Where no quantile of the fit is far enough out, the end is that of all that can happen.
    """
    outlook, allowed = _outlook(batch, forecast).take(rows), (1 - level) / 2
    logits = np.array([-_crossing(misses[0, :, ::-1], allowed), _crossing(misses[1], allowed)])
    ends = outlook.quantile(fitted(batch, method, rows), logits.T).T
    low, high = outlook.ends
    ends = np.where(np.isinf(logits), [low + outlook.family.support.discrete, high], ends)
    return np.where(outlook.exists, ends, np.nan)


@ignore_fp_errors
def misses_of_refits(
    fits: BatchFit, rows: Array, refits: BatchFit, method: str, forecast: PredictionTarget
) -> Array:
    """Beran's calibration: in the world of each fit, the chance of falling below and above each
    rung of its refit, as (2 * rungs, resamples). The lifetime itself is integrated out."""
    outlook, truth = _outlook(refits, forecast), fitted(fits, method, rows)
    rungs = outlook.quantile(fitted(refits, method), _ladder(_RUNGS))
    below, above = outlook.tails(truth, rungs)
    if outlook.family.support.discrete:
        below = outlook.tails(truth, rungs - 1)[0]
    return np.concatenate([below.T, above.T])


def _blurred(outlook: ConditionalOrderStatistic, depth: Array, se: Array) -> Array:
    """The tails (2, R, rungs) at a depth whose log has a normal error.

    Of the error and the lifetime's own log depth, the narrower is integrated over.
    """
    z, weights = np.polynomial.hermite_e.hermegauss(21)
    weights, se = weights / weights.sum(), se[..., None]
    by_error = np.array(outlook.tails_at(depth[..., None] * np.exp(se * z))) @ weights
    logits = scipy.special.log_ndtr(z) - scipy.special.log_ndtr(-z)
    own = np.log(outlook.depth_at(logits[None]))[:, None]
    score = (np.log(depth[..., None]) - own) / se * (-1 if outlook.falls else 1)
    by_own = scipy.special.ndtr(np.array([score, -score])) @ weights
    spread = np.abs(own[..., 11] - own[..., 9]) / (z[11] - z[9])
    return np.where(se[..., 0] < spread, by_error, by_own)


@ignore_fp_errors
def _wald(batch: BatchFit, forecast: PredictionTarget, level: float) -> Array:
    """The log of each rung's depth is taken as normal, with its standard error at the MLE."""
    (model, mle), outlook = batch.internal_result("mle"), _outlook(batch, forecast)
    discrete, function = model.family.support.discrete, model.in_unconstrained(outlook.depth)
    rungs = outlook.quantile(fitted(batch, "mle"), _ladder(_RUNGS * (8 if discrete else 2)))

    def tails(y: Array) -> Array:
        depth, *slope = (
            model.evaluate(one, mle.point[..., None], **outlook.inputs(y))
            for one in (function, *map(function.diff, model.coordinates))
        )
        se = finite_or(standard_error(batch, np.transpose(slope / depth, (0, 2, 1))).T, 0)
        depth = np.where(y <= outlook.ends[0][:, None], np.inf if outlook.falls else 0, depth)
        parts = (np.arange(part.start, part.stop) for part in chunks(len(y), 100))
        return np.concatenate([_blurred(outlook.take(k), depth[k], se[k]) for k in parts], axis=1)

    misses = tails(rungs)
    if discrete:  # the shares move in steps, so an end stays on a rung
        misses[0] = tails(rungs - 1)[0]
        misses[misses <= (1 - level) / 2] = (1 - level) / 2
    ends = calibrated(batch, np.arange(batch.sample.n_replicates), "mle", forecast, misses, level)
    return np.where(batch.regular, ends, np.nan)


def from_likelihood(kind: str, batch: BatchFit, target: Target, level: float) -> Array:
    if not target.forecast:
        return FROM_LIKELIHOOD[kind](batch, target, level)
    if kind != "wald":
        return np.full((2, batch.sample.n_replicates), np.nan)
    return _wald(batch, target.forecast, level)
