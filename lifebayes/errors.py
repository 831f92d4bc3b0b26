"""The one exception, and the one warning, that a user is meant to see."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the remedy."""


class DataWarning(UserWarning):
    """A doubt about how data were read, which did not stop the fit."""


class KeyedError(InputError):
    """Bad input under a key of a mapping. Whoever read the file adds its name and the line."""

    def __init__(self, keys: tuple[object, ...], cause: str) -> None:
        super().__init__(keys, cause)
        self.keys, self.cause = keys, cause

    def __str__(self) -> str:
        path = ".".join(str(key) for key in self.keys if not isinstance(key, int))
        return f"key {excerpt(path)}: {self.cause}" if path else self.cause


@contextmanager
def at_key(*keys: object) -> Iterator[None]:
    """Attribute the input errors that arise inside to these keys."""
    try:
        yield
    except KeyedError as error:
        raise KeyedError((*keys, *error.keys), error.cause) from None
    except InputError as error:
        raise KeyedError(keys, str(error)) from None


@contextmanager
def in_file(name: str) -> Iterator[None]:
    """Attribute the input errors that arise inside to this file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def unknown_name_error(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = list(known)
    close = get_close_matches(str(name).lower(), choices, n=1)
    hint = f"Did you mean '{close[0]}'? " if close else ""
    listed = f"Choose from: {', '.join(choices)}." if choices else "There is none to choose here."
    return InputError(f"unknown {kind} {excerpt(name)}. {hint}{listed}")


def excerpt(value: object, width: int = 60) -> str:
    """A user's value, quoted and cut to a length that suits a message."""
    text = str(value)
    return repr(text if len(text) <= width else text[: width - 3] + "...")


def printable(text: str) -> str:
    """One line with no control characters, which a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)


def pluralize(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
