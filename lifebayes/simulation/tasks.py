"""The unit of work that goes to a worker, and what comes back."""

import hashlib
import threading
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

from lifebayes.errors import InputError
from lifebayes.simulation.accumulator import Accumulator
from lifebayes.simulation.design import from_text
from lifebayes.simulation.replicates import Replicates, run_block

_one_at_a_time = threading.Lock()  # the caches of a process are not shared safely by threads


@cache
def code_fingerprint() -> str:
    """Changes with any source file of lifebayes, and with the version of NumPy or SciPy."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    for library in ("numpy", "scipy"):
        digest.update(import_module(library).__version__.encode())
    return digest.hexdigest()


@dataclass(frozen=True)
class Block:
    tally: Accumulator
    replicates: Replicates | None


@dataclass(frozen=True)
class Task:
    design: str
    code: str
    cell: int
    rows: range

    def run(self) -> Block:
        if self.code != code_fingerprint():
            raise InputError(
                "a worker has another version of lifebayes, NumPy or SciPy, so its numbers could "
                "differ. Install the same versions everywhere, and run the command again."
            )
        with _one_at_a_time:
            design = from_text(self.design)
            found = run_block(design, design.cells[self.cell], self.rows)
            tally = Accumulator.of(design, design.cells[self.cell], found)
        return Block(tally, found if design.config["keep_replicates"] else None)
