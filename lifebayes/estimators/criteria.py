"""The classical estimators. Most are a criterion to be maximised."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from lifebayes.distributions.family import Family
from lifebayes.distributions.generator_utils import log_add
from lifebayes.distributions.joint import Joint
from lifebayes.distributions.model import Model
from lifebayes.estimators import moments, rank_regression, smoothing_homotopy
from lifebayes.expr.functions import exp, if_negative, log1mexp
from lifebayes.expr.graph import Expr
from lifebayes.expr.objective import Objective
from lifebayes.expr.sums import INCREMENT, total
from lifebayes.numerics.arrays import Array
from lifebayes.numerics.ufuncs import scipy_special
from lifebayes.optimize.newton import OptimizeResult
from lifebayes.optimize.reparameterize import Reach
from lifebayes.samples.sample import (
    RightCensoredData,
    SampleBatch,
    data_symbol,
    log_likelihood,
    summed,
    with_data_scale,
)

Criterion = Callable[[Model, SampleBatch], Objective]

A, B, C = (data_symbol(f"coefficient {letter}") for letter in "abc")


def _objective(model: Model, sample: SampleBatch, term: Expr, *coefficients: Array) -> Objective:
    assert sample.events is not None
    data = {s.name: np.atleast_2d(c) for s, c in zip((A, B, C), coefficients, strict=False)}
    data["x"] = sample.events.time
    return with_data_scale(model, sample).objective(
        total(term, model.family.x), data, sample.n_replicates
    )


def _ranks(sample: SampleBatch) -> tuple[Array, Array, Array]:
    """Each column holds the ranks after the first array's, up to the second's. The third is n."""
    assert sample.events is not None
    failed = sample.events.failed
    counts = np.ones((1, sample.events.time.shape[1])) if failed is None else failed
    last = counts.cumsum(1)
    return last - counts, last, last[:, -1:]


def _tails(family: Family) -> tuple[Expr, Expr]:
    """log F and log S. A discrete law's are taken halfway up the step, as the ranks of ties are."""
    law = family.with_support_checks
    if not law.support.discrete:
        return law.logcdf_fast, law.logsf_fast
    half = law.logpdf - math.log(2)
    return law.logcdf_fast + log1mexp(law.logcdf_fast - half), log_add(law.logsf_fast, half)


def _squares(model: Model, sample: SampleBatch, goal: Array, weight: Array) -> Objective:
    term = -((exp(_tails(model.family)[0]) - A) ** 2)
    if (weight == 1).all():
        return _objective(model, sample, term, goal)
    return _objective(model, sample, B * term, goal, weight)


def anderson_darling(model: Model, sample: SampleBatch) -> Objective:
    (i, j, n), (log_f, log_s) = _ranks(sample), _tails(model.family)
    term = A * log_f + B * log_s
    return _objective(model, sample, term, (j - i) * (i + j) / n, (j - i) * (2 * n - i - j) / n)


def right_tail(model: Model, sample: SampleBatch) -> Objective:
    """The Anderson-Darling distance that weighs only the right tail (Luceno 2006)."""
    (i, j, n), (log_f, log_s) = _ranks(sample), _tails(model.family)
    term = A * exp(log_f) + B * log_s
    return _objective(model, sample, term, 2 * (j - i), (j - i) * (2 * n - i - j) / n)


def left_tail(model: Model, sample: SampleBatch) -> Objective:
    (i, j, n), (log_f, _) = _ranks(sample), _tails(model.family)
    return _objective(model, sample, A * log_f - B * exp(log_f), (j - i) * (i + j) / n, 2 * (j - i))


def cramer_von_mises(model: Model, sample: SampleBatch) -> Objective:
    i, j, n = _ranks(sample)
    return _squares(model, sample, (i + j) / (2 * n), j - i)


def least_squares(model: Model, sample: SampleBatch) -> Objective:
    i, j, n = _ranks(sample)
    return _squares(model, sample, (i + j + 1) / (2 * (n + 1)), j - i)


def _harmonic(i: Array, j: Array) -> Array:
    """The sum of 1/k for i < k <= j."""
    if (j - i == 1).all():
        return 1 / j
    return scipy_special("psi", j + 1) - scipy_special("psi", i + 1)


def weighted_least_squares(model: Model, sample: SampleBatch) -> Objective:
    """Rank k has the weight 1/Var F(x_(k)), which goes as 1/k + 1/(n + 1 - k)."""
    i, j, n = _ranks(sample)
    below, above = _harmonic(i, j), _harmonic(n - j, n - i)
    return _squares(model, sample, above / (below + above + 1e-300), (n + 1) * (below + above))


@lru_cache(maxsize=64)
def _spacing_terms(family: Family) -> tuple[Expr, Expr]:
    # With H = -log S, a spacing is S(x_(i-1)) (1 - exp(-(H_i - H_(i-1)))). The last one, S(x_n),
    # shifts the index of the first factor, so each observation brings its own S.
    spacing = family.logsf + log1mexp(rise := INCREMENT(-family.logsf))
    if _shares_ties(family):
        shared = A * spacing + (A - 1) * rise  # only one of A ties has its index shifted
        return spacing, if_negative(-A, shared, 0) + if_negative(-(C**2), C * family.logsf_fast, 0)
    return spacing, if_negative(-A, spacing, 0) + B * family.logpdf + C * family.logsf_fast


def _shares_ties(family: Family) -> bool:
    return family.support.depends_on_parameters or family.has_components


def _tied(fresh: Array, failed: Array) -> Array:
    """At the first column of each run of equal times, the failures in that run."""
    runs = np.cumsum(fresh) - 1
    return fresh * np.bincount(runs, failed.ravel())[runs].reshape(fresh.shape)


def product_of_spacings(model: Model, sample: SampleBatch) -> Objective:
    """A tie brings the density instead of a zero spacing (Cheng and Amin 1983). Where a density
    can be infinite at an observation, the tied failures share one spacing (Shao and Hahn 1999).
    For a discrete law every spacing is a mass, and the criterion is the likelihood.

    A unit removed at a failure brings S there. If the test stops between failures, the stopping
    time closes one more spacing.
    """
    assert sample.events is not None
    if model.family.support.discrete:
        return log_likelihood(model, sample)
    plain, general = _spacing_terms(model.family.with_support_checks)
    time = sample.events.time
    fresh = np.diff(time, axis=1, prepend=-np.inf) > 0
    if fresh.all() and sample.events.failed is None and sample.events.survived is None:
        return _objective(model, sample, plain)
    failed, survived = sample.events.counts
    fails = fresh & (failed > 0)
    shared = np.maximum(_tied(fresh, failed), fresh) if _shares_ties(model.family) else 1.0 * fresh
    return _objective(model, sample, general, shared, failed - fails, survived - (fresh & ~fails))


def has_spacings(events: RightCensoredData | None) -> bool:
    """Whether units leave only at failure times or at the end of the test."""
    if events is None:
        return False
    failed, survived = events.counts
    leaving = events.time[(survived > 0) & (events.time < events.time.max())]
    return bool(np.isin(leaving, events.time[failed > 0]).all())


CRITERIA: dict[str, Criterion] = {
    "mle": log_likelihood,
    "mps": product_of_spacings,
    "ade": anderson_darling,
    "rtade": right_tail,
    "ltade": left_tail,
    "cvm": cramer_von_mises,
    "lse": least_squares,
    "wlse": weighted_least_squares,
    "pce": rank_regression.percentiles,
    "rrx": rank_regression.time_on_rank,
    "rry": rank_regression.rank_on_time,
}
# How far each lets an end of the support go. Any other keeps it short of every observation.
REACH: dict[str, Reach] = {"mle": "onto"}
REACH |= dict.fromkeys(("rtade", "ltade", "cvm", "lse", "wlse", "pce", "rrx", "rry"), "past")

# Newton's method cannot climb these. Each is solved from the optimum of the LEAD criterion.
WARM_START = "cvm"
SOLVERS: dict[str, Callable[[Model, SampleBatch, OptimizeResult, bool], OptimizeResult]] = {
    "msade": partial(smoothing_homotopy.least, smoothing_homotopy.spacing_distance),
    "msalde": partial(smoothing_homotopy.least, smoothing_homotopy.spacing_log_distance),
    "kse": partial(smoothing_homotopy.least, smoothing_homotopy.kolmogorov),
    "mom": partial(moments.matching, moments.ORDINARY),
    "lmom": partial(moments.matching, moments.LINEAR),
}


def criterion(method: str, model: Model, sample: SampleBatch) -> Objective:
    """Of a sample with parts, it is the sum of each part's under its own law."""
    if method == "mle" or not isinstance(model.family, Joint):
        return CRITERIA[method](model, sample)
    laws = (replace(model, family=law) for law in model.family.distributions)
    each = map(CRITERIA[method], laws, sample.strata)
    whole, data = summed([(one.expression, one.inputs) for one in each])
    return Objective(whole, model.coordinates, data, sample.n_replicates)
