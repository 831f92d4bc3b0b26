"""Classical point predictions and calibrated prediction intervals, for a batch of fits.

A plug-in interval, formed from quantiles of the fitted distribution, covers less often than its
nominal level because the parameters are estimated. So each interval method estimates the true
probability that the future lifetime falls below, and above, each of a grid of plug-in quantiles.
The limits are the plug-in quantiles whose true tail probability is (1 - level)/2. The bootstrap
estimates these probabilities by simulation (Beran's calibration), and the Wald method by a normal
approximation.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from lifebayes.bayes.estimates import Estimates
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import JointFamily
from lifebayes.distributions.prediction import PredictionTarget
from lifebayes.distributions.targets import Target
from lifebayes.inference.batch import BatchFit
from lifebayes.inference.intervals import FROM_LIKELIHOOD, WALD, standard_error
from lifebayes.numerics.arrays import Array, chunks, finite_or, ignore_fp_errors
from lifebayes.samples.observations import Observations
from lifebayes.samples.order_statistics import (
    ConditionalOrderStatistic,
    end_of_test,
    why_no_prediction,
)
from lifebayes.samples.scheme_observations import SchemeObservations
from lifebayes.status import Status

# The interval methods that can give a prediction interval.
INTERVALS = ("wald", "bootstrap", "resampling", "credible", "hpd")

# The grid of nominal probabilities is evenly spaced in asinh(logit / 3), from -6 to 6. It thereby
# reaches logits of about 600, near the limit of a double, and is dense at the usual levels.
_GRID_HALF_WIDTH = 6.0
_GRID_SIZE = 61


def interval_applies(kind: str, target: Target) -> bool:
    """Whether an interval method applies to a target. Only predictions are restricted."""
    return not target.prediction or kind in INTERVALS


def _units_still_running(data: Observations) -> float:
    """Return the number of units left at the end of a life test.

    It is 0 for data that have no common end, such as field data on units of different ages.
    """
    if data.truncated or data.records or not data.sample.terms:
        return 0
    if isinstance(data, SchemeObservations) and "first_failure" in data.sampling:
        return 0
    (end,), (running,) = end_of_test(data.sample)
    removed_early = data.kinds["sf"] & data.has_exposure & (data.count > 0) & (data.left < end)
    return running if np.isin(data.left[removed_early], data.right).all() else 0


def check_predictable(
    predictions: Sequence[PredictionTarget], family: Family, data: Observations
) -> str | None:
    """Return the reason why no method can make one of the predictions from these data, or None."""
    for one in predictions:
        if isinstance(family, JointFamily):
            return f"{one.name} needs one sample of one distribution. Fit that sample by itself."
        if reason := why_no_prediction(one, bool(data.records), _units_still_running(data)):
            return reason
    return None


def _logit_grid(size: int) -> Array:
    return 3 * np.sinh(np.linspace(-_GRID_HALF_WIDTH, _GRID_HALF_WIDTH, size))[None]


def _future_lifetime(batch: BatchFit, predicted: PredictionTarget) -> ConditionalOrderStatistic:
    return ConditionalOrderStatistic.of(predicted, batch.model.family, batch.sample)


def fitted(batch: BatchFit, method: str, rows: Array | slice = slice(None)) -> dict[str, Array]:
    """Return the estimate of every parameter, as a column with an entry for each of `rows`."""
    return batch.model.values(batch.optimum(method).point[:, rows, None])


def point(batch: BatchFit, method: str, target: Target) -> Estimates:
    """Return the point estimate of a target, or the point prediction of a future lifetime.

    The prediction is the conditional median, which exists even where the mean does not.
    """
    if not target.prediction:
        return batch.classical(method, target)
    optimum, future = batch.optimum(method), _future_lifetime(batch, target.prediction)
    value = future.quantile(fitted(batch, method), np.zeros((1, 1)))[:, 0]
    undefined = optimum.converged & ~(np.isfinite(value) & future.exists)
    return Estimates(value, np.where(undefined, Status.UNDEFINED, optimum.status))


def _calibrated_logit(upper_tails: Array, wanted: float) -> Array:
    """Return the nominal logit at which the true upper tail probability first falls to `wanted`.

    `upper_tails` has shape (replicates, grid). The result is infinite if no grid point is far
    enough out, and is otherwise interpolated on the scale of the grid.
    """

    def on_grid_scale(p: Array | float) -> Array:
        return np.arcsinh(np.clip(np.log(p) - np.log1p(-np.minimum(p, 1)), -700, 700) / 3)

    grid = np.linspace(-_GRID_HALF_WIDTH, _GRID_HALF_WIDTH, upper_tails.shape[1])
    rows = np.arange(len(upper_tails))
    excess = on_grid_scale(upper_tails) - on_grid_scale(wanted)
    reached = (excess <= 0) & (grid >= grid[finite_or(upper_tails, 0).argmax(1), None])
    after = np.maximum(reached.argmax(1), 1)
    fraction = np.fmin(excess[rows, after - 1] / (excess[rows, after - 1] - excess[rows, after]), 1)
    logit = 3 * np.sinh(grid[after - 1] + np.maximum(fraction, 0) * (grid[1] - grid[0]))
    return np.where(reached.any(1), logit, np.where(np.isnan(upper_tails).all(1), np.nan, np.inf))


@ignore_fp_errors
def calibrated_interval(
    batch: BatchFit,
    rows: Array,
    method: str,
    predicted: PredictionTarget,
    tails: Array,
    level: float,
) -> Array:
    """Return the limits (2, rows), given the true tail probabilities of the grid's quantiles.

    `tails` has shape (2, rows, grid), for the lower and the upper tail. If no plug-in quantile is
    extreme enough, the limit is that of the future lifetime's support.
    """
    future, wanted = _future_lifetime(batch, predicted).take(rows), (1 - level) / 2
    lower = -_calibrated_logit(tails[0, :, ::-1], wanted)
    logits = np.array([lower, _calibrated_logit(tails[1], wanted)])
    limits = future.quantile(fitted(batch, method, rows), logits.T).T
    low, high = future.bounds
    limits = np.where(np.isinf(logits), [low + future.family.support.discrete, high], limits)
    return np.where(future.exists, limits, np.nan)


@ignore_fp_errors
def tail_probabilities_of_refits(
    fits: BatchFit, rows: Array, refits: BatchFit, method: str, predicted: PredictionTarget
) -> Array:
    """Return the probabilities of falling below and above each plug-in quantile of each refit.

    They are computed exactly under the original fit, so the future lifetime is not simulated. The
    shape is (2 * grid, resamples), and resample j was drawn from the fit rows[j].
    """
    future, truth = _future_lifetime(refits, predicted), fitted(fits, method, rows)
    quantiles = future.quantile(fitted(refits, method), _logit_grid(_GRID_SIZE))
    below, above = future.tails(truth, quantiles)
    if future.family.support.discrete:
        below = future.tails(truth, quantiles - 1)[0]
    return np.concatenate([below.T, above.T])


def _tails_with_normal_error(future: ConditionalOrderStatistic, hazard: Array, se: Array) -> Array:
    """Return the tail probabilities (2, R, grid) at an uncertain cumulative hazard.

    Its logarithm has a normal error with standard deviation `se`. The convolution with the future
    lifetime's own log cumulative hazard is a Gauss-Hermite sum over the narrower of the two.
    """
    z, weights = np.polynomial.hermite_e.hermegauss(21)
    weights, se = weights / weights.sum(), se[..., None]
    over_error = np.array(future.tails_at_hazard(hazard[..., None] * np.exp(se * z))) @ weights
    logits = scipy.special.log_ndtr(z) - scipy.special.log_ndtr(-z)
    log_hazards = np.log(future.hazard_quantile(logits[None]))[:, None]
    score = (np.log(hazard[..., None]) - log_hazards) / se * (-1 if future.is_lower_record else 1)
    over_lifetime = scipy.special.ndtr(np.array([score, -score])) @ weights
    # Nodes 9 and 11 are the two beside the median.
    lifetime_sd = np.abs(log_hazards[..., 11] - log_hazards[..., 9]) / (z[11] - z[9])
    return np.where(se[..., 0] < lifetime_sd, over_error, over_lifetime)


@ignore_fp_errors
def _wald_interval(batch: BatchFit, predicted: PredictionTarget, level: float) -> Array:
    """Calibrate by taking the log cumulative hazard at each plug-in quantile as normal.

    Its standard error comes from the delta method.
    """
    model, mle = batch.internal_result("mle")
    future, discrete = _future_lifetime(batch, predicted), model.family.support.discrete
    cumulative_hazard = model.in_unconstrained(future.cumulative_hazard)
    grid = _logit_grid(_GRID_SIZE * (8 if discrete else 2))
    quantiles = future.quantile(fitted(batch, "mle"), grid)

    def tails_at(y: Array) -> Array:
        hazard, *gradient = (
            model.evaluate(formula, mle.point[..., None], **future.inputs(y))
            for formula in (cumulative_hazard, *map(cumulative_hazard.diff, model.coordinates))
        )
        se = finite_or(standard_error(batch, np.transpose(gradient / hazard, (0, 2, 1))).T, 0)
        hazard = np.where(
            y <= future.bounds[0][:, None], np.inf if future.is_lower_record else 0, hazard
        )
        parts = (np.arange(part.start, part.stop) for part in chunks(len(y), 100))
        return np.concatenate(
            [_tails_with_normal_error(future.take(k), hazard[k], se[k]) for k in parts], axis=1
        )

    tails = tails_at(quantiles)
    if discrete:  # The tail probabilities are step functions, so a limit is not interpolated.
        tails[0] = tails_at(quantiles - 1)[0]
        tails[tails <= (1 - level) / 2] = (1 - level) / 2
    rows = np.arange(batch.sample.n_replicates)
    limits = calibrated_interval(batch, rows, "mle", predicted, tails, level)
    return np.where(batch.regular, limits, np.nan)


def from_likelihood(kind: str, batch: BatchFit, target: Target, level: float) -> Array:
    """Return a likelihood-based confidence interval, or prediction interval, as (2, replicates)."""
    if not target.prediction:
        return FROM_LIKELIHOOD[kind](batch, target, level)
    if kind != "wald":
        return np.full((2, batch.sample.n_replicates), np.nan)
    return _wald_interval(batch, target.prediction, level)


def likelihood_interval(
    kind: str, batch: BatchFit, method: str, target: Target, level: float
) -> Array:
    """Return the limits (2, replicates) of an interval that needs no resampling.

    All such intervals apply to mle. The Wald intervals also apply to mps, except for a prediction.
    """
    if method == "mle":
        return from_likelihood(kind, batch, target, level)
    if target.prediction:
        return np.full((2, batch.sample.n_replicates), np.nan)
    return WALD[kind](batch, target, level, method)
