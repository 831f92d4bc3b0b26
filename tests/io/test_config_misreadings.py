"""A config is read as its author meant it, or refused, or run with a warning that names the key."""

import json

import pytest

import lifebayes
from lifebayes.io.config import load_config
from lifebayes.io.yaml_files import read_yaml

BASE = {"distribution": "weibull", "parameters": "{shape: 2, scale: 1}", "sample_sizes": "20"}


@pytest.fixture
def load(tmp_path):
    def load(lines):
        kept = [f"{key}: {value}\n" for key, value in BASE.items() if f"{key}:" not in lines]
        (tmp_path / "a.yaml").write_text("".join(kept) + lines)
        return load_config(tmp_path / "a.yaml")

    return load


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("distribution: Weibull(3, 5)", "already sets shape to 3"),
        ("distribution: weibull(scale=5)", "already sets scale to 5"),
        ("replicates: 1.000", "line 4.*as in 1000"),
        ("replicates: '10.000'", "as in 10000"),
        ("replicates: 1,000", "write 1000"),
        ("resamples: 2.000", "as in 2000"),
        ("sample_sizes: [50, 1.000]", "as in 1000"),
        ("designs: [{n: 1.000}]", "as in 1000"),
        ("sample_sizes: [20, 50, 1,500]", "write 1500"),
        ("sample_sizes: [20,50,1,500]", "write 1500"),
        ("sample_sizes: 20, 50, 2,500", "write 2500"),
        ("sample_sizes: [1,050]", "write 1050"),
        ("parameters: {shape: [1,5, 2,5], scale: 1}", "write 1.5"),
        ("parameters: {shape: 2, scale: [1,200.5, 2,400.5]}", "write 1200.5"),
        ("parameters: {shape: 1,5, scale: 1}", "at the comma before 5"),
        ("tables: {note: true}", "true is not a text"),
        ("targets: forecast(1)", "target of `lifebayes fit`"),
        ("methods: mps\nmeasures: a_optimality", "Add mle"),
    ],
)
def test_a_config_that_would_be_misread_is_refused(load, lines, message):
    with pytest.raises(lifebayes.InputError, match=message):
        load(lines)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("level: 0.05\nintervals: wald", "give the level 0.95"),
        ("level: 0.9", "level has no effect"),
        ("sampling: type2(1.0)", "stops at failure number 1"),
        ("title: Table #3", "add quotes"),
        ("bound: lower", "bound has no effect"),
        ("resamples: 5000", "set by replicates"),
        ("sample_sizes: [2,500]", "write 2500"),
        ("parameters: {shape: [1, 2,5], scale: 1}", "write 2.5"),
        ("until: {relative_mcse: 1}", "write 0.01"),
        ("measures: coverage", "measured for wald"),
        ("measures: coverage\nmethods: lse", "needs an interval"),
        ("measures: posterior_risk", "needs a Bayes method"),
        ("measures: width\nintervals: wald\nbound: lower", "has no width"),
        ("measures: bias\nfit: gamma", "no true values"),
        ("measures: median\ntargets: future(1, 2)", "no fixed true value"),
        ("methods: [mle, lse, cvm]\nintervals: wald", "not given for lse, cvm"),
    ],
)
def test_a_doubtful_key_or_an_omitted_row_gets_a_warning(load, lines, message):
    assert any(message in warning for warning in load(lines).warnings)


@pytest.mark.parametrize(
    "lines",
    [
        "sample_sizes: [20,50,100]",
        "sample_sizes: [100,50,200]",
        "sample_sizes: [50, 20, 100]",
        "replicates: 1e3",
        "title: Table 3  # a comment",
        "sampling: [type1(1.0), hybrid(5, 1.0)]",
        "designs: [{n: [30, 50], sampling: type2(20)}]",
        "replicates: 1_000",
        "parameters: {shape: [0.5,1,1.5], scale: 1.000}",
        "parameters: {shape: [2,1,3], scale: 1}",
        "distribution: weibull(2, 1)",
        "distribution: weibull(3, 5)\nparameters: [{shape: 1}, {scale: 2}]",
        "methods: [mle, exact]\nintervals: [wald, credible]\nlevel: 0.9",
    ],
)
def test_an_ordinary_config_gets_no_warning(load, lines):
    assert load(lines).warnings == []


def test_coverage_without_intervals_measures_the_usual_ones(load):
    config = load("measures: [coverage]\nmethods: [mle, exact]")
    assert config.resolved["intervals"] == ["wald", "credible"]


def test_text_is_kept_as_written_and_false_means_no_text(load):
    table = "{name: 01, title: 1.10, note: false, labels: {mle: True}}"
    config = load(f"title: no\ntables: {table}").resolved
    (table,) = config["tables"]
    assert (config["title"], table["note"]) == ("", "")
    assert (table["name"], table["title"], table["labels"]) == ("01", "1.10", {"mle": ["True"]})


def test_a_stored_run_with_an_overridden_value_still_opens(load, tmp_path):
    config = load("").resolved | {"distribution": "weibull(3, 5)"}
    (tmp_path / "run.json").write_text(json.dumps({"format": 1, "config": config}))
    assert "already sets shape" in load_config(tmp_path / "run.json").warnings[0]


def test_merges_follow_the_yaml_specification(tmp_path):
    """A mapping's own keys win over merged ones, and an earlier merged mapping over a later one."""
    path = tmp_path / "a.yaml"
    path.write_text("a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2, w: 2}\nc:\n  w: 3\n  <<: [*a, *b]\n")
    document = read_yaml(path)
    assert document.content["c"] == {"x": 1, "y": 1, "z": 2, "w": 3}
    assert (document.lines["c", "w"], document.lines["c", "y"]) == (4, 1)
    for text, message in [("a: {<<: [1]}", "merges mappings"), ("a: &a {<<: *a}", "Simplify")]:
        path.write_text(text)
        with pytest.raises(lifebayes.InputError, match=message):
            read_yaml(path)
