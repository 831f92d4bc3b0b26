"""lifebayes replaces or removes only what it wrote."""

import csv
import json
import os
import resource
import shutil
import subprocess
from pathlib import Path

import pytest
from support import COMMAND, TESTS

import lifebayes
from lifebayes.io.storage import check_figure, output_folder
from lifebayes.simulation.engine import Engine

STUDY = {
    "distribution": "exponential",
    "parameters": {"rate": 1},
    "sample_sizes": [5],
    "replicates": 20,
}
FIT = ("fit", "data/jabarali2024/kevlar_373_epoxy.csv", "--dist", "exponential", "--resamples", "0")


def names(folder):
    return {path.name for path in folder.iterdir() if not path.name.startswith(".lifebayes")}


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(TESTS / "released" / "1.0", tmp_path / "released")


@pytest.mark.parametrize("name", ["summary.csv", "run.json", "pumps.csv", "pumps.tex", "mse.png"])
def test_a_users_file_stops_the_run_before_the_work(name, tmp_path, monkeypatch):
    (tmp_path / name).write_text("mine")
    monkeypatch.setattr(Engine, "run", pytest.fail)
    with pytest.raises(lifebayes.InputError, match=f"{name} would be replaced"):
        lifebayes.simulate(STUDY, out=tmp_path, tables=[{"name": "pumps"}], plots=True)
    assert names(tmp_path) == {name} and (tmp_path / name).read_text() == "mine"


def test_a_result_that_the_user_edited_is_theirs(tmp_path):
    lifebayes.simulate(STUDY, out=tmp_path, tables=[{"name": "a"}])
    (tmp_path / "a.tex").write_text("polished")
    with pytest.raises(lifebayes.InputError, match=r"a\.tex .* has changed since"):
        lifebayes.simulate(STUDY, out=tmp_path, tables=[{"name": "a"}])
    lifebayes.simulate(STUDY, out=tmp_path, tables=[{"name": "b"}])
    assert {name for name in names(tmp_path) if name.startswith("a.")} == {"a.tex"}


def test_only_our_own_earlier_files_are_removed(tmp_path):
    mine = {".video.part", ".summary.csv.1.part", "notes.md"}
    for name in mine:
        (tmp_path / name).write_text("mine")
    lifebayes.simulate(STUDY, out=tmp_path, tables=[{"name": "old"}], keep_replicates=True)
    lifebayes.simulate(STUDY, out=tmp_path)
    lifebayes.simulate(STUDY, out=tmp_path / "fresh")
    assert names(tmp_path) == names(tmp_path / "fresh") | mine | {"fresh"}


def test_a_link_is_not_replaced(tmp_path):
    (tmp_path / "summary.csv").symlink_to("elsewhere")
    with pytest.raises(lifebayes.InputError, match="did not write"):
        lifebayes.simulate(STUDY, out=tmp_path)


def test_an_input_is_not_replaced_even_if_we_wrote_it(tmp_path):
    with output_folder(tmp_path) as folder:
        folder.write("audit", {"audit.csv": "a"})
    with (
        pytest.raises(lifebayes.InputError, match="is an input"),
        output_folder(tmp_path, ["audit.csv"], [tmp_path / "audit.csv"]),
    ):
        pass


def test_a_run_killed_while_renaming_leaves_replaceable_files(tmp_path, monkeypatch):
    lifebayes.simulate(STUDY, out=tmp_path)
    move = Path.replace

    def killed(draft, path):
        if path.name == "run.json":
            raise KeyboardInterrupt
        return move(draft, path)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", killed)
        lifebayes.simulate(STUDY, out=tmp_path, seed=1)
    lifebayes.simulate(STUDY, out=tmp_path, seed=2)
    assert json.loads((tmp_path / "run.json").read_text())["seed"] == 2


def test_a_released_study_opens_and_its_folder_is_ours(released):
    folder = released / "study"
    before = (folder / "summary.csv").read_text().splitlines()
    for suffix, text in (
        ("tex", (folder / "first.tex").read_text()),
        ("md", "| a |"),
        ("csv", "t"),
    ):
        (folder / f"mine.{suffix}").write_text(text)
    result = lifebayes.simulate(folder / "run.json", out=folder, tables=[{"name": "second"}])
    assert not any(name.startswith("first") for name in names(folder))
    assert names(folder) >= {"second.csv", "mine.csv", "mine.md", "mine.tex"}
    assert result.summary == lifebayes.simulate(released / "study.yaml", out=folder).summary
    assert result.summary[0]["value"] == pytest.approx(float(before[1].split(",")[-3]), rel=1e-6)


def stored_column(path, name):
    with path.open() as file:
        return [row[name] for row in csv.DictReader(file)]


def stored_values(path):
    return pytest.approx([float(value) for value in stored_column(path, "value")], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["1.1", "1.2"])
def test_folders_with_a_released_manifest_open_and_are_ours(version, tmp_path):
    stored = shutil.copytree(TESTS / "released" / version, tmp_path / "released")
    before = stored_values(stored / "study/summary.csv")
    for config in ("study/run.json", "study.yaml"):
        result = lifebayes.simulate(stored / config, out=stored / "study")
        assert [row["value"] for row in result.summary] == before
    verdicts = stored_column(stored / "audit/audit.csv", "verdict")
    audit = lifebayes.audit(stored / "study.yaml", stored / "printed.csv", out=stored / "audit")
    assert [cell["verdict"] for cell in audit.cells] == verdicts


@pytest.mark.parametrize("version", ["1.1", "1.2"])
def test_a_study_that_a_release_left_unfinished_gives_that_releases_results(version, tmp_path):
    stored = TESTS / "released" / version
    shutil.copytree(stored / "checkpoints", tmp_path / ".checkpoints")
    result = lifebayes.simulate(stored / "study.yaml", out=tmp_path)
    assert [row["value"] for row in result.summary] == stored_values(stored / "study/summary.csv")


@pytest.mark.slow
def test_a_released_paper_file_rebuilds_its_folder(cli, tmp_path):
    original = TESTS / "released" / "1.2"
    stored = shutil.copytree(original, tmp_path / "released")
    assert cli("reproduce", stored / "paper.yaml", "--out", stored / "paper")[0] == 0
    assert names(stored / "paper") >= names(original / "paper")
    summary = "paper/estimators_summary.csv"
    values = [float(value) for value in stored_column(stored / summary, "value")]
    assert values == stored_values(original / summary)


@pytest.mark.parametrize("folder", ["audit", "results"])
def test_other_released_folders_are_ours(folder, released):
    path = released / folder
    files = {p.relative_to(path).as_posix(): "new" for p in path.rglob("*") if p.is_file()}
    with output_folder(path, files) as out:
        for paper in {name.rpartition("/")[0] for name in files}:
            job = "audit" if folder == "audit" else f"reproduce {paper}".strip()
            out.write(job, {name: "new" for name in files if name.rpartition("/")[0] == paper})
    assert {(path / name).read_text() for name in files} == {"new"}


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_a_figure_replaces_only_a_figure_of_ours(kind, released, cli):
    from matplotlib.figure import Figure

    check_figure(released / f"figure.{kind}")
    Figure(figsize=(1, 1)).savefig(f"mine.{kind}")
    status, out, errors = cli(*FIT, "--plot", f"mine.{kind}")
    assert (status, out) == (2, "") and f"mine.{kind} would be replaced" in errors


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_our_own_figure_is_replaced_until_it_is_edited(kind, tmp_path):
    from matplotlib.figure import Figure

    from lifebayes.report.plots import save

    for _ in range(2):
        save(Figure(figsize=(1, 1)), path := tmp_path / f"a.{kind}")
    if kind == "svg":
        path.write_text(path.read_text().replace("</svg>", "<text>mine</text></svg>"))
        with pytest.raises(lifebayes.InputError, match="would be replaced"):
            check_figure(path)


@pytest.mark.slow
def test_a_short_write_is_never_a_success(tmp_path):
    (tmp_path / "a.yaml").write_text(
        json.dumps(STUDY | {"keep_replicates": True, "replicates": 900})
    )
    done = subprocess.run(
        [*COMMAND, "simulate", tmp_path / "a.yaml", "--out", tmp_path / "a"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
    )
    assert done.returncode == 2 and done.stderr.count("\n") == 1, done.stderr
    assert not (tmp_path / "a" / "replicates.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize("sink", ["pipe", "/dev/full"])
def test_the_plot_is_saved_though_standard_output_fails(sink, tmp_path):
    if sink == "pipe":
        reader, out = os.pipe()
        os.close(reader)
    else:
        out = os.open(sink, os.O_WRONLY)
    command = [*COMMAND, *FIT, "--plot", tmp_path / "a.png"]
    done = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, text=True)
    os.close(out)
    assert (tmp_path / "a.png").exists()
    if sink == "pipe":  # a reader such as `head` may stop early, which is no error
        assert (done.returncode, done.stderr) == (0, "")
    else:
        assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
        assert "standard output" in done.stderr


@pytest.mark.slow
def test_output_in_a_narrow_code_page(tmp_path):
    (tmp_path / "a.csv").write_text("θ (h)\n1\n2\n", encoding="utf-8")
    command = [*COMMAND, "fit", tmp_path / "a.csv", *FIT[2:]]
    narrow = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "check": True}
    assert b"'theta (h)'" in subprocess.run(command, capture_output=True, **narrow).stdout
    document = subprocess.run([*command, "--format", "md"], capture_output=True, **narrow).stdout
    assert "'θ (h)'" in document.decode("utf-8")


@pytest.mark.parametrize("order", [("simulate", "audit"), ("audit", "simulate")])
def test_a_study_and_an_audit_keep_their_reports_in_one_folder(order, tmp_path):
    jobs = {
        "simulate": lambda: lifebayes.simulate(STUDY, out=tmp_path),
        "audit": lambda: lifebayes.audit(STUDY, "n,mse\n5,0.58\n", out=tmp_path, jobs=1),
    }
    for job in order * 2:
        jobs[job]()
    reports = {name: (tmp_path / name).read_text() for name in names(tmp_path) if ".html" in name}
    assert reports.keys() == {"report.html", f"{order[1]}-report.html"}
    assert ("Every cell" in reports["report.html"]) == (order[0] == "audit")
