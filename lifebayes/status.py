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


class Reason(IntEnum):
    """Why a classical estimate has its status. `status` gives the status that each implies.

    The reasons for which an estimate exists come first.
    """

    INTERIOR_MAXIMUM = 0  # The gradient is zero, and the Hessian is negative definite.
    ON_BOUND = 1  # The maximum is on a bound of a closed range.
    AT_CUSP = 2  # The maximum is at a point where the criterion is not differentiable.

    NOT_CONVERGED = 3  # The iteration stalled, or reached its limit, near where it started.
    OVERFLOW = 4  # A maximum exists, but in this time unit a double cannot hold it.

    DIVERGED = 5  # The criterion increases towards the boundary of the parameter space.
    ROUNDING_ERROR = 6  # The point looks like a maximum only because of rounding error.
    FLAT_RIDGE = 7  # For these data, a curve of parameter values has the same criterion.
    NOT_IDENTIFIABLE = 8  # That is so for all data.
    POINT_MASS = 9  # The fitted distribution has shrunk to a point, or to two adjacent classes.
    SINGULAR_DENSITY = 10  # The density grows without bound at one observation.
    SINGULAR_ENDPOINT = 11  # It does so as an endpoint of the support nears an observation.
    SPURIOUS_MAXIMUM = 12  # A component of a mixture fits a chance cluster of observations.
    REDUNDANT_COMPONENT = 13  # A mixture fits equally well without one of its components.
    UNINFORMATIVE_DATA = 14  # The data cannot determine a spread, as when no unit has failed.
    TOO_FEW_TIMES = 15  # A distance criterion has fewer distinct times than parameters.

    NOT_A_CDF = 16  # At the optimum, a user's formula is not a distribution function.
    NO_ROOT = 17  # The moment equations have no solution.
    OUTSIDE_RANGES = 18  # No parameter value within the user's ranges can give these data.

    @property
    def status(self) -> Status:
        return _STATUS_EXCEPTIONS.get(self, Status.NO_MAXIMUM)


_STATUS_EXCEPTIONS = {  # Every other reason implies NO_MAXIMUM.
    Reason.INTERIOR_MAXIMUM: Status.OK,
    Reason.ON_BOUND: Status.BOUNDARY,
    Reason.AT_CUSP: Status.BOUNDARY,
    Reason.NOT_CONVERGED: Status.FAILED,
    Reason.OVERFLOW: Status.FAILED,
    Reason.NOT_A_CDF: Status.INVALID,
    Reason.NO_ROOT: Status.UNDEFINED,
    Reason.OUTSIDE_RANGES: Status.UNDEFINED,
}
