"""Maximum likelihood for many groups at once, by treating the groups as replicates of a batch.

Shared parameters are estimated from their profile likelihood.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from lifebayes.expr.functions import if_negative
from lifebayes.expr.graph import ZERO, symbol
from lifebayes.inference.batch import BatchFit, SearchCache
from lifebayes.inference.intervals import normal_quantile
from lifebayes.numerics.arrays import Array, ignore_fp_errors
from lifebayes.numerics.linear import covariance
from lifebayes.optimize.newton import Bounds, maximize
from lifebayes.optimize.search import SearchPolicy
from lifebayes.samples.sample import LikelihoodTerm, SampleBatch, log_likelihood

# Above this many groups a batch is used. Fewer are fitted one by one, with the full diagnostics.
MANY_GROUPS = 20

# Each group's profile log-likelihood of a shared parameter is interpolated by a polynomial of this
# degree. Its last two Chebyshev coefficients estimate the error, which must be below the tolerance.
_PROFILE_DEGREE = 10
_PROFILE_TOLERANCE = 1e-5


def _padded(rows: Sequence[Array], blank: float | None = None) -> Array:
    """Stack arrays of shape (1, n), padding the short ones with `blank` or their last value."""
    found = np.empty((len(rows), max(row.shape[1] for row in rows)))
    for line, (row,) in zip(found, rows, strict=True):
        line[: len(row)], line[len(row) :] = row, row[-1] if blank is None else blank
    return found


def _stacked(terms: Sequence[LikelihoodTerm]) -> LikelihoodTerm:
    """Stack likelihood terms of one kind as replicates. The padding gets the weight 0."""
    uppers = [term.upper for term in terms if term.upper is not None]
    time, weight = _padded([t.time for t in terms]), _padded([t.weights for t in terms], 0)
    plain = None if (weight == 1).all() else weight
    return LikelihoodTerm(terms[0].kind, time, plain, _padded(uppers) if uppers else None)


def stack_samples(samples: Mapping[int, SampleBatch]) -> Iterator[tuple[list[int], SampleBatch]]:
    """Yield batches of samples, each with the keys of the samples in it.

    The samples of a batch have the same kinds of likelihood term. Their sizes are within a factor
    of four, unless they are very small, so that little work is spent on padding.
    """
    alike = defaultdict(list)
    for k, sample in samples.items():
        alike[max(sample.n_obs, 16).bit_length() // 2, *(t.kind for t in sample.terms)].append(k)
    for keys in alike.values():
        terms = zip(*(samples[k].terms for k in keys), strict=True)
        yield keys, SampleBatch(len(keys), tuple(map(_stacked, terms)))


def _slice_bounds(bounds: Bounds | None, part: slice) -> Bounds | None:
    return None if bounds is None else (bounds[0][part], bounds[1][part])


@ignore_fp_errors
def profile_shared(
    pooled: BatchFit, samples: Sequence[SampleBatch], shared: Collection[str]
) -> tuple[float, list[BatchFit]] | None:
    """Maximise the likelihood of many groups that have the `shared` parameters in common.

    Newton's method is applied to the profile likelihood of the shared parameters, in which each
    group's own parameters are at their conditional maximum. Its Hessian is a sum of Schur
    complements, so the work grows linearly with the number of groups and not with its cube.

    `pooled` is the fit of all groups as one sample, which gives the starting values. The result is
    the log-likelihood and a solved batch for each of `samples`, or None if no maximum is found.
    """
    first = sorted(pooled.model.free, key=lambda p: p.name not in shared)
    model, n_shared = pooled.model.with_free(first), sum(p.name in shared for p in first)
    start = model.to_unconstrained(pooled.model.values(pooled.optimum("mle").point))
    objectives = [log_likelihood(model, sample) for sample in samples]
    points = [np.repeat(start, sample.n_replicates, axis=1) for sample in samples]
    hessians: list[Array] = [np.empty(0)] * len(samples)

    def profile(common: Array, _: Array) -> list[Array]:
        value = np.zeros(1)
        slope = np.zeros((n_shared, 1))
        curvature = np.zeros((n_shared, n_shared, 1))
        for k, objective in enumerate(objectives):
            rows, point = np.arange(objective.size), points[k].copy()
            point[:n_shared] = common
            held = objective.select(rows, list(point[:n_shared]))
            conditional = maximize(
                held,
                point[n_shared:],
                rows,
                _slice_bounds(model.bounds, slice(n_shared, None)),
                iterations=200,
            )
            point[n_shared:] = conditional.point
            loglik, gradient, hessian = objective(point, rows)
            if not conditional.converged.all():
                return [value + np.nan, slope, curvature]
            points[k], hessians[k] = point, hessian
            correction = np.einsum(
                "ijr,jkr,klr->il",
                hessian[:n_shared, n_shared:],
                covariance(hessian[n_shared:, n_shared:]),
                hessian[n_shared:, :n_shared],
            )
            value, slope = value + loglik.sum(), slope + gradient[:n_shared].sum(1, keepdims=True)
            curvature = curvature + (hessian[:n_shared, :n_shared].sum(2) + correction)[..., None]
        return [value, slope, curvature]

    one_row = np.zeros(1, np.intp)
    maximum = maximize(
        profile,
        start[:n_shared],
        one_row,
        _slice_bounds(model.bounds, slice(n_shared)),
        tolerance=1e-6,
    )
    value, _, curvature = profile(maximum.point, one_row)
    if not (maximum.converged[0] and np.isfinite(value[0])):
        return None
    batches = []
    for sample, point, hessian in zip(samples, points, hessians, strict=True):
        # Replace the shared block so that its Schur complement is the Hessian of the whole profile
        # likelihood. The inverse is then this group's part of the joint covariance matrix.
        hessian[:n_shared, :n_shared] = curvature - np.einsum(
            "ijr,jkr,klr->ilr",
            hessian[:n_shared, n_shared:],
            covariance(hessian[n_shared:, n_shared:]),
            hessian[n_shared:, :n_shared],
        )
        repeated = maximum.take(np.zeros(sample.n_replicates, np.intp))
        optimum = replace(
            repeated, point=point, value=np.zeros(sample.n_replicates), hessian=hessian
        )
        searches = SearchCache(model, sample, policy=SearchPolicy.for_sample(sample))
        batches.append(BatchFit(searches, sample, {"mle": (model, optimum)}))
    return float(value[0]), batches


def _group_profiles(batch: BatchFit, shared_values: Array) -> Array:
    """Return each group's profile log-likelihood (values, groups) of the first parameter.

    It is NaN where the group's own parameters have no maximum.
    """
    model, mle = batch.internal_result("mle")
    n_groups = batch.sample.n_replicates
    rows = np.tile(np.arange(n_groups), len(shared_values))
    held = log_likelihood(model, batch.sample).select(rows, [shared_values.repeat(n_groups)])
    bounds = _slice_bounds(model.bounds, slice(1, None))
    best = maximize(held, mle.point[1:, rows], np.arange(len(rows)), bounds, iterations=200)
    return np.where(best.converged, best.value, np.nan).reshape(-1, n_groups)


@ignore_fp_errors
def with_other_groups(batches: Sequence[BatchFit], level: float) -> list[BatchFit] | None:
    """Prepare the batches of `profile_shared`, with one shared parameter, for profile intervals.

    The other groups affect a group's profile intervals only through their profile log-likelihood of
    the shared parameter. That is a smooth function of one variable, so a polynomial stands in for
    it, and is added to the group's own log-likelihood.

    Return None if the polynomial is not accurate over all the values that an interval may reach.
    """
    model, mle = batches[0].internal_result("mle")
    z, estimate = normal_quantile(level), mle.point[0, 0]
    half_width = 2 * z * np.sqrt(batches[0].covariance[0, 0, 0])
    nodes = chebyshev.chebpts2(_PROFILE_DEGREE + 1)  # from -1 to 1, with 0 in the middle
    profiles = [_group_profiles(batch, estimate + half_width * nodes) for batch in batches]
    total = np.hstack(profiles).sum(1)
    maximum = total[_PROFILE_DEGREE // 2]
    if not np.isfinite(total).all() or 2 * (maximum - max(total[0], total[-1])) < z**2:
        return None

    position = (model.coordinates[0] - estimate) / half_width
    inside = if_negative(position + 1, -1, if_negative(1 - position, 1, position))
    names = [f"coefficient {k} of the other groups" for k in range(_PROFILE_DEGREE + 1)]
    polynomial = ZERO
    for name in reversed(names):  # Horner's rule
        polynomial = polynomial * inside + symbol(name)
    # Beyond the nodes, where no limit lies, a steep penalty turns the search back.
    others = polynomial - 100 * z**2 * (position - inside) ** 2

    prepared = []
    for batch, own in zip(batches, profiles, strict=True):
        values = total[:, None] - own
        if (
            np.abs(chebyshev.chebfit(nodes, values, _PROFILE_DEGREE)[-2:]).max()
            > _PROFILE_TOLERANCE
        ):
            return None
        coefficients = np.polynomial.polynomial.polyfit(nodes, values, _PROFILE_DEGREE)
        inputs = dict(zip(names, coefficients[..., None], strict=True))
        sample = replace(batch.sample, other_data=(others, inputs))
        optimum = replace(batch.internal_result("mle")[1], value=np.full(own.shape[1], maximum))
        prepared.append(BatchFit(batch.searches, sample, {"mle": (model, optimum)}))
    return prepared
