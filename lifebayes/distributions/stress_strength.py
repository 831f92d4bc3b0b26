"""The stress-strength reliability P(X > Y) of two independent lifetimes, as a target.

The same quantity is the probability that one of two competing risks causes the failure.
"""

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
from lifebayes.numerics.quadrature_rules import SinhRule

Values = dict[str, Array]  # a column for each parameter

# The nodes reach 45 interquartile ranges from the median, on the unconstrained scale.
_RULE = SinhRule(121, 4.5)
_ROWS = 120  # sets of parameter values that are integrated together, to bound memory
# The rule's error is roughly squared when its step is halved, so the full rule is far more accurate
# than its difference from the rule on every other node.
_COARSE_RULE_TOLERANCE = 1e-3
# P(X > Y) and P(X <= Y) are integrated separately and must add to 1. If the sinh rule misses the
# first tolerance, the general quadrature is used. If that misses the second, the result is NaN.
_SINH_TOTAL_TOLERANCE = 1e-8
_TOTAL_TOLERANCE = 1e-5
_CONSTANT_LOG_RATIO = 1e-9  # a log ratio that varies less than this is constant up to rounding


def _trials(parameters: Sequence[Parameter]) -> dict[str, Array]:
    """Four sets of parameter values, as columns, in which no two parameters are equal."""
    coordinates = np.random.default_rng(0).uniform(-0.4, 0.4, (len(parameters), 4, 1))
    return {
        p.name: evaluate(replace(p, closed=False).transform, {p.coordinate.name: u})
        for p, u in zip(parameters, coordinates, strict=True)
    }


@ignore_fp_errors
def _closed_logit(first: Family, second: Family, time: float) -> Expr | None:
    """The logit of P(X > Y) in closed form, or None if none is found.

    If the hazards, or the reversed hazards, are proportional, their ratio is the odds of X > Y.
    Proportionality is tested numerically, and the ratio is then evaluated at `time`.
    """
    if first.support.discrete or first.support.depends_on_parameters:
        return None
    if first.defective or second.defective:
        return None
    values = _trials(first.parameters)
    x = quantile_at_logit(first, values, np.array([-2.0, 0.0, 1.5]))
    hazard_ratio = second.log_cumulative_hazard - first.log_cumulative_hazard
    reversed_first, reversed_second = (fn.log_minus_log(f.logcdf, f.logsf) for f in (first, second))
    for log_ratio in (hazard_ratio, reversed_first - reversed_second):
        if (np.ptp(evaluate(log_ratio, {**values, "x": x}), axis=1) < _CONSTANT_LOG_RATIO).all():
            return first.at(log_ratio, time)
    return None


def _by_sinh_rule(over: Family, tails: list[Expr], values: Values, quartiles: Array) -> Array:
    """The expectations (2, rows) of exp(tails) under a continuous distribution.

    A row is NaN if the rule has not converged for it.
    """
    mapping = over.support.unconstrained_map(values)
    unbounded = mapping.low is None and mapping.high is None
    first, centre, third = np.split(quartiles if unbounded else mapping.t(quartiles), 3, axis=1)
    t = centre + (third - first) * _RULE.nodes
    x, slope = (t, 0.0) if unbounded else (mapping.x(t), mapping.log_slope(t))
    density, *logs = evaluate_all([over.logpdf, *tails], {**values, "x": x})
    weights = (third - first) * _RULE.weights
    terms = finite_or(np.exp(density + slope + np.array(logs)) * weights, 0)
    sums = terms.sum(-1)
    converged = np.abs(2 * terms[..., ::2].sum(-1) - sums) <= _COARSE_RULE_TOLERANCE * sums
    return np.where(
        converged.all(0) & (np.abs(sums.sum(0) - 1) < _SINH_TOTAL_TOLERANCE), sums, np.nan
    )


def _log_odds(over: Family, other: Family, values: Values, quartiles: Array) -> Array:
    """The log odds that a lifetime from `other` exceeds one from `over`.

    The other's tail probabilities are integrated against the density of `over`.
    """
    family = other.on_real_line
    tails = [family.at(tail, over.x) for tail in (family.logsf, family.logcdf)]
    sums = np.full((2, len(quartiles)), np.nan)
    if not (over.support.discrete or over.defective):
        for part in chunks(len(quartiles), _ROWS):
            subset = {name: a[part] for name, a in values.items()}
            sums[:, part] = _by_sinh_rule(over, tails, subset, quartiles[part])
    unresolved = np.flatnonzero(np.isnan(sums[0]) & ~np.isnan(quartiles[:, 1]))
    if len(unresolved):
        subset = {name: a[unresolved, 0] for name, a in values.items()}
        sums[:, unresolved] = [
            integral(over, subset, over.logpdf + tail, panels=48) for tail in tails
        ]
    if not over.defective:
        sums[:, ~(np.abs(sums.sum(0) - 1) < _TOTAL_TOLERANCE)] = np.nan
    return np.asarray(np.log(sums[0]) - np.log(1 - sums[0] if over.defective else sums[1]))


@ignore_fp_errors
def _logit(first: Family, second: Family, values: Values) -> Array:
    """The logit of P(X > Y) by quadrature.

    The integral is over the narrower distribution, across which the other's tails change slowly.
    """
    a, b = (
        quantile_at_logit(family, values, np.array([-1.0, 0.0, 1.0])) for family in (first, second)
    )
    over_first = (np.ptp(a, axis=1) < np.ptp(b, axis=1)) & (
        not (first.support.discrete or first.defective)
    )
    if first.support.depends_on_parameters:
        # Prefer the one that begins later, so that the other's threshold puts no kink in the range.
        gap = np.ravel(
            np.subtract(first.support.endpoints(values)[0], second.support.endpoints(values)[0])
        )
        over_first = np.where(gap == 0, over_first, gap > 0) & (not first.defective)
    logit = np.empty(len(over_first))
    for rows, over, other, quartiles, sign in (
        (~over_first, second, first, b, 1),
        (over_first, first, second, a, -1),
    ):
        subset = {name: column[rows] for name, column in values.items()}
        logit[rows] = sign * _log_odds(over, other, subset, quartiles[rows])
    return logit


def _difference_step(parameter: Parameter, unit: float) -> Callable[[Array], Array]:
    """The finite-difference step for a parameter, as a function of its value."""
    if parameter.domain == "positive":
        return lambda value: 0.004 * value
    return lambda value: 0 * value + 1e-3 * min(parameter.high - parameter.low, 4 * unit)


def stress_strength_target(
    name: str, first: Family, second: Family, time: float, units: Mapping[str, float]
) -> Target:
    """The target P(X > Y), for X from `first` and Y from `second`, which share their parameters.

    `time` is a typical lifetime. `units` gives the scale of each parameter that is measured in
    time.
    """
    logit = _closed_logit(first, second, time)
    if logit is None:
        symbols = first.logpdf.symbols | second.logpdf.symbols
        used = [p for p in first.parameters if p.symbol in symbols]
        # The latest result is kept, since a posterior evaluates the same nodes many times.
        last: dict[bytes, Array] = {}

        def function(*arrays: Array) -> Array:
            stack = np.array(np.broadcast_arrays(*arrays))
            flat = stack.reshape(len(used), -1, 1)
            key = flat.tobytes()
            if key not in last:
                last.clear()
                last[key] = _logit(
                    first, second, {p.name: a for p, a in zip(used, flat, strict=True)}
                )
            return last[key].reshape(stack.shape[1:])

        primitive = numerical(
            name, function, [_difference_step(p, units.get(p.name, 1.0)) for p in used]
        )
        logit = primitive(*(p.symbol for p in used))
    return Target(Parameter(name, 0, 1, closed=True), fn.EXPIT(logit), logit)
