"""Medians, and the counts of the replicates whose likelihood has no maximum."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import fit

import lifebayes
from lifebayes.io.config import load_config
from lifebayes.simulation import medians
from lifebayes.simulation.replicates import draw, run_block

LOMAX = {
    "distribution": "lomax",
    "parameters": {"shape": 4, "scale": 1},
    "sample_sizes": [30],
    "replicates": 700,
    "keep_replicates": True,
}


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 30_000), st.integers(1, 60), st.integers(0, 99))
def test_windows_give_numpys_median_exactly(count, blocks, seed):
    rng = np.random.default_rng(seed)
    values = rng.standard_cauchy((4, count))
    values[1], values[2, rng.random(count) < 0.45] = np.round(values[1]), np.inf
    values[3, 1:][rng.random(count - 1) < 0.9] = np.nan
    parts = np.array_split(values, min(blocks, count), axis=1)
    whole = reduce(medians.merged, map(medians.window, parts))
    assert [medians.median(one)[0] for one in whole] == list(np.nanmedian(values, axis=1))
    assert whole.shape[1] < 30 + 7 * count**0.5


def test_the_standard_error_of_a_normal_median():
    """It is sqrt(pi / 2N)."""
    values = np.random.default_rng(0).normal(size=400_000)
    assert medians.median(medians.window(values))[1] == pytest.approx(0.00198, rel=0.06)


def test_a_window_that_has_lost_the_median_says_so():
    low, high = medians.window(np.arange(5000.0)), medians.window(np.arange(5000.0, 7000))
    assert np.isnan(medians.median(medians.merged(low, high))[0])


def test_a_median_counts_a_lost_replicate_at_its_limit(tmp_path):
    """A Lomax likelihood rises towards the exponential only if the sample's CV is below 1."""
    result = lifebayes.simulate(LOMAX, out=tmp_path, jobs=1)
    kept = np.genfromtxt(tmp_path / "replicates.csv", delimiter=",", names=True, dtype=None)
    shapes = kept["estimate"][kept["target"] == "shape"]
    design = load_config(LOMAX).design
    times = draw(design, design.cells[0], range(700)).events.time
    assert (times.std(1) < times.mean(1))[np.isnan(shapes)].all()
    rows = {row["measure"]: row for row in result.summary if row["target"] == "shape"}
    lost, at_limit = int(np.isnan(shapes).sum()), np.nan_to_num(shapes, nan=np.inf)
    assert 100 < lost < 350 and (rows["mean"]["used"], rows["median"]["used"]) == (700 - lost, 700)
    assert rows["median"]["value"] == pytest.approx(np.median(at_limit), rel=1e-9)
    assert rows["median_ae"]["value"] == pytest.approx(np.median(np.abs(at_limit - 4)), rel=1e-9)
    path = "shape to infinity, scale to infinity (the exponential law)"
    assert result.run["failures"][0]["limits"] == {path: lost}
    shown = path.replace("law", "distribution")
    assert f"{shown} in {100 * lost / 700:.3g}%" in " ".join(str(result).split())


def test_medians_that_are_asked_for_get_a_table(tmp_path):
    result = lifebayes.simulate(LOMAX | {"replicates": 60, "measures": ["median"]}, out=tmp_path)
    value = next(r["value"] for r in result.summary if r["measure"] == "median")
    assert f"{value:.4g}" in (tmp_path / "measures.md").read_text()


def test_an_infinite_mean_counts_in_the_median_as_infinite():
    """A Lomax mean is scale / (shape - 1), and infinite for a shape up to 1."""
    study = LOMAX | {"parameters": {"shape": 1.1, "scale": 1}, "known": ["scale"]}
    study |= {"targets": ["mean"], "replicates": 201, "keep_replicates": False}
    design = load_config(study).design
    shapes = 1 / np.log1p(draw(design, design.cells[0], range(201)).events.time).mean(1)
    rows = {r["measure"]: r for r in lifebayes.simulate(study).summary if r["target"] == "mean"}
    assert rows["mean"]["used"] == (shapes > 1).sum() < 180
    assert rows["median"]["value"] == pytest.approx(1 / (np.median(shapes) - 1))


def test_an_estimate_beyond_a_double_keeps_its_side_of_the_median():
    """For so large an alpha, exp(-x) is exponential with log alpha as its rate."""
    study = {"distribution": "alpha_power(exponential)", "parameters": {"rate": 1, "alpha": 1e280}}
    study |= {"known": ["rate"], "sample_sizes": [30], "replicates": 61}
    design = load_config(study).design
    logs = 1 / np.exp(-draw(design, design.cells[0], range(61)).events.time).mean(1)
    rows = {row["measure"]: row for row in lifebayes.simulate(study).summary}
    assert rows["mean"]["used"] == (logs < 709.78).sum() < 55 and rows["median"]["used"] == 61
    assert np.log(rows["median"]["value"]) == pytest.approx(np.median(logs))


@pytest.mark.parametrize("base", ["weibull", "loglogistic"])
@pytest.mark.parametrize(("shape", "scale"), [(3, 1.2), (10, 3.1)])
def test_counts_on_two_neighbouring_values_have_no_maximum(base, shape, scale):
    """A growing shape takes the mass off all other values, and the scale keeps their odds."""
    study = {"distribution": f"discretized({base})", "parameters": {"shape": shape, "scale": scale}}
    design = load_config(study | {"sample_sizes": [20], "seed": 5}).design
    cell = design.cells[0]
    narrow = np.ptp(draw(design, cell, range(300)).events.time, axis=1) <= 1
    usable = run_block(design, cell, range(300)).usable[0]
    assert narrow.any() and (usable == ~narrow).all()


@pytest.mark.parametrize("family", ["weibull", "loglogistic"])
def test_failures_in_two_neighbouring_inspection_periods_have_no_maximum(family):
    """As for counts: the distribution concentrates at the inspection between the two."""
    study = {"distribution": family, "parameters": {"shape": 10, "scale": 3.1}, "seed": 5}
    study |= {"sampling": "inspections(1, 2, 3, 4, 5, 6)", "sample_sizes": [20]}
    design = load_config(study).design
    cell = design.cells[0]
    terms = draw(design, cell, range(300)).terms
    periods = [(term.time if term.kind != "cdf" else 0, term.weights) for term in terms]
    starts = np.hstack([np.where(count > 0, start, np.nan) for start, count in periods])
    narrow = np.nanmax(starts, axis=1) - np.nanmin(starts, axis=1) <= 1
    usable = run_block(design, cell, range(300)).usable[0]
    assert 0 < narrow.sum() < 300 and (usable == ~narrow).all()


def medians_and_times(distribution, parameters, **keys):
    study = {"distribution": distribution, "parameters": parameters, "sample_sizes": [40]}
    design = load_config(study := study | {"replicates": 101} | keys).design
    result = lifebayes.simulate(study, jobs=1)
    rows = {row["target"]: row for row in result.summary if row["measure"] == "median"}
    times = draw(design, design.cells[0], range(101)).events.time
    return rows, result.run["failures"][0]["limits"], times


@pytest.mark.parametrize("family", ["weibull3", "shifted(loglogistic)"])
def test_a_threshold_that_tends_to_the_first_failure_counts_as_that_time(family):
    rows, limits, times = medians_and_times(family, {"shape": 0.5, "scale": 2, "threshold": 10})
    assert limits == {"the support's end on the first failure": 101}
    assert rows["threshold"]["value"] == pytest.approx(np.median(times[:, 0]), abs=1e-9)
    assert (rows["shape"]["value"], rows["scale"]["used"]) == (0, 0)


def test_beside_a_known_shape_the_scale_has_a_limit_at_the_pole():
    """It is the Weibull MLE of the times since the first."""
    truth = {"shape": 0.7, "scale": 2, "threshold": 10}
    rows, _, times = medians_and_times("weibull3", truth, known=["shape"])
    scales = ((times - times[:, :1]) ** 0.7).mean(1) ** (1 / 0.7)
    assert rows["scale"]["value"] == pytest.approx(np.median(scales), rel=1e-6)


def test_an_upper_endpoint_counts_as_the_last_failure():
    family = {"parameters": dict.fromkeys("bt", "positive"), "support": [0, "t"]}
    rows, _, times = medians_and_times(family | {"sf": "(1 - x/t)^b"}, {"b": 0.4, "t": 500})
    assert rows["t"]["value"] == pytest.approx(np.median(times[:, -1]), rel=1e-9)


def test_an_end_that_is_a_formula_leaves_no_value_from_where_the_search_stopped():
    family = {"parameters": dict.fromkeys("ks", "positive"), "support": [0, "s/k"]}
    rows, *_ = medians_and_times(family | {"sf": "(1 - k*x/s)^(1/k)"}, {"k": 3, "s": 5})
    assert all(row["value"] == np.inf or not row["used"] for row in rows.values())


def test_a_threshold_with_a_finite_limit_is_not_said_to_diverge():
    """The limits are the Weibull and the exponential, each with a threshold."""
    burr = medians_and_times("shifted(burr12)", {"c": 2, "k": 4, "scale": 2, "threshold": 10})[1]
    assert "k to infinity, scale to infinity" in burr and "threshold to inf" not in str(burr)
    lomax = medians_and_times("shifted(lomax)", {"shape": 8, "scale": 2, "threshold": 10})[1]
    assert list(lomax) == ["shape to infinity, scale to infinity"]
    assert "shape goes to infinity" in fit(10 + np.arange(20.0), "shifted(lomax)").message


def test_a_mixture_with_one_component_has_a_mean_but_no_weight():
    """At a stationary point of its likelihood a mixture of exponentials has the sample's mean."""
    truth, targets = {"rate": 2, "rate_2": 1, "weight": 0.5}, ["weight", "mean"]
    rows, limits, times = medians_and_times(
        "mixture(exponential, exponential)", truth, targets=targets
    )
    assert list(limits) == ["a component that adds nothing"]
    assert rows["weight"]["used"] == 101 - sum(limits.values()) < 95
    assert rows["mean"]["value"] == pytest.approx(np.median(times.mean(1)), rel=1e-5)


def test_groups_with_thresholds_are_given_no_false_limit():
    truth = {"shape": 0.6, "scale[A]": 2, "scale[B]": 3, "threshold[A]": 10, "threshold[B]": 5}
    study = {"distribution": "weibull3", "by": "lot", "share": "shape", "parameters": truth}
    result = lifebayes.simulate(study | {"sample_sizes": [30], "replicates": 4}, jobs=1)
    assert {row["used"] for row in result.summary if row["measure"] == "median"} == {0}


def test_a_sample_with_no_failure_is_given_no_limit():
    study = LOMAX | {"distribution": "weibull", "sampling": "type1(0.6)", "sample_sizes": [6]}
    design = load_config(study).design
    empty = (draw(design, design.cells[0], range(700)).events.failed.sum(1) == 0).sum()
    result = lifebayes.simulate(study, jobs=1, keep_replicates=False)
    assert result.run["failures"][0]["limits"]["no failure"] == empty > 200
    assert {row["used"] for row in result.summary if row["measure"] == "median"} == {700 - empty}


def test_formulas_in_one_parameter_go_to_their_limits_with_it():
    """Three exponential units all outlast 0.15 with probability exp(-0.45), which is over half."""
    study = {"distribution": "exponential", "parameters": {"rate": 1}, "sample_sizes": [3]}
    study |= {"sampling": "type1(0.15)", "targets": ["mean", "hazard(1)", "reliability(1)"]}
    summary = lifebayes.simulate(study, replicates=400).summary
    assert [row["value"] for row in summary if row["measure"] == "median"] == [np.inf, 0, 1]
