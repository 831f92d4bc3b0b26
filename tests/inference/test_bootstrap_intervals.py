"""Bootstrap-t and BCa."""

import numpy as np
import pytest
from scipy import stats
from support import assert_within_error, pick

import lifebayes
from lifebayes.inference.bootstrap_intervals import acceleration, bca

TIMES = np.random.default_rng(3).exponential(2, 12)


def test_bca_is_scipys():
    """For a mean, a resample's score is its mean, so the two accelerations estimate one number."""
    theirs = stats.bootstrap((TIMES,), np.mean, n_resamples=99_999, rng=np.random.default_rng(0))
    values, offsets = theirs.bootstrap_distribution[None], TIMES - TIMES.mean()
    a = acceleration(values[None], np.ones((1, 1)))
    assert a == pytest.approx((offsets**3).sum() / (offsets**2).sum() ** 1.5 / 6, abs=0.004)
    ours = bca(values, TIMES.mean(keepdims=True), a, 0.95)[:, 0]
    assert ours == pytest.approx(list(theirs.confidence_interval), rel=0.005)


def test_both_come_close_to_the_exponentials_exact_interval():
    """The percentile interval does not: it is the exact one turned about the estimate."""
    fit = lifebayes.fit(
        TIMES, "exponential", interval="boot_p,boot_t,bca", target="rate,mean", resamples=40_000
    ).fits[0]
    exact = stats.gamma(12).ppf([0.025, 0.975]) / TIMES.sum()
    for name, ends in (("rate", exact), ("mean", 1 / exact[::-1])):
        found = {kind: [i.lower, i.upper] for kind, i in fit[name].intervals.items()}
        assert found["bootstrap_t"] == pytest.approx(ends, rel=0.015)
        assert found["bca"] == pytest.approx(ends, rel=0.03)
        assert found["bootstrap"] != pytest.approx(ends, rel=0.1)


def test_bootstrap_t_covers_exactly_where_it_is_a_pivot():
    """With 39 resamples the ends are the extreme ones, between which the 40th falls 38 in 40."""
    result = lifebayes.simulate(
        distribution="weibull",
        parameters={"shape": 2, "scale": 3},
        sampling="progressive(2, 0, 0, 1, 0, 2)",
        sample_sizes=11,
        intervals="bootstrap,bootstrap_t",
        resamples=39,
        replicates=1000,
        jobs=1,
    )
    for name in ("shape", "scale"):
        row = pick(result, target=name, measure="coverage", interval="bootstrap_t")
        assert_within_error(row, 0.95)
    assert pick(result, target="shape", measure="coverage", interval="bootstrap")["value"] < 0.85


def test_an_irregular_fit_says_why_it_has_none():
    fit = lifebayes.fit(TIMES + 1, "pareto", interval="bca,boot_t", resamples=99).fits[0]
    assert all("regular" in one.message for one in fit["shape"].intervals.values())


def test_bca_says_when_it_runs_out_of_refits():
    fit = lifebayes.fit(TIMES[:5], "weibull", interval="bca", resamples=99).fits[0]
    assert any("most extreme refit" in note for note in fit.notes)
