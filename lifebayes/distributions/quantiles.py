"""Quantiles of a whole batch at once, by formula where there is one and numerically otherwise."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import BLOCK, at_each
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, Numbers, chunks, ignore_fp_errors

LOG_RANGE = (-744.0, 709.0)  # of log x in a double, and so of a support's line
_TABLE = np.linspace(-16, 16, 641)  # logits
_P = symbol("probability", sign=1, wide=True)


@lru_cache(maxsize=256)
def logit_and_slope(family: Family) -> tuple[Expr, Expr]:
    """The logit of the CDF, and its derivative in x."""
    return family.logit, fn.exp(family.logpdf - family.logcdf_fast - family.logsf_fast)


def _on_line(family: Family, values: Mapping[str, Numbers], t: Array) -> tuple[Array, Array]:
    """The logit of the CDF at a point of the support's line, and its derivative along it."""
    line = family.support.line(values)
    level, slope = evaluate_all(logit_and_slope(family), {**values, "x": line.x(t)})
    return level, slope * np.exp(line.log_slope(t))


def _solve(family: Family, values: Mapping[str, Numbers], logit: Array) -> Array:
    """The points of the support's line at the given logits, by Newton's method inside a bracket
    that bisection guards."""
    logit, *arrays = np.broadcast_arrays(logit, *values.values())
    shape, goal = logit.shape, np.arcsinh(logit.ravel())
    inputs = {name: array.ravel() for name, array in zip(values, arrays, strict=True)}
    result = np.where(np.isfinite(goal), np.nan, goal)
    active = np.flatnonzero(np.isfinite(goal))
    t, low, high = (np.full(len(active), end) for end in (0.0, *LOG_RANGE))
    previous = np.full(len(active), np.inf)
    for _ in range(150):
        if not len(active):
            break
        level, slope = _on_line(family, {name: a[active] for name, a in inputs.items()}, t)
        gap = np.arcsinh(level) - goal[active]  # asinh tames an exponential tail
        above = np.where(np.isnan(gap), t > 0, gap > 0)
        low, high = np.where(above, low, t), np.where(above, t, high)
        step = -gap * np.hypot(1, level) / slope
        sound = (low <= t + step) & (t + step <= high) & (np.abs(step) < previous / 2)
        sound &= np.isfinite(slope)
        step = np.where(sound, step, np.clip((low + high) / 2 - t, -1 - np.abs(t), 1 + np.abs(t)))
        t, previous = t + step, np.where(sound, np.abs(step), np.inf)
        done = (sound & (np.abs(gap) < 1e-9)) | (high - low <= 4e-16 * (1 + np.abs(t)))
        result[active[done]] = np.where(np.isnan(gap), np.nan, t)[done]
        active, t, low, high, previous = (a[~done] for a in (active, t, low, high, previous))
    result[result > LOG_RANGE[1] - 1e-6] = np.inf
    result[result < LOG_RANGE[0] + 1e-6] = -np.inf
    return result.reshape(shape)


def _count_up_to(family: Family, values: Mapping[str, Numbers], logit: Array) -> Array:
    """The least integer at which the CDF reaches each logit: stride out, then bisect."""
    first, last = family.support.outer_bounds
    shape = np.broadcast_shapes(logit.shape, *map(np.shape, values.values()))
    short, enough = np.full(shape, first - 1), np.full(shape, last)
    for _ in range(1100):
        step = 1 + np.abs(np.where(np.isinf(short), enough, short))
        k = np.select(
            [np.isinf(short) & np.isinf(enough), np.isinf(short), np.isinf(enough)],
            [0.0, enough - step, short + step],
            np.floor(short / 2 + enough / 2),
        )
        if not (unsettled := (short < k) & (k < enough) & np.isfinite(logit)).any():
            break
        below = evaluate(family.logit, {**values, "x": k}) < logit - 1e-12
        short = np.where(unsettled & below, k, short)
        enough = np.where(unsettled & ~below, k, enough)
    return np.where(logit == -np.inf, first, np.where(np.isnan(logit), np.nan, enough))


@ignore_fp_errors
def quantile(family: Family, values: Mapping[str, Numbers], log_p: Array, log_q: Array) -> Array:
    """The x with log F(x) = log_p and log S(x) = log_q."""
    if family.support.discrete:
        return _count_up_to(family, values, np.asarray(log_p - log_q))
    if family.quantile is None:
        return family.support.line(values).x(_solve(family, values, log_p - log_q))
    return evaluate(family.quantile, {**values, LOG_P.name: log_p, LOG_Q.name: log_q})


@ignore_fp_errors
def quantile_at_logit(family: Family, values: Mapping[str, Numbers], logit: Array) -> Array:
    return quantile(family, values, -np.logaddexp(0, -logit), -np.logaddexp(0, logit))


@lru_cache(maxsize=64)
def _cubics(family: Family, values: tuple[tuple[str, float], ...]) -> Array:
    """Hermite cubics for the support's line between neighbouring logits of the table."""
    t = _solve(family, dict(values), _TABLE)
    slope = _on_line(family, dict(values), t)[1]
    d, rise = (_TABLE[1] - _TABLE[0]) / slope, np.diff(t)
    return np.array([d[:-1] + d[1:] - 2 * rise, 3 * rise - 2 * d[:-1] - d[1:], d[:-1], t[:-1]])


def _interpolate(family: Family, values: Mapping[str, float], p: Array) -> Array:
    """Read x from a table, take one Newton step, and solve afresh wherever that step was large."""
    logit = np.log(p / (1 - p))
    place = (logit - _TABLE[0]) / (_TABLE[1] - _TABLE[0])
    index = np.clip(place, 0, len(_TABLE) - 2).astype(np.intp)
    a, b, c, d = (row.take(index) for row in _cubics(family, tuple(values.items())))
    place -= index
    t = ((a * place + b) * place + c) * place + d
    level, slope = _on_line(family, values, t)
    step = (logit - level) / slope
    t += step
    if (rough := ~((np.abs(step) < 1e-7) & (np.abs(logit - level) < 1e-4))).any():
        t[rough] = _solve(family, values, logit[rough])
    return family.support.line(values).x(t)


def _look_up(family: Family, values: Mapping[str, float], p: Array) -> Array:
    """Integers from a table of the CDF, and by search beyond its end."""
    logit = np.log(p / (1 - p))
    first, last = _count_up_to(family, values, np.array([logit.min(), logit.max()]))
    table = first + np.arange(min(last - first, BLOCK))
    index = np.searchsorted(evaluate(family.logit, {**values, "x": table}), logit - 1e-12)
    counts = first + index
    if (beyond := index == BLOCK).any():
        counts[beyond] = _count_up_to(family, values, logit[beyond])
    return counts


@lru_cache(maxsize=256)
def _of_probability(formula: Expr) -> Expr:
    return formula.substitute({LOG_P: fn.log(_P), LOG_Q: fn.LOG1P(-_P)})


@ignore_fp_errors
def invert_uniforms(family: Family, values: Mapping[str, float], uniforms: Array) -> Array:
    """Lifetimes from uniform numbers: the fast path for drawing many at one parameter value."""
    flat, times = uniforms.reshape(-1), np.empty(uniforms.size)
    for part in chunks(len(flat), BLOCK):
        if family.support.discrete:
            times[part] = _look_up(family, values, flat[part])
        elif family.quantile is None:
            times[part] = _interpolate(family, values, flat[part])
        else:
            times[part] = evaluate(
                _of_probability(family.quantile), {**values, _P.name: flat[part]}
            )
    return times.reshape(uniforms.shape)


def invert_rows(family: Family, values: Mapping[str, Numbers], uniforms: Array) -> Array:
    """Lifetimes from uniform numbers, where each row has parameters of its own."""
    if family.support.discrete or family.quantile is None:
        return quantile(family, values, np.log(uniforms), np.log1p(-uniforms))
    return at_each(_of_probability(family.quantile), {**values, _P.name: uniforms}, len(uniforms))
