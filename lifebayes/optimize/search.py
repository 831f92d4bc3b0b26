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
from lifebayes.expr import jit
from lifebayes.expr.graph import Expr
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.optimize import pilot as jury
from lifebayes.optimize.identifiability import discredit_ridges, weakest_direction
from lifebayes.optimize.local import PROXY_RUN, Builder, LocalOptimizer, is_open, mark_runaways
from lifebayes.optimize.multistart import NOTABLE, SAME, TIE, MultistartResult, finalists
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.optimize.starts import starts
from lifebayes.samples.coreset import compress
from lifebayes.samples.sample import SampleBatch, log_likelihood, with_data_scale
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


def _sketch(sample: SampleBatch, size: int) -> SampleBatch:
    return sample.subsample(size) if sample.n_obs > 3 * size else sample


@dataclass(frozen=True)
class GlobalOptimizer:
    """Searches of one model over samples like the `pilot`. Given a `start`, they are local.

    A `wary` search passes over a climb that ends on a spike of the density.
    """

    model: Model
    pilot: SampleBatch
    start: Mapping[str, float] | None = None
    wary: bool = False
    jurors: Callable[[], SampleBatch] | None = None  # draws many more samples like the pilot
    learnt: dict[object, Any] = field(default_factory=dict)  # from the pilot, by question

    @property
    def _counts(self) -> _Counts:
        return _STARTS[min(len(self.model.free), len(_STARTS)) - 1]

    @cached_property
    def _scouts(self) -> SampleBatch:
        rows = np.arange(min(self.pilot.n_replicates, pilot_size(self.pilot.n_obs)))
        return _sketch(self.pilot.take(rows), 1000)

    @cached_property
    def _shared_starts(self) -> Array:
        with jit.jit_if_work_exceeds(0):  # as if for any job, so that all have the same
            return starts(self.model, self._scouts, self._counts.batch, shared=True)

    def _anchor(self, climbs: LocalOptimizer, key: Expr) -> Array | None:
        """One start that serves every replicate, if no sample of the pilot had a second peak."""
        if key not in self.learnt:
            peaks = climbs.best_of_starts(self._scouts, self._shared_starts, 40, NOTABLE)
            single = peaks.best.converged.all() and np.ptp(peaks.reach, axis=0).max() < SAME
            points = peaks.best.point
            offsets = np.abs(points - np.median(points, axis=1, keepdims=True)).sum(0)
            self.learnt[key] = points[:, np.argmin(offsets), None] if single else None
        return self.learnt[key]

    @cached_property
    def _has_one_peak(self) -> bool:
        """Whether the likelihood has, by the word of the jury."""
        climbs = LocalOptimizer(self.model, partial(log_likelihood, self.model), self.wary)
        anchor = self._anchor(climbs, climbs.build(self._scouts).expression)
        if anchor is None or self.jurors is None or self.model.family.support.discrete:
            return False
        return jury.trusts_likelihood(climbs, self.jurors(), anchor, self._shared_starts)

    def _is_trusted(self, climbs: LocalOptimizer, anchor: Array, smooth: bool) -> bool:
        """Another criterion is dearer to try. If the likelihood has one peak, it gets only as many
        jurors as cost about ten whole samples, and none if the pilot was larger than that."""
        count = self.pilot.n_obs // 10 if self._has_one_peak else jury.N_PILOT
        if smooth or self.jurors is None or count <= self._scouts.n_replicates:
            return self._has_one_peak
        if (key := (climbs.build(self._scouts).expression, "jury")) not in self.learnt:
            few = self.jurors().take(np.arange(min(count, jury.N_PILOT)))
            self.learnt[key] = jury.trusts_criterion(climbs, few, anchor, self._shared_starts)
        return bool(self.learnt[key])

    def _slides(self, climbs: LocalOptimizer) -> Array:
        """Points (d, 1, at most 4) from which samples of the pilot went on without arriving."""
        if (key := (climbs.build(self._scouts).expression, "slides")) not in self.learnt:
            ends = climbs.best_of_starts(self._scouts, self._shared_starts, 15).best
            self.learnt[key] = ends.point[:, None, ~ends.converged][..., :4]
        return np.asarray(self.learnt[key])

    def _from_many(
        self,
        climbs: LocalOptimizer,
        sample: SampleBatch,
        points: Array,
        margin: float,
        proxy: bool = False,
    ) -> MultistartResult:
        """A peak may lie on a ridge that rises higher beyond a dip. So look along a flat one, and
        wherever other samples slid away."""
        ascend = climbs.run_on_coreset if proxy else partial(climbs.best_of_starts, margin=margin)
        peaks = ascend(sample, points)
        if margin or self.wary or len(points) < 3:
            return peaks
        best, rows = peaks.best, np.flatnonzero(peaks.best.converged)
        bend, along = weakest_direction(best.hessian[..., rows])
        trials = best.point[:, rows, None] + (along * (flat := bend < _FLAT))[..., None] * _ALONG
        if self.pilot.n_replicates > 1 and len(rows) and (slides := self._slides(climbs)).size:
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
        self, climbs: LocalOptimizer, sample: SampleBatch, margin: float, smooth: bool = False
    ) -> MultistartResult:
        """A large sample is explored on a coarse copy, and the finalists meet on a fine one.

        Thinning blurs peaks of nearly equal height. So it is only for what cannot be condensed.
        """
        widest, run = (192, PROXY_RUN) if len(self.model.free) < 4 else (3000, _RUN)
        condense = smooth and sample.n_obs > widest
        coarse = fine = _sketch(compress(sample, run) if condense else sample, 1000)
        points = starts(self.model, coarse, self._counts.single)
        origin = points[..., 0]
        if coarse is not sample:
            doubt = NOTABLE + margin + _BLUR * sample.units.max()
            points = finalists(*climbs.run_all(coarse, points, 30, doubt), origin, doubt)
            sample, condense = sample.with_weights, smooth and sample.n_obs > 32 * widest
            fine = _sketch(compress(sample, _RUN) if condense else sample, 32_000)
        peaks = self._from_many(climbs, fine, points, margin)
        best = peaks.best
        climbs.polish(sample, peaks, np.flatnonzero(is_open(best) | (fine is not sample)))
        if coarse is not sample:
            mark_runaways(best, origin)
        climbs.resume(
            sample, best, np.flatnonzero(best.converged & (best.last_step > _POLISHED)), 10
        )
        return peaks

    @ignore_fp_errors
    def maximise(
        self,
        build: Builder,
        sample: SampleBatch,
        near: OptimizeResult | None = None,
        *,
        rough: bool = False,
        additive: bool = False,
    ) -> MultistartResult:
        """`near` holds points close to the answers, such as the same samples' MLEs.

        A `rough` search is for an integral. It keeps the lesser peaks in view, and in a batch it
        uses fewer starts. An `additive` criterion is a sum over the terms, as the likelihood is, so
        that a condensed copy can stand in, unless it would hide a narrow component.
        """
        climbs, family = LocalOptimizer(self.model, build, self.wary), self.model.family
        if not self.model.free:
            nowhere = np.empty((0, sample.n_replicates))
            return MultistartResult.of_one(
                maximize(build(sample), nowhere, np.arange(sample.n_replicates))
            )
        if self.start is not None:
            start = with_data_scale(self.model, sample).to_unconstrained(self.start)
            return climbs.best_of_starts(sample, start[..., None], iterations=300)
        margin = NOTABLE if rough else 0.0
        smooth = additive and not (family.has_components or family.support.discrete)
        if self.pilot.n_replicates == 1:
            peaks = self._thorough(climbs, sample, margin, smooth)
        else:
            peaks = self._as_the_pilot(climbs, sample, near, margin, smooth)
        if not rough:
            discredit_ridges(build(sample), peaks.best, self.model.bounds)
        return peaks

    def _as_the_pilot(
        self,
        climbs: LocalOptimizer,
        sample: SampleBatch,
        near: OptimizeResult | None,
        margin: float,
        smooth: bool,
    ) -> MultistartResult:
        bounded = any(p.closed for p in map(self.model.family.parameter, self.model.names))
        anchor = None if bounded else self._anchor(climbs, climbs.build(sample).expression)
        proxy = smooth and len(self.model.free) > 2  # with two it saves too little
        if anchor is None:
            count = self._counts.rough if margin else self._counts.batch
            peaks = self._from_many(climbs, sample, self._shared_starts[..., :count], margin, proxy)
        else:
            first = anchor if near is None else np.where(near.converged, near.point, anchor)
            peaks = climbs.best_of_starts(sample, first[..., None], iterations=25)
            doubted = jury.is_needed(near or peaks.best)
            doubted &= doubted.any() and not self._is_trusted(climbs, anchor, smooth)
            if len(rows := np.flatnonzero(~peaks.best.converged & ~doubted)):
                rest = sample.take(rows)
                peaks.put(rows, climbs.best_of_starts(rest, self._shared_starts, margin=margin))
            if len(rows := np.flatnonzero(doubted)):
                rest, own = sample.take(rows), peaks.best.take(rows)
                peaks.put(rows, self._from_many(climbs, rest, self._shared_starts, margin, proxy))
                higher = np.flatnonzero(own.converged & (own.value > peaks.best.value[rows] - TIE))
                peaks.best.put(rows[higher], own.take(higher))
        climbs.polish(sample, peaks, np.flatnonzero(peaks.best.hit_max_iter))
        stalled = np.flatnonzero(peaks.best.status == Status.FAILED)
        for part in chunks(len(stalled), 50):
            peaks.put(stalled[part], self._thorough(climbs, sample.take(stalled[part]), margin))
        return peaks
