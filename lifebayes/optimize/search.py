"""Global maximisation of a criterion by multistart, for one sample or a batch of replicates.

Under the THOROUGH policy each sample is optimised from many starting values of its own. A large
sample is first explored on a coreset or a subsample.

Under the PILOT policy, which simulation studies and the bootstrap use, a smaller set of starting
values is first tried on a few pilot samples. If each of those has a single maximum, every replicate
is optimised from one start; otherwise from all of them. A replicate with a flat maximum also gets
all the starts, unless a larger pilot test finds that unnecessary (see `pilot`). A replicate on
which every run fails is searched again under the THOROUGH policy.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr.tape import has_iterative_function
from lifebayes.numerics.arrays import Array, chunks, ignore_fp_errors
from lifebayes.optimize.convergence import is_on_flat_ridge, weakest_direction
from lifebayes.optimize.endpoint_limits import may_have_endpoint_limit, profile_starts
from lifebayes.optimize.local import (
    COARSE_CORESET,
    COARSE_SUBSAMPLE,
    FINE_CORESET,
    LocalOptimizer,
    ObjectiveBuilder,
    allows_coreset,
    flag_divergent,
    is_unfinished,
    subsample_if_large,
)
from lifebayes.optimize.multistart import (
    MODE_LOGLIK_WINDOW,
    MultistartResult,
    top_candidates,
)
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.optimize.pilot import PilotTest, may_be_multimodal
from lifebayes.optimize.reparameterize import data_scaled
from lifebayes.optimize.starts import mixture_starts, starts
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.samples.coreset import compress
from lifebayes.samples.sample import SampleBatch, with_data_scale
from lifebayes.status import Reason, Status

# The allowance, per unit in the sample, for how much subsampling changes the difference in
# log-likelihood between two maxima.
_SUBSAMPLING_ERROR = 0.005
# A maximum is flat if its least curvature is below this, which is a standard error above 1.
_FLAT_CURVATURE = 1.0
# The distances from a flat maximum, along its flattest direction, at which runs are restarted.
_RIDGE_OFFSETS = np.array([0, 3, -3, 12, -12, 48, -48])
_MAX_LOCAL_MAXIMA = 5  # So many candidates for a local maximum are checked on the whole sample.
_FINE_SUBSAMPLE = 32_000  # observations
# After a last step this short, a further one would change neither the point nor its Hessian.
_NEGLIGIBLE_STEP = 1e-8
# An incomplete gamma or beta function makes a pass at least this much slower without compiled code.
# With a larger factor, the p-values of a small gamma fit would lose time by compiling.
_ITERATIVE_FUNCTION_COST = 10
_THOROUGH_PASSES_PER_PARAMETER = 300  # about 20 starts, each with 15 iterations


class SearchPolicy(Enum):
    """How much work goes into each sample. The module docstring describes the two algorithms."""

    THOROUGH = "thorough"
    PILOT = "pilot"

    @classmethod
    def for_sample(cls, sample: SampleBatch) -> SearchPolicy:
        """Return the policy for a batch that is its own pilot. One sample cannot be a pilot."""
        return cls.THOROUGH if sample.n_replicates == 1 else cls.PILOT


# The least number of free parameters with which runs are restarted along a ridge. With three, the
# ridge is a curve, and a study's starts already cover it as far as any pilot sample followed it.
_MIN_SIZE_FOR_RESTARTS = {SearchPolicy.THOROUGH: 3, SearchPolicy.PILOT: 4}


class _StartCounts(NamedTuple):
    thorough: int
    pilot: int
    posterior: int  # for the modes of a posterior under the PILOT policy


_START_COUNTS = (  # for 1, 2, 3, 4, and 5 or more free parameters
    _StartCounts(15, 5, 3),
    _StartCounts(36, 12, 4),
    _StartCounts(90, 30, 10),
    _StartCounts(144, 40, 16),
    _StartCounts(144, 48, 16),
)


def search_cost(model: Model) -> int:
    """Return the rough cost of one replicate's search, in passes of a two-parameter model."""
    passes = (0, 3, 5, 1000, 10_000)[min(len(model.free), 4)]
    return passes * _pass_cost(model)


def thorough_search_cost(model: Model) -> int:
    """Return the rough cost of a THOROUGH search without a coreset, in the same unit."""
    return _THOROUGH_PASSES_PER_PARAMETER * len(model.free) * _pass_cost(model)


def _pass_cost(model: Model) -> int:
    is_iterative = has_iterative_function(model.one_sample_model.family.logcdf_fast)
    return _ITERATIVE_FUNCTION_COST if is_iterative else 1


@dataclass(frozen=True)
class GlobalOptimizer:
    """Maximises criteria of one model, on samples that resemble the pilot samples.

    Attributes:
        model: The model, in the coordinates of the search.
        pilot: The samples from which starting values are chosen under the PILOT policy.
        start: Parameter values. If they are given, there is a single local run from them.
        reject_degenerate: Whether to discard runs in which the density concentrates on one
            observation, so that the likelihood is unbounded.
        draw_large_pilot: Draws `N_PILOT` samples for the test of multimodality, if that is
            affordable.
        policy: The search algorithm.
        pilot_cache: A cache for what the Bayes methods compute from the pilot samples.
    """

    model: Model
    pilot: SampleBatch
    start: Mapping[str, float] | None = None
    reject_degenerate: bool = False
    draw_large_pilot: Callable[[], SampleBatch] | None = None
    policy: SearchPolicy = field(kw_only=True)
    pilot_cache: dict[object, Any] = field(default_factory=dict)

    @classmethod
    def for_posterior(
        cls, model: Model, pilot: SampleBatch, policy: SearchPolicy
    ) -> GlobalOptimizer:
        """Return an optimiser in the coordinates over which a posterior is integrated."""
        # The prior has already narrowed each parameter's domain to its range.
        model = replace(model, ranges={})
        return cls(data_scaled(model, "strict", coefficients=False), pilot, policy=policy)

    @ignore_fp_errors
    def maximise(
        self,
        build: ObjectiveBuilder,
        sample: SampleBatch,
        near: OptimizeResult | None = None,
        *,
        additive: bool = False,
    ) -> MultistartResult:
        """Find the global maximum for each replicate.

        Args:
            build: Returns the objective function for a batch of samples.
            sample: The batch.
            near: Points close to the maxima, such as the MLEs of the same samples.
            additive: Whether the criterion is a sum over the observations, as the log-likelihood
                and most distances are. A coreset can then replace the sample, unless the family is
                discrete or a coreset could hide one of its components.
        """
        compressible = additive and allows_coreset(self.model)
        result = self._search(build, sample, near, 0.0, compressible)
        if self.model.free and self.start is None:
            bounds = with_data_scale(self.model, sample).bounds
            flat = is_on_flat_ridge(build(sample), result.best, bounds)
            result.best.reason[flat] = Reason.FLAT_RIDGE
        return result

    @ignore_fp_errors
    def local_maximum(
        self, build: ObjectiveBuilder, sample: SampleBatch, reason: Reason
    ) -> OptimizeResult | None:
        """Return a single sample's highest local maximum of one kind, or None if none is found.

        `reason` is INTERIOR_MAXIMUM or SPURIOUS_MAXIMUM. Unlike `maximise`, this abandons no run
        for being lower than another.
        """
        local, row = LocalOptimizer(self.model, build, self.reject_degenerate), np.zeros(1, np.intp)
        coarse = subsample_if_large(sample, COARSE_SUBSAMPLE)
        # Which spurious maxima the quasi-random starts reach depends on rounding error.
        points = mixture_starts(self.model, coarse)
        if reason != Reason.SPURIOUS_MAXIMUM or not points.size:
            points = self._thorough_starts(coarse)
        runs, _ = local.run_all(coarse, points, 100, np.inf)
        points = runs.point[:, runs.reason == reason]
        values = build(coarse).value(points, row.repeat(points.shape[1]))
        # The values are rounded so that each maximum is tried once, the highest first.
        _, distinct = np.unique(-values.round(5), return_index=True)
        objective, bounds = build(sample), with_data_scale(self.model, sample).bounds
        for k in distinct[:_MAX_LOCAL_MAXIMA]:
            found = local.best_of_starts(sample, points[:, k, None, None]).best
            if found.reason[0] == reason and not is_on_flat_ridge(objective, found, bounds)[0]:
                return found
        return None

    @ignore_fp_errors
    def find_modes(self, build: ObjectiveBuilder, sample: SampleBatch) -> MultistartResult:
        """Find the modes of a log posterior density, in order to integrate it.

        Unlike `maximise`, this keeps track of lower modes that may carry posterior mass, accepts a
        flat mode, and uses fewer starts under the PILOT policy.
        """
        return self._search(build, sample, None, MODE_LOGLIK_WINDOW, compressible=False)

    @ignore_fp_errors
    def explore(self, build: ObjectiveBuilder, sample: SampleBatch, window: float) -> Array:
        """Return the ends (d, m) of many runs on a single sample, whether or not they converged.

        Runs that stay more than `window` below the best are abandoned early.
        """
        local = LocalOptimizer(self.model, build, self.reject_degenerate)
        coarse = subsample_if_large(sample, COARSE_SUBSAMPLE)
        runs, _ = local.run_all(coarse, self._thorough_starts(coarse), 100, window)
        return runs.point[:, np.isfinite(runs.value)]

    def _search(
        self,
        build: ObjectiveBuilder,
        sample: SampleBatch,
        near: OptimizeResult | None,
        margin: float,
        compressible: bool,
    ) -> MultistartResult:
        """Choose the algorithm. Local maxima within `margin` of the best are also wanted."""
        local = LocalOptimizer(self.model, build, self.reject_degenerate)
        if not self.model.free:
            no_coordinates = np.empty((0, sample.n_replicates))
            result = maximize(build(sample), no_coordinates, np.arange(sample.n_replicates))
            return MultistartResult.of_single_runs(result)
        if self.start is not None:
            start = with_data_scale(self.model, sample).to_unconstrained(self.start)
            return local.best_of_starts(sample, start[..., None], iterations=300)
        if self.policy is SearchPolicy.THOROUGH:
            return self._thorough_search(local, sample, margin, compressible)
        return self._pilot_search(local, sample, near, margin, compressible)

    @property
    def _n_starts(self) -> _StartCounts:
        return _START_COUNTS[min(len(self.model.free), len(_START_COUNTS)) - 1]

    def _multistart(
        self,
        local: LocalOptimizer,
        sample: SampleBatch,
        points: Array,
        margin: float,
        on_coreset: bool = False,
    ) -> MultistartResult:
        """Optimise from every point, and then look for a higher value beyond the best maximum.

        A maximum may lie on a ridge that dips and then rises higher, so runs are restarted along
        the ridge of a flat maximum.
        """
        run = local.run_on_coreset if on_coreset else partial(local.best_of_starts, margin=margin)
        result = run(sample, points)
        if margin or self.reject_degenerate or len(points) < _MIN_SIZE_FOR_RESTARTS[self.policy]:
            return result
        best, rows = result.best, np.flatnonzero(result.best.converged)
        curvature, direction = weakest_direction(best.hessian[..., rows])
        flat = curvature < _FLAT_CURVATURE
        rows, direction = rows[flat], direction[:, flat]
        if len(rows):
            restarts = best.point[:, rows, None] + direction[..., None] * _RIDGE_OFFSETS
            old, new = best.take(rows), run(sample.take(rows), restarts).best
            flag_divergent(new, old.point)
            higher = np.flatnonzero(new.value > old.value + 1e-6)
            best.put(rows[higher], new.take(higher))
        return result

    def _thorough_starts(self, sample: SampleBatch) -> Array:
        points = starts(self.model, sample, self._n_starts.thorough)
        return np.concatenate([points, mixture_starts(self.model, sample)], axis=-1)

    def _thorough_search(
        self, local: LocalOptimizer, sample: SampleBatch, margin: float, compressible: bool = False
    ) -> MultistartResult:
        """Optimise from many starts.

        For a large sample all the starts are run on a coarse approximation, the best candidates on
        a fine one, and the winner on the sample itself. A subsample can misorder maxima of nearly
        equal height, so it is used only where a coreset is not possible.
        """
        if len(self.model.free) < 4:
            largest_uncompressed, group_width = 192, COARSE_CORESET
        else:
            largest_uncompressed, group_width = 3000, FINE_CORESET
        coarse = sample
        if compressible and sample.n_obs > largest_uncompressed:
            coarse = compress(sample, group_width)
        coarse = fine = subsample_if_large(coarse, COARSE_SUBSAMPLE)
        points = self._thorough_starts(coarse)
        origin = points[..., 0]
        if compressible and may_have_endpoint_limit(self.model, sample):
            bounds = with_data_scale(self.model, coarse).bounds
            points = np.dstack([points, profile_starts(local.build(coarse), origin, bounds)])
        if coarse is not sample:
            window = MODE_LOGLIK_WINDOW + margin + _SUBSAMPLING_ERROR * sample.units.max()
            runs, pruner = local.run_all(coarse, points, 30, window)
            points = top_candidates(runs, pruner.pruned, origin, window)
            fine = sample = sample.with_weights
            if compressible and sample.n_obs > 32 * largest_uncompressed:
                fine = compress(sample, FINE_CORESET)
            fine = subsample_if_large(fine, _FINE_SUBSAMPLE)
        result = self._multistart(local, fine, points, margin)
        best = result.best
        local.polish(sample, result, np.flatnonzero(is_unfinished(best) | (fine is not sample)))
        if coarse is not sample:
            flag_divergent(best, origin)
        imprecise = best.converged & (best.last_step > _NEGLIGIBLE_STEP)
        local.resume(sample, best, np.flatnonzero(imprecise), 10)
        return result

    def _pilot_search(
        self,
        local: LocalOptimizer,
        sample: SampleBatch,
        near: OptimizeResult | None,
        margin: float,
        compressible: bool,
    ) -> MultistartResult:
        """Optimise each replicate from one start or from many, as the pilot samples suggest."""
        pilot = self._pilot_test
        on_coreset = compressible and len(self.model.free) > 2  # With fewer it saves too little.

        def all_starts(part: SampleBatch) -> Array:
            return pilot.shared_starts if margin else pilot.starts_for_each(local.build, part)

        common = pilot.common_start(local.build)
        if common is None:
            points = all_starts(sample)[..., : self._n_starts.posterior if margin else None]
            result = self._multistart(local, sample, points, margin, on_coreset)
        else:
            first = common if near is None else np.where(near.converged, near.point, common)
            result = local.best_of_starts(sample, first[..., None], iterations=25)
            suspect = may_be_multimodal(near or result.best)
            if suspect.any() and pilot.single_start_suffices(local.build, compressible):
                suspect[:] = False
            rows = np.flatnonzero(~result.best.converged & ~suspect)
            if len(rows):
                part = sample.take(rows)
                again = local.best_of_starts(part, all_starts(part), margin=margin)
                result.put(rows, again)
            rows = np.flatnonzero(suspect)
            if len(rows):
                single, part = result.best.take(rows), sample.take(rows)
                again = self._multistart(local, part, all_starts(part), margin, on_coreset)
                result.put(rows, again)
                kept = np.flatnonzero(
                    single.converged & (single.value > again.best.value - TOLERANCES.equal_value)
                )
                result.best.put(rows[kept], single.take(kept))
        local.polish(sample, result, np.flatnonzero(result.best.hit_max_iter))
        failed = np.flatnonzero(result.best.status == Status.FAILED)
        for chunk in chunks(len(failed), 50):
            rows = failed[chunk]
            result.put(rows, self._thorough_search(local, sample.take(rows), margin))
        return result

    @cached_property
    def _pilot_test(self) -> PilotTest:
        return PilotTest(
            self.model,
            self.pilot,
            self._n_starts.pilot,
            self.reject_degenerate,
            self.draw_large_pilot,
        )

    @ignore_fp_errors
    def is_unimodal(self, build: ObjectiveBuilder, sample: SampleBatch) -> Array:
        """Whether the shared starts lead to exactly one local maximum in each of these samples."""
        return self._pilot_test.search_for_other_maxima(build, sample)[1]
