"""Turn rows of cells into a data table, by finding its header, any title, and any index column."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from lifebayes.errors import InputError, excerpt, pluralize
from lifebayes.io.data.columns import Cells, Column, DataTable, kind_of
from lifebayes.io.delimited import N_SNIFFED_ROWS
from lifebayes.io.grid import Grid
from lifebayes.io.numbers import MISSING, looks_numeric
from lifebayes.io.vocabulary import hints, is_status_like, is_time_unit, names_a_role

_PREAMBLE = 50  # rows that may stand above the data
_MISTYPED = re.compile(r"[-+<>~#]?[.,]?\d\S*( \S{1,5})?")
_NO_VALUE = re.compile(r"#[A-Z/0]+[!?]|[-+]?inf(inity)?", re.I)
_LIST_MARKS = re.compile(r"^(c?\(|\[|\{|and\b)|[)\]}.,;]+$")
_SPACED_HEADING = re.compile(r"\S+(?: [(\[].*?[)\]]| \d+% CI)?")


def _is_value(cell: str) -> bool:
    return kind_of(cell) in ("number", "date", "duration")


def _may_be_value(cell: str) -> bool:
    return _is_value(cell) or bool(_MISTYPED.fullmatch(cell))


def _is_index(cells: Cells) -> bool:
    return Column("", cells).is_index


def _is_status(cells: Cells) -> bool:
    return len(set(cells[:N_SNIFFED_ROWS])) < 9 and is_status_like(Column("", cells).levels)


def _first_data_row(rows: Sequence[list[str]]) -> int:
    """Data begin at the first row with a number, and no text where most rows have numbers."""
    columns = list(zip_longest(*rows[len(rows) // 3 :], fillvalue=""))
    numeric = [2 * sum(map(_is_value, c)) >= sum(map(bool, c)) > 0 for c in columns]

    def is_data(row: list[str]) -> bool:
        cells = [cell for cell, wanted in zip(row, numeric, strict=False) if wanted]
        words = sum(cell.lower() not in MISSING and not _may_be_value(cell) for cell in cells)
        values = sum(map(_is_value, cells))  # one faulty cell does not make a header of a row
        return (not words and any(map(_may_be_value, row))) or values > max(words, 1)

    start = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    for i, row in enumerate(rows[:_PREAMBLE]):  # a title may hold a number, as in "Lot, 7"
        if all(map(looks_numeric, row)) and len(row) > 1:
            break
        if i >= start and any(map(names_a_role, row)) and not any(map(_is_value, row)):
            return i + 1 if sum(map(is_data, rows[:i])) <= 3 and i + 1 < len(rows) else start
    return start


def _header(above: Sequence[list[str]], width: int, spaced: bool) -> list[str] | None:
    """The row above the data that names the columns. A row of units may follow it."""
    if not above:
        return None
    named = [
        i
        for i, row in enumerate(above)
        if any(map(names_a_role, row)) and len(row) >= min(width - 1, 2)
    ]
    index = named[-1] if named and named[-1] >= len(above) - 2 else len(above) - 1
    names, below = above[index], above[index + 1 :]
    if len(names) == width - 1 and [len(row) for row in below] == [1]:  # pandas's named index
        return [*below[0], *names]
    if spaced and len(names) > width:  # "Time (h)  Status", or "time to failure"
        joined = " ".join(names)
        names = [joined] if width == 1 else _SPACED_HEADING.findall(joined)
    if len(names) == width or (len(names) > width and not spaced and any(map(names_a_role, names))):
        return names
    return names if len(names) == width - 1 or sum(map(names_a_role, names)) > 1 else None


def _is_broken_data(above: Sequence[list[str]], width: int) -> bool:
    """Whether the row just above the data is more likely a faulty first row than a header."""
    *earlier, row = above
    if earlier and len(row) > 1 and all(c in "-" or is_time_unit(c.strip("()[]")) for c in row):
        return False  # a row of units
    if row[0].lower() in MISSING - {""} or _NO_VALUE.fullmatch(row[0]):
        return True
    if earlier and 1 < len(row) <= width <= len(earlier[-1]) and any(map(_is_value, row)):
        return True  # under a header, though its last cells may be empty
    if len(row) == width > 1:
        return looks_numeric(row[-1]) and not any(map(names_a_role, row))
    under_heading = bool(earlier) and len(earlier[-1]) == 1 and bool(names_a_role(earlier[-1][0]))
    figure = re.search(r"\d" if under_heading else r"\d[.,]\d+$", " ".join(row))
    return bool(earlier and figure) and not any(map(names_a_role, row))


def _pasted(grid: Grid, start: int, notes: list[str], column: str | None) -> DataTable | None:
    """Numbers pasted from a paper as a list or a block, all of which are times."""
    rows = [
        [word for cell in row for word in _LIST_MARKS.sub("", cell).strip().split()]
        for row in grid.rows[start:]
    ]
    widths = {len(row) for row in rows}
    columns = list(zip(*rows, strict=False))
    if column != "all":
        block = len(rows) == 1 or max(widths) >= 4 or (max(widths) == 3 and len(widths) > 1)
        structured = len(rows) > 1 and any(_is_index(c) or _is_status(c) for c in columns)
        structured |= any(kind_of(cell) == "date" for cell in grid.rows[start])
        if column is not None or not block or structured:
            return None
    lines = [line for line, row in zip(grid.lines[start:], rows, strict=True) for _ in row]
    notes = [*notes, f"every number in {pluralize(len(rows), 'line')} taken as a time"]
    times = Column("time", [word for row in rows for word in row])
    return DataTable([times], lines, grid.delimiter, tuple(notes))


def _unnamed(cells: list[Cells], column: str | None) -> list[str]:
    """Without a header the columns can be an index, the time, its status and a count."""
    skip = int(
        len(cells) > 1 and _is_index(cells[0]) and not (len(cells) == 2 and _is_status(cells[1]))
    )
    rest = cells[skip:]
    if column is not None:
        return [str(j + 1) for j in range(len(cells))]
    if len(rest) == 1 or (len(rest) <= 3 and _is_status(rest[1])):
        return [""] * skip + ["time", "status", "count"][: len(rest)]
    if len(rest) == 2 and _is_status(rest[0]):
        return [""] * skip + ["status", "time"]
    raise InputError(
        f"it has {len(cells)} columns and no header. Add one (time,status or left,right), "
        "or give --column 1 for the first column, or --column all if every number is a time."
    )


def _upright(grid: Grid) -> Grid:
    """A table whose headings run down its first column is turned."""
    rows = grid.rows
    if not (
        len(rows) <= 4 < max(map(len, rows), default=0)
        and all(names_a_role(row[0]) for row in rows)
        and all(map(_is_value, rows[0][1:]))
        and not any(_is_value(row[0]) for row in rows)
    ):
        return grid
    turned = [list(cells) for cells in zip_longest(*rows, fillvalue="")]
    return Grid(turned, [grid.lines[0]] * len(turned), grid.delimiter, (*grid.notes, "read across"))


def _unstacked(grid: Grid) -> Grid:
    """A list of survivors below that of the failures becomes a second column."""
    if len(grid.rows) > N_SNIFFED_ROWS or any(len(row) > 1 for row in grid.rows):
        return grid
    cells = [row[0] for row in grid.rows]
    heads = [i for i, cell in enumerate(cells) if not _is_value(cell)]
    if len(heads) != 2 or heads[0] or not all(hints(cells[i]) & {"fail", "survive"} for i in heads):
        return grid
    rows = list(map(list, zip_longest(cells[: heads[1]], cells[heads[1] :], fillvalue="")))
    return replace(grid, rows=rows, lines=grid.lines[: len(rows)])


def _without_remarks(grid: Grid) -> Grid:
    """Sentences below a table of several columns, such as its source."""
    end = len(grid.rows)
    while end > 2 and len(set(grid.rows[end - 1])) == 1 and len(grid.rows[end - 1][0].split()) > 2:
        end -= 1
    remarks = [row[0] for row in grid.rows[end:]]
    if (
        not remarks
        or len(grid.rows[end - 1]) < 2
        or any(_may_be_value(t.split()[0]) for t in remarks)
    ):
        return grid
    note = f"skipped {pluralize(len(remarks), 'line')} below the data: {excerpt(remarks[0], 30)}"
    return replace(grid, rows=grid.rows[:end], lines=grid.lines[:end], notes=(*grid.notes, note))


def _marked(grid: Grid, start: int, table: DataTable) -> DataTable:
    """The table with what a workbook knows about its rows and cells."""
    metadata = grid.metadata
    if not (metadata.hidden or metadata.totals or metadata.merged):
        return table
    rows = {line - 1: i for i, line in enumerate(grid.lines[start:])}
    spans = [(a[1], b[1]) for a, b in metadata.merged if a[0] in rows and b[0] > a[0]]
    columns = [
        replace(
            column,
            totals=sorted(
                rows[i] for i, j in metadata.totals if i in rows and j == column.position
            ),
            merged=any(first <= column.position <= last for first, last in spans),
        )
        for column in table.columns
    ]
    table = replace(table, columns=columns)
    if any(first[0] in rows for first, _ in metadata.merged):
        table = replace(table, notes=(*table.notes, "a merged cell counts for each row it covers"))
    if hidden := sorted(rows[i] for i in metadata.hidden if i in rows):
        warning = (
            f"{table.place(hidden)}: hidden or filtered out in the sheet, but included in the "
            "fit. To leave rows out, delete them in a copy."
        )
        table = replace(table, warnings=(*table.warnings, warning))
    return table


def _names(grid: Grid, start: int) -> tuple[list[str] | None, list[str]]:
    """The headings, if there are any, and a note on the other lines above the data."""
    body, above = grid.rows[start : start + N_SNIFFED_ROWS], grid.rows[:start]
    width, usual = max(map(len, body)), int(np.median([len(row) for row in body]) + 0.5)
    spaced = grid.delimiter is None
    names = _header(above, usual, spaced) or _header(above, width, spaced)
    if above and _is_broken_data(above, width):
        raise InputError(
            f"line {grid.lines[start - 1]}, {excerpt(' '.join(above[-1]))}, is neither a header "
            "nor data. Correct or remove it."
        )
    skipped = [
        excerpt(" ".join(dict.fromkeys(row)).strip(), 30) for row in above if row is not names
    ]
    skipped = skipped[: len(above) - bool(names)]
    notes = [f"skipped {pluralize(len(skipped), 'line')} above the data: {s}" for s in skipped[-1:]]
    first = [row[0] for row in body]
    if names and len(names) == usual - 1 and len(set(first)) == len(first):
        if _is_index(first) or not any(map(looks_numeric, first)):
            names = ["", *names]  # R's write.table gives row names no heading
    elif names and len(above) > 1 and names is above[-1]:
        names = _under(above[-2], names)
    return names, notes


def _under(upper: list[str], names: list[str]) -> list[str]:
    """Headings with the one that spans them, as "Number" over "failed" and "censored"."""
    if len(set(upper)) < 2 or len(upper) > len(names):
        return names

    def needs(top: str, name: str) -> bool:
        bare = not name or names.count(name) > 1 or is_time_unit(name.strip("()[]"))
        return top != name and (bare or top.lower().startswith("number"))

    pairs = zip_longest(upper, names, fillvalue="")
    return [f"{top} {name}".strip() if needs(top, name) else name for top, name in pairs]


def table_of(grid: Grid, column: str | None, headed: bool = False) -> DataTable:
    """`column` is the --column option, which also says how to take a file with no header.

    A table that is `headed` has headings even if they look like data, as temperatures do.
    """
    grid = _without_remarks(_unstacked(_upright(grid)))
    start = _first_data_row(grid.rows[:N_SNIFFED_ROWS])
    if grid.rows[start : start + 1] == [["", "0"]]:  # pandas's header for an unnamed series
        grid.rows[start], start = ["", "time"], start + 1
    if start >= min(len(grid.rows), N_SNIFFED_ROWS):
        raise InputError(
            "it holds no numbers. Give one column of times, under a header such as time."
        )
    names, skipped = _names(grid, start)
    if headed and not names and start + 1 < len(grid.rows):
        names, start = list(grid.rows[start]), start + 1
        skipped = [*skipped, f"line {grid.lines[start - 1]} taken for the headings"]
    body, notes, warnings = grid.rows[start:], [*grid.notes, *skipped], []
    if (not names or column == "all") and (pasted := _pasted(grid, start, notes, column)):
        return pasted
    cells: dict[int, Cells] = dict(enumerate(zip_longest(*body, fillvalue="")))
    if not names:
        cells = {j: own for j, own in cells.items() if any(own)}
        names, notes = _unnamed(list(cells.values()), column), [*notes, "no header"]
        if "count" in names:
            warnings.append(
                "its last column was taken for counts of units. Add a header to say so."
            )
    elif grid.delimiter == "":  # a sheet's cell cannot have slipped, so one beyond is a remark
        cells = {j: own for j, own in cells.items() if j < len(names) or any(own)}
        names = [*names, *[""] * (len(cells) - len(names))]
    cells |= dict.fromkeys(range(len(cells), len(names)), ("",) * len(body))
    columns = [Column(name, own, j) for name, (j, own) in zip(names, cells.items(), strict=False)]
    remarks = (*(" ".join(row) for row in grid.rows[: max(start - 1, 0)]), *grid.comments)
    table = DataTable(
        columns, grid.lines[start:], grid.delimiter, tuple(notes), tuple(warnings), remarks
    )
    if len(cells) > len(names):
        raise InputError(
            f"{table.place([i for i, row in enumerate(body) if len(row) > len(names)])}: there "
            f"are more cells than the header's {len(names)}. Name every column, or give "
            "--decimal comma for decimal commas, or --column all if every number is a time."
        )
    return _marked(grid, start, table)
