"""Text whose cells are parted by nothing but spaces, as when it is copied from a page."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from lifebayes.auditing.printed import is_blank
from lifebayes.errors import InputError, pluralize

Test = Callable[[str], bool]

# Spaces that part no cells: around = and a power of ten, before a bracket or a rank mark, and
# within -2 log L.
_GLUED = re.compile(
    r" (?=[=\u00d7({%±]|x 10)|(?<=[=\u00d7<,±]) |(?<=\dx) |(?<=\d x) "
    r"|(?<=[-\u2212\u2013]2) (?=log|ln|[l\u2113]\b)|(?:(?<=log)|(?<=ln)) (?=l\b|lik)",
    re.I,
)
_LOOSE_MINUS = re.compile(r"(?<!\S)\u2212 (?=\d)")
_WORDS = 4  # at most, in one heading


class TextLine(NamedTuple):
    number: int
    cells: list[str]


class Kinds(NamedTuple):
    """Tests for a result, for the heading of a column of labels, and for one whole name."""

    is_value: Test
    is_stub: Test
    is_name: Test


def reglued(line: TextLine, is_value: Test, *, signs: bool) -> TextLine:
    """Cut only between its cells. A minus that stands alone is one of the `signs`, or a blank."""
    if all(cell.startswith("(") and is_value(cell) for cell in line.cells):
        return line
    text = " ".join(line.cells)
    text = _GLUED.sub("\0", _LOOSE_MINUS.sub("\u2212", text) if signs else text)
    return TextLine(line.number, [cell.replace("\0", " ") for cell in text.split(" ")])


def _with_stubs(words: Sequence[str], kinds: Kinds) -> list[str]:
    """`Sample size` is one heading, and so is `KS statistic`."""

    def is_one(own: Sequence[str]) -> bool:
        text = " ".join(own)
        return kinds.is_stub(text) or (kinds.is_stub(own[-1]) and kinds.is_name(text))

    cells: list[str] = []
    while words:
        sizes = (k for k in range(_WORDS, 1, -1) if is_one(words[:k]))
        size = next(sizes, 1)
        cells.append(" ".join(words[:size]))
        words = words[size:]
    return cells


def _joinings(words: Sequence[str], count: int, is_name: Test) -> list[list[str]]:
    """Up to two ways to make so many headings, where words that are joined make a name."""
    ways: list[dict[int, list[list[str]]]] = [{0: [[]]}]  # for the first words, by their count
    for end in range(1, len(words) + 1 if count < len(words) < 100 else 0):
        ways.append({})
        for start in range(max(end - _WORDS, 0), end):
            if is_name(name := " ".join(words[start:end])) or start == end - 1:
                for size, before in ways[start].items():
                    found = ways[end].setdefault(size + 1, [])
                    found += [[*way, name] for way in before][: 2 - len(found)]
    return ways[-1].get(count, [])


def _is_numbered(head: Sequence[TextLine], rows: Sequence[TextLine]) -> bool:
    """R and pandas print each row's number, under no heading."""
    numbers = [row.cells[0] for row in rows]
    counting = any(numbers == [str(k + first) for k in range(len(rows))] for first in (0, 1))
    return counting and len(head) == 1 and {len(r.cells) for r in rows} == {len(head[0].cells) + 1}


def aligned(
    head: list[TextLine], rows: list[TextLine], kinds: Kinds
) -> tuple[list[TextLine], list[TextLine]]:
    """Pasted text has lost its empty cells. Numbers end at the right; headings share them out."""
    is_value, is_stub, _ = kinds
    head = [TextLine(line.number, _with_stubs(line.cells, kinds)) for line in head]
    if _is_numbered(head, rows):
        rows = [TextLine(row.number, row.cells[1:]) for row in rows]

    def labels(row: TextLine) -> int:
        return next(k for k, cell in enumerate(row.cells) if is_value(cell) or is_blank(cell))

    count = max(len(row.cells) - labels(row) for row in rows)
    named = [cell for line in head for cell in line.cells if is_stub(cell)]
    stubs = len(named) or max(map(labels, rows))
    body = []
    for row in rows:
        own, numbers = row.cells[: labels(row)], row.cells[labels(row) :]
        if len(numbers) < count:
            raise InputError(
                f"row {row.number}: it has {len(numbers)} numbers where another row has {count}, "
                "and spaces do not show which are missing. Type - for each empty cell."
            )
        extra = max(len(own) - stubs, 0)  # a name of several words
        own = [" ".join(own[: extra + 1]), *own[extra + 1 :]] if own else []
        body.append(TextLine(row.number, [""] * (stubs - len(own)) + own + numbers))
    levels = []
    for line in head:
        own = [cell for cell in line.cells if not is_stub(cell)]
        if own and count % len(own) and len(ways := _joinings(own, count, kinds.is_name)) == 1:
            (own,) = ways
        if own and count % len(own):
            raise InputError(
                f"row {line.number}: {pluralize(len(own), 'heading')} cannot be shared among {count} "
                "columns of numbers. Part the cells with tabs or commas."
            )
        across = [cell for cell in own for _ in range(count // len(own))]
        levels.append(TextLine(line.number, (named or [""] * stubs) + across))
    return levels, body
