"""The status that accompanies every estimate."""

from enum import IntEnum


class Status(IntEnum):
    """The outcome of a computation. Where two statuses apply, the larger one is reported."""

    OK = 0
    BOUNDARY = 1  # The estimate exists, on the boundary of the parameter space.
    FAILED = 2  # The numerical method did not converge.
    INVALID = 3  # The method returned an impossible value, such as a negative variance.
    NO_MAXIMUM = 4  # The criterion has no optimum, or no unique one.
    UNDEFINED = 5  # The quantity is infinite, or the method does not apply.

    @property
    def word(self) -> str:
        """The spelling used in CSV and JSON output."""
        return self.name.lower()

    @property
    def has_estimate(self) -> bool:
        return self <= Status.BOUNDARY
