"""A few weighted points that stand for many: Gauss's rule for any measure."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from lifebayes.numerics.arrays import Array, finite_or, ignore_fp_errors
from lifebayes.samples.sample import LikelihoodTerm, SampleBatch

_ORDER = 6  # nodes for each run of observations


@ignore_fp_errors
def gauss_rule(values: Array, weights: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights (R, order) with the first 2 order moments of each row of points.

    Lanczos's recurrence gives the Jacobi matrix, whose eigenvalues are the nodes (Golub and
    Welsch 1969). A row with fewer distinct values than that gets nodes of no weight.
    """
    values, weights = np.broadcast_arrays(values, weights)
    low, width = values.min(1, keepdims=True), np.ptp(values, axis=1, keepdims=True)
    z, mass = finite_or((values - low) / width, 0), weights.sum(1, keepdims=True)
    jacobi, length = np.zeros((len(z), order + 1, order + 1)), np.zeros((len(z), 1))
    before, now = np.zeros_like(z), np.sqrt(finite_or(weights / mass, 0))
    for k in range(order):
        centre = (z * now * now).sum(1, keepdims=True)
        rest = (z - centre) * now - length * before
        length = np.sqrt((rest * rest).sum(1, keepdims=True))
        length[length < 1e-9] = 0
        before, now = now, finite_or(rest / length, 0)
        jacobi[:, k, k], jacobi[:, k + 1, k] = centre[:, 0], length[:, 0]
    nodes, vectors = np.linalg.eigh(jacobi[:, :order, :order])
    return low + width * np.clip(nodes, 0, 1), mass * vectors[:, 0] ** 2


def _condensed(term: LikelihoodTerm, step: float) -> LikelihoodTerm:
    width, sign = term.time.shape[1], 1 if (term.weights >= 0).all() else -1
    reach = np.ceil(np.log(width) / step)
    edges = np.round(width / (1 + np.exp(-step * np.arange(-reach, reach + 1)))).astype(np.intp)
    plain = term.upper is None and term.columns is None  # a function of the time alone
    if not plain or (sign * term.weights < 0).any() or width < _ORDER * len(edges):
        return term
    if step in term.copies:
        return term.copies[step]
    in_logs, runs = (term.time > 0).all(), []
    for start, stop in pairwise(sorted({0, *edges.tolist(), width})):
        time, weight = term.time[:, start:stop], sign * term.weights[:, start:stop]
        if stop - start > _ORDER:
            nodes, weight = gauss_rule(np.log(time) if in_logs else time, weight, _ORDER)
            time = np.exp(nodes) if in_logs else nodes
        runs.append(np.broadcast_arrays(time, weight))
    time, weight = (np.concatenate(parts, axis=1) for parts in zip(*runs, strict=True))
    return term.copies.setdefault(step, replace(term, time=time, weight=sign * weight))


def compress(sample: SampleBatch, step: float) -> SampleBatch:
    """A small sample with the same likelihood, wherever its terms are smooth in the time.

    Each run of observations, `step` long in the logit of the rank, gives way to its Gauss rule.
    The runs shorten towards both ends, and the extremes stay as they are.
    """
    if sample.strata:
        return SampleBatch.of_strata([compress(part, step) for part in sample.strata])
    terms = tuple(_condensed(term, step) for term in sample.terms)
    return replace(sample, terms=terms, events=None, whole=sample)
