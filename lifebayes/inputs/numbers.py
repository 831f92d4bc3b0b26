"""Numbers as people write them: with decimal commas, or with their thousands grouped."""

import re
from collections.abc import Iterable

from lifebayes.errors import InputError

MISSING = frozenset(("", "na", "n/a", "nan", "null", "none", "<na>", "-", ".", "#n/a"))

_LOOKS_NUMERIC = re.compile(r"[-+]?([.,]?\d[\d.,' ]*([eE][-+]?\d+)?\+?|inf|infinity)", re.I | re.A)
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.I | re.A)
_GROUPED = {
    "point": re.compile(r"[-+]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?", re.A),
    "comma": re.compile(r"[-+]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?", re.A),
}


def looks_numeric(cell: str) -> bool:
    return bool(_LOOKS_NUMERIC.fullmatch(cell))


def number(cell: str, decimal: str) -> float | None:
    """The value of a cell under the decimal mark `point` or `comma`; None if it has none."""
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub("[,' ]" if decimal == "point" else "[.' ]", "", cell)
    elif decimal == "comma" and "." in cell:
        return None
    if decimal == "comma":
        cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> str:
    """The mark under which more of the cells are numbers. 1,234 alone could be either."""
    marked = [c.rstrip("+") for c in cells if ("," in c or "." in c) and looks_numeric(c)]
    commas = [cell for cell in marked if "," in cell]
    if not commas:
        return (
            "comma"
            if any(cell.count(".") > 1 and number(cell, "comma") for cell in marked)
            else "point"
        )
    point, comma = (sum(number(c, mark) is not None for c in marked) for mark in _GROUPED)
    if point != comma or delimiter == ";":
        return "point" if point > comma else "comma"
    raise InputError(
        f"the comma in {commas[0]!r} may mark decimals or thousands. "
        "Give --decimal comma for the first, or --decimal point for the second."
    )
