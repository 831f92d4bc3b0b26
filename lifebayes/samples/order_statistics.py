"""The law of a lifetime that is yet to be seen, given a sample and the parameters.

Its depth is the cumulative hazard from the last thing seen. That is an order statistic of standard
exponentials, or for a record their sum, whatever the family.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.prediction import PredictionTarget
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors
from lifebayes.numerics.ufuncs import scipy_special
from lifebayes.samples.sample import Records, SampleBatch
from lifebayes.samples.schemes import Population

Values = Mapping[str, Numbers]


def _along(array: Array, like: Array) -> Array:
    return array.reshape(-1, *[1] * (like.ndim - 1))


@dataclass(frozen=True)
class ConditionalOrderStatistic:
    """Replicates run along the first axis of every array that is given or returned."""

    family: Family
    rank: int
    units: Array  # that can fail; NaN where they are fewer than the rank
    origin: Array | None = None  # the last time seen
    records: Records | None = None

    @classmethod
    def of(
        cls, forecast: PredictionTarget, family: Family, sample: SampleBatch
    ) -> ConditionalOrderStatistic:
        ones = np.ones(sample.n_replicates)
        if forecast.kind == "future":
            return cls(family, forecast.rank, forecast.units * ones)
        if forecast.kind == "next_record":
            last = sample.terms[0].time[:, 0 if sample.records == "lower" else -1]
            return cls(family, forecast.rank, ones, last * ones, sample.records)
        end, running = sample_end(sample)
        return cls(family, forecast.rank, np.where(running < forecast.rank, np.nan, running), end)

    def take(self, rows: Array) -> ConditionalOrderStatistic:
        origin = None if self.origin is None else self.origin[rows]
        return replace(self, units=self.units[rows], origin=origin)

    @property
    def exists(self) -> Array:
        return ~np.isnan(self.units)

    @property
    def falls(self) -> bool:
        return self.records == "lower"

    @property
    def ends(self) -> tuple[Array, Array]:
        """What the lifetime exceeds, and what it cannot exceed, at any parameters."""
        support = self.family.support
        low, high = (np.full(len(self.units), end) for end in support.outer_bounds)
        if self.origin is None:
            return low - support.discrete, high
        return (low, self.origin) if self.falls else (self.origin, high)

    @property
    def _passed(self) -> Expr:
        """The depth of x, from the far end of the support."""
        return -(self.family.on_real_line.logcdf if self.falls else self.family.on_real_line.logsf)

    @property
    def depth(self) -> Expr:
        if self.origin is None:
            return self._passed
        start = symbol("origin of outlook", sign=self.family.x.sign, wide=True)
        return self._passed - self.family.at(self._passed, start)

    def inputs(self, y: Array) -> dict[str, Array]:
        """What `depth` reads beside the parameters."""
        return {"x": y} | (
            {} if self.origin is None else {"origin of outlook": _along(self.origin, y)}
        )

    @ignore_fp_errors
    def depth_at(self, logit: Array) -> Array:
        logit = -logit if self.falls else logit
        r, early, share = self.rank, logit < 0, 1 / (1 + np.exp(np.abs(logit)))
        if self.records:
            inverses = (scipy_special(f, r, share) for f in ("gammaincinv", "gammainccinv"))
            return np.where(early, *inverses)
        if r == 1:
            return np.logaddexp(0, logit) / _along(self.units, logit)
        # The inverse is slow, and replicates mostly share their number of units.
        shared = len(logit) == 1
        units, which = np.unique(self.units, return_inverse=True) if shared else (self.units, ...)
        rest = _along(units, logit) - r + 1
        failed = scipy_special(
            "betaincinv", np.where(early, r, rest), np.where(early, rest, r), share
        )
        return np.where(early, -np.log1p(-failed), -np.log(failed))[which]

    @ignore_fp_errors
    def quantile(self, values: Values, logit: Array) -> Array:
        depth = self.depth_at(logit)
        if self.origin is not None:
            depth = depth + evaluate(self._passed, {**values, "x": _along(self.origin, logit)})
        found = Population(self.family, values).at_depth(depth, self.records or "upper")
        low, high = (_along(end, logit) for end in self.ends)
        return np.clip(found, low + self.family.support.discrete, high)  # against rounding alone

    @ignore_fp_errors
    def tails_at(self, depth: Array) -> tuple[Array, Array]:
        """The probabilities of coming by the time that has this depth, and after it."""
        r, depth, units = self.rank, np.maximum(depth, 0), _along(self.units, depth)
        if r == 1:
            near, far = -np.expm1(-units * depth), np.exp(-units * depth)
        elif self.records:
            near, far = (scipy_special(f, r, depth) for f in ("gammainc", "gammaincc"))
        else:
            failed, rest = -np.expm1(-depth), units - r + 1
            early = failed < r / (units + 1)
            shapes = np.where(early, r, rest), np.where(early, rest, r)
            less = scipy_special("betainc", *shapes, np.where(early, failed, np.exp(-depth)))
            near, far = np.where(early, less, 1 - less), np.where(early, 1 - less, less)
        return (far, near) if self.falls else (near, far)

    def tails(self, values: Values, y: Array) -> tuple[Array, Array]:
        """P(Y <= y) and P(Y > y), each right in its own far tail."""
        depth = evaluate(self.depth, {**values, **self.inputs(y)})
        low, high = (_along(end, y) for end in self.ends)
        first, last = (np.inf, 0.0) if self.falls else (0.0, np.inf)
        return self.tails_at(np.where(y <= low, first, np.where(y >= high, last, depth)))


def sample_end(sample: SampleBatch) -> tuple[Array, Array]:
    """When each test ended, and how many units were then still running."""
    end, running = np.full(sample.n_replicates, -np.inf), np.zeros(sample.n_replicates)
    for term in sample.terms:
        times = term.time if term.upper is None else term.upper
        end = np.maximum(end, np.where(term.weights > 0, times, -np.inf).max(1))
    for term in sample.terms:
        if term.kind == "sf":
            running += (np.maximum(term.weights, 0) * (term.time == end[:, None])).sum(1)
    return end, running


def why_no_prediction(forecast: PredictionTarget, records: bool, running: float) -> str | None:
    """Why there is nothing to predict, when so many units can be running at the end of a test."""
    name = forecast.name
    if forecast.kind == "next_record" and not records:
        return f"{name} needs records as the data. For new units use future(r, n)."
    if forecast.kind == "next_failure" and running < forecast.rank:
        other = "next_record(k)" if records else "future(r, n) for new units"
        if not running:
            return (
                f"{name} needs a test that stops, at one time, with single units still running. "
                f"Use {other}."
            )
        return f"{name} never comes: the test leaves {running:g} running. Choose an earlier one."
    return None
