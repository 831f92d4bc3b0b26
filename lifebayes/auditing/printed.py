"""Parsing of a number as a paper prints it, with the precision that its digits imply."""

import math
import re
from dataclasses import dataclass, replace
from decimal import Decimal

from lifebayes.report.table import Number

_MINUS = str.maketrans("\u2212\u2013\u2014\u2010\u2011", "-----")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_TIMES_TEN = re.compile(
    r"\s*[*x\u00d7·⋅]\s*10\s*(?:<sup>|\^|\*\*)?[{(]?\s*([-+⁻⁺]?)\s*([\d⁰¹²³⁴-⁹]+)[})]?(?:</sup>)?"
)
# Ranks and footnote signs that follow a number, such as ^{2}, [3], (1) or a dagger.
_ANNOTATIONS = re.compile(
    r"(?<=[\d)%])(\s*(\^?\{+[\w.]{1,4}\}+|\^\w{1,3}|\[\d\d?(\.5)?]|\(\d\d?\)"
    r"|<sup>[^<]{1,6}</sup>|[⁰¹²³⁴-⁹⁽⁾*~†‡]))+(?=\s*(?:[()\[]|$))"
)
_FOOTNOTE_LETTER = re.compile(r"(\.\d+)[a-d]\b")
_PLUS_MINUS = re.compile(r"\s*(?:±|\+/-)\s*([^()]+)$")
_NUMBER_WITH_BRACKETS = re.compile(r"([^()\[\]]*?)\s*(?:[(\[]([^()\[\]]*)[)\]])?")
_BLANKS = frozenset(("", "na", "n/a", "nan", "null", "none", "<na>", ".", "#n/a", "...", "…"))
_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})(e[-+]?\d{1,2})?", re.ASCII)
# Only the start of a cell is parsed, so that a long text cannot make the patterns slow.
_MAX_CELL_LENGTH = 200
# Digits below this proportion of a number are floating-point error that a program printed.
_MAX_PRECISION = 1e-9


def _normalized(text: str) -> str:
    """Rewrite typeset minus signs and powers of ten in the notation that `float` reads."""
    text = re.sub(r"(?<![\w)])- +", "-", text.strip().lower().translate(_MINUS))
    return _TIMES_TEN.sub(lambda power: f"e{power[1]}{power[2]}".translate(_SUPERSCRIPTS), text)


@dataclass(frozen=True)
class Printed:
    """A printed number.

    Attributes:
        unit: The value of one in the last printed digit.
        scaled: False if the exponent is illegible, as in `7.59e?`, so only the digits are known.
        bound: True for an upper bound such as `<0.001`. Then `value` and `unit` are both half of
            the bound, so that the number stands for anything between zero and the bound.
    """

    text: str
    value: float
    unit: float
    scaled: bool = True
    bound: bool = False

    @classmethod
    def read(cls, text: str) -> "Printed | None":
        """Parse one number, or return None if the text is not a number."""
        plain = _normalized(text)
        if plain.startswith("<"):
            limit = plain[1:].strip()
            if _NUMBER.fullmatch(limit) and float(limit) > 0:
                return cls(text, float(limit) / 2, float(limit) / 2, bound=True)
        digits = plain.removesuffix("e?")
        if not _NUMBER.fullmatch(digits):
            return None
        unit = 10.0 ** int(Decimal(digits).as_tuple().exponent)
        unit = max(unit, _MAX_PRECISION * abs(float(digits)))
        return cls(text, float(digits), unit, scaled=digits == plain)

    def with_exponent_of(self, value: float) -> "Printed":
        """Return this number, taking an illegible exponent from the `value` it is compared with."""
        if self.scaled or not self.value or not 0 < abs(value) < math.inf:
            return self
        scale = 10.0 ** round(math.log10(abs(value / self.value)))
        return Printed(self.text, self.value * scale, self.unit * scale)

    def times(self, factor: float) -> "Printed":
        return replace(self, value=self.value * factor, unit=self.unit * factor)

    @property
    def low(self) -> float:
        """The least value that could be printed so. Papers also truncate, so it is a whole unit."""
        return self.value - self.unit

    @property
    def high(self) -> float:
        return self.value + self.unit


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or holds only a sign for a missing value such as a dash or NA."""
    return _normalized(text).strip("-*_ ") in _BLANKS


def numbers_in(text: str) -> tuple[Printed | None, Printed | None] | None:
    """Parse a cell such as "1.32 (0.11)" or "1.32 ± 0.11" into its first and its second number.

    A number that is absent is None. The result is None if the cell holds anything but numbers.
    """
    bare = _ANNOTATIONS.sub("", _FOOTNOTE_LETTER.sub(r"\1", _normalized(text[:_MAX_CELL_LENGTH])))
    parts = _NUMBER_WITH_BRACKETS.fullmatch(_PLUS_MINUS.sub(r"(\1)", bare))
    if parts is None:
        return None
    numbers = []
    for part in (parts[1], parts[2] or ""):
        digits = re.sub(r"\s*%$", "e-2", part.strip())
        digits = digits.replace(",", "" if "." in digits else ".")
        numbers.append(Printed.read(digits))
        if numbers[-1] is None and not is_blank(part):
            return None
    return numbers[0], numbers[1]


def table_cell(text: str) -> str:
    """Mark a user's text as a `Number` if it is one, so that a table aligns it as a number."""
    return Number(text) if _NUMBER.fullmatch(text.lower()) else text
