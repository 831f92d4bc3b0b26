"""P(X > Y) for two independent lifetimes: stress-strength reliability, or a mode's share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.integrals import integral
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.distributions.targets import Target
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import Expr
from lifebayes.expr.special_functions import numerical
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, chunks, finite_or, ignore_fp_errors

Values = dict[str, Array]  # a column for each parameter

_STEPS = np.linspace(-4.5, 4.5, 121)  # of a trapezoid rule, whose nodes spread as a sinh
_ROWS = 120  # integrated at once


def _trials(parameters: Sequence[Parameter]) -> dict[str, Array]:
    """A few columns of values, in which no two parameters are alike."""
    spread = np.random.default_rng(0).uniform(-0.4, 0.4, (len(parameters), 4, 1))
    return {
        p.name: evaluate(replace(p, closed=False).value, {p.coordinate.name: u})
        for p, u in zip(parameters, spread, strict=True)
    }


@ignore_fp_errors
def _closed_logit(first: Family, second: Family, time: float) -> Expr | None:
    """Where the two hazards are proportional, or the reversed ones, their ratio is the odds."""
    if (
        first.support.discrete
        or first.support.depends_on_parameters
        or first.defective
        or second.defective
    ):
        return None
    values = _trials(first.parameters)
    x = quantile_at_logit(first, values, np.array([-2.0, 0.0, 1.5]))
    reverse = (fn.log_minus_log(law.logcdf, law.logsf) for law in (first, second))
    for ratio in (
        second.log_cumulative_hazard - first.log_cumulative_hazard,
        next(reverse) - next(reverse),
    ):
        if (np.ptp(evaluate(ratio, {**values, "x": x}), axis=1) < 1e-9).all():
            return first.at(ratio, time)
    return None


def _by_trapezoids(over: Family, tails: list[Expr], values: Values, quartiles: Array) -> Array:
    """Integrals (tails, rows) against a continuous law; NaN where twice the step gives another."""
    line = over.support.line(values)
    plain = line.low is None and line.high is None
    first, centre, third = np.split(quartiles if plain else line.t(quartiles), 3, axis=1)
    t = centre + (third - first) * np.sinh(_STEPS)
    x, slope = (t, 0.0) if plain else (line.x(t), line.log_slope(t))
    density, *logs = evaluate_all([over.logpdf, *tails], {**values, "x": x})
    weights = (third - first) * np.cosh(_STEPS) * (_STEPS[1] - _STEPS[0])
    terms = finite_or(np.exp(density + slope + np.array(logs)) * weights, 0)
    sums = terms.sum(-1)
    steady = np.abs(2 * terms[..., ::2].sum(-1) - sums) <= 1e-3 * sums
    return np.where(steady.all(0) & (np.abs(sums.sum(0) - 1) < 1e-8), sums, np.nan)


def _log_odds(over: Family, other: Family, values: Values, quartiles: Array) -> Array:
    """That a lifetime from the other law is the longer."""
    law = other.on_real_line
    tails = [law.at(tail, over.x) for tail in (law.logsf, law.logcdf)]
    sums = np.full((2, len(quartiles)), np.nan)
    if not (over.support.discrete or over.defective):
        for part in chunks(len(quartiles), _ROWS):
            own = {name: a[part] for name, a in values.items()}
            sums[:, part] = _by_trapezoids(over, tails, own, quartiles[part])
    if len(rest := np.flatnonzero(np.isnan(sums[0]) & ~np.isnan(quartiles[:, 1]))):
        own = {name: a[rest, 0] for name, a in values.items()}
        sums[:, rest] = [integral(over, own, over.logpdf + tail, panels=48) for tail in tails]
    if not over.defective:
        sums[:, ~(np.abs(sums.sum(0) - 1) < 1e-5)] = np.nan
    return np.asarray(np.log(sums[0]) - np.log(1 - sums[0] if over.defective else sums[1]))


@ignore_fp_errors
def _logit(first: Family, second: Family, values: Values) -> Array:
    """By integrating over the narrower law, across which the other's tails change slowly."""
    a, b = (quantile_at_logit(law, values, np.array([-1.0, 0.0, 1.0])) for law in (first, second))
    turned = (np.ptp(a, axis=1) < np.ptp(b, axis=1)) & (
        not (first.support.discrete or first.defective)
    )
    if (
        first.support.depends_on_parameters
    ):  # or over the one that begins later, so that no end lies inside it
        gap = np.ravel(np.subtract(first.support.ends(values)[0], second.support.ends(values)[0]))
        turned = np.where(gap == 0, turned, gap > 0) & (not first.defective)
    logit = np.empty(len(turned))
    for rows, over, other, quartiles, sign in (
        (~turned, second, first, b, 1),
        (turned, first, second, a, -1),
    ):
        own = {name: column[rows] for name, column in values.items()}
        logit[rows] = sign * _log_odds(over, other, own, quartiles[rows])
    return logit


def _step(parameter: Parameter, unit: float) -> Callable[[Array], Array]:
    if parameter.domain == "positive":
        return lambda value: 0.004 * value
    return lambda value: 0 * value + 1e-3 * min(parameter.high - parameter.low, 4 * unit)


def exceedance(
    name: str, first: Family, second: Family, time: float, units: Mapping[str, float]
) -> Target:
    """P(X > Y), for X from the first law and Y from the second, which have one list of parameters.

    `time` is a typical lifetime, and `units` has a typical change of each that is a time.
    """
    logit = _closed_logit(first, second, time)
    if logit is None:
        held = first.logpdf.symbols | second.logpdf.symbols
        used = [p for p in first.parameters if p.symbol in held]
        last: dict[bytes, Array] = {}  # a posterior asks many times about the same nodes

        def function(*arrays: Array) -> Array:
            stack = np.array(np.broadcast_arrays(*arrays))
            flat = stack.reshape(len(used), -1, 1)
            if (key := flat.tobytes()) not in last:
                last.clear()
                last[key] = _logit(
                    first, second, {p.name: a for p, a in zip(used, flat, strict=True)}
                )
            return last[key].reshape(stack.shape[1:])

        primitive = numerical(name, function, [_step(p, units.get(p.name, 1.0)) for p in used])
        logit = primitive(*(p.symbol for p in used))
    return Target(Parameter(name, 0, 1, closed=True), fn.EXPIT(logit), logit)
