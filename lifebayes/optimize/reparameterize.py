"""Coordinates that are measured from the data, so that a search is alike in every time unit.

An end of the support is placed by its gap from the nearest observation, a location by the data's
centre and spread, and a coefficient by the size of its term at the furthest observation. A model
without such parameters is its own chart.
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
from lifebayes.distributions.joint import Joint
from lifebayes.distributions.log_scale import merged
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import DataScaledParameter, Parameter, real
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, combine, multiply, wrap
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import ignore_fp_errors
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.samples.data_scale import CENTRE, EARLIEST, LATEST, SPREAD

# How far an end may go: short of every observation, onto the nearest, or past some of them.
Reach = Literal["short", "onto", "past"]


def solved(formula: Expr, unknown: Expr, value: Expr) -> Expr | None:
    """What the unknown must be for the formula to have this value, if it occurs just once."""
    if formula is unknown:
        return value
    holders = [arg for arg in formula.args if arg.depends_on(unknown)]
    if len(holders) != 1:
        return None
    if formula.function:
        inverse = {fn.EXP: fn.log, fn.LOG: fn.exp}.get(formula.function)
        return inverse and solved(holders[0], unknown, inverse(value))
    weight = formula.weights[formula.args.index(holders[0])]
    others = [part for part in formula.parts if part[0] is not holders[0]]
    if formula.kind == "sum":
        return solved(holders[0], unknown, (value - combine(others, formula.value)) / weight)
    return solved(holders[0], unknown, fn.power(value / multiply(others), 1 / weight))


def _gap(
    p: Parameter, gap: Expr, room: Expr | None, shut: bool, onto: bool
) -> tuple[Parameter, Expr, Expr]:
    """The coordinate's range, the gap in terms of it, and it in terms of the `gap`.

    `room` is the largest gap, if there is one, and it is `shut` if that can be reached.
    """
    u, unit = p.coordinate, room or SPREAD
    if onto and room and not shut:
        return Parameter(p.name, closed=True), -room * fn.expm1(-u), -fn.log1p(-gap / room)
    if onto:
        return Parameter(p.name, 0, 1 if room else math.inf, closed=True), unit * u, gap / unit
    if room and not shut:
        return real(p.name), room * fn.EXPIT(u), fn.LOG(gap / (room - gap))
    axis = Parameter(p.name, -math.inf, 0, closed=True) if room else real(p.name)
    return axis, unit * fn.exp(u), fn.LOG(gap / unit)


def _end(
    p: Parameter, declared: Expr, end: Expr, side: int, reach: Reach
) -> DataScaledParameter | None:
    """The parameter that puts a lower (side 1) or an upper (side -1) end at a gap from the data."""
    nearest = CENTRE if reach == "past" else EARLIEST if side > 0 else LATEST
    if end is declared:
        outer, inner = (p.low, p.high)[::side]
        if math.isfinite(inner):
            nearest = fn.if_negative(side * (nearest - inner), nearest, inner)
    else:  # a hair short, since the end is computed back from the parameter
        outer = 0 if side > 0 and end.sign > 0 else -side * math.inf
        nearest -= side * 4e-15 * fn.if_negative(nearest, -nearest, nearest)
    room = side * (nearest - outer) if math.isfinite(outer) else None
    shut = p.closed and end is declared
    axis, gap, position = _gap(p, side * (nearest - end), room, shut, reach == "onto")
    value = nearest - side * gap
    if room and not axis.closed:  # the same, without cancellation beside the outer bound
        value = outer + side * room * fn.EXPIT(-p.coordinate)
    if (formula := solved(end, declared, value)) is None:
        return None
    return DataScaledParameter.of(
        p, formula, position, axis, (nearest, -side * gap) if end is declared else None
    )


def is_location(family: Family, symbol: Expr) -> bool:
    return any(
        node.kind == "sum" and symbol in node.args and any(_is_x(family, a) for a in node.args)
        for formula in (family.logit, family.logpdf)  # an integrated CDF hides its formula
        for node in formula.walk()
    )


def _is_x(family: Family, node: Expr) -> bool:
    return node is family.x or (node.function is fn.POSITIVE and node.args[0] is family.x)


def _coefficient(family: Family, p: Parameter, taken: list[Expr]) -> DataScaledParameter | None:
    """The log of the parameter's term, where that is largest, as its coordinate."""
    own = {"positive": fn.log(p.symbol), "real": p.symbol}.get(p.domain)
    for node in sorted(family.logit.walk(), key=lambda node: node.order):
        z = node.args[0] if node.function is fn.EXP and node.wide else wrap(0)
        if own is None or z.kind != "sum" or own not in z.args:
            continue
        weight = z.weights[z.args.index(own)]
        rest = z - weight * own
        if len(rest.symbols) < 2 or any(map(rest.depends_on, (p.symbol, *taken))):
            continue
        values = trial_values(family)[0]
        x = quantile_at_logit(family, values, np.zeros(1))
        rises = evaluate(rest.diff(family.x), {**values, "x": x})[0] > 0
        level = family.at(rest, LATEST if rises else EARLIEST) / weight
        value = p.coordinate - level
        return DataScaledParameter.of(p, value if own is p.symbol else fn.exp(value), own + level)
    return None


def _placed(model: Model, reach: Reach, coefficients: bool) -> Iterator[DataScaledParameter]:
    family, waiting = model.family, {p.name: p for p in model.free}
    for end, side in estimated_endpoints(family, model.fixed):
        how = (
            "short" if reach == "onto" and not density_jumps_at(family, end, model.fixed) else reach
        )
        for p in sorted(waiting.values(), key=lambda p: p.low):
            declared = family.parameter(p.name)
            own = replace(p, closed=p.closed and declared.closed)
            if placed := _end(own, declared.symbol, end, side, how):
                yield placed
                del waiting[p.name]
                break
    taken: list[Expr] = []
    for p in waiting.values():
        if p.domain == "real" and is_location(family, p.symbol):
            yield DataScaledParameter.of(
                p, CENTRE + SPREAD * p.coordinate, (p.symbol - CENTRE) / SPREAD
            )
        elif coefficients and (placed := _coefficient(family, p, taken)):
            taken.append(p.symbol)
            yield placed


@lru_cache(maxsize=256)
@ignore_fp_errors
def _chart(
    family: Family,
    fixed: tuple[tuple[str, float], ...],
    free: tuple[Parameter, ...],
    reach: Reach,
    coefficients: bool,
) -> Model:
    model = Model(family, dict(fixed), free)
    placed = {p.name: p for p in _placed(model, reach, coefficients)}
    return model.with_free([placed.get(p.name, p) for p in free])


def data_scaled(
    model: Model, reach: Reach, *, merge: bool = False, coefficients: bool = True
) -> Model:
    """The model in placed coordinates. `merge` first moves coefficients into their exponents."""
    if isinstance(model.family, Joint):  # whose coefficients bring their own
        return model
    family = merged(model.family) if merge and len(model.free) > 1 else model.family
    found = _chart(family, tuple(model.fixed.items()), model.free, reach, coefficients)
    return found if found.is_placed else model


@ignore_fp_errors
def back_transform(summit: OptimizeResult, source: Model, target: Model) -> OptimizeResult:
    """A chart's summits in the coordinates of the model that it was made from."""
    if not source.is_placed:
        return summit
    rows = np.arange(summit.point.shape[1])
    jets = [source.objective(p.position, {}, len(rows))(summit.point, rows, 1) for p in target.free]
    jacobian = np.array([slope for _, slope in jets]).transpose(2, 0, 1)
    sound = np.isfinite(jacobian).all((1, 2)) & (np.linalg.det(jacobian) != 0)
    inverse = np.full_like(jacobian, np.nan)
    inverse[sound] = np.linalg.inv(jacobian[sound])
    hessian = np.einsum("rki,klr,rlj->ijr", inverse, summit.hessian, inverse)
    return replace(summit, point=np.array([value for value, _ in jets]), hessian=hessian)
