"""Parse dates and durations in their common written forms, and convert them to seconds."""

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
_TIME_OF_DAY = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|[-+]\d\d(?::?\d\d)?))?"
# A date such as 03/04/2019, in which either the day or the month may come first.
_NUMERIC_DATE = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(?:\d{4}|\d\d)")
# Any date, such as 2024-01-31, 31.1.24, 31 Jan 2024 or January 31st, 2024, with an optional time.
DATE = re.compile(
    r"(?<![\w.])(?:\d{4}-\d\d?-\d\d?|\d{4}/\d\d?/\d\d?|\d{4}\.\d\d\.\d\d"
    r"|\d\d?-\d\d?-\d\d(?:\d\d)?|\d\d?/\d\d?/\d\d(?:\d\d)?|\d\d?\.\d\d?\.\d\d(?:\d\d)?"
    rf"|{_DAY}[- /]?{_MONTH}[- /]?\d\d(?:\d\d)?|{_MONTH}[- ]{_DAY}(?:,? |-)\d{{4}})"
    rf"(?:[ t]{_TIME_OF_DAY})?(?![\w.])",
    re.I,
)
_DURATION = re.compile(r"(?:(\d+) days?,? ?)?(?:(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?)?")
_ISO_DURATION = re.compile(r"P(?:(\d+)D)?T(\d+)H(\d+)M(\d+(?:\.\d+)?)S")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC).timestamp()


def duration(cell: str) -> float | None:
    """Return the seconds in a duration such as 155:30 or 6 days 11:30:00, or else None."""
    match = _DURATION.fullmatch(cell)
    if not cell or not match:
        return None
    parts = (float((part or "0").replace(",", ".")) for part in match.groups())
    return sum(part * size for part, size in zip(parts, (86_400, 3600, 60, 1), strict=True))


def iso_duration(text: str) -> float | None:
    """Return the seconds in an ISO 8601 duration such as PT181H30M00S, or else None."""
    match = _ISO_DURATION.fullmatch(text)
    if not match:
        return None
    parts = (float(part or 0) for part in match.groups())
    return sum(part * size for part, size in zip(parts, (86_400, 3600, 60, 1), strict=True))


def as_duration(seconds: float) -> str:
    """Write seconds as hours:minutes:seconds."""
    minutes, rest = divmod(round(abs(seconds), 9), 60)
    sign = "-" if seconds < 0 else ""
    return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:012.9f}"


def date_order(cells: Collection[str]) -> str:
    """Return "dmy" or "mdy" for a set of dates, or raise an error if the order is ambiguous.

    A number above 12 must be the day. Dates written with dots are taken to begin with the day.
    """
    found = [match for cell in sorted(cells) if (match := _NUMERIC_DATE.match(cell))]
    days_first = [m[0] for m in found if int(m[1]) > 12]
    months_first = [m[0] for m in found if int(m[3]) > 12]
    if days_first and months_first:
        raise InputError(
            f"{days_first[0]} has the day first, and {months_first[0]} the month. "
            "Write all dates one way, best as 2024-01-31."
        )
    ambiguous = [m[0] for m in found if m[2] != "." and int(m[1]) != int(m[3])]
    if ambiguous and not (days_first or months_first):
        raise InputError(
            f"in the date {ambiguous[0]} the day or the month may come first. "
            "Give --date-order dmy or --date-order mdy."
        )
    return "mdy" if months_first else "dmy"


def instant(cell: str, order: str) -> float | None:
    """Return a date as seconds since 1970, or None if the cell is not a date.

    Eight digits are read as in 20240131, and five as a spreadsheet's serial day number.
    """
    if re.fullmatch(r"\d{5}(\.\d*)?", cell):
        return _SPREADSHEET_EPOCH + float(cell) * SECONDS["days"]
    if not (DATE.fullmatch(cell) or re.fullmatch(r"\d{8}", cell)):
        return None
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        from dateutil import parser

        numeric = _NUMERIC_DATE.match(cell)
        if numeric and int(numeric[3 if order == "dmy" else 1]) > 12:
            return None  # the month is above 12, and dateutil would silently swap it with the day
        try:
            moment = parser.parse(cell, dayfirst=bool(numeric) and order == "dmy")
        except (ValueError, OverflowError):
            return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
