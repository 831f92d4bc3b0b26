"""Parse numbers that may have a decimal comma or thousands separators."""

import re
from collections.abc import Collection

from lifebayes.errors import InputError

# The texts, in lower case, that stand for a missing value.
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


class StoredNumber(str):
    """A cell that a spreadsheet or a program stored as a number. Its decimal mark is a point."""


def looks_numeric(cell: str) -> bool:
    """Return whether a cell could be a number under either decimal mark, with or without a +."""
    return bool(_LOOKS_NUMERIC.fullmatch(cell))


def number(cell: str, decimal: str) -> float | None:
    """Return the value of a cell under the decimal mark "point" or "comma", or else None."""
    if isinstance(cell, StoredNumber):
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
    """Return "point" or "comma": the decimal mark under which more of the cells are numbers.

    If the cells fit both, as 1,234 does, an error asks for `--decimal`.
    """
    texts = (c for c in cells if ("," in c or "." in c) and not isinstance(c, StoredNumber))
    marked = [c.rstrip("+") for c in texts if looks_numeric(c)]
    with_commas = [cell for cell in marked if "," in cell]
    if not with_commas:
        if any(cell.count(".") > 1 and number(cell, "comma") for cell in marked):  # 1.200.000
            return "comma"
        # Files with semicolons usually come from a locale with decimal commas, where 1.200 is a
        # thousand and two hundred. If every point is followed by three digits, that may be meant.
        if delimiter == ";" and marked and all(map(_GROUPED["comma"].fullmatch, marked)):
            raise _ambiguous(min(marked))
        return "point"
    n_point, n_comma = (
        sum(number(cell, mark) is not None for cell in marked) for mark in ("point", "comma")
    )
    if n_point != n_comma or delimiter == ";":
        return "point" if n_point > n_comma else "comma"
    raise _ambiguous(min(with_commas))
