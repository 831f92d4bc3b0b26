"""Information criteria, and distances between a fitted CDF and the data's."""

import math

import numpy as np

from lifebayes.numerics.arrays import Array, quiet
from lifebayes.numerics.ufuncs import scipy_special
from lifebayes.samples.sample import Events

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


@quiet
def distances(events: Events, log_f: Array, log_s: Array) -> dict[str, Array]:
    """Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises, from the fit at each time.

    They compare the fit with Kaplan and Meier's estimate, as far as the data reach (Koziol and
    Green 1976). For a complete sample that gives the textbook statistics.
    """
    survival, at_risk = events.kaplan_meier
    n, u = at_risk[:, 0], np.exp(log_f)
    ones = np.ones((len(u), 1))
    step = 1 - np.concatenate([ones[: len(survival)], survival], 1)  # before each time, and after

    def pieces(values: Array, first: float, last: float) -> tuple[Array, Array]:
        end = np.where(step[:, -1:] == 1, last, values[:, -1:])
        padded = np.concatenate([first * ones, values, end], 1)
        return padded[:, :-1], padded[:, 1:]

    (a, b), (f_a, f_b), (s_a, s_b) = (
        pieces(u, 0, 1),
        pieces(log_f, -np.inf, 0),
        pieces(log_s, 0, -np.inf),
    )
    left = np.where(step > 0, step**2 * (f_b - f_a), 0)
    right = np.where(step < 1, (1 - step) ** 2 * (s_a - s_b), 0)
    low, high = a - step, b - step  # NumPy's power is slow for a negative base
    return {
        "ks": np.maximum(np.abs(step[:, 1:] - u), np.abs(step[:, :-1] - u)).max(1),
        "ad": n * (left + right - (b - a)).sum(1),
        "cvm": n * (high * high * high - low * low * low).sum(1) / 3,
    }


def steps_distance(events: Events, log_f: Array, log_before: Array) -> Array:
    """Kolmogorov's distance for a discrete law, from its CDF at each time and just before it."""
    after = 1 - events.kaplan_meier[0]
    before = np.pad(after, ((0, 0), (1, 0)))[:, :-1]
    changes = np.diff(events.time, prepend=np.inf, append=np.inf) != 0
    first, last = changes[:, :-1], changes[:, 1:]
    gaps = np.abs(after - np.exp(log_f)) * last, np.abs(before - np.exp(log_before)) * first
    return np.maximum(*gaps).max(1)


@quiet
def chen_balakrishnan(events: Events, log_f: Array, log_s: Array) -> dict[str, Array]:
    """A* and W* (Chen and Balakrishnan 1995): the distances of standardised normal scores."""
    count = events.counts[0]
    n = count[0].sum()
    z = scipy_special("ndtri_exp", np.minimum(log_f, log_s)) * np.where(log_f < log_s, 1, -1)
    z = z - (count * z).sum(1, keepdims=True) / n
    z = z / np.sqrt((count * z * z).sum(1, keepdims=True) / np.float64(n - 1))
    near = scipy_special("log_ndtr", -np.abs(z))
    far = np.log1p(-np.exp(near))
    plain = distances(events, np.where(z < 0, near, far), np.where(z < 0, far, near))
    return {
        "ad_star": plain["ad"] * (1 + 0.75 / n + 2.25 / n**2),
        "cvm_star": plain["cvm"] * (1 + 0.5 / n),
    }
