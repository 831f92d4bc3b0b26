"""A sheet may hold 120 and show 120+. The mark is data, though only a format has it."""

import operator
import re

_PIECE = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|general|.', re.I | re.S)
_CONDITION = re.compile(r"\[([<>]=?|=|<>)(-?\d+\.?\d*)\]")
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TESTS |= {"=": operator.eq, "<>": operator.ne}
_MARKED = re.compile(
    r"([<>\u2264\u2265]=?)? *-?\d(?:[\d.,' ]*\d)? *([+*]|\(?(?:S|(?i:susp|cens)\w*)\)?)?"
)


def marks_in(shown: str) -> tuple[str, str]:
    """What stands before and after a number to say that it is censored."""
    found = _MARKED.fullmatch(shown.strip())
    return (found[1] or "", found[2] or "") if found else ("", "")


def _sections(form: str) -> list[list[str]]:
    sections: list[list[str]] = [[]]
    for piece in _PIECE.findall(form):
        if piece == ";":
            sections.append([])
        else:
            sections[-1].append(piece)
    return sections


def _shown(section: list[str]) -> str:
    """With 0 for each digit. Padding, colours and conditions show nothing."""
    return "".join(
        "0" if piece.lower() in ("#", "?", "general") else piece.strip('"').removeprefix("\\")
        for piece in section
        if piece[0] not in "_*["
    )


def may_mark(form: str) -> bool:
    return any(any(marks_in(_shown(section))) for section in _sections(form))


def as_shown(form: str, number: str) -> str:
    """A number with all its digits, and with the marks that an Excel format gives it."""
    sections, value = _sections(form), float(number)
    conditions = [_CONDITION.search("".join(section)) for section in sections]
    if any(conditions):
        holds = [not c or _TESTS[c[1]](value, float(c[2])) for c in conditions]
    else:  # for positive numbers, negative ones and 0
        holds = [value > 0, value < 0, value == 0]
    k = next((k for k in range(len(sections[:3])) if holds[k]), 0)
    before, after = marks_in(_shown(sections[k]))
    return before + (number.lstrip("-") if k else number) + after if before or after else number
