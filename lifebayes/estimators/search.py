"""The search for a global optimum.

A single sample is searched from many starts, and on thinned copies first if it is large. A batch
has fewer starts, which it tries on a pilot of its first samples. If those all have one peak, each
replicate is climbed once; otherwise each is climbed from every start. A replicate whose climbs all
stall is searched as a single sample. `rivals` stops the climbs that can add nothing, and chooses
among the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Placed
from lifebayes.estimators import fidelity
from lifebayes.estimators.collapse import collapsed, runs_on
from lifebayes.estimators.ridges import discredit_ridges, flattest
from lifebayes.estimators.rivals import NOTABLE, Cull, Peaks, choose, discredit_noise, finalists
from lifebayes.estimators.starts import starts
from lifebayes.estimators.ties import shrunk
from lifebayes.numerics import native
from lifebayes.numerics.arrays import Array, quiet, slices
from lifebayes.numerics.expr import Expr
from lifebayes.numerics.kernel import Objective
from lifebayes.numerics.newton import FAR, Summit, climb
from lifebayes.samples.gauss import condensed
from lifebayes.samples.sample import Sample, anchored
from lifebayes.status import Status

Builder = Callable[[Sample], Objective]

_BLUR = 0.005  # for each unit: how far thinning may move one peak's height against another's
_FLAT = 1.0  # curvature: a standard error of 1 in a coordinate
_ALONG = np.array([0, 3, -3, 12, -12, 48, -48])  # from a flat peak, in coordinates
_RUN = 2.5  # of the logit of the rank, in a condensed copy: 26 points stand for 100
_POLISHED = 1e-8  # a last step so short leaves nothing to add to the point or its Hessian
_RECEDED = 5.0  # log of an end's distance from the data, in their spreads


class _Counts(NamedTuple):
    single: int
    batch: int
    rough: int


_STARTS = (  # for one free parameter, two, and so on
    _Counts(15, 5, 3),
    _Counts(36, 12, 4),
    _Counts(90, 30, 10),
    _Counts(144, 40, 16),
    _Counts(144, 48, 16),
)


def pilot_size(width: int) -> int:
    """Small samples are the ones with several peaks, and the cheap ones to try."""
    return int(np.clip(1200 // max(width, 1), 2, 48))


def effort(model: Model) -> int:
    """The rough cost of a search in a batch, in passes over the data with two parameters."""
    return (0, 3, 5, 1000, 10_000)[min(len(model.free), 4)]


def _sketch(sample: Sample, size: int) -> Sample:
    return sample.thinned(size) if sample.width > 3 * size else sample


def _is_open(ends: Summit) -> Array:
    return np.asarray(ends.unfinished | (ends.status == Status.FAILED))


def _mark_runaways(ends: Summit, origin: Array) -> None:
    gone = np.abs(ends.point - origin).max(0) > FAR
    ends.status[gone & (ends.status == Status.FAILED)] = Status.NO_MAXIMUM


@dataclass(frozen=True)
class Search:
    """Searches of one model over samples like the `pilot`. Given a `start`, they are local.

    A `wary` search passes over a climb that ends on a spike of the density.
    """

    model: Model
    pilot: Sample
    start: Mapping[str, float] | None = None
    wary: bool = False
    learnt: dict[object, Any] = field(default_factory=dict)  # from the pilot, by question

    @property
    def _counts(self) -> _Counts:
        return _STARTS[min(len(self.model.free), len(_STARTS)) - 1]

    @property
    def _detail(self) -> int:
        """The points on which a large sample is explored. A component can fit a narrow part."""
        return 1000 if self.model.family.composite or len(self.model.free) > 3 else 64

    @property
    def _suits_proxy(self) -> bool:
        """A copy would hide a narrow component, and with two parameters it saves too little."""
        family = self.model.family
        return len(self.model.free) > 2 and not (family.composite or family.support.discrete)

    @cached_property
    def _scouts(self) -> Sample:
        rows = np.arange(min(self.pilot.size, pilot_size(self.pilot.width)))
        return _sketch(self.pilot.take(rows), 1000)

    @cached_property
    def _shared_starts(self) -> Array:
        with native.for_work(0):  # as if for any job, so that all have the same
            return starts(self.model, self._scouts, self._counts.batch, shared=True)

    @quiet
    def climb_from(
        self,
        build: Builder,
        sample: Sample,
        points: Array,
        iterations: int = 100,
        margin: float = 0.0,
    ) -> Peaks:
        """Climb each replicate from each of its starts (d, replicates or 1, count).

        Peaks that lie more than `margin` below the best may be passed over.
        """
        ends, count = self._climbs(build, sample, points, iterations, margin)[0], points.shape[-1]
        return choose(ends, count) if count > 1 else Peaks.of_one(ends)

    def _climbs(
        self, build: Builder, sample: Sample, points: Array, iterations: int, margin: float
    ) -> tuple[Summit, Array]:
        """Where each climb ended, and whether it was stopped."""
        objective, size, count = build(sample), len(self.model.free), points.shape[-1]
        points = np.broadcast_to(points, (size, sample.size, count))
        rows = np.repeat(np.arange(sample.size), count)
        if self.wary and self.model.family.composite:
            margin = np.inf  # even a verified peak may be a spike, and leave no other any hope
        on_spike = partial(runs_on, self.model) if self.wary else None
        cull = Cull(objective, points, self.model.bounds, sample.units, margin, on_spike)
        ends = climb(
            objective,
            points.reshape(size, -1),
            rows,
            self.model.bounds,
            iterations=iterations,
            cull=cull if count > 1 else None,
            logs=[k for k, p in enumerate(self.model.free) if p.axis.domain == "positive"],
        )
        # The climbs that it absorbed may have come from far, even if this one did not.
        ends.status[(ends.status == Status.FAILED) & cull.came_far] = Status.NO_MAXIMUM
        # A ridge narrows as an end of the support recedes, so that such a climb stalls.
        gaps = [
            isinstance(p, Placed) and bool(p.anchor) and not p.axis.closed for p in self.model.free
        ]
        ends.status[(ends.status == Status.FAILED) & (ends.point[gaps] > _RECEDED).any(0)] = (
            Status.NO_MAXIMUM
        )
        ends.status[shrunk(self.model, sample, ends, rows)] = Status.NO_MAXIMUM
        if self.wary:
            ends.value[cull.stopped] = -np.inf  # halfway to a spike, a climb does not show it
            spiked = collapsed(model := anchored(self.model, sample), sample, ends, rows)
            if passed := cull.waypoints:
                passed.value[cull.stopped | spiked | ends.found] = -np.inf
                passed.value[collapsed(model, sample, passed, rows)] = -np.inf
            ends.status[spiked] = Status.NO_MAXIMUM
            ends.value[spiked & np.isin(rows, rows[ends.found])] = -np.inf
        discredit_noise(objective, ends, count, cull)
        return ends, cull.stopped

    def _anchor(self, build: Builder, key: Expr) -> Array | None:
        """One start that serves every replicate, if no sample of the pilot had a second peak."""
        if key not in self.learnt:
            peaks = self.climb_from(build, self._scouts, self._shared_starts, 40, NOTABLE)
            single = peaks.best.found.all() and np.ptp(peaks.reach, axis=0).max() < 1e-3
            points = peaks.best.point
            offsets = np.abs(points - np.median(points, axis=1, keepdims=True)).sum(0)
            self.learnt[key] = points[:, np.argmin(offsets), None] if single else None
        return self.learnt[key]

    def _slides(self, build: Builder) -> Array:
        """Points (d, 1, at most 4) from which samples of the pilot went on without arriving."""
        if (key := (build(self._scouts).expression, "slides")) not in self.learnt:
            ends = self.climb_from(build, self._scouts, self._shared_starts, 15).best
            self.learnt[key] = ends.point[:, None, ~ends.found][..., :4]
        return np.asarray(self.learnt[key])

    def _by_proxy(self, build: Builder, sample: Sample, points: Array) -> Peaks:
        """Climb on a condensed copy, and again on the sample where the copy may have misled.

        The copy's peaks are left unfinished, so that the sample has the last word on them.
        """
        copy = condensed(sample, _RUN)
        if 2 * copy.width > sample.width:
            return self.climb_from(build, sample, points)
        ends = self._climbs(build, copy, points, 100, 0.0)[0]
        ends.unfinished[ends.found] = True
        peaks = choose(ends, points.shape[-1])
        error, rows = fidelity.check(build(copy), build(sample), ends, peaks.best)
        peaks.best.value[:] += error
        if len(rows):
            own = points if points.shape[1] == 1 else points[:, rows]
            peaks.put(rows, self.climb_from(build, sample.take(rows), own))
        return peaks

    def _from_many(
        self, build: Builder, sample: Sample, points: Array, margin: float, proxy: bool = False
    ) -> Peaks:
        """A peak may lie on a ridge that rises higher beyond a dip. So look along a flat one, and
        wherever other samples slid away."""
        ascend = self._by_proxy if proxy else partial(self.climb_from, margin=margin)
        peaks = ascend(build, sample, points)
        if margin or self.wary or len(points) < 3:
            return peaks
        best, rows = peaks.best, np.flatnonzero(peaks.best.found)
        bend, along = flattest(best.hessian[..., rows])
        trials = best.point[:, rows, None] + (along * (flat := bend < _FLAT))[..., None] * _ALONG
        if self.pilot.size > 1 and len(rows) and (slides := self._slides(build)).size:
            trials = np.concatenate([trials, slides.repeat(len(rows), 1)], axis=-1)
        else:
            rows, trials = rows[flat], trials[:, flat]
        if len(rows):
            peak, again = best.take(rows), ascend(build, sample.take(rows), trials).best
            _mark_runaways(again, peak.point)
            higher = np.flatnonzero(again.value > peak.value + 1e-6)
            best.put(rows[higher], again.take(higher))
        return peaks

    def _thorough(self, build: Builder, sample: Sample, margin: float) -> Peaks:
        """A large sample is explored on a coarse copy, and the finalists meet on a fine one."""
        coarse = fine = _sketch(sample, self._detail)
        points = starts(self.model, coarse, self._counts.single)
        origin = points[..., 0]
        if coarse is not sample:
            doubt = NOTABLE + margin + _BLUR * sample.units.max()
            points = finalists(*self._climbs(build, coarse, points, 30, doubt), origin, doubt)
            fine = _sketch(sample := sample.with_weights, 32 * self._detail)
        peaks = self._from_many(build, fine, points, margin)
        best = peaks.best
        self._finish(build, sample, peaks, np.flatnonzero(_is_open(best) | (fine is not sample)))
        if coarse is not sample:
            _mark_runaways(best, origin)
        if len(rows := np.flatnonzero(best.found & (best.last_step > _POLISHED))):
            self._carry_on(build, sample, best, rows, 10)
        return peaks

    def _finish(self, build: Builder, sample: Sample, peaks: Peaks, rows: Array) -> None:
        """Give the best climbs of these rows more time, for as long as they gain by it."""
        best, origin, chosen = peaks.best, peaks.best.point.copy(), rows
        for iterations in (30, 120):
            if len(rows):
                gain = self._carry_on(build, sample, best, rows, iterations)
                rows = rows[_is_open(best)[rows] & ~(np.abs(gain) < 1e-9)]
        _mark_runaways(best, origin)
        if self.wary and len(rows := chosen[peaks.verified.found[chosen]]):  # was it only a spike?
            rows = rows[collapsed(anchored(self.model, sample), sample, best.take(rows), rows)]
            best.put(rows, peaks.verified.take(rows))
            if len(rows):  # it may be the peak of a copy
                self._carry_on(build, sample, best, rows, 10)

    def _carry_on(
        self, build: Builder, sample: Sample, best: Summit, rows: Array, iterations: int
    ) -> Array:
        """Climb these rows of `best` further, and return what they gained."""
        old = best.take(rows)
        new = self.climb_from(build, sample.take(rows), old.point[..., None], iterations).best
        new.status[~new.found & (old.status == Status.NO_MAXIMUM)] = Status.NO_MAXIMUM
        best.put(rows, new)
        return np.asarray(new.value - old.value)

    @quiet
    def maximise(
        self,
        build: Builder,
        sample: Sample,
        near: Summit | None = None,
        *,
        rough: bool = False,
        additive: bool = False,
    ) -> Peaks:
        """`near` holds points close to the answers, such as the same samples' MLEs.

        A `rough` search is for an integral. It keeps the lesser peaks in view, and in a batch it
        uses fewer starts. An `additive` criterion is a sum over the terms, as the likelihood is.
        """
        if not self.model.free:
            nowhere = np.empty((0, sample.size))
            return Peaks.of_one(climb(build(sample), nowhere, np.arange(sample.size)))
        if self.start is not None:
            start = anchored(self.model, sample).locate(self.start)
            return self.climb_from(build, sample, start[..., None], iterations=300)
        margin = NOTABLE if rough else 0.0
        if self.pilot.size == 1:
            peaks = self._thorough(build, sample, margin)
        else:
            peaks = self._as_the_pilot(build, sample, near, margin, additive and self._suits_proxy)
        if not rough:
            discredit_ridges(build(sample), peaks.best, self.model.bounds)
        return peaks

    def _as_the_pilot(
        self, build: Builder, sample: Sample, near: Summit | None, margin: float, proxy: bool
    ) -> Peaks:
        bounded = any(p.closed for p in map(self.model.family.parameter, self.model.names))
        anchor = None if bounded else self._anchor(build, build(sample).expression)
        if anchor is None:
            count = self._counts.rough if margin else self._counts.batch
            peaks = self._from_many(build, sample, self._shared_starts[..., :count], margin, proxy)
        else:
            first = anchor if near is None else np.where(near.found, near.point, anchor)
            peaks = self.climb_from(build, sample, first[..., None], iterations=25)
            if len(rows := np.flatnonzero(~peaks.best.found)):
                rest = sample.take(rows)
                peaks.put(rows, self.climb_from(build, rest, self._shared_starts, margin=margin))
        self._finish(build, sample, peaks, np.flatnonzero(peaks.best.unfinished))
        stalled = np.flatnonzero(peaks.best.status == Status.FAILED)
        for part in slices(len(stalled), 50):
            peaks.put(stalled[part], self._thorough(build, sample.take(stalled[part]), margin))
        return peaks
