"""Integrals and sums over a distribution's support, for a batch of parameter values.

The integral is taken over the unconstrained variable t of `UnconstrainedMap`, by composite
Gauss-Legendre quadrature. The panels are narrowest at the median and widen geometrically away from
it. Beyond the last node at which the integrand can be computed, its logarithm is extrapolated
linearly in t. That accounts for heavy tails, and gives infinity for a divergent integral.

A piecewise formula is integrated over each of its pieces in that way, with its own variable t.

A batch of smooth distributions is first given to the cheaper rule of `trapezoid`, and a batch of
discrete ones to `direct_sums`. Only the rows that fail their checks are integrated here.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lifebayes.distributions.breakpoints import breakpoints
from lifebayes.distributions.direct_sums import direct_sums
from lifebayes.distributions.family import Family
from lifebayes.distributions.quantiles import quantile, quantile_at_logit
from lifebayes.distributions.support import UnconstrainedMap
from lifebayes.distributions.trapezoid import Integrand, trapezoid_integrals
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ONE, Expr, symbol
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.adaptive_quadrature import refine_edges
from lifebayes.numerics.arrays import Array, Numbers, chunks, finite_or, ignore_fp_errors
from lifebayes.numerics.quadrature_rules import composite_gauss_legendre, gauss_legendre

PANELS = 160  # for a single distribution. Callers with large batches ask for fewer.
_ORDER = 12  # Gauss-Legendre nodes in each panel
_PANELS_PER_CHUNK = 2000  # summed over the rows that are integrated together, to bound memory
_PANEL_MASS_TOLERANCE = 1e-11  # a panel is split if it gets its probability wrong by more
_CENTRAL_LOGITS = np.array([-1.0, 0.0, 1.0])  # of the quantiles that locate and scale the panels
# A piece's probability is measured from this fraction of the distribution's spread inside its ends,
# where rounding error cannot select the neighbouring piece of the formula.
_PIECE_MARGIN = 1e-9
# If one node gives more than this share of an integral, the panels there are too wide. They are
# centred on that node, as if the quartiles were the given distance in t from it.
_MAX_SHARE_OF_ONE_NODE, _PEAK_HALF_WIDTH, _MAX_RECENTRINGS = 0.06, 0.5, 3

_MAX_T = 650.0  # the largest |t| at which the integrand is evaluated; exp(650) does not overflow
# Where a sum is replaced by an integral, a mass that is a difference of CDF values would be lost in
# rounding error. It is averaged over a window of integers, whose half-width is this fraction of the
# distance over which the masses change. The bias and the rounding error are then both near 1e-10.
_WINDOW_FRACTION = 1e-5
_HALF_WINDOW = symbol("half-width of a window of integers", per_observation=True)
# Any other mass function may cancel in unknown ways, so it is evaluated only up to this many
# interquartile ranges from the median. The tail beyond is taken to be a power of x. The result is
# NaN if that tail exceeds the given share of the integral, and its exponent still changes so much.
_MAX_SPREADS, _NEGLIGIBLE_TAIL, _MAX_EXPONENT_CHANGE = 1e7, 1e-6, 0.01
_ENDPOINT_RESOLUTION = 1e-11  # the relative distance from a nonzero endpoint at which to stop
# A log integrand that falls more slowly than this along t is flat up to rounding error, and its
# integral diverges.
_MIN_DECAY = 1e-9
_MIN_DECAY_DISCRETE = 1e-4

# Logarithms of ratios to the integrand's maximum.
_LOG_UNDERFLOW = -700  # a smaller term underflows
_LOG_NEGLIGIBLE = -40  # a smaller term is below the rounding error of the sum
_LOG_FALLEN = -10  # a tail that ends below this has passed the integrand's peak
_LOG_SIGNIFICANT = -20  # a NaN between two larger terms invalidates the integral

# A sum is taken term by term over blocks of this many integers. The short block is used if the
# survival probability is negligible that far beyond the median, or for a batch of smooth terms.
_SHORT_BLOCK, _LONG_BLOCK = 64, 1000


def integral(
    family: Family,
    values: Mapping[str, Numbers],
    log_size: Expr,
    factor: Expr = ONE,
    lower: Numbers = -np.inf,
    upper: Numbers = np.inf,
    panels: int = PANELS,
) -> Array:
    """Integrate factor(x) exp(log_size(x)) over the part of the support from `lower` to `upper`.

    For a discrete distribution the result is the sum. `values` holds the family's parameters and
    any other symbol of the integrand, and the result has the broadcast shape of those and the
    limits. It is infinite if the integral diverges, and NaN if it cannot be computed.
    """
    return integrals(family, values, [Integrand(log_size, factor)], lower, upper, panels)[0, ...]


@ignore_fp_errors
def integrals(
    family: Family,
    values: Mapping[str, Numbers],
    integrands: Sequence[Integrand],
    lower: Numbers = -np.inf,
    upper: Numbers = np.inf,
    panels: int = PANELS,
) -> Array:
    """The `integral` of each integrand, along a new first axis. They share their quantiles."""
    lower, upper, *arrays = np.broadcast_arrays(lower, upper, *values.values())
    shape = lower.shape
    lower, upper, *arrays = (a.reshape(-1, 1) for a in (lower, upper, *arrays))
    columns = dict(zip(values, arrays, strict=True))
    results = np.full((len(integrands), lower.size), np.nan)
    if panels < PANELS and lower.size > 1 and (upper == np.inf).all() and not family.defective:
        start = None if (lower == -np.inf).all() else lower
        if not (family.support.discrete or family.switches):
            results = trapezoid_integrals(family, columns, integrands, start)
        elif family.support.discrete and start is None and np.isfinite(family.support.low.value):
            results = direct_sums(family, columns, integrands)
    pending = np.flatnonzero(np.isnan(results[0]))
    for part in chunks(len(pending), _PANELS_PER_CHUNK // panels):
        rows = pending[part]
        low, high = lower[rows], upper[rows]
        inputs = {name: column[rows] for name, column in columns.items()}
        quartiles = quantile_at_logit(family, inputs, _CENTRAL_LOGITS)
        for result, (log_size, factor) in zip(results, integrands, strict=True):
            integrand = _SupportIntegrand(family, inputs, log_size, factor, quartiles, panels)
            if family.support.discrete:
                result[rows] = integrand.sum(low, high)
            elif family.switches:
                result[rows] = integrand.integrate_piecewise(low, high)
            else:
                result[rows] = integrand.integrate(low, high)
    return results.reshape(len(integrands), *shape)


@lru_cache(maxsize=256)
def _has_smooth_terms(family: Family) -> bool:
    """Whether a discrete family has one component, and a formula without pieces or a floor."""
    functions = {node.function.name for node in family.logpdf.walk() if node.function}
    return not (family.has_components or family.switches or "floor" in functions)


@lru_cache(maxsize=256)
def _with_averaged_masses(family: Family, formula: Expr) -> Expr:
    """Replace the log mass at x by the log of the mean mass from x - k to x + k, for a symbol k."""
    x, k = family.x, _HALF_WINDOW
    averaged = family.log_mass(x - 1 - k, x + k) - fn.LOG1P(2 * k)
    # `substitute` only visits the nodes that contain a symbol of its table.
    return formula.substitute({family.logpdf: averaged, x: x})


@dataclass(frozen=True)
class _SupportIntegrand:
    """The integrand factor(x) exp(log_size(x)). Each array has a row for each set of values.

    `quartiles` holds the quantiles at 0.27, 0.5 and 0.73, which locate and scale the panels.
    For one piece of a piecewise formula, `piece` has its ends, and the quantiles lie within it.
    `averaged` says that the integrand's masses are those of `_with_averaged_masses`.
    """

    family: Family
    inputs: dict[str, Array]
    log_size: Expr
    factor: Expr
    quartiles: Array
    panels: int
    piece: UnconstrainedMap | None = None
    averaged: bool = False

    def _evaluate(self, expressions: Sequence[Expr], x: Numbers) -> list[Array]:
        inputs = {**self.inputs, "x": x}
        if self.averaged:
            first, last = self.family.support.outer_bounds
            from_bulk = np.abs(x - self._mapping.centre) + self._mapping.unit
            distance = np.minimum(from_bulk, np.minimum(x - first, last - x))
            inputs[_HALF_WINDOW.name] = np.floor(_WINDOW_FRACTION * np.maximum(distance, 0))
        return evaluate_all(expressions, inputs)

    @property
    def _mapping(self) -> UnconstrainedMap:
        """The change of variable. A discrete support is treated as a half-line, or as the line."""
        support, (first, median, third) = self.family.support, self.quartiles.T[..., None]
        centre, unit = finite_or(median, 0), finite_or(third - first, 1)
        if support.discrete:
            low = support.outer_bounds[0]
            return UnconstrainedMap(low - 1 if np.isfinite(low) else None, None, centre, unit)
        return replace(
            self.piece or support.unconstrained_map(self.inputs), centre=centre, unit=unit
        )

    def _between_blocks(self) -> "_SupportIntegrand":
        """The integrand that replaces a sum where its terms change slowly."""
        # The quartiles of a discrete distribution may coincide, so they are moved apart.
        family, widened = self.family, replace(self, quartiles=self.quartiles + _CENTRAL_LOGITS / 2)
        if not family.has_masses_from_cdf:
            return widened
        log_size, factor = (_with_averaged_masses(family, f) for f in (self.log_size, self.factor))
        return replace(widened, log_size=log_size, factor=factor, averaged=True)

    def sum(self, lower: Array, upper: Array) -> Array:
        """Sum over the integers from `lower` to `upper`, both included.

        One block at the start and two around the median are summed term by term. Elsewhere the
        terms change slowly, and their sum is an integral with the first Euler-Maclaurin correction.
        """
        first, last = self.family.support.outer_bounds
        low, high = np.maximum(np.ceil(lower), first), np.minimum(np.floor(upper), last)
        median = np.minimum(self.quartiles[:, 1:2], high)
        logsf = evaluate(
            self.family.on_real_line.logsf_fast, self.inputs | {"x": median + _SHORT_BLOCK}
        )
        is_batch = self.panels < PANELS and (high == np.inf).all()
        is_short = (logsf < _LOG_NEGLIGIBLE).all() or (is_batch and _has_smooth_terms(self.family))
        block = _SHORT_BLOCK if is_short else _LONG_BLOCK
        head = np.where(np.isfinite(low), low, median - 2 * block)
        body = np.maximum(head + block, finite_or(median, 0) - block)
        k = np.c_[head + np.arange(block), body + np.arange(2 * block)]
        result = np.where(k <= high, self._terms(k), 0).sum(1)
        between = self._between_blocks()
        for start, stop in ((low, head), (head + block, body), (body + 2 * block, high + 1)):
            has_gap = (start < stop)[:, 0]
            if has_gap.any():
                # The correction needs the slope of the terms at each end that adjoins a block.
                ends = np.c_[start, stop]
                slopes = np.diff(self._terms(np.c_[start - 1, start, stop - 1, stop]))[:, ::2]
                slopes = np.where((low < ends) & (ends <= high), finite_or(slopes, 0), 0)
                total = between.integrate(start - 0.5, stop - 0.5) - np.diff(slopes)[:, 0] / 24
                result += np.where(has_gap, total, 0)
        return result

    def _terms(self, k: Array) -> Array:
        log_size, factor = self._evaluate([self.log_size, self.factor], k)
        return np.where(log_size != -np.inf, factor * np.exp(log_size), 0)

    def _pieces(self) -> Iterator[UnconstrainedMap]:
        """The intervals between the breakpoints, from left to right."""
        whole = self._mapping
        points = breakpoints(self.family, self.inputs, self.quartiles)
        for low, high in itertools.pairwise([whole.low, *points.T[..., None], whole.high]):
            yield replace(whole, low=low, high=high)

    def _quartiles_within(self, piece: UnconstrainedMap) -> tuple[Array, Array]:
        """The quantiles conditional on a piece, and a mask of the rows in which it has no mass."""
        family, margin = self.family, _PIECE_MARGIN * piece.unit
        log_tails = [family.logcdf_fast, family.logsf_fast]
        at_low = (
            [-np.inf, 0] if piece.low is None else self._evaluate(log_tails, piece.low + margin)
        )
        at_high = (
            [0, -np.inf] if piece.high is None else self._evaluate(log_tails, piece.high - margin)
        )
        log_weight = -np.logaddexp(0, -_CENTRAL_LOGITS)
        log_p, log_q = (
            np.logaddexp(start + log_weight[::-1], stop + log_weight)
            for start, stop in zip(at_low, at_high, strict=True)
        )
        quartiles = quantile(family, self.inputs, log_p, log_q)
        # Where they do not lie inside the piece, any three points of it will do.
        inside = np.isfinite(piece.t(quartiles)).all(1, keepdims=True)
        is_bounded = piece.low is not None and piece.high is not None
        offset = 0 if is_bounded else np.log(piece.unit) * (-1 if piece.low is None else 1)
        no_mass = ((log_p == -np.inf) | (log_q == -np.inf)).all(-1)
        return np.where(inside, quartiles, piece.x(_CENTRAL_LOGITS + offset)), no_mass

    def integrate_piecewise(self, lower: Array, upper: Array) -> Array:
        """Integrate from `lower` to `upper` over each piece of the formula, and add the results."""
        total = np.zeros(len(lower))
        for piece in self._pieces():
            quartiles, no_mass = self._quartiles_within(piece)
            part = replace(self, piece=piece, quartiles=quartiles).integrate(lower, upper)
            # Beyond the last failure time the derivative of the formula may be 0 times infinity.
            is_empty = no_mass & np.isnan(part)
            if piece.low is not None and piece.high is not None:
                is_empty |= np.ravel(
                    piece.high - piece.low <= _ENDPOINT_RESOLUTION * np.abs(piece.low) * 2
                )
            total += np.where(is_empty, 0, part)
        return total

    def _initial_edges(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return a centre and the panel edges in t, which widen geometrically away from it.

        The centre is the median, or the nearer limit if the median lies outside the limits. The
        finest scale is the smaller of half the interquartile range and the distance over which the
        log integrand changes by 1.
        """
        mapping = self._mapping
        first, median, third = mapping.t(self.quartiles).T[..., None]
        centre = np.clip(np.clip(median, 100 - _MAX_T, _MAX_T - 100), low, high)
        slope_in_x = self._evaluate([self.log_size.diff(self.family.x)], mapping.x(centre))[0]
        jacobian_slope = (mapping.log_slope(centre + 1e-3) - mapping.log_slope(centre)) / 1e-3
        slope_in_t = np.abs(slope_in_x * np.exp(mapping.log_slope(centre)) + jacobian_slope)
        scale = np.fmin(np.fmin(np.maximum(third - first, 1e-300) / 2, 1 / slope_in_t), 200)
        scale = np.where(scale > 1e-200, scale, 1.0)  # the quartiles coincide in floating point
        start, stop = np.arcsinh((low - centre) / scale), np.arcsinh((high - centre) / scale)
        steps = start + (stop - start) * np.linspace(0, 1, self.panels + 1)
        return centre, centre + scale * np.sinh(steps)

    def _mass_errors(self, start: Array, stop: Array) -> Array:
        """For each panel, the difference between the density's quadrature and the CDF's increase.

        This exposes a narrow feature, such as a second mode, that falls between the nodes.
        """
        mapping, family = self._mapping, self.family
        t, weights = gauss_legendre(start, stop, _ORDER)
        t = t.reshape(len(start), -1)
        density = np.exp(self._evaluate([family.logpdf], mapping.x(t))[0] + mapping.log_slope(t))
        masses = finite_or(density.reshape(weights.shape) * weights, 0).sum(2)
        cdf = np.exp(self._evaluate([family.logcdf_fast], mapping.x(np.c_[start, stop]))[0])
        at_start, at_stop = np.split(cdf, 2, axis=1)
        return finite_or(np.abs(masses - (at_stop - at_start)), 0)

    def _is_bounded_by_density(self, outward: Array) -> Array:
        """Whether the integrand grows no faster than the density over the last panel of `outward`.

        If so it cannot diverge on that side, and only seems to because the distribution extends
        beyond the range of a double. The density itself is not excused, because its integral is
        computed in order to check it.
        """
        density = self.family.logpdf
        if self.averaged:
            density = _with_averaged_masses(self.family, density)
        if self.log_size is density and self.factor is ONE:
            return np.zeros(len(outward), dtype=bool)
        last = outward[:, -_ORDER:]
        log_size, logpdf = self._evaluate([self.log_size, density], self._mapping.x(last))
        excess = np.broadcast_to(log_size - logpdf, last.shape)
        return excess[:, -1] - excess[:, 0] < 1e-6

    def integrate(self, lower: Array, upper: Array) -> Array:
        """Integrate from `lower` to `upper`, with the panels centred where they are needed.

        A moment of a very skewed distribution comes from far out in a tail, where the panels are
        wide. It is then integrated again, with the panels centred on its largest term.
        """
        result, peak = self._integrate_once(lower, upper)
        for _ in range(0 if self.family.support.discrete else _MAX_RECENTRINGS):
            unresolved = np.isfinite(peak) & ~np.isnan(result)
            if not unresolved.any():
                break
            around_peak = self._mapping.x(peak[:, None] + _PEAK_HALF_WIDTH * _CENTRAL_LOGITS)
            quartiles = np.where(unresolved[:, None], around_peak, self.quartiles)
            again, peak = replace(self, quartiles=quartiles)._integrate_once(lower, upper)
            result, peak = np.where(unresolved, again, result), np.where(unresolved, peak, np.nan)
        return result

    def _integrate_once(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Integrate on one set of panels, and add the extrapolated tails.

        Also return the t of the largest term where the nodes are too sparse there, and else NaN.
        That includes a tail that seems to diverge although it ends far below the largest term,
        since its slope may have been measured on the wrong side of that term.
        """
        mapping, discrete = self._mapping, self.family.support.discrete
        min_decay = _MIN_DECAY_DISCRETE if discrete else _MIN_DECAY
        is_range_short = discrete and not self.averaged
        ends = mapping.resolvable_range(_ENDPOINT_RESOLUTION)
        if is_range_short:
            reach = _MAX_SPREADS * mapping.unit
            ends = mapping.t(mapping.centre - reach), mapping.t(mapping.centre + reach)
        first, last = (np.clip(end, -_MAX_T, _MAX_T) for end in ends)
        start, stop = mapping.t(lower), mapping.t(upper)
        low, high = np.clip(start, first, last), np.clip(stop, first, last)
        centre, edges = self._initial_edges(low, high)
        if not discrete and (self.panels == PANELS or self.family.has_components or self.piece):
            edges = refine_edges(edges, self._mass_errors, _PANEL_MASS_TOLERANCE)
        t, weights = composite_gauss_legendre(edges, _ORDER)
        log_size, factor = self._evaluate([self.log_size, self.factor], mapping.x(t))
        log_size = log_size + mapping.log_slope(t)

        # Far in a tail a formula may overflow or give inf - inf, so only finite terms are summed.
        finite = np.isfinite(log_size)
        log_max = np.where(finite, log_size, -np.inf).max(1)
        counted = finite & (log_size > log_max[:, None] + _LOG_UNDERFLOW)
        result = np.where(counted, factor * np.exp(log_size) * weights, 0).sum(1)

        out_of_range, doubtful = np.zeros((2, len(t)), dtype=bool)
        for side, limit, unbounded in ((-1, low, start == -np.inf), (1, high, stop == np.inf)):
            outward = side * t[:, ::side], log_size[:, ::side], factor[:, ::side]
            tail = _extrapolated_tail(log_max, side * centre, side * limit, *outward, min_decay)
            tail = np.where(unbounded[:, 0], tail, 0)
            if is_range_short:
                matters = np.abs(tail) > _NEGLIGIBLE_TAIL * np.abs(result)
                tail[matters & _is_steepening(side * centre, *outward[:2])] = np.nan
            if np.isinf(tail).any():
                spurious = np.isinf(tail) & self._is_bounded_by_density(t[:, ::side])
                out_of_range |= spurious
                tail = np.where(spurious, 0, tail)
                is_high = outward[1] > log_max[:, None] + _LOG_FALLEN
                last_node = np.isfinite(outward[1][:, ::-1]).argmax(1)
                doubtful |= np.isinf(tail) & (is_high[:, ::-1].argmax(1) > last_node)
            result += tail
        result[out_of_range & np.isfinite(result)] = np.nan
        if not discrete:
            result[_has_interior_nan(log_size, log_max)] = np.nan
        terms = np.where(counted, np.exp(log_size - log_max[:, None]) * weights, 0)
        is_sparse = terms.max(1) > _MAX_SHARE_OF_ONE_NODE * terms.sum(1)
        is_sparse = np.where(np.isinf(result), doubtful, is_sparse)
        peak = np.where(is_sparse, t[np.arange(len(t)), terms.argmax(1)], np.nan)
        return np.where(start[:, 0] >= stop[:, 0], 0, result), peak


def _has_interior_nan(log_size: Array, log_max: Array) -> Array:
    """Whether a row is NaN everywhere, or somewhere between two significant terms."""
    significant = np.isfinite(log_size) & (log_size > log_max[:, None] + _LOG_SIGNIFICANT)
    after_first = np.logical_or.accumulate(significant, axis=1)
    before_last = np.logical_or.accumulate(significant[:, ::-1], axis=1)[:, ::-1]
    is_nan = np.isnan(log_size)
    return np.asarray((is_nan & after_first & before_last).any(1) | is_nan.all(1))


def _is_steepening(centre: Array, t: Array, log_size: Array) -> Array:
    """Whether `log_size` falls ever faster in t, so that a straight line would overstate its tail.

    The nodes `t` increase towards the tail. The slopes are measured over its last two fifths.
    """
    fractions = np.array([[[0.6]], [[0.8]], [[1.0]]])
    index = (t < centre + fractions * (t[:, -1:] - centre)).sum(-1).clip(max=t.shape[1] - 1).T
    earlier, later = (
        np.diff(np.take_along_axis(log_size, index, 1)) / np.diff(np.take_along_axis(t, index, 1))
    ).T
    return np.asarray(earlier - later > _MAX_EXPONENT_CHANGE)


def _extrapolated_tail(
    log_max: Array,
    centre: Array,
    limit: Array,
    t: Array,
    log_size: Array,
    factor: Array,
    min_decay: float,
) -> Array:
    """The integral beyond the last finite node, taking `log_size` and `factor` as linear in t.

    The nodes `t` increase towards the tail, and the quadrature ended at `limit`. The slopes are
    measured at 83% and 93% of the way from the centre to the last finite node, because the
    outermost values may have lost digits to underflow.
    """
    rows, last = np.arange(len(t)), t.shape[1] - 1 - np.isfinite(log_size[:, ::-1]).argmax(1)
    extent = t[rows, last, None] - centre
    near = np.maximum((t < centre + 0.83 * extent).sum(1) - 2, 0)
    far = np.maximum((t < centre + 0.93 * extent).sum(1) - 1, 0)
    decay, growth = (
        (a[rows, far] - a[rows, near]) / (t[rows, far] - t[rows, near]) for a in (-log_size, factor)
    )
    # The tail starts halfway to the next node, which is at the limit if every node was finite.
    next_node = np.c_[t, 2 * limit - t[:, -1:]][rows, last + 1]
    offset = (t[rows, last] + next_node) / 2 - t[rows, far]
    mean_factor = factor[rows, far] + growth * (offset + 1 / decay)
    tail = np.exp(log_size[rows, far] - decay * offset) / decay * mean_factor
    tail = np.where(decay > min_decay, tail, np.inf * factor[rows, far])
    not_decaying = (decay <= min_decay) & (log_size[rows, last] > log_size[rows, far] - 1)
    return np.where((log_size[rows, last] > log_max + _LOG_NEGLIGIBLE) | not_decaying, tail, 0)
