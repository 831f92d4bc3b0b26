"""Slips of the pen that turn an exactly known value into a printed one.

A wrong digit is not among them: any number is a few wrong digits away from any other.
"""

import re
from collections.abc import Iterator

from lifebayes.auditing.printed import Printed
from lifebayes.auditing.values import Value

_PLAIN = re.compile(r"-?\d+\.\d+")
_FEWEST = 3  # different digits, below which a slip cannot be told from chance
_FOLLOWING = 2  # digits that must still agree after the slip


def _mended(text: str) -> Iterator[tuple[str, str]]:
    """Each slip, and what the number was before it."""
    yield "a lost minus sign", text[1:] if text.startswith("-") else f"-{text}"
    for power in (-3, -2, -1, 1, 2, 3):
        yield "a moved decimal point", f"{text}e{power}"
    if text.endswith("0"):
        yield "a zero added to a rounded value", text[:-1]
    for i in range(text.index(".") + 1, len(text) - _FOLLOWING + 1):
        if i + _FOLLOWING < len(text):
            yield "an extra digit", text[:i] + text[i + 1 :]
        yield "a doubled digit printed once", text[: i + 1] + text[i:]


def slip(printed: Printed, value: Value) -> str | None:
    """The slip that leads from an exact value to the printed one, if there is one."""
    if value.simulated or not _PLAIN.fullmatch(printed.text):
        return None
    if len(set(printed.text) - set("-.0")) < _FEWEST:
        return None
    for name, text in _mended(printed.text):
        before = Printed.read(text)
        # A number that has lost a digit must at least be the rounded value.
        shorter = len(text.lstrip("-")) < len(printed.text.lstrip("-"))
        if before and abs(before.value - value.value) <= before.unit * (0.5 if shorter else 1):
            return name
    return None
