"""Endpoints of the support that a piecewise formula implies, although the user declared none.

A piecewise formula chooses between two pieces by the sign of an expression, called its switch. For
min(x/s, 1) the switch is x/s - 1, and its zero, x = s, is the breakpoint.

The CDF min(x/s, 1)^a ends at x = s for all parameter values, so its support is narrowed to that
endpoint, which is then estimated like any threshold. The generalized Pareto distribution, with the
survival function max(1 + k x/s, 0)^(-1/k), has a finite upper endpoint only if k < 0. It keeps its
declared support, and the search checks numerically whether a run has brought the endpoint onto an
observation.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from lifebayes.distributions.breakpoints import linear_root
from lifebayes.distributions.endpoints import MAX_EXPONENT_OF_POLE, trial_arrays
from lifebayes.distributions.family import Family
from lifebayes.distributions.model import Model
from lifebayes.distributions.support import Support
from lifebayes.expr.functions import IF_NEGATIVE
from lifebayes.expr.graph import ZERO, Expr
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors

# A pole may need a shape beyond the usual trial values, so they are also multiplied by these.
_TRIAL_MULTIPLES = np.array([[0.2], [1], [5]])
_PROBE = 1e-6  # The relative distance from a suspected endpoint at which a formula is examined.


def _log_tail(family: Family, side: int) -> Expr:
    """The log probability below x for the lower side (1), or above x for the upper side (-1)."""
    return family.logcdf_fast if side > 0 else family.logsf_fast


def _only_root(family: Family, switch: Expr) -> Expr | None:
    """The zero of a switch that is monotone in x at all parameter values, if it has a formula.

    The zero of a nonlinear switch, such as 1 - (x/s)^a, is found only if it is a parameter.
    """
    if not switch.diff(family.x).sign:
        return None
    symbols = (p.symbol for p in family.parameters)
    roots = (s for s in symbols if switch.substitute({family.x: s}) is ZERO)
    return linear_root(switch, family.x) or next(roots, None)


def _with_one_piece(family: Family, switch: Expr, is_negative: bool) -> Family:
    """Return the family with only the formulas that apply where a switch has this sign."""

    @cache
    def visit(node: Expr) -> Expr:
        if node.function is IF_NEGATIVE and node.args[0] is switch:
            return visit(node.args[1 if is_negative else 2])
        return node.rebuilt([visit(argument) for argument in node.args])

    others = tuple(other for other in family.switches if other is not switch)
    return replace(family, switches=others).rewritten(visit)


def _narrowed(family: Family, switch: Expr, side: int) -> Family | None:
    """Return the family with an endpoint at the breakpoint, or None if that is not an endpoint.

    It is one if there is no probability beyond it, at any of the parameters' trial values.
    """
    root, support = _only_root(family, switch), family.support
    if root is None or root.kind == "constant":
        return None
    declared = support.low if side > 0 else support.high
    if not (math.isinf(declared.value) or (side > 0 and declared is ZERO and root.sign > 0)):
        return None
    values = trial_arrays(family, {})
    point = evaluate(root, values)
    step = side * _PROBE * np.abs(point)
    beyond, inside = (ends_before(family, values, point + k * step, side) for k in (-1, 1))
    if not beyond.all() or inside.any():
        return None
    narrow = Support.of(root, support.high) if side > 0 else Support.of(support.low, root)
    piece = _with_one_piece(family, switch, side * switch.diff(family.x).sign < 0)
    piece = piece.rewritten(lambda formula: formula.substitute({family.x: narrow.x}))
    return replace(piece, support=narrow)


@ignore_fp_errors
def with_implied_support(family: Family) -> Family:
    """Narrow the support to any endpoint that the formula implies at all the trial values."""
    if family.support.discrete:
        return family
    for switch in family.switches:
        if narrowed := _narrowed(family, switch, 1) or _narrowed(family, switch, -1):
            return with_implied_support(narrowed)
    return family


@ignore_fp_errors
def ends_before(family: Family, values: Mapping[str, Numbers], x: Numbers, side: int) -> Array:
    """Whether there is no probability below x (side 1), or none above it (side -1)."""
    return np.asarray(evaluate(_log_tail(family, side), {**values, "x": x}) == -np.inf)


def has_pole_at_implied_endpoint(model: Model) -> bool:
    """Whether the density can be infinite at an undeclared endpoint, within the model's ranges.

    An example is x = -s/k in the generalized Pareto's max(1 + k x/s, 0)^(-1/k), for k < -1.
    """
    if model.family.support.discrete or not model.family.switches:
        return False
    limits = {**model.ranges, **{name: (value, value) for name, value in model.fixed.items()}}
    return _has_pole(model.family, tuple(limits.items()))


@lru_cache(maxsize=64)
@ignore_fp_errors
def _has_pole(family: Family, limits: tuple[tuple[str, tuple[float, float]], ...]) -> bool:
    values = {}
    for parameter in family.parameters:
        trials = trial_arrays(family, {})[parameter.name]
        multiples = trials * _TRIAL_MULTIPLES
        values[parameter.name] = np.where(parameter.contains(multiples), multiples, trials)
    values |= {name: values[name].clip(*ends) for name, ends in limits}
    low, high = family.support.endpoints(values)
    for switch in family.switches:
        root = linear_root(switch, family.x)
        if root is None or root.kind == "constant":
            continue
        point = evaluate(root, values)
        inside = (low < point) & (point < high)
        for side in (1, -1):
            step, tail = side * _PROBE * np.abs(point), _log_tail(family, side)
            near, nearer = (evaluate(tail, {**values, "x": point + k * step}) for k in (100, 1))
            # The tail behaves as a power of the distance. A power below 1 gives a pole.
            is_steep = (near - nearer) / np.log(100) < MAX_EXPONENT_OF_POLE
            if (inside & is_steep & ends_before(family, values, point - step, side)).any():
                return True
    return False
