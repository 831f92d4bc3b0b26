"""Output folders, each with a record of what lifebayes wrote in it.

The record holds a digest of every file under the job that wrote it. A file that is not in the
record, or has changed since, is the user's.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from lifebayes.atomic_files import DRAFT, Content, drafted, write_files, writing
from lifebayes.errors import InputError
from lifebayes.io.storage.legacy_v1 import recognised

RECORD = ".lifebayes.json"
FORMAT = 1

_LOCK = ".lifebayes.lock"
_ELSEWHERE = "Move it away, or choose another folder with --out."

Record = dict[str, dict[str, list[str]]]  # job: {file name: digests}


def _digest(path: Path) -> str | None:
    """Blind to the line ends, which git may change. None for what is not a plain file."""
    if path.is_symlink() or not path.is_file():
        return None
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block.replace(b"\r", b""))
    return digest.hexdigest()[:16]


def _is_inside(name: str) -> bool:
    return not (Path(name).anchor or ".." in Path(name).parts)


def _record(folder: Path) -> Record:
    path = folder / RECORD
    if not os.path.lexists(path):
        return {
            job: {name: [digest] for name in names if (digest := _digest(folder / name))}
            for job, names in recognised(folder).items()
        }
    try:
        content = json.loads(path.read_bytes())
        if content["format"] == FORMAT:
            return {
                job: {name: list(digests) for name, digests in files.items() if _is_inside(name)}
                for job, files in content["written"].items()
            }
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise InputError(f"{path} is damaged, or from a later lifebayes. {_ELSEWHERE}")


def _save(folder: Path, record: Record) -> None:
    content = {"format": FORMAT, "written": record}
    write_files({folder / RECORD: json.dumps(content, indent=1, sort_keys=True) + "\n"})


@dataclass(frozen=True)
class Folder:
    """A folder that this run holds. `inputs` are the files that the run reads."""

    path: Path
    inputs: Sequence[Path] = ()

    def _is_input(self, name: str) -> bool:
        path = self.path / name
        return path.exists() and any(own.exists() and own.samefile(path) for own in self.inputs)

    def _is_ours(self, name: str, record: Record) -> bool:
        digests = [digest for files in record.values() for digest in files.get(name, ())]
        return bool(digests) and _digest(self.path / name) in digests

    def check(self, names: Iterable[str]) -> None:
        """Refuse if writing these files would replace one of the user's. A name may hold a *."""
        with writing(self.path):
            record = _record(self.path)
            for pattern in names:
                paths = self.path.glob(pattern) if "*" in pattern else [self.path / pattern]
                for path in sorted(filter(os.path.lexists, paths)):
                    name = path.relative_to(self.path).as_posix()
                    if self._is_input(name):
                        cause = "it is an input of this command"
                    elif self._is_ours(name, record):
                        continue
                    elif any(name in files for files in record.values()):
                        cause = "it has changed since lifebayes wrote it"
                    else:
                        cause = "lifebayes did not write it"
                    raise InputError(f"{path} would be replaced, but {cause}. {_ELSEWHERE}")

    def write(self, job: str, files: Mapping[str, Content]) -> list[Path]:
        """Write a job's files, and remove those of its last run that are not among them.

        Where another job's file has the name, this job's own is put in front: audit-report.html.
        """
        with writing(self.path):
            record = _record(self.path)
            others = {other: own for other, own in record.items() if other != job}
            files = {f"{job}-" * self._is_ours(name, others) + name: files[name] for name in files}
            self.check(files)
            with drafted({self.path / name: files[name] for name in files}) as drafts:
                new = {name: [str(_digest(drafts[self.path / name]))] for name in files}
                # Were the run killed among the moves, the old and the new files are both ours.
                old = record.get(job, {})
                both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
                _save(self.path, record | {job: both})
            for name in old.keys() - new.keys():
                if _digest(self.path / name) in old[name] and not self._is_input(name):
                    self._remove(name)
            _save(self.path, record | {job: new})
        return [self.path / name for name in files]

    def _remove(self, name: str) -> None:
        (self.path / name).unlink()
        with suppress(OSError):  # a folder that is not empty stays
            for parent in Path(name).parents[:-1]:
                (self.path / parent).rmdir()


@contextmanager
def output_folder(
    path: Path, expected: Iterable[str] = (), inputs: Iterable[str | Path] = ()
) -> Iterator[Folder]:
    """Hold a folder against other runs, having checked the `expected` files before any work.

    The system lifts the lock when its holder dies.
    """
    from filelock import FileLock, Timeout

    folder, lock = Folder(path, list(map(Path, inputs))), FileLock(path / _LOCK, timeout=0)
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"another lifebayes run is writing to {path}. Wait for it to end, "
                "or choose another folder with --out."
            ) from None
    try:
        folder.check(expected)
        with suppress(OSError):
            for draft in path.glob(f".*{DRAFT}"):  # left by a run that was killed
                draft.unlink()
        yield folder
    finally:
        with suppress(OSError):
            (path / _LOCK).unlink()
        lock.release()
