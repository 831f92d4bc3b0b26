"""Safe writing to standard output, which may be closed, full, or unable to show Unicode."""

import codecs
import errno
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from lifebayes.errors import InputError

_ASCII_SYMBOLS = {"\u2212": "-", "\u2264": "<=", "\u2265": ">=", "\u221e": "inf", "\u2192": "->"}
_ERROR_HANDLER = "lifebayes_spell_out"


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Replace a character that the output's encoding lacks. This is a codecs error handler.

    A Greek letter becomes its name, a common symbol its ASCII form, and any other character its
    escape sequence.
    """
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA")
    if name.startswith("GREEK"):
        letter = name.partition(" WITH")[0].removesuffix(" SYMBOL").split()[-1]
        replacement = letter.title() if "CAPITAL" in name else letter.lower()
    else:
        replacement = _ASCII_SYMBOLS.get(character, ascii(character)[1:-1])
    return replacement, error.start + 1


codecs.register_error(_ERROR_HANDLER, _spell_out)


def _reconfigure(stream: Any, **settings: str) -> None:
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(**settings)


def print_output(text: str, format_name: str) -> None:
    """Print a command's result.

    A table for the terminal uses the terminal's encoding. A document (CSV, JSON, Markdown, LaTeX
    or HTML) that goes to a file or a pipe is always UTF-8, whatever the locale.
    """
    if format_name == "table":
        print(text)
        return
    if not sys.stdout.isatty():
        _reconfigure(sys.stdout, encoding="utf-8", errors=_ERROR_HANDLER)
    print(text.rstrip("\n"))


class _SafeStream:
    """A text stream that records its first write error in `failure` and discards later text.

    The command therefore goes on, and still writes the files that it was asked for.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.failure = None if stream else OSError(errno.EBADF, "it is closed")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _call(self, method: str, *arguments: str) -> None:
        if self.failure:
            return
        try:
            getattr(self._stream, method)(*arguments)
        except OSError as error:
            self.failure = error
            # Python flushes the stream once more at exit, which would fail again.
            with suppress(OSError, ValueError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())

    def write(self, text: str) -> int:
        self._call("write", text)
        return len(text)

    def flush(self) -> None:
        self._call("flush")

    def isatty(self) -> bool:
        return bool(self._stream and self._stream.isatty())


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Report a failure of standard output once, after the command has done its work.

    A broken pipe is not reported: it means that a reader such as `head` has all that it wants.
    """
    originals = sys.stdout, sys.stderr
    for stream in originals:
        _reconfigure(stream, errors=_ERROR_HANDLER)
    output = _SafeStream(sys.stdout)
    sys.stdout, sys.stderr = output, _SafeStream(sys.stderr)
    try:
        yield
    finally:
        output.flush()
        sys.stdout, sys.stderr = originals
        is_reporting_bad_input = isinstance(sys.exception(), InputError)
        is_broken_pipe = isinstance(output.failure, BrokenPipeError)
        if output.failure and not is_broken_pipe and not is_reporting_bad_input:
            raise InputError(
                f"cannot write to standard output: {output.failure.strerror}. Send it elsewhere; "
                "the files that were asked for are written."
            )
