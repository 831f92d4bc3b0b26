"""Information criteria, and distances between a fitted CDF and the data's."""

import math

import numpy as np
import scipy

from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.special import TINY
from lifebayes.samples.sample import RightCensoredData

CRITERIA = ("aic", "aicc", "bic", "hqic")


def information_criteria(loglik: float, k: int, n: int) -> dict[str, float | None]:
    """For k estimated parameters and n units; None where n is too small for the formula."""
    aic = 2 * k - 2 * loglik
    return {
        "aic": aic,
        "aicc": aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else None,
        "bic": k * math.log(n) - 2 * loglik,
        "hqic": 2 * k * math.log(math.log(n)) - 2 * loglik if n > 2 else None,
    }


@ignore_fp_errors
def edf_statistics(events: RightCensoredData, log_f: Array, log_s: Array) -> dict[str, Array]:
    """Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises, from the fit at each time.

    They compare the fit with Kaplan and Meier's estimate, as far as the data reach (Koziol and
    Green 1976). For a complete sample that gives the textbook statistics.
    """
    u, (rise, middle) = np.exp(log_f), events.steps
    return {"ks": (np.abs(u - middle) + rise / 2).max(1), **_quadratic(events, u, log_f, log_s)}


def _quadratic(events: RightCensoredData, u: Array, log_f: Array, log_s: Array) -> dict[str, Array]:
    """The integrals over the fit, summed by parts: a term for each step, and one for the end."""
    (rise, middle), (survival, at_risk) = events.steps, events.kaplan_meier
    n, left = at_risk[:, 0], survival[:, -1]
    end = np.where(left > 0, u[:, -1], 1)
    logs = np.where(rise > 0, rise * (middle * log_f + (1 - middle) * log_s), 0).sum(1)
    last = np.where(left < 1, (1 - left) ** 2 * log_f[:, -1], 0) - left**2 * log_s[:, -1]
    squares = (rise * ((u - middle) ** 2 + rise * rise / 12)).sum(1)
    return {
        "ad": n * (np.where(left > 0, last, 0) - 2 * logs - end),
        "cvm": n * (squares + (end - 1 + left) ** 3 / 3),
    }


def discrete_ks_distance(events: RightCensoredData, log_f: Array, log_before: Array) -> Array:
    """Kolmogorov's distance for a discrete law, from its CDF at each time and just before it."""
    after = 1 - events.kaplan_meier[0]
    before = np.pad(after, ((0, 0), (1, 0)))[:, :-1]
    changes = np.diff(events.time, prepend=np.inf, append=np.inf) != 0
    first, last = changes[:, :-1], changes[:, 1:]
    gaps = np.abs(after - np.exp(log_f)) * last, np.abs(before - np.exp(log_before)) * first
    return np.maximum(*gaps).max(1)


@ignore_fp_errors
def chen_balakrishnan(events: RightCensoredData, log_f: Array, log_s: Array) -> dict[str, Array]:
    """A* and W* (Chen and Balakrishnan 1995): the distances of standardised normal scores."""
    count = events.counts[0]
    n = count[0].sum()
    z = scipy.special.ndtri_exp(np.minimum(log_f, log_s)) * np.where(log_f < log_s, 1, -1)
    z = z - (count * z).sum(1, keepdims=True) / n
    z = z / np.sqrt((count * z * z).sum(1, keepdims=True) / np.float64(n - 1))
    tail, below = scipy.special.ndtr(-np.abs(z)), z < 0
    near, far = np.log(tail), np.log(1 - tail)
    if (lost := tail < TINY).any():
        near[lost] = scipy.special.log_ndtr(-np.abs(z[lost]))
    pairs = (tail, 1 - tail), (near, far), (far, near)
    plain = _quadratic(events, *(np.where(below, *pair) for pair in pairs))
    return {
        "ad_star": plain["ad"] * (1 + 0.75 / n + 2.25 / n**2),
        "cvm_star": plain["cvm"] * (1 + 0.5 / n),
    }
