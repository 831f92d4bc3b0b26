"""Reports as pages that need nothing else. Jinja escapes every text."""

import re
from base64 import b64encode
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from lifebayes.errors import printable
from lifebayes.report.document import Heading, Report
from lifebayes.report.table import Span, Table
from lifebayes.report.text import MARKS, Segment, runs_of
from lifebayes.version import __version__


def _facts(run: Segment) -> str:
    """What selecting a cell shows, a fact to a line."""
    assert run.check
    facts = {
        "Ours": run.text,
        "Printed": run.check.printed,
        "As published": run.check.published * run.check.replayed,
        "Monte Carlo error": run.check.mcse,
        "Verdict": run.check.verdict,
        "Finding": run.check.finding,
    }
    return "\n".join(f"{name}: {printable(text)}" for name, text in facts.items() if text)


def _head(table: Table) -> Iterator[list[tuple[Span, int]]]:
    """Each heading, and the lines that it fills: in a journal, the empty ones below it too."""
    levels = table.heading_lines
    filled: set[tuple[int, int]] = set()
    for depth, spans in enumerate(table.spans):
        line = []
        for span in (span for span in spans if (depth, span.start) not in filled):
            columns = range(span.start, span.start + span.columns)
            below = [(d, k) for d in range(depth + 1, len(levels)) for k in columns]
            alone = not any(levels[d][k] for d, k in below)
            filled.update(below if alone else ())
            line.append((span, len(levels) - depth if alone else 1))
        yield line


def _characters(table: Table) -> int:
    """About how wide a table is, for a print to fit it to the sheet. Long texts wrap."""

    def length(cell: str) -> int:
        return sum(
            max(len(r.text), len(r.check.printed)) + 1 if r.check else len(r.text)
            for r in runs_of(cell)
        )

    words = [[max(h.split(), key=len, default="") for h in line] for line in table.heading_lines]
    rows = [words[-1], *(row for line in table.lines for row in line.stacked())]
    return sum(min(max(map(length, column)), 30) + 2 for column in zip(*rows, strict=True))


def _anchors(parts: Sequence[object]) -> dict[int, str]:
    """By the place of each heading, a name like that which Markdown viewers give it."""
    found: dict[int, str] = {}
    for k, part in enumerate(parts):
        if isinstance(part, Heading):
            name = re.sub(r"[^\w -]", "", part.text.lower()).replace(" ", "-")
            found[k] = f"{name}-{k}" if not name or name in found.values() else name
    return found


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
        MARKS=MARKS, facts=_facts, head=_head, characters=_characters, runs=runs_of
    )
    environment.filters.update(
        printable=printable,
        kind=lambda part: type(part).__name__,
        base64=lambda data: b64encode(data).decode(),
    )
    return environment


def as_html(table: Table) -> str:
    """One table with no styles of its own, as a notebook shows it."""
    return str(_templates().get_template("parts.html").module.table(table, ""))


def page(report: Report) -> str:
    template = _templates().get_template("page.html")
    return template.render(report=report, anchors=_anchors(report.parts), version=__version__)
