"""A number as a paper prints it."""

import math
import re
from dataclasses import dataclass, replace
from decimal import Decimal

from lifebayes.report.table import Number

_MINUS = str.maketrans("\u2212\u2013\u2014\u2010\u2011", "-----")
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_TIMES_TEN = re.compile(
    r"\s*[*x\u00d7·⋅]\s*10\s*(?:<sup>|\^|\*\*)?[{(]?\s*([-+⁻⁺]?)\s*([\d⁰¹²³⁴-⁹]+)[})]?(?:</sup>)?"
)
_MARKS = re.compile(  # of ranks and footnotes
    r"(?<=[\d)%])(\s*(\^?\{+[\w.]{1,4}\}+|\^\w{1,3}|\[\d\d?(\.5)?]|\(\d\d?\)"
    r"|<sup>[^<]{1,6}</sup>|[⁰¹²³⁴-⁹⁽⁾*~†‡]))+(?=\s*(?:[()\[]|$))"
)
_FOOTNOTE = re.compile(r"(\.\d+)[a-d]\b")
_PLUS_MINUS = re.compile(r"\s*(?:±|\+/-)\s*([^()]+)$")
_PAIR = re.compile(r"([^()\[\]]*?)\s*(?:[(\[]([^()\[\]]*)[)\]])?")
_BLANKS = frozenset(("", "na", "n/a", "nan", "null", "none", "<na>", ".", "#n/a", "...", "…"))
_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})(e[-+]?\d{1,2})?", re.ASCII)


def _plain(text: str) -> str:
    """Without the typesetting of signs and powers of ten."""
    text = re.sub(r"(?<![\w)])- +", "-", text.strip().lower().translate(_MINUS))
    return _TIMES_TEN.sub(lambda power: f"e{power[1]}{power[2]}".translate(_RAISED), text)


@dataclass(frozen=True)
class Printed:
    """`unit` is one in the last digit. Of `7.59e?` only the digits are known, not the scale.

    A `bound`, such as `<0.001`, stands for all from 0 up to it.
    """

    text: str
    value: float
    unit: float
    scaled: bool = True
    bound: bool = False

    @classmethod
    def read(cls, text: str) -> "Printed | None":
        plain = _plain(text)
        if plain.startswith("<") and _NUMBER.fullmatch(end := plain[1:].strip()) and float(end) > 0:
            return cls(text, float(end) / 2, float(end) / 2, bound=True)
        if not _NUMBER.fullmatch(digits := plain.removesuffix("e?")):
            return None
        unit = 10.0 ** int(Decimal(digits).as_tuple().exponent)
        noise = 1e-9 * abs(float(digits))  # the last digits of a double are its rounding
        return cls(text, float(digits), max(unit, noise), digits == plain)

    def beside(self, value: float) -> "Printed":
        """This number, with a lost exponent taken from the value that it is compared with."""
        if self.scaled or not self.value or not 0 < abs(value) < math.inf:
            return self
        scale = 10.0 ** round(math.log10(abs(value / self.value)))
        return Printed(self.text, self.value * scale, self.unit * scale)

    def times(self, factor: float) -> "Printed":
        return replace(self, value=self.value * factor, unit=self.unit * factor)

    @property
    def low(self) -> float:
        """Papers truncate as well as round, so the number may be a whole unit off."""
        return self.value - self.unit

    @property
    def high(self) -> float:
        return self.value + self.unit


def is_blank(text: str) -> bool:
    return _plain(text).strip("-*_ ") in _BLANKS


def numbers_in(text: str) -> tuple[Printed | None, Printed | None] | None:
    """The number of a typed cell and the one in its brackets. None if it holds anything else."""
    bare = _MARKS.sub("", _FOOTNOTE.sub(r"\1", _plain(text[:200])))
    parts = _PAIR.fullmatch(_PLUS_MINUS.sub(r"(\1)", bare))
    if parts is None:
        return None
    found = []
    for part in (parts[1], parts[2] or ""):
        digits = re.sub(r"\s*%$", "e-2", part.strip())
        digits = digits.replace(",", "" if "." in digits else ".")
        found.append(Printed.read(digits))
        if found[-1] is None and not is_blank(part):
            return None
    return found[0], found[1]


def table_cell(text: str) -> str:
    """Typed text as a cell of our tables: a number if it reads as one."""
    return Number(text) if _NUMBER.fullmatch(text.lower()) else text
