"""Predictions against the exponential's and the normal's exact distributions."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_within_error, pick

import lifebayes

TIMES = np.array([0.19, 0.78, 0.96, 1.31, 2.78, 3.16, 4.15, 4.67])
GROUPS = {"time": TIMES, "lot": list("abababab")}
TEST = {"sampling": "type2", "on_test": 12}
TOTAL, TAILS = TIMES.sum() + 4 * 4.67, [0.025, 0.975]


def fitted(data=TIMES, dist="exponential", **keys):
    return lifebayes.fit(data, dist, **keys).fits[0]


def ends(estimate):
    return np.array([estimate.lower, estimate.upper])


def test_the_calibrated_interval_is_lawless_exact_one():
    """The next spacing, times the units running, over the total time is Lomax with shape 8."""
    fit = fitted(target="next_failure(1)", resamples=9999, **TEST)
    found = fit["next_failure(1)"]
    assert list(found.intervals) == ["bootstrap"]
    assert found.estimate == pytest.approx(4.67 + math.log(2) * TOTAL / 8 / 4)
    assert ends(found) - 4.67 == pytest.approx(stats.lomax(8).ppf(TAILS) * TOTAL / 4, rel=0.02)


@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-4), ("mcmc", 0.02)])
@pytest.mark.slow
def test_the_predictive_distribution_under_a_gamma_prior(method, tolerance):
    fit = fitted(
        method=method,
        prior={"rate": "gamma(2, 3)"},
        target=["next_failure(1)", "future(3, 5)", "rate"],
        loss=["self", "absolute", "linex(0.5)"],
        **TEST,
    )
    distribution, close = stats.lomax(10, 4.67, (TOTAL + 3) / 4), {"rel": tolerance}
    mean = fit["next_failure(1)", "self"]
    assert [mean.estimate, mean.risk / 2] == pytest.approx(
        [distribution.mean(), distribution.var() / 2], **close
    )
    assert ends(mean) == pytest.approx(distribution.ppf(TAILS), **close)
    assert fit["next_failure(1)", "absolute"].estimate == pytest.approx(
        distribution.median(), **close
    )
    linex = -2 * math.log(distribution.expect(lambda y: np.exp(-y / 2)))
    assert fit["next_failure(1)", "linex(0.5)"].estimate == pytest.approx(linex, **close)
    third, posterior = fit["future(3, 5)", "self"], stats.gamma(10, scale=1 / (TOTAL + 3))
    assert third.estimate == pytest.approx((1 / 5 + 1 / 4 + 1 / 3) * (TOTAL + 3) / 9, **close)
    below = [
        posterior.expect(lambda r, y=y: stats.binom.sf(2, 5, -np.expm1(-r * y)))
        for y in ends(third)
    ]
    assert below == pytest.approx(TAILS, abs=tolerance / 10)


def test_records_go_on_from_the_last():
    """k further upper records of an exponential add a gamma(k), so the predictive is beta prime."""
    keys = {"records": "upper", "method": "exact", "prior": {"rate": "gamma(2, 3)"}}
    found = fitted(target="next_record(3)", **keys)["next_record(3)"]
    distribution = stats.betaprime(3, 10, 4.67, 4.67 + 3)
    assert [found.estimate, *ends(found)] == pytest.approx(
        [distribution.mean(), *distribution.ppf(TAILS)], rel=1e-4
    )
    fit = fitted(TIMES[::-1], target="next_record(1)", records="lower", resamples=99)
    distribution = stats.expon(scale=1 / fit.parameters["rate"])
    assert fit["next_record(1)"].estimate == pytest.approx(
        distribution.ppf(distribution.cdf(0.19) / 2)
    )


def test_the_normals_interval_is_students():
    exact = stats.t(7, TIMES.mean(), TIMES.std(ddof=1) * math.sqrt(9 / 8)).ppf(TAILS)
    keys = {"dist": "normal", "target": "future(1, 1)"}
    bayes = fitted(method="exact", prior={"sigma": "extended_jeffreys(0.5)"}, **keys)
    assert ends(bayes["future(1, 1)"]) == pytest.approx(exact, abs=1e-3)
    assert ends(fitted(resamples=9999, **keys)["future(1, 1)"]) == pytest.approx(exact, abs=0.08)


def test_the_wald_interval_has_its_nominal_tails_under_a_normal_error():
    """The log of the estimated rate has the standard error 1/sqrt(8).

    The limits are checked by SciPy's integration of the exponential's CDF over that error.
    """
    found = fitted(target="next_failure(1)", interval="wald", **TEST)["next_failure(1)"]
    cumulative_hazards = 4 * (8 / TOTAL) * (ends(found) - 4.67)
    below = [
        stats.lognorm(8**-0.5).expect(lambda factor, h=h: -np.expm1(-h * factor))
        for h in cumulative_hazards
    ]
    assert below == pytest.approx(TAILS, abs=1e-4)


def test_a_count_is_predicted_in_whole_numbers():
    """With the rate of a discretized exponential gamma(2, 3) beforehand, by direct integration."""
    counts = np.array([0, 1, 1, 2, 3, 5, 8, 4])

    def beyond(k):
        def density(r):
            return r * np.exp(-(3 + counts.sum() + k + 1) * r) * (-np.expm1(-r)) ** len(counts)

        return integrate.quad(density, 0, 20, epsabs=0)[0]

    survival = np.array([beyond(k) for k in range(-1, 150)]) / beyond(-1)
    keys = {"method": "exact", "prior": {"rate": "gamma(2, 3)"}, "target": "future(1, 1)"}
    found = fitted(counts, "discretized(exponential)", **keys)["future(1, 1)"]
    assert found.estimate == pytest.approx(survival[1:].sum(), rel=2e-3)
    assert list(ends(found)) == list(np.searchsorted(1 - survival[1:], TAILS))


def test_a_mean_that_does_not_exist_is_not_given():
    """A Weibull's mean grows faster, as its shape nears 0, than any posterior falls."""
    keys = {"method": "exact", "prior": {"shape": "gamma(2, 1)", "scale": "gamma(2, 1)"}}
    fit = fitted(dist="weibull", target="future(1, 3)", **keys)
    mean, median = fit.estimates
    assert (mean.status, median.loss) == ("undefined", "absolute")
    assert mean.lower < median.estimate < mean.upper


def test_a_study_sets_each_prediction_against_what_came():
    result = lifebayes.simulate(
        distribution="exponential",
        parameters={"rate": 2},
        sampling="type2(6)",
        sample_sizes=10,
        methods="mle,exact",
        priors={"rate": "extended_jeffreys(0.5)"},
        targets="next_failure(1),future(2, 4)",
        intervals="bootstrap,credible",
        resamples=39,
        replicates=500,
        jobs=1,
    )
    for target in ("next_failure(1)", "future(2, 4)"):
        for method in ("mle", "exact"):
            assert_within_error(
                pick(result, target=target, method=method, measure="coverage"), 0.95
            )
    # The prediction adds log(2) times the MLE of the spacing's mean, 1/8.
    own = {"target": "next_failure(1)", "method": "mle"}
    sixth, error = sum(1 / (2 * k) for k in range(5, 11)), (math.log(2) - 1) / 8
    assert_within_error(pick(result, measure="mean", **own), sixth + math.log(2) / 8)
    assert_within_error(pick(result, measure="bias", **own), error)
    assert_within_error(
        pick(result, measure="mse", **own), error**2 + (1 + math.log(2) ** 2 / 6) / 64
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"target": "next_failure(1)"}, "still running"),
        ({"target": "next_failure(5)", **TEST}, "leaves 4 running"),
        ({"target": "next_failure(1)", "status": [1, 0, 1, 1, 1, 1, 0, 0]}, "at one time"),
        ({"target": "future(1, 2)", "data": GROUPS, "model": "rate ~ lot"}, "one sample"),
        ({"target": "next_record(1)"}, "needs records"),
        ({"target": "future(3, 2)"}, "cannot exceed"),
        ({"target": "future(1, 2)", "method": "lindley"}, "no predictive distribution"),
        ({"target": "future(1, 2)", "method": "exact", "loss": "balanced(self, 0.3)"}, "MLE"),
    ],
)
def test_a_prediction_without_meaning_is_refused(keys, words):
    with pytest.raises(lifebayes.InputError, match=words):
        fitted(**keys)


def test_an_interval_is_withheld_when_most_refits_fail():
    x = 3 + np.sort(lifebayes.distribution("weibull", shape=1.5, scale=2).rvs(24, random_state=1))
    keys = {"sampling": "type2", "on_test": 24, "target": "next_failure(2)", "resamples": 49}
    found = fitted(x[:18], "weibull3", **keys)["next_failure(2)"]
    assert found.estimate > x[17]
    assert "fewer than 90%" in found.intervals["bootstrap"].message


def test_a_profile_interval_is_given_for_a_parameter_and_declined_for_a_prediction():
    fit = fitted(dist="weibull", target=["shape", "future(1, 5)"], interval="profile", resamples=0)
    assert fit["shape"].lower < fit["shape"].estimate < fit["shape"].upper
    assert "does not apply to a prediction" in fit["future(1, 5)"].intervals["profile"].message
