"""No work is lost, and no old work leaks into a changed study."""

import errno
import json
import signal
import subprocess
import time

import numpy as np
import pytest
from support import COMMAND

import lifebayes
from lifebayes.io.storage import output_folder
from lifebayes.simulation import tasks

STUDY = {
    "distribution": "weibull",
    "parameters": {"shape": 2, "scale": 1},
    "sample_sizes": [10, 20],
    "replicates": 2000,  # three blocks for each size
    "methods": ["mle", "cvm"],
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, request):
    """Divide this quick study into blocks as a slow one would be.

    That cannot be done in another process, with which the test of signals compares its results.
    """
    if "signal" not in request.node.originalname:
        monkeypatch.setattr("lifebayes.simulation.workload._QUICK_BLOCK_WORK", 0)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def interrupted(folder, **keys):
    """Stop after four of the six blocks."""

    def progress(*_):
        if len(list(folder.rglob("*.npz"))) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lifebayes.simulate(STUDY, out=folder, jobs=1, progress=progress, **keys)
    return sorted(folder.rglob("*.npz"))


@pytest.fixture
def computed(monkeypatch):
    """The blocks that get computed."""
    blocks, original = [], tasks.Task.run
    monkeypatch.setattr(tasks.Task, "run", lambda task: blocks.append(task.rows) or original(task))
    return blocks


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.slow
def test_a_resumed_run_gives_the_files_of_an_unbroken_one(keep, tmp_path, computed):
    assert len(interrupted(tmp_path / "a", keep_replicates=keep)) == 4
    lifebayes.simulate(STUDY, out=tmp_path / "a", jobs=1, keep_replicates=keep)
    assert len(computed) == 6
    lifebayes.simulate(STUDY, out=tmp_path / "b", jobs=1, keep_replicates=keep)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


@pytest.mark.slow
def test_pooled_cells_resume_too(tmp_path, computed):
    grid = {"parameters": {"shape": [1, 2, 3], "scale": [1, 2]}, "keep_replicates": True}
    assert len(interrupted(tmp_path / "a", **grid)) == 4
    lifebayes.simulate(STUDY, out=tmp_path / "a", jobs=1, **grid)
    assert len(computed) == 6
    lifebayes.simulate(STUDY, out=tmp_path / "b", jobs=1, **grid)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


@pytest.mark.slow
def test_a_damaged_block_is_recomputed(tmp_path, computed):
    cut, flipped, *_ = interrupted(tmp_path)
    with np.load(cut, allow_pickle=False) as arrays:
        assert arrays["format"] == 2
    cut.write_bytes(cut.read_bytes()[:100])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 3] ^= 1
    flipped.write_bytes(content)
    result = lifebayes.simulate(STUDY, out=tmp_path, jobs=1)
    assert (len(computed), result.warnings) == (8, ["2 damaged checkpoints had to be recomputed."])
    assert result.summary == lifebayes.simulate(STUDY, jobs=1).summary


@pytest.mark.slow
def test_a_changed_config_never_meets_old_blocks(tmp_path):
    interrupted(tmp_path)
    assert (
        lifebayes.simulate(STUDY, out=tmp_path, seed=9).summary
        == lifebayes.simulate(STUDY, seed=9).summary
    )


@pytest.mark.slow
def test_changed_code_never_meets_old_blocks(tmp_path, computed, monkeypatch):
    interrupted(tmp_path)
    for module in ("tasks", "engine", "checkpoints"):
        monkeypatch.setattr(f"lifebayes.simulation.{module}.code_fingerprint", lambda: "another")
    lifebayes.simulate(STUDY, out=tmp_path, jobs=1)
    assert len(computed) == 4 + 6


def test_a_slow_block_reports_its_progress_within_each_method(monkeypatch):
    monkeypatch.setattr("lifebayes.simulation.engine._SECONDS_BETWEEN_REPORTS", -1)
    fractions = []
    lifebayes.simulate(
        STUDY,
        sample_sizes=[10],
        replicates=20,
        jobs=1,
        progress=lambda _, done, total: fractions.append(done / total),
    )
    assert fractions == sorted(fractions) and {0, 0.5, 1} <= set(fractions)
    assert any(0 < one < 0.5 for one in fractions) and any(0.5 < one < 1 for one in fractions)


def test_a_second_run_in_the_folder_is_refused(tmp_path):
    with (
        output_folder(tmp_path),
        pytest.raises(lifebayes.InputError, match="another lifebayes run"),
    ):
        lifebayes.simulate(STUDY, out=tmp_path)


def test_a_full_disk_leaves_earlier_results_whole(tmp_path, monkeypatch):
    lifebayes.simulate(STUDY, out=tmp_path, jobs=1)
    before, original = contents(tmp_path), type(tmp_path).open

    def full(path, mode="r", *args, **kwargs):
        if "ranks.tex" in path.name and "w" in mode:
            raise OSError(errno.ENOSPC, "No space left on device")
        return original(path, mode, *args, **kwargs)

    monkeypatch.setattr(type(tmp_path), "open", full)
    with pytest.raises(lifebayes.InputError, match=r"No space left.*earlier results are intact"):
        lifebayes.simulate(STUDY, out=tmp_path, jobs=1, seed=2)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
@pytest.mark.slow
def test_the_command_resumes_after_a_signal(stop, status, tmp_path):
    study = STUDY | {"replicates": 20_000}
    (tmp_path / "a.yaml").write_text(json.dumps(study))
    command = [*COMMAND, "simulate", tmp_path / "a.yaml", "--out", tmp_path / "a", "--jobs", "2"]
    heed_ctrl_c = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **heed_ctrl_c) as process:
        while process.poll() is None and not any((tmp_path / "a").glob(".checkpoints/*/*.npz")):
            time.sleep(0.01)
        process.send_signal(stop)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == status and "Traceback" not in errors
    subprocess.run(command, check=True, capture_output=True)
    lifebayes.simulate(study, out=tmp_path / "b", jobs=1)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
