"""The test of infinite expectations, against cases whose answer is known from theory."""

import numpy as np
import pytest
from integrability_cases import GAMMA, GROUPS, sample
from support import ROOT, close, fit

from lifebayes.bayes.bayes_rule import bayes_estimates
from lifebayes.bayes.posterior.base import ExpectationResult
from lifebayes.status import Status


def without_integrating(posterior, request):
    """A posterior method that gives 1 for everything, so that only the test can set a status."""
    result = ExpectationResult.blank(request, Status.OK)
    result.mantissa[:] = 1
    return result


@pytest.mark.slow
def test_no_case_from_theory_gets_the_wrong_answer(monkeypatch):
    """An estimate is finite here if no expectation that it needs was withheld."""
    statuses = []

    def record(spec, method):
        results = bayes_estimates(spec.posterior, without_integrating, spec.targets, spec.losses)
        statuses[:] = [one.status[0] for one in results.estimates.values()]
        return spec.blank(method, Status.FAILED, "", bayes=True)

    monkeypatch.setattr("lifebayes.inference.bayesian.bayes_fit", record)
    count, undecided, wrong = 0, 0, []
    for seed, group in enumerate(GROUPS):
        fit(sample(group.data, seed), group.dist, method="exact", **group.options)
        for loss, status in zip(group.options["loss"], statuses, strict=True):
            count, undecided = count + 1, undecided + (status == Status.FAILED)
            is_infinite = loss in group.infinite.split()
            if status != Status.FAILED and (status == Status.UNDEFINED) != is_infinite:
                wrong.append((group, loss))
    assert not wrong
    assert count >= 150 and undecided <= 0.03 * count


def test_rounding_error_is_not_a_constant_integrand():
    """A normal prior gives mu a variance. The profile of sigma ends near a log density of -1e30."""
    prior = {"mu": "normal(0, 2.2)", "sigma": "1/sigma"}
    assert fit([9.8, 10.1, 10.3], "normal", method="tk", prior=prior)["mu"].risk > 0


def test_the_reciprocal_of_a_reliability_that_underflows():
    """The value is from a separate grid over the shape and the rate."""
    options = {"prior": {"*": GAMMA}, "target": "reliability(1)", "loss": "entropy"}
    found = fit(ROOT / "data/jabarali2024/kevlar_373_epoxy.csv", "ged", method="exact", **options)
    assert found.estimates[0].estimate == close(0.68377, 1e-5)


@pytest.mark.parametrize(
    ("dist", "shape", "region"),
    [
        ("loglogistic", GAMMA, "where shape is below 1."),
        ("loglogistic", "uniform(1, 10)", "as shape approaches 1."),
        ("weibull", GAMMA, "as shape approaches 0."),
    ],
)
def test_the_message_names_the_region_and_a_remedy(dist, shape, region):
    prior = {"shape": shape, "scale": GAMMA}
    found = fit(sample("positive", 0), dist, method="mcmc", prior=prior, target="mean")
    assert found.status == "undefined"
    assert region in found.message and "absolute" in found.message and "shape=[" in found.message
    assert np.isfinite(found["mean"].upper)
