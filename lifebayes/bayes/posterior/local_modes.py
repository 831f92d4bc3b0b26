"""Find the local modes of a posterior, and the share of its mass that each holds.

The optimiser looks for the highest mode. A lower mode may be wider and hold as much mass, so the
search here starts from many more points and keeps every distinct maximum that it reaches.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lifebayes.distributions.model import Model
from lifebayes.expr.objective import Objective
from lifebayes.numerics.arrays import Array, finite_or
from lifebayes.optimize.newton import OptimizeResult, maximize

MAX_MODES = 12  # Only so many modes are kept, in order of their mass.
# A mode with less than this share of the mass cannot change a result in its reported digits.
NEGLIGIBLE_SHARE = 1e-6
# Two runs have reached the same mode if their squared Mahalanobis distance is below this.
_SAME_MODE = 0.25
# Runs start at these offsets from the highest mode along each coordinate. The long ones reach the
# second mode that arises when a prior conflicts with the data.
_AXIS_OFFSETS = np.array([1.0, 2.5, 6.0, 15.0, 40.0, 100.0])
_SCATTER = (0.5, 1.0, 2.0)  # Further runs start at normal offsets with these standard deviations.
_ITERATIONS = 50
_MAX_SD = 2.0  # The curvature at a very flat mode would overstate the posterior's width.


@dataclass(frozen=True)
class LocalModes:
    """K modes of each of R posteriors, with the normal approximation at each.

    The modes are in order of `shares`, the Laplace approximation of the fraction of the mass that
    each holds. A replicate with fewer than K modes repeats its first with the share 0. Where the
    density is not smooth, a "mode" may be just a high point at which the search stalled.
    """

    centres: Array  # (R, K, d), in unconstrained coordinates
    covariances: Array  # (R, K, d, d)
    shares: Array  # (R, K)

    @classmethod
    def of_best(cls, best: OptimizeResult) -> LocalModes:
        """Return the one mode that the optimiser found in each replicate."""
        shares = np.ones((len(best.value), 1))
        return cls(best.point.T[:, None], _covariances(best.hessian)[:, None], shares)

    @property
    def other_share(self) -> Array:
        """The share (R,) of the mass that lies in modes other than the main one."""
        return np.asarray(self.shares[:, 1:].sum(1))

    def take(self, rows: Array) -> LocalModes:
        """Return the modes of some replicates, without the padding that none of them needs."""
        count = (self.shares[rows] > 0).sum(1).max(initial=1)
        return LocalModes(*(a[rows, :count] for a in (self.centres, self.covariances, self.shares)))

    def with_rows(self, rows: Array, other: LocalModes) -> LocalModes:
        """Return a copy in which these replicates have the modes of `other`."""
        count = max(self.shares.shape[1], other.shares.shape[1])
        mine, theirs = self._padded(count), other._padded(count)
        for own, new in zip(mine, theirs, strict=True):
            own[rows] = new
        return LocalModes(*mine)

    def _padded(self, count: int) -> list[Array]:
        known = self.shares.shape[1]
        index = np.r_[:known, np.zeros(count - known, dtype=np.intp)]
        shares = np.pad(self.shares, ((0, 0), (0, count - known)))
        return [self.centres[:, index], self.covariances[:, index], shares]


def _covariances(hessians: Array) -> Array:
    """Return covariance matrices (m, d, d) from Hessians (d, d, m) that need not be definite."""
    values, vectors = np.linalg.eigh(finite_or(-hessians.transpose(2, 0, 1), 0))
    variances = 1 / np.maximum(np.abs(values), _MAX_SD**-2)
    return np.asarray((vectors * variances[:, None]) @ vectors.swapaxes(1, 2))


def standard_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Draw by the Box-Muller method, since NumPy keeps only its uniform numbers across versions."""
    radius, angle = rng.random((2, *shape))
    return np.asarray(np.sqrt(-2 * np.log1p(-radius)) * np.cos(2 * np.pi * angle))


def starts_around(mode: Array, count: int) -> Array:
    """Return starting points (d, R, m) along each axis from `mode`, and `count` scattered ones."""
    size = len(mode)
    along_axes = np.multiply.outer(np.eye(size), np.r_[_AXIS_OFFSETS, -_AXIS_OFFSETS])
    # The seed is fixed, so that the Bayes method `exact` does not depend on the user's seed.
    scattered = standard_normals(np.random.default_rng(0), (size, count)) * np.resize(
        _SCATTER, count
    )
    offsets = np.c_[np.zeros(size), along_axes.reshape(size, -1), scattered]
    return mode[..., None] + offsets[:, None]


def exchanged_components(model: Model, points: Array) -> Array:
    """Return the points (d, R, m) with the components of a mixture exchanged.

    If the prior or a fixed parameter tells the components apart, each assignment of the labels has
    a mode of its own, and these points are close to them.
    """
    count = points.shape[-1]
    model, flat = (
        model.take(np.arange(points.shape[1]).repeat(count)),
        points.reshape(len(points), -1),
    )
    exchanged = [points[..., :0]]
    for swap in model.family.label_swaps:
        values = model.values(flat)
        for a, b in swap.pairs:
            values[a], values[b] = values[b], values[a]
        if swap.weight:
            values[swap.weight] = 1 - values[swap.weight]
        exchanged.append(model.to_unconstrained(values).reshape(points.shape))
    return np.concatenate(exchanged, axis=-1)


def _distinct(runs: OptimizeResult, usable: Array) -> LocalModes:
    """Keep the distinct ones of the runs that the mask `usable` (R, m) marks."""
    count, size = len(usable), len(runs.point)
    centres = runs.point.T.reshape(count, -1, size)
    covariances = _covariances(runs.hessian).reshape(count, -1, size, size)
    heights = np.where(usable, runs.value.reshape(usable.shape), -np.inf)
    log_mass = heights + np.linalg.slogdet(covariances)[1] / 2
    remaining, rows = usable.copy(), np.arange(count)
    chosen, logs = list[Array](), list[Array]()
    while len(chosen) < 4 * MAX_MODES and (remaining.any() or not chosen):
        k = np.where(remaining, heights, -np.inf).argmax(1)
        chosen.append(k)
        logs.append(np.where(remaining[rows, k], log_mass[rows, k], -np.inf))
        gaps = centres - centres[rows, k][:, None]
        precision = np.linalg.pinv(covariances[rows, k], rcond=0, hermitian=True)
        remaining &= ((gaps @ precision) * gaps).sum(-1) > _SAME_MODE
        remaining &= log_mass > np.max(logs, axis=0)[:, None] + np.log(NEGLIGIBLE_SHARE)
        remaining[rows, k] = False
    order = np.argsort(-np.array(logs).T, axis=1, kind="stable")[:, :MAX_MODES]
    index, ordered = (np.take_along_axis(np.array(a).T, order, 1) for a in (chosen, logs))
    shares = finite_or(np.exp(ordered - ordered[:, :1]), 0)
    shares[:, 0] = 1
    shares[shares < NEGLIGIBLE_SHARE] = 0
    at = rows[:, None], np.where(shares > 0, index, index[:, :1])
    return LocalModes(centres[at], covariances[at], shares / shares.sum(1, keepdims=True))


def search(
    objective: Objective, points: Array, accept_stalled: Array, more: Callable[[Array], Array]
) -> LocalModes:
    """Maximise from each of the points (d, R, m), and return the distinct maxima.

    `accept_stalled` marks the replicates in which a run counts even if it did not converge. `more`
    maps the modes that were found to further starting points, for one more round.
    """

    def from_points(points: Array) -> LocalModes:
        rows = np.arange(objective.size).repeat(points.shape[-1])
        runs = maximize(objective, points.reshape(len(points), -1), rows, iterations=_ITERATIONS)
        usable = (runs.converged | accept_stalled[rows]) & np.isfinite(runs.value)
        return _distinct(runs, usable.reshape(objective.size, -1))

    modes = from_points(points)
    centres = modes.centres.transpose(2, 0, 1)
    further = more(centres)
    return from_points(np.concatenate([centres, further], axis=-1)) if further.size else modes
