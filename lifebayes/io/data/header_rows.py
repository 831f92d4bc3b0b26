"""Decide where the data of a table begin, and so which lines are titles and headings.

A line is a title or a header only if it does not look like the rows below it. A row with a bad or
missing time is therefore data wherever it stands, and its fault is reported.

The first row with values in the numeric columns is found first. Each line above it is then judged
by one rule: it is data if more of its cells look like data than like headings. A tie goes to the
data only if the table already has a header further up.

A cell "names a role" if it could head a column of times, statuses, counts or the like, as "Hours"
and "Result" could.
"""

import re
from collections.abc import Sequence
from itertools import zip_longest

from lifebayes.io.data.columns import kind_of
from lifebayes.io.numbers import MISSING, looks_numeric
from lifebayes.io.periods import is_period, parse_month
from lifebayes.io.vocabulary import (
    cell_says,
    hints,
    is_time_unit,
    names_a_role,
    parse_status,
    status_word,
)

Row = list[str]

_MAX_LINES_ABOVE_DATA = 50
_MAX_NUMERIC_TITLES = 3  # A title such as "Lot, 7" can pass for data.
_STATUS_HINTS = {"status", "outcome", "fail", "survive", "censor"}
_MISTYPED_NUMBER = re.compile(r"[-+<>~#]?[.,]?\d\S*( \S{1,5})?")
_ERROR_VALUE = re.compile(r"#[A-Z/0]+[!?]|[-+]?inf(inity)?|\?+|=.+", re.I)


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, a date or a duration."""
    return kind_of(cell) in ("number", "date", "duration")


def may_be_value(cell: str) -> bool:
    """Return whether a cell is a value, or begins as a number does."""
    return is_value(cell) or bool(_MISTYPED_NUMBER.fullmatch(cell))


def _stands_for_no_value(cell: str) -> bool:
    """Return whether a cell is a placeholder, such as N/A, #DIV/0! or "unknown"."""
    if cell.lower() in MISSING or _ERROR_VALUE.fullmatch(cell):
        return bool(cell)
    return cell_says("no time", cell)


def is_row_of_units(row: Row) -> bool:
    """Return whether a line gives only units of time, as the one below a header may."""
    if "S" in row:  # A capital S is a suspension, and not seconds.
        return False
    return all(cell in ("", "-") or is_time_unit(cell.strip("()[]")) for cell in row)


def _pattern(cell: str) -> str:
    """Return a label with each number as 0, so that A7 and A12 have the same pattern."""
    return re.sub(r"\d+", "0", cell)


def _describes_one_unit(cell: str) -> bool:
    """Return whether a cell is a word such as "failed" or "lost", unlike the heading "failures"."""
    word = status_word(cell)
    is_status = parse_status(word) is not None or bool(hints(cell) & {"fail", "survive"})
    return (
        is_status and len(word) > 1 and not word.endswith(("s", "al")) and "time" not in hints(cell)
    )


def _is_heading_of_times(cell: str) -> bool:
    """Return whether a cell is a heading such as "hours", unlike the bad times "3 days" and "x"."""
    return "time" in hints(cell) and len(cell) > 1 and not re.search(r"\d", cell)


def _is_complete_header(row: Row, width: int) -> bool:
    """Return whether a row gives each column its own name, and at least one name is a role."""
    if len(row) < width or not all(row[1:]) or len(set(row)) < len(row):
        return False
    return any(map(names_a_role, row)) and not any(map(is_value, row))


class _Body:
    """The lower rows of a table, with which the lines above them are compared."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.columns = list(zip_longest(*rows, fillvalue=""))
        self.is_numeric = [2 * sum(map(is_value, c)) >= sum(map(bool, c)) > 0 for c in self.columns]

    def numeric_cells(self, row: Row) -> list[str]:
        """Return the cells of a row that stand in the columns of numbers or dates."""
        cells = zip_longest(row[: len(self.columns)], self.is_numeric, fillvalue="")
        return [str(cell) for cell, is_numeric in cells if is_numeric]

    def is_sound(self, row: Row) -> bool:
        """Return whether a row has values where the others do, apart from a few bad cells."""
        cells = self.numeric_cells(row)
        words = sum(cell.lower() not in MISSING and not may_be_value(cell) for cell in cells)
        if not words and any(map(may_be_value, row)):
            return True
        return sum(map(is_value, cells)) > max(words, 1)

    def is_like_column(self, cell: str, j: int) -> bool:
        """Return whether a cell is of the same sort as those below it in column j."""
        if self.is_numeric[j]:
            return is_value(cell) or _stands_for_no_value(cell)
        return bool(cell) and _pattern(cell) in map(_pattern, self.columns[j])

    def is_nevada_header(self, row: Row) -> bool:
        """Return whether a row names the number shipped and then periods, which look like data."""
        for j, cell in enumerate(row[: min(len(self.columns), len(row) - 2)]):
            if (
                self.is_numeric[j]
                and kind_of(cell) == "text"
                and all(map(is_period, row[j + 1 : j + 3]))
            ):
                is_count = hints(cell) & {"shipped", "count", "number"}
                return bool(is_count or all(map(parse_month, row[j + 1 : j + 3])))
        return False


def _is_bad_time_in_list(cell: str, above: Sequence[Row]) -> bool:
    """Return whether the line just above a single column of times is a mistyped time.

    The alternative is that the line is the column's heading. It is taken for a time if an earlier
    line is already a heading, and this one is a status ("failed"), holds a number ("12 hrs") or is
    a word that names no role. Below a mere title, it must end in a decimal number ("ca. 1.5").
    """
    heading = above[-1][0] if above and len(above[-1]) == 1 else ""
    if not names_a_role(heading):
        return bool(above and re.search(r"\d[.,]\d+$", cell)) and not names_a_role(cell)
    if _describes_one_unit(cell):
        return True
    if re.search(r"\d", cell):
        return not names_a_role(cell) or bool(re.search(r"\d ?[a-z]+\W*$", cell))
    is_one_word = len(heading.split("(")[0].split()) == 1
    is_only_a_time = "lifetime" in hints(heading) or is_one_word
    is_only_a_time &= bool(hints(heading) & {"time", "measurement"})
    return is_only_a_time and not (names_a_role(cell) or hints(cell) & {"group", "label"})


def _count_cells(row: Row, header: Row, body: _Body) -> tuple[int, int]:
    """Return how many cells of a line look like data, and how many look like headings.

    A word such as "failed" could be either. It counts as data if `header`, which is the header
    further up or else empty, gives its column to the status. A heading of times is the clearest
    sign of a header, and counts twice.
    """
    like_data = like_headings = 0
    for j, (cell, heading) in enumerate(zip_longest(row, header[: len(row)], fillvalue="")):
        if j < len(body.columns) and body.is_like_column(cell, j):
            like_data += bool(header) or "group" not in hints(cell)  # "Batch" may head "Batch".
        elif _describes_one_unit(cell):
            like_data += bool(hints(heading) & _STATUS_HINTS) and "time" not in hints(heading)
        elif names_a_role(cell):
            like_headings += 2 if _is_heading_of_times(cell) else 1
    return like_data, like_headings


def _looks_like_data(rows: Sequence[Row], index: int) -> bool:
    """Return whether a line that is not sound data is still a row of the table below it."""
    row, above, below = rows[index], rows[:index], rows[index + 1 :]
    body = _Body(below)
    width, usual_width = len(body.columns), sorted(map(len, below))[len(below) // 2]
    has_unit_over_numbers = any(cell.strip("-") for cell in body.numeric_cells(row))
    if (above and is_row_of_units(row) and has_unit_over_numbers) or body.is_nevada_header(row):
        return False
    if width == 1:  # There is no second cell to compare.
        return _stands_for_no_value(row[0]) or _is_bad_time_in_list(" ".join(row), above)
    headers = [line for line in above if _is_complete_header(line, usual_width)]
    like_data, like_headings = _count_cells(row, headers[-1] if headers else [], body)
    if not headers:  # A line that is shorter or longer than the rows is then a title.
        return like_data > like_headings and usual_width <= len(row) <= width
    if like_data == like_headings == 0:
        has_status_for_time = any(map(_describes_one_unit, body.numeric_cells(row)))
        return has_status_for_time and len(headers[-1]) <= width
    return like_data >= like_headings


def first_data_row(rows: Sequence[Row]) -> int:
    """Return the index of the first row of data, or the number of rows if there are no data."""
    body = _Body(rows[len(rows) // 3 :])
    start = next((i for i, row in enumerate(rows) if body.is_sound(row)), len(rows))

    # A title that holds numbers, such as "Lot, 7", can be mistaken for the first row of data. So if
    # a header comes a few lines further down, the data begin below that header.
    for i in range(start, min(len(rows) - 1, _MAX_LINES_ABOVE_DATA)):
        row = rows[i]
        if len(row) > 1 and all(map(looks_numeric, row)):
            break
        is_wordy = any(map(names_a_role, row)) and not any(map(is_value, row))
        if body.is_nevada_header(row) or (is_wordy and not _looks_like_data(rows, i)):
            is_below_header = any(_is_complete_header(line, len(row)) for line in rows[:start])
            titles = sum(map(body.is_sound, rows[:i]))
            if titles <= _MAX_NUMERIC_TITLES and not (
                is_below_header and len(rows[start]) >= len(row)
            ):
                start = i + 1
            break

    while 0 < start < len(rows) and _looks_like_data(rows, start - 1):
        start -= 1
    return start
