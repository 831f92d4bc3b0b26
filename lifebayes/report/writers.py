"""Write a table as terminal text, CSV or Markdown.

Each writer escapes text that came from a user, so that it cannot act as a terminal control code, a
spreadsheet formula or Markdown syntax.
"""

import csv
import io
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from operator import add

from lifebayes.errors import printable
from lifebayes.report.latex import as_latex
from lifebayes.report.table import Line, Number, Table
from lifebayes.report.text import (
    Segment,
    StyledText,
    convert_cells,
    is_plain_number,
    segments_of,
    width,
)

WIDTH = 80  # of wrapped paragraphs, and of tables that are not written to a terminal
_COLUMN_GAP = "  "
_MIN_COLUMN_WIDTH = 3  # the rule under a Markdown heading needs three characters

_MARKDOWN_SYNTAX = re.compile(r"[\\`*\[\]<>|&$~]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])|^#")
_LIST_ITEM = re.compile(r"^\s*(?=[-+](?:[\s-]|$))|^\s*\d+(?=[.)](?:\s|$))")
_MARKDOWN_STYLES = {
    "best": "**{}**",
    "sub": "<sub>{}</sub>",
    "sup": "<sup>{}</sup>",
    "rank": "<sup>{}</sup>",
}


def wrapped(text: str, indent: str = "") -> str:
    """Wrap a paragraph for the terminal. Its later lines are indented by two more spaces."""
    return textwrap.fill(
        terminal_text(text),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_on_hyphens=False,
    )


def _aligned(rows: Sequence[Sequence[str]], right_aligned: Sequence[bool]) -> list[list[str]]:
    """Pad every cell with spaces to the width of its column."""
    columns = []
    for cells, to_the_right in zip(zip(*rows, strict=True), right_aligned, strict=True):
        widths = list(map(len if "".join(cells).isascii() else width, cells))
        column_width = max(_MIN_COLUMN_WIDTH, *widths)
        paddings = [" " * (column_width - cell_width) for cell_width in widths]
        columns.append(map(add, paddings, cells) if to_the_right else map(add, cells, paddings))
    return list(map(list, zip(*columns, strict=True)))


def _journal_headings(table: Table) -> list[list[str]]:
    """Return the lines of headings, with a shared one only over the first of its columns."""
    return [
        [text for span in line for text in (span.text, *[""] * (span.columns - 1))]
        for line in table.spans
    ]


def terminal_text(text: str) -> str:
    """Return styled text as plain characters. A terminal marks a best value with < for bold."""
    if not isinstance(text, StyledText):
        return printable(text)
    parts = (s.plain + ("<" if s.style == "best" else "") + s.mark for s in segments_of(text))
    return printable("".join(parts))


def _split_columns(widths: Sequence[int], stubs: int, available: int) -> list[list[int]]:
    """Split a wide table into panels that are printed one below another.

    Return the column indices of each panel. Every panel repeats the `stubs` columns of row labels,
    and has at least one other column.
    """
    panels = [list(range(stubs))]
    for column in range(stubs, len(widths)):
        used = sum(widths[k] + len(_COLUMN_GAP) for k in panels[-1])
        if used + widths[column] > available and len(panels[-1]) > stubs:
            panels.append(list(range(stubs)))
        panels[-1].append(column)
    return panels


def _available_width() -> int:
    """Return the width of a wide terminal, or else WIDTH, so that saved output never varies."""
    return max(WIDTH, shutil.get_terminal_size().columns) if sys.stdout.isatty() else WIDTH


def _text_panels(table: Table, body: Sequence[Line], indent: str) -> list[str]:
    """Return the text of each panel for some lines of a table.

    If the table is too wide and has sections, all panels of one section come before the next.
    """
    head, stubs = table.heading_lines, table.stubs - table.sections
    rows, section_above = list(head), {}
    for line in body:
        section_above[len(rows)] = line.section
        rows += map(list, line.stacked())
    aligned = _aligned(convert_cells(terminal_text, rows), table.numeric)
    panels = _split_columns(list(map(width, aligned[0])), stubs, _available_width() - len(indent))
    section_starts = [k for k, line in enumerate(body) if k > 0 and line.section]
    if len(panels) > 1 and section_starts:
        sections = (body[start:end] for start, end in pairwise([0, *section_starts, len(body)]))
        return [text for section in sections for text in _text_panels(table, section, indent)]

    texts = []
    for panel in panels:
        lines = []
        for k, row in enumerate(aligned):
            if section_above.get(k):
                lines.append(wrapped(section_above[k], indent))
            # Later panels of a plain table leave out the rows that have no value in them.
            always_shown = panel is panels[0] or table.journal or k < len(head)
            if always_shown or any(rows[k][j] for j in panel[stubs:]):
                lines.append((indent + _COLUMN_GAP.join([row[j] for j in panel])).rstrip())
        texts.append("\n".join(lines))
    return texts


def as_text(table: Table, indent: str = "") -> str:
    """Return a table for the terminal, with its title and notes."""
    texts = _text_panels(table, table.lines, indent)
    title = [wrapped(table.title)] if table.title else []
    notes = [wrapped(note, indent) for note in table.notes]
    return "\n".join([*title, "\n\n".join(texts), *notes]) + "\n"


def _escape_formula(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula (CSV injection)."""
    if isinstance(cell, Number):
        return cell
    return (
        f"'{printable(cell)}" if cell.lstrip().startswith(("=", "+", "-", "@")) else printable(cell)
    )


def csv_lines(rows: Sequence[Sequence[str]]) -> str:
    """Return rows of cells as lines of CSV."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(convert_cells(_escape_formula, rows))
    return text.getvalue()


def as_csv(table: Table) -> str:
    """Return a table as CSV with one header line. The title and the notes are left out."""
    return csv_lines([table.flat_headings, *table.rows])


@lru_cache(maxsize=4096)
def _markdown_segment(segment: Segment) -> str:
    text = printable(segment.text)
    if segment.style == "code" and "`" not in text:
        text = "`{}`".format(text.replace("|", "\\|"))
    else:
        text = _MARKDOWN_SYNTAX.sub(lambda match: "\\" + match[0], text)
        text = _MARKDOWN_STYLES.get(segment.style, "{}").format(text)
    return (f"[{text}]({segment.link})" if segment.link else text) + segment.mark


def markdown_text(text: str) -> str:
    """Return styled text as inline Markdown, with every other special character escaped."""
    if is_plain_number(text):
        return text
    return "".join(map(_markdown_segment, segments_of(text)))


def markdown_paragraph(text: str) -> str:
    """Return a Markdown paragraph, with an opening "- " or "1. " escaped to prevent a list."""
    return _LIST_ITEM.sub(lambda match: match[0] + "\\", markdown_text(text), count=1)


def as_markdown(table: Table, *, for_print: bool = False) -> str:
    """Return a table as Markdown, with its title and its notes, or only the notes for a paper.

    Markdown allows one line of headings, so a journal table's other levels begin the body.
    """
    right_aligned = table.numeric
    head = _journal_headings(table) if table.journal else [table.flat_headings[table.sections :]]
    rows: list[Sequence[str]] = list(head)
    sections = {}
    for line in table.lines:
        if line.section:
            sections[len(rows)] = f"*{markdown_text(line.section)}*"
            rows.append([""] * len(right_aligned))
        rows += line.stacked()
    aligned = _aligned(convert_cells(markdown_text, rows), right_aligned)
    for k, section in sections.items():  # added after aligning, so as not to widen the column
        aligned[k][0] = section.ljust(len(aligned[k][0]))
    header, *body = aligned
    rule = [
        "-" * (width(cell) - 1) + (":" if to_the_right else "-")
        for cell, to_the_right in zip(header, right_aligned, strict=True)
    ]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))
    title = [f"**{markdown_text(table.title)}**"] if table.title else []
    notes = table.printed_notes if for_print else table.notes
    return "\n\n".join([*title, grid, *map(markdown_paragraph, notes)]) + "\n"


def table_files(name: str, table: Table) -> dict[str, str]:
    """Return the contents of a table's CSV, Markdown and LaTeX files, by file name.

    They are meant for a paper, so they have only the short notes. The report has the others.
    """
    return {
        f"{name}.csv": as_csv(table),
        f"{name}.md": as_markdown(table, for_print=True),
        f"{name}.tex": as_latex([table], name),
    }
