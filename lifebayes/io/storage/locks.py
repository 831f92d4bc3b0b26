"""The lock that keeps two runs from writing to one output folder at the same time."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lifebayes.errors import InputError

_LOCK = ".lifebayes.lock"


def _try_to_lock(path: Path) -> Any:
    """Return the acquired lock on a file, or None if it could not be acquired."""
    from filelock import FileLock

    lock = FileLock(path, timeout=0)
    try:
        lock.acquire()
    except (OSError, NotImplementedError):  # filelock's Timeout is an OSError.
        return None
    return lock


def _release(lock: Any, path: Path) -> None:
    # On Unix the file must go while it is still locked, or another run could lock it in between.
    with suppress(OSError):
        path.unlink()
    if lock is not None:
        lock.release()


def _supports_locks(folder: Path) -> bool:
    """Say whether the file system has locks, by locking a file that no other process uses."""
    probe = folder / f"{_LOCK}.{os.getpid()}"
    probe.touch()  # If the folder cannot be written at all, this raises the true cause.
    lock = _try_to_lock(probe)
    _release(lock, probe)
    return lock is not None


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Lock a folder. The operating system releases the lock if the process dies.

    Some network file systems have no locks, and refuse one just as if another process held it. The
    run then goes on without a lock.
    """
    lock = _try_to_lock(folder / _LOCK)
    if lock is None and _supports_locks(folder):
        raise InputError(
            f"another lifebayes run is writing to {folder}. Wait for it to end, "
            "or choose another folder with --out."
        )
    try:
        yield
    finally:
        _release(lock, folder / _LOCK)
