"""The fixed and the adaptive quadrature rules, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import stats

from lifebayes.numerics.adaptive_quadrature import Axis, LogIntegrals, refine_edges
from lifebayes.numerics.quadrature_rules import SinhRule, composite_gauss_legendre, gauss_legendre


def test_gauss_legendre_is_exact_up_to_its_degree():
    nodes, weights = composite_gauss_legendre(np.array([[0, 0.5, 2], [-1, 0, 3]]), 4)
    assert (weights * nodes**7).sum(1) == pytest.approx([2**8 / 8, (3**8 - 1) / 8], rel=1e-13)


@pytest.mark.parametrize("rule", [SinhRule(201, 30), SinhRule(401, 90, 3).midpoints])
def test_the_sinh_rule_integrates_the_cauchy_density(rule):
    assert rule.weights @ stats.cauchy.pdf(rule.nodes) == pytest.approx(1, abs=1e-5)


def test_refinement_finds_a_narrow_mode_that_the_first_nodes_miss():
    normal = stats.norm(np.array([[1.234], [-7.7]]), np.array([[1e-4], [0.2]]))

    def errors(start, stop):
        nodes, weights = gauss_legendre(start, stop, 12)
        density = normal.pdf(nodes.reshape(2, -1)).reshape(nodes.shape)
        return np.abs((density * weights).sum(-1) - (normal.cdf(stop) - normal.cdf(start)))

    edges = refine_edges(np.tile(np.linspace(-10, 10, 5), (2, 1)), errors, 1e-11)
    nodes, weights = composite_gauss_legendre(edges, 12)
    assert (np.diff(edges) > 0).all()
    assert (weights * nodes * normal.pdf(nodes)).sum(1) == pytest.approx([1.234, -7.7], rel=1e-9)


class OneFunction:
    """The `Integrand` with this logarithm in every row."""

    def __init__(self, log_function):
        self.log_function = log_function

    def logs(self, row, points):
        return self.log_function(points)

    def integrals(self, panels, log_divisor):
        terms = panels.length * np.exp(self.log_function(panels.points) - log_divisor[:, None])
        return [(terms * weights).sum(1) for weights in (panels.fine, panels.coarse)]


@np.errstate(all="ignore")
def test_far_tails_keep_their_relative_precision():
    result = LogIntegrals(Axis(), np.array([[-300.0, 25]]), OneFunction(stats.norm.logpdf))
    expected = [stats.norm.logcdf(-300), 0, stats.norm.logsf(25)]
    assert result.logs[0] == pytest.approx(expected, rel=1e-13, abs=1e-10)


@np.errstate(all="ignore")
def test_a_slowly_converging_sum():
    result = LogIntegrals(Axis(True, 1), np.array([[1.0]]), OneFunction(lambda k: -2 * np.log(k)))
    assert np.exp(result.logs[0]) == pytest.approx([1, np.pi**2 / 6 - 1], rel=1e-10)
