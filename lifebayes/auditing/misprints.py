"""Recognition of typographical errors that turn an exactly known value into the printed one.

A wrong digit is not among them, because any number is a few wrong digits away from any other.
"""

import re
from collections.abc import Iterator

from lifebayes.auditing.printed import Printed
from lifebayes.auditing.values import Value

PADDING_ZERO = "a zero added to a rounded value"

_DECIMAL_NUMBER = re.compile(r"-?\d+\.\d+")
# With fewer distinct nonzero digits than this, one of the corrections would often fit by chance.
_MIN_DISTINCT_DIGITS = 3
# This many digits must follow an added or a lost digit, so that the correction can be tested.
_MIN_FOLLOWING_DIGITS = 2
# This many significant digits must remain after an extra digit is removed. With three, about one
# in a hundred wrong numbers of the right size would pass as such a misprint.
_MIN_REMAINING_DIGITS = 4


def _corrections(text: str) -> Iterator[tuple[str, str]]:
    """Yield each possible typographical error, with the number as it would have been without it."""
    yield "a lost minus sign", text[1:] if text.startswith("-") else f"-{text}"
    for power in (-3, -2, -1, 1, 2, 3):
        yield "a moved decimal point", f"{text}e{power}"
    if text.endswith("0"):
        yield PADDING_ZERO, text[:-1]
    significant_digits = len(text.replace(".", "").lstrip("-0"))
    for i in range(text.index(".") + 1, len(text) - _MIN_FOLLOWING_DIGITS + 1):
        if i + _MIN_FOLLOWING_DIGITS < len(text) and significant_digits > _MIN_REMAINING_DIGITS:
            yield "an extra digit", text[:i] + text[i + 1 :]
        yield "a doubled digit printed once", text[: i + 1] + text[i:]


def typo_between(printed: Printed, value: Value) -> str | None:
    """Describe the typographical error that leads from `value` to `printed`, if there is one."""
    is_known_to_last_digit = not value.simulated and value.input_error <= printed.unit
    if not is_known_to_last_digit or not _DECIMAL_NUMBER.fullmatch(printed.text):
        return None
    if len(set(printed.text) - set("-.0")) < _MIN_DISTINCT_DIGITS:
        return None
    for description, text in _corrections(printed.text):
        corrected = Printed.read(text)
        if corrected is None:
            continue
        # A correction that removes a digit is easier to satisfy, so it must round exactly.
        is_shorter = len(text.lstrip("-")) < len(printed.text.lstrip("-"))
        if abs(corrected.value - value.value) <= corrected.unit * (0.5 if is_shorter else 1):
            return description
    return None
