"""Studies whose likelihoods are maximised on coresets of their samples."""

import numpy as np
import pytest
from multimodal_studies import WEIBULL, kumaraswamy_weibull, optima, samples
from scipy import stats
from scipy.optimize import minimize
from support import close

LOG_LAPLACE = {
    "parameters": dict.fromkeys("sab", "positive"),
    "cdf": "b/(a + b) * min(x/s, 1)^a + a/(a + b) * (1 - max(x/s, 1)^(-b))",
}


@pytest.mark.parametrize("n", [60, 500])
def test_a_maximum_is_that_of_the_whole_sample(n):
    """Compared with SciPy's Nelder-Mead on its own density, from the true values."""
    study = ("exponentiated(weibull)", WEIBULL | {"a": 0.7}, n, "mle", 4)
    found = optima(study, 4)
    for row, x in enumerate(samples(study, 4)[2].events.time):

        def cost(u, x=x):
            shape, scale, a = np.exp(u)
            return -stats.exponweib.logpdf(x, a, shape, scale=scale).sum()

        best = minimize(cost, np.log([1.5, 1, 0.7]), method="Nelder-Mead", tol=1e-9)
        assert found["found"][row] and found["value"][row] == close(-best.fun, 1e-11)
        assert found["point"][row] == pytest.approx(best.x, abs=1e-5)


@pytest.mark.slow
def test_a_density_with_a_cusp_is_not_left_to_the_coreset():
    """The cusp of an asymmetric Laplace distribution is estimated at an observation, and the
    profile
    there is closed (Kotz, Kozubowski and Podgorski 2001, section 3.5)."""
    study = (LOG_LAPLACE, {"s": 1, "a": 2, "b": 3}, 100, "mle", 12)
    logs = np.log(samples(study, 12)[2].events.time)
    gaps = logs[:, None] - logs[..., None]
    roots = sum(np.sqrt(np.maximum(side * gaps, 0).mean(-1)) for side in (1, -1))
    expected = -100 * (1 + 2 * np.log(roots.min(1))) - logs.sum(1)
    assert optima(study, 12)["value"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_a_flat_maximum_far_along_a_curved_ridge_is_reached():
    """It lies at a scale of 2e-12. Compared with SciPy's Nelder-Mead on the textbook density."""
    study = ("kumaraswamy(weibull)", WEIBULL | {"a": 2, "b": 2}, 400, "mle", 476)
    found, x = optima(study, 476, 21), samples(study, 476, 21)[2].events.time[475]

    def cost(u):
        return -kumaraswamy_weibull(x, *np.exp(u)).sum()

    with np.errstate(all="ignore"):
        best = minimize(cost, [-3.05, -27, 6.1, 12.6], method="Nelder-Mead", tol=1e-9)
    assert found["found"][475] and found["value"][475] == pytest.approx(-best.fun, abs=1e-6)
