"""A table as terminal text, CSV, Markdown or HTML. Users' text stays text in each."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence

from lifebayes.errors import printable
from lifebayes.report.latex import as_latex
from lifebayes.report.table import Number, Table

WIDTH = 80

_MARKDOWN = re.compile(r"[\\`*\[\]<>|&$~]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])|^#")


def wrapped(text: str, indent: str = "") -> str:
    """A paragraph that fits the terminal."""
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_on_hyphens=False,
    )


def _aligned(rows: Sequence[Sequence[str]], right: Sequence[bool]) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    return [
        [c.rjust(w) if r else c.ljust(w) for c, w, r in zip(row, widths, right, strict=True)]
        for row in rows
    ]


def as_text(table: Table, indent: str = "") -> str:
    """Columns that do not fit the terminal continue below, beside the same labels."""
    rows = [[printable(cell) for cell in row] for row in (*table.heading_lines, *table.rows)]
    columns = list(zip(*_aligned(rows, table.numeric), strict=True))
    stubs = columns[: table.stubs]
    panels = [list(stubs)]
    for column in columns[table.stubs :]:
        width = len(indent) + sum(len(c[0]) + 2 for c in panels[-1]) + len(column[0])
        if width > WIDTH and len(panels[-1]) > len(stubs):
            panels.append(list(stubs))
        panels[-1].append(column)
    body = "\n\n".join(
        "\n".join((indent + "  ".join(row)).rstrip() for row in zip(*panel, strict=True))
        for panel in panels
    )
    title = [wrapped(table.title)] if table.title else []
    return "\n".join([*title, body, *(wrapped(note, indent) for note in table.notes)]) + "\n"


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


def markdown_text(text: str) -> str:
    return _MARKDOWN.sub(lambda match: "\\" + match[0], printable(text))


def as_markdown(table: Table) -> str:
    rows = [[markdown_text(cell) for cell in row] for row in (table.flat_headings, *table.rows)]
    head, *body = _aligned(rows, table.numeric)
    rule = ["-" * (len(h) - 1) + "-:"[right] for h, right in zip(head, table.numeric, strict=True)]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))
    title = [f"**{markdown_text(table.title)}**"] if table.title else []
    return "\n\n".join([*title, grid, *map(markdown_text, table.notes)]) + "\n"


def as_html(table: Table) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    rows = [line("th", table.flat_headings), *(line("td", row) for row in table.rows)]
    notes = "".join(f"<p>{html.escape(note)}</p>" for note in table.notes)
    return f"<p><b>{html.escape(table.title)}</b></p><table>{''.join(rows)}</table>{notes}"


def table_files(name: str, table: Table) -> dict[str, str]:
    """A table in its three formats, by file name."""
    return {
        f"{name}.csv": as_csv(table),
        f"{name}.md": as_markdown(table),
        f"{name}.tex": as_latex([table]),
    }
