"""The likelihood of a discrete family evaluates each distinct time only once."""

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import resolve
from lifebayes.samples.sample import RightCensoredData, log_likelihood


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
