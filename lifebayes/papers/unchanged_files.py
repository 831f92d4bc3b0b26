"""Keeps a stored result if its rebuilt version differs only in floating-point rounding or fonts.

The results are committed, so this lets a rebuild on another machine leave the checkout clean.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

from lifebayes.report.document import EmbeddedFigure
from lifebayes.report.plots import same_fingerprint

_NUMBER = re.compile(r"((?<![\w.])\d+\.\d+(?:e[-+]\d+)?)")
# Only a change in the fifth or a later significant digit is put down to rounding.
_RELATIVE_TOLERANCE = Decimal("1e-4")


def _differ_by_rounding(old: str, new: str) -> bool:
    """Whether two numbers differ by at most one in their last digit, and that digit is late."""
    a, b = Decimal(old), Decimal(new)
    unit = Decimal(10) ** min(int(a.as_tuple().exponent), int(b.as_tuple().exponent))
    return abs(a - b) <= min(unit, _RELATIVE_TOLERANCE * a)


def _same_text(old: str, new: str) -> bool:
    # After the split, the words have the even positions and the numbers the odd ones.
    first, second = _NUMBER.split(old), _NUMBER.split(new)
    return first[::2] == second[::2] and all(map(_differ_by_rounding, first[1::2], second[1::2]))


def keep_unchanged_figure(folder: Path, figure: EmbeddedFigure) -> EmbeddedFigure:
    """Return the figure stored in `folder` if it has the same labels and numbers as the new one."""
    with suppress(OSError):
        old = (folder / figure.file).read_bytes()
        if same_fingerprint(old, figure.png):
            old_pdf = (folder / figure.file).with_suffix(".pdf").read_bytes() if figure.pdf else b""
            return replace(figure, png=old, pdf=old_pdf)
    return figure


def keep_unchanged_texts(folder: Path, files: Mapping[str, str | bytes]) -> dict[str, str]:
    """Replace each new text by the file of its name in `folder`, if only rounding differs."""
    texts = {name: content for name, content in files.items() if isinstance(content, str)}
    kept = dict(texts)
    for name, new in texts.items():
        with suppress(OSError, UnicodeError):
            old = (folder / name).read_text(encoding="utf-8")
            if old != new and _same_text(old, new):
                kept[name] = old
    return kept
