"""Rebuilding results on another machine leaves alone what differs only in rounding or fonts."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

from lifebayes.report.document import EmbeddedFigure
from lifebayes.report.plots import show_the_same

_NUMBER = re.compile(r"((?<![\w.])\d+\.\d+(?:e[-+]\d+)?)")


def _on_a_tie(old: str, new: str) -> bool:
    """Noise can tip the rounding of a number, which shows as 1 in a late digit."""
    a, b = Decimal(old), Decimal(new)
    unit = Decimal(10) ** min(int(a.as_tuple().exponent), int(b.as_tuple().exponent))
    return abs(a - b) <= min(unit, Decimal("1e-4") * a)


def _same_text(old: str, new: str) -> bool:
    first, second = _NUMBER.split(old), _NUMBER.split(new)
    return first[::2] == second[::2] and all(map(_on_a_tie, first[1::2], second[1::2]))


def kept_picture(folder: Path, picture: EmbeddedFigure) -> EmbeddedFigure:
    with suppress(OSError):
        if show_the_same(old := (folder / picture.file).read_bytes(), picture.png):
            return replace(picture, png=old)
    return picture


def kept_texts(folder: Path, texts: Mapping[str, str]) -> dict[str, str]:
    kept = dict(texts)
    for name, new in texts.items():
        with suppress(OSError, UnicodeError):
            if (old := (folder / name).read_text(encoding="utf-8")) != new and _same_text(old, new):
                kept[name] = old
    return kept
