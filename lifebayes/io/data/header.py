"""Turn rows of cells into a data table, by finding its headings, title and index column."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from lifebayes.errors import InputError, excerpt, pluralize
from lifebayes.io.data.columns import Cells, Column, DataTable, kind_of
from lifebayes.io.data.header_rows import (
    Row,
    first_data_row,
    is_row_of_units,
    is_value,
    may_be_value,
)
from lifebayes.io.delimited import N_SNIFFED_ROWS
from lifebayes.io.grid import Grid
from lifebayes.io.numbers import looks_numeric
from lifebayes.io.vocabulary import hints, is_status_like, is_time_unit, names_a_role

# Guessing the roles of more columns than this would be slow, and could not be trusted.
MAX_COLUMNS = 2_000
_MAX_TRANSPOSED_ROWS = 4  # These can be a label, the time, its status and a count.
_LIST_MARKS = re.compile(r"^(c?\(|\[|\{|and\b)|[)\]}.,;]+$")
_SPACED_HEADING = re.compile(r"\S+(?: [(\[].*?[)\]]| \d+% CI)?")


def _is_index(cells: Cells) -> bool:
    return Column("", cells).is_index


def _is_status(cells: Cells) -> bool:
    column = Column("", cells)
    return column.has_few_values and is_status_like(column.levels)


def _transposed(grid: Grid) -> Grid:
    """Transpose a table whose headings run down its first column."""
    rows = grid.rows
    if not len(rows) <= _MAX_TRANSPOSED_ROWS < max(map(len, rows), default=0):
        return grid
    has_headings = all(names_a_role(row[0]) and not is_value(row[0]) for row in rows)
    if not (has_headings and all(map(is_value, rows[0][1:]))):
        return grid
    turned = [list(cells) for cells in zip_longest(*rows, fillvalue="")]
    lines, notes = [grid.lines[0]] * len(turned), (*grid.notes, "read across")
    return Grid(turned, lines, grid.delimiter, notes, warnings=grid.warnings)


def _unstacked(grid: Grid) -> Grid:
    """Move a list of survivors that stands below the list of failures into a second column."""
    if len(grid.rows) > N_SNIFFED_ROWS or any(len(row) > 1 for row in grid.rows):
        return grid
    cells = [row[0] for row in grid.rows]
    heads = [i for i, cell in enumerate(cells) if not is_value(cell)]
    if len(heads) != 2 or heads[0] != 0 or not 1 < heads[1] < len(cells) - 1:
        return grid
    if not all(hints(cells[i]) & {"fail", "survive"} for i in heads):
        return grid
    rows = list(map(list, zip_longest(cells[: heads[1]], cells[heads[1] :], fillvalue="")))
    return replace(grid, rows=rows, lines=grid.lines[: len(rows)])


def _is_sentence(row: Row) -> bool:
    return len(set(row)) == 1 and len(row[0].split()) > 2  # A merged cell is repeated in its row.


def _without_footnotes(grid: Grid) -> Grid:
    """Remove the sentences below a table of several columns, such as one that gives its source."""
    end = len(grid.rows)
    while end > 2 and _is_sentence(grid.rows[end - 1]):
        end -= 1
    footnotes = [row[0] for row in grid.rows[end:]]
    if not footnotes or len(grid.rows[end - 1]) < 2:
        return grid
    if any(may_be_value(text.split()[0]) for text in footnotes):
        return grid
    note = (
        f"skipped {pluralize(len(footnotes), 'line')} below the data: {excerpt(footnotes[0], 30)}"
    )
    return replace(grid, rows=grid.rows[:end], lines=grid.lines[:end], notes=(*grid.notes, note))


def _header_among(above: Sequence[Row], width: int, is_spaced: bool) -> Row | None:
    """Return the line above the data that names `width` columns. A row of units may follow it."""
    if not above:
        return None
    last_two = range(max(len(above) - 2, 0), len(above))
    with_roles = [
        i
        for i in last_two
        if any(map(names_a_role, above[i])) and len(above[i]) >= min(width - 1, 2)
    ]
    if len(with_roles) == 2 and is_row_of_units(above[-1]):
        with_roles.pop()
    index = with_roles[-1] if with_roles else len(above) - 1
    names, below = above[index], above[index + 1 :]
    if len(names) == width - 1 and [len(row) for row in below] == [1]:
        return [*below[0], *names]  # pandas prints the name of the index on a line of its own.
    if is_spaced and len(names) > width:  # The headings have spaces, as in "Time (h)  Status".
        joined = " ".join(names)
        names = [joined] if width == 1 else _SPACED_HEADING.findall(joined)
    roles = sum(map(names_a_role, names))
    has_empty_last_columns = len(names) > width and not is_spaced and roles > 0
    if len(names) in (width, width - 1) or has_empty_last_columns or roles > 1:
        return names
    return None


def _match_words_to_columns(words: Row, width: int) -> Row:
    """Return the headings of `width` columns, from a header that spaces split into more words."""
    if all(hints(word) & {"note", "mode"} for word in words[width:]):
        return words  # The last columns are empty.
    # In "Operating hours status", the first heading ends with its word for the time.
    is_time = ["time" in hints(word) for word in words]
    if width == 2 and is_time[-2] and not is_time[-1] and hints(words[-1]):
        return [" ".join(words[:-1]), words[-1]]
    raise InputError(
        f"the header {excerpt(' '.join(words))} has {len(words)} words for {width} columns. "
        "Separate the columns by commas or tabs, or write each heading as one word."
    )


def _with_spanning_headings(upper: Row, names: Row) -> Row:
    """Join headings to the one that spans them, as "Number" spans "failed" and "censored"."""
    if len(set(upper)) < 2 or len(upper) > len(names):
        return names
    joined = []
    for top, name in zip_longest(upper, names, fillvalue=""):
        is_incomplete = not name or names.count(name) > 1 or is_time_unit(name.strip("()[]"))
        is_spanned = top != name and (is_incomplete or top.lower().startswith("number"))
        joined.append(f"{top} {name}".strip() if is_spanned else name)
    return joined


def _headings(grid: Grid, start: int) -> tuple[Row | None, list[str]]:
    """Return the headings, if there are any, and a note on the other lines above the data."""
    body, above = grid.rows[start : start + N_SNIFFED_ROWS], grid.rows[:start]
    widest, usual = max(map(len, body)), int(np.median([len(row) for row in body]) + 0.5)
    is_spaced = grid.delimiter is None
    names = _header_among(above, usual, is_spaced) or _header_among(above, widest, is_spaced)
    titles = [row for row in above if row is not names][: len(above) - bool(names)]
    notes = []
    if titles:
        last_title = excerpt(" ".join(dict.fromkeys(titles[-1])).strip(), 30)
        notes.append(f"skipped {pluralize(len(titles), 'line')} above the data: {last_title}")
    if names and is_spaced and len(names) > widest:
        return _match_words_to_columns(names, widest), notes
    first = [row[0] for row in body]
    if names and len(names) == usual - 1 and len(set(first)) == len(first):
        if _is_index(first) or not any(map(looks_numeric, first)):
            names = ["", *names]  # R's write.table gives the row names no heading.
    elif names and len(above) > 1 and names is above[-1] and (names[0] or not _is_index(first)):
        names = _with_spanning_headings(above[-2], names)
    return names, notes


def _is_block_of_times(rows: list[Row], first_row: Row) -> bool:
    """Return whether rows without a header are one list of times, broken into lines."""
    widths = {len(row) for row in rows}
    is_wide = len(rows) == 1 or max(widths) >= 4 or (max(widths) == 3 and len(widths) > 1)
    columns = zip(*rows, strict=False) if len(rows) > 1 else ()
    has_roles = any(_is_index(cells) or _is_status(cells) for cells in columns)
    widest = [row for row in rows[:N_SNIFFED_ROWS] if len(row) == max(widths)]
    if len(rows) > 1 and widest and not any(all(map(is_value, row)) for row in widest):
        return False  # The rows are wide only because of words.
    return is_wide and not has_roles and "date" not in map(kind_of, first_row)


def _as_one_list(grid: Grid, start: int, notes: list[str], column: str | None) -> DataTable | None:
    """Return every number as a time, under `--column all` or if they were pasted as a block."""
    if column not in (None, "all"):
        return None
    rows = [
        [word for cell in row for word in _LIST_MARKS.sub("", cell).strip().split()]
        for row in grid.rows[start:]
    ]
    if column is None and not _is_block_of_times(rows, grid.rows[start]):
        return None
    lines = [line for line, row in zip(grid.lines[start:], rows, strict=True) for _ in row]
    notes = [*notes, f"every number in {pluralize(len(rows), 'line')} taken as a time"]
    times = Column("time", [word for row in rows for word in row])
    return DataTable([times], lines, grid.delimiter, tuple(notes), grid.warnings)


def _default_headings(cells: list[Cells], column: str | None) -> Row:
    """Name the columns of a table without a header: an index, the time, its status and a count."""
    if column is not None:
        return [str(j + 1) for j in range(len(cells))]
    is_time_and_status = len(cells) == 2 and _is_status(cells[1])
    first = Column("", cells[0])
    is_label = first.is_index or (
        first.kind == "text" and len(first.levels) == len(first.cells) > 2
    )
    index = [""] if len(cells) > 1 and is_label and not is_time_and_status else []
    rest = cells[len(index) :]
    if len(rest) == 1 or (len(rest) <= 3 and _is_status(rest[1])):
        return index + ["time", "status", "count"][: len(rest)]
    if len(rest) == 2 and _is_status(rest[0]):
        return [*index, "status", "time"]
    raise InputError(
        f"it has {len(cells):,} columns and no header. Add one (time,status or left,right), "
        "or give --column with the number of the column of times, or --column all if every "
        "number is a time."
    )


def _with_metadata(grid: Grid, start: int, table: DataTable) -> DataTable:
    """Add what a workbook records about its cells: totals, formulas, merged and hidden cells."""
    metadata = grid.metadata
    if not (metadata.hidden or metadata.totals or metadata.merged or metadata.uncalculated):
        return table
    row_of = {line - 1: i for i, line in enumerate(grid.lines[start:])}

    def rows_among(places: set[tuple[int, int]], column: Column) -> list[int]:
        return sorted(row_of[i] for i, j in places if j == column.position and i in row_of)

    merged = [(first, last) for first, last in metadata.merged if first[0] in row_of]
    spans = [range(first[1], last[1] + 1) for first, last in merged if last[0] > first[0]]
    columns = [
        replace(
            column,
            totals=rows_among(metadata.totals, column),
            uncalculated=rows_among(metadata.uncalculated - metadata.totals, column),
            merged=any(column.position in span for span in spans),
        )
        for column in table.columns
    ]
    notes, warnings = list(table.notes), list(table.warnings)
    if merged:
        notes.append("a merged cell counts for each row it covers")
    hidden = sorted(row_of[i] for i in metadata.hidden if i in row_of)
    if hidden:
        warnings.append(
            f"{table.place(hidden)}: hidden or filtered out in the sheet, but included in the "
            "fit. To leave rows out, delete them in a copy."
        )
    return replace(table, columns=columns, notes=tuple(notes), warnings=tuple(warnings))


def _check_width(grid: Grid) -> None:
    """Refuse a header with too many columns. A long line of numbers is a list of times."""
    for row in grid.rows[:2]:
        if len(row) > MAX_COLUMNS and not is_value(row[len(row) // 2]) and row[len(row) // 2]:
            raise InputError(
                f"it has {len(row):,} columns, and the limit is {MAX_COLUMNS:,}. Keep only the "
                "columns that the fit needs, with one row for each unit."
            )


def _find_start(grid: Grid) -> int:
    start = first_data_row(grid.rows[:N_SNIFFED_ROWS])
    if start == 0 and grid.rows[:1] == [["", "0"]]:  # pandas heads an unnamed Series so.
        grid.rows[0] = ["", "time"]
        return 1
    if start >= min(len(grid.rows), N_SNIFFED_ROWS):
        raise InputError("it holds no numbers. Give a table with one row for each unit or time.")
    return start


def table_of(grid: Grid, column: str | None, has_header: bool = False) -> DataTable:
    """Return the table in a grid of cells.

    `column` is the --column option, which also says how to read a file without a header. If
    `has_header` is true, there are headings even if they look like data, as temperatures do.
    """
    if column is None:
        _check_width(grid)
    grid = _without_footnotes(_unstacked(_transposed(grid)))
    start = _find_start(grid)
    names, header_notes = _headings(grid, start)
    notes, warnings = [*grid.notes, *header_notes], list(grid.warnings)
    if has_header and not names and start + 1 < len(grid.rows):
        names, start = list(grid.rows[start]), start + 1
        notes.append(f"line {grid.lines[start - 1]} taken for the headings")
    if not names or column == "all":
        one_list = _as_one_list(grid, start, notes, column)
        if one_list is not None:
            return one_list

    body = grid.rows[start:]
    cells: dict[int, Cells] = dict(enumerate(zip_longest(*body, fillvalue="")))
    if not names:
        cells = {j: values for j, values in cells.items() if any(values)}
        names = _default_headings(list(cells.values()), column)
        notes.append("no header")
        if "count" in names:
            warnings.append(
                "its last column was taken for counts of units. Add a header to say so."
            )
    elif grid.delimiter == "":
        # No delimiter can have split the cell of a sheet, so the extra cells are notes.
        cells = {j: values for j, values in cells.items() if j < len(names) or any(values)}
        names = [*names, *[""] * (len(cells) - len(names))]
    cells |= dict.fromkeys(range(len(cells), len(names)), ("",) * len(body))
    columns = [
        Column(name, values, j) for name, (j, values) in zip(names, cells.items(), strict=False)
    ]
    remarks = (*(" ".join(row) for row in grid.rows[: max(start - 1, 0)]), *grid.comments)
    table = DataTable(
        columns, grid.lines[start:], grid.delimiter, tuple(notes), tuple(warnings), remarks
    )
    if len(cells) > len(names):
        too_long = [i for i, row in enumerate(body) if len(row) > len(names)]
        raise InputError(
            f"{table.place(too_long)}: {excerpt(' '.join(body[too_long[0]]))} has more cells than "
            f"the header's {len(names)}. Correct it, or name every column, or give "
            "--decimal comma for decimal commas, or --column all if every number is a time."
        )
    return _with_metadata(grid, start, table)
