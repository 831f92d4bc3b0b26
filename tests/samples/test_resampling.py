"""Parametric bootstrap samples of right-censored data, against a unit-by-unit simulation."""

import numpy as np
import pytest
from scipy import stats

from lifebayes.inference.goodness_of_fit import discrete_ks_distance
from lifebayes.io.families import load_family
from lifebayes.samples import resampling
from lifebayes.samples.observations import Observations
from lifebayes.samples.schemes import Population

# One unit failed at time 1, and the others were censored in three groups.
TIMES, COUNTS = np.array([1.0, 2, 4, 7]), np.array([1.0, 30, 20, 10])
DATA = Observations(TIMES, np.r_[1, [np.inf] * 3], COUNTS, np.zeros(4))
N_RESAMPLES = 20


def unit_by_unit(reference):
    """Yield the Kaplan-Meier estimate of each resample by SciPy, from the same uniform numbers."""
    for for_limits, for_lifetimes in np.random.default_rng(1).random((N_RESAMPLES, 2, 61)):
        limits, lifetimes = TIMES.repeat(COUNTS.astype(int)), reference.ppf(for_lifetimes)
        # The censoring time of the failed unit exceeds 2 and 4 with probabilities 1/2 and 1/6.
        limits[0] = np.select([for_limits[0] > 1 / 2, for_limits[0] > 1 / 6], [2, 4], 7)
        fails = lifetimes <= limits
        yield stats.ecdf(stats.CensoredData(lifetimes[fails], right=limits[~fails]))


def resamples(name, values):
    population = Population(load_family(name)[0], values)
    return resampling.parametric(DATA, population, N_RESAMPLES, np.random.default_rng(1))


@pytest.mark.parametrize("scale", [0.5, 6, 300])
def test_merged_censored_units_give_the_same_kaplan_meier_estimate(scale):
    sample = resamples("weibull", {"shape": 1.5, "scale": scale})
    events, expected = sample.events, unit_by_unit(stats.weibull_min(1.5, 0, scale))
    assert (sample.units == 61).all()
    for time, survival, ecdf in zip(events.time, events.kaplan_meier[0], expected, strict=True):
        assert time[-1] == pytest.approx(ecdf.sf.quantiles[-1])
        assert survival == pytest.approx(ecdf.sf.evaluate(time * (1 + 1e-12)))


def test_a_unit_censored_at_a_discrete_time_is_at_risk_when_others_fail_then():
    reference = stats.geom(0.2, loc=-1)
    events = resamples("discretized(exponential)", {"rate": -np.log(0.8)}).events
    logs = reference.logcdf(events.time), reference.logcdf(events.time - 1)
    for found, ecdf in zip(
        discrete_ks_distance(events, *logs), unit_by_unit(reference), strict=True
    ):
        k = np.arange(ecdf.cdf.quantiles[-1] + 1)
        assert found == pytest.approx(np.abs(ecdf.cdf.evaluate(k) - reference.cdf(k)).max())
