"""Numerical minimisation of the posterior risk, for a loss whose Bayes rule has no closed form.

The whole range of the decision is scanned first, and the best bracket is then narrowed. A separable
loss has a risk with an exact derivative, whose root is found by bisection. Any other risk is
averaged over the posterior quantiles and minimised by golden-section search.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lifebayes.bayes.estimates import Estimates
from lifebayes.bayes.losses.quantile_function import PosteriorQuantiles
from lifebayes.bayes.losses.user_defined import LossFormula
from lifebayes.bayes.posterior.logsumexp import signed_log
from lifebayes.bayes.priors.spline import from_real_line, point_in_range
from lifebayes.distributions.parameter import Parameter
from lifebayes.expr.graph import Expr
from lifebayes.expr.tape import evaluate
from lifebayes.numerics.arrays import Array, chunks, finite_or
from lifebayes.numerics.roots import find_minimum, find_root
from lifebayes.status import Status

# The decisions that are scanned for a separable loss, on the real line. They reach 670, so that for
# a positive decision they cover nearly the whole range of a double.
_SCAN = np.sinh(np.linspace(-7.2, 7.2, 160))
# The decisions that are scanned for any other loss, in posterior standard deviations.
_SCAN_AROUND_MEDIAN = np.sinh(np.linspace(-9, 9, 37))
_BISECTION_STEPS = 56  # enough to reach the last digit of a double
_GOLDEN_SECTION_STEPS = 28  # These shrink the bracket to 1e-6, below the error of the quantiles.
# A scanned risk counts as lower than the minimum found only by more than this fraction of the size
# of its terms, which allows for their rounding error.
_COMPARISON_TOLERANCE = 1e-9
_CANCELLATION = 1e-12  # A risk below this fraction of its terms is rounding error.
_MAX_ROWS = 400  # The number of replicates searched at once, which bounds the memory.


class Product(NamedTuple):
    """One term E[a(t)] b(d) of a separable risk, where E[a(t)] = mantissa * exp(shift)."""

    mantissa: Array
    shift: Array
    of_d: Expr


def _sum(products: Sequence[Product], d: Array) -> tuple[Array, Array, Array]:
    """Add the terms at decisions d (R or 1, m) without overflow.

    Return the sum and the sum of absolute values, both divided by exp(shift), and then the shift.
    """
    signs, logs = [], []
    for mantissa, shift, of_d in products:
        sign, size = signed_log(of_d, lambda part: evaluate(part, {"d": d}))
        signs.append(mantissa[:, None] * sign)
        logs.append(shift[:, None] + size + np.zeros_like(d))
    largest = finite_or(np.max(np.broadcast_arrays(*logs), axis=0), 0)
    terms = [sign * np.exp(log - largest) for sign, log in zip(signs, logs, strict=True)]
    return np.sum(terms, axis=0), np.abs(terms).sum(0), largest


def minimize_separable(
    products: Sequence[Product], loss: LossFormula, bounds: Parameter
) -> Estimates:
    """Minimise a risk that is a sum of terms E[a(t)] b(d).

    Terms that do not involve d are left out of the search, so the estimate exists even if one of
    them is infinite. The status is NO_MAXIMUM if the risk has no strict global minimum.
    """
    decision_at = partial(from_real_line, bounds)
    varying = [p for p in products if p.of_d.depends_on(loss.d)] or products
    derivative_terms = [p._replace(of_d=p.of_d.diff(loss.d)) for p in varying]

    def value_and_size(terms: Sequence[Product], coordinates: Array) -> tuple[Array, Array]:
        total, size, shift = _sum(terms, decision_at(coordinates))
        return total * np.exp(shift), size * np.exp(shift)

    def slope(coordinates: Array) -> Array:
        """The derivative of the risk, up to a positive factor."""
        return _sum(derivative_terms, decision_at(coordinates))[0]

    slopes, (scan, scan_size) = slope(_SCAN[None]), value_and_size(varying, _SCAN[None])
    brackets_minimum = (slopes[:, :-1] < 0) & (slopes[:, 1:] >= 0)
    bracket_risks = np.nan_to_num(np.fmin(scan[:, :-1], scan[:, 1:]), nan=1e308)
    best = np.where(brackets_minimum, bracket_risks, np.inf).argmin(1)[:, None]
    root = find_root(slope, _SCAN[best], _SCAN[best + 1], _BISECTION_STEPS).end

    minimum, minimum_size = value_and_size(varying, root)
    margin = _COMPARISON_TOLERANCE * (scan_size + minimum_size)
    lower_elsewhere = ((scan == -np.inf) | (scan + margin < minimum)).any(1)
    is_strict = (slope(root + 1e-6) > 0)[:, 0]
    found = brackets_minimum.any(1) & ~lower_elsewhere & is_strict

    risk, risk_size = value_and_size(products, root)
    has_expectations = np.isfinite(sum(p.mantissa + p.shift for p in varying))
    cancelled = (np.abs(risk) < _CANCELLATION * risk_size)[:, 0]
    status = np.select(
        [has_expectations & ~found, cancelled], [Status.NO_MAXIMUM, Status.INVALID], Status.OK
    )
    estimate = np.where(found, decision_at(root)[:, 0], np.nan)
    return Estimates(estimate, status, np.where(found, risk[:, 0], np.nan))


def _minimize_over_quantiles(
    quantiles: PosteriorQuantiles, loss: LossFormula, bounds: Parameter
) -> Array:
    """Return the decision of least risk, or NaN where the scan does not bracket a minimum."""

    def risk(coordinates: Array) -> Array:
        return quantiles.risk(loss, point_in_range(bounds, coordinates))

    below, centre, above = evaluate(
        bounds.inverse_transform, {"d": quantiles.at(np.array([[-1.0, 0, 1]]))}
    ).T
    unit = finite_or((above - below) / 2, 1)
    coordinates = finite_or(centre, 0) + np.where(unit > 0, unit, 1) * _SCAN_AROUND_MEDIAN[:, None]
    scan, rows = np.array([risk(one) for one in coordinates]), np.arange(len(unit))
    best = np.clip(np.where(np.isnan(scan), np.inf, scan).argmin(0), 1, len(coordinates) - 2)
    is_bracketed = (scan[best, rows] < scan[[best - 1, best + 1], rows]).all(0)
    is_bracketed &= ~(scan < scan[best, rows]).any(0)
    found = find_minimum(
        risk, coordinates[best - 1, rows], coordinates[best + 1, rows], _GOLDEN_SECTION_STEPS
    )
    return np.where(is_bracketed, point_in_range(bounds, found), np.nan)


def minimize_by_quantiles(
    quantiles: PosteriorQuantiles,
    loss: LossFormula,
    bounds: Parameter,
    finite: Array,
    estimate: Array | None = None,
) -> Estimates:
    """Minimise the risk over the posterior quantiles, in the replicates where it is `finite`.

    If the `estimate` is already known, as the median is, only its risk is computed.
    """
    size = len(quantiles.links)
    d, risk = np.full(size, np.nan if estimate is None else estimate), np.full(size, np.nan)
    status = np.full(size, Status.FAILED)
    # A count of 0 has an infinite link, so it is the values themselves that must be finite.
    usable = np.flatnonzero(finite & np.isfinite(quantiles.from_link(quantiles.links)).all(1))
    for part in chunks(len(usable), _MAX_ROWS):
        rows = usable[part]
        subset = quantiles.take(rows)
        found = _minimize_over_quantiles(subset, loss, bounds) if estimate is None else d[rows]
        accurate = subset.is_accurate(loss, np.where(np.isnan(found), subset.median, found))
        status[rows[accurate]] = np.where(np.isnan(found), Status.NO_MAXIMUM, Status.OK)[accurate]
        d[rows[accurate]], risk[rows[accurate]] = (
            found[accurate],
            subset.risk(loss, found)[accurate],
        )
    return Estimates(d, status, risk)
