"""Reports as self-contained HTML pages, from the Jinja templates in `templates/`.

Jinja escapes every text, so that nothing that a user wrote can become markup.
"""

import re
from base64 import b64encode
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from lifebayes.errors import printable
from lifebayes.report.document import (
    EmbeddedFigure,
    Equation,
    Heading,
    Items,
    Report,
    WarningNote,
)
from lifebayes.report.judged_tables import JudgedTable, OutcomeTable
from lifebayes.report.table import Span, Table
from lifebayes.report.text import Verdict, segments_of
from lifebayes.version import __version__

# A longer text wraps, so it adds no more than this many characters to the width of its column.
_WRAP_LENGTH = 30

# The templates select by these tests, as in `part is heading`.
_TYPE_TESTS = {
    "heading": Heading,
    "item_list": Items,
    "warning": WarningNote,
    "equation": Equation,
    "figure": EmbeddedFigure,
    "judged": JudgedTable,
    "outcomes": OutcomeTable,
}


def _tooltip(verdict: Verdict) -> str:
    """List the facts about a cell, one to a line. select.js reads them back from the tooltip."""
    return "\n".join(f"{label}: {printable(text)}" for label, text in verdict.facts)


def _header_rows(table: Table) -> Iterator[list[tuple[Span, int]]]:
    """Yield each row of the header as pairs of a heading and its rowspan.

    A heading with nothing below it extends down to the body of the table.
    """
    levels = table.heading_lines
    covered: set[tuple[int, int]] = set()
    for level, spans in enumerate(table.spans):
        row = []
        for span in spans:
            if (level, span.start) in covered:
                continue
            columns = range(span.start, span.start + span.columns)
            below = [(lower, k) for lower in range(level + 1, len(levels)) for k in columns]
            if any(levels[lower][k] for lower, k in below):
                row.append((span, 1))
            else:
                covered.update(below)
                row.append((span, len(levels) - level))
        yield row


def _width_in_characters(table: Table) -> int:
    """Estimate a table's width, from which the print style chooses a font size that fits."""

    def length(cell: str) -> int:
        total = 0
        for segment in segments_of(cell):
            if segment.check:  # It may show either number, followed by a mark.
                total += max(len(segment.text), len(segment.check.printed)) + 1
            else:
                total += len(segment.text)
        return total

    longest_words = [max(text.split(), key=len, default="") for text in table.heading_lines[-1]]
    rows = [longest_words, *(row for line in table.lines for row in line.stacked())]
    widths = (min(max(map(length, column)), _WRAP_LENGTH) for column in zip(*rows, strict=True))
    return sum(width + 2 for width in widths)


def anchor_of(heading: str) -> str:
    """Return the anchor that Markdown viewers give a heading, so that one link serves both."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def _anchors(parts: Sequence[object]) -> dict[int, str]:
    """Give each heading a unique anchor, indexed by its position among the parts."""
    anchors: dict[int, str] = {}
    for k, part in enumerate(parts):
        if isinstance(part, Heading):
            name = anchor_of(part.text)
            anchors[k] = f"{name}-{k}" if not name or name in anchors.values() else name
    return anchors


@cache
def _templates() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lifebayes.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(
        tooltip=_tooltip,
        header_rows=_header_rows,
        width_in_characters=_width_in_characters,
        segments=segments_of,
        wrap_length=_WRAP_LENGTH,
    )
    environment.filters.update(printable=printable, base64=lambda data: b64encode(data).decode())
    for name, kind in _TYPE_TESTS.items():
        environment.tests[name] = lambda part, kind=kind: isinstance(part, kind)
    return environment


def as_html(table: Table) -> str:
    """Render one table without a style sheet, for display in a notebook."""
    return str(_templates().get_template("parts.html").module.table(table, ""))


def page(report: Report) -> str:
    """Render a report as a complete HTML document."""
    template = _templates().get_template("page.html")
    return template.render(report=report, anchors=_anchors(report.parts), version=__version__)
