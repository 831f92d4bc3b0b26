"""Write files atomically, so that a failure leaves earlier results intact.

Each file is first written under a temporary name in its final folder. Only when all the files are
complete are they renamed into place.
"""

import errno
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from lifebayes.errors import InputError

# Content that is too large for memory is given as a function that writes it to an open file.
Content = str | bytes | Callable[[BinaryIO], None]

TEMPORARY_SUFFIX = ".lifebayes-draft"


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Turn an `OSError` inside the block into a message that names the path and the remedy."""
    try:
        yield
    except OSError as error:
        disk_is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = (
            "Free some space and run the command again" if disk_is_full else "Choose another place"
        )
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. {remedy}; earlier results are intact."
        ) from None


@contextmanager
def staged_files(files: Mapping[Path, Content]) -> Iterator[dict[Path, Path]]:
    """Write the files under temporary names, and rename them if the block ends without error.

    The block receives the temporary path of each final path.
    """
    temporaries = {
        path: path.with_name(f".{path.name}.{os.getpid()}{TEMPORARY_SUFFIX}") for path in files
    }
    try:
        for path, content in files.items():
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
        for path, temporary in temporaries.items():
            with writing(path):
                temporary.replace(path)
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
