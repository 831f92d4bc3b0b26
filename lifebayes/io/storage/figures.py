"""A figure that is saved by name has no folder's record. It carries a mark instead."""

import hashlib
import os
from pathlib import Path

from lifebayes.atomic_files import write_files, writing
from lifebayes.errors import InputError
from lifebayes.io.storage.legacy_v1 import is_unmarked_figure

FIGURE_MARK = "drawn by lifebayes"  # in the file's metadata


def _sealed(content: bytes) -> bytes:
    """An SVG is edited as text, which leaves its metadata in place. So it ends with its digest."""
    if not content.startswith(b"<?xml"):
        return content
    body = content.rpartition(b"</svg>")[0].replace(b"\r", b"")
    return body + f"</svg>\n<!-- {hashlib.sha256(body).hexdigest()[:16]} -->\n".encode()


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    content = path.read_bytes()
    if FIGURE_MARK.encode() in content:
        return _sealed(content) in (content, content.replace(b"\r", b""))
    return not content or is_unmarked_figure(path)


def check_figure(path: Path) -> None:
    """Refuse to replace anything but an earlier figure of ours, or an empty file."""
    with writing(path):
        if os.path.lexists(path) and not _is_ours(path):
            raise InputError(
                f"{path} would be replaced, but it is not as lifebayes wrote it. "
                "Move it away, or name another file."
            )


def write_figure(path: Path, content: bytes) -> None:
    check_figure(path)
    write_files({path: _sealed(content)})
