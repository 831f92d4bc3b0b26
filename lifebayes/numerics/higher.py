"""Gamma and normal functions, and functions that are known only numerically."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from lifebayes.numerics import special
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.expr import Expr, Function, Operand, combine, symbol, wrap
from lifebayes.numerics.functions import exp, log1mexp

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)

# Central differences on seven points, for derivatives of order 0 to 3 (Fornberg 1988).
_STENCILS = (
    np.array([0, 0, 0, 1, 0, 0, 0]),
    np.array([-1, 9, -45, 0, 45, -9, 1]) / 60,
    np.array([2, -27, 270, -490, 270, -27, 2]) / 180,
    np.array([1, -8, 13, 0, -13, 8, -1]) / 8,
)


def _differences(
    function: Callable[..., Array],
    orders: Sequence[int],
    steps: Sequence[Callable[[Array], Array]],
    *args: Array,
) -> Array:
    """A mixed partial derivative by central differences."""
    sizes = [steps[i](arg) if orders[i] else 1.0 for i, arg in enumerate(args)]
    points = [[(k - 3, c) for k, c in enumerate(_STENCILS[order]) if c] for order in orders]
    result = sum(
        math.prod(c for _, c in point)
        * function(*(a + k * h for a, (k, _), h in zip(args, point, sizes, strict=True)))
        for point in itertools.product(*points)
    )
    return np.asarray(result) / math.prod(h**order for h, order in zip(sizes, orders, strict=True))


def numerical(
    name: str, function: Callable[..., Array], steps: Sequence[Callable[[Array], Array]]
) -> Function:
    """A primitive whose derivatives are differences, with a step rule for each argument."""

    @cache
    def derived(orders: tuple[int, ...]) -> Function:
        def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
            raised = [(*orders[:i], k + 1, *orders[i + 1 :]) for i, k in enumerate(orders)]
            pairs = zip(raised, node.args, strict=True)
            return combine((derived(order)(*node.args) * d(arg), 1) for order, arg in pairs)

        evaluate = partial(_differences, function, orders, steps) if any(orders) else function
        return Function(f"{name}{orders}", evaluate, chain_rule)

    return derived((0,) * len(steps))


@cache
def _log_gamma(order: int) -> Function:
    arguments = ("polygamma", order - 1) if order > 1 else ("psi",) if order else ("gammaln",)
    return Function(
        f"log_gamma{order}",
        partial(special.scipy_special, *arguments),
        lambda node, d: _log_gamma(order + 1)(*node.args) * d(node.args[0]),
    )


def log_gamma(a: Operand) -> Expr:
    return _log_gamma(0)(wrap(a))


def _shape_step(a: Array) -> Array:
    return 0.02 * np.minimum(a, np.sqrt(a))


@cache
def _gamma_tail(upper: bool, order: int) -> Function:
    """The derivative of the given order, in the shape, of a log incomplete gamma function."""

    def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
        a, log_z = symbol("shape of gamma tail", sign=1), symbol("log z of gamma tail")
        slope = exp(a * log_z - exp(log_z) - log_gamma(a) - _gamma_tail(upper, 0)(a, log_z))
        for _ in range(order):
            slope = slope.diff(a)
        slope = (-slope if upper else slope).substitute({a: node.args[0], log_z: node.args[1]})
        return _gamma_tail(upper, order + 1)(*node.args) * d(node.args[0]) + slope * d(node.args[1])

    tail = partial(special.log_gamma_tail, upper)
    evaluate = partial(_differences, tail, (order, 0), (_shape_step,)) if order else tail
    name = f"log_gamma_{'q' if upper else 'p'}{order}"
    if order:
        return Function(name, evaluate, chain_rule)
    complement = log_gamma_p if upper else log_gamma_q
    return Function(name, evaluate, chain_rule, lambda *args: -1, complement=complement)


def log_gamma_p(a: Expr, log_z: Expr) -> Expr:
    return _gamma_tail(False, 0)(a, log_z)


def log_gamma_q(a: Expr, log_z: Expr) -> Expr:
    return _gamma_tail(True, 0)(a, log_z)


def _log_beta_derivative(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
    a, b, log_z = node.args
    log_beta = log_gamma(a) + log_gamma(b) - log_gamma(a + b)
    return exp(a * log_z + (b - 1) * log1mexp(-log_z) - log_beta - node) * d(log_z)


_LOG_BETA_P = Function("log_beta_p", special.log_beta_tail, _log_beta_derivative)


def log_beta_p(a: int, b: int, log_z: Expr) -> Expr:
    """The log of the regularised incomplete beta function, for constant shapes."""
    return _LOG_BETA_P(wrap(a), wrap(b), log_z)


LOG_NDTR: Function = Function(
    "log_ndtr",
    partial(special.scipy_special, "log_ndtr"),
    lambda f, d: exp(-(f.args[0] ** 2) / 2 - LOG_ROOT_TWO_PI - f) * d(f.args[0]),
    lambda z: -1,
    complement=lambda z: LOG_NDTR(-z),
)
NDTRI_EXP: Function = Function(
    "ndtri_exp",
    partial(special.scipy_special, "ndtri_exp"),
    lambda z, d: exp(z.args[0] + z**2 / 2 + LOG_ROOT_TWO_PI) * d(z.args[0]),
)
