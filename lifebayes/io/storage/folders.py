"""Output folders, each with a manifest of the files that lifebayes wrote in it.

The manifest, .lifebayes.json, holds a checksum of every file under the name of the job that wrote
it, such as "simulate" or "audit". A file that is not in the manifest, or that has changed since,
belongs to the user and is never replaced or removed.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from lifebayes.atomic_files import (
    TEMPORARY_SUFFIX,
    Content,
    check_file_name,
    staged_files,
    write_files,
    writing,
)
from lifebayes.errors import InputError
from lifebayes.io.storage.legacy_v1 import recognised_files
from lifebayes.io.storage.locks import folder_lock

MANIFEST = ".lifebayes.json"
FORMAT = 1

_ELSEWHERE = "Move it away, or choose another folder with --out."

Manifest = dict[str, dict[str, list[str]]]  # job: {file name: checksums}


def _checksum(path: Path) -> str | None:
    """Return a file's checksum, or None if it is not a regular file.

    Carriage returns are ignored, because git may change the line endings.
    """
    if path.is_symlink() or not path.is_file():
        return None
    checksum = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            checksum.update(block.replace(b"\r", b""))
    return checksum.hexdigest()[:16]


def _is_inside(name: str) -> bool:
    """Return whether a name from a manifest, which anyone may edit, stays inside its folder."""
    return not (Path(name).anchor or ".." in Path(name).parts)


def _read_manifest(folder: Path) -> Manifest:
    """Return a folder's manifest. Without one, recognise the files that version 1.0 wrote."""
    path = folder / MANIFEST
    if not os.path.lexists(path):
        return {
            job: {name: [checksum] for name in names if (checksum := _checksum(folder / name))}
            for job, names in recognised_files(folder).items()
        }
    try:
        content = json.loads(path.read_bytes())
        if content["format"] == FORMAT:
            return {
                job: {
                    name: list(checksums) for name, checksums in files.items() if _is_inside(name)
                }
                for job, files in content["written"].items()
            }
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise InputError(f"{path} is damaged, or from a later version of lifebayes. {_ELSEWHERE}")


def _write_manifest(folder: Path, manifest: Manifest) -> None:
    content = {"format": FORMAT, "written": manifest}
    write_files({folder / MANIFEST: json.dumps(content, indent=1, sort_keys=True) + "\n"})


@dataclass(frozen=True)
class Folder:
    """An output folder that this run has locked. `inputs` are the files that the run reads."""

    path: Path
    inputs: Sequence[Path] = ()

    def _is_input(self, name: str) -> bool:
        path = self.path / name
        return path.exists() and any(one.exists() and one.samefile(path) for one in self.inputs)

    def _is_ours(self, name: str, manifest: Manifest) -> bool:
        """Return whether a file is in the manifest, and has not changed since it was written."""
        checksums = [checksum for files in manifest.values() for checksum in files.get(name, ())]
        return bool(checksums) and _checksum(self.path / name) in checksums

    def _why_protected(self, name: str, manifest: Manifest) -> str | None:
        """Return the reason why an existing file must not be replaced, or None if it may be."""
        if self._is_input(name):
            return "it is an input of this command"
        if self._is_ours(name, manifest):
            return None
        if any(name in files for files in manifest.values()):
            return "it has changed since lifebayes wrote it"
        return "lifebayes did not write it"

    def check(self, names: Iterable[str]) -> None:
        """Raise an error if writing these files would replace a user's. A name may contain *."""
        with writing(self.path):
            manifest = _read_manifest(self.path)
            for pattern in names:
                check_file_name(self.path / pattern)
                paths = self.path.glob(pattern) if "*" in pattern else [self.path / pattern]
                for path in sorted(filter(os.path.lexists, paths)):
                    name = path.relative_to(self.path).as_posix()
                    if reason := self._why_protected(name, manifest):
                        raise InputError(f"{path} would be replaced, but {reason}. {_ELSEWHERE}")

    def write(self, job: str, files: Mapping[str, Content]) -> list[Path]:
        """Write a job's files, remove those left from its previous run, and return the paths.

        If another job's file already has a name, this job's name is put in front of it, as in
        audit-report.html.
        """
        with writing(self.path):
            manifest = _read_manifest(self.path)
            others = {other: other_files for other, other_files in manifest.items() if other != job}
            files = {
                f"{job}-{name}" if self._is_ours(name, others) else name: content
                for name, content in files.items()
            }
            self.check(files)
            with staged_files({self.path / name: files[name] for name in files}) as temporaries:
                new = {name: [str(_checksum(temporaries[self.path / name]))] for name in files}
                # List both versions, in case the run is killed while the files are being renamed.
                old = manifest.get(job, {})
                both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
                _write_manifest(self.path, manifest | {job: both})
            for name in old.keys() - new.keys():
                if _checksum(self.path / name) in old[name] and not self._is_input(name):
                    self._remove(name)
            _write_manifest(self.path, manifest | {job: new})
        return [self.path / name for name in files]

    def _remove(self, name: str) -> None:
        """Remove a file, and any subfolders that this leaves empty."""
        try:
            (self.path / name).unlink()
        except OSError as error:
            raise InputError(
                f"the new results are written, but {self.path / name} is left from an earlier run "
                f"and cannot be removed: {error.strerror or error}. Close it and delete it."
            ) from None
        with suppress(OSError):  # a folder that is not empty stays
            for parent in Path(name).parents[:-1]:
                (self.path / parent).rmdir()


@contextmanager
def output_folder(
    path: Path, expected: Iterable[str] = (), inputs: Iterable[str | Path] = ()
) -> Iterator[Folder]:
    """Create and lock an output folder, and check that the `expected` files can be written.

    The check comes first so that no computing time is wasted.
    """
    folder = Folder(path, list(map(Path, inputs)))
    with ExitStack() as stack:
        with writing(path):
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(folder_lock(path))
        folder.check(expected)
        with suppress(OSError):
            for temporary in path.glob(f".*{TEMPORARY_SUFFIX}"):  # left by a run that was killed
                temporary.unlink()
        yield folder
