"""Fits of formulas whose support ends at a point that only `max` or `min` implies."""

import numpy as np
import pytest
from scipy import stats
from support import close, fit

GPD = {"parameters": {"k": "real", "s": "positive"}, "sf": "max(1 + k*x/s, 0)^(-1/k)"}
BOUNDED_GPD = {"parameters": {"k": "positive", "s": "positive"}, "sf": "max(1 - k*x/s, 0)^(1/k)"}


def gpd_local_maximum(x):
    """The highest local maximum of Grimshaw's (1993) profile likelihood for k < 0, if any."""
    ratio = -(1 - np.geomspace(1e-12, 0.999, 40_000)) / x.max()
    k = np.log1p(np.outer(ratio, x)).mean(1)
    profile = -len(x) * (np.log(k / ratio) + k + 1)
    peaks = profile[1:-1][(profile[1:-1] > profile[2:]) & (profile[1:-1] > profile[:-2])]
    return max(peaks, default=None)


@pytest.mark.parametrize("family", [GPD, BOUNDED_GPD])
@pytest.mark.parametrize(("k", "n"), [(-0.6, 20), (-0.9, 40), (-1.5, 30)])
def test_the_generalized_pareto_has_an_estimate_just_if_it_has_a_local_maximum(family, k, n):
    for x in stats.genpareto(k).ppf(np.random.default_rng(n).random((4, n))):
        found, expected = fit(x, family, resamples=0), gpd_local_maximum(x)
        if expected is None:
            assert found.status == "no_maximum"
            assert f"nears the last failure, {x.max():g}" in found.message
            assert found.local_maximum is None
            assert found.supremum.loglik is None
        else:
            assert (found.status, found.loglik) == ("ok", close(expected, 1e-5))


@pytest.mark.parametrize(
    ("formula", "closed_form"),
    [
        ("min(x/s, 1)^a", lambda x: (1 / np.log(x.max() / x).mean(), x.max())),
        ("min((x/s)^a, 1)", lambda x: (1 / np.log(x.max() / x).mean(), x.max())),
        ("1 - min((s/x)^a, 1)", lambda x: (1 / np.log(x / x.min()).mean(), x.min())),
        ("1 - exp(-a*max(x - s, 0))", lambda x: (1 / (x - x.min()).mean(), x.min())),
    ],
)
def test_an_endpoint_with_a_jump_is_estimated_by_the_extreme_time(formula, closed_form):
    x = 3 + np.random.default_rng(1).random(15)
    family = {"parameters": {"a": "positive", "s": "positive"}, "cdf": formula}
    found = fit(x, family, resamples=0)
    assert found.status == "boundary"
    assert tuple(found.parameters.values()) == close(closed_form(x), 1e-7)
