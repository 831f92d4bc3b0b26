"""Quantiles for a batch of parameter values, and random lifetimes by inversion.

A closed form is used where there is one. Otherwise the equation logit F(x) = logit p is solved for
the unconstrained variable t of `UnconstrainedMap`, which is accurate in both tails. Many
quantiles of one distribution, as a simulation needs, are interpolated in a table of such solutions.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial

import numpy as np

from lifebayes.distributions.family import LOG_P, LOG_Q, Family
from lifebayes.expr import functions as fn
from lifebayes.expr import jit
from lifebayes.expr.graph import Expr, symbol
from lifebayes.expr.objective import evaluate_per_observation
from lifebayes.expr.stages import CACHE_BLOCK_SIZE, evaluate_compiled
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, Numbers, chunks, finite_or, ignore_fp_errors, take_rows
from lifebayes.numerics.roots import find_root, find_root_newton

LOG_RANGE = (-744.0, 709.0)  # the logarithms of the smallest and largest doubles, which bound t
# One more Newton step follows once the error is below this, and that step roughly squares it.
_NEWTON_TOLERANCE = 1e-9
# A step of Halley's method cubes the error instead, provided that the density is smooth.
_HALLEY_TOLERANCE, _MAX_HALLEY_STEPS = 1e-5, 6
_APPROXIMATE_TOLERANCE = 0.05  # The last step then leaves an error near 0.001 in the logit.
# A discrete CDF within this of the probability, on the logit scale, is taken to equal it. Rounding
# error then cannot move a quantile to the next integer.
_TIE_TOLERANCE = 1e-12
_INTEGER_STEPS_PER_ROUND = 6  # enough to find any quantile up to 7
# An interpolation table has a polynomial of this degree for each interval of logits of this width.
_DEGREE, _INTERVAL_WIDTH = 7, 0.25
# The largest |logit| in a table. The wide table, which is kept for the whole of a study, reaches
# the probability 1e-7. The narrow one is built for each fitted distribution of a bootstrap.
_WIDE_TABLE, _NARROW_TABLE = 16, 7
# The limit on a polynomial's Chebyshev coefficient of the highest degree. The error in t, which is
# the relative error of a lifetime, is typically a hundredth of that coefficient.
_TABLE_TOLERANCE = 3e-12
_GUIDE_INTERVALS = 2048  # into which the logits of a discrete distribution's table are divided
_MIN_QUANTILES_PER_TABLE = 1000  # Fewer than this do not repay the cost of a table.
_P = symbol("probability", sign=1, per_observation=True)
_GOAL = symbol("asinh of the wanted logit", per_observation=True)


@lru_cache(maxsize=256)
def logit_and_slope(family: Family) -> tuple[Expr, Expr]:
    """The logit of the CDF, and its derivative in x."""
    return family.logit, fn.exp(family.logpdf - family.logcdf_fast - family.logsf_fast)


def _logit_at(
    family: Family, values: Mapping[str, Numbers], t: Array, is_repeated: bool
) -> tuple[Array, Array]:
    """The logit of the CDF at the unconstrained variable t, and its derivative in t."""
    mapping = family.support.unconstrained_map(values)
    formulas, inputs = logit_and_slope(family), {**values, "x": mapping.x(t)}
    if is_repeated and jit.is_enabled():
        logit_at_t, slope = evaluate_compiled(formulas, inputs, t.shape)
    else:
        logit_at_t, slope = evaluate_all(formulas, inputs)
    return logit_at_t, slope * np.exp(mapping.log_slope(t))


def _solve(
    family: Family,
    values: Mapping[str, Numbers],
    logit: Array,
    start: Numbers = 0.0,
    tolerance: float = _NEWTON_TOLERANCE,
    *,
    is_repeated: bool = False,
) -> Array:
    """Find the t at which the CDF has each logit, by safeguarded Newton iteration from `start`.

    Both sides of the equation are passed through asinh. In a light tail the logit grows
    exponentially in t, and its asinh is nearly linear. `is_repeated` says that the caller solves so
    often that even a few equations repay compiled code.
    """
    logit, starts, *arrays = np.broadcast_arrays(logit, start, *values.values())
    result = np.arcsinh(logit.ravel())  # an infinite or NaN logit is its own answer
    finite = np.isfinite(result)
    goal = result[finite]
    inputs = {name: array.ravel()[finite] for name, array in zip(values, arrays, strict=True)}

    def equation(t: Array, rows: Array) -> tuple[Array, Array]:
        of_rows = {name: array[rows] for name, array in inputs.items()}
        logit_at_t, slope = _logit_at(family, of_rows, t, is_repeated)
        return np.arcsinh(logit_at_t) - goal[rows], slope / np.hypot(1, logit_at_t)

    result[finite] = find_root_newton(equation, starts.ravel()[finite], LOG_RANGE, tolerance)
    # A search that ends at a limit means that the quantile is beyond the range of a double.
    result[result > LOG_RANGE[1] - 1e-6] = np.inf
    result[result < LOG_RANGE[0] + 1e-6] = -np.inf
    return result.reshape(logit.shape)


@lru_cache(maxsize=64)
def _halley_formulas(family: Family) -> tuple[Expr, Expr]:
    """The residual at x of the equation in `_solve`, and the step in t of Halley's method."""
    x, low, high = family.x, family.support.low, family.support.high
    distances = [distance for distance in (x - low, high - x) if math.isfinite(distance.value)]
    if len(distances) == 2:
        dx_dt = (x - low) * (high - x) / (high - low)
    else:
        dx_dt = distances[0] if distances else fn.power(1 + x**2, 0.5)
    logit, slope = logit_and_slope(family)
    residual, asinh_slope = fn.ASINH(logit) - _GOAL, fn.power(1 + logit**2, -0.5)
    newton_step = -residual / (asinh_slope * slope * dx_dt)
    # The ratio of the residual's second derivative to its first, in x and then in t.
    ratio = family.logpdf.diff(x) + slope * (2 * fn.EXPIT(logit) - 1 - logit * asinh_slope**2)
    correction = newton_step * (ratio * dx_dt + dx_dt.diff(x)) / 2
    # Far from the root the correction is large and unreliable, and Newton's step is taken.
    return residual, newton_step / (1 + fn.if_negative(correction**2 - 0.5, correction, 0))


def _halley(
    family: Family, values: Mapping[str, Array], logit: Array, start: Array
) -> tuple[Array, Array]:
    """Apply Halley's method to whole rows of t. Return the last t, and where it has converged.

    The parameter values are columns, so work on the parameters alone is done once for each row.
    """
    is_smooth = not (family.switches or family.has_components)
    tolerance = _HALLEY_TOLERANCE if is_smooth else _NEWTON_TOLERANCE
    t, solved, goal = start.copy(), np.zeros(start.shape, dtype=bool), np.arcsinh(logit)
    rows = np.arange(len(t))
    for iteration in range(_MAX_HALLEY_STEPS):
        inputs, old_t = {name: take_rows(a, rows) for name, a in values.items()}, t[rows]
        inputs["x"] = family.support.unconstrained_map(inputs).x(old_t)
        inputs[_GOAL.name] = take_rows(goal, rows)
        residual, step = evaluate_compiled(_halley_formulas(family), inputs, old_t.shape)
        t[rows] = old_t + np.clip(step, -(2.0**iteration), 2.0**iteration)
        solved[rows] = is_solved = (np.abs(residual) < tolerance) & (np.abs(step) < 1)
        rows = rows[~(is_solved.all(1) | np.isnan(step).any(1))]
        if not len(rows):
            break
    return t, solved


def _interpolated_roots(family: Family, values: Mapping[str, Array], logit: Array) -> Array:
    """Solve for t at both ends and the middle of each row of logits, and interpolate linearly."""
    least, greatest = logit.min(1, keepdims=True), logit.max(1, keepdims=True)
    middle = (least + greatest) / 2
    logits = np.hstack([least, middle, greatest])
    roots = _solve(family, values, logits, tolerance=_APPROXIMATE_TOLERANCE, is_repeated=True)
    first, centre, last = roots.T[..., None]
    fraction = (logit - middle) / (greatest - middle)
    return centre + fraction * np.where(fraction < 0, centre - first, last - centre)


@ignore_fp_errors
def quantile_from_guess(
    family: Family, values: Mapping[str, Array], log_p: Array, log_q: Array, guess: Array
) -> Array:
    """The quantiles (rows, n) of a continuous family, given a guess at each.

    Halley's method starts from the guesses. If it fails in a row, as it may where the guesses are
    far out in a tail, it starts again from `_interpolated_roots`. `_solve` finds any that remain.
    """
    logit = np.atleast_2d(log_p - log_q)
    values = {name: np.atleast_2d(column) for name, column in values.items()}
    mapping = family.support.unconstrained_map(values)
    start = np.broadcast_arrays(finite_or(mapping.t(guess), 0), logit, *values.values())[0]
    t, solved = _halley(family, values, logit, start)
    rows = np.flatnonzero(~solved.all(1))
    if len(rows):
        of_rows = {name: take_rows(column, rows) for name, column in values.items()}
        logits = np.broadcast_to(logit, t.shape)[rows]
        start = _interpolated_roots(family, of_rows, logits)
        t[rows], solved[rows] = _halley(family, of_rows, logits, start)
    if not solved.all():
        rest = np.nonzero(~solved)
        logit, *columns = (np.broadcast_to(a, t.shape)[rest] for a in (logit, *values.values()))
        at_rest = dict(zip(values, columns, strict=True))
        t[rest] = _solve(family, at_rest, logit, t[rest], is_repeated=True)
    return mapping.x(t)


def _discrete_quantile(family: Family, values: Mapping[str, Numbers], logit: Array) -> Array:
    """Find the smallest integer at which the CDF reaches each logit."""
    first, last = family.support.outer_bounds
    shape = np.broadcast_shapes(logit.shape, *map(np.shape, values.values()))
    goal, *arrays = (a.ravel() for a in np.broadcast_arrays(logit, *values.values()))
    below, above = np.full((2, len(goal)), [[first - 1.0], [last]])

    def excess(rows: Array, k: Array) -> Array:
        inputs = {name: array[rows] for name, array in zip(values, arrays, strict=True)}
        return evaluate(family.logit, {**inputs, "x": k}) - (goal[rows] - _TIE_TOLERANCE)

    # The search goes in rounds, so that a few huge quantiles do not prolong it for all the others.
    rows = np.flatnonzero(np.isfinite(goal))
    while len(rows):
        search = partial(excess, rows), below[rows], above[rows], _INTEGER_STEPS_PER_ROUND
        start, end, _ = find_root(*search, integer=True)
        is_open = ((start != below[rows]) | (end != above[rows])) & (end - start > 1)
        below[rows], above[rows] = start, end
        rows = rows[is_open]
    smallest = above.reshape(shape)
    return np.where(logit == -np.inf, first, np.where(np.isnan(logit), np.nan, smallest))


@ignore_fp_errors
def quantile(family: Family, values: Mapping[str, Numbers], log_p: Array, log_q: Array) -> Array:
    """The x with log F(x) = log_p and log S(x) = log_q, broadcast against the parameter values."""
    if family.support.discrete or family.quantile is None:
        return _numerical_quantile(family, values, np.asarray(log_p - log_q))
    return evaluate(family.quantile, {**values, LOG_P.name: log_p, LOG_Q.name: log_q})


@ignore_fp_errors
def quantile_at_logit(family: Family, values: Mapping[str, Numbers], logit: Array) -> Array:
    """The quantile at the probability whose logit is given."""
    return quantile(family, values, -np.logaddexp(0, -logit), -np.logaddexp(0, logit))


@ignore_fp_errors
def approximate_quantile(
    family: Family, values: Mapping[str, Numbers], log_p: Array, log_q: Array
) -> Array:
    """A cheaper `quantile` that is accurate enough to place the nodes of a quadrature rule."""
    if family.support.discrete or family.quantile is not None:
        return quantile(family, values, log_p, log_q)
    t = _solve(family, values, log_p - log_q, tolerance=_APPROXIMATE_TOLERANCE)
    return family.support.unconstrained_map(values).x(t)


class _QuantileTable:
    """Piecewise polynomial interpolation of t in the logit, for one or more distributions.

    `values` has one number for each distribution, for each parameter. The table covers the logits
    from -`reach` to `reach`.
    """

    def __init__(self, family: Family, values: Mapping[str, Array], reach: int) -> None:
        self._family, self._values, self._reach = family, values, reach
        self._n_intervals = round(2 * reach / _INTERVAL_WIDTH)
        per_table = {name: column[:, None, None] for name, column in values.items()}
        edges = np.linspace(-reach, reach, self._n_intervals + 1)[:, None]
        at_edges = _solve(family, per_table, edges)
        # The Chebyshev points of [0, 1] include both ends, so a jump cannot hide between intervals.
        nodes = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
        left, right = at_edges[..., :-1, :], at_edges[..., 1:, :]
        logits = edges[:-1] + _INTERVAL_WIDTH * nodes[1:-1]
        inner = _solve(family, per_table, logits, left + (right - left) * nodes[1:-1])
        rises = np.concatenate([inner, right], -1).reshape(-1, _DEGREE) - left.reshape(-1, 1)
        # One row for each power of the position within an interval, the highest power first.
        powers = nodes[1:, None] ** np.arange(_DEGREE, 0, -1)
        self._coefficients = np.vstack([np.linalg.solve(powers, rises.T), left.ravel()])
        highest_chebyshev = self._coefficients[0] / 2.0 ** (2 * _DEGREE - 1)
        self._is_accurate = np.abs(highest_chebyshev) < _TABLE_TOLERANCE

    def quantiles(self, logit: Array, distribution: Array) -> Array:
        """The quantiles at logits (rows, n). `distribution` (rows, 1) says which each row uses.

        Beyond the table, and where a polynomial is not accurate, the interpolated value is only the
        start of Newton's method.
        """
        t, accurate = np.empty(logit.shape), np.abs(logit) < self._reach
        for rows in chunks(len(logit), CACHE_BLOCK_SIZE // logit.shape[1]):
            position = (logit[rows] + self._reach) / _INTERVAL_WIDTH
            position = np.fmin(np.fmax(position, 0), self._n_intervals - 1e-13)
            index = position.astype(np.intp)
            position -= index
            index += self._n_intervals * distribution[rows]
            value = self._coefficients[0].take(index)
            for coefficient in self._coefficients[1:]:
                value *= position
                value += coefficient.take(index)
            t[rows] = value
            accurate[rows] &= self._is_accurate.take(index)
        values = {name: column[distribution] for name, column in self._values.items()}
        if not accurate.all():
            rest = np.nonzero(~accurate)
            at_rest = {name: column[rest[0], 0] for name, column in values.items()}
            t[rest] = _solve(self._family, at_rest, logit[rest], t[rest])
        return self._family.support.unconstrained_map(values).x(t)


class _CountTable:
    """The counterpart of `_QuantileTable` for discrete distributions: a table of each one's CDF."""

    def __init__(self, family: Family, values: Mapping[str, Array], reach: int) -> None:
        self._family, self._values, self._reach = family, values, reach
        columns = {name: column[:, None] for name, column in values.items()}
        self._first, last = _discrete_quantile(family, columns, np.array([-reach, reach])).T
        lengths = np.fmin(last - self._first + 1, CACHE_BLOCK_SIZE)
        self._logits = [
            evaluate(family.logit, {**self._of(k), "x": first + np.arange(length)}) + _TIE_TOLERANCE
            for k, (first, length) in enumerate(zip(self._first, lengths, strict=True))
        ]

    def _of(self, distribution: int | Array) -> dict[str, Array]:
        return {name: column[distribution] for name, column in self._values.items()}

    def _look_up(self, k: int, logit: Array) -> Array:
        """The quantiles of distribution k, by the guide table method of Chen and Asau (1974).

        The logits are divided into narrow intervals. Most of them contain no step of the CDF, and
        so give the answer without a search. The result is NaN beyond the table.
        """
        table, reach = self._logits[k], self._reach
        at_edges = np.searchsorted(table, np.linspace(-reach, reach, _GUIDE_INTERVALS + 1))
        guide = np.r_[np.nan, np.where(np.diff(at_edges) == 0, at_edges[:-1], np.nan), np.nan]
        guide[guide == len(table)] = np.nan
        interval = logit * (_GUIDE_INTERVALS / (2 * reach)) + (_GUIDE_INTERVALS / 2 + 1)
        index = guide.take(interval.astype(np.intp), mode="clip")
        rest = np.flatnonzero(np.isnan(index))
        index[rest] = np.searchsorted(table, logit[rest])
        index[rest[(index[rest] == len(table)) | ~(np.abs(logit[rest]) < reach)]] = np.nan
        return self._first[k] + index

    def quantiles(self, logit: Array, distribution: Array) -> Array:
        """The quantiles at logits (rows, n). `distribution` (rows, 1) counts upwards from 0."""
        runs = np.split(logit, np.flatnonzero(np.diff(distribution[:, 0])) + 1)
        counts = np.concatenate([self._look_up(k, run.ravel()) for k, run in enumerate(runs)])
        beyond = np.flatnonzero(np.isnan(counts))
        if len(beyond):
            values = self._of(distribution[beyond // logit.shape[1], 0])
            counts[beyond] = _discrete_quantile(self._family, values, logit.take(beyond))
        return counts.reshape(logit.shape)


def _table(family: Family, values: Mapping[str, Array], reach: int) -> _QuantileTable | _CountTable:
    return (_CountTable if family.support.discrete else _QuantileTable)(family, values, reach)


@lru_cache(maxsize=64)
def _wide_table(
    family: Family, names: tuple[str, ...], points: tuple[tuple[float, ...], ...]
) -> _QuantileTable | _CountTable:
    """The table of the distributions whose parameters, in the order of `names`, are `points`."""
    with jit.without_jit():  # The table must not depend on which job first asks for it.
        return _table(family, dict(zip(names, np.array(points).T, strict=True)), _WIDE_TABLE)


@lru_cache(maxsize=256)
def _of_probability(formula: Expr) -> Expr:
    """Rewrite a quantile function of LOG_P and LOG_Q as a function of p itself."""
    return formula.substitute({LOG_P: fn.log(_P), LOG_Q: fn.LOG1P(-_P)})


def _from_one_table(
    family: Family,
    values: Mapping[str, Numbers],
    logit: Array,
    tabulated_with: Sequence[Mapping[str, float]] = (),
) -> Array:
    """The quantiles of one distribution, from a table that it may share with others."""
    if not logit.size:
        return np.empty(logit.shape)
    is_shared = values in tabulated_with and not family.support.discrete
    distributions = tabulated_with if is_shared else [values]
    points = tuple(tuple(float(one[name]) for name in values) for one in distributions)
    table = _wide_table(family, tuple(values), points)
    rows = logit.reshape(-1, logit.shape[-1] if logit.ndim else 1)
    position = np.full((len(rows), 1), distributions.index(values))
    return table.quantiles(rows, position).reshape(logit.shape)


def _numerical_quantile(family: Family, values: Mapping[str, Numbers], logit: Array) -> Array:
    """Invert the CDF: from tables if each distribution has many logits, and otherwise directly."""
    shapes = set(map(np.shape, values.values())) - {()}
    if logit.size >= _MIN_QUANTILES_PER_TABLE and not shapes:
        return _from_one_table(family, values, logit)
    if logit.size >= _MIN_QUANTILES_PER_TABLE and logit.ndim == 2 and shapes == {(len(logit), 1)}:
        # The resamples of one fit are consecutive rows with the same parameter values.
        columns = np.hstack(np.broadcast_arrays(*values.values()))
        is_new = np.r_[True, (columns[1:] != columns[:-1]).any(1)]
        if logit.size >= _MIN_QUANTILES_PER_TABLE * is_new.sum():
            distinct = dict(zip(values, columns[is_new].T, strict=True))
            table = _table(family, distinct, _NARROW_TABLE)
            return table.quantiles(logit, is_new.cumsum()[:, None] - 1)
    if family.support.discrete:
        return _discrete_quantile(family, values, logit)
    return family.support.unconstrained_map(values).x(_solve(family, values, logit))


@ignore_fp_errors
def invert_uniforms(
    family: Family,
    values: Mapping[str, float],
    uniforms: Array,
    tabulated_with: Sequence[Mapping[str, float]] = (),
) -> Array:
    """Turn uniform random numbers into lifetimes, all at the same parameter values.

    `tabulated_with` may list several sets of parameter values, among them `values`. If they need
    tables of quantiles, those are built together, which is faster than one by one.
    """
    if family.support.discrete or family.quantile is None:
        return _from_one_table(family, values, np.log(uniforms / (1 - uniforms)), tabulated_with)
    formula, flat = _of_probability(family.quantile), uniforms.reshape(-1)
    times = np.empty(uniforms.size)
    for block in chunks(len(flat), CACHE_BLOCK_SIZE):
        times[block] = evaluate(formula, {**values, _P.name: flat[block]})
    return times.reshape(uniforms.shape)


@ignore_fp_errors
def invert_rows(family: Family, values: Mapping[str, Numbers], uniforms: Array) -> Array:
    """Turn uniform random numbers into lifetimes, where each row has its own parameter values."""
    if family.support.discrete or family.quantile is None:
        return _numerical_quantile(family, values, np.log(uniforms / (1 - uniforms)))
    return evaluate_per_observation(
        _of_probability(family.quantile), {**values, _P.name: uniforms}, len(uniforms)
    )
