"""The incomplete beta and gamma functions and their derivatives, against mpmath."""

from functools import reduce

import mpmath as mp
import numpy as np
import pytest

from lifebayes.expr import special_functions
from lifebayes.expr.functions import exp, softplus
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.tape import evaluate, evaluate_all

A, B, T = symbol("a", sign=1), symbol("b", sign=1), symbol("t")
BETA = special_functions.log_beta_p(A, B, -softplus(-T), -softplus(T))


def log_beta_tail(a, b, t):
    if t > 0:
        return mp.log1p(-mp.betainc(b, a, 0, 1 / (1 + mp.exp(t)), regularized=True))
    return mp.log(mp.betainc(a, b, 0, 1 / (1 + mp.exp(-t)), regularized=True))


def log_gamma_tail(a, b, t):
    return mp.log(mp.gammainc(a, mp.exp(t), mp.inf, regularized=True))


@pytest.mark.parametrize(("a", "b"), [(0.01, 0.3), (2.5, 0.01), (3, 4), (900, 1.5), (2, 900)])
def test_both_tails_of_the_beta(a, b):
    for t in (-2000, -700, -40, -3, -0.1, 0.1, 3, 40, 700, 2000):
        with mp.workdps(400):
            expected = float(log_beta_tail(mp.mpf(a), mp.mpf(b), mp.mpf(t)))
        found = evaluate(BETA, {"a": a, "b": b, "t": t})
        assert found == pytest.approx(expected, rel=1e-11, abs=1e-300)


@pytest.mark.parametrize("a", [0.02, 2.5, 300])
def test_one_tail_of_the_gamma_from_the_other(a):
    logs = np.array([-900, -60, -3, 0, 2, 5.5, 5.8, 7, 9])
    with mp.workdps(60):
        ranges = [[(0, mp.exp(t)), (mp.exp(t), mp.inf)] for t in logs]
        tails = [[mp.gammainc(a, *span, regularized=True) for span in both] for both in ranges]
        lower = [float(mp.log(p) if p < q else mp.log1p(-q)) for p, q in tails]
        upper = [float(mp.log(q) if q < p else mp.log1p(-p)) for p, q in tails]
    both = special_functions.log_gamma_p(A, T), special_functions.log_gamma_q(A, T)
    for order in (1, -1):  # the second on a tape is derived from the first
        with np.errstate(all="ignore"):
            found = evaluate_all(both[::order], {"a": a, "t": logs})[::order]
        assert np.array(found) == pytest.approx(np.array([lower, upper]), rel=1e-11, abs=1e-300)


@pytest.mark.parametrize(
    ("node", "exact"),
    [(BETA, log_beta_tail), (special_functions.log_gamma_q(A, T), log_gamma_tail)],
)
@pytest.mark.parametrize("at", [(0.6, 2.5, -1), (7, 0.8, 2), (2, 3, -30)])
def test_derivatives_up_to_the_third(node, exact, at):
    for orders in ((1, 0, 0), (0, 2, 0), (1, 1, 0), (1, 0, 1), (2, 1, 0), (3, 0, 0), (1, 1, 1)):
        symbols = [s for s, k in zip((A, B, T), orders, strict=True) for _ in range(k)]
        found = evaluate(reduce(Expr.diff, symbols, node), dict(zip("abt", at, strict=True)))
        assert found == pytest.approx(float(mp.diff(exact, at, orders)), rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("t", [1, 7, 27.6])
def test_a_hazard_keeps_its_digits_far_out(t):
    gamma = special_functions.log_density_over_tail(
        A * T - exp(T) - special_functions.log_gamma(A), special_functions.log_gamma_q(A, T)
    )
    normal = special_functions.log_density_over_tail(
        -(B**2) / 2 - special_functions.LOG_ROOT_TWO_PI, special_functions.LOG_NDTR(-B)
    )
    with mp.workdps(50):
        z = mp.exp(t)
        expected = z**2.5 * mp.exp(-z) / mp.gammainc(2.5, z), mp.npdf(z) / mp.ncdf(-z)
    found = [evaluate(exp(h), {"a": 2.5, "b": float(z), "t": t}) for h in (gamma, normal)]
    assert found == pytest.approx([*map(float, expected)], rel=1e-12)
