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
_LOOSE_MINUS = re.compile(r"(?<!\S)\u2212 (?=\d)")
# The most words in one heading, as in "root mean squared error".
_MAX_HEADING_WORDS = 4
# A longer line is not a header of a printed table, and is not searched.
_MAX_HEADER_WORDS = 100


class TextLine(NamedTuple):
    """One line of a table, with its line number in the file."""

    number: int
    cells: list[str]


class CellTests(NamedTuple):
    """The tests by which the layout code tells kinds of cell apart.

    `is_value` recognises a printed result, `is_stub` the heading of a column of row labels, and
    `is_name` a complete name of one or more words.
    """

    is_value: TextPredicate
    is_stub: TextPredicate
    is_name: TextPredicate


def rejoin_cells(line: TextLine, is_value: TextPredicate, *, signs: bool) -> TextLine:
    """Rejoin the parts of cells that contain spaces.

    With `signs`, a minus sign on its own is joined to the following number.
    """
    if all(cell.startswith("(") and is_value(cell) for cell in line.cells):
        return line
    text = " ".join(line.cells)
    text = _INNER_SPACE.sub("\0", _LOOSE_MINUS.sub("\u2212", text) if signs else text)
    text = _BEFORE_SCHEME.sub(" ", text)
    return TextLine(line.number, [cell.replace("\0", " ") for cell in text.split(" ")])


def _with_stubs(words: Sequence[str], kinds: CellTests) -> list[str]:
    """Join the words of a stub heading, such as `Sample size` or `KS statistic`."""

    def is_one(phrase: Sequence[str]) -> bool:
        text = " ".join(phrase)
        return kinds.is_stub(text) or (kinds.is_stub(phrase[-1]) and kinds.is_name(text))

    cells: list[str] = []
    while words:
        sizes = (k for k in range(_MAX_HEADING_WORDS, 1, -1) if is_one(words[:k]))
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
        for start in range(max(end - _MAX_HEADING_WORDS, 0), end):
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


def aligned(
    head: list[TextLine], rows: list[TextLine], kinds: CellTests
) -> tuple[list[TextLine], list[TextLine]]:
    """Return the header rows and the data rows with their cells in matching columns.

    The numbers of each row are aligned at the right. The headings of each header row are spread
    evenly over the columns of numbers.
    """
    is_value, is_stub, _ = kinds
    head = [TextLine(line.number, _with_stubs(line.cells, kinds)) for line in head]
    if _is_numbered(head, rows):
        rows = [TextLine(row.number, row.cells[1:]) for row in rows]

    def n_labels(row: TextLine) -> int:
        return next(k for k, cell in enumerate(row.cells) if is_value(cell) or is_blank(cell))

    count = max(len(row.cells) - n_labels(row) for row in rows)
    named = [cell for line in head for cell in line.cells if is_stub(cell)]
    n_stubs = len(named) or max(map(n_labels, rows))
    body = []
    for row in rows:
        labels, numbers = row.cells[: n_labels(row)], row.cells[n_labels(row) :]
        if len(numbers) < count:
            raise InputError(
                f"row {row.number}: it has {pluralize(len(numbers), 'number')} where another row "
                f"has {count}, and spaces do not show which are missing. Type - for each empty "
                "cell."
            )
        extra = max(len(labels) - n_stubs, 0)  # a name of several words
        labels = [" ".join(labels[: extra + 1]), *labels[extra + 1 :]] if labels else []
        body.append(TextLine(row.number, [""] * (n_stubs - len(labels)) + labels + numbers))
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
