"""The imitations of R's `optim` stop where it does. The expected values are from R 4."""

import numpy as np
import pytest

from lifebayes.auditing.studies.local_searches import bfgs, nelder_mead

TIMES = (-np.log1p(-(np.arange(20) + 0.5) / 20)) ** 0.9  # The Lomax MLE does not exist for these.


def rosenbrock(points, _):
    return 100 * (points[1] - points[0] ** 2) ** 2 + (1 - points[0]) ** 2


def lomax(points, _):
    shape, scale = points
    loglik = (np.log(shape / scale) - (shape + 1) * np.log1p(TIMES[:, None] / scale)).sum(0)
    return np.where((points > 0).all(0), -loglik, np.inf)


@pytest.mark.parametrize(
    ("method", "criterion", "start", "expected", "converged"),
    [
        (nelder_mead, rosenbrock, [-1.2, 1], [1.000260139, 1.000505999], True),
        (bfgs, rosenbrock, [-1.2, 1], [0.9998044332, 0.9996083806], True),
        (nelder_mead, lomax, [2, 1.5], [2822234.658, 2677498.971], True),
        (bfgs, lomax, [2, 1.5], [38.91501185, 36.01114609], False),
    ],
)
def test_a_search_stops_where_optim_does(method, criterion, start, expected, converged):
    result = method(criterion, np.array(start, float), np.arange(1))
    assert result.points[:, 0] == pytest.approx(expected, rel=1e-4)
    assert result.converged[0] == converged


@pytest.mark.parametrize("method", [nelder_mead, bfgs])
def test_each_sample_of_a_batch_finds_its_own_minimum(method):
    minima = np.random.default_rng(0).uniform(-3, 3, (3, 40))

    def criterion(points, rows):
        return 1 + ((points - minima[:, rows]) ** 2 * [[1], [5], [20]]).sum(0)

    rows = np.arange(40)[::-2]
    assert method(criterion, np.ones(3), rows).points == pytest.approx(minima[:, rows], abs=5e-3)
