"""Find an input file, read it within a size limit, and detect its text encoding."""

import codecs
import re
import sys
from os import PathLike
from pathlib import Path

from lifebayes.errors import InputError, excerpt

_PACKAGE = Path(__file__).resolve().parents[1]
# The Windows code pages for Western, Cyrillic, Central European, Greek, Hebrew, Arabic, Japanese,
# Chinese and Korean text.
_CODE_PAGES = ["cp1252", "cp1251", "cp1250", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949"]
_SNIFFED_CHARACTERS = 2000
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def bundled(relative: str | Path = "") -> Path:
    """Return the path of a file that ships with lifebayes, in a wheel or in a source checkout."""
    inside = _PACKAGE / "_bundled"
    return (inside if inside.is_dir() else _PACKAGE.parent) / relative


def locate(path: str | Path) -> Path:
    """Return the user's own file if it exists, or else a bundled one under data/ or configs/."""
    path = Path(path)
    if path.parts[:1] not in (("configs",), ("data",)) or ".." in path.parts:
        return path
    try:
        return bundled(path) if not path.exists() and bundled(path).exists() else path
    except (OSError, ValueError):  # reading the file will report what is wrong with its name
        return path


def display_name(path: object) -> str:
    """Return the name by which messages refer to an input, which is a path or an open file."""
    if not isinstance(path, str | PathLike):
        name = getattr(path, "name", None)
        return name if isinstance(name, str) else "the open file"
    return "standard input" if str(path) == "-" else str(path)


def read_bytes(path: str | Path, limit: int) -> bytes:
    """Return the contents of a file, or of standard input for `-`. `limit` is in bytes."""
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


def _unicode_encoding(content: bytes) -> str:
    """Return the encoding that a byte-order mark or a pattern of zero bytes shows, else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:_SNIFFED_CHARACTERS]  # in UTF-16, every other byte of Latin text is zero
    for zeros, other, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 4 > head[other::2].count(0):
            return encoding
    return "utf-8"


def _count_known_headings(text: str) -> int:
    """Count the words in a non-Latin script that the vocabulary knows as headings."""
    from lifebayes.io.vocabulary import names_a_role

    words = set(re.findall(r"[^\W\d_]+", text[:_SNIFFED_CHARACTERS]))
    return sum(names_a_role(word) for word in words if min(word) > "\u036f")


def _decode_legacy(content: bytes) -> tuple[str, str | None]:
    """Decode a file that is not valid Unicode. Return the text, and its code page if in doubt.

    Western text has accented letters one or two at a time, and is read as Windows-1252. Three
    non-ASCII bytes in a row suggest another script. A table has too little text to identify its
    code page, unless a heading is a known word, so the guess of charset-normalizer is doubtful.
    """
    text, head = content.decode(errors="replace"), content[:_SNIFFED_CHARACTERS]
    # This holds for UTF-8 with a stray byte, but by chance also for some Chinese text.
    is_mostly_utf8 = len(re.findall("[^\0-\x7f]", text)) > 4 * text.count("\ufffd")
    if is_mostly_utf8 and "\ufffd" not in text.partition("\n")[0]:
        return text, None
    if not (is_mostly_utf8 or re.search(rb"[\x80-\xff]{3}", content)):
        return content.decode("cp1252", errors="replace"), None
    known = {page: _count_known_headings(head.decode(page, "replace")) for page in _CODE_PAGES}
    best = [page for page in _CODE_PAGES if known[page] == max(known.values())]
    if len(best) == 1:
        return content.decode(best[0], errors="replace"), None
    if is_mostly_utf8:
        return text, "damaged UTF-8"

    from charset_normalizer import from_bytes

    guess = from_bytes(content, cp_isolation=best).best()
    code_page = best[0] if guess is None else guess.encoding
    return content.decode(code_page, errors="replace"), code_page


def _decode_as(content: bytes, name: str, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError:
        raise InputError(
            f"{name}: it is not text in the encoding {excerpt(encoding)}. Check --encoding."
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"unknown --encoding {excerpt(encoding)}. Give a name such as utf-8, cp1252 or gbk."
        ) from None


def normalized(text: str, name: str) -> str:
    """Return the text of a file with uniform line endings, spaces and minus signs."""
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{name}: this is not a text file. Save it as plain text (UTF-8).")
    text = text.rstrip("\0\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = re.sub("[\xa0\u202f\u2009\u3000]", " ", text)
        text = re.sub("[\ufeff\u200b\u200e\u200f]", "", text).replace("\N{MINUS SIGN}", "-")
    return text


def decode_table(content: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    """Decode a text file. Return its text, and a warning if its encoding is a doubtful guess."""
    if encoding is not None:
        return normalized(_decode_as(content, name, encoding), name), []
    try:
        text, doubtful = content.decode(_unicode_encoding(content)), None
    except UnicodeDecodeError:
        text, doubtful = _decode_legacy(content)
    sample = re.search(r"[^\0-\x7f]+", text) if doubtful else None
    if sample is None:
        return normalized(text, name), []
    warning = (
        f"the file is not valid UTF-8, and its encoding was guessed to be {doubtful}. If "
        f"{excerpt(sample[0], 20)} is garbled, give --encoding with the right one, such as gbk "
        "(Chinese), cp932 (Japanese), cp1251 (Cyrillic) or cp1253 (Greek)."
    )
    return normalized(text, name), [warning]


def decode(content: bytes, name: str) -> str:
    """Decode a text file whose encoding is not given."""
    return decode_table(content, name, None)[0]
