"""Read censoring marks, and recognise durations, from Excel number formats.

A cell may store 120 and display 120+ or >120, under a custom format such as 0"+". The mark says
that the time is censored, so it is part of the data although only the format applies it. A format
has up to four sections, separated by semicolons, of which the cell's value selects one.
"""

import operator
import re

_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|general|.', re.I | re.S)
_CONDITION = re.compile(r"\[([<>]=?|=|<>)(-?\d+\.?\d*)\]")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISONS |= {"=": operator.eq, "<>": operator.ne}
_MARKED = re.compile(
    r"([<>\u2264\u2265]=?)? *-?\d(?:[\d.,' ]*\d)? *([+*]|\(?(?:S|(?i:susp|cens)\w*)\)?)?"
)


def censoring_marks(displayed: str) -> tuple[str, str]:
    """Return the censoring marks before and after a displayed number, such as ("", "+")."""
    found = _MARKED.fullmatch(displayed.strip())
    return (found[1] or "", found[2] or "") if found else ("", "")


def _sections(number_format: str) -> list[list[str]]:
    """Split a format into its sections, each a list of tokens."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    return sections


def _displayed(section: list[str]) -> str:
    """Return what a section displays, with 0 for each digit. Padding and colours are dropped."""
    return "".join(
        "0" if token.lower() in ("#", "?", "general") else token.strip('"').removeprefix("\\")
        for token in section
        if token[0] not in "_*["
    )


def may_show_censoring(number_format: str) -> bool:
    """Return whether any section of a format displays a censoring mark."""
    return any(any(censoring_marks(_displayed(section))) for section in _sections(number_format))


def shows_only_time(number_format: str) -> bool:
    """Return whether a format shows hours, minutes or seconds but no date, as h:mm:ss does."""
    letters = {token.lower() for token in _sections(number_format)[0] if token.isalpha()}
    return ":" in number_format and bool(letters & {"h", "s"}) and not letters & {"d", "y"}


def with_censoring_marks(number_format: str, number: str) -> str:
    """Return a number with all its digits, and with any censoring marks that its format adds."""
    sections, value = _sections(number_format), float(number)
    conditions = [_CONDITION.search("".join(section)) for section in sections]
    if any(conditions):
        applies = [not c or _COMPARISONS[c[1]](value, float(c[2])) for c in conditions]
    else:  # for positive numbers, negative ones and 0
        applies = [value > 0, value < 0, value == 0]
    k = next((k for k in range(len(sections[:3])) if applies[k]), 0)
    before, after = censoring_marks(_displayed(sections[k]))
    if not (before or after):
        return number
    digits = number if k == 0 else number.lstrip("-")  # the later sections display no sign
    return before + digits + after
