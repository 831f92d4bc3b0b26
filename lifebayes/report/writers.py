"""A table as terminal text, CSV or Markdown. Users' text stays text in each."""

import csv
import io
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from itertools import pairwise

from lifebayes.errors import printable
from lifebayes.report.latex import as_latex
from lifebayes.report.table import Line, Number, Table
from lifebayes.report.text import Segment, runs_of, width

WIDTH = 80

_MARKDOWN = re.compile(r"[\\`*\[\]<>|&$~]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])|^#")
_LIST_ITEM = re.compile(r"^\s*(?=[-+](?:[\s-]|$))|^\s*\d+(?=[.)](?:\s|$))")
_STYLES = {
    "best": "**{}**",
    "sub": "<sub>{}</sub>",
    "sup": "<sup>{}</sup>",
    "rank": "<sup>{}</sup>",
}


def wrapped(text: str, indent: str = "") -> str:
    """A paragraph that fits the terminal."""
    return textwrap.fill(
        terminal_text(text),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_on_hyphens=False,
    )


def _aligned(rows: Sequence[Sequence[str]], right: Sequence[bool]) -> list[list[str]]:
    def padded(cell: str, room: int, flush_right: bool) -> str:
        gap = " " * (room - width(cell))
        return gap + cell if flush_right else cell + gap

    widths = [max(3, *map(width, column)) for column in zip(*rows, strict=True)]
    return [list(map(padded, row, widths, right)) for row in rows]


def _once(table: Table) -> list[list[str]]:
    """The lines of headings, with a shared one over the first of its columns."""
    return [
        [text for span in line for text in (span.text, *[""] * (span.columns - 1))]
        for line in table.spans
    ]


def terminal_text(text: str) -> str:
    runs = runs_of(text)
    return printable("".join(r.plain + "<" * (r.style == "best") + r.mark for r in runs))


def _panels(widths: Sequence[int], stubs: int, room: int) -> list[list[int]]:
    """Columns that do not fit the terminal continue below, beside the same labels."""
    panels = [list(range(stubs))]
    for column in range(stubs, len(widths)):
        if sum(widths[k] + 2 for k in panels[-1]) + widths[column] > room and panels[-1][stubs:]:
            panels.append(list(range(stubs)))
        panels[-1].append(column)
    return panels


def _room() -> int:
    """A wide terminal is used in full. A file gets the same text wherever it is written."""
    return max(WIDTH, shutil.get_terminal_size().columns) if sys.stdout.isatty() else WIDTH


def _grids(table: Table, body: Sequence[Line], indent: str) -> list[str]:
    """The panels of some of a table's lines. Each section has all of its own before the next."""
    head, stubs = table.heading_lines, table.stubs - table.sections
    rows, sections = list(head), {}
    for line in body:
        sections[len(rows)] = line.section
        rows += map(list, line.stacked())
    aligned = _aligned([list(map(terminal_text, row)) for row in rows], table.numeric)
    panels, texts = _panels(list(map(width, aligned[0])), stubs, _room() - len(indent)), []
    starts = [k for k, line in enumerate(body) if k and line.section]
    if panels[1:] and starts:
        parts = pairwise([0, *starts, len(body)])
        return [text for start, end in parts for text in _grids(table, body[start:end], indent)]
    for panel in panels:
        lines = []
        for k, row in enumerate(aligned):
            lines += [wrapped(sections[k], indent)] if sections.get(k) else []
            # A continuation leaves out the rows that have nothing in it.
            kept = panel is panels[0] or table.journal or k < len(head)
            if kept or any(rows[k][j] for j in panel[stubs:]):
                lines.append((indent + "  ".join(row[j] for j in panel)).rstrip())
        texts.append("\n".join(lines))
    return texts


def as_text(table: Table, indent: str = "") -> str:
    texts = _grids(table, table.lines, indent)
    title = [wrapped(table.title)] if table.title else []
    notes = [wrapped(note, indent) for note in table.notes]
    return "\n".join([*title, "\n\n".join(texts), *notes]) + "\n"


def _inert(cell: str) -> str:
    """A spreadsheet runs text that begins like a formula, unless an apostrophe comes first."""
    if isinstance(cell, Number):
        return cell
    return f"'{printable(cell)}" if cell.lstrip().startswith(tuple("=+-@")) else printable(cell)


def csv_lines(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def as_csv(table: Table) -> str:
    return csv_lines([table.flat_headings, *table.rows])


def _markdown_run(run: Segment) -> str:
    text = printable(run.text)
    if run.style == "code" and "`" not in text:
        text = "`{}`".format(text.replace("|", "\\|"))
    else:
        text = _MARKDOWN.sub(lambda match: "\\" + match[0], text)
        text = _STYLES.get(run.style, "{}").format(text)
    return (f"[{text}]({run.link})" if run.link else text) + run.mark


def markdown_text(text: str) -> str:
    return "".join(map(_markdown_run, runs_of(text)))


def markdown_paragraph(text: str) -> str:
    """A note that begins with its mark, such as a dash, is no item of a list."""
    return _LIST_ITEM.sub(lambda match: match[0] + "\\", markdown_text(text), count=1)


def as_markdown(table: Table) -> str:
    """Markdown has one line of headings, so a journal's further levels open the body."""
    right = table.numeric
    head = _once(table) if table.journal else [table.flat_headings[table.sections :]]
    rows = [list(map(markdown_text, row)) for row in head]
    sections = {}  # they overhang the first column, rather than widen it
    for line in table.lines:
        if line.section:
            sections[len(rows)] = f"*{markdown_text(line.section)}*"
            rows.append([""] * len(right))
        rows += [list(map(markdown_text, row)) for row in line.stacked()]
    first, *body = aligned = _aligned(rows, right)
    for k, section in sections.items():
        aligned[k][0] = section.ljust(len(aligned[k][0]))
    rule = ["-" * (width(h) - 1) + "-:"[r] for h, r in zip(first, right, strict=True)]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in (first, rule, *body))
    title = [f"**{markdown_text(table.title)}**"] if table.title else []
    return "\n\n".join([*title, grid, *map(markdown_paragraph, table.notes)]) + "\n"


def table_files(name: str, table: Table) -> dict[str, str]:
    """A table in its three formats, by file name."""
    return {
        f"{name}.csv": as_csv(table),
        f"{name}.md": as_markdown(table),
        f"{name}.tex": as_latex([table]),
    }
