"""Starting values near a limiting distribution whose support ends at an extreme observation.

Many families tend to a Pareto or a power-function distribution as a shape parameter grows. The
endpoint of that limit can be placed on the first or the last observation, so the likelihood always
has a local supremum there. It is the highest in only a few samples, which the pilot of a study may
not contain. A run also reaches it only from a start whose endpoint is just beyond the sample, and
so not from a start that all the replicates share.

These limits are therefore sought directly. The profile likelihood of each coordinate is followed in
both directions, for three pilot samples: the narrowest, and those with the earliest and the latest
time. A profile has led to such a limit if its last point for the narrowest sample makes one of the
other two samples almost impossible. Each replicate then gets a start on its own profile.
A single fit simply starts from the ends of all its profiles.

In the shapes of arrays, d is the number of free parameters and m the number of runs.
"""

from typing import NamedTuple

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, Bounds, finite_or
from lifebayes.optimize.newton import OptimizeResult, maximize, take_bounds, with_coordinates_held
from lifebayes.optimize.reliable_iterates import value_lower_bound
from lifebayes.samples.sample import SampleBatch

# The number of steps along a profile likelihood, the length of each in the held coordinate, and the
# number of Newton iterations in the other coordinates after each step.
_N_STEPS, _STEP_LENGTH, _ITERATIONS_PER_STEP = 3, 1.5, 6
# A profile is of no use if it changes by more than this for each failure in the sample. So large a
# rise can only be rounding error.
_MAX_FALL_PER_FAILURE = 1.5
# A sample is almost impossible at a point whose log-likelihood is this far below its own profile.
_IMPOSSIBLE = 50
# Two profiles lead to the same limit if the cosine of the angle between them exceeds this.
_SAME_DIRECTION = 0.9
# Newton's method needs about this many iterations to bring an endpoint close to a sample's data.
_ITERATIONS_PER_REPLICATE = 32


def may_have_endpoint_limit(model: Model, sample: SampleBatch) -> bool:
    """Whether to look for a limiting distribution with an endpoint on an observation.

    That is done only with three free parameters. With more, the many ordinary starts usually reach
    the limit. If the family has components or an estimated endpoint, its profile likelihoods would
    lead to a point of infinite likelihood instead.
    """
    family = model.family
    is_unsuitable = family.has_components or family.support.depends_on_parameters
    return len(model.free) == 3 and not (is_unsuitable or family.support.discrete or sample.strata)


def _maximize_others(
    likelihood: Objective,
    start: Array,
    is_held: Array,
    rows: Array,
    bounds: Bounds | None,
    iterations: int,
) -> OptimizeResult:
    """Maximise for the samples `rows`, over the coordinates that the mask (d, m) does not hold."""

    def restricted(point: Array, runs: Array) -> list[Array]:
        return with_coordinates_held(likelihood(point, rows[runs]), is_held[:, runs])

    indices, bounds = np.arange(len(rows)), take_bounds(bounds, rows)
    return maximize(restricted, start, indices, bounds, iterations=iterations)


def _follow_profiles(
    likelihood: Objective, centres: Array, rows: Array, bounds: Bounds | None
) -> tuple[OptimizeResult, Array]:
    """Follow the profile of each coordinate in both directions, for the samples `rows`.

    `centres` has a column for each sample, from which its 2d profiles begin.

    Returns:
        The ends of the profiles, sample by sample, and a mask of the coordinate that each holds.
    """
    d = len(centres)
    axes = np.tile(np.hstack([np.eye(d), -np.eye(d)]), len(rows))
    point, move = centres.repeat(2 * d, 1), _STEP_LENGTH * axes
    is_held, rows = axes != 0, rows.repeat(2 * d)
    for _ in range(_N_STEPS):  # Each step starts from the linear extrapolation of the last.
        ends = _maximize_others(
            likelihood, point + move, is_held, rows, bounds, _ITERATIONS_PER_STEP
        )
        point, move = ends.point, ends.point - point
    return ends, is_held


def _points_on_profiles(
    likelihood: Objective, points: Array, is_held: Array, bounds: Bounds | None, fallback: Array
) -> Array:
    """Maximise each sample's likelihood from k points, over the coordinates that are not held.

    The columns of `points` are grouped by sample, and the result has the shape (d, samples, k).
    A point whose value is mostly rounding error is replaced by the `fallback`.
    """
    rows = np.arange(likelihood.size).repeat(points.shape[1] // likelihood.size)
    runs = _maximize_others(likelihood, points, is_held, rows, bounds, _ITERATIONS_PER_REPLICATE)
    is_reliable = np.isfinite(value_lower_bound(likelihood, runs.point, runs.value, rows))
    shape = likelihood.size, -1
    return np.where(is_reliable.reshape(shape), runs.point.reshape(len(points), *shape), fallback)


def profile_starts(likelihood: Objective, centres: Array, bounds: Bounds | None) -> Array:
    """Return the ends (d, replicates, 2d) of each sample's profiles, from the `centres`."""
    ends, is_held = _follow_profiles(likelihood, centres, np.arange(likelihood.size), bounds)
    return _points_on_profiles(likelihood, ends.point, is_held, bounds, fallback=centres[..., None])


class EndpointLimits(NamedTuple):
    """The k limiting distributions of a family whose endpoint can lie on an observation.

    Attributes:
        points: A point near each limit, with shape (d, k).
        is_held: A mask (d, k) of the coordinate whose profile likelihood leads to each limit.
    """

    points: Array
    is_held: Array

    def starts(self, likelihood: Objective, bounds: Bounds | None) -> Array:
        """Return the starting points (d, replicates, k) for each sample of a likelihood."""
        points, is_held = (np.tile(array, likelihood.size) for array in self)
        return _points_on_profiles(
            likelihood, points, is_held, bounds, fallback=self.points[:, None]
        )


def find_endpoint_limits(
    likelihood: Objective, times: Array, centre: Array, bounds: Bounds | None
) -> EndpointLimits | None:
    """Return the family's limits with an endpoint on an observation, or None if there are none.

    `likelihood` is that of the pilot samples, each row of `times` holds the sorted failure times of
    one of them, and `centre` (d, 1) is a point that fits them all.
    """
    d, first, last = len(centre), times[:, 0], times[:, -1]
    ranks_from_outside = first.argsort().argsort(), (-last).argsort().argsort()
    narrowest = np.minimum(*ranks_from_outside).argmax()
    rows = np.array([narrowest, first.argmin(), last.argmax()])
    ends, is_held = _follow_profiles(likelihood, centre.repeat(len(rows), 1), rows, bounds)
    point, rows = ends.point, rows.repeat(2 * d)

    of_narrowest, wide = np.tile(point[:, : 2 * d], 2), np.arange(2 * d, 6 * d)
    fall = likelihood(centre.repeat(len(wide), 1), rows[wide])[0] - ends.value[wide]
    misfit = finite_or(ends.value[wide] - likelihood(of_narrowest, rows[wide])[0], np.inf)
    is_limit = (misfit > _IMPOSSIBLE) & (np.abs(fall) < _MAX_FALL_PER_FAILURE * times.shape[1])
    # Of several profiles that lead to one limit, the one with the sharpest endpoint is kept.
    chosen = wide[is_limit][np.argsort(-misfit[is_limit], kind="stable")]
    offsets = point[:, chosen] - centre
    directions = offsets / np.linalg.norm(offsets, axis=0)
    chosen = chosen[~np.triu(directions.T @ directions > _SAME_DIRECTION, 1).any(0)]
    return EndpointLimits(point[:, chosen], is_held[:, chosen]) if len(chosen) else None
