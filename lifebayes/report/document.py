"""A report is built once, from these parts. `render.py` writes it in each format."""

from collections.abc import Sequence
from dataclasses import dataclass

from lifebayes.report.table import Table


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Items:
    lines: Sequence[str]


@dataclass(frozen=True)
class WarningNote:
    """A paragraph that the reader must not miss."""

    text: str


@dataclass(frozen=True)
class Equation:
    """One formula in each notation. `latex` and `mathml` are markup, so never a user's text."""

    text: str
    latex: str
    mathml: str = ""


@dataclass(frozen=True)
class EmbeddedFigure:
    """A page holds the picture itself. Markdown shows it only if it is also kept as a `file`."""

    caption: str
    png: bytes
    file: str = ""


Part = (
    str | Heading | Items | WarningNote | Equation | EmbeddedFigure | Table
)  # a str is a paragraph


@dataclass(frozen=True)
class Report:
    title: str
    parts: Sequence[Part]
