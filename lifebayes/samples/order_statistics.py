"""The distribution of a future order statistic or record, given the sample and the parameters.

The cumulative hazard of a lifetime is a standard exponential variable, whatever the family. So the
cumulative hazard that accrues from the last observed time to the r-th next failure is an order
statistic of standard exponentials, and to the r-th next record it is a sum of r of them. For lower
records, the cumulative reversed hazard -log F takes the place of -log S.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy

from lifebayes.distributions.family import Family
from lifebayes.distributions.prediction import PredictionTarget
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors
from lifebayes.samples.sample import Records, SampleBatch
from lifebayes.samples.schemes import Population

Values = Mapping[str, Numbers]

_LAST_TIME = "last observed time"  # the name of a symbol


def _per_replicate(array: Array, like: Array) -> Array:
    """Reshape an array with one value for each replicate so that it broadcasts against `like`."""
    return array.reshape(-1, *[1] * (like.ndim - 1))


@dataclass(frozen=True)
class ConditionalOrderStatistic:
    """The distribution of Y, the `rank`-th failure or record after the time `origin`.

    Replicates run along the first axis of every array that is given or returned.
    """

    family: Family
    rank: int
    units: Array  # the number at risk, or NaN where that is less than the rank
    origin: Array | None = None  # the last observed time, or None for a new sample
    records: Records | None = None

    @classmethod
    def of(
        cls, prediction: PredictionTarget, family: Family, sample: SampleBatch
    ) -> ConditionalOrderStatistic:
        ones = np.ones(sample.n_replicates)
        if prediction.kind == "future":
            return cls(family, prediction.rank, prediction.units * ones)
        if prediction.kind == "next_record":
            last = sample.terms[0].time[:, 0 if sample.records == "lower" else -1]
            return cls(family, prediction.rank, ones, last * ones, sample.records)
        end, running = end_of_test(sample)
        return cls(
            family, prediction.rank, np.where(running < prediction.rank, np.nan, running), end
        )

    def take(self, rows: Array) -> ConditionalOrderStatistic:
        origin = None if self.origin is None else self.origin[rows]
        return replace(self, units=self.units[rows], origin=origin)

    @property
    def exists(self) -> Array:
        """A mask of the replicates in which enough units are at risk for Y to exist."""
        return ~np.isnan(self.units)

    @property
    def is_lower_record(self) -> bool:
        return self.records == "lower"

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The bounds low < Y <= high that hold at any values of the parameters."""
        support = self.family.support
        low, high = (np.full(len(self.units), end) for end in support.outer_bounds)
        if self.origin is None:
            return low - support.discrete, high
        return (low, self.origin) if self.is_lower_record else (self.origin, high)

    @property
    def _total_hazard(self) -> Expr:
        """The cumulative hazard -log S(x), or -log F(x) for lower records."""
        return -(
            self.family.on_real_line.logcdf
            if self.is_lower_record
            else self.family.on_real_line.logsf
        )

    @property
    def cumulative_hazard(self) -> Expr:
        """The formula of the cumulative hazard that accrues from the last observed time to x."""
        if self.origin is None:
            return self._total_hazard
        start = symbol(_LAST_TIME, sign=self.family.x.sign, per_observation=True)
        return self._total_hazard - self.family.at(self._total_hazard, start)

    def inputs(self, y: Array) -> dict[str, Array]:
        """Return the inputs, other than the parameters, of the cumulative hazard at times y."""
        return {"x": y} | (
            {} if self.origin is None else {_LAST_TIME: _per_replicate(self.origin, y)}
        )

    @ignore_fp_errors
    def hazard_quantile(self, logit: Array) -> Array:
        """Return the accrued cumulative hazard at the quantiles of Y with the given logit(p)."""
        logit = -logit if self.is_lower_record else logit
        r, early, tail_probability = self.rank, logit < 0, 1 / (1 + np.exp(np.abs(logit)))
        if self.records:
            lower = scipy.special.gammaincinv(r, tail_probability)
            return np.where(early, lower, scipy.special.gammainccinv(r, tail_probability))
        if r == 1:
            return np.logaddexp(0, logit) / _per_replicate(self.units, logit)
        # The inverse beta function is slow, so it is computed once for each distinct number at
        # risk.
        shared = len(logit) == 1
        units, inverse_index = (
            np.unique(self.units, return_inverse=True) if shared else (self.units, ...)
        )
        rest = _per_replicate(units, logit) - r + 1
        failed = scipy.special.betaincinv(
            np.where(early, r, rest), np.where(early, rest, r), tail_probability
        )
        return np.where(early, -np.log1p(-failed), -np.log(failed))[inverse_index]

    @ignore_fp_errors
    def quantile(self, values: Values, logit: Array) -> Array:
        """Return the quantiles of Y with the given logit(p), at these parameter values."""
        hazard = self.hazard_quantile(logit)
        if self.origin is not None:
            hazard = hazard + evaluate(
                self._total_hazard, {**values, "x": _per_replicate(self.origin, logit)}
            )
        found = Population(self.family, values).at_cumulative_hazard(
            hazard, self.records or "upper"
        )
        low, high = (_per_replicate(end, logit) for end in self.bounds)
        return np.clip(
            found, low + self.family.support.discrete, high
        )  # corrects only rounding error

    @ignore_fp_errors
    def tails_at_hazard(self, hazard: Array) -> tuple[Array, Array]:
        """Return P(Y <= y) and P(Y > y), given the cumulative hazard accrued at y."""
        r, hazard, units = self.rank, np.maximum(hazard, 0), _per_replicate(self.units, hazard)
        if r == 1:
            below, above = -np.expm1(-units * hazard), np.exp(-units * hazard)
        elif self.records:
            below, above = scipy.special.gammainc(r, hazard), scipy.special.gammaincc(r, hazard)
        else:
            failed, rest = -np.expm1(-hazard), units - r + 1
            early = failed < r / (units + 1)
            shapes = np.where(early, r, rest), np.where(early, rest, r)
            smaller_tail = scipy.special.betainc(*shapes, np.where(early, failed, np.exp(-hazard)))
            below, above = (
                np.where(early, smaller_tail, 1 - smaller_tail),
                np.where(early, 1 - smaller_tail, smaller_tail),
            )
        return (above, below) if self.is_lower_record else (below, above)

    def tails(self, values: Values, y: Array) -> tuple[Array, Array]:
        """Return P(Y <= y) and P(Y > y), each accurate even when it is very small."""
        hazard = evaluate(self.cumulative_hazard, {**values, **self.inputs(y)})
        low, high = (_per_replicate(end, y) for end in self.bounds)
        first, last = (np.inf, 0.0) if self.is_lower_record else (0.0, np.inf)
        return self.tails_at_hazard(np.where(y <= low, first, np.where(y >= high, last, hazard)))


def end_of_test(sample: SampleBatch) -> tuple[Array, Array]:
    """Return the time at which each test ended, and the number of units still running then."""
    end, running = np.full(sample.n_replicates, -np.inf), np.zeros(sample.n_replicates)
    for term in sample.terms:
        times = term.time if term.upper is None else term.upper
        end = np.maximum(end, np.where(term.weights > 0, times, -np.inf).max(1))
    for term in sample.terms:
        if term.kind == "sf":
            running += (np.maximum(term.weights, 0) * (term.time == end[:, None])).sum(1)
    return end, running


def why_no_prediction(prediction: PredictionTarget, records: bool, running: float) -> str | None:
    """Return the reason why the data leave nothing to predict, or None.

    `running` is the largest number of units that can be running at the end of the test.
    """
    name = prediction.name
    if prediction.kind == "next_record" and not records:
        return f"{name} needs records as the data. For new units use future(r, n)."
    if prediction.kind == "next_failure" and running < prediction.rank:
        other = "next_record(k)" if records else "future(r, n) for new units"
        if not running:
            return (
                f"{name} needs a test that stops, at one time, with single units still running. "
                f"Use {other}."
            )
        return f"{name} never comes: the test leaves {running:g} running. Choose an earlier one."
    return None
