"""The parameters at which a law's first moments, or L-moments, equal the sample's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.functionals import split_power
from lifebayes.distributions.integrals import integral
from lifebayes.distributions.model import Model
from lifebayes.expr import functions as fn
from lifebayes.expr.graph import ONE, Expr, combine, symbol
from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.optimize.newton import OptimizeResult, maximize
from lifebayes.optimize.starts import starts
from lifebayes.samples.sample import SampleBatch
from lifebayes.status import Status

_CENTRE, _UNIT = symbol("centre of moments"), symbol("unit of moments", sign=1)
_STEP = 1e-6  # of a coordinate, for the slopes
_STRIDES = np.array([-4, -2, -1, -0.5, 0.5, 1, 2, 4])  # of a coordinate, towards a lighter tail
_SOLVED = 1e-7  # the largest gap between the two sides of an equation, in the sample's units


@dataclass(frozen=True)
class Moments:
    """The moment of order r is E[Z^power(r) weight(r)], for Z = (X - mean) / sd of the sample.

    Equations in Z have the solutions of those in X, and are far better conditioned.
    """

    power: Callable[[int], int]
    weight: Callable[[Family, int], Expr]
    in_sample: Callable[[Array, int], Array]


def _legendre(r: int) -> list[int]:
    """The coefficients of the shifted Legendre polynomial behind the r-th L-moment."""
    return [(-1) ** (r - 1 - k) * math.comb(r - 1, k) * math.comb(r - 1 + k, k) for k in range(r)]


def _polynomial_in_cdf(family: Family, r: int) -> Expr:
    cdf = fn.exp(family.logcdf_fast)
    if not family.support.discrete:
        return combine((cdf**k, c) for k, c in enumerate(_legendre(r)))
    before = cdf - fn.exp(family.logpdf)  # the polynomial's mean over the step of the CDF
    terms = (
        (cdf**j * before ** (k - j), c / (k + 1))
        for k, c in enumerate(_legendre(r))
        for j in range(k + 1)
    )
    return combine(terms)


def _sample_l_moment(ordered: Array, r: int) -> Array:
    """Hosking's (1990) unbiased estimate, from probability-weighted moments."""
    n = ordered.shape[1]
    weight, rising = np.zeros(n), np.ones(n)
    for k, coefficient in enumerate(_legendre(r)):
        weight += coefficient * rising
        rising = rising * (np.arange(n) - k) / (n - 1 - k)
    return (ordered * weight).mean(1)


ORDINARY = Moments(lambda r: r, lambda family, r: ONE, lambda z, r: (z**r).mean(1))
LINEAR = Moments(lambda r: 1, _polynomial_in_cdf, _sample_l_moment)


@dataclass(frozen=True)
class _Equations:
    model: Model
    integrands: Sequence[tuple[Expr, Expr]]
    scales: dict[str, Array]
    goals: Array  # (orders, R)

    @classmethod
    def of(cls, moments: Moments, model: Model, sample: SampleBatch) -> "_Equations":
        assert sample.events is not None
        family, time = model.family, sample.events.time
        if sample.events.failed is not None:
            time = np.repeat(time, sample.events.failed[0].astype(np.intp), axis=1)
        centre, spread = time.mean(1), time.std(1)
        unit = np.where(spread > 1e-12 * np.abs(centre), spread, np.abs(centre) + (centre == 0))
        z, orders = (family.x - _CENTRE) / _UNIT, range(1, len(model.free) + 1)
        powers = {r: split_power(z, ONE, moments.power(r)) for r in orders}
        integrands = [
            (family.logpdf + growth, factor * moments.weight(family, r))
            for r, (growth, factor) in powers.items()
        ]
        standard = (time - centre[:, None]) / unit[:, None]
        goals = np.array([moments.in_sample(standard, r) for r in orders])
        return cls(model, integrands, {_CENTRE.name: centre, _UNIT.name: unit}, goals)

    def gaps(self, point: Array, rows: Array) -> Array:
        """The law's moments less the sample's (orders, m), tamed where they are large."""
        model = self.model.take(rows)
        values = model.values(point) | {name: own[rows] for name, own in self.scales.items()}
        found = [integral(model.family, values, *parts, panels=24) for parts in self.integrands]
        return np.arcsinh(found) - np.arcsinh(self.goals[:, rows])

    def jet(self, point: Array, rows: Array) -> list[Array]:
        """Gauss and Newton's: for as many equations as unknowns, Newton's step to a root."""
        size, bounds = len(point), self.model.bounds
        step = np.where(point + _STEP > (bounds[1] if bounds else np.inf), -_STEP, _STEP)
        moved = point[:, None] + step[:, None] * np.eye(size, size + 1)[..., None]
        each = self.gaps(moved.reshape(size, -1), np.tile(rows, size + 1)).reshape(
            size, size + 1, -1
        )
        gaps, slopes = each[:, -1], (each[:, :-1] - each[:, -1:]) / step
        return [
            -1e4 * (gaps**2).sum(0) / 2,
            -1e4 * np.einsum("kim,km->im", slopes, gaps),
            -1e4 * np.einsum("kim,kjm->ijm", slopes, slopes),
        ]

    def with_moments(self, points: Array, rows: Array) -> Array:
        """The points, each moved if its law lacks a moment, as a fit to a heavy tail does.

        It goes along an axis or the diagonal, to where the equations are met best.
        """
        size, points = len(points), points.copy()
        lacking = ~np.isfinite(self.gaps(points, rows)).all(0) & np.isfinite(points).all(0)
        if lacking.any():
            steps = np.kron(np.c_[np.eye(size), np.ones(size)], _STRIDES)
            moved = points[:, lacking, None] + steps[:, None]
            if bounds := self.model.bounds:
                moved = np.clip(moved, *(end.reshape(-1, 1, 1) for end in bounds))
            gaps = self.gaps(moved.reshape(size, -1), np.repeat(rows[lacking], steps.shape[1]))
            misfit = finite_or((gaps**2).sum(0), np.inf).reshape(moved.shape[1:])
            points[:, lacking] = moved[:, np.arange(len(misfit)), misfit.argmin(1)]
        return points

    def solve(self, start: Array, rows: Array) -> OptimizeResult:
        top = maximize(self.jet, start, rows, self.model.bounds, tolerance=1e-5, iterations=50)
        worst = np.abs(self.gaps(top.point, rows)).max(0)
        solved = top.converged & (worst < _SOLVED)
        status = np.where(solved, top.status, Status.UNDEFINED).astype(np.int8)
        return replace(top, value=-worst, hessian=np.full_like(top.hessian, np.nan), status=status)


@ignore_fp_errors
def matching(
    moments: Moments, model: Model, sample: SampleBatch, lead: OptimizeResult, thorough: bool
) -> OptimizeResult:
    """The root that is reached from `lead`; failing that, the nearest to it from other starts."""
    equations, size = _Equations.of(moments, model, sample), len(model.free)
    everyone = np.arange(sample.n_replicates)
    best = equations.solve(equations.with_moments(lead.point, everyone), everyone)
    if len(lost := np.flatnonzero(~best.converged)):
        count = size * (12 if thorough else 2)
        points = starts(model, sample.take(lost).subsample(1000), count).reshape(size, -1)
        rows = np.repeat(lost, count)
        ends = equations.solve(equations.with_moments(points, rows), rows)
        distance = np.abs(ends.point - lead.point[:, rows]).sum(0)
        nearest = np.where(ends.converged, distance, np.inf).reshape(-1, count).argmin(1)
        best.put(lost, ends.take(nearest + count * np.arange(len(lost))))
    return best
