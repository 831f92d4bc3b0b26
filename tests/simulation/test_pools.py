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
        {
            "parameters": {"shape": [0.8, 1, 2], "scale": [1, 2]},
            "sampling": "inspections(0.5, 1, 2)",
            "methods": ["mle"],
            "sample_sizes": [100],
            "measures": ["d_abs"],
        },
        {"methods": ["mle", "tk"], "priors": {"shape": "gamma(2, 1)"}, "sample_sizes": [50]},
    ],
)
def test_a_pooled_cell_has_the_results_that_it_has_alone(changes):
    design = load_config(STUDY | changes).design
    pool = pools_of(design)[design.cells[0]]
    assert len(pool) == 6
    plan = replicates._pool_plan(design, pool)
    assert (plan.cells, set(plan.methods)) == (pool, set(design.methods))
    for cell in (pool[0], pool[-1]):
        alone = load_config(STUDY | changes | {"parameters": cell.scenario.values}).design
        pooled = replicates.run_block(design, cell, range(30))
        expected = replicates.run_block(alone, alone.cells[0], range(30))
        assert (pooled.status == expected.status).all()
        np.testing.assert_allclose(pooled.estimate, expected.estimate, rtol=1e-5)
        np.testing.assert_allclose(pooled.bounds, expected.bounds, rtol=2e-3)
        np.testing.assert_allclose(pooled.extras, expected.extras, rtol=1e-4)


def test_cells_whose_samples_may_have_no_maximum_are_fitted_apart_from_the_others():
    study = STUDY | {"distribution": "lomax", "methods": ["mle"], "sample_sizes": [60]}
    design = load_config(study | {"parameters": {"shape": [0.4, 0.6, 50], "scale": [1, 2]}}).design
    plan = replicates._pool_plan(design, pools_of(design)[design.cells[0]])
    assert plan.cells == tuple(design.cells[:4])
    alone = load_config(study | {"parameters": design.cells[-1].scenario.values}).design
    pooled = replicates.run_block(design, design.cells[-1], range(30))
    expected = replicates.run_block(alone, alone.cells[0], range(30))
    assert not expected.usable.all() and (pooled.status == expected.status).all()
    np.testing.assert_allclose(pooled.estimate_or_limit, expected.estimate_or_limit, rtol=1e-4)


def test_a_prior_that_depends_on_the_truth_is_applied_cell_by_cell():
    bayes = {"methods": ["mle", "lindley"], "priors": {"shape": "gamma(mean=truth, sd=1)"}}
    design = load_config(STUDY | bayes).design
    assert replicates._pool_plan(design, pools_of(design)[design.cells[0]]).methods == ["mle"]


def test_the_replicates_of_pooled_cells_are_written_cell_by_cell(tmp_path):
    study = STUDY | {"methods": ["mle"], "sample_sizes": [8, 9], "replicates": 510}
    lifebayes.simulate(study, out=tmp_path, keep_replicates=True, jobs=1)
    lines = (tmp_path / "replicates.csv").read_text().splitlines()[1:]
    cells = [tuple(map(float, line.split(",")[:3])) for line in lines]
    assert len(cells) == 12 * 2 * 510 and cells == sorted(cells)


@pytest.mark.parametrize(
    "changes", [{"known": ["shape"]}, {"intervals": ["bootstrap"]}, {"methods": ["mle", "mcmc"]}]
)
def test_cells_with_different_known_values_or_random_draws_do_not_share_a_pool(changes):
    pools = pools_of(load_config(STUDY | changes).design)
    assert {len(pool) for pool in pools.values()} == {1}


@pytest.mark.slow
def test_a_pooled_study_is_the_same_for_any_jobs():
    study = STUDY | {"sample_sizes": [10, 20]}
    assert lifebayes.simulate(study, jobs=2).summary == lifebayes.simulate(study, jobs=1).summary
