"""Refuse at once a study that cannot fit on the machine."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from lifebayes.errors import InputError

MAX_CELLS = 20_000
MAX_WORK = 1e13  # observations, with 50 added for each sample: weeks on one core

_PER_OBSERVATION = 400  # bytes, at the peak of a search with its pilot
_PER_SERIES = 5_000  # bytes of summary rows and tables in each cell
_PER_KEPT = 200  # bytes on disk for one estimate, in a checkpoint and in the CSV


def memory() -> float:
    """The bytes that this machine, or its container, can give."""
    found = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        found.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(found)


def _require(needed: float, what: str, remedy: str) -> None:
    if needed > memory():
        raise InputError(
            f"{what} needs about {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{memory() / 1e9:.1f} GB. {remedy}"
        )


def check_grid(cells: int, n: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"the grid has {cells:,} cells, and more than {MAX_CELLS:,} would not fit in memory. "
            "Split the study."
        )
    _require(n * _PER_OBSERVATION, f"a sample of n = {n:,}", "Use smaller samples.")


def check_work(replicates: int, sample_sizes: Iterable[int]) -> None:
    """`sample_sizes` has one entry for each cell of the study."""
    if replicates > (most := int(MAX_WORK / sum(n + 50 for n in sample_sizes))):
        raise InputError(
            f"{replicates:,} replicates would not end in any useful time: the limit for this "
            f"design is {most:,}. Use fewer, or let `until` stop the study."
        )


def check_results(cells: int, estimators: int, targets: int) -> None:
    series = estimators * targets
    needed = cells * series * (_PER_SERIES + 80 * estimators) + 4000 * 400 * series
    _require(needed, f"the summary of {cells * series:,} estimates", "Split the study.")


def check_disk(folder: Path, estimates: int) -> None:
    free = shutil.disk_usage(folder).free
    if estimates * _PER_KEPT > free:
        raise InputError(
            f"keeping {estimates:,} estimates needs about {estimates * _PER_KEPT / 1e9:,.1f} GB in "
            f"{folder}, where {free / 1e9:.1f} GB are free. "
            "Set keep_replicates: false, or use fewer."
        )
