"""Finished work on disk, from which an interrupted paper resumes.

The pieces of work that are saved are a block of simulated replicates, a whole study, the tables
and figures of a section, the audit of a printed table, and the files of a whole paper. Each is
stored under a hash of its inputs and of the code, so it is computed again if those have changed.
"""

import hashlib
import io
import pickle
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from lifebayes.atomic_files import write_files
from lifebayes.auditing.summary import TableResult
from lifebayes.papers.pages import BuiltPaper
from lifebayes.papers.sections import SectionAudit, SectionOutput
from lifebayes.report import document, judged_tables, table, text
from lifebayes.simulation.accumulator import Accumulator
from lifebayes.simulation.replicates import Replicates
from lifebayes.simulation.tasks import code_fingerprint
from lifebayes.simulation.workers import Workers

T = TypeVar("T")

# A checkpoint may hold arrays and instances of these classes only. They do no more than hold data.
_STORED_CLASSES = {
    (kind.__module__, kind.__name__): kind
    for kind in (
        *(BuiltPaper, SectionOutput, SectionAudit, TableResult, Replicates, Accumulator),
        *(table.Table, judged_tables.JudgedTable, judged_tables.OutcomeTable),
        *(text.Number, text.Segment, text.StyledText, text.StyledNumber, text.Verdict),
        *(document.Heading, document.Items, document.WarningNote),
        *(document.Equation, document.EmbeddedFigure),
    )
}


class _DataPickler(pickle.Pickler):
    """Stores each array in NumPy's own format, which can be read without running any code."""

    def persistent_id(self, value: Any) -> bytes | None:
        if not isinstance(value, np.ndarray):
            return None
        file = io.BytesIO()
        np.save(file, value)
        return file.getvalue()


class _DataUnpickler(pickle.Unpickler):
    """Refuses every class and function but `_STORED_CLASSES`, so that a file cannot run code."""

    def find_class(self, module: str, name: str) -> Any:
        return _STORED_CLASSES[module, name]

    def persistent_load(self, content: bytes) -> Any:
        return np.load(io.BytesIO(content), allow_pickle=False)


def _pickled(value: object) -> bytes:
    file = io.BytesIO()
    _DataPickler(file).dump(value)
    return file.getvalue()


@dataclass
class Checkpoints:
    """The saved work of one paper. `reused` counts the results taken from an earlier run.

    The `inputs` of a piece of work are any bytes that identify it.
    """

    folder: Path
    reused: int = 0
    _saved_in_this_run: set[Path] = field(default_factory=set)

    def path(self, inputs: bytes) -> Path:
        return self.folder / hashlib.sha256(code_fingerprint().encode() + inputs).hexdigest()[:32]

    def save(self, inputs: bytes, result: object) -> None:
        # Level 0 does not compress, but adds a checksum, which reveals any damage.
        write_files({self.path(inputs): zlib.compress(_pickled(result), level=0)})
        self._saved_in_this_run.add(self.path(inputs))

    def load(self, inputs: bytes) -> Any:
        """Return a saved result, or None if it is missing or damaged."""
        path = self.path(inputs)
        # Whatever is wrong with the file, the remedy is to do the work again.
        with suppress(Exception):
            result = _DataUnpickler(io.BytesIO(zlib.decompress(path.read_bytes()))).load()
            if path not in self._saved_in_this_run:
                self.reused += 1
            return result
        return None

    def load_or_compute(self, inputs: bytes, compute: Callable[[], T]) -> T:
        result: T | None = self.load(inputs)
        if result is None:
            result = compute()
            self.save(inputs, result)
        return result

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(OSError):
            self.folder.parent.rmdir()


@dataclass(frozen=True)
class ResumingWorkers:
    """Workers that save the result of each call, and do not repeat a call that has been saved.

    A call is identified by its function and its arguments, which must determine its result.
    """

    workers: Workers
    checkpoints: Checkpoints

    @property
    def count(self) -> int:
        return self.workers.count

    def run(self, calls: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        inputs = [hashlib.sha256(_pickled(call)).digest() for call in calls]
        remaining = []
        for index in range(len(calls)):
            result = self.checkpoints.load(inputs[index])
            if result is None:
                remaining.append(index)
            else:
                yield index, result
        for position, result in self.workers.run([calls[index] for index in remaining]):
            self.checkpoints.save(inputs[remaining[position]], result)
            yield remaining[position], result
