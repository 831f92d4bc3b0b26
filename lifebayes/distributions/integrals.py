"""Integrals over lifetimes, for a batch of parameter values, infinite where they diverge."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from lifebayes.distributions.family import Family, X
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.numerics.arrays import Array, Numbers, quiet, slices
from lifebayes.numerics.expr import ONE, Expr
from lifebayes.numerics.functions import log
from lifebayes.numerics.tape import evaluate, evaluate_all

_EDGE = 650.0  # of log x; beyond it an integrand is taken to be a power of x


@cache
def _gauss() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(12)
    return (nodes + 1) / 2, weights / 2


@quiet
def integral(
    family: Family,
    values: Mapping[str, Numbers],
    log_size: Expr,
    factor: Expr = ONE,
    lower: Numbers = 0.0,
    upper: Numbers = np.inf,
    panels: int = 160,
) -> Array:
    """The integral of factor(x) exp(log_size(x)) from `lower` to `upper`.

    Gauss-Legendre panels in log x widen geometrically away from the median, or from the nearer
    limit. `values` holds the family's parameters and any other symbol of the integrand.
    """
    lower, upper, *arrays = np.broadcast_arrays(lower, upper, *values.values())
    result = np.empty(lower.size)
    for part in slices(lower.size, 2000 // panels):
        low, high, *columns = (a.reshape(-1, 1)[part] for a in (lower, upper, *arrays))
        inputs = dict(zip(values, columns, strict=True))
        result[part] = _integrate(family, inputs, log_size + log(X), factor, low, high, panels)
    return result.reshape(lower.shape)


def _integrate(
    family: Family,
    inputs: dict[str, Array],
    log_size: Expr,
    factor: Expr,
    lower: Array,
    upper: Array,
    panels: int,
) -> Array:
    def at(expression: Expr, t: Array) -> Array:
        return evaluate(expression, inputs | {"x": np.exp(t)})

    own = {name: inputs[name] for name in family.names}
    quartiles = np.log(quantile_at_logit(family, own, np.array([-1.0, 0.0, 1.0])))
    low, high = np.maximum(np.log(lower), -_EDGE), np.minimum(np.log(upper), _EDGE)
    centre = np.clip(quartiles[:, 1:2], low, high)
    steepness = np.abs(at(X * log_size.diff(X), centre))
    scale = np.fmin((quartiles[:, 2:] - quartiles[:, :1]) / 2, 1 / steepness)
    first, last = np.arcsinh((low - centre) / scale), np.arcsinh((high - centre) / scale)
    edges = centre + scale * np.sinh(first + (last - first) * np.linspace(0, 1, panels + 1))
    widths = np.diff(edges)[..., None]
    t = (edges[:, :-1, None] + widths * _gauss()[0]).reshape(len(edges), -1)
    size, multiplier = evaluate_all([log_size, factor], inputs | {"x": np.exp(t)})
    # Far out a formula may overflow or give inf - inf. Each side counts as far as it is finite.
    finite = np.isfinite(size)
    peak = np.where(finite, size, -np.inf).max(1)
    terms = multiplier * np.exp(size) * (widths * _gauss()[1]).reshape(t.shape)
    result = np.where(finite & (size > peak[:, None] - 700), terms, 0).sum(1)
    live = finite & (size > peak[:, None] - 20)
    before, after = (np.logical_or.accumulate(live[:, ::k], axis=1)[:, ::k] for k in (1, -1))
    result[(np.isnan(size) & before & after).any(1) | np.isnan(size).all(1)] = np.nan  # a hole
    for side, unbounded in ((-1, lower == 0), (1, upper == np.inf)):
        outward = (a[:, ::side] for a in (side * t, size, multiplier))
        result += np.where(unbounded[:, 0], _beyond(peak, side * centre, *outward), 0)
    return result


def _beyond(peak: Array, centre: Array, t: Array, size: Array, multiplier: Array) -> Array:
    """The integral past the last finite node, where the integrand is taken to be a power of x.

    Its slope is read a little further in, clear of the digits that an underflow loses.
    """
    rows, last = np.arange(len(t)), t.shape[1] - 1 - np.isfinite(size[:, ::-1]).argmax(1)
    reach = t[rows, last, None] - centre
    near, far = (
        np.maximum((t < centre + share * reach).sum(1) - k, 0)
        for share, k in ((0.83, 2), (0.93, 1))
    )
    decay = (size[rows, near] - size[rows, far]) / (t[rows, far] - t[rows, near])
    start = (t[rows, last] + np.c_[t, 2 * _EDGE - t[:, -1]][rows, last + 1]) / 2
    tail = np.exp(size[rows, far] - decay * (start - t[rows, far])) / decay
    tail = np.where(decay > 1e-9, tail, np.inf) * multiplier[rows, far]
    rising = (decay <= 1e-9) & (size[rows, last] > size[rows, far] - 1)
    return np.where((size[rows, last] > peak - 40) | rising, tail, 0)
