"""Checkpoints: finished blocks on disk, from which an interrupted study resumes.

A block is one .npz file of plain arrays, whose zip checksums reveal any damage. Its folder is named
by a hash of the format, the design and the code, so blocks of different studies are never mixed.
"""

import hashlib
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from lifebayes.atomic_files import write_files
from lifebayes.numerics.arrays import Array
from lifebayes.simulation.accumulator import Accumulator
from lifebayes.simulation.design import Design
from lifebayes.simulation.replicates import Replicates
from lifebayes.simulation.tasks import BlockResult, Task, code_fingerprint

FORMAT = 2

# These arrays of an accumulator have one shape in all the cells of a block, and are stored stacked.
_STACKED = ("moments", "statuses", "pairs", "median_windows")


def _arrays_of(accumulators: Sequence[Accumulator]) -> dict[str, Array]:
    arrays = {name: np.array([getattr(one, name) for one in accumulators]) for name in _STACKED}
    divergences = [one.divergences for one in accumulators]
    return arrays | {
        "divergences": np.concatenate(divergences),
        "divergence_ends": np.cumsum([len(rows) for rows in divergences]),
    }


def _accumulators_of(arrays: Mapping[str, Array]) -> list[Accumulator]:
    divergences = np.split(arrays["divergences"], arrays["divergence_ends"][:-1])
    by_cell = zip(*(arrays[name] for name in _STACKED), divergences, strict=True)
    return [Accumulator(*one) for one in by_cell]


class Checkpoints:
    """The saved blocks of one study. `damaged` counts the files that could not be read."""

    def __init__(self, out: Path, design: Design) -> None:
        self._key = hashlib.sha256(
            f"{FORMAT} {code_fingerprint()} {design.text}".encode()
        ).hexdigest()
        self._folder = out / ".checkpoints" / self._key[:16]
        self._keeps_replicates = design.config["keep_replicates"]
        self.damaged = 0

    def _path(self, task: Task) -> Path:
        return self._folder / f"cell{task.cells[0]}-{task.rows.start}-{task.rows.stop}.npz"

    def _stamp(self, task: Task) -> str:
        """The identity that a file stores, so that a renamed or misplaced file is rejected."""
        return f"{self._key} {self._path(task).stem}"

    def save(self, task: Task, block: BlockResult) -> None:
        arrays: dict[str, Any] = {
            "format": FORMAT,
            "stamp": self._stamp(task),
            **_arrays_of(block.accumulators),
        }
        if block.replicates:
            arrays |= vars(block.replicates)
        write_files({self._path(task): lambda file: np.savez(file, **arrays)})

    def load(self, task: Task) -> BlockResult | None:
        """The saved result of a task, or None if it is missing or damaged."""
        if not self._path(task).exists():
            return None
        # Whatever is wrong with the file, the remedy is to compute its block again.
        with suppress(Exception), self._path(task).open("rb") as file, np.load(file) as arrays:
            if arrays.zip.testzip() is None and arrays["stamp"] == self._stamp(task):
                accumulators = _accumulators_of(arrays)
                if not self._keeps_replicates:
                    return BlockResult(accumulators, None)
                replicates = Replicates(*(arrays[field.name] for field in fields(Replicates)))
                return BlockResult(accumulators, replicates)
        self.damaged += 1
        return None

    def discard(self) -> None:
        """Delete this study's checkpoints, and leave those of any other."""
        shutil.rmtree(self._folder, ignore_errors=True)
        with suppress(OSError):
            self._folder.parent.rmdir()
