"""The limits of containers and batch schedulers, and workers on Windows, with mocked systems.

The formats are those of the Linux kernel's cgroup documentation and of SLURM's `sbatch` manual.
"""

import sys
from types import SimpleNamespace

import pytest

from lifebayes.simulation import machine, workers


@pytest.fixture(autouse=True)
def cgroups(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/job/step", {"job/memory.max": "5000\n", "job/step/memory.max": "max\n"}),
        ("0::/", {"memory.max": "5000\n"}),
        ("5:cpu:/a\n4:memory:/docker/a", {"memory/memory.limit_in_bytes": "5000\n"}),
    ],
)
def test_the_memory_limit_of_a_cgroup_or_its_ancestor(own, files, tmp_path):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine.memory() == 5000


def test_the_limits_of_slurm(monkeypatch):
    assert machine.cores() == 64
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # It means all the memory of the node.
    assert (machine.cores(), machine.memory()) == (4, 400 * 2**20)


def test_on_windows_a_worker_waits_on_a_handle_of_its_parent(monkeypatch):
    waited_for = []
    winapi = SimpleNamespace(
        SYNCHRONIZE=0x100000,
        INFINITE=0xFFFFFFFF,
        OpenProcess=lambda access, inherit, pid: f"handle of {pid}",
        WaitForSingleObject=lambda handle, timeout: waited_for.append((handle, timeout)),
    )
    monkeypatch.setitem(sys.modules, "_winapi", winapi)
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform="win32"))
    workers._wait_for_exit(1234)
    assert waited_for == [("handle of 1234", 0xFFFFFFFF)]
