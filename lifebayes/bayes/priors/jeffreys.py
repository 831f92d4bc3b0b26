"""Jeffreys's prior for any family: the square root of the determinant of the Fisher information.

The information is that of one complete observation, and is computed by quadrature. If the prior is
a power of a parameter, as it is for every scale parameter, the power is detected numerically and
used as a formula. The remaining factor is interpolated by a spline.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lifebayes.bayes.priors.spline import MAX_AXES, LogDensitySpline, from_real_line, to_real_line
from lifebayes.distributions.family import Family
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.quantiles import quantile, quantile_at_logit
from lifebayes.errors import InputError
from lifebayes.expr.graph import Expr, combine, symbol
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, Numbers, chunks, ignore_fp_errors
from lifebayes.numerics.quadrature_rules import SinhRule

# An expectation over X is an integral over the logit of F(X), whose density is logistic.
_RULE = SinhRule(73, 9, scale=3)
_LOGITS = _RULE.nodes
_WEIGHTS = _RULE.weights / (2 * np.cosh(_LOGITS / 2)) ** 2
# The logits of the quantiles that divide a discrete distribution into cells.
_CELLS = SinhRule(161, 8.4, scale=3).nodes
# To detect a power, a parameter's logarithm is shifted by two unrelated amounts. The slopes of the
# log prior must then agree to a tolerance that allows for the error of the quadrature.
_SHIFTS = np.array([-0.9, 1.3])
_SLOPE_TOLERANCE = 2e-6
# The probability that may be left out because a double cannot represent its lifetimes.
_MAX_LOST_MASS = 1e-6
# The log prior is accepted if half of the quadrature nodes give the same to this absolute error.
_QUADRATURE_TOLERANCE = 2e-3
# The information is a square of the scores, so it is singular to rounding below this QR pivot.
_MIN_PIVOT = 1e-8
_REMEDY = "Give each parameter a prior, such as extended_jeffreys(0.5) for 1/t, or flat."


def _log_root_determinant(scores: Array, weights: Array) -> Array:
    """Return log sqrt(det I) from the scores (m, nodes, parameters), or NaN if I is singular.

    A QR decomposition of the weighted scores keeps the digits that their cross products would lose.
    """
    roots = scores * np.sqrt(weights)[..., None]
    sizes = np.abs(roots).max(1, keepdims=True)
    pivots = np.abs(np.diagonal(np.linalg.qr(np.nan_to_num(roots / sizes), "r"), 0, 1, 2))
    return np.where(pivots.min(1) > _MIN_PIVOT, np.log(pivots * sizes[:, 0]).sum(1), np.nan)


@dataclass(frozen=True)
class _LogJeffreysPrior:
    """The log of Jeffreys's prior for the parameters in `block`, given all the `free` ones."""

    family: Family
    fixed: dict[str, float]
    free: Sequence[Parameter]
    block: Sequence[Parameter]

    def _scores(self, log_mass: Expr, inputs: dict[str, Numbers]) -> Array:
        return np.stack(evaluate_all([log_mass.diff(p.symbol) for p in self.block], inputs), -1)

    def _continuous(self, values: dict[str, Numbers]) -> Array:
        """Integrate the scores by the trapezoid rule, or return NaN if its error check fails."""
        family, log_q = self.family, -np.logaddexp(0, _LOGITS)
        log_p, weights = -np.logaddexp(0, -_LOGITS), _WEIGHTS
        if family.defective:
            # The nodes cover the units that fail. The last node is reused for those that never do.
            log_failing = evaluate(family.logcdf_fast, values | {"x": 1e300})
            log_p, weights = log_p + log_failing, weights * np.exp(log_failing)
            log_q = np.log(-np.expm1(log_p))
        x = quantile(family, values, log_p, log_q)
        scores = self._scores(family.logpdf, values | {"x": x})
        if family.defective:
            scores[:, -1] = self._scores(family.logsf_fast, values | {"x": x[:, -9:-8]})[:, 0]
            weights[:, -1] = -np.expm1(log_failing[:, 0])
        lost = ~np.isfinite(scores).all(-1)
        scores[lost], weights = 0, np.broadcast_to(weights, lost.shape)
        coarse_weights = 2 * weights[:, ::2]
        coarse_weights[:, -1] = weights[:, -1]
        found = _log_root_determinant(scores, weights)
        error = np.abs(found - _log_root_determinant(scores[:, ::2], coarse_weights))
        return np.where(
            (error < _QUADRATURE_TOLERANCE) & ((weights * lost).sum(1) < _MAX_LOST_MASS),
            found,
            np.nan,
        )

    def _discrete(self, values: dict[str, Numbers]) -> Array:
        """Sum the scores over the integers, which are grouped into cells if there are many."""
        family, steps, start = (
            self.family,
            np.arange(len(_CELLS)),
            symbol("start", per_observation=True),
        )
        ends = quantile_at_logit(family, values, _CELLS)
        ends = np.maximum.accumulate(ends - steps, axis=1) + steps
        starts = np.c_[ends[:, :1] - 1, ends[:, :-1]]
        inputs = values | {"x": ends, start.name: starts}
        single, grouped = family.logpdf, family.log_mass(start, family.x)
        is_single = ends - starts == 1
        weights = np.exp(np.where(is_single, *evaluate_all([single, grouped], inputs)))
        scores = np.where(
            is_single[..., None], *(self._scores(m, inputs) for m in (single, grouped))
        )
        lost = ~(np.isfinite(scores).all(-1) & (weights > 0)) | (
            ends > family.support.outer_bounds[1]
        )
        scores[lost], weights[lost] = 0, 0
        found = _log_root_determinant(scores, weights)
        return np.where(np.abs(weights.sum(1) - 1) < _MAX_LOST_MASS, found, np.nan)

    def _values(self, coordinates: Array) -> dict[str, Numbers]:
        pairs = zip(self.free, coordinates, strict=True)
        return {**self.fixed, **{p.name: from_real_line(p, u[:, None]) for p, u in pairs}}

    def _is_representable(self, values: dict[str, Numbers]) -> Array:
        """Return a mask of the parameter values at which doubles can represent the lifetimes."""
        family, transform = self.family, self.family.support.unconstrained_map(values)
        limit = 30.0 if family.support.discrete else 700.0
        first, last = (
            transform.x(np.clip(end, *transform.resolvable_range(1e-15))) for end in (-limit, limit)
        )
        below = evaluate(family.logcdf_fast, values | {"x": first}) > np.log(_MAX_LOST_MASS)
        above = evaluate(family.logsf_fast, values | {"x": last}) > np.log(_MAX_LOST_MASS)
        counted = not family.defective and not (
            family.support.discrete and transform.high is not None
        )
        return ~((below & (not family.support.discrete)) | (above & counted))[:, 0]

    @ignore_fp_errors
    def __call__(self, coordinates: Array) -> Array:
        """Return the log prior at points (free parameters, m) on the real line."""
        rule = self._discrete if self.family.support.discrete else self._continuous
        result = np.full(coordinates.shape[1], np.nan)
        representable = np.flatnonzero(self._is_representable(self._values(coordinates)))
        for part in chunks(len(representable), 200):
            result[representable[part]] = rule(self._values(coordinates[:, representable[part]]))
        return result


def _power(log_prior: _LogJeffreysPrior, j: int) -> float | None:
    """Return the exponent of parameter j if the prior is a power of it, and otherwise None.

    A power has the same log-log slope at any point and over any distance. A factor that involves
    only parameters outside the block is dropped, so it counts as the exponent 0.
    """
    free, in_block = log_prior.free, np.array([p in log_prior.block for p in log_prior.free])
    base_points = np.random.default_rng(0).uniform(-0.3, 0.9, (len(free), 4))
    if not in_block[j]:
        base_points[~in_block] = base_points[~in_block, :1]
    moves = np.eye(len(free))[j, :, None]
    log_priors = np.array([log_prior(base_points + shift * moves) for shift in (0, *_SHIFTS)])
    slopes = (log_priors[1:] - log_priors[0]) / _SHIFTS[:, None]
    if not (np.ptp(slopes, axis=None if in_block[j] else 1) < _SLOPE_TOLERANCE).all():
        return None
    return round(float(slopes.mean()), 5) if in_block[j] else 0.0


@lru_cache(maxsize=64)
def _jeffreys(
    family: Family, fixed: tuple[tuple[str, float], ...], names: tuple[str, ...]
) -> tuple[Expr, LogDensitySpline | None]:
    """Return the log prior and its spline, if any. The arguments are hashable for caching."""
    free = [p for p in family.parameters if p.name not in dict(fixed)]
    log_prior = _LogJeffreysPrior(family, dict(fixed), free, [p for p in free if p.name in names])
    for p in log_prior.block:
        if family.support.low.depends_on(p.symbol) or family.support.high.depends_on(p.symbol):
            raise InputError(
                f"{p.name} moves an endpoint of the support of {family.name}, so neither its "
                f"Fisher information nor the jeffreys prior exists. Give {p.name} another prior."
            )
    powers = [_power(log_prior, j) for j in range(len(free))]
    formula = combine((to_real_line(p), k) for p, k in zip(free, powers, strict=True) if k)
    remaining = [j for j, k in enumerate(powers) if k is None]
    if not remaining:
        return formula, None
    if len(remaining) > MAX_AXES:
        raise InputError(
            f"jeffreys is computed over at most {MAX_AXES} parameters other than scales, and "
            f"{family.name} has {len(remaining)}. {_REMEDY}"
        )

    def remaining_factor(points: Array) -> Array:
        coordinates = np.zeros((len(free), points.shape[1]))
        coordinates[remaining] = points
        return log_prior(coordinates)

    spline = LogDensitySpline.of(
        f"jeffreys {names}", remaining_factor, [free[j] for j in remaining]
    )
    if spline is None:
        raise InputError(
            f"the Fisher information of {family.name} is singular, or cannot be computed, so there "
            f"is no jeffreys prior. {_REMEDY}"
        )
    return formula + spline.value, spline


def jeffreys(model: Model, names: Sequence[str]) -> tuple[Expr, LogDensitySpline | None]:
    """Return the joint log prior of the named parameters, with the others known, and its spline."""
    return _jeffreys(model.family, tuple(model.fixed.items()), tuple(names))
