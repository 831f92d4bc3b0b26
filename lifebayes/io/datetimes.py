"""Dates and durations as people write them, in seconds."""

import re
from collections.abc import Collection
from datetime import UTC, datetime

from lifebayes.errors import InputError

SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
    "weeks": 604_800,
    "months": 2_629_800,  # a twelfth of the Julian year
    "years": 31_557_600,
}
DATE_ORDERS = ("dmy", "mdy")

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_HOUR = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|[-+]\d\d(?::?\d\d)?))?"
_IN_FIGURES = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(?:\d{4}|\d\d)")
DATE = re.compile(
    r"(?<![\w.])(?:\d{4}-\d\d?-\d\d?|\d{4}/\d\d?/\d\d?|\d{4}\.\d\d\.\d\d"
    r"|\d\d?-\d\d?-\d\d(?:\d\d)?|\d\d?/\d\d?/\d\d(?:\d\d)?|\d\d?\.\d\d?\.\d\d(?:\d\d)?"
    rf"|{_DAY}[- /]?{_MONTH}[- /]?\d\d(?:\d\d)?|{_MONTH}[- ]{_DAY}(?:,? |-)\d{{4}})"
    rf"(?:[ t]{_HOUR})?(?![\w.])",
    re.I,
)
_DURATION = re.compile(r"(?:(\d+) days?,? ?)?(?:(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?)?")
_SHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC).timestamp()


def duration(cell: str) -> float | None:
    """155:30, 155:30:00 or 6 days 11:30:00."""
    if not (cell and (match := _DURATION.fullmatch(cell))):
        return None
    parts = (float((part or "0").replace(",", ".")) for part in match.groups())
    return sum(part * size for part, size in zip(parts, (86_400, 3600, 60, 1), strict=True))


def as_duration(seconds: float) -> str:
    minutes, rest = divmod(round(abs(seconds), 9), 60)
    return f"{'-' * (seconds < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:012.9f}"


def date_order(cells: Collection[str]) -> str:
    """Whether the day or the month comes first, by a figure above 12. Dots go with days first."""
    found = [match for cell in sorted(cells) if (match := _IN_FIGURES.match(cell))]
    days_first = [m[0] for m in found if int(m[1]) > 12]
    months_first = [m[0] for m in found if int(m[3]) > 12]
    if days_first and months_first:
        raise InputError(
            f"{days_first[0]} has the day first, and {months_first[0]} the month. "
            "Write all dates one way, best as 2024-01-31."
        )
    unclear = [m[0] for m in found if m[2] != "." and int(m[1]) != int(m[3])]
    if unclear and not (days_first or months_first):
        raise InputError(
            f"in the date {unclear[0]} the day or the month may come first. "
            "Give --date-order dmy or --date-order mdy."
        )
    return "mdy" if months_first else "dmy"


def instant(cell: str, order: str) -> float | None:
    """The seconds since 1970. A bare number is 20240131, or a spreadsheet's count of days."""
    if re.fullmatch(r"\d{5}(\.\d*)?", cell):
        return _SHEET_EPOCH + float(cell) * SECONDS["days"]
    if not (DATE.fullmatch(cell) or re.fullmatch(r"\d{8}", cell)):
        return None
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        from dateutil import parser

        figures = _IN_FIGURES.match(cell)
        if figures and int(figures[3 if order == "dmy" else 1]) > 12:
            return None  # dateutil would exchange them
        try:
            moment = parser.parse(cell, dayfirst=bool(figures) and order == "dmy")
        except (ValueError, OverflowError):
            return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
