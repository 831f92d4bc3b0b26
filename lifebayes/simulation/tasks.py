"""The unit of work that is sent to a worker, and the result that comes back."""

import hashlib
import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

from lifebayes.errors import InputError
from lifebayes.simulation.accumulator import Accumulator
from lifebayes.simulation.design import from_text
from lifebayes.simulation.replicates import Replicates, unmasked_pool_block

_one_at_a_time = threading.Lock()  # The package's caches are not thread-safe.


# The packages that only read input or present results, and so cannot change a replicate.
_PACKAGES_ABOVE_ENGINE = {"api", "auditing", "cli", "io", "papers", "report"}


@cache
def code_fingerprint() -> str:
    """A hash of the source files that compute replicates, and of the versions of the libraries."""
    digest = hashlib.sha256()
    for folder, subfolders, names in os.walk(Path(__file__).parents[1]):
        subfolders[:] = sorted(set(subfolders) - _PACKAGES_ABOVE_ENGINE - {"__pycache__"})
        for name in sorted(name for name in names if name.endswith(".py")):
            with open(os.path.join(folder, name), "rb", buffering=0) as file:
                digest.update(file.read().replace(b"\r", b""))
    for library in ("numpy", "scipy"):
        digest.update(import_module(library).__version__.encode())
    return digest.hexdigest()


@dataclass(frozen=True)
class BlockResult:
    """The summary of one block for each cell of a pool.

    If the study keeps its replicates, `replicates` holds those of one cell after another.
    """

    accumulators: Sequence[Accumulator]
    replicates: Replicates | None


@dataclass(frozen=True)
class Task:
    """One block of replicates, which holds only plain data so that it is cheap to send.

    `design` is the design's JSON text, `code` the sender's `code_fingerprint`, `cells` the indices
    of the cells of a pool, and `rows` the numbers of the replicates.
    """

    design: str
    code: str
    cells: tuple[int, ...]
    rows: range

    def run(self) -> BlockResult:
        if self.code != code_fingerprint():
            raise InputError(
                "a worker has another version of lifebayes, NumPy or SciPy, so its numbers could "
                "differ. Install the same versions everywhere, and run the command again."
            )
        with _one_at_a_time:
            design = from_text(self.design)
            pool = tuple(design.cells[index] for index in self.cells)
            unmasked = unmasked_pool_block(design, pool, self.rows)
            replicates = unmasked.masked(unmasked.usable)
            accumulators = Accumulator.of_cells(design, pool, replicates)
        return BlockResult(accumulators, replicates if design.config["keep_replicates"] else None)
