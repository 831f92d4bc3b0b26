"""Refuse, before it starts, a study that would exhaust the machine's memory, disk or time."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from lifebayes.errors import InputError
from lifebayes.simulation.machine import memory

MAX_CELLS = 20_000  # The model and the summary rows of every cell are held in memory.
SAMPLE_OVERHEAD = 50  # Work is counted in observations, and each sample costs this many more.
MAX_WORK = 1e13  # This much work takes weeks on one core.

# Rough requirements, in bytes.
_BYTES_PER_OBSERVATION = 400  # the most memory that an optimisation and its pilot samples need
_BYTES_PER_KEY = 5_000  # the summary rows and tables of one estimator and target in one cell
_BYTES_PER_PAIR = 80  # the sums for comparing two estimators
_BYTES_PER_BLOCK_KEY = 4000 * 400  # the working arrays of one key in a block of 4,000 replicates
_BYTES_PER_KEPT_ESTIMATE = 200  # disk space, in a checkpoint and in replicates.csv


def _require(needed: float, what: str, remedy: str) -> None:
    if needed > memory():
        raise InputError(
            f"{what} needs about {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{memory() / 1e9:.1f} GB. {remedy}"
        )


def check_grid(cells: int, n: int) -> None:
    """Refuse too many cells, or a largest sample size `n` that would not fit in memory."""
    if cells > MAX_CELLS:
        raise InputError(
            f"the grid has {cells:,} cells, and more than {MAX_CELLS:,} would not fit in memory. "
            "Split the study."
        )
    _require(n * _BYTES_PER_OBSERVATION, f"a sample of n = {n:,}", "Use smaller samples.")


def check_work(replicates: int, sample_sizes: Iterable[int]) -> None:
    """Refuse a study that would take too long. `sample_sizes` has an entry for each cell."""
    most = int(MAX_WORK / sum(n + SAMPLE_OVERHEAD for n in sample_sizes))
    if replicates > most:
        raise InputError(
            f"{replicates:,} replicates would not end in any useful time: the limit for this "
            f"design is {most:,}. Use fewer, or let `until` stop the study."
        )


def check_results(cells: int, estimators: int, targets: int) -> None:
    """Refuse a study whose summary would not fit in memory."""
    keys = estimators * targets
    per_cell = keys * (_BYTES_PER_KEY + _BYTES_PER_PAIR * estimators)
    needed = cells * per_cell + keys * _BYTES_PER_BLOCK_KEY
    _require(needed, f"the summary of {cells * keys:,} estimates", "Split the study.")


def check_disk(folder: Path, estimates: int) -> None:
    """Refuse to keep more estimates than the disk has room for."""
    free = shutil.disk_usage(folder).free
    needed = estimates * _BYTES_PER_KEPT_ESTIMATE
    if needed > free:
        raise InputError(
            f"keeping {estimates:,} estimates needs about {needed / 1e9:,.1f} GB in "
            f"{folder}, where {free / 1e9:.1f} GB are free. "
            "Set keep_replicates: false, or use fewer."
        )
