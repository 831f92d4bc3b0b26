"""Jeffreys's prior for any family: the root of the determinant of the expected information.

The information is that of one complete observation. Where the prior is a power of a parameter, as
it is of every scale, that power is read off and used as a formula. What is left is tabulated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lifebayes.bayes.priors.spline import MOST_AXES, LogDensitySpline, line_of, value_at
from lifebayes.distributions.family import Family
from lifebayes.distributions.model import Model
from lifebayes.distributions.parameter import Parameter
from lifebayes.distributions.quantiles import quantile, quantile_at_logit
from lifebayes.errors import InputError
from lifebayes.expr.graph import Expr, combine, symbol
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, Numbers, chunks, ignore_fp_errors

_STEPS = np.linspace(-9, 9, 73)  # of a trapezoid rule in the logit of F, which spreads as a sinh
_LOGITS = 3 * np.sinh(_STEPS / 3)
_WEIGHTS = np.cosh(_STEPS / 3) * (_STEPS[1] - _STEPS[0]) / (2 * np.cosh(_LOGITS / 2)) ** 2
_CELLS = 3 * np.sinh(np.linspace(-8.4, 8.4, 161) / 3)  # logits, that group a discrete law
_SHIFTS = np.array([-0.9, 1.3])
_SAME = 2e-6  # slopes of the log prior
_LOST = 1e-6  # mass that may lie beyond the reach of a double
_REMEDY = "Give each parameter a prior, such as extended_jeffreys(0.5) for 1/t, or flat."


def _log_root_determinant(scores: Array, weights: Array) -> Array:
    """From scores (m, nodes, k). QR keeps the digits that their cross products would lose."""
    roots = scores * np.sqrt(weights)[..., None]
    sizes = np.abs(roots).max(1, keepdims=True)
    pivots = np.abs(np.diagonal(np.linalg.qr(np.nan_to_num(roots / sizes), "r"), 0, 1, 2))
    return np.where(pivots.min(1) > 1e-8, np.log(pivots * sizes[:, 0]).sum(1), np.nan)


@dataclass(frozen=True)
class _Information:
    family: Family
    fixed: dict[str, float]
    free: Sequence[Parameter]
    own: Sequence[Parameter]

    def _scores(self, log_mass: Expr, inputs: dict[str, Numbers]) -> Array:
        return np.stack(evaluate_all([log_mass.diff(p.symbol) for p in self.own], inputs), -1)

    def _continuous(self, values: dict[str, Numbers]) -> Array:
        family, log_q = self.family, -np.logaddexp(0, _LOGITS)
        log_p, weights = -np.logaddexp(0, -_LOGITS), _WEIGHTS
        if family.defective:  # the nodes share out the mass that fails, and the last holds the rest
            failing = evaluate(family.logcdf_fast, values | {"x": 1e300})
            log_p, weights = log_p + failing, weights * np.exp(failing)
            log_q = np.log(-np.expm1(log_p))
        x = quantile(family, values, log_p, log_q)
        scores = self._scores(family.logpdf, values | {"x": x})
        if family.defective:
            scores[:, -1] = self._scores(family.logsf_fast, values | {"x": x[:, -9:-8]})[:, 0]
            weights[:, -1] = -np.expm1(failing[:, 0])
        lost = ~np.isfinite(scores).all(-1)
        scores[lost], weights = 0, np.broadcast_to(weights, lost.shape)
        rough = 2 * weights[:, ::2]
        rough[:, -1] = weights[:, -1]
        found = _log_root_determinant(scores, weights)
        doubt = np.abs(found - _log_root_determinant(scores[:, ::2], rough))
        return np.where((doubt < 2e-3) & ((weights * lost).sum(1) < _LOST), found, np.nan)

    def _discrete(self, values: dict[str, Numbers]) -> Array:
        """Each integer is a cell, unless they are so many that narrow groups lose nothing."""
        family, steps, start = self.family, np.arange(len(_CELLS)), symbol("start", wide=True)
        ends = quantile_at_logit(family, values, _CELLS)
        ends = np.maximum.accumulate(ends - steps, axis=1) + steps
        starts = np.c_[ends[:, :1] - 1, ends[:, :-1]]
        inputs = values | {"x": ends, start.name: starts}
        single, grouped = family.logpdf, family.log_mass(start, family.x)
        alone = ends - starts == 1
        weights = np.exp(np.where(alone, *evaluate_all([single, grouped], inputs)))
        scores = np.where(alone[..., None], *(self._scores(m, inputs) for m in (single, grouped)))
        lost = ~(np.isfinite(scores).all(-1) & (weights > 0)) | (
            ends > family.support.outer_bounds[1]
        )
        scores[lost], weights[lost] = 0, 0
        found = _log_root_determinant(scores, weights)
        return np.where(np.abs(weights.sum(1) - 1) < _LOST, found, np.nan)

    def _values(self, lines: Array) -> dict[str, Numbers]:
        pairs = zip(self.free, lines, strict=True)
        return {**self.fixed, **{p.name: value_at(p, u[:, None]) for p, u in pairs}}

    def _is_held(self, values: dict[str, Numbers]) -> Array:
        """Whether doubles can tell nearly all the law's lifetimes apart."""
        family, line = self.family, self.family.support.line(values)
        reach = 30.0 if family.support.discrete else 700.0
        first, last = (line.x(np.clip(end, *line.reach(1e-15))) for end in (-reach, reach))
        below = evaluate(family.logcdf_fast, values | {"x": first}) > np.log(_LOST)
        above = evaluate(family.logsf_fast, values | {"x": last}) > np.log(_LOST)
        counted = not family.defective and not (family.support.discrete and line.high is not None)
        return ~((below & (not family.support.discrete)) | (above & counted))[:, 0]

    @ignore_fp_errors
    def __call__(self, lines: Array) -> Array:
        """The log prior at points (free, m) of the parameters' lines."""
        rule = self._discrete if self.family.support.discrete else self._continuous
        result = np.full(lines.shape[1], np.nan)
        held = np.flatnonzero(self._is_held(self._values(lines)))
        for part in chunks(len(held), 200):
            result[held[part]] = rule(self._values(lines[:, held[part]]))
        return result


def _power(information: _Information, j: int) -> float | None:
    """The power of parameter j in the prior, if it is one. A factor in a parameter that has
    another prior counts as the power 0."""
    free, own = information.free, np.array([p in information.own for p in information.free])
    bases = np.random.default_rng(0).uniform(-0.3, 0.9, (len(free), 4))
    if not own[j]:
        bases[~own] = bases[~own, :1]
    moves = np.eye(len(free))[j, :, None]
    heights = np.array([information(bases + shift * moves) for shift in (0, *_SHIFTS)])
    slopes = (heights[1:] - heights[0]) / _SHIFTS[:, None]
    if not (np.ptp(slopes, axis=None if own[j] else 1) < _SAME).all():
        return None
    return round(float(slopes.mean()), 5) if own[j] else 0.0


@lru_cache(maxsize=64)
def _jeffreys(
    family: Family, fixed: tuple[tuple[str, float], ...], names: tuple[str, ...]
) -> tuple[Expr, LogDensitySpline | None]:
    free = [p for p in family.parameters if p.name not in dict(fixed)]
    information = _Information(family, dict(fixed), free, [p for p in free if p.name in names])
    for p in information.own:
        if family.support.low.depends_on(p.symbol) or family.support.high.depends_on(p.symbol):
            raise InputError(
                f"{p.name} moves an end of the support of {family.name}, so the Fisher information "
                f"about it is not defined, nor is jeffreys. Give {p.name} another prior."
            )
    powers = [_power(information, j) for j in range(len(free))]
    formula = combine((line_of(p), k) for p, k in zip(free, powers, strict=True) if k)
    if not (left := [j for j, k in enumerate(powers) if k is None]):
        return formula, None
    if len(left) > MOST_AXES:
        raise InputError(
            f"jeffreys is computed over at most {MOST_AXES} parameters other than scales, and "
            f"{family.name} has {len(left)}. {_REMEDY}"
        )

    def rest(points: Array) -> Array:
        lines = np.zeros((len(free), points.shape[1]))
        lines[left] = points
        return information(lines)

    if (table := LogDensitySpline.of(f"jeffreys {names}", rest, [free[j] for j in left])) is None:
        raise InputError(
            f"the Fisher information of {family.name} is singular, or cannot be computed, so there "
            f"is no jeffreys prior. {_REMEDY}"
        )
    return formula + table.value, table


def jeffreys(model: Model, names: Sequence[str]) -> tuple[Expr, LogDensitySpline | None]:
    """The log of the joint prior of the named parameters, with the others taken as known."""
    return _jeffreys(model.family, tuple(model.fixed.items()), tuple(names))
