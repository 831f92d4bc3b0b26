"""One observed data set, in which each row gives the interval that holds its units' lifetimes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.samples.sample import Kind, LikelihoodTerm, Records, RightCensoredData, SampleBatch

# A complete sample of up to this many units is stored with one column for each unit, even if the
# data give counts. Beyond that, counts are kept as weights to save memory.
_MAX_EXPANDED_UNITS = 100_000


@dataclass(frozen=True)
class Observations:
    """Exact, censored and truncated lifetimes, with `count` units in each row.

    An exact failure has left = right, a right-censored unit has right = inf, and a left-censored
    unit has left = -inf. `entry` is the age at which a left-truncated unit came under observation,
    and -inf for other units. Any value up to `origin` means the same as -inf.

    A right-truncated unit was seen only because it failed by its time in `right_truncation`. That
    time is inf for other units, and the whole array is None if no unit is right-truncated.

    Data from several groups hold one `Observations` for each stratum, and the rows of a stratum may
    have covariates.
    """

    left: Array
    right: Array
    count: Array
    entry: Array
    records: Records | None = None
    floor: float | None = None  # the lower bound of the support, once a family has been chosen
    covariates: Array | None = None  # (covariates, rows)
    strata: tuple[Observations, ...] = ()
    right_truncation: Array | None = None

    @classmethod
    def complete(cls, times: Array, records: Records | None = None) -> Observations:
        return cls(times, times, np.ones(len(times)), np.full(len(times), -np.inf), records)

    def take(self, rows: Array) -> Observations:
        left, right, count, entry = (
            a[rows] for a in (self.left, self.right, self.count, self.entry)
        )
        columns = None if self.covariates is None else self.covariates[:, rows]
        taken = Observations(left, right, count, entry, self.records, self.origin, columns)
        if self.right_truncation is None:
            return taken
        return taken.with_right_truncation(self.right_truncation[rows])

    def with_right_truncation(self, times: Array) -> Observations:
        """Return the data with each row's right-truncation time, which is inf where there is none.

        No row may lie wholly beyond its time. A truncated unit has failed by then, so its interval
        is cut off there.
        """
        if (times == np.inf).all():
            return replace(self, right_truncation=None)
        return replace(self, right=np.minimum(self.right, times), right_truncation=times)

    def in_unit(self, unit: float) -> Observations:
        """Return the data with every time divided by `unit`."""
        scaled = replace(
            self, left=self.left / unit, right=self.right / unit, entry=self.entry / unit
        )
        return scaled.with_right_truncation(self.latest_observable / unit)

    @property
    def latest_observable(self) -> Array:
        """Each row's right-truncation time, or inf."""
        if self.right_truncation is None:
            return np.broadcast_to(np.inf, self.left.shape)
        return self.right_truncation

    @cached_property
    def origin(self) -> float:
        """The time that every lifetime exceeds.

        Before a family has been chosen it is 0 if the data allow that, and otherwise -inf.
        """
        if self.floor is not None:
            return self.floor
        negative = (self.right <= 0) | ((self.left < 0) & (self.left > -np.inf))
        return -np.inf if negative[self.count > 0].any() else 0.0

    @cached_property
    def restrictions(self) -> dict[float, Observations]:
        """A cache of these data under other lower bounds, which `restrict_to_support` fills."""
        return {}

    @property
    def enters_late(self) -> Array:
        """A mask of the left-truncated rows, which came under observation after the origin."""
        return self.entry > self.origin

    @property
    def has_exposure(self) -> Array:
        """A mask of all rows but those censored at entry, which add nothing to the likelihood."""
        return ~(self.kinds["sf"] & (self.left <= np.maximum(self.entry, self.origin)))

    @property
    def n(self) -> int:
        return int(self.count.sum())

    @cached_property
    def kinds(self) -> dict[Kind, Array]:
        """A mask of the rows for each kind of likelihood term."""
        exact, unbounded = self.left == self.right, self.right == np.inf
        return {
            "pdf": exact,
            "sf": unbounded,
            "cdf": ~exact & ~unbounded & (self.left <= self.origin),
            "interval": ~exact & ~unbounded & (self.left > self.origin),
        }

    def units(self, kind: Kind) -> int:
        """Return the number of units that give this kind of likelihood term."""
        return int(self.count[self.kinds[kind]].sum())

    @property
    def left_truncated(self) -> int:
        """The number of left-truncated units."""
        return int(self.count[self.enters_late].sum())

    @property
    def right_truncated(self) -> int:
        """The number of right-truncated units."""
        return int(self.count[self.latest_observable < np.inf].sum())

    @property
    def truncated(self) -> int:
        """The number of units that are truncated on either side."""
        return int(self.count[self.enters_late | (self.latest_observable < np.inf)].sum())

    @property
    def is_right_censored(self) -> bool:
        """Whether this is one untruncated sample of exact and right-censored times."""
        if self.strata or self.covariates is not None:
            return False
        return not (self.records or self.truncated or self.units("cdf") or self.units("interval"))

    @property
    def is_complete(self) -> bool:
        return self.is_right_censored and not self.count[self.kinds["sf"] & self.has_exposure].any()

    def weighted(self, counts: Array) -> tuple[LikelihoodTerm, ...]:
        """Return the likelihood terms of these rows under the given counts (replicates, rows)."""
        used = counts.any(0) & self.has_exposure
        terms = []
        for kind, mask in self.kinds.items():
            rows = np.flatnonzero(mask & used)
            if rows.size:
                time = (self.right if kind == "cdf" else self.left)[rows]
                upper = self.right[rows] if kind == "interval" else None
                terms.append(self._term(kind, rows, time, counts[:, rows], upper))
        return (*terms, *self.truncation_terms(counts))

    def truncation_terms(self, counts: Array) -> list[LikelihoodTerm]:
        """Return the terms of negative weight that condition on each unit having been observed.

        The likelihood is divided by S(entry) under left truncation, by F(limit) under right
        truncation, and by P(entry < X <= limit) under both.
        """
        used, limit = counts.any(0) & self.has_exposure, self.latest_observable
        limited, terms = limit < np.inf, []
        masks: dict[Kind, Array] = {
            "sf": self.enters_late & ~limited,
            "cdf": ~self.enters_late & limited,
            "interval": self.enters_late & limited,
        }
        for kind, mask in masks.items():
            rows = np.flatnonzero(mask & used)
            if rows.size:
                time = (limit if kind == "cdf" else self.entry)[rows]
                upper = limit[rows] if kind == "interval" else None
                terms.append(self._term(kind, rows, time, -counts[:, rows], upper))
        return terms

    def _term(
        self, kind: Kind, rows: Array, time: Array, weight: Array, upper: Array | None = None
    ) -> LikelihoodTerm:
        if self.covariates is None:
            return _merge_ties(kind, time, weight, upper)
        return LikelihoodTerm(
            kind,
            time[None],
            None if (weight == 1).all() else np.ascontiguousarray(weight),
            None if upper is None else upper[None],
            self.covariates.take(rows, axis=1),
        )

    @cached_property
    def sample(self) -> SampleBatch:
        """The data as a batch of one replicate, independent of the order of the rows."""
        if self.strata:
            return SampleBatch.of_strata([stratum.sample for stratum in self.strata])
        if self.records:
            return SampleBatch.of_records(self.left[None], self.records)
        terms = self.weighted(self.count[None])
        return SampleBatch(
            1, terms, self._events(terms) if self.is_right_censored and terms else None
        )

    def _events(self, terms: tuple[LikelihoodTerm, ...]) -> RightCensoredData:
        """Merge the terms of a right-censored sample into one sequence in time order."""
        if self.is_complete and self.n <= max(_MAX_EXPANDED_UNITS, 2 * terms[0].time.size):
            return RightCensoredData(
                np.repeat(terms[0].time, terms[0].weights[0].astype(np.intp), axis=1)
            )
        if self.is_complete:
            return RightCensoredData(terms[0].time, terms[0].weights)
        time = np.concatenate([term.time[0] for term in terms])
        order = np.argsort(time, kind="stable")  # at a tie, failures come first
        counts = [
            np.concatenate([term.weights[0] * (term.kind == kind) for term in terms])[order][None]
            for kind in ("pdf", "sf")
        ]
        return RightCensoredData(time[order][None], *counts)

    def lack_of_information(self) -> str | None:
        """Return the reason why these data cannot determine two parameters, or None."""
        used = self.count > 0
        left, right = self.left[used], self.right[used]
        if right.min() == np.inf:
            return "there are no failures: every unit is still running (right-censored)"
        if left.max() <= self.origin:
            return "every unit is left-censored, so nothing bounds the lifetimes from below"
        if left.max() > right.min():
            return None
        if not self.units("pdf"):
            return f"all intervals share the range {left.max():g} to {right.min():g}"
        failures = "the only failure is" if self.units("pdf") == 1 else "all failures are"
        return f"{failures} at the largest time, {left.max():g}, and no unit is known to outlast it"


def _merge_ties(
    kind: Kind, time: Array, weight: Array, upper: Array | None = None
) -> LikelihoodTerm:
    """Build a term with sorted times, in which tied times are merged and their weights added."""
    order = np.argsort(time) if upper is None else np.lexsort((upper, time))
    is_new = np.diff(time[order], prepend=-np.inf) != 0
    if upper is not None:
        is_new |= np.diff(upper[order], prepend=-np.inf) != 0
    first = np.flatnonzero(is_new)
    weight = weight[:, order] if is_new.all() else np.add.reduceat(weight[:, order], first, axis=1)
    return LikelihoodTerm(
        kind,
        time[order[first]][None],
        None if (weight == 1).all() else np.ascontiguousarray(weight),
        None if upper is None else upper[order[first]][None],
    )


def extract_records(series: Array, records: Records) -> Array:
    """Return the values of a series that are lower, or higher, than all the earlier ones."""
    best = (np.minimum if records == "lower" else np.maximum).accumulate(series)
    return series[np.r_[True, np.diff(best) != 0]]
