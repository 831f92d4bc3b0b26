"""A likelihood skips times of zero weight, and in a discrete family merges tied times."""

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import resolve
from lifebayes.samples.sample import RightCensoredData, log_likelihood
from lifebayes.samples.schemes import censor


def test_merging_ties_keeps_the_likelihood_of_censored_discrete_weibull_samples():
    rng = np.random.default_rng(3)
    times = np.sort(np.floor(4 * rng.weibull(1.5, (6, 40))), axis=1)
    failed = 1.0 * (rng.random(times.shape) < 0.8)
    model = Model.of(resolve("discretized(weibull)")[0])
    objective = log_likelihood(model, RightCensoredData(times, failed, 1 - failed).sample())
    point = np.repeat(model.to_unconstrained({"shape": 1.3, "scale": 5.0}), 6, axis=1)
    at_least, beyond = (np.exp(-(((times + k) / 5) ** 1.3)) for k in (0, 1))  # the closed form
    expected = np.log(np.where(failed, at_least - beyond, beyond)).sum(1)
    assert objective.width < 20
    np.testing.assert_allclose(objective.value(point), expected, rtol=1e-13)


def test_dropping_zero_weights_keeps_the_likelihood_of_censored_weibull_samples():
    times = np.sort(np.random.default_rng(4).weibull(1.5, (3, 20)), axis=1)
    censored = np.zeros((3, 20))
    censored[0, -1], censored[1, [3, 11]] = 5, 2  # The third sample is complete.
    model = Model.of(resolve("weibull")[0])
    sample = RightCensoredData(times, None, censored).sample()
    point = np.repeat(model.to_unconstrained({"shape": 2.0, "scale": 1.0}), 3, axis=1)
    expected = (np.log(2 * times) - (1 + censored) * times**2).sum(1)  # the closed form
    assert sample.terms[1].without_zero_weights.time.shape == (3, 2)
    np.testing.assert_allclose(log_likelihood(model, sample).value(point), expected, rtol=1e-13)


def test_a_simulated_failure_precedes_the_units_censored_at_its_time():
    lifetimes = np.tile([[5.0, 3.0]], 20)
    failed, _ = censor(lifetimes, np.full((1, 1), 3.0)).counts
    assert failed.tolist() == [[1.0] * 20 + [0.0] * 20]
