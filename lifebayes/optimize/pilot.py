"""Pilot test for multimodality: decide whether a study needs one start per replicate, or many.

The test has two stages. First, a few pilot samples are optimised from all the starting values. If
each has a single maximum, the most central of those maxima becomes the common start.

With three or more parameters, a flat maximum often has a competitor that is too rare to show in so
few samples. So the second stage compares the run from the common start with the runs from all the
starts on `N_PILOT` samples.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr import jit
from lifebayes.expr.graph import Expr
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.linear import ldl_pivots
from lifebayes.optimize.coreset_check import RECHECK_WINDOW
from lifebayes.optimize.local import (
    COARSE_CORESET,
    COARSE_SUBSAMPLE,
    LocalOptimizer,
    ObjectiveBuilder,
    subsample_if_large,
)
from lifebayes.optimize.multistart import MODE_LOGLIK_WINDOW, select_best
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.starts import distinct_points, starts
from lifebayes.optimize.tolerances import TOLERANCES
from lifebayes.samples.coreset import compress
from lifebayes.samples.sample import SampleBatch, log_likelihood
from lifebayes.status import Reason

N_PILOT = 100

# A maximum is assumed to be the only one if its curvature exceeds this in every direction, so
# that all standard errors are below about 0.3.
_SHARP_CURVATURE = 10.0
# The largest tolerated proportion of pilot samples with a lower maximum close to the best. More of
# them suggest that the lower one wins in some replicates of the study.
_MAX_CLOSE_PROPORTION = 0.03
_MAX_DIVERGENT_POINTS = 4  # So many ends of the pilot's diverging runs become starting points.


def pilot_size(n_obs: int) -> int:
    """Return the number of pilot samples. Small samples are cheaper and more often multimodal."""
    return int(np.clip(1200 // max(n_obs, 1), 2, 48))


def may_be_multimodal(runs: OptimizeResult) -> Array:
    """Whether each run has three or more parameters, and did not converge to a sharp maximum."""
    d = len(runs.point)
    if d < 3:
        return np.zeros_like(runs.converged)
    pivots = ldl_pivots(runs.hessian + _SHARP_CURVATURE * np.eye(d)[..., None])
    return np.asarray(~(runs.converged & (pivots > 0).all(0)))


class PilotTest:
    """The starting values of one model in one design, and what the pilot samples show about them.

    A criterion is given as the function `build`, which returns its objective for a batch of
    samples. Each test is run once for each criterion.

    Args:
        model: The model, in the coordinates of the search.
        samples: The pilot samples of the first stage.
        n_starts: The number of quasi-random starting points.
        reject_degenerate: As in `LocalOptimizer`.
        draw_large_pilot: Draws the samples of the second stage, if that is affordable.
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
        self._single_start_suffices: dict[Expr, bool] = {}

    @cached_property
    def shared_starts(self) -> Array:
        """The starting points (d, 1, count), which are the same for all the replicates."""
        # They are never compiled, so that jobs of every size get the same points.
        with jit.jit_if_work_exceeds(0):
            return starts(self._model, self._samples, self._n_starts, shared=True)

    @cached_property
    def _distinct_starts(self) -> Array:
        return distinct_points(self._model, self.shared_starts)

    def starts_for_maximum(self, build: ObjectiveBuilder) -> Array:
        """Return the starting points (d, 1, count) for a replicate that may be multimodal.

        With three or more parameters, few of the shared starts reach a distant limit. So runs also
        start at the points to which the best runs on the pilot samples diverged.
        """
        if len(self._model.free) < 3:
            return self._distinct_starts
        best = self._short_search(build)
        ends = distinct_points(self._model, best.point[:, None, ~best.converged])
        return np.concatenate([self._distinct_starts, ends[..., :_MAX_DIVERGENT_POINTS]], axis=-1)

    def _short_search(self, build: ObjectiveBuilder) -> OptimizeResult:
        """Return each pilot sample's best run, stopped before a diverging one can overflow."""
        criterion = build(self._samples).expression
        if criterion not in self._short_searches:
            result = self._local(build).best_of_starts(self._samples, self._distinct_starts, 15)
            self._short_searches[criterion] = result.best
        return self._short_searches[criterion]

    def examine(self, build: ObjectiveBuilder, samples: SampleBatch) -> tuple[Array, Array]:
        """Return each sample's best point, and whether it is the only maximum of similar height."""
        samples, points = subsample_if_large(samples, COARSE_SUBSAMPLE), self._distinct_starts
        runs, _ = self._local(build).run_all(samples, points, 40, MODE_LOGLIK_WINDOW)
        best = select_best(runs, points.shape[-1]).best
        # A sum of squares varies far less than a log-likelihood, so its own size sets its scale.
        window = MODE_LOGLIK_WINDOW * min(1.0, np.abs(best.value).mean())
        winners = best.take(np.arange(samples.n_replicates).repeat(points.shape[-1]))
        elsewhere = np.abs(runs.point - winners.point).max(0) > TOLERANCES.equal_point
        competes = elsewhere & (runs.converged_value > winners.value - window)
        return best.point, best.converged & ~competes.reshape(samples.n_replicates, -1).any(1)

    def common_start(self, build: ObjectiveBuilder) -> Array | None:
        """Return the most central of the pilot's maxima (d, 1), if one start may be enough.

        The result is None if a pilot sample has several maxima or none. It is also None if a
        parameter has a closed range, on whose boundary there is often a second maximum.
        """
        if any(self._model.family.parameter(name).closed for name in self._model.names):
            return None
        # With four parameters some pilot sample usually diverges, which a short search shows.
        if len(self._model.free) > 3 and Reason.DIVERGED in self._short_search(build).reason:
            return None
        criterion = build(self._samples).expression
        if criterion not in self._common_starts:
            points, unimodal = self.examine(build, self._samples)
            distances = np.abs(points - np.median(points, axis=1, keepdims=True)).sum(0)
            central = points[:, np.argmin(distances), None]
            self._common_starts[criterion] = central if unimodal.all() else None
        return self._common_starts[criterion]

    def single_start_suffices(self, build: ObjectiveBuilder, compressible: bool) -> bool:
        """Whether the common start is enough even for the replicates with a flat maximum.

        Any criterion but the log-likelihood on a coreset is costly to test. If the likelihood is
        unimodal, such a criterion is tested only on as many subsamples as cost about ten whole
        samples, and not at all if the first stage already had that many.
        """
        criterion = build(self._samples).expression
        if compressible and criterion is log_likelihood(self._model, self._samples).expression:
            return self._likelihood_is_unimodal
        count = self._n_obs // 10 if self._likelihood_is_unimodal else N_PILOT
        if self._draw_large_pilot is None or count <= self._samples.n_replicates:
            return self._likelihood_is_unimodal
        if criterion not in self._single_start_suffices:
            samples = self._draw_large_pilot().take(np.arange(min(count, N_PILOT)))
            # A distance has no natural scale on which to judge whether another maximum is close.
            advantage = self._advantage_of_common_start(build, samples.subsample(100), 0)
            self._single_start_suffices[criterion] = bool(advantage.min() > 0)
        return self._single_start_suffices[criterion]

    @cached_property
    def _likelihood_is_unimodal(self) -> bool:
        """Whether no other start does better than the common one, and hardly any comes close."""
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
        """Return how far its run ends above every run that ends elsewhere, for each sample.

        The advantage is infinite if the run from the common start does not converge, or if no run
        within `margin` of the best ends elsewhere.
        """
        local, common, points = self._local(build), self.common_start(build), self._distinct_starts
        assert common is not None
        single = local.best_of_starts(samples, common[..., None], iterations=25).best
        runs, pruned = local.run_all(samples, points, 40, margin)
        single = single.take(np.arange(samples.n_replicates).repeat(points.shape[-1]))
        elsewhere = single.converged & ~pruned & (np.abs(runs.point - single.point).max(0) > 1)
        advantage = np.where(elsewhere, single.value - runs.value, np.inf)
        return advantage.reshape(samples.n_replicates, -1).min(1)
