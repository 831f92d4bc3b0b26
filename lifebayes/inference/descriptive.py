"""Descriptive statistics of a data set."""

from typing import Any

import numpy as np

from lifebayes.inference.results import finite_or_none
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.samples.observations import Observations


@ignore_fp_errors
def summarise(times: Array, counts: Array | None = None) -> dict[str, float]:
    """Return the summary statistics of a complete sample.

    Quartiles are R's type 7, and the variance has the divisor n - 1.
    With m_k the central moments, skewness is m3 / m2^1.5 and kurtosis m4 / m2^2 (3 for a normal).
    If `counts` gives the frequency of each time, the times must be sorted.
    """
    if counts is None:
        times, counts = np.sort(times), np.ones(len(times))
    n, mean = int(counts.sum()), np.average(times, weights=counts)
    size = np.abs(times).max() or 1.0  # Dividing by it keeps the fourth powers finite.
    m2, m3, m4 = (np.average(((times - mean) / size) ** k, weights=counts) for k in (2, 3, 4))
    if times[0] == times[-1]:  # Rounding error in the mean must not create a variance.
        mean, m2 = times[0], np.float64(0)
    sd = size * np.sqrt(m2 * n / np.float64(n - 1))
    index = (n - 1) * np.linspace(0, 1, 5)
    below, above = times[
        np.searchsorted(counts.cumsum(), [np.floor(index), np.ceil(index)], "right")
    ]
    quartiles = below + index % 1 * (above - below)
    values = dict(zip(("min", "q1", "median", "q3", "max"), quartiles, strict=True))
    values |= {"mean": mean, "sd": sd, "variance": sd * sd}
    values |= {"skewness": m3 / m2**1.5, "kurtosis": m4 / m2**2}
    return {"n": n} | {name: float(value) for name, value in values.items()}


def describe_data(data: Observations) -> dict[str, Any]:
    """Return the number of units of each censoring type, and a summary of a complete sample."""
    events, summary = data.sample.events, None
    if events and data.is_complete:
        statistics = summarise(events.time[0], events.counts[0][0])
        summary = {name: v if name == "n" else finite_or_none(v) for name, v in statistics.items()}
    return {
        "units": data.n,
        "failures": data.units("pdf"),
        "right_censored": data.units("sf"),
        "left_censored": data.units("cdf"),
        "interval_censored": data.units("interval"),
        "left_truncated": data.left_truncated,
        "right_truncated": data.right_truncated,
        "records": data.records,
        "summary": summary,
    }
