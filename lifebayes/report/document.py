"""The parts of a report, independent of any output format. `render.py` writes them in each."""

from collections.abc import Sequence
from dataclasses import dataclass

from lifebayes.report.table import Table


@dataclass(frozen=True)
class Heading:
    """A heading. Level 1 is the title of the report."""

    text: str
    level: int = 2


@dataclass(frozen=True)
class Items:
    """A bulleted list."""

    lines: Sequence[str]


@dataclass(frozen=True)
class WarningNote:
    """A paragraph that is highlighted, because the reader must not miss it."""

    text: str


@dataclass(frozen=True)
class Equation:
    """A displayed formula, in each notation.

    `latex` and `mathml` are written without escaping, so they must never hold a user's raw text.
    """

    text: str
    latex: str
    mathml: str = ""


@dataclass(frozen=True)
class EmbeddedFigure:
    """A PNG image. HTML embeds it, whereas Markdown shows it only if it is saved as `file`.

    A figure of a paper also has the contents of its PDF file.
    """

    caption: str
    png: bytes
    file: str = ""
    pdf: bytes = b""


# A plain string is a paragraph.
Part = str | Heading | Items | WarningNote | Equation | EmbeddedFigure | Table


@dataclass(frozen=True)
class Report:
    """A whole document: a title, and its parts in order."""

    title: str
    parts: Sequence[Part]
