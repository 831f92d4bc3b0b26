"""The smoothing homotopy: the runs that it drops, and its decision whether a minimum exists."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import fit

import lifebayes
from lifebayes.distributions.model import Model
from lifebayes.estimators import smoothing_homotopy
from lifebayes.inference.batch import BatchFit
from lifebayes.samples.sample import RightCensoredData
from lifebayes.status import Status

METHODS = ["kse", "msade", "msalde"]


@pytest.mark.parametrize("method", METHODS)
def test_dropping_redundant_runs_changes_no_estimate(method, monkeypatch):
    study = {
        "distribution": "gompertz",
        "parameters": {"shape": 1, "rate": 0.5},
        "sample_sizes": 25,
        "methods": method,
        "replicates": 60,
    }
    with_dropping = lifebayes.simulate(study, jobs=1).summary
    monkeypatch.setattr(smoothing_homotopy._Runs, "drop_redundant", lambda *arguments: None)
    without = lifebayes.simulate(study, jobs=1).summary
    expected = [row["value"] for row in without]
    assert [row["value"] for row in with_dropping] == pytest.approx(expected, rel=1e-5)


def criterion(method, cdf):
    """Return a method's criterion from the fitted CDF at the sorted times."""
    n = len(cdf)
    if method == "kse":
        return np.sqrt(n) * max(
            (cdf - np.arange(n) / n).max(), (np.arange(1, n + 1) / n - cdf).max()
        )
    spacings = (n + 1) * np.diff(cdf, prepend=0, append=1)
    with np.errstate(divide="ignore"):
        return np.abs(spacings - 1 if method == "msade" else np.log(spacings)).sum()


def nelder_mead(method, cdf, start):
    """Return SciPy's minimum of the criterion over the positive parameters of `cdf`."""
    point = np.log(start)
    for _ in range(2):  # The simplex can collapse at a corner of the criterion, so it is restarted.
        result = optimize.minimize(
            lambda logs: criterion(method, cdf(*np.exp(logs))),
            point,
            method="Nelder-Mead",
            options={"xatol": 1e-8, "fatol": 1e-10},
        )
        point = result.x
    return result.fun


def burr_cdf(times):
    return lambda c, k, scale: -np.expm1(-k * np.log1p((times / scale) ** c))


def weibull_limit(method, times):
    """Return the least criterion of the Weibull family, the limit of Burr XII as k grows."""

    def cdf(shape, scale):
        return -np.expm1(-((times / scale) ** shape))

    return min(nelder_mead(method, cdf, [shape, times.mean()]) for shape in (1.5, 2, 2.5))


@pytest.fixture(scope="module")
def burr_study():
    """Return 100 sorted Burr XII samples and their fits. About one in five has no estimate."""
    samples = np.sort(stats.burr12.ppf(np.random.default_rng(1).random((100, 40)), 2, 3))
    model = Model.of(lifebayes.distribution("burr12", c=2, k=3, scale=1)._family)
    return samples, BatchFit.of(model, RightCensoredData(samples).sample())


@pytest.mark.parametrize("method", METHODS)
def test_every_estimate_with_a_large_parameter_is_better_than_the_limit(method, burr_study):
    samples, batch = burr_study
    values, status = batch.values(method), batch.optimum(method).status
    large = np.flatnonzero(values["k"] > 20)
    assert len(large) >= 5
    for row in large[status[large] != Status.NO_MAXIMUM]:
        cdf = burr_cdf(samples[row])(**{name: value[row] for name, value in values.items()})
        assert criterion(method, cdf) < weibull_limit(method, samples[row]) - 1e-7
        assert values["k"][row] < 1e7


@pytest.mark.parametrize("method", METHODS)
def test_no_interior_point_is_better_where_no_estimate_is_said_to_exist(method, burr_study):
    samples, batch = burr_study
    values = batch.values(method)
    diverged = np.flatnonzero(batch.optimum(method).status == Status.NO_MAXIMUM)
    assert len(diverged) >= 5
    for row in diverged:
        cdf = burr_cdf(samples[row])
        attained = criterion(method, cdf(**{name: value[row] for name, value in values.items()}))
        assert attained < nelder_mead(method, cdf, [2, 3, 1]) + 1e-5


@pytest.mark.parametrize("method", ["msade", "msalde"])
def test_a_true_minimum_at_a_large_parameter_value_is_an_estimate(method):
    # At these quantiles all spacings are equal, so the criterion is 0 at the true parameters.
    times = stats.burr12.ppf(np.arange(1, 41) / 41, 2, 5000, scale=70)
    found = fit(times, "burr12", method=method)
    assert found.status == "ok"
    assert found.parameters == pytest.approx({"c": 2, "k": 5000, "scale": 70}, rel=0.01)


def test_a_flat_minimum_that_a_tie_causes_is_an_estimate():
    # No continuous CDF is nearer to the empirical CDF than half of its largest jump, which is 5/6.
    times = np.array([1.5, 1.5, 1.5, 1.5, 1.5, 3.0])
    found = fit(times, "weibull", method="kse")
    assert found.status == "ok"
    cdf = stats.weibull_min.cdf(times, found.parameters["shape"], scale=found.parameters["scale"])
    assert criterion("kse", cdf) == pytest.approx(np.sqrt(6) * 5 / 12)
