"""The sizes of a study's blocks."""

import pytest

import lifebayes
from lifebayes.io.config import load_config
from lifebayes.simulation.workload import blocks_of

STUDY = {
    "distribution": "weibull",
    "parameters": {"shape": 2, "scale": 1},
    "sample_sizes": 20,
    "replicates": 2000,
}


def block_sizes(**keys):
    design = load_config(STUDY, **keys).design
    return [len(rows) for rows in blocks_of(design, design.cells[0], "until" in keys)]


def test_a_quick_study_begins_with_a_large_block():
    assert block_sizes(replicates=5000) == [4000, 1000]


@pytest.mark.parametrize(
    "keys",
    [
        {"distribution": "exponentiated(weibull)", "parameters": {"shape": 2, "scale": 1, "a": 2}}
        | {"sample_sizes": 1000, "methods": "mle, mps, ade, cvm"},
        {"intervals": "bootstrap"},
        {"methods": "mcmc"},
        {"until": {"mcse": 0.01}},
        {"parameters": {"shape": [1, 2, 3], "scale": [1, 2]}},
    ],
    ids=["slow", "bootstrap", "mcmc", "stopping rule", "pooled"],
)
def test_other_studies_begin_with_small_blocks(keys):
    assert block_sizes(**keys)[:2] == [500, 500]


def test_the_blocks_change_a_classical_result_only_by_rounding(monkeypatch):
    large = lifebayes.simulate(STUDY, methods="mle, mps", jobs=1).summary
    monkeypatch.setattr("lifebayes.simulation.workload._QUICK_BLOCK_WORK", 0)
    small = lifebayes.simulate(STUDY, methods="mle, mps", jobs=1).summary
    assert [row["value"] for row in large] == pytest.approx([row["value"] for row in small], 1e-7)
