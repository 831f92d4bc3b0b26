"""Elementary functions of expressions, with rewriting rules against cancellation and overflow.

The lower-case functions simplify their argument, and the upper-case ones are the primitives that
they end in. `log` does most of the work. It turns a product into a sum, and log(1 - exp(-z)) into a
primitive. So a CDF written as in a textbook gives a log CDF, a log survival function and a log
density that are precise in the tails. The derivative of each primitive is written with the other
primitives, so derivatives are precise there too.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from lifebayes.expr.graph import ONE, Expr, Function, Operand, combine, multiply, wrap
from lifebayes.numerics import special

_LOG_EPSILON = -37.0  # exp(-37) = 9e-17 is too small to change the number 1 in double precision.
# An integer power up to this is computed by multiplication, and a larger one with exp and log.
_MAX_INTEGER_POWER = 8


def _chain(slope: Callable[[Expr, Expr], Expr]) -> Callable[..., Expr]:
    """The chain rule for f(a), given f'(a) in terms of a and f(a)."""
    return lambda node, d: slope(node.args[0], node) * d(node.args[0])


def _always(sign: int) -> Callable[..., int]:
    """The sign rule of a function whose sign does not depend on its arguments."""
    return lambda *args: sign


def exp(a: Operand) -> Expr:
    """exp(a), simplified where it undoes a logarithm."""
    a = wrap(a)
    if a.kind == "sum" and len(a.args) == 1 and a.value == 0:
        inner, weight = a.parts[0]
        if inner.function is LOG and weight.is_integer() and abs(weight) <= _MAX_INTEGER_POWER:
            return inner.args[0] ** int(weight)
        if inner.function is LOG1MEXP and weight == -1:
            return 1 + INV_EXPM1(inner.args[0])
    if a.function is LOG:
        return a.args[0]
    if a.function is LOG1MEXP:
        return -EXPM1(-a.args[0])
    return EXP(a)


def expm1(a: Operand) -> Expr:
    a = wrap(a)
    return a.args[0] if a.function is LOG1P else EXPM1(a)


def power(base: Operand, exponent: Operand) -> Expr:
    """base ** exponent. An integer exponent also allows a base that may be negative."""
    base, exponent = wrap(base), wrap(exponent)
    is_integer = exponent.kind == "constant" and exponent.value.is_integer()
    if is_integer and (abs(exponent.value) <= _MAX_INTEGER_POWER or base.sign <= 0):
        return base ** int(exponent.value)
    return exp(exponent * log(base))


def simplify_expm1(a: Expr) -> Expr:
    """Rewrite exp(z) - 1 as expm1(z), and expm1(z) + 1 as exp(z)."""
    if a.kind == "sum":
        for term, weight in a.parts:
            if term.function is EXP and weight == -a.value and len(a.args) == 1:
                return weight * expm1(term.args[0])
            if term.function is EXPM1 and weight == a.value and len(a.args) == 1:
                return weight * exp(term.args[0])
    return a


def merge_exponentials(a: Expr) -> Expr:
    """Merge the exponentials of a product, since one may overflow where another underflows."""
    number, factors = a.factors()
    exponents = [(base.args[0], k) for base, k in factors if base.function is EXP]
    if len(exponents) < 2:
        return a
    others = multiply(part for part in factors if part[0].function is not EXP)
    return number * others * exp(combine(exponents))


def log(a: Operand) -> Expr:
    """The log of a positive expression, expanded over those factors whose sign is known."""
    number, factors = simplify_expm1(wrap(a)).factors()
    if not factors or not math.isfinite(number):
        return LOG(wrap(a))
    known = [(base, k) for base, k in factors if base.sign]
    unknown = [(base, k) for base, k in factors if not base.sign]
    sign = math.copysign(1, number) * math.prod(base.sign ** int(abs(k)) for base, k in known)
    logs = combine(((_log_abs(base, base.sign), k) for base, k in known), math.log(abs(number)))
    if len(unknown) == 1 and unknown[0][1] % 2:
        return logs + unknown[0][1] * _log_abs(unknown[0][0], int(sign))
    return logs + LOG(sign * multiply(unknown))


def _log_abs(a: Expr, sign: int) -> Expr:
    """log |a|, for an expression that is not a product and has the given sign."""
    if a.kind == "sum":
        return _log_sum(sign * a)
    z = a.args[0] if a.args else a
    if a.function is EXP:
        return z
    if a.function in (EXPM1, INV_EXPM1):
        size = z + log1mexp(z) if sign > 0 else log1mexp(-z)
        return size if a.function is EXPM1 else -size
    if a.function is IF_NEGATIVE:
        return if_negative(z, log(sign * a.args[1]), log(sign * a.args[2]))
    if a.function is EXPIT:
        return -softplus(-z)
    if a.function is BERNOULLI:
        return a.args[2] - z - log1mexp(z, a.args[2])
    if a.function is LOG1MEXP:
        return log_minus_log(a, -z)
    if a.function is SOFTPLUS:
        return log_minus_log(-a, z)
    if a.function and a.function.log_abs:
        return a.function.log_abs(sign, *a.args)
    if a.function and a.function.complement and sign < 0:
        return log_minus_log(a, a.function.complement(*a.args))
    return LOG(sign * a)


def _log_sum(a: Expr) -> Expr:
    """The log of a sum, with its constant term or its common positive factors taken out."""
    if a.value > 0:
        return math.log(a.value) + log1p(combine((t, w / a.value) for t, w in a.parts))
    if a.value == 0:
        common = dict(a.args[0].factors()[1])
        for term in a.args[1:]:
            powers = dict(term.factors()[1])
            common = {b: min(k, powers[b], key=abs) for b, k in common.items() if b in powers}
        if shared := [(base, k) for base, k in common.items() if base.sign > 0]:
            divisor = multiply(shared)
            return log(divisor) + log(combine((t / divisor, w) for t, w in a.parts))
    return LOG(a)


def _denominators(a: Expr) -> list[Expr]:
    """The factors 1/s of an expression in which s is a sum that depends on the observation."""
    return [
        base
        for base, k in a.factors()[1]
        if k == -1 and base.kind == "sum" and base.per_observation
    ]


def log1p(a: Operand) -> Expr:
    """log(1 + a), rewritten where the sum could cancel or overflow.

    For example, log(1 - exp(-z)) becomes log1mexp(z), log(1 - x/(1 + x)) becomes -log(1 + x), and
    log(1 + exp(z)) becomes softplus(z).
    """
    a = wrap(a)
    number, factors = a.factors()
    if a.function is INV_EXPM1 and a.sign > 0:
        return -log1mexp(a.args[0])
    if a.function is EXPM1:
        return a.args[0]
    if a.kind == "sum" and a.value == -1:
        return log(1 + a)
    if a.per_observation and a.sign < 0 and (len(factors) == 1 or not _denominators(a)):
        size = log(-a)
        if size.function is not LOG:
            return log1mexp(-size)
    for denominator in _denominators(a):
        if a.sign < 0:
            numerator = denominator + a * denominator
            if numerator.sign > 0:
                return log(numerator) - log(denominator)
    if (
        number > 0
        and a.sign > 0
        and any(base.function is EXP and base.per_observation for base, _ in factors)
    ):
        return softplus(log(a))
    return LOG1P(a)


def log1mexp(z: Expr, log_z: Expr | None = None) -> Expr:
    """log(1 - exp(-z)) for z > 0.

    Where z underflows the result is log z, provided that `log_z` is given or can be derived without
    computing z.
    """
    log_p = -z
    if log_p.function and log_p.function.complement:
        return log_p.function.complement(*log_p.args)
    if z.function is SOFTPLUS:
        return -softplus(-z.args[0])
    if log_z is None:
        log_z = log(z) if len(z.factors()[1]) > 1 or z.sign > 0 else LOG(z)
    if log_z.function is LOG and log_z.args[0] is z:
        return LOG1MEXP(z, INV_EXPM1(z))
    return LOG1MEXP(z, INV_EXPM1(z), log_z)


def log_minus_log(log_p: Expr, log_q: Expr) -> Expr:
    """log(-log p), given the logs of p and of q = 1 - p. For a tiny q it equals log q."""
    return if_negative(log_q - _LOG_EPSILON, log_q, _PLAIN_LOG(-log_p))


def softplus(a: Expr) -> Expr:
    """log(1 + exp(a))."""
    return SOFTPLUS(a)


def log_mix(a: Operand, log_p: Expr, b: Operand, log_q: Expr) -> Expr:
    """log(a p + b q) for weights a, b >= 0, even where one is 0 and the other term underflows."""
    return _LOG_MIX(a * exp(log_p) + b * exp(log_q), wrap(a), log_p, wrap(b), log_q)


def log_exprel(c: Expr) -> Expr:
    """log(expm1(c) / c), which is 0 at c = 0."""
    return log_exprel_derivative(0)(c)


def if_negative(test: Expr, then: Operand, otherwise: Operand) -> Expr:
    """The expression that equals `then` where `test` < 0, and `otherwise` elsewhere."""
    then, otherwise = wrap(then), wrap(otherwise)
    if test.kind == "constant" or then is otherwise:
        return then if test.value < 0 else otherwise
    return IF_NEGATIVE(test, then, otherwise)


def if_negative_as_usual(test: Expr, usual: Expr, rare: Expr) -> Expr:
    """`if_negative` for a test that is nearly always negative.

    Compiled code evaluates `rare` only where it is needed.
    """
    return if_negative(USUALLY_NEGATIVE(test), usual, rare)


def probability(log_p: Expr, log_q: Expr) -> Expr:
    """The probability p, built so that log(1 - p) becomes the given log q."""
    return EXP(PAIRED(log_p, log_q))


def absolute(a: Expr) -> Expr:
    return a.sign * a if a.sign else _ABS(a)


def positive(a: Expr) -> Expr:
    """Declare that an expression is positive."""
    return a if a.sign > 0 else POSITIVE(a)


def _log1mexp_derivative(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
    if len(node.args) == 2:
        return node.args[1] * d(node.args[0])
    return BERNOULLI(*node.args) * d(node.args[2])


@cache
def log_exprel_derivative(order: int) -> Function:
    """The primitive for the derivative of this order of `log_exprel`."""
    return Function(
        f"log_exprel{order}",
        partial(special.log_exprel, order),
        _chain(lambda c, _: log_exprel_derivative(order + 1)(c)),
    )


EXP: Function = Function("exp", np.exp, _chain(lambda a, f: f), _always(1), exp)
LOG: Function = Function("log", np.log, _chain(lambda a, f: 1 / a), build=log)
# A logarithm that is not simplified again after a substitution.
_PLAIN_LOG = Function("plain_log", np.log, LOG.derivative)
INV_EXPM1: Function = Function(
    "inv_expm1", special.inv_expm1, _chain(lambda z, r: -r * (1 + r)), lambda z: z.sign
)
EXPM1: Function = Function(
    "expm1", np.expm1, _chain(lambda a, f: exp(a)), lambda a: a.sign, expm1, INV_EXPM1
)
LOG1P: Function = Function(
    "log1p", np.log1p, _chain(lambda a, f: 1 / (1 + a)), lambda a: a.sign, log1p
)
# LOG1MEXP and BERNOULLI, which is z / expm1(z), take the arguments z, 1 / expm1(z) and log z. The
# second is shared with their derivatives, and the third is used where z underflows.
LOG1MEXP: Function = Function(
    "log1mexp",
    special.log1mexp,
    _log1mexp_derivative,
    _always(-1),
    lambda z, ratio, log_z=None: log1mexp(z, log_z),
)
BERNOULLI: Function = Function(
    "bernoulli",
    lambda z, ratio, log_z: special.bernoulli(z, ratio),
    lambda b, d: b * (1 - b.args[0] - b) * d(b.args[2]),
    _always(1),
)
EXPIT: Function = Function("expit", special.expit, _chain(lambda a, f: f * EXPIT(-a)), _always(1))
SOFTPLUS: Function = Function(
    "softplus", special.softplus, _chain(lambda a, f: EXPIT(a)), _always(1)
)
_LOG_MIX = Function("log_mix", special.log_mix, LOG.derivative)
IF_NEGATIVE: Function = Function(
    "if_negative",
    lambda test, then, otherwise: np.where(test < 0, then, otherwise),
    lambda node, d: if_negative(node.args[0], d(node.args[1]), d(node.args[2])),
    lambda test, then, otherwise: then.sign if then.sign == otherwise.sign else 0,
    if_negative,
)
# It has the value of its argument, and marks the test of an `if_negative_as_usual`.
USUALLY_NEGATIVE = Function("usually_negative", lambda test: test, _chain(lambda a, f: ONE))
POSITIVE: Function = Function(
    "positive", np.asarray, _chain(lambda a, f: ONE), _always(1), positive
)
_ABS: Function = Function(
    "abs", np.abs, _chain(lambda a, f: if_negative(a, -1, 1)), _always(1), absolute
)
# PAIRED(log p, log q) has the value log p, and records that log(1 - p) is log q.
PAIRED: Function = Function(
    "paired",
    lambda log_p, log_q: log_p,
    _chain(lambda a, f: ONE),
    _always(-1),
    complement=lambda log_p, log_q: log_q,
)
SIN: Function = Function("sin", np.sin, _chain(lambda a, f: COS(a)))
COS: Function = Function("cos", np.cos, _chain(lambda a, f: -SIN(a)))
ASIN: Function = Function(
    "asin", np.arcsin, _chain(lambda a, f: power((1 - a) * (1 + a), -0.5)), lambda a: a.sign
)
ASINH: Function = Function("asinh", np.arcsinh, _chain(lambda a, f: SECH(f)))
SECH: Function = Function(
    "sech", lambda a: 1 / np.cosh(a), _chain(lambda a, f: f * (1 - 2 * EXPIT(2 * a)))
)
ATAN: Function = Function("atan", np.arctan, _chain(lambda a, f: 1 / (1 + a**2)), lambda a: a.sign)
