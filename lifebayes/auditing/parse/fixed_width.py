"""Recover the columns of a table whose cells are separated only by spaces.

Text copied from a PDF is like this. It has lost its empty cells and the spans of its headings, and
a space may also occur inside a cell.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from lifebayes.auditing.printed import is_blank
from lifebayes.errors import InputError, pluralize

TextPredicate = Callable[[str], bool]

# Matches the spaces that lie inside a cell: around = or a power of ten, before a bracket or a rank
# mark, and within `-2 log L`.
_INNER_SPACE = re.compile(
    r" (?=[=\u00d7({%±]|x 10)|(?<=[=\u00d7<,±]) |(?<=\dx) |(?<=\d x) "
    r"|(?<=[-\u2212\u2013]2) (?=log|ln|[l\u2113]\b)|(?:(?<=log)|(?<=ln)) (?=l\b|lik)",
    re.I,
)
# Matches the joint before a list of removals, which is a cell of its own and not a bracket.
_BEFORE_SCHEME = re.compile(r"(?<=[\d)])\x00(?=\((?:[^().]*[*^]|[^(),]*,[^(),]*,))")
# Matches words in brackets, as in the heading `Estimates (standard errors)`.
_BRACKETED_WORDS = re.compile(r"\([A-Za-z. ]+\)")
_SERIAL_NUMBER_HEADING = re.compile(r"(s[lr]?\.?)?no\.?", re.I)
_LOOSE_MINUS = re.compile(r"(?<!\S)\u2212 (?=\d)")
# The most words in one heading, as in "root mean squared error".
MAX_HEADING_WORDS = 4
# A longer line is not a header of a printed table, and is not searched.
_MAX_HEADER_WORDS = 100


class TextLine(NamedTuple):
    """One line of a table, with its line number in the file."""

    number: int
    cells: list[str]


class CellTests(NamedTuple):
    """The tests by which the layout code tells kinds of cell apart.

    `is_value` recognises a printed result, `is_stub` the heading of a column of row labels, and
    `is_name` a complete name of one or more words. `belongs_under` takes a row label and the
    heading of a column of labels.
    """

    is_value: TextPredicate
    is_stub: TextPredicate
    is_name: TextPredicate
    belongs_under: Callable[[str, str], bool] = lambda label, heading: False


def is_bracket_line(line: TextLine, is_value: TextPredicate) -> bool:
    """Return whether a line holds only numbers in brackets, and perhaps dashes for empty cells."""
    cells = [cell for cell in line.cells if not is_blank(cell)]
    return bool(cells) and all(cell.startswith("(") and is_value(cell) for cell in cells)


def split_labels(row: TextLine, is_value: TextPredicate) -> tuple[list[str], list[str]]:
    """Return the labels with which a row begins, and its remaining cells."""
    first = next(k for k, cell in enumerate(row.cells) if is_value(cell) or is_blank(cell))
    return row.cells[:first], row.cells[first:]


def missing_cells_error(line: int, count: int, expected: int) -> InputError:
    return InputError(
        f"row {line}: it has {pluralize(count, 'number')} where another row has {expected}, and "
        "spaces do not show which are missing. Type - for each empty cell."
    )


def rejoin_cells(line: TextLine, is_value: TextPredicate, *, signs: bool) -> TextLine:
    """Rejoin the parts of cells that contain spaces.

    With `signs`, a minus sign on its own is joined to the following number.
    """
    if is_bracket_line(line, is_value):
        return line
    text = " ".join(line.cells)
    text = _INNER_SPACE.sub("\0", _LOOSE_MINUS.sub("\u2212", text) if signs else text)
    text = _BEFORE_SCHEME.sub(" ", text)
    text = _BRACKETED_WORDS.sub(lambda words: words[0].replace(" ", "\0"), text)
    return TextLine(line.number, [cell.replace("\0", " ") for cell in text.split(" ")])


def _with_stubs(words: Sequence[str], kinds: CellTests) -> list[str]:
    """Join the words of a stub heading, such as `Sample size` or `KS statistic`."""

    def is_one(phrase: Sequence[str]) -> bool:
        text = " ".join(phrase)
        return kinds.is_stub(text) or (kinds.is_stub(phrase[-1]) and kinds.is_name(text))

    stub, bracket, rest = words[0].partition(" (")
    if len(words) == 1 and bracket and kinds.is_stub(stub):
        return [stub, f"({rest}"]  # Minitab's `Distribution (adj)` is two headings.
    cells: list[str] = []
    while words:
        sizes = (k for k in range(MAX_HEADING_WORDS, 1, -1) if is_one(words[:k]))
        size = next(sizes, 1)
        cells.append(" ".join(words[:size]))
        words = words[size:]
    return cells


def _joinings(words: Sequence[str], count: int, is_name: TextPredicate) -> list[list[str]]:
    """Return ways to join words into `count` headings, such that each joined phrase is a name.

    This is the word-break problem, solved by dynamic programming. At most two ways are returned,
    which is enough to tell whether the answer is unique.
    """
    if not count < len(words) < _MAX_HEADER_WORDS:
        return []
    # ways[i][j] lists the ways to make j headings from the first i words.
    ways: list[dict[int, list[list[str]]]] = [{0: [[]]}]
    for end in range(1, len(words) + 1):
        ways.append({})
        for start in range(max(end - MAX_HEADING_WORDS, 0), end):
            name = " ".join(words[start:end])
            if is_name(name) or start == end - 1:
                for size, before in ways[start].items():
                    of_size = ways[end].setdefault(size + 1, [])
                    of_size += [[*way, name] for way in before][: 2 - len(of_size)]
    return ways[-1].get(count, [])


def _is_numbered(head: Sequence[TextLine], rows: Sequence[TextLine]) -> bool:
    """Return whether the rows begin with their numbers, as R and pandas print them."""
    numbers = [row.cells[0] for row in rows]
    counting = any(numbers == [str(k + first) for k in range(len(rows))] for first in (0, 1))
    return counting and len(head) == 1 and {len(r.cells) for r in rows} == {len(head[0].cells) + 1}


def _placed_by_meaning(labels: Sequence[str], stubs: Sequence[str], kinds: CellTests) -> list[str]:
    """Put each label of a row under its heading, or return no cells if that is ambiguous."""
    placed = [""] * len(stubs)
    for label in labels:
        columns = [k for k, stub in enumerate(stubs) if kinds.belongs_under(label, stub)]
        if len(columns) != 1 or placed[columns[0]]:
            return []
        placed[columns[0]] = label
    return placed


def _placed_at_right(labels: Sequence[str], n_stubs: int) -> list[str]:
    """Put the labels of a row in the last columns. Surplus words belong to the first label."""
    surplus = max(len(labels) - n_stubs, 0)
    joined = [" ".join(labels[: surplus + 1]), *labels[surplus + 1 :]] if labels else []
    return [""] * (n_stubs - len(joined)) + joined


def aligned(
    head: list[TextLine], rows: list[TextLine], kinds: CellTests
) -> tuple[list[TextLine], list[TextLine]]:
    """Return the header rows and the data rows with their cells in matching columns.

    The numbers of each row are aligned at the right. The headings of each header row are spread
    evenly over the columns of numbers.
    """
    is_value, is_stub = kinds.is_value, kinds.is_stub
    head = [TextLine(line.number, _with_stubs(line.cells, kinds)) for line in head]
    has_serial_numbers = bool(_SERIAL_NUMBER_HEADING.fullmatch(head[0].cells[0])) and all(
        row.cells[0].removesuffix(".").isdigit() for row in rows
    )
    if has_serial_numbers:
        head[0] = TextLine(head[0].number, head[0].cells[1:])
    if has_serial_numbers or _is_numbered(head, rows):
        rows = [TextLine(row.number, row.cells[1:]) for row in rows]

    divided = [split_labels(row, is_value) for row in rows]
    count = max(len(numbers) for _, numbers in divided)
    named = [cell for line in head for cell in line.cells if is_stub(cell)]
    n_stubs = len(named) or max(len(labels) for labels, _ in divided)
    body = []
    for row, (labels, numbers) in zip(rows, divided, strict=True):
        if len(numbers) < count:
            raise missing_cells_error(row.number, len(numbers), count)
        placed = _placed_by_meaning(labels, named, kinds) or _placed_at_right(labels, n_stubs)
        body.append(TextLine(row.number, placed + numbers))
    levels = []
    for line in head:
        headings = [cell for cell in line.cells if not is_stub(cell)]
        if headings and count % len(headings):
            ways = _joinings(headings, count, kinds.is_name)
            if len(ways) == 1:
                headings = ways[0]
        if headings and count % len(headings):
            raise InputError(
                f"row {line.number}: {pluralize(len(headings), 'heading')} cannot be shared among "
                f"{count} columns of numbers. Separate the cells with tabs or commas."
            )
        across = [cell for cell in headings for _ in range(count // len(headings))]
        levels.append(TextLine(line.number, (named or [""] * n_stubs) + across))
    return levels, body
