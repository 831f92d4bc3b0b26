"""Write files atomically, so that a failure leaves earlier results intact.

Each file is first written under a temporary name in its final folder. Only when all the files are
complete are they renamed into place. If one of them cannot be renamed, those before it are undone.
"""

import errno
import os
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from lifebayes.errors import InputError

# Content that is too large for memory is given as a function that writes it to an open file.
Content = str | bytes | Callable[[BinaryIO], None]

TEMPORARY_SUFFIX = ".lifebayes-draft"

_WINDOWS_DEVICES = {"con", "prn", "aux", "nul"} | {
    f"{port}{digit}" for port in ("com", "lpt") for digit in "123456789"
}


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Turn an `OSError` inside the block into a message that names the path and the remedy."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{_failure(path, error)}; earlier results are intact.") from None


def _failure(path: Path | str, error: OSError) -> str:
    """Say which file could not be written, why, and what to do."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = "Free some space and run the command again"
    elif error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY) and os.path.isfile(path):
        remedy = "Close it if it is open in another program, such as Excel, or choose another place"
    else:
        remedy = "Choose another place"
    return f"cannot write {path}: {error.strerror or error}. {remedy}"


def is_windows_device(name: str) -> bool:
    """Say whether Windows takes a file name for a device, as it does with `con` and `aux.csv`."""
    return name.partition(".")[0].rstrip().lower() in _WINDOWS_DEVICES


def check_file_name(path: Path) -> None:
    """On Windows, refuse the name of a device: what was written to it would be lost."""
    if sys.platform == "win32" and is_windows_device(path.name):
        raise InputError(f"cannot write {path}: Windows reserves that name. Choose another name.")


def _temporary(path: Path, version: str) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}.{version}{TEMPORARY_SUFFIX}")


def _back_up(path: Path, backup: Path) -> None:
    """Keep a file under a second name, by a hard link or else by a copy."""
    try:
        os.link(path, backup)
    except OSError:
        shutil.copy2(path, backup)


def _restore(paths: list[Path], backups: Mapping[Path, Path]) -> list[Path]:
    """Put back the earlier state of these files. Return those for which that failed."""
    not_restored = []
    for path in paths:
        try:
            if path in backups:
                backups[path].replace(path)
            else:
                path.unlink()
        except OSError:
            not_restored.append(path)
    return not_restored


def _rename_all(temporaries: Mapping[Path, Path]) -> None:
    """Rename every temporary file into place, or else leave every file as it was.

    Renaming fails, for example, on Windows when the old file is open in a spreadsheet program.
    """
    # The last file needs no backup, because no renaming that could fail comes after it.
    backups = {path: _temporary(path, "old") for path in list(temporaries)[:-1] if path.exists()}
    renamed: list[Path] = []
    try:
        for path, backup in backups.items():
            with writing(path):
                _back_up(path, backup)
        for path, temporary in temporaries.items():
            try:
                temporary.replace(path)
            except OSError as error:
                not_restored = _restore(renamed, backups)
                state = "earlier results are intact"
                if not_restored:
                    names = ", ".join(one.name for one in not_restored)
                    state = f"the folder now mixes two runs, as these files are new: {names}"
                raise InputError(f"{_failure(path, error)}; {state}.") from None
            renamed.append(path)
    finally:
        for backup in backups.values():
            with suppress(OSError):
                backup.unlink()


@contextmanager
def staged_files(files: Mapping[Path, Content]) -> Iterator[dict[Path, Path]]:
    """Write the files under temporary names, and rename them if the block ends without error.

    The block receives the temporary path of each final path.
    """
    temporaries = {path: _temporary(path, "new") for path in files}
    try:
        for path, content in files.items():
            check_file_name(path)
            with writing(path):
                if path.is_dir():
                    raise IsADirectoryError(errno.EISDIR, "it is a folder")
                path.parent.mkdir(parents=True, exist_ok=True)
                with temporaries[path].open("wb") as file:
                    if callable(content):
                        content(file)
                    else:
                        file.write(_encoded(content))
        yield temporaries
        _rename_all(temporaries)
    finally:
        for temporary in temporaries.values():
            with suppress(OSError):
                temporary.unlink()


def _encoded(content: str | bytes) -> bytes:
    # A file name that is not valid in the locale reaches us with lone surrogates.
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def write_files(files: Mapping[Path, Content]) -> None:
    """Write all the files, or none of them if one cannot be written."""
    with staged_files(files):
        pass
