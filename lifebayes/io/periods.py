"""Parse the names of periods, such as Feb-25, 2025 Q1 or Week 12, and put them on one scale."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta

import numpy as np

from lifebayes.io import datetimes
from lifebayes.numerics.arrays import Array

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_SEPARATOR = r"[-/.' ]*"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_MONTH_FORMS = [
    re.compile(form, re.I)
    for form in (
        rf"(?P<name>[a-z]{{3,9}})(?:,?{_SEPARATOR}{_YEAR})?",
        rf"{_YEAR}{_SEPARATOR}(?P<name>[a-z]{{3,9}})",
        r"(?P<year>\d{4})(?:[-/.]|[- ]?m)(?P<month>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)",
        r"(?P<month>\d\d?)[-/.](?P<year>\d{4})",
        rf"q(?P<quarter>[1-4]){_SEPARATOR}{_YEAR}",
        rf"{_YEAR}{_SEPARATOR}q(?P<quarter>[1-4])",
    )
]
_NUMBERED = re.compile(
    r"(?:(?:month|week|period|quarter|year|returns?|mis|mo|wk|[mwpqr])[ _.]?)?\d{1,5}"
    r"|\d{1,3} ?(?:mis|mos?|months?|wks?|weeks?)",  # MIS stands for months in service.
    re.I,
)
_SHORTEST_MONTH = 28  # days


def parse_month(text: str) -> tuple[int | None, int] | None:
    """Return the year, if given, and the month of a text such as "Feb-25", "2025-02" or "Feb".

    A quarter gives its first month. Any other text gives None.
    """
    for form in _MONTH_FORMS:
        match = form.fullmatch(text)
        if not match:
            continue
        parts = match.groupdict()
        if "name" in parts:
            names = enumerate(_MONTH_NAMES.split(), 1)
            month = next((k for k, name in names if name.startswith(parts["name"].lower())), 0)
        else:
            month = 3 * int(parts["quarter"]) - 2 if "quarter" in parts else int(parts["month"])
        if not 1 <= month <= 12:
            continue
        if parts["year"] is None:
            return None, month
        year_format = "%Y" if len(parts["year"]) == 4 else "%y"
        return datetime.strptime(parts["year"], year_format).year, month
    return None


def is_period(text: str) -> bool:
    """Return whether a text is a date, a month, a quarter or a numbered period."""
    return bool(datetimes.DATE.fullmatch(text) or _NUMBERED.fullmatch(text) or parse_month(text))


def _month_numbers(texts: Sequence[str], start: int | None) -> list[int] | None:
    """Count months from year 0. A month without a year is the next one of its name from `start`."""
    numbers = []
    for text in texts:
        parsed = parse_month(text)
        if parsed is None:
            return None
        year, month = parsed
        if year is not None:
            start = 12 * year + month
        else:
            start = month if start is None else start + (month - start) % 12
        numbers.append(start)
    return numbers


def last_day_of(month_number: int) -> date | None:
    """Return the last day of a month on the scale "months", or None if its year is unknown."""
    year, months_passed = divmod(month_number, 12)
    return date(year, months_passed + 1, 1) - timedelta(days=1) if 1000 < year <= 9999 else None


def _date_numbers(lists: Sequence[Sequence[str]], order: str | None) -> tuple[str, list[Array]]:
    """Number dates by their months if the last list has at most one a month, or else by days."""
    order = order or datetimes.date_order({text for texts in lists for text in texts})
    seconds = [np.array([datetimes.instant(t, order) for t in texts], float) for texts in lists]
    days = [own // datetimes.SECONDS["days"] for own in seconds]
    if np.isnan(np.concatenate(days)).any() or (np.diff(days[-1]) < _SHORTEST_MONTH).any():
        return "days", days
    dates = [[datetime.fromtimestamp(moment, UTC) for moment in own] for own in seconds]
    return "months", [np.array([12 * day.year + day.month for day in own]) for own in dates]


def period_numbers(*lists: Sequence[str], order: str | None) -> tuple[str, list[Array]] | None:
    """Put lists of periods on one scale, which is "days", "months" or a plain "number".

    Return the scale and the position of each period, or None if the periods are not all of one
    kind. `order` is the order of day and month in dates, if the user has given it.
    """
    texts = [text for own in lists for text in own]
    if all(map(datetimes.DATE.fullmatch, texts)):
        return _date_numbers(lists, order)
    first = _month_numbers(lists[0], None)
    months = [_month_numbers(own, first[0]) for own in lists] if first else [None]
    if None not in months:
        return "months", [np.array(own) for own in months]
    if all(map(_NUMBERED.fullmatch, texts)):
        digits = [[re.sub(r"\D", "", text) for text in own] for own in lists]
        return "number", [np.array(own, dtype=float) for own in digits]
    return None
