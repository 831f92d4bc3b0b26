"""The exception and the warning that users see, and helpers for wording their messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from lifebayes.names import probable_name

# The words that an author may write in place of a key. They are suggested, but not accepted.
_WORDS_FOR_KEYS = {
    "dist": "models distributions families competitors",
    "replicates": "iterations replications repetitions reps runs simulations nsim",
    "sample_sizes": "n sizes",
    "methods": "estimators",
    "sampling": "censoring scheme schemes",
    "measures": "metrics criteria",
    "parameters": "params true_values",
    "plots": "figures figure graphs",
    "x_range": "xlim",
    "bins": "breaks",
}


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the remedy.

    Examples
    --------
    >>> import lifebayes
    >>> try:
    ...     lifebayes.fit([1, 2, 3], level=95)
    ... except lifebayes.InputError as error:
    ...     print(str(error)[:31])
    level= must lie between 0 and 1
    """


class DataWarning(UserWarning):
    """The data may have been misread, or may not suit the model. The fit was still made.

    Examples
    --------
    To treat every such warning as an error:

    >>> import warnings
    >>> import lifebayes
    >>> with warnings.catch_warnings(action="error", category=lifebayes.DataWarning):
    ...     result = lifebayes.fit([1, 2, 4], "exponential")
    >>> result.warnings
    []
    """


class KeyedError(InputError):
    """Bad input under a key of a config or a distribution file.

    `keys` is the path through the nested mappings and lists. The code that read the file catches
    this error, looks up the line of that key, and adds the line and the file's name.
    """

    def __init__(self, keys: tuple[object, ...], cause: str) -> None:
        super().__init__(keys, cause)
        self.keys, self.cause = keys, cause

    def __str__(self) -> str:
        path = ".".join(str(key) for key in self.keys if not isinstance(key, int))
        return f"key {excerpt(path)}: {self.cause}" if path else self.cause


@contextmanager
def at_key(*keys: object) -> Iterator[None]:
    """Put these keys in front of the path of any `InputError` that is raised inside."""
    try:
        yield
    except KeyedError as error:
        raise KeyedError((*keys, *error.keys), error.cause) from None
    except InputError as error:
        raise KeyedError(keys, str(error)) from None


@contextmanager
def in_file(name: str) -> Iterator[None]:
    """Put the name of a file or an option in front of any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def unknown_name_error(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, and suggest one if it is likely."""
    choices = list(known)
    probable = probable_name(str(name), choices)
    hint = f"Did you mean '{probable}'? " if probable else ""
    listed = f"Choose from: {', '.join(choices)}." if choices else "There is none to choose here."
    return InputError(f"unknown {kind} {excerpt(name)}. {hint}{listed}")


def unknown_key_error(
    keys: tuple[object, ...], known: Iterable[str], choices: str = ""
) -> KeyedError:
    """Return the error for a path of YAML keys whose last is not among `known`.

    `choices` describes the known keys, if they are too many to list.
    """
    written, known = str(keys[-1]), list(known)
    meanings = [key for key in known if written.lower() in _WORDS_FOR_KEYS.get(key, "").split()]
    probable = meanings[0] if meanings else probable_name(written, known)
    hint = f"Did you mean '{probable}'? " if probable else ""
    return KeyedError(keys, f"unknown key. {hint}Choose from: {choices or ', '.join(known)}.")


def excerpt(value: object, width: int = 60) -> str:
    """Quote a user's value, and shorten it to a length that suits a message."""
    text = str(value)
    return repr(text if len(text) <= width else text[: width - 3] + "...")


def printable(text: str) -> str:
    """Return the text as one line, escaping the control characters that a terminal obeys."""
    if text.isprintable():
        return text
    return "".join(map(_printable_character, text))


def _printable_character(character: str) -> str:
    if character.isprintable():
        return character
    return " " if character.isspace() else ascii(character)[1:-1]


def pluralize(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
