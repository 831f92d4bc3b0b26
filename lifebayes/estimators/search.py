"""The search for a global optimum.

A single sample is searched from many starts, and on smaller copies first if it is large. A batch
has fewer starts, which it tries on a pilot of its first samples. If those all have one peak, each
replicate is climbed once; otherwise each is climbed from every start. So is one with a flat peak,
unless a `jury` finds that needless. One whose climbs all stall is searched as a single sample.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.estimators import jury
from lifebayes.estimators.climbs import PROXY_RUN, Builder, Climbs, is_open, mark_runaways
from lifebayes.estimators.ridges import discredit_ridges, flattest
from lifebayes.estimators.rivals import NOTABLE, SAME, TIE, Peaks, finalists
from lifebayes.estimators.starts import starts
from lifebayes.numerics import native
from lifebayes.numerics.arrays import Array, quiet, slices
from lifebayes.numerics.expr import Expr
from lifebayes.numerics.newton import Summit, climb
from lifebayes.samples.gauss import condensed
from lifebayes.samples.sample import Sample, anchored, log_likelihood
from lifebayes.status import Status

_BLUR = 0.005  # for each unit: how far thinning may move one peak's height against another's
_FLAT = 1.0  # curvature: a standard error of 1 in a coordinate
_ALONG = np.array([0, 3, -3, 12, -12, 48, -48])  # from a flat peak, in coordinates
_RUN = 0.6  # of the logit of the rank, in the condensed copy of a large sample
_POLISHED = 1e-8  # a last step so short leaves nothing to add to the point or its Hessian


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


@dataclass(frozen=True)
class Search:
    """Searches of one model over samples like the `pilot`. Given a `start`, they are local.

    A `wary` search passes over a climb that ends on a spike of the density.
    """

    model: Model
    pilot: Sample
    start: Mapping[str, float] | None = None
    wary: bool = False
    jurors: Callable[[], Sample] | None = None  # draws many more samples like the pilot
    learnt: dict[object, Any] = field(default_factory=dict)  # from the pilot, by question

    @property
    def _counts(self) -> _Counts:
        return _STARTS[min(len(self.model.free), len(_STARTS)) - 1]

    @cached_property
    def _scouts(self) -> Sample:
        rows = np.arange(min(self.pilot.size, pilot_size(self.pilot.width)))
        return _sketch(self.pilot.take(rows), 1000)

    @cached_property
    def _shared_starts(self) -> Array:
        with native.for_work(0):  # as if for any job, so that all have the same
            return starts(self.model, self._scouts, self._counts.batch, shared=True)

    def _anchor(self, climbs: Climbs, key: Expr) -> Array | None:
        """One start that serves every replicate, if no sample of the pilot had a second peak."""
        if key not in self.learnt:
            peaks = climbs.peaks(self._scouts, self._shared_starts, 40, NOTABLE)
            single = peaks.best.found.all() and np.ptp(peaks.reach, axis=0).max() < SAME
            points = peaks.best.point
            offsets = np.abs(points - np.median(points, axis=1, keepdims=True)).sum(0)
            self.learnt[key] = points[:, np.argmin(offsets), None] if single else None
        return self.learnt[key]

    @cached_property
    def _has_one_peak(self) -> bool:
        """Whether the likelihood has, by the word of the jury."""
        climbs = Climbs(self.model, partial(log_likelihood, self.model), self.wary)
        anchor = self._anchor(climbs, climbs.build(self._scouts).expression)
        if anchor is None or self.jurors is None or self.model.family.support.discrete:
            return False
        return jury.trusts_likelihood(climbs, self.jurors(), anchor, self._shared_starts)

    def _is_trusted(self, climbs: Climbs, anchor: Array, smooth: bool) -> bool:
        """Another criterion is dearer to try. If the likelihood has one peak, it gets only as many
        jurors as cost about ten whole samples, and none if the pilot was larger than that."""
        count = self.pilot.width // 10 if self._has_one_peak else jury.JURORS
        if smooth or self.jurors is None or count <= self._scouts.size:
            return self._has_one_peak
        if (key := (climbs.build(self._scouts).expression, "jury")) not in self.learnt:
            few = self.jurors().take(np.arange(min(count, jury.JURORS)))
            self.learnt[key] = jury.trusts_criterion(climbs, few, anchor, self._shared_starts)
        return bool(self.learnt[key])

    def _slides(self, climbs: Climbs) -> Array:
        """Points (d, 1, at most 4) from which samples of the pilot went on without arriving."""
        if (key := (climbs.build(self._scouts).expression, "slides")) not in self.learnt:
            ends = climbs.peaks(self._scouts, self._shared_starts, 15).best
            self.learnt[key] = ends.point[:, None, ~ends.found][..., :4]
        return np.asarray(self.learnt[key])

    def _from_many(
        self, climbs: Climbs, sample: Sample, points: Array, margin: float, proxy: bool = False
    ) -> Peaks:
        """A peak may lie on a ridge that rises higher beyond a dip. So look along a flat one, and
        wherever other samples slid away."""
        ascend = climbs.by_proxy if proxy else partial(climbs.peaks, margin=margin)
        peaks = ascend(sample, points)
        if margin or self.wary or len(points) < 3:
            return peaks
        best, rows = peaks.best, np.flatnonzero(peaks.best.found)
        bend, along = flattest(best.hessian[..., rows])
        trials = best.point[:, rows, None] + (along * (flat := bend < _FLAT))[..., None] * _ALONG
        if self.pilot.size > 1 and len(rows) and (slides := self._slides(climbs)).size:
            trials = np.concatenate([trials, slides.repeat(len(rows), 1)], axis=-1)
        else:
            rows, trials = rows[flat], trials[:, flat]
        if len(rows):
            peak, again = best.take(rows), ascend(sample.take(rows), trials).best
            mark_runaways(again, peak.point)
            higher = np.flatnonzero(again.value > peak.value + 1e-6)
            best.put(rows[higher], again.take(higher))
        return peaks

    def _thorough(
        self, climbs: Climbs, sample: Sample, margin: float, smooth: bool = False
    ) -> Peaks:
        """A large sample is explored on a coarse copy, and the finalists meet on a fine one.

        Thinning blurs peaks of nearly equal height. So it is only for what cannot be condensed.
        """
        widest, run = (192, PROXY_RUN) if len(self.model.free) < 4 else (3000, _RUN)
        condense = smooth and sample.width > widest
        coarse = fine = _sketch(condensed(sample, run) if condense else sample, 1000)
        points = starts(self.model, coarse, self._counts.single)
        origin = points[..., 0]
        if coarse is not sample:
            doubt = NOTABLE + margin + _BLUR * sample.units.max()
            points = finalists(*climbs.ends(coarse, points, 30, doubt), origin, doubt)
            sample, condense = sample.with_weights, smooth and sample.width > 32 * widest
            fine = _sketch(condensed(sample, _RUN) if condense else sample, 32_000)
        peaks = self._from_many(climbs, fine, points, margin)
        best = peaks.best
        climbs.finish(sample, peaks, np.flatnonzero(is_open(best) | (fine is not sample)))
        if coarse is not sample:
            mark_runaways(best, origin)
        climbs.carry_on(sample, best, np.flatnonzero(best.found & (best.last_step > _POLISHED)), 10)
        return peaks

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
        uses fewer starts. An `additive` criterion is a sum over the terms, as the likelihood is, so
        that a condensed copy can stand in, unless it would hide a narrow component.
        """
        climbs, family = Climbs(self.model, build, self.wary), self.model.family
        if not self.model.free:
            nowhere = np.empty((0, sample.size))
            return Peaks.of_one(climb(build(sample), nowhere, np.arange(sample.size)))
        if self.start is not None:
            start = anchored(self.model, sample).locate(self.start)
            return climbs.peaks(sample, start[..., None], iterations=300)
        margin = NOTABLE if rough else 0.0
        smooth = additive and not (family.composite or family.support.discrete)
        if self.pilot.size == 1:
            peaks = self._thorough(climbs, sample, margin, smooth)
        else:
            peaks = self._as_the_pilot(climbs, sample, near, margin, smooth)
        if not rough:
            discredit_ridges(build(sample), peaks.best, self.model.bounds)
        return peaks

    def _as_the_pilot(
        self, climbs: Climbs, sample: Sample, near: Summit | None, margin: float, smooth: bool
    ) -> Peaks:
        bounded = any(p.closed for p in map(self.model.family.parameter, self.model.names))
        anchor = None if bounded else self._anchor(climbs, climbs.build(sample).expression)
        proxy = smooth and len(self.model.free) > 2  # with two it saves too little
        if anchor is None:
            count = self._counts.rough if margin else self._counts.batch
            peaks = self._from_many(climbs, sample, self._shared_starts[..., :count], margin, proxy)
        else:
            first = anchor if near is None else np.where(near.found, near.point, anchor)
            peaks = climbs.peaks(sample, first[..., None], iterations=25)
            doubted = jury.is_needed(near or peaks.best)
            doubted &= doubted.any() and not self._is_trusted(climbs, anchor, smooth)
            if len(rows := np.flatnonzero(~peaks.best.found & ~doubted)):
                rest = sample.take(rows)
                peaks.put(rows, climbs.peaks(rest, self._shared_starts, margin=margin))
            if len(rows := np.flatnonzero(doubted)):
                rest, own = sample.take(rows), peaks.best.take(rows)
                peaks.put(rows, self._from_many(climbs, rest, self._shared_starts, margin, proxy))
                higher = np.flatnonzero(own.found & (own.value > peaks.best.value[rows] - TIE))
                peaks.best.put(rows[higher], own.take(higher))
        climbs.finish(sample, peaks, np.flatnonzero(peaks.best.unfinished))
        stalled = np.flatnonzero(peaks.best.status == Status.FAILED)
        for part in slices(len(stalled), 50):
            peaks.put(stalled[part], self._thorough(climbs, sample.take(stalled[part]), margin))
        return peaks
