"""`fit --sampling`. An exponential's MLE is the failures over the total time on test."""

import numpy as np
import pytest
from scipy import optimize, stats

import lifebayes

TIMES = [0.19, 0.78, 0.96, 1.31, 2.78, 4.85, 6.50, 7.35]  # Viveros and Balakrishnan's fluid
REMOVALS = np.array([0, 0, 3, 0, 3, 0, 0, 5])
PROGRESSIVE, SUM = "progressive(0, 0, 3, 0, 3, 0, 0, 5)", sum(TIMES)


def rate(data=TIMES, **keys):
    return lifebayes.fit(data, "exponential", resamples=0, **keys).fits[0]["rate"].estimate


@pytest.mark.parametrize(
    ("text", "on_test", "total"),
    [
        (PROGRESSIVE, None, (REMOVALS + 1) @ TIMES),
        (f"first_failure(3, {PROGRESSIVE})", None, 3 * (REMOVALS + 1) @ TIMES),
        (f"first_failure(3, {PROGRESSIVE})", 57, 3 * (REMOVALS + 1) @ TIMES),
        ("first_failure(2, complete)", None, 2 * SUM),
        (f"adaptive(2, {PROGRESSIVE})", None, SUM + 3 * 0.96 + 8 * 7.35),
        ("progressive_hybrid(8, progressive(2, 0*8, 4))", None, SUM + 2 * 0.19 + 6 * 8),
        ("type1(10)", 12, SUM + 4 * 10),
        ("type2", 12, SUM + 4 * 7.35),
        ("first_failure(2, type2)", 12, 2 * (SUM + 4 * 7.35)),
        ("hybrid2(5, 8)", 12, SUM + 4 * 8),
        ("hybrid2(8, 3)", 12, SUM + 4 * 7.35),
        ("generalized_hybrid(8, 10, 3)", 12, SUM + 4 * 7.35),
        ("generalized_hybrid(3, 10, 9)", 12, SUM + 4 * 9),
    ],
)
def test_a_list_of_failures_gets_its_censored_units(text, on_test, total):
    assert rate(TIMES[::-1], sampling=text, on_test=on_test) == pytest.approx(8 / total)


def best(loglik):
    found = optimize.minimize_scalar(
        lambda r: -loglik(stats.expon(scale=1 / r)), bounds=(0.01, 2), options={"xatol": 1e-9}
    )
    return pytest.approx(found.x, rel=1e-5)


def test_other_likelihoods_against_scipy():
    assert rate(sampling="doubly(2, 3)") == best(
        lambda d: 2 * d.logcdf(0.19) + d.logpdf(TIMES).sum() + 3 * d.logsf(7.35)
    )
    assert rate(sampling="inspections(1, 5, 8)", on_test=10) == best(
        lambda d: np.log(np.diff(d.cdf([0, 1, 5, 8, np.inf]))) @ [3, 3, 2, 2]
    )
    x, ranks = [0.78, 2.78, 0.19, 6.5, 1.31, 0.96], np.array([1, 2] * 3)
    assert rate(x, sampling="ranked_set(2)") == best(
        lambda d: (d.logpdf(x) + stats.beta(ranks, 3 - ranks).logpdf(d.cdf(x))).sum()
    )


def test_random_removals_are_read_from_the_data():
    data = {"time": TIMES * 2, "status": [1] * 8 + [0] * 8, "count": [1] * 8 + [*REMOVALS]}
    text = "progressive(failures=8, removals=binomial(0.2))"
    assert rate(data, sampling=text) == pytest.approx(8 / ((REMOVALS + 1) @ TIMES))
    with pytest.raises(lifebayes.InputError, match=r"would be censored at 0\.19"):
        rate(data, sampling="progressive(11, 0*7)")


def test_the_bootstrap_runs_the_same_scheme():
    """Under progressive removals, rate / MLE is gamma(8) / 8, so bootstrap-t is exact."""
    found = lifebayes.fit(
        TIMES, "exponential", sampling=PROGRESSIVE, interval="boot_t", resamples=9999
    ).fits[0]
    exact = stats.gamma(8).ppf([0.025, 0.975]) / ((REMOVALS + 1) @ TIMES)
    assert [found["rate"].lower, found["rate"].upper] == pytest.approx(exact, rel=0.03)
    rng, at_risk = np.random.default_rng(0), np.cumsum(REMOVALS[::-1] + 1)[::-1]
    x = (rng.exponential(size=(20_000, 8)) / at_risk).cumsum(1)
    fitted = np.exp(-8 * x / (x @ (REMOVALS + 1))[:, None])
    steps = np.r_[1, np.cumprod(1 - 1 / at_risk)]
    ks = np.maximum(abs(fitted - steps[1:]), abs(fitted - steps[:-1])).max(1)
    test = found.gof["ks"]
    assert test.p_value == pytest.approx((ks >= test.statistic).mean(), abs=0.02)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sampling": "type1(10)"}, "on_test="),
        ({"on_test": 12}, "needs the scheme"),
        ({"sampling": "type1(5)", "on_test": 12}, "6.5 comes after"),
        ({"sampling": "type2(5)", "on_test": 12}, "sees 5 failures, and the data have 8"),
        ({"sampling": "hybrid2(10, 9)", "on_test": 12}, "at least 10"),
        ({"sampling": "type1(10)", "on_test": 5}, "more failures"),
        ({"sampling": PROGRESSIVE, "on_test": 20}, "account for 19"),
        ({"sampling": "progressive(failures=8, removals=binomial(0.2))", "on_test": 19}, "random"),
        ({"sampling": "ranked_set(2)"}, "sorted"),
        ({"sampling": "random(1)", "on_test": 12}, "status"),
        ({"sampling": "type2", "records": "upper"}, "cannot be combined"),
    ],
)
def test_data_that_the_scheme_cannot_have_given_are_refused(keys, words):
    with pytest.raises(lifebayes.InputError, match=words):
        rate(**keys)
