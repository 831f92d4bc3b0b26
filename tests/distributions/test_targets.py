"""Properties and formulas as targets, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_within_error, close, fit, pick

import lifebayes

X = 300 * np.random.default_rng(7).weibull(1.5, 25)


def test_named_properties_and_formulas():
    found = fit(X, "weibull")
    peer = stats.weibull_min(found["shape"].estimate, scale=found["scale"].estimate)
    expected = {
        "variance": peer.var(),
        "cv": peer.std() / peer.mean(),
        "entropy": peer.entropy(),
        "renyi_entropy(2)": -np.log(integrate.quad(lambda x: peer.pdf(x) ** 2, 0, 5000)[0]),
        "mean_residual_life(200)": integrate.quad(peer.sf, 200, 5000)[0] / peer.sf(200),
        "scale*gamma(1 + 1/shape)": peer.mean(),
        "1 - reliability(100)": peer.cdf(100),
        "quantile(0.9)/median": peer.ppf(0.9) / peer.median(),
        "shape - 2": found["shape"].estimate - 2,
    }
    found = fit(X, "weibull", target=[*expected, "mean"])
    assert {name: found[name].estimate for name in expected} == close(expected)
    assert all(
        i.lower < e.estimate < i.upper for e in found.estimates for i in e.intervals.values()
    )
    assert found["1 - reliability(100)"].lower > 0
    by_formula, named = fit(
        X, "weibull", target="scale*gamma(1 + 1/shape), mean", interval="profile"
    ).estimates
    assert (by_formula.lower, by_formula.upper) == close((named.lower, named.upper))


def test_posterior_means():
    """Under a flat prior the rate is gamma(n + 1, total time)."""
    posterior = stats.gamma(len(X) + 1, scale=1 / X.sum())
    expected = {
        "variance": posterior.expect(lambda rate: rate**-2, lb=1e-5, ub=0.02),
        "entropy": posterior.expect(lambda rate: 1 - np.log(rate), lb=1e-5, ub=0.02),
        "exp(-100 rate)": (X.sum() / (X.sum() + 100)) ** (len(X) + 1),
    }
    found = fit(X, "exponential", method="exact", target=list(expected))
    assert {name: found[name].estimate for name in expected} == close(expected, 1e-5)


def test_a_finite_posterior_mean_is_not_taken_for_infinite():
    """The gamma's CV is 1/sqrt(shape). At a shape of 1e-13 its integral leaves a double's range."""
    keys = {"method": "exact", "prior": {"shape": "gamma(2, 1)"}, "fix": {"rate": 0.01}}
    found = fit(X, "gamma", target="cv", **keys)
    shapes = np.linspace(0.5, 8, 2001)
    logs = stats.gamma(shapes[:, None], scale=100).logpdf(X).sum(1) + stats.gamma(2).logpdf(shapes)
    expected = np.average(shapes**-0.5, weights=np.exp(logs - logs.max()))
    assert found["cv"].estimate == close(expected, 1e-5)


def test_a_property_that_is_infinite():
    found = fit(X**4, "loglogistic", target=["variance", "cv"])
    assert [e.status for e in found.estimates] == ["undefined"] * 2


def test_in_a_study():
    keys = {"parameters": {"rate": 2}, "sample_sizes": [10], "targets": "1/rate, variance"}
    result = lifebayes.simulate(distribution="exponential", **keys, jobs=1)
    # The squared mean of n exponentials has the bias variance / n.
    assert_within_error(pick(result, target="1/rate", measure="bias"), 0)
    assert_within_error(pick(result, target="variance", measure="bias"), 0.025)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("shap", "Did you mean 'shape'"),
        ("2*pi", "no parameter"),
        ("renyi_entropy(0)", "above 0"),
        ("2*future(1, 3)", "is a prediction"),
    ],
)
def test_bad_targets(text, cause):
    with pytest.raises(lifebayes.InputError, match=cause):
        fit(X, "weibull", target=text)
