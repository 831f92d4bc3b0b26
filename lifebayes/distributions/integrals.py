"""Integrals and sums over lifetimes, for a batch of parameter values; infinite if they diverge."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.distributions.support import UnconstrainedMap
from lifebayes.expr.graph import ONE, Expr
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, Numbers, chunks, finite_or, ignore_fp_errors

# How far along the support's line to go. Beyond, an integrand is taken to be a power of x.
_EDGE = 650.0
_DISCRETE_EDGE = 17.0  # a mass is a difference, which rounding swamps sooner
PANELS = 160


@cache
def _gauss() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(12)
    return (nodes + 1) / 2, weights / 2


def _nodes(edges: Array) -> tuple[Array, Array]:
    widths = np.diff(edges)[..., None]
    t = (edges[:, :-1, None] + widths * _gauss()[0]).reshape(len(edges), -1)
    return t, (widths * _gauss()[1]).reshape(t.shape)


@ignore_fp_errors
def integral(
    family: Family,
    values: Mapping[str, Numbers],
    log_size: Expr,
    factor: Expr = ONE,
    lower: Numbers = -np.inf,
    upper: Numbers = np.inf,
    panels: int = PANELS,
) -> Array:
    """The integral of factor(x) exp(log_size(x)) over the support, from `lower` to `upper`.

    For a discrete law it is the sum. `values` holds the family's parameters and any other symbol
    of the integrand.
    """
    lower, upper, *arrays = np.broadcast_arrays(lower, upper, *values.values())
    result = np.empty(lower.size)
    for part in chunks(lower.size, 2000 // panels):
        low, high, *columns = (a.reshape(-1, 1)[part] for a in (lower, upper, *arrays))
        inputs = dict(zip(values, columns, strict=True))
        quartiles = quantile_at_logit(family, inputs, np.array([-1.0, 0.0, 1.0]))
        work = _Integrand(family, inputs, log_size, factor, quartiles, panels)
        result[part] = (work.summed if family.support.discrete else work.integrated)(low, high)
    return result.reshape(lower.shape)


@dataclass(frozen=True)
class _Integrand:
    """Each array has a row for each set of parameter values."""

    family: Family
    inputs: dict[str, Array]
    log_size: Expr
    factor: Expr
    quartiles: Array
    panels: int

    def _at(self, expressions: Sequence[Expr], x: Array) -> list[Array]:
        return evaluate_all(expressions, self.inputs | {"x": x})

    @property
    def _line(self) -> UnconstrainedMap:
        support, (first, centre, third) = self.family.support, self.quartiles.T[..., None]
        line = UnconstrainedMap(None, None) if support.discrete else support.line(self.inputs)
        unit = finite_or(third - first, 1) + support.discrete
        return replace(line, centre=finite_or(centre, 0), unit=unit)

    def summed(self, lower: Array, upper: Array) -> Array:
        """Term by term at the start and around the median. Elsewhere the terms change slowly, and
        the integral stands for their sum."""
        first, last = self.family.support.outer_bounds
        low, high = np.maximum(np.ceil(lower), first), np.minimum(np.floor(upper), last)
        median = np.minimum(self.quartiles[:, 1:2], high)
        spent = (
            evaluate(self.family.on_real_line.logsf_fast, self.inputs | {"x": median + 64}) < -40
        )
        width = 64 if spent.all() else 1000
        head = np.where(np.isfinite(low), low, median - 2 * width)
        body = np.maximum(head + width, finite_or(median, 0) - width)
        k = np.c_[head + np.arange(width), body + np.arange(2 * width)]
        size, multiplier = self._at([self.log_size, self.factor], k)
        result = np.where((k <= high) & (size != -np.inf), multiplier * np.exp(size), 0).sum(1)
        for start, stop in ((low, head), (head + width, body), (body + 2 * width, high + 1)):
            if (some := (start < stop)[:, 0]).any():
                result += np.where(some, self.integrated(start - 0.5, stop - 0.5), 0)
        return result

    def _edges(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Panels that widen geometrically away from a centre: the median, or the nearer limit."""
        line = self._line
        first, median, third = line.t(self.quartiles).T[..., None]
        centre = np.clip(np.clip(median, 100 - _EDGE, _EDGE - 100), low, high)
        slope = self._at([self.log_size.diff(self.family.x)], line.x(centre))[0]
        bend = (line.log_slope(centre + 1e-3) - line.log_slope(centre)) / 1e-3
        steepness = np.abs(slope * np.exp(line.log_slope(centre)) + bend)
        scale = np.fmin(np.fmin(np.maximum(third - first, 1e-300) / 2, 1 / steepness), 200)
        scale = np.where(scale > 1e-200, scale, 1.0)
        start, stop = np.arcsinh((low - centre) / scale), np.arcsinh((high - centre) / scale)
        steps = start + (stop - start) * np.linspace(0, 1, self.panels + 1)
        return centre, centre + scale * np.sinh(steps)

    def _refined(self, edges: Array) -> Array:
        """Split the panels over which the density misses the CDF's rise, as at a second mode."""
        line, family = self._line, self.family
        for _ in range(10):
            t, weights = _nodes(edges)
            masses = np.exp(self._at([family.logpdf], line.x(t))[0] + line.log_slope(t)) * weights
            rise = np.diff(np.exp(self._at([family.logcdf_fast], line.x(edges))[0]))
            error = finite_or(
                np.abs(finite_or(masses, 0).reshape(*rise.shape, -1).sum(2) - rise), 0
            )
            if error.max() < 1e-11:
                break
            worst = np.argsort(error, axis=1)[:, -8:]
            start, stop = (np.take_along_axis(edges, worst + k, 1) for k in (0, 1))
            inner = [start + share * (stop - start) for share in (0.25, 0.5, 0.75)]
            edges = np.sort(np.concatenate([edges, *inner], axis=1), axis=1)
        return edges

    def _follows_density(self, outward: Array) -> Array:
        """Whether the integrand grows no faster than the density along the last of these nodes.

        Then it cannot diverge there, and seems to only because the law lies beyond a double's
        range. The density itself is not excused, since its integral is what a check asks about.
        """
        if self.log_size is self.family.logpdf and self.factor is ONE:
            return np.zeros(len(outward), dtype=bool)
        last = outward[:, -len(_gauss()[0]) :]
        size, density = self._at([self.log_size, self.family.logpdf], self._line.x(last))
        excess = np.broadcast_to(size - density, last.shape)
        return excess[:, -1] - excess[:, 0] < 1e-6

    def integrated(self, lower: Array, upper: Array) -> Array:
        """By Gauss-Legendre panels along the support's line."""
        line, discrete = self._line, self.family.support.discrete
        edge = _DISCRETE_EDGE if discrete else _EDGE
        first, last = (np.clip(end, -edge, edge) for end in line.reach(1e-11))
        start, stop = line.t(lower), line.t(upper)
        low, high = np.clip(start, first, last), np.clip(stop, first, last)
        centre, edges = self._edges(low, high)
        if not discrete and (self.panels == PANELS or self.family.has_components):
            edges = self._refined(edges)
        t, weights = _nodes(edges)
        size, multiplier = self._at([self.log_size, self.factor], line.x(t))
        size = size + line.log_slope(t)
        # Far out a formula may overflow or give inf - inf. Each side counts as far as it is finite.
        finite = np.isfinite(size)
        peak = np.where(finite, size, -np.inf).max(1)
        terms = multiplier * np.exp(size) * weights
        result = np.where(finite & (size > peak[:, None] - 700), terms, 0).sum(1)
        live = finite & (size > peak[:, None] - 20)
        before, after = (np.logical_or.accumulate(live[:, ::k], axis=1)[:, ::k] for k in (1, -1))
        hole = (np.isnan(size) & before & after).any(1) | np.isnan(size).all(1)
        lost = np.zeros(len(t), dtype=bool)
        for side, limit, unbounded in ((-1, low, start == -np.inf), (1, high, stop == np.inf)):
            outward = side * t[:, ::side], size[:, ::side], multiplier[:, ::side]
            rest = _beyond(peak, side * centre, side * limit, *outward, 1e-4 if discrete else 1e-9)
            rest = np.where(unbounded[:, 0], rest, 0)
            if np.isinf(rest).any():
                doubtful = np.isinf(rest) & self._follows_density(t[:, ::side])
                lost, rest = lost | doubtful, np.where(doubtful, 0, rest)
            result += rest
        result[lost & np.isfinite(result)] = np.nan
        return np.where(
            start[:, 0] >= stop[:, 0], 0, np.where(hole & (not discrete), np.nan, result)
        )


def _beyond(
    peak: Array, centre: Array, limit: Array, t: Array, size: Array, multiplier: Array, flat: float
) -> Array:
    """The integral past the last finite node, where `size` and `multiplier` are taken as linear.

    Their slopes are read a little further in, clear of the digits that an underflow loses.
    """
    rows, last = np.arange(len(t)), t.shape[1] - 1 - np.isfinite(size[:, ::-1]).argmax(1)
    reach = t[rows, last, None] - centre
    near, far = (
        np.maximum((t < centre + share * reach).sum(1) - k, 0)
        for share, k in ((0.83, 2), (0.93, 1))
    )
    decay, growth = (
        (a[rows, far] - a[rows, near]) / (t[rows, far] - t[rows, near]) for a in (-size, multiplier)
    )
    lead = (t[rows, last] + np.c_[t, 2 * limit - t[:, -1:]][rows, last + 1]) / 2 - t[rows, far]
    typical = multiplier[rows, far] + growth * (lead + 1 / decay)
    tail = np.exp(size[rows, far] - decay * lead) / decay * typical
    tail = np.where(decay > flat, tail, np.inf * multiplier[rows, far])
    rising = (decay <= flat) & (size[rows, last] > size[rows, far] - 1)
    return np.where((size[rows, last] > peak - 40) | rising, tail, 0)
