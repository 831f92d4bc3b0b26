"""Properties that are integrals, for a batch of parameter values. One that diverges is infinite."""

from collections.abc import Mapping

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.integrals import integral
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, finite_or, ignore_fp_errors

Values = Mapping[str, Numbers]

_CENTRE, _UNIT = symbol("centre of a moment"), symbol("unit of a moment", sign=1)
_LEVEL = symbol("argument of a property")
_PANELS = 32  # for many parameter values at once; a single distribution can afford more


def split_power(base: Expr, unit: Expr, order: int) -> tuple[Expr, Expr]:
    """base^order as exp(growth) times a bounded factor, so that neither overflows."""
    reach = fn.absolute(base) + unit
    return order * fn.LOG(reach), fn.if_negative(base, unit / reach - 1, 1 - unit / reach) ** order


def moment_about(
    family: Family,
    values: Values,
    order: int,
    centre: Numbers,
    unit: Numbers,
    upper: Numbers = np.inf,
    panels: int = _PANELS,
) -> Array:
    """E[(X - centre)^order; X <= upper]."""
    growth, factor = split_power(family.x - _CENTRE, _UNIT, order)
    inputs = {**values, _CENTRE.name: centre, _UNIT.name: unit}
    return integral(family, inputs, family.logpdf + growth, factor, upper=upper, panels=panels)


def mean(family: Family, values: Values) -> Array:
    x = family.x
    size = fn.LOG(x if x.sign else 1 + fn.absolute(x))
    value = integral(family, values, family.logpdf + size, x / fn.exp(size), panels=_PANELS)
    return value + (np.inf if family.defective else 0)


@ignore_fp_errors
def variance(family: Family, values: Values) -> Array:
    centre = evaluate(family.mean, values) if family.mean else mean(family, values)
    unit = np.abs(finite_or(centre, 1)) + (centre == 0) if family.x.sign else 1.0
    second = moment_about(family, values, 2, finite_or(centre, 0), unit)
    return np.where(np.isinf(centre), np.inf, second)


@ignore_fp_errors
def renyi_entropy(family: Family, values: Values, order: float, panels: int = _PANELS) -> Array:
    """In nats. That of order 1 is Shannon's."""
    if order == 1:
        return integral(family, values, family.logpdf, -family.logpdf, panels=panels)
    inputs = {**values, _LEVEL.name: order}
    return np.log(integral(family, inputs, _LEVEL * family.logpdf, panels=panels)) / (1 - order)


@ignore_fp_errors
def mean_residual_life(family: Family, values: Values, t: Numbers, panels: int = _PANELS) -> Array:
    """E[X - t | X > t]."""
    law, ends = family.on_real_line, family.support.ends(values)
    start = np.clip(np.floor(t) if family.support.discrete else t, *ends)
    log_s = np.where(t < start, 0, evaluate(law.logsf, {**values, "x": start}))
    inputs = {**values, _LEVEL.name: log_s}
    rest = integral(family, inputs, law.logsf_fast - _LEVEL, lower=start, panels=panels)
    return np.where(log_s == -np.inf, np.nan, rest + (start - t))
