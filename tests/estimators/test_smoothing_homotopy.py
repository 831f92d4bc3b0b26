"""The runs of the smoothing homotopy that are dropped early."""

import pytest

import lifebayes
from lifebayes.estimators import smoothing_homotopy


@pytest.mark.parametrize("method", ["kse", "msade", "msalde"])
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
