"""A distance criterion on a coreset, against the same criterion on the whole sample."""

import numpy as np
import pytest

from lifebayes.distributions.model import Model
from lifebayes.distributions.resolve import resolve
from lifebayes.estimators.criteria import build_objective
from lifebayes.optimize.local import COARSE_CORESET
from lifebayes.samples.coreset import compress
from lifebayes.samples.sample import RightCensoredData


@pytest.mark.parametrize("method", ["ade", "rtade", "ltade", "cvm", "lse", "wlse"])
@pytest.mark.parametrize("family", ["weibull", "logistic"])
def test_a_coreset_has_nearly_the_same_distance_and_gradient(method, family):
    rng, rows = np.random.default_rng(1), np.arange(4)
    times = rng.weibull(1, (4, 300)) if family == "weibull" else rng.logistic(size=(4, 300))
    sample, model = RightCensoredData(np.sort(times)).sample(), Model.of(resolve(family)[0])
    coreset, points = compress(sample, COARSE_CORESET), rng.normal(0, 0.05, (2, 4))
    assert coreset.n_obs < 35
    whole, compressed = (
        build_objective(method, model, data)(points, rows, 1) for data in (sample, coreset)
    )
    np.testing.assert_allclose(compressed[0], whole[0], atol=1e-3, rtol=0)
    np.testing.assert_allclose(compressed[1], whole[1], atol=1e-2, rtol=0)
