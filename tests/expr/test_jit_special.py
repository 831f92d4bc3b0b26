"""The compiled special functions against mpmath, and the rows that are left to NumPy."""

import math

import mpmath
import numpy as np
import pytest
import scipy.special

from lifebayes.expr import functions as fn
from lifebayes.expr import jit
from lifebayes.expr import special_functions as special
from lifebayes.expr.graph import symbol
from lifebayes.expr.lazy_branch import where_lazy
from lifebayes.expr.objective import Objective
from lifebayes.expr.stages import Stage
from lifebayes.expr.sums import total
from lifebayes.expr.tape import evaluate

pytest.importorskip("llvmlite")

X, A, B = symbol("x", per_observation=True), symbol("a"), symbol("b")


@pytest.fixture
def numpy_rows(monkeypatch):
    """The rows whose sums NumPy computed in a compiled job."""
    seen, in_blocks = [], Stage._in_blocks

    def record(stage, values, rows):
        if jit.is_enabled() and stage.sums:
            seen.extend(rows.tolist())
        return in_blocks(stage, values, rows)

    monkeypatch.setattr(Stage, "_in_blocks", record)
    return seen


def compiled(term, free, point, x, order=2):
    x = np.asarray(x, float).reshape(len(x), -1)
    with jit.jit_if_worthwhile(math.inf):
        sums = Objective(total(term, X), free, {"x": x}, len(x))
        return sums(np.array(point, float), np.arange(len(x)), order)


def assert_agrees(found, function, point, tolerance):
    """Compare a value, gradient and Hessian with mpmath's, in units of the shapes' logs."""
    value, gradient, hessian = found
    unit = np.eye(len(point), dtype=int)
    scales = np.minimum(point, np.sqrt(point))
    with mpmath.workdps(30):
        size = abs(float(function(*map(mpmath.mpf, point))))
        assert value == pytest.approx(-size, rel=tolerance, abs=0)
        for i, first in enumerate(unit):
            expected = float(mpmath.diff(function, point, first.tolist()))
            assert gradient[i] == pytest.approx(expected, rel=1e-9, abs=1e-9 * size / scales[i])
            for j, second in enumerate(unit[: i + 1]):
                expected = float(mpmath.diff(function, point, (first + second).tolist()))
                allowed = 1e-8 * size / (scales[i] * scales[j])
                assert hessian[i, j] == pytest.approx(expected, rel=1e-8, abs=allowed)


def log_of_first(tail, other):
    return mpmath.log(tail) if tail < other else mpmath.log1p(-other)


@pytest.mark.parametrize("upper", [False, True])
def test_the_incomplete_gamma_function_and_its_derivatives(upper, numpy_rows):
    shapes = np.repeat([0.011, 0.4, 1, 3, 27.5, 1900], 5)
    z = (shapes + 1) * np.exp(np.tile([-9, -1, 0.1, 1.5, 4], 6) / np.sqrt(shapes + 1))
    term = (special.log_gamma_q if upper else special.log_gamma_p)(A, X)
    found = compiled(term, (A,), [shapes], np.log(z))
    assert not numpy_rows
    for k, limit in enumerate(z):

        def exact(a, limit=limit):
            tails = [mpmath.gammainc(a, *ends, regularized=True) for ends in ((0, limit), (limit,))]
            return log_of_first(tails[upper], tails[not upper])

        assert_agrees([part[..., k] for part in found], exact, [shapes[k]], 2e-11)


def test_the_incomplete_beta_function_and_its_derivatives(numpy_rows):
    pairs = [(0.02, 0.5), (1, 1), (2, 3), (0.7, 150.3), (40.2, 0.05), (80.5, 120.5), (140.2, 55.5)]
    pairs += [(390.5, 135.2), (3.3, 1500.5)]
    a, b = np.repeat(pairs, 4, axis=0).T
    logit = np.log((a + 1) / (b + 1)) + np.tile([-9, -0.1, 0.3, 4], 9) * np.sqrt(
        1 / (a + 1) + 1 / (b + 1)
    )
    term = special.log_beta_p(A, B, -fn.softplus(-X), -fn.softplus(X))
    found = compiled(term, (A, B), [a, b], logit)
    assert not numpy_rows
    for k, z in enumerate(1 / (1 + np.exp(-logit))):

        def exact(p, q, z=z):
            lower = mpmath.betainc(p, q, 0, z, regularized=True)
            return log_of_first(lower, mpmath.betainc(q, p, 0, 1 - mpmath.mpf(z), regularized=True))

        assert_agrees([part[..., k] for part in found], exact, [a[k], b[k]], 2e-11)


def assert_agrees_in_log_shapes(found, function, point):
    """Compare with mpmath's derivatives in the logs of the shapes, which may be extreme."""
    value, gradient, hessian = found
    point, unit = np.array(point, float), np.eye(len(point), dtype=int)
    slopes = gradient * point
    bends = hessian * point * point[:, None] + np.diag(slopes)

    def of_logs(*logs):
        return function(*(mpmath.exp(t) * shape for t, shape in zip(logs, point, strict=True)))

    def exact(orders):
        return float(mpmath.diff(of_logs, [0] * len(point), orders.tolist(), h=1e-15))

    with mpmath.workdps(200):
        assert value == pytest.approx(exact(0 * unit[0]), rel=2e-11)
        for i, first in enumerate(unit):
            assert slopes[i] == pytest.approx(exact(first), rel=1e-10, abs=1e-11)
            for j, second in enumerate(unit[: i + 1]):
                assert bends[i, j] == pytest.approx(exact(first + second), rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("a", [1e-6, 1e-9, 1e-120])
@pytest.mark.parametrize("z", [1e-4, 0.7, 1.9, 6])
def test_the_upper_gamma_tail_for_a_tiny_shape(a, z, numpy_rows):
    found = compiled(special.log_gamma_q(A, X), (A,), [[a]], [math.log(z)])
    assert not numpy_rows

    def exact(shape):
        return mpmath.log1p(-mpmath.gammainc(shape, 0, z, regularized=True))

    assert_agrees_in_log_shapes([part[..., 0] for part in found], exact, [a])


@pytest.mark.parametrize(
    ("a", "b", "logit"),
    [
        (1e-6, 1.25, -1),
        (3e-6, 0.4, -0.5),
        (1e-5, 5e4, -11.5),
        (1e-12, 1e-5, -3),
        (1e-120, 2e-120, -1e120),
        (1e-120, 2.5, -2),
        (2.5, 1e120, -276),
        (2.5, 1e120, -274),
    ],
)
def test_the_beta_tails_for_extreme_shapes(a, b, logit, numpy_rows):
    def exact(p, q):
        z = 1 / (1 + mpmath.exp(-mpmath.mpf(logit)))
        return mpmath.log1p(-mpmath.betainc(p, q, 0, z, regularized=True))

    log_z, log_complement = -fn.softplus(-X), -fn.softplus(X)
    upper = special.log_beta_q(A, B, log_z, log_complement)
    reflected = special.log_beta_p(B, A, log_complement, log_z)
    for term in (upper, reflected):
        found = compiled(term, (A, B), [[a], [b]], [logit])
        assert not numpy_rows
        assert_agrees_in_log_shapes([part[..., 0] for part in found], exact, [a, b])


def tail_by_quadrature(log_density, mode, spread, limit):
    """The log of the lower tail of an unnormalised unimodal density, by mpmath's quadrature."""

    def density(t):
        return mpmath.exp(log_density(t) - log_density(mode))

    below = mpmath.quad(density, [limit - k * spread for k in (40, 10, 3, 0)])
    above = mpmath.quad(density, [limit + k * spread for k in (0, 3, 10, 40)])
    return -mpmath.log1p(above / below)


@pytest.mark.parametrize("shapes", [(2001,), (1e9,), (2001, 2500), (1e8, 2100), (30, 1e12)])
def test_large_shapes_stay_in_compiled_code(shapes, numpy_rows):
    """A diverging run reaches such shapes, where SciPy is a hundred times slower."""

    def exact(limit, a, b=None):
        if b is None:
            return tail_by_quadrature(lambda t: a * t - mpmath.exp(t), mode, spread, limit)
        return tail_by_quadrature(
            lambda t: a * t - (a + b) * mpmath.log1p(mpmath.exp(t)), mode, spread, limit
        )

    is_gamma = len(shapes) == 1
    mode = math.log(shapes[0] if is_gamma else shapes[0] / shapes[1])
    spread = math.sqrt(sum(1 / shape for shape in shapes))
    limits = mode + spread * np.array([-4, 0, 1.5])
    beta = special.log_beta_p(A, B, -fn.softplus(-X), -fn.softplus(X))
    term, free = (special.log_gamma_p(A, X), (A,)) if is_gamma else (beta, (A, B))
    value, gradient, _ = compiled(term, free, np.repeat([shapes], 3, axis=0).T, limits)
    assert not numpy_rows
    with mpmath.workdps(30):
        first, step = mpmath.mpf(shapes[0]), shapes[0] * spread * 1e-6
        for k, limit in enumerate(map(mpmath.mpf, limits)):
            low, high = (exact(limit, first + h, *shapes[1:]) for h in (-step, step))
            assert value[k] == pytest.approx(float((low + high) / 2), rel=1e-8)
            assert gradient[0, k] == pytest.approx(float((high - low) / (2 * step)), rel=1e-7)


@pytest.mark.parametrize("b", [3.0, 101.0, 1e6, 1e13])
def test_the_derivatives_of_log_beta_do_not_cancel_for_a_large_shape(b):
    slope, bend = special.log_beta(A, B).diff(B), special.log_beta(A, B).diff(B).diff(B)
    with mpmath.workdps(50):
        total_shape = mpmath.mpf(b) + 0.75
        for order, derivative in enumerate((slope, bend)):
            expected = float(mpmath.psi(order, b) - mpmath.psi(order, total_shape))
            found = evaluate(derivative, {"a": 0.75, "b": b})
            assert found == pytest.approx(expected, rel=1e-12, abs=0)


def test_log_gamma_and_its_derivatives(numpy_rows):
    x = np.r_[10.0 ** np.arange(-144, 150, 9), np.linspace(0.1, 14, 40)]
    found = compiled(special.log_gamma(X * A), (A,), [np.ones_like(x)], x)
    assert not numpy_rows
    exact = [[mpmath.loggamma(t), t * mpmath.psi(0, t), t * t * mpmath.psi(1, t)] for t in x]
    for ours, expected in zip(found, np.array(exact, float).T, strict=True):
        np.testing.assert_allclose(ours.ravel(), expected, rtol=1e-14, atol=1e-14)


def test_the_normal_cdf_in_both_tails(numpy_rows):
    z = np.r_[np.linspace(-37, 37, 201), -1e3, -1e9]
    (found,) = compiled(special.LOG_NDTR(X * A), (A,), [np.ones_like(z)], z, order=0)
    exact = [float(log_of_first(mpmath.ncdf(t), mpmath.ncdf(-t))) for t in z]
    np.testing.assert_allclose(found, exact, rtol=5e-13)
    (ends,) = compiled(special.LOG_NDTR(X * A), (A,), [[1, 1]], [-np.inf, np.inf], order=0)
    assert ends.tolist() == [-np.inf, 0] and not numpy_rows


def test_the_normal_quantile_inverts_mpmaths_cdf(numpy_rows):
    z = np.r_[np.linspace(-37, 37, 200), -1e3, -1e9]
    log_p = [float(log_of_first(mpmath.ncdf(t), mpmath.ncdf(-t))) for t in z]
    log_p, z = np.r_[log_p, -np.inf, 0], np.r_[z, -np.inf, np.inf]
    (found,) = compiled(special.NDTRI_EXP(X * A), (A,), [np.ones_like(z)], log_p, order=0)
    np.testing.assert_allclose(found, z, rtol=1e-13)
    assert not numpy_rows


def test_the_incomplete_gamma_function_at_zero(numpy_rows):
    lower, upper = (
        compiled(tail(A, X), (A,), [[2.5]], [-np.inf])
        for tail in (special.log_gamma_p, special.log_gamma_q)
    )
    assert lower[0] == -np.inf and not np.any([part.ravel() for part in upper]) and not numpy_rows


def test_a_row_with_an_extreme_shape_is_left_to_numpy(numpy_rows):
    shapes, x = np.array([[1e-305, 2, 3, 1e-302]]), np.log(np.linspace(0.1, 9, 44).reshape(4, 11))
    found = compiled(special.log_gamma_q(A, X), (A,), shapes, x)
    assert numpy_rows == [0, 3]
    plain = Objective(total(special.log_gamma_q(A, X), X), (A,), {"x": x}, 4)
    for ours, expected in zip(found, plain(shapes, np.arange(4)), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-8)


@pytest.mark.parametrize("shape_of_a", [(), (400,), (3, 1, 1), (2, 400)])
def test_a_formula_is_compiled_for_inputs_of_any_shape(shape_of_a, monkeypatch):
    rng = np.random.default_rng(0)
    a, x = rng.uniform(0.2, 30, shape_of_a), rng.uniform(-2, 3, (3, 2, 400))
    monkeypatch.setattr(Stage, "_in_blocks", None)
    with jit.jit_if_worthwhile(math.inf):
        found = evaluate(fn.exp(special.log_gamma_p(A, X)), {"a": a, "x": x})
    np.testing.assert_allclose(found, scipy.special.gammainc(a, np.exp(x)), rtol=1e-12)


def test_a_rare_branch_is_compiled_unless_it_has_no_vector_version(numpy_rows):
    x, a = np.array([[0.1, 0.2, 0.3], [0.5, 1.5, 2.5]]), 1.1
    nested = where_lazy(X * A - 2, fn.exp(X * A), (X * A) ** 3)
    value, gradient, _ = compiled(where_lazy(X * A - 1, fn.SIN(X * A), nested), (A,), [[a, a]], x)
    assert not numpy_rows
    assert value[1] == pytest.approx(math.sin(0.5 * a) + math.exp(1.5 * a) + (2.5 * a) ** 3)
    slope = 0.5 * math.cos(0.5 * a) + 1.5 * math.exp(1.5 * a) + 3 * 2.5**3 * a**2
    assert gradient[0, 1] == pytest.approx(slope)

    (value,) = compiled(
        where_lazy(X * A - 1, X * A, special.LAMBERT_W(X * A)), (A,), [[a, a]], x, 0
    )
    assert numpy_rows == [1]
    lambert = float(mpmath.lambertw(1.5 * a) + mpmath.lambertw(2.5 * a))
    assert value == pytest.approx([0.6 * a, 0.5 * a + lambert])


def test_a_row_is_the_same_whichever_rare_branches_other_rows_have_needed(monkeypatch):
    needed = set()
    monkeypatch.setattr("lifebayes.expr.jit.translate._needed_branches", needed)
    term = special.log_beta_p(A, B, -fn.softplus(-1.25 * X), -fn.softplus(1.25 * X))
    # The rows need no rare branch, a continued fraction, a tiny shape and the saddlepoint.
    shapes = np.array([[2, 1.5, 1e-8, 3000], [3, 90, 2, 4000]])
    x = np.tile(np.linspace(-3, 1, 9), (4, 1))
    alone, n_needed = [], []
    for k in range(4):
        alone.append(compiled(term, (A, B), shapes[:, [k]], x[[k]]))
        n_needed.append(len(needed))
    assert n_needed[0] == 0 and (np.diff(n_needed) > 0).all()
    for order, together in enumerate(compiled(term, (A, B), shapes, x)):
        np.testing.assert_array_equal(together, np.concatenate([row[order] for row in alone], -1))
