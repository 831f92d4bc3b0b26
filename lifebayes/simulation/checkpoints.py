"""Checkpoints: finished blocks on disk, from which an interrupted study resumes.

A block is one .npz file of plain arrays, whose zip checksums reveal any damage. Its folder is named
by a hash of the format, the design and the code, so blocks of different studies are never mixed.
"""

import hashlib
import shutil
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from lifebayes.atomic_files import write_files
from lifebayes.simulation.accumulator import Accumulator
from lifebayes.simulation.design import Design
from lifebayes.simulation.replicates import Replicates
from lifebayes.simulation.tasks import BlockResult, Task, code_fingerprint

FORMAT = 1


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
        return self._folder / f"cell{task.cell}-{task.rows.start}-{task.rows.stop}.npz"

    def _stamp(self, task: Task) -> str:
        """The identity that a file stores, so that a renamed or misplaced file is rejected."""
        return f"{self._key} {self._path(task).stem}"

    def save(self, task: Task, block: BlockResult) -> None:
        arrays: dict[str, Any] = {
            "format": FORMAT,
            "stamp": self._stamp(task),
            **vars(block.accumulator),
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
                accumulator = Accumulator(*(arrays[field.name] for field in fields(Accumulator)))
                if not self._keeps_replicates:
                    return BlockResult(accumulator, None)
                replicates = Replicates(*(arrays[field.name] for field in fields(Replicates)))
                return BlockResult(accumulator, replicates)
        self.damaged += 1
        return None

    def discard(self) -> None:
        """Delete this study's checkpoints, and leave those of any other."""
        shutil.rmtree(self._folder, ignore_errors=True)
        with suppress(OSError):
            self._folder.parent.rmdir()
