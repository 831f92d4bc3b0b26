"""Word the advice in a message for the interface that the user is calling.

The library writes each remedy once, with the command line's flags: "Add --method exact." On its
way out to a Python caller the same message becomes "Add method='exact'." This works because every
flag has a keyword of the same name.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from lifebayes.call_syntax import NUMBER
from lifebayes.errors import InputError

T = TypeVar("T")

_IS_COMMAND_LINE: ContextVar[bool] = ContextVar("is_command_line", default=False)

# A flag, and the quoted text or the word after it, which may or may not be its value. A flag that
# directly follows a quotation mark is part of the user's own text.
_FLAG = re.compile(
    r"""(?<![\w'"-])--(?P<flag>[a-z]+(?:-[a-z]+)*)\b"""
    r"""(?: (?P<next>'[^']*'|"[^"]*"|[\w-]+(?:[.=,/][\w-]+)*))?"""
)
# One flag that is repeated with quoted values, which in Python are one list.
_REPEATED_FLAG = re.compile(r"--(?P<flag>[a-z-]+) '[^']*'(?: --(?P=flag) '[^']*')+")
# The plain words that are values of options, apart from the names of methods, losses and families.
_VALUE_WORDS = {"all", "any", "none", "group", "dmy", "mdy", "point", "comma", "lower", "upper"}
_VALUE_WORDS |= {"flat", "jeffreys", "mean", "median"}
_NUMERIC_KEYWORDS = {"level", "resamples", "seed", "on_test", "jobs", "replicates"}
_NUMERIC_KEYWORDS |= {"failure_code", "censored_at"}
# The fields of a result that hold advice.
_MESSAGE_FIELDS = {"message", "notes", "warnings"}


@contextmanager
def keeping_flags() -> Iterator[None]:
    """Leave messages as they are written, because the caller is the command line."""
    token = _IS_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _IS_COMMAND_LINE.reset(token)


def _is_value(word: str) -> bool:
    """Return whether the word after a flag is its value, rather than the rest of the sentence.

    In "--method exact" it is a value, and in "--level must lie below 1" it is not.
    """
    from lifebayes.bayes.losses.catalogue import SPELLINGS as LOSSES
    from lifebayes.distributions.catalogue import CATALOGUE
    from lifebayes.inference.methods import BAYES, CLASSICAL, INTERVALS

    is_plain_word = word.isalpha() and word.islower()
    choices = {*_VALUE_WORDS, *CLASSICAL, *BAYES, *INTERVALS, *CATALOGUE, *LOSSES}
    return not is_plain_word or word in choices


def _as_keyword(match: re.Match[str]) -> str:
    """Write one match of `_FLAG`, such as "--method exact", as a Python keyword argument."""
    keyword, following = match["flag"].replace("-", "_"), match["next"]
    if (keyword, following) == ("format", "json"):
        return "to_dict()"
    if keyword == "drop_missing":  # This flag takes no value.
        return "drop_missing=True" if following is None else f"drop_missing=True {following}"
    if match.string[match.end() :].startswith(":"):  # The option only says where an error is.
        return " ".join(filter(None, [keyword, following]))
    if following is None:
        return f"{keyword}="
    if following.startswith("--"):
        return f"{keyword}= {reword_for_caller(following)}"
    if not _is_value(following):
        return f"{keyword}= {following}"
    is_number = keyword in _NUMERIC_KEYWORDS and (
        NUMBER.fullmatch(following) or following.isupper()
    )
    if is_number or following[0] in "'\"":
        return f"{keyword}={following}"
    return f"{keyword}={following!r}"


def _as_keyword_list(match: re.Match[str]) -> str:
    values = re.findall(r"'[^']*'", match[0])
    return f"{match['flag'].replace('-', '_')}=[{', '.join(values)}]"


def reword_for_caller(message: str) -> str:
    """Return the message with flags for the command line, and with keywords for Python."""
    if _IS_COMMAND_LINE.get():
        return message
    return _FLAG.sub(_as_keyword, _REPEATED_FLAG.sub(_as_keyword_list, message))


@contextmanager
def rewording_errors() -> Iterator[None]:
    """For a Python caller, replace the flags in an `InputError`'s message by keywords.

    It applies to errors raised inside the `with` block, or inside a function that it decorates.
    """
    try:
        yield
    except InputError as error:
        message = reword_for_caller(str(error))
        if message == str(error):
            raise
        raise InputError(message) from None


def with_reworded_messages(result: T, is_message: bool = False) -> T:
    """Return a copy of a result in which every message, note and warning is reworded.

    `result` is a dataclass, or a list or dict of them, nested to any depth.
    """
    value: Any = result
    if isinstance(value, str) and is_message:
        value = reword_for_caller(value)
    elif isinstance(value, list):
        value = [with_reworded_messages(item, is_message) for item in value]
    elif isinstance(value, dict):
        value = {key: with_reworded_messages(item) for key, item in value.items()}
    elif is_dataclass(value) and not isinstance(value, type):
        changes = {
            field.name: with_reworded_messages(
                getattr(value, field.name), field.name in _MESSAGE_FIELDS
            )
            for field in fields(value)
        }
        value = replace(value, **changes)
    return value
