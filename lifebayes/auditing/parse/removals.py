"""Recognise a progressive censoring scheme from its printed list of removals.

Papers write (1, 1, 1), (0*9, 10), (0^9, 10) or (0, ..., 0, 10).
"""

import re
from collections.abc import Iterable

from lifebayes.call_syntax import parse
from lifebayes.samples.parse_scheme import listed_removals

_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")
_DOTS = r"(?:\.\.\.|…|[lc]?dots)"
_TIMES = r"[*^\u00d7\u2217]+\s*(?:\{\*\}|\{?\*?)[0-9]{1,6}\}?|[⁰¹²³⁴-⁹]{1,6}"
_ITEM = rf"\s*(?:[0-9]{{1,6}}(?:\s*(?:{_TIMES}))?|{_DOTS})\s*"
_NAME = r"(?:progressive|\b(?:r|scheme)\s*=)\s*"
LISTED = re.compile(rf"(?:{_NAME}|(?<!\w))[(\[]({_ITEM}(?:,{_ITEM})*+)[)\]]", re.I)


def _counts(choice: str) -> str:
    """Return the removals of a scheme written out in full, as `0,0,10,`, or else ""."""
    counts = listed_removals(parse(choice))
    return "" if counts is None else "".join(f"{count:.0f}," for count in counts)


def schemes_with(listed: str, samplings: Iterable[str]) -> tuple[str, ...]:
    """Return the schemes among `samplings` whose removals match a printed list.

    The list is turned into a regular expression, in which an ellipsis stands for any number of
    repeats of the item before or after it.
    """
    items = (re.findall("[0-9]+|[⁰¹²³⁴-⁹]+", item) for item in listed.split(","))
    runs = [_counts(f"progressive({'*'.join(parts).translate(_RAISED)})") for parts in items]
    if runs.count("") > 2:  # more ellipses could make the match backtrack for a long time
        return ()
    sides = ({*runs[max(k - 1, 0) : k + 2]} - {""} for k in range(len(runs)))
    pattern = "".join(
        run or f"(?:{'|'.join(parts)})*" for run, parts in zip(runs, sides, strict=True)
    )
    plain = (text for text in samplings if text.startswith("progressive("))
    return tuple(text for text in plain if _counts(text) and re.fullmatch(pattern, _counts(text)))
