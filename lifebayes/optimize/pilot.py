"""Pilot test for multimodality: decide whether a study needs one start per replicate, or many.

A run is one optimisation of a criterion, such as the log-likelihood, from one starting point. The
"shared starts" are a set of starting points that serve all the replicates of a multistart search.
The "common start" is a single point that replaces them if the criterion appears to be unimodal.

The test has two stages. First, a few pilot samples are optimised from all the shared starts. If
each has a maximum, and no other of similar height, the maximum nearest to their componentwise
median is the common start.

With three or more parameters, a criterion that has little curvature at its maximum may have a
second maximum in too few samples for the first stage to find it. So the second stage compares the
run from the common start with the runs from all the shared starts, on up to `N_PILOT` samples.

In the shapes of arrays, d is the number of free parameters.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr import jit
from lifebayes.expr.graph import Expr
from lifebayes.numerics.arrays import Array, finite_or
from lifebayes.numerics.linear import ldl_pivots
from lifebayes.optimize.coreset_check import RECHECK_WINDOW
from lifebayes.optimize.endpoint_limits import (
    EndpointLimits,
    find_endpoint_limits,
    may_have_endpoint_limit,
)
from lifebayes.optimize.local import (
    COARSE_CORESET,
    COARSE_SUBSAMPLE,
    LocalOptimizer,
    ObjectiveBuilder,
    subsample_if_large,
)
from lifebayes.optimize.multistart import MODE_LOGLIK_WINDOW, select_best
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.newton_step import Evaluation
from lifebayes.optimize.starts import distinct_points, starts
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.samples.coreset import compress
from lifebayes.samples.sample import SampleBatch, log_likelihood, with_data_scale
from lifebayes.status import Reason

N_PILOT = 100  # The largest number of samples in the second stage.

# The samples of the first stage have about this many observations in total, provided that their
# number lies between the two limits.
_FIRST_STAGE_OBSERVATIONS = 1200
_MIN_FIRST_STAGE_SAMPLES, _MAX_FIRST_STAGE_SAMPLES = 2, 48
# For a criterion other than the likelihood, the second stage reduces each sample to a weighted
# subsample of this size. If the likelihood is unimodal, the subsamples together have at most as
# many observations as the given number of whole samples.
_SUBSAMPLE_SIZE = 100
_BUDGET_IN_WHOLE_SAMPLES = 10

# The limits on the number of Newton iterations. The short search has the lowest, so that a
# diverging run stops before it overflows.
_SHORT_SEARCH_ITERATIONS = 15
_COMMON_START_ITERATIONS = 25
_MULTISTART_ITERATIONS = 40

# A maximum is assumed to be the only one if its curvature exceeds this in every direction, so
# that all standard errors are below about 0.3.
_SHARP_CURVATURE = 10.0
# In the second stage, two runs have found different maxima if a coordinate differs by more than
# this. The runs may not have converged, so the distance is far larger than the usual tolerance.
_DISTINCT_MAXIMA_DISTANCE = 1
# This is the largest tolerated proportion of pilot samples whose second maximum is almost as high
# as the best. A larger one suggests that the second is the higher in some replicates of the study.
_MAX_CLOSE_PROPORTION = 0.03
# At most this many final points of the pilot's diverging runs are added to the starting points.
_MAX_DIVERGENT_POINTS = 4
# The deficit of a start is how far its value is below the best, in the median pilot sample. A start
# is dropped if that exceeds this multiple of the lower quartile of all the starts' deficits. With a
# multiple of about 10, global maxima were missed in trials.
_MAX_DEFICIT_RATIO = 60


def pilot_size(n_obs: int) -> int:
    """Return the number of samples of size `n_obs` in the first stage of the test.

    More are used if they are small, since small samples are cheaper and more often multimodal.
    """
    count = _FIRST_STAGE_OBSERVATIONS // max(n_obs, 1)
    return int(np.clip(count, _MIN_FIRST_STAGE_SAMPLES, _MAX_FIRST_STAGE_SAMPLES))


def may_be_multimodal(runs: OptimizeResult) -> Array:
    """Whether each run has three or more parameters, and did not converge to a sharp maximum."""
    d = len(runs.point)
    if d < 3:
        return np.zeros_like(runs.converged)
    # `ldl_pivots` factorises minus its argument. The pivots are all positive if and only if every
    # eigenvalue of minus the Hessian exceeds `_SHARP_CURVATURE`.
    pivots = ldl_pivots(runs.hessian + _SHARP_CURVATURE * np.eye(d)[..., None])
    return np.asarray(~(runs.converged & (pivots > 0).all(0)))


def _most_central(points: Array) -> Array:
    """Return the one (d, 1) of the points (d, m) that is nearest to their componentwise median."""
    distances = np.abs(points - np.median(points, axis=1, keepdims=True)).sum(0)
    return points[:, np.argmin(distances), None]


class PilotTest:
    """The starting values of one model in one design, and what the pilot samples show about them.

    A criterion is given as the function `build`, which returns its objective for a batch of
    samples. Each test is run once for each criterion.

    Args:
        model: The model, in the coordinates of the search.
        samples: The pilot samples of the first stage.
        n_starts: The number of quasi-random starting points.
        reject_degenerate: Whether to reject runs that approach a degenerate distribution.
        draw_large_pilot: A function that draws the samples of the second stage, or None to omit
            that stage.
    """

    def __init__(
        self,
        model: Model,
        samples: SampleBatch,
        n_starts: int,
        reject_degenerate: bool,
        draw_large_pilot: Callable[[], SampleBatch] | None,
    ) -> None:
        self._model, self._n_starts, self._n_obs = model, n_starts, samples.n_obs
        self._local = partial(LocalOptimizer, model, reject_degenerate=reject_degenerate)
        self._draw_large_pilot = draw_large_pilot
        rows = np.arange(min(samples.n_replicates, pilot_size(samples.n_obs)))
        self._samples = subsample_if_large(samples.take(rows), COARSE_SUBSAMPLE)
        # The results for each criterion, by its expression.
        self._common_starts: dict[Expr, Array | None] = {}
        self._short_searches: dict[Expr, OptimizeResult] = {}
        self._starts_for_maximum: dict[Expr, Array] = {}
        self._single_start_suffices: dict[Expr, bool] = {}

    @cached_property
    def shared_starts(self) -> Array:
        """The starting points (d, 1, count), which are the same for all the replicates."""
        # Compiled code rounds differently, and the points must not depend on the study's size.
        with jit.without_jit():
            return starts(self._model, self._samples, self._n_starts, shared=True)

    @cached_property
    def _distinct_starts(self) -> Array:
        return distinct_points(self._model, self.shared_starts)

    def starts_for_maximum(self, build: ObjectiveBuilder) -> Array:
        """Return the starting points (d, 1, count) for a replicate that may be multimodal.

        With three or more parameters, the criterion may increase towards a limiting distribution
        that few runs from the shared starts approach. So runs also start at the points to which
        the best runs on the pilot samples diverged.
        """
        if len(self._model.free) < 3:
            return self._distinct_starts
        criterion = build(self._samples).expression
        if criterion not in self._starts_for_maximum:
            best = self._short_search(build)
            ends = distinct_points(self._model, best.point[:, None, ~best.converged])
            points = self._matched_starts(build, best.value), ends[..., :_MAX_DIVERGENT_POINTS]
            self._starts_for_maximum[criterion] = np.concatenate(points, axis=-1)
        return self._starts_for_maximum[criterion]

    def _is_likelihood(self, build: ObjectiveBuilder) -> bool:
        return (
            build(self._samples).expression is log_likelihood(self._model, self._samples).expression
        )

    def starts_for_each(self, build: ObjectiveBuilder, sample: SampleBatch) -> Array:
        """Return `starts_for_maximum`, and any starts that `endpoint_limits` gives each sample.

        The result has the shape (d, 1 or replicates, count).
        """
        shared = self.starts_for_maximum(build)
        limits = self._endpoint_limits
        if not limits:
            return shared
        if not self._is_likelihood(build):  # The other criteria are smooth at such an endpoint.
            return np.concatenate([shared, limits.points[:, None]], axis=-1)
        bounds = with_data_scale(self._model, sample).bounds
        own = limits.starts(build(compress(sample, COARSE_CORESET)), bounds)
        return np.concatenate([shared.repeat(sample.n_replicates, 1), own], axis=-1)

    @cached_property
    def _endpoint_limits(self) -> EndpointLimits | None:
        """The family's limits with an endpoint on an observation, or None if none is found."""
        samples, model = self._samples, self._model
        if not may_have_endpoint_limit(model, samples):
            return None
        times = next((term.time for term in samples.terms if term.kind == "pdf"), None)
        if times is None or len(times) < 2:
            return None
        build = partial(log_likelihood, model)
        centre = _most_central(self._short_search(build).point)
        bounds = with_data_scale(model, samples).bounds
        return find_endpoint_limits(build(samples), times, centre, bounds)

    def _matched_starts(self, build: ObjectiveBuilder, best_values: Array) -> Array:
        """Return the shared starts, without those whose distributions are far from the data.

        Each start should match the empirical quantiles (see `starts`), but that matching can fail.
        A run from such a start takes many steps merely to reach the other starts.
        """
        shared, n_samples = self._distinct_starts, self._samples.n_replicates
        points, rows = (
            np.tile(shared[:, 0], n_samples),
            np.arange(n_samples).repeat(shared.shape[-1]),
        )
        values = Evaluation(points, *build(self._samples)(points, rows)).checked_value
        deficits = finite_or(best_values[:, None] - values.reshape(n_samples, -1), np.inf)
        deficits = np.median(deficits, axis=0)
        usable = deficits[(deficits > 0) & (deficits < np.inf)]
        if len(usable) < 2:
            return shared
        return shared[..., deficits <= _MAX_DEFICIT_RATIO * np.quantile(usable, 0.25)]

    def _short_search(self, build: ObjectiveBuilder) -> OptimizeResult:
        """Return each pilot sample's best run, stopped before a diverging one can overflow."""
        criterion = build(self._samples).expression
        if criterion not in self._short_searches:
            result = self._local(build).best_of_starts(
                self._samples, self._distinct_starts, _SHORT_SEARCH_ITERATIONS
            )
            self._short_searches[criterion] = result.best
        return self._short_searches[criterion]

    def search_for_other_maxima(
        self, build: ObjectiveBuilder, samples: SampleBatch
    ) -> tuple[Array, Array]:
        """Optimise each sample from all the shared starts, and test it for unimodality.

        Returns the best point of each sample, and a mask of the samples whose best run converged
        and that have no other maximum of similar height.
        """
        samples, points = subsample_if_large(samples, COARSE_SUBSAMPLE), self._distinct_starts
        local = self._local(build)
        runs, _ = local.run_all(samples, points, _MULTISTART_ITERATIONS, MODE_LOGLIK_WINDOW)
        best = select_best(runs, points.shape[-1]).best
        # A sum of squares varies far less than a log-likelihood. So the margin within which two
        # heights count as similar is reduced in proportion if the criterion is smaller than 1.
        margin = MODE_LOGLIK_WINDOW * min(1.0, np.abs(best.value).mean())
        best_for_run = best.take(np.arange(samples.n_replicates).repeat(points.shape[-1]))
        is_distinct = np.abs(runs.point - best_for_run.point).max(0) > TOLERANCES.equal_point
        is_other_maximum = is_distinct & (runs.converged_value > best_for_run.value - margin)
        has_other_maximum = is_other_maximum.reshape(samples.n_replicates, -1).any(1)
        return best.point, best.converged & ~has_other_maximum

    def common_start(self, build: ObjectiveBuilder) -> Array | None:
        """Return the common start (d, 1), or None if one starting point is not enough.

        This is the first stage of the test. The result is None if a pilot sample has no maximum,
        or several of similar height. It is also None if the range of a parameter includes an
        endpoint, because there is often a second maximum at that endpoint.
        """
        if any(self._model.family.parameter(name).closed for name in self._model.names):
            return None
        # With four parameters some pilot sample usually diverges, which a short search shows.
        if len(self._model.free) > 3 and Reason.DIVERGED in self._short_search(build).reason:
            return None
        criterion = build(self._samples).expression
        if criterion not in self._common_starts:
            points, unimodal = self.search_for_other_maxima(build, self._samples)
            self._common_starts[criterion] = _most_central(points) if unimodal.all() else None
        return self._common_starts[criterion]

    def single_start_suffices(self, build: ObjectiveBuilder, compressible: bool) -> bool:
        """Whether the common start is enough even for the replicates that `may_be_multimodal`.

        This is the second stage of the test. `compressible` says that a sample may be replaced by
        a coreset, which is a few weighted points with nearly the same likelihood. The
        log-likelihood is then cheap to test.

        Other criteria, and a log-likelihood that is not `compressible`, are tested on subsamples.
        The result on the coresets then only sets the effort. If it was unimodal, fewer subsamples
        are used, and the test is omitted unless they outnumber the samples of the first stage.
        """
        criterion = build(self._samples).expression
        if compressible and self._is_likelihood(build):
            return self._likelihood_is_unimodal
        count = N_PILOT
        if self._likelihood_is_unimodal:
            count = _BUDGET_IN_WHOLE_SAMPLES * self._n_obs // _SUBSAMPLE_SIZE
        if self._draw_large_pilot is None or count <= self._samples.n_replicates:
            return self._likelihood_is_unimodal
        if criterion not in self._single_start_suffices:
            samples = self._draw_large_pilot().take(np.arange(min(count, N_PILOT)))
            # Unlike a log-likelihood, a distance between CDFs has no standard scale on which two
            # maxima could be called almost equally high. So only a higher maximum fails the test.
            subsamples = samples.subsample(_SUBSAMPLE_SIZE)
            advantage = self._advantage_of_common_start(build, subsamples, margin=0)
            self._single_start_suffices[criterion] = bool(advantage.min() > 0)
        return self._single_start_suffices[criterion]

    @cached_property
    def _likelihood_is_unimodal(self) -> bool:
        """Whether the common start finds the best maximum, and another is rarely almost as high."""
        build = partial(log_likelihood, self._model)
        if self._draw_large_pilot is None or self._model.family.support.discrete:
            return False
        if self.common_start(build) is None:
            return False
        coresets = compress(self._draw_large_pilot(), COARSE_CORESET)
        advantage = self._advantage_of_common_start(build, coresets, RECHECK_WINDOW)
        proportion_close = np.mean(advantage < RECHECK_WINDOW)
        return bool(advantage.min() > 0 and proportion_close <= _MAX_CLOSE_PROPORTION)

    def _advantage_of_common_start(
        self, build: ObjectiveBuilder, samples: SampleBatch, margin: float
    ) -> Array:
        """Return the value reached from the common start, minus the best that is reached elsewhere.

        There is one such advantage for each sample. It is infinite if no run ends elsewhere. It is
        also infinite if the run from the common start does not converge, because a study searches
        such a replicate again from all the starts. Runs that cannot come within `margin` of the
        best are abandoned and not counted.
        """
        local, common, points = self._local(build), self.common_start(build), self._distinct_starts
        assert common is not None
        single = local.best_of_starts(samples, common[..., None], _COMMON_START_ITERATIONS).best
        runs, pruner = local.run_all(samples, points, _MULTISTART_ITERATIONS, margin)
        single = single.take(np.arange(samples.n_replicates).repeat(points.shape[-1]))
        is_distinct = np.abs(runs.point - single.point).max(0) > _DISTINCT_MAXIMA_DISTANCE
        is_compared = single.converged & ~pruner.pruned & is_distinct
        advantage = np.where(is_compared, single.value - runs.value, np.inf)
        return advantage.reshape(samples.n_replicates, -1).min(1)
