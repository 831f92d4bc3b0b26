"""Save a single figure without overwriting a user's file.

A figure saved with `--plot` is not listed in an output folder's manifest. It is recognised instead
by a mark in its metadata.
"""

import hashlib
import os
from pathlib import Path

from lifebayes.atomic_files import write_files, writing
from lifebayes.errors import InputError
from lifebayes.io.storage.legacy_v1 import is_unmarked_figure

FIGURE_MARK = "drawn by lifebayes"  # in the file's metadata


def _with_checksum(content: bytes) -> bytes:
    """Append a checksum to an SVG file, and return any other format unchanged.

    An SVG file can be edited as text, which leaves the mark in place. The checksum reveals that.
    """
    if not content.startswith(b"<?xml"):
        return content
    body = content.rpartition(b"</svg>")[0].replace(b"\r", b"")
    return body + f"</svg>\n<!-- {hashlib.sha256(body).hexdigest()[:16]} -->\n".encode()


def _is_ours(path: Path) -> bool:
    """Return whether a file is empty, or is a figure exactly as lifebayes wrote it."""
    if not path.is_file():
        return False
    content = path.read_bytes()
    if FIGURE_MARK.encode() in content:
        return _with_checksum(content) in (content, content.replace(b"\r", b""))
    return not content or is_unmarked_figure(path)


def check_figure(path: Path) -> None:
    """Raise an error if saving a figure here would replace a file of the user's."""
    with writing(path):
        if os.path.lexists(path) and not _is_ours(path):
            raise InputError(
                f"{path} would be replaced, but it is not as lifebayes wrote it. "
                "Move it away, or name another file."
            )


def write_figure(path: Path, content: bytes) -> None:
    """Write a figure atomically, unless that would replace a file of the user's."""
    check_figure(path)
    write_files({path: _with_checksum(content)})
