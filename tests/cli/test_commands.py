"""The command line and the files that it writes, as scripts rely on them."""

import csv
import inspect
import io
import json
import os
import re
import shlex
import subprocess
import sys
from xml.etree import ElementTree

import pytest
import typer
from support import CHEN, COMMAND, close, needs_tool

import lifebayes
from lifebayes.cli import app
from lifebayes.inference.methods import BAYES, CLASSICAL, INTERVALS

COMMANDS = typer.main.get_command(app).commands
KEVLAR = "data/jabarali2024/kevlar_373_epoxy.csv"
STUDY = {
    "distribution": "weibull",
    "parameters": {"shape": 2, "scale": 1},
    "sample_sizes": [10, 20],
    "replicates": 50,
}
HOSTILE = "=1+1 $x_1$ & 50% \\input{a} | <b> [red] \x1b[2J 故障"


def test_version_and_list(cli):
    assert cli("--version")[:2] == (0, f"lifebayes {lifebayes.__version__}\n")
    status, out, _ = cli("list")
    assert status == 0 and all(word in out for word in ("burr12", "topp_leone", "wlinex", KEVLAR))


def test_help_does_not_import_numpy_or_scipy():
    command = [sys.executable, "-X", "importtime", "-m", "lifebayes", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and imported.isdisjoint({"numpy", "scipy"})


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_ends_with_two_examples_that_parse(name, cli):
    status, out, _ = cli(name, "--help")
    examples = out.split("Examples:")[1].split("lifebayes ")[1:]
    assert status == 0 and len(examples) == 2
    for example in examples:
        first, *words = shlex.split(example.partition("|")[0])
        assert first == name
        COMMANDS[name].make_context(name, words)  # Raises if an option or argument is wrong.


def test_the_help_of_fit_has_panels(cli):
    titles = re.findall(r"^[╭┌+][─-] ([A-Z][a-z ]+?) [─-]", cli("fit", "-h")[1], re.MULTILINE)
    assert titles[-5:] == ["Model", "Bayes", "Intervals", "Reading the file", "Output"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("fit a.csv --dist logl", ["loglogistic"]),
        ("describe topp", ["topp_leone"]),
        ("reproduce mal", ["malik2019"]),
        ("fit a.csv --status", ["--status-column"]),
    ],
)
def test_shell_completion(line, expected, cli, monkeypatch):
    monkeypatch.setenv("_LIFEBAYES_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"lifebayes {line}")
    monkeypatch.setenv("COMP_CWORD", str(len(line.split())))
    assert cli()[1].split() == expected


def test_a_reader_that_stops_early_causes_no_error():
    reading_end, writing_end = os.pipe()
    os.close(reading_end)  # As `head` does once it has its lines.
    command = [*COMMAND, "fit", KEVLAR, "--dist", "weibull", "--resamples", "0"]
    done = subprocess.run(command, stdout=writing_end, stderr=subprocess.PIPE, text=True)
    os.close(writing_end)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_function_that_names_the_package_can_go_to_a_worker():
    import cloudpickle

    assert cloudpickle.loads(cloudpickle.dumps(lambda: lifebayes))() is lifebayes


def test_fit_as_json(cli):
    status, out, _ = cli("fit", KEVLAR, "--dist", "qted", "--format", "json", "--resamples", 0)
    content = json.loads(out, parse_constant=pytest.fail)
    (found,) = content["fits"]
    # From reference/jabarali2024.json.
    assert (status, content["n"], found["status"], found["message"]) == (0, 76, "ok", None)
    assert (found["loglik"], found["criteria"]["aicc"]) == close((-121.516561, 247.197506))
    assert (found["gof"]["ks"]["p_value"], found["gof"]["ks"]["p_naive"]) == (
        None,
        close(0.45044, 1e-4),
    )
    expected = {"target": "theta", "loss": None, "status": "ok", "risk": None}
    expected |= {
        "estimate": close(0.726581),
        "se": close(0.072502, 1e-5),
        "lower": close(0.5975, 1e-4),
    }
    assert {key: found["estimates"][0][key] for key in expected} == expected


def test_fit_fits_eighty_columns_and_says_how_it_read_the_file(cli):
    words = [
        "--method",
        "mle",
        "--method",
        "exact",
        "--method",
        "tk",
        "--interval",
        "profile",
        "--target",
        "quantile(0.1)",
    ]
    status, out, _ = cli("fit", KEVLAR, "--dist", "weibull", "--dist", "gamma", *words)
    assert status == 0 and max(map(len, out.splitlines())) <= 80
    assert (
        "column 'time'" in out
        and "76 failures" in out
        and "F(x) = 1 - exp(-(x/scale)^shape)" in out
    )


def test_first_use_compares_families_and_shows_each_once():
    usual = lifebayes.fit(KEVLAR, resamples=0).fits
    assert [one.distribution for one in usual][:2] == ["gamma", "weibull"] and len(usual) == 5
    every = lifebayes.fit(KEVLAR, "all", resamples=0)
    logliks = [round(one.loglik, 6) for one in every.fits if one.loglik]
    assert len(set(logliks)) == len(logliks) and "power_rayleigh is weibull" in repr(every)


def test_exit_statuses(cli):
    assert cli("fit", "data/ateeq2022/feeders_standin_no_mle.csv", "--dist", "ire")[0] == 1
    assert cli("fit", "absent.csv", "--dist", "ire")[0] == 2
    assert cli("fit", KEVLAR, "--dist", "ire", "--plot", "a.gif")[0] == 2
    assert cli("reproduce", "smith2020")[0] == 2


@pytest.mark.parametrize(
    ("suffix", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_plots(suffix, mark, cli, tmp_path):
    assert (
        cli("fit", KEVLAR, "--dist", "weibull", "--plot", f"a.{suffix}", "--resamples", 0)[0] == 0
    )
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(mark)


def test_the_panels_of_a_bayes_fit():
    titles = [
        ax.get_title() for ax in lifebayes.fit(KEVLAR, "exponential", method="exact").plot().axes
    ]
    assert [title.split()[0] for title in titles] == [
        "Density",
        "Survival",
        "Hazard",
        "Weibull",
        "Total",
        "Posterior,",
    ]


def test_describe(cli):
    status, out, _ = cli("describe", "lomax", "shape=1.5", "scale=2", "--format", "json")
    content = json.loads(out, parse_constant=pytest.fail)
    assert (status, content["hazard_shape"]) == (0, "decreasing")
    assert (content["properties"]["mean"], content["properties"]["variance"]) == (close(4), "inf")
    assert content["quantiles"][3]["quantile"] == close(2 * (2 ** (2 / 3) - 1))
    assert all(check["passed"] for check in content["checks"])
    assert "FAILS identifiability" in cli("describe", "exponentiated(inverse_rayleigh)")[1]


def test_init_writes_a_config_that_runs_and_keeps_an_existing_one(cli, tmp_path):
    assert cli("init")[0] == 0
    assert cli("simulate", "study.yaml", "--replicates", 20, "--out", "o", "--plots")[0] == 0
    names = {path.name for path in (tmp_path / "o").iterdir()}
    assert names >= {
        "summary.csv",
        "run.json",
        "estimates.tex",
        "ranks.md",
        "coverage.csv",
        "bias.png",
        "coverage.png",
    }
    (tmp_path / "study.yaml").write_text("mine")
    assert (cli("init")[0], (tmp_path / "study.yaml").read_text()) == (2, "mine")


def test_run_json_repeats_the_study(cli, tmp_path):
    lifebayes.simulate(STUDY, out="first", seed=4)
    assert cli("simulate", "first/run.json", "--out", "second")[0] == 0
    first, second = (
        (tmp_path / folder / "summary.csv").read_text() for folder in ("first", "second")
    )
    assert first == second
    assert first.startswith(
        "true_shape,true_scale,n,method,prior,loss,target,measure,value,mcse,used\n"
    )


def test_one_replicate_is_replayed_by_its_number(cli, tmp_path):
    lifebayes.simulate(STUDY, out="o", keep_replicates=True)
    with (tmp_path / "o" / "replicates.csv").open() as file:
        kept = [float(row["estimate"]) for row in csv.DictReader(file) if row["replicate"] == "37"]
    shown = cli("simulate", "o/run.json", "--replay", 37)[1]
    assert len(kept) == 4 and all(f"{value:.6g}" in shown or repr(value) in shown for value in kept)


@pytest.fixture
def hostile_study(tmp_path):
    keys = {"methods": ["mle", "tk"], "priors": {HOSTILE: {"shape": "gamma(2, 1)"}, "plain": {}}}
    return lifebayes.simulate(STUDY, **keys, title=HOSTILE, out=tmp_path)


def test_users_text_stays_text(hostile_study, tmp_path):
    rows = list(csv.reader(io.StringIO((tmp_path / "summary.csv").read_text())))
    assert {row[4][:2] for row in rows[1:]} == {"", "'=", "pl"}
    assert "\x1b" not in repr(hostile_study)
    markdown = (tmp_path / "estimates.md").read_text()
    assert (
        "<b>" not in markdown
        and len({line.replace("\\|", "").count("|") for line in markdown.splitlines()[2:8]}) == 1
    )
    assert "\\input{a}" not in (tmp_path / "estimates.tex").read_text()
    result = lifebayes.fit(KEVLAR, CHEN | {"name": "<b>&"}, resamples=0)
    assert "<b>&" in "".join(
        ElementTree.fromstring(f"<div>{result._repr_html_()}</div>").itertext()
    )


@pytest.mark.slow
@needs_tool("pdflatex")
def test_latex_compiles_as_it_is(hostile_study, cli, tmp_path):
    (tmp_path / "fit.tex").write_text(
        cli("fit", KEVLAR, "--dist", "qted", "--dist", "ged", "--format", "latex")[1]
    )
    (tmp_path / "formulas.tex").write_text(cli("describe", "lognormal", "--format", "latex")[1])
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{ranks}\input{fit}\end{document}"
    )
    for name in ("estimates", "ranks", "fit", "formulas", "paper"):
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", name], capture_output=True
        )
        assert done.returncode == 0, done.stdout[-600:]


def test_the_help_and_the_first_config_name_every_method(cli, tmp_path):
    cli("init")
    texts = cli("fit", "--help")[1], (tmp_path / "study.yaml").read_text()
    for text in texts:
        assert {*CLASSICAL, *BAYES, "bca", "jeffreys", "future"} <= set(re.findall(r"\w+", text))
    assert set(INTERVALS) <= set(re.findall(r"\w+", texts[0]))


@pytest.mark.parametrize("target", ["scale", "reliability(1)"])
def test_a_bayes_fit_without_every_estimate_is_still_drawn(target):
    keys = {"method": "exact", "prior": "jeffreys", "target": target, "resamples": 0}
    hazard = lifebayes.fit(KEVLAR, "weibull", **keys).plot().axes[2]
    times, rates = hazard.lines[0].get_data()
    shape, scale = 1.3257, 2.1328  # SciPy's MLE, which 76 units keep the posterior's peak near
    assert rates[-1] == pytest.approx(shape / scale * (times[-1] / scale) ** (shape - 1), rel=0.05)


def test_fit_has_an_option_for_each_keyword():
    options = {option.name for option in COMMANDS["fit"].params}
    keywords = set(inspect.signature(lifebayes.fit).parameters)
    assert options - keywords == {"format_name", "draws"}
    aliases = {"distribution", "methods", "known", "ranges"}
    assert keywords - options == {"progress", "status", "count", "entry", *aliases}


def test_audit_takes_the_option_that_the_reader_asks_for(cli, tmp_path):
    (tmp_path / "a.csv").write_text("time,Pumps\n10,2\n20,1\n40,1\n")
    (tmp_path / "t.csv").write_text("Model,rate\nexponential,0.0500\n")  # 4 failures in 80 hours
    assert "--count-column 'Pumps'" in cli("audit", "a.csv", "t.csv")[2]
    status, out, _ = cli("audit", "a.csv", "t.csv", "--count-column", "Pumps")
    assert status == 0 and re.search(r"^match +1$", out, re.MULTILINE)


def test_draws_replace_earlier_draws_but_no_other_file(cli, tmp_path):
    (tmp_path / "a.csv").write_text("time\n1\n2\n4\n")
    command = ["fit", "a.csv", "--dist", "exponential", "--method", "mcmc(draws=300, chains=2)"]
    assert cli(*command, "--draws", "a.csv")[0] == 2
    assert (tmp_path / "a.csv").read_text() == "time\n1\n2\n4\n"
    assert [cli(*command, "--draws", "d.csv")[0] for _ in range(2)] == [0, 0]
    assert len((tmp_path / "d.csv").read_text().splitlines()) == 1 + 2 * 300
