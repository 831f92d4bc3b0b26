"""Derive the CDF by numerical integration, for a family defined by its density or mass function."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lifebayes.distributions.checks import most_readable
from lifebayes.distributions.family import Family
from lifebayes.distributions.support import Support
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.tail_integrals import TOTAL_MASS_TOLERANCE, TailIntegrals
from lifebayes.expr.tape import evaluate_all
from lifebayes.numerics.adaptive_quadrature import Axis
from lifebayes.numerics.arrays import ignore_fp_errors

_T = symbol("place on the line", per_observation=True)  # the variable t of `UnconstrainedMap`
_ROUNDING = 1e-12  # a density may be this far below 0 through rounding error


def _unconstrained_density(support: Support, logpdf: Expr) -> tuple[Expr, Expr]:
    """Change the variable as `UnconstrainedMap` does. Return t's log density, and t in terms of x.

    Each half of a finite support is measured from its own endpoint, so that 1 - x stays accurate
    near x = 1.
    """
    x, low, high = support.x, support.low, support.high

    def at(value: Expr, log_slope: Expr) -> Expr:
        return logpdf.substitute({x: value}) + log_slope

    match math.isfinite(low.value), math.isfinite(high.value):
        case True, True:
            width = high - low
            slope = fn.log(width) - fn.softplus(_T) - fn.softplus(-_T)
            halves = at(low + width * fn.EXPIT(_T), slope), at(high - width * fn.EXPIT(-_T), slope)
            return fn.if_negative(_T, *halves), fn.log(x - low) - fn.log(high - x)
        case True, False:
            return at(low + fn.exp(_T), _T), fn.log(x - low)
        case False, True:
            return at(high - fn.exp(-_T), -_T), -fn.log(high - x)
    sinh = (fn.expm1(_T) - fn.expm1(-_T)) / 2
    return at(sinh, fn.softplus(2 * _T) - _T - math.log(2)), fn.ASINH(x)


class IntegratedDensity:
    """Integrates or sums a family's `logpdf`. The attribute `family` has the resulting CDF."""

    def __init__(self, family: Family) -> None:
        support, symbols = family.support, [p.symbol for p in family.parameters]
        if support.discrete:
            self._tails = TailIntegrals(
                family.logpdf, family.x, symbols, Axis(True, *support.outer_bounds)
            )
            self._limit = family.x
        else:
            log_density, self._limit = _unconstrained_density(support, family.logpdf)
            self._tails = TailIntegrals(log_density, _T, symbols, Axis())
        logcdf, logsf = self._tails.logs(self._limit)
        self.family = replace(
            family, logcdf_fast=logcdf, logsf_fast=logsf, absolute_accuracy_only=True
        )

    @ignore_fp_errors
    def check_total_mass(self, pdf: Expr, values: Mapping[str, float]) -> str | None:
        """Describe how the density is negative or fails to integrate to 1, or return None."""
        support = self.family.support
        x = np.unique(support.grid(values)[::8])
        density, limits = evaluate_all([pdf, self._limit], {**values, "x": x})
        negative = density < -_ROUNDING
        if negative.any():
            i = most_readable(x, negative)
            return f"it is {density[i]:.4g} at x = {x[i]:.4g}, below 0"
        total = self._tails.total(limits, [values[n] for n in self.family.names])
        if abs(total - 1) < TOTAL_MASS_TOLERANCE:
            return None
        operation = "sum" if support.discrete else "integral"
        return f"its {operation} is {total:.7g}" if total < 1e30 else f"its {operation} diverges"
