"""Derive the CDF by numerical integration, for a family defined by its density or its hazard."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from lifebayes.distributions.breakpoints import linear_root
from lifebayes.distributions.checks import most_readable, trial_values
from lifebayes.distributions.family import Family
from lifebayes.distributions.generator_utils import log_add
from lifebayes.distributions.support import Support
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ZERO, Expr, symbol
from lifebayes.expr.tail_integrals import TOTAL_MASS_TOLERANCE, TailIntegrals
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.adaptive_quadrature import Axis
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.special import TINY

_T = symbol("place on the line", per_observation=True)  # the variable t of `UnconstrainedMap`
_ROUNDING = 1e-12  # a density may be this far below 0 through rounding error
# At this t, x has been rounded onto any endpoint other than 0.
_ROUNDED_ONTO_ENDPOINT = 60.0
# Closer than this relative distance to such an endpoint, the integrand is extrapolated as a power
# of the distance. The errors of rounding and of extrapolation are then both about this large.
_LOG_RESOLUTION = math.log(1e-8)
# An interior pole is spread out by the substitution t = s - _POLE_STRETCH/s. The value keeps the
# two halves of the mass, at about s = -5 and s = 5, wide enough for the first panels to find them.
_POLE_STRETCH = 25.0
_MAX_LOG_HAZARD = (
    720.0  # Beyond this the cumulative hazard overflows, so its value does not matter.
)


def _at_trials(family: Family, formula: Expr, t: float = 0.0) -> Array:
    """The values of a formula in the parameters and t, at each set of trial values."""
    trials = trial_values(family)
    values = {name: np.array([one[name] for one in trials]) for name in family.names}
    return evaluate(formula, values | {_T.name: t})


def _extrapolated(family: Family, log_density: Expr, side: int, log_distance: Expr) -> Expr:
    """Continue t's log density as a straight line near an endpoint, if rounding would spoil it.

    `side` is -1 for the lower endpoint and 1 for the upper, and the line starts at
    t = -side log_distance. Without it, the mass of a pole such as that of (1 - x^2)^-0.75 would be
    lost within 1e-16 of the endpoint.
    """
    if np.isfinite(_at_trials(family, log_density, side * _ROUNDED_ONTO_ENDPOINT)).all():
        return log_density
    start = -side * log_distance
    value, slope = (f.substitute({_T: start}) for f in (log_density, log_density.diff(_T)))
    return fn.if_negative(side * (start - _T), value + slope * (_T - start), log_density)


def _on_interval(family: Family, low: Expr, high: Expr) -> tuple[Expr, Expr]:
    """Change the variable as `UnconstrainedMap` does. Return t's log density, and t in terms of x.

    Each half of a finite interval is measured from its own endpoint, so that 1 - x stays accurate
    near x = 1.
    """
    x = family.x

    def at(value: Expr, log_slope: Expr) -> Expr:
        return family.logpdf.substitute({x: value}) + log_slope

    def beside(end: Expr, side: int, distance: Expr, log_slope: Expr, log_unit: Expr) -> Expr:
        log_density = at(end - side * distance, log_slope)
        if end is ZERO:
            return log_density
        return _extrapolated(family, log_density, side, _LOG_RESOLUTION + log_unit)

    def log_size(end: Expr) -> Expr:
        return fn.LOG(fn.absolute(end) + TINY)

    match math.isfinite(low.value), math.isfinite(high.value):
        case True, True:
            width = high - low
            slope = fn.log(width) - fn.softplus(_T) - fn.softplus(-_T)
            lower = beside(low, -1, width * fn.EXPIT(_T), slope, ZERO)
            upper = beside(high, 1, width * fn.EXPIT(-_T), slope, ZERO)
            return fn.if_negative(_T, lower, upper), fn.log(x - low) - fn.log(high - x)
        case True, False:
            return beside(low, -1, fn.exp(_T), _T, log_size(low)), fn.log(x - low)
        case False, True:
            return beside(high, 1, fn.exp(-_T), -_T, log_size(high)), -fn.log(high - x)
    sinh = (fn.expm1(_T) - fn.expm1(-_T)) / 2
    return at(sinh, fn.softplus(2 * _T) - _T - math.log(2)), fn.ASINH(x)


def _interior_breakpoints(family: Family) -> list[Expr]:
    """The breakpoints that have a formula, and lie inside the support at every trial value."""
    low, high = family.support.low, family.support.high
    points = dict.fromkeys(linear_root(switch, family.x) for switch in family.switches)
    return [
        point
        for point in points
        if point and (_at_trials(family, (point - low) * (high - point)) > 0).all()
    ]


def _interior_pole(family: Family) -> Expr | None:
    """A breakpoint at which the density can be infinite, as |x - m|^-0.5 is at m."""
    for point in _interior_breakpoints(family):
        log_density = family.logpdf.substitute({family.x: point + fn.exp(_T)})
        nearer, near = (_at_trials(family, log_density, t) for t in (-30.0, -20.0))
        if (nearer > near + 1e-3).any():
            return point
    return None


def _unconstrained_density(family: Family) -> tuple[Expr, Expr]:
    """Map the support to the real line. Return the new variable's log density, and its formula.

    With a pole inside the support, the two sides of the pole become the two halves of the line.
    The density then vanishes faster than any power at 0, where the pole was.
    """
    low, high, pole = family.support.low, family.support.high, _interior_pole(family)
    if pole is None:
        return _on_interval(family, low, high)
    log_densities, variables = [], []
    for side, interval in ((-1, (low, pole)), (1, (pole, high))):
        log_density, t = _on_interval(family, *interval)
        log_densities.append(log_density.substitute({_T: _T - _POLE_STRETCH / _T}))
        root = math.sqrt(_POLE_STRETCH)
        variables.append(side * root * fn.exp(side * fn.ASINH(t / (2 * root))))
    log_density = fn.if_negative(_T, *log_densities) + fn.LOG1P(_POLE_STRETCH / _T**2)
    return log_density, fn.if_negative(family.x - pole, *variables)


def _change_points(family: Family) -> list[Expr]:
    """The breakpoints that depend on the parameters, in increasing order at any of their values."""
    ordered: list[Expr] = []
    for point in _interior_breakpoints(family):
        if point.kind != "constant":
            for k, other in enumerate(ordered):  # insertion sort, by formulas for min and max
                ordered[k] = fn.if_negative(point - other, point, other)
                point = fn.if_negative(point - other, other, point)
            ordered.append(point)
    return ordered


def _log_accumulated(
    family: Family, log_term: Expr, variable: Expr, axis: Axis, limit: Expr
) -> Expr:
    """The log of the integral or sum of exp(log_term) up to the limit."""
    capped = fn.if_negative(_MAX_LOG_HAZARD - log_term, _MAX_LOG_HAZARD, log_term)
    symbols = [p.symbol for p in family.parameters]
    return TailIntegrals(capped, variable, symbols, axis, is_density=False).logs(limit)[0]


def _log_cumulative_hazard(family: Family, log_hazard: Expr) -> Expr:
    """The log of -log S. For a discrete hazard, -log S is the sum of -log(1 - hazard).

    A continuous hazard is integrated separately between its change points. The derivative under
    the integral sign would otherwise miss the effect of moving a jump.
    """
    x, support = family.x, family.support
    if support.discrete:
        log_term = fn.log(-fn.log1mexp(-log_hazard))
        return _log_accumulated(family, log_term, x, Axis(True, *support.outer_bounds), x)
    family, axis, pieces = replace(family, logpdf=log_hazard), Axis(), []
    for low, high in pairwise([support.low, *_change_points(family), support.high]):
        log_term, t = _on_interval(family, low, high)
        if low is not support.low:
            t = fn.if_negative(low - x, t, -axis.cutoff)
        if high is not support.high:
            t = fn.if_negative(x - high, t, axis.cutoff)
        piece = _log_accumulated(family, log_term, _T, axis, t)
        pieces.append(piece if low is support.low else fn.if_negative(low - x, piece, -math.inf))
    return reduce(log_add, pieces)


def from_log_hazard(family: Family, log_hazard: Expr) -> Family:
    """Give a family, of which only the parameters and support count, this hazard function."""
    log_cumulative_hazard = _log_cumulative_hazard(family, log_hazard)
    cumulative_hazard = fn.exp(log_cumulative_hazard)
    return replace(
        family,
        logpdf=log_hazard - cumulative_hazard,
        logcdf_fast=fn.log1mexp(cumulative_hazard, log_cumulative_hazard),
        logsf_fast=-cumulative_hazard,
    ).with_masses()


def check_not_negative(support: Support, formula: Expr, values: Mapping[str, float]) -> str | None:
    """Describe where a density or a hazard is negative, or return None."""
    x = np.unique(support.grid(values)[::8])
    on_grid = evaluate(formula, {**values, "x": x})
    negative = on_grid < -_ROUNDING
    if not negative.any():
        return None
    i = most_readable(x, negative)
    return f"it is {on_grid[i]:.4g} at x = {x[i]:.4g}, below 0"


class IntegratedDensity:
    """Integrates or sums a family's `logpdf`. The attribute `family` has the resulting CDF."""

    def __init__(self, family: Family) -> None:
        support, symbols = family.support, [p.symbol for p in family.parameters]
        if support.discrete:
            axis = Axis(True, *support.outer_bounds)
            self._tails = TailIntegrals(family.logpdf, family.x, symbols, axis)
            self._limit = family.x
        else:
            log_density, self._limit = _unconstrained_density(family)
            self._tails = TailIntegrals(log_density, _T, symbols, Axis())
        logcdf, logsf = self._tails.logs(self._limit)
        self.family = replace(
            family, logcdf_fast=logcdf, logsf_fast=logsf, absolute_accuracy_only=True
        )

    @ignore_fp_errors
    def check_total_mass(self, pdf: Expr, values: Mapping[str, float]) -> str | None:
        """Describe how the density is negative or fails to integrate to 1, or return None."""
        support = self.family.support
        problem = check_not_negative(support, pdf, values)
        if problem:
            return problem
        limits = evaluate(self._limit, {**values, "x": np.unique(support.grid(values)[::8])})
        total = self._tails.total(limits, [values[n] for n in self.family.names])
        if abs(total - 1) < TOTAL_MASS_TOLERANCE:
            return None
        operation = "sum" if support.discrete else "integral"
        return f"its {operation} is {total:.7g}" if total < 1e30 else f"its {operation} diverges"
