"""Fits of formulas whose support ends at a point that only `max` or `min` implies."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import close, fit

from lifebayes.io.config import load_config
from lifebayes.simulation import replicates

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


GEV = {
    "parameters": {"k": "real", "m": "real", "s": "positive"},
    "support": "real",
    "cdf": "exp(-max(1 + k*(x - m)/s, 0)^(-1/k))",
}
POWER_FUNCTION = {"parameters": {"a": "positive", "b": "positive"}, "cdf": "min(1, b*x^a)"}
# Each formula comes with the same family in SciPy, and true values at which it has an endpoint.
PIECEWISE = {
    "pareto": (GPD, lambda k, s: stats.genpareto(k, scale=s), (-0.6, 3)),
    "pareto with a pole": (GPD, lambda k, s: stats.genpareto(k, scale=s), (-1.5, 3)),
    "extreme value": (GEV, lambda k, m, s: stats.genextreme(-k, m, s), (-0.8, 5, 1)),
    "power": (POWER_FUNCTION, lambda a, b: stats.powerlaw(a, scale=b ** (-1 / a)), (2, 0.1)),
}


def distance(method, cdf):
    """The textbook criterion, from the CDF at the sorted observations."""
    n, rank = len(cdf), np.arange(1, len(cdf) + 1)
    mean_rank = rank / (n + 1)
    return {
        "cvm": ((cdf - (rank - 0.5) / n) ** 2).sum(),
        "lse": ((cdf - mean_rank) ** 2).sum(),
        "wlse": ((cdf - mean_rank) ** 2 / (mean_rank * (1 - mean_rank))).sum(),
        "kse": np.maximum(rank / n - cdf, cdf - (rank - 1) / n).max(),
    }[method]


def nelder_mead(criterion, start):
    with np.errstate(all="ignore"):
        return optimize.minimize(
            lambda p: np.nan_to_num(criterion(p), nan=np.inf), start, method="Nelder-Mead"
        )


@pytest.mark.parametrize("method", ["cvm", "lse", "wlse", "kse"])
@pytest.mark.parametrize("case", PIECEWISE)
def test_a_minimum_distance_is_found_with_the_endpoint_inside_the_data(case, method):
    family, reference, truth = PIECEWISE[case]
    x = np.sort(reference(*truth).ppf(np.random.default_rng(1).random(40)))
    x[-1] = 1.5 * reference(*truth).support()[1]

    def criterion(parameters):
        return distance(method, reference(*parameters).cdf(x))

    found = fit(x, family, method=method, resamples=0)
    assert any("past an observation" in note for note in (*found.notes, *found.warnings))
    estimate = list(found.parameters.values())
    assert found.status == "ok"
    assert reference(*estimate).support()[1] < x[-1]
    assert criterion(estimate) <= nelder_mead(criterion, truth).fun + 1e-7


@pytest.mark.parametrize("compiled", [False, True])
def test_a_study_finds_the_minimum_distance_in_every_replicate(compiled, monkeypatch):
    monkeypatch.setattr(replicates, "study_work", lambda design: 10**15 if compiled else 0)
    study = {"parameters": {"k": -1.2, "s": 3}, "sample_sizes": [30], "replicates": 12}
    design = load_config({"distribution": GPD, "methods": ["cvm"], **study}).design
    samples = replicates.draw(design, design.cells[0], range(12)).events.time
    block = replicates.run_block(design, design.cells[0], range(12))
    assert block.usable.all()
    for x, estimate in zip(samples, block.estimate.T, strict=True):

        def criterion(p, x=x):
            return distance("cvm", stats.genpareto.cdf(x, p[0], scale=p[1]))

        assert criterion(estimate) <= nelder_mead(criterion, (-1.2, 3)).fun + 1e-7


def test_the_mle_of_grouped_data_may_end_inside_the_last_interval():
    limits, counts = np.arange(6.0), np.array([30, 26, 21, 15, 3])
    data = {"lower": limits[:-1].repeat(counts), "upper": limits[1:].repeat(counts)}
    expected = nelder_mead(
        lambda p: -counts @ np.log(np.diff(stats.genpareto.cdf(limits, p[0], scale=p[1]))),
        (-0.6, 3),
    )
    found = fit(data, GPD, resamples=0)
    assert -expected.x[1] / expected.x[0] < limits[-1]
    assert (found.status, found.loglik) == ("ok", close(-expected.fun, 1e-6))


def test_the_mle_of_counts_may_end_just_after_the_largest_count():
    values, counts = np.arange(5), np.array([30, 26, 21, 15, 3])
    family = {
        **GPD,
        "sf": "max(1 + k*(x + 1)/s, 0)^(-1/k)",
        "support": [0, "inf"],
        "discrete": True,
    }
    expected = nelder_mead(
        lambda p: -counts @ np.log(np.diff(stats.genpareto.cdf(np.arange(6), p[0], scale=p[1]))),
        (-0.6, 3),
    )
    found = fit(values.repeat(counts), family, resamples=0)
    assert (found.status, found.loglik) == ("ok", close(-expected.fun, 1e-6))
