"""A text file or a spreadsheet as rows of cells, before any of them has a meaning."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from lifebayes.errors import InputError, counted, in_file, unknown
from lifebayes.inputs.files import decode, display_name, read_bytes
from lifebayes.inputs.vocabulary import role_of

MAX_BYTES = 200_000_000
MAX_ROWS = 5_000_000
MAX_CELLS = 25_000_000
SAMPLE = 500  # rows from which the layout is inferred

# But #N/A is a spreadsheet's error, and #1 a unit's number.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]?(?:[,;\t]|$)|\d+[,;\t])")
_R_INDEX = re.compile(r"^ *\[\d+\] ", re.MULTILINE)  # begins each line of a vector that R prints
_ONE_COMMA = re.compile(r"[-+]?(\d+)(?:,(\d+)(?:[eE][-+]?\d+)?)?")
_STARTS_AS_NUMBER = re.compile(r"\s*[-+]?[.,]?\d")


@dataclass(frozen=True)
class Grid:
    """The rows that hold something, and the line of the file on which each begins."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str | None  # None for spaces, and "" for a spreadsheet or a single column
    notes: tuple[str, ...] = ()


def _grid(
    numbered: Iterable[tuple[int, Sequence[str]]], delimiter: str | None, *notes: str
) -> Grid:
    rows, lines, size = [], [], 0
    for line, row in numbered:
        cells = [cell.strip() for cell in row]
        size += len(cells)
        if line > MAX_ROWS or size > MAX_CELLS:
            raise _too_long()
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(cells)
            lines.append(line)
    return Grid(rows, lines, delimiter, notes)


def _too_long() -> InputError:
    return InputError(
        f"it has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells, which is the limit. "
        "Group equal times with a count column."
    )


def _comma_is_decimal(lines: Sequence[str]) -> bool:
    """Whether a file's commas are all decimal marks, as in a column of 1,25 and 3,5."""
    start = next((i for i, line in enumerate(lines) if _STARTS_AS_NUMBER.match(line)), len(lines))
    header, body = lines[:start][-1:], [line.split() for line in lines[start:]]
    if not body or (header and re.search(r",\s*\S", header[0]) and max(map(len, body)) == 1):
        return False
    matches = [_ONE_COMMA.fullmatch(word) for words in body for word in words if "," in word]
    if sum(map(bool, matches)) < 0.9 * len(matches):
        return False
    pairs = [(match[1], match[2]) for match in matches if match]
    if min(map(len, body)) > 1 or (header and len(header[0].split()) == 1):
        return True
    if all(second in ("0", "1") for _, second in pairs):
        return False  # a time and a status
    if header or len(pairs) < len(body) or any(second[0] == "0" for _, second in pairs):
        return True
    raise InputError(
        f"{lines[start].strip()!r} may be one number with a decimal comma, or two columns. "
        "Give --decimal comma, or add a header such as time,count or left,right."
    )


def _delimiter(lines: Sequence[str], decimal: str | None) -> str | None:
    """The mark that most of the last lines hold. The first ones may be a title."""
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]
    body = bare[len(bare) // 3 :]
    for mark in "\t;|":
        if sum(mark in line for line in body) > len(body) / 2:
            return mark
    data = [line for line in bare if _STARTS_AS_NUMBER.match(line)] or body
    if any("," in line for line in (*data, *body)):
        two_columns = decimal == "point" or any('"' in line and "," in line for line in lines[-3:])
        if two_columns or not (decimal == "comma" or _comma_is_decimal(bare)):
            return ","
    return next((mark for mark in "\t;" if any(mark in line for line in data)), None)


def _split(lines: Sequence[str], delimiter: str | None) -> Iterator[tuple[int, list[str]]]:
    if delimiter is None:
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(
        (f"{line}\n" for line in lines), delimiter=delimiter or " ", skipinitialspace=True
    )
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and (
                reader.line_num == len(lines) or reader.line_num > line + 20
            ):
                raise csv.Error("a quotation mark is never closed")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} cannot be read: {error}. Correct it.") from None


def _without_comments(lines: list[str]) -> int:
    """Blank the comments, and count them. One that heads the data is kept, as NumPy writes it."""
    comments = [i for i, line in enumerate(lines) if _COMMENT.match(line)]
    start = next(
        (i for i, line in enumerate(lines) if line.strip() and not _COMMENT.match(line)), 0
    )
    if start - 1 in comments and _STARTS_AS_NUMBER.match(lines[start]):
        heading = lines[start - 1].strip().removeprefix("#")
        names = [re.split(r"\s*[,;\t]\s*|\s+", text.strip()) for text in (heading, lines[start])]
        if heading.lstrip(" ").startswith(tuple(",;\t")):
            comments.remove(start - 1)  # a column that is headed #
        elif len(names[0]) == len(names[1]) and any(map(role_of, names[0])):
            comments.remove(start - 1)
            lines[start - 1] = heading
    for i in comments:
        lines[i] = ""
    return len(comments)


def from_text(text: str, decimal: str | None = None) -> Grid:
    if text.count("\n") > MAX_ROWS:
        raise _too_long()
    lines, notes = (_R_INDEX.sub("", text) if "[1] " in text else text).split("\n"), []
    if "#" in text and (comments := _without_comments(lines)):
        notes.append(f"{counted(comments, 'comment line')} skipped")
    delimiter: str | None
    if hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's
        lines[0], delimiter = "", hint[1]
    else:
        delimiter = _delimiter(list(islice(filter(str.strip, lines), SAMPLE)), decimal)
    if delimiter == "|":  # a Markdown table
        lines = [
            "" if set(line) <= set("|-: ") else line.strip().removeprefix("|") for line in lines
        ]
    return _grid(_split(lines, delimiter), delimiter, *notes)


def _sheets(content: bytes) -> dict[str, Grid]:
    from openpyxl import load_workbook

    def cells(values: Iterable[object], formulas: Iterable[object]) -> list[str]:
        # A formula that was never calculated has no value, and must not pass for an empty cell.
        pairs = zip(values, formulas, strict=False)
        return [str(formula or "") if value is None else str(value) for value, formula in pairs]

    if (
        sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
        > 2 * MAX_BYTES
    ):
        raise InputError(f"unpacked it exceeds {2 * MAX_BYTES / 1e6:g} MB. Save the sheet as CSV.")
    books = [load_workbook(io.BytesIO(content), read_only=True, data_only=v) for v in (True, False)]
    grids = {}
    for pair in zip(*(book.worksheets for book in books), strict=True):
        for sheet in pair:
            sheet.reset_dimensions()  # some programs state them wrongly
        rows = map(cells, *(sheet.iter_rows(values_only=True) for sheet in pair))
        grids[pair[0].title] = _grid(enumerate(rows, 1), "", f"sheet {pair[0].title!r}")
    return grids


def from_workbook(content: bytes, sheet: str | None) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"):
            grids = _sheets(content)
    except InputError:
        raise
    except Exception:  # openpyxl has no common class for the ways in which a file can be broken
        raise InputError("this is not a readable xlsx workbook. Save it as xlsx or CSV.") from None
    if sheet is not None:
        if sheet not in grids:
            raise unknown("sheet", sheet, grids)
        return grids[sheet]
    filled = {
        name: grid
        for name, grid in grids.items()
        if any(_STARTS_AS_NUMBER.match(cell) for row in grid.rows[:SAMPLE] for cell in row)
    }
    if len(filled) > 1:
        raise InputError(
            f"the sheets {', '.join(filled)} all hold numbers. Choose one with --sheet."
        )
    return next(iter(filled.values()), Grid([], [], ""))


def read_grid(path: str | Path, *, decimal: str | None = None, sheet: str | None = None) -> Grid:
    name, content = display_name(path), read_bytes(path, MAX_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is an old or encrypted Excel file. Save it as xlsx or CSV.")
    text = None if content.startswith(b"PK\x03\x04") else decode(content, name)
    with in_file(name):
        return from_workbook(content, sheet) if text is None else from_text(text, decimal)
