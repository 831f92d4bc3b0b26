"""The result of one estimator of one estimand, in every replicate of a batch."""

from dataclasses import dataclass, field

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.status import Status


def _all_ok() -> Array:
    return np.array(Status.OK)


@dataclass(frozen=True)
class Estimates:
    """Point estimates with their status, and their posterior risks and intervals if they have any.

    Classical estimators, Bayes rules and Bayes fits all return this type. With R replicates,
    `value`, `risk` and the statuses have shape (R,), and each interval has shape (2, R). A status
    that is not given is a single OK that broadcasts to every replicate.

    `value` holds raw numbers, which are estimates only where `usable` is true. A Bayes estimate
    can exist without its risk, as a posterior mean can exist without a variance. The risk is then
    NaN, and `risk_status` gives the reason.
    """

    value: Array
    status: Array = field(default_factory=_all_ok)
    risk: Array | None = None
    intervals: dict[str, Array] = field(default_factory=dict)
    risk_status: Array = field(default_factory=_all_ok)

    @property
    def usable(self) -> Array:
        """A mask of the replicates that have an estimate."""
        return self.status <= Status.BOUNDARY
