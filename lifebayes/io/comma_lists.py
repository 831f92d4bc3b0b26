"""Detect a comma in a list of numbers that may belong inside a number, as in [20, 50, 1,500].

YAML ends a number at every comma. A thousands separator or a decimal comma therefore splits one
number into two, and nothing else would reveal it.
"""

import re
from dataclasses import dataclass
from itertools import pairwise

from lifebayes.call_syntax import NUMBER

_WHOLE = re.compile(r"[-+]?\d+", re.ASCII)
_THREE_DIGITS = re.compile(r"\d{3}(\.\d*)?", re.ASCII)


@dataclass(frozen=True)
class DoubtfulComma:
    """A comma without a space after it, between the numbers `before` and `after`.

    `is_likely_misread` says that the list makes little sense if they are two numbers.
    """

    before: str
    after: str
    is_likely_misread: bool

    @property
    def message(self) -> str:
        mark = "" if _THREE_DIGITS.fullmatch(self.after) else "."
        return (
            f"YAML reads {self.before},{self.after} as two numbers. For one number write "
            f"{self.before}{mark}{self.after}, and for two put a space after the comma."
        )


def doubtful_comma(text: str) -> DoubtfulComma | None:
    """Return the most doubtful comma of a text that is a list of numbers, or None.

    A comma is doubtful if it has no space after it, and one of these holds: other commas do have a
    space; the next number has a leading zero, as in 5,000; or it reads as a few thousand, as in
    1,500. It is likely misread if there is a leading zero or the list is out of order.
    """
    pieces = text.split(",")
    numbers = [piece.strip() for piece in pieces]
    if not all(map(NUMBER.fullmatch, numbers)):
        return None
    has_spaces = any(piece[0].isspace() for piece in pieces[1:])
    steps = [b - a for a, b in pairwise(map(float, numbers))]
    in_order = all(step > 0 for step in steps) or all(step < 0 for step in steps)
    doubtful = []
    for before, after in zip(numbers, pieces[1:], strict=False):
        after = after.rstrip()
        is_group = bool(_THREE_DIGITS.fullmatch(after))
        if not (_WHOLE.fullmatch(before) and (after.isdigit() or is_group)):
            continue
        leading_zero = bool(re.match(r"0\d", after))
        if has_spaces or leading_zero or (is_group and len(before) == 1):
            doubtful.append(DoubtfulComma(before, after, leading_zero or not in_order))
    return max(doubtful, key=lambda comma: comma.is_likely_misread, default=None)
