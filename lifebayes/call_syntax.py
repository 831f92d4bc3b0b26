"""A recursive-descent parser for choices, which are written `name` or `name(arguments)`.

Distributions, priors, losses, targets and censoring schemes are all chosen in this syntax, in YAML,
on the command line and in Python. An argument is a number, a list in square brackets, or another
choice, as in `gamma(2, uniform(0, 5))`. Nothing is ever evaluated as Python.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from lifebayes.errors import InputError, excerpt, unknown_name_error

# These limits are far above any real choice, and keep a mistaken input from exhausting the stack.
MAX_LENGTH = 10_000
MAX_DEPTH = 12

T = TypeVar("T")

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_TOKEN = re.compile(r"""[()\[\],=]|"[^"]*"|'[^']*'|[^()\[\],=]+""")


def canonical(name: str) -> str:
    """Normalise a name for comparison: ignore case, read `-` as `_`, and `lambda_` as `lambda`."""
    return name.strip().lower().replace("-", "_").rstrip("_")


def number_text(value: float) -> str:
    """Return the shortest text that reads back as `value`. Adding 0.0 turns -0.0 into 0.0."""
    return repr(float(value) + 0.0).removesuffix(".0")


def covariate_text(level: str | float) -> str:
    """Return the text of a value in a column, which is a label or a number."""
    return level if isinstance(level, str) else number_text(level)


def format_condition(condition: Mapping[str, str | float], between: str = ", ") -> str:
    """Write the values of some covariates as `--at` takes them: `temp=40, kv=20`."""
    return between.join(f"{name}={covariate_text(level)}" for name, level in condition.items())


@dataclass(frozen=True)
class Call:
    """A parsed choice. `word` is the name as the user wrote it, which may be a file's path."""

    word: str
    positional: tuple[Argument, ...] = ()
    keywords: tuple[tuple[str, Argument], ...] = ()

    @property
    def name(self) -> str:
        return canonical(self.word)

    def __str__(self) -> str:
        parts = [_text(value) for value in self.positional]
        parts += [f"{key}={_text(value)}" for key, value in self.keywords]
        return f"{self.name}({', '.join(parts)})" if parts else self.name

    def with_each(self, change: Callable[[Call], Call]) -> Call:
        """Return a copy in which `change` is applied to each argument that is itself a choice."""

        def changed(value: Argument) -> Argument:
            return change(value) if isinstance(value, Call) else value

        keywords = tuple((key, changed(value)) for key, value in self.keywords)
        return Call(self.name, tuple(map(changed, self.positional)), keywords)

    def look_up(self, kind: str, table: Mapping[str, T]) -> T:
        """Return the table's entry for this name. `kind` names the table in the error message."""
        if self.name not in table:
            raise unknown_name_error(kind, self.word, table)
        return table[self.name]

    def bind(self, names: Sequence[str]) -> dict[str, Argument]:
        """Match the given arguments to `names`, as Python does in a call. Some may be missing."""
        if len(self.positional) > len(names):
            raise InputError(f"'{self}' has too many arguments. Write {self._usage(names)}.")
        bound = dict(zip(names, self.positional, strict=False))
        declared = {canonical(name): name for name in names}
        for key, value in self.keywords:
            if key not in declared:
                raise unknown_name_error(f"argument of {self.name}", key, names)
            if declared[key] in bound:
                raise InputError(f"'{self}' gives {key} twice. Write {self._usage(names)}.")
            bound[declared[key]] = value
        return bound

    def numbers(self, names: Sequence[str]) -> list[float]:
        """Return the arguments in the order of `names`. Each is required and must be a number."""
        bound = self.bind(names)
        values = []
        for name in names:
            value = bound.get(name)
            if not isinstance(value, float):
                raise InputError(f"'{self}' needs a number for {name}. Write {self._usage(names)}.")
            values.append(value)
        return values

    def _usage(self, names: Sequence[str]) -> str:
        return f"{self.name}({', '.join(names)})" if names else f"just {self.name}"


Argument = float | Call | tuple["Argument", ...]


def label(name: str, values: Sequence[float]) -> str:
    """Write a choice with numerical arguments as every output shows it, such as `linex(1)`."""
    return str(Call(name, tuple(map(float, values))))


def _text(value: Argument) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_text, value))}]"
    return number_text(value) if isinstance(value, float) else str(value)


def parse(text: str) -> Call:
    """Parse one choice, or raise an `InputError` that says what is wrong with it."""
    if not isinstance(text, str):
        raise InputError(f"{excerpt(text)} is not a name. Write name or name(arguments), as text.")
    if len(text) > MAX_LENGTH:
        raise InputError(f"{excerpt(text)} is longer than {MAX_LENGTH} characters. Shorten it.")
    parser = _CallParser(text)
    choice = parser.argument(depth=0)
    if parser.tokens:
        raise parser.error(f"unexpected {excerpt(parser.tokens[-1])}")
    if not isinstance(choice, Call):
        raise parser.error("it does not start with a name")
    return choice


def has_unclosed_bracket(text: object) -> bool:
    """Say whether a text has an unclosed bracket, as when YAML splits `[wlinex(1.5, 3)]` in two."""
    return isinstance(text, str) and text.count("(") > text.count(")")


def split_choices(text: str) -> list[str]:
    """Split a comma list of choices at the commas that lie outside brackets."""
    choices: list[str] = []
    for piece in map(str.strip, text.split(",")):
        if choices and has_unclosed_bracket(choices[-1]):
            choices[-1] += f", {piece}"
        else:
            choices.append(piece)
    return choices


def as_list(given: Any) -> list[Any]:
    """Turn None, one value or a collection into a list. A string or a mapping is one value."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return list(given)


class _CallParser:
    """The parser's state. `tokens` holds the unread tokens in reverse, so the next one is last."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [token.strip() for token in reversed(_TOKEN.findall(text)) if token.strip()]

    def error(self, cause: str) -> InputError:
        return InputError(
            f"cannot read {excerpt(self.text)}: {cause}. Write name or name(1.5, key=2)."
        )

    def take(self, token: str) -> bool:
        """Consume the next token if it equals `token`, and say whether it did."""
        found = self.tokens[-1:] == [token]
        if found:
            self.tokens.pop()
        return found

    def argument(self, depth: int) -> Argument:
        """Read a number, a list or a choice, inside `depth` levels of brackets."""
        if depth > MAX_DEPTH:
            raise self.error(f"it nests deeper than {MAX_DEPTH} levels")
        if self.take("["):
            positional, keywords = self.arguments("]", depth)
            if keywords:
                raise self.error("a list holds no key=value")
            return positional
        if not self.tokens or self.tokens[-1] in tuple("()],="):
            raise self.error("a name or a number is missing")
        word = self.tokens.pop()
        if NUMBER.fullmatch(word):
            if not math.isfinite(float(word)):
                raise self.error(f"{excerpt(word)} is too large")
            return float(word)
        word = word.strip("\"'")
        name = canonical(word)
        if not name or NUMBER.fullmatch(name) or name != canonical(name.strip("\"'")):
            raise self.error(f"{excerpt(word)} is neither a name nor a number")
        return Call(word, *self.arguments(")", depth)) if self.take("(") else Call(word)

    def arguments(
        self, closing: str, depth: int
    ) -> tuple[tuple[Argument, ...], tuple[tuple[str, Argument], ...]]:
        """Read positional and then keyword arguments, up to the `closing` bracket."""
        positional: list[Argument] = []
        keywords: list[tuple[str, Argument]] = []
        while not self.take(closing):
            if self.tokens[-2:-1] == ["="]:
                key = canonical(self.tokens.pop())
                self.tokens.pop()
                keywords.append((key, self.argument(depth + 1)))
            elif keywords and self.tokens:
                raise self.error("a plain argument follows a key=value")
            else:
                positional.append(self.argument(depth + 1))
            if not self.take(",") and self.tokens[-1:] != [closing]:
                raise self.error(f"a comma or '{closing}' is missing")
        return tuple(positional), tuple(keywords)
