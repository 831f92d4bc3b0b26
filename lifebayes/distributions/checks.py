"""A referee's checks: is this a distribution, and can its parameters be told apart?"""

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

_LOGITS = np.linspace(-4, 4, 17)
_SHARES = (0.37, 0.81, 0.06, 0.58, 0.96)


def _within(parameter: Parameter, share: float) -> float:
    """An unremarkable value of a parameter, for a share between 0 and 1."""
    low, high, size = parameter.low, parameter.high, 0.45 * 7**share
    if np.isfinite(low) and np.isfinite(high):
        return low + share * (high - low)
    if np.isfinite(low) or np.isfinite(high):
        return low + size if np.isfinite(low) else high - size
    return 3 * (share - 0.3)


def trial_values(family: Family) -> list[dict[str, float]]:
    """Parameter values spread over the domain. The first is a central one."""
    size = len(family.parameters)
    cyclic = [[_SHARES[(i + j) % 5] + 0.003 * j for j in range(size)] for i in range(5)]
    # No two values are equal, since a formula may divide by their difference.
    sides = ((0.03 + 0.003 * j, 0.97 - 0.003 * j) for j in range(size))
    corners = itertools.islice(itertools.product(*sides), 16)
    trials = [
        {p.name: _within(p, share) for p, share in zip(family.parameters, shares, strict=True)}
        for shares in (*cyclic, *corners)
    ]
    return [one for one in trials if np.less(*family.support.ends(one))] or trials


def spelled(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())


def _stops_at(
    tail: Expr, values: Mapping[str, float], inside: float, outside: float
) -> float | None:
    """Where a tail reaches 0 and then stops being defined, if that is no mere overflow."""
    inwards = np.sign(inside - outside)
    for _ in range(45):
        middle = (inside + outside) / 2
        defined = np.isfinite(evaluate(tail, {**values, "x": middle}))
        inside, outside = (middle, outside) if defined else (inside, middle)
    x = inside + inwards * abs(inside) * np.array([0.1, 0])
    before, at = evaluate(tail, {**values, "x": x})
    return inside if before > 1e-12 and at < 1e-3 * before else None


def _overflowed(tail: Array) -> Array:
    """Once a tail has fallen to 0, a jump to 1 or infinity is an overflow of one of its parts."""
    jumps = (np.abs(tail[:-1]) < 1e-9) & ((tail[1:] == 1) | np.isinf(tail[1:]))
    return np.logical_or.accumulate(np.r_[False, jumps])


@ignore_fp_errors
def check_cdf(family: Family, values: Mapping[str, float], cdf: Expr | None = None) -> str | None:
    """Why the CDF does not rise from 0 to 1 over the support at these values, if it does not."""
    cdf, support = cdf or exp(family.logcdf_fast), family.support
    low, high = map(float, support.ends(values))
    if not low < high:
        return f"its support, from {low:.4g} to {high:.4g}, is empty"
    times = np.unique(support.grid(values))
    f, logpdf = evaluate_all([cdf, family.logpdf], {**values, "x": times})
    known = np.flatnonzero(~np.isnan(f) & ~_overflowed(1 - f) & ~_overflowed(f[::-1])[::-1])
    if not len(known):
        return f"it cannot be computed anywhere on {support}"
    for verb, tail, i, j in (("begins", cdf, known[0], -1), ("ends", 1 - cdf, known[-1], 1)):
        within = 0 <= i + j < len(times) and not support.discrete
        if within and (end := _stops_at(tail, values, times[i], times[i + j])):
            return f"it {verb} at x = {end:.4g}"
    x, f, logpdf = (a[known[0] : known[-1] + 1] for a in (times, f, logpdf))
    # A discrete law has mass at its first point, and a defective one never reaches 1.
    first = (x == x[0]) & (not support.discrete or low == -np.inf)
    last = (x == x[-1]) & (not family.defective)
    towards = "grows" if high == np.inf else f"goes to {high:.4g}"
    # A slow approach to 0 or 1 is still under way at the grid's end.
    further = len(f) // (50 if support == POSITIVE else 12)
    marks = further * np.arange(3)  # however slowly, a power of x does reach 0
    powers = np.diff(np.log(f[marks])) / np.diff(np.log(x[marks] - low))
    first &= not abs(powers[0] - powers[1]) < 1e-6 * powers[0]
    # Within rounding of 0 or 1, a log of the formula may be lost.
    begun = np.logical_or.accumulate(f > 1e-9)
    unfinished = np.logical_or.accumulate(f[::-1] < 1 - 1e-9)[::-1]
    central = np.abs(f - 0.5) < 0.5 - 1e-6
    faults = (
        (np.isnan(f) & begun & unfinished, "it is undefined at x = {x:.4g}"),
        (np.abs(f - 0.5) > 0.5 + 1e-9, "it is {f:.4g} at x = {x:.4g}, outside 0 to 1"),
        (np.diff(f, prepend=f[0]) < -1e-9, "it falls at x = {x:.4g}"),
        (
            first & (f > max(1e-2, 0.9 * f[further])),
            f"it tends to {{f:.4g}}, not 0, as x goes to {low:.4g}",
        ),
        (
            last & (1 - f > max(1e-2, 0.9 * (1 - f[-further - 1]))),
            f"it tends to {{f:.4g}}, not 1, as x {towards}",
        ),
        (first & (f > 1e-9) & (f == f[further]), "it starts from {f:.4g}, not 0"),
        (last & (f < 1 - 1e-9) & (f == f[-further - 1]), "it stops at {f:.9g}, not 1"),
        (central & np.isnan(logpdf), "its derivative is undefined at x = {x:.4g}"),
    )
    for where, text in faults:
        if where.any():
            i = min(np.flatnonzero(where), key=lambda i: abs(np.log(abs(x[i]))))
            return text.format(x=x[i], f=f[i])
    return None


@ignore_fp_errors
def start_fault(support: Support, values: Mapping[str, float], formula: Expr) -> str | None:
    """Whether a discrete law lacks mass at its first point, as it does if it is off by one."""
    low = support.outer_bounds[0]
    first, second = evaluate(formula, {**values, "x": np.array([low, low + 1])})
    return f"there is no mass at x = {low:g}" if first < 1e-100 < 1e-6 < second else None


def sound_values(family: Family, given: Mapping[str, object]) -> dict[str, float]:
    """A value for every parameter, at which the family is a distribution."""
    values = family.checked(given, complete=True)
    if (family.custom or family.support.depends_on_parameters) and (
        fault := check_cdf(family, values)
    ):
        raise InputError(
            f"{family.name} is no distribution with {spelled(values)}: its CDF must rise from 0 "
            f"to 1, but {fault}. Choose other values."
        )
    return values


def _bulk(family: Family, values: Mapping[str, float]) -> Array:
    """Times spread over the bulk of the lifetimes."""
    x = quantile_at_logit(family, values, _LOGITS)
    if family.support.discrete:  # its quantiles may all be one number
        x = np.unique(np.r_[x, x[0] + np.arange(12)])
    low, high = family.support.ends(values)  # onto which a quantile may have been rounded
    inside = ((x > low + 1e-290) | family.support.discrete) & (x < high)
    return x[inside] if inside.any() else x


@ignore_fp_errors
def density_fault(family: Family, values: Mapping[str, float], stated: Expr) -> str | None:
    """Where a stated density is not the derivative of the CDF, if anywhere."""
    x = _bulk(family, values)
    given, derived = evaluate_all([stated, exp(family.logpdf)], {**values, "x": x})
    i = np.argmax(np.nan_to_num(np.abs(given / derived - 1), nan=np.inf))
    if abs(given[i] / derived[i] - 1) < 1e-6:
        return None
    return f"at x = {x[i]:.4g} it is {given[i]:.6g}, but the CDF's derivative is {derived[i]:.6g}"


@ignore_fp_errors
def quantile_fault(family: Family, values: Mapping[str, float], stated: Expr) -> str | None:
    """Where a stated quantile function does not invert the CDF, if anywhere."""
    p = 1 / (1 + np.exp(-_LOGITS))
    x = evaluate(stated, {**values, LOG_P.name: np.log(p), LOG_Q.name: np.log1p(-p)})
    back = np.exp(evaluate(family.logcdf_fast, {**values, "x": x}))
    i = np.argmax(np.nan_to_num(np.abs(back - p), nan=np.inf))
    if abs(back[i] - p[i]) < 1e-7:
        return None
    return f"at p = {p[i]:.4g} it gives x = {x[i]:.6g}, where the CDF is {back[i]:.6g}"


def _sensitivities(model: Model, values: Mapping[str, float]) -> Array:
    """How the logit of the CDF moves with each free parameter, over the bulk of the lifetimes."""
    family = model.family
    x = _bulk(family, values)
    slopes = evaluate_all([family.logit.diff(p.symbol) for p in model.free], {**values, "x": x})
    return np.pad(np.array(slopes).T, ((0, max(0, len(slopes) - len(x))), (0, 0)))


@lru_cache(maxsize=256)
@ignore_fp_errors
def _confounded(family: Family, free: tuple[Parameter, ...]) -> tuple[str, ...]:
    involved: tuple[str, ...] = ()
    for values in trial_values(family)[:5]:
        matrix = _sensitivities(Model(family, {}, free), values)
        if np.isfinite(matrix).all():
            lengths = np.linalg.norm(matrix, axis=0)
            _, sizes, directions = np.linalg.svd(matrix / np.where(lengths > 1e-12, lengths, 1))
            if sizes[-1] > 1e-9:
                return ()
            weights = np.abs(directions[sizes <= 1e-9]).max(0)
            involved = tuple(p.name for p, w in zip(free, weights, strict=True) if w > 1e-5)
    return involved


def check_identifiable(model: Model) -> str | None:
    """Which parameters no data can tell apart: the CDF's Jacobian lacks rank in every trial."""
    model = model.single
    names = _confounded(model.family, model.free) if model.free else ()
    if len(names) == 1:
        return f"{names[0]} is not identifiable: the distribution does not depend on it"
    if names:
        return f"{' and '.join(names)} are not identifiable: only a combination of them matters"
    return None
