"""Studies of several samples, against exact sampling distributions."""

import pytest
from scipy import stats
from support import assert_within_error, pick

import lifebayes

STRESS_STRENGTH = {
    "distribution": "exponential",
    "by": "group",
    "parameters": {"rate[X]": 1, "rate[Y]": 2},
    "sample_sizes": [[10, 20], [20, 10]],
    "targets": ["exceeds(X, Y)"],
}
HOT = {
    "distribution": "lognormal",
    "model": "mu ~ temp",
    "conditions": {"temp": [100, 150, 200]},
    "parameters": {"sigma": 0.5, "mu:intercept": 9, "mu:temp": -0.02},
    "sample_sizes": [5],
}


def run(config, **keys):
    return lifebayes.simulate(config | keys, jobs=1)


def expected_estimate(n, m):
    return stats.f(2 * m, 2 * n).expect(lambda f: 1 / (1 + f / 2))


def test_stress_strength_follows_the_f_distribution():
    found = run(STRESS_STRENGTH, replicates=4000)
    assert_within_error(pick(found, n="(10, 20)", measure="mean"), expected_estimate(10, 20))


def test_a_lognormal_regression_is_least_squares():
    found = run(HOT, replicates=2000, intervals="wald", bound="upper")
    assert_within_error(pick(found, target="mu:temp", measure="mse"), 0.25 / (10 * 50**2))
    covered = stats.t(13).cdf(stats.norm.ppf(0.95) * (13 / 15) ** 0.5)
    assert_within_error(pick(found, target="mu:temp", measure="coverage"), covered)


def test_an_exponential_modes_share_is_binomial():
    config = {"distribution": "exponential", "modes": "mode", "sampling": "type2(30)"}
    found = run(config, parameters={"rate[a]": 1, "rate[b]": 1.5}, sample_sizes=40, targets="share")
    assert_within_error(pick(found, target="share[a]", measure="mse"), 0.4 * 0.6 / 30)


def test_a_step_test_covers_its_acceleration():
    config = {"distribution": "weibull", "change_time": 60, "sampling": "type1(85)"}
    truth = {"shape": 2, "scale": 100, "acceleration": 3}
    found = run(config, parameters=truth, sample_sizes=400, intervals="wald", replicates=500)
    assert_within_error(pick(found, target="acceleration", measure="coverage"), 0.95)


@pytest.mark.parametrize(
    ("head", "sizes"), [("n,m", ("10,20", "20,10")), ('"(n, m)"', ('"(10, 20)"', '"(20, 10)"'))]
)
def test_an_audit_tells_a_true_cell_from_a_false_one(tmp_path, head, sizes):
    path = tmp_path / "printed.csv"
    path.write_text(f"{head},mean\n{sizes[0]},{expected_estimate(10, 20):.4f}\n{sizes[1]},0.8123\n")
    true, false = lifebayes.audit(STRESS_STRENGTH, path, jobs=1).cells
    assert true["verdict"] == "within_mc_error" != false["verdict"]


def test_an_audit_reads_equal_sizes_beside_unequal_ones(tmp_path):
    path = tmp_path / "printed.csv"
    path.write_text('n,mean\n10,0.66\n"(10, 20)",0.66\n')
    config = STRESS_STRENGTH | {"sample_sizes": [10, [10, 20]]}
    cells = lifebayes.audit(config, path, jobs=1).cells
    assert [str(cell["n"]) for cell in cells] == ["10", "(10, 20)"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"conditions": None}, "say what is tested"),
        ({"conditions": {"temp": 100}}, "does not vary"),
        ({"parameters": {"sigma": 1}}, "needs a value for mu:intercept"),
        ({"sample_sizes": [[5, 5]]}, "each of the 3 conditions"),
        ({"model": "mu temp"}, "key 'model'"),
    ],
)
def test_a_bad_design_gets_its_cause(keys, words):
    with pytest.raises(lifebayes.InputError, match=words):
        run(HOT, **keys)
