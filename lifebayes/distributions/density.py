"""A family that is known by its density alone, or by its mass function."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.support import Support
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.tail_integrals import TOLERANCE, Tails
from lifebayes.expr.tape import evaluate_all
from lifebayes.numerics.adaptive_quadrature import Axis
from lifebayes.numerics.arrays import ignore_fp_errors

_T = symbol("place on the line", wide=True)


def _on_line(support: Support, logpdf: Expr) -> tuple[Expr, Expr]:
    """`Support.line` as formulas: the log density of t, and t in terms of x.

    Each half is measured from its own end, so that 1 - x keeps its digits beside x = 1.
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


class Integrated:
    """The CDF that follows from a family's `logpdf`."""

    def __init__(self, family: Family) -> None:
        support, symbols = family.support, [p.symbol for p in family.parameters]
        if support.discrete:
            self._tails = Tails(family.logpdf, family.x, symbols, Axis(True, *support.outer_bounds))
            self._limit = family.x
        else:
            log_density, self._limit = _on_line(support, family.logpdf)
            self._tails = Tails(log_density, _T, symbols, Axis())
        log_f, log_s = self._tails.logs(self._limit)
        self.family = replace(
            family, logcdf_fast=log_f, logsf_fast=log_s, absolute_accuracy_only=True
        )

    @ignore_fp_errors
    def fault(self, pdf: Expr, values: Mapping[str, float]) -> str | None:
        """Why this is no density at these values, if it is none."""
        support = self.family.support
        x = np.unique(support.grid(values)[::8])
        density, limits = evaluate_all([pdf, self._limit], {**values, "x": x})
        if (negative := np.flatnonzero(density < -1e-12)).size:
            i = min(negative, key=lambda i: abs(np.log(abs(x[i]))))
            return f"it is {density[i]:.4g} at x = {x[i]:.4g}, below 0"
        total = self._tails.total(limits, [values[n] for n in self.family.names])
        if abs(total - 1) < TOLERANCE:
            return None
        verb = "sum" if support.discrete else "integral"
        return f"its {verb} is {total:.7g}" if total < 1e30 else f"its {verb} diverges"
