"""The method of moments, with raw moments, L-moments or probability-weighted moments.

With d free parameters, the first d moments of the distribution are set equal to the sample's. The
distribution's moments are integrated numerically, and the equations are solved by the Gauss-Newton
method.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.functionals import split_power
from lifebayes.distributions.integrals import integrals
from lifebayes.distributions.model import Model
from lifebayes.distributions.trapezoid import Integrand, trapezoid_integrals
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ONE, Expr, combine, symbol
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.optimize.search import SearchPolicy
from lifebayes.optimize.starts import starts
from lifebayes.samples.sample import SampleBatch
from lifebayes.status import Reason

_CENTRE, _UNIT = symbol("centre of moments"), symbol("unit of moments", sign=1)
_DIFFERENCE_STEP = 1e-6  # of the forward differences for the Jacobian
# Shifts of the coordinates that are tried when a starting distribution has an infinite moment.
_TRIAL_SHIFTS = np.array([-4, -2, -1, -0.5, 0.5, 1, 2, 4])
# The largest residual of an accepted solution, for data standardised to unit variance.
_RESIDUAL_TOLERANCE = 1e-7
# The sum of squares is multiplied by this, since the optimiser's tolerances suit a log-likelihood.
_OBJECTIVE_SCALE = 1e4


@dataclass(frozen=True)
class Moments:
    """A kind of moment: that of order r = 1, 2, ... is E[Z^power(r) weight(family, r)].

    Z is X standardised by the sample's mean and standard deviation. The equations in Z have the
    same solutions as those in X, and are far better conditioned. `in_sample(z, r)` estimates the
    moment from each row of sorted values.
    """

    power: Callable[[int], int]
    weight: Callable[[Family, int], Expr]
    in_sample: Callable[[Array, int], Array]


def _polynomial_in_cdf(family: Family, coefficients: Sequence[int]) -> Expr:
    """Return the sum of c_k F(x)^k. For a discrete family it is averaged over the jump at x."""
    cdf = fn.exp(family.logcdf_fast)
    if not family.support.discrete:
        return combine((cdf**k, c) for k, c in enumerate(coefficients))
    before = cdf - fn.exp(family.logpdf)
    return combine(
        (cdf**j * before ** (k - j), c / (k + 1))
        for k, c in enumerate(coefficients)
        for j in range(k + 1)
    )


def _unbiased_estimate(ordered: Array, coefficients: Sequence[int]) -> Array:
    """Return the unbiased estimate of the sum of c_k E[X F(X)^k] from each row (Hosking 1990)."""
    n = ordered.shape[1]
    weight, weight_of_power = np.zeros(n), np.ones(n)
    for k, coefficient in enumerate(coefficients):
        weight += coefficient * weight_of_power
        weight_of_power = weight_of_power * (np.arange(n) - k) / (n - 1 - k)
    return (ordered * weight).mean(1)


def _linear_moments(polynomial: Callable[[int], list[int]]) -> Moments:
    """Return the moments E[Z P_r(F)], where `polynomial(r)` lists the coefficients of P_r."""
    return Moments(
        power=lambda r: 1,
        weight=lambda family, r: _polynomial_in_cdf(family, polynomial(r)),
        in_sample=lambda ordered, r: _unbiased_estimate(ordered, polynomial(r)),
    )


def _shifted_legendre(r: int) -> list[int]:
    """Return the coefficients of the shifted Legendre polynomial of degree r - 1."""
    return [(-1) ** (r - 1 - k) * math.comb(r - 1, k) * math.comb(r - 1 + k, k) for k in range(r)]


def _monomial(r: int) -> list[int]:
    """Return the coefficients of F^(r - 1)."""
    return [int(k == r - 1) for k in range(r)]


RAW_MOMENTS = Moments(lambda r: r, lambda family, r: ONE, lambda z, r: (z**r).mean(1))
L_MOMENTS = _linear_moments(_shifted_legendre)
# L-moments are linear combinations of these, so the two sets of equations have the same roots.
PROBABILITY_WEIGHTED_MOMENTS = _linear_moments(_monomial)


@dataclass(frozen=True)
class _MomentEquations:
    """The moment equations of every replicate in a batch."""

    model: Model
    integrands: Sequence[Integrand]
    standardization: dict[str, Array]
    sample_moments: Array  # (orders, replicates)

    @classmethod
    def of(cls, moments: Moments, model: Model, sample: SampleBatch) -> "_MomentEquations":
        assert sample.events is not None
        family, time = model.family, sample.events.time
        if sample.events.failed is not None:
            time = np.repeat(time, sample.events.failed[0].astype(np.intp), axis=1)
        mean, sd = time.mean(1), time.std(1)
        # If all times are equal up to rounding error, their common size serves as the unit.
        unit = np.where(sd > 1e-12 * np.abs(mean), sd, np.abs(mean) + (mean == 0))
        z, orders = (family.x - _CENTRE) / _UNIT, range(1, len(model.free) + 1)
        powers = {r: split_power(z, ONE, moments.power(r)) for r in orders}
        integrands = [
            Integrand(family.logpdf + log_growth, factor * moments.weight(family, r))
            for r, (log_growth, factor) in powers.items()
        ]
        standardized = (time - mean[:, None]) / unit[:, None]
        sample_moments = np.array([moments.in_sample(standardized, r) for r in orders])
        return cls(model, integrands, {_CENTRE.name: mean, _UNIT.name: unit}, sample_moments)

    def _values(self, point: Array, rows: Array) -> dict[str, Array]:
        """The values of the integrands' symbols other than x."""
        standardization = {name: value[rows] for name, value in self.standardization.items()}
        return self.model.take(rows).values(point) | standardization

    def residuals(self, point: Array, rows: Array) -> Array:
        """Return the distribution's moments minus the sample's, with shape (orders, m).

        Both sides are transformed by asinh, so that a huge moment does not dominate the step.
        """
        family, values = self.model.family, self._values(point, rows)
        moments = integrals(family, values, self.integrands, panels=24)
        return np.arcsinh(moments) - np.arcsinh(self.sample_moments[:, rows])

    def _by_differences(self, point: Array, rows: Array) -> tuple[Array, Array]:
        """Return the residuals, and their Jacobian (orders, d, m) by forward differences."""
        d, bounds = len(point), self.model.take(rows).bounds
        upper = bounds[1] if bounds else np.inf
        step = np.where(point + _DIFFERENCE_STEP > upper, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
        shifted = point[:, None] + step[:, None] * np.eye(d, d + 1)[..., None]
        values = self.residuals(shifted.reshape(d, -1), np.tile(rows, d + 1)).reshape(d, d + 1, -1)
        return values[:, -1], (values[:, :-1] - values[:, -1:]) / step

    @cached_property
    def _with_derivatives(self) -> list[Integrand]:
        """Each moment's integrand, followed by its derivative in each free parameter."""
        integrands = []
        for log_size, factor in self.integrands:
            integrands.append(Integrand(log_size, factor))
            for s in (p.symbol for p in self.model.free):
                integrands.append(Integrand(log_size, factor.diff(s) + factor * log_size.diff(s)))
        return integrands

    def _under_integral_sign(self, point: Array, rows: Array) -> tuple[Array, Array]:
        """Return the residuals and their Jacobian from one set of nodes, or NaN if that fails."""
        d, model = len(point), self.model.take(rows)
        columns = {name: value[:, None] for name, value in self._values(point, rows).items()}
        sums = trapezoid_integrals(model.family, columns, self._with_derivatives)
        sums = sums.reshape(d, d + 1, -1)
        moments, by_parameter = sums[:, 0], sums[:, 1:]
        by_coordinate = np.array([model.derivatives(p.symbol, point, 1)[1] for p in model.free])
        slopes = np.einsum("kpm,pim->kim", by_parameter, by_coordinate)
        residuals = np.arcsinh(moments) - np.arcsinh(self.sample_moments[:, rows])
        return residuals, slopes / np.hypot(1, moments)[:, None]

    def gauss_newton(self, point: Array, rows: Array) -> list[Array]:
        """Return minus half the sum of squares, its gradient and its Gauss-Newton Hessian.

        With as many equations as unknowns, the resulting step is Newton's step towards a root.
        """
        if self.model.family.has_smooth_integrals:
            residuals, jacobian = self._under_integral_sign(point, rows)
            rest = np.flatnonzero(np.isnan(residuals[0]))
            if len(rest):
                differences = self._by_differences(point[:, rest], rows[rest])
                residuals[:, rest], jacobian[..., rest] = differences
        else:
            residuals, jacobian = self._by_differences(point, rows)
        return [
            -_OBJECTIVE_SCALE * (residuals**2).sum(0) / 2,
            -_OBJECTIVE_SCALE * np.einsum("kim,km->im", jacobian, residuals),
            -_OBJECTIVE_SCALE * np.einsum("kim,kjm->ijm", jacobian, jacobian),
        ]

    def with_finite_moments(self, points: Array, rows: Array) -> Array:
        """Move each starting point at which a moment is infinite, as after a fit to a heavy tail.

        The point is shifted along each axis and along the diagonal, and the shift with the
        smallest residuals is kept.
        """
        d, points = len(points), points.copy()
        infinite = ~np.isfinite(self.residuals(points, rows)).all(0) & np.isfinite(points).all(0)
        if not infinite.any():
            return points
        shifts = np.kron(np.c_[np.eye(d), np.ones(d)], _TRIAL_SHIFTS)
        trials = points[:, infinite, None] + shifts[:, None]
        if bounds := self.model.take(rows[infinite]).bounds:
            trials = np.clip(trials, *(bound[..., None] for bound in bounds))
        owners = np.repeat(rows[infinite], shifts.shape[1])
        residuals = self.residuals(trials.reshape(d, -1), owners)
        squares = finite_or((residuals**2).sum(0), np.inf).reshape(trials.shape[1:])
        points[:, infinite] = trials[:, np.arange(len(squares)), squares.argmin(1)]
        return points

    def solve(self, start: Array, rows: Array) -> OptimizeResult:
        """Solve from each column of `start`. The status is UNDEFINED where no root is reached."""
        start = self.with_finite_moments(start, rows)
        result = maximize(
            self.gauss_newton,
            start,
            rows,
            self.model.take(rows).bounds,
            tolerance=1e-5,
            iterations=50,
        )
        worst = np.abs(self.residuals(result.point, rows)).max(0)
        solved = result.converged & (worst < _RESIDUAL_TOLERANCE)
        reason = np.where(solved, result.reason, Reason.NO_ROOT).astype(np.int8)
        hessian = np.full_like(result.hessian, np.nan)
        return replace(result, value=-worst, hessian=hessian, reason=reason)


@ignore_fp_errors
def match_moments(
    moments: Moments,
    model: Model,
    sample: SampleBatch,
    warm_start: OptimizeResult,
    policy: SearchPolicy,
) -> OptimizeResult:
    """Solve the moment equations of each replicate, starting from `warm_start`.

    Where that fails, other starting values are tried, and the root nearest to `warm_start` is kept.
    """
    equations, d = _MomentEquations.of(moments, model, sample), len(model.free)
    best = equations.solve(warm_start.point, np.arange(sample.n_replicates))
    unsolved = np.flatnonzero(~best.converged)
    if len(unsolved):
        n_starts = d * (12 if policy is SearchPolicy.THOROUGH else 2)
        points = starts(model, sample.take(unsolved).subsample(1000), n_starts).reshape(d, -1)
        rows = np.repeat(unsolved, n_starts)
        runs = equations.solve(points, rows)
        distance = np.abs(runs.point - warm_start.point[:, rows]).sum(0)
        nearness = np.where(runs.converged, -distance, -np.inf)
        best.put(unsolved, runs.best_per_replicate(n_starts, nearness))
    return best


match_raw_moments = partial(match_moments, RAW_MOMENTS)
match_l_moments = partial(match_moments, L_MOMENTS)
match_probability_weighted_moments = partial(match_moments, PROBABILITY_WEIGHTED_MOMENTS)
