"""Small cells that are fitted as one batch, against the same cells fitted one at a time."""

import numpy as np
import pytest

import lifebayes
from lifebayes.io.config import load_config
from lifebayes.simulation import replicates
from lifebayes.simulation.pools import pools_of

STUDY = {
    "distribution": "weibull",
    "parameters": {"shape": [0.4, 1, 6], "scale": [0.01, 300]},
    "sample_sizes": [20],
    "methods": ["mle", "mps"],
    "intervals": ["wald"],
    "replicates": 30,
}


@pytest.mark.parametrize(
    "changes",
    [
        {"methods": ["cvm", "mle", "lmom"]},
        {"sampling": "progressive(failures=0.5, removals=even)"},
        {"sampling": "lower_records", "methods": ["mle"], "sample_sizes": [6]},
    ],
)
def test_a_pooled_cell_has_the_results_that_it_has_alone(changes):
    design = load_config(STUDY | changes).design
    pool = pools_of(design)[design.cells[0]]
    assert len(pool) == 6 and "mle" in replicates._pool_optima(design, pool)[0]
    for cell in (pool[0], pool[-1]):
        alone = load_config(STUDY | changes | {"parameters": cell.scenario.values}).design
        pooled = replicates.run_block(design, cell, range(30))
        expected = replicates.run_block(alone, alone.cells[0], range(30))
        assert (pooled.status == expected.status).all()
        np.testing.assert_allclose(pooled.estimate, expected.estimate, rtol=1e-6)
        np.testing.assert_allclose(pooled.bounds, expected.bounds, rtol=2e-3)


def test_cells_whose_samples_may_have_no_maximum_are_fitted_separately():
    grid = {"shape": [2, 5, 50], "scale": [1, 2]}
    design = load_config(STUDY | {"distribution": "lomax", "parameters": grid}).design
    assert replicates._pool_optima(design, pools_of(design)[design.cells[0]]) == [{}] * 6


def test_cells_with_different_known_values_do_not_share_a_pool():
    assert not pools_of(load_config(STUDY | {"known": ["shape"]}).design)


@pytest.mark.slow
def test_a_pooled_study_is_the_same_for_any_jobs():
    study = STUDY | {"sample_sizes": [10, 20]}
    assert lifebayes.simulate(study, jobs=2).summary == lifebayes.simulate(study, jobs=1).summary
