"""The Nelder-Mead and BFGS methods as R's `optim` runs them, for many samples at once.

These are not good optimisers, and lifebayes never estimates with them. They are here because most
papers use them, and where a likelihood is flat a paper's estimates depend on where they stop. So
they keep `optim`'s default steps, tolerances and iteration limits (Nash 1990, algorithms 19 and
21). SciPy's versions stop by other rules, and take one sample at a time.

Both minimise a `Criterion`, for all the samples together. Arrays of points have the shape
(parameters, samples).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifebayes.numerics.arrays import Array, ignore_fp_errors

# Takes one point for each of some samples, and the indices of those samples. It returns the values
# to be minimised, which are infinite outside the parameter space.
Criterion = Callable[[Array, Array], Array]

# The defaults of optim, under the names that its documentation gives them.
_RELATIVE_TOLERANCE = math.sqrt(np.finfo(float).eps)  # reltol
_MAX_EVALUATIONS = 500  # maxit for Nelder-Mead
_MAX_ITERATIONS = 100  # maxit for BFGS
_DIFFERENCE_STEP = 1e-3  # ndeps
_EXPANSION, _CONTRACTION = 2.0, 0.5  # gamma and beta
# The edges of the first simplex are this proportion of the largest starting value.
_FIRST_SIMPLEX_SIZE = 0.1
# The line search multiplies its step by the first number, until the decrease is at least the second
# number times the decrease that the gradient predicts (Armijo's rule).
_STEP_REDUCTION, _SUFFICIENT_DECREASE = 0.2, 1e-4
# After this many reductions a step is 1e-14 of the first one, and no longer changes the point.
_MAX_STEP_REDUCTIONS = 20


class LocalSearchResult(NamedTuple):
    """Where each search stopped, and whether it met its tolerance before its iteration limit.

    A point is NaN where `optim` would stop with an error.
    """

    points: Array
    converged: Array


def _tolerance(values: Array) -> Array:
    return _RELATIVE_TOLERANCE * (np.abs(values) + _RELATIVE_TOLERANCE)


def _nelder_mead_step(
    criterion: Criterion, simplices: Array, values: Array, rows: Array
) -> tuple[Array, Array, Array]:
    """Take one step, and return the new simplices, their values and the evaluations used.

    `simplices` has the shape (vertices, parameters, samples), with the best vertex first and the
    worst one last.
    """
    centroid = simplices[:-1].mean(0)
    reflected = 2 * centroid - simplices[-1]
    reflected_value = criterion(reflected, rows)
    expands = reflected_value < values[0]
    improves = reflected_value < values[-1]
    simplices[-1] = np.where(improves, reflected, simplices[-1])
    values[-1] = np.where(improves, reflected_value, values[-1])

    trial = centroid + np.where(expands, _EXPANSION, _CONTRACTION) * (simplices[-1] - centroid)
    trial_value = criterion(trial, rows)
    accepted = trial_value < values[-1]
    simplices[-1] = np.where(accepted, trial, simplices[-1])
    values[-1] = np.where(accepted, trial_value, values[-1])

    shrinks = ~accepted & ~improves
    if shrinks.any():
        best = simplices[0][:, shrinks]
        for vertex, vertex_values in zip(simplices[1:], values[1:], strict=True):
            vertex[:, shrinks] = best + _CONTRACTION * (vertex[:, shrinks] - best)
            vertex_values[shrinks] = criterion(vertex[:, shrinks], rows[shrinks])
    return simplices, values, 2 + len(centroid) * shrinks


@ignore_fp_errors
def nelder_mead(criterion: Criterion, start: Array, rows: Array) -> LocalSearchResult:
    """Minimise the criterion of the samples `rows` by the simplex method, from `start`."""
    size, count = len(start), len(rows)
    edges = _FIRST_SIMPLEX_SIZE * (np.abs(start).max() or 1) * np.eye(size + 1, size, k=-1)
    simplices = np.repeat((start + edges)[:, :, None], count, axis=2)
    values = np.array([criterion(vertex, rows) for vertex in simplices])
    tolerances = _tolerance(values[0])
    evaluations = np.full(count, size + 1)
    result = LocalSearchResult(np.full((size, count), np.nan), np.zeros(count, bool))
    running = np.flatnonzero(np.isfinite(values[0]))
    simplices, values = simplices[..., running], values[:, running]
    while len(running):
        order = np.argsort(values, axis=0, kind="stable")
        values = np.take_along_axis(values, order, axis=0)
        simplices = np.take_along_axis(simplices, order[:, None], axis=0)
        result.points[:, running] = simplices[0]
        result.converged[running] = values[-1] <= values[0] + tolerances[running]
        goes_on = ~result.converged[running] & (evaluations[running] <= _MAX_EVALUATIONS)
        running = running[goes_on]
        simplices, values, used = _nelder_mead_step(
            criterion, simplices[..., goes_on], values[:, goes_on], rows[running]
        )
        evaluations[running] += used
    return result


def _gradient(criterion: Criterion, points: Array, rows: Array) -> Array:
    """Return central differences, which are not finite within one step of a parameter's limit."""
    steps = _DIFFERENCE_STEP * np.eye(len(points))[:, :, None]
    changes = [criterion(points + step, rows) - criterion(points - step, rows) for step in steps]
    return np.array(changes) / (2 * _DIFFERENCE_STEP)


def _line_search(
    criterion: Criterion,
    points: Array,
    values: Array,
    directions: Array,
    slopes: Array,
    rows: Array,
) -> tuple[Array, Array]:
    """Backtrack along each direction, and return the steps and the values after them.

    The step is zero where no decrease is found, or where the direction is not one of descent.
    """
    steps, new_values = np.zeros_like(points), values.copy()
    searching = np.flatnonzero(slopes < 0)
    for reductions in range(_MAX_STEP_REDUCTIONS):
        length = _STEP_REDUCTION**reductions
        trial = length * directions[:, searching]
        trial_values = criterion(points[:, searching] + trial, rows[searching])
        required = values[searching] + _SUFFICIENT_DECREASE * length * slopes[searching]
        accepted = trial_values <= required
        steps[:, searching[accepted]] = trial[:, accepted]
        new_values[searching[accepted]] = trial_values[accepted]
        searching = searching[~accepted]
        if not len(searching):
            break
    return steps, new_values


def _bfgs_update(inverse_hessians: Array, steps: Array, gradient_changes: Array) -> Array:
    """Apply the BFGS formula to matrices of the shape (parameters, parameters, samples)."""
    curvature = (steps * gradient_changes).sum(0)
    mapped = (inverse_hessians * gradient_changes).sum(1)
    weight = 1 + (mapped * gradient_changes).sum(0) / curvature
    change = weight * steps * steps[:, None] - mapped * steps[:, None] - steps * mapped[:, None]
    return inverse_hessians + change / curvature


@ignore_fp_errors
def bfgs(criterion: Criterion, start: Array, rows: Array) -> LocalSearchResult:
    """Minimise the criterion of the samples `rows` by the BFGS method, from the point `start`.

    As in `optim`, the method restarts from steepest descent when it makes no progress, and also
    after twice as many updates as there are parameters. It has converged when a step of steepest
    descent makes no progress.
    """
    size, count = len(start), len(rows)
    identity = np.eye(size)[:, :, None]
    points = np.repeat(start[:, None], count, axis=1)
    values, gradients = criterion(points, rows), _gradient(criterion, points, rows)
    inverse_hessians = np.repeat(identity, count, axis=2)
    updates, iterations = np.zeros(count, int), np.ones(count, int)
    converged, running = np.zeros(count, bool), np.arange(count)
    while len(running):
        has_gradient = np.isfinite(gradients[:, running]).all(0)
        points[:, running[~has_gradient]] = np.nan
        running = running[has_gradient]
        directions = -(inverse_hessians[..., running] * gradients[:, running]).sum(1)
        slopes = (directions * gradients[:, running]).sum(0)
        before = values[running]
        steps, after = _line_search(
            criterion, points[:, running], before, directions, slopes, rows[running]
        )
        points[:, running] += steps
        values[running] = after
        progressed = before - after > _tolerance(before)
        converged[running] = ~progressed & (updates[running] == 0)

        moved, steps = running[progressed], steps[:, progressed]
        new_gradients = _gradient(criterion, points[:, moved], rows[moved])
        changes = new_gradients - gradients[:, moved]
        gradients[:, moved] = new_gradients
        inverse_hessians[..., moved] = _bfgs_update(inverse_hessians[..., moved], steps, changes)
        iterations[moved] += 1
        updates[moved] += 1
        not_updated = ((steps * changes).sum(0) <= 0) | (updates[moved] > 2 * size)
        restarted = np.concatenate([running[~progressed], moved[not_updated]])
        inverse_hessians[..., restarted], updates[restarted] = identity, 0
        running = running[~converged[running] & (iterations[running] < _MAX_ITERATIONS)]
    return LocalSearchResult(points, converged)
