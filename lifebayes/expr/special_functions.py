"""Special functions as primitives of the expression graph: gamma, beta, normal, Bessel and others.

A derivative is exact where a closed form exists. The others, such as that of the incomplete gamma
function in its shape, are central finite differences of high order. Compiled code has exact
derivatives of the incomplete gamma and beta functions: see `jit.incomplete`.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce

import numpy as np
import scipy

from lifebayes.expr.functions import LOG, LOG1P, exp, if_negative, log1mexp, softplus
from lifebayes.expr.graph import ZERO, Expr, Function, Operand, combine, symbol, wrap
from lifebayes.expr.lazy_branch import where_lazy
from lifebayes.numerics import special
from lifebayes.numerics.arrays import Array

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Below this many values the overhead of a call dominates, so all the shifted points go in one call.
_MAX_STACKED_VALUES = 2_000
_STIRLING_SHAPE = 100  # From here on, three terms of Stirling's series have full precision.
_NEGLIGIBLE_RATIO = 1e-20  # A ratio of two shapes that is far below the rounding error.
_LOG_TAIL_UNDERFLOW = -700  # A probability with a smaller log is about to underflow.

# Central differences on seven points, for derivatives of order 0 to 3 (Fornberg 1988).
_STENCILS = (
    np.array([0, 0, 0, 1, 0, 0, 0]),
    np.array([-1, 9, -45, 0, 45, -9, 1]) / 60,
    np.array([2, -27, 270, -490, 270, -27, 2]) / 180,
    np.array([1, -8, 13, 0, -13, 8, -1]) / 8,
)


def _from_scipy(name: str, *args: Array) -> Array:
    """Call a function of scipy.special. The late look-up puts off that slow import until needed."""
    return getattr(scipy.special, name)(*args)


def _differences(
    function: Callable[..., Array],
    orders: Sequence[int],
    steps: Sequence[Callable[[Array], Array]],
    *args: Array,
) -> Array:
    """A mixed partial derivative by central differences; NaN for an order above 3.

    `orders` gives the order in each argument, and `steps` the step size as a function of that
    argument.
    """
    if max(orders) >= len(_STENCILS):
        return np.full(np.broadcast(*args).shape, np.nan)
    sizes = [steps[i](arg) if orders[i] else 1.0 for i, arg in enumerate(args)]
    points = [[(k - 3, c) for k, c in enumerate(_STENCILS[order]) if c] for order in orders]
    stencil = list(itertools.product(*points))
    shifted = (
        np.broadcast_arrays(*(a + k * h for a, (k, _), h in zip(args, point, sizes, strict=True)))
        for point in stencil
    )
    if np.broadcast(*args).size * len(stencil) < _MAX_STACKED_VALUES:
        values: Iterable[Array] = function(*map(np.stack, zip(*shifted, strict=True)))
    else:
        values = itertools.starmap(function, shifted)
    weights = (math.prod(c for _, c in point) for point in stencil)
    result = sum(weight * value for weight, value in zip(weights, values, strict=True))
    return np.asarray(result) / math.prod(h**order for h, order in zip(sizes, orders, strict=True))


def _next_orders(orders: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The orders after one more differentiation, with respect to each argument in turn."""
    return [(*orders[:i], k + 1, *orders[i + 1 :]) for i, k in enumerate(orders)]


def numerical(
    name: str, function: Callable[..., Array], steps: Sequence[Callable[[Array], Array]]
) -> Function:
    """A primitive whose derivatives are finite differences.

    `steps` has a function for each argument, which gives the step size at a value of that argument.
    """

    @cache
    def derived(orders: tuple[int, ...]) -> Function:
        def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
            pairs = zip(_next_orders(orders), node.args, strict=True)
            return combine((derived(order)(*node.args) * d(arg), 1) for order, arg in pairs)

        evaluate = partial(_differences, function, orders, steps) if any(orders) else function
        return Function(f"{name}{orders}", evaluate, chain_rule, numerical=True)

    return derived((0,) * len(steps))


@cache
def log_gamma_derivative(order: int) -> Function:
    """The primitive for the derivative of this order of log Gamma."""
    return Function(
        f"log_gamma{order}",
        partial(special.log_gamma, order),
        lambda node, d: log_gamma_derivative(order + 1)(*node.args) * d(node.args[0]),
    )


def log_gamma(a: Operand) -> Expr:
    return log_gamma_derivative(0)(wrap(a))


def _shape_step(a: Array) -> Array:
    """The finite-difference step in a shape: 2% of the scale over which a tail changes."""
    return 0.02 * np.minimum(a, np.sqrt(a))


def _stirling_remainder(x: Expr) -> Expr:
    """log Gamma(x) minus Stirling's formula, to rounding error for x above `_STIRLING_SHAPE`."""
    return 1 / (12 * x) - 1 / (360 * x**3) + 1 / (1260 * x**5)


def log_beta_from_gammas(a: Expr, b: Expr) -> Expr:
    """log B(a, b), as an expression that can be differentiated and compiled.

    If one shape is large, two of the three log gammas nearly cancel, and so do their derivatives.
    Their difference is then taken from Stirling's series.
    """
    small, large, total = if_negative(a - b, a, b), if_negative(a - b, b, a), a + b
    # The correction is dropped where it is negligible, since its derivatives could underflow.
    correction = small - (large - 0.5) * LOG1P(small / large)
    difference = if_negative(small - _NEGLIGIBLE_RATIO * large, 0, correction) - small * LOG(total)
    difference += _stirling_remainder(large) - _stirling_remainder(total)
    plain = log_gamma(a) + log_gamma(b) - log_gamma(total)
    return where_lazy(large - _STIRLING_SHAPE, plain, log_gamma(small) + difference)


_LOG_BETA = Function(
    "log_beta", partial(_from_scipy, "betaln"), lambda node, d: d(log_beta_from_gammas(*node.args))
)


def log_beta(a: Operand, b: Operand) -> Expr:
    return _LOG_BETA(wrap(a), wrap(b))


@dataclass(frozen=True, eq=False)
class TailDerivative:
    """Evaluates an incomplete function, or its derivative of the given `orders` in the shapes.

    The compiler recognises the function by `name` and `orders`, and substitutes its own version.
    """

    name: str
    orders: tuple[int, ...]
    with_numpy: Callable[..., Array]

    def __call__(self, *args: Array) -> Array:
        return self.with_numpy(*args)


def _incomplete(
    name: str,
    shapes: int,
    tail: Callable[..., Array],
    log_density: Callable[..., Expr],
    complement: Callable[..., Expr],
    direction: int = 1,
) -> Function:
    """A primitive for the log of a tail probability, such as the incomplete gamma function.

    Its arguments are `shapes` shape parameters and then the limit of integration. `tail` evaluates
    it, `log_density` builds the log of the integrand, and `complement` builds the other tail.
    `direction` is 1 for a lower tail and -1 for an upper one. Derivatives in the limit are exact,
    and those in the shapes are finite differences, except in compiled code.
    """
    *shape_symbols, limit = (symbol(f"argument {k} of {name}") for k in range(shapes + 1))

    @cache
    def derived(orders: tuple[int, ...]) -> Function:
        def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
            slope = direction * exp(
                log_density(*shape_symbols, limit) - derived((0,) * shapes)(*shape_symbols, limit)
            )
            for shape, order in zip(shape_symbols, orders, strict=True):
                slope = reduce(Expr.diff, [shape] * order, slope)
            slopes = [derived(next_orders)(*node.args) for next_orders in _next_orders(orders)]
            slopes.append(
                slope.substitute(dict(zip((*shape_symbols, limit), node.args, strict=True)))
            )
            return combine((s * d(arg), 1) for s, arg in zip(slopes, node.args, strict=True))

        if not any(orders):
            return Function(
                f"{name}0",
                TailDerivative(name, orders, tail),
                chain_rule,
                lambda *args: -1,
                complement=complement,
                iterative=True,
                from_complement=TailDerivative(name, orders, partial(special.other_tail, tail)),
            )
        differences = partial(_differences, tail, (*orders, 0), (_shape_step,) * shapes)
        evaluate = TailDerivative(name, orders, differences)
        return Function(name + "".join(map(str, orders)), evaluate, chain_rule)

    return derived((0,) * shapes)


def log_gamma_p(a: Operand, log_z: Expr) -> Expr:
    """log P(a, z), of the regularised incomplete gamma function."""
    return _LOG_GAMMA_P(wrap(a), log_z)


def log_gamma_q(a: Operand, log_z: Expr) -> Expr:
    """log(1 - P(a, z))."""
    return _LOG_GAMMA_Q(wrap(a), log_z)


def log_beta_p(a: Operand, b: Operand, log_z: Expr, log_w: Expr | None = None) -> Expr:
    """log I_z(a, b), the regularised incomplete beta function. `log_w` is log(1 - z), if known."""
    return _LOG_BETA_P(wrap(a), wrap(b), log_z - (log_w or log1mexp(-log_z)))


def log_beta_q(a: Operand, b: Operand, log_z: Expr, log_w: Expr | None = None) -> Expr:
    """log(1 - I_z(a, b))."""
    return _LOG_BETA_Q(wrap(a), wrap(b), log_z - (log_w or log1mexp(-log_z)))


def _log_gamma_density(a: Expr, log_z: Expr) -> Expr:
    return a * log_z - exp(log_z) - log_gamma(a)


_LOG_GAMMA_P = _incomplete(
    "log_gamma_p", 1, partial(special.log_gamma_tail, False), _log_gamma_density, log_gamma_q
)
_LOG_GAMMA_Q = _incomplete(
    "log_gamma_q", 1, partial(special.log_gamma_tail, True), _log_gamma_density, log_gamma_p, -1
)


def _log_beta_density(a: Expr, b: Expr, logit: Expr) -> Expr:
    return -a * softplus(-logit) - b * softplus(logit) - log_beta(a, b)


_LOG_BETA_P: Function = _incomplete(
    "log_beta_p", 2, special.log_beta_tail, _log_beta_density, lambda *args: _LOG_BETA_Q(*args)
)
_LOG_BETA_Q: Function = _incomplete(
    "log_beta_q",
    2,
    lambda a, b, logit: special.log_beta_tail(b, a, -logit),
    _log_beta_density,
    _LOG_BETA_P,
    -1,
)
# The log of the standard normal CDF, and then its inverse.
LOG_NDTR: Function = Function(
    "log_ndtr",
    partial(_from_scipy, "log_ndtr"),
    lambda f, d: exp(-(f.args[0] ** 2) / 2 - LOG_ROOT_TWO_PI - f) * d(f.args[0]),
    lambda z: -1,
    complement=lambda z: LOG_NDTR(-z),
)
NDTRI_EXP: Function = Function(
    "ndtri_exp",
    partial(_from_scipy, "ndtri_exp"),
    lambda z, d: exp(z.args[0] + z**2 / 2 + LOG_ROOT_TWO_PI) * d(z.args[0]),
)
GAMMA_SIGN = Function("gamma_sign", partial(_from_scipy, "gammasgn"), lambda node, d: ZERO)


def _lambert_w(branch: int) -> Function:
    return Function(
        f"lambert_w{branch}",
        partial(special.lambert_w, branch),
        lambda w, d: exp(-w) / (1 + w) * d(w.args[0]),
        lambda z: branch or z.sign,
    )


LAMBERT_W, LAMBERT_WM1 = _lambert_w(0), _lambert_w(-1)
# The logs of the scaled Bessel functions I(v, z) exp(-z) and K(v, z) exp(z), in v and log z.
LOG_BESSEL_IE, LOG_BESSEL_KE = (
    numerical(name, partial(special.log_bessel, name), [partial(np.full_like, fill_value=0.01)] * 2)
    for name in ("ive", "kve")
)
ZETA = numerical("zeta", partial(_from_scipy, "zeta"), [lambda s: 0.01 * np.abs(s - 1)])
_LOG_FRACTION = numerical(
    "log_fraction",
    lambda a, log_z: np.log(special.upper_fraction(a, np.exp(log_z))),
    [_shape_step, partial(np.full_like, fill_value=0.01)],
)
_ERFCX = numerical("erfcx", partial(_from_scipy, "erfcx"), [lambda z: 0.01 * np.abs(z)])


def log_density_over_tail(logpdf: Expr, log_tail: Expr) -> Expr:
    """The log hazard or log reversed hazard, logpdf - log_tail, without cancellation.

    Far out, a gamma or normal tail is written as its density times a factor (the Mills ratio), so
    that the two very large logarithms cancel symbolically.
    """
    args = log_tail.args
    if log_tail.function is _LOG_GAMMA_Q:
        far = _log_gamma_density(*args) - _LOG_FRACTION(*args)
    elif log_tail.function is LOG_NDTR:
        far = LOG(_ERFCX(-args[0] / math.sqrt(2)) / 2) - args[0] ** 2 / 2
    else:
        return logpdf - log_tail
    return if_negative(log_tail - _LOG_TAIL_UNDERFLOW, logpdf - far, logpdf - log_tail)
