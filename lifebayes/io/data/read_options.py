"""The options by which a user says how to read a data table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lifebayes.call_syntax import as_list
from lifebayes.errors import InputError, excerpt, unknown_name_error
from lifebayes.io.datetimes import DATE_ORDERS, SECONDS

# The roles that an option can give to a column, with the field of `ReadOptions` for each.
_ROLE_FIELDS = {
    "time": "column",
    "status": "status_column",
    "count": "count_column",
    "entry": "entry_column",
    "left": "left_column",
    "right": "right_column",
    "survivors": "survivors_column",
    "start": "start_column",
    "end": "end_column",
    "right truncation": "right_truncation_column",
}


def option_for(role: str) -> str:
    """Return the command-line option that gives a column this role."""
    return "--" + _ROLE_FIELDS[role].replace("_", "-")


@dataclass(frozen=True)
class ReadOptions:
    """The options of `lifebayes fit` that concern the data. docs/data.md describes them.

    `covariates` is not an option. It lists the columns that a regression or a grouping reads.
    """

    column: str | None = None
    status_column: str | None = None
    count_column: str | None = None
    entry_column: str | None = None
    left_column: str | None = None
    right_column: str | None = None
    survivors_column: str | None = None
    ignore_column: Sequence[str] = ()
    failure_code: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    as_of: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    covariates: Sequence[str] = ()
    modes: str | None = None
    start_column: str | None = None
    end_column: str | None = None
    right_truncation_column: str | None = None
    censored_at: float | None = None
    shipments: str | None = None
    encoding: str | None = None
    drop_missing: bool = False

    def __post_init__(self) -> None:
        choices = {"decimal": ("point", "comma"), "date_order": DATE_ORDERS, "time_unit": SECONDS}
        for name, known in choices.items():
            given = getattr(self, name)
            if given is not None:
                word = str(given).lower()
                found = [choice for choice in known if choice in (word, f"{word}s")]
                if not found:
                    raise unknown_name_error(f"--{name.replace('_', '-')}", given, known)
                object.__setattr__(self, name, found[0])
        if self.censored_at is not None:
            object.__setattr__(self, "censored_at", _censoring_time(self.censored_at))

    @classmethod
    def of(
        cls, ignore_column: object = None, drop_missing: object = False, **given: object
    ) -> "ReadOptions":
        """Build the options from Python values, such as a number for a column, or a date."""
        texts: dict[str, Any] = {k: str(value) for k, value in given.items() if value is not None}
        ignored = list(map(str, as_list(ignore_column)))
        return cls(**texts, ignore_column=ignored, drop_missing=bool(drop_missing))

    @property
    def named(self) -> dict[str, str]:
        """The heading that is given for each role. "none" says that no column has the role."""
        given = {role: getattr(self, field) for role, field in _ROLE_FIELDS.items()}
        if self.column == "all":
            del given["time"]
        return {role: str(name) for role, name in given.items() if name is not None}


def _censoring_time(given: Any) -> float:
    try:
        time = float(given)
    except ValueError:
        time = math.nan
    if not math.isfinite(time):
        raise InputError(f"--censored-at must be a number, such as 1e7, not {excerpt(given)}.")
    return time
