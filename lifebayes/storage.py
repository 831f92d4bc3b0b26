"""Writing files so that a failure leaves earlier results whole."""

import errno
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from lifebayes.errors import InputError

Content = str | bytes | Callable[[BinaryIO], None]  # a function streams what is too large to hold

_LOCK = ".lifebayes.lock"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into one clear message."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space and run the command again" if full else "Choose another place"
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. {remedy}; earlier results are whole."
        ) from None


def write_files(files: Mapping[Path, Content]) -> None:
    """Write every file beside its place first, and only then move them all in."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.part") for path in files}
    try:
        for path, content in files.items():
            with writing(path):
                if path.is_dir():
                    raise IsADirectoryError(errno.EISDIR, "it is a folder")
                path.parent.mkdir(parents=True, exist_ok=True)
                with drafts[path].open("wb") as file:
                    if callable(content):
                        content(file)
                    else:
                        file.write(content.encode() if isinstance(content, str) else content)
        for path, draft in drafts.items():
            with writing(path):
                draft.replace(path)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def write_folder(folder: Path, files: Mapping[str, Content]) -> None:
    write_files({folder / name: content for name, content in files.items()})


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The system lifts the lock when its holder dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / _LOCK, timeout=0)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"another lifebayes run is writing to {folder}. Wait for it to end, "
                "or choose another folder with --out."
            ) from None
    try:
        for draft in folder.glob(".*.part"):  # left by a run that was killed
            draft.unlink()
        yield
    finally:
        with suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()
