"""Output folders under the failures of Windows and of network file systems, which are mocked."""

import errno
from pathlib import Path
from types import SimpleNamespace

import pytest

import lifebayes

STUDY = {"distribution": "exponential", "parameters": {"rate": 2}, "sample_sizes": [5]}
STUDY |= {"replicates": 20}


def visible_files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


def refuse_to_replace(monkeypatch, is_refused):
    replace = Path.replace

    def replace_unless_open(source, target):
        if is_refused(source, target):
            raise PermissionError(errno.EACCES, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_unless_open)


@pytest.mark.parametrize("open_file", ["summary.csv", "estimates.csv", "report.html"])
def test_a_file_that_is_open_elsewhere_leaves_the_whole_folder_as_it_was(open_file, tmp_path):
    lifebayes.simulate(STUDY, out=tmp_path)
    before = visible_files(tmp_path)
    second = STUDY | {"seed": 1, "methods": ["mle", "mps"]}  # It adds the files of the ranks.
    with pytest.MonkeyPatch.context() as patch:
        refuse_to_replace(patch, lambda source, target: target.name == open_file)
        with pytest.raises(lifebayes.InputError, match=f"{open_file}.*Close it.*are intact"):
            lifebayes.simulate(second, out=tmp_path)
    assert visible_files(tmp_path) == before and not list(tmp_path.glob("*-draft"))
    lifebayes.simulate(second, out=tmp_path)
    assert visible_files(tmp_path)["summary.csv"] != before["summary.csv"]


def test_a_folder_that_cannot_be_restored_is_not_called_intact(tmp_path, monkeypatch):
    lifebayes.simulate(STUDY, out=tmp_path)
    refuse_to_replace(
        monkeypatch, lambda source, target: target.name == "run.json" or ".old." in source.name
    )
    with pytest.raises(lifebayes.InputError, match=r"mixes two runs.*summary\.csv"):
        lifebayes.simulate(STUDY, out=tmp_path, seed=1)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EAGAIN])
def test_a_file_system_without_locks_is_not_taken_for_another_run(code, tmp_path, monkeypatch):
    def flock(*arguments):
        raise OSError(code, "no locks")

    monkeypatch.setattr("fcntl.flock", flock)
    lifebayes.simulate(STUDY, out=tmp_path)
    assert (tmp_path / "summary.csv").exists() and not list(tmp_path.glob("*.lock*"))


@pytest.mark.parametrize("name", ["con", "AUX", "lpt1"])
def test_a_table_named_as_a_windows_device(name, tmp_path, monkeypatch):
    study = STUDY | {"tables": [{"name": name}]}
    (warning,) = lifebayes.simulate(study, out=tmp_path / "unix").warnings
    assert "Windows reserves" in warning
    monkeypatch.setattr("lifebayes.atomic_files.sys", SimpleNamespace(platform="win32"))
    with pytest.raises(lifebayes.InputError, match="Windows reserves that name"):
        lifebayes.simulate(study, out=tmp_path / "windows")
    assert visible_files(tmp_path / "windows") == {}
