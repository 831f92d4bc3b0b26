"""Data-dependent reparameterisation, which makes a search behave alike in every time unit.

Four kinds of parameter get a coordinate that is measured from the sample:

- an endpoint of the support, by its gap from the nearest observation;
- a location, by its distance from the data's centre in units of their spread;
- a rate that may have either sign, by its product with a typical time;
- a coefficient c in a term such as c x^k, by the logarithm of that term at an extreme observation.

A model without such parameters is left as it is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.endpoints import density_jumps_at, estimated_endpoints
from lifebayes.distributions.family import Family
from lifebayes.distributions.joint import JointFamily
from lifebayes.distributions.log_scale import with_coefficients_in_exponents
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter, Parameter, real
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, combine, multiply, wrap
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import ignore_fp_errors
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.nonsmooth import nonsmooth_parameters
from lifebayes.samples.data_scale import CENTRE, EARLIEST, LATEST, SPREAD

# Where an estimated endpoint of the support may lie. With "strict" every observation is strictly
# inside the support. With "inclusive" the endpoint may equal the nearest observation, if the
# density jumps there. With "free" it may pass observations, up to the data's centre.
ThresholdPolicy = Literal["strict", "inclusive", "free"]

_ENDPOINT_ROUNDING = 4e-15  # A bound on the relative rounding error of a computed endpoint.


def solve_for(formula: Expr, unknown: Expr, value: Expr) -> Expr | None:
    """Solve formula = value symbolically for `unknown`.

    The result is None unless the unknown occurs once, inside only sums, products, powers,
    exponentials and logarithms.
    """
    if formula is unknown:
        return value
    dependent = [arg for arg in formula.args if arg.depends_on(unknown)]
    if len(dependent) != 1:
        return None
    inner = dependent[0]
    if formula.function:
        inverse = {fn.EXP: fn.log, fn.LOG: fn.exp}.get(formula.function)
        return solve_for(inner, unknown, inverse(value)) if inverse else None
    weight = formula.weights[formula.args.index(inner)]
    others = [part for part in formula.parts if part[0] is not inner]
    if formula.kind == "sum":
        return solve_for(inner, unknown, (value - combine(others, formula.value)) / weight)
    return solve_for(inner, unknown, fn.power(value / multiply(others), 1 / weight))


def _gap_coordinate(
    p: Parameter, gap: Expr, max_gap: Expr | None, max_attainable: bool, zero_attainable: bool
) -> tuple[Parameter, Expr, Expr]:
    """Choose a coordinate for the gap between an endpoint and the nearest observation.

    The gap lies between 0 and `max_gap`, which is None if there is no upper limit. An attainable
    limit becomes a bound of the coordinate, and any other limit is mapped to infinity.

    Returns:
        The coordinate's range, the gap as a function of the coordinate, and the inverse function.
    """
    u, unit = p.coordinate, max_gap or SPREAD
    if zero_attainable and max_gap and not max_attainable:
        return Parameter(p.name, closed=True), -max_gap * fn.expm1(-u), -fn.log1p(-gap / max_gap)
    if zero_attainable:
        return Parameter(p.name, 0, 1 if max_gap else math.inf, closed=True), unit * u, gap / unit
    if max_gap and not max_attainable:
        return real(p.name), max_gap * fn.EXPIT(u), fn.LOG(gap / (max_gap - gap))
    axis = Parameter(p.name, -math.inf, 0, closed=True) if max_gap else real(p.name)
    return axis, unit * fn.exp(u), fn.LOG(gap / unit)


def _scale_endpoint(
    p: Parameter,
    declared: Expr,
    endpoint: Expr,
    side: int,
    policy: ThresholdPolicy,
    solved: dict[Expr, Expr],
) -> DataScaledParameter | None:
    """Express a parameter through the gap between the data and an endpoint that depends on it.

    `declared` is the parameter's symbol, and `side` is 1 for the lower endpoint or -1 for the
    upper. The result is None if the endpoint's formula cannot be solved for the parameter.
    `solved` holds the formula of the parameter, if any, that was solved from the other endpoint.
    """
    nearest = EARLIEST if side > 0 else LATEST
    if policy == "free":
        nearest = CENTRE
    if endpoint is declared:
        outer_limit, inner_limit = (p.low, p.high)[::side]
        if math.isfinite(inner_limit):
            nearest = fn.if_negative(side * (nearest - inner_limit), nearest, inner_limit)
    else:
        outer_limit = 0 if side > 0 and endpoint.sign > 0 else -side * math.inf
        # The endpoint is recomputed from the parameters, and rounding must not move it past.
        magnitude = fn.absolute(nearest) + (LATEST - EARLIEST if solved else 0)
        nearest -= side * _ENDPOINT_ROUNDING * magnitude
    max_gap = side * (nearest - outer_limit) if math.isfinite(outer_limit) else None
    axis, gap, inverse = _gap_coordinate(
        p,
        side * (nearest - endpoint),
        max_gap,
        max_attainable=p.closed and endpoint is declared,
        zero_attainable=policy == "inclusive",
    )
    value = nearest - side * gap
    if max_gap and not axis.closed:  # the same value, without cancellation near the outer limit
        value = outer_limit + side * max_gap * fn.EXPIT(-p.coordinate)
    # In [m - s, m + s] the lower endpoint gives m in terms of s. That m must be eliminated from the
    # upper endpoint, or the two parameters would be defined by each other.
    circular = {other: f for other, f in solved.items() if f.depends_on(declared)}
    formula = solve_for(endpoint.substitute(circular), declared, value)
    if formula is None:
        return None
    observation_and_offset = (nearest, -side * gap) if endpoint is declared else None
    return DataScaledParameter.of(p, formula, inverse, axis, observation_and_offset)


def is_log_gap(p: Parameter) -> bool:
    """Whether a parameter is an endpoint whose coordinate is the log of its gap from the data."""
    return isinstance(p, DataScaledParameter) and bool(p.anchor) and not p.coordinate_range.closed


def is_location(family: Family, symbol: Expr) -> bool:
    """Whether a parameter is added to or subtracted from x in the family's formulas."""
    return any(
        node.kind == "sum" and symbol in node.args and any(_is_x(family, a) for a in node.args)
        # A CDF that is integrated numerically has no formula, so the density is searched too.
        for formula in (family.logit, family.logpdf)
        for node in formula.walk()
    )


def _is_rate(family: Family, symbol: Expr) -> bool:
    """Whether a parameter times x alone is a term of the formulas, as in exp(shape x)."""
    return symbol * family.x in family.logpdf.walk()


def _is_x(family: Family, node: Expr) -> bool:
    return node is family.x or (node.function is fn.POSITIVE and node.args[0] is family.x)


def _scale_coefficient(
    family: Family, p: Parameter, already_scaled: list[Expr]
) -> DataScaledParameter | None:
    """If the parameter is a coefficient, use the log of its term's largest value as coordinate.

    The term has the form exp(w log p + g) for a positive parameter, or exp(w p + g) for a real
    one, where g depends on x and on another parameter.
    """
    linear_form = {"positive": fn.log(p.symbol), "real": p.symbol}.get(p.domain)
    for node in sorted(family.logit.walk(), key=lambda node: node.order):
        exponent = node.args[0] if node.function is fn.EXP and node.per_observation else wrap(0)
        if linear_form is None or exponent.kind != "sum" or linear_form not in exponent.args:
            continue
        weight = exponent.weights[exponent.args.index(linear_form)]
        rest = exponent - weight * linear_form
        if len(rest.symbols) < 2 or any(map(rest.depends_on, (p.symbol, *already_scaled))):
            continue
        values = trial_values(family)[0]
        median = quantile_at_logit(family, values, np.zeros(1))
        increasing = evaluate(rest.diff(family.x), {**values, "x": median})[0] > 0
        shift = family.at(rest, LATEST if increasing else EARLIEST) / weight
        value = p.coordinate - shift
        if linear_form is not p.symbol:
            value = fn.exp(value)
        return DataScaledParameter.of(p, value, linear_form + shift)
    return None


def _depends_on_others(model: Model, endpoint: Expr, p: Parameter) -> bool:
    """Whether an endpoint involves a free parameter other than `p`."""
    return any(s.name != p.name and s.name in model.names for s in endpoint.symbols)


def _scaled_parameters(
    model: Model, policy: ThresholdPolicy, coefficients: bool
) -> Iterator[DataScaledParameter]:
    """Yield the replacements: first for endpoints, and then for locations and coefficients.

    A parameter with a range does not get a coordinate that involves another parameter, because the
    range would then not be a pair of bounds on that coordinate.
    """
    family, remaining = model.family, {p.name: p for p in model.free}
    solved: dict[Expr, Expr] = {}
    for endpoint, side in estimated_endpoints(family, model.fixed):
        own_policy = policy
        if policy == "inclusive" and not density_jumps_at(family, endpoint, model.fixed):
            own_policy = "strict"
        # The position of a cusp keeps its own coordinate if it can, so that it can be held.
        cusps = nonsmooth_parameters(model)
        for p in sorted(remaining.values(), key=lambda p: (p.name in cusps, p.low)):
            if p.name in model.ranges and _depends_on_others(model, endpoint, p):
                continue
            declared = family.parameter(p.name)
            candidate = replace(p, closed=p.closed and declared.closed)
            scaled = _scale_endpoint(candidate, declared.symbol, endpoint, side, own_policy, solved)
            if scaled:
                solved[declared.symbol] = scaled.formula
                yield scaled
                del remaining[p.name]
                break
    scaled_coefficients: list[Expr] = []
    for p in remaining.values():
        if p.domain == "real" and is_location(family, p.symbol):
            yield DataScaledParameter.of(
                p, CENTRE + SPREAD * p.coordinate, (p.symbol - CENTRE) / SPREAD
            )
        elif p.domain == "real" and _is_rate(family, p.symbol):
            time = fn.absolute(CENTRE) + SPREAD
            yield DataScaledParameter.of(p, p.coordinate / time, p.symbol * time)
        elif coefficients and p.name not in model.ranges:
            scaled = _scale_coefficient(family, p, scaled_coefficients)
            if scaled:
                scaled_coefficients.append(p.symbol)
                yield scaled


@lru_cache(maxsize=256)
@ignore_fp_errors
def _scaled_model(
    family: Family,
    fixed: tuple[tuple[str, float], ...],
    free: tuple[Parameter, ...],
    ranges: tuple[tuple[str, tuple[float, float]], ...],
    policy: ThresholdPolicy,
    coefficients: bool,
) -> Model:
    model = Model(family, dict(fixed), free, ranges=dict(ranges))
    scaled = {p.name: p for p in _scaled_parameters(model, policy, coefficients)}
    return model.with_free([scaled.get(p.name, p) for p in free])


def data_scaled(
    model: Model, policy: ThresholdPolicy, *, merge: bool = False, coefficients: bool = True
) -> Model:
    """Return the model in coordinates that are measured from the data.

    Args:
        model: The model in its declared parameters.
        policy: How close to the data an estimated endpoint may come.
        merge: Whether to first rewrite c x^k as exp(log c + k log x), which cannot overflow in one
            factor alone.
        coefficients: Whether to rescale coefficients as well as endpoints and locations.
    """
    if isinstance(
        model.family, JointFamily
    ):  # Regression coefficients are scaled when they are built.
        return model
    family = (
        with_coefficients_in_exponents(model.family)
        if merge and len(model.free) > 1
        else model.family
    )
    fixed, ranges = tuple(model.fixed.items()), tuple(model.ranges.items())
    scaled = _scaled_model(family, fixed, model.free, ranges, policy, coefficients)
    return scaled if scaled.is_data_scaled else model


@ignore_fp_errors
def back_transform(result: OptimizeResult, source: Model, target: Model) -> OptimizeResult:
    """Convert optima from the data-scaled model `source` to the coordinates of `target`.

    The Hessian is transformed by the Jacobian alone, which is exact where the gradient is zero.
    """
    if not source.is_data_scaled:
        return result
    rows = np.arange(result.point.shape[1])
    coordinates = [
        source.objective(p.inverse_transform, {}, len(rows))(result.point, rows, 1)
        for p in target.free
    ]
    jacobian = np.array([gradient for _, gradient in coordinates]).transpose(2, 0, 1)
    invertible = np.isfinite(jacobian).all((1, 2)) & (np.linalg.det(jacobian) != 0)
    inverse = np.full_like(jacobian, np.nan)
    inverse[invertible] = np.linalg.inv(jacobian[invertible])
    hessian = np.einsum("rki,klr,rlj->ijr", inverse, result.hessian, inverse)
    return replace(result, point=np.array([value for value, _ in coordinates]), hessian=hessian)
