"""Derive the CDF and the density of a family that is defined by its quantile function Q alone.

The logit z of the CDF at x is the root of Q(z) = x. It is a primitive of the expression graph,
whose value comes from Newton's method and whose derivatives from the implicit function theorem.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from lifebayes.distributions.checks import trial_values
from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.distributions.support import INFINITY, MINUS_INFINITY, REAL, Support
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ONE, ZERO, Expr, Function, combine, symbol, wrap
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, Numbers, ignore_fp_errors
from lifebayes.numerics.roots import find_root_newton

_LOGIT = symbol("logit of the CDF", per_observation=True)
# The equation is solved for asinh(z), between these limits. Beyond them the CDF is 0 or 1.
_SEARCH_LIMIT = 690.0
_NEWTON_TOLERANCE = 1e-9  # in units of the distance between the quantiles at z = -1 and z = 1
# At these logits the probabilities are 0 and 1, but their logarithms are still finite.
_LOGIT_AT_ENDPOINT = 1e90
# A value that changes by the second factor when the logit grows by the first has no finite limit
# other than 0.
_LOGIT_RATIO, _MIN_GROWTH = 1e45, 1.01
_CHECKED_LOGITS = np.linspace(-12, 12, 193)  # of probabilities from 6e-6 to 1 - 6e-6


def _in_logit(quantile: Expr) -> Expr:
    return quantile.substitute({LOG_P: -fn.softplus(-_LOGIT), LOG_Q: -fn.softplus(_LOGIT)})


@ignore_fp_errors
def _limit(node: Expr, at_endpoint: Mapping[str, Array]) -> Expr | None:
    """The limit of an expression at an endpoint, as a formula in the parameters.

    `at_endpoint` holds trial values of the parameters, and the logs of p and 1 - p at p = 0 or 1.
    The result is None if the limit has no such formula, as when it is infinite at some trials only.
    """
    if not node.per_observation:
        return node
    values = evaluate(node, at_endpoint)
    # A power of log p tends to 0 or infinity too slowly to reach it, but it is still changing.
    nearer_middle = {name: at_endpoint[name] / _LOGIT_RATIO for name in (LOG_P.name, LOG_Q.name)}
    growth = np.abs(values / evaluate(node, {**at_endpoint, **nearer_middle}))
    values = np.select(
        [growth > _MIN_GROWTH, growth < 1 / _MIN_GROWTH], [values * np.inf, 0], values
    )
    if (values == values[0]).all():
        return wrap(values[0])
    limits = [_limit(arg, at_endpoint) for arg in node.args]
    finite = [limit for limit in limits if limit is not None and math.isfinite(limit.value)]
    return node.rebuilt(finite) if len(finite) == len(limits) else None


def _endpoints(family: Family, quantile: Expr) -> list[Expr | None]:
    """Q(0) and Q(1) as formulas in the parameters, with None for one that has no formula."""
    trials = trial_values(replace(family, support=REAL))
    values = {name: np.array([one[name] for one in trials]) for name in family.names}
    log_zero, log_one = np.array(-_LOGIT_AT_ENDPOINT), np.array(-0.0)
    return [
        _limit(quantile, values | {LOG_P.name: log_p, LOG_Q.name: log_q})
        for log_p, log_q in ((log_zero, log_one), (log_one, log_zero))
    ]


def implied_support(family: Family, quantile: Expr) -> Support:
    """The interval from Q(0) to Q(1). An endpoint without a formula is taken to be infinite."""
    low, high = _endpoints(family, quantile)
    if low is high or low is INFINITY or high is MINUS_INFINITY:
        return REAL  # The function does not increase, which `check_increasing` reports.
    return Support(low or MINUS_INFINITY, high or INFINITY)


def check_increasing(family: Family, quantile: Expr, values: Mapping[str, float]) -> str | None:
    """Describe how a quantile function fails to rise through the support, or return None."""
    formula = _in_logit(quantile)
    inputs: dict[str, Numbers] = {**values, _LOGIT.name: _CHECKED_LOGITS}
    x, slope = evaluate_all([formula, formula.diff(_LOGIT)], inputs)
    low, high = family.support.endpoints(values)
    rounding = 1e-12 * np.abs(x)
    for violated, problem in (
        (np.isnan(x), "it is undefined"),
        (slope <= 0, "it does not increase"),
        ((x + rounding < low) | (x - rounding > high), "it is outside the support"),
    ):
        if violated.any():
            logit = min(_CHECKED_LOGITS[violated], key=abs)
            return f"{problem} at p = {1 / (1 + math.exp(-logit)):.4g}"
    return None


def _inverse(family: Family, formula: Expr, support: Support) -> Function:
    """The primitive z(x, parameters) that inverts `formula`, whose values lie in `support`."""
    symbols, slope = [p.symbol for p in family.parameters], formula.diff(_LOGIT)

    @ignore_fp_errors
    def solve(*arguments: Array) -> Array:
        x, *columns = (a.ravel() for a in np.broadcast_arrays(*arguments))
        values = dict(zip(family.names, columns, strict=True))
        # Both sides are compared on the unconstrained scale, where the tails keep their accuracy.
        mapping = support.unconstrained_map(values)
        below, above = (mapping.t(evaluate(formula, values | {_LOGIT.name: z})) for z in (-1, 1))
        goal, unit = mapping.t(x), above - below
        solvable = np.flatnonzero(np.isfinite(goal) & (unit > 0))

        def equation(u: Array, rows: Array) -> tuple[Array, Array]:
            rows = solvable[rows]
            inputs = {name: column[rows] for name, column in values.items()}
            q, dq = evaluate_all([formula, slope], inputs | {_LOGIT.name: np.sinh(u)})
            of_rows = support.unconstrained_map(inputs)
            t = of_rows.t(q)
            dt = dq * np.cosh(u) * np.exp(-of_rows.log_slope(t))
            return (t - goal[rows]) / unit[rows], dt / unit[rows]

        limits = -_SEARCH_LIMIT, _SEARCH_LIMIT
        u = find_root_newton(equation, np.zeros(len(solvable)), limits, _NEWTON_TOLERANCE)
        logit = np.where(np.isinf(goal), goal, np.nan)
        logit[solvable] = np.where(np.abs(u) > _SEARCH_LIMIT - 1, u * np.inf, np.sinh(u))
        return logit.reshape(np.broadcast(*arguments).shape)

    def derivative(node: Expr, d: Callable[[Expr], Expr]) -> Expr:
        at = dict(zip(symbols, node.args[1:], strict=True)) | {_LOGIT: node}
        moves = combine((formula.diff(s).substitute(at) * d(at[s]), -1) for s in symbols)
        return (d(node.args[0]) + moves) / slope.substitute(at)

    return Function(f"inverse of {formula.order}", solve, derivative)


def from_quantile(family: Family, quantile: Expr) -> Family:
    """Give a family, of which only the parameters and support count, this quantile function."""
    # A location is subtracted from x first, so that a large one costs no accuracy.
    locations = [p.symbol for p in family.parameters if quantile.diff(p.symbol) is ONE]
    location = locations[0] if locations else ZERO
    formula = _in_logit(quantile - location)
    inverse = _inverse(family, formula, family.support.mapped(lambda end: end - location))
    logit = inverse(family.x - location, *(p.symbol for p in family.parameters))
    logcdf, logsf = -fn.softplus(-logit), -fn.softplus(logit)
    logpdf = logcdf + logsf - fn.log(formula.diff(_LOGIT)).substitute({_LOGIT: logit})

    # The range of Q may be narrower than the support, as in the generalized Pareto distribution.
    switches = []
    stated = family.support.low, family.support.high
    for side, endpoint, limit in zip((-1, 1), stated, _endpoints(family, quantile), strict=True):
        if limit is not endpoint:
            far = formula.substitute({_LOGIT: side * _LOGIT_AT_ENDPOINT})
            switches.append(family.x - (limit or far + location))
    return replace(
        family,
        logpdf=fn.if_negative(math.sinh(_SEARCH_LIMIT) - fn.absolute(logit), -math.inf, logpdf),
        logcdf_fast=logcdf,
        logsf_fast=logsf,
        quantile=quantile,
        switches=tuple(switches),
    )
