"""One data set: for each row, the range in which its units are known to have failed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifebayes.numerics.arrays import Array
from lifebayes.samples.sample import Kind, LikelihoodTerm, Records, RightCensoredData, SampleBatch

_EXPANDED = 100_000  # units that are held one by one, however few the rows


@dataclass(frozen=True)
class Observations:
    """A failure has left = right, a survivor right = inf, and a left-censored unit left = -inf.

    Without late entry, `entry` is -inf. Any value up to the `origin` means the same as -inf.
    Several samples are fitted as their `parts`, in each of which the rows may have `columns`.
    """

    left: Array
    right: Array
    count: Array
    entry: Array
    records: Records | None = None
    floor: float | None = None  # of the support of the family that reads these data
    columns: Array | None = None  # (covariates, rows)
    parts: tuple[Observations, ...] = ()

    @classmethod
    def complete(cls, times: Array, records: Records | None = None) -> Observations:
        return cls(times, times, np.ones(len(times)), np.full(len(times), -np.inf), records)

    def take(self, rows: Array) -> Observations:
        left, right, count, entry = (
            a[rows] for a in (self.left, self.right, self.count, self.entry)
        )
        columns = None if self.columns is None else self.columns[:, rows]
        return Observations(left, right, count, entry, self.records, self.origin, columns)

    @cached_property
    def origin(self) -> float:
        """The time that every lifetime exceeds. Until a family says, 0 if the data allow it."""
        if self.floor is not None:
            return self.floor
        negative = (self.right <= 0) | ((self.left < 0) & (self.left > -np.inf))
        return -np.inf if negative[self.count > 0].any() else 0.0

    @cached_property
    def views(self) -> dict[float, Observations]:
        """The same rows under other floors."""
        return {}

    @property
    def late(self) -> Array:
        """The rows that entered late."""
        return self.entry > self.origin

    @property
    def watched(self) -> Array:
        """The rows that were watched for some time."""
        return ~(self.kinds["sf"] & (self.left <= np.maximum(self.entry, self.origin)))

    @property
    def n(self) -> int:
        return int(self.count.sum())

    @cached_property
    def kinds(self) -> dict[Kind, Array]:
        """The rows that give each kind of likelihood term."""
        exact, unbounded = self.left == self.right, self.right == np.inf
        return {
            "pdf": exact,
            "sf": unbounded,
            "cdf": ~exact & ~unbounded & (self.left <= self.origin),
            "interval": ~exact & ~unbounded & (self.left > self.origin),
        }

    def units(self, kind: Kind) -> int:
        return int(self.count[self.kinds[kind]].sum())

    @property
    def truncated(self) -> int:
        return int(self.count[self.late].sum())

    @property
    def is_right_censored(self) -> bool:
        """Failures and survivors only, all watched from the start and all of one law."""
        if self.parts or self.columns is not None:
            return False
        return not (self.records or self.truncated or self.units("cdf") or self.units("interval"))

    @property
    def is_complete(self) -> bool:
        return self.is_right_censored and not self.count[self.kinds["sf"] & self.watched].any()

    def weighted(self, counts: Array) -> tuple[LikelihoodTerm, ...]:
        """The likelihood terms under other counts (replicates, rows), equal times merged."""
        used = counts.any(0) & self.watched
        terms = []
        for kind, rows in self.kinds.items():
            if (rows := np.flatnonzero(rows & used)).size:
                time = (self.right if kind == "cdf" else self.left)[rows]
                upper = self.right[rows] if kind == "interval" else None
                terms.append(self._term(kind, rows, time, counts[:, rows], upper))
        if (rows := np.flatnonzero(used & self.late)).size:
            terms.append(self._term("sf", rows, self.entry[rows], -counts[:, rows]))
        return tuple(terms)

    def _term(
        self, kind: Kind, rows: Array, time: Array, weight: Array, upper: Array | None = None
    ) -> LikelihoodTerm:
        if self.columns is None:
            return _merged(kind, time, weight, upper)
        return LikelihoodTerm(
            kind,
            time[None],
            None if (weight == 1).all() else np.ascontiguousarray(weight),
            None if upper is None else upper[None],
            self.columns.take(rows, axis=1),
        )

    @cached_property
    def sample(self) -> SampleBatch:
        """A batch of one, whatever the order of the rows and however they are grouped."""
        if self.parts:
            return SampleBatch.of_strata([part.sample for part in self.parts])
        if self.records:
            return SampleBatch.of_records(self.left[None], self.records)
        terms = self.weighted(self.count[None])
        return SampleBatch(
            1, terms, self._events(terms) if self.is_right_censored and terms else None
        )

    def _events(self, terms: tuple[LikelihoodTerm, ...]) -> RightCensoredData:
        if self.is_complete and self.n <= max(_EXPANDED, 2 * terms[0].time.size):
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
        """Why these data cannot pin down both a scale and a spread, if they cannot."""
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


def _merged(kind: Kind, time: Array, weight: Array, upper: Array | None = None) -> LikelihoodTerm:
    order = np.argsort(time) if upper is None else np.lexsort((upper, time))
    fresh = np.diff(time[order], prepend=-np.inf) != 0
    if upper is not None:
        fresh |= np.diff(upper[order], prepend=-np.inf) != 0
    first = np.flatnonzero(fresh)
    weight = weight[:, order] if fresh.all() else np.add.reduceat(weight[:, order], first, axis=1)
    return LikelihoodTerm(
        kind,
        time[order[first]][None],
        None if (weight == 1).all() else np.ascontiguousarray(weight),
        None if upper is None else upper[order[first]][None],
    )


def extract_records(series: Array, records: Records) -> Array:
    """The values of a series that beat all before them."""
    best = (np.minimum if records == "lower" else np.maximum).accumulate(series)
    return series[np.r_[True, np.diff(best) != 0]]
