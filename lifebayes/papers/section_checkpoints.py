"""Finished sections on disk, from which an interrupted paper resumes.

A section's checkpoint is named by a hash of its keys, of the files that it reads and of the code,
so a section is run again if any of those has changed. A study that was interrupted part of the way
resumes from checkpoints of its own, which are kept in the same folder.
"""

import hashlib
import io
import pickle
import re
import shutil
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from lifebayes.atomic_files import write_files
from lifebayes.auditing.summary import TableResult
from lifebayes.io.files import locate
from lifebayes.papers.sections import Section, SectionAudit, SectionOutput, SimulateSection
from lifebayes.report import document, judged_tables, table, text
from lifebayes.simulation.tasks import code_fingerprint

# A checkpoint may hold instances of these classes only. None of them does more than hold data.
_STORED_CLASSES = {
    (kind.__module__, kind.__name__): kind
    for kind in (
        *(SectionOutput, SectionAudit, TableResult),
        *(table.Table, judged_tables.JudgedTable, judged_tables.OutcomeTable),
        *(text.Number, text.Segment, text.StyledText, text.StyledNumber, text.Verdict),
        *(document.Heading, document.Items, document.WarningNote),
        *(document.Equation, document.EmbeddedFigure),
    )
}
_YAML_FILE = re.compile(r"[^\s(),=]+\.ya?ml")  # as in exponentiated(mine.yaml)


class _DataOnlyUnpickler(pickle.Unpickler):
    """Refuses every class and function but `_STORED_CLASSES`, so that a file cannot run code."""

    def find_class(self, module: str, name: str) -> Any:
        return _STORED_CLASSES[module, name]


def _texts(value: Any) -> Iterator[str]:
    """Yield every text in nested lists and mappings."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from _texts(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)


def input_files(section: Section) -> list[Path]:
    """Return the files that a section names, and the distribution files beside a printed table."""
    names = [name for one in _texts(section.keys) for name in (one, *_YAML_FILE.findall(one))]
    paths = list(map(locate, names))
    for printed in section.printed:
        paths += sorted(locate(printed).parent.glob("*.y*ml"))
    files = []
    for path in paths:
        with suppress(OSError, ValueError):  # Most texts are not file names at all.
            if path.is_file():
                files.append(path.resolve())
    return files


class SectionCheckpoints:
    """The checkpoints of one paper, in a hidden folder within the output folder `out`."""

    def __init__(self, out: Path) -> None:
        self._folder = out / ".checkpoints" / "paper"

    def folder(self, section: Section) -> Path:
        """Return the folder for a section's checkpoint, and for those of its study."""
        digest = hashlib.sha256(f"{code_fingerprint()} {section.keys!r}".encode())
        if isinstance(section, SimulateSection):
            digest.update(repr(section.config.resolved).encode())
        for path in input_files(section):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
        return self._folder / digest.hexdigest()[:16]

    @staticmethod
    def save(folder: Path, output: SectionOutput) -> None:
        # The compressed stream has a checksum, which reveals any damage.
        write_files({folder / "section": zlib.compress(pickle.dumps(output), level=1)})

    @staticmethod
    def load(folder: Path) -> SectionOutput | None:
        """Return the saved output of a section, or None if it is missing or damaged."""
        # Whatever is wrong with the file, the remedy is to run the section again.
        with suppress(Exception):
            content = zlib.decompress((folder / "section").read_bytes())
            output = _DataOnlyUnpickler(io.BytesIO(content)).load()
            if isinstance(output, SectionOutput):
                return output
        return None

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        with suppress(OSError):
            self._folder.parent.rmdir()
