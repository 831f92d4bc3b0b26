"""Find the points at which a piecewise formula changes from one piece to another.

A formula with `max`, `min`, `abs` or conditions may have a kink, a jump or a pole at such a
breakpoint, or its density may vanish beyond it. Quadrature must therefore treat each piece by
itself.
"""

from collections.abc import Mapping

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.expr.functions import IF_NEGATIVE, absolute
from lifebayes.expr.graph import ZERO, Expr, symbol
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.roots import find_boundary

_ABS = absolute(symbol("argument of abs")).function
# `Support.grid` has 1,601 points covering the support on a log or logit scale. Every 16th of them,
# 101 in all, is searched for a change of sign.
_GRID_STEP = 16
_BISECTIONS = 70  # enough to narrow a step of that grid to the resolution of a double


def switches_of(formula: Expr, x: Expr) -> tuple[Expr, ...]:
    """The expressions in x whose signs select the pieces of a formula."""
    tests = (node.args[0] for node in formula.walk() if node.function in (IF_NEGATIVE, _ABS))
    return tuple(dict.fromkeys(test for test in tests if test.depends_on(x)))


def linear_root(switch: Expr, x: Expr) -> Expr | None:
    """The zero of a switch as a formula in the parameters, or None unless it is linear in x."""
    slope = switch.diff(x)
    if slope is ZERO or slope.depends_on(x) or switches_of(switch, x):
        return None
    return -switch.substitute({x: ZERO}) / slope


def _outermost_roots(
    family: Family, switch: Expr, inputs: Mapping[str, Array], quantiles: Array
) -> Array:
    """The first and last change of sign (rows, 2) along the support, or NaN if there is none."""
    grid = np.atleast_2d(family.support.grid(inputs))[:, ::_GRID_STEP]
    x = np.sort(np.c_[np.broadcast_to(grid, (len(quantiles), grid.shape[1])), quantiles], axis=1)
    values = evaluate(switch, {**inputs, "x": x})
    negative = values < 0
    changes = (negative[:, 1:] != negative[:, :-1]) & ~np.isnan(values[:, 1:] * values[:, :-1])
    index = np.c_[changes.argmax(1), changes.shape[1] - 1 - changes[:, ::-1].argmax(1)]
    start, end = (np.take_along_axis(x, i, 1) for i in (index, index + 1))
    negative_at_start = np.take_along_axis(negative, index, 1)

    def same_sign(point: Array) -> Array:
        return np.asarray((evaluate(switch, {**inputs, "x": point}) < 0) == negative_at_start)

    roots = find_boundary(same_sign, start, end, _BISECTIONS).midpoint
    return np.where(changes.any(1, keepdims=True), roots, np.nan)


def breakpoints(family: Family, inputs: Mapping[str, Array], quantiles: Array) -> Array:
    """The breakpoints (rows, k) in increasing order, for parameter values of shape (rows, 1).

    `quantiles` (rows, 3) are three central quantiles, with the median in the middle. The median
    takes the place of a breakpoint that is missing or outside the support, so that every row has
    the same number of pieces.
    """
    columns = []
    for switch in family.switches:
        root = linear_root(switch, family.x)
        if root is None:
            columns.append(_outermost_roots(family, switch, inputs, quantiles))
        else:
            columns.append(evaluate(root, inputs))
    points, (low, high) = np.hstack(columns), family.support.endpoints(inputs)
    inside = (low < points) & (points < high)
    return np.sort(np.where(inside, points, quantiles[:, 1:2])[:, inside.any(0)], axis=1)
