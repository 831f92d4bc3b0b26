"""The decision of least expected loss: a scan of its whole range, and then a closer search."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lifebayes.bayes.losses.quantile_function import Spread
from lifebayes.bayes.losses.user_defined import LossFormula
from lifebayes.bayes.posterior.logsumexp import signed_log
from lifebayes.bayes.priors.spline import inside, value_at
from lifebayes.distributions.parameter import Parameter
from lifebayes.expr.graph import Expr
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, chunks, finite_or
from lifebayes.status import Status

_LINE = np.sinh(np.linspace(-7.2, 7.2, 160))  # out to 670, in the log of a decision
_AROUND = np.sinh(np.linspace(-9, 9, 37))  # posterior standard deviations
_GOLDEN = (np.sqrt(5) - 1) / 2
_CANCELLED = 1e-12  # a risk below this share of its terms is rounding
_ROWS = 400  # searched at once


class Decision(NamedTuple):
    """`status` says why a number is NaN, unless an expectation's own status does."""

    estimate: Array
    risk: Array
    status: Array | Status = Status.OK


class Product(NamedTuple):
    """A term of an expected loss: mantissa * exp(shift) * of_d."""

    mantissa: Array
    shift: Array
    of_d: Expr


def _sum(products: Sequence[Product], d: Array) -> tuple[Array, Array, Array]:
    """At decisions (R or 1, m): the sum and that of the sizes, both over exp(shift); and shift."""
    signs, logs = [], []
    for mantissa, shift, of_d in products:
        sign, size = signed_log(of_d, lambda part: evaluate(part, {"d": d}))
        signs.append(mantissa[:, None] * sign)
        logs.append(shift[:, None] + size + np.zeros_like(d))
    top = finite_or(np.max(np.broadcast_arrays(*logs), axis=0), 0)
    terms = [sign * np.exp(log - top) for sign, log in zip(signs, logs, strict=True)]
    return np.sum(terms, axis=0), np.abs(terms).sum(0), top


def of_products(products: Sequence[Product], loss: LossFormula, span: Parameter) -> Decision:
    """Bisect where the slope turns upwards. Terms without d serve only the risk."""

    place = partial(value_at, span)

    def value(terms: Sequence[Product], line: Array) -> tuple[Array, Array]:
        total, size, shift = _sum(terms, place(line))
        return total * np.exp(shift), size * np.exp(shift)

    moving = [p for p in products if p.of_d.depends_on(loss.d)] or products
    slopes = [p._replace(of_d=p.of_d.diff(loss.d)) for p in moving]
    slope, (scan, noise) = _sum(slopes, place(_LINE[None]))[0], value(moving, _LINE[None])
    turns = (slope[:, :-1] < 0) & (slope[:, 1:] >= 0)
    heights = np.nan_to_num(np.fmin(scan[:, :-1], scan[:, 1:]), nan=1e308)
    best = np.where(turns, heights, np.inf).argmin(1)[:, None]
    low, high = _LINE[best], _LINE[best + 1]
    for _ in range(56):
        falls = _sum(slopes, place(middle := (low + high) / 2))[0] < 0
        low, high = np.where(falls, middle, low), np.where(falls, high, middle)
    (least, doubt), (risk, size) = value(moving, high), value(products, high)
    lower = (scan == -np.inf) | (scan + 1e-9 * (noise + doubt) < least)
    found = turns.any(1) & ~lower.any(1) & (_sum(slopes, place(high + 1e-6))[0] > 0)[:, 0]
    known = np.isfinite(sum(p.mantissa + p.shift for p in moving))
    lost = (np.abs(risk) < _CANCELLED * size)[:, 0]
    status = np.select([known & ~found, lost], [Status.NO_MAXIMUM, Status.INVALID], Status.OK)
    estimate, risk = (np.where(found, a[:, 0], np.nan) for a in (place(high), risk))
    return Decision(estimate, risk, status)


def _golden_section(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    inner = low + _GOLDEN * (high - low)
    least = function(inner)
    for _ in range(28):  # `inner` lies nearer to `high`, which may be the smaller end
        trial = high + _GOLDEN * (low - high)
        better = (value := function(trial)) < least
        low, high = np.where(better, low, high), np.where(better, inner, trial)
        inner, least = np.where(better, trial, inner), np.where(better, value, least)
    return inner


def _search(spread: Spread, loss: LossFormula, span: Parameter) -> Array:
    def risk(line: Array) -> Array:
        return spread.risk(loss, inside(span, line))

    below, centre, above = evaluate(span.position, {"d": spread.at(np.array([[-1.0, 0, 1]]))}).T
    unit = finite_or((above - below) / 2, 1)
    line = finite_or(centre, 0) + np.where(unit > 0, unit, 1) * _AROUND[:, None]
    scan, rows = np.array([risk(one) for one in line]), np.arange(len(unit))
    best = np.clip(np.where(np.isnan(scan), np.inf, scan).argmin(0), 1, len(line) - 2)
    dips = (scan[best, rows] < scan[[best - 1, best + 1], rows]).all(0)
    dips &= ~(scan < scan[best, rows]).any(0)
    found = _golden_section(risk, line[best - 1, rows], line[best + 1, rows])
    return np.where(dips, inside(span, found), np.nan)


def over_spread(
    spread: Spread, loss: LossFormula, span: Parameter, finite: Array, estimate: Array | None = None
) -> Decision:
    """Where the expected loss is `finite`. An `estimate` that is known lacks only its risk."""
    size = len(spread.links)
    d, risk = np.full(size, np.nan if estimate is None else estimate), np.full(size, np.nan)
    status = np.full(size, Status.FAILED)
    usable = np.flatnonzero(finite & np.isfinite(spread.links).all(1))
    for part in chunks(len(usable), _ROWS):
        own = spread.take(rows := usable[part])
        found = _search(own, loss, span) if estimate is None else d[rows]
        sound = own.supports(loss, np.where(np.isnan(found), own.median, found))
        status[rows[sound]] = np.where(np.isnan(found), Status.NO_MAXIMUM, Status.OK)[sound]
        d[rows[sound]], risk[rows[sound]] = found[sound], own.risk(loss, found)[sound]
    return Decision(d, risk, status)
