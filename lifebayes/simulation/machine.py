"""The cores and the memory that this process may use.

A container or a batch scheduler often allows far less than the machine has, so the limits of Linux
control groups (cgroups) and of SLURM count too.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_BYTES_PER_SLURM_UNIT = 2**20  # SLURM's variables give memory in mebibytes.


def _slurm_limit(variable: str) -> int | None:
    """Return the value of a SLURM variable, or None if it is unset or 0, which means no limit."""
    text = os.environ.get(variable, "")
    if text.isdecimal() and int(text) > 0:
        return int(text)
    return None


def _slurm_cores() -> int | None:
    return _slurm_limit("SLURM_CPUS_PER_TASK") or _slurm_limit("SLURM_CPUS_ON_NODE")


def cores() -> int:
    """Return the number of cores. joblib allows for the CPU affinity and for a cgroup's quota."""
    from joblib import cpu_count

    available: int = cpu_count()
    return min(available, _slurm_cores() or available)


def _cgroup_limit_files() -> Iterator[Path]:
    """Yield the files that may hold a memory limit, for this process's cgroup and its ancestors."""
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:  # cgroups version 2
                root, name = _CGROUP_ROOT, "memory.max"
            elif "memory" in controllers.split(","):  # version 1
                root, name = _CGROUP_ROOT / "memory", "memory.limit_in_bytes"
            else:
                continue
            relative = Path(group.lstrip("/"))
            for folder in (relative, *relative.parents):
                yield root / folder / name


def memory() -> float:
    """Return the memory in bytes, or infinity if it is unknown."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in _cgroup_limit_files():
        with suppress(ValueError, OSError):  # A cgroup without a limit has the word "max".
            limits.append(int(file.read_text()))
    per_node, per_core = _slurm_limit("SLURM_MEM_PER_NODE"), _slurm_limit("SLURM_MEM_PER_CPU")
    if per_node:
        limits.append(per_node * _BYTES_PER_SLURM_UNIT)
    if per_core:
        limits.append(per_core * (_slurm_cores() or 1) * _BYTES_PER_SLURM_UNIT)
    return min(limits)
