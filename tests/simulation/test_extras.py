"""The extra measures of a study, the designs that it refuses, and audits of censored designs."""

import numpy as np
import pytest
from support import pick

import lifebayes
from lifebayes.io.config import load_config
from lifebayes.simulation.replicates import draw

STUDY = {"distribution": "exponential", "parameters": {"rate": 2}, "sample_sizes": 10}


def test_d_abs_and_d_max_against_a_plain_simulation():
    x = np.random.default_rng(0).exponential(0.5, (100_000, 10))
    rates = {"mle": 10 / x.sum(1), "exact": 13 / (1 + x.sum(1))}
    result = lifebayes.simulate(
        STUDY,
        methods="mle,exact",
        priors={"rate": "gamma(3, 1)"},
        targets="mean",
        tables=[{"measures": ["d_abs", "d_max"], "ranks": "marks"}],
        replicates=4000,
        jobs=1,
    )
    for method, rate in rates.items():
        gaps = np.abs(np.exp(-rate[:, None] * x) - np.exp(-2 * x))
        for measure, expected in (("d_abs", gaps.mean()), ("d_max", gaps.max(1).mean())):
            row = pick(result, method=method, measure=measure)
            assert row["value"] == pytest.approx(expected, abs=4 * row["mcse"])
            assert row["target"] == ""


def test_an_audit_reads_the_extra_measures(tmp_path):
    """Six of ten exponentials fail by the sum of 1/(2k), k = 5 to 10, which is 0.423."""
    printed = tmp_path / "printed.csv"
    printed.write_text(
        "n,target,measure,printed\n10,,duration,0.423\n10,,d_max,0.400\n"
        "10,next_failure(1),mean,0.509\n10,next_failure(1),bias,-0.038\n"
    )
    config = STUDY | {"sampling": "type2(6)", "targets": ["next_failure(1)"]}
    cells = lifebayes.audit(config, printed, jobs=1).cells
    assert [cell["verdict"] in ("match", "within_mc_error") for cell in cells] == [
        True,
        False,
        True,
        True,
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"targets": "next_failure(1)"}, "still running"),
        ({"targets": "next_failure(3)", "sampling": "progressive(5, 0, 2)"}, "leaves 2 running"),
        ({"targets": "future(1, 2)", "intervals": "profile"}, "does not apply to a prediction"),
        ({"targets": "future(1, 2)", "methods": "tk"}, "no predictive"),
        ({"sampling": "ranked_set(2)", "intervals": "resampling"}, "drawn at random"),
        ({"sampling": "inspections(1, 2)", "methods": "mps"}, "mps does not apply"),
        ({"sampling": "doubly(1, 2)", "methods": "rrx"}, "no ranks"),
        ({"sampling": "upper_records", "measures": "duration"}, "no test"),
        ({"measures": "d_absx"}, "d_abs"),
    ],
)
def test_a_study_without_meaning_is_refused(keys, words):
    with pytest.raises(lifebayes.InputError, match=words):
        lifebayes.simulate(STUDY, **keys)


def test_a_study_needs_an_inspection_for_each_parameter():
    keys = {"distribution": "weibull", "parameters": {"shape": 2, "scale": 1}, "replicates": 5}
    keys |= {"sampling": "inspections(1)", "sample_sizes": 30}
    with pytest.raises(lifebayes.InputError, match="cannot identify 2 parameters"):
        lifebayes.simulate(keys)
    assert lifebayes.simulate(keys, known="shape").summary


def test_a_study_says_why_an_endpoint_has_no_bca_interval():
    keys = {"distribution": "pareto", "parameters": {"shape": 2, "scale": 1}, "replicates": 5}
    keys |= {"intervals": "bca", "sample_sizes": 10, "resamples": 49}
    assert "no bca intervals" in lifebayes.simulate(keys).warnings[0]
    assert not lifebayes.simulate(keys, known="scale").warnings


def test_an_audit_of_fits_takes_the_scheme():
    """Three failures in a total time of 12: the rate is 0.25, and log L is 3 log(0.25) - 3."""
    printed = "distribution,quantity,printed\nexponential,rate,0.250\nexponential,loglik,-7.159\n"
    cells = lifebayes.audit([1, 2, 3], printed, sampling="type2", on_test=5).cells
    assert [cell["verdict"] for cell in cells] == ["match", "match"]
    with_constant = printed.replace("-7.159", "-3.065")  # log(5 * 4 * 3) more
    cells = lifebayes.audit([1, 2, 3], with_constant, sampling="type2", on_test=5).cells
    assert cells[1]["verdict"] != "impossible"


def test_a_replay_shows_what_was_seen(cli, tmp_path):
    keys = "distribution: exponential\nparameters: {rate: 2}\nsample_sizes: 30\nreplicates: 5\n"
    (tmp_path / "a.yaml").write_text(keys + "sampling: doubly(2, 1), inspections(0.3, 0.9)")
    status, out, _ = cli("simulate", "a.yaml", "--replay", "1")
    assert status == 0
    assert [out.count(word) for word in ("Failed by:", "Found at:", "Records:")] == [2, 1, 0]


def test_a_replay_names_the_groups(cli, tmp_path):
    keys = "distribution: exponential\nby: lot\nsample_sizes: [[3, 4]]\nreplicates: 5\n"
    (tmp_path / "a.yaml").write_text(keys + 'parameters: {"rate[new]": 1, "rate[old]": 2}')
    status, out, _ = cli("simulate", "a.yaml", "--replay", "1")
    assert status == 0
    new, old = out.split("lot=new. Failures:")[1].split("lot=old. Failures:")
    assert [len(times.split(",")) for times in (new, old)] == [3, 4]


def test_a_sample_does_not_depend_on_the_other_true_values_of_a_study():
    """The gamma has no closed-form quantile, so its tables are built for several cells at once."""
    study = {"distribution": "gamma", "sample_sizes": 5, "replicates": 3}
    shapes = [0.2 * k for k in range(1, 20)]
    grid = load_config(study, parameters={"shape": shapes, "rate": 2}).design
    for k in (0, 7, 18):
        alone = load_config(study, parameters={"shape": shapes[k], "rate": 2}).design
        times = draw(grid, grid.cells[k], range(3)).events.time
        assert times == pytest.approx(draw(alone, alone.cells[0], range(3)).events.time, rel=1e-13)
