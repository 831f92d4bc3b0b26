"""Writing files so that a failure leaves earlier results whole."""

import errno
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from lifebayes.errors import InputError

Content = str | bytes | Callable[[BinaryIO], None]  # a function streams what is too large to hold

DRAFT = ".lifebayes-draft"  # ends the name of a file that is being written


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Turn a failure to write into one clear message."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space and run the command again" if full else "Choose another place"
        raise InputError(
            f"cannot write {path}: {error.strerror or error}. {remedy}; earlier results are whole."
        ) from None


@contextmanager
def drafted(files: Mapping[Path, Content]) -> Iterator[dict[Path, Path]]:
    """Write every file beside its place. Only when all are whole, and the block ends, move them."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}{DRAFT}") for path in files}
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
                        file.write(_encoded(content))
        yield drafts
        for path, draft in drafts.items():
            with writing(path):
                draft.replace(path)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _encoded(content: str | bytes) -> bytes:
    # A file name that is not valid in the locale reaches us with lone surrogates.
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def write_files(files: Mapping[Path, Content]) -> None:
    with drafted(files):
        pass
