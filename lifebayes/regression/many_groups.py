"""Many groups as one batch, by maximum likelihood. They may share some parameters."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lifebayes.inference.batch import BatchFit, SearchCache
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.newton import Bounds, maximize
from lifebayes.samples.sample import LikelihoodTerm, SampleBatch, log_likelihood

MANY = 20  # groups


def _padded(rows: Sequence[Array], blank: float | None = None) -> Array:
    """Each row is continued with `blank`, or with its last value."""
    found = np.empty((len(rows), max(row.shape[1] for row in rows)))
    for line, (row,) in zip(found, rows, strict=True):
        line[: len(row)], line[len(row) :] = row, row[-1] if blank is None else blank
    return found


def _stacked(terms: Sequence[LikelihoodTerm]) -> LikelihoodTerm:
    uppers = [term.upper for term in terms if term.upper is not None]
    time, weight = _padded([t.time for t in terms]), _padded([t.weights for t in terms], 0)
    plain = None if (weight == 1).all() else weight
    return LikelihoodTerm(terms[0].kind, time, plain, _padded(uppers) if uppers else None)


def stacks(samples: Mapping[int, SampleBatch]) -> Iterator[tuple[list[int], SampleBatch]]:
    """Samples with the same kinds of term, and much the same size, as replicates."""
    alike = defaultdict(list)
    for k, sample in samples.items():
        alike[max(sample.n_obs, 16).bit_length() // 2, *(t.kind for t in sample.terms)].append(k)
    for keys in alike.values():
        terms = zip(*(samples[k].terms for k in keys), strict=True)
        yield keys, SampleBatch(len(keys), tuple(map(_stacked, terms)))


def _cut(bounds: Bounds | None, part: slice) -> Bounds | None:
    return bounds and (bounds[0][part], bounds[1][part])


@ignore_fp_errors
def sharing(
    pooled: BatchFit, samples: Sequence[SampleBatch], shared: Collection[str]
) -> tuple[float, list[BatchFit]] | None:
    """The log-likelihood and the solved batches, or None if no maximum is found.

    The shared coordinates climb the profile likelihood, in which every group is at its own peak.
    So the work grows with the number of groups, and not with its cube.
    """
    first = sorted(pooled.model.free, key=lambda p: p.name not in shared)
    model, s = pooled.model.with_free(first), sum(p.name in shared for p in first)
    start = model.to_unconstrained(pooled.model.values(pooled.optimum("mle").point))
    objectives = [log_likelihood(model, sample) for sample in samples]
    points = [np.repeat(start, sample.n_replicates, axis=1) for sample in samples]
    hessians: list[Array] = [np.empty(0)] * len(samples)

    def profile(common: Array, _: Array) -> list[Array]:
        value, slope, curve = np.zeros(1), np.zeros((s, 1)), np.zeros((s, s, 1))
        for k, objective in enumerate(objectives):
            rows, point = np.arange(objective.size), points[k].copy()
            point[:s] = common
            held = objective.select(rows, list(point[:s]))
            own = maximize(
                held, point[s:], rows, _cut(model.bounds, slice(s, None)), iterations=200
            )
            point[s:] = own.point
            height, gradient, hessian = objective(point, rows)
            if not own.converged.all():
                return [value + np.nan, slope, curve]
            points[k], hessians[k] = point, hessian
            through = np.einsum(
                "ijr,jkr,klr->il", hessian[:s, s:], covariance(hessian[s:, s:]), hessian[s:, :s]
            )
            value, slope = value + height.sum(), slope + gradient[:s].sum(1, keepdims=True)
            curve = curve + (hessian[:s, :s].sum(2) + through)[..., None]
        return [value, slope, curve]

    only = np.zeros(1, np.intp)
    top = maximize(profile, start[:s], only, _cut(model.bounds, slice(s)), tolerance=1e-6)
    value, _, curve = profile(top.point, only)
    if not (top.converged[0] and np.isfinite(value[0])):
        return None
    batches = []
    for sample, point, hessian in zip(samples, points, hessians, strict=True):
        # What all the groups know of the shared part takes the place of what this one does.
        hessian[:s, :s] = curve - np.einsum(
            "ijr,jkr,klr->ilr", hessian[:s, s:], covariance(hessian[s:, s:]), hessian[s:, :s]
        )
        every = top.take(np.zeros(sample.n_replicates, np.intp))
        summit = replace(every, point=point, value=np.zeros(sample.n_replicates), hessian=hessian)
        batches.append(BatchFit(SearchCache(model, sample), sample, {"mle": (model, summit)}))
    return float(value[0]), batches
