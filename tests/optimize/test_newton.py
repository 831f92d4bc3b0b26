"""The batched Newton method, on functions whose maxima are known in closed form."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from lifebayes.optimize.newton import hold_coordinates, maximize
from lifebayes.status import Reason, Status


def minus_rosenbrock(point, rows):
    return [-np.stack([f(p) for p in point.T], axis=-1) for f in (rosen, rosen_der, rosen_hess)]


def tilted_double_well(point, rows):
    """-(u^2 - 1)^2 + u/2 in replicate 0, and its mirror image in replicate 1."""
    u, tilt = point[0], 0.5 - rows
    gradient, hessian = -4 * u * (u * u - 1) + tilt, 4 - 12 * u * u
    return [-((u * u - 1) ** 2) + tilt * u, gradient[None], hessian[None, None]]


def test_every_run_follows_a_curved_ridge_to_its_maximum():
    starts = np.random.default_rng(0).uniform(-2, 2, (2, 10))
    runs = maximize(minus_rosenbrock, starts, np.zeros(10, int))
    assert (runs.status == Status.OK).all()
    assert runs.point == pytest.approx(np.ones((2, 10)), abs=1e-5)


def test_a_held_coordinate_stays_and_the_other_is_maximised():
    """For a given x, Rosenbrock's function is least at y = x^2."""
    x = np.array([-1.5, 0.3, 2.0])
    runs = maximize(hold_coordinates(minus_rosenbrock, 0), np.array([x, 0 * x]), np.zeros(3, int))
    assert runs.converged.all() and runs.point == pytest.approx(np.array([x, x * x]))


def test_the_best_run_is_chosen_within_each_replicate():
    starts, rows = np.array([[-1.0, 1, -1, 1]]), np.array([0, 0, 1, 1])
    runs, highest = maximize(tilted_double_well, starts, rows), np.roots([-4, 0, 4, 0.5]).max()
    assert runs.best_per_replicate(2).point[0] == pytest.approx([highest, -highest])
    runs.reason[1] = Reason.NOT_CONVERGED  # A run that did not converge is passed over.
    assert runs.best_per_replicate(2).point[0, 0] < 0
