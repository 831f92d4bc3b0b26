"""Numerical checks that formulas define a distribution, and that its parameters are identifiable.

Each `check_*` function returns a phrase that describes the problem, or None if it finds none.
"""

import itertools
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.distributions.support import POSITIVE, Support
from lifebayes.errors import InputError
from lifebayes.expr.functions import exp
from lifebayes.expr.graph import Expr
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.roots import find_boundary

_LOGITS = np.linspace(-4, 4, 17)  # of probabilities from 0.018 to 0.982
# Irregular positions within a parameter's range, so that no trial is a special case of a formula.
_FRACTIONS = (0.37, 0.81, 0.06, 0.58, 0.96)
_MAX_CORNERS = 16  # all the corners of the parameter space, for up to four parameters
_ROUNDING = 1e-9  # a probability may be off by this much without the formula being wrong
# A stated density or quantile must match the CDF this closely. That leaves room for rounding and
# for numerical inversion, but not for a wrong constant.
_DENSITY_TOLERANCE = 1e-6
_QUANTILE_TOLERANCE = 1e-7
# A smaller singular value of the Jacobian, whose columns have unit length, is rounding error.
_RANK_TOLERANCE = 1e-9


def _typical_value(parameter: Parameter, fraction: float) -> float:
    """Map a fraction between 0 and 1 to a moderate value in a parameter's domain.

    A positive parameter ranges from 0.45 to 3.15, and a real one from -0.9 to 2.1.
    """
    low, high, size = parameter.low, parameter.high, 0.45 * 7**fraction
    if np.isfinite(low) and np.isfinite(high):
        return low + fraction * (high - low)
    if np.isfinite(low) or np.isfinite(high):
        return low + size if np.isfinite(low) else high - size
    return 3 * (fraction - 0.3)


def trial_values(family: Family) -> list[dict[str, float]]:
    """Up to 21 sets of parameter values at which formulas are examined.

    The first five are spread over the domain, starting with a central one, and the others combine
    low and high values. Sets that give an empty support are left out.
    """
    size = len(family.parameters)
    cyclic = [[_FRACTIONS[(i + j) % 5] + 0.003 * j for j in range(size)] for i in range(5)]
    # No two values are equal, since a formula may divide by their difference.
    sides = ((0.03 + 0.003 * j, 0.97 - 0.003 * j) for j in range(size))
    corners = itertools.islice(itertools.product(*sides), _MAX_CORNERS)
    trials = [
        {
            p.name: _typical_value(p, fraction)
            for p, fraction in zip(family.parameters, fractions, strict=True)
        }
        for fractions in (*cyclic, *corners)
    ]
    return [one for one in trials if np.less(*family.support.endpoints(one))] or trials


def format_parameter_values(values: Mapping[str, float]) -> str:
    """Format parameter values for a message, as in "shape = 2, scale = 1.5"."""
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())


def _actual_endpoint(
    tail: Expr, values: Mapping[str, float], inside: float, outside: float
) -> float | None:
    """Find the point at which a tail probability reaches 0 and its formula becomes undefined.

    The formula is defined at `inside` and not at `outside`. The result is None if the tail does not
    drop sharply at the boundary between them, since the formula has then only overflowed.
    """

    def is_defined(x: Array) -> Array:
        return np.isfinite(evaluate(tail, {**values, "x": x}))

    inwards = np.sign(inside - outside)
    endpoint = float(find_boundary(is_defined, inside, outside, steps=45).start)
    x = endpoint + inwards * abs(endpoint) * np.array([0.1, 0])
    before, at = evaluate(tail, {**values, "x": x})
    return endpoint if before > 1e-12 and at < 1e-3 * before else None


def _overflowed(tail: Array) -> Array:
    """Mark the points from which a tail that had fallen to 0 jumps to 1 or to infinity.

    Such a jump comes from an overflow inside the formula, and is no fault of the distribution.
    """
    jumps = (np.abs(tail[:-1]) < _ROUNDING) & ((tail[1:] == 1) | np.isinf(tail[1:]))
    return np.logical_or.accumulate(np.r_[False, jumps])


@ignore_fp_errors
def check_cdf(family: Family, values: Mapping[str, float], cdf: Expr | None = None) -> str | None:
    """Check on a grid that the CDF rises from 0 to 1 over the support, at these parameter values.

    `cdf` is the CDF as the user stated it. Unlike the family's log CDF, it can show negative
    values.
    """
    cdf, support = cdf or exp(family.logcdf_fast), family.support
    low, high = map(float, support.endpoints(values))
    if not low < high:
        return f"its support, from {low:.4g} to {high:.4g}, is empty"
    x = np.unique(support.grid(values))
    f, logpdf = evaluate_all([cdf, family.logpdf], {**values, "x": x})
    computable = np.flatnonzero(~np.isnan(f) & ~_overflowed(1 - f) & ~_overflowed(f[::-1])[::-1])
    if not len(computable):
        zeros = " or ".join(name for name, value in values.items() if value == 0)
        hint = f", perhaps because it divides by {zeros}, which is 0" if zeros else ""
        return f"it cannot be computed anywhere on {support}{hint}"
    first, last = computable[0], computable[-1]
    for verb, tail, inside, outside in (
        ("begins", cdf, first, first - 1),
        ("ends", 1 - cdf, last, last + 1),
    ):
        if 0 <= outside < len(x) and not support.discrete:
            endpoint = _actual_endpoint(tail, values, x[inside], x[outside])
            if endpoint:
                return f"it {verb} at x = {endpoint:.4g}"
    x, f, logpdf = (a[first : last + 1] for a in (x, f, logpdf))
    for where, text in _cdf_violations(family, low, high, x, f, logpdf):
        if where.any():
            i = most_readable(x, where)
            return text.format(x=x[i], f=f[i])
    return None


def most_readable(x: Array, where: Array) -> int:
    """The index of the marked point whose magnitude is nearest to 1, for use in a message."""
    return int(min(np.flatnonzero(where), key=lambda i: abs(np.log(abs(x[i])))))


def _cdf_violations(
    family: Family, low: float, high: float, x: Array, f: Array, logpdf: Array
) -> list[tuple[Array, str]]:
    """For each way in which the values `f` can fail to be a CDF, a mask over `x` and a message."""
    support = family.support
    # A discrete distribution has mass at its first point, and a defective one never reaches 1.
    should_be_0 = (x == x[0]) & (not support.discrete or low == -np.inf)
    should_be_1 = (x == x[-1]) & (not family.defective)
    # A heavy tail may still be far from its limit at the end of the grid. It passes if it is below
    # 0.01, or if it has fallen by a tenth over the last `lag` points.
    lag = len(f) // (50 if support == POSITIVE else 12)
    # A CDF that starts as a power of x - low does reach 0, however slowly.
    points = lag * np.arange(3)
    exponents = np.diff(np.log(f[points])) / np.diff(np.log(x[points] - low))
    should_be_0 &= not abs(exponents[0] - exponents[1]) < 1e-6 * exponents[0]
    # Within rounding of 0 or 1 a logarithm inside the formula may be NaN, which does no harm.
    has_left_0 = np.logical_or.accumulate(f > _ROUNDING)
    is_short_of_1 = np.logical_or.accumulate(f[::-1] < 1 - _ROUNDING)[::-1]
    central = np.abs(f - 0.5) < 0.5 - 1e-6
    towards = "grows" if high == np.inf else f"goes to {high:.4g}"
    return [
        (np.isnan(f) & has_left_0 & is_short_of_1, "it is undefined at x = {x:.4g}"),
        (np.abs(f - 0.5) > 0.5 + _ROUNDING, "it is {f:.4g} at x = {x:.4g}, outside 0 to 1"),
        (np.diff(f, prepend=f[0]) < -_ROUNDING, "it falls at x = {x:.4g}"),
        (
            should_be_0 & (f > max(1e-2, 0.9 * f[lag])),
            f"it tends to {{f:.4g}}, not 0, as x goes to {low:.4g}",
        ),
        (
            should_be_1 & (1 - f > max(1e-2, 0.9 * (1 - f[-lag - 1]))),
            f"it tends to {{f:.4g}}, not 1, as x {towards}",
        ),
        (should_be_0 & (f > _ROUNDING) & (f == f[lag]), "it starts from {f:.4g}, not 0"),
        (should_be_1 & (f < 1 - _ROUNDING) & (f == f[-lag - 1]), "it stops at {f:.9g}, not 1"),
        (central & np.isnan(logpdf), "its derivative is undefined at x = {x:.4g}"),
    ]


@ignore_fp_errors
def check_first_mass(support: Support, values: Mapping[str, float], formula: Expr) -> str | None:
    """Check that a discrete CDF or mass function is positive at the first point of its support.

    A formula that is zero there and positive at the next point is usually off by one.
    """
    low = support.outer_bounds[0]
    first, second = evaluate(formula, {**values, "x": np.array([low, low + 1])})
    return f"there is no mass at x = {low:g}" if first < 1e-100 and second > 1e-6 else None


def validated_values(family: Family, given: Mapping[str, object]) -> dict[str, float]:
    """Validate a user's values for all the parameters, and check that they give a distribution."""
    values = family.checked(given, complete=True)
    if family.custom or family.support.depends_on_parameters:
        problem = check_cdf(family, values)
        if problem:
            raise InputError(
                f"{family.name} is not a distribution with {format_parameter_values(values)}: "
                "its CDF must rise "
                f"from 0 to 1, but {problem}. Choose other values."
            )
    return values


def _central_points(family: Family, values: Mapping[str, float]) -> Array:
    """Quantiles that cover the central part of the distribution."""
    x = quantile_at_logit(family, values, _LOGITS)
    if family.support.discrete:  # its quantiles may all be one number
        x = np.unique(np.r_[x, x[0] + np.arange(12)])
    low, high = family.support.endpoints(
        values
    )  # a quantile may have been rounded onto an endpoint
    inside = ((x > low + 1e-290) | family.support.discrete) & (x < high)
    return x[inside] if inside.any() else x


@ignore_fp_errors
def check_density(family: Family, values: Mapping[str, float], stated: Expr) -> str | None:
    """Check that a stated density is the derivative of the CDF."""
    x = _central_points(family, values)
    given, derived = evaluate_all([stated, exp(family.logpdf)], {**values, "x": x})
    i = np.argmax(np.nan_to_num(np.abs(given / derived - 1), nan=np.inf))
    if abs(given[i] / derived[i] - 1) < _DENSITY_TOLERANCE:
        return None
    return f"at x = {x[i]:.4g} it is {given[i]:.6g}, but the CDF's derivative is {derived[i]:.6g}"


@ignore_fp_errors
def check_quantile(family: Family, values: Mapping[str, float], stated: Expr) -> str | None:
    """Check that a stated quantile function inverts the CDF."""
    p = 1 / (1 + np.exp(-_LOGITS))
    x = evaluate(stated, {**values, LOG_P.name: np.log(p), LOG_Q.name: np.log1p(-p)})
    back = np.exp(evaluate(family.logcdf_fast, {**values, "x": x}))
    i = np.argmax(np.nan_to_num(np.abs(back - p), nan=np.inf))
    if abs(back[i] - p[i]) < _QUANTILE_TOLERANCE:
        return None
    return f"at p = {p[i]:.4g} it gives x = {x[i]:.6g}, where the CDF is {back[i]:.6g}"


def _sensitivities(model: Model, values: Mapping[str, float]) -> Array:
    """The Jacobian (points, free parameters) of the logit of the CDF.

    It is padded with rows of zeros if necessary, so that each parameter has a singular value.
    """
    family = model.family
    x = _central_points(family, values)
    slopes = evaluate_all([family.logit.diff(p.symbol) for p in model.free], {**values, "x": x})
    return np.pad(np.array(slopes).T, ((0, max(0, len(slopes) - len(x))), (0, 0)))


@lru_cache(maxsize=256)
@ignore_fp_errors
def _unidentified_parameters(family: Family, free: tuple[Parameter, ...]) -> tuple[str, ...]:
    """The parameters involved in the Jacobian's null space, if it has one at every trial value."""
    involved: tuple[str, ...] = ()
    for values in trial_values(family)[:5]:
        matrix = _sensitivities(Model(family, {}, free), values)
        if np.isfinite(matrix).all():
            lengths = np.linalg.norm(matrix, axis=0)
            _, singular_values, directions = np.linalg.svd(
                matrix / np.where(lengths > 1e-12, lengths, 1)
            )
            if singular_values[-1] > _RANK_TOLERANCE:
                return ()
            weights = np.abs(directions[singular_values <= _RANK_TOLERANCE]).max(0)
            involved = tuple(p.name for p, w in zip(free, weights, strict=True) if w > 1e-5)
    return involved


def check_identifiable(model: Model) -> str | None:
    """Check local identifiability: the CDF's Jacobian must have full rank at some trial value."""
    model = model.one_sample_model
    names = _unidentified_parameters(model.family, model.free) if model.free else ()
    if len(names) == 1:
        return f"{names[0]} is not identifiable: the distribution does not depend on it"
    if names:
        return f"{' and '.join(names)} are not identifiable: only a combination of them matters"
    return None
