"""Evaluate an expensive smooth function at many posterior draws, by polynomial regression.

A target such as a stress-strength reliability is an integral, and computing it at every draw costs
far more than drawing. But over the bulk of a posterior it is close to a polynomial. So it is
computed at some of the draws, and a polynomial that is fitted to those gives the rest. The
polynomial is used only if it predicts further draws well, and never for the most extreme ones.
"""

from itertools import combinations_with_replacement
from math import comb

import numpy as np

from lifebayes.bayes.posterior.logsumexp import NEGLIGIBLE_LOG_WEIGHT
from lifebayes.bayes.posterior.mixture_proposal import matrix_root
from lifebayes.distributions.discrete_quantile import DiscreteQuantile
from lifebayes.distributions.interpolated import InterpolatedPrimitive
from lifebayes.distributions.model import Model
from lifebayes.expr.graph import Expr
from lifebayes.numerics.arrays import Array

# The highest degree and the most terms of the first polynomial, and of a second if that one fails.
_POLYNOMIALS = ((4, 90), (6, 220))
_DRAWS_PER_TERM, _CHECK_DRAWS = 2, 40
_EXTREME_FRACTION = 0.03  # This fraction of the draws, the furthest from the centre, is computed.
# The root mean square error allowed, in posterior standard deviations. It is a tenth of the Monte
# Carlo error of a mean at the least effective sample size that is accepted.
_TOLERANCE = 0.005
_RIDGE = 1e-12  # This keeps the normal equations solvable if a chain has few distinct draws.
_MIN_SAVING = 3  # The polynomial is tried only if it saves this factor in evaluations.
# A function of up to this many coordinates that is interpolated already is cheaper without it.
_MAX_INTERPOLATED = 3


def _monomials(z: Array, degree: int) -> Array:
    """Return all the monomials (terms, m) up to this degree in the coordinates z (d, m)."""
    columns: dict[tuple[int, ...], Array] = {(): np.ones(z.shape[1])}
    for order in range(1, degree + 1):
        for index in combinations_with_replacement(range(len(z)), order):
            columns[index] = columns[index[:-1]] * z[index[-1]]
    return np.array(list(columns.values()))


def _at_distinct_draws(model: Model, function: Expr, points: Array) -> Array:
    """Evaluate at points (d, R, m), but only once where a chain has stayed at the same point."""
    is_new = np.ones(points.shape[1:], dtype=bool)
    is_new[:, 1:] = (np.diff(points) != 0).any(0)
    values = model.take(np.nonzero(is_new)[0]).evaluate(function, points[:, is_new])
    return values[is_new.cumsum() - 1].reshape(is_new.shape)


def _regression(
    model: Model, function: Expr, points: Array, log_weights: Array, degree: int
) -> tuple[Array, Array]:
    """Return a polynomial's values (R, m), and a mask of the replicates in which it is accurate."""
    size, n_rows, count = points.shape
    n_fitted = _DRAWS_PER_TERM * comb(size + degree, degree)
    n_extreme = int(_EXTREME_FRACTION * count)
    weights = np.exp(log_weights)
    offsets = (points - (points * weights).sum(-1, keepdims=True)).swapaxes(0, 1)
    covariances = (offsets * weights[:, None]) @ offsets.swapaxes(1, 2)
    z = np.linalg.inv(matrix_root(covariances)) @ offsets
    outwards = np.einsum("rin,rin->rn", z, z).argsort(1)
    # The draws for the fit and for the check are evenly spaced in their distance from the centre.
    ranks = np.linspace(0, count - n_extreme - 1, n_fitted + _CHECK_DRAWS).astype(np.intp)
    chosen = outwards[:, np.r_[ranks, count - n_extreme : count]]
    is_check = np.zeros(chosen.shape[1], dtype=bool)
    is_check[np.linspace(0, len(ranks) - 1, _CHECK_DRAWS).astype(np.intp)] = True
    computed = model.evaluate(function, np.take_along_axis(points, chosen[None], -1))
    values, accurate = np.empty((n_rows, count)), np.asarray(np.isfinite(computed).all(1))
    for k in np.flatnonzero(accurate):
        terms = _monomials(z[k], degree)
        fitted, check_weights = chosen[k, ~is_check], weights[k, chosen[k, is_check]]
        weighted = terms[:, fitted] * weights[k, fitted]
        normal_matrix = weighted @ terms[:, fitted].T + _RIDGE * np.eye(len(terms))
        values[k] = np.linalg.solve(normal_matrix, weighted @ computed[k, ~is_check]) @ terms
        expected = computed[k, is_check]
        errors = values[k, chosen[k, is_check]] - expected
        deviations = expected - check_weights @ expected / check_weights.sum()
        accurate[k] = check_weights @ errors**2 < _TOLERANCE**2 * check_weights @ deviations**2
        values[k, chosen[k]] = computed[k]
    return values, accurate


def _degrees(size: int, count: int) -> list[int]:
    """Return the degrees that are worth trying in turn, for `count` draws of `size` coordinates."""
    affordable = (count / _MIN_SAVING - _EXTREME_FRACTION * count - _CHECK_DRAWS) / _DRAWS_PER_TERM
    degrees = set()
    for max_degree, max_terms in _POLYNOMIALS:
        limit = min(max_terms, affordable)
        degrees.add(sum(comb(size + k, k) <= limit for k in range(1, max_degree + 1)))
    return sorted(degrees - {0, 1})


def at_draws(model: Model, function: Expr, points: Array, log_weights: Array) -> Array:
    """Return the values (R, m) of a numerical function at draws (d, R, m).

    The draws have the normalised `log_weights` (R, m), which also weight the fit and its check. A
    draw of negligible weight is slow to compute at, and gets the value at the heaviest draw.
    """
    heaviest = np.take_along_axis(points, log_weights.argmax(1)[None, :, None], 2)
    points = np.where(log_weights > NEGLIGIBLE_LOG_WEIGHT, points, heaviest)
    primitive = function.function
    if isinstance(primitive, InterpolatedPrimitive) and len(function.args) <= _MAX_INTERPOLATED:
        return np.broadcast_to(model.evaluate(function, points), points.shape[1:])
    size, n_rows, count = points.shape
    values, rows = np.empty((n_rows, count)), np.arange(n_rows)
    # No polynomial is close to a step function.
    degrees = [] if isinstance(primitive, DiscreteQuantile) else _degrees(size, count)
    for degree in degrees:
        values[rows], accurate = _regression(
            model.take(rows), function, points[:, rows], log_weights[rows], degree
        )
        rows = rows[~accurate]
        if not len(rows):
            return values
    values[rows] = _at_distinct_draws(model.take(rows), function, points[:, rows])
    return values
