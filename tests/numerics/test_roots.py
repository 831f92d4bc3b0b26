"""The batched solvers, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import special, stats

from lifebayes.numerics.roots import find_boundary, find_minimum, find_root, find_root_newton

CUBES = np.random.default_rng(1).uniform(0.01, 900, 50)


def test_bisection_brackets_cube_roots():
    bracket = find_root(lambda x: x**3 - CUBES, 0.0, 10.0, 60)
    assert bracket.midpoint == pytest.approx(np.cbrt(CUBES), rel=1e-14)
    assert (bracket.start**3 < CUBES).all()
    assert (bracket.end**3 >= CUBES).all()


def test_a_boundary_is_found_along_line_segments():
    ends = np.array([[3.0, 0, -6], [4, -2, 8]])
    bracket = find_boundary(lambda p: np.hypot(*p) < 1, np.zeros((2, 3)), ends, 55)
    assert bracket.start == pytest.approx(ends / np.hypot(*ends), abs=1e-14)


def test_false_position_accepts_either_orientation():
    sign, low, high = np.array([1, -1]), np.full(2, 1.4), np.full(2, 1.5)

    def function(x):
        return sign * (x * x - 2)

    bracket = find_root(function, low, high, 4, end_values=(function(low), function(high)))
    assert bracket.last == pytest.approx(np.sqrt(2), abs=1e-7)


@pytest.mark.parametrize("start", [-1.0, -np.inf])
def test_the_integer_search_gives_poisson_quantiles(start):
    means = np.array([0.01, 3, 250, 1e6])
    with np.errstate(invalid="ignore"):
        bracket = find_root(
            lambda k: stats.poisson.cdf(k, means) - 0.9, start, np.inf, 1100, integer=True
        )
    assert (bracket.end == stats.poisson.ppf(0.9, means)).all()


def test_newton_converges_where_the_plain_iteration_diverges():
    roots = np.array([-300, -5, 0, 0.3, 40, 600])

    def function(t, rows):
        return np.arctan(t - roots[rows]), 1 / (1 + (t - roots[rows]) ** 2)

    found = find_root_newton(function, np.zeros(len(roots)), (-500, 500), 1e-9)
    assert found == pytest.approx(np.minimum(roots, 500), abs=1e-12)


def test_newton_inverts_the_normal_cdf():
    p = np.array([0.001, 0.2, 0.5, 0.99])
    found = find_root_newton(
        lambda t, rows: (special.ndtr(t) - p[rows], stats.norm.pdf(t)),
        np.zeros(4),
        (-30, 30),
        1e-11,
    )
    assert found == pytest.approx(special.ndtri(p), abs=1e-13)


def test_golden_section_finds_smooth_and_nonsmooth_minima():
    centres, low, high = np.array([0.1, 2.0, 4.9]), np.zeros(3), np.full(3, 5.0)
    for function in (lambda x: np.abs(x - centres), lambda x: x - centres * np.log(x)):
        assert find_minimum(function, low, high, 40) == pytest.approx(centres, abs=1e-6)
