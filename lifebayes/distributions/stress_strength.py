"""The stress-strength reliability P(X > Y) of two independent lifetimes, as a target.

The same quantity is the probability that one of two competing risks causes the failure.

Without a closed form it is an integral. Its derivatives in the parameters are then found by
differentiating under the integral sign, or by finite differences where that is not valid or the
trapezoid rule fails.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial, reduce
from itertools import combinations_with_replacement

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.integrals import integral
from lifebayes.distributions.numerical_property import interpolated_logarithm
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.quantiles import quantile_at_logit
from lifebayes.distributions.targets import Target
from lifebayes.distributions.trapezoid import Integrand, central_range, trapezoid_integrals
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ONE, Expr, Function, combine
from lifebayes.expr.special_functions import numerical
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, ignore_fp_errors, remember_recent

Values = dict[str, Array]  # a column for each parameter
# A partial derivative, as the sorted positions of the parameters by which it differentiates.
Derivative = tuple[int, ...]

# P(X > Y) and P(X <= Y) are integrated separately. If they do not add to 1 within this tolerance,
# the result is NaN.
_TOTAL_TOLERANCE = 1e-5
_MAX_INTERPOLATED = 3  # With more parameters, an interpolant costs more than it saves.
_MAX_EXACT_ORDER = 2  # Higher derivatives are finite differences.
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


def _tail_integrands(over: Family, other: Family) -> list[Expr]:
    """The log integrands of P(other > over) and P(other <= over), in the lifetime of `over`."""
    family = other.on_real_line
    return [over.logpdf + family.at(tail, over.x) for tail in (family.logsf, family.logcdf)]


def _log_odds(over: Family, other: Family, values: Values, quartiles: Array) -> Array:
    """The log odds that a lifetime from `other` exceeds one from `over`."""
    log_integrands = _tail_integrands(over, other)
    sums = np.full((2, len(quartiles)), np.nan)
    if not (over.support.discrete or over.defective):
        integrands = [Integrand(one) for one in log_integrands]
        sums = trapezoid_integrals(over, values, integrands, quartiles=quartiles)
    unresolved = np.flatnonzero(np.isnan(sums[0]) & ~np.isnan(quartiles).any(1))
    if len(unresolved):
        subset = {name: a[unresolved, 0] for name, a in values.items()}
        sums[:, unresolved] = [integral(over, subset, one, panels=48) for one in log_integrands]
    if not over.defective:
        sums[:, ~(np.abs(sums.sum(0) - 1) < _TOTAL_TOLERANCE)] = np.nan
    return np.asarray(np.log(sums[0]) - np.log(1 - sums[0] if over.defective else sums[1]))


def _derivatives_up_to(order: int, n_parameters: int) -> list[Derivative]:
    positions = range(n_parameters)
    return [one for k in range(1, order + 1) for one in combinations_with_replacement(positions, k)]


@lru_cache(maxsize=64)
def _derivative_integrands(
    over: Family, other: Family, symbols: tuple[Expr, ...], order: int
) -> list[Integrand]:
    """The integrand of each of the two probabilities, followed by those of its derivatives."""
    integrands = []
    for log_size in _tail_integrands(over, other):
        factors: dict[Derivative, Expr] = {(): ONE}
        for derivative in _derivatives_up_to(order, len(symbols)):
            factor, by = factors[derivative[:-1]], symbols[derivative[-1]]
            factors[derivative] = factor.diff(by) + factor * log_size.diff(by)
        integrands += [Integrand(log_size, factor) for factor in factors.values()]
    return integrands


def _log_odds_derivatives(
    symbols: tuple[Expr, ...],
    order: int,
    over: Family,
    other: Family,
    values: Values,
    quartiles: Array,
) -> Array:
    """The derivatives (k, rows) of `_log_odds` up to this order; NaN where the quadrature fails."""
    integrands = _derivative_integrands(over, other, symbols, order)
    sums = trapezoid_integrals(over, values, integrands, quartiles=quartiles)
    sums = sums.reshape(2, -1, len(quartiles))
    of_logs = sums[:, 1:] / sums[:, :1]
    for k, derivative in enumerate(_derivatives_up_to(order, len(symbols))):
        if len(derivative) == 2:  # (log P)'' = P''/P - (log P)'(log P)'
            of_logs[:, k] -= of_logs[:, derivative[0]] * of_logs[:, derivative[1]]
    return np.asarray(of_logs[0] - of_logs[1])


class _LogitByQuadrature:
    """The logit of P(X > Y) and its derivatives, as primitives of the expression graph."""

    def __init__(
        self, name: str, first: Family, second: Family, units: Mapping[str, float]
    ) -> None:
        self._name, self._first, self._second = name, first, second
        used = first.logpdf.symbols | second.logpdf.symbols
        parameters = [p for p in first.parameters if p.symbol in used]
        self._symbols = tuple(p.symbol for p in parameters)
        steps = [_difference_step(p, units.get(p.name, 1.0)) for p in parameters]
        self._differenced = numerical(name, self._value, steps)(*self._symbols)
        self._is_smooth = first.has_smooth_integrals and second.has_smooth_integrals
        # All the derivatives of one order are computed together, but each is asked for separately.
        self._all_of_order = [
            remember_recent(partial(self._over_narrower, order))
            for order in range(_MAX_EXACT_ORDER + 1)
        ]
        self._primitive = cache(self._new_primitive)
        self.expression = self._primitive(())(*self._symbols)
        if self._is_smooth and len(parameters) <= _MAX_INTERPOLATED:
            self.expression = interpolated_logarithm(name, self.expression, parameters)

    def _new_primitive(self, derivative: Derivative) -> Function:
        def chain_rule(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
            return combine(
                (self._primitive(tuple(sorted((*derivative, k))))(*node.args) * d(argument), 1)
                for k, argument in enumerate(node.args)
            )

        function = partial(self._derivative, derivative) if derivative else self._value
        return Function(f"{self._name}{derivative}", function, chain_rule, numerical=True)

    @ignore_fp_errors
    def _over_narrower(self, order: int, points: Array) -> Array:
        """The logit, or all its derivatives up to a positive order, at points (parameters, rows).

        The integral is over the narrower distribution, across which the other's tails change
        slowly.
        """
        first, second = self._first, self._second
        integrate = partial(_log_odds_derivatives, self._symbols, order) if order else _log_odds
        values = {s.name: row[:, None] for s, row in zip(self._symbols, points, strict=True)}
        of_first, of_second = (central_range(f, values, np.zeros(1)) for f in (first, second))
        over_first = (np.diff(of_first) < np.diff(of_second))[:, 0] & (not first.support.discrete)
        if first.support.depends_on_parameters:
            # Prefer the one that begins later, so that the other's threshold is no kink in range.
            first_start, second_start = (f.support.endpoints(values)[0] for f in (first, second))
            gap = np.ravel(first_start - second_start)
            over_first = np.where(gap == 0, over_first, gap > 0)
        over_first &= not first.defective
        parts = []
        for rows, over, other, quartiles, sign in (
            (~over_first, second, first, of_second, 1),
            (over_first, first, second, of_first, -1),
        ):
            if rows.any():
                subset = {name: column[rows] for name, column in values.items()}
                parts.append(sign * np.atleast_2d(integrate(over, other, subset, quartiles[rows])))
        result = np.empty((len(parts[0]), len(over_first)))
        result[:, np.argsort(over_first, kind="stable")] = np.hstack(parts)
        return result

    def _value(self, *arguments: Array) -> Array:
        points = np.array(np.broadcast_arrays(*arguments))
        if not points.size:
            return np.empty(points.shape[1:])
        return self._all_of_order[0](points.reshape(len(points), -1)).reshape(points.shape[1:])

    def _derivative(self, derivative: Derivative, *arguments: Array) -> Array:
        shape, order = np.broadcast(*arguments).shape, len(derivative)
        points = np.reshape(np.broadcast_arrays(*arguments), (len(arguments), -1))
        result = np.full(points.shape[1], np.nan)
        if self._is_smooth and order <= _MAX_EXACT_ORDER and points.size:
            position = _derivatives_up_to(order, len(points)).index(derivative)
            result[:] = self._all_of_order[order](points)[position]
        rest = np.flatnonzero(np.isnan(result) & ~np.isnan(points).any(0))
        if len(rest):
            formula = reduce(Expr.diff, [self._symbols[k] for k in derivative], self._differenced)
            inputs = {s.name: row[rest] for s, row in zip(self._symbols, points, strict=True)}
            result[rest] = evaluate(formula, inputs)
        return result.reshape(shape)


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
        logit = _LogitByQuadrature(name, first, second, units).expression
    return Target(Parameter(name, 0, 1, closed=True), fn.EXPIT(logit), logit)
