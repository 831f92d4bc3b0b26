"""Information criteria, and goodness-of-fit statistics based on the empirical CDF (EDF).

The statistics take a batch of sorted samples and the fitted log CDF and log survival function at
their times, each with shape (replicates, observations).
"""

import math

import numpy as np
import scipy

from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.special import TINY
from lifebayes.samples.sample import RightCensoredData

CRITERIA = ("aic", "aicc", "bic", "hqic")


def information_criteria(loglik: float, k: int, n: int) -> dict[str, float | None]:
    """Return the criteria for k estimated parameters and n units, or None where n is too small."""
    aic = 2 * k - 2 * loglik
    return {
        "aic": aic,
        "aicc": aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else None,
        "bic": k * math.log(n) - 2 * loglik,
        "hqic": 2 * k * math.log(math.log(n)) - 2 * loglik if n > 2 else None,
    }


def with_censored_units_pooled(events: RightCensoredData) -> RightCensoredData:
    """Return data with the same EDF statistics and, if most units are censored, far fewer times.

    The statistics depend only on the failure times, the last time and the numbers at risk. So each
    censored unit can be moved back to the preceding time that is kept.
    """
    if events.censored is None:
        return events
    failed, censored = (np.broadcast_to(count, events.time.shape) for count in events.counts)
    needed = failed > 0
    needed[:, [0, -1]] = True
    n_kept = needed.sum(1).max()
    if 2 * n_kept > needed.shape[1]:
        return events
    kept = np.sort(np.argsort(~needed, axis=1, kind="stable")[:, :n_kept], axis=1)
    censored_from = censored[:, ::-1].cumsum(1)[:, ::-1]
    time, failed, censored_from = (
        np.take_along_axis(a, kept, 1) for a in (events.time, failed, censored_from)
    )
    return RightCensoredData(time, failed, -np.diff(censored_from, axis=1, append=0))


@ignore_fp_errors
def edf_statistics(events: RightCensoredData, logcdf: Array, logsf: Array) -> dict[str, Array]:
    """Return the Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises statistics.

    They compare the fit with the Kaplan-Meier estimate up to the last observed time (Koziol and
    Green 1976). For a complete sample that gives the textbook statistics.
    """
    u, (jump, mid_jump) = np.exp(logcdf), events.steps
    return {
        "ks": (np.abs(u - mid_jump) + jump / 2).max(1),
        **_quadratic_statistics(events, u, logcdf, logsf),
    }


def _quadratic_statistics(
    events: RightCensoredData, u: Array, logcdf: Array, logsf: Array
) -> dict[str, Array]:
    """Return the Anderson-Darling and Cramer-von Mises statistics, where u is the fitted CDF.

    Summation by parts turns each integral into a term for every jump of the Kaplan-Meier estimate,
    and one for the survival probability that remains after the last time.
    """
    (jump, mid_jump), (survival, at_risk) = events.steps, events.kaplan_meier
    n, remaining = at_risk[:, 0], survival[:, -1]
    end = np.where(remaining > 0, u[:, -1], 1)
    logs = np.where(jump > 0, jump * (mid_jump * logcdf + (1 - mid_jump) * logsf), 0).sum(1)
    last = (
        np.where(remaining < 1, (1 - remaining) ** 2 * logcdf[:, -1], 0)
        - remaining**2 * logsf[:, -1]
    )
    squares = (jump * ((u - mid_jump) ** 2 + jump * jump / 12)).sum(1)
    return {
        "ad": n * (np.where(remaining > 0, last, 0) - 2 * logs - end),
        "cvm": n * (squares + (end - 1 + remaining) ** 3 / 3),
    }


def discrete_ks_distance(events: RightCensoredData, logcdf: Array, logcdf_before: Array) -> Array:
    """Return the KS distance of a discrete distribution, from its log CDF at x and at x - 1."""
    after = 1 - events.kaplan_meier[0]
    before = np.pad(after, ((0, 0), (1, 0)))[:, :-1]
    changes = np.diff(events.time, prepend=np.inf, append=np.inf) != 0
    first, last = changes[:, :-1], changes[:, 1:]
    gaps = np.abs(after - np.exp(logcdf)) * last, np.abs(before - np.exp(logcdf_before)) * first
    return np.maximum(*gaps).max(1)


@ignore_fp_errors
def chen_balakrishnan(events: RightCensoredData, logcdf: Array, logsf: Array) -> dict[str, Array]:
    """Return A* and W* (Chen and Balakrishnan 1995) for complete samples.

    They are the Anderson-Darling and Cramer-von Mises statistics of the standardised normal
    scores, with small-sample corrections.
    """
    count = events.counts[0]
    n = count[0].sum()
    z = scipy.special.ndtri_exp(np.minimum(logcdf, logsf)) * np.where(logcdf < logsf, 1, -1)
    z = z - (count * z).sum(1, keepdims=True) / n
    z = z / np.sqrt((count * z * z).sum(1, keepdims=True) / np.float64(n - 1))
    tail, below = scipy.special.ndtr(-np.abs(z)), z < 0
    log_tail, log_rest = np.log(tail), np.log(1 - tail)
    underflows = tail < TINY
    if underflows.any():
        log_tail[underflows] = scipy.special.log_ndtr(-np.abs(z[underflows]))
    # These are the CDF, log CDF and log survival function, for a negative and for a positive z.
    pairs = (tail, 1 - tail), (log_tail, log_rest), (log_rest, log_tail)
    unadjusted = _quadratic_statistics(events, *(np.where(below, *pair) for pair in pairs))
    return {
        "ad_star": unadjusted["ad"] * (1 + 0.75 / n + 2.25 / n**2),
        "cvm_star": unadjusted["cvm"] * (1 + 0.5 / n),
    }
