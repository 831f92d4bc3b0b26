"""Text as reports hold it. A plain `str` is never markup; only a `Segment` has a style."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Self

# A verdict's mark, so that colour never stands alone. Cells that agree have none.
MARKS = {"explained": "†", "impossible": "!", "differs": "?", "uncheckable": "°"}

_PLAIN = {"sub": "_{}", "sup": "^{}", "rank": "{{{}}}"}


class Number(str):
    """A cell that is set flush right, and that a spreadsheet may read as a number."""


@dataclass(frozen=True)
class Verdict:
    """How one of our values compares with a printed one. An empty field is unknown."""

    verdict: str
    printed: str
    published: str = ""
    mcse: str = ""
    finding: str = ""
    explanation: str = ""
    replayed: bool = False  # whether `published` comes from another procedure than ours


@dataclass(frozen=True)
class Segment:
    """`style` is sub, sup, rank, best or code. A run of "\\n" begins a cell's next line."""

    text: str
    style: str = ""
    link: str = ""
    check: Verdict | None = None

    @property
    def plain(self) -> str:
        return _PLAIN.get(self.style, "{}").format(self.text)

    @property
    def mark(self) -> str:
        return MARKS.get(self.check.verdict, "") if self.check else ""


class StyledText(str):
    """Text in several styles. As a `str` it is the plain text that a CSV file gets."""

    runs: tuple[Segment, ...]

    def __new__(cls, *parts: str | Segment, plain: str | None = None) -> Self:
        runs = tuple(run for part in parts for run in runs_of(part))
        self = super().__new__(cls, "".join(r.plain for r in runs) if plain is None else plain)
        self.runs = runs
        return self


class StyledNumber(StyledText, Number):
    pass


def runs_of(text: str | Segment) -> tuple[Segment, ...]:
    if isinstance(text, Segment):
        return (text,)
    return text.runs if isinstance(text, StyledText) else (Segment(text),)


def lines_of(cell: str) -> list[str]:
    if not isinstance(cell, StyledText):
        return [cell]
    lines: list[list[Segment]] = [[]]
    for run in cell.runs:
        if run.text == "\n":
            lines.append([])
        else:
            lines[-1].append(run)
    return [type(cell)(*line) for line in lines]


def link(text: str, target: str) -> Segment:
    return Segment(text, link=target)


def width(text: str) -> int:
    """Columns on a terminal."""
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c)
    )


_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = {
    name: unicodedata.lookup(
        f"greek {'small' if name.islower() else 'capital'} letter {name.replace('mbd', 'md')}"
    )
    for name in _LETTERS.split()
}
ACCENTS = {"hat": "\u0302", "tilde": "\u0303", "bar": "\u0304"}

_COMMAND = re.compile(r"\\([A-Za-z]+)")
_ACCENT = re.compile(rf"\\(?:wide)?({'|'.join(ACCENTS)}) ?(?:\{{(\w)\}}|(\w))")
_SCRIPT = re.compile(r"([_^])(?:\{([^{}]*)\}|([^\s{]))")


def _mathematics(text: str) -> list[Segment]:
    text = _COMMAND.sub(lambda found: GREEK.get(found[1], found[0]), text)
    text = _ACCENT.sub(lambda found: (found[2] or found[3]) + ACCENTS[found[1]], text)
    runs, done = [], 0
    for found in _SCRIPT.finditer(text):
        style = "sub" if found[1] == "_" else "sup"
        runs += [Segment(text[done : found.start()]), Segment(found[2] or found[3] or "", style)]
        done = found.end()
    return [*runs, Segment(text[done:])]


def symbols(label: str) -> str:
    r"""A label in which `$\hat\theta_{ML}$` is set as a symbol. Other commands stay text."""
    parts = re.split(r"\$(?!\s)([^$]+)(?<!\s)\$(?!\d)", label)
    if len(parts) == 1:
        return label
    runs = [
        r
        for k, part in enumerate(parts)
        for r in (_mathematics(part) if k % 2 else [Segment(part)])
    ]
    return StyledText(*(run for run in runs if run.text))
