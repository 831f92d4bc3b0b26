"""Read a text file or a spreadsheet as rows of cells.

This is the first step for both data files and printed tables. No cell has a meaning yet.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

from lifebayes.errors import InputError, in_file, pluralize, unknown_name_error
from lifebayes.io.cell_metadata import CellMetadata
from lifebayes.io.delimited import N_SNIFFED_ROWS, split_text
from lifebayes.io.files import decode_table, display_name, normalized, read_bytes
from lifebayes.io.markup_tables import html_rows, is_latex, latex_rows
from lifebayes.io.workbooks import Workbook, is_workbook

# The whole file is held in memory as Python strings, which these limits keep within a few GB.
MAX_BYTES = 200_000_000
MAX_ROWS = 5_000_000
MAX_CELLS = 25_000_000


@dataclass(frozen=True)
class Grid:
    """The non-empty rows of a file, without their trailing empty cells.

    `lines` holds the line number at which each row begins. `notes` says what was skipped or chosen
    in reading, and `comments` holds the text of the comment lines.
    """

    rows: list[list[str]]
    lines: list[int]
    delimiter: str | None  # None for spaces, and "" for a spreadsheet or a single column
    notes: tuple[str, ...] = ()
    comments: tuple[str, ...] = ()
    metadata: CellMetadata = field(default_factory=CellMetadata)
    warnings: tuple[str, ...] = ()


def _grid(numbered: Iterable[tuple[int, list[str]]], delimiter: str | None, *notes: str) -> Grid:
    rows, lines = [], []
    for line, cells in numbered:
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(cells)
            lines.append(line)
    return Grid(rows, lines, delimiter, notes)


def _check_size(text: str) -> None:
    """Refuse a text with too many rows or cells, before any memory is spent on splitting it."""
    rows, delimiters = text.count("\n"), max(map(text.count, ",;\t|"))
    if rows + delimiters > MAX_CELLS:  # count again without trailing empty cells
        delimiters -= sum(
            len(line) - len(line.rstrip(",;\t|")) for line in text.split("\n", MAX_ROWS)
        )
    if rows > MAX_ROWS or rows + delimiters > MAX_CELLS:
        raise InputError(
            f"it has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells, which is the limit. "
            "Group equal times with a count column."
        )


def from_text(text: str, decimal: str | None = None) -> Grid:
    """Split delimited text, a LaTeX tabular or an HTML table into cells."""
    _check_size(text)
    if is_latex(text):
        return _grid(latex_rows(text), "&")
    if text.lstrip().startswith("<") and re.search(r"<table\b", text, re.I):
        return _grid(html_rows(text), "&")
    rows, delimiter, comments = split_text(text, decimal)
    notes = [f"{pluralize(len(comments), 'comment line')} skipped"] if comments else []
    return replace(_grid(rows, delimiter, *notes), comments=tuple(comments))


def _sheet(book: Workbook, name: str) -> Grid:
    rows, metadata = book.sheet(name)
    return replace(_grid(enumerate(rows, 1), "", f"sheet {name!r}"), metadata=metadata)


def from_workbook(content: bytes, sheet: str | None, except_sheet: str | None = None) -> Grid:
    """Return the named sheet, or else the only visible one with numbers, except `except_sheet`."""
    book = Workbook(content, 2 * MAX_BYTES, MAX_CELLS)
    if sheet is not None:
        if sheet not in book.names:
            raise unknown_name_error("sheet", sheet, book.names)
        return _sheet(book, sheet)
    grids = ((name, _sheet(book, name)) for name in book.visible if name != except_sheet)
    with_numbers = {
        name: grid
        for name, grid in grids
        if any(
            re.match(r"[-+]?[.,]?\d", cell) for row in grid.rows[:N_SNIFFED_ROWS] for cell in row
        )
    }
    if len(with_numbers) > 1:
        raise InputError(
            f"the sheets {', '.join(with_numbers)} all hold numbers. Choose one with --sheet. If "
            "one lists the shipments beside a list of returns, name it with --shipments."
        )
    return next(iter(with_numbers.values()), Grid([], [], ""))


def read_content(file: str | Path | IO[Any]) -> bytes | str:
    """Return the contents of a file, given by its path, by `-` for standard input, or open."""
    if isinstance(file, str | Path):
        return read_bytes(file, MAX_BYTES)
    with in_file(display_name(file)):
        try:
            content = file.read(MAX_BYTES + 1)
        except (OSError, ValueError) as error:  # A UnicodeDecodeError is a ValueError.
            raise InputError(
                f"cannot read it ({error}). Give its path, or open it with mode 'rb'."
            ) from None
        if len(content) > MAX_BYTES:
            raise InputError(f"it is larger than the limit of {MAX_BYTES / 1e6:g} MB.")
        if not content:
            raise InputError("nothing is left to read in it. Call its method seek(0) first.")
    return content


def sheet_names(content: bytes | str, name: str) -> list[str]:
    """Return the names of the sheets of a workbook, or none for a text file."""
    if isinstance(content, str) or not is_workbook(content):
        return []
    with in_file(name):
        return Workbook(content, 2 * MAX_BYTES, MAX_CELLS).names


def grid_of(
    content: bytes | str,
    name: str,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    except_sheet: str | None = None,
) -> Grid:
    """Split the contents of a file into cells. They show its format; its name does not."""
    if isinstance(content, str):
        text, warnings = normalized(content, name), list[str]()
    elif is_workbook(content):
        with in_file(name):
            return from_workbook(content, sheet, except_sheet)
    else:
        text, warnings = decode_table(content, name, encoding)
    with in_file(name):
        return replace(from_text(text, decimal), warnings=tuple(warnings))


def read_grid(path: str | Path, *, max_bytes: int | None = None, **options: str | None) -> Grid:
    """Read a file, or standard input for `-`. The options are those of `grid_of`."""
    return grid_of(read_bytes(path, max_bytes or MAX_BYTES), display_name(path), **options)
