"""Find a file, read it within limits, and decode it however it was saved."""

import codecs
import re
import sys
from pathlib import Path

from lifebayes.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
_CODE_PAGES = ["cp1252", "cp1251", "cp1250", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949"]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def bundled(relative: str | Path = "") -> Path:
    """The configs and data that ship with lifebayes: inside a wheel, or beside a checkout."""
    inside = _PACKAGE / "_bundled"
    return (inside if inside.is_dir() else _PACKAGE.parent) / relative


def locate(path: str | Path) -> Path:
    """The user's own file if it exists; otherwise a bundled one, such as data/malik2019/...."""
    path = Path(path)
    try:
        shipped = path.parts[:1] in (("configs",), ("data",)) and ".." not in path.parts
        return bundled(path) if shipped and not path.exists() and bundled(path).exists() else path
    except (OSError, ValueError):
        return path


def display_name(path: str | Path) -> str:
    return "standard input" if str(path) == "-" else str(path)


def read_bytes(path: str | Path, limit: int) -> bytes:
    """The contents of a file, or of standard input for `-`."""
    name = display_name(path)
    too_large = InputError(
        f"{name}: it is larger than the limit of {limit / 1e6:g} MB. Use a smaller file."
    )
    try:
        if str(path) == "-":
            content = sys.stdin.buffer.read(limit + 1)
        elif locate(path).stat().st_size > limit:
            raise too_large
        else:
            with locate(path).open("rb") as file:
                content = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(
            f"{name}: there is no such file. Check the path; "
            "`lifebayes list` shows the bundled files."
        ) from None
    except OSError as error:
        raise InputError(
            f"{name}: cannot read it ({error.strerror}). Give a readable file."
        ) from None
    if len(content) > limit:
        raise too_large
    return content


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for zeros, other, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 4 > head[other::2].count(0):
            return encoding
    return "utf-8"


def _legacy(content: bytes) -> str:
    """Western text has its accents one or two at a time. For other scripts, ask a detector."""
    text = content.decode(errors="replace")
    if len(re.findall("[^\0-\x7f]", text)) > 4 * text.count("\ufffd"):  # UTF-8 with a stray byte
        return text
    if re.search(rb"[\x80-\xff]{3}", content):
        from charset_normalizer import from_bytes

        if (best := from_bytes(content, cp_isolation=_CODE_PAGES).best()) is not None:
            return str(best)
    return content.decode("cp1252", errors="replace")


def decode(content: bytes, name: str) -> str:
    """Text with plain line ends and spaces."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = _legacy(content)
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{name}: this is not a text file. Save it as plain text (UTF-8).")
    text = text.rstrip("\0\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = re.sub(
            "[\ufeff\u200b\u200e\u200f]", "", re.sub("[\xa0\u202f\u2009\u3000]", " ", text)
        )
        text = text.replace("\N{MINUS SIGN}", "-")
    return text
