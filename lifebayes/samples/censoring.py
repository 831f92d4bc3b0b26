"""A life test as a plan: when units are removed, and when the test stops."""

import math
from dataclasses import dataclass, replace

import numpy as np

from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.samples.sample import LikelihoodTerm, RightCensoredData, SampleBatch
from lifebayes.samples.schemes import Population, Scheme, censor


@dataclass(frozen=True, eq=False)
class CensoringScheme:
    """The test stops at failure number `failures` or at `time`, whichever comes first, but not
    before failure number `least`. Whatever is still running then is censored."""

    n: int
    failures: int
    time: float = math.inf
    least: int = 0
    removals: Array | None = None  # at each failure; or at random, each spare unit with `chance`
    chance: float | None = None
    pause: float = math.inf  # after this time, removals wait for the end
    group: int = 1  # n counts groups of this size, and a group leaves at its first failure
    unseen: int = 0  # of the first failures only the number is known

    @property
    def is_progressive(self) -> bool:
        return self.removals is not None or self.chance is not None

    @property
    def must_end(self) -> bool:
        """Even if no unit fails."""
        return self.time < math.inf and not self.least

    def scheme(self, *, discrete: bool = False) -> Scheme:
        spare = self.n - self.failures
        if discrete:  # the removals that depend on chance come first in either case
            uniforms, draw = self.n * self.group, self._draw_units
        else:
            uniforms = self.failures if self.is_progressive else self.n
            draw = self._draw_failures
        fewest = self.least if self.time < math.inf else self.failures
        gone = 0 if self.removals is None or self.pause < math.inf else self.removals[:-1]
        running = self.n - fewest - int(np.sum(np.atleast_1d(gone)[:fewest]))
        return Scheme(
            uniforms + spare * (self.chance is not None),
            draw,
            has_spacings=not self.unseen,
            right_censored=not self.unseen,
            running=running * (self.group == 1),
        )

    @ignore_fp_errors
    def _planned(self, u: Array) -> tuple[Array, Array]:
        """The removals (replicates or 1, failures), and the uniform numbers that are left.

        Binomial removals are what comes of giving each spare unit a geometric turn to leave.
        """
        m, spare = self.failures, self.n - self.failures
        if self.chance is None:
            last = (np.arange(m) == m - 1) * spare
            return np.array([last if self.removals is None else self.removals], dtype=float), u
        turn = np.fmin(np.log(u[:, :spare]) / -abs(np.log1p(-self.chance)), m - 1).astype(np.intp)
        removals = np.zeros((len(u), m))
        np.add.at(removals, (np.arange(len(u))[:, None], turn), 1)
        return removals, u[:, spare:]

    def _paused(self, lives: Array, removals: Array) -> Array:
        return removals if self.pause == math.inf else removals * (lives <= self.pause)

    def _by_spacings(self, population: Population, u: Array, removals: Array) -> Array:
        """Normalised spacings of the cumulative hazard are exponential (Balakrishnan, Sandhu)."""
        at_risk = self.n - (np.cumsum(removals + 1, axis=1) - removals - 1)
        depth = (-np.log(u) / (self.group * at_risk)).cumsum(1)
        return np.ascontiguousarray(population.at_depth(depth, "upper"))

    def _draw_failures(self, population: Population, u: Array) -> SampleBatch:
        removals, u = self._planned(u)
        if not self.is_progressive and self.group == 1:
            lives = np.sort(population.lifetimes(u), axis=1)[:, : self.failures]
        else:
            lives = self._by_spacings(population, u[:, : self.failures], removals)
        if self.pause < math.inf:  # up to the first failure after it, the pause changes nothing
            lives = self._by_spacings(population, u, self._paused(lives, removals))
        return self._hidden(self.watch(lives, removals))

    def watch(self, lives: Array, removals: Array | None = None) -> RightCensoredData:
        """What is seen of the failures (replicates, failures) that would come without a stop."""
        removals = self._planned(np.empty((1, 0)))[0] if removals is None else removals
        failed = None
        if self.time < math.inf:
            stop = (
                np.maximum(lives[:, self.least - 1, None], self.time) if self.least else self.time
            )
            failed = 1.0 * ((lives <= self.time) | (np.arange(self.failures) < self.least))
            lives = np.minimum(lives, stop)
        seen = np.ones((1, self.failures)) if failed is None else failed
        survived = self._paused(lives, removals) * seen
        survived[:, -1] = self.n - seen.sum(1) - survived[:, :-1].sum(1)
        return RightCensoredData(lives, failed, self.group * (survived + seen) - seen)

    def _hidden(self, events: RightCensoredData) -> SampleBatch:
        if not self.unseen:
            return events.sample()
        time, _, survived = (a[:, self.unseen :].copy() for a in (events.time, *events.counts))
        before = LikelihoodTerm("cdf", time[:, :1].copy(), np.full((1, 1), float(self.unseen)))
        return SampleBatch(
            len(time), (before, LikelihoodTerm("pdf", time), LikelihoodTerm("sf", time, survived))
        )

    def _draw_units(self, population: Population, u: Array) -> SampleBatch:
        """Unit by unit, since counts can tie. All that fail in one period are seen together, and
        a removal takes what has outlived that period."""
        removals, u = self._planned(u)
        units = population.lifetimes(u)
        lives = units.reshape(len(u), self.n, self.group).min(2)
        limits = np.full(lives.shape, np.inf)

        def failure(k: int) -> Array:
            return np.partition(np.where(limits == np.inf, lives, np.inf), k, axis=1)[:, k, None]

        for k in np.flatnonzero(removals[:, :-1].any(0)).tolist():
            time = failure(k)
            running = (limits == np.inf) & (lives > time)
            taken = running.cumsum(1) <= self._paused(time, removals[:, k, None])
            limits = np.where(running & taken, time, limits)
        stop = np.minimum(failure(self.failures - 1), np.floor(self.time))
        stop = np.maximum(stop, failure(self.least - 1)) if self.least else stop
        limits, first = np.minimum(np.minimum(limits, stop), lives), failure(self.unseen)
        events = censor(units, np.repeat(limits, self.group, axis=1))
        if not self.unseen:
            return events.sample()
        failed, early = events.counts[0], events.time < first
        before = LikelihoodTerm("cdf", first - 1, 1.0 * early.sum(1, keepdims=True))
        return SampleBatch(
            len(u), (before, *replace(events, failed=failed * ~early).sample().terms)
        )
