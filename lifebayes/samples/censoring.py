"""Type I, Type II, hybrid and progressive censoring, as special cases of one general scheme.

A scheme is described by the units that it removes at each failure and by its stopping rule. From
that description this module simulates samples, and works out the censored units that go with a list
of observed failures.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.samples.sample import LikelihoodTerm, RightCensoredData, SampleBatch
from lifebayes.samples.schemes import Population, Scheme, censor


@dataclass(frozen=True, eq=False)
class CensoringScheme:
    """A life test of `n` units, with its removals and its stopping rule.

    The test stops at failure number `failures` or at `time`, whichever comes first, but not before
    failure number `min_failures`. Units that are still running then are right-censored.
    """

    n: int
    failures: int
    time: float = math.inf
    min_failures: int = 0
    # Unified hybrid censoring, as a pair (r, t): the test also stops once both failure number r
    # and the time t have been reached.
    early_stop: tuple[int, float] | None = None
    # Progressive censoring: the number of units removed at each failure.
    removals: Array | None = None
    # Binomial removals: at each failure, each unit that can be spared leaves with this probability.
    removal_probability: float | None = None
    # Adaptive censoring: removals that fall after this time are postponed to the end of the test.
    adaptive_time: float = math.inf
    # First-failure censoring: n counts groups of this size, and a group leaves at its first
    # failure.
    group_size: int = 1
    # Double censoring: the number of initial failures whose times are not observed.
    n_left_censored: int = 0

    @property
    def is_progressive(self) -> bool:
        return self.removals is not None or self.removal_probability is not None

    @property
    def always_ends(self) -> bool:
        """Whether the test ends even if no unit ever fails."""
        return self.time < math.inf and not self.min_failures

    @property
    def planned_failures(self) -> tuple[int, ...]:
        """The numbers of the failures that the stopping rule names."""
        early = self.early_stop[:1] if self.early_stop else ()
        return (self.failures, self.min_failures, *early)

    @property
    def n_removal_uniforms(self) -> int:
        """The uniform numbers that random removals need: one for each unit that can be spared."""
        return 0 if self.removal_probability is None else self.n - self.failures

    def scheme(self, *, discrete: bool = False) -> Scheme:
        """Return the sampler of this scheme, for a continuous or a discrete distribution."""
        if discrete:
            n_uniforms, draw = self.n * self.group_size, self._draw_units
        else:
            n_uniforms = self.failures if self.is_progressive else self.n
            draw = self._draw_failures
        return Scheme(
            n_uniforms + self.n_removal_uniforms,
            draw,
            has_spacings=not self.n_left_censored,
            right_censored=not self.n_left_censored,
            max_running=self._max_running() if self.group_size == 1 else 0,
        )

    def _max_running(self) -> int:
        """The largest number of units that can still be running when the test ends."""
        fewest_failures = self.min_failures if self.time < math.inf else self.failures
        if self.removals is None or self.adaptive_time < math.inf:
            return self.n - fewest_failures
        return self.n - fewest_failures - int(self.removals[:-1][:fewest_failures].sum())

    @ignore_fp_errors
    def draw_removals(self, uniforms: Array) -> tuple[Array, Array]:
        """Return the removals (replicates or 1, failures) and the uniform numbers not yet used.

        Binomial removals are simulated by drawing, for each unit that can be spared, the
        geometrically distributed index of the failure at which it leaves.
        """
        m, spare = self.failures, self.n - self.failures
        if self.removal_probability is None:
            last = (np.arange(m) == m - 1) * spare
            return np.array(
                [last if self.removals is None else self.removals], dtype=float
            ), uniforms
        leaves_at = np.fmin(
            np.log(uniforms[:, :spare]) / -abs(np.log1p(-self.removal_probability)), m - 1
        ).astype(np.intp)
        removals = np.zeros((len(uniforms), m))
        np.add.at(removals, (np.arange(len(uniforms))[:, None], leaves_at), 1)
        return removals, uniforms[:, spare:]

    def _adapted_removals(self, lifetimes: Array, removals: Array) -> Array:
        """Return the removals that take place: none after the time limit of an adaptive scheme."""
        return (
            removals
            if self.adaptive_time == math.inf
            else removals * (lifetimes <= self.adaptive_time)
        )

    def _progressive_order_statistics(
        self, population: Population, uniforms: Array, removals: Array
    ) -> Array:
        """Simulate progressively Type II censored failure times (Balakrishnan and Sandhu).

        The spacings of the cumulative hazard, each multiplied by the number at risk, are
        independent standard exponential variables.
        """
        at_risk = self.n - (np.cumsum(removals + 1, axis=1) - removals - 1)
        cumulative_hazard = (-np.log(uniforms) / (self.group_size * at_risk)).cumsum(1)
        return np.ascontiguousarray(population.at_cumulative_hazard(cumulative_hazard, "upper"))

    def _draw_failures(self, population: Population, uniforms: Array) -> SampleBatch:
        """Simulate a batch of samples from a continuous distribution."""
        removals, uniforms = self.draw_removals(uniforms)
        if not self.is_progressive and self.group_size == 1:
            lifetimes = np.sort(population.lifetimes(uniforms), axis=1)[:, : self.failures]
        else:
            lifetimes = self._progressive_order_statistics(
                population, uniforms[:, : self.failures], removals
            )
        if self.adaptive_time < math.inf:
            # Postponing removals does not change the failures up to the first one after the time
            # limit. So the first pass shows which removals take place, and a second pass with the
            # same uniform numbers gives the sample.
            lifetimes = self._progressive_order_statistics(
                population, uniforms, self._adapted_removals(lifetimes, removals)
            )
        return self._with_left_censoring(self.observe(lifetimes, removals))

    def time_limit(self, lifetimes: Array) -> Array:
        """Return the time (replicates or 1, 1) at which a test with enough failures is stopped.

        `lifetimes` (replicates, failures) are the failure times in order.
        """
        if self.early_stop is None:
            return np.full((1, 1), self.time)
        failure, earliest = self.early_stop
        return np.clip(lifetimes[:, failure - 1, None], earliest, self.time)

    def observe(self, lifetimes: Array, removals: Array | None = None) -> RightCensoredData:
        """Apply the stopping rule, and return the failures and censored units that are observed.

        `lifetimes` (replicates, failures) are the failure times that would occur without a time
        limit. `removals` must be given if they are random.
        """
        removals = self.draw_removals(np.empty((1, 0)))[0] if removals is None else removals
        failed = None
        if self.time < math.inf:
            stop = self.time_limit(lifetimes)
            failed = 1.0 * ((lifetimes <= stop) | (np.arange(self.failures) < self.min_failures))
            if self.min_failures:
                stop = np.maximum(lifetimes[:, self.min_failures - 1, None], stop)
            lifetimes = np.minimum(lifetimes, stop)
        observed = np.ones((1, self.failures)) if failed is None else failed
        survived = self._adapted_removals(lifetimes, removals) * observed
        survived[:, -1] = self.n - observed.sum(1) - survived[:, :-1].sum(1)
        return RightCensoredData(
            lifetimes, failed, self.group_size * (survived + observed) - observed
        )

    def _with_left_censoring(self, events: RightCensoredData) -> SampleBatch:
        """Return the sample, with its first `n_left_censored` failures left-censored."""
        if not self.n_left_censored:
            return events.sample()
        time, _, survived = (
            a[:, self.n_left_censored :].copy() for a in (events.time, *events.counts)
        )
        left_censored = LikelihoodTerm(
            "cdf", time[:, :1].copy(), np.full((1, 1), float(self.n_left_censored))
        )
        return SampleBatch(
            len(time),
            (left_censored, LikelihoodTerm("pdf", time), LikelihoodTerm("sf", time, survived)),
        )

    def _draw_units(self, population: Population, uniforms: Array) -> SampleBatch:
        """Simulate a batch of samples from a discrete distribution.

        Discrete lifetimes can tie, so every unit is simulated. All the units that fail in one
        period are observed together, and a removal takes only units that have outlived that period.
        """
        removals, uniforms = self.draw_removals(uniforms)
        units = population.lifetimes(uniforms)
        lifetimes = units.reshape(len(uniforms), self.n, self.group_size).min(2)
        censoring_times = np.full(lifetimes.shape, np.inf)

        def failure(k: int) -> Array:
            """The time of failure k + 1 among the units that have not been removed."""
            return np.partition(np.where(censoring_times == np.inf, lifetimes, np.inf), k, axis=1)[
                :, k, None
            ]

        for k in np.flatnonzero(removals[:, :-1].any(0)).tolist():
            time = failure(k)
            running = (censoring_times == np.inf) & (lifetimes > time)
            removed = running.cumsum(1) <= self._adapted_removals(time, removals[:, k, None])
            censoring_times = np.where(running & removed, time, censoring_times)
        stop = np.minimum(failure(self.failures - 1), np.floor(self.time_limit(np.sort(lifetimes))))
        stop = np.maximum(stop, failure(self.min_failures - 1)) if self.min_failures else stop
        censoring_times, first = (
            np.minimum(np.minimum(censoring_times, stop), lifetimes),
            failure(self.n_left_censored),
        )
        events = censor(units, np.repeat(censoring_times, self.group_size, axis=1))
        if not self.n_left_censored:
            return events.sample()
        failed, early = events.counts[0], events.time < first
        left_censored = LikelihoodTerm("cdf", first - 1, 1.0 * early.sum(1, keepdims=True))
        return SampleBatch(
            len(uniforms), (left_censored, *replace(events, failed=failed * ~early).sample().terms)
        )
