"""Integrals over a smooth continuous distribution by the trapezoid rule, for large batches.

On the unconstrained scale of the support a smooth integrand falls to zero at both ends, and the
trapezoid rule then converges geometrically (Trefethen and Weideman 2014). It needs a fifth of the
nodes of the general quadrature in `integrals`, but cannot handle a kink, a very heavy tail or a
divergent integral.

The integrand is first evaluated at a few widely spaced points, to find the range outside which it
is negligible. That range is covered by nodes t = c + b sinh(s), with equal steps in s. A result is
returned only if it passes three checks:

- The rule on every other node nearly agrees with it.
- The integrand is negligible at the outermost nodes at which it can be computed.
- The same nodes integrate the density to the right probability, so that no narrow mode was missed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.quantiles import approximate_quantile
from lifebayes.distributions.support import UnconstrainedMap
from lifebayes.expr.graph import ONE, Expr
from lifebayes.expr.stages import CACHE_BLOCK_SIZE
from lifebayes.expr.tape import evaluate, evaluate_all
from lifebayes.numerics.arrays import Array, chunks, finite_or, ignore_fp_errors

_RULE_SIZES = (49, 97, 257)  # the numbers of nodes that are tried in turn
# Distances are measured from the centre of the distribution, and their unit is the distance between
# its quantiles at 0.27 and 0.73. The range of the integrand is sought at these distances, and at
# one further point on each side, which lies this much further in t.
_DISTANCES, _FAR_OFFSET = np.array([1.3, 2, 3, 4.5, 7, 11, 17, 27, 50, 150]), 300
_LOG_NEGLIGIBLE = -29  # An integrand is negligible below exp(-29) = 3e-13 times its maximum.
# The nodes are nearly equally spaced within the first distance of c. A lighter tail changes faster,
# so c is moved towards it, by up to the second distance.
_EVEN_DISTANCE, _MAX_SHIFT = 2.0, 1.3
# The limits of the three checks, relative to the integral of the absolute value. The error of the
# rule is roughly the square of its difference from the coarser rule.
_COARSE_TOLERANCE, _END_TOLERANCE, _MASS_TOLERANCE = 1e-5, 1e-11, 1e-10
# On the real line, t is nearly linear in x within this many interquartile ranges of the centre.
_LINEAR_RANGE = 4
_LOG_TAILS = -np.logaddexp(0, [1.0, -1.0])  # log 0.27 and log 0.73


class Integrand(NamedTuple):
    """The function factor(x) exp(log_size(x))."""

    log_size: Expr
    factor: Expr = ONE


@ignore_fp_errors
def central_range(family: Family, values: Mapping[str, Array], log_survival: Array) -> Array:
    """Approximate quantiles (rows, 2) at 0.27 and 0.73, by which the nodes are placed.

    They are conditional on survival to the time whose log survival probability is given.
    """
    log_q = log_survival + _LOG_TAILS[::-1]
    return approximate_quantile(family, values, np.log(-np.expm1(log_q)), log_q)


def _checked_sums(terms: Array, is_positive: Array) -> Array:
    """Sum terms (..., rows, nodes), with NaN where one of the first two checks fails.

    Far in a tail a formula may overflow, or underflow so that `is_positive` is false. The nodes
    beside such values count as the outermost.
    """
    computed = np.isfinite(terms) & is_positive
    if computed.all():
        sizes = np.abs(terms)
        size_at_ends = sizes[..., 0] + sizes[..., -1]
    else:
        terms = np.where(computed, terms, 0)
        sizes, is_end = np.abs(terms), np.ones(terms.shape, dtype=bool)
        is_end[..., 1:-1] = ~(computed[..., :-2] & computed[..., 2:])
        size_at_ends = np.einsum("...n,...n->...", sizes, is_end)
    even, odd, size = (
        np.einsum("...n->...", a) for a in (terms[..., ::2], terms[..., 1::2], sizes)
    )
    accurate = np.abs(even - odd) <= _COARSE_TOLERANCE * size
    accurate &= (size_at_ends <= _END_TOLERANCE * size) & computed.any(-1)
    return np.where(accurate, even + odd, np.nan)


@dataclass(frozen=True)
class _Distributions:
    """A batch of distributions, each with a lower limit of integration and its `central_range`."""

    family: Family
    values: Mapping[str, Array]
    lower: Array | None
    quartiles: Array

    def take(self, rows: Array | slice) -> "_Distributions":
        values = {name: column[rows] for name, column in self.values.items()}
        lower = None if self.lower is None else self.lower[rows]
        return _Distributions(self.family, values, lower, self.quartiles[rows])

    def _change_of_variable(self) -> tuple[UnconstrainedMap, Array, Array]:
        """The map from t to the range of integration, and the centre and the unit in t."""
        mapping = self.family.support.unconstrained_map(self.values)
        if self.lower is not None:
            support_start = -np.inf if mapping.low is None else mapping.low
            mapping = replace(mapping, low=np.maximum(self.lower, support_start))
        if mapping.low is None and mapping.high is None:
            middle, spread = self.quartiles.mean(1, keepdims=True), np.diff(self.quartiles)
            mapping = replace(mapping, centre=middle, unit=_LINEAR_RANGE * spread)
        first, third = mapping.t(self.quartiles).T[..., None]
        return mapping, (first + third) / 2, third - first

    def extents(self, log_sizes: Sequence[Expr]) -> Array:
        """The distances (rows, 2) to the left and right beyond which all integrands are negligible.

        They are NaN if some integrand is not negligible at the furthest points.
        """
        mapping, centre, unit = self._change_of_variable()
        offsets = np.hstack([unit * _DISTANCES, unit * _DISTANCES[-1] + _FAR_OFFSET])
        t = np.hstack([centre, centre - offsets, centre + offsets])
        logs = evaluate_all(log_sizes, {**self.values, "x": mapping.x(t)}) + mapping.log_slope(t)
        logs = finite_or(logs, -np.inf)
        matters = (logs > logs.max(-1, keepdims=True) + _LOG_NEGLIGIBLE).any(0)
        ranks = np.arange(1, offsets.shape[1] + 1)
        first_negligible = (matters[:, 1:].reshape(len(t), 2, -1) * ranks).max(-1)
        return np.r_[_DISTANCES, np.nan, np.nan][first_negligible]

    def integrate(self, integrands: Sequence[Integrand], extents: Array, size: int) -> Array:
        """The integrals (integrands, rows) by the rule with `size` nodes."""
        mapping, centre, unit = self._change_of_variable()
        left, right = extents.T[..., None]
        shift = _MAX_SHIFT * (left - right) / (left + right)
        first, last = (np.arcsinh((end - shift) / _EVEN_DISTANCE) for end in (-left, right))
        step = (last - first) / (size - 1)
        growth = np.exp(first + step * np.arange(size))
        decay, half_scale = 1 / growth, unit * _EVEN_DISTANCE / 2
        t = centre + unit * shift + half_scale * (growth - decay)
        weights, log_slope = half_scale * step * (growth + decay), mapping.log_slope(t)
        formulas = list(dict.fromkeys(formula for one in integrands for formula in one))
        inputs = {**self.values, "x": mapping.x(t)}
        at_nodes = dict(zip(formulas, evaluate_all(formulas, inputs), strict=True))
        sums = np.empty((len(integrands), len(t)))
        for log_size in dict.fromkeys(one.log_size for one in integrands):
            sharing = [k for k, one in enumerate(integrands) if one.log_size is log_size]
            factors = np.array([at_nodes[integrands[k].factor] for k in sharing])
            terms = factors * (weights * np.exp(at_nodes[log_size] + log_slope))
            sums[sharing] = _checked_sums(terms, at_nodes[log_size] > -np.inf)
        return sums


@ignore_fp_errors
def trapezoid_integrals(
    family: Family,
    values: Mapping[str, Array],
    integrands: Sequence[Integrand],
    lower: Array | None = None,
    quartiles: Array | None = None,
) -> Array:
    """Integrate over the support, or over its part above `lower`, for columns of values (rows, 1).

    The result has shape (integrands, rows). It is NaN for all the integrands of a row if one of
    them fails a check. `quartiles` is the result of `central_range`, if that is already known.
    """
    n_rows = len(next(iter(values.values())))
    log_mass = np.zeros((n_rows, 1))
    if lower is not None:
        log_mass = evaluate(family.on_real_line.logsf, {**values, "x": lower})
    if quartiles is None:
        quartiles = central_range(family, values, log_mass)
    batch = _Distributions(family, values, lower, quartiles)
    with_density = [Integrand(family.logpdf), *integrands]
    log_sizes = list(dict.fromkeys(one.log_size for one in with_density))
    results, extents = np.full((len(integrands), n_rows), np.nan), np.empty((n_rows, 2))
    for part in chunks(n_rows, CACHE_BLOCK_SIZE // (2 * len(_DISTANCES))):
        extents[part] = batch.take(part).extents(log_sizes)
    pending = np.flatnonzero(np.isfinite(quartiles + extents).all(1))
    for size in _RULE_SIZES:
        for part in chunks(len(pending), CACHE_BLOCK_SIZE // size):
            rows = pending[part]
            sums = batch.take(rows).integrate(with_density, extents[rows], size)
            accurate = np.abs(np.log(sums[0]) - log_mass[rows, 0]) < _MASS_TOLERANCE
            accurate &= np.isfinite(sums).all(0)
            results[:, rows[accurate]] = sums[1:, accurate]
        pending = pending[np.isnan(results[0, pending])]
    return results
