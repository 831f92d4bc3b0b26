"""Configs: the shipped ones, the ways people write them, and the message for a bad one."""

import json

import jsonschema
import pytest
import yaml
from support import ROOT

import lifebayes
from lifebayes.io.config import load_config
from lifebayes.io.config_keys import json_schema

SHIPPED = sorted((ROOT / "configs").rglob("*.yaml"))
BASE = (
    "distribution: weibull\nparameters: {shape: 2, scale: 1}\nsample_sizes: [10]\nreplicates: 20\n"
)


def test_the_shipped_schema_is_current():
    assert json.loads((ROOT / "configs" / "study.schema.json").read_text()) == json_schema()


@pytest.mark.slow
@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_shipped_config_meets_the_schema_and_runs(path):
    jsonschema.validate(yaml.safe_load(path.read_text()), json_schema())
    size = load_config(path).resolved["sample_sizes"][:1]
    result = lifebayes.simulate(path, replicates=3, sample_sizes=size, jobs=1)
    assert any(row["used"] == 3 for row in result.summary if row["measure"] == "mean")


@pytest.mark.parametrize(
    "lines",
    [
        "metods: [mle]",
        "method: mle\nmethods: mps",
        "dist: gamma",
        "method: 3",
        "level: 95",
        "seed: -1",
        "bound: left",
        "resamples: 18",
        "resamples: 1000001",
    ],
)
def test_the_schema_and_the_loader_reject_the_same_keys(lines):
    config = yaml.safe_load(BASE + lines)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config, json_schema())
    with pytest.raises(lifebayes.InputError):
        load_config(config)


@pytest.mark.parametrize("resamples", [0, 19, 1_000_000])
def test_a_study_accepts_the_resamples_that_a_fit_does(resamples):
    config = yaml.safe_load(BASE) | {"resamples": resamples}
    jsonschema.validate(config, json_schema())
    assert load_config(config).resolved["resamples"] == resamples


def test_the_names_of_fit_are_accepted_in_a_config():
    aliased = yaml.safe_load(BASE.replace("distribution:", "dist:") + "fix: scale\nmethod: mps")
    standard = yaml.safe_load(BASE + "known: [scale]\nmethods: [mps]")
    jsonschema.validate(aliased, json_schema())
    assert load_config(aliased).resolved == load_config(standard).resolved


@pytest.mark.parametrize("in_config", ["method", "methods"])
@pytest.mark.parametrize("keyword", ["method", "methods"])
def test_a_keyword_overrides_a_key_under_either_name(in_config, keyword, tmp_path):
    path = tmp_path / "a.yaml"
    path.write_text(f"{BASE}{in_config}: mps\n")
    assert load_config(path, **{keyword: "lse"}).resolved["methods"] == ["lse"]
    with pytest.raises(lifebayes.InputError, match=f"a.yaml: key '{keyword}': unknown method"):
        load_config(path, **{keyword: "mel"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_yaml_is_read_as_it_was_meant(encoding, tmp_path):
    text = (
        BASE.replace("scale: 1", "scale: 1e-3") + "title: Durée\nlosses: [wlinex(1.5, 3), SELF]\n"
    )
    (tmp_path / "a.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    config = load_config(tmp_path / "a.yaml")
    assert [loss.name for loss in config.design.losses] == ["wlinex(1.5, 3)", "self"]
    assert (config.design.cells[0].scenario.values["scale"], config.resolved["title"]) == (
        0.001,
        "Durée",
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("metods: [mle]", "line 5.*Did you mean 'methods'"),
        ("method: [mel]", "line 5: key 'method': .*Did you mean 'mle'"),
        ("dist: gamma", "line 5.*another name for distribution"),
        ("fix: {scale: 2}", "line 5.*fix.*only its name"),
        ("fix: [scale=2]", "line 5.*fix.*only its name"),
        ("level: 95", "line 5.*level.*Write 0.95"),
        ("methods: [mel]", "line 5.*methods.*Did you mean 'mle'"),
        ("replicates: 30", "line 5.*twice"),
        ("seed: -1", "line 5.*seed.*from 0 up"),
        ("known: [rate]", "line 5.*known.*shape, scale"),
        ("priors: {shape: gamma(2)}", "line 5.*priors.shape.*rate"),
        ("losses: [linex(0)]", "line 5.*losses.*may not be 0"),
        ("targets: [quantile(10)]", r"line 5.*targets.*quantile\(0.1\)"),
        ("sampling: type2(11)", "line 5.*sampling.*n = 10"),
        ("sampling: type1(1)\nmethods: [ade]", "line 6.*methods.*complete"),
        ("intervals: [credible]", "line 5.*intervals.*exact"),
        ("tables: [{rows: [size]}]", "line 5.*tables.rows.*unknown dimension"),
        ("tables: [{name: ../up}]", "line 5.*tables.name"),
        ("methods: [mle", "line.*not valid YAML"),
        ("title: " + "[" * 50 + "]" * 50, "20 levels"),
    ],
)
def test_a_bad_config_names_the_line_the_key_and_the_remedy(line, message, cli, tmp_path):
    (tmp_path / "a.yaml").write_text(BASE + line + "\n")
    with pytest.raises(lifebayes.InputError, match=f"a.yaml.*{message}"):
        load_config("a.yaml")
    status, out, err = cli("simulate", "a.yaml")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert [path.name for path in tmp_path.iterdir()] == ["a.yaml"]


@pytest.mark.parametrize("sizes", [[-5], [True], [2.5], [[3, 0]]])
def test_a_bad_size_is_blamed_on_its_key_alone(sizes):
    with pytest.raises(lifebayes.InputError, match=r"key 'sample_sizes': .*from 1 up"):
        load_config(yaml.safe_load(BASE) | {"sample_sizes": sizes})


def test_a_study_that_cannot_fit_is_refused_at_once():
    with pytest.raises(lifebayes.InputError, match="GB of memory"):
        lifebayes.simulate(yaml.safe_load(BASE), sample_sizes=[10**12])
