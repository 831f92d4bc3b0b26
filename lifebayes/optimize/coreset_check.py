"""Check that a multistart on a coreset selected the maximum that the whole sample would select.

A coreset is a small weighted sample whose log-likelihood approximates that of the whole sample
(see `samples.coreset`). The check evaluates both at the best points that the runs reached.
"""

import numpy as np

from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array
from lifebayes.optimize.convergence import rounding_error
from lifebayes.optimize.newton import OptimizeResult

# Runs that end within this much log-likelihood of the best are evaluated on the whole sample.
RECHECK_WINDOW = 3.0
# A larger error shows that the density varies too quickly for the coreset to represent it.
_MAX_CORESET_ERROR = 0.05
_LEAST_DIFFERENCE = 1e-6  # Two log-likelihoods that differ by less are not counted as misordered.


def check_coreset(
    on_coreset: Objective,
    on_sample: Objective,
    runs: OptimizeResult,
    merged: Array,
    best: OptimizeResult,
) -> tuple[Array, Array]:
    """Return the coreset's error at each best point, and the replicates to optimise again.

    A replicate is optimised again if, at one of its leading runs, the coreset's error is large or
    reverses the order of that run and the best. An error that rounding can explain is ignored.
    The runs that were `merged` into others are not checked, since those others are.
    """
    owners = np.arange(len(best.value)).repeat(len(runs.value) // len(best.value))
    deficit = best.value[owners] - runs.value
    # A run that was rejected as degenerate may have concentrated on a point of the coreset that is
    # not an observation, so it is checked too.
    leading = np.flatnonzero(((deficit < RECHECK_WINDOW) | np.isinf(runs.value)) & ~merged)
    points, rows = runs.point[:, leading], owners[leading]
    approximate = on_coreset.value(points, rows)
    error = on_sample.value(points, rows) - approximate
    error_at_best = on_sample.value(best.point) - on_coreset.value(best.point)
    allowed = np.maximum(_MAX_CORESET_ERROR, (best.value[rows] - approximate) / 3)
    inaccurate = ~(np.abs(error) < allowed)
    overtakes = error - error_at_best[rows] > deficit[leading] + _LEAST_DIFFERENCE
    misordered = (runs.converged[leading] | best.converged[rows]) & overtakes
    suspects = np.flatnonzero((inaccurate | misordered) & np.isfinite(approximate))
    rounding = rounding_error(on_sample, points[:, suspects], rows[suspects])
    explained = rounding > np.maximum(np.abs(error), np.abs(error_at_best[rows]))[suspects]
    misled = np.union1d(rows[suspects[~explained]], np.flatnonzero(~np.isfinite(error_at_best)))
    return error_at_best, misled
