"""Prediction targets: a future failure time or a future record value."""

from dataclasses import dataclass

from lifebayes.call_syntax import Call, label
from lifebayes.errors import InputError

# Each kind of prediction, with the names of its arguments.
PREDICTION_TARGETS = {"future": ("r", "n"), "next_failure": ("k",), "next_record": ("k",)}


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
