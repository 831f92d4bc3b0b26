"""The incomplete gamma and beta functions in compiled code, with exact derivatives in the shapes.

One tail is the density times a factor, which a series or a continued fraction gives, and the other
tail is its complement. Only that factor needs code of its own, in which jets carry the derivatives
through the recurrence. The rest is written as an expression. Large shapes get the approximation in
`saddlepoint`, and tiny ones a series of their own. DLMF is NIST's Digital Library of
Mathematical Functions.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr, Function, combine, symbol
from lifebayes.expr.jit.codegen import Vector
from lifebayes.expr.jit.jets import Jet, JetVariable, Partial, PowerSeries, partials_up_to
from lifebayes.expr.jit.saddlepoint import beta_normal_score, gamma_normal_score
from lifebayes.expr.jit.special import log_rising_factorial
from lifebayes.expr.lazy_branch import where_lazy
from lifebayes.expr.special_functions import LOG_NDTR, log_beta_from_gammas, log_gamma

# If every shape exceeds this, the terms of the log density cancel and the series are long, so the
# saddlepoint approximation is used.
_LARGE_SHAPE = 2000.0
# With a tiny shape, the tail that is computed directly can be so near 1 that its complement would
# lose five digits. Its logarithm is then computed by `_log_tail_of_tiny_shape`.
_LEAST_COMPLEMENT = 1e-5
# A sample is left to SciPy if a shape, its reciprocal, the limit of integration or its logarithm
# exceeds this, which is close to overflow.
_HUGE = 1e300
_MAX_TERMS = 600  # The number of terms grows as the root of the shape, to 430 at 2,000.
_TOLERANCE = 1e-16  # A sum ends when a term and its derivatives are this small beside it.
# Beyond this z, or this first shape, the beta series would need more than some 400 terms.
_MAX_BETA_SERIES_Z, _MAX_BETA_SERIES_SHAPE = 0.75, 400

# The arguments of the expressions below. The limit of integration is log z or logit z.
SHAPES = symbol("first shape", sign=1), symbol("second shape", sign=1)
LIMIT = symbol("limit of integration", per_observation=True)


def _series(
    first: Jet,
    ratio: Callable[[Vector], Jet],
    wanted: Vector,
    partials: Sequence[Partial],
) -> Jet:
    """Sum a series in the lanes `wanted`. `ratio(k)` gives term k over term k - 1, for k >= 1.

    A lane's terms are set to zero once it has converged, so its sum does not depend on the others.
    """
    code = wanted.code
    total, term = JetVariable(first, partials), JetVariable(first.where(wanted, 0), partials)
    count = code.variable(code.constant(0))
    with code.repeat() as repeat_while:
        count.set(k := count.get() + 1)
        new_term = term.get() * ratio(k)
        total.set(new_total := total.get() + new_term)
        size = reduce(operator.add, map(abs, new_term.parts.values()))
        unfinished = size > _TOLERANCE * abs(new_total.value)
        term.set(new_term.where(unfinished, 0))
        repeat_while(unfinished & (k < _MAX_TERMS))
    code.leave_to_numpy(unfinished)
    return total.get()


def _continued_fraction(
    first_numerator: Jet,
    first_denominator: Jet,
    coefficients: Callable[[Vector], tuple[Jet, Jet]],
    wanted: Vector,
    partials: Sequence[Partial],
) -> Jet:
    """a_0 / (b_0 + a_1 / (b_1 + a_2 / (b_2 + ...))), where `coefficients(k)` gives a_k and b_k.

    Steed's algorithm (DLMF 3.10.iii) sums the differences between successive convergents.
    """
    growth = JetVariable(first_denominator, partials)  # of the convergents' denominators

    def ratio(k: Vector) -> Jet:
        numerator, denominator = coefficients(k)
        carried = numerator / growth.get()
        growth.set(new_growth := denominator + carried)
        return -carried / new_growth

    return _series(first_numerator / first_denominator, ratio, wanted, partials)


def _power_series(
    shapes: Sequence[Jet], ratio: Callable[[Vector], Jet], z: Vector, reach: Vector, limit: Vector
) -> Jet:
    """A power series in z / `reach` that begins with 1, and is used for z below `reach`.

    `ratio(k)` gives coefficient k over coefficient k - 1. The coefficients are computed once for
    all the observations of a row.
    """
    code, order = z.code, shapes[0].order
    partials = partials_up_to(order, len(shapes))
    with code.once_per_row(reach, *(shape.value for shape in shapes)):
        outside = reduce(operator.or_, ((s.value < 1 / _HUGE) | (s.value > _HUGE) for s in shapes))
        series, scale = PowerSeries(code, ratio, partials, _MAX_TERMS), 1 / reach
    code.leave_to_numpy(outside | (abs(limit) > _HUGE) | (z > _HUGE))
    return series.at((z < reach).where(z * scale, 0), _TOLERANCE)


def _gamma_series(a: Jet, z: Vector, reach: Vector, limit: Vector) -> Jet:
    """P(a, z) over z^a exp(-z) / Gamma(a + 1), by DLMF 8.7.1."""
    return _power_series([a], lambda k: a.like(reach) / (a + k), z, reach, limit)


def _gamma_fraction(a: Jet, z: Vector) -> Jet:
    """Q(a, z) over z^a exp(-z) / Gamma(a), by Legendre's fraction (the even part of DLMF 8.9.2)."""
    first, wanted = -a + (z + 1), z.code.needed(z < _HUGE)
    return _continued_fraction(
        a.like(1), first, lambda k: ((a - k) * k, first + 2 * k), wanted, partials_up_to(a.order, 1)
    )


def _beta_series(a: Jet, b: Jet, z: Vector, reach: Vector, limit: Vector) -> Jet:
    """I_z(a, b) over z^a (1 - z)^b / (a B(a, b)), by DLMF 8.17.8."""
    return _power_series([a, b], lambda k: (a + b + (k - 1)) * reach / (a + k), z, reach, limit)


def _beta_fraction(a: Jet, b: Jet, z: Vector, complement: Vector) -> Jet:
    """The same ratio as `_beta_series`, by the continued fraction of DLMF 8.17.22.

    `complement` is 1 - z. With it, no terms cancel where a is very large and z is near 1.
    """
    total, below_mean = a + b, a * complement - b * z

    def coefficients(k: Vector) -> tuple[Jet, Jet]:
        """Two steps at once, in the form of DiDonato and Morris (1992)."""
        below, above = a + (2 * k - 1), a + (2 * k + 1)
        rest = (b - k) * (k * z)
        even = rest / below
        numerator = (a + (k - 1)) / below * ((total + (k - 1)) * z / below) * rest
        return numerator, even + k + (a + k) / above * (below_mean + (k * (1 + complement) + 1))

    start, wanted = a / (a + 1) * (below_mean + 1), z.code.needed(z.equals(z))
    return _continued_fraction(a, start, coefficients, wanted, partials_up_to(a.order, 2))


def _log_tail_of_tiny_shape(
    a: Jet, growth: Callable[[Vector], Jet], log_z: Vector, n_shapes: int
) -> Jet:
    """log(z^a (1 + a S) / Gamma(a + 1)), with S the sum of t_k / (k! (a + k)) over k >= 1.

    `growth(k)` gives t_k / t_(k-1), and t_0 = 1. The lower tails have this form (DLMF 8.7.1 and
    8.17.7). Every term of its logarithm is proportional to a, so none is much larger than the sum.
    """
    wanted, partials = log_z.code.needed(log_z.equals(log_z)), partials_up_to(a.order, n_shapes)

    def ratio(k: Vector) -> Jet:
        return growth(k + 1) * ((a + k) / ((a + k + 1) * (k + 1)))

    series = growth(log_z.like(1)) * _series((a + 1).reciprocal(), ratio, wanted, partials)
    return a * log_z + (a * series).log1p() - log_rising_factorial(a.like(1), a)


def _log_gamma_of_tiny_shape(a: Jet, z: Vector, log_z: Vector) -> Jet:
    """log P(a, z), with a small relative error although P is near 1."""
    return _log_tail_of_tiny_shape(a, lambda k: a.like(-z), log_z, 1)


def _log_beta_of_tiny_shape(a: Jet, b: Jet, z: Vector, log_z: Vector) -> Jet:
    """log I_z(a, b), with a small relative error although I is near 1."""
    log_tail = _log_tail_of_tiny_shape(a, lambda k: (-b + k) * z, log_z, 2)
    return log_tail + log_rising_factorial(b, a)


class Factor(NamedTuple):
    """A vector function whose results are a factor's derivatives in the shapes, up to `order`."""

    function: Callable[..., Jet]
    n_shapes: int
    order: int

    @property
    def partials(self) -> list[Partial]:
        return partials_up_to(self.order, self.n_shapes)

    def __call__(self, *args: Vector) -> list[Vector]:
        shapes = [Jet.variable(args[k], k, self.order) for k in range(self.n_shapes)]
        jet = self.function(*shapes, *args[self.n_shapes :])
        return [jet[by] for by in self.partials]


@dataclass(frozen=True)
class FactorDerivative:
    """One of the results of a `Factor`, as a call of a tape."""

    factor: Factor
    by: Partial

    def __call__(self, *args: object) -> Vector:
        raise NotImplementedError("this function exists only in compiled code")


@cache
def _primitive(factor: Factor, by: Partial = ()) -> Function:
    """The primitive for a derivative of a factor. Only the shapes are differentiated."""

    def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
        return combine(
            (_primitive(factor, tuple(sorted((*by, k))))(*node.args) * d(node.args[k]), 1)
            for k in range(factor.n_shapes)
        )

    return Function(f"{factor.function.__name__}{by}", FactorDerivative(factor, by), chain_rule)


def _minimum(a: Expr, b: Expr | float) -> Expr:
    return fn.if_negative(a - b, a, b)


def _both_tails(log_tail: Expr, if_near_one: Expr, side: Expr) -> tuple[Expr, Expr]:
    """The logs of the lower and the upper tail, from one that is the lower where `side` < 0.

    `if_near_one` is the form of `log_tail` that stays precise where its complement is very small.
    """
    # Where the tail is NaN, so is the result, and the other form is not needed.
    test = fn.if_negative(-log_tail - _LEAST_COMPLEMENT, 1, -1)
    log_tail = where_lazy(test, log_tail, if_near_one)
    other = fn.log1mexp(-log_tail)
    return fn.if_negative(side, log_tail, other), fn.if_negative(side, other, log_tail)


def _with_saddlepoint(
    least_shape: Expr, tails: tuple[Expr, Expr], score: Expr
) -> tuple[Expr, Expr]:
    """Return the log lower and upper tails, using the saddlepoint approximation for large shapes.

    Where the least shape exceeds `_LARGE_SHAPE`, the `tails` from the series are replaced by the
    standard normal tails at the z-score `score`.
    """
    test = least_shape - _LARGE_SHAPE
    return where_lazy(test, tails[0], LOG_NDTR(score)), where_lazy(test, tails[1], LOG_NDTR(-score))


def _if_small(least_shape: Expr, shape: Expr) -> Expr:
    """Return the shape at which to evaluate the series.

    Where the saddlepoint approximation applies, the series is still evaluated, although its value
    is not used. The shape is then replaced by 1, for which few terms are needed.
    """
    return fn.if_negative(least_shape - _LARGE_SHAPE, shape, 1)


def log_gamma_tails(order: int) -> tuple[Expr, Expr]:
    """log P(a, z) and log Q(a, z), as expressions that can be differentiated `order` times in a.

    The series is much cheaper than the continued fraction. So it is used up to three standard
    deviations above the mean, where Q = 1 - P loses three digits. For a large shape, whose P is
    less precise, the distance is at most 10.
    """
    margin = LIMIT + _HUGE  # negative at z = 0, which a discrete family reaches
    z, log_z = fn.exp(LIMIT), fn.if_negative(margin, 0, LIMIT)
    a = _if_small(SHAPES[0], SHAPES[0])
    reach = a + _minimum(2 + 3 * fn.power(a, 0.5), 10)
    series = _primitive(Factor(_gamma_series, 1, order))(a, z, reach, log_z)
    fraction = _primitive(Factor(_gamma_fraction, 1, order))(a, z)
    factor = fn.if_negative_as_usual(z - reach, series, fraction)
    log_divisor = fn.if_negative(z - reach, log_gamma(a + 1), log_gamma(a))
    log_tail = fn.if_negative(margin, -1, a * log_z - z - log_divisor + fn.LOG(factor))
    if_near_one = _primitive(Factor(_log_gamma_of_tiny_shape, 1, order))(a, z, log_z)
    lower, upper = _both_tails(log_tail, if_near_one, fn.USUALLY_NEGATIVE(z - reach))
    score = _primitive(Factor(gamma_normal_score, 1, order))(SHAPES[0], log_z)
    lower, upper = _with_saddlepoint(SHAPES[0], (lower, upper), score)
    return fn.if_negative(margin, -math.inf, lower), fn.if_negative(margin, 0, upper)


def log_beta_tails(order: int) -> tuple[Expr, Expr]:
    """log I_z(a, b) and its complement, as expressions that can be differentiated `order` times.

    The series and the continued fraction converge quickly below z = (a + 1) / (a + b + 2).
    Above it, I_z(a, b) = 1 - I_(1-z)(b, a) is used.
    """

    def lower_factor(a: Expr, b: Expr, z: Expr, complement: Expr) -> Expr:
        reach = _minimum((a + 1) / (a + b + 2), _MAX_BETA_SERIES_Z)
        reach = fn.if_negative(a - _MAX_BETA_SERIES_SHAPE, reach, 1 / _HUGE)
        series = _primitive(Factor(_beta_series, 2, order))(a, b, z, reach, LIMIT)
        fraction = _primitive(Factor(_beta_fraction, 2, order))(a, b, z, complement)
        return where_lazy(z - reach, series, fraction)

    least = _minimum(*SHAPES)
    a, b = (_if_small(least, shape) for shape in SHAPES)
    z, complement = fn.EXPIT(LIMIT), fn.EXPIT(-LIMIT)
    side = LIMIT - fn.LOG((a + 1) / (b + 1))
    # The factor of the side that is not used is evaluated at 0, where it costs least.
    below = lower_factor(a, b, fn.if_negative(side, z, 0), fn.if_negative(side, complement, 1))
    above = lower_factor(b, a, fn.if_negative(side, 0, complement), fn.if_negative(side, 1, z))
    log_density = -a * fn.softplus(-LIMIT) - b * fn.softplus(LIMIT) - log_beta_from_gammas(a, b)
    first, second = fn.if_negative(side, a, b), fn.if_negative(side, b, a)
    log_tail = log_density + fn.LOG(fn.if_negative(side, below, above))
    log_tail -= fn.if_negative(side, fn.LOG(a), fn.LOG(b))
    logit = fn.if_negative(side, LIMIT, -LIMIT)
    if_near_one = _primitive(Factor(_log_beta_of_tiny_shape, 2, order))(
        first, second, fn.EXPIT(logit), -fn.softplus(-logit)
    )
    tails = _both_tails(log_tail, if_near_one, side)
    score = _primitive(Factor(beta_normal_score, 2, order))(*SHAPES, LIMIT)
    return _with_saddlepoint(least, tails, score)
