"""Quantiles of a whole batch at once, by formula where there is one and numerically otherwise."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from lifebayes.distributions.family import LOG_P, LOG_Q, Family, X
from lifebayes.numerics import functions as fn
from lifebayes.numerics.arrays import Array, Numbers, quiet, slices
from lifebayes.numerics.expr import Expr, symbol
from lifebayes.numerics.kernel import BLOCK
from lifebayes.numerics.tape import evaluate, evaluate_all

LOG_RANGE = (-744.0, 709.0)  # of a double
_TABLE = np.linspace(-16, 16, 641)  # logits
_P = symbol("probability", sign=1, wide=True)


@lru_cache(maxsize=256)
def _logit_and_slope(family: Family) -> tuple[Expr, Expr]:
    """The logit of the CDF, and its derivative in log x."""
    return family.logit, X * fn.exp(family.logpdf - family.log_f - family.log_s)


def _solve(family: Family, values: Mapping[str, Numbers], logit: Array) -> Array:
    """log x at the given logits: Newton's method inside a bracket that bisection guards."""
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
        at = {name: array[active] for name, array in inputs.items()} | {"x": np.exp(t)}
        level, slope = evaluate_all(_logit_and_slope(family), at)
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


@quiet
def quantile(family: Family, values: Mapping[str, Numbers], log_p: Array, log_q: Array) -> Array:
    """The x with log F(x) = log_p and log S(x) = log_q."""
    if family.quantile is None:
        return np.exp(_solve(family, values, log_p - log_q))
    return evaluate(family.quantile, {**values, LOG_P.name: log_p, LOG_Q.name: log_q})


@quiet
def quantile_at_logit(family: Family, values: Mapping[str, Numbers], logit: Array) -> Array:
    return quantile(family, values, -np.logaddexp(0, -logit), -np.logaddexp(0, logit))


@lru_cache(maxsize=64)
def _cubics(family: Family, values: tuple[tuple[str, float], ...]) -> Array:
    """Hermite cubics for log x between neighbouring logits of the table."""
    t = _solve(family, dict(values), _TABLE)
    slope = evaluate(_logit_and_slope(family)[1], dict(values) | {"x": np.exp(t)})
    d, rise = (_TABLE[1] - _TABLE[0]) / slope, np.diff(t)
    return np.array([d[:-1] + d[1:] - 2 * rise, 3 * rise - 2 * d[:-1] - d[1:], d[:-1], t[:-1]])


def _interpolate(family: Family, values: Mapping[str, float], p: Array) -> Array:
    """Read x from a table, take one Newton step, and solve afresh wherever that step was large."""
    logit = np.log(p / (1 - p))
    place = (logit - _TABLE[0]) / (_TABLE[1] - _TABLE[0])
    index = np.clip(place, 0, len(_TABLE) - 2).astype(np.intp)
    a, b, c, d = (row.take(index) for row in _cubics(family, tuple(values.items())))
    place -= index
    x = np.exp(((a * place + b) * place + c) * place + d)
    level, slope = evaluate_all(_logit_and_slope(family), {**values, "x": x})
    step = (logit - level) / slope
    x *= 1 + step
    if (rough := ~(np.abs(step) < 1e-7)).any():
        x[rough] = np.exp(_solve(family, values, logit[rough]))
    return x


@lru_cache(maxsize=256)
def _of_probability(formula: Expr) -> Expr:
    return formula.substitute({LOG_P: fn.log(_P), LOG_Q: fn.LOG1P(-_P)})


@quiet
def invert_uniforms(family: Family, values: Mapping[str, float], uniforms: Array) -> Array:
    """Lifetimes from uniform numbers: the fast path for drawing many at one parameter value."""
    flat, times = uniforms.reshape(-1), np.empty(uniforms.size)
    for part in slices(len(flat), BLOCK):
        if family.quantile is None:
            times[part] = _interpolate(family, values, flat[part])
        else:
            times[part] = evaluate(
                _of_probability(family.quantile), {**values, _P.name: flat[part]}
            )
    return times.reshape(uniforms.shape)
