"""Studies whose first few samples have one maximum each, though later ones have two."""

import numpy as np
import pytest
from multimodal_studies import WEIBULL, optima, samples
from scipy import stats
from scipy.optimize import minimize


def test_no_maximum_is_reported_below_the_frechet_limit():
    """Compared with SciPy's fit of that limit, whose logs are Gumbel."""
    study = ("exponentiated(lomax)", {"shape": 0.6, "scale": 1, "a": 3}, 1000, "mle", 60)
    found, logs = optima(study, 60, 41), np.log(samples(study, 60, 41)[2].events.time)
    limit = [(stats.gumbel_r.logpdf(y, *stats.gumbel_r.fit(y)) - y).sum() for y in logs]
    assert (np.array(found["value"]) > np.array(limit) - 1e-4).all()
    assert 50 < sum(found["found"]) < 60


@pytest.mark.slow
def test_the_higher_of_two_maxima_is_found():
    """Compared with SciPy's Nelder-Mead on the textbook density, from a small and a large alpha."""
    study = ("alpha_power(weibull)", WEIBULL | {"alpha": 3}, 300, "mle", 20)
    expected = []
    for x in samples(study, 20, 41)[2].events.time:

        def cost(u, x=x):
            z = (x / np.exp(u[1])) ** np.exp(u[0])
            base = u[0] + np.log(z / x) - z
            return -(np.log(u[2] / np.expm1(u[2])) - u[2] * np.expm1(-z) + base).sum()

        starts = [0.6, 1.5, -12], [0.7, 0.8, -4], [0.4, 0, 1], [0, -0.6, 5], [-0.5, -2, 12]
        expected.append(-min(minimize(cost, u, method="Nelder-Mead", tol=1e-8).fun for u in starts))
    assert optima(study, 20, 41)["value"] == pytest.approx(expected, abs=1e-6)
