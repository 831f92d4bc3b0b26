"""Evaluate an expensive smooth function at many posterior draws, by polynomial regression.

A target such as a stress-strength reliability is an integral, and computing it at every draw costs
far more than drawing. But over the bulk of a posterior it is close to a polynomial. So it is
computed at some of the draws, and a polynomial that is fitted to those gives the rest. The
polynomial is used only if it predicts further draws well, and never for the most extreme ones.
"""

from itertools import combinations_with_replacement
from math import comb

import numpy as np

from lifebayes.bayes.posterior.mixture_proposal import matrix_root
from lifebayes.distributions.discrete_quantile import DiscreteQuantile
from lifebayes.distributions.interpolated import InterpolatedPrimitive
from lifebayes.distributions.model import Model
from lifebayes.expr.graph import Expr
from lifebayes.numerics.arrays import Array

_MAX_DEGREE, _MAX_TERMS = 4, 90  # The degree is lowered until the polynomial has this few terms.
_DRAWS_PER_TERM, _CHECK_DRAWS = 2, 40
_EXTREME_FRACTION = 0.03  # This fraction of the draws, the furthest from the centre, is computed.
# The root mean square error allowed, in posterior standard deviations. It is a tenth of the Monte
# Carlo error of a mean at the least effective sample size that is accepted.
_TOLERANCE = 0.005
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


def at_draws(model: Model, function: Expr, points: Array) -> Array:
    """Return the values (R, m) of a numerical function at draws (d, R, m)."""
    primitive = function.function
    if isinstance(primitive, InterpolatedPrimitive) and len(function.args) <= _MAX_INTERPOLATED:
        return np.broadcast_to(model.evaluate(function, points), points.shape[1:])
    size, n_rows, count = points.shape
    degree = max(k for k in range(_MAX_DEGREE + 1) if comb(size + k, k) <= _MAX_TERMS)
    n_fitted = _DRAWS_PER_TERM * comb(size + degree, degree)
    n_extreme = int(_EXTREME_FRACTION * count)
    if isinstance(primitive, DiscreteQuantile):
        degree = 0  # No polynomial is close to a step function.
    if degree < 2 or _MIN_SAVING * (n_fitted + n_extreme + _CHECK_DRAWS) > count:
        return _at_distinct_draws(model, function, points)
    offsets = (points - points.mean(-1, keepdims=True)).swapaxes(0, 1)
    z = np.linalg.solve(matrix_root(offsets @ offsets.swapaxes(1, 2) / count), offsets)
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
        design = terms[:, chosen[k, ~is_check]].T
        values[k] = np.linalg.lstsq(design, computed[k, ~is_check])[0] @ terms
        errors = (values[k, chosen[k]] - computed[k])[is_check]
        accurate[k] = np.sqrt(np.mean(errors**2)) <= _TOLERANCE * computed[k, is_check].std()
        values[k, chosen[k]] = computed[k]
    rest = np.flatnonzero(~accurate)
    if len(rest):
        values[rest] = _at_distinct_draws(model.take(rest), function, points[:, rest])
    return values
