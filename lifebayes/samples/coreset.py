"""Compress a large sample into a coreset: a few weighted points with nearly the same likelihood.

The ordered observations are cut into blocks, and each block is replaced by the Gaussian quadrature
rule of its empirical distribution. A rule with k nodes sums every polynomial of degree below 2k
exactly, so the sum of a smooth log density hardly changes.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.samples.sample import LikelihoodTerm, SampleBatch

NODES_PER_BLOCK = 6  # A rule with this many nodes is exact up to degree 11.
# On values scaled to [0, 1], a Lanczos residual below this is rounding error: the row has no
# further distinct values.
_LANCZOS_BREAKDOWN = 1e-9


@ignore_fp_errors
def gauss_rule(values: Array, weights: Array, order: int) -> tuple[Array, Array]:
    """Return the nodes and weights (R, order) of the Gaussian rule for each row of weighted values.

    The rule reproduces the first 2 * order moments of the row. The Lanczos recurrence gives the
    Jacobi matrix, whose eigenvalues are the nodes (Golub and Welsch 1969). If a row has fewer than
    `order` distinct values, its surplus nodes have zero weight.
    """
    values, weights = np.broadcast_arrays(values, weights)
    low, width = values.min(1, keepdims=True), np.ptp(values, axis=1, keepdims=True)
    z, mass = finite_or((values - low) / width, 0), weights.sum(1, keepdims=True)
    jacobi, length = np.zeros((len(z), order + 1, order + 1)), np.zeros((len(z), 1))
    previous, current = np.zeros_like(z), np.sqrt(finite_or(weights / mass, 0))
    for k in range(order):
        centre = (z * current * current).sum(1, keepdims=True)
        residual = (z - centre) * current - length * previous
        length = np.sqrt((residual * residual).sum(1, keepdims=True))
        length[length < _LANCZOS_BREAKDOWN] = 0
        previous, current = current, finite_or(residual / length, 0)
        jacobi[:, k, k], jacobi[:, k + 1, k] = centre[:, 0], length[:, 0]
    nodes, vectors = np.linalg.eigh(jacobi[:, :order, :order])
    return low + width * np.clip(nodes, 0, 1), mass * vectors[:, 0] ** 2


def _edges(width: int, step: float) -> Array:
    n_steps = np.ceil(np.log(width) / step)
    return np.round(width / (1 + np.exp(-step * np.arange(-n_steps, n_steps + 1)))).astype(np.intp)


def block_slices(width: int, step: float) -> list[slice]:
    """Return the blocks into which `compress` cuts a row of this many observations."""
    edges = sorted({0, *_edges(width, step).tolist(), width})
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _compress_term(term: LikelihoodTerm, step: float) -> LikelihoodTerm:
    """Return the coreset of one term, or the term itself if it is small or cannot be compressed."""
    width, sign = term.time.shape[1], 1 if (term.weights >= 0).all() else -1
    edges = _edges(width, step)
    time_only = term.upper is None and term.covariates is None  # a function of the time alone
    if not time_only or (sign * term.weights < 0).any() or width < NODES_PER_BLOCK * len(edges):
        return term
    if step in term.coresets:
        return term.coresets[step]
    in_logs, blocks = (term.time > 0).all(), []
    for block in block_slices(width, step):
        time, weight = term.time[:, block], sign * term.weights[:, block]
        if time.shape[1] > NODES_PER_BLOCK:
            nodes, weight = gauss_rule(np.log(time) if in_logs else time, weight, NODES_PER_BLOCK)
            time = np.exp(nodes) if in_logs else nodes
        blocks.append(np.broadcast_arrays(time, weight))
    time, weight = (np.concatenate(parts, axis=1) for parts in zip(*blocks, strict=True))
    return term.coresets.setdefault(step, replace(term, time=time, weight=sign * weight))


def compress(sample: SampleBatch, step: float) -> SampleBatch:
    """Return a coreset of the sample, which has the same likelihood if its terms are smooth in
    time.

    Each block of observations spans `step` in the logit of the rank. The blocks therefore get
    shorter towards both tails, and the most extreme observations are kept as they are.
    """
    if sample.strata:
        return SampleBatch.of_strata([compress(stratum, step) for stratum in sample.strata])
    terms = tuple(_compress_term(term, step) for term in sample.terms)
    return replace(sample, terms=terms, events=None, full_sample=sample)
