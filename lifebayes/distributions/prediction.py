"""Prediction targets: a future failure time, a future record value, or a number of failures."""

from collections.abc import Iterable
from dataclasses import dataclass

from lifebayes.call_syntax import Call, canonical, label, parse
from lifebayes.errors import InputError

# Each kind of prediction, with the names of its arguments.
PREDICTION_TARGETS = {"future": ("r", "n"), "next_failure": ("k",), "next_record": ("k",)}

# forecast(t) is the number of failures in the next t among the units that are still running. It
# depends on the ages of those units, so it is computed after the fit and is not a `Target`.
FORECAST = "forecast"


def forecast_name(horizon: float) -> str:
    return label(FORECAST, [horizon])


def split_forecasts(targets: Iterable[str]) -> tuple[list[str], list[float]]:
    """Separate the forecasts from a user's targets. Return the other targets, and the horizons."""
    others, horizons = [], []
    for text in targets:
        if canonical(str(text).partition("(")[0]) != FORECAST:
            others.append(text)
            continue
        (horizon,) = parse(text).numbers(["t"])
        if horizon <= 0:
            raise InputError(
                f"{text} needs the length of the coming period, which is above 0 and in the time "
                "unit of the data. For a year in days, write forecast(365)."
            )
        horizons.append(horizon)
    return others, list(dict.fromkeys(horizons))


@dataclass(frozen=True)
class PredictionTarget:
    """An observation that has not been made yet.

    `future(r, n)` is the r-th failure among n new units, `next_failure(k)` is the k-th next failure
    among the units still on test, and `next_record(k)` is the k-th next record.
    """

    kind: str
    rank: int
    units: int = 0  # the n of future(r, n), and otherwise 0

    @property
    def name(self) -> str:
        return label(self.kind, [self.rank, self.units][: len(PREDICTION_TARGETS[self.kind])])

    @classmethod
    def of(cls, call: Call) -> "PredictionTarget":
        """Build the target from a user's call. Without arguments, each of them is 1."""
        names = PREDICTION_TARGETS[call.name]
        given = call.numbers(names) if call.positional or call.keywords else [1.0] * len(names)
        if not all(value.is_integer() and 1 <= value <= 1e6 for value in given):
            raise InputError(f"{call} needs whole numbers from 1 to 1,000,000.")
        if given[0] > given[-1]:
            raise InputError(f"{call} is the r-th smallest of n units, so r cannot exceed n.")
        return cls(call.name, *map(int, given))
