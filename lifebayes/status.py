"""What became of a computation."""

from enum import IntEnum


class Status(IntEnum):
    """Ordered so that the larger of two statuses is the one to report."""

    OK = 0
    BOUNDARY = 1
    FAILED = 2
    INVALID = 3
    NO_MAXIMUM = 4
    UNDEFINED = 5

    @property
    def word(self) -> str:
        return self.name.lower()

    @property
    def has_estimate(self) -> bool:
        return self <= Status.BOUNDARY
