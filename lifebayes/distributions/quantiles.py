"""Quantiles for a batch of parameter values, and random lifetimes by inversion.

A closed form is used where there is one. Otherwise the equation logit F(x) = logit p is solved for
the unconstrained variable t of `UnconstrainedMap`, which is accurate in both tails.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import CACHE_BLOCK_SIZE, evaluate_per_observation
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, Numbers, chunks, ignore_fp_errors
from lifebayes.numerics.roots import find_root, find_root_newton

LOG_RANGE = (-744.0, 709.0)  # the logarithms of the smallest and largest doubles, which bound t
# One more Newton step follows once the error is below this, and that step roughly squares it.
_NEWTON_TOLERANCE = 1e-9
# A discrete CDF within this of the probability, on the logit scale, is taken to equal it. Rounding
# error then cannot move a quantile to the next integer.
_TIE_TOLERANCE = 1e-12
_MAX_INTEGER_STEPS = 1100  # enough to double up to the largest double and then bisect
# The knots of the interpolation table. They cover probabilities from 1e-7 to 1 - 1e-7.
_TABLE_LOGITS = np.linspace(-16, 16, 641)
# After interpolation one Newton step is enough, if it and the error in the logit are this small.
_MAX_CORRECTION = 1e-7
_MAX_LOGIT_ERROR = 1e-4
_P = symbol("probability", sign=1, per_observation=True)


@lru_cache(maxsize=256)
def logit_and_slope(family: Family) -> tuple[Expr, Expr]:
    """The logit of the CDF, and its derivative in x."""
    return family.logit, fn.exp(family.logpdf - family.logcdf_fast - family.logsf_fast)


def _logit_at(family: Family, values: Mapping[str, Numbers], t: Array) -> tuple[Array, Array]:
    """The logit of the CDF at the unconstrained variable t, and its derivative in t."""
    mapping = family.support.unconstrained_map(values)
    logit_at_t, slope = evaluate_all(logit_and_slope(family), {**values, "x": mapping.x(t)})
    return logit_at_t, slope * np.exp(mapping.log_slope(t))


def _solve(family: Family, values: Mapping[str, Numbers], logit: Array) -> Array:
    """Find the t at which the CDF has each logit, by safeguarded Newton iteration.

    Both sides of the equation are passed through asinh. In a light tail the logit grows
    exponentially in t, and its asinh is nearly linear.
    """
    logit, *arrays = np.broadcast_arrays(logit, *values.values())
    result = np.arcsinh(logit.ravel())  # an infinite or NaN logit is its own answer
    finite = np.isfinite(result)
    goal = result[finite]
    inputs = {name: array.ravel()[finite] for name, array in zip(values, arrays, strict=True)}

    def equation(t: Array, rows: Array) -> tuple[Array, Array]:
        logit_at_t, slope = _logit_at(family, {name: a[rows] for name, a in inputs.items()}, t)
        return np.arcsinh(logit_at_t) - goal[rows], slope / np.hypot(1, logit_at_t)

    result[finite] = find_root_newton(equation, len(goal), LOG_RANGE, _NEWTON_TOLERANCE)
    # A search that ends at a limit means that the quantile is beyond the range of a double.
    result[result > LOG_RANGE[1] - 1e-6] = np.inf
    result[result < LOG_RANGE[0] + 1e-6] = -np.inf
    return result.reshape(logit.shape)


def _discrete_quantile(family: Family, values: Mapping[str, Numbers], logit: Array) -> Array:
    """Find the smallest integer at which the CDF reaches each logit."""
    first, last = family.support.outer_bounds
    shape = np.broadcast_shapes(logit.shape, *map(np.shape, values.values()))

    def excess(k: Array) -> Array:
        return evaluate(family.logit, {**values, "x": k}) - (logit - _TIE_TOLERANCE)

    # A logit that is not finite gets an empty bracket, so it needs no search.
    below = np.full(shape, np.where(np.isfinite(logit), first - 1, last))
    smallest = find_root(excess, below, np.full(shape, last), _MAX_INTEGER_STEPS, integer=True).end
    return np.where(logit == -np.inf, first, np.where(np.isnan(logit), np.nan, smallest))


@ignore_fp_errors
def quantile(family: Family, values: Mapping[str, Numbers], log_p: Array, log_q: Array) -> Array:
    """The x with log F(x) = log_p and log S(x) = log_q, broadcast against the parameter values."""
    if family.support.discrete:
        return _discrete_quantile(family, values, np.asarray(log_p - log_q))
    if family.quantile is None:
        return family.support.unconstrained_map(values).x(_solve(family, values, log_p - log_q))
    return evaluate(family.quantile, {**values, LOG_P.name: log_p, LOG_Q.name: log_q})


@ignore_fp_errors
def quantile_at_logit(family: Family, values: Mapping[str, Numbers], logit: Array) -> Array:
    """The quantile at the probability whose logit is given."""
    return quantile(family, values, -np.logaddexp(0, -logit), -np.logaddexp(0, logit))


@lru_cache(maxsize=64)
def _hermite_coefficients(family: Family, values: tuple[tuple[str, float], ...]) -> Array:
    """Cubic Hermite interpolation of t between the table's logits.

    The result has shape (4, intervals). It holds the coefficients, highest power first, of a cubic
    in the relative position within each interval.
    """
    t = _solve(family, dict(values), _TABLE_LOGITS)
    slope = _logit_at(family, dict(values), t)[1]
    d, rise = (_TABLE_LOGITS[1] - _TABLE_LOGITS[0]) / slope, np.diff(t)
    return np.array([d[:-1] + d[1:] - 2 * rise, 3 * rise - 2 * d[:-1] - d[1:], d[:-1], t[:-1]])


def _interpolate(family: Family, values: Mapping[str, float], p: Array) -> Array:
    """Invert the CDF at many probabilities, by interpolation in a table and one Newton step.

    Wherever that step is large, the equation is solved in full.
    """
    logit = np.log(p / (1 - p))
    position = (logit - _TABLE_LOGITS[0]) / (_TABLE_LOGITS[1] - _TABLE_LOGITS[0])
    index = np.clip(position, 0, len(_TABLE_LOGITS) - 2).astype(np.intp)
    a, b, c, d = (row.take(index) for row in _hermite_coefficients(family, tuple(values.items())))
    position -= index
    t = ((a * position + b) * position + c) * position + d
    logit_at_t, slope = _logit_at(family, values, t)
    step = (logit - logit_at_t) / slope
    t += step
    accurate = (np.abs(step) < _MAX_CORRECTION) & (np.abs(logit - logit_at_t) < _MAX_LOGIT_ERROR)
    if not accurate.all():
        t[~accurate] = _solve(family, values, logit[~accurate])
    return family.support.unconstrained_map(values).x(t)


def _look_up(family: Family, values: Mapping[str, float], p: Array) -> Array:
    """Invert a discrete CDF by table look-up, and by a search beyond the end of the table."""
    logit = np.log(p / (1 - p))
    first, last = _discrete_quantile(family, values, np.array([logit.min(), logit.max()]))
    table = first + np.arange(min(last - first, CACHE_BLOCK_SIZE))
    index = np.searchsorted(evaluate(family.logit, {**values, "x": table}), logit - _TIE_TOLERANCE)
    counts = first + index
    beyond = index == CACHE_BLOCK_SIZE
    if beyond.any():
        counts[beyond] = _discrete_quantile(family, values, logit[beyond])
    return counts


@lru_cache(maxsize=256)
def _of_probability(formula: Expr) -> Expr:
    """Rewrite a quantile function of LOG_P and LOG_Q as a function of p itself."""
    return formula.substitute({LOG_P: fn.log(_P), LOG_Q: fn.LOG1P(-_P)})


@ignore_fp_errors
def invert_uniforms(family: Family, values: Mapping[str, float], uniforms: Array) -> Array:
    """Turn uniform random numbers into lifetimes, all at the same parameter values."""
    flat, times = uniforms.reshape(-1), np.empty(uniforms.size)
    for block in chunks(len(flat), CACHE_BLOCK_SIZE):
        if family.support.discrete:
            times[block] = _look_up(family, values, flat[block])
        elif family.quantile is None:
            times[block] = _interpolate(family, values, flat[block])
        else:
            times[block] = evaluate(
                _of_probability(family.quantile), {**values, _P.name: flat[block]}
            )
    return times.reshape(uniforms.shape)


def invert_rows(family: Family, values: Mapping[str, Numbers], uniforms: Array) -> Array:
    """Turn uniform random numbers into lifetimes, where each row has its own parameter values."""
    if family.support.discrete or family.quantile is None:
        return quantile(family, values, np.log(uniforms), np.log1p(-uniforms))
    return evaluate_per_observation(
        _of_probability(family.quantile), {**values, _P.name: uniforms}, len(uniforms)
    )
