"""The forecast of failures among the units in service, against closed forms and SciPy."""

from functools import reduce

import numpy as np
import pytest
from scipy import integrate, stats
from support import close, fit

import lifebayes
from lifebayes.distributions.failure_counts import count_quantiles

pytestmark = pytest.mark.filterwarnings("ignore::lifebayes.errors.DataWarning")


def fleet(n=300, seed=0):
    """Units of mixed ages from two plants, which fail early or by wear."""
    rng = np.random.default_rng(seed)
    age, plant = rng.uniform(0, 1000, n), np.array(["A", "B"])[np.arange(n) % 2]
    lives = np.array([5000 * rng.weibull(0.8, n), 1200 * rng.weibull(3, n)])
    failed = lives.min(0) < age
    mode = np.where(failed, np.array(["early", "wear"])[lives.argmin(0)], "")
    return {"time": np.minimum(lives.min(0), age), "status": 1 * failed}, plant, mode


def weibull(values, suffix=""):
    return stats.weibull_min(values[f"shape{suffix}"], scale=values[f"scale{suffix}"])


def expected_failures(life, ages, horizon):
    return (1 - life.sf(ages + horizon) / life.sf(ages)).sum()


@pytest.mark.parametrize("method", ["mle", "rrx"])
def test_the_forecast_is_the_sum_of_the_conditional_probabilities(method):
    data, _, _ = fleet()
    found = fit(data, "weibull", target="forecast(365)", method=method, resamples=19)
    ages, forecast = data["time"][data["status"] == 0], found["forecast(365)"]
    assert forecast.estimate == close(expected_failures(weibull(found.parameters), ages, 365))
    assert forecast.lower < forecast.estimate < forecast.upper


@pytest.mark.parametrize("seed", range(5))
def test_the_count_quantiles_are_those_of_the_poisson_binomial(seed):
    """The exact distribution is a convolution. Its approximation may move a quantile by one."""
    p = np.random.default_rng(seed).beta(0.5, 0.5 + 3 * seed, 200)
    cdf = reduce(np.convolve, np.c_[1 - p, p]).cumsum()
    found = count_quantiles(p, np.ones(200), np.array([p.sum()]), [0.025, 0.5, 0.975])
    assert np.abs(found - np.searchsorted(cdf, [0.025, 0.5, 0.975])).max() <= 1


def test_with_known_parameters_the_interval_is_binomial():
    found = fit([5, 10], "exponential(0.01)", status=[1, 0], count=[1, 500], target="forecast(20)")
    limits = stats.binom(500, -np.expm1(-0.2)).ppf([0.025, 0.975])
    assert [found["forecast(20)"].lower, found["forecast(20)"].upper] == list(limits)


def test_the_bayes_forecast_of_the_exponential_is_a_gamma_mixture_of_binomials():
    """The posterior of the rate is gamma(2 + 8, 100 + total time on test)."""
    options = {"status": [1, 0], "count": [8, 200], "method": "exact", "target": "forecast(50)"}
    found = fit([5, 10], "exponential", prior={"rate": "gamma(2, 100)"}, **options)["forecast(50)"]
    assert found.estimate == close(200 * (1 - (2140 / 2190) ** 10), 1e-4)
    rates = stats.gamma(10, scale=1 / 2140).ppf((np.arange(4000) + 0.5) / 4000)
    cdf = stats.binom.cdf(np.arange(201)[:, None], 200, -np.expm1(-50 * rates)).mean(1)
    assert [found.lower, found.upper] == list(np.searchsorted(cdf, [0.025, 0.975]))


@pytest.mark.slow
@pytest.mark.parametrize(("horizon", "tolerance"), [(365, 2e-4), (1_000_000, 1e-2)])
def test_a_forecast_by_mode_is_the_cumulative_incidence(horizon, tolerance):
    name = f"forecast({horizon})"
    data, _, mode = fleet(120)
    found = fit(data | {"mode": mode}, "weibull", modes="mode", target=[name, "shape"])
    early, wear = (weibull(found.parameters, f"[{name}]") for name in ("early", "wear"))
    ages = data["time"][data["status"] == 0]

    def density(t):
        return (early.pdf(ages + t) * wear.sf(ages + t) / early.sf(ages) / wear.sf(ages)).sum()

    by_mode = [found.at(mode=one)[name].estimate for one in ("early", "wear")]
    assert by_mode[0] == close(integrate.quad(density, 0, min(horizon, 5000))[0], tolerance)
    assert sum(by_mode) == close(found[name].estimate)


@pytest.mark.slow
@pytest.mark.parametrize("share", [None, "shape"])
def test_the_forecasts_of_groups_add_up_and_count_units_of_age_zero(share):
    data, plant, _ = fleet(120)
    data["time"][:4], data["status"][:4] = 0, 0
    found = fit(data | {"plant": plant}, "weibull", by="plant", share=share, target="forecast(99)")
    total = 0
    for name in "AB":
        values = {
            "shape[A]": found.parameters.get("shape"),
            "shape[B]": found.parameters.get("shape"),
        }
        ages = data["time"][(data["status"] == 0) & (plant == name)]
        expected = expected_failures(weibull(values | found.parameters, f"[{name}]"), ages, 99)
        assert found.at(plant=name)["forecast(99)"].estimate == close(expected, 1e-5)
        total += expected
    assert found["forecast(99)"].estimate == close(total, 1e-5)


def test_each_unit_is_forecast_at_its_own_covariates():
    data, _, _ = fleet(120)
    load = np.random.default_rng(1).uniform(1, 2, 120)
    found = fit(data | {"load": load}, "weibull", model="scale ~ load", target="forecast(99)")
    shape, intercept, slope = found.parameters.values()
    running = data["status"] == 0
    life = stats.weibull_min(shape, scale=np.exp(intercept + slope * load[running]))
    assert found["forecast(99)"].estimate == close(
        expected_failures(life, data["time"][running], 99), 1e-5
    )


def test_units_removed_by_a_scheme_are_not_in_service():
    found = fit([1, 2, 3], "exponential", sampling="progressive(4, 0, 5)", target="forecast(2)")
    assert found["forecast(2)"].estimate == close(5 * -np.expm1(-2 * found.parameters["rate"]))


def test_a_unit_that_was_removed_is_not_forecast():
    data = {"time": [5, 10, 10], "status": ["failed", "running", "removed"], "count": [4, 50, 30]}
    found = fit(data, "exponential(0.01)", target="forecast(20)", failure_code="failed")
    assert found["forecast(20)"].estimate == close(50 * -np.expm1(-0.2))


def test_a_forecast_needs_running_units_and_a_positive_period():
    with pytest.raises(lifebayes.InputError, match="shipments"):
        fit([1, 2, 3], "weibull", target="forecast(1)")
    with pytest.raises(lifebayes.InputError, match="above 0"):
        fit([1, 2, 3], "weibull", status=[1, 1, 0], target="forecast(0)")
