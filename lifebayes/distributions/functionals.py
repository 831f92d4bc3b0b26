"""Moments, entropies and the mean residual life, by quadrature, for a batch of parameter values.

`values` maps each parameter to a number or an array, and the result has their broadcast shape. A
divergent integral gives infinity.
"""

from collections.abc import Mapping

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.integrals import integral, integrals
from lifebayes.distributions.trapezoid import Integrand
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, finite_or, ignore_fp_errors

Values = Mapping[str, Numbers]

_CENTRE, _UNIT = symbol("centre of a moment"), symbol("unit of a moment", sign=1)
_ARGUMENT = symbol("argument of a property")
# A batch, such as the nodes of a posterior, gets fewer quadrature panels than one distribution.
_PANELS = 32
_LATEST_TIME = 1e300  # This stands for infinity, at which most formulas would give NaN.
_WIDEST_BOUNDED_SUPPORT = 1e30  # On a wider support, a high moment may overflow.
# An entropy is NaN if its quadrature gets the total probability wrong by more than this.
_ENTROPY_MASS_TOLERANCE = 1e-3


def split_power(base: Expr, unit: Expr, order: int) -> tuple[Expr, Expr]:
    """Write base^order as exp(a) * b with |b| < 1, and return a and b.

    Unlike the power itself, neither overflows. `unit` is a typical magnitude of the base.
    """
    magnitude = fn.absolute(base) + unit
    return order * fn.LOG(magnitude), fn.if_negative(
        base, unit / magnitude - 1, 1 - unit / magnitude
    ) ** order


def _finite_if_bounded(family: Family, values: Values, moment: Array) -> Array:
    """Return NaN for an infinite moment on a bounded support, where the quadrature has failed."""
    low, high = family.support.endpoints(values)
    return np.where(np.isinf(moment) & (high - low < _WIDEST_BOUNDED_SUPPORT), np.nan, moment)


def moment_about(
    family: Family,
    values: Values,
    order: int,
    centre: Numbers,
    unit: Numbers,
    upper: Numbers = np.inf,
    panels: int = _PANELS,
) -> Array:
    """The partial moment E[(X - centre)^order; X <= upper]. `unit` is a typical |X - centre|."""
    log_magnitude, factor = split_power(family.x - _CENTRE, _UNIT, order)
    inputs = {**values, _CENTRE.name: centre, _UNIT.name: unit}
    moment = integral(
        family, inputs, family.logpdf + log_magnitude, factor, upper=upper, panels=panels
    )
    return _finite_if_bounded(family, values, moment)


def cure_fraction(family: Family, values: Values) -> Array:
    """The proportion of units that never fail, which is the limit of the survival function."""
    if not family.defective:
        return np.zeros(())
    return np.exp(evaluate(family.on_real_line.logsf, {**values, "x": _LATEST_TIME}))


def mean(family: Family, values: Values) -> Array:
    x = family.x
    log_magnitude = fn.LOG(x if x.sign else 1 + fn.absolute(x))
    value = integral(
        family, values, family.logpdf + log_magnitude, x / fn.exp(log_magnitude), panels=_PANELS
    )
    return np.where(
        cure_fraction(family, values) > 0, np.inf, _finite_if_bounded(family, values, value)
    )


@ignore_fp_errors
def variance(family: Family, values: Values) -> Array:
    centre = evaluate(family.mean, values) if family.mean else mean(family, values)
    unit = np.where(centre == 0, 1.0, np.abs(finite_or(centre, 1))) if family.x.sign else 1.0
    second = moment_about(family, values, 2, finite_or(centre, 0), unit)
    return np.where(np.isinf(centre), np.inf, second)


@ignore_fp_errors
def renyi_entropy(family: Family, values: Values, order: float, panels: int = _PANELS) -> Array:
    """The Renyi entropy in nats. Order 1 gives the Shannon entropy."""
    if order == 1 and (family.defective or family.support.discrete):
        return integral(family, values, family.logpdf, -family.logpdf, panels=panels)
    if order == 1:
        # Much of a distribution may lie beyond the range of a double, as a Weibull with the shape
        # 0.001 does. The extrapolated tails are then wrong, which the total probability shows.
        integrands = [Integrand(family.logpdf), Integrand(family.logpdf, -family.logpdf)]
        mass, entropy = integrals(family, values, integrands, panels=panels)
        is_accurate = np.abs(mass - 1) < _ENTROPY_MASS_TOLERANCE
        return np.where(is_accurate | np.isinf(entropy), entropy, np.nan)
    inputs = {**values, _ARGUMENT.name: order}
    return np.log(integral(family, inputs, _ARGUMENT * family.logpdf, panels=panels)) / (1 - order)


@ignore_fp_errors
def mean_residual_life(family: Family, values: Values, t: Numbers, panels: int = _PANELS) -> Array:
    """E[X - t | X > t], as the integral of S(x)/S(t) from t upwards."""
    extended, ends = family.on_real_line, family.support.endpoints(values)
    start = np.clip(np.floor(t) if family.support.discrete else t, *ends)
    logsf = np.where(t < start, 0, evaluate(extended.logsf, {**values, "x": start}))
    inputs = {**values, _ARGUMENT.name: logsf}
    area = integral(family, inputs, extended.logsf_fast - _ARGUMENT, lower=start, panels=panels)
    return np.where(logsf == -np.inf, np.nan, area + (start - t))
