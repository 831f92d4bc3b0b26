"""Turn a property without a closed form, such as a mean by quadrature, into an expression.

The expression can be differentiated, and is cheap at many parameter values at once, because it is
interpolated there. A scale parameter is first taken out exactly, which leaves the interpolation one
dimension fewer.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from lifebayes.distributions.acceleration import time_scale_exponent
from lifebayes.distributions.family import Family
from lifebayes.distributions.interpolated import MAX_COORDINATES, InterpolatedFunction, Orders
from lifebayes.distributions.parameter import Parameter
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ZERO, Expr
from lifebayes.expr.special_functions import numerical
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array

PropertyFunction = Callable[[dict[str, Array]], Array]  # of the parameters' values, by name

# The steps of finite differences, on a logarithmic scale and on the other scales.
_LOG_STEP, _OTHER_STEP = 0.004, 0.001


def _coordinate(p: Parameter) -> tuple[Expr, Expr, float]:
    """Choose a scale for a parameter on which a property varies slowly.

    Return the coordinate, the parameter as a formula in `p.coordinate`, and the finite-difference
    step. A limit that the parameter can attain has a finite coordinate.
    """
    u = p.coordinate
    if p.domain == "positive":
        return fn.log(p.symbol), fn.exp(u), _LOG_STEP
    if p.bounded:
        half = (p.high - p.low) / 2
        return (p.symbol - p.low) / half, p.low + half * u, _OTHER_STEP
    origin = next((end for end in (p.low, p.high) if math.isfinite(end)), 0.0)
    return fn.ASINH(p.symbol - origin), origin + (fn.expm1(u) - fn.expm1(-u)) / 2, _OTHER_STEP


def _interpolated(
    name: str, in_coordinates: Expr, parameters: Sequence[Parameter], *, is_logarithm: bool
) -> Expr:
    """Interpolate a formula in the coordinates, and return it as a formula in the parameters."""
    symbols = [p.coordinate for p in parameters]

    def exact(orders: Orders, points: Array) -> Array:
        by = [s for s, order in zip(symbols, orders, strict=True) for _ in range(order)]
        inputs = {s.name: values for s, values in zip(symbols, points, strict=True)}
        return evaluate(reduce(Expr.diff, by, in_coordinates), inputs)

    function = InterpolatedFunction(name, exact, len(parameters), is_logarithm=is_logarithm)
    return function.primitive(*(_coordinate(p)[0] for p in parameters))


def interpolated_logarithm(name: str, formula: Expr, parameters: Sequence[Parameter]) -> Expr:
    """Interpolate a costly formula in the parameters that is a logarithm or a logit."""
    in_coordinates = formula.substitute({p.symbol: _coordinate(p)[1] for p in parameters})
    return _interpolated(name, in_coordinates, parameters, is_logarithm=True)


def _scale_parameter(family: Family) -> tuple[Parameter, Expr] | None:
    """Find a positive parameter c for which every lifetime is proportional to a power of c.

    Return it with the exponent. A piecewise formula is not examined, because a parameter may seem
    to be a scale on one piece alone.
    """
    if family.switches or len(family.parameters) > MAX_COORDINATES + 1:
        return None
    for p in family.parameters:
        exponent = time_scale_exponent(family, p.name) if p.domain == "positive" else None
        if exponent:
            return p, exponent
    return None


def numerical_property(
    family: Family,
    name: str,
    function: PropertyFunction,
    *,
    is_logarithm: bool = True,
    time_dimension: int = 0,
) -> Expr:
    """Return an expression in the parameters that has the values of `function`.

    `is_logarithm` says that the function is the logarithm of the property, or an entropy. If the
    property has the unit time^k, then `time_dimension` is k. It must be 0 for a property of a given
    time, which is not proportional to the scale.
    """
    scale = _scale_parameter(family) if time_dimension else None
    held, log_factor = {}, ZERO
    if scale:
        parameter, exponent = scale
        held[parameter.name] = np.ones(())
        log_factor = time_dimension * exponent * fn.log(parameter.symbol)
    others = [p for p in family.parameters if p.name not in held]
    if not others:
        return log_factor + float(function(held))
    _, inverses, steps = zip(*map(_coordinate, others), strict=True)

    def at_coordinates(*point: Array) -> Array:
        inputs = {p.coordinate.name: u for p, u in zip(others, point, strict=True)}
        values = zip(others, evaluate_all(inverses, inputs), strict=True)
        return function(held | {p.name: value for p, value in values})

    step_functions = [partial(np.full_like, fill_value=step) for step in steps]
    differenced = numerical(name, at_coordinates, step_functions)(*(p.coordinate for p in others))
    return log_factor + _interpolated(name, differenced, others, is_logarithm=is_logarithm)
