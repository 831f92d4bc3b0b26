"""The Kaplan-Meier and Turnbull estimates, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import close

from lifebayes.inference.nonparametric import kaplan_meier, survival, turnbull
from lifebayes.samples.observations import Observations


def observations(left, right, entry=0.0):
    """Each unit fails in (left, right], or at that time if the two are equal."""
    left, right = np.asarray(left, float), np.asarray(right, float)
    return Observations(left, right, np.ones(len(left)), np.zeros(len(left)) + entry)


def at(curve, times):
    return np.r_[1, curve.after][np.searchsorted(curve.time, times, "right")]


def test_kaplan_meier_and_its_band_are_scipys():
    rng = np.random.default_rng(0)
    times, failed = np.round(rng.weibull(1.5, 40), 1) + 0.1, rng.random(40) < 0.7
    curve = kaplan_meier(observations(times, np.where(failed, times, np.inf)), 0.9)
    expected = stats.ecdf(stats.CensoredData.right_censored(times, ~failed)).sf
    assert curve.after == pytest.approx(expected.evaluate(curve.time))
    with pytest.warns(RuntimeWarning, match="undefined"):
        band = expected.confidence_interval(0.9, method="log-log")
    for ours, theirs in zip(curve.band, band, strict=True):
        assert ours[:-1] == close(theirs.evaluate(curve.time[:-1]))


def test_turnbull_on_current_status_data_is_the_isotonic_regression():
    """Each unit is inspected once, and the NPMLE is then known (Ayer et al. 1955)."""
    rng = np.random.default_rng(1)
    inspections = np.sort(rng.uniform(0.1, 2, 30))
    failed = rng.weibull(1.5, 30) < inspections
    data = observations(np.where(failed, 0, inspections), np.where(failed, inspections, np.inf))
    curve = survival(data, 0.95)
    assert curve.name == "Turnbull"
    expected = 1 - optimize.isotonic_regression(1.0 * failed).x
    assert at(curve, inspections) == pytest.approx(expected, abs=1e-3)


def test_turnbull_on_truncated_data_is_the_product_limit_estimate():
    """At the failure times 2, 3, 5 and 6 the numbers at risk are 4, 4, 3 and 2."""
    left, right = [2, 3, 4, 5, 6, 7], [2, 3, np.inf, 5, 6, np.inf]
    curve = turnbull(observations(left, right, np.array([0, 0, 1, 2.5, 0, 4.5])))
    expected = np.cumprod([3 / 4, 3 / 4, 2 / 3, 1 / 2])
    assert at(curve, [2, 3, 5, 6]) == pytest.approx(expected, abs=1e-3)
