"""A mixture of multivariate t distributions, adapted to a posterior for use as a proposal.

The mixture has three kinds of component. The normal approximation at each local mode stays fixed,
so that no mode is ever lost. One very wide component bounds the importance weights (Hesterberg
1995). The others are fitted to the posterior by population Monte Carlo: draw from the mixture,
weight the draws, and update it by weighted EM steps (Cappe, Douc, Guillin, Marin and Robert 2008).

Points have the shape (R, m, d), for R replicates, m points and d unconstrained coordinates. Only
`log_density` takes the coordinates first, as an objective function does.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log, pi, prod

import numpy as np

from lifebayes.bayes.posterior.local_modes import LocalModes, standard_normals
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or

DEGREES_OF_FREEDOM = 4.0
# The weights of the components at the modes, of the wide component and of the fitted ones.
_AT_MODES, _WIDE, _FITTED = 0.15, 0.05, 0.8
# The wide component has this multiple of the main mode's covariance, plus the identity matrix.
_WIDE_INFLATION = 9.0
_EM_STEPS = 3  # for each sample of weighted draws
# A component moves half way to its update if this many effective draws per coordinate support it.
_SHRINKAGE_DRAWS = 5.0
# The weights are flattened until their effective size is at least this fraction of the draws.
_MIN_EFFICIENCY = 0.02


def log_density(objective: Objective, points: Array, replicates: Array | None = None) -> Array:
    """Evaluate at points (d, R, ...). Where the formula has no finite value, return -1e300.

    The points belong to the given `replicates` of the objective, and by default to all of them.
    """
    if replicates is None:
        replicates = np.arange(objective.size)
    rows = np.repeat(replicates, prod(points.shape[2:]))
    values = objective.value(points.reshape(len(points), -1), rows)
    return finite_or(values, -1e300).reshape(points.shape[1:])


def matrix_root(matrices: Array) -> Array:
    """Return a square root of each covariance matrix (..., d, d), kept away from singularity."""
    values, vectors = np.linalg.eigh(finite_or(matrices, 0))
    return vectors * np.sqrt(np.maximum(values, 1e-14 * values[..., -1:] + 1e-300))[..., None, :]


def normalised(log_weights: Array) -> Array:
    """Return log weights whose exponentials sum to 1 along the last axis."""
    shifted = log_weights - log_weights.max(-1, keepdims=True)
    return np.asarray(shifted - np.log(np.exp(shifted).sum(-1, keepdims=True)))


def effective_size(weights: Array) -> Array:
    """Return Kish's effective sample size of non-negative weights along the last axis."""
    return np.asarray(weights.sum(-1) ** 2 / np.einsum("...n,...n->...", weights, weights))


@dataclass(frozen=True)
class StudentMixture:
    """A mixture of K multivariate t distributions for each replicate."""

    weights: Array  # (R, K)
    centres: Array  # (R, K, d)
    scales: Array  # (R, K, d, d): the scale matrices

    @cached_property
    def roots(self) -> Array:
        return matrix_root(self.scales)

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        """The inverse roots, and the log of each component's weight times its constant."""
        size, df = self.centres.shape[-1], DEGREES_OF_FREEDOM
        constant = lgamma((df + size) / 2) - lgamma(df / 2) - size / 2 * log(df * pi)
        log_factors = constant + np.log(self.weights) - np.linalg.slogdet(self.roots)[1]
        return np.linalg.inv(self.roots), log_factors

    def joined(self, other: StudentMixture) -> StudentMixture:
        """Return the components of both mixtures, with their weights unchanged."""
        pairs = zip(
            (self.weights, self.centres, self.scales),
            (other.weights, other.centres, other.scales),
            strict=True,
        )
        return StudentMixture(*(np.concatenate(pair, axis=1) for pair in pairs))

    def choose(self, uniforms: Array) -> tuple[Array, Array]:
        """Return indices (replicate, component) of what the uniform numbers (R, m) select."""
        edges = self.weights.cumsum(1)[:, :-1]
        return np.arange(len(edges))[:, None], (uniforms[:, None] > edges[..., None]).sum(1)

    def transform(self, uniforms: Array, standard: Array) -> Array:
        """Turn standard t vectors (R, m, d) into draws, from the components that are selected."""
        chosen = self.choose(uniforms)
        return np.asarray(
            self.centres[chosen] + np.einsum("rnij,rnj->rni", self.roots[chosen], standard)
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return `count` independent draws for each replicate."""
        rows, _, size = self.centres.shape
        # A chi-square variable is the sum of one exponential variable per two degrees of freedom.
        uniforms = rng.random((int(DEGREES_OF_FREEDOM) // 2, rows, count, 1))
        chi_squares = -2 * np.log1p(-uniforms).sum(0)
        standard = standard_normals(rng, (rows, count, size))
        standard /= np.sqrt(chi_squares / DEGREES_OF_FREEDOM)
        return self.transform(rng.random((rows, count)), standard)

    def _terms(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the offsets (R, K, d, m), their squared distances, and the weighted densities."""
        inverses, log_factors = self._whitening
        offsets = points.swapaxes(1, 2)[:, None] - self.centres[..., None]
        white = inverses @ offsets
        squares = np.einsum("rkin,rkin->rkn", white, white)
        # The t density is proportional to this ratio to the power (df + d)/2. Multiplication is
        # several times as fast as a general power.
        ratio = DEGREES_OF_FREEDOM / (DEGREES_OF_FREEDOM + squares)
        whole_power, has_half = divmod(int(DEGREES_OF_FREEDOM) + points.shape[-1], 2)
        factors = np.exp(log_factors - log_factors.max(1, keepdims=True))[..., None]
        densities = factors * (ratio * np.sqrt(ratio) if has_half else ratio)
        for _ in range(whole_power - 1):
            densities *= ratio
        return offsets, squares, densities

    def log_pdf(self, points: Array) -> Array:
        """Return the log density (R, m)."""
        return np.log(self._terms(points)[2].sum(1)) + self._whitening[1].max(1, keepdims=True)

    def em_step(self, points: Array, weights: Array) -> StudentMixture:
        """Return the mixture after one EM step on points with these normalised weights (R, m)."""
        offsets, squares, densities = self._terms(points)
        size = points.shape[-1]
        shares = finite_or(weights[:, None] * densities / densities.sum(1, keepdims=True), 0)
        total, support = shares.sum(-1), finite_or(effective_size(shares), 0)
        step = support / (support + _SHRINKAGE_DRAWS * size)
        shares *= (DEGREES_OF_FREEDOM + size) / (DEGREES_OF_FREEDOM + squares)
        moves = step[..., None] * finite_or(
            (offsets @ shares[..., None])[..., 0] / shares.sum(-1)[..., None], 0
        )
        offsets -= moves[..., None]
        scatter = (offsets * shares[:, :, None]) @ offsets.swapaxes(2, 3) / total[..., None, None]
        scales = self.scales + step[..., None, None] * finite_or(scatter - self.scales, 0)
        return StudentMixture(total, self.centres + moves, scales)


def log_importance_weights(objective: Objective, proposal: StudentMixture, points: Array) -> Array:
    """Return the log ratio (R, m) of the unnormalised posterior density to the proposal's."""
    ratio = log_density(objective, points.transpose(2, 0, 1)) - proposal.log_pdf(points)
    return finite_or(ratio, -1e300)


def _tempered(log_weights: Array) -> Array:
    """Return normalised weights, raised to a power below 1 where a few would dominate."""
    log_weights = log_weights.copy()
    for _ in range(10):
        weights = np.exp(normalised(log_weights))
        uneven = effective_size(weights) < _MIN_EFFICIENCY * weights.shape[1]
        if not uneven.any():
            break
        log_weights[uneven] *= 0.6
    return weights


def _with_tails_upweighted(weights: Array, points: Array) -> Array:
    """Multiply weights by one plus the mean squared standard score, and normalise them again.

    A variance depends on tails that hold little probability, so the proposal should cover them.
    """
    squares = (points - weights[:, None] @ points) ** 2
    upweighted = weights * (1 + finite_or(squares / (weights[:, None] @ squares), 0).mean(-1))
    return np.asarray(upweighted / upweighted.sum(1, keepdims=True))


def adapted_proposal(
    objective: Objective,
    modes: LocalModes,
    rng: np.random.Generator,
    *,
    n_extra: int,
    rounds: int,
    count: int,
) -> StudentMixture:
    """Fit a proposal in `rounds` rounds of `count` draws.

    There is a fitted component for each mode, and `n_extra` more that start at random draws from
    the posterior. Those take up skewness, curved ridges and mass that lies away from every mode.
    """
    n_rows, _, size = modes.centres.shape
    found = modes.shares > 0
    even = found / found.sum(1, keepdims=True)
    wide = StudentMixture(
        np.full((n_rows, 1), _WIDE),
        modes.centres[:, :1],
        _WIDE_INFLATION * modes.covariances[:, :1] + np.eye(size),
    )
    fixed = StudentMixture(_AT_MODES * even, modes.centres, modes.covariances).joined(wide)
    fitted = StudentMixture((modes.shares + even) / 2, modes.centres, modes.covariances)

    def whole() -> StudentMixture:
        weights = _FITTED * fitted.weights / fitted.weights.sum(1, keepdims=True)
        return StudentMixture(weights, fitted.centres, fitted.scales).joined(fixed)

    for k in range(rounds):
        proposal = whole()
        points = proposal.draw(count, rng)
        weights = _tempered(log_importance_weights(objective, proposal, points))
        if n_extra:
            weights = _with_tails_upweighted(weights, points)
        if k == 0 and n_extra:
            # Systematic resampling picks the starting points of the extra components.
            levels = (np.arange(n_extra) + 0.5) / n_extra
            picked = (weights.cumsum(1)[:, None] < levels[:, None]).sum(-1)
            extra = StudentMixture(
                np.full(picked.shape, 1 / n_extra),
                np.take_along_axis(points, picked[..., None], 1),
                modes.covariances[:, :1].repeat(n_extra, 1),
            )
            fitted = fitted.joined(extra)
        for _ in range(_EM_STEPS):
            fitted = fitted.em_step(points, weights)
    return whole()
