"""Properties that every registered estimator must have, and that its record must state truly."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support import close, fit

import lifebayes
from lifebayes.bayes.bayes_rule import METHODS
from lifebayes.estimators.registry import ESTIMATORS
from lifebayes.inference.methods import BAYES, interval_name, method_name

every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
TIED_TIMES = np.round(300 * np.random.default_rng(7).weibull(1.5, 25), -1) + 10
# One sample of each kind, from the most special to the most general.
SAMPLES = {
    "complete": {"time": [1, 2, 3, 5, 8, 9]},
    "spacings": {"time": [1, 2, 3, 5, 8, 8], "status": [1, 1, 1, 1, 1, 0]},
    "right_censored": {"time": [1, 2, 3, 5, 8, 9], "status": [1, 0, 1, 1, 1, 1]},
    "any": {"lower": [1, 2, 3, 5, 8], "upper": [2, 4, 4, 7, 9]},
}


@every_estimator
def test_the_record_is_complete_and_its_names_resolve(estimator):
    assert (estimator.criterion is None) != (estimator.solver is None)
    assert callable(estimator.load_solver() if estimator.solver else estimator.load_criterion())
    for name in (estimator.name, estimator.label):
        assert method_name(name) == estimator.name


def test_no_spelling_belongs_to_two_methods():
    names = [n for e in ESTIMATORS.values() for n in (e.name, e.title)]
    assert len({*names, *BAYES}) == len(names) + len(BAYES)
    assert (*METHODS, "e_bayes") == BAYES


def test_the_standard_terms_are_aliases():
    assert method_name("quadrature") == "exact"
    assert interval_name("bootstrap_nonparametric") == "resampling"


def test_the_names_can_be_read_without_importing_numpy():
    code = "import sys, lifebayes.inference.methods; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@every_estimator
def test_it_recovers_the_parameters_from_the_quantiles_of_the_distribution(estimator):
    x = stats.weibull_min(1.5, scale=300).ppf(np.arange(1, 1201) / 1201)
    found = fit(x, "weibull", method=estimator.name)
    assert found.status == "ok"
    assert found.parameters == close({"shape": 1.5, "scale": 300}, 0.01)


@pytest.mark.slow
@every_estimator
def test_the_time_unit_and_the_grouping_of_ties_do_not_matter(estimator):
    shape, scale = fit(TIED_TIMES, "weibull", method=estimator.name).parameters.values()
    times, counts = np.unique(TIED_TIMES, return_counts=True)
    other = fit(1e7 * times[::-1], "weibull", count=counts[::-1], method=estimator.name)
    assert other.parameters == close({"shape": shape, "scale": 1e7 * scale}, 1e-4)


@every_estimator
def test_equal_times_give_no_estimate_of_a_shape(estimator):
    assert not fit([36.0] * 6, "weibull", method=estimator.name).has_estimate


@every_estimator
def test_it_accepts_exactly_the_data_that_its_record_states(estimator):
    most_general = list(SAMPLES).index(estimator.data)
    for index, data in enumerate(SAMPLES.values()):
        if index <= most_general:
            assert fit(data, "exponential", method=estimator.name).status == "ok"
        else:
            with pytest.raises(lifebayes.InputError, match=f"{estimator.name} .*Use mle"):
                fit(data, "exponential", method=estimator.name)


@every_estimator
def test_it_fits_a_discrete_distribution_unless_its_record_forbids_it(estimator):
    counts = stats.geom(1 - np.exp(-0.2), loc=-1).ppf(np.arange(1, 201) / 201)
    if estimator.needs_continuous:
        with pytest.raises(lifebayes.InputError, match="continuous"):
            fit(counts, "discretized(exponential)", method=estimator.name)
    else:
        found = fit(counts, "discretized(exponential)", method=estimator.name)
        assert found["rate"].estimate == close(0.2, 0.03)


@every_estimator
def test_a_study_loses_no_replicate_and_centres_on_the_truth(estimator):
    design = {"parameters": {"rate": 2}, "sample_sizes": [100], "replicates": 60, "jobs": 1}
    result = lifebayes.simulate(distribution="exponential", methods=[estimator.name], **design)
    measures = {row["measure"]: row["value"] for row in result.summary}
    assert measures["failed"] == 0
    assert measures["mean"] == close(2, 0.08)
