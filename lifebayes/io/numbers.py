"""Numbers as people write them: with decimal commas, or with their thousands grouped."""

import re
from collections.abc import Collection

from lifebayes.errors import InputError

MISSING = frozenset(
    ("", "na", "n/a", "nan", "nat", "null", "none", "<na>", "\\n", "#n/a", "--", *"-.*\u2013\u2014")
)

_LOOKS_NUMERIC = re.compile(
    r"[-+]?([.,]?\d[\d.,'\u2019 ]*([eE][-+]?\d+)?\+?|inf|infinity)", re.I | re.A
)
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.I | re.A)
_GROUPED = {
    "point": re.compile(r"[-+]?[1-9]\d{0,2}([,'\u2019 ]\d{3})+(\.\d*)?", re.A),
    "comma": re.compile(r"[-+]?[1-9]\d{0,2}([.'\u2019 ]\d{3})+(,\d*)?", re.A),
}


class Stored(str):
    """A number that a spreadsheet or a program held as one, so that its point is a point."""


def looks_numeric(cell: str) -> bool:
    return bool(_LOOKS_NUMERIC.fullmatch(cell))


def number(cell: str, decimal: str) -> float | None:
    """The value of a cell under the decimal mark `point` or `comma`; None if it has none."""
    if isinstance(cell, Stored):
        return float(cell)
    cell = cell.replace("\u221e", "inf")
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub("[,'\u2019 ]" if decimal == "point" else "[.'\u2019 ]", "", cell)
    elif decimal == "comma" and "." in cell:
        return None
    if decimal == "comma":
        cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def _ambiguous(cell: str) -> InputError:
    mark, other = ("comma", "point") if "," in cell else ("point", "comma")
    return InputError(
        f"the {mark} in {cell!r} may mark decimals or thousands. "
        f"Give --decimal {mark} for the first, or --decimal {other} for the second."
    )


def decimal_mark(cells: Collection[str], delimiter: str | None) -> str:
    """The mark under which more of the cells are numbers. 1,234 alone could be either."""
    typed = (c for c in cells if ("," in c or "." in c) and not isinstance(c, Stored))
    marked = [c.rstrip("+") for c in typed if looks_numeric(c)]
    commas = [cell for cell in marked if "," in cell]
    if not commas:
        if any(cell.count(".") > 1 and number(cell, "comma") for cell in marked):
            return "comma"
        # Semicolons come with decimal commas, so there 980 beside 1.200 may be less than it.
        grouped = delimiter == ";" and marked and all(map(_GROUPED["comma"].fullmatch, marked))
        # Times given to three decimals throughout are rarer there than grouped thousands.
        if grouped:
            raise _ambiguous(min(marked))
        return "point"
    point, comma = (sum(number(c, mark) is not None for c in marked) for mark in _GROUPED)
    if point != comma or delimiter == ";":
        return "point" if point > comma else "comma"
    raise _ambiguous(min(commas))
