"""The profile log-likelihood of one parameter along a line, and of two parameters on a grid.

At each point the likelihood is maximised over the other parameters, starting from the solution at
the neighbouring point. The profile therefore follows the ridge that passes through the MLE. Where
that maximisation fails, the value found is only a lower bound. A curve therefore ends there, and a
grid has NaN.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr.objective import Objective
from lifebayes.inference.specification import FitSpec
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.optimize.newton import hold_coordinates, maximize
from lifebayes.samples.sample import log_likelihood

# A profile is followed until it has fallen this far, a little beyond the 99% region of two
# parameters, which ends at 4.6.
_LARGEST_DROP = 5.5
# Steps are sized so that the square root of the drop grows by about this much in each.
_ROOT_DROP_PER_STEP = 0.1
_MAX_STEPS = 60
# A flat profile is followed no further than this in a logarithm or a logit: a factor of 1,000.
_LARGEST_LOG_DISTANCE = 6.9
# On an unbounded linear scale it is followed no further than this many standard errors.
_LARGEST_STANDARD_ERRORS = 20
_GRID_LINES_PER_SIDE = 18
_STEP_GROWTH = 1.15  # from one grid line to the next, to reach the end of a skewed profile


class ProfileCurve(NamedTuple):
    """The profile log-likelihood of one parameter, at increasing values of its coordinate."""

    coordinates: Array
    values: Array
    loglik: Array
    points: Array  # the coordinates of all free parameters at each value, with shape (d, values)


class ProfileGrid(NamedTuple):
    """The joint profile log-likelihood of two parameters. All three arrays have the same shape.

    `loglik` is NaN where the maximisation over the other parameters did not converge.
    """

    first: Array
    second: Array
    loglik: Array


class _Maxima(NamedTuple):
    """The results of several maximisations, with a column of `points` for each."""

    points: Array
    loglik: Array
    converged: Array


@dataclass(frozen=True)
class LikelihoodSurface:
    """The log-likelihood around the MLE of one model. Parameters are given by their index."""

    spec: FitSpec

    @property
    def model(self) -> Model:
        return self.spec.model

    @cached_property
    def _objective(self) -> Objective:
        return log_likelihood(self.model, self.spec.data.sample)

    @cached_property
    def _mle(self) -> Array:
        """The coordinates of the MLE, with shape (d, 1)."""
        return self.spec.batch.optimum("mle").point[:, :1]

    @cached_property
    def maximum(self) -> float:
        return float(self._objective.value(self._mle, np.zeros(1, np.intp))[0])

    def estimate(self, index: int) -> float:
        return float(self._values(self._mle, index)[0])

    def _values(self, points: Array, index: int) -> Array:
        return self.model.values(points)[self.model.names[index]]

    def _limits(self, index: int) -> tuple[float, float]:
        """Return the range of a coordinate over which its profile may be followed."""
        parameter, centre = self.model.free[index], self._mle[index, 0]
        if not (parameter.closed or parameter.domain == "real"):
            return centre - _LARGEST_LOG_DISTANCE, centre + _LARGEST_LOG_DISTANCE
        reach = _LARGEST_STANDARD_ERRORS * self._standard_errors[index]
        low = parameter.low if np.isfinite(parameter.low) else centre - reach
        return low, parameter.high if np.isfinite(parameter.high) else centre + reach

    @cached_property
    def _information(self) -> Array:
        """The observed information of the coordinates at the MLE."""
        return -self._objective(self._mle, np.zeros(1, np.intp))[2][..., 0]

    @cached_property
    def _standard_errors(self) -> Array:
        """The standard errors of the coordinates, or infinity if the maximum is not regular."""
        if not self.spec.batch.regular[0]:
            return np.full(len(self._mle), np.inf)
        return np.sqrt(np.diag(np.linalg.inv(self._information)))

    def _maximised(self, starts: Array, held: Sequence[int]) -> _Maxima:
        """Maximise over all but the `held` coordinates, from each of the `starts`."""
        rows = np.zeros(starts.shape[1], np.intp)
        if len(held) == len(starts):
            loglik = self._objective.value(starts, rows)
            return _Maxima(starts, loglik, ~np.isnan(loglik))
        result = maximize(hold_coordinates(self._objective, held), starts, rows, self.model.bounds)
        return _Maxima(result.point, result.value, result.converged)

    def _first_step(self, index: int) -> float:
        """Return a step that is small beside the standard error of a coordinate."""
        curvature = self._information[index, index]
        if np.isfinite(curvature) and curvature > 0:
            return float(_ROOT_DROP_PER_STEP / np.sqrt(curvature))
        return 1e-3 * (abs(float(self._mle[index, 0])) or 1.0)

    def _one_side(self, index: int, direction: int) -> list[tuple[Array, float]]:
        """Follow a profile from the MLE in one direction, and return its points and values."""
        low, high = self._limits(index)
        point, root_drop, step = self._mle, 0.0, self._first_step(index)
        path = []
        for _ in range(_MAX_STEPS):
            start = point.copy()
            start[index] = np.clip(point[index] + direction * step, low, high)
            if start[index, 0] == point[index, 0]:
                break
            new_point, (loglik,), (converged,) = self._maximised(start, [index])
            new_root_drop = np.sqrt(max(self.maximum - loglik, 0))
            change = abs(new_root_drop - root_drop)
            # The step has left the parameter space, has lost the ridge, or found no maximum.
            if not (np.isfinite(loglik) and converged) or change > 4 * _ROOT_DROP_PER_STEP:
                step /= 3
                continue
            path.append((new_point, float(loglik)))
            if self.maximum - loglik > _LARGEST_DROP:
                break
            step *= _ROOT_DROP_PER_STEP / max(change, _ROOT_DROP_PER_STEP / 2)
            step = min(step, (high - low) / _MAX_STEPS * 2)
            point, root_drop = new_point, new_root_drop
        return path

    @ignore_fp_errors
    def profile(self, index: int) -> ProfileCurve:
        """Return the profile log-likelihood of one parameter."""
        below, above = self._one_side(index, -1), self._one_side(index, 1)
        path = [*reversed(below), (self._mle, self.maximum), *above]
        points = np.concatenate([point for point, _ in path], axis=1)
        loglik = np.array([value for _, value in path])
        return ProfileCurve(points[index], self._values(points, index), loglik, points)

    @ignore_fp_errors
    def grid(self, first: int, second: int) -> ProfileGrid:
        """Return the joint profile log-likelihood of two parameters.

        Each line of the grid starts on the profile of the first parameter and moves the second to
        either side, in steps that suit the width of the ridge there. The grid is therefore curved,
        and resolves even a narrow ridge.
        """
        ridge = self.profile(first)
        low, high = self._limits(second)
        if ridge.points[second].min() >= low and ridge.points[second].max() <= high:
            return self._grid_around(ridge, first, second)
        # The second parameter diverges along that profile, so the two exchange their roles.
        exchanged = self._grid_around(self.profile(second), second, first)
        return ProfileGrid(exchanged.second, exchanged.first, exchanged.loglik)

    def _grid_around(self, ridge: ProfileCurve, first: int, second: int) -> ProfileGrid:
        rows = np.zeros(len(ridge.loglik), np.intp)
        hessians = hold_coordinates(self._objective, first)(ridge.points, rows)[2]
        information = -np.moveaxis(np.nan_to_num(hessians), -1, 0)
        variance = np.linalg.pinv(information, hermitian=True)[:, second, second]
        typical = np.median(variance[variance > 0]) if (variance > 0).any() else 1.0
        step = _ROOT_DROP_PER_STEP * np.sqrt(2 * np.where(variance > 0, variance, typical))
        low, high = self._limits(second)
        step = np.minimum(step, (high - low) / _MAX_STEPS)
        centre = ridge.points.copy()
        centre[second] = np.clip(centre[second], low, high)

        def grid_line(starts: Array) -> tuple[Array, Array]:
            """Return the points and values. A point that did not converge keeps its start."""
            points, loglik, converged = self._maximised(starts, [first, second])
            return np.where(converged, points, starts), np.where(converged, loglik, np.nan)

        lines = [grid_line(centre)]
        centre = lines[0][0]
        for direction in (-1, 1):
            points, side = centre, []
            for k in range(_GRID_LINES_PER_SIDE):
                starts = points.copy()
                starts[second] = np.clip(
                    points[second] + direction * step * _STEP_GROWTH**k, low, high
                )
                points, loglik = grid_line(starts)
                side.append((points, loglik))
            lines = [*reversed(side), *lines] if direction < 0 else [*lines, *side]
        return ProfileGrid(
            np.array([self._values(points, first) for points, _ in lines]),
            np.array([self._values(points, second) for points, _ in lines]),
            np.array([loglik for _, loglik in lines]),
        )
