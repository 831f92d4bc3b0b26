"""The unit of work that is sent to a worker, and the result that comes back."""

import hashlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

from lifebayes.errors import InputError
from lifebayes.simulation.accumulator import Accumulator
from lifebayes.simulation.design import from_text
from lifebayes.simulation.replicates import Replicates, run_block

_one_at_a_time = threading.Lock()  # The package's caches are not thread-safe.


@cache
def code_fingerprint() -> str:
    """A hash of the source files of lifebayes and the versions of NumPy and SciPy."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    for library in ("numpy", "scipy"):
        digest.update(import_module(library).__version__.encode())
    return digest.hexdigest()


@dataclass(frozen=True)
class BlockResult:
    """The summary of one block, with the replicates themselves if the study keeps them."""

    accumulator: Accumulator
    replicates: Replicates | None


@dataclass(frozen=True)
class Task:
    """One block of replicates, which holds only plain data so that it is cheap to send.

    `design` is the design's JSON text, `code` the sender's `code_fingerprint`, `cell` the index of
    a cell, and `rows` the numbers of the replicates.
    """

    design: str
    code: str
    cell: int
    rows: range

    def run(self) -> BlockResult:
        if self.code != code_fingerprint():
            raise InputError(
                "a worker has another version of lifebayes, NumPy or SciPy, so its numbers could "
                "differ. Install the same versions everywhere, and run the command again."
            )
        with _one_at_a_time:
            design = from_text(self.design)
            replicates = run_block(design, design.cells[self.cell], self.rows)
            accumulator = Accumulator.of(design, design.cells[self.cell], replicates)
        return BlockResult(accumulator, replicates if design.config["keep_replicates"] else None)


def run_tasks(tasks: Sequence[Task]) -> list[BlockResult]:
    """Run some tasks on one worker."""
    return [task.run() for task in tasks]
