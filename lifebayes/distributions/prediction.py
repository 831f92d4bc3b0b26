"""A lifetime that is yet to be seen, as a target."""

from dataclasses import dataclass

from lifebayes.call_syntax import Call, label
from lifebayes.errors import InputError

PREDICTION_TARGETS = {"future": ("r", "n"), "next_failure": ("k",), "next_record": ("k",)}


@dataclass(frozen=True)
class PredictionTarget:
    """The failure of this rank among new units or among those still running; or a record."""

    kind: str
    rank: int
    units: int = 0  # that are new

    @property
    def name(self) -> str:
        return label(self.kind, [self.rank, self.units][: len(PREDICTION_TARGETS[self.kind])])

    @classmethod
    def of(cls, choice: Call) -> "PredictionTarget":
        """Without arguments it is the very next one."""
        names = PREDICTION_TARGETS[choice.name]
        given = (
            choice.numbers(names) if choice.positional or choice.keywords else [1.0] * len(names)
        )
        if not all(value.is_integer() and 1 <= value <= 1e6 for value in given):
            raise InputError(f"{choice} needs whole numbers from 1 to 1,000,000.")
        if given[0] > given[-1]:
            raise InputError(f"{choice} is the r-th smallest of n units, so r cannot exceed n.")
        return cls(choice.name, *map(int, given))
